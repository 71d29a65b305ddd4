"""What generators and capacitor banks can supply, given how many they are."""

from typing import Any, NamedTuple

import numpy as np

from radialopt.models.ranges.basics import MARGIN, Range
from radialopt.validation.devices import Unit
from radialopt.validation.levels import Level
from radialopt.validation.network import Grid


class Supply(NamedTuple):
    """Of some devices together. Only the generators' reactive power can be negative."""

    active: Range
    unit_reactive: Range
    bank_reactive: Range

    @property
    def reactive(self) -> Range:
        return Range(*(units + banks for units, banks in zip(self.unit_reactive, self.bank_reactive, strict=True)))

    def during(self, level: Level) -> "Supply":
        """(R16) From the generators' sizes to their output. No factor is negative."""
        least, most = level.least_generation, level.most_generation
        return Supply(product(least, most, *self.active), product(least, most, *self.unit_reactive), self.bank_reactive)


def product(least: float, most: float, low: Any, high: Any) -> Range:
    """Of a factor from `least` to `most`, and a quantity from `low` to `high`."""
    corners = np.array([least * low, least * high, most * low, most * high])
    return Range(corners.min(axis=0), corners.max(axis=0))


def unit_vars(unit: Unit, low: Any, high: Any) -> Range:
    """(R15) The reactive power of generators whose active power is in this range."""
    return product(unit.least_slope, unit.most_slope, low, high)


def most_generated(grid: Grid, units: Any) -> Any:
    """(R15) The other generators take at least their least of the cap on the sum."""
    unit = grid.unit
    return np.minimum(units * unit.most, unit.total * (1 + MARGIN) - (grid.units - units) * unit.least)


def supply_of(grid: Grid, units: Range, banks: Range, voltage2: Range) -> Supply:
    """(R15) A bank that is an admittance supplies in proportion to the squared voltage at its site."""
    unit, least, most = grid.unit, 0.0, 0.0
    if grid.banks:
        least, most = grid.bank["output"][[0, -1]]
        if grid.banks_are_admittances:
            least, most = least * voltage2.low[grid.bank_sites].min(), most * voltage2.high[grid.bank_sites].max()
    active = Range(units.low * unit.least, most_generated(grid, units.high))
    return Supply(active, unit_vars(unit, *active), Range(banks.low * least, banks.high * most))


def most_supplied_current(grid: Grid, units: Any, banks: Any, voltage2: Range, factor: float = 1.0) -> Any:
    """(R5) A constant power has its largest current at the lowest voltage, and an admittance at the highest."""
    lowest = np.sqrt(voltage2.low[grid.sites].min(initial=np.inf))
    steepest = max(-grid.unit.least_slope, grid.unit.most_slope)
    current = factor * most_generated(grid, units) * np.hypot(1, steepest) / lowest
    if not grid.banks:
        return current
    low, high = np.sqrt([voltage2.low[grid.bank_sites].min(), voltage2.high[grid.bank_sites].max()])
    return current + banks * grid.bank["output"][-1] * (high if grid.banks_are_admittances else 1 / low)
