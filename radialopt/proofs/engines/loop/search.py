"""The loop search: several workers dive from the nodes of lowest bound, and every plan that they reach is swept."""

import heapq
import itertools
import math
from bisect import insort
from collections.abc import Generator, Iterable
from concurrent.futures import Executor
from functools import partial
from operator import itemgetter

import numpy as np
from numpy.typing import NDArray

from radialopt.models.loop.parts import Sides, home_sides
from radialopt.models.loop.skeletons import Skeletons
from radialopt.models.loop.start import loop_too_large, start_of
from radialopt.models.loop.voltage_terms import VOLTAGE_TERMS
from radialopt.models.ranges.basics import SWEEP_ERROR
from radialopt.proofs.bracket import Bracket
from radialopt.proofs.engine import GO_ON, Engine, Proof, Search, Turn, thread_pool
from radialopt.proofs.engines.enumeration import LONGEST_SECONDS, enumeration_seconds
from radialopt.proofs.engines.loop.pieces import Parted, Pieces
from radialopt.proofs.engines.loop.worker import NODES_DEALT, Reached, Worker
from radialopt.proofs.features import features
from radialopt.proofs.leaves.sizes import settle, try_to_settle
from radialopt.proofs.levels import Levels
from radialopt.validation.network import Candidate, Grid, Network

# Work is counted as nodes × edges × load levels, of which one core does about three million in a second.
_WORK_OF_A_SECOND = 6e6
_HELD_BEFORE_SKELETONS = 1.5e6
_MOST_CROSSING = 2  # edges between the home sides; with more, the ways to part the network are too many
_LARGEST_SIDE = 0.85  # of the buses
_SHARE_OF_PARTS, _SECONDS_AHEAD = 0.85, 15.0  # of the time; later a half, since the parts show little until they end
_SKIMMING, _HORIZON = 0.3, 0.05  # of the work goes to nodes within this share of the gap from the lowest
_MOST_STATES = 1e7  # skeletons × edges
_MOST_BYTES_WAITING = 300e6
_LAYOUTS_IN_A_GLANCE = 4  # of one round; each takes as long as hundreds of nodes
_LITTLE_GENERATION = 0.1  # as a share of the load
_FEW_LOOPS = 24
_FEW_SWITCHINGS = 16  # under such a cap, few ties are left to each node

_FIRST_GROUPS, _FIRST_SPREAD = 4, 0.01
_MOST_VALUES = 2_000_000  # levels × edges; each takes about 800 bytes for each worker
_SWEEPS_IN_A_NODE = 12  # about what a node costs in each level
_WASTE = 0.1  # sweeps in vain, as a share of the work on nodes, from which the groups are refined
_FEW_IN_VAIN = 50  # so many plans are too few to judge by
_WORTH_WATCHING = 1  # plans that one period has barred, for each level

_Layout = tuple[float, Candidate]  # a bound on its cost, and the plan at some sizes


def _most_work(proof: Proof) -> float:
    """The segment model is the stronger where little power flows back and the loops are many."""
    network, grid = proof.network, proof.network.grid
    if proof.rows and grid.unit.is_sized and not proof.rows.only_switches:  # the proof over sizes does not see them
        return 0.0
    if "segment" not in proof.engines or (grid.caps_switching and grid.max_switching <= _FEW_SWITCHINGS):
        return math.inf
    load = grid.bus["load"].real
    if grid.units * grid.unit.most - load[load < 0].sum() > _LITTLE_GENERATION * load[load > 0].sum():
        return math.inf
    lossless = (grid.option["z"].real == 0).mean() if len(grid.option) else 0.0  # such an edge passes no drop price
    is_promising = network.loops <= _FEW_LOOPS and lossless < 0.1
    return _WORK_OF_A_SECOND if is_promising or enumeration_seconds(network) < LONGEST_SECONDS else 0.0


def _glance(proof: Proof) -> Search:
    """A small case needs no heuristic. Any other starts again with a good plan to beat, which makes better splits."""
    if proof.shared(_most_work):
        with thread_pool(1) as pool:
            search = _LoopSearch(proof, pool, 1, [proof.shared(_Meshes).start.root])
            while search.work < proof.bracket.effort.glance:
                for layouts, turn in enumerate(search.round()):
                    if layouts >= _LAYOUTS_IN_A_GLANCE:
                        return
                    yield turn
                yield GO_ON


def _by_loops(proof: Proof) -> Search:
    if most_work := proof.shared(_most_work):
        meshes = proof.shared(_Meshes)
        with thread_pool(proof.threads) as pool:
            search = _LoopSearch(proof, pool, proof.threads, [meshes.start.root])
            while search.work < most_work:
                before = search.work
                yield from search.round()
                meshes.work = search.work
                meshes.is_held = search.is_held_by_limits
                meshes.held_work += meshes.is_held * (search.work - before)
                yield GO_ON


def _by_skeletons(proof: Proof) -> Search:
    """Where limits hold up the search by loops, this one has most of the time. Either ends the proof."""
    is_alone = proof.formulation == SKELETONS.name
    if not (is_alone or LOOP.name in proof.engines) or proof.shared(_most_work) < math.inf:
        return
    meshes, grid = proof.shared(_Meshes), proof.network.grid

    def wait_for(held_work: float) -> Search:
        while not is_alone and meshes.held_work < held_work:
            yield Turn(not_before=proof.bracket.seconds + 0.01)

    yield from wait_for(_HELD_BEFORE_SKELETONS)
    skeletons = Skeletons(grid)
    if (states := 10 ** min(skeletons.log10_of_count, 100) * len(grid.branch)) > _MOST_STATES:
        return
    yield from wait_for(states / 2)
    with thread_pool(proof.threads) as pool:
        search = _LoopSearch(proof, pool, proof.threads, skeletons.nodes(), halves=True)
        while True:
            yield from search.round()
            yield Turn(1.0 if is_alone else 2 / 3 if meshes.is_held else 0.1)


def _by_parts(proof: Proof) -> Search:
    """Where the search by loops takes long, this one has most of the time. Either ends the proof."""
    is_alone, bracket = proof.formulation == PARTS.name, proof.bracket
    if proof.rows or not (is_alone or (LOOP.name in proof.engines and proof.shared(_most_work) == math.inf)):
        return
    meshes = proof.shared(_Meshes)
    while not (is_alone or (proof.has_plan and meshes.work >= bracket.effort.before_parts)):
        yield Turn(not_before=bracket.seconds + 0.01)
    homes, crossing = home_sides(meshes.start)
    if is_alone or (
        crossing <= _MOST_CROSSING and np.bincount(homes + 1)[1:].max() <= _LARGEST_SIDE * (homes >= 0).sum()
    ):
        with thread_pool(proof.threads) as pool:
            search = _SearchByParts(proof, pool, homes)
            while True:
                turn = Turn(1.0 if is_alone else _SHARE_OF_PARTS if bracket.seconds < _SECONDS_AHEAD else 0.5)
                yield from (turn for _ in search.round())
                yield turn


class _Meshes:
    """What the searches of one proof share: the load levels, the mesh for those, and how far limits hold them up."""

    def __init__(self, proof: Proof) -> None:
        self._bracket, self._periods = proof.bracket, len(proof.network.grid.periods.period)
        most = _MOST_VALUES // max(1, len(proof.network.grid.branch))
        self._levels = Levels(proof.bracket, _FIRST_GROUPS, most, _FIRST_SPREAD, is_wary=False)
        self.is_held, self.held_work, self.work = False, 0, 0
        proof.bracket.details["nodes"] = 0
        self._begin()

    def _begin(self) -> None:
        grid, levels = self._bracket.grid, self._levels.levels
        self.start = start_of(grid, [each for each in levels if each.loss_price or len(each.periods) == 1])
        self.count, self._nodes = len(self.start.mesh.level), 0
        if not grid.is_steady:
            self._bracket.details["levels"] = self.count

    @property
    def sweeps_are_dear(self) -> bool:
        return self._periods > 2 * _SWEEPS_IN_A_NODE * self.count or self._bracket.effort.dear_sweeps

    def learn(self, nodes: int, prices: NDArray) -> None:
        """From the nodes visited and the plans swept since the last call."""
        self._levels.note(prices)
        self._nodes += nodes
        wasted = _WASTE * _SWEEPS_IN_A_NODE * self._nodes * self.count / self._periods
        if self._levels.learn(_WORTH_WATCHING * self.count, max(_FEW_IN_VAIN, wasted), 1.5):
            self._begin()


class _LoopSearch:
    """A search of all plans, from nodes that hold them between them."""

    def __init__(
        self,
        proof: Proof,
        pool: Executor,
        threads: int,
        roots: Iterable[NDArray],
        halves: bool = False,
        homes: Sides | None = None,
    ) -> None:
        self._grid, self._bracket, self._rows, self._pool = proof.network.grid, proof.bracket, proof.rows, pool
        self._meshes, self.work, self._skimmed = proof.shared(_Meshes), 0, 0
        self._workers = [Worker(self._grid, self._meshes.start, halves, homes) for _ in range(threads)]
        self._age = itertools.count(0, -1)  # among equal bounds, the newest node goes first
        self._waiting = sorted((0.0, next(self._age), root.tobytes()) for root in roots)
        self._round, self._stubborn = self._bracket.effort.first_round, list[_Layout]()

    @property
    def is_held_by_limits(self) -> bool:
        """Whether it has no plan to beat, or the last meshed load flow broke a limit."""
        return self._bracket.ceiling == math.inf or bool(self._workers[0].mesh.level["breaks_limit"].any())

    def round(self) -> Search:
        """The workers meet after each, so that their threads' timing changes no result. Yields before each layout."""
        grid, meshes, bracket, workers, waiting = self._grid, self._meshes, self._bracket, self._workers, self._waiting
        cost_of_loss = _cost_of_loss(grid)
        cutoff, size = bracket.cutoff / cost_of_loss, max(1, len(grid.branch)) * meshes.count
        for worker in workers:
            if worker.start is not meshes.start:
                worker.adopt(meshes.start)
        # Going on with a dive finds a first plan sooner, and lets no more nodes pile up.
        stays_deep = cutoff == math.inf or len(waiting) * meshes.start.root.nbytes > _MOST_BYTES_WAITING
        # A dive leaves the lowest bound where it is, which is all that a run can show if it does not end.
        skims = waiting and not stays_deep and self._skimmed < _SKIMMING * (self.work - _WORK_OF_A_SECOND)
        horizon = waiting[0][0] + _HORIZON * (cutoff - waiting[0][0]) if skims else math.inf
        for worker in workers:
            worker.stack = worker.stack._replace(horizon=horizon)
        _deal(waiting, [worker for worker in workers if not worker.top], cutoff)
        busy = [worker for worker in workers if worker.top]
        most_nodes = max(1, self._round * min(meshes.count, 4) // size)
        reached = yield from self._work(busy, cutoff, most_nodes)
        unsettled: list[_Layout] = []
        for choices, devices, prices, bounds in reached:
            bracket.offer_batch(choices, devices, prices)
            if grid.unit.is_sized:
                unsettled += zip(bounds * cost_of_loss, map(Candidate, choices.copy(), devices), strict=True)

        for worker in busy:
            keep = min(len(worker.stack.nodes) // 2, max(0, worker.top - (not waiting))) if stays_deep else 0
            for bound, node in worker.give_back(keep):
                heapq.heappush(waiting, (bound, next(self._age), node))
        held = [worker.stack.bounds[: worker.top].min(initial=math.inf) for worker in workers]
        lowest = min(*held, waiting[0][0] if waiting else math.inf)
        visited = sum(worker.visited for worker in busy)
        bracket.details["nodes"] += visited
        self.work += visited * size
        self._skimmed += max(visited, NODES_DEALT) * size if skims else 0
        if rows := self._rows:
            unsettled = [(bound, plan) for bound, plan in unsettled if not rows.rules_out(plan)]
        others = math.inf if lowest >= cutoff else lowest * cost_of_loss
        yield from _settle_layouts(bracket, unsettled, self._stubborn, others)
        if reached and not bracket.finished:
            meshes.learn(visited, np.concatenate([prices for _, _, prices, _ in reached]))
        self._round = min(2 * self._round, bracket.effort.longest_round)

    def _work(self, busy: list[Worker], cutoff: float, most_nodes: int) -> Generator[Turn, None, list[Reached]]:
        yield from ()
        work = partial(Worker.work, cutoff=cutoff, most_nodes=most_nodes, bounds_plans=self._meshes.sweeps_are_dear)
        return list((self._pool.map if len(busy) > 1 else map)(work, busy))


class _SearchByParts(_LoopSearch):
    """Its workers only part the network. Where the parts' bounds leave a node open, it is split in the usual way."""

    def __init__(self, proof: Proof, pool: Executor, homes: Sides) -> None:
        start, grid = proof.shared(_Meshes).start, proof.network.grid
        super().__init__(proof, pool, proof.threads, [start.root], homes=homes)
        self._each = pool.map if proof.threads > 1 else map
        self._pieces, self._splitter = (
            Pieces(proof.bracket, start, _cost_of_loss(grid), self._each),
            Worker(grid, start),
        )

    def _work(self, busy: list[Worker], cutoff: float, most_nodes: int) -> Generator[Turn, None, list[Reached]]:
        counts = self._each(partial(Worker.dive, cutoff=cutoff, most_nodes=most_nodes, bounds_plans=False), busy)
        parted = [
            Parted(worker.stack.plan_bounds[at], worker.stack.plans[at], worker.stack.sides[at])
            for worker, found in zip(busy, counts, strict=True)
            for at in range(found)
        ]
        reached = []
        for bound, node, _ in (yield from self._pieces.open_among(parted)):
            self._splitter.take(bound, node.tobytes())
            choices, devices, prices, bounds = self._splitter.work(cutoff, 1, False)
            reached.append((choices.copy(), devices, prices, bounds.copy()))
            for child_bound, child in self._splitter.give_back(0):
                heapq.heappush(self._waiting, (child_bound, next(self._age), child))
        return reached


def _cost_of_loss(grid: Grid) -> float:
    return grid.goal.cost_weight * grid.loss_price * (1 - SWEEP_ERROR)


def _settle_layouts(bracket: Bracket, new: list[_Layout], stubborn: list[_Layout], others: float) -> Search:
    """Raise the bound as far as these layouts allow, and the nodes that are left, which cost at least `others`.

    A layout that a few boxes do not settle waits in `stubborn` for the search's end. A better plan may yet rule it out.
    """

    def raise_bound(most: float) -> None:
        bracket.raise_bound(min(most, others, bracket.cutoff, stubborn[0][0] if stubborn else math.inf))

    for bound, plan in sorted(new, key=itemgetter(0)):
        raise_bound(bound)  # in case time ends here
        if bound < bracket.cutoff:
            yield GO_ON
        if (bound := try_to_settle(bracket, plan, bound)) < math.inf:
            insort(stubborn, (bound, plan), key=itemgetter(0))
    raise_bound(math.inf)
    while stubborn and others >= bracket.cutoff:
        bound, plan = stubborn.pop(0)
        settle(bracket, plan, bound)
        raise_bound(math.inf)
        yield GO_ON


def _deal(waiting: list[tuple[float, int, bytes]], idle: list[Worker], cutoff: float) -> None:
    """Hand the nodes of lowest bound round in turn, so that each worker starts with its lowest."""
    dealt: list[tuple[float, int, bytes]] = []
    while waiting and waiting[0][0] < cutoff and len(dealt) < NODES_DEALT * len(idle):
        dealt.append(heapq.heappop(waiting))
    for turn, (bound, _, node) in reversed(list(enumerate(dealt))):
        idle[turn % len(idle)].take(bound, node)


def _misfit(network: Network) -> str | None:
    goal = network.grid.goal
    for name, weight in goal.weights.items():
        if weight < 0 or name not in VOLTAGE_TERMS:
            return f"it cannot {'maximise' if weight < 0 else 'minimise'} {name}"
    return f"it takes no cap on {next(iter(goal.caps))}" if goal.caps else loop_too_large(network)


def _misfit_of_parts(network: Network) -> str | None:
    """A limit on a sum over the parts could be left out. But where it binds, their bounds would be of no use."""
    grid = network.grid
    if not (grid.units or grid.banks):
        return "it has no devices to place"
    caps_units = grid.unit.least < grid.unit.most and grid.units * grid.unit.most > grid.unit.total
    if caps_units or grid.caps_switching or grid.limits_supply or grid.max_feeders < grid.branch["is_feeder"].sum():
        return "a limit ties its feeders together"
    return loop_too_large(network)


_WITHOUT_DEVICES = features(
    "PERIODS SOURCE_VOLTAGES NEGATIVE_LOADS SHUNTS SHUNT_LOADS RATIOS SERIES_CAPACITORS CAPACITIES SHARED_CAPACITIES"
)
_DEVICES = features("UNITS SITING UNITS_AT_SOURCES RICH_UNITS FREE_SIZES BANKS")
_SUPPORTED = _WITHOUT_DEVICES | _DEVICES | features("TERMS")
_PARTED = _DEVICES | features("NEGATIVE_LOADS SHUNTS SHUNT_LOADS RATIOS SERIES_CAPACITORS")
GLANCE = Engine("glance", _glance, _SUPPORTED, _misfit, formulations=("loop",))
LOOP = Engine("loop", _by_loops, _SUPPORTED, _misfit, formulations=("loop",), patience=500)
PARTS = Engine("parts", _by_parts, _PARTED, _misfit_of_parts, ("loop", "parts"))
SKELETONS = Engine("skeletons", _by_skeletons, _WITHOUT_DEVICES, loop_too_large, ("loop", "skeletons"), patience=500)
