"""pandas DataFrames as the tables of a case. They are known by their methods, so pandas is never imported."""

from collections.abc import Mapping
from typing import Any

from pydantic import BaseModel, ValidationError

from radialopt.cases.errors import Fault, InputError, cause_of, suggestion
from radialopt.cases.ignoring import is_aside

Record = dict[str, Any]
_PROFILES = {"profile": "load", "generation_profile": "generation", "voltage_profile": "source_voltage_pu"}
_NAMING = ("id", "name", "bus", "from_bus", "to_bus", "period", "stage", "conductor", *_PROFILES)
_SERIES = ("period", "bus", "p_kw", "q_kvar")


def frames_as_rows(fields: Mapping[str, Any], models: Mapping[str, type[BaseModel]]) -> Mapping[str, Any]:
    """The fields of a case, with checked rows in place of each frame. Raises InputError with the faults of all."""
    frames = [table for table in models if hasattr(fields.get(table), "to_dict") and hasattr(fields[table], "columns")]
    if not frames:
        return fields
    fields = {"name": "case", **fields}
    faults: list[Fault] = []
    for table in frames:
        model, frame = models[table], fields[table]
        known = _SERIES if table == "period_loads" else [name for name in model.model_fields if name != "factors"]
        profiles = _followed(fields) if table == "periods" else []
        records = _records(table, frame, [*known, *profiles], faults)
        if table == "periods":
            used = [name for name in map(str, frame.columns) if name in profiles and name not in known]
            for row in records:
                row["factors"] = {name: row.pop(name, None) for name in used}
        elif table == "period_loads":
            records = _series(records, fields.get("periods", ()), faults)
        fields[table] = []
        for position, record in enumerate(records):
            try:
                fields[table].append(model.model_validate(record))
            except ValidationError as error:
                fields[table].append(record)
                for each in error.errors():
                    field = str(each["loc"][-1 if each["loc"][0] == "factors" else 0])
                    cause = "a value is needed" if each["input"] is None else cause_of(each)
                    faults.append(Fault(cause, f"{table}[{position}]", None, field))
    if faults:
        raise InputError(faults)
    return fields


def _records(table: str, frame: Any, known: list[str], faults: list[Fault]) -> list[Record]:
    """Without the empty cells. A named index gives the ids, and branches and periods with none count from 1."""
    key = {"conductors": "name", "substations": "bus", "stage_loads": "stage"}.get(table, "id")
    if frame.index.nlevels == 1 and frame.index.name is not None and key in known and key not in frame.columns:
        frame = frame.rename_axis(key).reset_index()
    elif any(name in known and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index()
    names = list(map(str, frame.columns))
    for name in dict.fromkeys(names):
        if names.count(name) > 1:
            faults.append(Fault("two columns have this name; keep one", table, None, name))
        elif name not in known and not is_aside(name):
            cause = "no bus or generator follows this profile" if table == "periods" else "unknown column"
            faults.append(Fault(cause + (suggestion(name, known) or "; rename it, or drop it"), table, None, name))
    needed = {"buses": ("id",), "period_loads": _SERIES}.get(table, ())
    faults += [Fault("this column is missing", table, None, name) for name in needed if name not in names]
    is_numbered = key == "id" and key in known and key not in names
    rows = zip(frame.astype(object).to_numpy().tolist(), frame.isna().to_numpy().tolist(), strict=True)
    return [
        ({"id": str(number)} if is_numbered else {})
        | {
            name: _value(name, value)
            for name, value, is_empty in zip(names, *row, strict=True)
            if name in known and not (is_empty or (isinstance(value, str) and not value.strip()))
        }
        for number, row in enumerate(rows, 1)
    ]


def _value(field: str, value: Any) -> Any:
    value = value.item() if hasattr(value, "item") and not getattr(value, "ndim", 0) else value
    if field == "allowed_conductors":
        return [
            _value("name", each)
            for each in (
                value.split("|") if isinstance(value, str) else value if hasattr(value, "__iter__") else [value]
            )
        ]
    if field in _NAMING:  # a column with an empty cell holds 7 as 7.0
        return str(int(value) if isinstance(value, float) and value.is_integer() else value)
    return value


def _field(row: Any, name: str) -> Any:
    return row.get(name) if isinstance(row, Mapping) else getattr(row, name, None)


def _followed(fields: Mapping[str, Any]) -> list[str]:
    buses = fields.get("buses")
    rows = [*(buses if isinstance(buses, list | tuple) else ()), fields.get("generators")]
    named = (_field(row, name) for row in rows for name in _PROFILES)
    return list(dict.fromkeys((*_PROFILES.values(), *(str(name) for name in named if name is not None))))


def _series(records: list[Record], periods: Any, faults: list[Fault]) -> list[Record]:
    """A row for each period and bus, as in period_loads.csv, made into one series for each bus."""
    index = {str(_field(period, "id")): at for at, period in enumerate(periods)}
    found: dict[str, Record] = {}
    seen = set()
    for position, row in enumerate(records):
        period, bus = place = row.get("period"), row.get("bus")
        if not (period and bus) or period not in index or place in seen:
            field = "period" if period not in index else "bus"
            cause = f"names the unknown period {period}" if field == "period" else f"bus {bus} is twice in its period"
            faults.append(
                Fault(cause if field in row else "a value is needed", f"period_loads[{position}]", None, field)
            )
            continue
        seen.add(place)
        if bus not in found:
            found[bus] = {"bus": bus, "p_kw": [None] * len(index), "q_kvar": [None] * len(index)}
        for field in ("p_kw", "q_kvar"):
            found[bus][field][index[period]] = row.get(field)
    return list(found.values())
