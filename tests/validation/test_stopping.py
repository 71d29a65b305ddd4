"""Long work ends when it is told to, and a long plan is priced once. Work is counted, and nothing is timed."""

import numpy as np
import pytest
from networks import random_case, with_periods

import radialopt
from radialopt.validation import evaluator, operation, pricing, stopping
from radialopt.validation.evaluation import describe
from radialopt.validation.levels import extreme_periods
from radialopt.validation.network import Network
from radialopt.validation.pricing import DIVERGED, price_batch, price_one
from radialopt.validation.stopping import OutOfTime, stoppably, stopping_when
from radialopt.validation.sweep import new_tree


@pytest.fixture
def case():
    case = with_periods(random_case(0, "charging", "transformers", "sources"), 0, 30)
    return case.replace(branches=[branch.replace(ampacity_a=900) for branch in case.branches])


@pytest.fixture
def all_is_long(monkeypatch):
    for module in (stopping, pricing, evaluator):
        monkeypatch.setattr(module, "LONG_WORK", 1)
    monkeypatch.setattr(operation, "MOST_VOLTAGES", 1)


def counted(monkeypatch, module, name):
    calls, function = [], getattr(module, name)
    monkeypatch.setattr(module, name, lambda *arguments: calls.append(arguments) or function(*arguments))
    return calls


def test_short_work_always_finishes(case):
    with stopping_when(lambda: True):
        assert radialopt.evaluate(case).status == "feasible"


@pytest.mark.parametrize(
    "work",
    [
        lambda network: Network(network.case),
        lambda network: extreme_periods(network.grid),
        lambda network: price_one(network.grid, network.present()),
        lambda network: describe(network, network.present(), ""),
    ],
)
def test_long_work_does_not_start_after_a_stop(case, all_is_long, work):
    network = Network(case)
    with stopping_when(lambda: True), pytest.raises(OutOfTime):
        work(network)


@pytest.mark.parametrize("error", [OutOfTime, KeyboardInterrupt])
def test_a_kernel_under_way_sweeps_no_period_after_a_stop(case, error):
    network, started, prices = Network(case), [], []
    tree, plan = new_tree(network.grid), network.present()

    def kernel():
        started.append(True)
        while not tree.halt[0]:
            pass
        prices.extend(price_batch(network.grid, plan.choice[None], plan.devices[None], tree))

    with stopping_when(lambda: bool(started), error), pytest.raises(error):
        stoppably(np.inf, tree.halt, kernel)
    assert [(price["outcome"], price["worst_period"]) for price in prices] == [(DIVERGED, 0)]
    assert price_one(network.grid, plan, tree)["violation"] == 0


@pytest.mark.parametrize("method", ["fast", "branch-exchange", "ga"])
def test_a_heuristic_that_has_priced_no_plan_in_time_says_unknown(case, all_is_long, method, monkeypatch):
    calls = counted(monkeypatch, pricing, "_price_noting")
    result = radialopt.solve(case, method, time_limit=0)
    assert (result.status, result.ended_on, calls) == ("unknown", "time_limit", [])


def test_a_long_plan_is_priced_once_and_has_the_same_account(case, request, monkeypatch):
    monkeypatch.setattr(operation, "MOST_VOLTAGES", 1)
    plain = radialopt.solve(case, "branch-exchange", budget=1)
    request.getfixturevalue("all_is_long")
    priced = counted(monkeypatch, pricing, "_price_noting")
    long = radialopt.solve(case, "branch-exchange", budget=1)
    assert len(priced) == 1
    assert (long.objective, long.present_objective) == pytest.approx((plain.objective,) * 2, rel=1e-12)
    assert long.currents_a == pytest.approx(plain.currents_a, rel=1e-9)
    for one, other in zip(long.periods, plain.periods, strict=True):
        for name, value in dict(other).items():
            assert getattr(one, name) == (pytest.approx(value, rel=1e-9) if isinstance(value, float) else value)
