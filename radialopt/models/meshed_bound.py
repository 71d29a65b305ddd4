"""A first bound in one linear solve: no tree loses less than the lossless flows would with every branch closed."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components, laplacian
from scipy.sparse.linalg import splu

from radialopt.models.ranges.basics import SWEEP_ERROR
from radialopt.models.ranges.whole import Ranges


def meshed_loss(ranges: Ranges) -> float:
    """(R14) A lower bound on the mean loss in pu. It is zero unless real flows are at least the lossless ones."""
    grid, arcs = ranges.grid, ranges.arcs
    if grid.units or grid.banks or not ranges.flows_one_way or (grid.option["z"].imag < 0).any():
        return 0.0
    # A branch loses at least this × |S|², whichever way it is fed.
    per_arc = np.where(arcs.possible, ranges.resistance.low / ranges.voltage2.high[arcs.head], np.inf)
    weight, near, far = per_arc.reshape(-1, 2).min(axis=1), grid.branch["from_bus"], grid.branch["to_bus"]
    is_free = weight <= 1e-9 * weight[weight < np.inf].max(initial=0.0)
    joined = np.append(near[is_free], grid.sources), np.append(far[is_free], np.roll(grid.sources, 1))
    count, group = connected_components(coo_array((np.ones(len(joined[0])), joined), (len(grid.bus),) * 2), False)
    if count == 1:
        return 0.0
    near, far, conductance = group[near[~is_free]], group[far[~is_free]], 1 / weight[~is_free]
    links = coo_array((conductance, (near, far)), (count, count))
    fed = np.flatnonzero(np.arange(count) != group[grid.sources[0]])
    factors = splu(laplacian((links + links.T).tocsr()).tocsr()[fed][:, fed].tocsc())
    loss = 0.0
    for load in (ranges.level.load.real, ranges.level.load.imag):  # the bound is convex, so the mean load will do
        demand, potential = np.bincount(group, load * ~arcs.may_die, count), np.zeros(count)
        potential[fed] = factors.solve(demand[fed])
        # The dual form is a bound for any potentials, so the accuracy of the solve does not matter.
        loss += 2 * potential @ demand - conductance @ (potential[near] - potential[far]) ** 2
    return max(0.0, float(loss)) * (1 - SWEEP_ERROR)
