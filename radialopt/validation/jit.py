"""How numerical kernels are compiled.

Write no comprehension in a kernel: after inlining one, numba 0.68 can take a counter for the constant it started as.
"""

import ctypes
import time
from collections.abc import Callable
from typing import Any, Self, TypeVar, cast

import numba
import numpy as np
from numba.core import cgutils, event
from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.extending import intrinsic, overload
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


class Carrier:
    """Lets a named tuple carry attributes that kernels do not see. Each field would slow every compilation and call."""

    def _replace(self, **changes: Any) -> Self:
        fields = [changes.pop(name, value) for name, value in zip(self._fields, self, strict=True)]  # type: ignore[attr-defined,call-overload]
        other = type(self)(*fields)
        vars(other).update(vars(self), **changes)
        return other


def call_back(address: int) -> None:
    """Call the Python function of this `id` from a kernel. What it raises passes on to the kernel's caller."""
    ctypes.cast(address, ctypes.py_object).value()


@intrinsic
def _call_object(_: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        api = context.get_python_api(builder)
        lock = api.gil_ensure()
        returned = api.call_function_objargs(builder.inttoptr(arguments[0], api.pyobj), [])
        has_raised = cgutils.is_null(builder, returned)
        api.decref(returned)
        api.gil_release(lock)
        with builder.if_then(has_raised):
            context.call_conv.return_exc(builder)
        return context.get_dummy_value()

    return numba.void(address), generate


@overload(call_back)
def _compiled_call_back(address: int) -> Any:
    def call(address: int) -> None:
        _call_object(address)  # type: ignore[call-arg]

    return call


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
