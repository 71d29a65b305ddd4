"""Ranges that hold at the AC solution of every feasible plan that costs no more than a given ceiling.

docs/formulations.md gives the argument for each.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from radialopt.models.arcs import Arcs
from radialopt.validation.jit import kernel
from radialopt.validation.network import ACTIVE_CURRENT, Grid
from radialopt.validation.sweep import COLLAPSE_PU

# Every limit is widened by this share: more than the evaluator's tolerance and the sweep's error together.
MARGIN = 2e-7
# A model bounds exact AC costs, and the sweep's can be lower by its own error; bounds give up this share for that.
SWEEP_ERROR = 1e-7
_MAX_PASSES = 300


class Range(NamedTuple):
    low: NDArray
    high: NDArray


class Bounds:
    """Voltages and currents are squared, as in the models. Powers leave the generators out; `units` counts them."""

    def __init__(self, grid: Grid, ceiling: float = math.inf, check_time: Callable[[], None] = lambda: None) -> None:
        self.grid = grid
        self.arcs = arcs = Arcs(grid)
        bus = grid.bus
        self.limits = Range(
            (np.maximum(bus["vmin"], COLLAPSE_PU) * (1 - MARGIN)) ** 2, (bus["vmax"] * (1 + MARGIN)) ** 2
        )
        self.voltage = Range(*(np.where(arcs.is_source, bus["source_voltage"] ** 2, limit) for limit in self.limits))
        self.is_site = np.zeros(len(bus), bool)
        self.is_site[grid.sites] = grid.units > 0
        spare = len(grid.sites) - grid.units
        self.units = Range(
            np.maximum(0, arcs.least_behind(self.is_site) - spare).round().astype(int),
            np.minimum(grid.units, arcs.most_behind(self.is_site)).round().astype(int),
        )
        self.resistance, self.reactance = (
            self._over_options(grid.option["z"].real),
            self._over_options(grid.option["z"].imag),
        )
        for _ in range(2):  # voltages bound currents, which bound voltages
            check_time()
            self._bound_currents(ceiling)
            self._bound_powers()
            self._bound_voltages()

    @property
    def flows_one_way(self) -> bool:
        """Whether power can only run away from the sources, to fixed loads. Then no loss or voltage drop can pay."""
        arcs = self.arcs
        generation = self.units.high * self.grid.unit_power
        lowest = np.minimum(self.active.low - generation, self.reactive.low)
        return bool((lowest[arcs.possible] >= 0).all() and not self.shunt_apparent.any())

    def _over_options(self, value: NDArray) -> Range:
        """The least and greatest of an impedance over each arc's options, referred to its head."""
        first, referred = self.grid.branch["first_option"], self.arcs.scale**2
        return Range(*(np.repeat(pick.reduceat(value, first), 2) * referred for pick in (np.minimum, np.maximum)))

    def _per_branch(self, pick: np.ufunc, value: NDArray) -> NDArray:
        return np.repeat(pick.reduceat(value, self.grid.branch["first_option"]), 2)

    def _shunts(self, part: NDArray, per_branch: NDArray) -> Range:
        """What each bus's own shunt and those of its branches can draw, open or closed, given each one's part."""
        arcs = self.arcs
        low, high = part.copy(), part.copy()
        closed, opened = per_branch
        np.add.at(low, arcs.tail, np.minimum(0, np.minimum(closed, opened)))
        np.add.at(high, arcs.tail, np.maximum(0, np.maximum(closed, opened)))
        voltage = self.voltage
        return Range(
            np.minimum(low * voltage.low, low * voltage.high), np.maximum(high * voltage.low, high * voltage.high)
        )

    def _shunt_draws(self) -> tuple[Range, Range]:
        grid, arcs = self.grid, self.arcs
        live = np.repeat(grid.branch["live_bus"], 2) == arcs.tail
        branch_shunts = np.array([arcs.tail_shunt, np.repeat(grid.branch["open_shunt"], 2) * live])
        shunt = grid.bus["shunt"]
        return self._shunts(shunt.real, branch_shunts.real), self._shunts(-shunt.imag, -branch_shunts.imag)

    def _bound_currents(self, ceiling: float) -> None:
        grid, arcs, voltage = self.grid, self.arcs, self.voltage
        self.shunt_active, self.shunt_reactive = draws = self._shunt_draws()
        self.shunt_apparent = np.hypot(*(np.maximum(-draw.low, draw.high) for draw in draws))
        lowest = np.sqrt(voltage.low)
        drawn = (np.abs(grid.bus["load"]) + self.shunt_apparent) / lowest
        generated = self.units.high * grid.unit_power / lowest[self.is_site].min(initial=np.inf)
        log_ratio = np.abs(np.log(grid.branch["ratio"]))
        stepped_up = np.exp(np.minimum(arcs.most_behind(arcs.highest_into(np.repeat(log_ratio, 2))), 50.0))
        by_kirchhoff = (arcs.most_behind(drawn) + generated) * stepped_up
        by_rating = self._per_branch(np.maximum, grid.option["rating"]) / arcs.scale * (1 + MARGIN)
        impedance = self._per_branch(np.minimum, np.abs(grid.option["z"])) * arcs.scale**2
        across = arcs.gain * np.sqrt(voltage.high[arcs.tail]) + np.sqrt(voltage.high[arcs.head])
        with np.errstate(divide="ignore", invalid="ignore"):
            self.current = np.minimum.reduce([by_kirchhoff * (1 + MARGIN), by_rating, across / impedance]) ** 2
            self.total_loss = self._affordable_loss(ceiling)
            self.current = np.fmin(self.current, self.total_loss / self.resistance.low)

    def _affordable_loss(self, ceiling: float) -> float:
        """The most loss that leaves a plan under the ceiling. Also sets `floor`, which no such plan undercuts."""
        grid, arcs, goal = self.grid, self.arcs, self.grid.goal
        least_capital = np.full(len(grid.bus), np.inf)
        capital = self._per_branch(np.minimum, grid.option["capital"])
        np.minimum.at(least_capital, arcs.head[arcs.possible], capital[arcs.possible])
        capital_floor = least_capital[~arcs.is_source].sum()
        # Signed currents can earn money: at most `earned`, and by Cauchy-Schwarz at most √(`reach` × the loss).
        earned = reach = 0.0
        if grid.interrupted_power == ACTIVE_CURRENT:
            exposure = self._per_branch(np.maximum, grid.option["exposure"]) * goal.interruption_weight * arcs.scale
            earned = arcs.highest_into(exposure * np.sqrt(self.current)).sum()
            reach = arcs.highest_into(np.where(exposure > 0, exposure**2 / self.resistance.low, 0.0)).sum()
        self.floor = goal.cost_weight * capital_floor - earned

        caps = [arcs.highest_into(self.resistance.high * self.current).sum() + self.shunt_active.high.sum()]
        if (price := grid.loss_price * goal.cost_weight) > 0:
            budget = max(ceiling + MARGIN * abs(ceiling) - goal.cost_weight * capital_floor, 0.0)
            caps += [(budget + earned) / price, ((reach**0.5 + (reach + 4 * price * budget) ** 0.5) / (2 * price)) ** 2]
        return max(min(caps), 0.0)

    def _bound_powers(self) -> None:
        """What an arc delivers (`active`, `reactive`), and the series losses behind it, its own included."""
        grid, arcs = self.grid, self.arcs
        load, z = grid.bus["load"], grid.option["z"]
        with np.errstate(divide="ignore", invalid="ignore"):
            steepest = np.nan_to_num(np.abs(z.imag) / z.real, nan=0.0, posinf=np.inf).max(initial=0.0)
        self.total_reactive_loss = reactive_cap = steepest * self.total_loss if steepest < np.inf else np.inf

        def lost(impedance: NDArray, cap: float) -> NDArray:
            return np.minimum(arcs.most_behind(arcs.highest_into(impedance * self.current)), cap)

        self.active_loss = lost(self.resistance.high, self.total_loss)
        self.reactive_loss = Range(-lost(-self.reactance.low, reactive_cap), lost(self.reactance.high, reactive_cap))
        self.apparent = np.sqrt(self.current * self.voltage.high[arcs.head])
        self.active = Range(
            arcs.least_behind(load.real + self.shunt_active.low),
            arcs.most_behind(load.real + self.shunt_active.high) + self.active_loss,
        )
        self.reactive = Range(
            np.maximum(arcs.least_behind(load.imag + self.shunt_reactive.low) + self.reactive_loss.low, -self.apparent),
            np.minimum(arcs.most_behind(load.imag + self.shunt_reactive.high) + self.reactive_loss.high, self.apparent),
        )

    def net_active(self) -> Range:
        """The active power that an arc delivers, generators included."""
        grid, unit = self.grid, self.grid.unit_power
        low = self.active.low - self.units.high * unit
        if grid.units:
            drawn = grid.bus["load"].real + self.shunt_active.low - self.is_site * unit
            low = np.maximum(low, self.arcs.least_behind(drawn))
        return Range(
            np.maximum(low, -self.apparent), np.minimum(self.active.high - self.units.low * unit, self.apparent)
        )

    def _bound_voltages(self) -> None:
        arcs, link = self.arcs, self.grid.link
        drops = [
            np.array([factor * power for factor in impedance for power in delivered])
            for impedance, delivered in ((self.resistance, self.net_active()), (self.reactance, self.reactive))
        ]
        impedance2 = self.resistance.high**2 + np.maximum(self.reactance.low**2, self.reactance.high**2)
        least_drop = 2 * (drops[0].min(axis=0) + drops[1].min(axis=0))
        most_drop = 2 * (drops[0].max(axis=0) + drops[1].max(axis=0)) + impedance2 * self.current
        leaving = 2 * link["branch"] + (self.grid.branch["to_bus"][link["branch"]] != link["bus"])
        walk = (self.grid.bus, leaving.astype(np.int64), arcs.head, arcs.possible, arcs.gain**2)
        high = _highest_on_any_walk(*walk, least_drop, self.voltage.high)
        low = -_highest_on_any_walk(*walk, -most_drop, -self.voltage.low)
        self.arriving = Range(low - MARGIN, high + MARGIN)  # the head's voltage when this arc feeds it
        bus_low, bus_high = np.full(len(self.grid.bus), np.inf), np.full(len(self.grid.bus), -np.inf)
        np.minimum.at(bus_low, arcs.head[arcs.possible], self.arriving.low[arcs.possible])
        np.maximum.at(bus_high, arcs.head[arcs.possible], self.arriving.high[arcs.possible])
        fed, old = ~arcs.is_source, self.voltage
        # A range that would be empty is kept as a point; `arriving` then shows the model that no arc fits.
        high = np.where(fed, np.clip(bus_high, old.low, old.high), old.high)
        self.voltage = Range(np.where(fed, np.clip(bus_low, old.low, high), old.low), high)
        self.arriving = Range(
            np.clip(self.arriving.low, old.low[arcs.head], 2 * old.high[arcs.head]),
            np.clip(self.arriving.high, 0.0, old.high[arcs.head]),
        )


@kernel
def _highest_on_any_walk(
    buses: NDArray, leaving: NDArray, head: NDArray, possible: NDArray, gain: NDArray, drop: NDArray, cap: NDArray
) -> NDArray:
    """The highest value at each arc's head over walks from a source that never turn straight back.

    An arc maps a value to gain × value − drop, at most its head's `cap`; a source starts at its cap.
    """
    highest = np.full(len(head), -np.inf)
    queue, queued = np.empty(len(head) + 1, np.int64), np.zeros(len(head), np.bool_)
    updates = np.zeros(len(head), np.int64)
    front = back = 0
    for source in range(len(buses)):
        if buses[source].source_voltage > 0:
            for arc in leaving[buses[source].first_link : buses[source].end_link]:
                if possible[arc]:
                    highest[arc] = min(gain[arc] * cap[source] - drop[arc], cap[head[arc]])
                    queue[back], queued[arc] = arc, True
                    back += 1
    while front != back:
        before = queue[front]
        front, queued[before] = (front + 1) % len(queue), False
        for arc in leaving[buses[head[before]].first_link : buses[head[before]].end_link]:
            value = min(gain[arc] * highest[before] - drop[arc], cap[head[arc]])
            if possible[arc] and arc != before ^ 1 and value > highest[arc]:
                updates[arc] += 1  # a walk that keeps rising round a loop ends at the cap
                highest[arc] = value if updates[arc] < _MAX_PASSES else cap[head[arc]]
                if not queued[arc]:
                    queue[back], queued[arc] = arc, True
                    back = (back + 1) % len(queue)
    return highest
