"""The loop search keeps every cheap plan at every node, and `exact` uses it where it is the stronger."""

import copy
import math
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pytest
from networks import random_case, with_periods
from numpy.typing import NDArray
from tightening import SUPPLY_FIELDS, with_supply_limit

import radialopt
from radialopt import Branch, Bus, Capacitors, Case, Cost, Generators, InputError, Limits
from radialopt.models.loop.mesh import CLOSED, OPENED, UNDECIDED
from radialopt.models.loop.skeletons import Skeletons
from radialopt.models.loop.start import start_of
from radialopt.models.ranges.basics import SWEEP_ERROR
from radialopt.proofs.bracket import Bracket
from radialopt.proofs.effort import with_effort
from radialopt.proofs.engines.loop.dive import dive
from radialopt.proofs.engines.loop.worker import Worker
from radialopt.proofs.portfolio import Options, Portfolio
from radialopt.validation.enumeration import priced_plans, radial_plans
from radialopt.validation.levels import Grouping, extreme_periods, first_levels, levels_of
from radialopt.validation.network import Candidate, Network
from radialopt.validation.pricing import price_batch, solve_period
from radialopt.validation.sizing import tuned
from radialopt.validation.sweep import grow_tree, new_tree

LOOP_ALONE = {"formulation": "loop", "start": "none", "threads": 1}
KINDS = [
    "negative",
    "vmax",
    "negative vmin",
    "negative ratings",
    "negative snug sources",
    "vmax transformers sources",
    "negative charging bus_shunts vmin",
    "negative series_capacitors zero_impedance ratings",
    "vmax parallel fixed charging transformers",
    "periods negative",
    "periods vmax charging transformers sources",
    "periods negative bus_shunts series_capacitors ratings",
    "charging transformers snug",
    "sources charging supply",
    "periods negative sources supply",
    "capped negative",
    "capped meshed periods",
]


class Plans(NamedTuple):
    """The feasible plans of a network, the cheapest first."""

    network: Network
    choices: NDArray
    devices: NDArray
    losses: NDArray  # with what the devices cost, in units of loss


def with_devices(case, seed):
    """In turn: none, two units of one size, two banks, and two units of any size beside a bank."""
    sites, kind = [bus.id for bus in case.buses[:5]], seed % 4
    model = "admittance" if len(case.name) % 2 else "constant_power"
    banks = Capacitors(count=2, sizes_kvar=[200, 500, 900], costs=[90, 100, 300], buses=sites[:3], model=model)
    units = Generators(count=2, p_kw=300, buses=sites)
    if kind == 3:
        factor = {"min_power_factor": 0.8} if len(case.name) % 3 else {"power_factor": 0.9}
        units = Generators(
            count=2, min_p_kw=20, max_p_kw=900, total_p_kw=1100, cost_per_kw=0.3, buses=sites[2:], **factor
        )
        banks = banks.replace(count=1, buses=sites[1:3])
    cost = Cost(demand_price_per_kw=100) if kind > 1 else None
    return case.replace(generators=units if kind % 2 else None, capacitors=banks if kind > 1 else None, cost=cost)


@cache
def plans_of(kinds, seed):
    """A case with devices is smaller, and one with no feasible plan is drawn again. Free sizes are drawn at random."""
    loops = 3 - (seed % 4 > 1) if "parallel" in kinds else 4 - (seed % 4 > 1)
    case = random_case(seed, *kinds.split(), buses=16 if seed % 4 else 24, loops=loops)
    case = with_periods(case, seed, 7) if "periods" in kinds else case
    if "capped" in kinds:
        case = case.replace(limits=case.limits.replace(max_switching=(loops if "meshed" in kinds else 2) + seed % 3))
    case = with_devices(case, seed)
    if "supply" in kinds:
        plan = radialopt.solve(case, "branch-exchange").plan
        case = with_supply_limit(case, SUPPLY_FIELDS[seed // 2 % 4], 30, plan) if plan else case
    network = Network(case)
    grid, listed, rng = network.grid, copy.copy(network), np.random.default_rng(seed)
    listed.grid = grid._replace(unit=grid.unit._replace(most=grid.unit.least, most_slope=grid.unit.least_slope))
    choices, devices, prices = map(np.concatenate, zip(*priced_plans(listed), strict=True))
    if grid.unit.is_sized:
        p = rng.uniform(grid.unit.least, grid.unit.most, (len(devices), 2))
        devices["output"][:, :2] = p + 1j * p * rng.uniform(grid.unit.least_slope, grid.unit.most_slope, p.shape)
        for at in np.argsort(price_batch(grid, choices, devices)["objective"])[:10]:
            devices[at] = tuned(grid, Candidate(choices[at], devices[at]))[0].devices
        prices = price_batch(grid, choices, devices)
    feasible = np.flatnonzero(prices["violation"] == 0)
    if not len(feasible):
        return plans_of(kinds, seed + 100)
    feasible = feasible[np.argsort(prices["objective"][feasible])]
    return Plans(network, choices[feasible], devices[feasible], prices["objective"][feasible] / grid.loss_price)


class Visitor:
    """Takes one step of the search at a time, which leaves the node's ranges in the mesh."""

    def __init__(self, plans, halves=None):
        self.plans, self.grid, self.halves = plans, plans.network.grid, halves
        groups = Grouping(self.grid).refine(3)
        self.levels = sorted(levels_of(self.grid, groups, extreme_periods(self.grid)), key=lambda at: -at.loss_price)
        self.start = start_of(self.grid, self.levels)
        self.mesh, self.stack = self.start.mesh, Worker(self.grid, self.start).stack
        self.number = np.argsort(self.start.original)  # of each bus in the mesh
        self.places = np.array([self.places_of(devices) for devices in plans.devices]).reshape(*plans.devices.shape, 2)

    def places_of(self, devices):
        """Each device's site, and an installed bank's corner, in the order of the spans."""
        offers, places = self.start.offers, []
        for output, bus, is_bank in devices.tolist():
            absent = int(offers.site["presence"].argmin())
            sites = np.flatnonzero((offers.site["bus"] == self.number[bus]) & (offers.site["presence"] > 0))
            if is_bank and not output:
                places.append((absent, -1))
            else:
                corner = np.flatnonzero(offers.corner["output"] == output)[-1] if is_bank else -1
                places.append((sites[-1 if is_bank else 0], corner))
        return sorted(places)

    def holds(self, node, among):
        states, spans = np.split(node, [len(self.grid.branch)])
        places, spans = self.places[among], spans.reshape(-1, 2, 2)
        switched = ((states == UNDECIDED) | (states == self.plans.choices[among])).all(axis=1)
        return switched & ((places < 0) | (spans[..., 0] <= places) & (places <= spans[..., 1])).all(axis=(1, 2))

    def visit(self, node, cutoff):
        """Check the node, and return those of its children that hold a plan under the cutoff."""
        cheap = np.flatnonzero(self.plans.losses < cutoff * (1 - SWEEP_ERROR))
        cheap = cheap[self.holds(node, cheap)]
        self.stack.nodes[0], self.stack.bounds[0] = node, 0.0
        top, found, _ = dive(
            self.mesh,
            self.start.offers,
            self.start.spread,
            self.start.prices_supply,
            self.stack,
            1,
            cutoff,
            1,
            not self.grid.is_steady,
            self.halves,
        )
        if found:
            assert self.holds(self.stack.plans[0], cheap).all()
            assert self.stack.plan_bounds[0] * (1 - SWEEP_ERROR) <= self.plans.losses[cheap[0]]
            return []
        held = np.array([self.holds(child, cheap) for child in self.stack.nodes[:top]]).reshape(top, len(cheap))
        assert (held.sum(axis=0) == 1).all()
        assert self.stack.bounds[:top].max() * (1 - SWEEP_ERROR) <= self.plans.losses[cheap[0]]
        for plan in {cheap[0], cheap[len(cheap) // 2], cheap[-1]}:
            self.check_ranges(plan)
        return self.stack.nodes[:top][held.any(axis=1)]

    def check_ranges(self, plan):
        """They hold for each level's mean."""
        tree, devices, sources = new_tree(self.grid), self.plans.devices[plan], len(self.grid.sources)
        grow_tree(self.grid, self.plans.choices[plan], devices, tree)
        for k, level in enumerate(self.levels):
            squares = []
            for period in level.periods:
                solve_period(self.grid, period, devices, tree)
                squares.append(np.abs([tree.node["voltage"], tree.node["current"]]) ** 2)
            voltage2, current2 = np.average(squares, 0, self.grid.periods.period["share"][level.periods] + 1e-30)
            buses = self.mesh.bus[k, self.number[tree.node["bus"]]]
            fed, current2 = tree.node[sources:], current2[sources:]
            assert (buses["low"] - 2e-8 <= voltage2).all()
            assert (voltage2 <= buses["high"] + 2e-8).all()
            most2 = self.mesh.edge["most_current2"][k, fed["branch"]]
            assert (current2 * fed["scale"] ** 2 <= most2 * (1 + 1e-6)).all()
            assert fed["z"].real @ current2 <= buses["lost"][:sources].real.sum() * (1 + 1e-6)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kinds", KINDS)
def test_a_node_keeps_every_plan_under_the_cutoff(kinds, seed):
    """From a random part of a plan down to a whole one. The cutoff lies a hair above that plan, or there is none."""
    plans, rng = plans_of(kinds, seed), np.random.default_rng(seed)
    visitor, count = Visitor(plans), len(plans.losses)
    for _ in range(25):
        plan = int(count ** rng.random()) - 1
        cutoff = math.inf if rng.random() < 0.25 else plans.losses[plan] * (1 + 1e-6)
        node = visitor.start.root.copy()
        decided = np.flatnonzero(rng.random(len(plans.choices[plan])) < rng.random())
        node[decided] = np.where(plans.choices[plan][decided] == OPENED, OPENED, CLOSED)
        while len(children := visitor.visit(node, cutoff)):
            node = rng.choice(children)


@pytest.mark.parametrize("kinds", KINDS)
def test_each_radial_plan_has_one_skeleton(kinds):
    grid = plans_of(kinds, 0).network.grid
    choices, skeletons = np.concatenate([choices for choices, _ in radial_plans(grid)]), Skeletons(grid)
    held = np.array([((node == UNDECIDED) | (node == choices)).all(axis=1) for node in skeletons.nodes()])
    assert (held.sum(axis=0) == 1).all()
    assert held.any(axis=1).all()
    assert len(held) == round(10**skeletons.log10_of_count) < len(choices)


@pytest.mark.parametrize("kinds", KINDS)
def test_halving_keeps_every_plan_under_the_cutoff(kinds):
    """From a plan's skeleton, and from a random part of the plan, whose loops may share undecided edges."""
    plans, rng = plans_of(kinds, 0), np.random.default_rng(0)
    visitor, count = Visitor(plans, halves=True), len(plans.losses)
    skeletons = list(Skeletons(visitor.grid).nodes())
    for turn in range(18):
        plan = int(count ** rng.random()) - 1
        cutoff = math.inf if rng.random() < 0.5 else plans.losses[plan] * (1 + 1e-6)
        node = next(node for node in skeletons if visitor.holds(node, [plan]).all())
        if turn % 2:
            node = np.where(rng.random(len(node)) < rng.random(), plans.choices[plan], visitor.start.root)
        while len(children := visitor.visit(node, cutoff)):
            node = rng.choice(children)


def ring_of_rings(vmax_pu):
    """Six feeders of 25 generating buses from one busbar, tied at their ends into three rings: 51³ plans."""
    buses, branches = [Bus(id="0", is_source=True)], []
    for ring in range(3):
        ids = ["0", *(f"{ring}.{at}" for at in range(50)), "0"]
        buses += [Bus(id=bus, p_kw=-100 if at else -101 - ring) for at, bus in enumerate(ids[1:-1])]
        branches += [
            Branch(id=f"{near}-{far}", from_bus=near, to_bus=far, r_ohm=0.2, x_ohm=0.1) for near, far in pairwise(ids)
        ]
    limits = Limits(vmax_pu=vmax_pu)
    return Case(name="rings", synthetic=True, voltage_kv=20, limits=limits, buses=buses, branches=branches)


@pytest.mark.parametrize(("shift", "status"), [(1e-6, "optimal"), (-1e-6, "infeasible")])
def test_skeletons_settle_a_limit_at_the_least_voltage_rise(shift, status):
    """Each ring rises least when it is opened in the middle, which also loses least."""
    middle = radialopt.evaluate(ring_of_rings(2), open=[f"{ring}.24-{ring}.25" for ring in range(3)])
    case = ring_of_rings(max(middle.voltages_pu.values()) + shift)
    result = radialopt.solve(case, options=LOOP_ALONE | {"formulation": "skeletons"})
    assert (result.status, result.open) == (status, middle.open if shift > 0 else ())
    assert result.details["nodes"] < 100


@pytest.mark.parametrize("kinds", KINDS)
@with_effort(glance=1)
def test_no_bound_on_the_way_passes_the_optimum(kinds):
    """The first search ends after one round, so that the second starts again with plans in hand."""
    plans = plans_of(kinds, 1)
    grid, bounds = plans.network.grid, []
    bracket = Bracket(grid, 1e-6, keep=min(3, len(plans.losses)))
    bracket.report = lambda **_: bounds.append(bracket.bound)
    options = Options(formulation="loop", threads=2, start="none")
    Portfolio(plans.network, "exact", None, options).prove(plans.network, bracket)
    costs = plans.losses[: bracket.keep] * grid.loss_price
    assert bracket.finished
    assert [cost for cost, _ in bracket.plans] == pytest.approx(costs, rel=1e-6)
    assert max([*bounds, bracket.bound]) <= costs[-1]


def with_generation(name, share):
    """Every fifth bus supplies alike, and all of them this share of the other buses' load."""
    case = radialopt.load_case(name)
    hosts = {bus.id for bus in case.buses[3::5] if not bus.is_source}
    p_kw = share * sum(bus.p_kw for bus in case.buses if bus.id not in hosts) / len(hosts)
    return case.replace(buses=[bus.replace(p_kw=-p_kw) if bus.id in hosts else bus for bus in case.buses])


@pytest.mark.parametrize("start", ["none", "fast"])
def test_a_run_that_is_stopped_early_has_a_true_bound_above_zero(start):
    case = with_generation("zhang118", 0.3)
    stopped, whole = radialopt.solve(case, time_limit=0, options={"start": start}), radialopt.solve(case)
    assert (whole.status, stopped.details["formulation"]) == ("optimal", "loop")
    assert stopped.status in ("feasible", "unknown")
    assert 0.5 * whole.objective < stopped.lower_bound <= whole.objective


@pytest.mark.parametrize(
    ("kinds", "loops", "is_taken"),
    [
        ("plain", 20, True),
        ("plain", 26, False),
        ("negative", 26, True),
        ("zero_impedance", 3, True),
        ("zero_impedance", 20, False),
        ("zero_impedance negative", 20, True),
    ],
)
def test_exact_takes_the_loop_search_for_few_loops_or_much_generation(kinds, loops, is_taken):
    case = random_case(0, *kinds.split(), buses=40, loops=loops)
    result = radialopt.solve(case, time_limit=0, options={"start": "none"})
    assert (result.details.get("formulation") == "loop") == is_taken


def synthetic(pairs, ratios):
    count = max(map(max, pairs)) + 1
    buses = [Bus(id=bus, p_kw=(3000 if bus % 3 else -3000) / count, is_source=bus == 0) for bus in range(count)]
    branches = [
        Branch(id=f"b{at}", from_bus=near, to_bus=far, r_ohm=0.1 + at % 7 / 10, x_ohm=0.2, ratio=ratio)
        for at, ((near, far), ratio) in enumerate(zip(pairs, ratios, strict=True))
    ]
    limits = Limits(vmin_pu=0.5, vmax_pu=2)
    return Case(name="large", synthetic=True, voltage_kv=11, limits=limits, buses=buses, branches=branches)


def ring_with_transformers(count, ratio):
    ring = [(bus, (bus + 1) % 6) for bus in range(6)]
    return synthetic(ring + [(bus % 6, bus) for bus in range(6, 6 + count)], [1.0] * 6 + [ratio] * count)


def test_transformers_side_by_side_do_not_multiply():
    """The square of the product of all these ratios is beyond a float."""
    case = ring_with_transformers(1000, 1.5)
    result = radialopt.solve(case, options=LOOP_ALONE)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(radialopt.solve(case, "enumerate").objective, rel=1e-4)


def test_a_worker_s_stack_grows_with_the_loops_and_not_with_the_network():
    grids = (Network(ring_with_transformers(count, 1.0)).grid for count in (100, 1000))
    small, large = (len(Worker(grid, start_of(grid, first_levels(grid))).stack.nodes) for grid in grids)
    assert small == large


@pytest.mark.parametrize(("count", "ratio", "cause"), [(1000, 1.5, "ratios"), (10_001, 1.0, "loops are too long")])
def test_a_ring_that_is_beyond_the_loop_search_is_refused(count, ratio, cause):
    case = synthetic([(bus, (bus + 1) % count) for bus in range(count)], [ratio] * count)
    with pytest.raises(InputError, match=cause):
        radialopt.solve(case, options=LOOP_ALONE)
