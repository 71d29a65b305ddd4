"""What enumeration knows of a case. Where sizes are continuous, it knows only some plans, which bound the optimum."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from radialopt.validation.enumeration import priced_plans
from radialopt.validation.load_flows import LoadFlows
from radialopt.validation.network import Candidate, Network
from radialopt.validation.pricing import price_one
from radialopt.validation.unserved import living

from .reference import Circuit
from .sizing import sized_plans

SECONDS = 20
_EDGE = 1e-5
_LOW_SOLUTION_PU = 0.5
_TINY_PU = 1e-4
_CANCELLED = 0.1
_FREE = 1e-6  # of the dearest plan


class Unsound(Exception):
    """A claim that the truth refutes."""


class Unfinished(Exception):
    """No false claim, but no proof either, on a case that should take a moment."""


class OnEdge(Exception):
    """No proof over continuous sizes, for a reason that their proof is known to have, such as a limit too near."""


def require(holds, complaint):
    if not holds:
        raise Unsound(complaint)


class Priced(NamedTuple):
    candidate: Candidate
    price: np.void
    size: float | None = None  # of the terms of the objective, where it has any

    @property
    def objective(self):
        return float(self.price["objective"])

    @property
    def cost(self):
        return float(self.price["capital"] + self.price["losses"])

    @property
    def interruption(self):
        return float(self.price["interruption"])

    @property
    def rounding(self):
        """By how much two sums of the same terms may differ. Interruption costs can cancel the others."""
        return 1e-12 * (
            max(self.cost + abs(self.interruption), abs(self.objective)) if self.size is None else self.size
        )


class Truth:
    """`known` are plans that a search for sizes could miss. `optimised` is how many plans that search refines."""

    def __init__(self, case, known=(), optimised=3):
        self.case, self.network, self.known = case, Network(case), known
        grid = self.network.grid
        self.is_complete = not grid.unit.is_sized
        if self.is_complete:
            self.plans = [
                Priced(Candidate(choice, devices), price)
                for batch in priced_plans(self.network)
                for choice, devices, price in zip(*batch, strict=True)
            ]
        else:
            self.plans = [Priced(*plan) for plan in sized_plans(self.network, np.random.default_rng(0), optimised)]
            self.plans += map(self.priced, known)
        self.plans = self._with_sizes(self.plans)
        self.feasible = sorted((plan for plan in self.plans if not plan.price["violation"]), key=lambda p: p.objective)
        # Alternatives differ in more than their sizes.
        best = {plan.candidate.key(): plan for plan in reversed(self.feasible)}
        self.ranked = [plan for plan in self.feasible if best[plan.candidate.key()] is plan]

    def priced(self, plan):
        candidate = self.network.encode(plan)
        return self._with_sizes([Priced(candidate, price_one(self.network.grid, candidate))])[0]

    def _with_sizes(self, plans):
        if not (plans and self.case.objective.expression):
            return plans
        terms = self.network.term_values(*map(np.array, zip(*(plan.candidate for plan in plans), strict=True)))
        least = dict.fromkeys(("deviation", "greatest_deviation"), 1e-3)  # a voltage near 1 pu rounds like 1
        weights = self.network.aim.weights.items()
        sizes = sum(abs(weight) * np.abs(terms[name]).clip(least.get(name, 0.0)) for name, weight in weights)
        return [plan._replace(size=size) for plan, size in zip(plans, sizes.tolist(), strict=True)]

    @cached_property
    def may_have_no_end(self):
        """Sizes can balance a source of no capacity, or cancel all losses, at single points that no sweep hits.

        With periods, so many boxes as a proof on an edge may use take minutes.
        """
        if len(self.case.periods) > 1 and self.is_on_edge():
            return True
        if not self.is_complete and self._is_within_the_sweeps_error():
            return True
        grid, costs = self.network.grid, [abs(plan.objective) for plan in self.feasible]
        has_islands = grid.unit.most_slope > 0 and (grid.size["capacity"] == 0).any()
        return not self.is_complete and bool(has_islands or min(costs, default=0) < _FREE * max(costs, default=0))

    def _is_within_the_sweeps_error(self):
        """Whether the best plan's terms nearly cancel, or are deviations that the sweep's error is a share of."""
        if not (self.feasible and self.case.objective.expression):
            return False
        best, weights = self.feasible[0], self.network.aim.weights
        terms = self.network.term_values(best.candidate.choice[None], best.candidate.devices[None])
        is_tiny = any("deviation" in name for name in weights) and terms["greatest_deviation"][0] < _TINY_PU
        return bool(is_tiny or abs(best.objective) <= _CANCELLED * best.size)

    @property
    def seconds(self):
        """For one proof, which mostly takes a small part of one."""
        return 2 if self.may_have_no_end else SECONDS

    def is_on_edge(self):
        """Whether some sizes are too near a limit, or a load flow's low solution may keep the limits."""
        known = (Circuit(self.case, plan).figures() for plan in self.known)
        return not self.is_complete and (
            self.network.grid.bus["vmin"].min() <= _LOW_SOLUTION_PU
            or any(0 < plan.price["violation"] < _EDGE for plan in self.plans)
            or any(figures and abs(figures.excess) < _EDGE for figures in known)
        )

    def name(self, plan):
        return f"the plan {self.network.decode(plan.candidate).model_dump_json(exclude_defaults=True)}"

    def extremes(self, plan):
        """Over the periods and by id: the lowest and highest voltages, the greatest amperes, and the sources' kVA.

        The last is each source's complex kVA in every period.
        """
        network = self.network
        grid = living(network.grid, plan.candidate.choice)
        flows = LoadFlows(grid, plan.candidate, "sweep")
        batches, nodes = list(flows.batches()), flows.tree.node
        voltage, current = (
            np.vstack([each.voltage for each in batches]),
            np.vstack([each.rated_current for each in batches]),
        )
        buses, roots = [network.bus_ids[bus] for bus in nodes["bus"]], len(grid.sources)
        fed = nodes["branch"][roots:]
        amperes = current.max(axis=0)[roots:] * network.base_ampere[fed]
        columns = (
            (buses, voltage.min(axis=0)),
            (buses, voltage.max(axis=0)),
            ([network.branch_ids[branch] for branch in fed], amperes),
            (buses[:roots], nodes["supplied"][:roots] * network.base_kva),
        )
        powers = dict(zip(buses, np.vstack([each.supply for each in batches]).T * network.base_kva, strict=False))
        return [*(dict(zip(ids, values.tolist(), strict=True)) for ids, values in columns), powers]


def spread(plans, most):
    """All the plans if they are few; else the first ones, and the rest evenly up to the last."""
    if len(plans) <= most:
        return plans
    first = most // 2
    return plans[:first] + [plans[round(at)] for at in np.linspace(first, len(plans) - 1, most - first)]
