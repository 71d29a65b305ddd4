"""What the models share in stating a goal: its weights and caps, and the pieces of the voltage terms."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from radialopt.models.curves import DEVIATION, INVERSE_SQUARE, OVER, SQUARED_DEVIATION, UNDER, Pieces
from radialopt.models.ranges.basics import SWEEP_ERROR, Range
from radialopt.validation.network import Goal
from radialopt.validation.reliability import RELIABILITY_TERMS
from radialopt.validation.sweep import TOLERANCE_PU

# The two parts of the cost. The first is capital and losses.
OUTLAY, INTERRUPTION = "outlay", "interruption"
CURVES = {
    "deviation": DEVIATION,
    "squared_deviation": SQUARED_DEVIATION,
    "greatest_deviation": DEVIATION,
    "inverse_stability": INVERSE_SQUARE,
}
GREATEST = frozenset({"greatest_deviation", "inverse_stability"})  # of their pieces; the others are sums
_LINEAR = "cost", "loss", "reactive_loss", "bought", "generation", "operations", "unserved"
STATED = frozenset({*_LINEAR, *CURVES, *RELIABILITY_TERMS})
ROUNDING = 1e-13  # of the powers that add up to what is bought


class Stated(NamedTuple):
    """A term as a linear expression, and another for the most by which the sweep's value differs from it."""

    value: Any
    error: Any = 0.0

    def least(self, weight: float) -> Any:
        """(V4) Of the sweep's value times a weight."""
        return weight * self.value - abs(weight) * self.error


def weights_of(goal: Goal) -> dict[str, float]:
    weights = {OUTLAY: goal.cost_weight, INTERRUPTION: goal.interruption_weight, **goal.weights}
    return {name: weight for name, weight in weights.items() if weight}


def caps_of(goal: Goal) -> dict[str, float]:
    caps = {OUTLAY: goal.max_cost, INTERRUPTION: goal.max_interruption, **goal.caps}
    return {name: cap for name, cap in caps.items() if cap < math.inf}


def sides_of(goal: Goal, name: str) -> list[int]:
    """On which a term needs lines."""
    weight = goal.weights.get(name, 0.0)
    return [UNDER] * (weight > 0 or name in goal.caps) + [OVER] * (weight < 0)


def pieces_of(name: str, voltage2: Range, across2: Range, at: NDArray) -> Pieces:
    """Those of a voltage term `at` some buses. `across2` is |z|² l of each bus's feed."""
    # (V3) The drops are as accurate as the currents.
    of_magnitude = min(2 * TOLERANCE_PU, SWEEP_ERROR * float(np.sqrt(across2.high).sum())) + 1e-15 * len(across2.high)
    low, high = voltage2.low[at], voltage2.high[at]
    error = 2 * of_magnitude * np.maximum(np.sqrt(high), high)
    if CURVES[name] is INVERSE_SQUARE:
        low, high, error = low - across2.high[at], high - across2.low[at], error + SWEEP_ERROR * across2.high[at]
    return Pieces(CURVES[name], low, high, error)


def voltages_left(pieces: Pieces) -> Range:
    """What a term's pieces say of the exact squared voltages. No v is less than its v − |z|² l."""
    high = pieces.high + (np.inf if pieces.curve is INVERSE_SQUARE else pieces.error)
    return Range(pieces.low - pieces.error, high)
