"""Raises the routing bound, by moving its prices along an average of the recent directions of ascent."""

import math

import numpy as np
from numpy.typing import NDArray

from radialopt.models.routing_bound import RoutingBound, routing_too_large
from radialopt.proofs.bracket import Bracket
from radialopt.proofs.engine import GO_ON, Engine, Proof, Search
from radialopt.proofs.features import features

_MOST_STEPS = 10_000
_PATIENCE = 20  # steps in vain, after which they are shortened
_FIRST_STRIDE, _LAST_STRIDE = 0.1, 1e-3  # shares of the step that would close the gap if the bound were linear
_NEWEST = 0.01, 0.1  # the least and the greatest weight of the newest direction in the average


def _search(proof: Proof) -> Search:
    if proof.formulation != "auto" or proof.is_planning:
        yield from routing_search(RoutingBound(proof.ranges()), proof.bracket)


def routing_search(routing: RoutingBound, bracket: Bracket) -> Search:
    """Until the bound stands still. It leaves out the voltage drops, so it seldom ends a proof."""
    prices = np.zeros(routing.prices)
    best = routing.at(prices)
    direction, stride, in_vain = best.ascent, _FIRST_STRIDE, 0
    for _ in range(_MOST_STEPS):
        bracket.raise_bound(min(best.bound, bracket.cutoff))
        if bracket.finished or stride < _LAST_STRIDE or not (length2 := _dot(direction, direction)) > 1e-12:
            break
        yield GO_ON
        aim = bracket.ceiling if bracket.ceiling < math.inf else best.bound + 0.2 * abs(best.bound)
        tried = prices + stride * (aim - best.bound) / length2 * direction
        tried[-1] = max(tried[-1], 0.0)
        trial = routing.at(tried)
        if not math.isfinite(trial.bound):
            break
        if trial.bound > best.bound + 1e-7 * abs(best.bound):
            best, prices, in_vain = trial, tried, 0
            stride = min(1.1 * stride, 2.0) if _dot(direction, trial.ascent) >= 0 else stride
            bracket.offer(routing.decode(trial))
        elif (in_vain := in_vain + 1) == _PATIENCE:
            stride, in_vain = 0.66 * stride, 0
        # The weight that makes the average shortest: at the best prices, the directions cancel.
        change = trial.ascent - direction
        direction = direction + np.clip(-_dot(direction, change) / (_dot(change, change) or 1.0), *_NEWEST) * change
        if bracket.ceiling == math.inf and np.abs(prices).max() > 1e100:  # no plan exists, as another search must show
            break


def _dot(left: NDArray, right: NDArray) -> float:
    """Without BLAS, whose threads cost more than they gain here."""
    return float(np.einsum("i,i", left, right))


ROUTING = Engine(
    "routing",
    _search,
    features(
        """PERIODS SOURCE_VOLTAGES RATIOS CONDUCTOR_CHOICE CAPITAL INTERRUPTIONS CAPACITIES SHARED_CAPACITIES
        SUBSTATION_PRICES FREE_LOSSES COST_CAPS"""
    ),
    routing_too_large,
    formulations=("routing",),
)
