"""One thread of the loop search, with its own copy of the mesh and its own stack of nodes."""

import numpy as np
from numpy.typing import NDArray

from radialopt.models.loop.parts import Sides
from radialopt.models.loop.start import Start
from radialopt.proofs.engines.loop.dive import dive, new_stack
from radialopt.validation.network import Grid
from radialopt.validation.pricing import price_batch

NODES_DEALT = 48  # at most, to a worker at a time
_PLANS_IN_A_BATCH = 256
_BUSES_SWEPT_IN_A_BATCH = 2_000_000

Reached = tuple[NDArray, NDArray, NDArray, NDArray]  # plans' choices, devices, prices and bounds


class Worker:
    def __init__(self, grid: Grid, start: Start, halves: bool = False, homes: Sides | None = None) -> None:
        self._grid, self._original, self._halves = grid, start.original, halves or None
        self.adopt(start)
        batch = min(_PLANS_IN_A_BATCH, 1 + _BUSES_SWEPT_IN_A_BATCH // grid.buses_swept)
        devices = grid.placed(np.zeros((batch, grid.units)))
        self.stack = new_stack(start, 2 * (start.longest + NODES_DEALT), devices, homes)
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

    def dive(self, cutoff: float, most_nodes: int, bounds_plans: bool) -> int:
        """For one round. Returns how many plans it has put on the stack."""
        self.top, found, self.visited = dive(
            self.mesh, self.offers, self.spread, self.start.prices_supply, self.stack, self.top, cutoff, most_nodes,
            bounds_plans, self._halves,
        )  # fmt: skip
        return found

    def work(self, cutoff: float, most_nodes: int, bounds_plans: bool) -> Reached:
        found = self.dive(cutoff, most_nodes, bounds_plans)
        choices, devices = self.stack.plans[:found, : len(self._grid.branch)], self.stack.devices[:found].copy()
        devices["bus"] = self._original[devices["bus"]]
        return choices, devices, price_batch(self._grid, choices, devices), self.stack.plan_bounds[:found]
