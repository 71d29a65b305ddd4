"""The proof by ladders: passes over the subtree graph, in ever finer cells of cost."""

import math
from contextlib import suppress

from radialopt.models.subtree.graph import topology
from radialopt.models.subtree.ladders import Climb, OutOfRungs
from radialopt.models.subtree.wiring import wiring_of
from radialopt.proofs.engine import GO_ON, Engine, Proof, Search, Turn
from radialopt.proofs.features import features
from radialopt.validation.network import Candidate, Network

_MOST_BUSES, _MOST_LOOPS, _MOST_PERIODS = 1000, 24, 24
_MOST_NODES = 1_000_000  # × periods
_CELLS = 1, *(4**power for power in range(2, 11))
_SECONDS_ALONE, _IN_COMPANY = 3.0, Turn(0.5)


def _search(proof: Proof) -> Search:
    network, grid, bracket = proof.network, proof.network.grid, proof.bracket
    if proof.formulation == "auto" and not (network.has_conductor_choice or proof.is_planning):
        return
    ranges, started = proof.ranges(), bracket.seconds
    shape, most_nodes = topology(grid, ranges.arcs, has_sources=True), _MOST_NODES // len(grid.periods.period)
    if bracket.finished or (wiring := wiring_of(shape, most_nodes)) is None:
        return
    climb, bracket.details["subtrees"] = Climb(wiring, ranges), len(wiring.graph.node)
    with suppress(OutOfRungs):
        for cells in _CELLS:
            for inward in (True, False):
                cutoff = bracket.cutoff
                top = cutoff if cutoff < math.inf else 4 * bracket.bound
                for _ in climb.run_pass(inward, cutoff, top, cells):
                    yield GO_ON if bracket.seconds < started + _SECONDS_ALONE else _IN_COMPANY
                if inward:
                    bracket.offer(Candidate(climb.cheapest(), grid.placed([])))
                    bracket.raise_bound(min(climb.bound, cutoff, bracket.cutoff))
                    yield GO_ON if bracket.seconds < started + _SECONDS_ALONE else _IN_COMPANY


def _misfit(network: Network) -> str | None:
    grid = network.grid
    if len(grid.bus) > _MOST_BUSES or network.loops > _MOST_LOOPS or len(grid.periods.period) > _MOST_PERIODS:
        return f"it takes at most {_MOST_BUSES:,} buses, {_MOST_LOOPS} loops and {_MOST_PERIODS} periods"
    return "it takes no fault" if network.case.fault else None


_SUPPORTED = features(
    """PERIODS SOURCE_VOLTAGES NEGATIVE_LOADS SHUNTS SHUNT_LOADS UNSERVED RATIOS SERIES_CAPACITORS CONDUCTOR_CHOICE
    CAPITAL INTERRUPTIONS CAPACITIES SHARED_CAPACITIES SUBSTATION_PRICES FREE_LOSSES COST_CAPS"""
)
LADDERS = Engine("ladders", _search, _SUPPORTED, _misfit, formulations=("ladders",))
