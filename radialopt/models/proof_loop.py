"""The proof loop on any Pyomo solver: solve the arc model, sweep its plan, add planes or exclude the plan, repeat."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import pyomo.environ as pyo
from numpy.typing import NDArray

from radialopt.models.arc_model import ArcModel
from radialopt.models.certified_lp import CertifiedLp
from radialopt.models.operating_point import operating_point
from radialopt.models.proof import Proof
from radialopt.models.rows import Rows, stack, without_specks
from radialopt.models.solver import Solver

_ROOT_ROUNDS = 25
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


def proof_loop(relaxation: ArcModel, proof: Proof, solver: Solver, has_cones: bool) -> None:
    """Raise the proof's bound until it is finished. Raises OutOfTime or SolverFault if it cannot."""
    seen: set[bytes] = set()
    excluded: set[bytes] = set()
    with temporary_rows(relaxation, has_cones):
        add_root_planes(relaxation, proof)
        for _, start in proof.plans:
            _add_planes_near(relaxation, operating_point(relaxation, start))
            seen.add(start.key())
        certified = proof.bound
        while not proof.finished:
            proof.check_time()
            # Kept plans stay under the solver's cutoff, so that a wrong bound shows.
            ceiling = proof.ceiling + 1e-3 * abs(proof.ceiling) + 1e-6
            outcome = solver.solve(
                relaxation.model,
                relaxation.variables,
                proof.gap / 2,
                proof.time_left,
                ceiling,
                lambda: proof.interrupted,
            )
            proof.interrupted |= outcome.interrupted
            proof.details["solves"] = proof.details.get("solves", 0) + 1
            plan = None if outcome.x is None else relaxation.decode(outcome.x)
            if plan is not None:
                proof.offer(plan)
            admitted = min((cost for cost, kept in proof.plans if kept.key() not in excluded), default=math.inf)
            if max(outcome.bound, proof.bound) > admitted + _SOLVER_TOLERANCE * abs(admitted) + 1e-6:
                proof.bound = certified
                raise SolverFault(f"{solver.name} gave the bound {outcome.bound:.8g}, above a plan of {admitted:.8g}")
            proof.raise_bound(min(outcome.bound, proof.cutoff))
            if proof.finished:
                break
            proof.check_time()
            if outcome.x is None or plan is None:
                proof.bound = certified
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
