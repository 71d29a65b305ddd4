"""Each arc's breakers and disconnectors, and whether a transfer could ever lead round it."""

import numpy as np
from numpy.typing import NDArray

from radialopt.models.arcs import Arcs, branch_of, gates, reverse
from radialopt.validation.grid import Grid
from radialopt.validation.jit import records

# No transfer can reach an arc's head past the tail if it `is_gated`, or past the branch if it `is_bridge`.
STEP = records(branch="i4", head="i4", near_device="i1", far_device="i1", is_gated="?", is_bridge="?", may_open="?")


def steps_of(grid: Grid, arcs: Arcs) -> NDArray[np.void]:
    """A STEP for each arc."""
    failures, step = grid.failures, np.zeros(len(arcs.head), STEP)
    every = np.arange(len(step))
    step["branch"], step["head"], step["may_open"] = branch_of(every), arcs.head, np.repeat(grid.branch["may_open"], 2)
    step["near_device"] = np.column_stack([failures.branch["from_device"], failures.branch["to_device"]]).ravel()
    step["far_device"] = step["near_device"][reverse(every)]
    step["is_gated"] = step["is_bridge"] = True
    if failures.transfers:
        gate = gates(grid._replace(sources=np.union1d(grid.sources, np.flatnonzero(failures.bus["has_reserve"]))))[0]
        may_supply = np.repeat(grid.branch["may_close"], 2) & (gate[arcs.tail] != arcs.head)
        step["is_gated"] = gate[arcs.head] == arcs.tail
        step["is_bridge"] = step["is_gated"] & (np.bincount(arcs.head, may_supply)[arcs.head] == 1)
    return step
