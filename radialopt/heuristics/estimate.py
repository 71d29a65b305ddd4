"""An estimate of costs: with every bus's current held fixed, a move is priced along its loop alone.

The estimate sees capital, losses, interruption, ratings and the feeder cap, but a voltage limit only as a price.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from radialopt.heuristics.device_moves import nearest_output, room_for
from radialopt.validation.devices import Device, Devices
from radialopt.validation.jit import Complexes, Floats, Indices, inner_kernel, kernel, records
from radialopt.validation.network import ACTIVE_CURRENT, DOWNSTREAM_LOAD, Grid
from radialopt.validation.sweep import Tree

# A bus with the branch that feeds it: that branch's flow and its estimated cost. `resistive_drop` is Σ r I along
# the bus's path, and `visit` marks the climbs that find a loop. A fall of the bus's voltage counts as `voltage_price`
# times as much loss; freezing leaves that field as it is.
HANGING = records(
    current="c16", sag="c16", demand="f8", cost="f8", voltage="c16", resistive_drop="c16",
    voltage_price="f8", visit="i8", parent="i4", branch="i4",
)  # fmt: skip
Hangings = NDArray[np.void]
Hanging = np.record
NEAR, FAR = 0, 1  # the rows of `paths`: the two sides of a loop, each from its end upwards
Paths = NDArray[np.int32]


class Flow(NamedTuple):
    """Sums over the buses behind a branch. A further voltage drop d there adds Re(`sag` × d) to the losses."""

    current: complex
    sag: complex
    demand: float


@inner_kernel
def flow_of(bus: Hanging) -> Flow:
    return Flow(bus.current, bus.sag, bus.demand)


@inner_kernel
def plus(flow: Flow, sign: float, other: Flow) -> Flow:
    return Flow(flow.current + sign * other.current, flow.sag + sign * other.sag, flow.demand + sign * other.demand)


@kernel
def set_flow(bus: Hanging, flow: Flow, cost: float) -> None:
    bus.current, bus.sag, bus.demand, bus.cost = flow.current, flow.sag, flow.demand, cost


@inner_kernel
def cheapest_option(grid: Grid, branch: int, flow: Flow, penalty: float) -> tuple[float, int]:
    """The estimated cost of a branch at its best option, and that option."""
    first, current2 = grid.branch[branch].first_option, flow.current.real**2 + flow.current.imag**2
    if grid.interrupted_power == DOWNSTREAM_LOAD:
        exposed = flow.demand
    else:
        exposed = flow.current.real if grid.interrupted_power == ACTIVE_CURRENT else abs(flow.current.real)
    least, best, sagging = np.inf, 0, flow.sag * flow.current
    for index in range(grid.branch[branch].options):
        option = grid.option[first + index]
        loss = option.z.real * (current2 + sagging.real) - option.z.imag * sagging.imag
        cost = grid.goal.cost_weight * (option.capital + grid.loss_price * loss)
        cost += grid.goal.interruption_weight * option.exposure * exposed
        if current2 > option.rating**2:
            cost += penalty * (current2 / option.rating**2 - 0.9)
        if cost < least:
            least, best = cost, index
    return least, best


@kernel
def freeze(grid: Grid, tree: Tree, swept: bool, penalty: float, state: Hangings) -> None:
    """Fill `state` from a laid-out tree: at its swept voltages, or else at 1 pu."""
    for node in tree.node:
        bus = state[node.bus]
        bus.parent, bus.branch, bus.visit, bus.resistive_drop = -1, node.branch, 0, 0.0
        if node.parent >= 0:
            bus.parent = tree.node[node.parent].bus
        if node.parent >= 0 and swept:
            bus.resistive_drop = state[bus.parent].resistive_drop + node.z.real * node.current
        voltage = node.voltage if swept else 1.0 + 0j
        drawn = (node.load / voltage).conjugate()
        sag = 2 * bus.resistive_drop * drawn.conjugate() / voltage + bus.voltage_price * voltage.conjugate()
        set_flow(bus, Flow(drawn + node.shunt * voltage, sag, grid.bus[node.bus].demand), 0.0)
        bus.voltage = voltage
    for at in range(len(state) - 1, len(grid.sources) - 1, -1):
        bus = state[tree.node[at].bus]
        bus.cost = cheapest_option(grid, bus.branch, flow_of(bus), penalty)[0]
        set_flow(state[bus.parent], plus(flow_of(state[bus.parent]), 1.0, flow_of(bus)), 0.0)


def price_voltages(grid: Grid, tree: Tree, state: NDArray) -> None:
    """From a swept tree, move the prices towards those at which the devices' best sizes just keep the limits."""
    nodes, at, prices = tree.node, tree.position, state["voltage_price"]
    voltage = np.abs(nodes["voltage"][at])
    low, high = grid.bus["vmin"] - voltage, voltage - grid.bus["vmax"]
    excess = np.maximum(low, high)
    if excess.max() <= 0 and not prices.any():
        return
    moves = (prices != 0) & (excess < 0)
    moves[excess.argmax()] = True  # a price on the worst bus helps its neighbours too
    for bus in np.flatnonzero(moves):
        impedance, node = 0.0, nodes[at[bus]]
        while node["parent"] >= 0:
            impedance, node = impedance + abs(node["z"]), nodes[node["parent"]]
        # A price p draws an output of about p / 2, which moves the voltage by that times the path's impedance.
        step, price = 2 / impedance if impedance else 0.0, prices[bus]
        prices[bus] = max(0.0, max(price, 0.0) + step * low[bus]) - max(0.0, max(-price, 0.0) + step * high[bus])


@inner_kernel
def climb(state: Hangings, near: int, far: int, visit: int, paths: Paths) -> tuple[int, int]:
    """Fill the rows of `paths` with the buses from each end up to, but without, the meeting point or the source."""
    lefts = rights = 0
    state[near].visit = state[far].visit = visit
    meeting = near if near == far else -1
    while meeting < 0 and (state[near].parent >= 0 or state[far].parent >= 0):
        if state[near].parent >= 0:
            paths[NEAR, lefts] = near
            lefts += 1
            near = state[near].parent
            if state[near].visit == visit:
                meeting = near
                break
            state[near].visit = visit
        if state[far].parent >= 0:
            paths[FAR, rights] = far
            rights += 1
            far = state[far].parent
            if state[far].visit == visit:
                meeting = far
            state[far].visit = visit
    for at in range(lefts):
        if paths[NEAR, at] == meeting:
            return at, rights
    for at in range(rights):
        if paths[FAR, at] == meeting:
            return lefts, at
    return lefts, rights


@inner_kernel
def climb_on(state: Hangings, far: int, rights: int, paths: Paths) -> int:
    """Extend the far side of `paths` from the meeting point up to the source, and return its length."""
    bus = state[paths[FAR, rights - 1]].parent if rights else far
    while state[bus].parent >= 0:
        paths[FAR, rights] = bus
        rights += 1
        bus = state[bus].parent
    return rights


@inner_kernel
def device_current(grid: Grid, device: Device, output: complex, voltage: complex) -> complex:
    """What `device` would draw with that output at that voltage."""
    is_admittance = device.is_bank and grid.banks_are_admittances
    return -output.conjugate() * voltage * (1.0 if is_admittance else 1 / (voltage.real**2 + voltage.imag**2))


@inner_kernel
def best_output(
    grid: Grid, devices: Devices, at: int, state: Hangings, site: int, paths: Paths, rights: int, tops: int
) -> tuple[complex, float]:
    """The best output for a device that moves to `site`, and the cost that it adds there. Ratings are left out.

    `paths[FAR, :tops]` leads from the site to its source, and carries the device's present current from `rights` on.
    """
    device, goal = devices[at], grid.goal
    leaving = device_current(grid, device, device.output, state[device.bus].voltage)
    # A further current J along the path costs curvature × |J|² + Re(slope × J).
    weight, curvature, slope = goal.cost_weight * grid.loss_price, 1e-30, 0j
    for step in range(tops):
        bus = state[paths[FAR, step]]
        branch, current = grid.branch[bus.branch], bus.current - leaving * (step >= rights)
        index = cheapest_option(grid, bus.branch, flow_of(bus), 0.0)[1] if branch.options > 1 else 0
        option = grid.option[branch.first_option + index]
        curvature += weight * option.z.real
        slope += weight * (2 * option.z.real * current.conjugate() + option.z * bus.sag)
        if grid.interrupted_power != DOWNSTREAM_LOAD:
            is_rising = grid.interrupted_power == ACTIVE_CURRENT or current.real > 0
            slope += goal.interruption_weight * option.exposure * (1 if is_rising else -1)
    # So an output S costs curvature × |S|² + Re(slope × conj S), and the best is the nearest to that bowl's bottom.
    each = device_current(grid, device, 1.0 + 0j, state[site].voltage)
    curvature, slope = curvature * (each.real**2 + each.imag**2), slope * each
    if not device.is_bank:
        slope += goal.cost_weight * grid.unit.price
        best = nearest_output(grid.unit, slope * (-0.5 / curvature), room_for(grid, devices, at))
        return best, best.real * (curvature * best.real + slope.real) + best.imag * (curvature * best.imag + slope.imag)
    best, least = 0j, 0.0
    for size in range(len(grid.bank)):
        bank = grid.bank[size]
        cost = bank.output * (curvature * bank.output + slope.imag) + goal.cost_weight * bank.capital
        if cost < least:
            best, least = complex(0.0, bank.output), cost
    return best, least


@kernel
def best_outputs(
    grid: Grid, devices: Devices, at: int, state: Hangings, sites: Indices, outputs: Complexes, costs: Floats
) -> None:
    """`best_output` for each of `sites`, on a `state` that was just frozen."""
    paths = np.empty((2, len(state)), np.int32)
    for index in range(len(sites)):
        rights = climb(state, devices[at].bus, sites[index], index + 1, paths)[FAR]
        tops = climb_on(state, sites[index], rights, paths)
        outputs[index], costs[index] = best_output(grid, devices, at, state, sites[index], paths, rights, tops)
