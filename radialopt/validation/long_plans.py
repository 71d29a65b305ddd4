"""Plans that take long to price are remembered, each with what a result tells of its periods, and so priced once."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from radialopt.validation.grid import Candidate, Grid
from radialopt.validation.jit import inner_kernel, records
from radialopt.validation.sweep import Tree, end_currents2

# Of one period: the buses of the `lowest` and the `highest` voltage, the most `loaded` branch, and the limits `broken`.
FIGURES = records(loss="f8", vmin="f8", vmax="f8", loading="f8", lowest="i4", highest="i4", loaded="i4", broken="i4")
Figures = NDArray[np.void]
PeriodFigures = np.record
_MOST_REMEMBERED = 24


class Remembered(NamedTuple):
    prices: NDArray[np.void]  # its one PRICE
    tree: Tree  # in the last period
    figures: Figures  # but for the limits broken
    measured: NDArray[np.float64]  # each period's terms


# The grid is kept beside each plan, so that no other takes its `id`.
_plans: dict[tuple[int, bytes, bytes], tuple[Grid, Remembered]] = {}


def _key(grid: Grid, plan: Candidate) -> tuple[int, bytes, bytes]:
    return id(grid), plan.choice.astype(np.int16).tobytes(), repr(plan.devices.tolist()).encode()


def recall(grid: Grid, plan: Candidate) -> Remembered | None:
    found = _plans.get(_key(grid, plan)) if _plans else None
    return found[1] if found else None


def remember(grid: Grid, plan: Candidate, known: Remembered) -> None:
    """The oldest makes room, but not the grid's best plan, nor its first, which is mostly the present state."""
    _plans[_key(grid, plan)] = grid, known
    if len(entries := list(_plans.items())) > _MOST_REMEMBERED:
        own = {key: each.prices[0] for key, (other, each) in entries if other is grid}
        best = min(own, key=lambda key: (own[key]["violation"], own[key]["objective"]))
        kept = best, next(iter(own))
        _plans.pop(next(key for key, _ in entries if key not in kept), None)


@inner_kernel
def note_period(grid: Grid, tree: Tree, figures: PeriodFigures) -> None:
    """From a swept tree."""
    loss, least2, most2, loading2 = 0.0, math.inf, 0.0, -1.0
    for at in range(len(tree.node)):
        node = tree.node[at]
        voltage2, current2 = node.voltage.real**2 + node.voltage.imag**2, node.current.real**2 + node.current.imag**2
        loss += node.loss_shunt * voltage2
        if voltage2 < least2 or (voltage2 == least2 and node.bus < figures.lowest):
            least2, figures.lowest = voltage2, node.bus
        if voltage2 > most2 or (voltage2 == most2 and node.bus < figures.highest):
            most2, figures.highest = voltage2, node.bus
        if node.parent >= 0:
            loss, rated2 = loss + node.z.real * current2, current2 * node.scale**2
            if grid.rates_ends:
                half_shunt = grid.branch[node.branch].half_shunt
                near2, far2 = end_currents2(node.voltage, node.current, node.z, node.scale, half_shunt)
                rated2 = max(rated2, max(near2, far2))
            rating2 = grid.option[node.option].rating ** 2
            if rating2 < math.inf and rated2 > loading2 * rating2:
                loading2, figures.loaded = rated2 / rating2, node.branch
    figures.loss, figures.loading = loss, math.sqrt(max(loading2, 0.0))
    figures.vmin, figures.vmax = math.sqrt(least2), math.sqrt(most2)
