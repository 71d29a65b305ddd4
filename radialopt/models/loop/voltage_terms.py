"""What an objective's voltage terms add to the certificate. All weights are in units of the loss.

Each term lies above a sum of convex functions, one of each bus's squared voltage. A term that is the greatest of many
lies above any mean of them, in which each bus has a `share`.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from radialopt.models.complex_kernels import dot
from radialopt.models.loop.mesh import OPENED, Edges, Mesh, MeshBuses, Node
from radialopt.validation.jit import Floats, inner_kernel, records
from radialopt.validation.levels import Level
from radialopt.validation.network import Grid
from radialopt.validation.sweep import TOLERANCE_PU

VOLTAGE_TERMS = "greatest_deviation", "inverse_stability", "deviation", "squared_deviation"
GREATEST, STABILITY = range(2)  # the terms that have shares

# A *point* is one bus in one level. `absolute` and `squared` are the weights of its deviation.
POINT = records(
    absolute="f8", squared="f8", share="(2,)f8",
    # By `range_terms`: no edge's |z|² ℓ passes this in any period of the level.
    drop2="f8",
    # By `term_prices`.
    is_priced="?", voltage2="f8", floor2="f8", cap2="f8", price="f8", shift="f8", wanted="(2,)f8", ridge="f8",
    stiffness="f8", slope="f8", curvature="f8", falling="f8", rising="f8", piece="(2,)f8", piece_slope="(2,)f8",
)  # fmt: skip
Point = np.record
MeshBus = np.record

_MOST_RESPONSES = 24
_ROUNDING = 1e-13  # of the terms' sizes


class VoltageTerms(NamedTuple):
    point: NDArray[np.void]  # level by level; none where the objective has no such term
    weight: Floats  # of the two terms that have shares
    # For `term_prices`: how each point's voltage follows the placements, and in the last row how far those have moved.
    response: Floats
    allowance: float  # for the sweep's error, which near 1 pu is no share of a deviation

    def copy(self) -> "VoltageTerms":
        return self._replace(point=self.point.copy(), response=self.response.copy())


def voltage_terms_of(grid: Grid, levels: Sequence[Level]) -> VoltageTerms:
    """For the levels of a mesh, in its order."""
    weights = np.array([grid.goal.weights.get(name, 0.0) for name in VOLTAGE_TERMS])
    greatest, stability, absolute, squared = weights / (grid.goal.cost_weight * grid.loss_price)
    hours = np.repeat([level.share for level in levels if level.loss_price and weights.any()], len(grid.bus))
    point = np.zeros(len(hours), POINT)
    point["absolute"], point["squared"] = absolute * hours, squared * hours
    allowance = TOLERANCE_PU * (greatest + len(grid.bus) * (absolute + 0.1 * squared))
    return VoltageTerms(point, np.array([greatest, stability]), np.zeros((len(point) + 1, _MOST_RESPONSES)), allowance)


@inner_kernel
def range_terms(terms: VoltageTerms, k: int, buses: MeshBuses, edges: Edges, node: Node, most_lost: float) -> float:
    """From the ranges in each period of a level. Returns more than the certificate can count for its terms."""
    drop2 = most = greatest = weakest = 0.0
    for index in range(len(edges)):
        edge = edges[index]
        if node[index] != OPENED:
            current2 = min(edge.most_current2, most_lost / edge.z.real) if edge.z.real > 0 else edge.most_current2
            drop2 = max(drop2, dot(edge.z, edge.z) * current2 / min(edge.tail_gain, edge.head_gain))
    for at in range(len(buses)):
        bus, point = buses[at], terms.point[k * len(buses) + at]
        off = max(1 - math.sqrt(bus.low), math.sqrt(bus.high) - 1)
        point.drop2, most = drop2, most + (point.absolute + point.squared * off) * off
        greatest, weakest = max(greatest, off), max(weakest, 1 / bus.low**2)
    return (most + terms.weight[GREATEST] * greatest + terms.weight[STABILITY] * weakest) * (1 + 1e-6)


@inner_kernel
def certified_terms(terms: VoltageTerms, mesh: Mesh) -> float:
    """(L27) What the terms add to the certificates that the priced levels have just had. It holds for any shares."""
    count, greatest, stability = mesh.bus.shape[1], 0.0, 0.0
    for point in terms.point:
        greatest, stability = greatest + point.share[GREATEST], stability + point.share[STABILITY]
    floor_of_greatest, floor_of_stability = floors(terms, mesh)
    total = max(0.0, 1 - greatest) * floor_of_greatest + max(0.0, 1 - stability) * floor_of_stability
    of_greatest, of_stability = terms.weight[GREATEST] / max(1, greatest), terms.weight[STABILITY] / max(1, stability)
    for k in range(mesh.priced):
        for at in range(count):
            bus, point = mesh.bus[k, at], terms.point[k * count + at]
            coefficient = mesh.level[k].weight * bus.coefficient
            greatest, stability = of_greatest * point.share[GREATEST], of_stability * point.share[STABILITY]
            total += least_at(point, bus, coefficient, greatest, stability * (at < mesh.pivot.shape[1] - 1))
            total -= min(coefficient * bus.low, coefficient * bus.high)
    return total - terms.allowance


@inner_kernel
def floors(terms: VoltageTerms, mesh: Mesh) -> tuple[float, float]:
    """The least that the ranges allow the two terms that have shares. No edge feeds a source."""
    count, greatest, weakest = mesh.bus.shape[1], 0.0, math.inf
    for k in range(mesh.priced):
        for at in range(count):
            bus = mesh.bus[k, at]
            greatest = max(greatest, max(1 - math.sqrt(bus.high), (bus.low - 1) / (1 + math.sqrt(bus.highest))))
            if at < mesh.pivot.shape[1] - 1:
                weakest = min(weakest, max(bus.high, terms.point[k * count + at].drop2))
    return terms.weight[GREATEST] * greatest, terms.weight[STABILITY] / weakest**2


@inner_kernel
def touching(point: Point, bus: MeshBus) -> float:
    """(L26) Where the line under the inverse stability index touches 1 / v²."""
    return max(bus.voltage2, 2 * point.drop2)


@inner_kernel
def least_at(point: Point, bus: MeshBus, coefficient: float, greatest: float, stability: float) -> float:
    """(L25) The least of a point's terms plus `coefficient` × v over its range, with these weights for its shares."""
    squared, absolute, touch = point.squared, point.absolute + greatest, touching(point, bus)
    rising, line = absolute / (1 + math.sqrt(bus.highest)), stability / touch**2
    slope = coefficient - 2 * line / touch
    below, above = squared + slope, squared + slope + rising  # these multiply v on either side of 1 pu
    voltage = (squared + absolute / 2) / below if below > 0 else math.inf
    if voltage > 1:
        voltage = max(1.0, squared / above) if above > 0 else math.inf
    voltage2 = min(max(voltage * voltage, bus.low), bus.high)
    off = 1 - math.sqrt(voltage2)
    least = squared * off * off + max(absolute * off, rising * (voltage2 - 1)) + 3 * line + slope * voltage2
    return least - _ROUNDING * (squared * abs(off) + absolute + 3 * line + abs(slope)) * (1 + voltage2)
