"""Tables as people save them: any delimiter and decimal mark, with titles, empty rows and extra columns."""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property, partial
from itertools import islice
from typing import Any, NamedTuple, get_args

from radialopt.cases.assembly import Rows, size_fault
from radialopt.cases.case import TABLES
from radialopt.cases.cells import decimal_marks, is_total, read_flag, read_id, read_ids, read_number, trimmed
from radialopt.cases.checks import MAX_ROWS
from radialopt.cases.columns import REQUIRED, Column, column_of, match_columns
from radialopt.cases.errors import Fault, InputError
from radialopt.cases.files import PathLike, read_text

Cell = str | float  # a workbook's numbers need no reading
Line = tuple[int, list[Cell]]

MAX_TITLE_ROWS = 100
DELIMITERS = ",;\t| "
_TEXT_FIELDS = {"id", "name", "bus", "from_bus", "to_bus", "conductor"}


class Sheet(NamedTuple):
    """The numbered rows of a text file or of a workbook's sheet."""

    file: str
    lines: list[Line]
    delimiter: str = ""


def read_delimited(table: str, path: PathLike) -> Sheet:
    file, text = str(path), read_text(path)
    if (count := max(text.count("\n"), text.count("\r"))) > MAX_ROWS[table] + MAX_TITLE_ROWS:
        raise InputError(size_fault(table, count - 1, file))
    head = text[:50_000]
    delimiter = max(DELIMITERS, key=lambda each: _header(table, split_lines(head, each, file, strict=False))[0])
    return Sheet(file, list(split_lines(text, delimiter, file)), delimiter)


def split_lines(text: str, delimiter: str, file: str, strict: bool = True) -> Iterator[Line]:
    rows = io.StringIO(text, newline="").readlines()
    reader = csv.reader(rows, delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            # An unclosed quote would swallow the rows after it.
            if strict and reader.line_num > line and "".join(rows[line - 1 : reader.line_num]).count('"') % 2:
                raise InputError(Fault("a quote is never closed", file, line))
            yield line, list(cells)
            line = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise InputError(Fault(f"cannot be read as a table: {error}; is a quote unclosed?", file, line)) from None


def _header(table: str, lines: Iterable[Line]) -> tuple[int, int]:
    """How many fields the likeliest header row names, and that row's position."""
    best = 0, 0
    for position, (_, cells) in enumerate(islice(lines, MAX_TITLE_ROWS)):
        named = len({column.field for cell in cells[:200] if (column := column_of(table, cell))})
        prose = len(cells) > 2 * named and str(cells[0]).lstrip().startswith("#")
        if named > best[0] and not prose:
            best = named, position
    return best


def _is_void(cells: list[Cell]) -> bool:
    """Whether a row is empty or a comment. An id such as #1 does not make it one."""
    first = cells[0] if cells else ""
    if isinstance(first, str):
        first = trimmed(first)
    if first != "" and not str(first).startswith("#"):
        return False
    return str(first).startswith(("# ", "##")) or not any(trimmed(str(cell)) for cell in cells[1:])


class Table:
    """A sheet whose header is found and understood."""

    def __init__(self, name: str, sheet: Sheet) -> None:
        self.name, self.sheet = name, sheet
        named, position = _header(name, sheet.lines)
        if not named:
            found = "is empty" if all(_is_void(cells) for _, cells in sheet.lines) else "has no header row"
            raise InputError(Fault(f"{found}; it needs the columns {', '.join(REQUIRED[name])}", sheet.file))
        line, header = sheet.lines[position]
        self.headers = [trimmed(str(cell)) for cell in header]
        self.columns, problems = match_columns(name, self.headers)
        if problems:
            raise InputError(Fault(cause, sheet.file, line, field) for field, cause in problems)
        self.body = [row for row in sheet.lines[position + 1 :] if not _is_void(row[1]) and row[1] != header]
        if self.body and any(is_total(str(cell)) for cell in self.body[-1][1][: min(self.columns) + 1]):
            raise InputError(Fault("looks like a row of totals; delete it", sheet.file, self.body[-1][0]))
        if self.body and self._holds_units(self.body[0][1]):
            cause = "looks like a row of units; delete it, and give units in the headers, as in P (kW)"
            raise InputError(Fault(cause, sheet.file, self.body[0][0]))

    def _holds_units(self, cells: list[Cell]) -> bool:
        """Whether a row has no name, and words where the numbers belong."""
        texts = [(self.columns[at], trimmed(str(cell))) for at, cell in enumerate(cells) if at in self.columns]
        names = "".join(text for column, text in texts if column.field in _TEXT_FIELDS)
        figures = [text for column, text in texts if text and self._reader(column) is None]
        return bool(figures) and not re.search(r"\w", names) and not any(re.match(r"\W*\d", text) for text in figures)

    @cached_property
    def marks(self) -> Counter[str]:
        """How many numbers could only have a decimal point, and how many only a decimal comma."""
        numeric = [at for at, column in self.columns.items() if self._reader(column) is None]
        texts = {cells[at] for _, cells in self.body for at in numeric if at < len(cells)}
        return Counter(marks for text in texts if isinstance(text, str) and len(marks := decimal_marks(text)) == 1)

    def _reader(self, column: Column) -> Callable[[str], Any] | None:
        """What reads a column's cells; None for numbers."""
        hint = TABLES[self.name].model_fields[column.field].annotation
        if column.negated:
            return lambda cell: not read_flag(cell)
        if bool in (hint, *get_args(hint)):
            return partial(read_flag, states=column.field == "closed")
        others = {"allowed_conductors": read_ids, "live_end": lambda cell: trimmed(cell).lower()}
        return read_id if column.field in _TEXT_FIELDS else others.get(column.field)  # type: ignore[return-value]

    def rows(self, usual_marks: Counter[str], faults: list[Fault]) -> Rows:
        """The records. `usual_marks`, of all the case's tables with this delimiter, settle 1,200 and 1.200."""
        marks = self.marks or usual_marks
        mark = max(".,", key=marks.__getitem__) if marks else None
        labels = {column.field: self.headers[at] for at, column in self.columns.items()}
        rows = Rows(self.sheet.file, [{} for _ in self.body], [line for line, _ in self.body], labels)

        def spoil(position: int, cause: str, field: str | None) -> None:
            faults.append(Fault(cause, rows.file, self.body[position][0], field and labels[field]))
            rows.spoilt.setdefault(position, set()).update([field] if field else labels.keys() - {"id", "name"})

        misshapen = dict(self._misshapen())
        for position, cause in misshapen.items():
            spoil(position, cause, None)
        for at, column in self.columns.items():
            reader = self._reader(column)
            for position, (_, cells) in enumerate(self.body):
                cell = cells[at] if at < len(cells) else ""
                if isinstance(cell, str) and not trimmed(cell):
                    continue
                try:
                    value = reader(str(cell)) if reader else self._number(cell, mark) * column.factor
                    rows.records[position][column.field] = value
                except ValueError as error:
                    if position not in misshapen:
                        spoil(position, str(error), column.field)
        return rows

    def _number(self, cell: Cell, mark: str | None) -> float:
        if not isinstance(cell, str):
            return cell
        if mark is None:
            mark = "," if self.sheet.delimiter == ";" else "."
            if re.search("[.]" if mark == "," else ",", cell) and len(decimal_marks(cell)) == 2:
                cause = "has a decimal mark or a thousands separator, and no other number shows which"
                raise ValueError(f"{trimmed(cell)!r} {cause}; write it without a separator, or with four decimals")
        return read_number(cell, mark)

    def _misshapen(self) -> Iterator[tuple[int, str]]:
        """Rows whose cells have slipped against the header."""
        width = len(self.headers)
        vital = [at for at, column in self.columns.items() if column.field in (*REQUIRED[self.name], "closed")]
        least = max(vital) + 1
        for position, (_, cells) in enumerate(self.body if self.sheet.delimiter else ()):
            if len(cells) < least or (len(cells) > width and any(trimmed(str(cell)) for cell in cells[width:])):
                hint = "; is there a decimal comma?" if len(cells) > width and self.sheet.delimiter == "," else ""
                yield position, f"has {len(cells)} cell{'s' * (len(cells) != 1)}, but the header has {width}{hint}"
