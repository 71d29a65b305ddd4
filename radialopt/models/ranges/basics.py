"""The margins that every model allows, and the ranges that follow from the case alone."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from radialopt.models.arcs import Arcs
from radialopt.validation.levels import Level, level_of
from radialopt.validation.network import Grid
from radialopt.validation.sweep import COLLAPSE_PU

# Every limit is widened by this share: more than the evaluator's tolerance and the sweep's error together.
MARGIN = 2e-7
# A model bounds exact AC costs, and the sweep's can be lower by its own error; bounds give up this share for that.
SWEEP_ERROR = 1e-7

Interval = tuple[float, float]  # the range of one quantity; a `Range` holds those of many


class Range(NamedTuple):
    low: NDArray
    high: NDArray


class Givens(NamedTuple):
    """What no flow, voltage or ceiling changes."""

    grid: Grid
    arcs: Arcs
    limits2: Range  # of each bus's voltage
    is_site: NDArray
    units: Range  # behind each arc
    banks: Range
    resistance: Range  # over each arc's options, referred to its head
    reactance: Range
    level: Level  # the periods in which the ranges hold


def voltage_limits2(grid: Grid) -> Range:
    """(R1) The sweep takes no voltage under COLLAPSE_PU for a solution, so that is a limit too."""
    bus = grid.bus
    return Range((np.maximum(bus["vmin"], COLLAPSE_PU) * (1 - MARGIN)) ** 2, (bus["vmax"] * (1 + MARGIN)) ** 2)


def at_sources(voltage2: Range, grid: Grid, level: Level) -> Range:
    """These ranges of the buses, but with the voltages at which the sources are held during a level."""
    low, high = voltage2.low.copy(), voltage2.high.copy()
    low[grid.sources], high[grid.sources] = level.least_source2, level.most_source2
    return Range(low, high)


def supply_limits(grid: Grid) -> Range:
    """Of each bus's P + jQ as a source. A limit can be zero, so its margin is a share of all the load too."""
    load = max(1, grid.branch["is_feeder"].sum())  # in pu, by the choice of the base
    least, most = (grid.bus[field].copy().view(float) for field in ("least_supply", "most_supply"))
    low, high = least - MARGIN * (load + np.abs(least)), most + MARGIN * (load + np.abs(most))
    return Range(low.view(complex), high.view(complex))


def givens_of(grid: Grid) -> Givens:
    arcs, bus = Arcs(grid), grid.bus
    is_site = np.zeros(len(bus), bool)
    is_site[grid.sites] = grid.units > 0
    # (R3) Of the sites behind an arc, only the spare ones can stay empty.
    spare = len(grid.sites) - grid.units
    units = Range(
        np.maximum(0, arcs.least_behind(is_site) - spare).round().astype(int),
        np.minimum(grid.units, arcs.most_behind(is_site)).round().astype(int),
    )
    most_banks = np.zeros(len(arcs.head), int)
    if grid.banks:
        is_bank_site = np.isin(np.arange(len(bus)), grid.bank_sites)
        most_banks = np.minimum(grid.banks, arcs.most_behind(is_bank_site)).round().astype(int)
    banks = Range(np.zeros_like(most_banks), most_banks)
    resistance, reactance = (
        Range(*(over_options(grid, pick, part) * arcs.scale**2 for pick in (np.minimum, np.maximum)))
        for part in (grid.option["z"].real, grid.option["z"].imag)
    )
    level = level_of(grid, np.arange(len(grid.periods.period)))
    return Givens(grid, arcs, voltage_limits2(grid), is_site, units, banks, resistance, reactance, level)


def over_options(grid: Grid, pick: np.ufunc, value: NDArray) -> NDArray:
    """For each arc, the least or the greatest of a value over its branch's options."""
    return np.repeat(pick.reduceat(value, grid.branch["first_option"]), 2)
