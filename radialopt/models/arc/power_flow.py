"""The branch flow equations, each switched on and off with its use."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from radialopt.models.arc.frame import Frame
from radialopt.models.arcs import branch_of, reverse
from radialopt.models.blocks import Constraints, add_variables, or_zero
from radialopt.models.ranges.basics import MARGIN

# For each bus, the admittances of its branches' shunts, each with the squared voltage that lies across it.
BranchShunts = list[list[tuple[complex, Any]]]

_STEEPEST_RATIO = 5  # of Q to P


def add_flows(frame: Frame) -> None:
    """(A6) A use's quantities are within their ranges while it is chosen, and else zero."""
    model, block, uses, each = frame.model, frame.block, frame.uses, frame.in_each_period
    add_variables(block, "current2", {index: (0.0, use.current2) for index, use in enumerate(uses)})
    add_variables(block, "p", {index: or_zero(*use.sent_active) for index, use in enumerate(uses)})
    add_variables(block, "q", {index: or_zero(*use.sent_reactive) for index, use in enumerate(uses)})
    add_variables(block, "sending2", {index: (0.0, use.sending2[1]) for index, use in enumerate(uses)})
    rows = Constraints(block, "use_ranges")
    may_invent = not (each.ranges.flows_one_way and frame.grid.goal.is_plain)
    for index, use in enumerate(uses):
        used, (active, reactive) = model.used[index], frame.delivered(index)
        powers = (active, use.active), (reactive, use.reactive)
        voltages2 = (block.sending2[index], use.sending2), (frame.arriving2(index), use.arriving2)
        rows.add(block.current2[index] <= use.current2 * used)
        for value, (low, high) in (*powers, *voltages2):
            rows.within(low * used, value, high * used)
        if may_invent:
            # (A20) Against losses that are invented, as to absorb reverse flow: the current times the head's voltage
            # is P² + Q² as delivered, and a square lies under its chord.
            wide = each.uses[index]
            powers = (active, wide.active), (reactive, wide.reactive)
            chords = sum((low + high) * power - low * high * used for power, (low, high) in powers)
            rows.add(wide.arriving2[0] * block.current2[index] <= chords + MARGIN * used)


def add_gross_ranges(frame: Frame) -> None:
    """(A37) With the supply behind it, a use serves the loads there. Where that is fixed, (A6) says so already."""
    powers, unit = frame.ranges.powers, frame.grid.unit
    if not (unit.is_sized or frame.grid.banks):
        return
    rows = Constraints(frame.block, "gross_ranges")
    for index, use in enumerate(frame.uses):
        if use.units or use.banks:
            used = frame.model.used[index]
            for power, (low, high) in zip(frame.gross(index), (powers.active, powers.reactive), strict=True):
                rows.within(float(low[use.arc]) * used, power, float(high[use.arc]) * used)


def add_voltages(frame: Frame) -> None:
    model, block, voltage2 = frame.model, frame.block, frame.ranges.voltage2
    add_variables(block, "voltage2", dict(enumerate(zip(voltage2.low, voltage2.high, strict=True))))
    rows = Constraints(block, "voltage_copies")
    for arc, bus in enumerate(frame.arcs.tail.tolist()):
        # (A7) A bus's voltage less its copy at a branch is zero while that is closed, and else the whole voltage.
        rest, opened = block.voltage2[bus] - _tail_while_closed(frame, arc), model.open[branch_of(arc)]
        rows.within(float(voltage2.low[bus]) * opened, rest, float(voltage2.high[bus]) * opened)
    for bus in frame.fed_buses:  # (A8) only the one use that feeds the bus adds to this sum
        arriving2 = sum(frame.arriving2(index) for index in frame.uses_into(bus))
        if frame.arcs.may_die[bus]:  # (U5) while it is dead, its variable has any value in its range
            dead, rest = model.unserved[bus], block.voltage2[bus] - arriving2
            rows.within(float(voltage2.low[bus]) * dead, rest, float(voltage2.high[bus]) * dead)
        else:
            rows.add(block.voltage2[bus] == arriving2)


def _tail_while_closed(frame: Frame, arc: int) -> Any:
    """The squared voltage at an arc's tail while its branch is closed, whichever way it feeds, and else zero."""
    feeding = sum(frame.block.sending2[index] for index in frame.uses_of(arc))
    return feeding + sum(frame.arriving2(index) for index in frame.uses_of(reverse(arc)))


def branch_shunts(frame: Frame) -> BranchShunts:
    """(A9) A shunt draws in proportion to a squared voltage, so the copies make it linear, closed or open."""
    grid, arcs = frame.grid, frame.arcs
    shunts: BranchShunts = [[] for _ in grid.bus]
    for arc, bus in enumerate(arcs.tail.tolist()):
        branch = grid.branch[branch_of(arc)]
        if arcs.tail_shunt[arc]:
            shunts[bus].append((complex(arcs.tail_shunt[arc]), _tail_while_closed(frame, arc)))
        if branch["live_bus"] == bus:
            while_open = frame.live2(bus) - _tail_while_closed(frame, arc)
            shunts[bus].append((complex(branch["open_shunt"]), while_open))
    return shunts


def add_balance(frame: Frame, shunts: BranchShunts) -> dict[int, tuple[Any, Any]]:
    """(A9) Each bus receives what it draws and passes on. Returns that sum for each source, which supplies it."""
    block, grid = frame.block, frame.grid
    rows, supplied = Constraints(block, "balance"), {}
    for bus, (load, own_shunt) in enumerate(zip(frame.level.load.tolist(), grid.bus["shunt"].tolist(), strict=True)):
        drawn = [*shunts[bus], (own_shunt, frame.live2(bus))]
        leaving, served = frame.uses_out_of(bus), frame.served(bus)
        active = load.real * served + sum(y.real * v for y, v in drawn) + sum(block.p[index] for index in leaving)
        reactive = load.imag * served - sum(y.imag * v for y, v in drawn) + sum(block.q[index] for index in leaving)
        generated, compensated = frame.at_sites[bus]
        active, reactive = active - generated, reactive - compensated
        if frame.arcs.is_source[bus]:
            supplied[bus] = active, reactive
            continue
        entering = [frame.delivered(index) for index in frame.uses_into(bus)]
        rows.add(sum(power[0] for power in entering) == active)
        rows.add(sum(power[1] for power in entering) == reactive)
    return supplied


def active_loss(frame: Frame, shunts: BranchShunts) -> Any:
    """(A12) In the resistances, and in the branches' conductances. A bus's own shunt is a load."""
    series = sum(use.z.real * frame.block.current2[index] for index, use in enumerate(frame.uses))
    return series + sum(shunt.real * voltage2 for at_bus in shunts for shunt, voltage2 in at_bus)


def cones(frame: Frame) -> Iterator[Any]:
    """(A10) The definition of the current, relaxed to a convex inequality."""
    block = frame.block
    for index, use in enumerate(frame.uses):
        yield block.p[index] ** 2 + block.q[index] ** 2 <= use.gain2 * block.current2[index] * block.sending2[index]


def add_power_factors(frame: Frame) -> None:
    """(A21) Keep each use's load within the power factors of the buses, so that it cannot share out Q apart from P."""
    model, grid, ranges, arcs = frame.model, frame.grid, frame.ranges, frame.arcs
    load, lossy = frame.level.load, grid.option["z"][grid.option["z"] != 0]
    if not (load.real > 0).any() or not (lossy.real > 0).all():
        return
    # Any ratio gives valid rows, and a steep one would spoil the scaling.
    ratios = np.clip(load.imag[load.real > 0] / load.real[load.real > 0], -_STEEPEST_RATIO, _STEEPEST_RATIO)
    rows = Constraints(frame.block, "power_factors")
    for sign, ratio in ((1, float(ratios.min())), (-1, float(ratios.max()))):
        # sign × (Q − ratio × P) is a sum over the loads, shunts and losses behind an arc.
        of_buses = sign * (load.imag - ratio * load.real) - ranges.shunts.apparent * np.hypot(1, ratio)
        per_loss = (sign * (lossy.imag / lossy.real - ratio)).min(initial=0.0)
        least = arcs.least_behind(of_buses) + per_loss * ranges.powers.active_loss
        for index, use in enumerate(frame.uses):
            active, reactive = frame.gross(index)
            rows.add(sign * (reactive - ratio * active) >= float(least[use.arc]) * model.used[index])
