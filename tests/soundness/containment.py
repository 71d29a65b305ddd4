"""That ranges and rows hold at a plan's own load flows. A bound alone can miss a wrong one, as another point may do."""

import math

import numpy as np

from radialopt.models.rows import shortfall
from radialopt.models.sizes.goal import Forms, narrowed
from radialopt.models.sizes.intervals import CURRENT2, VOLTAGE2, first_box
from radialopt.models.sizes.layout import Layout
from radialopt.models.sizes.programme import BoxProgramme
from radialopt.proofs.certified_lp import CertifiedLp
from radialopt.validation.levels import Grouping, extreme_periods, levels_of
from radialopt.validation.load_flows import LoadFlows

from .truth import SECONDS, require

_SLACK = 1e-6  # as a share of the terms, for the sweep's error
_SPECK = 1e-9  # in pu
_ROUNDS = 6


def check_point(truth, plan, matrix, x):
    """`x` is the plan's mean point in each of a model's levels."""
    is_within = np.maximum(matrix.low - x, x - matrix.high) <= _SLACK * np.abs(x) + _SPECK
    require(is_within.all(), f"{truth.name(plan)} is outside the range of column {is_within.argmin()}")
    for rows, measure in ((matrix.equations, np.abs), (matrix.inequalities, np.positive)):
        terms = -shortfall(rows._replace(value=np.abs(rows.value), side=-np.abs(rows.side)), np.abs(x))
        is_kept = measure(shortfall(rows, x)) <= _SLACK * terms + _SPECK
        require(is_kept.all(), f"{truth.name(plan)} breaks the model's rows {np.flatnonzero(~is_kept)}")


def check_box(truth, plan, groups):
    """The ranges of the proof over sizes, under the plan's own cost, in every period of each level."""
    grid = truth.network.grid
    levels = levels_of(grid, Grouping(grid).refine(groups), extreme_periods(grid))
    layout, target = Layout(grid, plan.candidate, levels), plan.objective + 1e6 * plan.rounding + 1e-300
    box, substations = first_box(layout), (0.0, grid.size["capital"].sum())
    goal = narrowed(Forms(layout), box, substations, target)
    require(goal, f"the first box is empty, though {truth.name(plan)} is feasible")
    batches = list(LoadFlows(grid, plan.candidate, "sweep").batches())
    for quantity, name in ((VOLTAGE2, "voltage"), (CURRENT2, "current")):
        squares = np.vstack([getattr(batch, name) for batch in batches])[:, layout.roots :] ** 2
        for level, ends in zip(levels, box[quantity].reshape(len(levels), -1, 2)[:, layout.roots :], strict=True):
            own = squares[level.periods]
            is_within = np.maximum(ends[:, 0] - own, own - ends[:, 1]) <= _SLACK * own + _SPECK**2
            require(is_within.all(), f"a {name} of {truth.name(plan)} is outside the first box")
    bound = max(goal.floor, _bound_of_box(goal, plan) if goal.is_bounded else -math.inf)
    require(bound <= plan.objective + plan.rounding, f"{truth.name(plan)} is under its first box's bound {bound!r}")


def _bound_of_box(goal, plan):
    """With no tuning, whose best sizes would end the proof before a bound that is too high could show."""
    programme = BoxProgramme(goal, [math.inf] * goal.forms.layout.roots)
    lp = CertifiedLp(programme.matrix, abs(plan.objective) or 1.0, lambda: False)
    lp.add(programme.matrix.inequalities)
    lp.add(programme.mean_planes_at(plan.candidate))
    for _ in range(_ROUNDS):
        solution = lp.solve(math.inf, SECONDS)
        if solution.x is None or not lp.add(programme.planes_at(programme.values(solution.x))):
            break
    return solution.bound
