"""One plan's voltages and currents in every period, a batch of periods at a time."""

from collections.abc import Callable, Iterator
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from radialopt.validation.devices import Devices
from radialopt.validation.grid import Candidate, Grid
from radialopt.validation.jit import lean_kernel
from radialopt.validation.long_plans import Remembered, recall
from radialopt.validation.pricing import (
    PRICE,
    SOLVED,
    Price,
    add_period,
    finish_price,
    price_one,
    rated_currents,
    solve_period,
)
from radialopt.validation.stopping import check_stop
from radialopt.validation.sweep import ACCURATE, Tree, end_currents2, grow_tree, load_period, new_tree, sweep
from radialopt.validation.teng import direct_solver

LoadFlow = Literal["sweep", "teng"]
_VALUES_IN_A_BATCH = 100_000


class Batch(NamedTuple):
    """In pu: a row for each period from `first` on, and a column for each node of the tree."""

    first: int
    voltage: NDArray[np.float64]
    current: NDArray[np.float64]  # all that the node draws and passes on
    rated_current: NDArray[np.float64]  # the greatest in the branch that feeds it
    supply: NDArray[np.complex128]  # of the sources only


def _new_batch(grid: Grid, first: int, rows: int) -> Batch:
    voltage, current, rated_current = np.zeros((3, rows, len(grid.bus)))
    return Batch(first, voltage, current, rated_current, np.empty((rows, len(grid.sources)), complex))


def _fill_row(grid: Grid, tree: Tree, batch: Batch, row: int) -> None:
    nodes, roots = tree.node, len(grid.sources)
    batch.voltage[row], batch.current[row] = np.abs(nodes["voltage"]), np.abs(nodes["current"])
    batch.rated_current[row, roots:] = rated_currents(grid, nodes[roots:])
    batch.supply[row] = nodes["voltage"][:roots] * nodes["current"][:roots].conj()


@lean_kernel
def _sweep_periods(grid: Grid, devices: Devices, tree: Tree, price: Price, batch: Batch, start: int) -> int:
    """Fill the rows from `start` on, up to the first at which the sweep is in doubt. Returns that row."""
    nodes, roots = tree.node, len(grid.sources)
    for row in range(start, len(batch.voltage)):
        load_period(grid, batch.first + row, devices, tree)
        if sweep(nodes, roots, grid.may_cancel) != ACCURATE:
            return row
        add_period(grid, nodes, roots, batch.first + row, price)
        for at in range(len(nodes)):
            node = nodes[at]
            voltage, current = node.voltage, node.current
            batch.voltage[row, at] = np.sqrt(voltage.real**2 + voltage.imag**2)
            batch.current[row, at] = np.sqrt(current.real**2 + current.imag**2)
            if at < roots:
                batch.supply[row, at] = voltage * current.conjugate()
                continue
            rated, half_shunt = batch.current[row, at] * node.scale, grid.branch[node.branch].half_shunt
            if grid.rates_ends:
                near2, far2 = end_currents2(voltage, current, node.z, node.scale, half_shunt)
                rated = max(rated, np.sqrt(max(near2, far2)))
            batch.rated_current[row, at] = rated
    return len(batch.voltage)


class LoadFlows:
    """Of a radial plan. Once the `batches` have been read, `price` holds, unless some periods are `unsolved`."""

    def __init__(self, grid: Grid, candidate: Candidate, method: LoadFlow) -> None:
        self._grid, self._candidate, self._method = grid, candidate, method
        self.tree = new_tree(grid)
        grow_tree(grid, *candidate, self.tree)
        self.price = np.zeros(1, PRICE)[0]
        self.unsolved: list[int] = []

    def batches(self) -> Iterator[Batch]:
        """They end before the first period that is unsolved."""
        grid, devices, tree = self._grid, self._candidate.devices, self.tree
        count, roots = len(grid.periods.period), len(grid.sources)
        if count == 1 and self._method == "sweep":  # by the kernels that every search has compiled
            self.price = price_one(grid, self._candidate, tree)
            if self.price["outcome"] == SOLVED:
                _fill_row(grid, tree, batch := _new_batch(grid, 0, 1), 0)
                yield batch
            else:
                self.unsolved.append(0)
            return
        solve, step = self._solver(), 1 + _VALUES_IN_A_BATCH // len(tree.node)
        for first in range(0, count, step):
            check_stop(grid.buses_swept)
            rows = min(step, count - first)
            batch, row = _new_batch(grid, first, rows), 0
            while row < rows:
                if self._method == "sweep":
                    row = _sweep_periods(grid, devices, tree, self.price, batch, row)
                if row == rows:
                    break
                if solve(first + row):
                    add_period(grid, tree.node, roots, first + row, self.price)
                    _fill_row(grid, tree, batch, row)
                else:
                    self.unsolved.append(first + row)
                row += 1
            if not self.unsolved:
                yield batch
        finish_price(grid, tree.node, roots, devices, self.price)

    def recalled(self) -> tuple[Remembered, Batch] | None:
        """In place of the `batches`, for a remembered plan that keeps the limits: its figures and its lowest period."""
        grid, tree = self._grid, self.tree
        known = recall(grid, self._candidate) if self._method == "sweep" else None
        if known is None or known.prices[0]["violation"]:
            return None
        self.price, tree.node[:], lowest = known.prices[0], known.tree.node, int(known.figures["vmin"].argmin())
        load_period(grid, lowest, self._candidate.devices, tree)
        sweep(tree.node, len(grid.sources), grid.may_cancel)
        _fill_row(grid, tree, batch := _new_batch(grid, lowest, 1), 0)
        return known, batch

    def _solver(self) -> Callable[[int], bool]:
        grid, devices, tree = self._grid, self._candidate.devices, self.tree
        if self._method == "sweep":
            return lambda period: solve_period(grid, period, devices, tree)
        solve_directly = direct_solver(tree.node, len(grid.sources))

        def solve(period: int) -> bool:
            load_period(grid, period, devices, tree)
            return solve_directly()

        return solve
