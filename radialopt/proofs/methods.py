"""The exact methods, each of which raises a proof's bound, and the result that a proof amounts to."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Annotated, Any, Literal

from pydantic import Field

from radialopt.cases.case import Frozen
from radialopt.cases.errors import InputError
from radialopt.models.arc.model import ArcModel
from radialopt.models.loop.start import loop_misfit
from radialopt.models.meshed_bound import meshed_loss
from radialopt.models.ranges.whole import Ranges, ranges_of
from radialopt.models.routing_bound import RoutingBound, routing_misfit
from radialopt.models.segment.model import SegmentModel, segment_misfit
from radialopt.proofs.arc_levels import search_on_levels
from radialopt.proofs.bracket import Bracket
from radialopt.proofs.branch_and_cut import branch_and_cut
from radialopt.proofs.enumerating import Enumeration, enumeration_seconds
from radialopt.proofs.loop_search import loop_search
from radialopt.proofs.region_search import region_search
from radialopt.proofs.routing_search import routing_search
from radialopt.proofs.solver import Solver, SolverFault
from radialopt.proofs.solver_loop import solver_loop
from radialopt.proofs.subtree_search import subtree_misfit, subtree_search
from radialopt.validation.cores import usable_cores
from radialopt.validation.evaluation import describe, evident_infeasibility, heading
from radialopt.validation.network import Grid, Network
from radialopt.validation.result import Result, bound_field

DEFAULT_SOLVER = {"exact": "highs", "milp": "highs", "miqcp": "scip"}
_SHORT_ENUMERATION = 1.0  # seconds: it ends before branch and cut has left its first node
_LONGEST_ENUMERATION = 60.0
_LARGE = 20_000  # buses, up to which a first bound is worth a moment past the time limit
_LITTLE_GENERATION = 0.1  # as a share of the load
_FEW_LOOPS = 24
_FEW_SWITCHINGS = 16  # under such a cap, few ties are left to each node of the loop search
_WORK_OF_A_SECOND = 6e6
_MISFITS = {"loop": loop_misfit, "segment": segment_misfit, "subtree": subtree_misfit}


class Options(Frozen):
    formulation: Literal["auto", "arc", "loop", "segment", "subtree"] = "auto"
    threads: Annotated[int, Field(ge=1, le=64)] | None = None  # absent: the cores, up to four
    start: Literal["fast", "none"] = "fast"  # with none, no heuristic supplies plans, so only the bounds are at work


class ExactMethod:
    """One exact method with its settings, checked once."""

    def __init__(self, network: Network, method: str, solver: str | None, options: Options) -> None:
        if solver and method == "enumerate":
            raise InputError("enumerate uses no solver")
        if (network.grid.is_tallied or network.grid.unit.absorbs) and method != "enumerate":
            if solver or method != "exact" or options.formulation != "auto" or enumeration_seconds(network) > 120:
                raise InputError(f"{method} has no bound for this problem on {network.case.name}; try --method fast")
            method = "enumerate"
        self.method, self._threads = method, options.threads
        has_solver = solver or method in ("milp", "miqcp")
        self.solver = Solver(solver or DEFAULT_SOLVER[method], needs_cones=method == "miqcp") if has_solver else None
        self.takes_heuristic_plans = options.start == "fast" and method != "enumerate"
        self._formulation = options.formulation
        if options.formulation in _MISFITS and (misfit := self._misfit(options.formulation, network)):
            raise InputError(f"the {options.formulation} model does not fit {network.case.name}: {misfit}")

    def _misfit(self, formulation: str, network: Network) -> str | None:
        if formulation == "segment" and self.method == "miqcp":
            return "it has no cones, which miqcp needs"
        if formulation != "segment" and self.solver:
            return "only the method exact uses it, with no other solver"
        return _MISFITS[formulation](network)

    def may_use(self, formulation: str, network: Network) -> bool:
        return self._formulation in ("auto", formulation) and not self._misfit(formulation, network)

    def prove(self, network: Network, bracket: Bracket) -> None:
        """Raises OutOfTime unless the proof is finished."""
        if evident_infeasibility(network):
            bracket.raise_bound(math.inf)
        elif self.method == "enumerate":
            Enumeration(network, bracket).finish()
        else:
            grid = network.grid
            if self.may_use("loop", network) and (work := self._work_for_loops(network)):
                loop_search(grid, bracket, self._threads or min(usable_cores(), 4), work)
            if bracket.finished:
                return
            if bracket.bound == -math.inf:  # the heuristic can take seconds
                _bound_by_ranges(grid, bracket)
            bracket.look_for_plans()
            ranges = _bound_by_ranges(grid, bracket)
            for step in self._steps(network, ranges, bracket):
                if not bracket.finished:
                    bracket.check_time()
                    step()

    def _work_for_loops(self, network: Network) -> float:
        """The segment model is the stronger where little power flows back and the loops are many."""
        grid = network.grid
        if grid.caps_switching and grid.max_switching <= _FEW_SWITCHINGS:
            return math.inf
        load = grid.bus["load"].real
        generation = grid.units * grid.unit.most - load[load < 0].sum()
        if generation > _LITTLE_GENERATION * load[load > 0].sum() or not self.may_use("segment", network):
            return math.inf
        lossless = (grid.option["z"].real == 0).mean() if len(grid.option) else 0.0  # such an edge passes no drop price
        is_promising = network.loops <= _FEW_LOOPS and lossless < 0.1
        return _WORK_OF_A_SECOND if is_promising or enumeration_seconds(network) < _LONGEST_ENUMERATION else 0.0

    def _steps(self, network: Network, ranges: Ranges, bracket: Bracket) -> Iterator[Callable[[], None]]:
        """The ways to a proof, the likeliest to be quick first. The last always ends in one, given time."""
        formulation = SegmentModel if self.may_use("segment", network) else ArcModel
        # Where power can flow back, relaxations are weaker; most of all with no plan to beat, since they can then
        # invent any losses to meet an upper voltage limit.
        is_slack = bracket.ceiling == math.inf and not ranges.flows_one_way
        # On a fixed tree without siting, the arc model's root is already as good as exact.
        is_planning = formulation is ArcModel and (network.has_switching or network.has_siting)
        is_large = not network.grid.is_steady  # but with periods it is many times as large
        if self.may_use("subtree", network) and (is_slack or is_planning or is_large or self._formulation == "subtree"):
            yield lambda: subtree_search(ranges, bracket)
        if is_planning and self._formulation == "auto" and not (self.solver or routing_misfit(network)):
            yield lambda: routing_search(RoutingBound(ranges), bracket)
        seconds = math.inf
        is_exact = ranges.flows_one_way and network.grid.is_steady  # else the linear models are weaker, or larger
        if not (is_exact or self.solver) and self._formulation == "auto":
            seconds = enumeration_seconds(network)
        if seconds < _SHORT_ENUMERATION:
            yield Enumeration(network, bracket).finish
        between_nodes = Enumeration(network, bracket).take_turn if seconds < _LONGEST_ENUMERATION else lambda: None
        search = partial(self.search, bracket=bracket, between_nodes=between_nodes)
        if formulation is ArcModel:
            yield lambda: search_on_levels(ranges, bracket, search, bool(self.solver))
        else:
            yield lambda: search(SegmentModel(ranges, bracket.check_time))

    def search(
        self, relaxation: ArcModel | SegmentModel, bracket: Bracket, between_nodes: Callable[[], None] = lambda: None
    ) -> None:
        """Branch and cut takes over from a solver that fails."""
        bracket.details["formulation"] = relaxation.name
        bracket.look_for_plans()
        if self.solver:
            try:
                solver_loop(relaxation, bracket, self.solver, has_cones=self.method == "miqcp")
            except SolverFault as fault:
                bracket.note = f"{fault}; its bounds were discarded"
        if not bracket.finished:
            by_regions = partial(region_search, relaxation, bracket)
            branch_and_cut(relaxation, bracket, 1 if self.solver else self._threads, by_regions, between_nodes)


def _bound_by_ranges(grid: Grid, bracket: Bracket) -> Ranges:
    """The ranges under the present ceiling, and the bound that follows from them with no search."""
    ranges = ranges_of(grid, bracket.ceiling, bracket.check_time if len(grid.bus) > _LARGE else lambda: None)
    floor = ranges.budget.floor + grid.goal.cost_weight * ranges.level.loss_price * meshed_loss(ranges)
    bracket.raise_bound(min(floor, bracket.cutoff))
    return ranges


def bounded(value: float, bound: float, gap: float, sign: float = 1.0) -> dict[str, Any]:
    """The status, lower bound and gap of a feasible plan of this value."""
    bound = min(bound, value)
    if bound == -math.inf:
        return {"status": "feasible"}
    reached = (value - bound) / abs(value) if value else 0.0 if bound == 0 else None
    is_proven = reached is not None and reached <= gap
    return {"status": "optimal" if is_proven else "feasible", **bound_field(sign, bound), "gap": reached}


def conclude(network: Network, bracket: Bracket, method: str) -> Result:
    """The best plan with what is proven of it. With no plan, `infeasible` needs a finished proof."""
    if not bracket.plans:
        bound = bracket.proven()
        return Result(
            **heading(network.case),
            method=method,
            status="infeasible" if bound == math.inf else "unknown",
            **bound_field(network.grid.goal.sign, bound if math.isfinite(bound) else None),
        )
    ranked = []
    for rank, (value, plan) in enumerate(bracket.plans, 1):
        result = describe(network, plan, method)
        standing = bounded(value, bracket.proven(rank), bracket.gap, network.grid.goal.sign)
        details = {"rank": rank, "rank_proven": standing["status"] == "optimal"}
        status = standing["status"] if rank == 1 else "feasible"
        ranked.append(result.model_copy(update={**standing, "status": status, "details": details}))
    alternatives = tuple(each._abridged() for each in ranked) if bracket.keep > 1 else ()
    return ranked[0].model_copy(update={"alternatives": alternatives})
