"""The feeder bound alone, on every state of small networks."""

import numpy as np
import pytest
from faults import with_failures
from networks import random_case, with_periods

from radialopt import Cost, load_case
from radialopt.models.feeder_aims import caps_of, objective_of
from radialopt.models.feeder_bound import FeederBound
from radialopt.models.feeder_groups import feeder_groups
from radialopt.validation.enumeration import priced_plans
from radialopt.validation.grid import OPEN
from radialopt.validation.network import Network
from radialopt.validation.pricing import price_batch

KINDS = ["plain", "sources fixed", "parallel unloaded sources", "negative fixed star", "charging meshed sources"]
SUMS = ["saifi", "saidi", "ens", "saifi + 0.5*saidi + 0.001*ens + 0.1*operations"]


def plans_of(network):
    """The least objective of each tree, and whether any plan on it keeps the limits."""
    least, feasible = {}, set()
    for choices, _, prices in priced_plans(network):
        for tree, price in zip((choices == OPEN).tolist(), prices, strict=True):
            least[tuple(tree)] = min(least.get(tuple(tree), np.inf), price["objective"])
            feasible |= set() if price["violation"] else {tuple(tree)}
    return least, feasible


def leaves(bound, state, floor):
    """Each tree of a state, with the highest bound on the way to it."""
    (floors,), (halves,) = bound.split(state[None])
    if np.isnan(floors[0]):
        yield tuple((bound.choices(state[None])[0] == OPEN).tolist()), floor
    for own, half in zip(floors, halves, strict=True):
        if own < np.inf:
            yield from leaves(bound, half, max(floor, own))


def bounded_trees(network):
    bound = FeederBound(network.grid, [objective_of(network.grid), *caps_of(network.grid)])
    floor, state = bound.whole()
    found = list(leaves(bound, state, floor)) if floor < np.inf else []
    assert len(dict(found)) == len(found)
    return dict(found)


@pytest.mark.parametrize("kinds", KINDS)
def test_the_states_hold_each_tree_once_and_without_transfers_end_at_its_value(kinds):
    for seed in range(12):
        case = with_failures(random_case(seed, *kinds.split()), seed)
        network = Network(load_case(case, minimize=SUMS[seed % len(SUMS)]))
        (least, feasible), bounds = plans_of(network), bounded_trees(network)
        assert feasible <= bounds.keys() <= least.keys()
        for tree in feasible:
            assert bounds[tree] <= least[tree] + 1e-12
            assert case.reliability.transfer != "none" or bounds[tree] == pytest.approx(least[tree], rel=1e-9)


@pytest.mark.parametrize("kinds", [*KINDS, "transformers", "conductors", "siting", "routing substations"])
def test_the_bound_holds_with_losses_prices_and_choices(kinds):
    for seed in range(6):
        case = with_failures(random_case(seed, *kinds.split()), seed)
        case = case if case.cost else case.replace(cost=Cost(energy_price_per_kwh=0.1, interruption_price_per_kwh=1))
        case = with_periods(case, seed, 3) if seed % 3 == 2 else case
        network = Network(load_case(case, minimize=["cost", "loss + saidi", "cost + 1000*loss"][seed // 2]))
        (least, feasible), bounds = plans_of(network), bounded_trees(network)
        assert all(bounds[tree] <= least[tree] for tree in feasible)


@pytest.mark.parametrize("limit", ["vmin", "ratings"])
def test_partial_trees_that_break_a_limit_are_ruled_out(limit):
    listed = kept = 0
    for seed in range(8):
        network = Network(load_case(with_failures(random_case(seed, limit), seed), minimize="loss + saidi"))
        (least, feasible), bounds = plans_of(network), bounded_trees(network)
        assert all(bounds[tree] <= least[tree] for tree in feasible)
        listed, kept = listed + len(least) - len(feasible), kept + len(bounds) - len(feasible)
    assert kept < listed / 10


@pytest.mark.parametrize("cap", ["saifi", "ens", "operations"])
def test_a_cap_rules_out_just_the_trees_that_break_it(cap):
    for seed in range(8):
        case = with_failures(random_case(seed, "sources", "fixed"), seed, transfer=False).with_limits(vmin_pu=0)
        choices, devices, _ = next(priced_plans(network := Network(case)))
        median = float(np.sort(network.term_values(choices, devices)[cap])[len(choices) // 2])
        network = Network(load_case(case, minimize="saidi", cap={cap: median}))
        assert bounded_trees(network).keys() == plans_of(network)[1]


@pytest.mark.parametrize("kinds", KINDS)
def test_the_prices_of_the_groups_add_up(kinds):
    counts = set()
    for seed in range(10):
        case = with_failures(random_case(seed, *kinds.split(), loops=2), seed)
        network = Network(load_case(case, minimize=f"loss + {SUMS[-1]}"))
        choices, devices, whole = next(priced_plans(network))
        parts = [price_batch(grid, choices[:, own], devices) for own, grid in feeder_groups(network.grid)]
        assert sum(part["objective"] for part in parts) == pytest.approx(whole["objective"], rel=1e-7)
        counts.add(len(parts))
    assert max(counts) > 1
