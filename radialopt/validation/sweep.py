"""The AC backward/forward sweep."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from radialopt.validation.jit import kernel
from radialopt.validation.network import OPEN, Grid, records

TOLERANCE_PU = 1e-8
MAX_ITERATIONS = 1000
# A solution with a voltage this low counts as a collapse, so that currents are bounded even where vmin is 0.
COLLAPSE_PU = 0.1
# A converging sweep takes ever smaller steps; this many larger ones end it.
MAX_SETBACKS = 4

# One bus of a tree, with the branch that feeds it. Its voltage is gain × the parent's − z × current, where `current`
# is all that the bus passes on and draws; `scale` × that is the branch's series current. `loss_shunt` is the part of
# the conductance in `shunt` that belongs to branches.
NODE = records(
    load="c16", shunt="c16", z="c16", voltage="c16", current="c16", gain="f8", scale="f8", loss_shunt="f8",
    demand="f8", bus="i4", parent="i4", branch="i4", option="i4",
)  # fmt: skip


class Tree(NamedTuple):
    """Working space for one plan: nodes with the sources first and each parent before its children."""

    node: NDArray
    position: NDArray[np.int32]  # of each bus in `node`


def new_tree(grid: Grid) -> Tree:
    return Tree(np.zeros(len(grid.bus), NODE), np.zeros(len(grid.bus), np.int32))


@kernel
def grow_tree(grid: Grid, choice: NDArray, sites: NDArray, tree: Tree) -> bool:
    """Lay a plan out in `tree`. False unless every bus hangs from exactly one source."""
    nodes, position = tree
    buses, branches, links, options = grid.bus, grid.branch, grid.link, grid.option
    position[:] = -1
    count = 0
    for source in grid.sources:
        node = nodes[count]
        node.bus, node.parent, node.branch, node.option = source, -1, -1, -1
        node.shunt, node.loss_shunt, node.voltage = 0.0, 0.0, buses[source].source_voltage
        position[source] = count
        count += 1
    at = 0
    while at < count:
        node = nodes[at]
        bus = buses[node.bus]
        for index in range(bus.first_link, bus.end_link):
            link = links[index]
            if link.branch == node.branch:
                continue
            branch = branches[link.branch]
            if choice[link.branch] == OPEN:
                if branch.live_bus == node.bus:
                    node.shunt += branch.open_shunt
                continue
            if position[link.bus] >= 0:
                return False
            position[link.bus] = count
            child = nodes[count]
            count += 1
            child.bus, child.parent, child.branch = link.bus, at, link.branch
            child.option = branch.first_option + choice[link.branch]
            child.z, child.shunt, child.gain, child.scale = options[child.option].z, branch.half_shunt, 1.0, 1.0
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
        node.loss_shunt = node.shunt.real
        node.shunt += bus.shunt
        node.load = bus.load
        node.demand = max(bus.load.real, 0.0)
        at += 1
    if count < len(nodes):
        return False
    for site in sites:
        nodes[int(position[site])].load -= grid.unit_power
    return True


@kernel
def sweep(nodes: NDArray, roots: int) -> bool:
    """Solve a laid-out forest whose first `roots` nodes are sources. False if it does not converge."""
    last_step, setbacks = np.inf, 0
    for _ in range(MAX_ITERATIONS):
        for at in range(len(nodes)):
            node = nodes[at]
            voltage = node.voltage
            inverse = 1.0 / (voltage.real**2 + voltage.imag**2)
            admittance = complex(node.shunt.real + node.load.real * inverse, node.shunt.imag - node.load.imag * inverse)
            node.current = admittance * voltage
        for at in range(len(nodes) - 1, roots - 1, -1):
            node = nodes[at]
            nodes[np.uint32(node.parent)].current += complex(
                node.gain * node.current.real, node.gain * node.current.imag
            )
        step = 0.0
        for at in range(roots, len(nodes)):
            node = nodes[at]
            above = nodes[np.uint32(node.parent)].voltage
            voltage = complex(node.gain * above.real, node.gain * above.imag) - node.z * node.current
            change = voltage - node.voltage
            step = max(change.real**2 + change.imag**2, step)
            node.voltage = voltage
        if step < TOLERANCE_PU**2:
            for at in range(len(nodes)):
                voltage = nodes[at].voltage
                if not voltage.real**2 + voltage.imag**2 >= COLLAPSE_PU**2:  # also catches NaN
                    return False
            return True
        if not step < last_step:
            setbacks += 1
            if setbacks == MAX_SETBACKS:
                break
        last_step = step
    return False
