"""Planes below a level's mean terms, as functions of the sizes. They hold what its mean load leaves out."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from radialopt.models.sizes.intervals import CURRENT2, VOLTAGE2, Box
from radialopt.validation.jit import Complexes, Indices, inner_kernel, kernel, records
from radialopt.validation.network import Candidate, Grid
from radialopt.validation.sweep import GAVE_UP, TOLERANCE_PU, Tree, TreeNodes, grow_tree, load_period, sweep

_PRICES = records(slope="c16", price="c16", drop_price="f8", weight="f8", coefficient="f8", of_voltage="f8")
_NodePrices = NDArray[np.void]
_ROUNDS = 5  # each gains about a digit and a half
_ROUNDING = 1e-12  # of the terms' sizes


class Mix(NamedTuple):
    """The weights of a sum of terms in pu. The last two are not negative."""

    loss: float = 1.0
    reactive_loss: float = 0.0
    deviation: float = 0.0
    squared_deviation: float = 0.0


@kernel
def mean_tangent(
    grid: Grid, plan: Candidate, periods: Indices, box: Box, tree: Tree, slopes: Complexes, mix: Mix
) -> float:  # fmt: skip
    """(G8) The periods' mean `mix` is at least the result less Σ `slopes` · size, for all sizes within `box`'s ranges.

    The plane touches at the plan's own sizes. A period in which those have no load flow adds nothing to the loss,
    and leaves no plane for a sum that can be negative.
    """
    grow_tree(grid, plan.choice, plan.devices, tree)
    nodes, prices, total, shares = tree.node, np.zeros(len(tree.node), _PRICES), 0.0, 0.0
    for period in periods:
        shares += grid.periods.period[period].share
    for period in periods:
        if tree.halt[0]:
            break
        load_period(grid, period, plan.devices, tree)
        if sweep(nodes, len(grid.sources), grid.may_cancel) == GAVE_UP:
            total -= math.inf if mix.loss < 0 or mix.reactive_loss else 0.0
            continue
        of_lines = 0.0
        for at in range(len(nodes)):
            prices[at].slope = (nodes[at].current / nodes[at].voltage).conjugate()
            constant, slope = _line_under(mix, abs(nodes[at].voltage), box[VOLTAGE2, at, 1])
            of_shunts = mix.loss * nodes[at].loss_shunt - mix.reactive_loss * nodes[at].charging
            prices[at].drop_price, prices[at].of_voltage, of_lines = 0.0, slope + of_shunts, of_lines + constant
        load_period(grid, period, plan.devices[grid.units :], tree)
        for _ in range(_ROUNDS):
            _price_forward(nodes, prices, complex(mix.loss, mix.reactive_loss))
            _price_backward(nodes, prices, True)
        _price_forward(nodes, prices, complex(mix.loss, mix.reactive_loss))
        _price_backward(nodes, prices, False)
        weights = grid.periods.period[period]
        total += weights.share / shares * (of_lines + _constant(nodes, prices, box))
        for unit in range(grid.units):
            price = prices[tree.position[plan.devices[unit].bus]].price
            slopes[unit] += price * (weights.share / shares * weights.generation)
    return total


@inner_kernel
def _line_under(mix: Mix, voltage: float, highest2: float) -> tuple[float, float]:
    """(V2) Under a bus's deviations, near this voltage: tangents, but the chord from 1 pu where |V − 1| is concave."""
    constant, slope = 1 - voltage / 2, -0.5 / voltage
    if voltage > 1:
        slope = 1 / (1 + math.sqrt(max(highest2, 1.0)) + 1e-6)
        constant = -slope
    error = 4 * TOLERANCE_PU * max(highest2, 1.0)
    constant = mix.deviation * (constant - abs(slope) * error)
    constant += mix.squared_deviation * (1 - voltage - abs(1 - 1 / voltage) * error)
    return constant, mix.deviation * slope + mix.squared_deviation * (1 - 1 / voltage)


@inner_kernel
def _price_forward(nodes: TreeNodes, prices: _NodePrices, of_losses: complex) -> None:
    """Each bus's price is such that its flow drops out."""
    for at in range(len(nodes)):
        node, own = nodes[at], prices[at]
        if node.parent >= 0:
            above, z = prices[node.parent].price, node.z
            own.weight = ((of_losses + above) * z.conjugate()).real + own.drop_price * (z.real**2 + z.imag**2)
            own.price = above + 2 * own.drop_price * z + 2 * max(own.weight, 0.0) * own.slope
        own.coefficient = own.of_voltage + (own.price * node.shunt).real
        own.coefficient -= max(own.weight, 0.0) * (own.slope.real**2 + own.slope.imag**2)


@inner_kernel
def _price_backward(nodes: TreeNodes, prices: _NodePrices, cancels: bool) -> None:
    """Gather what multiplies each squared voltage. If it `cancels`, new drop prices make that zero."""
    for at in range(len(nodes) - 1, -1, -1):
        node, own = nodes[at], prices[at]
        if node.parent >= 0:
            own.drop_price = -own.coefficient if cancels else own.drop_price
            own.coefficient += own.drop_price
            prices[node.parent].coefficient -= own.drop_price * node.gain**2


@inner_kernel
def _constant(nodes: TreeNodes, prices: _NodePrices, box: Box) -> float:
    total = size = 0.0
    for at in range(len(nodes)):
        own, voltage2 = prices[at], box[VOLTAGE2, at]
        total += (own.price * nodes[at].load.conjugate()).real
        if nodes[at].parent < 0:  # a source's voltage in this period is known
            total += own.coefficient * nodes[at].voltage.real ** 2
        else:
            total += min(own.coefficient * voltage2[0], own.coefficient * voltage2[1])
        total += own.weight * box[CURRENT2, at, 1] if own.weight < 0 else 0.0
        flow = math.sqrt(box[CURRENT2, at, 1] * voltage2[1])
        size += abs(own.price) * (abs(nodes[at].load) + flow) + abs(own.drop_price) * voltage2[1]
    return total - _ROUNDING * size
