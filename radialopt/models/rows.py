"""Linear rows as arrays, and a Pyomo model in that form."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from numpy.typing import NDArray
from pyomo.repn import generate_standard_repn

from radialopt.validation.jit import kernel

SPECK = 1e-9


class Rows(NamedTuple):
    """Row i is Σ value × x[column] over start[i]:start[i + 1], set against `side[i]`: at least it, unless stated."""

    start: NDArray[np.int32]
    column: NDArray[np.int32]
    value: NDArray[np.float64]
    side: NDArray[np.float64]

    @property
    def size(self) -> int:
        return len(self.side)


def rows_of(rows: Iterable[tuple[Sequence[int] | NDArray, Sequence[float] | NDArray, float]]) -> Rows:
    """Rows from (columns, values, side) triples."""
    start, columns, values, sides = [0], [], [], []  # type: list[int], list[int], list[float], list[float]
    for column, value, side in rows:
        columns.extend(column)
        values.extend(value)
        start.append(len(columns))
        sides.append(side)
    return Rows(np.array(start, np.int32), np.array(columns, np.int32), np.array(values, float), np.array(sides, float))


def rows_of_width(columns: NDArray, values: NDArray) -> Rows:
    """Rows of equal length, each at least zero."""
    count, width = columns.shape
    start = np.arange(count + 1, dtype=np.int32) * np.int32(width)
    return Rows(start, columns.astype(np.int32).ravel(), values.astype(float).ravel(), np.zeros(count))


def stack(*parts: Rows) -> Rows:
    starts, offset = [np.zeros(1, np.int32)], 0
    for part in parts:
        starts.append(part.start[1:] + np.int32(offset))
        offset += len(part.column)
    return Rows(np.concatenate(starts), *(np.concatenate(arrays) for arrays in list(zip(*parts, strict=True))[1:]))


@kernel
def take(rows: Rows, indices: NDArray) -> Rows:
    start = np.zeros(len(indices) + 1, np.int32)
    for at, row in enumerate(indices):
        start[at + 1] = start[at] + rows.start[row + 1] - rows.start[row]
    column, value, side = np.empty(start[-1], np.int32), np.empty(start[-1]), np.empty(len(indices))
    for at, row in enumerate(indices):
        side[at] = rows.side[row]
        for offset in range(start[at + 1] - start[at]):
            column[start[at] + offset] = rows.column[rows.start[row] + offset]
            value[start[at] + offset] = rows.value[rows.start[row] + offset]
    return Rows(start, column, value, side)


@kernel
def without_specks(rows: Rows, low: NDArray, high: NDArray) -> Rows:
    """Inequalities without the coefficients that a solver would drop, each side lowered by the most that they add."""
    kept = Rows(rows.start.copy(), rows.column.copy(), rows.value.copy(), rows.side.copy())
    count = 0
    for row in range(len(rows.side)):
        for at in range(rows.start[row], rows.start[row + 1]):
            column, value = rows.column[at], rows.value[at]
            if abs(value) <= SPECK:
                kept.side[row] -= max(value * low[column], value * high[column])
            else:
                kept.column[count], kept.value[count] = column, value
                count += 1
        kept.start[row + 1] = count
    return Rows(kept.start, kept.column[:count], kept.value[:count], kept.side)


@kernel
def shortfall(rows: Rows, x: NDArray) -> NDArray:
    """How far each row falls short of its side at `x`."""
    short = rows.side.copy()
    for row in range(len(short)):
        for at in range(rows.start[row], rows.start[row + 1]):
            short[row] -= rows.value[at] * x[rows.column[at]]
    return short


class Matrix(NamedTuple):
    """A linear Pyomo model: minimise cost · x + constant, with every variable in a finite range."""

    cost: NDArray
    constant: float
    low: NDArray
    high: NDArray
    equations: Rows
    inequalities: Rows


def read_rows(
    constraints: Iterable[Any], index: Mapping[int, int], check_time: Callable[[], None]
) -> tuple[Rows, Rows]:
    """The equations and the inequalities. `index` has each variable's column by its `id`."""
    equations, inequalities = [], []
    for constraint in constraints:
        check_time()
        lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
        terms = generate_standard_repn(body, quadratic=False)
        columns, values = [index[id(variable)] for variable in terms.linear_vars], terms.linear_coefs
        if lower == upper:
            equations.append((columns, values, lower - terms.constant))
            continue
        if lower is not None:
            inequalities.append((columns, values, lower - terms.constant))
        if upper is not None:
            inequalities.append((columns, [-value for value in values], terms.constant - upper))
    return rows_of(equations), rows_of(inequalities)


def matrix_of(model: pyo.ConcreteModel, variables: Sequence[Any], check_time: Callable[[], None]) -> Matrix:
    index = {id(variable): column for column, variable in enumerate(variables)}
    rows = read_rows(model.component_data_objects(pyo.Constraint, active=True), index, check_time)
    objective = generate_standard_repn(int(model.objective.sense) * model.objective.expr, quadratic=False)
    cost = np.zeros(len(variables))
    cost[[index[id(variable)] for variable in objective.linear_vars]] = objective.linear_coefs
    low, high = np.array([variable.bounds for variable in variables], float).T.copy()
    return Matrix(cost, float(objective.constant), low, high, *rows)
