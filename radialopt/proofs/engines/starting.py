"""A first bound, and plans to beat."""

from contextlib import suppress

import numpy as np

from radialopt.heuristics.fast import annealing
from radialopt.proofs.engine import Engine, Proof, Search, Turn
from radialopt.proofs.engines.cutting.search import ARC
from radialopt.proofs.features import Feature
from radialopt.validation.evaluator import BudgetExhausted, Evaluator

_BETWEEN_STEPS = Turn(share=1 / 12, not_before=2.0)


def _bound_by_ranges(proof: Proof) -> Search:
    """The heuristic can take seconds, and a run that is stopped within them should have a bound."""
    if proof.bracket.bound == -np.inf:
        proof.ranges()
    yield from ()


def _look_for_plans(proof: Proof) -> Search:
    """Briefly at first, and with more effort as the proof grows long. One turn is the very run of the method `fast`."""
    network, bracket, rng = proof.network, proof.bracket, np.random.default_rng(proof.seed)
    effort, rows = min(0.25, max(0.05, network.loops / 120)), proof.rows
    while True:
        is_whole, rng = effort == 1, np.random.default_rng(proof.seed) if effort == 1 else rng
        seconds = bracket.time_left * (0.9 if is_whole else 1 / 3)
        evaluator = Evaluator(network, time_limit=seconds, should_stop=lambda: bracket.interrupted)
        for _, plan in () if is_whole else bracket.plans:
            evaluator.offer(plan)
        with suppress(BudgetExhausted):
            if rounded := annealing.search(evaluator, rng, annealing.Options(effort=effort), {}):
                bracket.offer(rounded)
        if evaluator.best is not None:
            bracket.offer(evaluator.best)
        if rows:  # which the heuristic does not see. Even where they refuse its plan, that may be near a good one
            rows.offer_plans_near(proof, evaluator.best)
        effort, rows = 1.0 if 0.15 < effort < 1 else min(2 * effort, 1000), None
        yield _BETWEEN_STEPS


RANGES = Engine("ranges", _bound_by_ranges, ARC.supports)
FAST = Engine("fast", _look_for_plans, frozenset(Feature) - {Feature.SEQUENCE})
