"""Our own best search, for every kind of decision. The exact methods start from its plan.

Rounds of annealing on a frozen-current estimate find good trees at a small fraction of a load flow for each move,
and descent by load flow finishes each. Annealing by load flow then sees to what the estimate cannot: voltages,
substations and caps.
"""

from itertools import pairwise
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from radialopt.cases.case import Frozen
from radialopt.heuristics.branch_exchange import SLICE, descend
from radialopt.heuristics.frozen_currents import HANGING, anneal_estimate, freeze
from radialopt.heuristics.moves import first_candidate, random_state
from radialopt.heuristics.swept_annealing import anneal_swept
from radialopt.validation.evaluator import Evaluator
from radialopt.validation.network import Candidate, Network
from radialopt.validation.pricing import SOLVED

ROUNDS = 24
MOVES_FOR_EACH_DECISION = 4000
STAGES = 4  # of one round; the currents are frozen anew between them
MOVES_IN_A_SLICE = 200_000


class Options(Frozen):
    effort: Annotated[float, Field(gt=0, le=1e4)] = 1.0  # scales the work


def misfit(network: Network) -> str | None:
    return None


def search(evaluator: Evaluator, rng: np.random.Generator, options: Options, details: dict[str, Any]) -> None:
    network = evaluator.network
    grid = network.grid
    random = random_state(rng)
    plan = first_candidate(network)
    loops = int(grid.branch["may_close"].sum()) - len(grid.bus) + len(grid.sources)
    decisions = loops + 2 * grid.units * network.has_siting
    scale = _estimate_round(evaluator, plan, random, 50 * decisions, 1e-9, 1e-9, None)
    rounds = max(1, round(ROUNDS * options.effort * min(1, (300 / len(grid.bus)) ** 0.5))) if decisions else 1
    breaks_limits = False
    for _ in range(rounds):
        hot = scale / max(decisions, 1) * rng.uniform(0.05, 0.4)
        scale = _estimate_round(evaluator, plan, random, MOVES_FOR_EACH_DECISION * decisions, hot, hot / 300, scale)
        breaks_limits |= bool(evaluator.price_one(plan)["violation"])
        descend(evaluator, plan)

    decisions += int((grid.branch["options"] > 1).sum())
    if decisions:
        buses_swept = options.effort * (6e6 if breaks_limits or len(grid.size) else 2e6)
        sweeps = int(min(buses_swept / len(grid.bus), 10_000 * options.effort * decisions))
        for heat in (0.1, 0.02, 0.004) if breaks_limits else (0.02, 0.004):
            plan = _copy(evaluator.best or plan)
            _swept_round(evaluator, plan, random, sweeps // 2 + 1, heat * scale / decisions, scale)
            descend(evaluator, plan)


def _copy(candidate: Candidate) -> Candidate:
    return Candidate(candidate.choice.copy(), candidate.sites.copy())


def _estimate_round(
    evaluator: Evaluator, plan: Candidate, random: np.ndarray, moves: int, hot: float, cold: float, scale: float | None
) -> float:
    """Anneal `plan` on the estimate. Returns the size of its costs, which sets temperatures and penalties."""
    grid, tree = evaluator.network.grid, evaluator.tree
    state = np.zeros(len(grid.bus), HANGING)
    stages = max(STAGES, moves // MOVES_IN_A_SLICE)
    for upper, lower in pairwise(np.geomspace(hot, cold, stages + 1)):
        swept = evaluator.price_one(plan)["outcome"] == SOLVED
        if scale is None:
            freeze(grid, tree, swept, 0.0, state)
            scale = float(np.abs(state["cost"]).sum()) or 1.0
        freeze(grid, tree, swept, 0.1 * scale, state)
        anneal_estimate(grid, *plan, state, random, moves // stages, upper, lower, 0.1 * scale)
    freeze(grid, tree, False, 0.0, state)
    return float(np.abs(state["cost"]).sum()) or 1.0


def _swept_round(
    evaluator: Evaluator, plan: Candidate, random: np.ndarray, sweeps: int, hot: float, penalty: float
) -> None:
    grid = evaluator.network.grid
    slices = 1 + sweeps * len(grid.bus) // SLICE
    best = _copy(plan)
    for upper, lower in pairwise(np.geomspace(hot, hot / 50, slices + 1)):
        allowed = evaluator.allowance(sweeps // slices + 1)
        used, penalty = anneal_swept(
            grid, plan, best, evaluator.best_objective, evaluator.tree, random, allowed, upper, lower, penalty
        )
        evaluator.charge(used)
        evaluator.offer(best)
