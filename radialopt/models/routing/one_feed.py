"""The least that one feed can cost under given prices, with a free choice of the loads on it."""

import math

import numpy as np
from numpy.typing import NDArray

from radialopt.models.routing.feeds import Feed
from radialopt.validation.jit import Floats, inlined_kernel, inner_kernel, records

# What may pass through a feed: the load of a `bus`, or else active or reactive losses. It pays `toll`, and has a `size`
# along the direction of the tangent. `stake` is the price of its voltage, and `left` its toll less all linear costs.
# With its `company` aboard, the feed's `drop` is at least this.
RIDER = records(
    bus="i8", power="c16", exposed="f8", toll="f8", size="f8", stake="f8", left="f8", company="c16", drop="f8"
)
Riders = NDArray[np.void]
Rider = np.record
# (P3) The feed costs `fixed` + `loss` × its squared current + `stake` × its head's squared voltage, and what its riders
# add. `size` is that of the loads that are sure to pass. `stakes` sums those of the riders, and
# `along` is the impedance along the tangent.
TERMS = records(fixed="f8", loss="f8", stake="f8", size="f8", stakes="f8", along="f8", most_tangent="f8")
Terms = np.record


@inlined_kernel
def dot(left: complex, right: complex) -> float:
    return left.real * right.real + left.imag * right.imag


@inlined_kernel
def tangent_at(terms: Terms, marginal: float) -> float:
    """(P4) The power over the squared voltage at which the losses have this marginal cost, or that at the rating."""
    return terms.most_tangent if marginal >= 2 * terms.loss * terms.most_tangent else marginal / (2 * terms.loss)


@inlined_kernel
def drop_rate(feed: Feed, terms: Terms, marginal: float) -> float:
    """(P5) The drop that riders pay for, over the head's squared voltage."""
    tangent = tangent_at(terms, marginal)
    steepness = max(terms.loss, marginal / (2 * terms.most_tangent))
    return 2 * tangent * terms.along - terms.stakes * dot(feed.z, feed.z) / steepness


@inlined_kernel
def pays_rate(feed: Feed, rider: Rider, rate: float) -> bool:
    """Or else its own drop. The choice must not depend on the voltage."""
    return rate * feed.high2 > max(rider.drop, 0.0)


@inner_kernel
def least_costs(feed: Feed, terms: Terms, riders: Riders, marginal: float) -> tuple[float, float]:
    """(P6) At the lowest and at the highest voltage. The lesser is a bound for any `marginal` from 0 on."""
    rate, steepness = drop_rate(feed, terms, marginal), max(terms.loss, marginal / (2 * terms.most_tangent))
    fixed = terms.fixed + marginal * terms.size - (steepness - terms.loss) * feed.most2
    slope = terms.stake - marginal * tangent_at(terms, marginal) / 2
    low, high = fixed + slope * feed.low2, fixed + slope * feed.high2
    for rider in riders:
        cost = marginal * rider.size - rider.left
        by_rate = pays_rate(feed, rider, rate)
        low += min(0.0, cost + rider.stake * (rate * feed.low2 if by_rate else rider.drop))
        high += min(0.0, cost + rider.stake * (rate * feed.high2 if by_rate else rider.drop))
    return low, high


@inner_kernel
def bids(feed: Feed, terms: Terms, riders: Riders, voltage2: float, bid: Floats) -> None:
    """The marginal cost up to which each rides, and the room that it takes; near the feed's last marginal cost."""
    rate = drop_rate(feed, terms, feed.marginal)
    rise = terms.along * voltage2 / terms.loss if feed.marginal < 2 * terms.loss * terms.most_tangent else 0.0
    for at in range(len(riders)):
        rider = riders[at]
        by_rate = pays_rate(feed, rider, rate)
        drop = rate * voltage2 - rise * feed.marginal if by_rate else rider.drop
        bid[1, at] = rider.size + rider.stake * rise * by_rate + 1e-100
        bid[0, at] = (rider.left - rider.stake * drop) / bid[1, at]


@inner_kernel
def _balance(terms: Terms, voltage2: float, bid: Floats, count: int) -> float:
    """The marginal cost at which the feed carries just the riders that pay it, found as a weighted median."""
    pays, sizes = bid[0], bid[1]
    aboard, least = terms.size + 0.0, 0.0
    while count > 0:
        pivot, more = max(pays[count // 2], 0.0), 0.0
        for at in range(count):
            more += sizes[at] * (pays[at] >= pivot)
        is_too_many = not pivot > 0 or aboard + more > tangent_at(terms, pivot) * voltage2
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
    return max(least, 2 * terms.loss * aboard / voltage2)


@inner_kernel
def best_marginal(feed: Feed, terms: Terms, riders: Riders, bid: Floats) -> tuple[float, float, float]:
    """About the one that gives the highest bound; that bound; and the squared voltage at which riders have bid."""
    bids(feed, terms, riders, feed.high2, bid)
    marginal = _balance(terms, feed.high2, bid, len(riders))
    low, high = least_costs(feed, terms, riders, marginal)
    if not high > low:
        return marginal, high, feed.high2
    bids(feed, terms, riders, feed.low2, bid)
    highest = _balance(terms, feed.low2, bid, len(riders))
    for _ in range(3):  # towards the marginal cost at which the voltage makes no difference
        square = marginal**2 + 4 * terms.loss * (high - low) / (feed.high2 - feed.low2)
        marginal = min(math.sqrt(max(square, 0.0)), highest)
        low, high = least_costs(feed, terms, riders, marginal)
        if marginal == highest and high >= low:
            break
    return marginal, min(low, high), feed.low2
