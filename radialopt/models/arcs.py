"""The directions in which branches can be fed, and what can lie behind each."""

from typing import Any, TypeVar

import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components, depth_first_order

from radialopt.validation.network import Grid

_UNFOLDING_WORK = 5_000_000  # arcs × levels

Index = TypeVar("Index", int, NDArray)


@register_jitable
def arc_of(branch: Index, is_backward: Any = False) -> Index:
    """The arc that feeds a branch's `to_bus` from its `from_bus`, or else the other way."""
    return 2 * branch + is_backward


@register_jitable
def branch_of(arc: Index) -> Index:
    return arc // 2


@register_jitable
def reverse(arc: Index) -> Index:
    """The same branch, fed from its other end."""
    return arc ^ 1


def supply_arcs(grid: Grid, buses: NDArray) -> NDArray:
    """As if the supply had a branch to every bus."""
    return arc_of(len(grid.branch) + buses)


def gates(grid: Grid) -> tuple[NDArray, list[int]]:
    """Each bus's nearest cut vertex toward the supply, which is one past the last bus; and the buses, gates last."""
    supply, branch = len(grid.bus), grid.branch[grid.branch["may_close"]]
    near = np.concatenate([branch["from_bus"], grid.sources])
    far = np.concatenate([branch["to_bus"], np.full(len(grid.sources), supply)])
    near, far = np.append(near, far), np.append(far, near)
    order, parents = depth_first_order(coo_array((np.ones(len(near)), (near, far)), (supply + 1,) * 2), supply)
    found = np.argsort(order)
    reach = found.copy()  # the earliest bus that a branch from the bus's subtree leads to
    np.minimum.at(reach, near, found[far])
    earliest, parent, inward = reach.tolist(), parents.tolist(), order[:0:-1].tolist()
    for bus in inward:
        earliest[parent[bus]] = min(earliest[parent[bus]], earliest[bus])
    gate = parent[:-1]
    for bus in reversed(inward):
        if earliest[bus] < found[parent[bus]]:
            gate[bus] = gate[parent[bus]]
    return np.array(gate), inward


class Arcs:
    """An arc is a branch with the direction in which it feeds: from its `tail`, nearer the source, to its `head`.

    As in the sweep, an arc is an ideal `gain` and then a series impedance of `scale`² × z, with a shunt at each bus.
    """

    def __init__(self, grid: Grid) -> None:
        branch, buses = grid.branch, len(grid.bus)
        ones = np.ones(len(branch))

        def both(forward: NDArray, backward: NDArray) -> NDArray:
            return np.column_stack([forward, backward]).ravel()

        self.tail = both(branch["from_bus"], branch["to_bus"])
        self.head = both(branch["to_bus"], branch["from_bus"])
        self.gain = both(1 / branch["ratio"], branch["ratio"])
        self.scale = both(ones, branch["ratio"])
        from_shunt = branch["half_shunt"] / branch["ratio"] ** 2
        self.tail_shunt = both(from_shunt, branch["half_shunt"])
        self.head_shunt = both(branch["half_shunt"], from_shunt)
        self.may_die = grid.shedding.may_die if grid.shedding else np.zeros(buses, bool)
        self.is_source = grid.bus["source_voltage"] > 0

        possible = np.repeat(branch["may_close"], 2) & ~self.is_source[self.head]
        # Every path from the sources to a bus passes its gate, so the bus is behind whichever arc feeds the gate.
        self._gate, self.inward_order = gates(grid)
        self.possible = possible & (self._gate[self.tail] != self.head)
        self.forced = self.possible & (np.bincount(self.head[self.possible], minlength=buses)[self.head] == 1)

        # Buses with one gate that are linked form a mesh, within which any may be behind any other.
        self._meshed = self.possible & ~self.is_source[self.tail] & (self._gate[self.tail] == self._gate[self.head])
        links = coo_array(
            (np.ones(self._meshed.sum()), (self.tail[self._meshed], self.head[self._meshed])), (buses,) * 2
        )
        self._mesh = connected_components(links, directed=False)[1]

        self.into: list[list[int]] = [[] for _ in range(buses)]
        self.out_of: list[list[int]] = [[] for _ in range(buses)]
        for arc in np.flatnonzero(self.possible).tolist():
            self.into[self.head[arc]].append(arc)
            self.out_of[self.tail[arc]].append(arc)

    def least_behind(self, amount: NDArray) -> NDArray:
        """For each arc, a lower bound on the sum of `amount` over the buses that it feeds, in any radial plan."""
        if self.may_die.any():  # (U4) a dead bus adds nothing, and the head is alive
            unsure = np.maximum(amount, 0.0) * self.may_die
            return self._least_behind(amount - unsure) + unsure[self.head]
        return self._least_behind(amount)

    def _least_behind(self, amount: NDArray) -> NDArray:
        lumps = [*amount.astype(float).tolist(), 0.0]
        gate = self._gate.tolist()
        for bus in self.inward_order:
            lumps[gate[bus]] += lumps[bus]
        lump = np.array(lumps[:-1])
        # (R2) A lump is a bus with all that it gates. The head's lump is behind for sure; of the others in its mesh,
        # at worst all the negative ones are.
        own, negative = lump[self.head], np.minimum(lump, 0.0)
        others = np.bincount(self._mesh, negative)[self._mesh[self.head]] - negative[self.head]
        whole_mesh = own + np.minimum(others - negative[self.tail] * self._meshed, 0.0)
        # A negative amount is often only reached past positive ones: unfold the mesh, one level deeper each time.
        least = own
        back = reverse(np.arange(len(own)))
        rounding = 1e-14 * np.abs(lump).max()
        for _ in range(min(2000, _UNFOLDING_WORK // max(len(own), 1)) if (lump > 0).any() else 0):
            gained = np.minimum(least, 0.0) * self._meshed
            onward = np.bincount(self.tail, gained, len(lump))[self.head] - gained[back]
            deeper = np.maximum(whole_mesh, own + np.minimum(onward, 0.0))
            if (deeper >= least - rounding).all():
                return np.minimum(deeper, least)
            least = deeper
        return whole_mesh

    def most_behind(self, amount: NDArray) -> NDArray:
        return -self.least_behind(-amount.astype(float))

    def highest_into(self, value: NDArray) -> NDArray:
        """For each bus, the greatest of 0 and the values of the arcs that can feed it."""
        highest = np.zeros(len(self.into))
        np.maximum.at(highest, self.head[self.possible], value[self.possible])
        return highest
