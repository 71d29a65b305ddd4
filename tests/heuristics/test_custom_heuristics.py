"""The object that a user's heuristic receives, and what becomes of its answer."""

import itertools
import sys

import networkx as nx
import numpy as np
import pytest
from command_line import planning_ring, ring
from networks import random_case

from radialopt import Generators, InputError, Limits, Plan, Problem, evaluate, load_case, solve
from radialopt.formats.functions import load_function
from radialopt.heuristics.custom import run_custom
from radialopt.validation.evaluator import Evaluator
from radialopt.validation.network import Network


def problem_of(case):
    return Problem(Evaluator(Network(case)), seed=0)


def test_branch_genes_name_their_minimum_spanning_tree():
    case = load_case("baran33")
    problem = problem_of(case)
    for genes in problem.rng.normal(size=(5, problem.size)):
        graph = nx.Graph()
        for branch, weight in zip(case.branches, genes, strict=True):
            graph.add_edge(branch.from_bus, branch.to_bus, weight=weight, id=branch.id)
        tree = {name for *_, name in nx.minimum_spanning_tree(graph).edges(data="id")}
        assert set(problem.decode(genes).closed) == tree


@pytest.mark.parametrize("kinds", [("conductors", "siting"), ("reconductoring", "fixed"), ("sources", "vmin")])
def test_fitness_is_the_objective_and_every_violation_is_worse(kinds):
    case = random_case(1, *kinds)
    problem = problem_of(case)
    genes = problem.rng.uniform(-0.2, 1.2, (30, problem.size))
    fitness = problem.evaluate_batch(genes)
    results = [evaluate(case, problem.decode(row)) for row in genes]
    dearest = max(result.objective or 0 for result in results)
    for row, value, result in zip(genes, fitness, results, strict=True):
        assert value == problem.evaluate(row) == pytest.approx(problem.evaluate(result.plan))
        assert value == pytest.approx(result.objective) if result.status == "feasible" else dearest < value < np.inf


def test_genes_reach_every_plan_with_generators_on_different_buses():
    case = planning_ring(ids=("s", "a", "b", "c")).replace(generators=Generators(count=2, p_kw=100))
    problem = problem_of(case)
    assert (problem.branch_genes, problem.conductor_genes, problem.generator_genes) == (4, 4, 2)
    plans = [problem.decode(row) for row in problem.rng.random((2000, problem.size))]
    assert {plan.generators for plan in plans} == set(itertools.combinations("abc", 2))
    assert len({plan.model_dump_json() for plan in plans}) == 4 * 2**3 * 3
    assert problem.evaluate_batch(plans).min() == pytest.approx(solve(case, "enumerate").objective)


@pytest.mark.parametrize(
    "bad",
    [[0.5] * 4, [np.nan] * 5, [np.inf] * 5, ["a"] * 5, [1j] * 5, [[0.5] * 5, [1]], "plan.json", 7, {"closed": ["x"]}],
)
def test_what_is_no_plan_never_reaches_a_kernel(bad):
    problem = problem_of(ring())
    for use in (problem.evaluate, problem.decode, lambda each: problem.evaluate_batch([each])):
        with pytest.raises(InputError):
            use(bad)
    with pytest.raises(InputError, match="returned no usable plan"):
        run_custom(Network(ring()), lambda _: bad)


def test_the_budget_ends_a_search_and_the_seed_repeats_it():
    left = []

    def endless(problem):
        while True:
            left.append(problem.remaining)
            problem.evaluate_batch(problem.rng.random((40, problem.size)))

    network = Network(load_case("baran33"))
    first, again, other = (run_custom(network, endless, seed=seed, budget=100) for seed in (1, 1, 2))
    assert left[:3] == [100, 60, 20]
    assert (first.evaluations, first.status, first.method) == (100, "feasible", "endless")
    assert first.plan == again.plan != other.plan


def test_a_returned_plan_is_priced_again():
    case, plan = ring(), Plan(closed=("s", "a", "b", "c"))
    boast = {"plan": plan.model_dump(), "objective": 0.001, "status": "optimal"}
    result = run_custom(Network(case), lambda _: boast)
    assert (result.status, result.objective) == ("feasible", evaluate(case, plan).objective)
    for network, answer in [(case, Plan(closed=("s",))), (case.replace(limits=Limits(vmin_pu=0.999)), plan)]:
        refused = run_custom(Network(network), lambda _, answer=answer: answer)
        assert (refused.status, refused.objective) == ("unknown", None)
        assert "set aside" in refused.message


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("def serch(problem): pass", "has no function search; did you mean serch"),
        ("\ndef search(:", "row 2: is not valid Python"),
        ("import sys\nsys.exit(3)", "row 2: cannot be loaded: SystemExit"),
        (None, "cannot be read"),
    ],
)
def test_a_faulty_file_is_named(tmp_path, monkeypatch, source, cause):
    monkeypatch.setattr(sys, "path", list(sys.path))
    if source:
        (tmp_path / "mine.py").write_text(source)
    with pytest.raises(InputError, match=f"mine.py.*{cause}"):
        load_function(f"{tmp_path / 'mine.py'}:search")
