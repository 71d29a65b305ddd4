"""A pandapower net as plain tables.

pandapower's own JSON reader imports the modules that a file names and builds their objects. This one takes only the
tables' cells, so that opening a file runs nothing.
"""

import json
import math
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from radialopt.cases.checks import MAX_BUSES
from radialopt.cases.errors import Fault, InputError
from radialopt.cases.ignoring import Ignored
from radialopt.cases.switching import Switchable
from radialopt.formats.assembly import size_fault
from radialopt.formats.files import PathLike, read_json
from radialopt.formats.pandapower.series import Series
from radialopt.formats.refusals import NOTHING_IGNORED, Refusals

MODELLED = {"bus", "load", "storage", "sgen", "ward", "shunt", "ext_grid", "gen", "line", "trafo", "switch"}
_NEEDED = math.nan


@dataclass(frozen=True)
class Element:
    """One row of a table. Its faults go to the net's list, and a harmless value comes back."""

    net: "Net"
    table: str
    index: Any
    cells: Mapping[str, Any]

    @property
    def label(self) -> str:
        name = self.cells.get("name")
        return f"{self.table} {self.index}" + (f" ({name})" if isinstance(name, str) and name else "")

    def fault(self, cause: str, column: str | None = None) -> None:
        self.net.faults.append(Fault(f"{self.label}: {cause}", self.net.file, None, column))

    def refuse(self, cause: str, column: str) -> None:
        """A fault that the net is rid of if the column is ignored."""
        self.net.refusals.add(f"{self.table}.{column}", f"{self.label}: {cause}")

    def get(self, column: str) -> Any:
        """A cell, or None where pandas has any of its marks for no value."""
        value = self.cells.get(column)
        if isinstance(value, str | bool):
            return value
        if isinstance(value, np.bool_):
            return bool(value)
        return value if isinstance(value, Real) and value == value else None

    def number(self, column: str, default: float = _NEEDED, positive: bool = False) -> float:
        value = self.get(column)
        if value is None and default is not _NEEDED:
            return default
        if not isinstance(value, str | None) and (1e-9 if positive else -1e12) <= value <= 1e12:
            return float(value)
        wanted = "a number above 0" if positive else "a finite number"
        self.fault(f"must be {wanted}, not {'NaN' if value is None else repr(value)[:40]}", column)
        return 1.0

    def varying(self, column: str, default: float = _NEEDED) -> Any:
        """The number in each period, where a series gives it; else the net's one."""
        values = self.net.series and self.net.series.of(self.table, column, self.index)
        return self.number(column, default) if values is None else values

    def flag(self, column: str, default: bool) -> bool:
        value = self.get(column)
        if isinstance(value, str) and self.table in MODELLED:  # to Python, "False" is true
            self.fault(f"must be True or False, not the text {value[:40]!r}", column)
        return default if value is None else bool(value)

    def bounds(self, column: str) -> tuple[float, float]:
        """Its min_ and max_ of a column, infinite where they are not stated."""
        low, high = (
            limit if self.get(f"{bound}_{column}") == limit else self.number(f"{bound}_{column}", limit)
            for bound, limit in (("min", -math.inf), ("max", math.inf))
        )
        return low, high

    @property
    def in_service(self) -> bool:
        return self.flag("in_service", True)


class Net:
    """The tables of a net for one reading, which gathers its faults and notes here."""

    def __init__(
        self,
        tables: Mapping[str, Mapping[Any, Any]],
        settings: Mapping[str, Any],
        file: str | None,
        switchable: Switchable,
        ignored: Ignored,
    ) -> None:
        """What is `ignored` is taken out here, so no later step sees it."""
        self.file, self.switchable, self.refusals = file, switchable, Refusals(ignored, file)
        self.settings = settings = self._kept("net", settings)
        self.frees_all = switchable == "all"
        self.series: Series | None = None
        self.faults: list[Fault] = []
        self.notes: list[str] = []
        self.frozen: list[str] = []  # notes on the choices that `--switchable all` would free
        stored = settings.get("user_pf_options")
        stored = self._kept("user_pf_options", stored) if isinstance(stored, dict) else {}
        self.options = {name: _unwrapped(value) for name, value in stored.items()}
        self.option = Element(self, "net", "user_pf_options", self.options)  # with the checks of a row
        if "bus" not in tables:
            raise InputError(Fault("not a pandapower net: it has no bus table", file))
        if len(tables["bus"]) > MAX_BUSES:
            raise InputError(size_fault("buses", len(tables["bus"]), file))
        self.tables = {table: self._elements(table, rows) for table, rows in tables.items() if table in settings}

    def _kept(self, owner: str, entries: Mapping[Any, Any]) -> dict[Any, Any]:
        return {name: value for name, value in entries.items() if not self.refusals.is_ignored(f"{owner}.{name}")}

    def _elements(self, table: str, rows: Mapping[Any, Any]) -> dict[Any, Element]:
        columns: Mapping[Any, Any] = next(iter(rows.values()), {})
        if len(kept := self._kept(table, columns)) < len(columns):
            rows = {index: {name: cells[name] for name in kept} for index, cells in rows.items()}
        return {index: Element(self, table, index, cells) for index, cells in rows.items()}

    def __getitem__(self, table: str) -> dict[Any, Element]:
        return self.tables.get(table, {})

    def afresh(self, switchable: Switchable = None) -> "Net":
        """The same tables, with no notes yet."""
        tables = {table: {index: each.cells for index, each in rows.items()} for table, rows in self.tables.items()}
        return Net(tables, self.settings, self.file, switchable, self.refusals.ignored)

    def has_column(self, table: str, column: str) -> bool:
        return any(column in element.cells for element in self[table].values())

    @cached_property
    def is_simbench(self) -> bool:
        return self.has_column("bus", "voltLvl") or self.has_column("bus", "voltlvl")  # a workbook's are in lower case

    @cached_property
    def has_angles(self) -> bool:
        """Whether the load flow takes phase shifts and the sources' angles, which matter only round a loop."""
        if self.option.get("calculate_voltage_angles") != "auto":
            return self.option.flag("calculate_voltage_angles", True)
        starts, ends = ({line.get(column) for line in self["line"].values()} for column in ("from_bus", "to_bus"))
        return any(self["bus"][bus].number("vn_kv") > 70 for bus in starts & ends & self["bus"].keys())

    def in_service(self, table: str) -> Iterator[Element]:
        return (element for element in self[table].values() if element.in_service)

    @classmethod
    def of(cls, net: Mapping[str, Any], switchable: Switchable, ignored: Ignored = NOTHING_IGNORED) -> "Net":
        tables = {}
        for name, frame in net.items():
            if hasattr(frame, "columns") and _is_input(name):
                tables[name] = _indexed(name, frame.index.tolist(), frame.to_dict("records"), None)
        return cls(tables, net, None, switchable, ignored)

    @classmethod
    def read(cls, path: PathLike, switchable: Switchable, ignored: Ignored) -> "Net":
        file, tables = os.fspath(path), {}
        settings = {name: _unwrapped(value) for name, value in contents(read_json(file), file).items()}
        for name, frame in frames(settings, file):
            if _is_input(name):
                rows = [dict(zip(frame["columns"], row, strict=True)) for row in frame["data"]]
                tables[name] = _indexed(name, frame["index"], rows, file)
        return cls(tables, {**settings, "name": settings.get("name") or Path(file).stem}, file, switchable, ignored)


def _is_input(table: str) -> bool:
    return not str(table).startswith(("res_", "_"))


def _indexed(table: str, index: list[Any], rows: list[Any], file: str | None) -> dict[Any, Any]:
    indexed = dict(zip(map(_hashable, index), rows or [{}] * len(index), strict=True))
    if len(indexed) < len(index):
        raise InputError(Fault(f"table {table} has a duplicate index", file))
    return indexed


def _hashable(value: Any) -> Any:
    return str(value) if isinstance(value, list | dict) else value


def _unwrapped(value: Any) -> Any:
    """A numpy number is saved with the name of its class."""
    return value.get("_object") if isinstance(value, dict) and value.get("_module") == "numpy" else value


def contents(document: Any, file: str) -> dict[str, Any]:
    """The net's entries within a whole JSON document."""
    if not (isinstance(document, dict) and document.get("_class") == "pandapowerNet"):
        is_plan = isinstance(document, dict) and document.keys() & {"plan", "closed"}
        hint = "; it holds a plan, which goes after --plan" if is_plan else " as pandapower.to_json writes it"
        raise InputError(Fault(f"is not a pandapower net{hint}", file))
    if not isinstance(document.get("_object"), dict):
        raise InputError(Fault("is in an old or damaged pandapower format; save it again with to_json", file))
    return document["_object"]


def frames(entries: Mapping[str, Any], file: str) -> Iterator[tuple[str, dict[str, list[Any]]]]:
    """Each table as its `columns`, `index` and `data`."""
    for name, entry in entries.items():
        if not (isinstance(entry, dict) and entry.get("_class") == "DataFrame" and entry.get("orient") != "columns"):
            continue
        try:
            frame = json.loads(entry["_object"])
            frame["columns"] = list(map(_hashable, frame["columns"]))
            rows, width = frame["data"], len(frame["columns"])
            sound = all(isinstance(part, list) for part in (frame["index"], rows, *rows))
            sound = sound and all(len(row) == width for row in rows) and (len(rows) == len(frame["index"]) or not width)
        except (ValueError, TypeError, KeyError, RecursionError):
            sound = False
        if not sound:
            raise InputError(Fault(f"table {name} is damaged: it needs columns, index and data that agree", file))
        yield name, frame
