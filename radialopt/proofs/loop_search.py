"""The loop search: several workers dive from the nodes of lowest bound, and every plan that they reach is swept."""

import heapq
import itertools
import math
from bisect import insort
from collections.abc import Callable, Iterable
from concurrent.futures import Executor, ThreadPoolExecutor
from functools import cache, partial
from operator import itemgetter

import numpy as np
from numpy.typing import NDArray

from radialopt.models.loop.skeletons import Skeletons
from radialopt.models.ranges.basics import SWEEP_ERROR
from radialopt.proofs.bracket import Bracket
from radialopt.proofs.loop_levels import Levels
from radialopt.proofs.loop_worker import NODES_DEALT, Worker
from radialopt.proofs.sizes import settle, try_to_settle
from radialopt.validation.network import Candidate, Grid

# Work is counted as nodes × edges × load levels, of which one core does about three million in a second.
_FIRST_ROUND = 1_000
_LONGEST_ROUND = 100_000
_WORK_ALONE = 40_000  # before a heuristic is asked for plans
_LAYOUTS_ALONE = 4  # the same for the layouts of one round, each of which takes as long as hundreds of nodes
_OWED_BEFORE_SKELETONS = 3e6
_SHARE_FOR_SKELETONS = 2.0  # of the work that limits have held up
_MOST_STATES = 1e7  # skeletons × edges
_MOST_BYTES_WAITING = 300e6

_Layout = tuple[float, Candidate]  # a bound on its cost, and the plan at some sizes


def loop_search(grid: Grid, bracket: Bracket, threads: int, most_work: float = math.inf) -> None:
    """Raise the bound until the proof is finished, or `most_work` is done. Raises OutOfTime if time ends first."""
    levels = Levels(grid)
    bracket.details |= {"formulation": "loop", "nodes": 0} | ({} if grid.is_steady else {"levels": levels.count})
    # A small case needs no heuristic. Any other starts again with a good plan to beat, which makes for better splits.
    _search(grid, levels, bracket, 1, _WORK_ALONE, lambda: None)
    if not bracket.finished:
        bracket.look_for_plans()
        _search(grid, levels, bracket, threads, most_work, bracket.look_for_plans)


def _search(
    grid: Grid, levels: Levels, bracket: Bracket, threads: int, most_work: float, between_rounds: Callable[[], None]
) -> None:
    """Where limits hold up the search by loops, one by skeletons takes turns with it. Either ends the proof."""
    skeletons = cache(partial(Skeletons, grid))
    has_skeletons = levels.start.offers is None and most_work == math.inf  # a short search has no time for them
    with ThreadPoolExecutor(threads) as pool:
        new_search = partial(_LoopSearch, grid, levels, bracket, pool, threads)
        by_loops, by_skeletons, done, owed = new_search([levels.start.root], halves=False), None, 0, 0.0
        while True:
            if by_skeletons and owed > 0:
                work = by_skeletons.run_round()
                owed -= work
            else:
                work = by_loops.run_round()
                owed += work * _SHARE_FOR_SKELETONS * by_loops.is_held_by_limits
            if bracket.finished or (done := done + work) >= most_work:
                return
            bracket.check_time()
            between_rounds()
            may_begin = has_skeletons and not by_skeletons and owed > _OWED_BEFORE_SKELETONS
            if may_begin and skeletons().log10_of_count <= math.log10(min(owed, _MOST_STATES) / len(grid.branch)):
                by_skeletons = new_search(skeletons().nodes(), halves=True)


class _LoopSearch:
    """A search of all plans, from nodes that hold them between them."""

    def __init__(
        self,
        grid: Grid,
        levels: Levels,
        bracket: Bracket,
        pool: Executor,
        threads: int,
        roots: Iterable[NDArray],
        halves: bool,
    ) -> None:
        self._grid, self._levels, self._bracket, self._pool = grid, levels, bracket, pool
        self._workers = [Worker(grid, levels.start, halves) for _ in range(threads)]
        self._age = itertools.count(0, -1)  # among equal bounds, the newest node goes first
        self._waiting = sorted((0.0, next(self._age), root.tobytes()) for root in roots)
        self._effort, self._stubborn = _FIRST_ROUND, list[_Layout]()

    @property
    def is_held_by_limits(self) -> bool:
        """Whether it has no plan to beat, or the last meshed load flow broke a limit."""
        return self._bracket.ceiling == math.inf or bool(self._workers[0].mesh.level["breaks_limit"].any())

    def run_round(self) -> int:
        """Returns the work done. The workers meet after each round, so that their threads' timing changes no result."""
        grid, levels, bracket, workers, waiting = self._grid, self._levels, self._bracket, self._workers, self._waiting
        cost_of_loss = grid.goal.cost_weight * grid.loss_price * (1 - SWEEP_ERROR)
        cutoff, size = bracket.cutoff / cost_of_loss, max(1, len(grid.branch)) * levels.count
        for worker in workers:
            if worker.start is not levels.start:
                worker.adopt(levels.start)
        _deal(waiting, [worker for worker in workers if not worker.top], cutoff)
        busy = [worker for worker in workers if worker.top]
        most_nodes = max(1, self._effort * min(levels.count, 4) // size)
        work = partial(Worker.work, cutoff=cutoff, most_nodes=most_nodes, bounds_plans=levels.sweeps_are_dear)
        reached = list((self._pool.map if len(busy) > 1 else map)(work, busy))
        unsettled: list[_Layout] = []
        for choices, devices, prices, bounds in reached:
            bracket.offer_batch(choices, devices, prices)
            if grid.unit.is_sized:
                unsettled += zip(bounds * cost_of_loss, map(Candidate, choices.copy(), devices), strict=True)

        # Going on with a dive finds a first plan sooner, and lets no more nodes pile up.
        stays_deep = cutoff == math.inf or len(waiting) * levels.start.root.nbytes > _MOST_BYTES_WAITING
        for worker in busy:
            keep = min(len(worker.stack.nodes) // 2, max(0, worker.top - (not waiting))) if stays_deep else 0
            for bound, node in worker.give_back(keep):
                heapq.heappush(waiting, (bound, next(self._age), node))
        held = [worker.stack.bounds[: worker.top].min(initial=math.inf) for worker in workers]
        lowest = min(*held, waiting[0][0] if waiting else math.inf)
        visited = sum(worker.visited for worker in busy)
        bracket.details["nodes"] += visited
        _settle_layouts(bracket, unsettled, self._stubborn, math.inf if lowest >= cutoff else lowest * cost_of_loss)
        if busy and not bracket.finished:
            swept = np.concatenate([prices for _, _, prices, _ in reached])
            if levels.learn(visited, swept, bracket.cutoff):
                bracket.details["levels"] = levels.count
        self._effort = min(2 * self._effort, _LONGEST_ROUND)
        return visited * size


def _settle_layouts(bracket: Bracket, new: list[_Layout], stubborn: list[_Layout], others: float) -> None:
    """Raise the bound as far as these layouts allow, and the nodes that are left, which cost at least `others`.

    A layout that a few boxes do not settle waits in `stubborn` for the search's end. A better plan may yet rule it out.
    """

    def raise_bound(most: float) -> None:
        bracket.raise_bound(min(most, others, bracket.cutoff, stubborn[0][0] if stubborn else math.inf))

    for count, (bound, plan) in enumerate(sorted(new, key=itemgetter(0))):
        raise_bound(bound)  # in case time ends here
        if count >= _LAYOUTS_ALONE and bound < bracket.cutoff:
            bracket.look_for_plans()
        if (bound := try_to_settle(bracket, plan, bound)) < math.inf:
            insort(stubborn, (bound, plan), key=itemgetter(0))
    raise_bound(math.inf)
    while stubborn and others >= bracket.cutoff:
        bound, plan = stubborn.pop(0)
        settle(bracket, plan, bound)
        raise_bound(math.inf)


def _deal(waiting: list[tuple[float, int, bytes]], idle: list[Worker], cutoff: float) -> None:
    """Hand the nodes of lowest bound round in turn, so that each worker starts with its lowest."""
    dealt: list[tuple[float, int, bytes]] = []
    while waiting and waiting[0][0] < cutoff and len(dealt) < NODES_DEALT * len(idle):
        dealt.append(heapq.heappop(waiting))
    for turn, (bound, _, node) in reversed(list(enumerate(dealt))):
        idle[turn % len(idle)].take(bound, node)
