"""A goal and its caps, as the sums that the feeder bound takes."""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from radialopt.models.ranges.basics import MARGIN, SWEEP_ERROR
from radialopt.validation.grid import Grid
from radialopt.validation.jit import Complexes, Floats
from radialopt.validation.levels import level_of
from radialopt.validation.reliability import RELIABILITY_TERMS
from radialopt.validation.switching import most_closings


class Sum(NamedTuple):
    """What is minimised, or kept within `limit`. No part of it is negative, but the `offset`."""

    weight: Complexes  # of each bus's interruptions, and as the imaginary part of their hours
    price: Floats  # of closing each branch
    loss_price: float = 0.0  # of each pu that the mean loads lose
    offset: float = 0.0
    limit: float = math.inf


def objective_of(grid: Grid) -> Sum:
    """No plan's objective is lower. It leaves out the exposures, and the prices of substations and devices."""
    goal, level = grid.goal, level_of(grid, np.arange(len(grid.periods.period)))
    capital = least_of_options(grid, grid.option["capital"])
    # Each radial plan closes as many branches, so its operations follow from its closings.
    is_closed, per_operation = grid.branch["is_closed_today"], goal.weights.get("operations", 0.0)
    loss_price = goal.cost_weight * level.loss_price + goal.weights.get("loss", 0.0) * grid.base_kva * grid.hours
    return Sum(
        weight=_weight(grid, goal.weights, goal.interruption_weight),
        price=goal.cost_weight * capital + 2 * per_operation * ~is_closed,
        loss_price=loss_price * (1 - SWEEP_ERROR) if loss_price and flows_outward(grid) else 0.0,
        offset=per_operation * (int(is_closed.sum()) - len(grid.bus) + len(grid.sources)),
    )


def weighs_losses(grid: Grid) -> bool:
    return bool(grid.goal.cost_weight or grid.goal.weights.get("loss"))


def caps_of(grid: Grid) -> Iterator[Sum]:
    """Those on reliability, on switching and on the number of feeders."""
    goal, branch, free = grid.goal, grid.branch, np.zeros(len(grid.branch))
    capped = [(_weight(grid, {name: 1.0}), cap) for name, cap in goal.caps.items() if name in RELIABILITY_TERMS]
    if grid.failures.is_priced and goal.max_interruption < math.inf:
        capped.append((_weight(grid, {}, 1.0), goal.max_interruption))
    yield from (Sum(weight, free, limit=cap + MARGIN * abs(cap)) for weight, cap in capped)
    if grid.caps_switching:
        yield Sum(_weight(grid, {}), 1.0 * ~branch["is_closed_today"], limit=most_closings(grid))
    if grid.max_feeders < (branch["is_feeder"] & branch["may_close"]).sum():
        yield Sum(_weight(grid, {}), 1.0 * branch["is_feeder"], limit=grid.max_feeders)


def _weight(grid: Grid, weights: Mapping[str, float], of_cost: float = 0.0) -> Complexes:
    failures = grid.failures
    of_customers = complex(weights.get("saifi", 0.0), weights.get("saidi", 0.0))
    of_load = 1j * weights.get("ens", 0.0)
    of_load += failures.is_priced * of_cost * complex(failures.price_per_kw, failures.price_per_kwh)
    return of_customers * failures.bus["share"] + of_load * failures.bus["demand"]


def flows_outward(grid: Grid) -> bool:
    """Whether each branch carries at least the loads behind it, at no more than the highest source's voltage."""
    has_shunts = grid.bus["shunt"].any() or grid.branch["half_shunt"].any()
    if grid.units or grid.banks or has_shunts or (grid.branch["ratio"] != 1).any():
        return False
    least_load = level_of(grid, np.arange(len(grid.periods.period))).least_load
    return min(least_load.real.min(), least_load.imag.min(), grid.option["z"].imag.min()) >= 0


def least_of_options(grid: Grid, values: Floats) -> Floats:
    """For each branch, from a value for each option. The branches may be some of those that the options belong to."""
    ranges = np.column_stack([grid.branch["first_option"], grid.branch["first_option"] + grid.branch["options"]])
    return np.minimum.reduceat(np.append(values, np.inf), ranges.ravel())[::2]
