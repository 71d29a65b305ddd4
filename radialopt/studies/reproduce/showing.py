"""A reproduction as tables, a picture and a report. The terminal and the report show the same rows."""

from collections import Counter
from collections.abc import Iterator
from itertools import groupby
from typing import TYPE_CHECKING, Any

from radialopt.cases.errors import InputError
from radialopt.reports import markup
from radialopt.reports.case_words import SYNTHETIC
from radialopt.reports.cells import number
from radialopt.reports.markup import tag
from radialopt.reports.method_details import column_heading
from radialopt.reports.rows import Listing
from radialopt.studies.reproduce.records import PaperReport, PrintedResult, Reproduction

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def tally(report: PaperReport) -> str:
    counts = Counter(result.verdict for result in report.results)
    return "Verdicts: " + (", ".join(f"{count} {verdict}" for verdict, count in counts.most_common()) or "none yet")


def listings(report: PaperReport) -> Iterator[Listing]:
    if all(result.verdict == "data unavailable" for result in report.results):
        rows: list[tuple[str, ...]] = [(each.table, each.item, each.printed, each.verdict) for each in report.results]
        yield Listing("What the paper prints", ("Table", "Result", "Printed", "Verdict"), rows)
    else:
        header = ("Table", "Result", "Printed", "Ours", "Optimum", "Verdict", "Note")
        rows = [
            (each.table, each.item, each.printed, _cell(each.ours), _optimum(each), each.verdict, each.note)
            for each in report.results
        ]
        yield Listing("Printed against ours", header, rows)
    if report.not_judged:
        rows = [(each.table, each.item, each.reason) for each in report.not_judged]
        yield Listing("Printed, but given no verdict", ("Table", "What it holds", "Why"), rows)
    for experiment in report.experiments:
        keys = list(dict.fromkeys(key for row in experiment.rows for key in row))
        rows = [tuple(_cell(row.get(key), key) for key in keys) for row in experiment.rows]
        if rows:
            yield Listing(experiment.title, tuple(map(column_heading, keys)), rows)


def fronts_figure(reproduction: Reproduction) -> "Figure":
    """A panel for each case that has fronts."""
    from radialopt.reports.plots import plot_front
    from radialopt.reports.style import new_figure, paper_style

    fronts = [front for report in reproduction.papers for front in report.fronts]
    panels = [list(of_one_case) for _, of_one_case in groupby(fronts, key=lambda front: front.case)]
    if not panels:
        raise InputError("there are no fronts to draw yet")
    with paper_style():
        figure = new_figure(7.5, 4.0 * len(panels))
        for ax, panel in zip(figure.subplots(len(panels), squeeze=False).flat, panels, strict=True):
            plot_front(panel[-1], *panel[:-1], ax=ax)
    return figure


def report_page(reproduction: Reproduction) -> str:
    body = [tag("p", "Interrupted: these findings are incomplete.", css="warning")] * reproduction.interrupted
    for report in reproduction.papers:
        body += [tag("h2", report.citation), *[tag("p", SYNTHETIC, css="warning")] * report.synthetic]
        body += [tag("p", tally(report)), tag("ul", *(tag("li", note) for note in report.notes))]
        body += [markup.table(header, rows, title) for title, header, rows in listings(report)]
        if report.fronts:
            body.append(markup.figure(fronts_figure(reproduction), "The fronts. A filled point is proven."))
    return markup.page(f"Reproduction: {', '.join(report.paper for report in reproduction.papers)}", *body)


def _optimum(result: PrintedResult) -> str:
    if result.optimum is None and result.lower_bound is not None:
        return f"≥ {number(result.lower_bound)}"
    return number(result.optimum)


def _cell(value: Any, key: str = "") -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        if key == "p":
            return f"{value:.2g}"
        return f"{value:.2f}" if key.endswith("_percent") or key == "seconds" else number(value)
    return "" if value is None else f"{value:,}" if isinstance(value, int) else value
