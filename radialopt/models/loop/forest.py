"""A spanning forest of the edges that are not open, and what radiality alone settles about the undecided ones.

The forest holds every closed edge, and then the edges that would cost most to open. Each other edge closes a loop.
"""

from radialopt.models.loop.mesh import CLOSED, NONE, OPENED, UNDECIDED, EdgeList, Edges, MeshBuses, Node
from radialopt.validation.jit import inner_kernel


@inner_kernel
def span(buses: MeshBuses, edges: Edges, ground: int, ranking: EdgeList, node: Node, most_feeders: int) -> bool:
    """Choose the carriers by Kruskal's rule, and open each edge that would close a loop of closed ones.

    False if the node holds no radial plan. All sources count as the bus `ground`.
    """
    for at in range(1, len(ranking)):  # an insertion sort, since the ranking changes little from node to node
        index, place = ranking[at], at
        rise = edges[index].rise
        while place and edges[ranking[place - 1]].rise < rise:
            ranking[place] = ranking[place - 1]
            place -= 1
        ranking[place] = index
    for at in range(len(buses)):
        bus = buses[at]
        bus.leader, bus.first_link, bus.feed, bus.depth = min(at, ground), NONE, NONE, 0
    carriers = feeders = 0
    for phase in range(3):
        joins_closed, opens = phase == 0, phase == 1
        for at in range(len(ranking)):
            index = ranking[at]
            if node[index] != (CLOSED if joins_closed else UNDECIDED):
                continue
            edge = edges[index]
            one, other = buses[edge.tail].leader, buses[edge.head].leader
            while buses[one].leader != one:
                one = buses[one].leader
            while buses[other].leader != other:
                other = buses[other].leader
            buses[edge.tail].leader, buses[edge.head].leader = one, other
            edge.is_carrier, edge.on_cycle = one != other and not opens, False
            feeders += joins_closed and edge.is_feeder
            if joins_closed and (one == other or feeders > most_feeders):
                return False
            if opens and (one == other or (edge.is_feeder and feeders == most_feeders)):
                node[index] = OPENED
            if edge.is_carrier:
                buses[min(one, other)].leader = max(one, other)
                edge.next_at_tail, edge.next_at_head = buses[edge.tail].first_link, buses[edge.head].first_link
                buses[edge.tail].first_link = buses[edge.head].first_link = index
                carriers += 1
    return carriers == ground


@inner_kernel
def orient(buses: MeshBuses, edges: Edges, ground: int, order: EdgeList, node: Node) -> int:
    """Point the carriers away from the sources, fill `order`, and close each edge on no loop. Returns the loops left.

    An undecided carrier is listed only once all that closed edges join to its tail is, as `enclose` needs.
    """
    listed, waiting = 0, ground  # undecided carriers wait in order[waiting:ground]
    for at in range(ground - len(buses), ground):
        if at == listed:
            for place in range(waiting, ground):
                order[listed] = order[place]
                listed += 1
            waiting = ground
        here = len(buses) + at if at < 0 else int(edges[order[at]].head)
        bus = buses[here]
        index = bus.first_link
        while index != NONE:
            edge = edges[index]
            if index == bus.feed:
                index = edge.next_at_head
                continue
            if edge.tail != here:
                edge.tail, edge.head, edge.flow = edge.head, edge.tail, -edge.flow
                edge.tail_gain, edge.head_gain = edge.head_gain, edge.tail_gain
                edge.next_at_tail, edge.next_at_head = edge.next_at_head, edge.next_at_tail
            buses[edge.head].feed, buses[edge.head].depth = index, bus.depth + 1
            if node[index] == CLOSED:
                order[listed] = index
                listed += 1
            else:
                waiting -= 1
                order[waiting] = index
            index = edge.next_at_tail
    last = len(order)
    for index in range(len(edges)):
        edge = edges[index]
        if node[index] == OPENED:
            edge.is_carrier = False
            last -= 1
            order[last] = index
        elif not edge.is_carrier:
            order[listed], edge.on_cycle = index, True
            listed += 1
            one, other, step = climb(buses, edges, edge.tail, edge.head)
            while step != NONE:
                edges[step].is_shared, edges[step].on_cycle = edges[step].on_cycle, True
                one, other, step = climb(buses, edges, one, other)
    for index in range(len(edges)):
        if node[index] == UNDECIDED and not edges[index].on_cycle:
            node[index] = CLOSED
    return listed - ground


@inner_kernel
def share_forest(buses: MeshBuses, edges: Edges, other_buses: MeshBuses, other_edges: Edges) -> None:
    """Give another level the same forest."""
    for at in range(len(buses)):
        other_buses[at].feed, other_buses[at].depth = buses[at].feed, buses[at].depth
    for index in range(len(edges)):
        edge, other = edges[index], other_edges[index]
        other.is_carrier, other.on_cycle, other.is_shared = edge.is_carrier, edge.on_cycle, edge.is_shared
        if other.tail != edge.tail:
            other.tail, other.head, other.flow = edge.tail, edge.head, -other.flow
            other.tail_gain, other.head_gain = edge.tail_gain, edge.head_gain


@inner_kernel
def keep_switching(edges: Edges, node: Node, most_ties: int, most_openings: int) -> bool:
    """(L20) Leave as today whatever the cap on switching no longer lets change. False if the node has passed it."""
    for index in range(len(edges)):
        most_ties -= edges[index].is_tie and node[index] == CLOSED
        most_openings -= not edges[index].is_tie and node[index] == OPENED
    for index in range(len(edges) * (most_ties == 0 or most_openings == 0)):
        if node[index] == UNDECIDED and (most_ties if edges[index].is_tie else most_openings) == 0:
            node[index] = OPENED if edges[index].is_tie else CLOSED
    return most_ties >= 0 and most_openings >= 0


@inner_kernel
def climb(buses: MeshBuses, edges: Edges, one: int, other: int) -> tuple[int, int, int]:
    """Move the deeper of two buses one carrier towards its source. That carrier is NONE once the two have met."""
    if buses[one].depth < buses[other].depth:
        one, other = other, one
    step = buses[one].feed
    if one == other or step == NONE:
        return one, other, NONE
    return edges[step].tail, other, step
