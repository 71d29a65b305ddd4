"""`fast` where buses may go unserved: annealing over the set of dead buses, with a descent over the rest for each."""

import math
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from radialopt.heuristics.branch_exchange import descend
from radialopt.heuristics.moves import first_candidate
from radialopt.validation.evaluator import BudgetExhausted, Evaluator
from radialopt.validation.jit import Flags
from radialopt.validation.kruskal import kruskal
from radialopt.validation.network import OPEN, Candidate, Grid
from radialopt.validation.pricing import price_one
from radialopt.validation.unserved import cut_off, dead_buses, supplied, with_dead

STEPS_FOR_EACH_BUS = 40
_MOST_STEPS = 2000
_SEARCHED_SHARE = 0.25  # of the evaluations left, for a whole search among the plans of one set
_HEAT = 0.03  # the first temperature, as a share of the objective


def anneal_dead_buses(
    evaluator: Evaluator, rng: np.random.Generator, effort: float, search_living: Callable[[Evaluator], object]
) -> None:
    grid = evaluator.network.grid
    assert grid.shedding is not None
    plan, dead = first_candidate(evaluator.network), grid.is_dead
    if (inner := _among_living(evaluator, dead, _SEARCHED_SHARE, search_living)) and inner.best:
        plan = inner.best
    if not grid.may_shed:
        return
    if evaluator.best:
        plan, dead = evaluator.best.copy(), dead_buses(grid, evaluator.best.choice)
    held, settled = _standing(grid, plan), {}
    steps = math.ceil(effort * min(STEPS_FOR_EACH_BUS * int(grid.shedding.may_die.sum()), _MOST_STEPS)) + 8
    for step in range(steps):
        evaluator.allowance(1)
        other = cut_off(grid, _changed(grid, plan, dead, rng, sheds=held[0] > 0))
        if (other & ~(grid.shedding.may_die | grid.is_dead)).any():
            continue
        if other.tobytes() not in settled:
            settled[other.tobytes()] = _settled(evaluator, plan, other)
        if (trial := settled[other.tobytes()]) is None:
            continue
        violation, objective = standing = _standing(grid, trial)
        allowed = -_HEAT * (1 - step / steps) ** 2 * abs(held[1]) * math.log(1 - rng.random())
        if violation < held[0] or (violation == held[0] and not objective > held[1] + allowed):
            plan, dead, held = trial, other, standing
    if evaluator.best:
        _among_living(evaluator, dead_buses(grid, evaluator.best.choice), 1.0, search_living)


def _standing(grid: Grid, plan: Candidate) -> tuple[float, float]:
    price = price_one(grid, plan)
    return float(price["violation"]), float(price["objective"])


def _changed(grid: Grid, plan: Candidate, dead: Flags, rng: np.random.Generator, sheds: bool) -> Flags:
    """With some dead buses fed from their neighbours, or a branch's far side shed, or both."""
    assert grid.shedding is not None
    branch, dead, kind = grid.branch, dead.copy(), rng.random()
    near, far = branch["from_bus"], branch["to_bus"]
    if (sheds or kind < 0.6) and len(live := np.flatnonzero(grid.shedding.may_die & ~dead)):
        closed = plan.choice != OPEN
        degree = np.bincount(np.append(near[closed], far[closed]), minlength=len(dead))[live]
        bus = rng.choice(live, p=(odds := np.where(degree == 1, 5.0, 1.0)) / odds.sum())
        behind = ~supplied(grid, closed & (near != bus) & (far != bus))
        dead[bus] = True
        dead |= behind & grid.shedding.may_die & (rng.random() < 0.5)
    for _ in range(rng.geometric(0.5) if kind > 0.4 and not sheds else 0):
        if len(edge := np.flatnonzero(branch["may_close"] & (dead[near] != dead[far]))):
            dead[list(branch[["from_bus", "to_bus"]][rng.choice(edge)])] = False
            while (joined := ~branch["may_open"] & (dead[near] != dead[far])).any():
                dead[near[joined]] = dead[far[joined]] = False
    return dead


def _settled(evaluator: Evaluator, plan: Candidate, dead: Flags) -> Candidate | None:
    """The end of a descent from the plan with these dead buses that is most like the given one."""
    trial = plan.copy()

    def search(inner: Evaluator) -> None:
        grid, first = inner.network.grid, first_candidate(inner.network)
        weights = (plan.choice == OPEN) * (2.0 + ~grid.branch["is_closed_today"] + (first.choice == OPEN) / 2)
        is_closed = kruskal(grid, weights[None])[0] != OPEN
        trial.choice[:] = np.where(is_closed, np.where(plan.choice == OPEN, first.choice.clip(0), plan.choice), OPEN)
        if dead[plan.devices["bus"]].any():
            trial.devices[:] = first.devices
        descend(inner, trial)

    return trial if _among_living(evaluator, dead, 1.0, search) else None


def _among_living(
    evaluator: Evaluator, dead: Flags, share: float, search: Callable[[Evaluator], object]
) -> Evaluator | None:
    """Run a search for plans with just these dead buses. None if too few sites are left for the devices."""
    grid = with_dead(evaluator.network.grid, dead)
    grid = grid._replace(sites=grid.sites[~dead[grid.sites]], bank_sites=grid.bank_sites[~dead[grid.bank_sites]])
    if len(grid.sites) < grid.units or len(grid.bank_sites) < grid.banks:
        return None
    budget = math.ceil(share * evaluator.allowance(2**40))
    inner = Evaluator(evaluator.network.with_grid(grid), budget, should_stop=evaluator.is_late)
    with suppress(BudgetExhausted):
        search(inner)
    evaluator.evaluations += inner.evaluations  # whoever else pays has been charged
    if inner.best:
        evaluator.offer(inner.best)
    return inner
