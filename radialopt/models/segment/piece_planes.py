"""Planes that are proven to lie below the load flow of one piece of a segment.

Write each branch's squared current as a tangent of |S|² / v plus a slack, which is never negative (S12). The branch
flow equations are then linear, and any quantity of the piece is a linear function of its head voltage and its outflow,
plus Σ price × slack (S13). Where no price is negative, dropping the slacks leaves a valid plane, for loads of any sign.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from radialopt.models.complex_kernels import dot
from radialopt.models.segment.segments import Piece, RunBuses
from radialopt.validation.jit import inner_kernel, kernel, records

# `power` enters the branch and `slope` is where its tangent touches. The prices are those of the bus's load, of its
# voltage equation and of its slack; `first_price` keeps a slack's price while others are found. `load_price` leaves
# out the weights on the losses, beside which a small loss would vanish in rounding.
BUS_POINT = records(
    power="c16", slope="c16", shunt="c16", voltage2="f8", current2="f8",
    load_price="c16", voltage_price="f8", next_voltage_price="f8", slack_price="f8", first_price="f8",
)  # fmt: skip
BusPoints = NDArray[np.void]
NOTHING, VOLTAGE2, CURRENT2 = range(3)  # what a `Quantity` can measure at a node
_MOST_ADDED_LOSS = 1e3  # a plane that needs more than this multiple would only spoil the scaling


class Quantity(NamedTuple):
    """`losses` · (active loss, reactive loss) + `factor` × what is `measured` at `node`."""

    losses: complex
    measured: int
    node: int
    factor: float


class Plane(NamedTuple):
    """quantity + `loss` × active loss ≥ constant + voltage2 × that of the head + outflow · (P, Q)."""

    valid: bool
    constant: float
    voltage2: float
    outflow: complex
    loss: float


@inner_kernel
def weighted_losses(weights: complex) -> Quantity:
    return Quantity(weights, NOTHING, 0, 0.0)


@inner_kernel
def operate(nodes: RunBuses, piece: Piece, voltage2: float, outflow: complex, state: BusPoints) -> complex:
    """(S11) Put the piece near its operating point, and return its losses.

    This only chooses where the tangents touch. Planes are valid wherever that is, so no constant here bears on a proof.
    """
    for at in range(piece.size):
        state[at].shunt = nodes[piece.first + at].shunt.conjugate()
        state[at].voltage2, state[at].current2 = voltage2, 0.0
    state[piece.last].shunt += piece.shunt.conjugate()
    for _ in range(30):
        for at in range(piece.size):
            state[at].power = nodes[piece.first + at].load + state[at].shunt * state[at].voltage2
        state[piece.last].power += outflow
        for at in range(piece.size - 1, 0, -1):
            node, here = nodes[piece.first + at], state[at]
            here.current2 = min(dot(here.power, here.power) / here.voltage2, 1e12)
            here.power += node.z * here.current2
            state[node.parent].power += here.power
        step = 0.0
        for at in range(1, piece.size):
            node, here = nodes[piece.first + at], state[at]
            sent = node.gain2 * state[node.parent].voltage2
            here.slope = here.power * (1 / sent)
            arrived = sent - 2 * dot(node.z, here.power) + dot(node.z, node.z) * here.current2
            arrived = min(max(arrived, 0.9 * node.vmin2), 1.1 * node.vmax2)  # keeps a hopeless point from collapsing
            step = max(step, abs(arrived - here.voltage2))
            here.voltage2 = arrived
        if step < 1e-6:
            break
    return state[0].power - outflow - piece.load


@kernel
def _price(nodes: RunBuses, piece: Piece, quantity: Quantity, state: BusPoints) -> bool:
    """(S14) Solve for the prices at which every power, voltage and current inside the piece cancels out of a quantity.

    Like a sweep, this goes outward for loads and slacks, and inward for voltages. False unless it settles.
    """
    for at in range(piece.size):
        state[at].voltage_price = 0.0
    state[0].load_price, largest = 0j, 0.0
    for iteration in range(200):
        for at in range(piece.size):
            node, here = nodes[piece.first + at], state[at]
            if at:
                # More current draws z through the parent and, at a given power sent, raises the voltage by |z|². The
                # power that it draws raises the tangent, and so the current again: hence the divisor.
                above = state[node.parent].load_price
                direct = quantity.factor if quantity.measured == CURRENT2 and at == quantity.node else 0.0
                direct += dot(above + quantity.losses, node.z) - here.voltage_price * dot(node.z, node.z)
                here.slack_price = direct / (1 - 2 * dot(here.slope, node.z))
                # More load is more load on the parent, a greater drop, and a higher tangent.
                here.load_price = above - 2 * here.voltage_price * node.z + 2 * here.slack_price * here.slope
            # A higher voltage makes the shunt draw more.
            here.next_voltage_price = dot(here.load_price + quantity.losses, here.shunt)
        if quantity.measured == VOLTAGE2:
            state[quantity.node].next_voltage_price += quantity.factor
        settled, tolerance, largest = iteration > 0, 1e-12 * largest, 0.0
        for at in range(piece.size - 1, -1, -1):
            node, here = nodes[piece.first + at], state[at]
            settled &= abs(here.next_voltage_price - here.voltage_price) <= tolerance
            here.voltage_price = here.next_voltage_price
            largest = max(largest, abs(here.voltage_price))
            if at:  # a higher voltage at the parent raises this one, and lowers the tangent
                passed = here.voltage_price - here.slack_price * dot(here.slope, here.slope)
                state[node.parent].next_voltage_price += node.gain2 * passed
        if settled:
            return True
    return False


@inner_kernel
def _read_plane(nodes: RunBuses, piece: Piece, valid: bool, loss: float, state: BusPoints) -> Plane:
    """(S13) without its slacks, which lowers it only if none has a negative price."""
    constant = 0.0
    for at in range(1, piece.size):
        constant += dot(state[at].load_price, nodes[piece.first + at].load)
        valid &= state[at].slack_price >= 0
    return Plane(valid, constant, state[0].voltage_price, state[piece.last].load_price, loss)


@inner_kernel
def plane_below(nodes: RunBuses, piece: Piece, quantity: Quantity, may_add_loss: bool, state: BusPoints) -> Plane:
    """The plane at the operating point in `state`."""
    solved = _price(nodes, piece, quantity, state)
    plane = _read_plane(nodes, piece, solved, 0.0, state)
    if plane.valid or not (solved and may_add_loss):
        return plane
    # (S15) Prices are linear in the quantity, so enough active loss makes up for the negative ones.
    for at in range(1, piece.size):
        state[at].first_price = state[at].slack_price
    if not _price(nodes, piece, weighted_losses(1.0 + 0j), state):
        return plane
    loss = 0.0
    for at in range(1, piece.size):
        if state[at].first_price < 0 < state[at].slack_price:
            loss = max(loss, -1.001 * state[at].first_price / state[at].slack_price)
    with_loss = Quantity(quantity.losses + loss, quantity.measured, quantity.node, quantity.factor)
    solved = loss < _MOST_ADDED_LOSS and _price(nodes, piece, with_loss, state)
    return _read_plane(nodes, piece, solved, loss, state)


@inner_kernel
def broken_limit(nodes: RunBuses, piece: Piece, state: BusPoints) -> Plane:
    """(S17) For the limit that the operating point breaks most: `loss` × active loss ≥ the plane. Else not valid.

    Each limit reads quantity ≤ limit. So the limit can stand in for the quantity, above the quantity's plane.
    """
    worst, quantity, limit = 1e-6, weighted_losses(0j), 0.0
    for at in range(1, piece.size):
        node, here = nodes[piece.first + at], state[at]
        if node.vmin2 - here.voltage2 > worst:
            worst, quantity, limit = node.vmin2 - here.voltage2, Quantity(0j, VOLTAGE2, at, -1.0), -node.vmin2
        if here.voltage2 - node.vmax2 > worst:
            worst, quantity, limit = here.voltage2 - node.vmax2, Quantity(0j, VOLTAGE2, at, 1.0), node.vmax2
        if here.current2 / node.current2 - 1 > worst:
            worst, limit = here.current2 / node.current2 - 1, 1.0
            quantity = Quantity(0j, CURRENT2, at, 1 / node.current2)
    if quantity.measured == NOTHING:
        return Plane(False, 0.0, 0.0, 0j, 0.0)
    plane = plane_below(nodes, piece, quantity, True, state)
    return Plane(plane.valid, plane.constant - limit, plane.voltage2, plane.outflow, plane.loss)
