import math

import networkx as nx
import numpy as np
import pandapower as pp
import pytest
from networks import random_case

import radialopt
from radialopt import Branch, Bus, Case, Conductor, Cost, Growth, InputError, Limits, Substation


def two_buses(load_pu):
    """z = 0.1 + 0.1j pu on 1 MVA."""
    return Case(
        name="two",
        voltage_kv=1,
        limits=Limits(vmin_pu=0),
        buses=[Bus(id="a", is_source=True), Bus(id="b", p_kw=1000 * load_pu)],
        branches=[Branch(id="1", from_bus="a", to_bus="b", r_ohm=0.1, x_ohm=0.1)],
    )


@pytest.mark.parametrize("seed", range(4))
def test_the_sweep_agrees_with_pandapower(seed):
    case = random_case(seed, "sources", "negative", "parallel")
    result = radialopt.evaluate(case)
    net = pp.create_empty_network()
    index = {bus.id: pp.create_bus(net, case.voltage_kv) for bus in case.buses}
    for bus in case.buses:
        pp.create_load(net, index[bus.id], bus.p_kw / 1000, bus.q_kvar / 1000)
        if bus.is_source:
            pp.create_ext_grid(net, index[bus.id], vm_pu=bus.source_voltage_pu)
    closed = [branch for branch in case.branches if branch.closed]
    for branch in closed:
        ends = index[branch.from_bus], index[branch.to_bus]
        pp.create_line_from_parameters(net, *ends, 1, branch.r_ohm, branch.x_ohm, 0, 1)
    pp.runpp(net, tolerance_mva=1e-10, numba=False)
    assert result.loss_kw == pytest.approx(net.res_line.pl_mw.sum() * 1000, rel=1e-7)
    assert list(result.voltages_pu.values()) == pytest.approx(net.res_bus.vm_pu.tolist(), abs=1e-8)
    assert [result.currents_a[branch.id] for branch in closed] == pytest.approx(net.res_line.i_ka * 1000, rel=1e-6)


@pytest.mark.parametrize("seed", range(8))
def test_the_sweep_agrees_with_tengs_method(seed):
    case = random_case(seed, "sources", "negative", "charging", "transformers", "bus_shunts", "zero_impedance")
    swept, direct = (radialopt.evaluate(case, load_flow=name) for name in ("sweep", "teng"))
    assert swept.loss_kw == pytest.approx(direct.loss_kw, rel=1e-7)
    assert swept.voltages_pu == pytest.approx(direct.voltages_pu, abs=1e-8)


@pytest.mark.parametrize("load_flow", ["sweep", "teng"])
def test_a_load_beyond_the_nose_is_a_stated_outcome(load_flow):
    assert radialopt.evaluate(two_buses(2.0), load_flow=load_flow).vmin_pu == pytest.approx(math.sqrt(0.4), abs=1e-6)
    beyond = radialopt.evaluate(two_buses(2.2), load_flow=load_flow)
    assert (beyond.converged, beyond.objective, beyond.loss_kw) == (False, None, None)
    assert "units" in beyond.message


@pytest.mark.parametrize("method", ["exact", "milp", "miqcp", "enumerate"])
def test_no_method_is_fooled_by_a_slack_cone_or_a_collapse(method):
    overvoltage = radialopt.solve(two_buses(-1.0).with_limits(vmax_pu=1.05), method)
    assert (overvoltage.status, overvoltage.plan) == ("infeasible", None)
    assert "1.0877" in overvoltage.message
    assert "units" in radialopt.solve(two_buses(2.2), method).message
    assert radialopt.solve(two_buses(2.0), method).status == "optimal"


def test_a_plan_that_is_not_radial_is_named():
    with pytest.raises(InputError, match=r"branches 9, 10, 11, 12, 13, 14, 34 form a loop"):
        radialopt.evaluate("baran33", open=[33, 35, 36, 37])
    with pytest.raises(InputError, match="island of bus 18"):
        radialopt.evaluate("baran33", open="17, 33,34,35,36,37")


def test_violations_name_their_element():
    case = radialopt.load_case("baran33").with_limits(vmin_pu=0.9135)
    rated = case.branches[0].model_copy(update={"ampacity_a": 200.0})
    result = radialopt.evaluate(case.replace(branches=[rated, *case.branches[1:]]))
    assert result.status == "infeasible"
    assert [(fault.kind, fault.element) for fault in result.violations] == [
        ("undervoltage", "18"),
        ("overcurrent", "1"),
    ]


def test_every_cost_term_follows_its_formula():
    old = Conductor(
        name="old", r_ohm_km=1, x_ohm_km=0.3, ampacity_a=200, area_mm2=30,
        maintenance_per_km_year=10, failures_per_km_year=0.2, repair_h=3,
    )  # fmt: skip
    new = old.model_copy(update={"name": "new", "r_ohm_km": 0.5, "cost_per_km": 9000, "replacement_cost_per_km": 4000})
    case = Case(
        name="priced",
        voltage_kv=10,
        growth=Growth(rate=0.1, year=2),
        cost=Cost(
            capital_rate=0.5, feeder_cost=700, price_per_mm2_km=100, demand_price_per_kw=20, energy_price_per_kwh=0.1,
            load_factor=0.6, interruption_price_per_kwh=2, damage_price_per_kwh=1, repair_price_per_kw=0.5,
            horizon_years=10, discount_rate=0.05, discounting="horizon_end", interrupted_power="branch_flow",
        ),
        buses=[Bus(id=0, is_source=True, capacity_kva=500), *(Bus(id=bus, p_kw=300) for bus in (1, 2, 3))],
        branches=[
            Branch(id=1, from_bus=0, to_bus=1, length_km=2, conductor="old", existing=True, allowed_conductors=["new"]),
            Branch(id=2, from_bus=2, to_bus=1, length_km=1, conductor="old", existing=True),
            Branch(id=3, from_bus=1, to_bus=3, length_km=3, conductor="old"),
        ],
        conductors=[old, new],
        substations=[Substation(bus=0, name=kva, capacity_kva=kva, cost=10 * kva) for kva in (500, 700, 900)],
    )  # fmt: skip
    result = radialopt.evaluate(case, {"closed": [1, 2, 3], "conductors": {"1": "new"}})
    loss = {name: 3 * result.currents_a[name] ** 2 * ohm / 1000 for name, ohm in (("1", 1), ("2", 1), ("3", 3))}
    flow_km = 2 * (3 * 363 + sum(loss.values())) + (363 + loss["2"]) + 3 * (363 + loss["3"])
    assert result.substations == {"0": "700"}
    assert result.capital_parts == pytest.approx(
        {"lines": 0.5 * (2 * 4000 + 3 * 3000), "feeders": 350, "substations": 3500, "maintenance": 6 * 10 * 10}
    )
    assert result.costs.capital == pytest.approx(sum(result.capital_parts.values()))
    assert result.costs.losses == pytest.approx(sum(loss.values()) * (20 + 876 * 0.396) * 10 / 1.05**10)
    assert result.costs.interruption == pytest.approx(10 * 0.6 * 0.2 * (0.5 + 3 * 3) * flow_km)


@pytest.mark.parametrize("seed", range(3))
def test_downstream_load_is_the_demand_behind_a_branch_whatever_the_generators(seed):
    case = random_case(seed, "routing", "fixed_generators")
    tree = nx.bfs_tree(nx.Graph((b.from_bus, b.to_bus) for b in case.branches if b.closed), "0")
    load, conductors = {bus.id: bus.p_kw for bus in case.buses}, {each.name: each for each in case.conductors}
    expected = 0
    for branch in (branch for branch in case.branches if branch.closed):
        head = branch.to_bus if tree.has_edge(branch.from_bus, branch.to_bus) else branch.from_bus
        wire = conductors[branch.conductor]
        per_kw = case.cost.repair_price_per_kw + case.cost.interruption_price_per_kwh * wire.repair_h
        behind = np.sum([load[bus] for bus in nx.descendants(tree, head) | {head}])
        expected += 0.6 * wire.failures_per_km_year * branch.length_km * per_kw * behind
    assert radialopt.evaluate(case).costs.interruption == pytest.approx(expected)
