"""A net in the workbook that `pandapower.to_excel` writes: a sheet for each table, its index in the first column.

pandapower's own reader builds the objects that some cells name. Here those stay text.
"""

import io
import json
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from radialopt.cases.checks import MAX_BRANCHES, MAX_BUSES
from radialopt.cases.errors import Fault, InputError
from radialopt.cases.ignoring import Ignored
from radialopt.cases.switching import Switchable
from radialopt.formats.assembly import size_fault
from radialopt.formats.files import MAX_FILE_BYTES, PathLike, read_bytes
from radialopt.formats.pandapower.devices import CONSTANT_PROFILE, PROFILE_TABLE, Row, need_a_profile
from radialopt.formats.pandapower.links import Setting
from radialopt.formats.pandapower.net import MODELLED, Net
from radialopt.formats.refusals import NOTHING_IGNORED
from radialopt.formats.sheet_parts import filled_rows, open_archive, reading_workbook, sheet_parts

MAX_CELLS = 30_000_000

Line = tuple[int, list[Any]]

_FLAGS = re.compile(
    "in_service|closed|slack|controllable|reactive_capability_curve|tap2?_phase_shifter|(tap|step)_dependency_table"
    "|tap_dependent_impedance"
)
_LABELS = ("name", "std_type", "geo")
_NO_INDEX = ("name", "bus", "from_bus", "hv_bus", "vn_kv", "std_type", "in_service")
_NUMBER = re.compile(r"[-+]?(\d{1,40}\.?\d{0,40}|\.\d{1,40})(e[-+]?\d{1,3})?|-?inf", re.ASCII)
_TRUTHS = {"true": True, "false": False}
# What pandapower gives the columns that a device's row leaves open. An empty table has no sheet to tell them.
_BLANKS: dict[str, dict[str, Any]] = {
    "sgen": {"sn_mva": None, "type": "wye", "current_source": True, "controllable": False}
    | {"reactive_capability_curve": False, "id_q_capability_characteristic": None, "curve_style": None},
    "shunt": {"step_dependency_table": False, "id_characteristic_table": None},
}


def is_net_workbook(path: PathLike) -> bool:
    if Path(path).suffix.lower() not in (".xlsx", ".xlsm"):
        return False
    titles = sheet_parts(path).keys()
    return "bus" in titles and bool("dtypes" in titles or ("ext_grid" in titles and titles & {"line", "trafo"}))


def read_net(path: PathLike, switchable: Switchable, ignored: Ignored = NOTHING_IGNORED) -> Net:
    """From a workbook, or else from JSON."""
    if not is_net_workbook(path):
        return Net.read(path, switchable, ignored)
    file, tables = os.fspath(path), {}
    settings: dict[str, Any] = {}
    for title, (header, *lines) in _sheets(path).items():
        if title in ("parameters", "user_pf_options"):
            entries = _entries(header[1], lines)
            settings |= entries if title == "parameters" else {title: entries}
        elif title.endswith("_profiles"):
            settings.setdefault("profiles", {})[title.removesuffix("_profiles")] = None
        else:
            tables[title] = settings[title] = _table(title, header, lines, f"{file}, sheet {title}")
    name = settings.get("name")
    settings["name"] = name if name and isinstance(name, str) else Path(file).stem
    net = Net(tables, settings, file, switchable, ignored)
    if "f_hz" not in settings and any(line.get("c_nf_per_km") for line in net["line"].values()):
        net.refusals.add("f_hz", "no sheet parameters gives f_hz, so line charging would be at 50 Hz; add it")
    return net


@contextmanager
def _opened(path: PathLike) -> Iterator[io.BytesIO]:
    archive = open_archive(data := read_bytes(path), path)
    with reading_workbook(path):
        for title, part in sheet_parts(path).items():
            table, most = ("buses", MAX_BUSES) if title == "bus" else ("branches", MAX_BRANCHES)
            if title in MODELLED and (rows := filled_rows(archive.open(part).read(MAX_FILE_BYTES)) - 1) > most:
                raise InputError(size_fault(table, rows, f"{path}, sheet {title}"))
        yield io.BytesIO(data)


def _sheets(path: PathLike) -> dict[str, list[Line]]:
    """The rows that are not empty, of the sheets that bear on a load flow."""
    from openpyxl import load_workbook

    sheets: dict[str, list[Line]] = {}
    with _opened(path) as data:
        written, computed, count = load_workbook(data, True), None, 0
        for sheet in written.worksheets:
            title = sheet.title.strip().lower()
            if title == "dtypes" or title.startswith(("res_", "_")) or title.endswith("_std_types"):
                continue
            sheet.reset_dimensions()  # some programs state them wrongly
            results, lines = None, []
            for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
                if (count := count + max(len(row), 10)) > MAX_CELLS:
                    raise InputError(Fault(f"has more cells than the limit of {MAX_CELLS:,}", os.fspath(path)))
                cells = list(row)
                if any((isinstance(cell, str) and cell.startswith("=")) or hasattr(cell, "ref") for cell in cells):
                    if results is None:
                        computed = computed or load_workbook(data, True, data_only=True)
                        computed[sheet.title].reset_dimensions()
                        results = enumerate(computed[sheet.title].iter_rows(values_only=True), 1)
                    saved = next(values for at, values in results if at == number)
                    # A formula that was never computed keeps its text, and is reported if its column is read.
                    cells = [old if new is None else new for old, new in zip(cells, saved, strict=True)]
                if any(cell not in (None, "") for cell in cells):
                    lines.append((number, cells))
                if title.endswith("_profiles") and lines:  # time series are not read from here
                    break
            if title in sheets:
                raise InputError(Fault(f"has two sheets named {title}", os.fspath(path)))
            if lines:
                sheets[title] = lines
    return sheets


def _column(cell: Any) -> str:
    return "" if cell is None else str(cell).strip().lower()


def _value(cell: Any, column: str = "") -> Any:
    """Text that spells a number or a truth value is one, as it is to pandas."""
    if cell is None or isinstance(cell, int | float):
        return cell
    if column == "geo":  # JSON, which to_excel quotes once more
        with suppress(ValueError, TypeError, RecursionError):
            return inner if isinstance(inner := json.loads(cell), str) else cell
    if column in _LABELS:
        return str(cell)
    if _NUMBER.fullmatch(text := str(cell).strip().lower()):
        return int(text) if text.isdigit() else float(text)
    return _TRUTHS.get(text, str(cell).strip() or None)


def _entries(header: list[Any], lines: list[Line]) -> dict[str, Any]:
    """A name above each value or, as old versions wrote it, beside it."""
    names = [str(cell).strip() if cell is not None else "" for cell in header]
    pairs = zip(names, lines[0][1], strict=False) if lines else iter(())
    if [name for name in names if name] == ["parameter"]:
        pairs = iter([(str(cells[0]).strip(), cells[1]) for _, cells in lines if cells[1:]])
    return {name: _value(cell, name) for name, cell in pairs if name}


def _table(title: str, header: Line, lines: list[Line], file: str) -> dict[Any, dict[str, Any]]:
    columns = list(map(_column, header[1]))
    is_read = title in MODELLED or title == "bus_geodata"
    has_index = columns[0] not in _NO_INDEX if is_read else not columns[0]
    faults = []
    if title in MODELLED and not {"vn_kv", "bus", "from_bus", "hv_bus"} & set(columns):
        raise InputError(Fault("the first row must name pandapower's columns, as to_excel writes it", file, header[0]))
    if is_read and not has_index:
        cause = f"the first column must be the table's index, as to_excel writes it, not {columns[0]}"
        raise InputError(Fault(cause, file, header[0]))
    if is_read and len(set(named := list(filter(None, columns[1:])))) < len(named):
        twice = next(name for name in named if named.count(name) > 1)
        raise InputError(Fault(f"there are two columns named {twice}", file, header[0]))
    flags = list(filter(_FLAGS.fullmatch, columns)) if is_read else []
    rows: dict[Any, dict[str, Any]] = {}
    for number, cells in lines:
        pairs = zip(columns[has_index:], cells[has_index:], strict=False)
        row = dict.fromkeys(filter(None, columns[has_index:])) | {name: _value(c, name) for name, c in pairs if name}
        index = _value(cells[0]) if has_index else None
        index = int(index) if isinstance(index, float) and index.is_integer() else index
        if is_read and (not isinstance(index, int) or index in rows):
            cause = (
                f"repeats the index {index}" if index in rows else "has no index, a whole number, in its first column"
            )
            faults.append(Fault(f"this row {cause}", file, number))
        elif is_read and any(
            c not in (None, "") for at, c in enumerate(cells) if at and not "".join(columns[at : at + 1])
        ):
            faults.append(Fault("this row has a value in a column with no name", file, number))
        for name in flags:
            if row.get(name) not in (None, True, False):
                faults.append(Fault(f"must be TRUE or FALSE, not {str(row[name])[:40]!r}", file, number, name))
        rows[f"in row {number}" if index is None or index in rows else index] = row
    if faults:
        raise InputError(faults)
    return rows


def switched_workbook(path: PathLike, settings: list[Setting], new_rows: list[Row]) -> bytes:
    """A copy with those cells set and rows added, and without results. Formulas become their saved values."""
    from openpyxl import load_workbook

    with _opened(path) as data:
        book = load_workbook(data, data_only=True)
        sheets = {sheet.title.strip().lower(): sheet for sheet in book.worksheets}
        for title, sheet in sheets.items():
            if title.startswith("res_"):
                book.remove(sheet)
        for table in dict.fromkeys([*(setting[0] for setting in settings), *(row.table for row in new_rows)]):
            editor = _Editor(sheets[table] if table in sheets else book.create_sheet(table))
            for _, index, column, value in (setting for setting in settings if setting[0] == table):
                if column not in editor.columns:
                    raise InputError(Fault(f"table {table} has no column {column}", os.fspath(path)))
                editor.set(index, column, value)
            for cells in (row.cells for row in new_rows if row.table == table):
                editor.append(cells, _BLANKS[table])
        if need_a_profile(new_rows) and (title := f"{PROFILE_TABLE}_profiles") in sheets:
            _Editor(sheets[title]).fill(CONSTANT_PROFILE, 1.0)
        book.save(out := io.BytesIO())
    return out.getvalue()


class _Editor:
    def __init__(self, sheet: Any) -> None:
        self._sheet = sheet
        filled = (row for row in sheet.iter_rows() if any(cell.value not in (None, "") for cell in row))
        header = next(filled, ())
        self._top = header[0].row if header else 1
        self.columns = {_column(cell.value): cell.column for cell in header[1:] if cell.value is not None}
        self._rows = {_value(row[0].value): row[0].row for row in filled}

    def set(self, index: Any, column: str, value: Any) -> None:
        self._sheet.cell(self._rows[index], self.columns[column]).value = value

    def _add_column(self, column: str) -> None:
        if column not in self.columns:
            self.columns[column] = max(self.columns.values(), default=1) + 1
            self._sheet.cell(self._top, self.columns[column], column)

    def fill(self, column: str, value: Any) -> None:
        self._add_column(column)
        for index in self._rows:
            self.set(index, column, value)

    def append(self, cells: dict[str, Any], blanks: dict[str, Any]) -> None:
        for column in cells if self._rows else cells | blanks:
            self._add_column(column)
        index = 1 + max((int(index) for index in self._rows if isinstance(index, int | float)), default=-1)
        self._rows[index] = 1 + max(self._rows.values(), default=self._top)
        self._sheet.cell(self._rows[index], 1, index)
        for column, value in (blanks | cells).items():
            if column in self.columns:
                self.set(index, column, value)
