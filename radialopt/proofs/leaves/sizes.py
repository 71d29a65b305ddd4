"""The proof over the sizes of one plan's generators. After it, a search may drop that plan like any other."""

import heapq
import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from radialopt.models.ranges.basics import MARGIN, Interval
from radialopt.models.rows import stack
from radialopt.models.sizes.goal import BoxGoal, Forms, narrowed
from radialopt.models.sizes.high_solution import keep_high_solution
from radialopt.models.sizes.intervals import CURRENT2, UNIT_P, UNIT_Q, VOLTAGE2, P, Q, first_box
from radialopt.models.sizes.layout import Layout
from radialopt.models.sizes.programme import BoxProgramme
from radialopt.models.terms import GREATEST
from radialopt.proofs.bracket import Bracket
from radialopt.proofs.certified_lp import CertifiedLp
from radialopt.proofs.levels import Levels
from radialopt.validation.levels import coarsened
from radialopt.validation.load_flows import LoadFlows
from radialopt.validation.network import OPEN, Candidate
from radialopt.validation.pricing import SOLVED, price_one, tallied
from radialopt.validation.sizing import tuned
from radialopt.validation.sweep import GAVE_UP, grow_tree, load_period, new_tree, sweep
from radialopt.validation.switching import switched

_LEAST_GAP = 1e-6  # below which the margins for the sweep's error leave nothing to prove
_NARROWEST = 1e-8  # a box that is split no further, as a share of a feeder's load
_MOST_BOXES = 5_000
_BOXES_FOR_A_LEVEL = 8  # before the levels are refined
_FIRST_GROUPS = 4
_MOST_NODES = 8_000  # levels × buses
_FEW_BOXES = 16
_PATIENCE = 128  # boxes, after which what follows counts as beyond the model
_HAIR = 1e-7  # of a limit
_ALMOST_NOTHING = 1e-12  # of what a feeder's load would lose in all the branches
_MOST_ROUNDS = 30  # of planes in one box
_SHRUNK = 0.7  # a box whose widest range has come down to this share is bounded again before it is split
_STALL = 0.03  # a round that gains less of what the bound lacks is the last


class _Box(NamedTuple):
    ranges: NDArray
    substations: tuple[tuple[int, ...], ...]  # the sizes that each source may still have, cheapest first


def settle(bracket: Bracket, plan: Candidate, bound: float = -math.inf) -> None:
    """Offer the plan at its best sizes, and tell the bracket what all other sizes cost at least.

    `bound` is what they are already known to cost. Raises OutOfTime if time ends first.
    """
    bracket.offer(plan)
    if bracket.grid.unit.is_sized and bound < bracket.cutoff:
        bracket.set_aside(plan, _SizeSearch(bracket, plan).run(bound, _MOST_BOXES))


def try_to_settle(bracket: Bracket, plan: Candidate, bound: float) -> float:
    """Like `settle`, with a few boxes only. Returns infinity if that was enough, or else the bound that they gave."""
    if bound < bracket.cutoff:
        search = _SizeSearch(bracket, plan)
        bound = search.run(bound, _FEW_BOXES)
        if bound < search.target:
            return bound
        bracket.set_aside(plan, bound)
    return math.inf


def polish(bracket: Bracket) -> None:
    """Give the kept plans their best sizes, in few digits. The cutoff leaves room for what the rounding adds."""
    if bracket.grid.unit.is_sized:
        for at, (cost, plan) in enumerate(bracket.plans):
            plan = tuned(bracket.grid, plan, bracket.gap / 200)[0]
            if bracket.is_feasible(plan):
                objective = float(price_one(bracket.grid, plan)["objective"])
                if objective <= cost + bracket.gap / 150 * abs(cost):
                    bracket.plans[at] = objective, plan
        bracket.plans.sort(key=lambda plan: plan[0])


class _SizeSearch:
    """Branch and bound on boxes of sizes, lowest bound first. Mostly the first box's programme is the whole proof."""

    def __init__(self, bracket: Bracket, plan: Candidate) -> None:
        self._bracket, self._grid, self._plan = bracket, bracket.grid, plan
        self._gap = max(bracket.gap, _LEAST_GAP)
        self._barring: list[int] = []  # periods that are no level of their own, and that the sizes proposed do not suit
        self._best = math.inf  # the least cost of these sizes' plans, even if the bracket has refused it
        self._near: Candidate | None = None  # that plan, or one that comes near the limits
        self._nearly = math.inf  # the least cost of sizes that the model's margins cannot tell from feasible ones

    @property
    def target(self) -> float:
        least = min(self._best, self._nearly)
        return min(self._bracket.cutoff, least - 0.99 * self._gap * abs(least) if least < math.inf else math.inf)

    def run(self, bound: float, most_boxes: int) -> float:
        """On ever finer load levels, until the bound is reached or they can be no finer."""
        grid, closed = self._grid, self._plan.choice != OPEN
        operations = switched(grid, self._plan.choice).sum()
        if grid.branch["is_feeder"][closed].sum() > grid.max_feeders or operations > grid.max_switching:
            return math.inf
        if grid.goal.own:  # of which the size model knows nothing
            return bound
        levels = Levels(self._bracket, _FIRST_GROUPS, _MOST_NODES // len(grid.bus))
        if any(grid.goal.weights.get(name, 0.0) < 0 for name in ("cost", *GREATEST)):  # these need all periods
            levels.watch(*np.flatnonzero(grid.periods.period["share"] == 0).tolist())
        while True:
            boxes = min(most_boxes, _BOXES_FOR_A_LEVEL * levels.groups) if levels.may_refine else most_boxes
            bound = self._search(levels, bound, boxes)
            if bound >= self.target:
                return bound
            if not (levels.watch(*self._barring) or (most_boxes > _FEW_BOXES and levels.refine(2))):
                return bound

    def _search(self, levels: Levels, bound: float, most_boxes: int) -> float:
        grid, self._barring, self._is_exact = self._grid, [], levels.is_exact
        self._layout = layout = Layout(grid, self._plan, levels.levels)
        if not layout.is_radial:
            return math.inf
        self._forms = Forms(layout)
        sizes = tuple(tuple(range(*span)) for span in grid.bus[["first_size", "end_size"]][grid.sources].tolist())
        age, closed = itertools.count(), math.inf
        waiting = [(bound, next(age), _Box(first_box(layout), sizes))]
        negligible = _ALMOST_NOTHING * grid.goal.cost_weight * grid.loss_price * layout.tree["z"].real.sum()
        for count in range(1, most_boxes + 1):
            if not waiting or waiting[0][0] >= self.target or (count > _PATIENCE and abs(self.target) < negligible):
                break
            if levels.may_watch and self._barring:
                break
            self._bracket.check_time()
            bound, _, box = heapq.heappop(waiting)
            widest = self._widths(box).max()
            proven, values = self._bound(box, count)
            bound = max(bound, proven)
            has_shrunk = not grid.goal.is_plain and self._widths(box).max() < _SHRUNK * widest > _NARROWEST
            children = [] if bound >= self.target else [box] if has_shrunk else list(self._split(box, values))
            for child in children:
                heapq.heappush(waiting, (bound, next(age), child))
            if not children:
                closed = min(closed, bound)
                if bound < self.target:  # the lowest box cannot be split, so the others no longer matter
                    break
        return min(closed, waiting[0][0] if waiting else math.inf)

    def _bound(self, box: _Box, count: int) -> tuple[float, NDArray | None]:
        """A bound on the `count`th box, and the programme's solution if it has one."""
        grid, layout, bracket, target = self._grid, self._layout, self._bracket, self.target
        tunes = count.bit_count() == 1
        if count > 1:  # the first box is mostly the only one, and so compiles no more
            keep_high_solution(layout, box.ranges)
        if not (goal := self._narrowed(box, target)):
            return target, None
        # With periods the programme is the quicker, and with other terms it is where there is a plan to beat.
        if tunes and self._near is None and grid.is_steady and (grid.goal.is_plain or target == math.inf):
            self._tune(self._plan)
            if not (goal := self._narrowed(box, target := self.target)):
                return target, None
        if not goal.is_bounded:  # the stability index may reach zero, and that pays
            if tunes:
                self._tune(self._at(box.ranges.mean(axis=2)))
            return goal.floor, None
        capacities = [
            max((grid.size["capacity"][size] for size in sizes), default=math.inf) for sizes in box.substations
        ]
        programme = BoxProgramme(goal, capacities)
        size = bracket.objective_size(programme.matrix.cost)
        lp = CertifiedLp(programme.matrix, size, lambda: bracket.interrupted)
        lp.add(programme.matrix.inequalities)
        lp.add(programme.planes_at(self._point(box.ranges), only_violated=False))
        if self._near:
            lp.add(programme.mean_planes_at(self._near))
        bound, values = -math.inf, None
        for done in range(_MOST_ROUNDS):
            solution = lp.solve(target, bracket.time_left)
            gain, bound = solution.bound - bound, max(bound, solution.bound)
            if bound >= target or solution.x is None:
                break
            values = programme.values(solution.x)
            if done > 2 and gain < _STALL * min(target - bound, size):
                break
            planes = programme.planes_at(values)
            if done or not planes.size:  # these take a load flow for every period, and a layout is often out by now
                planes = stack(planes, programme.mean_planes_at(self._at(values)))
            if not lp.add(planes):
                break
        bound = max(bound, goal.floor)
        if bound < target and values is not None:
            price = price_one(grid, plan := self._at(values))
            hardest = [int(price["worst_period"])] if price["violation"] else self._outgrowing(plan, box)
            hardest += self._extreme_periods(plan)
            self._barring = [period for period in hardest if not self._is_exact[period]][:1] or self._barring
            if tunes or (price["objective"] < min(target, self._best) and price["violation"] < 1e-6):
                self._tune(plan)
            if count > _PATIENCE and price["violation"] < _HAIR and price["objective"] < self.target:
                self._nearly = float(price["objective"])  # no split would lift the bound past it
            if not grid.goal.is_plain and bound < self.target and not self._shrink(box, programme, lp):
                return self.target, None
        return min(bound, target), values  # the ranges hold only the plans under the target

    def _shrink(self, box: _Box, programme: BoxProgramme, lp: CertifiedLp) -> bool:
        """(G14) To the least and the greatest sizes that the programme has under the target. False if it has none."""
        lp.keep_under(self.target)
        for part, node in np.argwhere(self._widths(box) > _NARROWEST).tolist():
            (column, unit), ends = programme.column_of(UNIT_P + part, node), box.ranges[UNIT_P + part, node]
            low, high = (sign * unit * lp.least(column, sign, self._bracket.time_left) for sign in (1.0, -1.0))
            ends[:] = max(ends[0], low), min(ends[1], high)
            if ends[0] > ends[1]:
                return False
        return True

    def _extreme_periods(self, plan: Candidate) -> list[int]:
        """Those that give this plan the terms that are the greatest of all periods."""
        if self._is_exact.all() or not (names := sorted(GREATEST.intersection(self._forms.nodes_of))):
            return []
        tally = tallied(self._grid, plan.choice[None], plan.devices[None], keeps_flows=True)[1]
        pieces = {"greatest_deviation": np.abs(tally.voltage[0] - 1), "inverse_stability": -tally.stability[0]}
        return [int(pieces[name].max(axis=1).argmax()) for name in names]

    def _outgrowing(self, plan: Candidate, box: _Box) -> list[int]:
        """For each source that needs a dearer substation than the box pays for, the period of its greatest power."""
        grid, choosing = self._grid, [source for source, sizes in enumerate(box.substations) if sizes]
        if not choosing or len(grid.periods.period) == 1:
            return []
        batches = LoadFlows(grid, plan, "sweep").batches()
        supplied = np.vstack([np.abs(batch.supply[:, choosing]) for batch in batches])
        paid_for = grid.size["capacity"][[box.substations[source][0] for source in choosing]]
        return supplied.argmax(axis=0)[supplied.max(axis=0) > paid_for].tolist()

    def _at(self, values: NDArray) -> Candidate:
        plan = self._plan.copy()
        plan.devices["output"][: self._grid.units] = (values[UNIT_P] + 1j * values[UNIT_Q])[self._layout.hosts]
        return plan

    def _point(self, ranges: NDArray) -> NDArray:
        """The load flow of the nearest plan at each level's mean, or else the middle of the ranges."""
        layout, plan, point = self._layout, self._near or self._plan, ranges[:4].mean(axis=2)
        coarse, tree = coarsened(self._grid, layout.levels), new_tree(self._grid)
        grow_tree(coarse, *plan, tree)
        for k in range(len(layout.levels)):
            load_period(coarse, k, plan.devices, tree)
            if sweep(tree.node, layout.roots, coarse.may_cancel) != GAVE_UP:
                voltage, current = tree.node["voltage"], tree.node["current"]
                power, own = voltage * current.conj(), point[:, k * layout.width : (k + 1) * layout.width]
                own[[P, Q, VOLTAGE2, CURRENT2]] = power.real, power.imag, abs(voltage) ** 2, abs(current) ** 2
        return np.clip(point, *ranges[:4].transpose(2, 0, 1))

    def _narrowed(self, box: _Box, target: float) -> BoxGoal | None:
        return narrowed(self._forms, box.ranges, self._substation_capital(box), target)

    def _substation_capital(self, box: _Box) -> Interval:
        """No source buys a dearer size than its greatest power needs."""
        grid, least, most = self._grid, 0.0, 0.0
        for source, sizes in enumerate(box.substations):
            if sizes:
                power = np.abs(box.ranges[[P, Q], source :: self._layout.width]).max(axis=2)
                needed = np.hypot(*power).max() * (1 + MARGIN) if self._layout.has_all_periods else math.inf
                dearest = next((size for size in sizes if grid.size["capacity"][size] >= needed), sizes[-1])
                least, most = least + grid.size["capital"][sizes[0]], most + grid.size["capital"][dearest]
        return least, most

    def _tune(self, start: Candidate) -> None:
        plan = tuned(self._grid, start, self._gap / 100)[0]
        price = price_one(self._grid, plan)
        is_best = not price["violation"] and price["objective"] < self._best
        if is_best:
            self._best = float(price["objective"])
            self._bracket.offer(plan)
        if is_best or (price["outcome"] == SOLVED and self._near is None):
            self._near = plan

    def _split(self, box: _Box, values: NDArray | None) -> Iterator[_Box]:
        """Between the sizes of a substation whose cheapest does not carry the solution, or else the widest range."""
        for source, sizes in enumerate(box.substations):
            copies = slice(source, None, self._layout.width)
            supplied = math.inf if values is None else np.hypot(values[P, copies], values[Q, copies]).max()
            if len(sizes) > 1 and supplied > self._grid.size["capacity"][sizes[0]]:
                for part in (sizes[:1], sizes[1:]):
                    yield _Box(box.ranges.copy(), (*box.substations[:source], part, *box.substations[source + 1 :]))
                return
        if (widths := self._widths(box)).max() > _NARROWEST:
            power, node = np.unravel_index(widths.argmax(), widths.shape)
            for end in (0, 1):
                ranges = box.ranges.copy()
                ranges[UNIT_P + power, node, end] = box.ranges[UNIT_P + power, node].mean()
                yield box._replace(ranges=ranges)

    def _widths(self, box: _Box) -> NDArray:
        """Of each node's P, and of its Q if that is free."""
        unit = self._grid.unit
        widths = np.diff(box.ranges[UNIT_P : UNIT_Q + (unit.least_slope < unit.most_slope)])[..., 0]
        widths[:, : self._layout.roots] = 0.0  # a generator at a source moves no current
        return widths
