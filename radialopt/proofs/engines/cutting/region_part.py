"""Branch and cut on one region alone, for a lower bound on its share of the objective."""

import math

import numpy as np
from numpy.typing import NDArray

from radialopt.models.rows import Rows, rows_of
from radialopt.models.segment.regions import Region
from radialopt.proofs.bracket import Bracket
from radialopt.proofs.engines.cutting.branch_and_cut import Worker
from radialopt.proofs.engines.cutting.branching import Pseudocosts
from radialopt.proofs.engines.cutting.search_tree import Node, SearchTree


class RegionBracket(Bracket):
    """Encloses a region's least cost. Its ceiling is no plan's cost, only where the search has chosen to stop."""

    def __init__(self, whole: Bracket, tolerance: float, size: float) -> None:
        super().__init__(whole.grid, 0.0)
        self._whole, self.tolerance, self._size = whole, tolerance, size
        self.least = math.inf

    @property
    def time_left(self) -> float:
        self.interrupted |= self._whole.interrupted
        return 0.0 if self.interrupted else self._whole.time_left

    @property
    def ceiling(self) -> float:
        return self.least

    @property
    def cutoff(self) -> float:
        return self.least - self.tolerance

    def objective_size(self, cost: NDArray) -> float:
        return self._size

    def report(self, always: bool = False) -> None:
        pass


class Part:
    """A region with its share of the objective: what a `Worker` searches, and how far it has come."""

    def __init__(self, region: Region, cost: NDArray, planes: Rows, bracket: RegionBracket, lacking: float) -> None:
        self.region, self.planes, self.bracket, self.lacking = region, planes, bracket, lacking
        self.cost = cost * region.holds  # its search cannot bound a cost on other columns, so that is left to the rest
        self.matrix, self.splits, self.binaries = region.matrix(cost), region.splits, region.binaries
        self.pseudocosts = Pseudocosts(len(region.splits.middle))
        self.known = -math.inf  # a bound from before its own search
        self.x = np.zeros(len(cost))  # its best integral solution, in the whole model's columns

    @property
    def bound(self) -> float:
        return max(self.known, self.bracket.bound)

    def separate(self, x: NDArray, tolerance: float) -> Rows:
        return self.region.separate(x, tolerance)

    def learn_from(self, earlier: "Part") -> None:
        """From the same region at other costs. Its solution is still one, and so gives a first ceiling."""
        self.planes, self.pseudocosts = earlier.planes, earlier.pseudocosts
        if earlier.x.any():
            self.x, self.bracket.least = earlier.x, float(self.cost @ earlier.x)

    def search(self) -> None:
        worker = _RegionWorker(self, SearchTree(self.bracket, Node.first(len(self.binaries), -math.inf)))
        worker.run()
        self.planes = worker.lp.inequalities()


class _RegionWorker(Worker):
    """A region's solution is no plan, and can be neither swept nor excluded. Its bound caps the region's instead."""

    def __init__(self, part: Part, tree: SearchTree) -> None:
        self.part = part
        super().__init__(part, part.bracket, tree, part.pseudocosts, part.planes)

    def goal(self, bound: float) -> float:
        return min(self.bracket.cutoff, bound + self.part.lacking)

    def notice(self, x: NDArray) -> None:
        pass

    def is_settled(self, gain: float, lacking: float) -> bool:
        return gain <= self.part.bracket.tolerance / 2

    def dismiss(self, x: NDArray, bound: float) -> Rows:
        if bound < self.part.bracket.least:
            self.part.bracket.least, self.part.x = bound, self.part.region.embedded(x)
        return rows_of([])
