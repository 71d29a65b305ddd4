"""How large a case the loop search takes, and the mesh and first node that it starts from."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra

from radialopt.models.loop.laplacian import eliminate, laplacian_of
from radialopt.models.loop.mesh import (
    CLOSED,
    DECISION,
    EDGE,
    MESH_BUS,
    MESH_LEVEL,
    NONE,
    OPENED,
    SUPPLY,
    UNDECIDED,
    ZONE,
    Mesh,
    Node,
)
from radialopt.models.loop.offers import Offers, offers_of
from radialopt.models.loop.spread import Spread, spread_of
from radialopt.models.loop.voltage_terms import voltage_terms_of
from radialopt.models.ranges.basics import MARGIN, at_sources, supply_limits, voltage_limits2
from radialopt.validation.levels import Level
from radialopt.validation.network import Grid, Network
from radialopt.validation.switching import most_closings, surplus_today

_MOST_STEP_UP = 1e100  # in (L8), whose square must not overflow
_MOST_STATES = 1e8  # in the children of one node
_MOST_DEVICES = 500  # with a choice; their shares are found with dense matrices
_REACH = 1.5  # times the loads, with their losses


class Start(NamedTuple):
    mesh: Mesh
    offers: Offers | None  # none without devices or voltage terms, so that numba leaves their code out
    spread: Spread | None  # likewise, where no level's loads vary
    prices_supply: bool | None  # likewise, where no limit on a source is within reach
    root: Node  # the node that holds every plan
    original: NDArray  # each bus's number in the grid
    longest: int  # no loop has more edges


def loop_too_large(network: Network) -> str | None:
    grid = network.grid
    if len(grid.sites) * bool(grid.units) + len(grid.bank_sites) * bool(grid.banks) >= np.iinfo(DECISION).max:
        return f"it takes fewer than {np.iinfo(DECISION).max:,} sites for devices"
    if grid.banks + grid.units * (network.has_siting or grid.unit.is_sized) > _MOST_DEVICES:
        return f"it chooses at most {_MOST_DEVICES} devices"
    longest = _longest_path(grid)
    if _log_step_up(grid, longest) > np.log(_MOST_STEP_UP):
        return "the product of its ratios is too large to bound the currents"
    if network.loops and longest * len(grid.branch) > _MOST_STATES:
        return "its loops are too long for a network of this size"
    return None


def _longest_path(grid: Grid) -> int:
    """No loop, and no path from a source, has more edges.

    Each is a part of one path in the shallowest forest and of the loops that the other edges close with that forest.
    """
    branch, count = grid.branch[grid.branch["may_close"]], len(grid.bus)
    graph = coo_array((np.ones(len(branch)), (branch["from_bus"], branch["to_bus"])), (count, count))
    depth = dijkstra(graph, directed=False, indices=grid.sources, unweighted=True, min_only=True).max()
    loops = len(branch) - count + len(grid.sources)
    return int(min(len(branch), depth + loops * (2 * depth + 1)))


def _log_step_up(grid: Grid, longest: int) -> float:
    return float(np.sort(np.abs(np.log(grid.branch["ratio"])))[::-1][:longest].sum())


def start_of(grid: Grid, levels: Sequence[Level]) -> Start:
    """No period may be in two of the `levels` that have a price. A node means the same under any levels."""
    levels = sorted(levels, key=lambda level: -level.loss_price)
    branch, count, ground = grid.branch, len(grid.bus), len(grid.bus) - len(grid.sources)
    merged = np.where(grid.bus["source_voltage"] > 0, grid.sources[0], np.arange(count))
    ends = merged[np.array([branch["from_bus"], branch["to_bus"]])]
    stars = eliminate(count, int(grid.sources[0]), ends[:, branch["may_close"] & (ends[0] != ends[1])].T.tolist())
    original = np.array([*(bus for bus in stars if merged[bus] == bus), *grid.sources])
    number = np.argsort(original)
    laplacian, entry_of = laplacian_of([sorted(number[list(stars[bus])].tolist()) for bus in original[:ground]])
    bus, edge = np.array([_buses(grid, level)[original] for level in levels]), _edges(grid, number)
    edge["entry"] = [entry_of.get((min(pair), max(pair)), len(entry_of)) for pair in number[ends].T.tolist()]
    longest = _longest_path(grid)
    rows = [
        (
            level.loss_price / grid.loss_price or 1.0,
            grid.loss_price / level.least_loss_price if level.least_loss_price else math.inf,
            _most_current(grid, buses, edge, level.most_generation, longest) ** 2,
            *(level.generation, level.least_generation, level.most_generation, False, False, False, 0.0),
        )
        for level, buses in zip(levels, bus, strict=True)
    ]

    z = edge["z"][edge["z"].imag > 0]
    with np.errstate(divide="ignore"):
        steepest = float((z.imag / np.abs(z.real)).max(initial=0.0))
    ranking = np.argsort(-edge["rise"], kind="stable").astype(np.uint32)
    edge, pivot, entry = (np.tile(row, (len(levels), 1)) for row in (edge, laplacian.pivot, laplacian.entry))
    level, prices = np.array(rows, MESH_LEVEL), np.zeros(bus.shape, complex)
    edge["cap2"] = np.minimum(edge["cap2"], level["most_current2"][:, None])
    supply = np.zeros((len(levels), len(grid.sources)), SUPPLY)
    supply["least"], supply["most"] = (limit[grid.sources] for limit in supply_limits(grid))
    most_ties, most_openings = _most_switched(grid)
    mesh = Mesh(
        bus=bus, edge=edge, zone=np.zeros(bus.shape, ZONE), supply=supply, pivot=pivot, entry=entry,
        fill=laplacian.fill, order=ranking.copy(), ranking=ranking, prices=prices, trial=prices.copy(), level=level,
        priced=sum(each.loss_price > 0 for each in levels), most_feeders=int(grid.max_feeders), most_ties=most_ties,
        most_openings=most_openings, steepest=steepest,
    )  # fmt: skip
    states = np.where(branch["may_close"], np.where(branch["may_open"], UNDECIDED, CLOSED), OPENED)
    terms = voltage_terms_of(grid, levels)
    has_offers = grid.units or grid.banks or len(terms.point)
    offers, spans = offers_of(grid, number, terms) if has_offers else (None, states[:0])
    root = np.append(states, spans).astype(DECISION)
    return Start(mesh, offers, spread_of(grid, levels, original), _may_bind(grid) or None, root, original, longest)


def _may_bind(grid: Grid) -> bool:
    """Whether a limit on a source's P or Q is worth a price. The ranges see it in any case."""
    if not grid.limits_supply or grid.units or grid.banks or not grid.is_steady:
        return grid.limits_supply
    drawn = np.concatenate([grid.bus["load"], grid.bus["shunt"].conj(), 2 * grid.branch["half_shunt"].conj()])
    parts, source = drawn.view(float).reshape(-1, 2), grid.bus[grid.sources]
    least, most = (source[field].copy().view(float).reshape(-1, 2) for field in ("least_supply", "most_supply"))
    return bool((least > _REACH * parts.clip(max=0).sum(axis=0)).any() or (most < _REACH * abs(drawn).sum()).any())


def _most_switched(grid: Grid) -> tuple[int, int]:
    """(L20) Every radial plan closes as many branches, so the cap on their sum caps closings and openings alike."""
    closings = most_closings(grid) if grid.caps_switching else len(grid.branch)
    return closings, closings + surplus_today(grid)


def _buses(grid: Grid, level: Level) -> NDArray:
    bus, sources = np.zeros(len(grid.bus), MESH_BUS), grid.sources
    bus["load"], bus["least_load"], bus["most_load"] = level.load, level.least_load, level.most_load
    bus["draw"] = grid.bus["shunt"].conj()
    bus["floor2"], bus["cap2"] = at_sources(voltage_limits2(grid), grid, level)
    bus["voltage2"] = level.source2.max()
    bus["voltage2"][sources] = level.source2
    bus["capacity2"] = np.inf
    for source in sources:
        if len(sizes := grid.size[grid.bus["first_size"][source] : grid.bus["end_size"][source]]):
            bus["capacity2"][source] = (sizes["capacity"].max() * (1 + MARGIN)) ** 2
    return bus


def _edges(grid: Grid, number: NDArray) -> NDArray:
    branch, edge = grid.branch, np.zeros(len(grid.branch), EDGE)
    option = grid.option[branch["first_option"]]
    edge["tail"], edge["head"] = number[branch["from_bus"]], number[branch["to_bus"]]
    edge["z"], edge["draw"], edge["idle_draw"] = option["z"], branch["half_shunt"].conj(), branch["open_shunt"].conj()
    edge["tail_gain"], edge["head_gain"] = branch["ratio"] ** -2.0, 1.0
    edge["live"] = np.where(branch["live_bus"] >= 0, number[branch["live_bus"]], NONE)
    edge["cap2"], edge["is_feeder"] = (option["rating"] * (1 + MARGIN)) ** 2, branch["is_feeder"]
    edge["end_cap2"] = np.where(grid.rates_ends & (edge["draw"] != 0), edge["cap2"], np.inf)
    edge["is_tie"] = ~branch["is_closed_today"]
    # Any positive weight is valid. A smaller one gives up less of the bound, and makes the Laplacian stiffer.
    resistance = option["z"].real
    usual = np.median(resistance[resistance > 0]) if resistance.any() else 1.0
    edge["least_weight"] = edge["floor_weight"] = np.maximum(1e-4 * np.abs(option["z"]), 1e-6 * usual)
    edge["rise"] = 1 / (resistance + edge["least_weight"])
    return edge


def _most_current(grid: Grid, bus: NDArray, edge: NDArray, generation: float, longest: int) -> float:
    """(L8) All the currents that buses and shunts can draw, stepped up by as many ratios as a path can hold."""
    lowest, highest = np.sqrt(bus["floor2"]), np.sqrt(bus["cap2"].max())
    shunts = np.abs(bus["draw"]).sum()
    shunts += (np.abs(edge["draw"]) * (edge["tail_gain"] + edge["head_gain"]) + np.abs(edge["idle_draw"])).sum()
    generated = min(grid.units * grid.unit.most, grid.unit.total) * generation * np.hypot(1, grid.unit.most_slope)
    banks = grid.banks * grid.bank["output"].max(initial=0.0) * max(highest, 1 / lowest.min())
    loads = np.hypot(*(np.maximum(-part(bus["least_load"]), part(bus["most_load"])) for part in (np.real, np.imag)))
    drawn = (loads / lowest).sum() + generated / lowest.min() + banks + shunts * highest
    return float(drawn * np.exp(_log_step_up(grid, longest)) * (1 + MARGIN))
