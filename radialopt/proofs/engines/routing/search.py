"""Splits the plans by their feeds, and bounds each part by tolls."""

import heapq
import itertools
import math
from collections.abc import Generator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from radialopt.models.ranges.basics import SWEEP_ERROR
from radialopt.models.routing.feeds import Feeds, Routing, routing_misfit
from radialopt.models.routing.scope import Scope, narrowed, whole_scope
from radialopt.models.routing.tolls import Tolling, bound_at, extras_at, priced, tolling_of
from radialopt.proofs.bracket import Bracket
from radialopt.proofs.engine import GO_ON, Engine, Proof, Search, Turn
from radialopt.proofs.engines.routing.ascent import PACE, Climb, ascend
from radialopt.proofs.features import features

P = dict(alpha=1.0, nu=100.0, cap=1.0, steps=50, rsteps=200, stall=0.1, rstall=0.02, stride=0.1, patience=20, least=0.01, most=0.1, over=0.1, log=0, keep=1, pw=1.0)


class Node(NamedTuple):
    bound: float
    order: int
    scope: Scope
    climb: Climb


class RoutingSearch:
    def __init__(self, routing: Routing, bracket: Bracket) -> None:
        self.routing, self.bracket, self.open = routing, bracket, []
        self._order, self._is_priced, self.nodes = itertools.count(), priced(routing), 0
        self.steps = 0

    def run(self) -> Search:
        routing, bracket = self.routing, self.bracket
        prices = np.zeros(len(self._is_priced))
        carried = np.full(len(routing.load), routing.load.mean())
        climb = Climb(prices, prices.copy(), prices, carried, np.zeros(1, PACE))
        self.open = [Node(-math.inf, 0, whole_scope(routing), climb)]
        while self.open and self.open[0].bound < bracket.cutoff:
            for child in (yield from self._expand(heapq.heappop(self.open))):
                heapq.heappush(self.open, child)
            self._report(math.inf)
            yield GO_ON
        self._report(math.inf)

    def _report(self, bound: float) -> None:
        self.bracket.raise_bound(min(bound, self.open[0].bound if self.open else math.inf, self.bracket.cutoff))

    def _scale(self, feeds: Feeds, carried: NDArray) -> NDArray:
        routing, buses = self.routing, len(carried)
        share = feeds["share"]
        load = np.abs(routing.load).mean() or 1.0
        losses = np.bincount(feeds["head"], share * feeds["marginal"], buses) * np.abs(carried) / 2
        exposure = (routing.feeds["exposure"].mean() * routing.exposed.mean()) or 1.0
        voltage = P["nu"] * (losses / (losses.mean() or 1.0) + 0.05)
        rows = np.ones(buses**2), np.full(2 * buses, P["alpha"] / load**2), voltage, [P["cap"] / exposure**2, 1.0, 1.0]
        return np.concatenate(rows) * self._is_priced

    def _expand(self, node: Node) -> Generator[Turn, None, list[Node]]:
        routing, bracket, bound = self.routing, self.bracket, node.bound
        is_root, self.nodes = not self.nodes, self.nodes + 1
        climb = Climb(*(each.copy() for each in node.climb))
        climb.pace[0] = P["stride"], 0, 0, P["patience"], P["least"], P["most"]
        scope, reached = narrowed(routing, node.scope), -math.inf
        while scope is not None:
            if scope.is_one_plan:
                bracket.offer(routing.decode(scope.feeds))
                return []
            tolling = tolling_of(routing, scope, climb.carried)
            climb = climb._replace(scale=self._scale(scope.feeds, climb.carried))
            ascent = np.empty(len(climb.prices))
            if reached == -math.inf:
                reached = bound_at(tolling, climb.prices, ascent, False)
            aim = bracket.ceiling if bracket.ceiling < math.inf else reached + 0.2 * abs(reached)
            aim += P["over"] * (aim - max(reached, bound))
            before, s = reached, climb.pace[0]["steps"]
            reached = ascend(tolling, climb, aim, bracket.cutoff, P["rsteps"] if is_root else P["steps"])
            self.steps += climb.pace[0]["steps"] - s
            bound = max(bound, reached)
            if P["log"] > (not is_root):
                print(self.nodes, round(bracket.seconds, 2), round(bracket.ceiling - reached), len(scope.feeds), len(tolling.way), len(tolling.free), len(tolling.gated), climb.pace[0]["stride"].round(4))
            self._report(bound)
            if bound >= bracket.cutoff:
                return []
            bracket.offer(routing.decode(_likeliest(scope.feeds)))
            exact = bound_at(tolling, climb.prices, ascent, True)
            bracket.offer(routing.decode(scope.feeds[tolling.bus["chosen"][:-1]]))
            if bracket.cutoff < math.inf and exact > -math.inf:
                extras_at(tolling, climb.prices, extra := np.full(scope.may_ride.shape, np.inf))
                scope = narrowed(routing, scope, bracket.cutoff + SWEEP_ERROR * abs(bracket.cutoff) - exact, extra)
            yield GO_ON
            if scope is not None and not reached - before > (P["rstall"] if is_root else P["stall"]) * (aim - reached):
                return [Node(bound, -next(self._order), scope.only(side), climb) for side in _halves(scope, climb.carried)]
        return []


def _likeliest(feeds: Feeds) -> Feeds:
    ranked = feeds[np.lexsort((-feeds["share"], feeds["head"]))]
    return ranked[np.unique(ranked["head"], return_index=True)[1]]


def _halves(scope: Scope, carried: NDArray) -> list[NDArray]:
    """The feeds that are left on each side of a split."""
    feeds, way_of = scope.feeds, scope.way_of
    head, share = feeds["head"], feeds["share"] + 1e-6
    share = share / np.bincount(head, share)[head]
    size = np.abs(carried)[head]
    worth = feeds["capital"] + feeds["marginal"] * size / 2
    worth = np.bincount(head, share * worth)[head] ** P["pw"] + 1e-100
    of_way = np.bincount(way_of, share)[way_of]
    summed = np.cumsum(share)
    so_far = summed - (summed - share)[np.searchsorted(way_of, way_of)]
    is_last = np.append(way_of[1:] != way_of[:-1], True)
    doubt = np.minimum(so_far, 1 - so_far) * worth
    doubt[np.append(head[1:] != head[:-1], True) & (np.searchsorted(head, head) == np.searchsorted(way_of, way_of))] = -1
    at = int(np.argmax(doubt))
    side = (way_of == way_of[at]) & (np.arange(len(feeds)) <= at)
    return [~side, side | (head != head[at])]


def _search(proof: Proof) -> Search:
    if proof.formulation != "auto" or proof.is_planning:
        yield from RoutingSearch(Routing(proof.ranges()), proof.bracket).run()


ROUTING = Engine(
    "routing",
    _search,
    features(
        """PERIODS SOURCE_VOLTAGES NEGATIVE_LOADS SHUNTS SHUNT_LOADS UNSERVED RATIOS CONDUCTOR_CHOICE CAPITAL INTERRUPTIONS CAPACITIES SHARED_CAPACITIES SUBSTATION_PRICES
        FREE_LOSSES COST_CAPS"""
    ),
    routing_misfit,
    formulations=("routing",),
)
