"""The rows that a mixed-integer solver starts with, since it cannot ask for planes while it searches.

A plane that it lacks costs a whole further solve, and is far cheaper to find on the linear relaxation.
"""

import math

import numpy as np
from numpy.typing import NDArray

from radialopt.models.relaxation import Relaxation
from radialopt.models.rows import Rows, rows_of, stack
from radialopt.proofs.bracket import Bracket
from radialopt.proofs.certified_lp import CertifiedLp, Solution
from radialopt.validation.jit import clock

HEADROOM = 1e-3  # of the objective: the kept plans stay this far under any cutoff, so that a wrong bound shows
_ROOT_ROUNDS = 25
_PROBE_ROUNDS = 3
_MOST_PROBES = 25
_SMALLEST_PLANE = 2e-5  # of the objective
_SMALLEST_SHARE = 1e-3


class _Root:
    def __init__(self, relaxation: Relaxation, bracket: Bracket, deadline: float) -> None:
        self.relaxation, self.bracket, self.deadline = relaxation, bracket, deadline
        self.size = bracket.objective_size(relaxation.matrix.cost)
        self.too_dear = bracket.ceiling + HEADROOM * self.size
        self.lp = CertifiedLp(relaxation.matrix, self.size, lambda: bracket.interrupted)
        self.planes = [relaxation.first_planes([plan for _, plan in bracket.plans[:1]])]
        self.lp.add(self.planes[0])

    def cut(self, high: NDArray, rounds: int) -> Solution:
        """Solve with these greatest values of the variables, and collect the planes that the solutions violate."""
        self.lp.set_upper_bounds(high)
        for _ in range(rounds):
            self.bracket.check_time()
            solution = self.lp.solve(self.too_dear, max(0.0, min(self.deadline - clock(), self.bracket.time_left)))
            if solution.x is None or clock() > self.deadline:
                break
            self.lp.drop_idle_rows()
            self.planes.append(self.relaxation.separate(solution.x, _SMALLEST_PLANE * self.size))
            if not self.lp.add(stack(self.planes[-1], self.lp.violated(solution.x))):
                break
        return solution

    def probe(self, solution: Solution) -> NDArray:
        """Cut on both sides of the most fractional splits, where a solver's search will go.

        Returns the variables' greatest values, which bar the binaries found to be in no plan that is cheap enough.
        """
        splits, binaries = self.relaxation.splits, self.relaxation.binaries
        high, untried = self.relaxation.matrix.high.copy(), np.ones(len(splits.middle), bool)
        for _ in range(_MOST_PROBES):
            if solution.x is None or clock() > self.deadline:
                break
            high[binaries[solution.bound + solution.reduced_cost[binaries] >= self.too_dear]] = 0.0  # (B2)
            shares = splits.shares(solution.x).min(axis=0) * untried
            if shares.max(initial=0.0) < _SMALLEST_SHARE:
                break
            split = int(shares.argmax())
            untried &= (splits.first != splits.first[split]) | (shares < shares[split] - 1e-6)  # else the same cut
            for side in (0, 1):
                if self.cut(splits.without(high, split, side), _PROBE_ROUNDS).bound >= self.too_dear:
                    # Every plan has one of the two sides at zero, so it must be the other.
                    high = splits.without(high, split, 1 - side)
                    solution = self.cut(high, _PROBE_ROUNDS)
                    break
        return high


def root_rows(relaxation: Relaxation, bracket: Bracket, probes: bool, deadline: float = math.inf) -> Rows:
    """Rows that hold for every plan up to the bracket's ceiling: those that are found by the deadline."""
    root = _Root(relaxation, bracket, deadline)
    solution = root.cut(relaxation.matrix.high, _ROOT_ROUNDS)
    high = root.probe(solution) if probes and solution.bound < bracket.cutoff else relaxation.matrix.high
    barred = np.flatnonzero(high < relaxation.matrix.high)
    return stack(*root.planes, rows_of(([column], [-1.0], 0.0) for column in barred.tolist()))
