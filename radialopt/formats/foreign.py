"""Formats that are not read: each is named, with the way round."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from radialopt.cases.errors import Fault, InputError, some
from radialopt.formats.matpower.matrices import is_matpower_case
from radialopt.formats.pandapower.workbook import is_net_workbook
from radialopt.formats.sheet_parts import sheet_parts
from radialopt.formats.tables.sources import TABLE_FILES
from radialopt.formats.tables.workbook import WORKBOOKS

_HEAD_BYTES = 65_536
_MAX_FILES = 200  # that are looked into in a folder
_TABLES = "a table of branches (from_bus, to_bus, r_ohm, x_ohm) and one of buses (id, p_kw, q_kvar)"
_EXPORT = f"export {_TABLES} as CSV"
_TO_JSON = "and save the net with pandapower.to_json"
_MARKED = (".txt", ".dat", ".inc", ".m", ".py", ".json", ".xml", ".csv", "")
_PARTS = ("network.csv", "buses.csv", "lines.csv", "loads.csv", "node.csv", "line.csv")  # of a foreign folder


class _Format(NamedTuple):
    name: str
    way_round: str
    suffixes: tuple[str, ...] = ()
    mark: str = ""  # a pattern in the start of a text file with another suffix


_PYPSA = _Format(
    "a PyPSA network",
    "write its lines as a table of branches (bus0 is from_bus, bus1 is to_bus, r is r_ohm, x is x_ohm), and its buses "
    "with the sum of their loads (name is id, p_set is p_mw, q_set is q_mvar); v_nom is voltage_kv",
)
_SIMBENCH = _Format("a SimBench CSV export", f"read it with simbench.csv2pp, {_TO_JSON}")
_PSAT = _Format("a PSAT case", _EXPORT, mark=r"^[ \t]*Bus\.con[ \t]*=")
_FORMATS = (
    _Format(
        "an OpenDSS model",
        f"for a balanced feeder, convert it with pandapower's from_opendss {_TO_JSON}, or export {_TABLES}, in "
        "positive-sequence values",
        (".dss",),
        r"(?i)^[ \t]*new[ \t]+\"?(object=)?(circuit|line|linecode|load|transformer)\.",
    ),
    _Format(
        "AMPL data",
        f"copy the rows of its param tables to CSV files, as {_TABLES}",
        (".ampl", ".mod"),
        r"^[ \t]*(param\b[ \t]*(:|\w+[^;=]{0,200}:=)|set[ \t]+\w+\s*:=)",
    ),
    _Format("a GAMS file", f"copy the rows of its tables to CSV files, as {_TABLES}", (".gms", ".gdx")),
    _Format("a netCDF file, such as PyPSA writes", f"open it in PyPSA, and {_PYPSA.way_round}", (".nc", ".nc4")),
    _Format("an HDF5 file, such as PyPSA or pandas writes", f"open it there, and {_EXPORT}", (".h5", ".hdf5", ".hdf")),
    _Format(
        "a PSS/E case",
        "convert its .raw file with MATPOWER's psse2mpc, and save it with savecase",
        (".raw", ".rawx", ".sav"),
        r"(?i)^[ \t]*0[ \t]*/[ \t]*end of bus data|/[ \t]*PSS(\(R\)|/|®)?E-\d\d",
    ),
    _Format(
        "in the IEEE Common Data Format",
        "convert it with MATPOWER's cdf2mpc, and save it with savecase",
        (".cdf", ".cf"),
        "^BUS DATA FOLLOWS",
    ),
    _Format(
        "a pickle, which can run code when it is opened",
        f"if it is a pandapower net that you trust, load it with pandapower.from_pickle, {_TO_JSON}",
        (".p", ".pkl", ".pickle"),
    ),
    _Format(
        "a database", f"if it is pandapower's, load it with pandapower.from_sqlite, {_TO_JSON}", (".db", ".sqlite")
    ),
    _Format(
        "a PYPOWER case, which is Python code",
        "save its dict with scipy.io.savemat('case.mat', {'mpc': ppc})",
        mark=r"^[ \t]*ppc[ \t]*(\[[\"'](bus|baseMVA)[\"']\][ \t]*=|=[ \t]*\{)",
    ),
    _PSAT,
    _Format("a CIM model", f"convert it with pandapower's from_cim, {_TO_JSON}", (".rdf", ".cim"), "xmlns:cim="),
    _Format("a UCTE file", f"convert it with pandapower's from_ucte, {_TO_JSON}", (".uct", ".ucte")),
    _Format(
        "a PowerFactory project",
        f"export it with pandapower's PowerFactory converter, {_TO_JSON}",
        (".pfd", ".dgs"),
        r"^\$\$(General|ElmTerm);",
    ),
    _Format("a PowerWorld case", "save it there as a PSS/E .raw file, for MATPOWER's psse2mpc", (".pwb", ".pwd")),
    _Format("a PSLF case", _EXPORT, (".epc",)),
    _Format("a GridLAB-D model", f"for a balanced feeder, {_EXPORT}", (".glm",)),
    _Format("a CYME study", _EXPORT, (".sxst", ".xst"), "^CYME_VERSION="),
    _Format("a PSS SINCAL network", _EXPORT, (".sin",)),
    _Format("a Simulink model", f"write {_TABLES} as CSV", (".slx", ".mdl")),
    _Format("a power-grid-model data set", _EXPORT, mark=r'"u_rated"\s*[:,]'),
    _Format("a PowerModels network", "write it as an .m file with export_matpower", mark=r'"br_r"\s*:'),
    _Format("a spreadsheet in another format", "save it as .xlsx", (".xls", ".xlsb", ".ods", ".numbers")),
    _Format("a binary table", "save it as CSV", (".parquet", ".feather", ".npy", ".npz", ".dbf")),
    _Format(
        "an archive", "unpack it, and name the file or folder within", (".zip", ".gz", ".tgz", ".tar", ".7z", ".rar")
    ),
)


@contextmanager
def naming_foreign(path: Path) -> Iterator[None]:
    """Around the reading of a file or folder.

    What is surely foreign is refused at once, since its tables could be taken for others. A folder that merely holds
    such files may be a case too, so they are named only if it fails.
    """
    if path.suffix.lower() == ".toml" and os.path.isfile(path):
        settings, path = path, path.parent
    else:
        settings = None
    if not os.path.isdir(path):
        whole = _of_tables(_files(path.parent)) if path.name.lower() in _PARTS else None
        if found := whole or _of_file(path):
            raise InputError(Fault(f"is {found.name}, and is not read; {found.way_round}", str(path)))
        yield
        return
    files = _files(path)
    settings = settings or files.get("case.toml")
    tables = [file for file in files.values() if file.suffix.lower() in TABLE_FILES]
    if not re.search(rb"(?m)^[ \t\[]*tables\b", _head(settings)):  # [tables] says how to read them
        if found := _of_tables(files):
            raise InputError(Fault(f"is {found.name}, and is not read; {found.way_round}", str(path)))
        books = [file for file in tables if file.suffix.lower() in WORKBOOKS]
        if len(books) == 1 and not any(_is_ours(file) for file in tables) and is_net_workbook(books[0]):
            raise _whole_cases(path, books)
    try:
        yield
    except InputError as error:
        if re.search(rb"(?m)^[ \t\[]*tables\b", _head(settings)):
            raise
        kinds = {file: _of_file(file) for file in list(files.values())[:_MAX_FILES]}
        has_tables = any(not (kinds.get(file) or _is_whole_case(file)) for file in tables)
        if not has_tables and (cases := list(filter(_is_whole_case, kinds))):
            raise _whole_cases(path, cases) from None
        found = next((each for each in (_PYPSA, *_FORMATS) if each in kinds.values()), None)
        if not found or (has_tables and settings):
            raise
        names = some((file.name for file, kind in kinds.items() if kind == found), 3)
        fault = Fault(f"holds {names}, which is {found.name}, and is not read; {found.way_round}", str(path))
        raise InputError([fault, *(error.faults if has_tables else ())]) from None


def _is_ours(table: Path) -> bool:
    return table.suffix.lower() in (".csv", ".tsv") or table.stem.lower().startswith(("bus", "node"))


def _is_whole_case(file: Path) -> bool:
    if file.suffix.lower() == ".json":
        return b"pandapowerNet" in _head(file)
    with suppress(InputError):
        return file.suffix.lower() in (".m", ".mat", ".txt") and is_matpower_case(file)
    return False


def _whole_cases(folder: Path, files: list[Path]) -> InputError:
    names = some((file.name for file in files), 3)
    return InputError(Fault(f"is not a case folder; name the file in it that is the case: {names}", str(folder)))


def _files(folder: Path) -> dict[str, Path]:
    try:
        return {file.name.lower(): file for file in sorted(folder.iterdir()) if not file.name.startswith(".")}
    except OSError:
        return {}


def _head(path: Path | None) -> bytes:
    """Without zero bytes, so that UTF-16 reads as ASCII. A pipe is left for its reader."""
    try:
        if path is None or not path.is_file():
            return b""
        with path.open("rb") as file:
            return file.read(_HEAD_BYTES).replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")
    except OSError:
        return b""


def _header(path: Path | None) -> set[bytes]:
    return set(re.findall(rb"\w+", _head(path).partition(b"\n")[0]))


def _of_tables(files: dict[str, Path]) -> _Format | None:
    lines, buses = _header(files.get("lines.csv")), _header(files.get("buses.csv"))
    if {b"bus0", b"bus1"} <= lines and (b"v_nom" in buses or b"s_nom" in lines or "network.csv" in files):
        return _PYPSA
    if b"pypsa_version" in _header(files.get("network.csv")):
        return _PYPSA
    return _SIMBENCH if {b"nodeA", b"nodeB"} <= _header(files.get("line.csv")) and "externalnet.csv" in files else None


def _of_file(path: Path) -> _Format | None:
    suffix = path.suffix.lower()
    if suffix == ".xlsx":
        return _PYPSA if {"network", "snapshots", "buses"} <= sheet_parts(path).keys() else None
    if suffix not in _MARKED:
        return next((each for each in _FORMATS if suffix in each.suffixes), None)
    text = _head(path).decode("latin-1")
    if "pandapowerNet" in text:
        return None
    formats = (_PSAT,) if suffix == ".m" else _FORMATS  # a case's comments may quote the file that it was made from
    return next((each for each in formats if each.mark and re.search(each.mark, text, re.M)), None)
