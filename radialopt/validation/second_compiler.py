"""Compile some kernels in a second process, on a first run: numba compiles in one thread at a time.

The two processes meet in the cache on disk. If the second fails, this one compiles those kernels too.
"""

import gc
import os
import subprocess
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path
from typing import Any

import numba
from numba.core import event

from radialopt.validation import kernel_cache
from radialopt.validation.cores import usable_cores

Examples = Callable[[], Mapping[Any, tuple[Any, ...]]]  # for each kernel, arguments of the types that it will get
_MOST_SECONDS_WAITING = 60


class _SecondCompiler(event.Listener):
    """Starts when anything compiles, since that is how an empty cache shows."""

    def __init__(self, examples: Examples) -> None:
        self._command = [sys.executable, "-P", "-m", __name__, examples.__module__, examples.__name__]
        self._process: subprocess.Popen[bytes] | None = None

    def on_start(self, _: event.Event) -> None:
        if self._process is None:
            environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
            mute = subprocess.DEVNULL
            with suppress(OSError):
                self._process = subprocess.Popen(self._command, stdin=mute, stdout=mute, stderr=mute, env=environment)

    def on_end(self, _: event.Event) -> None:
        pass

    def awaited_by(self, compile_kernel: Callable[[Any], Any]) -> Callable[[Any], Any]:
        def compile_or_load(signature: Any) -> Any:
            self.end(_MOST_SECONDS_WAITING)
            return compile_kernel(signature)

        return compile_or_load

    def end(self, patience: float) -> None:
        if self._process is not None:
            try:
                self._process.wait(patience)
            except subprocess.TimeoutExpired:
                self._process.kill()
                self._process.wait()


@contextmanager
def compiling_aside(kernels: Sequence[Any], examples: Examples) -> Iterator[None]:
    """If anything compiles in this block, leave `kernels` and all that they call to a second process.

    That process imports `examples` by its name, and calls it.
    """
    if not _can_help():
        yield
        return
    second = _SecondCompiler(examples)
    for kernel in kernels:
        kernel.compile = second.awaited_by(kernel.compile)
    try:
        with event.install_listener("numba:compile", second):
            yield
    finally:
        for kernel in kernels:
            vars(kernel).pop("compile", None)
        second.end(0)


def _can_help() -> bool:
    # Where Python is embedded, `sys.executable` is the host program, which must not be started again.
    is_python = Path(sys.executable or "").name.lower().startswith("python")
    return is_python and usable_cores() > 1 and kernel_cache.folder() is not None


def _compile_examples(module: str, function: str) -> None:
    gc.disable()
    for kernel, arguments in getattr(import_module(module), function)().items():
        kernel.compile(tuple(map(numba.typeof, arguments)))


if __name__ == "__main__":
    _compile_examples(*sys.argv[1:])
    os._exit(0)  # the other process waits, and an orderly exit would free every object first
