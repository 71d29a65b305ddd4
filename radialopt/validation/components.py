"""Principal components of the loads within a group of periods. They hold most of what the group's mean leaves out."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import eigh
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra

from radialopt.validation.network import Grid

_VOLTAGE_AS_LOAD = 4  # a change of a source's voltage counts as so many times that change of all loads
_MIXTURES = 24  # of the branches' flows, which stand for them all
_ROUNDING = 1e-12  # of the features' mean square


class Features(NamedTuple):
    """What tells the periods apart, a row for each. A squared difference is about what it adds to the loss."""

    flows: NDArray[np.float64]  # in the shortest tree, each times the root of its resistance
    others: NDArray[np.float64]  # the output of the generators that a plan places, and the sources' voltages
    size: float  # the mean square of the flows and the output


def features_of(grid: Grid) -> Features:
    """Random mixtures of the flows keep their lengths and angles, and are few whatever the size of the network."""
    period, series, follower = grid.periods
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
    flows, voltages = (series @ mixing).view(float), grid.source_voltages()
    load = np.abs(follower["load"]) @ np.abs(series).max(axis=0)[follower["load_column"]]
    placed = min(grid.units * grid.unit.most, grid.unit.total, load or 1.0) * period["generation"]
    placed *= np.sqrt((weight**2).sum(axis=1).mean() / max(1, grid.units))
    size = float(period["share"] @ ((flows**2).sum(axis=1) + placed**2)) or 1.0
    return Features(flows, np.column_stack([placed, _VOLTAGE_AS_LOAD * np.sqrt(size) * voltages]), size)


def patterns(
    features: NDArray, weights: NDArray, most: int, negligible: float = 0.0, apart_from: NDArray | None = None
) -> NDArray:
    """A column of factors for each component, by period. The strongest come first, until the rest is `negligible`.

    Under the `weights`, which are positive and add up to 1, each has the mean 0 and the mean square 1. The product of
    any two has the mean 0, and so has that of each with the series that they are `apart_from`.
    """
    root = np.sqrt(weights)
    fixed = _orthonormal([root, *([] if apart_from is None or not np.ptp(apart_from) else [root * apart_from])])
    scaled = root[:, None] * features
    rest = scaled - fixed.T @ (fixed @ scaled)
    variances, directions = eigh(rest.T @ rest, driver="ev")  # numpy's would wait for threads on a busy machine
    count = min(most, (variances.cumsum() > max(negligible, _ROUNDING * (scaled**2).sum())).sum())
    # Whatever the rounding has done so far, this makes the columns orthonormal.
    return (_orthonormal([*fixed, *directions.T[::-1][:count] @ rest.T])[len(fixed) :] / root).T


def _orthonormal(vectors: list[NDArray]) -> NDArray:
    """By Gram and Schmidt's method. Its later passes remove what the rounding leaves of nearly parallel vectors."""
    basis = np.array(vectors)
    for at, vector in enumerate(basis):
        for _ in range(3):
            vector -= (basis[:at] @ vector) @ basis[:at]
            vector /= np.sqrt((vector**2).sum()) or 1.0
    return basis
