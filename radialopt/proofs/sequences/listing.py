"""The plans of one step that cost less than a ceiling with their tolls, by the loop search."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from radialopt.models.loop.mesh import CLOSED, OPENED
from radialopt.models.loop.start import loop_too_large, start_of
from radialopt.models.ranges.basics import SWEEP_ERROR
from radialopt.proofs.engines.loop.worker import Worker
from radialopt.proofs.features import Features, features
from radialopt.validation.kruskal import kruskal
from radialopt.validation.levels import level_of
from radialopt.validation.network import OPEN, Network
from radialopt.validation.sequences.labels import Listed
from radialopt.validation.switching import switched

_SUPPORTED = features(
    """NEGATIVE_LOADS SHUNTS SHUNT_LOADS RATIOS SERIES_CAPACITORS CAPACITIES SHARED_CAPACITIES UNITS UNITS_AT_SOURCES
    RICH_UNITS SOURCE_VOLTAGES"""
)
_NODES_AT_A_TOLL = 24  # their tolls are taken for those of the node that they came from


class Listing(NamedTuple):
    plans: Listed
    ceiling: float  # every other feasible plan costs at least this with its tolls
    nodes: int


class TooMany(Exception):
    pass


def _at_unit_weight(step: Network) -> Network:
    """A period of no hours has no weight, and the loop search must divide by it."""
    return step.with_grid(step.grid._replace(goal=step.grid.goal._replace(cost_weight=1.0, interruption_weight=1.0)))


def can_list(step: Network) -> bool:
    step = _at_unit_weight(step)
    return step.grid.goal.is_plain and not (Features(step).beyond(_SUPPORTED) or loop_too_large(step))


def plans_under(
    step: Network, toll: NDArray, ceiling: float, check_time: Callable[[], None], slack: float | None, most: int
) -> Listing:
    """Every feasible plan under the ceiling. `toll` is on each branch that differs from today.

    With a `slack`, the ceiling falls to that much under each plan found. Raises TooMany above `most` plans.
    """
    grid, branches = step.grid, len(step.grid.branch)
    start = start_of(_at_unit_weight(step).grid, [level_of(grid, np.arange(1))])
    worker, cost_of_loss = Worker(grid, start), grid.goal.cost_weight * grid.loss_price * (1 - SWEEP_ERROR)
    closing = np.where(grid.branch["is_closed_today"], -toll, toll)
    all_open, far = toll[grid.branch["is_closed_today"]].sum(), 1 + 2 * np.abs(toll).max()

    def least_tolls(nodes: NDArray) -> list[float]:
        """(Q2) Those of the cheapest tree that keeps each node's decisions."""
        states = nodes[:, :branches]
        trees = kruskal(grid, closing + far * (states == OPENED) - far * (states == CLOSED))
        return (all_open + (trees != OPEN) @ closing).tolist()

    waiting = [(least_tolls(start.root[None])[0], 0.0, start.root.tobytes())]
    found, count, nodes = [Listed(np.empty((0, branches), np.int16), np.empty(0))], 0, 0
    while waiting:
        tolls, bound, node = waiting.pop()
        if tolls + cost_of_loss * bound >= ceiling:
            continue
        check_time()
        worker.take(bound, node)
        cutoff = (ceiling - tolls) / cost_of_loss if cost_of_loss else math.inf
        choices, _, prices, _ = worker.work(cutoff, _NODES_AT_A_TOLL, False)
        nodes += worker.visited
        if len(choices):
            costs = np.where(prices["violation"] == 0, prices["objective"], np.inf)
            tolled = costs + switched(grid, choices) @ toll
            kept = np.argsort(-tolled)[(tolled >= ceiling).sum() :]  # the best come last
            found.append(Listed(choices[kept], costs[kept]))
            ceiling = ceiling if slack is None else min(ceiling, tolled.min() - slack)
            if (count := count + len(found[-1].costs)) > most:
                raise TooMany
        if worker.top:
            own = least_tolls(worker.stack.nodes[: worker.top])
            waiting += [(max(each, tolls), *left) for each, left in zip(own, worker.give_back(0), strict=True)]
    return Listing(Listed(*map(np.concatenate, zip(*found, strict=True))), ceiling, nodes)
