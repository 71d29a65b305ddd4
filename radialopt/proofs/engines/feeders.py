"""Proves the most reliable plan. Each group of feeders ranks its own trees, and their sums come in rising order."""

import heapq
import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from radialopt.models.feeder_aims import Sum, caps_of, objective_of, weighs_losses
from radialopt.models.feeder_bound import FeederBound
from radialopt.models.feeder_groups import feeder_groups
from radialopt.models.ranges.basics import SWEEP_ERROR
from radialopt.proofs.engine import GO_ON, Engine, Proof, Search, Turn
from radialopt.proofs.features import features
from radialopt.validation.grid import OPEN, Candidate, Grid, PlanChoice
from radialopt.validation.network import Network
from radialopt.validation.pricing import price_batch
from radialopt.validation.reliability import RELIABILITY_TERMS

_MOST_BYTES = 1e9  # of waiting states
_STEP_WORK = 2e6  # states × ways × buses: some hundredths of a second
_SURELY_BROKEN = 1e-6  # a violation that the sweep of the whole network would find too
_SECONDS_ALONE = 2.0


class _Ranking:
    """The trees of one group, the best first, as far as they are known.

    Where a tree is not yet a plan, as with conductors to choose, it is ranked by its bound alone.
    """

    def __init__(self, branches: NDArray, grid: Grid, caps: Sequence[Sum], are_plans: bool) -> None:
        self.branches, self._grid, self._are_plans = branches, grid, are_plans
        self._bound = FeederBound(grid, [objective_of(grid), *caps])
        bound, state = self._bound.whole()
        self._waiting: list[tuple[float, bytes]] = [(bound, state.tobytes())] if bound < math.inf else []
        self._priced: list[tuple[float, bytes]] = []
        self._ranked: list[tuple[float, bytes]] = []
        self._state_bytes, self._tree_bytes = state.nbytes + 150, 2 * len(branches) + 150
        self._batch = int(np.clip(_STEP_WORK / (len(state) * len(grid.bus) + grid.buses_swept), 1, 200))
        self.nodes = 0

    @property
    def size(self) -> int:
        """In bytes."""
        return len(self._waiting) * self._state_bytes + (len(self._priced) + len(self._ranked)) * self._tree_bytes

    def knows(self, rank: int) -> bool:
        return rank < len(self._ranked)

    def value(self, rank: int) -> float:
        """Or a lower bound on it."""
        if self.knows(rank):
            return self._ranked[rank][0]
        return min((queue[0][0] for queue in (self._waiting, self._priced) if queue), default=math.inf)

    def choice(self, rank: int) -> PlanChoice:
        return np.frombuffer(self._ranked[rank][1], np.int16)

    def advance(self, ceiling: float) -> None:
        """Split the most promising states. Trees of a value from `ceiling` up are dropped."""
        waiting, priced, count = self._waiting, self._priced, min(len(self._waiting), self._batch, 1 + self.nodes // 8)
        taken = [heapq.heappop(waiting) for _ in range(count)]
        states = np.frombuffer(bytearray().join(state for _, state in taken), np.int32).reshape(count, self._bound.ways)
        bounds, halves = self._bound.split(states, ceiling)
        floors = np.array([floor for floor, _ in taken])
        bounds = np.maximum(bounds, floors[:, None])
        for bound, half in zip(bounds[bounds < ceiling].tolist(), halves[bounds < ceiling], strict=True):
            heapq.heappush(waiting, (bound, half.tobytes()))
        if (is_tree := np.isnan(bounds[:, 0])).any():
            choices = self._bound.choices(states[is_tree])
            values = self._values(choices) if self._are_plans else floors[is_tree]
            for value, choice in zip(values[values < ceiling].tolist(), choices[values < ceiling], strict=True):
                heapq.heappush(priced, (value, choice.tobytes()))
        while priced and not (waiting and waiting[0][0] < priced[0][0]):
            self._ranked.append(heapq.heappop(priced))
        self.nodes += count

    def _values(self, choices: NDArray) -> NDArray:
        prices = price_batch(self._grid, choices, self._grid.placed(np.zeros((len(choices), 0))))
        error = SWEEP_ERROR * weighs_losses(self._grid)  # the whole network's sweep may take one more step
        return np.where(prices["violation"] > _SURELY_BROKEN, np.inf, prices["objective"] * (1 - error))


def _search(proof: Proof) -> Search:
    grid, bracket, started = proof.network.grid, proof.bracket, proof.bracket.seconds
    are_plans = not (grid.units or grid.banks or proof.network.has_conductor_choice)
    caps = list(caps_of(grid))  # which tie the groups together
    groups = [(np.arange(len(grid.branch)), grid)] if caps else feeder_groups(grid)
    rankings = [_Ranking(branches, own, caps, are_plans) for branches, own in groups]
    # Where losses count, the other engines have as good a chance.
    turn = Turn(0.5 if weighs_losses(grid) else 0.85)
    # A bound, a rank in each group, and the first group in which its followers may differ.
    waiting = [(-math.inf, (0,) * len(rankings), 0)]
    while waiting and sum(each.size for each in rankings) + len(waiting) * (200 + 8 * len(rankings)) < _MOST_BYTES:
        known, ranks, first = waiting[0]
        unknown = [at for at, rank in enumerate(ranks) if not rankings[at].knows(rank)]
        if (total := sum(each.value(rank) for each, rank in zip(rankings, ranks, strict=True))) >= bracket.ceiling:
            heapq.heappop(waiting)
        elif total > known:
            heapq.heapreplace(waiting, (total, ranks, first))
        elif unknown:
            at = min(unknown, key=lambda at: rankings[at].nodes)
            others = sum(each.value(0) for each in rankings if each is not rankings[at])
            rankings[at].advance(bracket.ceiling - others)
        else:
            bracket.offer(_plan(proof, rankings, ranks))
            if not are_plans:  # other conductors or devices may do better with the same tree
                return
            heapq.heappop(waiting)
            for at in range(first, len(ranks)):
                heapq.heappush(waiting, (total, (*ranks[:at], ranks[at] + 1, *ranks[at + 1 :]), at))
        bracket.details["nodes"] = sum(each.nodes for each in rankings)
        bracket.raise_bound(min(waiting[0][0] if waiting else math.inf, bracket.ceiling))
        yield GO_ON if bracket.seconds - started < _SECONDS_ALONE else turn


def _plan(proof: Proof, rankings: Sequence[_Ranking], ranks: Sequence[int]) -> Candidate:
    """With the conductors and devices of the best plan so far."""
    grid, plans = proof.network.grid, proof.bracket.plans
    choice = np.full(len(grid.branch), OPEN, np.int16)
    for ranking, rank in zip(rankings, ranks, strict=True):
        choice[ranking.branches] = ranking.choice(rank)
    if not plans:
        return Candidate(choice, grid.placed(grid.sites[: grid.units]))
    best = plans[0][1]
    return Candidate(np.where(choice == OPEN, choice, best.choice.clip(0)), best.devices.copy())


def _misfit(network: Network) -> str | None:
    """Any cap may be left to the sweep, but each term of the objective must add up over the groups."""
    if not network.grid.counts_failures:
        return "it takes objectives and caps with saifi, saidi, ens or their price"
    for name, weight in network.grid.goal.weights.items():
        if weight < 0 or name not in {*RELIABILITY_TERMS, "operations", "loss"}:
            return f"it cannot {'maximise' if weight < 0 else 'minimise'} {name}"
    return None


FEEDERS = Engine(
    "feeders",
    _search,
    features(
        """PERIODS NEGATIVE_LOADS SHUNTS SHUNT_LOADS RATIOS SERIES_CAPACITORS CONDUCTOR_CHOICE CAPITAL INTERRUPTIONS
        CAPACITIES SHARED_CAPACITIES SUBSTATION_PRICES UNITS SITING UNITS_AT_SOURCES RICH_UNITS FREE_SIZES BANKS
        ABSORBING FREE_LOSSES COST_CAPS TERMS PRICED_FAILURES"""
    ),
    _misfit,
    formulations=("feeders",),
)
