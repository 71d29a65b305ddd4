"""`--ignore`: what the user says does not matter. All else that could change an answer is read, or refused."""

import re
import shlex
from collections.abc import Iterable
from dataclasses import dataclass

from radialopt.cases.errors import Fault, InputError, some

_ASIDE = re.compile(
    r"(\w+ )?(names?|labels?|descriptions?|desc|comments?|notes?|remarks?|address|colou?r|uuid|guid)( \d)?"
    r"|((geo|gps|gis|utm|pos|position|coord|coordinate|bus|node|from|to) )*(lat|latitude|lon|lng|long|longitude|easting"
    r"|northing|altitude|elevation|geo|geometry|gps|wkt|pos|coords?|coordinates?)( [xyz]| deg| degrees| m)*"
    r"|(geo|gps|gis|utm|pos|position|coord|coordinate|plot) ?[xyz]|[xyz] ?(pos|position|coord|coordinate|utm|geo)( m)?"
    r"|(va|angle|(v|voltage) ang(le)?|theta|delta)( deg| degrees?| rad)?"
)
_RESULT = re.compile(r"\b([pq]?loss(es)?|[pq]?flows?|loading)\b")
# Any other word, as in `permitted loading`, may make a limit of it.
_BESIDE_A_RESULT = re.compile(
    r"\b([pqsi]|(re)?active|real|apparent|power|energy|current|line|branch|total|load|from|to|in|at|base|case|initial"
    r"|final|before|after|[km]?(wh?|va|var|a)|k v ?ar|amps?|pu|u|percent|pct|\d+)\b"
)
_COMPUTED = re.compile(r"\b(results?|solved|computed|calculated)\b|^res (?![mk]?w)")
_GIVEN = re.compile("max|min|lim|rat|factor|cost|price|cap|allow")


def _plain(name: object) -> str:
    return " ".join(str(name).split()).casefold()


@dataclass(frozen=True)
class Ignored:
    """Names of columns, sheets, files, attributes or tables, in any letter case. Commas part several."""

    names: tuple[str, ...] = ()

    def also(self, given: object) -> "Ignored":
        listed = given if isinstance(given, Iterable) and not isinstance(given, str) else [given] * (given is not None)
        names = list(listed)
        if any(isinstance(name, bool) or not isinstance(name, str | int) for name in names):
            raise InputError(f"--ignore takes names, not {repr(given)[:60]}")
        return Ignored(tuple(dict.fromkeys((*self.names, *filter(str.strip, map(str, names))))))

    def __contains__(self, name: object) -> bool:
        """A name may hold commas itself."""
        parts = ",".join(map(_plain, str(name).split(",")))
        return any(f",{parts}," in f",{','.join(map(_plain, each.split(',')))}," for each in self.names)

    def refusal(
        self, kind: str, names: Iterable[object], file: str | None, way: str, row: int | None = None
    ) -> list[Fault]:
        """The fault of those names that are not ignored, if any. `way` tells how to have them read."""
        if not (listed := [str(name) for name in names if name not in self]):
            return []
        past = f"or, if {'they do' if len(listed) > 1 else 'it does'} not matter, add {ignoring(listed)}"
        return [Fault(f"{_unread(kind, listed)}; {way}; {past}", file, row)]


def ignoring(names: Iterable[str]) -> str:
    """The flag, as a shell takes it."""
    return f"--ignore {shlex.quote(','.join(' '.join(name.split()) for name in names))}"


class Leftovers:
    """All that a reader did not understand, to be refused at once and with one flag."""

    def __init__(self, ignored: Ignored) -> None:
        self.ignored = ignored
        self._found: list[tuple[str, list[str], str | None, str, int | None]] = []

    def add(self, kind: str, names: Iterable[object], file: str | None, way: str, row: int | None = None) -> None:
        if listed := [str(name) for name in names if name not in self.ignored]:
            self._found.append((kind, listed, file, way, row))

    def faults(self) -> list[Fault]:
        if len(self._found) < 2:
            return [fault for each in self._found for fault in self.ignored.refusal(*each)]
        names = dict.fromkeys(name for _, listed, *_ in self._found for name in listed)
        return [
            *(
                Fault(f"{_unread(kind, listed)}; {way}", file, row)
                for kind, listed, file, way, row in self._found[:100]
            ),
            Fault(f"if none of these matters, add {ignoring(names)}"),
        ]


def _unread(kind: str, names: list[str]) -> str:
    subject = f"{kind}s {some(names, 200)} are" if len(names) > 1 else f"{kind} {names[0]} is"
    return f"the {subject} not read, and could change the answer"


def is_aside(header: object) -> bool:
    """Whether a column or an attribute is by its name a label, a comment, a coordinate or a result."""
    words = " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", str(header)[:200]).lower()))
    is_result = _RESULT.search(words) and not _BESIDE_A_RESULT.sub("", _RESULT.sub("", words)).strip()
    return bool(_ASIDE.fullmatch(words) or is_result or (_COMPUTED.search(words) and not _GIVEN.search(words)))
