"""Buses that go without supply: optional ones, and any after a fault."""

from itertools import combinations

import networkx as nx
import pytest
from networks import random_case

import radialopt
from radialopt import Branch, Bus, Case, Conductor, Cost, InputError, evaluate, solve
from radialopt.validation.enumeration import radial_plans
from radialopt.validation.network import Network


def crossroads(hub_km, **hub):
    """Three towns 2 km apart and from the source, with a hub between them that has no load."""
    towns = [Bus(id=name, p_kw=100) for name in "abc"]
    routes = [("s", "a", 2), ("a", "b", 2), ("b", "c", 2), *(("hub", end, hub_km) for end in "sabc")]
    return Case(
        name="crossroads",
        synthetic=True,
        voltage_kv=11,
        cost=Cost(energy_price_per_kwh=1e-6),
        buses=[Bus(id="s", is_source=True), *towns, Bus(id="hub", optional=True, **hub)],
        branches=[Branch(id=near + far, from_bus=near, to_bus=far, length_km=km) for near, far, km in routes],
        conductors=[Conductor(name="wire", r_ohm_km=0.3, x_ohm_km=0.3, ampacity_a=200, cost_per_km=1000)],
    )


@pytest.mark.parametrize("method", ["exact", "milp", "enumerate", "fast"])
@pytest.mark.parametrize(("hub_km", "dead", "km"), [(1.2, (), 4.8), (1.9, ("hub",), 6)])
def test_an_optional_bus_is_built_only_where_it_shortens_the_routes(method, hub_km, dead, km):
    result = solve(crossroads(hub_km), method)
    assert result.status == ("feasible" if method == "fast" else "optimal")
    assert (result.dead_buses, result.costs.capital) == (dead, pytest.approx(1000 * km))
    assert ("hub" in result.voltages_pu) == (not dead)
    assert evaluate(crossroads(hub_km), result).objective == result.objective


@pytest.mark.parametrize("field", ["p_kw", "q_kvar", "generation_kw", "shunt_kw"])
def test_an_optional_bus_with_load_or_generation_is_served(field):
    case = crossroads(1.9, **{field: 1})
    assert solve(case, "enumerate").dead_buses == ()
    with pytest.raises(InputError, match="no source feeds the island of bus hub"):
        evaluate(case, {"closed": ["sa", "ab", "bc"]})


def test_an_idle_bus_needs_no_route_and_survives_saving(tmp_path):
    case = crossroads(1.9)
    case = case.replace(branches=case.branches[:3])
    assert radialopt.load_case(radialopt.save_case(case, tmp_path / "case")) == case
    assert solve(case).dead_buses == ("hub",)


@pytest.mark.parametrize("seed", range(4))
def test_enumeration_lists_each_tree_that_starts_at_the_sources_once(seed):
    case = random_case(seed, "sources", "parallel", buses=5, loops=2)
    network = Network(radialopt.load_case(case, fault=case.branches[0].id))
    supply = {bus.id: "" if bus.is_source else bus.id for bus in case.buses}

    def is_tree(closed):
        graph = nx.MultiGraph((supply[case.branches[at].from_bus], supply[case.branches[at].to_bus]) for at in closed)
        graph.add_node("")
        return nx.is_tree(graph)

    subsets = (each for size in range(6) for each in combinations(range(1, len(case.branches)), size))
    listed = [tuple((row >= 0).nonzero()[0]) for choices, _ in radial_plans(network.grid) for row in choices]
    assert sorted(listed) == sorted(filter(is_tree, subsets))


def test_after_a_fault_the_branches_between_dead_buses_stay_as_they_are():
    result = evaluate("baran33", fault="6")
    assert result.dead_buses == tuple(map(str, range(7, 19)))
    assert (result.objective, result.terms["unserved"], result.switching_operations) == (1075, 1075, 0)
    assert result.open == ("6", "33", "34", "35", "36", "37")
    assert evaluate("baran33", result).dead_buses == result.dead_buses  # it brings its fault along
    reclosed = evaluate("baran33", {"closed": list(range(1, 33))}, fault="6")
    assert [each.message for each in reclosed.violations] == ["branch 6 feeds the fault"]
    with pytest.raises(InputError, match="branch 1 feeds the fault"):
        evaluate("baran33", {"closed": list(range(1, 33))}, fault="1")


def test_an_outage_that_cuts_buses_off_names_the_command():
    with pytest.raises(InputError, match="radialopt restore with --fault 1"):
        solve("baran33", out_of_service="1")
