"""Dynamic programming over the subtree graph that knows what voltage a cost buys.

A *ladder* is a list of rungs, with rising costs and widening ranges. Each node has one for its subtrees, the inside,
and one for the rest of the tree, the outside. (T11) Any of those that is part of a feasible plan under the cutoff lies
within the last rung that costs no more than it does.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from radialopt.models.arcs import branch_of
from radialopt.models.ranges.whole import Ranges
from radialopt.models.subtree.graph import EMPTY, NO_ARC, ROOT, SubtreeGraph
from radialopt.models.subtree.rungs import RUNG, Rung, Sections, copy_rung, cross, join, meet, sections_of, widen
from radialopt.models.subtree.wiring import NO_FEED, Direction, Wiring
from radialopt.validation.grid import OPEN, PlanChoice
from radialopt.validation.jit import FIRST, Indices, inlined_kernel, inner_kernel, lean_kernel, records

_MOST_RUNGS = 6_000_000  # × periods, in each direction: 340 MB
_WORK_IN_A_STEP = 1_000_000  # pairs of rungs
_PAIRS_IN_A_SECTION = 10
_FEED = records(demand="f8", arc="i4", may_be_cut="?")  # with all its buses left out


class Ladders(NamedTuple):
    rung: NDArray  # the first is open to any voltage
    span: NDArray  # by node: its first rung and its end
    used: Indices  # how many rungs


class _Cells(NamedTuple):
    """Working space. Whatever falls into one cell of costs becomes one rung."""

    width: float
    slot: Indices  # of each cell in `rung`, or 0, which is for the candidate
    rung: NDArray
    counts: Indices  # the slots in use, and the first and the last cell


class OutOfRungs(Exception):
    """The ladders have filled their space."""


class Climb:
    """The ladders of all nodes, as they narrow. Their graph `has_sources`."""

    def __init__(self, wiring: Wiring, ranges: Ranges) -> None:
        self._wiring, self._sections, self._grid = wiring, sections_of(ranges), ranges.grid
        graph, node, grid = wiring.graph, wiring.graph.node, ranges.grid
        self._feeds = feeds = np.zeros(len(node), _FEED)
        feeds["arc"], feeds["demand"] = node["arc"], graph.summed(grid.bus["demand"] * grid.option["exposure"].any())
        if grid.may_shed:
            may_open = np.append(grid.branch["may_open"], np.zeros(len(grid.bus), bool))[branch_of(node["arc"])]
            feeds["may_be_cut"] = may_open & (graph.summed(~ranges.arcs.may_die) == 0)
        self._inside, self._outside = self._unknown(0.0), self._unknown(self._sections.least)

    def _unknown(self, cost: float) -> Ladders:
        periods = len(self._sections.period)
        rungs = np.zeros((_MOST_RUNGS // periods, periods), RUNG)
        rungs["cost"][0], rungs["voltage2_high"][0] = cost, np.inf
        return Ladders(rungs, np.tile(np.array([0, 1]), (len(self._feeds), 1)), np.ones(1, int))

    @property
    def bound(self) -> float:
        """After a pass inward, on the plans under its cutoff."""
        first, end = self._inside.span[ROOT]
        return float(self._inside.rung["cost"][first, 0]) if first < end else np.inf

    def run_pass(self, inward: bool, cutoff: float, top: float, cells: int) -> Iterator[None]:
        """Make one kind of ladders anew, from the other. Costs up to `top` fall into so many cells. Yields at times."""
        direction, own = (self._wiring.inward, self._inside) if inward else (self._wiring.outward, self._outside)
        other, rungs = self._outside if inward else self._inside, np.zeros((cells + 1, own.rung.shape[1]), RUNG)
        space, done = _Cells(max(top / cells, 1e-300), np.zeros(cells, np.int32), rungs, np.zeros(3, int)), 0
        own.used[0], own.rung["cost"][0] = 1, 0.0
        while (done := _visit(self._feeds, self._sections, direction, own, other, space, cutoff, done)) >= 0:
            if done == len(direction.order):
                return
            yield
        raise OutOfRungs

    def cheapest(self) -> PlanChoice:
        """After a pass inward, about the plan that its bound stands for."""
        grid, most = self._grid, len(self._grid.bus) + 3
        choice, rungs = np.full(len(grid.branch) + most, OPEN, np.int16), self._inside.rung[:1].repeat(most, axis=0)
        _descend(self._wiring.graph, self._feeds, self._sections, self._inside, np.zeros(most, int), rungs, choice)
        return choice[: len(grid.branch)]


@inlined_kernel
def _of(ladders: Ladders, node: int) -> slice:
    return slice(ladders.span[node, 0], ladders.span[node, 1])


@inlined_kernel
def _affordable(ladder: NDArray, count: int, budget: float) -> int:
    """How many of its first `count` rungs cost less than the budget."""
    low, step = count, 1
    while low and ladder[low - 1, 0].cost >= budget:
        count, low, step = low - 1, max(low - step, 0), 2 * step
    while low < count:
        middle = (low + count) // 2
        low, count = (middle + 1, count) if ladder[middle, 0].cost < budget else (low, middle)
    return low


@inner_kernel
def _gather(cells: _Cells, cost: float) -> None:
    """Put the candidate into its cell."""
    cell, counts = int(min(max(cost / cells.width, 0.0), len(cells.slot) - 1.0)), cells.counts
    cells.rung[0, 0].cost = cost
    if cells.slot[cell]:
        rung = cells.rung[cells.slot[cell]]
        widen(rung, cells.rung[0])
        rung[0].cost = min(rung[0].cost, cost)
    else:
        counts[0], counts[1], counts[2] = counts[0] + 1, min(counts[1], cell), max(counts[2], cell)
        cells.slot[cell] = counts[0]
        copy_rung(cells.rung[0], cells.rung[counts[0]])


@inner_kernel
def _pair(near: NDArray, beside: NDArray, facing: NDArray, inward: bool, cells: _Cells, cutoff: float) -> None:
    """(T12) Each rung of one ladder with each of another, if a rung that faces them is affordable and fits."""
    candidate = cells.rung[0]
    for one in range(len(near)):
        count = len(facing)
        for other in range(len(beside)):
            cost = near[one, 0].cost + beside[other, 0].cost
            count = _affordable(facing, count, cutoff - cost)
            if not count:
                break
            join(near[one], beside[other], inward, candidate)
            if meet(candidate, facing[count - 1]):
                _gather(cells, cost)


@inner_kernel
def _extend(
    sections: Sections, feed: np.record, near: NDArray, facing: NDArray, inward: bool, cells: _Cells, cutoff: float
) -> None:
    """(T12) The same for each rung with each conductor of a feed."""
    candidate = cells.rung[0]
    for section in sections.section[sections.first[feed.arc] : sections.first[feed.arc + 1]]:
        count = len(facing)
        for one in range(len(near)):
            count = _affordable(facing, count, cutoff - near[one, 0].cost - section.capital - sections.least)
            if not count:
                break
            above, below = (facing[count - 1], near[one]) if inward else (near[one], facing[count - 1])
            cost = near[one, 0].cost + cross(sections, section, feed.demand, above, below, inward, candidate)
            fitting = _affordable(facing, count, cutoff - cost) if cost < np.inf else 0
            if fitting and meet(candidate, facing[fitting - 1]):
                _gather(cells, cost)


@lean_kernel
def _visit(
    feeds: NDArray, sections: Sections, direction: Direction, own: Ladders, other: Ladders, cells: _Cells,
    cutoff: float, done: int,
) -> int:  # fmt: skip
    """Make the ladders of further nodes. Returns how many are then done, or -1 where space ran out."""
    inward, counts, work = direction.inward, cells.counts, 0
    inside = own if inward else other
    while done < len(direction.order) and work < _WORK_IN_A_STEP:
        node, done = direction.order[done], done + 1
        facing, counts[0], counts[1], counts[2] = other.rung[_of(other, node)], 0, len(cells.slot), -1
        for link in direction.link[direction.first[node] : direction.first[node + 1] if len(facing) else 0]:
            near, beside = own.rung[_of(own, link.near)], inside.rung[_of(inside, link.beside)]
            if link.feed == NO_FEED:
                _pair(near, beside, facing, inward, cells, cutoff)
            else:
                _extend(sections, feeds[link.feed], near, facing, inward, cells, cutoff)
            work += len(near) * (len(beside) if link.feed == NO_FEED else _PAIRS_IN_A_SECTION)
        if inward and feeds[node].may_be_cut:
            _pair(own.rung[:1], own.rung[:1], facing, inward, cells, cutoff)
        first = end = own.used[0]
        if first + counts[0] > len(own.rung):
            return -1
        for cell in range(counts[1], counts[2] + 1):
            if cells.slot[cell]:
                rung, cells.slot[cell] = cells.rung[cells.slot[cell]], 0
                if end == first or widen(rung, own.rung[end - 1]):
                    copy_rung(rung, own.rung[end])
                    end += 1
        own.span[node, 0], own.span[node, 1], own.used[0] = first, end, end
        work += max(counts[2] - counts[1], 0) // _PAIRS_IN_A_SECTION
    return done


@inner_kernel
def _least_cost(ladder: NDArray, above: Rung, candidate: Rung) -> float:
    for one in range(len(ladder)):
        copy_rung(ladder[one], candidate)
        if meet(candidate, above):
            return ladder[one, 0].cost
    return np.inf


@lean_kernel
def _descend(
    graph: SubtreeGraph, feeds: NDArray, sections: Sections, inside: Ladders, waiting: Indices, rungs: NDArray,
    choice: PlanChoice,
) -> None:  # fmt: skip
    """From the root, take what is cheapest at the voltages that the choices so far leave. That can end at no plan."""
    above, candidate, waiting[0], count = rungs[-1], rungs[-2], ROOT, 1
    while count:
        count -= 1
        node, feed, least, best = graph.node[waiting[count]], feeds[waiting[count]], np.inf, -1
        if feed.may_be_cut:
            continue
        copy_rung(rungs[count], above)
        for alternative in range(node.first, node.end):
            left, right = inside.rung[_of(inside, graph.left[alternative])], inside.rung[_of(inside, graph.right[alternative])]
            if node.arc == NO_ARC:
                cost = _least_cost(left, above, candidate) + _least_cost(right, above, candidate)
                least, best = (cost, alternative) if cost < least else (least, best)
                continue
            for section in sections.section[sections.first[node.arc] : sections.first[node.arc + 1]]:
                for one in range(len(left)):
                    cost = cross(sections, section, feed.demand, above, left[one], FIRST > 0, candidate)
                    if cost + left[one, 0].cost < least:
                        least, best, choice[branch_of(node.arc)] = cost + left[one, 0].cost, alternative, section.option
                        copy_rung(candidate, rungs[count])
        if best < 0:
            return
        waiting[count], count = graph.left[best], count + (graph.left[best] != EMPTY)
        if graph.right[best] != EMPTY:
            copy_rung(above, rungs[count])
            waiting[count], count = graph.right[best], count + 1
