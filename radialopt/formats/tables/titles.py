"""Words above a header that change what a column means."""

import re
from collections.abc import Collection, Iterable, Iterator
from typing import NamedTuple

_LOADS = "(?:load|demand|power|kw)s?"


class Qualifier(NamedTuple):
    fields: tuple[str, ...]  # it speaks of the first, in a table that has them all
    words: str
    meaning: str
    suffix: str = ""  # that gives a field's name this meaning


_QUALIFIERS = (
    Qualifier(("r_ohm", "length_km"), r"(?:\bper |/ ?)(?:km|kilomet|unit length)", "for each km", "_per_km"),
    Qualifier(("r_ohm", "length_km"), r"(?:\bper |/ ?)mi(?:le)?\b", "for each mile", "_per_mile"),
    Qualifier(("r_ohm", "length_km"), r"(?:\bper |/ ?)(?:kft|1000 ?f)", "for each 1000 ft", "_per_kft"),
    Qualifier(
        ("p_kw",),
        rf"{_LOADS}[^.;,\n]{{0,20}}(?:per|/|each)[ -]?phase|per[ -]phase {_LOADS}",
        "that of one phase",
        "_per_phase",
    ),
    Qualifier(("p_kw", "to_bus"), rf"{_LOADS} at (?:the )?(?:send|from)|sending[ -]\w+ {_LOADS}", "at the sending bus"),
    *(Qualifier((field,), r"[x×*] ?(?:10 ?[\^⁻]|1e-)", "scaled by a power of ten") for field in ("r_ohm", "r_pu")),
)


def qualifiers(titles: Iterable[str], fields: Collection[str]) -> Iterator[Qualifier]:
    text = "\n".join(title[:1000] for title in titles).lower()
    return (each for each in _QUALIFIERS if {*each.fields} <= {*fields} and re.search(each.words, text))
