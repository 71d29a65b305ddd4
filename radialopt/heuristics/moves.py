"""What our own local searches share: a first plan, the loop of an open branch, and random numbers for kernels."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra

from radialopt.validation.jit import inner_kernel, kernel
from radialopt.validation.kruskal import kruskal
from radialopt.validation.network import Candidate, Grid, Network
from radialopt.validation.sweep import Tree, grow_tree, new_tree

# Buses swept between two looks at the clock and at Ctrl-C: about a tenth of a second.
SLICE = 1_000_000
Sides = NDArray[np.int32]  # two rows of branches
RandomState = NDArray[np.uint64]


class Schedule(NamedTuple):
    """One stretch of annealing, from the temperature `hot` down to `cold`, with this `penalty` on broken limits."""

    steps: int
    hot: float
    cold: float
    penalty: float


def branch_distances(grid: Grid, origins: NDArray, lengths: NDArray) -> NDArray:
    """How far each branch's far end is from the nearest of the buses `origins`, along that branch."""
    ends = grid.branch["from_bus"], grid.branch["to_bus"]
    graph = coo_array((lengths, ends), shape=(len(grid.bus),) * 2)
    distance = dijkstra(graph, directed=False, indices=origins, min_only=True)
    return np.minimum(distance[ends[0]], distance[ends[1]]) + lengths


def first_candidate(network: Network) -> Candidate:
    """The present state where that is radial, else about the tree of least impedance to each bus."""
    grid = network.grid
    present = network.present()
    if present is not None and grow_tree(grid, *present, new_tree(grid)):
        return present
    impedance = np.minimum.reduceat(np.abs(grid.option["z"]), grid.branch["first_option"]) + 1e-12
    choice = kruskal(grid, branch_distances(grid, grid.sources, impedance)[None])[0]
    for index in np.flatnonzero((choice == 0) & (grid.branch["options"] > 1)):
        first, count = grid.branch["first_option"][index], grid.branch["options"][index]
        choice[index] = np.abs(grid.option["z"][first : first + count]).argmin()
    return Candidate(choice, grid.placed(grid.sites[: grid.units]))


@inner_kernel
def loop_sides(tree: Tree, near: int, far: int, sides: Sides) -> tuple[int, int]:
    """Fill the two rows of `sides` with the branches from each bus up to where the paths meet, and count them."""
    nodes = tree.node
    left, right = tree.position[near], tree.position[far]
    lefts = rights = 0
    while left != right and nodes[max(left, right)].parent >= 0:
        if left > right:  # the later node cannot be an ancestor of the other
            sides[0, lefts] = nodes[left].branch
            lefts += 1
            left = nodes[left].parent
        else:
            sides[1, rights] = nodes[right].branch
            rights += 1
            right = nodes[right].parent
    return lefts, rights


def random_state(rng: np.random.Generator) -> NDArray[np.uint64]:
    return rng.integers(1, 2**63, 1).astype(np.uint64)


@kernel
def uniform(state: RandomState) -> float:
    """Marsaglia's xorshift, which compiles and runs several times faster in a kernel than numpy's generators."""
    bits = state[0]
    bits ^= bits << np.uint64(13)
    bits ^= bits >> np.uint64(7)
    bits ^= bits << np.uint64(17)
    state[0] = bits
    return (bits >> np.uint64(11)) * 2.0**-53


@kernel
def pick(state: RandomState, count: int) -> int:
    return int(uniform(state) * count)


@inner_kernel
def pick_on_side(state: RandomState, count: int) -> int:
    """A place along one side of a loop: mostly near the open branch, where small steps are."""
    if uniform(state) < 0.3:
        return pick(state, count)
    place = 0
    while place + 1 < count and uniform(state) < 0.45:
        place += 1
    return place
