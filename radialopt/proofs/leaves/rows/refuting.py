"""Our own proof that no values of a user's variables meet some rows, since a solver's "infeasible" proves nothing."""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pyomo.common.errors import PyomoException
from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr
from scipy.sparse import csr_array, hstack

_MOST_BOXES = 200
_ROUNDS = 10  # of narrowing one box
_ROUNDING = 1e-12  # as a share of the terms of a sum
_SIMPLE = 10**6  # the largest denominator of a multiplier


class Curved(NamedTuple):
    """low ≤ body ≤ high, in the `variables` of a `System`."""

    low: float
    body: Any
    high: float


class System(NamedTuple):
    """matrix · x ≤ sides, and the curved rows, for x from `low` to `high`."""

    matrix: csr_array
    sides: NDArray
    low: NDArray
    high: NDArray
    is_integer: NDArray
    variables: Sequence[Any] = ()
    curved: Sequence[Curved] = ()


def is_impossible_at_a_glance(system: System) -> bool:
    """By intervals alone, which costs far less than a solver's call."""
    return _narrowed(system, system.low, system.high) is None


def is_impossible(system: System, should_stop: Callable[[], bool]) -> bool:
    """By halving the variables' ranges until each box is shown to be empty. False only says that this has failed."""
    boxes = [(system.low, system.high)]
    for _ in range(_MOST_BOXES):
        box = _narrowed(system, *boxes.pop())
        if box is not None and not _rows_conflict(system, *box):
            if should_stop() or not (halves := _halves(system, *box)):
                return False
            boxes += halves
        if not boxes:
            return True
    return False


def _narrowed(system: System, low: NDArray, high: NDArray) -> tuple[NDArray, NDArray] | None:
    """Each term of a row is at most its side less the least of the others. None for a box that is empty."""
    entries, count = system.matrix.tocoo(), len(system.sides)
    row, column, factor = entries.row, entries.col, entries.data
    for _ in range(_ROUNDS):
        low, high = np.where(system.is_integer, np.ceil(low), low), np.where(system.is_integer, np.floor(high), high)
        if (low > high).any():
            return None
        least = factor * np.where(factor > 0, low[column], high[column])
        is_open = np.isinf(least)
        least[is_open] = 0.0
        open_terms = np.bincount(row, is_open, count)
        rounding = _ROUNDING * (np.abs(system.sides) + np.bincount(row, np.abs(least), count))
        room = system.sides + rounding - np.bincount(row, least, count)
        if (room[open_terms == 0] < 0).any():
            return None
        end, is_known = (room[row] + least) / factor, open_terms[row] == is_open
        before, low, high = (low, high), low.copy(), high.copy()
        np.minimum.at(high, column[is_known & (factor > 0)], end[is_known & (factor > 0)])
        np.maximum.at(low, column[is_known & (factor < 0)], end[is_known & (factor < 0)])
        if np.array_equal(before, (low, high)):
            break
    low, high = np.where(system.is_integer, np.ceil(low), low), np.where(system.is_integer, np.floor(high), high)
    return None if (low > high).any() or _misses_a_curved_row(system, low, high) else (low, high)


def _misses_a_curved_row(system: System, low: NDArray, high: NDArray) -> bool:
    for variable, least, most in zip(system.variables, low.tolist(), high.tolist(), strict=False):
        variable.bounds = least, most
    for row in system.curved:
        try:
            least, most = compute_bounds_on_expr(row.body)
        except (PyomoException, ArithmeticError, ValueError):  # such as a root of what may be negative
            continue
        if least is not None and least - _ROUNDING * abs(least) > row.high:
            return True
        if most is not None and most + _ROUNDING * abs(most) < row.low:
            return True
    return False


def _rows_conflict(system: System, low: NDArray, high: NDArray) -> bool:
    """An LP suggests a weighted sum of the rows that nothing in the box meets. Exact arithmetic then checks it.

    A variable without bounds must cancel exactly, so weights and coefficients are read as the simple numbers they are.
    """
    from scipy.optimize import linprog  # slow to load

    if not (count := len(system.sides)):
        return False
    found = linprog(
        np.append(np.zeros(len(low)), 1.0),
        A_ub=hstack([system.matrix, csr_array(-np.ones((count, 1)))]),
        b_ub=system.sides,
        bounds=np.column_stack([np.append(low, 0.0), np.append(high, np.inf)]),
    )
    if not found.success or (largest := -found.ineqlin.marginals.min()) <= 0:
        return False
    weights = [Fraction(max(0.0, -each / largest)).limit_denominator(_SIMPLE) for each in found.ineqlin.marginals]
    entries, summed = system.matrix.tocoo(), [Fraction()] * len(low)
    for row, column, factor in zip(entries.row, entries.col, entries.data.tolist(), strict=True):
        summed[column] += weights[row] * Fraction(repr(factor))
    ends = [(factor, low[at] if factor > 0 else high[at]) for at, factor in enumerate(summed) if factor]
    if any(math.isinf(end) for _, end in ends):
        return False
    side = sum(weight * Fraction(each) for weight, each in zip(weights, system.sides.tolist(), strict=True))
    return sum(factor * Fraction(end) for factor, end in ends) > side


def _halves(system: System, low: NDArray, high: NDArray) -> list[tuple[NDArray, NDArray]]:
    """Whole numbers first. Halving a real one helps only a curved row."""
    width = high - low
    if len(whole := np.flatnonzero(system.is_integer & (width > 0))):
        at = int(whole[width[whole].argmin()])
    elif system.curved and width.any():
        at = int(width.argmax())
    else:
        return []
    reach = 2 * max([1.0, *(abs(end) for end in (low[at], high[at]) if math.isfinite(end))])
    middle = (max(low[at], -reach) + min(high[at], reach)) / 2
    under, over = high.copy(), low.copy()
    under[at], over[at] = (math.floor(middle), math.floor(middle) + 1) if system.is_integer[at] else (middle, middle)
    return [(low, under), (over, high)]
