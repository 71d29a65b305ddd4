"""Pictures of plans, voltages, periods, bounds, fronts and surveys. Each takes and returns matplotlib axes."""

from radialopt.reports.plots.curves import plot_bounds, plot_front, plot_voltages
from radialopt.reports.plots.network import plot_network
from radialopt.reports.plots.outages import plot_outages
from radialopt.reports.plots.periods import plot_periods
from radialopt.reports.plots.steps import plot_schedule
from radialopt.reports.plots.survey import plot_survey

__all__ = [
    "plot_bounds",
    "plot_front",
    "plot_network",
    "plot_outages",
    "plot_periods",
    "plot_schedule",
    "plot_survey",
    "plot_voltages",
]
