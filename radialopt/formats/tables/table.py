"""A sheet whose columns are mapped to fields, by its header or by position, and the values in its cells."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import suppress
from functools import cached_property, partial
from itertools import islice, zip_longest
from typing import Any

from radialopt.cases.errors import Fault, InputError, some, unread_note
from radialopt.cases.parts import GREATEST
from radialopt.formats.assembly import Rows
from radialopt.formats.tables.cells import (
    CLOSED_WORDS,
    OPEN_WORDS,
    SERVICE_WORDS,
    decimal_marks,
    is_blank,
    is_number,
    is_total,
    read_id,
    read_ids,
    read_number,
    read_state,
    trimmed,
)
from radialopt.formats.tables.columns import (
    COUNTS,
    FACTORS,
    FIELDS,
    PROFILE_FIELDS,
    Column,
    column_of,
    match_columns,
    needed_fields,
    squeezed,
    stem,
)
from radialopt.formats.tables.mapping import TableMap
from radialopt.formats.tables.pairs import AND, parted, single_fields
from radialopt.formats.tables.sheets import (
    MAX_COLUMNS,
    MAX_TITLE_ROWS,
    Cell,
    Line,
    Sheet,
    filled,
    header_of,
    is_void,
    unread_column_notes,
)
from radialopt.formats.tables.spellings import SPELLINGS
from radialopt.formats.tables.titles import qualifiers

_TEXT_FIELDS = {
    *("id", "name", "bus", "from_bus", "to_bus", "conductor", "period", *PROFILE_FIELDS),
    *("load_bus", "bus_type", "branch_type", "switch"),
}
# Each with the words that it takes beside yes and no.
_FLAG_FIELDS: dict[str, dict[str, bool]] = {
    **{field: {} for field in ("is_source", "existing", "switchable", "locked", "out_of_service")},
    **{"closed": CLOSED_WORDS, "status": CLOSED_WORDS | SERVICE_WORDS, "in_service": CLOSED_WORDS | SERVICE_WORDS},
    **{"open": OPEN_WORDS, "tie": OPEN_WORDS},
}
_TOLD_APART = ("status", "open", "in_service", "bus", "name")  # these get no note on their header
_UNIT = re.compile(r"[(\[]?(?:in )?(?:[km]?(?:w|var|va|v|a)|p\.?u\.?|ohms?|ω|k?m|h)(?:/\w+)?[)\]]?", re.IGNORECASE)
_TIES_FOLLOW = re.compile(r"\W{0,9}ties?[ _-]?(?:lines?|switch(?:es)?|branch(?:es)?)? ?(?:data)?\W*", re.IGNORECASE)
_NO_LOAD_HERE = re.compile("send|from|flow|loss|phase", re.IGNORECASE)  # in a header above P and Q
_DASHES = ("-", "--", "–", "—")
_ENOUGH_MARKS = 1000  # numbers that show their decimal mark


class UnclearTableError(InputError):
    """A table whose columns are not understood. Settings can say what they are."""


class Table:
    """`plain` admits only a case's own fields. The columns with the headers in `without` are passed over."""

    read: Rows  # once `rows` has run

    def __init__(
        self,
        name: str,
        sheet: Sheet,
        mapping: TableMap,
        has_periods: bool = False,
        plain: bool = False,
        without: Collection[str | None] = (),
    ) -> None:
        if mapping.skip_rows:
            sheet = sheet._replace(lines=[row for row in sheet.lines if row[0] > mapping.skip_rows])
        if mapping.last_row:
            sheet = sheet._replace(lines=[row for row in sheet.lines if row[0] <= mapping.last_row])
        self.name, self.sheet, self.mapping, self.is_mapped = name, sheet, mapping, mapping.columns is not None
        self._notes = [f"Rows 1 to {mapping.skip_rows} of {sheet.place} were skipped."] if mapping.skip_rows else []
        if mapping.last_row:
            self._notes.append(f"The {name} of {sheet.place} end at row {mapping.last_row}.")
        if all(is_void(cells) for _, cells in sheet.lines):
            needed = ", ".join(needed_fields(name, (), name in FIELDS))
            raise InputError(Fault(f"is empty; it needs the columns {needed}", sheet.file))
        if mapping.columns is None:
            self._by_header(has_periods, plain, without)
        else:
            self._by_position(mapping.columns)
        self._footnotes = self._cut_footnotes() if name in SPELLINGS and not plain else []
        self.tie_rows: Collection[int] = ()  # positions in the body
        if name == "branches" and not plain:
            self._part_at_ties()
        self.is_plain = name in FIELDS and not self.is_mapped and all(each.is_plain for each in self.columns.values())
        self.is_plain &= not (self.tie_rows or self._footnotes)
        self._notes += unread_note("row", (line for line, _ in self._footnotes), f"{sheet.place}, below its table,")
        self.is_plain &= {*needed_fields(name, (), name in FIELDS)} <= self.fields.keys()
        # Columns that give no field: those that must hold numbers, and those that were read.
        self.extra_numbers: list[int] = []
        self.extra_read: set[int] = set()
        if self.body and any(is_total(str(cell)) for cell in self.body[-1][1][: self._first_figure()]):
            self._notes.append(f"Row {self.body.pop()[0]} of {sheet.place} holds totals, and was not read.")

    def _by_header(self, has_periods: bool, plain: bool, without: Collection[str | None]) -> None:
        lines = self.sheet.lines
        named, position = header_of(self.name, lines, plain)
        if not named:
            line, cells = next(row for row in lines if not is_void(row[1]))
            has_words = not any(map(is_number, cells))
            cause = "has a header, but none of its names is known" if has_words else "has no header row"
            if any(column_of(self.name, cell, plain) for cell in cells[:1]):
                cause = f"has a header, but lacks some of {', '.join(needed_fields(self.name, (), plain))}"
            raise UnclearTableError(Fault(cause, self.sheet.file, line))
        position -= not plain and self._is_grouped(position)
        line, header = lines[position]
        self.header_at = position
        self.headers = [trimmed(str(cell)) for cell in header]
        self.body = [row for row in lines[position + 1 :] if not is_void(row[1]) and row[1] != header]
        if self.body and self._continues_header(self.body[0][1]):
            below, more = self.body.pop(0)
            self._join([trimmed(str(cell)) for cell in more])
            self._notes.append(f"Row {below} of {self.sheet.place} was read as part of the header, with its units.")
        if not plain and self.name in SPELLINGS:
            self._unfold()
        names = ["" if name in without else name for name in self.headers]
        idle = {at for at, name in enumerate(names) if name and not column_of(self.name, name) and self._is_idle(at)}
        self.columns, problems = match_columns(self.name, names, has_periods, plain, idle)
        if problems:
            raise UnclearTableError(Fault(cause, self.sheet.file, line, field) for field, cause in problems)
        width = max((filled(cells) for _, cells in self.body), default=len(names))
        is_foreign = not all(column.is_plain for column in self.columns.values())
        if self.sheet.delimiter == " " and is_foreign and width < filled(self.headers):
            cause = f"has {filled(self.headers)} names between spaces, but no row has more than {width} cells"
            raise UnclearTableError(Fault(cause, self.sheet.file, line))

    def _unfold(self) -> None:
        """A printed table may go on beside itself, under the same headers and with other buses or branches."""
        names = [re.sub(r"(?<=\D)\.\d$", "", name) for name in self.headers[: filled(self.headers)]]  # pandas adds .1
        starts = [at for at, name in enumerate(names[:MAX_COLUMNS]) if name == names[0] != ""]
        width = filled(names[: starts[1]]) if len(starts) > 1 else 0
        blocks = [names[at:end] for at, end in zip(starts, (*starts[1:], None), strict=False)]
        if width < 3 or any(block[: filled(block)] != names[:width] for block in blocks):
            return
        known = [column_of(self.name, name) for name in names[:width]]
        places = {each.field: at for at, each in enumerate(known) if each}
        keys = [places[field] for field in ("from_bus", "to_bus", "bus") if field in places] or [places.get("id", 0)]
        rows = [(line, [*cells[at : at + width], *[""] * width][:width]) for at in starts for line, cells in self.body]
        rows = [row for row in rows if not is_void(row[1])]
        is_whole = all(filled(cells) <= len(names) for _, cells in self.body)
        if is_whole and len({tuple(cells[at] for at in keys) for _, cells in rows}) == len(rows):
            self.headers, self.body = names[:width], rows
            header: Line = self.sheet.lines[self.header_at][0], [*self.headers]
            self.sheet = self.sheet._replace(lines=[*self.sheet.lines[: self.header_at], header, *rows])
            self._notes.append(f"The {len(starts)} blocks of columns in {self.sheet.place} were read as one table.")

    def _is_grouped(self, position: int) -> bool:
        """Whether the row above tells two columns of powers apart, as Load and Generation above MW do."""
        if not position:
            return False
        (_, uppers), (_, lowers) = self.sheet.lines[position - 1 : position + 1]
        found = [at for at, cell in enumerate(lowers) if (own := column_of(self.name, cell)) and own.field == "p_kw"]
        return len(found) > 1 and all(at < len(uppers) and trimmed(str(uppers[at])) for at in found)

    def _is_idle(self, at: int) -> bool:
        """Whether a column changes nothing, whatever its unit."""
        cells = (trimmed(str(cells[at])).strip("0.,") for _, cells in self.body if at < len(cells))
        if any(pattern.fullmatch(stem(self.headers[at])) for pattern in (COUNTS, FACTORS)):
            return all(read_id(str(cell)) == "1" or not is_number(cell) for cell in self.cells(at))
        return not any(cell and not (cell == "1" and squeezed(self.headers[at]) == "tap") for cell in cells)

    def _continues_header(self, cells: list[Cell]) -> bool:
        """Whether a row has no figure, and a unit or a quantity's name where a number belongs."""
        texts = [trimmed(str(cell)) for cell in cells[:MAX_COLUMNS]]
        if any(map(is_number, texts)):
            return False
        if not any(text.strip("()[]-") for text in texts):  # a rule under the header
            return True
        for upper, lower in zip_longest(self.headers[: len(texts)], texts, fillvalue=""):
            above, below = column_of(self.name, upper), column_of(self.name, lower)
            is_quantity = not above and below is not None and below.field in ("p_kw", "q_kvar", "r_ohm", "x_ohm")
            if is_quantity or (not (above and self._reader(above)) and _UNIT.fullmatch(lower)):
                return True
        return False

    def _join(self, lowers: list[str]) -> None:
        """A merged cell, such as Generation above MW and Mvar, heads the column after it too."""
        uppers, self.headers = self.headers, []
        for at, (upper, lower) in enumerate(zip_longest(uppers, lowers, fillvalue="")):
            before = uppers[at - 1] if 0 < at <= len(uppers) and lower and lowers[at - 1] else ""
            if not upper and before and (column_of(self.name, f"{before} ({lower})") or _NO_LOAD_HERE.search(before)):
                upper = before
            self.headers.append(self._joined(upper, lower))

    def _joined(self, upper: str, lower: str) -> str:
        unit = lower.strip("()[]-")
        if not unit or (column_of(self.name, upper) and squeezed(upper).endswith(squeezed(unit))):
            return upper
        both = f"{upper} ({unit})"
        below = column_of(self.name, lower)
        if below and below.field in ("p_kw", "q_kvar") and _NO_LOAD_HERE.search(upper):
            return f"{upper} {lower}"
        return lower if not upper or not (_UNIT.fullmatch(lower) or column_of(self.name, both)) else both

    def _cut_footnotes(self) -> list[tuple[int, str]]:
        """The last rows, if each is one sentence. Among buses it needs a colon or the like, or it may be an id."""
        found = []
        while len(self.body) > 1:
            line, cells = self.body[-1]
            texts = [text for cell in cells if (text := trimmed(str(cell)))]
            is_prose = len(texts) == 1 and not is_number(texts[0])
            is_prose = is_prose and bool(re.search(r"[:=]|^\W" if self.name == "buses" else r"\W", texts[0]))
            if not (is_prose or re.fullmatch(r"(?i)total (load|demand)s?\W*", texts[0])):
                break
            found.append((line, texts[0]))
            self.body.pop()
        return found[::-1]

    def _part_at_ties(self) -> None:
        """A printed table may list its ties under a row that says so, or mark them as in 33* for a footnote."""
        for line, text in self._footnotes:
            if "id" in self.fields and not text[0].isalnum() and _TIES_FOLLOW.fullmatch(text):
                names = enumerate(self.ids(self.fields["id"]))
                self.tie_rows = {position for position, name in names if text[0] in (name[:1], name[-1:])}
                if self.tie_rows:
                    self._footnotes.remove((line, text))
                    self._notes.append(f"Row {line} of {self.sheet.place} marks the ties.")
                    return
        for position, (line, cells) in enumerate(self.body):
            if _TIES_FOLLOW.match(str(cells[0]) or "".join(map(str, cells[:4]))) and not any(map(is_number, cells)):
                if _TIES_FOLLOW.fullmatch("".join(map(str, cells))):
                    del self.body[position]
                    self.tie_rows = range(position, len(self.body))
                    self._notes.append(f"Row {line} of {self.sheet.place} heads the ties.")
                return

    def _by_position(self, names: Sequence[str]) -> None:
        rows = [row for row in self.sheet.lines if not is_void(row[1])]
        # A table may start some columns in. Unless the settings skip those, they do not count.
        margin = min(
            next((at for at, cell in enumerate(cells) if cell != ""), 0) for _, cells in rows[-MAX_TITLE_ROWS:]
        )
        margin *= bool(names[0]) and all(cell == "" for _, cells in rows[1:] for cell in cells[:margin])
        names = [*[""] * margin, *names]
        if any(AND in name for name in names):
            rows, names = [(line, parted(self.name, names, cells)) for line, cells in rows], single_fields(names)
        widths = Counter(filled(cells) for _, cells in rows if any(map(is_number, cells[: len(names) + 20])))
        width = max(widths, key=lambda each: (widths[each], each), default=0)
        if self.sheet.delimiter != " ":  # empty cells count there
            width = max(width, *(min(len(cells), len(names)) for _, cells in rows))
        if (listed := filled(names)) > max(len(cells) for _, cells in rows):
            cause = f"has {width} columns, but tables.{self.name}.columns lists {listed}"
            raise UnclearTableError(Fault(cause, self.sheet.file))
        self.headers = [*names, *(f"number {at + 1}" for at in range(len(names), width))]
        self.headers = [name or f"number {at + 1}" for at, name in enumerate(self.headers[: max(width, listed)])]
        self.columns = {at + margin: column for at, column in self.mapping.fields(self.name).items()}
        numeric = [at for at, column in self.columns.items() if self._reader(column) is None] or list(self.columns)

        def is_heading(cells: list[Cell]) -> bool:
            if self.sheet.delimiter == " " and 2 * sum(map(is_number, cells)) < filled(cells) != width:
                return True
            words = [cells[at] for at in numeric if at < len(cells) and trimmed(str(cells[at]))]
            return not any(map(is_number, words if words else cells))

        count = next((at for at, (_, cells) in enumerate(rows[:MAX_TITLE_ROWS]) if not is_heading(cells)), None)
        if count is None:
            raise UnclearTableError(Fault("has no numbers in the columns that the settings give", self.sheet.file))
        self.header_at, self.body = -1, rows[count:]
        line, first = self.body[0]
        counting = [str(at) for at in range(len(first) + 1)]
        texts = [read_id(str(cell)) for cell in first if cell != ""]
        if (
            self.mapping.skip_rows is None
            and len(texts) > 2
            and texts in (counting[: len(texts)], counting[1:] * (len(texts) > 4))
        ):
            cause = f"may number the columns; under [tables.{self.name}] set skip_rows = {line}, or 0 if it is data"
            raise InputError(Fault(cause, self.sheet.file, line))
        if count:
            passed = some(str(line) for line, _ in rows[:count])
            self._notes.append(f"Row {passed} of {self.sheet.place} was passed over as its header.")
            for at, cell in enumerate(rows[count - 1][1]):
                own, said = column_of(self.name, cell), self.columns.get(at)
                if (
                    own
                    and said
                    and own.field[:2] == said.field[:2]
                    and (own.field, own.factor) != (said.field, said.factor)
                ):
                    self._notes.append(
                        f"Column {cell} of {self.sheet.place} was read as {names[at]}, as the settings say."
                    )
                if not said and at < len(self.headers) and trimmed(str(cell)):
                    self.headers[at] = trimmed(str(cell))

    def _first_figure(self) -> int:
        figures = (at for at, column in self.columns.items() if self._reader(column) is None)
        return max(min(figures, default=0), min(self.columns) + 1)

    @property
    def fields(self) -> dict[str, int]:
        """The position of each field that it gives."""
        return {column.field: at for at, column in self.columns.items()}

    def label(self, field: str) -> str:
        return self.headers[self.fields[field]]

    def drop(self, *fields: str) -> None:
        """Count these columns as not read after all."""
        for field in self.fields.keys() & {*fields}:
            del self.columns[self.fields[field]]
            for record in self.read.records:
                record.pop(field, None)

    def fault(self, cause: str, position: int | None = None, field: str | None = None) -> Fault:
        line = None if position is None else self.body[position][0]
        return Fault(cause, self.sheet.file, line, self.label(field) if field in self.fields else field)

    def unclear(self, cause: str, field: str) -> UnclearTableError:
        return UnclearTableError(Fault(cause, self.sheet.file, self.header_line, self.label(field)))

    @property
    def header_line(self) -> int | None:
        return None if self.is_mapped else self.sheet.lines[self.header_at][0]

    @property
    def heading(self) -> list[str]:
        """The texts above and below its rows."""
        first = self.body[0][0] if self.body else 0
        above = (" ".join(map(str, cells)) for line, cells in self.sheet.lines[:MAX_TITLE_ROWS] if line < first)
        return [*self.sheet.remarks, *above, *(text for _, text in self._footnotes[:MAX_TITLE_ROWS])]

    def check_titles(self) -> None:
        """A row above the header may change what a column means."""
        if self.is_mapped:
            return
        above = (" ".join(map(str, cells)) for _, cells in self.sheet.lines[: self.header_at])
        for each in qualifiers((*self.sheet.remarks, *above, *(text for _, text in self._footnotes)), self.fields):
            if "phase" not in self.label(each.fields[0]).lower():
                raise self.unclear(f"may be {each.meaning}, by the text around the table", each.fields[0])

    @property
    def notes(self) -> list[str]:
        place = self.sheet.place
        if self.is_mapped:
            others = (at for at in range(max(len(cells) for _, cells in self.body)) if at not in self.columns)
            used = [at for at in islice(others, 1000) if any(cell != "" for cell in self.cells(at))]
            names = [self.headers[at] if at < len(self.headers) else f"number {at + 1}" for at in used]
            return [*self._notes, *unread_note("column", names, place)]
        spelt = [
            f"{self.headers[at]} as {column.field}"
            for at, column in sorted(self.columns.items())
            if not column.is_plain and column.rank > 1 and column.field not in _TOLD_APART
        ]
        tripled = [self.headers[at] for at, each in self.columns.items() if each.factor in (3, 3e3, 3e-3)]
        return [
            *self._notes,
            *([f"In {place}, {some(tripled)} was multiplied by 3, for all phases."] if tripled else []),
            *([f"Columns of {place} were read by their names: {some(spelt, 200)}."] if spelt else []),
            *unread_column_notes(self.sheet, self.header_at, {*self.columns, *self.extra_read}),
        ]

    @cached_property
    def marks(self) -> Counter[str]:
        """How many numbers could only have a decimal point, and how many only a decimal comma."""
        numeric = [at for at, column in self.columns.items() if self._reader(column) is None]
        texts = (cells[at] for _, cells in self.body for at in (*numeric, *self.extra_numbers) if at < len(cells))
        found = (marks for text in texts if isinstance(text, str) and len(marks := decimal_marks(text)) == 1)
        return Counter(islice(found, _ENOUGH_MARKS))

    def mark(self, usual_marks: Counter[str]) -> str | None:
        """The decimal mark. `usual_marks`, of all the case's tables with this delimiter, settle 1,200 and 1.200."""
        marks = self.marks or usual_marks
        return max(".,", key=marks.__getitem__) if marks else None

    def _reader(self, column: Column) -> Callable[[str], Any] | None:
        """What reads a column's cells; None for numbers."""
        if column.field in _FLAG_FIELDS:
            return partial(read_state, _FLAG_FIELDS[column.field], column.negated)
        others = {"allowed_conductors": read_ids, "live_end": lambda cell: trimmed(cell).lower()}
        return read_id if column.field in _TEXT_FIELDS else others.get(column.field)  # type: ignore[return-value]

    def rows(self, usual_marks: Counter[str], faults: list[Fault]) -> Rows:
        mark = self.mark(usual_marks)
        labels = {column.field: self.headers[at] for at, column in self.columns.items()}
        rows = Rows(self.sheet.file, [{} for _ in self.body], [line for line, _ in self.body], labels)

        def spoil(position: int, cause: str, field: str | None) -> None:
            faults.append(Fault(cause, rows.file, self.body[position][0], field and labels[field]))
            rows.spoilt.setdefault(position, set()).update([field] if field else labels.keys() - {"id", "name"})

        misshapen = dict(self.misshapen())
        for position, cause in misshapen.items():
            spoil(position, cause, None)
        for at, column in self.columns.items():
            reader = self._reader(column)
            is_optional = self.name in ("branches", "ties") or column.field not in ("p_kw", "q_kvar", "p_pu", "q_pu")
            may_be_blank = is_optional and not column.is_plain and column.field not in _TEXT_FIELDS
            # A dash is for no load, or no switch.
            takes_dash = column.field == "switchable" or (self.name in ("buses", "loads") and not is_optional)
            empty = ("", *_DASHES) if takes_dash and self.headers[at] != "switchable" else ("",)
            for position, (_, cells) in enumerate(self.body):
                cell = cells[at] if at < len(cells) else ""
                if (isinstance(cell, str) and trimmed(cell) in empty) or (may_be_blank and is_blank(cell)):
                    continue
                try:
                    value = reader(str(cell)) if reader else self._number(cell, mark) * column.factor
                    if not (reader or (column.is_plain and self.name in FIELDS) or abs(value) <= GREATEST):
                        if column.field in ("ampacity_a", "rating_kva") and value > 0:
                            continue
                        raise ValueError(f"must be a finite number within ±{GREATEST:g}, not {value:g}")
                    rows.records[position][column.field] = value
                except ValueError as error:
                    if position not in misshapen:
                        spoil(position, str(error), column.field)
        self.read = rows
        return rows

    def cells(self, at: int) -> list[Cell]:
        return [cells[at] if at < len(cells) else "" for _, cells in self.body]

    def ids(self, at: int) -> list[str]:
        cells = self.cells(at)
        read = {cell: read_id(str(cell)) for cell in set(cells)}
        return list(map(read.__getitem__, cells))

    def numbers(self, at: int, column: Column, mark: str | None) -> tuple[list[float | None], dict[int, str]]:
        """A column's numbers, with None for a cell that is empty or faulty; and the faults by position."""
        cells, point = self.cells(at), mark or ("" if self.sheet.delimiter == ";" else ".")
        with suppress(TypeError, ValueError):  # most columns hold nothing but plain figures
            text = " ".join(cells)  # type: ignore[arg-type]
            if not re.search(f"[^-+0-9eE {point}]", text) and text.count(" ") == len(cells) - 1:
                return [float(cell) * column.factor for cell in text.replace(",", ".").split(" ")], {}
        values: list[float | None] = [None] * len(cells)
        causes = {}
        for position, cell in enumerate(cells):
            if not isinstance(cell, str) or trimmed(cell):
                try:
                    values[position] = self._number(cell, mark) * column.factor
                except ValueError as error:
                    causes[position] = str(error)
        return values, causes

    def _number(self, cell: Cell, mark: str | None) -> float:
        if not isinstance(cell, str):
            return cell
        if mark is None:
            mark = "," if self.sheet.delimiter == ";" else "."
            if re.search("[.]" if mark == "," else ",", cell) and len(decimal_marks(cell)) == 2:
                cause = "has a decimal mark or a thousands separator, and no other number shows which"
                raise ValueError(f"{trimmed(cell)!r} {cause}; write it without a separator, or with four decimals")
        return read_number(cell, mark)

    def misshapen(self) -> Iterator[tuple[int, str]]:
        """Rows whose cells have slipped against the header."""
        width = len(self.headers)
        needed = {*needed_fields(self.name, self.fields, self.is_plain), "id", "closed", "status", "open", "in_service"}
        least = max((at for at, column in self.columns.items() if column.field in needed), default=0) + 1
        # Between spaces, an empty cell cannot be seen. Only a tie's loads may be left off.
        is_exact = self.sheet.delimiter == " " and not self.is_plain
        loads = min((at for at, column in self.columns.items() if column.field[:2] in ("p_", "q_")), default=width)
        for position, (_, cells) in enumerate(self.body if self.sheet.delimiter else ()):
            is_short = len(cells) < least or (is_exact and filled(cells) not in (filled(self.headers), loads))
            if is_short or (len(cells) > width and any(trimmed(str(cell)) for cell in cells[width:])):
                hint = "; is there a decimal comma?" if len(cells) > width and self.sheet.delimiter == "," else ""
                if is_short and self.is_mapped and position in (0, len(self.body) - 1):
                    line = self.body[position][0]
                    hint = f"; {f'last_row = {line - 1}' if position else f'skip_rows = {line}'} leaves it out"
                others = "the table" if self.is_mapped else "the header"
                yield position, f"has {len(cells)} cell{'s' * (len(cells) != 1)}, but {others} has {width}{hint}"
