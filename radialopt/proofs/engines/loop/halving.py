"""How the loop search splits a node whose ranges strain a limit: it halves the chain that matters most there."""

from radialopt.models.complex_kernels import dot, scaled
from radialopt.models.loop.enclosure import SETTLED
from radialopt.models.loop.forest import climb
from radialopt.models.loop.mesh import CLOSED, NONE, UNDECIDED, EdgeList, Edges, Mesh, MeshBuses, Node, Nodes, Zones
from radialopt.proofs.engines.loop.splits import copy_node
from radialopt.validation.jit import inner_kernel

_ELSEWHERE = 1e-3  # the weight of an edge off the strained path, beside one on it


@inner_kernel
def choose_chain(mesh: Mesh, node: Node, loops: int) -> int:
    """The chord of the chain whose place of opening most moves the worst strain. NONE if no limit is strained.

    Only a loop whose undecided edges lie on no other loop counts, as (L22) needs. The rest steers the effort.
    """
    ground, worst, level, index, is_overload = mesh.pivot.shape[1] - 1, 0.0, 0, NONE, False
    for k in range(len(mesh.level)):
        own, own_index, own_is_overload = _worst_strain(mesh.bus[k], mesh.edge[k], mesh.zone[k], mesh.order[:ground])
        if own > worst:
            worst, level, index, is_overload = own, k, own_index, own_is_overload
    if index == NONE:
        return NONE
    buses, edges = mesh.bus[level], mesh.edge[level]
    for at in range(len(edges)):
        edges[at].is_strained = False
    while index != NONE:  # a voltage depends on its whole path, and a current on its own edge
        edges[index].is_strained = True
        index = NONE if is_overload else buses[edges[index].tail].feed
    most, chosen = -1.0, NONE
    for chord in mesh.order[ground : ground + loops]:
        one, other, step = edges[chord].tail, edges[chord].head, int(chord)
        lever, moved, is_chain = 0j, 0j, True
        while step != NONE and is_chain:
            edge, head = edges[step], buses[edges[step].head]
            lever += scaled(complex(edge.z.real, abs(edge.z.imag)), 1.0 if edge.is_strained else _ELSEWHERE)
            if node[step] == UNDECIDED and step != chord:
                is_chain = not edge.is_shared
                moved += complex(max(head.most.real, -head.least.real), max(head.most.imag, -head.least.imag))
            one, other, step = climb(buses, edges, one, other)
        if is_chain and dot(lever, moved) > most:
            most, chosen = dot(lever, moved), chord
    return chosen


@inner_kernel
def _worst_strain(buses: MeshBuses, edges: Edges, zones: Zones, carriers: EdgeList) -> tuple[float, int, bool]:
    """With each flow in the middle of its range: the worst share by which a limit breaks, the edge, and if a rating."""
    worst, chosen, is_overload = 0.0, NONE, False
    for at in range(len(carriers), len(buses)):
        buses[at].middle2 = buses[at].high
    for index in carriers:
        edge = edges[index]
        head = buses[edge.head]
        flow = scaled(head.least + head.most + head.lost, 0.5)
        if head.zone != SETTLED:  # on average, an edge there carries half of what enters
            flow = scaled(zones[head.zone].least + zones[head.zone].most, 0.25)
        sent2 = edge.tail_gain * buses[edge.tail].middle2
        head.middle2 = (sent2 - 2 * dot(edge.z, flow) - dot(edge.z, edge.z) * dot(flow, flow)) / edge.head_gain
        stray = max(head.middle2 - head.cap2, head.floor2 - head.middle2)
        overload = dot(flow, flow) / (sent2 * edge.cap2) - 1
        if max(stray, overload) > worst:
            worst, chosen, is_overload = max(stray, overload), int(index), overload > stray
    return worst, chosen, is_overload


@inner_kernel
def halve_chain(buses: MeshBuses, edges: Edges, node: Node, chord: int, loop: EdgeList, nodes: Nodes, top: int) -> int:
    """(L22) Exactly one edge of the chain is open, so one half of it is closed, and not both."""
    # The head's side is listed forward from the chord and the tail's backward, which keeps the order along the loop.
    tail, head, first, end = int(edges[chord].tail), int(edges[chord].head), 0, 1
    loop[0] = chord
    while tail != head and max(buses[tail].depth, buses[head].depth):
        if buses[tail].depth > buses[head].depth:
            step, tail = buses[tail].feed, int(edges[buses[tail].feed].tail)
            if node[step] == UNDECIDED:
                first -= 1
                loop[first] = step
        else:
            step, head = buses[head].feed, int(edges[buses[head].feed].tail)
            if node[step] == UNDECIDED:
                loop[end] = step
                end += 1
    copy_node(node, nodes[top])
    copy_node(node, nodes[top + 1])
    for at in range(first, end):
        nodes[top + (2 * at + 1 < first + end), loop[at]] = CLOSED
    return top + 2
