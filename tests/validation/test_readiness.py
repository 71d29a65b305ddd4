"""A search is refused where its answer might not be the one that is meant, and each refusal has a way on."""

import re

import pytest
from command_line import planning_ring, ring, run, saved

import radialopt
from radialopt import Cost, InputError, Substation, bench, evaluate, load_case, pareto, solve
from radialopt.cases.parts import Period
from radialopt.validation.network import Network
from radialopt.validation.readiness import IGNORABLE, check_ready
from radialopt.validation.sequences.timeline import network_of

PLANNING = planning_ring().replace(generators=None)


def with_conductors(case, **changes):
    return case.replace(conductors=[each.replace(**changes) for each in case.conductors])


def built(case, **fields):
    return case.replace(branches=[each.replace(conductor="thick", existing=True, **fields) for each in case.branches])


UNPRICED = with_conductors(PLANNING.replace(cost=None), cost_per_km=None)
FAILING = ring(cost=Cost(interruption_price_per_kwh=1)).replace(
    branches=[each.replace(failures_per_year=0.1, repair_h=4, switching_h=1) for each in ring().branches]
)
IDLE = {
    "cost_per_kw": ring().with_devices(units=1, unit_cost=5),
    "bank_costs": ring().with_devices(banks=1, kvar_costs=0.5),
    "cost_per_km": PLANNING.replace(cost=None),
    "replacement_cost_per_km": with_conductors(built(UNPRICED, allowed_conductors=["thin"]), replacement_cost_per_km=9),
    "maintenance_per_km_year": with_conductors(built(UNPRICED), maintenance_per_km_year=9),
    "substation_costs": ring(substations=[Substation(bus="s", name="big", capacity_kva=9e3, cost=1e5)]),
    "interruption_price_per_kwh": with_conductors(PLANNING, repair_h=0),
    "damage_price_per_kwh": ring(cost=Cost(demand_price_per_kw=1, damage_price_per_kwh=1)),
    "repair_price_per_kw": ring(cost=Cost(demand_price_per_kw=1, repair_price_per_kw=1)),
    "price_per_mm2_km": ring(cost=Cost(demand_price_per_kw=1, price_per_mm2_km=1)),
    "conductors": ring(cost=Cost(demand_price_per_kw=1), conductors=PLANNING.conductors),
    "loss_factor": ring(cost=Cost(energy_price_per_kwh=1, loss_factor=0.3), periods=[Period(id="peak", hours=1)]),
    "load_factor": ring(cost=Cost(energy_price_per_kwh=1, load_factor=0.6), periods=[Period(id="peak", hours=1)]),
    "losses": ring(cost=Cost(currency="USD")),
    "reserve_supply": FAILING.replace(buses=[bus.replace(reserve_supply=True) for bus in FAILING.buses]),
}


@pytest.mark.parametrize("name", IGNORABLE)
def test_a_price_that_would_not_count_is_refused_until_it_is_ignored(name, tmp_path):
    folder = saved(IDLE[name], tmp_path)
    with pytest.raises(InputError, match=f"^{name} would not count.* --ignore {name}$") as refusal:
        solve(folder, "sa")
    check_ready(Network(load_case(folder, ignore=name)))
    if "--loss-price" in str(refusal.value) and not IDLE[name].conductors:
        check_ready(Network(IDLE[name].with_devices(loss_price=100)))


def test_prices_that_no_plan_would_pay_are_no_fault():
    check_ready(Network(built(PLANNING.replace(cost=None))))
    check_ready(Network(ring().with_devices(units=0, unit_cost=5)))
    assert evaluate(IDLE["cost_per_kw"], generators="b:100").unit == "kW"


def test_the_bundled_cases_are_ready():
    for each in radialopt.cases():
        check_ready(network_of(load_case(each.name)))


def test_devices_without_their_number_are_refused_but_a_claim_needs_none():
    case = ring().with_devices(power_factor=0.9)
    with pytest.raises(InputError, match="--units"):
        solve(case)
    assert radialopt.check(case, open="d", claim="1").proof.status == "optimal"


@pytest.mark.parametrize("method", ["exact", "dp"])
def test_a_front_against_reliability_needs_failures(method, capfd):
    outcome = run(capfd, "pareto", "baran33", "--method", method)
    assert outcome.status == 2 and re.search("failures_per_km_year.*--against switching", outcome.err)


def test_a_single_plan_that_an_importer_has_frozen_is_refused():
    pandapower = pytest.importorskip("pandapower")
    net = pandapower.create_empty_network()
    pandapower.create_buses(net, 3, 11)
    pandapower.create_ext_grid(net, 0)
    pandapower.create_load(net, 2, 1.0)
    for near, far in ((0, 1), (1, 2), (0, 2)):
        pandapower.create_line_from_parameters(net, near, far, 1, 0.5, 0.4, 0, 1, in_service=far - near == 1)
    pandapower.create_switch(net, 0, 0, "l")
    for ask in (solve, lambda net: pareto(net, against="switching"), lambda net: bench(net, "sa")):
        with pytest.raises(InputError, match=r"only one plan.*--switchable all, or --switchable none"):
            ask(net)
    kept, freed = (solve(net, "enumerate", switchable=each).objective for each in ("none", "all"))
    assert freed < kept == pytest.approx(evaluate(net).objective)


def test_a_file_of_version_1_keeps_its_least_loss_beside_a_price_on_generators(tmp_path):
    folder = saved(IDLE["cost_per_kw"], tmp_path)
    settings = folder / "case.toml"
    settings.write_text(settings.read_text().replace("format_version = 2", "format_version = 1"))
    result = solve(folder)
    assert result.objective == pytest.approx(solve(ring().with_devices(units=1)).objective)
    assert "cost_per_kw" in " ".join(result.notes)
