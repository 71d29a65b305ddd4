"""What kernels know of a case and of a plan: per-unit arrays, and index vectors."""

import math
from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from radialopt.validation.devices import BankSizes, Devices, Unit, devices_at
from radialopt.validation.jit import Carrier, lean_kernel, records
from radialopt.validation.periods import Periods
from radialopt.validation.reliability import RELIABILITY_TERMS, Failures

OPEN = -1
DOWNSTREAM_LOAD, ACTIVE_CURRENT, BRANCH_FLOW = range(3)
# A limit is broken when it is passed by more than this: in pu for voltages and a source's P and Q, else as a share.
LIMIT_TOLERANCE = 1e-9


# `load` is net of the generation that is already there, and `demand` is what a failure interrupts. Both are means over
# the periods, so a bound may take `load` for the truth only where the grid `is_steady`.
# `shunt` fields are admittances. A source has a `source_voltage` above zero: its highest in any period. A bus's links
# are link[first_link:end_link], and its substation sizes are size[first_size:end_size], cheapest first.
# A source's P and Q each lie from `least_supply` to `most_supply`, whose parts are infinite where there is no limit.
BUS = records(
    load="c16", shunt="c16", demand="f8", source_voltage="f8", vmin="f8", vmax="f8",
    first_link="i4", end_link="i4", first_size="i4", end_size="i4", least_supply="c16", most_supply="c16",
)  # fmt: skip
LINK = records(branch="i4", bus="i4")
# A branch's options are option[first_option : first_option + options]: one for each conductor that it may have.
# While open it draws `open_shunt` at `live_bus`, unless that is -1.
BRANCH = records(
    from_bus="i4", to_bus="i4", first_option="i4", options="i4", ratio="f8", half_shunt="c16", open_shunt="c16",
    live_bus="i4", may_open="?", may_close="?", is_feeder="?", is_closed_today="?",
)  # fmt: skip
# `rating` limits the series current, and where the grid `rates_ends` that at each end of the pi section.
# `capital` is all that closing the branch costs; `exposure` is the interruption cost for each pu of interrupted power.
OPTION = records(z="c16", rating="f8", capital="f8", maintenance="f8", exposure="f8")
SIZE = records(capacity="f8", capital="f8")
Buses = NDArray[np.void]
GridBranch = np.record
PlanChoice = NDArray[np.int16]  # each branch's option, or OPEN
PlanChoices = NDArray[np.int16]  # a row for each plan


class _GoalFields(NamedTuple):
    cost_weight: float = 1.0
    interruption_weight: float = 1.0
    max_cost: float = math.inf
    max_interruption: float = math.inf


class Goal(Carrier, _GoalFields):  # type: ignore[misc]
    """What is minimised: a weighted sum of cost (capital + losses), interruption and other terms, each under a cap."""

    weights: Mapping[str, float] = MappingProxyType({})  # of the other terms, each in its own unit
    caps: Mapping[str, float] = MappingProxyType({})
    own: Callable[[Any], float] | None = None  # a user's function of a plan's `Tally`, which is added
    sign: float = 1.0  # users see this times what is minimised

    @property
    def is_plain(self) -> bool:
        """Whether it is all in the four fields, which the bounds on losses and costs read."""
        return not (self.weights or self.caps or self.own)


class Shedding(NamedTuple):
    """Which buses may go unserved, and at what price. See `unserved`."""

    kw: NDArray[np.float64]  # each bus's load
    price: NDArray[np.float64]  # that times its priority
    may_die: NDArray[np.bool_]  # a plan decides
    is_dead: NDArray[np.bool_]  # in every plan; these count among the grid's sources
    is_faulty: NDArray[np.bool_]  # no switch parts the bus from a fault
    is_tripped: NDArray[np.bool_]  # the branches that a fault has opened
    stays_closed: NDArray[np.bool_]  # the branches that do, while both their ends are dead


class _GridFields(NamedTuple):
    bus: Buses
    link: NDArray[np.void]
    branch: NDArray[np.void]
    option: NDArray[np.void]
    size: NDArray[np.void]
    sources: NDArray[np.int32]
    sites: NDArray[np.int32]  # the buses that may get a generator
    units: int  # how many generators
    unit: Unit
    bank_sites: NDArray[np.int32]
    banks: int  # how many capacitor banks, at most
    bank: BankSizes  # their sizes
    banks_are_admittances: bool
    base_kva: float
    periods: Periods
    loss_price: float  # for each pu lost in all periods
    interrupted_power: int
    max_feeders: int
    max_switching: int  # the number of branches, where there is no cap
    goal: Goal
    may_cancel: bool  # whether a flow can be a small difference of large draws
    rates_ends: bool  # whether ratings limit the currents at the branches' ends, and those differ from the series ones
    is_steady: bool  # whether it has one period, in which generators supply their size


class Grid(Carrier, _GridFields):  # type: ignore[misc]
    """What kernels know of a case."""

    hours: float  # of all periods, or 1 without any
    failures: Failures
    shedding: Shedding | None = None
    timeline: Any = None  # which then prices its candidates, as they are sequences

    @property
    def may_shed(self) -> bool:
        """Whether plans can differ in the buses that they serve."""
        return self.shedding is not None and bool(self.shedding.may_die.any())

    @property
    def is_dead(self) -> NDArray[np.bool_]:
        return self.shedding.is_dead if self.shedding else np.zeros(len(self.bus), bool)

    @property
    def unserved(self) -> float:
        """That term, of the buses that are dead in every plan."""
        return float(self.shedding.price[self.shedding.is_dead].sum()) if self.shedding else 0.0

    @property
    def is_tallied(self) -> bool:
        """Whether a plan's price takes more than its losses, capital and exposures."""
        return not self.goal.is_plain or self.failures.is_priced

    @property
    def counts_failures(self) -> bool:
        """Whether that takes the plan's `interruptions`."""
        return self.failures.is_priced or not RELIABILITY_TERMS.isdisjoint({*self.goal.weights, *self.goal.caps})

    @property
    def buses_swept(self) -> int:
        """The work of pricing one plan."""
        return len(self.bus) * len(self.periods.period)

    @property
    def caps_switching(self) -> bool:
        return self.max_switching < len(self.branch)

    @property
    def limits_supply(self) -> bool:
        """Whether any source has a limit on its active or its reactive power."""
        source = self.bus[self.sources]
        return bool(np.isfinite(np.append(source["least_supply"], source["most_supply"]).view(float)).any())

    @property
    def is_plain(self) -> bool:
        """Whether its devices, if any, are generators of one size, at unity power factor and free of charge."""
        return self.unit.is_plain and not self.banks

    def sizes_at(self, source: int) -> NDArray[np.void]:
        """Those of its substation, cheapest first."""
        return self.size[self.bus["first_size"][source] : self.bus["end_size"][source]]

    def source_voltages(self, periods: NDArray | slice = slice(None)) -> NDArray[np.float64]:
        """A row for each of these periods."""
        return self.periods.voltages(self.sources, self.bus["source_voltage"][self.sources], periods)

    def placed(self, sites: ArrayLike) -> NDArray:
        """The devices of one plan or of a batch: the least generators at `sites`, and no bank."""
        buses = np.zeros((*np.shape(sites)[:-1], self.units + self.banks), np.int32)
        buses[..., : self.units], buses[..., self.units :] = sites, self.bank_sites[: self.banks]
        least = self.unit.least * complex(1, self.unit.mildest_slope)
        return devices_at(buses, [least] * self.units + [0] * self.banks, self.units)


class Candidate(NamedTuple):
    """A plan as vectors: each branch's option (or OPEN), and DEVICE records."""

    choice: PlanChoice
    devices: Devices

    @property
    def sites(self) -> NDArray[np.int32]:
        """The generators' buses."""
        return self.devices["bus"][~self.devices["is_bank"]]

    def copy(self) -> "Candidate":
        return Candidate(self.choice.copy(), self.devices.copy())

    def key(self) -> bytes:
        """Equal for plans that differ at most in the sizes of their devices."""
        banks = self.devices["bus"][self.devices["is_bank"] & (self.devices["output"] != 0)]
        return self.choice.tobytes() + np.sort(self.sites).tobytes() + np.sort(banks).tobytes()


@lean_kernel
def excess(value: float, limit: float) -> float:
    """The share by which a limit is broken."""
    if value <= limit + abs(limit) * LIMIT_TOLERANCE:
        return 0.0
    return (value - limit) / max(abs(limit), 1e-9)
