"""Checked claims as rows: for a person, and for a spreadsheet."""

import csv
import io
import math
from collections.abc import Sequence

from radialopt.cases.case import Case
from radialopt.studies.checking.findings import Check
from radialopt.studies.markup import csv_cell
from radialopt.studies.summary import Facts, Listing, number, percent, result_facts, with_unit
from radialopt.validation.result import Result

CSV_FIELDS = (
    *("label", "case", "synthetic", "claim", "findings", "objective", "unit", "vmin_pu"),
    *("lower_bound", "best_objective", "above_best", "status", "open", "explanation"),
)


def verdict(check: Check) -> str:
    return f"Findings: {', '.join(check.findings) or 'none'}"


def proof_facts(case: Case, proof: Result) -> Facts:
    wanted = ("Status", "Note", "Objective", "Lower bound", "Gap", "Open branches", "Generators", "Time")
    return [fact for fact in result_facts(case, proof) if fact[0] in wanted]


def _as_printed(check: Check) -> str:
    decimals = -round(math.log10(2 * check.claim_rounding)) if check.claim_rounding else 0
    return f"{check.claim:,.{min(max(decimals, 0), 12)}f}"


def claims_listing(checks: Sequence[Check]) -> Listing:
    rows: list[tuple[str, ...]] = [
        (c.label, _as_printed(c), number(c.objective), percent(c.above_best), ", ".join(c.findings) or "none")
        for c in checks
    ]
    return Listing(with_unit("Claims", checks[0].unit), ("Label", "Claimed", "True", "Above best", "Findings"), rows)


def claims_csv(checks: Sequence[Check]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(CSV_FIELDS)
    for check in checks:
        values = (getattr(check, field) for field in CSV_FIELDS)
        writer.writerow(csv_cell(" ".join(value) if isinstance(value, tuple) else value) for value in values)
    return text.getvalue()
