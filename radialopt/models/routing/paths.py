"""The paths that each load can take from the root, which is the last bus. Ways come in the order of their heads."""

import numpy as np

from radialopt.validation.jit import Flags, Floats, Indices, kernel


@kernel
def from_the_root(tail: Indices, head: Indices, length: Floats) -> Floats:
    """For each bus and load, at most the length of its shortest path there."""
    buses = length.shape[1]
    distance = np.full((buses, buses), np.inf)
    for load in range(buses):
        distance[buses - 1, load] = 0.0
    return _distances(tail, head, length, distance)


def companions(tail: Indices, head: Indices, passes: Flags, amount: Floats) -> Floats:
    """(P11) For each load and bus: what more is behind the bus if the load is, beyond what is sure to be."""
    gates = np.argsort(-passes.sum(axis=1), kind="stable")
    length = np.where(passes, np.inf, _at_first_gates(passes, gates, amount))[head]
    return _distances(tail, head, length, np.where(np.eye(len(passes), dtype=bool), 0.0, np.inf))


@kernel
def _at_first_gates(passes: Flags, gates: Indices, amount: Floats) -> Floats:
    """For each gate and bus, the loads that count at that gate: the first of theirs that the bus does not share."""
    counted, own = np.zeros(passes.shape), np.empty(len(passes), np.int64)
    for load in range(len(passes)):
        count = 0
        for gate in gates:
            own[count] = gate
            count += passes[gate, load]
        for bus in range(len(passes)):
            for at in range(0 if passes[bus, load] else count):
                if not passes[own[at], bus]:
                    counted[own[at], bus] += amount[load]
                    break
    return counted


@kernel
def _distances(tail: Indices, head: Indices, length: Floats, distance: Floats) -> Floats:
    """Lower `distance`, for each bus and load, until no path from a bus that had one is shorter."""
    is_changed = np.ones(len(distance), np.bool_)
    for _ in range(len(distance)):
        was_changed, is_changed, is_settled = is_changed, np.zeros(len(distance), np.bool_), True
        for way in range(len(tail)):
            if was_changed[tail[way]] or is_changed[tail[way]]:
                near, far, own, gains = distance[tail[way]], distance[head[way]], length[way], 0
                for load in range(len(own)):
                    through = near[load] + own[load]
                    gains += through < far[load]
                    far[load] = through if through < far[load] else far[load]
                if gains:
                    is_changed[head[way]], is_settled = True, False
        if is_settled:
            break
    return distance


@kernel
def bar_detours(tail: Indices, head: Indices, may_ride: Flags, extra: Floats, slack: float) -> Floats:
    """Bar each load from the ways on which all its paths cost the `slack`. Returns what it costs to reach each bus."""
    buses = may_ride.shape[1]
    onward = np.full((buses, buses), np.inf)
    for load in range(buses):
        onward[load, load] = 0.0
        for way in range(len(tail)):
            if not may_ride[way, load]:
                extra[way, load] = np.inf
    reach, onward = from_the_root(tail, head, extra), _distances(head, tail, extra, onward)
    for way in range(len(tail)):
        for load in range(buses):
            may_ride[way, load] = reach[tail[way], load] + extra[way, load] + onward[head[way], load] < slack
    return reach


@kernel
def find_gates(tail: Indices, head: Indices, may_ride: Flags, passes: Flags) -> bool:
    """Mark the buses that all paths of a load pass. False if some load has no path.

    They lie on any one path, at the places that no detour leaps over.
    """
    buses, root = len(passes), len(passes) - 1
    first = np.zeros(buses + 1, np.int64)
    for way in range(len(head)):
        first[head[way] + 1] += 1
    for bus in range(buses):
        first[bus + 1] += first[bus]
    stack, after, place = np.empty(buses, np.int64), np.empty(buses, np.int64), np.empty(buses, np.int64)
    path = np.empty(buses, np.int64)
    for load in range(root):
        for bus in range(buses):
            after[bus], place[bus] = -1, 0 if bus == root else -1
        stack[0], after[load], count, bus = load, load, 1, load
        while count and bus != root:
            count -= 1
            bus = stack[count]
            for way in range(first[bus], first[bus + 1]):
                if may_ride[way, load] and after[tail[way]] < 0:
                    stack[count], after[tail[way]] = tail[way], bus
                    count += 1
        if bus != root:
            return False
        length = 0
        while bus != load:
            bus, length = after[bus], length + 1
            path[length], place[bus] = bus, length
        nearest = length  # the place nearest to the root that is reached from behind the present one
        for at in range(length, 0, -1):
            passes[path[at], load] = nearest == at
            stack[0], count = path[at], 1
            while count:
                count -= 1
                bus = stack[count]
                for way in range(first[bus], first[bus + 1]):
                    if may_ride[way, load]:
                        if place[tail[way]] < 0:
                            stack[count], place[tail[way]] = tail[way], buses
                            count += 1
                        nearest = min(nearest, place[tail[way]])
    return True
