"""What one generator achieves at each bus: on the network, and as bars."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, LogNorm, Normalize

from radialopt.cases.errors import InputError, some
from radialopt.formats.loading import CaseLike
from radialopt.reports.markup import plot_text
from radialopt.reports.objective_words import objective_label
from radialopt.reports.plots.canvas import axes_or_new, heading, short
from radialopt.reports.plots.curves import Thousands, finish_axes
from radialopt.reports.plots.labels import Labeller
from radialopt.reports.plots.layout import branch_ends, bus_positions
from radialopt.reports.plots.network import (
    INK,
    MOST_LABELLED_BUSES,
    Stroke,
    branch_paths,
    draw_branches,
    frame_points,
    network_size,
)
from radialopt.reports.style import BLACK, GREY, PALETTE, paper_style
from radialopt.reports.surveys import is_hosting, survey_subject
from radialopt.validation.evaluation import case_as_answered
from radialopt.validation.result import Survey

_COLOURS = ListedColormap(colormaps["YlOrRd_r"](np.linspace(0.08, 0.95, 256)))  # the worst buses are dark
_MOST_TICKS = 35


def _quantity(survey: Survey) -> str:
    return "Hosting capacity (kW)" if is_hosting(survey) else plot_text(objective_label(survey))


def _is_wide(survey: Survey) -> bool:
    """Beside a source, a bus may take a hundred times what the others do."""
    values = [site.objective for site in survey.sites if site.objective is not None]
    return bool(values) and 0 < 10 * min(values) < max(values)


@paper_style()
def plot_survey(case: CaseLike, survey: Survey, *, ax: Axes | None = None) -> Axes:
    """Draw the present network, with each bus coloured by what `solve(..., each=True)` found for it."""
    if not isinstance(survey, Survey):
        raise InputError(f"give a Survey, as from solve with each=True, not a {type(survey).__name__}")
    case = case_as_answered(case, survey)
    found = {site.bus: site.objective for site in survey.sites}
    if unknown := found.keys() - {bus.id for bus in case.buses}:
        raise InputError(f"this survey is not of {case.name}, which has no bus {some(sorted(unknown))}")
    ax = axes_or_new(ax, *network_size(case))
    closed = np.array([branch.closed is not False for branch in case.branches], bool)
    points = bus_positions(case, closed)
    scale, diameter = frame_points(ax, points)
    paths = branch_paths(points, branch_ends(case))
    for members, colour, is_open in ((closed, INK, False), (~closed, GREY, True)):
        draw_branches(ax, Stroke("", np.flatnonzero(members).tolist(), colour, 1.0, is_open), paths, 0.6)
    values = np.array([found.get(bus.id) for bus in case.buses], float)
    fills, is_known = np.ones((len(values), 4)), np.isfinite(values)
    if is_known.any():
        shades = _COLOURS if survey.sense == "maximize" else _COLOURS.reversed()
        colours = ScalarMappable(
            (LogNorm if _is_wide(survey) else Normalize)(values[is_known].min(), values[is_known].max()), shades
        )
        ax.figure.colorbar(colours, cax=ax.inset_axes((1.02, 0.15, 0.018, 0.7)), label=_quantity(survey))
        fills[is_known] = colours.to_rgba(values[is_known])
    is_source = np.array([bus.is_source for bus in case.buses])
    for members, marker in ((is_source, "s"), (~is_source, "o")):
        x, y = points[members].T
        ax.scatter(x, y, diameter**2, fills[members], marker=marker, edgecolors=BLACK, linewidths=0.5, zorder=4)
    if len(points) <= MOST_LABELLED_BUSES:
        Labeller(ax, points, paths, scale, diameter).buses([bus.id for bus in case.buses], fills)
    ax.set_title(heading(survey, survey_subject(survey)))
    return ax


@paper_style()
def plot_survey_bars(survey: Survey, *, ax: Axes) -> Axes:
    """Coloured by the kind of limit that holds each generator. A bar that is not proven is hollow."""
    sites = survey.sites
    kinds = [site.limit.partition(", at")[0].partition(" of branch")[0] or "no limit" for site in sites]
    for at, kind in enumerate(dict.fromkeys(kind for kind, site in zip(kinds, sites, strict=True) if site.plan)):
        members = [index for index, site in enumerate(sites) if site.plan and kinds[index] == kind]
        colour = PALETTE[at % len(PALETTE)]
        fills = [colour if sites[index].status == "optimal" else "none" for index in members]
        heights = [sites[index].objective or 0.0 for index in members]
        ax.bar(members, heights, color=fills, edgecolor=colour, label=f"held by {plot_text(kind)}")
    ticks, longest = range(0, len(sites), -(-len(sites) // _MOST_TICKS)), max(len(site.bus) for site in sites)
    ax.set_xticks(ticks, [short(sites[tick].bus) for tick in ticks], rotation=90 * (longest > 2), fontsize=8)
    ax.set_xlabel("Bus" + "; a hollow bar is not proven" * any(site.status == "feasible" for site in sites))
    ax.margins(x=0.01)
    ax.grid(False, axis="x")
    ax.set_yscale("log" if _is_wide(survey) else "linear")
    ax.yaxis.set_major_formatter(Thousands())
    return finish_axes(ax, "", _quantity(survey))
