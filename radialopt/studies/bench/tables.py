"""A campaign as rows of text, for the terminal, the report, LaTeX and runs.csv."""

import math
from collections import Counter
from collections.abc import Iterator
from statistics import median

from radialopt.heuristics.registry import ending_words
from radialopt.reports.case_words import overrides_in_words
from radialopt.reports.cells import amount, percent, with_unit
from radialopt.reports.markup import csv_text, latex_text
from radialopt.reports.rows import Listing
from radialopt.studies.bench.records import Campaign, Comparison, Reference, Row, Summary
from radialopt.studies.bench.runtimes import TARGETS_IN_A_DECADE

ESTIMATES = (
    "* Also searches on estimates, which cost no evaluations. "
    "The same budget is not the same effort for it: compare the seconds."
)
EFFORT = (
    "ERT, the expected running time, is what all runs used until they reached the target or ended, over the number "
    "that reached it. The rest are medians; to the target, of only the runs that reached it."
)
_TESTS = {"mann-whitney": "Mann-Whitney", "sign": "sign", None: ""}
_PLAN_COLUMN = r"p{0.7\textwidth}"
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
    left_out = ("plan", "front", "curve", "timed_curve", "trace", *(() if campaign.points else _FRONT_COLUMNS))
    left_out += () if any(row.operations is not None for row in campaign.runs) else ("operations",)
    columns = [name for name in Row.model_fields if name not in left_out]
    rows = ([getattr(row, name) for name in columns] for row in campaign.runs)
    return csv_text(columns, ([int(each) if isinstance(each, bool) else each for each in row] for row in rows), "\r\n")


def refutations(campaign: Campaign) -> Iterator[str]:
    for case, count in Counter(row.case for row in campaign.runs if row.below_bound).items():
        yield (
            f"PROOF REFUTED on {case}: {count} of the runs found a feasible plan below the proven bound. That is a "
            "fault of radialopt, its solver or its cache; please report it. Gaps here are to the best known result."
        )


def is_zero(reference: Reference) -> bool:
    """Gaps to it are then differences, in its unit."""
    return reference.value == 0


def _has_operations(reference: Reference) -> bool:
    return reference.operations is not None


def target_words(target: float, reference: Reference | None = None) -> str:
    return f"{target:g} {reference.unit}".strip() if reference and is_zero(reference) else f"{100 * target:g} %"


def _success_words(campaign: Campaign) -> str:
    of_zero = f", or {campaign.target:g} from a reference of 0" * any(map(is_zero, campaign.references))
    return target_words(campaign.target) + of_zero


def _gap_cell(gap: float | None, reference: Reference) -> str:
    if gap is None:
        return "no plan"
    return amount(gap, reference.unit) if is_zero(reference) else percent(gap)


def settings_words(campaign: Campaign) -> str:
    limit = "" if campaign.time_limit is None else f" and {campaign.time_limit:g} s"
    gap = "the share of the reference's hypervolume that is missed" if campaign.points else "objective / reference - 1"
    if any(each.expression for each in campaign.references):
        gap = "the share of the reference by which the objective is worse, or the difference from a reference of 0"
    problems = "".join(f" The problem: {each.problem}." for each in campaign.references if each.problem)
    problems += f" Overrides: {overrides_in_words(campaign.overrides)}." * bool(overrides_in_words(campaign.overrides))
    whole = "An evaluation is one plan over all periods. " * any(each.periods for each in campaign.references)
    only = " Gaps, success and tests are of the unserved load alone." * any(map(_has_operations, campaign.references))
    return (
        f"Seeds: {len(campaign.seeds)}. Each run may use {campaign.budget:,} evaluations{limit}. {whole}"
        f"The gap is {gap}, and success is a gap of at most {_success_words(campaign)}.{only}{problems}"
    )


def unfinished_words(campaign: Campaign) -> str:
    return f"Interrupted after {len(campaign.runs):,} of {campaign.planned:,} runs. Add --resume to go on."


def outdated_words(campaign: Campaign) -> str:
    """Empty unless that has cost any runs."""
    words = f"The folder holds {campaign.outdated:,} runs from another version of radialopt, which are not used."
    return words * bool(campaign.outdated and campaign.resumed < campaign.planned)


def earlier_words(campaign: Campaign) -> str:
    if not campaign.earlier:
        return ""
    words = f"The folder's earlier results are kept in {campaign.earlier}."
    if campaign.repeated:
        words += f" {campaign.repeated:,} saved runs of your own methods were not used, since what those read may have"
        words += " changed; --resume uses such runs."
    return words


def mark(campaign: Campaign, method: str, case: str | None = None) -> str:
    """The sign that `ESTIMATES` explains, for a method on one case or on any."""
    own = (each for each in campaign.summary if each.method == method and case in (None, each.case))
    return "*" * any(each.uses_estimates for each in own)


def has_marks(campaign: Campaign) -> bool:
    return any(summary.uses_estimates for summary in campaign.summary)


def _name(summary: Summary) -> str:
    return summary.method + "*" * summary.uses_estimates


def reference_kind(campaign: Campaign, reference: Reference) -> str:
    words = (_FRONT_WORDS if campaign.points else _PLAN_WORDS)[reference.kind]
    return words.replace("lower", "upper") if reference.sense == "maximize" else words


def reference_words(campaign: Campaign, reference: Reference) -> str:
    words = reference_kind(campaign, reference)
    if reference.front:
        return f"{words}, {len(reference.front)} point{'s' * (len(reference.front) > 1)}"
    if reference.value is None:
        return (
            "proof that it is infeasible" if reference.kind == "infeasible" else "solver's search, which found nothing"
        )
    finer = 2 * bool(reference.expression and abs(reference.value) < 10)
    best = f" (best known plan {amount(reference.best_known, reference.unit, finer)})" * (reference.kind == "bound")
    return f"{words}, {amount(reference.value, reference.unit, finer)}{best}"


def case_words(reference: Reference) -> str:
    return reference.case + " (synthetic)" * reference.synthetic


def _figure(value: float | None, form: str) -> str:
    return "" if value is None else format(value, form)


def _quality_cells(summary: Summary, reference: Reference, front: bool) -> tuple[str, ...]:
    if summary.unfit:
        return _name(summary), "does not fit", *[""] * (6 if front else 4)
    low, high = summary.success_interval or (0, 1)
    return (
        _name(summary),
        f"{summary.feasible}/{summary.runs}",
        *(_gap_cell(gap, reference) for gap in (summary.best_gap, summary.median_gap, summary.worst_gap)),
        *([_figure(summary.hypervolume, ".4f"), _figure(summary.igd_plus, ".4f")] if front else []),
        f"{100 * summary.successes / summary.runs:.0f} %" + f" ({100 * low:.0f}-{100 * high:.0f})" * (low < high),
    )


def _effort_cells(summary: Summary) -> tuple[str, ...]:
    endings = {"budget": summary.ended_on_budget, "time": summary.ended_on_time_limit}
    return (
        _name(summary),
        _figure(summary.ert_evaluations, ",.0f") if summary.successes else "inf",
        _figure(summary.ert_seconds, ".3f") if summary.successes else "inf",
        _figure(summary.evaluations_to_target, ",.0f"),
        _figure(summary.seconds_to_target, ".3f"),
        _figure(summary.evaluations, ",.0f"),
        _figure(summary.seconds, ".3f"),
        ", ".join(f"{limit} {count}/{summary.runs}" for limit, count in endings.items() if count),
    )


def _summaries(campaign: Campaign, reference: Reference) -> list[Summary]:
    return [summary for summary in campaign.summary if summary.case == reference.case]


def objective_listing(campaign: Campaign, reference: Reference) -> Listing:
    """The table that papers print. It is over the runs that found a plan, and a front has none."""
    summaries = [each for each in _summaries(campaign, reference) if not (each.unfit or campaign.points)]
    size = max((abs(each.best_objective or 0.0) for each in summaries), default=0.0) or 1.0
    form = f"z,.{min(max(5 - math.floor(math.log10(size)), 2), 12)}f"  # six digits, with the points under each other
    rows: list[tuple[str, ...]] = [
        (
            _name(each),
            f"{each.feasible}/{each.runs}",
            *(_figure(getattr(each, f"{name}_objective"), form) for name in ("best", "mean", "worst", "std")),
            each.best_plan_words,
        )
        for each in summaries
    ]
    quantity = with_unit(
        reference.expression or ("loss" if reference.unit in ("kW", "kWh") else "cost"), reference.unit
    )
    title = f"{case_words(reference)}: the {'least' if reference.sense == 'minimize' else 'greatest'} {quantity}"
    return Listing(title, ("Method", "Feasible", "Best", "Mean", "Worst", "Std. dev.", "Best plan"), rows)


def quality_listing(campaign: Campaign, reference: Reference) -> Listing:
    front = campaign.points is not None
    indicators = ("Hypervolume", "IGD+") if front else ()
    header = "Method", "Feasible", "Best gap", "Median gap", "Worst gap", *indicators, "Success (95 % CI)"
    rows = [_quality_cells(summary, reference, front) for summary in _summaries(campaign, reference)]
    return Listing(f"{case_words(reference)}, against the {reference_words(campaign, reference)}", header, rows)


def operations_listing(campaign: Campaign, reference: Reference) -> Listing:
    """For a restoration, where runs with no gap can still differ. It has no rows for another problem."""
    rows: list[tuple[str, ...]] = []
    for each in _summaries(campaign, reference) if _has_operations(reference) else ():
        own = (row for row in campaign.runs if (row.case, row.method) == (each.case, each.method) and row.success)
        counts = [row.operations for row in own if row.operations is not None]
        figures = (f"{pick(counts):g}" if counts else "" for pick in (min, median, max))
        matched = sum(count <= (reference.operations or 0) for count in counts)
        rows += [(_name(each), f"{len(counts)}/{each.runs}", *figures, f"{matched}/{each.runs}")] * (not each.unfit)
    standing = "the proven fewest" if reference.kind == "optimum" else "the fewest known"
    title = f"Operations of the runs that serve as much, against {standing}, {reference.operations}"
    return Listing(title, ("Method", "Serve as much", "Fewest", "Median", "Most", "With as few"), rows)


def effort_listing(campaign: Campaign, reference: Reference) -> Listing:
    header = "Method", "ERT", "ERT (s)", "To target", "To target (s)", "Used", "Used (s)", "Ended on"
    rows = [_effort_cells(summary) for summary in _summaries(campaign, reference) if not summary.unfit]
    return Listing("Effort in evaluations and in seconds", header, rows)


def targets_listing(campaign: Campaign, reference: Reference) -> Listing:
    """The ERT for each power of ten, and for the campaign's own target."""
    last = len(campaign.targets) - 1
    shown = [*range(TARGETS_IN_A_DECADE, last, TARGETS_IN_A_DECADE), last]

    def cell(successes: int, evaluations: float | None, seconds: float | None) -> str:
        efforts = filter(None, [_figure(evaluations, ",.0f"), f"{_figure(seconds, '.3f')} s"])
        return f"{'; '.join(efforts)} ({successes})" if successes else "inf (0)"

    rows: list[tuple[str, ...]] = [
        (
            each.method + mark(campaign, each.method, each.case),
            *(cell(each.successes[at], each.ert_evaluations[at], each.ert_seconds[at]) for at in shown),
        )
        for each in campaign.runtimes
        if each.case == reference.case
    ]
    header = "Method", *(f"Gap {target_words(campaign.targets[at], reference)}" for at in shown)
    return Listing("ERT for each target: evaluations; seconds (runs that reached it)", header, rows)


def comparison_listing(campaign: Campaign, reference: Reference) -> Listing:
    names = {summary.method: _name(summary) for summary in _summaries(campaign, reference)}

    def verdict(each: Comparison) -> str:
        if each.test is None:
            return "no test: each has one result"
        if each.better is None:
            return "no difference shown"
        return names[each.better] + ", at unequal effort" * each.uses_estimates

    rows: list[tuple[str, ...]] = [
        (
            names[each.first],
            names[each.second],
            percent(each.first_wins),
            _TESTS[each.test],
            _figure(each.p_value, ".2g"),
            _figure(each.adjusted_p_value, ".2g"),
            verdict(each),
        )
        for each in campaign.comparisons
        if each.case == reference.case
    ]
    header = "First", "Second", "First wins", "Test", "p", "p (Holm)", "Better"
    return Listing("Tests of the gaps, at 5 % after Holm's correction", header, rows)


def closing_listings(campaign: Campaign) -> Iterator[Listing]:
    """The ranking over all cases, and the runs that have something to explain."""
    if ranking := campaign.ranking:
        ranks = sorted(ranking.mean_ranks.items(), key=lambda pair: pair[1])
        title = f"Mean rank over the cases, by median gap (Friedman's test: p = {ranking.p_value:.2g})"
        cells = [(method + mark(campaign, method), f"{mean:.2f}") for method, mean in ranks]
        yield Listing(title, ("Method", "Mean rank"), list(cells))
    notes = Counter(
        (row.case, row.method + "*" * row.uses_estimates, row.status, row.error or row.message)
        for row in campaign.runs
        # The table of effort says as much.
        if row.error or row.message != ending_words(row.ended_on, campaign.budget, campaign.time_limit, True)
    )
    rows = [(*note[:3], str(count), note[3]) for note, count in notes.items() if note[3]]
    if rows:
        yield Listing("Errors and notes", ("Case", "Method", "Status", "Runs", "Message"), list(rows))


def latex_table(campaign: Campaign) -> str:
    """Tables of the objective, the best plans, the gaps and the effort, each for all cases. They need no package."""
    settings = " ".join([settings_words(campaign), *[unfinished_words(campaign)] * campaign.interrupted])
    quality = [quality_listing(campaign, reference) for reference in campaign.references]
    effort = [effort_listing(campaign, each)._replace(title=case_words(each)) for each in campaign.references]
    groups = "".join(rf" & \multicolumn{{2}}{{c}}{{{name}}}" for name in ("ERT", "To target", "Used")) + r" & \\"
    units = _latex_line("Method", *("Evals", "Seconds") * 3, "Ended on")
    footnote = f" {ESTIMATES}" * has_marks(campaign)
    # The second table may be printed without the first.
    caption = f"Effort in evaluations and in seconds, to a target gap of {_success_words(campaign)}. {EFFORT}"
    counts = [
        listing._replace(title=f"{case_words(each)}. {listing.title}")
        for each in campaign.references
        if (listing := operations_listing(campaign, each)).rows
    ]
    return "\n".join(
        [
            *_latex_of_objective(campaign, footnote),
            *_latex_float(settings + footnote, [_latex_line(*quality[0].header)], quality),
            *(_latex_float(f"Operations.{footnote}", [_latex_line(*counts[0].header)], counts) if counts else ()),
            *_latex_float(caption + footnote, [groups, units], effort),
        ]
    )


def _latex_of_objective(campaign: Campaign, footnote: str) -> Iterator[str]:
    """The plans have a table of their own, since beside the figures they would pass the width of a page."""
    if not (
        listings := [listing for each in campaign.references if (listing := objective_listing(campaign, each)).rows]
    ):
        return
    figures = [Listing(title, header[:-1], [row[:-1] for row in rows]) for title, header, rows in listings]
    plans = [
        Listing(title, ("Method", "Best plan"), [(row[0], row[-1]) for row in rows]) for title, _, rows in listings
    ]
    caption = f"The objective, over those of {len(campaign.seeds):,} runs that found a plan within the limits."
    yield from _latex_float(caption + footnote, [_latex_line(*figures[0].header)], figures)
    yield from _latex_float(f"Each method's best plan.{footnote}", [_latex_line(*plans[0].header)], plans, _PLAN_COLUMN)


def _latex_line(*cells: str) -> str:
    return " & ".join(latex_text(cell).replace(r" \%", r"\,\%") for cell in cells) + r" \\"


def _latex_float(caption: str, head: list[str], listings: list[Listing], last: str = "r") -> list[str]:
    columns = len(listings[0].header)
    lines = [r"\begin{table*}", r"\centering\footnotesize\setlength{\tabcolsep}{4pt}"]
    lines += [rf"\caption{{{latex_text(caption)}}}", rf"\begin{{tabular}}{{l{'r' * (columns - 2)}{last}}}"]
    lines += [r"\hline", *head, r"\hline"]
    for title, _, rows in listings:
        lines.append(rf"\multicolumn{{{columns}}}{{l}}{{\emph{{{latex_text(title)}}}}} \\")
        lines += [*(_latex_line(*cells) for cells in rows), r"\hline"]
    return [*lines, r"\end{tabular}", r"\end{table*}", ""]
