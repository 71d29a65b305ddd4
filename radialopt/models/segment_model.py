"""The segment model: one binary for each state of each segment, and no variable inside a segment."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from radialopt.models.blocks import (
    Constraints,
    Feed,
    add_binaries,
    add_objective,
    add_parents,
    add_radiality,
    add_variables,
    or_zero,
)
from radialopt.models.bounds import Bounds
from radialopt.models.piece_planes import STATE
from radialopt.models.relaxation import Choice, Relaxation
from radialopt.models.rows import Rows, stack
from radialopt.models.segment_cuts import DEAD_END, FAN, PASSAGE, separate_fans, separate_passages, tabulate
from radialopt.models.segments import Run, Segments
from radialopt.validation.network import OPEN, Candidate, Network
from radialopt.validation.pricing import price_one
from radialopt.validation.sweep import new_tree

CORNERS = 18


def segment_misfit(network: Network) -> str | None:
    """Why the segment model cannot take a case, if it cannot."""
    grid = network.grid
    if network.has_conductor_choice or network.has_siting or len(grid.size):
        return "it decides switches only"
    if grid.option["capital"].any() or grid.option["exposure"].any() or grid.bus["shunt"].real.any():
        return "it prices losses only"
    if (grid.option["z"].imag < 0).any():
        return "it takes no series capacitors"
    return None


class SegmentModel(Relaxation):
    """Variables of passages and fans are indexed by run. State (s, k) is segment s open at its k-th branch."""

    name = "segment"

    def __init__(self, bounds: Bounds, check_time: Callable[[], None] = lambda: None) -> None:
        self.segments = Segments(bounds, check_time)
        self.runs = [*self.segments.runs, *self.segments.stubs]
        self._one_way = bounds.flows_one_way
        super().__init__(bounds, check_time)

    def build(self) -> None:
        model, bounds = self.model, self.bounds
        self._tabulate_open_states()
        self._passing = {index: run for index, run in enumerate(self.runs) if run.through is not None}
        add_binaries(model, "open", self._dead_ends_of)
        add_binaries(model, "through", self._passing)
        fed = [bus for bus in self.segments.junctions if not self.arcs.is_source[bus]]
        voltage = bounds.voltage
        add_variables(model, "voltage", {bus: (voltage.low[bus], voltage.high[bus]) for bus in self.segments.junctions})
        self._add_states()
        feeds = {index: Feed(run.head, run.tail, model.through[index]) for index, run in self._passing.items()}
        # Where power only flows outward, it is itself the commodity that an island with any load cannot get.
        (add_parents if self._one_way else add_radiality)(model, feeds, fed)
        self._add_fans()
        self._add_passages()
        self._add_junctions(fed)
        self._add_feeder_cap()
        loss = sum(model.fan_active_loss.values()) + sum(model.active_loss.values())
        add_objective(model, self.grid.goal, 0.0, self.grid.loss_price * loss, 0.0)

    def _open_states(self) -> Iterator[tuple[tuple[int, int], list[tuple[int, int]]]]:
        """Each open state that the switches allow, with the (run, place) of its dead ends."""
        arcs, may_open = self.arcs, self.grid.branch["may_open"]
        for forward in range(0, len(self.segments.runs), 2):
            path = np.array(self.runs[forward].arcs)
            fed_forward = np.append(True, np.logical_and.accumulate(arcs.possible[path]))
            fed_backward = np.append(np.logical_and.accumulate(arcs.possible[path[::-1] ^ 1])[::-1], True)
            allowed = may_open[path // 2] & ~arcs.forced[path] & ~arcs.forced[path ^ 1]
            for place in np.flatnonzero(allowed & fed_forward[:-1] & fed_backward[1:]).tolist():
                yield (forward // 2, place), [(forward, place), (forward + 1, len(path) - 1 - place)]
        for stub in range(len(self.segments.runs), len(self.runs)):
            yield (stub, 0), [(stub, 0)]

    def _table_weights(self, run: Run) -> NDArray:
        """Of (active, reactive) loss: each alone, then minus the reactive, with enough active to make it convex."""
        if self._one_way:
            return np.array([1, 1j, 0])
        z = self.segments.nodes["z"][run.first : run.first + self.segments.pieces["size"][run.pieces[-1]]]
        steepest = (z.imag[z.real > 0] / z.real[z.real > 0]).max(initial=0.0)
        return np.array([1, 0.1 + 1j, 1.3 * steepest + 0.1 - 1j])

    def _tabulate_open_states(self) -> None:
        nodes, pieces, voltage = self.segments.nodes, self.segments.pieces, self.bounds.voltage
        self._weights = [self._table_weights(run) for run in self.runs]
        self._kinds = 2 if self._one_way else 3
        state = np.empty(pieces["size"].max(), STATE)
        self._dead_ends_of: dict[tuple[int, int], list[tuple[int, NDArray, NDArray]]] = {}
        for key, ends in self._open_states():
            self.model.check_time()
            tabulated = []
            for index, place in ends:
                run = self.runs[index]
                dead_end = np.array([(run.pieces[place], voltage.low[run.head], voltage.high[run.head], 0)], DEAD_END)
                table = np.empty((self._kinds, CORNERS))
                tabulate(nodes, pieces, dead_end[0], self._weights[index], state, table)
                tabulated.append((index, dead_end[0], table))
            if all(dead_end["low"] <= dead_end["high"] for _, dead_end, _ in tabulated):
                self._dead_ends_of[key] = tabulated
        self._fans: dict[int, list[tuple[tuple[int, int], NDArray, NDArray]]] = defaultdict(list)
        for key, tabulated in self._dead_ends_of.items():
            for index, dead_end, table in tabulated:
                self._fans[index].append((key, dead_end, table))
        self._fans = dict(self._fans)

    def _states(self, forward: int) -> list[Any]:
        """A segment's binaries, in the order of the flow that enters it from the head of `forward`."""
        model, is_stub = self.model, forward >= len(self.segments.runs)
        opened = [model.open[key] for key, _, _ in self._fans.get(forward, [])]
        if is_stub:
            return opened
        backward, onward = ([model.through[run]] if run in self._passing else [] for run in (forward + 1, forward))
        return [*backward, *opened, *onward]

    def _forward_runs(self) -> list[int]:
        return [*range(0, len(self.segments.runs), 2), *range(len(self.segments.runs), len(self.runs))]

    def _add_states(self) -> None:
        rows = Constraints(self.model, "one_state")
        for forward in self._forward_runs():
            rows.add(sum(self._states(forward)) == 1)

    @cached_property
    def _reactive_loss_range(self) -> tuple[float, float]:
        """Of any run, shunts included. A source's stub can hold many feeders."""
        bounds, feeders = self.bounds, self.arcs.possible & self.arcs.is_source[self.arcs.tail]
        series = min(bounds.reactive_loss.high[feeders].sum(), bounds.total_reactive_loss)
        shunts = bounds.shunt_reactive
        return float(np.minimum(shunts.low, 0).sum()), float(series + np.maximum(shunts.high, 0).sum())

    def _add_losses(self, prefix: str, runs: list[int]) -> None:
        add_variables(self.model, f"{prefix}active_loss", dict.fromkeys(runs, (0.0, self.bounds.total_loss)))
        add_variables(self.model, f"{prefix}reactive_loss", dict.fromkeys(runs, self._reactive_loss_range))

    def _add_fans(self) -> None:
        model, high = self.model, self.bounds.voltage.high
        add_variables(model, "fan_voltage", {index: (0.0, high[self.runs[index].head]) for index in self._fans})
        self._add_losses("fan_", list(self._fans))
        rows = Constraints(model, "fan_voltage_range")
        for index, fan in self._fans.items():
            lowest, highest = (
                sum(float(end[side]) * model.open[key] for key, end, _ in fan) for side in ("low", "high")
            )
            rows.within(lowest, model.fan_voltage[index], highest)

    def _add_passages(self) -> None:
        model, bounds, passing = self.model, self.bounds, self._passing
        active, voltage, arriving = bounds.net_active(), bounds.voltage, bounds.arriving
        ranges: dict[str, dict[int, tuple[float, float]]] = defaultdict(dict)
        for index, run in passing.items():
            last, piece = run.arcs[-1], self.segments.pieces[run.through]
            # The junction and its pendant trees are inside the piece, so their draw is no part of the outflow.
            inside = piece["load"] - self.segments.pieces[run.pieces[-1]]["load"]
            onward = [arc for arc in self.arcs.out_of[run.tail] if arc != last ^ 1 and arc in self._core_arcs]
            least_active = sum(min(0.0, active.low[arc]) for arc in onward)
            least_reactive = sum(min(0.0, bounds.reactive.low[arc]) for arc in onward)
            least_reactive += min(0.0, bounds.shunt_reactive.low[run.tail])
            ranges["active_out"][index] = least_active, active.high[last] - inside.real
            ranges["reactive_out"][index] = (
                least_reactive,
                bounds.reactive.high[last] - inside.imag - self._reactive_loss_range[0],
            )
            ranges["sending"][index] = voltage.low[run.head], voltage.high[run.head]
            ranges["arriving"][index] = arriving.low[last], arriving.high[last]
        rows = Constraints(model, "passage_ranges")
        for name in ("active_out", "reactive_out", "sending", "arriving"):
            variables = add_variables(model, name, {index: or_zero(*span) for index, span in ranges[name].items()})
            for index, (low, high) in ranges[name].items():
                rows.within(float(low) * model.through[index], variables[index], float(high) * model.through[index])
        self._add_losses("", list(passing))
        if not self._one_way:
            least, most = self._reactive_loss_range
            for index in passing:
                rows.within(least * model.through[index], model.reactive_loss[index], most * model.through[index])
            for index, fan in self._fans.items():
                used = sum(model.open[key] for key, _, _ in fan)
                rows.within(least * used, model.fan_reactive_loss[index], most * used)

    @cached_property
    def _core_arcs(self) -> set[int]:
        return {run.arcs[0] for run in self.segments.runs}

    def _drawn(self, index: int) -> tuple[Any, Any]:
        """The active and reactive power that enters a run at its head."""
        model, load = self.model, self.segments.pieces["load"]
        terms = [(complex(load[end["piece"]]), model.open[key]) for key, end, _ in self._fans.get(index, [])]
        active = reactive = 0
        if index in self._fans:
            active, reactive = model.fan_active_loss[index], model.fan_reactive_loss[index]
        if index in self._passing:
            terms.append((complex(load[self.runs[index].through]), model.through[index]))
            active += model.active_out[index] + model.active_loss[index]
            reactive += model.reactive_out[index] + model.reactive_loss[index]
        return active + sum(s.real * used for s, used in terms), reactive + sum(s.imag * used for s, used in terms)

    def _add_junctions(self, fed: list[int]) -> None:
        model = self.model
        copies, balance = Constraints(model, "voltage_copies"), Constraints(model, "balance")
        leaving = defaultdict(list)
        for index, run in enumerate(self.runs):
            leaving[run.head].append(index)
            shares = [model.fan_voltage[index]] if index in self._fans else []
            shares += [model.sending[index]] if index in self._passing else []
            shares += [model.arriving[index ^ 1]] if run.arcs and index ^ 1 in self._passing else []
            copies.add(sum(shares) == model.voltage[run.head])
        for bus in fed:
            entering = [index ^ 1 for index in leaving[bus] if index ^ 1 in self._passing]
            copies.add(sum(model.arriving[index] for index in entering) == model.voltage[bus])
            drawn = [self._drawn(index) for index in leaving[bus]]
            for part, outflow in enumerate((model.active_out, model.reactive_out)):
                balance.add(sum(outflow[index] for index in entering) == sum(draw[part] for draw in drawn))

    def _add_feeder_cap(self) -> None:
        is_feeder = self.grid.branch["is_feeder"] & self.grid.branch["may_close"]
        if is_feeder.sum() > self.grid.max_feeders:
            opened = [self.model.open[key] for key, branch in self._opened.items() if is_feeder[branch]]
            Constraints(self.model, "feeder_cap").add(int(is_feeder.sum()) - sum(opened) <= self.grid.max_feeders)

    @cached_property
    def _opened(self) -> dict[tuple[int, int], int]:
        """The branch that each open state opens."""
        segments = len(self.segments.runs) // 2
        return {(s, k): self.runs[2 * s].arcs[k] // 2 for s, k in self._dead_ends_of if s < segments}

    def choices(self) -> Iterator[Choice]:
        for forward in self._forward_runs():
            yield [[state] for state in self._states(forward)]

    @cached_property
    def _arrays(self) -> tuple[NDArray, NDArray, NDArray, NDArray]:
        """Fans, dead ends, their tables and passages, as the kernels take them."""
        model = self.model
        ends = [(key, end, table) for fan in self._fans.values() for key, end, table in fan]
        dead_ends = np.array([end for _, end, _ in ends], DEAD_END)
        dead_ends["used"] = self.columns(model.open[key] for key, _, _ in ends)
        tables = np.array([table for _, _, table in ends]).reshape(-1, self._kinds, CORNERS)
        fans = np.zeros(len(self._fans), FAN)
        fans["end"] = np.cumsum([len(fan) for fan in self._fans.values()])
        fans["first"][1:] = fans["end"][:-1]
        fans["weights"] = np.reshape([self._weights[index] for index in self._fans], (-1, 3))
        for name in ("voltage", "active_loss", "reactive_loss"):
            fans[name] = self.columns(model.component(f"fan_{name}").values())
        passages = np.zeros(len(self._passing), PASSAGE)
        passages["piece"] = [run.through for run in self._passing.values()]
        passages["used"], passages["voltage"] = (
            self.columns(model.through.values()),
            self.columns(model.sending.values()),
        )
        for name in ("active_out", "reactive_out", "active_loss", "reactive_loss", "arriving"):
            passages[name] = self.columns(model.component(name).values())
        passages["least_voltage"] = self.bounds.voltage.low[[run.head for run in self._passing.values()]]
        largest = np.maximum(-self.matrix.low, self.matrix.high)
        passages["most_power"] = np.hypot(largest[passages["active_out"]], largest[passages["reactive_out"]]) + 1e-9
        return fans, dead_ends, tables, passages

    def separate(self, x: NDArray, tolerance: float) -> Rows:
        fans, dead_ends, tables, passages = self._arrays
        # About what a unit of active loss, of reactive loss and of squared voltage is worth.
        active = tolerance / (self.grid.loss_price * self.grid.goal.cost_weight or np.inf)
        tolerances = np.maximum(active * np.array([1.0, 10.0, 30.0]), 2e-8)
        segments = self.segments
        return stack(
            separate_fans(fans, dead_ends, tables, x, tolerances),
            separate_passages(segments.nodes, segments.pieces, passages, self._one_way, x, tolerances),
        )

    def first_planes(self, plans: Sequence[Candidate]) -> Rows:
        """At the voltages of a good plan, with no outflow and with what each junction draws in that plan."""
        fans, dead_ends, _, passages = self._arrays
        voltage, power = self.bounds.voltage.high.copy(), np.full(len(self.grid.bus), 0.2 + 0.1j)
        for plan in plans:
            tree = new_tree(self.grid)
            price_one(self.grid, plan, tree)
            nodes = tree.node[tree.position]
            voltage, power = np.abs(nodes["voltage"]) ** 2, nodes["voltage"] * nodes["current"].conjugate()
        heads, tails = np.array([(run.head, run.tail) for run in self._passing.values()], int).reshape(-1, 2).T
        x = np.zeros(len(self.variables))
        x[passages["used"]], x[passages["voltage"]], x[passages["arriving"]] = 1.0, voltage[heads], 4.0
        x[dead_ends["used"][(fans["first"] + fans["end"]) // 2]] = 1.0
        x[fans["voltage"]] = voltage[[self.runs[index].head for index in self._fans]]
        parts = [self.separate(x, 0.0)]
        x[dead_ends["used"]] = x[fans["voltage"]] = 0.0
        x[passages["active_out"]], x[passages["reactive_out"]] = power[tails].real, power[tails].imag
        return stack(*parts, self.separate(x, 0.0))

    @cached_property
    def _open_columns(self) -> NDArray:
        return self.columns(self.model.open[key] for key in self._opened)

    def decisions(self, x: NDArray) -> NDArray:
        states = np.concatenate([self._open_columns, self._arrays[3]["used"]])
        return states[x[states] > 0.5]

    def decode(self, x: NDArray) -> Candidate:
        choice = np.where(self.grid.branch["may_close"], 0, OPEN).astype(np.int16)
        choice[np.fromiter(self._opened.values(), int)[x[self._open_columns] > 0.5]] = OPEN
        return Candidate(choice, self.grid.sites[: self.grid.units])
