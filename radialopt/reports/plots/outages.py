"""The network, with each branch coloured by the load that its outage leaves unserved."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, PowerNorm
from matplotlib.lines import Line2D

from radialopt.cases.errors import InputError, some
from radialopt.formats.loading import CaseLike
from radialopt.reports.plots.canvas import axes_or_new, heading
from radialopt.reports.plots.labels import Labeller
from radialopt.reports.plots.layout import branch_ends, bus_positions
from radialopt.reports.plots.network import INK, Stroke, branch_paths, draw_branches, frame_points, network_size
from radialopt.reports.restorations import failed_branch
from radialopt.reports.style import BLACK, GREY, PURPLE, SKY, paper_style
from radialopt.validation.evaluation import case_as_answered
from radialopt.validation.result import Outages

_COLOURS = ListedColormap(colormaps["YlOrRd"](np.linspace(0.3, 1.0, 256)))  # the worst outages are dark
_MOST_LABELLED = 10


@paper_style()
def plot_outages(case: CaseLike, study: Outages, *, ax: Axes | None = None) -> Axes:
    """Draw what `restore(..., each=True)` found. Of elements in parallel, the worst outage counts."""
    if not isinstance(study, Outages):
        raise InputError(f"give Outages, as from restore with each=True, not a {type(study).__name__}")
    case = case_as_answered(case, study)
    index = {name: at for at, branch in enumerate(case.branches) for name in (*branch.id.split("+"), branch.id)}
    if unknown := set(map(failed_branch, study.outages)) - index.keys():
        raise InputError(f"these outages are not of {case.name}, which has no branch {some(sorted(unknown))}")
    lost = {index[failed_branch(each)]: each.objective for each in reversed(study.outages)}
    ax = axes_or_new(ax, *network_size(case))
    points = bus_positions(case, np.isin(np.arange(len(case.branches)), list(lost)))
    scale, diameter = frame_points(ax, points)
    paths = branch_paths(points, branch_ends(case))
    strokes = (
        Stroke("open", [at for at in range(len(paths)) if at not in lost], GREY, 1.0, dashed=True),
        Stroke("all load restored", [at for at in lost if lost[at] == 0], SKY, 1.6),
        Stroke("no plan", [at for at in lost if lost[at] is None], PURPLE, 4.0),
    )
    handles = [draw_branches(ax, stroke, paths, 1.0) for stroke in strokes if stroke.branches]
    if losing := dict(sorted(((at, kw) for at, kw in lost.items() if kw), key=lambda pair: pair[1])):
        colours = ScalarMappable(PowerNorm(0.5, 0, max(losing.values())), _COLOURS)
        shades = colours.to_rgba(np.array(list(losing.values())))
        ax.add_collection(
            LineCollection(list(paths[list(losing)]), colors=shades, linewidths=4, zorder=2), autolim=False
        )
        ax.figure.colorbar(colours, cax=ax.inset_axes((1.02, 0.15, 0.018, 0.7)), label="Unserved if it fails (kW)")
        labeller = Labeller(ax, points, paths, scale, diameter)
        for at in list(losing)[: -_MOST_LABELLED - 1 : -1]:
            labeller.branch(case.branches[at].id, at, color=INK, fontweight="bold")
        handles.append(Line2D([], [], color=_COLOURS(0.6), linewidth=4, label="load lost; the worst have their ids"))
    is_source = np.array([bus.is_source for bus in case.buses])
    x, y = points.T
    ax.scatter(x[~is_source], y[~is_source], s=(diameter / 2.5) ** 2, c=INK, linewidths=0, zorder=3)
    ax.scatter(x[is_source], y[is_source], s=max(diameter, 6) ** 2, c="white", marker="s", edgecolors=BLACK, zorder=4)
    handles.append(Line2D([], [], linestyle="", marker="s", markersize=7, mfc="white", mec=BLACK, label="source"))
    ax.legend(handles=handles, loc="upper center", bbox_to_anchor=(0.5, 0), ncols=len(handles), columnspacing=1.4)
    unproven = sum(each.status in ("feasible", "unknown") for each in study.outages)
    ax.set_title(heading(study, "load lost in each outage" + f", {unproven:,} not proven" * bool(unproven)))
    return ax
