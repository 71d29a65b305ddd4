"""The engines of a sequence, in the order in which they have the right of way."""

from contextlib import AbstractContextManager, nullcontext, suppress

import numpy as np

from radialopt.cases.errors import InputError
from radialopt.heuristics.sequences import fast
from radialopt.proofs.engine import Engine, Proof, Search, Turn
from radialopt.proofs.features import Feature, Features
from radialopt.proofs.portfolio import Options, Portfolio
from radialopt.proofs.sequences.apart import APART
from radialopt.proofs.sequences.enumeration import SEQUENCES
from radialopt.proofs.sequences.linked import LINKED
from radialopt.proofs.sequences.shared import Shared, timeline_of
from radialopt.proofs.sequences.tolled import TOLLS
from radialopt.validation.evaluator import BudgetExhausted, Evaluator
from radialopt.validation.network import Candidate, Network
from radialopt.validation.sequences.timeline import Timeline

_BETWEEN_STEPS = Turn(share=1 / 6, not_before=5.0)


def _look_for_sequences(proof: Proof) -> Search:
    """Briefly at first, and with more effort as the proof grows long."""
    timeline, bracket, rng, effort = timeline_of(proof), proof.bracket, np.random.default_rng(proof.seed), 0.1
    while True:
        evaluator = Evaluator(timeline, time_limit=bracket.time_left / 3, should_stop=lambda: bracket.interrupted)
        run = fast.Run(evaluator, rng, bracket.details)
        with suppress(BudgetExhausted):
            if timeline.not_summed():
                fast.search(evaluator, rng, fast.Options(effort=effort), bracket.details)
            else:
                run.adopt([plan for _, plan in bracket.plans])
                run.improve(effort)
        for plan in filter(None, (run.single, evaluator.best)):
            bracket.offer(plan)
        proof.shared(Shared).pool, effort = run.pool, min(2 * effort, 2.0)
        if TOLLS.name in proof.engines and not proof.rows:  # which goes on with the same pool
            return
        yield _BETWEEN_STEPS


FAST = Engine("fast", _look_for_sequences, frozenset(Feature))
ENGINES = (FAST, TOLLS, SEQUENCES, APART, LINKED)


class SequencePortfolio(Portfolio):
    def __init__(self, network: Network, method: str, solver: str | None, options: Options) -> None:
        assert isinstance(network, Timeline)
        if solver or method not in ("exact", "enumerate"):
            raise InputError(
                f"{network.words} is proven by exact or enumerate, with no other solver; try --write-model"
            )
        if options.formulation not in ("auto", "arc", "loop", "enumeration"):
            raise InputError(
                f"{network.words} takes the formulation arc, loop or enumeration, not {options.formulation}"
            )
        super().__init__(network, method, None, options.model_copy(update={"formulation": "auto"}))
        self._formulation = "enumeration" if method == "enumerate" else options.formulation

    def engines(self, network: Network, without: frozenset[str] = frozenset()) -> list[Engine]:
        assert isinstance(network, Timeline)
        features, fitting, causes = [Features(step) for step in network.steps], [], []
        for engine in ENGINES[1:]:
            if engine.name in without or self._formulation not in ("auto", *engine.formulations):
                continue
            lacking = next(filter(None, (each.beyond(engine.supports) for each in features)), None)
            cause = network.not_summed() if engine is not SEQUENCES else None
            if cause := cause or (lacking and f"no bound holds for its {lacking}") or engine.too_large(network):
                causes.append(cause)
            elif not (engine is APART and TOLLS in fitting):
                fitting.append(engine)
        if not fitting:
            way = "exact or fast" if self._formulation != "auto" else "fast"
            cause = ", and ".join(list(dict.fromkeys(causes))[-2:])
            raise InputError(f"{self.method} cannot prove {network.case.name} over time: {cause}; try --method {way}")
        return [FAST] * (self.takes_heuristic_plans and FAST.name not in without) + fitting

    def _first_plan(self, network: Network) -> Candidate:
        assert isinstance(network, Timeline)
        return network.held(super()._first_plan(network.steps[-1]))

    def compiling(self, network: Network) -> AbstractContextManager[None]:
        return nullcontext()


def portfolio_for(network: Network, method: str, solver: str | None, options: Options) -> Portfolio:
    return (SequencePortfolio if isinstance(network, Timeline) else Portfolio)(network, method, solver, options)
