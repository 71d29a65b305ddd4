"""The one error that bad input raises, and the wording that errors and notes share."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

MAX_FAULTS = 200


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
        if len(self.faults) > MAX_FAULTS + 1:
            self.faults = (*self.faults[:MAX_FAULTS], Fault(f"and {len(self.faults) - MAX_FAULTS:,} more faults"))
        super().__init__(self.faults)

    def __str__(self) -> str:
        return "\n".join(map(str, self.faults))


def some(ids: Iterable[str], most: int = 12) -> str:
    """List ids for a message, cut short where there are many."""
    listed = list(ids)
    rest = f" and {len(listed) - most} more" if len(listed) > most else ""
    return ", ".join(listed[:most]) + rest


def flag_of(keyword: str) -> str:
    return f"--{keyword.removesuffix('_pu').replace('_', '-')}"


def unread_note(kind: str, names: Iterable[object], place: str = "") -> list[str]:
    """The note that names what was passed over, if anything was. `kind` is a noun such as `column`."""
    listed = [str(name) for name in names]
    subject = f"{kind}s {some(listed, 200)}" if len(listed) > 1 else f"{kind} {some(listed)}"
    where = f" of {place}" if place else ""
    return [f"The {subject}{where} {'were' if len(listed) > 1 else 'was'} not read."] if listed else []


def closest(word: str, known: Iterable[str], cutoff: float) -> str | None:
    by_lower = {name.lower(): name for name in known}
    return next((by_lower[name] for name in get_close_matches(word.lower()[:100], by_lower, 1, cutoff)), None)


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of a message that offers the known word most like a mistaken one; empty if none is."""
    names = list(known)
    meant = closest(word, names, 0.6) or next((name for name in names if name.startswith(f"{word.lower()}_")), None)
    return f"; did you mean {meant}?" if meant else ""


def cause_of(error: Mapping[str, Any], known_keys: Iterable[str] = ()) -> str:
    """One of pydantic's errors in plain words."""
    kind, known = error["type"], list(known_keys)
    if kind == "missing":
        return "a value is needed"
    if kind == "extra_forbidden":
        return "unknown key" + (suggestion(str(error["loc"][-1]), known) or f"; the keys are {some(known, 20)}")
    given = repr(error["input"])[:60]
    if kind == "finite_number":
        return f"must be a finite number, not {given.replace('nan', 'NaN')}"
    if kind == "greater_than_equal" and error["ctx"]["ge"] == 0:
        return f"cannot be negative, but is {given}"
    if kind in ("greater_than_equal", "less_than_equal"):
        ((bound, limit),) = error["ctx"].items()
        return f"must be at {'least' if bound == 'ge' else 'most'} {limit:g}, not {given}"
    wanted = {
        "tuple_type": "must be a list",
        "too_short": "must list at least one",
        "string_too_short": "must be a name",
        "model_type": "must be a section of keys and values",
    }.get(kind)
    return f"{wanted or error['msg'].replace('Input should', 'must')}, not {given}"
