"""Every radial plan through the sweep: the independent check on the models."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components, laplacian
from scipy.sparse.linalg import splu

from radialopt.cases.errors import InputError
from radialopt.validation.devices import Devices
from radialopt.validation.jit import Indices, inner_kernel, kernel
from radialopt.validation.kruskal import complete_tree, kruskal
from radialopt.validation.network import OPEN, Grid, Network, PlanChoice, PlanChoices
from radialopt.validation.pricing import price_batch
from radialopt.validation.sweep import Tree, grow_tree, new_tree
from radialopt.validation.unserved import dead_sets, with_dead

MAX_BUS_SWEEPS = 2e9  # plans × buses × periods: a few minutes
_BUS_SWEEPS_IN_A_BATCH = 500_000
_FEW = 256  # plans in a batch of one set of dead buses, of which most have only a few


class _Odometer(NamedTuple):
    """A plan as digits to count through. Places are positions in the lists of candidate sites."""

    choice: NDArray[np.int16]
    places: Indices
    bank_places: Indices
    bank_sizes: Indices


def log10_of_plans(grid: Grid) -> float:
    """How many radial plans there are, by Kirchhoff's matrix-tree theorem with each branch weighted by its options.

    Where buses may go unserved it is an upper limit, which gives each of them one more branch to a source.
    """
    if grid.units > len(grid.sites):
        return -math.inf
    branch, buses = grid.branch[grid.branch["may_close"]], len(grid.bus)
    fixed = branch[~branch["may_open"]]
    near = np.append(fixed["from_bus"], grid.sources)
    far = np.append(fixed["to_bus"], np.full(len(grid.sources), grid.sources[0]))
    groups, group = connected_components(coo_array((np.ones(len(near)), (near, far)), (buses, buses)), directed=False)
    free = branch[group[branch["from_bus"]] != group[branch["to_bus"]]]
    supply, spare = group[grid.sources[0]], np.zeros(0, int)
    if grid.shedding:
        spare = np.setdiff1d(np.arange(groups), group[~grid.shedding.may_die])
    ends = np.append(group[free["from_bus"]], spare), np.append(group[free["to_bus"]], np.full(len(spare), supply))
    weights = coo_array((np.append(free["options"], np.ones(len(spare))), ends), (groups,) * 2)
    pivots = splu(laplacian(weights + weights.T).tocsc()[1:, 1:]).U.diagonal() if groups > 1 else np.ones(1)
    bankings = sum(math.comb(len(grid.bank_sites), banks) * len(grid.bank) ** banks for banks in range(grid.banks + 1))
    sitings = math.log10(math.comb(len(grid.sites), grid.units) * bankings)
    return float(np.log10(np.abs(pivots)).sum() + np.log10(fixed["options"]).sum() + sitings)


def can_be_listed(grid: Grid) -> bool:
    return not grid.unit.is_sized and log10_of_plans(grid) + math.log10(grid.buses_swept) <= math.log10(MAX_BUS_SWEEPS)


def priced_plans(network: Network) -> Iterator[tuple[NDArray, NDArray, NDArray]]:
    """Batches of (choices, devices, prices) that hold each radial plan once. Refuses a hopeless case with its count."""
    grid = network.grid
    if grid.unit.is_sized:
        raise InputError(
            f"enumerate cannot take {network.case.name}: its generators may have any size or power factor in a range, "
            "so its plans cannot be listed, and a grid of sizes would prove nothing. The method exact takes them"
        )
    digits = log10_of_plans(grid)
    if not can_be_listed(grid):
        count = f"{round(10**digits):,}" if digits < 12 else f"about {10 ** (digits % 1):.2f}e{int(digits)}"
        most = int(MAX_BUS_SWEEPS / grid.buses_swept)
        raise InputError(
            f"{network.case.name} has {'up to ' * grid.may_shed}{count} radial plans; enumerate takes at most {most:,} "
            "at this size. The method exact proves the optimum without visiting them"
        )
    tree = new_tree(grid)
    for choices, devices in radial_plans(grid) if digits > -math.inf else ():
        yield choices, devices, price_batch(grid, choices, devices, tree)


def radial_plans(grid: Grid) -> Iterator[tuple[NDArray, NDArray]]:
    """Batches of (choices, devices) that hold each radial plan once, whatever limits it breaks."""
    if grid.may_shed:
        for dead in dead_sets(grid):
            yield from radial_plans(with_dead(grid, dead))
        return
    tree, size = new_tree(grid), 1 + _BUS_SWEEPS_IN_A_BATCH // grid.buses_swept
    size = min(size, _FEW) if grid.shedding else size
    for banks in range(grid.banks + 1):
        choice, more = kruskal(grid, np.zeros((1, len(grid.branch))))[0], True
        odometer = _Odometer(choice, np.arange(grid.units), np.arange(banks), np.zeros(banks, int))
        while more:
            choices, devices = np.empty((size, len(choice)), np.int16), grid.placed(np.zeros((size, grid.units)))
            filled, more = _fill(grid, odometer, tree, choices, devices)
            yield choices[:filled], devices[:filled]


@kernel
def _fill(grid: Grid, odometer: _Odometer, tree: Tree, choices: PlanChoices, devices: Devices) -> tuple[int, bool]:
    choice, places = odometer.choice, odometer.places
    bank_places, bank_sizes = odometer.bank_places, odometer.bank_sizes
    leader, order = np.empty(len(grid.bus), np.int32), np.arange(len(choice))
    for row in range(len(choices)):
        for index in range(len(choice)):
            choices[row, index] = choice[index]
        for unit in range(len(places)):
            devices[row, unit].bus = grid.sites[places[unit]]
        for bank in range(len(bank_places)):
            device = devices[row, len(places) + bank]
            device.bus, device.output = grid.bank_sites[bank_places[bank]], 1j * grid.bank[bank_sizes[bank]].output
        if _next_sizes(bank_sizes, len(grid.bank)) or _next_sites(bank_places, len(grid.bank_sites)):
            continue
        if _next_sites(places, len(grid.sites)) or _next_options(grid, choice):
            continue
        # The next tree in lexicographic order drops the last branch that a later one can replace.
        grow_tree(grid, choice, devices[row, :0], tree)
        dropped = _last_replaceable(grid, choice, tree)
        if dropped < 0:
            return row + 1, False
        choice[dropped:] = OPEN
        complete_tree(grid, order[dropped + 1 :], choice, leader)
    return len(choices), True


@inner_kernel
def _next_sites(places: Indices, sites: int) -> bool:
    """Step to the next combination, or back to the first."""
    unit = len(places) - 1
    while unit >= 0 and places[unit] == sites - len(places) + unit:
        unit -= 1
    start = places[unit] + 1 - unit if unit >= 0 else 0
    for later in range(max(unit, 0), len(places)):
        places[later] = start + later
    return unit >= 0


@inner_kernel
def _next_sizes(sizes: Indices, count: int) -> bool:
    for bank in range(len(sizes)):
        sizes[bank] = (sizes[bank] + 1) % count
        if sizes[bank]:
            return True
    return False


@inner_kernel
def _next_options(grid: Grid, choice: PlanChoice) -> bool:
    for index in range(len(choice)):
        if choice[index] != OPEN:
            choice[index] = (choice[index] + 1) % grid.branch[index].options
            if choice[index]:
                return True
    return False


@inner_kernel
def _last_replaceable(grid: Grid, choice: PlanChoice, tree: Tree) -> int:
    last = -1
    for tie in range(len(choice)):
        if choice[tie] == OPEN and grid.branch[tie].may_close:
            near, far = tree.position[grid.branch[tie].from_bus], tree.position[grid.branch[tie].to_bus]
            while near != far and max(near, far) >= len(grid.sources):
                node = tree.node[max(near, far)]
                near, far = min(near, far), node.parent
                if last < node.branch < tie and grid.branch[node.branch].may_open:
                    last = node.branch
    return last
