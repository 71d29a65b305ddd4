"""The terms of a goal in the arc model. Each adds its variables and rows when it is first asked for."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pyomo.core.expr.numvalue import as_numeric
from pyomo.repn import generate_standard_repn

from radialopt.cases.errors import InputError
from radialopt.models.arc.frame import Frame
from radialopt.models.arc.power_flow import BranchShunts, active_loss
from radialopt.models.arc.reliability import ReliabilityTerms
from radialopt.models.arc.unserved import add_unserved
from radialopt.models.blocks import Constraints, add_cap, add_variables
from radialopt.models.curves import INVERSE_SQUARE, OVER, TOP, UNDER, Pieces
from radialopt.models.ranges.basics import SWEEP_ERROR, Interval
from radialopt.models.ranges.terms import bus_pieces, term_range
from radialopt.models.ranges.whole import Ranges
from radialopt.models.terms import CURVES, GREATEST, ROUNDING, Stated, sides_of
from radialopt.validation.network import BRANCH_FLOW, Grid
from radialopt.validation.reliability import RELIABILITY_TERMS


@dataclass
class Curved:
    """Variables whose `heights` are those of a curve at their `arguments`. A search adds lines on the `sides`."""

    pieces: Pieces
    arguments: Sequence[Any]
    heights: Sequence[Any]
    sides: list[int]
    worth: float  # what a unit of each height adds to the objective; zero where it stands in a row
    is_greatest: bool = False  # whether there is one height, which is that of the highest piece


def unit_of(grid: Grid, name: str) -> float:
    """A usual size of a term. Its variable counts in these."""
    if name == "cost":
        return float(max(grid.loss_price, grid.option["capital"].max(), grid.option["exposure"].max())) or 1.0
    if name in ("loss", "reactive_loss", "bought"):
        return grid.base_kva * grid.hours
    return grid.base_kva if name in ("generation", "ens", "unserved") else 1.0


def pole_pays(ranges: Ranges) -> bool:
    """Whether the goal gains by an inverse stability index that the ranges leave without a greatest value."""
    return ranges.grid.goal.weights.get("inverse_stability", 0.0) < 0 and _range(ranges, "inverse_stability")[1] > TOP


def _range(ranges: Ranges, name: str) -> Interval:
    return term_range(name, ranges.givens, ranges.voltage2, ranges.current2, ranges.shunts.active)


def range_of(expression: Any) -> Interval:
    """Of a linear one."""
    terms = generate_standard_repn(as_numeric(expression), quadratic=False)
    ends = np.array([each.bounds for each in terms.linear_vars], float).reshape(-1, 2).T * terms.linear_coefs
    rounding = ROUNDING * (np.abs(ends).sum() + abs(terms.constant))
    return terms.constant + ends.min(axis=0).sum() - rounding, terms.constant + ends.max(axis=0).sum() + rounding


class Terms:
    """`whole` are the ranges of all periods, and `shunts` those of each level."""

    def __init__(
        self, frame: Frame, whole: Ranges, shunts: list[BranchShunts], capital: Any, losses: Any, exposed: Any
    ) -> None:
        self._frame, self._whole, self._grid, self._shunts = frame, whole, frame.grid, shunts
        self._reliability, self._capital, self._losses = ReliabilityTerms(frame), capital, losses
        self.interruption = exposed + self._reliability.cost
        self._stated = {name: Stated(each) for name, each in add_unserved(frame).items()} if frame.grid.shedding else {}
        self._curved: dict[str, list[Curved]] = {}
        self.squares: list[Curved] = []  # (A53) those of a user's objective

    @property
    def curved(self) -> list[Curved]:
        return [*(each for of_term in self._curved.values() for each in of_term), *self.squares]

    def add_goal(self) -> Any:
        """(A48) Add the caps. Returns what the terms add to the objective, less what the sweep may take off it."""
        goal = self._grid.goal
        if pole_pays(self._whole):
            raise InputError("no model can maximise inverse_stability where the limits let that index come near zero")
        if goal.caps:
            rows = Constraints(self._frame.model, "term_caps")
            for name, cap in goal.caps.items():
                add_cap(rows, self._term(name).least(1.0), cap, unit_of(self._grid, name))
        added = sum(self._term(name).least(weight) for name, weight in goal.weights.items())
        return added - goal.cost_weight * self._cost.error if goal.weights else 0.0

    def state(self, name: str) -> Stated:
        """For a user, who may put it in any row."""
        if self._grid.shedding and name in (*CURVES, *RELIABILITY_TERMS, "bought"):
            raise InputError(f"the model has no {name} where buses may go unserved")
        stated = self._term(name)
        for each in self._curved.get(name, ()):
            each.sides, each.worth = [UNDER] if each.is_greatest else [UNDER, OVER], 0.0
        return stated

    def variable(self, name: str) -> Any:
        """(A52) The swept value of a term, in its `unit_of`."""
        model, unit = self._frame.model, unit_of(self._grid, name)
        if model.component(f"term_{name}") is None:
            stated = self.state(name)
            low, high = ((stated.value + sign * stated.error) / unit for sign in (-1, 1))
            variable = add_variables(model, f"term_{name}", {0: (range_of(low)[0], range_of(high)[1])})[0]
            Constraints(model, f"term_{name}_rows").within(low, variable, high)
        return model.component(f"term_{name}")[0]

    def _term(self, name: str) -> Stated:
        if name not in self._stated:
            self._stated[name] = Stated(self._add_pieces(name)) if name in CURVES else self._linear(name)
        return self._stated[name]

    @cached_property
    def _cost(self) -> Stated:
        of_flows = self._losses + (self.interruption if self._grid.interrupted_power == BRANCH_FLOW else 0.0)
        return Stated(self._capital + self._losses + self.interruption, SWEEP_ERROR * of_flows)

    def _linear(self, name: str) -> Stated:
        """(A49)"""
        frame, grid = self._frame, self._grid
        if name == "cost":
            return self._cost
        if name in RELIABILITY_TERMS:
            return Stated(getattr(self._reliability, name))
        if name == "unserved":
            return Stated(0.0)
        if name == "generation":
            return Stated(grid.base_kva * sum(frame.sizes.active.values()))
        if name == "operations":
            today = enumerate(grid.branch["is_closed_today"].tolist())
            return Stated(sum((frame.model.open if is_closed else frame.model.closed)[at] for at, is_closed in today))
        value = error = 0.0
        for each, shunts in zip(frame.levels, self._shunts, strict=True):
            if energy := grid.base_kva * grid.hours * each.level.share:
                power = _power(name, each, shunts)
                value, error = value + energy * power.value, error + energy * power.error
        return Stated(value, error)

    def _add_pieces(self, name: str) -> Any:
        """(A50) A variable for each bus and level, or one for the greatest of all."""
        frame, goal, is_greatest = self._frame, self._grid.goal, name in GREATEST
        total, worth = 0.0, 0.0 if name in goal.caps else abs(goal.weights.get(name, 0.0))
        sides = [side for side in sides_of(goal, name) if side == UNDER or not is_greatest]
        if is_greatest:
            low, high = _range(self._whole, name)
            high = min(high, self._whole.budget.terms.get(name, (low, high))[1])
            high = min(high, TOP) if CURVES[name] is INVERSE_SQUARE else high
            total = add_variables(frame.model, f"piece_{name}", {0: (low, high)})[0]
        self._curved[name] = []
        for each in (each for each in frame.levels if is_greatest or each.level.share):
            ranges, share = each.in_each_period.ranges, each.level.share
            pieces, buses = bus_pieces(name, ranges.givens, ranges.voltage2, ranges.current2)
            arguments = [each.block.voltage2[bus] for bus in buses.tolist()]
            if is_greatest:
                pieces.keep_under(high)
                heights, share = [total] * len(buses), 1.0
            else:
                ends = dict(zip(buses.tolist(), zip(pieces.least, pieces.most, strict=True), strict=True))
                heights = list(add_variables(each.block, f"piece_{name}", ends).values())
                total += share * sum(heights)
            if CURVES[name] is INVERSE_SQUARE:
                arguments = _add_stability_roots(each, pieces)
            self._curved[name].append(Curved(pieces, arguments, heights, sides, worth * share, is_greatest))
        return total


def _power(name: str, frame: Frame, shunts: BranchShunts) -> Stated:
    """In one level, in pu."""
    block, grid = frame.block, frame.grid
    if name == "reactive_loss":
        parts = [(use.z.imag, block.current2[index]) for index, use in enumerate(frame.uses)]
        parts += [(-shunt.imag, voltage2) for at_bus in shunts for shunt, voltage2 in at_bus]
        return Stated(sum(x * each for x, each in parts), SWEEP_ERROR * sum(abs(x) * each for x, each in parts))
    drawn = active_loss(frame, shunts)
    if name == "loss":
        return Stated(drawn, SWEEP_ERROR * drawn)
    drawn += sum(g * block.voltage2[bus] for bus, g in enumerate(grid.bus["shunt"].real.tolist()) if g)
    load, generated = frame.level.load, sum(frame.at_sites.active.values())
    rounding = ROUNDING * (float(np.abs(load).sum()) + generated)
    return Stated(float(load.real.sum()) + drawn - generated, SWEEP_ERROR * drawn + rounding)


def _add_stability_roots(frame: Frame, pieces: Pieces) -> list[Any]:
    """(A51) For each bus that is fed, v − |z|² l. The stability index of its feed is the square of that."""
    block, ends = frame.block, zip(pieces.low - pieces.error, pieces.high + pieces.error, strict=True)
    roots = add_variables(block, "stability_root", dict(zip(frame.fed_buses, ends, strict=True)))
    rows = Constraints(block, "stability_roots")
    for bus, root in roots.items():
        across2 = sum(abs(frame.uses[index].z) ** 2 * block.current2[index] for index in frame.uses_into(bus))
        rows.add(root == block.voltage2[bus] - across2)
    return list(roots.values())


def piece_values(voltage2: NDArray, across2: NDArray) -> dict[str, NDArray]:
    """The values of a level's variables here, in one period."""
    sums = {f"piece_{name}": curve.value(voltage2) for name, curve in CURVES.items() if name not in GREATEST}
    return sums | {"stability_root": voltage2 - across2}
