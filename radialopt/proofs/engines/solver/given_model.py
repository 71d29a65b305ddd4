"""A relaxation as an outside solver gets it: a copy in which variables, rows and the objective are all of size one.

A solver's tolerances are absolute, and it takes a coefficient under 1e-9 for zero. In per unit, a small lateral's
flows and the square of a short cable's impedance both slip through.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.core.expr import identify_variables, replace_expressions
from pyomo.repn import generate_standard_repn

from radialopt.models.arc.model import ArcModel
from radialopt.models.blocks import new_model
from radialopt.models.relaxation import Relaxation
from radialopt.models.rows import Rows

_SPECK = 1e-8  # of a row's largest term
_FLOOR = 1e-6  # the smallest unit of a variable


class SolverModel:
    """It has every active row of the relaxation's Pyomo model, so also those that a user has added.

    `variables` are those of the relaxation, in multiples of `units`. The objective is `scale` times its own.
    """

    def __init__(self, relaxation: Relaxation, has_cones: bool, scale: float, check_time: Callable[[], None]) -> None:
        self.model = model = new_model("scaled", check_time)
        model.x, model.rows = pyo.VarList(), pyo.ConstraintList()
        self.has_cones, self._ours, self._copies = has_cones, relaxation.variables, ComponentMap()
        copies = [self._copy_of(variable) for variable in relaxation.variables]
        self.variables, self.units = [copy for copy, _ in copies], np.array([unit for _, unit in copies])
        for row in relaxation.model.component_data_objects(pyo.Constraint, active=True):
            self._add_row(*row.to_bounded_expression(evaluate_bounds=True))
        if has_cones:
            assert isinstance(relaxation, ArcModel)
            for cone in relaxation.cones():
                self._add_row(None, cone.args[0] - cone.args[1], 0.0)
        cost = (scale * relaxation.matrix.cost * self.units).tolist()
        terms = sum(factor * variable for factor, variable in zip(cost, self.variables, strict=True) if factor)
        model.objective = pyo.Objective(expr=terms + model.never + scale * relaxation.matrix.constant)

    def add(self, rows: Rows) -> None:
        variables, values = [self._ours[column] for column in rows.column.tolist()], rows.value.tolist()
        for first, end, side in zip(rows.start[:-1], rows.start[1:], rows.side.tolist(), strict=True):
            self._add_linear(side, variables[first:end], values[first:end], None)

    def _copy_of(self, variable: Any) -> tuple[Any, float]:
        if variable not in self._copies:
            low, high = (variable.value,) * 2 if variable.fixed else variable.bounds
            low, high, unit = -math.inf if low is None else low, math.inf if high is None else high, 1.0
            if variable.is_continuous() and 0 < (size := max(abs(low), abs(high))) < 1:
                unit = 2.0 ** math.ceil(math.log2(max(size, _FLOOR)))  # a power of two adds no rounding
            copy = self.model.x.add()
            copy.domain = pyo.Binary if variable.is_binary() else pyo.Integers if variable.is_integer() else pyo.Reals
            copy.bounds = low / unit, high / unit
            self._copies[variable] = copy, unit
        return self._copies[variable]

    def _add_row(self, low: float | None, body: Any, high: float | None) -> None:
        terms = generate_standard_repn(body, quadratic=False)
        if terms.is_linear():
            low, high = (None if side is None else side - terms.constant for side in (low, high))
            self._add_linear(low, terms.linear_vars, terms.linear_coefs, high)
            return
        scaled = {id(each): math.prod(self._copy_of(each)) for each in identify_variables(body)}
        body = replace_expressions(body, scaled, remove_named_expressions=True)
        size = min(1.0, max(map(abs, generate_standard_repn(body).quadratic_coefs), default=0.0) or 1.0)
        self._add_sides(low, body, high, size)

    def _add_linear(self, low: float | None, variables: Any, factors: Any, high: float | None) -> None:
        """A term that is too small to keep widens the sides by the most that it can add."""
        copies = map(self._copy_of, variables)
        terms = [(factor * unit, copy) for factor, (copy, unit) in zip(factors, copies, strict=True)]
        size, body = max((abs(factor) for factor, _ in terms), default=0.0) or 1.0, 0
        for factor, copy in terms:
            if abs(factor) > _SPECK * size or None in copy.bounds:
                body += factor / size * copy
            else:
                ends = [factor * end for end in copy.bounds]
                low, high = None if low is None else low - max(ends), None if high is None else high - min(ends)
        low, high = (None if side is None else side / size for side in (low, high))
        self._add_sides(low, self.model.never if isinstance(body, int) else body, high, 1.0)

    def _add_sides(self, low: float | None, body: Any, high: float | None, size: float) -> None:
        """Each alone: Pyomo's interface to SCIP moves a constant in the body to one side only."""
        self.model.check_time()
        body = body if size == 1 else body * (1 / size)
        if low is not None and low == high:
            self.model.rows.add(body == low / size)
            return
        if low is not None:
            self.model.rows.add(body >= low / size)
        if high is not None:
            self.model.rows.add(body <= high / size)
