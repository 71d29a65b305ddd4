"""A cost with the ranges that go with it, and what one branch makes of them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from radialopt.models.arcs import branch_of, supply_arcs
from radialopt.models.ranges.basics import MARGIN, SWEEP_ERROR, Interval
from radialopt.models.ranges.whole import Ranges
from radialopt.models.subtree.intervals import ROUNDING, combine, farthest, nearest
from radialopt.validation.grid import DOWNSTREAM_LOAD, Grid
from radialopt.validation.jit import Indices, inlined_kernel, inner_kernel, records

# A rung is a row of these, one for each period, with the `cost` in the first. Its ranges are of the power that a
# subtree draws, and of the squared voltage at which it hangs.
RUNG = records(cost="f8", p_low="f8", p_high="f8", q_low="f8", q_high="f8", voltage2_low="f8", voltage2_high="f8")
Rung = NDArray[np.void]
# (D2) An arc with one conductor, or the supply of a source with one size. Its head has the shunts of all its other
# branches as if they were open, and its tail the `change` that closing makes. `lost` is the head's conductance that
# belongs to branches.
_SECTION = records(
    z="c16", head_shunt="c16", change="c16", lost="f8", near_conductance="f8", gain2="f8", most_current2="f8",
    capital="f8", exposure="f8", arc="i4", tail="i4", head="i4", option="i4",
)  # fmt: skip
Section = np.record
_BUS = records(load="c16", low2="f8", high2="f8")
_PERIOD = records(loss_price="f8", share="f8")


class Ladders(NamedTuple):
    rung: NDArray  # the first is open to any voltage
    span: NDArray  # by node: its first rung and its end
    used: Indices  # how many rungs


class Sections(NamedTuple):
    """Prices are weighted as in the goal."""

    section: NDArray
    first: NDArray  # of each arc's
    bus: NDArray  # by bus and period
    period: NDArray
    is_by_demand: bool  # what a failure interrupts; else it is the branch's flow
    least: float  # of any sum of sections, beyond their capital


def sections_of(ranges: Ranges) -> Sections:
    grid, price = ranges.grid, ranges.grid.goal.cost_weight
    period = np.zeros(len(grid.periods.period), _PERIOD)
    period["loss_price"] = price * grid.periods.period["loss_price"] * (1 - SWEEP_ERROR)
    period["share"], bus = grid.periods.period["share"], np.zeros((len(grid.bus), len(period)), _BUS)
    bus["load"] = np.concatenate([load - generation for load, generation in grid.periods.loads()]).T
    bus["low2"], bus["high2"] = ranges.voltage2.low[:, None], ranges.voltage2.high[:, None]
    bus["low2"][grid.sources] = bus["high2"][grid.sources] = grid.source_voltages().T ** 2
    idle, is_live = np.zeros(len(bus), complex), grid.branch["live_bus"] >= 0
    np.add.at(idle, grid.branch["live_bus"][is_live], grid.branch["open_shunt"][is_live])

    section = np.concatenate([_of_branches(ranges), _of_sources(grid, bus["low2"].min(axis=1))])
    section["lost"] = (section["head_shunt"] + idle[section["head"]]).real
    section["head_shunt"] += (idle + grid.bus["shunt"])[section["head"]]
    section["capital"] *= price
    first = np.searchsorted(section["arc"], np.arange(section["arc"][-1] + 2))
    section["option"] = np.arange(len(section)) - first[section["arc"]]
    least = -float(idle.real @ bus["high2"] @ period["loss_price"])
    return Sections(section, first, bus, period, bool(grid.interrupted_power == DOWNSTREAM_LOAD), least)


def _of_branches(ranges: Ranges) -> NDArray:
    grid, arcs = ranges.grid, ranges.arcs
    arc = np.repeat(np.arange(len(arcs.head)), np.repeat(grid.branch["options"], 2))
    section, branch, scale = np.zeros(len(arc), _SECTION), grid.branch[branch_of(arc)], arcs.scale[arc]
    section["arc"], section["tail"], section["head"] = arc, arcs.tail[arc], arcs.head[arc]
    section["gain2"] = arcs.gain[arc] ** 2
    for field, closed, end in (("head_shunt", arcs.head_shunt, "head"), ("change", arcs.tail_shunt, "tail")):
        section[field] = closed[arc] - branch["open_shunt"] * (branch["live_bus"] == section[end])
    option = grid.option[branch["first_option"] + np.arange(len(arc)) - np.searchsorted(arc, arc)]
    section["z"], section["near_conductance"] = option["z"] * scale**2, arcs.tail_shunt[arc].real
    section["most_current2"] = np.minimum((option["rating"] / scale * (1 + MARGIN)) ** 2, ranges.current2[arc])
    section["capital"], section["exposure"] = option["capital"], grid.goal.interruption_weight * option["exposure"]
    return section


def _of_sources(grid: Grid, lowest2: NDArray) -> NDArray:
    """Each has no impedance, and leads from its source to itself."""
    listed = [
        (source, *size)
        for source in np.sort(grid.sources).tolist()
        for size in grid.sizes_at(source).tolist() or [(np.inf, 0.0)]
    ]
    section = np.zeros(len(listed), _SECTION)
    section["head"], capacity, section["capital"] = np.array(listed).T
    section["tail"], section["arc"], section["gain2"] = section["head"], supply_arcs(grid, section["head"]), 1.0
    section["most_current2"] = ((capacity * (1 + MARGIN)) ** 2 / lowest2[section["head"]]).clip(max=1e100)
    return section


@inlined_kernel
def rungs_of(ladders: Ladders, node: int) -> slice:
    return slice(ladders.span[node, 0], ladders.span[node, 1])


@inlined_kernel
def _within(one: Interval, other: Interval) -> Interval:
    return max(one[0], other[0]), min(one[1], other[1])


@inlined_kernel
def _plus(amount: Interval, fixed: float, factor: float, voltage2: Interval) -> Interval:
    low, high = combine(1.0, amount, factor, voltage2)
    return low + fixed, high + fixed


@inner_kernel
def cross(
    sections: Sections, section: Section, demand: float, above: Rung, below: Rung, inward: bool, result: Rung
) -> float:
    """(D2) The least cost of a section between a rest of the tree and a group: infinite where it breaks a limit.

    Leaves in `result` the ranges at its tail if `inward`, and else the voltages at its head.
    """
    r, x, cap2 = section.z.real, section.z.imag, section.most_current2
    cost, exposed = section.capital, demand * sections.is_by_demand
    for at in range(len(result)):
        near, far, group, left = sections.bus[section.tail, at], sections.bus[section.head, at], below[at], result[at]
        tail2 = _within((near.low2, near.high2), (above[at].voltage2_low, above[at].voltage2_high))
        head2 = _within((far.low2, far.high2), (group.voltage2_low, group.voltage2_high))
        p = q = current2 = drop = 0.0, 0.0
        for _ in range(2):  # the current and the head's voltage narrow each other
            p = _plus((group.p_low, group.p_high), far.load.real, section.head_shunt.real, head2)
            q = _plus((group.q_low, group.q_high), far.load.imag, -section.head_shunt.imag, head2)
            power2 = nearest(p) ** 2 + nearest(q) ** 2, farthest(p) ** 2 + farthest(q) ** 2
            current2 = power2[0] / head2[1], min(power2[1] / head2[0], cap2)
            drop = combine(1.0, combine(2 * r, p, 2 * x, q), r * r + x * x, current2)
            drop = drop[0] - ROUNDING, drop[1] + ROUNDING
            head2 = _within(head2, combine(section.gain2, tail2, -1.0, drop))
            if tail2[0] > tail2[1] or head2[0] > head2[1] or power2[0] > cap2 * head2[1]:
                return np.inf
            head2 = max(head2[0], power2[0] / cap2 - ROUNDING) if power2[0] else head2[0], head2[1]
        tail2 = _within(tail2, combine(1 / section.gain2, head2, 1 / section.gain2, drop))
        p, q = combine(1.0, p, r, current2), combine(1.0, q, x, current2)
        lost = r * current2[0] + combine(section.lost, head2, section.change.real, tail2)[0]
        cost += sections.period[at].loss_price * lost
        if not sections.is_by_demand:
            exposed += sections.period[at].share * nearest(combine(1.0, p, section.near_conductance, tail2))
        if inward:
            left.p_low, left.p_high = combine(1.0, p, section.change.real, tail2)
            left.q_low, left.q_high = combine(1.0, q, -section.change.imag, tail2)
            left.voltage2_low, left.voltage2_high = (0.0, np.inf) if section.tail == section.head else tail2
        else:
            left.p_low = left.p_high = left.q_low = left.q_high = 0.0
            left.voltage2_low, left.voltage2_high = head2
    return cost + section.exposure * (exposed - SWEEP_ERROR * abs(exposed))


@inlined_kernel
def join(one: Rung, other: Rung, inward: bool, result: Rung) -> None:
    """Two parts that meet at a bus."""
    for at in range(len(result)):
        a, b, both = one[at], other[at], result[at]
        both.p_low, both.p_high = (a.p_low + b.p_low) * inward, (a.p_high + b.p_high) * inward
        both.q_low, both.q_high = (a.q_low + b.q_low) * inward, (a.q_high + b.q_high) * inward
        both.voltage2_low = max(a.voltage2_low, b.voltage2_low)
        both.voltage2_high = min(a.voltage2_high, b.voltage2_high)


@inlined_kernel
def meet(rung: Rung, other: Rung) -> bool:
    """Keep only the voltages that the other has too. False if none is left."""
    is_left = True
    for at in range(len(rung)):
        own = rung[at]
        own.voltage2_low = max(own.voltage2_low, other[at].voltage2_low)
        own.voltage2_high = min(own.voltage2_high, other[at].voltage2_high)
        is_left &= own.voltage2_low <= own.voltage2_high
    return is_left


@inlined_kernel
def widen(rung: Rung, other: Rung) -> bool:
    """Take in the other's ranges. Returns whether they lacked any of its own."""
    is_wider = False
    for at in range(len(rung)):
        a, b = rung[at], other[at]
        is_wider |= (a.p_low < b.p_low) | (a.q_low < b.q_low) | (a.voltage2_low < b.voltage2_low)
        is_wider |= (a.p_high > b.p_high) | (a.q_high > b.q_high) | (a.voltage2_high > b.voltage2_high)
        a.p_low, a.p_high = min(a.p_low, b.p_low), max(a.p_high, b.p_high)
        a.q_low, a.q_high = min(a.q_low, b.q_low), max(a.q_high, b.q_high)
        a.voltage2_low, a.voltage2_high = min(a.voltage2_low, b.voltage2_low), max(a.voltage2_high, b.voltage2_high)
    return is_wider


@inlined_kernel
def copy_rung(source: Rung, target: Rung) -> None:
    for at in range(len(source)):
        target[at] = source[at]
