"""`--ignore`: what the user says does not matter. All else that could change an answer is read, or refused."""

import shlex
from collections.abc import Iterable
from dataclasses import dataclass

from radialopt.cases.errors import Fault, InputError, some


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
        subject = f"{kind}s {some(listed, 200)} are" if len(listed) > 1 else f"{kind} {listed[0]} is"
        past = f"if {'they do' if len(listed) > 1 else 'it does'} not matter, add {ignoring(listed)}"
        return [Fault(f"the {subject} not read, and could change the answer; {way}, or, {past}", file, row)]


def ignoring(names: Iterable[str]) -> str:
    """The flag, as a shell takes it."""
    return f"--ignore {shlex.quote(','.join(' '.join(name.split()) for name in names))}"
