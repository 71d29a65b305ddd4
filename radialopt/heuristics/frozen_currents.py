"""Annealing on an estimate: with every bus's current held fixed, a move is priced along its loop alone.

The estimate sees capital, losses, interruption, ratings and the feeder cap, but no voltage limit.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from radialopt.heuristics.moves import pick, pick_on_side, uniform
from radialopt.validation.jit import inner_kernel, kernel
from radialopt.validation.network import ACTIVE_CURRENT, DOWNSTREAM_LOAD, OPEN, Grid, records
from radialopt.validation.sweep import Tree

# A bus with the branch that feeds it: that branch's flow and its estimated cost. `unit_current` is what a generator
# here would draw, `resistive_drop` is Σ r I along the bus's path, and `visit` marks the climbs that find a loop.
HANGING = records(
    current="c16", sag="c16", demand="f8", cost="f8", unit_current="c16", resistive_drop="c16",
    visit="i8", parent="i4", branch="i4",
)  # fmt: skip


class Flow(NamedTuple):
    """Sums over the buses behind a branch. A further voltage drop d there adds Re(`sag` × d) to the losses."""

    current: complex
    sag: complex
    demand: float


@inner_kernel
def _flow(bus: np.record) -> Flow:
    return Flow(bus.current, bus.sag, bus.demand)


@inner_kernel
def _plus(flow: Flow, sign: float, other: Flow) -> Flow:
    return Flow(flow.current + sign * other.current, flow.sag + sign * other.sag, flow.demand + sign * other.demand)


@kernel
def _set(bus: np.record, flow: Flow, cost: float) -> None:
    bus.current, bus.sag, bus.demand, bus.cost = flow.current, flow.sag, flow.demand, cost


@inner_kernel
def _cheapest_option(grid: Grid, branch: int, flow: Flow, penalty: float) -> tuple[float, int]:
    """The estimated cost of a branch at its best option, and that option."""
    first, current2 = grid.branch[branch].first_option, flow.current.real**2 + flow.current.imag**2
    if grid.interrupted_power == DOWNSTREAM_LOAD:
        exposed = flow.demand
    else:
        exposed = flow.current.real if grid.interrupted_power == ACTIVE_CURRENT else abs(flow.current.real)
    least, best, sagging = np.inf, 0, flow.sag * flow.current
    for index in range(grid.branch[branch].options):
        option = grid.option[first + index]
        loss = option.z.real * (current2 + sagging.real) - option.z.imag * sagging.imag
        cost = grid.goal.cost_weight * (option.capital + grid.loss_price * loss)
        cost += grid.goal.interruption_weight * option.exposure * exposed
        if current2 > option.rating**2:
            cost += penalty * (current2 / option.rating**2 - 0.9)
        if cost < least:
            least, best = cost, index
    return least, best


@kernel
def freeze(grid: Grid, tree: Tree, swept: bool, penalty: float, state: NDArray) -> None:
    """Fill `state` from a laid-out tree: at its swept voltages, or else at 1 pu."""
    for node in tree.node:
        bus = state[node.bus]
        bus.parent, bus.branch, bus.visit, bus.resistive_drop = -1, node.branch, 0, 0.0
        if node.parent >= 0:
            bus.parent = tree.node[node.parent].bus
        if node.parent >= 0 and swept:
            bus.resistive_drop = state[bus.parent].resistive_drop + node.z.real * node.current
        voltage = node.voltage if swept else 1.0 + 0j
        drawn = (node.load / voltage).conjugate()
        sag = 2 * bus.resistive_drop * drawn.conjugate() / voltage
        _set(bus, Flow(drawn + node.shunt * voltage, sag, max(grid.bus[node.bus].load.real, 0.0)), 0.0)
        bus.unit_current = -grid.unit_power / voltage.conjugate()
    for at in range(len(state) - 1, len(grid.sources) - 1, -1):
        bus = state[tree.node[at].bus]
        bus.cost = _cheapest_option(grid, bus.branch, _flow(bus), penalty)[0]
        _set(state[bus.parent], _plus(_flow(state[bus.parent]), 1.0, _flow(bus)), 0.0)


@inner_kernel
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
    grid: Grid, choice: NDArray, sites: NDArray, state: NDArray, random: NDArray, ties: NDArray,
    moves: int, hot: float, cold: float, penalty: float,
) -> None:  # fmt: skip
    """Anneal the open branches `ties` and the sites, all in place, and leave every branch on its cheapest option."""
    branches = grid.branch
    paths = np.empty((2, len(state)), np.int32)
    costs = np.empty((2, len(state)))
    feeders = 0
    for index in range(len(branches)):
        feeders += branches[index].is_feeder and choice[index] != OPEN
    decisions = len(ties) + (2 * len(sites) if len(sites) < len(grid.sites) else 0)
    temperature, cooling = hot, (cold / hot) ** (1 / max(moves, 1))
    for move in range(1, moves + 1 if decisions else 0):
        temperature *= cooling
        decision = pick(random, decisions)
        # A flow leaves side 0 above `cut` and joins all of side 1. An exchange also reverses side 0 below `cut`.
        tie, cut, unit, new_feeders = -1, -1, -1, feeders
        if decision < len(ties):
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
            leaving = joining = _flow(moved)
            tie_cost = _cheapest_option(grid, tie, joining, penalty)[0]
            new_feeders += int(branches[tie].is_feeder) - int(branches[moved.branch].is_feeder)
            change = tie_cost - moved.cost
            change += 10 * penalty * (max(new_feeders, grid.max_feeders) - max(feeders, grid.max_feeders))
        else:
            unit = (decision - len(ties)) // 2
            near, far = sites[unit], grid.sites[pick(random, len(grid.sites))]
            taken = False
            for site in sites:
                taken |= site == far
            if taken:
                continue
            lefts, rights = _climb(state, near, far, move, paths)
            leaving, joining = Flow(state[near].unit_current, 0j, 0.0), Flow(state[far].unit_current, 0j, 0.0)
            change = tie_cost = 0.0
        for at in range(lefts):
            bus = state[paths[0, at]]
            if at != cut:
                flow = _plus(_flow(bus), -1.0, leaving) if at > cut else _plus(leaving, -1.0, _flow(bus))
                costs[0, at] = _cheapest_option(grid, bus.branch, flow, penalty)[0]
                change += costs[0, at] - bus.cost
        for at in range(rights):
            bus = state[paths[1, at]]
            costs[1, at] = _cheapest_option(grid, bus.branch, _plus(_flow(bus), 1.0, joining), penalty)[0]
            change += costs[1, at] - bus.cost
        if change > 0 and (change > 20 * temperature or uniform(random) > math.exp(-change / temperature)):
            continue

        feeders = new_feeders
        for at in range(rights):
            _set(state[paths[1, at]], _plus(_flow(state[paths[1, at]]), 1.0, joining), costs[1, at])
        for at in range(cut + 1, lefts):
            _set(state[paths[0, at]], _plus(_flow(state[paths[0, at]]), -1.0, leaving), costs[0, at])
        if tie < 0:
            sites[unit] = far
            continue
        ties[decision] = state[paths[0, cut]].branch
        choice[ties[decision]] = OPEN
        for at in range(cut, 0, -1):
            bus, below = state[paths[0, at]], state[paths[0, at - 1]]
            bus.parent, bus.branch = paths[0, at - 1], below.branch
            _set(bus, _plus(leaving, -1.0, _flow(below)), costs[0, at - 1])
        state[near].parent, state[near].branch = far, tie
        _set(state[near], joining, tie_cost)
    for at in range(len(state)):
        bus = state[at]
        if bus.parent >= 0:
            choice[bus.branch] = _cheapest_option(grid, bus.branch, _flow(bus), penalty)[1]
