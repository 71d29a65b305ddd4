import math

import numpy as np
import pytest
from networks import PLANNING_KINDS, random_case

import radialopt
from radialopt import Branch, Bus, Case, Generators, InputError
from radialopt.proofs import certified_lp
from radialopt.proofs.effort import with_effort

BEST_KNOWN = {
    "baran33": 139.551, "baran69": 99.619, "das70": 301.645, "zhang118": 869.730, "mantovani136": 280.193,
    "kumar25": 55_841.08, "kamyab25": 34_038.25, "kamyab25-dg": 14_294.23, "kamyab25-siting": 12_306.27,
}  # fmt: skip


@pytest.fixture
def no_heuristic():
    with with_effort(without={"fast"}):
        yield


@pytest.mark.parametrize("name", BEST_KNOWN)
def test_the_published_optima_are_proven(name):
    result = radialopt.solve(name)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(BEST_KNOWN[name], rel=1e-5)
    assert result.objective * (1 - 1e-4) <= result.lower_bound <= result.objective


@pytest.mark.parametrize("name", ["baran33", "das70", "zhang118", "kamyab25-siting"])
def test_a_proof_needs_no_starting_plan(name, no_heuristic):
    assert radialopt.solve(name).objective == pytest.approx(BEST_KNOWN[name], rel=1e-4)


@pytest.mark.parametrize(
    ("kinds", "formulation"), [("plain", "loop"), ("siting", "subtree"), ("routing charging", "ladders")]
)
def test_exact_picks_the_way_that_suits_the_case(kinds, formulation):
    assert radialopt.solve(random_case(1, *kinds.split())).details["formulation"] == formulation


def test_a_result_records_its_saving_and_how_it_was_made():
    result = radialopt.solve("baran33", seed=3, gap=0.001)
    assert result.saving == pytest.approx(202.677 - 139.551, abs=1e-3)
    assert (result.seed, result.options["gap"], result.format_version) == (3, 0.001, 1)
    assert {"radialopt", "pyomo", "highspy"} <= set(result.versions)


@pytest.mark.parametrize("method", ["exact", "milp", "miqcp"])
def test_a_time_limit_gives_a_plan_and_a_true_gap(method):
    result = radialopt.solve("mantovani136", method, time_limit=0.01)
    assert result.status == "feasible"
    assert result.lower_bound <= BEST_KNOWN["mantovani136"] <= result.objective + 1e-3
    assert result.gap == pytest.approx(1 - result.lower_bound / result.objective)


def test_running_out_of_time_is_never_called_infeasible():
    case = radialopt.load_case("baran33").with_limits(vmin_pu=0.95)
    assert radialopt.solve(case, time_limit=0).status == "unknown"
    proven = radialopt.solve(case)
    assert (proven.status, proven.plan, proven.objective) == ("infeasible", None, None)
    assert "below 0.95" in proven.message


def test_a_case_that_cannot_be_met_says_why():
    crowded = radialopt.load_case("kamyab25").replace(generators=Generators(count=3, p_kw=1, buses=["7", "8"]))
    for method, status in (("exact", "infeasible"), ("enumerate", "infeasible"), ("fast", "unknown")):
        result = radialopt.solve(crowded, method)
        assert (result.status, "3 generators" in result.message) == (status, True)
    overgrown = radialopt.load_case("kalesar32").replace(growth={"rate": 1, "year": 4})
    assert "No conductor carries the load" in radialopt.solve(overgrown).message


@pytest.mark.parametrize("method", ["exact", "milp", "miqcp", "enumerate"])
def test_an_unloaded_loop_is_not_left_as_an_island(method, no_heuristic):
    """Opening the long feed and closing the triangle keeps the count of branches and one parent for each bus."""
    case = random_case(0, "routing")
    ends = {"feed": ("s", "a", 50), "ab": ("a", "b", 1), "bc": ("b", "c", 2), "ca": ("c", "a", 3), "sd": ("s", "d", 1)}
    case = case.replace(
        buses=[Bus(id="s", is_source=True), *(Bus(id=name, p_kw=100 * (name == "d")) for name in "abcd")],
        branches=[
            Branch(id=name, from_bus=a, to_bus=b, length_km=km, conductor="thin") for name, (a, b, km) in ends.items()
        ],
    )
    assert radialopt.solve(case, method, options={"formulation": "arc"}).open == ("ca",)


@pytest.mark.parametrize("method", ["exact", "milp", "enumerate", "fast"])
def test_networks_with_nothing_to_gain(method):
    lone = Case(name="lone", voltage_kv=1, buses=[Bus(id=1, is_source=True), Bus(id=2)], branches=[
        Branch(id=name, from_bus=1, to_bus=2, r_ohm=1, x_ohm=1) for name in "ab"
    ])  # fmt: skip
    result = radialopt.solve(lone, method)
    assert (result.status, result.objective) == ("feasible" if method == "fast" else "optimal", 0)


def test_wrong_duals_cost_time_but_never_the_optimum(monkeypatch, no_heuristic):
    rng, certify = np.random.default_rng(0), certified_lp.dual_bound

    def spoiled(rows, equations, dual, *rest):
        return certify(rows, equations, dual * rng.uniform(0.9, 1.1, len(dual)), *rest)

    monkeypatch.setattr(certified_lp, "dual_bound", spoiled)
    case = random_case(1, "plain", buses=8, loops=3)
    result = radialopt.solve(case)
    assert (result.status, result.objective) == ("optimal", radialopt.solve(case, "enumerate").objective)


def test_a_solver_that_fails_outright_costs_time_but_never_the_optimum(monkeypatch, no_heuristic):
    monkeypatch.setattr(certified_lp.CertifiedLp, "solve", lambda *_: certified_lp.Solution(-math.inf))
    for case in random_case(1, "plain", buses=8, loops=3), random_case(1, "siting", "conductors", buses=3, loops=1):
        result = radialopt.solve(case, options={"formulation": "arc" if case.cost else "segment"})
        assert (result.status, result.objective) == ("optimal", radialopt.solve(case, "enumerate").objective)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"method": "exakt"}, "Did you mean exact"),
        ({"gap": 5}, "fraction"),
        ({"time_limit": math.nan}, "seconds"),
        ({"alternatives": 0}, "at least 1"),
        ({"budget": 10}, "for the heuristics"),
        ({"method": "fast", "alternatives": 2}, "for the exact methods"),
        ({"solver": "no_such_solver"}, "no installed solver"),
        ({"options": {"thread": 2}}, "its options: formulation, threads"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        radialopt.solve("baran33", **arguments)


@pytest.mark.parametrize("name", ["baran33", "zhang118", "kamyab25-siting"])
def test_fast_finds_the_optimum_and_never_claims_it(name):
    result = radialopt.solve(name, "fast", seed=1, options={"effort": 0.5})
    assert (result.status, result.lower_bound, result.gap) == ("feasible", None, None)
    assert result.objective == pytest.approx(BEST_KNOWN[name], rel=5e-4)


@pytest.mark.parametrize("kind", [*PLANNING_KINDS, "vmin", "vmax", "ratings", "fixed", "feeders"])
def test_fast_takes_every_kind_of_decision_and_limit(kind):
    solved = ((case, radialopt.solve(case, "enumerate").objective) for case in map(random_case, range(9), [kind] * 9))
    case, truth = next(pair for pair in solved if pair[1] is not None)
    assert radialopt.solve(case, "fast", options={"effort": 0.2}).objective == pytest.approx(truth, rel=5e-4)


@pytest.mark.parametrize("method", ["fast", "branch-exchange"])
def test_our_searches_keep_their_budget_and_their_seed(method):
    first, second = (radialopt.solve("mantovani136", method, budget=60, seed=4) for _ in range(2))
    assert (first.evaluations, first.plan) == (60, second.plan)


def test_branch_exchange_ends_where_no_exchange_gains():
    result = radialopt.solve("baran33", "branch-exchange")
    neighbours = []
    for tie in result.open:
        for branch in result.plan.closed:
            try:
                neighbours.append(radialopt.evaluate("baran33", open={*result.open, branch} - {tie}).objective)
            except InputError:  # not radial
                continue
    assert min(filter(None, neighbours)) > result.objective
