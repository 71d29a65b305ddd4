"""The places that may hold a table: a text file, a workbook's sheet or a MATLAB matrix.

Each shows its first rows cheaply, and refuses to parse more rows than a case may have.
"""

import os
import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from pathlib import Path

from radialopt.cases.checks import MAX_BUSES, MAX_PERIOD_VALUES, MAX_ROWS
from radialopt.cases.errors import Fault, InputError, unread_note
from radialopt.formats.assembly import size_fault
from radialopt.formats.files import read_start, read_text
from radialopt.formats.matpower.matrices import Matrix, is_matpower_case, named_matrices
from radialopt.formats.tables.cells import is_number
from radialopt.formats.tables.sheets import (
    MAX_TITLE_ROWS,
    Line,
    Sheet,
    comment_header,
    delimiter_of,
    text_sheet,
)
from radialopt.formats.tables.spellings import DEVICES
from radialopt.formats.tables.workbook import WORKBOOKS, Workbook

TEXTS = (".txt", ".tsv", ".csv")
OTHER_TEXTS = (".tab", ".psv", ".prn", ".dat", ".m")
_DATA_SUFFIXES = (
    *(*WORKBOOKS, *OTHER_TEXTS, ".csv", ".tsv", ".xls", ".xlsb", ".ods", ".dbf"),
    *(".mat", ".dss", ".raw", ".parquet", ".feather", ".h5", ".npy", ".npz", ".pkl"),
)
MAX_CELLS = 50_000_000
_LIMITED_AS = {"ties": "branches", **dict.fromkeys(("loads", *DEVICES), "buses")}
_FILLED_ROW = re.compile(r"^[^\w#%\n]*\w", re.MULTILINE)
_FIGURE = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"


def check_size(table: str, count: int, file: str) -> None:
    if count > MAX_ROWS[table := _LIMITED_AS.get(table, table)]:
        raise InputError(size_fault(table, count, file))


class Source:
    kind = "file"

    def __init__(self, path: Path, title: str) -> None:
        self.path, self.title = path, title
        self.notes: list[str] = []  # on how it was decoded

    @property
    def file(self) -> str:
        """Its name in a fault."""
        return str(self.path) if self.kind == "file" else f"{self.path}, {self.kind} {self.title}"

    @property
    def place(self) -> str:
        return self.path.name if self.kind == "file" else f"{self.kind} {self.title} of {self.path.name}"

    @property
    def scalars(self) -> dict[str, float]:
        """The single numbers that are named beside it."""
        return {}

    def head(self, table: str) -> Sheet:
        raise NotImplementedError

    def check_size(self, table: str) -> None:
        raise NotImplementedError

    @property
    def is_long(self) -> bool:
        """Whether its rows could name more buses than a case may have, and `bus_count` can tell."""
        return False

    def bus_count(self, ends: Sequence[int]) -> int:
        """At least so many buses are named in these columns."""
        raise NotImplementedError

    def sheet(self, table: str) -> Sheet:
        raise NotImplementedError


class TextFile(Source):
    @cached_property
    def _start(self) -> str:
        return self._tidied(read_start(self.path))

    @cached_property
    def _text(self) -> str:
        return self._tidied(read_text(self.path, self.notes))

    def _tidied(self, text: str) -> str:
        """MATLAB's `load` parts numbers at commas as it does at spaces."""
        return re.sub(r"(?<=[\d.]) *,", " ", text) if self.path.suffix.lower() == ".m" else text

    def _delimiter(self, table: str, text: str) -> str:
        return " " if self.path.suffix.lower() == ".m" else delimiter_of(table, text, self.file)

    def head(self, table: str) -> Sheet:
        start = "".join(self._start.splitlines(keepends=True)[: MAX_TITLE_ROWS + 50])
        return text_sheet(table, start, self.file, self._delimiter(table, start), strict=False)

    def check_size(self, table: str) -> None:
        try:
            text = self._text
        except InputError:
            return  # it is reported with the other faults
        count, most = max(text.count("\n"), text.count("\r")), MAX_ROWS[_LIMITED_AS.get(table, table)]
        if count >= most and count <= 2 * most + MAX_TITLE_ROWS:  # empty rows, comments and titles do not count
            titles = (any(cells) and not any(map(is_number, cells)) for _, cells in self.head(table).lines)
            lines = text if "\n" in text else text.replace("\r", "\n")
            count = _FILLED_ROW.subn("", lines)[1] - max(1, min(sum(titles), MAX_TITLE_ROWS))
        check_size(table, count, self.file)

    @property
    def is_long(self) -> bool:
        with suppress(InputError):
            return max(map(self._text.count, "\n\r")) >= MAX_BUSES
        return False

    def bus_count(self, ends: Sequence[int]) -> int:
        parting = self._delimiter("branches", self._text).strip(" ") or None
        lines, count = self._text.splitlines(), 0
        for at in ends:  # one by one, since the two may be padded differently; the header counts for the source
            rows = (line.split(parting, at + 1) for line in lines)
            if (count := max(count, len({cells[at] for cells in rows if len(cells) > at}))) > MAX_BUSES:
                break
        return count

    def sheet(self, table: str) -> Sheet:
        text = self._text
        delimiter = self._delimiter(table, text)
        if table == "periods" and delimiter != " " and text.count(delimiter) > 2 * MAX_PERIOD_VALUES:
            raise InputError(Fault(f"has more factors than the limit of {MAX_PERIOD_VALUES:,}", self.file))
        gaps = text.count(" ") + text.count("\t") - 2 * text.count("  ") if delimiter == " " else text.count(delimiter)
        if gaps > MAX_CELLS:
            raise InputError(Fault(f"has more cells than the limit of {MAX_CELLS:,}", self.file))
        return text_sheet(table, text, self.file, delimiter)


class BookSheet(Source):
    kind = "sheet"

    def __init__(self, book: Workbook, title: str) -> None:
        super().__init__(Path(book.path), title)
        self.book = book

    @cached_property
    def _head(self) -> Sheet:
        return self.book.sheet(self.title, [], MAX_TITLE_ROWS + 50)

    def head(self, table: str) -> Sheet:
        return self._head

    def check_size(self, table: str) -> None:
        check_size(table, self.book.long_sheets.get(self.title, 0) - 1, self.file)

    def sheet(self, table: str) -> Sheet:
        return self.book.sheet(self.title, self.notes)


class NamedMatrix(Source):
    kind = "matrix"

    def __init__(self, path: Path, name: str, matrices: dict[str, Matrix], text: list[str], notes: list[str]) -> None:
        super().__init__(path, name)
        self._matrices, self._text, self.notes = matrices, text, list(notes)
        self._values, lines = matrices[name]
        self._lines = [line or max(lines) or 1 for line in lines]
        self._is_as_written = all(lines) and all(map(self._is_written, self._values[:1000].tolist(), lines))
        if text and not self._is_as_written:
            self.notes.append(f"The matrix {name} was read as the statements of {path.name} leave it, not as typed.")

    def _is_written(self, row: list[float], line: int) -> bool:
        typed = {*map(float, re.findall(_FIGURE, self._text[line - 1][:100_000]))} if line <= len(self._text) else ()
        return all(value in typed or value != value for value in row)

    @property
    def scalars(self) -> dict[str, float]:
        return {name: float(each.values.flat[0]) for name, each in self._matrices.items() if each.values.size == 1}

    def head(self, table: str) -> Sheet:
        return self._rows(MAX_TITLE_ROWS)

    def check_size(self, table: str) -> None:
        check_size(table, len(self._values), self.file)

    @property
    def is_long(self) -> bool:
        return len(self._values) >= MAX_BUSES

    def bus_count(self, ends: Sequence[int]) -> int:
        return len({value for at in ends for value in self._values[:, at : at + 1].ravel().tolist()})

    def sheet(self, table: str) -> Sheet:
        return self._rows(None)

    def _rows(self, count: int | None) -> Sheet:
        """A comment just above the numbers heads them, unless later statements may have changed their units."""
        rows: list[Line] = list(zip(self._lines, self._values[:count].tolist(), strict=False))
        header: list[Line] = []
        for line in range(self._lines[0] - 1, max(self._lines[0] - 4, 0), -1) if self._is_as_written else ():
            code, _, comment = self._text[line - 1].partition("%")
            if "]" in code or (header := comment_header(line, comment, self._values.shape[1])):
                break
        return Sheet(self.file, header + rows, title=self.title, kind="matrix")


def is_script(path: Path) -> bool:
    """Whether a text file assigns matrices to names, where others hold bare rows."""
    with suppress(InputError):
        code = re.sub("[%#].*", "", read_start(path))
        return "=" in code if path.suffix.lower() == ".m" else bool(re.search(r"(?m)^[ \t]*[\w.]+ *= *\[", code))
    return False


def matrix_lengths(path: Path) -> Iterator[tuple[str, int]]:
    """The lines of each matrix in a long script, counted without parsing it."""
    is_text = path.suffix.lower() in (*TEXTS, *OTHER_TEXTS)
    if is_text and is_script(path) and os.path.getsize(path) > MAX_BUSES:
        *parts, _ = read_text(path).split("]", 1000)
        for before, _, body in (part.rpartition("[") for part in parts):
            if body.count("\n") > MAX_BUSES and (name := re.search(r"([\w.]+)\s*=\s*$", before[-200:])):
                yield name[1], _FILLED_ROW.subn("", body)[1]


def sources_in(path: Path) -> list[Source]:
    """The tables that a file may hold."""
    if path.suffix.lower() in WORKBOOKS:
        book = Workbook(path)
        return [BookSheet(book, title) for title in book.long_sheets or book.titles]
    is_binary = path.suffix.lower() == ".mat"
    if not (is_binary or is_script(path)):
        return [TextFile(path, path.stem)]
    if path.suffix.lower() == ".m" and is_matpower_case(path):
        raise InputError(Fault("is a MATPOWER case; name the file itself, with no [tables]", str(path)))
    notes: list[str] = []
    matrices, text = named_matrices(path, notes), [] if is_binary else re.split(r"\r\n|\r|\n", read_text(path))
    tables = (name for name, each in matrices.items() if each.values.shape[1] > 1)
    return [NamedMatrix(path, name, matrices, text, notes) for name in tables]


def files_in(folder: Path) -> list[Path]:
    try:
        return sorted(path for path in folder.iterdir() if not path.name.startswith((".", "~$")))
    except OSError as error:
        raise InputError(Fault(f"cannot be read: {error.strerror}", str(folder))) from None


def may_hold_data(path: Path) -> bool:
    """Text and JSON are judged by their start, since a folder may also keep a README, plans and results."""
    suffix = path.suffix.lower()
    if suffix not in (*_DATA_SUFFIXES, ".txt", ".json") or not os.path.isfile(path):
        return False
    if suffix in _DATA_SUFFIXES:
        return True
    try:
        start = read_start(path, 4096)
    except InputError:
        return True
    if suffix == ".json":
        return not re.search(r'"(format_version|plan)"|"closed"\s*:\s*\[', start)
    rows = [re.findall(r"[^\s,;|]+", line) for line in start.splitlines()]
    return any(len(cells) > 1 and 2 * sum(map(is_number, cells)) >= len(cells) for cells in rows)


def unread_notes(files: Collection[Path], sources: Collection[Source], used: Collection[Source]) -> Iterator[str]:
    """Notes on the files, and on the parts of a used file, that gave nothing."""
    read = dict.fromkeys(source.path for source in used)
    for path in read:
        others = [each for each in sources if each.path == path and each not in used]
        titles = [each.title for each in others if not isinstance(each, BookSheet) or each.book.holds(each.title)]
        for note in unread_note(others[0].kind if others else "", titles, path.name):
            yield note.replace("The matrixs ", "The matrices ", 1)
    yield from unread_note("file", (path.name for path in files if path not in read))
