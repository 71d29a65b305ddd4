"""Annealing on an estimate: with every bus's current held fixed, a move is priced along its loop alone.

The estimate sees capital, losses, interruption, ratings and the feeder cap, but no voltage.
"""

import math

import numpy as np
from numpy.typing import NDArray

from radialopt.heuristics.moves import pick, pick_on_side, uniform
from radialopt.validation.jit import kernel
from radialopt.validation.network import ACTIVE_CURRENT, DOWNSTREAM_LOAD, OPEN, Grid, records
from radialopt.validation.sweep import Tree

# A bus with the branch that feeds it: that branch's current, the demand behind it, and its estimated cost.
# `unit_current` is what a generator here would draw; `visit` marks the climbs that find a loop.
HANGING = records(current="c16", unit_current="c16", demand="f8", cost="f8", visit="i8", parent="i4", branch="i4")


@kernel
def cheapest_option(grid: Grid, branch: int, current: complex, demand: float, penalty: float) -> tuple[float, int]:
    """The estimated cost of a branch at its best option, and that option."""
    first, current2 = grid.branch[branch].first_option, current.real**2 + current.imag**2
    if grid.interrupted_power == DOWNSTREAM_LOAD:
        exposed = demand
    else:
        exposed = current.real if grid.interrupted_power == ACTIVE_CURRENT else abs(current.real)
    least, best = np.inf, 0
    for index in range(grid.branch[branch].options):
        option = grid.option[first + index]
        cost = grid.goal.cost_weight * (option.capital + grid.loss_price * option.z.real * current2)
        cost += grid.goal.interruption_weight * option.exposure * exposed
        if current2 > option.rating**2:
            cost += penalty * (current2 / option.rating**2 - 0.9)
        if cost < least:
            least, best = cost, index
    return least, best


@kernel
def freeze(grid: Grid, tree: Tree, swept: bool, penalty: float, state: NDArray) -> None:
    """Fill `state` from a laid-out tree: at its swept voltages, or else at 1 pu."""
    for at in range(len(state)):
        state[at].current, state[at].demand, state[at].visit = 0.0, 0.0, 0
    for at in range(len(state) - 1, -1, -1):
        node = tree.node[at]
        bus = state[node.bus]
        voltage = node.voltage if swept else 1.0 + 0j
        bus.current += (node.load / voltage).conjugate() + node.shunt * voltage
        bus.demand += max(grid.bus[node.bus].load.real, 0.0)
        bus.unit_current = -grid.unit_power / voltage.conjugate()
        bus.parent, bus.branch = -1, node.branch
        if node.parent >= 0:
            bus.parent = tree.node[node.parent].bus
            bus.cost = cheapest_option(grid, node.branch, bus.current, bus.demand, penalty)[0]
            state[bus.parent].current += bus.current
            state[bus.parent].demand += bus.demand


@kernel
def _climb(state: NDArray, near: int, far: int, visit: int, paths: NDArray) -> tuple[int, int]:
    """Fill the rows of `paths` with the buses from each end up to, but without, the meeting point or the source."""
    lefts = rights = 0
    state[near].visit = state[far].visit = visit
    meeting = -1
    while meeting < 0 and (state[near].parent >= 0 or state[far].parent >= 0):
        if state[near].parent >= 0:
            paths[0, lefts] = near
            lefts += 1
            near = state[near].parent
            if state[near].visit == visit:
                meeting = near
                break
            state[near].visit = visit
        if state[far].parent >= 0:
            paths[1, rights] = far
            rights += 1
            far = state[far].parent
            if state[far].visit == visit:
                meeting = far
            state[far].visit = visit
    for at in range(lefts):
        if paths[0, at] == meeting:
            return at, rights
    for at in range(rights):
        if paths[1, at] == meeting:
            return lefts, at
    return lefts, rights


@kernel
def anneal_estimate(
    grid: Grid, choice: NDArray, sites: NDArray, state: NDArray, random: NDArray,
    moves: int, hot: float, cold: float, penalty: float,
) -> None:  # fmt: skip
    """Anneal the routes and sites in place, and leave every branch on its cheapest option."""
    branches = grid.branch
    ties = np.empty(len(branches), np.int32)
    paths = np.empty((2, len(state)), np.int32)
    costs = np.empty((2, len(state)))
    tie_count = feeders = 0
    for index in range(len(branches)):
        if choice[index] != OPEN:
            feeders += branches[index].is_feeder
        elif branches[index].may_close:
            ties[tie_count] = index
            tie_count += 1
    decisions = tie_count + (2 * len(sites) if len(sites) < len(grid.sites) else 0)
    temperature, cooling = hot, (cold / hot) ** (1 / max(moves, 1))
    for move in range(1, moves + 1 if decisions else 0):
        temperature *= cooling
        decision = pick(random, decisions)
        # Current leaves side 0 above `cut` and joins all of side 1. An exchange also reverses side 0 below `cut`.
        tie, cut, unit, new_feeders = -1, -1, -1, feeders
        if decision < tie_count:
            tie = ties[decision]
            near, far = branches[tie].from_bus, branches[tie].to_bus
            if uniform(random) < 0.5:
                near, far = far, near
            lefts, rights = _climb(state, near, far, move, paths)
            if lefts == 0:
                continue
            cut = pick_on_side(random, lefts)
            while cut < lefts - 1 and not branches[state[paths[0, cut]].branch].may_open:
                cut += 1
            moved = state[paths[0, cut]]
            if not branches[moved.branch].may_open:
                continue
            leaving = joining = moved.current
            demand = moved.demand
            tie_cost = cheapest_option(grid, tie, joining, demand, penalty)[0]
            new_feeders += int(branches[tie].is_feeder) - int(branches[moved.branch].is_feeder)
            change = tie_cost - moved.cost
            change += penalty * (max(new_feeders, grid.max_feeders) - max(feeders, grid.max_feeders))
        else:
            unit = (decision - tie_count) // 2
            near, far = sites[unit], grid.sites[pick(random, len(grid.sites))]
            taken = False
            for site in sites:
                taken |= site == far
            if taken:
                continue
            lefts, rights = _climb(state, near, far, move, paths)
            leaving, joining = state[near].unit_current, state[far].unit_current
            demand = change = tie_cost = 0.0
        for at in range(lefts):
            bus = state[paths[0, at]]
            if at != cut:
                sign = 1.0 if at > cut else -1.0
                current, behind = (bus.current - leaving) * sign, (bus.demand - demand) * sign
                costs[0, at] = cheapest_option(grid, bus.branch, current, behind, penalty)[0]
                change += costs[0, at] - bus.cost
        for at in range(rights):
            bus = state[paths[1, at]]
            costs[1, at] = cheapest_option(grid, bus.branch, bus.current + joining, bus.demand + demand, penalty)[0]
            change += costs[1, at] - bus.cost
        if change > 0 and (change > 20 * temperature or uniform(random) > math.exp(-change / temperature)):
            continue

        feeders = new_feeders
        for at in range(rights):
            bus = state[paths[1, at]]
            bus.current, bus.demand, bus.cost = bus.current + joining, bus.demand + demand, costs[1, at]
        for at in range(cut + 1, lefts):
            bus = state[paths[0, at]]
            bus.current, bus.demand, bus.cost = bus.current - leaving, bus.demand - demand, costs[0, at]
        if tie < 0:
            sites[unit] = far
            continue
        ties[decision] = state[paths[0, cut]].branch
        choice[ties[decision]] = OPEN
        for at in range(cut, 0, -1):
            bus, below = state[paths[0, at]], state[paths[0, at - 1]]
            bus.parent, bus.branch, bus.cost = paths[0, at - 1], below.branch, costs[0, at - 1]
            bus.current, bus.demand = leaving - below.current, demand - below.demand
        bus = state[near]
        bus.parent, bus.branch, bus.cost, bus.current, bus.demand = far, tie, tie_cost, joining, demand
    for at in range(len(state)):
        bus = state[at]
        bus.visit = 0
        if bus.parent >= 0:
            choice[bus.branch] = cheapest_option(grid, bus.branch, bus.current, bus.demand, penalty)[1]
