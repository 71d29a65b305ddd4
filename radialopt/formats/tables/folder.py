"""From a folder, a workbook or one file to a case: choose the tables, read them, and assemble."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from radialopt.cases.case import TABLES, Case
from radialopt.cases.checks import MAX_BUSES
from radialopt.cases.errors import MAX_FAULTS, Fault, InputError
from radialopt.cases.ignoring import Ignored, Leftovers
from radialopt.cases.profiles import VOLTAGE_PROFILE
from radialopt.cases.switching import Switchable
from radialopt.formats.assembly import Assembly, Rows
from radialopt.formats.tables.bases import NO_VOLTAGE, Bases, Statement
from radialopt.formats.tables.columns import PROFILE_FIELDS, given_fields
from radialopt.formats.tables.doubts import doubting
from radialopt.formats.tables.mapping import NOTHING_GIVEN, Given, TableMap, read_layout
from radialopt.formats.tables.network import Network
from radialopt.formats.tables.offers import offer
from radialopt.formats.tables.periods import bus_series, period_rows
from radialopt.formats.tables.roles import Catalogue, named_for
from radialopt.formats.tables.settings import SettingsFile, read_settings_sheet, read_toml
from radialopt.formats.tables.sources import files_in
from radialopt.formats.tables.table import Log, Table

# Than those of the network.
_OTHERS = ("conductors", "substations", "stages", "stage_loads", "periods", "period_loads")


def settings_beside(home: Path) -> Path | None:
    with suppress(InputError):
        files = files_in(home if home.is_dir() else home.parent)
        return next((path for path in files if path.name.lower() == "case.toml"), None)
    return None


def read_folder(
    home: Path, settings_file: Path | None = None, switchable: Switchable = None, given: Given = NOTHING_GIVEN
) -> Case:
    """`home` is a folder, a workbook, a single table, or a MATLAB file of matrices."""
    reading = _Reading(home, settings_file or settings_beside(home), given)
    try:
        case = reading.case(switchable)
    except InputError as error:
        raise InputError(reading.refusal(error.faults)) from None
    if faults := reading.refusal(()):
        raise InputError(faults)
    return case


def names_tables(path: Path) -> bool:
    """Whether the settings beside a file say how to read it."""
    with suppress(InputError):
        tables = read_toml(file).values.get("tables") if (file := settings_beside(path)) else None
        sections = tables.values() if isinstance(tables, dict) else ()
        return any(isinstance(each, dict) and each.get("file") == path.name for each in sections)
    return False


class _Reading:
    def __init__(self, home: Path, file: Path | None, given: Given) -> None:
        file = None if file and file.name in given.ignored else file
        self.given, self.log = given, Log(Leftovers(given.ignored))
        self.settings = read_toml(file) if file else SettingsFile(str(home), {}, {})
        self._use(self.settings)
        self.catalogue = Catalogue(home, self.log.leftovers.ignored)
        if (sheet := self.catalogue.settings_sheet) and file:
            way = f"{file.name} and sheet {sheet.title} both give settings; keep one"
            kind, name = ("sheet", sheet.title) if home.is_dir() else ("file", file.name)
            self.log.leftovers.add(kind, [name], str(home), way)
        if sheet and not (file and home.is_dir()):
            self._use(read_settings_sheet(sheet.read(None, None), self.log.leftovers))
            self.catalogue.ignored = self.log.leftovers.ignored
        self.tables: dict[str, Table] = {}
        self.missing: list[str] = []
        self.chosen = self.catalogue.choose(self.maps, self.settings.file)
        self.rows = {table: Rows(str(home / f"{table}.csv" if home.is_dir() else home)) for table in TABLES}

    def _use(self, settings: SettingsFile) -> None:
        self.settings = settings.without_version()
        self.layout, self.maps = read_layout(self.settings)
        self.log.is_stored = settings.is_stored
        self.log.leftovers.ignored = self.given.ignored.also(self.layout.ignore)

    def refusal(self, faults: tuple[Fault, ...]) -> list[Fault]:
        """Those faults, all that was not read, and the settings that would read it."""
        used, unclear = self.chosen.values(), [each for each in self.tables.values() if each.problems or each.doubtful]
        if not self.missing:
            self.catalogue.refuse_unread(used, self.log.leftovers)
        unclear = [each for each in unclear if not each.is_mapped or each.stacked]
        offered = offer(unclear, self.missing, self.catalogue.left(used), self.catalogue.folder)
        ways = [*self.log.leftovers.faults(), *offered]
        return [*faults[: MAX_FAULTS - len(ways) if ways else None], *ways]

    def case(self, switchable: Switchable) -> Case:
        home, log, values = self.catalogue.home, self.log, self.settings.values
        if self.chosen and not home.is_dir() and home not in {source.path for source in self.chosen.values()}:
            cause = "is not among the tables that the case.toml beside it names; name the folder to read those"
            raise InputError(Fault(cause, str(home)))
        for name, source in self.chosen.items():
            source.check_size(name)
        for name, source in self.chosen.items():
            with self._gathering(name):
                self.tables[name] = doubting(Table(name, source, self.maps.get(name, TableMap()), log))
                log.faults += self.tables[name].problems
        if (lines := self.tables.get("branches")) and len(lines.body) >= MAX_BUSES and not lines.problems:
            count = len({cell for end in ("from_bus", "to_bus") for cell in lines.cells(lines.fields[end])})
            if count > MAX_BUSES:
                raise InputError(lines.fault(f"names {count:,} buses, above the limit of {MAX_BUSES:,}"))
        if not log.faults or any(table.problems for table in self.tables.values()):
            self._check_completeness()
        is_read = not log.faults
        network = {name: table for name, table in self.tables.items() if name not in _OTHERS and not table.problems}
        self._read_cells(network)
        # Past a faulty cell, the assembly checks what is sound. Tables of other layouts would give it false faults.
        own = [name for name in network if name in TABLES and {*network[name].fields} <= {*TABLES[name].model_fields}]
        is_own = "buses" in own and own == [*network]
        bases = Bases(network, self.catalogue.general, log)
        with self._gathering(None):
            self._set_voltage(bases)
        if not is_read or (log.faults and not is_own):
            raise InputError(log.faults)
        sources = self.given.sources or self.layout.sources or ()
        key = Fault("", self.settings.file, self.settings.line_of("sources"), "sources")
        place = Fault("--source") if self.given.sources else key
        try:
            self.rows |= Network(self.tables, bases, values, log).rows(sources, place)
        except InputError as error:
            raise InputError([*log.faults, *error.faults]) from None
        assembly = Assembly(self.settings.file, self.settings.line_of)
        assembly.faults += log.faults
        assembly.notes += dict.fromkeys((*self._places(), *log.notes))
        case = assembly.case({"name": self.catalogue.name, **values}, self.rows, switchable)
        case._reading = replace(case._reading, ignored=Ignored().also(self.layout.ignore).names)
        return case

    def _places(self) -> Iterator[str]:
        for name, source in self.chosen.items():
            if name not in self.maps and not named_for(source.title) and source.file != str(self.catalogue.home):
                yield f"The {name.replace('more_', 'other ')} were read from {source.place}."

    @contextmanager
    def _gathering(self, table: str | None) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.log.faults += error.faults
            if table in (*TABLES, *_OTHERS):
                self.rows[table] = Rows(self.chosen[table].file, unreadable=True)

    def _check_completeness(self) -> None:
        """There must be branches, and loads."""
        home, tables, faults = self.catalogue.home, self.tables, self.log.faults
        holders = [tables[name] for name in ("loads", "buses", "branches") if name in tables]
        others = self.catalogue.left(self.chosen.values())
        if home.is_dir() and not (self.chosen or others or self.settings.values):
            cause = "is not a case folder: it has no case.toml, buses.csv or branches.csv, and no table of branches"
            raise InputError(Fault(cause, str(home)))
        has_routes = "routes" in self.settings.values
        for table in holders:
            if not table.body and not (table.name == "branches" and has_routes):
                faults.append(table.fault("has a header, but no rows"))
        loaded = [each for each in holders if "p_kw" in given_fields(each.fields)]
        empty = [each for each in loaded if "p_kw" in each.fields and {*each.cells(each.fields["p_kw"])} == {""}]
        if empty and empty == loaded and not tables.keys() & {"period_loads", "stage_loads"}:
            faults.append(empty[0].fault("is empty in every row; write 0 for no load", None, "p_kw"))
        if "branches" not in self.chosen and not has_routes:
            self.missing.append("branches")
        if not (loaded or any(each.problems for each in holders if each.name != "branches")):
            if others or not holders:
                self.missing.append("loads")
            elif not holders[0].problems:
                way = "" if home.is_dir() else "; if another file has them, name their folder"
                fault = holders[0].fault(f"has no columns of loads with their units, such as p_kw and q_kvar{way}")
                faults.append(fault)
                holders[0].problems.append(fault)
        for name in self.missing:
            cause = f"has no table of {name} that is known by its name or its columns, or has several"
            way = "" if home.is_dir() or others else "; name the folder that has it"
            faults.append(Fault(cause + way, str(home)))

    def _read_cells(self, network: dict[str, Table]) -> None:
        sound = {name: table for name, table in self.tables.items() if not table.problems}
        marks: dict[str, Counter[str]] = defaultdict(Counter)
        for table in sound.values():
            marks[table.sheet.delimiter] += table.marks
        for name, table in sound.items():  # the periods come last
            usual = marks[table.sheet.delimiter]
            with self._gathering(name):
                if name == "periods":
                    self.rows[name] = period_rows(table, *self._followed(network), usual)
                elif name == "period_loads":
                    self.rows[name] = bus_series(table, self.rows.get("periods"), usual)
                elif (rows := table.rows(usual)) and name in TABLES:
                    self.rows[name] = rows

    def _followed(self, network: dict[str, Table]) -> tuple[list[str], bool]:
        """The profiles that are named, and whether any generation could follow one."""
        units = self.settings.values.get("generators")
        rows = [row for table in network.values() for row in table.read.records]
        names = [row[field] for row in rows for field in PROFILE_FIELDS if field in row]
        names += [str(units["profile"])] if isinstance(units, dict) and "profile" in units else []
        fields = [field for table in network.values() for field in table.fields]
        has_generation = bool(units) or "generators" in network or any("generation" in field for field in fields)
        # Negative loads may be plants that were meant to follow it.
        is_doubtful = not has_generation and any(row.get("p_kw", 0) < 0 and "profile" not in row for row in rows)
        return list(
            dict.fromkeys((*names, "load", VOLTAGE_PROFILE, *["generation"] * (not is_doubtful)))
        ), has_generation

    def _set_voltage(self, bases: Bases) -> None:
        settings, own = self.settings, self.settings.values.get("voltage_kv")
        given = [Statement(self.given.kv, "--kv")] if self.given.kv else []
        # A case.toml beside a named file may belong to another network.
        name = Path(settings.file).name
        if is_number := isinstance(own, int | float) and not isinstance(own, bool) and own > 0:
            given.append(Statement(own, name, name if name == "case.toml" and not self.catalogue.is_folder else ""))
        if self.layout.base_mva:
            bases.stated["base_mva"].insert(0, Statement(self.layout.base_mva, "base_mva"))
        if own is not None and not is_number:
            return  # the assembly reports it
        settings.values["voltage_kv"] = 1.0  # a stand-in, so that the rest is checked too
        if (voltage := bases.voltage(given)) is None:
            raise InputError(Fault(NO_VOLTAGE, settings.file, None, "voltage_kv" if settings.lines else None))
        settings.values["voltage_kv"] = voltage
