"""A network cut at its junctions into segments, with the pendant trees folded in."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from radialopt.models.arcs import branch_of, reverse
from radialopt.models.ranges.basics import MARGIN
from radialopt.models.ranges.whole import Ranges
from radialopt.validation.jit import records

# A bus of a run, as in the sweep; `parent` counts from the run's first node. `current2` is its branch's rating.
RUN_BUS = records(
    load="c16", shunt="c16", z="c16", gain2="f8", vmin2="f8", vmax2="f8", current2="f8", parent="i8", bus="i8"
)
RunBuses = NDArray[np.void]
# The part of a run that is live in one state: its first `size` nodes, the path ending at `last`, whose shunt differs
# from the run's by `shunt` where the next branch is open.
PIECE = records(first="i8", size="i8", last="i8", shunt="c16", load="c16")
Pieces = NDArray[np.void]
Piece = np.record


@dataclass
class Run:
    """A segment seen from the junction at one end. Piece k is live when the path is open at `arcs[k]`.

    A *stub* is a run without arcs: a source's own shunt and pendant trees, which are always live.
    """

    head: int
    tail: int  # the junction at the far end
    arcs: list[int]
    first: int  # in the nodes
    opposite: int | None = None  # the same segment, seen from the other end
    pieces: list[int] = field(default_factory=list)
    through: int | None = None  # the piece that feeds the far junction and its pendant trees, if one can


class Segments:
    """`runs` holds both runs of each segment, and the stubs. A segment goes by its first run, listed in `forward`."""

    def __init__(self, ranges: Ranges, check_time: Callable[[], None]) -> None:
        self._check_time = check_time
        self._ranges, self._grid, self._arcs = ranges, ranges.grid, ranges.arcs
        grid, arcs = self._grid, self._arcs
        self.load = grid.bus["load"] - ranges.is_site * grid.unit.most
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
        self.forward: list[int] = []
        seen = set()
        for junction in self.junctions:
            for arc in sorted(self._core[junction]):
                if arc not in seen:
                    path = self._follow(arc)
                    seen.add(reverse(path[-1]))
                    self.forward.append(index := len(self.runs))
                    back = [reverse(step) for step in reversed(path)]
                    self.runs += [self._run(path, opposite=index + 1), self._run(back, opposite=index)]
        for source in grid.sources.tolist():
            self.forward.append(len(self.runs))
            self.runs.append(self._stub(source))
        self.nodes = np.array([tuple(node) for node in self._nodes], RUN_BUS)
        self.pieces: NDArray = np.array(self._pieces, PIECE)
        self.passages = {index: run for index, run in enumerate(self.runs) if run.through is not None}
        self.fed = [bus for bus in self.junctions if not arcs.is_source[bus]]
        self.leaving: dict[int, list[int]] = {bus: [] for bus in self.junctions}
        for index, run in enumerate(self.runs):
            self.leaving[run.head].append(index)

    def nodes_of(self, run: Run) -> NDArray:
        """The nodes of a run's largest piece, which holds all the others."""
        largest = run.pieces[-1] if run.through is None else run.through
        return self.nodes[run.first : run.first + self.pieces["size"][largest]]

    def _strip_pendant_trees(self) -> list[list[int]]:
        """Remove leaves from the core until none is left; return the removed arcs that leave each bus."""
        arcs, core = self._arcs, self._core
        pendant: list[list[int]] = [[] for _ in core]
        leaves = [bus for bus, leaving in enumerate(core) if len(leaving) == 1 and not arcs.is_source[bus]]
        while leaves:
            feeding = reverse(core[leaves.pop()].pop())
            parent = arcs.tail[feeding]
            core[parent].remove(feeding)
            pendant[parent].append(feeding)
            if len(core[parent]) == 1 and not arcs.is_source[parent]:
                leaves.append(parent)
        return pendant

    def _follow(self, arc: int) -> list[int]:
        path = [arc]
        while not self._is_junction[bus := self._arcs.head[path[-1]]]:
            path.extend(self._core[bus] - {reverse(path[-1])})
        return path

    def _start(self, bus: int, shunt: complex) -> int:
        self._nodes.append([0j, shunt, 0j, 1.0, 0.0, np.inf, np.inf, -1, bus])
        return len(self._nodes) - 1

    def _hang(self, first: int, stack: list[tuple[int, int]]) -> complex:
        """Add the head of each (arc, parent) and its pendant trees to the run at `first`, and return their load."""
        grid, arcs, limits = self._grid, self._arcs, self._ranges.limits2
        load = 0j
        while stack:
            self._check_time()
            arc, parent = stack.pop()
            bus, scale = arcs.head[arc], arcs.scale[arc]
            option = grid.option[grid.branch["first_option"][branch_of(arc)]]
            stack += [(onward, len(self._nodes) - first) for onward in self._pendant[bus]]
            self._nodes[first + parent][1] += arcs.tail_shunt[arc]
            section = option["z"] * scale**2, arcs.gain[arc] ** 2
            limit = limits.low[bus], limits.high[bus], (option["rating"] / scale * (1 + MARGIN)) ** 2
            self._nodes.append([self.load[bus], self._shunt[bus] + arcs.head_shunt[arc], *section, *limit, parent, bus])
            load += self.load[bus]
        return load

    def _piece(self, first: int, last: int, shunt: complex, load: complex) -> int:
        self._pieces.append((first, len(self._nodes) - first, last, shunt, load))
        return len(self._pieces) - 1

    def _run(self, path: list[int], opposite: int) -> Run:
        arcs, branches = self._arcs, self._grid.branch
        head, tail = int(arcs.tail[path[0]]), int(arcs.head[path[-1]])
        # The head's own shunt and load lie in the piece that feeds it; only the first branch's shunt lies in this run.
        run = Run(head, tail, path, self._start(head, 0j), opposite)
        last, load = 0, 0j
        for arc in path:
            branch = branches[branch_of(arc)]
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
        run = Run(source, source, [], self._start(source, self._shunt[source]))
        load = self._hang(run.first, [(arc, 0) for arc in self._pendant[source]])
        run.pieces.append(self._piece(run.first, 0, 0j, load))
        return run
