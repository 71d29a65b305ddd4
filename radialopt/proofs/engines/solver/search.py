"""An outside solver's turn: solve the model, sweep its plan, add planes or exclude the plan, repeat.

Its bounds cannot be checked, so they are only recorded. What a proof gains from it is plans.
"""

import math

import numpy as np

from radialopt.models.arc.model import ArcModel
from radialopt.models.arc.operating_point import operating_point
from radialopt.models.relaxation import Relaxation
from radialopt.models.rows import Rows, shortfall, stack
from radialopt.models.segment.model import SegmentModel
from radialopt.proofs.bracket import Bracket
from radialopt.proofs.engine import Engine, Proof, Search
from radialopt.proofs.engines.cutting.search import ARC
from radialopt.proofs.engines.solver.adapter import Solver, SolverFault
from radialopt.proofs.engines.solver.given_model import SolverModel
from radialopt.proofs.engines.solver.root_planes import HEADROOM, root_rows
from radialopt.proofs.features import Feature
from radialopt.proofs.leaves.proposals import discrete_part, well_sized
from radialopt.validation.jit import clock
from radialopt.validation.network import Candidate
from radialopt.validation.pricing import SOLVED, price_one

_NEAR = (0.85, 1.0, 1.15)  # multiples of a plan's flows, at which it gets planes
_SCALED_SIZE = 100
_STALL = 0.02  # of what a plan's bound lacks: planes that gain less are its last
_SHARE = 0.5  # of the time that is left; our own search needs the rest
_LEAST_SECONDS, _SECONDS_FOR_A_VARIABLE = 3.0, 0.02  # its turn, where there is no time limit
_MOST_SOLVES = 20  # for each plan to keep. Where the model is slack, a solver would go through the plans one by one
_ASTRAY = 1e-3  # a point that misses an equation by this much would only lead the loop round in circles


def _add_planes_near(relaxation: Relaxation, given: SolverModel, plan: Candidate) -> bool:
    """False where the plan has no load flow that the model could hold."""
    if isinstance(relaxation, SegmentModel) and price_one(relaxation.grid, plan)["outcome"] == SOLVED:
        given.add(relaxation.planes_near(plan, _NEAR))
    elif isinstance(relaxation, ArcModel) and (x := operating_point(relaxation, plan)) is not None:
        given.add(stack(*(relaxation.planes_at(x, scale) for scale in _NEAR)))
    else:
        return False
    return True


def _search(proof: Proof) -> Search:
    """Offer the solver's plans, and put what it claims under `solver_claim` in the details. The bound stays as it is.

    It ends once the solver has had its say, has failed, or has used its share of the time.
    """
    bracket, solver = proof.bracket, proof.solver
    assert solver is not None
    has_cones = solver.needs_cones
    model = SegmentModel if "segment" in proof.engines and not has_cones else ArcModel
    relaxation = proof.rows.held if proof.rows else model(proof.ranges(), bracket.check_time)
    claim = {"solver": solver.name, "status": "stopped", "bound": None, "solves": 0}
    bracket.details |= {"formulation": relaxation.name, "solver_claim": claim}
    patience = _LEAST_SECONDS + _SECONDS_FOR_A_VARIABLE * len(relaxation.variables)
    deadline = clock() + (_SHARE * bracket.time_left if bracket.time_left < math.inf else patience)
    size = bracket.objective_size(relaxation.matrix.cost)
    given = SolverModel(relaxation, has_cones, _SCALED_SIZE / size, bracket.check_time)
    # A solver that has the cones makes planes of its own as it searches, so probing would gain nothing.
    given.add(root_rows(relaxation, bracket, not has_cones, clock() + (deadline - clock()) / 2))
    try:
        _solve_and_sweep(relaxation, given, bracket, solver, size, deadline)
    except SolverFault as fault:
        claim["status"], bracket.note = "failed", f"{fault}; the search went on without it"
    yield from ()


def _solve_and_sweep(
    relaxation: Relaxation, given: SolverModel, bracket: Bracket, solver: Solver, size: float, deadline: float
) -> None:
    scale, claim = _SCALED_SIZE / size, bracket.details["solver_claim"]
    exclusions: dict[bytes, Rows] = {}
    seen = {discrete_part(start): -math.inf for _, start in bracket.plans}  # each with the bound that it last had
    for _, start in bracket.plans:
        _add_planes_near(relaxation, given, start)
    while claim["solves"] < _MOST_SOLVES * bracket.keep and (seconds := min(deadline - clock(), bracket.time_left)) > 0:
        limits = bracket.gap / 2, seconds, scale * (bracket.ceiling + HEADROOM * size)
        outcome = solver.solve(given.model, given.variables, *limits, lambda: bracket.interrupted)
        bracket.interrupted |= outcome.interrupted
        claim["solves"] += 1
        x = None if outcome.x is None else outcome.x * given.units
        plan = None if x is None else well_sized(bracket, relaxation.decode(x))
        if plan is not None:
            bracket.offer(plan)
        bound = outcome.bound / scale
        # The solver speaks only of the plans that are still in its model.
        of_all = min([bound, *(cost for cost, kept in bracket.plans if discrete_part(kept) in exclusions)])
        if of_all > -math.inf:
            claim["bound"] = bracket.grid.goal.sign * of_all if of_all < math.inf else None
        if bound >= bracket.cutoff:
            claim["status"] = "optimal" if of_all < math.inf else "infeasible"
            return
        if clock() >= deadline or not bracket.time_left:
            return
        if x is None or plan is None:
            raise SolverFault(f"{solver.name} stopped with neither a plan nor a bound")
        if np.abs(shortfall(relaxation.matrix.equations, x)).max() > _ASTRAY or any(
            shortfall(cut, x)[0] > 0.5 for cut in exclusions.values()
        ):
            raise SolverFault(f"{solver.name} gave a point that is not in the model")
        name = discrete_part(plan)
        has_planes = name not in seen and _add_planes_near(relaxation, given, plan)
        if bracket.margins_near:  # a user's constraints on the sizes: planes lead to better ones while they pay
            stays = bound - seen.get(name, -math.inf) > _STALL * min(bracket.cutoff - bound, size)
        else:
            stays = has_planes and not given.has_cones and bracket.is_feasible(plan)
        if not stays:
            exclusions[name] = relaxation.exclusion(np.round(x))
            given.add(exclusions[name])
        if stays or name not in seen:
            given.add(relaxation.separate(x, 0.0))
        seen[name] = bound


SOLVER = Engine("solver", _search, ARC.supports - {Feature.STATED_OBJECTIVE}, ARC.too_large)
