"""The exact front of an objective against a figure, by ε-constraint: a proof under each cap on the figure."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from radialopt.heuristics.branch_exchange import descend
from radialopt.proofs.axes import Axis
from radialopt.proofs.bracket import Bracket, bounded
from radialopt.proofs.leaves.sizes import polish
from radialopt.proofs.portfolio import Portfolio
from radialopt.validation.dominance import not_dominated
from radialopt.validation.enumeration import priced_plans
from radialopt.validation.evaluation import describe
from radialopt.validation.evaluator import BudgetExhausted, Evaluator
from radialopt.validation.network import Candidate, Network
from radialopt.validation.pricing import price_one
from radialopt.validation.result import Result

# How many evenly spread points come first on the way to a whole front, so that a time limit leaves a useful one.
_FIRST_SAMPLE = 10
# Under a cap on a count, the loosest proof is far the hardest. After so many seconds it gives way, and comes last.
_FIRST_LOOK = 20.0
_ROUNDING = 1e-11  # by which the same cost can differ when summed in another order
_SAME_COST = 1e-7  # a share within which two load flows may differ


class Point(NamedTuple):
    value: float
    figure: float
    plan: Candidate


def _level(figure: float) -> float:
    """The highest figure that only rounding tells from this one."""
    return figure + 2e-9 * abs(figure)


class FrontSearch:
    """`overall` carries the gap and the time limit of the whole search. A `sample` is a number of points."""

    def __init__(
        self,
        axis: Axis,
        portfolio: Portfolio,
        overall: Bracket,
        sample: int | None,
        seed: int,
        on_point: Callable[[Result], None] | None,
    ) -> None:
        self._axis, self._network, self._portfolio, self._overall = axis, axis.network, portfolio, overall
        self._sample, self._seed, self._on_point = sample, seed, on_point
        self._gap = max(overall.gap, _ROUNDING)
        self._points: list[Point] = []  # none dominated, the least value first
        self._bounds: dict[float, float] = {}  # on the value of any plan within a cap
        self._ended: set[float] = set()  # the caps at which more time would not help
        self._least = axis.least  # a proven bound on the figure

    def run(self) -> None:
        axis, overall = self._axis, self._overall
        if axis.step and (present := self._network.present()) is not None and overall.is_feasible(present):
            self._add(present)  # so that the front has its start, however soon it stops
        if self._portfolio.method == "enumerate":
            with overall.stopping_gracefully():
                self._enumerate()
            return
        sample = self._sample or _FIRST_SAMPLE
        self._step(axis.loosest, min(2 / (sample + 1) * overall.time_left, _FIRST_LOOK if axis.step else math.inf))
        if self._points and sample > 1:
            if axis.alone:
                bracket = self._prove(axis.alone, overall.time_left / sample)
                self._least = min(bracket.proven(), bracket.ceiling)
            caps = self._even_caps(sample)
            for done, cap in enumerate(caps):
                if overall.time_left and not self._is_settled(cap):
                    self._step(cap, min(1.0, 1.5 / (len(caps) - done)) * overall.time_left)
        while overall.time_left and (wanted := set(self._wanted()) - self._ended):
            self._step(min(wanted), overall.time_left)

    def _even_caps(self, sample: int) -> list[float]:
        axis, highest = self._axis, self._points[0].figure
        if axis.step and not self._sample:
            return np.arange(axis.least, highest, axis.step).tolist()
        caps = np.linspace(self._points[-1].figure if axis.alone else axis.least, highest, sample)[:-1]
        return sorted(set(map(axis.reachable, caps.tolist())))

    def _wanted(self) -> Iterator[float]:
        """Caps that the answer still lacks: the loosest, those of its points, and one where a point may hide."""
        axis, points = self._axis, self._points
        yield from [axis.loosest] * (not self._is_settled(axis.loosest))
        yield from (point.figure for point in self._shown() if not self._is_proven(point))
        if not points or self._sample == 1:
            return
        openings = sorted(self._openings(), key=lambda span: span[0] - span[1])
        if self._sample and len(points) >= self._sample:  # then only the far end must be sure
            openings = [span for span in openings if span[1] < points[-1].figure]
        narrow = 0.01 * (points[0].figure - points[-1].figure) if self._sample else math.inf
        caps = [axis.reachable((low + high) / 2) if narrow < high - low < math.inf else high for low, high in openings]
        yield from [cap for cap in caps if cap not in self._ended][: None if axis.step else 1]

    def _prove(self, network: Network, seconds: float, bound: float = -math.inf) -> Bracket:
        bracket = Bracket(network.grid, self._overall.gap, seconds)
        with bracket.stopping_gracefully():
            bracket.raise_bound(bound)
            self._portfolio.prove(network, bracket, self._seed, [point.plan for point in self._points])
        self._overall.interrupted |= bracket.interrupted
        polish(bracket)
        for value, plan in bracket.plans:
            self._add(plan)
            if network is not self._axis.alone:
                self._break_ties(value, plan)
        return bracket

    def _step(self, cap: float, seconds: float) -> None:
        bracket = self._prove(self._axis.capped(cap), seconds, self.bound(cap))
        self._bounds[cap] = max(self.bound(cap), min(bracket.proven(), bracket.ceiling))
        if bracket.time_left:
            self._ended.add(cap)
        if self._on_point and (best := self._best(cap)):
            self._on_point(self._result(best))

    def _break_ties(self, value: float, plan: Candidate) -> None:
        """Among plans of the same value, prefer one with a lower figure. Each would else take a proof of its own."""
        if (
            self._portfolio.takes_heuristic_plans
            and self._overall.time_left
            and (tied := self._axis.alone_under(value))
        ):
            evaluator = Evaluator(tied, time_limit=1.0)
            with suppress(BudgetExhausted):
                descend(evaluator, plan.copy())
            if evaluator.best:
                self._add(evaluator.best)

    def _enumerate(self) -> None:
        front = np.zeros((0, 2))
        for batch in priced_plans(self._network):
            choices, devices, prices = (each[batch[2]["violation"] == 0] for each in batch)
            both = np.vstack([front, self._axis.points(choices, devices, prices)])
            kept = not_dominated(both)
            for at in kept[kept >= len(front)] - len(front):
                self._add(Candidate(choices[at], devices[at]))
            front = both[kept]
            self._overall.check_time()
        figures = [point.figure for point in self._points]
        for cap in (self._axis.loosest, *figures, *(self._axis.just_below(each, self._gap) for each in figures)):
            self._bounds[cap] = float(front[front[:, 1] <= _level(cap), 0].min(initial=math.inf))
        self._least = float(front[:, 1].min(initial=math.inf))

    def _add(self, plan: Candidate) -> None:
        batch = plan.choice[None], plan.devices[None], np.array([price_one(self._network.grid, plan)])
        [[value, figure]] = self._axis.points(*batch).tolist()
        new = Point(value, figure, plan)
        same = min(_SAME_COST, self._gap / 500)  # which a proof leaves to spare

        def covers(one: Point, other: Point, share: float) -> bool:
            return one.value <= other.value + share * abs(other.value) and one.figure <= _level(other.figure)

        # A point makes way for a better one at its own figure, however small the gain, or it might never be proven.
        if not any(covers(point, new, same * (_level(point.figure) < new.figure)) for point in self._points):
            kept = [point for point in self._points if not covers(new, point, same)]
            self._points = sorted([*kept, new], key=lambda point: point.value)

    def bound(self, cap: float) -> float:
        """On the value of any plan with a figure up to `cap`."""
        return max((bound for other, bound in self._bounds.items() if _level(other) >= cap), default=-math.inf)

    def _best(self, cap: float) -> Point | None:
        return next((point for point in self._points if point.figure <= _level(cap)), None)

    def _is_proven(self, point: Point) -> bool:
        return self._is_settled(point.figure)

    def _is_settled(self, cap: float) -> bool:
        """Whether the best plan under `cap` is known."""
        if (best := self._best(cap)) is None:
            return cap < self._least or self.bound(cap) == math.inf
        return bounded(best.value, self.bound(cap), self._gap)["status"] == "optimal"

    def _openings(self) -> Iterator[tuple[float, float]]:
        """The ranges of the figure, one below each point at most, in which another point may hide."""
        floors = [*(point.figure for point in self._points[1:]), self._least]
        for floor, point in zip(floors, self._points, strict=False):
            if (top := self._axis.just_below(point.figure, self._gap)) >= floor and not self._is_settled(top):
                yield max([floor, *(cap for cap in self._bounds if floor <= cap < top and self._is_settled(cap))]), top

    def _shown(self) -> list[Point]:
        points = self._points
        if self._sample is None or len(points) <= self._sample:
            return points
        return [points[round(at)] for at in np.linspace(0, len(points) - 1, self._sample)]

    def _result(self, point: Point) -> Result:
        standing = bounded(point.value, self.bound(point.figure), self._gap, self._network.grid.goal.sign)
        return describe(self._network, point.plan, self._portfolio.method)._abridged().model_copy(update=standing)

    def results(self) -> list[Result]:
        return list(map(self._result, self._shown()))

    @property
    def is_infeasible(self) -> bool:
        return self.bound(self._axis.loosest) == math.inf

    @property
    def is_proven(self) -> bool:
        """Whether the points that were asked for are."""
        if not (self._is_settled(self._axis.loosest) and all(map(self._is_proven, self._shown()))):
            return False
        return len(self._shown()) == self._sample or not any(self._openings())

    @property
    def is_complete(self) -> bool:
        """Whether every feasible plan is matched, within the gap on value and figure, by a proven point."""
        return 0 < len(self._points) == len(self._shown()) and self.is_proven and not any(self._openings())
