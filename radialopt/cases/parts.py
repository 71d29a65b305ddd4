"""The rows and sections of a case, each checked on its own. Power is three-phase; voltage is line to line."""

import math
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self, get_args

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    field_serializer,
    field_validator,
    model_validator,
)

from radialopt.cases.errors import Fault, InputError, cause_of
from radialopt.cases.frames import frames_as_rows
from radialopt.cases.objective import function_name, listed_caps, read_caps, read_weights

FORMAT_VERSION = 2  # of cases
RECORD_VERSION = 1  # of plans, results and campaigns
FILE_KEYS = ("format_version", "routes", "sources", "base_mva", "tables", "ignore")  # settings that a reader uses up
UNRATED_A = 1e9  # a conductor always has a rating; this one never binds

Id = Annotated[str, Field(min_length=1)]
# These bounds keep every product and quotient of the per-unit conversion finite.
GREATEST = 1e15
Number = Annotated[float, Field(ge=-GREATEST, le=GREATEST)]
Positive = Annotated[float, Field(gt=0, le=GREATEST)]
NotNegative = Annotated[float, Field(ge=0, le=GREATEST)]
Scale = Annotated[float, Field(ge=1e-3, le=1e6)]
Share = Annotated[float, Field(ge=0, le=1)]
PowerFactor = Annotated[float, Field(ge=0.01, le=1)]
Ends = Literal["from", "to", "both", "none"]  # of a branch


class Frozen(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, coerce_numbers_to_str=True)


class Part(Frozen):
    """A model whose constructor and copies raise InputError. `model_validate` keeps pydantic's error, for readers."""

    if not TYPE_CHECKING:  # which would lose the signature of each subclass

        def __init__(self, /, **fields: Any) -> None:
            try:
                super().__init__(**fields)
            except ValidationError as error:
                raise InputError(type(self).faults_in(error, type(self).__name__)) from None

        __init__.__pydantic_base_init__ = True  # nested rows skip it, so that all their errors are gathered

    @classmethod
    def faults_in(cls, error: ValidationError, file: str | None = None) -> list[Fault]:
        faults = []
        for each in error.errors():
            model = cls
            for step in each["loc"][:-1]:
                hint = model.model_fields[step].annotation if step in model.model_fields else None
                parts = (kind for kind in (hint, *get_args(hint)) if isinstance(kind, type(cls)))
                model = next(parts, model)  # type: ignore[assignment]
            path = "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in each["loc"])
            cause = cause_of(each, [*model.model_fields, *(FILE_KEYS if model is Settings else ())])
            if model is Settings and each["type"] == "extra_forbidden" and (section := SECTION_OF.get(path[1:])):
                cause = f"unknown key here; it belongs under [{section}]"
            faults.append(Fault(cause, file, None, path.lstrip(".") or None))
        return faults

    def replace(self, **changes: object) -> Self:
        """A checked copy with some fields changed."""
        return type(self)(**{**self.__dict__, **changes})

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        return self.replace(**update) if update else super().model_copy(deep=deep)


class Bus(Part):
    id: Id
    p_kw: Number = 0.0
    q_kvar: Number = 0.0
    is_source: bool = False
    x: Number | None = None
    y: Number | None = None
    voltage_kv: Scale | None = None  # this bus's 1 pu, where it differs from the case's
    source_voltage_pu: Scale | None = None
    vmin_pu: NotNegative | None = None
    vmax_pu: Positive | None = None
    shunt_kw: NotNegative = 0.0  # drawn at 1 pu; a load, not a loss
    shunt_kvar: Number = 0.0  # drawn at 1 pu; a capacitor is negative
    capacity_kva: NotNegative | None = None  # what a source can supply today
    max_supply_kw: Number | None = None  # these four limit a source's active and reactive power, in every period
    min_supply_kw: Number | None = None
    max_supply_kvar: Number | None = None
    min_supply_kvar: Number | None = None
    generation_kw: NotNegative = 0.0  # already there; it does not grow, and lessens no interrupted load
    generation_kvar: Number = 0.0
    profile: Id = "load"  # with periods, these name the factors on the load and on the generation
    generation_profile: Id = "generation"
    voltage_profile: Id = "source_voltage_pu"  # where the periods have it, it is a source's voltage in pu
    customers: NotNegative = 0.0
    reserve_supply: bool = False  # a feed from outside, for use after a fault
    optional: bool = False  # a plan may leave it out while it has no load or generation
    priority: NotNegative = 1.0  # what each of its kW counts for while it is unserved


class Branch(Part):
    """A pi section behind an ideal transformer at `from_bus`. Ohms, siemens and amperes are at `to_bus`'s level."""

    id: Id
    from_bus: Id
    to_bus: Id
    r_ohm: NotNegative | None = None
    x_ohm: Number | None = None
    ampacity_a: Positive | None = None  # of the current while it is closed; on a conductor branch the lower one holds
    length_km: NotNegative | None = None
    conductor: Id | None = None
    allowed_conductors: tuple[Id, ...] = ()
    existing: bool = False  # `conductor` is already built, so keeping it costs no capital
    closed: bool | None = None
    switchable: bool = True
    g_us: NotNegative = 0.0  # whole shunt conductance (iron losses), half at each end
    b_us: Number = 0.0  # whole shunt susceptance; line charging is positive
    ratio: Scale = 1.0  # off-nominal turns ratio: from_bus's pu voltage over the section's
    live_end: Literal["from", "to"] | None = None  # the end that stays connected while the branch is open
    out_of_service: bool = False  # open and dead, whatever its other fields or any flag may say
    failures_per_year: NotNegative | None = None  # absent, as `repair_h` may be too: the conductor's
    repair_h: NotNegative | None = None
    switching_h: NotNegative = 0.0  # from a failure of this branch until it is isolated
    breaker_at: Ends | None = None  # a fuse is a breaker
    disconnector_at: Ends | None = None

    @model_validator(mode="after")
    def _held_open(self) -> Self:
        if self.out_of_service:
            vars(self).update(closed=False, switchable=False, live_end=None)
        return self


class Conductor(Part):
    name: Id
    r_ohm_km: NotNegative
    x_ohm_km: Number
    ampacity_a: Positive
    cost_per_km: NotNegative | None = None  # absent: area_mm2 × the case's price_per_mm2_km
    area_mm2: Positive | None = None
    replacement_cost_per_km: NotNegative | None = None  # on an existing branch; absent: as when new
    maintenance_per_km_year: NotNegative = 0.0
    failures_per_km_year: NotNegative = 0.0
    repair_h: NotNegative = 0.0


class Substation(Part):
    """A size that can be bought at a source, on top of the bus's own `capacity_kva`. At most one is bought."""

    bus: Id
    name: Id
    capacity_kva: Positive
    cost: NotNegative


class Period(Part):
    """A time at one set of loads. A default profile that `factors` leaves out has the factor 1."""

    id: Id
    hours: NotNegative  # with 0, it only tests the limits
    factors: dict[Id, Number] = Field(default_factory=dict)  # by profile

    def __hash__(self) -> int:
        return hash((self.id, self.hours))


class PeriodLoads(Part):
    """One bus's load in each period, in the periods' order. Where a value is None, the bus follows its profile."""

    bus: Id
    p_kw: tuple[Number | None, ...] = Field(repr=False)
    q_kvar: tuple[Number | None, ...] = Field(repr=False)


class Stage(Part):
    """Some years with one plan. The stages follow each other, and the first starts today."""

    id: Id
    years: Positive


class StageLoad(Part):
    """It takes the place of the bus's own load in that stage, and does not grow."""

    stage: Id
    bus: Id
    p_kw: Number
    q_kvar: Number


class Limits(Part):
    vmin_pu: NotNegative = 0.9
    vmax_pu: Positive = 1.1
    max_feeders: Annotated[int, Field(ge=1, le=10**9)] | None = None
    max_switching: Annotated[int, Field(ge=0, le=10**9)] | None = None  # branches that differ from their present state
    max_per_switch: Annotated[int, Field(ge=0, le=10**9)] | None = None  # operations of one branch, over all steps
    rated_current: Literal["ends", "series"] = "ends"  # with "series", a rating limits only that between the shunts


class Cost(Part):
    currency: str = ""
    capital_rate: NotNegative = 1.0
    feeder_cost: NotNegative = 0.0
    price_per_mm2_km: NotNegative | None = None
    demand_price_per_kw: NotNegative = 0.0
    energy_price_per_kwh: NotNegative = 0.0
    load_factor: Share = 1.0
    loss_factor: Share | None = None
    interruption_price_per_kwh: NotNegative = 0.0
    damage_price_per_kwh: NotNegative = 0.0
    repair_price_per_kw: NotNegative = 0.0
    interrupted_power: Literal["downstream_load", "active_current", "branch_flow"] = "downstream_load"
    horizon_years: Positive = 1.0
    discount_rate: NotNegative = 0.0
    discounting: Literal["present_value", "horizon_end"] = "present_value"

    @property
    def counted_years(self) -> float:
        """What a running cost of 1 a year comes to over the horizon. Year y counts d^y, and a part of one its share."""
        rate, (whole, part) = self.discount_rate, divmod(self.horizon_years, 1)
        if self.discounting == "horizon_end" or not rate:
            return self.horizon_years
        return -math.expm1(-whole * math.log1p(rate)) / rate + part * (1 + rate) ** -(whole + 1)

    def price_per_kw_lost(self) -> float:
        """What one kW of peak loss costs over the horizon."""
        loss_factor = self.loss_factor
        if loss_factor is None:
            loss_factor = 0.15 * self.load_factor + 0.85 * self.load_factor**2
        yearly = self.demand_price_per_kw + 8760 * loss_factor * self.energy_price_per_kwh
        if self.discounting == "horizon_end":
            yearly *= (1 + self.discount_rate) ** -self.horizon_years
        return yearly * self.counted_years


class Generators(Part):
    """Units to be placed, at most one on a bus: of the size `p_kw`, or of any from `min_p_kw` to `max_p_kw`."""

    count: Annotated[int, Field(ge=0, le=10**9)]
    p_kw: NotNegative | None = None
    buses: tuple[Id, ...] | None = None  # absent: every bus but the sources
    max_p_kw: NotNegative | None = None
    min_p_kw: NotNegative = 0.0
    total_p_kw: NotNegative | None = None  # a cap on their sum
    power_factor: PowerFactor = 1.0  # below 1, a unit supplies reactive power, or as `vars` says
    min_power_factor: PowerFactor | None = None  # given: each unit's is free from here to 1
    vars: Literal["supply", "absorb", "both"] = "supply"
    cost_per_kw: NotNegative = 0.0
    profile: Id = "generation"  # with periods, the factor on their output

    @property
    def range_kw(self) -> tuple[float, float]:
        """The least and the greatest size of one unit."""
        return (self.min_p_kw, self.max_p_kw or 0.0) if self.p_kw is None else (self.p_kw, self.p_kw)

    @property
    def power_factors(self) -> tuple[float, float]:
        """The highest and the lowest that a unit may have."""
        return self.power_factor, self.min_power_factor or self.power_factor

    @property
    def slopes(self) -> tuple[float, float]:
        """The least and the greatest kvar that a unit supplies for each kW."""
        least, most = (math.tan(math.acos(factor)) for factor in self.power_factors)
        return {"supply": (least, most), "absorb": (0.0 - most, 0.0 - least), "both": (0.0 - most, most)}[self.vars]


class Capacitors(Part):
    """At most `count` banks, at most one on a bus, each of one of the listed sizes."""

    count: Annotated[int, Field(ge=0, le=10**9)]
    sizes_kvar: Annotated[tuple[Positive, ...], Field(min_length=1, max_length=1000)]
    buses: tuple[Id, ...] | None = None  # absent: every bus but the sources
    costs: tuple[NotNegative, ...] = ()  # of one bank of each size; absent: none
    model: Literal["constant_power", "admittance"] = "constant_power"

    @field_validator("sizes_kvar", "costs", mode="before")
    @classmethod
    def _listed(cls, value: Any, info: ValidationInfo) -> Any:
        """A single number is the only size, or the cost at every size. A faulty one is reported once."""
        if not isinstance(value, int | float):
            return value
        return (value,) * (len(info.data.get("sizes_kvar", [0])) if 0 <= value <= GREATEST else 1)

    @field_validator("model", mode="before")
    @classmethod
    def _as_spelt_here(cls, value: Any) -> Any:
        """`Constant power` is what a sheet of settings would say."""
        return "_".join(value.lower().replace("-", " ").split()) if isinstance(value, str) else value

    @property
    def offers(self) -> list[tuple[float, float]]:
        """Each size with its cost."""
        return list(zip(self.sizes_kvar, self.costs or [0.0] * len(self.sizes_kvar), strict=True))


class Growth(Part):
    """Loads are those of the tables times (1 + rate) ** year."""

    rate: Annotated[float, Field(gt=-1, le=10)] = 0.0
    year: Annotated[float, Field(ge=0, le=200)] = 0.0


class Reliability(Part):
    """With `unlimited` transfer, open branches and reserve supplies restore load after a fault, under no limits."""

    transfer: Literal["none", "unlimited"] = "none"


class Objective(Part):
    """A sum of terms, or from Python a function of a plan's figures. Without either, the cost or else the loss."""

    minimize: str | None = None
    maximize: str | None = None
    relative: bool = False  # each term is divided by its value in the present state, without devices
    cap: tuple[str, ...] = ()  # such as "saidi=2.3"

    @field_validator("minimize", "maximize", mode="wrap")
    @classmethod
    def _or_function(cls, value: Any, as_text: Callable[[Any], Any]) -> Any:
        return value if callable(value) else as_text(value)

    @field_serializer("minimize", "maximize")
    def _named(self, value: Any) -> str | None:
        return None if value is None else self.expression

    @field_validator("cap", mode="before")
    @classmethod
    def _listed(cls, value: Any) -> Any:
        return listed_caps(value)

    @property
    def sense(self) -> Literal["minimize", "maximize"]:
        return "minimize" if self.maximize is None else "maximize"

    @property
    def function(self) -> Callable[[Any], float] | None:
        return given if callable(given := getattr(self, self.sense)) else None

    @property
    def expression(self) -> str:
        """As it was written. It is empty for the default, and `name()` for a function."""
        return f"{function_name(self.function)}()" if self.function else (getattr(self, self.sense) or "").strip()

    @property
    def weights(self) -> dict[str, float]:
        return dict(read_weights(given)) if isinstance(given := getattr(self, self.sense), str) else {}

    @property
    def caps(self) -> dict[str, float]:
        return read_caps(self.cap)


class Settings(Part):
    """All of a case but its tables."""

    name: str
    source: str = ""
    synthetic: bool = False
    voltage_kv: Scale
    source_voltage_pu: Scale = 1.0
    limits: Limits = Limits()
    cost: Cost | None = None
    generators: Generators | None = None
    capacitors: Capacitors | None = None
    growth: Growth = Growth()
    objective: Objective = Objective()
    reliability: Reliability = Reliability()
    schedule: bool = False  # a plan for each period
    fault: tuple[Id, ...] = ()  # the faulted branches; with any, buses may go unserved


class Draft(Settings):
    """Sound parts that are not yet checked against each other."""

    buses: tuple[Bus, ...] = Field(repr=False)
    branches: tuple[Branch, ...] = Field(repr=False)
    conductors: tuple[Conductor, ...] = Field(default=(), repr=False)
    substations: tuple[Substation, ...] = Field(default=(), repr=False)
    periods: tuple[Period, ...] = Field(default=(), repr=False)
    period_loads: tuple[PeriodLoads, ...] = Field(default=(), repr=False)
    stages: tuple[Stage, ...] = Field(default=(), repr=False)
    stage_loads: tuple[StageLoad, ...] = Field(default=(), repr=False)

    @model_validator(mode="before")
    @classmethod
    def _with_frames_read(cls, fields: Any) -> Any:
        return frames_as_rows(fields, TABLES | PERIOD_TABLES) if isinstance(fields, dict) else fields

    def conductor_choices(self, branch: Branch) -> tuple[str, ...]:
        """The conductors that `branch` may have, its own first. Empty for a branch given in ohms."""
        if branch.r_ohm is not None:
            return ()
        own = (branch.conductor,) if branch.conductor else ()
        if branch.allowed_conductors == ("*",) or not (own or branch.allowed_conductors):
            return tuple(dict.fromkeys((*own, *(conductor.name for conductor in self.conductors))))
        return tuple(dict.fromkeys((*own, *branch.allowed_conductors)))

    def states_reliability(self) -> bool:
        """Whether it says more of failures than what its conductors cost."""
        return any(bus.customers for bus in self.buses) or any(branch.failures_per_year for branch in self.branches)

    def places_protection(self) -> bool:
        """Whether any branch says where its breakers or disconnectors are. If none does, they have default places."""
        return any(branch.breaker_at or branch.disconnector_at for branch in self.branches)

    def interrupts_only_behind(self) -> bool:
        """Whether the cost of a failure is that of the load behind its branch, until the repair.

        That is so where each branch is isolated at once, and it is assumed where only the conductors describe failures.
        """
        branches = self.branches
        if self.reliability.transfer != "none" or self.places_protection() or any(b.switching_h for b in branches):
            return False
        if all(branch.failures_per_year is None and branch.repair_h is None for branch in branches):
            return True
        is_lasting = all(b.repair_h != 0 for b in branches) and all(wire.repair_h for wire in self.conductors)
        return is_lasting and all(branch.switchable or not branch.closed for branch in branches)

    def has_loops(self) -> bool:
        """Whether it has more branches than a radial plan can close."""
        return len(self.branches) > sum(not bus.is_source for bus in self.buses)

    def generator_sites(self) -> tuple[str, ...]:
        """The buses that may get a generator."""
        return self._sites(self.generators)

    def capacitor_sites(self) -> tuple[str, ...]:
        """The buses that may get a capacitor bank."""
        return self._sites(self.capacitors)

    def bank_count(self) -> int:
        """The most capacitor banks that a plan can have."""
        return min(self.capacitors.count, len(self.capacitor_sites())) if self.capacitors else 0

    def _sites(self, devices: Generators | Capacitors | None) -> tuple[str, ...]:
        if devices is None:
            return ()
        if devices.buses is not None:
            return devices.buses
        return tuple(bus.id for bus in self.buses if not bus.is_source)


TABLES: dict[str, type[Part]] = {
    "buses": Bus, "branches": Branch, "conductors": Conductor, "substations": Substation, "stages": Stage,
    "stage_loads": StageLoad,
}  # fmt: skip
PERIOD_TABLES: dict[str, type[Part]] = {"periods": Period, "period_loads": PeriodLoads}
SECTIONS: dict[str, type[Part]] = {
    "limits": Limits, "cost": Cost, "generators": Generators, "capacitors": Capacitors, "growth": Growth,
    "reliability": Reliability, "objective": Objective,
}  # fmt: skip
# A key that two sections have belongs to the first.
SECTION_OF = {key: name for name, part in reversed(SECTIONS.items()) for key in part.model_fields if key not in TABLES}
