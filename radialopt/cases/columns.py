"""Which field each column of a table holds, under the headers that people use."""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from typing import NamedTuple

from radialopt.cases.case import TABLES
from radialopt.cases.errors import closest

REQUIRED = {
    "buses": ("id", "p_kw", "q_kvar"),
    "branches": ("id", "from_bus", "to_bus"),
    **{
        table: tuple(name for name, field in TABLES[table].model_fields.items() if field.is_required())
        for table in ("conductors", "substations")
    },
}
# Other names of a field, the more telling first. A field's own name beats them all.
_NAMES = {
    "buses": {
        "id": "busid nodeid busno busnumber nodeno nodenumber busi bus node no nr number busname name",
        "is_source": "source slack isslack sourcebus slackbus",
        "x": "xcoord xcoordinate",
        "y": "ycoord ycoordinate",
        "voltage_kv": "basekv vnkv kv",
        "vmin_pu": "vmin minvmpu",
        "vmax_pu": "vmax maxvmpu",
    },
    "branches": {
        "id": "branchid lineid branchno lineno branchnumber linenumber branch line no nr number name",
        "from_bus": "from fromnode fbus busfrom sendingbus sendingnode sendingend sendingendbus bus1 node1 start",
        "to_bus": "to tonode tbus busto receivingbus receivingnode receivingend receivingendbus bus2 node2 end",
        "closed": "isclosed normallyclosed status state inservice",
        "switchable": "isswitchable hasswitch",
        "conductor": "conductortype conductorname",
        "allowed_conductors": "allowed",
    },
    "conductors": {"name": "conductor conductorname id conductortype type", "cost_per_km": "costkm priceperkm pricekm"},
    "substations": {"bus": "busid source", "name": "size id", "cost": "price"},
}
_OPEN_FLAGS = ("open", "isopen", "normallyopen")
# Names that may well be meant as a field, but do not say how to read it.
_VAGUE = {"switch": "switchable", "fixed": "switchable", "tie": "closed", "tap": "ratio", "ratea": "ampacitya"}
_OHM = {"ohm": 1.0, "ohms": 1.0, "ω": 1.0}
_OHM_KM = {f"{ohm}{per}km": 1.0 for ohm in _OHM for per in ("", "per")}
_SIEMENS = {"us": 1.0, "μs": 1.0, "s": 1e6}
_AMPERE = ("ampacity imax maxi rating ratedcurrent maxcurrent currentlimit", {"a": 1.0, "amps": 1.0, "ka": 1e3})
# Quantities: their names, and each unit with its factor.
_QUANTITIES = {
    "buses": {
        "p_kw": ("p pd pl pload load demand activepower realpower activeload", {"kw": 1.0, "mw": 1e3, "w": 1e-3}),
        "q_kvar": ("q qd ql qload load demand reactivepower reactiveload", {"kvar": 1.0, "mvar": 1e3, "var": 1e-3}),
        "shunt_kvar": ("shunt", {"kvar": 1.0, "mvar": 1e3}),
        "capacity_kva": ("capacity", {"kva": 1.0, "mva": 1e3}),
    },
    "branches": {
        "r_ohm": ("r resistance", _OHM),
        "x_ohm": ("x reactance", _OHM),
        "ampacity_a": _AMPERE,
        "b_us": ("b susceptance", _SIEMENS),
        "g_us": ("g conductance", _SIEMENS),
        "length_km": ("length len l distance", {"km": 1.0, "m": 1e-3}),
    },
    "conductors": {
        "r_ohm_km": ("r resistance", _OHM_KM),
        "x_ohm_km": ("x reactance", _OHM_KM),
        "ampacity_a": _AMPERE,
        "area_mm2": ("area crosssection section", {"mm2": 1.0}),
        "repair_h": ("repair repairtime", {"h": 1.0, "hours": 1.0}),
    },
    "substations": {"capacity_kva": ("capacity", {"kva": 1.0, "mva": 1e3})},
}
_OTHER_UNITS = ("", "pu", "percent", "kva", "mva", "mi", "miles", "ft", "ohm", *_OHM_KM)


class Column(NamedTuple):
    field: str
    rank: int  # of two columns for one field, the lower rank is taken
    factor: float = 1.0
    negated: bool = False


def squeezed(header: object) -> str:
    """A name without its letter case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", str(header)).lower())


@cache
def _known_headers(table: str) -> dict[str, Column]:
    known = {name: Column("closed", 20, negated=True) for name in _OPEN_FLAGS if table == "branches"}
    for field, (names, units) in _QUANTITIES[table].items():
        known |= {name + unit: Column(field, 1, factor) for name in names.split() for unit, factor in units.items()}
    for field, names in _NAMES[table].items():
        known |= {name: Column(field, rank) for rank, name in enumerate(names.split(), 1)}
    return known | {squeezed(field): Column(field, 0) for field in TABLES[table].model_fields}


def column_of(table: str, header: object) -> Column | None:
    known = _known_headers(table)
    if column := known.get("no" if header == "#" else squeezed(header)):
        return column
    # A remark in brackets, as in `Closed (1/0)`, is dropped unless it could be a unit.
    column = known.get(squeezed(re.split(r"[(\[]", str(header))[0]))
    return column if column and not re.search(r"_(k[a-z]+|ohm|a|us|pu|h|mm2)$", column.field) else None


def match_columns(table: str, headers: Sequence[str]) -> tuple[dict[int, Column], list[tuple[str, str]]]:
    """The columns to read, by position; and what is wrong with the headers, each as (header, cause)."""
    found = {at: column for at, header in enumerate(headers) if (column := column_of(table, header))}
    taken: dict[str, int] = {}
    problems = []
    for at, column in sorted(found.items(), key=lambda item: item[1].rank):
        first = taken.setdefault(column.field, at)
        if first != at and found[first].rank == column.rank:
            problems.append((headers[at], f"columns {first + 1} and {at + 1} both give {column.field}; keep one"))
    doubts = list(doubtful_names(table, (header for at, header in enumerate(headers) if at not in found), taken))
    problems += [(header, cause) for header, _, cause in doubts]
    explained = {*taken, *(field for _, field, _ in doubts)}
    problems += [(field, "this column is missing") for field in REQUIRED[table] if field not in explained]
    return {at: found[at] for at in taken.values()}, problems


def doubtful_names(table: str, extras: Iterable[str], given: Iterable[str]) -> Iterator[tuple[str, str, str]]:
    """Extra columns that look like a field which no column gives, each as (header, field, cause).

    To pass over one would change the result in silence.
    """
    absent = {squeezed(field): field for field in TABLES[table].model_fields.keys() - set(given)}
    if "rohm" not in absent:
        absent.pop("lengthkm", None)  # beside ohms, a length changes nothing
    quantities = {field: names.split() for field, (names, _) in _QUANTITIES[table].items() if squeezed(field) in absent}
    for header in extras:
        name, stem = squeezed(header), squeezed(re.split(r"[(\[]", header)[0])
        for field, names in quantities.items():
            if stem in names or any(name == each + unit for each in names for unit in _OTHER_UNITS):
                yield header, field, f"this column has no unit, or one that is not read; give it as {field}"
                break
        else:
            alike = absent.get(_VAGUE.get(name) or closest(name, absent, 0.8) or "")
            if alike and len(name) > 2:
                yield header, alike, f"unknown column; did you mean {alike}? If not, give it a less similar name"
