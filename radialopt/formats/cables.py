"""A table of priced cable types."""

import os
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from radialopt.cases.case import Conductor
from radialopt.cases.errors import Fault, InputError, some
from radialopt.cases.frames import frames_as_rows
from radialopt.cases.ignoring import Ignored, Leftovers
from radialopt.formats.assembly import Assembly, Rows
from radialopt.formats.foreign import naming_foreign
from radialopt.formats.tables.doubts import doubting
from radialopt.formats.tables.mapping import TableMap
from radialopt.formats.tables.sources import sources_in
from radialopt.formats.tables.table import Log, Table

_OF_PANDAPOWER = {"r_ohm_per_km": "r_ohm_km", "x_ohm_per_km": "x_ohm_km"}


def read_cables(given: Any, ignored: Ignored) -> list[dict[str, Any]]:
    """From a file, a DataFrame or conductors; as JSON holds them."""
    file = os.fspath(given) if isinstance(given, str | os.PathLike) else "cables"
    if isinstance(given, str | os.PathLike):
        with naming_foreign(path := Path(os.path.expanduser(file))):
            rows = _rows_in(path, ignored)
    else:
        if hasattr(given, "columns"):
            given = given.drop(columns=[name for name in given if str(name) in ignored]).rename(columns=_OF_PANDAPOWER)
            if "max_i_ka" in given and "ampacity_a" not in given:
                given = given.assign(ampacity_a=given["max_i_ka"] * 1e3).drop(columns="max_i_ka")
        listed = frames_as_rows({"conductors": given}, {"conductors": Conductor})["conductors"]
        if not isinstance(listed, Iterable) or not all(isinstance(each, Conductor | dict) for each in listed):
            raise InputError("cables is a file, a DataFrame or a list of Conductor")
        rows = Rows(file, [dict(each) for each in listed])
    cables = Assembly(file).checked("conductors", rows)
    if not cables:
        raise InputError(Fault("lists no cable type", file))
    if twice := [name for name, count in Counter(each.name for each in cables).items() if count > 1]:
        raise InputError(Fault(f"lists {some(twice)} twice", file))
    if free := [each.name for each in cables if each.cost_per_km is None and each.replacement_cost_per_km is None]:
        raise InputError(Fault(f"gives no price for {some(free)}", file, None, "cost_per_km"))
    return [each.model_dump(exclude_defaults=True) for each in cables]


def is_file_of(cables: Any, path: Path, ignored: Ignored) -> bool:
    """Whether `cables` came from `path`. A saved result keeps the types and not their file, so then the rows tell."""
    with suppress(InputError, OSError):
        if isinstance(cables, str | os.PathLike):
            return path.samefile(os.path.expanduser(cables))
        return cables is not None and read_cables(path, ignored) == read_cables(cables, ignored)
    return False


def _rows_in(path: Path, ignored: Ignored) -> Rows:
    log = Log(Leftovers(ignored))
    sources = [each for each in sources_in(path, ignored) if each.kind == "file" or each.title not in ignored]
    sources = [each for each in sources if each.head] or sources
    if not sources:
        raise InputError(Fault("lists no cable type", str(path)))
    log.leftovers.add("sheet", [each.title for each in sources[1:]], str(path), "only the first table is read")
    table = doubting(Table("conductors", sources[0], TableMap(), log))
    rows = None if table.problems else table.rows(table.marks)
    if (faults := [*table.problems, *log.faults, *log.leftovers.faults()]) or rows is None:
        raise InputError(faults)
    return rows
