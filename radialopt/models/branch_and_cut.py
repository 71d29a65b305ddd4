"""The proof loop in a single search tree: planes and exclusions are added as the tree finds need of them."""

import heapq
import itertools
import math
import threading
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from radialopt.models.certified_lp import CertifiedLp, Solution
from radialopt.models.proof import OutOfTime, Proof
from radialopt.models.relaxation import Relaxation
from radialopt.models.rows import stack

import os
P = lambda k, d: type(d)(os.environ.get(k, d))
_INTEGRAL = 1e-6
RELIABLE, LOOK, MAXSB, STALL, DIVE, TOL, SBIT = P("RELIABLE", 2), P("LOOK", 4), P("MAXSB", 8), P("STALL", 0.1), P("DIVE", 0.3), P("TOL", 0.01), P("SBIT", 100000)


@dataclass
class Node:
    bound: float
    allowed: NDArray  # bits: which binaries may still be 1
    origin: tuple[int, int, float, float] | None = None  # split, side, the share removed, and the parent's bound


class Search:
    """The open nodes and the branching history, shared by the workers."""

    def __init__(self, relaxation: Relaxation, proof: Proof) -> None:
        self.relaxation, self.proof = relaxation, proof
        self.splits = relaxation.splits
        self.binaries = np.flatnonzero([variable.is_binary() for variable in relaxation.variables])
        self.gain_sum = np.zeros((2, len(self.splits.middle)))
        self.gain_count = np.zeros((2, len(self.splits.middle)))
        self.nodes = 0
        self._heap: list[tuple[float, int, Node]] = []
        self._order = itertools.count()
        self._working: dict[int, float] = {}  # the bound of the subtree that each worker holds
        self._changed = threading.Condition()
        self.stopped = False
        self.push(Node(proof.bound, np.packbits(np.ones(len(self.binaries), bool))))

    def push(self, node: Node) -> None:
        with self._changed:
            heapq.heappush(self._heap, (node.bound, next(self._order), node))
            self._changed.notify()

    @property
    def starving(self) -> bool:
        return not self._heap

    def hold(self, worker: int, bound: float) -> None:
        """Note the least bound of the nodes that a worker holds, and pass the overall bound to the proof."""
        with self._changed:
            self._working[worker] = bound
            lowest = min([*self._working.values(), self._heap[0][0] if self._heap else math.inf])
            self.proof.raise_bound(min(lowest, self.proof.cutoff))

    def take(self, worker: int) -> Node | None:
        with self._changed:
            self.hold(worker, math.inf)
            del self._working[worker]
            while not self._heap and self._working and not self.stopped:
                self._changed.wait(0.1)
            if self.stopped or not self._heap:
                self._changed.notify_all()
                return None
            node = heapq.heappop(self._heap)[2]
            self._working[worker] = node.bound
            return node


class Worker:
    def __init__(self, search: Search, number: int, rows) -> None:
        self.search, self.number = search, number
        self.relaxation, self.proof, self.splits = search.relaxation, search.proof, search.splits
        matrix = self.relaxation.matrix
        self.size = self.proof.objective_size(matrix.cost)
        self.lp = CertifiedLp(matrix, self.size)
        self.lp.add(rows)
        self.first = number == 0

    def run(self, between_nodes) -> None:
        try:
            self._run(between_nodes)
        finally:
            self.search.stopped = True

    def _run(self, between_nodes) -> None:
        search, proof = self.search, self.proof
        while (node := search.take(self.number)) is not None:
            stack = [node]
            while stack:
                if search.stopped:
                    return
                between_nodes()
                children = self.expand(stack.pop())
                reach = proof.bound + DIVE * (min(proof.cutoff, proof.bound + self.size) - proof.bound)
                for child in children:
                    if child.bound <= reach or (child is children[-1] and not proof.plans):
                        stack.append(child)
                    else:
                        search.push(child)
                if len(stack) > 1 and search.starving:
                    search.push(stack.pop(0))
                search.hold(self.number, min((node.bound for node in stack), default=math.inf))

    def solve(self, max_iterations: int = 2**31 - 1) -> Solution:
        while True:
            self.proof.check_time()
            seconds = min(self.proof.time_left, 2.0)
            started = self.proof.seconds
            solution = self.lp.solve(self.proof.cutoff, seconds, max_iterations)
            if solution.x is not None or solution.bound >= self.proof.cutoff or self.proof.seconds - started < seconds:
                return solution

    def shares(self, x: NDArray) -> NDArray:
        splits = self.splits
        total = np.append(0.0, np.cumsum(x[splits.column]))
        return np.array([total[splits.middle] - total[splits.first], total[splits.end] - total[splits.middle]])

    def tighten(self, node: Node, thorough: bool) -> Solution:
        """Solve and cut until the node is closed or the cuts stop paying."""
        proof, lp, relaxation = self.proof, self.lp, self.relaxation
        previous = -math.inf
        for round in itertools.count():
            solution = self.solve()
            node.bound = max(node.bound, solution.bound)
            x = solution.x
            if x is None or node.bound >= proof.cutoff:
                break
            lp.age(x)
            if self.search.nodes == 1:
                self.search.hold(self.number, node.bound)
            remaining = min(proof.cutoff - solution.bound, self.size)
            integral = self.shares(x).min(axis=0).max(initial=0.0) < _INTEGRAL
            if integral:
                proof.offer(relaxation.decode(x))
            stalled = solution.bound - previous < (0.002 if thorough else STALL) * remaining
            if stalled and not integral and (round > 20 or not thorough):
                break
            previous = solution.bound
            rows = stack(lp.violated(x), relaxation.separate(x, 0.0 if integral else (0.1 if thorough else 1) * TOL * remaining / 10))
            if integral and (stalled or not rows.size):
                rows = stack(rows, relaxation.exclusion(x))
            if not rows.size:
                break
            lp.add(rows)
        return solution

    def learn(self, split: int, side: int, share: float, gain: float) -> None:
        self.search.gain_sum[side, split] += max(gain, 0.0) / share
        self.search.gain_count[side, split] += 1

    def without(self, high: NDArray, split: int, side: int) -> NDArray:
        splits = self.splits
        edges = splits.first[split], splits.middle[split], splits.end[split]
        high = high.copy()
        high[splits.column[edges[side] : edges[side + 1]]] = 0.0
        return high

    def expand(self, node: Node) -> list[Node]:
        """The children of a node that are still open, the most promising last."""
        search, proof, lp = self.search, self.proof, self.lp
        if node.bound >= proof.cutoff:
            return []
        search.nodes += 1
        high = self.relaxation.matrix.high.copy()
        high[search.binaries] = np.unpackbits(node.allowed, count=len(search.binaries))
        lp.set_upper_bounds(high)
        solution = self.tighten(node, thorough=self.first)
        self.first = False
        cap = min(proof.cutoff, proof.bound + self.size)
        if node.origin:
            split, side, share, before = node.origin
            self.learn(split, side, share, min(node.bound, cap + 0.2 * (cap - before)) - before)
        if node.bound >= proof.cutoff:
            return []
        if solution.x is None:
            return self.split_blindly(node, high)
        too_dear = solution.bound + solution.reduced_cost[search.binaries] >= proof.cutoff
        high[search.binaries[too_dear]] = 0.0

        shares = self.shares(solution.x)
        candidates = np.flatnonzero(shares.min(axis=0) >= _INTEGRAL)
        if not len(candidates):
            return self.split_blindly(node, high)
        shares = shares[:, candidates]
        count = search.gain_count[:, candidates]
        average = search.gain_sum.sum() / max(search.gain_count.sum(), 1) or 1.0
        gains = shares * np.where(count > 0, search.gain_sum[:, candidates] / np.maximum(count, 1), average)
        bounds = np.full(shares.shape, node.bound)
        floor = 1e-3 * (cap - node.bound) + 1e-12
        score = np.maximum(gains, floor).prod(axis=0)
        order = np.argsort(-score, kind="stable")
        reliable = count.min(axis=0) >= RELIABLE
        best = next((at for at in order if reliable[at]), order[0])
        best_score = score[best] if reliable[best] else 0.0
        tried = misses = 0
        for at in order[~reliable[order]]:
            if tried >= MAXSB or misses >= LOOK:
                break
            tried += 1
            for side in (0, 1):
                lp.set_upper_bounds(self.without(high, candidates[at], side))
                bounds[side, at] = max(node.bound, self.solve(SBIT).bound)
                gains[side, at] = min(bounds[side, at], cap + 0.2 * (cap - node.bound)) - solution.bound
                self.learn(candidates[at], side, shares[side, at], gains[side, at])
            if bounds[:, at].max() >= proof.cutoff:
                best = at
                break
            measured = np.maximum(gains[:, at], floor).prod()
            best, best_score, misses = (at, measured, 0) if measured > best_score else (best, best_score, misses + 1)
        split = candidates[best]
        return [
            Node(
                bounds[side, best],
                np.packbits(self.without(high, split, side)[search.binaries] > 0),
                (split, side, shares[side, best], solution.bound),
            )
            for side in np.argsort(-gains[:, best])
            if bounds[side, best] < proof.cutoff
        ]

    def split_blindly(self, node: Node, high: NDArray) -> list[Node]:
        """Go on without the solver's help: halve any open choice, or sweep the one plan that is left."""
        undecided = self.shares(high).min(axis=0)
        if undecided.max(initial=0.0) < 0.5:
            self.proof.offer(self.relaxation.decode(high))
            return []
        halves = (self.without(high, int(undecided.argmax()), side) for side in (0, 1))
        return [Node(node.bound, np.packbits(half[self.search.binaries] > 0)) for half in halves]


def branch_and_cut(relaxation: Relaxation, proof: Proof, threads: int | None = None) -> None:
    """Raise the proof's bound until it is finished. Raises OutOfTime if it cannot."""
    search = Search(relaxation, proof)
    workers = [Worker(search, 0, relaxation.first_planes())]
    threads = threads or min(4, len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1)
    with ThreadPoolExecutor(threads) as pool:
        helpers = []

        def between_nodes() -> None:
            proof.look_for_plans()
            if len(workers) < threads and proof.seconds > 0.3 and search.nodes > 1:
                workers.append(Worker(search, len(workers), workers[0].lp.inequalities()))
                helpers.append(pool.submit(workers[-1].run, lambda: None))

        try:
            workers[0].run(between_nodes)
        finally:
            wait(helpers)
            proof.details |= {"nodes": search.nodes, "solves": sum(w.lp.solves for w in workers), "its": sum(w.lp.iterations for w in workers), "rows": workers[0].lp.rows.size, "cols": len(relaxation.variables)}
    for helper in helpers:
        helper.result()
