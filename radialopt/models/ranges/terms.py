"""Ranges of a goal's terms beyond losses and costs, and what those leave of the voltages."""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from radialopt.models.curves import INVERSE_SQUARE, TOP, Pieces
from radialopt.models.ranges.basics import MARGIN, Givens, Interval, Range
from radialopt.models.ranges.supply import most_generated
from radialopt.models.terms import CURVES, GREATEST, pieces_of, voltages_left
from radialopt.validation.network import ACTIVE_CURRENT, Goal
from radialopt.validation.switching import fewest_operations


def bus_pieces(name: str, givens: Givens, voltage2: Range, current2: NDArray) -> tuple[Pieces, NDArray]:
    """Those of a voltage term, and their buses."""
    resistance, reactance, arcs = givens.resistance, givens.reactance, givens.arcs
    across2 = arcs.highest_into((resistance.high**2 + np.maximum(reactance.low**2, reactance.high**2)) * current2)
    buses = np.flatnonzero(~arcs.is_source | (CURVES[name] is not INVERSE_SQUARE))
    return pieces_of(name, voltage2, Range(0 * across2, across2), buses), buses


def term_range(name: str, givens: Givens, voltage2: Range, current2: NDArray, drawn: Range) -> Interval:
    """(R19) Of its swept value, from ranges that hold in all periods. `drawn` is the active power of the shunts."""
    grid, arcs = givens.grid, givens.arcs
    if name in CURVES:
        pieces = bus_pieces(name, givens, voltage2, current2)[0]
        low, high = (each.max(initial=0.0) if name in GREATEST else each.sum() for each in (pieces.least, pieces.most))
        return float(low), math.inf if CURVES[name] is INVERSE_SQUARE and high >= TOP else float(high)
    generated = grid.units * grid.unit.least, float(most_generated(grid, grid.units))
    if name == "generation":
        return generated[0] * grid.base_kva, generated[1] * grid.base_kva
    if name == "operations":
        return 0 if grid.shedding else fewest_operations(grid), len(grid.branch)
    if name == "unserved":
        return grid.unserved, math.inf

    def lost(impedance: NDArray) -> float:
        return arcs.highest_into(impedance * current2).sum() * (1 + MARGIN)

    low, high = 0.0, lost(givens.resistance.high) + drawn.high.sum() * (1 + MARGIN)
    if name == "bought":
        load, (least, most) = givens.level.load.real, (givens.level.generation * each for each in generated)
        margin = MARGIN * (np.abs(load).sum() + drawn.low.sum() + most)
        low, high = load.sum() + drawn.low.sum() - most - margin, load.sum() + high - least + margin
    elif name == "reactive_loss":
        shunts = np.abs([arcs.tail_shunt.imag, np.repeat(grid.branch["open_shunt"].imag, 2)]).max(axis=0)
        of_shunts = shunts @ voltage2.high[arcs.tail] * (1 + MARGIN)
        low, high = -lost(-givens.reactance.low) - of_shunts, lost(givens.reactance.high) + of_shunts
    elif name != "loss":
        return -math.inf if name == "cost" and may_earn(givens) else 0.0, math.inf
    return float(low * grid.base_kva * grid.hours), float(high * grid.base_kva * grid.hours)


def may_earn(givens: Givens) -> bool:
    """Whether the cost of interruptions can be negative."""
    return givens.grid.interrupted_power == ACTIVE_CURRENT and bool(givens.grid.option["exposure"].any())


def least_of(goal: Goal, terms: Mapping[str, Interval]) -> float:
    """What the terms add to the objective. Nothing is known of a user's function."""
    return -math.inf if goal.own else sum(weight * terms[name][weight < 0] for name, weight in goal.weights.items())


def within_goal(goal: Goal, terms: Mapping[str, Interval], spare: float) -> dict[str, Interval]:
    """(R20) Under their caps, and under what the ceiling has to `spare` with every term at its cheapest."""
    narrowed = {}
    for name, (low, high) in terms.items():
        weight, cap = goal.weights.get(name, 0.0), goal.caps.get(name, math.inf)
        most = min(cap, low + spare / weight) if weight > 0 and spare < math.inf else cap
        narrowed[name] = low, max(low, min(high, most + MARGIN * abs(most)))
    return narrowed


def least_share(givens: Givens) -> float:
    return float(givens.grid.periods.period["share"][givens.level.periods].min())


def allowed_voltages2(givens: Givens, voltage2: Range, current2: NDArray, terms: Mapping[str, Interval]) -> Range:
    """(R20) No piece of a term is more than the whole."""
    low, high = voltage2.low.copy(), voltage2.high.copy()
    for name in CURVES.keys() & terms.keys():
        if share := 1.0 if name in GREATEST else least_share(givens):
            pieces, buses = bus_pieces(name, givens, voltage2, current2)
            pieces.keep_under(terms[name][1] / share)
            low[buses], high[buses] = np.clip(voltages_left(pieces), low[buses], high[buses])
    return Range(low, high)
