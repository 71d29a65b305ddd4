"""How numerical kernels are compiled.

Write no comprehension in a kernel: after inlining one, numba 0.68 can take a counter for the constant it started as.
"""

import time
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numpy.typing import NDArray

from radialopt.validation.kernel_cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])
_IS_PLAIN_PYTHON = bool(vars(numba.config)["DISABLE_JIT"])
Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Indices = NDArray[np.integer]
Flags = NDArray[np.bool_]
FIRST = cast(int, np.int64(0))  # as an index; a kernel that is passed a plain 0 is compiled once more for that value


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


def records(**fields: str) -> np.dtype:
    """The type of an array whose fields kernels read by name."""
    layout = np.dtype(list(fields.items()), align=True)
    if not _IS_PLAIN_PYTHON:
        return layout
    # numpy's own `record` would hide a field such as `size` behind its attribute of that name.
    return np.dtype((type("Record", (np.void,), {name: _field(name, layout[name]) for name in fields}), layout))


def _field(name: str, kind: np.dtype) -> property:
    """As a kernel sees it: integers of every width add up without overflow."""
    is_integer = np.issubdtype(kind, np.integer)
    return property(
        lambda record: int(record[name]) if is_integer else record[name],
        lambda record, value: record.__setitem__(name, value),
    )


def kernel(function: Function) -> Function:
    """Compile with numba, cached on disk wherever a folder can be written."""
    return _compile(function)


def lean_kernel(function: Function) -> Function:
    """A kernel that neither makes an array nor returns one."""
    return _compile(function, **_LEAN)


def inlined_kernel(function: Function) -> Function:
    """A lean kernel that is copied into its callers."""
    return _compile(function, **_LEAN, forceinline=True)


def inner_kernel(function: Function) -> Function:
    """A lean kernel that only other kernels may call."""
    return _compile(function, **_LEAN, no_cpython_wrapper=True)


def _compile(function: Function, **options: Any) -> Function:
    if _IS_PLAIN_PYTHON:  # a kernel divides by zero and overflows in silence
        return np.errstate(all="ignore")(function)
    options |= {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}, "no_cfunc_wrapper": True}
    compiled = numba.njit(**options)(function)
    compiled._cache = KernelCache(function)
    return cast(Function, compiled)


class _LeanCompiler(CompilerBase):
    """Numba's steps, less those that look for closures and array expressions. They take a fourteenth of the time."""

    _IDLE = ("inline_closure_likes", "inline_overloads", "nopython_rewrites")

    def define_pipelines(self) -> list[Any]:
        steps = DefaultPassBuilder.define_nopython_pipeline(self.state)
        steps.passes = [(step, title) for step, title in steps.passes if step.name() not in self._IDLE]
        steps.finalize()
        return [steps]


_LEAN = {"_nrt": False, "pipeline_class": _LeanCompiler}
