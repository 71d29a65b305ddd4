"""Kamyab's interrupted power, Re(I), which depends on voltage angles that the branch flow equations leave out.

Re(I) is a flow that Kirchhoff's law conserves. A bus adds (p cos θ + q sin θ) / √v to it. No exposure is negative, so
lower bounds on these terms are enough: planes in (v, θ), each proven on the whole box that v and θ can take.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from radialopt.models.blocks import Constraints, add_variables
from radialopt.models.bounds import Range

if TYPE_CHECKING:
    from radialopt.models.arc_model import ArcModel

_GRID_POINTS = 41
_WIDEST_ANGLE = 1.0  # radians; beyond it angles are not followed


def add_active_currents(arc_model: ArcModel, behind: Callable[[ArcModel, int, NDArray], Any] | None) -> None:
    model, grid, bounds, arcs, uses = arc_model.model, arc_model.grid, arc_model.bounds, arc_model.arcs, arc_model.uses
    angle = _add_angles(arc_model)
    voltage, unit = bounds.voltage, grid.unit_power
    most_current = {index: math.sqrt(use.current) * arcs.scale[use.arc] for index, use in enumerate(uses)}
    exposed = add_variables(model, "exposed", {index: (-most, most) for index, most in most_current.items()})
    rows = Constraints(model, "exposures")

    widest = np.minimum(np.maximum(-angle.low, angle.high), math.pi).tolist()
    for index, use in enumerate(uses):
        # Re(I) = (P cos θ + Q sin θ) / √v at the head, which stays near P.
        head, scale, used = arcs.head[use.arc], float(arcs.scale[use.arc]), model.used[index]
        low, high = math.sqrt(voltage.low[head]), math.sqrt(voltage.high[head])
        off = max(abs(cosine / magnitude - 1) for cosine in (1, math.cos(widest[head])) for magnitude in (low, high))
        slack = off * max(map(abs, use.active)) + min(1, widest[head]) * max(map(abs, use.reactive)) / low
        rows.within(-slack * used, exposed[index] / scale - arc_model.received(index)[0], slack * used)

    sited = grid.units < len(grid.sites)
    load = grid.bus["load"] - (0 if sited else bounds.is_site * unit)
    shunted = bounds.shunt_apparent / np.sqrt(voltage.low)
    sites = list(model.unit) if sited else []
    at_unit = add_variables(model, "unit_voltage", {bus: (0.0, voltage.high[bus]) for bus in sites})
    least = np.zeros(len(load))
    for bus in arc_model.fed:
        low, high = float(voltage.low[bus]), float(voltage.high[bus])
        added = sum(exposed[i] / float(arcs.scale[uses[i].arc]) for i in arc_model.uses_into(bus))
        added -= sum(
            exposed[i] * float(arcs.gain[uses[i].arc] / arcs.scale[uses[i].arc]) for i in arc_model.uses_out_of(bus)
        )
        if bus in at_unit:  # a unit takes away at most unit / √v, which lies under its chord
            rows.add(at_unit[bus] >= low * model.unit[bus])
            rows.add(at_unit[bus] >= model.voltage[bus] - high * model.no_unit[bus])
            slope = _chord_slope(low, high)
            added += unit * ((low**-0.5 - slope * low) * model.unit[bus] + slope * at_unit[bus])
        box = (low, high), (float(angle.low[bus]), float(angle.high[bus]))
        least[bus] = _lowest(complex(load[bus]), *box, 0.0, 0.0) - shunted[bus]
        for constant, by_voltage, by_angle in _planes(complex(load[bus]), *box):
            rows.add(
                added >= constant - float(shunted[bus]) + by_voltage * model.voltage[bus] + by_angle * model.angle[bus]
            )
    if behind and (grid.branch["ratio"] == 1).all():
        generated = sited * unit / math.sqrt(voltage.low[bounds.is_site].min(initial=np.inf))
        for arc, indices in arc_model.uses_of.items():
            gross = sum(exposed[index] + generated * uses[index].units * model.used[index] for index in indices)
            rows.add(gross >= behind(arc_model, arc, least))


def _chord_slope(low: float, high: float) -> float:
    """Of 1 / √v between two squared voltages."""
    return -1 / (math.sqrt(low * high) * (math.sqrt(low) + math.sqrt(high)))


def _lowest(
    load: complex, voltage: tuple[float, float], angle: tuple[float, float], by_voltage: float, by_angle: float
) -> float:
    """A lower bound on a load's Re(I) − by_voltage × v − by_angle × θ: its least on a grid, less the curvature."""
    v, theta = np.linspace(*voltage, _GRID_POINTS)[:, None], np.linspace(*angle, _GRID_POINTS)
    values = (load.real * np.cos(theta) + load.imag * np.sin(theta)) / np.sqrt(v) - by_voltage * v - by_angle * theta
    step_v, step_theta = ((high - low) / (_GRID_POINTS - 1) for low, high in (voltage, angle))
    sag = abs(load) * (0.75 * voltage[0] ** -2.5 * step_v**2 + voltage[0] ** -0.5 * step_theta**2) / 8
    return float(values.min() - sag)


def _planes(
    load: complex, voltage: tuple[float, float], angle: tuple[float, float]
) -> Iterator[tuple[float, float, float]]:
    """(constant, slope in v, slope in θ) of planes under a load's Re(I)."""
    ends = [load.real * math.cos(theta) + load.imag * math.sin(theta) for theta in angle]
    across = (ends[1] - ends[0]) / (angle[1] - angle[0]) if angle[1] > angle[0] else 0.0
    near, far = sorted(zip(map(abs, angle), ends, strict=True))
    for (_, height), edge in ((near, voltage[(across > 0) == (near[0] == abs(angle[0]))]), (far, voltage[0])):
        by_angle = across / math.sqrt(edge)
        tangents = [-0.5 * v**-1.5 for v in np.linspace(*voltage, 5).tolist()]
        for slope in dict.fromkeys(tangents if height > 0 else [_chord_slope(*voltage)]):
            yield _lowest(load, voltage, angle, height * slope, by_angle), height * slope, by_angle


def _add_angles(arc_model: ArcModel) -> Range:
    """Add `angle`, followed along the closed branches where it can be, and return its range."""
    model, grid, bounds, arcs, uses = arc_model.model, arc_model.grid, arc_model.bounds, arc_model.arcs, arc_model.uses
    voltage, buses = bounds.voltage, len(grid.bus)
    turning = _turning_ranges(arc_model)
    # sin(θ' − θ) = turning / √(v v'), so θ' − θ = factor × turning, with the factor in a narrow range.
    factors, steps, reach = [], np.zeros((2, buses)), np.zeros(buses)
    for use, (least, most) in zip(uses, turning, strict=True):
        head = arcs.head[use.arc]
        weakest = math.sqrt(use.gain2 * use.sending[0] * use.arriving[0])
        if abs(use.z) * math.sqrt(use.current / use.arriving[0]) > math.sin(_WIDEST_ANGLE):
            add_variables(model, "angle", dict.fromkeys(arc_model.fed, (-math.pi, math.pi)))
            return Range(np.full(buses, -math.pi), np.full(buses, math.pi))
        sine = min(max(-least, most) / weakest, math.sin(_WIDEST_ANGLE))
        factor = (
            (use.gain2 * use.sending[1] * use.arriving[1]) ** -0.5,
            (math.asin(sine) / sine if sine else 1) / weakest,
        )
        factors.append(factor)
        steps[:, head] = np.maximum(steps[:, head], (-least * factor[1], most * factor[1]))
        reach[head] = max(reach[head], abs(use.z) ** 2 / use.z.real if use.z.real else np.inf if use.z else 0.0)
    # By Cauchy-Schwarz, |V − V_source| ≤ Σ |z| |I| ≤ √(Σ |z|² / r × the loss).
    with np.errstate(invalid="ignore"):
        sine = (
            math.sqrt(reach.sum() * bounds.total_loss / voltage.low.min()) if (grid.branch["ratio"] == 1).all() else 1.0
        )
    widest = math.asin(sine) if sine < 1 else np.inf
    angle = Range(
        *(sign * min(widest, step.sum()) * ~arcs.is_source for sign, step in zip((-1, 1), steps, strict=True))
    )
    theta = add_variables(model, "angle", dict(enumerate(zip(angle.low, angle.high, strict=True))))
    rows = Constraints(model, "angles")
    for arc, indices in arc_model.uses_of.items():
        tail, head, unused = int(arcs.tail[arc]), int(arcs.head[arc]), 1 - model.fed[arc]
        for side in (0, 1):  # McCormick's planes for factor × turning
            lower = upper = 0
            for index in indices:
                z, (small, large), (least, most) = uses[index].z, factors[index], turning[index]
                turned, used = z.real * model.q[index] - z.imag * model.p[index], model.used[index]
                lower += (
                    large * turned - (large - small) * most * used
                    if side
                    else small * turned + (large - small) * min(least, 0.0) * used
                )
                upper += (
                    small * turned + (large - small) * max(most, 0.0) * used
                    if side
                    else large * turned - (large - small) * least * used
                )
            rows.add(theta[head] - theta[tail] >= lower + float(angle.low[head] - angle.high[tail]) * unused)
            rows.add(theta[head] - theta[tail] <= upper + float(angle.high[head] - angle.low[tail]) * unused)
    return angle


def _turning_ranges(arc_model: ArcModel) -> list[tuple[float, float]]:
    """For each use, a range around zero for r Q − x P, which is √(v v') sin(θ' − θ) and alike at both ends."""
    grid, bounds, arcs = arc_model.grid, arc_model.bounds, arc_model.arcs
    load, z = grid.bus["load"], grid.option["z"]
    by_direction: dict[float, tuple[NDArray, NDArray]] = {}
    ranges = []
    for use in arc_model.uses:
        direction = round(math.atan2(use.z.imag, use.z.real), 12)
        r, x = math.cos(direction), math.sin(direction)
        if direction not in by_direction:
            turned = r * load.imag - x * load.real
            # Losses turn the angle too, unless they arise in an impedance of the same direction.
            with np.errstate(divide="ignore", invalid="ignore"):
                per_loss = np.nan_to_num((r * z.imag - x * z.real) / z.real, nan=0.0, posinf=1e30, neginf=-1e30)
            lost = np.maximum(bounds.active_loss, 1e-20)
            by_direction[direction] = (
                arcs.least_behind(turned - bounds.shunt_apparent) + min(per_loss.min(), 0.0) * lost,
                arcs.most_behind(turned + bounds.shunt_apparent) + max(per_loss.max(), 0.0) * lost,
            )
        least, most = (abs(use.z) * (end[use.arc] + x * use.units * grid.unit_power) for end in by_direction[direction])
        corners = [use.z.real * q - use.z.imag * p for p in use.active for q in use.reactive]
        ranges.append(
            (float(min(max(least, min(corners)), 0.0)) - 1e-10, float(max(min(most, max(corners)), 0.0)) + 1e-10)
        )
    return ranges
