"""The routing bound is valid, and close enough to be of use."""

import numpy as np
import pytest
from networks import random_case
from radialopt.models.routing_bound import RoutingBound

from radialopt import Branch, Bus, Case, Conductor, Cost, Period, load_case, solve
from radialopt.models.ranges.whole import ranges_of
from radialopt.proofs.bracket import Bracket
from radialopt.proofs.engines.routing import ROUTING, routing_search
from radialopt.proofs.features import Features
from radialopt.validation.network import Network

KINDS = ["routing", "branch_flow conductors", "reconductoring ratings", "substations", "routing unloaded sources"]


@pytest.mark.parametrize("kinds", KINDS)
def test_no_prices_lift_it_above_the_optimum_and_good_ones_come_near(kinds):
    rng = np.random.default_rng(0)
    for seed in range(4):
        case = random_case(seed, *kinds.split())
        if (best := solve(case, "enumerate").objective) is None:
            continue
        grid = Network(case).grid
        routing, bracket = RoutingBound(ranges_of(grid, best)), Bracket(grid, 0.0)
        for scale in (1e-3, 0.03, 1):
            assert routing.at(rng.normal(0, scale * best, routing.prices)).bound <= best
        bounds = []
        bracket.raise_bound = bounds.append  # before the cutoff caps them
        bracket.offer = lambda _: None
        list(routing_search(routing, bracket))
        assert max(bounds) <= best
        assert max(bounds) >= 0.9 * best or "ratings" in kinds  # under which a load may split between two paths


def test_a_store_that_charges_is_no_interrupted_load():
    conductors = [
        Conductor(
            name=name,
            r_ohm_km=0.3,
            x_ohm_km=0.3,
            ampacity_a=300,
            cost_per_km=cost,
            failures_per_km_year=rate,
            repair_h=4,
        )
        for name, cost, rate in [("bare", 1000, 0.5), ("cable", 1400, 0.05)]
    ]
    case = Case(
        name="store",
        voltage_kv=11,
        buses=[
            *(Bus(id=name, is_source=True, capacity_kva=5000) for name in "st"),
            Bus(id="a", p_kw=100, q_kvar=30, generation_kw=300),
            Bus(id="b", p_kw=100, q_kvar=30),
        ],
        branches=[
            Branch(id=ends, from_bus=ends[0], to_bus=ends[1], length_km=km, allowed_conductors=("bare", "cable"))
            for ends, km in [("sa", 1), ("ab", 1), ("tb", 1.5)]
        ],
        conductors=conductors,
        cost=Cost(energy_price_per_kwh=0.05, interruption_price_per_kwh=1),
        periods=[
            Period(id="night", hours=8, factors={"load": 0.5, "generation": -1}),
            Period(id="day", hours=16, factors={"load": 1, "generation": -0.5}),
        ],
    )
    best, result = solve(case, "enumerate").objective, solve(case, options={"start": "none"})
    assert Features(Network(case)).beyond(ROUTING.supports) is None
    assert best == pytest.approx(2658.77, abs=0.01)
    assert (result.status, result.objective) == ("optimal", pytest.approx(best))


@pytest.mark.parametrize("kind", ["negative", "charging", "siting", "active_current"])
def test_it_refuses_what_could_lessen_a_flow(kind):
    assert Features(Network(random_case(1, "routing", kind))).beyond(ROUTING.supports)


def test_a_hundred_buses_with_nine_conductors_come_within_a_percent():
    grid = Network(load_case("ganguly100")).grid
    bracket, best_known = Bracket(grid, 0.0), 2_183_931.43
    list(routing_search(RoutingBound(ranges_of(grid, best_known)), bracket))
    assert 0.99 * best_known < bracket.bound < best_known
