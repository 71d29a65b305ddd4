import numpy as np
import pytest
from networks import random_case

import radialopt
from radialopt.validation.enumeration import priced_plans
from radialopt.validation.network import Network


def true_front(case):
    """By the definition of dominance, over all feasible plans."""
    prices = np.concatenate([prices for *_, prices in priced_plans(Network(case))])
    prices = prices[prices["violation"] == 0]
    points = np.unique(np.column_stack([prices["capital"] + prices["losses"], prices["interruption"]]), axis=0)
    return np.array([point for point in points if (points <= point).all(axis=1).sum() == 1])


def points_of(front):
    return np.array([(point.costs.capital + point.costs.losses, point.costs.interruption) for point in front.front])


@pytest.mark.parametrize("way", ["enumerate", "auto", "arc"])
@pytest.mark.parametrize(
    "kinds",
    ["routing sources", "conductors", "siting active_current", "reconductoring substations branch_flow feeders"],
)
def test_the_whole_front_is_the_enumerated_one(kinds, way):
    case = random_case(1, *kinds.split(), buses=4 if "conduct" in kinds else 7, loops=2)
    arguments = {"method": way} if way == "enumerate" else {"options": {"formulation": way}}
    front = radialopt.pareto(case, gap=1e-6, **arguments)
    assert (front.status, front.complete) == ("optimal", True)
    assert points_of(front) == pytest.approx(true_front(case), rel=2e-6)
    assert all(point.status == "optimal" for point in front.front)


@pytest.mark.parametrize("method", ["milp", "miqcp"])
def test_the_solvers_find_the_front_too(method):
    case = random_case(4, "routing", buses=5, loops=2)
    assert points_of(radialopt.pareto(case, method)) == pytest.approx(true_front(case), rel=1e-4)


def test_the_front_holds_points_that_no_weighted_sum_finds():
    points = points_of(radialopt.pareto(random_case(1, "conductors", buses=4, loops=2)))
    slopes = np.diff(points[:, 1]) / np.diff(points[:, 0])
    assert (np.diff(slopes) < 0).any()


@pytest.mark.parametrize("method", ["exact", "enumerate"])
def test_a_sample_has_both_ends_and_only_true_points(method):
    case = random_case(1, "conductors", buses=5, loops=2)
    truth, front = true_front(case), radialopt.pareto(case, method, points=5)
    sample = points_of(front)
    assert (front.status, front.complete, len(sample)) == ("optimal", False, 5)
    assert sample[[0, -1]] == pytest.approx(truth[[0, -1]], rel=1e-4)
    assert all(np.isclose(truth, point, rtol=1e-4).all(axis=1).any() for point in sample)


def test_when_time_runs_out_each_point_says_whether_it_is_proven():
    front = radialopt.pareto("ganguly100", points=3, time_limit=1)
    assert (front.status, front.complete) == ("feasible", False)
    assert all(point.status == "feasible" for point in front.front)
    assert "0 of" in front.message


def test_without_plans_there_is_no_front():
    assert radialopt.pareto(random_case(1, "conductors", buses=4, loops=2), vmin_pu=0.99999).status == "infeasible"


def test_a_gap_of_zero_ends_though_equal_costs_round_apart():
    case = random_case(0, "conductors", buses=4, loops=1)
    lengths = [0.3, 0.2, 0.1, 0.1, 0.2, 0.3]
    ring = case.replace(
        cost=radialopt.Cost(interruption_price_per_kwh=1),
        conductors=[
            case.conductors[0].model_copy(update={"name": name, "cost_per_km": price, "failures_per_km_year": rate})
            for name, price, rate in (("cheap", 1000.1, 0.3), ("safe", 3000.7, 0.1))
        ],
        buses=[radialopt.Bus(id=bus, p_kw=300, is_source=bus == 0) for bus in range(6)],
        branches=[
            radialopt.Branch(id=at, from_bus=at, to_bus=(at + 1) % 6, length_km=km) for at, km in enumerate(lengths)
        ],
    )
    assert radialopt.pareto(ring, gap=0, time_limit=120).complete


def test_with_no_start_no_heuristic_supplies_a_plan(monkeypatch):
    for name in ("engines.starting.annealing", "front.descend", "portfolio.first_candidate"):
        monkeypatch.delattr(f"radialopt.proofs.{name}")
    case = random_case(1, "conductors", buses=4, loops=2)
    front = radialopt.pareto(case, gap=1e-6, options={"start": "none"})
    assert points_of(front) == pytest.approx(true_front(case), rel=2e-6)


def test_the_front_does_not_depend_on_the_unit_of_money():
    case = random_case(1, "conductors", buses=4, loops=2)
    tiny = case.replace(cost=case.cost.replace(interruption_price_per_kwh=1e-17, repair_price_per_kw=0))
    assert points_of(radialopt.pareto(tiny, gap=1e-6)) == pytest.approx(true_front(tiny), rel=2e-6, abs=0)
