"""What a person reads of a study of outages, as rows of text, and its table for a spreadsheet."""

from radialopt.cases.case import Case
from radialopt.reports.cells import amount, id_list, number
from radialopt.reports.markup import csv_text
from radialopt.reports.result_facts import run_facts
from radialopt.reports.rows import Facts, Listing
from radialopt.validation.result import Outages, Result

SUBJECT = "each outage in turn"
_COLUMNS = "fault name status unserved lower_bound operations loss_kw loss_kwh vmin_pu dead_buses sequence switches"
_STANDINGS = {"optimal": "proven", "feasible": "not proven", "infeasible": "no plan exists", "unknown": "no plan found"}


def failed_branch(outage: Result) -> str:
    """Any others are faulted all through the study."""
    return outage.fault[-1]


def outages_facts(case: Case, study: Outages) -> Facts:
    ending = ", interrupted" * study.interrupted
    outages, solved = study.outages, [each for each in study.outages if each.plan]
    proven = sum(each.status in ("optimal", "infeasible") for each in outages)
    facts = [
        ("Status", f"{study.status}: {proven:,} of {len(outages):,} outages proven{ending}"),
        ("Fully restored", f"{sum(not each.objective for each in solved):,} of {len(outages):,}"),
    ]  # fmt: skip
    if solved and solved[0].objective:
        facts.append(("Most unserved", f"{amount(solved[0].objective, 'kW')}, if {failed_branch(solved[0])} fails"))
    if solved:
        longest = max(solved, key=lambda each: len(each.sequence))
        facts.append(("Most operations", f"{len(longest.sequence):,}, if {failed_branch(longest)} fails"))
    return [*facts, *run_facts(study)]


def _name(outage: Result) -> str:
    return outage.names.get(failed_branch(outage), "")


def _steps(outage: Result) -> list[str]:
    return [f"{step.action} {step.branch}" for step in outage.sequence]


def outages_listing(study: Outages) -> Listing:
    outages = study.outages
    columns = {
        "Outage": list(map(failed_branch, outages)),
        "Name": list(map(_name, outages)),
        "Unserved (kW)": [number(each.objective) for each in outages],
        "At least": [number(each.bound) * (each.status == "feasible") for each in outages],
        "Dead buses": [f"{len(each.dead_buses):,}" * bool(each.plan) for each in outages],
        "Operations": [f"{len(each.sequence):,}" * bool(each.plan) for each in outages],
        "Loss (kWh)" if any(each.loss_kwh for each in outages) else "Loss (kW)": [
            number(each.terms.get("loss")) for each in outages
        ],
        "Vmin (pu)": [f"{each.vmin_pu:.4f}" if each.vmin_pu else "" for each in outages],
        "Standing": [_STANDINGS[each.status] for each in outages],
        "Sequence": [id_list(_steps(each), 8) * bool(each.sequence) for each in outages],
    }
    return Listing.of_columns("Outages, worst first", columns)


def outages_csv(study: Outages) -> str:
    rows = []
    for each in study.outages:
        figures = each.objective, each.bound, each.switching_operations, each.loss_kw, each.loss_kwh, each.vmin_pu
        switches = [f"{step.action} {name}" for step in each.sequence for name in step.switches]
        lists = " ".join(each.dead_buses), "; ".join(_steps(each)), "; ".join(switches)
        rows.append((failed_branch(each), _name(each), each.status, *figures, *lists))
    return csv_text(_COLUMNS.split(), rows)
