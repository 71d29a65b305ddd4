"""Kamyab's coding: any weights on the branches name one radial plan, their minimum spanning tree."""

import numpy as np
from numpy.typing import NDArray

from radialopt.validation.grid import OPEN, Grid, GridBranch, PlanChoice, PlanChoices
from radialopt.validation.jit import Indices, inner_kernel, kernel


@inner_kernel
def _root(leader: Indices, bus: int) -> int:
    while leader[bus] != bus:
        leader[bus] = leader[leader[bus]]
        bus = leader[bus]
    return bus


@kernel
def _join(leader: Indices, branch: GridBranch) -> bool:
    near, far = _root(leader, branch.from_bus), _root(leader, branch.to_bus)
    leader[near] = far
    return near != far


@inner_kernel
def complete_tree(grid: Grid, order: Indices, choice: PlanChoice, leader: Indices) -> None:
    """Close the branches that must be, then each branch of `order` that makes no loop. `leader` is working space."""
    for bus in range(len(leader)):
        leader[bus] = grid.sources[0] if grid.bus[bus].source_voltage > 0 else bus
    for index in range(len(choice)):
        if choice[index] != OPEN or not grid.branch[index].may_open:
            _join(leader, grid.branch[index])
            choice[index] = max(choice[index], 0)
    for index in order:
        if grid.branch[index].may_close and _join(leader, grid.branch[index]):
            choice[index] = 0


@kernel
def _spanning_trees(grid: Grid, orders: Indices, choices: PlanChoices) -> None:
    leader = np.empty(len(grid.bus), np.int32)
    for row in range(len(orders)):
        complete_tree(grid, orders[row], choices[row], leader)


def kruskal(grid: Grid, weights: NDArray) -> NDArray[np.int16]:
    """A choice vector for each row of weights, with every closed branch on its first option.

    The sources count as one bus, and branches that cannot be switched keep their state.
    """
    choices = np.full(weights.shape, OPEN, np.int16)
    _spanning_trees(grid, np.ascontiguousarray(np.argsort(weights, axis=1, kind="stable")), choices)
    return choices
