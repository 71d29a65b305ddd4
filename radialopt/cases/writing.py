"""A case as a folder that reads back equal in every field."""

import csv
import io
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from radialopt.cases.case import FORMAT_VERSION, TABLES, Case
from radialopt.cases.cells import list_cell, text_cell
from radialopt.cases.files import PathLike, write_folder
from radialopt.cases.loading import CaseLike, load_case

_ALWAYS_WRITTEN = {"p_kw", "q_kvar", "is_source"}


def save_case(case: CaseLike, folder: PathLike) -> Path:
    """Write `case` into a new or empty folder, and return the folder. Nothing is ever overwritten."""
    return write_folder(folder, case_files(load_case(case)))


def case_files(case: Case) -> dict[str, str]:
    """The text of each file of the case's folder, by file name."""
    tables = {f"{table}.csv": _table_text(rows) for table in TABLES if (rows := getattr(case, table))}
    return {**tables, "case.toml": _settings_text(case)}


def _settings_text(case: Case) -> str:
    settings = case.model_dump(exclude=set(TABLES), exclude_defaults=True)
    settings["limits"] = case.limits.model_dump(exclude_none=True)
    sections = {name: settings.pop(name) for name in Case.model_fields if isinstance(settings.get(name), dict)}
    lines = _assignments({"format_version": FORMAT_VERSION, **settings})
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
    lines = []
    for cells in (columns, *([_cell(getattr(row, name)) for name in columns] for row in rows)):
        line = io.StringIO()
        csv.writer(line).writerow(cells)  # with this line ending, a cell that holds \r or \n is quoted
        lines.append(line.getvalue().removesuffix("\r\n"))
    return "\n".join(lines) + "\n"


def _cell(value: str | float | tuple[str, ...] | None) -> str:
    if value is None:
        return ""
    if isinstance(value, str):
        return text_cell(value)
    if isinstance(value, tuple):
        return list_cell(value)
    return repr(float(value)).removesuffix(".0")
