"""Sized generators and capacitor banks in the heuristics, against searches that share no code with them."""

import itertools

import numpy as np
import pytest
from networks import random_case
from scipy.optimize import minimize

from radialopt import Capacitors, Cost, Generators, InputError, Plan, Problem, bench, evaluate, load_case, solve
from radialopt.heuristics.papers.partial_network import PartialFlows
from radialopt.validation import pricing, sizing
from radialopt.validation.evaluator import Evaluator
from radialopt.validation.network import Network

BANKS = {"sizes_kvar": (300, 600, 1200), "costs": (100, 170, 260)}
PRICES = Cost(demand_price_per_kw=168, capital_rate=1)


def fixed(case):
    return case.replace(branches=[branch.model_copy(update={"switchable": False}) for branch in case.branches])


def feeder(**parts):
    return fixed(load_case("baran33")).replace(**parts)


def everything():
    units = Generators(count=2, min_p_kw=50, max_p_kw=900, total_p_kw=1000, min_power_factor=0.8, cost_per_kw=30)
    return random_case(2, "conductors").replace(generators=units, capacitors=Capacitors(count=2, **BANKS))


def best_sizes(case, sites, most_kw):
    """The least objective at unity power factor, by a method that uses no derivatives."""
    closed = tuple(branch.id for branch in case.branches if branch.closed)
    cap = case.generators.total_p_kw or np.inf
    network = Network(case.with_limits(vmin_pu=0.5).replace(generators=Generators(count=len(sites), max_p_kw=1e5)))

    def price(x):
        plan = Plan(closed=closed, generator_kw=dict(zip(sites, np.abs(x) * 1000, strict=True)))
        return pricing.price_one(network.grid, network.encode(plan))

    def margins(x):
        return [*x, *(most_kw / 1000 - x), min(cap / 1000 - x.sum(), 1), 30 * (price(x)["vmin"] - case.limits.vmin_pu)]

    limits = {"type": "ineq", "fun": lambda x: np.array(margins(x))}
    found = minimize(lambda x: price(x)["objective"] / 100, [0.7] * len(sites), method="COBYLA", constraints=limits)
    return 100 * found.fun if min(margins(found.x)) > -1e-5 else np.inf


@pytest.mark.parametrize(
    ("name", "units", "switching", "published_kw"),
    [
        ("baran33", {}, False, 71.457),
        ("baran69", {"min_power_factor": 0.7}, False, 4.268),
        ("baran33", {}, True, 50.718),
    ],
)
def test_fast_reaches_the_best_known_sizes(name, units, switching, published_kw):
    case = load_case(name).replace(generators=Generators(count=3, max_p_kw=5000, **units))
    result = solve(case if switching else fixed(case), "fast", options={"effort": 0.1})
    assert result.objective == pytest.approx(published_kw, abs=1e-3)
    assert all(kw == round(kw, 2) for kw in result.plan.generator_kw.values())


@pytest.mark.parametrize(("cap", "vmin_pu"), [(1200, 0.9), (None, 0.98)])
def test_fast_sizes_units_under_a_binding_cap_or_limit(cap, vmin_pu):
    sites = ("8", "13", "17", "31")
    case = feeder(generators=Generators(count=2, max_p_kw=3000, total_p_kw=cap, buses=sites))
    free = solve(case.replace(generators=Generators(count=2, max_p_kw=3000, buses=sites)), "branch-exchange")
    case = case.with_limits(vmin_pu=vmin_pu)
    truth = min(best_sizes(case, pair, 3000) for pair in itertools.combinations(sites, 2))
    result = solve(case, "fast", options={"effort": 0.1})
    assert free.objective * 1.01 < result.objective == pytest.approx(truth, rel=5e-4)
    assert evaluate(case, result.plan).status == "feasible"


@pytest.mark.parametrize("model", ["constant_power", "admittance"])
@pytest.mark.parametrize("kind", ["plain", "vmin", "conductors"])
def test_fast_chooses_the_banks_that_enumeration_does(kind, model):
    case = random_case(3, kind, buses=5, loops=2)
    case = case.replace(capacitors=Capacitors(count=2, model=model, **BANKS), cost=case.cost or PRICES)
    truth = solve(case, "enumerate").objective
    assert solve(case, "fast", options={"effort": 0.2}).objective == pytest.approx(truth, rel=1e-6)


@pytest.mark.parametrize("method", ["fast", "branch-exchange"])
def test_devices_that_do_not_pay_are_left_out(method):
    units = Generators(count=2, max_p_kw=1000, cost_per_kw=500)
    case = feeder(generators=units, capacitors=Capacitors(count=2, sizes_kvar=(600,), costs=(1e5,)), cost=PRICES)
    result = solve(case, method, options={"effort": 0.05} if method == "fast" else {})
    assert (result.plan.capacitors, sum(result.plan.generator_kw.values())) == ({}, 0)


@pytest.mark.parametrize("method", ["fast", "branch-exchange"])
@pytest.mark.parametrize("budget", [1, 7, 60, 130])
def test_sizing_keeps_the_budget_and_the_seed(method, budget):
    case = load_case("baran33").replace(generators=Generators(count=3, max_p_kw=5000))
    first, second = (solve(case, method, budget=budget, seed=4) for _ in range(2))
    assert (first.evaluations, first.plan) == (budget, second.plan)


def test_the_load_flows_of_tuning_are_counted(monkeypatch):
    used = []

    def counted(grid, plan):
        used.append((answer := sizing.tuned(grid, plan))[1] + 10**6)
        return answer[0], used[-1]

    monkeypatch.setattr("radialopt.heuristics.placing.tuned", counted)
    result = solve(feeder(generators=Generators(count=2, max_p_kw=3000)), "branch-exchange")
    assert 0 < sum(used) < result.evaluations


def test_every_vector_keeps_the_devices_rules():
    case = everything()
    problem = Problem(Evaluator(Network(case)), seed=0)
    groups = ("generator", "generator_size", "power_factor", "capacitor", "capacitor_size")
    assert [getattr(problem, f"{group}_genes") for group in groups] == [2] * 5
    genes = problem.rng.uniform(-0.2, 1.2, (60, problem.size))
    plans = [problem.decode(row) for row in genes]
    for plan, fitness in zip(plans, problem.evaluate_batch(genes), strict=True):
        kw, kvar = (np.array(list(sizes.values())) for sizes in (plan.generator_kw, plan.generator_kvar))
        assert len(kw) == 2
        assert 50 - 1e-9 <= kw.min() <= kw.max() <= 900 + 1e-9
        assert kw.sum() <= 1000 + 1e-9
        assert 0 <= (kvar / kw).min() <= (kvar / kw).max() <= 0.75 + 1e-9
        assert problem.evaluate(plan) == pytest.approx(fitness)
    assert {kvar for plan in plans for kvar in plan.capacitors.values()} == {300, 600, 1200}
    assert {len(plan.capacitors) for plan in plans} == {0, 1, 2}


def test_the_new_genes_follow_those_of_a_case_without_sizes():
    plain = everything().replace(generators=Generators(count=2, p_kw=100), capacitors=None)
    old, new = (Problem(Evaluator(Network(case)), seed=0) for case in (plain, everything()))
    for genes in new.rng.random((10, new.size)):
        was, now = old.decode(genes[: old.size]), new.decode(genes)
        assert (was.closed, was.conductors, was.generators) == (now.closed, now.conductors, now.generators)


def test_a_broken_limit_is_worse_than_the_dearest_devices():
    case = feeder(generators=Generators(count=1, max_p_kw=3000, cost_per_kw=1e9, buses=("6",)), cost=PRICES)
    problem = Problem(Evaluator(Network(case.with_limits(vmin_pu=0.93))), seed=0)
    assert problem.size == 1
    assert 3e12 < problem.evaluate([1.0]) < problem.evaluate([0.0])


@pytest.mark.parametrize("method", ["ga", "pso", "sa"])
def test_the_papers_general_methods_size_devices(method):
    case = feeder(
        generators=Generators(count=1, max_p_kw=4000), capacitors=Capacitors(count=1, sizes_kvar=BANKS["sizes_kvar"])
    )
    best = solve(case, "fast", options={"effort": 0.1}).objective
    assert best * 0.9999 < solve(case, method, budget=2000).objective < best * 1.15


@pytest.mark.parametrize("method", ["tie-switch", "path-search", "mde", "dp"])
def test_the_other_papers_methods_say_what_they_do_not_choose(method):
    with pytest.raises(InputError, match=r"does not choose .*generator sizes or capacitor banks.*fast"):
        solve(everything(), method)


def test_a_partial_network_has_the_vars_of_fixed_units():
    case = feeder(generators=Generators(count=1, p_kw=900, power_factor=0.8, buses=("30",)))
    network = Network(case)
    price = PartialFlows(Evaluator(network)).price(network.present().choice[None])[0]
    assert price["objective"] == pytest.approx(evaluate(case).objective)


def test_bench_measures_sizing_against_the_optimum_and_resumes(tmp_path):
    def random_search(problem):
        problem.evaluate_batch(problem.rng.random((50, problem.size)))

    case = feeder(generators=Generators(count=1, max_p_kw=4000, buses=("6", "18", "30")))
    truth = min(best_sizes(case, [site], 4000) for site in case.generators.buses)
    first, again = (
        bench(case, [random_search], seeds=2, out=tmp_path, workers=1, progress=False, resume=True) for _ in range(2)
    )
    assert (first.references[0].kind, first.references[0].value) == ("optimum", pytest.approx(truth, rel=1e-4))
    assert (again.resumed, again.runs) == (2, first.runs)
    for run in first.runs:
        assert run.gap == pytest.approx(evaluate(case, run.plan).objective / truth - 1, abs=2e-4)
