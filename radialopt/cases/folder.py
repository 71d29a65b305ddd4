"""A case as settings and tables: a folder of files, or a workbook of sheets."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path

from radialopt.cases.assembly import Assembly, Rows
from radialopt.cases.case import TABLES, Case
from radialopt.cases.columns import squeezed
from radialopt.cases.errors import Fault, InputError, closest, some
from radialopt.cases.settings import SettingsFile, read_settings_sheet, read_toml
from radialopt.cases.tables import Sheet, Table, read_delimited
from radialopt.cases.workbook import read_workbook

WORKBOOKS = (".xlsx", ".xlsm")
_TITLES = {
    "buses": ("buses", "bus", "busses", "nodes", "busdata"),
    "branches": ("branches", "branch", "lines", "branchdata", "linedata"),
    "conductors": ("conductors", "conductor"),
    "substations": ("substations", "substation"),
    "case": ("case", "settings", "casetoml"),
}


def read_folder(folder: Path, settings_file: Path | None = None) -> Case:
    files = _files(folder)
    texts = [path for path in files if path.suffix.lower() in (".csv", ".tsv", ".txt")]
    tables: dict[str, Path] = {}
    for suffix in (".txt", ".tsv", ".csv"):
        stems = {path.stem: path for path in texts if path.suffix.lower() == suffix}
        tables |= {table: stems[stem] for table, stem in _choose(stems).items() if table in TABLES}
    settings_file = settings_file or _settings_file(files)
    books = [path for path in files if path.suffix.lower() in WORKBOOKS]
    if "buses" not in tables and len(books) == 1:
        return read_book(books[0], settings_file)
    if settings_file is None and not tables:
        raise InputError(Fault("is not a case folder: it has no case.toml, buses.csv or branches.csv", str(folder)))
    return _assemble(
        folder.resolve().name,
        partial(read_toml, settings_file or folder / "case.toml"),
        {table: partial(read_delimited, table, path) for table, path in tables.items()},
        lambda table: Fault("this file is missing", str(folder / f"{table}.csv")),
        [Fault(cause, str(folder)) for cause in _misspelt((path.stem for path in texts), tables)],
    )


def read_book(path: Path, settings_file: Path | None = None) -> Case:
    titles: list[str] = []

    def choose(found: list[str]) -> dict[str, str]:
        titles.extend(found)
        return _choose(found)

    def settings() -> SettingsFile:
        if "case" in sheets and not settings_file:
            return read_settings_sheet(sheets["case"])
        if beside := settings_file or _settings_file(_files(path.parent)):
            return read_toml(beside)
        cause = "has no sheet named case, and no case.toml beside it; one of them must give voltage_kv"
        raise InputError(Fault(cause, str(path)))

    sheets = read_workbook(path, choose)
    return _assemble(
        path.stem,
        settings,
        {table: partial(sheets.__getitem__, table) for table in TABLES if table in sheets},
        lambda table: Fault(f"has no sheet named {table}; its sheets are {some(titles)}", str(path)),
        [Fault(cause, str(path)) for cause in _misspelt(titles, sheets)],
    )


def _files(folder: Path) -> list[Path]:
    try:
        return sorted(path for path in folder.iterdir() if not path.name.startswith((".", "~$")))
    except OSError as error:
        raise InputError(Fault(f"cannot be read: {error.strerror}", str(folder))) from None


def _settings_file(files: list[Path]) -> Path | None:
    return next((path for path in files if path.name.lower() == "case.toml"), None)


def _choose(titles: Iterable[str]) -> dict[str, str]:
    """The title that stands for each table."""
    found = {squeezed(title): title for title in titles}
    return {table: found[name] for table, names in _TITLES.items() for name in reversed(names) if name in found}


def _misspelt(titles: Iterable[str], given: Iterable[str]) -> list[str]:
    absent = TABLES.keys() - set(given)
    return [f"{title} is no table; did you mean {near}?" for title in titles if (near := closest(title, absent, 0.85))]


def _assemble(
    name: str,
    read_settings: Callable[[], SettingsFile],
    readers: dict[str, Callable[[], Sheet]],
    missing: Callable[[str], Fault],
    faults: list[Fault],
) -> Case:
    try:
        settings = read_settings()
    except InputError as error:
        faults += error.faults
        settings = SettingsFile("", {"voltage_kv": 1.0}, {})  # a stand-in, so that the tables are checked too
    settings = settings.without_version()
    rows: dict[str, Rows] = {}
    tables: list[Table] = []
    for table in TABLES:
        rows[table] = Rows(missing(table).file)
        try:
            if table in readers:
                tables.append(Table(table, readers[table]()))
            elif table == "buses" or (table == "branches" and "routes" not in settings.values):
                raise InputError(missing(table))
        except InputError as error:
            faults += error.faults
            rows[table].unreadable = True
    marks: dict[str, Counter[str]] = defaultdict(Counter)
    for each in tables:
        marks[each.sheet.delimiter] += each.marks
    rows |= {each.name: each.rows(marks[each.sheet.delimiter], faults) for each in tables}
    assembly = Assembly(settings.file, settings.line_of)
    assembly.faults += faults
    return assembly.case({"name": name, **settings.values}, rows)
