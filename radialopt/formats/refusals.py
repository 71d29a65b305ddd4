"""What a net or a MATPOWER file holds that is not read, with one `--ignore` for all of it."""

from radialopt.cases.errors import MAX_FAULTS, Fault
from radialopt.cases.ignoring import Ignored, ignoring

NOTHING_IGNORED = Ignored()


class Refusals:
    def __init__(self, ignored: Ignored, file: str | None) -> None:
        self.ignored, self._file = ignored, file
        self._causes: dict[str, str] = {}

    def is_ignored(self, name: str) -> bool:
        """`line.age` is also ignored as `age`."""
        return bool(self.ignored.names) and (name in self.ignored or name.split(".", 1)[-1] in self.ignored)

    def add(self, name: str, cause: str) -> None:
        """Each name is reported once, with its first cause."""
        if not self.is_ignored(name):
            self._causes.setdefault(name, cause)

    def faults(self) -> list[Fault]:
        if not (faults := [Fault(cause, self._file) for cause in self._causes.values()]):
            return []
        subject = (
            "these could change the answer; if they do" if faults[1:] else "that could change the answer; if it does"
        )
        return [*faults[: MAX_FAULTS - 1], Fault(f"{subject} not matter, add {ignoring(self._causes)}", self._file)]
