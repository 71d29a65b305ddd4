"""The voltage of a case and the base of its per-unit figures: as they are given, or as the tables state them."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property

from radialopt.cases.errors import InputError
from radialopt.formats.tables.columns import squeezed
from radialopt.formats.tables.table import Table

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
_LEAST_STEP = 1.2  # between the highest and the lowest of three levels of voltage
_TO_NEUTRAL = re.compile(r"[\s(\[,]*(?:(?:line|phase)[ -]to[ -](?:neutral|ground|earth)|l-?[ng]\b|(?:per|/) ?phase)")
_POWER_NAMES = {"mva": 1.0, "kva": 1e-3}
NO_VOLTAGE = "the voltage is not given; add --kv, as in --kv 12.66, or set voltage_kv in case.toml"


def are_no_levels(voltages: Iterable[float]) -> bool:
    """Whether they lie so close that a load flow may have found them."""
    distinct = {each for each in voltages if each > 0}
    return len(distinct) > 2 and max(distinct) < _LEAST_STEP * min(distinct)


class Bases:
    def __init__(
        self,
        tables: Mapping[str, Table],
        texts: Sequence[tuple[str, str]],
        scalars: Mapping[str, float],
        base_mva: float | None,
        notes: list[str],
    ) -> None:
        """`texts` are titles and headers, each with its place. `scalars` are the named numbers of a MATLAB file."""
        self._tables, self._texts, self._scalars, self._base_mva, self._notes = tables, texts, scalars, base_mva, notes
        self._voltage_kv = 1.0
        self.quoted: set[str] = set()  # the places whose figures were taken

    def _stated(self, patterns: tuple[str, ...], units: Mapping[str, float]) -> Iterator[tuple[float, str]]:
        """Each figure that a text or a variable states, with its place."""
        for text, place in self._texts:
            for found in (each for pattern in patterns for each in re.finditer(pattern, text[:1000].lower())):
                if _TO_NEUTRAL.match(found.string, found.end()):  # a case's figures are those of all three phases
                    continue
                figure = next(part for part in found.groups() if part and part[0].isdigit())
                yield float(figure.replace(",", ".")) * units[found["unit"] or found["first"]], place
        for name, value in self._scalars.items():
            for unit, factor in units.items():
                if re.fullmatch(f"[svu]?base{unit}|{unit}b(ase)?", squeezed(name.rpartition(".")[2])):
                    yield value * factor, f"the variable {name}"

    def _in_columns(self, field: str, tables: tuple[str, ...]) -> Iterator[tuple[float, str]]:
        for table in (self._tables[name] for name in tables if name in self._tables):
            values = {record.pop(field) for record in table.read.records if field in record}
            yield from ((value, table.sheet.place) for value in sorted(values))

    @cached_property
    def _voltages(self) -> dict[float, str]:
        return dict((*self._stated(_VOLTAGE, {"kv": 1.0}), *self._in_columns("voltage_kv", ("branches", "ties"))))

    @cached_property
    def _powers(self) -> dict[float, str]:
        return dict((*self._stated(_POWER, _POWER_NAMES), *self._in_columns("base_mva", tuple(self._tables))))

    def voltage(self, given: object, is_flag: bool) -> object:
        """The case's voltage_kv, which is `given` if that is not None. None, if the tables do not settle it either."""
        stated, _ = self._voltages, self._powers  # this takes their columns out of the records
        rows = [row for name in ("buses", "loads") if name in self._tables for row in self._tables[name].read.records]
        own = Counter(row.get("voltage_kv") for row in rows)
        if given is None:
            if own and own.keys() != {None} and (None not in own or len(own) == 2):
                given, place = next(value for value, _ in own.most_common() if value is not None), "the buses' column"
            elif len(stated) == 1 and not own.keys() - {None}:
                ((given, place),) = stated.items()
            else:
                return None
            self.quoted.add(place)
            self._notes.append(f"The voltage is {given:g} kV, as {place} states it.")
        elif isinstance(given, int | float):
            if is_flag and own and None not in own and given not in own:
                raise InputError(f"--kv {given:g} would change nothing: every bus has another voltage in its table")
            for value, place in stated.items():
                if not math.isclose(value, given):
                    self._notes.append(f"The voltage is {given:g} kV as given, though {place} states {value:g} kV.")
        if isinstance(given, int | float) and 0 < given < 1e9:
            self._voltage_kv = given
        return given

    def mva(self, table: Table, field: str) -> float:
        """The base of a column in per unit."""
        stated = self._powers
        if self._base_mva is None and (len(stated) != 1 or not 1e-6 <= min(stated) <= 1e6):
            found = " and ".join(f"{place} states {value:g} MVA" for value, place in list(stated.items())[:3])
            cause = f"is in per unit, but {found or 'no base is stated'}; set base_mva at the top of case.toml"
            raise InputError(table.fault(cause, None, field))
        base, place = (self._base_mva, "base_mva") if self._base_mva else next(iter(stated.items()))
        self.quoted.add(place)
        others = "".join(f", though {where} states {value:g}" for value, where in stated.items() if value != base)
        note = f"Figures in per unit are on {base:g} MVA, from {place}{others}."
        self._notes += [note] * (note not in self._notes)
        return base

    def check_impedance_base(self, table: Table, field: str) -> None:
        for value, place in self._voltages.items():
            if not math.isclose(value, self._voltage_kv):
                cause = f"is in per unit of {value:g} kV, as {place} states, but the case has {self._voltage_kv:g} kV"
                raise InputError(table.fault(cause, None, field))

    def kv_of(self, bus: Mapping[str, object] | None) -> float:
        own = bus.get("voltage_kv") if bus else None
        return own if isinstance(own, int | float) and 0 < own < 1e9 else self._voltage_kv
