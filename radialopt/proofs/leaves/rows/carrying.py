"""A user's linear rows, written anew in the variables of another relaxation.

Any of the rows may be left out, and a whole number may be taken for a real one: the bound is then weaker but valid,
since the judge has the last word on every plan.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pyomo.environ as pyo

from radialopt.models.arc.frame import Frame
from radialopt.models.arc.model import ArcModel
from radialopt.models.arc.terms import Curved, range_of
from radialopt.models.blocks import Constraints, add_binaries, add_variables
from radialopt.models.curves import OVER, SQUARE, UNDER, Pieces
from radialopt.models.linked import LinkedModel
from radialopt.models.ranges.basics import MARGIN, Interval
from radialopt.models.relaxation import Choice, Relaxation
from radialopt.models.terms import Stated
from radialopt.proofs.leaves.rows.constraints import SWITCHES, WHOLE, LinearRow, Quantity, Unknown
from radialopt.proofs.leaves.rows.objective import UserObjective

_SIZES = {"unit_p", "unit_q", "unit_p_behind", "unit_q_behind"}  # a plan gives these, so the sweep adds no error
_BY_USE = {"used", "p", "q", "current2", "sending2", "exposed", "unit_p_behind", "unit_q_behind", "bank_q_behind"}
_SWEPT = ("term_", "piece_")  # these stand for the sweep's own values
_SPECK = 1e-12  # of the greatest eigenvalue: the others are no more accurate
_MOST_VALUES = 64  # of a whole number that the search branches on


def unknown_ranges(rows: list[LinearRow], ends_of: Callable[[Quantity], Interval]) -> dict[Unknown, Interval]:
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
                known = (sign * factor * ends_of(each)[sign * factor < 0] for each, factor in row.quantities.items())
                room = sign * side - sum(known) - sum(filter(math.isfinite, least))
                is_bounded = -math.inf not in least
                for (factor, interval), own in zip(terms, least, strict=True):
                    if math.isinf(interval[factor > 0]) and (is_bounded or math.isinf(own)):
                        most = room + (own if is_bounded else 0.0)
                        interval[factor > 0], is_growing = (most + MARGIN * (abs(room) + abs(most))) / factor, True
    return {unknown: (low, high) for unknown, (low, high) in intervals.items()}


def carry(
    rows: list[LinearRow], intervals: dict[Unknown, Interval], source: Frame | None, target: Relaxation,
    objective: UserObjective | None = None,
) -> None:  # fmt: skip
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
    if objective:
        assert source and isinstance(target, ArcModel)
        own = sum(price * unknowns[unknown] for unknown, price in objective.linear.unknowns.items())
        least = objective.constant + own + _of_quantities(objective, source, target, added)
        target.model.objective.expr, target.model.objective.sense = least + target.model.never, pyo.minimize
    target.extend(choices)


def _of_quantities(objective: UserObjective, source: Frame, target: ArcModel, rows: Constraints) -> Any:
    """(A53) What they add to the objective at least. One that the target lacks may have any value in its range."""
    found = {each: _counterpart(each, source, target) for each in objective.quantities}
    lacking = [each for each, variable in found.items() if variable is None]
    ranges = {at: objective.range_of(each) for at, each in enumerate(lacking)}
    found |= dict(zip(lacking, add_variables(target.model, "user_quantity", ranges).values(), strict=True))
    error = {each: _error_of(each, variable) for each, variable in found.items()}
    least = sum(Stated(found[each], error[each]).least(factor) for each, factor in objective.linear.quantities.items())
    if not objective.square.any():
        return least
    weights, directions = np.linalg.eigh((objective.square + objective.square.T) / 2)
    sizes = np.array([max(map(abs, range_of(each))) for each in found.values()])
    errors, speck = np.array([range_of(each)[1] for each in error.values()]), _SPECK * np.abs(weights).max()
    for name, side, kept in (("convex", UNDER, weights > speck), ("concave", OVER, weights < -speck)):
        if kept.any():
            along = directions.T[kept]
            sums = [sum(a * x for a, x in zip(row, found.values(), strict=True) if a) for row in along.tolist()]
            low, high = np.array(list(map(range_of, sums))).T
            pieces = Pieces(SQUARE, low, high, np.abs(along) @ errors)
            arguments, heights = (
                list(
                    add_variables(
                        target.model, f"user_{name}_{part}", dict(enumerate(zip(*ends, strict=True)))
                    ).values()
                )
                for part, ends in (("at", (pieces.low, pieces.high)), ("square", (pieces.least, pieces.most)))
            )
            for argument, value in zip(arguments, sums, strict=True):
                rows.add(argument == value)
            target.terms.squares.append(Curved(pieces, arguments, heights, [side], float(np.abs(weights[kept]).max())))
            least += sum(weight * height for weight, height in zip(weights[kept].tolist(), heights, strict=True))
    return least - 2 * speck * float(sizes @ sizes)


def _error_of(quantity: Quantity, variable: Any) -> Any:
    """By how much the sweep's value may differ from the model's."""
    name, (low, high) = quantity.name.rpartition(".")[2], range_of(variable)
    if name in WHOLE or name in _SIZES or name.startswith(_SWEPT):
        return 0.0
    return MARGIN * (variable if getattr(variable, "lb", -1) >= 0 else max(-low, high))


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
    if isinstance(target, LinkedModel):  # built as the user's own was
        return target.model.find_component(name)[at]
    if name in SWITCHES:
        return target.closed(at) if name == "closed" else 1 - target.closed(at)
    if source is None or not isinstance(target, ArcModel):
        return None
    if name.startswith("term_"):
        return target.terms.variable(name.removeprefix("term_"))
    if (own := name.rpartition(".")[2]).startswith("piece_") or own == "stability_root":
        target.terms.state("inverse_stability" if own == "stability_root" else own.removeprefix("piece_"))
    if (variables := target.model.find_component(name)) is None:
        return None
    if own in _BY_USE:
        at = target.frame.use_index.get(source.uses[at].key, -1)
    # Under a ceiling the target may lack a use or an arc. No plan that matters has it, so its quantities are zero.
    return variables[at] if at in variables else 0.0  # noqa: SIM401


def _widened(row: LinearRow, counterparts: list[Any]) -> Interval:
    """Sides that hold at the exact AC solution of every plan whose swept solution the judge accepts."""
    slack, is_whole = row.slack, all(unknown.is_integer for unknown in row.unknowns)
    for (quantity, factor), variable in zip(row.quantities.items(), counterparts, strict=True):
        if quantity.name.rpartition(".")[2] not in WHOLE:
            largest = (quantity.name not in _SIZES) * max(map(abs, getattr(variable, "bounds", (0.0,))))
            slack, is_whole = slack + MARGIN * abs(factor) * largest, False
    low, high = row.low - slack, row.high + slack
    if is_whole and all(factor.is_integer() for factor in (*row.quantities.values(), *row.unknowns.values())):
        return float(np.ceil(low)), float(np.floor(high))  # a sum of whole numbers is one
    return low, high
