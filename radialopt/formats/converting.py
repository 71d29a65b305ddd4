"""Cases and plans on their way out: to a folder, a graph, or the pandapower net that they came from."""

import copy
import json
import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar, Unpack

from radialopt.cases.errors import Fault, InputError
from radialopt.cases.holding import listed_ids, read_holds
from radialopt.cases.ignoring import Ignored
from radialopt.cases.overrides import Overrides, given_overrides
from radialopt.cases.parts import Limits
from radialopt.cases.switching import Switchable
from radialopt.formats.cables import read_cables
from radialopt.formats.destinations import write_output
from radialopt.formats.files import PathLike, read_json, write_folder
from radialopt.formats.graphs import graph_of
from radialopt.formats.loading import CaseLike, load_case
from radialopt.formats.migrations import migrated_net
from radialopt.formats.pandapower.conversion import Conversion
from radialopt.formats.pandapower.devices import CONSTANT_PROFILE, PROFILE_TABLE, Row, device_rows, need_a_profile
from radialopt.formats.pandapower.links import Setting
from radialopt.formats.pandapower.net import Net, contents, frames
from radialopt.formats.pandapower.replacing import cable_settings
from radialopt.formats.pandapower.switching import after_fault, switch_settings
from radialopt.formats.pandapower.workbook import is_net_workbook, read_net, switched_workbook
from radialopt.formats.plan_file import PlanSource, check_bank_model, read_plan
from radialopt.formats.writing import save_case

if TYPE_CHECKING:
    import networkx as nx

PandapowerNet = TypeVar("PandapowerNet", bound=dict[str, Any])

_TEMPLATE = Path(__file__).parent / "template"


def convert(
    case: CaseLike,
    out: PathLike,
    plan: PlanSource | None = None,
    **overrides: Unpack[Overrides],
) -> Path:
    """Write any case as a case folder, and return `out`. Nothing is ever overwritten.

    With a `plan`, `case` is a pandapower JSON file or workbook, and `out` becomes a copy, switched to the plan.
    """
    if plan is None:
        if Path(out).suffix.lower() in (".json", ".m", ".mat", ".xlsx", ".csv", ".toml"):
            cause = "a case is written as a folder; only a pandapower file with a plan is written as a file"
            raise InputError(Fault(cause, os.fspath(out)))
        return save_case(load_case(case, **overrides), out)
    file = os.fspath(case) if isinstance(case, str | os.PathLike) else ""
    is_book = is_net_workbook(file)
    if {Path(file).suffix.lower(), Path(out).suffix.lower()} != {".xlsx" if is_book else ".json"}:
        cause = "a plan is written from a pandapower .json file to a new .json file, or from its .xlsx to a new .xlsx"
        raise InputError(f"{cause}; apply_plan takes a net")
    given = given_overrides(overrides)
    if os.path.lexists(out):
        raise InputError(Fault("already exists; nothing was overwritten", os.fspath(out)))
    if is_book:
        write_output(out, switched_workbook(file, *_changes(partial(read_net, file), plan, given)))
    else:
        write_output(out, _switched_json(file, plan, given))
    return Path(out)


def new(folder: PathLike) -> Path:
    """Write a small commented case to start from into a new or empty folder, and return the folder."""
    files = {path.name: path.read_text(encoding="utf-8") for path in sorted(_TEMPLATE.iterdir())}
    return write_folder(folder, files)


def to_networkx(case: CaseLike, **overrides: Unpack[Overrides]) -> "nx.MultiGraph":
    """A graph with a node for each bus and an edge for each branch, open or not. `load_case` reads it back."""
    return graph_of(load_case(case, **overrides))


def apply_plan(
    net: PandapowerNet,
    plan: PlanSource,
    *,
    bank_model: str | None = None,
    **overrides: Unpack[Overrides],
) -> PandapowerNet:
    """A copy of a pandapower net with the switching, cables and devices of a plan or result, and no load flow.

    A result tells the model of its capacitor banks. For a bare plan `bank_model` does, and is `constant_power` if not.
    Branches that are faulted or out of service, here or in the result, are out of service in the copy.
    A plan that breaks `lock` or `max_switching` is refused.
    """
    if not isinstance(net, dict):
        raise InputError("apply_plan takes a pandapower net; for a file, use convert with a plan")
    given = given_overrides(overrides)
    settings, rows = _changes(partial(Net.of, net), plan, given, bank_model)
    switched = copy.deepcopy(net)
    for table, index, column, value in settings:
        switched[table].at[index, column] = value
    for table, cells in rows:
        getattr(import_module("pandapower"), f"create_{table}")(switched, **cells)
        for column in switched[table].select_dtypes(bool).columns.intersection(net[table].columns):
            switched[table].loc[net[table].index[net[table][column].isna()], column] = False  # pandapower made it True
    if need_a_profile(rows):
        switched["profiles"][PROFILE_TABLE][CONSTANT_PROFILE] = 1.0
    for name in net:
        if name.startswith("res_") and hasattr(net[name], "iloc"):
            switched[name] = switched[name].iloc[:0]
    return switched


def _changes(
    read: Callable[[Switchable, Ignored], Net],
    plan: PlanSource,
    given: Mapping[str, Any],
    bank_model: str | None = None,
) -> tuple[list[Setting], list[Row]]:
    if given.keys() & {"kv", "source"}:
        raise InputError("--kv and --source are for tables; a pandapower net has its own")
    cap = Limits(max_switching=given.get("max_switching")).max_switching
    check_bank_model(bank_model)
    saved = read_plan(plan, ignored := Ignored().also(given.get("ignore")))
    both = (saved.overrides, given)
    out = [name for each in both for name in listed_ids("--out-of-service", each.get("out_of_service"), ())]
    switchable = given.get("switchable") or saved.overrides.get("switchable")
    conversion = Conversion(read(switchable, ignored.also(saved.overrides.get("ignore"))))
    if fault := [name for each in both for name in listed_ids("--fault", each.get("fault"), ())]:
        conversion, tripped = after_fault(conversion, fault)
        out += tripped
    elif switchable is None and not conversion.is_tree(closed := set(saved.plan.closed), out):
        conversion = migrated_net(conversion, closed, out) or _freed(conversion, closed, out) or conversion
    holds = read_holds("the net", [link.id for link in conversion.links], given.get("lock"), out, has_joined=True)
    rows = device_rows(conversion, saved.with_sizes(), bank_model or saved.bank_model or "constant_power")
    cables = given.get("cables", saved.overrides.get("cables"))
    cables = None if cables is None else read_cables(cables, ignored)
    kv = given.get("cable_kv", saved.overrides.get("cable_kv"))
    settings = switch_settings(conversion, saved.plan, holds, cap)
    return [*settings, *cable_settings(conversion, saved.plan, cables, kv)], rows


def _freed(usual: Conversion, closed: set[str], out: list[str]) -> Conversion | None:
    """A bare plan does not tell that it was found under `--switchable all`, but may be radial only there."""
    with suppress(InputError):  # about lines out of service, which the plan may not need
        if (freed := Conversion(usual.net.afresh("all"))).is_tree(closed, out):
            return freed
    return None


def _switched_json(file: str, plan: PlanSource, given: Mapping[str, Any]) -> str:
    """Edit the cells in the file's own JSON, which keeps all that this package does not read."""
    settings, new_rows = _changes(partial(Net.read, file), plan, given)
    document = read_json(file)
    entries = contents(document, file)
    tables = dict(frames(entries, file))
    if absent := {row.table for row in new_rows} - tables.keys():
        raise InputError(Fault(f"has no table {min(absent)} for the plan's devices", file))
    for name, frame in tables.items():
        if name.startswith("res_"):
            frame |= {"index": [], "data": []}
        elif changes := [setting for setting in settings if setting[0] == name]:
            rows = dict(zip(frame["index"], frame["data"], strict=True))
            for _, index, column, value in changes:
                if column not in frame["columns"]:
                    raise InputError(Fault(f"table {name} has no column {column}", file))
                rows[index][frame["columns"].index(column)] = value
        elif added := [row.cells for row in new_rows if row.table == name]:
            _append(frame, entries[name].get("dtype"), added)
        else:
            continue
        entries[name]["_object"] = json.dumps(frame)
    profiles = entries["profiles"] if need_a_profile(new_rows) else None
    for name, frame in frames(profiles, file) if isinstance(profiles, dict) else ():
        if name == PROFILE_TABLE and CONSTANT_PROFILE not in frame["columns"]:
            frame |= {"columns": [*frame["columns"], CONSTANT_PROFILE], "data": [[*row, 1.0] for row in frame["data"]]}
            entries["profiles"][name]["_object"] = json.dumps(frame)
    return json.dumps(document, indent=2)


def _append(frame: dict[str, list[Any]], dtypes: object, rows: list[dict[str, Any]]) -> None:
    """A cell that a row does not give is empty, where the type of its column allows that."""
    kinds = dtypes if isinstance(dtypes, dict) else {}
    blanks = [False if kinds.get(column) == "bool" else None for column in frame["columns"]]
    first = 1 + max((index for index in frame["index"] if isinstance(index, int)), default=-1)
    frame["index"] += range(first, first + len(rows))
    frame["data"] += [list(map(cells.get, frame["columns"], blanks)) for cells in rows]
