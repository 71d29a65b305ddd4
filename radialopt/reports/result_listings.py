"""The tables that follow the facts of a result."""

import math
from collections.abc import Callable, Mapping

from radialopt.cases.case import Case, Objective
from radialopt.cases.errors import some
from radialopt.reports.cells import excess, id_list, named, number, percent, with_unit
from radialopt.reports.method_details import detail_listings
from radialopt.reports.objective_words import behind_label, finer_for, objective_label
from radialopt.reports.period_rows import MOST_PERIODS, periods_listing
from radialopt.reports.plan_words import is_switching_case, plan_changes
from radialopt.reports.rows import Listing
from radialopt.validation.operation import among_periods, in_worst_periods
from radialopt.validation.result import Result, Step
from radialopt.validation.terms import TERMS, sole_term

_MOST_VIOLATIONS_APART = 20  # beyond it, each limit has one row for all periods
LOADING_HEADER = ("Rating (A)", "Peak loading")


def result_listings(case: Case, result: Result) -> list[Listing]:
    listings = [
        _violations(result),
        _operations(result),
        steps_listing(case, result),
        *[terms_listing(case, result)] * (case.objective != Objective()),
        periods_listing(result, MOST_PERIODS),
        _cost_split(case, result),
        _construction(case, result),
        _replacements(case, result),
        _alternatives(case, result),
    ]
    if result.bound is None and result.status != "infeasible":  # a proof's counters are for the JSON
        listings += detail_listings(result.details)
    return [listing for listing in listings if listing.rows]


def terms_listing(case: Case, result: Result) -> Listing:
    weights, caps, names = case.objective.weights, case.objective.caps, result.terms

    def cells(values: Mapping[str, float], form: Callable[[float], str] = lambda value: number(value, 2)) -> list[str]:
        return [form(values[name]) if math.isfinite(values.get(name, math.inf)) else "" for name in names]

    columns = {
        "Term": list(names),
        "Value": [
            f"{value:,.0f}" if name == "operations" else number(value, 2 * (abs(value) < 1000))
            for name, value in names.items()
        ],
        "Unit": [TERMS[name].unit_in(case) for name in names],
        "Weight": cells(weights if sole_term(case) is None else {}, "{:g}".format),
        "Divided by": cells(result.relative_to),
        "Cap": cells(caps, "{:g}".format),
    }
    return Listing.of_columns("Terms", columns)


def _operations(result: Result) -> Listing:
    """A restoration's, in their order; and for a net, any plan's, with the switches to operate."""
    steps = [(each.action, each.branch) for each in result.sequence]
    if not steps and result.switches:
        steps = [*(("open", name) for name in result.to_open), *(("close", name) for name in result.to_close)]
    columns: dict[str, list[str]] = {
        "Step": [str(at) for at in range(1, len(result.sequence) + 1)],
        "Action": [action for action, _ in steps],
        "Branch": [named(result, name) for _, name in steps],
        "Operate": [", ".join(named(result, each) for each in result.switches.get(name, ())) for _, name in steps],
        "Unserved after (kW)": [number(each.unserved) for each in result.sequence],
    }
    title = "Sequence" if result.sequence else "Operations, in no order"
    return Listing.of_columns(title, columns)


def steps_listing(case: Case, result: Result) -> Listing:
    """What changes at the start of each stage, or of each period in which anything does."""
    steps = [each for at, each in enumerate(result.steps) if case.stages or not at or each.switching_operations]
    currency, branches = case.cost.currency if case.cost else "", {branch.id: branch for branch in case.branches}

    def works(step: Step, is_existing: bool) -> str:
        return some((f"{at} ({name})" for at, name in step.built.items() if branches[at].existing == is_existing), 40)

    columns: dict[str, list[str]] = {
        "Stage" if case.stages else "Period": [each.id for each in steps],
        "Years": [f"{each.years:g}" if each.years else "" for each in steps],
        "Build": [works(each, False) for each in steps],
        "Replace": [works(each, True) for each in steps],
        "Substations": [", ".join(f"{size} at {bus}" for bus, size in each.substations.items()) for each in steps],
        "Open": [some(each.to_open, 40) for each in steps],
        "Close": [some((name for name in each.to_close if name not in each.built), 40) for each in steps],
    }
    if case.stages:
        columns[with_unit("Investment", currency)] = [number(each.investment) for each in steps]
        columns[with_unit("Present value", currency)] = [number(each.cost) for each in steps]
        columns["Loss (kW)"] = [number(each.loss_kw) for each in steps]
        columns["Vmin (pu)"] = [f"{each.vmin_pu:.4f}" if each.vmin_pu else "" for each in steps]
    elif is_switching_case(case):
        columns["Open from then on"] = [id_list(each.open, 40) for each in steps]
    title = "Stages" if case.stages else "Schedule"
    return Listing.of_columns(title, columns)


def _violations(result: Result) -> Listing:
    rows: list[tuple[str, ...]] = [(each.kind.replace("_", " "), each.message) for each in result.violations]
    if len(rows) > _MOST_VIOLATIONS_APART and len(worst := in_worst_periods(result.violations)) < len(rows):
        rows = [(each.kind.replace("_", " "), each.message + among_periods(each.periods_broken or 0)) for each in worst]
    return Listing("Limits broken", ("Kind", "Violation"), rows)


def _cost_split(case: Case, result: Result) -> Listing:
    rows = []
    if case.cost and result.costs:
        parts = [(f"  of which {name}", value) for name, value in result.capital_parts.items() if value]
        costs = [("capital", result.costs.capital), *parts, ("losses", result.costs.losses)]
        totals = [("interruption", result.costs.interruption), ("total", sum(dict(result.costs).values()))]
        rows = [(name, f"{value:,.2f}") for name, value in (*costs, *totals)]
    return Listing("Cost split", ("Part", with_unit("Cost", case.cost.currency if case.cost else "")), list(rows))


def _construction(case: Case, result: Result) -> Listing:
    """The plan's lines, grouped by conductor and by the work that they need."""
    groups: dict[tuple[str, str], list] = {}
    conductors = result.plan.conductors if result.plan and not is_switching_case(case) else {}
    for branch in case.branches:
        if name := conductors.get(branch.id):
            work = "build" if not branch.existing else "keep" if name == branch.conductor else "reconductor"
            groups.setdefault((name, work), []).append(branch)
    rank = {conductor.name: index for index, conductor in enumerate(case.conductors)}
    rows: list[tuple[str, ...]] = [
        (name, work, f"{sum(b.length_km or 0 for b in branches):,.2f}", id_list([b.id for b in branches]))
        for (name, work), branches in sorted(groups.items(), key=lambda group: (rank[group[0][0]], group[0][1]))
    ]
    return Listing("What is built where", ("Conductor", "Work", "Length (km)", "Branches"), rows)


def _replacements(case: Case, result: Result) -> Listing:
    chosen, rated = result.plan.conductors if result.plan else {}, {each.name: each for each in case.conductors}
    rows: list[tuple[str, ...]] = [
        (
            named(result, each.id),
            number(each.length_km),
            f"{each.conductor} ({rated[each.conductor].ampacity_a:g} A)",
            chosen[each.id],
            *loading_cells(result, each.id),
        )
        for each in case.branches
        if each.existing and each.conductor and chosen.get(each.id, each.conductor) != each.conductor
    ]
    return Listing("What is replaced", ("Branch", "Length (km)", "Was", "Becomes", *LOADING_HEADER), rows)


def loading_cells(result: Result, branch: str) -> tuple[str, str]:
    own = result.loadings.get(branch)
    return (f"{own.rating_a:,.0f}", percent(own.peak)) if own else ("", "")


def _alternatives(case: Case, result: Result) -> Listing:
    has_more = case.capacitors or (result.plan and (result.plan.conductors or result.plan.generators))
    switching = is_switching_case(case) and not has_more
    rows: list[tuple[str, ...]] = [
        (
            str(rank),
            number(other.objective, finer=max(1, finer_for(result, other.objective))),
            percent(excess(other.objective, result.objective, result.sign)),
            f"{other.vmin_pu:.4f}",
            "yes" if other.details.get("rank_proven") else "no",
            id_list(other.open) if switching else plan_changes(result, other),
        )
        for rank, other in enumerate(result.alternatives, 1)
    ]
    last = "Open branches" if switching else "Changes from the best"
    return Listing(
        "Best plans", ("Rank", objective_label(result), behind_label(result), "Vmin (pu)", "Rank proven", last), rows
    )
