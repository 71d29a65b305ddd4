"""The findings of a check in plain sentences, which say no more than is proven."""

import math
from collections.abc import Collection
from typing import NamedTuple

from radialopt.cases.case import Case
from radialopt.reports.cells import amount, excess, id_list, percent
from radialopt.reports.devices import devices_on_offer, sizes_in_words
from radialopt.reports.objective_words import bound_label, objective_amount
from radialopt.reports.plan_words import is_switching_case, plan_changes
from radialopt.studies.checking.rounding import Leeway
from radialopt.studies.checking.siblings import Sibling
from radialopt.studies.printed import Figure
from radialopt.validation.operation import worst_first
from radialopt.validation.result import Result

MOST_VIOLATIONS = 3
SLIGHT_ERROR = 1e-3  # a share of the objective
_OWN_TERMS = "It may still be the best under a paper's own caps, prices or objective, where those differ."
_NO_OBJECTIVE = "No value of the objective is claimed, so no proof is run; --minimize or --maximize names another."


class Standing(NamedTuple):
    """What is known of a case's optimum."""

    best: Result | None = None  # the best plan in hand that keeps the limits
    bound: float | None = None
    proven: bool = False  # the two meet within the gap
    impossible: bool = False  # proven: no plan keeps the limits


class Scope(NamedTuple):
    """How far the findings on one claim reach."""

    problem: str | None  # what the proof covers; empty where that is the whole case, and None if it lacks the plan
    leeway: Leeway
    sibling: Sibling | None
    bank_model: Sibling | None  # the other one, where it fits the claim
    is_misevaluated: bool  # in its objective
    of_terms: tuple[str, ...]  # a sentence on each other term that is claimed
    behind: str = ""  # see `later_stage`


def explain(
    case: Case, claim: Figure | None, plan: Result, standing: Standing, findings: Collection[str], scope: Scope
) -> tuple[str, ...]:
    if "not_radial" in findings:
        return f"The plan is not radial: {plan.message}.", "So it is not priced, and the claim is not checked further."
    radial = [
        f"The plan is radial: every {'live ' * bool(plan.dead_buses)}bus hangs from exactly one source.",
        f"It leaves bus {id_list(plan.dead_buses, 25)} dead." * bool(plan.dead_buses),
        _devices(plan),
        "Its printed sizes just break a limit, so others that round to them are taken." * scope.leeway.is_moved,
        _limits(plan),
    ]
    if claim is None:
        return tuple(filter(None, [*radial, *scope.of_terms, _NO_OBJECTIVE]))
    sentences = [
        _sibling(case, claim, plan.unit, scope.sibling),
        _bank_model(claim, plan.unit, scope.bank_model),
        *radial,
        _cost(case, claim, plan, scope.is_misevaluated, scope.leeway.slack),
        _other_quantity(claim, plan) * scope.is_misevaluated,
        *scope.of_terms,
    ]
    if scope.problem is None:
        cause = (
            "outside the problem as stated"
            if plan.violations
            else "outside what can be proven: a unit has vars and no kW"
        )
        sentences.append(f"The plan lies {cause}. So no bound is held against the claim.")
    else:
        holds = ", which holds the plan" * all(
            violation.kind not in ("switching", "not_switchable") for violation in plan.violations
        )
        sentences += [
            f"The proof is over this problem{holds}: {scope.problem}." if scope.problem else "",
            _bound(claim, plan, standing, "below_bound" in findings, bool(scope.problem)),
            scope.behind or _distance(case, plan, standing, "suboptimal" in findings, scope.leeway.slack > 0),
            _OWN_TERMS * ("suboptimal" in findings and (case.generators, case.capacitors) != case._added.own[:2]),
            "" if standing.proven or standing.impossible else "The proof is unfinished, so a longer run may find more.",
        ]
    return tuple(filter(None, sentences))


def later_stage(plan: Result, best: Result | None, gap: float) -> str:
    """How a restoration that serves as much as the best one is worse than it, if it is."""
    if plan.status != "feasible" or best is None or not math.isclose(plan.terms["unserved"], best.terms["unserved"]):
        return ""
    steps = f"open {id_list(best.to_open)}; close {id_list(best.to_close)}"
    (count, loss), (fewest, least) = ((each.terms["operations"], each.terms["loss"]) for each in (plan, best))
    if count > fewest:
        return (
            f"The plan is not optimal: it takes {count:.0f} operations, and {fewest:.0f} can serve as much ({steps})."
        )
    if count == fewest and loss - least > max(gap, 1e-9) * loss:
        lost, better = (amount(each, "kWh" if plan.loss_kwh else "kW") for each in (loss, least))
        return f"The plan is not optimal: it loses {lost}, and as few operations can lose {better} ({steps})."
    return ""


def _sibling(case: Case, claim: Figure, unit: str, sibling: Sibling | None) -> str:
    if sibling is None:
        return ""
    fits = "fits" if sibling.agrees else "comes far closer on"
    there = (
        f"the same buses and branches with other data, where the plan gives {_beside(claim, sibling.objective, unit)}"
    )
    return (
        f"The claim {fits} {sibling.name}: {there}. Check it there before you rely on what follows about {case.name}."
    )


def _bank_model(claim: Figure, unit: str, model: Sibling | None) -> str:
    if model is None:
        return ""
    fits = "fits" if model.agrees else "comes far closer with"
    banks = "banks as admittances" if model.name == "admittance" else "banks of constant power"
    return (
        f"The claim {fits} {banks}, where the plan gives {_beside(claim, model.objective, unit)}. "
        f"Check it with --bank-model {model.name} before you rely on what follows."
    )


def _devices(plan: Result) -> str:
    sizes = sizes_in_words(plan.plan) if plan.plan else {}
    return f"It has {'; and '.join(sizes.values())}." if sizes else ""


def _limits(plan: Result) -> str:
    if not plan.converged:
        return f"It breaks the limits, and has no cost, because {plan.message}."
    if not plan.violations:
        lowest = plan.extremes.get("vmin_pu")
        always, when = (" in every period", f", in period {lowest.period}") if lowest else ("", "")
        return f"It keeps all limits{always}; its lowest voltage is {plan.vmin_pu:.4f} pu{when}."
    worst = worst_first(plan.violations)
    listed = "; ".join(violation.message for violation in worst[:MOST_VIOLATIONS])
    rest = len(worst) - MOST_VIOLATIONS
    return f"It breaks the limits: {listed}{f'; and {rest} more' if rest > 0 else ''}."


def _cost(case: Case, claim: Figure, plan: Result, misevaluated: bool, slack: float) -> str:
    if plan.objective is None:
        return ""
    verb = (
        "its unserved load is"
        if plan.expression == "unserved"
        else "its objective is"
        if plan.expression
        else "it costs"
        if case.cost
        else "it loses"
    )
    truth = f"By AC load flow {verb} {_beside(claim, plan.objective, plan.unit)}"
    if not misevaluated and abs(claim.value - plan.objective) > claim.rounding and slack:
        return f"{truth}, which agrees with the claimed {claim.text} within the rounding of its printed sizes."
    if not misevaluated:
        return f"{truth}, which agrees with the claimed {claim.text} to its printed digits."
    error = claim.value - plan.objective
    share = f" ({percent(abs(error / plan.objective))})" if plan.objective else ""
    verdict = f"{truth}, not {claim.text}: the claim is {amount(abs(error), plan.unit)}{share} too "
    if 0 < abs(plan.objective) - abs(claim.value) < 2 * claim.rounding and claim.value * plan.objective > 0:
        return verdict + f"{'high' if error > 0 else 'low'}. Its digits may have been cut off instead of rounded."
    verdict += f"{'high' if error > 0 else 'low'}, which {'' if slack else 'its '}rounding does not explain."
    if abs(error) < SLIGHT_ERROR * abs(plan.objective):
        verdict += " So slight a difference can come from another copy of the data, or from a load flow's tolerance."
    return verdict


def _other_quantity(claim: Figure, plan: Result) -> str:
    """Over periods, a paper may print a power, or its energy in another unit."""
    if plan.expression:
        fitting = (name for name, value in plan.terms.items() if value and abs(value - claim.value) <= claim.rounding)
        if name := next(fitting, None):
            return f"The claim agrees with the term {name}, not the objective; for that, write {name}=VALUE."
    if not plan.extremes or plan.loss_kwh is None:
        return ""
    peak = plan.extremes["load_kw"].period
    readings = {
        "the energy lost in kWh": plan.loss_kwh,
        "the energy lost in MWh": plan.loss_kwh / 1000,
        "the mean loss in kW": plan.loss_kw,
        "the loss at peak load in kW": next(period.loss_kw for period in plan.periods if period.id == peak),
        "the highest loss in kW": plan.extremes["loss_kw"].value,
    }
    for name, value in readings.items():
        if value and abs(value - claim.value) <= claim.rounding + 1e-6 * abs(value):
            return f"The claim agrees with {name}, which is not the objective; what follows takes it as the objective."
    return ""


def _bound(claim: Figure, plan: Result, standing: Standing, below_bound: bool, is_stated: bool) -> str:
    if standing.impossible:
        return f"It is proven that no plan keeps the limits of this {'problem' if is_stated else 'case'}."
    name, beyond, better = bound_label(plan).lower(), *(("below", "less") if plan.sign > 0 else ("above", "more"))
    if standing.bound is None:
        return f"No {name} is proven, so nothing is said of whether another plan could reach the claim."
    bound = f"the proven {name} of {_beside(claim, standing.bound, plan.unit)}"
    if below_bound:
        plans = "no plan of that problem" if is_stated else "no radial plan that keeps the limits"
        return f"The claim lies {beyond} {bound}: {plans} can reach it, on this case's data."
    if standing.best and claim.rounding < plan.sign * ((standing.best.objective or 0.0) - claim.value):
        return (
            f"The claim is {better} than any plan in hand achieves within the limits, but {bound} does not exclude it."
        )
    return f"Allowing for its rounding, the claim does not lie {beyond} {bound}."


def _distance(case: Case, plan: Result, standing: Standing, suboptimal: bool, is_rounded: bool) -> str:
    best = standing.best
    if best is None or best.objective is None:
        return ""
    name = "the optimum" if standing.proven else "the best plan found"
    target = f"{name}, {objective_amount(plan, best.objective)}"
    if is_switching_case(case) and best.open and not devices_on_offer(case):
        target += f", which has {id_list(best.open, 25)} open"
    elif (changes := plan_changes(plan, best)) != "none":
        target += f" (changes: {changes})"
    if suboptimal and plan.objective is not None:
        share = f" ({percent(excess(plan.objective, best.objective, plan.sign))})" if best.objective else ""
        distance = amount(abs(plan.objective - best.objective), plan.unit)
        return f"The plan is not optimal: it is {distance}{share} {'above' if plan.sign > 0 else 'below'} {target}."
    if plan.status == "infeasible":
        return f"The limits are kept by {target}."
    if plan.status == "optimal":
        return "The plan is optimal to within the gap: no plan is appreciably better."
    if standing.proven:
        return f"The plan is within the gap{', or the rounding of its sizes,' * is_rounded} of {target}."
    return "No appreciably better plan was found, but this one is not proven optimal."


def _beside(claim: Figure, value: float, unit: str) -> str:
    """A value with enough digits to be told from the claim."""
    close = abs(value - claim.value) < 0.02
    decimals = len(claim.text.partition(".")[2])
    return amount(value, unit, finer=min(max(decimals - 1, 1), 5) if close else 0)
