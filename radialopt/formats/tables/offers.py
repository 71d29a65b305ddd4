"""The settings that unclear tables need. They hold what the tables state, and a question mark for the rest."""

import json
import os
from collections.abc import Iterator, Sequence
from itertools import pairwise
from pathlib import Path

from radialopt.cases.errors import Fault
from radialopt.cases.ignoring import Leftovers, is_aside
from radialopt.formats.tables.cells import is_blank
from radialopt.formats.tables.columns import column_of
from radialopt.formats.tables.doubts import doubting
from radialopt.formats.tables.mapping import UNKNOWN
from radialopt.formats.tables.roles import by_columns
from radialopt.formats.tables.sheets import Line, filled, is_void
from radialopt.formats.tables.sources import Source
from radialopt.formats.tables.table import BY_ID_RANK, Log, Table

_SHOWN_ROWS, _SHOWN_CELLS, _MOST_SOURCES = 4, 16, 6
_ASKING = (
    f'To have them read, add the settings below to case.toml, and write in what each "{UNKNOWN}" stands for.\n'
    "The tables are branches, buses, loads, ties, generators, capacitors, conductors, substations and periods.\n"
    "Branches have id, from_bus, to_bus, r_ohm, x_ohm, closed and ampacity_a; loads have bus, p_kw and q_kvar.\n"
    "Other units go by name: p_mw, q_mvar; r_ohm_per_km with length_km; r_pu or p_pu with base_mva; rating_mva.\n"
    '"" skips a column, and skip = true a table. Powers are those of all three phases.\n'
    'A cell such as 1-2 is "from_bus & to_bus", and one such as 0.5+j0.25 is "r_ohm & x_ohm".'
)


def offer(unclear: Sequence[Table], missing: Sequence[str], others: Sequence[Source], folder: Path) -> list[Fault]:
    """One message that ends in the settings. Any of the `others` may hold a table that is `missing`."""
    settings = [line for table in unclear for line in _sections(table, folder)]
    for name in missing if others else ():
        addresses = [dict(_address(source, folder)) for source in others]
        keys = dict.fromkeys(key for each in addresses for key in each)
        values = {key: {each.get(key) for each in addresses} for key in keys}
        known = {key: found.pop() if len(found) == 1 else UNKNOWN for key, found in values.items()}
        widths = {max((filled(cells) for _, cells in source.head[-1:]), default=1) for source in others}
        settings += _section(name, known | {"columns": [UNKNOWN] * (max(widths) if len(widths) == 1 else 1)})
    for source in () if missing else others[:_MOST_SOURCES]:
        settings += _section(f'"{UNKNOWN}"', dict(_address(source, folder)))
    sources = dict.fromkeys((*(table.source for table in unclear), *others[:_MOST_SOURCES]))
    shown = [line for source in sources for line in (f"The first rows of {source.place} are:", *_shown(source.head))]
    return [Fault("\n".join([*shown, _ASKING, *settings]))] if settings else []


def _shown(lines: list[Line]) -> Iterator[str]:
    for line, cells in [row for row in lines if not is_void(row[1])][:_SHOWN_ROWS]:
        texts = (f"{cell:g}" if isinstance(cell, float) else str(cell)[:24] for cell in cells[:_SHOWN_CELLS])
        yield f"  {line}: {' | '.join(' '.join(text.split()) for text in texts)}"


def _address(source: Source, folder: Path) -> Iterator[tuple[str, object]]:
    yield "file", os.path.relpath(source.path, folder).replace(os.sep, "/")
    if source.kind != "file":
        yield source.kind, source.title


def _section(name: str, keys: dict[str, object]) -> list[str]:
    lines = (f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in keys.items())
    return ["", f"[tables.{name}]", *lines]


def _sections(table: Table, folder: Path) -> Iterator[str]:
    own = table.mapping.model_dump(exclude_defaults=True, exclude={"columns"})
    keys: dict[str, object] = dict(_address(table.source, folder)) | own
    if not table.stacked:
        is_optional = table.problems and table.name not in ("branches", "buses", "loads")
        keys |= {"columns": _columns(table)} | ({"skip": UNKNOWN} if is_optional else {})
        yield from _section(table.name, keys)
        return
    for first, last in pairwise((table.mapping.skip_rows, *table.stacked, table.mapping.last_row)):
        lines = [row for row in table.lines if (first or 0) < row[0] <= (last or row[0])]
        name = by_columns(lines) or by_columns(lines, "loads")
        rows = {key: value for key, value in {"skip_rows": first, "last_row": last}.items() if value}
        mapping, unheard = table.mapping.replace(columns=None, **rows), Log(Leftovers(table.log.leftovers.ignored))
        columns = _columns(doubting(Table(name, table.source, mapping, unheard))) if name else [UNKNOWN]
        yield from _section(name or f'"{UNKNOWN}"', keys | rows | {"columns": columns})


def _columns(table: Table) -> list[str]:
    names = []
    for at, header in enumerate(table.headers):
        column = table.columns.get(at)
        is_bare = not (table.header_line or column or all(map(is_blank, table.cells(at))))
        is_rival = table.name == "buses" and not column and column_of("buses", header) and not is_aside(header)
        if at in table.doubtful or is_bare or is_rival or (column and column.rank == BY_ID_RANK):
            names.append(UNKNOWN)
        else:
            names.append("" if not column else header if column.factor != 1 or column.negated else column.field)
    return names
