"""Checked claims as rows: for a person, and for a spreadsheet."""

import math
from collections.abc import Sequence

from radialopt.cases.case import Case
from radialopt.cases.plan import Plan
from radialopt.reports.cells import number, percent, with_unit
from radialopt.reports.devices import exactly
from radialopt.reports.markup import csv_text
from radialopt.reports.objective_words import behind_label
from radialopt.reports.result_facts import result_facts
from radialopt.reports.rows import Facts, Listing
from radialopt.studies.checking.findings import Check
from radialopt.validation.result import Result

CSV_FIELDS = (
    *("label", "case", "synthetic", "claim", "findings", "objective", "unit", "vmin_pu"),
    *("lower_bound", "best_objective", "above_best", "status", "open", "explanation"),
)
DEVICE_FIELDS = ("generators", "capacitors", "problem", "sibling")  # only where some row needs them


def verdict(check: Check) -> str:
    return f"Findings: {_findings(check)}"


def _findings(check: Check) -> str:
    return (", ".join(check.findings) or "none") + (f" (but see {check.sibling})" if check.sibling else "")


def proofs_of(checks: Sequence[Check]) -> list[Result]:
    """Each once."""
    return list({id(check.proof): check.proof for check in checks if check.proof}.values())


def proof_facts(case: Case, proof: Result) -> Facts:
    wanted = (
        "Status",
        "Note",
        "To place",
        "Minimised",
        "Maximised",
        "Caps",
        "Objective",
        "Lower bound",
        "Upper bound",
        "Gap",
        "Open branches",
        "Time",
    )
    bare = case.replace(**case._added.own._asdict()) if case._added.settings else case  # each proof has its own
    facts = result_facts(bare._with_devices_of(proof.added_devices), proof)
    return [fact for fact in facts if fact[0] in (*wanted, "Generators", "Generator", "Capacitors", "Capacitor")]


def _figures(check: Check) -> tuple[str, str]:
    """The claim as printed, and the true value with no fewer decimals."""
    if check.claim is None:
        return "", ""
    decimals = min(max(-round(math.log10(2 * check.claim_rounding)), 0), 12) if check.claim_rounding else 0
    true = number(check.objective)
    if check.objective is not None and len(true.partition(".")[2]) < decimals:
        true = f"{check.objective:,.{decimals}f}"
    return f"{check.claim:,.{decimals}f}", true


def claims_listing(checks: Sequence[Check]) -> Listing:
    rows: list[tuple[str, ...]] = [(c.label, *_figures(c), percent(c.above_best), _findings(c)) for c in checks]
    header: tuple[str, ...] = ("Label", "Claimed", "True", behind_label(checks[0]), "Findings")
    if any(faulty := [_faulty_terms(check) for check in checks]):
        header, rows = (*header, "Terms that differ"), [(*row, names) for row, names in zip(rows, faulty, strict=True)]
    if len({check.case for check in checks}) > 1:
        header, rows = ("Network", *header), [(check.case, *row) for check, row in zip(checks, rows, strict=True)]
    units = " or ".join(dict.fromkeys(check.unit or ("objective" if check.expression else "cost") for check in checks))
    return Listing(with_unit("Claims", units), header, rows)


def _faulty_terms(check: Check) -> str:
    return " ".join(each.term for each in check.term_claims if not each.agrees)


def _devices(check: Check) -> tuple[str, str]:
    """As a table of claims gives them."""
    plan = check.plan or Plan(closed=())
    units = (f"{bus}:{exactly(kw)}:{exactly(plan.generator_kvar.get(bus, 0))}" for bus, kw in plan.generator_kw.items())
    return " ".join(units), " ".join(f"{bus}:{exactly(kvar)}" for bus, kvar in plan.capacitors.items())


def claims_csv(checks: Sequence[Check]) -> str:
    more = DEVICE_FIELDS if any(check.problem or check.sibling or any(_devices(check)) for check in checks) else ()
    fields = [name.replace("lower", "upper") if checks[0].sense == "maximize" else name for name in CSV_FIELDS]
    terms = list(dict.fromkeys(each.term for check in checks for each in check.term_claims))
    header = (*fields, *more, *(name for term in terms for name in (f"claimed_{term}", f"swept_{term}")))
    rows = []
    for check in checks:
        values = [getattr(check, field) for field in fields]
        values += [*_devices(check), check.problem, check.sibling] if more else []
        own = {each.term: (each.claim, each.value) for each in check.term_claims}
        rows.append(values + [value for term in terms for value in own.get(term, (None, None))])
    return csv_text(header, rows)
