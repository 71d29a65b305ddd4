"""Annealing on the estimate that holds every bus's current fixed."""

import math

import numpy as np

from radialopt.heuristics.device_moves import added_capital, first_movable, is_sized, random_move
from radialopt.heuristics.estimate import (
    FAR,
    NEAR,
    Flow,
    Hangings,
    best_output,
    cheapest_option,
    climb,
    climb_on,
    device_current,
    flow_of,
    plus,
    set_flow,
)
from radialopt.heuristics.moves import RandomState, Schedule, pick, pick_on_side, uniform
from radialopt.validation.devices import Devices
from radialopt.validation.jit import Indices, kernel
from radialopt.validation.network import OPEN, Grid, PlanChoice

DRAWS_PER_DEVICE = 2  # a device is moved this many times as often as an open branch
NO_TIE = -1  # the move is a device's


@kernel
def anneal_estimate(
    grid: Grid, choice: PlanChoice, devices: Devices | None, state: Hangings, random: RandomState, ties: Indices,
    schedule: Schedule,
) -> None:  # fmt: skip
    """Anneal the open branches `ties` and the devices, all in place, and leave every branch on its cheapest option.

    Without `devices` their moves are not compiled, which shortens a first run.
    """
    branches, moves, penalty = grid.branch, schedule.steps, schedule.penalty
    paths = np.empty((2, len(state)), np.int32)
    costs = np.empty((2, len(state)))
    feeders = 0
    for index in range(len(branches)):
        feeders += branches[index].is_feeder and choice[index] != OPEN
    decisions = len(ties)
    if devices is not None:
        decisions += DRAWS_PER_DEVICE * (len(devices) - first_movable(grid))
    temperature, cooling = schedule.hot, (schedule.cold / schedule.hot) ** (1 / max(moves, 1))
    for move in range(1, moves + 1 if decisions else 0):
        temperature *= cooling
        decision = pick(random, decisions)
        # A flow leaves the near side above `cut` and joins all of the far one. An exchange also reverses the near side
        # below `cut`. What a device's change of size leaves over goes on to the source, from `rights` to `tops`.
        tie, cut, new_feeders = NO_TIE, -1, feeders
        if devices is None or decision < len(ties):
            tie = ties[decision]
            near, far = branches[tie].from_bus, branches[tie].to_bus
            if uniform(random) < 0.5:
                near, far = far, near
            lefts, rights = climb(state, near, far, move, paths)
            tops = rights
            if lefts == 0:
                continue
            cut = pick_on_side(random, lefts)
            while cut < lefts - 1 and not branches[state[paths[NEAR, cut]].branch].may_open:
                cut += 1
            moved = state[paths[NEAR, cut]]
            if not branches[moved.branch].may_open:
                continue
            leaving = joining = flow_of(moved)
            tie_cost = cheapest_option(grid, tie, joining, penalty)[0]
            new_feeders += int(branches[tie].is_feeder) - int(branches[moved.branch].is_feeder)
            change = tie_cost - moved.cost
            change += 10 * penalty * (max(new_feeders, grid.max_feeders) - max(feeders, grid.max_feeders))
        else:
            unit = first_movable(grid) + (decision - len(ties)) // DRAWS_PER_DEVICE
            device = devices[unit]
            site, output, partner, taken_over = random_move(grid, devices, unit, random)
            if site < 0:
                continue
            near, far = device.bus, site if partner == unit else devices[partner].bus
            lefts, rights = climb(state, near, far, move, paths)
            tops = rights
            if is_sized(grid, device):
                tops = climb_on(state, far, rights, paths)
                if partner == unit and uniform(random) < 0.8:  # the other sizes feel for the ratings
                    output = best_output(grid, devices, unit, state, far, paths, rights, tops)[0]
            lost, gained = device.output, output
            if partner != unit:
                lost, gained = lost - output, taken_over
            leaving = Flow(device_current(grid, device, lost, state[near].voltage), 0j, 0.0)
            joining = Flow(device_current(grid, device, gained, state[far].voltage), 0j, 0.0)
            change, tie_cost = grid.goal.cost_weight * added_capital(grid, device, lost, gained), 0.0
        for at in range(lefts):
            bus = state[paths[NEAR, at]]
            if at != cut:
                flow = plus(flow_of(bus), -1.0, leaving) if at > cut else plus(leaving, -1.0, flow_of(bus))
                costs[NEAR, at] = cheapest_option(grid, bus.branch, flow, penalty)[0]
                change += costs[NEAR, at] - bus.cost
        left_over = plus(joining, -1.0, leaving)
        for at in range(tops):
            bus = state[paths[FAR, at]]
            flow = plus(flow_of(bus), 1.0, joining if at < rights else left_over)
            costs[FAR, at] = cheapest_option(grid, bus.branch, flow, penalty)[0]
            change += costs[FAR, at] - bus.cost
        if change > 0 and (change > 20 * temperature or uniform(random) > math.exp(-change / temperature)):
            continue

        feeders = new_feeders
        for at in range(tops):
            bus = state[paths[FAR, at]]
            set_flow(bus, plus(flow_of(bus), 1.0, joining if at < rights else left_over), costs[FAR, at])
        for at in range(cut + 1, lefts):
            set_flow(state[paths[NEAR, at]], plus(flow_of(state[paths[NEAR, at]]), -1.0, leaving), costs[NEAR, at])
        if devices is not None and tie == NO_TIE:
            device.bus, device.output = site, output
            devices[partner].output += taken_over
            continue
        ties[decision] = state[paths[NEAR, cut]].branch
        choice[ties[decision]] = OPEN
        for at in range(cut, 0, -1):
            bus, below = state[paths[NEAR, at]], state[paths[NEAR, at - 1]]
            bus.parent, bus.branch = paths[NEAR, at - 1], below.branch
            set_flow(bus, plus(leaving, -1.0, flow_of(below)), costs[NEAR, at - 1])
        state[near].parent, state[near].branch = far, tie
        set_flow(state[near], joining, tie_cost)
    for at in range(len(state)):
        bus = state[at]
        if bus.parent >= 0:
            choice[bus.branch] = cheapest_option(grid, bus.branch, flow_of(bus), penalty)[1]
