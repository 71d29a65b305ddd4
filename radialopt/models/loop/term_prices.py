"""Prices on the voltages, where the objective has voltage terms. They take in the prices on the voltages' limits.

A voltage's best price is the slope of its terms, but a price moves the devices, and they move all voltages. So each
step models that response, finds the model's best prices and shares one at a time, and goes as far as the mesh allows.
"""

import math

from radialopt.models.complex_kernels import dot, scaled
from radialopt.models.loop.dispatch import output_factor
from radialopt.models.loop.laplacian import solve
from radialopt.models.loop.limits import SLACK, find_rooted, spread_shifts
from radialopt.models.loop.mesh import CLOSED, NONE, Mesh, Node
from radialopt.models.loop.offers import Offers
from radialopt.models.loop.voltage_terms import GREATEST, STABILITY, VoltageTerms, floors, least_at, touching
from radialopt.validation.jit import inner_kernel

_MOST_PASSES = 30
_SETTLED = 0.01  # a pass that adds this share to the gain is the last
_RIDGE = 1e-3  # of the response that a voltage would have if its path's flows were free


@inner_kernel
def price_terms(mesh: Mesh, offers: Offers, node: Node, longest: float, enough: float, worthwhile: float) -> bool:
    """At most the share `longest` of a step, if that should gain what is `worthwhile`. `enough` caps its gain."""
    terms, count, gained = offers.terms, mesh.bus.shape[1], 0.0
    width, floor = min(offers.state[0].placements, terms.response.shape[1]), floors(terms, mesh)
    for k in range(mesh.priced):
        _model(mesh, offers, k, node, width)
    for column in range(width):
        terms.response[-1, column] = 0.0
    for _ in range(_MOST_PASSES):
        gain = 0.0
        for kind in range(2):
            gain += _move_share(terms, kind, floor[kind], width) if terms.weight[kind] else 0.0
        gain += _move_prices(terms, width)
        gained += gain
        if not gain > _SETTLED * max(gained, worthwhile):
            break
    slope = curvature = 0.0
    for column in range(width):
        curvature += terms.response[-1, column] ** 2
    for k in range(mesh.priced):
        for at in range(count):
            bus, point = mesh.bus[k, at], terms.point[k * count + at]
            bus.shift, slope = point.shift / mesh.level[k].weight, slope - point.shift * point.voltage2
            for is_new in range(2):
                share = point.wanted if is_new else point.share
                greatest, stability = share[GREATEST], share[STABILITY]
                weights = greatest * terms.weight[GREATEST], stability * terms.weight[STABILITY]
                value = least_at(point, bus, point.price + is_new * point.shift, *weights)
                slope += (2 * is_new - 1) * (value - greatest * floor[GREATEST] - stability * floor[STABILITY])
        own_curvature, own_longest = spread_shifts(mesh, k, node)
        curvature, longest = curvature + mesh.level[k].weight * own_curvature, min(longest, own_longest)
    step = min(longest, min(2 * enough, slope * slope / max(curvature, 1e-300)) / slope)
    if not (slope > 0 and worthwhile < step * (slope - 0.5 * step * curvature) < math.inf):
        return False
    for k in range(mesh.priced):
        for at in range(count):
            bus, point = mesh.bus[k, at], terms.point[k * count + at]
            bus.limit_price += step * bus.shift
            mesh.prices[k, at] += scaled(mesh.trial[k, at], step)
            for kind in range(2):
                point.share[kind] = max(0.0, point.share[kind] + step * (point.wanted[kind] - point.share[kind]))
    return True


@inner_kernel
def _model(mesh: Mesh, offers: Offers, k: int, node: Node, width: int) -> None:
    """Fill a level's points and responses. The product of two responses is how far one's price moves the other."""
    buses, edges, trial, weight = mesh.bus[k], mesh.edge[k], mesh.trial[k], offers.terms.weight
    carriers, factor, first = mesh.order[: mesh.pivot.shape[1] - 1], offers.factor, k * mesh.bus.shape[1]
    points, response = offers.terms.point[first:], offers.terms.response[first:]
    find_rooted(buses, edges, carriers, node)
    for column in range(width):
        placement = offers.placement[column]
        for at in range(len(trial)):
            trial[at] = 0.0
        trial[placement.bus] = scaled(placement.output, output_factor(offers, mesh, k, placement.site))
        solve(mesh.pivot[k], mesh.entry[k], trial)
        for index in carriers:
            edge = edges[index]
            rise = 2 * edge.conductance * dot(edge.z, trial[edge.head] - trial[edge.tail])
            response[edge.head, column] = (edge.tail_gain * response[edge.tail, column] + rise) / edge.head_gain
    for index in carriers:
        edge = edges[index]
        own = _RIDGE * 4 * dot(edge.z, edge.z) * edge.conductance / mesh.level[k].weight
        points[edge.head].ridge = points[edge.tail].ridge + own + 1e-30
    for at in range(len(buses)):
        bus, point = buses[at], points[at]
        point.is_priced, point.stiffness = bus.is_rooted and at < len(carriers), point.ridge
        point.price, point.shift = mesh.level[k].weight * bus.limit_price, 0.0
        for column in range(width):
            value = response[at, column]
            for inner in range(column):
                value -= factor[column, inner] * response[at, inner]
            response[at, column] = value * factor[column, column]
            point.stiffness += response[at, column] ** 2
        voltage, touch = math.sqrt(bus.voltage2), touching(point, bus)
        point.voltage2, point.floor2, point.cap2 = bus.voltage2, bus.floor2 - SLACK, bus.cap2 + SLACK
        point.slope, point.curvature = point.squared * (1 - 1 / voltage), point.squared / (2 * voltage**3)
        point.falling, point.rising = -0.5 / min(voltage, 1.0), 1 / (1 + math.sqrt(max(bus.highest, 1.0)))
        point.piece[GREATEST] = weight[GREATEST] * max(1 - voltage, point.rising * (bus.voltage2 - 1))
        point.piece_slope[GREATEST] = weight[GREATEST] * (point.falling if voltage < 1 else point.rising)
        point.piece[STABILITY] = weight[STABILITY] * (3 - 2 * bus.voltage2 / touch) / touch**2
        point.piece_slope[STABILITY] = -2 * weight[STABILITY] / touch**3
        for kind in range(2):
            point.wanted[kind] = point.share[kind] * point.is_priced


@inner_kernel
def _moved(terms: VoltageTerms, at: int, width: int) -> float:
    """How far the shifts so far move a point's squared voltage."""
    moved, last = terms.point[at].ridge * terms.point[at].shift, len(terms.point)
    for column in range(width):
        moved += terms.response[at, column] * terms.response[last, column]
    return moved


@inner_kernel
def _shift(terms: VoltageTerms, at: int, width: int, change: float) -> None:
    terms.point[at].shift += change
    for column in range(width):
        terms.response[len(terms.point), column] += change * terms.response[at, column]


@inner_kernel
def _move_prices(terms: VoltageTerms, width: int) -> float:
    """Give each point in turn its best price. Returns about what that gains."""
    gain = 0.0
    for at in range(len(terms.point)):
        point = terms.point[at]
        if point.is_priced:
            moved, stiffness = _moved(terms, at, width), point.stiffness
            voltage2, damping = point.voltage2 + moved, 1 + point.curvature * stiffness
            absolute = point.absolute + point.wanted[GREATEST] * terms.weight[GREATEST]
            smooth = point.slope + point.curvature * moved + point.wanted[STABILITY] * point.piece_slope[STABILITY]
            wanted = -smooth - point.price - point.shift
            least, most = (wanted - absolute * point.rising) / damping, (wanted - absolute * point.falling) / damping
            change = min(max((1 - voltage2) / stiffness, least), most)
            change = min(max(change, (point.floor2 - voltage2) / stiffness), (point.cap2 - voltage2) / stiffness)
            _shift(terms, at, width, change)
            gain += 0.5 * stiffness * change * change
    return gain


@inner_kernel
def _move_share(terms: VoltageTerms, kind: int, floor: float, width: int) -> float:
    """From the lowest piece that has a share to the highest. NONE is the `floor`, which has what is left."""
    points, highest, most, lowest, least, left = terms.point, NONE, floor, NONE, math.inf, 1.0
    for at in range(len(points)):
        point = points[at]
        if point.is_priced:
            piece, left = (
                point.piece[kind] + point.piece_slope[kind] * _moved(terms, at, width),
                left - point.wanted[kind],
            )
            if piece > most:
                highest, most = at, piece
            if piece < least and point.wanted[kind] > 0:
                lowest, least = at, piece
    if left > 1e-9 and floor < least:
        lowest, least = NONE, floor
    up = 0.0 if highest == NONE else -points[highest].piece_slope[kind]
    down = 0.0 if lowest == NONE else points[lowest].piece_slope[kind]
    curvature = points[highest].ridge * up * up + points[lowest].ridge * down * down
    for column in range(width):
        curvature += (up * terms.response[highest, column] + down * terms.response[lowest, column]) ** 2
    if not most > least:
        return 0.0
    share = min(left if lowest == NONE else points[lowest].wanted[kind], (most - least) / curvature)
    for at, change, price in ((highest, share, up), (lowest, -share, down)):
        if at != NONE:
            points[at].wanted[kind] += change
            _shift(terms, at, width, share * price)
    return share * (most - least - 0.5 * share * curvature)


@inner_kernel
def withhold_terms(mesh: Mesh, terms: VoltageTerms, node: Node) -> float:
    """Count what the certificate lacks of the terms behind each undecided edge as withheld there. Returns the sum."""
    count, total = mesh.bus.shape[1], 0.0
    for k in range(mesh.priced):
        buses, edges, points = mesh.bus[k], mesh.edge[k], terms.point[k * count :]
        for at in range(count):
            bus, point = buses[at], points[at]
            off = abs(1 - math.sqrt(bus.voltage2))
            point.shift = (point.absolute + point.squared * off) * off - least_at(point, bus, 0.0, 0.0, 0.0)
        for at in range(mesh.pivot.shape[1] - 2, -1, -1):
            edge = edges[mesh.order[at]]
            behind = max(0.0, points[edge.head].shift)
            if not buses[edge.tail].is_rooted:
                points[edge.tail].shift += behind
            elif node[mesh.order[at]] != CLOSED:
                edge.withheld, total = edge.withheld + behind / mesh.level[k].weight, total + behind
    return total
