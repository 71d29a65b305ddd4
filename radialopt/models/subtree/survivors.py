"""The plans that a pass over the ladders has left: how many, each by its number, and about the cheapest."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from radialopt.models.arcs import branch_of
from radialopt.models.subtree.graph import EMPTY, NO_ARC, ROOT, SubtreeGraph
from radialopt.models.subtree.rungs import Ladders, Rung, Sections, copy_rung, cross, meet, rungs_of
from radialopt.validation.grid import PlanChoice, PlanChoices
from radialopt.validation.jit import FIRST, Flags, Floats, Indices, inner_kernel, lean_kernel, records

FEED = records(demand="f8", arc="i4", may_be_cut="?")  # for each node; a cut leaves all its buses out


class Survivors(NamedTuple):
    graph: SubtreeGraph
    feed: NDArray
    sections: Sections
    inside: Ladders
    is_alive: Flags  # by alternative, and for a feed by section: whether it gave its node a rung


@lean_kernel
def count_plans(left: Survivors, order: Indices, counts: Floats) -> None:
    """(D4) For each node, its derivations by what is alive."""
    graph, counts[EMPTY] = left.graph, 1.0
    for index in order:
        node, counts[index] = graph.node[index], left.feed[index].may_be_cut
        for alternative in range(node.first, node.end):
            for is_alive in left.is_alive[alternative]:
                counts[index] += counts[graph.left[alternative]] * counts[graph.right[alternative]] if is_alive else 0.0


@lean_kernel
def list_plans(left: Survivors, counts: Floats, waiting: Indices, choices: PlanChoices) -> None:
    """A derivation for each row. `waiting` holds nodes, each with the number of its own derivation."""
    graph = left.graph
    for row in range(len(choices)):
        waiting[0, 0], waiting[0, 1], top = ROOT, row, 1
        while top:
            top -= 1
            node, number = graph.node[waiting[top, 0]], waiting[top, 1] - left.feed[waiting[top, 0]].may_be_cut
            for alternative in range(node.first, node.end):
                one, other = graph.left[alternative], graph.right[alternative]
                for option in range(left.is_alive.shape[1]):
                    ways = int(counts[one] * counts[other]) if left.is_alive[alternative, option] else 0
                    if 0 <= number < ways:
                        if node.arc != NO_ARC:
                            choices[row, branch_of(node.arc)] = option
                        waiting[top, 0], waiting[top + 1, 0] = one, other
                        waiting[top, 1], waiting[top + 1, 1] = divmod(number, int(counts[other]))
                        top += 2
                    number -= ways


@inner_kernel
def _least_cost(ladder: NDArray, above: Rung, candidate: Rung) -> float:
    for one in range(len(ladder)):
        copy_rung(ladder[one], candidate)
        if meet(candidate, above):
            return ladder[one, 0].cost
    return np.inf


@lean_kernel
def descend(left: Survivors, waiting: Indices, rungs: NDArray, choice: PlanChoice) -> None:
    """From the root, take what is cheapest at the voltages that the choices so far leave. That can end at no plan."""
    graph, sections, inside = left.graph, left.sections, left.inside
    above, candidate, waiting[0], count = rungs[-1], rungs[-2], ROOT, 1
    while count:
        count -= 1
        node, feed, least, best = graph.node[waiting[count]], left.feed[waiting[count]], np.inf, -1
        if feed.may_be_cut:
            continue
        copy_rung(rungs[count], above)
        for alternative in range(node.first, node.end):
            one = inside.rung[rungs_of(inside, graph.left[alternative])]
            other = inside.rung[rungs_of(inside, graph.right[alternative])]
            if node.arc == NO_ARC:
                cost = _least_cost(one, above, candidate) + _least_cost(other, above, candidate)
                least, best = (cost, alternative) if cost < least else (least, best)
                continue
            for section in sections.section[sections.first[node.arc] : sections.first[node.arc + 1]]:
                for at in range(len(one) * left.is_alive[alternative, section.option]):
                    cost = cross(sections, section, feed.demand, above, one[at], FIRST > 0, candidate) + one[at, 0].cost
                    if cost < least:
                        least, best, choice[branch_of(node.arc)] = cost, alternative, section.option
                        copy_rung(candidate, rungs[count])
        if best < 0:
            return
        waiting[count], count = graph.left[best], count + (graph.left[best] != EMPTY)
        if graph.right[best] != EMPTY:
            copy_rung(above, rungs[count])
            waiting[count], count = graph.right[best], count + 1
