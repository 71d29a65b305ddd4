"""Dynamic programming over the subtree graph that knows what voltage a cost buys.

A *ladder* is a list of rungs, with rising costs and widening ranges. Each node has one for its subtrees, the inside,
and one for the rest of the tree, the outside. (D1) Any of those that is part of a feasible plan under the cutoff lies
within the last rung that costs no more than it does.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from radialopt.models.arcs import branch_of
from radialopt.models.ranges.whole import Ranges
from radialopt.models.subtree.graph import NO_ARC, ROOT
from radialopt.models.subtree.rungs import (
    RUNG,
    Ladders,
    Section,
    Sections,
    copy_rung,
    cross,
    join,
    meet,
    rungs_of,
    sections_of,
    widen,
)
from radialopt.models.subtree.survivors import FEED, Survivors, count_plans, descend, list_plans
from radialopt.models.subtree.wiring import NO_FEED, Direction, Wiring
from radialopt.validation.grid import OPEN, PlanChoice, PlanChoices
from radialopt.validation.jit import Indices, inlined_kernel, inner_kernel, lean_kernel

_MOST_RUNGS = 6_000_000  # × periods, in each direction: 340 MB
_WORK_IN_A_STEP = 1_000_000  # pairs of rungs
_PAIRS_IN_A_SECTION = 10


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
        graph, grid, feed = wiring.graph, ranges.grid, np.zeros(len(wiring.graph.node), FEED)
        feed["arc"] = graph.node["arc"]
        if grid.option["exposure"].any():
            feed["demand"] = graph.summed(grid.bus["demand"])
        if grid.may_shed:
            may_open = np.append(grid.branch["may_open"], np.zeros(len(grid.bus), bool))[branch_of(feed["arc"])]
            feed["may_be_cut"] = (feed["arc"] != NO_ARC) & may_open & (graph.summed(~ranges.arcs.may_die) == 0)
        self._inside, self._outside = self._unknown(0.0), self._unknown(self._sections.least)
        is_alive = np.zeros((len(graph.left), np.diff(self._sections.first).max()), bool)
        self._left = Survivors(graph, feed, self._sections, self._inside, is_alive)

    def _unknown(self, cost: float) -> Ladders:
        periods = len(self._sections.period)
        rungs = np.zeros((_MOST_RUNGS // periods, periods), RUNG)
        rungs["cost"][0], rungs["voltage2_high"][0] = cost, np.inf
        return Ladders(rungs, np.tile(np.array([0, 1]), (len(self._wiring.graph.node), 1)), np.ones(1, int))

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
        self._left.is_alive.fill(False)
        while (done := _visit(self._left, direction, own, other, space, cutoff, done)) >= 0:
            if done == len(direction.order):
                return
            yield
        raise OutOfRungs

    def cheapest(self) -> PlanChoice:
        """After a pass inward, about the plan that its bound stands for."""
        most, choices = len(self._grid.bus) + 3, self._all_open(1)
        descend(self._left, np.zeros(most, int), self._inside.rung[:1].repeat(most, axis=0), choices[0])
        return choices[0, : len(self._grid.branch)]

    def plans(self, most: int) -> PlanChoices | None:
        """After a pass inward, all that it has left, unless they are too many."""
        count_plans(self._left, self._wiring.inward.order, counts := np.zeros(len(self._left.feed)))
        if counts[ROOT] > most:
            return None
        choices = self._all_open(int(counts[ROOT]))
        list_plans(self._left, counts, np.zeros((2 * len(self._grid.bus) + 3, 2), int), choices)
        return choices[:, : len(self._grid.branch)]

    def _all_open(self, count: int) -> PlanChoices:
        """With room for the supply's arcs."""
        return np.full((count, len(self._grid.branch) + len(self._grid.bus)), OPEN, np.int16)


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
def _pair(near: NDArray, beside: NDArray, facing: NDArray, inward: bool, cells: _Cells, cutoff: float) -> bool:
    """(D3) Each rung of one ladder with each of another, if a rung that faces them is affordable and fits."""
    candidate, is_alive = cells.rung[0], False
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
                is_alive = True
    return is_alive


@inner_kernel
def _extend(
    sections: Sections, section: Section, demand: float, near: NDArray, facing: NDArray, inward: bool, cells: _Cells,
    cutoff: float,
) -> bool:  # fmt: skip
    """(D3) The same for each rung with one section. Both tell whether any was."""
    candidate, count, is_alive = cells.rung[0], len(facing), False
    for one in range(len(near)):
        count = _affordable(facing, count, cutoff - near[one, 0].cost - section.capital - sections.least)
        if not count:
            break
        above, below = (facing[count - 1], near[one]) if inward else (near[one], facing[count - 1])
        cost = near[one, 0].cost + cross(sections, section, demand, above, below, inward, candidate)
        fitting = _affordable(facing, count, cutoff - cost) if cost < np.inf else 0
        if fitting and meet(candidate, facing[fitting - 1]):
            _gather(cells, cost)
            is_alive = True
    return is_alive


@lean_kernel
def _visit(
    left: Survivors, direction: Direction, own: Ladders, other: Ladders, cells: _Cells, cutoff: float, done: int
) -> int:
    """Make the ladders of further nodes. Returns how many are then done, or -1 where space ran out."""
    inward, feeds, sections, counts, work = direction.inward, left.feed, left.sections, cells.counts, 0
    while done < len(direction.order) and work < _WORK_IN_A_STEP:
        node, done = direction.order[done], done + 1
        facing, counts[0], counts[1], counts[2] = other.rung[rungs_of(other, node)], 0, len(cells.slot), -1
        for at in range(direction.first[node], direction.first[node + 1] if len(facing) else 0):
            link = direction.link[at]
            near, beside = own.rung[rungs_of(own, link.near)], left.inside.rung[rungs_of(left.inside, link.beside)]
            is_alive = left.is_alive[at * inward]  # inward, the links are the alternatives
            if link.feed == NO_FEED:
                is_alive[0] = _pair(near, beside, facing, inward, cells, cutoff)
                work += len(near) * len(beside)
                continue
            feed = feeds[link.feed]
            for section in sections.section[sections.first[feed.arc] : sections.first[feed.arc + 1]]:
                is_alive[section.option] = _extend(sections, section, feed.demand, near, facing, inward, cells, cutoff)
                work += len(near) * _PAIRS_IN_A_SECTION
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
