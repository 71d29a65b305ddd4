"""What a run is charged and credited with, and what is said of it. Runs take place in this process."""

import pickle
import sqlite3
from concurrent.futures import Future
from contextlib import closing, nullcontext
from functools import partial
from itertools import cycle
from pathlib import Path

import numpy as np
import pytest
from command_line import planning_ring, ring, run, saved

from radialopt import InputError, Problem, bench, evaluate, load_case, solve
from radialopt.heuristics import placing
from radialopt.heuristics.custom import Ledger, candidates_of, run_custom
from radialopt.heuristics.fast import swept_annealing
from radialopt.studies.bench import fronts, statistics, worker
from radialopt.studies.bench.crew import Job
from radialopt.studies.bench.measuring import measure, priced
from radialopt.studies.bench.methods import pack_methods
from radialopt.studies.bench.records import Row
from radialopt.studies.bench.references import Exact
from radialopt.studies.bench.runtimes import runtimes_of, targets_down_to
from radialopt.studies.bench.scheduling import Pool
from radialopt.validation import jit
from radialopt.validation.evaluator import Evaluator
from radialopt.validation.network import Network
from radialopt.validation.result import Progress
from radialopt.version import __version__

PLANNING = planning_ring().replace(generators=None)


@pytest.fixture(autouse=True)
def in_this_process(tmp_path, monkeypatch):
    def submit(case, job):
        future = Future()
        future.set_result(worker._outcome(case, job, lambda: None).model_dump_json())
        return future

    monkeypatch.setattr("radialopt.studies.bench.campaign.scheduled", lambda *_: nullcontext(Pool(submit)))
    monkeypatch.setattr("radialopt.studies.references.solve", lambda case, **_: solve(case, "enumerate"))
    monkeypatch.setenv("RADIALOPT_CACHE", str(tmp_path / "cache"))
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def wait(monkeypatch):
    """Puts the clock forward."""
    monkeypatch.setattr(jit._compiling, "seconds", jit._compiling.seconds)
    return lambda seconds: setattr(jit._compiling, "seconds", jit._compiling.seconds - seconds)


def outcome_of(function, budget=50, time_limit=None, points=None, case=PLANNING):
    return worker._run_own(Network(case), Job(None, 0, budget, time_limit, points), function, {}, 0)


def different_plans(problem, count):
    plans = {problem.decode(genes).model_dump_json(): genes for genes in problem.rng.random((20 * count, problem.size))}
    return np.array(list(plans.values())[:count])


def test_every_output_marks_the_methods_that_work_on_estimates(capfd, tmp_path):
    Path("own.py").write_text("def guess(problem):\n    return problem.rng.random(problem.size)\n")
    Path("own.py").write_text(Path("own.py").read_text() + "guess.uses_estimates = True\n")
    words = ["bench", saved(ring(), tmp_path), "--methods", "fast,branch-exchange,mine=own.py:guess", "--seeds", 2]
    shown = run(capfd, *words, "--budget", 20, "--out", "out").out
    report, latex = Path("out/report.html").read_text(), Path("out/table.tex").read_text().replace("{*}", "*")
    for text in (shown, report, latex):
        assert "fast*" in text and "mine*" in text and "branch-exchange*" not in text
        assert "* Also searches on estimates" in text
    assert "Evals & Seconds & Evals & Seconds & Evals & Seconds" in latex
    header, *lines = (line.split(",") for line in Path("out/runs.csv").read_text().splitlines())
    assert header[-4:] == ["synthetic", "ended_on", "uses_estimates", "deterministic"]
    assert [line[-2] for line in lines] == list("110011")


def test_a_function_declares_its_estimates():
    def guess(problem, level=0.5):
        return np.full(problem.size, level)

    assert not solve(ring(), guess).uses_estimates
    guess.uses_estimates = True
    assert solve(ring(), partial(guess, level=0.1)).uses_estimates
    campaign = bench(ring(), [guess, "sa"], seeds=1, budget=5, progress=False)
    assert [each.uses_estimates for each in (*campaign.summary, *campaign.comparisons)] == [True, False, True]


@pytest.mark.parametrize(
    "case", [ring(), planning_ring(), ring().with_devices(units=1)], ids=["none", "sites", "sizes"]
)
def test_branch_exchange_is_marked_just_where_it_estimates(case, monkeypatch):
    calls, estimate = [], placing.best_outputs
    monkeypatch.setattr(placing, "best_outputs", lambda *arguments: calls.append(estimate(*arguments)))
    assert solve(case, "branch-exchange", budget=30).uses_estimates == bool(calls)


def test_annealing_cools_within_the_budget_unless_its_length_is_set():
    fitted = solve("baran33", "sa", budget=200)
    short = solve("baran33", "sa", options={"iterations": 199})
    cut = solve("baran33", "sa", budget=200, options={"iterations": 10_000})

    def course(result):
        return [(step.evaluations, step.objective) for step in result.history]

    assert course(fitted) == course(short) != course(cut)
    assert (fitted.options["iterations"], cut.options["iterations"], cut.evaluations) == (199, 10_000, 200)
    assert solve("baran33", "sa", budget=1).evaluations == 1
    packed = pack_methods("sa,set=sa", {"set": {"iterations": 10_000}})
    assert packed["sa"].fingerprint != packed["set"].fingerprint


def test_fast_reaches_its_last_temperature_within_the_budget(monkeypatch):
    colds, anneal = [], swept_annealing.anneal_swept
    monkeypatch.setattr(swept_annealing, "anneal_swept", lambda *given: colds.append(given[-1].cold) or anneal(*given))
    whole, coldest = solve(ring(), "fast", options={"effort": 0.1}), min(colds)
    colds.clear()
    solve(ring(), "fast", options={"effort": 0.1}, budget=whole.evaluations // 2 + 50)
    assert min(colds) == pytest.approx(coldest)


def test_returned_plans_are_paid_for_once():
    def returns(problem, front=False):
        return np.tile(different_plans(problem, 8), (2, 1))

    def returns_more(problem, front=False):
        plans = different_plans(problem, 10)
        problem.evaluate_objectives(plans[:5])
        return plans

    def evaluates(problem, front=False):
        problem.evaluate_objectives(different_plans(problem, 10)[:5])

    assert outcome_of(returns, points=3).evaluations == 8
    assert outcome_of(returns_more, points=3).evaluations == 10
    doubled, honest = (outcome_of(each, budget=5, points=3) for each in (returns_more, evaluates))
    assert (doubled.evaluations, doubled.plans, doubled.ended_on) == (5, honest.plans, "budget")
    assert "set aside" in doubled.message and "set aside" not in honest.message


def test_a_front_may_be_returned_as_one_vector_or_plan():
    def vector(problem, front=False):
        return np.ones(problem.size)

    def plan(problem, front=False):
        return problem.decode(vector(problem))

    def words(problem, front=False):
        return "done"

    one, other = (outcome_of(each, points=3) for each in (vector, plan))
    assert (one.evaluations, len(one.plans), one.plans) == (1, 1, other.plans)
    with pytest.raises(InputError, match="words returned no usable plans") as refusal:
        outcome_of(words, points=3)
    assert worker._account(refusal.value.with_traceback(None)).endswith("not a str")  # and names no line of ours


def test_one_returned_plan_is_paid_for_too():
    def returns_another(problem):
        first, second = different_plans(problem, 2)
        problem.evaluate(first)
        return second

    assert outcome_of(lambda problem: problem.rng.random(problem.size), points=3).evaluations == 3
    assert outcome_of(returns_another).evaluations == 2
    spent = outcome_of(returns_another, budget=1)
    assert spent.evaluations == 1 and "set aside" in spent.message


def test_a_plan_that_was_paid_for_as_genes_is_known_as_a_plan():
    ledger = Ledger()
    problem = Problem(Evaluator(Network(load_case("baran33").with_devices(units=3, banks=2))), 0, ledger.add)
    genes = problem.rng.random((30, problem.size))
    problem.evaluate_batch(genes[:20])
    assert ledger.unpaid(*candidates_of(problem, [problem.decode(row) for row in genes])) == list(range(20, 30))


@pytest.mark.parametrize("mode", ["one plan", "weights", "whole front"])
@pytest.mark.parametrize("late_by", ["returning", "evaluating"])
def test_a_run_is_judged_by_what_it_had_at_the_time_limit(mode, late_by, wait):
    best = solve(PLANNING, "enumerate").plan
    early = Problem(Evaluator(Network(PLANNING)), 0)
    early = early.decode(np.ones(early.size))
    assert evaluate(PLANNING, early).objective > evaluate(PLANNING, best).objective

    def slow(problem, had, front=False):
        problem.evaluate_batch(had)
        wait(200)
        if late_by == "returning":
            return [best] if front else best
        problem.evaluate(best)

    for had in ([early], []):
        function = partial(slow, had=had) if mode == "whole front" else lambda problem, had=had: slow(problem, had)
        outcome = outcome_of(function, time_limit=100, points=None if mode == "one plan" else 3)
        assert (list(outcome.plans), outcome.ended_on) == (had, "time_limit")
        assert "time limit of 100 s" in outcome.message


def test_outside_a_campaign_a_late_answer_is_still_given(wait):
    result = run_custom(Network(ring()), lambda problem: wait(200) or np.zeros(problem.size), time_limit=100)
    assert (result.status, result.ended_on) == ("feasible", "time_limit")


@pytest.mark.parametrize(("limit", "gap"), [(0.5, None), (2, 1.0), (3.5, 0.0)])
def test_an_exact_method_is_judged_at_the_limit_too(limit, gap):
    result = solve(ring(), "enumerate")
    history = Progress(seconds=1, objective=2 * result.objective), Progress(seconds=3, objective=result.objective)
    outcome = worker._of_proof(result.model_copy(update={"history": history, "seconds": 4}), limit)
    network, exact = Network(ring()), Exact(status="optimal", time_limit=1, objective=result.objective)
    _, (row,) = measure("ring", network, exact, {("exact", 0): priced(network, outcome)}, 1e-4, front=False)
    assert (row.gap, row.success, row.ended_on) == (pytest.approx(gap), gap == 0, "time_limit")


def row_of(evaluations, *curve):
    """Each evaluation takes a hundredth of a second."""
    return Row(
        case="c",
        method="m",
        seed=0,
        status="feasible" if curve else "error" if evaluations is None else "no_plan",
        reference_kind="optimum",
        evaluations=evaluations,
        seconds=(evaluations or 0) / 100,
        curve=curve,
        timed_curve=[(used / 100, gap) for used, gap in curve],
    )


def test_runtimes_by_hand():
    rows = [row_of(100, (10, 0.1), (30, 0.0)), row_of(100, (10, 0.5), (50, 0.05)), row_of(60), row_of(None)]
    found = runtimes_of(rows, [1, 0.1, 0.01, -1], budget=100)
    assert found.successes == (2, 2, 1, 0)
    assert found.ert_evaluations == ((10 + 10 + 60 + 100) / 2, (10 + 50 + 60 + 100) / 2, 30 + 100 + 60 + 100, None)
    assert found.ert_full_budget == (110, 130, 330, None)
    assert found.ert_seconds == pytest.approx((0.4, 0.6, 1.9, None))
    assert found.ecdf_evaluations == ((10, 3 / 16), (30, 4 / 16), (50, 5 / 16))
    assert found.ecdf_seconds == ((0.1, 3 / 16), (0.3, 4 / 16), (0.5, 5 / 16))


def test_one_lucky_run_does_not_look_best():
    lucky, steady = [row_of(1000, (5, 0.0)), *[row_of(1000, (1, 0.2))] * 9], [row_of(1000, (400, 0.0))] * 10
    summaries = [statistics.summarise(rows, False, runtimes_of(rows, [1, 1e-4], 1000)) for rows in (lucky, steady)]
    assert [summary.ert_evaluations for summary in summaries] == [9005, 400]


def test_targets_fall_by_five_steps_a_decade():
    assert targets_down_to(1e-4) == pytest.approx(np.logspace(0, -4, 21))
    assert targets_down_to(0.5) == pytest.approx((1, 10**-0.2, 0.5))
    assert (targets_down_to(2), targets_down_to(0)[-2:]) == ((2,), (pytest.approx(1e-8), 0))


def test_a_front_is_remembered_from_when_it_was_found():
    network = Network(PLANNING)
    archive, problem = fronts.Archive(network, 10_000, None), Problem(Evaluator(network), 0)
    choices, devices = candidates_of(problem, np.ones((1, problem.size)))
    prices = Evaluator(network).price(choices, devices)
    for used in (100, 2, 5000):
        archive.counter.charge(used)
        prices["capital"] -= 1
        archive.add(choices, devices, prices)
    assert [used for used, _, _ in archive.outcome().fronts] == [100, 102, 5102]


def test_copies_of_one_result_are_no_sample():
    def fixed(problem):
        return np.arange(problem.size)

    def unlucky(problem):
        """Random, though its result is always the same."""
        problem.evaluate_batch(problem.rng.random((5, problem.size)))
        return {"closed": ["s", "a", "b", "c"]}

    campaign = bench(ring(), ["branch-exchange", "tie-switch", fixed, unlucky], seeds=4, progress=False)
    assert [summary.deterministic for summary in campaign.summary] == [True, True, True, False]
    assert campaign.summary[0].success_interval == (1, 1)
    for pair in campaign.comparisons:
        if pair.second != "unlucky":
            assert (pair.test, pair.p_value, pair.adjusted_p_value, pair.better) == (None,) * 4


@pytest.mark.parametrize("points", [None, 3])
def test_copies_that_the_clock_cuts_at_different_plans_are_no_sample(points, wait, monkeypatch):
    lengths = cycle([20, 25, 31, 40])

    def search(problem, random_from):
        fixed = np.random.default_rng(0)
        for done in range(next(lengths)):
            problem.evaluate((fixed if done < random_from else problem.rng).random(problem.size))
        wait(101 if points is None else 34)

    settings = {"front": bool(points), "points": points, "time_limit": 100, "seeds": 3, "progress": False}
    monkeypatch.setattr("radialopt.studies.bench.worker.unpacked", lambda method: nullcontext(search))
    methods = dict.fromkeys("abc", lambda problem, random_from: None)
    options = {"a": {"random_from": 99}, "b": {"random_from": 99}, "c": {"random_from": 15}}
    campaign = bench(PLANNING, methods, options=options, reference_time_limit=0, **settings)
    assert {row.ended_on for row in campaign.runs} == {"time_limit"}
    assert [summary.deterministic for summary in campaign.summary] == [True, True, False]
    assert [pair.test for pair in campaign.comparisons] == [None, "sign", "sign"]


def test_a_random_method_meets_a_deterministic_one_in_a_sign_test():
    def rows(gaps, deterministic):
        return [row_of(1).model_copy(update={"gap": gap, "deterministic": deterministic}) for gap in gaps]

    methods = {"a": rows([2] * 11, True), "b": rows([0] * 11, True), "c": rows([1, 1, 2, *[3] * 8], False)}
    none, close, clear = statistics.compare("c", methods)
    assert (none.test, none.first_wins, close.test, close.first_wins) == (None, 0, "sign", pytest.approx(8.5 / 11))
    assert (close.p_value, close.better) == (pytest.approx(2 * (1 + 10 + 45) / 2**10), None)
    assert (clear.adjusted_p_value, clear.better) == (pytest.approx(2 * 2 / 2**11), "b")  # of two tests, not three


def test_a_run_that_ends_on_its_budget_says_so():
    cut = solve("kumar25", "path-search", budget=1000)
    assert (cut.status, cut.ended_on) == ("unknown", "budget")
    assert cut.message == "it ended on its budget of 1,000 evaluations, before it had a feasible plan"
    assert solve(ring(), "branch-exchange", budget=1000).ended_on is None
    hopeless = solve(ring().with_limits(vmin_pu=0.9999), "sa", options={"iterations": 5}, budget=1000)
    assert (hopeless.ended_on, hopeless.status) == (None, "unknown") and "budget" not in hopeless.message
    for front in (False, True):
        campaign = bench(PLANNING, "dp", seeds=2, budget=2, front=front, progress=False)
        assert campaign.summary[0].ended_on_budget == 2 and "budget of 2 evaluations" in campaign.runs[0].message


def test_runs_of_another_version_are_left_out_aloud(capfd, tmp_path, monkeypatch):
    monkeypatch.setattr("radialopt.studies.bench.report.report_html", lambda *_: "")
    words = ["bench", saved(ring(), tmp_path), "--methods", "sa", "--seeds", 2, "--budget", 5, "--out", "out"]
    with monkeypatch.context() as earlier:
        earlier.setattr("radialopt.studies.bench.references.code_digest", lambda: "earlier")
        assert "another version" not in run(capfd, *words).out
    with closing(sqlite3.connect("out/campaign.sqlite")) as database, database:  # the first release left no mark
        database.execute("INSERT INTO saved VALUES (?, ?)", ("0" * 64, '{"status":"no_plan"}'))
    shown = run(capfd, *words).out
    assert "3 runs from another version" in shown and "already saved" not in shown
    answer = run(capfd, *words, "--json").json()
    assert (answer["resumed"], answer["outdated"]) == (2, 3)


def test_a_worker_with_other_code_under_the_same_number_is_refused():
    job = Job(pack_methods("sa", {})["sa"], 0, 5, None, None, version=__version__)
    assert "the worker has radialopt" in worker._outcome(pickle.dumps(ring()), job, lambda: None).error


def test_a_campaign_names_the_run_that_it_waits_for(capfd, monkeypatch):
    future = Future()

    def why_stalled():
        future.set_result('{"status":"no_plan"}')
        return ""

    pool = Pool(lambda *_: future, why_stalled)
    monkeypatch.setattr("radialopt.studies.bench.campaign.scheduled", lambda *_: nullcontext(pool))
    monkeypatch.setattr("radialopt.studies.bench.campaign.QUIET_SECONDS", 0.05)
    bench(ring(), "sa", seeds=[7])
    assert "sa on ring with seed 7. Only a time limit stops" in " ".join(capfd.readouterr().err.split())
