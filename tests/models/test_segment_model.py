"""The segment model against enumeration, on synthetic networks where its ranges and planes are easy to get wrong."""

import itertools

import pytest
from networks import random_case

from radialopt import Branch, Bus, Case, InputError, Limits, solve


def network(buses, branches):
    """The source is `s`. A branch is (from, to, r, x, further fields)."""
    return Case(
        name="synthetic",
        synthetic=True,
        voltage_kv=15,
        limits=Limits(vmin_pu=0.85, vmax_pu=1.15),
        buses=[Bus(id=name, is_source=name == "s", **fields) for name, fields in buses.items()],
        branches=[
            Branch(id=index, from_bus=near, to_bus=far, r_ohm=r, x_ohm=x, **fields)
            for index, (near, far, r, x, fields) in enumerate(branches)
        ],
    )


def assert_lists_every_plan(case):
    truth = solve(case, "enumerate", alternatives=20)
    result = solve(case, alternatives=20, options={"formulation": "segment", "start": "none"})
    assert len(truth.alternatives) > 2
    assert [plan.objective for plan in result.alternatives] == pytest.approx(
        [plan.objective for plan in truth.alternatives], rel=1e-9
    )


@pytest.mark.parametrize(
    ("at", "sign", "live_end"), list(itertools.product(["s", "fork"], [1, -1], [None, "from", "to"]))
)
def test_a_bus_shunt_does_not_cancel_a_branch_shunt_that_lies_in_another_piece(at, sign, live_end):
    """A reactor beside a cable's charging, and a capacitor beside a magnetising current."""
    buses = {"s": {}, "fork": {"p_kw": 700, "q_kvar": 250}, "end": {"p_kw": 400, "q_kvar": 120}}
    buses[at]["shunt_kvar"] = sign * 260
    cable = {"b_us": sign * 900, "g_us": 15, "live_end": live_end}
    branches = [("s", "fork", 0.8, 0.7, {}), ("s", "fork", 1.5, 1.9, {}), ("s", "end", 1.2, 0.9, {})]
    assert_lists_every_plan(network(buses, [*branches, (at, "end", 2.2, 1.4, cable)]))


@pytest.mark.parametrize(
    ("buses", "branches", "losses_kw"),
    [
        (
            {"s": {}, "j": {"p_kw": 1000, "q_kvar": 300, "shunt_kvar": 300}, "a": {"p_kw": 500, "q_kvar": 200}},
            [(*"sj", 1, 1, {}), (*"sj", 2, 2, {}), (*"ja", 3, 2, {"b_us": 500, "live_end": "from"}), (*"sa", 1, 1, {})],
            [3.721, 6.679, 8.604, 15.378],
        ),
        (
            {"s": {"shunt_kvar": 300}, "a": {"p_kw": 1000, "q_kvar": 300}},
            [(*"sa", 3, 3, {}), (*"sa", 2, 2, {"b_us": 1000}), (*"sa", 1, 1, {})],
            [2.743, 5.109, 8.339],
        ),
    ],
    ids=["at a junction", "at the source"],
)
def test_plans_beside_a_reactor_are_those_of_an_independent_brute_force(buses, branches, losses_kw):
    case = network(buses, branches).replace(voltage_kv=20)
    result = solve(case, alternatives=4, options={"formulation": "segment"})
    assert [plan.loss_kw for plan in result.alternatives] == pytest.approx(losses_kw, abs=5e-4)


@pytest.mark.parametrize("load_kw", [1e-3, 0.05, 50])
@pytest.mark.parametrize("shunt_kvar", [800, -800])
def test_shunts_that_dwarf_the_loads(load_kw, shunt_kvar):
    """The loads set the base power. Behind a branch without resistance, no plane caps the reactive loss."""
    buses = {"s": {}, **{name: {"p_kw": load_kw} for name in "abc"}}
    buses["a"]["shunt_kvar"] = shunt_kvar
    ring = [("s", "a", 0, 0.8, {}), ("a", "b", 0.7, 0.9, {}), ("b", "c", 0.9, 0.6, {}), ("c", "s", 1.4, 1.1, {})]
    assert_lists_every_plan(network(buses, ring))


@pytest.mark.parametrize("scale", [1e-9, 1e-5])
def test_losses_far_below_the_loads(scale):
    buses = {"s": {}, **{name: {"p_kw": 90 * size, "q_kvar": 70 / size} for size, name in enumerate("abc", 1)}}
    ends = ["sa", "ab", "bc", "cs", "sb"]
    assert_lists_every_plan(network(buses, [(*pair, r * scale, scale, {}) for r, pair in enumerate(ends, 1)]))


@pytest.mark.parametrize("solver", [None, "scip"])
@pytest.mark.parametrize("kinds", ["plain", "negative", "charging ratings"])
def test_a_solver_proves_the_segment_model(kinds, solver):
    case = random_case(1, *kinds.split(), buses=9, loops=3)
    truth = solve(case, "enumerate", alternatives=2)
    for start in ("fast", "none")[: 1 if solver else 2]:
        result = solve(case, "milp", solver=solver, alternatives=2, options={"start": start})
        assert (result.status, result.details["formulation"]) == (truth.status, "segment")
        assert "without it" not in result.message
        assert [plan.objective for plan in result.alternatives] == pytest.approx(
            [plan.objective for plan in truth.alternatives], rel=1e-4
        )


def test_the_arc_model_stays_for_cones_and_on_request():
    case = random_case(1, "plain", buses=6, loops=2)
    assert solve(case, "milp", options={"formulation": "arc"}).details["formulation"] == "arc"
    assert solve(case, "miqcp").details["formulation"] == "arc"
    with pytest.raises(InputError, match="no cones"):
        solve(case, "miqcp", options={"formulation": "segment"})
