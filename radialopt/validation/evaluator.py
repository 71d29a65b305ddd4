"""The counting evaluator through which every heuristic prices its plans."""

import math
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext

import numpy as np
from numpy.typing import NDArray

from radialopt.validation.accounts import open_accounts
from radialopt.validation.jit import clock
from radialopt.validation.network import Candidate, Network
from radialopt.validation.pricing import price_batch
from radialopt.validation.result import Ending, Progress
from radialopt.validation.stopping import LONG_WORK
from radialopt.validation.sweep import new_tree

PROOF_NOTE = "it asked for a proof, whose load flows are beyond count and take the whole budget"


class BudgetExhausted(Exception):
    """The evaluations or the time are used up. A search may let this pass: its best plan is already recorded."""


class Evaluator:
    """Counts evaluations, enforces a budget and a time limit, and records the best feasible plan so far.

    Short work may overrun the time limit. `cutoff` is a time on the `clock` after which no plan counts.
    Within a user's method, each evaluation is charged to that method's own evaluator too.
    """

    def __init__(
        self,
        network: Network,
        budget: int | None = None,
        time_limit: float | None = None,
        on_progress: Callable[[Progress], None] | None = None,
        should_stop: Callable[[], bool] = lambda: False,
        cutoff: float | None = None,
    ) -> None:
        self.network = network
        self.budget, self.time_limit = budget, time_limit
        self.evaluations = 0
        self.best: Candidate | None = None
        self.best_objective = math.inf
        self.history: list[Progress] = []
        self.tree = new_tree(network.grid)  # holds the voltages and currents of the last plan priced
        self._on_progress, self._should_stop = on_progress, should_stop
        self._started = clock()
        self._cutoff = math.inf if cutoff is None else cutoff
        self._deadline = min(self._cutoff, math.inf if time_limit is None else self._started + time_limit)

    @property
    def remaining(self) -> int | None:
        left = (each.budget - each.evaluations for each in self._payers() if each.budget is not None)
        return min((max(0, each) for each in left), default=None)

    def _payers(self) -> list["Evaluator"]:
        return [self, *(each.evaluator for each in open_accounts() if each.evaluator is not self)]

    def is_past_cutoff(self) -> bool:
        return clock() > self._cutoff

    def ending(self) -> Ending | None:
        """The limit that has been reached by now, if any."""
        if clock() > self._deadline:
            return "time_limit"
        return "budget" if self.budget is not None and self.remaining == 0 else None

    def is_late(self) -> bool:
        return clock() > self._deadline or self._should_stop()

    def allowance(self, wanted: int) -> int:
        """How many of `wanted` evaluations may still be made. Raises BudgetExhausted where none may."""
        left = wanted
        for payer in self._payers():
            left = left if payer.budget is None else min(left, payer.budget - payer.evaluations)
            if (wanted and left <= 0) or (payer.evaluations and payer.is_late()):
                raise BudgetExhausted
        return left

    def price(self, choices: NDArray, devices: NDArray) -> NDArray:
        """PRICE records for a batch of candidates. A batch beyond the budget is priced up to it, and then raises."""
        if len(choices) > (most := max(1, LONG_WORK // self.network.grid.buses_swept)):  # so that a stop loses little
            parts = (slice(at, at + most) for at in range(0, len(choices), most))
            return np.concatenate([self.price(choices[part], devices[part]) for part in parts])
        with one_at_a_time():
            count = self.allowance(len(choices))
            prices = price_batch(self.network.grid, choices[:count], devices[:count], self.tree)
            self.count(choices[:count], devices[:count], prices)
        if count < len(choices):
            raise BudgetExhausted
        return prices

    def count(self, choices: NDArray, devices: NDArray, prices: NDArray) -> None:
        """Charge and record plans that were just priced under its goal, within its `allowance`."""
        self.charge(len(prices))
        self._take(choices, devices, prices)
        self._tell_others(choices, devices)

    def price_one(self, candidate: Candidate) -> np.void:
        return self.price(candidate.choice[None], candidate.devices[None])[0]

    def charge(self, count: int) -> None:
        """Count load flows that a compiled search ran itself, within its `allowance`."""
        with one_at_a_time():
            for payer in self._payers():
                payer.evaluations += count

    def offer(self, candidate: Candidate) -> None:
        """Record a plan whose evaluation was already charged. It is priced again, never trusted."""
        choices, devices = candidate.choice[None], candidate.devices[None]
        with one_at_a_time():
            self._take(choices, devices, price_batch(self.network.grid, choices, devices, self.tree))
            self._tell_others(choices, devices)

    def _take(self, choices: NDArray, devices: NDArray, prices: NDArray) -> None:
        """Record the best of the plans that were charged last."""
        before = self.evaluations - len(prices)
        for index in np.flatnonzero((prices["objective"] < self.best_objective) & (prices["violation"] == 0)):
            self._record(Candidate(choices[index], devices[index]), prices["objective"][index], before + int(index) + 1)

    def _tell_others(self, choices: NDArray, devices: NDArray) -> None:
        """A method that has paid for plans of its own case has evaluated them."""
        for account in open_accounts():
            payer = account.evaluator
            is_within_budget = payer.budget is None or payer.evaluations <= payer.budget  # threads may share one rest
            if payer is not self and is_within_budget and payer.network.case == self.network.case:
                prices = price_batch(payer.network.grid, choices, devices)
                payer._take(choices, devices, prices)
                if account.on_priced:
                    account.on_priced(choices, devices, prices)

    def _record(self, candidate: Candidate, objective: float, evaluations: int) -> None:
        if objective >= self.best_objective or self.is_past_cutoff():
            return
        self.best = Candidate(candidate.choice.astype(np.int16), candidate.devices.copy())
        self.best_objective = float(objective)
        seconds, sign = clock() - self._started, self.network.grid.goal.sign
        self.history.append(Progress.of(sign, self.best_objective, seconds=seconds, evaluations=evaluations))
        if self._on_progress:
            self._on_progress(self.history[-1])


def one_at_a_time() -> AbstractContextManager[object]:
    """The threads of a user's method share its budget and its evaluator."""
    accounts = open_accounts()
    return accounts[0].lock if accounts else nullcontext()


def count_load_flow(network: Network, candidate: Candidate) -> None:
    """Charge a plan that is priced without an evaluator to the user's methods that are under way, if any."""
    if open_accounts():
        Evaluator(network).price_one(candidate)


def count_search(uses_estimates: bool) -> None:
    """A heuristic starts within a user's method only while that has budget left, and lends it its mark."""
    for account in open_accounts():
        account.evaluator.allowance(1)
        account.uses_estimates |= uses_estimates


def count_proof() -> None:
    """A proof sweeps and bounds plans in compiled code, beyond count. So it takes all that is left of a budget."""
    with one_at_a_time():
        accounts = open_accounts()
        left = [each.evaluator.budget - each.evaluator.evaluations for each in accounts if each.evaluator.budget]
        for account in accounts:
            account.uses_estimates = True
            if left:
                account.evaluator.evaluations += max(0, min(left))
                account.notes.append(PROOF_NOTE)
    if left:
        raise BudgetExhausted
