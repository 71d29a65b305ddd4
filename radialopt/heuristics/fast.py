"""Our own best search, for every kind of decision. The exact methods start from its plan.

Rounds of annealing on a frozen-current estimate find good trees at a small fraction of a load flow for each move,
and descent by load flow finishes each. Annealing by load flow then sees to what the estimate cannot: voltages,
substations and caps.
"""

import math
from itertools import pairwise
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from radialopt.cases.case import Frozen
from radialopt.heuristics.branch_exchange import SLICE, descend
from radialopt.heuristics.frozen_currents import HANGING, anneal_estimate, freeze
from radialopt.heuristics.moves import branch_distances, first_candidate, random_state
from radialopt.heuristics.swept_annealing import anneal_swept
from radialopt.validation.evaluator import Evaluator
from radialopt.validation.network import OPEN, Grid, Network
from radialopt.validation.pricing import SOLVED

ROUNDS = 110
REGION = 14  # open branches that a regional round moves
MOVES_FOR_EACH_DECISION = 1000
STAGES = 4  # of one round, at least; the currents are frozen anew between them
BUSES_SWEPT_IN_AN_ANNEALING = 1e6
_MOVES_IN_A_SLICE = 200_000
_OVERLOAD_PENALTY = 0.1  # as a share of the whole cost


class Options(Frozen):
    effort: Annotated[float, Field(gt=0, le=1e4)] = 1.0  # scales the work


def misfit(network: Network) -> str | None:
    return None


def search(evaluator: Evaluator, rng: np.random.Generator, options: Options, details: dict[str, Any]) -> None:
    run = _Run(evaluator, rng)
    breaks_limits = run.anneal_on_estimates(options.effort)
    run.anneal_regions(options.effort)
    run.anneal_on_load_flows(options.effort * (3 if breaks_limits or len(run.grid.size) else 1), breaks_limits)


class _Run:
    def __init__(self, evaluator: Evaluator, rng: np.random.Generator) -> None:
        network = evaluator.network
        self.evaluator, self.rng, self.grid = evaluator, rng, network.grid
        self.random = random_state(rng)
        self.plan = first_candidate(network)
        self.decisions = network.loops + 2 * self.grid.units * network.has_siting
        self.state = np.zeros(len(self.grid.bus), HANGING)
        self.priced = self.grid  # with any cap on interruption turned into a price
        self.size = 1.0  # of the estimated costs; it sets temperatures and penalties
        self._round(self.grid, self._ties(), 50, heat=1e-9)

    def anneal_on_estimates(self, effort: float) -> bool:
        """Whether any round ended beyond a limit."""
        grid, goal = self.grid, self.grid.goal
        rounds = max(1, round(ROUNDS * effort * min(1, REGION / self.decisions))) if self.decisions else 1
        # A cap on interruption becomes a price on it, bisected from round to round.
        is_capped = goal.max_interruption < math.inf
        price, step, rose = is_capped * self.size / (abs(goal.max_interruption) or 1.0), 4.0, None
        breaks_limits = False
        for _ in range(rounds + 8 * is_capped):
            self.priced = grid._replace(goal=goal._replace(interruption_weight=goal.interruption_weight + price))
            self._round(self.priced, self._ties(), MOVES_FOR_EACH_DECISION, self._heat())
            outcome = self.evaluator.price_one(self.plan)
            breaks_limits |= bool(outcome["violation"])
            rises = bool(outcome["interruption"] > goal.max_interruption)
            step, rose = max(step**0.5, 1.03) if rose == (not rises) else step, rises
            price = min(price * step, 1e12) if rises else price / step
            descend(self.evaluator, self.plan)
        return breaks_limits

    def anneal_regions(self, effort: float) -> None:
        """A whole round of a large network gains in one place what it loses in another; these keep each gain."""
        evaluator, grid = self.evaluator, self.grid
        if self.decisions <= REGION or evaluator.best is None:
            return
        for _ in range(round(ROUNDS * effort * (self.decisions / REGION - 1) ** 0.7)):
            self.plan = evaluator.best.copy()
            ties = self._ties()
            centre = self.rng.choice(grid.branch["from_bus"][ties] if len(ties) else grid.sites, 1)
            distance = branch_distances(grid, centre, np.ones(len(grid.branch)))
            self._round(self.priced, ties[np.argsort(distance[ties])[:REGION]], MOVES_FOR_EACH_DECISION, self._heat())
            evaluator.price_one(self.plan)
        descend(evaluator, evaluator.best.copy())

    def _ties(self) -> NDArray:
        return np.flatnonzero((self.plan.choice == OPEN) & self.grid.branch["may_close"])

    def _heat(self) -> float:
        """A first temperature, as a share of the cost for each decision."""
        return math.exp(self.rng.uniform(math.log(0.2), math.log(1.5)))

    def _round(self, grid: Grid, ties: NDArray, moves_for_each: int, heat: float) -> None:
        moves = moves_for_each * (self.decisions - self.evaluator.network.loops + len(ties))
        tree, stages = self.evaluator.tree, max(STAGES, moves // _MOVES_IN_A_SLICE)
        for hot, cold in pairwise(np.geomspace(heat, min(heat, 1e-3), stages + 1) / max(self.decisions, 1)):
            swept = self.evaluator.price_one(self.plan)["outcome"] == SOLVED
            freeze(grid, tree, swept, 0.0, self.state)
            self.size = size = float(np.abs(self.state["cost"]).sum()) or 1.0
            penalty = _OVERLOAD_PENALTY * size
            freeze(grid, tree, swept, penalty, self.state)
            anneal_estimate(
                grid, *self.plan, self.state, self.random, ties, moves // stages, hot * size, cold * size, penalty
            )

    def anneal_on_load_flows(self, effort: float, breaks_limits: bool) -> None:
        evaluator, grid = self.evaluator, self.grid
        decisions = self.decisions + int((grid.branch["options"] > 1).sum())
        sweeps = int(effort * min(BUSES_SWEPT_IN_AN_ANNEALING / len(grid.bus), 2000 * decisions))
        slices = 1 + sweeps * len(grid.bus) // SLICE
        for heat in (0.1, 0.02, 0.004)[not breaks_limits :] if decisions else ():
            self.plan, best, penalty = (evaluator.best or self.plan).copy(), self.plan.copy(), self.size
            for hot, cold in pairwise(np.geomspace(heat, heat / 50, slices + 1) * self.size / decisions):
                allowed = evaluator.allowance(sweeps // slices + 1)
                schedule = allowed, hot, cold, penalty
                used, penalty = anneal_swept(
                    grid, self.plan, best, evaluator.best_objective, evaluator.tree, self.random, *schedule
                )
                evaluator.charge(used)
                evaluator.offer(best)
            descend(evaluator, self.plan)
