"""A bound for planning routes and conductors, from tolls on each load's path. It needs no linear programme.

(P1) to (P5) are the equations of docs/theory/routing-bound.md. A name that ends in 2 is a square.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from radialopt.models.arcs import branch_of
from radialopt.models.ranges.basics import MARGIN, SWEEP_ERROR
from radialopt.models.ranges.whole import Ranges
from radialopt.validation.jit import Floats, Indices, inner_kernel, kernel, records
from radialopt.validation.network import DOWNSTREAM_LOAD, OPEN, Candidate, Grid, Network

_MOST_WORK = 30_000_000  # feeds × buses, for one bound
_MOST_BUSES = 1500  # the tolls take buses² numbers
# One way to feed a bus: an arc with a conductor. For loads of a total `size` and active power P, it costs at least
# capital + loss × size², and interrupts exposure × P. It carries no size above `most`.
FEED = records(tail="i8", branch="i8", option="i8", capital="f8", exposure="f8", loss="f8", most="f8")
Feeds = NDArray[np.void]
FeedRecord = np.record
LOAD = records(active="f8", along="f8")  # `along` the direction of the total load: its size
Loads = NDArray[np.void]
Load = np.record
_RIDER = records(bus="i8", active="f8", along="f8", toll="f8")  # a load that would pay `toll` to pass through a feed
_Riders = NDArray[np.void]


def routing_too_large(network: Network) -> str | None:
    grid = network.grid
    if len(grid.bus) > _MOST_BUSES or 2 * len(grid.option) * len(grid.bus) > _MOST_WORK:
        return "the case is too large for it"
    return None


class Tolled(NamedTuple):
    """The cheapest feed of every bus under some prices."""

    bound: float
    ascent: NDArray  # a direction in which the prices may raise the bound
    feeds: NDArray  # of each bus; -1 for a source


class RoutingBound:
    """Any vector of `prices` gives a bound: a toll for each bus and load, and last a price on the interruption cap."""

    def __init__(self, ranges: Ranges) -> None:
        self._grid = grid = ranges.grid
        load = _load_for_losses(grid) * ~ranges.arcs.is_source
        # (P1) A power is at least its part along any one direction, and such parts add up.
        self._loads = np.zeros(len(load), LOAD)
        # (P2) The net load passes the demand where generation draws power, as a store does when it charges.
        exposed = grid.bus["demand"] if grid.interrupted_power == DOWNSTREAM_LOAD else grid.bus["load"].real
        self._loads["active"] = exposed * ~ranges.arcs.is_source
        self._loads["along"] = np.maximum((load * np.exp(-1j * np.angle(load.sum()))).real, 0.0)
        by_bus = [_feeds_of(ranges, bus, self._loads["along"]) for bus in range(len(load))]
        self.feeds = np.array([feed for feeds in by_bus for feed in feeds], FEED)
        self._first = np.cumsum([0, *map(len, by_bus)])
        self._marginal = np.zeros(len(self.feeds))
        has_feed = np.diff(self._first) > 0
        self._substations = _least_for_substations(ranges) if (has_feed | ranges.arcs.is_source).all() else math.inf
        self._sources = grid.sources
        cap = grid.goal.max_interruption
        self._cap = cap * (1 + MARGIN) if 0 < cap < math.inf else 0.0  # else it gets no price
        self.prices = len(load) ** 2 + 1

    def at(self, prices: NDArray) -> Tolled:
        """(P3) The last price is what the whole cap is worth."""
        buses, worth = len(self._loads), max(float(prices[-1]), 0.0) if self._cap else 0.0
        tolls = prices[:-1].reshape(buses, buses).copy()
        tolls[self._sources] = 0.0  # so that a load's tolls add up to nothing along its path
        weight = self._grid.goal.interruption_weight + worth / (self._cap or 1.0)
        ascent, chosen = np.zeros(self.prices), np.full(buses, -1)
        imbalance = ascent[:-1].reshape(buses, buses)
        total, interruption = _cheapest_feeds(
            self.feeds, self._first, self._loads, tolls, weight, self._marginal, imbalance, chosen
        )
        imbalance[self._sources] = 0.0
        if self._cap and (worth or interruption > self._cap):
            ascent[-1] = interruption / self._cap - 1
        bound = total + self._substations - worth
        # Every term of a plan's cost is positive, so the sweep's error is a share of their sum.
        margin = SWEEP_ERROR * (abs(total) + worth) + 1e-14 * buses * np.abs(tolls).sum()
        return Tolled(bound - margin - 1e-14 * abs(bound) if bound < math.inf else bound, ascent, chosen)

    def decode(self, tolled: Tolled) -> Candidate:
        """The feeds as a plan, which need not be radial."""
        choice, feeds = np.full(len(self._grid.branch), OPEN, np.int16), self.feeds[tolled.feeds[tolled.feeds >= 0]]
        choice[feeds["branch"]] = feeds["option"]
        return Candidate(choice, self._grid.placed([]))


def _load_for_losses(grid: Grid) -> NDArray:
    """(P5) One load that loses no more than the periods do. It counts the heavy ones for more than the mean would."""
    if grid.is_steady or not grid.loss_price:
        return grid.bus["load"]
    total = np.concatenate([np.abs((load - generation).sum(axis=1)) for load, generation in grid.periods.loads()])
    share = grid.periods.period["loss_price"] / grid.loss_price
    weights, done, mixed = share * total / (math.sqrt(share @ total**2) or 1.0), 0, np.zeros(len(grid.bus), complex)
    for load, generation in grid.periods.loads():
        mixed += weights[done : (done := done + len(load))] @ (load - generation)
    return mixed


def _feeds_of(ranges: Ranges, bus: int, sizes: NDArray) -> list[tuple]:
    """(P2) A feed delivers at least the loads behind it, at no more than its head's highest voltage."""
    grid, arcs, feeds = ranges.grid, ranges.arcs, []
    for arc in arcs.into[bus]:
        branch, scale = grid.branch[branch_of(arc)], arcs.scale[arc]
        highest2 = max(ranges.arriving2.high[arc], ranges.limits2.low[bus])
        for index in range(branch["options"]):
            option = grid.option[branch["first_option"] + index]
            most = min(option["rating"] / scale * math.sqrt(highest2), sizes.sum()) * (1 + MARGIN)
            capital, loss = option["capital"], grid.loss_price * option["z"].real * scale**2 / highest2
            if most >= sizes[bus]:
                costs = grid.goal.cost_weight * capital, option["exposure"], grid.goal.cost_weight * loss
                feeds.append((arcs.tail[arc], branch_of(arc), index, *costs, most))
    return feeds


def _least_for_substations(ranges: Ranges) -> float:
    """Each source supplies its own load, and a lone source supplies all, in every period."""
    grid, total = ranges.grid, 0.0
    if grid.is_steady:
        peaks = np.abs([grid.bus["load"].sum()] if len(grid.sources) == 1 else grid.bus["load"][grid.sources])
    else:
        nets = (load - generation for load, generation in grid.periods.loads())
        carried = (net.sum(axis=1, keepdims=True) if len(grid.sources) == 1 else net[:, grid.sources] for net in nets)
        peaks = np.max([np.abs(each).max(axis=0) for each in carried], axis=0)
    for source, supplied in zip(grid.bus[grid.sources], peaks, strict=True):
        sizes = grid.size[source["first_size"] : source["end_size"]]
        adequate = sizes["capital"][sizes["capacity"] * (1 + MARGIN) >= supplied]
        if len(sizes) and not len(adequate):
            return math.inf
        total += min(adequate, default=0.0)
    return grid.goal.cost_weight * total


@inner_kernel
def _carried(feed: FeedRecord, marginal: float) -> float:
    """The size at which marginal × size passes the feed's losses by the most."""
    return feed.most if marginal >= 2 * feed.loss * feed.most else marginal / (2 * feed.loss)


@inner_kernel
def _least_cost(feed: FeedRecord, own: Load, riders: _Riders, weight: float, marginal: float) -> float:
    """(P4) Under a tangent of the losses, each other load rides where its toll pays for it. Any `marginal` is valid."""
    carried, exposure = _carried(feed, marginal), weight * feed.exposure
    cost = feed.capital + exposure * own.active + marginal * (own.along - carried) + feed.loss * carried**2
    for rider in riders:
        cost += min(0.0, exposure * rider.active + marginal * rider.along - rider.toll)
    return cost


@inner_kernel
def _best_marginal(feed: FeedRecord, own: Load, riders: _Riders, weight: float, scratch: Floats) -> float:
    """The marginal cost of losses at which the feed carries just the riders that pay it, found as a weighted median."""
    pays, sizes = scratch[0], scratch[1]
    count = 0
    for rider in riders:
        left = rider.toll - weight * feed.exposure * rider.active
        if left > 0 and rider.along > 0:
            pays[count], sizes[count] = left / rider.along, rider.along
            count += 1
    aboard, least = own.along, 0.0
    while count:
        pivot, more = pays[count // 2], 0.0
        for at in range(count):
            more += sizes[at] * (pays[at] >= pivot)
        is_too_many = aboard + more > _carried(feed, pivot)
        kept = 0
        for at in range(count):
            if pays[at] > pivot if is_too_many else pays[at] < pivot:
                pays[kept], sizes[kept] = pays[at], sizes[at]
                kept += 1
        count = kept
        if is_too_many:
            least = pivot
        else:
            aboard += more
    return max(least, 2 * feed.loss * aboard)


@kernel
def _find_riders(loads: Loads, tolls: Floats, tail: int, head: int, riders: _Riders) -> NDArray:
    """The loads that would pay to pass from `tail` to `head`, whose own loads have no choice."""
    count = 0
    for bus in range(len(loads)):
        if tolls[head, bus] > tolls[tail, bus] and bus != tail and bus != head:
            rider = riders[count]
            rider.bus, rider.active, rider.along = bus, loads[bus].active, loads[bus].along
            rider.toll = tolls[head, bus] - tolls[tail, bus]
            count += 1
    return riders[:count]


@kernel
def _cheapest_feeds(
    feeds: Feeds, first: Indices, loads: Loads, tolls: Floats, weight: float, marginal: Floats,
    imbalance: Floats, chosen: Indices,
) -> tuple[float, float]:  # fmt: skip
    """Sum each bus's cheapest feed, and the interruption costs of those. Note how far each load's path is broken."""
    total, interruption = 0.0, 0.0
    room, scratch = np.empty(len(loads), _RIDER), np.empty((2, len(loads)))
    for head in range(len(loads)):
        own, least, riders = loads[head], np.inf, room[:0]
        for index in range(first[head], first[head + 1]):
            feed = feeds[index]
            if index == first[head] or feed.tail != feeds[index - 1].tail:
                riders = _find_riders(loads, tolls, feed.tail, head, room)
            # The marginal cost of the last call mostly shows already that a feed is not the cheapest.
            if tolls[feed.tail, head] + _least_cost(feed, own, riders, weight, marginal[index]) < least:
                marginal[index] = _best_marginal(feed, own, riders, weight, scratch)
                cost = tolls[feed.tail, head] + _least_cost(feed, own, riders, weight, marginal[index])
                if cost < least:
                    least, chosen[head] = cost, index
        if chosen[head] < 0:
            continue
        total += least
        feed, price = feeds[chosen[head]], marginal[chosen[head]]
        imbalance[feed.tail, head] += 1.0
        interruption += feed.exposure * own.active
        riders, spare = _find_riders(loads, tolls, feed.tail, head, room), _carried(feed, price) - own.along
        for turn in range(2):  # those that only just pay share the room that the others leave
            for rider in riders:
                gain = 1 - (weight * feed.exposure * rider.active + price * rider.along) / rider.toll
                if abs(gain) <= 1e-9 if turn else gain > 1e-9:
                    share = min(max(spare / rider.along, 0.0), 1.0) if turn and rider.along > 0 else 1.0
                    spare -= share * rider.along
                    imbalance[feed.tail, rider.bus] += share
                    imbalance[head, rider.bus] -= share
                    interruption += share * feed.exposure * rider.active
    return total, interruption
