"""The AC backward/forward sweep.

Indices are cast to unsigned in the hot loops, which spares numba its test for negative ones.
"""

from typing import Any, NamedTuple

import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from radialopt.validation.devices import Devices
from radialopt.validation.grid import OPEN, Grid, PlanChoice
from radialopt.validation.jit import inlined_kernel, inner_kernel, lean_kernel, records
from radialopt.validation.stopping import Halt

TOLERANCE_PU = 1e-8
MAX_ITERATIONS = 1000
# A solution with a voltage this low counts as a collapse, so that currents are bounded even where vmin is 0.
COLLAPSE_PU = 0.1
# A converging sweep takes ever smaller steps; this many larger ones end it.
MAX_SETBACKS = 4
# The last step bounds the error only while the steps shrink this fast, and as a share only at such voltages.
_SHRINK, _LOWEST_ACCURATE_PU = 1 / 3, 0.7
GAVE_UP, ROUGH, ACCURATE = range(3)

# One bus of a tree, with the branch that feeds it. Its voltage is gain × the parent's − z × current, where `current`
# is all that the bus passes on and draws; `scale` × that is the branch's series current. `loss_shunt` is the part of
# the conductance in `shunt` that belongs to branches, and `charging` that of the susceptance.
# A source has `supplied` at most this apparent power in the periods so far.
# `passed`, `earlier`, `squared` and `drop` are the sweep's working space.
# A node fills three cache lines.
TREE_NODE = records(
    load="c16", shunt="c16", z="c16", voltage="c16", current="c16", gain="f8", scale="f8", loss_shunt="f8",
    demand="f8", passed="c16", squared="f8", drop="f8", bus="i4", parent="i4", branch="i4", option="i4", earlier="c16",
    supplied="f8", charging="f8",
)  # fmt: skip
TreeNodes = NDArray[np.void]
Values = Any  # a number, or an array of them


class Tree(NamedTuple):
    """Working space for one plan: nodes with the sources first and each parent before its children."""

    node: TreeNodes
    position: NDArray[np.int32]  # of each bus in `node`
    halt: Halt  # once it is set, no period has a solution; see `stoppably`


def new_tree(grid: Grid) -> Tree:
    return Tree(np.zeros(len(grid.bus), TREE_NODE), np.zeros(len(grid.bus), np.int32), np.zeros(1, bool))


@inlined_kernel
def grow_tree(grid: Grid, choice: PlanChoice, devices: Devices, tree: Tree) -> bool:
    """Lay a plan out in `tree`, at the mean loads. False unless every bus hangs from exactly one source."""
    nodes, position = tree.node, tree.position
    buses, branches, links, options = grid.bus, grid.branch, grid.link, grid.option
    position[:] = -1
    count = 0
    for source in grid.sources:
        node = nodes[np.uint32(count)]
        node.bus, node.parent, node.branch, node.option = source, -1, -1, -1
        node.shunt, node.loss_shunt, node.voltage = 0.0, 0.0, buses[source].source_voltage
        position[source] = count
        count += 1
    at = 0
    while at < count:
        node = nodes[np.uint32(at)]
        bus = buses[np.uint32(node.bus)]
        for index in range(bus.first_link, bus.end_link):
            link = links[np.uint32(index)]
            if link.branch == node.branch:
                continue
            branch, option = branches[np.uint32(link.branch)], choice[np.uint32(link.branch)]
            if option == OPEN:
                if branch.live_bus == node.bus:
                    node.shunt += branch.open_shunt
                continue
            if position[np.uint32(link.bus)] >= 0:
                return False
            position[np.uint32(link.bus)] = count
            child = nodes[np.uint32(count)]
            count += 1
            child.bus, child.parent, child.branch = link.bus, at, link.branch
            child.option = branch.first_option + option
            child.z, child.shunt, child.gain, child.scale = (
                options[np.uint32(child.option)].z,
                branch.half_shunt,
                1.0,
                1.0,
            )
            if branch.ratio == 1.0:
                node.shunt += branch.half_shunt
            elif branch.from_bus == node.bus:
                child.gain = 1 / branch.ratio
                node.shunt += branch.half_shunt * child.gain**2
            else:
                child.gain = child.scale = branch.ratio
                child.z *= branch.ratio**2
                child.shunt *= 1 / branch.ratio**2
                node.shunt += branch.half_shunt
            child.voltage = complex(node.voltage.real * child.gain, 0.0)
        node.loss_shunt, node.charging = node.shunt.real, node.shunt.imag
        node.shunt += bus.shunt
        node.load = bus.load
        node.demand = bus.demand
        at += 1
    if count < len(nodes):
        return False
    for index in range(len(devices)):
        device = devices[index]
        node = nodes[np.uint32(position[np.uint32(device.bus)])]
        if device.is_bank and grid.banks_are_admittances:
            node.shunt += device.output
        else:
            node.load -= device.output
    return True


@lean_kernel
def load_period(grid: Grid, period: int, devices: Devices, tree: Tree) -> None:
    """Give a laid-out plan one period's loads and sources. Voltages start flat, so no period depends on another."""
    nodes, position = tree.node, tree.position
    followers, series = grid.periods.follower, grid.periods.series[period]
    for at in range(len(nodes)):
        node = nodes[np.uint32(at)]
        follower = followers[np.uint32(node.bus)]
        node.load = follower.load * series[follower.load_column]
        node.load -= follower.generation * series[follower.generation_column]
        if grid.is_steady:  # to the last digit
            node.load = grid.bus[np.uint32(node.bus)].load
        if node.parent >= 0:
            node.voltage = complex(nodes[np.uint32(node.parent)].voltage.real * node.gain, 0.0)
        elif follower.voltage_column:
            node.voltage = series[follower.voltage_column]
    for index in range(len(devices)):
        device = devices[index]
        if not (device.is_bank and grid.banks_are_admittances):
            factor = 1.0 if device.is_bank else grid.periods.period[period].generation
            nodes[np.uint32(position[np.uint32(device.bus)])].load -= device.output * factor


@lean_kernel
def sweep(nodes: TreeNodes, roots: int, may_cancel: bool) -> int:
    """Solve a laid-out forest whose first `roots` nodes are sources. Only an ACCURATE outcome is fit for a proof.

    Powers are summed backward, and squared voltages follow forward. That takes half the steps of summing currents.
    """
    for at in range(len(nodes)):
        node = nodes[np.uint32(at)]
        node.squared, node.passed = node.voltage.real**2 + node.voltage.imag**2, 0.0
    last_step, setbacks = np.inf, 0
    for _ in range(MAX_ITERATIONS):
        for at in range(len(nodes) - 1, -1, -1):
            node = nodes[np.uint32(at)]
            z, inverse = node.z, 1.0 / node.squared
            p = node.load.real + node.shunt.real * node.squared + node.passed.real
            q = node.load.imag - node.shunt.imag * node.squared + node.passed.imag
            if may_cancel:
                node.earlier = node.current
            node.current, node.passed = complex(p, q), 0.0  # a power, until `find_phasors`
            if at >= roots:
                current2 = (p * p + q * q) * inverse
                lost_p, lost_q = z.real * current2, z.imag * current2
                node.drop = z.real * (2 * p + lost_p) + z.imag * (2 * q + lost_q)
                nodes[np.uint32(node.parent)].passed += complex(p + lost_p, q + lost_q)
        step, lowest = 0.0, np.inf
        for at in range(roots, len(nodes)):
            node = nodes[np.uint32(at)]
            squared = node.gain**2 * nodes[np.uint32(node.parent)].squared - node.drop
            step, lowest = max(step, abs(squared - node.squared)), min(lowest, squared)
            node.squared = squared
        if not lowest >= COLLAPSE_PU**2:
            break
        if step < 2 * TOLERANCE_PU and last_step < np.inf:  # a square moves twice as far
            is_accurate = step <= _SHRINK * last_step and lowest >= _LOWEST_ACCURATE_PU**2
            # Where draws cancel, a flow settles later than the voltages. Its next move shrinks as theirs did.
            unsettled, allowed = 0, (2 * TOLERANCE_PU * last_step) ** 2
            for at in range(len(nodes) * may_cancel):
                power, earlier = nodes[at].current, nodes[at].earlier
                move2 = (power.real - earlier.real) ** 2 + (power.imag - earlier.imag) ** 2
                unsettled += move2 * step * step > (power.real**2 + power.imag**2) * allowed
            if not (is_accurate and unsettled):
                return (ROUGH + is_accurate) * find_phasors(nodes, roots)
        setbacks += not step < last_step
        if setbacks == MAX_SETBACKS:
            break
        last_step = step
    return GAVE_UP


@inner_kernel
def find_phasors(nodes: TreeNodes, roots: int) -> bool:
    """On a tree, magnitudes and powers fix the angles: V_above conj(V) = |V|² + z conj(S). False for any NaN."""
    total = 0.0
    for at in range(len(nodes)):
        node = nodes[np.uint32(at)]
        power = node.current
        if at >= roots:
            above = nodes[np.uint32(node.parent)]
            turn, inverse = node.z.conjugate() * power, 1.0 / (node.gain * above.squared)
            node.voltage = complex((node.squared + turn.real) * inverse, turn.imag * inverse) * above.voltage
        inverse = 1.0 / node.squared
        node.current = complex(power.real * inverse, -power.imag * inverse) * node.voltage
        total += inverse
    return total < np.inf


@register_jitable
def end_currents2(
    voltage: Values, current: Values, z: Values, scale: Values, half_shunt: Values
) -> tuple[Values, Values]:
    """The squared currents at the near and the far end of a node's pi section. It takes numbers or arrays."""
    near = scale * current + half_shunt * (voltage + z * current) * (1 / scale)
    far = scale * current - half_shunt * voltage * (1 / scale)
    return near.real * near.real + near.imag * near.imag, far.real * far.real + far.imag * far.imag
