"""The lower bound on the loss of a node's plans that any prices give: a Lagrangian of the equations (L1) and (L2)."""

from radialopt.models.complex_kernels import dot, scaled
from radialopt.models.loop.mesh import NONE, OPENED, UNDECIDED, BusPrices, EdgeList, Edges, MeshBuses, Node, Supplies
from radialopt.validation.jit import inner_kernel

_ROUNDING = 1e-13  # of the sum of the terms' sizes


@inner_kernel
def certified_loss(
    buses: MeshBuses, edges: Edges, supplies: Supplies, order: EdgeList, node: Node, prices: BusPrices
) -> float:
    """(L7) It holds for any drop prices and order, any prices, and any least weights > 0.

    Each bus's `coefficient` gathers what multiplies its squared voltage. An edge's drop price is chosen to pass its
    head's coefficient on towards a source, whose voltage is known; any other voltage counts at the worst of its range.
    """
    total = size = 0.0
    for at in range(len(buses)):
        bus = buses[at]
        total += dot(prices[at], bus.load)
        size += abs(prices[at].real * bus.load.real) + abs(prices[at].imag * bus.load.imag)
        bus.coefficient = dot(prices[at], bus.draw)
    for source in range(len(supplies)):  # (L23) A source supplies as much as its price makes pay.
        price, least, most = prices[len(buses) - len(supplies) + source], supplies[source].least, supplies[source].most
        active = price.real * (most.real if price.real > 0 else least.real) if price.real else 0.0
        reactive = price.imag * (most.imag if price.imag > 0 else least.imag) if price.imag else 0.0
        total, size = total - active - reactive, size + abs(active) + abs(reactive)
    for at in range(len(order) - 1, -1, -1):
        index = order[at]
        edge = edges[index]
        idle = 0.0 if edge.live == NONE else edge.idle_draw.real + dot(prices[edge.live], edge.idle_draw)
        if node[index] == OPENED:
            if edge.live != NONE:
                buses[edge.live].coefficient += idle
            continue
        tail, head, z = buses[edge.tail], buses[edge.head], edge.z
        at_tail, at_head = prices[edge.tail], prices[edge.head]
        tail_shunt, head_shunt = edge.draw.real + dot(at_tail, edge.draw), edge.draw.real + dot(at_head, edge.draw)
        drop_price = (head.limit_price - head.coefficient) * (1 / edge.head_gain) - head_shunt
        drop_price = min(max(drop_price, edge.least_drop_price), edge.most_drop_price)
        # (L3), (L4) What the weight lacks is borrowed at the greatest current. The square is then completed.
        weight = z.real + dot(at_head, z) - drop_price * dot(z, z)
        constant = (weight - edge.least_weight) * edge.most_current2 if weight < edge.least_weight else 0.0
        slope = at_tail - at_head + scaled(z, 2 * drop_price)
        edge.slope, edge.weight = slope, max(weight, edge.least_weight)
        earned = dot(slope, slope) / (4 * edge.weight)
        on_tail, on_head = (
            edge.tail_gain * (tail_shunt - earned - drop_price),
            edge.head_gain * (head_shunt + drop_price),
        )
        tail.coefficient += on_tail  # (L5)
        head.coefficient += on_head
        if node[index] == UNDECIDED:  # (L6) If it is open, the idle draw takes the place of these terms.
            at_tail_too, at_head_too = (
                idle * (edge.live == edge.tail) - on_tail,
                idle * (edge.live == edge.head) - on_head,
            )
            if_open = min(at_tail_too * tail.low, at_tail_too * tail.high)
            if_open += min(at_head_too * head.low, at_head_too * head.high)
            constant = min(constant, if_open)
            edge.margin = if_open - constant
        total += constant
        size += abs(on_tail) * tail.high + abs(on_head) * head.high - constant
    for at in range(len(buses)):
        bus = buses[at]
        total += min(bus.coefficient * bus.low, bus.coefficient * bus.high)
        size += abs(bus.coefficient) * bus.high
    return total - _ROUNDING * size
