"""The plan that a user means, and a case that has room for its devices."""

import math
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from radialopt.cases.adding import (
    BANK_SETTINGS,
    COST_SETTINGS,
    UNIT_SETTINGS,
    USUAL_KVAR,
    whole_load_kw,
    without_rivals,
)
from radialopt.cases.case import Case
from radialopt.cases.errors import Fault, InputError, flag_of, some
from radialopt.cases.holding import joined_hint
from radialopt.cases.objective import SENSES, names_function
from radialopt.cases.plan import Plan
from radialopt.formats.plan_file import PlanSource, SavedPlan, SavedStep, read_plan, scheduled_for, under_saved
from radialopt.formats.printed_sizes import PrintedSizes, Size, read_sizes, rounding_of
from radialopt.validation.network import Candidate, Network
from radialopt.validation.sequences.timeline import Timeline, network_of

PlanLike = PlanSource
OpenLike = Iterable[str | int] | str

_FIELDS = {"generators": ("generator_kw", "generator_kvar"), "capacitors": ("capacitors",)}
_SETTINGS = {"generators": UNIT_SETTINGS, "capacitors": BANK_SETTINGS}
_LEAST_POWER_FACTOR = 0.01
_SUSPECT_SHARE = 0.005  # of the load; sizes in MW that are read as kW come to a thousandth or so
_MOST_MW = 50  # of one device in a distribution network


class Request(NamedTuple):
    network: Network  # what was left unsaid about devices is filled in from the plan
    stated: Case  # with only what the user has said
    plan: Plan
    candidate: Candidate
    sizes: list[Size]

    def resized(self, plan: Plan) -> Candidate:
        """With the devices of that plan. A sequence keeps the branches of all its steps."""
        return self.candidate._replace(devices=self.network.encode(plan).devices)

    @property
    def unmodelled(self) -> list[str]:
        """The buses whose generators break no stated rule, but have a power factor that no case can offer."""
        if self.stated._added.own.generators or "power_factor" in self.stated._added.settings:
            return []
        kw, kvar = self.plan.generator_kw, self.plan.generator_kvar
        return [bus for bus in kvar if kvar[bus] and _power_factor(kw.get(bus, 0.0), kvar[bus]) < _LEAST_POWER_FACTOR]


def request(
    network: Network,
    plan: PlanLike | None,
    open: OpenLike | None,
    generators: PrintedSizes | None,
    capacitors: PrintedSizes | None,
    notes: list[str],
) -> Request:
    """The plan's names are checked; its radiality is not. What a saved result brings along is added to `notes`."""
    if plan is not None and open is not None:
        raise InputError("give a plan or the open branches, not both")
    printed = {kind: text for kind, text in zip(_FIELDS, (generators, capacitors), strict=True) if text is not None}
    file = os.fspath(plan) if isinstance(plan, str | os.PathLike) else None
    if plan is None:
        stated, saved = network.case, SavedPlan(_switched(network, open))
    else:
        stated, saved = _saved(network.case, plan, file, printed, notes)
    meant = saved.plan
    sizes: list[Size] = []
    for kind, fields in _FIELDS.items():
        if kind in printed:
            sizes += (read := read_sizes(kind, printed[kind], network.bus_index))
            meant = meant.replace(**{name: {s.bus: s.value for s in read if s.field == name} for name in fields})
            meant = meant.replace(generators=tuple(meant.generator_kw)) if kind == "generators" else meant
            if doubt := next(_doubts(kind, str(printed[kind]), read, whole_load_kw(stated)), None):
                raise InputError(Fault(doubt, field=kind))
        else:
            given = ((name, bus, value) for name in fields for bus, value in getattr(meant, name).items())
            sizes += [Size(name, bus, value, rounding_of(value)) for name, bus, value in given]
    if unknown := [size.bus for size in sizes if size.bus not in network.bus_index]:
        raise InputError(Fault(f"{stated.name} has no bus {some(dict.fromkeys(unknown))}", file))
    unknown = [name for name in meant.closed if name not in network.branch_index]
    if unknown and (hint := joined_hint(stated, unknown)):
        raise InputError(Fault(f"{stated.name} has no branch {some(unknown)}{hint}", file))
    case = stated._with_devices_of(dict(_room_for(stated, meant, sizes)))
    network = network.aimed() if case is network.case else network_of(case)
    if not saved.steps:
        return Request(network, stated, meant, network.encode(meant, file), sizes)
    devices = {name: getattr(meant, name) for kind in printed for name in (*_FIELDS[kind], kind)}
    steps = [step._replace(plan=step.plan.replace(**devices)) for step in saved.steps]
    return Request(network, stated, meant, encode_steps(network, steps, file), sizes)


def encode_steps(network: Network, steps: Sequence[SavedStep], file: str | None = None) -> Candidate:
    """Steps with ids may come in any order."""
    if not isinstance(network, Timeline):
        raise InputError(Fault(f"has a plan for each step, but {network.case.name} has no stages or schedule", file))
    if any(step.id is not None for step in steps):
        by_id, known, kind = {step.id: step for step in steps}, set(network.ids), network.kind
        for cause, names in (
            (
                f"{network.case.name} has no {kind}",
                [step.id or "without an id" for step in steps if step.id not in known],
            ),
            (f"there are two plans for {kind}", [step.id for step in steps if by_id[step.id] is not step]),
            (f"there is no plan for {kind}", [name for name in network.ids if name not in by_id]),
        ):
            if names:
                raise InputError(Fault(f"{cause} {some(map(str, names))}", file, None, "steps"))
        steps = [by_id[name] for name in network.ids]
    plans = [
        step.plan if step.open is None else step.plan.replace(closed=_switched(network, step.open).closed)
        for step in steps
    ]
    return network.encode(plans, file)


def _doubts(kind: str, printed: str, sizes: list[Size], load_kw: float) -> Iterator[str]:
    """Where a paper's figures have no unit, and look like other quantities than kW and kvar."""
    units = set(re.findall(r"[\d.]\s*[km](w|var|va)\b", printed.lower()))
    values = [abs(size.value) for size in sizes]
    if not units and 0 < sum(values) < _SUSPECT_SHARE * load_kw and max(values) < _MOST_MW:
        large, small = ("MW", "kW") if kind == "generators" else ("Mvar", "kvar")
        first = f"{sizes[0].bus}:{sizes[0].value:g}"
        yield f"as {small}, the sizes are tiny beside the load; give each its unit: {first}{large} or {first}{small}"
    kw = {size.bus: size.value for size in sizes if size.field == "generator_kw"}
    for field, bus, value, _ in () if "var" in units else sizes:
        if field == "generator_kvar" and 0.5 <= value <= 1 and value < _SUSPECT_SHARE * kw[bus]:
            form = f"{bus}:{kw[bus]:g}:{value:g}"
            yield f"the {value:g} at bus {bus} may be a power factor; write {form}pf, or {form}kvar"


def _switched(network: Network, open: OpenLike | None) -> Plan:
    if open is None:
        closed = network.present_closed()
        if closed is None:
            raise InputError(f"{network.case.name} has no present state; give a plan or the open branches")
    else:
        names = [str(name).strip() for name in (str(open).split(",") if isinstance(open, str | int) else open)]
        if unknown := [name for name in names if name and name not in network.branch_index]:
            raise InputError(f"{network.case.name} has no branch {some(unknown)}{joined_hint(network.case, unknown)}")
        closed = np.ones(len(network.branch_ids), bool)
        closed[[network.branch_index[name] for name in (*names, *network.case._holds.out_of_service) if name]] = False
        if shedding := network.grid.shedding:
            closed &= ~shedding.is_tripped
    return Plan(closed=tuple(network.branch_ids[index] for index in np.flatnonzero(closed)))


def _saved(
    case: Case, source: PlanLike, file: str | None, replaced: Iterable[str], notes: list[str]
) -> tuple[Case, SavedPlan]:
    """The plan, and the case with the overrides and devices under which it was found."""
    saved = read_plan(source, case._ignored, takes_steps=True)
    if not saved.steps and (idle := sorted(saved.plan.conductors.keys() - set(saved.plan.closed))):
        notes.append(f"The plan leaves branch {some(idle)} open, so its conductor there was not used.")
    case = scheduled_for(saved, under_saved(case, saved.overrides, source))
    functions = (saved.overrides[name] for name in SENSES if names_function(saved.overrides.get(name)))
    if not case._overrides.keys() & SENSES and (function := next(functions, None)):
        notes.append(f"The saved result's objective is the function {function}, which is run only if you name it.")
    settings = dict(saved.added_devices)
    if saved.bank_model == "admittance" and case._added.own.capacitors is None:
        settings["bank_model"] = saved.bank_model
    dropped = {name: None for kind in replaced for name in _SETTINGS[kind]}
    settings = without_rivals(settings, {**dropped, **case._added.settings})
    if brought := (*(name for name in saved.overrides if name in case._overrides), *settings):
        notes.append(
            f"The saved result brought its own {', '.join(map(flag_of, brought))}; a flag given here comes first."
        )
    try:
        return case._with_devices_of(settings), saved
    except InputError as error:
        raise InputError(Fault(str(fault), file, None, "added_devices") for fault in error.faults) from None


def _room_for(case: Case, plan: Plan, sizes: list[Size]) -> Iterator[tuple[str, Any]]:
    """Arguments of `with_devices` under which the plan is one of those on offer, for each kind that the case lacks."""
    own = case._added.own
    sites, banks = plan.generators or tuple(plan.generator_kw), {b: q for b, q in plan.capacitors.items() if q}
    if sites and own.generators is None and (plan.generator_kw or "unit_kw" in case._added.settings):
        largest = max((size.value + size.rounding for size in sizes if size.field == "generator_kw"), default=0)
        yield "units", len(sites)
        yield "unit_kw", (0, max(whole_load_kw(case), math.ceil(largest)))
        yield "power_factor", (factors := _power_factors(plan, sizes))
        ways = {kvar > 0 for kvar in plan.generator_kvar.values() if kvar}
        if False in ways and factors != 1 and "power_factor" not in case._added.settings:
            yield "unit_vars", "both" if True in ways else "absorb"
        yield from _with_sources(case, "unit_buses", sites)
    if banks and own.capacitors is None:
        yield "banks", len(banks)
        is_priced_by_size = any(isinstance(case._added.settings.get(name), list) for name in COST_SETTINGS)
        yield "bank_kvar", sorted({*USUAL_KVAR, *(() if is_priced_by_size else banks.values())})
        yield from _with_sources(case, "bank_buses", banks)


def _with_sources(case: Case, setting: str, sites: Iterable[str]) -> Iterator[tuple[str, list[str]]]:
    if taken := {bus.id for bus in case.buses if bus.is_source}.intersection(sites):
        yield setting, [bus.id for bus in case.buses if not bus.is_source or bus.id in taken]


def _power_factor(kw: float, kvar: float) -> float:
    return kw / math.hypot(kw, kvar)


def _power_factors(plan: Plan, sizes: list[Size]) -> float | tuple[float, float]:
    """The one of two decimals that all units share. Else a free one, from a round figure below the lowest."""
    outputs = [(bus, kw, plan.generator_kvar.get(bus, 0.0)) for bus, kw in plan.generator_kw.items()]
    lowest = min((_power_factor(kw, kvar) for _, kw, kvar in outputs if kvar), default=None)
    if lowest is None:
        return 1
    shared = max(round(lowest, 2), _LEAST_POWER_FACTOR)
    slope, rounding = math.tan(math.acos(shared)), {(size.field, size.bus): size.rounding for size in sizes}

    def has_shared(bus: str, kw: float, kvar: float) -> bool:
        printed = rounding.get(("generator_kvar", bus), 0.0) + slope * rounding["generator_kw", bus]
        return abs(kvar - slope * kw) <= min(printed, 1e-3 * kw)

    sign = math.copysign(1, sum(kvar for *_, kvar in outputs))
    if all(has_shared(bus, kw, sign * kvar) for bus, kw, kvar in outputs):
        return shared
    return max(min(math.floor(20 * lowest), 19) / 20, _LEAST_POWER_FACTOR), 1
