"""The files that a command has read, which not even --force replaces."""

import os
import sys
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

CASE_FILE_SUFFIXES = (".toml", ".csv", ".tsv", ".txt", ".dat", ".xlsx", ".xlsm")

_opened: set[str] = set()


def watch_reading(is_needed: bool) -> None:
    """From now on, note each file that is read: by our readers, by a library or by a user's method."""
    _opened.clear()
    if is_needed:  # a hook slows Python a little, and cannot be removed
        _add_hook()


def forget_glances() -> None:
    """A reader opens the JSON files beside a case only to see that they are no tables. Any that it uses is named."""
    _opened.difference_update([file for file in _opened if file.lower().endswith(".json")])


@cache
def _add_hook() -> None:
    def note(event: str, arguments: tuple[Any, ...]) -> None:
        if event == "open" and not isinstance(arguments[0], int) and not arguments[2] & os.O_WRONLY:
            with suppress(OSError):  # the working folder may be gone
                _opened.add(os.path.abspath(os.fsdecode(arguments[0])))

    sys.addaudithook(note)


def is_input(path: Path, named: Iterable[str | Path | None]) -> bool:
    """Whether a file that exists was read, or is among those named. A name may be that of a case's folder."""
    from radialopt.formats.bundled import DATA

    # A module that comes from its bytecode has its source never opened.
    modules = (getattr(each, "__dict__", {}).get("__file__") for each in list(sys.modules.values()))
    files = [*_opened, *filter(None, modules if path.suffix == ".py" else ())]
    for source in (Path(os.path.expanduser(each)) for each in named if each):
        if source.suffix.lower() in (".toml", ".xlsx", ".xlsm") and source.with_name("case.toml").exists():
            source = source.parent
        tables = (
            (file for file in source.iterdir() if file.suffix.lower() in CASE_FILE_SUFFIXES)
            if source.is_dir()
            else [source]
        )
        files += map(str, tables)
    return path.resolve().is_relative_to(DATA.resolve()) or any(
        os.path.exists(file) and path.samefile(file) for file in files
    )
