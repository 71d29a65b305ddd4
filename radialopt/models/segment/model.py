"""The segment model: one binary for each state of each segment, and no variable inside a segment."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from radialopt.models.arcs import branch_of
from radialopt.models.blocks import add_objective, add_switching_cap
from radialopt.models.ranges.whole import Ranges
from radialopt.models.relaxation import Choice, Relaxation
from radialopt.models.rows import Rows, stack
from radialopt.models.segment import blocks
from radialopt.models.segment.dead_ends import CORNERS, DEAD_END, fans_of
from radialopt.models.segment.fans import FAN, separate_fans
from radialopt.models.segment.passages import PASSAGE, Tolerances, separate_passages
from radialopt.models.segment.run_ranges import PassageRanges, passage_ranges, reactive_losses
from radialopt.models.segment.segments import Segments
from radialopt.validation.network import OPEN, Candidate
from radialopt.validation.pricing import price_one
from radialopt.validation.sweep import new_tree

_LP_TOLERANCE = 2e-8  # the solver would not notice a plane that is passed by less


class SegmentModel(Relaxation):
    """Variables of passages and fans are indexed by run. `opened` gives the branch that each open state opens."""

    name = "segment"

    def __init__(self, ranges: Ranges, check_time: Callable[[], None] = lambda: None) -> None:
        self.segments = segments = Segments(ranges, check_time)
        self._one_way = ranges.flows_one_way
        self._reactive_losses = reactive_losses(ranges, segments)
        self.fans = fans_of(ranges, segments, self._reactive_losses, check_time)
        states = [end.state for fan in self.fans.values() for end in fan.dead_ends]
        paths = [run.arcs for run in segments.runs]
        self.opened = {(run, place): branch_of(paths[run][place]) for run, place in states if paths[run]}
        super().__init__(ranges, check_time)

    def build(self) -> None:
        model, ranges, segments, fans = self.model, self.ranges, self.segments, self.fans
        blocks.add_states(model, segments, fans)
        blocks.add_feeds(model, segments, self._one_way)
        blocks.add_fans(model, ranges, segments, fans)
        blocks.add_passages(model, passage_ranges(ranges, segments, self._reactive_losses))
        blocks.add_losses(model, ranges, fans, self._reactive_losses)
        blocks.add_voltages(model, ranges, segments, fans)
        blocks.add_balance(model, segments, fans)
        blocks.add_supply_limits(model, ranges, segments, fans, self._reactive_losses)
        blocks.add_feeder_cap(model, ranges, self.opened)
        add_switching_cap(model, self.grid, self.closed)
        loss = sum(model.fan_active_loss.values()) + sum(model.active_loss.values())  # (S8)
        add_objective(model, self.grid.goal, 0.0, self.grid.loss_price * loss, 0.0)

    def choices(self) -> Iterator[Choice]:
        for forward in self.segments.forward:
            yield [[state] for state in blocks.states_of(self.model, self.segments, self.fans, forward)]

    @cached_property
    def _fan_arrays(self) -> tuple[NDArray, NDArray, NDArray]:
        """The fans, their dead ends and the tables of those, as the kernels take them."""
        ends = [end for fan in self.fans.values() for end in fan.dead_ends]
        dead_ends = np.array([(end.piece, end.low2, end.high2, 0) for end in ends], DEAD_END)
        dead_ends["used"] = self.columns(self.model.open[end.state] for end in ends)
        tables = np.array([end.tables for end in ends]) if ends else np.empty((0, 0, CORNERS))
        fans = np.zeros(len(self.fans), FAN)
        fans["end"] = np.cumsum([len(fan.dead_ends) for fan in self.fans.values()])
        fans["first"][1:] = fans["end"][:-1]
        fans["weights"][:, : tables.shape[1]] = [fan.weights for fan in self.fans.values()]
        for name in ("voltage2", "active_loss", "reactive_loss"):
            fans[name] = self.columns(self.model.component(f"fan_{name}").values())
        return fans, dead_ends, tables

    @cached_property
    def _passages(self) -> NDArray:
        runs = self.segments.passages.values()
        passages = np.zeros(len(runs), PASSAGE)
        passages["piece"] = [run.through for run in runs]
        for name in ("through", *PassageRanges._fields, "active_loss", "reactive_loss"):
            passages[name] = self.columns(self.model.component(name).values())
        passages["low2"], passages["high2"] = (side[[run.head for run in runs]] for side in self.ranges.voltage2)
        largest = np.maximum(-self.matrix.low, self.matrix.high)
        passages["most_power"] = np.hypot(largest[passages["active_out"]], largest[passages["reactive_out"]]) + 1e-9
        return passages

    def separate(self, x: NDArray, tolerance: float) -> Rows:
        # A unit of reactive loss is worth about a tenth of one of active loss, and a unit of voltage a thirtieth.
        active = tolerance / (self.grid.loss_price * self.grid.goal.cost_weight or np.inf)
        tolerances = Tolerances(*(max(float(active) * factor, _LP_TOLERANCE) for factor in (1, 10, 30)))
        return stack(
            separate_fans(*self._fan_arrays, x, tolerances.active_loss, tolerances.reactive_loss),
            separate_passages(self.segments.nodes, self.segments.pieces, self._passages, self._one_way, x, tolerances),
        )

    def _swept(self, plan: Candidate) -> tuple[NDArray, NDArray, NDArray]:
        """By bus: the squared voltage, the power that arrives, and the branch by which it does."""
        tree = new_tree(self.grid)
        price_one(self.grid, plan, tree)
        nodes = tree.node[tree.position]
        return np.abs(nodes["voltage"]) ** 2, nodes["voltage"] * nodes["current"].conjugate(), nodes["branch"]

    def _planes_at(self, passing: NDArray, outflow: NDArray, dead_ends: NDArray, voltage2: NDArray) -> Rows:
        """For some passages and some columns of dead ends, at the buses' `voltage2`."""
        runs, fans, passages = self.segments.runs, self._fan_arrays[0], self._passages
        # A point without losses, and with voltages far too high, violates every plane that is wanted.
        x = np.zeros(len(self.variables))
        x[passages["through"]], x[dead_ends] = passing, 1.0
        x[passages["active_out"]], x[passages["reactive_out"]] = outflow.real, outflow.imag
        x[passages["sending2"]] = voltage2[[run.head for run in self.segments.passages.values()]]
        x[passages["arriving2"]] = 2 * self.ranges.voltage2.high.max()
        x[fans["voltage2"]] = voltage2[[runs[index].head for index in self.fans]] * (len(dead_ends) > 0)
        return self.separate(x, 0.0)

    def first_planes(self, plans: Sequence[Candidate]) -> Rows:
        """At the voltages of a good plan, with no outflow and with what each junction draws in that plan."""
        voltage2, power = self.ranges.voltage2.high, np.full(len(self.grid.bus), 0.2 + 0.1j)
        if plans:
            voltage2, power, _ = self._swept(plans[-1])
        (fans, dead_ends, _), every = self._fan_arrays, np.ones(len(self._passages))
        middles = dead_ends["used"][(fans["first"] + fans["end"]) // 2]
        drawn = power[[run.tail for run in self.segments.passages.values()]]
        return stack(
            self._planes_at(every, 0 * drawn, middles, voltage2), self._planes_at(every, drawn, middles[:0], voltage2)
        )

    def planes_near(self, plan: Candidate, scales: Sequence[float]) -> Rows:
        """For the states of a plan that has a load flow, at its voltages and at multiples of its outflows."""
        voltage2, power, feeding = self._swept(plan)
        runs, load = self.segments.passages.values(), self.segments.pieces["load"]
        passing = np.array([feeding[run.tail] == branch_of(run.arcs[-1]) for run in runs])
        outflow = np.array([power[run.tail] - load[run.through] + load[run.pieces[-1]] for run in runs], complex)
        opened = self.open_columns[plan.choice[list(self.opened.values())] == OPEN]
        return stack(
            *(
                self._planes_at(passing, scale * outflow, opened if scale == 1 else opened[:0], voltage2)
                for scale in scales
            )
        )

    @cached_property
    def open_columns(self) -> NDArray:
        """Of the states in `opened`."""
        return self.columns(self.model.open[state] for state in self.opened)

    def decisions(self, x: NDArray) -> NDArray:
        states = np.concatenate([self.open_columns, self._passages["through"]])
        return states[x[states] > 0.5]

    def decode(self, x: NDArray) -> Candidate:
        choice = np.where(self.grid.branch["may_close"], 0, OPEN).astype(np.int16)
        choice[np.fromiter(self.opened.values(), int)[x[self.open_columns] > 0.5]] = OPEN
        return Candidate(choice, self.grid.placed(self.grid.sites[: self.grid.units]))

    def closed(self, branch: int) -> Any:
        state = self._state_that_opens.get(branch)
        return int(self.grid.branch["may_close"][branch]) - (0 if state is None else self.model.open[state])

    @cached_property
    def _state_that_opens(self) -> dict[int, tuple[int, int]]:
        return {branch: state for state, branch in self.opened.items()}
