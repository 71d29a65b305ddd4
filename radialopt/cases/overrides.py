"""What a run changes in a case. Every function that takes a case takes these keywords, and every answer keeps them."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from numbers import Real
from typing import Any, TypedDict

from radialopt.cases.cables import with_cables
from radialopt.cases.case import Branch, Case, Growth, Limits, Objective
from radialopt.cases.errors import Fault, InputError, suggestion
from radialopt.cases.holding import JOINED_SOURCE, listed_ids, no_such_branch, parts_of, read_holds
from radialopt.cases.ignoring import Ignored
from radialopt.cases.objective import SENSES, cap_texts, listed_caps, names_function, read_caps
from radialopt.cases.printed_ids import Ids
from radialopt.cases.shares import read_share
from radialopt.cases.switching import Switchable, check_switchable, switched_branches

_MOST_LOADING = 10  # times the rating; a larger figure is a percentage without its sign


class Overrides(TypedDict, total=False):
    """In the order in which they act. Each is the flag of that name, and None is as good as leaving it out."""

    ignore: Ids
    kv: float | None
    source: Ids
    switchable: Switchable
    cables: Any  # a file, a DataFrame, or conductors
    cable_kv: float | None
    vmin_pu: float | None
    vmax_pu: float | None
    max_feeders: int | None
    max_loading: float | str | None
    max_switching: int | None
    max_per_switch: int | None
    schedule: bool | None
    growth_rate: float | str | None
    year: float | None
    fault: Ids
    lock: Ids
    out_of_service: Ids
    minimize: str | Callable[[Any], float] | None
    maximize: str | Callable[[Any], float] | None
    relative: bool | None
    cap: str | Iterable[str] | Mapping[str, float] | None


NAMES = tuple(Overrides.__annotations__)
OF_READING = ("ignore", "kv", "source")  # a reader uses these up
SUPPLY_LIMITS = ("max_supply_kw", "min_supply_kw", "max_supply_kvar", "min_supply_kvar")  # `ignore` lifts them anywhere
_ADDING_UP = ("ignore", "fault", "lock", "out_of_service")


def given_overrides(overrides: Mapping[str, Any]) -> dict[str, Any]:
    """Those that are not None, fit to be used on several cases."""
    if unknown := [name for name in overrides if name not in NAMES]:
        raise TypeError(f"unexpected keyword argument {unknown[0]!r}{suggestion(unknown[0], NAMES)}")
    check_switchable(overrides.get("switchable"))
    given = ((name, overrides[name]) for name in NAMES if overrides.get(name) is not None)
    return {name: list(value) if isinstance(value, Iterator) else value for name, value in given}


def brought_along(saved: Mapping[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """Of a saved answer's overrides, those that still count beside the given ones: a given figure comes first."""
    brought = {
        name: saved[name] for name in saved if name not in given or (name in _ADDING_UP and saved[name] != given[name])
    }
    if given.keys() & SENSES or any(names_function(saved.get(name)) for name in SENSES):
        brought = {name: value for name, value in brought.items() if name not in (*SENSES, "relative")}
    if "cap" in saved and "cap" in given:
        capped = _caps(given["cap"])
        if others := {name: cap for name, cap in _caps(saved["cap"]).items() if name not in capped}:
            brought["cap"] = cap_texts(others)
    return brought


def overridden(case: Case, given: Mapping[str, Any]) -> Case:
    """The case under all but the overrides of its reading."""
    if "ignore" in given:
        case = _without_supply_limits(case, Ignored().also(given["ignore"]))
    if given.get("switchable") not in (None, case._reading.switchable):
        case = _switched(case, given["switchable"])
    if "cables" in given:
        case = with_cables(case, given["cables"], given.get("cable_kv"))
    elif "cable_kv" in given and given["cable_kv"] != case._overrides.get("cable_kv"):
        raise InputError("--cable-kv says which lines the types of --cables are for; give those too")
    limits = {name: given[name] for name in Limits.model_fields if name in given}
    if "max_loading" in given:
        limits["max_loading"] = _loading(given["max_loading"])
    if limits:
        case = case.with_limits(**limits)
    if "schedule" in given:
        scheduled = case.replace(schedule=given["schedule"])
        case = scheduled._recording({"schedule": scheduled.schedule})
    if given.keys() & {"growth_rate", "year"}:
        case = case.replace(growth=_growth(case, given.get("growth_rate"), given.get("year")))
    if given.keys() & Objective.model_fields:
        case = _aimed(case, given)
    hint = "; --switchable all makes a branch of every line and switch" if case._reading.frozen else ""
    if "fault" in given:
        case = _faulted(case, given["fault"], hint)
    if not given.keys() & {"lock", "out_of_service"}:
        return case
    ids, has_joined = [branch.id for branch in case.branches], case.source == JOINED_SOURCE
    holds = read_holds(case.name, ids, given.get("lock"), given.get("out_of_service"), has_joined, hint)
    return case._with_holds(holds) if any(holds) else case


def _faulted(case: Case, given: Ids, hint: str) -> Case:
    """Of a net's elements that work as one branch, some may fail alone."""
    whole = dict.fromkeys(branch.id for branch in case.branches)
    known = whole | dict.fromkeys(parts_of(whole) if case.source == JOINED_SOURCE else ())
    names = list(dict.fromkeys(listed_ids("--fault", given, known)))
    if unknown := [name for name in names if name not in known]:
        raise InputError(f"--fault: {no_such_branch(case.name, unknown, known, hint)}")
    if not names:
        return case
    if (parts := [name for name in names if name not in whole]) and case._reading.set_apart:
        case = case._reading.set_apart(case, parts)
    holder = {part: each.id for each in case.branches for part in (*each.id.split("+"), each.id) if part in parts}
    fault = tuple(dict.fromkeys((*case.fault, *(holder.get(name, name) for name in names))))
    return as_built(case.replace(fault=fault))._recording({"fault": list(fault)})


def as_built(case: Case) -> Case:
    """Nothing is built after a fault. Generators whose sites and size are fixed count as being there."""
    changes: dict[str, Any] = {"substations": (), "generators": None, "capacitors": None}
    changes = {name: value for name, value in changes.items() if getattr(case, name)}
    unbuilt = ["substations"] * bool(case.substations) + ["capacitor banks"] * bool(case.bank_count())
    if (units := case.generators) and units.count:
        sites, (kw, most), (slope, steepest) = set(case.generator_sites()), units.range_kw, units.slopes
        is_alone = all(not (bus.generation_kw or bus.generation_kvar) for bus in case.buses if bus.id in sites)
        if units.count < len(sites) or kw < most or slope < steepest:
            unbuilt.append("generators")
        elif case.periods and not is_alone:
            raise InputError("after a fault, a bus has one profile of generation; move [generators] into generation_kw")
        else:
            changes["buses"] = [
                bus.replace(
                    generation_kw=bus.generation_kw + kw,
                    generation_kvar=bus.generation_kvar + slope * kw,
                    generation_profile=units.profile,
                )
                if bus.id in sites
                else bus
                for bus in case.buses
            ]
    branches = tuple(_as_built(case, branch) for branch in case.branches)
    if any(new is not old for new, old in zip(branches, case.branches, strict=True)):
        changes["branches"] = branches
        unbuilt.append("new lines and conductors")
    if not changes:
        return case
    notes = [f"Nothing is built after a fault, so the case's {' and '.join(unbuilt)} are left out."] * bool(unbuilt)
    return case.replace(**changes)._noting(notes)


def _as_built(case: Case, branch: Branch) -> Branch:
    if not (choices := case.conductor_choices(branch)):
        return branch
    is_open = not branch.closed if branch.closed is not None or case.has_loops() else False
    changes: dict[str, Any] = {"conductor": choices[0], "allowed_conductors": ()} if len(choices) > 1 else {}
    if changes and not (is_open or branch.conductor):
        raise InputError(f"a fault strikes the network as it is, but branch {branch.id} has no conductor of its own")
    if is_open and branch.switchable and ((case.cost and not branch.existing) or (changes and not branch.conductor)):
        changes |= {"closed": False, "switchable": False}
    return branch.replace(**changes) if changes else branch


def _aimed(case: Case, given: Mapping[str, Any]) -> Case:
    """A new expression is taken as it is written, and so is not relative unless that is said again. Caps add up."""
    changes = {name: given[name] for name in (*SENSES, "relative") if name in given}
    recorded = {name: value for name, value in case._overrides.items() if name in Objective.model_fields}
    fields = dict(case.objective)
    if changes.keys() & SENSES and case.objective.expression:
        fields, recorded = {"cap": fields["cap"]}, {name: recorded[name] for name in recorded.keys() & {"cap"}}
    if "cap" in given:
        changes["cap"] = cap_texts(case.objective.caps | _caps(given["cap"]))
    try:
        aimed = case.replace(objective=Objective(**fields | changes))
    except InputError as error:
        flags = ((fault, (fault.field or "").removeprefix("objective.")) for fault in error.faults)
        raise InputError(Fault(f"--{name}: {fault.cause}") for fault, name in flags) from None
    stated = aimed.objective.model_dump()
    recorded |= {name: stated[name] for name in changes.keys() - {"cap"}}
    if "cap" in given:
        recorded["cap"] = cap_texts(_caps(recorded.get("cap", ())) | _caps(given["cap"]))
    return aimed._recording({name: recorded[name] for name in NAMES if name in recorded})


def _caps(given: Any) -> dict[str, float]:
    try:
        return read_caps(listed_caps(given))
    except InputError as error:
        raise InputError(f"--cap: {error}") from None


def _without_supply_limits(case: Case, ignored: Ignored) -> Case:
    if not (lifted := dict.fromkeys(name for name in SUPPLY_LIMITS if name in ignored)):
        return case
    changed = case.replace(buses=[bus.replace(**lifted) if bus.is_source else bus for bus in case.buses])
    return changed._recording({"ignore": list(case._ignored.also(ignored.names).names)})


def _switched(case: Case, switchable: Switchable) -> Case:
    if switchable == "all" and case._reading.frozen:
        cause = "was read without some of its lines and switches as choices"
        raise InputError(f'{case.name} {cause}; give switchable="all" with the net itself, or to load_case')
    held = {name for names in case._holds for name in names}
    pairs = zip(case.branches, switched_branches(case, switchable), strict=True)
    switched = case.replace(branches=[old if old.id in held else new for old, new in pairs])
    switched._reading = replace(case._reading, frozen=(), switchable=switchable)
    return switched


def _loading(given: float | str) -> float:
    share = read_share("--max-loading", given)
    if isinstance(given, str) and _MOST_LOADING < share < math.inf and "%" not in given:
        raise InputError(f"--max-loading {share:g} means {share:g} times the ratings; for percent, add a % sign")
    return share


def _growth(case: Case, given_rate: float | str | None, given_year: float | None) -> Growth:
    rate = case.growth.rate if given_rate is None else read_share("--growth-rate", given_rate)
    year = case.growth.year if given_year is None else given_year
    if not -1 < rate <= 1 and given_rate is not None:
        raise InputError("--growth-rate takes a fraction above -1 and at most 1 (0.07) or a percentage (7%)")
    if not (isinstance(year, Real) and 0 <= year <= 200):
        raise InputError("--year takes a number from 0 to 200")
    if rate and not year and given_year is None and not case.stages:
        raise InputError("--growth-rate changes nothing in year 0; add --year")
    if year and not rate and given_rate is None:
        raise InputError(f"--year changes nothing, since {case.name} has no growth rate; add --growth-rate")
    return Growth(rate=rate, year=year)
