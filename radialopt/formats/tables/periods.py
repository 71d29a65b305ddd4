"""The tables of periods, and of single buses' loads in them. They are long, so they are read column by column."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping
from itertools import islice
from typing import Any

from radialopt.cases.checks import MAX_PERIOD_VALUES, too_many_values
from radialopt.cases.errors import Fault, InputError, closest, suggestion
from radialopt.cases.parts import GREATEST
from radialopt.cases.profiles import DEFAULT_PROFILES
from radialopt.formats.assembly import Rows
from radialopt.formats.tables.cells import is_number, read_id, text_cell, trimmed
from radialopt.formats.tables.columns import PROFILE_FIELDS, Column, column_of, squeezed
from radialopt.formats.tables.mapping import TableMap
from radialopt.formats.tables.sheets import MAX_TITLE_ROWS, Sheet
from radialopt.formats.tables.table import Table

_UNIT = re.compile(r"(.+?)(?:\s*[(\[]([^()\[\]]*)[)\]]|[\s_]*(%)|[\s_]+(pu|p\.u\.|factors?|profile|percent))", re.I)
_SCALES = {"": 1.0, "1": 1.0, "pu": 1.0, "factor": 1.0, "factors": 1.0, "profile": 1.0, "percent": 0.01}
_LEAST_PEAK = 0.02  # of a profile in percent: a spreadsheet keeps 50 % as 0.5
_MOST_LEVELS = 6  # so few periods may well last 1, 2, 3 hours
_MOST_SUGGESTIONS = 3  # each looks through all the periods


def profile_header(name: str) -> str:
    """The header that `PeriodTable` reads back as this profile."""
    return f"'{name}" if _is_reserved(name) else text_cell(name)


def _is_reserved(name: str) -> bool:
    column = column_of("periods", name.lstrip("'"))
    return column is not None and column.rank == 0


def _profile_name(header: str) -> str:
    return header[1:] if header.startswith("'") and _is_reserved(header) else read_id(header)


def named_profiles(tables: Iterable[Table], settings: Mapping[str, Any]) -> Collection[str]:
    """Those that the buses and the generators name, beside the defaults."""
    names: list[Any] = []
    for buses in tables:
        names += (
            name for at, column in buses.columns.items() if column.field in PROFILE_FIELDS for name in buses.ids(at)
        )
    if isinstance(generators := settings.get("generators"), dict):
        names.append(generators.get("profile"))
    return dict.fromkeys(str(name) for name in names if name not in (None, "", *DEFAULT_PROFILES.values()))


def is_unrelated(sheet: Sheet) -> bool:
    """Whether a table that is named periods holds something else: it has neither hours nor a default profile."""
    cells = [str(cell) for _, row in islice(sheet.lines, MAX_TITLE_ROWS) for cell in row[:200] if trimmed(str(cell))]
    words = {word for cell in cells for word in re.findall("[a-z]+", cell[:100].lower())}
    return bool(cells) and not any(closest(word, ("hours", "duration", "load", "generation"), 0.75) for word in words)


class PeriodTable(Table):
    """Ids and hours, and a column of factors for each profile."""

    def __init__(self, sheet: Sheet, named: Collection[str], mapping: TableMap) -> None:
        if mapping.columns:  # the names of its profiles are the user's own, so the settings stand for its header
            first = next((at for at, (_, cells) in enumerate(sheet.lines) if any(map(is_number, cells))), 0)
            sheet = sheet._replace(lines=[(0, [*mapping.columns]), *sheet.lines[first:]])
        super().__init__("periods", sheet, mapping.replace(columns=None))
        if not self.body:
            raise InputError(Fault("has no periods; add a row for each, or remove the table", sheet.file))
        header = sheet.lines[self.header_at][1]
        self._others = {
            at: _profile_name(str(cell))
            for at, cell in enumerate(header)
            if at not in self.columns and self.headers[at]
        }
        if len(self._others) * len(self.body) > MAX_PERIOD_VALUES:
            raise InputError(Fault(too_many_values(len(self.body), len(self._others), "profiles"), sheet.file))
        self._profiles = dict(self._followed(named))
        followed = {at for at, _ in self._profiles.values()}
        # A column that nothing follows may be a remark. If it holds factors, a copy of the case may yet use them.
        counts = Counter(self._others.values())
        for at, name in self._others.items():
            if at not in followed and counts[name] == 1 and self._holds_factors(at):
                self._profiles[name] = at, 1.0
        self._profiles = dict(sorted(self._profiles.items(), key=lambda item: item[1]))
        self.extra_numbers = sorted(followed)
        self._spare = {at for at, _ in self._profiles.values()} - followed

    def _followed(self, named: Collection[str]) -> Iterator[tuple[str, tuple[int, float]]]:
        """Each profile's column and scale: under its very name, or else in any letter case and with a unit."""
        exact: dict[str, list[tuple[int, str]]] = {}
        alike: dict[str, list[tuple[int, str]]] = {}
        wanted = dict.fromkeys((*named, *DEFAULT_PROFILES.values()))
        for at, header in self._others.items():
            exact.setdefault(header, []).append((at, ""))
            if header not in wanted:
                alike.setdefault(_folded(header), []).append((at, ""))
                if len(header) < 200 and (parts := _UNIT.fullmatch(header)):
                    unit = squeezed("".join(filter(None, parts.groups()[1:])).replace("%", "percent"))
                    alike.setdefault(_folded(parts[1]), []).append((at, unit))
        # Where buses name both Homes and homes, one column serves both.
        respelt = {_folded(name): exact[name] for name in named if name in exact}
        line, faults = self.sheet.lines[self.header_at][0], []
        for name in wanted:
            found = exact.get(name) or alike.get(_folded(name))
            if not (found := found or (respelt.get(_folded(name)) if name in named else None)):
                continue
            at, unit = found[0]
            if found[1:]:
                cause = f"columns {at + 1} and {found[1][0] + 1} both give the profile {name}; keep one"
            elif unit not in _SCALES:
                cause = f"a profile holds factors, in pu or %; if these are such, head the column {name}"
            else:
                yield name, (at, _SCALES[unit])
                continue
            faults.append(Fault(cause, self.sheet.file, line, self.headers[at]))
        if faults:
            raise InputError(faults)

    def _holds_factors(self, at: int) -> bool:
        return all(re.match(r"['−–+-]?[.,]?\d", trimmed(str(cell))) for cell in self.cells(at))

    def rows(self, usual_marks: Counter[str], faults: list[Fault]) -> Rows:
        rows = super().rows(usual_marks, faults)
        mark, misshapen = self.mark(usual_marks), dict(self.misshapen())
        factors, hours = {}, [record.get("hours") for record in rows.records]
        if len(hours) > _MOST_LEVELS and hours[0] in (0, 1) and hours == [hours[0] + at for at in range(len(hours))]:
            cause = f"counts up from {hours[0]:g}, as a clock does, but was taken as each period's length"
            self._notes.append(f"Column {self.label('hours')} of {self.sheet.place} {cause}.")
        for name, (at, scale) in self._profiles.items():
            values, causes = _bounded(*self.numbers(at, Column(name, 0, scale), mark))
            causes = {position: "a factor is needed" for position, value in enumerate(values) if value is None} | causes
            if causes and at in self._spare:
                continue
            if scale != 1 and 0 < max(abs(value or 0) for value in values) <= _LEAST_PEAK:
                cause = f"is in %, but has no value above {100 * _LEAST_PEAK:g}; if it holds factors, head it {name}"
                faults.append(Fault(cause, rows.file, None, self.headers[at]))
            for position, cause in causes.items():
                values[position] = 1.0  # a stand-in, so that the rest is checked too
                if position not in misshapen:
                    faults.append(Fault(cause, rows.file, self.body[position][0], self.headers[at]))
            factors[name] = values
            self.extra_read.add(at)
        for record, *values in zip(rows.records, *factors.values(), strict=True):
            record["factors"] = dict(zip(factors, values, strict=True))
        return rows


def _folded(name: str) -> str:
    return re.sub(r"[\s_]+", " ", name).casefold()


def _bounded(values: list[float | None], causes: dict[int, str]) -> tuple[list[float | None], dict[int, str]]:
    """The numbers without those that no case takes."""
    for position in [at for at, value in enumerate(values) if value is not None and not abs(value) <= GREATEST]:
        causes[position] = f"must be a finite number within ±{GREATEST:g}, not {values[position]:g}"
        values[position] = None
    return values, causes


def bus_series(
    table: Table, periods: Rows | None, usual_marks: Counter[str], faults: list[Fault], notes: list[str]
) -> Rows:
    """One record for each bus in the table of loads, placed at its first row."""
    file, lines = table.sheet.file, [line for line, _ in table.body]
    places = {column.field: at for at, column in table.columns.items()}
    labels = {field: table.headers[at] for field, at in places.items()}

    def refused(cause: str) -> Rows:
        faults.append(Fault(cause, file))
        return Rows(file)

    if periods is None:
        return refused("gives loads in periods, but the case has none; list them in the table periods")
    if periods.unreadable:
        return Rows(file)
    misshapen = dict(table.misshapen())
    faults += [Fault(cause, file, lines[position]) for position, cause in misshapen.items()]

    def spoil(position: int, cause: str, field: str) -> None:
        if position not in misshapen:
            faults.append(Fault(cause, file, lines[position], labels[field]))

    names, buses = table.ids(places["period"]), table.ids(places["bus"])
    count, distinct = len(periods.records), dict.fromkeys(filter(None, buses))
    if count * len(distinct) > MAX_PERIOD_VALUES:
        return refused(too_many_values(count, len(distinct), "buses with loads of their own"))
    index = {record["id"]: at for at, record in enumerate(periods.records) if "id" in record}
    # For each bus and period, the position of its row. The position -1 stands for no row.
    found = {bus: [-1] * count for bus in distinct}
    first: dict[str, int] = {}
    unknown: set[str] = set()
    for position, (name, bus) in enumerate(zip(names, buses, strict=True)):
        if not (name and bus):
            spoil(position, "a value is needed", "bus" if name else "period")
        elif (at := index.get(name)) is None:
            if name not in unknown:
                unknown.add(name)
                hint = suggestion(name, index) if len(unknown) <= _MOST_SUGGESTIONS else ""
                spoil(position, f"names the unknown period {name}{hint}", "period")
        elif (earlier := found[bus][at]) >= 0:
            spoil(position, f"bus {bus} has a load in period {name} already, in row {lines[earlier]}", "bus")
        elif position not in misshapen:
            found[bus][at] = position
            first.setdefault(bus, position)
    if not table.body:
        notes.append(f"There are no loads in {table.sheet.place}.")
    records: list[dict[str, Any]] = [{"bus": bus} for bus in first]
    for field in ("p_kw", "q_kvar"):
        at = places[field]
        values, causes = _bounded(*table.numbers(at, table.columns[at], table.mark(usual_marks)))
        for position, cause in causes.items():
            spoil(position, cause, field)
        if None in values:
            place = f"{labels[field]} is empty in {table.sheet.place}, as in row {lines[values.index(None)]}"
            notes.append(f"Where {place}, the bus's own {field} follows its profile.")
        values.append(None)
        for record in records:
            record[field] = tuple(map(values.__getitem__, found[record["bus"]]))
    return Rows(file, records, [lines[position] for position in first.values()], labels)
