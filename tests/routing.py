"""The routing bound on a whole case, with no search; and cases that strain it."""

from itertools import pairwise

import numpy as np

from radialopt import Branch, Bus, Case, Conductor, Cost, Limits, Period, evaluate, solve
from radialopt.models.ranges.whole import ranges_of
from radialopt.models.routing.feeds import Routing
from radialopt.models.routing.scope import narrowed, whole_scope
from radialopt.models.routing.tolls import tolling_of
from radialopt.proofs.engines.routing.ascent import Climber, first_climb
from radialopt.validation.network import Network


def first_bound(case, best, rounds):
    routing = Routing(ranges_of(Network(case).grid, best))
    scope, climber = narrowed(routing, whole_scope(routing)), Climber(routing, first_climb(routing), True)
    tollings = (tolling_of(routing, scope, climber.climb.carried) for _ in range(rounds))
    return max(climber.ascend(tolling, 1.02 * best, np.inf, 200) for tolling in tollings)


def strained_case(seed):
    """A long ring of feeders whose limits lie within a hair of its best plan, mostly under proportional periods."""
    rng = np.random.default_rng(seed)
    count, sources = int(rng.integers(6, 11)), int(rng.integers(1, 3))
    buses = [Bus(id=at, is_source=True, source_voltage_pu=rng.uniform(1, 1.02)) for at in range(sources)]
    for at in range(sources, count):
        if rng.random() < 0.15:
            buses.append(Bus(id=at, optional=True, vmin_pu=rng.choice([None, 1.03])))
        else:
            buses.append(Bus(id=at, p_kw=rng.uniform(20, 900), q_kvar=rng.uniform(0, 500)))
    chain = [0, *range(sources, count), sources - 1]
    ends = [*pairwise(chain), *(rng.choice(count, 2, replace=False) for _ in range(rng.integers(3)))]
    branches = [
        Branch(
            id=f"b{at}", from_bus=str(near), to_bus=str(far), length_km=rng.uniform(0.3, 3),
            allowed_conductors=("thin", "thick") if rng.random() < 0.5 else (rng.choice(["thin", "thick"]),),
        )
        for at, (near, far) in enumerate(ends)
    ]  # fmt: skip
    conductors = [
        Conductor(name=name, r_ohm_km=r, x_ohm_km=rng.uniform(0, 0.6), ampacity_a=900, cost_per_km=price)
        for name, r, price in [("thin", 1.0, 9e3), ("thick", 0.3, rng.uniform(1e4, 9e4))]
    ]
    levels = [(rng.choice([0, 1]), 1), (8, rng.uniform(0.1, 0.9)), (15, rng.uniform(0, 0.5))] * (rng.random() < 0.7)
    case = Case(
        name=f"strained{seed}",
        voltage_kv=11,
        limits=Limits(vmin_pu=0.6),
        buses=buses,
        branches=branches,
        conductors=conductors,
        cost=Cost(energy_price_per_kwh=10 ** rng.uniform(-3, -1)),
        periods=[Period(id=at, hours=hours, factors={"load": share}) for at, (hours, share) in enumerate(levels)],
    )
    for _ in range(rng.integers(1, 4)):
        if (best := solve(case, "enumerate")).plan is None:
            break
        case = _at_the_limits(case, best, rng)
    return case


def _at_the_limits(case, best, rng):
    """One kind of limit just admits the plan, or just bars it."""
    peak = evaluate(case.replace(periods=()), best.plan)
    strain = rng.choice([-1e-9, -1e-9, 1e-6, rng.uniform(0, 0.2)])
    if rng.random() < 0.6:
        return case.replace(limits=Limits(vmin_pu=min(peak.vmin_pu + strain * 0.2, 1)))
    ratings = {name: amperes * (1 - strain) for name, amperes in peak.currents_a.items() if rng.random() < 0.4}
    return case.replace(branches=[b.replace(ampacity_a=ratings.get(b.id) or b.ampacity_a) for b in case.branches])
