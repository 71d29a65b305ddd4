"""The subtree graph as the passes over its ladders read it: for each node, what its ladder is made from."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from radialopt.models.subtree.graph import EMPTY, NO_ARC, ROOT, SubtreeGraph, Topology, subtree_graph
from radialopt.validation.jit import Indices, records

NO_FEED = -1
# From the ladder of the `near` node: across the section of a `feed`, or else with the inside of the node `beside` it.
_LINK = records(near="i4", beside="i4", feed="i4")


class Direction(NamedTuple):
    inward: bool
    order: Indices  # of the nodes
    first: Indices  # of each node's links
    link: NDArray


class Wiring(NamedTuple):
    graph: SubtreeGraph
    inward: Direction
    outward: Direction


def new_wiring(shape: Topology, most_nodes: int) -> Wiring | None:
    """None where the graph would be too large."""
    if (graph := subtree_graph(shape, most_nodes)) is None:
        return None
    node, order, is_split = graph.node, graph.parts_first(), graph.right != EMPTY
    whole = np.repeat(np.arange(len(node)), node["end"] - node["first"])
    feed = np.where(node["arc"][whole] == NO_ARC, NO_FEED, whole)

    def direction(inward: bool, order: Indices, owner: Indices, *fields: Indices) -> Direction:
        link, by_owner = np.zeros(len(owner), _LINK), np.argsort(owner, kind="stable")
        link["near"], link["beside"], link["feed"] = (each[by_owner] for each in fields)
        return Direction(inward, order, np.searchsorted(owner[by_owner], np.arange(len(node) + 1)), link)

    both = (graph.left, whole, graph.right, feed), (graph.right, whole, graph.left, feed)
    links = (np.append(left, right[is_split]) for left, right in zip(*both, strict=True))
    inward = direction(True, order, whole, graph.left, graph.right, feed)
    return Wiring(graph, inward, direction(False, order[order != ROOT][::-1].copy(), *links))


wiring_of = lru_cache(1)(new_wiring)  # stages and fronts ask for the same one many times
