"""Costs and limits of swept plans."""

import math

import numpy as np
from numpy.typing import NDArray

from radialopt.validation.devices import DEVICE, Devices, price_devices
from radialopt.validation.grid import (
    ACTIVE_CURRENT,
    DOWNSTREAM_LOAD,
    OPEN,
    Candidate,
    Grid,
    PlanChoice,
    PlanChoices,
    excess,
)
from radialopt.validation.grid import LIMIT_TOLERANCE as LIMIT_TOLERANCE
from radialopt.validation.jit import FIRST, inlined_kernel, inner_kernel, kernel, lean_kernel, records
from radialopt.validation.long_plans import FIGURES, Remembered, note_period, recall, remember
from radialopt.validation.newton import newton
from radialopt.validation.stopping import LONG_WORK, stoppably
from radialopt.validation.sweep import (
    ACCURATE,
    GAVE_UP,
    Tree,
    TreeNodes,
    end_currents2,
    grow_tree,
    load_period,
    new_tree,
    sweep,
)
from radialopt.validation.tally import OWN, Tally, measure_period, new_tally, tally_for, tally_period, tally_plan
from radialopt.validation.unserved import by_dead_buses, stranded

SOLVED, NOT_RADIAL, DIVERGED = range(3)

# `objective` is the grid's goal, and `loss` is the mean in pu. `violation` sums the excesses over all limits, in the
# `worst_period`: zero means feasible. Unless the outcome is SOLVED, both `objective` and `violation` are infinite
# and the other figures are NaN. A price `is_doubtful` if the sweep gave up or was rough.
PRICE = records(
    objective="f8", violation="f8", capital="f8", losses="f8", interruption="f8", loss="f8", vmin="f8", outcome="i4",
    worst_period="i4", is_doubtful="?",
)  # fmt: skip
Prices = NDArray[np.void]
Price = np.record
_FAR_OFF = 0.01  # a violation that no error of the sweep explains


@inlined_kernel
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


def rated_currents(grid: Grid, nodes: NDArray) -> NDArray[np.float64]:
    """What the ratings limit: the greatest current in the branch that feeds each of these swept nodes."""
    half_shunt = grid.branch["half_shunt"][nodes["branch"]] * grid.rates_ends
    ends2 = end_currents2(nodes["voltage"], nodes["current"], nodes["z"], nodes["scale"], half_shunt)
    return np.maximum(np.abs(nodes["current"]) * nodes["scale"], np.sqrt(np.maximum(*ends2)))


@inlined_kernel
def add_period(grid: Grid, nodes: TreeNodes, roots: int, period: int, price: Price) -> None:
    """Add one swept period to `price`. The first starts it, and uses up the nodes' `demand`, which is a mean."""
    buses, branches, options = grid.bus, grid.branch, grid.option
    capital = violation = loss = interrupted = exposed = 0.0
    lowest, feeders, is_real = np.inf, 0, not grid.periods.period[period].is_made_up
    for at in range(len(nodes) - 1, -1, -1):
        node = nodes[np.uint32(at)]
        bus = buses[np.uint32(node.bus)]
        voltage2 = node.voltage.real**2 + node.voltage.imag**2
        lowest = min(lowest, voltage2)
        if voltage2 < bus.vmin**2 or voltage2 > bus.vmax**2:
            outside = max(bus.vmin - math.sqrt(voltage2), math.sqrt(voltage2) - bus.vmax)
            violation += outside if outside > LIMIT_TOLERANCE else 0.0
        loss += node.loss_shunt * voltage2
        current2 = node.current.real**2 + node.current.imag**2
        if at < roots:
            supplied = math.sqrt(voltage2 * current2) * is_real
            node.supplied = max(supplied, node.supplied if period else 0.0)
            if bus.end_size > bus.first_size:
                violation += excess(supplied, grid.size[substation_size(grid, node.bus, supplied)].capacity)
            power = node.voltage * node.current.conjugate()
            above, below = power - bus.most_supply, bus.least_supply - power
            for outside in (above.real, above.imag, below.real, below.imag):
                violation += outside if outside > LIMIT_TOLERANCE else 0.0
            continue
        option, branch = options[np.uint32(node.option)], branches[np.uint32(node.branch)]
        capital += option.capital
        loss += node.z.real * current2
        feeders += branch.is_feeder
        rated2 = current2 * node.scale**2
        if grid.rates_ends:
            at_near, at_far = end_currents2(node.voltage, node.current, node.z, node.scale, branch.half_shunt)
            rated2 = max(rated2, max(at_near, at_far))
        if rated2 > option.rating**2:
            violation += excess(math.sqrt(rated2), option.rating)
        if not period:
            nodes[np.uint32(node.parent)].demand += node.demand
        if option.exposure == 0.0:
            continue
        if grid.interrupted_power == DOWNSTREAM_LOAD:
            interrupted += option.exposure * node.demand
        elif grid.interrupted_power == ACTIVE_CURRENT:
            exposed += option.exposure * node.current.real * node.scale
        else:
            sent = (node.voltage * node.current.conjugate()).real + node.z.real * current2
            near = nodes[np.uint32(node.parent)].voltage
            near2 = (near.real**2 + near.imag**2) * (node.gain / node.scale) ** 2  # across the near half of the shunt
            exposed += option.exposure * abs(sent + branch.half_shunt.real * near2)
    if not period:
        price.capital, price.interruption, price.vmin = capital, interrupted, np.inf
        price.violation = price.losses = price.loss = 0.0
    weights, violation = grid.periods.period[period], violation * is_real + max(0, feeders - grid.max_feeders)
    if not period or violation > price.violation:
        price.violation, price.worst_period = violation, period
    price.loss += weights.share * loss
    price.losses += weights.loss_price * loss
    price.interruption += weights.share * exposed
    price.vmin = min(price.vmin, math.sqrt(lowest))


@inlined_kernel
def finish_price(grid: Grid, nodes: TreeNodes, roots: int, devices: Devices, price: Price) -> None:
    """After the last period: the devices, the substations that carry every period, and the goal."""
    capital, violation = price_devices(grid.unit, grid.bank, devices)
    for at in range(roots):
        node = nodes[np.uint32(at)]
        if grid.bus[node.bus].end_size > grid.bus[node.bus].first_size:
            capital += grid.size[substation_size(grid, node.bus, node.supplied)].capital
    goal, cost = grid.goal, price.capital + capital + price.losses
    violation += excess(cost, goal.max_cost) + excess(price.interruption, goal.max_interruption)
    price.objective = goal.cost_weight * cost + goal.interruption_weight * price.interruption
    price.capital, price.violation, price.outcome = price.capital + capital, price.violation + violation, SOLVED


@lean_kernel
def price_tree(grid: Grid, nodes: TreeNodes, roots: int, devices: Devices, price: Price) -> None:
    """Fill `price` from the swept nodes of a grid that `is_steady`. It runs once for each `grow_tree`."""
    add_period(grid, nodes, roots, FIRST, price)
    finish_price(grid, nodes, roots, devices, price)


@inner_kernel
def _misuses(grid: Grid, choice: PlanChoice) -> int:
    """How many branches are switched that cannot be, and how many more than the cap allows."""
    branches, count, switched = grid.branch, 0, 0
    for index in range(len(branches)):
        is_open = choice[index] == OPEN
        count += (is_open & ~branches[index].may_open) | (~is_open & ~branches[index].may_close)
        switched += is_open == branches[index].is_closed_today
    return count + max(0, switched - grid.max_switching)


@inner_kernel
def price_unsolved(price: Price, outcome: int, period: int) -> None:
    price.objective = price.violation = np.inf
    price.capital = price.losses = price.interruption = price.loss = price.vmin = np.nan
    price.outcome, price.worst_period = outcome, period


@inner_kernel
def price_plan(grid: Grid, choice: PlanChoice, devices: Devices, tree: Tree, price: Price, tally: Tally | None) -> None:
    """Lay out one plan, and sweep and price it in each period. The last one's voltages and currents stay in `tree`.

    A proof may not rule out a plan by a price that `is_doubtful`: `price_batch` settles those.
    The tally is `tally_for(grid)`.
    """
    roots, is_radial = len(grid.sources), grow_tree(grid, choice, devices, tree)
    price.is_doubtful = False
    for period in range(len(grid.periods.period)):
        if is_radial and not grid.is_steady:
            load_period(grid, period, devices, tree)
        swept = sweep(tree.node, roots, grid.may_cancel) if is_radial and not tree.halt[0] else GAVE_UP
        price.is_doubtful |= is_radial and swept != ACCURATE
        if swept == GAVE_UP:
            price_unsolved(price, DIVERGED if is_radial else NOT_RADIAL, period)
            return
        add_period(grid, tree.node, roots, period, price)
        if tally is not None:
            tally_period(grid, tree.node, period, tally)
    finish_price(grid, tree.node, roots, devices, price)
    price.violation += _misuses(grid, choice)
    if tally is not None:
        tally_plan(grid, choice, devices, tree, price, tally)


@lean_kernel
def _price_each(
    grid: Grid, choices: PlanChoices, devices: Devices, tree: Tree, prices: Prices, tally: Tally | None
) -> int:
    """Returns how many prices are doubtful."""
    doubtful = 0
    for index in range(len(choices)):
        if tally is not None:
            tally.row[0] = min(index, len(tally.values) - 1)
        price_plan(grid, choices[index], devices[index], tree, prices[index], tally)
        doubtful += prices[index].is_doubtful
    return doubtful


@kernel
def solve_period(grid: Grid, period: int, devices: Devices, tree: Tree) -> bool:
    """Solve a laid-out plan in one period, by Newton's method where the sweep is in doubt. False if that fails too."""
    roots = len(grid.sources)
    load_period(grid, period, devices, tree)
    swept = sweep(tree.node, roots, grid.may_cancel)
    if swept == ACCURATE or newton(tree.node, roots):
        return True
    load_period(grid, period, devices, tree)
    return swept != GAVE_UP and sweep(tree.node, roots, grid.may_cancel) != GAVE_UP


@kernel
def _settle_each(
    grid: Grid, choices: PlanChoices, devices: Devices, tree: Tree, prices: Prices, tally: Tally | None, far_off: float
) -> bool:
    """Price the doubtful plans again. Returns whether `tree` is left with the last plan's solution."""
    roots, is_in_tree = len(grid.sources), True
    for index in range(len(choices)):
        price = prices[index]
        if price.is_doubtful and not far_off < price.violation < np.inf:
            grow_tree(grid, choices[index], devices[index], tree)
            is_in_tree = index == len(choices) - 1
            if tally is not None:
                tally.row[0] = min(index, len(tally.values) - 1)
            for period in range(len(grid.periods.period)):
                if tree.halt[0] or not solve_period(grid, period, devices[index], tree):
                    price_unsolved(price, DIVERGED, period)
                    break
                add_period(grid, tree.node, roots, period, price)
                if tally is not None:
                    tally_period(grid, tree.node, period, tally)
            else:
                finish_price(grid, tree.node, roots, devices[index], price)
                price.violation += _misuses(grid, choices[index])
                if tally is not None:
                    tally_plan(grid, choices[index], devices[index], tree, price, tally)
    return is_in_tree


def price_batch(
    grid: Grid,
    choices: NDArray,
    devices: NDArray,
    tree: Tree | None = None,
    far_off: float = _FAR_OFF,
    tally: Tally | None = None,
) -> NDArray:
    """PRICE records for rows of valid indices. The last plan's state in the last period stays in `tree`.

    Where the sweep is in doubt Newton's method decides, unless the sweep has found a violation above `far_off`.
    """
    prices = np.empty(len(choices), PRICE)
    choices, devices = np.ascontiguousarray(choices, np.int16), np.ascontiguousarray(devices, DEVICE)
    if grid.timeline:
        return grid.timeline.price(choices, devices, far_off)
    if grid.may_shed:
        for living, rows in by_dead_buses(grid, choices):
            prices[rows] = price_batch(living, choices[rows], devices[rows], tree, far_off)
        return prices
    tree, tally = tree or new_tree(grid), tally or tally_for(grid)
    if tally or grid.shedding or grid.buses_swept <= LONG_WORK:
        _price_rows(grid, choices, devices, tree, prices, tally, far_off)
        if grid.shedding and devices.size:
            prices["violation"] += stranded(grid, devices).sum(axis=1)
        return prices
    for row in range(len(choices)):
        if known := _priced_once(grid, Candidate(choices[row], devices[row])):
            prices[row], tree.node[:], tree.position[:] = known.prices[0], known.tree.node, known.tree.position
        else:
            own = slice(row, row + 1)
            _price_rows(grid, choices[own], devices[own], tree, prices[own], None, far_off)
    return prices


def tallied(grid: Grid, choices: NDArray, devices: NDArray, keeps_flows: bool = False) -> tuple[NDArray, Tally]:
    """The prices of a batch, and a tally with all their terms. Those of a plan that is not SOLVED are NaN."""
    tally = new_tally(grid, len(choices), keeps_flows, has_all=True)
    if grid.may_shed:
        prices = np.empty(len(choices), PRICE)
        for living, rows in by_dead_buses(grid, choices):
            prices[rows], own = tallied(living, choices[rows], devices[rows], keeps_flows)
            for name in ("values", "voltage", "current", "stability") if len(tally.voltage) else ("values",):
                getattr(tally, name)[rows] = getattr(own, name)
        return prices, tally
    prices = price_batch(grid, choices, devices, far_off=math.inf, tally=tally)
    unsolved = np.flatnonzero(prices["outcome"] != SOLVED)
    for figures in (tally.values, tally.voltage, tally.current) if keeps_flows else (tally.values,):
        figures[unsolved] = np.nan
    return prices, tally


def _price_rows(
    grid: Grid, choices: PlanChoices, devices: Devices, tree: Tree, prices: Prices, tally: Tally | None, far_off: float
) -> None:
    work = len(choices) * grid.buses_swept
    if stoppably(work, tree.halt, _price_each, grid, choices, devices, tree, prices, tally):
        is_in_tree = stoppably(work, tree.halt, _settle_each, grid, choices, devices, tree, prices, tally, far_off)
        if not is_in_tree and prices[-1]["outcome"] == SOLVED:
            _price_each(grid, choices[-1:], devices[-1:], tree, prices[-1:].copy(), None)


def _priced_once(grid: Grid, plan: Candidate) -> Remembered | None:
    """None unless the plan is radial, and the sweep is accurate in every period."""
    if known := recall(grid, plan):
        return known
    count = len(grid.periods.period)
    known = Remembered(np.zeros(1, PRICE), new_tree(grid), np.zeros(count, FIGURES), np.zeros((count, OWN + 1)))
    if not stoppably(grid.buses_swept, known.tree.halt, _price_noting, grid, plan, known):
        return None
    remember(grid, plan, known)
    return known


@lean_kernel
def _price_noting(grid: Grid, plan: Candidate, known: Remembered) -> bool:
    tree, roots, price = known.tree, len(grid.sources), known.prices[0]
    if not grow_tree(grid, plan.choice, plan.devices, tree):
        return False
    for period in range(len(known.figures)):
        load_period(grid, period, plan.devices, tree)
        if tree.halt[0] or sweep(tree.node, roots, grid.may_cancel) != ACCURATE:
            return False
        add_period(grid, tree.node, roots, period, price)
        note_period(grid, tree, known.figures[period])
        measure_period(tree.node, roots, known.measured[period])
    finish_price(grid, tree.node, roots, plan.devices, price)
    price.violation += _misuses(grid, plan.choice)
    return True


def price_one(grid: Grid, candidate: Candidate, tree: Tree | None = None) -> np.void:
    return price_batch(grid, candidate.choice[None], candidate.devices[None], tree, math.inf)[0]
