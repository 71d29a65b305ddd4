"""Locally best sizes for the generators of one plan, found on the sweep by sequential quadratic programming."""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from radialopt.validation.devices import Devices
from radialopt.validation.jit import Floats, lean_kernel
from radialopt.validation.levels import extreme_periods, improved_on_levels
from radialopt.validation.network import OPEN, Candidate, Grid, PlanChoice
from radialopt.validation.pricing import (
    DIVERGED,
    LIMIT_TOLERANCE,
    PRICE,
    SOLVED,
    Prices,
    add_period,
    finish_price,
    price_batch,
    price_unsolved,
    substation_size,
)
from radialopt.validation.stopping import stoppably
from radialopt.validation.sweep import GAVE_UP, Tree, end_currents2, grow_tree, load_period, new_tree, sweep
from radialopt.validation.tally import (
    GENERATION,
    GREATEST_DEVIATION,
    INVERSE_STABILITY,
    Tally,
    new_tally,
    tally_period,
    tally_plan,
)

_STEP = 1e-4  # of a difference quotient, as a share of a usual size
_INSIDE = 5e-9  # how far within each limit the sizes aim
_LIMITS_AT_A_TIME = 24
_MOST_DECIMALS = 12
_GROUPS, _POINTS = 4, 16  # on which the sizes for many more periods are found; the cost is flat near the best ones

# How far a plan is within each of some further limits.
Margins = Callable[[Candidate], NDArray]


def tuned(
    grid: Grid, candidate: Candidate, tolerance: float = 1e-6, margins: Margins | None = None
) -> tuple[Candidate, int]:
    """The plan with better sizes, within the limits if it can be, and the load flows that this took.

    The sizes have as few decimals as add at most the share `tolerance` to the objective. Substations keep their size.
    """
    if not grid.unit.is_sized:
        return candidate, 0
    periods, load_flows = len(grid.periods.period), 0
    if periods > 2 * _GROUPS * _POINTS and not grid.goal.own:

        def improve(coarse: Grid, plan: Candidate) -> Candidate:
            nonlocal load_flows
            plan, used = tuned(coarse, plan, tolerance, margins)
            load_flows += 1 + used * len(coarse.periods.period) // periods
            return plan

        return improved_on_levels(grid, _GROUPS, _POINTS, extreme_periods(grid), candidate, improve), load_flows
    sizing = _Sizing(grid, candidate, margins)
    for start in (sizing.variables(candidate.devices), sizing.even_shares()):
        if sizing.start_at(start):
            best = sizing.best_of(np.array([sizing.descend(start), start]))
            return Candidate(candidate.choice, sizing.rounded(best, tolerance)), sizing.load_flows
    return candidate, sizing.load_flows


class _Sizing:
    """The variables are each unit's P, and then its Q if that is free, in multiples of a usual size.

    A term that is the greatest of many has kinks. So the optimiser gets a further variable, a roof above all of those.
    """

    def __init__(self, grid: Grid, candidate: Candidate, margins: Margins | None) -> None:
        self._margins = margins
        self._grid, self._plan, self._tree, unit = grid, candidate, new_tree(grid), grid.unit
        load = (np.abs(grid.bus["load"]).sum() + np.abs(grid.bus["shunt"]).sum()) / grid.units
        self._usual = min(max(load or 1.0, unit.least), unit.most)
        self._is_free = unit.least_slope < unit.most_slope
        self._capacity, self._size = np.full(len(grid.sources), np.inf), 1.0
        self._term = new_tally(grid).term
        self._at_start = np.ones(len(self._term))  # the terms' magnitudes
        self._roofs = np.flatnonzero(self._term["is_greatest"] & (self._term["weight"] > 0))
        self.load_flows = 0

    def variables(self, devices: NDArray) -> NDArray:
        output = devices["output"][: self._grid.units] / self._usual
        return np.append(output.real, output.imag if self._is_free else [])

    def even_shares(self) -> NDArray:
        units = self._grid.units
        return np.repeat([0.5, 0.5 * (self._grid.unit.most_slope > 0)], units)[: units * (1 + self._is_free)]

    def start_at(self, x: NDArray) -> bool:
        """Whether the load flow has a solution there."""
        grid, self.load_flows = self._grid, self.load_flows + 1
        tally = new_tally(grid) if grid.is_tallied else None
        devices = self._devices(self._allowed(x[None]))
        price = price_batch(grid, self._plan.choice[None], devices, self._tree, math.inf, tally)[0]
        if price["outcome"] != SOLVED:
            return False
        self._size = abs(price["losses"]) + abs(price["interruption"]) + grid.unit.price * self._usual or 1.0
        if tally:
            self._at_start = np.abs(tally.values[0])
            self._at_start[GENERATION] = self._usual * grid.units * grid.base_kva
            self._size = grid.goal.cost_weight * self._size + np.abs(self._term["weight"]) @ self._at_start or 1.0
            self._at_start[self._at_start == 0] = 1.0
        for at, node in enumerate(self._tree.node[: len(grid.sources)]):
            if grid.bus["end_size"][node["bus"]] > grid.bus["first_size"][node["bus"]]:
                size = substation_size(grid, node["bus"], node["supplied"])
                self._capacity[at] = grid.size["capacity"][size]
        return True

    def descend(self, x: NDArray) -> NDArray:
        """Only the limits that are nearest to breaking are handed to the optimiser; it runs again if others break."""
        from scipy.optimize import minimize  # slow to import

        units, unit, x = self._grid.units, self._grid.unit, self._allowed(x[None])[0]
        least, most = unit.least / self._usual, unit.most / self._usual
        kvar = most * min(unit.least_slope, 0.0), most * max(unit.most_slope, 0.0)
        bounds = ([(least, most)] * units + [kvar] * units)[: len(x)] + [(0.0, math.inf)] * len(self._roofs)
        sizes, x = len(x), np.append(x, np.ones(len(self._roofs)))
        steps = _STEP * np.eye(len(x))

        @lru_cache(1)
        def values(at: tuple[float, ...]) -> NDArray:
            return self._measure(np.array([at]))[0]

        @lru_cache(1)
        def slopes(at: tuple[float, ...]) -> NDArray:
            ahead, behind = np.split(self._measure(at + np.vstack([steps, -steps])), 2)
            return (ahead - behind).T / (2 * _STEP)

        watched = np.empty(0, int)
        for _ in range(4):
            margins = values(tuple(x))[1:]
            if len(watched) and np.delete(margins, watched - 1).min(initial=0.0) >= 0:
                break
            watched = np.union1d(watched, 1 + np.argsort(margins)[: _LIMITS_AT_A_TIME * (1 + len(self._roofs))])
            limits = {
                "type": "ineq",
                "fun": lambda x, rows=watched: values(tuple(x))[rows],
                "jac": lambda x, rows=watched: slopes(tuple(x))[rows],
            }
            found = minimize(
                lambda x: values(tuple(x))[0], x, jac=lambda x: slopes(tuple(x))[0].copy(), method="SLSQP",
                bounds=bounds, constraints=limits, options={"ftol": 1e-11, "maxiter": 40},
            )  # fmt: skip
            x = found.x if np.isfinite(found.x).all() else x
        return x[:sizes]

    def best_of(self, rows: NDArray) -> NDArray:
        rows = self._allowed(rows)
        prices = self._price(self._devices(rows))
        return rows[np.lexsort((prices["objective"], prices["violation"]))[0]]

    def rounded(self, x: NDArray, tolerance: float) -> NDArray:
        """Where a limit binds, only rounding to its safe side will do, so each size is tried both ways."""
        grid, unit, exact = self._grid, self._grid.unit, self._devices(x[None])
        held, kw = self._price(exact)[0], x * self._usual * grid.base_kva
        ways = np.vstack([np.zeros(len(x)), np.ones(len(x)), np.eye(len(x))]) / 2
        for decimals in range(1, _MOST_DECIMALS):
            near = np.round(kw + np.vstack([ways, -ways[1:]]) * 0.99 * 10.0**-decimals, decimals)
            trials = self._devices(near / (self._usual * grid.base_kva))
            p = near[:, : grid.units]
            q = near[:, grid.units :] if self._is_free else p * unit.least_slope
            output = (p + 1j * q) / grid.base_kva  # as the loads are converted, so that a unit can cancel one exactly
            p = np.clip(output.real, unit.least, unit.most)
            trials["output"][:, : grid.units] = p + 1j * np.clip(output.imag, p * unit.least_slope, p * unit.most_slope)
            prices = self._price(trials)
            best = np.lexsort((prices["objective"], prices["violation"]))[0]
            allowed = held["objective"] + tolerance * abs(held["objective"])
            if prices["violation"][best] < held["violation"] or (
                prices["violation"][best] == held["violation"] and prices["objective"][best] <= allowed
            ):
                return trials[best].copy()
        return exact[0]

    def _allowed(self, rows: NDArray) -> NDArray:
        """Moved into the ranges of the sizes and power factors, and under the cap on their sum."""
        units, unit = self._grid.units, self._grid.unit
        least, spare = unit.least / self._usual, (unit.total - units * unit.least) / self._usual
        extra = np.clip(rows[:, :units], least, unit.most / self._usual) - least
        p = least + extra * np.minimum(1.0, max(spare, 0.0) / np.maximum(extra.sum(axis=1, keepdims=True), 1e-9))
        return (
            np.hstack([p, np.clip(rows[:, units:], p * unit.least_slope, p * unit.most_slope)]) if self._is_free else p
        )

    def _devices(self, rows: NDArray) -> NDArray:
        units, devices = self._grid.units, np.tile(self._plan.devices, (len(rows), 1))
        q = rows[:, units:] if self._is_free else rows * self._grid.unit.least_slope
        devices["output"][:, :units] = (rows[:, :units] + 1j * q) * self._usual
        return devices

    def _price(self, devices: NDArray) -> NDArray:
        self.load_flows += len(devices)
        prices = price_batch(self._grid, np.tile(self._plan.choice, (len(devices), 1)), devices, self._tree)
        prices["violation"] += np.maximum(-self._further_margins(devices) - LIMIT_TOLERANCE / 10, 0.0).sum(axis=1)
        return prices

    def _further_margins(self, devices: NDArray) -> NDArray:
        """A hair wider than they are, so that both sides of an equation can hold."""
        if self._margins is None:
            return np.empty((len(devices), 0))
        return np.array([self._margins(Candidate(self._plan.choice, each)) for each in devices]) + 1e-12

    def _measure(self, rows: NDArray) -> NDArray:
        """For each row the objective, and then how far it is within each limit."""
        grid, unit, goal, p = self._grid, self._grid.unit, self._grid.goal, rows[:, : self._grid.units]
        rows, roofs = np.split(rows, [rows.shape[1] - len(self._roofs)], axis=1)
        tally = new_tally(grid, len(rows), keeps_flows=True) if grid.is_tallied else None
        prices, margins = np.zeros(len(rows), PRICE), np.full((len(rows), 3 * len(grid.bus)), np.inf)
        arguments = grid, self._plan.choice, self._devices(rows), self._tree, self._capacity, prices, margins, tally
        stoppably(len(rows) * grid.buses_swept, self._tree.halt, _measure_each, *arguments)
        self.load_flows += len(rows)
        # Capital that sizes do not change is left out: it would drown the rest, or jump with a substation's size.
        cost = unit.price * self._usual * p.sum(axis=1) + prices["losses"]
        columns = [(goal.cost_weight * cost + goal.interruption_weight * prices["interruption"]) / self._size]
        capped = (prices["capital"] + prices["losses"], goal.max_cost), (prices["interruption"], goal.max_interruption)
        columns += [(cap - value) / (abs(cap) or self._size) - _INSIDE for value, cap in capped if cap < math.inf]
        if tally:
            added, *further_margins = self._of_terms(tally, roofs)
            columns = [columns[0] + added / self._size, *columns[1:], *further_margins]
        if unit.total < math.inf:
            columns.append(unit.total / self._usual - p.sum(axis=1))
        if self._is_free:
            columns += list((p * unit.most_slope - rows[:, grid.units :]).T)
            columns += list((rows[:, grid.units :] - p * unit.least_slope).T) * (unit.least_slope < 0)
        further = self._further_margins(self._devices(rows))
        return np.nan_to_num(np.column_stack([*columns, margins - _INSIDE, further]), nan=1e3)

    def _of_terms(self, tally: Tally, roofs: NDArray) -> list[NDArray]:
        """What the terms add to each row's objective, and then the margins to their roofs and caps."""
        term, values, closed = self._term, tally.values.copy(), self._plan.choice != OPEN
        pieces = {
            GREATEST_DEVIATION: np.hstack([tally.voltage.max(axis=1) - 1, 1 - tally.voltage.min(axis=1)]),
            INVERSE_STABILITY: 1 / np.maximum(tally.stability[:, :, closed].min(axis=1), 1e-9),
        }
        values[:, self._roofs] = roofs * self._at_start[self._roofs]
        margins = [(values[:, [at]] - pieces[at]) / self._at_start[at] for at in self._roofs.tolist()]
        for at in np.flatnonzero(term["cap"] < math.inf).tolist():
            cap = term["cap"][at]
            margins.append((cap - pieces.get(at, values[:, [at]])) / (abs(cap) or self._at_start[at]) - _INSIDE)
        return [values @ term["weight"], *margins]


@lean_kernel
def _measure_each(
    grid: Grid,
    choice: PlanChoice,
    devices: Devices,
    tree: Tree,
    capacity: Floats,
    prices: Prices,
    margins: Floats,
    tally: Tally | None,
) -> None:
    """Price each row, and fill its three margins for each bus: to both voltage limits, and to a rating.

    A source's are to the limits on its P, on its Q and on its apparent power. Each is the least over the periods.
    """
    for row in range(len(devices)):
        grow_tree(grid, choice, devices[row], tree)
        if tally is not None:
            tally.row[0] = row
        for period in range(len(grid.periods.period)):
            load_period(grid, period, devices[row], tree)
            if tree.halt[0] or sweep(tree.node, len(capacity), grid.may_cancel) == GAVE_UP:
                price_unsolved(prices[row], DIVERGED, period)
                margins[row, :] = -1.0
                break
            add_period(grid, tree.node, len(capacity), period, prices[row])
            if tally is not None:
                tally_period(grid, tree.node, period, tally)
            for at in range(0 if grid.periods.period[period].is_made_up else len(tree.node)):
                node = tree.node[at]
                bus, voltage, current = grid.bus[node.bus], abs(node.voltage), abs(node.current)
                if at < len(capacity):
                    power = node.voltage * node.current.conjugate()
                    below, above = power - bus.least_supply, bus.most_supply - power
                    own = (
                        min(1.0, min(below.real, above.real)),
                        min(1.0, min(below.imag, above.imag)),
                        1 - voltage * current / max(capacity[at], 1e-9),
                    )
                else:
                    half_shunt = grid.branch[node.branch].half_shunt * grid.rates_ends
                    near2, far2 = end_currents2(node.voltage, node.current, node.z, node.scale, half_shunt)
                    loading = max(current * node.scale, math.sqrt(max(near2, far2))) / grid.option[node.option].rating
                    own = voltage - bus.vmin, bus.vmax - voltage, 1 - loading
                for part in range(3):
                    margins[row, 3 * at + part] = min(margins[row, 3 * at + part], own[part])
        else:
            finish_price(grid, tree.node, len(capacity), devices[row], prices[row])
            if tally is not None:
                tally_plan(grid, choice, devices[row], tree, prices[row], tally)
