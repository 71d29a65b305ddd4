"""The MATLAB functions that are computed, in their usual forms. Any other form is left uncomputed, never guessed."""

from collections.abc import Callable
from functools import partial
from inspect import signature
from typing import Any

import numpy as np
from numpy.typing import NDArray

from radialopt.formats.matpower.arrays import (
    Budget,
    NotComputed,
    Unknown,
    binary,
    found,
    joined,
    match_sizes,
    matrix_of,
    numbers,
    scalar,
    truths,
)


class _OtherForm(Exception):
    """The arguments are not those of a form that is computed."""


def call(name: str, arguments: list[Any], outputs: int, budget: Budget) -> list[Any]:
    try:
        if name == "size" and outputs == 2 and len(arguments) == 1:
            return [scalar(extent) for extent in matrix_of(arguments[0]).shape]
        if outputs != 1 or len(arguments) not in _COUNTS[name]:
            raise _OtherForm
        if name not in ("size", "length", "numel", "isempty"):
            budget.charge(max((each.size for each in arguments if isinstance(each, np.ndarray)), default=0))
        return [FUNCTIONS[name](budget, *arguments)]
    except _OtherForm:
        raise NotComputed(f"statement not understood: this form of {name} is not read") from None


def _counts(*arguments: Any) -> list[int]:
    if any(numbers(each).size != 1 for each in arguments) and (len(arguments) != 1 or arguments[0].shape != (1, 2)):
        raise _OtherForm
    values = [value for each in arguments for value in numbers(each).ravel().tolist()]
    if not all(value.is_integer() for value in values):
        raise _OtherForm
    return [max(0, int(value)) for value in values]


def _shape(budget: Budget, *arguments: Any) -> tuple[int, int]:
    """From (), (n), (rows, columns) or ([rows columns])."""
    counts = _counts(*arguments) or [1]
    if len(counts) > 2:
        raise _OtherForm
    budget.charge(float(counts[0]), float(counts[-1]))
    return counts[0], counts[-1]


def _axis(matrix: NDArray, dimension: Any) -> int:
    if dimension is None:
        return int(len(matrix) == 1)
    if _counts(dimension) not in ([1], [2]):
        raise _OtherForm
    return int(dimension.item()) - 1


def _dimension(more: tuple[Any, ...]) -> NDArray | None:
    if len(more) > 1:
        raise _OtherForm
    return numbers(more[0]) if more else None


def _size(_: Budget, value: Any, *more: Any) -> NDArray:
    shape = matrix_of(value).shape
    return scalar(shape[_axis(value, _dimension(more))]) if more else np.array([shape], float)


def _reduced(reduce: Callable[..., NDArray], _: Budget, value: Any, *more: Any) -> NDArray:
    matrix = truths(value) if reduce in (np.any, np.all) else numbers(value)
    if matrix.shape == (0, 0) and not more:
        matrix = matrix.reshape(0, 1)
    if reduce is np.mean and not matrix.size:
        raise _OtherForm
    return reduce(matrix, _axis(matrix, _dimension(more)), keepdims=True)


def _extreme(pick: np.ufunc, budget: Budget, value: Any, *more: Any) -> NDArray:
    if not numbers(value).size or value.dtype == bool or (len(more) > 1 and numbers(more[0]).size):
        raise _OtherForm
    if len(more) == 1:
        match_sizes(value, numbers(more[0]), budget)
        return pick(value, more[0])
    return pick.reduce(value, _axis(value, _dimension(more[1:])), keepdims=True)


def _remainder(divide: np.ufunc, budget: Budget, left: Any, right: Any) -> NDArray:
    match_sizes(numbers(left), numbers(right), budget)
    if (numbers(right) % 1).any():  # MATLAB then allows for rounding, in its own way
        raise _OtherForm
    return divide(numbers(left), numbers(right))


def _rounded(values: NDArray) -> NDArray:
    whole = np.trunc(values)
    return whole + np.sign(values) * (np.abs(values - whole) >= 0.5)  # numpy takes a half to the even side


def _repeated(budget: Budget, value: Any, first: Any, *more: Any) -> NDArray:
    rows, columns = _shape(budget, first, *more)
    budget.charge(rows * len(matrix_of(value)), columns * value.shape[1])
    return np.tile(value, (rows, columns))


def _reshaped(budget: Budget, value: Any, first: Any, *more: Any) -> NDArray:
    size, shape = matrix_of(value).size, [first, *more]
    if sorted(numbers(each).size for each in shape) == [0, 1]:
        known = max(1, *_counts(*(each for each in shape if each.size)))
        shape = [each if each.size else scalar(size // known) for each in shape]
    rows, columns = _shape(budget, *shape)
    if len(_counts(*shape)) != 2 or rows * columns != size:
        raise _OtherForm
    return value.reshape((rows, columns), order="F")


def _sorted_rows(_: Budget, value: Any, *more: Any) -> NDArray:
    columns = np.arange(1, matrix_of(value).shape[1] + 1) if not more else numbers(_dimension(more)).ravel()
    if not (value.size and columns.size and np.isin(columns, np.arange(1, value.shape[1] + 1)).all()):
        raise _OtherForm
    keys = [int(column) - 1 for column in dict.fromkeys(columns.tolist())]
    return value[np.lexsort(value[:, keys[::-1]].T)]


def _struct(_: Budget, *arguments: Any) -> dict[str, Any]:
    names, values = arguments[::2], arguments[1::2]
    if len(names) != len(values) or not all(isinstance(name, str) for name in names) or any(v is None for v in values):
        raise _OtherForm  # cells make an array of structs
    return dict(zip(names, values, strict=True))


def _has_field(_: Budget, struct: Any, name: Any) -> NDArray:
    # A field that is not known here may or may not have been set.
    if not (isinstance(struct, dict) and isinstance(name, str)) or isinstance(struct.get(name), Unknown):
        raise _OtherForm
    return scalar(name in struct)


def _same_text(_: Budget, left: Any, right: Any) -> NDArray:
    if not all(isinstance(text, str) and text.isprintable() and not set(text) & set("'\"\\") for text in (left, right)):
        raise _OtherForm  # quotes and escapes are kept as they were written
    return scalar(left == right)


def _by_cell(function: Callable[[NDArray], NDArray]) -> Callable[[Budget, Any], NDArray]:
    return lambda _, value: function(numbers(value))


def _filled(value: float) -> Callable[..., NDArray]:
    def fill(budget: Budget, *sizes: Any) -> NDArray:
        names_its_type = isinstance(value, float) and sizes and isinstance(sizes[-1], str) and sizes[-1] == "double"
        return np.full(_shape(budget, *(sizes[:-1] if names_its_type else sizes)), value)

    return fill


def _joined_along(budget: Budget, dimension: Any, *parts: Any) -> NDArray:
    if _counts(dimension) not in ([1], [2]):
        raise _OtherForm
    return joined(parts, int(dimension.item()) - 1, budget)


_BY_CELL: dict[str, Callable[[NDArray], NDArray]] = {
    **{name: getattr(np, name) for name in ("sqrt", "sin", "cos", "tan", "exp", "log", "log10", "log2", "abs")},
    **{name: getattr(np, name) for name in ("floor", "ceil", "sign", "isnan", "isinf", "isfinite", "real")},
    **{f"a{name}": getattr(np, f"arc{name}") for name in ("sin", "cos", "tan")},
    **{"deg2rad": np.deg2rad, "rad2deg": np.rad2deg, "fix": np.trunc, "round": _rounded},
    **{"double": np.asarray, "logical": truths},
}
_FILLS = {"zeros": 0.0, "ones": 1.0, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan}
FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: _by_cell(function) for name, function in _BY_CELL.items()},
    **{name: _filled(value) for name, value in (_FILLS | {"true": True, "false": False}).items()},
    **{name: partial(_reduced, getattr(np, name)) for name in ("sum", "prod", "mean", "any", "all")},
    **{"max": partial(_extreme, np.fmax), "min": partial(_extreme, np.fmin)},
    **{"mod": partial(_remainder, np.mod), "rem": partial(_remainder, np.fmod)},
    **{"size": _size, "repmat": _repeated, "reshape": _reshaped, "sortrows": _sorted_rows},
    **{"struct": _struct, "isfield": _has_field, "strcmp": _same_text},
    "pi": lambda _: scalar(np.pi),
    "eps": lambda _: scalar(float(np.finfo(float).eps)),
    "eye": lambda budget, *sizes: np.eye(*_shape(budget, *sizes)),
    "length": lambda _, value: scalar(max(value.shape) if matrix_of(value).size else 0),
    "numel": lambda _, value: scalar(matrix_of(value).size),
    "isempty": lambda _, value: scalar(not matrix_of(value).size),
    "find": lambda _, value: found(matrix_of(value)),
    "ismember": lambda _, value, among: np.isin(numbers(value), numbers(among)),
    "transpose": lambda _, value: matrix_of(value).T,
    "power": lambda budget, left, right: binary(".^", left, right, budget),
    "horzcat": lambda budget, *parts: joined(parts, 1, budget),
    "cat": _joined_along,
    "vertcat": lambda budget, *parts: joined(parts, 0, budget),
}


def _argument_counts(function: Callable[..., Any]) -> range:
    _, *parameters = signature(function).parameters.values()
    is_open = any(each.kind is each.VAR_POSITIONAL for each in parameters)
    return range(len(parameters) - is_open, 10**9 if is_open else len(parameters) + 1)


_COUNTS = {name: _argument_counts(function) for name, function in FUNCTIONS.items()}
