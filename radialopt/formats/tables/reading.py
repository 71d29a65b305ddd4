"""One pass from sources to a case: choose the tables, map their columns, read their cells, infer, and assemble."""

import os
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import NamedTuple

from radialopt.cases.case import TABLES, Case
from radialopt.cases.checks import MAX_BUSES
from radialopt.cases.errors import Fault, InputError
from radialopt.cases.switching import Switchable
from radialopt.formats.assembly import Assembly, Rows
from radialopt.formats.tables.advice import advice, looks_like, stacked
from radialopt.formats.tables.bases import NO_VOLTAGE, Bases
from radialopt.formats.tables.columns import column_of
from radialopt.formats.tables.inference import Inference, gives_loads
from radialopt.formats.tables.mapping import NOTHING_GIVEN, ROLES, Given, Layout, TableMap
from radialopt.formats.tables.periods import PeriodTable, bus_series, is_unrelated, named_profiles
from radialopt.formats.tables.roles import ADDED, Catalogue, headers_of
from radialopt.formats.tables.settings import SettingsFile
from radialopt.formats.tables.sources import Source, unread_notes
from radialopt.formats.tables.table import Table, UnclearTableError

_NETWORK = ("buses", "branches", *ADDED)


class Request(NamedTuple):
    """All that is known before any table is read."""

    catalogue: Catalogue
    settings: SettingsFile
    layout: Layout
    maps: Mapping[str, TableMap]
    given: Given
    faults: tuple[Fault, ...]
    notes: tuple[str, ...]

    @property
    def is_own(self) -> bool:
        """Whether it may be a case in our own format, which needs no word on its layout."""
        is_described = self.faults or self.maps or self.layout.sources or self.given != NOTHING_GIVEN
        return not is_described and self.catalogue.marks_sources


class Reading:
    """`plain` reads a case's own tables and fields alone. The files and columns blamed in `without` are left out."""

    def __init__(self, request: Request, plain: bool = False, without: Sequence[Fault] = ()) -> None:
        self.request, self.catalogue, self.plain, self.without = request, request.catalogue, plain, without
        self.values = dict(request.settings.values)
        self.maps: Mapping[str, TableMap] = defaultdict(TableMap, request.maps)
        self.faults, self.notes = list(request.faults), list(request.notes)
        self.chosen: dict[str, Source] = {}
        self.tables: dict[str, Table] = {}
        self.rows = {table: Rows(self.catalogue.missing(table).file) for table in TABLES}
        self.unclear: dict[str, Source] = {}
        self.quoted: set[str] = set()  # the places that gave a voltage or a base

    @property
    def goes_beyond_own(self) -> bool:
        """Whether it met more than a case's own tables and fields."""
        network = [self.tables.get(name) for name in _NETWORK if name in self.chosen]
        return not (network and all(table and table.is_plain for table in network))

    def case(self, switchable: Switchable) -> Case:
        settings = self.request.settings
        left_out = [fault.file or "" for fault in self.without]
        self.chosen = self.catalogue.choose(self.request.maps, settings.file, self.plain, left_out)
        paths = {source.path for source in self.chosen.values()}
        if paths and not self.catalogue.is_folder and self.catalogue.home not in paths:
            cause = "is not among the tables that the case.toml beside it names; name the folder to read those"
            raise InputError(Fault(cause, str(self.catalogue.home)))
        self._check_sizes()
        if not self.request.is_own:
            self.catalogue.check_leftovers(self.chosen, self.request.maps)
        self.faults += self.catalogue.misspelt(self.chosen)
        self._map_columns()
        self._check_completeness()
        self._read_cells()
        try:
            # Of a case's own tables, the assembly checks what is sound. Others would give it false faults.
            if self.faults and not self.plain and not self._can_be_assembled():
                raise InputError(self.faults)
            if not self.plain:
                self._infer()
        except InputError as error:
            if isinstance(error, UnclearTableError):
                self.unclear |= {name: each for name, each in self.chosen.items() if each.file == error.faults[0].file}
            raise InputError([*dict.fromkeys((*self.faults, *error.faults)), *self._advice()]) from None
        assembly = Assembly(settings.file, settings.line_of)
        assembly.faults += self.faults
        assembly.notes += dict.fromkeys(self._all_notes())
        return assembly.case({"name": self.catalogue.name, **self.values}, self.rows, switchable)

    def _can_be_assembled(self) -> bool:
        tables = [self.tables[name] for name in _NETWORK if name in self.tables]
        is_marked = "buses" not in self.tables or "is_source" in self.tables["buses"].fields
        return "buses" in self.chosen and is_marked and all(table.is_plain for table in tables) and not self.unclear

    def _check_sizes(self) -> None:
        for table, source in self.chosen.items():
            source.check_size(table)
        branches = self.chosen.get("branches")
        if branches and branches.is_long:
            names = enumerate(self.maps["branches"].columns or headers_of(branches, "branches"))
            places = {column.field: at for at, name in names if (column := column_of("branches", name))}
            ends = [places[end] for end in ("to_bus", "from_bus") if end in places]
            if (count := branches.bus_count(ends)) > MAX_BUSES:
                raise InputError(Fault(f"names {count:,} buses, above the limit of {MAX_BUSES:,}", branches.file))

    @contextmanager
    def _reading(self, table: str) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.faults += error.faults
            if table not in ADDED:
                self.rows[table] = Rows(self.catalogue.missing(table).file, unreadable=True)
            if isinstance(error, UnclearTableError) and table in _NETWORK:
                self.unclear[table] = self.chosen[table]

    def _map_columns(self) -> None:
        periods, has_periods = None, False
        if "periods" in self.chosen:
            with self._reading("periods"):
                periods = self.chosen["periods"].sheet("periods")
                is_meant = "period_loads" in self.chosen or "periods" in self.request.maps
                has_periods = is_meant or not is_unrelated(periods)
        for table in (name for name in ROLES if name in self.chosen and name != "periods"):
            with self._reading(table):
                sheet = self.chosen[table].sheet(table)
                blamed = [fault.field for fault in self.without if fault.file == sheet.file and not self.plain]
                without = [name for name in blamed if name and not column_of(table, name, plain=True)]
                self.tables[table] = Table(table, sheet, self.maps[table], has_periods, self.plain, without)
        named = named_profiles((self.tables[name] for name in _NETWORK if name in self.tables), self.values)
        if periods and (has_periods or named):
            with self._reading("periods"):
                self.tables["periods"] = PeriodTable(periods, named, self.maps["periods"])
        elif periods:
            self.notes.append(f"The table in {periods.place} was not read, since it has no column of hours.")

    def _check_completeness(self) -> None:
        """There must be branches, and loads. Where they lack, a table that was not recognised may be meant."""
        catalogue, chosen = self.catalogue, self.chosen
        lacks_branches = "branches" not in chosen and "routes" not in self.values
        holders = [name for name in ("loads", "buses", "branches") if name in chosen]
        lacks_loads = all(name in self.tables and not gives_loads(self.tables[name]) for name in holders)
        wanted = {"branches"} if lacks_branches else set()
        if holders in ([], ["branches"]) and (lacks_loads or "branches" in self.unclear):
            wanted.add("buses")
        for source in catalogue.others(chosen.values()) if wanted and not self.plain else ():
            if (table := looks_like(source)) in wanted and (table == "branches" or len(catalogue.opened) > 1):
                self.unclear.setdefault(table, source)
        if catalogue.is_folder and not (chosen or self.unclear or catalogue.book or self.values):
            cause = "is not a case folder: it has no case.toml, buses.csv or branches.csv, and no table of branches"
            raise InputError([Fault(cause, str(catalogue.home)), *catalogue.failures])
        if lacks_branches:
            self._miss("branches")
            self.rows["branches"].unreadable = True
        if lacks_loads:
            self._miss_loads()

    def _miss_loads(self) -> None:
        if buses := self.tables.get("buses"):
            place = buses.sheet.file, buses.header_line
            self.faults += [Fault("this column is missing", *place, field) for field in ("p_kw", "q_kvar")]
            self.unclear["buses"] = self.chosen["buses"]
            return
        is_alone = not (self.catalogue.is_folder or self.catalogue.book)
        if (branches := self.tables.get("branches")) and (
            below := stacked(branches, self.catalogue.address(self.chosen["branches"]))
        ):
            raise InputError(below)
        if branches:
            way = "; if another file has them, name their folder" if is_alone else ""
            cause = f"has no columns of loads with their units, such as p_kw and q_kvar{way}"
            if "buses" not in self.unclear:
                self.faults.append(Fault(cause, branches.sheet.file))
            lacking = {"p_kw", "q_kvar"} - {*branches.fields}
            if "buses" not in self.unclear and len(branches.headers) - len(branches.columns) >= len(lacking):
                self.unclear["branches"] = self.chosen["branches"]
        if "buses" in self.unclear or not (is_alone and (branches or self.faults)):
            self._miss("buses")

    def _miss(self, table: str) -> None:
        if source := self.unclear.get(table):
            self.faults.append(Fault(f"may hold the {table}, but has no header that says so", source.file))
        else:
            self.faults += [self.catalogue.missing(table), *self.catalogue.failures]

    def _read_cells(self) -> None:
        marks: dict[str, Counter[str]] = defaultdict(Counter)
        for each in self.tables.values():
            marks[each.sheet.delimiter] += each.marks
        for each in sorted(self.tables.values(), key=lambda table: table.name == "period_loads"):
            usual_marks = marks[each.sheet.delimiter]
            if each.name == "period_loads":
                rows = bus_series(each, self.rows.get("periods"), usual_marks, self.faults, self.notes)
            else:
                rows = each.rows(usual_marks, self.faults)
            if each.name not in ADDED:
                self.rows[each.name] = rows

    def _no_voltage(self) -> Fault:
        book, settings = self.catalogue.book, self.request.settings
        if book and not settings.lines:
            return Fault(f"has no sheet named case, and no case.toml beside it, so {NO_VOLTAGE}", str(book))
        return Fault(NO_VOLTAGE, settings.file, None, "voltage_kv" if settings.lines else None)

    def _infer(self) -> None:
        _, settings, layout, _, (kv, sources, _), _, _ = self.request
        network = {name: self.tables[name] for name in _NETWORK if name in self.tables}
        scalars = {name: value for source in self.chosen.values() for name, value in source.scalars.items()}
        texts = [(text, table.sheet.place) for table in network.values() for text in table.heading]
        texts += self.catalogue.statements(self.chosen.values())
        bases = Bases(network, texts, scalars, layout.base_mva, self.notes)
        if kv is not None and (own := self.values.get("voltage_kv", kv)) != kv:
            self.notes.append(f"The voltage is {kv:g} kV as given, in place of the settings' {own}.")
        voltage = bases.voltage(kv or self.values.get("voltage_kv"), is_flag=kv is not None)
        if voltage is None:
            self.faults.append(self._no_voltage())
            if not self._can_be_assembled():
                raise InputError(self.faults)
        self.values["voltage_kv"] = 1.0 if voltage is None else voltage  # a stand-in, so that the rest is checked too
        if not self.faults:
            place = Fault("--source") if sources else Fault("", settings.file, settings.line_of("sources"), "sources")
            inference = Inference(self.tables, bases, self.values, self.notes)
            self.rows |= inference.rows(sources or layout.sources or (), place, self.request.is_own)
        self.quoted = bases.quoted

    def _advice(self) -> list[Fault]:
        if not self.unclear:
            return []
        needs_loads = not {"buses", "loads"} & {*self.chosen, *self.unclear}
        advised = advice(self.unclear, self.catalogue.address, needs_loads)
        is_known = self.request.given.kv or "voltage_kv" in self.values or '"voltage_kv"' in "".join(map(str, advised))
        return advised if is_known else [self._no_voltage(), *advised]

    def _all_notes(self) -> Iterator[str]:
        catalogue = self.catalogue
        for fault in {(fault.file, fault.field): fault for fault in reversed(self.without)}.values():
            told = Fault(fault.cause.partition("\n")[0], os.path.basename(fault.file or ""), fault.row, fault.field)
            yield f"Part of the tables had no clear reading, and was left out: {told}."
        for name, source in self.chosen.items():
            is_the_only = source.kind == "file" and not catalogue.is_folder
            if not (is_the_only or catalogue.own.get(name) is source or name in self.request.maps):
                yield f"The {name.replace('more_', 'other ')} were read from {source.place}."
        yield from (note for table in self.tables.values() for note in table.notes)
        used = [*self.chosen.values(), *filter(None, [catalogue.settings_sheet])]
        used += [source for source in catalogue.opened if source.place in self.quoted]
        yield from unread_notes(catalogue.files, catalogue.opened, used)
        yield from (note for source in used for note in source.notes)
        yield from self.notes
