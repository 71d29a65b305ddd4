"""The proof loop in a single search tree: planes and exclusions are added as the tree finds need of them."""

import itertools
import math
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np
from numpy.typing import NDArray

from radialopt.models.branching import INTEGRAL, Pseudocosts
from radialopt.models.certified_lp import CertifiedLp, Solution
from radialopt.models.proof import Proof
from radialopt.models.relaxation import Relaxation
from radialopt.models.rows import Rows, stack
from radialopt.models.search_tree import Node, Origin, SearchTree
from radialopt.validation.cores import usable_cores

# These three are shares of what a bound still lacks.
_STALL = 0.1  # a round of cuts that gains less ends a node's cutting
_SMALLEST_CUT = 0.003  # a plane that adds less is left out
_DIVE = 0.3  # a worker goes on with a child while that is within this of the tree's bound
_SECONDS_ALONE = 0.3  # before more threads are worth starting


class Worker:
    def __init__(self, relaxation: Relaxation, proof: Proof, tree: SearchTree, costs: Pseudocosts, rows: Rows) -> None:
        self.relaxation, self.proof, self.tree, self.costs = relaxation, proof, tree, costs
        self.splits, self.binaries = relaxation.splits, relaxation.binaries
        self.size = proof.objective_size(relaxation.matrix.cost)
        self.lp = CertifiedLp(relaxation.matrix, self.size, lambda: proof.interrupted or tree.stopped)
        self.lp.add(rows)

    def run(self, between_nodes: Callable[[], None] = lambda: None) -> None:
        tree, proof = self.tree, self.proof
        try:
            while (node := tree.take(id(self))) is not None:
                held = [node]
                while held:
                    if tree.stopped:
                        return
                    children = self.expand(held.pop(), min((other.bound for other in held), default=math.inf))
                    reach = proof.bound + _DIVE * (self.goal(proof.bound) - proof.bound)
                    for child in children:
                        wanted = child.bound <= reach or (child is children[-1] and proof.ceiling == math.inf)
                        (held.append if wanted else tree.put)(child)
                    if len(held) > 1 and tree.is_starving:
                        tree.put(held.pop(0))
                    tree.hold(id(self), min((other.bound for other in held), default=math.inf))
                    between_nodes()
        finally:
            tree.stopped = True

    def goal(self, bound: float) -> float:
        """The cutoff, or a stand-in for it while there is no plan."""
        return min(self.proof.cutoff, bound + self.size)

    def solve(self) -> Solution:
        self.proof.check_time()
        return self.lp.solve(self.proof.cutoff, self.proof.time_left)

    def tighten(self, node: Node, others: float) -> Solution:
        """Solve and cut until the node is closed or the cuts stop paying. `others` bounds the worker's other nodes."""
        proof, lp, relaxation = self.proof, self.lp, self.relaxation
        is_root, previous = self.tree.nodes == 1, -math.inf
        for rounds in itertools.count():
            solution = self.solve()
            node.bound = max(node.bound, solution.bound)
            if (x := solution.x) is None or node.bound >= proof.cutoff:
                break
            self.tree.hold(id(self), min(node.bound, others))
            lp.drop_idle_rows()
            lacking = self.goal(solution.bound) - solution.bound
            is_integral = self.splits.shares(x).min(axis=0).max(initial=0.0) < INTEGRAL
            if is_integral:
                proof.offer(relaxation.decode(x))
            stalled = solution.bound - previous < (_STALL / 20 if is_root else _STALL) * lacking
            if stalled and not is_integral and (not is_root or rounds > 12):
                break
            previous = solution.bound
            smallest = _SMALLEST_CUT * lacking * min(1, 1000 / len(x))
            rows = stack(lp.violated(x), relaxation.separate(x, 0.0 if is_integral else smallest))
            if is_integral and (stalled or not rows.size):
                rows = stack(rows, relaxation.exclusion(x))  # it has been swept, so it is of no more interest
            if not lp.add(rows) or rounds > 200:
                break
        return solution

    def expand(self, node: Node, others: float) -> list[Node]:
        """The children of a node that are still open, the most promising last."""
        proof, splits = self.proof, self.splits
        if node.bound >= proof.cutoff:
            return []
        self.tree.nodes += 1
        high = self.relaxation.matrix.high.copy()
        high[self.binaries] = np.unpackbits(node.allowed, count=len(self.binaries))
        self.lp.set_upper_bounds(high)
        solution = self.tighten(node, others)
        if node.origin:
            self.costs.learn(node.origin, node.bound, self.goal(node.origin.bound))
        if node.bound >= proof.cutoff:
            return []
        if solution.x is None or (shares := splits.shares(solution.x)).min(axis=0).max(initial=0.0) < INTEGRAL:
            return self.split_blindly(node, high)
        high[self.binaries[solution.bound + solution.reduced_cost[self.binaries] >= proof.cutoff]] = 0.0

        def trial(split: int, side: int) -> float:
            self.lp.set_upper_bounds(splits.without(high, split, side))
            return self.solve().bound

        split, removed, gains, bounds = self.costs.choose(shares, solution.bound, self.goal(solution.bound), trial)
        return [
            self.child(
                max(node.bound, bounds[side]), high, split, side, Origin(split, side, removed[side], solution.bound)
            )
            for side in np.argsort(-gains).tolist()
            if bounds[side] < proof.cutoff
        ]

    def child(self, bound: float, high: NDArray, split: int, side: int, origin: Origin | None = None) -> Node:
        return Node(bound, np.packbits(self.splits.without(high, split, side)[self.binaries] > 0), origin)

    def split_blindly(self, node: Node, high: NDArray) -> list[Node]:
        """Go on where the solver failed: halve an open choice, or sweep the one plan that is left."""
        undecided = self.splits.shares(high).min(axis=0)
        if undecided.max(initial=0.0) < 0.5:
            self.proof.offer(self.relaxation.decode(high))
            return []
        return [self.child(node.bound, high, int(undecided.argmax()), side) for side in (0, 1)]


def branch_and_cut(relaxation: Relaxation, proof: Proof, threads: int | None = None) -> None:
    """Raise the proof's bound until it is finished. Raises OutOfTime if it cannot."""
    extra_threads = (threads or min(usable_cores(), 4)) - 1
    tree = SearchTree(proof, Node(proof.bound, np.packbits(np.ones(len(relaxation.binaries), bool))))
    shared = relaxation, proof, tree, Pseudocosts(len(relaxation.splits.middle))
    first = Worker(*shared, relaxation.first_planes([plan for _, plan in proof.plans[:1]]))
    helpers: list[Future] = []
    with ThreadPoolExecutor(max(extra_threads, 1)) as pool:

        def between_nodes() -> None:
            if len(helpers) < extra_threads and proof.seconds > _SECONDS_ALONE and not tree.is_starving:
                helpers.append(pool.submit(Worker(*shared, first.lp.inequalities()).run))
            proof.look_for_plans()

        try:
            first.run(between_nodes)
        finally:
            proof.details["nodes"] = tree.nodes
    for helper in helpers:
        helper.result()
