"""The devices that a node of the loop search still has to place, and what they can do to its bound and its ranges.

A device has a *span* of `site`s and a span of `corner`s. A bank has one corner as its size. A generator's output is any
mixture of its corners, so whatever is linear in the output has its extremes there.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import depth_first_order, dijkstra

from radialopt.models.complex_kernels import dot, scaled
from radialopt.models.loop.mesh import DECISION, AllBuses, AllPrices, MeshBuses, MeshLevel, MeshLevels
from radialopt.models.loop.voltage_terms import VoltageTerms
from radialopt.validation.devices import ROUNDING
from radialopt.validation.jit import inner_kernel, records
from radialopt.validation.network import Grid

# A node ends in these four numbers for each device, the generators first.
FIRST_SITE, LAST_SITE, FIRST_CORNER, LAST_CORNER = range(4)
SPAN = 4
Spans = NDArray[np.int16]

# The generators' sites come first. The banks' start with one of no `presence`, for those that are not installed.
# A `price` is what a device there earns over all levels for each unit of its size, and `free_price` that before any
# device with a choice is placed. Both are the working space of `dispatch`.
SITE = records(bus="u4", rank="i4", presence="f8", is_bank="?", price="c16", free_price="c16")
# A `cost` is in units of loss. `modest` is the output cut down to what could be of use, for proposing prices.
CORNER = records(output="c16", cost="f8", modest="c16", modest_cost="f8")
# A *placement* is one site with one corner. It has a `share` in a device's mixture; the rest is for `dispatch`.
PLACEMENT = records(
    device="i4", site="i4", corner="i4", bus="u4", output="c16", cost="f8", capped="f8", share="f8", wanted="f8",
)  # fmt: skip
Placement = Any  # one record; `np.record` has a `device` of its own
DISPATCH = records(placements="i4", cap_price="f8", cost="f8")

_SPARE_PLACEMENTS = 96
_ROUNDING = 1e-13  # of the terms' sizes


class Offers(NamedTuple):
    site: NDArray[np.void]
    corner: NDArray[np.void]
    state: NDArray[np.void]  # one record
    placement: NDArray[np.void]
    transfer: NDArray[np.float64]  # for each two placements, the price at one's bus when the other's draws 1
    factor: NDArray[np.float64]
    units: int
    total: float  # the cap on the generators' sum; infinite where it cannot bind
    are_admittances: bool
    is_sized: bool
    neutral: complex
    size: float  # about the most that a device changes the loss by
    terms: VoltageTerms  # they shape the devices' best sizes, and share their compiled kernels

    def copy(self) -> "Offers":
        return Offers(*(field.copy() if hasattr(field, "copy") else field for field in self))  # type: ignore[arg-type]


def offers_of(grid: Grid, number: NDArray, terms: VoltageTerms) -> tuple[Offers, NDArray]:
    """For a mesh that gives each bus this `number`. With them, the spans that hold every plan."""
    unit, (walk, farthest) = grid.unit, _walk(grid)
    unit_sites, bank_sites = (walk[np.isin(walk, sites)] for sites in (grid.sites, grid.bank_sites))
    unit_sites, bank_sites = unit_sites if grid.units else walk[:0], bank_sites if grid.banks else walk[:0]
    site = np.zeros(len(unit_sites) + 1 + len(bank_sites), SITE)
    site["bus"] = number[np.concatenate([unit_sites, grid.sources[:1], bank_sites])]
    site["presence"] = np.arange(len(site)) != len(unit_sites)
    site["is_bank"] = np.arange(len(site)) >= len(unit_sites)

    site["rank"] = -(np.arange(1, len(site) + 1) & -np.arange(1, len(site) + 1))
    usual = (np.abs(grid.bus["load"]).sum() + np.abs(grid.bus["shunt"]).sum()) or 1.0
    sizes = {unit.least: unit.least, unit.most: max(unit.least, min(unit.most, 3 * usual))}
    outputs = {
        p * complex(1, slope): modest * complex(1, slope)
        for p, modest in sizes.items()
        for slope in (unit.least_slope, unit.most_slope)
    }
    rows = [(s, unit.price * s.real, modest, unit.price * modest.real) for s, modest in outputs.items()]
    corner = np.array(rows + [(1j * q, capital) * 2 for q, capital in grid.bank.tolist()], CORNER)
    corner["cost"] /= grid.loss_price
    corner["modest_cost"] /= grid.loss_price

    spans = [(at, len(unit_sites) - grid.units + at, 0, len(outputs) - 1) for at in range(grid.units)]
    spans += [(len(unit_sites), len(site) - grid.banks + at, len(outputs), len(corner) - 1) for at in range(grid.banks)]
    choosing = grid.banks + grid.units * (unit.is_sized or grid.units < len(unit_sites))
    placements, largest = 2 * choosing + _SPARE_PLACEMENTS, np.abs(corner["modest"]).max()
    can_bind = unit.least < unit.most and grid.units * unit.most > unit.total
    # Prices can move this way and leave what each device earns as it is.
    neutral = complex(-unit.least_slope, 1) / math.hypot(1, unit.least_slope) * (unit.least_slope == unit.most_slope)
    neutral = complex(not grid.units) if grid.banks else neutral
    offers = Offers(
        site=site,
        corner=corner,
        state=np.zeros(1, DISPATCH),
        placement=np.zeros(placements, PLACEMENT),
        transfer=np.zeros((placements, placements)),
        factor=np.zeros((placements, placements)),
        units=int(grid.units),
        total=unit.total * (1 + ROUNDING) if can_bind else math.inf,
        are_admittances=grid.banks_are_admittances,
        is_sized=bool(unit.is_sized),
        neutral=neutral,
        size=float(2 * farthest * largest * max(largest, usual) + corner["modest_cost"].max()) or 1.0,
        terms=terms,
    )
    return offers, np.array(spans, DECISION).ravel()


def _walk(grid: Grid) -> tuple[NDArray, float]:
    """The buses in the order of a walk round the tree of least resistance to each, and the greatest such resistance."""
    count, branch = len(grid.bus), grid.branch[grid.branch["may_close"]]
    z = grid.option["z"][branch["first_option"]]
    graph = coo_array((z.real + 1e-4 * np.abs(z) + 1e-12, (branch["from_bus"], branch["to_bus"])), (count, count))
    distance, parent, _ = dijkstra(graph, False, grid.sources, return_predecessors=True, min_only=True)
    parent = np.where(parent < 0, grid.sources[0], parent)
    tree = coo_array((np.ones(count), (parent, np.arange(count))), (count, count))
    return depth_first_order(tree, grid.sources[0], return_predecessors=False), float(distance.max())


@inner_kernel
def devices_term(offers: Offers, levels: MeshLevels, buses: AllBuses, spans: Spans, prices: AllPrices) -> float:
    """(L17) The devices' part of the certificate: each takes the site and the corner that pay best at these prices."""
    sites, corners, cap_price = offers.site, offers.corner, offers.state[0].cap_price
    total = -cap_price * offers.total if cap_price > 0 else 0.0
    size = -total
    for at in range(0, len(spans), SPAN):
        least = math.inf
        for place in range(spans[at + FIRST_SITE], spans[at + LAST_SITE] + 1):
            site = sites[np.uint32(place)]
            price, terms = 0j, 0.0
            for k in range(len(levels)):
                own, bus = prices[k, site.bus], buses[k, site.bus]
                factor = levels[k].generation
                if site.is_bank:
                    factor = (bus.high if own.imag > 0 else bus.low) if offers.are_admittances else 1.0
                own = scaled(own, levels[k].weight * factor)
                price, terms = price + own, terms + abs(own.real) + abs(own.imag)
            for index in range(spans[at + FIRST_CORNER], spans[at + LAST_CORNER] + 1):
                corner = corners[np.uint32(index)]
                paid = corner.cost + cap_price * corner.output.real
                rounding = _ROUNDING * (paid + terms * (corner.output.real + corner.output.imag))
                value = site.presence * (paid - dot(price, corner.output) - rounding)
                least = value if not value >= least else least
        total, size = total + least, size + abs(least)
    return total - _ROUNDING * size


@inner_kernel
def range_outputs(offers: Offers, level: MeshLevel, buses: MeshBuses, spans: Spans) -> float:
    """(L9) Take what the devices may supply off what the buses draw. Returns the most that they can cost."""
    taken, cost = 0, 0.0  # the spans rise, and a bus has at most one device of each kind
    for at in range(0, len(spans), SPAN):
        first, last, is_bank = spans[at + FIRST_SITE], spans[at + LAST_SITE], at >= SPAN * offers.units
        # Corners rise too. A bus that several banks may take must allow for the largest of any.
        least = offers.corner[spans[at + FIRST_CORNER]].output
        most = offers.corner[-1 if is_bank and first < last else spans[at + LAST_CORNER]].output
        is_admittance = is_bank and offers.are_admittances
        if not is_bank:
            least, most = scaled(least, level.least_generation), scaled(most, level.most_generation)
        for place in range(max(first, taken), last + 1):
            site = offers.site[place]
            bus = buses[site.bus]
            bus.least -= scaled(most, site.presence * (bus.high if is_admittance else 1.0))
            if first == last:
                bus.most -= scaled(least, site.presence * (bus.low if is_admittance else 1.0))
        taken, dearest = last + 1, 0.0
        for index in range(spans[at + FIRST_CORNER], spans[at + LAST_CORNER] + 1):
            dearest = max(dearest, offers.corner[index].cost)
        cost += dearest
    return cost
