"""The stated ranges of the units at the sources, as limits on those buses."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

_UNLIMITED_MW = 1e6  # pandapower writes 1e9 for no limit


class Unit(NamedTuple):
    bus: dict[str, Any]  # its record
    mw: tuple[float, float]  # the least and the most; infinite where none is stated
    mvar: tuple[float, float]


def limit_sources(units: Sequence[Unit]) -> None:
    """Units at one bus add up. A range from 0 to 0 at every source was never filled in, and limits nothing."""
    for name, ranges in (("kw", [unit.mw for unit in units]), ("kvar", [unit.mvar for unit in units])):
        if all(each == (0, 0) for each in ranges):
            continue
        for side, field in enumerate((f"min_supply_{name}", f"max_supply_{name}")):
            sums: dict[str, float] = defaultdict(float)
            for unit, limits in zip(units, ranges, strict=True):
                sums[unit.bus["id"]] += limits[side]
            for unit in units:
                if abs(total := sums[unit.bus["id"]]) < _UNLIMITED_MW:
                    unit.bus[field] = 1e3 * total
