"""The counting evaluator through which every heuristic prices its plans."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from radialopt.validation.jit import clock
from radialopt.validation.network import Candidate, Network
from radialopt.validation.pricing import price_batch
from radialopt.validation.result import Progress
from radialopt.validation.sweep import new_tree


class BudgetExhausted(Exception):
    """The evaluations or the time are used up. A search may let this pass: its best plan is already recorded."""


class Evaluator:
    """Counts evaluations, enforces a budget and a time limit, and records the best feasible plan so far."""

    def __init__(
        self,
        network: Network,
        budget: int | None = None,
        time_limit: float | None = None,
        on_progress: Callable[[Progress], None] | None = None,
        should_stop: Callable[[], bool] = lambda: False,
    ) -> None:
        self.network = network
        self.budget = budget
        self.evaluations = 0
        self.best: Candidate | None = None
        self.best_objective = math.inf
        self.history: list[Progress] = []
        self.tree = new_tree(network.grid)  # holds the voltages and currents of the last plan priced
        self._on_progress, self._should_stop = on_progress, should_stop
        self._started = clock()
        self._deadline = math.inf if time_limit is None else self._started + time_limit

    def allowance(self, wanted: int) -> int:
        """How many of `wanted` evaluations may still be made. Raises BudgetExhausted where none may."""
        left = wanted if self.budget is None else min(wanted, self.budget - self.evaluations)
        is_late = clock() > self._deadline or self._should_stop()
        if (wanted and left <= 0) or (self.evaluations and is_late):
            raise BudgetExhausted
        return left

    def price(self, choices: NDArray, sites: NDArray) -> NDArray:
        """PRICE records for a batch of candidates. A batch beyond the budget is priced up to it, and then raises."""
        count = self.allowance(len(choices))
        prices = price_batch(self.network.grid, choices[:count], sites[:count], self.tree)
        before = self.evaluations
        self.evaluations += count
        for index in np.flatnonzero((prices["objective"] < self.best_objective) & (prices["violation"] == 0)):
            self._record(Candidate(choices[index], sites[index]), prices["objective"][index], before + int(index) + 1)
        if count < len(choices):
            raise BudgetExhausted
        return prices

    def price_one(self, candidate: Candidate) -> np.void:
        return self.price(candidate.choice[None], candidate.sites[None])[0]

    def charge(self, count: int) -> None:
        """Count load flows that a compiled search ran itself, within its `allowance`."""
        self.evaluations += count

    def offer(self, candidate: Candidate) -> None:
        """Record a plan whose evaluation was already charged. It is priced again, never trusted."""
        price = price_batch(self.network.grid, candidate.choice[None], candidate.sites[None], self.tree)[0]
        if price["violation"] == 0:
            self._record(candidate, price["objective"], self.evaluations)

    def _record(self, candidate: Candidate, objective: float, evaluations: int) -> None:
        if objective >= self.best_objective:
            return
        self.best = Candidate(candidate.choice.astype(np.int16), candidate.sites.astype(np.int32))
        self.best_objective = float(objective)
        seconds = clock() - self._started
        self.history.append(Progress(seconds=seconds, objective=self.best_objective, evaluations=evaluations))
        if self._on_progress:
            self._on_progress(self.history[-1])
