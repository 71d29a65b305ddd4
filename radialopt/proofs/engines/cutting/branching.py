"""Which split to branch on: by the gains seen so far, and by trying those of which too little is known."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from radialopt.proofs.engines.cutting.search_tree import Origin

INTEGRAL = 1e-6
_RELIABLE = 3  # observations of each side, after which a split is no longer tried
_MAX_TRIALS = 12
_MAX_TRIALS_IN_VAIN = 6


class Branching(NamedTuple):
    split: int
    shares: NDArray  # these three are by side
    gains: NDArray
    bounds: NDArray


class Pseudocosts:
    """The gain in bound for each unit of a solution that one side of a split removes."""

    def __init__(self, splits: int) -> None:
        self._sum, self._count = np.zeros((2, splits)), np.zeros((2, splits))

    def learn(self, origin: Origin, bound: float, goal: float) -> float:
        """Record and return the gain of a child's bound. Far beyond `goal`, more says nothing more."""
        gain = max(min(bound - origin.bound, 1.2 * (goal - origin.bound)), 0.0)
        self._sum[origin.side, origin.split] += gain / origin.share
        self._count[origin.side, origin.split] += 1
        return gain

    def choose(self, shares: NDArray, bound: float, goal: float, trial: Callable[[int, int], float]) -> Branching:
        """Among the fractional splits. `trial(split, side)` gives a child's bound; one that reaches `goal` decides."""
        splits = np.flatnonzero(shares.min(axis=0) >= INTEGRAL)
        shares, count = shares[:, splits], self._count[:, splits]
        usual = self._sum.sum() / max(self._count.sum(), 1) or 1.0
        gains = shares * np.where(count > 0, self._sum[:, splits] / np.maximum(count, 1), usual)
        bounds = np.full(shares.shape, bound)
        least = 1e-3 * (goal - bound) + 1e-12
        score = np.maximum(gains, least).prod(axis=0)
        order = np.argsort(-score, kind="stable")
        is_reliable = count.min(axis=0) >= _RELIABLE
        best = order[is_reliable[order].argmax()]
        best_score, in_vain = score[best] * is_reliable[best], 0
        for at in order[~is_reliable[order]][:_MAX_TRIALS]:
            for side in (0, 1):
                bounds[side, at] = max(bound, trial(splits[at], side))
                gains[side, at] = self.learn(Origin(splits[at], side, shares[side, at], bound), bounds[side, at], goal)
            measured = np.inf if bounds[:, at].max() >= goal else np.maximum(gains[:, at], least).prod()
            best, best_score, in_vain = (at, measured, 0) if measured > best_score else (best, best_score, in_vain + 1)
            if measured == np.inf or in_vain == _MAX_TRIALS_IN_VAIN:
                break
        return Branching(int(splits[best]), shares[:, best], gains[:, best], bounds[:, best])
