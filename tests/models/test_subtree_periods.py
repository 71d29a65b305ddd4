"""Over periods and under a cap on switching, the subtree model and the routing bound admit every feasible plan."""

import numpy as np
import pytest
from networks import random_case, with_periods
from routing import first_bound

from radialopt import Period
from radialopt.models.ranges.whole import ranges_of
from radialopt.proofs.bracket import Bracket
from radialopt.proofs.engines.routing.search import ROUTING
from radialopt.proofs.engines.subtree import subtree_search
from radialopt.proofs.features import Features
from radialopt.validation.enumeration import priced_plans
from radialopt.validation.network import Candidate, Network


def feasible_plans(network):
    found = [
        (price["objective"], Candidate(choice.copy(), devices.copy()))
        for batch in priced_plans(network)
        for choice, devices, price in zip(*batch, strict=True)
        if not price["violation"]
    ]
    return sorted(found, key=lambda each: each[0])


def assert_no_plan_is_passed_over(network):
    """Under a ceiling a hair above a plan, the search must come upon it and all cheaper ones. Returns the details."""
    plans, details = feasible_plans(network), {}
    for cost, dearest in plans[:: len(plans) // 4 + 1]:
        bracket, offered = Bracket(network.grid, 0.0), set()
        bracket.plans = [(cost + 1e-8 * abs(cost), dearest)]
        bracket.offer_batch = lambda *batch, seen=offered: seen.update(map(Candidate.key, map(Candidate, *batch[:2])))
        list(subtree_search(ranges_of(network.grid, bracket.ceiling), bracket))
        assert bracket.finished
        assert {plan.key() for each, plan in plans if each <= cost} <= offered
        details = bracket.details
    return details


@pytest.mark.parametrize("count", [3, 30, 200])
@pytest.mark.parametrize(
    "kinds", ["conductors substations", "active_current siting", "active_current negative", "branch_flow sources"]
)
def test_the_subtree_model_over_periods(kinds, count):
    case = with_periods(random_case(count, *kinds.split(), buses=5, loops=2), 1, count)
    assert assert_no_plan_is_passed_over(Network(case))["levels"] >= min(count, 7)


@pytest.mark.parametrize("kinds", ["routing meshed", "siting sources fixed"])
def test_the_subtree_model_prices_a_cap_on_switching(kinds):
    case = random_case(2, *kinds.split(), buses=8, loops=4)
    swept = [assert_no_plan_is_passed_over(Network(case.with_limits(max_switching=most))) for most in (2, 4, 6)]
    assert any(swept)


@pytest.mark.parametrize("kinds", ["routing", "branch_flow conductors", "substations", "substations sources"])
def test_the_routing_bound_over_periods(kinds):
    rng, case = np.random.default_rng(0), random_case(1, *kinds.split(), buses=5, loops=2)
    factors = [{"load": load, "shops": shops} for load, shops in rng.uniform(0.2, 1, (9, 2))]
    periods = [Period(id=at, hours=at, factors=each) for at, each in enumerate(factors)]
    buses = [bus.replace(profile=("load", "shops")[at % 2]) for at, bus in enumerate(case.buses)]
    network = Network(case.replace(buses=buses, periods=periods))
    assert not Features(network).beyond(ROUTING.supports)
    best = feasible_plans(network)[0][0]
    assert (0.5 if "sources" in kinds else 0.9) * best <= first_bound(network.case, best, 6) <= best
