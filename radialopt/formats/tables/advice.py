"""For tables that are not understood: their first rows, and the settings to paste, with a guess filled in.

A guess is only ever shown. It is never read.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress

from radialopt.cases.errors import Fault, InputError
from radialopt.formats.tables.bases import are_no_levels
from radialopt.formats.tables.cells import is_number, read_number, trimmed
from radialopt.formats.tables.columns import (
    column_of,
    doubt_on,
    doubtful_names,
    given_fields,
    names_a_bus,
    needed_fields,
    squeezed,
    stem,
)
from radialopt.formats.tables.pairs import are_ends, complex_in, single_fields
from radialopt.formats.tables.roles import ADDED, toml_text
from radialopt.formats.tables.sheets import Cell, Sheet, filled, header_of, is_void
from radialopt.formats.tables.sources import Source
from radialopt.formats.tables.spellings import DEVICES, KVAR, KW, lacks_unit, unit_in
from radialopt.formats.tables.table import Table
from radialopt.formats.tables.titles import qualifiers

_SHOWN_ROWS, _SHOWN_CELLS, _MOST_COLUMNS = 5, 16, 60
_LEAST_KW = 20  # a greatest load below this is likelier in MW
_MOST_KM = 50  # a greatest length above this is likelier in m
_IN_MEGA = {"p_kw": "p_mw", "q_kvar": "q_mvar", "generation_kw": "generation_mw", "generation_kvar": "generation_mvar"}
_IN_MEGA |= {"capacitor_kvar": "capacitor_mvar", "rating_kva": "rating_mva"}
_UNITS = (
    "Other units go by name: p_mw, q_mvar; r_ohm_per_km with length_km; r_pu or p_pu with base_mva; rating_mva. "
    '"" skips a column. Powers are those of all three phases, and on a branch they stand at to_bus.'
)


class Advice(Fault):
    """It follows the faults that it helps with."""


class _Sample:
    """The first rows of a table, column by column."""

    def __init__(self, table: str, sheet: Sheet) -> None:
        rows = [cells[:_MOST_COLUMNS] for _, cells in sheet.lines if not is_void(cells)]
        figured = (
            at
            for at, cells in enumerate(rows)
            if 2 * sum(map(is_number, cells)) >= sum(cell != "" for cell in cells) > 1
        )
        first = next(figured, min(1, len(rows)))
        body = rows[first:]
        width = max((at + 1 for cells in body for at, cell in enumerate(cells) if cell != ""), default=0)
        above = [cells for cells in rows[:first] if sum(cell != "" for cell in cells) >= width - 1]
        named, position = header_of(table, ((0, cells) for cells in above))
        above = above[: position + 1] if named else above
        if sheet.delimiter == " " and above and filled(above[-1]) > width:  # its words are not the names
            above = []
        self.headers = [trimmed(str(cell)) for cell in [*(above[-1] if above else ()), *[""] * width][:width]]
        for cells in rows[: rows.index(above[-1]) if named and above else 0][-1:]:  # a header of two rows
            uppers = (trimmed(str(cell)) if column_of(table, cell) else "" for cell in [*cells, *[""] * width])
            self.headers = [own or upper for own, upper in zip(self.headers, uppers, strict=False)]
        self.titles = [*sheet.remarks, *(" ".join(map(str, cells)) for cells in rows[:first] if [cells] != above[-1:])]
        self.numbers = [
            [value for cells in body if at < len(cells) and (value := _value(cells[at])) is not None]
            for at in range(width)
        ]
        self.is_empty = [all(cells[at : at + 1] in ([], [""]) for cells in body) for at in range(width)]
        columns = [[cells[at] for cells in body if cells[at:]] for at in range(width)]
        self.ends = [at for at, cells in enumerate(columns) if are_ends(cells)]
        self.complex = [at for at, cells in enumerate(columns) if any(map(complex_in, cells))]

    @property
    def goes_by_row(self) -> bool:
        """Whether it may be bare P and Q, with no column of buses."""
        return len(self.numbers) == 2 and not any(self.headers) and self.numbers[0] != sorted(self.numbers[0])

    def is_whole(self, at: int) -> bool:
        """Whether a column may hold ids: whole numbers, or text."""
        return all(value.is_integer() for value in self.numbers[at])

    def is_flag(self, at: int) -> bool:
        return bool(self.numbers[at]) and {*self.numbers[at]} <= {0, 1}


def _value(cell: Cell) -> float | None:
    with suppress(ValueError, OverflowError):
        return read_number(cell, "," if "," in cell else ".") if isinstance(cell, str) else float(cell)
    return None


def looks_like(source: Source) -> str | None:
    """The table that bare numbers may be."""
    with suppress(InputError):
        sample = _Sample("branches", source.head("branches"))
        filled = [at for at, values in enumerate(sample.numbers) if not sample.is_empty[at]]
        if len(filled) > 1 and sample.ends:
            return "branches"
        if len(filled) > 1 and sum(bool(sample.numbers[at]) for at in filled) > 1:
            first, second = (sample.numbers[at] for at in filled[:2])
            is_typed = len({*first}) == len(first) > 3 and len({*second}) < 3  # a bus and its type
            has_ends = len(filled) > 3 and all(map(sample.is_whole, filled[:2])) and not is_typed
            return "branches" if has_ends and not all(map(sample.is_whole, filled)) else "buses"
    return None


def guessed_columns(table: str, sheet: Sheet, needs_loads: bool) -> list[str]:
    sample = _Sample(table, sheet)
    names = [_by_header(table, header, sample.numbers[at]) for at, header in enumerate(sample.headers)]
    if table == "buses" and "id" in names and (named := [*filter(names_a_bus, sample.headers)]):
        names = ["" if name == "id" else name for name in names]
        names[sample.headers.index(named[0])] = "id"
    if "load_bus" in names and "to_bus" not in names:
        names[names.index("load_bus")] = "to_bus"
    if "voltage_kv" in names and are_no_levels(sample.numbers[at := names.index("voltage_kv")]):
        names[at], sample.is_empty[at] = "", True
    for at, header in enumerate(sample.headers):
        is_shunt = (own := column_of(table, header)) and own.field == "shunt_kvar" and header != "shunt_kvar"
        if own and is_shunt and min(sample.numbers[at], default=-1) >= 0:
            names[at] = "capacitor_kvar" if own.factor == 1 else "capacitor_mvar"
    for at in _phases(sample.headers):
        names[at], sample.is_empty[at], sample.numbers[at] = "", True, []
    for at, name in enumerate(names):
        if name and name in names[:at]:
            names[at] = "more_generation_kw" if name == "generation_kw" and "more_generation_kw" not in names else ""
        elif name == "capacitor_kvar" and "q_kvar" not in names and stem(sample.headers[at]) == "qc":
            names[at] = "q_kvar"  # c for consumed
    has_header = any(names)

    def given() -> set[str]:
        return given_fields({column.field for name in single_fields(names) if (column := column_of(table, name))})

    def fill(wanted: Iterable[str], fits: Callable[[int], bool]) -> None:
        for field in wanted:
            free = (at for at, name in enumerate(names) if not name and not sample.is_empty[at] and fits(at))
            if field not in given() and (at := next(free, None)) is not None:
                names[at] = field

    def varies(at: int) -> bool:
        return bool(sample.numbers[at]) and not sample.is_flag(at) and not re.match("tan|tg", stem(sample.headers[at]))

    is_line = table in ("branches", "ties")
    for at in sample.complex:
        names[at] = "r_ohm & x_ohm" if is_line and "r_ohm" not in given() else "p_kw & q_kvar"
    if is_line and sample.ends and not {"from_bus", "to_bus"} & given():
        names[sample.ends[-1]] = "from_bus & to_bus"
    for at, header in enumerate(sample.headers):
        if not names[at] and any(sample.numbers[at]):
            names[at] = _by_likeness(table, header, given(), needs_loads)
    if is_line:
        leading = [at for at in range(len(names)) if not sample.is_empty[at]][:3]
        if not has_header and len(leading) == 3 and all(map(sample.is_whole, leading)) and len(names) > 4:
            first = sample.numbers[leading[0]]
            fill(["id"] * (len({*first}) == len(first)), sample.is_whole)
        is_open = not {"from_bus", "to_bus"} <= {*names}
        fill(("from_bus", "to_bus"), sample.is_whole)
        if is_open and {"from_bus", "to_bus"} <= {*names}:  # bus1 is the receiving end beside bus0
            start, end = sorted(map(names.index, ("from_bus", "to_bus")))
            names[start], names[end] = "from_bus", "to_bus"
        if any(name.endswith("_per_km") for name in names):
            fill(["length_km"], lambda at: stem(sample.headers[at]).startswith(("l", "dist")) and varies(at))
        if "conductor" not in given():
            fill(("r_ohm", "x_ohm"), lambda at: not sample.is_whole(at) and max(sample.numbers[at]) < _LEAST_KW)
            fill(("r_ohm", "x_ohm"), lambda at: bool(sample.numbers[at]))
        fill(
            ["closed"] * (not has_header),
            lambda at: sample.is_flag(at) and 2 * sum(sample.numbers[at]) > len(sample.numbers[at]),
        )
        if not has_header and "closed" not in names:
            fill(["tie"], lambda at: sample.is_flag(at) and any(sample.numbers[at]))
        # The columns before the ends hold ids.
        fill(("p_kw", "q_kvar") * needs_loads, lambda at: varies(at) and not {"from_bus", "to_bus"} <= {*names[at:]})
    elif table in ("buses", "loads", *DEVICES):
        key = "id" if table == "buses" else "bus"
        if table in DEVICES or not sample.goes_by_row:
            fill(
                [key],
                lambda at: (
                    sample.is_whole(at) and (table != "buses" or len({*sample.numbers[at]}) == len(sample.numbers[at]))
                ),
            )
        if table in ("buses", "loads") and len(names) > 3 and not has_header:
            fill(
                ["bus_type"],
                lambda at: at == 1 and len({*sample.numbers[at]}) > 1 and {*sample.numbers[at]} <= {0, 1, 2, 3},
            )
        wanted = ("q_kvar",) if table == "capacitors" else ("p_kw", "q_kvar")
        fill(wanted, varies)
        fill(needed_fields(table, ["p_kw"], False), lambda at: varies(at) or sample.is_flag(at))
    else:
        fill(needed_fields(table, (), True), lambda at: True)
    stated = [bool(column_of(table, header) or unit_in(header)) for header in sample.headers]
    if "length_km" in names and not stated[at := names.index("length_km")]:
        names[at] = "length_m" if max(sample.numbers[at], default=0) > _MOST_KM else "length_km"
    powers = [at for at, name in enumerate(names) if name in _IN_MEGA and name != "rating_kva" and not stated[at]]
    if 0 < max((abs(value) for at in powers for value in sample.numbers[at]), default=0) < _LEAST_KW:
        names = [_IN_MEGA[name] if at in powers else name for at, name in enumerate(names)]
    names = [_in_unit(table, name, header) for name, header in zip(names, sample.headers, strict=True)]
    for each in qualifiers(sample.titles, given()):
        pair = ("p_kw", "q_kvar") if each.fields[0] == "p_kw" else ("r_ohm", "x_ohm")
        for at, name in enumerate(names):
            if (column := column_of(table, name)) and column.field in pair and column_of(table, name + each.suffix):
                names[at] += each.suffix
    return names if table in DEVICES else _as_injections(table, names, sample)


def _phases(headers: Sequence[str]) -> list[int]:
    """The columns that give a power for each of three phases, as Pa, Pb and Pc do."""
    found = defaultdict(list)
    for at, header in enumerate(headers):
        if parts := re.fullmatch(r"([pq]|[pq]?(?:ph|phase))([abc123])(k?w|k?var|mw|mvar)?", squeezed(header)):
            found[parts[1], parts[3]].append(at)
    return [at for places in found.values() if len(places) == 3 for at in places]


def _cautions(table: str, sheet: Sheet, names: Sequence[str]) -> Iterator[str]:
    """Where the guess may well be wrong."""
    sample = _Sample(table, sheet)
    headers, meanings = sample.headers, [each.meaning for each in qualifiers(sample.titles, names)]
    if {"r_ohm", "length_km"} <= {*names} or {"r_ohm", "length_m"} <= {*names}:
        yield "If R and X are for each km, write r_ohm_per_km and x_ohm_per_km."
    if _phases(headers):
        yield 'Loads are balanced here. If the phases are equal, list one as "p_kw * 3"; if not, they need their sum.'
    for header, name in zip(headers, names, strict=True):
        is_scaled = re.search(r"[(\[].*(?:10|pu/)", header) and not column_of(table, header)
        if name[:2] == "r_" and (is_scaled or "scaled by a power of ten" in meanings):
            yield 'A unit with a scale of its own needs a factor, as in "r_pu * 0.001".'
        if table == "branches" and name[:2] == "p_" and re.search("send|from", " ".join((header, *meanings)).lower()):
            yield "For loads at the sending bus, list its column as to_bus, and name the source."


def _in_unit(table: str, name: str, header: str) -> str:
    """A guessed field, in the unit that its unknown header names."""
    quantity, _, own = name.rpartition("_")
    if column_of(table, header) or not (unit := unit_in(header)) or own not in ("kw", "kvar", "kva", "a"):
        return name
    prefix = unit[0] if unit[0] in "km" else ""
    return stated if column_of(table, stated := f"{quantity}_{prefix}{own.removeprefix('k')}") else name


def _as_injections(table: str, names: list[str], sample: _Sample) -> list[str]:
    """Loads that are mostly negative are likelier what the buses inject."""
    columns = {at: each for at, name in enumerate(names) if (each := column_of(table, name)) and each.factor > 0}
    loads = [value for at, each in columns.items() if each.field == "p_kw" for value in sample.numbers[at] if value]
    if 2 * sum(load < 0 for load in loads) > len(loads):
        for at, each in columns.items():
            units = {"p_kw": KW, "q_kvar": KVAR}.get(each.field, {})
            names[at] = next((f"net_injection_{unit}" for unit in units if units[unit] == each.factor), names[at])
    return names


def _by_likeness(table: str, header: str, given: set[str], needs_loads: bool) -> str:
    """The field that an unknown header suggests, by its unit or as a misspelling."""
    unit, has_loads = unit_in(header), table in ("buses", "loads") or (table == "branches" and needs_loads)
    powers = [field for field in lacks_unit(table, stem(header)[:80]) if field.endswith(("_kw", "_kvar"))]
    if unit and powers and powers[0] not in given:  # as `Q (kW)`
        return powers[0]
    if doubt := doubt_on(table, header, given) or (doubt_on("loads", header, given) if has_loads else None):
        field = f"more_{doubt[0]}" if doubt[0] in given else doubt[0]
        return field if column_of(table, field) and field not in given else ""
    kin = {"ties": "branches", "loads": "buses"}.get(table, table)
    alike = doubtful_names(kin, [header], given, False) if kin in ("buses", "branches") else ()
    return next((field for _, field, _ in alike if field in ("closed", "switchable", "is_source")), "")


def _by_header(table: str, header: str, values: Sequence[float]) -> str:
    if column := column_of(table, header):
        is_mostly_set = 2 * sum(values) > len(values)
        is_state = column.field in ("status", "in_service", "open", "tie") and table == "branches"
        marks_closed = (column.field in ("status", "in_service")) != column.negated
        if column.field == "switch" or (is_state and {*values} == {0, 1} and is_mostly_set != marks_closed):
            return "closed" if is_mostly_set else "tie"
        # The header itself keeps its unit, or its sense.
        return column.field if column.factor == 1 and not column.negated else header
    if stem(header) == "tap" and table == "branches":
        return "ratio"
    header = re.sub(r"\(\d+\)$", "", header)  # the column's number
    fields = lacks_unit(table, stem(header)[:80])
    if not fields or re.search(r"[(\[]", header):  # its unit is not one that is read
        ending = "_per_km" if re.search(r"/|\bper\b", header) else "_pu"
        return next((field for field in fields if field.endswith(ending) and field[0] in "rx"), "")
    if "rating_kva" in fields:
        greatest = max(values, default=0)
        if greatest and re.match("i|.*(amp|current)", stem(header)) and not re.search(r"[(\[]", header):
            return "ampacity_ka" if greatest < 5 else "ampacity_a"
        return (
            "" if not greatest else "rating_mva" if greatest < 50 else "ampacity_a" if greatest < 1500 else "rating_kva"
        )
    return fields[0] if any(values) or fields[0] in ("r_ohm", "x_ohm", "p_kw", "q_kvar") else ""


def _shown(sheet: Sheet) -> list[str]:
    def text(cell: Cell) -> str:
        plain = re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", cell) if isinstance(cell, str) else f"{cell:.10g}"
        return plain if len(plain) <= 24 else plain[:23] + "…"

    rows = [[text(cell) for cell in cells[:_SHOWN_CELLS]] for _, cells in sheet.lines if not is_void(cells)][
        :_SHOWN_ROWS
    ]
    widths = [max(len(cells[at]) for cells in rows if at < len(cells)) for at in range(max(map(len, rows), default=0))]
    return ["    " + "  ".join(map(str.ljust, cells, widths)).rstrip() for cells in rows]


def stacked(branches: Table, address: Iterable[str]) -> Fault | None:
    """The settings for a table of loads that stands below the branches, if there is one."""
    last = 0
    for line, cells in branches.body:
        if any(map(is_number, cells)):
            last = line
        elif last and header_of("loads", [(line, cells)])[0] > 2:
            place = [*address]
            settings = ["[tables.branches]", *place, f"last_row = {last}", "", "[tables.loads]", *place]
            cause = ["seems to begin a table of loads", "To part the two tables, add this to case.toml:", ""]
            return Fault("\n".join([*cause, *settings, f"skip_rows = {last}"]), branches.sheet.file, line)
    return None


def advice(unclear: Mapping[str, Source], address: Callable[[Source], Iterable[str]], needs_loads: bool) -> list[Fault]:
    """One message for all these tables, which ends in their settings."""
    shown, settings, file = [], [], None
    warnings: list[str] = []
    for table, source in unclear.items():
        with suppress(InputError):
            sheet = source.head(table)
            if table == "loads" and "buses" not in unclear and _Sample(table, sheet).goes_by_row:
                table = "buses"
            if names := guessed_columns(table, sheet, needs_loads):
                shown += [f"{source.place} begins:" if file else "its first rows are:", *_shown(sheet)]
                file = file or source.file
                columns = f"columns = [{', '.join(map(toml_text, names))}]"
                settings += ["", f"[tables.{table}]", *address(source), columns]
            warnings += (each for each in _cautions(table, sheet, names) if each not in warnings)
    asking = "Say what the columns hold, at the end of case.toml. This is a guess: check each name, and its unit."
    skipping = (
        ["To leave a table out, write skip = true in its section."] if unclear.keys() & {*ADDED} - {"loads"} else []
    )
    return [Advice("\n".join([*shown, asking, _UNITS, *warnings, *skipping, *settings]), file)] if settings else []
