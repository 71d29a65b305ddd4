"""The front against switching, set against every tree priced one at a time."""

import itertools
from functools import cache

import pytest
from command_line import lattice, run
from networks import random_case
from over_periods import with_periods

import radialopt
from radialopt import Capacitors, Generators, InputError, pareto

CASES = {
    "plain": lambda: random_case(7, buses=9, loops=3),
    "sources": lambda: random_case(6, "sources", "fixed", "negative", buses=8, loops=3),
    "ties": lambda: random_case(4, "unloaded", "parallel", buses=7, loops=2),
    "meshed": lambda: random_case(0, "meshed", buses=8, loops=3),
    "limits": lambda: random_case(4, "ratings", buses=9, loops=3),
    "periods": lambda: with_periods(random_case(3, buses=9, loops=3), 4),  # where 2 operations gain nothing
    "island": lambda: with_first_branch_open(random_case(1, buses=8, loops=3)),
}


def with_first_branch_open(case):
    first = next(branch for branch in case.branches if branch.closed)
    return case.replace(branches=[b.replace(closed=False) if b is first else b for b in case.branches])


def capped(case, most):
    return case.replace(limits=case.limits.replace(max_switching=most))


@cache
def true_front(name):
    case, least = CASES[name](), {}
    today = {branch.id for branch in case.branches if not branch.closed}
    spare = len(case.branches) - sum(not bus.is_source for bus in case.buses)
    for opened in itertools.combinations([branch.id for branch in case.branches], spare):
        try:
            result = radialopt.evaluate(case, open=opened)
        except InputError:
            continue
        if result.status == "feasible":
            count = len(today.symmetric_difference(opened))
            least[count] = min(least.get(count, result.objective), result.objective)
    return {k: v for k, v in sorted(least.items()) if all(v < least[j] * (1 - 1e-8) for j in least if j < k)}


def points_of(front):
    return {point.switching_operations: point.objective for point in front.front}


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize(("method", "options"), [("exact", {}), ("exact", {"start": "none"}), ("enumerate", {})])
def test_the_front_is_the_best_plan_for_each_number_of_operations(name, method, options):
    front, truth = pareto(CASES[name](), method, against="switching", gap=1e-6, options=options), true_front(name)
    assert (front.status, front.complete, front.against) == ("optimal", True, "switching")
    assert points_of(front) == pytest.approx(truth, rel=1e-6)
    for point in front.front:
        assert point.status == "optimal"
        assert point.lower_bound <= truth[point.switching_operations] * (1 + 1e-9)
        assert len(point.to_open) + len(point.to_close) == point.switching_operations


def test_a_solver_finds_the_same_front():
    case = random_case(7, buses=6, loops=2)
    solved, listed = (pareto(case, method, against="switching", gap=1e-6) for method in ("milp", "enumerate"))
    assert (solved.complete, len(solved.front) > 1) == (True, True)
    assert points_of(solved) == pytest.approx(points_of(listed), rel=1e-6)


def test_known_values_and_shares(capfd, tmp_path):
    files = "--out", tmp_path / "front.json", "--plot", tmp_path / "front.svg", "--report", tmp_path / "front.html"
    shown = run(capfd, "pareto", "baran33", "--against", "switching", *files)
    front = radialopt.load_result(tmp_path / "front.json")
    assert points_of(front) == pytest.approx({0: 202.677, 2: 153.493, 4: 144.537, 6: 142.165, 8: 139.551}, abs=1e-3)
    assert [point.saving_share for point in front.front[:2]] == pytest.approx([0, 49.184 / 63.126], abs=1e-4)
    assert (shown.status, "77.9 %" in shown.out, "open 8; close 35" in shown.out) == (0, True, True)
    assert "With 4 switching operations: 92.1 % of the saving" in (tmp_path / "front.html").read_text()
    assert "proven best with 2" in radialopt.plot_network("baran33", front.front[1]).get_title("left")
    assert radialopt.compare_fronts(front, front).hypervolume == 1
    for mixing in (radialopt.compare_fronts, radialopt.plot_front):
        with pytest.raises(InputError, match="against"):
            mixing(front, front.model_copy(update={"against": "reliability"}))


def test_a_third_of_the_operations_bring_most_of_the_saving_on_mantovani136():
    front = pareto("mantovani136", against="switching", points=4)
    assert (front.status, front.complete, list(points_of(front))) == ("optimal", False, [0, 6, 12, 18])
    assert (front.front[1].objective, front.front[1].saving_share) == pytest.approx((285.056, 0.879), abs=1e-3)


def test_the_front_ends_at_the_cap_of_the_case_and_starts_where_the_limits_are_kept():
    case = radialopt.load_case("baran33")
    short = pareto(capped(case, 5), against="switching")
    assert (short.complete, list(points_of(short)), short.front[-1].saving_share) == (True, [0, 2, 4], 1)
    assert list(points_of(pareto(case, against="switching", points=1))) == [8]
    for points in (None, 2):
        late = pareto(case.with_limits(vmin_pu=0.935), against="switching", points=points)
        assert (late.status, min(points_of(late)), max(points_of(late))) == ("optimal", 4, 8)
        assert "no plan with fewer than 4 switching operations keeps the limits" in late.notes[-1]
    none = pareto(capped(case.with_limits(vmin_pu=0.935), 2), against="switching")
    assert (none.status, none.front, "--max-switching" in none.message) == ("infeasible", (), True)


def test_without_a_radial_present_state_the_shares_start_at_the_first_point():
    front = pareto(CASES["island"](), against="switching")
    assert [(point.saving, point.saving_share) for point in (front.front[0], front.front[-1])] == [(None, 0), (None, 1)]
    assert "Every radial plan takes at least 1 switching operation." in front.notes
    assert pareto(capped(CASES["meshed"](), 2), against="switching").status == "infeasible"


@pytest.mark.parametrize(
    "devices",
    [{"generators": Generators(count=1, max_p_kw=900)}, {"capacitors": Capacitors(count=1, sizes_kvar=[300, 600])}],
)
def test_each_point_has_its_own_devices(devices):
    case = random_case(2, buses=7, loops=2).replace(**devices)
    front = pareto(case, against="switching")
    alone = {count: radialopt.solve(capped(case, count)).objective for count in points_of(front)}
    assert (front.complete, points_of(front)) == (True, pytest.approx(alone, rel=2e-4))


def test_a_stopped_search_keeps_its_points_and_claims_no_more_than_it_proved():
    case = lattice(12)
    tree = {branch.id for branch in case.branches if int(branch.to_bus) - int(branch.from_bus) == 1}
    tree |= {f"{at}_{at + 12}" for at in range(0, 132, 12)}
    case = case.replace(branches=[branch.replace(closed=branch.id in tree) for branch in case.branches])
    front = pareto(case, against="switching", time_limit=1)
    assert (front.status, front.complete, front.front[-1].status) == ("feasible", False, "feasible")
    assert front.seconds < 10

    def interrupt(_):
        raise KeyboardInterrupt

    stopped = pareto("baran33", against="switching", on_point=interrupt)
    assert (stopped.interrupted, stopped.status, list(points_of(stopped))) == (True, "feasible", [0, 8])


def test_bad_requests():
    with pytest.raises(InputError, match="no present state"):
        pareto(random_case(0, "absent"), against="switching")
    with pytest.raises(InputError, match="no data for cost"):
        pareto("baran33", against="cost")
    with pytest.raises(InputError, match="cannot be 'dp'"):
        pareto("baran33", "dp", against="switching")
