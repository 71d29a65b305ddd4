"""Which source holds which table: as the settings say, by its name, or else by its columns."""

import os
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from pathlib import Path

from radialopt.cases.case import TABLES
from radialopt.cases.errors import Fault, InputError, closest, some, suggestion
from radialopt.formats.tables.cells import is_number
from radialopt.formats.tables.columns import column_of, given_fields, match_columns, squeezed
from radialopt.formats.tables.mapping import TableMap
from radialopt.formats.tables.pairs import complex_in
from radialopt.formats.tables.sheets import MAX_COLUMNS, header_of
from radialopt.formats.tables.sources import (
    OTHER_TEXTS,
    TEXTS,
    Source,
    TextFile,
    check_size,
    matrix_lengths,
    may_hold_data,
    sources_in,
)
from radialopt.formats.tables.spellings import DEVICES
from radialopt.formats.tables.workbook import WORKBOOKS

ADDED = ("ties", "loads", *DEVICES)  # the tables that only other layouts have
MAX_FILES = 200  # in a folder, among which tables are sought by their columns
_KIN = {"buses": "loads", "loads": "buses"}
_TITLES = {
    "buses": ("buses", "bus", "busses", "nodes", "busdata"),
    "branches": ("branches", "branch", "lines", "branchdata", "linedata"),
    "conductors": ("conductors", "conductor"),
    "substations": ("substations", "substation"),
    "periods": ("periods",),
    "period_loads": ("periodloads",),
    "case": ("case", "settings", "casetoml"),
}
_WORDS = {
    "ties": "ties?|tie(?:line|switch|switche|branch|branche)s?|normallyopen(?:lines)?|open(?:lines|switches|branches)",
    "generators": "s?gens?|(?:distributed)?generat(?:ion|ors?)|(?:dg|der|pv)(?:s|units)?|solar|wind|photovoltaics?"
    "|renewables?|(?:micro|wind)turbines?",
    "capacitors": "caps?|(?:shunt)?capacitors?(?:banks?)?|capbanks?|(?:shunt|reactive)?compensation",
    "loads": "(?:bus|node|spot)?(?:loads?|demands?)|cargas?",
    "branches": "branch(?:es|s)?|lines?|edges?|sections?|ramos?|lineas?|linhas?",
    "buses": "bus(?:es|ses)?|nodes?|barras?|nodos?",
    "conductors": "conductors?|(?:conductor|cable)types?|linecodes?",
}
_SUN, _WIND = re.compile("pv|solar|photovolt"), re.compile("wind")
_NOISE = re.compile(
    r"\d+(?:bus|node)(?:es|s)?(?!data$)|\d+|"
    "data|table|ieee|system|feeder|network|test|case|list|info|input|sheet|existing|param(?:eter)?s?"
)
_GENERAL = re.compile("(bases?|system|general|param(eter)?s|info|meta)(data|values|info|parameters)?")
# Tables of what might be, or of what a study found, are no part of the network.
_OTHER_MATTER = re.compile("result|output|solution|candidate|optim|profile|series|hourly|forecast|scenario|cost|backup")


def titled(titles: Iterable[str]) -> dict[str, str]:
    """The title that stands for each table, among those that a case's own folder has."""
    found = {squeezed(title): title for title in titles}
    return {table: found[name] for table, names in _TITLES.items() for name in reversed(names) if name in found}


def named_for(title: str, loosely: bool = False) -> str | None:
    """The table that a title such as `IEEE33_LineData` names. `loosely`, it may have other words too."""
    words = [title.rpartition(".")[2]]
    if loosely:
        words += re.findall("[A-Z]?[a-z]+|[A-Z]+(?![a-z])", re.sub(r"(?i)\d+[ _-]?(bus|node)", " ", title[:200]))
    names = [_NOISE.sub("", squeezed(word)) for word in words]
    return next((table for table, known in _WORDS.items() if any(re.fullmatch(known, name) for name in names)), None)


def headers_of(source: Source, table: str) -> list[str]:
    with suppress(InputError):
        lines = source.head(table).lines
        named, position = header_of(table, lines)
        if named:
            return [str(cell) for cell in lines[position][1][:MAX_COLUMNS]]
    return []


def _fields(source: Source, table: str) -> set[str]:
    return given_fields({column.field for name in headers_of(source, table) if (column := column_of(table, name))})


def _has_ends(source: Source) -> bool:
    return {"from_bus", "to_bus"} <= _fields(source, "branches")


def _has_impedances(source: Source) -> bool:
    with suppress(InputError):
        if any(complex_in(cell) for _, cells in source.head("branches").lines for cell in cells[:MAX_COLUMNS]):
            return True
    return {"r_ohm", "x_ohm"} <= _fields(source, "branches")


def _is_understood(source: Source, table: str) -> bool:
    return bool(headers := headers_of(source, table)) and not match_columns(table, headers)[1]


def _by_columns(source: Source) -> str | None:
    loose = named_for(source.title, loosely=True)
    if _has_ends(source):
        return "ties" if loose == "ties" else "branches"
    if loose and _is_understood(source, loose):
        return loose
    fields = _fields(source, "loads")
    if loose in ("generators", "capacitors"):
        return loose if "bus" in fields else None
    if fields & {"is_source", "bus_type"} and fields & {"bus", "name"} and "p_kw" in fields:
        return "buses"
    if "p_kw" in fields and "bus" not in fields and _has_impedances(source):
        return "branches"  # whose ends have unknown names
    kinds = {"p_kw": "loads", "generation_kw": "generators", "capacitor_kvar": "capacitors", "is_source": "buses"}
    return next((table for field, table in kinds.items() if field in fields and fields & {"bus", "name"}), None)


class Catalogue:
    """The sources of one case. `home` is its folder, or its one file."""

    def __init__(self, home: Path, files: Sequence[Path], is_folder: bool) -> None:
        self.home, self.folder, self.is_folder = home, home if is_folder else home.parent, is_folder
        self.failures: list[Fault] = []  # of files that may not matter
        self._opened: dict[Path, list[Source]] = {}
        self.own: dict[str, Source] = {}
        for suffix in TEXTS if is_folder else ():
            stems = {path.stem: path for path in files if path.suffix.lower() == suffix}
            found = {table: stem for table, stem in titled(stems).items() if table != "case"}
            self.own |= {table: TextFile(stems[stem], stem) for table, stem in found.items()}
        self._opened |= {source.path: [source] for source in self.own.values()}
        self.files = [path for path in files if may_hold_data(path) or (path.suffix == ".txt" and titled([path.stem]))]
        books = [path for path in files if path.suffix.lower() in WORKBOOKS] if is_folder else [home]
        self.book = books[0] if len(books) == 1 and "buses" not in self.own else None
        if self.book:
            try:
                sheets = {source.title: source for source in self._open(self.book) if source.kind == "sheet"}
            except InputError:
                if not self.own and len(self.files) < 2:
                    raise
                sheets = {}
            found = titled(sheets)
            if "buses" in found or not self.own:
                self.own = {table: sheets[title] for table, title in found.items()}
            if not sheets or ("branches" not in found and is_folder and len(self.files) > 1):
                self.book = None
        self.settings_sheet = self.own.pop("case", None)

    @property
    def name(self) -> str:
        return self.home.resolve().name if self.is_folder and not self.book else (self.book or self.home).stem

    @cached_property
    def marks_sources(self) -> bool:
        """Whether its own table of buses has a column for the sources, as the case format has."""
        with suppress(InputError):
            rows = self.own["buses"].head("buses").lines if "buses" in self.own else ()
            found = (column_of("buses", cell, plain=True) for _, cells in rows for cell in cells)
            return any(column and column.field == "is_source" for column in found)
        return False

    def missing(self, table: str) -> Fault:
        if self.book:
            titles = some(source.title for source in self._opened[self.book])
            cause = f"has no sheet named {table}, nor one with its columns; its sheets are {titles}"
            return Fault(cause, str(self.book))
        if not self.is_folder and not os.path.getsize(self.home):
            return Fault("is empty", str(self.home))
        if not self.is_folder:
            return Fault(
                f"has no table of {table} that is understood; if another file has it, name their folder", str(self.home)
            )
        return Fault("this file is missing, and no other has its columns", str(self.home / f"{table}.csv"))

    def check_sizes(self) -> None:
        """Of the tables that their names tell, before anything is parsed."""
        for table, source in self.own.items():
            source.check_size(table)
        for source in self.opened if "buses" not in self.own else ():
            if kind := named_for(source.title):
                source.check_size("branches" if source.kind == "file" else kind)

    def _open(self, path: Path) -> list[Source]:
        if path not in self._opened:
            for name, count in matrix_lengths(path):
                check_size(named_for(name) or "branches", count, f"{path}, matrix {name}")
            self._opened[path] = sources_in(path)
        return self._opened[path]

    @property
    def opened(self) -> list[Source]:
        return [source for sources in self._opened.values() for source in sources]

    def others(self, used: Collection[Source]) -> list[Source]:
        """The sources that are left. Beside a case's own tables, only a telling name opens a workbook or a script."""
        is_complete = {"buses", "branches"} <= self.own.keys()
        for path in self.files[:MAX_FILES] if self.is_folder else [self.home]:
            suffix = path.suffix.lower()
            is_cheap = suffix not in (*WORKBOOKS, ".m") or not is_complete or named_for(path.stem)
            if path not in self._opened and suffix in (*TEXTS, *OTHER_TEXTS, *WORKBOOKS) and is_cheap:
                try:
                    self._open(path)
                except InputError as error:
                    self.failures += error.faults
                    self._opened[path] = []
        return [source for source in self.opened if source not in used and source is not self.settings_sheet]

    def name_of(self, source: Source) -> str | None:
        """The table that its title names, or that of a file which holds nothing else."""
        is_alone = len(self._opened[source.path]) == 1 or re.fullmatch(r"(?i)[a-z]+ ?1", source.title)
        return named_for(source.title) or (named_for(source.path.stem) if is_alone else None)

    def choose(
        self, maps: Mapping[str, TableMap], settings_file: str, plain: bool, without: Collection[str]
    ) -> dict[str, Source]:
        """The source of each table. `plain` takes a case's own tables alone. The files in `without` are left out."""
        chosen = {
            table: self._stated(table, mapping, settings_file)
            for table, mapping in maps.items()
            if mapping.file or mapping.sheet or mapping.matrix
        }
        stated, skipped = list(chosen.values()), {table for table, mapping in maps.items() if mapping.skip}
        chosen = {table: source for table, source in self.own.items() if source not in stated} | chosen
        chosen = {table: source for table, source in chosen.items() if table not in skipped}
        if plain:
            return chosen
        used = {*chosen.values(), *(self.own[table] for table in skipped if table in self.own), *stated}
        left = [source for source in self.others(used) if source.file not in without]
        for table in sorted(maps.keys() - chosen.keys() - skipped):
            chosen[table] = self._meant(table, maps, chosen, left, settings_file)
            left = [source for source in left if source is not chosen[table]]
        by_name = {source: self.name_of(source) for source in left}
        # A title such as bus33 may name the whole network.
        by_name |= {each: None for each, table in by_name.items() if table in ("buses", "loads") and _has_ends(each)}
        self._pair_sun_and_wind(left, chosen, skipped)
        self._recognise(by_name, chosen, skipped)
        is_sole = len(self.opened) == 1
        rest = (
            each for each in left if not by_name[each] and (is_sole or not _OTHER_MATTER.search(each.title.lower()))
        )
        by_columns = {source: _by_columns(source) for source in rest}
        self._recognise({each: kind for each, kind in by_columns.items() if kind == "branches"}, chosen, skipped)
        if by_columns and _has_loads(chosen, maps):  # then another table by bus may list anything
            skipped |= {"buses", "loads"}
        self._recognise(by_columns, chosen, skipped)
        return chosen

    def _pair_sun_and_wind(self, left: list[Source], chosen: dict[str, Source], skipped: set[str]) -> None:
        """These two add up. Any other two tables of generators may be alternatives, or hold the same units."""
        if "more_generators" in chosen or skipped & {"generators", "more_generators"}:
            return
        named = (each for each in left if named_for(each.title, loosely=True) == "generators")
        found = [chosen["generators"]] if "generators" in chosen else []
        found += [each for each in named if not _OTHER_MATTER.search(each.title.lower())]
        kinds = {(bool(_SUN.search(each.title.lower())), bool(_WIND.search(each.title.lower()))) for each in found}
        if (
            len(found) == 2
            and kinds == {(True, False), (False, True)}
            and all("bus" in _fields(each, "loads") for each in found)
        ):
            chosen["generators"], chosen["more_generators"] = found

    def check_leftovers(self, chosen: Mapping[str, Source], maps: Mapping[str, TableMap]) -> None:
        """Ask about a short table of branches or of powers whose name does not say what it holds."""
        if "branches" not in chosen or not _has_loads(chosen, maps):
            return
        for source in self.opened:
            if source in chosen.values() or _OTHER_MATTER.search(source.title.lower()):
                continue
            if _has_ends(source):
                table = "ties" if "r_ohm" in _fields(source, "ties") else None
            elif "bus" in (fields := _fields(source, "loads")) and named_for(source.title, loosely=True) != "loads":
                generators = "more_generators" if "generators" in chosen else "generators"
                table = (
                    generators if fields & {"p_kw", "generation_kw"} else "capacitors" if "q_kvar" in fields else None
                )
            else:
                continue
            is_settled = table in chosen or table in maps or (table == "more_generators" and "generators" in maps)
            if table and not is_settled and 2 * _length(source) <= _length(chosen["branches"]):
                cause = f"may hold {table.replace('_', ' ')}, or be no part of the network\n"
                cause += "If it holds them, add this to case.toml. If not, write skip = true in place of its name."
                settings = "\n".join((f"[tables.{table}]", *self.address(source)))
                raise InputError(Fault(f"{cause}\n{settings}", source.file))

    def _meant(
        self, table: str, maps: Mapping[str, TableMap], chosen: dict[str, Source], left: list[Source], file: str
    ) -> Source:
        """The source of a section under [tables] that names none."""
        kin = _KIN.get(table) if _KIN.get(table) not in maps else None
        found = [source for source in left if self.name_of(source) == table]
        if not found and kin in chosen:
            return chosen.pop(kin)
        found = (
            found
            or [source for source in left if kin and self.name_of(source) == kin]
            or [source for source in left if named_for(source.title, loosely=True) == table]
            or [source for source in left if _by_columns(source) == table]
            or [source for source in left if self.name_of(source) not in maps]
        )
        if len(found) != 1:
            cause = f"needs a key file, or sheet, to say where the table is: {some(each.place for each in found)}"
            raise InputError(Fault(cause.rstrip(": "), file, None, f"tables.{table}"))
        return found[0]

    def _recognise(self, kinds: Mapping[Source, str | None], chosen: dict[str, Source], skipped: set[str]) -> None:
        for table in ("branches", "buses", *ADDED, *(() if "buses" in self.own else ["conductors"])):
            found = [source for source, kind in kinds.items() if kind == table]
            if table in chosen or table in skipped or not found:
                continue
            if len(found) > 1 and table in ("branches", "buses"):
                found = [source for source in found if _is_understood(source, table)] or found
                found = [source for source in found if named_for(source.title, loosely=True) == table] or found
            if len(found) > 1:
                names = some(source.place for source in found)
                cause = f"{names} may each hold the {table}\nChoose one in case.toml"
                more = "; a section [tables.more_generators] adds a second" if table == "generators" else ""
                cause += f"{more}:\n[tables.{table}]\n"
                raise InputError(Fault(cause + "\n".join(self.address(found[0])), str(self.home)))
            chosen[table] = found[0]

    def statements(self, used: Collection[Source]) -> Iterator[tuple[str, str]]:
        """The rows of a table of general figures, such as a sheet Base, each with its place."""
        for source in self.opened:
            if source not in used and _GENERAL.fullmatch(squeezed(source.title)):
                with suppress(InputError):
                    rows = [cells[:20] for _, cells in source.head("buses").lines if cells]
                    for cells in (*rows, *zip(*rows[:2], strict=False)):
                        yield " ".join(map(str, cells)), source.place

    def address(self, source: Source) -> Iterator[str]:
        """The settings that name a source."""
        yield f"file = {toml_text(os.path.relpath(source.path, self.folder).replace(os.sep, '/'))}"
        if source.kind != "file":
            yield f"{source.kind} = {toml_text(source.title)}"

    def _stated(self, table: str, mapping: TableMap, settings_file: str) -> Source:
        def refused(cause: str, key: str) -> InputError:
            return InputError(Fault(cause, settings_file, None, f"tables.{table}.{key}"))

        if mapping.file:
            name = Path(mapping.file.replace("\\", "/"))
            if name.anchor or ".." in name.parts:
                raise refused("must name a file within the case's folder", "file")
            if not os.path.isfile(self.folder / name):
                hint = suggestion(mapping.file, (path.name for path in self.files))
                raise refused(f"there is no file {mapping.file}{hint}", "file")
            if not self._opened.get(self.folder / name, True):
                del self._opened[self.folder / name]  # so that its failure is raised
            found = self._open(self.folder / name)
        else:
            found = self.others(())
        if title := mapping.sheet or mapping.matrix:
            titles = [source.title for source in found if source.kind != "file"]
            parts = [source for source in found if source.kind != "file" and squeezed(source.title) == squeezed(title)]
            if not (found := [source for source in parts if source.title == title] or parts):
                cause = f"there is no sheet or matrix {title}" + (f"; there are {some(titles)}" if titles else "")
                raise refused(cause, "sheet" if mapping.sheet else "matrix")
        elif len(found) > 1:
            kin = _KIN.get(table, table)
            named = [each for kind in (kin, table) for each in found if named_for(each.title) == kind]
            filled = [each for each in found if each.head(table).lines and each is not self.settings_sheet]
            found = [each for each in named if named_for(each.title) == table] or named or filled
        if len(found) != 1:
            parts = found or self._open(self.folder / (mapping.file or ""))
            key = parts[0].kind if parts else "file"
            raise refused(f"must say which of {some(each.place for each in parts)}" if parts else "holds no table", key)
        return found[0]

    def misspelt(self, chosen: Mapping[str, Source]) -> list[Fault]:
        # Only beside periods: a case without them may keep any file named period.
        absent = {*TABLES, *(["period_loads"] if "periods" in chosen else [])} - chosen.keys()
        titles = [path.stem for path in self.files if path.suffix.lower() in TEXTS] if not self.book else []
        titles += [source.title for source in self._opened.get(self.book or Path(), ())]
        unused = (title for title in titles if title not in {source.title for source in chosen.values()})
        near = {title: closest(title, absent, 0.85) for title in unused}
        home = str(self.book or self.home)
        return [Fault(f"{title} is no table; did you mean {name}?", home) for title, name in near.items() if name]


def _length(source: Source) -> int:
    """How many of its first rows hold a number."""
    with suppress(InputError):
        return sum(any(map(is_number, cells)) for _, cells in source.head("branches").lines)
    return 0


def _has_loads(chosen: Mapping[str, Source], maps: Mapping[str, TableMap]) -> bool:
    def fields(table: str) -> set[str]:
        if table in maps and maps[table].columns:
            return given_fields({column.field for column in maps[table].fields(table).values()})
        return _fields(chosen[table], table)

    return "loads" in chosen or any("p_kw" in fields(table) for table in ("buses", "branches") if table in chosen)


def toml_text(text: str) -> str:
    return '"' + re.sub(r'["\\\x00-\x1f\x7f]', lambda found: f"\\u{ord(found[0]):04x}", text) + '"'
