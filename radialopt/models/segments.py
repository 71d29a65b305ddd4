"""A network cut at its junctions into segments, with the pendant trees folded in."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from radialopt.models.bounds import MARGIN, Bounds
from radialopt.validation.network import records

# A bus of a run, as in the sweep; `parent` counts from the run's first node. Voltage and current limits are squared.
NODE = records(load="c16", shunt="c16", z="c16", gain2="f8", vmin2="f8", vmax2="f8", current2="f8", parent="i8")
# The part of a run that is live in one state: its first `size` nodes, the path ending at `last`, whose shunt differs
# from the run's by `shunt` where the next branch is open.
PIECE = records(first="i8", size="i8", last="i8", shunt="c16", load="c16")


@dataclass
class Run:
    """A segment seen from the junction at one end. Piece k is live when the path is open at `arcs[k]`."""

    head: int
    tail: int  # the junction at the far end
    arcs: list[int]
    first: int  # in the nodes
    pieces: list[int] = field(default_factory=list)
    through: int | None = None  # the piece that feeds the far junction and its pendant trees, if one can


class Segments:
    """`runs` holds the two runs of each segment side by side. `stubs` holds the pendant trees of each source."""

    def __init__(self, bounds: Bounds, check_time: Callable[[], None]) -> None:
        self._check_time = check_time
        self._bounds, self._grid, self._arcs = bounds, bounds.grid, bounds.arcs
        grid, arcs = self._grid, self._arcs
        self.load = grid.bus["load"] - bounds.is_site * grid.unit_power
        self._shunt = grid.bus["shunt"].copy()
        idle = grid.branch[~grid.branch["may_close"] & (grid.branch["live_bus"] >= 0)]
        np.add.at(self._shunt, idle["live_bus"], idle["open_shunt"])
        self._nodes: list[list] = []
        self._pieces: list[tuple] = []

        self._core: list[set[int]] = [set() for _ in grid.bus]
        for arc in np.flatnonzero(np.repeat(grid.branch["may_close"], 2)).tolist():
            self._core[arcs.tail[arc]].add(arc)
        self._pendant = self._strip_pendant_trees()
        self._is_junction = arcs.is_source | np.array([len(leaving) > 2 for leaving in self._core])
        self.junctions = np.flatnonzero(self._is_junction).tolist()

        self.runs: list[Run] = []
        seen = set()
        for junction in self.junctions:
            for arc in sorted(self._core[junction]):
                if arc not in seen:
                    path = self._follow(arc)
                    seen.add(path[-1] ^ 1)
                    self.runs += [self._run(path), self._run([step ^ 1 for step in reversed(path)])]
        self.stubs = [self._stub(source) for source in grid.sources.tolist()]
        self.nodes = np.array([tuple(node) for node in self._nodes], NODE)
        self.pieces: NDArray = np.array(self._pieces, PIECE)

    def _strip_pendant_trees(self) -> list[list[int]]:
        """Remove leaves from the core until none is left; return the removed arcs that leave each bus."""
        arcs, core = self._arcs, self._core
        pendant: list[list[int]] = [[] for _ in core]
        leaves = [bus for bus, leaving in enumerate(core) if len(leaving) == 1 and not arcs.is_source[bus]]
        while leaves:
            feeding = core[leaves.pop()].pop() ^ 1
            parent = arcs.tail[feeding]
            core[parent].remove(feeding)
            pendant[parent].append(feeding)
            if len(core[parent]) == 1 and not arcs.is_source[parent]:
                leaves.append(parent)
        return pendant

    def _follow(self, arc: int) -> list[int]:
        path = [arc]
        while not self._is_junction[bus := self._arcs.head[path[-1]]]:
            path.extend(self._core[bus] - {path[-1] ^ 1})
        return path

    def _start(self, shunt: complex) -> int:
        self._nodes.append([0j, shunt, 0j, 1.0, 0.0, np.inf, np.inf, -1])
        return len(self._nodes) - 1

    def _hang(self, first: int, stack: list[tuple[int, int]]) -> complex:
        """Add the head of each (arc, parent) and its pendant trees to the run at `first`, and return their load."""
        grid, arcs, limits = self._grid, self._arcs, self._bounds.limits
        load = 0j
        while stack:
            self._check_time()
            arc, parent = stack.pop()
            bus, option, scale = arcs.head[arc], grid.option[grid.branch["first_option"][arc // 2]], arcs.scale[arc]
            stack += [(onward, len(self._nodes) - first) for onward in self._pendant[bus]]
            self._nodes[first + parent][1] += arcs.tail_shunt[arc]
            section = option["z"] * scale**2, arcs.gain[arc] ** 2
            limit = limits.low[bus], limits.high[bus], (option["rating"] / scale * (1 + MARGIN)) ** 2
            self._nodes.append([self.load[bus], self._shunt[bus] + arcs.head_shunt[arc], *section, *limit, parent])
            load += self.load[bus]
        return load

    def _piece(self, first: int, last: int, shunt: complex, load: complex) -> int:
        self._pieces.append((first, len(self._nodes) - first, last, shunt, load))
        return len(self._pieces) - 1

    def _run(self, path: list[int]) -> Run:
        arcs, branches = self._arcs, self._grid.branch
        run = Run(int(arcs.tail[path[0]]), int(arcs.head[path[-1]]), path, self._start(0j))
        last, load = 0, 0j
        for arc in path:
            branch = branches[arc // 2]
            while_open = branch["open_shunt"] * (branch["live_bus"] == arcs.tail[arc])
            run.pieces.append(self._piece(run.first, last, while_open - arcs.tail_shunt[arc], load))
            parent, last = last, len(self._nodes) - run.first
            if arcs.is_source[arcs.head[arc]]:
                self._nodes[run.first + parent][1] += arcs.tail_shunt[arc]
            else:
                load += self._hang(run.first, [(arc, parent)])
        if arcs.possible[path].all() and run.head != run.tail:
            run.through = self._piece(run.first, last, 0j, load)
        return run

    def _stub(self, source: int) -> Run:
        run = Run(source, source, [], self._start(self._shunt[source]))
        load = self._hang(run.first, [(arc, 0) for arc in self._pendant[source]])
        run.pieces.append(self._piece(run.first, 0, 0j, load))
        return run
