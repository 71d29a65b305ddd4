"""Prices that make the certificate tight: the marginal losses of the meshed network at its least loss.

The three steps `linearise`, solve and `follow` are one round of a load flow, and each round gains about two digits.
"""

import math

from radialopt.models.complex_kernels import dot, scaled
from radialopt.models.loop.laplacian import Entries, Pivots, solve
from radialopt.models.loop.mesh import NONE, OPENED, UNDECIDED, BusPrices, Edge, EdgeList, Edges, MeshBuses, Node
from radialopt.validation.jit import inner_kernel


@inner_kernel
def linearise(
    buses: MeshBuses, edges: Edges, entries: Entries, order: EdgeList, node: Node, prices: BusPrices
) -> float:
    """Hold voltages and losses at their estimates. Fill the Laplacian, and put what each bus draws in `prices`.

    Returns about what the certificate will lack because undecided edges withhold their heads' coefficients.
    """
    withheld = 0.0
    for at in range(len(buses)):
        bus = buses[at]
        bus.price, bus.coefficient = prices[at], dot(prices[at], bus.draw)
        prices[at] = bus.load + scaled(bus.draw, bus.voltage2)
    for at in range(len(order) - 1, -1, -1):
        index = order[at]
        edge = edges[index]
        if node[index] == OPENED:
            if edge.live != NONE:
                live = buses[edge.live]
                live.coefficient += edge.idle_draw.real + dot(live.price, edge.idle_draw)
                prices[edge.live] += scaled(edge.idle_draw, live.voltage2)
            continue
        tail, head, z = buses[edge.tail], buses[edge.head], edge.z
        sent2, arrived2 = edge.tail_gain * tail.voltage2, edge.head_gain * head.voltage2
        tail_shunt, head_shunt = (
            edge.draw.real + dot(tail.price, edge.draw),
            edge.draw.real + dot(head.price, edge.draw),
        )
        weight = z.real + dot(head.price, z)
        earned = max(weight, 0.0) * edge.current2 / sent2
        drop_price = least = most = edge.withheld = edge.passed = 0.0
        if edge.is_carrier:
            least, most = -math.inf, math.inf
            if node[index] == UNDECIDED:  # no more than keeps the open state from being the cheaper one in (L6)
                low, high = edge.tail_gain * tail.low, edge.tail_gain * tail.high
                most = earned * low / max(edge.head_gain * head.high - low, 1e-9)
                least = -earned * low / max(high - edge.head_gain * head.low, 1e-9)
            asked = (head.limit_price - head.coefficient) * (1 / edge.head_gain) - head_shunt
            drop_price = min(max(asked, least), most)
            error = abs((head.high if asked > 0 else head.low) - head.voltage2)
            edge.passed, edge.withheld = abs(drop_price) * error, abs(asked - drop_price) * error
            withheld += edge.withheld
        weight = max(weight - drop_price * dot(z, z), edge.least_weight)
        # A drop price that strays further than this costs more in the edge's slope than it saves at the head.
        leeway = (head.high - head.low + 1e-6) * weight / (4 * dot(z, z) + 1e-300)
        edge.least_drop_price, edge.most_drop_price = max(least, drop_price - leeway), min(most, drop_price + leeway)
        tail.coefficient += edge.tail_gain * (tail_shunt - earned - drop_price)
        head.coefficient += edge.head_gain * (head_shunt + drop_price)
        edge.conductance = sent2 / (2 * weight)
        edge.offset = scaled(z, -2 * drop_price * edge.conductance)
        entries[edge.entry].conductance += edge.conductance
        prices[edge.tail] += scaled(edge.draw, sent2) + edge.offset
        prices[edge.head] += scaled(edge.draw, arrived2) + scaled(z, edge.current2) - edge.offset
    return withheld


@inner_kernel
def follow(buses: MeshBuses, edges: Edges, order: EdgeList, node: Node, prices: BusPrices) -> tuple[float, bool]:
    """Estimate flows and voltages from new prices. Returns their loss, and whether they break any limit."""
    loss, strays = 0.0, False
    for at in range(len(order)):
        index = order[at]
        edge = edges[index]
        if node[index] == OPENED:
            edge.current2 = 0.0
            loss += 0.0 if edge.live == NONE else edge.idle_draw.real * buses[edge.live].voltage2
            continue
        tail, head, z = buses[edge.tail], buses[edge.head], edge.z
        edge.flow = edge.offset + scaled(prices[edge.head] - prices[edge.tail], edge.conductance)
        sent2 = edge.tail_gain * tail.voltage2
        current2 = dot(edge.flow, edge.flow) / sent2
        edge.current2, strays = min(edge.most_current2, current2), strays | (current2 > edge.cap2)
        if edge.is_carrier:
            voltage2 = (sent2 - 2 * dot(z, edge.flow) + dot(z, z) * edge.current2) * (1 / edge.head_gain)
            strays |= (voltage2 < head.floor2) | (voltage2 > head.cap2)
            head.voltage2 = min(2 * head.high, max(0.5 * head.low, voltage2))
        loss += z.real * edge.current2 + edge.draw.real * (sent2 + edge.head_gain * head.voltage2)
    return loss, strays


@inner_kernel
def estimate_rises(edges: Edges, pivots: Pivots, entries: Entries, node: Node) -> None:
    """(L14) Estimate what opening each undecided edge adds to the loss.

    `leak` is the share of a current between the edge's ends that goes round through the rest of the network.
    """
    ground = len(pivots) - 1
    for index in range(len(edges)):
        if node[index] == UNDECIDED:
            edge = edges[index]
            across = pivots[min(edge.tail, ground)].inverse + pivots[min(edge.head, ground)].inverse
            edge.leak = max(1e-12, 1 - edge.conductance * (across - 2 * entries[edge.entry].inverse))
            edge.rise = max(0.0, dot(edge.flow, edge.flow) / (2 * edge.conductance * edge.leak))


@inner_kernel
def prices_if_opened(
    edge: Edge, flow: complex, pivots: Pivots, entries: Entries, prices: BusPrices, trial: BusPrices
) -> None:
    """Fill `trial` with prices at which `flow` goes round the edge."""
    for at in range(len(trial)):
        trial[at] = 0.0
    trial[edge.head] = scaled(flow, 1 / edge.leak)
    trial[edge.tail] = -trial[edge.head]
    solve(pivots, entries, trial)
    for at in range(len(trial)):
        trial[at] += prices[at]
