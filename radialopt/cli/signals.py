"""SIGTERM, which schedulers and `timeout` send, as a first Ctrl-C."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType


@contextmanager
def terminating_gracefully() -> Iterator[list[int]]:
    """The list holds the signal once it has come. Repeats change nothing: `timeout` sends two at once."""
    received: list[int] = []

    def interrupt(number: int, frame: FrameType | None) -> None:
        if not received:
            received.append(number)
            handler = signal.getsignal(signal.SIGINT)  # a proof has its own
            (handler if callable(handler) else signal.default_int_handler)(signal.SIGINT, frame)

    is_ours = threading.current_thread() is threading.main_thread()
    is_ours &= signal.getsignal(signal.SIGTERM) is signal.SIG_DFL
    if is_ours:
        signal.signal(signal.SIGTERM, interrupt)
    try:
        yield received
    finally:
        if is_ours:
            signal.signal(signal.SIGTERM, signal.SIG_DFL)
