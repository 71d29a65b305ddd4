"""The exact methods, each of which raises a proof's bound, and the result that a proof amounts to."""

import math
from collections.abc import Callable, Iterator
from typing import Annotated, Any, Literal

from pydantic import Field

from radialopt.cases.case import Frozen
from radialopt.cases.errors import InputError
from radialopt.models.arc_model import ArcModel
from radialopt.models.bounds import Bounds
from radialopt.models.branch_and_cut import branch_and_cut
from radialopt.models.meshed_bound import meshed_loss
from radialopt.models.proof import Proof
from radialopt.models.proof_loop import SolverFault, proof_loop
from radialopt.models.segment_model import SegmentModel, segment_misfit
from radialopt.models.solver import Solver
from radialopt.models.subtree_search import subtree_misfit, subtree_search
from radialopt.validation.enumeration import log10_of_plans, priced_plans
from radialopt.validation.evaluation import describe, heading, plain_obstacle
from radialopt.validation.network import Network
from radialopt.validation.result import Result

DEFAULT_SOLVER = {"exact": "highs", "milp": "highs", "miqcp": "scip"}
_ENUMERATED_IN_A_SECOND = 1.5e7  # plans × buses
_LARGE = 20_000  # buses, up to which a first bound is worth a moment past the time limit
_MISFITS = {"segment": segment_misfit, "subtree": subtree_misfit}


class Options(Frozen):
    formulation: Literal["auto", "arc", "segment", "subtree"] = "auto"
    threads: Annotated[int, Field(ge=1, le=64)] | None = None  # absent: the cores, up to four


class Prover:
    """One exact method with its settings, checked once."""

    def __init__(self, network: Network, method: str, solver: str | None, options: Options) -> None:
        if solver and method == "enumerate":
            raise InputError("enumerate uses no solver")
        self.method, self._threads = method, options.threads
        self.solver = Solver(solver or DEFAULT_SOLVER[method]) if solver or method in ("milp", "miqcp") else None
        self._formulation = options.formulation
        if options.formulation in _MISFITS:
            misfit = _MISFITS[options.formulation](network)
            if misfit or self.solver:
                cause = misfit or "only the method exact uses it, with no other solver"
                raise InputError(f"the {options.formulation} model does not fit {network.case.name}: {cause}")

    def _may_use(self, formulation: str, network: Network) -> bool:
        return not self.solver and self._formulation in ("auto", formulation) and not _MISFITS[formulation](network)

    def prove(self, network: Network, proof: Proof) -> None:
        """Raises OutOfTime unless the proof is finished."""
        if plain_obstacle(network):
            proof.raise_bound(math.inf)
        elif self.method == "enumerate":
            _enumerate(network, proof)
        else:
            grid = network.grid
            bounds = Bounds(grid, proof.ceiling, proof.check_time if len(grid.bus) > _LARGE else lambda: None)
            floor = bounds.floor + grid.goal.cost_weight * grid.loss_price * meshed_loss(bounds)
            proof.raise_bound(min(floor, proof.cutoff))
            for step in self._steps(network, bounds, proof):
                if not proof.finished:
                    proof.check_time()
                    step()

    def _steps(self, network: Network, bounds: Bounds, proof: Proof) -> Iterator[Callable[[], None]]:
        """The ways to a proof, the likeliest to be quick first. The last always ends in one, given time."""
        formulation = SegmentModel if self._may_use("segment", network) else ArcModel
        # Where power can flow back, relaxations are weaker; most of all with no plan to beat, since they can then
        # invent any losses to meet an upper voltage limit.
        is_slack = proof.ceiling == math.inf and not bounds.flows_one_way
        # On a fixed tree without siting, the arc model's root is already as good as exact.
        is_planning = formulation is ArcModel and (network.has_switching or network.has_siting)
        if self._may_use("subtree", network) and (is_slack or is_planning or self._formulation == "subtree"):
            yield lambda: subtree_search(bounds, proof)
        if not (bounds.flows_one_way or self.solver) and self._formulation == "auto":
            affordable = _ENUMERATED_IN_A_SECOND * (60 if is_slack else 1) / len(network.grid.bus)
            if log10_of_plans(network.grid) < math.log10(affordable):
                yield lambda: _enumerate(network, proof)
        yield lambda: self.search(formulation(bounds, proof.check_time), proof)

    def search(self, relaxation: ArcModel | SegmentModel, proof: Proof) -> None:
        """Branch and cut takes over from a solver that fails."""
        proof.details["formulation"] = relaxation.name
        if self.solver and isinstance(relaxation, ArcModel):
            try:
                proof_loop(relaxation, proof, self.solver, has_cones=self.method == "miqcp")
            except SolverFault as fault:
                proof.note = f"{fault}; its bounds were discarded"
        if not proof.finished:
            branch_and_cut(relaxation, proof, 1 if self.solver else self._threads)


def _enumerate(network: Network, proof: Proof) -> None:
    proof.details |= {"formulation": "enumeration", "plans": 0}
    for choices, sites, prices in priced_plans(network):
        proof.details["plans"] += len(prices)
        proof.offer_batch(choices, sites, prices)
        proof.check_time()
    proof.raise_bound(proof.ceiling)


def bounded(value: float, bound: float, gap: float) -> dict[str, Any]:
    """The status, lower bound and gap of a feasible plan of this value."""
    bound = min(bound, value)
    if bound == -math.inf:
        return {"status": "feasible"}
    reached = (value - bound) / abs(value) if value else 0.0 if bound == 0 else None
    is_proven = reached is not None and reached <= gap
    return {"status": "optimal" if is_proven else "feasible", "lower_bound": bound, "gap": reached}


def conclude(network: Network, proof: Proof, method: str) -> Result:
    """The best plan with what is proven of it. With no plan, `infeasible` needs a finished proof."""
    if not proof.plans:
        bound = proof.bound if math.isfinite(proof.bound) else None
        return Result(
            **heading(network.case),
            method=method,
            status="infeasible" if proof.finished else "unknown",
            lower_bound=bound,
        )
    ranked = []
    for rank, (value, plan) in enumerate(proof.plans, 1):
        result = describe(network, plan, method)
        standing = bounded(value, proof.bound, proof.gap)
        details = {"rank": rank, "rank_proven": standing["status"] == "optimal"}
        status = standing["status"] if rank == 1 else "feasible"
        ranked.append(result.model_copy(update={**standing, "status": status, "details": details}))
    return ranked[0].model_copy(update={"alternatives": tuple(ranked) if proof.keep > 1 else ()})
