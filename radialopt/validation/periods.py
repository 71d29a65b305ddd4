"""A case's periods in per unit. A case without any has one, at the loads of its tables."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from radialopt.cases.case import Case
from radialopt.validation.jit import records
from radialopt.validation.stopping import check_stop

# `share` is the period's part of all the hours, and `loss_price` that of each pu lost in it. `generation` scales the
# output of the generators that a plan places. One that `is_made_up` only helps to estimate costs, and tests no limit.
PERIOD = records(share="f8", loss_price="f8", generation="f8", is_made_up="?")
# In each period, a bus draws `load` times one column of the series, less `generation` times another. A third
# column is a source's voltage, unless its number is 0.
FOLLOWER = records(load="c16", generation="c16", load_column="u4", generation_column="u4", voltage_column="u4")

_VALUES_IN_A_CHUNK = 500_000
_SAME = 1e-12  # a share within which two periods' sums differ only by rounding


class Periods(NamedTuple):
    period: NDArray
    series: NDArray[np.complex128]  # a row for each period: the profiles' factors, buses' own loads, and voltages
    follower: NDArray  # for each bus

    def loads(self, periods: NDArray | slice = slice(None)) -> Iterator[tuple[NDArray, NDArray]]:
        """The buses' loads and their generation, a row for each of these periods, in chunks that fit in memory."""
        follower, rows = self.follower, np.arange(len(self.period))[periods]
        for chunk in np.array_split(rows, min(len(rows), 1 + len(rows) * len(follower) // _VALUES_IN_A_CHUNK)):
            check_stop(len(self.period) * len(follower))
            series = self.series[chunk]
            yield (
                follower["load"] * series[:, follower["load_column"]],
                follower["generation"] * series[:, follower["generation_column"]],
            )

    def voltages(self, sources: NDArray, usual: NDArray, periods: NDArray | slice = slice(None)) -> NDArray:
        """Of these sources, a row for each period. One that follows no series has its `usual` voltage."""
        column = self.follower["voltage_column"][sources]
        return np.where(column > 0, self.series[:, column][periods].real, usual)

    def totals(self) -> tuple[NDArray, NDArray]:
        """The sums of all the buses' loads, and of their generation, in each period."""
        sums = np.zeros((2, self.series.shape[1]), complex)
        np.add.at(sums[0], self.follower["load_column"], self.follower["load"])
        np.add.at(sums[1], self.follower["generation_column"], self.follower["generation"])
        return self.series @ sums[0], self.series @ sums[1]

    def in_base(self, base_kva: float) -> "Periods":
        """From kVA and prices for each kW, to per unit."""
        period, follower = self.period.copy(), self.follower.copy()
        period["loss_price"] *= base_kva
        follower["load"] /= base_kva
        follower["generation"] /= base_kva
        return Periods(period, self.series, follower)


class Summary(NamedTuple):
    """Of all periods together. Means are by hours."""

    load: NDArray[np.complex128]  # each bus's mean, net of its generation
    demand: NDArray[np.float64]  # the mean of what a failure interrupts
    largest: float  # the greatest sum of the net loads' magnitudes
    least_total: float  # the least sum of their active parts
    least_part: float  # of any P or Q
    peak: int  # the period of the highest load, of those that last


def periods_of(case: Case) -> tuple[Periods, Summary]:
    """In kVA."""
    growth = (1 + case.growth.rate) ** case.growth.year
    names = dict.fromkeys(name for bus in case.buses for name in (bus.profile, bus.generation_profile))
    column = {name: at for at, name in enumerate(names)}
    period = np.zeros(len(case.periods) or 1, PERIOD)
    stated = case.periods[0].factors if case.periods else {}
    held = {
        at: bus.voltage_profile for at, bus in enumerate(case.buses) if bus.is_source and bus.voltage_profile in stated
    }
    voltages = dict.fromkeys(held.values())
    series = np.empty((len(period), len(names) + len(case.period_loads) + len(voltages)), complex)
    for name, at in column.items():
        series[:, at] = _factors(case, name)
    follower = np.zeros(len(case.buses), FOLLOWER)
    follower["load"] = [complex(bus.p_kw, bus.q_kvar) for bus in case.buses]
    follower["generation"] = [complex(bus.generation_kw, bus.generation_kvar) for bus in case.buses]
    follower["load_column"] = [column[bus.profile] for bus in case.buses]
    follower["generation_column"] = [column[bus.generation_profile] for bus in case.buses]
    for at, name in enumerate(voltages, series.shape[1] - len(voltages)):
        series[:, at] = _factors(case, name)
        follower["voltage_column"][[source for source, own in held.items() if own == name]] = at
    index = {bus.id: at for at, bus in enumerate(case.buses)} if case.period_loads else {}
    for at, own in enumerate(case.period_loads, len(names)):
        bus = follower[index[own.bus]]
        series[:, at] = bus["load"] * series[:, bus["load_column"]]
        for part, values in ((series[:, at].real, own.p_kw), (series[:, at].imag, own.q_kvar)):
            given = np.array(values, float)  # None becomes NaN
            np.copyto(part, given, where=~np.isnan(given))
        bus["load"], bus["load_column"] = 1.0, at
    follower["load"] *= growth

    hours = np.array([each.hours for each in case.periods] or [1.0])
    period["share"] = hours / hours.sum()
    period["generation"] = _factors(case, case.generators.profile) if case.generators and case.generators.count else 1.0
    summary = _summary(periods := Periods(period, series, follower))
    if case.cost is None:
        period["loss_price"] = hours
    elif not case.periods:
        period["loss_price"] = case.cost.price_per_kw_lost()
    else:
        cost = case.cost
        period["loss_price"] = period["share"] * cost.replace(demand_price_per_kw=0, loss_factor=1).price_per_kw_lost()
        period["loss_price"][summary.peak] += cost.replace(energy_price_per_kwh=0).price_per_kw_lost()
    return periods, summary


def _factors(case: Case, profile: str) -> list[float]:
    return [period.factors.get(profile, 1.0) for period in case.periods] or [1.0]


def _summary(periods: Periods) -> Summary:
    share, done = periods.period["share"], 0
    mean, demand = np.zeros(len(periods.follower), complex), np.zeros(len(periods.follower))
    largest, least_total, least_part, totals = 0.0, np.inf, np.inf, np.empty((2, len(share)), complex)
    for load, generation in periods.loads():
        rows, net, drawn = slice(done, done := done + len(load)), load - generation, np.maximum(load.real, 0.0)
        mean += share[rows] @ net
        demand += share[rows] @ drawn
        largest = max(largest, np.abs(net).sum(axis=1).max())
        least_total = min(least_total, net.real.sum(axis=1).min())
        least_part = min(least_part, net.real.min(), net.imag.min())
        totals[:, rows] = load.sum(axis=1), generation.sum(axis=1)
    return Summary(mean, demand, float(largest), float(least_total), float(least_part), _peak(periods.period, *totals))


def _peak(period: NDArray, load: NDArray, generation: NDArray) -> int:
    """Equal loads are common, as where only the generation varies. The periods' order should not decide there."""
    left = np.flatnonzero(period["share"])
    for values in (load.real, -generation.real, -period["generation"], load.imag):
        best = values[left].max()
        left = left[values[left] >= best - _SAME * abs(best)]
    return int(left[0])
