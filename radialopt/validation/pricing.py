"""Costs and limits of swept plans."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from radialopt.validation.jit import lean_kernel
from radialopt.validation.network import ACTIVE_CURRENT, DOWNSTREAM_LOAD, OPEN, Candidate, Grid, records
from radialopt.validation.sweep import Tree, grow_tree, new_tree, sweep

SOLVED, NOT_RADIAL, DIVERGED = range(3)
# A limit is broken when it is passed by more than this: in pu for voltages, else as a share of the limit.
LIMIT_TOLERANCE = 1e-9

# `objective` is the grid's goal, `loss` is in pu, and `violation` sums the excesses over all limits: zero means
# feasible. Unless the outcome is SOLVED, both `objective` and `violation` are infinite and the rest is NaN.
PRICE = records(
    objective="f8", violation="f8", capital="f8", losses="f8", interruption="f8", loss="f8", vmin="f8", outcome="i4"
)


@lean_kernel
def substation_size(grid: Grid, source: int, apparent_power: float) -> int:
    """The cheapest size that carries the power, else the largest."""
    bus = grid.bus[source]
    largest = bus.first_size
    for size in range(bus.first_size, bus.end_size):
        if apparent_power <= grid.size[size].capacity * (1 + LIMIT_TOLERANCE):
            return size
        if grid.size[size].capacity > grid.size[largest].capacity:
            largest = size
    return largest


@lean_kernel
def _excess(value: float, limit: float) -> float:
    if value <= limit + abs(limit) * LIMIT_TOLERANCE:
        return 0.0
    return (value - limit) / max(abs(limit), 1e-9)


@lean_kernel
def price_tree(grid: Grid, nodes: NDArray, roots: int, price: Any) -> None:
    """Fill `price` from swept nodes. This uses up their `demand`, so it runs once for each `grow_tree`."""
    buses, branches, options = grid.bus, grid.branch, grid.option
    capital = loss = interruption = violation = 0.0
    lowest, feeders = np.inf, 0
    for at in range(len(nodes) - 1, -1, -1):
        node = nodes[at]
        bus = buses[np.uint32(node.bus)]
        voltage2 = node.voltage.real**2 + node.voltage.imag**2
        lowest = min(lowest, voltage2)
        if voltage2 < bus.vmin**2 or voltage2 > bus.vmax**2:
            outside = max(bus.vmin - math.sqrt(voltage2), math.sqrt(voltage2) - bus.vmax)
            violation += outside if outside > LIMIT_TOLERANCE else 0.0
        loss += node.loss_shunt * voltage2
        current2 = node.current.real**2 + node.current.imag**2
        if at < roots:
            if bus.end_size > bus.first_size:
                apparent_power = math.sqrt(voltage2 * current2)
                size = grid.size[substation_size(grid, node.bus, apparent_power)]
                capital += size.capital
                violation += _excess(apparent_power, size.capacity)
            continue
        option = options[np.uint32(node.option)]
        capital += option.capital
        loss += node.z.real * current2
        feeders += branches[np.uint32(node.branch)].is_feeder
        if current2 * node.scale**2 > option.rating**2:
            violation += _excess(math.sqrt(current2) * node.scale, option.rating)
        nodes[np.uint32(node.parent)].demand += node.demand
        if option.exposure == 0.0:
            continue
        if grid.interrupted_power == DOWNSTREAM_LOAD:
            interruption += option.exposure * node.demand
        elif grid.interrupted_power == ACTIVE_CURRENT:
            interruption += option.exposure * node.current.real * node.scale
        else:
            sent = (node.voltage * node.current.conjugate()).real + node.z.real * current2
            interruption += option.exposure * abs(sent)
    goal, losses = grid.goal, loss * grid.loss_price
    violation += max(0, feeders - grid.max_feeders)
    violation += _excess(capital + losses, goal.max_cost) + _excess(interruption, goal.max_interruption)
    price.objective = goal.cost_weight * (capital + losses) + goal.interruption_weight * interruption
    price.capital, price.losses, price.interruption, price.loss = capital, losses, interruption, loss
    price.violation, price.vmin, price.outcome = violation, math.sqrt(lowest), SOLVED


@lean_kernel
def price_plan(grid: Grid, choice: NDArray, sites: NDArray, tree: Tree, price: np.record) -> None:
    """Lay out, sweep and price one plan. Its voltages and currents stay in `tree`."""
    roots = len(grid.sources)
    radial = grow_tree(grid, choice, sites, tree)
    if not (radial and sweep(tree.node, roots)):
        price.objective = price.violation = np.inf
        price.capital = price.losses = price.interruption = price.loss = price.vmin = np.nan
        price.outcome = DIVERGED if radial else NOT_RADIAL
        return
    price_tree(grid, tree.node, roots, price)
    branches, stuck = grid.branch, 0
    for index in range(len(branches)):
        is_open = choice[index] == OPEN
        stuck += (is_open & ~branches[index].may_open) | (~is_open & ~branches[index].may_close)
    price.violation += stuck
    for unit in range(len(sites)):
        for other in range(unit):
            price.violation += sites[unit] == sites[other]


@lean_kernel
def _price_each(grid: Grid, choices: NDArray, sites: NDArray, tree: Tree, prices: NDArray) -> None:
    for index in range(len(choices)):
        price_plan(grid, choices[index], sites[index], tree, prices[index])


def price_batch(grid: Grid, choices: NDArray, sites: NDArray, tree: Tree | None = None) -> NDArray:
    """PRICE records for rows of valid indices. The last plan's state stays in `tree`."""
    prices = np.empty(len(choices), PRICE)
    choices, sites = np.ascontiguousarray(choices, np.int16), np.ascontiguousarray(sites, np.int32)
    _price_each(grid, choices, sites, tree or new_tree(grid), prices)
    return prices


def price_one(grid: Grid, candidate: Candidate, tree: Tree | None = None) -> np.void:
    return price_batch(grid, candidate.choice[None], candidate.sites[None], tree)[0]
