"""Load flows of networks that reach only some of the buses, as path search and dynamic programming need them."""

import numpy as np
from numpy.typing import NDArray

from radialopt.heuristics.scope import conductors_by_size
from radialopt.validation.devices import DEVICE
from radialopt.validation.evaluator import BudgetExhausted, Evaluator
from radialopt.validation.jit import Indices, kernel
from radialopt.validation.network import Grid, PlanChoice, PlanChoices
from radialopt.validation.pricing import DIVERGED, PRICE, Prices, price_tree, price_unsolved
from radialopt.validation.sweep import Tree, grow_tree, new_tree, sweep

REAL_SOURCES = EVERY_BUS = -1
_SIZING_VOLTAGE_PU = 0.9  # low, so that a conductor sized without a load flow still carries its current in one


class PartialFlows:
    """Prices batches of partial networks by the shared sweep, and charges each load flow to the evaluator."""

    def __init__(self, evaluator: Evaluator) -> None:
        self._evaluator = evaluator
        self._grid = grid = evaluator.network.grid
        self._tree, self._by_size = new_tree(grid), conductors_by_size(grid)
        bus = grid.bus.copy()
        bus["source_voltage"] = grid.bus["source_voltage"].max()
        self._fictitious = grid._replace(bus=bus, sources=grid.sources[:1].copy())

    def price(
        self, choices: NDArray, fed_at: NDArray | int = REAL_SOURCES, loaded: NDArray | int = EVERY_BUS
    ) -> NDArray:
        """PRICE records of what each row's closed branches join to the sources, or to a fictitious one at `fed_at`.

        With `loaded`, only that bus draws its load.
        """
        count = self._evaluator.allowance(len(choices))
        prices = np.empty(count, PRICE)
        fed_at, loaded = (np.full(len(choices), each, np.int32) for each in (fed_at, loaded))
        _price_each(self._grid, self._fictitious, choices, fed_at, loaded, self._tree, prices)
        self._evaluator.charge(count)
        if count < len(choices):
            raise BudgetExhausted
        return prices

    def enlarge(self, choices: NDArray, fed_at: NDArray | int) -> None:
        """Give each branch that is too small for the load behind it the smallest conductor that is not."""
        fed_at = np.full(len(choices), fed_at, np.int32)
        _enlarge_each(self._grid, self._fictitious, choices, fed_at, self._by_size, self._tree)

    def last_nodes(self) -> NDArray:
        """The nodes that a branch feeds in the network last priced, each parent before its children."""
        nodes = self._tree.node[: np.count_nonzero(self._tree.position >= 0)]
        return nodes[nodes["branch"] >= 0].copy()


@kernel
def _lay_out(grid: Grid, fictitious: Grid, choice: PlanChoice, fed_at: int, tree: Tree) -> tuple[NDArray, int]:
    """The nodes that are reached, and how many of them are sources.

    Generators are fixed here. Their price is the same in every plan, and would only bias the choice between parts.
    """
    fictitious.sources[0] = fed_at
    feeding = grid if fed_at == REAL_SOURCES else fictitious
    grow_tree(feeding, choice, np.empty(0, DEVICE), tree)
    for site in grid.sites[: grid.units]:
        if tree.position[site] >= 0:
            tree.node[tree.position[site]].load -= grid.unit.most * complex(1, grid.unit.most_slope)
    return tree.node[: tree.position.max() + 1], len(feeding.sources)


@kernel
def _price_each(
    grid: Grid, fictitious: Grid, choices: PlanChoices, fed_at: Indices, loaded: Indices, tree: Tree, prices: Prices
) -> None:
    for row in range(len(prices)):
        nodes, roots = _lay_out(grid, fictitious, choices[row], fed_at[row], tree)
        for at in range(len(nodes)):
            if loaded[row] != EVERY_BUS and nodes[at].bus != loaded[row]:
                nodes[at].load, nodes[at].demand = 0.0, 0.0
        price = prices[row]
        if sweep(nodes, roots, grid.may_cancel):
            price_tree(grid, nodes, roots, np.empty(0, DEVICE), price)
        else:
            price_unsolved(price, DIVERGED, 0)


@kernel
def _enlarge_each(
    grid: Grid, fictitious: Grid, choices: PlanChoices, fed_at: Indices, by_size: Indices, tree: Tree
) -> None:
    for row in range(len(choices)):
        choice = choices[row]
        nodes, roots = _lay_out(grid, fictitious, choice, fed_at[row], tree)
        for at in range(len(nodes) - 1, roots - 1, -1):
            node = nodes[at]
            nodes[node.parent].load += node.load
            first, current = grid.branch[node.branch].first_option, abs(node.load) / _SIZING_VOLTAGE_PU
            for size in by_size[node.branch]:
                if grid.option[first + choice[node.branch]].rating >= current:
                    break
                choice[node.branch] = size
