"""SAIFI, SAIDI and the energy not supplied, against a published table and a simulation of each fault."""

import networkx as nx
import numpy as np
import pytest
from faults import indices, simulated, with_failures
from networks import random_case

from radialopt import Branch, Bus, Case, Cost, InputError, Plan, Reliability
from radialopt.validation.network import Network
from radialopt.validation.periods import periods_of
from radialopt.validation.pricing import price_one
from radialopt.validation.reliability import failures_of, interruptions, new_parts
from radialopt.validation.sweep import new_tree


def computed(case, plan):
    network, failures = Network(case), failures_of(case, periods_of(case)[1].demand)
    tree, parts = new_tree(network.grid), new_parts(failures)
    price_one(network.grid, network.encode(plan), tree)
    totals = interruptions(failures, tree.node, tree.position, len(network.grid.sources), parts)
    own = parts[2 * tree.position + 1]
    return totals, np.column_stack([own["count"], own["hours"]])


def rbts_bus2(protected, transformer_h):
    """Of Allan, Billinton, Sjarief, Goel & So, IEEE Trans. Power Systems 6(2), 1991. A digit is a section's type."""
    km, loads = {"1": 0.6, "2": 0.75, "3": 0.8}, {"r": (535, 210), "s": (450, 200), "g": (566, 1), "c": (454, 10)}
    loads |= {"u": (1000, 1), "v": (1150, 1)}
    feeders = ["2:1r,3r 2:3r,1g 2:3g,2c 1:3c", "2:3u 1:3v", "2:1r 3:2r,3s 1:2g,3g 2:1c", "3:2c,1s 2:1s,3s 2:3g 1:2g,3c"]
    buses, branches = [Bus(id="s", is_source=True)], []

    def add(near, far, rate, repair_h, **devices):
        times = {"failures_per_year": rate, "repair_h": repair_h, "switching_h": 1}
        branches.append(Branch(id=far.id, from_bus=near, to_bus=far.id, r_ohm=0, x_ohm=0, **times, **devices))
        buses.append(far)
        return far.id

    fuse, disconnector = ({name: "from" if protected else None} for name in ("breaker_at", "disconnector_at"))
    for feeder in map(str.split, feeders):
        main = "s"
        for at, (kind, laterals) in enumerate(section.split(":") for section in feeder):
            bus = Bus(id=len(buses), reserve_supply=protected and at == len(feeder) - 1)
            main = add(main, bus, 0.065 * km[kind], 5, **(disconnector if at else {"breaker_at": "from"}))
            for length, load in laterals.split(","):
                served = dict(zip(("p_kw", "customers"), loads[load], strict=True))
                has_transformer = load not in "uv"
                end = add(
                    main, Bus(id=len(buses), **({} if has_transformer else served)), 0.065 * km[length], 5, **fuse
                )
                if has_transformer:
                    add(end, Bus(id=len(buses), **served), 0.015, transformer_h)
    return Case(
        name="rbts", voltage_kv=11, buses=buses, branches=branches, reliability=Reliability(transfer="unlimited")
    )


@pytest.mark.parametrize(
    ("protected", "transformer_h", "printed"), [(False, 200, (0.602, 22.50, 231_263)), (True, 10, (0.248, 0.77, 8_844))]
)
def test_the_rbts_has_its_published_figures_in_cases_b_and_e(protected, transformer_h, printed):
    case = rbts_bus2(protected, transformer_h)
    (saifi, saidi, ens, _), _ = computed(case, Plan(closed=[branch.id for branch in case.branches]))
    assert (round(saifi, 3), round(saidi, 2), round(ens)) == printed


def some_plan(case, rng):
    graph = nx.MultiGraph()
    sources = {bus.id for bus in case.buses if bus.is_source}
    for branch in (each for each in case.branches if each.switchable or each.closed):
        ends = ("" if end in sources else end for end in (branch.from_bus, branch.to_bus))
        graph.add_edge(*ends, branch, weight=rng.random() * branch.switchable)
    closed = [branch for *_, branch in nx.minimum_spanning_edges(graph, data=False)]
    wires = {each.id: str(rng.choice(names)) for each in closed if (names := case.conductor_choices(each))}
    return Plan(closed=[each.id for each in closed], conductors=wires)


@pytest.mark.parametrize("kinds", ["plain", "sources fixed parallel", "negative fixed", "reconductoring sources"])
def test_each_bus_has_the_figures_of_a_simulation_of_every_fault(kinds):
    for seed in range(25):
        case = with_failures(random_case(seed, *kinds.split(), buses=12), seed)
        plan = some_plan(case, np.random.default_rng(seed))
        totals, own = computed(case, plan)
        assert own == pytest.approx(np.array(list(simulated(case, plan.closed, plan.conductors).values())), rel=1e-12)
        assert totals == pytest.approx(tuple(indices(case, plan.closed, plan.conductors).values()), rel=1e-12)


def test_failures_need_a_repair_time():
    case = random_case(0, "plain")
    with pytest.raises(InputError, match="has failures_per_year, so it needs repair_h"):
        case.replace(branches=[branch.replace(failures_per_year=0.1) for branch in case.branches])


def test_a_price_on_the_flow_in_a_branch_takes_no_protection():
    with pytest.raises(InputError, match="leave interrupted_power out"):
        with_failures(random_case(0, "plain"), 0).replace(cost=Cost(interrupted_power="branch_flow"))
