"""Dynamic programming over the subtree graph, with the branch flow equations in interval arithmetic.

A state is a node with a number of generators in it. An inward pass bounds the cost and the power of each state, given
its voltage range. An outward pass bounds the cost of the rest of the tree, drops what cannot undercut the cutoff, and
finds the voltage range over the trees that are left. Each pass makes the next one tighter.

With periods, a state has these ranges in each *slot*: a single period, or all periods of a group, or that group's mean.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from radialopt.models.arcs import branch_of
from radialopt.models.ranges.basics import MARGIN, SWEEP_ERROR, Interval
from radialopt.models.subtree.graph import EMPTY, NO_ARC, ROOT, SubtreeGraph
from radialopt.validation.jit import Indices, inner_kernel, lean_kernel, records
from radialopt.validation.levels import Level
from radialopt.validation.network import ACTIVE_CURRENT, DOWNSTREAM_LOAD, Grid

# Ranges are of the power drawn, and of the squared voltage and the angle at the bus from which the node hangs.
# A state that is in no tree under the cutoff has an infinite `inside` or `outside`. Those two are kept in
# its first slot.
STATE = records(
    inside="f8", outside="f8", p_low="f8", p_high="f8", q_low="f8", q_high="f8",
    voltage2_low="f8", voltage2_high="f8", angle_low="f8", angle_high="f8",
)  # fmt: skip
State = np.record
# An arc `is_counted` if closing it counts towards a cap on switching that the programme prices.
ARC = records(
    head="i8", most_units="i8", tail2_low="f8", tail2_high="f8", head2_low="f8", head2_high="f8", most_current2="f8",
    is_counted="?",
)  # fmt: skip
Arc = np.record
# A slot that `is_mean` follows the one that holds in each of its periods.
SLOT = records(loss_price="f8", share="f8", least_generation="f8", most_generation="f8", is_mean="?")
# Of one section: the power that enters it, its head's squared voltage and angle, and its greatest squared current.
_FLOW = records(
    p_low="f8", p_high="f8", q_low="f8", q_high="f8", voltage2_low="f8", voltage2_high="f8",
    angle_low="f8", angle_high="f8", current2="f8",
)  # fmt: skip
_Section = np.record
ROUNDING = 1e-12  # of a squared voltage, which is near 1 at any scale of the flows


class Programme(NamedTuple):
    graph: SubtreeGraph
    arc: NDArray
    demand: NDArray  # of each node's buses
    prices_switching: bool  # else the cap that gets a price is that on interruption
    slot: NDArray
    load: NDArray  # by bus and slot: the least and the greatest
    state: NDArray  # by node, number of generators and slot
    flow: NDArray  # by slot: where `section` leaves its ranges


def slots_of(levels: Sequence[Level]) -> tuple[NDArray, NDArray]:
    """The slots, and the buses' loads in them."""
    slots, loads = [], []
    for level in levels:
        if is_group := level.varies:
            slots.append((0.0, 0.0, level.least_generation, level.most_generation, False))
            loads.append((level.least_load, level.most_load))
        slots.append((level.loss_price, level.share, level.generation, level.generation, is_group))
        loads.append((level.load, level.load))
    return np.array(slots, SLOT), np.ascontiguousarray(np.transpose(loads, (2, 0, 1)))


def new_programme(
    graph: SubtreeGraph, arc: NDArray, demand: NDArray, prices_switching: bool, units: int, levels: Sequence[Level]
) -> Programme:
    """Nothing is known yet, but that an empty group draws nothing and holds no generator."""
    slot, load = slots_of(levels)
    states = np.empty((len(graph.node), units + 1, len(slot)), STATE)
    states[:] = (0.0, -np.inf, 0.0, 0.0, 0.0, 0.0, 0.0, np.inf, -np.inf, np.inf)
    states["inside"][EMPTY, 1:] = np.inf
    return Programme(graph, arc, demand, prices_switching, slot, load, states, np.zeros(len(slot), _FLOW))


@inner_kernel
def _times(left: Interval, right: Interval) -> Interval:
    corners = left[0] * right[0], left[0] * right[1], left[1] * right[0], left[1] * right[1]
    return min(corners), max(corners)


@inner_kernel
def combine(a: float, left: Interval, b: float, right: Interval) -> Interval:
    """a × left + b × right."""
    low = min(a * left[0], a * left[1]) + min(b * right[0], b * right[1])
    return low, max(a * left[0], a * left[1]) + max(b * right[0], b * right[1])


@inner_kernel
def nearest(interval: Interval) -> float:
    return max(interval[0], -interval[1], 0.0)


@inner_kernel
def farthest(interval: Interval) -> float:
    return max(-interval[0], interval[1])


@inner_kernel
def _active_current(
    z: complex,
    p: Interval,
    q: Interval,
    sent_p: Interval,
    sent_q: Interval,
    current2: Interval,
    tail2: Interval,
    head2: Interval,
    angle: Interval,
) -> tuple[float, Interval]:
    """(T5) The least real part of an arc's current, and the range of its head's angle, given that of its tail."""
    least = -math.sqrt(current2[1])
    # Sines and arcsines rise only up to a right angle. A drop shorter than the head's voltage turns it by less.
    if not (farthest(angle) < 1.5 and (z.real**2 + z.imag**2) * current2[1] < 0.9 * head2[0]):
        return least, (-np.inf, np.inf)
    cosine, sine = (math.cos(farthest(angle)), math.cos(nearest(angle))), (math.sin(angle[0]), math.sin(angle[1]))
    real = _times(sent_p, cosine)[0] + _times(sent_q, sine)[0]
    step = _times(combine(z.real, q, -z.imag, p), ((tail2[1] * head2[1]) ** -0.5, (tail2[0] * head2[0]) ** -0.5))
    turned = angle[0] + math.asin(min(max(step[0], -1), 1)), angle[1] + math.asin(min(max(step[1], -1), 1))
    return max(least, real / math.sqrt(tail2[1] if real > 0 else tail2[0])), turned


@inner_kernel
def _least_mean(mean: Interval, each: Interval, factor: Interval) -> float:
    """(T9) Of a power times a factor, given the ranges of the power's mean, and of both in each period."""
    width = factor[1] - factor[0]
    by_low = min(mean[0] * factor[0], mean[1] * factor[0]) + min(each[0], 0.0) * width
    return max(by_low, min(mean[0] * factor[1], mean[1] * factor[1]) - max(each[1], 0.0) * width)


@inner_kernel
def _mean_active_current(mean: _Section, each: _Section, tail: State, arc: Arc) -> float:
    """The least mean of the real part of an arc's current. `each` and the `tail`'s state hold in each period."""
    least, angle = -math.sqrt(each.current2), (tail.angle_low, tail.angle_high)
    if not farthest(angle) < 1.5:
        return least
    inverse = min(tail.voltage2_high, arc.tail2_high) ** -0.5, max(tail.voltage2_low, arc.tail2_low) ** -0.5
    cosine = _times((math.cos(farthest(angle)), math.cos(nearest(angle))), inverse)
    sine = _times((math.sin(angle[0]), math.sin(angle[1])), inverse)
    real = _least_mean((mean.p_low, mean.p_high), (each.p_low, each.p_high), cosine)
    return max(least, real + _least_mean((mean.q_low, mean.q_high), (each.q_low, each.q_high), sine))


@lean_kernel
def section(
    grid: Grid, programme: Programme, feed: int, units: int, unit: int, option_index: int
) -> tuple[float, float]:
    """One arc, with `unit` generators at its head and `units` in all behind it. Its ranges go to `programme.flow`.

    Returns lower bounds on its part of the goal (infinite where it must break a limit), and of what is capped.
    """
    node, states, flows = programme.graph.node[feed], programme.state, programme.flow
    arc, option = programme.arc[node.arc], grid.option[grid.branch[branch_of(node.arc)].first_option + option_index]
    group, size, r, x = programme.graph.left[node.first], unit * grid.unit.most, option.z.real, option.z.imag
    # (R5) Without a finite cap, the currents' upper ends could square at each arc up to the source, and overflow.
    cap2, z2 = min((option.rating * (1 + MARGIN)) ** 2, arc.most_current2), r * r + x * x
    losses, exposed = 0.0, programme.demand[feed] if grid.interrupted_power == DOWNSTREAM_LOAD else 0.0
    for at in range(len(flows)):
        slot, flow = programme.slot[at], flows[at]
        here, below = states[feed, units, at], states[group, units - unit, at]
        # (T2) The arc delivers its head's load, and what the group at its head draws.
        least = programme.load[arc.head, at, 0] - size * slot.most_generation
        most = programme.load[arc.head, at, 1] - size * slot.least_generation
        p, q = (
            (below.p_low + least.real, below.p_high + most.real),
            (below.q_low + least.imag, below.q_high + most.imag),
        )
        power2 = nearest(p) ** 2 + nearest(q) ** 2, farthest(p) ** 2 + farthest(q) ** 2
        tail2 = max(here.voltage2_low, arc.tail2_low), min(here.voltage2_high, arc.tail2_high)
        head2, drop = (arc.head2_low, arc.head2_high), combine(2 * r, p, 2 * x, q)
        # (T3) The current and the head's voltage narrow each other. With either range empty, a limit must break.
        # A mean current can be larger than that of the mean power, but no larger than those of its periods.
        most2 = flows[at - 1].current2 if slot.is_mean else min(power2[1] / head2[0], cap2)
        for _ in range(2):
            head2 = (
                max(head2[0], tail2[0] - drop[1] - z2 * most2 - ROUNDING),
                min(head2[1], tail2[1] - drop[0] - z2 * (power2[0] / head2[1]) + ROUNDING),
            )
            if tail2[0] > tail2[1] or head2[0] > head2[1] or power2[0] / head2[1] > cap2:
                return np.inf, 0.0
            most2 = most2 if slot.is_mean else min(power2[1] / head2[0], cap2)
        current2 = power2[0] / head2[1], most2
        sent_p, sent_q = combine(1.0, p, r, current2), combine(1.0, q, x, current2)
        (flow.p_low, flow.p_high), (flow.q_low, flow.q_high) = sent_p, sent_q
        (flow.voltage2_low, flow.voltage2_high), flow.current2 = head2, most2

        real, angle = 0.0, (-np.inf, np.inf)
        if grid.interrupted_power == ACTIVE_CURRENT and slot.is_mean:
            real = _mean_active_current(flow, flows[at - 1], states[feed, units, at - 1], arc)
        elif grid.interrupted_power == ACTIVE_CURRENT:
            at_tail = here.angle_low, here.angle_high
            real, angle = _active_current(option.z, p, q, sent_p, sent_q, current2, tail2, head2, at_tail)
        elif grid.interrupted_power != DOWNSTREAM_LOAD:
            real = nearest(sent_p)
        flow.angle_low, flow.angle_high = angle
        losses, exposed = losses + slot.loss_price * r * current2[0], exposed + slot.share * real
    # (T4) No price is negative, so the least current and the least exposed power cost least.
    cost = grid.goal.cost_weight * (option.capital + losses * (1 - SWEEP_ERROR))
    interruption = option.exposure * (exposed - SWEEP_ERROR * abs(exposed))
    capped = 1.0 * arc.is_counted if programme.prices_switching else interruption
    return cost + grid.goal.interruption_weight * interruption, capped


@inner_kernel
def _gather(state: State, p: Interval, q: Interval) -> None:
    """(T6) A state draws what any of its alternatives may, and costs at least the cheapest."""
    state.p_low, state.p_high = min(state.p_low, p[0]), max(state.p_high, p[1])
    state.q_low, state.q_high = min(state.q_low, q[0]), max(state.q_high, q[1])


@inner_kernel
def _spread(state: State, above: State | _Section) -> None:
    """(T7) The same for the rest of the tree, over all the ways in which a state can be a part."""
    state.voltage2_low = min(state.voltage2_low, above.voltage2_low)
    state.voltage2_high = max(state.voltage2_high, above.voltage2_high)
    state.angle_low, state.angle_high = min(state.angle_low, above.angle_low), max(state.angle_high, above.angle_high)


@lean_kernel
def run_pass(grid: Grid, programme: Programme, order: Indices, inward: bool, price: float, cutoff: float) -> None:
    """Visit the nodes of `order`: parts before wholes if `inward`, else wholes first, after `restart_outward`.

    Costs are the goal + `price` × what is capped.
    """
    graph, states, slots = programme.graph, programme.state, len(programme.slot)
    for index in order:
        node = graph.node[index]
        for units in range(states.shape[1]):
            here = states[index, units, 0]
            if here.inside == np.inf or here.outside == np.inf:
                here.inside = np.inf if inward else here.inside
                continue
            for at in range(slots if inward else 0):
                state = states[index, units, at]
                state.inside = state.p_low = state.q_low = np.inf
                state.p_high = state.q_high = -np.inf
            if node.arc != NO_ARC:
                group = graph.left[node.first]
                for unit in range(min(units, programme.arc[node.arc].most_units) + 1):
                    below = states[group, units - unit, 0]
                    for option in range(grid.branch[branch_of(node.arc)].options if below.inside < np.inf else 0):
                        cost, capped = section(grid, programme, index, units, unit, option)
                        cost += price * capped
                        if not (cost < np.inf and here.outside + cost + below.inside < cutoff):
                            continue
                        if inward:
                            here.inside = min(here.inside, cost + below.inside)
                        else:
                            below.outside = min(below.outside, here.outside + cost)
                        for at in range(slots):
                            flow = programme.flow[at]
                            if inward:
                                _gather(states[index, units, at], (flow.p_low, flow.p_high), (flow.q_low, flow.q_high))
                            else:
                                _spread(states[group, units - unit, at], flow)
                continue
            for alternative in range(node.first, node.end):
                first, second = graph.left[alternative], graph.right[alternative]
                for share in range(units + 1):
                    left, right = states[first, share, 0], states[second, units - share, 0]
                    cost = left.inside + right.inside
                    if not (cost < np.inf and here.outside + cost < cutoff):
                        continue
                    if inward:
                        here.inside = min(here.inside, cost)
                    else:
                        left.outside = min(left.outside, here.outside + right.inside)
                        right.outside = min(right.outside, here.outside + left.inside)
                    for at in range(slots):
                        whole = states[index, units, at]
                        left, right = states[first, share, at], states[second, units - share, at]
                        if inward:
                            p = left.p_low + right.p_low, left.p_high + right.p_high
                            _gather(whole, p, (left.q_low + right.q_low, left.q_high + right.q_high))
                        else:
                            _spread(left, whole)
                            _spread(right, whole)


def restart_outward(states: NDArray) -> None:
    for field in ("outside", "voltage2_low", "angle_low"):
        states[field] = np.inf
    states["voltage2_high"] = states["angle_high"] = -np.inf
    root = states[ROOT, -1]
    root["outside"] = root["voltage2_low"] = root["angle_low"] = root["angle_high"] = 0.0
    root["voltage2_high"] = np.inf
