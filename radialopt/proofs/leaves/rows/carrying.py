"""A user's linear rows, written anew in the variables of another relaxation.

Any of the rows may be left out, and a whole number may be taken for a real one: the bound is then weaker but valid,
since the judge has the last word on every plan.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from radialopt.models.arc.frame import Frame
from radialopt.models.arc.model import ArcModel
from radialopt.models.blocks import Constraints, add_binaries, add_variables
from radialopt.models.ranges.basics import MARGIN, Interval
from radialopt.models.relaxation import Choice, Relaxation
from radialopt.proofs.leaves.rows.constraints import SWITCHES, WHOLE, LinearRow, Quantity, Unknown

_SIZES = {"unit_p", "unit_q", "unit_p_behind", "unit_q_behind"}  # a plan gives these, so the sweep adds no error
_BY_USE = {"used", "p", "q", "current2", "sending2", "exposed", "unit_p_behind", "unit_q_behind", "bank_q_behind"}
_MOST_VALUES = 64  # of a whole number that the search branches on


def unknown_ranges(rows: list[LinearRow], range_of: Callable[[Quantity], Interval]) -> dict[Unknown, Interval]:
    """The ranges of the user's variables. A missing end is taken from a row whose other terms have theirs."""
    intervals = {unknown: [unknown.low, unknown.high] for row in rows for unknown in row.unknowns}
    is_growing = True
    while is_growing:
        is_growing = False
        for row in rows:
            for sign, side in ((1, row.high + row.slack), (-1, row.low - row.slack)):
                # sign × the row is at most sign × side, so each term is at most that less the least of the others.
                terms = [(sign * factor, intervals[unknown]) for unknown, factor in row.unknowns.items()]
                least = [factor * interval[factor < 0] for factor, interval in terms]
                if math.isinf(side) or least.count(-math.inf) > 1:
                    continue
                known = (sign * factor * range_of(each)[sign * factor < 0] for each, factor in row.quantities.items())
                room = sign * side - sum(known) - sum(filter(math.isfinite, least))
                is_bounded = -math.inf not in least
                for (factor, interval), own in zip(terms, least, strict=True):
                    if math.isinf(interval[factor > 0]) and (is_bounded or math.isinf(own)):
                        most = room + (own if is_bounded else 0.0)
                        interval[factor > 0], is_growing = (most + MARGIN * (abs(room) + abs(most))) / factor, True
    return {unknown: (low, high) for unknown, (low, high) in intervals.items()}


def carry(rows: list[LinearRow], intervals: dict[Unknown, Interval], source: Frame | None, target: Relaxation) -> None:
    """Add the rows that `target` can express. `source` is the arc model that numbered their uses, if any did."""
    added = Constraints(target.model, "user_rows")
    # Branch and cut checks its bounds on finite ranges.
    intervals = {unknown: ends for unknown, ends in intervals.items() if np.isfinite(ends).all()}
    unknowns, choices = _add_unknowns(target, added, intervals)
    for row in rows:
        counterparts = [_counterpart(quantity, source, target) for quantity in row.quantities]
        if any(each is None for each in counterparts) or row.unknowns.keys() - intervals.keys():
            continue
        factors = [*row.quantities.values(), *row.unknowns.values()]
        terms = [*counterparts, *(unknowns[unknown] for unknown in row.unknowns)]
        size = max(map(abs, factors), default=0.0) or 1.0  # the search's tolerances are absolute
        body = sum(factor / size * term for factor, term in zip(factors, terms, strict=True))
        low, high = _widened(row, counterparts)
        if low > -math.inf:
            added.add(body >= low / size)
        if high < math.inf:
            added.add(body <= high / size)
    target.extend(choices)


def _add_unknowns(
    target: Relaxation, rows: Constraints, intervals: dict[Unknown, Interval]
) -> tuple[dict[Unknown, Any], list[Choice]]:
    """A search branches between binaries of which one is 1, so a whole number gets a binary for each of its values."""
    values = {
        unknown: range(math.ceil(low), math.floor(high) + 1)
        for unknown, (low, high) in intervals.items()
        if unknown.is_integer and high - low < _MOST_VALUES
    }
    reals = {unknown.number: interval for unknown, interval in intervals.items() if unknown not in values}
    real = add_variables(target.model, "user_real", reals)
    takes = add_binaries(target.model, "user_takes", [(each.number, at) for each in values for at in values[each]])
    terms, choices = {unknown: real[unknown.number] for unknown in intervals if unknown not in values}, []
    for unknown, possible in values.items():
        rows.add(sum(takes[unknown.number, value] for value in possible) == 1)
        terms[unknown] = sum(value * takes[unknown.number, value] for value in possible)
        choices.append([[takes[unknown.number, value]] for value in possible])
    return terms, list(choices)


def _counterpart(quantity: Quantity, source: Frame | None, target: Relaxation) -> Any:
    """The quantity in the target's variables, or None where it has no such thing."""
    name, at = quantity
    if name in SWITCHES:
        return target.closed(at) if name == "closed" else 1 - target.closed(at)
    if source is None or not isinstance(target, ArcModel) or (variables := target.model.find_component(name)) is None:
        return None
    if name.rpartition(".")[2] in _BY_USE:
        at = target.frame.use_index.get(source.uses[at].key, -1)
    # Under a ceiling the target may lack a use or an arc. No plan that matters has it, so its quantities are zero.
    return variables[at] if at in variables else 0.0  # noqa: SIM401


def _widened(row: LinearRow, counterparts: list[Any]) -> Interval:
    """Sides that hold at the exact AC solution of every plan whose swept solution the judge accepts."""
    slack, is_whole = row.slack, all(unknown.is_integer for unknown in row.unknowns)
    for (quantity, factor), variable in zip(row.quantities.items(), counterparts, strict=True):
        if quantity.name not in WHOLE:
            largest = (quantity.name not in _SIZES) * max(map(abs, getattr(variable, "bounds", (0.0,))))
            slack, is_whole = slack + MARGIN * abs(factor) * largest, False
    low, high = row.low - slack, row.high + slack
    if is_whole and all(factor.is_integer() for factor in (*row.quantities.values(), *row.unknowns.values())):
        return float(np.ceil(low)), float(np.floor(high))  # a sum of whole numbers is one
    return low, high
