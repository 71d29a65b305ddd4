"""The open nodes of branch and cut, shared by its workers."""

import heapq
import itertools
import math
import threading
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from radialopt.proofs.bracket import Bracket


class Origin(NamedTuple):
    """The branching that made a node, kept to learn what it gained."""

    split: int
    side: int
    share: float  # of the parent's solution that it removed
    bound: float  # of the parent


@dataclass
class Node:
    bound: float
    allowed: NDArray  # packed bits: the binaries that may still be 1
    origin: Origin | None = None

    @staticmethod
    def first(binaries: int, bound: float) -> "Node":
        return Node(bound, np.packbits(np.ones(binaries, bool)))


class SearchTree:
    """Every plan that is not yet ruled out lies in a waiting node, or in one that a worker holds."""

    def __init__(self, bracket: Bracket, root: Node) -> None:
        self.nodes = 0
        self.stopped = False
        self.bound = root.bound  # of this tree alone: the bracket's may come from a stronger model
        self.root_bound = -math.inf  # after its cuts
        self._bracket = bracket
        self._waiting: list[tuple[float, int, Node]] = []
        self._held: dict[int, float] = {}  # the least bound among each worker's nodes
        self._ticket = itertools.count()
        self._changed = threading.Condition()
        self.put(root)

    @property
    def is_starving(self) -> bool:
        return not self._waiting

    def put(self, node: Node) -> None:
        with self._changed:
            heapq.heappush(self._waiting, (node.bound, next(self._ticket), node))
            self._changed.notify()

    def hold(self, worker: int, bound: float) -> None:
        """Note the least bound of what a worker holds, and pass the bound of the whole tree to the proof."""
        with self._changed:
            self._held[worker] = bound
            self.bound = min(*self._held.values(), self._waiting[0][0] if self._waiting else math.inf)
            self._bracket.raise_bound(min(self.bound, self._bracket.cutoff))

    def take(self, worker: int) -> Node | None:
        """The node with the least bound, for a worker that has finished all it held. None once the search is over."""
        with self._changed:
            self.hold(worker, math.inf)
            del self._held[worker]
            while not self._waiting and self._held and not self.stopped:
                self._changed.wait(0.1)
            if self.stopped or not self._waiting:
                self._changed.notify_all()
                return None
            node = heapq.heappop(self._waiting)[2]
            self._held[worker] = node.bound
            return node
