"""The HTML report of any answer: a result, a front, or checked claims."""

import os
from collections.abc import Iterator, Sequence

from radialopt.cases.case import Case
from radialopt.cases.errors import InputError
from radialopt.formats.destinations import write_output
from radialopt.formats.loading import CaseLike
from radialopt.reports import markup, restorations
from radialopt.reports.fronts import front_subject
from radialopt.reports.markup import Html, tag
from radialopt.reports.pages import (
    front_sections,
    listing_section,
    network_picture,
    outages_sections,
    periods_section,
    picture,
    progress_section,
    result_sections,
    survey_sections,
    whole_page,
)
from radialopt.reports.plots import plot_voltages
from radialopt.reports.plots.canvas import check_result
from radialopt.reports.result_facts import plan_facts
from radialopt.reports.result_listings import result_listings
from radialopt.reports.surveys import survey_subject
from radialopt.studies.checking import Check
from radialopt.studies.checking.listing import claims_listing, proof_facts, proofs_of, verdict
from radialopt.validation.evaluation import case_as_answered
from radialopt.validation.result import Front, Outages, Result, Run, Survey

Answer = Result | Front | Survey | Outages | Sequence[Check]


def write_report(case: CaseLike, answer: Answer, file: str | os.PathLike[str], *, overwrite: bool = False) -> None:
    """Write what `solve`, `evaluate`, `pareto`, `restore`, `check` or `check_claims` returned as one HTML file."""
    write_output(file, report_html(case, answer), overwrite=overwrite)


def report_html(case: CaseLike, answer: Answer) -> str:
    results = _results_in(answer)
    if len({result.case for result in results}) > 1:
        raise InputError("a report is of one case, but these claims are on several")
    case = case_as_answered(case, results[0] if results else answer)
    for result in results:
        check_result(result, case)
    run: Run
    if isinstance(answer, Front):
        run, subject, body = answer, front_subject(answer), front_sections(case, answer)
    elif isinstance(answer, Outages):
        run, subject, body = answer, restorations.SUBJECT, outages_sections(case, answer)
    elif isinstance(answer, Survey):
        run, subject, body = answer, survey_subject(answer), survey_sections(case, answer)
    elif isinstance(answer, Result) and not isinstance(answer, Check):
        subject = "a plan evaluated" if answer.method == "evaluate" else f"solved by {answer.method}"
        run, body = answer, result_sections(case, answer)
    else:
        checks = [answer] if isinstance(answer, Check) else answer
        run, subject, body = (
            checks[0],
            "claims checked" if len(checks) > 1 else "a claim checked",
            _checks(case, checks),
        )
    return whole_page(case, run, subject, body)


def _results_in(answer: Answer) -> Sequence[Result]:
    if isinstance(answer, Front):
        return answer.front
    if isinstance(answer, Result | Survey | Outages):
        return [answer] if isinstance(answer, Result) else []
    if isinstance(answer, Sequence) and answer and all(isinstance(each, Check) for each in answer):
        return answer
    raise InputError("a report is of what solve, evaluate, pareto, restore, check or check_claims returns")


def _checks(case: Case, checks: Sequence[Check]) -> Iterator[Html]:
    if len(checks) > 1:
        yield listing_section(claims_listing(checks))
    for check in checks:
        if len(checks) > 1:
            yield tag("h3", check.label)
        yield tag("p", verdict(check), css="bad" if check.findings else "good")
        yield tag("ul", *(tag("li", sentence) for sentence in check.explanation))
    first = checks[0]
    if len(checks) == 1:
        yield tag("h2", "The claimed plan")
        if first.plan and (first.plan.generator_kw or first.plan.capacitors):
            yield markup.table((), plan_facts(case, first))
        yield network_picture(case, first, "The plan of the claim, with its true figures.")
        if first.voltages_pu:
            yield picture(plot_voltages(case, first), "Voltage at each bus under the claimed plan.")
        yield from map(listing_section, result_listings(case, first))
        yield from periods_section(case, first)
    for proof in proofs_of(checks):
        yield tag("h2", "The proof")
        yield markup.table((), proof_facts(case, proof))
        if proof._answer:
            yield network_picture(case, proof, "The optimum." if proof.status == "optimal" else "The best plan found.")
        yield from progress_section(proof)
