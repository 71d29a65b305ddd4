"""Which field a header names, and which fields a table needs."""

import re
from collections.abc import Collection
from functools import cache, lru_cache
from typing import NamedTuple

from radialopt.cases.parts import TABLES
from radialopt.formats.tables.cells import squeezed, stem
from radialopt.formats.tables.spellings import DEVICES, SPELLINGS

PROFILE_FIELDS = ("profile", "generation_profile", "voltage_profile")
_OWN = {table: tuple(model.model_fields) for table, model in TABLES.items()}
_OWN |= {"ties": _OWN["branches"], "loads": _OWN["buses"][1:], "periods": ("id", "hours")}
_OWN["period_loads"] = ("period", "bus", "p_kw", "q_kvar")
_STAND_INS = {
    "p_kw": ("p_pu", "s_kva"),
    "q_kvar": ("q_pu", "power_factor"),
    "r_ohm": ("r_ohm_per_km", "r_pu"),
    "x_ohm": ("x_ohm_per_km", "x_pu"),
}
_STATED_BASE = re.compile(r"(?:\b(?:on|at|base)\b[\s=:]*)?\d+(?:\.\d+)?\s*(?:[mk]va|kv)\b(?:\s*base)?|\(\d+\)$", re.I)
# Squeezed, the k of `Pk (W)` would pass for a prefix of its unit.
_SUBSCRIPT = re.compile(r"[pqrx]_?[km] ?[(\[] ?(?:w|var|ohms?|ω|Ω)\b.*", re.IGNORECASE)
_HAS_UNIT = re.compile(r"_(k[a-z]+|ohm|a|us|pu|h|mm2|year)$|hours|scaling")
_LEGEND_WORDS = {
    **dict.fromkeys(("open", "opened", "tie", "off", "out"), False),
    **dict.fromkeys(("closed", "close", "sectionalizing", "sectionalising", "on", "in"), True),
}
_MARKS_CLOSED = {"closed": True, "status": True, "in_service": True, "open": False, "tie": False}


class Column(NamedTuple):
    field: str
    rank: float  # of two columns for one field, the lower rank is taken; 0 is the field's own name
    factor: float = 1.0
    negated: bool = False


@cache
def field_names(table: str) -> list[str]:
    """Every field that a column of this table may give."""
    return list(dict.fromkeys((*_OWN.get(table, ()), *(each.field for each in SPELLINGS[table]))))


def column_of(table: str, header: object) -> Column | None:
    is_word = isinstance(header, str) and len(header) < 100 and re.search(r"[^\d\s.,+-]", header)
    return _column_of(table, header) if is_word else None


@lru_cache(maxsize=4096)
def _column_of(table: str, header: str) -> Column | None:
    if header in field_names(table):
        return Column(header, 0 if header in _OWN.get(table, ()) else 20)
    if _SUBSCRIPT.fullmatch(header) or (table == "periods" and header.startswith("'")):
        return None
    if header.lower() in ("n.o.", "n/o") and "open" in field_names(table):  # not the No. of a row
        return Column("open", 30)
    header = re.sub(r"^([rxbRXB]) ?[(\[]?%[)\]]?$", r"\1 percent", "no" if header == "#" else header)
    if re.search(r"(?<![\d.])[01] ?[=:]|[=:] ?[01](?![\d.])|\([01](/[01])?\)", header):
        is_legend, flag = _flag_with_legend(table, header)
        if is_legend:
            return flag
    if "%" in header.lstrip("%"):
        return None
    if column := _named(table, squeezed(_STATED_BASE.sub("", header)), header):
        return column
    # A remark in brackets, as in `Closed (yes/no)`, is dropped unless it could be a unit.
    column = _named(table, stem(header), header)
    has_unit = re.search(r"(?i)[(\[] ?([km]?(w|var|va|a|v)|p\.?u\.?|ohms?|ω)\b", header)
    return column if column and not (has_unit or _HAS_UNIT.search(column.field)) else None


def _named(table: str, name: str, header: str) -> Column | None:
    for field in _OWN.get(table, ()):
        if name == squeezed(field) and not (field == "b_us" and "bus" in header.lower()):
            return Column(field, 0)
    for each in SPELLINGS[table] if name else ():
        unit = "|".join(each.units or ())
        pattern = f"(?:{each.names})(?:in)?({unit})|({unit})(?:{each.names})" if unit else each.names
        if (found := re.fullmatch(pattern, name)) and (each.field, name) != ("ampacity_a", "ratea"):  # that is in MVA
            return Column(each.field, each.rank, each.units[found[1] or found[2]] if each.units else 1.0)
    return None


def _flag_with_legend(table: str, header: str) -> tuple[bool, Column | None]:
    """Whether a flag's header says what 1 or 0 means, as `Type (1 = tie)` does; and the flag, if that is understood."""
    name = re.split(r"[(\[:]|\b[01]\b", header)[0]
    column = _named(table, re.sub("^(sw|switch)$", "status", squeezed(name)), name)
    if not column or column.field not in (*_MARKS_CLOSED, "branch_type"):
        return bool(column and re.search(r"(?i)\b(0\W+yes|1\W+no)\b(?!\W*0)", header[len(name) :].split(",")[0])), None
    words = re.findall(r"[^\W_]+", header.lower())
    figures, states = [word for word in words if word in "01"], [word for word in words if word in _LEGEND_WORDS]
    if len(states) == len(figures) + 1 or states == [squeezed(name)]:  # the first is its name
        del states[0]
    if not states:
        is_plain = re.search(r"(?i)\([01]/[01]\)|1\W+(yes|true)|0\W+(no|false)", header)
        return column.field in _MARKS_CLOSED and not is_plain, None
    states = states[-len(figures) :]
    senses = {(figure == "1") == _LEGEND_WORDS[state] for figure, state in zip(figures, states, strict=False)}
    field = column.field if column.field in _MARKS_CLOSED else "status"
    return True, Column(field, 29, negated=senses.pop() != _MARKS_CLOSED[field]) if len(senses) == 1 else None


def lacks_unit(table: str, header: str) -> list[str]:
    """The fields that a header may mean, if only it had a unit that is read."""
    name = stem(header)[:80]
    bare = re.sub("(per)?km$", "", name)  # as in r_per_km, which does not say ohms
    found = (each.field for each in SPELLINGS[table] if each.units and bare and re.fullmatch(each.names, bare))
    return [field for field in dict.fromkeys(found) if bare == name or field.endswith("_km")]


def given_fields(fields: Collection[str]) -> set[str]:
    """These fields, and those that they stand for."""
    return {*fields, *(field for field, others in _STAND_INS.items() if any(each in fields for each in others))}


def only_names_branches(fields: Collection[str]) -> bool:
    """Whether a table of ties with these fields has no branches of its own."""
    return bool(fields) and {*fields} <= {"id", "from_bus", "to_bus", "status", "closed", "branch_type"}


def needed_fields(table: str, fields: Collection[str]) -> tuple[str, ...]:
    """The fields that a table must give, when it has columns for these."""
    given = given_fields(fields)
    load = ("p_kw", "q_kvar") if {"p_kw", "q_kvar"} & given else ()
    if table == "ties" and only_names_branches(fields):
        return ("from_bus", "to_bus") if given & {"from_bus", "to_bus"} else ("id",)
    if table in ("branches", "ties"):
        per_km = any(field.endswith("_per_km") for field in fields) and "r_ohm" not in fields
        has_ohms = given & {"r_ohm", "x_ohm"} or not given & {"length_km", "conductor"}
        return "from_bus", "to_bus", *(("r_ohm", "x_ohm") if has_ohms else ()), *(("length_km",) if per_km else ())
    if table in ("conductors", "substations", "stages", "stage_loads"):
        return tuple(name for name, field in TABLES[table].model_fields.items() if field.is_required())
    if table in DEVICES:
        return "bus", "q_kvar" if table == "capacitors" else "p_kw"
    return {"buses": ("id", *load), "loads": ("bus", "p_kw", "q_kvar"), "periods": ("id",)}.get(table, _OWN[table])
