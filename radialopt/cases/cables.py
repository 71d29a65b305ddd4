"""Reinforcement: each line of a net may be replaced by one of some priced cable types."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from radialopt.cases.case import Case, Conductor, Cost, LineType
from radialopt.cases.errors import InputError, some


def as_laid(cable: Conductor, line: LineType) -> Conductor:
    """In all the line's circuits, and with the share of its rating that the line may use."""
    name = (
        cable.name + f" x{line.circuits:g}" * (line.circuits != 1) + f" at {100 * line.share:g} %" * (line.share != 1)
    )
    ohms = {"r_ohm_km": cable.r_ohm_km / line.circuits, "x_ohm_km": cable.x_ohm_km / line.circuits}
    price = cable.cost_per_km if cable.replacement_cost_per_km is None else cable.replacement_cost_per_km
    return cable.replace(
        name=name,
        ampacity_a=cable.ampacity_a * line.circuits * line.share,
        cost_per_km=line.circuits * (price or 0.0),
        replacement_cost_per_km=None,
        maintenance_per_km_year=line.circuits * cable.maintenance_per_km_year,
        **ohms,
    )


def with_cables(case: Case, rows: Sequence[Mapping[str, Any]], kv: float | None) -> Case:
    """The lines keep their charging, their switches and their live ends."""
    recorded = {"cables": list(rows), **({} if kv is None else {"cable_kv": kv})}
    if "cables" in case._overrides:
        if recorded.items() <= case._overrides.items():
            return case
        raise InputError(f"{case.name} already has other cable types on offer; give --cables with the net itself")
    if "max_loading" in case._overrides:
        raise InputError("give --cables together with --max-loading, so that it holds for the new cables too")
    lines, cables = _lines_at(case, kv), [Conductor(**row) for row in rows]
    conductors = {laid.name: laid for line in set(lines.values()) for laid in (as_laid(each, line) for each in cables)}
    branches = []
    for branch in case.branches:
        if (line := lines.get(branch.id)) is None:
            branches.append(branch)
            continue
        own, offered = as_laid(line.cable, line), [as_laid(cable, line).name for cable in cables]
        names = (own.name + f" ({count})" * (count > 1) for count in range(1, len(case.branches) + 2))
        name = next(name for name in names if _is_alike(conductors.setdefault(name, own.replace(name=name)), own))
        rating = line.switch_a if line.switch_a < math.inf else None
        fields = {"conductor": name, "allowed_conductors": offered, "existing": True, "ampacity_a": rating}
        branches.append(branch.replace(r_ohm=None, x_ohm=None, **fields))
    listed = [conductors[name] for name in sorted(conductors)]
    changed = case.replace(branches=branches, conductors=listed, cost=case.cost or Cost())
    kept = [each.id for each in case.branches if each.length_km and each.id not in case._reading.elements.lines]
    notes = [f"Branch {some(kept)} cannot be replaced: it is several elements in one, or joins two levels."] * bool(
        kept
    )
    return changed._noting(notes)._recording(recorded)


def _lines_at(case: Case, kv: float | None) -> dict[str, LineType]:
    level = {bus.id: bus.voltage_kv or case.voltage_kv for bus in case.buses}
    known = case._reading.elements.lines
    levels = {each.id: level[each.to_bus] for each in case.branches if each.id in known}
    if not levels:
        raise InputError(
            f"--cables replaces the lines of a pandapower net, and {case.name} has none; in a case folder, "
            "list the types in conductors.csv and in the branches' allowed_conductors"
        )
    present = sorted(set(levels.values()))
    if kv not in present and (kv is not None or present[1:]):
        listed = some(f"{each:g}" for each in present)
        raise InputError(f"the lines of {case.name} are at {listed} kV; say with --cable-kv which the types are for")
    return {name: known[name] for name, own in levels.items() if kv in (None, own)}


def _is_alike(one: Conductor, other: Conductor) -> bool:
    fields = ("r_ohm_km", "x_ohm_km", "ampacity_a")
    return all(math.isclose(getattr(one, name), getattr(other, name), rel_tol=1e-12) for name in fields)
