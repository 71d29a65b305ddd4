"""The proof loop on any Pyomo solver: solve the arc model, sweep its plan, add planes or exclude the plan, repeat."""

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np
import pyomo.environ as pyo
from numpy.typing import NDArray

from radialopt.models.arc_model import ArcModel
from radialopt.models.branch_and_cut import branch_and_cut
from radialopt.models.certified_lp import CertifiedLp
from radialopt.models.operating_point import operating_point
from radialopt.models.proof import OutOfTime, Proof
from radialopt.models.rows import Rows, stack, without_specks
from radialopt.models.solver import Solver

_ROOT_ROUNDS = 25
_SCALED_SIZE = 100
_AUDIT_SECONDS = 2.0  # at least; else a quarter of the time so far
# A solver's bound may pass a plan's swept cost by this share through its tolerances; more is a fault.
_SOLVER_TOLERANCE = 2e-5


class SolverFault(Exception):
    """The solver failed, or gave a bound above a swept plan that the model admits."""


@contextmanager
def temporary_rows(relaxation: ArcModel, has_cones: bool) -> Iterator[None]:
    """Cones, planes and exclusions belong to one solve, and leave the model with it."""
    relaxation.model.cuts = pyo.ConstraintList()
    if has_cones:
        relaxation.add_cones()
    try:
        yield
    finally:
        relaxation.model.del_component("cuts")
        relaxation.model.del_component("cones")


def add_rows(relaxation: ArcModel, rows: Rows) -> None:
    rows = without_specks(rows, relaxation.matrix.low, relaxation.matrix.high)
    terms = [
        value * relaxation.variables[c] for value, c in zip(rows.value.tolist(), rows.column.tolist(), strict=True)
    ]
    for first, end, side in zip(rows.start[:-1], rows.start[1:], rows.side.tolist(), strict=True):
        relaxation.model.cuts.add(sum(terms[first:end]) + relaxation.model.never >= side)


def add_root_planes(relaxation: ArcModel, proof: Proof) -> None:
    """Separate planes on the linear relaxation, which is far cheaper than finding them one integer solve at a time."""
    size = proof.objective_size(relaxation.matrix.cost)
    lp = CertifiedLp(relaxation.matrix, size, lambda: proof.interrupted)
    planes = [relaxation.first_planes([])]
    lp.add(planes[0])
    for _ in range(_ROOT_ROUNDS):
        proof.check_time()
        solution = lp.solve(math.inf, proof.time_left)
        proof.raise_bound(min(solution.bound, proof.cutoff))
        if solution.x is None:
            break
        planes.append(relaxation.separate(solution.x, 2e-5 * size))
        if not (rows := stack(planes[-1], lp.violated(solution.x))).size:
            break
        lp.add(rows)
    add_rows(relaxation, stack(*planes))


def _add_planes_near(relaxation: ArcModel, x: NDArray | None) -> None:
    if x is not None:
        add_rows(relaxation, stack(*(relaxation.planes_at(x, scale) for scale in (0.85, 1.0, 1.15))))


@contextmanager
def _scaled_objective(model: pyo.ConcreteModel, scale: float) -> Iterator[None]:
    """Solvers' tolerances are absolute, so a cost in millions or in millionths would slip through them."""
    model.objective.deactivate()
    model.scaled_objective = pyo.Objective(expr=scale * model.objective.expr)
    try:
        yield
    finally:
        model.del_component("scaled_objective")
        model.objective.activate()


def proof_loop(relaxation: ArcModel, proof: Proof, solver: Solver, has_cones: bool) -> None:
    """Raise the proof's bound until it is finished. Raises OutOfTime or SolverFault if it cannot."""
    size = proof.objective_size(relaxation.matrix.cost)
    with temporary_rows(relaxation, has_cones), _scaled_objective(relaxation.model, _SCALED_SIZE / size):
        add_root_planes(relaxation, proof)
        if proof.finished:
            return
        certified = proof.bound
        try:
            _solve_and_sweep(relaxation, proof, solver, has_cones, size)
            _audit(relaxation, proof, solver, size)
        except SolverFault:
            proof.retract_bounds(certified)
            raise


def _solve_and_sweep(relaxation: ArcModel, proof: Proof, solver: Solver, has_cones: bool, size: float) -> None:
    scale, excluded = _SCALED_SIZE / size, set()
    seen = {start.key() for _, start in proof.plans}
    for _, start in proof.plans:
        _add_planes_near(relaxation, operating_point(relaxation, start))
    while not proof.finished:
        proof.check_time()
        # Kept plans stay under the solver's cutoff, so that a wrong bound shows.
        limits = proof.gap / 2, proof.time_left, scale * (proof.ceiling + 1e-3 * size)
        outcome = solver.solve(relaxation.model, relaxation.variables, *limits, lambda: proof.interrupted)
        proof.interrupted |= outcome.interrupted
        proof.details["solves"] = proof.details.get("solves", 0) + 1
        plan = None if outcome.x is None else relaxation.decode(outcome.x)
        if plan is not None:
            proof.offer(plan)
        admitted = [cost for cost, kept in proof.plans if kept.key() not in excluded]
        _check_bound(max(outcome.bound / scale, proof.bound), admitted, solver, size)
        proof.raise_bound(min(outcome.bound / scale, proof.cutoff))
        if proof.finished:
            return
        proof.check_time()
        if outcome.x is None or plan is None:
            raise SolverFault(f"{solver.name} stopped with neither a plan nor a proof")
        swept = operating_point(relaxation, plan)
        if swept is None or plan.key() in seen or has_cones or not proof.is_feasible(plan):
            add_rows(relaxation, relaxation.exclusion(np.round(outcome.x)))
            excluded.add(plan.key())
        if plan.key() not in seen:
            _add_planes_near(relaxation, swept)
            add_rows(relaxation, relaxation.separate(outcome.x, 0.0))
        seen.add(plan.key())
        proof.look_for_plans()


def _check_bound(bound: float, costs: list[float], solver: Solver, size: float) -> None:
    if costs and bound > min(costs) + _SOLVER_TOLERANCE * min(size, abs(min(costs)) or size):
        raise SolverFault(f"{solver.name} gave the bound {bound:.8g}, above a plan of {min(costs):.8g}")


def _audit(relaxation: ArcModel, proof: Proof, solver: Solver, size: float) -> None:
    """Search a while by branch and cut for a plan that the solver missed. On a small case, that is a second proof."""
    seconds = min(proof.time_left, max(_AUDIT_SECONDS, proof.seconds / 4))
    audit = Proof(proof.grid, proof.gap, seconds, proof.keep)
    audit.plans, audit.admits = proof.plans, proof.admits
    with suppress(OutOfTime):
        audit.look_for_plans = proof.check_time
        branch_and_cut(relaxation, audit, threads=1)
    known = {plan.key() for _, plan in proof.plans}
    missed = [(cost, plan) for cost, plan in audit.plans if plan.key() not in known]
    for _, plan in missed:
        proof.offer(plan)
    _check_bound(proof.bound, [cost for cost, _ in missed], solver, size)
    proof.details["confirmed"] = audit.finished
