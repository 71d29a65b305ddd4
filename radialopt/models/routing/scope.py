"""The plans that a part of the search still holds, and what follows for their paths, flows and voltages."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from radialopt.models.arcs import branch_of, reverse
from radialopt.models.ranges.basics import MARGIN, Range
from radialopt.models.routing.feeds import Feeds, Routing
from radialopt.models.routing.paths import bar_detours, find_gates, from_the_root
from radialopt.models.routing.peak import carry_peak
from radialopt.validation.jit import Flags, Floats, Indices


class Scope(NamedTuple):
    """Its plans use only these feeds. A *way* is an arc that has some, and the ways are in the order of the feeds."""

    feeds: Feeds
    may_ride: Flags  # for each way and load
    passes: Flags  # for each bus and load: whether the load's path is sure to pass the bus
    lost: NDArray  # behind each bus, at most
    load: NDArray  # the positive parts of what each bus draws at least, with its shunts
    in_shunts: float = 0.0  # the least cost of what the branches' shunts lose

    @property
    def way_of(self) -> Indices:
        """For each feed."""
        return np.cumsum(_starts(self.feeds["arc"])) - 1

    @property
    def ways(self) -> Feeds:
        """The first feed of each."""
        return self.feeds.compress(_starts(self.feeds["arc"]))

    @property
    def is_one_plan(self) -> bool:
        return bool(_starts(self.feeds["head"]).all())

    def only(self, kept: Flags) -> "Scope":
        has_feed = np.bincount(self.way_of[kept], minlength=len(self.may_ride)) > 0
        return self._replace(feeds=self.feeds.compress(kept), may_ride=self.may_ride[has_feed])


def _starts(values: NDArray) -> Flags:
    is_new = np.ones(len(values), bool)
    is_new[1:] = values[1:] != values[:-1]
    return is_new


def whole_scope(routing: Routing) -> Scope:
    """It is to be `narrowed`."""
    feeds, arcs, powers, buses = routing.feeds.copy(), routing.arcs, routing.ranges.powers, np.arange(routing.root + 1)
    lost = arcs.highest_into(powers.active_loss) + 1j * arcs.highest_into(powers.reactive_loss.high)
    lost[arcs.is_source] = complex(np.inf, np.inf)
    ways = feeds[_starts(feeds["arc"])]
    leaves_out = (ways["tail"] == routing.root) & arcs.may_die[ways["head"]]
    may_ride = np.where(leaves_out[:, None], buses == ways["head"][:, None], buses < routing.root)
    lost = np.append(lost, 0) if routing.operating.has_load_flow else np.zeros(len(buses), complex)
    return Scope(feeds, may_ride, np.diag(buses < routing.root), lost, routing.load)


def narrowed(routing: Routing, scope: Scope, slack: float = np.inf, extra: Floats | None = None) -> Scope | None:
    """Without what no plan can use, or None if no plan is left.

    (P8) A plan costs at least a bound, plus the `cost` by which its feeds pass the cheapest, plus the `extra` of one
    load on each way of its path. Plans for which these add up to the `slack` are left out.
    """
    while np.count_nonzero(_starts(scope.feeds["head"])) == routing.root:
        feeds, ways, may_ride, passes = scope.feeds, scope.ways, scope.may_ride.copy(), np.zeros_like(scope.passes)
        tail, head = ways["tail"].copy(), ways["head"].copy()
        reach = bar_detours(tail, head, may_ride, np.zeros(may_ride.shape) if extra is None else extra, slack)
        if not find_gates(tail, head, may_ride, passes):
            return None
        may_ride &= ~passes.T[tail]  # a bus that lies before a way is not behind it
        kept = (~(passes[head] & ~may_ride).any(axis=1) & _keep_closed(ways))[scope.way_of]
        if extra is not None:
            kept &= reach[feeds["tail"], feeds["head"]] + feeds["cost"] < slack
        scope, extra = scope._replace(feeds=feeds.copy(), may_ride=may_ride, passes=passes), None
        if kept.all():
            scope, kept = _with_ranges(routing, scope)
            if kept.all():
                return scope
        scope = scope.only(kept)
    return None


def _keep_closed(ways: Feeds) -> Flags:
    """A branch that must stay closed, and has one way left, is the feed of that way's head."""
    if not (is_forced := ways["is_held"]).any():
        return ~is_forced
    is_forced = is_forced & ~np.isin(reverse(ways["arc"]), ways["arc"])
    return np.bincount(ways["head"], is_forced)[ways["head"]] == is_forced


def _with_ranges(routing: Routing, scope: Scope) -> tuple[Scope, Flags]:
    """(P7) Narrows the feeds' ranges in place, and tells which can carry the loads that are sure to pass."""
    feeds, way_of, ways, may_ride = scope.feeds, scope.way_of, scope.ways, scope.may_ride
    tail, head, z, gain2 = feeds["tail"], feeds["head"], feeds["z"], feeds["gain2"]
    first = np.flatnonzero(_starts(head))

    def of_buses(pick: np.ufunc, values: NDArray, at_root: float = 0.0) -> NDArray:
        return np.append(pick.reduceat(values, first), at_root)

    def at_least(amount: NDArray) -> NDArray:
        """Of its sum over the loads on each feed."""
        sure, spare = _summed(scope.passes, positive := _positive(amount))[head], amount - positive
        return sure + _summed(may_ride, spare)[way_of] if spare.any() else sure

    def drop(power: NDArray, current2: NDArray) -> NDArray:
        return 2 * (z.conjugate() * power).real + np.abs(z) ** 2 * current2

    low2, high2 = of_buses(np.minimum, feeds["low2"], routing.top2), of_buses(np.maximum, feeds["high2"], routing.top2)
    load, in_shunts = _draws(routing, ways, Range(low2, high2))
    scope = scope._replace(load=_positive(load.low), in_shunts=in_shunts)
    feeds["sure"], feeds["exposed"] = least, _ = at_least(load.low), at_least(routing.exposed)
    least2 = np.abs(_positive(least)) ** 2
    if not routing.operating.has_load_flow:
        return scope, least2 <= feeds["most2"] * feeds["high2"]
    steps = (1 - gain2) * np.array([low2[tail], high2[tail]])
    feeds["step"] = steps.min(axis=0)
    may_pass = np.zeros_like(scope.passes)
    may_pass[:-1] = np.logical_or.reduceat(may_ride, np.flatnonzero(_starts(ways["head"])))
    loads, lost, others = -at_least(-load.high), scope.lost, may_pass & ~np.eye(len(may_pass), dtype=bool)
    for _ in range(2):  # currents narrow losses, which narrow currents
        farthest = np.maximum((loads + lost[head]).view(float), -least.view(float))
        most2 = np.minimum(feeds["most2"], (farthest[::2] ** 2 + farthest[1::2] ** 2) / feeds["low2"] * (1 + MARGIN))
        own = of_buses(np.maximum, z.real * most2) + 1j * of_buses(np.maximum, z.imag * most2)
        lost = np.minimum(lost.view(float), _summed(others, own).view(float)).view(complex)
    least_drop, most_drop = drop(least, least2 / feeds["high2"]), drop(loads + lost[head], most2)
    of_ways = np.minimum.reduceat(feeds["step"] + least_drop, np.flatnonzero(_starts(way_of)))
    lengths = np.where(may_ride, of_ways[:, None], np.inf)
    shortest = from_the_root(ways["tail"].copy(), ways["head"].copy(), lengths).diagonal()
    longest = _summed(may_pass.T, of_buses(np.maximum, steps.max(axis=0) + most_drop).clip(0.0))
    high2, low2 = np.minimum(high2, routing.top2 - shortest), np.maximum(low2, routing.top2 - longest)
    feeds["high2"] = np.minimum(feeds["high2"], np.minimum(high2[head], gain2 * high2[tail] - least_drop) + MARGIN)
    feeds["low2"] = np.maximum(feeds["low2"], np.maximum(low2[head], gain2 * low2[tail] - most_drop) - MARGIN)
    kept = (feeds["low2"] <= feeds["high2"]) & (least2 <= feeds["most2"] * feeds["high2"])
    if (share := routing.operating.of_peak) < 1:
        order = np.argsort(scope.passes.sum(axis=0)[:-1])
        limit2 = routing.ranges.limits2.low.clip(max=routing.top2)  # a bus that is left out has the root's voltage
        kept &= carry_peak(feeds, np.append(first, len(feeds)), scope.passes, order, limit2, routing.top2, share)
    return scope._replace(lost=lost), kept


def _draws(routing: Routing, ways: Feeds, voltage2: Range) -> tuple[Range, float]:
    """What each bus draws with its shunts, and the least cost of what those of the branches lose."""
    if not routing.has_shunts:
        return Range(routing.load, routing.load), 0.0
    grid, arcs, operating, count = routing.grid, routing.arcs, routing.operating, routing.root
    voltage2 = Range(*(each[:count] for each in (voltage2 if operating.has_load_flow else routing.ranges.voltage2)))
    is_only = np.bincount(ways["head"])[ways["head"]] == 1
    may_close, must_close = (
        np.bincount(branch_of(ways["arc"]), counted, len(grid.branch) + count)[: len(grid.branch)] > 0
        for counted in (None, is_only)
    )
    may_close, may_open = np.repeat(may_close, 2)[:, None], np.repeat(routing.may_open & ~must_close, 2)[:, None]
    when_open = np.repeat(grid.branch["open_shunt"], 2) * (np.repeat(grid.branch["live_bus"], 2) == arcs.tail)
    closed, opened = (each.conjugate().view(float).reshape(-1, 2) for each in (arcs.tail_shunt, when_open))
    states = np.array([np.where(may_close, closed, opened), np.where(may_open, opened, closed)])
    own, ends = grid.bus["shunt"].conjugate().view(float).reshape(-1, 2), []
    for pick in (np.minimum, np.maximum):
        np.add.at(of_branches := np.zeros((count, 2)), arcs.tail, pick(*states))
        ends.append((of_branches, pick(*((own + of_branches) * each[:, None] for each in voltage2)).view(complex)))
    lost = float(ends[0][0][:, 0] @ (voltage2.low * ~(arcs.may_die | grid.is_dead)))
    draws = (routing.load + operating.of_shunts * np.append(drawn, 0) for _, drawn in ends)
    return Range(*draws), grid.goal.cost_weight * grid.loss_price * lost


def _positive(amount: NDArray) -> NDArray:
    """Of a complex one, each part."""
    return np.maximum(np.ascontiguousarray(amount).view(float), 0.0).view(amount.dtype)


def _summed(members: Flags, amount: NDArray) -> NDArray:
    """Without BLAS, whose threads cost more than they gain here."""
    return np.einsum("ij,j", members, amount)
