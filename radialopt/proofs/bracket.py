"""The two bounds of a proof: the best swept plans above, and what a relaxation has shown below."""

import heapq
import math
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from radialopt.proofs.effort import current_effort
from radialopt.validation.evaluator import count_proof
from radialopt.validation.jit import clock
from radialopt.validation.network import Candidate, Grid
from radialopt.validation.pricing import price_one
from radialopt.validation.result import Progress, bound_field
from radialopt.validation.stopping import OutOfTime, stopping_when


class Bracket:
    """Encloses the optimum: the `keep` best feasible plans, and a `bound` below every other feasible plan.

    A plan that `admits` refuses, under a user's own constraints, counts as infeasible. Of plans that differ only in
    their sizes, the best is kept.

    `bound` is that of the search, which leaves out the plans that it has `set_aside`. What is proven is `proven()`.
    """

    def __init__(
        self,
        grid: Grid,
        gap: float,
        time_limit: float | None = None,
        keep: int = 1,
        on_progress: Callable[[Progress], None] | None = None,
        started: float | None = None,
    ) -> None:
        count_proof()
        self.grid, self.gap, self.keep, self.effort = grid, gap, keep, current_effort()
        self.plans: list[tuple[float, Candidate]] = []
        self.bound = -math.inf
        self.history: list[Progress] = []
        self._set_aside: dict[bytes, float] = {}
        self.interrupted = False
        self.note = ""
        self.details: dict[str, Any] = {}
        self.admits: Callable[[Candidate], bool] = lambda _: True
        self.refused = 0  # plans that would have been kept otherwise
        # Where those constraints depend on generators' sizes: their margins for the plans near a given one.
        self.margins_near: Callable[[Candidate], Callable[[Candidate], NDArray]] | None = None
        self._on_progress = on_progress
        self._started = started or clock()
        self._deadline = math.inf if time_limit is None else self._started + time_limit
        self._lock = threading.Lock()

    @contextmanager
    def stopping_gracefully(self) -> Iterator[None]:
        """End the block quietly when time is out or at Ctrl-C, which solvers would otherwise swallow."""
        takes_signals = threading.current_thread() is threading.main_thread()
        previous = signal.getsignal(signal.SIGINT)
        takes_signals &= previous is signal.default_int_handler

        def interrupt(*_: object) -> None:
            self.interrupted = True
            signal.signal(signal.SIGINT, previous)  # a second Ctrl-C does not wait

        if takes_signals:
            signal.signal(signal.SIGINT, interrupt)
        try:
            with stopping_when(lambda: not self.time_left):
                yield
        except OutOfTime:
            pass
        except KeyboardInterrupt:
            self.interrupted = True
        finally:
            if takes_signals:
                signal.signal(signal.SIGINT, previous)

    @property
    def seconds(self) -> float:
        return clock() - self._started

    @property
    def time_left(self) -> float:
        return 0.0 if self.interrupted else max(0.0, self._deadline - clock())

    def check_time(self) -> None:
        if not self.time_left:
            raise OutOfTime

    @property
    def ceiling(self) -> float:
        """What a plan must undercut to be kept."""
        plans = self.plans
        return plans[-1][0] if len(plans) == self.keep else math.inf

    @property
    def cutoff(self) -> float:
        """A bound this high closes the gap, with a little to spare for rounding."""
        ceiling = self.ceiling
        return ceiling - 0.99 * self.gap * abs(ceiling) if ceiling < math.inf else ceiling

    @property
    def finished(self) -> bool:
        return self.bound >= self.cutoff

    def objective_size(self, cost: NDArray) -> float:
        """A magnitude for scaling: of the best plan, or else of a model's cost coefficients."""
        largest = float(np.abs(cost).max()) or 1.0
        return max(abs(self.plans[0][0]), 1e-4 * largest) if self.plans else largest

    def is_feasible(self, candidate: Candidate) -> bool:
        return not price_one(self.grid, candidate)["violation"] and self.admits(candidate)

    def offer(self, candidate: Candidate) -> None:
        """Sweep a plan, and keep it if it is feasible and among the best."""
        price = price_one(self.grid, candidate)
        objective, key = float(price["objective"]), candidate.key()
        if price["violation"] or objective >= self.ceiling:
            return
        if not self.admits(candidate):
            self.refused += 1
            return
        with self._lock:
            others = [plan for plan in self.plans if plan[1].key() != key or plan[0] <= objective]
            if any(key == kept.key() for _, kept in others):
                return
            self.plans = sorted([*others, (objective, candidate)], key=lambda plan: plan[0])[: self.keep]
        self.report(always=self.plans[0][1] is candidate)

    def offer_batch(self, choices: NDArray, devices: NDArray, prices: NDArray) -> None:
        objective = np.where(prices["violation"] == 0, prices["objective"], np.inf)
        better = np.flatnonzero(objective < self.ceiling)
        for index in better[np.argsort(objective[better], kind="stable")]:
            if objective[index] >= self.ceiling:  # not a count, since `admits` may refuse any number of them
                break
            refused = self.refused
            self.offer(Candidate(choices[index].copy(), devices[index].copy()))
            if self.refused > refused:
                self.check_time()

    def set_aside(self, plan: Candidate, bound: float) -> None:
        """Take a plan out of the search, with a bound on its cost at any sizes of its generators."""
        if bound < self.ceiling:
            with self._lock:
                self._set_aside[plan.key()] = min(float(bound), self._set_aside.get(plan.key(), math.inf))

    def proven(self, rank: int = 1) -> float:
        """A bound on the cost of the plan of this rank among all."""
        lowest = heapq.nsmallest(rank, list(self._set_aside.values()))
        return min(self.bound, lowest[-1]) if len(lowest) == rank else self.bound

    def raise_bound(self, bound: float) -> None:
        if bound > self.bound:
            self.bound = float(bound)
            self.report()

    def report(self, always: bool = False) -> None:
        """Record the bounds: often at first, and less often as the search grows long."""
        with self._lock:
            seconds = self.seconds
            pause = min(seconds / 20, 0.25 + seconds / 200)
            if not always and self.history and seconds - self.history[-1].seconds < pause:
                return
            best = self.plans[0][0] if self.plans else math.inf
            objective, bound = (value if math.isfinite(value) else None for value in (best, min(self.proven(), best)))
            self.history.append(Progress.of(self.grid.goal.sign, objective, bound, seconds=seconds))
            if self._on_progress:
                self._on_progress(self.history[-1])


def bounded(value: float, bound: float, gap: float, sign: float = 1.0) -> dict[str, Any]:
    """The status, bound and gap of a feasible plan of this value. Users see `sign` times what is minimised."""
    bound = min(bound, value)
    if bound == -math.inf:
        return {"status": "feasible"}
    reached = (value - bound) / abs(value) if value else 0.0 if bound == 0 else None
    is_proven = reached is not None and reached <= gap
    return {"status": "optimal" if is_proven else "feasible", **bound_field(sign, bound), "gap": reached}
