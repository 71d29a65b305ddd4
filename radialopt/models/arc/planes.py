"""The rows that a search adds to the arc model as it needs them: tangents of its cones and capacities, and lines."""

import numpy as np
from numpy.typing import NDArray

from radialopt.models.arc.frame import Frame
from radialopt.models.arc.terms import Curved
from radialopt.models.ranges.basics import MARGIN
from radialopt.models.relaxation import Relaxation
from radialopt.models.rows import Rows, rows_of, rows_of_width, stack

# Violations under these, in pu, are within the LP solver's tolerance. They decide which rows are worth adding, and
# never whether one is valid.
_SMALLEST_CURRENT2 = 1e-7
_SMALLEST_POWER = 1e-6
_SMALLEST_VOLTAGE2 = 1e-6
_SMALLEST_HEIGHT = 3e-8
_WATCHED = 0.01  # of the price of losses: what they are worth in a level that only tests the limits


class LossPlanes:
    """(A11) For any complex slope s, current2 ≥ 2 s · (p, q) − |s|² g² sending2, since |S − s g² sending2|² ≥ 0."""

    def __init__(self, frame: Frame, relaxation: Relaxation) -> None:
        model, block, grid, uses = frame.model, frame.block, frame.grid, frame.uses
        self._used, self._p, self._q, self._current2, self._sending2 = (
            relaxation.columns(variables.values())
            for variables in (model.used, block.p, block.q, block.current2, block.sending2)
        )
        self._gain2 = np.array([use.gain2 for use in uses])
        self._most_current2 = np.array([use.current2 for use in uses])
        self._powers = [np.array([complex(use.active[end], use.reactive[end]) for use in uses]) for end in (0, 1)]
        # No plan has |S| / v above this, and steeper tangents would only spoil the scaling.
        self._steepest = 1.001 * np.sqrt(self._most_current2 / self._gain2 / [use.sending2[0] for use in uses])
        # About what a unit of each use's squared current adds to the objective.
        z = np.array([use.z for use in uses], complex)
        price = frame.level.loss_price or _WATCHED * grid.loss_price
        self._worth = (z.real + 0.1 * np.abs(z)) * price * grid.goal.cost_weight
        self._has_terms = not grid.goal.is_plain

    def first(self) -> Rows:
        """At the least flow of each use, and a little above it."""
        (low, high), every = self._powers, np.arange(len(self._used))
        return stack(*(self._tangents(every, low + share * (high - low)) for share in (0.0, 0.2)))

    def near(self, x: NDArray, scale: float) -> Rows:
        """At `scale` times the flows of the uses that an integral `x` has chosen."""
        at = np.flatnonzero(x[self._used] > 0.5)
        power, sent2 = self._sent(x)
        return self._tangents(at, scale * power[at] / sent2[at])

    def violated(self, x: NDArray, tolerance: float) -> Rows:
        """The deepest tangent of each use whose current is too small by enough to matter."""
        (power, sent2), current2 = self._sent(x), x[self._current2]
        slope = power / np.maximum(sent2, _SMALLEST_VOLTAGE2)
        too_steep = np.abs(slope) > self._steepest
        slope[too_steep] *= self._steepest[too_steep] / np.abs(slope[too_steep])
        missing = 2 * (slope * power.conjugate()).real - np.abs(slope) ** 2 * sent2 - current2
        overloaded = current2 + missing > self._most_current2 * x[self._used] * 1.00001
        # Where losses cost nothing, they still matter to the limits.
        matters = missing * self._worth > tolerance if self._worth.any() else missing > 1e-3 * current2
        if self._has_terms:
            matters |= missing > 1e-3 * current2 * bool(tolerance)
        at = np.flatnonzero((matters | overloaded) & (missing > _SMALLEST_CURRENT2))
        return self._tangents(at, slope[at])

    def _sent(self, x: NDArray) -> tuple[NDArray, NDArray]:
        """The power that enters each use's impedance, and the squared voltage there."""
        return x[self._p] + 1j * x[self._q], x[self._sending2] * self._gain2

    def _tangents(self, at: NDArray, slope: NDArray) -> Rows:
        return rows_of_width(
            np.column_stack([self._current2[at], self._p[at], self._q[at], self._sending2[at]]),
            np.column_stack([np.ones(len(at)), -2 * slope.real, -2 * slope.imag, np.abs(slope) ** 2 * self._gain2[at]]),
        )


class CurveLines:
    """(A50) Lines that hold in each period of a level, and so at its mean."""

    def __init__(self, curved: Curved, relaxation: Relaxation) -> None:
        self._curved, self._pieces = curved, curved.pieces
        self._argument, self._height = relaxation.columns(curved.arguments), relaxation.columns(curved.heights)

    def first(self) -> Rows:
        low, high = self._pieces.low, self._pieces.high
        return stack(*(self._lines(low + share * (high - low)) for share in (0.1, 0.5, 0.9)))

    def near(self, x: NDArray, scale: float) -> Rows:
        """At `scale` times the arguments' distance from 1."""
        return self._lines(1 + scale * (x[self._argument] - 1))

    def violated(self, x: NDArray, tolerance: float) -> Rows:
        height, worth = x[self._height], self._curved.worth
        enough = tolerance / worth if worth else 1e-4 * np.abs(height) * bool(tolerance)
        return self._lines(x[self._argument], height, np.maximum(enough, _SMALLEST_HEIGHT))

    def _lines(self, at: NDArray, height: NDArray | None = None, enough: NDArray | float = 0.0) -> Rows:
        """All, or those that this `height` breaks by `enough`."""
        rows = [rows_of([])]
        for side in self._curved.sides:
            constant, slope = self._pieces.lines(at, side)
            kept = slice(None) if height is None else side * (constant + slope * at - height) > enough
            columns, values = np.column_stack([self._height, self._argument]), np.column_stack([0 * slope + 1, -slope])
            size = np.maximum(np.abs(slope[kept]), 1.0)
            lines = rows_of_width(columns[kept], side * values[kept] / size[:, None])
            rows.append(lines._replace(side=side * constant[kept] / size))
        return stack(*rows)


def violated_capacities(frame: Frame, relaxation: Relaxation, x: NDArray) -> Rows:
    """(A16) The part of a source's power in any direction is at most its magnitude, and so at most the capacity."""
    model, block, planes = frame.model, frame.block, []
    for source in block.supplied_p:
        sizes = frame.sizes_of(source)
        powers = relaxation.columns([block.supplied_p[source], block.supplied_q[source]])
        chosen = relaxation.columns(model.size[size] for size in sizes)
        apparent, capacity = np.hypot(*x[powers]), frame.grid.size["capacity"][sizes] * (1 + MARGIN)
        if apparent > capacity @ x[chosen] + _SMALLEST_POWER:
            planes.append((np.append(powers, chosen), np.append(-x[powers] / apparent, capacity), 0.0))
    return rows_of(planes)
