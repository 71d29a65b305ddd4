"""That a formulation admits each feasible plan at no more than its cost, be it the best plan or not."""

import math
import time

import numpy as np

from radialopt import Objective
from radialopt.models.arc.operating_point import operating_point
from radialopt.models.arcs import branch_of
from radialopt.models.ranges.whole import ranges_of
from radialopt.models.routing.feeds import Routing
from radialopt.models.routing.scope import narrowed, whole_scope
from radialopt.models.routing.tolls import ACTIVE, bound_at, priced, row, tolling_of
from radialopt.models.rows import rows_of, stack
from radialopt.models.segment.model import SegmentModel
from radialopt.models.subtree.graph import topology
from radialopt.models.subtree.ladders import Climb
from radialopt.models.subtree.wiring import wiring_of
from radialopt.proofs.bracket import Bracket
from radialopt.proofs.certified_lp import CertifiedLp
from radialopt.proofs.engines.cutting.regions import RegionSearch
from radialopt.proofs.engines.routing.ascent import Climber, first_climb
from radialopt.proofs.engines.solver.root_planes import root_rows
from radialopt.proofs.leaves.proposals import discrete_part
from radialopt.proofs.leaves.sizes import settle
from radialopt.proofs.portfolio import Options, Portfolio
from radialopt.validation.network import OPEN, Candidate, Goal
from radialopt.validation.stopping import OutOfTime
from radialopt.validation.unserved import dead_buses

from .containment import check_box, check_point
from .truth import SECONDS, Unfinished, require, spread

_MOST_PLANS = 80  # all of them, but for the long networks
_MOST_DEAR_PLANS = 12  # with free sizes, or with periods
_ROUNDS = 8
_MOST_SECONDS = 4  # of CPU: only a solver that cycles takes longer, and its bounds show nothing
_SIZES = ("unit_p", "unit_q")


def by_lp(model, binaries_of, first_rows=None):
    """For a Pyomo relaxation: cut its LP to convergence with the binaries of one plan after another."""

    def check(truth, _formulation, dice):
        ceiling = dice("ceiling").choice([math.inf, truth.feasible[-1].objective, truth.feasible[0].objective, None])
        ceiling = dice("ceiling").choice(truth.feasible).objective if ceiling is None else ceiling
        relaxation = model(ranges_of(truth.network.grid, ceiling))
        bracket = Bracket(truth.network.grid, 0.0)
        bracket.offer(truth.feasible[0].candidate)
        lp = CertifiedLp(relaxation.matrix, bracket.objective_size(relaxation.matrix.cost), lambda: False)
        lp.add(stack(relaxation.matrix.inequalities, relaxation.first_planes([truth.feasible[0].candidate])))
        if first_rows:
            lp.add(first_rows(truth, relaxation, ceiling))
        allowed_in = binaries_of(relaxation)
        started = time.process_time()
        grid = truth.network.grid  # `operating_point` leaves out the flows of failures
        has_point = (
            relaxation.name == "arc" and (truth.case.periods or not grid.goal.is_plain) and not grid.counts_failures
        )
        most = _MOST_PLANS if truth.is_complete and truth.network.grid.is_steady else _MOST_DEAR_PLANS
        for plan in spread([plan for plan in truth.feasible if plan.objective <= ceiling], most):
            allowed = allowed_in(plan.candidate)
            bound = math.inf if allowed is None else bound_with_only(relaxation, lp, allowed)
            if bound < math.inf and has_point:
                check_point(truth, plan, relaxation.matrix, operating_point(relaxation, plan.candidate))
            if bound < math.inf and not truth.is_complete:
                bound = max(bound, _bound_at_sizes(relaxation, lp, plan.candidate, bracket))
            require(
                bound <= plan.objective + plan.rounding,
                f"under the ceiling {ceiling!r}, {truth.name(plan)} costs {plan.objective!r}; its bound is {bound!r}",
            )
            if time.process_time() - started > _MOST_SECONDS:
                break

    return check


def solvers_first_rows(truth, relaxation, ceiling):
    """The planes and barred binaries that an outside solver starts with."""
    return root_rows(relaxation, _Listener(truth, ceiling), probes=True)


def bound_with_only(relaxation, lp, allowed):
    """The LP keeps the planes found at earlier plans, so those are tested at this one too."""
    high = lp.high.copy()
    high[relaxation.binaries] = allowed[relaxation.binaries]
    lp.set_upper_bounds(high)
    bound = -math.inf
    for _ in range(_ROUNDS):
        solution = lp.solve(math.inf, SECONDS)
        has_stalled, bound = solution.bound <= bound + 1e-9 * abs(solution.bound), max(bound, solution.bound)
        if solution.x is None or has_stalled:
            break
        lp.drop_idle_rows()
        if not lp.add(stack(lp.violated(solution.x), relaxation.separate(solution.x, 0.0))):
            break
    return bound


def _bound_at_sizes(relaxation, lp, plan, bracket):
    """Better sizes would hide a wrong row, so an LP with the same planes is held to the plan's own."""
    x, matrix = operating_point(relaxation, plan), relaxation.matrix
    held = relaxation.columns(each for each in relaxation.variables if each.parent_component().name in _SIZES)
    low, high = matrix.low.copy(), matrix.high.copy()
    low[held], high[held] = x[held] - 1e-12 * abs(x[held]), x[held] + 1e-12 * abs(x[held])
    if (low > matrix.high).any():
        return math.inf
    fixed = CertifiedLp(matrix._replace(low=low, high=high), bracket.objective_size(matrix.cost), lambda: False)
    fixed.add(stack(lp.inequalities(), relaxation.planes_at(x, 1.0)))
    return bound_with_only(relaxation, fixed, x > 0.5)


def arc_binaries(relaxation):
    return lambda plan: None if (x := operating_point(relaxation, plan)) is None else x > 0.5


def segment_binaries(relaxation):
    """A state is known by the branch that it opens. Radiality settles the directions of the closed segments."""
    count = len(relaxation.variables)
    closed = relaxation.decode(np.zeros(count)).choice != OPEN
    segments = [relaxation.columns(state for part in choice for state in part) for choice in relaxation.choices()]
    opens = np.zeros((count, len(closed)), bool)
    for column in relaxation.binaries:
        opens[column] = closed & (relaxation.decode(np.eye(1, count, column)[0]).choice == OPEN)

    def allowed_in(plan):
        allowed = opens[:, plan.choice == OPEN].any(axis=1)
        if (opens[allowed].any(axis=0) != closed & (plan.choice == OPEN)).any():
            return None
        for states in segments:
            if not allowed[states].any():
                allowed[states] = ~opens[states].any(axis=1)
        return allowed

    return allowed_in


def by_routing(truth, formulation, dice):
    """The bound alone, raised as far as it goes on scopes that close in on one plan after another. Then the search."""
    for plan in spread(truth.feasible, 6):
        goals = [Goal(), Goal(1, 0, max_interruption=plan.interruption), Goal(0, 1)]
        is_plain = truth.case.objective == Objective() and not truth.network.grid.shedding
        goal = dice("goal").choice(goals) if is_plain else truth.network.grid.goal
        grid = truth.network.aiming_at(goal).grid if is_plain else truth.network.grid
        cost = goal.cost_weight * plan.cost + goal.interruption_weight * plan.interruption
        routing = Routing(ranges_of(grid, dice("ceiling").choice([cost, math.inf])))
        scope, rng = whole_scope(routing), np.random.default_rng(dice("scopes").randrange(2**32))
        feeds, choice = scope.feeds, np.append(plan.candidate.choice, np.zeros(routing.root, int))
        is_root, is_dead = feeds["tail"] == routing.root, dead_buses(grid, plan.candidate.choice)[feeds["head"]]
        is_own = np.where(
            is_root, is_dead | ~routing.arcs.may_die[feeds["head"]], choice[branch_of(feeds["arc"])] == feeds["option"]
        )
        for share in (1.0, 0.5, 0.0):
            bound = _raised(
                routing, narrowed(routing, scope.only(is_own | (rng.random(len(feeds)) < share))), cost, rng
            )
            require(
                bound <= cost + plan.rounding,
                f"for {goal}, {truth.name(plan)} costs {cost!r}; the routing bound is {bound!r}",
            )
    by_search(truth, formulation, dice)


def _raised(routing, scope, cost, rng):
    """The highest bound, of those at random prices and of those that the ascent reaches."""
    if scope is None:
        return math.inf
    climber, buses = Climber(routing, first_climb(routing), True), len(routing.load)
    bounds = [
        climber.ascend(tolling_of(routing, scope, climber.climb.carried), 1.1 * cost, math.inf, 150) for _ in range(3)
    ]
    prices = climber.climb.prices * rng.uniform(0, 2, len(priced(routing))) + cost * rng.normal(
        size=len(priced(routing))
    ) * priced(routing)
    prices[row(buses, ACTIVE) :] = np.abs(prices[row(buses, ACTIVE) :])
    return max(
        *bounds, bound_at(tolling_of(routing, scope, climber.climb.carried), prices, np.empty(len(prices)), True)
    )


def by_ladders(truth, formulation, dice):
    """The bound alone, where only one plan's conductors are left, with some of the others. Then the search."""
    grid = truth.network.grid
    for plan in spread(truth.feasible, 8):
        ceiling = dice("ceiling").choice([plan.objective + plan.rounding + 1e-300, 1.1 * plan.objective + 1, math.inf])
        ranges, share = ranges_of(grid, ceiling), dice("others").choice([0.0, 0.3, 0.7])
        climb = Climb(wiring_of(topology(grid, ranges.arcs, has_sources=True), 100_000), ranges)
        section = climb._sections.section
        is_own = (
            np.append(plan.candidate.choice, np.zeros(len(grid.bus)))[branch_of(section["arc"])] == section["option"]
        )
        is_own |= section["tail"] == section["head"]
        section["most_current2"][~is_own & [dice("others").random() >= share for _ in section]] = -1.0
        for cells in (1, dice("cells").choice([2, 10, 100]), 1000, 1000):
            list(climb.run_pass(True, ceiling, 1.1 * plan.objective, cells))
            costing = f"{truth.name(plan)} costs {plan.objective!r}"
            require(climb.bound <= plan.objective + plan.rounding, f"{costing}; its ladder starts at {climb.bound!r}")
            list(climb.run_pass(False, ceiling, 1.1 * plan.objective, cells))
    by_search(truth, formulation, dice)


def by_regions(truth, _formulation, dice):
    """Regions of single junctions, joined up to the whole: on the case, and on one plan after another."""
    for plan in [None, *spread(truth.feasible, 4)]:
        cost = (plan or truth.feasible[0]).objective
        bracket = _Listener(truth, dice("ceiling").choice([1.01, 2.0]) * cost + 1e-300)
        relaxation = SegmentModel(ranges_of(truth.network.grid, bracket.ceiling))
        lp = CertifiedLp(relaxation.matrix, bracket.objective_size(relaxation.matrix.cost), lambda: False)
        lp.add(stack(relaxation.matrix.inequalities, relaxation.first_planes([truth.feasible[0].candidate])))
        if plan:  # a row for each barred state, which the regions inherit
            allowed = segment_binaries(relaxation)(plan.candidate)
            lp.add(rows_of(([column], [-1.0], 0.0) for column in relaxation.binaries if not allowed[column]))
        if (root := lp.solve(math.inf, SECONDS)).x is None:
            continue
        if dice("duals").random() < 0.3:  # any multipliers must do
            root = root._replace(dual=root.dual * [dice("duals").uniform(-0.2, 2) for _ in root.dual])
        try:
            list(RegionSearch(relaxation, root, bracket, threads=1).run(1, len(truth.network.grid.bus)))
        except OutOfTime:
            raise Unfinished("no end to the regions") from None
        require(
            bracket.bound <= cost * (1 + 1e-12),
            f"{truth.name(plan or truth.feasible[0])} costs {cost!r}; the regions add up to {bracket.bound!r}",
        )


class _Listener(Bracket):
    """Holds its ceiling still, and notes which plans a search brings to the sweep."""

    def __init__(self, truth, ceiling):
        super().__init__(truth.network.grid, 0.0, truth.seconds, keep=len(truth.plans) + 1)
        self.plans = [(ceiling, truth.feasible[0].candidate)] * self.keep if ceiling < math.inf else []
        self.bound_when_offered, self.bounds, self._is_complete = {}, {}, truth.is_complete

    def offer(self, candidate):
        self.bound_when_offered.setdefault(discrete_part(candidate), self.bound)

    def set_aside(self, plan, bound):
        self.bounds[discrete_part(plan)] = min(bound, self.bounds.get(discrete_part(plan), math.inf))

    def offer_batch(self, choices, devices, prices):
        for *plan, price in zip(choices, devices, prices, strict=True):
            if price["objective"] < self.ceiling or not self._is_complete:  # a bracket goes by the search's prices
                self.offer(Candidate(*plan))


def by_search(truth, formulation, _dice):
    """For any search: `check_ceiling` just above one plan after another."""
    _check_under(truth, formulation, spread(truth.ranked, 12 if truth.is_complete else 4)[1:])


def check_ceiling(truth, formulation):
    """Under a ceiling a hair above the optimum, a bound that is a hair too high ends the search early."""
    _check_under(truth, formulation, truth.ranked[:1])


def _check_under(truth, formulation, plans):
    """The search must come upon each plan under its ceiling, and before its bound passes that plan's cost."""
    exact = Portfolio(truth.network, formulation.method, None, Options(**formulation.options | {"start": "none"}))
    for dearest in (plan for plan in plans if plan.rounding):
        bracket = _Listener(truth, dearest.objective + 1000 * dearest.rounding + 1e-300)
        try:
            exact.prove(truth.network, bracket)
        except OutOfTime:
            raise Unfinished(f"no end to the plans under {bracket.ceiling!r}") from None
        for plan in truth.ranked:
            if plan.objective <= dearest.objective and plan.rounding:
                name = discrete_part(_with_listed_banks(truth.network.grid, plan.candidate))
                costing = f"{truth.name(plan)} at {plan.objective!r}"
                passed = bracket.bound_when_offered.get(name, math.inf)
                require(
                    passed <= plan.objective + plan.rounding, f"under {bracket.ceiling!r}, {costing} is passed over"
                )
                bound = bracket.bounds.get(name, -math.inf)
                require(bound <= plan.objective + plan.rounding, f"{costing} is set aside with the bound {bound!r}")


def _with_listed_banks(grid, plan):
    """A plan that was written out and read back has its banks' sizes only to 14 digits."""
    plan, listed = plan.copy(), np.append(0.0, grid.bank["output"])
    banks = plan.devices["output"][grid.units :]
    banks[:] = 1j * listed[np.abs(banks.imag[:, None] - listed).argmin(axis=1)]
    return plan


def check_sizes(truth, dice):
    """`settle` alone, from the sizes of one plan after another: its bound must hold for all of that plan's sizes."""
    for plan in spread(truth.feasible, 6):
        check_box(truth, plan, dice("groups").choice([1, 2, 4]))
    for start in dice("starts").sample(truth.plans, min(2, len(truth.plans))) + truth.feasible[:1]:
        name = discrete_part(start.candidate)
        if best := next((plan for plan in truth.feasible if discrete_part(plan.candidate) == name), None):
            bracket = _Listener(truth, best.objective + dice("ceiling").choice([1e-9, 0.1, 10]) * abs(best.objective))
            bracket.gap = dice("gap").choice([1e-6, 1e-4])
            try:
                settle(bracket, start.candidate)
            except OutOfTime:
                raise Unfinished(f"no end to the sizes of {truth.name(start)}") from None
            bound = bracket.bounds[name]
            require(
                bound <= best.objective + best.rounding,
                f"{truth.name(best)} costs {best.objective!r}; the bound on its sizes is {bound!r}",
            )
