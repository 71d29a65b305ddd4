"""What a user has added to a Pyomo model, read as it stands at one moment."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap, ComponentSet
from pyomo.core.expr import identify_variables
from pyomo.repn import generate_standard_repn

from radialopt.cases.errors import InputError
from radialopt.models.arc.operating_point import UNSWEPT
from radialopt.models.relaxation import Relaxation

TOLERANCE = 1e-7  # on a constraint at the AC solution, as a share of its sides where those pass 1
SWITCHES = {"closed", "open"}  # the quantities that every relaxation can express
WHOLE = {*SWITCHES, "used", "fed", "path", "unit", "no_unit", "bank", "no_bank", "size"}  # 0 or 1 in every plan
_UNDERSTOOD = {
    *(pyo.Var, pyo.Constraint, pyo.Objective, pyo.Expression, pyo.Block, pyo.Param, pyo.Set, pyo.SetOf, pyo.RangeSet),
    *(pyo.Suffix, pyo.BuildAction, pyo.BuildCheck, pyo.BooleanVar, pyo.ExternalFunction),
}


class Quantity(NamedTuple):
    """A variable of our model by its full name and index, such as ("closed", 7) or ("level[2].p", 7).

    It has one value in each plan.
    """

    name: str
    at: Any


class Unknown(NamedTuple):
    """A variable of the user's own. A plan may choose its value."""

    number: int
    low: float
    high: float
    is_integer: bool


class LinearRow(NamedTuple):
    """low ≤ Σ coefficient × quantity + Σ coefficient × unknown ≤ high."""

    quantities: dict[Quantity, float]
    unknowns: dict[Unknown, float]
    low: float
    high: float

    @property
    def slack(self) -> float:
        return slack_of(self.low, self.high)


def slack_of(*sides: float | None) -> float:
    return TOLERANCE * max([1.0, *(abs(side) for side in sides if side is not None and math.isfinite(side))])


class UserConstraints:
    """The active constraints beyond `ours`, and the bounds that were narrowed or fixed, each as a row."""

    def __init__(self, relaxation: Relaxation, ours: ComponentSet) -> None:
        model = relaxation.model
        for kind in model.collect_ctypes(active=True) - _UNDERSTOOD:
            for component in model.component_data_objects(kind, active=True):
                raise InputError(f"{component.name} is no algebraic constraint: write it with binary variables")
        self._our_variables, self._never = ComponentSet(relaxation.variables), model.never
        self.meaning = ComponentMap()  # the Quantity or Unknown of each variable in these rows
        self.linear = list(self._changed_bounds(relaxation))
        self.nonlinear: list[Any] = []
        for constraint in model.component_data_objects(pyo.Constraint, active=True):
            if constraint not in ours:
                self._read(constraint)

    def __bool__(self) -> bool:
        return bool(self.linear or self.nonlinear)

    @property
    def quantities(self) -> list[Quantity]:
        return [each for each in self.meaning.values() if isinstance(each, Quantity)]

    @property
    def unknowns(self) -> list[Unknown]:
        return [each for each in self.meaning.values() if isinstance(each, Unknown)]

    def tangents(self, points: Sequence[Mapping[Quantity, float]]) -> Iterator[LinearRow]:
        """Rows that follow from the convex quadratic constraints on our variables, and touch them near these points."""
        for constraint in self.nonlinear:
            terms = generate_standard_repn(constraint.body)
            names = [self.meaning[each] for each in identify_variables(constraint.body, include_fixed=False)]
            if not terms.is_quadratic() or not all(isinstance(each, Quantity) for each in names):
                continue
            at = {name: column for column, name in enumerate(names)}
            linear, square = np.zeros(len(at)), np.zeros((len(at), len(at)))
            linear[[at[self.meaning[each]] for each in terms.linear_vars]] = terms.linear_coefs
            for pair, factor in zip(terms.quadratic_vars, terms.quadratic_coefs, strict=True):
                square[tuple(at[self.meaning[each]] for each in pair)] += factor
            square = (square + square.T) / 2
            for sign, side in zip((-1, 1), sides_of(constraint), strict=True):
                if math.isfinite(side) and np.linalg.eigvalsh(sign * square)[0] >= -1e-14 * np.abs(square).max():
                    most = sign * (side - terms.constant) + slack_of(*sides_of(constraint))
                    for x in np.array([[point[name] for name in names] for point in points]):
                        slopes = dict(zip(names, (sign * (linear + 2 * square @ x)).tolist(), strict=True))
                        yield LinearRow(slopes, {}, -math.inf, float(most + sign * x @ square @ x))

    def is_ours(self, variable: Any) -> bool:
        return variable in self._our_variables

    def meaning_of(self, variable: Any) -> Quantity | Unknown:
        if variable not in self.meaning:
            if self.is_ours(variable):
                if variable.local_name.startswith(UNSWEPT):
                    raise InputError(f"{variable.name} has no value of its own in a plan; use model.term for the term")
                self.meaning[variable] = Quantity(variable.parent_component().name, variable.index())
            elif variable.is_continuous() or variable.is_integer():
                self.meaning[variable] = Unknown(len(self.meaning), *sides_of(variable), variable.is_integer())
            else:
                raise InputError(f"{variable.name} must range over real or whole numbers")
        return self.meaning[variable]

    def _changed_bounds(self, relaxation: Relaxation) -> Iterator[LinearRow]:
        matrix = relaxation.matrix
        for variable, least, most in zip(relaxation.variables, matrix.low.tolist(), matrix.high.tolist(), strict=True):
            low, high = (_fixed_value(variable),) * 2 if variable.fixed else sides_of(variable)
            if low > least or high < most:
                self.meaning_of(variable)
                sides = low if low > least else -math.inf, high if high < most else math.inf
                yield LinearRow({self.meaning[variable]: 1.0}, {}, *sides)

    def _read(self, constraint: Any) -> None:
        check_fixed(constraint.body)
        terms = generate_standard_repn(constraint.body, quadratic=False)
        if terms.is_linear():
            self.linear.append(self.row_of(terms, *(side - terms.constant for side in sides_of(constraint))))
            return
        for variable in identify_variables(constraint.body, include_fixed=False):
            self.meaning_of(variable)
        self.nonlinear.append(constraint)

    def row_of(self, terms: Any, low: float, high: float) -> LinearRow:
        """From the linear part of Pyomo's standard form."""
        row = LinearRow({}, {}, low, high)
        for variable, coefficient in zip(terms.linear_vars, terms.linear_coefs, strict=True):
            if coefficient and variable is not self._never:
                meaning = self.meaning_of(variable)
                if isinstance(meaning, Quantity):
                    row.quantities[meaning] = float(coefficient)
                else:
                    row.unknowns[meaning] = float(coefficient)
        return row


def sides_of(component: Any) -> tuple[float, float]:
    low, high = component.lb, component.ub
    return -math.inf if low is None else float(low), math.inf if high is None else float(high)


def check_fixed(expression: Any) -> None:
    for variable in identify_variables(expression):
        if variable.fixed:
            _fixed_value(variable)


def _fixed_value(variable: Any) -> float:
    if variable.value is None:
        raise InputError(f"{variable.name} is fixed, but has no value")
    return float(variable.value)
