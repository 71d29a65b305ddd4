"""The loads, generation and capacitors of each bus, from whichever tables list them."""

import math
import re
from collections import Counter, defaultdict

from radialopt.cases.errors import InputError, some
from radialopt.cases.profiles import DEFAULT_PROFILES
from radialopt.formats.tables.bases import Bases
from radialopt.formats.tables.columns import PROFILE_FIELDS, given_fields
from radialopt.formats.tables.spellings import DEVICES, GENERATORS
from radialopt.formats.tables.table import Record, Table

Found = dict[str, tuple[int, Record]]  # by bus: the position of its first row, and its fields
LOAD = ("p_kw", "q_kvar")
POWERS = (*LOAD, "generation_kw", "generation_kvar", "capacitor_kvar")
_PER_UNIT = {"p_pu": "p_kw", "q_pu": "q_kvar", "generation_p_pu": "generation_kw", "generation_q_pu": "generation_kvar"}
POWER_FIELDS = (*POWERS, *_PER_UNIT, "s_kva", "more_generation_kw")
_SUMMED = (*POWERS, "shunt_kw", "shunt_kvar", "shunt_supply_kvar", "customers")  # over the rows of one bus
_RENAMED = {
    **{table: {"p_kw": "generation_kw", "q_kvar": "generation_kvar"} for table in GENERATORS},
    "capacitors": {"q_kvar": "capacitor_kvar"},
}


def in_kilowatts(table: Table, bases: Bases, has_own_series: bool) -> None:
    """Leave only `POWERS` in the records, in place of per-unit figures, power factors and flags for service."""
    rows, fields = table.read.records, table.fields
    for field in fields.keys() & _PER_UNIT:
        is_needed = any(row.get(field) and _PER_UNIT[field] not in row for row in rows)
        factor = 1e3 * bases.mva(table, field) if is_needed else 0
        for row in (row for row in rows if field in row):
            row.setdefault(_PER_UNIT[field], row.pop(field) * factor)
    for position, row in enumerate(rows if fields.keys() & {"s_kva", "power_factor", "more_generation_kw"} else ()):
        factor, apparent = row.pop("power_factor", None), row.pop("s_kva", None)
        if "more_generation_kw" in row:
            row["generation_kw"] = row.get("generation_kw", 0) + row.pop("more_generation_kw")
        if (apparent and "p_kw" not in row) or ("power_factor" in fields and row.get("p_kw") and "q_kvar" not in row):
            if factor is None or not 0.01 <= factor <= 1:
                raise InputError(table.fault("must be a power factor, from 0.01 to 1", position, "power_factor"))
            row.setdefault("q_kvar", row.setdefault("p_kw", (apparent or 0) * factor) * math.tan(math.acos(factor)))
    if table.name not in ("branches", "ties"):
        _scale(table, has_own_series)
    for old, new in _RENAMED.get(table.name, {}).items():
        for row in (row for row in rows if old in row):
            row[new] = row.pop(old)
    for position, row in enumerate(rows):
        if row.get("capacitor_kvar", 0) < 0:
            cause = "is negative, which may mean a capacitor or a reactor; read it as shunt_kvar, which is drawn"
            raise InputError(table.fault(cause, position, "q_kvar" if table.name in DEVICES else "capacitor_kvar"))
        if table.name in GENERATORS and row.get("generation_kw", 0) < 0:
            cause = "is negative, which may mean generation or a load; if it generates, read the column as p_drawn_kw"
            raise InputError(table.fault(cause, position, "p_kw"))


def _scale(table: Table, has_own_series: bool) -> None:
    """By a factor on each row. One that is out of service has the factor 0."""
    rows = table.read.records
    for field in table.fields.keys() & {"scaling", "in_service", "out_of_service"}:
        factors = [float(not each) for each in table.pop(field)] if field == "out_of_service" else table.pop(field, 1)
        is_vague = field == "in_service" and table.name not in DEVICES and "service" not in table.label(field).lower()
        if is_vague and 2 * sum(factors) < len(rows):
            cause = "would put most loads out of service; did you mean out_of_service?"
            raise table.unclear(cause, table.fields[field])
        for position, (row, factor) in enumerate(zip(rows, factors, strict=True)):
            if factor != 1 and table.name not in DEVICES and (has_own_series or any(map(row.get, POWERS[2:]))):
                cause = "may apply to the load alone, or to all that the bus has; write the scaled powers instead"
                raise InputError(table.fault(cause, position, field))
            row |= {power: row[power] * factor for power in LOAD if power in row}


def asking(table: Table, position: int, cause: str, first: str) -> InputError:
    ways = f'repeated_loads = "first" {first}, or "sum" to add up all rows'
    return InputError(table.fault(f"{cause}. Under [tables.{table.name}] in case.toml, set {ways}", position, "p_kw"))


def at_receiving_ends(table: Table) -> Found:
    """Take the powers out of a table of branches."""
    rows, way = table.read.records, table.mapping.repeated_loads
    if len(given := given_fields(table.fields) & {*LOAD}) == 1 and not (table.is_mapped and "p_kw" in given):
        table.problems.append(table.fault("this column is missing", None, "q_kvar" if "p_kw" in given else "p_kw"))
        raise InputError(table.problems)
    key = "load_bus" if "load_bus" in table.fields else "to_bus"
    found: dict[str, list[tuple[int, Record]]] = defaultdict(list)
    # A bus's own row is the closed one that feeds it.
    for position, row in sorted(enumerate(rows), key=lambda item: key == "to_bus" and item[1].get("closed") is False):
        powers = {field: row.pop(field) for field in POWERS if field in row}
        if (bus := row.get(key)) is not None:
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
    table.log.notes.append(f"The powers in {table.source.place} stand at {where}.")
    return {bus: entries[0] for bus, entries in found.items()}


def by_bus(table: Table) -> Found:
    """The sums of a table of loads, generators or capacitors."""
    rows, way = table.read.records, table.mapping.repeated_loads
    if lacking := [position for position, row in enumerate(rows) if "bus" not in row]:
        raise InputError(table.fault("a value is needed", position, "bus") for position in lacking)
    counts = Counter(row["bus"] for row in rows)
    has_times = any(re.search("(?i)time|hour|period|date|season|scenario|level|phase", each) for each in table.headers)
    is_series = (has_times and not table.is_mapped) or (len(counts) > 2 and min(counts.values()) > 1)
    found: Found = {}
    seen = set()
    for position, row in enumerate(rows):
        is_copy = (cells := tuple(row.items())) in seen and table.name == "loads"
        seen.add(cells)
        own = {field: value for field, value in row.items() if field not in ("bus", "name")}
        first, total = found.setdefault(row["bus"], (position, own))
        if first == position or way == "first":
            continue
        if way is None and (is_series or is_copy):
            cause = f"bus {row['bus']} has row {table.body[first][0]} too; they may add up, or be for different times"
            raise asking(table, position, cause, "to count each bus's first row alone")
        for field in (field for field in PROFILE_FIELDS if field in own or field in total):  # an empty cell is one too
            own.setdefault(field, DEFAULT_PROFILES[field])
            total.setdefault(field, DEFAULT_PROFILES[field])
        for field, value in own.items():
            is_remark = field == "bus_type" and value.lower() not in ("dg", "pv", "gen")  # such as homes and shops
            if field in _SUMMED:
                total[field] = total.get(field, 0) + value
            elif total.setdefault(field, value) != value and not is_remark:
                raise InputError(table.fault(f"differs from row {table.body[first][0]}, of its bus", position, field))
    if way is None and (repeated := [bus for bus, count in counts.items() if count > 1]):
        table.log.notes.append(f"Bus {some(repeated)} has several rows in {table.source.place}; they add up.")
    return found
