"""Which source holds which table: as the settings say, by its name, or else by its columns."""

import os
import re
from collections.abc import Callable, Collection, Container, Mapping
from contextlib import suppress
from itertools import chain
from pathlib import Path

from radialopt.cases.errors import Fault, InputError, some, suggestion
from radialopt.cases.ignoring import Ignored, Leftovers, is_aside
from radialopt.formats.tables.cells import hold_data, squeezed
from radialopt.formats.tables.columns import column_of, given_fields
from radialopt.formats.tables.mapping import ROLES, TableMap
from radialopt.formats.tables.sheets import MAX_COLUMNS, Line, filled, has_figures, header_of, is_void
from radialopt.formats.tables.sources import TABLE_FILES, Source, files_in, sources_in

MAX_FILES = 200  # in a folder, that are opened
_OTHER_DATA = (".xls", ".xlsb", ".ods", ".dbf", ".parquet", ".feather", ".h5", ".npy", ".npz", ".pkl")
_WORDS = {
    "ties": "ties?|tie(?:line|switch|switche|branch|branche)s?|normallyopen(?:lines)?|open(?:lines|switches|branches)",
    "generators": "s?gens?|(?:distributed)?generat(?:ion|ors?)|(?:dg|der|pv)(?:s|units)?|solar|wind|photovoltaics?"
    "|renewables?|(?:micro|wind)turbines?",
    "capacitors": "caps?|(?:shunt)?capacitors?(?:banks?)?|capbanks?|(?:shunt|reactive)?compensation",
    "loads": "(?:bus|node|spot)?(?:loads?|demands?)|cargas?",
    "branches": "branch(?:es|s)?|lines?|edges?|sections?|ramos?|lineas?|linhas?",
    "buses": "bus(?:es|ses)?|nodes?|barras?|nodos?",
    "conductors": "conductors?|(?:conductor|cable)types?|linecodes?",
    "substations": "substations?",
    "stages": "stages?",
    "stage_loads": "stageloads?",
    "periods": "periods?",
    "period_loads": "periodloads?",
}
_NOISE = re.compile(
    r"\d+(?:bus|node)(?:es|s)?(?!data$)|^[a-z]?\d+|\d+|"
    "data|table|ieee|system|feeder|network|test|case|list|info|input|sheet|existing|param(?:eter)?s?"
)
_RESULTS = re.compile("result|output|solution|^runs$|^res_", re.IGNORECASE)
_FOUND = re.compile("(?i)(?!.*(lim|max|min|source|slack|set|base|cost|reg|factor)).*(voltage|loss|flow)")
_OTHER_MATTER = re.compile("candidate|optim|profile|series|hourly|forecast|scenario|cost|backup", re.IGNORECASE)
_PROSE = re.compile("readme|licen[cs]e|copying|source|notes?|credits|requirements|changelog", re.IGNORECASE)
_EQUIPMENT = re.compile("storage|batter|shunt|reactor|transf|switches|profile", re.IGNORECASE)
_SETTINGS = ("case", "settings", "casetoml")
_GENERAL = re.compile("(bases?|system|general|param(eter)?s|info|meta)(data|values|info|parameters)?")


def named_for(title: str, loosely: bool = False) -> str | None:
    """The table that a title such as `IEEE33_LineData` names. `loosely`, it may have other words too."""
    words = [title.rpartition(".")[2]]
    if loosely:
        words += re.findall("[A-Z]?[a-z]+|[A-Z]+(?![a-z])", re.sub(r"(?i)\d+[ _-]?(bus|node)", " ", title[:200]))
    names = [_NOISE.sub("", squeezed(word)) for word in words]
    return next((table for table, known in _WORDS.items() if any(re.fullmatch(known, name) for name in names)), None)


def fields_in(lines: list[Line], table: str, ignored: Container[object] = ()) -> set[str]:
    named, position = header_of(table, lines)
    cells = [cell for cell in lines[position][1][:MAX_COLUMNS] if cell not in ignored] if named else ()
    return given_fields({column.field for cell in cells if (column := column_of(table, cell))})


def by_columns(lines: list[Line], title: str = "") -> str | None:
    loose, fields = named_for(title, loosely=True), fields_in(lines, "loads")
    if {"from_bus", "to_bus"} <= fields_in(lines, "branches"):
        return "ties" if loose == "ties" else "branches"
    if not fields & {"bus", "name"}:
        return "branches" if {"r_ohm", "x_ohm"} <= fields_in(lines, "branches") else None
    if loose in ("generators", "capacitors", "loads") and "bus" in fields:
        return loose
    kinds = {"is_source": "buses", "bus_type": "buses", "p_kw": "loads", "generation_kw": "generators"}
    kinds |= {"capacitor_kvar": "capacitors", "voltage_kv": "buses"}
    return next((table for field, table in kinds.items() if field in fields), None)


def is_ignored(path: Path, ignored: Ignored) -> bool:
    return path.name in ignored or path.stem in ignored


def refuse_neighbours(path: Path, is_used: Callable[[Path], bool], leftovers: Leftovers) -> None:
    """Other networks may share the folder of a named file. Only names that give a role suggest a part of this one."""
    with suppress(InputError):
        files = (each for each in files_in(path.parent) if each.name != path.name)
        parts = (each for each in files if each.suffix.lower() in TABLE_FILES and named_for(each.stem))
        names = [each.name for each in parts if not (is_ignored(each, leftovers.ignored) or is_used(each))]
        way = f"it may be a part of {path.name}; to read tables together, name their folder"
        leftovers.add("file", names, str(path.parent), way)


class Catalogue:
    """The sources of one case. `home` is its folder, or its one file."""

    def __init__(self, home: Path, ignored: Ignored) -> None:
        self.home, self.is_folder, self.ignored = home, home.is_dir(), ignored
        self.folder = home if self.is_folder else home.parent
        files = files_in(home) if self.is_folder else [home]
        self._files = sorted(files, key=lambda path: not named_for(path.stem))
        self._opened: dict[Path, list[Source]] = {}
        self._failures: dict[Path, InputError] = {}
        self._passed: set[Source] = set()
        for path in [path for path in self._files if path.suffix.lower() in TABLE_FILES][:MAX_FILES]:
            if path == home or not (is_ignored(path, ignored) or _is_no_input(path)):
                try:
                    self._opened[path] = sources_in(path, self.ignored)
                except InputError as error:
                    if path == home or named_for(path.stem) or len(files) == 1:
                        raise
                    self._failures[path] = error
        sheets = [each for each in self.sources if each.kind == "sheet"]
        self.settings_sheet = next((each for each in sheets if squeezed(each.title) in _SETTINGS), None)
        self.general = [each for each in self.sources if _GENERAL.fullmatch(squeezed(each.title))]
        self.general = [each for each in self.general if not any(has_figures(row[1:]) for _, row in each.head[2:])]
        self.name = home.resolve().name if self.is_folder else home.stem
        if sheets and len(self._opened) == 1:
            self.name = sheets[0].path.stem

    @property
    def sources(self) -> list[Source]:
        found = chain.from_iterable(self._opened.values())
        return [each for each in found if each.kind == "file" or each.title not in self.ignored]

    def left(self, used: Collection[Source]) -> list[Source]:
        """The sources that may hold a table, and are not used."""
        known = {*used, *self._passed, *self.general, self.settings_sheet}
        return [each for each in self.sources if each not in known and not self._is_aside(each)]

    def _is_aside(self, source: Source) -> bool:
        """Prose, results, coordinates, and tables of claims."""
        if self._role(source) or (source.path == self.home and source.kind == "file"):
            return source.length < 1000 and source.kind == "sheet" and not source.head
        rows = [cells for _, cells in source.head if not is_void(cells)]
        if _is_result(source.title) or any(squeezed(cell).startswith("claim") for row in rows[:5] for cell in row):
            return True
        if not any(map(has_figures, rows)) and not by_columns(source.head):
            is_prose = source.kind == "sheet" or source.path.suffix.lower() in (".txt", ".m")
            return not any(hold_data(row) and (not is_prose or filled(row) < 4) for row in rows)
        if _FOUND.match(source.title):
            return fields_in(source.head, "loads") <= {"bus", "name", "voltage_pu"}
        others = [cell for cell in rows[0][1:] if cell != ""]
        return bool(others) and all(is_aside(cell) or squeezed(cell) in ("x", "y") for cell in others)

    def _role(self, source: Source) -> str | None:
        """The table that its title names, or that of a file which holds nothing else."""
        is_alone = len(self._opened[source.path]) == 1 or re.fullmatch(r"(?i)[a-z]+ ?1", source.title)
        return named_for(source.title) or (named_for(source.path.stem) if is_alone else None)

    def choose(self, maps: Mapping[str, TableMap], file: str) -> dict[str, Source]:
        """The source of each table. `file` holds the settings."""
        placed = {table: each for table, each in maps.items() if each.file or each.sheet or each.matrix}
        chosen = {table: self._stated(table, each, file) for table, each in placed.items()}
        left = self.left(chosen.values())
        named = {each: self._role(each) for each in left}
        for each, role in named.items():  # with no sure role, the widest limit holds
            each.check_size(role if role and (left[1:] or each.kind != "file") else "period_loads")
        for each in left:  # a title such as bus33 may name the whole network
            if named[each] in ("buses", "loads") and each.title != "buses" and by_columns(each.head) == "branches":
                named[each] = "branches"
        for table, kin in (("buses", "loads"), ("loads", "buses")):
            if table in maps.keys() - chosen.keys() - {*named.values()} and kin not in maps:
                named = {each: table if role == kin else role for each, role in named.items()}
        self._take(named, chosen)
        rest = [each for each in left if not named[each] and not _OTHER_MATTER.search(each.title)]
        found = {each: by_columns(each.head, each.title) for each in rest}
        if len(left) == 1 and not (chosen or maps):
            found = {left[0]: "branches"}
        self._take({each: role for each, role in found.items() if role == "branches"}, chosen)
        holders = [table for table in ("buses", "branches") if table in chosen]
        has_loads = "loads" in chosen or any("p_kw" in self._fields(chosen[each], each, maps) for each in holders)
        # Beside the loads, another table of powers by bus may list anything.
        for each in rest if has_loads else ():
            if found.get(each) in ("loads", "buses") and "p_kw" in fields_in(each.head, "loads"):
                del found[each]
        self._take(found, chosen)
        for table in (table for table in maps if table not in chosen and not maps[table].skip):
            if len(others := self.left(chosen.values())) != 1:
                cause = f"needs a key file, or sheet, to say where the table is: {some(each.place for each in others)}"
                raise InputError(Fault(cause.rstrip(": "), file, None, f"tables.{table}"))
            chosen[table] = others[0]
        self._passed = {chosen.pop(table) for table in maps if maps[table].skip and table in chosen}
        return {table: chosen[table] for table in ROLES if table in chosen}

    def _fields(self, source: Source, table: str, maps: Mapping[str, TableMap]) -> set[str]:
        if table in maps and maps[table].columns:
            return given_fields({column.field for column in maps[table].fields(table).values()})
        return fields_in(source.head, table, self.ignored)

    def _take(self, roles: Mapping[Source, str | None], chosen: dict[str, Source]) -> None:
        """Of several for one role none is taken, unless one has its very name. Sun and wind add up."""
        for table in (table for table in ROLES if table not in chosen or table == "generators"):
            found = [source for source, role in roles.items() if role == table]
            titles = [each.title.lower() for each in (*filter(None, [chosen.get(table)]), *found)]
            winds = ["wind" in title for title in titles if re.search("wind|pv|solar|photovolt", title)]
            if table == "generators" and len(titles) == 2 and sorted(winds) == [False, True]:
                chosen.setdefault("more_generators", found.pop())
            found = [each for each in found if squeezed(each.title) == squeezed(table)] or found
            found = [each for each in found if each.path.suffix.lower() == ".csv" and each.title == table] or found
            if len(found) == 1:
                chosen.setdefault(table, found[0])

    def refuse_unread(self, used: Collection[Source], leftovers: Leftovers) -> None:
        for source in self.left(used):
            place = self.home if source.kind == "file" else source.path
            leftovers.add(source.kind, [source.name], str(place), "to read it, name it under [tables] in case.toml")
        if not self.is_folder:
            return refuse_neighbours(self.home, lambda path: path in self._opened, leftovers)
        for path in (path for path in self._files if path not in self._opened and not is_ignored(path, self.ignored)):
            if path in self._failures:
                leftovers.add("file", [path.name], str(self.home), f"it {self._failures[path].faults[0].cause}")
            elif _may_hold_data(path):
                leftovers.add("file", [path.name], str(self.home), "to have a table read, save it as CSV")

    def _stated(self, table: str, mapping: TableMap, settings_file: str) -> Source:
        def refused(cause: str, key: str) -> InputError:
            return InputError(Fault(cause, settings_file, None, f"tables.{table}.{key}"))

        found = self.sources
        if mapping.file:
            name = Path(mapping.file.replace("\\", "/"))
            if name.anchor or ".." in name.parts:
                raise refused("must name a file within the case's folder", "file")
            if not os.path.isfile(path := self.folder / name):
                hint = suggestion(mapping.file, (each.name for each in self._files))
                raise refused(f"there is no file {name}{hint}", "file")
            found = self._opened[path] = self._opened.get(path) or sources_in(path, self.ignored)
        parts = [each for each in found if each.kind != "file"]
        if title := mapping.sheet or mapping.matrix:
            found = [each for each in parts if squeezed(each.title) == squeezed(title)]
            found = [each for each in found if each.title == title] or found
        elif len(found) > 1:
            named = [each for each in found if named_for(each.title) == table]
            found = named or [each for each in found if each.head and each is not self.settings_sheet]
        if len(found) != 1:
            cause = f"must name one of {some(each.title for each in parts)}" if parts else "names no sheet or matrix"
            raise refused(cause, parts[0].kind if parts else "file")
        return found[0]


def _is_result(title: str) -> bool:
    """The output of a generator is none."""
    return bool(_RESULTS.search(title)) and not ("output" in title.lower() and named_for(title, True) == "generators")


def _is_no_input(path: Path) -> bool:
    return _is_result(path.stem) or (path.suffix.lower() == ".txt" and bool(_PROSE.fullmatch(path.stem)))


def _may_hold_data(path: Path) -> bool:
    """A folder may also keep prose, code, pictures, plans and results."""
    if _is_no_input(path):
        return False
    if path.suffix.lower() == ".json":  # plans and results may have any name, so only a table's name tells
        return bool(named_for(path.stem) or _EQUIPMENT.search(path.stem))
    return path.suffix.lower() in (*TABLE_FILES, *_OTHER_DATA)
