"""Whether a plan keeps a user's constraints: at its AC solution, for some values of the user's own variables.

A solver looks for those values, but its word settles nothing: we check the values that it finds, and prove that there
are none. A plan that is left in doubt is neither kept nor ruled out, so the bound stays under its cost.
"""

import math
import threading
from collections import deque
from collections.abc import Callable, Iterable
from functools import lru_cache
from typing import Any

import numpy as np
import pyomo.environ as pyo
from numpy.typing import NDArray
from pyomo.core.expr import identify_variables, replace_expressions
from scipy.sparse import csr_array, dok_array, eye_array, hstack, vstack

from radialopt.cases.errors import InputError
from radialopt.models.arc.operating_point import Values
from radialopt.models.blocks import new_model
from radialopt.proofs.bracket import Bracket
from radialopt.proofs.engines.solver.adapter import Solver, SolverFault
from radialopt.proofs.leaves.rows.constraints import (
    TOLERANCE,
    WHOLE,
    LinearRow,
    Quantity,
    Unknown,
    UserConstraints,
    sides_of,
    slack_of,
)
from radialopt.proofs.leaves.rows.refuting import Curved, System, is_impossible, is_impossible_at_a_glance
from radialopt.validation.network import Candidate
from radialopt.validation.pricing import price_one

NONLINEAR_SOLVER = "scip"
_REMEMBERED = 4096  # verdicts
_TANGENT_POINTS = 64
_LEAST_SECONDS = 0.2  # for a solver, since a plan may be judged once more when time is out
_SOLVER_TOLERANCE = 10  # times ours, by which a nonlinear solver's values may miss a row
_LEAST_VALUE = 1e-6  # of its terms: to this it is proven that no values of the user's variables cost less
_MAGNIFIED = 2.0**14  # rows, so that a solver's tolerance does not hide that share
_IN_DOUBT = 1e-300  # the excess of a plan that can be neither kept nor ruled out

Prices = tuple[tuple[Unknown, float], ...]  # of the user's variables in the objective


class Judge:
    """`values_at` gives the quantities of a plan. `solver` is for nonlinear constraints on the user's own variables."""

    def __init__(
        self,
        constraints: UserConstraints,
        values_at: Callable[[Candidate], Values | None],
        solver: str | None,
        bracket: Bracket,
    ) -> None:
        self._constraints, self._values_at, self._solver = constraints, values_at, solver
        self._quantities, self._unknowns = constraints.quantities, constraints.unknowns
        self._plain = _Table([row for row in constraints.linear if not row.unknowns], self._quantities, [])
        self._open_rows = [row for row in constraints.linear if row.unknowns]
        self._open = _Table(self._open_rows, self._quantities, self._unknowns)
        self._lock = threading.Lock()  # a search judges from several threads, and Pyomo takes one
        self._excess_at = lru_cache(_REMEMBERED)(self._excess_at_point)
        self._cheapest_at = lru_cache(_REMEMBERED)(self._cheapest_at_point)
        self._latest: deque[tuple[float, ...]] = deque(maxlen=_TANGENT_POINTS)
        self._bracket = bracket

    def admits(self, plan: Candidate) -> bool:
        if (excess := self.excess(plan)) == _IN_DOUBT:
            self._leave_in_doubt(plan, float(price_one(self._bracket.grid, plan)["objective"]))
        return not excess

    def _leave_in_doubt(self, plan: Candidate, bound: float) -> None:
        self._bracket.set_aside(plan, bound)
        self._bracket.details["plans_in_doubt"] = self._bracket.details.get("plans_in_doubt", 0) + 1

    def surely_refuses(self, plan: Candidate) -> bool:
        return self.excess(plan) > _IN_DOUBT

    def linear_rows(self, plans: Iterable[Candidate]) -> list[LinearRow]:
        """The user's own, and tangents of the convex ones at these plans and at those that were judged last."""
        points = dict.fromkeys(point for point in (*map(self._point, plans), *list(self._latest)) if point is not None)
        known = [dict(zip(self._quantities, point, strict=True)) for point in points]
        return [*self._constraints.linear, *self._constraints.tangents(known)]

    def excess(self, plan: Candidate) -> float:
        """Zero if the plan keeps the constraints, and else a rough measure of how far it is from that."""
        if (point := self._point(plan)) is None:
            return math.inf
        with self._lock:
            return self._excess_at(point)

    def values_for(self, plan: Candidate, prices: Prices) -> dict[Unknown, float]:
        """Those of the user's variables that suit a plan which was admitted, at the least sum of these prices."""
        if not self._unknowns or (point := self._point(plan)) is None or (system := self._system_at(point)) is None:
            return {}
        if prices:
            values = self._cheapest_at(point, prices)[2]
        else:
            values = self._values_for(system) if system.curved else self._nearest_values(point)
        return {} if values is None else dict(zip(self._unknowns, values.tolist(), strict=True))

    def cheapest(self, prices: Prices, plan: Candidate) -> float:
        """The least sum of these prices that keeps the constraints. A plan where that is in doubt stays open."""
        if (point := self._point(plan)) is None:
            return 0.0
        with self._lock:
            value, is_proven, _ = self._cheapest_at(point, prices)
        if not is_proven:
            self._leave_in_doubt(plan, -math.inf)
        return value

    def _cheapest_at_point(self, point: tuple[float, ...], prices: Prices) -> tuple[float, bool, NDArray | None]:
        """The rows' slack is used only where no values keep them without it, since the objective would feed on it."""
        from scipy.optimize import milp

        table, system = self._open, self._system_at(point)
        if system is None:
            return 0.0, True, None
        price = np.array([dict(prices).get(unknown, 0.0) for unknown in self._unknowns])
        low, high = table.sides_left(point)
        for slack in (TOLERANCE / table.weight, 0.0):
            sides = np.minimum(low + slack, high - slack), high - slack
            found = milp(
                price * (_MAGNIFIED / np.abs(price).max()),
                constraints=(table.unknowns, *sides) if self._open_rows else None,
                integrality=system.is_integer,
                bounds=(system.low, system.high),
                options={"presolve": False, "mip_rel_gap": 0.0},
            )
            if found.x is not None and not self._missed(system, point, found.x):
                values = np.clip(np.where(system.is_integer, found.x.round(), found.x), system.low, system.high)
                value, most = float(price @ values), np.append(sides[1], -sides[0])
                less = value - _LEAST_VALUE * (np.abs(price) @ np.maximum(np.abs(values), 1e-3))
                matrix = vstack([system.matrix, csr_array(price[None])], "csr") * _MAGNIFIED
                cheaper = system._replace(matrix=matrix, sides=np.append(most[np.isfinite(most)], less) * _MAGNIFIED)
                return value, is_impossible(cheaper, lambda: False), values
        if excess := self._excess_at(point):
            return 0.0, excess > _IN_DOUBT, None
        raise InputError("it has no best value; give the variables of your own in it finite bounds")

    def margins_near(self, start: Candidate) -> Callable[[Candidate], NDArray]:
        """For tuning sizes: how far a plan is within each side of each constraint that the sizes can move.

        The user's own variables keep the values that suit `start`. A nonlinear constraint with any is left out.
        """
        constraints, point = self._constraints, self._point(start)
        rows = [row for row in constraints.linear if any(each.name not in WHOLE for each in row.quantities)]
        table, chosen = _Table(rows, self._quantities, self._unknowns), np.zeros(len(self._unknowns))
        if self._open_rows and point is not None and (values := self._nearest_values(point)) is not None:
            chosen = values
        curved = [
            row
            for row in constraints.nonlinear
            if all(isinstance(constraints.meaning[each], Quantity) for each in identify_variables(row.body, False))
        ]

        def margins(plan: Candidate) -> NDArray:
            self._bracket.check_time()
            if (point := self._point(plan)) is None:
                return np.full(2 * (len(rows) + len(curved)), -1.0)
            with self._lock:
                return np.minimum(np.append(table.margins(point, chosen), self._curved_margins(curved, point)), 1e3)

        return margins

    def _curved_margins(self, constraints: list[Any], point: tuple[float, ...]) -> list[float]:
        known, margins = dict(zip(self._quantities, point, strict=True)), []
        values = {id(variable): known.get(meaning) for variable, meaning in self._constraints.meaning.items()}
        for row in constraints:
            value = pyo.value(replace_expressions(row.body, values, remove_named_expressions=True))
            (low, high), weight = sides_of(row), TOLERANCE / slack_of(row.lb, row.ub)
            margins += [(value - low) * weight, (high - value) * weight]
        return margins

    def _point(self, plan: Candidate) -> tuple[float, ...] | None:
        values = self._values_at(plan)
        return None if values is None else tuple(values.get(name, {}).get(at, 0.0) for name, at in self._quantities)

    def _excess_at_point(self, point: tuple[float, ...]) -> float:
        low, high = self._plain.sides_left(point)
        if excess := float(np.maximum(np.maximum(low, -high), 0.0) @ self._plain.weight):
            return excess
        if not (self._open_rows or self._constraints.nonlinear):
            return 0.0
        self._latest.append(point)
        if (system := self._system_at(point)) is None:
            return 1.0
        if not (self._open_rows or system.curved):
            return 0.0
        if system.curved and is_impossible_at_a_glance(system):
            return 1.0
        values = self._values_for(system) if system.curved else self._nearest_values(point)
        if not (missed := 1.0 if values is None else self._missed(system, point, values)):
            return 0.0
        return missed if is_impossible(system, lambda: not self._bracket.time_left) else _IN_DOUBT

    def _system_at(self, point: tuple[float, ...]) -> System | None:
        """What is left for the user's own variables to meet. None where a constraint without any is broken."""
        constraints, curved = self._constraints, []
        variables = [pyo.Var() for _ in self._unknowns] if constraints.nonlinear else []
        for variable in variables:
            variable.construct()
        value_of: dict[Any, Any] = dict(zip((*self._quantities, *self._unknowns), (*point, *variables), strict=False))
        replacement = {id(variable): value_of.get(meaning) for variable, meaning in constraints.meaning.items()}
        for constraint in constraints.nonlinear:
            body = replace_expressions(constraint.body, replacement, remove_named_expressions=True)
            (low, high), slack = sides_of(constraint), slack_of(constraint.lb, constraint.ub)
            if any(True for _ in identify_variables(body, include_fixed=False)):
                curved.append(Curved(low - slack, body, high + slack))
            elif not low - slack <= pyo.value(body) <= high + slack:
                return None
        least, most = self._open.sides_left(point)
        matrix, sides = vstack([self._open.unknowns, -self._open.unknowns], "csr"), np.append(most, -least)
        _, lows, highs, is_integer = np.array(self._unknowns, float).reshape(-1, 4).T
        finite = np.flatnonzero(np.isfinite(sides))
        return System(matrix[finite], sides[finite], lows, highs, is_integer > 0, variables, curved)

    def _missed(self, system: System, point: tuple[float, ...], values: NDArray) -> float:
        """By how much a solver's values miss the rows, or zero within its tolerance."""
        values = np.clip(np.where(system.is_integer, values.round(), values), system.low, system.high)
        missed = np.maximum(-TOLERANCE - self._open.margins(point, values), 0.0).tolist()
        for variable, value in zip(system.variables, values.tolist(), strict=False):
            variable.set_value(value, skip_validation=True)
        for low, body, high in system.curved:
            value = pyo.value(body, exception=False)
            beyond = max(low - value, value - high, 0.0) if isinstance(value, int | float) else math.inf
            missed.append(beyond * TOLERANCE / slack_of(low, high))
        if (values[system.is_integer] % 1).any():
            return math.inf
        allowed = TOLERANCE * (_SOLVER_TOLERANCE if system.curved else 1)
        return sum(missed) if max(missed, default=0.0) > allowed else 0.0

    def _nearest_values(self, point: tuple[float, ...]) -> NDArray | None:
        """Those of the user's variables that miss the linear rows by least, as HiGHS sees it."""
        from scipy.optimize import milp  # slow to load, and few constraints need it

        table, rows = self._open, len(self._open_rows)
        _, low, high, is_integer = np.array(self._unknowns, float).T
        misses = np.zeros(2 * rows)
        price = table.weight / TOLERANCE**0.5  # so that the solver's absolute gap hides no miss
        found = milp(
            np.concatenate([np.zeros(len(low)), price, price]),
            constraints=(hstack([table.unknowns, eye_array(rows), -eye_array(rows)]), *table.sides_left(point)),
            integrality=np.append(is_integer, misses),
            bounds=(np.append(low, misses), np.append(high, misses + np.inf)),
            options={"presolve": False, "time_limit": max(self._bracket.time_left, _LEAST_SECONDS)},
        )
        return None if found.x is None else np.where(is_integer, found.x[: len(low)].round(), found.x[: len(low)])

    def _values_for(self, system: System) -> NDArray | None:
        """Those of the user's variables that meet all the rows, if the solver finds any."""
        rest = new_model("rest", lambda: None)
        rest.rows, rest.objective, variables = pyo.ConstraintList(), pyo.Objective(expr=0), system.variables
        for at, variable in enumerate(variables):
            rest.add_component(f"x{at}", variable)
            variable.domain = pyo.Integers if system.is_integer[at] else pyo.Reals
            variable.bounds = float(system.low[at]), float(system.high[at])
        for factors, side in zip(system.matrix.toarray().tolist(), system.sides.tolist(), strict=True):
            rest.rows.add(sum(factor * each for factor, each in zip(factors, variables, strict=True) if factor) <= side)
        for low, body, high in system.curved:  # Pyomo's interface to SCIP gets a row with two sides wrong
            for sign, side in ((-1, low), (1, high)):
                if math.isfinite(side):
                    rest.rows.add(sign * body <= sign * side)
        solver = Solver(self._solver or NONLINEAR_SOLVER)
        try:
            return solver.solve(rest, variables, 0.0, max(self._bracket.time_left, _LEAST_SECONDS)).x
        except SolverFault as fault:
            raise InputError(f"cannot tell whether a plan keeps the added constraints: {fault}") from None


class _Table:
    """Linear rows as matrices."""

    def __init__(self, rows: list[LinearRow], quantities: list[Quantity], unknowns: list[Unknown]) -> None:
        self._quantities = _matrix([row.quantities for row in rows], quantities)
        self.unknowns = _matrix([row.unknowns for row in rows], unknowns)
        self._low = np.array([row.low - row.slack for row in rows])
        self._high = np.array([row.high + row.slack for row in rows])
        self.weight = np.array([TOLERANCE / row.slack for row in rows])

    def sides_left(self, point: tuple[float, ...]) -> tuple[NDArray, NDArray]:
        """What the unknowns of each row must add up to, at least and at most."""
        known = self._quantities @ np.array(point, float)
        return self._low - known, self._high - known

    def margins(self, point: tuple[float, ...], unknowns: NDArray) -> NDArray:
        """How far each row is above its low side, and then under its high one, as the user wrote them."""
        (low, high), chosen = self.sides_left(point), self.unknowns @ unknowns
        return np.append((chosen - low) * self.weight, (high - chosen) * self.weight) - TOLERANCE


def _matrix(rows: list[dict[Any, float]], keys: list[Any]) -> csr_array:
    column, matrix = {key: at for at, key in enumerate(keys)}, dok_array((len(rows), len(keys)))
    for at, row in enumerate(rows):
        for key, coefficient in row.items():
            matrix[at, column[key]] = coefficient
    return matrix.tocsr()
