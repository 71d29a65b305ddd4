"""Annealing with a load flow for every move, under a penalty that adapts until the limits hold."""

import math
from collections.abc import Callable
from itertools import pairwise

import numpy as np

from radialopt.heuristics.device_moves import random_move
from radialopt.heuristics.moves import SLICE, RandomState, Schedule, Sides, loop_sides, pick, pick_on_side, uniform
from radialopt.validation.devices import Devices
from radialopt.validation.evaluator import Evaluator
from radialopt.validation.jit import inner_kernel, kernel
from radialopt.validation.network import OPEN, Candidate, Grid, PlanChoice
from radialopt.validation.pricing import PRICE, price_plan
from radialopt.validation.stopping import stoppably
from radialopt.validation.sweep import Tree, grow_tree
from radialopt.validation.tally import Tally, tally_for


def anneal_in_slices(
    evaluator: Evaluator, plan: Candidate, best: Candidate, to_beat: Callable[[], float], random: RandomState,
    schedule: Schedule,
) -> None:  # fmt: skip
    """As `anneal_swept`, with a look at the budget and the clock between the slices."""
    grid, tree, penalty = evaluator.network.grid, evaluator.tree, schedule.penalty
    slices, tally = 1 + schedule.steps * grid.buses_swept // SLICE, tally_for(grid)
    for hot, cold in pairwise(np.geomspace(schedule.hot, schedule.cold, slices + 1)):
        allowed = evaluator.allowance(schedule.steps // slices + 1)
        devices = plan.devices.copy() if len(plan.devices) else None
        arguments = grid, plan, devices, best, to_beat(), tree, tally, random, Schedule(allowed, hot, cold, penalty)
        used, penalty = stoppably(allowed * grid.buses_swept, tree.halt, anneal_swept, *arguments)
        evaluator.charge(used)
        evaluator.offer(best)


@inner_kernel
def _exchange(grid: Grid, choice: PlanChoice, tree: Tree, sides: Sides, random: RandomState, tie: int) -> None:
    counts = loop_sides(tree, grid.branch[tie].from_bus, grid.branch[tie].to_bus, sides)
    side = pick(random, 2)
    if counts[side] == 0:
        return
    place = pick_on_side(random, counts[side])
    while place < counts[side] - 1 and not grid.branch[sides[side, place]].may_open:
        place += 1
    branch, options = sides[side, place], grid.branch[tie].options
    if grid.branch[branch].may_open:
        inherits = choice[branch] < options and uniform(random) < 0.7
        choice[tie] = choice[branch] if inherits else pick(random, options)
        choice[branch] = OPEN


@inner_kernel
def _change(
    grid: Grid, plan: Candidate, devices: Devices | None, tree: Tree, sides: Sides, random: RandomState
) -> bool:
    """Try one random change, and say whether there was one to make. `devices` are the plan's, if any are to change."""
    choice = plan.choice
    decision = pick(random, len(choice) + 3 * len(plan.devices))
    if devices is not None and decision >= len(choice):
        at = (decision - len(choice)) // 3
        site, output, partner, taken_over = random_move(grid, devices, at, random)
        if site < 0:
            return False
        devices[at].bus, devices[at].output = site, output
        devices[partner].output += taken_over
        return True
    branch = grid.branch[decision]
    if choice[decision] != OPEN:
        choice[decision] = (choice[decision] + 1 + pick(random, branch.options - 1)) % branch.options
        return branch.options > 1
    if branch.may_close:
        grow_tree(grid, choice, plan.devices, tree)
        _exchange(grid, choice, tree, sides, random, decision)
    return choice[decision] != OPEN


@inner_kernel
def _copy(source: Candidate, target: Candidate) -> None:
    for index in range(len(source.choice)):
        target.choice[index] = source.choice[index]
    for index in range(len(source.devices)):
        target.devices[index] = source.devices[index]


@kernel
def anneal_swept(
    grid: Grid, plan: Candidate, devices: Devices | None, best: Candidate, best_objective: float, tree: Tree,
    tally: Tally | None, random: RandomState, schedule: Schedule,
) -> tuple[int, float]:  # fmt: skip
    """Anneal `plan` in place; a feasible plan below `best_objective` goes to `best`.

    `devices` is a copy of the plan's to work on, or None if it has none: then their moves are not compiled.
    Returns the load flows used, at most the schedule's steps, and the penalty to go on with.
    """
    trial = Candidate(plan.choice.copy(), plan.devices if devices is None else devices)
    sides = np.empty((2, len(grid.bus)), np.int32)
    price = np.empty(1, PRICE)[0]
    objective = violation = np.inf
    sweeps, penalty = schedule.steps, schedule.penalty
    temperature, cooling = schedule.hot, (schedule.cold / schedule.hot) ** (1 / sweeps)
    used = 0
    for _ in range(100 * sweeps):
        if used == sweeps:
            break
        if used and not _change(grid, trial, devices, tree, sides, random):
            continue
        if used and uniform(random) < 0.25:  # a second change steps over plans that break a limit
            _change(grid, trial, devices, tree, sides, random)
        price_plan(grid, trial.choice, trial.devices, tree, price, tally)
        used += 1
        temperature *= cooling
        if price.violation == 0 and price.objective < best_objective:
            best_objective = price.objective
            _copy(trial, best)
        rise = price.objective - objective + penalty * (price.violation - violation)
        if objective == np.inf or rise <= 0 or uniform(random) < math.exp(-rise / temperature):
            objective, violation = price.objective, price.violation
            _copy(trial, plan)
        else:
            _copy(plan, trial)
        penalty = min(max(penalty * (1.002 if violation else 0.998), temperature), 1e12 * temperature)
    return used, penalty
