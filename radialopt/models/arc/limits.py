"""The limits that are no variable's range. Their rows are linear and hold in each period, so also at a level's mean."""

import math
from typing import Any

from radialopt.models.arc.frame import Frame
from radialopt.models.arcs import branch_of
from radialopt.models.blocks import Constraints
from radialopt.models.ranges.basics import MARGIN, supply_limits


def add_supply_limits(frame: Frame, supplied: dict[int, tuple[Any, Any]]) -> None:
    """(A42) Each source's active and reactive power."""
    if not frame.grid.limits_supply:
        return
    rows, (least, most) = Constraints(frame.block, "supply_limits"), supply_limits(frame.grid)
    for source, powers in supplied.items():
        low, high = complex(least[source]), complex(most[source])
        for power, at_least, at_most in zip(powers, (low.real, low.imag), (high.real, high.imag), strict=True):
            if at_least > -math.inf:
                rows.add(power >= at_least)
            if at_most < math.inf:
                rows.add(power <= at_most)


def add_end_currents(frame: Frame) -> None:
    """(A43) A shunt's current adds to the series current, and the square of that sum is linear in a use's variables."""
    grid, block, rows = frame.grid, frame.block, None
    for index, use in enumerate(frame.in_each_period.uses):
        branch, scale = grid.branch[branch_of(use.arc)], float(frame.arcs.scale[use.arc])
        shunt = complex(branch["half_shunt"]) / scale**2  # referred to the head, like the impedance
        rating = float(grid.option["rating"][branch["first_option"] + use.option]) / scale * (1 + MARGIN)
        highest2 = max(use.gain2 * use.sending2[1], use.arriving2[1])
        if not (grid.rates_ends and shunt) or math.sqrt(use.current2) + abs(shunt) * math.sqrt(highest2) <= rating:
            continue
        rows = rows or Constraints(block, "end_currents")
        near = 1, (block.p[index], block.q[index]), use.gain2 * block.sending2[index]
        far = -1, frame.delivered(index), frame.arriving2(index)
        for sign, (active, reactive), voltage2 in (near, far):
            mixed = 2 * sign * (shunt.real * active - shunt.imag * reactive)
            rows.add(block.current2[index] + mixed + abs(shunt) ** 2 * voltage2 <= rating**2 * frame.model.used[index])
