"""The load flow of a partial tree. Where power only flows outward, more buses can only make its figures worse."""

import numpy as np
from numpy.typing import NDArray

from radialopt.models.feeder_aims import flows_outward, least_of_options
from radialopt.models.ranges.basics import MARGIN
from radialopt.validation.grid import LIMIT_TOLERANCE, Grid
from radialopt.validation.jit import Flags, Floats, inner_kernel, lean_kernel, records
from radialopt.validation.levels import extreme_periods, level_of

# `power` is what a node's branch delivers, and `bare` is that without any losses.
_NODE = records(bus="i4", parent="i4", branch="i4", voltage2="f8", current2="f8", power="c16", bare="c16")
_LINE = records(z="c16", rating2="f8")
_BUS = records(source2="f8", vmin2="f8", first_link="i4", end_link="i4")
_SWEEPS = 3


class PartialFlows:
    def __init__(self, grid: Grid) -> None:
        self._grid, self._nodes, self._loads = grid, np.zeros(len(grid.bus), _NODE), grid.bus["load"][None].copy()
        self._applies = flows_outward(grid)
        if not grid.is_steady:
            self._loads = np.array([level_of(grid, np.array(extreme_periods(grid)[:1])).load, grid.bus["load"]])
        self._line, self._bus = line, bus = np.zeros(len(grid.branch), _LINE), np.zeros(len(grid.bus), _BUS)
        line["z"] = least_of_options(grid, grid.option["z"].real) + 1j * least_of_options(grid, grid.option["z"].imag)
        line["rating2"] = (least_of_options(grid, -grid.option["rating"]) * (1 + MARGIN)) ** 2
        bus["vmin2"] = (np.maximum(grid.bus["vmin"] - LIMIT_TOLERANCE, 0) * (1 - MARGIN)) ** 2
        bus["source2"] = grid.bus["source_voltage"] ** 2
        bus["first_link"], bus["end_link"] = grid.bus["first_link"], grid.bus["end_link"]

    def excess_losses(self, closed: Flags) -> Floats:
        """(F6) For each row of branches, by how much any tree that has them loses more than the lumps say.

        It is infinite where they already break a rating or a lower voltage limit.
        """
        excess, grid = np.zeros(len(closed)), self._grid
        if self._applies:
            _sweep_each(grid.sources, grid.link, self._bus, self._line, self._loads, closed, self._nodes, excess)
        return excess


@lean_kernel
def _sweep_each(
    sources: NDArray, links: NDArray, buses: NDArray, lines: NDArray, loads: NDArray, closed: Flags, nodes: NDArray,
    excess: Floats,
) -> None:  # fmt: skip
    """The last row of `loads` is the mean."""
    for row in range(len(closed)):
        count = at = 0
        for source in sources:
            nodes[count].bus, nodes[count].branch = source, -1
            count += 1
        while at < count:
            for link in links[buses[nodes[at].bus].first_link : buses[nodes[at].bus].end_link]:
                if closed[row, link.branch] and link.branch != nodes[at].branch:
                    nodes[count].bus, nodes[count].parent, nodes[count].branch = link.bus, at, link.branch
                    count += 1
            at += 1
        for level in range(len(loads)):
            if excess[row] < np.inf:
                excess[row] = _excess_loss(nodes[:count], len(sources), buses, lines, loads[level])


@inner_kernel
def _excess_loss(nodes: NDArray, roots: int, buses: NDArray, lines: NDArray, loads: NDArray) -> float:
    """From a flat start, each sweep's voltages are still too high, and its currents too low."""
    highest2 = excess = 0.0
    for at in range(len(nodes)):
        highest2 = max(highest2, buses[nodes[at].bus].source2)
        nodes[at].voltage2 = buses[nodes[at].bus].source2 if at < roots else highest2
    for _ in range(_SWEEPS):
        excess = 0.0
        for node in nodes:
            node.power = node.bare = loads[node.bus]
        for at in range(len(nodes) - 1, roots - 1, -1):
            node, line = nodes[at], lines[nodes[at].branch]
            node.current2 = (node.power.real**2 + node.power.imag**2) / node.voltage2
            excess += line.z.real * (node.current2 - (node.bare.real**2 + node.bare.imag**2) / highest2)
            nodes[node.parent].power += node.power + line.z * node.current2
            nodes[node.parent].bare += node.bare
        for node in nodes[roots:]:
            line = lines[node.branch]
            drop = 2 * (line.z.conjugate() * node.power).real + (line.z.real**2 + line.z.imag**2) * node.current2
            node.voltage2 = nodes[node.parent].voltage2 - drop
            if not node.voltage2 > buses[node.bus].vmin2 or node.current2 > line.rating2:
                return np.inf
    return excess
