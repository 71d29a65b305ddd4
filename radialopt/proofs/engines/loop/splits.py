"""How the loop search splits a node on a loop or a tie. The children hold each of its plans once."""

import math

from radialopt.models.loop.forest import climb
from radialopt.models.loop.mesh import CLOSED, NONE, OPENED, UNDECIDED, EdgeList, Edges, MeshBuses, Node, Nodes
from radialopt.validation.jit import inner_kernel


@inner_kernel
def copy_node(source: Node, target: Node) -> None:
    for at in range(len(source)):
        target[at] = source[at]


@inner_kernel
def choose_loop(
    buses: MeshBuses, edges: Edges, chords: EdgeList, node: Node, room: float, loop: EdgeList
) -> tuple[int, float]:
    """List in `loop` the undecided edges of the loop that promises the least work, dearest first.

    Returns their count and that work. The work below a child falls steeply as it uses up the `room` under the cutoff.
    A child gains the rise of its open edge, and part of what the loop's edges withhold while they are undecided.
    """
    least, chosen = math.inf, chords[0]
    for chord in chords:
        work = withheld = 0.0
        for is_summing in range(2):
            one, other, step = edges[chord].tail, edges[chord].head, int(chord)
            while step != NONE and work < least:
                edge = edges[step]
                if not is_summing:
                    withheld, edge.is_chosen = withheld + edge.withheld, False
                elif node[step] == UNDECIDED:
                    work += max(0.0, 1 - (edge.rise + 0.4 * withheld) / room) ** 8 + 0.01 * room / (room + edge.rise)
                one, other, step = climb(buses, edges, one, other)
        if work < least:
            least, chosen = work, chord
    one, other, step, length = edges[chosen].tail, edges[chosen].head, int(chosen), 0
    while step != NONE:
        if node[step] == UNDECIDED:
            place = length
            while place and edges[loop[place - 1]].rise < edges[step].rise:
                loop[place] = loop[place - 1]
                place -= 1
            loop[place], edges[step].is_chosen, length = step, True, length + 1
        one, other, step = climb(buses, edges, one, other)
    return length, least


@inner_kernel
def choose_tie(edges: Edges, node: Node, most_ties: int) -> int:
    """Where the forest closes more ties than the cap allows: the undecided one that is dearest to open. Else NONE."""
    chosen, dearest = NONE, -1.0
    for index in range(len(edges)):
        edge = edges[index]
        if edge.is_tie and edge.is_carrier:
            most_ties -= 1
            if node[index] == UNDECIDED and edge.rise > dearest:
                chosen, dearest = index, edge.rise
    return chosen if most_ties < 0 else NONE


@inner_kernel
def open_or_close(node: Node, index: int, nodes: Nodes, top: int) -> int:
    copy_node(node, nodes[top])
    copy_node(node, nodes[top + 1])
    nodes[top, index], nodes[top + 1, index] = OPENED, CLOSED
    return top + 2


@inner_kernel
def open_each(node: Node, loop: EdgeList, nodes: Nodes, top: int) -> int:
    """One child for each edge that may be the loop's first open one. The cheapest comes last, with the rest closed."""
    for index in loop:
        if node[index] == UNDECIDED:
            copy_node(node, nodes[top])
            nodes[top, index], node[index] = OPENED, CLOSED
            top += 1
    return top
