"""Every exact method and formulation against enumeration, on random networks of every kind."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from networks import PLANNING_KINDS, SWITCHING_KINDS, random_case

import radialopt
from radialopt import InputError, proving

KINDS = SWITCHING_KINDS + PLANNING_KINDS
FORMULATIONS = ("auto", "arc", "segment", "subtree")


def assert_agrees(case, truth, method, start=None, **arguments):
    """Solve from no plan or from `start`, so that the search and not the heuristic has to find the optimum."""

    def supply(network, proof, *_):
        if start is not None:
            proof.offer(network.encode(start))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(proving, "PlanSupplier", supply)
        try:
            result = radialopt.solve(case, method, **arguments)
        except InputError as error:
            assert "model does not fit" in str(error)
            return
    assert result.status == truth.status
    if truth.plan is None:
        assert result.plan is None
        return
    rounding = 1e-9 * abs(truth.objective) + 1e-12
    assert result.objective == pytest.approx(truth.objective, rel=result.options["gap"])
    assert result.objective == radialopt.evaluate(case, result.plan).objective
    assert result.gap <= result.options["gap"]
    # A solver's bound is only as good as its tolerances; our own are exact.
    allowed = rounding if method == "exact" else 2e-5 * abs(truth.objective) + rounding
    assert all(step.lower_bound <= truth.objective + allowed for step in result.history if step.lower_bound is not None)
    if arguments.get("alternatives"):
        costs = [[plan.objective for plan in answer.alternatives] for answer in (result, truth)]
        assert costs[0] == pytest.approx(costs[1], rel=2e-6)
        assert len({plan.plan.model_dump_json() for plan in result.alternatives}) == len(costs[1])
        assert all(plan.details["rank_proven"] for plan in result.alternatives)


def assert_formulations_agree(case, from_a_poor_plan):
    truth = radialopt.solve(case, "enumerate", alternatives=3)
    start = truth.alternatives[-1].plan if from_a_poor_plan and truth.plan else None
    for formulation in FORMULATIONS:
        assert_agrees(case, truth, "exact", start, gap=1e-6, options={"formulation": formulation})


@pytest.mark.parametrize("kind", KINDS)
def test_each_formulation_on_each_kind(kind):
    for seed in range(4):
        assert_formulations_agree(random_case(seed, kind), from_a_poor_plan=seed % 2)


@pytest.mark.parametrize("method", ["milp", "miqcp"])
@pytest.mark.parametrize("kind", KINDS)
def test_each_solver_on_each_kind(kind, method):
    case = random_case(5, kind, buses=4 if "conduct" in kind else 6, loops=2)
    truth = radialopt.solve(case, "enumerate", alternatives=2)
    assert_agrees(case, truth, method, truth.alternatives[-1].plan if truth.plan else None)


@settings(max_examples=60)
@given(st.integers(0, 10**6), st.sets(st.sampled_from(SWITCHING_KINDS), min_size=2, max_size=6), st.booleans())
def test_switching_kinds_combined(seed, kinds, from_a_poor_plan):
    assert_formulations_agree(random_case(seed, *sorted(kinds)), from_a_poor_plan)


@settings(max_examples=50)
@given(
    st.integers(0, 10**6),
    st.sets(st.sampled_from(PLANNING_KINDS), min_size=2, max_size=4),
    st.sets(st.sampled_from(SWITCHING_KINDS), max_size=3),
    st.booleans(),
)
def test_planning_decisions_combined(seed, decisions, kinds, from_a_poor_plan):
    assert_formulations_agree(random_case(seed, *sorted(decisions | kinds)), from_a_poor_plan)


@pytest.mark.parametrize(
    "kinds", ["plain", "negative", "charging transformers fixed", "unloaded vmin", "negative ratings"]
)
def test_long_segments_with_pendant_trees(kinds):
    for seed in range(3):
        case = random_case(seed, *kinds.split(), buses=24, loops=4)
        truth = radialopt.solve(case, "enumerate", alternatives=4)
        assert_agrees(case, truth, "exact", alternatives=4, options={"formulation": "segment", "threads": 2})


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.sets(st.sampled_from(KINDS), min_size=1, max_size=3))
def test_alternatives_come_in_the_enumerated_order(seed, kinds):
    case = random_case(seed, *sorted(kinds))
    truth = radialopt.solve(case, "enumerate", alternatives=6)
    for formulation in FORMULATIONS[1:]:
        assert_agrees(case, truth, "exact", alternatives=6, options={"formulation": formulation})


@pytest.mark.parametrize("method", ["milp", "miqcp"])
def test_alternatives_on_the_solvers(method):
    case = random_case(2, "plain", buses=6, loops=2)
    assert_agrees(case, radialopt.solve(case, "enumerate", alternatives=3), method, alternatives=3)


@pytest.mark.parametrize("kind", ["plain", "tiny"])
@pytest.mark.parametrize("method", ["milp", "miqcp"])
def test_the_solvers_on_the_smallest_networks_from_no_plan(method, kind):
    """Their ranges are almost points, which is where a solver's tolerances go wrong."""
    for seed in range(12):
        case = random_case(seed, kind, buses=3 + seed % 3, loops=2)
        assert_agrees(case, radialopt.solve(case, "enumerate"), method)
