"""The one interface of every search, and what they share while they work on a proof."""

import math
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol, TypeVar

from radialopt.models.meshed_bound import meshed_loss
from radialopt.models.ranges.whole import Ranges, ranges_of
from radialopt.models.relaxation import Relaxation
from radialopt.proofs.bracket import Bracket
from radialopt.proofs.engines.solver.adapter import Solver
from radialopt.proofs.features import Feature, Features
from radialopt.validation.levels import Level
from radialopt.validation.network import Candidate, Network

Kept = TypeVar("Kept")
_LARGE = 20_000  # buses, up to which a first bound is worth a moment past the time limit


class Turn(NamedTuple):
    """When a search wants to go on. With the whole of the time, no engine behind it in the portfolio starts."""

    share: float = 1.0  # of the proof's time so far
    not_before: float = 0.0  # seconds into the proof


GO_ON = Turn()
# A search offers plans to the bracket and raises its bound. It yields between steps, and returns to decline or give up.
Search = Generator[Turn, None, None]


@dataclass(frozen=True)
class Engine:
    name: str
    search: Callable[["Proof"], Search]
    supports: frozenset[Feature]
    too_large: Callable[[Network], str | None] = lambda _: None
    # The values of the option `formulation` under which it takes part, first that of its model. One with none only
    # helps the others, in every proof.
    formulations: tuple[str, ...] = ()
    patience: int = 2000  # plans that a user's rows may refuse, before it leaves most of the time to the others

    def misfit(self, network: Network, features: Features) -> str | None:
        """Why it cannot take a problem, if it cannot."""
        return f"it takes no {lacking}" if (lacking := features.beyond(self.supports)) else self.too_large(network)


class UserRows(Protocol):
    """Constraints that a user has added. The bracket refuses the plans that break them, so every bound still holds."""

    held: Relaxation  # the model that they stand in
    levels: Sequence[Level] | None  # those that they name
    only_switches: bool

    def carry_to(self, relaxation: Relaxation) -> None:
        """Add those that it can state."""

    def rules_out(self, layout: Candidate) -> bool:
        """Whether they are sure to refuse it at all sizes of its generators."""

    def offer_plans_near(self, proof: "Proof", plan: Candidate | None) -> None: ...


@dataclass
class Proof:
    network: Network
    bracket: Bracket
    engines: Sequence[str]  # those that take part
    formulation: str = "auto"
    threads: int = 1
    seed: int = 0
    rows: UserRows | None = None
    solver: Solver | None = None
    _kept: dict[object, Any] = field(default_factory=dict)
    _ranges: tuple[float, Ranges] | None = None

    def shared(self, make: Callable[["Proof"], Kept]) -> Kept:
        """What `make` gave the first engine that asked."""
        if make not in self._kept:
            self._kept[make] = make(self)
        return self._kept[make]

    def ranges(self) -> Ranges:
        """Those under the present ceiling. They also give a bound, with no search."""
        bracket, grid = self.bracket, self.network.grid
        if self._ranges is None or bracket.ceiling < self._ranges[0]:
            check_time = bracket.check_time if len(grid.bus) > _LARGE else lambda: None
            _, ranges = self._ranges = bracket.ceiling, ranges_of(grid, bracket.ceiling, check_time)
            floor = ranges.budget.floor + grid.goal.cost_weight * ranges.level.loss_price * meshed_loss(ranges)
            bracket.raise_bound(min(floor, bracket.cutoff))
        return self._ranges[1]

    @property
    def has_plan(self) -> bool:
        return self.bracket.ceiling < math.inf

    @property
    def is_planning(self) -> bool:
        """Whether the arc model would have to branch. On a fixed tree without siting, its root is as good as exact."""
        return "segment" not in self.engines and (self.network.has_switching or self.network.has_siting)


def thread_pool(threads: int) -> ThreadPoolExecutor:
    """Its threads inherit the context, so that their long work ends with the proof's time too."""
    context = copy_context()
    return ThreadPoolExecutor(threads, initializer=lambda: [name.set(value) for name, value in context.items()])
