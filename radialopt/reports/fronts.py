"""What a person reads of a front, as rows of text."""

from radialopt.cases.case import Case
from radialopt.cases.errors import some
from radialopt.reports.cells import number, percent, with_unit
from radialopt.reports.devices import devices_on_offer, sizes_in_words
from radialopt.reports.objective_words import bound_label, finer_for, objective_label
from radialopt.reports.plan_words import is_switching_case, plan_changes
from radialopt.reports.result_facts import objective_facts, present_words, run_facts
from radialopt.reports.rows import Facts, Listing
from radialopt.validation.result import Front, Result
from radialopt.validation.terms import ENERGY, TERMS


def front_subject(front: Front) -> str:
    if front.against == "reliability":
        return "cost against reliability"
    quantity = front.expression or ("loss" if front.unit in ("kW", "kWh") else "cost")
    return f"{quantity if len(quantity) < 24 else 'the objective'} against {front.against}"


def axis_label(front: Front) -> str:
    """Of the term that a front is against. Its points tell whether there are periods."""
    term = TERMS[front.against]
    is_energy = term.over_periods == ENERGY and any(point.loss_kwh is not None for point in front.front)
    return with_unit(term.title, term.unit + "h" * is_energy)


def front_facts(case: Case, front: Front) -> Facts:
    proven = sum(point.status == "optimal" for point in front.front)
    if front.front:
        extent = "the whole front, to the gap" if front.complete else "other points may exist"
        points = f"{len(front.front)}, of which {proven} proven; {extent}"
    else:
        points = "none: no plan keeps the limits (proven)" if front.status == "infeasible" else "none found"
    facts = [
        ("Status", front.status + ", interrupted" * front.interrupted),
        ("Note", front.message),
        *(("To place", words) for words in devices_on_offer(case)),
        *objective_facts(case, front),
        ("Points", points),
        ("Present state", present_words(front.front[0]) if front.front else ""),
    ]
    return [fact for fact in (*facts, *run_facts(front)) if fact[1]]


def front_listing(case: Case, front: Front) -> Listing:
    if front.against == "reliability":
        return _reliability_listing(front)
    return _switching_listing(case, front) if front.against == "switching" else _term_listing(front)


def _term_listing(front: Front) -> Listing:
    rows: list[tuple[str, ...]] = [
        (
            str(index + 1),
            f"{figure:.0f}" if front.against == "operations" else number(figure, 2 * (abs(figure) < 10)),
            *(number(value, finer_for(front, value)) for value in (point.objective, point.bound)),
            "yes" if point.status == "optimal" else "no",
            plan_changes(front.front[index - 1], point) if index else _whole_plan(point),
        )
        for index, point in enumerate(front.front)
        for figure in [point.terms[front.against]]
    ]
    header = "Point", axis_label(front), objective_label(front), bound_label(front), "Proven", "Changes from the last"
    return Listing(f"The best plan under each cap on {front.against}", header, rows)


def _whole_plan(point: Result) -> str:
    return "; ".join(filter(None, [f"open {some(point.open, 20)}" * bool(point.open), _sizes(point)]))


def _reliability_listing(front: Front) -> Listing:
    rows: list[tuple[str, ...]] = [
        (
            str(index + 1),
            number(point.costs.capital + point.costs.losses),
            number(point.costs.interruption),
            percent(point.gap),
            "yes" if point.status == "optimal" else "no",
            plan_changes(front.front[index - 1], point) if index else _sizes(point),
        )
        for index, point in enumerate(front.front)
        if point.costs
    ]
    header = ("Point", "Capital + losses", "Interruption", "Gap", "Proven", "Changes from the last")
    return Listing(with_unit("Front", front.unit), header, rows)


def _switching_listing(case: Case, front: Front) -> Listing:
    """Each plan is told from the present state: the best one with more operations need not contain the last."""
    rows: list[tuple[str, ...]] = [
        (
            str(point.switching_operations),
            *(number(value, finer_for(front, value)) for value in (point.objective, point.bound)),
            "yes" if point.status == "optimal" else "no",
            "" if point.saving_share is None else f"{100 * point.saving_share:z.1f} %",
            f"{point.vmin_pu:.4f}",
            _changes(case, point),
        )
        for point in front.front
    ]
    header = "Operations", objective_label(front), bound_label(front), "Proven", "Share of saving", "Vmin (pu)"
    return Listing("The best plan for each number of operations", (*header, "Changes from the present state"), rows)


def _changes(case: Case, point: Result) -> str:
    changes = [f"{verb} {some(ids, 20)}" for verb, ids in (("open", point.to_open), ("close", point.to_close)) if ids]
    if plan := point.plan:
        own = {branch.id: branch.conductor for branch in case.branches}
        wires = [f"{name} on {branch}" for branch, name in plan.conductors.items() if own.get(branch) != name]
        changes += [f"conductor {some(wires, 4)}"] * bool(wires and not is_switching_case(case))
        changes += [f"generators at {some(plan.generators, 8)}"] * bool(plan.generators and not plan.generator_kw)
    return "; ".join(filter(None, [*changes, _sizes(point)])) or "none"


def _sizes(point: Result) -> str:
    return "; ".join(sizes_in_words(point.plan).values()) if point.plan else ""
