"""Ranges of what shunts draw, and of the currents, losses and powers of the arcs, given ranges of the voltages."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from radialopt.models.ranges.basics import MARGIN, Givens, Interval, Range, over_options
from radialopt.models.ranges.supply import Supply, most_supplied_current, supply_of
from radialopt.models.ranges.terms import least_of, least_share, may_earn, term_range, within_goal
from radialopt.validation.network import ACTIVE_CURRENT

_ROUNDING = 2e-14  # for each bus, as a share of the sum over all of them


class Shunts(NamedTuple):
    """What all the shunts at each bus draw together."""

    active: Range
    reactive: Range
    apparent: NDArray  # at most


class Budget(NamedTuple):
    """What the ceiling leaves room for."""

    floor: float  # no plan under the ceiling costs less
    total_loss: float  # nor loses more
    earned: float  # nor earns more from reverse currents, in all periods together
    terms: Mapping[str, Interval]  # those that the goal names


class Powers(NamedTuple):
    """What each arc delivers, what the devices behind it supply, and the series losses there, its own included."""

    active: Range
    net_active: Range
    reactive: Range
    net_reactive: Range
    supply: Supply
    active_loss: NDArray  # at most
    reactive_loss: Range
    total_reactive_loss: float  # at most


def shunt_draws(givens: Givens, voltage2: Range) -> Shunts:
    """(R4) A bus's own shunt always draws. A branch's draws as closed, as open, or not at all."""
    grid, arcs = givens.grid, givens.arcs
    is_live = np.repeat(grid.branch["live_bus"], 2) == arcs.tail
    by_state = np.array([arcs.tail_shunt, np.repeat(grid.branch["open_shunt"], 2) * is_live])

    def draw(own: NDArray, of_branches: NDArray) -> Range:
        low, high = own.copy(), own.copy()
        np.add.at(low, arcs.tail, of_branches.min(axis=0, initial=0.0))
        np.add.at(high, arcs.tail, of_branches.max(axis=0, initial=0.0))
        return Range(
            np.minimum(low * voltage2.low, low * voltage2.high), np.maximum(high * voltage2.low, high * voltage2.high)
        )

    own = grid.bus["shunt"]
    draws = draw(own.real, by_state.real), draw(-own.imag, -by_state.imag)
    return Shunts(*draws, np.hypot(*(np.maximum(-each.low, each.high) for each in draws)))


def most_currents2(givens: Givens, voltage2: Range, shunts: Shunts) -> NDArray:
    """(R5) The least of three caps on each arc's current, referred to its head."""
    grid, arcs, lowest = givens.grid, givens.arcs, np.sqrt(voltage2.low)
    # An arc carries the sum of the currents drawn behind it, each largest at its lowest voltage, and each stepped up
    # by no more than all the ratios there.
    level = givens.level
    farthest = np.maximum(np.abs(level.least_load.view(float)), np.abs(level.most_load.view(float))).view(complex)
    drawn = (np.abs(farthest) + shunts.apparent) / lowest  # (R16)
    supplied = most_supplied_current(grid, givens.units.high, givens.banks.high, voltage2, level.most_generation)
    log_ratio = np.abs(np.log(grid.branch["ratio"]))
    stepped_up = np.exp(np.minimum(arcs.most_behind(arcs.highest_into(np.repeat(log_ratio, 2))), 50.0))
    # A sum behind an arc is rounded on the scale of the whole network, in which a tiny load can be lost.
    rounding = _ROUNDING * len(drawn) * drawn.sum()
    by_kirchhoff = (arcs.most_behind(drawn) + rounding + supplied) * stepped_up * (1 + MARGIN)
    by_rating = over_options(grid, np.maximum, grid.option["rating"]) / arcs.scale * (1 + MARGIN)
    # No more than the sum of its ends' voltages can lie across an impedance.
    across = arcs.gain * np.sqrt(voltage2.high[arcs.tail]) + np.sqrt(voltage2.high[arcs.head])
    with np.errstate(divide="ignore", invalid="ignore"):
        by_ohm = across / (over_options(grid, np.minimum, np.abs(grid.option["z"])) * arcs.scale**2)
    return np.minimum.reduce([by_kirchhoff, by_rating, by_ohm]) ** 2


def loss_budget(
    givens: Givens, ceiling: float, voltage2: Range, current2: NDArray, shunts: Shunts, whole: Budget | None
) -> Budget:
    """`whole` is that of all periods, where the level has only some."""
    grid, arcs, goal = givens.grid, givens.arcs, givens.grid.goal
    # (R6) Each bus is fed by one arc, and so costs at least the capital of the cheapest. No generator is
    # smaller than the least size.
    least_capital = np.full(len(grid.bus), np.inf)
    capital = over_options(grid, np.minimum, grid.option["capital"])
    np.minimum.at(least_capital, arcs.head[arcs.possible], capital[arcs.possible])
    of_units = grid.units * grid.unit.least * grid.unit.price
    invested = float(least_capital[~arcs.is_source & ~arcs.may_die].sum() + of_units)
    names = () if whole else (*goal.weights, *goal.caps)
    terms = (
        whole.terms if whole else {name: term_range(name, givens, voltage2, current2, shunts.active) for name in names}
    )
    floor = goal.cost_weight * invested + least_of(goal, terms)
    money = max(ceiling + MARGIN * (abs(ceiling) + abs(floor) * (not goal.is_plain)) - floor, 0.0)
    # Signed currents can earn money: at most `earned`, and by Cauchy-Schwarz at most √(`reach` × the loss).
    earned = reach = 0.0
    if grid.interrupted_power == ACTIVE_CURRENT:
        exposure = over_options(grid, np.maximum, grid.option["exposure"]) * goal.interruption_weight * arcs.scale
        earned = whole.earned if whole else arcs.highest_into(exposure * np.sqrt(current2)).sum()
        with np.errstate(divide="ignore", invalid="ignore"):
            reach = arcs.highest_into(np.where(exposure > 0, exposure**2 / givens.resistance.low, 0.0)).sum()

    # (R7) The loss is at most that of every feed at its greatest current, and at most what the ceiling pays for.
    caps = [arcs.highest_into(givens.resistance.high * current2).sum() + shunts.active.high.sum()]
    caps += _capped_losses(givens, invested)
    terms = terms if whole else within_goal(goal, terms, money + float(earned))
    per_kw = sum(max(goal.weights.get(name, 0.0), 0.0) for name in ("loss", "bought")) * (1 - MARGIN)
    price = givens.level.least_loss_price * goal.cost_weight + per_kw * grid.base_kva * grid.hours * least_share(givens)
    if price > 0:
        caps.append((money + earned) / price)
        if reach:
            reach, money = reach * givens.level.share**2, money + _gained_in_other_periods(givens, reach)
        if math.isfinite(reach):  # the root of price × loss − √(reach × loss) = money
            caps.append(((reach**0.5 + (reach + 4 * price * money) ** 0.5) / (2 * price)) ** 2)
    return Budget(floor - earned, max(min(caps), 0.0), earned, terms)


def _capped_losses(givens: Givens, invested: float) -> list[float]:
    """(R20) The most that a period can lose under a cap on the loss, or on a cost."""
    grid, goal = givens.grid, givens.grid.goal
    most_cost = min(goal.max_cost, math.inf if may_earn(givens) else goal.caps.get("cost", math.inf))
    capped = (
        (most_cost, invested, givens.level.least_loss_price),
        (goal.caps.get("loss", math.inf), 0.0, grid.base_kva * grid.hours * least_share(givens)),
    )
    return [(cap + MARGIN * abs(cap) - fixed) / price for cap, fixed, price in capped if cap < math.inf and price > 0]


def _gained_in_other_periods(givens: Givens, reach: float) -> float:
    """(R17) In a period, share × √(reach × loss) − price × loss is at most reach × share² / (4 price)."""
    period, own = givens.grid.periods.period, givens.level.periods
    others = np.delete(period, own) if len(own) == 1 else period
    others = others[others["share"] > 0]
    with np.errstate(divide="ignore"):
        return float((reach * others["share"] ** 2 / (4 * others["loss_price"] * givens.grid.goal.cost_weight)).sum())


def affordable_currents2(givens: Givens, current2: NDArray, total_loss: float) -> NDArray:
    """(R8) No branch loses more than the whole network."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.fmin(current2, total_loss / givens.resistance.low)


def delivered_powers(givens: Givens, voltage2: Range, shunts: Shunts, current2: NDArray, total_loss: float) -> Powers:
    grid, arcs, units = givens.grid, givens.arcs, givens.units
    least, most, z = givens.level.least_load, givens.level.most_load, grid.option["z"]
    # (R9) Each bus behind an arc has one feed, which loses at most its impedance times its greatest current. Reactive
    # losses are also at most the steepest |x| / r times the active ones.
    with np.errstate(divide="ignore", invalid="ignore"):
        steepest = np.nan_to_num(np.abs(z.imag) / z.real, nan=0.0, posinf=np.inf).max(initial=0.0)
    reactive_cap = steepest * total_loss if steepest < np.inf else np.inf

    def lost(impedance: NDArray, cap: float) -> NDArray:
        return np.minimum(arcs.most_behind(arcs.highest_into(impedance * current2)), cap)

    active_loss = lost(givens.resistance.high, total_loss)
    reactive_loss = Range(-lost(-givens.reactance.low, reactive_cap), lost(givens.reactance.high, reactive_cap))

    # (R10) An arc delivers the loads, shunts and losses behind it, and no more than its current can carry.
    apparent = np.sqrt(current2 * voltage2.high[arcs.head])
    active = Range(
        arcs.least_behind(least.real + shunts.active.low),
        arcs.most_behind(most.real + shunts.active.high) + active_loss,
    )
    supply = supply_of(grid, units, givens.banks, voltage2).during(givens.level)
    least_vars, most_vars = supply.reactive
    reactive = Range(
        np.maximum(arcs.least_behind(least.imag + shunts.reactive.low) + reactive_loss.low, least_vars - apparent),
        np.minimum(arcs.most_behind(most.imag + shunts.reactive.high) + reactive_loss.high, most_vars + apparent),
    )
    # (R11) The devices take off what they supply, and generators of one size at most a unit at every site there. The
    # top of a range of sizes can be so large that the loads would be lost in that sum's rounding.
    least_net = active.low - supply.active.high
    if grid.units and grid.unit.least == grid.unit.most:
        drawn = least.real + shunts.active.low - givens.is_site * grid.unit.most * givens.level.most_generation
        least_net = np.maximum(least_net, arcs.least_behind(drawn))
    net = Range(np.maximum(least_net, -apparent), np.minimum(active.high - supply.active.low, apparent))
    net_reactive = Range(
        np.maximum(reactive.low - most_vars, -apparent), np.minimum(reactive.high - least_vars, apparent)
    )
    return Powers(active, net, reactive, net_reactive, supply, active_loss, reactive_loss, reactive_cap)
