"""Which buses are the sources: as given, as a table marks them, or the one bus that no branch feeds."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from radialopt.cases.errors import Fault, InputError, some, suggestion
from radialopt.formats.tables.columns import squeezed
from radialopt.formats.tables.mapping import split_ids
from radialopt.formats.tables.table import Table

Record = dict[str, Any]
ASK = 'name it with --source, or with sources = ["1"] at the top of case.toml'
_SOURCE_WORDS = re.compile(
    "(slack|swing|ref|reference|source|root|substation|sub|grid|extgrid|sl|sw|vθ|vtheta|vd)(bus|node)?"
)
_NO_LOADS = ("gen", "generator", "generation", "dg", "pv", "solar", "wind", "cap", "capacitor")
_HELD = ("2", "pv", "pvbus")  # the usual codes of a bus that holds its voltage


def roots_of(branches: Sequence[Record]) -> list[str]:
    """The buses that are never a receiving end. A tie may end at a source, so the closed branches count alone too."""
    roots: dict[str, None] = {}
    for rows in (branches, [row for row in branches if row.get("closed")]):
        fed = {row.get("to_bus") for row in rows}
        roots |= dict.fromkeys(row["from_bus"] for row in rows if "from_bus" in row and row["from_bus"] not in fed)
    return list(roots)


def _is_loaded(bus: Record | None) -> bool:
    return bool(bus and (bus.get("p_kw") or bus.get("q_kvar")))


def stated_sources(names: Iterable[str], buses: Mapping[str, Record], place: Fault, notes: list[str]) -> list[str]:
    """`place` tells where they were named."""
    sources = split_ids(names, buses)
    if unknown := [name for name in sources if name not in buses]:
        cause = f"names the unknown bus {some(unknown)}{suggestion(unknown[0], list(buses)[:1000])}"
        raise InputError(Fault(f"{place.cause} {cause}".strip(), place.file, place.row, place.field))
    if others := [name for name, bus in buses.items() if bus.get("is_source") and name not in sources]:
        notes.append(f"Bus {some(others)} is marked as a source, but the sources were given as {some(sources)}.")
    return sources


def typed_sources(table: Table, buses: Mapping[str, Record], branches: Sequence[Record], notes: list[str]) -> list[str]:
    """By a column of types. The source's code is 3 for some, and 1 or 0 for others, so the network must bear it out."""
    types = {name: squeezed(bus["bus_type"]) for name, bus in buses.items() if "bus_type" in bus}
    counts, roots = Counter(types.values()), roots_of(branches)

    def refused(cause: str) -> InputError:
        return InputError(table.fault(f"{cause}; to read the table without this column, {ASK}", None, "bus_type"))

    if table.name == "loads" and (others := [name for name, code in types.items() if code in _NO_LOADS]):
        raise refused(f"suggests that the row of bus {some(others)} is no load")
    if counts and all(code in ("0", "1", "2", "3", "4") for code in counts):
        most = max(counts.values())
        rare = [
            code
            for code in counts
            if counts[code] < most or (len(counts) > 1 and all(types[n] != code or n in roots for n in types))
        ]
        codes = [code for code in rare if code not in ("2", "4")]
        if len(counts) == 1 and len(types) < len(buses) and {*types} <= {*roots}:  # only the sources have one
            codes = list(counts)
        if "4" in counts:
            raise refused("has the code 4, for an isolated bus")
        held = [name for name, code in types.items() if code == "2" and ("2" in rare or len(counts) > 2)]
    else:
        codes = [code for code in counts if _SOURCE_WORDS.fullmatch(code)]
        held = [name for name, code in types.items() if code in _HELD] if codes or "pq" in counts else []
    if held and not (not codes and held == roots):
        raise refused(f"makes bus {some(held)} a PV bus, but only a source holds its voltage here")
    sources = [name for name, code in types.items() if code in codes]
    if not sources:
        table.drop("bus_type")
        return []
    if codes[0].isdigit():
        is_doubtful = len(roots) == 1 and roots[0] not in sources and not _is_loaded(buses.get(roots[0]))
        if len(codes) > 1 or is_doubtful or any(_is_loaded(buses[name]) and name not in roots for name in sources):
            raise refused("does not show which code is the source's")
    notes.append(f"Bus {some(sources)} is the source, by its {table.label('bus_type')} in {table.sheet.place}.")
    return sources


def only_root(
    buses: Mapping[str, Record], branches: Sequence[Record], credit: object, file: str | None, notes: list[str]
) -> list[str]:
    """`credit` is the setting `source`, which is easily taken for the bus."""
    roots = roots_of(branches)
    senders = {row.get("from_bus") for row in branches}
    if len(roots) != 1:
        doubt = f"buses {some(roots)} are never a receiving end" if roots else "every bus is a receiving end"
    elif _is_loaded(buses.get(roots[0])) and any(
        not _is_loaded(bus) and name not in senders for name, bus in buses.items()
    ):
        doubt = f"bus {roots[0]} is never a receiving end, but has a load"  # the rows may run towards the source
    elif str(credit) in buses and str(credit) != roots[0]:
        doubt = "the setting source only credits the data"
    else:
        notes.append(f"No source is marked, so it is bus {roots[0]}: the only one that is never a receiving end.")
        return roots
    raise InputError(Fault(f"there is no source marked, and {doubt}; {ASK}", file, None, "is_source"))
