"""The places that may hold a table: a text file, a workbook's sheet or a MATLAB matrix."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice
from pathlib import Path

from radialopt.cases.checks import MAX_PERIOD_VALUES, MAX_ROWS
from radialopt.cases.errors import Fault, InputError
from radialopt.cases.ignoring import Ignored
from radialopt.formats.assembly import size_fault
from radialopt.formats.files import read_text
from radialopt.formats.matpower.matrices import Matrix, named_matrices
from radialopt.formats.sheet_parts import reading_workbook
from radialopt.formats.tables.sheets import MAX_TITLE_ROWS, Line, Sheet, comment_header, delimiter_of, text_sheet
from radialopt.formats.tables.workbook import WORKBOOKS, Workbook

TABLE_FILES = (".csv", ".tsv", ".txt", ".tab", ".psv", ".prn", ".dat", ".m", ".mat", *WORKBOOKS)
MAX_CELLS = 50_000_000
_HEAD_ROWS = MAX_TITLE_ROWS + 50
_FIGURE = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"


@dataclass(eq=False)
class Source:
    path: Path
    title: str
    kind: str  # file, sheet or matrix
    read: Callable[[int | None, str | None], Sheet]  # so many rows or all, and with a stated delimiter or none
    length: int = 0  # at least so many rows, counted without parsing them
    scalars: dict[str, float] = field(default_factory=dict)  # the single numbers that are named beside it

    @property
    def name(self) -> str:
        """For `--ignore`."""
        return self.path.name if self.kind == "file" else self.title

    @property
    def file(self) -> str:
        """Its name in a fault."""
        return str(self.path) if self.kind == "file" else f"{self.path}, {self.kind} {self.title}"

    @property
    def place(self) -> str:
        return self.path.name if self.kind == "file" else f"{self.kind} {self.title} of {self.path.name}"

    @cached_property
    def head(self) -> list[Line]:
        return self.read(_HEAD_ROWS, None).lines

    def check_size(self, table: str) -> None:
        table = "branches" if table == "ties" else table if table in MAX_ROWS else "buses"
        if self.length > MAX_ROWS[table]:
            raise InputError(size_fault(table, self.length, self.file))
        if table == "periods" and any(self.length * (len(row) - 2) > 2 * MAX_PERIOD_VALUES for _, row in self.head):
            raise InputError(Fault(f"has more factors than the limit of {MAX_PERIOD_VALUES:,}", self.file))


def sources_in(path: Path, ignored: Ignored) -> list[Source]:
    """The tables that a file may hold."""
    suffix = path.suffix.lower()
    if suffix in WORKBOOKS:
        book = Workbook(path)
        return [_sheet(book, title) for title in book.titles]
    text = "" if suffix == ".mat" else read_text(path)
    code = re.sub("[%#].*", "", text[:65_536])
    if suffix != ".mat" and not re.search("=" if suffix == ".m" else r"(?m)^[ \t]*[\w.]+ *= *\[", code):
        return [_text(path, text)]
    matrices, typed = named_matrices(path, [], ignored), re.split(r"\r\n|\r|\n", text)
    scalars = {name: float(each.values.flat[0]) for name, each in matrices.items() if each.values.size == 1}
    return [_matrix(path, name, each, typed, scalars) for name, each in matrices.items() if name not in scalars]


def _text(path: Path, text: str) -> Source:
    if is_matlab := path.suffix.lower() == ".m":  # its `load` parts numbers at commas as it does at spaces
        text = re.sub(r"(?<=[\d.]) *,", " ", text)
    found = " " if is_matlab else delimiter_of(text)

    def read(count: int | None, stated: str | None) -> Sheet:
        if count:
            return text_sheet("".join(text[:500_000].splitlines(True)[:count]), str(path), stated or found, False)
        if text.count(found) - 2 * text.count("  ") * (found == " ") > MAX_CELLS:
            raise InputError(Fault(f"has more cells than the limit of {MAX_CELLS:,}", str(path)))
        return text_sheet(text, str(path), stated or found)

    ending = max("\n\r", key=text.count)
    length = text.count(ending)
    if length > MAX_TITLE_ROWS * 10:  # empty rows, comments and the header do not count
        length = re.subn(rf"{ending}[^#%\d\r\n]*\d", "", text)[1]
    return Source(path, path.stem, "file", read, length)


def _sheet(book: Workbook, title: str) -> Source:
    def read(count: int | None, _: str | None) -> Sheet:
        with reading_workbook(book.path):
            return Sheet(f"{book.path}, sheet {title}", list(islice(book.lines(title), count)), title=title)

    return Source(Path(book.path), title, "sheet", read, book.lengths.get(title, 0) - 1)


def _matrix(path: Path, name: str, matrix: Matrix, typed: list[str], scalars: dict[str, float]) -> Source:
    """A comment just above the numbers heads them. It says nothing of a column that a later statement changes."""
    values, lines = matrix
    header: list[Line] = []
    for line in range(lines[0] - 1, max(lines[0] - 4, 0), -1) if all(lines) else ():
        code, _, comment = typed[line - 1].partition("%")
        if names := comment_header(comment, values.shape[1]):
            rows = zip(values[:1000].tolist(), lines, strict=False)
            changed = {at for row, each in rows for at in _changed(row, typed[each - 1])}
            header = [(line, [f"changed {each}" if at in changed else each for at, each in enumerate(names)])]
        if header or "]" in code:
            break
    numbers = lines if all(lines) else range(1, len(values) + 1)

    def read(count: int | None, _: str | None) -> Sheet:
        rows = zip(numbers, values[:count].tolist(), strict=False)
        return Sheet(f"{path}, matrix {name}", [*header, *rows], title=name)

    return Source(path, name, "matrix", read, len(values), scalars)


def _changed(row: list[float], typed: str) -> list[int]:
    written = [*map(float, re.findall(_FIGURE, typed.partition("%")[0].rpartition("[")[2][:100_000]))]
    is_whole = len(written) == len(row)  # or else the line holds several rows
    return [at for at, each in enumerate(row) if each not in (written[at : at + 1] if is_whole else written)]


def files_in(folder: Path) -> list[Path]:
    try:
        return sorted(path for path in folder.iterdir() if not path.name.startswith((".", "~$")) and path.is_file())
    except OSError as error:
        raise InputError(Fault(f"cannot be read: {error.strerror}", str(folder))) from None
