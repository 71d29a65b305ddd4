"""Descent by single changes: exchange an open branch for one in its loop, change a conductor, place a device."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import cycle
from typing import Any

import numpy as np
from numpy.typing import NDArray

from radialopt.cases.case import Frozen
from radialopt.heuristics.moves import SLICE, Sides, first_candidate, loop_sides
from radialopt.heuristics.placing import place, shift, tune
from radialopt.validation.devices import Devices
from radialopt.validation.evaluator import Evaluator
from radialopt.validation.jit import inner_kernel, kernel
from radialopt.validation.network import OPEN, Candidate, Grid, Network, PlanChoice
from radialopt.validation.pricing import PRICE, Prices, price_plan
from radialopt.validation.stopping import stoppably
from radialopt.validation.sweep import Tree, grow_tree
from radialopt.validation.tally import Tally, tally_for

_LEAST_TRIALS = 20  # for one decision, however long each takes

Resizing = Callable[[Evaluator, Candidate, NDArray], bool]


class Options(Frozen):
    pass


def misfit(network: Network) -> str | None:
    return None


def uses_estimates(network: Network) -> bool:
    """`place` picks the sites and sizes to try by an estimate, where there is one load flow to take it from."""
    return network.has_sizing and network.grid.is_steady and not network.grid.is_tallied


def search(
    evaluator: Evaluator, rng: np.random.Generator, options: Options, details: dict[str, Any]
) -> Candidate | None:
    plan = first_candidate(evaluator.network)
    descend(evaluator, plan, (tune, shift))
    return plan if evaluator.network.grid.unit.is_sized else None  # for its rounded sizes


def descend(evaluator: Evaluator, candidate: Candidate, resizing: Sequence[Resizing] = (tune,)) -> np.void:
    """Improve `candidate` in place until no single change lessens its violation or else its objective.

    `resizing` are the changes that size all generators together.
    """
    grid = evaluator.network.grid
    prices = np.zeros(2, PRICE)  # of the candidate, and of a trial
    prices[0] = evaluator.price_one(candidate)
    steps = [partial(_switch, evaluator, candidate, prices)]
    steps += [partial(place, evaluator, candidate, prices, at) for at in range(len(candidate.devices))]
    steps += [partial(step, evaluator, candidate, prices) for step in resizing if grid.unit.is_sized]
    unimproved = 0
    for take_step in cycle(steps):
        # Only the switching runs to its own end; another step may gain again.
        unimproved = int(take_step is steps[0]) if take_step() else unimproved + 1
        if unimproved == len(steps):
            break
    return prices[0]


def _switch(evaluator: Evaluator, candidate: Candidate, prices: NDArray) -> bool:
    """Descend over the branches alone, and say whether that gained."""
    grid, before = evaluator.network.grid, (prices[0]["objective"], prices[0]["violation"])
    sides = np.empty((2, len(grid.bus)), np.int32)
    branch = unimproved = 0
    tally = tally_for(grid)
    while unimproved < len(grid.branch):
        allowed = evaluator.allowance(2**40)
        arguments = grid, *candidate, evaluator.tree, prices, tally, sides, branch, unimproved, allowed
        work = _LEAST_TRIALS * grid.buses_swept
        branch, unimproved, used = stoppably(work, evaluator.tree.halt, _descend, *arguments)
        evaluator.charge(used)
        if used:
            evaluator.offer(candidate)
    return before != (prices[0]["objective"], prices[0]["violation"])


@inner_kernel
def _improves(prices: Prices) -> bool:
    held, trial = prices[0], prices[1]
    if trial.violation < held.violation * (1 - 1e-9) or (
        trial.violation <= held.violation and trial.objective < held.objective - 1e-11 * abs(held.objective)
    ):
        prices[0] = trial
        return True
    return False


@kernel
def _descend(
    grid: Grid, choice: PlanChoice, devices: Devices, tree: Tree, prices: Prices, tally: Tally | None, sides: Sides,
    decision: int, unimproved: int, allowed: int,
) -> tuple[int, int, int]:  # fmt: skip
    branches, swept = len(grid.branch), len(grid.bus) * len(grid.periods.period)
    used = 0
    while unimproved < branches and used < allowed and used * swept < SLICE:
        before = prices[0].objective, prices[0].violation
        most = min(allowed - used, max(_LEAST_TRIALS, SLICE // swept))  # one decision must not outlast a slice by much
        if choice[decision] != OPEN:
            used += _best_option(grid, choice, devices, tree, prices, tally, decision, most)
        elif grid.branch[decision].may_close:
            used += _best_exchange(grid, choice, devices, tree, prices, tally, sides, decision, most)
        unimproved = unimproved + 1 if before == (prices[0].objective, prices[0].violation) else 0
        decision = (decision + 1) % branches
    return decision, unimproved, used


@inner_kernel
def _best_option(
    grid: Grid,
    choice: PlanChoice,
    devices: Devices,
    tree: Tree,
    prices: Prices,
    tally: Tally | None,
    branch: int,
    allowed: int,
) -> int:
    used, first = 0, choice[branch]
    for option in range(grid.branch[branch].options):
        if used < allowed and option != first:
            held, choice[branch] = choice[branch], option
            price_plan(grid, choice, devices, tree, prices[1], tally)
            used += 1
            if not _improves(prices):
                choice[branch] = held
    return used


@inner_kernel
def _best_exchange(
    grid: Grid,
    choice: PlanChoice,
    devices: Devices,
    tree: Tree,
    prices: Prices,
    tally: Tally | None,
    sides: Sides,
    tie: int,
    allowed: int,
) -> int:
    """Close `tie` and open the best branch of its loop. Along a long side, stop once the plans only get worse."""
    grow_tree(grid, choice, devices, tree)
    counts = loop_sides(tree, grid.branch[tie].from_bus, grid.branch[tie].to_bus, sides)
    patience = 2 if len(grid.bus) > 60 else len(grid.bus)
    used, best, best_option = 0, -1, 0
    for side in range(2):
        last, worse = (prices[0].violation, prices[0].objective), 0
        for branch in sides[side, : counts[side]]:
            if not grid.branch[branch].may_open or used >= allowed or worse >= patience:
                continue
            held, choice[branch] = choice[branch], OPEN
            choice[tie] = option = min(held, grid.branch[tie].options - 1)
            price_plan(grid, choice, devices, tree, prices[1], tally)
            used += 1
            choice[branch] = held
            trial = prices[1].violation, prices[1].objective
            worse += trial[0] > last[0] or (trial[0] == last[0] and trial[1] > last[1] + 1e-9 * abs(last[1]))
            last = trial
            if _improves(prices):
                best, best_option = branch, option
    choice[tie] = OPEN
    if best >= 0:
        choice[best], choice[tie] = OPEN, best_option
    return used
