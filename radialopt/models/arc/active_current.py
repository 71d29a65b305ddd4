"""Kamyab's interrupted power, Re(I), which depends on voltage angles that the branch flow equations leave out.

Re(I) is a flow that Kirchhoff's law conserves. A bus adds (p cos θ + q sin θ) / √v to it. No exposure is negative, so
lower bounds on these terms are enough: planes in (v, θ), each proven on the whole box that v and θ can take.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from radialopt.models.arc.angles import add_angles
from radialopt.models.arc.frame import Frame, Supplied
from radialopt.models.blocks import Constraints, add_variables
from radialopt.models.ranges.basics import Interval, Range

_GRID_POINTS = 41
_TANGENTS = 5


class _Box(NamedTuple):
    """The values that a bus can take."""

    voltage2: Interval
    angle: Interval


def add_active_currents(frame: Frame) -> Any:
    block, scale = frame.block, frame.arcs.scale
    angle = add_angles(frame)
    largest = [math.sqrt(use.current2) * scale[use.arc] for use in frame.uses]
    exposed = add_variables(block, "exposed", {index: (-most, most) for index, most in enumerate(largest)})
    rows = Constraints(block, "exposures")
    _keep_near_active_power(frame, rows, angle)
    least_drawn = _conserve_at_buses(frame, rows, angle)
    if frame.has_paths and (frame.grid.branch["ratio"] == 1).all():
        _sum_along_paths(frame, rows, least_drawn, angle)
    return exposed


def _keep_near_active_power(frame: Frame, rows: Constraints, angle: Range) -> None:
    """(A24) At the head, Re(I) − P = P (cos θ / √v − 1) + Q sin θ / √v, and |sin θ| ≤ |θ|."""
    model, block, arcs, voltage2 = frame.model, frame.block, frame.arcs, frame.ranges.voltage2
    widest = np.minimum(np.maximum(-angle.low, angle.high), math.pi).tolist()
    for index, use in enumerate(frame.uses):
        head, scale, used = arcs.head[use.arc], float(arcs.scale[use.arc]), model.used[index]
        low, high = math.sqrt(voltage2.low[head]), math.sqrt(voltage2.high[head])
        off = max(abs(cosine / magnitude - 1) for cosine in (1, math.cos(widest[head])) for magnitude in (low, high))
        slack = off * max(map(abs, use.active)) + min(1, widest[head]) * max(map(abs, use.reactive)) / low
        rows.within(-slack * used, block.exposed[index] / scale - frame.delivered(index)[0], slack * used)


def _conserve_at_buses(frame: Frame, rows: Constraints, angle: Range) -> NDArray:
    """(A25) What a bus keeps of the flow is what its load and shunts draw. Returns the least of that for each bus."""
    model, grid, ranges, arcs, uses = frame.model, frame.grid, frame.ranges, frame.arcs, frame.uses
    block, level, voltage2 = frame.block, frame.level, ranges.voltage2
    is_in_load = _units_are_loads(frame)
    has_one_output = grid.unit.least == grid.unit.most and level.least_generation == level.most_generation
    open_sites = list(model.unit) if has_one_output and not is_in_load else []
    placed = is_in_load * ranges.is_site * grid.unit.most
    load = level.load - placed * level.generation
    swing = level.most_load - level.least_load + placed * (level.most_generation - level.least_generation)
    # At most what the shunts give back, and what the mean load overstates.
    spared = ranges.shunts.apparent / np.sqrt(voltage2.low) + _most_covariance(swing, voltage2, angle)
    add_variables(block, "unit_voltage2", {bus: (0.0, voltage2.high[bus]) for bus in open_sites})
    least = np.zeros(len(load))
    for bus in frame.fed_buses:
        box = _Box(*((float(each.low[bus]), float(each.high[bus])) for each in (voltage2, angle)))
        kept = sum(block.exposed[i] / float(arcs.scale[uses[i].arc]) for i in frame.uses_into(bus))
        kept -= sum(
            block.exposed[i] * float(arcs.gain[uses[i].arc] / arcs.scale[uses[i].arc]) for i in frame.uses_out_of(bus)
        )
        generated = frame.at_sites[bus][0]
        if bus in block.unit_voltage2:
            kept += _most_generated(frame, rows, bus, box.voltage2)
        elif not is_in_load:  # (A26)
            kept += generated / math.sqrt(box.voltage2[0])
        kept += _of_vars(frame, frame.at_sites, bus, box.angle) / math.sqrt(box.voltage2[0])
        least[bus] = _lowest(complex(load[bus]), box, 0.0, 0.0) - spared[bus]
        for constant, by_voltage2, by_angle in _planes(complex(load[bus]), box):
            drawn = constant - float(spared[bus]) + by_voltage2 * block.voltage2[bus] + by_angle * block.angle[bus]
            rows.add(kept >= drawn)
    return least


def _most_covariance(swing: NDArray, voltage2: Range, angle: Range) -> NDArray:
    """(A41) Of p with cos θ / √v, plus that of q with sin θ / √v: a quarter of the product of their ranges' widths."""
    widest = np.minimum(np.maximum(-angle.low, angle.high), math.pi)
    largest, cosine = voltage2.low**-0.5, np.cos(widest)
    of_cosine = largest - np.minimum(cosine * largest, cosine * voltage2.high**-0.5)
    return (swing.real * of_cosine + swing.imag * 2 * np.minimum(widest, 1.0) * largest) / 4


def _units_are_loads(frame: Frame) -> bool:
    """Where every site gets a unit of one size, its active power is part of its bus's load."""
    grid = frame.grid
    return grid.units == len(grid.sites) and grid.unit.least == grid.unit.most


def _of_vars(frame: Frame, supplied: Supplied, at: int, angle: Interval) -> Any:
    """(A26) The most that Q sin θ can be. Generators that absorb vars gain where the angle is negative."""
    unit, (active, reactive) = frame.grid.unit, supplied[at]
    ahead, behind = _most_sine(*angle), _most_sine(-angle[1], -angle[0])
    if not unit.absorbs:
        return ahead * reactive
    return ahead * supplied.bank_reactive.get(at, 0) + max(ahead * unit.most_slope, -behind * unit.least_slope) * active


def _most_sine(low: float, high: float) -> float:
    """At least zero."""
    return 1.0 if low < -math.pi else min(max(high, 0.0), 1.0)


def _most_generated(frame: Frame, rows: Constraints, bus: int, voltage2: Interval) -> Any:
    """(A26) A unit of one size gives at most its power / √v, which is convex in v and so lies under its chord."""
    model, block, (low, high) = frame.model, frame.block, voltage2
    unit, at_unit = model.unit[bus], block.unit_voltage2[bus]
    rows.add(at_unit >= low * unit)
    rows.add(at_unit >= block.voltage2[bus] - high * model.no_unit[bus])
    slope = _chord_slope(low, high)
    return frame.level.generation * frame.grid.unit.most * ((low**-0.5 - slope * low) * unit + slope * at_unit)


def _sum_along_paths(frame: Frame, rows: Constraints, least_drawn: NDArray, angle: Range) -> None:
    """(A27) Without ratios, an arc's current is the plain sum of those drawn and supplied behind it."""
    block, grid = frame.block, frame.grid
    sites = np.append(grid.sites, grid.bank_sites[: None if grid.banks else 0])
    lowest = math.sqrt(frame.ranges.voltage2.low[sites].min(initial=np.inf))
    per_active = 0.0 if _units_are_loads(frame) else 1 / lowest
    widest = float(angle.low[sites].min(initial=0.0)), float(angle.high[sites].max(initial=0.0))
    for arc, uses in frame.uses_by_arc.items():
        supplied = sum(
            per_active * frame.behind_uses[i][0] + _of_vars(frame, frame.behind_uses, i, widest) / lowest for i in uses
        )
        rows.add(sum(block.exposed[i] for i in uses) + supplied >= frame.behind(arc, least_drawn))


def _chord_slope(low: float, high: float) -> float:
    """Of 1 / √v between two squared voltages."""
    return -1 / (math.sqrt(low * high) * (math.sqrt(low) + math.sqrt(high)))


def _lowest(load: complex, box: _Box, by_voltage2: float, by_angle: float) -> float:
    """(A25) A lower bound on a load's Re(I) − by_voltage2 × v − by_angle × θ over the box.

    Between the points of a grid, a function sags by at most an eighth of its second derivative times the squared step.
    """
    v, theta = np.linspace(*box.voltage2, _GRID_POINTS)[:, None], np.linspace(*box.angle, _GRID_POINTS)
    values = (load.real * np.cos(theta) + load.imag * np.sin(theta)) / np.sqrt(v) - by_voltage2 * v - by_angle * theta
    step_v, step_theta = ((high - low) / (_GRID_POINTS - 1) for low, high in box)
    sag = abs(load) * (0.75 * box.voltage2[0] ** -2.5 * step_v**2 + box.voltage2[0] ** -0.5 * step_theta**2) / 8
    return float(values.min() - sag)


def _planes(load: complex, box: _Box) -> Iterator[tuple[float, float, float]]:
    """(constant, slope in v, slope in θ) of planes under a load's Re(I).

    `_lowest` makes any slopes valid. These follow the chord in θ, and in v the function at either end of that chord.
    """
    voltage2, angle = box
    ends = [load.real * math.cos(theta) + load.imag * math.sin(theta) for theta in angle]
    across = (ends[1] - ends[0]) / (angle[1] - angle[0]) if angle[1] > angle[0] else 0.0
    near, far = sorted(zip(map(abs, angle), ends, strict=True))
    for (_, height), edge in ((near, voltage2[(across > 0) == (near[0] == abs(angle[0]))]), (far, voltage2[0])):
        by_angle = across / math.sqrt(edge)
        # height / √v is convex for a load, and concave for generation.
        tangents = [-0.5 * v**-1.5 for v in np.linspace(*voltage2, _TANGENTS).tolist()]
        for slope in dict.fromkeys(tangents if height > 0 else [_chord_slope(*voltage2)]):
            yield _lowest(load, box, height * slope, by_angle), height * slope, by_angle
