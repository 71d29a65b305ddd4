"""The loads, generation and capacitors of each bus, from whichever tables list them."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable
from typing import Any

from radialopt.cases.errors import Fault, InputError, some
from radialopt.cases.profiles import DEFAULT_PROFILES
from radialopt.formats.tables.bases import Bases
from radialopt.formats.tables.columns import PROFILE_FIELDS, given_fields, squeezed
from radialopt.formats.tables.spellings import GENERATORS
from radialopt.formats.tables.table import Table, UnclearTableError

Record = dict[str, Any]
LOAD = ("p_kw", "q_kvar")
POWERS = (*LOAD, "generation_kw", "generation_kvar", "capacitor_kvar")
_PER_UNIT = {"p_pu": "p_kw", "q_pu": "q_kvar", "generation_p_pu": "generation_kw", "generation_q_pu": "generation_kvar"}
_RENAMED = {
    **{table: {"p_kw": "generation_kw", "q_kvar": "generation_kvar"} for table in GENERATORS},
    "capacitors": {"q_kvar": "capacitor_kvar"},
}
_OCCASIONS = re.compile("t|h|.*(time|hour|period|date|day|month|year|season|step|scenario|level|phase|stage).*")


def in_kilowatts(table: Table, bases: Bases, has_own_series: bool, notes: list[str]) -> None:
    """Leave only `POWERS` in the records, in place of per-unit figures, power factors and flags for service."""
    rows, labels = table.read.records, dict(table.read.labels)
    for field, target in _PER_UNIT.items():
        if target in table.fields:
            table.drop(field)
        elif field in table.fields:
            factor = 1e3 * bases.mva(table, field) if any(row.get(field) for row in rows) else 0
            labels[target] = labels[field]
            for row in (row for row in rows if field in row):
                row[target] = row.pop(field) * factor
    for row in (row for row in rows if "more_generation_kw" in row):
        row["generation_kw"] = row.get("generation_kw", 0) + row.pop("more_generation_kw")
    if "q_kvar" in labels:
        table.drop("power_factor", *(["s_kva"] if "p_kw" in labels else []))
    elif "p_kw" in labels:
        table.drop("s_kva")
    if "s_kva" in table.fields and "power_factor" not in table.fields:
        raise table.unclear("needs a column of power factors, or else p_kw and q_kvar", "s_kva")
    if "power_factor" in table.fields:
        _apply_power_factors(table, notes)
    for row in rows if "scaling" in table.fields else ():
        scaling = row.pop("scaling", 1)
        row |= {field: row[field] * scaling for field in LOAD if field in row}
    for old, new in _RENAMED.get(table.name, {}).items():
        labels[new] = labels.get(old, new)
        for row in (row for row in rows if old in row):
            row[new] = row.pop(old)
    if given_fields(table.fields) & {*LOAD} == {"p_kw"}:
        kind = "generators" if table.name in GENERATORS else "loads"
        notes.append(f"The {kind} of {table.sheet.place} have no reactive power, since it gives none.")
    for position, row in enumerate(rows if "capacitor_kvar" in labels else ()):
        if row.get("capacitor_kvar", 0) < 0:
            cause = (
                "is negative, which may mean a capacitor or a reactor; read the column as shunt_kvar, which is drawn"
            )
            raise InputError(table.fault(cause, position, "q_kvar" if table.name == "capacitors" else "capacitor_kvar"))
    for position, row in enumerate(rows if table.name in GENERATORS else ()):
        if row.get("generation_kw", 0) < 0:
            cause = "is negative, which may mean generation or a load; if it generates, read the column as p_drawn_kw"
            raise InputError(table.fault(cause, position, "p_kw"))
    table.read.labels = labels
    if table.name not in ("branches", "ties"):
        _take_out_of_service(table, has_own_series, notes)


def check_sign_of_loads(table: Table) -> None:
    """Some tables list what each bus injects, so that a load is negative."""
    field = "p_kw" if "p_kw" in table.fields else "p_pu"
    loads = [row[field] for row in table.read.records if row.get(field)]
    if not table.is_mapped and 2 * sum(load < 0 for load in loads) > len(loads) > 1:
        cause = "is mostly negative, which may mean loads or generation; net_injection_kw reads a negative as a load"
        raise table.unclear(cause, field)


def _apply_power_factors(table: Table, notes: list[str]) -> None:
    for position, row in enumerate(table.read.records):
        factor, apparent = row.pop("power_factor", None), row.pop("s_kva", None)
        if not (apparent or row.get("p_kw")):
            continue
        if factor is None or not 0.01 <= factor <= 1:
            raise InputError(table.fault("must be a power factor, from 0.01 to 1", position, "power_factor"))
        row["p_kw"] = apparent * factor if apparent else row["p_kw"]
        row["q_kvar"] = row["p_kw"] * math.tan(math.acos(factor))
    sense = "generators supply" if table.name in GENERATORS else "loads draw"
    notes.append(f"By {table.label('power_factor')} of {table.sheet.place}, the {sense} reactive power.")


def _take_out_of_service(table: Table, has_own_series: bool, notes: list[str]) -> None:
    if "in_service" in table.fields:
        table.drop("out_of_service")
    field = next((field for field in ("in_service", "out_of_service") if field in table.fields), None)
    if field is None:
        return
    rows, is_on = table.read.records, field == "in_service"
    out = [(position, row) for position, row in enumerate(rows) if row.pop(field, is_on) != is_on]
    out = [(position, row) for position, row in out if any(row.get(power) for power in POWERS)]
    if out and table.name in ("buses", "loads"):
        loaded = sum(any(row.get(power) for power in POWERS) for row in rows)
        if 2 * len(out) > loaded and not table.is_mapped and squeezed(table.label(field)) in ("status", "state"):
            raise table.unclear(
                "would put most loads out of service; did you mean in_service or out_of_service?", field
            )
        for position, row in out:
            if has_own_series or any(row.get(power) for power in POWERS[2:]):
                raise InputError(table.fault("may switch off the load alone, or all that the bus has", position, field))
    for _, row in out:
        row |= {power: 0.0 for power in POWERS if power in row}
    if out:
        kind = {**dict.fromkeys(GENERATORS, "generator"), "capacitors": "capacitor"}.get(table.name, "load")
        names = some(str(row.get("bus", row.get("id"))) for _, row in out)
        notes.append(f"The {kind} at bus {names} is out of service by {table.label(field)}, and was left out.")


def asking(table: Table, position: int, cause: str, first: str) -> InputError:
    ways = f'repeated_loads = "first" {first}, or "sum" to add up all rows'
    return InputError(table.fault(f"{cause}. Under [tables.{table.name}] in case.toml, set {ways}", position, "p_kw"))


def at_receiving_ends(table: Table, notes: list[str]) -> dict[str, tuple[int, Record]]:
    """Take the powers out of a table of branches. Each bus gets its own, with the position of their row."""
    rows, way = table.read.records, table.mapping.repeated_loads
    if len(given := given_fields(table.fields) & {*LOAD}) == 1 and not (table.is_mapped and "p_kw" in given):
        lacking = "q_kvar" if "p_kw" in given else "p_kw"
        raise UnclearTableError(Fault("this column is missing", table.sheet.file, table.header_line, lacking))
    key = "load_bus" if "load_bus" in table.fields else "to_bus"
    found: dict[str, list[tuple[int, Record]]] = defaultdict(list)
    # A bus's own row is the closed one that feeds it.
    for position, row in sorted(enumerate(rows), key=lambda item: key == "to_bus" and item[1].get("closed") is False):
        powers = {field: row.pop(field) for field in POWERS if field in row}
        if (bus := row.pop(key, None) if key == "load_bus" else row.get(key)) is not None:
            found[bus].append((position, powers))
        elif any(powers.values()):
            raise InputError(table.fault("a value is needed, since the row has a load", position, key))
    for bus, ((first, own), *others) in found.items():
        repeats = [(position, powers) for position, powers in others if any(powers.values())]
        if key == "to_bus" and rows[first].get("closed") is False and any(own.values()) and way is None:
            cause = f"is open, and no closed branch ends at bus {bus}, so its load may belong to either end"
            raise asking(table, first, cause, "to take it at the receiving bus")
        if repeats and way is None:
            does = "repeats the load" if repeats[0][1] == own else "gives another load"
            cause = f"{does} of bus {bus}, which has row {table.body[first][0]}; it may count once or twice"
            raise asking(table, repeats[0][0], cause, "to count each bus's own row alone")
        for _, powers in repeats if way == "sum" else ():
            own |= {field: own.get(field, 0) + value for field, value in powers.items()}
    where = "the bus in " + table.label("load_bus") if key == "load_bus" else "each branch's receiving bus"
    counted = {None: "", "first": " A bus's other rows add nothing.", "sum": " A bus's rows add up."}[way]
    notes.append(f"The powers in {table.sheet.place} stand at {where}.{counted}")
    return {bus: entries[0] for bus, entries in found.items()}


def by_bus(table: Table, notes: list[str]) -> dict[str, tuple[int, Record]]:
    """The sums of a table of loads, generators or capacitors, each with the position of its first row."""
    rows, way = table.read.records, table.mapping.repeated_loads
    if lacking := [position for position, row in enumerate(rows) if "bus" not in row]:
        raise InputError(table.fault("a value is needed", position, "bus") for position in lacking)
    counts = Counter(row["bus"] for row in rows)
    extras = (header for at, header in enumerate(table.headers) if at not in table.columns)
    is_series = any(_OCCASIONS.fullmatch(squeezed(header)) for header in extras) or (
        len(counts) > 2 and min(counts.values()) > 1
    )
    found: dict[str, tuple[int, Record]] = {}
    seen = set()
    for position, row in enumerate(rows):
        is_copy = (cells := tuple(row.items())) in seen and table.name == "loads"
        seen.add(cells)
        own = {field: value for field, value in row.items() if field not in ("bus", "name")}
        first, total = found.setdefault(row["bus"], (position, own))
        if first == position or way == "first":
            continue
        if way is None and (is_series or is_copy):
            cause = (
                f"bus {row['bus']} has row {table.body[first][0]} too; the two may add up, or be for different times"
            )
            raise asking(table, position, cause, "to count each bus's first row alone")
        for field in PROFILE_FIELDS:  # an empty cell is a profile too
            if field in own or field in total:
                own.setdefault(field, DEFAULT_PROFILES[field])
                total.setdefault(field, DEFAULT_PROFILES[field])
        for field, value in own.items():
            if field in POWERS:
                total[field] = total.get(field, 0) + value
            elif total.setdefault(field, value) != value and field != "bus_type":
                raise InputError(
                    table.fault(f"differs from row {table.body[first][0]}, of the same bus", position, field)
                )
    if repeated := [bus for bus, count in counts.items() if count > 1]:
        counted = "only the first counts" if way == "first" else "they add up"
        notes.append(f"Bus {some(repeated)} has several rows in {table.sheet.place}; {counted}.")
    return found


def add_powers(bus: Record, given: Record, table: Table, position: int, kept: Collection[str]) -> None:
    """Give a bus what one table lists for it. The fields in `kept` came from another, and may only be repeated."""
    for field, value in given.items():
        if field not in kept or not bus.get(field):
            bus[field] = value
        elif value and field in POWERS and not math.isclose(bus[field], value, rel_tol=1e-9):
            cause = f"gives bus {bus['id']} another {field} than it has already, and may replace that or add to it"
            way = f"to leave this table out, set skip = true under [tables.{table.name}] in case.toml"
            raise InputError(table.fault(f"{cause}; {way}", position))


def place_capacitors(buses: Iterable[Record], has_periods: bool, notes: list[str]) -> None:
    """With periods they are admittances, since generation would follow a profile."""
    names = []
    for bus in buses:
        if supply := bus.pop("shunt_supply_kvar", 0):
            bus["shunt_kvar"] = bus.get("shunt_kvar", 0) - supply
        if size := bus.pop("capacitor_kvar", 0):
            field, sign = ("shunt_kvar", -1) if has_periods else ("generation_kvar", 1)
            bus[field] = bus.get(field, 0) + sign * size
            names.append(str(bus.get("id")))
    if names:
        model = "a constant admittance" if has_periods else "constant power"
        notes.append(f"The capacitor at bus {some(names)} is already there, and is taken as {model}.")
