"""A sheet whose columns are mapped to fields, by its header or as the settings say, and the values in its cells."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import islice
from typing import Any, Literal

from radialopt.cases.errors import Fault, InputError, closest
from radialopt.cases.ignoring import Leftovers, is_aside
from radialopt.cases.parts import GREATEST, TABLES
from radialopt.formats.assembly import Rows
from radialopt.formats.tables import cells as texts
from radialopt.formats.tables import layout
from radialopt.formats.tables.cells import Cell, is_number, kinds_of, read_id, stem, trimmed
from radialopt.formats.tables.columns import Column, column_of, field_names, given_fields, lacks_unit, needed_fields
from radialopt.formats.tables.mapping import TableMap
from radialopt.formats.tables.sheets import MAX_TITLE_ROWS, Line, filled, has_figures, is_void
from radialopt.formats.tables.sources import Source
from radialopt.formats.tables.spellings import SIZE_RANK

Record = dict[str, Any]
_NAMES = ("id", "name")
_LABELS = (*_NAMES, "branch_type", "load_bus")  # a table may have several columns of each
_KINDS = kinds_of(*TABLES.values()) | dict.fromkeys((*_LABELS, "period", "bus_type"), str)
_KINDS |= dict.fromkeys(("locked", "status", "in_service", "open", "tie"), bool)
_READERS: dict[object, Callable[[str], Any]] = {
    str: read_id,
    tuple: texts.read_ids,
    Literal: lambda cell: trimmed(cell).lower(),
}
_SWITCH = re.compile("(sw|switch|sectionali[sz]er|breaker)(es|s|flag)?")
NO_UNIT = "this column has no unit, or one that is not read"
BY_ID_RANK = 40  # of a column `id` that stands for the buses of loads, but may only number them
_ENOUGH_MARKS = 1000  # numbers that show their decimal mark


@dataclass
class Log:
    """What is found while a case's tables are read."""

    leftovers: Leftovers
    is_stored: bool = False
    faults: list[Fault] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def _reader(column: Column) -> Callable[[str], Any] | None:
    """What reads a column's cells; None for numbers."""
    if (kind := _KINDS.get(column.field)) is bool:
        return partial(texts.read_state, texts.FLAG_WORDS.get(column.field, {}), column.negated)
    return _READERS.get(kind)


class Table:
    read: Rows  # once `rows` has run

    def __init__(self, name: str, source: Source, mapping: TableMap, log: Log) -> None:
        self.name, self.source, self.mapping, self.log = name, source, mapping, log
        self.is_mapped, self.sheet = mapping.columns is not None, source.read(None, mapping.delimiter)
        self.columns: dict[int, Column] = {}
        self.doubtful: set[int] = set()  # the columns that the settings must name
        self.problems: list[Fault] = []  # that keep the table from being read
        self.tie_rows: Collection[int] = ()  # their numbers in the file
        self.lines = self.sheet.lines
        self.passed: set[int] = set()  # the columns that need no reading
        self._own_headers: list[str] = []  # beneath those of the settings
        ignored = log.leftovers.ignored
        if mapping.skip_rows or mapping.last_row or any(":" in each for each in ignored.names):
            wanted = range((mapping.skip_rows or 0) + 1, (mapping.last_row or 10**9) + 1)
            self.lines = [row for row in self.lines if row[0] in wanted and self.sheet.row_name(row[0]) not in ignored]
        if all(is_void(cells) for _, cells in self.lines):
            raise InputError(Fault(f"is empty; it needs the columns {', '.join(needed_fields(name, ()))}", source.file))
        self.stacked = layout.stacked_at(self.lines)
        parts = self._by_position() if self.is_mapped else layout.split(name, self.lines)
        self.titles, self.header_line, self.headers, self.body = parts
        if self.stacked:
            self.problems.append(Fault("has another table below this row", source.file, self.stacked[0]))
            return
        self.footnotes = self._sort_rows()
        widths = Counter(filled(cells) for _, cells in self.body[:20_000])
        usual = max(widths, key=lambda each: (widths[each], each), default=0)
        # The width of a row that has not slipped.
        self.width = max(len(self.headers), usual if self.is_mapped or not self.headers else 0)
        self.headers += [""] * ((self.width if self.sheet.delimiter else max(widths, default=0)) - len(self.headers))
        self._match_columns()

    def _by_position(self) -> tuple[list[Line], None, list[str], list[Line]]:
        rows, entries = [row for row in self.lines if not is_void(row[1])], self.mapping.columns or ()
        # A table may start some columns in. Unless the settings skip those, they do not count.
        starts = (next((at for at, cell in enumerate(cells) if cell != ""), 0) for _, cells in rows[len(rows) // 2 :])
        margin = min(starts) if entries[0] else 0
        for at in reversed([at for at, entry in enumerate(entries) if "&" in entry]):
            first = column_of(self.name, entries[at].partition("&")[0].strip())
            part, at = texts.ends_in if first and first.field.endswith("_bus") else texts.parts_of, at + margin
            rows = [(n, [*row[:at], *part(row[at]), *row[at + 1 :]] if row[at:] else row) for n, row in rows]
        names = [""] * margin + self.mapping.names
        self.columns = {at + margin: column for at, column in self.mapping.fields(self.name).items()}
        numeric = [at for at, column in self.columns.items() if not _reader(column)] or range(len(names))

        def is_data(cells: list[Cell]) -> bool:
            is_title = self.sheet.delimiter == " " and not has_figures(cells) and filled(cells) != len(names)
            return not (is_title or "=" in cells) and any(is_number(cells[at]) for at in numeric if at < len(cells))

        count = next((at for at, (_, cells) in enumerate(rows[:MAX_TITLE_ROWS]) if is_data(cells)), None)
        if count is None or filled(names) > max(len(cells) for _, cells in rows):
            cause = f"has no rows with numbers in the {filled(names)} columns that tables.{self.name}.columns lists"
            raise InputError(Fault(cause, self.source.file))
        line, figures = rows[count][0], [read_id(str(cell)) for cell in rows[count][1] if cell != ""]
        counting = [str(at) for at in range(len(figures) + 1)]
        is_count = (figures[2:] and figures == counting[:-1]) or (figures[4:] and figures == counting[1:])
        if is_count and self.mapping.skip_rows is None:
            cause = f"may number the columns; under [tables.{self.name}] set skip_rows = {line}, or 0 if it is data"
            raise InputError(Fault(cause, self.source.file, line))
        self.passed = {at for at, name in enumerate(names) if not name}
        self._own_headers = [trimmed(str(cell)) for cell in rows[count - 1][1]] if count else []
        titles = [row for row in self.lines[:MAX_TITLE_ROWS] if row[0] < line]
        return titles, None, names + self._own_headers[len(names) :], rows[count:]

    def _sort_rows(self) -> list[Line]:
        """Take totals, footnotes and the heading of the ties out of the body. Other rows of prose are refused."""
        body, footnotes, odd = self.body, [], [line for line, cells in self.titles if layout.is_stray(cells)]
        is_prose = partial(layout.is_prose, delimiter=self.sheet.delimiter, may_be_an_id=self.name == "buses")
        while body[1:] and (layout.is_totals(body[-1][1]) or is_prose(body[-1][1])):
            footnotes.append(body.pop())
        signs = () if self.log.is_stored else ("#", "%", "//")
        marked = [line for line, cells in body if isinstance(cells[0], str) and cells[0].startswith(signs)]
        odd += marked if len(marked) < len(body) else []
        for position, (line, cells) in enumerate(body if self.name == "branches" else ()):
            if is_number(cells[-1]) or any(map(is_number, cells)):
                continue
            if layout.TIES_FOLLOW.fullmatch(layout.text_of(cells)) and not self.tie_rows:
                self.tie_rows = range(line, body[-1][0] + 1)
                body[position] = line, []
            elif is_prose(cells):
                odd.append(line)
        for _, cells in footnotes if self.name == "branches" else ():  # as 33* and a last row `* Tie line`
            if layout.TIES_FOLLOW.fullmatch(text := layout.text_of(cells)) and not text[0].isalnum():
                self.tie_rows = {line for line, row in body if row and text[0] in (str(row[0])[:1], str(row[0])[-1:])}
        way = "a comment begins with `# `, and an id such as #1 takes an apostrophe before it"
        self.log.leftovers.add("row", map(self.sheet.row_name, odd), self.source.file, way, min(odd, default=None))
        self.body = [row for row in body if row[1] and row[0] not in odd] if odd or self.tie_rows else body
        return footnotes

    def _match_columns(self) -> None:
        """Give each field its best column. A copy of that one is passed over, as is what the user skips."""
        ignored, found, own = self.log.leftovers.ignored, self.columns, self._own_headers
        if not self.is_mapped:
            found = {at: column for at, name in enumerate(self.headers) if (column := column_of(self.name, name))}
            found |= dict(self._switch_columns())
        self.passed |= {at for at in range(len(self.headers)) if self.header(at) in ignored}
        self.passed |= {at for at, name in enumerate(own) if name and name in ignored}
        taken: dict[str, int] = {}
        for at, column in sorted(found.items(), key=lambda item: item[1].rank):
            if at in self.passed or (first := taken.setdefault(column.field, at)) == at:
                continue
            if column.field in _NAMES or column.rank == SIZE_RANK or self.cells(at) == self.cells(first):
                self.passed.add(at)
            elif column.rank == found[first].rank and column.field not in _LABELS:
                self.unclear(f"columns {first + 1} and {at + 1} both give {column.field}; keep one", at, first)
        lacks_bus = self.name == "loads" and "bus" not in taken
        if lacks_bus and "name" in taken and stem(self.headers[taken["name"]]) == "id":
            found[taken.setdefault("bus", taken.pop("name"))] = Column("bus", BY_ID_RANK)
        self.columns = {at: found[at] for at in sorted(taken.values())}
        if self.name != "periods":  # whose other columns are profiles
            self._check_columns({at for at, each in found.items() if each.field in _NAMES})

    def _switch_columns(self) -> Iterator[tuple[int, Column]]:
        """A column Switch is clear only if it holds words such as open, or another name for each branch."""
        for at, name in enumerate(self.headers if self.name in ("branches", "ties") else ()):
            words = {*map(texts.squeezed, self.cells(at))} if _SWITCH.fullmatch(stem(name)) else {""}
            if words & texts.CLOSED_WORDS.keys():
                yield at, Column("status", 31)
            elif len(words - {""}) == len(self.body) > 2:
                self.passed.add(at)

    def _check_columns(self, names: set[int]) -> None:
        """None may be missing, or unknown. `names` are the columns that were taken for ids or names."""
        file, line = self.source.file, self.header_line
        given = given_fields(self.fields) | ({"id", "q_kvar"} if self.is_mapped else set())
        missing = [each for each in needed_fields(self.name, self.fields) if each not in given]
        lacks_bus = not self.columns or any(each.endswith("bus") for each in missing)
        others = (at for at in range(len(self.headers)) if at not in self.columns and at not in self.passed)
        unknown = {at: way for at in others if (way := self._way(at, lacks_bus))}
        self.doubtful |= unknown.keys() | (names if lacks_bus else set())
        if not self.columns:
            cause = "has a header, but none of its names is known" if line else "has no header row"
            self.problems.append(Fault(cause, file, line))
            return
        for each in missing:
            meant = (at for at in unknown if each in given_fields(lacks_unit(self.name, self.headers[at])))
            cause, label = next(((unknown[at], self.headers[at]) for at in meant), ("this column is missing", each))
            self.problems.append(Fault(cause, file, line, label))
        count = filled(self.headers)
        if self.sheet.delimiter == " " and unknown and not missing and all(filled(row) < count for _, row in self.body):
            self.unclear(f"has {count} names between spaces, but no row has so many cells", *self.columns)
        for way in dict.fromkeys(unknown.values()) if not self.problems else ():
            self.log.leftovers.add("column", [self.header(at) for at in unknown if unknown[at] == way], file, way, line)

    def _way(self, at: int, may_name_buses: bool) -> str:
        """How to have an unknown column read. It is empty if the column cannot change the answer."""
        name, cells = self.headers[at], self.cells(at)
        may_be_index = not at and self.header_line and name.lower() in ("", "index", "unnamed: 0")
        is_index = may_be_index and all(read_id(str(cell)).isdigit() for cell in cells) and len({*cells}) == len(cells)
        if is_aside(name) or is_index or all(map(texts.is_blank, cells)):
            return ""
        if fields := lacks_unit(self.name, name):
            is_needed = given_fields(fields) & {*needed_fields(self.name, ("p_kw",))}
            matters = is_needed or any(str(cell).strip("0., ") for cell in cells)  # 0 is 0 in any unit
            return f"{NO_UNIT}; it may be {' or '.join(fields)}" if matters else ""
        if self.name in ("branches", "ties") and _SWITCH.fullmatch(stem(name)):
            return "it may give a state, or tell which have a switch; did you mean closed, tie or switchable?"
        if alike := closest(stem(name), {*field_names(self.name)} - {*self.fields}, 0.8):
            return f"did you mean {alike}? Then head it so"
        is_data = may_name_buses or texts.hold_data(cells)
        return "give it a known header, or name the columns in case.toml" if is_data else ""

    @property
    def fields(self) -> dict[str, int]:
        """The position of each field that it gives."""
        return {column.field: at for at, column in self.columns.items()}

    def header(self, at: int) -> str:
        return self.headers[at] or f"#{at + 1}"

    def label(self, field: str) -> str:
        return self.header(self.fields[field])

    def is_stated(self, field: str) -> bool:
        """Whether the settings or the field's very name leave no doubt about a column."""
        return self.is_mapped or self.columns[self.fields[field]].rank == 0

    def pop(self, field: str, default: Any = None) -> list[Any]:
        """Take a column's values out of the records."""
        return [record.pop(field, default) for record in self.read.records]

    def refuse(self, field: str, cause: str) -> None:
        """Take out a column that cannot be read as it is. `--ignore` gets past it."""
        self.log.leftovers.add("column", [self.label(field)], self.source.file, cause, self.header_line)
        self.pop(field)
        self.doubtful.add(at := self.fields[field])
        del self.columns[at]

    def unclear(self, cause: str, *places: int) -> InputError:
        """Only the settings can say what these columns hold."""
        self.doubtful |= {*places}
        self.problems.append(Fault(cause, self.source.file, self.header_line, self.header(places[0])))
        return InputError(self.problems)

    def fault(self, cause: str, position: int | None = None, field: str | None = None) -> Fault:
        line = None if position is None else self.body[position][0]
        return Fault(cause, self.source.file, line, self.label(field) if field in self.fields else field)

    @cached_property
    def marks(self) -> Counter[str]:
        """How many numbers could only have a decimal point, and how many only a decimal comma."""
        numeric = [at for at, column in self.columns.items() if not _reader(column)]
        cells = (row[at] for _, row in self.body for at in numeric if at < len(row))
        found = (marks for text in cells if isinstance(text, str) and len(marks := texts.decimal_marks(text)) == 1)
        return Counter(islice(found, _ENOUGH_MARKS))

    def rows(self, usual_marks: Counter[str]) -> Rows:
        """`usual_marks`, of all the case's tables with this delimiter, settle 1,200 and 1.200."""
        labels = {column.field: self.header(at) for at, column in self.columns.items()}
        self.read = rows = Rows(self.source.file, [{} for _ in self.body], [line for line, _ in self.body], labels)
        for position in self.misshapen:
            rows.spoilt[position] = labels.keys() - {"id", "name"}
        for at, column in self.columns.items():
            values, causes = self.values(at, column, usual_marks)
            for record, value in zip(rows.records, values, strict=True):
                if value is not None:
                    record[column.field] = value
            for position in causes:
                rows.spoilt.setdefault(position, set()).add(column.field)
        return rows

    def cells(self, at: int) -> list[Cell]:
        return [cells[at] if at < len(cells) else "" for _, cells in self.body]

    def values(self, at: int, column: Column, usual_marks: Counter[str]) -> tuple[list[Any], Collection[int]]:
        """A column's values, with None for a cell that is empty or faulty; and where the logged faults are."""
        marks, reader, cells = self.marks or usual_marks, _reader(column), self.cells(at)
        mark = max(".,", key=marks.__getitem__) if marks else None
        with suppress(TypeError, ValueError):  # most columns hold nothing but plain figures
            text, point = " ".join(cells), mark or ("" if self.sheet.delimiter == ";" else ".")  # type: ignore[arg-type]
            is_plain = not (reader or re.search(rf"[^-+0-9 {point}]|(?<![\d.,])\d{{15}}", text))
            if is_plain and text.count(" ") == len(cells) - 1:
                return [float(cell) * column.factor for cell in text.replace(",", ".").split(" ")], ()
        # A marker such as N/A is no value, but a load or a state cannot do without one.
        is_load = column.field in ("p_kw", "q_kvar", "p_pu", "q_pu", "s_kva")
        takes_marker = not (reader or is_load or self.name.startswith(("period", "stage")))
        takes_dash = is_load or column.field in ("switchable", "tie", "open", "is_source", "locked")

        def value_of(cell: Cell) -> Any:
            text = trimmed(str(cell))
            if not text or (takes_marker and texts.is_blank(cell)) or (takes_dash and not text.strip("-–—")):
                return None
            if reader:
                return reader(str(cell))
            value = (self._number(cell, mark) if isinstance(cell, str) else cell) * column.factor
            if not abs(value) <= GREATEST and not (value > 0 and column.field in ("ampacity_a", "rating_kva")):
                raise ValueError(f"must be a finite number within ±{GREATEST:g}, not {value:g}".replace("nan", "NaN"))
            return value if value <= GREATEST else None

        read, causes = {}, {}
        for cell in dict.fromkeys(cells):
            try:
                read[cell] = value_of(cell)
            except (ValueError, OverflowError) as error:
                causes[cell] = str(error)
        faulty = [position for position, cell in enumerate(cells) if cell in causes] if causes else []
        sound = (position for position in faulty if position not in self.misshapen)
        self.log.faults += [self.fault(causes[cells[position]], position, self.header(at)) for position in sound]
        return list(map(read.get, cells)), faulty

    def _number(self, cell: str, mark: str | None) -> float:
        if mark is None:
            mark = "," if self.sheet.delimiter == ";" else "."
            if re.search("[.]" if mark == "," else ",", cell) and len(texts.decimal_marks(cell)) == 2:
                cause = "has a decimal mark or a thousands separator, and no other number shows which"
                raise ValueError(f"{trimmed(cell)!r} {cause}; write it without a separator, or with four decimals")
        return texts.read_number(cell, mark)

    @cached_property
    def misshapen(self) -> Collection[int]:
        """The rows whose cells have slipped against the header. They are logged."""
        found = dict(self._slips())
        self.log.faults += [self.fault(cause, position) for position, cause in found.items()]
        return found

    def _slips(self) -> Iterator[tuple[int, str]]:
        width, delimiter = self.width, self.sheet.delimiter
        needed = {*needed_fields(self.name, self.fields), "id", "closed", "status", "open", "in_service"}
        least = max((at for at, column in self.columns.items() if column.field in needed), default=0) + 1
        loads = min((at for at, column in self.columns.items() if column.field[:2] in ("p_", "q_")), default=width)
        whole = filled(self.headers) if not self.is_mapped else width
        for position, (_, cells) in enumerate(self.body):
            # Between spaces, an empty cell cannot be seen. Only a tie's loads may be left off.
            is_short = (delimiter and len(cells) < least) or (delimiter == " " and filled(cells) not in (whole, loads))
            if is_short or (len(cells) > len(self.headers) and layout.text_of(cells[len(self.headers) :])):
                hint = "; is there a decimal comma?" if len(cells) > width and delimiter == "," else ""
                hint += '; if tabs only align the columns, set delimiter = " " for this table' * (delimiter == "\t")
                yield position, f"has {len(cells)} cell{'s' * (len(cells) != 1)}, but the header has {width}{hint}"
