"""Prices on the limits of the sources' P and Q. A source with one is dearer than the others, so load moves to those."""

import math

from radialopt.models.complex_kernels import dot, scaled
from radialopt.models.loop.dispatch import response
from radialopt.models.loop.laplacian import solve
from radialopt.models.loop.limits import longest_step
from radialopt.models.loop.mesh import NONE, OPENED, Mesh, Node
from radialopt.models.loop.offers import Offers
from radialopt.validation.jit import inner_kernel


@inner_kernel
def _spread_steps(mesh: Mesh, k: int, node: Node) -> None:
    """Fill `trial` with the change of all prices that the sources' `step`s cause."""
    edges, supplies, trial, ground = mesh.edge[k], mesh.supply[k], mesh.trial[k], mesh.pivot.shape[1] - 1
    for at in range(ground):
        trial[at] = 0.0
    for index in range(len(edges)):
        edge = edges[index]
        inside, source = min(edge.tail, edge.head), max(edge.tail, edge.head)
        if node[index] != OPENED and inside < ground <= source:
            trial[inside] += scaled(supplies[source - ground].step, edge.conductance)
    solve(mesh.pivot[k], mesh.entry[k], trial)
    for at in range(len(supplies)):
        trial[ground + at] = supplies[at].step


@inner_kernel
def add_supply_prices(mesh: Mesh, k: int, node: Node) -> None:
    """To prices that are zero at the sources."""
    for at in range(mesh.supply.shape[1]):
        mesh.supply[k, at].step = mesh.supply[k, at].price
    _spread_steps(mesh, k, node)
    for at in range(mesh.prices.shape[1]):
        mesh.prices[k, at] += mesh.trial[k, at]


@inner_kernel
def _excess(power: float, price: float, least: float, most: float) -> float:
    """The slope of the certificate along a limit's price."""
    if price > 0 or (price == 0 and power > most):
        return power - most
    return power - least if price < 0 or power < least else 0.0


@inner_kernel
def estimate_steps(mesh: Mesh, k: int, node: Node) -> float:
    """Give each source the `step` along which the certificate rises fastest. Returns that slope.

    Devices at a source itself are left out.
    """
    buses, edges, supplies, trial = mesh.bus[k], mesh.edge[k], mesh.supply[k], mesh.trial[k]
    for at in range(len(buses)):
        trial[at] = buses[at].load + scaled(buses[at].draw, buses[at].voltage2)
    for index in range(len(edges)):
        edge = edges[index]
        if node[index] != OPENED:
            trial[edge.tail] += edge.flow + scaled(edge.draw, edge.tail_gain * buses[edge.tail].voltage2)
            trial[edge.head] += scaled(edge.draw, edge.head_gain * buses[edge.head].voltage2)
            trial[edge.head] += scaled(edge.z, edge.current2) - edge.flow
        elif edge.live != NONE:
            trial[edge.live] += scaled(edge.idle_draw, buses[edge.live].voltage2)
    slope = 0.0
    for at in range(len(supplies)):
        supply, power = supplies[at], trial[len(buses) - len(supplies) + at]
        active = _excess(power.real, supply.price.real, supply.least.real, supply.most.real)
        supply.step = complex(active, _excess(power.imag, supply.price.imag, supply.least.imag, supply.most.imag))
        slope += dot(supply.step, supply.step)
    return slope


@inner_kernel
def price_supply_limits(
    mesh: Mesh, offers: Offers | None, k: int, node: Node, enough: float, worthwhile: float
) -> bool:
    """One step of steepest ascent on the sources' prices, if it should gain what is `worthwhile`. `enough` caps it."""
    slope, edges, trial = estimate_steps(mesh, k, node), mesh.edge[k], mesh.trial[k]
    if not slope > 0:
        return False
    _spread_steps(mesh, k, node)
    length, curvature = 2 * enough / slope, 0.0
    if offers is not None:
        curvature += response(offers, mesh.level[k], trial)
    for index in range(len(edges)):
        if node[index] != OPENED:
            edge = edges[index]
            across = trial[edge.head] - trial[edge.tail]
            curvature += edge.conductance * dot(across, across)
            length = min(length, longest_step(edge, mesh.bus[k, edge.tail].voltage2, -dot(trial[edge.head], edge.z)))
    length = min(length, slope / curvature) if curvature > 0 else length
    if not worthwhile < length * (slope - 0.5 * length * curvature) < math.inf:
        return False
    for at in range(mesh.supply.shape[1]):
        supply = mesh.supply[k, at]
        held, moved = supply.price, supply.price + scaled(supply.step, length)
        active, reactive = moved.real * (moved.real * held.real >= 0), moved.imag * (moved.imag * held.imag >= 0)
        supply.price = complex(active, reactive)
    for at in range(len(trial)):
        mesh.prices[k, at] += scaled(trial[at], length)
    return True
