"""Planes for the fans. A fan's dead ends share one copy of the head's voltage, and one pair of losses."""

import numpy as np
from numpy.typing import NDArray

from radialopt.models.complex_kernels import dot
from radialopt.models.rows import Rows
from radialopt.models.segment.dead_ends import ACTIVE, CORNERS, DeadEndRecord, DeadEndRecords, corner
from radialopt.models.segment.plane_rows import SMALLEST_SHARE, blank, put, written
from radialopt.validation.jit import Floats, inner_kernel, kernel, records

# Its dead ends are dead_ends[first:end]. The last three fields are columns of the model.
FAN = records(first="i8", end="i8", weights="(3,)c16", voltage2="i4", active_loss="i4", reactive_loss="i4")
FanRecords = NDArray[np.void]
FanRecord = np.record


@inner_kernel
def _support(dead_end: DeadEndRecord, line: Floats, slope: float) -> tuple[float, float]:
    """The highest constant for which constant + slope × voltage2 is below a broken line, and where it touches.

    The difference of the two is linear between corners, so it is least at one of them.
    """
    least, where = np.inf, 0.0
    for index in range(CORNERS):
        voltage2 = corner(dead_end, index)
        if line[index] - slope * voltage2 < least:
            least, where = line[index] - slope * voltage2, voltage2
    return least, where


@inner_kernel
def _best_slope(
    fan: FanRecord, dead_ends: DeadEndRecords, tables: Floats, table: int, x: Floats
) -> tuple[float, float]:
    """The slope of the fan's highest plane at `x`, and that height. Any slope is valid, so bisection is good enough."""
    lowest = highest = 0.0
    for at in range(fan.first, fan.end):
        dead_end, line = dead_ends[at], tables[at, table]
        if x[dead_end.used] > SMALLEST_SHARE and dead_end.high2 - dead_end.low2 > 1e-6:
            width = corner(dead_end, 1) - dead_end.low2
            lowest = min(lowest, (line[1] - line[0]) / width)
            highest = max(highest, (line[CORNERS - 1] - line[CORNERS - 2]) / width)
    slope = height = 0.0
    for _ in range(14 if highest > lowest else 1):
        slope, voltage2 = (lowest + highest) / 2, 0.0
        height = slope * x[fan.voltage2]
        for at in range(fan.first, fan.end):
            if x[dead_ends[at].used] > SMALLEST_SHARE:
                least, where = _support(dead_ends[at], tables[at, table], slope)
                height += x[dead_ends[at].used] * least
                voltage2 += x[dead_ends[at].used] * where
        lowest, highest = (slope, highest) if voltage2 < x[fan.voltage2] else (lowest, slope)
    return slope, height


@kernel
def separate_fans(
    fans: FanRecords,
    dead_ends: DeadEndRecords,
    tables: Floats,
    x: Floats,
    active_tolerance: float,
    reactive_tolerance: float,
) -> Rows:
    """(S19) weights · losses ≥ slope × voltage2 + Σ support × binary, which holds whichever state is chosen."""
    each = tables.shape[1]
    rows, count = blank(each * len(fans), each * (3 * len(fans) + len(dead_ends))), 0
    for fan in fans:
        losses = complex(x[fan.active_loss], x[fan.reactive_loss])
        for table in range(each):
            slope, height = _best_slope(fan, dead_ends, tables, table, x)
            if height - dot(fan.weights[table], losses) <= (
                active_tolerance if table == ACTIVE else reactive_tolerance
            ):
                continue
            put(rows, count, fan.active_loss, fan.weights[table].real)
            put(rows, count, fan.reactive_loss, fan.weights[table].imag)
            put(rows, count, fan.voltage2, -slope)
            for at in range(fan.first, fan.end):
                put(rows, count, dead_ends[at].used, -_support(dead_ends[at], tables[at, table], slope)[0])
            count += 1
    return written(rows, count)
