"""A plan's devices as papers print them: bus:kW, with kvar or a power factor, for units, and bus:kvar for banks."""

import math
import re
from collections.abc import Container, Iterable, Iterator, Mapping
from decimal import Decimal
from typing import Any, NamedTuple

from radialopt.cases.errors import Fault, InputError
from radialopt.formats.tables.cells import plain_number, read_id, trimmed

PrintedSizes = str | Mapping[Any, Any] | Iterable[Any]

_SIZE = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d\d?)?)\s*([a-z]*)")
# Each quantity's units, with their powers of ten. A bare number is in the first.
_UNITS = {
    "kW": {"kw": 0, "mw": 3},
    "kvar": {"kvar": 0, "mvar": 3},
    "kVA": {"kva": 0, "mva": 3},
    "power factor": {"pf": 0},
}
# The quantities that each figure after the bus may be, and the form in words.
_KINDS = {
    "generators": (
        (("kW", "kVA"), ("kvar", "power factor")),
        "bus:kW, as in 14:754, then any kvar or power factor, as in 14:754:365 or 14:754:0.9pf",
    ),
    "capacitors": ((("kvar",),), "bus:kvar, as in 12:450 30:900"),
}
_COARSEST_POWER_FACTOR = 0.005  # 0.9 is a round figure, not a rounded one


class Size(NamedTuple):
    field: str  # of a plan
    bus: str
    value: float
    rounding: float  # half a unit of its last digit


def rounding_of(value: float | Decimal) -> float:
    """A float has lost its trailing zeros, so 754.0 counts as 754."""
    printed = value if isinstance(value, Decimal) else Decimal(repr(float(value)).removesuffix(".0"))
    return float(Decimal(5).scaleb(int(printed.as_tuple().exponent) - 1))


class _Figure(NamedTuple):
    value: float
    rounding: float


def read_sizes(kind: str, printed: PrintedSizes, buses: Container[str]) -> list[Size]:
    """`kind` is generators or capacitors, and is the field of every fault."""
    places, form = _KINDS[kind]
    sizes: dict[str, list[Size]] = {}
    try:
        for bus, texts in _entries(printed, buses):
            if not 1 <= len(texts) <= len(places):
                raise ValueError(f"cannot read {':'.join((bus, *texts))[:40]!r}; write {form}, with decimal points")
            if bus not in buses:
                raise ValueError(f"the case has no bus {bus[:40]}; write {form}")
            if bus in sizes:
                raise ValueError(f"bus {bus} is listed twice; give the sum of its sizes")
            figures = dict(_figure(place, bus, text) for place, text in zip(places, texts, strict=False))
            sizes[bus] = _generator(bus, figures) if kind == "generators" else _bank(bus, figures["kvar"])
    except ValueError as error:
        raise InputError(Fault(str(error), field=kind)) from None
    return [size for own in sizes.values() for size in own]


def _entries(printed: PrintedSizes, buses: Container[str]) -> Iterator[tuple[str, list[str]]]:
    if not isinstance(printed, str):
        for bus, *figures in _rows(printed):
            texts = [str(each).removesuffix(".0") if isinstance(each, float) else str(each) for each in figures]
            yield bus if isinstance(bus, str) and bus in buses else read_id(str(bus)), texts
        return
    text = re.sub(r"\s*:\s*", ":", trimmed(printed).strip("[](){}"))
    text = re.sub(r"(?i)(?<=\d)\s+(?=([km](w|var?)|pf)\b)", "", text)
    if re.search(r"\d,\d", text) and re.search(r"\w(\s*;\s*|\s+)\w", text):
        raise ValueError("a comma here may be a decimal mark; write sizes with a point, and with no other separator")
    for entry in re.split(r"[\s,;|]+", text):
        if entry.casefold() not in ("", "and", "none", "-", "–"):
            parts = entry.split(":")
            # An id may hold colons itself.
            cut = next((cut for cut in range(1, len(parts)) if ":".join(parts[:cut]) in buses), 1)
            yield ":".join(parts[:cut]), parts[cut:]


def _rows(printed: Any) -> list[list[Any]]:
    """Each bus followed by its figures, from a dictionary, a pandas series or a list of pairs."""

    def listed(value: Any) -> list[Any]:
        return list(value) if isinstance(value, Iterable) and not isinstance(value, str | bytes) else [value]

    if hasattr(printed, "items"):
        return [[bus, *listed(figures)] for bus, figures in printed.items()]
    rows = list(map(listed, listed(printed)))
    if any(len(row) < 2 for row in rows):
        raise ValueError("must be text, a dictionary of sizes by bus, or a list of pairs of a bus and its size")
    return rows


def _figure(quantities: tuple[str, ...], bus: str, text: str) -> tuple[str, _Figure]:
    if parts := _SIZE.fullmatch(plain_number(text).lower()):
        for quantity in quantities:
            if not parts[2] or parts[2] in _UNITS[quantity]:
                exact = Decimal(parts[1]).scaleb(_UNITS[quantity].get(parts[2], 0))
                if abs(exact) > 1e12:
                    raise ValueError(f"the size at bus {bus} is too large: {text[:40]}")
                return quantity, _Figure(float(exact), rounding_of(exact))
    raise ValueError(f"{text[:40]!r} at bus {bus} is not a number of {quantities[0]}")


def _not_negative(bus: str, figure: _Figure) -> _Figure:
    if figure.value < 0:
        raise ValueError(f"the size at bus {bus} is negative: {figure.value:g}")
    return figure


def _bank(bus: str, kvar: _Figure) -> list[Size]:
    return [Size("capacitors", bus, *_not_negative(bus, kvar))]


def _generator(bus: str, figures: dict[str, _Figure]) -> list[Size]:
    size = _not_negative(bus, figures.get("kW") or figures["kVA"])
    if "power factor" not in figures:
        if "kVA" in figures:
            raise ValueError(f"the kVA at bus {bus} need their power factor, as in {bus}:{size.value:g}kVA:0.9pf")
        kvar = [Size("generator_kvar", bus, *figures["kvar"])] if "kvar" in figures else []
        return [Size("generator_kw", bus, *size), *kvar]
    factor, blur = figures["power factor"].value, min(figures["power factor"].rounding, _COARSEST_POWER_FACTOR)
    blur *= figures["power factor"] != (1, 0.5)  # a bare 1 is unity
    if not 0.01 <= factor <= 1:
        raise ValueError(f"the power factor at bus {bus} is {factor:g}, but must be from 0.01 to 1")

    def output(amount: float, factor: float) -> tuple[float, float]:
        kw = amount * factor if "kVA" in figures else amount
        return kw, kw * math.tan(math.acos(min(factor, 1.0)))

    printed = output(size.value, factor)
    corners = [output(size.value + a * size.rounding, factor + b * blur) for a in (-1, 1) for b in (-1, 1)]
    return [
        Size(field, bus, float(f"{printed[at]:.14g}"), max(abs(corner[at] - printed[at]) for corner in corners))
        for at, field in enumerate(("generator_kw", "generator_kvar"))
    ]
