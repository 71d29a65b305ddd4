"""The parts of a network that only its sources join. Sources hold their voltages, so each part has a cost of its own.

Each bus has a *home* side, by the feeder that it is nearest to. In a node, a bus is on the side of the feeder that the
forest leads to. The node is *parted* if no edge that may close joins two sides.
"""

import itertools
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra

from radialopt.models.loop.laplacian import laplacian_of
from radialopt.models.loop.mesh import DECISION, NONE, OPENED, EdgeList, Edges, Node
from radialopt.models.loop.offers import SPAN
from radialopt.models.loop.start import Start
from radialopt.validation.jit import inner_kernel

Sides = NDArray[np.int8]  # of each bus of the mesh; NONE at the sources
Span = tuple[int, int, int, int]

_MOST_SIDES = 4


def home_sides(start: Start) -> tuple[Sides, int]:
    """A few groups of feeders with few edges between them, and the count of those edges."""
    mesh, count = start.mesh, len(start.original)
    edge, ground = mesh.edge[0, start.root[: mesh.edge.shape[1]] != OPENED], mesh.pivot.shape[1] - 1
    near, far = np.sort(np.array([edge["tail"], edge["head"]], np.int32), axis=0)
    heads, is_inner = np.unique(near[(near < ground) & (far >= ground)]), far < ground
    if not len(heads):
        return np.full(count, NONE, np.int8), 0
    near, far = near[is_inner], far[is_inner]
    graph = coo_array((np.abs(edge["z"][is_inner]) + 1e-12, (near, far)), (ground, ground))
    group = dijkstra(graph, False, heads, return_predecessors=True, min_only=True)[2]
    while True:
        sizes, pairs = Counter(group.tolist()), np.sort([group[near], group[far]], axis=0)
        ties = Counter(map(tuple, pairs[:, pairs[0] != pairs[1]].T.tolist()))
        if len(sizes) <= (2 if ties else _MOST_SIDES):
            break
        closest = max(ties, key=lambda pair: ties[pair] / (sizes[pair[0]] * sizes[pair[1]]) ** 0.5, default=None)
        one, other = closest or [name for name, _ in sizes.most_common()[-2:]]
        group[group == other] = one
    homes = np.append(np.unique(group, return_inverse=True)[1], np.full(count - ground, NONE))
    return homes.astype(np.int8), ties.total()


@inner_kernel
def list_crossing(edges: Edges, carriers: EdgeList, chords: EdgeList, homes: Sides, sides: Sides) -> int:
    """Fill `sides`, and move the chords that join two sides to the front. Returns their count."""
    for at in range(len(sides)):
        sides[at] = homes[at]
    for index in carriers:
        if sides[edges[index].tail] != NONE:
            sides[edges[index].head] = sides[edges[index].tail]
    crossing = 0
    for at in range(len(chords)):
        one, other = sides[edges[chords[at]].tail], sides[edges[chords[at]].head]
        if one != other and min(one, other) != NONE:
            chords[crossing], chords[at] = chords[at], chords[crossing]
            crossing += 1
    return crossing


class Part(NamedTuple):
    """One side with all the sources. It lists numbers in the whole mesh."""

    name: bytes  # equal for equal parts
    buses: NDArray
    edges: NDArray
    is_crossing: NDArray  # for each of those edges: it is open, and here only for what its live end draws
    sites: NDArray
    before: list[int]  # for each site of the whole mesh, and their end: how many of the part's come before it
    first_sites: list[int]  # and the first from there on that the part may use


def part_of(whole: Start, sides: Sides, side: int) -> Part:
    """An edge belongs to one part at most. So does a site: those at a source, or for no bank, to the first side."""
    assert whole.offers is not None
    edge, site = whole.mesh.edge[0], whole.offers.site
    one, other = np.sort([sides[edge["tail"]], sides[edge["head"]]], axis=0)
    is_crossing = (one != other) & (one != NONE)
    owner = np.where(is_crossing, np.where(edge["live"] == NONE, NONE, sides[edge["live"]]), np.maximum(other, 0))
    is_usable = np.maximum(sides[site["bus"]], 0) == side
    is_listed = is_usable | (site["presence"] == 0)
    places = np.append(np.where(is_usable, np.arange(len(site)), len(site)), len(site))
    return Part(
        name=np.packbits(np.append(sides == side, side == 0)).tobytes(),
        buses=np.flatnonzero((sides == side) | (sides == NONE)),
        edges=np.flatnonzero(owner == side),
        is_crossing=is_crossing[owner == side],
        sites=np.flatnonzero(is_listed),
        before=[0, *np.cumsum(is_listed).tolist()],
        first_sites=np.minimum.accumulate(places[::-1])[::-1].tolist(),
    )


def start_of_part(whole: Start, part: Part) -> Start:
    """Its root has no devices. The whole's order of elimination suits the part too."""
    assert whole.offers is not None
    mesh, sources = whole.mesh, whole.mesh.supply.shape[1]
    ground, number = len(part.buses) - sources, np.full(len(whole.original), NONE)
    number[part.buses] = np.arange(len(part.buses))
    neighbours = number[mesh.entry[0]["neighbour"]].tolist()
    stars = mesh.pivot[0][["first_entry", "end_entry"]][part.buses[:ground]].tolist()
    laplacian, entry_of = laplacian_of([[near for near in neighbours[slice(*star)] if near != NONE] for star in stars])
    edge, site = mesh.edge.take(part.edges, axis=1), whole.offers.site[part.sites]
    number[number == NONE] = ground  # for the dead end of a crossing edge
    edge["tail"], edge["head"], site["bus"] = number[edge["tail"]], number[edge["head"]], number[site["bus"]]
    edge["live"] = np.where(edge["live"] == NONE, NONE, number[edge["live"]])
    ends = np.sort(np.minimum([edge["tail"][0], edge["head"][0]], ground), axis=0)
    edge["entry"] = [entry_of.get((one, other), len(entry_of)) for one, other in ends.T.tolist()]
    ranking = np.argsort(-edge["rise"][0], kind="stable").astype(np.uint32)
    by_bus: dict[str, Any] = {
        name: getattr(mesh, name).take(part.buses, axis=1) for name in ("bus", "zone", "prices", "trial")
    }
    by_edge: dict[str, Any] = {"edge": edge, "order": ranking.copy(), "ranking": ranking}
    pivot, entry = (np.tile(row, (len(mesh.level), 1)) for row in (laplacian.pivot, laplacian.entry))
    return whole._replace(
        mesh=mesh._replace(**by_bus, **by_edge, pivot=pivot, entry=entry, fill=laplacian.fill),
        offers=whole.offers._replace(site=site),
        root=states_in(part, whole.root),
        original=whole.original[part.buses],
    )


def states_in(part: Part, node: Node) -> Node:
    return np.where(part.is_crossing, OPENED, node[part.edges]).astype(DECISION)


def allotments(whole: Start, parts: Sequence[Part], node: Node) -> Iterator[tuple[tuple[Span, ...], ...]]:
    """Each way to give the node's devices to the parts: for each part, the spans of its devices among its own sites."""
    assert whole.offers is not None
    spans, presence = node[whole.mesh.edge.shape[1] :].reshape(-1, SPAN).tolist(), whole.offers.site["presence"]

    def allot(done: int, earliest: int, held: tuple[tuple[Span, ...], ...]) -> Iterator[tuple[tuple[Span, ...], ...]]:
        if done == len(spans):
            yield held
            return
        first, last, low, high = spans[done]
        for at, part in enumerate(parts):
            if (place := part.first_sites[max(first, earliest)]) <= last:
                own = (*held[at], (part.before[place], part.before[last + 1] - 1, low, high))
                yield from allot(done + 1, place + int(presence[place]), (*held[:at], own, *held[at + 1 :]))

    return allot(0, 0, tuple(itertools.repeat((), len(parts))))
