"""The tables of periods, and of single buses' loads in them."""

import re
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from itertools import islice, pairwise
from typing import Any

from radialopt.cases.checks import MAX_PERIOD_VALUES, too_many_values
from radialopt.cases.errors import Fault, InputError, closest, suggestion
from radialopt.cases.ignoring import is_aside
from radialopt.cases.profiles import VOLTAGE_PROFILE
from radialopt.formats.assembly import Rows
from radialopt.formats.tables.cells import decimal_marks, hold_data, read_id, squeezed, text_cell
from radialopt.formats.tables.columns import Column, column_of, lacks_unit
from radialopt.formats.tables.table import NO_UNIT, Record, Table

_UNIT = re.compile(r"(.+?)(?:\s*[(\[]([^()\[\]]*)[)\]]|[\s_]*(%)|[\s_]+(pu|p\.u\.|factors?|profile|percent))", re.I)
_SCALES = {"": 1.0, "1": 1.0, "pu": 1.0, "factor": 1.0, "factors": 1.0, "profile": 1.0, "percent": 0.01}
_LOAD = re.compile("(load|demand)(mult|multiplier|scale|scaling|shape|level|curve)?")
_LOAD_OR_FACTOR = re.compile(f"{_LOAD.pattern}|mult|multiplier|factor|scale|scaling|profile|pu|value")
_LEAST_PEAK = 0.02  # of a profile in percent: a spreadsheet keeps 50 % as 0.5
_MOST_SUGGESTIONS = 3  # each looks through all the periods


def profile_header(name: str, is_followed: bool) -> str:
    """The header that is read back as this profile. An apostrophe keeps one that nothing follows yet."""
    column = column_of("periods", name)
    is_plain = is_followed and not name.startswith("'") and not (column and column.rank == 0)
    return text_cell(name) if is_plain else f"'{name}"


def counts_like_a_clock(hours: Sequence[Any]) -> bool:
    """Whether they rise through a day, or in even steps day after day. A few periods may well last 1, 2, 3 hours."""
    if None in hours or len(hours) < 3 or hours[1] <= hours[0]:
        return False
    steps = {round((later - earlier) % 24, 2) for earlier, later in pairwise(hours)}
    is_even = 0 < min(steps) <= max(steps) <= min(min(steps) + 0.011, 8)
    is_one_day = hours[3:] and hours[-1] <= 24 and all(earlier < later for earlier, later in pairwise(hours))
    return bool(is_even or is_one_day) and (len(hours) > 6 or hours[0] == 0 or hours[-1] == 24)


def period_rows(table: Table, followed: Collection[str], has_generation: bool, usual_marks: Counter[str]) -> Rows:
    """`followed` are the profiles that the buses and the generators name, and the default ones."""
    if not table.body:
        raise InputError(table.fault("has no periods; add a row for each, or remove the table"))
    ignored = table.log.leftovers.ignored
    spare = [at for at in range(len(table.headers)) if at not in table.columns and table.header(at) not in ignored]
    if len(spare) * len(table.body) > MAX_PERIOD_VALUES:
        raise InputError(table.fault(too_many_values(len(table.body), len(spare), "profiles")))
    profiles = dict(_profiles(table, spare, followed, has_generation))
    found = (decimal_marks(str(cell)) for at, _ in profiles.values() for cell in table.cells(at))
    table.marks.update(islice((marks for marks in found if len(marks) == 1), 1000))
    rows = table.rows(usual_marks)
    _set_hours(table)
    factors = {}
    for name, (at, scale) in sorted(profiles.items(), key=lambda item: item[1]):
        values, faulty = table.values(at, Column("factor", 0, scale), usual_marks)
        for position in {at for at, value in enumerate(values) if value is None} - {*faulty, *table.misshapen}:
            table.log.faults.append(table.fault("a factor is needed", position, table.header(at)))
        if scale != 1 and 0 < max(abs(value or 0) for value in values) <= _LEAST_PEAK:
            cause = f"is in %, but has no value above {100 * _LEAST_PEAK:g}; if it holds factors, head it {name}"
            table.log.faults.append(table.fault(cause, None, table.header(at)))
        factors[name] = [1.0 if value is None else value for value in values]  # so that the rest is checked too
    for record, *values in zip(rows.records, *factors.values(), strict=True):
        record["factors"] = dict(zip(factors, values, strict=True))
    return rows


def _set_hours(table: Table) -> None:
    rows = table.read.records
    if "id" not in table.fields:
        for number, row in enumerate(rows, 1):
            row["id"] = str(number)
    if "hours" in table.fields:
        is_stated = table.is_mapped or table.log.is_stored or not squeezed(table.label("hours")).startswith("h")
        if not is_stated and counts_like_a_clock([row.get("hours") for row in rows]):
            cause = "counts up as a clock does; head it `hour` if so, or `duration (h)` if these are lengths of time"
            raise InputError(Fault(cause, table.source.file, table.header_line, table.label("hours")))
        return
    # Hours of the clock in even steps tell the length themselves.
    is_hour = "id" in table.fields and squeezed(table.label("id")).startswith("hour")
    times = [re.search(r"(?:^|[ T])(\d\d?):(\d\d)(?::00)?$" + r"|^(\d+)$" * is_hour, row.get("id", "")) for row in rows]
    minutes = [60 * int(each[1] or each[3]) + int(each[2] or 0) for each in times if each]
    steps = {(later - earlier) % 1440 for earlier, later in pairwise(minutes)}
    is_clock = len(minutes) == len(rows) and len(steps) == 1 and 0 < min(steps) <= 720
    # Plain figures such as 4, 8 and 12 may as well be durations.
    if not (is_clock and (":" in rows[0]["id"] or min(steps) == 60 or min(steps) * len(rows) % 1440 == 0)):
        vague = next((name for name in table.headers if lacks_unit("periods", name)), None)
        cause = NO_UNIT if vague else "this column is missing"
        raise InputError(Fault(cause, table.source.file, table.header_line, vague or "hours"))
    for row in rows:
        row["hours"] = min(steps) / 60


def _profiles(
    table: Table, spare: list[int], followed: Collection[str], has_generation: bool
) -> Iterator[tuple[str, tuple[int, float]]]:
    """Each profile's column and scale: under its very name, or else in any letter case and with a unit."""
    typed = [*map(str, next((cells for line, cells in table.lines[:200] if line == table.header_line), []))]
    kept = {at: typed[at][1:] for at in spare if typed[at:] and typed[at].startswith("'")}
    names = {at: read_id(table.headers[at]) for at in spare} | kept
    names |= {at: table.headers[at] for at in spare if table.log.is_stored and table.headers[at] in followed}
    forms = {at: _forms(name) for at, name in names.items() if name not in followed and at not in kept}
    others = [at for at in spare if at not in table.passed and not is_aside(re.sub("(?i)loading", "load", names[at]))]
    data = sorted({*kept, *(at for at in others if hold_data(table.cells(at)[:1000]))})
    used = set()
    for name in followed:
        texts = {_folded(name), *["source voltage"] * (name == VOLTAGE_PROFILE)}
        found = [(at, "") for at in spare if names[at] == name]
        found = found or [(at, unit) for at in forms for text, unit in forms[at] if text in texts]
        found = found or [(at, "") for at in spare if _folded(names[at]) == _folded(name) != name != "load"][:1]
        if name == "load" and not found and len(data) == 1 and not table.log.is_stored:  # the only one there is
            known = _LOAD if has_generation else _LOAD_OR_FACTOR
            found = [(data[0], unit) for text, unit in forms.get(data[0], ()) if known.fullmatch(squeezed(text))][-1:]
        for at, unit in found[:1]:
            if found[1:] or unit not in _SCALES:
                twice = f"columns {at + 1} and {found[-1][0] + 1} both give the profile {name}; keep one"
                cause = twice if found[1:] else f"a profile holds factors, in pu or %; if these are, head it {name}"
                raise InputError(Fault(cause, table.source.file, table.header_line, table.header(at)))
            used.add(at)
            yield name, (at, _SCALES[unit])
    for at in (at for at in (spare if table.log.is_stored else data) if at not in used):
        if names[at] and (at in kept or (table.log.is_stored and hold_data(table.cells(at)))):
            yield names[at], (at, 1.0)
        elif at in data and not (lacks_unit("periods", names[at]) and "hours" not in table.fields):
            alike = closest(names[at], followed, 0.7) or "load or generation"
            way = f"nothing follows it; head it {alike}, or name it in the buses' profile or generation_profile"
            if _folded(names[at]) == "generation" and "generation" not in followed:
                way = "negative loads follow load; give them as generation_kw, or head it 'generation for placed units"
            table.log.leftovers.add("profile", [table.header(at)], table.source.file, way, table.header_line)


def _forms(header: str) -> list[tuple[str, str]]:
    """The names and units that it may stand for."""
    parts = _UNIT.fullmatch(header) if len(header) < 200 else None
    unit = squeezed("".join(filter(None, parts.groups()[1:])).replace("%", "percent")) if parts else ""
    return [(_folded(header), ""), *([(_folded(parts[1]), unit)] if parts else ())]


def _folded(name: str) -> str:
    return re.sub(r"[\s_]+", " ", name).casefold()


def bus_series(table: Table, periods: Rows | None, usual_marks: Counter[str]) -> Rows:
    """One record for each bus in the table of loads, placed at its first row."""
    if periods is None:
        raise InputError(table.fault("gives loads in periods, but the case has none; list them in the table periods"))
    if periods.unreadable:
        return Rows(table.source.file)
    columns = {field: table.values(at, table.columns[at], usual_marks)[0] for field, at in table.fields.items()}
    count, distinct = len(periods.records), dict.fromkeys(filter(None, columns["bus"]))
    if count * len(distinct) > MAX_PERIOD_VALUES:
        raise InputError(table.fault(too_many_values(count, len(distinct), "buses with loads of their own")))
    index = {record["id"]: at for at, record in enumerate(periods.records) if "id" in record}
    # For each bus and period, the position of its row. The position -1 stands for no row.
    found = {bus: [-1] * count for bus in distinct}
    first: dict[str, int] = {}
    unknown: set[str] = set()
    faults, misshapen = table.log.faults, table.misshapen
    for position, (name, bus) in enumerate(zip(columns["period"], columns["bus"], strict=True)):
        if position in misshapen or name in unknown:
            continue
        if not (name and bus):
            faults.append(table.fault("a value is needed", position, "bus" if name else "period"))
        elif (at := index.get(name)) is None:
            unknown.add(name)
            hint = suggestion(name, index) if len(unknown) <= _MOST_SUGGESTIONS else ""
            faults.append(table.fault(f"names the unknown period {name}{hint}", position, "period"))
        elif (earlier := found[bus][at]) >= 0:
            cause = f"bus {bus} has a load in period {name} already, in row {table.body[earlier][0]}"
            faults.append(table.fault(cause, position, "bus"))
        else:
            found[bus][at] = position
            first.setdefault(bus, position)
    records: list[Record] = [{"bus": bus} for bus in first]
    for field in ("p_kw", "q_kvar"):
        values = [*columns.get(field, [None] * len(table.body)), None]
        for record in records:
            record[field] = tuple(map(values.__getitem__, found[record["bus"]]))
    lines = [table.body[position][0] for position in first.values()]
    return Rows(table.source.file, records, lines, {field: table.label(field) for field in table.fields})
