"""A case as per-unit arrays, and plans as index vectors. All unit conversion happens here."""

import copy
import math
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
from numpy.typing import NDArray

from radialopt.cases.case import Branch, Case, Conductor, Cost, Objective
from radialopt.cases.errors import Fault, InputError, some
from radialopt.cases.plan import Plan
from radialopt.validation.aims import Aim, aimed_grid, stated_aim
from radialopt.validation.devices import banks_of, decode_devices, encode_devices, unit_of
from radialopt.validation.figures import own_value
from radialopt.validation.grid import (
    ACTIVE_CURRENT,
    BRANCH,
    BRANCH_FLOW,
    BUS,
    DOWNSTREAM_LOAD,
    LINK,
    OPEN,
    OPTION,
    SIZE,
    Buses,
    Candidate,
    Goal,
    Grid,
    GridBranch,
    PlanChoice,
    PlanChoices,
)
from radialopt.validation.periods import Summary, periods_of
from radialopt.validation.pricing import NOT_RADIAL, SOLVED, tallied
from radialopt.validation.reliability import failures_of
from radialopt.validation.terms import INDEX, check_terms, terms_of
from radialopt.validation.unserved import between, dead_buses, supplied, with_shedding

__all__ = [  # noqa: RUF022
    "Network", "Grid", "Goal", "Candidate", "Buses", "GridBranch", "PlanChoice", "PlanChoices", "OPEN",
    "ACTIVE_CURRENT", "BRANCH_FLOW", "DOWNSTREAM_LOAD",
]  # fmt: skip
_INTERRUPTED_POWER = {"downstream_load": DOWNSTREAM_LOAD, "active_current": ACTIVE_CURRENT, "branch_flow": BRANCH_FLOW}


class Network:
    """A case compiled for the kernels, with the translation between plans and candidates.

    Its grid is aimed at the case's objective, unless `is_aimed` is false: a plan may yet bring devices that this needs.
    """

    def __init__(self, case: Case, is_aimed: bool = True, base_kva: float | None = None) -> None:
        if case.stages or case.schedule:
            has = f"{case.name} has stages" if case.stages else f"a schedule of {case.name} is asked for"
            raise InputError(
                f"{has}, but this takes one plan for all time; solve, evaluate, check and bench take those"
            )
        if case.limits.max_per_switch is not None:
            raise InputError("max_per_switch caps the operations of each branch over time; add --schedule")
        self.case = case
        self.bus_ids = [bus.id for bus in case.buses]
        self.branch_ids = [branch.id for branch in case.branches]
        self.bus_index = {name: index for index, name in enumerate(self.bus_ids)}
        self.branch_index = {name: index for index, name in enumerate(self.branch_ids)}
        self.conductor_names = [case.conductor_choices(branch) for branch in case.branches]
        self.size_names: list[str | None] = []
        self._cost = case.cost or Cost()
        self._level_kv = [bus.voltage_kv or case.voltage_kv for bus in case.buses]

        periods, loads = periods_of(case)
        self.peak_period, generation = loads.peak, periods.period["generation"]
        sources = {bus.id for bus in case.buses if bus.is_source}
        is_feeder = [branch.from_bus in sources or branch.to_bus in sources for branch in case.branches]
        units, unit_kw = (case.generators.count, case.generators.range_kw[0]) if case.generators else (0, 0.0)
        to_kv = np.array([self._level_kv[self.bus_index[branch.to_bus]] for branch in case.branches])
        shunt_kva = sum(math.hypot(bus.shunt_kw, bus.shunt_kvar) for bus in case.buses)
        shunt_kva += np.array([math.hypot(branch.g_us, branch.b_us) for branch in case.branches]) @ to_kv**2 / 1000
        # About what one feeder carries, which keeps the models' flows near 1.
        largest_kva = float(max(loads.largest, units * unit_kw * generation.max(), shunt_kva))
        self.base_kva = base_kva or largest_kva / max(1, sum(is_feeder)) or 1000.0
        self.base_ampere = self.base_kva / (math.sqrt(3) * to_kv)

        branch, option = self._branches(is_feeder, (to_kv**2 * 1000 / self.base_kva).tolist())
        failures = failures_of(case, loads.demand)
        option["exposure"] = failures.option["exposure"] * self.base_kva
        bus, size = self._buses(loads, generation.max())
        held = np.flatnonzero(bus["source_voltage"])
        bus["source_voltage"][held] = periods.voltages(held, bus["source_voltage"][held]).max(axis=0)
        least_part, periods = min(loads.least_part, option["z"].imag.min()), periods.in_base(self.base_kva)
        most_switched = len(branch) if case.limits.max_switching is None else case.limits.max_switching
        grid = Grid(
            bus=bus,
            link=link_buses(bus, branch),
            branch=branch,
            option=option,
            size=size,
            sources=held.astype(np.int32),
            sites=np.array([self.bus_index[site] for site in case.generator_sites()], np.int32),
            units=units,
            unit=unit_of(case, self.base_kva),
            bank_sites=np.array([self.bus_index[site] for site in case.capacitor_sites()], np.int32),
            banks=case.bank_count(),
            bank=banks_of(case, self.base_kva),
            banks_are_admittances=bool(case.capacitors and case.capacitors.model == "admittance"),
            base_kva=self.base_kva,
            periods=periods,
            loss_price=float(periods.period["loss_price"].sum()),
            interrupted_power=_INTERRUPTED_POWER[self._cost.interrupted_power],
            max_feeders=case.limits.max_feeders or len(branch),
            max_switching=min(most_switched, len(branch)),
            goal=Goal(),
            may_cancel=bool(units or case.bank_count() or shunt_kva or least_part < 0),
            rates_ends=case.limits.rated_current == "ends" and bool(branch["half_shunt"].any()),
            is_steady=bool(len(generation) == 1 and (generation[0] == 1 or not units)),
        )._replace(hours=sum(each.hours for each in case.periods) or 1.0, failures=failures)
        is_stated = not case.has_loops() or any(each.closed is not None for each in case.branches)
        self.grid = self._stated = with_shedding(grid, case, is_stated)
        self.terms = terms_of(case, self.grid.failures)  # the names of those that the case can give
        self.aim = Aim({})  # the case's own, whatever the grid is aimed at later
        if is_aimed:
            self._take_aim()

    def _take_aim(self) -> None:
        objective = self.case.objective
        check_terms(self.case, self._stated.failures, [*objective.weights, *objective.caps])
        self.aim = stated_aim(self.case, self._present_terms() if objective.relative else None)
        if objective != Objective() or self.case.fault:
            self.grid = self.toward(self.aim).grid

    def _present_terms(self) -> dict[str, float]:
        bare = Network(self.case.replace(generators=None, capacitors=None), is_aimed=False)
        cause = f"--relative divides each term by its value in the present state, but that of {self.case.name}"
        if (present := bare.present()) is None:
            raise InputError(f"{cause} is not given")
        prices, tally = tallied(bare.grid, present.choice[None], present.devices[None])
        if (outcome := prices["outcome"][0]) != SOLVED:
            raise InputError(f"{cause} {'is not radial' if outcome == NOT_RADIAL else 'has no load flow solution'}")
        return {name: float(tally.values[0, INDEX[name]]) for name in self.terms}

    def aimed(self) -> "Network":
        """With the case's objective, for one that was built without."""
        if self.aim != Aim({}):
            return self
        other = copy.copy(self)
        other._take_aim()
        return other

    @property
    def unaimed(self) -> "Network":
        """With the prices and limits of the case's tables, which an aim may have rescaled or tightened."""
        return self if self.grid is self._stated else self.with_grid(self._stated)

    def toward(self, aim: Aim, keeps_prices: bool = False) -> "Network":
        """The case as it is stated, under any weights and caps. See `aimed_grid`."""
        check_terms(self.case, self._stated.failures, [*aim.weights, *aim.caps])
        grid = aimed_grid(self._stated, aim, self.case.cost is not None, keeps_prices)
        own = partial(own_value, self, aim.function, aim.sign) if aim.function else None
        return self.with_grid(grid._replace(goal=grid.goal._replace(own=own)))

    def term_values(self, choices: NDArray, devices: NDArray) -> dict[str, NDArray[np.float64]]:
        """Each term that the case can give, for a batch of plans. It is NaN for one with no load flow solution."""
        values = tallied(self._stated, choices, devices)[1].values[: len(choices)]
        return {name: values[:, INDEX[name]] for name in self.terms}

    def aiming_at(self, goal: Goal) -> "Network":
        """The same network under another goal."""
        floats = dict(zip(goal._fields, map(float, goal), strict=True))
        return self.with_grid(self.grid._replace(goal=goal._replace(**floats)))

    def with_grid(self, grid: Grid) -> "Network":
        other = copy.copy(self)
        other.grid = grid
        return other

    @property
    def loops(self) -> int:
        """How many of the branches that may close are open in a radial plan."""
        return int(self.grid.branch["may_close"].sum()) - len(self.grid.bus) + len(self.grid.sources)

    @property
    def has_switching(self) -> bool:
        return self.loops > 0

    @property
    def has_conductor_choice(self) -> bool:
        return bool((self.grid.branch["options"][self.grid.branch["may_close"]] > 1).any())

    @property
    def has_siting(self) -> bool:
        return 0 < self.grid.units < len(self.grid.sites)

    @property
    def has_sizing(self) -> bool:
        """Whether generators are to be sized, or banks to be chosen."""
        return self.grid.unit.is_sized or self.grid.banks > 0

    def encode(self, plan: Plan | Sequence[Plan], file: str | None = None) -> Candidate:
        """Check a plan's names against the case, and index them. `file` is where the plan came from."""
        if not isinstance(plan, Plan):
            raise InputError(Fault(f"{self.case.name} takes one plan, not a sequence; add --schedule", file))
        choice = np.full(len(self.branch_ids), OPEN, np.int16)
        faults = []
        if unknown := [name for name in (*plan.closed, *plan.conductors) if name not in self.branch_index]:
            faults.append(Fault(f"{self.case.name} has no branch {some(dict.fromkeys(unknown))}", file))
        undecided = []
        for name in self._without_dead(plan.closed):
            if (index := self.branch_index.get(name)) is None:
                continue
            allowed, wanted = self.conductor_names[index], plan.conductors.get(name)
            if wanted is not None and wanted not in allowed:
                choices = f"it may have {some(allowed)}" if allowed else "it is given in ohms"
                faults.append(Fault(f"branch {name} cannot have conductor {wanted}: {choices}", file))
            elif wanted is None and len(allowed) > 1 and not self.case.branches[index].conductor:
                undecided.append(name)
            choice[index] = allowed.index(wanted) if wanted in allowed else 0
        if undecided:
            faults.append(Fault(f"no conductor is given for branch {some(undecided)}; give one in a plan file", file))
        devices, causes = encode_devices(self.case, plan, self.bus_index, self.base_kva)
        faults += [Fault(cause, file) for cause in causes]
        if faults:
            raise InputError(faults)
        return Candidate(choice, devices)

    def _without_dead(self, names: tuple[str, ...]) -> tuple[str, ...]:
        """Of a plan's closed branches, a candidate has none between dead buses."""
        if (shedding := self.grid.shedding) is None:
            return names
        closed = np.zeros(len(self.branch_ids), bool)
        closed[[self.branch_index[name] for name in names if name in self.branch_index]] = True
        closed &= ~between(self.grid, ~supplied(self.grid, closed) & (shedding.may_die | shedding.is_dead))
        return tuple(self.branch_ids[index] for index in np.flatnonzero(closed))

    def closed_in(self, candidate: Candidate) -> NDArray[np.bool_]:
        """The branches between dead buses stay as they are."""
        grid, closed = self.grid, candidate.choice != OPEN
        if grid.shedding is None:
            return closed
        return closed | (grid.shedding.stays_closed & between(grid, dead_buses(grid, candidate.choice)))

    def decode(self, candidate: Candidate) -> Plan:
        closed = np.flatnonzero(candidate.choice != OPEN).tolist()
        names = self.conductor_names
        return Plan(
            closed=tuple(self.branch_ids[index] for index in np.flatnonzero(self.closed_in(candidate)).tolist()),
            conductors={self.branch_ids[i]: names[i][candidate.choice[i]] for i in closed if names[i]},
            **decode_devices(candidate.devices, self.grid.unit, self.bus_ids, self.base_kva),
        )

    def present_closed(self) -> NDArray[np.bool_] | None:
        """Which branches are closed today. With no stated state, a network without loops is all closed."""
        states = [branch.closed for branch in self.case.branches]
        is_unstated = all(state is None for state in states)
        if shedding := self.grid.shedding:
            return None if is_unstated and self.case.has_loops() else shedding.stays_closed.copy()
        if is_unstated:
            return None if self.has_switching else np.ones(len(states), bool)
        return np.array([bool(state) for state in states])

    def present(self) -> Candidate | None:
        """The present state, where the case describes a whole plan. It need not be radial."""
        closed = self.present_closed()
        if closed is None:
            return None
        try:
            return self.encode(Plan(closed=tuple(self.branch_ids[index] for index in np.flatnonzero(closed))))
        except InputError:
            return None

    def _buses(self, loads: Summary, most_generation: float) -> tuple[NDArray, NDArray]:
        case, limits = self.case, self.case.limits
        bus = np.zeros(len(case.buses), BUS)
        bus["load"], bus["demand"] = loads.load / self.base_kva, loads.demand / self.base_kva
        bus["shunt"] = [complex(b.shunt_kw, -b.shunt_kvar) / self.base_kva for b in case.buses]
        bus["source_voltage"] = [b.is_source * (b.source_voltage_pu or case.source_voltage_pu) for b in case.buses]
        bus["vmin"] = [limits.vmin_pu if b.vmin_pu is None else b.vmin_pu for b in case.buses]
        bus["vmax"] = [b.vmax_pu or limits.vmax_pu for b in case.buses]
        for part, unit in ((np.real, "kw"), (np.imag, "kvar")):
            for field, side, absent in (("least_supply", "min", -np.inf), ("most_supply", "max", np.inf)):
                stated = np.array([getattr(b, f"{side}_supply_{unit}") for b in case.buses], float)  # None becomes NaN
                part(bus[field])[:] = np.where(np.isnan(stated), absent, stated / self.base_kva)
        # Buying nothing is a choice too, unless a sole source has a net load: there it would only weaken the models.
        generated_kw = case.generators.count * case.generators.range_kw[1] if case.generators else 0.0
        generated_kw *= most_generation * (1 + 1e-9)
        may_idle = np.count_nonzero(bus["source_voltage"]) > 1 or loads.least_total <= generated_kw
        sizes: list[tuple[float, float]] = []
        for index in np.flatnonzero(bus["source_voltage"]):
            source = case.buses[index]
            offers: list[tuple[float, float, str | None]] = [
                (size.cost, size.capacity_kva, size.name) for size in case.substations if size.bus == source.id
            ]
            if source.capacity_kva is not None or (offers and may_idle):
                offers.insert(0, (0.0, 0.0, None))
            bus["first_size"][index] = len(sizes)
            for price, added_kva, name in sorted(offers, key=lambda offer: offer[:2]):
                capital = price * self._cost.capital_rate if case.cost else 0.0
                sizes.append((((source.capacity_kva or 0.0) + added_kva) / self.base_kva, capital))
                self.size_names.append(name)
            bus["end_size"][index] = len(sizes)
        return bus, np.array(sizes, SIZE)

    def _branches(self, is_feeder: list[bool], base_ohm: list[float]) -> tuple[NDArray, NDArray]:
        conductors = {conductor.name: conductor for conductor in self.case.conductors}
        rows, is_unstated = [], all(branch.closed is None for branch in self.case.branches)
        options: list[tuple] = []
        for index, branch in enumerate(self.case.branches):
            first = len(options)
            feeder_capital = is_feeder[index] * self._cost.feeder_cost * self._cost.capital_rate
            choices = [conductors[name] for name in self.conductor_names[index]]
            for z_ohm, ampacity_a, capital, maintenance in self._options(branch, choices):
                rating = ampacity_a / self.base_ampere[index]
                options.append((z_ohm / base_ohm[index], rating, capital + feeder_capital, maintenance, 0.0))
            ends = self.bus_index[branch.from_bus], self.bus_index[branch.to_bus]
            half_shunt = complex(branch.g_us, branch.b_us) * 0.5e-6 * base_ohm[index]
            open_shunt, live_bus = 0j, -1
            if branch.live_end and half_shunt:
                open_shunt = half_shunt + half_shunt / (1 + options[first][0] * half_shunt)
                open_shunt /= branch.ratio**2 if branch.live_end == "from" else 1
                live_bus = ends[branch.live_end == "to"]
            may_open, may_close = branch.switchable or not branch.closed, branch.switchable or bool(branch.closed)
            shape = (first, len(options) - first, branch.ratio, half_shunt, open_shunt, live_bus)
            rows.append((*ends, *shape, may_open, may_close, is_feeder[index], is_unstated or bool(branch.closed)))
        return np.array(rows, BRANCH), np.array(options, OPTION)

    def _options(self, branch: Branch, choices: list[Conductor]) -> Iterator[tuple[complex, float, float, float]]:
        """Ohms, amperes, capital, and the maintenance within that capital, of each way to build a branch."""
        cost, ampacity_a, length_km = self._cost, branch.ampacity_a or math.inf, branch.length_km or 0.0
        if not choices:
            yield complex(branch.r_ohm or 0.0, branch.x_ohm or 0.0), ampacity_a, 0.0, 0.0
        priced_km = length_km if self.case.cost else 0.0
        for conductor in choices:
            per_km = conductor.cost_per_km
            if per_km is None:
                per_km = (conductor.area_mm2 or 0.0) * (cost.price_per_mm2_km or 0.0)
            if branch.existing and conductor.name == branch.conductor:
                per_km = 0.0
            elif branch.existing and conductor.replacement_cost_per_km is not None:
                per_km = conductor.replacement_cost_per_km
            maintenance = conductor.maintenance_per_km_year * cost.counted_years * priced_km
            yield (
                complex(conductor.r_ohm_km, conductor.x_ohm_km) * length_km,
                min(ampacity_a, conductor.ampacity_a),
                cost.capital_rate * per_km * priced_km + maintenance,
                maintenance,
            )


def link_buses(bus: NDArray, branch: NDArray) -> NDArray:
    """List every branch under both its ends, and note each bus's range in `bus`."""
    near = np.concatenate([branch["from_bus"], branch["to_bus"]])
    order = np.argsort(near, kind="stable")
    link = np.zeros(len(near), LINK)
    link["branch"] = np.tile(np.arange(len(branch)), 2)[order]
    link["bus"] = np.concatenate([branch["to_bus"], branch["from_bus"]])[order]
    degree = np.bincount(near, minlength=len(bus))
    bus["end_link"] = np.cumsum(degree)
    bus["first_link"] = bus["end_link"] - degree
    return link
