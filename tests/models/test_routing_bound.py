"""The routing bound is valid, and close enough to be of use. The soundness campaign tests it further."""

import numpy as np
import pytest
from networks import random_case
from routing import first_bound, strained_case

from radialopt import Branch, Bus, Case, Conductor, Cost, Period, load_case, solve
from radialopt.models.routing.paths import companions
from radialopt.proofs.engines.routing.search import ROUTING
from radialopt.proofs.features import Features
from radialopt.validation.network import Network

KINDS = ["routing", "branch_flow conductors", "reconductoring ratings", "substations", "routing unloaded sources"]


@pytest.mark.parametrize("kinds", KINDS)
def test_good_prices_come_near_the_optimum_and_do_not_pass_it(kinds):
    for seed in range(4):
        case = random_case(seed, *kinds.split())
        if (best := solve(case, "enumerate").objective) is not None:
            bound = first_bound(case, best, 6)
            assert bound <= best
            assert bound >= 0.9 * best or "ratings" in kinds  # under which a load may split between two paths


@pytest.mark.parametrize("seed", range(28))
def test_limits_that_bind_at_the_peak_or_on_a_long_feeder_remove_no_best_plan(seed):
    case = strained_case(seed)
    best, result = solve(case, "enumerate"), solve(case, gap=1e-6, options={"formulation": "routing", "start": "none"})
    assert result.status == best.status
    if best.plan:
        assert result.objective == pytest.approx(best.objective, rel=2e-6)
        assert result.bound <= best.objective * (1 + 1e-12)


def test_a_load_brings_along_those_on_its_way_and_their_spurs():
    # A ring from the source 0 through 1, 2, 3 and 5, with the spur 4 at bus 2. The root is 6.
    ways = sorted([(6, 0), (0, 1), (1, 2), (2, 1), (2, 3), (3, 2), (2, 4), (3, 5), (5, 3), (0, 5)], key=lambda w: w[1])
    passes = np.diag([True] * 6 + [False])
    passes[0, :6] = passes[2, 4] = True
    tail, head = np.array(ways).T.copy()
    company = companions(tail, head, passes, np.array([0.0, 1, 2, 4, 8, 16, 0]))
    assert company[[2, 3, 4, 5], 1].tolist() == [10, 14, 10, 30]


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


@pytest.mark.parametrize("kind", ["siting", "active_current"])
def test_it_refuses_what_it_does_not_count(kind):
    assert Features(Network(random_case(1, "routing", kind))).beyond(ROUTING.supports)


def test_a_hundred_buses_with_nine_conductors_come_within_a_percent():
    assert 0.99 < first_bound(load_case("ganguly100"), 2_183_931.43, 6) / 2_183_931.43 < 1
