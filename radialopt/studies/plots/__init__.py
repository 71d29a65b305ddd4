"""Pictures of plans, voltages, bounds and fronts. Each function takes and returns matplotlib axes."""

from radialopt.studies.plots.curves import plot_bounds, plot_front, plot_voltages
from radialopt.studies.plots.network import plot_network

__all__ = ["plot_bounds", "plot_front", "plot_network", "plot_voltages"]
