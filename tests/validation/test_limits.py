"""The currents at a branch's ends and a source's supply are limits, to the sweep and to every method."""

import numpy as np
import pytest
from networks import random_case, with_periods
from soundness.reference import Circuit
from tightening import SUPPLY_FIELDS, with_ratings, with_supply_limit

import radialopt
from radialopt import Branch, Bus, Case, Generators, Limits
from radialopt.validation.network import Network
from radialopt.validation.pricing import price_one


def cable(q_kvar, ampacity_a=None, ends=("s", "a"), **fields):
    branch = Branch(id="c", from_bus=ends[0], to_bus=ends[1], r_ohm=2, x_ohm=1.5, b_us=1500, ampacity_a=ampacity_a)
    buses = [Bus(id="s", is_source=True, **fields), Bus(id="a", p_kw=1000, q_kvar=q_kvar)]
    return Case(name="cable", synthetic=True, voltage_kv=20, buses=buses, branches=[branch])


def is_refused(case):
    network = Network(case)
    return bool(price_one(network.grid, network.present())["violation"])


@pytest.mark.parametrize("ends", ["sa", "as"])
@pytest.mark.parametrize("q_kvar", [900, -900])
def test_a_cable_is_rated_at_its_more_loaded_end_as_in_pandapower(q_kvar, ends):
    pp = pytest.importorskip("pandapower")
    net = pp.create_empty_network()
    source, far = pp.create_buses(net, 2, 20)
    pp.create_ext_grid(net, source)
    pp.create_load(net, far, 1.0, q_kvar / 1000)
    pp.create_line_from_parameters(net, source, far, 1, 2, 1.5, 1500e3 / (100 * np.pi), 1)
    pp.runpp(net, numba=False, tolerance_mva=1e-10)
    amperes = 1000 * net.res_line.i_ka[0]
    for load_flow in ("sweep", "teng"):
        result = radialopt.evaluate(cable(q_kvar, 0.999 * amperes, ends), load_flow=load_flow)
        assert result.currents_a["c"] == pytest.approx(amperes, rel=1e-6)
        assert [each.kind for each in result.violations] == ["overcurrent"]
    assert is_refused(cable(q_kvar, 0.99999 * amperes, ends))
    assert not is_refused(cable(q_kvar, 1.00001 * amperes, ends))


@pytest.mark.parametrize("formulation", ["loop", "arc"])
def test_a_case_can_rate_the_series_current_alone(formulation):
    case = cable(900, 36).replace(generators=Generators(count=1, max_p_kw=10, buses=["a"]))
    series = case.replace(limits=Limits(rated_current="series"))
    statuses = [radialopt.solve(each, options={"formulation": formulation}).status for each in (case, series)]
    assert statuses == ["infeasible", "optimal"]


@pytest.mark.parametrize("seed", range(3))
def test_loadings_behind_ratios_and_over_periods_are_the_reference_s(seed):
    case = with_periods(random_case(seed, "charging", "transformers"), seed, 3)
    result = radialopt.evaluate(case.replace(branches=[branch.replace(ampacity_a=100) for branch in case.branches]))
    currents = np.array(list(Circuit(case, result.plan).figures().currents_a.values()))
    assert [period.loading for period in result.periods] == pytest.approx(currents.max(axis=0) / 100, rel=1e-6)


def test_each_limit_on_a_supply_is_named_with_its_figure():
    case = cable(900, max_supply_kw=1000, min_supply_kvar=400, max_supply_kvar=500, capacity_kva=1000)
    violations = radialopt.evaluate(case).violations
    assert {(each.kind, each.element) for each in violations} == {("substation", "s")}
    assert [each.message.partition("supplies ")[2] for each in violations] == [
        "1053.4 kVA, above its largest size of 1000 kVA",
        "1006.9 kW, above its max_supply_kw of 1000",
        "309.6 kvar, below its min_supply_kvar of 400",
    ]
    assert not is_refused(cable(900, min_supply_kw=0, max_supply_kvar=315))
    assert is_refused(cable(-900, min_supply_kvar=0))


@pytest.mark.parametrize("field", SUPPLY_FIELDS)
def test_a_limit_on_a_supply_holds_in_every_period(field):
    case = with_periods(random_case(1, "sources"), 1, 4)
    plan = radialopt.evaluate(case).plan
    for kw, is_broken in ((0.01, True), (-0.01, False)):
        limited = with_supply_limit(case, field, kw, plan)
        assert (Circuit(limited, plan).figures().excess > 0) == is_refused(limited) == is_broken
        assert [each.periods_broken for each in radialopt.evaluate(limited).violations] == [1] * is_broken


@pytest.mark.parametrize("limit", [*SUPPLY_FIELDS, "ends"])
def test_every_method_keeps_a_binding_limit(limit):
    case = random_case(2, "sources", "charging") if limit == "ends" else random_case(3, "sources")
    free = radialopt.solve(case, "enumerate")
    case = with_ratings(case, 0.999) if limit == "ends" else with_supply_limit(case, limit, 20)
    truth = radialopt.solve(case, "enumerate")
    assert truth.objective > free.objective
    for formulation in ("loop", "arc") if limit == "ends" else ("loop", "subtree", "segment"):
        result = radialopt.solve(case, options={"formulation": formulation, "start": "none"})
        assert (result.status, result.objective) == ("optimal", pytest.approx(truth.objective, rel=1e-4))
    assert radialopt.solve(case, "fast", options={"effort": 0.05}).status == "feasible"


@pytest.mark.parametrize("limit", ["min_supply_kw", "min_supply_kvar", "ends"])
def test_sizes_are_proven_at_a_binding_limit(limit):
    """A scan of the one size stands for the truth."""
    units = Generators(count=1, max_p_kw=3000, buses=["a"], power_factor=0.8)
    case = cable(1500, ends="as").replace(generators=units, limits=Limits(vmin_pu=0.8))
    if limit == "ends":  # the unit exports through a cable of its own
        own = Branch(
            id="own", from_bus="g", to_bus="a", r_ohm=0.1, x_ohm=0.1, b_us=900, g_us=5, ratio=1.02, ampacity_a=40
        )
        parts = {"buses": [*case.buses, Bus(id="g")], "branches": [*case.branches, own]}
        case = case.replace(**parts, generators=units.replace(buses=["g"]))
    else:
        case = with_supply_limit(case, limit, 200)
    result = radialopt.solve(case, gap=1e-5)
    scan = [radialopt.evaluate(case, generators={case.generators.buses[0]: kw}) for kw in np.linspace(500, 2000, 61)]
    least = min(each.objective for each in scan if each.status == "feasible")
    assert result.status == "optimal"
    assert min(each.objective for each in scan) < result.lower_bound <= result.objective <= least


def test_a_file_of_version_1_keeps_rating_the_series_current(tmp_path):
    settings = radialopt.save_case(cable(900, 36), tmp_path / "case") / "case.toml"
    assert radialopt.evaluate(settings).status == "infeasible"
    settings.write_text(settings.read_text().replace("format_version = 2", "format_version = 1"))
    assert radialopt.evaluate(settings).status == "feasible"
