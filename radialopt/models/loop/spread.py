"""What the loads' variation within a level adds to its certificate, by prices that are linear in a few components.

Bus by bus, a `part` is the share of each quantity that follows one of the level's `patterns`.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import eigvalsh

from radialopt.models.complex_kernels import dot, scaled
from radialopt.models.loop.laplacian import Entries, Pivots
from radialopt.models.loop.mesh import NONE, OPENED, UNDECIDED, EdgeList, Edges, Mesh, MeshBuses, Node
from radialopt.validation.components import features_of, patterns
from radialopt.validation.jit import inner_kernel, records
from radialopt.validation.levels import Level, weights_of
from radialopt.validation.network import Grid

# Given: `load`, and a source's `voltage2`. The next prices are those at which the mesh carries what is `drawn`.
PART = records(load="c16", voltage2="f8", price="c16", drawn="c16", coefficient="f8")
# A pattern's greatest magnitude, and the greatest mean of its product with the square of any mixture of unit size.
PATTERN = records(peak="f8", skew="f8")
_Patterns = NDArray[np.void]
_Parts = NDArray[np.void]  # of one level, by bus and component
_MOST_COMPONENTS = 16
_NEGLIGIBLE = 3e-4  # the share of the loss that the components may leave out
_ROUNDING = 1e-12  # of the sum of the terms' sizes


class Spread(NamedTuple):
    part: NDArray[np.void]  # by level, bus and component
    pattern: NDArray[np.void]  # by level and component
    components: NDArray[np.int64]  # how many each level has

    def copy(self) -> "Spread":
        return self._replace(part=self.part.copy())


def spread_of(grid: Grid, levels: Sequence[Level], original: NDArray) -> Spread | None:
    """None where no level has a component. `original` is each bus's number in the grid."""
    varying = [k for k, level in enumerate(levels) if level.loss_price and level.varies]
    if not varying or (grid.banks and grid.banks_are_admittances):
        return None
    features, (period, series, follower) = features_of(grid), grid.periods
    shape, follower = (len(levels), len(original), _MOST_COMPONENTS), follower[original]
    spread = Spread(np.zeros(shape, PART), np.zeros(shape[::2], PATTERN), np.zeros(len(levels), np.int64))
    for k in varying:
        periods = levels[k].periods[period["share"][levels[k].periods] > 0]
        weights = weights_of(period[periods])
        # The generators that a plan places then earn nothing at the components' prices.
        generation, negligible = period["generation"][periods], _NEGLIGIBLE * features.size
        pattern = patterns(features.flows[periods], weights, _MOST_COMPONENTS, negligible, generation)
        spread.components[k] = count = pattern.shape[1]
        moments, part = series[periods].T @ (weighted := weights[:, None] * pattern), spread.part[k, :, :count]
        part["load"] = follower["load"][:, None] * moments[follower["load_column"]]
        part["load"] -= follower["generation"][:, None] * moments[follower["generation_column"]]
        part["voltage2"][-len(grid.sources) :] = (grid.source_voltages(periods) ** 2 - levels[k].source2).T @ weighted
        for own, factors, row in zip(pattern.T, weighted.T, spread.pattern[k], strict=False):
            row["peak"], row["skew"] = np.abs(own).max(), np.abs(eigvalsh(pattern.T * factors @ pattern)).max()
    spread.part["drawn"] = spread.part["load"]
    return spread if spread.components.any() else None


@inner_kernel
def price_components(mesh: Mesh, spread: Spread, first: int, end: int, is_new_node: bool) -> None:
    """Nothing here can make a bound wrong. The levels' Laplacians must be factorised."""
    for k in range(first, end):
        if spread.components[k]:
            starts_anew = is_new_node and not mesh.level[k].gain > 0
            _solve(mesh.pivot[k], mesh.entry[k], spread.part[k], spread.components[k], starts_anew)


@inner_kernel
def _solve(pivots: Pivots, entries: Entries, parts: _Parts, count: int, starts_anew: bool) -> None:
    """As `laplacian.solve`, for all components in one pass. The sources' prices stay zero."""
    ground = len(pivots) - 1
    for bus in range(ground * starts_anew):
        for j in range(count):
            parts[bus, j].drawn = parts[bus, j].load
    for bus in range(ground):
        for at in range(pivots[bus].first_entry, pivots[bus].end_entry):
            near, share = entries[at].neighbour, entries[at].share
            for j in range(count):
                parts[near, j].drawn += scaled(parts[bus, j].drawn, share)
    for bus in range(ground - 1, -1, -1):
        for j in range(count):
            parts[bus, j].price = scaled(parts[bus, j].drawn, pivots[bus].reciprocal)
        for at in range(pivots[bus].first_entry, pivots[bus].end_entry):
            near, share = entries[at].neighbour, entries[at].share
            for j in range(count):
                parts[bus, j].price += scaled(parts[near, j].price, share)


@inner_kernel
def certified_spread(mesh: Mesh, spread: Spread, first: int, end: int, node: Node) -> float:
    """What may be added to the certificate that these levels have just had. Each level keeps its `gain`."""
    total, ground = 0.0, mesh.pivot.shape[1] - 1
    for k in range(first, end):
        if spread.components[k]:
            own = spread.pattern[k, : spread.components[k]]
            gain = _gain(mesh.bus[k], mesh.edge[k], ground, mesh.order, node, spread.part[k], own)
            mesh.level[k].gain = gain if 0 < gain < math.inf else 0.0  # which prices of zero give
            total += mesh.level[k].weight * mesh.level[k].gain
    return total


@inner_kernel
def _gain(
    buses: MeshBuses, edges: Edges, ground: int, order: EdgeList, node: Node, parts: _Parts, patterns: _Patterns
) -> float:
    """(C5) It holds for any prices that are zero at the sources, and any drop prices."""
    earned = paid = size = 0.0
    for at in range(len(buses)):
        for j in range(len(patterns)):
            part = parts[at, j]
            earned += dot(part.price, part.load)
            size += abs(dot(part.price, part.load))
            part.coefficient, part.drawn = dot(part.price, buses[at].draw), part.load
    for at in range(len(order) - 1, -1, -1):
        index = order[at]
        edge = edges[index]
        if node[index] == OPENED:
            for j in range(len(patterns) * (edge.live != NONE)):
                parts[edge.live, j].coefficient += dot(parts[edge.live, j].price, edge.idle_draw)
            continue
        tail, head, z, draw, conductance = edge.tail, edge.head, edge.z, edge.draw, edge.conductance
        tail_gain, head_gain, to_edge = edge.tail_gain, edge.head_gain, 1 / edge.head_gain
        centre, highest = scaled(edge.slope, -0.5 / edge.weight), tail_gain * buses[tail].highest
        tail_sway, head_sway, passed = buses[tail].sway, buses[head].sway, 1.0 * edge.is_carrier
        if edge.is_carrier and node[index] == UNDECIDED:  # about as much as keeps the open state the dearer in (C4)
            asked2 = across2 = 0.0
            for j in range(len(patterns)):
                across = parts[tail, j].price - parts[head, j].price
                asked2 += (parts[head, j].coefficient * to_edge + dot(parts[head, j].price, draw)) ** 2
                across2 += dot(across, across)
            spare = edge.margin + across2 * conductance / 2 - math.sqrt(across2 * dot(centre, centre)) * tail_sway
            passed = min(max(spare, 0.0) / (math.sqrt(asked2) * (tail_sway + head_sway) + 1e-300), 1.0)
        idle_at_tail = edge.idle_draw if edge.live == tail else 0j
        idle_at_head = edge.idle_draw if edge.live == head else 0j
        swing = skew = slope2 = tail2 = head2 = 0.0
        for j in range(len(patterns)):
            near, far = parts[tail, j], parts[head, j]
            at_tail, at_head = near.price, far.price
            drop_price = -passed * (far.coefficient * to_edge + dot(at_head, draw))
            weight = dot(at_head, z) - drop_price * dot(z, z)  # (C1)
            offset = scaled(z, 2 * drop_price) + scaled(centre, 2 * weight)
            slope = at_tail - at_head + offset
            on_tail = tail_gain * (dot(at_tail, draw) + dot(slope, centre) - weight * dot(centre, centre) - drop_price)
            on_head = head_gain * (dot(at_head, draw) + drop_price)
            near.coefficient += on_tail  # (C3)
            far.coefficient += on_head
            near.drawn -= scaled(offset, conductance)
            far.drawn += scaled(offset, conductance)
            swing, skew = swing + abs(weight) * patterns[j].peak, skew + abs(weight) * patterns[j].skew
            slope2 += dot(slope, slope)
            tail2 += (dot(at_tail, idle_at_tail) - on_tail) ** 2
            head2 += (dot(at_head, idle_at_head) - on_head) ** 2
        if swing < edge.weight / 2:  # (C2)
            cost = slope2 * highest * (edge.weight + skew) / (4 * (edge.weight**2 - swing**2))
        else:  # what a period's weight lacks of half the mean one is borrowed at the greatest current
            farthest = math.sqrt(edge.most_current2) + math.sqrt(dot(centre, centre) * highest)
            cost = slope2 * highest / (2 * edge.weight) + (swing - edge.weight / 2) * farthest**2
        if node[index] == UNDECIDED:  # (C4)
            if_open = math.sqrt(tail2) * tail_sway + math.sqrt(head2) * head_sway - edge.margin
            cost = if_open if if_open > cost else cost
        paid += cost
    for at in range(len(buses)):
        coefficient2 = 0.0
        for j in range(len(patterns)):
            coefficient2 += parts[at, j].coefficient ** 2
            earned += parts[at, j].coefficient * parts[at, j].voltage2
        paid += math.sqrt(coefficient2) * buses[at].sway * (at < ground)
    return earned - paid - _ROUNDING * (size + paid)
