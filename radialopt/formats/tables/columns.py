"""Which field each column of a table holds.

A table is plain if it has a case's own fields, under the headers listed here. `spellings` has those of other layouts.
"""

import re
import unicodedata
from collections.abc import Collection, Iterable, Iterator, Sequence
from functools import cache, lru_cache
from typing import NamedTuple

from radialopt.cases.case import TABLES, Part
from radialopt.cases.errors import closest
from radialopt.formats.tables.spellings import DEVICES, KVAR, KW, SIZE_RANK, SPELLINGS, lacks_unit, spelt, unit_in


class _PeriodRow(Part):
    id: str
    hours: float


class _LoadRow(Part):
    period: str
    bus: str
    p_kw: float
    q_kvar: float


PROFILE_FIELDS = ("profile", "generation_profile")
_ROWS: dict[str, type[Part]] = {**TABLES, "periods": _PeriodRow, "period_loads": _LoadRow}
FIELDS = {table: row.model_fields for table, row in _ROWS.items()}
REQUIRED = {
    "buses": ("id", "p_kw", "q_kvar"),
    "branches": ("id", "from_bus", "to_bus"),
    **{
        table: tuple(name for name, field in FIELDS[table].items() if field.is_required())
        for table in ("conductors", "substations", "periods", "period_loads")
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
        "profile": "loadprofile profilename",
        "generation_profile": "genprofile",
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
    "periods": {"id": "period periodid name level loadlevel timestep step timestamp time hour no nr number"},
    "period_loads": {"period": "periodid level timestep step timestamp time hour", "bus": "busid node nodeid busno"},
}
_OPEN_FLAGS = ("open", "isopen", "normallyopen")
# Names that may well be meant as a field, but do not say how to read it.
_VAGUE = {"switch": "switchable", "fixed": "switchable", "tie": "closed", "tap": "ratio", "ratea": "ampacitya"}
_OHM = {"ohm": 1.0, "ohms": 1.0, "ω": 1.0}
_OHM_KM = {f"{ohm}{per}km": 1.0 for ohm in _OHM for per in ("", "per")}
_SIEMENS = {"us": 1.0, "μs": 1.0, "s": 1e6}
_AMPERE = ("ampacity imax maxi rating ratedcurrent maxcurrent currentlimit", {"a": 1.0, "amps": 1.0, "ka": 1e3})
_HOURS = {
    **dict.fromkeys(("h", "hours", "hrs", "hyear", "hperyear", "hday", "hperday"), 1.0),
    **dict.fromkeys(("min", "minutes"), 1 / 60),
}
_LOADS = {
    "p_kw": ("p pd pl pload load demand activepower realpower activeload", {"kw": 1.0, "mw": 1e3, "w": 1e-3}),
    "q_kvar": ("q qd ql qload load demand reactivepower reactiveload", {"kvar": 1.0, "mvar": 1e3, "var": 1e-3}),
}
# Quantities: their names, and each unit with its factor.
_QUANTITIES = {
    "buses": {
        **_LOADS,
        "generation_kw": ("generation pgeneration", {"kw": 1.0, "mw": 1e3}),
        "generation_kvar": ("generation qgeneration", {"kvar": 1.0, "mvar": 1e3}),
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
    "periods": {"hours": ("hours duration length", _HOURS)},
    "period_loads": _LOADS,
}
_OTHER_UNITS = ("", "pu", "percent", "kva", "mva", "mi", "miles", "ft", "ohm", *_OHM_KM)


# The tables that only other layouts have, each with the table whose plain headers it shares.
_KIN = {"ties": "branches", "loads": "buses", **dict.fromkeys(DEVICES, "")}
# What may stand for a field that a table needs, or for one that looks misspelt.
_STAND_INS = {
    "p_kw": ("p_pu", "s_kva"),
    "q_kvar": ("q_pu", "power_factor"),
    "r_ohm": ("r_ohm_per_km", "r_pu"),
    "x_ohm": ("x_ohm_per_km", "x_pu"),
    "b_us": ("b_us_per_km", "b_pu"),
    "generation_kw": ("generation_p_pu",),
    "generation_kvar": ("generation_q_pu",),
    "ampacity_a": ("rating_kva",),
    "closed": ("status", "open", "tie", "in_service"),
    "switchable": ("locked",),
}
_MEANINGS = {"r_ohm": "the whole branch's ohms", "x_ohm": "the whole branch's ohms", "ampacity_a": "amperes"}
_STATED_BASE = re.compile(r"(?:\b(?:on|at|base)\b[\s=:]*)?\d+(?:\.\d+)?\s*(?:[mk]va|kv)\b(?:\s*base)?|\(\d+\)$", re.I)
_LONGEST_HEADER = 80
# Squeezed, the k of `Pk (W)` would pass for a prefix of its unit.
_SUBSCRIPT = re.compile(r"[pqrx]_?[km] ?[(\[] ?(?:w|var|ohms?|ω|Ω)\b.*", re.IGNORECASE)
_LEGEND_WORDS = {
    **dict.fromkeys(("open", "opened", "tie", "off", "out"), False),
    **dict.fromkeys(("closed", "close", "sectionalizing", "sectionalising", "on"), True),
}
_MARKS_CLOSED = {"closed": True, "status": True, "in_service": True, "open": False, "tie": False}
_NO_PART_OF_A_CASE = re.compile("min|max|loss|flow|result|candidate|optim")
COUNTS = re.compile("steps?|units|banks|count|quantity|qty|(?:n|no|num|number)(?:of)?(?:units|steps|banks|turbines)")
FACTORS = re.compile("(?:load)?(?:mult|multiplier|scale|scalefactor|scalingfactor)|capacityfactor")


class Column(NamedTuple):
    field: str
    rank: float  # of two columns for one field, the lower rank is taken
    factor: float = 1.0
    negated: bool = False
    is_plain: bool = True


def squeezed(header: object) -> str:
    """A name without its letter case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", str(header)).lower())


def stem(header: str) -> str:
    """A squeezed header, without what it has in brackets."""
    return squeezed(re.split(r"[(\[]", header)[0])


@cache
def _known_headers(table: str) -> dict[str, Column]:
    known = {name: Column("closed", 20, negated=True) for name in _OPEN_FLAGS if table == "branches"}
    for field, (names, units) in _QUANTITIES[table].items():
        known |= {name + unit: Column(field, 1, factor) for name in names.split() for unit, factor in units.items()}
    if table == "periods":
        known |= dict.fromkeys(("hrs", "hoursperyear", "hoursperday", "hoursyear", "hoursday"), Column("hours", 1))
    for field, names in _NAMES[table].items():
        known |= {name: Column(field, rank) for rank, name in enumerate(names.split(), 1)}
    return known | {squeezed(field): Column(field, 0) for field in FIELDS[table]}


def field_names(table: str) -> list[str]:
    """Every field that a column of this table may give."""
    own = [name for name in FIELDS.get(_KIN.get(table, table), ()) if name != "id" or table != "loads"]
    return list(dict.fromkeys((*own, *(each.field for each in SPELLINGS.get(table, ())))))


def column_of(table: str, header: object, plain: bool = False) -> Column | None:
    return _column_of(table, header, plain) if isinstance(header, str) and re.search(r"[^\d\s.,+-]", header) else None


@lru_cache(maxsize=4096)
def _column_of(table: str, header: str, plain: bool) -> Column | None:
    if _SUBSCRIPT.fullmatch(header):
        return None
    if not plain and table in ("branches", "ties") and header.lower() in ("n.o.", "n/o"):  # not the No. of a row
        return Column("open", 30, is_plain=False)
    if not plain and table in ("branches", "ties") and (flag := _flag_with_legend(table, header)):
        return flag
    column = _plain_column(kin, header) if (kin := _KIN.get(table, table)) else None
    if column and column.field == "id" and table == "loads":  # its rows have a bus, and a name of their own
        column = None
    # Plain headers give one state. Other layouts tell that of a switch from being a tie, or in service.
    if not plain and len(header) < _LONGEST_HEADER and (not column or (column.field == "closed" and column.rank > 2)):
        column = _spelt_column(table, "no" if header == "#" else header) or column
    if column and column.field in ("closed", "status") and _says_one_is_open(header):
        return column._replace(negated=True)
    return column


def names_a_bus(header: str) -> bool:
    """As `Bus No.` does, where `id` may be that of a row."""
    column = column_of("loads", header)
    return column is not None and column.field == "bus"


def _plain_column(table: str, header: str) -> Column | None:
    known = _known_headers(table)
    if table == "periods" and header.startswith("'"):  # a profile that has the name of a field
        return None
    if re.fullmatch(r"\W*bus\W*", re.split(r"[(\[]", header.lower())[0]) and table == "branches":  # it is not b_us
        return None
    if column := known.get("no" if header == "#" else squeezed(header)):
        return column
    # A remark in brackets, as in `Closed (1/0)`, is dropped unless it could be a unit.
    column = known.get(stem(header))
    return column if column and not re.search(r"_(k[a-z]+|ohm|a|us|pu|h|mm2)$|hours", column.field) else None


def _spelt_column(table: str, header: str) -> Column | None:
    if header in field_names(table):
        return Column(header, 0.1, is_plain=False)
    header = re.sub(r"^([rxbRXB]) ?[(\[]?%[)\]]?$", r"\1 percent", header)
    if "%" in header.lstrip("%"):
        return None
    for name, needs_no_unit in ((squeezed(_STATED_BASE.sub("", header)), False), (stem(header), True)):
        for spelling, factor in spelt(table, name) if name else ():
            if not (needs_no_unit and (spelling.units or spelling.field.endswith("_pu") or unit_in(header))):
                return Column(spelling.field, spelling.rank, factor, is_plain=False)
    return None


def _flag_with_legend(table: str, header: str) -> Column | None:
    """A flag whose header says what 1 or 0 means, as `Type (1 = tie)` and `Open (0) / Closed (1)` do."""
    if len(header) >= _LONGEST_HEADER or not re.search(r"(?<!\d)[01](?!\d)", header):
        return None
    words = [word for word in re.findall(r"[^\W_]+", header.lower()) if word in ("0", "1", *_LEGEND_WORDS)]
    figures, states = ([word for word in words if word.isdigit() == wanted] for wanted in (True, False))
    name = re.split(r"[(\[:]|\b[01]\b", header)[0]
    column = _column_of(table, name, False) if name.strip() and name != header else None
    if len(states) == len(figures) + 1:  # the first is its name
        del states[0]
    elif len(states) == 1 and squeezed(name) == states[0]:  # as `Open (0 = no)`, which has no state in its legend
        return None
    senses = {(figure == "1") == _LEGEND_WORDS[state] for figure, state in zip(figures, states, strict=False)}
    if not column or len(figures) != len(states) or len(senses) != 1:
        return None
    field = column.field if column.field in _MARKS_CLOSED else "status"
    if column.field not in (*_MARKS_CLOSED, "branch_type", "switch") or (column.is_plain and senses == {True}):
        return None
    return Column(field, 29, negated=senses.pop() != _MARKS_CLOSED[field], is_plain=False)


def _says_one_is_open(header: str) -> bool:
    """As `Status (1 = open)` does."""
    remark = re.split(r"[(\[]", header.lower(), maxsplit=1)[1:]
    words = re.findall(r"\b(?:[01]|open|closed?)\b", "".join(remark))
    figures, states = [word for word in words if word in "01"], [word for word in words if word not in "01"]
    if figures and len(figures) == len(states):
        return (figures[0] == "1") == (states[0] == "open")
    return bool(re.search(r"1 ?[=:] ?open|open ?[=:] ?1|0 ?[=:] ?close|closed? ?[=:] ?0", "".join(remark)))


def given_fields(fields: Collection[str]) -> set[str]:
    """These fields, and those that they stand for."""
    return {*fields, *(field for field, others in _STAND_INS.items() if any(each in fields for each in others))}


def only_names_branches(fields: Collection[str]) -> bool:
    """Whether a table of ties with these fields has no branches of its own."""
    return bool(fields) and {*fields} <= {"id", "from_bus", "to_bus", "status", "closed", "branch_type"}


def needed_fields(table: str, fields: Collection[str], plain: bool) -> tuple[str, ...]:
    """The fields that a table must give, when it has columns for these."""
    if plain or table not in SPELLINGS:
        return REQUIRED[table]
    given = given_fields(fields)
    if table == "ties" and only_names_branches(fields):
        return ("from_bus", "to_bus") if given & {"from_bus", "to_bus"} else ("id",)
    load = ("p_kw", "q_kvar") if "p_kw" in given or {"q_kvar", "q_pu"} & {*fields} else ()
    per_km = any(field.endswith("_per_km") for field in fields) and "r_ohm" not in fields
    has_ohms = given & {"r_ohm", "x_ohm"} or not given & {"length_km", "conductor"}
    ends = ("from_bus", "to_bus", *(("r_ohm", "x_ohm") if has_ohms else ()), *(("length_km",) if per_km else ()))
    return {
        "buses": ("id", *load),
        "loads": ("bus", "p_kw", "q_kvar"),
        "generators": ("bus", "p_kw"),
        "more_generators": ("bus", "p_kw"),
        "capacitors": ("bus", "q_kvar"),
    }.get(table, ends)


def match_columns(
    table: str, headers: Sequence[str], has_periods: bool = False, plain: bool = False, idle: Collection[int] = ()
) -> tuple[dict[int, Column], list[tuple[str, str]]]:
    """The columns to read, by position; and what is wrong with the headers, each as (header, cause).

    The `idle` columns change nothing, as zeros do, so their unit does not matter.
    """
    found = {at: column for at, header in enumerate(headers) if (column := column_of(table, header, plain))}
    taken: dict[str, int] = {}
    problems = []
    for at, column in sorted(found.items(), key=lambda item: item[1].rank):
        first = taken.setdefault(column.field, at)
        is_label = column.field in ("id", "name", "branch_type", "bus_type", "load_bus") and not column.is_plain
        if first != at and found[first].rank == column.rank and not is_label:
            problems.append((headers[at], f"columns {first + 1} and {at + 1} both give {column.field}; keep one"))
    if table == "loads" and "bus" not in taken and "name" in taken and squeezed(headers[taken["name"]]) == "id":
        taken["bus"] = taken.pop("name")
        found[taken["bus"]] = Column("bus", 40, is_plain=False)
    given, needed = given_fields(taken), needed_fields(table, taken, plain)
    extras = {at: header for at, header in enumerate(headers) if at not in found}
    doubts = {}
    settled = given_fields([field for field, at in taken.items() if found[at].rank != SIZE_RANK])
    if kin := _KIN.get(table, table):
        names = [header for at, header in extras.items() if plain or at not in idle]
        known = {*given, "id"} if table == "loads" else given
        if plain:  # a case may always keep a column like these as a remark; the full reading asks about it
            known = {*known, "generation_kw", "generation_kvar"}
        doubts = {header: (field, cause) for header, field, cause in doubtful_names(kin, names, known, has_periods)}
    for at, header in () if plain else extras.items():
        fields = lacks_unit(table, stem(header)[:_LONGEST_HEADER], needed)
        is_needed = bool(given_fields(fields[:1]) & {*needed} - given)
        if is_needed or (
            fields and at not in idle and not settled & given_fields(fields) and not _is_load(table, fields)
        ):
            doubts[header] = fields[0], f"this column has no unit, or one that is not read; it may be {_either(fields)}"
        elif at not in idle and header not in doubts and (doubt := doubt_on(table, header, settled)):
            doubts[header] = doubt
    problems += [(header, cause) for header, (_, cause) in doubts.items()]
    explained = given_fields({*given, *(field for field, _ in doubts.values())})
    problems += [(field, "this column is missing") for field in needed if field not in explained]
    return {at: found[at] for at in taken.values()}, problems


def doubt_on(table: str, header: str, given: Collection[str]) -> tuple[str, str] | None:
    """For a column of no known name that may belong to the network: its likeliest field, and the cause to ask."""
    unit, name = unit_in(header), squeezed(header)
    load, other = ("p_kw", "generation_kw") if unit in KW else ("q_kvar", "capacitor_kvar")
    if stem(header) in ("p", "q") and load not in given:
        return None
    if table in ("loads", *DEVICES) and FACTORS.fullmatch(stem(header)) and "scaling" not in given:
        return "scaling", "may multiply the powers, or be counted in them; as scaling, it multiplies"
    if table in DEVICES and COUNTS.fullmatch(stem(header)) and "scaling" not in given:
        return "scaling", "may multiply the size, or be counted in it; as scaling, it multiplies"
    is_line = table in ("branches", "ties")
    is_limit = is_line and unit in KW and bool(re.match("(?!.*(pv|dg|gen|solar|wind)).*(max|lim|capacity|rat)", name))
    if unit in (*KW, *KVAR) and not _NO_PART_OF_A_CASE.search(name) and not (is_limit and "ampacity_a" not in given):
        field = other if load in given else load
        is_at_a_bus = table in ("buses", "loads") or (table == "branches" and "p_kw" in given)
        if is_at_a_bus or (table in DEVICES and field == load and column_of(table, load)):
            return field, f"has a unit of power, but no known name; it may be {field}, or no part of the network"
    if is_line and (is_limit or unit in ("a", "ka", "kva", "mva")) and "ampacity_a" not in given:
        field = "ampacity_a" if unit in ("a", "ka") else "rating_kva"
        return (
            None if re.search("loss|fault|short|base", name) else (field, "may be a rating, or a flow that was found")
        )
    return None


def _is_load(table: str, fields: Sequence[str]) -> bool:
    """A branch's P and Q may be flows. They are missed only if no other table has the loads."""
    return table in ("branches", "ties") and fields[0] in ("p_kw", "q_kvar")


def _either(names: Sequence[str]) -> str:
    return " or ".join(filter(None, (", ".join(names[:-1]), names[-1])))


def doubtful_names(
    table: str, extras: Iterable[str], given: Iterable[str], has_periods: bool
) -> Iterator[tuple[str, str, str]]:
    """Extra columns that look like a field which no column gives, each as (header, field, cause).

    To pass over one would change the result in silence.
    """
    unneeded = {*given, *(() if has_periods else PROFILE_FIELDS)}
    absent = {squeezed(field): field for field in FIELDS[table].keys() - unneeded}
    if "rohm" not in absent:
        absent.pop("lengthkm", None)  # beside ohms, a length changes nothing
    if not absent:
        return
    quantities = {field: names.split() for field, (names, _) in _QUANTITIES[table].items() if squeezed(field) in absent}
    for header in extras:
        name, bare = squeezed(header), stem(header)
        for field, names in quantities.items():
            if bare in names or any(name == each + unit for each in names for unit in _OTHER_UNITS):
                meaning = _MEANINGS.get(field, "the unit in its name")
                yield header, field, f"this column has no unit, or one that is not read; {field} is in {meaning}"
                break
        else:
            alike = absent.get(_VAGUE.get(name) or closest(name, absent, 0.8) or "")
            if alike and len(name) > 2 and not (alike == "b_us" and name.startswith("bus")):
                yield header, alike, f"unknown column; did you mean {alike}? If not, give it a less similar name"
