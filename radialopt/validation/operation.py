"""How a plan runs through its periods: each one's figures, the extremes, and the limits that it passes."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from radialopt.cases.case import UNRATED_A
from radialopt.validation.load_flows import Batch, LoadFlows
from radialopt.validation.long_plans import FIGURES
from radialopt.validation.network import Network
from radialopt.validation.pricing import LIMIT_TOLERANCE
from radialopt.validation.result import Extreme, Loading, PeriodResult, Violation
from radialopt.validation.sweep import Tree
from radialopt.validation.tally import LOSS, OF_FLOWS, OWN

# Up to this many periods, a limit has a violation for each that breaks it. Beyond, it has one for the worst.
MOST_PERIODS_APART = 24
MOST_VOLTAGES = 500_000  # periods × buses, up to which a result holds them all


class _Limit(NamedTuple):
    kind: Literal["undervoltage", "overvoltage", "overcurrent", "substation"]
    sign: int  # 1 for an upper limit, and -1 for a lower one
    sentence: str
    decimals: int  # that its values usually have

    def message(self, name: str, value: float, limit: float, when: str) -> str:
        """With as many digits as it takes to show that the value is past the limit."""
        for more in range(12):
            shown, bound = f"{value:.{self.decimals + more}f}", f"{limit:.{6 + more}g}"
            if (float(shown) - float(bound)) * (value - limit) > 0:
                break
        return self.sentence.format(name=name, value=shown, when=when, limit=bound)


_UNDERVOLTAGE = _Limit("undervoltage", -1, "bus {name} is at {value} pu{when}, below {limit}", 4)
_OVERVOLTAGE = _Limit("overvoltage", 1, "bus {name} is at {value} pu{when}, above {limit}", 4)
_OVERCURRENT = _Limit("overcurrent", 1, "branch {name} carries {value} A{when}, above its {limit} A", 1)
_SUPPLIES = "source {name} supplies {value} "
_CAPACITY = _Limit("substation", 1, _SUPPLIES + "kVA{when}, above its largest size of {limit} kVA", 1)
# Each with the field of a bus that holds it, and the part of the power that it limits.
_SUPPLY_LIMITS = (
    (_Limit("substation", 1, _SUPPLIES + "kW{when}, above its max_supply_kw of {limit}", 1), "most_supply", np.real),
    (_Limit("substation", -1, _SUPPLIES + "kW{when}, below its min_supply_kw of {limit}", 1), "least_supply", np.real),
    (
        _Limit("substation", 1, _SUPPLIES + "kvar{when}, above its max_supply_kvar of {limit}", 1),
        "most_supply",
        np.imag,
    ),
    (
        _Limit("substation", -1, _SUPPLIES + "kvar{when}, below its min_supply_kvar of {limit}", 1),
        "least_supply",
        np.imag,
    ),
)


def among_periods(count: int) -> str:
    """What ends the message of a violation that stands for several."""
    return f" (the worst of {count:,} periods)" if count > 1 else ""


def in_worst_periods(violations: Iterable[Violation]) -> list[Violation]:
    """One violation for each limit that is broken."""
    worst: dict[object, Violation] = {}
    for at, each in enumerate(violations):
        worst.setdefault(at if each.period is None else (each.kind, each.element, each.limit), each)
    return list(worst.values())


def worst_first(violations: Iterable[Violation]) -> list[Violation]:
    """The same, by the share by which the limit is passed."""
    return sorted(in_worst_periods(violations), key=lambda each: -abs(each.value / (each.limit or 1) - 1))


class _Watch:
    """One kind of limit, on the elements at `indices` of `ids`. Its tolerance is a share of `size`."""

    def __init__(
        self, kind: _Limit, ids: list[str], indices: NDArray, limit: NDArray, size: NDArray | float, periods: int
    ) -> None:
        self._kind, self._ids, self._indices, self.limit = kind, ids, indices, limit
        self._sign, self._slack = kind.sign, LIMIT_TOLERANCE * size
        self._count = np.zeros(len(limit), int)
        # A row for each period, or one row for each element's worst.
        self._is_apart = periods <= MOST_PERIODS_APART
        shape = periods if self._is_apart else 1, len(limit)
        self._value, self._period = np.full(shape, -self._sign * np.inf), np.zeros(shape, int)

    def add(self, first: int, values: NDArray) -> NDArray:
        """Returns how many elements pass their limit in each of these periods."""
        is_broken = self._is_broken(values)
        self._count += is_broken.sum(axis=0)
        if self._is_apart:
            rows = np.arange(first, first + len(values))
            self._value[rows], self._period[rows] = values, rows[:, None]
        elif is_broken.any():
            row = (self._sign * values).argmax(axis=0)
            worst = values[row, np.arange(len(row))]
            is_worse = self._sign * worst > self._sign * self._value[0]
            self._value[0, is_worse], self._period[0, is_worse] = worst[is_worse], first + row[is_worse]
        return is_broken.sum(axis=1)

    def _is_broken(self, values: NDArray) -> NDArray[np.bool_]:
        return self._sign * values > self._sign * self.limit + self._slack

    def violations(self, period_ids: list[str]) -> Iterator[tuple[int, Violation]]:
        """With the index of each one's element. An element's worst period comes first."""
        columns, rows = np.nonzero(self._is_broken(self._value).T)
        for at in np.lexsort((-self._sign * self._value[rows, columns], columns)):
            row, column = rows[at], columns[at]
            name, value, limit = self._ids[self._indices[column]], self._value[row, column], self.limit[column]
            period = period_ids[self._period[row, column]] if period_ids else None
            count = int(self._count[column])
            message = self._kind.message(name, value, limit, f" in period {period}" if period_ids else "")
            violation = Violation(
                kind=self._kind.kind,
                element=name,
                value=value,
                limit=limit,
                message=message + ("" if self._is_apart else among_periods(count)),
                period=period,
                periods_broken=count if period_ids else None,
            )
            yield self._indices[column], violation


class Operation:
    """Takes the load flows of a laid-out plan in the periods' order, and keeps what a result tells of them."""

    def __init__(self, network: Network, tree: Tree) -> None:
        grid, self._network, self._tree = network.grid, network, tree
        roots, count = len(grid.sources), len(grid.periods.period)
        self._period_ids = [period.id for period in network.case.periods]
        self._order = roots + np.argsort(tree.node["branch"][roots:])
        self.fed = fed = tree.node[self._order]  # in their branches' order
        self._figures = np.zeros(count, FIGURES)
        self._lowest, self.measured = np.inf, np.zeros((count, OWN + 1))
        self._shown = np.empty(0), np.empty(0)
        is_kept = self._period_ids and count * len(grid.bus) <= MOST_VOLTAGES
        self._live = live = np.flatnonzero(~grid.is_dead)
        self._live_ids = [network.bus_ids[bus] for bus in live.tolist()]
        self._voltage = np.empty((count, len(live))) if is_kept else None

        ampacity_a = grid.option["rating"][fed["option"]] * network.base_ampere[fed["branch"]]
        self._rated = np.flatnonzero(ampacity_a < 0.99 * UNRATED_A)
        spans = grid.bus[["first_size", "end_size"]][grid.sources].tolist()
        kva = np.array([grid.size["capacity"][a:b].max() * network.base_kva if b > a else np.inf for a, b in spans])
        self._under = _Watch(_UNDERVOLTAGE, network.bus_ids, live, grid.bus["vmin"][live], 1.0, count)
        self._over = _Watch(_OVERVOLTAGE, network.bus_ids, live, grid.bus["vmax"][live], 1.0, count)
        self._rated_branches = fed["branch"][self._rated]
        rated_a = ampacity_a[self._rated]
        # The long series that a search remembers has no peak for each branch, which only a choice of conductors needs.
        self._has_peaks = count * len(grid.bus) <= MOST_VOLTAGES or network.has_conductor_choice
        self._peaks = np.zeros(len(rated_a))
        self._current = _Watch(_OVERCURRENT, network.branch_ids, self._rated_branches, rated_a, rated_a, count)
        self._supplies: list[tuple[_Watch, Callable[[NDArray], NDArray]]] = [
            (_Watch(_CAPACITY, network.bus_ids, grid.sources, kva, kva, count), np.abs)
        ]
        for kind, field, part in _SUPPLY_LIMITS if grid.limits_supply else ():
            limit = part(grid.bus[field][grid.sources]) * network.base_kva
            self._supplies.append((_Watch(kind, network.bus_ids, grid.sources, limit, network.base_kva, count), part))

    def follow(self, flows: LoadFlows) -> None:
        if self._voltage is None and not (self._period_ids and self._has_peaks) and (recalled := flows.recalled()):
            known, lowest = recalled
            self._figures[:], self.measured[:] = known.figures, known.measured
            self.add(lowest)
        else:
            for batch in flows.batches():
                self.add(batch)

    def add(self, batch: Batch) -> None:
        network, fed, first = self._network, self.fed, batch.first
        rows = slice(first, first + len(batch.voltage))
        figures, voltage = self._figures[rows], batch.voltage[:, self._tree.position[self._live]]
        current_a = batch.rated_current[:, self._order] * network.base_ampere[fed["branch"]]
        rated_a = current_a[:, self._rated]
        watched = [(self._under, voltage), (self._over, voltage), (self._current, rated_a)]
        watched += [(watch, part(batch.supply) * network.base_kva) for watch, part in self._supplies]
        figures["broken"] = sum(watch.add(first, values) for watch, values in watched)
        self.measured[rows, OF_FLOWS] = self._measure(batch)
        figures["loss"] = self.measured[rows, LOSS]
        figures["vmin"], figures["lowest"] = voltage.min(axis=1), voltage.argmin(axis=1)
        figures["vmax"], figures["highest"] = voltage.max(axis=1), voltage.argmax(axis=1)
        if len(self._rated):
            loading = rated_a / self._current.limit
            self._peaks = np.maximum(self._peaks, loading.max(axis=0))
            figures["loading"], figures["loaded"] = loading.max(axis=1), self._rated_branches[loading.argmax(axis=1)]
        if figures["vmin"][row := figures["vmin"].argmin()] < self._lowest:
            self._lowest, self._shown = figures["vmin"][row], (voltage[row], current_a[row])
        if self._voltage is not None:
            self._voltage[rows] = voltage

    def _measure(self, batch: Batch) -> NDArray:
        """As `measure_period` does, for which a first answer would have to wait while it compiles."""
        nodes, z, off = self._tree.node, self.fed["z"], np.abs(batch.voltage - 1)
        voltage2, current2 = batch.voltage**2, batch.current[:, self._order] ** 2
        loss = (current2 * z.real).sum(axis=1) + (voltage2 * nodes["loss_shunt"]).sum(axis=1)
        reactive = (current2 * z.imag).sum(axis=1) - (voltage2 * nodes["charging"]).sum(axis=1)
        weakest = ((voltage2[:, self._order] - np.abs(z) ** 2 * current2) ** 2).min(axis=1, initial=np.inf)
        deviations = off.sum(axis=1), (off**2).sum(axis=1), off.max(axis=1)
        return np.column_stack([loss, reactive, batch.supply.real.sum(axis=1), *deviations, 1 / weakest])

    def violations(self) -> list[Violation]:
        ids = self._period_ids
        voltages = sorted([*self._under.violations(ids), *self._over.violations(ids)], key=lambda pair: pair[0])
        supplies = [pair for watch, _ in self._supplies for pair in watch.violations(ids)]
        return [each for _, each in (*voltages, *self._current.violations(ids), *supplies)]

    def notes(self) -> Iterator[str]:
        if self._period_ids and self._voltage is None:
            yield (
                f"The periods list their lowest and highest voltages only, since all would be over {MOST_VOLTAGES:,} "
                "values. Evaluate the plan on fewer periods to get them."
            )

    def fields(self) -> dict[str, Any]:
        """Of a result. Its one load flow is that of the period with the lowest voltage."""
        network, (voltage, current_a) = self._network, self._shown
        branches = (network.branch_ids[index] for index in self.fed["branch"].tolist())
        rated = zip(self._rated_branches.tolist(), self._current.limit.tolist(), self._peaks.tolist(), strict=True)
        loadings = {network.branch_ids[at]: Loading(rating_a=rating, peak=peak) for at, rating, peak in rated}
        fields = {
            "loadings": loadings if self._has_peaks else {},
            "vmin_pu": self._lowest,
            "vmax_pu": self._figures["vmax"].max(),
            "voltages_pu": dict(zip(self._live_ids, voltage.tolist(), strict=True)),
            "currents_a": dict(zip(branches, current_a.tolist(), strict=True)),
        }
        if self._period_ids:
            periods = tuple(self._periods())
            fields |= {"periods": periods, "extremes": self._extremes(periods)}
        return fields

    def _periods(self) -> Iterator[PeriodResult]:
        network, is_rated = self._network, len(self._rated) > 0
        buses, kva = self._live_ids, network.base_kva
        loads_kw = network.grid.periods.totals()[0].real * kva
        rows = zip(network.case.periods, loads_kw.tolist(), self._figures.tolist(), strict=True)
        for at, (period, load_kw, (loss, vmin, vmax, loading, lowest, highest, loaded, broken)) in enumerate(rows):
            voltages = {} if self._voltage is None else dict(zip(buses, self._voltage[at].tolist(), strict=True))
            yield PeriodResult(
                id=period.id,
                hours=period.hours,
                load_kw=load_kw,
                loss_kw=loss * kva,
                vmin_pu=vmin,
                vmin_bus=buses[lowest],
                vmax_pu=vmax,
                vmax_bus=buses[highest],
                loading=loading if is_rated else None,
                loading_branch=network.branch_ids[loaded] if is_rated else None,
                limits_broken=broken,
                voltages_pu=voltages,
            )

    def _extremes(self, periods: tuple[PeriodResult, ...]) -> dict[str, Extreme]:
        figures = self._figures
        setters = (
            ("vmin_pu", figures["vmin"].argmin(), "vmin_bus"),
            ("vmax_pu", figures["vmax"].argmax(), "vmax_bus"),
            ("loading", figures["loading"].argmax(), "loading_branch"),
            ("loss_kw", figures["loss"].argmax(), ""),
            ("load_kw", self._network.peak_period, ""),
        )
        return {
            name: Extreme(value=value, period=periods[at].id, element=getattr(periods[at], element, None))
            for name, at, element in setters
            if (value := getattr(periods[at], name)) is not None
        }
