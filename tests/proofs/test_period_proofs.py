"""The default proof over periods and under a cap on switching, against enumeration and an optimiser's sizes."""

import itertools

import numpy as np
import pytest
from networks import random_case, with_periods
from scipy.optimize import minimize_scalar

import radialopt
from radialopt import Branch, Bus, Capacitors, Case, Cost, Generators, InputError, Period, PeriodLoads, Plan, Substation
from radialopt.proofs.effort import with_effort
from radialopt.validation.network import Network
from radialopt.validation.pricing import price_one

BOUNDS_ALONE = {"start": "none"}


def capped(case, most):
    return case.replace(limits=case.limits.replace(max_switching=most))


def assert_agrees_with_enumeration(case):
    result, truth = radialopt.solve(case, options=BOUNDS_ALONE), radialopt.solve(case, "enumerate")
    assert result.status == truth.status
    if truth.plan:
        assert result.lower_bound <= truth.objective <= result.objective <= truth.objective * (1 + 1e-4)
    return result


@pytest.mark.parametrize("count", [2, 9, 300])
@pytest.mark.parametrize("kinds", ["plain", "negative charging transformers sources", "zero_impedance bus_shunts"])
def test_one_plan_for_all_periods(kinds, count):
    case = with_periods(random_case(count, *kinds.split()), 0, count)
    best = assert_agrees_with_enumeration(case)
    assert_agrees_with_enumeration(case.with_limits(vmin_pu=best.vmin_pu + 1e-4))
    assert_agrees_with_enumeration(case.with_limits(vmax_pu=best.vmax_pu - 1e-4))


@pytest.mark.parametrize("model", ["constant_power", "admittance"])
def test_banks_and_units_serve_all_periods(model):
    case = with_periods(random_case(3, "negative", buses=7, loops=2), 3, 30)
    banks = Capacitors(count=1, sizes_kvar=[200, 600], model=model)
    assert_agrees_with_enumeration(case.replace(capacitors=banks, generators=Generators(count=1, p_kw=700)))


def test_a_price_of_losses_is_on_their_mean():
    result = radialopt.evaluate(with_periods(random_case(0, "plain"), 0, 5).with_devices(loss_price=168))
    assert result.objective == pytest.approx(168 * result.loss_kw)


@with_effort(first_groups=1, patience=0.0)
def test_levels_are_refined_where_too_many_plans_pass():
    result = assert_agrees_with_enumeration(with_periods(random_case(1, "negative", buses=24, loops=4), 1, 20))
    assert result.details["levels"] > 1


@pytest.mark.parametrize(("count", "binds"), [(4, False), (200, False), (30, True)])
def test_a_size_is_the_best_over_all_periods(count, binds):
    case = with_periods(random_case(count, "charging", buses=6, loops=1), 0, count)
    trees = [each.plan.closed for each in radialopt.solve(case, "enumerate", alternatives=99).alternatives]
    case = case.replace(generators=Generators(count=1, max_p_kw=3000, power_factor=0.9))
    if binds:
        case = case.with_limits(vmin_pu=radialopt.solve(case).vmin_pu + 2e-4)
    network = Network(case)

    def least_cost(closed, site):
        def cost(kw):
            price = price_one(network.grid, network.encode(Plan(closed=closed, generator_kw={site: kw})))
            return price["objective"] + 1e7 * price["violation"]

        return minimize_scalar(cost, bounds=(0, 3000), options={"xatol": 1e-3}).fun

    truth = min(itertools.starmap(least_cost, itertools.product(trees, case.generator_sites())))
    result = radialopt.solve(case, options=BOUNDS_ALONE)
    assert (result.status, result.objective) == ("optimal", pytest.approx(truth, rel=1e-4))
    assert result.lower_bound <= truth


@pytest.mark.parametrize("kinds", ["plain", "negative fixed parallel", "meshed", "sources vmin"])
def test_a_cap_on_switching_holds(kinds):
    case = random_case(4, *kinds.split(), buses=14, loops=4)
    today = {branch.id for branch in case.branches if branch.closed}
    for most in range(7):
        result = assert_agrees_with_enumeration(capped(case, most))
        assert result.plan is None or len(today ^ set(result.plan.closed)) <= most


@pytest.mark.parametrize(
    ("name", "most", "loss_kw"), [("baran33", 2, 153.493), ("baran33", 5, 144.537), ("mantovani136", 6, 285.056)]
)
def test_known_losses_under_a_cap(name, most, loss_kw):
    result = radialopt.solve(capped(radialopt.load_case(name), most), options=BOUNDS_ALONE)
    assert (result.status, result.loss_kw) == ("optimal", pytest.approx(loss_kw, abs=6e-4))


@pytest.mark.parametrize("count", [3, 40])
@pytest.mark.parametrize("method", ["fast", "branch-exchange", "tie-switch", "ga", "sa"])
def test_heuristics_price_a_plan_over_all_periods(method, count):
    case = with_periods(random_case(5, "plain"), 5, count)
    result, best = radialopt.solve(case, method, budget=400), radialopt.solve(case, "enumerate")
    assert result.objective == pytest.approx(radialopt.evaluate(case, result.plan).objective)
    assert result.objective <= (best.objective * (1 + 1e-9) if method == "fast" else np.inf)
    assert 0 < result.evaluations <= 400


@pytest.mark.parametrize("method", ["dp", "path-search"])
def test_a_heuristic_that_prices_parts_of_a_network_says_so(method):
    with pytest.raises(InputError, match="takes no periods"):
        radialopt.solve(with_periods(random_case(0, "routing"), 0, 3), method)


def _one_line(periods, cost, **fields):
    buses = [Bus(id=0, is_source=True), Bus(id=1, p_kw=1000, generation_kw=500)]
    line = Branch(id="a", from_bus=0, to_bus=1, r_ohm=1, x_ohm=1)
    return Case(name="line", voltage_kv=10, buses=buses, branches=[line], periods=periods, cost=cost, **fields)


@pytest.mark.parametrize("order", [1, -1])
def test_of_equal_loads_the_demand_price_takes_the_one_with_least_generation(order):
    periods = [Period(id=name, hours=12, factors={"generation": sun}) for name, sun in (("noon", 1), ("night", 0))]
    result = radialopt.evaluate(_one_line(periods[::order], Cost(demand_price_per_kw=1)))
    assert result.objective == pytest.approx(10.2, rel=1e-2)  # (1000 kW / 10 kV)² × 1 ohm


@pytest.mark.parametrize("dearer", [[], [Substation(bus=0, name="large", capacity_kva=5000, cost=1e6)]])
def test_sizes_are_proven_where_an_unwatched_period_fills_the_substation(dearer):
    """Its leading kvar keep it from being the period of the greatest load, and it has no hours to put it in a level."""
    loads = {f"light{at}": (1, 600 + at, 0) for at in range(6)} | {"heavy": (1, 1000, 300), "test": (0, 1500, -600)}
    hours, p_kw, q_kvar = zip(*loads.values(), strict=True)
    case = _one_line(
        [
            Period(id=name, hours=each, factors={"generation": 0, "gas": 1})
            for name, each in zip(loads, hours, strict=True)
        ],
        Cost(energy_price_per_kwh=0.01),
        period_loads=[PeriodLoads(bus=1, p_kw=p_kw, q_kvar=q_kvar)],
        generators=Generators(count=1, max_p_kw=1000, cost_per_kw=10, profile="gas"),
        substations=[Substation(bus=0, name="small", capacity_kva=1300, cost=1), *dearer],
    )
    result = radialopt.solve(case, time_limit=20)
    assert (result.status, result.substations) == ("optimal", {"0": "small"})
    lost = 1300**2 / 1e5  # in kW and in kvar alike, while the substation is full
    assert result.plan.generator_kw["1"] == pytest.approx(1500 + lost - (1300**2 - (600 - lost) ** 2) ** 0.5, abs=0.1)
