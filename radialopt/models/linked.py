"""The linked model of a sequence: the arc model of each step, and rows for what lies between the steps.

The numbers are those of docs/theory/sequences.md.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pyomo.environ as pyo
from numpy.typing import NDArray

from radialopt.models.arc.model import ArcModel
from radialopt.models.arc.operating_point import Values, values_at
from radialopt.models.arcs import branch_of
from radialopt.models.blocks import Constraints, add_binaries, add_variables
from radialopt.models.ranges.whole import ranges_of
from radialopt.models.relaxation import Choice, Relaxation
from radialopt.models.rows import Rows, stack
from radialopt.validation.levels import FEW_PERIODS, first_levels
from radialopt.validation.network import OPEN, Candidate
from radialopt.validation.sequences.timeline import Timeline

MOST_VALUES = 150_000  # steps × levels × uses; such a model takes about a minute to build, and a gigabyte
_VALUES_IN_LEVELS = 20_000  # up to which each period of a stage is a level of its own


def values_in(timeline: Timeline, levels: int | None = None) -> int:
    grid = timeline.steps[0].grid
    uses = 2 * len(grid.option) * (grid.units + 1) * (grid.banks + 1)
    return len(timeline.steps) * uses * (levels or min(len(grid.periods.period), FEW_PERIODS))


class LinkedModel(Relaxation):
    """Step t is the block `step_t`. It admits the sequences in which no step costs more than its ceiling."""

    name = "linked"

    def __init__(
        self, timeline: Timeline, ceilings: Sequence[float] | None = None, check_time: Callable[[], None] = lambda: None
    ) -> None:
        self.timeline, few = timeline, max(FEW_PERIODS, _VALUES_IN_LEVELS // values_in(timeline, 1))
        self.steps = []
        for step, ceiling in zip(timeline.steps, ceilings or [math.inf] * len(timeline.steps), strict=True):
            levels = None if step.grid.is_steady else first_levels(step.grid, few)
            self.steps.append(ArcModel(ranges_of(step.grid, ceiling, check_time), check_time, levels))
        ranges, floor = self.steps[-1].ranges, sum(step.ranges.budget.floor for step in self.steps)
        super().__init__(ranges._replace(grid=timeline.grid, budget=ranges.budget._replace(floor=floor)), check_time)

    def _read_model(self) -> None:
        super()._read_model()
        self._of_step = [self.columns(step.variables) for step in self.steps]

    def build(self) -> None:
        model, timeline = self.model, self.timeline
        self._used: dict[tuple[int, int, int], list[Any]] = defaultdict(list)  # by step, branch and option
        for at, step in enumerate(self.steps):
            model.add_component(f"step_{at}", step.model)
            step.model.objective.deactivate()
            for index, use in enumerate(step.frame.uses):
                self._used[at, branch_of(use.arc), use.option].append(step.model.used[index])
        self._hold_devices()
        self._hold_sizes()
        between = timeline.money_weight * (self._add_lines() + self._add_bays())
        between += timeline.operation_price * self._add_operations() if "operations" in timeline.terms else 0
        model.objective = pyo.Objective(expr=sum(step.model.objective.expr for step in self.steps) + between)  # (Q1)

    def used(self, at: int, branch: int, option: int) -> Any:
        return sum(self._used.get((at, branch, option), ()))

    def _hold_devices(self) -> None:
        rows = Constraints(self.model, "same_devices")
        for name in ("unit", "unit_p", "unit_q", "bank"):
            for one, other in pairwise(step.model.component(name) or {} for step in self.steps):
                for key in one:
                    if key in other:
                        rows.add(one[key] == other[key])

    def size(self, at: int, place: int, name: str) -> Any:
        """1 where the source at this place has that size in the step."""
        step, network = self.steps[at], self.timeline.steps[at]
        sizes = step.frame.sizes_of(network.grid.sources[place])
        return sum(step.model.size[size] for size in sizes if network.size_names[size] == name)

    def _hold_sizes(self) -> None:
        """(Q8) A step may have a greater size than it needs, and so pays the rent on the one that was bought."""
        rows = Constraints(self.model, "same_sizes")
        for offers in self.timeline.purchases.offers:
            for name in filter(None, offers.names):
                for earlier, later in pairwise(self.size(at, offers.place, name) for at in range(len(self.steps))):
                    rows.add(earlier <= later if self.timeline.case.stages else earlier == later)

    @property
    def _buying(self) -> range:
        """The steps at which something may be bought."""
        return range(len(self.steps) if self.timeline.case.stages else 1)

    def _add_lines(self) -> Any:
        """(Q7) Returns the rent on the conductors that were bought, in the steps that do not use them."""
        purchases, branch, rows = self.timeline.purchases, self.grid.branch, Constraints(self.model, "lines")
        steps, idle = range(len(self.steps)), 0
        self._offered = {
            index: range(int(purchases.is_kept[index]), branch["options"][index])
            for index in np.flatnonzero((branch["options"] > 1) | (purchases.line[branch["first_option"]] > 0)).tolist()
        }
        keys = [(at, index, option) for index, own in self._offered.items() for option in own for at in self._buying]
        built, unbuilt = add_binaries(self.model, "built", keys), add_binaries(self.model, "unbuilt", self._offered)
        owned = add_variables(self.model, "owned", dict.fromkeys(keys, (0, 1)))
        for index, options in self._offered.items():
            rows.add(unbuilt[index] + sum(owned[self._buying[-1], index, option] for option in options) == 1)
            for at, option in ((at, option) for option in options for at in self._buying):
                rows.add(owned[at, index, option] == built[at, index, option] + (at and owned[at - 1, index, option]))
                users = [at] if self.timeline.case.stages else steps
                rows.add(built[at, index, option] <= sum(self.used(each, index, option) for each in users))
            for at in steps:
                has = {option: owned[min(at, self._buying[-1]), index, option] for option in options}
                for option in options:
                    rows.add((used := self.used(at, index, option)) <= has[option])
                    price = purchases.line[branch["first_option"][index] + option]
                    idle += float(purchases.rent[at] * price) * (has[option] - used)
                if purchases.is_kept[index]:
                    rows.add(self.used(at, index, 0) + sum(has.values()) <= 1)
        return idle

    def _add_bays(self) -> Any:
        purchases, rows, idle = self.timeline.purchases, Constraints(self.model, "bays"), 0
        keys = [(at, index) for index in np.flatnonzero(purchases.bay).tolist() for at in self._buying]
        has_bay = add_variables(self.model, "has_bay", dict.fromkeys(keys, (0, 1)))
        for at, index in keys:
            if at:
                rows.add(has_bay[at - 1, index] <= has_bay[at, index])
            for each in [at] if self.timeline.case.stages else range(len(self.steps)):
                rows.add((closed := self.steps[each].closed(index)) <= has_bay[at, index])
                idle += float(purchases.rent[each] * purchases.bay[index]) * (has_bay[at, index] - closed)
        return idle

    def _add_operations(self) -> Any:
        """(Q9)"""
        timeline, branch, rows = self.timeline, self.grid.branch, Constraints(self.model, "switching")
        may_shed = any(step.grid.shedding for step in self.steps)
        switches = np.flatnonzero(branch["may_open"] | may_shed).tolist()
        keys = [(at, index) for at in range(len(self.steps)) for index in switches]
        switched = add_variables(self.model, "switched", dict.fromkeys(keys, (0, 1)))
        differs = add_variables(self.model, "differs", dict.fromkeys(keys, (0, 1)))
        for at, index in keys:
            step, own, before = self.steps[at], differs[at, index], at and differs[at - 1, index]
            closed, ends = step.closed(index), branch[["from_bus", "to_bus"]][index].tolist()
            if not step.grid.branch["is_closed_today"][index]:
                rows.add(own == closed)
            elif step.grid.shedding:  # a branch between buses that are left out stays as it is
                served = [0 if step.grid.is_dead[bus] else step.frame.served(bus) for bus in ends]
                for side in served:
                    rows.add(own >= side - closed)
                rows.add(own <= 1 - closed)
                rows.add(own <= sum(served))
            else:
                rows.add(own == 1 - closed)
            rows.within(-switched[at, index], own - before, switched[at, index])
        for index in switches if timeline.most_per_switch < len(self.steps) else ():
            rows.add(sum(switched[at, index] for at in range(len(self.steps))) <= timeline.most_per_switch)
        if timeline.most_operations < math.inf:
            rows.add(sum(switched.values()) <= timeline.most_operations)
        return sum(switched.values())

    def choices(self) -> Iterator[Choice]:
        for step in self.steps:
            yield from step.choices()
        built, unbuilt = self.model.built, self.model.unbuilt
        for index, options in self._offered.items():
            yield [*([built[at, index, option] for option in options] for at in self._buying), [unbuilt[index]]]
            yield [[unbuilt[index]], *([built[at, index, option] for at in self._buying] for option in options)]

    def _stacked(self, planes: Callable[[ArcModel, NDArray], Rows]) -> Rows:
        parts = [(planes(step, columns), columns) for step, columns in zip(self.steps, self._of_step, strict=True)]
        return stack(*(rows._replace(column=columns[rows.column]) for rows, columns in parts))

    def first_planes(self, plans: Sequence[Candidate]) -> Rows:
        return self._stacked(lambda step, _: step.first_planes([]))

    def separate(self, x: NDArray, tolerance: float) -> Rows:
        return self._stacked(lambda step, columns: step.separate(x[columns], tolerance))

    def cones(self) -> Iterator[Any]:
        for step in self.steps:
            yield from step.cones()

    def decode(self, x: NDArray) -> Candidate:
        plans = [step.decode(x[columns]) for step, columns in zip(self.steps, self._of_step, strict=True)]
        return Candidate(np.concatenate([plan.choice for plan in plans]), plans[0].devices)

    def closed(self, branch: int) -> Any:
        """By its place in a candidate."""
        at, index = divmod(branch, len(self.grid.branch))
        return self.steps[at].closed(index)

    def decisions(self, x: NDArray) -> NDArray:
        if self.grid.unit.is_sized:  # a node's bound holds only for its own binaries
            return self.binaries[x[self.binaries] > 0.5]
        pairs = zip(self.steps, self._of_step, strict=True)
        return np.concatenate([columns[step.decisions(x[columns])] for step, columns in pairs])

    def values_at(self, plan: Candidate) -> Values | None:
        """The value of every variable at the sequence's AC solutions, by its full name."""
        timeline, purchases, values = self.timeline, self.timeline.purchases, Values()
        by_step = timeline.by_step(plan.choice)
        for step, (_, own) in zip(self.steps, timeline.plans_in(plan), strict=True):
            if (found := values_at(step.frame, own)) is None:
                return None
            prefix = f"{step.model.name}."
            values |= {prefix + name.removeprefix(prefix): each for name, each in found.items()}

        def so_far(is_needed: NDArray) -> NDArray:
            return np.logical_or.accumulate(is_needed) if timeline.case.stages else is_needed | is_needed.any(axis=0)

        def flagged(flags: NDArray) -> dict[Any, float]:
            return dict.fromkeys(map(tuple, np.argwhere(flags).tolist()), 1.0)

        supplied = timeline.step_prices(by_step[None], plan.devices[None])[1][0]
        for offers in purchases.offers:
            powers = supplied[:, offers.place]
            bought = so_far(offers.carrying(powers) > 0) * offers.carrying(powers.max())
            for step, network, size in zip(self.steps, timeline.steps, bought, strict=True):
                sizes = step.frame.sizes_of(network.grid.sources[offers.place])
                name = f"{step.model.name}.size"
                values[name] = {
                    **values[name],
                    **{at: float(network.size_names[at] == offers.names[size]) for at in sizes},
                }
        options = np.arange(self.grid.branch["options"].max())
        owned = so_far(purchases.bought(by_step)[..., None] & (by_step[..., None] == options))
        changes = timeline.changes(by_step)
        return values | {
            "owned": flagged(owned),
            "built": flagged(np.diff(owned, axis=0, prepend=False)),
            "unbuilt": dict.fromkeys(np.flatnonzero(~owned.any(axis=(0, 2))).tolist(), 1.0),
            "has_bay": flagged(so_far(by_step != OPEN)),
            "switched": flagged(changes),
            "differs": flagged(np.logical_xor.accumulate(changes)),
        }
