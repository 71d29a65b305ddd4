"""Sites and sizes are proven: against published optima, and against every tree and site with an optimiser's sizes."""

import itertools

import numpy as np
import pytest
from networks import random_case
from scipy.optimize import minimize_scalar

import radialopt
from radialopt import Branch, Bus, Capacitors, Case, Cost, Generators, InputError, Limits, Plan
from radialopt.proofs.leaves import sizes
from radialopt.validation.stopping import OutOfTime

BOUNDS_ALONE = {"start": "none"}
COST_PER_KVAR = [0.5, 0.35, 0.253, 0.22, 0.276, 0.183, 0.228, 0.17, 0.207, 0.201, 0.193, 0.187, 0.211, 0.176]
SIZES_KVAR = range(150, 2101, 150)


def with_units(name, count, switchable="none", **fields):
    case = radialopt.load_case(name, switchable=switchable)
    return case.replace(generators=Generators(count=count, **{"max_p_kw": 5000, **fields}))


def proven(case, **arguments):
    """The optimum, whose plan gives the same figure when it is read back."""
    result = radialopt.solve(case, options=BOUNDS_ALONE, **arguments)
    again = radialopt.evaluate(case, Plan.model_validate_json(result.plan.model_dump_json()))
    assert (result.status, again.status) == ("optimal", "feasible")
    assert again.objective == pytest.approx(result.objective, rel=1e-9)
    return result


# Huy, Vo, Truong and Tran 2023, doi:10.1109/ACCESS.2023.3316725, print the last three.
@pytest.mark.parametrize(
    ("name", "fields", "loss_kw", "sites"),
    [
        ("baran33", {}, 71.457, ("14", "24", "30")),
        ("baran33", {"max_p_kw": 1e12}, 71.457, ("14", "24", "30")),
        ("baran33mg", {}, 72.787, ("13", "24", "30")),
        ("baran69", {}, 69.426, ("11", "18", "61")),
        ("baran69", {"min_power_factor": 0.7}, 4.268, ("11", "18", "61")),
    ],
)
def test_three_units_reach_the_published_losses(name, fields, loss_kw, sites):
    result = proven(with_units(name, 3, **fields))
    assert result.loss_kw == pytest.approx(loss_kw, abs=6e-4)
    assert result.plan.generators == sites
    assert all(kw == round(kw, 2) for kw in result.plan.generator_kw.values())


def test_units_combine_with_switches():
    result = proven(with_units("baran33", 3, None))
    assert result.loss_kw == pytest.approx(50.718, abs=6e-4)
    assert result.open == ("11", "28", "31", "33", "34")


@pytest.mark.parametrize("model", ["constant_power", "admittance"])
def test_two_banks_agree_with_enumeration(model):
    costs = np.multiply(SIZES_KVAR, COST_PER_KVAR).tolist()
    case = radialopt.load_case("baran33", switchable="none").replace(
        cost=Cost(demand_price_per_kw=168),
        capacitors=Capacitors(count=2, sizes_kvar=SIZES_KVAR, costs=costs, model=model),
    )
    result, listed = proven(case, alternatives=4), radialopt.solve(case, "enumerate", alternatives=4)
    assert listed.evaluations == 1 + 32 * 14 + 496 * 14**2
    assert [each.plan for each in result.alternatives] == [each.plan for each in listed.alternatives]
    assert len({tuple(each.plan.capacitors) for each in result.alternatives}) == 4


def test_a_bank_that_does_not_pay_is_left_out():
    case = radialopt.load_case("baran33", switchable="none").replace(
        cost=Cost(demand_price_per_kw=168), capacitors=Capacitors(count=3, sizes_kvar=[1200], costs=[5000])
    )
    assert proven(case).plan.capacitors == {"30": 1200}


def test_the_sizes_keep_a_limit_that_binds():
    free = proven(with_units("baran33", 2))
    held = proven(with_units("baran33", 2).with_limits(vmin_pu=free.vmin_pu + 0.005))
    assert held.vmin_pu == pytest.approx(free.vmin_pu + 0.005, abs=1e-6)
    assert held.lower_bound > free.objective
    capped = proven(with_units("baran33", 2, total_p_kw=1000))
    assert sum(capped.plan.generator_kw.values()) == pytest.approx(1000, abs=0.01)


@pytest.fixture
def boxes(monkeypatch):
    """One entry for each box of sizes that is bounded."""
    seen, bound = [], sizes._SizeSearch._bound
    monkeypatch.setattr(sizes._SizeSearch, "_bound", lambda *given: seen.append(None) or bound(*given))
    return seen


def feeder(loads, impedances, generators, **fields):
    buses = [Bus(id=bus, p_kw=load.real, q_kvar=load.imag) for bus, load in enumerate(loads, 1)]
    branches = [
        Branch(id=f"b{near}", from_bus=near, to_bus=near + 1, r_ohm=z.real, x_ohm=z.imag)
        for near, z in enumerate(impedances)
    ]
    buses.insert(0, Bus(id=0, is_source=True))
    return Case(name="feeder", voltage_kv=11, buses=buses, branches=branches, generators=generators, **fields)


def test_units_that_are_bought_only_to_keep_a_voltage_leave_few_layouts(boxes):
    """The costs are SLSQP's on a nodal load flow, over all pairs of sites."""
    case = with_units("baran33", 2, cost_per_kw=30).replace(cost=Cost(demand_price_per_kw=168))
    found = proven(case.with_limits(vmin_pu=0.95), alternatives=3).alternatives
    assert [each.objective for each in found] == pytest.approx([49573.156, 49677.803, 49758.787], rel=1e-5)
    assert len(boxes) < 40


def test_a_first_dive_into_infeasible_layouts_soon_asks_for_a_plan(boxes):
    case = radialopt.load_case("zhang118", switchable="none").with_devices(units=7)
    assert radialopt.solve(case, gap=0.5).status == "optimal"
    assert len(boxes) < 30


def test_a_run_that_ends_within_a_layout_has_a_bound(monkeypatch):
    def run_out(*_):
        raise OutOfTime

    case = feeder([500, 500], [2 + 2j] * 2, Generators(count=1, max_p_kw=300, buses=["2"]))
    best = proven(case.with_limits(vmin_pu=0.96))
    monkeypatch.setattr(sizes._SizeSearch, "run", run_out)
    assert 0.9 * best.objective < radialopt.solve(case, options=BOUNDS_ALONE, gap=0).lower_bound <= best.objective


def test_a_layout_that_only_low_voltage_solutions_keep_open_waits_for_a_better_plan(boxes):
    """With the bank, the high solution passes the upper limit at all sizes. No bound can tell it from the low one."""
    units = Generators(count=2, max_p_kw=1000, min_power_factor=0.4)
    banks = Capacitors(count=1, sizes_kvar=[1450], model="admittance")
    limits = Limits(vmin_pu=0, vmax_pu=1.071)
    case = feeder([200 + 560j, 130 + 630j], [1.7 + 3.8j, 4.3 + 10.7j], units, capacitors=banks, limits=limits)
    tapped = [branch.replace(ratio=ratio) for branch, ratio in zip(case.branches, (0.964, 0.974), strict=True)]
    case = case.replace(branches=tapped, source_voltage_pu=1.03)
    assert proven(case, time_limit=20).plan.capacitors == {}
    assert len(boxes) < 100


def test_splitting_ends_where_only_the_margin_on_a_limit_keeps_the_gap_open(boxes):
    """The voltages move by so little that 2e-8 pu is worth more than the gap."""
    units = Generators(count=3, max_p_kw=2000, cost_per_kw=50)
    fields = {"limits": Limits(vmin_pu=0.99999), "cost": Cost(demand_price_per_kw=100)}
    result = radialopt.solve(feeder([500] * 3, [0.002, 1e-6, 1e-6], units, **fields), gap=1e-6, time_limit=20)
    assert (result.status, result.gap < 1e-2) == ("feasible", True)
    assert "could not be brought within the gap" in result.message
    assert len(boxes) < 400


def test_splitting_ends_where_the_loss_is_zero_but_for_rounding(boxes):
    """The units can cancel the far load, which alone causes a loss, but not in the decimals that are printed."""
    units = Generators(count=2, max_p_kw=900, min_power_factor=0.7)
    result = radialopt.solve(feeder([(1000 + 400j) / 3, (900 + 500j) / 7], [1j, 1 + 1j], units))
    assert result.lower_bound <= result.objective < 1e-9
    assert len(boxes) < 200


def test_limits_that_no_size_keeps_are_proven_infeasible():
    case = with_units("baran33", 1).with_limits(vmin_pu=0.99, vmax_pu=1.001)
    assert radialopt.solve(case, options=BOUNDS_ALONE).status == "infeasible"


def test_a_unit_that_can_cancel_the_only_load_leaves_no_loss():
    case = Case(
        name="one load",
        voltage_kv=11,
        buses=[Bus(id="1", is_source=True), Bus(id="2", p_kw=123.4)],
        branches=[Branch(id="1", from_bus="1", to_bus="2", r_ohm=1, x_ohm=1)],
        generators=Generators(count=1, max_p_kw=500),
    )
    result = proven(case)
    assert (result.plan.generator_kw, result.objective) == ({"2": 123.4}, 0)


def test_enumerate_says_why_it_takes_no_range_of_sizes():
    with pytest.raises(InputError, match="any size or power factor in a range"):
        radialopt.solve(with_units("baran33", 1), "enumerate")


@pytest.mark.parametrize("seed", range(3))
def test_alternatives_are_the_best_trees_and_sites_each_at_its_best_size(seed):
    case = random_case(seed, "charging", "transformers", buses=6, loops=1)
    trees = [each.plan.closed for each in radialopt.solve(case, "enumerate", alternatives=99).alternatives]
    case = case.replace(generators=Generators(count=1, max_p_kw=3000, power_factor=0.9))

    def least_loss(closed, site):
        def loss(kw):
            return radialopt.evaluate(case, Plan(closed=closed, generator_kw={site: kw})).objective

        return minimize_scalar(loss, bounds=(0, 3000), options={"xatol": 0.01}).fun

    truth = sorted(itertools.starmap(least_loss, itertools.product(trees, case.generator_sites())))[:5]
    found = proven(case, alternatives=5).alternatives
    assert [each.objective for each in found] == pytest.approx(truth, rel=1e-5)
    assert all(each.lower_bound <= least for each, least in zip(found, truth, strict=True))
    assert len({(each.open, each.plan.generators) for each in found}) == 5
