"""The bench's figures and its cache, against independent values. No worker is started here."""

import moocore
import numpy as np
import pytest
from command_line import planning_ring, ring
from scipy import stats

from radialopt import InputError, Plan, compare_fronts, evaluate, pareto, solve
from radialopt.studies.bench import statistics
from radialopt.studies.bench.measuring import measure, priced
from radialopt.studies.bench.records import Outcome, Row
from radialopt.studies.bench.references import Exact, content_key, exact_answer
from radialopt.studies.bench.store import open_store
from radialopt.validation.network import Network


def rows_of(gaps, method="m", case="c"):
    return [
        Row(
            case=case,
            method=method,
            seed=seed,
            status="error" if gap is None else "feasible",
            gap=gap,
            success=gap == 0,
            reference_kind="optimum",
        )
        for seed, gap in enumerate(gaps)
    ]


def test_failed_runs_count_against_a_method():
    summary = statistics.summarise(rows_of([0, 0, 0, 0.1, 0.2, 0.4, None, None, None, None]), front=False)
    assert (summary.best_gap, summary.median_gap, summary.worst_gap) == (0, pytest.approx(0.3), None)
    assert (summary.feasible, summary.errors, summary.success_rate) == (6, 4, 0.3)
    centre, half = 0.3 + 1.96**2 / 20, 1.96 * np.sqrt(0.3 * 0.7 / 10 + 1.96**2 / 400)
    wilson = np.array([centre - half, centre + half]) / (1 + 1.96**2 / 10)
    assert summary.success_interval == pytest.approx(wilson, abs=1e-4)


def test_rank_tests_are_corrected_and_rank_failures_last():
    assert statistics.holm([0.01, 0.04, 0.03, 0.005]) == pytest.approx([0.03, 0.06, 0.06, 0.02])
    methods = {"good": rows_of([1, 2, 3, 4, 5]), "bad": rows_of([6, 7, 8, 9, None]), "twin": rows_of([1, 2, 3, 4, 5])}
    good_bad, good_twin, bad_twin = statistics.compare("c", methods)
    assert (good_bad.p_value, good_bad.adjusted_p_value) == pytest.approx((2 / 252, 6 / 252))
    assert (good_bad.first_wins, good_bad.better, bad_twin.better, good_twin.better) == (1, "good", "twin", None)
    assert statistics.compare("c", {"a": rows_of([0, 0]), "b": rows_of([0, 0])})[0].p_value == 1


def test_methods_are_ranked_over_cases():
    gaps = {"a": [1, 1, 2, 1], "b": [2, 3, 1, 2], "c": [3, 2, 3, 3]}
    rows = [rows_of([gap], method, str(case))[0] for method, each in gaps.items() for case, gap in enumerate(each)]
    ranking = statistics.rank(statistics.grouped(rows))
    assert ranking.mean_ranks == {"a": 1.25, "b": 2, "c": 2.75}
    assert ranking.p_value == pytest.approx(stats.chi2.sf(4.5, 2))


@pytest.mark.parametrize("seed", range(5))
def test_front_indicators_agree_with_moocore(seed):
    rng = np.random.default_rng(seed)
    wanted = np.column_stack([[0, *np.sort(rng.random(6)), 1], [1, *np.sort(rng.random(6))[::-1], 0]])
    found = rng.uniform(0, 1.3, (12, 2))
    quality = compare_fronts(found * [5e4, 300] + [1e5, -20], wanted * [5e4, 300] + [1e5, -20])
    volumes = [moocore.hypervolume(points, ref=[1.1, 1.1]) for points in (found, wanted)]
    assert quality == pytest.approx((volumes[0] / volumes[1], moocore.igd_plus(found, wanted)))


def test_front_indicators_at_the_edges():
    front = pareto(planning_ring(), "enumerate")
    assert compare_fronts(front, front) == compare_fronts([(3, 0)], [(3, 0)]) == (1, 0)
    assert compare_fronts([], front) == (0, np.inf)
    for found, wanted in [(front, []), ([1, 2], front), ([(1, np.nan)], front), ("front", front)]:
        with pytest.raises(InputError):
            compare_fronts(found, wanted)


def measured(exact, closed=("s", "a", "b", "c")):
    network, history = Network(ring()), ((2, 0.1, 1e6), (5, 0.5, 1e-6))
    run = priced(network, Outcome(status="feasible", plans=(Plan(closed=closed),), evaluations=9, history=history))
    reference, (row,) = measure("ring", network, exact, {("m", 0): run}, 1e-4, front=False)
    return reference, row


@pytest.mark.parametrize(
    ("status", "objective", "bound", "kind", "gap"),
    [
        ("optimal", 0.5, 0.49999, "optimum", 1.0),
        ("optimal", 1.00001, 0.99999, "optimum", 0.0),
        ("feasible", 0.5, 0.25, "bound", 3.0),
        ("feasible", 0.5, 0.0, "best_known", 1.0),
        ("optimal", 2.0, 2.0, "refuted", 0.0),
        ("infeasible", None, None, "refuted", 0.0),
    ],
)
def test_a_run_is_measured_against_what_is_proven(status, objective, bound, kind, gap):
    loss = evaluate(ring()).objective
    objective, bound = (share and share * loss for share in (objective, bound))
    reference, row = measured(Exact(status=status, time_limit=1, objective=objective, lower_bound=bound))
    assert (reference.kind, row.reference_kind, row.below_bound) == (kind, kind, kind == "refuted")
    assert (row.objective, row.gap) == pytest.approx((loss, gap))
    assert (row.success, row.evaluations_to_target) == ((False, None) if gap else (True, 5))


def test_a_workers_word_is_not_taken():
    _, row = measured(Exact(status="optimal", time_limit=1, objective=1, lower_bound=1), closed=("s",))
    assert (row.status, row.gap, row.success, row.below_bound) == ("no_plan", None, False, False)


def test_only_a_finished_proof_is_kept_as_one(tmp_path, monkeypatch):
    monkeypatch.setenv("RADIALOPT_CACHE", str(tmp_path))
    best = solve(ring(), "enumerate")
    unproven = best.model_copy(update={"status": "feasible", "lower_bound": 1.0})
    answers = [unproven.model_copy(update={"interrupted": True}), unproven, best, best, best]
    monkeypatch.setattr("radialopt.studies.references.solve", lambda *_, **__: answers.pop(0))

    def ask(case, seconds):
        with open_store(None) as store:
            exact = exact_answer(case, content_key(case), False, seconds, store)
        return exact.status, exact.cached

    with pytest.raises(KeyboardInterrupt):
        ask(ring(), 10)
    assert ask(ring(), 10) == ("feasible", False)
    assert ask(ring(), 10) == ("feasible", True)
    assert ask(ring(), 20) == ("optimal", False)
    assert ask(ring(name="renamed"), None) == ("optimal", True)
    assert ask(ring(load_kw=201), 20) == ("optimal", False)
    for file in tmp_path.iterdir():
        file.write_text("{")
    assert ask(ring(), 20) == ("optimal", False)
