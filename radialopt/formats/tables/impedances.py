"""A branch's ohms and amperes, from figures for each km, in per unit or in kVA."""

import math
from collections.abc import Mapping

from radialopt.cases.errors import InputError
from radialopt.formats.tables.bases import Bases
from radialopt.formats.tables.table import Record, Table

_FORMS = (("r_ohm", "r_ohm_per_km", "r_pu"), ("x_ohm", "x_ohm_per_km", "x_pu"), ("b_us", "b_us_per_km", "b_pu"))


def in_ohms(table: Table, buses: Mapping[str, Record], bases: Bases, has_conductors: bool) -> None:
    """Each row takes the first form that it has. Of two ratings the lower holds, and 0 is none."""
    rows, fields = table.read.records, table.fields
    levels = [bases.kv_of(buses.get(row.get("to_bus", ""))) for row in rows]
    for field, per_km, per_unit in (forms for forms in _FORMS if fields.keys() & forms[1:]):
        is_needed = any(row.get(per_unit) and not row.keys() & {field, per_km} for row in rows)
        mva = bases.mva(table, per_unit) if is_needed else 1.0
        for position, (row, kv) in enumerate(zip(rows, levels, strict=True)):
            each_km, in_pu = row.pop(per_km, None), row.pop(per_unit, None)
            if field not in row and each_km is not None:
                if "length_km" not in row:
                    raise InputError(table.fault("a value is needed", position, "length_km"))
                row[field] = each_km * row["length_km"]
            elif field not in row and in_pu is not None:
                row[field] = in_pu * (1e6 * mva / kv**2 if field == "b_us" else kv**2 / mva)
        label = table.label(next(each for each in (field, per_km, per_unit) if each in fields))
        table.read.labels = {**table.read.labels, field: label}
    if "r_ohm_per_km" not in fields and any(row.get("parallel", 1) != 1 for row in rows):
        table.refuse("parallel", "whole ohms may count the circuits already; if not, divide them")
    for position, (row, kv) in enumerate(zip(rows, levels, strict=True)):
        amperes, kva = row.pop("ampacity_a", None), row.pop("rating_kva", None)
        if amperes or kva:
            row["ampacity_a"] = min(filter(None, (amperes, kva and kva / (math.sqrt(3) * kv))))
        if (count := row.pop("parallel", 1)) != 1:
            if count < 1 or count % 1:
                raise InputError(table.fault("must be a whole number of circuits, from 1", position, "parallel"))
            row |= {field: row[field] / count for field in ("r_ohm", "x_ohm") if field in row}
            row |= {field: row[field] * count for field in ("b_us", "g_us", "ampacity_a") if field in row}
        if row.get("ratio") == 0:  # as MATPOWER marks a line
            del row["ratio"]
    if not has_conductors and all("r_ohm" in row for row in rows):  # then a conductor's name is only a remark
        table.pop("conductor")
