"""Loss and the band of voltages over a plan's periods."""

import re
from collections import Counter
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from radialopt.cases.case import Case
from radialopt.cases.errors import InputError
from radialopt.formats.loading import CaseLike
from radialopt.reports.cells import amount
from radialopt.reports.plots.canvas import axes_or_new, check_result, heading, present_state, short
from radialopt.reports.plots.curves import Thousands, finish_axes
from radialopt.reports.style import BLUE, ORANGE, VERMILION, paper_style
from radialopt.validation.evaluation import case_as_answered
from radialopt.validation.result import Result

PERIODS_HEIGHT = 5.0
_MOST_NAMED = 30  # periods, up to which the axis names them
_LEAST_WIDTH = 0.3  # of a named period, as a share of the mean: a peak hour must show beside a season
_MOST_STEPS = 200
_ROUND_HOURS = (1, 2, 3, 6, 12, 24, 168)
_FAR_LIMIT = 0.1  # pu from every voltage; such a limit would only flatten the band


class _Timeline(NamedTuple):
    """Where the periods are drawn. Those that last form steps, of one or several; the others are instants."""

    hours: NDArray
    centres: NDArray
    lasting: NDArray  # indices of periods
    firsts: NDArray  # of each step, in `lasting`
    edges: NDArray
    instants: NDArray
    step_hours: float | None  # where a step holds several periods

    def steps(self, reduce: np.ufunc, values: NDArray) -> NDArray:
        return reduce.reduceat(values[self.lasting], self.firsts)


def _timeline(hours: NDArray) -> _Timeline:
    is_named = len(hours) <= _MOST_NAMED
    widths = np.maximum(hours, _LEAST_WIDTH * hours.mean()) if is_named else hours
    ends = np.cumsum(widths)
    lasting, starts = np.flatnonzero(widths), ends - widths
    firsts, step = np.arange(len(lasting)), None
    if len(lasting) > _MOST_STEPS:
        least = ends[-1] / (2 * _MOST_STEPS)
        step = next((each for each in _ROUND_HOURS if least <= each <= 24 * least), float(f"{2 * least:.1g}"))
        firsts = np.unique((starts[lasting] / step + 1e-9).astype(int), return_index=True)[1]
    edges = np.append(starts[lasting[firsts]], ends[-1])
    step = step if len(firsts) < len(lasting) else None
    return _Timeline(hours, starts + widths / 2, lasting, firsts, edges, np.flatnonzero(widths == 0), step)


@paper_style()
def plot_periods(case: CaseLike, result: Result, *, before: Result | None = None, ax: Axes | None = None) -> Axes:
    """Draw the loss over time, and under it the lowest and highest voltage. `before` is by default the present state.

    The two share the room of `ax`, and the upper one is returned.
    """
    case = case_as_answered(case, result)
    for shown in (result, before) if before is not None else (result,):
        _check_periods(case, shown)
    upper = axes_or_new(ax, 6.5, PERIODS_HEIGHT)
    lower = _split(upper)
    timeline = _timeline(np.array([period.hours for period in result.periods]))
    earlier = before or present_state(case)
    if earlier and earlier.periods and _figures(earlier).tolist() != _figures(result).tolist():
        _draw(upper, lower, timeline, earlier, "before" if before else "present state", ORANGE, "--")
    _draw(upper, lower, timeline, result, "optimal plan" if result.status == "optimal" else "plan", BLUE, "-")
    _draw_limits(lower, case)
    if (broken := np.flatnonzero([period.limits_broken for period in result.periods])).size:
        look: dict[str, Any] = {"color": VERMILION, "transform": lower.get_xaxis_transform(), "clip_on": False}
        lower.plot(timeline.centres[broken], np.zeros(len(broken)), "^", label="plan breaks a limit", **look)
    _label_time(upper, lower, timeline, result)
    upper.set_ylim(bottom=min(0, upper.dataLim.y0))
    upper.yaxis.set_major_formatter(Thousands())
    finish_axes(lower, "", "Voltage (pu)", columns=2)
    return finish_axes(upper, heading(result, "loss and voltage band over time"), "Loss (kW)", columns=2)


def _check_periods(case: Case, result: Result) -> None:
    check_result(result, case)
    if not result.periods:
        cause = "the result has no plan with a load flow solution" if case.periods else f"{case.name} has none"
        cause = "this result leaves them out, and `evaluate` gives them for its plan" if result.extremes else cause
        raise InputError(f"there are no periods to draw: {cause}")
    if [(each.id, each.hours) for each in result.periods] != [(each.id, each.hours) for each in case.periods]:
        raise InputError(f"this result is not of {case.name}: the two have other periods")


def _split(ax: Axes) -> Axes:
    """Shrink `ax` to the upper half of its room, and return new axes in the lower."""
    if room := ax.get_subplotspec():
        halves = room.subgridspec(2, 1)
        ax.set_subplotspec(halves[0])
        return ax.figure.add_subplot(halves[1], sharex=ax)
    left, bottom, width, height = ax.get_position().bounds
    ax.set_position((left, bottom + 0.6 * height, width, 0.4 * height))
    return ax.figure.add_axes((left, bottom, width, 0.4 * height), sharex=ax)


def _figures(result: Result) -> NDArray:
    return np.array([(period.loss_kw, period.vmin_pu, period.vmax_pu) for period in result.periods]).T


def _draw(upper: Axes, lower: Axes, timeline: _Timeline, result: Result, name: str, colour: str, dash: str) -> None:
    loss, low, high = _figures(result)
    line: dict[str, Any] = {"color": colour, "linestyle": dash, "linewidth": 1.3, "baseline": None}
    mean, edges = loss[timeline.lasting], timeline.edges
    if timeline.step_hours:
        line |= {"linestyle": "-", "linewidth": 0.9}
        mean = timeline.steps(np.add, loss * timeline.hours) / timeline.steps(np.add, timeline.hours)
        reach = timeline.steps(np.maximum, loss), timeline.steps(np.minimum, loss)
        upper.stairs(reach[0], edges, baseline=reach[1], fill=True, color=colour, alpha=0.18, linewidth=0)
    upper.stairs(mean, edges, label=f"{name} ({amount(result.loss_kwh, 'kWh')})", **line)
    lowest, highest = timeline.steps(np.minimum, low), timeline.steps(np.maximum, high)
    lower.stairs(highest, edges, baseline=lowest, fill=True, color=colour, alpha=0.14, linewidth=0)
    lower.stairs(lowest, edges, label=f"{name} ({low.min():.4f} to {high.max():.4f} pu)", **line)
    lower.stairs(highest, edges, **line)
    lower.use_sticky_edges = upper.use_sticky_edges = False
    if (instants := timeline.instants).size:
        at, mark = timeline.centres[instants], {"color": colour, "markerfacecolor": "none", "clip_on": False}
        label = "period of 0 hours" if dash == "-" else None
        upper.plot(at, loss[instants], "D", label=label, **mark)  # type: ignore[arg-type]
        lower.plot(np.tile(at, 2), np.append(low[instants], high[instants]), "D", **mark)  # type: ignore[arg-type]


def _draw_limits(ax: Axes, case: Case) -> None:
    """Where buses have limits of their own, those that most of them have."""
    lower = Counter(case.limits.vmin_pu if bus.vmin_pu is None else bus.vmin_pu for bus in case.buses)
    upper = Counter(bus.vmax_pu or case.limits.vmax_pu for bus in case.buses)
    low, high = ax.dataLim.intervaly
    label = "limits" + " of most buses" * (len(lower) + len(upper) > 2)
    for limits in (lower, upper):
        if low - _FAR_LIMIT <= (limit := limits.most_common(1)[0][0]) <= high + _FAR_LIMIT + 1e-9:
            ax.axhline(limit, color=VERMILION, linestyle=":", label=label)
            label = "_once"


def _shared_start(ids: list[str]) -> str:
    """The words that long ids all start with, such as the date of time stamps."""
    starts = [ids[0][: space.end()] for space in re.finditer(r"[ _]|(?<=\d)T", ids[0])]
    shared = [start for start in starts if all(name[:-1].startswith(start) for name in ids)]
    return shared[-1] if shared and len(ids) > 1 and max(map(len, ids)) > 12 else ""


def _label_time(upper: Axes, lower: Axes, timeline: _Timeline, result: Result) -> None:
    upper.tick_params(labelbottom=False)
    lower.set_xlim(0, timeline.edges[-1])
    periods = result.periods
    if len(periods) > _MOST_NAMED:
        lower.xaxis.set_major_formatter(Thousands())
        step = timeline.step_hours
        lower.set_xlabel("Time (h)" + (f"; each step of {step:g} h has its extremes and its mean loss" if step else ""))
        return
    is_even = not np.ptp(timeline.hours)
    shared = _shared_start([period.id for period in periods])
    names = [(short(each.id[len(shared) :], 16), *[f"{each.hours:,g} h"] * (not is_even)) for each in periods]
    lengths, gaps = np.array([max(map(len, lines)) for lines in names]), np.diff(timeline.centres) / timeline.edges[-1]
    is_crowded = ((lengths[1:] + lengths[:-1]) / 2 + 0.7 > 72 * gaps).any()  # about that many letters fill the axis
    labels = [(", " if is_crowded else "\n").join(lines) for lines in names]
    angle = 0 if not is_crowded else 35 if gaps.min() > 0.04 else 90
    slant: dict[str, Any] = {"ha": "right", "va": "center", "rotation_mode": "anchor", "fontsize": 8} if angle else {}
    lower.set_xticks(timeline.centres, labels, rotation=angle, **slant)
    subject = f"Period {short(shared, 40)}…" if shared else "Period"
    lower.set_xlabel(f"{subject}, each of {timeline.hours[0]:,g} h" if is_even else subject)
    for ax in (upper, lower):
        ax.grid(False, axis="x")
        for at in np.flatnonzero(timeline.hours == 0):
            ax.axvspan(*timeline.edges[at : at + 2], facecolor="none", edgecolor="#D0D0D0", hatch="///", lw=0, zorder=0)
