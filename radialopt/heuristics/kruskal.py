"""Kamyab's coding: any weights on the branches name one radial plan, their minimum spanning tree."""

import numpy as np
from numpy.typing import NDArray

from radialopt.validation.jit import kernel
from radialopt.validation.network import OPEN, Grid


@kernel
def _root(leader: NDArray, bus: int) -> int:
    while leader[bus] != bus:
        leader[bus] = leader[leader[bus]]
        bus = leader[bus]
    return bus


@kernel
def _spanning_trees(grid: Grid, orders: NDArray, choices: NDArray) -> None:
    leader = np.empty(len(grid.bus), np.int32)
    for row in range(len(orders)):
        for bus in range(len(leader)):
            leader[bus] = grid.sources[0] if grid.bus[bus].source_voltage > 0 else bus
        for switchable in (False, True):
            for index in orders[row]:
                branch = grid.branch[index]
                if branch.may_close and branch.may_open == switchable:
                    near, far = _root(leader, branch.from_bus), _root(leader, branch.to_bus)
                    if near != far:
                        leader[near] = far
                        choices[row, index] = 0


def kruskal(grid: Grid, weights: NDArray) -> NDArray[np.int16]:
    """A choice vector for each row of weights, with every closed branch on its first option.

    The sources count as one bus, and branches that cannot be switched keep their state.
    """
    choices = np.full(weights.shape, OPEN, np.int16)
    _spanning_trees(grid, np.ascontiguousarray(np.argsort(weights, axis=1, kind="stable")), choices)
    return choices
