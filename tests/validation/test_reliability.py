"""SAIFI, SAIDI and the energy not supplied, against a published table and a simulation of each fault."""

import re

import networkx as nx
import numpy as np
import pytest
from command_line import run
from faults import indices, simulated, with_failures
from networks import random_case

from radialopt import Branch, Bus, Case, Cost, InputError, Plan, Reliability, evaluate, load_case, save_case, solve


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
    terms = evaluate(case).terms
    assert (round(terms["saifi"], 3), round(terms["saidi"], 2), round(terms["ens"])) == printed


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
        result, own = evaluate(case, plan), simulated(case, plan.closed, plan.conductors)
        assert result.load_points.keys() == {bus.id for bus in case.buses if bus.customers or bus.p_kw > 0}
        for bus, point in result.load_points.items():
            assert (point.interruptions, point.hours) == pytest.approx(tuple(own[bus]), rel=1e-12)
        for name, value in indices(case, plan.closed, plan.conductors).items():
            found = result.costs.interruption if name == "interruption" else result.terms[name]
            assert found == pytest.approx(value, rel=1e-12)


@pytest.mark.parametrize("switching_h", [0, 0.5])
def test_a_price_on_the_failures_of_branches_in_ohms_chooses_the_plan(switching_h):
    case = random_case(1, "plain", buses=6, loops=2)
    prices = Cost(interruption_price_per_kwh=2, repair_price_per_kw=1, load_factor=0.6, horizon_years=3)
    failing = [
        each.replace(failures_per_year=each.x_ohm, repair_h=4, switching_h=switching_h) for each in case.branches
    ]
    case, rng = case.replace(branches=failing, cost=prices), np.random.default_rng(0)
    least = min(indices(case, closed)["interruption"] for closed in {some_plan(case, rng).closed for _ in range(300)})
    best = solve(case)
    assert (best.status, best.objective) == ("optimal", pytest.approx(least, rel=1e-9))


def test_the_failures_of_conductors_cost_their_energy_not_supplied():
    case = load_case("kamyab25")
    case = case.replace(cost=case.cost.replace(interrupted_power="downstream_load"))
    result = evaluate(case, some_plan(case, np.random.default_rng(0)))
    assert result.costs.interruption == pytest.approx(case.cost.interruption_price_per_kwh * result.terms["ens"])


def test_evaluate_shows_each_load(tmp_path, capfd):
    save_case(rbts_bus2(True, 10), folder := tmp_path / "rbts")
    out = run(capfd, "evaluate", folder, "--report", report := tmp_path / "report.html").out
    # The first load point of case E: 0.239 interruptions a year, and 0.73 hours.
    assert re.search(r"210\W+535.00\W+0.239\d\W+3.03\d\W+0.725\d", out)
    assert "Reliability of each load" in report.read_text(encoding="utf-8")


def test_a_locked_branch_isolates_no_fault_and_a_note_says_so():
    case = with_failures(random_case(0, "plain"), 0, placed=False, transfer=False)
    free, held = (evaluate(case, switchable=each, ignore="reserve_supply") for each in (None, "none"))
    assert held.terms["saidi"] > free.terms["saidi"]
    assert ["isolates no fault" in " ".join(each.notes) for each in (free, held)] == [False, True]


def test_failures_need_a_repair_time():
    case = random_case(0, "plain")
    with pytest.raises(InputError, match="has failures_per_year, so it needs repair_h"):
        case.replace(branches=[branch.replace(failures_per_year=0.1) for branch in case.branches])


def test_a_price_on_the_flow_in_a_branch_takes_no_protection():
    with pytest.raises(InputError, match="leave interrupted_power out"):
        with_failures(random_case(0, "plain"), 0).replace(cost=Cost(interrupted_power="branch_flow"))
