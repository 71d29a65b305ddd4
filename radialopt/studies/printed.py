"""Figures as papers print them."""

import math
import re
import unicodedata
from decimal import Decimal
from typing import NamedTuple

from radialopt.cases.errors import InputError

_FIGURE = re.compile(
    r"(?P<before>\$?)\s*(?P<digits>[-+]?[\d.,]*\d[\d., ]*?)(?P<power>[eE][-+]?\d{1,3})?\s*(?P<unit>\D*)"
)
_SPELLINGS = (  # the pattern of a number, its mark for thousands, and its decimal mark
    (re.compile(r"[-+]?(\d*\.?\d+|\d+\.|[1-9]\d{0,2}(,\d{3})+(\.\d+)?)"), ",", "."),
    (re.compile(r"[-+]?(\d*,\d+|[1-9]\d{0,2}(\.\d{3})+,\d+)"), ".", ","),
)


class Figure(NamedTuple):
    """A printed value, and how far the true one may be from it: half a unit of its last digit."""

    value: float
    rounding: float
    text: str


def read_figure(claim: str | float | Decimal, unit: str) -> Figure:
    """Text keeps its trailing zeros. A float has lost them, so 140.0 counts as 140."""
    text = " ".join(re.sub("[！-～]", _narrow, str(claim)).replace("−", "-").split())
    if isinstance(claim, float):
        text = text.removesuffix(".0")
    parts = _FIGURE.fullmatch(text)
    digits = parts["digits"].replace(" ", "") if parts and not re.search(r" (?!\d{3}\b)", parts["digits"]) else ""
    readings = [
        digits.replace(thousands, "").replace(point, ".")
        for pattern, thousands, point in _SPELLINGS
        if pattern.fullmatch(digits)
    ]
    if not (parts and readings):
        raise InputError(f"the claim {text!r} is not a number")
    if len(readings) > 1:
        raise InputError(f"the claim {text!r} may mean {readings[0]} or {readings[1]}; write it as one of these")
    stated = (parts["before"] + parts["unit"]).strip()
    spellings = unit, unit.removesuffix(" a year"), unit.removesuffix("²"), "$" * (unit == "USD")
    if stated and stated.casefold() not in map(str.casefold, spellings):
        raise InputError(
            f"the claim {text!r} is not in the case's unit; give it {f'in {unit}' if unit else 'without one'}"
        )
    exact = Decimal(readings[0] + (parts["power"] or ""))
    rounding = float(Decimal(5).scaleb(int(exact.as_tuple().exponent) - 1))
    if not math.isfinite(float(exact) + rounding):
        raise InputError(f"the claim {text!r} is too large")
    return Figure(float(exact), rounding, f"{exact:,f}" if abs(exact.adjusted()) < 16 else str(exact))


def _narrow(match: re.Match[str]) -> str:
    """A full-width character. Normalising all the text would also turn a footnote's raised mark into a digit."""
    return unicodedata.normalize("NFKC", match[0])
