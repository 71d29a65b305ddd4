"""A proof after a fault: list the plans with little unserved load and few operations, under a level that rises."""

import math
from collections.abc import Iterator

import numpy as np

from radialopt.models.growth import Allowed, grow, growth_of
from radialopt.proofs.bracket import Bracket
from radialopt.proofs.engine import GO_ON, Engine, Proof, Search, Turn
from radialopt.proofs.features import features
from radialopt.validation.grid import LIMIT_TOLERANCE
from radialopt.validation.network import Network
from radialopt.validation.pricing import price_batch

_WORK_IN_A_STEP = 1_000_000  # nodes × buses: about a twentieth of a second
_STEPS_ALONE = 20
_IN_COMPANY = Turn(share=0.8)
_FEW_OPERATIONS = 1, 3, 5
_NEAR = 0.02
_ROUNDING = 1e-12  # of a sum of prices


def _search(proof: Proof) -> Search:
    grid, bracket, steps = proof.network.grid, proof.bracket, 0
    assert grid.shedding is not None
    goal, whole = grid.goal, float(grid.shedding.price.sum())
    weights = goal.weights.get("unserved", 0.0), goal.weights.get("operations", 0.0)
    caps = (min(goal.caps.get(name, most), most) for name, most in (("unserved", whole), ("operations", math.inf)))
    most_unserved, most_operations = (cap + abs(cap) * (LIMIT_TOLERANCE + _ROUNDING) for cap in caps)
    most_operations = min(most_operations, grid.max_switching)
    highest = weights[0] * most_unserved + weights[1] * most_operations
    bracket.raise_bound(least := weights[0] * grid.unserved)
    root, nodes = growth_of(grid), 0
    for level, operations in _passes(bracket, *weights, least, highest):
        growth = root._replace(**{name: getattr(root, name).copy() for name in ("bus", "state", "counters")})
        size, has_ended = 1, False
        while not has_ended:
            weighted = min(level, bracket.cutoff) * (1 + _ROUNDING)
            allowed = Allowed(most_unserved, float(min(operations, most_operations)), *weights, weighted)
            plans = np.empty((size, len(grid.branch)), np.int16)
            found, used, has_ended = grow(growth, allowed, 1 + _WORK_IN_A_STEP // len(grid.bus), plans)
            bracket.details["nodes"] = nodes = nodes + used
            if found:
                ceiling, devices = bracket.ceiling, grid.placed(np.zeros((found, 0)))
                bracket.offer_batch(plans[:found], devices, price_batch(grid, plans[:found], devices))
                size = size if bracket.ceiling < ceiling and any(weights) else min(2 * size, 256)
            steps = nodes * len(grid.bus) // _WORK_IN_A_STEP + (size == 256) * _STEPS_ALONE
            if not has_ended or found:
                yield _IN_COMPANY if steps >= _STEPS_ALONE and proof.formulation == "auto" else GO_ON
        if operations < most_operations:
            continue
        if level >= min(highest, bracket.cutoff):
            bracket.raise_bound(bracket.ceiling if level >= highest and not any(weights) else bracket.cutoff)
            return
        bracket.raise_bound(min(level + (0.0 if weights[0] else weights[1]), bracket.ceiling))
        yield _IN_COMPANY if steps >= _STEPS_ALONE and proof.formulation == "auto" else GO_ON


def _passes(
    bracket: Bracket, for_unserved: float, for_operations: float, least: float, highest: float
) -> Iterator[tuple[float, float]]:
    """Levels of the two weighted terms, each with a cap on the operations. One without a cap proves its level."""
    if not (for_unserved or for_operations):
        yield math.inf, math.inf
    if not for_unserved:
        for operations in range(len(bracket.grid.branch) + 1):
            yield for_operations * operations, math.inf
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
