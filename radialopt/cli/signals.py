"""SIGTERM, which schedulers and `timeout` send, as a first Ctrl-C.

SCIP holds the main thread, where Python runs its handlers, and hears only a real SIGINT. So another thread sends one.
"""

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache


@contextmanager
def terminating_gracefully() -> Iterator[threading.Event]:
    """The event tells whether the signal has come. Repeats change nothing: `timeout` sends two at once."""
    received, main = threading.Event(), threading.main_thread()
    if os.name != "posix" or threading.current_thread() is not main or signal.getsignal(signal.SIGTERM):
        yield received
        return
    reading, writing = os.pipe()
    os.set_blocking(writing, False)

    def relay() -> None:
        while 0 not in (numbers := os.read(reading, 1)):
            if signal.SIGTERM in numbers:
                received.set()
                signal.pthread_kill(main.ident or 0, signal.SIGINT)
                return

    def on_sigterm(*_: object) -> None:
        signal.signal(signal.SIGTERM, lambda *_: None)
        relaying.join()
        if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:  # as in a script's background job
            raise KeyboardInterrupt

    (relaying := threading.Thread(target=relay, daemon=True)).start()
    _spare_forked_children()
    previous = signal.set_wakeup_fd(writing, warn_on_full_buffer=False)
    signal.signal(signal.SIGTERM, on_sigterm)
    try:
        yield received
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        signal.set_wakeup_fd(previous)
        os.write(writing, bytes(1))  # a forked child may hold the pipe open
        relaying.join()
        os.close(writing)
        os.close(reading)


@cache
def _spare_forked_children() -> None:
    """A user's pool ends its processes by SIGTERM, which must neither be caught there nor reach the relay."""

    def reset() -> None:
        if getattr(signal.getsignal(signal.SIGTERM), "__module__", None) == __name__:
            signal.signal(signal.SIGTERM, signal.SIG_DFL)
            signal.set_wakeup_fd(-1)

    os.register_at_fork(after_in_child=reset)
