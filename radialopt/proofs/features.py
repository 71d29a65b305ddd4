"""What a problem has, derived from its fields. An engine lists the features that it supports.

Each field of a case or a goal belongs to a feature here. One that does not is a feature of its own wherever it is
used, and so fits no engine until someone has said that a bound holds for it.
"""

from collections.abc import Callable, Iterator
from enum import Enum
from functools import cache, cached_property

import numpy as np
from pydantic import BaseModel

from radialopt.validation.levels import level_of
from radialopt.validation.network import ACTIVE_CURRENT, Goal, Grid, Network


def _has_shunts(grid: Grid) -> bool:
    return bool(grid.bus["shunt"].any() or grid.branch["half_shunt"].any())


def _has_negative_loads(grid: Grid) -> bool:
    load = level_of(grid, np.arange(len(grid.periods.period))).least_load
    return bool((load.real < 0).any() or (load.imag < 0).any())


def _other_terms(grid: Grid) -> set[str]:
    """Beyond those that an engine for dead buses must count, as long as it is no gain to have more of them."""
    goal = grid.goal
    counted = {name for name in ("unserved", "operations") if grid.shedding and goal.weights.get(name, 0) >= 0}
    return {*goal.weights, *goal.caps} - counted


def _sheds_amid_more(network: Network) -> bool:
    grid = network.grid
    has_more = grid.unit.is_sized or grid.failures.is_priced or grid.goal.own or _other_terms(grid)
    return bool(grid.shedding and (has_more or Feature.ACTIVE_CURRENTS.is_had(network)))


class ModelObjective:
    """A function that stands for the objective of a user's Pyomo model."""

    is_stated = False  # whether the user's rows can give it to the arc model
    seconds = 0.0  # for each plan


def _is_stated(network: Network) -> bool:
    return isinstance(function := network.aim.function, ModelObjective) and function.is_stated


class Feature(Enum):
    """Its name in a refusal, whether a network has it, and the fields that it accounts for."""

    def __init__(self, words: str, is_had: Callable[[Network], object], fields: str = "") -> None:
        self.words, self.is_had = words, is_had
        owners = (group.split(":") for group in fields.split(";") if group)
        self.fields = {f"{owner.strip()}.{name}" for owner, names in owners for name in names.split()}

    NETWORK = (
        "network",
        lambda _: True,
        """Case: name source synthetic voltage_kv source_voltage_pu limits cost generators capacitors growth buses
        branches conductors substations periods period_loads; Growth: rate year;
        Bus: id p_kw q_kvar is_source x y voltage_kv source_voltage_pu;
        Branch: id from_bus to_bus r_ohm x_ohm length_km conductor closed switchable out_of_service;
        Conductor: name r_ohm_km x_ohm_km;
        Cost: currency demand_price_per_kw energy_price_per_kwh load_factor loss_factor horizon_years discount_rate
        discounting""",
    )
    # These only bar plans, which the sweep sees. So a bound that leaves one out is weaker, and still holds.
    LIMITS = (
        "limits",
        lambda _: True,
        """Limits: vmin_pu vmax_pu max_feeders max_switching rated_current; Branch: ampacity_a; Conductor: ampacity_a;
        Bus: vmin_pu vmax_pu max_supply_kw min_supply_kw max_supply_kvar min_supply_kvar""",
    )
    PERIODS = (
        "periods",
        lambda network: not network.grid.is_steady,
        "Period: id hours factors; PeriodLoads: bus p_kw q_kvar; Bus: profile generation_profile; Generators: profile",
    )
    SOURCE_VOLTAGES = (
        "source voltages that differ by period",
        lambda network: np.ptp(network.grid.source_voltages(), axis=0).any(),
        "Bus: voltage_profile",
    )
    NEGATIVE_LOADS = (
        "buses that supply power",
        lambda network: _has_negative_loads(network.grid),
        "Bus: generation_kw generation_kvar",
    )
    SHUNTS = "shunts", lambda network: _has_shunts(network.grid), "Bus: shunt_kvar; Branch: g_us b_us live_end"
    SHUNT_LOADS = "loads of constant impedance", lambda network: network.grid.bus["shunt"].real.any(), "Bus: shunt_kw"
    RATIOS = "transformer ratios", lambda network: (network.grid.branch["ratio"] != 1).any(), "Branch: ratio"
    SERIES_CAPACITORS = "series capacitors", lambda network: (network.grid.option["z"].imag < 0).any()
    CONDUCTOR_CHOICE = (
        "choice of conductors",
        lambda network: network.has_conductor_choice,
        "Branch: allowed_conductors",
    )
    CAPITAL = (
        "prices of branches",
        lambda network: network.grid.option["capital"].any(),
        """Cost: capital_rate feeder_cost price_per_mm2_km; Branch: existing;
        Conductor: cost_per_km area_mm2 replacement_cost_per_km maintenance_per_km_year""",
    )
    INTERRUPTIONS = (
        "prices of interruptions",
        lambda network: network.grid.option["exposure"].any(),
        """Cost: interruption_price_per_kwh damage_price_per_kwh repair_price_per_kw;
        Conductor: failures_per_km_year repair_h; Case: reliability; Reliability: transfer;
        Bus: customers reserve_supply;
        Branch: failures_per_year repair_h switching_h breaker_at disconnector_at""",
    )
    ACTIVE_CURRENTS = (
        "interruptions that are priced by the active current",
        lambda network: network.grid.interrupted_power == ACTIVE_CURRENT and network.grid.option["exposure"].any(),
        "Cost: interrupted_power",
    )
    CAPACITIES = (
        "capacities of sources",
        lambda network: len(network.grid.size),
        "Bus: capacity_kva; Substation: bus name capacity_kva",
    )
    SHARED_CAPACITIES = (
        "capacities where there are several sources",
        lambda network: len(network.grid.size) and len(network.grid.sources) > 1,
    )
    SUBSTATION_PRICES = "prices of substations", lambda network: network.grid.size["capital"].any(), "Substation: cost"
    UNITS = "generators to place", lambda network: network.grid.units, "Generators: count p_kw"
    SITING = "choice of generators' sites", lambda network: network.has_siting, "Generators: buses"
    UNITS_AT_SOURCES = (
        "generators at a source",
        lambda network: network.grid.units and network.grid.bus["source_voltage"][network.grid.sites].any(),
    )
    RICH_UNITS = (
        "generators with a choice of size, with vars or with a price",
        lambda network: not network.grid.unit.is_plain,
        "Generators: power_factor cost_per_kw total_p_kw",
    )
    FREE_SIZES = (
        "generators of free size or power factor",
        lambda network: network.grid.unit.is_sized,
        "Generators: min_p_kw max_p_kw min_power_factor",
    )
    ABSORBING = "generators that absorb vars", lambda network: network.grid.unit.absorbs, "Generators: vars"
    BANKS = "capacitor banks", lambda network: network.grid.banks, "Capacitors: count sizes_kvar buses costs model"
    FREE_LOSSES = (
        "losses that cost nothing",
        lambda network: not network.grid.loss_price * network.grid.goal.cost_weight > 0,
        "Goal: cost_weight interruption_weight",
    )
    COST_CAPS = (
        "cap on a cost",
        lambda network: network.grid.goal.max_cost < np.inf or network.grid.goal.max_interruption < 0,
        "Goal: max_cost max_interruption",
    )
    TERMS = (
        "terms beyond losses and costs",
        lambda network: _other_terms(network.grid),
        "Case: objective; Objective: minimize maximize relative cap",
    )
    UNSERVED = (
        "buses that may go unserved",
        lambda network: network.grid.shedding,
        "Case: fault; Bus: optional priority",
    )
    UNSERVED_AMID_MORE = "unserved buses beside free sizes, further terms or further failures", _sheds_amid_more
    # The engines of a sequence ask each of its steps for its features.
    SEQUENCE = (
        "plan for each step",
        lambda network: network.grid.timeline,
        "Case: schedule stages stage_loads; Limits: max_per_switch; Stage: id years; StageLoad: stage bus p_kw q_kvar",
    )
    OWN_OBJECTIVE = "objective in Python", lambda network: network.grid.goal.own and not _is_stated(network)
    STATED_OBJECTIVE = "objective in Pyomo", lambda network: network.grid.goal.own and _is_stated(network)
    PRICED_FAILURES = (
        "prices of failures that reach beyond their branch",
        lambda network: network.grid.failures.is_priced,
    )


def features(names: str) -> frozenset[Feature]:
    """Those of these names, with the network and its limits, which every engine takes."""
    return frozenset(Feature[name] for name in ("NETWORK", "LIMITS", *names.split()))


_ACCOUNTED = frozenset(name for feature in Feature for name in feature.fields)


@cache
def _unaccounted(kind: type[BaseModel]) -> list[str]:
    owner = next((each for each in kind.__mro__ if each.__module__.startswith("radialopt.")), kind).__name__
    return [name for name in kind.model_fields if f"{owner}.{name}" not in _ACCOUNTED]


def _unknown_fields(parts: tuple[object, ...]) -> Iterator[str]:
    """Those that no feature accounts for, and that some part gives another value than the default."""
    for kind in (kind for kind in set(map(type, parts)) if issubclass(kind, BaseModel)):
        for name in _unaccounted(kind):
            default = kind.model_fields[name].get_default(call_default_factory=True)
            if any(getattr(part, name) != default for part in parts if type(part) is kind):
                yield name


class Features:
    """Those of one problem. Each is looked for only where an engine lacks it: some take a pass over all periods."""

    def __init__(self, network: Network) -> None:
        self._network, self._is_had = network, cache(lambda feature: bool(feature.is_had(network)))

    @cached_property
    def _unknown(self) -> list[str]:
        case, goal = self._network.case, self._network.grid.goal
        held = [(case,), *(value if isinstance(value, tuple) else (value,) for _, value in case)]
        aims = [name for name in goal._fields if f"Goal.{name}" not in _ACCOUNTED]
        used = [name for name in aims if getattr(goal, name) != Goal._field_defaults[name]]
        return [*(name for parts in held for name in _unknown_fields(parts)), *used]

    def beyond(self, supported: frozenset[Feature]) -> str | None:
        """The words for one that the problem has, and that is not among these."""
        lacking = (feature.words for feature in Feature if feature not in supported and self._is_had(feature))
        return f"field {self._unknown[0]}" if self._unknown else next(lacking, None)
