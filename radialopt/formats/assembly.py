"""From the rows that any reader found to a checked Case, with each fault at its place in the user's file."""

import gc
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from pydantic import ValidationError

from radialopt.cases.case import TABLES, Case, Reading, Settings
from radialopt.cases.checks import MAX_ROWS, Unread, flaws_of
from radialopt.cases.errors import Fault, InputError, cause_of
from radialopt.cases.parts import PERIOD_TABLES
from radialopt.cases.routes import Routes, candidate_routes
from radialopt.cases.switching import Switchable, switched_branches

_NAMING_FIELDS = {"id", "name", "stage", "bus", "from_bus", "to_bus"}


@dataclass
class Rows:
    """One table as a reader found it."""

    file: str | None
    records: list[dict[str, Any]] = field(default_factory=list)
    lines: list[int] | None = None  # where each record stands in the file
    labels: Mapping[str, str] = field(default_factory=dict)  # the file's own names for our fields
    spoilt: dict[int, set[str]] = field(default_factory=dict)  # by position: fields that the reader has reported
    unreadable: bool = False
    origins: dict[int, tuple["Rows", int]] = field(default_factory=dict)  # of records that another table gave

    def add(self, record: dict[str, Any], origin: "Rows", position: int) -> dict[str, Any]:
        """Append a record whose faults belong to a row of another table."""
        self.origins[len(self.records)] = origin, position
        self.records.append(record)
        return record


def size_fault(table: str, count: int, file: str | None) -> Fault:
    return Fault(f"{count:,} rows are above the limit of {MAX_ROWS[table]:,} {table.replace('_', ' ')}", file)


def check_format_version(version: object, newest: int, file: str | None, row: int | None = None) -> None:
    if isinstance(version, bool) or not isinstance(version, int) or version < 1:
        raise InputError(Fault(f"must be a whole number from 1, not {version!r}", file, row, "format_version"))
    if version > newest:
        cause = f"format version {version} is newer than this radialopt reads ({newest}); upgrade radialopt"
        raise InputError(Fault(cause, file, row, "format_version"))


@contextmanager
def collector_paused() -> Iterator[None]:
    """Reading makes millions of lasting objects and no cycles, so collections would only scan them over and over."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _flags_for_numbers(settings: Mapping[str, Any]) -> Iterator[str]:
    """The dotted keys where pydantic would read `true` as 1."""
    for name, value in settings.items():
        entries = {f"{name}.{key}": item for key, item in value.items()} if isinstance(value, dict) else {name: value}
        for key, item in entries.items():
            if key not in ("synthetic", "schedule", "objective.relative") and bool in map(
                type, item if isinstance(item, list) else [item]
            ):
                yield key


class Assembly:
    """Gathers the faults of a case's settings, of its rows and of the whole, and raises them together.

    Its notes go with the case.
    """

    def __init__(self, file: str | None, line_of: Callable[[str], int | None] = lambda key: None) -> None:
        """`file` holds the settings, and `line_of` finds a dotted key in it."""
        self.file, self.line_of = file, line_of
        self.faults: list[Fault] = []
        self.notes: list[str] = []
        self.frozen: list[str] = []  # notes on the choices that `--switchable all` would free
        self._unread = Unread()
        self._patched: set[tuple[str, int]] = set()  # rows that are checked without their faulty cells

    def case(
        self, settings: Mapping[str, Any], tables: Mapping[str, Rows], switchable: Switchable, is_freed: bool = False
    ) -> Case:
        """`is_freed`: the reader has already made switchable all that its format can switch."""
        for table, rows in tables.items():
            if len(rows.records) > MAX_ROWS[table]:
                raise InputError(size_fault(table, len(rows.records), rows.file))
        fields = self._settings({key: value for key, value in settings.items() if key != "routes"})
        positions = {}
        for table, rows in tables.items():
            valid = dict(self._valid_rows(table, rows))
            positions[table], fields[table] = list(valid), tuple(valid.values())
        if "routes" in settings:
            fields["branches"] += self._routes(settings["routes"], fields)
        case = Case.model_construct(**fields)
        if switchable and not is_freed and (switchable == "all" or not self.faults):
            fields["branches"] = switched_branches(case, switchable)
            case = Case.model_construct(**fields)
        for cause, home, index, column in flaws_of(case, self._unread):
            if home is None:
                self._setting_fault(cause, column)
            elif index is not None and index >= len(positions[home]):
                self._setting_fault(cause, "routes")
            elif index is None:
                self._row_fault(cause, tables[home], None, column)
            elif column in _NAMING_FIELDS or (home, positions[home][index]) not in self._patched:
                self._row_fault(cause, tables[home], positions[home][index], column)
        if self.faults:
            if any(fault.field in ("switchable", "id") for fault in self.faults):  # a loop or an island
                self.faults += [Fault(note, self.file) for note in self.frozen]
            files = list(dict.fromkeys(fault.file for fault in self.faults))
            raise InputError(sorted(self.faults, key=lambda fault: (files.index(fault.file), fault.row or 0)))
        case._reading = Reading(tuple(self.notes), () if switchable else tuple(self.frozen), switchable)
        return case

    def checked(self, table: str, rows: Rows) -> list[Any]:
        """The rows of a table that stands alone."""
        valid = [row for _, row in self._valid_rows(table, rows)]
        if self.faults:
            raise InputError(self.faults)
        return valid

    def _setting_fault(self, cause: str, key: str | None) -> None:
        self.faults.append(Fault(cause, self.file, self.line_of(key) if key else None, key))

    def _row_fault(self, cause: str, rows: Rows, position: int | None, column: str | None) -> None:
        while position in rows.origins:
            rows, position = rows.origins[position]
        line = None if position is None or rows.lines is None else rows.lines[position]
        self.faults.append(Fault(cause, rows.file, line, column and rows.labels.get(column, column)))

    def _settings(self, settings: dict[str, Any]) -> dict[str, Any]:
        """The valid settings. Stand-ins take the place of faulty ones, so that the tables can still be checked."""
        for key in _flags_for_numbers(settings):
            self._setting_fault("must be a number, not true or false", key)
        try:
            return dict(Settings.model_validate(settings))
        except ValidationError as error:
            for fault in Settings.faults_in(error):
                self._setting_fault(fault.cause, fault.field)
            faulty = {each["loc"][0] for each in error.errors()}
        sound = {key: value for key, value in settings.items() if key not in faulty}
        stand_ins = {"name": "", "voltage_kv": 1.0, "limits": {"vmin_pu": 0.0, "vmax_pu": 1e6}}
        return dict(Settings.model_validate({**stand_ins, **sound}))

    def _valid_rows(self, table: str, rows: Rows) -> Iterator[tuple[int, Any]]:
        model, unread = (TABLES | PERIOD_TABLES)[table], self._unread
        if rows.unreadable:
            unread.tables.add(table)
            unread.whole_tables.add(table)
        for position, record in enumerate(rows.records):
            name = record.get("id", record.get("name", record.get("bus")))
            faulty = set(rows.spoilt.get(position, ()))
            try:
                row = model.model_validate(record)
            except ValidationError as error:
                subject = f"{model.__name__.lower()} {name}: " if rows.lines is None else ""
                for each in error.errors():
                    if (column := str(each["loc"][0])) not in faulty:
                        self._row_fault(subject + cause_of(each, model.model_fields), rows, position, column)
                        faulty.add(column)
            if not faulty:
                yield position, row
                continue
            if faulty & {*_NAMING_FIELDS, "is_source", "closed", "switchable", "x", "y"}:
                unread.tables.add(table)
            if faulty & _NAMING_FIELDS:
                unread.names.add((table, str(name)))
            else:  # the row's names can still be checked against the other rows
                self._patched.add((table, position))
                sound = {column: value for column, value in record.items() if column not in faulty}
                needed = {column: 1 for column in faulty if model.model_fields[column].is_required()}
                yield position, model.model_validate({**sound, **needed})

    def _routes(self, section: object, fields: dict[str, Any]) -> tuple:
        try:
            routes = Routes.model_validate(section)
            if "buses" not in self._unread.tables:
                return candidate_routes(fields["buses"], listed=fields["branches"], **dict(routes))
        except ValidationError as error:
            for fault in Routes.faults_in(error):
                self._setting_fault(fault.cause, f"routes.{fault.field}" if fault.field else "routes")
        except InputError as error:
            for fault in error.faults:
                self._setting_fault(fault.cause, fault.field)
        self._unread.tables.add("branches")
        return ()
