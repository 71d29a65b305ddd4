"""Principal components of the loads within a group of periods. They hold most of what the group's mean leaves out."""

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra

from radialopt.validation.network import Grid

_MIXTURES = 24  # of the branches' flows, which stand for them all
_NEGLIGIBLE = 1e-3  # beside the first component; its share of the loss is the square of this
_ROUNDING = 1e-9


def flow_features(grid: Grid) -> NDArray:
    """A row for each period. Its squared length is about the loss of the shortest tree, were all voltages 1 pu.

    Random mixtures of the flows keep lengths and angles, and are few whatever the size of the network.
    """
    _, series, follower = grid.periods
    branch, count = grid.branch[grid.branch["may_close"]], len(grid.bus)
    resistance = np.abs(grid.option["z"].real[branch["first_option"]])
    least = 1e-3 * resistance.mean() if resistance.any() else 1.0  # so that every load counts
    graph = coo_array((resistance + least, (branch["from_bus"], branch["to_bus"])), (count, count))
    distance, parent, _ = dijkstra(graph, False, grid.sources, return_predecessors=True, min_only=True)
    weight = np.random.default_rng(0).normal(size=(count, _MIXTURES)) / np.sqrt(_MIXTURES)
    for bus in np.argsort(distance).tolist():
        if (above := parent[bus]) < 0:
            weight[bus] *= np.sqrt(least)
        else:
            weight[bus] = weight[above] + weight[bus] * np.sqrt(distance[bus] - distance[above])
    mixing = np.zeros((series.shape[1], _MIXTURES), complex)
    np.add.at(mixing, follower["load_column"], follower["load"][:, None] * weight)
    np.add.at(mixing, follower["generation_column"], -follower["generation"][:, None] * weight)
    return (series @ mixing).view(float)


def patterns(features: NDArray, weights: NDArray, most: int, apart_from: NDArray | None = None) -> NDArray:
    """A column of factors for each component, by period. The strongest comes first.

    Under the `weights`, which are positive and add up to 1, each has the mean 0 and the mean square 1. The product of
    any two has the mean 0, and so has that of each with the series that they are `apart_from`.
    """
    root = np.sqrt(weights)[:, None]
    fixed = root if apart_from is None or not np.ptp(apart_from) else np.hstack([root, root * apart_from[:, None]])
    basis, scaled = np.linalg.qr(fixed)[0], root * features
    rest = scaled - basis @ (basis.T @ scaled)
    variances, directions = (part[..., ::-1] for part in np.linalg.eigh(rest.T @ rest))
    least = max(_NEGLIGIBLE**2 * variances[0], _ROUNDING**2 * (scaled**2).sum())
    strongest = rest @ directions[:, : min(most, (variances > least).sum())]
    # Whatever the rounding has done so far, this makes the columns orthonormal.
    return np.linalg.qr(np.hstack([fixed, strongest]))[0][:, fixed.shape[1] :] / root
