"""The one error that bad input raises."""

from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Fault:
    """One thing wrong with the input, and where it is."""

    cause: str
    file: str | None = None
    row: int | None = None
    field: str | None = None

    def __str__(self) -> str:
        place = [self.file, self.row and f"row {self.row}", self.field and f"field {self.field}"]
        where = ", ".join(part for part in place if part)
        return f"{where}: {self.cause}" if where else self.cause


class InputError(Exception):
    """Input that cannot be used. `faults` holds everything that was found wrong."""

    def __init__(self, faults: str | Fault | Iterable[Fault]) -> None:
        if isinstance(faults, str):
            faults = Fault(faults)
        self.faults = (faults,) if isinstance(faults, Fault) else tuple(faults)
        super().__init__(self.faults)

    def __str__(self) -> str:
        return "\n".join(map(str, self.faults))


def some(ids: Iterable[str], most: int = 12) -> str:
    """List ids for a message, cut short where there are many."""
    listed = list(ids)
    rest = f" and {len(listed) - most} more" if len(listed) > most else ""
    return ", ".join(listed[:most]) + rest
