"""Kumar, Krishan & Sood's routing: price every path from the substation, and give each bus its cheapest."""

from collections.abc import Iterator
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import field_validator

from radialopt.cases.case import Frozen, Id
from radialopt.cases.errors import InputError, some
from radialopt.heuristics.papers.partial_network import PartialFlows
from radialopt.heuristics.scope import beyond_losses_and_costs, beyond_one_period, beyond_scope, fixed_sites
from radialopt.validation.evaluator import Evaluator
from radialopt.validation.jit import Flags, Indices, kernel
from radialopt.validation.kruskal import kruskal
from radialopt.validation.network import OPEN, Candidate, Grid, Network, PlanChoice, PlanChoices

MAX_PATHS = 1_000_000
MAX_FEEDERS_IN_SETS = 12  # 4,095 sets
_BRANCHES_IN_A_BATCH = 200_000
_MAX_BATCHES = 1000  # on a large network each path takes longer, so fewer are taken


class Options(Frozen):
    feeders: tuple[Id, ...] | None = None  # the main feeders allowed; absent: our own search of every set

    @field_validator("feeders", mode="before")
    @classmethod
    def _from_text(cls, value: object) -> object:
        return [name.strip() for name in str(value).split(",")] if isinstance(value, str | int) else value


class Path(NamedTuple):
    """Paths compare by these fields in turn, so one within the limits beats any that is not."""

    violation: float
    cost: float
    length: int
    branches: tuple[int, ...]


def misfit(network: Network) -> str | None:
    if reason := beyond_scope(network, "routes") or beyond_one_period(network) or beyond_losses_and_costs(network):
        return reason
    grid = network.grid
    most = min(MAX_PATHS, _MAX_BATCHES * _batch_size(grid))
    count, nothing = 0, np.empty((0, len(grid.branch)), np.int16)
    for feeder in _main_feeders(grid):
        count += _walk(grid, *_start(grid, feeder), nothing, np.empty(0, np.int32), most + 1 - count)
        if count > most:
            return f"it prices every path from a source, and the case has more than {most:,}"
    return None


def search(evaluator: Evaluator, rng: np.random.Generator, options: Options, details: dict[str, Any]) -> None:
    network, flows = evaluator.network, PartialFlows(evaluator)
    grid, feeders = network.grid, _allowed_feeders(network, options)
    cheapest, counts = {}, {}
    for feeder in feeders:
        cheapest[feeder], counts[feeder] = _price_paths(grid, flows, feeder)
        details["paths"] = details.get("paths", 0) + int(counts[feeder].sum())

    sizes = [len(feeders)] if options.feeders else range(len(feeders), 0, -1)
    details["feeders_chosen_by"] = "the option" if options.feeders else "our search of every set, not the paper's"
    leader = None
    for allowed in (each for size in sizes for each in combinations(feeders, size)):
        paths: dict[int, Path] = {}
        for feeder in allowed:
            paths |= {bus: min(path, paths.get(bus, path)) for bus, path in cheapest[feeder].items()}
        if len(paths) < len(grid.bus) - len(grid.sources):
            if options.feeders:
                cut_off = set(range(len(grid.bus))) - set(paths) - set(grid.sources.tolist())
                buses = some(network.bus_ids[bus] for bus in sorted(cut_off))
                raise InputError(f"path-search option feeders: no path through them reaches bus {buses}")
            continue
        plan, is_tree = _join(grid, paths)
        price = evaluator.price_one(plan)
        if leader is None or (price["violation"], price["objective"]) <= leader:
            leader = price["violation"], price["objective"]
            details["feeders"] = [network.branch_ids[feeder] for feeder in allowed]
            details["union_is_tree"] = is_tree
            details["cheapest_paths"] = _listing(network, paths, [counts[feeder] for feeder in allowed])


def _main_feeders(grid: Grid) -> list[int]:
    is_source = grid.bus["source_voltage"] > 0
    leaves_a_source = is_source[grid.branch["from_bus"]] != is_source[grid.branch["to_bus"]]
    return np.flatnonzero(leaves_a_source & grid.branch["may_close"]).tolist()


def _allowed_feeders(network: Network, options: Options) -> list[int]:
    feeders = {network.branch_ids[index]: index for index in _main_feeders(network.grid)}
    if options.feeders:
        if unknown := [name for name in options.feeders if name not in feeders]:
            cause = f"{some(map(repr, unknown))} is no main feeder; the branches at a source are {some(feeders)}"
            raise InputError(f"path-search option feeders: {cause}")
        return sorted({feeders[name] for name in options.feeders})
    if len(feeders) > MAX_FEEDERS_IN_SETS:
        raise InputError(f"path-search cannot try every set of {len(feeders)} main feeders; give the option feeders")
    return list(feeders.values())


def _price_paths(grid: Grid, flows: PartialFlows, feeder: int) -> tuple[dict[int, Path], NDArray]:
    """The cheapest path through `feeder` to each bus, with only that bus's load on it, and how many there are."""
    cheapest: dict[int, Path] = {}
    counts = np.zeros(len(grid.bus), int)
    for choices, ends in _batches_of_paths(grid, feeder):
        prices, lengths = flows.price(choices, loaded=ends), np.count_nonzero(choices != OPEN, axis=1)
        counts += np.bincount(ends, minlength=len(counts))
        order = np.lexsort((lengths, prices["objective"], prices["violation"]))
        for row in order[np.unique(ends[order], return_index=True)[1]]:
            branches, bus = tuple(np.flatnonzero(choices[row] != OPEN).tolist()), int(ends[row])
            path = Path(float(prices["violation"][row]), float(prices["objective"][row]), len(branches), branches)
            cheapest[bus] = min(path, cheapest.get(bus, path))
    return cheapest, counts


def _join(grid: Grid, paths: dict[int, Path]) -> tuple[Candidate, bool]:
    """The paths' union, and whether that is a tree. If not, a loop loses a branch of its dearest path."""
    rank = np.full(len(grid.branch), np.inf)
    for place, path in reversed(list(enumerate(sorted(paths.values())))):
        rank[list(path.branches)] = place
    choice = kruskal(grid, rank[None])[0]
    return Candidate(choice, fixed_sites(grid, 1)[0]), bool(np.isfinite(rank).sum() == len(paths))


def _listing(network: Network, paths: dict[int, Path], counts: list[NDArray]) -> list[dict[str, Any]]:
    rows = []
    for bus, path in sorted(paths.items()):
        ends = network.grid.branch[list(path.branches)][["from_bus", "to_bus"]].tolist()
        stops = [bus]
        while ends:
            step = next(pair for pair in ends if stops[-1] in pair)
            ends.remove(step)
            stops.append(sum(step) - stops[-1])
        route = " - ".join(network.bus_ids[stop] for stop in reversed(stops))
        rows.append({"bus": network.bus_ids[bus], "path": route, "paths": sum(int(each[bus]) for each in counts)})
    return rows


def _batch_size(grid: Grid) -> int:
    return 1 + _BRANCHES_IN_A_BATCH // len(grid.branch)


def _batches_of_paths(grid: Grid, feeder: int) -> Iterator[tuple[NDArray, NDArray]]:
    """Every path that starts with `feeder`, as a choice vector and the bus where it ends."""
    walk, size = _start(grid, feeder), _batch_size(grid)
    while True:
        choices, ends = np.empty((size, len(grid.branch)), np.int16), np.empty(size, np.int32)
        if not (found := _walk(grid, *walk, choices, ends, size)):
            return
        yield choices[:found], ends[:found]


def _start(grid: Grid, feeder: int) -> tuple[NDArray, NDArray, NDArray, NDArray]:
    """A depth-first walk about to leave a source by `feeder`: its depth, stack, buses visited and choice vector.

    A row of the stack is the next link to try, the end of those links, and the link that led there.
    """
    visited = grid.bus["source_voltage"] > 0
    link = next(at for at in np.flatnonzero(grid.link["branch"] == feeder) if not visited[grid.link["bus"][at]])
    stack = np.zeros((len(grid.bus), 3), np.int64)
    stack[0] = link, link + 1, link
    return np.zeros(1, np.int64), stack, visited, np.full(len(grid.branch), OPEN, np.int16)


@kernel
def _walk(
    grid: Grid, depth: Indices, stack: Indices, visited: Flags, choice: PlanChoice,
    choices: PlanChoices, ends: Indices, most: int,
) -> int:  # fmt: skip
    """Walk on for up to `most` paths, writing them out while there is room. Returns how many."""
    found = 0
    while found < most and depth[0] >= 0:
        top = stack[depth[0]]
        if top[0] == top[1]:
            link = grid.link[top[2]]
            visited[link.bus], choice[link.branch] = False, OPEN
            depth[0] -= 1
            continue
        link = grid.link[top[0]]
        top[0] += 1
        if visited[link.bus] or not grid.branch[link.branch].may_close:
            continue
        visited[link.bus], choice[link.branch] = True, 0
        depth[0] += 1
        pushed = stack[depth[0]]
        pushed[0], pushed[1], pushed[2] = grid.bus[link.bus].first_link, grid.bus[link.bus].end_link, top[0] - 1
        if found < len(ends):
            ends[found] = link.bus
            for index in range(len(choice)):
                choices[found, index] = choice[index]
        found += 1
    return found
