"""Planes that are proven to lie below the load flow of one piece of a segment.

Write each branch's squared current as a tangent of |S|² / v plus a slack, which is never negative. The branch flow
equations are then linear, and any quantity of the piece is a linear function of its head voltage and its outflow, plus
Σ price × slack. Where no price is negative, dropping the slacks leaves a valid plane, whatever the signs of the loads.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from radialopt.validation.jit import inner_kernel, kernel
from radialopt.validation.network import records

# `power` enters the branch and `slope` is where its tangent touches. The prices are those of the bus's load, of its
# voltage equation and of its slack; `loss_price` keeps the slack's price for the active loss.
STATE = records(
    power="c16", slope="c16", shunt="c16", voltage="f8", current="f8",
    load_price="c16", voltage_price="f8", next_voltage_price="f8", slack_price="f8", loss_price="f8",
)  # fmt: skip
NONE, VOLTAGE, CURRENT = range(3)


class Plane(NamedTuple):
    """quantity + `loss` × active loss ≥ constant + voltage × head voltage + outflow · (P, Q)."""

    valid: bool
    constant: float
    voltage: float
    outflow: complex
    loss: float


@inner_kernel
def dot(left: complex, right: complex) -> float:
    return left.real * right.real + left.imag * right.imag


@inner_kernel
def operate(nodes: NDArray, piece: np.record, voltage: float, outflow: complex, state: NDArray) -> complex:
    """Put the piece near its operating point, and return its losses. Planes are valid however near that is."""
    for at in range(piece.size):
        state[at].shunt = nodes[piece.first + at].shunt.conjugate()
        state[at].voltage, state[at].current = voltage, 0.0
    state[piece.last].shunt += piece.shunt.conjugate()
    for _ in range(30):
        for at in range(piece.size):
            state[at].power = nodes[piece.first + at].load + state[at].shunt * state[at].voltage
        state[piece.last].power += outflow
        for at in range(piece.size - 1, 0, -1):
            node, here = nodes[piece.first + at], state[at]
            here.current = min(dot(here.power, here.power) / here.voltage, 1e12)
            here.power += node.z * here.current
            state[node.parent].power += here.power
        step = 0.0
        for at in range(1, piece.size):
            node, here = nodes[piece.first + at], state[at]
            sent = node.gain2 * state[node.parent].voltage
            here.slope = here.power * (1 / sent)
            arrived = sent - 2 * dot(node.z, here.power) + dot(node.z, node.z) * here.current
            arrived = min(max(arrived, 0.9 * node.vmin2), 1.1 * node.vmax2)  # keeps a hopeless point from collapsing
            step = max(step, abs(arrived - here.voltage))
            here.voltage = arrived
        if step < 1e-6:
            break
    return state[0].power - outflow - piece.load


@kernel
def _price(
    nodes: NDArray, piece: np.record, losses: complex, kind: int, at_node: int, sign: float, state: NDArray
) -> bool:
    """Solve for the prices of `losses` · (active, reactive loss) + `sign` × one node's voltage or current."""
    for at in range(piece.size):
        state[at].voltage_price = 0.0
    state[0].load_price = losses
    for iteration in range(200):
        for at in range(piece.size):
            node, here = nodes[piece.first + at], state[at]
            if at:
                above = state[node.parent].load_price
                direct = sign if kind == CURRENT and at == at_node else 0.0
                direct += dot(above, node.z) - here.voltage_price * dot(node.z, node.z)
                here.slack_price = direct / (1 - 2 * dot(here.slope, node.z))
                here.load_price = above - 2 * here.voltage_price * node.z + 2 * here.slack_price * here.slope
            here.next_voltage_price = dot(here.load_price, here.shunt)
        if kind == VOLTAGE:
            state[at_node].next_voltage_price += sign
        settled = iteration > 0
        for at in range(piece.size - 1, -1, -1):
            node, here = nodes[piece.first + at], state[at]
            settled &= abs(here.next_voltage_price - here.voltage_price) <= 1e-12 * abs(here.voltage_price) + 1e-15
            here.voltage_price = here.next_voltage_price
            if at:
                passed = here.voltage_price - here.slack_price * dot(here.slope, here.slope)
                state[node.parent].next_voltage_price += node.gain2 * passed
        if settled:
            return True
    return False


@inner_kernel
def _read_plane(nodes: NDArray, piece: np.record, losses: complex, valid: bool, loss: float, state: NDArray) -> Plane:
    constant = 0.0
    for at in range(1, piece.size):
        constant += dot(state[at].load_price - losses, nodes[piece.first + at].load)
        valid &= state[at].slack_price >= 0
    return Plane(valid, constant, state[0].voltage_price, state[piece.last].load_price - losses, loss)


@inner_kernel
def plane_below(
    nodes: NDArray, piece: np.record, losses: complex, kind: int, at_node: int, sign: float, may_add_loss: bool,
    state: NDArray,
) -> Plane:  # fmt: skip
    """The plane at the operating point in `state`. Adding enough active loss can make up for negative prices."""
    solved = _price(nodes, piece, losses, kind, at_node, sign, state)
    plane = _read_plane(nodes, piece, losses, solved, 0.0, state)
    if plane.valid or not (solved and may_add_loss):
        return plane
    for at in range(1, piece.size):
        state[at].loss_price = state[at].slack_price
    if not _price(nodes, piece, 1.0 + 0j, NONE, 0, 0.0, state):
        return plane
    loss = 0.0
    for at in range(1, piece.size):
        if state[at].loss_price < 0 < state[at].slack_price:
            loss = max(loss, -1.001 * state[at].loss_price / state[at].slack_price)
    solved = loss < 1e3 and _price(nodes, piece, losses + loss, kind, at_node, sign, state)
    return _read_plane(nodes, piece, losses + loss, solved, loss, state)


@inner_kernel
def broken_limit(nodes: NDArray, piece: np.record, state: NDArray) -> Plane:
    """A plane for the limit that the operating point breaks most: loss × active loss ≥ the plane. Else not valid."""
    worst, kind, at_node, sign, limit = 1e-6, NONE, 0, 0.0, 0.0
    for at in range(1, piece.size):
        node, here = nodes[piece.first + at], state[at]
        if node.vmin2 - here.voltage > worst:
            worst, kind, at_node, sign, limit = node.vmin2 - here.voltage, VOLTAGE, at, -1.0, -node.vmin2
        if here.voltage - node.vmax2 > worst:
            worst, kind, at_node, sign, limit = here.voltage - node.vmax2, VOLTAGE, at, 1.0, node.vmax2
        if here.current / node.current2 - 1 > worst:
            worst, kind, at_node, sign, limit = here.current / node.current2 - 1, CURRENT, at, 1 / node.current2, 1.0
    if kind == NONE:
        return Plane(False, 0.0, 0.0, 0j, 0.0)
    plane = plane_below(nodes, piece, 0j, kind, at_node, sign, True, state)
    return Plane(plane.valid, plane.constant - limit, plane.voltage, plane.outflow, plane.loss)
