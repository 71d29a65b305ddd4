"""The open states of the segments. Each leaves a dead end in both runs, whose losses depend on its head's voltage."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from radialopt.models.arcs import branch_of, reverse
from radialopt.models.ranges.basics import Interval
from radialopt.models.ranges.whole import Ranges
from radialopt.models.segment.piece_planes import (
    BUS_POINT,
    BusPoints,
    broken_limit,
    operate,
    plane_below,
    weighted_losses,
)
from radialopt.models.segment.segments import Piece, Run, RunBuses, Segments
from radialopt.validation.jit import Complexes, Floats, kernel, records

# A piece, the squared voltages that its head can have, and the column of its state's binary.
DEAD_END = records(piece="i8", low2="f8", high2="f8", used="i4")
DeadEndRecords = NDArray[np.void]
DeadEndRecord = np.record
CORNERS = 18
ACTIVE = 0  # the table of the active loss alone comes first

OpenState = tuple[int, int]  # a segment's forward run, and the place along it of the open branch


class DeadEnd(NamedTuple):
    state: OpenState
    piece: int
    low2: float
    high2: float
    tables: NDArray  # for each of its fan's weights, a broken line below weights · losses


class Fan(NamedTuple):
    """All the dead ends of one run."""

    weights: NDArray
    dead_ends: list[DeadEnd]


def fans_of(
    ranges: Ranges, segments: Segments, reactive_loss: list[Interval], check_time: Callable[[], None]
) -> dict[int, Fan]:
    """By run, in the order of the states. A state is left out where either of its dead ends must break a limit."""
    one_way, voltage2 = ranges.flows_one_way, ranges.voltage2
    weights = [_table_weights(segments.nodes_of(run)["z"], one_way) for run in segments.runs]
    # (S9) The active loss is never negative, nor is its weight.
    floors = [np.outer(each.imag, interval).min(axis=1) for each, interval in zip(weights, reactive_loss, strict=True)]
    scratch = np.empty(segments.pieces["size"].max(), BUS_POINT)

    def dead_end(state: OpenState, index: int, piece: int) -> DeadEnd:
        head = segments.runs[index].head
        end = np.array([(piece, voltage2.low[head], voltage2.high[head], 0)], DEAD_END)[0]
        tables = np.empty((len(weights[index]), CORNERS))
        _tabulate(segments.nodes, segments.pieces[piece], end, weights[index], floors[index], scratch, tables)
        return DeadEnd(state, piece, float(end["low2"]), float(end["high2"]), tables)

    fans: dict[int, Fan] = {}
    for forward in segments.forward:
        run = segments.runs[forward]
        for place in _places_to_open(ranges, run):
            check_time()
            live = {forward: run.pieces[place]}
            if run.opposite is not None:
                live[run.opposite] = segments.runs[run.opposite].pieces[-1 - place]
            ends = {index: dead_end((forward, place), index, piece) for index, piece in live.items()}
            if all(end.low2 <= end.high2 for end in ends.values()):
                for index, end in ends.items():
                    fans.setdefault(index, Fan(weights[index], [])).dead_ends.append(end)
    return fans


def _places_to_open(ranges: Ranges, run: Run) -> Iterator[int]:
    """Where a switch may open, and both sides can be fed up to it. A stub has one state, which counts as open."""
    if not run.arcs:
        return iter([0])
    arcs, path = ranges.arcs, np.array(run.arcs)
    fed_forward = np.append(True, np.logical_and.accumulate(arcs.possible[path]))
    fed_backward = np.append(np.logical_and.accumulate(arcs.possible[reverse(path[::-1])])[::-1], True)
    may_open = ranges.grid.branch["may_open"][branch_of(path)] & ~arcs.forced[path] & ~arcs.forced[reverse(path)]
    return iter(np.flatnonzero(may_open & fed_forward[:-1] & fed_backward[1:]).tolist())


def _table_weights(z: NDArray, one_way: bool) -> NDArray:
    """Of the active and the reactive loss. Where more reactive loss can pay, a third table caps it.

    (S15) A slack's price is about weights · z, so enough weight on the active loss keeps it above zero.
    """
    if one_way:
        return np.array([1, 1j])
    steepest = (z.imag[z.real > 0] / z.real[z.real > 0]).max(initial=0.0)
    return np.array([1, 0.1 + 1j, 1.3 * steepest + 0.1 - 1j])


@kernel
def corner(dead_end: DeadEndRecord, index: int) -> float:
    """The squared head voltage at a corner of a table. Corners lie between the points where its planes touch."""
    share = min(max((index - 0.5) / (CORNERS - 2), 0.0), 1.0)
    return dead_end.low2 + (dead_end.high2 - dead_end.low2) * share


@kernel
def _tabulate(
    nodes: RunBuses, piece: Piece, dead_end: DeadEndRecord, weights: Complexes, floors: Floats, state: BusPoints,
    tables: Floats,
) -> None:  # fmt: skip
    """Narrow a dead end's voltage range by its limits, and fill its tables. It cannot be used if low2 ends above high2.

    Where no plane can be proven, `floors` stand in: the least that the ranges of the losses allow.
    """
    for _ in range(8):
        # (S17) with no loss in it reads 0 ≥ constant + slope × voltage2: for a negative slope, a least voltage.
        operate(nodes, piece, dead_end.low2, 0j, state)
        plane = broken_limit(nodes, piece, state)
        if not (plane.valid and plane.loss == 0 and plane.voltage2 < 0):
            break
        dead_end.low2 = max(dead_end.low2, -plane.constant / plane.voltage2 - 1e-9)
        if dead_end.low2 > dead_end.high2:
            return
    points = CORNERS - 1 if dead_end.high2 > dead_end.low2 else 1
    constant, slope = np.empty((len(tables), points)), np.empty((len(tables), points))
    for point in range(points):
        voltage2 = dead_end.low2 + (dead_end.high2 - dead_end.low2) * point / (CORNERS - 2)
        losses = operate(nodes, piece, voltage2, 0j, state)
        for table in range(len(tables)):
            plane = plane_below(nodes, piece, weighted_losses(weights[table]), False, state)
            constant[table, point] = plane.constant if plane.valid else floors[table]
            slope[table, point] = plane.voltage2 if plane.valid else 0.0
        # (S17) with some loss in it is a plane under the active loss, for every plan that keeps the limit.
        plane = broken_limit(nodes, piece, state)
        if plane.valid and plane.loss > 0 and plane.constant + plane.voltage2 * voltage2 > plane.loss * losses.real:
            constant[ACTIVE, point], slope[ACTIVE, point] = plane.constant / plane.loss, plane.voltage2 / plane.loss
    # (S18) Each interval takes the plane that is highest in its middle, and each corner the lower of its two planes.
    # So between two corners the line stays under one valid plane.
    for table in range(len(tables)):
        tables[table, 0] = np.inf
        for index in range(CORNERS - 1):
            left, right = corner(dead_end, index), corner(dead_end, index + 1)
            best, height = 0, -np.inf
            for point in range(points):
                if constant[table, point] + slope[table, point] * (left + right) / 2 > height:
                    best, height = point, constant[table, point] + slope[table, point] * (left + right) / 2
            tables[table, index] = min(tables[table, index], constant[table, best] + slope[table, best] * left)
            tables[table, index + 1] = constant[table, best] + slope[table, best] * right
