"""The ladders and their graph on networks whose masks take several words, and the sharing of a growth search."""

import math
from itertools import combinations

import networkx as nx
import numpy as np
import pytest
from networks import random_case

from radialopt import Branch, Bus, Case, Conductor, Cost, Limits, solve
from radialopt.models.arcs import Arcs, branch_of
from radialopt.models.growth import Allowed, grow, growth_of, split_off
from radialopt.models.subtree.graph import EMPTY, NO_ARC, ROOT, subtree_graph, topology
from radialopt.proofs.bracket import Bracket
from radialopt.proofs.engine import Proof
from radialopt.proofs.engines.ladders import _improve_nearby
from radialopt.validation.network import Network
from radialopt.validation.stopping import stopping_when

LADDERS = {"formulation": "ladders", "start": "none"}


def long_feeders(seed, count=130, loops=2, sources=1, locked=0.7, choices=3):
    """Four feeders with a few laterals and ties. The first branches may get a thicker conductor."""
    rng = np.random.default_rng(seed)
    buses = [Bus(id=at, is_source=True) for at in range(sources)]
    buses += [Bus(id=at, p_kw=rng.uniform(10, 90), q_kvar=rng.uniform(0, 40)) for at in range(sources, count)]
    tails = [at - 4 * rng.choice([1, 3], p=[0.9, 0.1]) for at in range(count)]
    tree = [(tails[at] if tails[at] >= sources else at % sources, at) for at in range(sources, count)]
    ties = [rng.choice(np.arange(count // 2, count), 2, replace=False) for _ in range(loops)]
    chosen = range(choices)
    branches = [
        Branch(
            id=f"b{at}", from_bus=str(near), to_bus=str(far), length_km=rng.uniform(0.1, 0.4), conductor="thin",
            existing=True, allowed_conductors=("thin", "thick") if at in chosen else (), closed=at < len(tree),
            switchable=at >= len(tree) or rng.random() >= locked,
        )
        for at, (near, far) in enumerate(tree + ties)
    ]  # fmt: skip
    conductors = [
        Conductor(name=name, r_ohm_km=r, x_ohm_km=0.3, ampacity_a=900, cost_per_km=price)
        for name, r, price in [("thin", 0.8, 9e3), ("thick", 0.2, 9e4)]
    ]
    return Case(
        name=f"feeders{seed}",
        voltage_kv=11,
        limits=Limits(vmin_pu=0.7),
        buses=[buses[at] for at in rng.permutation(count)],
        branches=branches,
        conductors=conductors,
        cost=Cost(capital_rate=0.1, energy_price_per_kwh=0.01),
    )


def trees_derived(graph):
    """Each as its sorted branches, with the supply's."""
    trees = {EMPTY: [()]}
    for index in graph.parts_first().tolist():
        first, end, arc, _ = graph.node[index].tolist()
        own = () if arc == NO_ARC else (branch_of(arc),)
        parts = zip(graph.left[first:end].tolist(), graph.right[first:end].tolist(), strict=True)
        trees[index] = [own + one + other for left, right in parts for one in trees[left] for other in trees[right]]
    return [sorted(tree) for tree in trees[ROOT]]


def trees_listed(grid):
    ends = [
        (-1 if bus in grid.sources else bus for bus in pair) for pair in grid.branch[["from_bus", "to_bus"]].tolist()
    ]
    ends, count = [tuple(pair) for pair in ends], len(grid.bus) - len(grid.sources)
    for opened in combinations(np.flatnonzero(grid.branch["may_open"]).tolist(), len(ends) - count):
        closed, joined = [at for at in range(len(ends)) if at not in opened], nx.utils.UnionFind()
        for near, far in (ends[at] for at in closed):
            if joined[near] == joined[far]:
                break
            joined.union(near, far)
        else:
            yield closed


@pytest.mark.parametrize("has_sources", [False, True])
@pytest.mark.parametrize(
    ("count", "loops", "sources", "locked"), [(130, 2, 1, 0.7), (121, 3, 2, 0.8), (60, 2, 3, 0.3), (14, 4, 2, 0.4)]
)
def test_the_graph_derives_each_tree_once(count, loops, sources, locked, has_sources):
    grid = Network(long_feeders(count, count, loops, sources, locked)).grid
    graph = subtree_graph(topology(grid, Arcs(grid), has_sources), 100_000)
    derived = [[at for at in tree if at < len(grid.branch)] for tree in trees_derived(graph)]
    assert len(derived) > 10
    assert sorted(derived) == sorted(trees_listed(grid))


def test_locked_branches_cost_the_graph_few_steps():
    grid, steps = Network(long_feeders(0, 200, loops=12, locked=0.95)).grid, iter(range(5))
    with stopping_when(lambda: next(steps) < 0):
        assert subtree_graph(topology(grid, Arcs(grid), True), 1_000_000)


def test_the_time_is_checked_within_one_large_node():
    grid, steps = Network(long_feeders(0, 600, loops=20, locked=0)).grid, []
    with stopping_when(lambda: steps.append(None)):
        assert subtree_graph(topology(grid, Arcs(grid), True), 30_000) is None
    assert len(steps) > 1


@pytest.mark.parametrize(("seed", "sources"), [(0, 1), (1, 2), (2, 1)])
def test_long_feeders_that_must_buy_voltage(seed, sources):
    case = long_feeders(seed, sources=sources, choices=5)
    free = solve(case, "enumerate")
    case = case.replace(limits=Limits(vmin_pu=free.vmin_pu + 1e-4))
    right, result = solve(case, "enumerate"), solve(case, options=LADDERS, gap=1e-6)
    assert right.objective > free.objective
    assert result.status == "optimal"
    assert result.objective == pytest.approx(right.objective, rel=1e-6)
    assert all(step.lower_bound is None or step.lower_bound <= right.objective for step in result.history)


def test_plans_nearby_improve_and_bound_nothing():
    network = Network(long_feeders(3, 70, loops=6))
    bracket = Bracket(network.grid, 1e-6)
    bracket.offer(network.present())
    proof, first = Proof(network, bracket, ["ladders"]), bracket.ceiling
    for _ in _improve_nearby(proof):
        pass
    assert bracket.ceiling < first

    alone = Bracket(network.grid, 1e-6)
    alone.offer(bracket.plans[0][1])
    Proof(network, alone, []).ranges()
    assert bracket.bound <= alone.bound < bracket.cutoff


@pytest.mark.parametrize("seed", range(4))
def test_searches_that_are_split_off_give_each_plan_once(seed):
    case = random_case(seed, "fixed", "sources", buses=9, loops=4)
    fault = next(branch.id for branch in case.branches if branch.closed and branch.switchable)
    grid = Network(case.replace(fault=(fault,))).grid
    allowed = Allowed(math.inf, (math.inf, 5.0)[seed % 2], 0.0, 0.0, math.inf)

    def plans_of(nodes):
        searches, plans, splits = [growth_of(grid)], np.empty((4, len(grid.branch)), np.int16), 0
        found = []
        while searches:
            count, _, has_ended = grow(growth := searches.pop(), allowed, nodes, plans)
            found += plans[:count].tolist()
            other = None if has_ended or nodes > 100 else split_off(growth)
            searches += [growth] * (not has_ended) + [other] * (other is not None)
            splits += other is not None
        return sorted(map(tuple, found)), splits

    (whole, _), (shared, splits) = plans_of(10**6), plans_of(3)
    assert splits > 3
    assert shared == whole == sorted(set(whole))
