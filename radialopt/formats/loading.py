"""One entry for every form of case."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Protocol, Unpack

from radialopt.cases.case import Case
from radialopt.cases.errors import Fault, InputError, suggestion
from radialopt.cases.ignoring import Leftovers
from radialopt.cases.objective import SENSES
from radialopt.cases.overrides import Overrides, given_overrides, overridden
from radialopt.cases.switching import Switchable
from radialopt.formats.assembly import collector_paused
from radialopt.formats.bundled import DATA, bundled_names
from radialopt.formats.cables import is_file_of, read_cables
from radialopt.formats.foreign import naming_foreign
from radialopt.formats.functions import FileFunction, names_file
from radialopt.formats.graphs import from_networkx
from radialopt.formats.matpower.conversion import read_matpower
from radialopt.formats.matpower.matrices import is_matpower_case
from radialopt.formats.pandapower.conversion import from_pandapower
from radialopt.formats.pandapower.net import Net
from radialopt.formats.pandapower.series import read_series
from radialopt.formats.pandapower.workbook import is_net_workbook, read_net
from radialopt.formats.tables.folder import names_tables, read_folder
from radialopt.formats.tables.mapping import Given
from radialopt.formats.tables.roles import refuse_neighbours
from radialopt.formats.tables.sources import TABLE_FILES
from radialopt.formats.tables.workbook import WORKBOOKS

_FORMS = (
    "a bundled name, a case folder, a table, an .xlsx workbook, a MATPOWER .m or .mat file or a pandapower .json file"
)


class Graph(Protocol):
    """A networkx graph, named without importing networkx."""

    def is_multigraph(self) -> bool: ...


CaseLike = Case | str | os.PathLike[str] | dict[str, Any] | Graph  # a pandapower net is a dict


def load_case(
    case: CaseLike,
    *,
    profiles: Mapping[tuple[str, str], Any] | None = None,
    hours: float | Iterable[float] | None = None,
    **overrides: Unpack[Overrides],
) -> Case:
    """Read and check a case. Raises InputError with every fault found.

    `case` is a bundled name, a case folder or its case.toml, an .xlsx workbook, a MATPOWER .m or .mat file, a
    pandapower net or its .json or .xlsx file, a networkx graph, or a Case. A case on disk comes before a bundled one of
    the same name.
    `switchable="all"` frees every line and switch, and `"none"` keeps the present topology. Then the branches in
    `lock` keep their present state, and those in `out_of_service` are open and dead, which counts as no switching.
    At most `max_switching` others may differ from their present state.

    Tables need no case.toml: `kv` is their voltage between lines, and `source` the source bus, or several.
    What a reader does not understand is refused, unless `ignore` names it.

    `minimize` or `maximize` is a sum of terms, a function of a plan's figures, or `my_file.py:name`. With `relative`,
    each term is divided by its present value. `cap` limits terms: `"saidi=2.3"` or `{"saidi": 2.3}`.

    `cables` are priced types that may replace the lines of a pandapower net, or those at `cable_kv`.

    `profiles` gives a pandapower net its periods: a DataFrame for each key such as `("load", "p_mw")`, with a row for
    each step and a column for each element. `hours` is the length of a step, or of each; an index of times tells it.
    """
    changes = given_overrides(overrides)
    changes |= {name: FileFunction(changes[name]) for name in SENSES if names_file(changes.get(name))}
    if profiles is None and hours is not None:
        raise InputError("hours is the length of the steps in profiles; give those too")
    switchable, given = changes.get("switchable"), Given.of(changes)
    if "cables" in changes:
        changes["cables"] = read_cables(given.cables, given.ignored)
    loaded = (
        _read(case, switchable, given)
        if profiles is None
        else _read_with_series(case, switchable, given, profiles, hours)
    )
    given.check_held_by(loaded)
    read_under = {
        "ignore": list(loaded._ignored.also(given.ignored.names).names),
        "kv": given.kv,
        "source": list(given.sources),
    }
    if changes.keys() & read_under.keys():
        loaded = loaded._recording({name: value for name, value in read_under.items() if value})
    return overridden(loaded, changes)


def _read(case: CaseLike, switchable: Switchable, given: Given) -> Case:
    if isinstance(case, Case):
        return case
    with collector_paused():
        if isinstance(case, str | os.PathLike):
            return _read_path(os.fspath(case), switchable, given)
        if isinstance(case, dict):
            return from_pandapower(Net.of(case, switchable, given.ignored))
        if hasattr(case, "is_multigraph"):
            return from_networkx(case, switchable, given.ignored)
    raise InputError(f"a case is a Case, a pandapower net, a networkx graph, {_FORMS}; not a {type(case).__name__}")


def _read_with_series(case: CaseLike, switchable: Switchable, given: Given, profiles: object, hours: object) -> Case:
    with collector_paused():
        if isinstance(case, dict):
            net = Net.of(case, switchable, given.ignored)
        elif isinstance(case, str | os.PathLike) and _is_net_file(Path(os.path.expanduser(case))):
            net = read_net(os.path.expanduser(case), switchable, given.ignored)
        else:
            raise InputError("profiles are for a pandapower net or its file; another case has its own periods")
        net.series = read_series(profiles, hours, net.tables)
        return from_pandapower(net)


def _read_path(name: str, switchable: Switchable, given: Given) -> Case:
    path, bundled = Path(os.path.expanduser(name)), bundled_names()
    # A folder of results that happens to be named after a bundled case does not hide it.
    if name in bundled and not os.path.exists(path / "case.toml"):
        return read_folder(DATA / name, switchable=switchable)
    if not (name and os.path.exists(path)):
        hint = suggestion(name, bundled) or "; `radialopt cases` lists the bundled ones"
        raise InputError(Fault(f"no such file, folder or bundled case{'' if path.suffix else hint}", name or "''"))
    with naming_foreign(path):
        return _read_found(path, name, switchable, given)


def _is_net_file(path: Path) -> bool:
    return path.suffix.lower() == ".json" or is_net_workbook(path)


def _read_found(path: Path, name: str, switchable: Switchable, given: Given) -> Case:
    if path.is_dir():
        return read_folder(path, None, switchable, given)
    suffix = path.suffix.lower()
    if suffix == ".toml":
        return read_folder(path.parent, path, switchable, given)
    is_net = _is_net_file(path)
    if is_net or (suffix not in WORKBOOKS and is_matpower_case(path) and not names_tables(path)):
        leftovers = Leftovers(given.ignored)
        refuse_neighbours(path, lambda each: is_file_of(given.cables, each, given.ignored), leftovers)
        if faults := leftovers.faults():
            raise InputError(faults)
        if is_net:
            return from_pandapower(read_net(path, switchable, given.ignored))
        return read_matpower(path, switchable, given.ignored)
    if suffix in TABLE_FILES:
        return read_folder(path, None, switchable, given)
    raise InputError(Fault(f"is not a case: that is {_FORMS}", name))
