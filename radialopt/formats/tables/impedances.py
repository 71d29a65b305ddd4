"""A branch's ohms and amperes, from figures for each km, in per unit or in kVA."""

import math
from collections.abc import Mapping
from typing import Any

from radialopt.cases.errors import InputError, some
from radialopt.formats.tables.bases import Bases
from radialopt.formats.tables.table import Table

Record = dict[str, Any]
_FORMS = (("r_ohm", "r_ohm_per_km", "r_pu"), ("x_ohm", "x_ohm_per_km", "x_pu"), ("b_us", "b_us_per_km", "b_pu"))


def in_ohms(table: Table, buses: Mapping[str, Record], bases: Bases, notes: list[str]) -> None:
    if table.is_plain:
        return
    rows = table.read.records
    for forms in _FORMS:
        _in_whole(table, forms, buses, bases)
    if per_km := [table.label(field) for _, field, _ in _FORMS if field in table.fields]:
        notes.append(f"In {table.sheet.place}, {some(per_km)} was multiplied by each branch's length.")
    else:  # whole ohms may count the circuits already
        table.drop("parallel")
    for position, row in enumerate(rows if "parallel" in table.fields else ()):
        if (count := row.pop("parallel", 1)) < 1 or count % 1:
            raise InputError(table.fault("must be a whole number of circuits, from 1", position, "parallel"))
        row |= {field: row[field] / count for field in ("r_ohm", "x_ohm") if field in row}
        row |= {field: row[field] * count for field in ("b_us", "ampacity_a", "rating_kva") if field in row}
    for row in (row for row in rows if row.get("ratio") == 0):  # as MATPOWER marks a line
        del row["ratio"]
    if all("r_ohm" in row for row in rows):  # then a conductor's name is only a remark
        table.drop("conductor")


def _in_whole(table: Table, forms: tuple[str, str, str], buses: Mapping[str, Record], bases: Bases) -> None:
    """Each row takes the first of these forms that it has."""
    rows, (field, per_km, per_unit) = table.read.records, forms
    used = {next((each for each in forms if each in row), field) for row in rows}
    table.drop(*({per_km, per_unit} - used))
    mva = 1.0
    if any(row.get(per_unit) for row in rows):
        bases.check_impedance_base(table, per_unit)
        mva = bases.mva(table, per_unit)
    for position, row in enumerate(rows):
        each_km, in_pu = row.pop(per_km, None), row.pop(per_unit, None)
        if field not in row and each_km is not None:
            if "length_km" not in row:
                raise InputError(table.fault("a value is needed", position, "length_km"))
            row[field] = each_km * row["length_km"]
        elif field not in row and in_pu is not None:
            ohms = bases.kv_of(buses.get(row.get("to_bus", ""))) ** 2 / mva
            row[field] = in_pu * (1e6 / ohms if field == "b_us" else ohms)
    if given := [each for each in forms if each in table.fields]:
        table.read.labels = {**table.read.labels, field: table.label(given[0])}


def in_amperes(table: Table, buses: Mapping[str, Record], bases: Bases, notes: list[str]) -> None:
    """Of two ratings, the lower holds."""
    fields = [field for field in ("ampacity_a", "rating_kva") if field in table.fields]
    if table.is_plain or not fields:
        return
    unrated = []
    for row in table.read.records:
        amperes, kva = row.pop("ampacity_a", None), row.pop("rating_kva", None)
        ratings = [amperes, kva and kva / (math.sqrt(3) * bases.kv_of(buses.get(row.get("to_bus", ""))))]
        if any(ratings):
            row["ampacity_a"] = min(filter(None, ratings))
        elif 0 in ratings:
            unrated.append(str(row.get("id")))
    table.read.labels = {**table.read.labels, "ampacity_a": table.label(fields[0])}
    if "rating_kva" in fields:
        notes.append(f"In {table.sheet.place}, {table.label('rating_kva')} limits the current, as at 1 pu.")
    if unrated:
        notes.append(f"Branch {some(unrated)} has a rating of 0, which was taken as no limit.")
