"""The segment model's Pyomo variables and rows. The planes that tie losses to flows are added by the searches."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyomo.environ as pyo

from radialopt.models.blocks import Constraints, Feed, add_binaries, add_parents, add_radiality, add_variables, or_zero
from radialopt.models.ranges.basics import Interval, supply_limits
from radialopt.models.ranges.whole import Ranges
from radialopt.models.segment.dead_ends import Fan, OpenState
from radialopt.models.segment.run_ranges import PassageRanges
from radialopt.models.segment.segments import Segments

Fans = Mapping[int, Fan]


def states_of(model: pyo.ConcreteModel, segments: Segments, fans: Fans, forward: int) -> list[Any]:
    """A segment's binaries, in the order of the flow that enters it from the head of its forward run."""
    opened = [model.open[end.state] for end in fans[forward].dead_ends] if forward in fans else []
    backward, onward = (
        [model.through[run]] if run in segments.passages else [] for run in (segments.runs[forward].opposite, forward)
    )
    return [*backward, *opened, *onward]


def add_states(model: pyo.ConcreteModel, segments: Segments, fans: Fans) -> None:
    """(S1) Each segment is open at one branch, or feeds through in one direction."""
    add_binaries(model, "open", dict.fromkeys(end.state for fan in fans.values() for end in fan.dead_ends))
    add_binaries(model, "through", segments.passages)
    rows = Constraints(model, "one_state")
    for forward in segments.forward:
        rows.add(sum(states_of(model, segments, fans, forward)) == 1)


def add_feeds(model: pyo.ConcreteModel, segments: Segments, one_way: bool) -> None:
    """(S2) Where power only flows outward, it is itself the commodity that an island with any load cannot get."""
    feeds = {index: Feed(run.head, run.tail, model.through[index]) for index, run in segments.passages.items()}
    (add_parents if one_way else add_radiality)(model, feeds, segments.fed)


def add_fans(model: pyo.ConcreteModel, ranges: Ranges, segments: Segments, fans: Fans) -> None:
    """(S3) A fan's copy of its head's voltage is within the range of the chosen dead end, and else zero."""
    add_variables(model, "fan_voltage2", {run: (0.0, ranges.voltage2.high[segments.runs[run].head]) for run in fans})
    rows = Constraints(model, "fan_voltage_range")
    for index, fan in fans.items():
        lowest2 = sum(end.low2 * model.open[end.state] for end in fan.dead_ends)
        highest2 = sum(end.high2 * model.open[end.state] for end in fan.dead_ends)
        rows.within(lowest2, model.fan_voltage2[index], highest2)


def add_passages(model: pyo.ConcreteModel, intervals: Mapping[int, PassageRanges]) -> None:
    """(S3) A passage's outflow and its copies of both voltages are within their ranges, and else zero."""
    rows = Constraints(model, "passage_ranges")
    for name in PassageRanges._fields:
        of_variable = {index: getattr(interval, name) for index, interval in intervals.items()}
        variables = add_variables(model, name, {index: or_zero(*interval) for index, interval in of_variable.items()})
        for index, (low, high) in of_variable.items():
            rows.within(float(low) * model.through[index], variables[index], float(high) * model.through[index])


def add_losses(model: pyo.ConcreteModel, ranges: Ranges, fans: Fans, reactive: list[Interval]) -> None:
    """(S9) A pair of losses for each fan and passage. Where reactive loss can pay, an unused one must have none."""
    in_use = {
        "fan_": {index: sum(model.open[end.state] for end in fan.dead_ends) for index, fan in fans.items()},
        "": dict(model.through.items()),
    }
    rows = Constraints(model, "reactive_loss_ranges")
    for prefix, runs in in_use.items():
        add_variables(model, f"{prefix}active_loss", dict.fromkeys(runs, (0.0, ranges.budget.total_loss)))
        loss = add_variables(model, f"{prefix}reactive_loss", {index: reactive[index] for index in runs})
        for index, used in () if ranges.flows_one_way else runs.items():
            rows.within(reactive[index][0] * used, loss[index], reactive[index][1] * used)


def add_voltages(model: pyo.ConcreteModel, ranges: Ranges, segments: Segments, fans: Fans) -> None:
    low2, high2 = ranges.voltage2
    add_variables(model, "voltage2", {bus: (low2[bus], high2[bus]) for bus in segments.junctions})
    rows = Constraints(model, "voltage_copies")
    for index, run in enumerate(segments.runs):
        # (S4) Of the copies that a segment has at one end, only that of its state is not zero.
        copies = [model.fan_voltage2[index]] if index in fans else []
        copies += [model.sending2[index]] if index in segments.passages else []
        copies += [model.arriving2[run.opposite]] if run.opposite in segments.passages else []
        rows.add(sum(copies) == model.voltage2[run.head])
    for bus in segments.fed:  # (S5)
        rows.add(sum(model.arriving2[index] for index in _entering(segments, bus)) == model.voltage2[bus])


def add_balance(model: pyo.ConcreteModel, segments: Segments, fans: Fans) -> None:
    """(S6) The outflow of the passage that feeds a junction enters the runs that leave it."""
    rows = Constraints(model, "balance")
    for bus in segments.fed:
        drawn = [_drawn(model, segments, fans, index) for index in segments.leaving[bus]]
        for part, outflow in enumerate((model.active_out, model.reactive_out)):
            rows.add(sum(outflow[index] for index in _entering(segments, bus)) == sum(draw[part] for draw in drawn))


def add_supply_limits(
    model: pyo.ConcreteModel, ranges: Ranges, segments: Segments, fans: Fans, reactive: list[Interval]
) -> None:
    """(S20) A source supplies its own load and what enters its runs. A limit out of the loads' reach needs no row."""
    rows, (least, most) = Constraints(model, "supply_limits"), supply_limits(ranges.grid)
    losses = (
        (0.0, ranges.budget.total_loss),
        (sum(min(low, 0) for low, _ in reactive), sum(max(high, 0) for _, high in reactive)),
    )
    for source in ranges.grid.sources.tolist() if ranges.grid.limits_supply else ():
        drawn = [_drawn(model, segments, fans, index) for index in segments.leaving[source]]
        for at, part in enumerate((np.real, np.imag)):
            load = part(segments.load)
            supplied = float(load[source]) + sum(draw[at] for draw in drawn)
            if part(least[source]) > load.clip(max=0).sum() + losses[at][0]:
                rows.add(supplied >= float(part(least[source])))
            if part(most[source]) < load.clip(min=0).sum() + losses[at][1]:
                rows.add(supplied <= float(part(most[source])))


def _entering(segments: Segments, bus: int) -> list[int | None]:
    opposites = (segments.runs[index].opposite for index in segments.leaving[bus])
    return [index for index in opposites if index in segments.passages]


def _drawn(model: pyo.ConcreteModel, segments: Segments, fans: Fans, index: int) -> tuple[Any, Any]:
    """The active and reactive power that enters a run at its head: the live piece's load, losses and outflow."""
    load, terms = segments.pieces["load"], []
    active = reactive = 0
    if index in fans:
        terms += [(complex(load[end.piece]), model.open[end.state]) for end in fans[index].dead_ends]
        active, reactive = model.fan_active_loss[index], model.fan_reactive_loss[index]
    if index in segments.passages:
        terms.append((complex(load[segments.runs[index].through]), model.through[index]))
        active += model.active_out[index] + model.active_loss[index]
        reactive += model.reactive_out[index] + model.reactive_loss[index]
    return active + sum(s.real * used for s, used in terms), reactive + sum(s.imag * used for s, used in terms)


def add_feeder_cap(model: pyo.ConcreteModel, ranges: Ranges, opened: Mapping[OpenState, int]) -> None:
    """(S7) A feeder that may close is closed unless a state opens it."""
    grid = ranges.grid
    is_feeder = grid.branch["is_feeder"] & grid.branch["may_close"]
    if is_feeder.sum() > grid.max_feeders:
        open_feeders = sum(model.open[state] for state, branch in opened.items() if is_feeder[branch])
        Constraints(model, "feeder_cap").add(int(is_feeder.sum()) - open_feeders <= grid.max_feeders)
