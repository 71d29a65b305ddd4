"""How numerical kernels are compiled.

Write no comprehension in a kernel: after inlining one, numba 0.68 can take a counter for the constant it started as.
"""

import time
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])


class _Compiling(event.Listener):
    """Numba compiles in one thread at a time, and a kernel's callees within the kernel."""

    depth, since, seconds = 0, 0.0, 0.0

    def on_start(self, _: event.Event) -> None:
        self.since = self.since if self.depth else time.perf_counter()
        self.depth += 1

    def on_end(self, _: event.Event) -> None:
        self.seconds += time.perf_counter() - self.since if self.depth == 1 else 0.0
        self.depth -= 1


_compiling = _Compiling()
event.register("numba:compile", _compiling)


def is_compiling() -> bool:
    return _compiling.depth > 0


def clock() -> float:
    """Seconds that stand still while kernels compile: that is part of installing, and must not use up a time limit."""
    return (_compiling.since if is_compiling() else time.perf_counter()) - _compiling.seconds


def kernel(function: Function) -> Function:
    """Compile with numba, cached on disk wherever a folder can be written."""
    return _compile(function)


def inner_kernel(function: Function) -> Function:
    """A kernel that only other kernels may call. Without a way in from Python, it compiles in half the time."""
    return _compile(function, no_cpython_wrapper=True)


def lean_kernel(function: Function) -> Function:
    """A kernel that makes no array, and so can skip reference counts, which cost a tenth of a small load flow."""
    return _compile(function, _nrt=False)


def _compile(function: Function, **options: Any) -> Function:
    options |= {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}, "no_cfunc_wrapper": True}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # neither the package's folder nor the user's cache is writable
        return cast(Function, numba.njit(**options)(function))
