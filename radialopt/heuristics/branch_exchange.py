"""Descent by single changes: exchange an open branch for one in its loop, change a conductor, move a generator."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from radialopt.cases.case import Frozen
from radialopt.heuristics.moves import first_candidate, loop_sides
from radialopt.validation.evaluator import Evaluator
from radialopt.validation.jit import inner_kernel, kernel
from radialopt.validation.network import OPEN, Candidate, Grid, Network
from radialopt.validation.pricing import PRICE, price_plan
from radialopt.validation.sweep import Tree, grow_tree

# Buses swept between two looks at the clock and at Ctrl-C: about a tenth of a second.
SLICE = 1_000_000


class Options(Frozen):
    pass


def misfit(network: Network) -> str | None:
    return None


def search(evaluator: Evaluator, rng: np.random.Generator, options: Options, details: dict[str, Any]) -> None:
    descend(evaluator, first_candidate(evaluator.network))


def descend(evaluator: Evaluator, candidate: Candidate) -> np.void:
    """Improve `candidate` in place until no single change lessens its violation or else its objective."""
    grid = evaluator.network.grid
    prices = np.zeros(2, PRICE)  # of the candidate, and of a trial
    prices[0] = evaluator.price_one(candidate)
    sides = np.empty((2, len(grid.bus)), np.int32)
    decisions = len(grid.branch) + grid.units
    decision = unimproved = 0
    while unimproved < decisions:
        allowed = evaluator.allowance(2**40)
        decision, unimproved, used = _descend(
            grid, *candidate, evaluator.tree, prices, sides, decision, unimproved, allowed
        )
        evaluator.charge(used)
        evaluator.offer(candidate)
    return prices[0]


@inner_kernel
def _improves(prices: NDArray) -> bool:
    held, trial = prices[0], prices[1]
    if trial.violation < held.violation * (1 - 1e-9) or (
        trial.violation <= held.violation and trial.objective < held.objective - 1e-11 * abs(held.objective)
    ):
        prices[0] = trial
        return True
    return False


@kernel
def _descend(
    grid: Grid, choice: NDArray, sites: NDArray, tree: Tree, prices: NDArray, sides: NDArray,
    decision: int, unimproved: int, allowed: int,
) -> tuple[int, int, int]:  # fmt: skip
    branches = len(grid.branch)
    used = 0
    while unimproved < branches + len(sites) and used < allowed and used * len(grid.bus) < SLICE:
        before = prices[0].objective, prices[0].violation
        most = min(allowed - used, max(20, SLICE // len(grid.bus)))  # one decision must not outlast a slice by much
        if decision >= branches:
            used += _best_site(grid, choice, sites, tree, prices, decision - branches, most)
        elif choice[decision] != OPEN:
            used += _best_option(grid, choice, sites, tree, prices, decision, most)
        elif grid.branch[decision].may_close:
            used += _best_exchange(grid, choice, sites, tree, prices, sides, decision, most)
        unimproved = unimproved + 1 if before == (prices[0].objective, prices[0].violation) else 0
        decision = (decision + 1) % (branches + len(sites))
    return decision, unimproved, used


@inner_kernel
def _best_site(
    grid: Grid, choice: NDArray, sites: NDArray, tree: Tree, prices: NDArray, unit: int, allowed: int
) -> int:
    used = 0
    for site in grid.sites:
        taken = False
        for other in sites:
            taken |= other == site
        if used < allowed and not taken:
            held, sites[unit] = sites[unit], site
            price_plan(grid, choice, sites, tree, prices[1])
            used += 1
            if not _improves(prices):
                sites[unit] = held
    return used


@inner_kernel
def _best_option(
    grid: Grid, choice: NDArray, sites: NDArray, tree: Tree, prices: NDArray, branch: int, allowed: int
) -> int:
    used, first = 0, choice[branch]
    for option in range(grid.branch[branch].options):
        if used < allowed and option != first:
            held, choice[branch] = choice[branch], option
            price_plan(grid, choice, sites, tree, prices[1])
            used += 1
            if not _improves(prices):
                choice[branch] = held
    return used


@inner_kernel
def _best_exchange(
    grid: Grid, choice: NDArray, sites: NDArray, tree: Tree, prices: NDArray, sides: NDArray, tie: int, allowed: int
) -> int:
    """Close `tie` and open the best branch of its loop. Along a long side, stop once the plans only get worse."""
    grow_tree(grid, choice, sites, tree)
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
            price_plan(grid, choice, sites, tree, prices[1])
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
