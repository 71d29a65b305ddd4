"""Generators, banks and a price of losses, added to a case by a few settings instead of by files."""

import math
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any, NamedTuple, TypeVar

from radialopt.cases.errors import Fault, InputError
from radialopt.cases.parts import Capacitors, Cost, Draft, Generators, Part
from radialopt.cases.profiles import peak_load_kw

Section = TypeVar("Section", bound=Part)
Fields = dict[str, tuple[str, ...]]

USUAL_KVAR = tuple(150.0 * step for step in range(1, 15))
# The fields that each setting gives.
UNIT_SETTINGS: Fields = {
    "units": ("count",), "unit_kw": ("p_kw", "min_p_kw", "max_p_kw"), "total_kw": ("total_p_kw",),
    "power_factor": ("power_factor", "min_power_factor"), "unit_cost": ("cost_per_kw",), "unit_buses": ("buses",),
    "unit_vars": ("vars",),
}  # fmt: skip
BANK_SETTINGS: Fields = {
    "banks": ("count",), "bank_kvar": ("sizes_kvar",), "bank_costs": ("costs",), "kvar_costs": ("costs",),
    "bank_model": ("model",), "bank_buses": ("buses",),
}  # fmt: skip
COST_SETTINGS = {"bank_costs", "kvar_costs"}
_PRICE_SETTINGS: Fields = {"loss_price": ("demand_price_per_kw",)}
_SETTINGS = {"generators": UNIT_SETTINGS, "capacitors": BANK_SETTINGS, "cost": _PRICE_SETTINGS}
SETTINGS = tuple(name for settings in _SETTINGS.values() for name in settings)


class Sections(NamedTuple):
    generators: Generators | None
    capacitors: Capacitors | None
    cost: Cost | None


class Added(NamedTuple):
    """What `with_devices` did to a case."""

    settings: Mapping[str, Any]
    own: Sections  # as they were before
    notes: tuple[str, ...] = ()


def plain_settings(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Those that are given, as JSON would give them back."""

    def plain(name: str, value: Any) -> Any:
        value = value.tolist() if hasattr(value, "tolist") else value
        if isinstance(value, bool):
            raise InputError(Fault("cannot be true or false", field=name))
        if isinstance(value, Mapping):  # whose values a list would drop
            raise InputError(Fault("cannot be a dictionary; give sizes and costs as lists of their own", field=name))
        is_list = isinstance(value, Iterable) and not isinstance(value, str)
        return [plain(name, item) for item in value] if is_list else value

    return {name: plain(name, value) for name, value in settings.items() if value is not None}


def without_rivals(settings: Mapping[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """The settings that those given do not replace."""
    replaced = {*given, *(COST_SETTINGS if given.keys() & COST_SETTINGS else ())}
    return {name: value for name, value in settings.items() if name not in replaced}


def whole_load_kw(case: Draft) -> float:
    """The default for the greatest generator: one that could supply the whole network at its peak."""
    growth = (1 + case.growth.rate) ** case.growth.year
    return math.ceil(round(growth * peak_load_kw(case), 6))


def sections_under(case: Draft, own: Sections, settings: Mapping[str, Any]) -> tuple[Sections, tuple[str, ...]]:
    """The case's own sections as the settings change them, and notes on what is assumed."""
    generators, capacitors, cost = own
    notes: list[str] = []
    if settings.keys() & UNIT_SETTINGS:
        generators = _section(Generators, "generators", _unit_fields(case, generators, settings, notes), settings)
    if settings.keys() & BANK_SETTINGS:
        capacitors = _section(Capacitors, "capacitors", _bank_fields(capacitors, settings, notes), settings)
        if "kvar_costs" in settings and len(capacitors.costs) == len(capacitors.sizes_kvar):
            capacitors = capacitors.replace(costs=[round(kvar * price, 9) for kvar, price in capacitors.offers])
    if "loss_price" in settings:
        prices = {"demand_price_per_kw": settings["loss_price"], "energy_price_per_kwh": 0.0}
        cost = _section(Cost, "cost", dict(cost or {}) | prices, settings)
        if case.periods:  # a demand price would count the peak alone
            cost = cost.replace(demand_price_per_kw=0.0, energy_price_per_kwh=cost.demand_price_per_kw / 8760)
    return Sections(generators, capacitors, cost), tuple(notes)


def _unit_fields(case: Draft, own: Generators | None, settings: Mapping[str, Any], notes: list[str]) -> dict[str, Any]:
    fields = {"count": 0, **dict(own or {}), **_direct(settings, UNIT_SETTINGS)}
    if "unit_kw" in settings:
        least, most = _range(settings, "unit_kw")
        sizes = (least, 0.0, None) if least == most else (None, least, most)
        fields |= zip(UNIT_SETTINGS["unit_kw"], sizes, strict=True)
    elif own is None:
        fields["max_p_kw"] = settings.get("total_kw", whole_load_kw(case))
        if fields["count"] and "total_kw" not in settings:
            most_kw = f"the network's whole load, {fields['max_p_kw']:,} kW"
            notes.append(f"No size was given, so each generator may have any up to {most_kw}; --unit-kw sets another.")
    if "power_factor" in settings:
        lowest, highest = _range(settings, "power_factor")
        if lowest != highest != 1:
            raise InputError(Fault(f"a free power factor runs up to 1, not to {highest:g}", field="power_factor"))
        fields |= {"power_factor": highest, "min_power_factor": None if lowest == highest else lowest}
    return fields


def _bank_fields(own: Capacitors | None, settings: Mapping[str, Any], notes: list[str]) -> dict[str, Any]:
    fields = {"count": 0, "sizes_kvar": USUAL_KVAR, **dict(own or {}), **_direct(settings, BANK_SETTINGS)}
    if settings.keys() >= COST_SETTINGS:
        raise InputError(Fault("give the costs of banks or those of each kvar, not both", field="kvar_costs"))
    if own and "bank_kvar" in settings and not settings.keys() & COST_SETTINGS:
        if any(own.costs):
            raise InputError(Fault("the case's costs are for its own sizes; give these theirs too", field="bank_kvar"))
        fields["costs"] = ()
    if own is None and fields["count"] and "bank_kvar" not in settings:
        notes.append("No sizes were given, so a bank has 150, 300, ..., 2100 kvar; --bank-kvar sets others.")
    return fields


def _direct(settings: Mapping[str, Any], known: Fields) -> dict[str, Any]:
    return {fields[0]: settings[name] for name, fields in known.items() if name in settings and len(fields) == 1}


def _range(settings: Mapping[str, Any], name: str) -> tuple[float, float]:
    ends = settings[name] if isinstance(settings[name], list) else [settings[name]] * 2
    if len(ends) != 2 or not all(isinstance(end, Real) and math.isfinite(end) for end in ends):
        raise InputError(Fault(f"takes a number, or the least and the greatest, not {settings[name]!r}", field=name))
    if ends[0] > ends[1]:
        raise InputError(Fault(f"the least, {ends[0]:g}, is above the greatest, {ends[1]:g}", field=name))
    return ends[0], ends[1]


def _section(part: type[Section], name: str, fields: dict[str, Any], settings: Mapping[str, Any]) -> Section:
    try:
        return part(**fields)
    except InputError as error:
        raise by_setting(error, settings, name) from None


def by_setting(error: InputError, settings: Mapping[str, Any], section: str = "") -> InputError:
    """The error with each field named as the setting that gave it."""

    def renamed(fault: Fault) -> Fault:
        home, _, field = (fault.field or "").partition("[")[0].rpartition(".")
        names = (name for name, fields in _SETTINGS.get(home or section, {}).items() if field in fields)
        return next((Fault(fault.cause, field=name) for name in names if name in settings), fault)

    faults = dict.fromkeys(map(renamed, error.faults))
    # The case was sound, so any other fault only follows from these.
    return InputError([fault for fault in faults if fault.field in settings] or faults)
