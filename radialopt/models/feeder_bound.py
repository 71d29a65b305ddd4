"""A bound on the interruptions of every tree that completes a partial one. docs/theory/feeder-bound.md argues it.

Their weighted sum is a sum over pairs of a failure and a bus, none of it negative, so any pair may be left out.
Each complex number here is two real ones: the first is for the count of interruptions, and the second for their hours.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from radialopt.models.arcs import Arcs, reverse
from radialopt.models.feeder_aims import Sum, least_of_options
from radialopt.models.feeder_flows import PartialFlows
from radialopt.models.protection import steps_of
from radialopt.validation.grid import OPEN, Grid, PlanChoices
from radialopt.validation.jit import Flags, Floats, Indices, inner_kernel, lean_kernel, records
from radialopt.validation.reliability import BREAKER, NO_DEVICE

FREE = -1
_ROUNDING = 1e-12

# Some buses and branches, as seen from one point of a tree. A failure at the point cuts off the buses of `weight`, and
# leaves those of `waiting` until the repair. Their own failures `cut` off all behind the point, and add `repair` for
# whatever waits on the point's zone. `cost` is that of the pairs among them.
# They draw the power `load`. One more load S at the point loses `resistance` × |S|² + `slope` · S on its way there.
LUMP = records(
    weight="c16", waiting="c16", cut="c16", repair="c16", load="c16", slope="c16", resistance="f8", cost="f8"
)
# A chain of branches between two junctions, from one of its ends: step[first : first + length]. Ways pair as arcs do.
WAY = records(tail="i4", head="i4", first="i4", length="i4")
# For each way, how many of its branches are surely closed before the open one: all in a closed chain, or else FREE.
State = NDArray[np.int32]
Lumps = NDArray[np.void]


class Skeleton(NamedTuple):
    """A network's junctions, its sources first, and the chains between them. Dead ends are part of their buses."""

    way: NDArray[np.void]
    step: NDArray[np.void]
    junctions: Indices  # their buses
    roots: int
    bus: Lumps  # a row for each aim
    line: Lumps
    limits: Floats


class _Space(NamedTuple):
    order: Indices  # of the junctions that closed chains join to a source
    feed: Indices  # of each junction: the way that does so, or _SOURCE, or _LOOSE
    below: Lumps  # each junction with all that surely hangs from it
    seen: Lumps  # from each junction; at a loose one, no more than along any path
    hung: Lumps  # from each way's tail along it
    walker: Lumps
    paid: Floats


_SOURCE, _LOOSE = -1, -2


class FeederBound:
    """The first of the `aims` is the objective. Each figure of a branch is the least of its conductors'."""

    def __init__(self, grid: Grid, aims: Sequence[Sum]) -> None:
        arcs, self._flows = Arcs(grid), PartialFlows(grid)
        self._offset, self._loss_price = aims[0].offset, aims[0].loss_price
        steps, (bus, line) = steps_of(grid, arcs), _lumps_of(grid, aims)
        self._may_close = grid.branch["may_close"] & ~(arcs.is_source[arcs.tail] & arcs.is_source[arcs.head])[::2]
        leaving: list[set[int]] = [set() for _ in grid.bus]
        for arc in np.flatnonzero(np.repeat(self._may_close, 2)).tolist():
            leaving[arcs.tail[arc]].add(arc)
        dead_ends = np.fromiter(_cut_dead_ends(arcs, leaving), int)
        _fold(bus, line, steps[dead_ends], arcs.tail[dead_ends], np.zeros(1, LUMP))
        forks = (at for at, each in enumerate(leaving) if len(each) > 2 and not arcs.is_source[at])
        junctions = {at: place for place, at in enumerate([*grid.sources.tolist(), *forks])}
        paths = list(_ways(arcs, leaving, junctions))
        way = np.zeros(len(paths), WAY)
        way["tail"] = [junctions[arcs.tail[path[0]]] for path in paths]
        way["head"] = [junctions[arcs.head[path[-1]]] for path in paths]
        way["length"] = [len(path) for path in paths]
        way["first"] = np.cumsum(way["length"]) - way["length"]
        step, limits = steps[[arc for path in paths for arc in path]], np.array([aim.limit for aim in aims], float)
        self.skeleton = Skeleton(way, step, np.array(list(junctions)), len(grid.sources), bus, line, limits)
        indices, lumps = np.zeros((2, len(junctions)), int), np.zeros((2, len(junctions)), LUMP)
        self.ways, paid = len(way), np.zeros(len(step) + len(junctions))
        self._space = _Space(*indices, *lumps, np.zeros(len(way), LUMP), np.zeros(1, LUMP), paid)  # type: ignore[call-arg]

    def whole(self) -> tuple[float, State]:
        """The state that holds every tree, with its bound."""
        way, step = self.skeleton.way, self.skeleton.step
        may_open = [
            step["may_open"][first : first + length].any() for first, length in way[["first", "length"]].tolist()
        ]
        state = np.where(may_open, FREE, way["length"]).astype(np.int32)
        return _bound(self.skeleton, state, self._space) + self._offset, state

    def split(self, states: State, ceiling: float = np.inf) -> tuple[Floats, State]:
        """Two states for each, which hold its trees between them, with their bounds.

        A bound above `ceiling` becomes infinite, and NaN marks a state of a single tree.
        """
        excess = self._flows.excess_losses(self._sure(states))
        added = np.where(excess < np.inf, self._offset + self._loss_price * excess.clip(max=1e100), np.inf)
        ceilings = np.subtract(ceiling, added, where=added < np.inf, out=np.full(len(states), -np.inf))
        bounds, halves = np.empty((len(states), 2)), np.empty((len(states), 2, self.ways), np.int32)
        _split_each(self.skeleton, states, ceilings, self._space, bounds, halves, np.empty((2, self.ways), np.int32))
        return bounds + added[:, None], halves

    def _sure(self, states: State) -> Flags:
        """The branches that are closed in every tree of each state."""
        way, branch = self.skeleton.way, self.skeleton.step["branch"]
        of_step = np.repeat(np.arange(len(way)), way["length"])
        closed = np.tile(self._may_close, (len(states), 1))
        closed[:, branch] = False
        rows, steps = np.nonzero(np.arange(len(branch)) - way["first"][of_step] < states[:, of_step])
        closed[rows, branch[steps]] = True
        return closed

    def choices(self, states: State) -> PlanChoices:
        """The plans of states that hold a single tree."""
        return np.where(self._sure(states), 0, OPEN).astype(np.int16)


def _lumps_of(grid: Grid, aims: Sequence[Sum]) -> tuple[Lumps, Lumps]:
    """Each bus and each branch by itself."""
    bus, line = np.zeros((len(aims), len(grid.bus)), LUMP), np.zeros((len(aims), len(grid.branch)), LUMP)
    bus["weight"] = bus["waiting"] = [aim.weight for aim in aims]
    bus["load"] = [grid.bus["load"] * bool(aim.loss_price) for aim in aims]
    failure = grid.failures.option
    for part, kind in ((np.real, "count"), (np.imag, "hours")):
        part(line["cut"])[:] = least = least_of_options(grid, failure[kind])
        part(line["repair"])[:] = least_of_options(grid, failure[kind] + failure[f"more_{kind}"]) - least
    resistance = least_of_options(grid, grid.option["z"].real) / grid.bus["source_voltage"].max() ** 2
    line["resistance"], line["cost"] = [aim.loss_price * resistance for aim in aims], [aim.price for aim in aims]
    return bus, line


def _cut_dead_ends(arcs: Arcs, leaving: list[set[int]]) -> Iterator[int]:
    """Take the arcs that feed them out of `leaving`, and give them, the outermost first."""
    for bus in range(len(leaving)):
        while len(leaving[bus]) == 1 and not arcs.is_source[bus]:
            yield (feed := reverse(leaving[bus].pop()))
            leaving[bus := arcs.tail[feed]].remove(feed)


def _ways(arcs: Arcs, leaving: list[set[int]], junctions: dict[int, int]) -> Iterator[list[int]]:
    for bus in junctions:
        while leaving[bus]:
            path = [min(leaving[bus])]
            while (head := arcs.head[path[-1]]) not in junctions:
                path += leaving[head] - {reverse(path[-1])}
            leaving[bus].remove(path[0])
            leaving[head].remove(reverse(path[-1]))
            yield from (path, [reverse(arc) for arc in reversed(path)])


@inner_kernel
def _dot(left: complex, right: complex) -> float:
    return left.real * right.real + left.imag * right.imag


@inner_kernel
def _least(left: complex, right: complex) -> complex:
    return complex(min(left.real, right.real), min(left.imag, right.imag))


@inner_kernel
def _join(lump: np.record, other: np.record) -> None:
    """(F1) Both meet at one point."""
    lump.cost += other.cost + _dot(lump.cut, other.weight) + _dot(lump.weight, other.cut)
    lump.cost += _dot(lump.repair, other.waiting) + _dot(lump.waiting, other.repair)
    lump.cost += _dot(lump.slope + lump.resistance * other.load, other.load)
    lump.load, lump.slope = lump.load + other.load, lump.slope + 2 * lump.resistance * other.load
    lump.weight, lump.waiting = lump.weight + other.weight, lump.waiting + other.waiting
    lump.cut, lump.repair = lump.cut + other.cut, lump.repair + other.repair


@inner_kernel
def _climb(lump: np.record, step: np.record, line: np.record) -> None:
    """(F2) What is seen from a step's head is now seen from its tail, with the branch."""
    for is_near in (False, True):
        device = step.near_device if is_near else step.far_device
        if device != NO_DEVICE:
            lump.waiting = lump.repair = 0j
        if device == BREAKER:
            lump.cut = 0j
        if step.is_gated if is_near else step.is_bridge:
            lump.waiting = lump.weight
        if not is_near:
            _join(lump, line)
    lump.cost += line.resistance * _dot(lump.load, lump.load)


@inner_kernel
def _descend(lump: np.record, step: np.record, lines: Lumps, buses: Lumps, to_head: bool) -> None:
    """(F3) The other way. It takes in the branch, and unless that is there already, the bus at its head."""
    for is_near in (True, False):
        if step.is_gated if is_near else step.is_bridge:
            lump.cut, lump.repair = lump.cut + lump.repair, 0j
        device = step.near_device if is_near else step.far_device
        if device != NO_DEVICE:
            lump.waiting = lump.repair = 0j
        if device == BREAKER:
            lump.weight = 0j
        if is_near:
            _join(lump, lines[step.branch])
    lump.resistance += lines[step.branch].resistance
    if to_head:
        _join(lump, buses[step.head])


@lean_kernel
def _fold(bus: Lumps, line: Lumps, steps: NDArray, tails: Indices, walker: Lumps) -> None:
    for aim in range(len(bus)):
        for at in range(len(steps)):
            walker[0] = bus[aim, steps[at].head]
            _climb(walker[0], steps[at], line[aim, steps[at].branch])
            _join(bus[aim, tails[at]], walker[0])


@inner_kernel
def _attach(skeleton: Skeleton, state: State, space: _Space) -> int:
    """Follow the closed chains from the sources, and note what that settles. Returns how many junctions they reach.

    That is 0 if the state holds no tree.
    """
    ways, order, feed, count = skeleton.way, space.order, space.feed, skeleton.roots
    for junction in range(len(feed)):
        order[junction], feed[junction] = junction, _SOURCE if junction < count else _LOOSE
    reached = 0
    while reached < count:
        reached = count
        for at in range(len(ways)):
            way = ways[at]
            if state[at] == way.length and feed[way.tail] != _LOOSE and feed[way.head] == _LOOSE:
                order[count], feed[way.head] = way.head, at
                count += 1
    for at in range(len(ways)):
        way = ways[at]
        is_loop = way.tail == way.head or (feed[way.tail] != _LOOSE and feed[way.head] != _LOOSE)
        if state[at] == way.length:
            if is_loop and feed[way.head] != at and feed[way.tail] != reverse(at):
                return 0
        elif is_loop or state[at] != FREE:
            state[at] = max(state[at], 0)
            while not skeleton.step[way.first + state[at]].may_open:
                state[at] += 1
    return count


@inner_kernel
def _sure_cost(skeleton: Skeleton, aim: int, state: State, space: _Space, attached: int) -> float:
    """That of the partial tree. It is left as `seen` from each of its junctions."""
    ways, steps, lines, buses = skeleton.way, skeleton.step, skeleton.line[aim], skeleton.bus[aim]
    below, hung, cost = space.below, space.hung, 0.0
    for junction in range(len(below)):
        below[junction] = buses[skeleton.junctions[junction]]
    for turn in range(len(ways) + attached - skeleton.roots):  # the stubs of open chains, then the closed ones inward
        at = turn if turn < len(ways) else space.feed[space.order[attached - 1 - turn + len(ways)]]
        way, lump = ways[at], hung[at]
        lump.weight = lump.waiting = lump.cut = lump.repair = lump.load = 0j
        lump.cost = 0.0
        if turn >= len(ways) or (0 < state[at] < way.length and space.feed[way.tail] != _LOOSE):
            for place in range(state[at] - 1, -1, -1):
                step = steps[way.first + place]
                _join(lump, below[way.head] if place == way.length - 1 else buses[step.head])
                _climb(lump, step, lines[step.branch])
            _join(below[way.tail], lump)
    for junction in space.order[:attached]:
        if junction < skeleton.roots:
            space.seen[junction] = below[junction]
            cost += below[junction].cost
            continue
        way, walker = ways[space.feed[junction]], _set_out(skeleton, space.feed[junction], space)
        for place in range(way.length):
            _descend(walker, steps[way.first + place], lines, buses, place < way.length - 1)
        _join(walker, below[junction])
        space.seen[junction] = walker
    return cost


@inner_kernel
def _set_out(skeleton: Skeleton, way: int, space: _Space) -> np.record:
    """All that is seen from a way's tail, but for what hangs along the way."""
    walker, seen, hung = space.walker[0], space.seen[skeleton.way[way].tail], space.hung[way]
    walker.weight, walker.waiting = seen.weight - hung.weight, seen.waiting - hung.waiting
    walker.cut, walker.repair, walker.cost = seen.cut - hung.cut, seen.repair - hung.repair, 0.0
    walker.slope, walker.resistance = seen.slope - 2 * seen.resistance * hung.load, seen.resistance
    return walker


@inner_kernel
def _loose_cost(skeleton: Skeleton, aim: int, state: State, space: _Space) -> float:
    """(F4) That of the other junctions, each with the branch that feeds it, by shortest paths."""
    ways, seen, feed = skeleton.way, space.seen, space.feed
    lines, buses, is_new = skeleton.line[aim], skeleton.bus[aim], space.paid
    for junction in range(len(feed)):
        is_new[junction] = feed[junction] != _LOOSE
        if feed[junction] == _LOOSE:
            lump = seen[junction]
            lump.weight = lump.waiting = lump.cut = lump.repair = lump.slope = complex(np.inf, np.inf)
            lump.resistance = lump.cost = np.inf
    for turn in range(1, len(feed) + 1):  # no path has more chains
        is_settled = True
        for at in range(len(ways)):
            way = ways[at]
            if feed[way.head] != _LOOSE or is_new[way.tail] < turn or FREE < state[at] < way.length:
                continue
            walker, lump = _set_out(skeleton, at, space), seen[way.head]
            for place in range(way.length):
                walker.cost = 0.0
                _descend(walker, skeleton.step[way.first + place], lines, buses, True)
            before = lump.weight, lump.waiting, lump.cut, lump.repair, lump.slope, lump.resistance
            lump.weight, lump.waiting = _least(lump.weight, walker.weight), _least(lump.waiting, walker.waiting)
            lump.cut, lump.repair = _least(lump.cut, walker.cut), _least(lump.repair, walker.repair)
            lump.slope, lump.resistance = _least(lump.slope, walker.slope), min(lump.resistance, walker.resistance)
            lump.cost = min(lump.cost, walker.cost)
            if before != (lump.weight, lump.waiting, lump.cut, lump.repair, lump.slope, lump.resistance):
                is_new[way.head], is_settled = turn + 1, False
        if is_settled:
            break
    cost = 0.0
    for junction in range(len(feed)):
        cost += seen[junction].cost if feed[junction] == _LOOSE else 0.0
    return cost


@inner_kernel
def _chain_cost(skeleton: Skeleton, aim: int, state: State, space: _Space, forward: int) -> float:
    """(F5) That of the buses within a chain that the partial tree lacks, at the best place to open it."""
    length, paid = skeleton.way[forward].length, space.paid
    is_open = FREE < state[forward] < length
    first, last = (state[forward], length - 1 - state[forward + 1]) if is_open else (0, length - 1)
    paid[first : last + 1] = 0.0
    for at in range(forward, forward + 2):
        way, walker = skeleton.way[at], _set_out(skeleton, at, space)
        sure = state[at] if is_open and space.feed[way.tail] != _LOOSE else 0
        for place in range(last if at == forward else length - 1 - first):
            _descend(walker, skeleton.step[way.first + place], skeleton.line[aim], skeleton.bus[aim], True)
            walker.cost *= place >= sure
            paid[place + 1 if at == forward else length - 2 - place] += walker.cost
    # A closed chain is like one that is open at its last branch, which belongs to the junction that it feeds.
    cost = np.inf if is_open else min(paid[0], paid[length - 1])
    for place in range(first, last + 1):
        if skeleton.step[skeleton.way[forward].first + place].may_open and state[forward] != length:
            cost = min(cost, paid[place])
    return cost


@lean_kernel
def _bound(skeleton: Skeleton, state: State, space: _Space) -> float:
    """Infinite if no tree of the state keeps the limits."""
    attached, cost = _attach(skeleton, state, space), np.inf
    for aim in range(len(skeleton.limits) - 1 if attached else -1, -1, -1):
        cost = _sure_cost(skeleton, aim, state, space, attached) + _loose_cost(skeleton, aim, state, space)
        for at in range(0, len(state) if cost < np.inf else 0, 2):
            way = skeleton.way[at]
            is_sure = state[at] == way.length or state[at] + state[at + 1] == way.length - 1
            if not is_sure or space.feed[way.tail] == _LOOSE or space.feed[way.head] == _LOOSE:
                cost += _chain_cost(skeleton, aim, state, space, at)
        cost *= 1 - _ROUNDING
        if cost == np.inf or cost > skeleton.limits[aim]:
            return np.inf
    return cost


@lean_kernel
def _split_each(
    skeleton: Skeleton, states: State, ceilings: Floats, space: _Space, bounds: Floats, halves: State, tried: State
) -> None:
    """Try to split each chain at the edge of the partial tree, and take the one whose halves gain most."""
    for row in range(len(states)):
        state, best, skeleton.limits[0] = states[row], -1.0, ceilings[row]
        floor = highest = _bound(skeleton, state, space)
        bounds[row] = np.nan if floor < np.inf else np.inf
        for at in range(0, len(state) if floor < np.inf else 0, 2):
            way = skeleton.way[at]
            room = way.length - 1 - state[at] - state[at + 1]
            _attach(skeleton, state, space)
            if room <= 0 or (space.feed[way.tail] == _LOOSE and space.feed[way.head] == _LOOSE):
                continue
            for each in range(len(state)):
                tried[0, each] = tried[1, each] = state[each]
            if state[at] == FREE:
                tried[0, at : at + 2], tried[1, at : at + 2] = 0, way.length
            else:
                tried[0, at] += room // 2 + 1
                tried[1, at + 1] += room - room // 2
            one, other = _bound(skeleton, tried[0], space), _bound(skeleton, tried[1], space)
            highest = max(highest, min(one, other))
            score = (max(one - floor, 0.0) + 1e-4 * floor + 1e-100) * (max(other - floor, 0.0) + 1e-4 * floor + 1e-100)
            if score > best:
                best, bounds[row, 0], bounds[row, 1] = score, one, other
                for each in range(len(state)):
                    halves[row, 0, each], halves[row, 1, each] = tried[0, each], tried[1, each]
            if score == np.inf:
                break
        if best >= 0:
            bounds[row, 0], bounds[row, 1] = max(bounds[row, 0], highest), max(bounds[row, 1], highest)
