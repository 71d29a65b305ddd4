"""The bound that a vector of prices gives on the plans of a scope, and the direction in which it rises."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from radialopt.models.ranges.basics import SWEEP_ERROR
from radialopt.models.routing.feeds import Feed, Feeds, Routing
from radialopt.models.routing.one_feed import (
    RIDER,
    TERMS,
    Riders,
    Terms,
    best_marginal,
    bids,
    dot,
    drop_rate,
    least_costs,
    pays_rate,
    tangent_at,
)
from radialopt.models.routing.paths import companions
from radialopt.models.routing.scope import Scope
from radialopt.validation.jit import Complexes, Floats, Indices, inlined_kernel, inner_kernel, lean_kernel, records

# The prices are one vector: a row of tolls for each bus, then these rows, each with a price for each bus, and then a
# price for each cap. All but the tolls are at least 0. The root has none, and no load pays a toll at its own bus.
ACTIVE, REACTIVE, VOLTAGE, CAPS = range(4)
# The loads that are sure to pass are gated[first_gated:end_gated]. The last two fields tell of the latest bound: the
# feed that the bus chose, and the power at which the tangent would have been exact.
_BUS = records(
    load="c16", exposed="f8", lost="c16", direction="c16", first_gated="i8", end_gated="i8", first_way="i8",
    end_way="i8", chosen="i8", carried="c16",
)  # fmt: skip
_WAY = records(first_feed="i8", end_feed="i8", first_free="i8", end_free="i8")  # the other loads that may ride


class Tolling(NamedTuple):
    """A scope as the kernels read it, with their working space."""

    bus: NDArray[np.void]
    way: NDArray[np.void]
    feeds: Feeds
    gated: Indices
    free: Indices
    company: Complexes  # of each of those
    caps: Floats  # 0 for one that has no price
    in_shunts: float
    top2: float
    interruption_weight: float
    exposes_losses: bool
    riders: Riders
    terms: NDArray[np.void]
    bid: Floats


def tolling_of(routing: Routing, scope: Scope, directions: NDArray) -> Tolling:
    """`directions` are those of each bus's tangent: any will do, with no negative part."""
    buses, heads = len(routing.load), scope.ways["head"]
    bus, way = np.zeros(buses, _BUS), np.zeros(len(heads), _WAY)
    ends = scope.ways["tail"].copy(), heads.copy()
    active, reactive = (
        companions(*ends, scope.passes, part(scope.load).copy()).T[heads] for part in (np.real, np.imag)
    )
    gates, gated = np.nonzero(scope.passes)
    rides, free = is_free = np.nonzero(scope.may_ride & ~scope.passes[heads] & (active < np.inf))
    lists = (bus, "gated", gates), (bus, "way", heads), (way, "feed", scope.way_of), (way, "free", rides)
    for table, name, owners in lists:
        edges = np.searchsorted(owners, np.arange(len(table) + 1))
        table[f"first_{name}"], table[f"end_{name}"] = edges[:-1], edges[1:]
    bus["load"], bus["exposed"], bus["lost"] = scope.load, routing.exposed.clip(0.0), scope.lost
    bus["direction"], bus["chosen"] = np.exp(1j * np.angle(directions).clip(0.0, np.pi / 2)), -1
    weight = float(routing.grid.goal.interruption_weight)
    return Tolling(
        bus, way, scope.feeds, gated.copy(), free.copy(), active[is_free] + 1j * reactive[is_free],
        np.where(np.isfinite(routing.caps), routing.caps, 0.0),
        float(scope.in_shunts), routing.top2, weight, bool(routing.exposes_losses),
        np.zeros(buses + 2, RIDER), np.zeros(1, TERMS), np.zeros((2, buses + 2)),
    )  # fmt: skip


def priced(routing: Routing) -> NDArray[np.bool_]:
    """Which prices may differ from 0."""
    is_fed = np.arange(routing.root + 1) < routing.root
    tolls = np.outer(is_fed, is_fed) & ~np.eye(len(is_fed), dtype=bool)
    return np.concatenate(
        [tolls.ravel(), np.tile(is_fed & routing.operating.has_load_flow, CAPS), np.isfinite(routing.caps)]
    )


@inlined_kernel
def row(buses: int, name: int) -> int:
    """Where these prices start."""
    return buses * (buses + name)


@inlined_kernel
def _greatest_rise(tolling: Tolling, way: int) -> float:
    """Of the squared voltage along a way, where power can flow back."""
    rise = 0.0
    for index in range(tolling.way[way].first_feed, tolling.way[way].end_feed):
        rise = max(rise, -2 * dot(tolling.feeds[index].z, tolling.feeds[index].sure))
    return rise


@inner_kernel
def _board(tolling: Tolling, prices: Floats, way: int) -> tuple[int, float, float]:
    """List the riders that would pay to pass. Returns their number, and the tolls and stakes of the sure loads."""
    buses, riders, own = len(tolling.bus), tolling.riders, tolling.way[way]
    feed = tolling.feeds[own.first_feed]
    head, stakes = tolling.bus[feed.head], prices[row(buses, VOLTAGE) :]
    after, before = prices[feed.head * buses :], prices[feed.tail * buses :]
    count, tolls, staked, rise = 0, 0.0, 0.0, _greatest_rise(tolling, way)
    for at in range(own.first_free, own.end_free):
        load = np.uint32(tolling.free[at])
        toll = after[load] - before[load] - stakes[load] * feed.step
        if toll + stakes[load] * rise > 0:
            rider, bus = riders[count], tolling.bus[load]
            rider.bus, rider.power, rider.exposed, rider.toll = load, bus.load, bus.exposed, toll
            rider.size, rider.stake, rider.company = dot(bus.load, head.direction), stakes[load], tolling.company[at]
            count += 1
    for part in (ACTIVE, REACTIVE):
        lost = complex(head.lost.real, 0.0) if part == ACTIVE else complex(0.0, head.lost.imag)
        toll = (prices[row(buses, part) + feed.head] - prices[row(buses, part) + feed.tail]) * (lost.real + lost.imag)
        if toll > 0:
            rider = riders[count]
            rider.bus, rider.power, rider.toll, rider.stake, rider.company = -1, lost, toll, 0.0, 0j
            rider.size, rider.exposed = dot(lost, head.direction), lost.real * tolling.exposes_losses
            count += 1
    for at in range(head.first_gated, head.end_gated):
        load = np.uint32(tolling.gated[at])
        tolls, staked = tolls + after[load] - before[load], staked + stakes[load]
    return count, tolls, staked


@inner_kernel
def _set_terms(tolling: Tolling, prices: Floats, feed: Feed, riders: Riders, tolls: float, staked: float) -> Terms:
    """(P3)"""
    buses, head, terms, z = len(tolling.bus), tolling.bus[feed.head], tolling.terms[0], feed.z
    caps = prices[row(buses, CAPS) :]
    exposure = (tolling.interruption_weight + caps[0]) * feed.exposure
    upstream = complex(prices[row(buses, ACTIVE) + feed.tail], prices[row(buses, REACTIVE) + feed.tail])
    terms.loss = feed.loss + exposure * z.real * tolling.exposes_losses + dot(upstream, z) + staked * dot(z, z)
    terms.stake, terms.size = prices[row(buses, VOLTAGE) + feed.head], dot(feed.sure, head.direction)
    terms.along, terms.stakes = dot(z, head.direction), 0.0
    terms.most_tangent = np.sqrt(feed.most2 / feed.high2)
    terms.fixed = feed.capital + caps[1] * feed.is_feeder + caps[2] * feed.is_new - tolls
    terms.fixed += exposure * feed.exposed + staked * (feed.step + 2 * dot(z, feed.sure))
    for rider in riders:
        rider.left = rider.toll - exposure * rider.exposed - 2 * staked * dot(z, rider.power)
        rider.drop = 2 * dot(z, feed.sure + rider.company)
        terms.stakes += rider.stake
    return terms


@inner_kernel
def _ride(tolling: Tolling, prices: Floats, way: int, feed: Feed, marginal: float, bid2: float, ascent: Floats) -> None:
    """Load the chosen feed, and add to `ascent` by how much that breaks each priced rule."""
    buses, head, bid, z = len(tolling.bus), tolling.bus[feed.head], tolling.bid, feed.z
    count, tolls, staked = _board(tolling, prices, way)
    riders = tolling.riders[:count]
    terms = _set_terms(tolling, prices, feed, riders, tolls, staked)
    bids(feed, terms, riders, bid2, bid)
    tangent, aboard = tangent_at(terms, marginal), terms.size
    for at in range(count):
        aboard += bid[1, at] * (bid[0, at] > marginal * (1 + 1e-9))
    for at in range(count):  # those that only just pay share the room that the others leave
        share = 1.0 if bid[0, at] > marginal * (1 + 1e-9) else 0.0
        if not share and bid[0, at] >= marginal * (1 - 1e-9):
            share = min(max((tangent * bid2 - aboard) / bid[1, at], 0.0), 1.0)
            aboard += share * bid[1, at]
        bid[0, at] = share
    voltage2 = min(max(aboard / tangent, feed.low2), feed.high2) if tangent else feed.low2
    rate, power, lost, exposed, stakes = drop_rate(feed, terms, marginal), feed.sure, 0j, feed.exposed, 0.0
    after, before, voltages = ascent[feed.head * buses :], ascent[feed.tail * buses :], ascent[row(buses, VOLTAGE) :]
    for at in range(count):
        rider, share = riders[at], bid[0, at]
        power, exposed = power + share * rider.power, exposed + share * rider.exposed
        by_rate = pays_rate(feed, rider, rate)
        stakes += share * rider.stake * by_rate
        if rider.bus < 0:
            lost += share * rider.power
        elif share:
            before[rider.bus] += share
            after[rider.bus] -= share
            voltages[rider.bus] += share * (feed.step + (rate * voltage2 if by_rate else rider.drop))
    current2 = dot(power, power) / voltage2
    drop = feed.step + 2 * dot(z, power) + dot(z, z) * current2
    for at in range(head.first_gated, head.end_gated):
        load = np.uint32(tolling.gated[at])
        before[load] += 1.0
        after[load] -= 1.0
        voltages[load] += drop
    voltages[feed.head] += voltage2 - tolling.top2
    ascent[row(buses, ACTIVE) + feed.tail] += lost.real + z.real * current2
    ascent[row(buses, REACTIVE) + feed.tail] += lost.imag + z.imag * current2
    ascent[row(buses, ACTIVE) + feed.head] -= lost.real
    ascent[row(buses, REACTIVE) + feed.head] -= lost.imag
    ascent[row(buses, CAPS)] += feed.exposure * (exposed + z.real * current2 * tolling.exposes_losses)
    ascent[row(buses, CAPS) + 1] += feed.is_feeder
    ascent[row(buses, CAPS) + 2] += feed.is_new
    head.carried = power + (z * (stakes * voltage2 / terms.loss) if terms.loss else 0j)


@lean_kernel
def bound_at(tolling: Tolling, prices: Floats, ascent: Floats, solves_all: bool) -> float:
    """(P2) Each bus takes its cheapest feed. Unless it `solves_all`, the `cost` of the others is only a rough bound."""
    buses, total, size = len(tolling.bus), tolling.in_shunts, 0.0
    for at in range(len(prices)):
        ascent[at], size = 0.0, size + abs(prices[at])
    repaid = 0.0
    for cap in range(len(tolling.caps)):
        repaid += prices[row(buses, CAPS) + cap] * tolling.caps[cap]
        ascent[row(buses, CAPS) + cap] = -tolling.caps[cap]
    for head in range(buses):
        bus, least, best_way, marginal, bid2 = tolling.bus[head], np.inf, -1, 0.0, 0.0
        for way in range(bus.first_way, bus.end_way):
            count, tolls, staked = _board(tolling, prices, way)
            riders = tolling.riders[:count]
            for index in range(tolling.way[way].first_feed, tolling.way[way].end_feed):
                feed = tolling.feeds[index]
                terms = _set_terms(tolling, prices, feed, riders, tolls, staked)
                # The marginal cost of the last call mostly shows already that a feed is not the cheapest.
                low, high = least_costs(feed, terms, riders, feed.marginal)
                feed.cost = min(low, high)
                if solves_all or not feed.cost >= least:
                    own, feed.cost, voltage2 = best_marginal(feed, terms, riders, tolling.bid)
                    if not feed.cost > -np.inf:
                        return -np.inf
                    if feed.cost < least:  # it keeps the marginal cost at which its riders have bid, until they ride
                        if best_way >= 0:
                            tolling.feeds[bus.chosen].marginal = marginal
                        least, best_way, bus.chosen, marginal, bid2 = feed.cost, way, index, own, voltage2
                    else:
                        feed.marginal = own
        if best_way >= 0:
            _ride(tolling, prices, best_way, tolling.feeds[bus.chosen], marginal, bid2, ascent)
            tolling.feeds[bus.chosen].marginal = marginal
            total, repaid = total + least, repaid + prices[row(buses, VOLTAGE) + head] * tolling.top2
    # Every term of a plan's cost is positive, so the sweep's error is a share of their sum.
    margin = SWEEP_ERROR * (abs(total) + abs(repaid)) + 1e-14 * buses * size
    return total - repaid - margin if total < np.inf else total


@lean_kernel
def extras_at(tolling: Tolling, prices: Floats, extra: Floats) -> None:
    """(P8) After `bound_at` has solved all feeds: what each load adds to the bound by riding each way.

    Each feed's `cost` becomes its excess over the cheapest.
    """
    buses, caps = len(tolling.bus), prices[row(len(tolling.bus), CAPS) :]
    stakes = prices[row(buses, VOLTAGE) :]
    for bus in tolling.bus:
        least, staked = tolling.feeds[bus.chosen].cost if bus.chosen >= 0 else 0.0, 0.0
        for at in range(bus.first_gated, bus.end_gated):
            staked += stakes[tolling.gated[at]]
        for way in range(bus.first_way, bus.end_way):
            own, cheapest = tolling.way[way], np.inf
            for index in range(own.first_feed, own.end_feed):
                feed = tolling.feeds[index]
                feed.cost -= least
                cheapest = min(cheapest, feed.cost)
                exposure = (tolling.interruption_weight + caps[0]) * feed.exposure
                price = feed.marginal * bus.direction + 2 * staked * feed.z
                for at in range(own.first_free, own.end_free):
                    load = tolling.free[at]
                    toll = (
                        prices[feed.head * buses + load] - prices[feed.tail * buses + load] - stakes[load] * feed.step
                    )
                    cost = dot(price, tolling.bus[load].load) + exposure * tolling.bus[load].exposed - toll
                    cost += stakes[load] * min(2 * dot(feed.z, feed.sure + tolling.company[at]), 0.0)
                    extra[way, load] = min(extra[way, load], feed.cost + max(cost, 0.0))
            for at in range(bus.first_gated, bus.end_gated):
                extra[way, tolling.gated[at]] = cheapest
