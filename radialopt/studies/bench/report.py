"""report.html: for each case its table, convergence curves, gap distributions and rank tests."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter
from numpy.typing import NDArray

from radialopt.studies.bench import tables
from radialopt.studies.bench.records import Campaign, Reference, Row
from radialopt.studies.bench.statistics import fitting, gaps_of, grouped
from radialopt.studies.markup import Html, figure, page, plot_text, table, tag
from radialopt.studies.plots.canvas import short
from radialopt.studies.style import DASHES, GREY, MARKERS, PALETTE, new_figure, paper_style
from radialopt.studies.summary import SYNTHETIC, Listing, with_unit

Runs = Mapping[str, Sequence[Row]]
LINEAR_BELOW = 0.1  # percent; the gap axis is logarithmic above, and still shows zero
_READING = "A run that failed or found no feasible plan counts as the worst in gaps, success rates and rank tests."


def report_html(campaign: Campaign) -> str:
    body = [tag("p", warning, css="warning bad") for warning in campaign.warnings]
    body += [tag("p", tables.unfinished_words(campaign), css="warning")] * campaign.interrupted
    body += [tag("p", tables.settings_words(campaign)), tag("p", _READING, css="note")]
    groups = grouped(campaign.runs)
    for reference in campaign.references:
        if reference.case in groups:
            body += _section(campaign, reference, fitting(groups[reference.case]))
    for title, header, rows in tables.closing_listings(campaign):
        body += [tag("h2", title), table(header, rows)]
    options = [(label, ", ".join(f"{k} = {v}" for k, v in each.items())) for label, each in campaign.options.items()]
    versions = ", ".join(f"{name} {version}" for name, version in campaign.versions.items())
    facts = [("Seeds", ", ".join(map(str, campaign.seeds))), *options, ("Versions", versions)]
    return page("Benchmark of heuristics", *body, tag("h2", "Settings"), table((), facts))


def _section(campaign: Campaign, reference: Reference, runs: Runs) -> Iterator[Html]:
    yield tag("h2", tables.case_words(reference))
    if reference.synthetic:
        yield tag("p", SYNTHETIC, css="warning")
    yield from _table(tables.quality_listing(campaign, reference))
    if reference.kind == "bound":
        yield tag("p", "These gaps are to a lower bound. The gaps to the optimum are no larger.", css="warning")
    yield from _table(tables.effort_listing(campaign, reference))
    if any(row.gap is not None for rows in runs.values() for row in rows):
        caption = "Best gap so far: the median over seeds, and the band from the lower to the upper quartile."
        yield figure(_convergence(campaign, reference, runs), caption)
        caption = "Final gaps: one mark for each run, over the box of the runs that found a plan."
        yield figure(_distributions(campaign, reference, runs), caption)
        if reference.front:
            yield figure(_fronts(campaign, reference, runs), "The front of each method's median run.")
    yield from _table(tables.comparison_listing(campaign, reference))


def _table(listing: Listing) -> Iterator[Html]:
    if listing.rows:
        yield table(listing.header, listing.rows, listing.title)


def _label(method: str) -> str:
    """The end of a long label, which is where two functions of one file differ."""
    return plot_text(method if len(method) <= 24 else f"…{method[-23:]}")


def _look(campaign: Campaign, method: str) -> dict[str, Any]:
    """A method looks the same in every picture."""
    at = campaign.methods.index(method)
    return {"color": PALETTE[at % (len(PALETTE) - 1)], "marker": MARKERS[at % len(MARKERS)]}  # yellow is too pale


def _gap_axes(campaign: Campaign, reference: Reference) -> tuple[Figure, Axes]:
    drawing = new_figure(9.0, 3.4)
    axes = drawing.add_subplot()
    axes.set_yscale("symlog", linthresh=LINEAR_BELOW, linscale=0.6)
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.set_ylabel("Hypervolume missed (%)" if campaign.points else "Gap (%)")
    axes.set_title(
        f"{short(tables.case_words(reference), 44)}, against the {tables.reference_kind(campaign, reference)}"
    )
    return drawing, axes


def _show_zero(axes: Axes) -> None:
    axes.set_ylim(-LINEAR_BELOW / 5, max(1.3 * axes.dataLim.y1, LINEAR_BELOW) if np.isfinite(axes.dataLim.y1) else 1)


def _gaps_at(row: Row, evaluations: NDArray) -> NDArray:
    """Infinite until the run has a feasible plan."""
    used, gaps = [step[0] for step in row.curve], [np.inf, *(step[1] for step in row.curve)]
    return np.take(gaps, np.searchsorted(used, evaluations, side="right"))


@paper_style()
def _convergence(campaign: Campaign, reference: Reference, runs: Runs) -> Figure:
    drawing, axes = _gap_axes(campaign, reference)
    evaluations = np.unique(np.geomspace(1, max(campaign.budget, 2), 200).round())
    for method, rows in runs.items():
        gaps = 100 * np.array([_gaps_at(row, evaluations) for row in rows])
        quartiles = [*np.quantile(gaps, [0.25, 0.75], axis=0, method="nearest"), np.median(gaps, axis=0)]
        low, high, median = np.where(np.isfinite(quartiles), quartiles, np.nan)
        look, dashes = _look(campaign, method), DASHES[campaign.methods.index(method) % len(DASHES)]
        label = _label(method) + " (no curve)" * bool(np.isnan(median).all())
        axes.step(evaluations, median, where="post", linestyle=dashes, markevery=[-1], label=label, **look)
        axes.fill_between(evaluations, low, high, step="post", color=look["color"], alpha=0.13, linewidth=0)
    first = min((row.curve[0][0] for rows in runs.values() for row in rows if row.curve), default=1)
    axes.set_xlim(0.9 * max(first, 1), 1.15 * evaluations[-1])
    axes.set(xscale="log", xlabel="Evaluations")
    _show_zero(axes)
    drawing.legend(loc="outside right upper")
    return drawing


@paper_style()
def _distributions(campaign: Campaign, reference: Reference, runs: Runs) -> Figure:
    drawing, axes = _gap_axes(campaign, reference)
    labels = []
    for at, (method, rows) in enumerate(runs.items()):
        gaps = 100 * gaps_of(rows)
        gaps = gaps[np.isfinite(gaps)]
        labels.append(_label(method) + f"\n{len(rows) - len(gaps)} without a plan" * (len(gaps) < len(rows)))
        if len(gaps):
            axes.boxplot(gaps, positions=[at], widths=0.55, whis=(0, 100), medianprops={"color": "black"})
            spread = np.linspace(-0.22, 0.22, len(gaps) + 2)[1:-1]
            axes.plot(at + spread, gaps, linestyle="", alpha=0.8, **_look(campaign, method))
    slant: dict[str, Any] = {"rotation": 30, "ha": "right"} if len(runs) > 5 else {}
    axes.set_xticks(range(len(runs)), labels, **slant)
    axes.set_xlim(-0.6, len(runs) - 0.4)
    axes.grid(False, axis="x")
    _show_zero(axes)
    return drawing


@paper_style()
def _fronts(campaign: Campaign, reference: Reference, runs: Runs) -> Figure:
    drawing = new_figure(9.0, 4.0)
    axes = drawing.add_subplot()
    name = tables.reference_kind(campaign, reference)
    axes.step(*np.transpose(reference.front), where="post", color=GREY, marker=".", label=name)
    for method, rows in runs.items():
        if points := rows[np.argsort(gaps_of(rows), kind="stable")[len(rows) // 2]].front:
            look = {**_look(campaign, method), "markersize": 6 if len(points) < 40 else 3, "fillstyle": "none"}
            axes.plot(*np.transpose(points), linestyle="", label=_label(method), **look)
    unit = short(reference.unit)
    axes.ticklabel_format(style="plain")
    axes.set(xlabel=with_unit("Capital + losses", unit), ylabel=with_unit("Interruption", unit))
    axes.set_title(short(tables.case_words(reference), 44))
    drawing.legend(loc="outside right upper")
    return drawing
