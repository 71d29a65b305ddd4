"""Lists of ids as people type them and papers print them."""

import re
from collections.abc import Container, Iterable

Ids = Iterable[str | int] | str | int | None


def read_ids(text: str, known: Container[str]) -> list[str]:
    """Ids between commas, semicolons or spaces, or as in 7-9-14. A known id is never split."""
    if text.strip() in known:
        return [text.strip()]
    ids = []
    for piece in map(str.strip, re.split("[,;]", text)):
        for word in [piece] if piece in known else piece.split():
            name = word if word in known else word.strip("[](){}")
            # With one hyphen it could as well be a range, or a branch named by its buses.
            ids += name.split("-") if name not in known and name.count("-") > 1 else [name]
    return [name for name in ids if name in known or name.casefold() not in ("", "and", "none")]
