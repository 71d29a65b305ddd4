"""A case as a folder that reads back equal in every field."""

import csv
import json
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from pydantic import BaseModel

from radialopt.cases.case import FORMAT_VERSION, TABLES, Case
from radialopt.cases.errors import Fault, InputError
from radialopt.cases.parts import PERIOD_TABLES
from radialopt.cases.profiles import DEFAULT_PROFILES, followers, profile_names
from radialopt.formats.files import MAX_FILE_BYTES, PathLike, write_folder
from radialopt.formats.loading import CaseLike, load_case
from radialopt.formats.tables.cells import list_cell, text_cell
from radialopt.formats.tables.periods import counts_like_a_clock, profile_header

_ALWAYS_WRITTEN = {"p_kw", "q_kvar", "is_source"}


def save_case(case: CaseLike, folder: PathLike) -> Path:
    """Write `case` into a new or empty folder, and return the folder. Nothing is ever overwritten."""
    return write_folder(folder, case_files(load_case(case)))


def case_files(case: Case) -> dict[str, str]:
    """The text of each file of the case's folder, by file name."""
    if case.objective.function:
        raise InputError(f"the objective {case.objective.expression} is a function, which a case's files cannot hold")
    tables = {f"{table}.csv": _table_text(rows) for table in TABLES if (rows := getattr(case, table))}
    if case.periods:
        tables["periods.csv"] = _csv(_period_rows(case))
    if case.period_loads:
        tables["period_loads.csv"] = _csv(_load_rows(case))
    for name, text in tables.items():
        if len(text) > MAX_FILE_BYTES:
            raise InputError(
                Fault(f"would be larger than the {MAX_FILE_BYTES // 10**6} MB that can be read back", name)
            )
    return {**tables, "case.toml": _settings_text(case)}


def _settings_text(case: Case) -> str:
    settings = case.model_dump(exclude={*TABLES, *PERIOD_TABLES}, exclude_defaults=True, exclude_none=True)
    settings["limits"] = case.limits.model_dump(exclude_none=True)
    if case.limits.rated_current == "ends":
        del settings["limits"]["rated_current"]
    sections = {name: settings.pop(name) for name in Case.model_fields if isinstance(settings.get(name), dict)}
    notes = ["# " + re.sub(r"[\x00-\x1f\x7f]", " ", note) for note in case.notes]
    lines = ["# When the original was read:", *notes] if notes else []
    lines += _assignments({"format_version": FORMAT_VERSION, **settings})
    for name, section in sections.items():
        lines += ["", f"[{name}]", *_assignments(section)]
    return "\n".join(lines) + "\n"


def _assignments(values: dict[str, Any]) -> list[str]:
    # JSON spells numbers, flags, strings and lists as TOML does, but for the delete character.
    lines = (f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in values.items())
    return [line.replace("\x7f", "\\u007f") for line in lines]


def _table_text(rows: Sequence[BaseModel]) -> str:
    columns = [
        name
        for name, field in type(rows[0]).model_fields.items()
        if name in _ALWAYS_WRITTEN or any(getattr(row, name) != field.default for row in rows)
    ]
    if "length_km" in columns and "r_ohm" not in columns and "conductor" not in columns:
        columns.insert(columns.index("length_km") + 1, "conductor")
    return _csv([columns, *([_cell(getattr(row, name)) for name in columns] for row in rows)])


def _period_rows(case: Case) -> Iterator[list[str]]:
    names = profile_names(case)
    followed = {*DEFAULT_PROFILES.values(), *(each.profile for each in followers(case))}
    if any(bus.p_kw < 0 for bus in case.buses):  # the reader would ask whether those are generation
        followed.discard("generation")
    hours = "duration_h" if counts_like_a_clock([period.hours for period in case.periods]) else "hours"
    yield ["id", hours, *(profile_header(name, name in followed) for name in names)]
    for period in case.periods:
        yield [_cell(period.id), _cell(period.hours), *(_cell(period.factors.get(name, 1.0)) for name in names)]


def _load_rows(case: Case) -> Iterator[list[str]]:
    yield ["period", "bus", "p_kw", "q_kvar"]
    ids = [_cell(period.id) for period in case.periods]
    for own in case.period_loads:
        bus, values = _cell(own.bus), zip(ids, own.p_kw, own.q_kvar, strict=True)
        rows = [[period, bus, _cell(kw), _cell(kvar)] for period, kw, kvar in values if (kw, kvar) != (None, None)]
        yield from rows or [[ids[0], bus, "", ""]]


def _csv(rows: Iterable[Sequence[str]]) -> str:
    lines: list[str] = []
    csv.writer(SimpleNamespace(write=lines.append)).writerows(rows)  # its own line ending quotes both \r and \n
    return "".join(line.removesuffix("\r\n") + "\n" for line in lines)


def _cell(value: str | float | tuple[str, ...] | None) -> str:
    if value is None:
        return ""
    if isinstance(value, str):
        return text_cell(value)
    if isinstance(value, tuple):
        return list_cell(value)
    return repr(float(value)).removesuffix(".0")
