"""A pool of plans that are priced in every step, and the tolls under which its best sequence has the highest bound.

The tolls are the duals of a linear programme, in which each step mixes its plans and each switch its courses. Nothing
here can make a bound wrong.
"""

import math
from collections.abc import Callable
from typing import Any

import highspy
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from radialopt.heuristics.sequences.windows import best_in, window, with_prices
from radialopt.validation.evaluator import Evaluator
from radialopt.validation.network import Candidate
from radialopt.validation.pricing import price_batch
from radialopt.validation.sequences.labels import Listed, cheapest
from radialopt.validation.sequences.timeline import Timeline
from radialopt.validation.sequences.tolls import Tolls, most_operations, switch_states
from radialopt.validation.switching import switched

_NEW_COLUMNS, _AGE = 8, 4  # of each step in a round; and the rounds for which an idle one stays
_MOST_ROWS = 12_000
_PAIRS = 1e8  # of labels and plans, in a search of the pool
_DESCENTS = 48  # in a round
_SLIGHT = 1e-8  # of a step's cost: a price that spares operations which gain nothing


class Pool:
    """Its plans share one set of devices. An `extra` price on each option keeps them to one conductor for a branch."""

    def __init__(self, timeline: Timeline, devices: NDArray, extra: NDArray | float = 0.0) -> None:
        self.timeline, self.devices, self._extra = timeline, devices, extra
        self.choices = np.empty((0, len(timeline.branch_ids)), np.int16)
        self.costs = np.empty((0, len(timeline.steps)))  # infinite where a plan breaks a limit
        self._known: set[bytes] = set()
        self._differs = sparse.csr_array((0, len(timeline.branch_ids)))
        self._useful = np.empty(self.costs.shape, np.int32)  # the last round in which a plan was, in each step
        self._windows: dict[int, object] = {}
        self._round, self._reach, self._is_active = 0, 0.0, np.zeros(len(timeline.branch_ids), bool)
        self._weights = (timeline.shares + 1 / len(timeline.steps)) / 2
        self.tolls = Tolls(timeline, self._even_tolls(0.0))

    def add(self, choices: NDArray, check_time: Callable[[], object] = lambda: None) -> int:
        """Returns how many were new."""
        fresh = {key: row for row in choices if (key := row.tobytes()) not in self._known}
        if not fresh:
            return 0
        choices, costs = np.array(list(fresh.values()), np.int16), []
        for step in self.timeline.steps:
            check_time()
            prices = price_batch(step.grid, choices, np.tile(self.devices, (len(choices), 1)))
            costs.append(np.where(prices["violation"] == 0, prices["objective"], np.inf))
        self._known.update(fresh)
        self.choices, self.costs = np.vstack([self.choices, choices]), np.vstack([self.costs, np.transpose(costs)])
        differs = sparse.csr_array(switched(self.timeline.grid, choices), dtype=float)
        self._differs = sparse.vstack([self._differs, differs], format="csr")
        self._useful = np.vstack([self._useful, np.full((len(choices), len(costs)), -_AGE - 1, np.int32)])
        return len(choices)

    def tolled(self, toll: NDArray) -> NDArray:
        return self.costs + self._differs @ toll.T

    def estimate(self, tolls: Tolls) -> float:
        """The bound (Q4), if no other plan were better than those of the pool."""
        return float(self.tolled(tolls.toll).min(axis=0, initial=math.inf).sum() + tolls.constant)

    @property
    def scale(self) -> float:
        least = np.abs(self.costs.min(axis=0, initial=math.inf))
        return float(least[np.isfinite(least)].sum()) + self.timeline.operation_price or 1.0

    def best(self, ceiling: float, check_time: Callable[[], object]) -> Candidate | None:
        """A good sequence under the ceiling, and mostly the best."""
        timeline, tolled = self.timeline, self.tolled(self.tolls.toll)
        width, lists = max(50, int(math.sqrt(_PAIRS / len(timeline.steps)))), []
        for costs, order in zip(self.costs.T, np.argsort(tolled, axis=0)[:width].T, strict=True):
            order = order[np.isfinite(costs[order])]
            lists.append(Listed(self.choices[order], costs[order]))
        price = max(timeline.operation_price, 0.0) + _SLIGHT * self.scale / len(timeline.steps)
        found = cheapest(timeline, lists, self.tolls, ceiling, 2 * width, check_time, price).choices
        return None if found is None else Candidate(found.ravel(), self.devices)

    def explore(self, evaluator: Evaluator, tolls: Tolls, rng: np.random.Generator, effort: float = 0.0) -> None:
        """Descend in each step, or in a sample of many, from its best plan under these tolls."""
        timeline, branch, found = self.timeline, self.timeline.grid.branch, []
        count, best = len(timeline.steps), self.tolled(tolls.toll).argmin(axis=0)
        closing = tolls.toll * np.where(branch["is_closed_today"], -1, 1)
        for at in np.sort(rng.permutation(count)[:_DESCENTS]).tolist():
            if at not in self._windows:
                self._windows[at] = window(timeline, range(at, at + 1), self.devices)
            network = with_prices(self._windows[at], np.repeat(closing[at], branch["options"]) + self._extra)  # type: ignore[arg-type]
            start = Candidate(self.choices[best[at]], self.devices[:0])
            if plan := best_in(network, evaluator, 1 / count, [start], effort, rng):
                found.append(plan.choice)
        self.add_for(evaluator, np.array(found))

    def add_for(self, evaluator: Evaluator, choices: NDArray) -> None:
        evaluator.charge(self.add(choices[: evaluator.allowance(len(choices))]))

    def improve_tolls(
        self, ceiling: float, explore: Callable[[Tolls], object], should_stop: Callable[[], bool]
    ) -> float:
        """One round, in a box round the best tolls so far. Returns what further rounds may add to the estimate."""
        timeline, before = self.timeline, self.estimate(self.tolls)
        if not (timeline.counts_operations and math.isfinite(before)):
            return 0.0
        if not self._reach:
            spread = min(ceiling - self.costs.min(axis=0).sum(), 0.1 * self.scale)
            self._reach = max(2 * timeline.operation_price, spread / 4, 1e-4 * self.scale)
        self._note_best(self.tolls)
        if not (solved := self._solve(should_stop)):
            return 0.0
        trial, promised, is_boxed_in = solved
        explore(trial)
        self._note_best(trial)
        before, after = self.estimate(self.tolls), self.estimate(trial)
        if after > before:
            self.tolls = trial
        is_borne_out = after - before > 0.5 * (promised - before)
        self._reach *= 2.0 if is_borne_out and is_boxed_in else 1.0 if after > before else 0.7
        self._round += 1
        return promised - max(before, after) + 2 * is_boxed_in * max(after - before, 0.0)

    def _note_best(self, tolls: Tolls) -> None:
        tolled = self.tolled(tolls.toll)
        best = np.argpartition(tolled, min(_NEW_COLUMNS, len(tolled) - 1), axis=0)[:_NEW_COLUMNS]
        np.put_along_axis(self._useful, best, self._round, axis=0)

    def _even_tolls(self, of_cap: float) -> NDArray:
        """The price of one operation, spread over the steps. No course of a switch then earns more than it costs."""
        price = max(self.timeline.operation_price, 0.0) + of_cap
        return np.outer(price * self._weights, np.ones(len(self._is_active)))

    def _solve(self, should_stop: Callable[[], bool]) -> tuple[Tolls, float, bool] | None:
        """New tolls, the estimate that they promise, and whether their box has held them back."""
        timeline, centre, count = self.timeline, self.tolls, len(self.timeline.steps)
        plans, steps = np.nonzero((self._useful >= self._round - _AGE) & np.isfinite(self.costs))
        differs = self._differs[plans].tocoo()
        self._is_active[differs.col] = True
        active, (states, is_counted) = np.flatnonzero(self._is_active), switch_states(timeline)
        if not 0 < (links := count * len(active)) * (states + 1) <= _MOST_ROWS:
            return None
        # A switch stays or moves, from each state in each step. Its rows are by step, then switch, then state.
        moved = sparse.eye_array(states, k=-1) + (not is_counted) * sparse.eye_array(states, k=states - 1)
        arcs = sparse.hstack([sparse.eye_array(states), moved]).tocsc()[:, : 2 * states - is_counted]
        leaving = sparse.hstack([sparse.eye_array(states)] * 2).tocsc()[:, : arcs.shape[1]]
        same, earlier = sparse.eye_array(links), sparse.eye_array(links, k=-len(active))
        is_move = np.tile(np.arange(arcs.shape[1]) >= states, links)
        row = steps[differs.row] * len(active) + np.searchsorted(active, differs.col)
        mixed = sparse.coo_array((differs.data, (row, differs.row)), (links, len(plans)))
        is_odd = sparse.coo_array((np.arange(states) % 2 @ arcs)[None])
        is_capped, one = (most := most_operations(timeline)) < math.inf, sparse.eye_array(1)
        matrix = sparse.block_array([
            [mixed, -sparse.kron(same, is_odd), -same, same, None, None],
            [sparse.coo_array((np.ones(len(plans)), (steps, np.arange(len(plans))))), None, None, None, None, None],
            [None, sparse.kron(same, leaving) - sparse.kron(earlier, arcs), None, None, None, None],
            [None, sparse.coo_array(1.0 * is_capped * is_move[None]), None, None, -one, one],
        ], format="csc")  # fmt: skip
        starts = np.arange(links * states) % states + np.arange(links * states) // (len(active) * states) == 0
        sides = np.concatenate([np.zeros(links), np.ones(count), starts, [most if is_capped else 0.0]])
        least, radius = self.costs.min(axis=0), self._reach * np.repeat(self._weights, len(active))
        toll, of_cap = (
            centre.toll[:, active].ravel(),
            (centre.of_cap + self._reach / 2, centre.of_cap - self._reach / 2),
        )
        parts = [
            self.costs[plans, steps] - least[steps],
            timeline.operation_price * is_move,
            radius + toll,
            radius - toll,
        ]
        cost = np.concatenate([*parts, [of_cap[0], -max(of_cap[1], 0.0)]])
        if not (solution := _interior_point(matrix, sides, cost / self._reach, should_stop)):
            return None
        x, dual = solution[0], -self._reach * solution[1]
        is_used = x[: len(plans)] > 1e-3
        self._useful[plans[is_used], steps[is_used]] = self._round
        new = self._even_tolls(new_of_cap := max(float(dual[-1]), 0.0) * is_capped)
        new[:, active] = dual[:links].reshape(count, -1)
        is_boxed_in = x[-2 * links - 2 : -2].sum() + x[-2] > 0.05 or (of_cap[1] > 0 and x[-1] > 0.05)
        return Tolls(timeline, new, new_of_cap), float(cost @ x + least.sum()), bool(is_boxed_in)


def _interior_point(
    matrix: sparse.csc_array, sides: NDArray, cost: NDArray, should_stop: Callable[[], bool]
) -> tuple[NDArray, NDArray] | None:
    """A point and its duals. Those of a vertex would fit the pool's plans, and be far off for all others."""
    matrix.eliminate_zeros()
    highs, lp = highspy.Highs(), highspy.HighsLp()
    options: dict[str, Any] = {"output_flag": False, "solver": "ipx", "run_crossover": "off", "presolve": "off"}
    for name, value in (options | {"ipm_optimality_tolerance": 1e-5}).items():
        highs.setOptionValue(name, value)
    highs.cbIpmInterrupt.subscribe(lambda event: event.interrupt(should_stop()))
    lp.num_row_, lp.num_col_ = matrix.shape
    lp.col_cost_, lp.col_lower_, lp.col_upper_ = cost, np.zeros(len(cost)), np.full(len(cost), np.inf)
    lp.row_lower_ = lp.row_upper_ = sides
    lp.a_matrix_.start_, lp.a_matrix_.index_, lp.a_matrix_.value_ = matrix.indptr, matrix.indices, matrix.data
    highs.passModel(lp)
    highs.run()
    found = highs.getSolution()
    x, dual = np.array(found.col_value), np.array(found.row_dual)
    return (x, dual) if found.dual_valid and not should_stop() and np.isfinite(np.append(x, dual)).all() else None
