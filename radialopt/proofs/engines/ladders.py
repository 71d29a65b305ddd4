"""The proof by ladders: passes over the subtree graph, in ever finer cells of cost, under cutoffs that close in."""

import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from radialopt.models.ranges.whole import Ranges
from radialopt.models.subtree.graph import topology
from radialopt.models.subtree.ladders import Climb, OutOfRungs
from radialopt.models.subtree.wiring import Wiring, new_wiring, wiring_of
from radialopt.proofs.bracket import Bracket
from radialopt.proofs.engine import GO_ON, Engine, Proof, Search, Turn
from radialopt.proofs.features import features
from radialopt.validation.network import OPEN, Candidate, Network
from radialopt.validation.pricing import price_batch

_MOST_BUSES, _MOST_LOOPS, _MOST_PERIODS = 1000, 24, 24
_MOST_NODES, _MOST_NODES_NEARBY = 1_000_000, 50_000  # × periods
_CELLS = 1, *(4**power for power in range(2, 11))
# A climb has stalled where a round gains under this share of what it lacks, though that spans so many cells.
_STALL, _FINE = 0.2, 64
_CLOSER = 8  # times, for the guess after one that has stalled
_LEAST_REACH = 1e-6  # as a share of the bound
_MOST_SWEPT = 2_000_000  # plans × buses × periods, after a stall
_TIES_NEARBY = 3
_SECONDS_ALONE, _IN_COMPANY = 3.0, Turn(0.5)


def _climb(wiring: Wiring, ranges: Ranges, bracket: Bracket, guess: float) -> Iterator[float]:
    """Bounds on the graph's plans, from passes that keep only those under the guess."""
    climb, bound, grid = Climb(wiring, ranges), -math.inf, ranges.grid
    for cells in _CELLS:
        cutoff, before = min(guess, bracket.cutoff), bound
        top = cutoff if cutoff < math.inf else 4 * bound
        yield from (bound for _ in climb.run_pass(True, cutoff, top, cells))
        bracket.offer(Candidate(climb.cheapest(), grid.placed([])))
        yield (bound := max(bound, min(climb.bound, cutoff)))
        if (lacking := min(cutoff, bracket.cutoff) - bound) <= 0:
            return
        if min(lacking, top) * cells >= _FINE * top and bound - before <= _STALL * min(lacking, top):
            break
        if cells < _CELLS[-1]:
            yield from (bound for _ in climb.run_pass(False, cutoff, top, cells))
    if (choices := climb.plans(_MOST_SWEPT // grid.buses_swept)) is not None:
        devices = grid.placed(np.zeros((len(choices), 0)))
        bracket.offer_batch(choices, devices, price_batch(grid, choices, devices))
        yield cutoff


def _close_in(wiring: Wiring, ranges: Ranges, bracket: Bracket) -> Iterator[float]:
    """Ladders are only as exact as their cutoff is near. So after a stall, guess one just above the bound."""
    bound, guess, reach = -math.inf, math.inf, math.inf
    while bound < bracket.cutoff and reach > max(bracket.gap / 4, _LEAST_REACH) * abs(max(bound, 0.0)):
        with suppress(OutOfRungs):
            for reached in _climb(wiring, ranges, bracket, guess):
                yield (bound := max(bound, reached))
        reach = 2 * reach if bound >= guess else min(reach, bracket.cutoff - bound, max(bound, 0.0)) / _CLOSER
        guess = bound + reach


def _improve_nearby(proof: Proof) -> Search:
    """Where the whole graph is too large, take the best plan's tree with a few ties. That bounds nothing."""
    grid, bracket, rng, in_vain = proof.network.grid, proof.bracket, np.random.default_rng(proof.seed), 0
    while bracket.plans and in_vain < proof.network.loops:
        ranges, ceiling, is_usable = proof.ranges(), bracket.ceiling, bracket.plans[0][1].choice != OPEN
        is_usable[rng.permutation(np.flatnonzero(grid.branch["may_close"] & ~is_usable))[:_TIES_NEARBY]] = True
        shape = topology(grid, ranges.arcs, has_sources=True, branches=is_usable)
        if wiring := new_wiring(shape, _MOST_NODES_NEARBY // len(grid.periods.period)):
            yield from (_IN_COMPANY for _ in _close_in(wiring, ranges, bracket))
        in_vain = 0 if bracket.ceiling < ceiling else in_vain + 1
        yield _IN_COMPANY


def _search(proof: Proof) -> Search:
    network, grid, bracket = proof.network, proof.network.grid, proof.bracket
    if proof.formulation == "auto" and not (network.has_conductor_choice or proof.is_planning):
        return
    ranges, started = proof.ranges(), bracket.seconds
    if bracket.finished:
        return
    shape = topology(grid, ranges.arcs, has_sources=True)
    # A node takes longer to make in a long network, and a graph that proves too large should cost about a second.
    most_nodes = int(_MOST_NODES / max(len(grid.periods.period), (len(grid.bus) / 100) ** 1.5))
    if (wiring := wiring_of(shape, most_nodes)) is None:
        yield from _improve_nearby(proof) if network.has_conductor_choice else ()
        return
    bracket.details["subtrees"] = len(wiring.graph.node)
    for bound in _close_in(wiring, ranges, bracket):
        bracket.raise_bound(min(bound, bracket.cutoff))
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
