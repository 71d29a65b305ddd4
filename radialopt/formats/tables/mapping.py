"""What the user says about their tables: `[tables]`, `sources` and `base_mva` in the settings, and the flags."""

import math
import re
from collections import Counter
from collections.abc import Container, Iterable, Iterator, Mapping
from numbers import Real
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import Field, ValidationError

from radialopt.cases.errors import Fault, InputError, some, suggestion
from radialopt.cases.ignoring import Ignored
from radialopt.cases.parts import Draft, Id, Part, Scale
from radialopt.formats.tables.cells import read_id
from radialopt.formats.tables.columns import Column, column_of, field_names, given_fields, needed_fields
from radialopt.formats.tables.settings import SettingsFile
from radialopt.formats.tables.spellings import DEVICES

ROLES = (
    "branches", "buses", "ties", "loads", *DEVICES, "conductors", "substations", "stages", "stage_loads", "periods",
    "period_loads",
)  # fmt: skip
UNKNOWN = "?"  # in the settings that an error offers


def _listed(table: str, entry: str) -> Column | None:
    """The column that an entry such as `p_mw` or `r_pu * 0.001` stands for."""
    name, star, factor = entry.partition("*")
    column = column_of(table, name.strip())
    if not star or not column:
        return column
    has_unit = re.search(r"_(kw|kvar|kva|ohm|km|a|us|pu)$", column.field)
    is_factor = re.fullmatch(r" *-?\d{0,15}\.?\d{1,15}(e-?\d\d?)? *", factor) and float(factor)
    return column._replace(factor=column.factor * float(factor)) if has_unit and is_factor else None


class TableMap(Part):
    """One section under `[tables]`."""

    file: Id | None = None
    sheet: Id | None = None
    matrix: Id | None = None
    columns: Annotated[tuple[str, ...], Field(min_length=1, max_length=10_000)] | None = None
    skip_rows: Annotated[int, Field(ge=0, strict=True)] | None = None
    last_row: Annotated[int, Field(ge=1, strict=True)] | None = None
    skip: bool = False
    repeated_loads: Literal["first", "sum"] | None = None
    delimiter: Literal[",", ";", "\t", "|", " "] | None = None

    @property
    def names(self) -> list[str]:
        """The listed columns, once each pair such as `r_ohm & x_ohm` is parted. A skipped one is empty."""
        return [name.strip().strip("-") for entry in self.columns or () for name in entry.split("&", 1)]

    def fields(self, table: str) -> dict[int, Column]:
        """What the listed columns give, by position."""
        found = {at: column for at, name in enumerate(self.names) if (column := _listed(table, name))}
        fields = [column.field for column in found.values()]
        if table in ("loads", *DEVICES) and "bus" not in fields:  # then `id` is the bus
            return {at: each._replace(field="bus") if each.field == "name" else each for at, each in found.items()}
        return found

    def problems(self, table: str) -> Iterator[str]:
        if self.columns is None or self.skip or table == "periods":
            return
        found, known = self.fields(table), field_names(table)
        unknown = [name for at, name in enumerate(self.names) if name and at not in found]
        for name in unknown[:20]:
            if "*" in name and column_of(table, name.partition("*")[0].strip()):
                yield f"{name} is not a quantity times a number, such as r_pu * 0.001"
                continue
            alike = [field for field in known if field.startswith(f"{name.lower()}_")]
            hint = f"; did you mean {' or '.join(alike)}?" if alike else suggestion(name, known)
            yield f"{name} is no field of {table}{hint or f'; they are {some(known, 60)}'}"
        counts = Counter(column.field for column in found.values())
        yield from (f"{field} is listed twice" for field, count in counts.items() if count > 1)
        # Buses may go by row, and loads may have no reactive power.
        given = {*given_fields(counts), *{"buses": ("id", "q_kvar"), "loads": ("q_kvar",)}.get(table, ())}
        if not unknown:
            yield from (f"{field} is missing" for field in needed_fields(table, counts) if field not in given)


class Layout(Part):
    """The settings that the reader of tables uses up."""

    sources: Annotated[tuple[Id, ...], Field(min_length=1)] | None = None
    base_mva: Annotated[Scale, Field(strict=True)] | None = None
    tables: dict[str, Any] = Field(default_factory=dict)
    ignore: tuple[str, ...] = ()


class Given(NamedTuple):
    """`--kv`, `--source`, `--ignore` and `--cables`."""

    kv: float | None = None
    sources: tuple[str, ...] = ()
    ignored: Ignored = Ignored()
    cables: Any = None

    @classmethod
    def of(cls, overrides: Mapping[str, Any]) -> "Given":
        kv, source = overrides.get("kv"), overrides.get("source")
        if kv is not None and (isinstance(kv, bool) or not isinstance(kv, Real) or not 1e-3 <= float(kv) <= 2000):
            hint = "; is that in volts?" if isinstance(kv, Real) and 2000 < float(kv) < math.inf else ""
            raise InputError(f"--kv takes the voltage between lines in kV, from 0.001 to 2000, not {kv!r}{hint}")
        listed = source if isinstance(source, Iterable) and not isinstance(source, str) else [source]
        names = () if source is None else tuple(read_id(str(name)) for name in listed)
        if source is not None and not (names and all(names)):
            raise InputError("--source takes the id of a bus")
        ignored = Ignored().also(overrides.get("ignore"))
        return cls(None if kv is None else float(kv), names, ignored, overrides.get("cables"))

    def check_held_by(self, case: Draft) -> None:
        """A case that is not read from tables has a voltage and sources of its own, which these may only repeat."""
        if self.kv is not None and not math.isclose(self.kv, case.voltage_kv):
            raise InputError(f"--kv is for tables; {case.name} has its own voltage, {case.voltage_kv:g} kV")
        own = [bus.id for bus in case.buses if bus.is_source] if self.sources else []
        if {*own} != {*split_ids(self.sources, own)}:
            raise InputError(f"--source is for tables; {case.name} has its own, at bus {some(own)}")


NOTHING_GIVEN = Given()


def split_ids(names: Iterable[str], known: Container[str]) -> list[str]:
    """`1,70` is two ids, unless it is one that is known."""
    return [part for name in names for part in ([name] if name in known else map(read_id, name.split(",")))]


def _unfilled(values: Mapping[str, Any], section: str = "") -> Iterator[str]:
    for key, value in values.items():
        if isinstance(value, dict) and key != UNKNOWN:
            yield from _unfilled(value, f"{section}{key}.")
        elif key not in ("name", "source", "currency") and not (key == "columns" and values.get("skip") is True):
            yield from [section + key] * (UNKNOWN in (key, *(value if isinstance(value, list) else [value])))


def read_layout(settings: SettingsFile) -> tuple[Layout, Mapping[str, TableMap]]:
    """Take the layout's keys out of the settings."""
    values = {key: settings.values.pop(key) for key in Layout.model_fields if key in settings.values}
    values |= {key: [values[key]] for key in ("sources", "ignore") if isinstance(values.get(key), str | int)}
    if isinstance(values.get("tables"), dict) and "base_mva" in values["tables"] and "base_mva" not in values:
        values["base_mva"] = values["tables"].pop("base_mva")
    faults, maps = [], {}

    def fault(cause: str, key: str) -> None:
        line = settings.line_of(key) or settings.line_of(key.rpartition(".")[0])
        faults.append(Fault(cause, settings.file, line, key))

    for key in _unfilled(settings.values | values):
        fault(f'still holds "{UNKNOWN}"; write in what belongs there', key)
    if faults:
        raise InputError(faults)
    try:
        layout = Layout.model_validate(values)
    except ValidationError as error:
        layout = Layout()
        for each in Layout.faults_in(error):
            fault(each.cause, each.field or "tables")
    for table, section in layout.tables.items():
        if table not in ROLES:
            hint = suggestion({"lines": "branches", "nodes": "buses"}.get(table, table), ROLES)
            fault(f"is no table{hint or f'; they are {some(ROLES)}'}", f"tables.{table}")
            continue
        try:
            maps[table] = TableMap.model_validate(section)
        except ValidationError as error:
            for each in TableMap.faults_in(error):
                is_above = each.field in (*Layout.model_fields, "voltage_kv")
                cause = "unknown key here; it goes above the first [section]" if is_above else each.cause
                fault(cause, f"tables.{table}.{each.field or ''}".rstrip("."))
        else:
            for cause in maps[table].problems(table):
                fault(cause, f"tables.{table}.columns")
    if faults:
        raise InputError(faults)
    return layout, maps
