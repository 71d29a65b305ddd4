"""Outcomes priced again and set against the exact answer."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from radialopt.cases.case import Objective
from radialopt.heuristics.registry import DETERMINISTIC, HEURISTICS, uses_estimates
from radialopt.reports.devices import problem_words
from radialopt.studies.bench.indicators import compare_fronts
from radialopt.studies.bench.methods import Method
from radialopt.studies.bench.records import Outcome, Reference, ReferenceKind, Row
from radialopt.studies.bench.references import Exact
from radialopt.studies.references import is_restoration
from radialopt.validation.dominance import not_dominated
from radialopt.validation.evaluation import heading
from radialopt.validation.network import Network
from radialopt.validation.pricing import price_one
from radialopt.validation.result import bound_field, signed
from radialopt.validation.switching import switched

ROUNDING = 1e-9  # gaps smaller than this are zero
BOUND_TOLERANCE = 1e-6  # the share by which solvers' tolerances may put a bound too high
Step = tuple[int | None, float, float]  # evaluations, seconds and gap


class Priced(NamedTuple):
    outcome: Outcome
    points: NDArray  # of each plan, two parts of what is minimised: by default capital + losses, and interruption
    operations: int | None = None  # of a restoration


def priced(network: Network, outcome: Outcome) -> Priced:
    """Price a worker's plans in this process, which no heuristic has touched, and drop any that is infeasible."""
    if outcome.objective_at_limit is not None:
        return Priced(outcome, np.array([(outcome.objective_at_limit, 0.0)]))
    pairs = [(plan, price_one(network.grid, network.encode(plan))) for plan in outcome.plans]
    kept = [(plan, price) for plan, price in pairs if price["violation"] == 0]
    points = np.array([(price["capital"] + price["losses"], price["interruption"]) for _, price in kept])
    if network.case.objective != Objective() or network.case.fault:
        points = np.array([(price["objective"], 0.0) for _, price in kept])
    update: dict[str, Any] = {"plans": tuple(plan for plan, _ in kept)}
    if pairs and not kept:
        update |= {"status": "no_plan", "message": "its plan is infeasible when priced again"}
    operations = None
    if kept and is_restoration(network.case):
        operations = int(switched(network.grid, network.encode(kept[0][0]).choice).sum())
    return Priced(outcome.model_copy(update=update), points.reshape(-1, 2), operations)


def measure(
    label: str, network: Network, exact: Exact, runs: Mapping[tuple[str, int], Priced], target: float, front: bool
) -> tuple[Reference, list[Row]]:
    """The reference of one case, and a row for each of its runs, which are given by method and seed."""
    below = {name: _is_below_bound(exact, run.points) for name, run in runs.items()}
    found = np.concatenate([np.reshape(exact.front, (-1, 2)), *(run.points for run in runs.values())])
    kind, sign = _kind(exact, any(below.values()), front), network.aim.sign
    names = {**heading(network.case), "case": label, "kind": kind, "cached": exact.cached}
    names |= {"problem": problem_words(network.case), "periods": len(network.case.periods)}
    if front:
        reference = Reference(**names, front=found[not_dominated(found)].tolist())
    else:
        # A proof leaves a sliver between its plan and its bound. A run that lands in it has the better optimum.
        best = min([*found.sum(axis=1), *([] if exact.objective is None else [exact.objective])], default=None)
        value = exact.lower_bound if kind == "bound" else best
        shown = {"value": signed(sign, value), "best_known": signed(sign, best), **bound_field(sign, exact.lower_bound)}
        reference = Reference(**names, **shown, operations=_fewest_operations(exact, runs.values(), best))
    rows = []
    for (method, seed), run in runs.items():
        figures, steps = (_of_front if front else _of_plan)(run, reference) if len(run.points) else ({}, [])
        reached = next((step for step in steps if step[2] <= target), None)
        rows.append(
            Row(
                **run.outcome.model_dump(exclude={"version", "plans", "objective_at_limit", "history", "fronts"}),
                **figures,
                case=label,
                method=method,
                seed=seed,
                operations=run.operations,
                synthetic=reference.synthetic,
                reference=reference.value,
                reference_kind=kind,
                below_bound=below[method, seed],
                success=reached is not None,
                evaluations_to_target=reached and reached[0],
                seconds_to_target=reached and reached[1],
                curve=tuple((used, gap) for used, _, gap in steps if used is not None),
                timed_curve=tuple((seconds, gap) for _, seconds, gap in steps),
            )
        )
    return reference, rows


def _fewest_operations(exact: Exact, runs: Iterable[Priced], best: float | None) -> int | None:
    plans = [(exact.objective, exact.operations), *((float(run.points.sum()), run.operations) for run in runs)]
    counts = (count for value, count in plans if count is not None and not _gap(value or 0.0, best or 0.0))
    return min(counts, default=None)


def marked(network: Network, method: Method, rows: Sequence[Row]) -> list[Row]:
    """One method's rows on one case, with what a reader must know of the method to compare them."""
    if method.name in HEURISTICS and not method.is_own:
        on_estimates, deterministic = uses_estimates(network, method.name), method.name in DETERMINISTIC
    else:  # its code cannot be read for random numbers, but its runs show them
        on_estimates = method.declares_estimates or any(row.uses_estimates for row in rows)
        deterministic = _are_copies([row for row in rows if row.status != "error"])
    return [row.model_copy(update={"uses_estimates": on_estimates, "deterministic": deterministic}) for row in rows]


def _are_copies(rows: Sequence[Row]) -> bool:
    """Whether two or more runs take one course. One that the clock cut short need only follow it as far as it got."""
    longest = max((row.trace for row in rows), key=len, default=())
    whole = [row for row in rows if not (row.ended_on == "time_limit" and row.trace)]
    courses = {(row.trace, row.curve, row.gap, row.front) for row in whole}
    return len(rows) > 1 and len(courses) <= 1 and all(row.trace == longest[: len(row.trace)] for row in rows)


def _kind(exact: Exact, refuted: bool, front: bool) -> ReferenceKind:
    if refuted:
        return "refuted"
    if exact.status == "optimal":
        return "optimum"
    if exact.status == "infeasible":
        return "infeasible"
    # No ratio can be taken to a bound of zero, or of another sign than the optimum.
    is_useful = not front and exact.lower_bound and exact.lower_bound * (exact.objective or 1) > 0
    return "bound" if is_useful else "best_known"


def _is_below_bound(exact: Exact, points: NDArray) -> bool:
    def undercuts(costs: NDArray, bound: float | None) -> bool:
        return bound is not None and bool((costs < bound - BOUND_TOLERANCE * abs(bound) - ROUNDING).any())

    if exact.status == "infeasible":
        return bool(len(points))
    return undercuts(points.sum(axis=1), exact.lower_bound) or any(
        undercuts(points[points[:, 1] <= interruption, 0], bound)
        for (_, interruption), bound in zip(exact.front, exact.front_bounds, strict=True)
    )


def _gap(objective: float, reference: float) -> float:
    """No share can be taken of 0, so there it is the difference itself."""
    excess, size = objective - reference, abs(reference) or 1.0
    return 0.0 if abs(excess) <= ROUNDING * size else excess / size


def _of_plan(run: Priced, reference: Reference) -> tuple[dict[str, Any], list[Step]]:
    assert reference.value is not None
    outcome, objective, sign = run.outcome, float(run.points.sum()), 1.0 if reference.sense == "minimize" else -1.0
    # A better plan that a method passed and did not answer with earns it nothing.
    history = [*outcome.history, (outcome.evaluations, outcome.seconds, objective)]
    steps = [(used, seconds, _gap(max(seen, objective), sign * reference.value)) for used, seconds, seen in history]
    return {"objective": signed(sign, objective), "gap": steps[-1][2], "plan": next(iter(outcome.plans), None)}, steps


def _of_front(run: Priced, reference: Reference) -> tuple[dict[str, Any], list[Step]]:
    outcome, wanted = run.outcome, np.array(reference.front)
    quality = compare_fronts(run.points, wanted)
    steps: list[Step] = []
    for used, seconds, points in [*outcome.fronts, (outcome.evaluations, outcome.seconds, run.points)]:
        hypervolume = min(compare_fronts(np.asarray(points), wanted).hypervolume, quality.hypervolume)
        steps.append((used, seconds, abs(_gap(hypervolume, 1.0))))
    return {"gap": steps[-1][2], **quality._asdict(), "front": run.points.tolist()}, steps
