"""Which solution of the branch flow equations a load flow finds. The ranges and the programme alone admit them all."""

import math

import numpy as np
from numpy.typing import NDArray

from radialopt.models.sizes.intervals import UNIT_P, UNIT_Q, VOLTAGE2, Box, product, times
from radialopt.models.sizes.layout import AtLevels, Layout
from radialopt.validation.jit import inner_kernel, lean_kernel, records
from radialopt.validation.sweep import COLLAPSE_PU, TreeNodes

# For each node: the range of its squared voltage at the flat start, in the `region` and after one `step` of
# the sweep from there, and the ranges on the way.
_RANGES = records(flat="(2,)f8", region="(2,)f8", step="(2,)f8", p="(2,)f8", q="(2,)f8", drop="(2,)f8")
_Ranges = NDArray[np.void]
_STAGES = 16
_MOST_ROUNDS = 30
_INSIDE = 1e-6  # of a squared voltage: far more than the sweep's error


def keep_high_solution(layout: Layout, box: Box) -> None:
    """(G10) Narrow the box's voltages to those that the sweep or Newton's method can end at, if it can."""
    ranges, voltage2 = np.zeros(len(layout.nodes), _RANGES), box[VOLTAGE2]
    if _enclose(layout.nodes, layout.at_level, box, ranges):
        voltage2[:, 0] = np.maximum(voltage2[:, 0], ranges["step"][:, 0] - _INSIDE)
        voltage2[:, 1] = np.minimum(voltage2[:, 1], ranges["step"][:, 1] + _INSIDE)


@lean_kernel
def _enclose(nodes: TreeNodes, at_level: AtLevels, box: Box, ranges: _Ranges) -> bool:
    """Follow the solution as first the shunts and then the loads grow from nothing. Last, take in the flat start."""
    for at in range(len(nodes)):
        node, own = nodes[at], ranges[at]
        for end in range(2):
            flat = node.gain**2 * ranges[node.parent].flat[end] if node.parent >= 0 else box[VOLTAGE2, at, end]
            own.flat[end] = own.step[end] = flat
    for stage in range(_STAGES + 2):
        for at in range(len(nodes)):
            own = ranges[at]
            start = own.flat if stage > _STAGES else own.step
            own.region[0], own.region[1] = min(own.step[0], start[0]), max(own.step[1], start[1])
        shares = max(stage - 1, 0) / _STAGES, min(stage, _STAGES) / _STAGES
        for _ in range(_MOST_ROUNDS):
            _find_drops(nodes, at_level, box, ranges, shares, min(stage, 1.0))
            room = _step_forward(nodes, ranges)
            if room == -math.inf or room > _INSIDE:
                break
        if not room > _INSIDE:
            return False
    return True


@inner_kernel
def _find_drops(
    nodes: TreeNodes, at_level: AtLevels, box: Box, ranges: _Ranges, shares: tuple[float, float], least_shunts: float
) -> None:
    """The backward half of a step, with loads and sizes within these `shares` of theirs."""
    for at in range(len(nodes)):
        node, level, own = nodes[at], at_level[at], ranges[at]
        least, most = node.load + level.below, node.load + level.above
        unit_p = product(level.least_generation, level.most_generation, box[UNIT_P, level.twin])
        unit_q = product(level.least_generation, level.most_generation, box[UNIT_Q, level.twin])
        least, most = least - complex(unit_p[1], unit_q[1]), most - complex(unit_p[0], unit_q[0])
        for part in range(2):
            flow, draw = (own.q, -node.shunt.imag) if part else (own.p, node.shunt.real)
            low, high = (least.imag, most.imag) if part else (least.real, most.real)
            one, other = draw * least_shunts * own.region[0], draw * own.region[1]
            flow[0] = min(low * shares[0], low * shares[1]) + min(one, other)
            flow[1] = max(high * shares[0], high * shares[1]) + max(one, other)
    for at in range(len(nodes) - 1, -1, -1):
        node, own = nodes[at], ranges[at]
        if node.parent >= 0:
            above, p, q, r, x = ranges[node.parent], own.p, own.q, node.z.real, node.z.imag
            least2 = (max(p[0], -p[1], 0.0) ** 2 + max(q[0], -q[1], 0.0) ** 2) / own.region[1]
            most2 = (max(-p[0], p[1]) ** 2 + max(-q[0], q[1]) ** 2) / own.region[0]
            above.p[0] += p[0] + r * least2
            above.p[1] += p[1] + r * most2
            above.q[0] += q[0] + min(x * least2, x * most2)
            above.q[1] += q[1] + max(x * least2, x * most2)
            own.drop[0] = 2 * (r * p[0] + times(x, q)[0]) + (r * r + x * x) * least2
            own.drop[1] = 2 * (r * p[1] + times(x, q)[1]) + (r * r + x * x) * most2


@inner_kernel
def _step_forward(nodes: TreeNodes, ranges: _Ranges) -> float:
    """Returns how far the step stays inside the region, which is then widened. −∞ if a voltage may collapse."""
    room = math.inf
    for at in range(len(nodes)):
        node, own = nodes[at], ranges[at]
        if node.parent >= 0:
            low, high = times(node.gain**2, ranges[node.parent].step)
            low, high = low - own.drop[1], high - own.drop[0]
            room = min(room, min(low - own.region[0], own.region[1] - high))
            spare = 0.02 * (high - low) + 2 * _INSIDE
            if not COLLAPSE_PU**2 < low - spare < high < math.inf:
                return -math.inf
            own.step[0], own.step[1] = low, high
            own.region[0], own.region[1] = min(own.region[0], low - spare), max(own.region[1], high + spare)
    return room
