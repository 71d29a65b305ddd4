"""How long work ends at a time limit or at Ctrl-C, however deep within a search it is. Short work always finishes."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Value = TypeVar("Value")
Halt = NDArray[np.bool_]  # one flag, which a kernel reads before each period

LONG_WORK = 3_000_000  # buses × periods × plans: about a fifth of a second
_SECONDS_BETWEEN_LOOKS = 0.05


class OutOfTime(Exception):
    """The time limit has passed, or the user has interrupted."""


_stops: ContextVar[tuple[tuple[Callable[[], bool], type[Exception]], ...]] = ContextVar("stops", default=())


@contextmanager
def stopping_when(is_over: Callable[[], bool], error: type[Exception] = OutOfTime) -> Iterator[None]:
    """Long work in the block raises `error` once the time `is_over`. A thread needs a copy of the context for that."""
    token = _stops.set((*_stops.get(), (is_over, error)))
    try:
        yield
    finally:
        _stops.reset(token)


def check_stop(work: float) -> None:
    """Between the parts of so much `work`."""
    for is_over, error in _stops.get() if work > LONG_WORK else ():
        if is_over():
            raise error


def stoppably(work: float, halt: Halt, kernel: Callable[..., Value], *arguments: Any) -> Value:
    """Call a kernel that reads `halt`. It sees no clock and no signal, so a long one runs aside while this watches."""
    if work <= LONG_WORK:
        return kernel(*arguments)
    check_stop(work)
    try:
        with ThreadPoolExecutor(1) as pool:
            try:
                call = pool.submit(kernel, *arguments)
                while wait([call], _SECONDS_BETWEEN_LOOKS).not_done:
                    check_stop(work)
            finally:
                halt[0] = True
    finally:
        halt[0] = False
    return call.result()
