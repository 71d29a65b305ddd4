"""An objective as weights and caps on terms, and the grid whose prices are that objective."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from radialopt.cases.case import Case
from radialopt.cases.errors import InputError
from radialopt.validation.grid import LIMIT_TOLERANCE, Goal, Grid
from radialopt.validation.terms import stated_weights


class Aim(NamedTuple):
    """What is minimised, with each term in its own unit. A maximum is the least of the negative."""

    weights: Mapping[str, float]
    caps: Mapping[str, float] = {}
    sign: float = 1.0  # users see this times what is minimised
    function: Callable[[Any], float] | None = None  # a user's, of a plan's `Figures`
    relative_to: Mapping[str, float] = {}  # what the weights were divided by

    def capping(self, term: str, cap: float) -> "Aim":
        """Its own cap on that term stays, where that is the lower."""
        return self._replace(caps={**self.caps, term: min(cap, self.caps.get(term, math.inf))})


def stated_aim(case: Case, present: Mapping[str, float] | None) -> Aim:
    """`present` has the terms of the present state, for an objective that is relative to it."""
    objective, sign = case.objective, 1.0 if case.objective.maximize is None else -1.0
    weights = {name: sign * weight for name, weight in stated_weights(case).items() if weight}
    references = {name: present[name] for name in weights} if present else {}
    for name, value in references.items():
        if not value > 0:
            cause = f"--relative divides each term by its value in the present state, but {name} is {value:zg} there"
            raise InputError(f"{cause}; leave out --relative, and divide the other terms yourself, as in loss/200")
        weights[name] /= value
    caps = {name: cap for name, cap in objective.caps.items() if cap < math.inf}
    return Aim(weights, caps, sign, objective.function, references)


def aimed_grid(grid: Grid, aim: Aim, has_costs: bool, keeps_prices: bool = False) -> Grid:
    """All that the goal's four fields and the grid's own prices and limits can say exactly is said by those.

    The quickest bounds read only them. Unless it `keeps_prices`, the grid may thus no longer tell a plan's true costs.
    """
    weights, caps = dict(aim.weights), {name: cap for name, cap in aim.caps.items() if cap < math.inf}
    if caps.get("operations", -1) >= 0:
        most = math.floor(caps.pop("operations") * (1 + LIMIT_TOLERANCE))
        grid = grid._replace(max_switching=min(grid.max_switching, most))
    money = "cost" if has_costs else "loss"  # without [cost], the grid prices each kW or kWh lost at 1
    weight = weights.pop(money) if weights.get(money, 0) > 0 else 0.0
    needs_true_costs = keeps_prices or "cost" in weights or "cost" in caps or grid.failures.is_priced
    if weights.get("loss", 0) > 0 and not needs_true_costs:
        grid, weight = _repriced(grid, weight, weights.pop("loss")), 1.0
    max_cost = math.inf if grid.failures.cost_money else caps.pop(money, math.inf)
    goal = Goal(float(weight), float(weight), float(max_cost))
    return grid._replace(goal=goal._replace(weights=weights, caps=caps, sign=aim.sign))


def _repriced(grid: Grid, of_money: float, of_loss: float) -> Grid:
    """With every price multiplied, and one more for each kW or kWh lost."""
    option, size, bank, period = (each.copy() for each in (grid.option, grid.size, grid.bank, grid.periods.period))
    for prices in (option["capital"], option["maintenance"], option["exposure"], size["capital"], bank["capital"]):
        prices *= of_money
    period["loss_price"] = of_money * period["loss_price"] + of_loss * grid.base_kva * grid.hours * period["share"]
    return grid._replace(
        option=option,
        size=size,
        bank=bank,
        unit=grid.unit._replace(price=of_money * grid.unit.price),
        periods=grid.periods._replace(period=period),
        loss_price=float(period["loss_price"].sum()),
    )
