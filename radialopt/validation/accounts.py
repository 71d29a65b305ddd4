"""Whose budget a load flow is charged to: that of each user's method within which it is asked for.

The open accounts are a context variable. Python hands none on to a new thread or to a pool's task, so while any
account is open, `Thread.start` and `ThreadPoolExecutor.submit` do. Other threads of the program are left alone.
"""

import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from numpy.typing import NDArray

from radialopt.cases.errors import InputError

OnPriced = Callable[[NDArray, NDArray, NDArray], None]  # takes the choices, devices and prices of a batch
COUNTING_PROCESS = "RADIALOPT_COUNTING_PROCESS"  # in the environment: the id of a process whose runs have budgets


@dataclass(eq=False)
class Account:
    """A user's method that is under way."""

    evaluator: Any  # an Evaluator, whose module imports this one
    on_priced: OnPriced | None = None  # hears of the plans of its case that are priced by other ways than its Problem
    notes: list[str] = field(default_factory=list)
    uses_estimates: bool = False  # whether it has called a method that compares plans at no evaluation
    lock: threading.RLock = field(default_factory=threading.RLock)
    process: int = field(default_factory=os.getpid)


_inherited: ContextVar[tuple[Account, ...]] = ContextVar("accounts", default=())
_open: set[Account] = set()
_opening = threading.Lock()
_is_offspring = os.environ.get(COUNTING_PROCESS, str(os.getpid())) != str(os.getpid())


def open_accounts() -> list[Account]:
    """Those of this thread, the outermost first."""
    accounts = [each for each in _inherited.get() if each in _open] if _open else []
    if _is_offspring or (accounts and any(each.process != os.getpid() and each.evaluator.budget for each in accounts)):
        raise InputError("load flows in another process cannot be counted against the budget; use evaluate_batch")
    return accounts


@contextmanager
def charged_to(account: Account) -> Iterator[Account]:
    """Every load flow of the block, and of the threads and tasks that it starts."""
    token = _inherited.set((*open_accounts(), account))
    with _opening:
        if not _open:
            _plain.update(start=threading.Thread.start, submit=ThreadPoolExecutor.submit)
            _set_methods(_start, _submit)
        _open.add(account)
    try:
        yield account
    finally:
        with _opening:
            _open.remove(account)
            if not _open:
                _set_methods(**_plain)
        _inherited.reset(token)


_plain: dict[str, Any] = {}


def _set_methods(start: Any, submit: Any) -> None:
    threading.Thread.start, ThreadPoolExecutor.submit = start, submit  # type: ignore[method-assign]


def _under(accounts: tuple[Account, ...], function: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Any:
    token = _inherited.set(accounts)
    try:
        return function(*arguments, **keywords)
    finally:
        _inherited.reset(token)


def _start(thread: threading.Thread) -> None:
    if accounts := _inherited.get():
        thread.run = partial(_under, accounts, thread.run)  # type: ignore[method-assign]
    _plain["start"](thread)


def _submit(pool: ThreadPoolExecutor, function: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Any:
    return _plain["submit"](pool, partial(_under, _inherited.get(), function), *arguments, **keywords)
