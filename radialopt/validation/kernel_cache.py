"""Compiled kernels on disk, in a folder that is named after the package's sources.

Numba's own cache stamps a kernel with its file alone, though the machine code holds all that the kernel calls. It also
keeps an index that takes no lock. Here each compiled version is one file, which appears whole or not at all.
"""

import hashlib
import os
import pickle
import shutil
import sys
import tempfile
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps

PACKAGE = Path(__file__).parent.parent
# No kernel stands in these or reads from them, so work on them needs no compiling.
WITHOUT_KERNELS = ("formats", "reports", "studies", "cli")


def _digest(*parts: bytes) -> str:
    return hashlib.sha256(b"\0".join(parts)).hexdigest()[:20]


def _sources_now() -> str:
    parts = (part for part in sorted(PACKAGE.iterdir()) if part.name not in WITHOUT_KERNELS)
    files = (file for part in parts for file in sorted(part.rglob("*.py")))
    return _digest(*(file.name.encode() + file.read_bytes() for file in files))


_SOURCES = _sources_now()


@cache
def folder() -> Path | None:
    """Where the kernels of these sources are kept, if anywhere can be written. Those of other sources are cleared."""
    own = f"radialopt-{_digest(os.fsencode(PACKAGE))}"  # two installations must not clear each other's
    shared = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    chosen = [Path(given, own)] if (given := os.environ.get("NUMBA_CACHE_DIR")) else []
    for home in (*chosen, PACKAGE / "__pycache__" / "kernels", Path(shared, "numba", own)):
        with suppress(OSError):
            is_new = not (home / _SOURCES).is_dir()
            (home / _SOURCES).mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=home / _SOURCES).close()
            if is_new:
                _clear_others(home)
            return home / _SOURCES
    return None


def _clear_others(home: Path) -> None:
    for other in home.iterdir():
        if other.name != _SOURCES:
            shutil.rmtree(other, ignore_errors=True)
    for file in PACKAGE.rglob("__pycache__/*.nb[ic]"):  # numba's own, which pip leaves behind
        with suppress(OSError):
            file.unlink()


class KernelCache(NullCache):
    """One kernel's compiled versions. A file that cannot be read or written is a miss."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = f"{function.__module__}.{function.__qualname__}"

    def _file(self, signature: Any, codegen: Any) -> Path | None:
        key = repr((signature, codegen.magic_tuple(), sys.version, numba.__version__, np.__version__))
        return (home := folder()) and home / f"{self._name.removeprefix('radialopt.')}-{_digest(key.encode())}.nbc"

    def load_overload(self, signature: Any, context: Any) -> CompileResult | None:
        context.refresh()
        if file := self._file(signature, context.codegen()):
            with suppress(Exception):  # a damaged pickle can raise anything
                saved_for, parts = pickle.loads(file.read_bytes())
                if saved_for == signature:  # types of one name may differ
                    return CompileResult._rebuild(context, *parts)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        file = self._file(signature, compiled.codegen)
        if file is None or compiled.library.has_dynamic_globals:
            return
        draft = file.with_name(f"{uuid.uuid4().hex}.draft")
        with suppress(OSError):
            try:
                if _sources_now() == _SOURCES:  # else this process may hold parts of two releases
                    draft.write_bytes(dumps((signature, compiled._reduce())))
                    draft.replace(file)
            finally:
                draft.unlink(missing_ok=True)
