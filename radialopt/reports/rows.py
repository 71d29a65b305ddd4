"""The two forms of a table of text. The terminal and the reports show the same rows."""

from collections.abc import Mapping
from typing import NamedTuple

Facts = list[tuple[str, str]]


class Listing(NamedTuple):
    title: str
    header: tuple[str, ...]
    rows: list[tuple[str, ...]]

    @classmethod
    def of_columns(cls, title: str, columns: Mapping[str, list[str]]) -> "Listing":
        """Without the empty ones. A trailing space lets two columns share a heading."""
        filled = {name: cells for name, cells in columns.items() if any(cells)}
        return cls(title, tuple(map(str.strip, filled)), list(zip(*filled.values(), strict=True)))
