"""The sheets of an .xlsx workbook."""

import io
from collections.abc import Iterator
from functools import cached_property
from typing import Any

from radialopt.cases.checks import MAX_BRANCHES
from radialopt.cases.errors import Fault, InputError
from radialopt.formats.files import PathLike, read_bytes
from radialopt.formats.sheet_parts import filled_rows, open_archive, reading_workbook, titled_parts
from radialopt.formats.tables.cells import Cell
from radialopt.formats.tables.sheets import MAX_TITLE_ROWS, Line, filled

WORKBOOKS = (".xlsx", ".xlsm")
_LARGE_PART = 5_000_000  # bytes; no smaller sheet has too many rows


class Workbook:
    """Its sheets are parsed only when they are asked for."""

    def __init__(self, path: PathLike) -> None:
        self.path, self._data = path, read_bytes(path)
        archive = open_archive(self._data, path)
        is_large = any(part.file_size > _LARGE_PART for part in archive.infolist())
        with reading_workbook(path):
            parts = titled_parts(path) if is_large else {}
            # The number of rows in each sheet of a large workbook, counted without parsing it.
            self.lengths = {
                name: filled_rows(archive.read(part)) for name, part in parts.items() if "chart" not in part
            }
        self.titles = list(self.lengths) or [sheet.title for sheet in self._books[0].worksheets]

    @cached_property
    def _books(self) -> tuple[Any, ...]:
        """With the formulas, and with their saved values."""
        from openpyxl import load_workbook

        with reading_workbook(self.path):
            return tuple(load_workbook(io.BytesIO(self._data), True, data_only=only) for only in (False, True))

    def lines(self, title: str) -> Iterator[Line]:
        written, computed = (book[title] for book in self._books)
        for sheet in (written, computed):
            sheet.reset_dimensions()  # some programs state them wrongly
        results = enumerate(computed.iter_rows(), 1)
        for line, row in enumerate(written.iter_rows(), 1):
            cells = [_cell(cell.value) for cell in row]
            if formulas := [at for at, cell in enumerate(row) if cell.data_type == "f"]:
                saved = next(values for number, values in results if number == line)
                for at in formulas:
                    # A formula that was never computed keeps its text, and is reported if its column is read.
                    if saved[at].value is not None or saved[at].data_type == "str":
                        cells[at] = _cell(saved[at].value)
            if width := filled(cells):
                yield line, cells[:width]
            if line > 2 * MAX_BRANCHES + MAX_TITLE_ROWS:
                raise InputError(Fault(f"has more rows than the limit of {MAX_BRANCHES:,}", f"{self.path}, {title}"))


def _cell(value: Any) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return value
    return "" if value is None else str(value)
