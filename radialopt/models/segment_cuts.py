"""The segment model's cutting planes.

A *passage* is a run that feeds through. A *fan* is all the open states of a run together: they share one copy of the
head voltage and one pair of losses, under planes that are exact for the convex hull of the states.
"""

import numpy as np
from numpy.typing import NDArray

from radialopt.models.piece_planes import NONE, STATE, VOLTAGE, broken_limit, dot, operate, plane_below
from radialopt.models.rows import Rows
from radialopt.validation.jit import inner_kernel, kernel
from radialopt.validation.network import records

# Columns of the model, but for `piece`, and for a fan's range of DEAD_ENDs and the weights of its three tables.
PASSAGE = records(
    piece="i8",
    most_power="f8",
    least_voltage="f8",
    used="i4",
    voltage="i4",
    active_out="i4",
    reactive_out="i4",
    active_loss="i4",
    reactive_loss="i4",
    arriving="i4",
)
FAN = records(first="i8", end="i8", weights="(3,)c16", voltage="i4", active_loss="i4", reactive_loss="i4")
# One open state's piece, with the head voltages that it can have.
DEAD_END = records(piece="i8", low="f8", high="f8", used="i4")
UNBOUNDED = -1e3  # far below any loss in pu; stands in a table where no plane could be proven
_SMALLEST_SHARE = 1e-6


@kernel
def tabulate(
    nodes: NDArray, pieces: NDArray, dead_end: np.record, weights: NDArray, state: NDArray, table: NDArray
) -> None:
    """Narrow a dead end's voltage range by its limits, and fill table[k] with a broken line below weights[k] · losses.

    The corners stand at `corner(dead_end, ...)`. A state that cannot keep its limits ends with low > high.
    """
    piece = pieces[dead_end.piece]
    for _ in range(8):
        operate(nodes, piece, dead_end.low, 0j, state)
        plane = broken_limit(nodes, piece, state)
        if not (plane.valid and plane.loss == 0 and plane.voltage < 0):
            break
        dead_end.low = max(dead_end.low, -plane.constant / plane.voltage - 1e-9)
        if dead_end.low > dead_end.high:
            return
    corners = table.shape[1]
    points = corners - 1 if dead_end.high > dead_end.low else 1
    constant, slope = np.full((len(table), points), UNBOUNDED), np.zeros((len(table), points))
    for point in range(points):
        voltage = dead_end.low + (dead_end.high - dead_end.low) * point / (corners - 2)
        losses = operate(nodes, piece, voltage, 0j, state)
        for kind in range(len(table)):
            plane = plane_below(nodes, piece, weights[kind], NONE, 0, 0.0, False, state)
            if plane.valid:
                constant[kind, point], slope[kind, point] = plane.constant, plane.voltage
        plane = broken_limit(nodes, piece, state)
        if plane.valid and plane.loss > 0 and plane.constant + plane.voltage * voltage > plane.loss * losses.real:
            constant[0, point], slope[0, point] = plane.constant / plane.loss, plane.voltage / plane.loss
    for kind in range(len(table)):
        for index in range(corners):
            table[kind, index] = np.inf
        # Each interval between two corners takes the plane that is highest in its middle.
        for index in range(corners - 1):
            left, right = corner(dead_end, index, corners), corner(dead_end, index + 1, corners)
            best, height = 0, -np.inf
            for point in range(points):
                if constant[kind, point] + slope[kind, point] * (left + right) / 2 > height:
                    best, height = point, constant[kind, point] + slope[kind, point] * (left + right) / 2
            table[kind, index] = min(table[kind, index], constant[kind, best] + slope[kind, best] * left)
            table[kind, index + 1] = constant[kind, best] + slope[kind, best] * right


@kernel
def corner(dead_end: np.record, index: int, corners: int) -> float:
    share = min(max((index - 0.5) / (corners - 2), 0.0), 1.0)
    return dead_end.low + (dead_end.high - dead_end.low) * share


@inner_kernel
def _support(dead_end: np.record, line: NDArray, slope: float) -> tuple[float, float]:
    """The highest constant for which constant + slope × voltage is below a broken line, and where it touches."""
    least, where = np.inf, 0.0
    for index in range(len(line)):
        voltage = corner(dead_end, index, len(line))
        if line[index] - slope * voltage < least:
            least, where = line[index] - slope * voltage, voltage
    return least, where


@inner_kernel
def _fan_slope(fan: np.record, dead_ends: NDArray, tables: NDArray, kind: int, x: NDArray) -> tuple[float, float]:
    """The slope of the fan's highest plane at `x`, and that height."""
    corners, lowest, highest = tables.shape[2], 0.0, 0.0
    for at in range(fan.first, fan.end):
        dead_end, line = dead_ends[at], tables[at, kind]
        if x[dead_end.used] > _SMALLEST_SHARE and dead_end.high - dead_end.low > 1e-6:
            width = corner(dead_end, 1, corners) - dead_end.low
            lowest = min(lowest, (line[1] - line[0]) / width)
            highest = max(highest, (line[corners - 1] - line[corners - 2]) / width)
    slope = height = 0.0
    for _ in range(14 if highest > lowest else 1):
        slope, voltage = (lowest + highest) / 2, 0.0
        height = slope * x[fan.voltage]
        for at in range(fan.first, fan.end):
            if x[dead_ends[at].used] > _SMALLEST_SHARE:
                least, where = _support(dead_ends[at], tables[at, kind], slope)
                height += x[dead_ends[at].used] * least
                voltage += x[dead_ends[at].used] * where
        lowest, highest = (slope, highest) if voltage < x[fan.voltage] else (lowest, slope)
    return slope, height


@inner_kernel
def _put(rows: Rows, count: int, column: int, value: float) -> None:
    """Append one entry to the row being written."""
    if value != 0:
        rows.column[rows.start[count + 1]], rows.value[rows.start[count + 1]] = column, value
        rows.start[count + 1] += 1


@inner_kernel
def _blank(rows: int, entries: int) -> Rows:
    return Rows(np.zeros(rows + 1, np.int32), np.empty(entries, np.int32), np.empty(entries), np.zeros(rows))


@inner_kernel
def _written(rows: Rows, count: int) -> Rows:
    entries = rows.start[count]
    return Rows(rows.start[: count + 1], rows.column[:entries], rows.value[:entries], rows.side[:count])


@kernel
def separate_fans(fans: NDArray, dead_ends: NDArray, tables: NDArray, x: NDArray, tolerance: NDArray) -> Rows:
    kinds = tables.shape[1]
    rows, count = _blank(kinds * len(fans), kinds * (3 * len(fans) + len(dead_ends))), 0
    for fan in fans:
        losses = complex(x[fan.active_loss], x[fan.reactive_loss])
        for kind in range(kinds):
            slope, height = _fan_slope(fan, dead_ends, tables, kind, x)
            if height - dot(fan.weights[kind], losses) <= tolerance[min(kind, 1)]:
                continue
            rows.start[count + 1] = rows.start[count]
            _put(rows, count, fan.active_loss, fan.weights[kind].real)
            _put(rows, count, fan.reactive_loss, fan.weights[kind].imag)
            _put(rows, count, fan.voltage, -slope)
            for at in range(fan.first, fan.end):
                _put(rows, count, dead_ends[at].used, -_support(dead_ends[at], tables[at, kind], slope)[0])
            count += 1
    return _written(rows, count)


@kernel
def separate_passages(
    nodes: NDArray, pieces: NDArray, passages: NDArray, one_way: bool, x: NDArray, tolerance: NDArray
) -> Rows:
    """Planes under the active loss, the reactive loss and minus the far voltage, and for broken limits.

    Where power can flow back, more reactive loss or a lower voltage can pay, so these two are also bounded above.
    """
    rows, count = _blank(6 * len(passages), 42 * len(passages)), 0
    state = np.empty(len(nodes), STATE)
    for passage in passages:
        used, piece = x[passage.used], pieces[passage.piece]
        if used <= _SMALLEST_SHARE:
            continue
        outflow, claimed = complex(x[passage.active_out], x[passage.reactive_out]), x[passage.arriving]
        # Far outside a plan's range, a tangent would only spoil the scaling.
        leaving = outflow / max(used, abs(outflow) / passage.most_power)
        voltage = min(max(x[passage.voltage] / used, passage.least_voltage), 4.0)
        losses = operate(nodes, piece, voltage, leaving, state)
        missing = losses * used - complex(x[passage.active_loss], x[passage.reactive_loss])
        too_high = claimed - state[piece.last].voltage * used
        for family in range(6):
            weights, sign = 0j, 0.0
            if family == 0 and missing.real > tolerance[0]:
                weights = 1.0 + 0j
            elif (family == 1 and missing.imag > tolerance[1]) or (family == 2 and -missing.imag > tolerance[1]):
                weights = 1j if family == 1 else -1j
            elif (family == 3 and too_high > tolerance[2]) or (family == 4 and -too_high > tolerance[2]):
                sign = -1.0 if family == 3 else 1.0
            elif family != 5:
                continue
            if one_way and family in (2, 4):
                continue
            if family == 5:
                plane = broken_limit(nodes, piece, state)
            else:
                plane = plane_below(
                    nodes, piece, weights, VOLTAGE if sign else NONE, piece.last, sign, family > 0, state
                )
            weights += plane.loss
            height = plane.constant * used + plane.voltage * x[passage.voltage] + dot(plane.outflow, outflow)
            reached = dot(weights, complex(x[passage.active_loss], x[passage.reactive_loss])) + sign * claimed
            if not (plane.valid and height - reached > tolerance[0] / 2):
                continue
            rows.start[count + 1] = rows.start[count]
            _put(rows, count, passage.active_loss, weights.real)
            _put(rows, count, passage.reactive_loss, weights.imag)
            _put(rows, count, passage.arriving, sign)
            _put(rows, count, passage.used, -plane.constant)
            _put(rows, count, passage.voltage, -plane.voltage)
            _put(rows, count, passage.active_out, -plane.outflow.real)
            _put(rows, count, passage.reactive_out, -plane.outflow.imag)
            count += 1
    return _written(rows, count)
