"""What an answer says about the present state, and about a case that leaves no choice."""

import pytest
from command_line import planning_ring, ring, run, saved

import radialopt
from radialopt import Generators, evaluate, solve


def only_note(answer):
    (note,) = answer.notes
    return note


def with_branches(case, names, **changes):
    return case.replace(branches=[b.replace(**changes) if b.id in names else b for b in case.branches])


def test_a_single_plan_is_noted():
    single = with_branches(ring(), "sabc", switchable=False)
    for answer in (solve(single), solve(single, "sa", budget=20), radialopt.check(single, claim=1)):
        assert "Only one plan" in only_note(answer)
    assert solve(with_branches(single, "c", switchable=True)).notes == ()
    assert solve(single, switchable="all").open == solve(ring()).open != ("d",)
    assert solve(ring(), switchable="none").open == ("d",)


@pytest.mark.parametrize(
    ("case", "why"),
    [
        (with_branches(ring(), "d", closed=True), "form a loop"),
        (with_branches(ring(), "c", closed=False), "island of bus d"),
        (ring(load_kw=2000), "does not converge"),
        (with_branches(planning_ring(), "sabc", closed=True).replace(generators=None), "no conductor"),
    ],
)
def test_a_present_state_without_a_price_says_why(case, why):
    result = solve(case, "enumerate")
    assert result.present_objective is None
    assert "could not be priced" in only_note(result)
    assert why in only_note(result)


@pytest.mark.parametrize("sizes", [{"p_kw": 100}, {"min_p_kw": 100, "max_p_kw": 200, "buses": ["d"]}])
def test_the_present_state_has_no_generator_that_is_yet_to_be_placed(sizes):
    case = ring(generators=Generators(count=1, **sizes))
    result = solve(case, "fast")
    assert (result.present_objective, result.notes) == (pytest.approx(evaluate(ring()).objective), ())
    dear = solve(case.with_devices(unit_cost=1e4, loss_price=1), "fast")
    assert "dearer than the present state, which has none of the generators" in only_note(dear)


def test_a_plan_that_is_dearer_than_the_present_state_says_why():
    (best,) = solve(ring()).open
    case = with_branches(with_branches(ring(), "d", closed=True), best, closed=False)
    result = solve(with_branches(case, "d", ampacity_a=5 + evaluate(case).currents_a["d"] / 2))
    assert result.saving is None and result.objective > result.present_objective
    assert "dearer than the present state, which breaks the limits: branch d" in only_note(result)


def test_a_saving_on_a_present_state_that_breaks_a_limit_says_so():
    today = evaluate(ring())
    result = solve(ring(), "enumerate", vmin_pu=today.vmin_pu + 1e-4)
    assert result.saving > 0 and [each.kind for each in result.present_violations] == ["undervoltage"]
    assert only_note(result).startswith("The present state breaks the limits: bus d")


def test_keeping_the_limits_is_an_extra_cost_and_no_negative_saving(capfd, tmp_path):
    (best,) = solve(ring(), "enumerate").open
    case = with_branches(with_branches(ring(), "d", closed=True), best, closed=False)
    case = with_branches(case, "d", ampacity_a=5 + evaluate(case).currents_a["d"] / 2)
    shown = run(capfd, "solve", saved(case, tmp_path), "--method", "enumerate").out
    assert "but it breaks 1 limit" in shown and "Extra cost" in shown and "Saving" not in shown
    for point in radialopt.pareto(case, "enumerate", against="switching").front:
        assert (point.saving, len(point.present_violations)) == (None, 1) and (point.saving_share or 0) >= 0
