"""The proof of a sequence that only switches: a bound by tolls, and then a search of the plans that it leaves."""

import math
from collections.abc import Generator, Iterator
from concurrent.futures import Executor
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from radialopt.heuristics.moves import first_candidate
from radialopt.heuristics.sequences.pool import Pool
from radialopt.proofs.engine import GO_ON, Engine, Proof, Search, Turn, thread_pool
from radialopt.proofs.features import Feature
from radialopt.proofs.sequences.listing import Listing, TooMany, can_list, plans_under
from radialopt.proofs.sequences.shared import Shared, timeline_of
from radialopt.validation.enumeration import can_be_listed, log10_of_plans, radial_plans
from radialopt.validation.evaluator import BudgetExhausted, Evaluator
from radialopt.validation.network import Candidate, Network
from radialopt.validation.sequences.labels import Listed, cheapest
from radialopt.validation.sequences.timeline import Timeline
from radialopt.validation.sequences.tolls import Tolls

_MOST_IN_A_TABLE = 3e7  # plans × steps
_FEW_IN_A_TABLE = 2e6  # plans × steps × buses, which are swept sooner than the loop search is set up
_MOST_LISTED = 2e8  # plans × branches, of all steps
_MOST_LABELS = 3e7  # of all steps
_ROUNDS = 10  # of the tolls, between two bounds
_WORTH_A_ROUND, _WORTH_A_BOUND = 0.1, 0.25  # shares of what the estimate lacks
_FIRST_SLACK = 0.005  # of the cost
_DEAR = 3e6  # nodes × edges in one bound: about a second. It then gets better tolls first, and more slack
_DEAR_SLACK, _DEAR_STRIDE = 0.55, 0.7  # shares of the last slack, and of the way to the better tolls


def _misfit(network: Network) -> str | None:
    assert isinstance(network, Timeline)
    if not network.only_switches or any(step.grid.shedding for step in network.steps):
        return "it chooses only switches"
    if not (_fits_a_table(network) or all(map(can_list, network.steps))):
        return "the loop search does not fit, and the plans are too many to list"
    return None


def _fits_a_table(timeline: Timeline) -> bool:
    digits, swept = log10_of_plans(timeline.grid), sum(step.grid.buses_swept for step in timeline.steps)
    is_quick = can_be_listed(timeline.grid) and digits + math.log10(swept) < 9.3
    return is_quick and digits + math.log10(len(timeline.steps)) < math.log10(_MOST_IN_A_TABLE)


def _search(proof: Proof) -> Search:
    with thread_pool(proof.threads) as threads, suppress(TooMany, BudgetExhausted):
        search = _TolledSearch(proof, threads)
        yield from search.fill_pool()
        least = yield from search.raise_tolls()
        yield from search.close_gap(least)


class _TolledSearch:
    def __init__(self, proof: Proof, threads: Executor) -> None:
        self._proof, self._bracket, self._threads = proof, proof.bracket, threads
        self._timeline = timeline = timeline_of(proof)
        swept = log10_of_plans(timeline.grid) + math.log10(sum(step.grid.buses_swept for step in timeline.steps))
        is_few = proof.formulation == "enumeration" or (
            proof.formulation == "auto" and swept < math.log10(_FEW_IN_A_TABLE)
        )
        self._has_all = (is_few and _fits_a_table(timeline)) or not all(map(can_list, timeline.steps))
        self._first, self._rng = first_candidate(timeline.steps[0]), np.random.default_rng(proof.seed)
        self._pool = proof.shared(Shared).pool or Pool(timeline, self._first.devices)
        self._evaluator = Evaluator(timeline, should_stop=lambda: not proof.bracket.time_left)
        self._most = int(_MOST_LISTED / len(timeline.steps) / len(timeline.branch_ids))
        self._slacks, self._is_dear = timeline.shares + 0.1 / len(timeline.steps), False

    def fill_pool(self) -> Search:
        self._pool.add(self._first.choice[None])
        if self._has_all:
            batches = [choices for choices, _ in radial_plans(self._timeline.steps[0].grid)]
            self._pool.add(np.vstack(batches), self._bracket.check_time)
        yield GO_ON

    def _explore(self, tolls: Tolls) -> None:
        if not self._has_all and "fast" in self._proof.engines:
            self._pool.explore(self._evaluator, tolls, self._rng, 0.02 * self._is_dear)

    def _offer_from_pool(self) -> None:
        if plan := self._pool.best(self._bracket.ceiling, self._bracket.check_time):
            self._bracket.offer(plan)

    def _lacking(self, bound: float) -> float:
        return min(self._bracket.ceiling - bound, 0.1 * self._pool.scale)

    def raise_tolls(self) -> Generator[Turn, None, NDArray]:
        """Returns a bound on each step under the pool's last tolls."""
        bracket, pool = self._bracket, self._pool
        slack, negligible = _FIRST_SLACK * pool.scale, 0.1 * max(bracket.gap, 1e-9) * pool.scale
        tolls = pool.tolls
        while True:
            enough = 0.85 * (pool.estimate(tolls) - bracket.cutoff)
            least = self._least(tolls, max(enough if self._is_dear and enough > slack / 2 else slack, negligible))
            bound = least.sum() + tolls.constant
            bracket.raise_bound(min(bound, bracket.cutoff))
            if len(empty := np.flatnonzero(least == math.inf)):
                self._proof.shared(Shared).blame(empty[0])
            self._offer_from_pool()
            yield GO_ON
            for _ in range(_ROUNDS * (4 if self._is_dear else 1)):
                more = pool.improve_tolls(bracket.ceiling, self._explore, lambda: not bracket.time_left)
                bracket.check_time()
                lacking = max(self._lacking(pool.estimate(pool.tolls)), slack * self._is_dear)
                if not more > max(negligible, _WORTH_A_ROUND * lacking):
                    break
            self._offer_from_pool()
            gain, lacking = pool.estimate(pool.tolls) - bound, self._lacking(bound)
            if not gain > max(2 * negligible, _WORTH_A_BOUND * lacking) or bound > 1e3 * pool.scale:
                pool.tolls = tolls
                return least
            slack = _DEAR_SLACK * min(slack, gain) if self._is_dear else min(slack, gain) / 20
            tolls = self._towards(tolls, pool.tolls) if self._is_dear else pool.tolls

    def _towards(self, old: Tolls, new: Tolls) -> Tolls:
        """The best tolls are the most uneven, and the last of their gain costs the steps' searches dearly."""
        of_cap = old.of_cap + _DEAR_STRIDE * (new.of_cap - old.of_cap)
        return Tolls(self._timeline, old.toll + _DEAR_STRIDE * (new.toll - old.toll), of_cap)

    def _least(self, tolls: Tolls, slack: float) -> NDArray:
        """A bound on each step's cost with its tolls. Together they are at most `slack` under the least."""
        pool, check_time = self._pool, self._bracket.check_time
        known = pool.tolled(tolls.toll).min(axis=0)
        if self._has_all:
            return known

        def search(at: int) -> Listing:
            own = slack * self._slacks[at] / self._slacks.sum()
            return plans_under(self._timeline.steps[at], tolls.toll[at], known[at] - own, check_time, own, self._most)

        lists, least, nodes = zip(*self._threads.map(search, range(len(known))), strict=True)
        pool.add(np.vstack([each.choices[-8:] for each in lists]), check_time)
        self._bracket.details["nodes"] = self._bracket.details.get("nodes", 0) + sum(nodes)
        self._is_dear = sum(nodes) * len(self._timeline.branch_ids) > _DEAR
        self._slacks *= ((np.array(nodes) + 100) / (np.mean(nodes) + 100)) ** 0.2  # where it saves most
        return np.array(least)

    def _lists(self, tolls: Tolls, least: NDArray, room: float) -> Iterator[Listed]:
        """(Q5) Of each step, every plan of a sequence that is less than `room` above the bound."""
        pool, regrets = self._pool, tolls.regrets
        toll, ceilings = tolls.toll + regrets[..., 1] - regrets[..., 0], least + room - regrets[..., 0].sum(axis=1)
        if self._has_all:
            for costs, is_under in zip(pool.costs.T, (pool.tolled(toll) < ceilings).T, strict=True):
                yield Listed(pool.choices[is_under], costs[is_under])
            return

        def search(at: int) -> Listed:
            step, check_time = self._timeline.steps[at], self._bracket.check_time
            return plans_under(step, toll[at], ceilings[at], check_time, None, self._most).plans

        yield from self._threads.map(search, range(len(least)))

    def close_gap(self, least: NDArray) -> Search:
        """Search ever further above the bound, until a sequence is found there or the gap is closed."""
        bracket, timeline, tolls = self._bracket, self._timeline, self._pool.tolls
        bound, width = least.sum() + tolls.constant, int(_MOST_LABELS / len(timeline.steps))
        room = max(min(bracket.cutoff - bound, 0.01 * self._pool.scale) / 4, 1e-9 * self._pool.scale)
        while bound < math.inf:
            ceiling = min(bound + room if room < 1e3 * self._pool.scale else math.inf, bracket.cutoff)
            lists = list(self._lists(tolls, least, ceiling - bound))
            found = cheapest(timeline, lists, tolls, ceiling, width, bracket.check_time)
            bracket.details["listed"] = sum(len(each.costs) for each in lists)
            if found.choices is not None:
                bracket.offer(Candidate(found.choices.ravel(), self._pool.devices))
            is_rounding = found.bound > bracket.ceiling - 1e-12 * self._pool.scale
            bracket.raise_bound(bracket.ceiling if is_rounding else found.bound)
            if found.bound < ceiling:  # too many labels, or a sequence that a user's rows refuse
                return
            room = 2.0001 * room if bracket.plans or room < self._pool.scale else math.inf
            yield GO_ON


TOLLS = Engine("tolls", _search, frozenset(Feature), _misfit, ("tolls", "loop", "enumeration"))
