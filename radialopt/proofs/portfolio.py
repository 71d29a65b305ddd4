"""The engines, in the order in which they have the right of way, and those of them that an exact method uses."""

import math
from collections.abc import Sequence
from contextlib import AbstractContextManager
from typing import Annotated, Literal

from pydantic import Field

from radialopt.cases.case import Frozen
from radialopt.cases.errors import InputError
from radialopt.heuristics.moves import first_candidate
from radialopt.proofs.bracket import Bracket
from radialopt.proofs.engine import Engine, Proof, UserRows
from radialopt.proofs.engines.cutting.search import ARC, SEGMENT
from radialopt.proofs.engines.enumeration import ENUMERATION
from radialopt.proofs.engines.feeders import FEEDERS
from radialopt.proofs.engines.growth import GROWTH
from radialopt.proofs.engines.ladders import LADDERS
from radialopt.proofs.engines.layouts import LAYOUTS
from radialopt.proofs.engines.loop.first_run import sharing_compilation
from radialopt.proofs.engines.loop.search import GLANCE, LOOP, PARTS, SKELETONS
from radialopt.proofs.engines.routing.search import ROUTING
from radialopt.proofs.engines.solver.adapter import Solver
from radialopt.proofs.engines.solver.search import SOLVER
from radialopt.proofs.engines.starting import FAST, RANGES
from radialopt.proofs.engines.subtree import SUBTREE
from radialopt.proofs.features import Features
from radialopt.proofs.scheduler import take_turns
from radialopt.validation.cores import usable_cores
from radialopt.validation.enumeration import can_be_listed
from radialopt.validation.evaluation import evident_infeasibility
from radialopt.validation.network import Candidate, Network

ENGINES = (
    GLANCE,
    GROWTH,
    FEEDERS,
    RANGES,
    FAST,
    SOLVER,
    SKELETONS,
    PARTS,
    LOOP,
    SUBTREE,
    LADDERS,
    ROUTING,
    LAYOUTS,
    ENUMERATION,
    SEGMENT,
    ARC,
)
FORMULATIONS = {engine.name: engine for engine in ENGINES if engine.name in engine.formulations}
DEFAULT_SOLVER = {"milp": "highs", "miqcp": "scip"}


class Options(Frozen):
    formulation: Literal[("auto", *FORMULATIONS)] = "auto"  # type: ignore[valid-type]
    threads: Annotated[int, Field(ge=1, le=64)] | None = None  # absent: the cores, up to four
    start: Literal["fast", "none"] = "fast"  # with none, no heuristic supplies plans, so only the bounds are at work


class Portfolio:
    """One exact method with its settings, checked once."""

    def __init__(self, network: Network, method: str, solver: str | None, options: Options) -> None:
        if solver and method == "enumerate":
            raise InputError("enumerate uses no solver")
        self.method, self._threads = method, options.threads or min(usable_cores(), 4)
        solver = solver or DEFAULT_SOLVER.get(method)
        self._solver = Solver(solver, needs_cones=method == "miqcp") if solver else None
        self.takes_heuristic_plans = options.start == "fast" and method != "enumerate"
        self._formulation: str = ENUMERATION.name if method == "enumerate" else options.formulation
        if options.formulation != "auto" and (misfit := self._misfit(FORMULATIONS[options.formulation], network)):
            raise InputError(f"the {options.formulation} model does not fit {network.case.name}: {misfit}")

    def _misfit(self, engine: Engine, network: Network) -> str | None:
        if engine is SEGMENT and self.method == "miqcp":
            return "it has no cones, which miqcp needs"
        if engine not in (SEGMENT, ARC) and self._solver:
            return "only the method exact uses it, with no other solver"
        return engine.misfit(network, Features(network))

    def engines(self, network: Network, without: frozenset[str] = frozenset()) -> list[Engine]:
        """Those that fit. Where one is asked for, the arc model stands behind it, since it always ends in a proof."""
        features, left_out = Features(network), set(without)
        left_out |= {GLANCE.name} if self._solver else {SOLVER.name}  # which would leave the solver nothing to do
        left_out |= set() if self.takes_heuristic_plans else {FAST.name}
        if self.method == "enumerate" and not features.beyond(FAST.supports):  # it explains its own refusals
            return [ENUMERATION]
        engines = [
            engine
            for engine in ENGINES
            if self._formulation in ("auto", *engine.formulations) or not engine.formulations or engine is ARC
            if engine.name not in left_out and not engine.misfit(network, features)
        ]
        if engines[-1:] == [ENUMERATION] and not can_be_listed(network.grid):
            engines.pop()
        if not any(engine.formulations for engine in engines):
            lacking, name = features.beyond(ARC.supports), network.case.name
            cause = f"the {lacking} of {name}" if lacking else f"{name}, as {ARC.too_large(network)}"
            raise InputError(f"no bound holds for {cause}, and its plans cannot be listed; try --method fast")
        return engines

    def compiling(self, network: Network) -> AbstractContextManager[None]:
        """For a whole run, which may compile its first kernel before its first proof."""
        may_glance = self._formulation in ("auto", *GLANCE.formulations) and not self._solver
        return sharing_compilation(may_glance and not GLANCE.misfit(network, Features(network)))

    def _first_plan(self, network: Network) -> Candidate:
        return first_candidate(network)

    def prove(
        self,
        network: Network,
        bracket: Bracket,
        seed: int = 0,
        known: Sequence[Candidate] = (),
        rows: UserRows | None = None,
    ) -> None:
        """`known` are plans to start from. Raises OutOfTime if time ends before the searches do."""
        if evident_infeasibility(network):
            bracket.raise_bound(math.inf)
            return
        engines = self.engines(network, bracket.effort.without)
        for plan in (*known, *([self._first_plan(network)] if self.takes_heuristic_plans else ())):
            bracket.offer(plan)
        names = [engine.name for engine in engines]
        take_turns(Proof(network, bracket, names, self._formulation, self._threads, seed, rows, self._solver), engines)
