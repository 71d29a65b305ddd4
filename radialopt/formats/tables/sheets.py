"""Rows of cells as people save them: any delimiter, with titles, comments and empty rows."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from radialopt.cases.errors import Fault, InputError
from radialopt.formats.tables.cells import Cell, is_number, trimmed
from radialopt.formats.tables.columns import column_of

Line = tuple[int, list[Cell]]

MAX_TITLE_ROWS = 100
MAX_COLUMNS = 200  # among which a header is sought
_PROSE = re.compile(r"^\W*(%|//|# )|=|[^\W\d]{2} [^\W\d]{2,} [^\W\d]{2}")


class Sheet(NamedTuple):
    """The numbered rows of a text file, of a workbook's sheet or of a MATLAB matrix."""

    file: str
    lines: list[Line]
    delimiter: str = ""
    title: str = ""  # of a sheet or a matrix

    def row_name(self, line: int) -> str:
        """For `--ignore`."""
        return f"{self.title or Path(self.file).name}:{line}"


def delimiter_of(text: str, among: str = ",;\t| ") -> str:
    """That of the rows of a table. Titles and comments would mislead the library, so it does not see them."""
    import clevercsv  # slow to import

    rows = re.sub(r'"[^"]*"|\0', "1", text[:20_000]).splitlines()[:MAX_TITLE_ROWS]
    rows = [row for row in rows if re.search(r"\w", row) and not _PROSE.search(row)] or rows
    sample = "\n".join(re.sub(r" *([,;|\t]) *| +", lambda gap: gap[1] or " ", row.strip(" ")) for row in rows)
    dialect = clevercsv.Detector().detect(re.sub(r"[^\w\s,;|.-]", "", sample), among, method="consistency")
    return (dialect and dialect.delimiter) or ","


def text_sheet(text: str, file: str, delimiter: str, strict: bool = True) -> Sheet:
    """The rows of a text. Where it is kept for MATLAB, the last comment above them is their header if it fits them."""
    if delimiter in " \t" and re.search("[;%]", text):
        text = re.sub(r"(?m)(?<=\d)(?:[ \t]*;[ \t]*(?:%.*?)?|[ \t]+%.*?)(?=\r|$)", "", text)
    lines = list(_split(text.replace("\t", " ") if delimiter == " " else text, delimiter, file, strict))
    typed = re.split(r"\r\n|\r|\n", text[:100_000])
    first = next((at for at, (_, cells) in enumerate(lines[:MAX_TITLE_ROWS]) if has_figures(cells)), 0)
    width = max((filled(cells) for _, cells in lines[first : first + 50]), default=0)
    comment = None
    for at, (line, cells) in enumerate(lines if delimiter == " " else lines[:first]):
        start = str(cells[0]).lstrip() if cells else ""
        # Below a header, such a mark may as well begin an id.
        is_row = delimiter != " " and at and len(cells) == len(lines[at - 1][1]) > 1
        is_marked = start.startswith(("%", "//", "# ")) or (
            delimiter == " " and (start[:1] if at < first else start) == "#"
        )
        if is_marked and not is_row:
            words = typed[line - 1] if line <= len(typed) else ""
            lines[at], comment = (line, [f"# {words}"]), (at, words) if at < first else comment
        elif delimiter == " " and at < MAX_TITLE_ROWS and not has_figures(cells):
            lines[at] = line, _joined(cells, width)
    is_headed = any(header_of(table, lines[:first])[0] > 1 for table in ("branches", "loads"))
    if comment and not is_headed and (header := comment_header(comment[1], width)):
        lines[comment[0]] = lines[comment[0]][0], header
    return Sheet(file, lines, delimiter)


def _split(text: str, delimiter: str, file: str, strict: bool) -> Iterator[Line]:
    rows = io.StringIO(text, newline="").readlines()
    reader = csv.reader(rows, delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            # An unclosed quote would swallow the rows after it.
            if strict and reader.line_num > line and "".join(rows[line - 1 : reader.line_num]).count('"') % 2:
                raise InputError(Fault("a quote is never closed", file, line))
            yield line, cells  # type: ignore[misc]
            line = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise InputError(Fault(f"cannot be read as a table: {error}; is a quote unclosed?", file, line)) from None


def filled(cells: Sequence[Cell]) -> int:
    """A row's width, without the empty cells at its end."""
    return next((at for at in range(len(cells), 0, -1) if cells[at - 1] != ""), 0)


def has_figures(cells: Sequence[Cell]) -> bool:
    """Whether a row is one of data, by its numbers."""
    given = [cell for cell in cells[:MAX_COLUMNS] if cell != ""]
    count = sum(map(is_number, given))
    return count > 1 and 3 * count >= len(given) and not str(given[0]).startswith(("%", "#", "//")) and "=" not in given


def _joined(cells: Sequence[Cell], width: int) -> list[Cell]:
    """Between spaces, `R (ohm)` is one header. So is `From Bus`, if only that gives each column a known name."""
    words = re.findall(r"\S+(?: [(\[][^()\[\]]*[)\]])?", text := " ".join(map(str, cells)))
    ways: dict[tuple[int, int], list[list[Cell]]] = {(0, 0): [[]]}  # by the words used, and the names made of them
    for start in range(len(words) if width < len(words) <= 40 else 0):
        for end in range(start + 1, min(start + 3, len(words)) + 1):
            name = " ".join(words[start:end])
            if (column_of("branches", name) or column_of("loads", name)) and not re.search(r"[)\]] ", name):
                for count in range(width):
                    longer = [[*way, name] for way in ways.get((start, count), ())]
                    ways[end, count + 1] = [*ways.get((end, count + 1), ()), *longer][:2]
    found = ways.get((len(words), width), [])
    return found[0] if len(found) == 1 else words if "(" in text or "[" in text else [*cells]


def comment_header(comment: str, width: int) -> list[Cell]:
    """A comment as a header row, if it has a name for each of `width` columns."""
    text = comment[:2000].rpartition("= [")[2].strip("%#/ \t")
    text = text.removesuffix("]") if text.count("]") > text.count("[") else text
    for marks in ("[|]", "[,;]", r"\t|\s{2,}", r"\s(?![(\[])"):
        cells = [*filter(None, map(str.strip, re.split(rf"(?:{marks})(?![^(\[]*[)\]])", text)))]
        cells = ["#"] * (len(cells) == width - 1 and comment.lstrip().startswith("#")) + cells
        if len(cells) == width and not any(map(is_number, cells)):
            return [*cells]
        if len(cells) > 2 and marks.startswith("["):  # then its words are not the names
            break
    return []


def header_of(table: str, lines: Iterable[Line]) -> tuple[int, int]:
    """How many fields the likeliest header row names, and that row's position. It stands above the figures."""
    best = 0, 0
    for position, (_, cells) in enumerate(islice(lines, MAX_TITLE_ROWS)):
        named = len({column.field for cell in cells[:MAX_COLUMNS] if (column := column_of(table, cell))})
        if has_figures(cells) and named < 2:
            if best[0]:
                break
        elif named > best[0] and not is_void(cells):
            best = named, position
            if named == len(cells) > 2:
                break
    return best


def is_void(cells: list[Cell]) -> bool:
    """Whether a row is empty or a comment. An id such as #1 does not make it one."""
    first = cells[0] if cells else ""
    if isinstance(first, str):
        if first[:1].isalnum():
            return False
        first = trimmed(first)
    if first != "" and not str(first).startswith("#"):
        return False
    return str(first).startswith(("# ", "##")) or not any(trimmed(str(cell)) for cell in cells[1:])
