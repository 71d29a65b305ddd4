"""Ranges of the voltages and currents over all the plans of a node, by interval arithmetic.

A bus is *settled* if the same edge feeds it in every plan of the node. The other buses fall into connected *zones*,
each fed through the undecided edges on its *border*. `least` and `most` bound P and Q each by itself.
"""

import math

from radialopt.models.complex_kernels import dot, scaled
from radialopt.models.loop.forest import climb
from radialopt.models.loop.mesh import (
    CLOSED,
    NONE,
    OPENED,
    UNDECIDED,
    EdgeList,
    Edges,
    MeshBuses,
    Node,
    Supplies,
    Zones,
)
from radialopt.validation.jit import inner_kernel

SETTLED = -1  # in place of a zone
_ROUNDING = 1e-12  # of a squared voltage, at each edge


@inner_kernel
def _lower(one: complex, other: complex) -> complex:
    return complex(min(one.real, other.real), min(one.imag, other.imag))


@inner_kernel
def _upper(one: complex, other: complex) -> complex:
    return complex(max(one.real, other.real), max(one.imag, other.imag))


@inner_kernel
def _nearest2(least: complex, most: complex) -> float:
    """The least |S|² in a range."""
    nearest = _upper(_upper(least, -most), 0j)
    return dot(nearest, nearest)


@inner_kernel
def _farthest2(least: complex, most: complex) -> float:
    farthest = _upper(-least, most)
    return dot(farthest, farthest)


@inner_kernel
def find_zones(buses: MeshBuses, edges: Edges, zones: Zones, ground: int, order: EdgeList, node: Node) -> None:
    """Name each zone after its first bus in `order`, sum its impedances, and list its border."""
    for at in range(len(buses)):
        buses[at].zone = SETTLED
    for at in range(len(order)):
        index = order[at]
        edge = edges[index]
        if node[index] == OPENED:
            break
        tail, head = buses[edge.tail], buses[edge.head]
        if not edge.is_carrier:
            if tail.zone != SETTLED and head.zone != SETTLED:
                one, other = tail.zone, head.zone
                while buses[one].zone != one:
                    one = buses[one].zone
                while buses[other].zone != other:
                    other = buses[other].zone
                buses[one].zone = buses[other].zone = one if zones[one].place < zones[other].place else other
        elif edge.on_cycle and tail.zone != SETTLED:
            head.zone = tail.zone
        elif node[index] == UNDECIDED:
            head.zone, zone = edge.head, zones[edge.head]
            zone.least = zone.most = zone.lost = zone.net_least = zone.net_most = zone.series = 0j
            zone.current = zone.capacitive = zone.impedance2 = 0.0
            zone.place, zone.first_on_border, zone.has_ratio = at, NONE, False
    for at in range(ground):  # a zone's first bus comes before all that point to it, so one step is enough
        head = buses[edges[order[at]].head]
        if head.zone != SETTLED:
            head.zone = buses[head.zone].zone
    for index in range(len(edges)):
        edge = edges[index]
        tail, head = buses[edge.tail], buses[edge.head]
        if node[index] != OPENED and edge.on_cycle and max(tail.zone, head.zone) != SETTLED:
            zone = zones[max(tail.zone, head.zone)]
            zone.series += complex(edge.z.real, max(edge.z.imag, 0.0))
            zone.capacitive += min(edge.z.imag, 0.0)
            zone.impedance2 += dot(edge.z, edge.z)
            zone.has_ratio |= edge.tail_gain != edge.head_gain
            if tail.zone != head.zone:
                edge.next_on_border, zone.first_on_border = zone.first_on_border, index


@inner_kernel
def range_draws(buses: MeshBuses, edges: Edges, node: Node) -> None:
    """(L9) What each bus draws itself: its load in any period of the level, and every shunt that may be live there."""
    for at in range(len(buses)):
        bus = buses[at]
        bus.least = bus.most = bus.draw
        bus.lost = 0j
    for index in range(len(edges)):
        edge = edges[index]
        if edge.draw != 0:
            for end, gain in ((edge.tail, edge.tail_gain), (edge.head, edge.head_gain)):
                closed, opened = scaled(edge.draw, gain), edge.idle_draw if edge.live == end else 0j
                one, other = closed if node[index] != OPENED else opened, closed if node[index] == CLOSED else opened
                buses[end].least += _lower(one, other)
                buses[end].most += _upper(one, other)
    for at in range(len(buses)):
        bus = buses[at]
        bus.least = bus.least_load + _lower(scaled(bus.least, bus.low), scaled(bus.least, bus.high))
        bus.most = bus.most_load + _upper(scaled(bus.most, bus.low), scaled(bus.most, bus.high))


@inner_kernel
def range_flows(
    buses: MeshBuses,
    edges: Edges,
    zones: Zones,
    ground: int,
    order: EdgeList,
    most_lost: complex,
    most_current2: float,
) -> None:
    """Add to each bus what may hang behind it. `most` leaves out the series losses there, which `lost` bounds."""
    for at in range(ground - 1, -1, -1):
        edge = edges[order[at]]
        tail, head, z = buses[edge.tail], buses[edge.head], edge.z
        most = head.most + _lower(head.lost, most_lost)
        if head.zone == SETTLED:  # (L10)
            least2 = _nearest2(head.least, most) / (edge.head_gain * head.high)
            most2 = min(_farthest2(head.least, most) / (edge.head_gain * head.low), edge.cap2)
            tail.least += head.least + _lower(scaled(z, least2), scaled(z, most2))
            tail.most += head.most
            tail.lost += head.lost + _upper(scaled(z, most2), 0j)
            continue
        # (L11) An edge of a zone feeds some of its buses, so at most all that draw, and at least all that supply.
        zone = zones[head.zone]
        zone.least += _lower(head.least, 0j)
        zone.most += _upper(head.most, 0j)
        zone.lost += head.lost
        zone.current += math.sqrt(_farthest2(head.least, most) / head.low)
        zone.net_least += head.least
        zone.net_most += head.most
        if head.zone != edge.head:
            continue
        zone.current2 = most_current2 if zone.has_ratio else min(zone.current**2, most_current2)
        zone.lost += scaled(zone.series, zone.current2)
        zone.least += complex(0.0, zone.capacitive * zone.current2)
        zone.net_least += complex(0.0, zone.capacitive * zone.current2)
        index, borders, meeting = zone.first_on_border, 0, int(edge.tail)
        while index != NONE:
            border = edges[index]
            other = int(border.tail if buses[border.tail].zone == SETTLED else border.head)
            buses[other].least += zone.least
            buses[other].most += zone.most
            buses[other].lost += zone.lost
            step = 0
            while meeting != NONE and step != NONE:
                meeting, other, step = climb(buses, edges, meeting, other)
            index, borders, meeting = border.next_on_border, borders + 1, meeting if meeting == other else NONE
        if meeting != NONE:  # above all its border, the zone draws exactly its sum
            buses[meeting].least += zone.net_least - scaled(zone.least, borders)
            buses[meeting].most += zone.net_most - scaled(zone.most, borders)
            buses[meeting].lost -= scaled(zone.lost, borders - 1)


@inner_kernel
def range_voltages(
    buses: MeshBuses, edges: Edges, zones: Zones, supplies: Supplies, order: EdgeList, most_lost: complex
) -> bool:
    """Narrow the voltages from the sources outward, and cap the currents. False if a limit must break."""
    ground = len(buses) - len(supplies)
    for at in range(len(supplies)):
        source, supply = buses[ground + at], supplies[at]
        least, most = source.least, source.most + _lower(source.lost, most_lost)
        supply.may_bind = _upper(least, supply.least) != least or _lower(most, supply.most) != most
        if _nearest2(least - supply.most, most - supply.least) > 0 or _nearest2(least, most) > source.capacity2:
            return False
    for at in range(ground):
        edge = edges[order[at]]
        tail, head, z = buses[edge.tail], buses[edge.head], edge.z
        if head.zone == SETTLED:  # (L12)
            least, most = head.least, head.most + _lower(head.lost, most_lost)
            nearest2, farthest2 = _nearest2(least, most), _farthest2(least, most)
            rise = -2 * (z.real * least.real + min(z.imag * least.imag, z.imag * most.imag))
            drop = 2 * (z.real * most.real + max(z.imag * least.imag, z.imag * most.imag))
            high = min(edge.tail_gain * tail.high + rise, edge.head_gain * head.high) + _ROUNDING
            if high <= 0:
                return False
            least2, most2 = nearest2 / high, min(farthest2 / (edge.head_gain * head.low), edge.cap2)
            if least2 > edge.cap2:
                return False
            to_bus = 1 / edge.head_gain
            high = (edge.tail_gain * tail.high + rise - dot(z, z) * least2 + _ROUNDING) * to_bus
            low = (edge.tail_gain * tail.low - drop - dot(z, z) * most2 - _ROUNDING) * to_bus
            head.low, head.high = max(head.low, low), min(head.high, high)
            edge.most_current2 = min(farthest2 * to_bus / head.low, edge.cap2)
            if edge.end_cap2 < math.inf:  # (L24) The currents at the ends take in the shunts.
                low, high = edge.head_gain * head.low, edge.head_gain * head.high
                one, other = scaled(edge.draw, low), scaled(edge.draw, high)
                if _nearest2(least - _upper(one, other), most - _lower(one, other)) > edge.end_cap2 * high:
                    return False
                low, high = edge.tail_gain * tail.low, edge.tail_gain * tail.high
                one, other = scaled(edge.draw, low), scaled(edge.draw, high)
                least += _lower(one, other) + _lower(scaled(z, least2), scaled(z, most2))
                most += _upper(one, other) + _upper(scaled(z, least2), scaled(z, most2))
                if _nearest2(least, most) > edge.end_cap2 * high:
                    return False
        else:
            zone = zones[head.zone]
            if head.zone == edge.head:  # (L13) A path from the border passes each edge of the zone at most once.
                low, high, index = math.inf, -math.inf, zone.first_on_border
                while index != NONE:
                    border = edges[index]
                    outside = buses[border.tail if buses[border.tail].zone == SETTLED else border.head]
                    low, high, index = min(low, outside.low), max(high, outside.high), border.next_on_border
                least, most = zone.least, zone.most + _lower(zone.lost, most_lost)
                rise = -2 * (dot(zone.series, least) + zone.capacitive * most.imag)
                drop = 2 * (dot(zone.series, most) + zone.capacitive * least.imag)
                drop += zone.impedance2 * zone.current2
                zone.low = -math.inf if zone.has_ratio else low - drop - _ROUNDING
                zone.high = math.inf if zone.has_ratio else high + rise + _ROUNDING
            head.low, head.high = max(head.low, zone.low), min(head.high, zone.high)
            edge.most_current2 = min(zone.current2, edge.cap2)
        if head.low > head.high:
            return False
    for at in range(ground, len(order)):
        edge = edges[order[at]]
        edge.most_current2 = min(zones[max(buses[edge.tail].zone, buses[edge.head].zone, 0)].current2, edge.cap2)
    return True


@inner_kernel
def range_means(buses: MeshBuses, ground: int) -> None:
    """Set aside what holds in each period. From here on, `low` and `high` need hold only the level's mean voltages."""
    for at in range(len(buses)):
        bus = buses[at]
        bus.highest, bus.sway = bus.high, (bus.high - bus.low) / 2
        if at >= ground:
            bus.low = bus.high = bus.voltage2


@inner_kernel
def most_loss(buses: MeshBuses, edges: Edges, ground: int) -> float:
    """(L15) More than any plan of the node loses: in series, and in each edge's shunts as closed and as open."""
    loss = 0.0
    for at in range(ground, len(buses)):
        loss += buses[at].lost.real
    for index in range(len(edges)):
        edge = edges[index]
        tail, head = buses[edge.tail].high, buses[edge.head].high
        closed = edge.draw.real * (edge.tail_gain * tail + edge.head_gain * head)
        loss += max(closed, edge.idle_draw.real * max(tail, head))
    return loss * (1 + 1e-6) + 1e-300
