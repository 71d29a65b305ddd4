"""Fronts from heuristics, each within one budget for the whole front."""

import inspect
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from radialopt.cases.errors import InputError
from radialopt.cases.objective import function_name
from radialopt.heuristics.custom import Ledger, Problem, Search, returned_candidates
from radialopt.heuristics.papers import dp
from radialopt.heuristics.registry import LATE_ANSWER, ending_words
from radialopt.studies.bench.records import Outcome
from radialopt.validation.accounts import Account, charged_to
from radialopt.validation.dominance import not_dominated, points_of_prices
from radialopt.validation.evaluator import PROOF_NOTE, BudgetExhausted, Evaluator
from radialopt.validation.jit import clock
from radialopt.validation.network import Candidate, Goal, Network
from radialopt.validation.pricing import price_batch
from radialopt.validation.result import Ending, Result

_HISTORY_STEP = 1.05  # a front that is left out of the history is followed by one within this rise in evaluations


def cutoff_after(time_limit: float | None) -> float | None:
    return None if time_limit is None else clock() + time_limit


class Archive:
    """The feasible plans so far that none dominates. `counter` holds the budget, and counts what is used of it."""

    def __init__(self, network: Network, budget: int, time_limit: float | None) -> None:
        self._started, self.cutoff = clock(), cutoff_after(time_limit)
        self.network, self.counter = network, Evaluator(network, budget, time_limit, cutoff=self.cutoff)
        self.budget, self.time_limit = budget, time_limit
        self.ended_on: Ending | None = None  # where the run for some weight ended on its share of a limit
        self.notes: list[str] = []
        self.uses_estimates = False
        self.points = np.empty((0, 2))
        self._plans: list[Candidate] = []
        self._history: list[tuple[int, float, NDArray]] = []

    @property
    def seconds(self) -> float:
        return clock() - self._started

    def add_if_in_time(self, choices: NDArray, devices: NDArray, prices: NDArray | None = None) -> None:
        if not self.counter.is_past_cutoff():
            self.add(choices, devices, prices)

    def add(self, choices: NDArray, devices: NDArray, prices: NDArray | None = None) -> None:
        prices = price_batch(self.network.grid, choices, devices) if prices is None else prices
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
            else Candidate(choices[feasible[at - old]].copy(), devices[feasible[at - old]].copy())
            for at in kept
        ]
        if len(history) > 1 and self.counter.evaluations < _HISTORY_STEP * history[-2][0]:
            history.pop()
        seconds = self.seconds if self.time_limit is None else min(self.seconds, self.time_limit)  # found by then
        history.append((self.counter.evaluations, seconds, self.points))

    def outcome(self) -> Outcome:
        ending = self.counter.ending() or self.ended_on
        words = ending_words(ending, self.budget, self.time_limit, bool(self._plans))
        return Outcome(
            status="feasible" if self._plans else "no_plan",
            message="; ".join(filter(None, [words, *dict.fromkeys(self.notes)])),
            ended_on=ending,
            uses_estimates=self.uses_estimates,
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
            archive.add_if_in_time(plan.choice[None], plan.devices[None])
    if (best := archive.counter.best) is not None and not len(archive.points):
        archive.add(best.choice[None], best.devices[None])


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
        share = max(1, left // (points - done))
        result = run(aimed, seed=seeds[done], budget=share, time_limit=seconds, cutoff=archive.cutoff)
        archive.counter.charge(result.evaluations or 0)
        archive.ended_on = result.ended_on or archive.ended_on
        archive.notes += [note for note in result.message.split("; ") if note.endswith(("set aside", PROOF_NOTE))]
        archive.uses_estimates |= result.uses_estimates
        if result.plan:
            choice, devices = archive.network.encode(result.plan)
            archive.add(choice[None], devices[None])


def seeks_whole_front(function: Search) -> bool:
    with suppress(ValueError):
        return "front" in inspect.signature(function).parameters
    return False


def search_whole_front(
    archive: Archive, function: Search, seed: int, options: Mapping[str, Any], ledger: Ledger
) -> None:
    """One call with the whole budget. The front is that of all the plans which it evaluates or returns.

    A plan that it returns and never evaluated costs an evaluation like any other.
    """
    counter, returned = archive.counter, None

    def on_priced(choices: NDArray, devices: NDArray, prices: NDArray) -> None:
        ledger.add(choices, devices)
        archive.add_if_in_time(choices, devices, prices)

    problem = Problem(counter, seed, on_priced)
    with suppress(BudgetExhausted), charged_to(account := Account(counter, on_priced, archive.notes)):
        returned = function(problem, **{**options, "front": True})
    archive.uses_estimates = account.uses_estimates
    if returned is None:
        return
    if counter.is_past_cutoff():
        archive.notes.append(LATE_ANSWER)
        return
    try:
        choices, devices = returned_candidates(problem, returned)
    except InputError as error:
        raise InputError(f"{function_name(function)} returned no usable plans: {error}") from None
    unpaid = ledger.unpaid(choices, devices)
    if paid := unpaid[: counter.remaining]:
        counter.charge(len(paid))
        ledger.add(choices[paid], devices[paid])
        archive.add(choices[paid], devices[paid])
    if len(paid) < len(unpaid):
        archive.notes.append("no evaluations were left for some plans that it returned, which were set aside")
