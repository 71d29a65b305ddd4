"""One thread of the loop search, with its own copy of the mesh and its own stack of nodes."""

import numpy as np
from numpy.typing import NDArray

from radialopt.models.loop.start import Start
from radialopt.proofs.engines.loop.dive import Stack, dive
from radialopt.validation.network import Grid
from radialopt.validation.pricing import price_batch

NODES_DEALT = 48  # at most, to a worker at a time
_PLANS_IN_A_BATCH = 256
_BUSES_SWEPT_IN_A_BATCH = 2_000_000


class Worker:
    def __init__(self, grid: Grid, start: Start, halves: bool = False) -> None:
        self._grid, self._original, self._halves = grid, start.original, halves or None
        self.adopt(start)
        width = len(start.root)
        height = 2 * (start.longest + NODES_DEALT)  # rows that are never reached take no memory
        batch = min(_PLANS_IN_A_BATCH, 1 + _BUSES_SWEPT_IN_A_BATCH // grid.buses_swept)
        nodes, plans = (np.empty((rows, width), start.root.dtype) for rows in (height, batch))
        self.stack = Stack(
            nodes=nodes, bounds=np.empty(height), plans=plans, devices=grid.placed(np.zeros((batch, grid.units))),
            plan_bounds=np.empty(batch), node=start.root.copy(), loop=np.empty(start.longest, np.uint32),
        )  # fmt: skip
        self.top = self.visited = 0

    def adopt(self, start: Start) -> None:
        self.start, self.mesh, self.offers = start, start.mesh.copy(), start.offers and start.offers.copy()
        self.spread = start.spread and start.spread.copy()

    def take(self, bound: float, node: bytes) -> None:
        self.stack.bounds[self.top], self.stack.nodes[self.top] = bound, np.frombuffer(node, self.stack.nodes.dtype)
        self.top += 1

    def give_back(self, keep: int) -> list[tuple[float, bytes]]:
        """All but the newest `keep` nodes."""
        nodes, bounds, count = self.stack.nodes, self.stack.bounds, max(0, self.top - keep)
        given = [(float(bounds[at]), nodes[at].tobytes()) for at in range(count)]
        nodes[: self.top - count], bounds[: self.top - count] = nodes[count : self.top], bounds[count : self.top]
        self.top -= count
        return given

    def work(self, cutoff: float, most_nodes: int, bounds_plans: bool) -> tuple[NDArray, NDArray, NDArray, NDArray]:
        """Dive for one round, and return the plans reached with their prices and bounds."""
        self.top, found, self.visited = dive(
            self.mesh, self.offers, self.spread, self.stack, self.top, cutoff, most_nodes, bounds_plans, self._halves
        )
        choices, devices = self.stack.plans[:found, : len(self._grid.branch)], self.stack.devices[:found].copy()
        devices["bus"] = self._original[devices["bus"]]
        return choices, devices, price_batch(self._grid, choices, devices), self.stack.plan_bounds[:found]
