"""A campaign's folder: its saved runs, and the files that it may replace because it wrote them itself."""

import hashlib
import os
import re
import sqlite3
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing, contextmanager
from itertools import count
from pathlib import Path

from radialopt.cases.errors import Fault, InputError
from radialopt.formats.files import PathLike, read_bytes, write_bytes

RUNS, REPORT, TABLE, DATABASE = "runs.csv", "report.html", "table.tex", "campaign.sqlite"
FIGURES = "figures"
_APPLICATION_ID = int.from_bytes(b"rado")
_FOREIGN = "was not written by bench, or was changed since; nothing was overwritten. Move it, or choose another folder"


class Store:
    """Text by key. SQLite makes each entry safe from a kill, and keeps a second campaign out of the folder."""

    def __init__(self, folder: Path | None, database: sqlite3.Connection) -> None:
        self.folder, self._database = folder, database

    def get(self, key: str) -> str | None:
        found = self._database.execute("SELECT value FROM saved WHERE key = ?", (key,)).fetchone()
        return found and found[0]

    def put(self, key: str, value: str) -> None:
        self._database.execute("REPLACE INTO saved VALUES (?, ?)", (key, value))

    def forget_runs(self, prefixes: Iterable[str]) -> None:
        self._database.executemany("DELETE FROM saved WHERE key GLOB ? || '*'", [(each,) for each in prefixes])

    def text_of(self, name: str) -> str:
        """Of one of its files; empty where there is none."""
        path = self.folder / name if self.folder else None
        return read_bytes(path).decode() if path and path.is_file() else ""

    def has_files(self) -> bool:
        return any(self.folder and (self.folder / name).exists() for name in (RUNS, REPORT, TABLE))

    def set_aside(self) -> Path:
        """Move the files into a new subfolder, which with a copy of the saved runs is a whole campaign's folder."""
        assert self.folder
        aside = next(path for number in count(1) if not os.path.lexists(path := self.folder / f"earlier-{number}"))
        try:
            aside.mkdir()
            with closing(sqlite3.connect(aside / DATABASE)) as copy:
                self._database.backup(copy)
            for name in (RUNS, REPORT, TABLE, *self.figures()):
                if (self.folder / name).exists():
                    (aside / name).parent.mkdir(exist_ok=True)
                    (self.folder / name).rename(aside / name)
        except OSError as error:
            raise InputError(Fault(f"cannot be written: {error.strerror}", str(aside))) from None
        return aside

    def runs_without(self, mark: str) -> int:
        """How many saved runs lack this text. Only a run has a bare digest for its key."""
        query = "SELECT count(*) FROM saved WHERE length(key) = 64 AND NOT instr(value, ?)"
        return self._database.execute(query, (mark,)).fetchone()[0]

    def check_own(self, name: str) -> None:
        if self.folder and os.path.lexists(path := self.folder / name):
            ours = (self.get(name) or "").split()
            if not (path.is_file() and hashlib.sha256(read_bytes(path)).hexdigest() in ours):
                raise InputError(Fault(_FOREIGN, str(path)))

    def figures(self) -> list[str]:
        """The names of those that it wrote last."""
        return [f"{FIGURES}/{name}" for name in (self.get(FIGURES) or "").split() if re.fullmatch(r"[\w-]+\.pdf", name)]

    def write_figures(self, figures: Mapping[str, bytes]) -> None:
        self.put(FIGURES, " ".join(figures))
        for name, data in figures.items():
            self.write(f"{FIGURES}/{name}", data)

    def write(self, name: str, text: str | bytes) -> None:
        assert self.folder
        self.check_own(name)
        data = text.encode("utf-8", "backslashreplace") if isinstance(text, str) else text
        written = hashlib.sha256(data).hexdigest()
        self.put(name, f"{self.get(name) or ''} {written}")  # a kill may leave the old file or the new
        write_bytes(self.folder / name, data)
        self.put(name, written)

    def remove(self, name: str) -> None:
        if self.folder:
            self.check_own(name)
            (self.folder / name).unlink(missing_ok=True)


@contextmanager
def open_store(out: PathLike | None) -> Iterator[Store]:
    """The store in a folder, or in memory without one."""
    folder = None if out is None else Path(out).expanduser()
    path = str(folder / DATABASE) if folder else ":memory:"
    if folder:
        _prepare(folder)
    database = None
    try:
        database = sqlite3.connect(path, timeout=1.0, isolation_level=None)
        database.execute("PRAGMA locking_mode = EXCLUSIVE")
        database.execute("BEGIN EXCLUSIVE")
        is_new = not database.execute("SELECT * FROM sqlite_master").fetchone()
        if is_new:
            database.execute(f"PRAGMA application_id = {_APPLICATION_ID}")
            database.execute("CREATE TABLE saved (key TEXT PRIMARY KEY, value TEXT)")
        elif database.execute("PRAGMA application_id").fetchone() != (_APPLICATION_ID,):
            raise InputError(Fault(_FOREIGN, path))
        database.execute("COMMIT")
        store = Store(folder, database)
        for name in (RUNS, REPORT, TABLE, *store.figures()):
            store.check_own(name)
        yield store
    except sqlite3.DatabaseError as error:
        causes = {"SQLITE_BUSY": "is in use by another campaign", "SQLITE_NOTADB": _FOREIGN}
        raise InputError(Fault(causes.get(error.sqlite_errorname, f"cannot be used: {error}"), path)) from None
    finally:
        if database:
            database.close()


def _prepare(folder: Path) -> None:
    present = [folder / name for name in (RUNS, REPORT, TABLE) if os.path.lexists(folder / name)]
    if present and not os.path.exists(folder / DATABASE):
        raise InputError(Fault(_FOREIGN, str(path)) for path in present)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except (OSError, ValueError) as error:
        raise InputError(Fault(f"cannot be made a folder: {getattr(error, 'strerror', error)}", str(folder))) from None
