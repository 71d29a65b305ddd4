"""One entry for every form of case."""

import os
from pathlib import Path
from typing import Any, Protocol

from radialopt.cases.assembly import collector_paused
from radialopt.cases.bundled import DATA, bundled_names
from radialopt.cases.case import Case
from radialopt.cases.errors import Fault, InputError, suggestion
from radialopt.cases.folder import WORKBOOKS, read_book, read_folder
from radialopt.cases.graphs import from_networkx
from radialopt.cases.matpower import read_matpower
from radialopt.cases.pandapower_case import from_pandapower
from radialopt.cases.pandapower_tables import Net

_FORMS = "a bundled name, a case folder, an .xlsx workbook, a MATPOWER .m file or a pandapower .json file"


class Graph(Protocol):
    """A networkx graph, named without importing networkx."""

    def is_multigraph(self) -> bool: ...


CaseLike = Case | str | os.PathLike[str] | dict[str, Any] | Graph  # a pandapower net is a dict


def load_case(case: CaseLike) -> Case:
    """Read and check a case. Raises InputError with every fault found.

    `case` is a bundled name, a case folder or its case.toml, an .xlsx workbook, a MATPOWER .m file, a pandapower net or
    its .json file, a networkx graph, or a Case. A case on disk comes before a bundled one of the same name.
    """
    if isinstance(case, Case):
        return case
    with collector_paused():
        if isinstance(case, str | os.PathLike):
            return _read_path(os.fspath(case))
        if isinstance(case, dict):
            return from_pandapower(Net.of(case))
        if hasattr(case, "is_multigraph"):
            return from_networkx(case)
    raise InputError(f"a case is a Case, a pandapower net, a networkx graph, {_FORMS}; not a {type(case).__name__}")


def _read_path(name: str) -> Case:
    path, bundled = Path(os.path.expanduser(name)), bundled_names()
    # A folder of results that happens to be named after a bundled case does not hide it.
    if name in bundled and not os.path.exists(path / "case.toml"):
        return read_folder(DATA / name)
    if not (name and os.path.exists(path)):
        hint = suggestion(name, bundled) or "; `radialopt cases` lists the bundled ones"
        raise InputError(Fault(f"no such file, folder or bundled case{'' if path.suffix else hint}", name or "''"))
    if path.is_dir():
        return read_folder(path)
    suffix = path.suffix.lower()
    if suffix == ".toml":
        return read_folder(path.parent, path)
    if suffix in WORKBOOKS:
        return read_book(path)
    if suffix == ".m":
        return read_matpower(path)
    if suffix == ".json":
        return from_pandapower(Net.read(path))
    hint = "; name the folder that holds this table" if suffix == ".csv" else ""
    raise InputError(Fault(f"is not a case: that is {_FORMS}{hint}", name))
