"""Planes for the passages: the runs that feed through to the junction at their far end."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from radialopt.models.complex_kernels import dot
from radialopt.models.rows import Rows
from radialopt.models.segment.piece_planes import (
    BUS_POINT,
    VOLTAGE2,
    Quantity,
    broken_limit,
    operate,
    plane_below,
)
from radialopt.models.segment.plane_rows import SMALLEST_SHARE, blank, put, written
from radialopt.models.segment.segments import Pieces, RunBuses
from radialopt.validation.jit import Floats, kernel, records

# From `through` on, the fields are columns of the model.
PASSAGE = records(
    piece="i8", most_power="f8", low2="f8", high2="f8", through="i4", sending2="i4", arriving2="i4",
    active_out="i4", reactive_out="i4", active_loss="i4", reactive_loss="i4",
)  # fmt: skip
Passages = NDArray[np.void]
# What a plane bounds.
LEAST_ACTIVE_LOSS, LEAST_REACTIVE_LOSS, MOST_REACTIVE_LOSS, MOST_VOLTAGE, LEAST_VOLTAGE, LIMIT = range(6)
_PLANES, _ENTRIES = 6, 7  # at most, for each passage and for each plane


class Tolerances(NamedTuple):
    """How far a solution may pass a plane before the plane is worth a row."""

    active_loss: float
    reactive_loss: float
    voltage2: float


@kernel
def separate_passages(
    nodes: RunBuses, pieces: Pieces, passages: Passages, one_way: bool, x: Floats, tolerance: Tolerances
) -> Rows:
    """(S16) A piece's planes with their constants scaled by its binary, so that they read 0 ≥ 0 while it is unused.

    Only where power can flow back can more reactive loss or a lower voltage pay, and so need a plane.
    """
    rows, count = blank(_PLANES * len(passages), _PLANES * _ENTRIES * len(passages)), 0
    state = np.empty(len(nodes), BUS_POINT)
    for passage in passages:
        used, piece = x[passage.through], pieces[passage.piece]
        if used <= SMALLEST_SHARE:
            continue
        outflow = complex(x[passage.active_out], x[passage.reactive_out])
        losses = complex(x[passage.active_loss], x[passage.reactive_loss])
        # Far outside a plan's range, a tangent would only spoil the scaling.
        leaving = outflow / max(used, abs(outflow) / passage.most_power)
        sending2 = min(max(x[passage.sending2] / used, passage.low2), passage.high2)
        missing = operate(nodes, piece, sending2, leaving, state) * used - losses
        too_high = x[passage.arriving2] - state[piece.last].voltage2 * used
        for bounded in range(_PLANES):
            weights, factor = 0j, 0.0
            if bounded == LEAST_ACTIVE_LOSS and missing.real > tolerance.active_loss:
                weights = 1.0 + 0j
            elif bounded == LEAST_REACTIVE_LOSS and missing.imag > tolerance.reactive_loss:
                weights = 1j
            elif bounded == MOST_REACTIVE_LOSS and -missing.imag > tolerance.reactive_loss and not one_way:
                weights = -1j
            elif bounded == MOST_VOLTAGE and too_high > tolerance.voltage2:
                factor = -1.0
            elif bounded == LEAST_VOLTAGE and -too_high > tolerance.voltage2 and not one_way:
                factor = 1.0
            elif bounded != LIMIT:
                continue
            if bounded == LIMIT:
                plane = broken_limit(nodes, piece, state)
            else:
                quantity = Quantity(weights, VOLTAGE2, piece.last, factor)
                plane = plane_below(nodes, piece, quantity, bounded != LEAST_ACTIVE_LOSS, state)
            weights += plane.loss
            height = plane.constant * used + plane.voltage2 * x[passage.sending2] + dot(plane.outflow, outflow)
            reached = dot(weights, losses) + factor * x[passage.arriving2]
            if not (plane.valid and height - reached > tolerance.active_loss / 2):
                continue
            put(rows, count, passage.active_loss, weights.real)
            put(rows, count, passage.reactive_loss, weights.imag)
            put(rows, count, passage.arriving2, factor)
            put(rows, count, passage.through, -plane.constant)
            put(rows, count, passage.sending2, -plane.voltage2)
            put(rows, count, passage.active_out, -plane.outflow.real)
            put(rows, count, passage.reactive_out, -plane.outflow.imag)
            count += 1
    return written(rows, count)
