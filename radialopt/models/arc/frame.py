"""What the blocks of the arc model share: the Pyomo model as it grows, its index sets, and a few expressions."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pyomo.environ as pyo
from numpy.typing import NDArray

from radialopt.models.arc.uses import Use, common_uses
from radialopt.models.blocks import Constraints, Feed
from radialopt.models.ranges.whole import Ranges, ranges_during, ranges_of_mean
from radialopt.validation.levels import Level

# Arcs × buses, up to which each bus gets a commodity of its own.
MAX_PATH_VARIABLES = 12_000


@dataclass
class Supplied:
    """Expressions for the power of the devices, by index. An index that is left out has none."""

    active: dict[int, Any] = field(default_factory=dict)
    unit_reactive: dict[int, Any] = field(default_factory=dict)
    bank_reactive: dict[int, Any] = field(default_factory=dict)

    def __getitem__(self, at: int) -> tuple[Any, Any]:
        return self.active.get(at, 0), self.unit_reactive.get(at, 0) + self.bank_reactive.get(at, 0)


class Frame:
    """The model as one load level sees it. `model` has the variables of the plan, and `block` those of the level.

    Variables of uses are indexed by position in `uses`, the others by the index of a bus, branch or arc. `ranges` and
    `uses` hold at the level's mean point. A row that only a true load flow keeps takes those of `in_each_period`.
    """

    def __init__(self, block: pyo.Block, level: Level, ranges: Ranges, uses: list[Use]) -> None:
        self.model, self.block, self.level = block.model(), block, level
        self.ranges, self.grid, self.arcs, self.uses = ranges, ranges.grid, ranges.arcs, uses
        self.uses_by_arc: dict[int, list[int]] = {}  # only the arcs that have a use
        for index, use in enumerate(self.uses):
            self.uses_by_arc.setdefault(use.arc, []).append(index)
        self.use_index = {use.key: index for index, use in enumerate(self.uses)}
        self.fed_buses: list[int] = np.flatnonzero(~self.arcs.is_source).tolist()
        self.at_sites, self.behind_uses = Supplied(), Supplied()  # the devices' blocks fill these
        self.sizes = Supplied()  # of the generators at the sites; only the first frame's is filled
        self.in_each_period = self
        self.levels = [self]  # the frames of the model

    def rows(self, name: str, of_plan: Constraints) -> Constraints:
        """The level's part of a list of the plan's rows. A steady grid has just the one list."""
        return of_plan if self.block is self.model else Constraints(self.block, name)

    def served(self, bus: int) -> Any:
        return 1 - self.model.unserved[bus] if self.arcs.may_die[bus] else 1

    def live2(self, bus: int) -> Any:
        """A bus's squared voltage while it is served, and else zero."""
        if self.arcs.may_die[bus]:
            return sum(self.arriving2(index) for index in self.uses_into(bus))
        return self.block.voltage2[bus]

    def uses_of(self, arc: int) -> list[int]:
        return self.uses_by_arc.get(arc, [])

    def uses_into(self, bus: int) -> list[int]:
        return [index for arc in self.arcs.into[bus] for index in self.uses_of(arc)]

    def uses_out_of(self, bus: int) -> list[int]:
        return [index for arc in self.arcs.out_of[bus] for index in self.uses_of(arc)]

    def sizes_of(self, source: int) -> range:
        return range(*self.grid.bus[["first_size", "end_size"]][source])

    @cached_property
    def feeds(self) -> dict[int, Feed]:
        arcs = self.arcs
        return {arc: Feed(int(arcs.tail[arc]), int(arcs.head[arc]), self.model.fed[arc]) for arc in self.uses_by_arc}

    @cached_property
    def has_paths(self) -> bool:
        """Paths pay where routes are chosen and cost more than their losses, unless they make the model too large."""
        option, arcs = self.grid.option, list(self.uses_by_arc)
        has_planning_costs = option["capital"].any() or option["exposure"].any()
        is_small = len(arcs) * len(self.fed_buses) <= MAX_PATH_VARIABLES
        return bool(has_planning_costs and is_small and not self.arcs.forced[arcs].all())

    def delivered(self, index: int) -> tuple[Any, Any]:
        """(A1) The active and reactive power that a use delivers to its head: what is sent, less its own losses."""
        block, z = self.block, self.uses[index].z
        return block.p[index] - z.real * block.current2[index], block.q[index] - z.imag * block.current2[index]

    def gross(self, index: int) -> tuple[Any, Any]:
        """(A1) What the loads, shunts and losses behind a use take: what it delivers, and what devices supply there."""
        (active, reactive), (generated, compensated) = self.delivered(index), self.behind_uses[index]
        return active + generated, reactive + compensated

    def arriving2(self, index: int) -> Any:
        """(A1) The head's voltage while a use is chosen, and else zero."""
        block, use = self.block, self.uses[index]
        drop = 2 * (use.z.real * block.p[index] + use.z.imag * block.q[index]) - abs(use.z) ** 2 * block.current2[index]
        return use.gain2 * block.sending2[index] - drop

    def on_path(self, arc: int, bus: int) -> Any:
        """1 where the bus's path from its source takes the arc. Only where the model `has_paths`."""
        feed = self.feeds[arc]
        return 0 if bus == feed.tail else feed.used if bus == feed.head else self.model.path[arc, bus]

    def behind(self, arc: int, amount: NDArray) -> Any:
        """The sum of `amount` over the buses whose paths take the arc."""
        return sum(float(amount[bus]) * self.on_path(arc, bus) for bus in self.fed_buses if amount[bus])


def frames_of(model: pyo.ConcreteModel, whole: Ranges, levels: Sequence[Level]) -> list[Frame]:
    """(A39) One for each level. The variables of a steady grid stand in the model itself, and else in `level[k]`."""
    each = [ranges_during(whole, level, model.check_time) for level in levels]
    means = [ranges_of_mean(ranges, model.check_time) for ranges in each]
    grouped = [at for at, level in enumerate(levels) if level.varies]
    uses = common_uses([*means, *(each[at] for at in grouped)], model.check_time)
    if not whole.grid.is_steady:
        model.level = pyo.Block(range(len(levels)))
    blocks = [model] if whole.grid.is_steady else model.level.values()
    frames = list(map(Frame, blocks, levels, means, uses))
    for frame in frames:
        frame.levels = frames
    for at, wider in zip(grouped, uses[len(levels) :], strict=True):
        frames[at].in_each_period = twin = copy.copy(frames[at])
        twin.ranges, twin.uses, twin.in_each_period = each[at], wider, twin
    return frames
