"""Fronts from heuristics, each within one budget for the whole front."""

import inspect
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from radialopt.cases.errors import InputError
from radialopt.heuristics import dp
from radialopt.heuristics.custom import Problem, Search, candidates_of
from radialopt.studies.bench.records import Outcome
from radialopt.validation.dominance import not_dominated, points_of_prices
from radialopt.validation.evaluator import BudgetExhausted, Evaluator
from radialopt.validation.jit import clock
from radialopt.validation.network import Candidate, Goal, Network
from radialopt.validation.pricing import price_batch
from radialopt.validation.result import Result

_HISTORY_STEP = 1.05  # an earlier front is remembered for about each such rise in evaluations


class Archive:
    """The feasible plans so far that none dominates. `counter` holds the budget, and counts what is used of it."""

    def __init__(self, network: Network, budget: int, time_limit: float | None) -> None:
        self.network, self.counter = network, Evaluator(network, budget, time_limit)
        self.budget, self.time_limit = budget, time_limit
        self.points = np.empty((0, 2))
        self._plans: list[Candidate] = []
        self._history: list[tuple[int, float, NDArray]] = []
        self._started = clock()

    @property
    def seconds(self) -> float:
        return clock() - self._started

    def add(self, choices: NDArray, sites: NDArray, prices: NDArray | None = None) -> None:
        prices = price_batch(self.network.grid, choices, sites) if prices is None else prices
        feasible, old = np.flatnonzero(prices["violation"] == 0), len(self._plans)
        found = points_of_prices(prices[feasible])
        points = np.concatenate([self.points, found])
        kept, history = not_dominated(points), self._history
        if not (kept >= old).any():
            return
        self.points = points[kept]
        self._plans = [
            self._plans[at]
            if at < old
            else Candidate(choices[feasible[at - old]].copy(), sites[feasible[at - old]].copy())
            for at in kept
        ]
        if len(history) > 1 and history[-1][0] < _HISTORY_STEP * history[-2][0]:
            history.pop()
        history.append((self.counter.evaluations, self.seconds, self.points))

    def outcome(self) -> Outcome:
        return Outcome(
            status="feasible" if self._plans else "no_plan",
            evaluations=self.counter.evaluations,
            seconds=self.seconds,
            plans=tuple(map(self.network.decode, self._plans)),
            fronts=tuple((used, seconds, points.tolist()) for used, seconds, points in self._history),
        )


def sweep_dp(archive: Archive, points: int, options: Mapping[str, Any]) -> None:
    """The paper's own sweep of weights, until the budget ends."""
    settings = dp.sweep_options(archive.network, options)
    with suppress(BudgetExhausted):
        for _, plan in dp.Planner(archive.counter, settings).sweep(dp.inner_weights(points)):
            archive.add(plan.choice[None], plan.sites[None])
    if (best := archive.counter.best) is not None and not len(archive.points):
        archive.add(best.choice[None], best.sites[None])


def sweep_weights(archive: Archive, points: int, seed: int, run: Callable[..., Result]) -> None:
    """One run for each weight, with an even share of what is left. The two ends come first, and set the scale."""
    seeds = np.random.SeedSequence(seed).generate_state(points).tolist()
    exchange_rate = 1.0
    for done, weight in enumerate([1.0, 0.0, *dp.inner_weights(points)]):
        if done == 2 and len(archive.points) > 1:
            exchange_rate = float(np.divide(*np.ptp(archive.points, axis=0)))
        left = archive.budget - archive.counter.evaluations
        seconds = None if archive.time_limit is None else (archive.time_limit - archive.seconds) / (points - done)
        if left <= 0 or (done and seconds is not None and seconds <= 0):
            return
        aimed = archive.network.aiming_at(Goal(weight, (1 - weight) * exchange_rate))
        result = run(aimed, seed=seeds[done], budget=max(1, left // (points - done)), time_limit=seconds)
        archive.counter.charge(result.evaluations or 0)
        if result.plan:
            choice, sites = archive.network.encode(result.plan)
            archive.add(choice[None], sites[None])


def seeks_whole_front(function: Search) -> bool:
    with suppress(ValueError):
        return "front" in inspect.signature(function).parameters
    return False


def search_whole_front(archive: Archive, function: Search, seed: int, options: Mapping[str, Any]) -> None:
    """One call with the whole budget. The front is that of all the plans which it evaluates or returns."""
    problem = Problem(archive.counter, seed, archive.add)
    with suppress(BudgetExhausted):
        if (returned := function(problem, **{**options, "front": True})) is not None:
            choices, sites = candidates_of(problem, returned)
            if len(choices) > archive.budget:  # else pricing them would be a search beyond the budget
                raise InputError(f"it returned {len(choices):,} plans, more than its budget")
            archive.add(choices, sites)
