"""A bound for large networks: share the objective among regions, search each alone, and add their bounds up.

One search tree must try every combination of many local choices; regions try each on its own. (B3) to (B5) are the
equations of docs/theory/branch-and-cut.md.
"""

import itertools
import math
from collections.abc import Generator
from concurrent.futures import FIRST_COMPLETED, Future, wait

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from radialopt.models.ranges.basics import SWEEP_ERROR
from radialopt.models.rows import Rows, take
from radialopt.models.segment.model import SegmentModel
from radialopt.models.segment.regions import Atlas, Region
from radialopt.proofs.bracket import Bracket
from radialopt.proofs.certified_lp import Solution, dual_bound
from radialopt.proofs.engine import GO_ON, Search, Turn, thread_pool
from radialopt.proofs.engines.cutting.region_part import Part, RegionBracket

_MOST_ROUNDS = 30
_FIRST_STRIDE = 0.18  # of the shift in prices that would close the gap if the bound were linear
_SHRINKING = 0.92  # of the stride, in each round
_LOOSENESS = 0.03  # of the gap
_LOOSEST = 5e-4  # of the objective
_LEAST_GAIN = 0.005  # of the gap, in three rounds


class RegionSearch:
    """`root` is an optimum of the model's LP, whose duals say how to share the objective at first."""

    def __init__(self, relaxation: SegmentModel, root: Solution, bracket: Bracket, threads: int) -> None:
        assert root.x is not None
        self.relaxation, self.root, self.bracket, self.atlas = relaxation, root, bracket, Atlas(relaxation, root.x)
        self._threads, self._equations = threads, relaxation.matrix.equations.size
        self._planes = take(root.rows, np.arange(self._equations, root.rows.size))
        self._running: dict[Future, Part] = {}

    def run(self, first_size: int, most: int) -> Search:
        """Search regions of `first_size` junctions at ever better prices, then join them, up to `most` junctions."""
        regions = [Region(self.atlas, junctions) for junctions in self.atlas.partition(first_size)]
        with thread_pool(self._threads) as self._pool:
            try:
                parts, rest = yield from self._negotiate(regions)
                yield from self._join(parts, rest, most)
            finally:
                for part in self._running.values():
                    part.bracket.interrupted = True

    def _part(self, region: Region, cost: NDArray) -> Part:
        share = len(region.junctions) / len(self.relaxation.segments.fed)
        size = self.bracket.objective_size(self.relaxation.matrix.cost)
        lacking = share * min(max(self.bracket.ceiling - self.root.bound, 1e-4 * size), size)
        bracket = RegionBracket(self.bracket, share * self._tolerance(), share * size)
        return Part(region, cost, region.own(self._planes), bracket, lacking)

    def _tolerance(self) -> float:
        """What the regions together may leave unproven. Precision is dear, and gains little while the gap is wide."""
        size = self.bracket.objective_size(self.relaxation.matrix.cost)
        gap = self.bracket.ceiling - max(self.bracket.bound, self.root.bound)
        return min(max(_LOOSENESS * gap, 1e-7 * size), _LOOSEST * size)

    def _bound_at(self, dual: NDArray, cost: NDArray) -> float:
        matrix = self.relaxation.matrix
        return dual_bound(self.root.rows, self._equations, dual, cost, matrix.low, matrix.high)[0]

    def _shared_out(self, regions: list[Region]) -> tuple[list[Part], NDArray]:
        """(B3) Parts whose LP bounds add up to the root's, and the duals of the rows that none of them holds."""
        cost, rows, dual = self.relaxation.matrix.cost, self.root.rows, self.root.dual.copy()
        dual[self._equations :] = np.maximum(dual[self._equations :], 0.0)
        transposed = _sparse(rows, len(cost)).T
        row_holders = sum(region.holds_rows(rows).astype(int) for region in regions)
        reduced = (cost - transposed @ dual) / np.maximum(sum(region.holds.astype(int) for region in regions), 1)
        parts = []
        for region in regions:
            share = dual * region.holds_rows(rows) / np.maximum(row_holders, 1)
            parts.append(self._part(region, transposed @ share + reduced * region.holds))
            parts[-1].known = self._bound_at(share, parts[-1].cost)
        return parts, dual * (row_holders == 0)

    def _rest(self, parts: list[Part], dual: NDArray) -> float:
        """A bound on what the parts' costs leave of the objective, whatever those are."""
        matrix = self.relaxation.matrix
        return matrix.constant + self._bound_at(dual, matrix.cost - sum(part.cost for part in parts))

    def _add_up(self, parts: list[Part], rest: float) -> float:
        """(B4) A region without any solution leaves no plan."""
        bounds = [rest, *(part.bound for part in parts)]
        total = math.inf if math.inf in bounds else sum(bounds) - SWEEP_ERROR * abs(sum(bounds))
        self.bracket.raise_bound(min(total, self.bracket.cutoff))
        return total

    def _start(self, part: Part) -> None:
        self._running[self._pool.submit(part.search)] = part

    def _wait_a_moment(self) -> None:
        for future in wait(self._running, 0.2, FIRST_COMPLETED).done:
            future.result()
            self._offer_plan(self._running.pop(future))
        self.bracket.check_time()

    def _negotiate(self, regions: list[Region]) -> Generator[Turn, None, tuple[list[Part], float]]:
        """Search all regions, and (B5) shift prices between those that disagree, for as long as that gains.

        Returns the parts and the rest of the best round.
        """
        parts, dual = self._shared_out(regions)
        border = self.atlas.border(regions)
        measures, each = _sparse(border.measures, len(self.relaxation.variables)), np.arange(len(border.sides))
        totals, best = [], (parts, -math.inf)
        apart = scale = np.zeros(len(each))
        for rounds in range(_MOST_ROUNDS):
            rest = self._rest(parts, dual)
            for part in sorted(parts, key=lambda part: -len(part.binaries)):
                self._start(part)
            while self._running and not self.bracket.finished:
                self._wait_a_moment()
                self._add_up(parts, rest)
                yield GO_ON
            totals.append(self._add_up(parts, rest))
            self.bracket.details["regions"] = len(parts)
            best = (parts, rest) if totals[-1] == max(totals) else best
            lacking = min(self.bracket.ceiling - max(totals), sum(part.lacking for part in parts))
            if self.bracket.finished or max(totals) - max(totals[:-3], default=-math.inf) < _LEAST_GAIN * lacking:
                break
            measured = np.array([measures @ part.x for part in parts]).reshape(len(parts), len(each))
            latest = measured[border.sides[:, 0], each] - measured[border.sides[:, 1], each]
            is_agreed = np.abs(latest).max(initial=0.0) <= 1e-9
            is_precise = self._tolerance() > 0.5 * sum(part.bracket.tolerance for part in parts)
            if not math.isfinite(lacking) or (is_agreed and is_precise):
                break
            if not (is_agreed or scale.any()):
                scale = _scales(latest, border.is_flow) * lacking
            apart = (apart + latest) / 2 if rounds else latest  # an average swings less
            shift = _SHRINKING**rounds * scale * apart
            earlier, parts = parts, []
            for index, part in enumerate(earlier):
                side = (border.sides == index) @ np.array([1.0, -1.0])
                parts.append(self._part(part.region, part.cost + measures.T @ (side * shift)))
                parts[-1].learn_from(part)
        return best

    def _join(self, parts: list[Part], rest: float, most: int) -> Search:
        while not self.bracket.finished:
            idle = [part for part in parts if part not in self._running.values()]
            if len(self._running) < self._threads and (pair := self._pair_to_join(idle, most)):
                one, other = pair
                region = Region(self.atlas, one.region.junctions | other.region.junctions)
                joined = self._part(region, one.cost + other.cost)
                joined.known = one.bound + other.bound
                parts = [*(part for part in parts if part not in pair), joined]
                self._start(joined)
            elif self._running:
                self._wait_a_moment()
                self._add_up(parts, rest)
                yield GO_ON
            else:
                return

    def _pair_to_join(self, done: list[Part], most: int) -> tuple[Part, Part] | None:
        """The two that disagree most on the segments that they share, for their size."""
        binaries = self.relaxation.binaries
        coupling = self.atlas.coupling[self.atlas.segment_of[binaries]]
        best, pair = 0.0, None
        for one, other in itertools.combinations(done, 2):
            size = len(one.region.junctions) + len(other.region.junctions)
            if size <= most and (shared := (one.region.holds & other.region.holds)[binaries]).any():
                apart = np.abs(one.x - other.x)[binaries]
                if (score := (coupling * shared * (apart + 1e-3)).sum() / size**3) > best:
                    best, pair = score, (one, other)
        return pair

    def _offer_plan(self, part: Part) -> None:
        """The best plan with this region's choices. Where the region is barely coupled to others, that is a tree."""
        if part.x.any() and self.bracket.plans:
            plan, branches = self.bracket.plans[0][1].copy(), part.region.branches
            plan.choice[branches] = self.relaxation.decode(part.x).choice[branches]
            self.bracket.offer(plan)


def _sparse(rows: Rows, columns: int) -> csr_array:
    return csr_array((rows.value, rows.column, rows.start), (rows.size, columns))


def _scales(apart: NDArray, is_flow: NDArray) -> NDArray:
    """How far each price moves for a unit of disagreement, as a share of the gap. Flows count by their usual one."""
    usual2 = np.mean(apart[is_flow] ** 2) or 1.0
    weights = np.where(is_flow, 1 / usual2, 0.5)
    return _FIRST_STRIDE * weights / (weights @ apart**2)


def region_search(relaxation: SegmentModel, bracket: Bracket, threads: int, root: Solution) -> Search:
    """On a large model, raise the bound until regions of half the network are searched."""
    effort, junctions = bracket.effort, len(relaxation.segments.fed)
    if junctions >= 4 * effort.region_size and "regions" not in effort.without:
        search = RegionSearch(relaxation, root, bracket, threads)
        if bracket.plans and search.atlas.undecided >= effort.least_undecided:
            yield from search.run(effort.region_size, junctions // 2)
