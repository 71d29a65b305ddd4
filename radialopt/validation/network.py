"""A case as per-unit arrays, and plans as index vectors. All unit conversion happens here."""

import copy
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from radialopt.cases.case import Branch, Case, Conductor, Cost
from radialopt.cases.errors import Fault, InputError, some
from radialopt.cases.plan import Plan

OPEN = -1
DOWNSTREAM_LOAD, ACTIVE_CURRENT, BRANCH_FLOW = range(3)
_INTERRUPTED_POWER = {"downstream_load": DOWNSTREAM_LOAD, "active_current": ACTIVE_CURRENT, "branch_flow": BRANCH_FLOW}


def records(**fields: str) -> np.dtype:
    return np.dtype(list(fields.items()), align=True)


# `shunt` fields are admittances. A source has a `source_voltage` above zero. A bus's links are
# link[first_link:end_link], and its substation sizes are size[first_size:end_size], cheapest first.
BUS = records(
    load="c16", shunt="c16", source_voltage="f8", vmin="f8", vmax="f8",
    first_link="i4", end_link="i4", first_size="i4", end_size="i4",
)  # fmt: skip
LINK = records(branch="i4", bus="i4")
# A branch's options are option[first_option : first_option + options]: one for each conductor that it may have.
# While open it draws `open_shunt` at `live_bus`, unless that is -1.
BRANCH = records(
    from_bus="i4", to_bus="i4", first_option="i4", options="i4", ratio="f8", half_shunt="c16", open_shunt="c16",
    live_bus="i4", may_open="?", may_close="?", is_feeder="?",
)  # fmt: skip
# `capital` is all that closing the branch costs; `exposure` is the interruption cost for each pu of interrupted power.
OPTION = records(z="c16", rating="f8", capital="f8", maintenance="f8", exposure="f8")
SIZE = records(capacity="f8", capital="f8")


class Goal(NamedTuple):
    """What is minimised: a weighted sum of cost (capital + losses) and interruption, each under a cap."""

    cost_weight: float = 1.0
    interruption_weight: float = 1.0
    max_cost: float = math.inf
    max_interruption: float = math.inf


class Grid(NamedTuple):
    """What kernels know of a case."""

    bus: NDArray
    link: NDArray
    branch: NDArray
    option: NDArray
    size: NDArray
    sources: NDArray[np.int32]
    sites: NDArray[np.int32]  # the buses that may get a generator
    units: int  # how many generators
    unit_power: float
    loss_price: float  # for each pu lost
    interrupted_power: int
    max_feeders: int
    goal: Goal


class Candidate(NamedTuple):
    """A plan as vectors: each branch's option (or OPEN), and each generator's bus index."""

    choice: NDArray[np.int16]
    sites: NDArray[np.int32]

    def copy(self) -> "Candidate":
        return Candidate(self.choice.copy(), self.sites.copy())

    def key(self) -> bytes:
        return self.choice.tobytes() + np.sort(self.sites).tobytes()


class Network:
    """A case compiled for the kernels, with the translation between plans and candidates."""

    def __init__(self, case: Case) -> None:
        self.case = case
        self.bus_ids = [bus.id for bus in case.buses]
        self.branch_ids = [branch.id for branch in case.branches]
        self.bus_index = {name: index for index, name in enumerate(self.bus_ids)}
        self.branch_index = {name: index for index, name in enumerate(self.branch_ids)}
        self.conductor_names = [case.conductor_choices(branch) for branch in case.branches]
        self.size_names: list[str | None] = []
        self._cost = case.cost or Cost()
        self._level_kv = [bus.voltage_kv or case.voltage_kv for bus in case.buses]

        growth = (1 + case.growth.rate) ** case.growth.year
        load_kva = np.array([complex(bus.p_kw, bus.q_kvar) for bus in case.buses]) * growth
        sources = {bus.id for bus in case.buses if bus.is_source}
        is_feeder = [branch.from_bus in sources or branch.to_bus in sources for branch in case.branches]
        units, unit_kw = (case.generators.count, case.generators.p_kw) if case.generators else (0, 0.0)
        # About one feeder's load, which keeps the models' flows near 1.
        self.base_kva = float(max(np.abs(load_kva).sum(), units * unit_kw)) / max(1, sum(is_feeder)) or 1000.0
        to_kv = np.array([self._level_kv[self.bus_index[branch.to_bus]] for branch in case.branches])
        self.base_ampere = self.base_kva / (math.sqrt(3) * to_kv)

        branch, option = self._branches(is_feeder, (to_kv**2 * 1000 / self.base_kva).tolist())
        bus, size = self._buses(load_kva)
        self.grid = Grid(
            bus=bus,
            link=_link(bus, branch),
            branch=branch,
            option=option,
            size=size,
            sources=np.flatnonzero(bus["source_voltage"]).astype(np.int32),
            sites=np.array([self.bus_index[site] for site in case.generator_sites()], np.int32),
            units=units,
            unit_power=unit_kw / self.base_kva,
            loss_price=self.base_kva * (case.cost.price_per_kw_lost() if case.cost else 1.0),
            interrupted_power=_INTERRUPTED_POWER[self._cost.interrupted_power],
            max_feeders=case.limits.max_feeders or len(branch),
            goal=Goal(),
        )

    def aiming_at(self, goal: Goal) -> "Network":
        """The same network under another goal."""
        other = copy.copy(self)
        other.grid = self.grid._replace(goal=Goal(*map(float, goal)))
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

    def encode(self, plan: Plan, file: str | None = None) -> Candidate:
        """Check a plan's names against the case, and index them. `file` is where the plan came from."""
        choice = np.full(len(self.branch_ids), OPEN, np.int16)
        faults = []
        if unknown := [name for name in (*plan.closed, *plan.conductors) if name not in self.branch_index]:
            faults.append(Fault(f"{self.case.name} has no branch {some(dict.fromkeys(unknown))}", file))
        undecided = []
        for name in plan.closed:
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
        allowed_sites = self.case.generator_sites()
        sites = plan.generators or (allowed_sites if self.grid.units == len(allowed_sites) else ())
        if barred := sorted(set(sites) - set(allowed_sites)):
            faults.append(Fault(f"bus {some(barred)} cannot have a generator", file))
        elif len(set(sites)) != len(sites) or len(sites) != self.grid.units:
            cause = f"the case needs {self.grid.units} generators on different buses; the plan has "
            faults.append(Fault(cause + (some(sites) or "none"), file))
        if faults:
            raise InputError(faults)
        return Candidate(choice, np.array([self.bus_index[site] for site in sites], np.int32))

    def decode(self, candidate: Candidate) -> Plan:
        closed = np.flatnonzero(candidate.choice != OPEN).tolist()
        names = self.conductor_names
        return Plan(
            closed=tuple(self.branch_ids[index] for index in closed),
            conductors={self.branch_ids[i]: names[i][candidate.choice[i]] for i in closed if names[i]},
            generators=tuple(self.bus_ids[index] for index in sorted(candidate.sites)),
        )

    def present_closed(self) -> NDArray[np.bool_] | None:
        """Which branches are closed today. With no stated state, a network without loops is all closed."""
        states = [branch.closed for branch in self.case.branches]
        if all(state is None for state in states):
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

    def _buses(self, load_kva: NDArray) -> tuple[NDArray, NDArray]:
        case, limits = self.case, self.case.limits
        bus = np.zeros(len(case.buses), BUS)
        bus["load"] = load_kva / self.base_kva
        bus["shunt"] = [complex(b.shunt_kw, -b.shunt_kvar) / self.base_kva for b in case.buses]
        bus["source_voltage"] = [b.is_source * (b.source_voltage_pu or case.source_voltage_pu) for b in case.buses]
        bus["vmin"] = [limits.vmin_pu if b.vmin_pu is None else b.vmin_pu for b in case.buses]
        bus["vmax"] = [b.vmax_pu or limits.vmax_pu for b in case.buses]
        sizes: list[tuple[float, float]] = []
        for index in np.flatnonzero(bus["source_voltage"]):
            source = case.buses[index]
            offers: list[tuple[float, float, str | None]] = [
                (size.cost, size.capacity_kva, size.name) for size in case.substations if size.bus == source.id
            ]
            if source.capacity_kva is not None:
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
        rows = []
        options: list[tuple] = []
        for index, branch in enumerate(self.case.branches):
            first = len(options)
            feeder_capital = is_feeder[index] * self._cost.feeder_cost * self._cost.capital_rate
            choices = [conductors[name] for name in self.conductor_names[index]]
            for z_ohm, ampacity_a, capital, maintenance, exposure in self._options(branch, choices):
                rating = ampacity_a / self.base_ampere[index]
                options.append((z_ohm / base_ohm[index], rating, capital + feeder_capital, maintenance, exposure))
            ends = self.bus_index[branch.from_bus], self.bus_index[branch.to_bus]
            half_shunt = complex(branch.g_us, branch.b_us) * 0.5e-6 * base_ohm[index]
            open_shunt, live_bus = 0j, -1
            if branch.live_end and half_shunt:
                open_shunt = half_shunt + half_shunt / (1 + options[first][0] * half_shunt)
                open_shunt /= branch.ratio**2 if branch.live_end == "from" else 1
                live_bus = ends[branch.live_end == "to"]
            may_open, may_close = branch.switchable or not branch.closed, branch.switchable or bool(branch.closed)
            shape = (first, len(options) - first, branch.ratio, half_shunt, open_shunt, live_bus)
            rows.append((*ends, *shape, may_open, may_close, is_feeder[index]))
        return np.array(rows, BRANCH), np.array(options, OPTION)

    def _options(
        self, branch: Branch, choices: list[Conductor]
    ) -> Iterator[tuple[complex, float, float, float, float]]:
        """Ohms, amperes, capital, the maintenance within that capital, and exposure of each way to build a branch."""
        cost, ampacity_a, length_km = self._cost, branch.ampacity_a or math.inf, branch.length_km or 0.0
        if not choices:
            yield complex(branch.r_ohm or 0.0, branch.x_ohm or 0.0), ampacity_a, 0.0, 0.0, 0.0
        priced_km = length_km if self.case.cost else 0.0
        for conductor in choices:
            per_km = conductor.cost_per_km
            if per_km is None:
                per_km = (conductor.area_mm2 or 0.0) * (cost.price_per_mm2_km or 0.0)
            if branch.existing and conductor.name == branch.conductor:
                per_km = 0.0
            elif branch.existing and conductor.replacement_cost_per_km is not None:
                per_km = conductor.replacement_cost_per_km
            maintenance = conductor.maintenance_per_km_year * cost.horizon_years * priced_km
            yield (
                complex(conductor.r_ohm_km, conductor.x_ohm_km) * length_km,
                min(ampacity_a, conductor.ampacity_a),
                cost.capital_rate * per_km * priced_km + maintenance,
                maintenance,
                cost.price_per_kw_km_exposed(conductor) * priced_km * self.base_kva,
            )


def _link(bus: NDArray, branch: NDArray) -> NDArray:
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
