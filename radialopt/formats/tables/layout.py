"""Where a sheet has its titles, its header and its rows."""

import re
from collections.abc import Sequence
from itertools import pairwise, zip_longest

from radialopt.formats.tables.cells import Cell, is_number, is_total, squeezed, trimmed
from radialopt.formats.tables.columns import column_of
from radialopt.formats.tables.sheets import MAX_COLUMNS, MAX_TITLE_ROWS, Line, filled, has_figures, header_of, is_void

TIES_FOLLOW = re.compile(r"\W{0,9}ties?[ _-]?(?:lines?|switch(?:es)?|branch(?:es)?)? ?(?:data)?\W*", re.IGNORECASE)
_UNIT = re.compile(r"[(\[]?(?:in )?(?:[km]?(?:w|var|va|v|a)|p\.?u\.?|ohms?|ω|k?m|h|min|%)(?:/\w+)?[)\]]?", re.I)
_LEGEND = re.compile(r"\b\d ?[=:] ?[^\W\d]|[^\W\d] ?= ?\d")
_NO_LOAD_HERE = re.compile("send|from|flow|loss|phase", re.IGNORECASE)  # in a header above P and Q


def text_of(cells: Sequence[Cell]) -> str:
    return " ".join(filter(None, (trimmed(str(cell)) for cell in cells[:MAX_COLUMNS])))


def stacked_at(lines: list[Line]) -> list[int]:
    """The last row of each table that has another below it, under another header."""
    ends: list[int] = []
    headers, last, count = [], 0, 0
    for (line, cells), (_, below) in pairwise(row for row in lines[:20_000] if not is_void(row[1])):
        if any(map(is_number, cells)):
            last, count = line, count + 1 if count or has_figures(cells) else 0
            continue
        is_header = filled(cells) - cells[: filled(cells)].count("") > 1 and not TIES_FOLLOW.fullmatch(text_of(cells))
        if is_header and count > 1 and cells not in headers and has_figures(below):
            ends, count = [*ends, last], 0
        headers.append(cells)
    return ends


def split(table: str, lines: list[Line]) -> tuple[list[Line], int | None, list[str], list[Line]]:
    """The titles, the header's row and names, and the body. With no known name, the header is above the figures."""
    named, at = header_of(table, lines)
    if not named:
        first = next((at for at, (_, cells) in enumerate(lines[:MAX_TITLE_ROWS]) if has_figures(cells)), 0)
        above = [at for at in range(first) if not is_void(lines[at][1])]
        if not above or filled(lines[at := above[-1]][1]) < filled(lines[first][1]) - 1:
            return lines[:first], None, [], [row for row in lines[first:] if not is_void(row[1])]
    elif at:  # the row above may tell two columns of powers apart, as Load and Generation above MW do
        found = [n for n, cell in enumerate(lines[at][1]) if (own := column_of(table, cell)) and own.field == "p_kw"]
        at -= len(found) > 1 and all(text_of(lines[at - 1][1][n : n + 1]) for n in found)
    line, header = lines[at]
    names = [trimmed(str(cell)) for cell in header]
    body = [row for row in lines[at + 1 :] if not is_void(row[1]) and row[1] != header]
    while body and _continues(table, names, below := [trimmed(str(cell)) for cell in body[0][1][:MAX_COLUMNS]]):
        names, body = _joined(table, names, below), body[1:]
    return lines[:at], line, *_unfolded(table, names, body)


def _continues(table: str, uppers: list[str], lowers: list[str]) -> bool:
    """Whether a row has no figure, and a rule, a legend, a unit or a quantity's name."""
    if any(map(is_number, lowers)):
        return False
    for upper, lower in zip_longest(uppers[: len(lowers)], lowers, fillvalue=""):
        above, below = column_of(table, upper), column_of(table, lower)
        is_id = above and above.field in ("id", "name", "bus", "from_bus", "to_bus", "conductor")
        is_quantity = not above and below and below.field in ("p_kw", "q_kvar", "r_ohm", "x_ohm")
        if is_quantity or (not is_id and (_UNIT.fullmatch(lower) or _LEGEND.search(lower))):
            return True
    return not any(text.strip("()[]-=:") for text in lowers)


def _joined(table: str, uppers: list[str], lowers: list[str]) -> list[str]:
    names = []
    for at, (upper, lower) in enumerate(zip_longest(uppers, lowers, fillvalue="")):
        # A merged cell, such as Generation above MW and Mvar, heads the column after it too.
        before = uppers[at - 1] if 0 < at <= len(uppers) and lower and lowers[at - 1] else ""
        if not upper and before and (column_of(table, f"{before} ({lower})") or _NO_LOAD_HERE.search(before)):
            upper = before
        unit, own, below = lower.strip("()[]-=:"), column_of(table, upper), column_of(table, lower)
        both = f"{upper} ({unit})"
        is_remark = own and "=" in unit and own.field[-3:] in ("_pu", "_kv", "t_a", "y_a", "kva")
        if not unit or is_remark or (own and squeezed(upper).endswith(squeezed(unit))):
            names.append(upper)
        elif upper and ("=" in unit or _UNIT.fullmatch(lower) or column_of(table, both)):
            names.append(both)
        else:
            names.append(f"{upper} {lower}" if not below or _NO_LOAD_HERE.search(upper) else lower)
    return [name.strip() for name in names]


def _unfolded(table: str, headers: list[str], body: list[Line]) -> tuple[list[str], list[Line]]:
    """A printed table may go on beside itself, under the same headers and with other buses or branches."""
    names = [re.sub(r"(?<=\D)\.\d$", "", name) for name in headers[: filled(headers)]]  # pandas adds .1
    starts = [at for at, name in enumerate(names[:MAX_COLUMNS]) if name == names[0] != ""]
    width = filled(names[: starts[1]]) if len(starts) > 1 else 0
    blocks = [names[at:end] for at, end in pairwise((*starts, None))]
    if width < 3 or any(block[: filled(block)] != names[:width] for block in blocks):
        return headers, body
    places = {each.field: at for at, name in enumerate(names[:width]) if (each := column_of(table, name))}
    keys = [places[field] for field in ("from_bus", "to_bus", "bus") if field in places] or [places.get("id", 0)]
    rows = [(line, [*cells[at : at + width], *[""] * width][:width]) for at in starts for line, cells in body]
    rows = [row for row in rows if not is_void(row[1])]
    is_whole = all(filled(cells) <= len(names) for _, cells in body)
    is_distinct = len({tuple(cells[at] for at in keys) for _, cells in rows}) == len(rows)
    return (names[:width], rows) if is_whole and is_distinct else (headers, body)


def is_prose(cells: list[Cell], delimiter: str, may_be_an_id: bool) -> bool:
    """Whether a row is one sentence. One of figures under another delimiter is not."""
    text = text_of(cells)
    if delimiter == " " and len(cells) > 1:
        return not has_figures(cells) and not is_number(cells[0]) and 4 * sum(map(is_number, cells)) <= len(cells)
    words = re.split(r"[\s,;|]+", text)
    is_credit = re.match(r"(?i)(source|note)s?: +\S", str(cells[0])) and sum(map(is_number, cells)) < 2
    is_alone = bool(is_credit) or text in (trimmed(str(cell)) for cell in cells)
    is_wordy = not is_number(words[0]) and 2 * sum(map(is_number, words)) <= len(words)
    return is_alone and is_wordy and bool(re.search(r"[:=]|^\W" if may_be_an_id else r"\W", text))


def is_stray(title: list[Cell]) -> bool:
    """Whether a row above the header is one of data."""
    return has_figures(title) and 2 * sum(map(is_number, title)) > filled(title)


def is_totals(cells: list[Cell]) -> bool:
    first = next((str(cell) for cell in cells if trimmed(str(cell))), "")
    return is_total(first) or bool(re.fullmatch(r"(?i)total (load|demand)s?\W*", trimmed(first)))
