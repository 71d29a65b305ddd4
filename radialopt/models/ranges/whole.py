"""All the ranges of a case, each derived from the ones before it."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from radialopt.models.arcs import Arcs
from radialopt.models.ranges.basics import Givens, Range, at_sources, givens_of
from radialopt.models.ranges.flows import (
    Budget,
    Powers,
    Shunts,
    affordable_currents2,
    delivered_powers,
    loss_budget,
    most_currents2,
    shunt_draws,
)
from radialopt.models.ranges.terms import allowed_voltages2
from radialopt.models.ranges.voltages import narrowed_voltages2
from radialopt.validation.levels import Level
from radialopt.validation.network import Grid

_MOST_ROUNDS = 50


class Ranges(NamedTuple):
    """The first nine fields are the `Givens`."""

    grid: Grid
    arcs: Arcs
    limits2: Range
    is_site: NDArray
    units: Range
    banks: Range
    resistance: Range
    reactance: Range
    level: Level
    ceiling: float
    shunts: Shunts
    budget: Budget
    current2: NDArray  # of each arc, at most
    powers: Powers
    voltage2: Range  # of each bus
    arriving2: Range  # the voltage of each arc's head, while the arc feeds it

    @property
    def givens(self) -> Givens:
        return Givens(*self[: len(Givens._fields)])  # type: ignore[arg-type]

    @property
    def flows_one_way(self) -> bool:
        """Whether power can only run away from the sources, to fixed loads. Then no loss or voltage drop can pay."""
        powers, has_admittances = self.powers, self.grid.banks > 0 and self.grid.banks_are_admittances
        lowest = np.minimum(powers.active.low - powers.supply.active.high, powers.net_reactive.low)
        return bool((lowest[self.arcs.possible] >= 0).all() and not (self.shunts.apparent.any() or has_admittances))


def ranges_of(grid: Grid, ceiling: float = math.inf, check_time: Callable[[], None] = lambda: None) -> Ranges:
    """Those that hold in every period."""
    givens = givens_of(grid)
    return _narrowed(givens, ceiling, givens.limits2, check_time)


def ranges_during(whole: Ranges, level: Level, check_time: Callable[[], None] = lambda: None) -> Ranges:
    """(R16) From the ranges of all periods, those that hold in each period of one level."""
    period = whole.grid.periods.period[level.periods]
    if len(period) == len(whole.level.periods):
        return whole
    # A watched period adds nothing to a model's objective, but its loss does count towards the ceiling.
    level = level._replace(share=float(period["share"].sum()), least_loss_price=float(period["loss_price"].min()))
    return _narrowed(whole.givens._replace(level=level), whole.ceiling, whole.voltage2, check_time, whole.budget)


def ranges_of_mean(each: Ranges, check_time: Callable[[], None] = lambda: None) -> Ranges:
    """(R18) From the ranges of a level's periods, the narrower ones of its mean point."""
    level = each.level
    if len(level.periods) == 1:
        return each
    mean = level._replace(least_load=level.load, most_load=level.load, least_loss_price=level.loss_price)
    mean = mean._replace(least_generation=level.generation, most_generation=level.generation)
    mean = mean._replace(least_source2=level.source2, most_source2=level.source2)
    givens = each.givens._replace(level=mean)
    return _narrowed(givens, each.ceiling, each.voltage2, check_time, each.budget, each.current2)


def _narrowed(
    givens: Givens, ceiling: float, voltage2: Range, check_time: Callable[[], None], whole: Budget | None = None,
    known_current2: NDArray | None = None,
) -> Ranges:  # fmt: skip
    voltage2 = at_sources(voltage2, givens.grid, givens.level)
    for done in range(1, _MOST_ROUNDS + 1):  # voltages narrow currents, which narrow voltages
        check_time()
        highest2 = voltage2.high.max()
        shunts = shunt_draws(givens, voltage2)
        current2 = most_currents2(givens, voltage2, shunts) if known_current2 is None else known_current2
        budget = loss_budget(givens, ceiling, voltage2, current2, shunts, whole)
        current2 = affordable_currents2(givens, current2, budget.total_loss)
        voltage2 = allowed_voltages2(givens, voltage2, current2, budget.terms)
        powers = delivered_powers(givens, voltage2, shunts, current2, budget.total_loss)
        voltage2, arriving2 = narrowed_voltages2(givens, voltage2, current2, powers)
        # Two rounds are enough, unless a lifted upper limit is still coming down: what shunts draw grows with it.
        if done >= 2 and voltage2.high.max() > 0.8 * highest2:
            break
    return Ranges(*givens, ceiling, shunts, budget, current2, powers, voltage2, arriving2)
