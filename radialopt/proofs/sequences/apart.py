"""A bound from the steps apart: each is an ordinary network, which the ordinary portfolio proves."""

import math
from contextlib import suppress

import numpy as np

from radialopt.cases.errors import InputError
from radialopt.models.linked import values_in
from radialopt.proofs.bracket import Bracket
from radialopt.proofs.engine import GO_ON, Engine, Proof, Search, Turn
from radialopt.proofs.features import Feature
from radialopt.proofs.portfolio import Options, Portfolio
from radialopt.proofs.sequences.shared import Shared, timeline_of
from radialopt.validation.network import Candidate, Grid, Network
from radialopt.validation.sequences.timeline import Timeline
from radialopt.validation.stopping import OutOfTime, stopping_when

_FIRST_SECONDS = 0.3  # for a step; each of its later turns is longer
_SMALL = 3_000  # values in a linked model that is searched about as quickly as its steps
_SPARE = 0.1  # of the whole gap, which the steps together may leave open


class _StepBracket(Bracket):
    """It ends with the whole proof too."""

    def __init__(self, grid: Grid, gap: float, seconds: float, whole: Bracket) -> None:
        self._whole = whole
        super().__init__(grid, gap, min(seconds, whole.time_left))

    @property  # type: ignore[override]
    def interrupted(self) -> bool:
        return self._whole.interrupted

    @interrupted.setter
    def interrupted(self, value: bool) -> None:
        self._whole.interrupted |= value


def _misfit(network: Network) -> str | None:
    assert isinstance(network, Timeline)
    try:
        for step in network.steps:
            Portfolio(step, "exact", None, Options()).engines(step)
    except InputError as error:
        return str(error)
    return None


def _search(proof: Proof) -> Search:
    """(Q1) The step that leaves most open has the next turn."""
    timeline, bracket, shared = timeline_of(proof), proof.bracket, proof.shared(Shared)
    options = Options(threads=proof.threads, start="fast" if "fast" in proof.engines else "none")
    count, floors = len(timeline.steps), shared.floors
    best: list[list[Candidate]] = [[] for _ in range(count)]
    costs, seconds, is_done = np.full(count, math.inf), np.zeros(count), np.zeros(count, bool)
    gives_way = "linked" in proof.engines and values_in(timeline) < _SMALL
    while not is_done.all():
        reach = np.where(np.isfinite(costs), costs, 2 * np.abs(np.nan_to_num(floors)) + 1e-9)
        at = int(
            np.where(is_done, -1.0, np.where(floors > -math.inf, (reach - floors) / (seconds + 1e-9), np.inf)).argmax()
        )
        step, lacking = timeline.steps[at], bracket.ceiling - costs.sum() - shared.between
        spare = _SPARE * lacking / count / abs(costs[at] or 1.0) if math.isfinite(lacking) else 0.0
        own = _StepBracket(
            step.grid, min(max(bracket.gap / 4, spare), 0.01), seconds[at] * 3 or _FIRST_SECONDS, bracket
        )
        known = [plan for _, kept in bracket.plans[:1] for _, plan in [list(timeline.plans_in(kept))[at]]]
        with suppress(OutOfTime), stopping_when(lambda own=own: not own.time_left):  # type: ignore[misc]
            Portfolio(step, "exact", None, options).prove(step, own, proof.seed, [*best[at], *known])
        is_done[at] = own.finished or bool(own.time_left)
        floors[at], seconds[at] = max(floors[at], min(own.proven(), own.ceiling)), seconds[at] * 3 or _FIRST_SECONDS
        costs[at], best[at] = own.ceiling, [plan for _, plan in own.plans]
        if floors[at] == math.inf:
            shared.blame(at)
            bracket.raise_bound(math.inf)
            return
        if all(best):
            bracket.offer(Candidate(np.concatenate([each[0].choice for each in best]), best[at][0].devices))
        bracket.raise_bound(min(floors.sum() + shared.between, bracket.cutoff))
        bracket.check_time()
        yield Turn(0.05) if gives_way and floors.min() > -math.inf else GO_ON


APART = Engine("apart", _search, frozenset(Feature), _misfit, ("apart",))
