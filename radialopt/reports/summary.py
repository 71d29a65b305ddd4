"""What a person reads of a result, as rows of text. The terminal and the reports show the same rows."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

from radialopt.cases.case import Case, Objective
from radialopt.cases.errors import some
from radialopt.cases.plan import Plan
from radialopt.cases.profiles import peak_load_kw
from radialopt.reports.devices import (
    bank_sizes,
    caps_in_words,
    devices_on_offer,
    exactly,
    generator_sizes,
    periods_in_words,
    sizes_in_words,
)
from radialopt.validation.operation import among_periods, in_worst_periods, worst_first
from radialopt.validation.result import Result, Run, Step
from radialopt.validation.terms import TERMS, sole_term

SYNTHETIC = "Synthetic case: its data are made up, and its figures describe no real or published network."
MOST_IDS = 150
MOST_PERIODS = 48  # in a table; of more, it has those that set an extreme
_MOST_VIOLATIONS_APART = 20  # beyond it, each limit has one row for all periods
_EXTREMES = {
    "load_kw": "peak load",
    "loss_kw": "highest loss",
    "vmin_pu": "lowest voltage",
    "vmax_pu": "highest voltage",
    "loading": "highest loading",
}

LOADING_HEADER = ("Rating (A)", "Peak loading")
Facts = list[tuple[str, str]]


class Listing(NamedTuple):
    title: str
    header: tuple[str, ...]
    rows: list[tuple[str, ...]]

    @classmethod
    def of_columns(cls, title: str, columns: Mapping[str, list[str]]) -> "Listing":
        """Without the empty ones. A trailing space lets two columns share a heading."""
        filled = {name: cells for name, cells in columns.items() if any(cells)}
        return cls(title, tuple(map(str.strip, filled)), list(zip(*filled.values(), strict=True)))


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


def named(result: Result, name: str, kind: str = "") -> str:
    """An id, with the own name that a net gives that element."""
    own = " + ".join(filter(None, (result.names.get(kind + part) for part in name.split("+"))))
    return f"{name} ({own})" if own else name


def case_title(run: Run | Case) -> str:
    return (run.name if isinstance(run, Case) else run.case) + " (synthetic)" * run.synthetic


def what_was_read(case: Case) -> str:
    """The case in one line, by which a user can tell that it is the network that they meant."""
    growth = (1 + case.growth.rate) ** case.growth.year
    load_kw = growth * sum(bus.p_kw for bus in case.buses if bus.p_kw > 0)
    generation_kw = -growth * sum(bus.p_kw for bus in case.buses if bus.p_kw < 0)
    generation_kw += sum(bus.generation_kw for bus in case.buses)
    generation_kvar = sum(bus.generation_kvar for bus in case.buses)
    kvar = growth * sum(bus.q_kvar for bus in case.buses)
    sources, switchable = sum(bus.is_source for bus in case.buses), sum(branch.switchable for branch in case.branches)
    generation = f", generation {amount(generation_kw, 'kW')}" if generation_kw or generation_kvar else ""
    generation += f" and {amount(generation_kvar, 'kvar')}" if generation_kvar else ""
    powers = f"load {amount(load_kw, 'kW')} and {amount(kvar, 'kvar')}{generation}"
    if case.stages:
        powers = f"{len(case.stages):,} stages over {sum(stage.years for stage in case.stages):g} years"
        powers += f", each with {periods_in_words(case)}" if case.periods else ""
    elif case.periods:
        powers = f"{periods_in_words(case)}, peak load {amount(growth * peak_load_kw(case), 'kW')}"
    return (
        f"{len(case.buses):,} buses, {sources:,} source{'s' * (sources != 1)}, "
        f"{switchable:,} of {len(case.branches):,} branches switchable, {powers}"
    )


def objective_label(run: Run) -> str:
    """The objective with its unit, for an axis or a column."""
    if not run.expression:
        return with_unit("Loss" if run.unit in ("kW", "kWh") else "Cost", run.unit)
    term = TERMS.get(run.expression.lower())
    return with_unit(term.title if term else "Objective", run.unit)


def bound_label(run: Run) -> str:
    return "Lower bound" if run.sense == "minimize" else "Upper bound"


def finer_for(run: Run, value: float | None) -> int:
    """Sums and voltage terms are small, and their plans differ late."""
    return 2 * bool(run.expression and abs(value or 0) < 10)


def objective_amount(run: Run, value: float | None) -> str:
    return amount(value, run.unit, finer_for(run, value))


def objective_facts(case: Case, run: Run) -> Facts:
    facts = [("Minimised" if run.sense == "minimize" else "Maximised", run.expression), ("Caps", caps_in_words(case))]
    return [fact for fact in facts if fact[1]]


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
    if result.method != "evaluate":
        facts += [("To place", words) for words in devices_on_offer(case)]
    facts += [("Fault", id_list([named(result, name) for name in result.fault]))] * bool(result.fault)
    is_restoration = "stages" in result.details and bool(result.fault)
    facts += [("Caps", caps_in_words(case))] if is_restoration else objective_facts(case, result)
    if result.objective is not None:
        of_loss = " of loss" * (not (case.cost or result.expression))
        facts.append(
            ("Unserved" if is_restoration else "Objective", objective_amount(result, result.objective) + of_loss)
        )
    if result.bound is not None:
        facts += [(bound_label(result), objective_amount(result, result.bound)), ("Gap", percent(result.gap))]
    if result.present_objective is not None:
        facts.append(("Present state", present_words(result)))
        if result.objective is not None:
            facts.append(_saving(result.present_objective, result.objective, result))
    if result.extremes:
        facts += _period_facts(case, result)
    elif volts := result.voltages_pu:
        facts.append(("Loss", amount(result.loss_kw, "kW") if sole_term(case) != "loss" else ""))
        lowest, highest = min(volts, key=volts.__getitem__), max(volts, key=volts.__getitem__)
        facts.append(("Lowest voltage", f"{volts[lowest]:.4f} pu at bus {lowest}"))
        facts.append(("Highest voltage", f"{volts[highest]:.4f} pu at bus {highest}"))
    facts += _sequence_facts(case, result) if result.steps else plan_facts(case, result)
    facts.append(("Formulation", str(result.details.get("formulation", ""))))
    if result.evaluations:
        facts.append(("Evaluations", f"{result.evaluations:,}" + ", and estimates" * result.uses_estimates))
    return [fact for fact in (*facts, *run_facts(result)) if fact[1]]


def _sequence_facts(case: Case, result: Result) -> Iterator[tuple[str, str]]:
    if result.single_objective is not None and result.objective is not None:
        subject = "Building all at once" if case.stages else "Best single plan"
        single = objective_amount(result, result.single_objective)
        verb, saving = _saving(result.single_objective, result.objective, result)
        yield subject, f"{single}, the best found; against that, {verb.lower()} {saving}"
    if (count := result.switching_operations) is not None:
        most = case.limits.max_switching
        yield "Operations", f"{count:,}" + ("" if most is None else f", with a cap of {most:,}")
    yield from _device_facts(case, result, result.steps[0].plan)


def _period_facts(case: Case, result: Result) -> Iterator[tuple[str, str]]:
    if sole_term(case) != "loss":
        yield "Energy lost", amount(result.loss_kwh, "kWh")
    yield "Mean loss", amount(result.loss_kw, "kW")
    for name, title in _EXTREMES.items():
        if extreme := result.extremes.get(name):
            if name.endswith("_pu"):
                figure = f"{extreme.value:.4f} pu at bus {extreme.element}"
            elif name == "loading":
                figure = f"{percent(extreme.value)} on branch {extreme.element}"
            else:
                figure = amount(extreme.value, "kW")
            when = "every period" if _is_constant(result, name) else f"period {extreme.period}"
            if name == "load_kw" and any(period.load_kw > extreme.value for period in result.periods):
                when += ", of those with hours"
            yield title.capitalize(), f"{figure} in {when}"
    if broken := sum(period.limits_broken > 0 for period in result.periods):
        yield "Limits broken", f"in {broken:,} of {len(result.periods):,} period{'s' * (len(result.periods) > 1)}"


def _is_constant(result: Result, figure: str) -> bool:
    """As the voltage of a source is. No period sets such an extreme."""
    return len(result.periods) > 1 and len({getattr(period, figure) for period in result.periods}) == 1


def present_words(result: Result) -> str:
    if result.present_objective is None:
        return ""
    broken = len(result.present_violations)
    breach = f", but it breaks {broken:,} limit{'s' * (broken > 1)}" if broken else ""
    return objective_amount(result, result.present_objective) + breach


def _saving(present: float, objective: float, result: Result) -> tuple[str, str]:
    saving = result.sign * (present - objective)
    better, worse = ("Better by", "Worse by") if result.expression else ("Saving", "Extra cost")
    if abs(saving) <= 1e-9 * abs(present):
        return better, "nothing" if result.expression else "none"
    if saving < 0:
        return worse, objective_amount(result, -saving) + ", with the limits kept" * bool(result.present_violations)
    return better, objective_amount(result, saving) + (f" ({percent(saving / abs(present))})" if present else "")


def plan_facts(case: Case, result: Result) -> Facts:
    if result.plan is None:
        return []
    closed = set(result.plan.closed)
    facts = []
    if is_switching_case(case) or 0 < len(result.open) <= max(20, len(closed) // 3):
        facts.append(("Open branches", id_list(result.open)))
    count, most = result.switching_operations, case.limits.max_switching
    if result.dead_buses:
        dead = [named(result, bus, "bus") for bus in result.dead_buses]
        facts.append(
            ("Dead buses" if case.fault else "Buses left out", id_list(dead, 12 if result.names else MOST_IDS))
        )
    if case.fault and count is not None:
        facts.append(("Switching", f"open {id_list(result.to_open)}; close {id_list(result.to_close)}" * bool(count)))
        facts += [("Operations", f"{count:,}")] * (most is None)
    elif is_switching_case(case) and any(branch.closed for branch in case.branches):
        to_open = [branch.id for branch in case.branches if branch.closed and branch.id not in closed]
        to_close = [branch.id for branch in case.branches if not branch.closed and branch.id in closed]
        if count := len(to_open) + len(to_close):
            facts.append(("Switching", f"open {id_list(to_open)}; close {id_list(to_close)}"))
            facts += [("Operations", f"{count:,}")] * (most is None)
    if most is not None and count is not None:
        facts.append(("Operations", f"{count:,}, with a cap of {most:,}"))
    return facts + _device_facts(case, result, result.plan)


def _device_facts(case: Case, result: Result, plan: Plan) -> Facts:
    facts = []
    if plan.generators and not plan.generator_kw:
        size = f"{exactly(case.generators.range_kw[0])} kW at each of" if case.generators else "at"
        facts.append(("Generators", f"{size} bus {id_list(plan.generators)}"))
    facts += [("Generator", f"{size} at bus {bus}") for bus, size in generator_sizes(plan).items()]
    model = ", as an admittance" * (result.bank_model == "admittance")
    facts += [("Capacitor", f"{size} at bus {bus}{model}") for bus, size in bank_sizes(plan).items()]
    if case.generators and plan.generator_kw and not generator_sizes(plan):
        facts.append(("Generators", "none"))
    if case.bank_count() and not bank_sizes(plan):
        facts.append(("Capacitors", "none"))
    return facts + [("Substation", f"{size} at bus {bus}") for bus, size in result.substations.items()]


def overrides_in_words(given: Mapping[str, Any]) -> str:
    """But for the objective, which is told apart."""
    given = {name: value for name, value in given.items() if name not in Objective.model_fields}
    if isinstance(cables := given.get("cables"), list):
        given["cables"] = [row["name"] for row in cables]
    return ", ".join(
        f"{name} = {','.join(map(str, value)) if isinstance(value, list) else value}" for name, value in given.items()
    )


def override_facts(run: Run) -> Facts:
    words = overrides_in_words(run.overrides | run.options.get("case_overrides", {}))
    return [("Overrides", words)] if words else []


def run_facts(run: Run) -> Facts:
    return [*override_facts(run), ("Time", f"{run.seconds:.2f} s")]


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
        listings += _details(result.details)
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


def periods_listing(result: Result, most: int | None = None) -> Listing:
    """Of more than `most` periods, those that set an extreme or are the worst for some limit."""
    sets: dict[str, list[str]] = {}
    for name, title in _EXTREMES.items():
        if name in result.extremes and not _is_constant(result, name):
            sets.setdefault(result.extremes[name].period, []).append(title)
    periods, title = result.periods, "Periods"
    if most is not None and len(periods) > most:
        telling = list(dict.fromkeys([*sets, *(each.period for each in worst_first(result.violations))]))[:most]
        periods = tuple(period for period in periods if period.id in telling) or periods[:1]
        title = f"Periods that set an extreme ({len(periods):,} of {len(result.periods):,})"
    columns: dict[str, list[str]] = {
        "Period": [each.id for each in periods],
        "Hours": [f"{each.hours:,g}" for each in periods],
        "Load (kW)": [number(each.load_kw) for each in periods],
        "Loss (kW)": [number(each.loss_kw) for each in periods],
        "Vmin (pu)": [f"{each.vmin_pu:.4f}" for each in periods],
        "At bus": [each.vmin_bus for each in periods],
        "Vmax (pu)": [f"{each.vmax_pu:.4f}" for each in periods],
        "At bus ": [each.vmax_bus for each in periods],
        "Loading": [percent(each.loading) for each in periods],
        "Limits broken": [str(each.limits_broken or "") for each in periods],
        "Sets": [", ".join(sets.get(each.id, ())) for each in periods],
    }
    return Listing.of_columns(title, columns)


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


def behind_label(run: Run) -> str:
    return "Above best" if run.sense == "minimize" else "Below best"


def excess(value: float | None, best: float | None, sign: float = 1.0) -> float | None:
    """How much worse `value` is than `best`, as a share of `best`. The `sign` is negative for a maximum."""
    return None if value is None or not best else sign * (value - best) / abs(best) + 0.0


def plan_words(case: Case, plan: Plan | tuple[Plan, ...]) -> str:
    """In one line, as a paper's table gives it. A sequence has the steps at which its plan changes."""
    if not isinstance(plan, Plan):
        ids = [stage.id for stage in case.stages] or [period.id for period in case.periods]
        steps = zip(ids, plan, (None, *plan), strict=False)
        return some((f"[{step}] {plan_words(case, own)}" for step, own, before in steps if own != before), 6)
    closed, words = set(plan.closed), []
    if case.has_loops() and any(branch.switchable for branch in case.branches):
        opened = [branch.id for branch in case.branches if branch.id not in closed]
        words.append(f"open {some(opened, 30)}" if len(opened) <= len(closed) else f"close {some(plan.closed, 30)}")
    chosen = [plan.conductors[b.id] for b in case.branches if b.id in closed and len(case.conductor_choices(b)) > 1]
    words += [f"conductors {some(chosen, 40)}"] * bool(chosen)
    words += [f"generators at {some(plan.generators)}"] * bool(plan.generators and not plan.generator_kw)
    return "; ".join([*words, *sizes_in_words(plan).values()])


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
    had, has = sizes_in_words(old), sizes_in_words(new)
    sized = [has.get(kind, f"no {kind}") for kind in has | had if has.get(kind) != had.get(kind)]
    if new.generator_kw:
        del changes["generators at"]
    return "; ".join([*(f"{verb} {some(ids, 8)}" for verb, ids in changes.items() if ids), *sized]) or "none"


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
