"""`fast` under a goal that no estimate covers: rounds of annealing by load flow, each finished by a descent.

Most terms like what losses like, so the first round starts from a plan of low losses and costs.
"""

import math
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from radialopt.heuristics.branch_exchange import descend
from radialopt.heuristics.fast.swept_annealing import anneal_in_slices
from radialopt.heuristics.moves import RandomState, Schedule, first_candidate, random_state
from radialopt.heuristics.placing import shift, tune
from radialopt.validation.evaluator import BudgetExhausted, Evaluator
from radialopt.validation.network import Candidate, Goal
from radialopt.validation.pricing import price_one

ROUNDS = 24
SWEEPS_FOR_EACH_DECISION = 1500
BUSES_SWEPT_IN_A_ROUND = 4e6
_HEATS = 0.03, 1.0  # the range of first temperatures, in usual steps of the objective
_PROBES = 24
_GUIDE_SHARE, _ANNEALED_SHARE = 0.1, 0.7  # of the evaluations left


def anneal_any_goal(
    evaluator: Evaluator, rng: np.random.Generator, effort: float, search_plain: Callable[[Evaluator], object]
) -> Candidate | None:
    network, grid, random = evaluator.network, evaluator.network.grid, random_state(rng)
    evaluator.price_one(plan := first_candidate(network))
    descend(evaluator, plan := _of_low_losses(evaluator, search_plain) or plan)
    movable = grid.units * (network.has_siting or grid.unit.is_sized) + grid.banks
    decisions = network.loops + 2 * movable + int((grid.branch["options"] > 1).sum())
    wanted = int(min(SWEEPS_FOR_EACH_DECISION * decisions, BUSES_SWEPT_IN_A_ROUND / len(grid.bus))) + 1
    rounds = max(2, min(round(ROUNDS * effort), evaluator.allowance(2**40) // wanted)) if decisions else 0
    finished = {plan.key()}
    for done in range(rounds):
        plan = (evaluator.best or plan).copy()
        step = _usual_step(evaluator, plan, random)
        sweeps = min(wanted, int(_ANNEALED_SHARE * evaluator.allowance(2**40) / (rounds - done)))
        hot = step * math.exp(rng.uniform(*np.log(_HEATS)))
        plan = _annealed(evaluator, plan, random, Schedule(sweeps, hot, hot / 100, 100 * step))
        # Tuning is dear, and what it would find for these sites is known.
        descend(evaluator, plan, (tune,) * (plan.key() not in finished))
        finished.add(plan.key())
    if not grid.unit.is_sized or evaluator.best is None:
        return None
    descend(evaluator, plan := evaluator.best.copy(), (tune, shift))
    return plan  # for its rounded sizes


def _of_low_losses(evaluator: Evaluator, search_plain: Callable[[Evaluator], object]) -> Candidate | None:
    grid = evaluator.network.grid
    plain = grid._replace(goal=Goal(), failures=grid.failures._replace(is_priced=False))
    budget = int(_GUIDE_SHARE * evaluator.allowance(2**40))
    inner = Evaluator(evaluator.network.with_grid(plain), budget, should_stop=evaluator.is_late)
    with suppress(BudgetExhausted):
        search_plain(inner)
    evaluator.evaluations += inner.evaluations  # whoever else pays has been charged
    return inner.best


def _annealed(evaluator: Evaluator, plan: Candidate, random: RandomState, schedule: Schedule) -> Candidate:
    """The plan at which it ends cold. To return to its start, which is the best so far, would explore nothing."""
    anneal_in_slices(evaluator, plan, plan.copy(), lambda: evaluator.best_objective, random, schedule)
    return plan


def _usual_step(evaluator: Evaluator, plan: Candidate, random: RandomState) -> float:
    """The median change of the objective by one random move. Its size tells nothing, since terms have offsets."""
    grid, any_move = evaluator.network.grid, Schedule(1, 1e100, 1e100, 0.0)
    held, trials = price_one(grid, plan), [_annealed(evaluator, plan.copy(), random, any_move) for _ in range(_PROBES)]
    if not math.isfinite(held["objective"]):
        return 1.0
    steps = np.abs([price_one(grid, trial)["objective"] - held["objective"] for trial in trials])
    steps = steps[np.isfinite(steps) & (steps > 1e-9 * abs(held["objective"]))]
    return float(np.median(steps)) if len(steps) else 0.01 * abs(float(held["objective"])) or 1.0
