"""The findings of a check in plain sentences, which say no more than is proven."""

from collections.abc import Collection
from typing import NamedTuple

from radialopt.cases.case import Case
from radialopt.studies.printed import Figure
from radialopt.studies.summary import amount, excess, id_list, is_switching_case, percent, plan_changes
from radialopt.validation.result import Result

MOST_VIOLATIONS = 3


class Standing(NamedTuple):
    """What is known of a case's optimum."""

    best: Result | None = None  # the cheapest plan in hand that keeps the limits
    bound: float | None = None
    proven: bool = False  # the two meet within the gap
    impossible: bool = False  # proven: no plan keeps the limits


def explain(case: Case, claim: Figure, plan: Result, standing: Standing, findings: Collection[str]) -> tuple[str, ...]:
    if "not_radial" in findings:
        return f"The plan is not radial: {plan.message}.", "So it is not priced, and the claim is not checked further."
    sentences = (
        "The plan is radial: every bus hangs from exactly one source.",
        _limits(plan),
        _cost(case, claim, plan, "misevaluated" in findings),
        _bound(claim, plan.unit, standing, "below_bound" in findings),
        _distance(case, plan, standing, "suboptimal" in findings),
        "" if standing.proven or standing.impossible else "The proof is unfinished, so a longer run may find more.",
    )
    return tuple(filter(None, sentences))


def _limits(plan: Result) -> str:
    if not plan.converged:
        return f"It breaks the limits, and has no cost, because {plan.message}."
    if not plan.violations:
        return f"It keeps all limits; its lowest voltage is {plan.vmin_pu:.4f} pu."
    worst_first = sorted(plan.violations, key=lambda violation: -abs(violation.value / (violation.limit or 1) - 1))
    listed = "; ".join(violation.message for violation in worst_first[:MOST_VIOLATIONS])
    rest = len(worst_first) - MOST_VIOLATIONS
    return f"It breaks the limits: {listed}{f'; and {rest} more' if rest > 0 else ''}."


def _cost(case: Case, claim: Figure, plan: Result, misevaluated: bool) -> str:
    if plan.objective is None:
        return ""
    truth = f"By AC load flow it {'costs' if case.cost else 'loses'} {_beside(claim, plan.objective, plan.unit)}"
    if not misevaluated:
        return f"{truth}, which agrees with the claimed {claim.text} to its printed digits."
    error = claim.value - plan.objective
    share = f" ({percent(abs(error / plan.objective))})" if plan.objective else ""
    verdict = f"{truth}, not {claim.text}: the claim is {amount(abs(error), plan.unit)}{share} too "
    if 0 < abs(plan.objective) - abs(claim.value) < 2 * claim.rounding and claim.value * plan.objective > 0:
        return verdict + f"{'high' if error > 0 else 'low'}. Its digits may have been cut off instead of rounded."
    return verdict + f"{'high' if error > 0 else 'low'}, which its rounding does not explain."


def _bound(claim: Figure, unit: str, standing: Standing, below_bound: bool) -> str:
    if standing.impossible:
        return "It is proven that no plan keeps the limits of this case."
    if standing.bound is None:
        return "No lower bound is proven, so nothing is said of whether another plan could reach the claim."
    bound = f"the proven lower bound of {_beside(claim, standing.bound, unit)}"
    if below_bound:
        return f"The claim lies below {bound}: no radial plan that keeps the limits can reach it, on this case's data."
    if standing.best and claim.value + claim.rounding < (standing.best.objective or 0.0):
        return f"The claim is less than any plan in hand achieves within the limits, but {bound} does not exclude it."
    return f"Allowing for its rounding, the claim does not lie below {bound}."


def _distance(case: Case, plan: Result, standing: Standing, suboptimal: bool) -> str:
    best = standing.best
    if best is None or best.objective is None:
        return ""
    name = "the optimum" if standing.proven else "the best plan found"
    target = f"{name}, {amount(best.objective, plan.unit)}"
    if is_switching_case(case) and best.open and not (best.plan and best.plan.generators):
        target += f", which has {id_list(best.open, 25)} open"
    elif (changes := plan_changes(plan, best)) != "none":
        target += f" (changes: {changes})"
    if suboptimal and plan.objective is not None:
        share = f" ({percent(excess(plan.objective, best.objective))})" if best.objective else ""
        distance = amount(plan.objective - best.objective, plan.unit)
        return f"The plan is not optimal: it is {distance}{share} above {target}."
    if plan.status == "infeasible":
        return f"The limits are kept by {target}."
    if plan.status == "optimal":
        return "The plan is optimal to within the gap: no plan is appreciably better."
    if standing.proven:
        return f"The plan is within the gap of {target}."
    return "No appreciably better plan was found, but this one is not proven optimal."


def _beside(claim: Figure, value: float, unit: str) -> str:
    """A value with enough digits to be told from the claim."""
    close = abs(value - claim.value) < 0.02
    decimals = len(claim.text.partition(".")[2])
    return amount(value, unit, finer=min(max(decimals - 1, 1), 5) if close else 0)
