"""A case as settings and tables: a folder of files, a workbook of sheets, or one file."""

from contextlib import suppress
from pathlib import Path

from radialopt.cases.case import Case
from radialopt.cases.errors import Fault, InputError
from radialopt.cases.switching import Switchable
from radialopt.formats.tables.advice import Advice
from radialopt.formats.tables.mapping import NOTHING_GIVEN, Given, read_layout
from radialopt.formats.tables.reading import Reading, Request
from radialopt.formats.tables.roles import ADDED, Catalogue, named_for
from radialopt.formats.tables.settings import SettingsFile, read_settings_sheet, read_toml
from radialopt.formats.tables.sources import files_in


def read_folder(
    folder: Path, settings_file: Path | None = None, switchable: Switchable = None, given: Given = NOTHING_GIVEN
) -> Case:
    files = files_in(folder)
    catalogue = Catalogue(folder, files, is_folder=True)
    return _read(_request(catalogue, settings_file or _settings_file(files), given), switchable)


def read_file(path: Path, switchable: Switchable, given: Given) -> Case:
    """A workbook, a single table, or a MATLAB file of matrices. Its settings may stand beside it."""
    files = []
    with suppress(InputError):
        files = files_in(path.parent)
    # Other networks may share its folder. Only names that suggest a part of this one are worth a note.
    parts = [each for each in files if named_for(each.stem) in ADDED and each != path]
    catalogue = Catalogue(path, [path, *parts], is_folder=False)
    return _read(_request(catalogue, _settings_file(files), given), switchable)


def _settings_file(files: list[Path]) -> Path | None:
    return next((path for path in files if path.name.lower() == "case.toml"), None)


def _request(catalogue: Catalogue, file: Path | None, given: Given) -> Request:
    catalogue.check_sizes()
    notes: list[str] = []
    faults: tuple[Fault, ...] = ()
    try:
        settings = _settings(catalogue, file, notes)
    except InputError as error:
        if not {"buses", "branches"} <= catalogue.own.keys():
            raise
        faults = error.faults
        settings = SettingsFile("", {"voltage_kv": 1.0}, {})  # a stand-in, so that the tables are checked too
    if file and settings.file == str(file) and not catalogue.is_folder and given.kv is not None:
        notes.append(f"The settings in {file.name}, beside {catalogue.home.name}, were read too.")
    settings = settings.without_version()
    return Request(catalogue, settings, *read_layout(settings), given, faults, tuple(notes))


def _settings(catalogue: Catalogue, file: Path | None, notes: list[str]) -> SettingsFile:
    """A workbook that is named itself prefers its own sheet, and a folder its file."""
    source = catalogue.settings_sheet
    if source and not (file and catalogue.is_folder):
        if file:
            notes.append(f"The file case.toml was not read, since sheet {source.title} gives the settings.")
        return read_settings_sheet(source.sheet("case"), notes)
    if source and file:
        notes.append(f"The sheet {source.title} was not read, since {file.name} gives the settings.")
    return read_toml(file) if file else SettingsFile(str(catalogue.book or catalogue.home), {}, {})


def _read(request: Request, switchable: Switchable) -> Case:
    """A whole case in our own format always opens. What else it holds, if that is unclear, is left out with a note."""
    first = Reading(request)
    try:
        return first.case(switchable)
    except InputError as error:
        if request.is_own and first.goes_beyond_own:
            blamed = [fault for fault in error.faults if not isinstance(fault, Advice)]
            with suppress(InputError):
                cases = [Reading(request, plain=True, without=blamed).case(switchable)]
                with suppress(InputError):
                    cases.insert(0, Reading(request, without=blamed).case(switchable))
                for case in cases:
                    if case.period_loads or any(bus.p_kw or bus.q_kvar for bus in case.buses):  # or they were left out
                        return case
        raise
