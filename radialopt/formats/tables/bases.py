"""What titles, variables and the settings state: the voltage, the base of per-unit figures, and the source."""

import math
import re
from collections import Counter
from collections.abc import Container, Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

from radialopt.cases.errors import InputError
from radialopt.cases.ignoring import ignoring
from radialopt.formats.tables.cells import is_number
from radialopt.formats.tables.layout import text_of
from radialopt.formats.tables.sources import Source
from radialopt.formats.tables.table import Log, Table

_NUMBER = r"(?<![\d.,])(\d+(?:\.\d+)?|\d+,\d\d?)(?![\d]|[.,]\d)"
_IS = r"[\s=:,;()\[\]]{0,8}"
_POWER = (
    rf"(?:\bs_?b(?:ase)?|base(?:[ _]?power| values?)?|\bon){_IS}{_NUMBER} ?(?P<unit>[mk]va)\b",
    rf"{_NUMBER} ?(?P<unit>[mk]va)\b(?:[ ,/]+(?:and )?[\d.]+ ?kv)? base\b(?! case| load)",
    rf"\bbase(?: values?)?{_IS}[\d.]+ ?kv[ ,;/]+(?:and )?{_NUMBER} ?(?P<unit>[mk]va)\b",
    rf"\bp\.?u\.?[ ,;@]{{1,3}}{_NUMBER} ?(?P<unit>[mk]va)\b",
    rf"(?:base(?:[ _]?power)?[ _(]{{0,2}}(?P<unit>[mk]va)|(?<!\d )\b(?P<first>[mk]va)[ _]?b(?:ase)?\b){_IS}{_NUMBER}",
)
_VOLTAGE = (
    rf"(?:\b[vu]_?b(?:ase)?|base(?:[ _]?voltage| values?)?|nominal voltage|mva(?: and| ?/)?)"
    rf"{_IS}{_NUMBER} ?(?P<unit>kv)\b",
    rf"(?:base(?:[ _]?voltage)?[ _(]{{0,2}}(?P<unit>kv)|(?<!\d )\b(?P<first>kv)[ _]?b(?:ase)?)\b{_IS}{_NUMBER}",
    rf"{_NUMBER} ?(?P<unit>kv)(?:[ ,/]+(?:and )?[\d.]+ ?[mk]va)? base\b(?! case| load)",
)
_BARE = rf"{_IS}{_NUMBER}(?! ?[mk]va?\b)"
_SOURCE = "(?:slack|source|swing|ref|substation)"
_HELD = rf"[vu]m?_?(?:slack|source|src|ref|sub|se|0)|{_SOURCE}(?:[ _]?bus)?[ _]?(?:voltage|vm?)(?:_pu)?"
_PATTERNS = {
    "voltage_kv": _VOLTAGE,
    "base_mva": _POWER,
    "bare_voltage": (rf"\b[vu]_?(?:b|base|n|nom|nominal){_BARE}",),  # in kV or in V, so it can only be compared
    "source_voltage_pu": (rf"\b(?:{_HELD})(?: \(p\.?u\.?\))?{_BARE}",),
    "sources": (rf"\b(?:{_SOURCE}[ _]?(?:bus|node)|slack(?= =)|bus_?se){_IS}(\d+)\b(?![.,]\d)",),
    "mentioned_kv": (rf"{_NUMBER}(?=(?: ?/ ?[\d.]+)*[ -]?kv\b)",),  # as in `33/11 kV`; one of them must be the case's
}
_TO_NEUTRAL = re.compile(r"[\s(\[,kv]*((line|phase)[ -]to[ -](neutral|ground|earth)|l-?[ng]\b|(per|/) ?phase)")
# Numbers that only count, steer a load flow or follow from the bases.
_IDLE = re.compile(
    r"(\w+\.)*([ijkmn]|[szi]_?b(ase)?|(n|no|num|number)[ _.]*(of ?)?(b|br|l|bus|buses|nodes?|lines?|branch|branches)"
    r"|\w*(tol|eps|iter|accuracy|accel)\w*|version|year|date|f|freq(uency)?)\b.*"
)
_IN_PU = re.compile(r"\d[.,]\d+ ?p\.?u\b|\b[vu]_?(min|max)\W+\d", re.IGNORECASE)
NO_VOLTAGE = "the voltage is not given; add --kv, as in --kv 12.66, or set voltage_kv in case.toml"


class Statement(NamedTuple):
    value: float
    place: str
    name: str = ""  # for `--ignore`


class Bases:
    def __init__(self, tables: Mapping[str, Table], general: Sequence[Source], log: Log) -> None:
        """`general` are tables of single figures, such as a sheet Base."""
        self._tables, self._log, self.kv = tables, log, 1.0
        self.stated: dict[str, list[Statement]] = {kind: [] for kind in _PATTERNS}
        for table in tables.values():
            for line, cells in (*table.titles, *table.footnotes):
                text, name = text_of(cells), table.sheet.row_name(line)
                if not self._hear(text, f"row {line} of {table.source.place}", name) and _IN_PU.search(text[:1000]):
                    log.leftovers.add("row", [name], table.source.file, "state its figure in case.toml", line)
            for header in table.headers:
                self._hear(header, f"column {header} of {table.source.place}", "")
            for field in table.fields.keys() & {"base_mva", *["voltage_kv"] * (table.name in ("branches", "ties"))}:
                place, name = f"column {table.label(field)} of {table.source.place}", table.label(field)
                self.stated[field] += [Statement(value, place, name) for value in {*table.pop(field)} - {None}]
        for path, scalars in {table.source.path: table.source.scalars for table in tables.values()}.items():
            names = [name for name in scalars if not self._hear(f"{name} = {scalars[name]:.12g}", name, name)]
            log.leftovers.add("variable", names, str(path), "state it in case.toml")
        for source in general:
            rows, sheet = [row for row in source.head if row[1]], source.read(1, None)
            if len(rows) == 2 and all(isinstance(cell, str) and not cell[:1].isdigit() for cell in rows[0][1]):
                (_, keys), (line, values) = rows
                rows = [(line, [*pair]) for pair in zip(keys, values, strict=False)]
            for line, cells in rows:
                is_heard = self._hear(text_of(cells), source.place, sheet.row_name(line))
                if not is_heard and any(map(is_number, cells)):
                    log.leftovers.add("row", [sheet.row_name(line)], source.file, "state it in case.toml", line)

    def _hear(self, text: str, place: str, name: str) -> bool:
        """Take what a text states. False if it may matter, and was not understood."""
        if name and name in self._log.leftovers.ignored:
            return True
        text = text[:1000].lower()
        patterns = [(kind, each) for kind in _PATTERNS for each in _PATTERNS[kind]] if re.search(r"\d", text) else []
        found = [(kind, each) for kind, pattern in patterns for each in re.finditer(pattern, text)]
        for kind, each in found:
            if not _TO_NEUTRAL.match(each.string, each.end()):  # a case's figures are those of all three phases
                figure = float(next(part for part in each.groups() if part and part[0].isdigit()).replace(",", "."))
                self.stated[kind].append(Statement(figure / (1e3 if "kva" in each.groups() else 1), place, name))
        return any(kind != "mentioned_kv" for kind, _ in found) or bool(_IDLE.fullmatch(text))

    def agreed(self, kind: str, *given: Statement) -> Statement | None:
        """The one value of all that state it."""
        statements = [*given, *self.stated[kind]]
        for first, other in pairwise(statements):
            if not math.isclose(first.value, other.value):
                cause = f"{first.place} gives {kind} as {first.value:g}, but {other.place} as {other.value:g}"
                names = [each.name for each in (first, other) if each.name][:1]
                raise InputError(f"{cause}; correct one" + "".join(f", or add {ignoring([name])}" for name in names))
        return statements[0] if statements else None

    def voltage(self, given: Sequence[Statement]) -> float | None:
        """The case's voltage_kv, if anything states it."""
        found, table = self.agreed("voltage_kv", *given), self._tables.get("buses") or self._tables.get("loads")
        levels = Counter(row.get("voltage_kv", 0.0) for row in (table.read.records if table else ()))
        if table and levels and 0 not in levels and not self._log.is_stored and (not found or len(levels) == 1):
            own = Statement(
                levels.most_common(1)[0][0], f"the buses of {table.source.place}", table.label("voltage_kv")
            )
            found = self.agreed("voltage_kv", *given, own)
        if found:
            self._compare(found, levels)
        if found and not given:
            self._log.notes.append(f"The voltage is {found.value:g} kV, from {found.place}.")
        self.kv = found.value if found and 0 < found.value < 1e9 else 1.0
        return found and found.value

    def _compare(self, voltage: Statement, levels: Container[float]) -> None:
        """With the figures that are too vague to give the voltage, but may contradict it."""
        for bare in self.stated["bare_voltage"]:
            kv = bare.value / 1e3 if bare.value > 100 * voltage.value else bare.value
            self.agreed("voltage_kv", voltage, bare._replace(value=kv))
        mentioned = [each for each in self.stated["mentioned_kv"] if each.name]
        if mentioned and not any(each.value == voltage.value or each.value in levels for each in mentioned):
            self.agreed("voltage_kv", voltage, mentioned[0])

    def mva(self, table: Table, field: str) -> float:
        """The base of a column in per unit."""
        found = self.agreed("base_mva")
        if not (found and 1e-6 <= found.value <= 1e6):
            cause = "is in per unit, but no base is stated; set base_mva at the top of case.toml"
            raise InputError(table.fault(cause, None, field))
        self._log.notes.append(f"Figures in per unit are on {found.value:g} MVA, from {found.place}.")
        return found.value

    def kv_of(self, bus: Mapping[str, Any] | None) -> float:
        own = bus.get("voltage_kv", 0) if bus else 0
        return own if 0 < own < 1e9 else self.kv
