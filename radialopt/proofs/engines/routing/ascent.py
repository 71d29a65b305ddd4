"""Raises the routing bound, by moving its prices along an average of the recent directions of ascent."""

import copy
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from radialopt.models.routing.feeds import Routing
from radialopt.models.routing.tolls import ACTIVE, REACTIVE, VOLTAGE, Tolling, bound_at, priced, row
from radialopt.validation.jit import Complexes, Floats, inner_kernel, kernel, records

# `stride` is a share of the step that would reach the aim if the bound were linear.
_PACE = records(stride="f8", in_vain="i8", steps="i8")
_FIRST_STRIDE, _FRESH_STRIDE, _PATIENCE = 0.1, 0.02, 20
_LEAST_WEIGHT, _MOST_WEIGHT = 0.01, 0.1  # of the latest direction in the average
_LOSS_SCALE, _VOLTAGE_SCALE = 3.0, 100.0  # of their steps, beside those of the tolls
_MOST_BOOST, _MOST_RESTLESS_STEPS = 1e6, 6000


class Climb(NamedTuple):
    """What a node hands on to its parts."""

    prices: Floats  # the best so far
    direction: Floats
    carried: Complexes  # by each bus's feed, on average
    boost: Floats  # on the steps of the prices of voltages and caps


def first_climb(routing: Routing) -> Climb:
    prices, buses = np.zeros(len(priced(routing))), len(routing.load)
    boost = np.ones(len(prices) - row(buses, VOLTAGE))
    return Climb(prices, prices.copy(), np.full(buses, routing.load.mean()), boost)


class Climber:
    """A limit that binds needs a price many orders above the tolls. So a price that keeps rising takes longer steps."""

    def __init__(self, routing: Routing, climb: Climb, is_first: bool) -> None:
        self._routing, self._is_first, self._is_priced = routing, is_first, priced(routing)
        self.climb, self._pace = copy.deepcopy(climb), np.zeros(1, _PACE)
        self._pace["stride"], self.is_restless = _FIRST_STRIDE, False

    def ascend(self, tolling: Tolling, aim: float, cutoff: float, steps: int) -> float:
        """Returns the bound at the prices that it leaves in `climb`."""
        climb, last = self.climb, slice(-len(self.climb.boost), None)
        now, earlier = climb.prices[last], climb.prices[last].copy()
        bound = _ascend(tolling, climb, self._scale(tolling), self._pace, float(aim), float(cutoff), steps)
        is_rising = (climb.direction[last] > 0) & (now > 1.2 * earlier)
        climb.boost[:] = (climb.boost * np.where(is_rising, 3.0, np.where(now < earlier, 0.5, 1.0))).clip(
            1, _MOST_BOOST
        )
        self.is_restless = self._is_first and bool(is_rising.any() and self._pace["steps"][0] < _MOST_RESTLESS_STEPS)
        if self.is_restless:
            self._pace["stride"] = self._pace["stride"].clip(_FRESH_STRIDE)
        return bound

    def _scale(self, tolling: Tolling) -> Floats:
        """Of each price's steps. A load with high tolls, such as one at the lowest voltage, moves them faster."""
        routing, climb, feeds, buses = self._routing, self.climb, tolling.feeds, len(tolling.bus)
        highest = np.abs(climb.prices[: buses**2]).reshape(buses, buses).max(axis=0)
        tolls = np.tile((highest / (np.median(highest) or 1.0)).clip(1.0, _MOST_BOOST), buses)
        losses = np.bincount(feeds["head"], feeds["share"] * feeds["marginal"], buses) * np.abs(climb.carried)
        voltages = _VOLTAGE_SCALE * (losses / (losses.mean() or 1.0) + 0.05)
        load = max(np.abs(routing.load).mean(), 1e-30)
        exposure = max(abs(routing.feeds["exposure"].mean() * routing.exposed.mean()), 1e-30)
        scale = np.concatenate([tolls, np.full(2 * buses, _LOSS_SCALE / load**2), voltages, [exposure**-2, 1.0, 1.0]])
        scale[-len(climb.boost) :] *= climb.boost
        return scale * self._is_priced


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


@inner_kernel
def _scaled(tolling: Tolling, scale: Floats, direction: Floats, move: Floats) -> float:
    """The move for a direction, and their product. The price of losses at a bus takes along those behind it.

    Those prices add up along a feeder, so each alone would take thousands of steps to settle.
    """
    buses = len(tolling.bus)
    for at in range(len(move)):
        move[at] = scale[at] * direction[at]
    for first in (row(buses, ACTIVE), row(buses, REACTIVE)):
        for at in range(buses):
            move[first + at] = 0.0
        for head in range(buses):
            bus, behind = tolling.bus[head], 0.0
            for at in range(bus.first_gated, bus.end_gated):
                behind += direction[first + tolling.gated[at]]
            for at in range(bus.first_gated, bus.end_gated):
                move[first + tolling.gated[at]] += scale[first + head] * behind / (bus.end_gated - bus.first_gated)
    product = 0.0
    for at in range(len(move)):
        product += move[at] * direction[at]
    return product


@kernel
def _ascend(
    tolling: Tolling, climb: Climb, scale: Floats, paces: NDArray, aim: float, cutoff: float, steps: int
) -> float:
    """The volume algorithm."""
    prices, direction, pace = climb.prices, climb.direction, paces[0]
    tried, ascent, signed = np.empty(len(prices)), np.empty(len(prices)), row(len(tolling.bus), ACTIVE)
    move = np.empty(len(prices))
    best = bound_at(tolling, prices, ascent, False)
    if not pace.steps:
        _average(tolling, climb, ascent, 1.0)
    for _ in range(steps):
        for at in range(signed, len(prices)):
            if prices[at] == 0 and direction[at] < 0:
                direction[at] = 0.0
        length2 = _scaled(tolling, scale, direction, move)
        if best >= cutoff or not length2 > 1e-12:
            break
        step = pace.stride * (aim - best) / length2
        for at in range(len(prices)):
            tried[at] = prices[at] + step * move[at]
        for at in range(signed, len(prices)):
            tried[at] = max(tried[at], 0.0)
        bound = bound_at(tolling, tried, ascent, False)
        if not abs(bound) < np.inf:
            break
        for at in range(signed, len(prices)):
            if tried[at] == 0 and ascent[at] < 0:
                ascent[at] = 0.0
        agreement = 0.0
        for at in range(len(prices)):
            agreement += move[at] * ascent[at]
        steepness2 = _scaled(tolling, scale, ascent, move)
        pace.steps, pace.in_vain = pace.steps + 1, pace.in_vain + 1
        if bound > best:
            best, pace.in_vain = bound, 0
            pace.stride = min(1.1 * pace.stride, 2.0) if agreement >= 0 else pace.stride
            for at in range(len(prices)):
                prices[at] = tried[at]
        elif pace.in_vain == _PATIENCE:
            pace.stride, pace.in_vain = 0.66 * pace.stride, 0
        # The weight that makes the average shortest: at the best prices, the directions cancel.
        weight = (length2 - agreement) / max(length2 - 2 * agreement + steepness2, 1e-300)
        _average(tolling, climb, ascent, min(max(weight, _LEAST_WEIGHT), _MOST_WEIGHT))
    return best
