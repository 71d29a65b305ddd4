"""Ranges of the voltages that follow from a certificate: a cheap plan cannot stray far from the meshed flows."""

import math

from radialopt.models.complex_kernels import dot, scaled
from radialopt.models.loop.enclosure import SETTLED
from radialopt.models.loop.mesh import NONE, OPENED, EdgeList, Edges, MeshBuses, Node, Zones
from radialopt.validation.jit import inner_kernel

_ROUNDING = 1e-10  # of a squared voltage


@inner_kernel
def narrow_voltages(
    buses: MeshBuses, edges: Edges, zones: Zones, ground: int, order: EdgeList, node: Node, spare: float
) -> bool:
    """(L16) Narrow to the plans that lose at most `spare` more than the last certificate. False if none is left.

    `centre2` is the squared voltage that the certificate's flows give along the carriers. A path's voltage differs from
    it by the `twist` of the other edges that it passes, and by √(`spare` × `reach`).
    """
    for at in range(ground, len(buses)):
        source = buses[at]
        source.centre2, source.reach, source.twist = source.high, 0.0, 1.0
    for at in range(len(order)):
        edge = edges[order[at]]
        if node[order[at]] == OPENED:
            break
        tail, head = buses[edge.tail], buses[edge.head]
        step = 1 + scaled(edge.z * edge.slope.conjugate(), 0.5 / edge.weight)
        arriving2 = dot(step, step) * edge.tail_gain / edge.head_gain * tail.centre2
        if edge.is_carrier:
            head.centre2 = arriving2
        reach = dot(edge.z, edge.z) / (edge.weight * edge.head_gain * head.centre2)
        if not (arriving2 > 0 and arriving2 + reach < math.inf):
            return True
        if edge.is_carrier and head.zone == SETTLED:
            head.reach = reach
            continue
        zone = zones[max(tail.zone, head.zone)]
        if edge.is_carrier and head.zone == edge.head:
            zone.reach, zone.twist = 0.0, 1.0
        zone.reach += reach
        zone.twist *= math.sqrt(max(arriving2 / head.centre2, head.centre2 / arriving2))
    for at in range(ground):
        edge = edges[order[at]]
        tail, head = buses[edge.tail], buses[edge.head]
        if head.zone == SETTLED:
            head.reach, head.twist = head.reach + tail.reach, tail.twist
        elif head.zone == edge.head:
            zone, reach, twist = zones[head.zone], 0.0, 1.0
            index = zone.first_on_border
            while index != NONE:
                border = edges[index]
                outside = buses[border.tail if buses[border.tail].zone == SETTLED else border.head]
                reach, twist, index = max(reach, outside.reach), max(twist, outside.twist), border.next_on_border
            head.reach, head.twist = reach + zone.reach, twist * zone.twist
        else:
            head.reach, head.twist = buses[head.zone].reach, buses[head.zone].twist
        stray = head.twist * math.sqrt(spare * head.reach)
        high = head.centre2 * (head.twist + stray) ** 2 * (1 + _ROUNDING)
        low = head.centre2 * max(0.0, 1 / head.twist - stray) ** 2 * (1 - _ROUNDING)
        head.low, head.high = low if low > head.low else head.low, high if high < head.high else head.high
        if head.low > head.high:
            return False
    return True
