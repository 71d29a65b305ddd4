"""All radial trees of a small network as one and/or graph, in which trees share the subtrees that they have in common.

Sets of buses are bit masks. A *feed* is an arc with the set behind it. A *group* is a bus, or the supply, with a set
that hangs from it. A group's alternatives each split off one feed, the one that holds a chosen bus, and leave a smaller
group; a feed's only alternative is the group at its head. So every tree is derived exactly once (T1).
A group's *doors* are the buses of its set that neighbour its own bus.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from radialopt.models.arcs import Arcs, branch_of
from radialopt.validation.jit import Indices, inner_kernel, kernel, records
from radialopt.validation.network import Grid

MAX_BUSES = 50
MAX_ARCS = 1900
MAX_NODES = 1_500_000
MAX_ALTERNATIVES = 12_000_000
EMPTY, ROOT = 0, 1  # the group with nothing in it, and the supply with every bus
NO_ARC = -1
# `arc` is NO_ARC for a group; `at` is the group's bus or the feed's head, as a bit position. Under a cap, the
# supply's position counts up by one for each feeder split off.
SUBTREE = records(buses="i8", first="i4", end="i4", arc="i4", at="i4")
Subtrees = NDArray[np.void]
_SLOTS = 1 << 22
# A node's key is its set, and in the lowest bits a group's position or, counted on from all those, a feed's arc.
_PLACE_BITS, _POSITIONS = 12, 128


class Topology(NamedTuple):
    """By bit position, with the supply last."""

    bus: NDArray
    neighbours: NDArray  # masks
    first_arc: NDArray  # into the next two
    arc: NDArray
    head: NDArray
    fixed: NDArray  # (branch, mask of its ends) of each branch that must stay closed
    max_feeders: int  # 0 where there is no cap


class SubtreeGraph(NamedTuple):
    node: NDArray
    left: NDArray  # of each alternative: the feed split off, or a feed's group
    right: NDArray  # the group left over


def topology(grid: Grid, arcs: Arcs) -> Topology:
    fed = np.flatnonzero(~arcs.is_source)
    bit = np.full(len(grid.bus), len(fed))
    bit[fed] = np.arange(len(fed))
    usable = np.flatnonzero(arcs.possible)
    usable = usable[np.argsort(bit[arcs.tail[usable]], kind="stable")]
    tail, head = bit[arcs.tail[usable]], bit[arcs.head[usable]]
    neighbours = np.zeros(len(fed) + 1, np.int64)
    np.bitwise_or.at(neighbours, np.append(tail, head), 1 << np.append(head, tail))
    fixed = np.flatnonzero(~grid.branch["may_open"])
    ends = (1 << bit[grid.branch["from_bus"][fixed]]) | (1 << bit[grid.branch["to_bus"][fixed]])
    first_arc = np.searchsorted(tail, np.arange(len(fed) + 2))
    cap = grid.max_feeders if grid.max_feeders < min(len(fed), (tail == len(fed)).sum()) else 0
    return Topology(fed, neighbours, first_arc, usable, head, np.column_stack([fixed, ends]), cap)


def subtree_graph(shape: Topology, check_time: Callable[[], None]) -> SubtreeGraph | None:
    """None where the graph would be too large."""
    graph = SubtreeGraph(np.zeros(MAX_NODES, SUBTREE), *np.empty((2, MAX_ALTERNATIVES), np.int32))
    supply = len(shape.bus)
    graph.node[EMPTY], graph.node[ROOT] = (0, 0, 0, NO_ARC, supply), ((1 << supply) - 1, 0, 0, NO_ARC, supply)
    table = np.zeros((_SLOTS, 2), np.int64)
    counts = np.array([2, 0])  # of nodes and of alternatives
    done = ROOT
    while done < counts[0]:
        check_time()
        if (done := _expand(shape, graph, table, counts, done)) < 0:
            return None
    return SubtreeGraph(graph.node[: counts[0]], graph.left[: counts[1]], graph.right[: counts[1]])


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
    return SubtreeGraph(node, renamed[graph.left[stays]], renamed[graph.right[stays]]), np.flatnonzero(is_kept)


@kernel
def _lowest(buses: int) -> int:
    """The position of the lowest bit, read from the exponent of a float."""
    return int(np.float64(buses & -buses).view(np.int64) >> 52) - 1023


@kernel
def _find(nodes: Subtrees, table: Indices, counts: Indices, buses: int, arc: int, at: int) -> int:
    """The index of a node, which is added if it is new."""
    if buses == 0:
        return EMPTY
    key = buses << _PLACE_BITS | (at if arc == NO_ARC else _POSITIONS + arc)
    slot = (key * 0x1E3779B97F4A7C15 >> 41) & (_SLOTS - 1)
    while table[slot, 0] != key:
        if table[slot, 0] == 0:
            table[slot, 0], table[slot, 1] = key, counts[0]
            node = nodes[counts[0]]
            node.buses, node.arc, node.at = buses, arc, at
            counts[0] += 1
        else:
            slot = (slot + 1) & (_SLOTS - 1)
    return table[slot, 1]


@inner_kernel
def _reached(neighbours: Indices, start: int, within: int) -> int:
    """The buses of `within` that are linked to one of `start` by a path inside it."""
    reached = waiting = start & within
    while waiting and reached != within:
        found = neighbours[_lowest(waiting)] & within & ~reached
        reached |= found
        waiting = waiting & (waiting - 1) | found
    return reached


@inner_kernel
def _keeps_fixed_branches(fixed: Indices, buses: int, arc: int) -> bool:
    """Only the feeding branch may lead out of a subtree, so no other that must stay closed can."""
    for index in range(len(fixed)):
        inside = fixed[index, 1] & buses
        if inside and inside != fixed[index, 1] and fixed[index, 0] != branch_of(arc):
            return False
    return True


@kernel
def _expand(shape: Topology, graph: SubtreeGraph, table: Indices, counts: Indices, done: int) -> int:
    """List the alternatives of further nodes. Returns how many nodes are then done, or -1 where space ran out."""
    nodes, neighbours = graph.node, shape.neighbours
    stack = np.empty((MAX_BUSES**2, 2), np.int64)
    pause = counts[1] + 500_000
    while done < counts[0] and counts[1] < pause:
        node = nodes[done]
        node.first = counts[1]
        if node.arc != NO_ARC:
            graph.left[counts[1]] = _find(nodes, table, counts, node.buses & ~(1 << node.at), NO_ARC, node.at)
            graph.right[counts[1]] = EMPTY
            counts[1] += 1
        at = min(node.at, len(shape.bus))
        onward = node.at + (at == len(shape.bus) and shape.max_feeders > 0)
        is_last_feeder = onward > node.at and onward - at == shape.max_feeders
        doors = neighbours[at] & node.buses
        # Grow the subtree from one door. Each bus at its rim is taken or barred. Buses that can then reach no other
        # door have to join it, which fails if one of them is barred.
        stack[0, 0], stack[0, 1], depth = doors & -doors, 0, int(node.arc == NO_ARC)
        while True:
            if counts[0] + 2 * MAX_ARCS > len(nodes) or counts[1] + MAX_ARCS > len(graph.left):
                return -1
            if depth == 0:
                break
            depth -= 1
            taken, barred = stack[depth, 0], stack[depth, 1]
            rest = _reached(neighbours, doors, node.buses & ~taken)
            if barred & ~rest:
                continue
            taken, rim, waiting = node.buses & ~rest, 0, node.buses & ~rest
            while waiting:
                rim |= neighbours[_lowest(waiting)]
                waiting &= waiting - 1
            rim &= rest & ~barred
            while rim:
                stack[depth, 0], stack[depth, 1] = taken | (rim & -rim), barred
                depth += 1
                barred |= rim & -rim
                rim &= rim - 1
            for index in range(shape.first_arc[at], shape.first_arc[at + 1]):
                if rest and is_last_feeder:
                    break
                if taken >> shape.head[index] & 1 and _keeps_fixed_branches(shape.fixed, taken, shape.arc[index]):
                    graph.left[counts[1]] = _find(nodes, table, counts, taken, shape.arc[index], shape.head[index])
                    graph.right[counts[1]] = _find(nodes, table, counts, rest, NO_ARC, onward)
                    counts[1] += 1
        node.end = counts[1]
        done += 1
    return done
