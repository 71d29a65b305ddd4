"""A case's settings, from case.toml or from a workbook's sheet."""

import re
import tomllib
from collections.abc import Iterator
from contextlib import suppress
from itertools import zip_longest
from typing import Any, Literal, NamedTuple

from radialopt.cases.case import FORMAT_VERSION, SECTION_OF, SECTIONS, Settings
from radialopt.cases.errors import Fault, InputError
from radialopt.cases.ignoring import Leftovers
from radialopt.cases.parts import FILE_KEYS
from radialopt.formats.assembly import check_format_version
from radialopt.formats.files import PathLike, read_text
from radialopt.formats.migrations import migrated_settings
from radialopt.formats.tables import cells as texts
from radialopt.formats.tables.cells import Cell, decimal_marks, hold_data, kinds_of, trimmed
from radialopt.formats.tables.sheets import Sheet

_KINDS = kinds_of(Settings, *SECTIONS.values()) | {"skip": bool}
_KINDS |= dict.fromkeys(("file", "sheet", "matrix", "repeated_loads", "delimiter"), str)
_OTHER_KEYS = {
    **dict.fromkeys(("base_kv", "basekv", "vbase_kv", "base_voltage_kv", "nominal_voltage_kv", "kv"), "voltage_kv"),
    **dict.fromkeys(("basemva", "sbase_mva", "base_power_mva"), "base_mva"),
    **dict.fromkeys(("slack_bus", "source_bus"), "sources"),
}
_NUMBER_LISTS = ("sizes_kvar", "costs")


class SettingsFile(NamedTuple):
    file: str
    values: dict[str, Any]
    lines: dict[str, int]  # of each dotted key
    is_stored: bool = False  # as version 1 of the format was saved, when a header had only one meaning

    def line_of(self, key: str) -> int | None:
        return self.lines.get(key.partition("[")[0]) or self.lines.get(key.partition(".")[0])

    def without_version(self) -> "SettingsFile":
        values = dict(self.values)
        version = values.pop("format_version", FORMAT_VERSION)
        check_format_version(version, FORMAT_VERSION, self.file, self.line_of("format_version"))
        values = migrated_settings(values, version)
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
    is_stored = re.match(r"(# When the original was read:\n(#.*\n)*)?format_version = 1\nname = ", text)
    return SettingsFile(str(path), values, lines, bool(is_stored))


def read_settings_sheet(sheet: Sheet, leftovers: Leftovers) -> SettingsFile:
    """Keys beside their values, or above them. A section's key is dotted (`limits.vmin_pu`), or bare."""
    settings, heading = SettingsFile(sheet.file, {}, {}), ""
    unread: list[int] = []
    sheet = sheet._replace(lines=[row for row in sheet.lines if sheet.row_name(row[0]) not in leftovers.ignored])
    for line, key, value in _pairs(sheet, unread):
        if value == "":
            if key.strip("[]") in (*SECTIONS, "routes"):
                heading = key.strip("[]")
            elif "=" in key:
                unread.append(line)
            continue
        section, _, name = key.rpartition(".")
        if not section and name not in (*Settings.model_fields, *FILE_KEYS):
            is_at_home = heading in SECTIONS and name in SECTIONS[heading].model_fields
            section = heading if is_at_home else SECTION_OF.get(name, heading)
        home: Any = settings.values
        for step in filter(None, section.split(".")):
            home = home.setdefault(step, {}) if isinstance(home, dict) else None
        if not isinstance(home, dict) or name in home:
            raise InputError(Fault("is given twice", sheet.file, line, key))
        try:
            home[name] = _value(name, value)
        except ValueError as error:
            raise InputError(Fault(str(error), sheet.file, line, key)) from None
        settings.lines[f"{section}.{name}".lstrip(".")] = line
    leftovers.add("row", map(sheet.row_name, sorted({*unread})), sheet.file, "a row holds one key and its value")
    return settings


def _pairs(sheet: Sheet, unread: list[int]) -> Iterator[tuple[int, str, Cell]]:
    """Each key with its row and value. Rows that hold anything more are added to `unread`."""

    def key_of(cell: Cell) -> str:
        key = re.sub(r"[\s(]+", "_", trimmed(str(cell)).lower()).rstrip(")")
        return _OTHER_KEYS.get(key, key)

    for position, (line, cells) in enumerate(sheet.lines):
        keys = list(map(key_of, cells))
        if "voltage_kv" in keys and "name" in keys and position + 1 < len(sheet.lines):
            line, values = sheet.lines[position + 1]
            yield from ((line, key, value) for key, value in zip(keys, values, strict=False) if key)
            if any(value != "" and not key for key, value in zip_longest(keys, values, fillvalue="")):
                unread.append(line)
            unread += [line for line, _ in sheet.lines[position + 2 :]]
            return
        first = next(at for at, cell in enumerate(cells) if cell != "")
        if keys[first + 1 : first + 2] != ["value"] and not keys[first].startswith("#"):
            beside = [cell for cell in cells[first + 2 :] if cell != "" and not str(cell).startswith("#")]
            if beside and keys[first].rpartition(".")[2] in _NUMBER_LISTS and str not in map(type, beside):
                yield line, keys[first], "|".join(map(str, (cells[first + 1], *beside)))
                continue
            if hold_data(beside):
                unread.append(line)
            yield line, keys[first], cells[first + 1] if first + 1 < len(cells) else ""


def _value(name: str, cell: Cell) -> Any:
    if _KINDS.get(name) in (str, Literal):
        return trimmed(str(cell))
    if _KINDS.get(name) is bool:
        return texts.read_flag(str(cell))
    if str(cell).startswith("["):
        with suppress(RecursionError):
            return tomllib.loads(f"list = {cell}")["list"]
    if name in ("buses", "allowed_conductors", "sources", "columns", "ignore"):
        return [texts.read_id(part) for part in re.split("[|,;]", str(cell))]
    if name == "cap" or not isinstance(cell, str):
        return cell
    if name in _NUMBER_LISTS:
        if len(parts := re.split(r"[|;]|,\s", cell)) > 1:
            return [_value("", trimmed(part)) for part in parts if trimmed(part)]
        if re.search(r"\d[,\s]+\d", cell):
            raise ValueError(f"{cell!r} may be one number or several; part a list as in 150|300")
    number = texts.read_number(cell, "," if decimal_marks(cell) == "," else ".")
    if "," in cell and len(decimal_marks(cell)) == 2:
        raise ValueError(f"{cell!r} has a decimal mark or a thousands separator; enter it as a number")
    return int(number) if number.is_integer() else number
