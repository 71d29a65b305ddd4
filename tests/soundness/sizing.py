"""Generators' sizes from a grid and from scipy on the reference, with nothing of the package's own tuning.

They give plans that exist, so no bound may pass them. They need not be the best.
"""

import copy
import warnings
from functools import lru_cache
from itertools import product

import numpy as np
from scipy.optimize import minimize

from radialopt.validation.devices import Unit
from radialopt.validation.enumeration import priced_plans
from radialopt.validation.network import Candidate
from radialopt.validation.pricing import price_batch

from .reference import Circuit

_POINTS, _ZOOMS = 24, 7


def unsized_plans(network):
    """Choices and devices of every tree, with every choice of conductors, sites and banks."""
    other = copy.copy(network)
    other.grid = network.grid._replace(unit=Unit())
    return [
        Candidate(*plan) for choices, devices, _ in priced_plans(other) for plan in zip(choices, devices, strict=True)
    ]


class Sizes:
    """A point holds each unit's P as a share of its usual range, and then its place in the range of power factors."""

    def __init__(self, network, rng):
        self.network, self.grid, self.rng = network, network.grid, rng
        unit, bus = network.grid.unit, network.grid.bus
        drawn = max(np.abs(load - generation).sum(axis=1).max() for load, generation in self.grid.periods.loads())
        drawn += np.abs(bus["shunt"]).sum()
        self.usual = min(unit.most - unit.least, 2 * drawn or 1.0)
        self.top = np.repeat([(unit.most - unit.least) / self.usual if self.usual else 0.0, 1.0], self.grid.units)
        self.top[self.grid.units :] = unit.least_slope < unit.most_slope

    def devices(self, plan, points):
        unit, units = self.grid.unit, self.grid.units
        points = np.clip(points, 0.0, self.top)
        extra = points[:, :units] * self.usual
        if (spare := unit.total - units * unit.least) < np.inf:
            extra *= np.minimum(1.0, max(spare, 0.0) / np.maximum(extra.sum(axis=1, keepdims=True), 1e-200))
        slope = unit.least_slope + points[:, units:] * (unit.most_slope - unit.least_slope)
        devices = np.tile(plan.devices, (len(points), 1))
        devices["output"][:, :units] = (unit.least + extra) * (1 + 1j * slope)
        return devices

    def priced(self, plan, points):
        devices = self.devices(plan, points)
        prices = price_batch(self.grid, np.tile(plan.choice, (len(points), 1)), devices)
        return [(Candidate(plan.choice, each), price) for each, price in zip(devices, prices, strict=True)], prices

    def search(self, plan):
        """The best point of a grid that closes in on it; and that plan, one at random and the dearest feasible one."""
        corners = np.array(list(product(*({0.0, min(top, 1.0)} for top in self.top))))
        points = self.rng.uniform(0, np.minimum(self.top, 1.0), (_POINTS, len(self.top)))
        far = self.top * 10 ** self.rng.uniform(-np.log10(np.maximum(self.top, 100)), 0, (_POINTS // 2, len(self.top)))
        points = np.vstack([points, corners, far, self.top])
        plans, prices = self.priced(plan, points)
        feasible = prices["violation"] == 0
        others = [plans[feasible[:_POINTS].argmax()], plans[np.where(feasible, prices["objective"], -np.inf).argmax()]]
        for zoom in range(_ZOOMS):
            best = points[np.lexsort((prices["objective"], prices["violation"]))[0]]
            steps = self.rng.uniform(-1, 1, (_POINTS, len(best))) * 0.4 ** (zoom + 1) * np.maximum(best, 1.0)
            points = np.clip(np.vstack([best, best + steps]), 0.0, self.top)
            plans, prices = self.priced(plan, points)
        best = np.lexsort((prices["objective"], prices["violation"]))[0]
        return points[best], [plans[best], *others]

    def optimised(self, plan, start):
        """The plan where SLSQP ends on the reference's costs and limits."""
        case, free = self.network.case, self.top > 0

        def whole(x):
            point = start.copy()
            point[free] = x
            return point[None]

        @lru_cache(64)
        def figures(x):
            return Circuit(case, self.network.decode(Candidate(plan.choice, self.devices(plan, whole(x))[0]))).figures()

        if (first := figures(tuple(start[free]))) is None:
            return []
        weights = self.network.aim.weights if case.objective.expression else {}
        size = abs(first.objective - first.capital[1]) + self.grid.unit.price * self.usual or 1.0
        size = sum(abs(weight * first.terms[name]) for name, weight in weights.items()) or size

        def value(found):
            return sum(weight * found.terms[name] for name, weight in weights.items()) if weights else found.objective

        def cost(x):
            found = figures(tuple(x))
            return (value(found) - value(first)) / size if found else 1e3

        def margins(x):
            found = figures(tuple(x))
            return -1e-8 - np.array(found.excesses) if found else -np.ones(len(first.excesses))

        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of steps outside the bounds
            found = minimize(
                cost, start[free], method="SLSQP", bounds=[(0, top) for top in self.top[free]],
                constraints={"type": "ineq", "fun": margins}, options={"maxiter": 6, "ftol": 1e-9, "eps": 1e-6},
            )  # fmt: skip
        return self.priced(plan, whole(found.x))[0] if np.isfinite(found.x).all() else []


def sized_plans(network, rng, optimised):
    """(plan, price) at a few sizes for each of `unsized_plans`. The `optimised` best of those also go to scipy."""
    sizes = Sizes(network, rng)
    searched = [sizes.search(plan) for plan in unsized_plans(network)]
    searched.sort(key=lambda found: found[1][0][1][["violation", "objective"]].item())
    better = [each for point, plans in searched[:optimised] for each in sizes.optimised(plans[0][0], point)]
    return [*better, *(each for _, plans in searched for each in plans)]
