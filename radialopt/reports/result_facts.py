"""The facts that head a result, each a name and a line of text."""

from collections.abc import Iterator

from radialopt.cases.case import Case
from radialopt.cases.plan import Plan
from radialopt.reports.case_words import overrides_in_words
from radialopt.reports.cells import MOST_IDS, amount, id_list, named, percent
from radialopt.reports.devices import (
    bank_sizes,
    caps_in_words,
    devices_on_offer,
    exactly,
    generator_sizes,
)
from radialopt.reports.objective_words import bound_label, objective_amount
from radialopt.reports.period_rows import period_facts
from radialopt.reports.plan_words import is_switching_case
from radialopt.reports.rows import Facts
from radialopt.validation.result import Result, Run
from radialopt.validation.terms import sole_term


def objective_facts(case: Case, run: Run) -> Facts:
    facts = [("Minimised" if run.sense == "minimize" else "Maximised", run.expression), ("Caps", caps_in_words(case))]
    return [fact for fact in facts if fact[1]]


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
        facts += period_facts(case, result)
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


def override_facts(run: Run) -> Facts:
    words = overrides_in_words(run.overrides | run.options.get("case_overrides", {}))
    return [("Overrides", words)] if words else []


def run_facts(run: Run) -> Facts:
    return [*override_facts(run), ("Time", f"{run.seconds:.2f} s")]
