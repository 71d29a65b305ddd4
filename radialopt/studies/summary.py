"""What a person reads of a result, as rows of text. The terminal and the reports show the same rows."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from radialopt.cases.case import Case
from radialopt.cases.errors import some
from radialopt.validation.result import Front, Result, Run

SYNTHETIC = "Synthetic case: its data are made up, and its figures describe no real or published network."
MOST_IDS = 150

Facts = list[tuple[str, str]]


class Listing(NamedTuple):
    title: str
    header: tuple[str, ...]
    rows: list[tuple[str, ...]]


def number(value: float | None, finer: int = 0) -> str:
    """Two decimals, or four significant digits for a small value, and `finer` decimals more."""
    if value is None:
        return ""
    return f"{value:,.{2 + finer}f}" if abs(value) >= 10 or not value else f"{value:#.{4 + finer}g}"


def amount(value: float | None, unit: str, finer: int = 0) -> str:
    return "none" if value is None else f"{number(value, finer)} {unit}".strip()


def percent(share: float | None) -> str:
    if share is None:
        return ""
    return f"{100 * share:.{4 if 0 < abs(share) < 1e-3 else 2}f} %"


def id_list(ids: tuple[str, ...] | list[str], most: int = MOST_IDS) -> str:
    return some(ids, most) or "none"


def case_title(run: Run | Case) -> str:
    return (run.name if isinstance(run, Case) else run.case) + " (synthetic)" * run.synthetic


def objective_label(case: Case) -> str:
    """The objective with its unit, for an axis or a column."""
    return with_unit("Cost", case.cost.currency) if case.cost else "Loss (kW)"


def with_unit(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name


def is_switching_case(case: Case) -> bool:
    """Whether a plan is best told by its open branches, as against the routes that it builds."""
    choices = [len(case.conductor_choices(branch)) for branch in case.branches]
    return max(choices, default=0) <= (0 if case.cost else 1)


def status_words(result: Result) -> str:
    if result.status == "optimal":
        words = "optimal (proven)"
    elif result.status == "unknown":
        words = "unknown (no plan found, and no proof that there is none)"
    elif result.status == "feasible":
        words = "feasible" if result.method == "evaluate" else "feasible (not proven optimal)"
    elif result.method != "evaluate":
        words = "infeasible (proven: no plan keeps the limits)"
    else:
        words = "infeasible (breaks limits)" if result.converged else "infeasible (no load flow solution)"
    return words + ", interrupted" * result.interrupted


def result_facts(case: Case, result: Result) -> Facts:
    facts = [("Status", status_words(result)), ("Note", result.message)]
    if result.objective is not None:
        facts.append(("Objective", amount(result.objective, result.unit) + ("" if case.cost else " of loss")))
    if result.lower_bound is not None:
        facts += [("Lower bound", amount(result.lower_bound, result.unit)), ("Gap", percent(result.gap))]
    if result.present_objective is not None:
        facts.append(("Present state", amount(result.present_objective, result.unit)))
        if result.objective is not None:
            facts.append(("Saving", _saving(result.present_objective, result.objective, result.unit)))
    if case.cost and result.loss_kw is not None:
        facts.append(("Loss", amount(result.loss_kw, "kW")))
    if volts := result.voltages_pu:
        lowest, highest = min(volts, key=volts.__getitem__), max(volts, key=volts.__getitem__)
        facts.append(("Lowest voltage", f"{volts[lowest]:.4f} pu at bus {lowest}"))
        facts.append(("Highest voltage", f"{volts[highest]:.4f} pu at bus {highest}"))
    facts += plan_facts(case, result)
    facts.append(("Formulation", str(result.details.get("formulation", ""))))
    if result.evaluations:
        facts.append(("Evaluations", f"{result.evaluations:,}"))
    return [fact for fact in (*facts, *_run_facts(result)) if fact[1]]


def _saving(present: float, objective: float, unit: str) -> str:
    saving = present - objective
    if abs(saving) <= 1e-9 * abs(present):
        return "none"
    return amount(saving, unit) + (f" ({percent(saving / abs(present))})" if present else "")


def plan_facts(case: Case, result: Result) -> Facts:
    if result.plan is None:
        return []
    closed = set(result.plan.closed)
    facts = []
    if is_switching_case(case) or 0 < len(result.open) <= max(20, len(closed) // 3):
        facts.append(("Open branches", id_list(result.open)))
    if is_switching_case(case) and any(branch.closed for branch in case.branches):
        to_open = [branch.id for branch in case.branches if branch.closed and branch.id not in closed]
        to_close = [branch.id for branch in case.branches if not branch.closed and branch.id in closed]
        if to_open or to_close:
            facts.append(("Switching", f"open {id_list(to_open)}; close {id_list(to_close)}"))
    if result.plan.generators and case.generators:
        facts.append(("Generators", f"{case.generators.p_kw:g} kW at each of bus {id_list(result.plan.generators)}"))
    return facts + [("Substation", f"{size} at bus {bus}") for bus, size in result.substations.items()]


def override_facts(run: Run) -> Facts:
    overrides = ", ".join(f"{name} = {value}" for name, value in run.options.get("case_overrides", {}).items())
    return [("Overrides", overrides)] if overrides else []


def _run_facts(run: Run) -> Facts:
    return [*override_facts(run), ("Time", f"{run.seconds:.2f} s")]


def result_listings(case: Case, result: Result) -> list[Listing]:
    listings = [
        Listing(
            "Limits broken", ("Kind", "Violation"), [(v.kind.replace("_", " "), v.message) for v in result.violations]
        ),
        _cost_split(case, result),
        _construction(case, result),
        _alternatives(case, result),
    ]
    if result.lower_bound is None and result.status != "infeasible":  # a proof's counters are for the JSON
        listings += _details(result.details)
    return [listing for listing in listings if listing.rows]


def _cost_split(case: Case, result: Result) -> Listing:
    rows = []
    if case.cost and result.costs:
        parts = [(f"  of which {name}", value) for name, value in result.capital_parts.items() if value]
        costs = [("capital", result.costs.capital), *parts, ("losses", result.costs.losses)]
        totals = [("interruption", result.costs.interruption), ("total", result.objective)]
        rows = [(name, f"{value:,.2f}") for name, value in (*costs, *totals)]
    return Listing("Cost split", ("Part", objective_label(case)), list(rows))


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


def _alternatives(case: Case, result: Result) -> Listing:
    switching = is_switching_case(case) and not (result.plan and (result.plan.conductors or result.plan.generators))
    rows: list[tuple[str, ...]] = [
        (
            str(rank),
            number(other.objective, finer=1),
            percent(excess(other.objective, result.objective)),
            f"{other.vmin_pu:.4f}",
            "yes" if other.details.get("rank_proven") else "no",
            id_list(other.open) if switching else plan_changes(result, other),
        )
        for rank, other in enumerate(result.alternatives, 1)
    ]
    last = "Open branches" if switching else "Changes from the best"
    return Listing("Best plans", ("Rank", objective_label(case), "Above best", "Vmin (pu)", "Rank proven", last), rows)


def excess(value: float | None, best: float | None) -> float | None:
    """How far `value` is above `best`, as a share of `best`."""
    return None if value is None or not best else (value - best) / abs(best)


def plan_changes(before: Result, after: Result) -> str:
    if before.plan is None or after.plan is None:
        return ""
    old, new = before.plan, after.plan
    was_closed, is_closed = set(old.closed), set(new.closed)
    swaps = [f"{c} on {b}" for b, c in new.conductors.items() if old.conductors.get(b, c) != c]
    changes = {
        "open": [name for name in old.closed if name not in is_closed],
        "close": [name for name in new.closed if name not in was_closed],
        "conductor": swaps if len(swaps) <= 2 else [f"changes on {len(swaps)} branches"],
        "generators at": list(new.generators) if set(new.generators) != set(old.generators) else [],
    }
    return "; ".join(f"{verb} {some(ids, 8)}" for verb, ids in changes.items() if ids) or "none"


def _details(details: Mapping[str, Any]) -> Iterator[Listing]:
    """A method's own account: a table for each list of records, such as a trace, and one for all the rest."""
    rest: list[tuple[str, ...]] = []
    for key, value in details.items():
        if isinstance(value, list | tuple) and value and all(isinstance(item, Mapping) for item in value):
            columns = tuple(dict.fromkeys(name for item in value for name in item))
            rows = [tuple(_brief(item.get(name)) for name in columns) for item in value]
            yield Listing(column_heading(key), tuple(map(column_heading, columns)), rows)
        else:
            rest.append((key.replace("_", " "), _brief(value)))
    yield Listing("Method details", ("Item", "Value"), rest)


def column_heading(key: str) -> str:
    words = key.replace("_", " ").capitalize()
    for suffix, unit in ((" kw", "kW"), (" pu", "pu"), (" percent", "%")):
        if words.endswith(suffix):
            return with_unit(words.removesuffix(suffix), unit)
    return words


def _brief(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return number(value) if abs(value) >= 10 else f"{value:.4f}"
    if isinstance(value, Mapping):
        return some((f"{key}: {_brief(item)}" for key, item in value.items()), 24)
    if isinstance(value, list | tuple):
        return some((f"({_brief(item)})" if isinstance(item, Mapping | list) else _brief(item) for item in value), 24)
    return "" if value is None else str(value)


def front_facts(front: Front) -> Facts:
    proven = sum(point.status == "optimal" for point in front.front)
    if front.front:
        extent = "the whole front, to the gap" if front.complete else "other points may exist"
        points = f"{len(front.front)}, of which {proven} proven; {extent}"
    else:
        points = "none: no plan keeps the limits (proven)" if front.status == "infeasible" else "none found"
    facts = [
        ("Status", front.status + ", interrupted" * front.interrupted),
        ("Note", front.message),
        ("Points", points),
    ]
    return [fact for fact in (*facts, *_run_facts(front)) if fact[1]]


def front_listing(front: Front) -> Listing:
    rows: list[tuple[str, ...]] = [
        (
            str(index + 1),
            number(point.costs.capital + point.costs.losses),
            number(point.costs.interruption),
            percent(point.gap),
            "yes" if point.status == "optimal" else "no",
            plan_changes(front.front[index - 1], point) if index else "",
        )
        for index, point in enumerate(front.front)
        if point.costs
    ]
    header = ("Point", "Capital + losses", "Interruption", "Gap", "Proven", "Changes from the last")
    return Listing(with_unit("Front", front.unit), header, rows)
