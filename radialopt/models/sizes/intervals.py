"""Ranges of the flows and voltages of one tree over a box of sizes. They shrink to a point as the box does."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from radialopt.models.ranges.basics import MARGIN, supply_limits
from radialopt.models.ranges.supply import unit_vars
from radialopt.models.sizes.layout import AtLevels, Layout
from radialopt.validation.jit import Floats, inner_kernel, lean_kernel
from radialopt.validation.sweep import COLLAPSE_PU, TOLERANCE_PU, TreeNodes

# A node's quantities: what it draws and passes on, its squared voltage, the squared current that feeds it, and the
# size of its generator. A box holds their ranges in every period of the level, as box[quantity, node] = low, high.
P, Q, VOLTAGE2, CURRENT2, UNIT_P, UNIT_Q = range(6)
Box = NDArray[np.float64]

# Sizes can move a voltage right up to its limit, so a wider limit would show in the gap. This much still covers the
# evaluator's tolerance and the sweep's error.
_VOLTAGE_MARGIN = 2 * TOLERANCE_PU
_ROUNDING = 1e-13  # of the terms of a range
_MOST_ROUNDS = 40


class Disc(NamedTuple):
    centre: complex
    radius: float

    def times(self, other: "Disc") -> "Disc":
        radius = abs(self.centre) * other.radius + abs(other.centre) * self.radius + self.radius * other.radius
        return Disc(self.centre * other.centre, radius + _ROUNDING * abs(self.centre * other.centre))

    def within(self, magnitude: float) -> "Disc":
        """Itself, or the disc round zero that is known to hold the value, if that is smaller."""
        return self if self.radius < magnitude else Disc(0j, magnitude)


def first_box(layout: Layout) -> NDArray:
    """(G2) What the limits and the case's sizes allow."""
    grid, nodes, hosts = layout.grid, layout.nodes, layout.hosts
    box, is_root, bus, unit = np.zeros((6, len(nodes), 2)), nodes["parent"] < 0, grid.bus[nodes["bus"]], grid.unit
    supply = np.column_stack(supply_limits(grid))[nodes["bus"]]
    box[P], box[Q] = np.where(is_root[:, None], (supply.real, supply.imag), (-np.inf, np.inf))
    limits = np.maximum(bus["vmin"], COLLAPSE_PU) - _VOLTAGE_MARGIN, bus["vmax"] + _VOLTAGE_MARGIN
    box[VOLTAGE2] = np.column_stack(limits) ** 2
    box[VOLTAGE2, is_root] = np.vstack(
        [np.transpose([each.least_source2, each.most_source2]) for each in layout.levels]
    )
    fed = nodes[~is_root]
    rated = grid.option["rating"][fed["option"]] * (1 + MARGIN) / fed["scale"]
    # Without this, ranges of huge sizes would square at each branch up to the source.
    highest = np.sqrt(box[VOLTAGE2, :, 1])
    across, impedance = fed["gain"] * highest[fed["parent"]] + highest[~is_root], np.abs(fed["z"])
    ohmic = np.divide(across * (1 + MARGIN), impedance, out=np.full(len(fed), np.inf), where=impedance > 1e-100)
    box[CURRENT2, ~is_root, 1] = np.minimum(rated, ohmic) ** 2
    box[UNIT_P, hosts] = unit.least, unit.most
    box[UNIT_Q, hosts] = unit_vars(unit, unit.least, unit.most)
    return box


@inner_kernel
def _narrow(ends: Floats, low: float, high: float, terms: float) -> float:
    """Returns the share of its width that the range lost, or infinity if it is empty."""
    before = ends[1] - ends[0]
    low, high = low - _ROUNDING * terms, high + _ROUNDING * terms
    ends[0], ends[1] = low if low > ends[0] else ends[0], high if high < ends[1] else ends[1]
    if ends[0] > ends[1]:
        return math.inf
    return 1 - (ends[1] - ends[0]) / before if ends[1] - ends[0] < before else 0.0


@inner_kernel
def times(factor: float, ends: Floats) -> tuple[float, float]:
    return min(factor * ends[0], factor * ends[1]), max(factor * ends[0], factor * ends[1])


@inner_kernel
def product(least: float, most: float, ends: Floats) -> tuple[float, float]:
    """The range of a factor from `least` to `most`, times a quantity."""
    one, other = times(least, ends), times(most, ends)
    return min(one[0], other[0]), max(one[1], other[1])


@lean_kernel
def narrow_box(nodes: TreeNodes, at_level: AtLevels, box: Box, passed: Floats, slopes: tuple[float, float]) -> bool:
    """(G3) Sweep the ranges until they settle. False if no solution lies within them.

    `passed` is working space: for each node, the ends of the range of its P and of its Q, and the size of their terms.
    """
    for _ in range(_MOST_ROUNDS):
        gain = 0.0
        for at in range(len(nodes)):
            for part in range(5):
                passed[at, part] = 0.0
        for at in range(len(nodes) - 1, -1, -1):
            node, voltage2, current2, nearest2, farthest2 = nodes[at], box[VOLTAGE2, at], box[CURRENT2, at], 0.0, 0.0
            least, most = product(slopes[0], slopes[1], box[UNIT_P, at])
            gain = max(gain, _narrow(box[UNIT_Q, at], least, most, max(-least, most)))
            level = at_level[at]
            apparent = math.sqrt(current2[1] * voltage2[1]) if node.parent >= 0 else math.inf
            for part in range(2):
                flow, unit, factor = box[P + part, at], box[UNIT_P + part, level.twin], level.most_generation
                lightest, heaviest = node.load + level.below, node.load + level.above
                least, most = (lightest.imag, heaviest.imag) if part else (lightest.real, heaviest.real)
                low, high = times(-node.shunt.imag if part else node.shunt.real, voltage2)
                terms = max(-least, most) + abs(low) + abs(high) + passed[at, 4] + max(-unit[0], unit[1]) * factor
                low, high = least + low + passed[at, 2 * part], most + high + passed[at, 2 * part + 1]
                supplied = product(level.least_generation, factor, unit)
                least, most = low - supplied[1], high - supplied[0]
                gain = max(gain, _narrow(flow, max(least, -apparent), min(most, apparent), terms))
                if factor > 0:  # in the period that has this factor
                    gain = max(gain, _narrow(unit, (low - flow[1]) / factor, (high - flow[0]) / factor, terms / factor))
                nearest2 += max(flow[0], -flow[1], 0.0) ** 2
                farthest2 += max(-flow[0], flow[1]) ** 2
            if node.parent >= 0:
                least, most = nearest2 / voltage2[1] * (1 - _ROUNDING), farthest2 / voltage2[0] * (1 + _ROUNDING)
                gain = max(gain, _narrow(current2, least, most, 0.0))
                for part in range(2):
                    low, high = times(node.z.imag if part else node.z.real, current2)
                    passed[node.parent, 2 * part] += box[P + part, at, 0] + low
                    passed[node.parent, 2 * part + 1] += box[P + part, at, 1] + high
                passed[node.parent, 4] += math.sqrt(farthest2) + abs(node.z) * current2[1]
            if gain == math.inf:
                return False
        for at in range(len(nodes)):
            node = nodes[at]
            if node.parent >= 0:
                low, high = times(node.gain**2, box[VOLTAGE2, node.parent])
                terms = high
                for quantity, factor in ((P, 2 * node.z.real), (Q, 2 * node.z.imag), (CURRENT2, abs(node.z) ** 2)):
                    least, most = times(factor, box[quantity, at])
                    low, high, terms = low - most, high - least, terms + max(-least, most)
                gain = max(gain, _narrow(box[VOLTAGE2, at], low, high, terms))
        if gain == math.inf:
            return False
        if gain < 0.02:
            break
    return True


def phasor_discs(nodes: NDArray, box: NDArray) -> list[tuple[Disc, Disc]]:
    """(G7) A disc round each node's voltage, and one round the current that feeds it."""
    middle, half = box.mean(axis=2), np.diff(box)[..., 0] / 2
    discs: list[tuple[Disc, Disc]] = []

    def inverse(ends: NDArray) -> Disc:
        return Disc((1 / ends[0] + 1 / ends[1]) / 2, (1 / ends[0] - 1 / ends[1]) / 2)

    for at, (z, gain, parent) in enumerate(nodes[["z", "gain", "parent"]].tolist()):
        if parent < 0:
            low, high = np.sqrt(box[VOLTAGE2, at]).tolist()
            discs.append((Disc((low + high) / 2, (high - low) / 2), Disc(0j, 0.0)))
            continue
        power = Disc(complex(middle[P, at], middle[Q, at]), math.hypot(half[P, at], half[Q, at]))
        turn = Disc(middle[VOLTAGE2, at] + z.conjugate() * power.centre, half[VOLTAGE2, at] + abs(z) * power.radius)
        voltage = discs[parent][0].times(turn.times(inverse(gain * box[VOLTAGE2, parent])))
        voltage = voltage.within(math.sqrt(box[VOLTAGE2, at, 1]))
        current = Disc(power.centre.conjugate(), power.radius).times(inverse(box[VOLTAGE2, at])).times(voltage)
        discs.append((voltage, current.within(math.sqrt(box[CURRENT2, at, 1]))))
    return discs
