"""Groups of feeders that share nothing but their sources, each as a grid of its own."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from radialopt.validation.grid import Goal, Grid
from radialopt.validation.network import link_buses
from radialopt.validation.reliability import BREAKER


def feeder_groups(grid: Grid) -> Iterator[tuple[NDArray, Grid]]:
    """Each group's branches, and its grid, for a case with no devices to place.

    No failure and no flow in one bears on another, so losses, operations and reliability add up. The limits and prices
    that they share are left out: caps, and those of the sources. A branch that is in no group is always open.
    """
    branch, protection, count = grid.branch, grid.failures.branch, len(grid.branch)
    ends = np.append(branch["from_bus"], branch["to_bus"])
    has_breaker = np.append(protection["from_device"], protection["to_device"]) == BREAKER
    couples = grid.bus["source_voltage"] == 0
    couples[ends[np.tile(branch["may_close"], 2) & ~has_breaker]] = True  # a failure can trip that source
    matters = branch["may_close"] | (branch["live_bus"] >= 0)
    links = np.flatnonzero(np.tile(matters, 2) & couples[ends])
    graph = coo_array((np.ones(len(links)), (links % count, count + ends[links])), (count + len(grid.bus),) * 2)
    group = connected_components(graph, directed=False)[1][:count]
    ordered = np.flatnonzero(matters)[np.argsort(group[matters], kind="stable")]
    for own in np.split(ordered, np.flatnonzero(np.diff(group[ordered])) + 1):
        yield own, _grid_of(grid, own)


def _grid_of(whole: Grid, branches: NDArray) -> Grid:
    branch, protection, goal = whole.branch[branches], whole.failures.branch[branches], whole.goal
    buses = np.union1d(branch["from_bus"], branch["to_bus"])
    for end in ("from_bus", "to_bus"):
        branch[end] = protection[end] = np.searchsorted(buses, branch[end])
    branch["live_bus"] = np.where(branch["live_bus"] < 0, -1, np.searchsorted(buses, branch["live_bus"]))
    bus = whole.bus[buses]
    bus["end_size"], bus["most_supply"] = bus["first_size"], complex(np.inf, np.inf)
    bus["least_supply"] = -bus["most_supply"]
    return whole._replace(
        bus=bus,
        link=link_buses(bus, branch),
        branch=branch,
        sources=np.flatnonzero(bus["source_voltage"]).astype(np.int32),
        periods=whole.periods._replace(follower=whole.periods.follower[buses]),
        failures=whole.failures._replace(bus=whole.failures.bus[buses], branch=protection),
        goal=Goal(goal.cost_weight, goal.interruption_weight)._replace(weights=goal.weights),
    )
