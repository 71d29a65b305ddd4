"""All radial trees of a network as one and/or graph, in which trees share the subtrees that they have in common.

Sets of buses are bit masks. A *feed* is an arc with the set behind it. A *group* is a bus, or the supply, with a set
that hangs from it. A group's alternatives each split off one feed, the one that holds a chosen bus, and leave a smaller
group; a feed's only alternative is the group at its head. So every tree is derived exactly once (T1).
A group's *doors* are the buses of its set that neighbour its own bus.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from radialopt.models.arcs import Arcs, branch_of, supply_arcs
from radialopt.validation.jit import FIRST, Flags, Floats, Indices, inlined_kernel, inner_kernel, lean_kernel, records
from radialopt.validation.network import Grid
from radialopt.validation.stopping import check_stop
from radialopt.validation.unserved import between

EMPTY, ROOT = 0, 1  # the group with nothing in it, and the supply with every bus
NO_ARC = FIRST - 1
# `arc` is NO_ARC for a group; `at` is the group's bus or the feed's head, as a bit position. Under a cap, the
# supply's position counts up by one for each feeder split off.
SUBTREE = records(first="i4", end="i4", arc="i4", at="i4")
Subtrees = NDArray[np.void]
Mask = NDArray[np.int64]
_WORD = 60  # bits of a mask in each of its integers
_ALTERNATIVES_OF_A_NODE = 8  # at most, on average
_WORK_IN_A_STEP = 50_000_000  # sets × buses × words: at most about a tenth of a second
_TAKEN, _BARRED, _DOORS, _REST, _RIM, _WAITING = range(6)


class Topology(NamedTuple):
    """By bit position, with the supply last."""

    bus: NDArray
    neighbours: NDArray  # masks of those that it can feed
    first_arc: NDArray  # into the next two
    arc: NDArray
    head: NDArray
    fixed: NDArray  # (branch, its two ends) of each branch that must stay closed
    joined: NDArray  # masks of the neighbours by those
    max_feeders: int  # 0 where there is no cap

    def __hash__(self) -> int:
        return hash(self.neighbours.tobytes())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Topology) and all(map(np.array_equal, self, other))  # type: ignore[arg-type]


class SubtreeGraph(NamedTuple):
    node: NDArray
    buses: NDArray  # each node's mask
    bus: Indices  # of each bit position
    left: NDArray  # of each alternative: the feed split off, or a feed's group
    right: NDArray  # the group left over

    def parts_first(self) -> Indices:
        """Smaller sets first, and a feed before a group of the same size. EMPTY needs no visit."""
        return np.lexsort((self.node["arc"] == NO_ARC, np.bitwise_count(self.buses).sum(axis=1)))[1:]

    def summed(self, amount: NDArray) -> Floats:
        """For each node, over its buses."""
        total = np.zeros(len(self.node))
        for at, own in enumerate(amount[self.bus].tolist()):
            if own:
                total += own * (self.buses[:, at // _WORD] >> at % _WORD & 1)
        return total


class _Building(NamedTuple):
    graph: SubtreeGraph
    table: NDArray  # a hash table of the nodes
    counts: Indices  # of nodes, of alternatives, and of the sets that a pause has left on the stack
    stack: NDArray
    mask: NDArray  # working space


def topology(grid: Grid, arcs: Arcs, has_sources: bool = False, branches: Flags | None = None) -> Topology:
    """If it `has_sources`, those are buses like any other, which the supply feeds by their `supply_arcs`.

    It may be kept to some `branches`.
    """
    # In this order, feeders that share no loop take their doors in turn, so their sets do not multiply.
    fed = np.array([bus for bus in reversed(arcs.inward_order) if has_sources or not arcs.is_source[bus]], int)
    bit = np.full(len(grid.bus) + 1, len(fed))
    bit[fed] = np.arange(len(fed))
    usable = np.flatnonzero(arcs.possible if branches is None else arcs.possible & np.repeat(branches, 2))
    sources = np.flatnonzero(arcs.is_source & has_sources)
    tail, head = bit[np.append(arcs.tail[usable], [-1] * len(sources)).astype(int)], bit[[*arcs.head[usable], *sources]]
    usable, order = np.append(usable, supply_arcs(grid, sources)), np.argsort(tail, kind="stable")
    fixed = np.flatnonzero(~grid.branch["may_open"] & ~between(grid, arcs.may_die))
    fixed = np.column_stack([fixed, bit[grid.branch["from_bus"][fixed]], bit[grid.branch["to_bus"][fixed]]])
    neighbours, joined = _masks(len(fed), tail, head), _masks(len(fed), fixed[:, 1:], fixed[:, :0:-1])
    first_arc = np.searchsorted(tail[order], np.arange(len(fed) + 2))
    is_capped = not has_sources and grid.max_feeders < min(len(fed), (tail == len(fed)).sum())
    cap = grid.max_feeders * int(is_capped)
    return Topology(fed, neighbours, first_arc, usable[order], head[order], fixed, joined, cap)


def _masks(supply: int, tail: Indices, head: Indices) -> NDArray:
    """For each tail, its heads."""
    masks = np.zeros((supply + 1, supply // _WORD + 1), np.int64)
    np.bitwise_or.at(masks, (tail, head // _WORD), 1 << head % _WORD)
    return masks


def subtree_graph(shape: Topology, most_nodes: int) -> SubtreeGraph | None:
    """None where the graph would be too large."""
    supply, words, room = len(shape.bus), shape.neighbours.shape[1], most_nodes + 2 * len(shape.arc) + 4
    buses, stack, mask = (np.zeros((*rows, words), np.int64) for rows in ([room], [supply**2 + 1, 2], [_WAITING + 1]))
    node, (left, right) = np.zeros(room, SUBTREE), np.empty((2, _ALTERNATIVES_OF_A_NODE * room), np.int32)
    node[[EMPTY, ROOT]] = 0, 0, NO_ARC, supply
    buses[ROOT] = (1 << (supply - _WORD * np.arange(words)).clip(0, _WORD)) - 1
    table, counts, done = np.zeros(2 << room.bit_length(), np.int32), np.array([2, 0, 0]), ROOT
    building = _Building(SubtreeGraph(node, buses, shape.bus, left, right), table, counts, stack, mask)
    while done < counts[0]:
        check_stop(np.inf)
        if (done := _expand(shape, building, done)) < 0:
            return None
    return SubtreeGraph(node[:done], buses[:done], shape.bus, left[: counts[1]], right[: counts[1]])


def pruned(graph: SubtreeGraph, is_alive: NDArray) -> tuple[SubtreeGraph, NDArray]:
    """Without the nodes that are in no tree of interest. Also returns the old index of each that is kept."""
    node, is_kept = graph.node, is_alive.copy()
    is_kept[[EMPTY, ROOT]] = True
    is_kept[graph.left[node["first"][is_alive & (node["arc"] != NO_ARC)]]] = True  # a feed always has its group
    owner = np.repeat(np.arange(len(node)), node["end"] - node["first"])
    stays = is_alive[owner] & is_kept[graph.left] & is_kept[graph.right]
    before, renamed = np.append(0, np.cumsum(stays)), (np.cumsum(is_kept) - 1).astype(np.int32)
    node = node[is_kept]
    node["first"], node["end"] = before[node["first"]], before[node["end"]]
    left, right = renamed[graph.left[stays]], renamed[graph.right[stays]]
    return SubtreeGraph(node, graph.buses[is_kept], graph.bus, left, right), np.flatnonzero(is_kept)


@inlined_kernel
def _holds(buses: Mask, at: int) -> bool:
    return buses[np.uint32(at) // _WORD] >> np.uint32(at) % _WORD & 1 == 1


@inlined_kernel
def _flip(buses: Mask, at: int) -> None:
    buses[np.uint32(at) // _WORD] ^= 1 << np.uint32(at) % _WORD


@inlined_kernel
def _is_empty(buses: Mask) -> bool:
    held = 0
    for word in range(len(buses)):
        held |= buses[word]
    return held == 0


@inlined_kernel
def _take_lowest(buses: Mask) -> int:
    """Clear the lowest bit, and give its position, which is read from the exponent of a float."""
    word = 0
    while not buses[word]:
        word += 1
    lowest = buses[word] & -buses[word]
    buses[word] ^= lowest
    return word * _WORD + int(np.float64(lowest).view(np.int64) >> 52) - 1023


@inner_kernel
def _find(building: _Building, buses: Mask, arc: int, at: int) -> int:
    """The index of a node, which is added if it is new."""
    if _is_empty(buses):
        return EMPTY
    table, nodes, key = building.table, building.graph.node, arc * 1021 + at
    for word in range(len(buses)):
        key = ((key ^ key >> 29) + buses[word]) * 0x1E3779B97F4A7C15
    slot = key >> 38 & len(table) - 1
    while table[slot]:
        index = table[slot]
        is_same = nodes[index].arc == arc and nodes[index].at == at
        for word in range(len(buses)):
            is_same &= building.graph.buses[index, word] == buses[word]
        if is_same:
            return index
        slot = slot + 1 & len(table) - 1
    table[slot] = index = building.counts[0]
    building.counts[0] += 1
    nodes[index].arc, nodes[index].at = arc, at
    for word in range(len(buses)):
        building.graph.buses[index, word] = buses[word]
    return index


@inlined_kernel
def _take_joined(shape: Topology, buses: Mask, at: int, mask: NDArray) -> bool:
    """Take all that fixed branches join to the taken buses. False if one is barred, or two are joined to `at`."""
    taken, waiting, feeds = mask[_TAKEN], mask[_WAITING], 0
    for word in range(len(buses)):
        waiting[word] = taken[word] * (len(shape.fixed) > 0)
    while not _is_empty(waiting):
        bus = _take_lowest(waiting)
        feeds += _holds(shape.joined[bus], at)
        for word in range(len(buses)):
            found = shape.joined[bus, word] & buses[word] & ~taken[word]
            if found & (mask[_BARRED, word] | ~shape.neighbours[bus, word]):
                return False
            taken[word] |= found
            waiting[word] |= found
    return feeds <= 1


@inlined_kernel
def _part(neighbours: NDArray, buses: Mask, mask: NDArray) -> bool:
    """The rest is what reaches a door past the taken buses, and all others are taken. False if one is barred."""
    taken, rest, waiting = mask[_TAKEN], mask[_REST], mask[_WAITING]
    for word in range(len(buses)):
        rest[word] = waiting[word] = mask[_DOORS, word] & ~taken[word]
    missing = 1
    while missing and not _is_empty(waiting):
        bus, missing = _take_lowest(waiting), 0
        for word in range(len(buses)):
            unseen = buses[word] & ~(taken[word] | rest[word])
            rest[word] |= neighbours[bus, word] & unseen
            waiting[word] |= neighbours[bus, word] & unseen
            missing |= unseen & ~neighbours[bus, word]
    barred = 0
    for word in range(len(buses)):
        taken[word] = buses[word] & ~rest[word]
        barred |= mask[_BARRED, word] & taken[word]
    return not barred


@inlined_kernel
def _push_rim(neighbours: NDArray, mask: NDArray, stack: NDArray, depth: int) -> int:
    """Each bus next to the taken ones is taken too, with those before it barred. Returns the new depth."""
    words, waiting, rim, free = range(mask.shape[1]), mask[_WAITING], mask[_RIM], 0
    for word in words:
        waiting[word], rim[word] = mask[_TAKEN, word], 0
        free |= mask[_REST, word] & ~mask[_BARRED, word]
    while free and not _is_empty(waiting):
        bus = _take_lowest(waiting)
        for word in words:
            rim[word] |= neighbours[bus, word] & mask[_REST, word] & ~mask[_BARRED, word]
    while not _is_empty(rim):
        for word in words:
            stack[depth, _TAKEN, word], stack[depth, _BARRED, word] = mask[_TAKEN, word], mask[_BARRED, word]
        bus = _take_lowest(rim)
        _flip(stack[depth, _TAKEN], bus)
        _flip(mask[_BARRED], bus)
        depth += 1
    return depth


@inlined_kernel
def _keeps_fixed_branches(fixed: Indices, buses: Mask, arc: int) -> bool:
    """Only the feeding branch may lead out of a subtree, so no other that must stay closed can."""
    for index in range(len(fixed)):
        if _holds(buses, fixed[index, 1]) != _holds(buses, fixed[index, 2]) and fixed[index, 0] != branch_of(arc):
            return False
    return True


@lean_kernel
def _expand(shape: Topology, building: _Building, done: int) -> int:
    """List the alternatives of further nodes. Returns how many nodes are then done, or -1 where space ran out."""
    graph, counts, stack, mask = building.graph, building.counts, building.stack, building.mask
    words, taken, rest, work = range(mask.shape[1]), mask[_TAKEN], mask[_REST], 0
    while done < counts[0]:
        node, buses, depth = graph.node[done], graph.buses[done], counts[2]
        at, counts[2] = min(node.at, len(shape.bus)), 0
        if not depth:
            node.first = counts[1]
            for word in words:
                rest[word], stack[0, _TAKEN, word], stack[0, _BARRED, word] = buses[word], 0, 0
                mask[_DOORS, word] = taken[word] = shape.neighbours[at, word] & buses[word]
            depth = int(node.arc == NO_ARC and not _is_empty(taken))
            if depth:
                _flip(stack[0, _TAKEN], _take_lowest(taken))
            elif node.arc != NO_ARC:
                _flip(rest, at)
                graph.left[counts[1]], graph.right[counts[1]] = _find(building, rest, NO_ARC, at), EMPTY
                counts[1] += 1
        onward = node.at + (at == len(shape.bus) and shape.max_feeders > 0)
        is_last_feeder = onward > node.at and onward - at == shape.max_feeders
        # Grow the subtree from one door. Each bus at its rim is taken or barred.
        while True:
            if counts[0] + 2 * len(shape.arc) >= len(graph.node) or counts[1] + len(shape.arc) >= len(graph.left):
                return -1
            if depth == 0:
                break
            if work > _WORK_IN_A_STEP:  # a single node can take many seconds
                counts[2] = depth
                return done
            depth, work = depth - 1, work + len(shape.bus) * len(buses)
            for word in words:
                taken[word], mask[_BARRED, word] = stack[depth, _TAKEN, word], stack[depth, _BARRED, word]
            if not (_take_joined(shape, buses, at, mask) and _part(shape.neighbours, buses, mask)):
                continue
            depth = _push_rim(shape.neighbours, mask, stack, depth)
            if is_last_feeder and not _is_empty(rest):
                continue
            for index in range(shape.first_arc[at], shape.first_arc[at + 1]):
                if _holds(taken, shape.head[index]) and _keeps_fixed_branches(shape.fixed, taken, shape.arc[index]):
                    graph.left[counts[1]] = _find(building, taken, shape.arc[index], shape.head[index])
                    graph.right[counts[1]] = _find(building, rest, NO_ARC, onward)
                    counts[1] += 1
        node.end = counts[1]
        done += 1
    return done
