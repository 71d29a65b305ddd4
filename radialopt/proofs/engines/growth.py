"""A proof after a fault: list the plans with little unserved load and few operations, under a level that rises."""

import math
from collections.abc import Iterator
from itertools import islice

import numpy as np

from radialopt.models.growth import Allowed, Growth, copy_of, grow, growth_of, split_off
from radialopt.proofs.bracket import Bracket
from radialopt.proofs.engine import GO_ON, Engine, Proof, Search, Turn, thread_pool
from radialopt.proofs.features import features
from radialopt.validation.grid import LIMIT_TOLERANCE, PlanChoices
from radialopt.validation.network import Network
from radialopt.validation.pricing import price_batch

_WORK_IN_A_STEP = 1_000_000  # nodes × buses: about a twentieth of a second
_MOST_PLANS = 256  # in a step
_SECONDS_ALONE, _IN_COMPANY = 1.0, Turn(share=0.9)
_FEW_OPERATIONS = 1, 3, 5
_MOST_LEVELS = 8  # of operations; each further one would repeat much of the last pass
_NEAR = 0.02
_ROUNDING = 1e-12  # of a sum of prices


def _search(proof: Proof) -> Search:
    grid, bracket = proof.network.grid, proof.bracket
    assert grid.shedding is not None
    goal, whole = grid.goal, float(grid.shedding.price.sum())
    weights = goal.weights.get("unserved", 0.0), goal.weights.get("operations", 0.0)
    caps = (min(goal.caps.get(name, most), most) for name, most in (("unserved", whole), ("operations", math.inf)))
    most_unserved, most_operations = (cap + abs(cap) * (LIMIT_TOLERANCE + _ROUNDING) for cap in caps)
    most_operations = min(most_operations, grid.max_switching)
    highest = weights[0] * most_unserved + weights[1] * most_operations
    bracket.raise_bound(least := weights[0] * grid.unserved)
    root, started, bracket.details["nodes"] = growth_of(grid), bracket.seconds, 0

    def turn() -> Turn:
        return _IN_COMPANY if bracket.seconds > started + _SECONDS_ALONE and proof.formulation == "auto" else GO_ON

    for level, operations in _passes(bracket, *weights, least, highest):
        allowed = Allowed(most_unserved, float(min(operations, most_operations)), *weights, level)
        yield from (turn() for _ in _sweep_allowed(proof, copy_of(root), allowed))
        if operations < most_operations:
            continue
        if level >= min(highest, bracket.cutoff):
            bracket.raise_bound(bracket.ceiling if level >= highest and not any(weights) else bracket.cutoff)
            return
        bracket.raise_bound(min(level + (0.0 if weights[0] else weights[1]), bracket.ceiling))
        yield turn()


def _sweep_allowed(proof: Proof, root: Growth, allowed: Allowed) -> Iterator[None]:
    """Those under the cutoff. A pass that outlasts one step is shared among the threads."""
    grid, bracket, searches, size = proof.network.grid, proof.bracket, [root], 1

    def step(growth: Growth) -> tuple[PlanChoices, int, bool]:
        plans = np.empty((size, len(grid.branch)), np.int16)
        narrowed = allowed._replace(weighted=min(allowed.weighted, bracket.cutoff) * (1 + _ROUNDING))
        found, nodes, has_ended = grow(growth, narrowed, most_nodes, plans)
        return plans[:found], nodes, has_ended

    most_nodes = 1 + _WORK_IN_A_STEP // len(grid.bus)
    with thread_pool(proof.threads) as pool:
        while searches:
            plans, nodes, has_ended = zip(*(pool.map if searches[1:] else map)(step, searches), strict=True)
            searches = [growth for growth, is_over in zip(searches, has_ended, strict=True) if not is_over]
            bracket.details["nodes"] += sum(nodes)
            if len(choices := np.concatenate(plans)):
                ceiling, devices = bracket.ceiling, grid.placed(np.zeros((len(choices), 0)))
                bracket.offer_batch(choices, devices, price_batch(grid, choices, devices))
                is_narrowing = bracket.ceiling < ceiling and (allowed.unserved_weight or allowed.operations_weight)
                size = size if is_narrowing else min(2 * size, _MOST_PLANS)
            if max(nodes) == most_nodes:
                searches += islice(filter(None, map(split_off, searches[:])), proof.threads - len(searches))
            if searches or len(choices):
                yield


def _passes(
    bracket: Bracket, for_unserved: float, for_operations: float, least: float, highest: float
) -> Iterator[tuple[float, float]]:
    """Levels of the two weighted terms, each with a cap on the operations. One without a cap proves its level."""
    if not (for_unserved or for_operations):
        yield math.inf, math.inf
    if not for_unserved:
        yield from ((for_operations * operations, math.inf) for operations in range(_MOST_LEVELS))
        yield math.inf, math.inf
    # Mostly a few operations restore all that can be reached, and nothing is left to prove.
    yield from ((least, operations) for operations in _FEW_OPERATIONS if not for_operations)
    yield highest, _FEW_OPERATIONS[1]
    yield from ((least, operations) for operations in (7, 9, math.inf) if not for_operations)
    level, reach = least, (highest - least) / 256
    # The work grows steeply near the best plan, so a run that does not end should have come close to it.
    while reach < highest - least and level < (1 - _NEAR) * (top := min(highest, bracket.cutoff)):
        level, reach = min(least + reach, (level + top) / 2), reach * 2**0.5 if least + reach < top else reach
        yield level, math.inf
    yield math.inf, math.inf


def _unless_after_a_fault(network: Network) -> str | None:
    return None if network.case.fault else "it is for the plans after a fault"


GROWTH = Engine(
    "growth",
    _search,
    features(
        """UNSERVED PERIODS NEGATIVE_LOADS SHUNTS SHUNT_LOADS RATIOS CAPITAL INTERRUPTIONS CAPACITIES SHARED_CAPACITIES
        SUBSTATION_PRICES FREE_LOSSES COST_CAPS"""
    ),
    _unless_after_a_fault,
    formulations=("growth",),
)
