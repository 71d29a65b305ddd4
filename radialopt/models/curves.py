"""Lines under and over the functions of which the voltage terms are made. See docs/theory/terms.md."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

UNDER, OVER = 1, -1
# The inverse of the stability index has a pole, which no model can hold. Its curve is cut off at this height.
TOP = 1e4
_LOWEST_VOLTAGE2 = 1e-3  # far under that of any load flow


class Curve(NamedTuple):
    value: Callable[[NDArray], NDArray]
    slope: Callable[[NDArray], NDArray]
    turns: Callable[[NDArray], tuple[NDArray | float, ...]]  # its kinks, and where it has this slope
    # The ends of a range, without what the curve takes above a height.
    under: Callable[[NDArray, NDArray, NDArray | float], tuple[NDArray, NDArray]] = lambda low, high, _: (low, high)
    start: float = -np.inf


def _near_nominal(low: NDArray, high: NDArray, off: NDArray | float) -> tuple[NDArray, NDArray]:
    return np.maximum(low, np.maximum(1 - off, 0.0) ** 2 - 1e-15), np.minimum(high, (1 + off) ** 2 * (1 + 1e-15))


def _off_the_pole(low: NDArray, high: NDArray, most: NDArray | float) -> tuple[NDArray, NDArray]:
    nearest = np.maximum(most, 1e-300) ** -0.5 * (1 - 1e-15)
    return np.where((most < TOP) & (low > -nearest), np.maximum(low, nearest), low), high


# Of a squared voltage v: |√v − 1|, and its square.
DEVIATION = Curve(
    lambda v: np.abs(np.sqrt(v) - 1),
    lambda v: np.where(v > 1, 0.5, -0.5) / np.sqrt(v),
    lambda slope: (1.0, 0.25 / slope**2),
    _near_nominal,
    _LOWEST_VOLTAGE2,
)
SQUARED_DEVIATION = Curve(
    lambda v: (np.sqrt(v) - 1) ** 2,
    lambda v: 1 - 1 / np.sqrt(v),
    lambda slope: (1 / (1 - slope) ** 2,),
    lambda low, high, most: _near_nominal(low, high, np.sqrt(most)),
    _LOWEST_VOLTAGE2,
)
# Of u = v − |z|² l, whose square is a branch's stability index.
INVERSE_SQUARE = Curve(
    lambda u: 1 / np.maximum(u * u, 1 / TOP),
    lambda u: -2 * u / np.maximum(u * u, 1 / TOP) ** 2,
    lambda slope: (np.cbrt(-2 / slope), TOP**-0.5, -(TOP**-0.5)),
    _off_the_pole,
)
SQUARE = Curve(np.square, lambda x: 2 * x, lambda slope: (slope / 2,))


class Pieces:
    """A curve at many arguments, each in its own range. The sweep's argument is within `error` of the exact one.

    The curve is taken at the sweep's, and its lines at the exact one. So a term needs no further margin.
    """

    def __init__(self, curve: Curve, low: NDArray, high: NDArray, error: NDArray) -> None:
        self.curve, self.error = curve, error
        self.low, self.high = np.maximum(low - error, curve.start), np.maximum(high + error, curve.start)
        self._find_range()

    def _find_range(self) -> None:
        heights = self._heights(np.zeros(len(self.low)))
        self.least, self.most = heights.min(axis=0), heights.max(axis=0)

    def keep_under(self, most: NDArray | float) -> None:
        """A range that would be empty becomes a point."""
        low, high = self.curve.under(self.low, self.high, np.maximum(most, 0.0))
        self.high = np.clip(high, self.low, self.high)
        self.low = np.clip(low, self.low, self.high)
        self._find_range()

    def _heights(self, slope: NDArray) -> NDArray:
        """(V1) The curve less a line through zero, at every point where that can be least or greatest."""
        with np.errstate(divide="ignore", over="ignore"):
            turns = self.curve.turns(slope)
        x = np.empty((2 + len(turns), *slope.shape))
        for row, point in enumerate((self.low, self.high, *turns)):
            x[row] = point
        x = np.minimum(np.maximum(x, self.low), self.high)
        return self.curve.value(x) - slope * x

    def lines(self, at: NDArray, side: int) -> tuple[NDArray, NDArray]:
        """(V2) For each piece, the constant and the slope of a line UNDER or OVER it that comes near it `at` there."""
        curve, at = self.curve, np.clip(at, self.low, self.high)
        starts = np.array([self.low, np.clip(1.0, self.low, self.high)])  # the deviation is concave from 1 on
        chords = (curve.value(self.high) - curve.value(starts)) / np.maximum(self.high - starts, 1e-300)
        slopes = np.vstack([curve.slope(at), chords])
        rounding = 1e-15 * (self.least + np.abs(slopes) * np.maximum(-self.low, self.high))
        constants = (side * self._heights(slopes)).min(axis=0) - np.abs(slopes) * self.error - rounding
        best = (constants + side * slopes * at).argmax(axis=0), np.arange(len(at))
        return side * constants[best], slopes[best]
