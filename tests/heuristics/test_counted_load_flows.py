"""Every load flow that a user's method asks for counts against its budget."""

import copy
import os
import threading
from concurrent.futures import ThreadPoolExecutor
from multiprocessing.pool import ThreadPool

import pytest
from command_line import ring

from radialopt import InputError, Problem, check, evaluate, solve
from radialopt.validation.evaluator import Evaluator
from radialopt.validation.network import Network

CASE = ring()
LOSSES = {name: evaluate(CASE, open=name).objective for name in "cdb"}


def in_a_thread(problem, name):
    with ThreadPool(1) as pool:
        pool.apply(evaluate, [problem.case], {"open": name})


def plan(name):
    return {"closed": [each for each in "sabcd" if each != name]}


WAYS = {
    "evaluate": lambda problem, name: evaluate(problem.case, open=name),
    "an equal case": lambda problem, name: evaluate(ring(), open=name, load_flow="teng"),
    "another problem": lambda problem, name: Problem(Evaluator(Network(CASE)), 0).evaluate(plan(name)),
    "a copy": lambda problem, name: copy.deepcopy(problem).evaluate(plan(name)),
    "an inner method": lambda problem, name: solve(CASE, lambda inner: plan(name)),
    "a thread": in_a_thread,
}


@pytest.mark.parametrize("way", WAYS)
def test_the_budget_ends_a_method_however_it_prices_plans(way):
    def search(problem):
        for name in "ddcb":
            WAYS[way](problem, name)
        pytest.fail("it went past its budget")

    result = solve(CASE, search, budget=3)
    assert (result.evaluations, result.ended_on, result.open) == (3, "budget", ("c",))
    assert [step.evaluations for step in result.history] == [1, 3]


def test_a_plan_of_another_case_costs_but_is_no_answer():
    result = solve(CASE, lambda problem: evaluate(ring(load_kw=100)) and None)
    assert (result.evaluations, result.plan) == (1, None)


@pytest.mark.parametrize("method", ["ga", "fast"])
def test_our_heuristics_spend_the_callers_budget(method):
    def search(problem):
        for seed in range(100):
            solve(problem.case, method, seed=seed)
        pytest.fail("it went past its budget")

    result = solve(CASE, search, budget=30)
    assert (result.evaluations, result.status, result.uses_estimates) == (30, "feasible", method == "fast")


@pytest.mark.parametrize("prove", [solve, lambda case: check(case, open="d", claim="1")])
def test_a_proof_takes_the_whole_budget(prove):
    result = solve(CASE, lambda problem: prove(problem.case), budget=30)
    assert result.evaluations == 30 and "asked for a proof" in result.message
    assert result.objective in (None, pytest.approx(LOSSES["d"]))


def test_threads_share_the_budget_and_strangers_pay_nothing():
    start = threading.Thread.start
    with ThreadPoolExecutor(4) as older:
        older.submit(int).result()
        go = threading.Event()
        (stranger := threading.Thread(target=lambda: go.wait() and evaluate(CASE))).start()

        def search(problem):
            go.set(), stranger.join()
            assert problem.remaining == 25
            list(older.map(lambda at: evaluate(CASE) if at % 2 else problem.evaluate(plan("c")), range(200)))

        assert solve(CASE, search, budget=25).evaluations == 25
        assert older.submit(evaluate, CASE).result().objective == pytest.approx(LOSSES["d"])
    assert threading.Thread.start is start


def test_a_forked_process_cannot_price_plans_unseen(monkeypatch):
    def search(problem):
        with monkeypatch.context() as forked:
            forked.setattr(os, "getpid", lambda: -1)
            problem.evaluate(plan("c"))

    with pytest.raises(InputError, match="another process"):
        solve(CASE, search, budget=5)
