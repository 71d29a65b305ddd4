"""A network's plans sorted by their skeleton: the chains of edges in series in which they have an opening."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from radialopt.models.loop.mesh import CLOSED, DECISION, OPENED, UNDECIDED
from radialopt.validation.enumeration import log10_of_plans, radial_plans
from radialopt.validation.kruskal import kruskal
from radialopt.validation.network import OPEN, Grid
from radialopt.validation.stopping import check_stop
from radialopt.validation.sweep import grow_tree, new_tree


class Skeletons:
    """(L21) One edge of each chain stands for all. The radial plans that open only those edges are the skeletons."""

    def __init__(self, grid: Grid) -> None:
        """The grid has a radial plan, and no devices to place."""
        self._is_free = grid.branch["may_open"] & grid.branch["may_close"]
        self._chain, branch = np.arange(len(grid.branch)), grid.branch.copy()
        first: dict[int, int] = {}
        for index, loops in enumerate(_loops_through(grid)):
            if self._is_free[index]:
                self._chain[index] = first.setdefault(loops, index)
        branch["may_open"] &= self._chain == np.arange(len(branch))
        self._grid = grid._replace(branch=branch)
        self.log10_of_count = log10_of_plans(self._grid)

    def nodes(self) -> Iterator[NDArray[np.int16]]:
        """Each radial plan lies in exactly one."""
        for choices, _ in radial_plans(self._grid):
            check_stop(10**self.log10_of_count * len(self._chain))
            has_opening = choices[:, self._chain] == OPEN
            yield from np.where(has_opening, np.where(self._is_free, UNDECIDED, OPENED), CLOSED).astype(DECISION)


def _loops_through(grid: Grid) -> list[int]:
    """For each branch, one bit for each loop of a spanning forest that it lies on. Branches in series have the same."""
    choice, tree = kruskal(grid, np.zeros((1, len(grid.branch))))[0], new_tree(grid)
    grow_tree(grid, choice, grid.placed(np.zeros(0)), tree)
    through, ending_behind = [0] * len(choice), [0] * len(grid.bus)
    for bit, chord in enumerate(np.flatnonzero((choice == OPEN) & grid.branch["may_close"])):
        through[chord] = 1 << bit
        for end in ("from_bus", "to_bus"):
            ending_behind[tree.position[grid.branch[end][chord]]] ^= 1 << bit
    for at in range(len(grid.bus) - 1, len(grid.sources) - 1, -1):
        through[tree.node["branch"][at]] = ending_behind[at]
        ending_behind[tree.node["parent"][at]] ^= ending_behind[at]
    return through
