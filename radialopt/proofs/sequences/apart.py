"""A bound from the steps apart: each is an ordinary network, which the ordinary portfolio proves.

Stages that disagree on a purchase split the search: it is bought by some stage, or it is not.
"""

import heapq
import itertools
import math
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from radialopt.cases.errors import InputError
from radialopt.models.linked import values_in
from radialopt.proofs.bracket import Bracket
from radialopt.proofs.engine import GO_ON, Engine, Proof, Search, Turn
from radialopt.proofs.features import Feature
from radialopt.proofs.portfolio import Options, Portfolio
from radialopt.proofs.sequences.holdings import Holdings, best_split, stage_under, terms_in
from radialopt.proofs.sequences.shared import Shared, timeline_of
from radialopt.validation.network import Candidate, Grid, Network
from radialopt.validation.pricing import price_one
from radialopt.validation.sequences.timeline import Timeline
from radialopt.validation.stopping import OutOfTime, stopping_when

_FIRST_SECONDS = 1.5  # for a step; each of its later turns is three times as long
_SMALL = 3_000  # values in a linked model that is searched about as quickly as the steps of a schedule
_OPEN = 0.3  # of what a node lacks, which its steps together may leave open before it is split


class _StepBracket(Bracket):
    """It ends with the whole proof too, and keeps no plan that costs `most`."""

    def __init__(self, grid: Grid, gap: float, seconds: float, most: float, whole: Bracket) -> None:
        self._whole, self._most = whole, most
        super().__init__(grid, gap, min(seconds, whole.time_left))

    @property
    def ceiling(self) -> float:
        return min(super().ceiling, self._most)

    @property  # type: ignore[override]
    def interrupted(self) -> bool:
        return self._whole.interrupted

    @interrupted.setter
    def interrupted(self, value: bool) -> None:
        self._whole.interrupted |= value


@dataclass
class _Step:
    """One step under some holdings. Its `cost` and `floor` hold the `rent` on what it owns."""

    network: Network
    rent: float
    floor: float = -math.inf
    cost: float = math.inf
    plan: Candidate | None = None
    seconds: float = 0.0
    is_exhausted: bool = False  # its engines have ended short of their gap

    def offer(self, plan: Candidate) -> None:
        price = price_one(self.network.grid, plan)
        if not price["violation"] and (cost := float(price["objective"]) + self.rent) < self.cost:
            self.cost, self.plan = cost, plan


class _Node(NamedTuple):
    bound: float
    order: int
    holdings: Holdings
    steps: list[_Step]


class _ApartSearch:
    def __init__(self, proof: Proof) -> None:
        self._proof, self._bracket, self._timeline = proof, proof.bracket, timeline_of(proof)
        self._shared, self._order = proof.shared(Shared), itertools.count()
        self._known: dict[tuple, _Step] = {}
        self._plans: list[dict[bytes, Candidate]] = [{} for _ in self._timeline.steps]

    def run(self) -> Search:
        bracket, shared, timeline = self._bracket, self._shared, self._timeline
        nodes, unsplit = [root := self._node({}, None)], math.inf
        is_linked = "linked" in self._proof.engines and not timeline.case.stages and values_in(timeline) < _SMALL
        while nodes and nodes[0].bound < bracket.cutoff:
            node = heapq.heappop(nodes)
            if (bound := self._bound(node.steps)) > node.bound or self._work_on(node):
                heapq.heappush(nodes, node._replace(bound=max(bound, self._bound(node.steps))))
            elif children := self._split(node):
                for child in children:
                    heapq.heappush(nodes, child)
            elif self._work_on(node, 0.0):
                heapq.heappush(nodes, node)
            else:
                unsplit = min(unsplit, bound)
            shared.floors[:] = [step.floor for step in root.steps]
            if math.inf in shared.floors:
                shared.blame(int(shared.floors.argmax()))
            bracket.raise_bound(min(unsplit, nodes[0].bound if nodes else math.inf, bracket.cutoff))
            if unsplit <= bracket.bound < bracket.cutoff and node.holdings:
                return
            bracket.check_time()
            yield GO_ON if bracket.bound == -math.inf else Turn(0.05) if is_linked else self._turn(nodes)
        bracket.raise_bound(min(unsplit, bracket.cutoff))

    def _turn(self, nodes: list[_Node]) -> Turn:
        return Turn(0.3) if self._proof.rows or (nodes and nodes[0].bound < self._bracket.bound) else GO_ON

    def _bound(self, steps: list[_Step]) -> float:
        """(Q1)"""
        floors = [step.floor for step in steps]
        return math.inf if math.inf in floors else sum(floors) + self._shared.between

    def _node(self, holdings: Holdings, parent: _Node | None) -> _Node:
        """More holdings make no plan cheaper, so each step keeps its parent's floor."""
        steps = []
        for at in range(len(self._timeline.steps)):
            if (key := (at, terms := terms_in(holdings, at))) not in self._known:
                step = self._known[key] = _Step(*stage_under(self._timeline, at, terms))
                for plan in self._plans[at].values():
                    step.offer(plan)
            steps.append(step := self._known[key])
            step.floor = max(step.floor, parent.steps[at].floor if parent else -math.inf)
        return _Node(self._bound(steps), -next(self._order), holdings, steps)

    def _split(self, node: _Node) -> list[_Node]:
        plans = [step.plan for step in node.steps if step.plan]
        if len(plans) < len(node.steps):
            return []
        self._bracket.offer(sequence := Candidate(np.concatenate([plan.choice for plan in plans]), plans[-1].devices))
        if not self._timeline.case.stages or node.bound >= self._bracket.cutoff:
            return []
        self._bracket.details["splits"] = self._bracket.details.get("splits", 0) + 1
        return [self._node(holdings, node) for holdings in best_split(self._timeline, node.holdings, sequence)]

    def _work_on(self, node: _Node, share: float = _OPEN) -> bool:
        """Give a turn to the step that leaves most open for its time, unless all leave little."""
        bracket, steps, count = self._bracket, node.steps, len(node.steps)
        for _, kept in bracket.plans[:1]:
            for step, (_, plan) in zip(steps, self._timeline.plans_in(kept), strict=True):
                step.offer(plan)
        lacking = bracket.cutoff - node.bound
        spare = share * lacking if lacking < math.inf else 0.0
        least = 0.5 * bracket.gap  # of a step's cost
        left = [min(step.cost - step.floor, lacking) if step.floor > -math.inf else math.inf for step in steps]
        due = [
            at
            for at, step in enumerate(steps)
            if not step.is_exhausted and (not step.plan or left[at] > max(least * abs(step.cost), spare / count))
        ]
        if not due or (all(step.plan for step in steps) and sum(left) <= spare):
            return False
        at = max(due, key=lambda at: (left[at] / (steps[at].seconds + 0.1), -steps[at].seconds, at))
        step = steps[at]
        gap = max(least, min(spare / count / abs(step.cost or 1.0), 0.01))
        self._prove(at, step, gap, step.floor + lacking * (1 + 1e-9) if lacking < math.inf else math.inf, node)
        return True

    def _prove(self, at: int, step: _Step, gap: float, enough: float, node: _Node) -> None:
        """A floor of `enough` ends the node."""
        proof, step.seconds = self._proof, 3 * step.seconds or _FIRST_SECONDS
        most = enough - step.rent + 2 * gap * abs(enough - step.rent) if enough < math.inf else math.inf
        own = _StepBracket(step.network.grid, gap, step.seconds, most, self._bracket)
        is_first_try = node.holdings and step.seconds == _FIRST_SECONDS
        options = Options(
            threads=proof.threads, start="fast" if "fast" in proof.engines and not is_first_try else "none"
        )
        with suppress(OutOfTime), stopping_when(lambda: not own.time_left):
            Portfolio(step.network, "exact", None, options).prove(
                step.network, own, proof.seed, [step.plan] if step.plan else []
            )
        before, step.floor = step.floor, max(step.floor, min(own.proven(), own.ceiling) + step.rent)
        for _, plan in own.plans:
            step.offer(plan)
            self._plans[at][plan.key()] = plan
        if own.finished or own.time_left:
            step.seconds, step.is_exhausted = step.seconds / 3 * (step.seconds > _FIRST_SECONDS), step.floor <= before


def _misfit(network: Network) -> str | None:
    assert isinstance(network, Timeline)
    try:
        for step in network.steps:
            Portfolio(step, "exact", None, Options()).engines(step)
    except InputError as error:
        return str(error)
    return None


APART = Engine("apart", lambda proof: _ApartSearch(proof).run(), frozenset(Feature), _misfit, ("apart",))
