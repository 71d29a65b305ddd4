"""report.html: for each case its table, convergence curves, distributions of runtimes and gaps, and tests."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from itertools import count
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter
from numpy.typing import NDArray

from radialopt.reports.case_words import SYNTHETIC
from radialopt.reports.cells import with_unit
from radialopt.reports.markup import Html, figure, notes, page, plot_text, table, tag
from radialopt.reports.plots.canvas import short
from radialopt.reports.rows import Listing
from radialopt.reports.style import DASHES, GREY, MARKERS, PALETTE, figure_bytes, new_figure, paper_style
from radialopt.studies.bench import tables
from radialopt.studies.bench.records import Campaign, Reference, Row
from radialopt.studies.bench.runtimes import Effort, counts_evaluations, curve_of, ecdf, hitting_times
from radialopt.studies.bench.statistics import fitting, gaps_of, grouped

Shown = Callable[[str, Figure, str], Html]  # takes the kind of a figure, the figure and its caption
Runs = Mapping[str, Sequence[Row]]
EFFORTS: tuple[Effort, ...] = ("evaluations", "seconds")
LINEAR_BELOW = 0.1  # percent; the gap axis is logarithmic above, and still shows zero
_READING = "A run that failed or found no feasible plan counts as the worst in gaps, success rates and rank tests."


def report_html(campaign: Campaign, files: dict[str, bytes] | None = None) -> str:
    """Each of its figures is put into `files` too, as a PDF under a name that no other has."""

    def shown(case: str, kind: str, drawing: Figure, caption: str) -> Html:
        html = figure(drawing, caption)
        if files is not None:
            stem = re.sub(r"[^a-z0-9]+", "-", case.lower()).strip("-")[:40] or "case"
            names = (f"{stem}{f'-{number}' * (number > 1)}-{kind}.pdf" for number in count(1))
            drawing.set_layout_engine("none")  # it is laid out by now, which takes most of the time
            files[next(name for name in names if name not in files)] = figure_bytes(drawing, "pdf", is_trimmed=False)
        return html

    body = [tag("p", warning, css="warning bad") for warning in campaign.warnings]
    body += [tag("p", tables.unfinished_words(campaign), css="warning")] * campaign.interrupted
    body += [tag("p", tables.settings_words(campaign)), tag("p", _READING, css="note")]
    body += [tag("p", tables.ESTIMATES, css="warning")] * tables.has_marks(campaign)
    body += notes(filter(None, [*campaign.notes, tables.outdated_words(campaign)]))
    groups = grouped(campaign.runs)
    for reference in campaign.references:
        if reference.case in groups:
            body += _section(campaign, reference, fitting(groups[reference.case]), partial(shown, reference.case))
    body += _over_cases(campaign, [fitting(methods) for methods in groups.values()], partial(shown, "all"))
    for title, header, rows in tables.closing_listings(campaign):
        body += [tag("h2", title), table(header, rows)]
    options = [(label, ", ".join(f"{k} = {v}" for k, v in each.items())) for label, each in campaign.options.items()]
    versions = ", ".join(f"{name} {version}" for name, version in campaign.versions.items())
    facts = [("Seeds", ", ".join(map(str, campaign.seeds))), *options, ("Versions", versions)]
    return page("Benchmark of heuristics", *body, tag("h2", "Settings"), table((), facts))


def _section(campaign: Campaign, reference: Reference, runs: Runs, shown: Shown) -> Iterator[Html]:
    yield tag("h2", tables.case_words(reference))
    if reference.synthetic:
        yield tag("p", SYNTHETIC, css="warning")
    yield from _table(tables.objective_listing(campaign, reference))
    yield from _table(tables.quality_listing(campaign, reference))
    yield from _table(tables.operations_listing(campaign, reference))
    if reference.kind == "bound":
        yield tag("p", "These gaps are to a bound. The gaps to the optimum are no larger.", css="warning")
    yield from _table(tables.effort_listing(campaign, reference))
    yield tag("p", tables.EFFORT, css="note")
    yield from _table(tables.targets_listing(campaign, reference))
    if any(row.gap is not None for rows in runs.values() for row in rows):
        caption = "Best gap so far: the median over seeds, and the band from the lower to the upper quartile."
        yield shown("convergence", _convergence(campaign, reference, runs), caption)
        title = short(tables.case_words(reference), 44)
        yield shown("runtimes", _runtimes(campaign, title, runs), _runtimes_caption(campaign, reference))
        caption = "Final gaps: one mark for each run, over the box of the runs that found a plan."
        yield shown("gaps", _distributions(campaign, reference, runs), caption)
        if reference.front:
            yield shown("fronts", _fronts(campaign, reference, runs), "The front of each method's median run.")
    yield from _table(tables.comparison_listing(campaign, reference))


def _over_cases(campaign: Campaign, cases: Sequence[Runs], shown: Shown) -> Iterator[Html]:
    """Only the methods that fit every case, or the curves would be of different problems."""
    common = [method for method in campaign.methods if all(method in case for case in cases)]
    runs = {method: [row for case in cases for row in case[method]] for method in common if len(cases) > 1}
    if any(row.gap is not None for rows in runs.values() for row in rows):
        yield tag("h2", "All cases")
        yield shown("runtimes", _runtimes(campaign, f"All {len(cases)} cases", runs), _runtimes_caption(campaign))


def _runtimes_caption(campaign: Campaign, reference: Reference | None = None) -> str:
    first, last = (tables.target_words(campaign.targets[at], reference) for at in (0, -1))
    gaps = f"{len(campaign.targets)} gaps from {first} to {last}" if first != last else f"a gap of {last}"
    return f"Runtime distribution (ECDF): the share of all pairs of a run and a target that are reached, for {gaps}."


def _table(listing: Listing) -> Iterator[Html]:
    if listing.rows:
        yield table(listing.header, listing.rows, listing.title)


def _label(rows: Sequence[Row]) -> str:
    """The end of a method's long label, which is where two functions of one file differ."""
    method = rows[0].method
    return plot_text(method if len(method) <= 24 else f"…{method[-23:]}") + "*" * any(r.uses_estimates for r in rows)


def _look(campaign: Campaign, method: str) -> dict[str, Any]:
    """A method looks the same in every picture."""
    at = campaign.methods.index(method)
    return {"color": PALETTE[at % (len(PALETTE) - 1)], "marker": MARKERS[at % len(MARKERS)]}  # yellow is too pale


def _line(campaign: Campaign, method: str) -> dict[str, Any]:
    dashes = DASHES[campaign.methods.index(method) % len(DASHES)]
    return {**_look(campaign, method), "where": "post", "linestyle": dashes, "markevery": [-1]}


def _new_drawing(runs: Runs, height: float) -> Figure:
    """A picture explains its own mark, since it may be copied out of the page."""
    drawing = new_figure(9.0, height)
    if any(row.uses_estimates for rows in runs.values() for row in rows):
        drawing.supxlabel(tables.ESTIMATES, fontsize=8, x=0.01, ha="left")
    return drawing


def _gap_scale(reference: Reference) -> float:
    return 1.0 if tables.is_zero(reference) else 100.0


def _gap_axis(campaign: Campaign, reference: Reference, axes: Axes) -> None:
    axes.set_yscale("symlog", linthresh=LINEAR_BELOW, linscale=0.6)
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    unit = short(reference.unit) if tables.is_zero(reference) else "%"
    axes.set_ylabel(with_unit("Hypervolume missed" if campaign.points else "Gap", unit))
    axes.set_title(
        f"{short(tables.case_words(reference), 44)}, against the {tables.reference_kind(campaign, reference)}"
    )


def _show_zero(panels: Sequence[Axes]) -> None:
    top = max(axes.dataLim.y1 for axes in panels)
    panels[0].set_ylim(-LINEAR_BELOW / 5, max(1.3 * top, LINEAR_BELOW) if np.isfinite(top) else 1)


def _effort_axis(campaign: Campaign, axes: Axes, runs: Runs, effort: Effort) -> tuple[float, float]:
    """A logarithmic axis from the first plan of any run to the end of the last. Returns those two."""
    rows = [row for each in runs.values() for row in each]
    used = [step[0] for row in rows for step in curve_of(row, effort)]
    least, last = (1, campaign.budget) if effort == "evaluations" else (1e-5, max(row.seconds for row in rows))
    first = max(min(used, default=least), least)
    last = max(last, *used, 2 * first)
    axes.set(xscale="log", xlabel=effort.capitalize(), xlim=(0.9 * first, 1.15 * last))
    return first, last


def _gaps_at(curve: Iterable[tuple[float, float]], efforts: NDArray) -> NDArray:
    """Infinite until the run has a feasible plan."""
    used, gaps = np.reshape(list(curve), (-1, 2)).T
    return np.append(np.inf, gaps)[np.searchsorted(used, efforts, side="right")]


@paper_style()
def _convergence(campaign: Campaign, reference: Reference, runs: Runs) -> Figure:
    drawing = _new_drawing(runs, 3.6)
    panels = drawing.subplots(1, 2, sharey=True)
    _gap_axis(campaign, reference, panels[0])
    for axes, effort in zip(panels, EFFORTS, strict=True):
        efforts = np.geomspace(*_effort_axis(campaign, axes, runs, effort), 200)
        for method, rows in runs.items():
            gaps = _gap_scale(reference) * np.array([_gaps_at(curve_of(row, effort), efforts) for row in rows])
            quartiles = [*np.quantile(gaps, [0.25, 0.75], axis=0, method="nearest"), np.median(gaps, axis=0)]
            low, high, median = np.where(np.isfinite(quartiles), quartiles, np.nan)
            line, label = _line(campaign, method), _label(rows) + " (no curve)" * bool(np.isnan(median).all())
            axes.step(efforts, median, label=label, **line)
            axes.fill_between(efforts, low, high, step="post", color=line["color"], alpha=0.13, linewidth=0)
    _show_zero(panels)
    drawing.legend(*panels[1].get_legend_handles_labels(), loc="outside right upper")
    return drawing


@paper_style()
def _runtimes(campaign: Campaign, title: str, runs: Runs) -> Figure:
    drawing = _new_drawing(runs, 3.6)
    panels = drawing.subplots(1, 2, sharey=True)
    panels[0].set(title=title, ylabel="Share of runs and targets reached", ylim=(-0.02, 1.04))
    for axes, effort in zip(panels, EFFORTS, strict=True):
        first, last = _effort_axis(campaign, axes, runs, effort)
        for method, rows in runs.items():
            if effort == "seconds" or counts_evaluations(rows):
                steps = [(first, 0.0), *ecdf(hitting_times(rows, campaign.targets, effort))]
                efforts, shares = np.transpose([*steps, (last, steps[-1][1])])
                axes.step(efforts.clip(first), shares, label=_label(rows), **_line(campaign, method))
    drawing.legend(*panels[1].get_legend_handles_labels(), loc="outside right upper")
    return drawing


@paper_style()
def _distributions(campaign: Campaign, reference: Reference, runs: Runs) -> Figure:
    drawing = _new_drawing(runs, 3.4)
    _gap_axis(campaign, reference, axes := drawing.add_subplot())
    labels = []
    for at, (method, rows) in enumerate(runs.items()):
        gaps = _gap_scale(reference) * gaps_of(rows)
        gaps = gaps[np.isfinite(gaps)]
        labels.append(_label(rows) + f"\n{len(rows) - len(gaps)} without a plan" * (len(gaps) < len(rows)))
        if len(gaps):
            axes.boxplot(gaps, positions=[at], widths=0.55, whis=(0, 100), medianprops={"color": "black"})
            spread = np.linspace(-0.22, 0.22, len(gaps) + 2)[1:-1]
            axes.plot(at + spread, gaps, linestyle="", alpha=0.8, **_look(campaign, method))
    slant: dict[str, Any] = {"rotation": 30, "ha": "right"} if len(runs) > 5 else {}
    axes.set_xticks(range(len(runs)), labels, **slant)
    axes.set_xlim(-0.6, len(runs) - 0.4)
    axes.grid(False, axis="x")
    _show_zero([axes])
    return drawing


@paper_style()
def _fronts(campaign: Campaign, reference: Reference, runs: Runs) -> Figure:
    drawing = _new_drawing(runs, 4.0)
    axes = drawing.add_subplot()
    name = tables.reference_kind(campaign, reference)
    axes.step(*np.transpose(reference.front), where="post", color=GREY, marker=".", label=name)
    for method, rows in runs.items():
        if points := rows[np.argsort(gaps_of(rows), kind="stable")[len(rows) // 2]].front:
            look = {**_look(campaign, method), "markersize": 6 if len(points) < 40 else 3, "fillstyle": "none"}
            axes.plot(*np.transpose(points), linestyle="", label=_label(rows), **look)
    unit = short(reference.unit)
    axes.ticklabel_format(style="plain")
    axes.set(xlabel=with_unit("Capital + losses", unit), ylabel=with_unit("Interruption", unit))
    axes.set_title(short(tables.case_words(reference), 44))
    drawing.legend(loc="outside right upper")
    return drawing
