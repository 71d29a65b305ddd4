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
from radialopt.models.routing.tolls import bound_at, extras_at, tolling_of
from radialopt.proofs.bracket import Bracket
from radialopt.proofs.engine import GO_ON, Engine, Proof, Search, Turn
from radialopt.proofs.engines.routing.ascent import Climb, Climber, first_climb
from radialopt.proofs.features import features


class _Round(NamedTuple):
    steps: int
    least_gain: float  # as a share of what the bound lacks. After a round that gains less, the node is split


_AT_THE_ROOT, _FURTHER_DOWN = _Round(200, 0.02), _Round(100, 0.1)
_OVERSHOOT = 0.3  # steps aim this much beyond the ceiling, or they would die away just under it
_ROUTES_FIRST = 10  # a sure route also settles the voltage drops, which a sure conductor does not
_FAR = 1e20  # where no plan is feasible, prices would rise for ever
_MOST_BYTES = 1e9  # in the open nodes
_SECONDS_ALONE, _LEADING, _TRAILING = 3.0, Turn(0.9), Turn(0.15)


class Node(NamedTuple):
    bound: float
    order: int
    scope: Scope
    climb: Climb


class RoutingSearch:
    def __init__(self, routing: Routing, bracket: Bracket) -> None:
        self._routing, self._bracket, self._order = routing, bracket, itertools.count()
        self._open = [Node(-math.inf, 0, whole_scope(routing), first_climb(routing))]
        self._nodes, self._bound, self._started = 0, -math.inf, bracket.seconds
        self._dearest = routing.dearest()

    @property
    def _cutoff(self) -> float:
        """Even with no plan to beat, a bound can show that a node holds none."""
        return min(self._bracket.cutoff, self._dearest)

    def run(self) -> Search:
        while self._open and self._open[0].bound < self._bracket.cutoff:
            node = heapq.heappop(self._open)
            if len(self._open) * (node.climb.prices.nbytes + node.scope.feeds.nbytes) * 2 > _MOST_BYTES:
                return
            for child in (yield from self._expand(node)):
                heapq.heappush(self._open, child)
            self._report(math.inf)
            yield self._turn()
        self._report(math.inf)

    def _turn(self) -> Turn:
        if self._bracket.seconds < self._started + _SECONDS_ALONE:
            return GO_ON
        return _LEADING if self._bound >= self._bracket.bound else _TRAILING

    def _report(self, bound: float) -> None:
        self._bound = min(bound, self._open[0].bound if self._open else math.inf, self._bracket.cutoff)
        self._bracket.raise_bound(self._bound)

    def _expand(self, node: Node) -> Generator[Turn, None, list[Node]]:
        routing, bracket, bound = self._routing, self._bracket, node.bound
        pace, self._nodes = _FURTHER_DOWN if self._nodes else _AT_THE_ROOT, self._nodes + 1
        bracket.details["routing_nodes"] = self._nodes
        scope, climber = narrowed(routing, node.scope), Climber(routing, node.climb, pace is _AT_THE_ROOT)
        prices, ascent, reached = climber.climb.prices, np.empty(len(node.climb.prices)), -math.inf
        while scope is not None:
            if scope.is_one_plan:
                bracket.offer(routing.decode(scope.feeds))
                break
            tolling = tolling_of(routing, scope, climber.climb.carried)
            before = reached if reached > -math.inf else bound_at(tolling, prices, ascent, False)
            aim = bracket.ceiling if bracket.ceiling < math.inf else min(before + 0.2 * abs(before), _FAR)
            aim += _OVERSHOOT * (aim - max(before, bound))
            reached = climber.ascend(tolling, aim, self._cutoff, pace.steps)
            self._report(bound := max(bound, reached))
            if bound >= self._cutoff:
                break
            bracket.offer(routing.decode(_likeliest(scope.feeds)))
            if (exact := bound_at(tolling, prices, ascent, True)) > -math.inf:
                bracket.offer(routing.decode(scope.feeds[tolling.bus["chosen"][:-1]]))
                if (cutoff := self._cutoff) < math.inf:
                    extras_at(tolling, prices, extra := np.full(scope.may_ride.shape, np.inf))
                    scope = narrowed(routing, scope, cutoff + SWEEP_ERROR * abs(cutoff) - exact, extra)
            yield self._turn()
            goes_on = reached < _FAR and (climber.is_restless or reached - before > pace.least_gain * (aim - reached))
            if scope is not None and not goes_on and not scope.is_one_plan:
                halves = _halves(scope, climber.climb.carried)
                return [Node(bound, -next(self._order), scope.only(side), climber.climb) for side in halves]
        return []


def _likeliest(feeds: Feeds) -> Feeds:
    ranked = feeds[np.lexsort((-feeds["share"], feeds["head"]))]
    return ranked[np.unique(ranked["head"], return_index=True)[1]]


def _halves(scope: Scope, carried: NDArray) -> list[NDArray]:
    """The feeds left on each side of a split: a bus takes a way with one of its first conductors, or it does not."""
    feeds, way_of = scope.feeds, scope.way_of
    head, share, first = feeds["head"], feeds["share"] + 1e-6, np.searchsorted(way_of, way_of)
    share = share / np.bincount(head, share)[head]

    def of_bus(values: NDArray) -> NDArray:
        return np.bincount(head, share * values)[head]

    def so_far(values: NDArray) -> NDArray:
        summed = np.cumsum(share * values)
        return summed - (summed - share * values)[first]

    taken, capital = so_far(np.ones(len(feeds))), feeds["capital"]
    worth = of_bus(capital + feeds["marginal"] * np.abs(carried)[head] / 2) + 1e-100
    apart = np.abs(so_far(capital) - taken * of_bus(capital)) / (np.abs(taken * (1 - taken)) + 1e-9)
    doubt = np.minimum(taken, 1 - taken).clip(0.0) * (worth + apart)
    doubt[np.append(way_of[1:] != way_of[:-1], True)] *= _ROUTES_FIRST
    doubt[np.append(head[1:] != head[:-1], True) & (np.searchsorted(head, head) == first)] = -1  # all of the bus's
    at = int(np.argmax(doubt))
    side = (way_of == way_of[at]) & (np.arange(len(feeds)) <= at)
    return [~side, side | (head != head[at])]


def _search(proof: Proof) -> Search:
    if proof.formulation != "auto" or proof.is_planning:
        yield from RoutingSearch(Routing(proof.ranges()), proof.bracket).run()


_SUPPORTED = features(
    """PERIODS SOURCE_VOLTAGES NEGATIVE_LOADS SHUNTS SHUNT_LOADS UNSERVED RATIOS CONDUCTOR_CHOICE CAPITAL INTERRUPTIONS
    CAPACITIES SHARED_CAPACITIES SUBSTATION_PRICES FREE_LOSSES COST_CAPS"""
)
ROUTING = Engine("routing", _search, _SUPPORTED, routing_misfit, formulations=("routing",))
