"""Cases to and from networkx graphs. Attributes have the names of the case's fields."""

from collections.abc import Mapping
from numbers import Integral
from typing import TYPE_CHECKING, Any

from radialopt.cases.assembly import Assembly, Rows
from radialopt.cases.case import TABLES, Case, Settings
from radialopt.cases.columns import doubtful_names
from radialopt.cases.errors import Fault, closest

if TYPE_CHECKING:
    import networkx as nx


def graph_of(case: Case) -> "nx.MultiGraph":
    import networkx as nx

    graph = nx.MultiGraph(**case.model_dump(exclude={"buses", "branches"}, exclude_none=True))
    graph.add_nodes_from((bus.id, bus.model_dump(exclude={"id"}, exclude_none=True)) for bus in case.buses)
    for position, branch in enumerate(case.branches):
        graph.add_edge(
            branch.from_bus, branch.to_bus, branch.id, position=position, **branch.model_dump(exclude_none=True)
        )
    return graph


def from_networkx(graph: Any) -> Case:
    buses = [{**_position(data), **data, "id": _id(node)} for node, data in graph.nodes(data=True)]
    edges = list(graph.edges(keys=True, data=True) if graph.is_multigraph() else graph.edges(data=True))
    if all(isinstance(edge[-1].get("position"), int) for edge in edges):  # a graph forgets the order of its edges
        edges.sort(key=lambda edge: edge[-1]["position"])
    records = {
        "buses": buses,
        "branches": [_branch(*edge) for edge in edges],
        **{table: list(map(dict, graph.graph.get(table, ()))) for table in ("conductors", "substations")},
    }
    assembly = Assembly("graph")
    tables = {}
    for table, rows in records.items():
        place, fields = {"buses": "nodes", "branches": "edges"}.get(table, table), TABLES[table].model_fields
        used = {str(name) for row in rows for name in row}
        for name, _, cause in doubtful_names(table, sorted(used - fields.keys()), used):
            assembly.faults.append(Fault(cause.replace("column", "attribute"), f"graph {place}", None, name))
        # An attribute that a few rows spell otherwise than the rest is a slip too.
        for name in sorted(used - fields.keys()):
            if (meant := closest(name, used & fields.keys(), 0.8)) and any(name in r and meant not in r for r in rows):
                assembly.faults.append(Fault(f"unknown attribute; did you mean {meant}?", f"graph {place}", None, name))
        tables[table] = Rows(f"graph {place}", [{key: row[key] for key in row if key in fields} for row in rows])
    known = [*Settings.model_fields, "routes", "vmin_pu", "vmax_pu"]
    settings = {key: value for key, value in graph.graph.items() if closest(str(key), known, 0.8)}
    return assembly.case({"name": "graph", **settings}, tables)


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
