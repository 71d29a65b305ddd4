"""Cases to and from networkx graphs. Attributes have the names of the case's fields."""

from collections.abc import Collection, Mapping, Sequence
from numbers import Integral
from typing import TYPE_CHECKING, Any

from radialopt.cases.case import TABLES, Case, Part, Settings
from radialopt.cases.errors import InputError, closest
from radialopt.cases.ignoring import Ignored, Leftovers, is_aside
from radialopt.cases.parts import PERIOD_TABLES
from radialopt.cases.switching import Switchable
from radialopt.formats.assembly import Assembly, Rows
from radialopt.formats.tables.cells import hold_data

if TYPE_CHECKING:
    import networkx as nx


def graph_of(case: Case) -> "nx.MultiGraph":
    import networkx as nx

    unused = {table for table in PERIOD_TABLES if not getattr(case, table)}
    graph = nx.MultiGraph(**case.model_dump(exclude={"buses", "branches", *unused}, exclude_none=True))
    graph.add_nodes_from((bus.id, bus.model_dump(exclude={"id"}, exclude_none=True)) for bus in case.buses)
    for position, branch in enumerate(case.branches):
        graph.add_edge(
            branch.from_bus, branch.to_bus, branch.id, position=position, **branch.model_dump(exclude_none=True)
        )
    return graph


def from_networkx(graph: Any, switchable: Switchable, ignored: Ignored) -> Case:
    buses = [{**_position(data), **data, "id": _id(node)} for node, data in graph.nodes(data=True)]
    edges = list(graph.edges(keys=True, data=True) if graph.is_multigraph() else graph.edges(data=True))
    # A graph forgets the order of its edges.
    if is_ordered := all(isinstance(edge[-1].get("position"), int) for edge in edges):
        edges.sort(key=lambda edge: edge[-1]["position"])
    records = {
        "buses": buses,
        "branches": [_branch(*edge) for edge in edges],
        **{
            table: list(map(dict, graph.graph.get(table, ()))) for table in TABLES if table not in ("buses", "branches")
        },
    }
    records |= {table: list(map(dict, rows)) for table in PERIOD_TABLES if _are_records(rows := graph.graph.get(table))}
    leftovers, tables = Leftovers(ignored), {}
    for table, rows in records.items():
        place = "graph " + {"buses": "nodes", "branches": "edges"}.get(table, table)
        used = {"position"} if is_ordered else set()
        tables[table] = Rows(place, _known(rows, (TABLES | PERIOD_TABLES)[table].model_fields, used, place, leftovers))
    used = {*records} - {"buses", "branches"} | {
        table for table in PERIOD_TABLES if repr(graph.graph.get(table)) in ("()", "[]")
    }
    (settings,) = _known([graph.graph], [*Settings.model_fields, "routes"], used, "graph", leftovers)
    try:
        case = Assembly("graph").case({"name": "graph", **settings}, tables, switchable)
    except InputError as error:
        raise InputError([*leftovers.faults(), *error.faults]) from None
    if faults := leftovers.faults():
        raise InputError(faults)
    return case


def _known(
    rows: Sequence[Mapping], fields: Collection[str], used: set[str], place: str, leftovers: Leftovers
) -> list[dict[str, Any]]:
    """The attributes that are fields. Others are refused, unless they are names, comments or coordinates."""
    for name in dict.fromkeys(name for row in rows for name in row if name not in fields and name not in used):
        values = [row[name] for row in rows if row.get(name) is not None]
        meant = closest(str(name), fields, 0.8)
        is_data = not all(isinstance(value, str) for value in values) or hold_data(values)
        if (meant or is_data) and not is_aside(name):
            way = f"did you mean {meant}? Then name it so" if meant else "give it a field's name"
            leftovers.add("attribute", [name], place, way)
    kept = {name for name in fields if name not in leftovers.ignored or name in ("id", "from_bus", "to_bus")}
    return [{name: row[name] for name in row if name in kept} for row in rows]


def _are_records(value: object) -> bool:
    return isinstance(value, list | tuple) and bool(value) and all(isinstance(row, Mapping | Part) for row in value)


def _id(node: object) -> str:
    return str(int(node)) if isinstance(node, Integral) else str(node)


def _position(data: Mapping[str, Any]) -> dict[str, Any]:
    """The `pos` attribute that networkx's generators and layouts use."""
    return dict(zip("xy", data["pos"], strict=False)) if hasattr(data.get("pos"), "__len__") else {}


def _branch(near: object, far: object, *rest: Any) -> dict[str, Any]:
    key, data = rest[0] if len(rest) == 2 else 0, rest[-1]
    from_bus, to_bus = _id(near), _id(far)
    if _id(data.get("from_bus")) == to_bus:  # an undirected edge may come back the other way round
        from_bus, to_bus = to_bus, from_bus
    name = key if isinstance(key, str) else f"{from_bus}-{to_bus}" + (f"-{key}" if key else "")
    return {**data, "id": _id(data.get("id", name)), "from_bus": from_bus, "to_bus": to_bus}
