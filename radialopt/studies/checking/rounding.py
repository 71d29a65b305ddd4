"""What the rounding of a plan's printed sizes can hide: a little of its cost, and whether it keeps a limit."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from radialopt.cases.plan import Plan
from radialopt.formats.printed_sizes import Size
from radialopt.validation.network import Candidate
from radialopt.validation.pricing import price_one
from radialopt.validation.request import Request


class Leeway(NamedTuple):
    candidate: Candidate  # as printed, unless only other sizes that round to those keep the limits
    slack: float = 0.0  # how far from its objective that of the unrounded plan can be
    is_moved: bool = False


def leeway_of(asked: Request) -> Leeway:
    """For a radial plan."""
    sizes = [size for size in asked.sizes if size.value]  # a printed zero is no unit, or unity power factor
    if not sizes:
        return Leeway(asked.candidate)
    printed = _price(asked, asked.plan)
    if not math.isfinite(cost := float(printed["objective"])):
        return Leeway(asked.candidate)
    slack = float(_slack(asked, sizes, lambda plan: _price(asked, plan)["objective"]))
    if printed["violation"] and (kept := _keeping_limits(asked, sizes)):
        return Leeway(asked.resized(kept), slack + abs(float(_price(asked, kept)["objective"]) - cost), True)
    return Leeway(asked.candidate, slack)


def term_slacks(asked: Request, leeway: Leeway) -> dict[str, float]:
    """The same for each term, of a plan that has a load flow solution."""
    network, sizes = asked.network, [size for size in asked.sizes if size.value]

    def terms(plan: Plan | Candidate) -> NDArray:
        choice, devices = asked.resized(plan) if isinstance(plan, Plan) else plan
        return np.hstack(list(network.term_values(choice[None], devices[None]).values()))

    if not sizes:
        return {}
    slacks = _slack(asked, sizes, terms) + np.abs(terms(leeway.candidate) - terms(asked.plan))
    return dict(zip(network.terms, slacks.tolist(), strict=True))


def _slack(asked: Request, sizes: list[Size], value: Callable[[Plan], Any]) -> Any:
    """How far a value, or each of an array, can move within the rounding of the sizes."""
    printed, linear, curved = value(asked.plan), 0.0, 0.0
    for size in (size for size in sizes if _is_free(asked, size)):
        low, high = map(value, _ends(asked.plan, size))
        if np.isfinite(low + high).all():
            linear += abs(high - low) / 2
            curved += np.sqrt(abs(high + low - 2 * printed) / 2)  # summed as roots, this covers the cross terms too
    return linear + curved**2


def _price(asked: Request, plan: Plan) -> np.void:
    return price_one(asked.network.grid, asked.resized(plan))


def _is_free(asked: Request, size: Size) -> bool:
    """A size that the user has fixed or listed is not rounded."""
    if size.field == "capacitors":
        return not (asked.stated._added.own.capacitors or "bank_kvar" in asked.stated._added.settings)
    units = asked.network.case.generators
    return size.field == "generator_kvar" or not (units and units.range_kw == (size.value, size.value))


def _resized(plan: Plan, size: Size, value: float) -> Plan:
    return plan.replace(**{size.field: {**getattr(plan, size.field), size.bus: float(f"{value:.14g}")}})


def _ends(plan: Plan, size: Size) -> list[Plan]:
    return [_resized(plan, size, size.value + sign * size.rounding) for sign in (-1, 1)]


def _keeping_limits(asked: Request, sizes: list[Size]) -> Plan | None:
    """Moves one size at a time to wherever within its rounding the limits are broken least."""
    plan, effect = asked.plan, 0.0
    kvar = {size.bus: size for size in sizes if size.field == "generator_kvar"}
    for size in sizes * 2:
        trials = [plan, *_moves(asked, plan, size, kvar.get(size.bus) if size.field == "generator_kw" else None)]
        violations = [_price(asked, trial)["violation"] for trial in trials]
        plan = trials[int(np.argmin(violations))]
        if not min(violations):
            return plan
        effect += max(violations) - min(violations)
    return _moving_together(asked, sizes, kvar) if min(violations) <= effect else None


def _moving_together(asked: Request, sizes: list[Size], kvar: dict[str, Size]) -> Plan | None:
    """Where a plan presses on two limits, a move of one unit that eases the first breaks the second."""
    from scipy.optimize import differential_evolution

    free = [size for size in sizes if size.field != "capacitors" and _is_free(asked, size)]

    def plan_at(shifts: NDArray) -> Plan:
        plan = asked.plan
        for size, shift in zip(free, shifts, strict=True):
            plan = _resized(plan, size, size.value + shift * size.rounding)
        for size in kvar.values():  # as near to the allowed power factors as its rounding lets it be
            least, most = _marks(asked, plan, size)
            allowed = min(max(plan.generator_kvar[size.bus], least), most)
            plan = _resized(plan, size, np.clip(allowed, size.value - size.rounding, size.value + size.rounding))
        return plan

    def violation(shifts: NDArray) -> float:
        return float(_price(asked, plan_at(shifts))["violation"])

    if len(free) < 2:
        return None
    found = differential_evolution(
        violation, [(-1, 1)] * len(free), maxiter=60, popsize=6, seed=0, polish=False, callback=_is_kept
    )
    return None if found.fun else plan_at(found.x)


def _is_kept(intermediate_result: Any) -> bool:
    return not intermediate_result.fun


def _moves(asked: Request, plan: Plan, size: Size, kvar: Size | None = None) -> Iterator[Plan]:
    """A unit's `kvar` follow its kW, since at a bound on the power factor neither can move alone."""
    values = list(_marks(asked, plan, size))
    if kvar:
        values += [(kvar.value + sign * kvar.rounding) / slope for sign in (-1, 1) for slope in _slopes(asked) if slope]
    moved = [_resized(plan, size, value) for value in values if abs(value - size.value) <= size.rounding]
    for each in moved + (_ends(plan, size) if size.field != "capacitors" else []):
        yield each
        yield from _moves(asked, each, kvar) if kvar else ()


def _marks(asked: Request, plan: Plan, size: Size) -> tuple[float, ...]:
    """The values at which the case's rules on a size change."""
    units, banks = asked.network.case.generators, asked.network.case.capacitors
    if size.field == "capacitors":
        return banks.sizes_kvar if banks else ()
    assert units is not None
    if size.field == "generator_kw":
        others = sum(kw for bus, kw in plan.generator_kw.items() if bus != size.bus)
        return units.range_kw if units.total_p_kw is None else (*units.range_kw, max(units.total_p_kw - others, 0.0))
    return tuple(plan.generator_kw.get(size.bus, units.range_kw[0]) * slope for slope in _slopes(asked))


def _slopes(asked: Request) -> tuple[float, float]:
    unit = asked.network.grid.unit
    return unit.least_slope, unit.most_slope
