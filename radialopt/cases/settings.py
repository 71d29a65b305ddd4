"""A case's settings, from case.toml or from a workbook's sheet."""

import re
import tomllib
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

from radialopt.cases.assembly import check_format_version
from radialopt.cases.case import SECTION_OF, SECTIONS, Settings
from radialopt.cases.cells import decimal_marks, read_flag, read_id, read_number, trimmed
from radialopt.cases.errors import Fault, InputError
from radialopt.cases.files import PathLike, read_text
from radialopt.cases.tables import Cell, Sheet

_TEXT_KEYS = ("name", "source", "currency", "interrupted_power")


class SettingsFile(NamedTuple):
    file: str
    values: dict[str, Any]
    lines: dict[str, int]  # of each dotted key

    def line_of(self, key: str) -> int | None:
        return self.lines.get(key.partition("[")[0]) or self.lines.get(key.partition(".")[0])

    def without_version(self) -> "SettingsFile":
        values = dict(self.values)
        check_format_version(values.pop("format_version", 1), self.file, self.line_of("format_version"))
        return self._replace(values=values)


def read_toml(path: PathLike) -> SettingsFile:
    text = read_text(path).replace("\r\n", "\n").replace("\r", "\n")
    text = re.sub(r"(?m)^[\w \xa0]+=[ \xa0]*", lambda key: key[0].replace("\xa0", " "), text)  # as pasted from a page
    try:
        values = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        line = re.search(r"at line (\d+)", str(error))
        hint = 'text goes in straight "quotes", and numbers take a decimal point'
        raise InputError(Fault(f"is not valid TOML: {error}; {hint}", str(path), line and int(line[1]))) from None
    lines, section = {}, ""
    for number, content in enumerate(text.split("\n"), 1):
        if heading := re.match(r"\s*\[\s*([A-Za-z][\w.-]*)\s*\]", content):
            lines[heading[1]], section = number, f"{heading[1]}."
        elif key := re.match(r"\s*([\w.-]+)\s*=", content):
            lines[section + key[1]] = number
    return SettingsFile(str(path), values, lines)


def read_settings_sheet(sheet: Sheet) -> SettingsFile:
    """Keys beside their values, or above them. A section's key is dotted (`limits.vmin_pu`), or bare."""
    settings, heading = SettingsFile(sheet.file, {}, {}), ""
    for line, key, value in _pairs(sheet):
        if value == "":
            heading = key.strip("[]") if key.strip("[]") in (*SECTIONS, "routes") else heading
            continue
        section, _, name = key.rpartition(".")
        if not section and name not in (*Settings.model_fields, "format_version"):
            section = SECTION_OF.get(name, heading)
        home = settings.values.setdefault(section, {}) if section else settings.values
        if not isinstance(home, dict) or name in home:
            raise InputError(Fault("is given twice", sheet.file, line, key))
        try:
            home[name] = _value(name, value)
        except ValueError as error:
            raise InputError(Fault(str(error), sheet.file, line, key)) from None
        settings.lines[f"{section}.{name}".lstrip(".")] = line
    return settings


def _pairs(sheet: Sheet) -> Iterator[tuple[int, str, Cell]]:
    def key_of(cell: Cell) -> str:
        return re.sub(r"[\s(]+", "_", trimmed(str(cell)).lower()).rstrip(")")

    for position, (line, cells) in enumerate(sheet.lines):
        keys = list(map(key_of, cells))
        if "voltage_kv" in keys and "name" in keys and position + 1 < len(sheet.lines):
            line, values = sheet.lines[position + 1]
            yield from ((line, key, value) for key, value in zip(keys, values, strict=False) if key)
            return
        first = next(at for at, cell in enumerate(cells) if cell != "")
        if keys[first + 1 : first + 2] != ["value"] and not keys[first].startswith("#"):
            yield line, keys[first], cells[first + 1] if first + 1 < len(cells) else ""


def _value(name: str, cell: Cell) -> Any:
    if name in _TEXT_KEYS:
        return trimmed(str(cell))
    if name == "synthetic":
        return read_flag(str(cell))
    if str(cell).startswith("["):
        with suppress(RecursionError):
            return tomllib.loads(f"list = {cell}")["list"]
    if name in ("buses", "allowed_conductors"):
        return [read_id(part) for part in re.split("[|,;]", str(cell))]
    if not isinstance(cell, str):
        return cell
    number = read_number(cell, "," if decimal_marks(cell) == "," else ".")
    if "," in cell and len(decimal_marks(cell)) == 2:
        raise ValueError(f"{cell!r} has a decimal mark or a thousands separator; enter it as a number")
    return int(number) if number.is_integer() else number
