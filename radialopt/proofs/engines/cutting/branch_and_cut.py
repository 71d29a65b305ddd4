"""A proof in a single search tree: planes and exclusions are added as the tree finds need of them."""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator
from concurrent.futures import Future
from contextlib import closing
from functools import cached_property
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from radialopt.models.relaxation import Relaxation, Splits
from radialopt.models.rows import Matrix, Rows, rows_of, stack, take
from radialopt.proofs.bracket import Bracket
from radialopt.proofs.certified_lp import CertifiedLp, Solution, dual_bound
from radialopt.proofs.engine import GO_ON, Search, thread_pool
from radialopt.proofs.engines.cutting.branching import INTEGRAL, Pseudocosts
from radialopt.proofs.engines.cutting.search_tree import Node, Origin, SearchTree
from radialopt.proofs.leaves.proposals import discrete_part, well_sized
from radialopt.proofs.leaves.sizes import settle
from radialopt.validation.pricing import price_one

# These three are shares of what a bound still lacks.
_STALL = 0.1  # a round of cuts that gains less ends a node's cutting
_SMALLEST_CUT = 0.003  # a plane that adds less is left out
_DIVE = 0.3  # a worker goes on with a child while that is within this of the tree's bound
# Once only this share of the first node's gap is left, a proof is near. Each dive then goes to its end, which takes a
# third fewer pivots.
_ENDING = 0.6
_FAILURES_BORNE = 3  # of the solver in a row; each further one has more nodes split without it


class Problem(Protocol):
    """A relaxation, or a region of one."""

    @property
    def matrix(self) -> Matrix: ...
    @property
    def splits(self) -> Splits: ...
    @property
    def binaries(self) -> NDArray: ...
    def separate(self, x: NDArray, tolerance: float) -> Rows: ...


class Worker(ABC):
    """Takes nodes from a tree, with an LP of its own. A subclass says what becomes of integral solutions."""

    def __init__(self, problem: Problem, bracket: Bracket, tree: SearchTree, costs: Pseudocosts, rows: Rows) -> None:
        self.problem, self.bracket, self.tree, self.costs = problem, bracket, tree, costs
        self.splits, self.binaries = problem.splits, problem.binaries
        self.size = bracket.objective_size(problem.matrix.cost)
        self.lp = CertifiedLp(problem.matrix, self.size, lambda: bracket.interrupted or tree.stopped)
        self.lp.add(rows)
        self._failures = self._nodes_to_skip = 0

    @abstractmethod
    def notice(self, x: NDArray) -> None:
        """Take note of an integral solution, which planes may still cut off."""

    @abstractmethod
    def is_settled(self, gain: float, lacking: float) -> bool:
        """Whether to stop cutting at an integral solution, after a round with this gain."""

    @abstractmethod
    def dismiss(self, x: NDArray, bound: float) -> Rows:
        """Account for the choices in `x`, whose node has this bound, so that the search need not come back to them."""

    def run(self) -> None:
        for _ in self.steps():
            pass

    def steps(self) -> Generator[Solution | None, None, None]:
        """Yields the first node's optimum before any branching, and nothing after each node."""
        tree, bracket = self.tree, self.bracket
        try:
            while (node := tree.take(id(self))) is not None:
                held = [node]
                while held:
                    if tree.stopped or bracket.finished:
                        return
                    others = min((other.bound for other in held[:-1]), default=math.inf)
                    children = yield from self.expand(held.pop(), others)
                    lacking = self.goal(tree.bound) - tree.bound
                    is_ending = lacking < _ENDING * (bracket.cutoff - tree.root_bound) < math.inf
                    reach = math.inf if is_ending else tree.bound + _DIVE * lacking
                    for child in children:
                        wanted = child.bound <= reach or (child is children[-1] and bracket.ceiling == math.inf)
                        (held.append if wanted else tree.put)(child)
                    if len(held) > 1 and tree.is_starving:
                        tree.put(held.pop(0))
                    tree.hold(id(self), min((other.bound for other in held), default=math.inf))
                    yield None
        finally:
            tree.stopped = True

    def goal(self, bound: float) -> float:
        """The cutoff, or a stand-in for it while there is no plan."""
        return min(self.bracket.cutoff, bound + self.size)

    def solve(self) -> Solution:
        self.bracket.check_time()
        return self.lp.solve(self.bracket.cutoff, self.bracket.time_left)

    def tighten(self, node: Node, others: float) -> Generator[Solution, None, Solution]:
        """Solve and cut until the node is closed or the cuts stop paying. `others` bounds the worker's other nodes."""
        bracket, lp, problem = self.bracket, self.lp, self.problem
        is_root, previous, optimum = self.tree.nodes == 1, -math.inf, None
        for rounds in itertools.count():
            solution = self.solve()
            node.bound = max(node.bound, solution.bound)
            if (x := solution.x) is None or node.bound >= bracket.cutoff:
                break
            self.tree.hold(id(self), min(node.bound, others))
            lp.drop_idle_rows()
            gain, lacking = solution.bound - previous, self.goal(solution.bound) - solution.bound
            previous, optimum = solution.bound, solution if not optimum or solution.bound > optimum.bound else optimum
            is_integral = self.splits.shares(x).min(axis=0).max(initial=0.0) < INTEGRAL
            if is_integral:
                self.notice(x)
            elif (rounds > 12 and abs(gain) < _STALL / 20 * lacking) if is_root else gain < _STALL * lacking:
                break  # a large LP's bound can dip where its duals are poor, which is no stall
            smallest = _SMALLEST_CUT * lacking * min(1, 1000 / len(x))
            rows = stack(lp.violated(x), problem.separate(x, 0.0 if is_integral else smallest))
            if is_integral and (self.is_settled(gain, lacking / (20 if is_root else 1)) or not rows.size):
                rows = stack(rows, self.dismiss(x, node.bound))
            if node.bound >= bracket.cutoff or not lp.add(rows) or rounds > 200:
                break
        if is_root and optimum and node.bound < bracket.cutoff:
            self.tree.root_bound = node.bound
            yield optimum
        return solution

    def expand(self, node: Node, others: float) -> Generator[Solution, None, list[Node]]:
        """The children of a node that are still open, the most promising last."""
        bracket, splits = self.bracket, self.splits
        if node.bound >= bracket.cutoff:
            return []
        self.tree.nodes += 1
        high = self.problem.matrix.high.copy()
        high[self.binaries] = np.unpackbits(node.allowed, count=len(self.binaries))
        if self._nodes_to_skip > 0:
            self._nodes_to_skip -= 1
            return self.split_blindly(node, high)
        self.lp.set_upper_bounds(high)
        solution = yield from self.tighten(node, others)
        self._failures = self._failures + 1 if solution.x is None and node.bound < bracket.cutoff else 0
        self._nodes_to_skip = self._failures - _FAILURES_BORNE
        if node.origin:
            self.costs.learn(node.origin, node.bound, self.goal(node.origin.bound))
        if node.bound >= bracket.cutoff or bracket.finished:
            return []
        if solution.x is None or (shares := splits.shares(solution.x)).min(axis=0).max(initial=0.0) < INTEGRAL:
            return self.split_blindly(node, high)
        # (B2) Setting a binary to 1 adds its reduced cost to the bound.
        high[self.binaries[solution.bound + solution.reduced_cost[self.binaries] >= bracket.cutoff]] = 0.0

        def trial(split: int, side: int) -> float:
            self.lp.set_upper_bounds(splits.without(high, split, side))
            return self.solve().bound

        split, removed, gains, bounds = self.costs.choose(shares, solution.bound, self.goal(solution.bound), trial)
        return [
            self.child(
                max(node.bound, bounds[side]), high, split, side, Origin(split, side, removed[side], solution.bound)
            )
            for side in np.argsort(-gains).tolist()
            if bounds[side] < bracket.cutoff
        ]

    def child(self, bound: float, high: NDArray, split: int, side: int, origin: Origin | None = None) -> Node:
        return Node(bound, np.packbits(self.splits.without(high, split, side)[self.binaries] > 0), origin)

    def split_blindly(self, node: Node, high: NDArray) -> list[Node]:
        """Go on where the solver failed: halve an open choice, or account for the one that is left."""
        while (undecided := self.splits.shares(high).min(axis=0)).max(initial=0.0) >= 0.5:
            split = int(undecided.argmax())
            sides = [side for side in (0, 1) if self._may_hold_plans(self.splits.without(high, split, side))]
            if len(sides) != 1:
                return [self.child(node.bound, high, split, side) for side in sides]
            high = self.splits.without(high, split, sides[0])
        self.notice(high)
        self.dismiss(high, node.bound)
        return []

    def _may_hold_plans(self, high: NDArray) -> bool:
        self.bracket.check_time()
        self._counting_lp.set_upper_bounds(high)
        return self._counting_lp.solve(math.inf, self.bracket.time_left).bound < math.inf

    @cached_property
    def _counting_lp(self) -> CertifiedLp:
        """Only the rows that count feeds and devices, which a solver can take whatever the scale of the flows."""
        matrix = self.problem.matrix
        is_share = (matrix.low >= 0) & (matrix.high <= 1)

        def counting(rows: Rows) -> Rows:
            is_other = ~is_share[rows.column] | (rows.value != rows.value.round()) | (np.abs(rows.value) > 1e3)
            return take(rows, np.flatnonzero(np.diff(np.append(0, np.cumsum(is_other))[rows.start]) == 0))

        counts = Matrix(0 * matrix.cost, 0.0, matrix.low, matrix.high, counting(matrix.equations), rows_of([]))
        lp = CertifiedLp(counts, 1.0, lambda: self.bracket.interrupted)
        lp.add(counting(matrix.inequalities))
        return lp


class PlanWorker(Worker):
    """An integral solution is a plan. Once that is swept, and its sizes are settled, it can be excluded."""

    problem: Relaxation
    _tuned = b""  # the decisions whose sizes were tuned last

    @cached_property
    def _settled(self) -> dict[bytes, float]:
        return {}

    @property
    def _is_unseen(self) -> bool:
        return bool(self.bracket.margins_near or (self.bracket.grid.goal.own and self.bracket.grid.unit.is_sized))

    def notice(self, x: NDArray) -> None:
        bracket, plan = self.bracket, self.problem.decode(x)
        if not bracket.grid.unit.is_sized:
            bracket.offer(plan)
            return
        # Tuning is dear, and planes will likely rule out a plan that is no better as it stands.
        decisions = self.problem.decisions(x).tobytes()
        if decisions != self._tuned and price_one(bracket.grid, plan)["objective"] < bracket.ceiling:
            self._tuned = decisions
            bracket.offer(well_sized(bracket, plan))

    def is_settled(self, gain: float, lacking: float) -> bool:
        # `settle` does not see a user's constraints or objective, so then the planes must do all that they can.
        return gain < _STALL * lacking / (100 if self._is_unseen else 1)

    def dismiss(self, x: NDArray, bound: float) -> Rows:
        if self.bracket.grid.unit.is_sized:
            plan = self.problem.decode(x)
            # A layout comes back with each size of a substation, and needs no second proof from as high a bound.
            if bound < self._settled.get(name := discrete_part(plan), math.inf) or self._is_unseen:
                settle(self.bracket, well_sized(self.bracket, plan), bound)
                self._settled[name] = bound
        return self.problem.exclusion(x)


def branch_and_cut(
    relaxation: Relaxation, bracket: Bracket, threads: int, at_root: Callable[[Solution], Search] | None = None,
    worker: type[PlanWorker] = PlanWorker,
) -> Search:  # fmt: skip
    """Before any branching, `at_root` may raise the bound in its own way, given the first node's optimum."""
    # A higher bound from elsewhere would hide the differences between nodes, by which the search steers.
    matrix, floor = relaxation.matrix, relaxation.ranges.budget.floor
    if floor == -math.inf:
        floor = matrix.constant + dual_bound(rows_of([]), 0, np.zeros(0), matrix.cost, matrix.low, matrix.high)[0]
    tree = SearchTree(bracket, Node.first(len(relaxation.binaries), floor))
    shared = relaxation, bracket, tree, Pseudocosts(len(relaxation.splits.middle))
    first = worker(*shared, relaxation.first_planes([plan for _, plan in bracket.plans[:1]]))
    helpers: list[Future] = []
    with thread_pool(max(threads - 1, 1)) as pool, closing(first.steps()) as steps:
        try:
            for root in steps:
                if root and at_root:
                    yield from at_root(root)
                is_long = bracket.seconds > bracket.effort.seconds_alone
                if len(helpers) < threads - 1 and is_long and not tree.is_starving:
                    helpers.append(pool.submit(worker(*shared, first.lp.inequalities()).run))
                yield GO_ON
        finally:
            bracket.details["nodes"] = tree.nodes
    for helper in helpers:
        helper.result()
