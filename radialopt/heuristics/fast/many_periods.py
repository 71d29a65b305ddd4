"""`fast` on a long series of periods: it searches on a few points that stand for them, and descends on more."""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from radialopt.heuristics.branch_exchange import descend
from radialopt.heuristics.moves import first_candidate
from radialopt.validation.evaluator import BudgetExhausted, Evaluator
from radialopt.validation.levels import extreme_periods, improved_on_levels
from radialopt.validation.network import Candidate, Grid

FEW_POINTS = 4
_FINE_GROUPS, _FINE_POINTS = 2, 16

# Improves on a plan, and may answer with another than the best that it has priced.
Step = Callable[[Evaluator, Candidate], Candidate | None]


def on_levels(evaluator: Evaluator, search: Step) -> Candidate:
    grid, plan = evaluator.network.grid, first_candidate(evaluator.network)
    evaluator.price_one(plan)
    watched = extreme_periods(grid)
    for groups, points, step in ((1, FEW_POINTS, search), (_FINE_GROUPS, _FINE_POINTS, _descended)):
        plan = improved_on_levels(grid, groups, points, watched, plan, partial(_improved, evaluator, step))
    return plan


def _descended(evaluator: Evaluator, plan: Candidate) -> Candidate:
    descend(evaluator, plan)
    return plan


def _improved(evaluator: Evaluator, step: Step, coarse: Grid, plan: Candidate) -> Candidate:
    """A load flow on the coarse grid counts as its share of an evaluation."""
    share, left = len(coarse.periods.period) / len(evaluator.network.grid.periods.period), evaluator.allowance(2**40)
    inner = Evaluator(evaluator.network.with_grid(coarse), int((left - 1) / share), should_stop=evaluator.is_late)
    answer = None
    with suppress(BudgetExhausted):
        answer = step(inner, plan.copy())
    evaluator.charge(left if inner.remaining == 0 else math.floor(inner.evaluations * share) + 1)
    evaluator.offer(plan := answer or inner.best or plan)
    return plan
