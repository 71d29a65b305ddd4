"""Dynamic programming over the subtree graph, with the branch flow equations in interval arithmetic.

A state is a node with a number of generators in it. An inward pass bounds the cost and the power of each state, given
its voltage range. An outward pass bounds the cost of the rest of the tree, drops what cannot undercut the cutoff, and
finds the voltage range over the trees that are left. Each pass makes the next one tighter.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from radialopt.models.bounds import MARGIN, SWEEP_ERROR
from radialopt.models.subtree_graph import EMPTY, ROOT, SubtreeGraph
from radialopt.validation.jit import inner_kernel, kernel
from radialopt.validation.network import ACTIVE_CURRENT, DOWNSTREAM_LOAD, Grid, records

# Ranges are of the power drawn, and of the squared voltage and the angle at the bus from which the node hangs.
# A state that is in no tree under the cutoff has an infinite `inside` or `outside`.
STATE = records(
    inside="f8", outside="f8", p_low="f8", p_high="f8", q_low="f8", q_high="f8",
    v_low="f8", v_high="f8", angle_low="f8", angle_high="f8",
)  # fmt: skip
ARC = records(head="i8", most_units="i8", tail_low="f8", tail_high="f8", head_low="f8", head_high="f8")
Span = tuple[float, float]


class Programme(NamedTuple):
    graph: SubtreeGraph
    arc: NDArray
    demand: NDArray  # of each node's buses
    state: NDArray  # by node and number of generators


@inner_kernel
def _times(left: Span, right: Span) -> Span:
    corners = left[0] * right[0], left[0] * right[1], left[1] * right[0], left[1] * right[1]
    return min(corners), max(corners)


@inner_kernel
def _combine(a: float, left: Span, b: float, right: Span) -> Span:
    """a × left + b × right."""
    low = min(a * left[0], a * left[1]) + min(b * right[0], b * right[1])
    return low, max(a * left[0], a * left[1]) + max(b * right[0], b * right[1])


@inner_kernel
def _nearest(span: Span) -> float:
    return max(span[0], -span[1], 0.0)


@kernel
def section(
    grid: Grid, programme: Programme, feed: int, units: int, unit: int, option_index: int
) -> tuple[float, float, Span, Span, Span, Span]:
    """One arc, with `unit` generators at its head and `units` in all behind it.

    Returns lower bounds on its part of the goal (infinite where it must break a limit) and on its interruption cost,
    then the ranges of the active and reactive power that enter it, and of its head's squared voltage and angle.
    """
    node = programme.graph.node[feed]
    arc, option = programme.arc[node.arc], grid.option[grid.branch[node.arc // 2].first_option + option_index]
    here, below = programme.state[feed, units], programme.state[programme.graph.left[node.first], units - unit]
    load, r, x = grid.bus[arc.head].load - unit * grid.unit_power, option.z.real, option.z.imag
    p, q = (below.p_low + load.real, below.p_high + load.real), (below.q_low + load.imag, below.q_high + load.imag)
    square = _nearest(p) ** 2 + _nearest(q) ** 2, max(-p[0], p[1]) ** 2 + max(-q[0], q[1]) ** 2
    tail, head = (max(here.v_low, arc.tail_low), min(here.v_high, arc.tail_high)), (arc.head_low, arc.head_high)
    drop, rated, z2 = _combine(2 * r, p, 2 * x, q), (option.rating * (1 + MARGIN)) ** 2, r * r + x * x
    current = 0.0, 0.0
    for _ in range(2):
        current = square[0] / head[1], min(square[1] / head[0], rated)
        head = (
            max(head[0], tail[0] - drop[1] - z2 * current[1] - 1e-12),
            min(head[1], tail[1] - drop[0] - z2 * current[0] + 1e-12),
        )
        if tail[0] > tail[1] or head[0] > head[1] or square[0] / head[1] > rated:
            return np.inf, 0.0, p, q, head, head
    current = square[0] / head[1], min(square[1] / head[0], rated)
    sent_p, sent_q = _combine(1.0, p, r, current), _combine(1.0, q, x, current)

    angle = -np.inf, np.inf
    if grid.interrupted_power == DOWNSTREAM_LOAD:
        exposed = programme.demand[feed]
    elif grid.interrupted_power != ACTIVE_CURRENT:
        exposed = _nearest(sent_p)
    else:
        exposed = -math.sqrt(current[1])
        turned = here.angle_low, here.angle_high
        if max(-turned[0], turned[1]) < 1.5 and z2 * current[1] < 0.9 * head[0]:  # so both are under a right angle
            cosine = math.cos(max(-turned[0], turned[1])), math.cos(_nearest(turned))
            real = _times(sent_p, cosine)[0] + _times(sent_q, (math.sin(turned[0]), math.sin(turned[1])))[0]
            exposed = max(exposed, real / math.sqrt(tail[1] if real > 0 else tail[0]))
            sine = _times(_combine(r, q, -x, p), ((tail[1] * head[1]) ** -0.5, (tail[0] * head[0]) ** -0.5))
            angle = turned[0] + math.asin(min(max(sine[0], -1), 1)), turned[1] + math.asin(min(max(sine[1], -1), 1))
    cost = grid.goal.cost_weight * (option.capital + grid.loss_price * r * current[0] * (1 - SWEEP_ERROR))
    interruption = option.exposure * (exposed - SWEEP_ERROR * abs(exposed))
    return cost + grid.goal.interruption_weight * interruption, interruption, sent_p, sent_q, head, angle


@inner_kernel
def _gather(state: np.record, cost: float, p: Span, q: Span) -> None:
    state.inside = min(state.inside, cost)
    state.p_low, state.p_high = min(state.p_low, p[0]), max(state.p_high, p[1])
    state.q_low, state.q_high = min(state.q_low, q[0]), max(state.q_high, q[1])


@kernel
def _spread(state: np.record, cost: float, voltage: Span, angle: Span) -> None:
    state.outside = min(state.outside, cost)
    state.v_low, state.v_high = min(state.v_low, voltage[0]), max(state.v_high, voltage[1])
    state.angle_low, state.angle_high = min(state.angle_low, angle[0]), max(state.angle_high, angle[1])


@kernel
def run_pass(grid: Grid, programme: Programme, order: NDArray, inward: bool, price: float, cutoff: float) -> None:
    """Visit the nodes of `order`: parts before wholes if `inward`, else wholes first, after `restart_outward`.

    Costs are the goal + `price` × the interruption cost.
    """
    graph, states = programme.graph, programme.state
    for index in order:
        node = graph.node[index]
        for units in range(states.shape[1]):
            here = states[index, units]
            is_dead = here.inside == np.inf or here.outside == np.inf
            if inward:
                here.inside = here.p_low = here.q_low = np.inf
                here.p_high = here.q_high = -np.inf
            if is_dead:
                continue
            if node.arc >= 0:
                for unit in range(min(units, programme.arc[node.arc].most_units) + 1):
                    below = states[graph.left[node.first], units - unit]
                    for option in range(grid.branch[node.arc // 2].options if below.inside < np.inf else 0):
                        cost, interruption, p, q, voltage, angle = section(grid, programme, index, units, unit, option)
                        cost += price * interruption
                        if not (cost < np.inf and here.outside + cost + below.inside < cutoff):
                            continue
                        if inward:
                            _gather(here, cost + below.inside, p, q)
                        else:
                            _spread(below, here.outside + cost, voltage, angle)
                continue
            for alternative in range(node.first, node.end):
                for share in range(units + 1):
                    left, right = (
                        states[graph.left[alternative], share],
                        states[graph.right[alternative], units - share],
                    )
                    cost = left.inside + right.inside
                    if not (cost < np.inf and here.outside + cost < cutoff):
                        continue
                    if inward:
                        p = left.p_low + right.p_low, left.p_high + right.p_high
                        _gather(here, cost, p, (left.q_low + right.q_low, left.q_high + right.q_high))
                    else:
                        voltage, angle = (here.v_low, here.v_high), (here.angle_low, here.angle_high)
                        _spread(left, here.outside + right.inside, voltage, angle)
                        _spread(right, here.outside + left.inside, voltage, angle)


def new_states(nodes: int, units: int) -> NDArray:
    states = np.empty((nodes, units + 1), STATE)
    states[:] = (0.0, -np.inf, 0.0, 0.0, 0.0, 0.0, 0.0, np.inf, -np.inf, np.inf)
    states["inside"][EMPTY, 1:] = np.inf
    return states


def restart_outward(states: NDArray) -> None:
    for field in ("outside", "v_low", "angle_low"):
        states[field] = np.inf
    states["v_high"] = states["angle_high"] = -np.inf
    _spread(states[ROOT, -1], 0.0, (0.0, np.inf), (0.0, 0.0))
