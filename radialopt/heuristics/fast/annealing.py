"""Our own best search, for every kind of decision. The exact methods start from its plan.

Rounds of annealing on a frozen-current estimate find good trees at a small fraction of a load flow for each move,
and descent by load flow finishes each. Annealing by load flow then sees to what the estimate cannot: voltages,
substations and caps. Other terms than losses and costs have no estimate; see `any_goal`.
"""

import math
from itertools import pairwise
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from radialopt.cases.case import Frozen
from radialopt.heuristics.branch_exchange import descend
from radialopt.heuristics.estimate import HANGING, freeze, price_voltages
from radialopt.heuristics.fast.any_goal import anneal_any_goal
from radialopt.heuristics.fast.dead_buses import anneal_dead_buses
from radialopt.heuristics.fast.frozen_currents import anneal_estimate
from radialopt.heuristics.fast.many_periods import FEW_POINTS, on_levels
from radialopt.heuristics.fast.swept_annealing import anneal_in_slices
from radialopt.heuristics.moves import Schedule, branch_distances, first_candidate, random_state
from radialopt.heuristics.placing import shift, tune
from radialopt.validation.evaluator import Evaluator
from radialopt.validation.network import OPEN, Candidate, Grid, Network
from radialopt.validation.periods import Periods
from radialopt.validation.pricing import SOLVED
from radialopt.validation.sweep import GAVE_UP, load_period, sweep

ROUNDS = 110
REGION = 14  # open branches that a regional round moves
MOVES_FOR_EACH_DECISION = 1000
STAGES = 4  # of one round, at least; the currents are frozen anew between them
BUSES_SWEPT_IN_AN_ANNEALING = 1e6
_MOVES_IN_A_SLICE = 200_000
_ANNEALED_SHARE = 0.9  # of the evaluations left, so that each annealing ends cold and its descent gets the rest
_OVERLOAD_PENALTY = 0.1  # as a share of the whole cost
_WORTH_TUNING = 0.002  # so is this: how far a plan may be behind the best


class Options(Frozen):
    effort: Annotated[float, Field(gt=0, le=1e4)] = 1.0  # scales the work


def misfit(network: Network) -> str | None:
    return None


def uses_estimates(network: Network) -> bool:
    return True


def search(
    evaluator: Evaluator, rng: np.random.Generator, options: Options, details: dict[str, Any]
) -> Candidate | None:
    if evaluator.network.grid.shedding:
        anneal_dead_buses(evaluator, rng, options.effort, lambda inner: _search(inner, rng, options.effort / 2))
        return None
    return _search(evaluator, rng, options.effort)


def _search(evaluator: Evaluator, rng: np.random.Generator, effort: float) -> Candidate | None:
    if len(evaluator.network.grid.periods.period) > 2 * FEW_POINTS and not evaluator.network.grid.goal.own:
        return on_levels(evaluator, lambda coarse, _: _anneal(coarse, rng, effort))
    return _anneal(evaluator, rng, effort)


def _anneal(evaluator: Evaluator, rng: np.random.Generator, effort: float) -> Candidate | None:
    if evaluator.network.grid.is_tallied:
        return anneal_any_goal(evaluator, rng, effort, lambda plain: _anneal(plain, rng, effort / 5))
    run = _Run(evaluator, rng)
    breaks_limits = run.anneal_on_estimates(effort)
    run.anneal_regions(effort)
    run.anneal_on_load_flows(effort * (3 if breaks_limits or len(run.grid.size) else 1), breaks_limits)
    return run.polished(effort)


class _Run:
    def __init__(self, evaluator: Evaluator, rng: np.random.Generator) -> None:
        network = evaluator.network
        self.evaluator, self.rng, self.grid = evaluator, rng, network.grid
        self.random = random_state(rng)
        self.plan = first_candidate(network)
        movable = self.grid.units * (network.has_siting or self.grid.unit.is_sized) + self.grid.banks
        self.decisions = network.loops + 2 * movable
        self.finished: set[bytes] = set()  # the keys of the plans that rounds have ended with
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
            self._finish_round()
        return breaks_limits

    def _finish_round(self) -> None:
        """With devices, rounds often end alike, and their descents are dear. So is tuning, which is for the best."""
        evaluator, plan = self.evaluator, self.plan
        if len(plan.devices):
            banks = plan.devices[self.grid.units :]
            if (key := plan.key() + banks["output"][np.argsort(banks["bus"])].tobytes()) in self.finished:
                return
            self.finished.add(key)
        if self.grid.unit.is_sized and self.state["voltage_price"].any():
            # A descent would mend the voltages by any means, and lose what the round has found.
            tune(evaluator, plan, held := np.array([evaluator.price_one(plan)]))
            price = held[0]
        else:
            price = descend(evaluator, plan, resizing=())
        is_close = price["objective"] <= evaluator.best_objective + _WORTH_TUNING * self.size
        if self.grid.unit.is_sized and is_close and (key := b"tuned" + plan.key()) not in self.finished:
            self.finished.add(key)
            descend(evaluator, plan)

    def polished(self, effort: float) -> Candidate | None:
        """The best plan with its sizes rounded, which may cost a trifle more."""
        if not self.grid.unit.is_sized or self.evaluator.best is None:
            return None
        descend(self.evaluator, plan := self.evaluator.best.copy(), (tune, shift) if effort >= 0.5 else (tune,))
        return plan

    def anneal_regions(self, effort: float) -> None:
        """A whole round of a large network gains in one place what it loses in another; these keep each gain."""
        evaluator, grid = self.evaluator, self.grid
        if self.decisions <= REGION or evaluator.best is None:
            return
        for _ in range(round(ROUNDS * effort * (self.decisions / REGION - 1) ** 0.7)):
            self.plan = evaluator.best.copy()
            ties = self._ties()
            centre = self.rng.choice(grid.branch["from_bus"][ties] if len(ties) else self.plan.devices["bus"], 1)
            distance = branch_distances(grid, centre, np.ones(len(grid.branch)))
            self._round(self.priced, ties[np.argsort(distance[ties])[:REGION]], MOVES_FOR_EACH_DECISION, self._heat())
            evaluator.price_one(self.plan)
            if evaluator.network.has_sizing:
                self._finish_round()
        descend(evaluator, evaluator.best.copy())

    def _ties(self) -> NDArray:
        return np.flatnonzero((self.plan.choice == OPEN) & self.grid.branch["may_close"])

    def _heat(self) -> float:
        """A first temperature, as a share of the cost for each decision."""
        return math.exp(self.rng.uniform(math.log(0.2), math.log(1.5)))

    def _round(self, grid: Grid, ties: NDArray, moves_for_each: int, heat: float) -> None:
        moves = moves_for_each * (self.decisions - self.evaluator.network.loops + len(ties))
        tree, stages = self.evaluator.tree, max(STAGES, moves // _MOVES_IN_A_SLICE)
        grid, has_devices = self._snapshot(grid), len(self.plan.devices) > 0 and grid.is_steady
        heats = np.geomspace(heat, min(heat, 1e-3), stages + 1) / max(self.decisions, 1)
        for stage, (hot, cold) in enumerate(pairwise(heats)):
            swept = self.evaluator.price_one(self.plan)["outcome"] == SOLVED
            if swept and not grid.is_steady:
                load_period(grid, 0, self.plan.devices, tree)
                swept = sweep(tree.node, len(grid.sources), grid.may_cancel) != GAVE_UP
            elif swept and stage and self.evaluator.network.has_sizing:
                price_voltages(grid, tree, self.state)
            freeze(grid, tree, swept, 0.0, self.state)
            self.size = size = float(np.abs(self.state["cost"]).sum()) or 1.0
            penalty = _OVERLOAD_PENALTY * size
            freeze(grid, tree, swept, penalty, self.state)
            devices = self.plan.devices if has_devices else None
            schedule = Schedule(moves // stages, hot * size, cold * size, penalty)
            anneal_estimate(grid, self.plan.choice, devices, self.state, self.random, ties, schedule)

    def _snapshot(self, grid: Grid) -> Grid:
        """The estimate holds one set of currents, so each round takes its own random mean of the periods."""
        if grid.is_steady:
            return grid
        period, series, follower = grid.periods
        weights = (period["share"] + 1e-3) * self.rng.exponential(size=len(period)) ** 3
        weights, mean = weights / weights.sum(), period[:1].copy()
        mean["generation"] = weights @ period["generation"]
        return grid._replace(periods=Periods(mean, (weights @ series)[None], follower))

    def anneal_on_load_flows(self, effort: float, breaks_limits: bool) -> None:
        evaluator, grid = self.evaluator, self.grid
        decisions = self.decisions + int((grid.branch["options"] > 1).sum())
        wanted = int(effort * min(BUSES_SWEPT_IN_AN_ANNEALING / len(grid.bus), 2000 * decisions))
        heats = (0.1, 0.02, 0.004)[not breaks_limits :] if decisions else ()
        for done, heat in enumerate(heats):
            sweeps = min(wanted, int(_ANNEALED_SHARE * evaluator.allowance(2**40) / (len(heats) - done)))
            self.plan, best = (evaluator.best or self.plan).copy(), self.plan.copy()
            hot = heat * self.size / decisions
            schedule = Schedule(sweeps, hot, hot / 50, self.size)
            anneal_in_slices(evaluator, self.plan, best, lambda: evaluator.best_objective, self.random, schedule)
            descend(evaluator, self.plan)
