"""Prices on the limits that the meshed load flow breaks. They reroute its flows, and so raise the certificate."""

import math

from radialopt.models.complex_kernels import dot, scaled
from radialopt.models.loop.dispatch import response
from radialopt.models.loop.laplacian import solve
from radialopt.models.loop.mesh import CLOSED, OPENED, BusPrices, Edge, EdgeList, Edges, Mesh, MeshBuses, Node
from radialopt.models.loop.offers import Offers
from radialopt.validation.jit import inner_kernel

SLACK = 1e-9  # a limit that is passed by less has no price


@inner_kernel
def find_rooted(buses: MeshBuses, edges: Edges, carriers: EdgeList, node: Node) -> None:
    """A voltage can take a price only where closed edges join it to a source, since undecided ones pass little on."""
    for at in range(len(carriers), len(buses)):
        buses[at].is_rooted = True
    for index in carriers:
        buses[edges[index].head].is_rooted = buses[edges[index].tail].is_rooted and node[index] == CLOSED


@inner_kernel
def forget_limits(
    buses: MeshBuses, edges: Edges, carriers: EdgeList, node: Node, prices: BusPrices, keeps_voltages: bool
) -> bool:
    """Drop the last node's prices on limits. Returns whether a voltage has kept one."""
    find_rooted(buses, edges, carriers, node)
    is_kept = False
    for at in range(len(buses)):
        if not (keeps_voltages and buses[at].is_rooted):
            buses[at].limit_price = 0.0
        is_kept |= buses[at].limit_price != 0
    if not is_kept:
        for at in range(len(buses)):
            prices[at] = 0.0
    for index in range(len(edges)):
        edges[index].least_weight = edges[index].floor_weight
    return is_kept


@inner_kernel
def longest_step(edge: Edge, tail2: float, fall: float) -> float:
    """A weight that nears zero lets the edge invent losses, so it may `fall` by no more than half."""
    return 0.25 * tail2 / (edge.conductance * fall) if fall > 0 and edge.z.real > 10 * edge.floor_weight else math.inf


@inner_kernel
def spread_shifts(mesh: Mesh, k: int, node: Node) -> tuple[float, float]:
    """Fill `trial` with the change of all prices that the `shift`s of the rooted voltages' prices cause.

    Returns the certificate's curvature along it while no device moves, and the longest step.
    """
    buses, edges, order, trial = mesh.bus[k], mesh.edge[k], mesh.order, mesh.trial[k]
    for at in range(len(buses)):
        buses[at].coefficient, trial[at] = 0.0, 0.0
    curvature, step = 0.0, math.inf
    for at in range(mesh.pivot.shape[1] - 2, -1, -1):
        edge = edges[order[at]]
        head = buses[edge.head]
        head.coefficient = (head.coefficient + head.shift) / edge.head_gain  # the change of the edge's drop price
        buses[edge.tail].coefficient += head.coefficient * edge.tail_gain
        pushed = scaled(edge.z, -2 * head.coefficient * edge.conductance)
        curvature += dot(pushed, pushed) / edge.conductance
        trial[edge.tail] += pushed
        trial[edge.head] -= pushed
    solve(mesh.pivot[k], mesh.entry[k], trial)
    for at in range(len(order)):
        edge = edges[order[at]]
        if node[order[at]] == OPENED:
            break
        drop_price = buses[edge.head].coefficient if edge.is_carrier else 0.0
        across = trial[edge.head] - trial[edge.tail]
        curvature -= edge.conductance * dot(across, scaled(edge.z, 2 * drop_price))
        fall = drop_price * dot(edge.z, edge.z) - dot(trial[edge.head], edge.z)
        step = min(step, longest_step(edge, buses[edge.tail].voltage2, fall))
    return curvature, step


@inner_kernel
def price_voltage_limits(
    mesh: Mesh, offers: Offers | None, k: int, node: Node, enough: float, worthwhile: float
) -> bool:
    """One step of steepest ascent on the voltages' prices, if it should gain what is `worthwhile`. `enough` caps it."""
    buses, prices, trial, ground, slope = mesh.bus[k], mesh.prices[k], mesh.trial[k], mesh.pivot.shape[1] - 1, 0.0
    find_rooted(buses, mesh.edge[k], mesh.order[:ground], node)
    for at in range(len(buses)):
        bus = buses[at]
        bus.shift = 0.0
        if bus.is_rooted and at < ground:
            if bus.limit_price < 0 or bus.voltage2 > bus.high + SLACK:
                bus.shift = bus.high - bus.voltage2
            elif bus.limit_price > 0 or bus.voltage2 < bus.low - SLACK:
                bus.shift = bus.low - bus.voltage2
            slope += bus.shift**2
    if not slope:
        return False
    curvature, step = spread_shifts(mesh, k, node)
    if offers is not None:
        curvature += response(offers, mesh.level[k], trial)
    step = min(step, 2 * enough / slope)
    step = min(step, slope / curvature) if curvature > 0 else step
    if not worthwhile < step * (slope - 0.5 * step * curvature) < math.inf:
        return False
    for at in range(ground):
        bus = buses[at]
        moved = bus.limit_price + step * bus.shift
        bus.limit_price = 0.0 if moved * bus.limit_price < 0 else moved
        prices[at] += scaled(trial[at], step)
    return True


@inner_kernel
def price_worst_rating(mesh: Mesh, k: int, node: Node, enough: float, worthwhile: float) -> bool:
    """Raise the weight of the most overloaded edge, so that its excess goes round through the rest of the network."""
    buses, edges, trial = mesh.bus[k], mesh.edge[k], mesh.trial[k]
    worst, overload = 0, 1 + SLACK
    for index in range(len(edges)):
        edge = edges[index]
        rated2 = edge.cap2 * edge.tail_gain * buses[edge.tail].voltage2
        if node[index] != OPENED and edge.on_cycle and dot(edge.flow, edge.flow) > overload * rated2:
            worst, overload = index, dot(edge.flow, edge.flow) / rated2
    if overload == 1 + SLACK:
        return False
    edge = edges[worst]
    for at in range(len(trial)):
        trial[at] = 0.0
    trial[edge.head], trial[edge.tail] = 1.0, -1.0
    solve(mesh.pivot[k], mesh.entry[k], trial)
    leak = max(1e-12, 1 - edge.conductance * (trial[edge.head] - trial[edge.tail]).real)
    weight, excess = edge.tail_gain * buses[edge.tail].voltage2 / (2 * edge.conductance), edge.cap2 * (overload - 1)
    added = min(weight * (math.sqrt(overload) - 1) / leak, 3 * enough / excess)
    if not worthwhile < 0.5 * added * excess < math.inf:
        return False
    edge.least_weight = weight + added
    return True
