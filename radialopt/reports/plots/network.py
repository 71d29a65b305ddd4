"""The network under one plan: switching, conductors, devices, voltages and violations."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, Normalize, to_rgba
from matplotlib.lines import Line2D
from numpy.typing import NDArray
from scipy.spatial import KDTree

from radialopt.cases.case import Case
from radialopt.cases.plan import Plan
from radialopt.formats.loading import CaseLike
from radialopt.reports.case_words import case_title
from radialopt.reports.cells import amount
from radialopt.reports.devices import bank_sizes, briefly, exactly, generator_outputs
from radialopt.reports.plan_words import is_switching_case
from radialopt.reports.plots.canvas import (
    axes_or_new,
    check_result,
    heading,
    present_state,
    short,
    shown_period,
    steps_apart,
    title_of,
)
from radialopt.reports.plots.labels import Labeller
from radialopt.reports.plots.layout import MOST_FOR_STRESS, branch_ends, bus_positions
from radialopt.reports.style import BLACK, BLUE, GREEN, GREY, ORANGE, PURPLE, SKY, VERMILION, paper_style
from radialopt.validation.evaluation import case_as_answered
from radialopt.validation.result import Result, Step

MOST_LABELLED_BUSES = 150
MOST_LABELLED_BRANCHES = 40
INK, DEAD, FAULT, HALO = "#303030", "#C4C4C4", "#C00000", "#F7EE8F"
CONDUCTOR_COLOURS = (SKY, ORANGE, GREEN, PURPLE, BLUE, VERMILION, BLACK, "#999933", "#882255")  # two of Tol's
# Low voltages are dark, so that they stand out in grey print too.
VOLTAGE_COLOURS = ListedColormap(colormaps["YlGnBu_r"](np.linspace(0.08, 0.95, 256)))
OPEN_DASH = (0, (2.5, 1.5))


class Stroke(NamedTuple):
    """Branches that are drawn alike, and share a line of the legend."""

    name: str
    branches: list[int]
    colour: str
    width: float
    dashed: bool = False
    labelled: bool = False


@paper_style()
def plot_network(
    case: CaseLike, result: Result | None = None, *, step: str | int | None = None, ax: Axes | None = None,
    labels: bool | None = None,
) -> Axes:  # fmt: skip
    """Draw the plan of `result`, or else the present state. `labels` forces the ids on or off.

    Of a sequence it draws one `step`: by default the last stage, or the period of the peak.
    """
    case = case_as_answered(case, result)
    if result is not None:
        check_result(result, case)
    ax = axes_or_new(ax, *network_size(case))
    if result and (result.steps or step is not None):
        return draw_network(ax, *next(steps_apart(case, result, [step])), labels=labels)
    return draw_network(ax, case, result, labels=labels)


def draw_network(
    ax: Axes, case: Case, result: Result | None, step: Step | None = None, *, labels: bool | None = None
) -> Axes:
    """Draw one plan. With a `step`, the case and the result are that step's own."""
    title, built = None, None
    if result and step:
        when = f"{'stage' if step.years else 'period'} {short(step.id, 19)}"
        spent = f", investment {amount(step.investment, result.unit)}" if step.years and step.investment else ""
        title, built = heading(result, f"{when}{spent}, loss {amount(step.loss_kw, 'kW')}"), step.built
    result = result or present_state(case)
    closed_ids = set(result.plan.closed if result and result.plan else (b.id for b in case.branches if b.closed))
    closed = np.array([branch.id in closed_ids for branch in case.branches], bool)
    points = bus_positions(case, closed)
    scale, diameter = frame_points(ax, points)
    paths = branch_paths(points, branch_ends(case))
    strokes = [stroke for stroke in (_works(case, result, built), *_strokes(case, result, closed)) if stroke.branches]
    handles = [draw_branches(ax, stroke, paths, min(1.0, max(0.3, diameter / 9))) for stroke in strokes]
    if faulted := [at for at, branch in enumerate(case.branches) if branch.id in case.fault]:
        look: dict[str, Any] = {"marker": "X", "linestyle": "", "mfc": FAULT, "mec": "white", "label": "fault"}
        ax.plot(*paths[faulted, 1].T, markersize=11, zorder=6, **look)
        handles.append(Line2D([], [], markersize=10, **look))
    fills = _voltage_fills(ax, case, result)
    handles += _draw_buses(ax, case, result, points, fills, diameter)
    has_ids = labels or (labels is None and len(points) <= MOST_FOR_STRESS)
    sizes = _size_labels(case, result)
    if has_ids or sizes:
        labeller = Labeller(ax, points, paths, scale, diameter)
        for index, lines in sizes.items():
            labeller.device(lines, index)
    if has_ids:
        if labels or len(points) <= MOST_LABELLED_BUSES:
            labeller.buses([bus.id for bus in case.buses], fills)
        for stroke, handle in zip(strokes, handles, strict=False):
            if stroke.labelled and len(stroke.branches) <= MOST_LABELLED_BRANCHES:
                handle.set_label(f"{stroke.name}, with its id")
                for index in stroke.branches:
                    labeller.branch(
                        _label_of(case.branches[index].id, stroke, result), index, color="#B34E00", fontweight="bold"
                    )
    columns = max(2, int(ax.bbox.width / ax.figure.dpi))
    columns = len(handles) if len(handles) <= columns else columns - 1
    ax.legend(handles=handles, loc="upper center", bbox_to_anchor=(0.5, 0), ncols=columns, columnspacing=1.4)
    ax.set_title(title or (title_of(result) if result else short(case_title(case), 70)))
    return ax


def _label_of(branch: str, stroke: Stroke, result: Result | None) -> str:
    own = result.loadings.get(branch) if result and stroke.colour == HALO else None
    return f"{branch}: {own.peak:.0%} of {own.rating_a:.0f} A" if own else branch


def _size_labels(case: Case, result: Result | None) -> dict[int, list[str]]:
    """The lines of text at each bus with a sized device."""
    if not (result and result.plan):
        return {}
    units, banks = generator_outputs(result.plan), bank_sizes(result.plan)
    labels = {}
    for index, bus in enumerate(case.buses):
        output = zip(units.get(bus.id, ()), ("kW", "kvar"), strict=False)
        lines = [f"{briefly(value)} {unit}" for value, unit in output if value]
        if bus.id in banks:
            lines.append(("bank " if lines else "") + banks[bus.id])
        if lines:
            labels[index] = lines
    return labels


def network_size(case: Case) -> tuple[float, float]:
    """Inches that leave room for the labels."""
    return (6.5, 4.4) if len(case.buses) <= 50 else (8.0, 5.8) if len(case.buses) <= 90 else (10.0, 7.6)


def frame_points(ax: Axes, points: NDArray) -> tuple[float, float]:
    """Set the view. Returns the printer's points in a unit of it, and the diameter at which buses just keep apart."""
    span = np.ptp(points, axis=0)
    span = np.maximum(span, 0.3 * span.max() or 1.0) * 1.1
    middle = (points.min(0) + points.max(0)) / 2
    ax.set(xlim=middle[0] + np.array([-0.5, 0.5]) * span[0], ylim=middle[1] + np.array([-0.5, 0.5]) * span[1])
    ax.set_aspect("equal")
    ax.set_axis_off()
    room = np.array(ax.get_position(original=True).transformed(ax.figure.transSubfigure).size) * 72 / ax.figure.dpi
    distinct = np.unique(points, axis=0)
    spacing = np.quantile(KDTree(distinct).query(distinct, k=2)[0][:, 1], 0.25) if len(distinct) > 1 else span.min()
    scale = float((room / span).min())
    return scale, float(np.clip(0.8 * spacing * scale, 1.8 if len(points) > 500 else 4, 13))


def branch_paths(points: NDArray, ends: NDArray) -> NDArray:
    """Each branch's two ends and middle. Parallel branches bow apart."""
    near, far = points[ends.min(axis=1)], points[ends.max(axis=1)]
    earlier: Counter[tuple[int, ...]] = Counter()
    bow = np.zeros(len(ends))
    for index, pair in enumerate(map(tuple, np.sort(ends, axis=1).tolist())):
        bow[index] = 0.2 * ((earlier[pair] + 1) // 2) * (-1) ** earlier[pair]
        earlier[pair] += 1
    return np.stack([near, (near + far) / 2 + bow[:, None] * (far - near)[:, ::-1] * [-1, 1], far], axis=1)


def _strokes(case: Case, result: Result | None, is_closed: NDArray) -> Iterator[Stroke]:
    branches = case.branches
    closed, opened = np.flatnonzero(is_closed).tolist(), np.flatnonzero(~is_closed).tolist()
    if result and (overloaded := {v.element for v in result.violations if v.kind == "overcurrent"}):
        yield Stroke("overloaded", [index for index in closed if branches[index].id in overloaded], "#F2BE99", 8)
    dead = set(result.dead_buses if result else ())
    yield Stroke("faulted", [index for index in opened if branches[index].id in case.fault], FAULT, 2.8, labelled=True)
    yield Stroke("dead", [index for index in closed if branches[index].from_bus in dead], DEAD, 1.3)
    opened = [index for index in opened if branches[index].id not in case.fault]
    closed = [index for index in closed if branches[index].from_bus not in dead]
    if case.fault:
        switched = {*result.to_open, *result.to_close} if result else set()
        newly = {index for index, branch in enumerate(branches) if branch.id in switched}
        yield Stroke("stays open", [index for index in opened if index not in newly], GREY, 1.0, dashed=True)
        yield Stroke("closed", [index for index in closed if index not in newly], INK, 1.3)
        yield Stroke("to open", [index for index in opened if index in newly], ORANGE, 2.4, dashed=True, labelled=True)
        yield Stroke("to close", [index for index in closed if index in newly], BLUE, 2.8, labelled=True)
    elif not closed:
        yield Stroke("candidate", opened, GREY, 1.0)
    elif is_switching_case(case):
        has_state = any(branch.closed for branch in branches)
        newly = {index for index in closed if has_state and not branches[index].closed}
        yield Stroke("open", opened, VERMILION if len(opened) <= 100 else "#F2BE99", 1.3, dashed=True, labelled=True)
        yield Stroke("closed", [index for index in closed if index not in newly], INK, 1.3)
        yield Stroke("newly closed", sorted(newly), BLUE, 2.8)
    else:
        faint = len(opened) > 2 * len(closed)
        yield Stroke("not used", opened, "#D8D8D8" if faint else "#A8A8A8", 0.5 if faint else 0.8, dashed=True)
        yield from _conductor_strokes(case, closed, result.plan.conductors if result and result.plan else {})


def _works(case: Case, result: Result | None, built: Mapping[str, str] | None) -> Stroke:
    """A halo on what a step builds, or on what a plan replaces."""
    if built is not None:
        return Stroke("built now", [at for at, each in enumerate(case.branches) if each.id in built], HALO, 9)
    chosen = result.plan.conductors if result and result.plan else {}
    is_replaced = [each.existing and chosen.get(each.id, each.conductor) != each.conductor for each in case.branches]
    return Stroke("replaced", np.flatnonzero(is_replaced).tolist(), HALO, 9, labelled=True)


def _conductor_strokes(case: Case, closed: list[int], chosen: dict[str, str]) -> Iterator[Stroke]:
    """Wider lines for higher ratings, so that colour is not the only cue."""
    names = {index: chosen.get(case.branches[index].id, case.branches[index].conductor) for index in closed}
    used = sorted((c for c in case.conductors if c.name in names.values()), key=lambda conductor: conductor.ampacity_a)
    yield Stroke("closed", [index for index in closed if names[index] is None], INK, 1.3)
    for rank, conductor in enumerate(used):
        members = [index for index in closed if names[index] == conductor.name]
        colour = CONDUCTOR_COLOURS[rank % len(CONDUCTOR_COLOURS)]
        width = 1.6 + min(1.0, 3.2 / len(used)) * rank
        name = f"conductor {conductor.name}" if len(conductor.name) <= 2 else conductor.name
        yield Stroke(f"{short(name, 18)} ({conductor.ampacity_a:g} A)", members, colour, width)


def draw_branches(ax: Axes, stroke: Stroke, paths: NDArray, thinning: float) -> Line2D:
    thinning = 1.0 if len(stroke.branches) <= MOST_LABELLED_BRANCHES else thinning  # the few must stand out
    dash: Any = OPEN_DASH if stroke.dashed else "-"
    style: dict[str, Any] = {"colors": stroke.colour, "linewidths": stroke.width * thinning, "linestyles": [dash]}
    ax.add_collection(LineCollection(list(paths[stroke.branches]), label=stroke.name, zorder=1, **style), autolim=False)
    return Line2D([], [], color=stroke.colour, linewidth=stroke.width, linestyle=dash, label=stroke.name)


def _voltage_fills(ax: Axes, case: Case, result: Result | None) -> NDArray:
    """Each bus's colour, with the bar that explains it. White where there are no voltages."""
    if not (result and result.voltages_pu):
        return np.ones((len(case.buses), 4))
    voltage = np.array([result.voltages_pu.get(bus.id, np.nan) for bus in case.buses])
    lowest, highest = np.nanmin(voltage), np.nanmax(voltage)
    colours = ScalarMappable(Normalize(min(lowest, highest - 0.002), highest), VOLTAGE_COLOURS)
    label = f"Voltage (pu){shown_period(result)}"
    ax.figure.colorbar(colours, cax=ax.inset_axes((1.02, 0.15, 0.018, 0.7)), label=label)
    return np.where(np.isnan(voltage)[:, None], to_rgba(DEAD), colours.to_rgba(voltage))


def _draw_buses(
    ax: Axes, case: Case, result: Result | None, points: NDArray, fills: NDArray, diameter: float
) -> list[Line2D]:
    ids = [bus.id for bus in case.buses]
    is_source = np.array([bus.is_source for bus in case.buses])
    handles = []

    def mark(name: str, members: Any, marker: str, size: float, fill: Any, edge: str, width: float, layer: int) -> None:
        if np.any(members):
            colours = fills[members] if fill is None else fill
            style: dict[str, Any] = {"facecolors": colours, "edgecolors": edge, "linewidths": width, "zorder": layer}
            ax.scatter(
                points[members, 0], points[members, 1], s=size**2, marker=marker, label=name, clip_on=False, **style
            )
            look: dict[str, Any] = {"mfc": fill or "white", "mec": edge, "mew": max(width, 0.6)}
            handles.append(Line2D([], [], linestyle="", marker=marker, markersize=7, label=name, **look))

    plan = result.plan if result and result.plan else Plan(closed=())
    generators = list(generator_outputs(plan) if plan.generator_kw else plan.generators)
    outside = [str(v.element) for v in result.violations if v.kind.endswith("voltage")] if result else []
    one_size = None if plan.generator_kw else case.generators
    unit = f"generator ({exactly(one_size.range_kw[0])} kW)" if one_size else "generator"
    mark("source", is_source, "s", max(1.15 * diameter, 4), None, BLACK, min(1.5, diameter / 4), 5)
    is_dead = np.isin(ids, result.dead_buses if result else ())
    mark("bus", ~is_source & ~is_dead, "o", diameter, None, INK, 0.5 if diameter > 3 else 0, 4)
    mark("dead bus" if case.fault else "bus left out", is_dead, "p", 1.1 * diameter, DEAD, GREY, 0.5, 4)
    mark(unit, np.isin(ids, generators), "D", max(1.35 * diameter, 7), "#F0E442", BLACK, 0.8, 3)
    mark("capacitor bank", np.isin(ids, list(bank_sizes(plan))), "h", max(1.75 * diameter, 9), PURPLE, BLACK, 0.8, 2)
    mark("voltage outside limits", np.isin(ids, outside), "o", 1.3 * diameter, "none", VERMILION, diameter / 8, 3)
    return handles
