"""Voltage profiles, bounds over time, and Pareto fronts."""

from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import Formatter, MaxNLocator

from radialopt.cases.errors import InputError
from radialopt.formats.loading import CaseLike
from radialopt.reports.cells import percent, with_unit
from radialopt.reports.fronts import axis_label, front_subject
from radialopt.reports.markup import plot_text
from radialopt.reports.objective_words import bound_label, objective_label
from radialopt.reports.plots.canvas import (
    axes_or_new,
    check_result,
    heading,
    present_state,
    short,
    shown_period,
)
from radialopt.reports.style import BLUE, GREY, MARKERS, ORANGE, PALETTE, VERMILION, paper_style
from radialopt.validation.dominance import points_of_front
from radialopt.validation.evaluation import case_as_answered
from radialopt.validation.result import Front, Result, Run

MOST_LABELLED_POINTS = 12
MOST_IN_CASE_ORDER = 300  # buses; beyond it the zigzag between feeders hides the profile


class Thousands(Formatter):
    def __call__(self, value: float, pos: int | None = None) -> str:
        return self.fix_minus(f"{round(value, 10) + 0.0:,.12g}")


@paper_style()
def plot_voltages(case: CaseLike, result: Result, *, before: Result | None = None, ax: Axes | None = None) -> Axes:
    """Draw each bus's voltage under `result` and under `before`, which by default is the present state."""
    case = case_as_answered(case, result)
    check_result(result, case)
    if before is not None:
        check_result(before, case)
    if not result.voltages_pu:
        raise InputError("there are no voltages to draw: the result has no plan with a load flow solution")
    ax = axes_or_new(ax)
    ids = [bus.id for bus in case.buses]
    ranked = len(ids) > MOST_IN_CASE_ORDER
    earlier = before or present_state(case)
    profiles = [("optimal plan" if result.status == "optimal" else "plan", result, BLUE, "-", "o")]
    if earlier and earlier.voltages_pu and earlier.voltages_pu != result.voltages_pu:
        profiles.insert(
            0,
            ("before" if before else "after the fault" if case.fault else "present state", earlier, ORANGE, "--", "s"),
        )
    size = 0 if ranked else 3.5 if len(ids) <= 70 else 2
    for name, shown, colour, dash, marker in profiles:
        voltage = np.array([shown.voltages_pu.get(bus, np.nan) for bus in ids])
        look = {"color": colour, "linestyle": dash, "marker": marker if size else "", "markersize": size}
        label = f"{name} ({'lowest ' * (not shown.extremes)}{np.nanmin(voltage):.4f} pu{shown_period(shown)})"
        ax.plot(np.sort(voltage) if ranked else voltage, linewidth=1.1, label=label, **look)  # type: ignore[arg-type]

    # A limit far from every voltage would only flatten the profiles.
    low, high = ax.get_ylim()
    lower = np.array([case.limits.vmin_pu if bus.vmin_pu is None else bus.vmin_pu for bus in case.buses])
    upper = np.array([bus.vmax_pu or case.limits.vmax_pu for bus in case.buses])
    for name, limit, margin in (("lower", lower, low - lower.max()), ("upper", upper, upper.min() - high)):
        if margin < 0.6 * (high - low) and not (ranked and np.ptp(limit)):
            ax.plot(limit, color=VERMILION, linestyle=":", drawstyle="steps-mid", label=f"{name} limit")

    if ranked:
        ax.set_xlabel("Buses, from the lowest voltage to the highest")
    else:
        longest = max(map(len, ids))
        ticks = range(0, len(ids), -(-len(ids) // (17 if longest <= 2 else 12 if longest <= 4 else 25)))
        ax.set_xticks(ticks, [short(ids[tick]) for tick in ticks], rotation=90 * (longest > 4))
        ax.set_xlabel("Bus")
    ax.margins(x=0.02)
    subject = "voltage profile" + " at its lowest" * bool(result.extremes)
    return finish_axes(ax, heading(result, subject), "Voltage (pu)", 2 if result.extremes else 3)


@paper_style()
def plot_bounds(result: Result, *, ax: Axes | None = None) -> Axes:
    """Draw the best plan's objective and the bound against time; for a heuristic, against evaluations."""
    check_result(result)
    if not has_history(result):
        raise InputError(f"there are no bounds to draw: {result.method} recorded none")
    ax = axes_or_new(ax)
    counted = all(step.evaluations and step.bound is None for step in result.history)
    end = (result.evaluations or 0) if counted else result.seconds
    moments = [((s.evaluations or 0) if counted else s.seconds, s.objective, s.bound) for s in result.history]
    moments.append((max(end, moments[-1][0]), result.objective, result.bound))
    spent, upper, lower = np.where(np.isfinite(table := np.array(moments, float)), table, np.nan).T
    ax.step(spent, upper, where="post", color=BLUE, label="best plan (AC load flow)")
    if not np.isnan(lower).all():
        ax.step(spent, lower, where="post", color=VERMILION, linestyle="--", label=bound_label(result).lower())
        ax.fill_between(spent, lower, upper, step="post", color=GREY, alpha=0.12, linewidth=0)
        ax.plot(spent[-1], lower[-1], "s", color=VERMILION)
    ax.plot(spent[-1], upper[-1], "o", color=BLUE)
    if result.objective and result.bound is not None:  # the first bounds are often too far off to show
        reach = max(0.15 * abs(result.objective), 2 * abs(result.objective - result.bound))
        near = [value for value in (*lower, *upper) if abs(value - result.objective) <= reach]
        low, high = min(near), max(near)
        pad = 0.1 * (high - low) or 0.001 * abs(result.objective)
        ax.set_ylim(low - pad, high + pad)
    if counted:
        ax.set_xscale("log")
    else:
        ax.set_xlim(0, 1.03 * spent[-1] or 1)
    ax.set_xlabel("Evaluations" if counted else "Time (s)")
    ax.xaxis.set_major_formatter(Thousands())
    ax.yaxis.set_major_formatter(Thousands())
    subject = "progress of the search" if result.gap is None else f"bounds, final gap {percent(result.gap)}"
    return finish_axes(ax, heading(result, subject), _quantity(result))


def _quantity(run: Run) -> str:
    return plot_text(objective_label(run))


def has_history(result: Result) -> bool:
    return any(step.objective is not None or step.bound is not None for step in result.history)


@paper_style()
def plot_front(front: Front, *others: Front, ax: Axes | None = None) -> Axes:
    """Draw one front, or several of one case to compare. Proven points are filled."""
    if not all(isinstance(each, Front) for each in (front, *others)):
        raise InputError("give a Front, as from pareto or load_result, or several as separate arguments")
    if any(other.against != front.against for other in others):
        raise InputError("fronts against different things, such as switching and reliability, cannot share a picture")
    is_switching = front.against == "switching"
    ax = axes_or_new(ax, 6.5, 4.0)
    for shown, colour, marker in zip((front, *others), cycle(PALETTE), cycle(MARKERS)):
        points = points_of_front(shown)
        proven = np.array([point.status == "optimal" for point in shown.front if point.costs], bool)
        ax.step(
            *points[np.argsort(points[:, 0], kind="stable")].T, where="post", color=colour, linewidth=0.8, alpha=0.6
        )
        for members, fill, standing in ((proven, colour, "proven"), (~proven, "none", "not proven")):
            if members.any():
                label = f"{plot_text(shown.method)}, {standing} ({members.sum()})"
                look = {"color": colour, "markerfacecolor": fill, "markersize": 4.5 if fill == colour else 6}
                ax.plot(*points[members].T, marker, label=label, **look)  # type: ignore[arg-type]
    subject = front_subject(front) if front.front else "no plan"
    ax.yaxis.set_major_formatter(Thousands())
    if is_switching:
        _mark_switching(ax, front)
        return finish_axes(ax, heading(front, subject), _quantity(front))
    unit, is_of_costs = plot_text(front.unit), front.against == "reliability"
    ax.set_xlabel(with_unit("Capital + losses", unit) if is_of_costs else axis_label(front))
    ax.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 2.5, 5, 10]))
    ax.xaxis.set_major_formatter(Thousands())
    return finish_axes(
        ax, heading(front, subject), with_unit("Interruption cost", unit) if is_of_costs else _quantity(front)
    )


def _mark_switching(ax: Axes, front: Front) -> None:
    """The present state, the bounds of unproven points, and each point's share of the saving."""
    points = points_of_front(front)
    ax.set_xlabel("Switching operations")
    if not len(points):
        return
    if (present := front.front[0].present_objective) is not None:
        label = "present state" + ", which breaks limits" * bool(front.front[0].present_violations)
        ax.axhline(present, color=ORANGE, linestyle="--", linewidth=1, label=label, zorder=1)
    open_points = [each for each in front.front if each.status != "optimal" and each.bound is not None]
    if bounds := [(each.switching_operations, each.bound) for each in open_points]:
        ax.plot(*np.array(bounds).T, "_", color=VERMILION, markersize=9, label=bound_label(front).lower())
    every = -(-len(points) // MOST_LABELLED_POINTS)
    for point, at in list(zip(front.front, points, strict=True))[::every]:
        if point.saving_share:
            digits = int(0.99 <= point.saving_share < 1)  # only the last point brings all of it
            ax.annotate(f"{100 * point.saving_share:.{digits}f} %", at, (3, 5), textcoords="offset points", fontsize=8)
    ax.set_xticks(np.arange(points[0, 0], points[-1, 0] + 1, 2 * (1 + np.ptp(points[:, 0]) // 40)))
    ax.set_xlim(points[0, 0] - 0.5, points[-1, 0] + 0.5 + 0.06 * np.ptp(points[:, 0]))
    if any(point.saving_share for point in front.front):
        ax.set_xlabel("Switching operations; each point gives its share of the whole saving")


def finish_axes(ax: Axes, title: str, quantity: str, columns: int = 3) -> Axes:
    """Put the legend between the title and the axes, where it hides no data."""
    entries = len(ax.get_legend_handles_labels()[0])
    columns = columns if ax.bbox.width / ax.figure.dpi > 4.5 else 2
    if entries:
        ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, borderaxespad=0.1, borderpad=0.2)
    ax.set_title(title, pad=6 + 13 * -(-entries // columns))
    ax.set_ylabel(quantity)
    return ax
