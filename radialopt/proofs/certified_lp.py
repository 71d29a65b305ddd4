"""A linear programme on HiGHS whose bounds are checked here, so that no proof rests on the solver's word.

(B1) is derived in docs/theory/branch-and-cut.md.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import highspy
import numpy as np
from numpy.typing import NDArray

from radialopt.models.ranges.basics import MARGIN, SWEEP_ERROR
from radialopt.models.rows import Matrix, Rows, rows_of, shortfall, stack, take, without_specks
from radialopt.validation.jit import kernel

_Status = highspy.HighsModelStatus
_OPTIONS = {
    "output_flag": False,
    "simplex_scale_strategy": 0,
    "small_matrix_value": 1e-12,
    "primal_feasibility_tolerance": 1e-8,
}
_LARGE = 3500  # columns, from which one solve can take long enough to be worth interrupting
_MANY_ROWS = 2500  # new ones, after which an interior point method beats the warm simplex
_MOST_PIVOTS = 20  # in one solve, for each row and column: on badly scaled rows the simplex method can cycle
_FAR_OFF = 1e-4  # a point that misses a row by more is no solution
_IDLE_SOLVES = 20  # after which a slack row is dropped; sooner in a large LP, where rows cost more


class Solution(NamedTuple):
    bound: float  # valid whatever the solver did; infinite for a proven infeasibility
    x: NDArray | None = None  # the optimum, where it was reached
    reduced_cost: NDArray = np.empty(0)  # with `x`: moving a variable off its cheaper end adds this to `bound`
    rows: Rows = rows_of([])  # with `x`: those that the LP held, equations first
    dual: NDArray = np.empty(0)  # of each


@kernel
def dual_bound(
    rows: Rows, equations: int, dual: NDArray, cost: NDArray, low: NDArray, high: NDArray
) -> tuple[float, NDArray]:
    """(B1) The Lagrangian bound of any multipliers, less a margin for its own rounding errors.

    An inequality with a negative multiplier would turn round, so it is left out.
    """
    reduced, size = cost.copy(), np.abs(cost)
    bound = magnitude = 0.0
    for row in range(len(rows.side)):
        if dual[row] > 0 or (row < equations and dual[row] < 0):
            bound += dual[row] * rows.side[row]
            magnitude += abs(dual[row] * rows.side[row])
            for at in range(rows.start[row], rows.start[row + 1]):
                reduced[rows.column[at]] -= dual[row] * rows.value[at]
                size[rows.column[at]] += abs(dual[row] * rows.value[at])
    for column in range(len(cost)):
        bound += min(reduced[column] * low[column], reduced[column] * high[column])
        magnitude += size[column] * max(abs(low[column]), abs(high[column]))
    return bound - 1e-14 * magnitude, reduced


class CertifiedLp:
    """Holds the equations always, and inequalities only while they are of use."""

    def __init__(self, matrix: Matrix, objective_size: float, should_stop: Callable[[], bool]) -> None:
        self._matrix = matrix
        self._scale = 100 / objective_size
        self.high = matrix.high.copy()
        self._highs: Any = highspy.Highs()  # its type stubs lack methods that it has
        for name, value in _OPTIONS.items():
            self._set(name, value)
        columns = len(matrix.cost)
        if columns > _LARGE:
            for callback in (self._highs.cbSimplexInterrupt, self._highs.cbIpmInterrupt):
                callback.subscribe(lambda event: event.interrupt(should_stop()))
        self._highs.addVars(columns, matrix.low, matrix.high)
        self._highs.changeColsCost(columns, np.arange(columns, dtype=np.int32), matrix.cost * self._scale)
        self.rows = rows = matrix.equations
        self._highs.addRows(rows.size, rows.side, rows.side, len(rows.column), rows.start, rows.column, rows.value)
        self._equations = rows.size
        self._idle = np.zeros(rows.size, int)
        self._new_rows, self._patience = rows.size, _IDLE_SOLVES
        if columns > _LARGE:
            self.add(matrix.inequalities)

    def _set(self, name: str, value: object) -> None:
        if self._highs.setOptionValue(name, value) != highspy.HighsStatus.kOk:
            raise RuntimeError(f"HiGHS refuses option {name} = {value}")

    def add(self, rows: Rows) -> bool:
        """Whether there were rows, and HiGHS took them."""
        rows = without_specks(rows, self._matrix.low, self._matrix.high)
        unbounded = np.full(rows.size, np.inf)
        status = self._highs.addRows(
            rows.size, rows.side, unbounded, len(rows.column), rows.start, rows.column, rows.value
        )
        if status == highspy.HighsStatus.kError:
            return False
        self.rows = stack(self.rows, rows)
        self._idle = np.append(self._idle, np.zeros(rows.size, int))
        self._new_rows += rows.size
        return rows.size > 0

    def inequalities(self) -> Rows:
        return take(self.rows, np.arange(self._equations, self.rows.size))

    def violated(self, x: NDArray) -> Rows:
        """The model's own inequalities that `x` breaks."""
        rows = self._matrix.inequalities
        return take(rows, np.flatnonzero(shortfall(rows, x) > 1e-6))

    def drop_idle_rows(self) -> None:
        """At an optimum: note the rows whose slack is basic, tight or not, and drop those that have long been so."""
        basic = self._highs.getBasicVariables()[1]
        is_idle = np.zeros(self.rows.size, bool)
        is_idle[-1 - basic[basic < 0]] = True
        self._idle = (self._idle + 1) * is_idle
        self._idle[: self._equations] = 0
        stale = self._idle >= self._patience
        if stale.sum() > 0.05 * len(stale):
            self._highs.deleteRows(int(stale.sum()), np.flatnonzero(stale).astype(np.int32))
            self.rows, self._idle = take(self.rows, np.flatnonzero(~stale)), self._idle[~stale]

    def set_upper_bounds(self, high: NDArray) -> None:
        changed = np.flatnonzero(high != self.high).astype(np.int32)
        if len(changed):
            self._highs.changeColsBounds(len(changed), changed, self._matrix.low[changed], high[changed])
            self.high = high.copy()

    def keep_under(self, cutoff: float) -> None:
        """Make a row of the objective, so that `least` speaks only of the points that cost no more."""
        cost, columns = self._matrix.cost, np.flatnonzero(self._matrix.cost)
        if len(columns) and cutoff < math.inf:
            size, room = np.abs(cost).max(), cutoff + MARGIN * abs(cutoff) - self._matrix.constant
            self.add(rows_of([(columns, -cost[columns] / size, -(room + 1e-14 * abs(room)) / size)]))

    def least(self, column: int, sign: float, seconds: float) -> float:
        """A bound on a variable times a sign, which is the objective from now on."""
        cost = np.zeros(len(self.high))
        cost[column], self._scale = sign, 100.0
        self._matrix = self._matrix._replace(cost=cost, constant=0.0)
        self._highs.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost * self._scale)
        return self.solve(math.inf, seconds).bound

    def solve(self, cutoff: float, seconds: float) -> Solution:
        """Solve, stopping early once the bound passes `cutoff`."""
        self._set("time_limit", self._highs.getRunTime() + seconds)
        self._set("simplex_iteration_limit", _MOST_PIVOTS * (self.rows.size + len(self.high)))
        stop = (cutoff - self._matrix.constant) * self._scale + 1e-3
        solution = Solution(-math.inf)
        for attempt in range(3):
            from_afar = self._new_rows > _MANY_ROWS and len(self.high) > _LARGE
            self._set("solver", "ipx" if from_afar else "simplex")
            self._set("presolve", "on" if from_afar else "off")
            self._new_rows, self._patience = (
                0,
                1 if from_afar else _IDLE_SOLVES // (5 if len(self.high) > _LARGE else 1),
            )
            self._set("objective_bound", stop if attempt == 0 else math.inf)
            status, solution = self._run()
            if (
                self._is_borne_out(solution)
                or solution.bound >= cutoff
                or status in (_Status.kTimeLimit, _Status.kInterrupt)
            ):
                break
            if status != _Status.kObjectiveBound:
                self._highs.clearSolver()
                self._new_rows = 0 if from_afar else self.rows.size  # so the other method has the next try
        return solution

    def _is_borne_out(self, solution: Solution) -> bool:
        """Whether the bound comes near the optimum's cost. A nearly singular basis gives duals too large for that."""
        if solution.x is None:
            return False
        cost = self._matrix.cost @ solution.x + self._matrix.constant
        return cost - solution.bound <= 0.01 * max(abs(cost), 100 / self._scale)

    def _run(self) -> tuple[highspy.HighsModelStatus, Solution]:
        highs, matrix = self._highs, self._matrix
        highs.run()
        status = highs.getModelStatus()
        if status == _Status.kInfeasible:
            return status, Solution(math.inf if self._is_infeasible() else -math.inf)
        found = highs.getSolution()
        dual = np.array(found.row_dual) / self._scale
        if len(dual) != self.rows.size or not np.isfinite(dual).all():
            return status, Solution(-math.inf)
        bound, reduced = dual_bound(self.rows, self._equations, dual, matrix.cost, matrix.low, self.high)
        # `unknown` is an optimum that misses a tolerance: good enough to cut and branch on, as the bound is our own.
        x = np.array(found.col_value) if status in (_Status.kOptimal, _Status.kUnknown) and found.value_valid else None
        if x is not None:
            # Cutting off a point that ignores its rows, or branching on a barred binary, would go round in circles.
            x = np.clip(x, matrix.low, self.high)
            if status == _Status.kUnknown and shortfall(self.rows, x).max(initial=0.0) > _FAR_OFF:
                x = None
        bound += matrix.constant
        return status, Solution(bound - SWEEP_ERROR * abs(bound), x, reduced, self.rows, dual)

    def _is_infeasible(self) -> bool:
        """Whether the solver's ray, or else a single row, really shows that no point exists.

        With no costs, every point is worth zero. So a bound (B1) above zero leaves none.
        """
        _, exists, ray = self._highs.getDualRay()
        free = np.zeros(len(self.high))
        rays = [np.asarray(ray)] if exists else []
        empty = np.diff(self.rows.start) == 0
        rays.append(np.where(empty, np.sign(self.rows.side), 0.0))
        return any(
            dual_bound(self.rows, self._equations, ray, free, self._matrix.low, self.high)[0] > 0 for ray in rays
        )
