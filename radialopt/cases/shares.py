"""Shares as people type them."""

import math
from contextlib import suppress

from radialopt.cases.errors import InputError


def read_share(flag: str, given: float | str) -> float:
    """A fraction (0.005), or a percentage (0.5%)."""
    text = str(given).strip()
    number = text.removesuffix("%")
    with suppress(ValueError):
        if not math.isnan(share := float(number)):
            return share if number == text else share / 100
    raise InputError(f"{flag} takes a fraction (0.005) or a percentage (0.5%), not {given!r}")
