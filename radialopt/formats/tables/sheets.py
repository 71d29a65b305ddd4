"""Rows of cells as people save them: any delimiter, with titles, comments and empty rows."""

import csv
import io
import re
from collections.abc import Container, Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from radialopt.cases.errors import Fault, InputError, unread_note
from radialopt.formats.tables.cells import is_number, trimmed
from radialopt.formats.tables.columns import column_of

Cell = str | float  # a workbook's numbers need no reading
Line = tuple[int, list[Cell]]

MAX_TITLE_ROWS = 100
MAX_COLUMNS = 200  # of a workbook, and among which a header is sought
HEAD_CHARACTERS = 50_000
DELIMITERS = ",;\t| "


class Sheet(NamedTuple):
    """The numbered rows of a text file, of a workbook's sheet or of a MATLAB matrix."""

    file: str
    lines: list[Line]
    delimiter: str = ""
    title: str = ""  # of a sheet or a matrix
    kind: str = "sheet"
    remarks: tuple[str, ...] = ()  # comments that are not among its rows

    @property
    def place(self) -> str:
        """Its name in a note."""
        return f"{self.kind} {self.title}" if self.title else Path(self.file).name


def text_sheet(table: str, text: str, file: str, delimiter: str, strict: bool = True) -> Sheet:
    """The rows of a text. Where it is kept for MATLAB, the last comment above them is their header if it fits them."""
    if delimiter == " ":
        text = re.sub(r"(?m)(?<=\d)[ \t]*(?:;[ \t]*)?(?:%.*?)?(?=\r|$)", "", text) if re.search("[;%]", text) else text
        text = text.replace("\t", " ")
    lines = list(split_lines(text, delimiter, file, strict))
    if delimiter == " ":
        lines[:MAX_TITLE_ROWS] = [(line, _with_units_joined(cells)) for line, cells in lines[:MAX_TITLE_ROWS]]
    first = next((at for at, (_, cells) in enumerate(lines[:MAX_TITLE_ROWS]) if _has_figures(cells)), 0)
    if delimiter == " " and first:
        line, words = lines[first - 1]
        lines[first - 1] = line, _with_words_joined(table, words, max(filled(cells) for _, cells in lines[first:][:50]))
    marks = ("%", "//", "#") if delimiter == " " else ("%", "//")
    above = [row for row in lines[:first] if any(row[1])]
    comments = [row for row in above if str(row[1][0]).startswith(marks)]
    if not comments or not lines[first][1] or header_of(table, (row for row in above if row not in comments))[0] > 1:
        return Sheet(file, _without_comments(lines) if delimiter == " " else lines, delimiter)
    remarks = tuple(delimiter.join(map(str, cells)) for _, cells in comments)
    (line, last), figures = comments[-1], lines[first][1]
    is_aligned = (
        len(last) == len(figures)
        if delimiter != " "
        else last[0] in marks and filled(last) in (filled(figures), len(figures) * (last[0] == "#"))
    )
    if is_aligned and header_of(table, comments[-1:])[0] > 1:  # its mark heads a column, as # does the ids
        header = comments[-1:]
    else:
        header = comment_header(line, remarks[-1], filled(figures)) if figures[0] != "" else []
    titles = [row for row in above if row not in comments]
    return Sheet(file, [*titles, *header, *_without_comments(lines[first:])], delimiter, remarks=remarks)


def filled(cells: Sequence[Cell]) -> int:
    """A row's width, without the empty cells at its end."""
    return next((at for at in range(len(cells), 0, -1) if cells[at - 1] != ""), 0)


def _has_figures(cells: list[Cell]) -> bool:
    given = [cell for cell in cells[:MAX_COLUMNS] if cell != ""]
    return len(given) > 1 and 2 * sum(map(is_number, given)) >= len(given) and not str(given[0]).startswith(("%", "#"))


def _without_comments(lines: list[Line]) -> list[Line]:
    return [row for row in lines if not (row[1] and str(row[1][0]).startswith(("%", "//")))]


def _with_units_joined(cells: list[Cell]) -> list[Cell]:
    """Between spaces, `R (ohm)` is one header."""
    joined: list[Cell] = []
    for cell in cells:
        if joined and not is_number(joined[-1]) and re.fullmatch(r"[(\[].*[)\]]", str(cell)):
            joined[-1] = f"{joined[-1]} {cell}"
        else:
            joined.append(cell)
    return joined


def _with_words_joined(table: str, cells: list[Cell], width: int) -> list[Cell]:
    """Between spaces, `From Bus` is one header, if that is the only way to give each column a known name."""
    words = [str(cell) for cell in cells[: filled(cells)]]
    if not width < len(words) <= 40:
        return cells
    ways: dict[tuple[int, int], list[list[Cell]]] = {(0, 0): [[]]}  # by the words used, and the names made of them
    for start in range(len(words)):
        for end in range(start + 1, min(start + 4, len(words)) + 1):
            column = column_of(table, name := " ".join(words[start:end]))
            whole = (column_of(table, word) for word in words[start:end] if word.endswith((")", "]")))
            if column and all(each.field == column.field for each in whole if each):
                for count in range(width):
                    longer = [[*way, name] for way in ways.get((start, count), ())]
                    ways[end, count + 1] = [*ways.get((end, count + 1), ()), *longer][:2]
    found = ways.get((len(words), width), [])
    return found[0] if len(found) == 1 else cells


def comment_header(line: int, comment: str, width: int) -> list[Line]:
    """A comment as a header row, if it has a name for each of `width` columns."""
    text = comment[:2000].rpartition("= [")[2].strip("%#/ \t")
    text = text.removesuffix("]") if text.count("]") > text.count("[") else text
    for marks in ("[|]", "[,;]", r"\t|\s{2,}", r"\s"):
        cells = _with_units_joined([*filter(None, map(str.strip, re.split(rf"(?:{marks})(?![^(\[]*[)\]])", text)))])
        if len(cells) == width and not any(map(is_number, cells)):
            return [(line, cells)]
        if len(cells) > 2 and marks.startswith("["):  # then its words are not the names
            break
    return []


def delimiter_of(table: str, text: str, file: str) -> str:
    """The one under which a header names most fields. With no such header, the one that gives most numbers."""
    head = text[:HEAD_CHARACTERS]
    if _is_all_fields(table, head.partition("\n")[0].split(",")):
        return ","
    tried = {each: list(islice(split_lines(head, each, file, False), MAX_TITLE_ROWS)) for each in DELIMITERS}
    named = {each: header_of(table, lines)[0] for each, lines in tried.items()}
    tried[" "] = text_sheet(table, head, file, " ", False).lines[:MAX_TITLE_ROWS]
    figures = {each: sum(is_number(cell) for _, cells in lines for cell in cells[:50]) for each, lines in tried.items()}
    best = max(DELIMITERS, key=named.__getitem__)
    if named[best] < 2 or not figures[best]:
        best = max(DELIMITERS, key=lambda each: (figures[each], named[each]))
    if best == "\t":  # tabs may only align the columns, several to a gap or mixed with spaces
        rows = [cells for _, cells in tried[best] if _has_figures(cells)]
        is_ragged = len({*map(len, rows)}) > 1 and len({sum(cell != "" for cell in cells) for cells in rows}) == 1
        if named[best] < 2 and is_ragged:
            return " "
    return best


def split_lines(text: str, delimiter: str, file: str, strict: bool = True) -> Iterator[Line]:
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


def _is_all_fields(table: str, cells: Sequence[Cell]) -> bool:
    """Our own files begin so. They are spared the search among other spellings."""
    return len(cells) > 2 and all(column_of(table, cell, plain=True) for cell in cells)


def header_of(table: str, lines: Iterable[Line], plain: bool = False) -> tuple[int, int]:
    """How many fields the likeliest header row names, and that row's position."""
    best = 0, 0
    for position, (_, cells) in enumerate(islice(lines, MAX_TITLE_ROWS)):
        if not position and _is_all_fields(table, cells):
            return len(cells), 0
        named = len({column.field for cell in cells[:MAX_COLUMNS] if (column := column_of(table, cell, plain))})
        prose = len(cells) > 2 * named and str(cells[0]).lstrip().startswith("#")
        if named > best[0] and not prose and not (named == 1 and _has_figures(cells)):
            best = named, position
    return best


def unread_column_notes(sheet: Sheet, header_at: int, read: Container[int]) -> list[str]:
    """Notes on the rows above a header, and on the columns beside those that are `read`."""
    header, body = sheet.lines[header_at][1], [cells for _, cells in sheet.lines[header_at + 1 :]]
    unread = []
    for at in range(max(map(len, (header, *body)))):
        if at in read:
            continue
        if at < len(header) and (name := trimmed(str(header[at]))):
            unread.append(name)
        elif any(at < len(cells) and trimmed(str(cells[at])) and not is_void(cells) for cells in body):
            unread.append(f"number {at + 1} (no header)")
    titles = (row for row in sheet.lines[:header_at] if not is_void(row[1]))
    above = [line for line, cells in titles if not str(cells[0]).startswith("sep=")]  # Excel's hint at the delimiter
    return [
        *unread_note("column", unread, sheet.place),
        *unread_note("row", above, f"{sheet.place}, above its header,"),
    ]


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
