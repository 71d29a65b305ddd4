"""Pyomo blocks that the formulations share."""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from radialopt.models.ranges.basics import MARGIN
from radialopt.validation.network import Goal, Grid
from radialopt.validation.switching import most_closings

Served = Callable[[int], Any]  # 1 where a bus has a supply


def _always(_: int) -> int:
    return 1


class Feed(NamedTuple):
    """One way to feed `head` from `tail`; `used` is 1 when the plan does so."""

    tail: int
    head: int
    used: Any


def new_model(name: str, check_time: Callable[[], None]) -> pyo.ConcreteModel:
    """Every block calls `check_time` as it grows, so that building a large model keeps a time limit."""
    model = pyo.ConcreteModel(name=name)
    model.check_time = check_time
    model.never = pyo.Var(bounds=(0, 0))  # lets a constraint that cannot hold be written down
    return model


class Constraints:
    """A named list of constraints on a model from `new_model`, or on a block of it.

    One without variables is checked instead of added.
    """

    def __init__(self, model: pyo.ConcreteModel, name: str) -> None:
        self._model, self._check_time = model.model(), model.model().check_time
        self._list = pyo.ConstraintList()
        model.add_component(name, self._list)

    def add(self, relation: Any) -> None:
        self._check_time()
        if hasattr(relation, "is_expression_type"):
            self._list.add(relation)
        elif not relation:
            self._list.add(self._model.never >= 1)

    def within(self, low: Any, value: Any, high: Any) -> None:
        self.add(value >= low)
        self.add(value <= high)


def add_variables(
    model: pyo.ConcreteModel, name: str, bounds: Mapping[Any, tuple[float, float]], domain: Any = pyo.Reals
) -> pyo.Var:
    """Indexed variables with the given ranges. An empty range becomes a point: other rows then rule its use out."""
    model.model().check_time()
    ranges = {key: (float(low), float(max(low, high))) for key, (low, high) in bounds.items()}
    variables = pyo.Var(list(ranges), within=domain, bounds=ranges)
    model.add_component(name, variables)
    return variables


def add_binaries(model: pyo.ConcreteModel, name: str, keys: Iterable[Hashable]) -> pyo.Var:
    return add_variables(model, name, dict.fromkeys(keys, (0, 1)), pyo.Binary)


def or_zero(low: float, high: float) -> tuple[float, float]:
    """The whole range of a variable that is within a range while in use, and else zero."""
    return min(low, 0.0), max(high, 0.0)


def add_parents(
    model: pyo.ConcreteModel, feeds: Mapping[int, Feed], buses: Collection[int], served: Served = _always
) -> None:
    """Each of `buses` is fed in exactly one way, if it is served."""
    into = defaultdict(list)
    for feed in feeds.values():
        into[feed.head].append(feed.used)
    rows = Constraints(model, "one_parent")
    for bus in buses:
        rows.add(sum(into[bus]) == served(bus))


def add_commodity(
    model: pyo.ConcreteModel, name: str, feeds: Mapping[int, Feed], demand: Mapping[int, Any],
    carried: Callable[[int], tuple[float, float]],
) -> pyo.Var:  # fmt: skip
    """A flow from the sources that meets `demand` at every other bus, within `carried` on the feeds in use."""
    flow = add_variables(model, name, {key: or_zero(*carried(key)) for key in feeds})
    rows = Constraints(model, f"{name}_rows")
    kept = defaultdict(list)
    for key, feed in feeds.items():
        low, high = carried(key)
        rows.add(flow[key] <= high * feed.used)
        if low:
            rows.add(flow[key] >= low * feed.used)
        kept[feed.head].append(flow[key])
        kept[feed.tail].append(-flow[key])
    for bus, amount in demand.items():
        rows.add(sum(kept[bus]) == amount)
    return flow


def add_radiality(
    model: pyo.ConcreteModel, feeds: Mapping[int, Feed], buses: Collection[int], served: Served = _always
) -> None:
    """One parent for each bus, and a fictitious unit from the sources to each, which no island could get."""
    add_parents(model, feeds, buses, served)
    share = 1 / max(1, len(buses))
    add_commodity(model, "fictitious", feeds, {bus: share * served(bus) for bus in buses}, lambda _: (0.0, 1.0))


def add_switching_cap(model: pyo.ConcreteModel, grid: Grid, closed: Callable[[int], Any]) -> None:
    """(A38) As a cap on the closings, which is rounded down and so the stronger."""
    if grid.caps_switching and not grid.shedding:
        closings = sum(closed(branch) for branch in np.flatnonzero(~grid.branch["is_closed_today"]).tolist())
        Constraints(model, "switching_cap").add(closings <= most_closings(grid))


def add_cap(rows: Constraints, value: Any, cap: float, usual: float = 1.0) -> None:
    """`usual` scales the row of a cap that is near zero."""
    size = max(abs(cap), 1e-4 * usual) if cap else usual
    rows.add(value / size <= cap / size + MARGIN)


def add_objective(
    model: pyo.ConcreteModel, goal: Goal, capital: Any, losses: Any, interruption: Any, terms: Any = 0.0
) -> None:
    """It has the sign and the sense that users see."""
    model.capital = pyo.Expression(expr=capital)
    model.losses = pyo.Expression(expr=losses)
    model.interruption = pyo.Expression(expr=interruption)
    least = goal.cost_weight * (model.capital + model.losses) + goal.interruption_weight * model.interruption + terms
    model.objective = pyo.Objective(expr=goal.sign * least, sense=pyo.minimize if goal.sign > 0 else pyo.maximize)
    for name, value, cap in (
        ("interruption_cap", interruption, goal.max_interruption),
        ("cost_cap", capital + losses, goal.max_cost),
    ):
        if cap < math.inf:
            add_cap(Constraints(model, name), value, cap, abs(cap) or 1.0)
