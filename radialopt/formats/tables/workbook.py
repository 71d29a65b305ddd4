"""The sheets of an .xlsx workbook."""

import io
from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any

from radialopt.cases.checks import MAX_BRANCHES
from radialopt.cases.errors import Fault, InputError, unread_note
from radialopt.formats.files import PathLike, read_bytes
from radialopt.formats.sheet_parts import filled_rows, open_archive, reading_workbook, titled_parts
from radialopt.formats.tables.sheets import MAX_COLUMNS, MAX_TITLE_ROWS, Cell, Line, Sheet

WORKBOOKS = (".xlsx", ".xlsm")
_LARGE_PART = 5_000_000  # bytes; no smaller sheet has too many rows


class Workbook:
    """Its sheets are parsed only when they are asked for."""

    def __init__(self, path: PathLike) -> None:
        self.path, self._data = path, read_bytes(path)
        self._zip = open_archive(self._data, path)

    @cached_property
    def _books(self) -> tuple[Any, ...]:
        """With the formulas, and with their saved values."""
        from openpyxl import load_workbook

        with reading_workbook(self.path):
            return tuple(load_workbook(io.BytesIO(self._data), True, data_only=only) for only in (False, True))

    @cached_property
    def long_sheets(self) -> dict[str, int]:
        """The number of rows in each sheet of a large workbook, counted without parsing it."""
        if not any(part.file_size > _LARGE_PART for part in self._zip.infolist()):
            return {}
        with reading_workbook(self.path):
            parts = {title: part for title, part in titled_parts(self.path).items() if "chartsheets/" not in part}
            return {title: filled_rows(self._zip.read(part)) for title, part in parts.items()}

    @property
    def titles(self) -> list[str]:
        return [sheet.title for sheet in self._books[0].worksheets]

    def holds(self, title: str) -> bool:
        with reading_workbook(self.path):
            return _holds(self._books[0][title])

    def sheet(self, title: str, notes: list[str], most_rows: int | None = None) -> Sheet:
        file = f"{self.path}, sheet {title}"
        with reading_workbook(self.path):
            lines = _lines(self._books, title, file, notes)
            return Sheet(file, list(islice(lines, most_rows)), title=title)


def read_workbook(path: PathLike, choose: Callable[[list[str]], dict[str, str]], notes: list[str]) -> dict[str, Sheet]:
    """Some sheets of a workbook. From all their titles, `choose` gives the wanted ones under the keys to return.

    What else it holds is added to `notes`.
    """
    book = Workbook(path)
    chosen = choose(book.titles)
    others = [title for title in book.titles if title not in chosen.values() and book.holds(title)]
    notes += unread_note("sheet", others, Path(path).name)
    return {key: book.sheet(title, notes) for key, title in chosen.items()}


def _holds(sheet: Any) -> bool:
    """Whether a sheet has any value."""
    sheet.reset_dimensions()
    return any(value is not None for row in sheet.iter_rows(values_only=True) for value in row)


def _lines(books: tuple[Any, ...], title: str, file: str, notes: list[str]) -> Iterator[Line]:
    written, computed = (book[title] for book in books)
    for sheet in (written, computed):
        sheet.reset_dimensions()  # some programs state them wrongly
    results, count = enumerate(computed.iter_rows(), 1), 0
    too_wide = f"The columns of sheet {written.title} after the first {MAX_COLUMNS} were not read."
    for line, row in enumerate(written.iter_rows(), 1):
        cells = [_cell(cell.value) for cell in row[:MAX_COLUMNS]]
        if any(cell.value is not None for cell in row[MAX_COLUMNS:]) and too_wide not in notes:
            notes.append(too_wide)
        if formulas := [at for at, cell in enumerate(row[:MAX_COLUMNS]) if cell.data_type == "f"]:
            saved = next(values for number, values in results if number == line)
            for at in formulas:
                # A formula that was never computed keeps its text, and is reported if its column is read.
                if saved[at].value is not None or saved[at].data_type == "str":
                    cells[at] = _cell(saved[at].value)
        if any(cell != "" for cell in cells):
            yield line, cells
            count += 1
        if count > MAX_BRANCHES + MAX_TITLE_ROWS or line > 2 * MAX_BRANCHES:
            raise InputError(Fault(f"has more rows than the limit of {MAX_BRANCHES:,}", file))


def _cell(value: Any) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return value
    return "" if value is None else str(value)
