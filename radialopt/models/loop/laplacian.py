"""Potentials in a network of conductances, by eliminating one bus after another (a sparse Cholesky factorisation).

Each elimination is a star-mesh transform, which subtracts nothing and so stays accurate beside near-zero resistances.
The search refactorises at every node, in microseconds, from within a kernel, where no library can be called.
"""

import heapq
from collections.abc import Iterable
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from radialopt.validation.jit import inner_kernel, records

# A pivot's entries are entry[first_entry:end_entry], and the entries between each two of its neighbours follow one
# another in `fill` from `first_fill`. `inverse` fields are elements of the inverse matrix.
PIVOT = records(reciprocal="f8", inverse="f8", first_entry="u4", end_entry="u4", first_fill="u4")
ENTRY = records(conductance="f8", share="f8", inverse="f8", neighbour="u4")
Pivots = NDArray[np.void]
Entries = NDArray[np.void]
Fill = NDArray[np.uint32]


class Laplacian(NamedTuple):
    """Buses are numbered in the order of elimination. The last is the ground, which is not eliminated."""

    pivot: Pivots
    entry: Entries
    fill: Fill


def eliminate(buses: int, ground: int, pairs: Iterable[tuple[int, int]]) -> dict[int, set[int]]:
    """Each bus but the ground, in an order that adds few entries, with its neighbours when its turn comes."""
    around: dict[int, set[int]] = {bus: set() for bus in range(buses)}
    for one, other in pairs:
        around[one].add(other)
        around[other].add(one)
    touched = dict.fromkeys(around, 0)  # among equals the least recently touched goes first, so that steps overlap
    queue = [(len(near), 0, bus) for bus, near in around.items() if bus != ground]
    heapq.heapify(queue)
    stars: dict[int, set[int]] = {}
    while queue:
        _, when, bus = heapq.heappop(queue)
        if when != touched[bus]:
            continue
        stars[bus] = around[bus]
        for near in stars[bus] - {ground}:
            around[near] |= stars[bus]
            around[near] -= {near, bus}
            touched[near] = len(stars)
            heapq.heappush(queue, (len(around[near]), len(stars), near))
    return stars


def laplacian_of(stars: list[list[int]]) -> tuple[Laplacian, dict[tuple[int, int], int]]:
    """The matrix for renumbered stars, each sorted; and the entry of each pair of buses."""
    entry_of = {pair: at for at, pair in enumerate((bus, near) for bus, star in enumerate(stars) for near in star)}
    degree = np.array([*map(len, stars), 0])
    pivot, entry = np.zeros(len(degree), PIVOT), np.zeros(len(entry_of) + 1, ENTRY)  # the last joins ground to itself
    pivot["end_entry"] = np.cumsum(degree)
    pivot["first_entry"] = pivot["end_entry"] - degree
    pivot["first_fill"][1:] = np.cumsum(degree * (degree - 1) // 2)[:-1]
    entry["neighbour"][:-1] = [near for _, near in entry_of]
    fill = np.array([entry_of[pair] for star in stars for pair in combinations(star, 2)], np.uint32)
    return Laplacian(pivot, entry, fill), entry_of


@inner_kernel
def factorise(pivots: Pivots, entries: Entries, fill: Fill) -> None:
    """Turn the entries' conductances into shares, and clear them for the next matrix."""
    for bus in range(len(pivots) - 1):
        pivot, total = pivots[bus], 0.0
        for one in range(pivot.first_entry, pivot.end_entry):
            total += entries[one].conductance
        pivot.reciprocal = 1.0 / total
        at = pivot.first_fill
        for one in range(pivot.first_entry, pivot.end_entry):
            entry = entries[one]
            entry.share, entry.conductance = entry.conductance * pivot.reciprocal, 0.0
            for other in range(one + 1, pivot.end_entry):
                entries[fill[at]].conductance += entry.share * entries[other].conductance
                at += 1


@inner_kernel
def solve(pivots: Pivots, entries: Entries, values: NDArray[np.complex128]) -> None:
    """Replace injections by the potentials that they cause."""
    ground = len(pivots) - 1
    for bus in range(ground):
        value = values[bus]
        if value != 0:
            for at in range(pivots[bus].first_entry, pivots[bus].end_entry):
                entry = entries[at]
                values[entry.neighbour] += complex(entry.share * value.real, entry.share * value.imag)
    for bus in range(ground, len(values)):
        values[bus] = 0.0
    for bus in range(ground - 1, -1, -1):
        pivot = pivots[bus]
        real, imag = values[bus].real * pivot.reciprocal, values[bus].imag * pivot.reciprocal
        for at in range(pivot.first_entry, pivot.end_entry):
            entry = entries[at]
            real += entry.share * values[entry.neighbour].real
            imag += entry.share * values[entry.neighbour].imag
        values[bus] = complex(real, imag)


@inner_kernel
def invert(pivots: Pivots, entries: Entries, fill: Fill) -> None:
    """The inverse on the diagonal and at the entries, by Takahashi's recurrence."""
    for bus in range(len(pivots) - 2, -1, -1):
        pivot = pivots[bus]
        for one in range(pivot.first_entry, pivot.end_entry):
            entries[one].inverse = entries[one].share * pivots[entries[one].neighbour].inverse
        at, pivot.inverse = pivot.first_fill, pivot.reciprocal
        for one in range(pivot.first_entry, pivot.end_entry):
            entry = entries[one]
            for other in range(one + 1, pivot.end_entry):
                between = entries[fill[at]].inverse
                entry.inverse += entries[other].share * between
                entries[other].inverse += entry.share * between
                at += 1
            pivot.inverse += entry.share * entry.inverse
