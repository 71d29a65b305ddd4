"""Planes below a level's mean loss, as a function of the sizes. They hold what the level's mean load leaves out."""

import math

import numpy as np
from numpy.typing import NDArray

from radialopt.models.sizes.intervals import CURRENT2, VOLTAGE2, Box
from radialopt.validation.jit import Complexes, Indices, inner_kernel, kernel, records
from radialopt.validation.network import Candidate, Grid
from radialopt.validation.sweep import GAVE_UP, Tree, TreeNodes, grow_tree, load_period, sweep

_PRICES = records(slope="c16", price="c16", drop_price="f8", weight="f8", coefficient="f8")
_NodePrices = NDArray[np.void]
_ROUNDS = 5  # each gains about a digit and a half
_ROUNDING = 1e-12  # of the terms' sizes


@kernel
def loss_tangent(
    grid: Grid, plan: Candidate, periods: Indices, box: Box, tree: Tree, slopes: Complexes
) -> float:  # fmt: skip
    """(G8) The periods' mean loss is at least the result less Σ `slopes` · size, for all sizes within `box`'s ranges.

    The plane touches at the plan's own sizes. A period in which those have no load flow adds nothing.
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
            continue
        for at in range(len(nodes)):
            prices[at].slope = (nodes[at].current / nodes[at].voltage).conjugate()
            prices[at].drop_price = 0.0
        load_period(grid, period, plan.devices[grid.units :], tree)
        for _ in range(_ROUNDS):
            _price_forward(nodes, prices)
            _price_backward(nodes, prices, True)
        _price_forward(nodes, prices)
        _price_backward(nodes, prices, False)
        weights = grid.periods.period[period]
        total += weights.share / shares * _constant(nodes, prices, box)
        for unit in range(grid.units):
            price = prices[tree.position[plan.devices[unit].bus]].price
            slopes[unit] += price * (weights.share / shares * weights.generation)
    return total


@inner_kernel
def _price_forward(nodes: TreeNodes, prices: _NodePrices) -> None:
    """Each bus's price is such that its flow drops out."""
    for at in range(len(nodes)):
        node, own = nodes[at], prices[at]
        if node.parent >= 0:
            above, z = prices[node.parent].price, node.z
            own.weight = z.real + (above * z.conjugate()).real + own.drop_price * (z.real**2 + z.imag**2)
            own.price = above + 2 * own.drop_price * z + 2 * max(own.weight, 0.0) * own.slope
        own.coefficient = node.loss_shunt + (own.price * node.shunt).real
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
        total += min(own.coefficient * voltage2[0], own.coefficient * voltage2[1])
        total += own.weight * box[CURRENT2, at, 1] if own.weight < 0 else 0.0
        flow = math.sqrt(box[CURRENT2, at, 1] * voltage2[1])
        size += abs(own.price) * (abs(nodes[at].load) + flow) + abs(own.drop_price) * voltage2[1]
    return total - _ROUNDING * size
