"""Cases and plans on their way out: to a folder, a graph, or the pandapower net that they came from."""

import copy
import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from pydantic import BaseModel

from radialopt.cases.errors import Fault, InputError
from radialopt.cases.files import PathLike, read_json, write_folder, write_text
from radialopt.cases.graphs import graph_of
from radialopt.cases.loading import CaseLike, load_case
from radialopt.cases.pandapower_case import switch_settings
from radialopt.cases.pandapower_tables import Net, contents, frames
from radialopt.cases.plan_file import load_plan
from radialopt.cases.writing import save_case

if TYPE_CHECKING:
    import networkx as nx

PandapowerNet = TypeVar("PandapowerNet", bound=dict[str, Any])
PlanSource = BaseModel | Mapping[str, Any] | PathLike

_TEMPLATE = Path(__file__).parent / "template"


def convert(case: CaseLike, out: PathLike, plan: PlanSource | None = None) -> Path:
    """Write any case as a case folder, and return `out`. Nothing is ever overwritten.

    With a `plan`, `case` is a pandapower JSON file, and `out` becomes a copy of it that is switched to the plan.
    """
    if plan is None:
        if Path(out).suffix.lower() in (".json", ".m", ".xlsx", ".csv", ".toml"):
            cause = "a case is written as a folder; only a pandapower file with a plan is written as a file"
            raise InputError(Fault(cause, os.fspath(out)))
        return save_case(case, out)
    if not (isinstance(case, str | os.PathLike) and all(Path(path).suffix.lower() == ".json" for path in (case, out))):
        raise InputError("a plan is written from a pandapower .json file to a new .json file; apply_plan takes a net")
    if os.path.lexists(out):
        raise InputError(Fault("already exists; nothing was overwritten", os.fspath(out)))
    write_text(out, _switched_json(os.fspath(case), plan))
    return Path(out)


def new(folder: PathLike) -> Path:
    """Write a small commented case to start from into a new or empty folder, and return the folder."""
    files = {path.name: path.read_text(encoding="utf-8") for path in sorted(_TEMPLATE.iterdir())}
    return write_folder(folder, files)


def to_networkx(case: CaseLike) -> "nx.MultiGraph":
    """A graph with a node for each bus and an edge for each branch, open or not. `load_case` reads it back."""
    return graph_of(load_case(case))


def apply_plan(net: PandapowerNet, plan: PlanSource) -> PandapowerNet:
    """A copy of a pandapower net, switched to a plan or to the plan of a result. Its old results are emptied."""
    if not isinstance(net, dict):
        raise InputError("apply_plan takes a pandapower net; for a JSON file, use convert with a plan")
    settings = switch_settings(Net.of(net), load_plan(plan))
    switched = copy.deepcopy(net)
    for table, index, column, value in settings:
        switched[table].at[index, column] = value
    for name in net:
        if name.startswith("res_") and hasattr(net[name], "iloc"):
            switched[name] = switched[name].iloc[:0]
    return switched


def _switched_json(file: str, plan: PlanSource) -> str:
    """Edit the cells in the file's own JSON, which keeps all that this package does not read."""
    settings = switch_settings(Net.read(file), load_plan(plan))
    document = read_json(file)
    entries = contents(document, file)
    for name, frame in frames(entries, file):
        if name.startswith("res_"):
            frame |= {"index": [], "data": []}
        elif changes := [setting for setting in settings if setting[0] == name]:
            rows = dict(zip(frame["index"], frame["data"], strict=True))
            for _, index, column, value in changes:
                if column not in frame["columns"]:
                    raise InputError(Fault(f"table {name} has no column {column}", file))
                rows[index][frame["columns"].index(column)] = value
        else:
            continue
        entries[name]["_object"] = json.dumps(frame)
    return json.dumps(document, indent=2)
