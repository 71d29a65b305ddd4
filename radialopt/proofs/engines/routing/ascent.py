"""Raises the routing bound, by moving its prices along an average of the recent directions of ascent."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from radialopt.models.routing.tolls import ACTIVE, Tolling, bound_at, row
from radialopt.validation.jit import Floats, inner_kernel, kernel, records

# `stride` is a share of the step that would reach the aim if the bound were linear.
PACE = records(stride="f8", in_vain="i8", steps="i8", patience="i8", least="f8", most="f8")


class Climb(NamedTuple):
    prices: Floats  # the best so far
    direction: Floats
    scale: Floats  # of each price's steps
    carried: NDArray[np.complex128]  # by each bus's feed, on average
    pace: NDArray[np.void]


@inner_kernel
def _average(tolling: Tolling, climb: Climb, ascent: Floats, weight: float) -> None:
    for at in range(len(ascent)):
        climb.direction[at] += weight * (ascent[at] - climb.direction[at])
    for feed in tolling.feeds:
        feed.share *= 1 - weight
    for at in range(len(tolling.bus)):
        bus = tolling.bus[at]
        if bus.chosen >= 0:
            tolling.feeds[bus.chosen].share += weight
            climb.carried[at] += weight * (bus.carried - climb.carried[at])


@kernel
def ascend(tolling: Tolling, climb: Climb, aim: float, cutoff: float, steps: int) -> float:
    """The volume algorithm. Returns the bound at the prices that it leaves in `climb`."""
    prices, direction, scale, pace = climb.prices, climb.direction, climb.scale, climb.pace[0]
    tried, ascent, signed = np.empty(len(prices)), np.empty(len(prices)), row(len(tolling.bus), ACTIVE)
    best = bound_at(tolling, prices, ascent, False)
    if not pace.steps:
        _average(tolling, climb, ascent, 1.0)
    for _ in range(steps):
        length2 = 0.0
        for at in range(signed, len(prices)):
            if prices[at] == 0 and direction[at] < 0:
                direction[at] = 0.0
        for at in range(len(prices)):
            length2 += scale[at] * direction[at] ** 2
        if best >= cutoff or not length2 > 1e-12:
            break
        step = pace.stride * (aim - best) / length2
        for at in range(len(prices)):
            tried[at] = prices[at] + step * scale[at] * direction[at]
        for at in range(signed, len(prices)):
            tried[at] = max(tried[at], 0.0)
        bound = bound_at(tolling, tried, ascent, False)
        if not abs(bound) < np.inf:
            break
        for at in range(signed, len(prices)):
            if tried[at] == 0 and ascent[at] < 0:
                ascent[at] = 0.0
        agreement = steepness2 = 0.0
        for at in range(len(prices)):
            agreement += scale[at] * direction[at] * ascent[at]
            steepness2 += scale[at] * ascent[at] ** 2
        pace.steps, pace.in_vain = pace.steps + 1, pace.in_vain + 1
        if bound > best:
            best, pace.in_vain = bound, 0
            pace.stride = min(1.1 * pace.stride, 2.0) if agreement >= 0 else pace.stride
            for at in range(len(prices)):
                prices[at] = tried[at]
        elif pace.in_vain == pace.patience:
            pace.stride, pace.in_vain = 0.66 * pace.stride, 0
        # The weight that makes the average shortest: at the best prices, the directions cancel.
        weight = (length2 - agreement) / max(length2 - 2 * agreement + steepness2, 1e-300)
        _average(tolling, climb, ascent, min(max(weight, pace.least), pace.most))
    return best
