"""Which buses are the sources: as a column of types marks them, or the one bus that no branch feeds."""

import re
from collections.abc import Mapping, Sequence

from radialopt.cases.errors import Fault, InputError, some
from radialopt.formats.tables.cells import hold_data, squeezed
from radialopt.formats.tables.table import Record, Table

ASK = "name it with --source, or with `sources` at the top of case.toml"
_SOURCE = re.compile(
    "(slack|swing|ref|reference|source|root|substation|sub|grid|extgrid|sl|sw|vθ|vtheta|vd)(bus|node)?"
)
_HELD = re.compile("(pv|gen|generator|voltagecontrol(led)?)(bus|node)?")
_NO_LOADS = ("generation", "dg", "solar", "wind", "cap", "capacitor")


def roots_of(branches: Sequence[Record]) -> list[str]:
    """The buses that are never a receiving end. A tie may end at a source, so the closed branches count alone too."""
    roots: dict[str, None] = {}
    for rows in (branches, [row for row in branches if row.get("closed")]):
        fed = {row.get("to_bus") for row in rows}
        roots |= dict.fromkeys(row["from_bus"] for row in rows if "from_bus" in row and row["from_bus"] not in fed)
    return list(roots)


def as_pv_buses(names: Sequence[str]) -> str:
    return f"it makes bus {some(names)} a PV bus, but only a source holds its voltage here"


def typed_sources(table: Table, buses: Mapping[str, Record], known: Sequence[str], roots: Sequence[str]) -> list[str]:
    """The source's code is 3 for some and 1 or 0 for others, so a legend must tell it, or the network bear it out."""
    legend = dict(re.findall(r"(\d) ?[=:] ?([^\W\d]+)", table.label("bus_type").lower()))
    codes = {name: squeezed(bus.pop("bus_type")) for name, bus in buses.items() if "bus_type" in bus}
    types = {name: legend.get(code, code) for name, code in codes.items()}
    sources = [name for name, kind in types.items() if _SOURCE.fullmatch(kind)]
    own = {types[name] for name in known or sources or roots if name in types}
    others = {name: kind for name, kind in types.items() if kind not in own and name not in sources}
    if not sources and own and all(map(str.isdigit, own)):
        coded = [name for name in types if name not in others]
        sources = coded if {*coded} <= {*known, *roots} or (2 * len(coded) < len(buses) and own == {"3"}) else []
    kinds = {*others.values()}
    held = [name for name, kind in others.items() if _HELD.fullmatch(kind) or (kind == "2" and len(kinds) > 1)]
    if held:
        table.refuse("bus_type", as_pv_buses(held))
    elif table.name == "loads" and (odd := [name for name, kind in others.items() if kind in _NO_LOADS]):
        table.refuse("bus_type", f"it suggests that the row of bus {some(odd)} is no load")
    elif any(map(str.isdigit, kinds)) and (len(kinds) > 1 or not sources):
        table.refuse("bus_type", f"it does not show which code is the source's; {ASK}")
    elif hold_data(kind for kind in kinds if not kind.isdigit() and kind != "pq"):
        table.refuse("bus_type", "its words are not known")
    return sources


def only_root(buses: Mapping[str, Record], branches: Sequence[Record], credit: object, file: str | None) -> str:
    """`credit` is the setting `source`, which is easily taken for the bus."""
    roots, senders = roots_of(branches), {row.get("from_bus") for row in branches}
    loaded = {name for name, bus in buses.items() if bus.get("p_kw") or bus.get("q_kvar")}
    if len(roots) != 1:
        doubt = f"buses {some(roots)} are never a receiving end" if roots else "every bus is a receiving end"
    elif roots[0] in loaded and buses.keys() - loaded - senders:
        doubt = f"bus {roots[0]} is never a receiving end, but has a load"  # the rows may run towards the source
    elif str(credit) in buses and str(credit) != roots[0]:
        doubt = "the setting source only credits the data"
    else:
        return roots[0]
    raise InputError(Fault(f"there is no source marked, and {doubt}; {ASK}", file, None, "is_source"))
