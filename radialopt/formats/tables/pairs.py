"""Cells that hold two values: a branch's ends as 1-2, or a complex number as 0.5+j0.25."""

import re
from collections.abc import Iterable, Sequence

from radialopt.formats.tables.cells import is_number, plain_number
from radialopt.formats.tables.columns import column_of
from radialopt.formats.tables.sheets import Cell

AND = "&"  # between two fields of one column, in the settings
_FIGURE = r"[\d.,]+(?:[eE][-+]?\d+)?"
_COMPLEX = re.compile(rf"\(?([-+]?{_FIGURE})([-+])(?:[ij]\*?({_FIGURE})|({_FIGURE})\*?[ij])\)?")
_BETWEEN_ENDS = re.compile(r"\s*(?:->|→|[-–—,]|\sto\s)\s*")
_LONGEST = 200


def ends_in(cell: Cell) -> list[Cell] | None:
    """Ids that have a dash of their own could be parted in several ways, and so are not."""
    ends = _BETWEEN_ENDS.split(plain_number(str(cell)[:_LONGEST]).strip("()"))
    return [*ends] if len(ends) == 2 and all(ends) else None


def complex_in(cell: Cell) -> list[Cell] | None:
    found = _COMPLEX.fullmatch(plain_number(str(cell)[:_LONGEST]).replace(" ", ""))
    return [found[1], found[2] + (found[3] or found[4])] if found else None


def are_ends(column: Iterable[Cell]) -> bool:
    """Whether some bus is first in one cell and second in another, which tells ends from ids such as Bus-7."""
    pairs = [ends for cell in column if not is_number(cell) and (ends := ends_in(cell))]
    return bool({first for first, _ in pairs} & {second for _, second in pairs})


def single_fields(entries: Sequence[str]) -> list[str]:
    """The listed columns, once each pair is parted."""
    return [name.strip() for entry in entries for name in entry.split(AND, 1)]


def parted(table: str, entries: Sequence[str], cells: list[Cell]) -> list[Cell]:
    """A row with two cells for each entry that names two fields. One that holds no pair stays whole, in the first."""
    cells = [*cells]
    for at in reversed([at for at, entry in enumerate(entries[: len(cells)]) if AND in entry]):
        cell, first = cells[at], column_of(table, entries[at].partition(AND)[0].strip())
        if first and first.field in ("from_bus", "to_bus"):
            cells[at : at + 1] = ends_in(cell) or [cell, ""]
        else:
            cells[at : at + 1] = complex_in(cell) or [cell, "0" if is_number(cell) else ""]
    return cells
