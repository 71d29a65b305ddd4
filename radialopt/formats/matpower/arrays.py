"""MATLAB's rules for matrices: arithmetic, joining and subscripts. Each has two dimensions, of floats or booleans."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

MAX_CELLS = 30_000_000  # of one matrix
MAX_WORK = 300_000_000  # cells computed for a whole file

Subscript = NDArray | None  # None is the bare colon

_ARITHMETIC = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
_RELATIONS = {
    **{"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal},
    **{"==": np.equal, "~=": np.not_equal},
}


class Unknown(NamedTuple):
    """Stands for a value that was not worked out, with the first reason and its line."""

    cause: str
    line: int | None = None


class NotComputed(Exception):
    """MATLAB may well have a value for this, but this package does not work it out. Its arguments are an Unknown's."""


class Invalid(Exception):
    """MATLAB would stop here too, or a limit is passed."""


class Budget:
    """Counts cells before they are made."""

    def __init__(self) -> None:
        self.spent = 0

    def charge(self, rows: float, columns: float = 1) -> None:
        cells = max(rows, columns, rows * columns)
        self.spent += int(min(cells, MAX_WORK))
        if cells > MAX_CELLS or self.spent > MAX_WORK:
            raise Invalid(f"too much to compute: the limit is {MAX_CELLS:,} cells in a matrix")


def scalar(value: float) -> NDArray:
    return np.array([[value]], bool if isinstance(value, bool) else float)


def matrix_of(value: Any) -> NDArray:
    if not isinstance(value, np.ndarray):
        raise NotComputed("statement not understood: it computes with text, cells or a struct")
    return value


def numbers(value: Any) -> NDArray:
    return matrix_of(value).astype(float, copy=False)


def truths(value: Any) -> NDArray:
    if np.isnan(matrix_of(value)).any():
        raise NotComputed("this statement takes NaN as true or false")
    return value != 0


def size_text(shape: tuple[int, ...]) -> str:
    return "×".join(map(str, shape))


def match_sizes(left: NDArray, right: NDArray, budget: Budget) -> None:
    if any(a != b and 1 not in (a, b) for a, b in zip(left.shape, right.shape, strict=True)):
        raise Invalid(f"sizes {size_text(left.shape)} and {size_text(right.shape)} do not match")
    budget.charge(*map(max, left.shape, right.shape))


def unary(sign: str, value: Any, budget: Budget) -> NDArray:
    budget.charge(matrix_of(value).size)
    if sign == "'":
        return value.T
    return ~truths(value) if sign == "~" else -numbers(value) if sign == "-" else numbers(value)


def binary(sign: str, left: Any, right: Any, budget: Budget) -> NDArray:
    left, right = numbers(left), numbers(right)
    left_one, right_one = left.size == 1, right.size == 1
    if sign == "*" and not (left_one or right_one):
        if left.shape[1] != len(right):
            raise Invalid(f"sizes {size_text(left.shape)} and {size_text(right.shape)} do not match; .* goes by cell")
        budget.charge(len(left), right.shape[1])
        budget.charge(left.size * right.shape[1] / 100)
        return left @ right
    if not {"/": right_one, "^": left_one and right_one, "\\": False}.get(sign, True):
        raise NotComputed(f"statement not understood: {sign} of matrices; .{sign} works cell by cell")
    match_sizes(left, right, budget)
    if sign in ("&", "|"):
        if sign == "|" and left_one and not right.size:  # in a condition alone, MATLAB stops at the left side
            raise NotComputed("statement not understood: | with an empty matrix")
        return truths(left) & truths(right) if sign == "&" else truths(left) | truths(right)
    return (_RELATIONS.get(sign) or _ARITHMETIC[sign[-1]])(left, right)


def stepped(parts: Sequence[Any], budget: Budget) -> NDArray:
    if any(numbers(part).size != 1 or not np.isfinite(part).all() for part in parts):
        raise NotComputed("a range is first:last or first:step:last, of finite numbers")
    first, *steps, last = (numbers(part).item() for part in parts)
    step = steps[0] if steps else 1.0
    count = max(0.0, np.floor((last - first) / step + 1e-10) + 1) if step else 0.0
    budget.charge(count)
    return first + step * np.arange(count)[None]


def joined(parts: Sequence[Any], axis: int, budget: Budget) -> NDArray:
    """Side by side for axis 1, and one below another for axis 0."""
    if len(parts) == 1:
        return matrix_of(parts[0])
    shaped = [part for part in map(matrix_of, parts) if part.shape != (0, 0)]
    if len({part.shape[1 - axis] for part in shaped}) > 1:
        shaped = [part for part in shaped if part.size]
    if len({part.shape[1 - axis] for part in shaped}) > 1:
        raise Invalid("the parts of this row differ in height" if axis else "the rows differ in length")
    budget.charge(sum(part.size for part in shaped))
    kind = bool if parts and all(part.dtype == bool for part in parts) else float
    return np.concatenate(shaped, axis, dtype=kind) if shaped else np.zeros((0, 0), kind)


def found(mask: NDArray) -> NDArray:
    """The places of the cells that are not zero, from 1, as `find` gives them."""
    places = np.flatnonzero(mask.ravel("F")) + 1.0
    if mask.shape in ((0, 0), (1, 1)):
        return places.reshape(len(places), len(places))
    return places[None] if len(mask) == 1 else places[:, None]


def _places(subscript: Subscript, extent: int, shape: tuple[int, ...], may_grow: bool = False) -> NDArray:
    """From 0, in one dimension."""
    if subscript is None:
        return np.arange(extent)
    index = (found(subscript) if subscript.dtype == bool else subscript).ravel("F")
    if (
        wrong := index[~((index >= 1) & (index <= (MAX_CELLS if may_grow else extent)) & (index == np.floor(index)))]
    ).size:
        raise Invalid(f"index {wrong[0]:g} is outside a matrix of size {size_text(shape)}")
    return index.astype(np.intp) - 1


def picked(matrix: NDArray, subscripts: Sequence[Subscript], budget: Budget) -> NDArray:
    if len(subscripts) == 2:
        rows, columns = (_places(*pair, matrix.shape) for pair in zip(subscripts, matrix.shape, strict=True))
        budget.charge(len(rows), len(columns))
        return matrix[rows[:, None], columns]
    (index,) = subscripts
    index = found(index) if index is not None and index.dtype == bool else index
    budget.charge(matrix.size if index is None else index.size)
    cells = matrix.T.flat[_places(index, matrix.size, matrix.shape)]
    if index is None:
        return cells[:, None]
    if 1 in matrix.shape and matrix.size != 1 and 1 in index.shape:  # a vector keeps its direction
        return cells[None] if len(matrix) == 1 else cells[:, None]
    return cells.reshape(index.shape, order="F")


def assigned(matrix: NDArray, subscripts: Sequence[Subscript], value: NDArray, budget: Budget) -> NDArray:
    """A copy with `value` in those cells. It grows as far as they need, with zeros."""
    if matrix.dtype == bool and value.dtype != bool:  # whether it stays logical decides what it later selects
        raise NotComputed("statement not understood: it puts numbers into a logical matrix; use true or false")
    if len(subscripts) == 1:
        places = _places(subscripts[0], matrix.size, matrix.shape, may_grow=True)
        shape, needed = matrix.shape, int(places.max(initial=-1)) + 1
        if needed > matrix.size:
            if len(matrix) > 1 and shape[1] != 1:
                raise Invalid(f"index {needed} is outside a matrix of size {size_text(shape)}")
            if not len(matrix) and shape[1]:
                raise NotComputed("statement not understood: it lengthens an empty matrix by a single subscript")
            shape = (needed, 1) if len(matrix) > 1 else (1, needed)
        wanted, fits = places.shape, value.size == len(places)
        where = np.unravel_index(places, shape, order="F") if len(places) else (places, places)
    else:
        extents = _open_extents(subscripts, value) if matrix.shape == (0, 0) else matrix.shape
        rows, columns = (_places(*pair, matrix.shape, may_grow=True) for pair in zip(subscripts, extents, strict=True))
        where, wanted = (rows[:, None], columns), (len(rows), len(columns))
        shape = (
            max(len(matrix), int(rows.max(initial=-1)) + 1),
            max(matrix.shape[1], int(columns.max(initial=-1)) + 1),
        )
        fits = [n for n in value.shape if n != 1] == [n for n in wanted if n != 1]
        if 0 in wanted and (shape != matrix.shape or not (fits or value.size)):
            raise NotComputed("statement not understood: it assigns to no cells")
    if not (fits or value.size == 1):
        raise Invalid(f"{size_text(value.shape)} values cannot be assigned to {size_text(wanted)} cells")
    budget.charge(*wanted)
    budget.charge(*shape)
    grown = np.zeros(shape, np.result_type(matrix, value))
    grown[: len(matrix), : matrix.shape[1]] = matrix
    grown[where] = value.item() if value.size == 1 else value.reshape(wanted, order="F")
    return grown


def _open_extents(subscripts: Sequence[Subscript], value: NDArray) -> tuple[int, ...]:
    """In a matrix that is still [], a colon reaches as far as the value does."""
    given = [subscript for subscript in subscripts if subscript is not None]
    return (value.size, value.size) if len(given) == 1 and given[0].size == 1 else value.shape


def without(matrix: NDArray, subscripts: Sequence[Subscript], budget: Budget) -> NDArray:
    """What `matrix(subscripts) = []` leaves."""
    given = [axis for axis, subscript in enumerate(subscripts) if subscript is not None]
    if len(given) != 1 or (len(subscripts) == 1 and 1 not in matrix.shape):
        raise NotComputed("statement not understood: only whole rows or columns can be deleted")
    axis = given[0] if len(subscripts) == 2 else int(len(matrix) == 1)
    budget.charge(matrix.size)
    return np.delete(matrix, _places(subscripts[given[0]], matrix.shape[axis], matrix.shape), axis)
