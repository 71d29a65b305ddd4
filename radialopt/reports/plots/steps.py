"""A sequence: the switches' states over time, and the network at each stage."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure, SubFigure
from matplotlib.patches import Patch

from radialopt.cases.case import Case
from radialopt.cases.errors import InputError
from radialopt.formats.loading import CaseLike
from radialopt.reports.plots.canvas import axes_or_new, check_result, short, steps_apart, title_of
from radialopt.reports.plots.network import draw_network, network_size
from radialopt.reports.style import VERMILION, paper_style
from radialopt.validation.evaluation import case_as_answered
from radialopt.validation.result import Result

_CLOSED = "#EDEDED"
_MOST_TICKS, _MOST_ROWS, MOST_STAGES = 24, 60, 12


def _changing(case: Case, result: Result) -> list[str]:
    """The branches that are switched most, in the case's order."""
    names = [name for step in result.steps for name in (*step.to_open, *step.to_close)] or result.steps[0].open
    most = sorted(set(names), key=lambda name: (-names.count(name), name))[:_MOST_ROWS]
    return [branch.id for branch in case.branches if branch.id in most]


def schedule_height(case: Case, result: Result) -> float:
    return 1.5 + 0.17 * len(_changing(case, result))


@paper_style()
def plot_schedule(case: CaseLike, result: Result, *, ax: Axes | None = None) -> Axes:
    """Draw the state in each step of every branch that is switched."""
    case = case_as_answered(case, result)
    check_result(result, case)
    if not result.steps:
        raise InputError("there is no schedule to draw: the result has no steps")
    names, steps = _changing(case, result), result.steps
    ax = axes_or_new(ax, height=schedule_height(case, result))
    is_open = np.array([[name in step.open for step in steps] for name in names], float).reshape(-1, len(steps))
    if names:
        edges = {"edgecolors": "white", "linewidth": 0.6 * (len(steps) <= 100)}
        ax.pcolormesh(is_open, cmap=ListedColormap([_CLOSED, VERMILION]), vmin=0, vmax=1, **edges)  # type: ignore[arg-type]
    ticks = range(0, len(steps), -(-len(steps) // _MOST_TICKS))
    labels = [short(steps[at].id) for at in ticks]
    ax.set_xticks([at + 0.5 for at in ticks], labels, rotation=90 * (sum(map(len, labels)) > 45))
    ax.set_yticks(np.arange(len(names)) + 0.5, list(map(short, names)))
    ax.set(xlabel="Stage" if case.stages else "Period", ylabel="Branch", ylim=(len(names) or 1, 0))
    ax.grid(False)
    handles = [Patch(color=VERMILION, label="open"), Patch(color=_CLOSED, label="closed")]
    ax.legend(handles=handles, loc="upper left", bbox_to_anchor=(1, 1))
    ax.set_title(title_of(result))
    return ax


def shown_stages(result: Result) -> list[str]:
    """Of many, an even sample with the first and the last."""
    places = np.unique(np.linspace(0, len(result.steps) - 1, MOST_STAGES).round().astype(int))
    return [result.steps[at].id for at in places]


def stages_height(case: Case, result: Result) -> float:
    return network_size(case)[1] * len(shown_stages(result))


@paper_style()
def plot_stages(case: Case, result: Result, figure: Figure | SubFigure | None = None) -> dict[str, Axes]:
    """The network of each shown stage: one under another in `figure`, or else each in a figure of its own."""
    case = case_as_answered(case, result)
    check_result(result, case)
    stages = shown_stages(result)
    if figure is None:
        axes = [axes_or_new(None, *network_size(case)) for _ in stages]
    else:
        axes = [row.add_subplot() for row in figure.subfigures(len(stages), squeeze=False).flat]
    drawn = zip(stages, axes, steps_apart(case, result, stages), strict=True)
    return {stage: draw_network(ax, *own) for stage, ax, own in drawn}
