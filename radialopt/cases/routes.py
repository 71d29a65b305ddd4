"""Candidate branches from the coordinates of buses."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Annotated

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from radialopt.cases.case import Branch, Bus, Id, Number, Part, Positive
from radialopt.cases.checks import MAX_BRANCHES
from radialopt.cases.errors import Fault, InputError, some

Point = tuple[Number, Number]
_MARGIN = 1e-9  # of a polygon's size: a route this near to its edge runs along it


class Routes(Part):
    """The `[routes]` section of case.toml."""

    nearest: Annotated[int, Field(ge=1)] | None = None
    max_length_km: Positive | None = None
    km_per_unit: Positive = 1.0
    blocked: tuple[tuple[Id, Id], ...] = ()
    obstacles: tuple[Annotated[tuple[Point, ...], Field(min_length=3)], ...] = ()
    allowed_conductors: tuple[Id, ...] = ()


def candidate_routes(
    buses: Sequence[Bus],
    *,
    nearest: int | None = None,
    max_length_km: float | None = None,
    km_per_unit: float = 1.0,
    blocked: Iterable[tuple[str, str]] = (),
    obstacles: Iterable[Sequence[Point]] = (),
    allowed_conductors: Iterable[str] = (),
    listed: Iterable[Branch] = (),
) -> tuple[Branch, ...]:
    """Straight branches named `from-to`, each with its length and a conductor still to choose.

    Each bus is joined to its `nearest` neighbours, as far as they lie within `max_length_km`; with neither, to all
    buses. Left out are the `blocked` pairs, routes through an obstacle (a polygon in the units of `x` and `y`), routes
    between two sources, and pairs that a `listed` branch already joins.
    """
    routes = Routes(
        nearest=nearest,
        max_length_km=max_length_km,
        km_per_unit=km_per_unit,
        blocked=tuple(blocked),
        obstacles=tuple(map(tuple, obstacles)),
        allowed_conductors=tuple(allowed_conductors),
    )
    if faults := list(_faults(buses, routes)):
        raise InputError(faults)
    points = np.array([(bus.x, bus.y) for bus in buses], float).reshape(-1, 2)
    pairs = _near_pairs(points, routes)
    for polygon in routes.obstacles:
        pairs = pairs[~_passes_through(points[pairs[:, 0]], points[pairs[:, 1]], np.array(polygon))]
    barred = {frozenset(pair) for pair in (*routes.blocked, *((each.from_bus, each.to_bus) for each in listed))}
    lengths_km = np.hypot(*(points[pairs[:, 0]] - points[pairs[:, 1]]).T) * routes.km_per_unit
    ends = ((buses[near], buses[far]) for near, far in pairs.tolist())
    return tuple(
        Branch(
            id=f"{near.id}-{far.id}",
            from_bus=near.id,
            to_bus=far.id,
            length_km=length_km,
            allowed_conductors=routes.allowed_conductors,
        )
        for (near, far), length_km in zip(ends, lengths_km.tolist(), strict=True)
        if frozenset((near.id, far.id)) not in barred and not (near.is_source and far.is_source)
    )


def _faults(buses: Sequence[Bus], routes: Routes) -> Iterator[Fault]:
    if unplaced := [bus.id for bus in buses if bus.x is None or bus.y is None]:
        yield Fault(f"routes need x and y for every bus, but bus {some(unplaced)} has none", field="routes")
    if unknown := {end for pair in routes.blocked for end in pair} - {bus.id for bus in buses}:
        yield Fault(f"there is no bus {some(sorted(unknown))}", field="routes.blocked")


def _near_pairs(points: NDArray, routes: Routes) -> NDArray:
    """Sorted pairs of indices, the lower first."""
    from scipy.spatial import KDTree

    tree, count = KDTree(points), len(points)
    reach = (routes.max_length_km or np.inf) / routes.km_per_unit * (1 + 1e-12)
    nearest = routes.nearest and min(routes.nearest, count - 1)
    wanted = count * nearest // 2 if nearest else (int(tree.count_neighbors(tree, reach)) - count) // 2
    if wanted > MAX_BRANCHES:
        cause = f"{wanted:,} routes are above the limit of {MAX_BRANCHES:,}; lower nearest or max_length_km"
        raise InputError(Fault(cause, field="routes"))
    if nearest:
        neighbours = tree.query(points, nearest + 1, distance_upper_bound=reach)[1]
        pairs = np.column_stack([np.repeat(np.arange(count), nearest + 1), neighbours.ravel()])
        pairs = pairs[(pairs[:, 1] < count) & (pairs[:, 0] != pairs[:, 1])]
    else:
        pairs = tree.query_pairs(reach, output_type="ndarray")
    return np.unique(np.sort(pairs, axis=1), axis=0)


def _cross(first: NDArray, second: NDArray) -> NDArray:
    return first[..., 0] * second[..., 1] - first[..., 1] * second[..., 0]


def _passes_through(starts: NDArray, ends: NDArray, polygon: NDArray) -> NDArray[np.bool_]:
    """Which segments enter the polygon. Touching a corner or running along an edge is allowed."""
    along, edges = ends - starts, np.roll(polygon, -1, axis=0) - polygon
    # Between its meetings with the edges' lines, a segment is wholly inside or wholly outside.
    with np.errstate(all="ignore"):
        meetings = _cross(polygon - starts[:, None], edges) / _cross(along[:, None], edges)
    cuts = np.sort(np.pad(np.nan_to_num(meetings).clip(0, 1), ((0, 0), (1, 1)), constant_values=(0, 1)), axis=1)
    middles = starts[:, None] + along[:, None] * ((cuts[:, 1:] + cuts[:, :-1]) / 2)[..., None]
    inside, on_edge = np.zeros((2, *middles.shape[:2]), bool)
    margin = _MARGIN * np.ptp(polygon, axis=0).max()
    for corner, edge, following in zip(polygon, edges, np.roll(polygon, -1, axis=0), strict=True):
        offset = middles - corner
        straddles = (corner[1] > middles[..., 1]) != (following[1] > middles[..., 1])
        inside ^= straddles & ((_cross(edge, offset) > 0) == (edge[1] > 0))
        share = (offset @ edge / (edge @ edge or 1.0)).clip(0, 1)
        on_edge |= np.linalg.norm(offset - share[..., None] * edge, axis=-1) <= margin
    return np.any(inside & ~on_edge, axis=1)
