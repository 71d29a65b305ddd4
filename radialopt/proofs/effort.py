"""How hard the searches try, and when they give way. Nothing here can make a proof wrong, only slower."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from typing import Any

from radialopt.validation.levels import FEW_PERIODS


@dataclass(frozen=True)
class Effort:
    """The defaults suit the benchmarks. Tests move them, so that a small case takes the paths of a large one."""

    without: frozenset[str] = frozenset()  # engines that take no part, and "regions"

    # Load levels
    few_periods: int = FEW_PERIODS  # up to which a linear model has a level for each
    first_groups: int | None = None  # in place of each search's own number
    patience: float = 1.0  # a factor on the plans swept in vain, and barred by one period, before levels are refined
    dear_sweeps: bool = False  # as with many periods: bound each plan before its sweep, and sweep none twice

    # The loop search. Work is nodes × edges × levels, of which one core does about three million in a second.
    first_round: int = 1_000
    longest_round: int = 100_000
    before_parts: int = 1_000_000  # before independent feeders are searched apart
    glance: int = 40_000  # before a heuristic is asked for plans

    batch: int = 10_000  # plans × periods that the subtree search sweeps at a time
    seconds_alone: float = 0.3  # of branch and cut, before more threads are worth starting
    region_size: int = 26  # junctions: a region of these takes a second or two
    least_undecided: int = 100  # segments in the first node's solution; with fewer, one tree has the better chance
    short_enumeration: float = 1.0  # seconds: it ends before branch and cut has left its first node
    refusals: float = 1.0  # a factor on the plans that a user's rows may refuse before a blind engine gives way


_EFFORT = ContextVar("effort", default=Effort())  # noqa: B039
current_effort = _EFFORT.get


@contextmanager
def with_effort(**changes: Any) -> Iterator[None]:
    """For the proofs that start in the block."""
    token = _EFFORT.set(replace(current_effort(), **changes))
    try:
        yield
    finally:
        _EFFORT.reset(token)
