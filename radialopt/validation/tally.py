"""The terms of swept plans. A kernel that is given no tally is compiled without all this."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from radialopt.validation.devices import DEVICE, Devices
from radialopt.validation.grid import OPEN, Grid, PlanChoice, excess
from radialopt.validation.jit import Floats, Indices, call_back, inner_kernel, records
from radialopt.validation.reliability import Failures, Parts, interruptions, new_parts
from radialopt.validation.sweep import Tree, TreeNodes, end_currents2
from radialopt.validation.terms import ENERGY, GREATEST, INDEX, MEAN, TERMS

COST, LOSS, REACTIVE_LOSS, BOUGHT, DEVIATION, SQUARED_DEVIATION, GREATEST_DEVIATION, INVERSE_STABILITY = range(8)
GENERATION, OPERATIONS, SAIFI, SAIDI, ENS, UNSERVED, OWN = range(8, len(TERMS) + 1)  # the last is a user's function
OF_FLOWS = slice(LOSS, INVERSE_STABILITY + 1)
# `scale` turns the mean of a term's per-unit values into its own unit.
TERM = records(weight="f8", cap="f8", scale="f8", is_greatest="?")
_OVER_PERIODS = np.array([*(term.over_periods for term in TERMS.values()), -1])


class _TallyFields(NamedTuple):
    term: NDArray[np.void]
    values: Floats  # a row of terms for each plan, or one for the latest
    row: Indices  # the one in use
    measured: Floats  # in one period
    failures: Failures
    parts: Parts  # none, where no failure counts
    # In pu, by row and period, or empty: the buses' voltages, and the branches' currents and stability indices.
    voltage: Floats
    current: Floats
    stability: Floats
    # For a user's function: the latest plan, and the `id` of what asks for its value.
    choice: PlanChoice
    devices: Devices
    asking: int


class Tally(_TallyFields):
    """What a goal makes of the terms, and space for their values."""

    ask: Callable[[], None]  # which lives as long as its `id` may be used


def scales(grid: Grid) -> Floats:
    return (_OVER_PERIODS == ENERGY) * (grid.base_kva * grid.hours) + (_OVER_PERIODS == MEAN)


def over_periods(grid: Grid, measured: Floats) -> Floats:
    """The terms of the load flows, from a row for each period such as `measure_period` fills."""
    means = grid.periods.period["share"] @ measured
    return np.where(_OVER_PERIODS == GREATEST, measured.max(axis=0), scales(grid) * means)


def tally_for(grid: Grid) -> Tally | None:
    """What pricing plans takes."""
    return new_tally(grid) if grid.is_tallied else None


def new_tally(grid: Grid, plans: int = 1, keeps_flows: bool = False, has_all: bool = False) -> Tally:
    """Unless it `has_all` terms, those of reliability are worked out only where they count."""
    goal, failures, plans = grid.goal, grid.failures, max(plans, 1)
    term = np.zeros(OWN + 1, TERM)
    term["cap"], term["scale"], term["is_greatest"] = np.inf, scales(grid), _OVER_PERIODS == GREATEST
    for field, given in (("weight", goal.weights), ("cap", goal.caps)):
        term[field][[INDEX[name] for name in given]] = list(given.values())
    term["weight"][OWN] = bool(own := goal.own)
    parts = new_parts(failures)[: None if grid.counts_failures or ((has_all or own) and failures.can_fail) else 0]
    shape = plans * bool(keeps_flows or own), len(grid.periods.period)
    flows = (np.zeros((*shape, len(each))) for each in (grid.bus, grid.branch, grid.branch))
    plan = np.zeros(len(grid.branch), np.int16), np.zeros(grid.units + grid.banks, DEVICE)

    def ask() -> None:
        assert own is not None
        tally.values[tally.row[0], OWN] = own(tally)

    values, row, measured = np.zeros((plans, OWN + 1)), np.zeros(1, np.int64), np.zeros(OWN + 1)
    values[:, UNSERVED] = grid.unserved
    fields = term, values, row, measured, failures, parts, *flows, *plan
    if not own:
        return Tally(*fields, 0)  # type: ignore[call-arg,arg-type]
    tally = Tally(*fields, id(ask))  # type: ignore[call-arg,arg-type]
    tally.ask = ask
    return tally


@inner_kernel
def measure_period(nodes: TreeNodes, roots: int, measured: Floats) -> None:
    """The per-unit terms of one swept period.

    With squared voltage v at its far end and squared current l, a branch's stability index comes to (v − |z|² l)².
    """
    loss = reactive = bought = deviation = squared = greatest = 0.0
    weakest = np.inf
    for at in range(len(nodes)):
        node = nodes[np.uint32(at)]
        voltage2, current2 = node.voltage.real**2 + node.voltage.imag**2, node.current.real**2 + node.current.imag**2
        off = abs(math.sqrt(voltage2) - 1)
        deviation, squared, greatest = deviation + off, squared + off * off, max(greatest, off)
        loss, reactive = loss + node.loss_shunt * voltage2, reactive - node.charging * voltage2
        if at < roots:
            bought += (node.voltage * node.current.conjugate()).real
        else:
            loss, reactive = loss + node.z.real * current2, reactive + node.z.imag * current2
            weakest = min(weakest, (voltage2 - (node.z.real**2 + node.z.imag**2) * current2) ** 2)
    measured[LOSS], measured[REACTIVE_LOSS], measured[BOUGHT] = loss, reactive, bought
    measured[DEVIATION], measured[SQUARED_DEVIATION], measured[GREATEST_DEVIATION] = deviation, squared, greatest
    measured[INVERSE_STABILITY] = 1 / weakest


@inner_kernel
def tally_period(grid: Grid, nodes: TreeNodes, period: int, tally: Tally) -> None:
    """Add one swept period. The first starts the row."""
    row, roots, share = tally.row[0], len(grid.sources), grid.periods.period[period].share
    measure_period(nodes, roots, tally.measured)
    for at in range(LOSS, INVERSE_STABILITY + 1):
        term, now, so_far = tally.term[at], tally.measured[at], tally.values[row, at] if period else 0.0
        tally.values[row, at] = max(so_far, now) if term.is_greatest else so_far + share * term.scale * now
    if not len(tally.voltage):
        return
    for index in range(len(grid.branch)):
        tally.current[row, period, index], tally.stability[row, period, index] = 0.0, np.inf
    for at in range(len(nodes)):
        node = nodes[np.uint32(at)]
        voltage2, current2 = node.voltage.real**2 + node.voltage.imag**2, node.current.real**2 + node.current.imag**2
        tally.voltage[row, period, node.bus] = math.sqrt(voltage2)
        if at >= roots:
            rated2, half_shunt = current2 * node.scale**2, grid.branch[node.branch].half_shunt
            if grid.rates_ends:
                near2, far2 = end_currents2(node.voltage, node.current, node.z, node.scale, half_shunt)
                rated2 = max(rated2, max(near2, far2))
            tally.current[row, period, node.branch] = math.sqrt(rated2)
            tally.stability[row, period, node.branch] = (voltage2 - (node.z.real**2 + node.z.imag**2) * current2) ** 2


@inner_kernel
def tally_plan(grid: Grid, choice: PlanChoice, devices: Devices, tree: Tree, price: np.record, tally: Tally) -> None:
    """After `finish_price`: the terms that no load flow bears on, and what the goal makes of them all."""
    values, generation, operations = tally.values[tally.row[0]], 0.0, 0
    if len(tally.parts):
        found = interruptions(tally.failures, tree.node, tree.position, len(grid.sources), tally.parts)
        values[SAIFI], values[SAIDI], values[ENS], cost = found
        if tally.failures.is_priced:  # and so no branch has an exposure
            price.interruption = cost
            price.objective += grid.goal.interruption_weight * cost
            price.violation += excess(cost, grid.goal.max_interruption)
    for at in range(min(len(devices), len(tally.devices))):
        tally.devices[at] = devices[at]
        generation += devices[at].output.real * grid.base_kva
    for index in range(len(choice)):
        tally.choice[index] = choice[index]
        operations += (choice[index] == OPEN) == grid.branch[index].is_closed_today
    values[COST] = price.capital + price.losses + price.interruption
    values[GENERATION], values[OPERATIONS] = generation, operations
    if tally.asking:
        call_back(tally.asking)
    for at in range(len(values)):
        price.objective += tally.term[at].weight * values[at] if tally.term[at].weight else 0.0
        price.violation += excess(values[at], tally.term[at].cap)
