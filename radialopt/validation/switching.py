"""Switching operations: the branches in which a plan differs from the present state."""

import numpy as np
from numpy.typing import NDArray

from radialopt.cases.checks import Groups
from radialopt.validation.network import OPEN, Grid
from radialopt.validation.unserved import between, dead_buses


def switched(grid: Grid, choice: NDArray) -> NDArray[np.bool_]:
    """For one plan, or for a batch."""
    differs = (choice == OPEN) == grid.branch["is_closed_today"]
    return differs & ~between(grid, dead_buses(grid, choice)) if grid.may_shed else differs


def fewest_operations(grid: Grid) -> int:
    """That any radial plan takes. All have as many branches, so any other plan takes an even number more.

    Where plans may differ in the buses that they serve, neither is known, and this is 0.
    """
    if grid.may_shed:
        return 0
    branch, groups = grid.branch, Groups(dict.fromkeys(grid.sources.tolist(), -1))
    is_closed = branch["is_closed_today"]
    # Those that cannot open are closed today and form no loop, so a largest forest of today's branches can hold them.
    kept = sum(groups.join(*ends) for ends in branch[["from_bus", "to_bus"]][is_closed].tolist())
    return int(is_closed.sum()) - kept + len(grid.bus) - len(grid.sources) - kept


def surplus_today(grid: Grid) -> int:
    """How many more branches are closed today than in a radial plan."""
    return int(grid.branch["is_closed_today"].sum()) - (len(grid.bus) - len(grid.sources))


def most_closings(grid: Grid) -> int:
    """Of branches that are open today. All plans have as many branches, so each closing comes with an opening."""
    return (int(grid.max_switching) - surplus_today(grid)) // 2


def counted_operations(count: int) -> str:
    return f"{count:,} switching operation{'s' * (count != 1)}"
