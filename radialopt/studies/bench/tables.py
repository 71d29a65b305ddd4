"""A campaign as rows of text, for the terminal, the report, LaTeX and runs.csv."""

import csv
import io
from collections import Counter
from collections.abc import Iterator

from radialopt.studies.bench.records import Campaign, Reference, Row, Summary
from radialopt.studies.markup import csv_cell, latex_text
from radialopt.studies.summary import Listing, amount, percent

_FRONT_COLUMNS = ("hypervolume", "igd_plus")
_PLAN_WORDS = {
    "optimum": "proven optimum",
    "bound": "lower bound, no proof",
    "best_known": "best known plan, no proof",
    "infeasible": "proven infeasible",
    "refuted": "best known plan, PROOF REFUTED",
}
_FRONT_WORDS = {
    **_PLAN_WORDS,
    "optimum": "exact front",
    "best_known": "best known front, no proof",
    "refuted": "best known front, PROOF REFUTED",
}


def runs_csv(campaign: Campaign) -> str:
    left_out = ("plan", "front", "curve", *(() if campaign.points else _FRONT_COLUMNS))
    columns = [name for name in Row.model_fields if name not in left_out]
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(columns)
    for row in campaign.runs:
        values = (getattr(row, name) for name in columns)
        writer.writerow(csv_cell(int(value) if isinstance(value, bool) else value) for value in values)
    return text.getvalue()


def refutations(campaign: Campaign) -> Iterator[str]:
    for case, count in Counter(row.case for row in campaign.runs if row.below_bound).items():
        yield (
            f"PROOF REFUTED on {case}: {count} of the runs found a feasible plan below the proven bound. That is a "
            "fault of radialopt, its solver or its cache; please report it. Gaps here are to the best known result."
        )


def settings_words(campaign: Campaign) -> str:
    limit = "" if campaign.time_limit is None else f" and {campaign.time_limit:g} s"
    gap = "the share of the reference's hypervolume that is missed" if campaign.points else "objective / reference - 1"
    return (
        f"Seeds: {len(campaign.seeds)}. Each run may use {campaign.budget:,} evaluations{limit}. "
        f"The gap is {gap}, and success is a gap of at most {100 * campaign.target:g} %."
    )


def unfinished_words(campaign: Campaign) -> str:
    return f"Interrupted after {len(campaign.runs):,} of {campaign.planned:,} runs. Start it again to resume."


def reference_kind(campaign: Campaign, reference: Reference) -> str:
    return (_FRONT_WORDS if campaign.points else _PLAN_WORDS)[reference.kind]


def reference_words(campaign: Campaign, reference: Reference) -> str:
    words = reference_kind(campaign, reference)
    if reference.front:
        return f"{words}, {len(reference.front)} point{'s' * (len(reference.front) > 1)}"
    if reference.value is None:
        return (
            "proof that it is infeasible" if reference.kind == "infeasible" else "solver's search, which found nothing"
        )
    best = f" (best known plan {amount(reference.best_known, reference.unit)})" * (reference.kind == "bound")
    return f"{words}, {amount(reference.value, reference.unit)}{best}"


def case_words(reference: Reference) -> str:
    return reference.case + " (synthetic)" * reference.synthetic


def _figure(value: float | None, form: str) -> str:
    return "" if value is None else format(value, form)


def _quality_cells(summary: Summary, front: bool) -> tuple[str, ...]:
    if summary.unfit:
        return summary.method, "does not fit", *[""] * (6 if front else 4)
    low, high = summary.success_interval or (0, 1)
    return (
        summary.method,
        f"{summary.feasible}/{summary.runs}",
        *(percent(gap) or "no plan" for gap in (summary.best_gap, summary.median_gap, summary.worst_gap)),
        *([_figure(summary.hypervolume, ".4f"), _figure(summary.igd_plus, ".4f")] if front else []),
        f"{100 * summary.successes / summary.runs:.0f} % ({100 * low:.0f}-{100 * high:.0f})",
    )


def _effort_cells(summary: Summary) -> tuple[str, ...]:
    return (
        summary.method,
        _figure(summary.evaluations_to_target, ",.0f"),
        _figure(summary.seconds_to_target, ".3f"),
        _figure(summary.evaluations, ",.0f"),
        _figure(summary.seconds, ".3f"),
    )


def _summaries(campaign: Campaign, reference: Reference) -> list[Summary]:
    return [summary for summary in campaign.summary if summary.case == reference.case]


def quality_listing(campaign: Campaign, reference: Reference) -> Listing:
    front = campaign.points is not None
    indicators = ("Hypervolume", "IGD+") if front else ()
    header = "Method", "Feasible", "Best gap", "Median gap", "Worst gap", *indicators, "Success (95 % CI)"
    rows = [_quality_cells(summary, front) for summary in _summaries(campaign, reference)]
    return Listing(f"{case_words(reference)}, against the {reference_words(campaign, reference)}", header, rows)


def effort_listing(campaign: Campaign, reference: Reference) -> Listing:
    header = "Method", "Evaluations to target", "Seconds to target", "Evaluations", "Seconds"
    rows = [_effort_cells(summary) for summary in _summaries(campaign, reference) if not summary.unfit]
    return Listing("Median effort; to the target, of the runs that reached it", header, rows)


def comparison_listing(campaign: Campaign, reference: Reference) -> Listing:
    rows: list[tuple[str, ...]] = [
        (
            each.first,
            each.second,
            percent(each.first_wins),
            f"{each.p_value:.2g}",
            f"{each.adjusted_p_value:.2g}",
            each.better or "no difference shown",
        )
        for each in campaign.comparisons
        if each.case == reference.case
    ]
    header = "First", "Second", "First wins", "p", "p (Holm)", "Better"
    return Listing("Mann-Whitney tests of the gaps, at 5 % after Holm's correction", header, rows)


def closing_listings(campaign: Campaign) -> Iterator[Listing]:
    """The ranking over all cases, and the runs that have something to explain."""
    if ranking := campaign.ranking:
        ranks = sorted(ranking.mean_ranks.items(), key=lambda pair: pair[1])
        title = f"Mean rank over the cases, by median gap (Friedman's test: p = {ranking.p_value:.2g})"
        yield Listing(title, ("Method", "Mean rank"), [(method, f"{mean:.2f}") for method, mean in ranks])
    notes = Counter((row.case, row.method, row.status, row.error or row.message) for row in campaign.runs)
    rows = [(*note[:3], str(count), note[3]) for note, count in notes.items() if note[3]]
    if rows:
        yield Listing("Errors and notes", ("Case", "Method", "Status", "Runs", "Message"), list(rows))


def latex_table(campaign: Campaign) -> str:
    """The tables of quality as one, with the evaluations to target. It needs no package."""

    def line(*cells: str) -> str:
        return " & ".join(latex_text(cell).replace(r" \%", r"\,\%") for cell in cells) + r" \\"

    header = *quality_listing(campaign, campaign.references[0]).header, "Evals to target"
    caption = " ".join([settings_words(campaign), *[unfinished_words(campaign)] * campaign.interrupted])
    lines = [r"\begin{table*}", r"\centering\footnotesize", rf"\caption{{{latex_text(caption)}}}"]
    lines += [rf"\begin{{tabular}}{{l{'r' * (len(header) - 1)}}}", r"\hline", line(*header), r"\hline"]
    for reference in campaign.references:
        title, _, rows = quality_listing(campaign, reference)
        lines.append(rf"\multicolumn{{{len(header)}}}{{l}}{{\emph{{{latex_text(title)}}}}} \\")
        for cells, summary in zip(rows, _summaries(campaign, reference), strict=True):
            lines.append(line(*cells, _effort_cells(summary)[1]))
        lines.append(r"\hline")
    return "\n".join([*lines, r"\end{tabular}", r"\end{table*}", ""])
