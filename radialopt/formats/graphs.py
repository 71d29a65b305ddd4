"""Cases to and from networkx graphs. Attributes have the names of the case's fields."""

from collections.abc import Mapping
from numbers import Integral
from typing import TYPE_CHECKING, Any

from radialopt.cases.case import TABLES, Case, Part, Settings
from radialopt.cases.errors import Fault, closest, unread_note
from radialopt.cases.parts import PERIOD_TABLES
from radialopt.cases.switching import Switchable
from radialopt.formats.assembly import Assembly, Rows
from radialopt.formats.tables.columns import PROFILE_FIELDS, doubtful_names

if TYPE_CHECKING:
    import networkx as nx

# So that the graph of a case without these is one that every version reads.
_ONLY_WHERE_USED = ("generation_kw", "generation_kvar", "min_p_kw", "power_factor", "cost_per_kw", *PROFILE_FIELDS)


def graph_of(case: Case) -> "nx.MultiGraph":
    import networkx as nx

    unused = {table for table in PERIOD_TABLES if not getattr(case, table)}
    graph = nx.MultiGraph(**case.model_dump(exclude={"buses", "branches", *unused}, exclude_none=True))
    if case.generators:
        graph.graph["generators"] = _attributes(case.generators)
    graph.add_nodes_from((bus.id, _attributes(bus)) for bus in case.buses)
    for position, branch in enumerate(case.branches):
        graph.add_edge(
            branch.from_bus, branch.to_bus, branch.id, position=position, **branch.model_dump(exclude_none=True)
        )
    return graph


def _attributes(part: Part) -> dict[str, Any]:
    fields = type(part).model_fields
    unused = {name for name in _ONLY_WHERE_USED if name in fields and getattr(part, name) == fields[name].default}
    return part.model_dump(exclude={"id", *unused}, exclude_none=True)


def from_networkx(graph: Any, switchable: Switchable) -> Case:
    buses = [{**_position(data), **data, "id": _id(node)} for node, data in graph.nodes(data=True)]
    edges = list(graph.edges(keys=True, data=True) if graph.is_multigraph() else graph.edges(data=True))
    # A graph forgets the order of its edges.
    if is_ordered := all(isinstance(edge[-1].get("position"), int) for edge in edges):
        edges.sort(key=lambda edge: edge[-1]["position"])
    records = {
        "buses": buses,
        "branches": [_branch(*edge) for edge in edges],
        **{table: list(map(dict, graph.graph.get(table, ()))) for table in ("conductors", "substations")},
    }
    records |= {table: list(map(dict, rows)) for table in PERIOD_TABLES if _are_records(rows := graph.graph.get(table))}
    has_periods = "periods" in records
    idle = set() if has_periods else set(PROFILE_FIELDS)
    assembly = Assembly("graph")
    tables = {}
    used_up = {"buses": {"pos"}, "branches": {"position"} if is_ordered else set()}
    if any(_id(data.get("id", node)) != _id(node) for node, data in graph.nodes(data=True)):
        assembly.notes.append("The attribute id of the graph's nodes was not read: a bus is named as its node.")
    for table, rows in records.items():
        place, fields = (
            {"buses": "nodes", "branches": "edges"}.get(table, table),
            set((TABLES | PERIOD_TABLES)[table].model_fields),
        )
        # Without periods, a graph may keep anything under the name profile.
        fields -= {name for name in idle if not all(_is_name(row[name]) for row in rows if name in row)}
        used = {str(name) for row in rows for name in row}
        for name, _, cause in doubtful_names(table, sorted(used - fields), used, has_periods):
            assembly.faults.append(Fault(cause.replace("column", "attribute"), f"graph {place}", None, name))
        # An attribute that a few rows spell otherwise than the rest is a slip too.
        for name in sorted(used - fields):
            if (meant := closest(name, used & fields - idle, 0.8)) and any(name in r and meant not in r for r in rows):
                assembly.faults.append(Fault(f"unknown attribute; did you mean {meant}?", f"graph {place}", None, name))
        unread = sorted(used - fields - used_up.get(table, set()))
        assembly.notes += unread_note("attribute", unread, f"the graph's {place}")
        tables[table] = Rows(f"graph {place}", [{key: row[key] for key in row if key in fields} for row in rows])
    known = [*Settings.model_fields, "routes", "vmin_pu", "vmax_pu"]
    settings = {key: value for key, value in graph.graph.items() if closest(str(key), known, 0.8)}
    unread = [key for key in graph.graph if key not in settings and key not in records.keys() - {"buses", "branches"}]
    assembly.notes += unread_note("attribute", unread, "the graph")
    return assembly.case({"name": "graph", **settings}, tables, switchable)


def _are_records(value: object) -> bool:
    return isinstance(value, list | tuple) and bool(value) and all(isinstance(row, Mapping | Part) for row in value)


def _is_name(value: object) -> bool:
    return isinstance(value, str | int) and not isinstance(value, bool) and value != ""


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
