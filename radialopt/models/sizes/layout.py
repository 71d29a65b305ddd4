"""A plan but for its generators' sizes, laid out once for each load level."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from radialopt.validation.devices import price_devices
from radialopt.validation.jit import records
from radialopt.validation.levels import Level
from radialopt.validation.network import DOWNSTREAM_LOAD, Candidate, Grid
from radialopt.validation.reliability import interruptions, new_parts
from radialopt.validation.sweep import grow_tree, new_tree
from radialopt.validation.switching import switched

# What a node has from its level. A period's load lies between the node's plus `below` and plus `above`. Its generator
# supplies a factor times the size that is kept at the node `twin`, the same bus in the first level.
AT_LEVEL = records(
    below="c16", above="c16", twin="i8", share="f8", loss_price="f8",
    generation="f8", least_generation="f8", most_generation="f8",
)  # fmt: skip
AtLevels = NDArray[np.void]


class Layout:
    """`nodes` is one copy of the tree after another, without the generators. `hosts` are their nodes in the first.

    `capital`, `interruption` and `terms` are what no size changes.
    """

    def __init__(self, grid: Grid, plan: Candidate, levels: Sequence[Level]) -> None:
        self.grid, self.levels, self.roots, self.width = grid, levels, len(grid.sources), len(grid.bus)
        tree, banks, bus = new_tree(grid), plan.devices[grid.units :], grid.bus.copy()
        nodes, self.at_level = np.tile(tree.node, (len(levels), 1)), np.zeros((len(levels), self.width), AT_LEVEL)
        for k, level in enumerate(levels):
            bus["load"] = level.load
            self.is_radial = grow_tree(grid._replace(bus=bus), plan.choice, banks, tree)
            nodes[k], own, order = tree.node, self.at_level[k], tree.node["bus"]
            nodes["parent"][k, self.roots :] += k * self.width
            own["below"], own["above"] = (level.least_load - level.load)[order], (level.most_load - level.load)[order]
            own["twin"] = np.arange(self.width)
            for name in AT_LEVEL.names[3:]:  # type: ignore[index]
                own[name] = getattr(level, name)
        self.tree, self.hosts = tree.node, tree.position[plan.sites]
        self.nodes, self.at_level = nodes.ravel(), self.at_level.ravel()
        built = grid.option[self.tree["option"][self.roots :]]
        self.capital = price_devices(grid.unit, grid.bank, banks)[0] + built["capital"].sum()
        exposure, self.interruption = np.append(np.zeros(self.roots), built["exposure"]), 0.0
        if grid.interrupted_power == DOWNSTREAM_LOAD:
            demand = self.tree["demand"].copy()
            for at in range(len(demand) - 1, self.roots - 1, -1):
                demand[self.tree["parent"][at]] += demand[at]
            self.interruption, exposure = float(exposure @ demand), 0 * exposure
        self.exposure = np.tile(exposure, len(levels)) * self.at_level["share"]
        self.terms = {"operations": float(switched(grid, plan.choice).sum()), "unserved": 0.0}
        if grid.counts_failures and self.is_radial:
            parts = new_parts(grid.failures)
            *figures, cost = interruptions(grid.failures, self.tree, tree.position, self.roots, parts)
            self.terms |= dict(zip(("saifi", "saidi", "ens"), figures, strict=True))
            self.interruption += cost * grid.failures.is_priced

    @cached_property
    def has_all_periods(self) -> bool:
        """One of no hours is in a level only while it is watched."""
        return len(np.unique(np.hstack([level.periods for level in self.levels]))) == len(self.grid.periods.period)
