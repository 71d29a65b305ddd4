"""Plans that keep a user's constraints, which our compiled heuristics cannot see: descent by single changes."""

import math
from collections.abc import Callable, Iterable
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from radialopt.proofs.bracket import Bracket
from radialopt.proofs.leaves.proposals import well_sized
from radialopt.validation.evaluator import BudgetExhausted, Evaluator
from radialopt.validation.network import OPEN, Candidate, Grid, Network
from radialopt.validation.sweep import grow_tree, new_tree

_KICKS = 30
_MOST_SECONDS = 1.5  # the proof finds plans too

# How far a plan is beyond the limits and the constraints, and then its objective.
Standing = tuple[float, float]


def offer_starting_plans(
    network: Network, bracket: Bracket, excess: Callable[[Candidate], float], starts: Iterable[Candidate], seed: int
) -> None:
    """Descend from each start, and then again and again from the best plan after a change at random."""
    starts = list({plan.key(): plan for plan in starts}.values())
    for at, plan in enumerate(starts):
        starts[at] = well_sized(bracket, plan)
        bracket.offer(starts[at])
    evaluator = Evaluator(network, None, min(_MOST_SECONDS, bracket.time_left / 3), None, lambda: bracket.interrupted)
    descent, rng = _Descent(evaluator, excess, bracket), np.random.default_rng(seed)
    with suppress(BudgetExhausted):
        best = min(map(descent.descend, starts), key=lambda found: found[0])
        for _ in range(_KICKS):
            if not len(decisions := _decisions(network.grid, best[1])):
                return
            choices, devices = _changes(network.grid, best[1], rng.choice(decisions))
            at = int(rng.integers(len(choices)))
            best = min(best, descent.descend(Candidate(choices[at], devices[at])), key=lambda found: found[0])


class _Descent:
    def __init__(self, evaluator: Evaluator, excess: Callable[[Candidate], float], bracket: Bracket) -> None:
        self._evaluator, self._excess, self._bracket = evaluator, excess, bracket
        self._ends: set[bytes] = set()  # of earlier descents, or most would only undo their kick

    def descend(self, plan: Candidate) -> tuple[Standing, Candidate]:
        grid = self._evaluator.network.grid
        held = self._best_of(plan.choice[None], plan.devices[None], ((math.inf, math.inf), plan))
        while True:
            before = held
            for decision in _decisions(grid, held[1]).tolist():
                # On the way back within the constraints, the first change that helps is seldom the cheapest.
                held = self._best_of(*_changes(grid, (before if before[0][0] else held)[1], decision), held)
            if held is before:
                self._ends.add(held[1].key())
                return held

    def _best_of(
        self, choices: NDArray, devices: NDArray, held: tuple[Standing, Candidate]
    ) -> tuple[Standing, Candidate]:
        prices = self._evaluator.price(choices, devices)
        for at in np.lexsort((prices["objective"], prices["violation"])).tolist():
            violation, objective = float(prices["violation"][at]), float(prices["objective"][at])
            if (violation, objective) >= held[0]:  # judging is the dear part, and can only add to the violation
                break
            if not self._bracket.time_left:
                raise BudgetExhausted
            plan = Candidate(choices[at].copy(), devices[at].copy())
            if plan.key() not in self._ends and (standing := (violation + self._excess(plan), objective)) < held[0]:
                held = standing, plan
                if not standing[0]:
                    self._bracket.offer(plan)
        return held


def _decisions(grid: Grid, plan: Candidate) -> NDArray:
    """The branches that can be closed or given another conductor; and the devices, numbered after the branches."""
    can_change = np.where(plan.choice == OPEN, grid.branch["may_close"], grid.branch["options"] > 1)
    return np.flatnonzero(np.append(can_change, [grid.units < len(grid.sites)] * grid.units + [True] * grid.banks))


def _changes(grid: Grid, plan: Candidate, decision: int) -> tuple[NDArray, NDArray]:
    """The plans that differ from `plan` in one decision, and `plan` itself, as rows of choices and of devices."""
    changed = [plan]

    def another() -> Candidate:
        changed.append(plan.copy())
        return changed[-1]

    if (device := decision - len(grid.branch)) >= grid.units:  # a plan with two banks on a bus breaks a limit
        held = plan.devices[device]
        for size in (0.0, *grid.bank["output"]):
            another().devices["output"][device] = 1j * size
        for site in grid.bank_sites:
            another().devices[device] = (held["output"] or 1j * grid.bank["output"][0], site, True)
    elif device >= 0:
        for site in np.setdiff1d(grid.sites, plan.sites):
            another().devices["bus"][device] = site
    elif plan.choice[decision] != OPEN:
        for option in range(grid.branch["options"][decision]):
            another().choice[decision] = option
    else:
        for branch in _loop_of(grid, plan, decision):
            option = min(plan.choice[branch], grid.branch["options"][decision] - 1)
            another().choice[[branch, decision]] = OPEN, option
    return np.array([each.choice for each in changed]), np.array([each.devices for each in changed])


def _loop_of(grid: Grid, plan: Candidate, tie: int) -> list[int]:
    """The branches that may open in the loop that closing `tie` would make."""
    tree, branches = new_tree(grid), []
    if not grow_tree(grid, *plan, tree):
        return []
    parent, feed = tree.node["parent"], tree.node["branch"]
    near, far = sorted(tree.position[grid.branch[end][tie]] for end in ("from_bus", "to_bus"))
    while near != far and parent[far] >= 0:  # the later node cannot be an ancestor of the other
        branches.append(int(feed[far]))
        near, far = sorted((near, parent[far]))
    return [branch for branch in branches if grid.branch["may_open"][branch]]
