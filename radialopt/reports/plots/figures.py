"""Whole figures for `--plot`."""

from functools import partial

from matplotlib.figure import Figure

from radialopt.cases.case import Case
from radialopt.reports.plots.curves import has_history, plot_bounds, plot_front, plot_voltages
from radialopt.reports.plots.network import network_size, plot_network
from radialopt.reports.plots.outages import plot_outages
from radialopt.reports.plots.periods import PERIODS_HEIGHT, plot_periods
from radialopt.reports.plots.steps import plot_schedule, plot_stages, schedule_height, stages_height
from radialopt.reports.plots.survey import plot_survey, plot_survey_bars
from radialopt.reports.style import new_figure, paper_style
from radialopt.validation.result import Front, Outages, Result, Survey

CURVE_HEIGHT = 2.6


@paper_style()
def figure_of(case: Case, answer: Result | Front | Survey | Outages, picture: str = "all") -> Figure:
    """The one picture named, or for `all` each that the answer has data for, one under another.

    With no data for the one named, as where no plan was found, it is the network.
    """
    if isinstance(answer, Front):
        figure = new_figure(6.5, 4.0)
        plot_front(answer, ax=figure.add_subplot())
        return figure
    width, height = network_size(case)
    if isinstance(answer, Outages):
        figure = new_figure(width, height)
        plot_outages(case, answer, ax=figure.add_subplot())
        return figure
    if isinstance(answer, Survey):
        figure = new_figure(width, height + CURVE_HEIGHT)
        upper, lower = figure.subfigures(2, height_ratios=[height, CURVE_HEIGHT], squeeze=False).flat
        plot_survey(case, answer, ax=upper.add_subplot())
        plot_survey_bars(answer, ax=lower.add_subplot())
        return figure
    has_stages, has_schedule = bool(answer.steps and case.stages), bool(answer.steps and not case.stages)
    panels = {
        "network": (partial(plot_network, case), stages_height(case, answer) if has_stages else height, True),
        "schedule": (partial(plot_schedule, case), has_schedule and schedule_height(case, answer), has_schedule),
        "voltages": (partial(plot_voltages, case), CURVE_HEIGHT, bool(answer.voltages_pu)),
        "periods": (partial(plot_periods, case), PERIODS_HEIGHT, bool(answer.periods)),
        "bounds": (plot_bounds, CURVE_HEIGHT, has_history(answer)),
    }
    shown = [panel for name, panel in panels.items() if picture in (name, "all") and panel[2]]
    shown = shown or [panels["network"]]
    heights = [panel[1] for panel in shown]
    figure = new_figure(width, sum(heights)) if shown[0] is panels["network"] else new_figure(6.5, max(3.2, *heights))
    for row, (draw, _, _) in zip(
        figure.subfigures(len(shown), height_ratios=heights, squeeze=False).flat, shown, strict=True
    ):
        if has_stages and draw is panels["network"][0]:
            plot_stages(case, answer, row)
        else:
            draw(answer, ax=row.add_subplot())  # type: ignore[operator]
    return figure
