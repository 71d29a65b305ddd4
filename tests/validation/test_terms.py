"""The terms of objectives, against a nodal load flow and against all the trees of baran33."""

import json
import math

import numpy as np
import pytest
from networks import random_case, snapshot, with_periods

from radialopt import InputError, Objective, evaluate, load_case, save_case, solve
from radialopt.cases.objective import read_weights
from radialopt.validation.aims import Aim
from radialopt.validation.enumeration import radial_plans
from radialopt.validation.network import Network
from radialopt.validation.pricing import price_batch
from radialopt.validation.readiness import IGNORABLE

HUY = "loss + 0.6*squared_deviation + 0.35*inverse_stability"


def nodal_terms(case):
    """Of the present state, in kW and pu, from the admittance matrix and the stability index as papers print it."""
    index, ohms = {bus.id: at for at, bus in enumerate(case.buses)}, case.voltage_kv**2 * 1000
    lines, pis = np.zeros((len(index),) * 2, complex), []
    for branch in (each for each in case.branches if each.closed):
        ends, z = [index[branch.from_bus], index[branch.to_bus]], complex(branch.r_ohm, branch.x_ohm) / ohms
        half = complex(branch.g_us, branch.b_us) * 0.5e-6 * ohms
        lines[np.ix_(ends, ends)] += [[1 / z + half, -1 / z], [-1 / z, 1 / z + half]]
        pis.append((*ends, z))
    y = lines + np.diag([complex(bus.shunt_kw, -bus.shunt_kvar) for bus in case.buses])
    load = np.array([complex(b.p_kw - b.generation_kw, b.q_kvar - b.generation_kvar) for b in case.buses])
    fed = np.array([not bus.is_source for bus in case.buses])
    v = np.array([bus.source_voltage_pu or 1.0 for bus in case.buses], complex)
    for _ in range(100):
        v[fed] = np.linalg.solve(y[fed][:, fed], -(load / v).conj()[fed] - y[fed][:, ~fed] @ v[~fed])
    depth, indices = np.where(fed, np.inf, 0), []
    for a, b, _ in pis * len(pis):
        depth[a], depth[b] = min(depth[a], depth[b] + 1), min(depth[b], depth[a] + 1)
    for *ends, z in pis:
        near, far = v[sorted(ends, key=depth.__getitem__)]
        s = far * ((near - far) / z).conjugate()
        p, q, r, x = s.real, s.imag, z.real, z.imag
        indices.append(abs(near) ** 4 - 4 * (p * x - q * r) ** 2 - 4 * (p * r + q * x) * abs(near) ** 2)
    lost, off = (v * (lines @ v).conj()).sum(), abs(abs(v) - 1)
    return {
        "loss": lost.real, "reactive_loss": lost.imag, "bought": (v * (y @ v).conj() + load)[~fed].real.sum(),
        "deviation": off.sum(), "squared_deviation": off @ off, "greatest_deviation": off.max(),
        "inverse_stability": 1 / min(indices), "operations": 0,
    }  # fmt: skip


def by_both_ways(case):
    """A result's terms come from numpy, and a search's from a kernel."""
    network = Network(case)
    batch = network.term_values(*(part[None] for part in network.present()))
    return evaluate(case).terms, {name: values[0] for name, values in batch.items()}


@pytest.mark.parametrize("kinds", ["plain", "sources negative", "charging bus_shunts series_capacitors"])
def test_terms_match_a_nodal_load_flow(kinds):
    case = random_case(1, *kinds.split())
    case = case.replace(branches=[branch.replace(live_end=None) for branch in case.branches])
    assert by_both_ways(case) == (pytest.approx(nodal_terms(case), rel=1e-6),) * 2

    day = with_periods(case, 0, 4)
    hours, each = (
        np.array([period.hours for period in day.periods]),
        [nodal_terms(snapshot(day, at)) for at in range(4)],
    )
    series = {name: np.array([terms[name] for terms in each]) for name in each[0]}
    expected = {name: hours @ values for name, values in series.items()}
    expected |= {name: expected[name] / hours.sum() for name in ("deviation", "squared_deviation")}
    expected |= {name: series[name].max() for name in ("greatest_deviation", "inverse_stability")}
    assert by_both_ways(day) == (pytest.approx(expected, rel=1e-6),) * 2


def test_the_optima_of_all_trees_of_baran33():
    network = Network(load_case("baran33", vmin_pu=0))
    batches = [network.term_values(*batch) for batch in radial_plans(network.grid._replace(max_switching=37))]
    terms, today = {name: np.hstack([each[name] for each in batches]) for name in batches[0]}, evaluate("baran33").terms
    for name, present, least in [
        ("deviation", 1.700944, 1.050962),
        ("squared_deviation", 0.117094, 0.042297),
        ("greatest_deviation", 0.086910, 0.058713),
        ("inverse_stability", 1.438617, 1.273832),
    ]:
        assert (today[name], np.nanmin(terms[name])) == pytest.approx((present, least), abs=1e-6)
    best = solve("baran33", "fast", minimize=HUY, relative=True, options={"effort": 0.1})
    assert (best.objective, best.present_objective, best.unit) == (pytest.approx(1.226613), pytest.approx(1.95), "")


@pytest.mark.parametrize(
    ("kinds", "weights", "caps", "is_plain"),
    [
        ("plain", {"loss": 3}, {"loss": 500, "operations": 2.5}, True),
        ("plain", {"loss": -1, "bought": 0.5}, {"greatest_deviation": 0.03}, False),
        ("conductors substations", {"loss": 2}, {}, True),
        ("routing siting", {"loss": 500, "cost": 0.5}, {}, True),
        ("routing siting", {"loss": 1, "generation": -1, "ens": 0.1}, {"cost": 2e5}, False),
        ("routing", {"loss": 1, "cost": -1e-3}, {"loss": 100}, False),
    ],
)
def test_a_goal_prices_the_sum_of_its_terms(kinds, weights, caps, is_plain):
    network = Network(random_case(2, *kinds.split()))
    plans, aimed = next(radial_plans(network.grid)), network.toward(Aim(weights, caps)).grid
    terms, prices = network.term_values(*plans), price_batch(aimed, *plans)
    assert aimed.goal.is_plain == is_plain
    assert prices["objective"] == pytest.approx(sum(weight * terms[name] for name, weight in weights.items()))
    is_allowed = [price_batch(network.grid, *plans)["violation"] == 0, *(terms[name] <= caps[name] for name in caps)]
    assert ((prices["violation"] == 0) == np.all(is_allowed, axis=0)).all()


def test_a_maximum_is_told_in_its_own_sense():
    case, steps = random_case(3, "plain"), []
    least = solve(case, minimize="-deviation")
    most = solve(case, maximize="deviation", on_progress=steps.append)
    assert (most.status, most.sense, most.unit, most.lower_bound) == ("optimal", "maximize", "pu", None)
    assert most.objective == most.terms["deviation"] == -least.objective > most.present_objective > 0
    assert (steps[-1].objective, steps[-1].upper_bound, most.upper_bound) == pytest.approx([most.objective] * 3, 1e-4)
    assert most.saving == pytest.approx(most.objective - most.present_objective)


def test_the_true_costs_are_told_under_any_objective():
    case = random_case(2, "conductors")
    best = solve(case, minimize="loss")
    assert (best.status, best.unit, best.objective) == ("optimal", "kW", pytest.approx(best.loss_kw))
    assert best.objective == pytest.approx(
        solve(case.replace(cost=None), "enumerate", ignore=IGNORABLE).objective, rel=1e-4
    )
    assert best.terms["cost"] == evaluate(case, best.plan).objective


def test_a_broken_cap_is_a_violation():
    result = evaluate("baran33", cap={"deviation": 1.5, "loss": 300})
    assert [(each.kind, each.element, each.limit) for each in result.violations] == [("cap", "deviation", 1.5)]


@pytest.mark.parametrize(
    ("text", "weights"),
    [
        ("Loss + 0.6 squared_deviation", {"loss": 1, "squared_deviation": 0.6}),
        ("loss/200 − 1e-3×(generation + 2ens)", {"loss": 0.005, "generation": -1e-3, "ens": -2e-3}),
        ("-bought*2 + bought", {"bought": -1}),
    ],
)
def test_sums_are_read_as_printed(text, weights):
    assert read_weights(text) == pytest.approx(weights)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        *(
            ({"minimize": text}, "--minimize: must be a sum of terms")
            for text in ("loss*loss", "loss + 1", "0,6*loss", "print(1)", "loss**2", "1/loss", "loss/0", "", "-" * 999)
        ),
        ({"minimize": "loss - loss"}, "is 0 for every plan"),
        ({"minimize": "deviaton"}, "did you mean deviation. The terms of baran33 are loss, reactive_loss"),
        ({"cap": "saidi=2"}, "no data for saidi, which takes customers"),
        ({"maximize": "generation"}, "--units"),
        ({"cap": "loss=2,3"}, "--cap: must be a term and its greatest value"),
        ({"cap": {"loss": math.nan}}, "--cap: must be"),
        ({"minimize": "loss", "maximize": "bought"}, "not both"),
        ({"minimize": "loss + operations", "relative": True}, "operations is 0 there"),
        ({"minimize": lambda figures: figures.los}, "lambda raised AttributeError: .* their terms are loss"),
        ({"minimize": lambda figures: None}, "must return a finite number"),
    ],
)
def test_a_faulty_objective_names_its_cause(given, words):
    with pytest.raises(InputError, match=words):
        evaluate("baran33", **given)


def test_cases_and_results_keep_the_objective(tmp_path):
    case = load_case("baran33", minimize=HUY, relative=True, cap=["loss=300", "deviation<=2"])
    assert load_case(save_case(case, tmp_path / "case")) == case
    assert load_case(case, maximize="bought", cap="loss=inf").objective == Objective(
        maximize="bought", cap=["loss=inf", "deviation=2"]
    )
    saved = json.loads(evaluate(case, open=[7, 9, 14, 28, 32]).model_dump_json())
    assert evaluate("baran33", saved).objective == pytest.approx(1.226613)
    other = evaluate("baran33", saved, minimize="loss", cap="deviation=1")
    assert (other.objective, other.status) == (pytest.approx(other.loss_kw), "infeasible")
    assert sorted(other.overrides["cap"]) == ["deviation=1", "loss=300"]


def test_a_function_is_an_objective_but_no_file_can_have_it_run(tmp_path):
    (file := tmp_path / "own.py").write_text("def lowest(figures):\n    return figures.voltages_pu.min()\n")
    case, spec = random_case(3, "plain"), f"{file}:lowest"
    best = solve(case, maximize=spec)
    assert (best.status, best.objective) == (
        "optimal",
        pytest.approx(1 - solve(case, minimize="greatest_deviation").objective),
    )
    for method in ("fast", "branch-exchange"):
        by_term = solve(case, method, minimize="greatest_deviation", budget=500)
        assert solve(case, method, maximize=spec, budget=500).objective == pytest.approx(1 - by_term.objective)

    file.write_text("raise SystemExit")
    again = evaluate(case, saved := json.loads(best.model_dump_json()))
    assert (again.unit, "lowest()" in again.notes[-1]) == ("kW", True)
    with pytest.raises(InputError, match="must be a sum"):
        evaluate(case, saved | {"overrides": {"maximize": spec}})
    with pytest.raises(InputError, match="must be a sum"):
        case.replace(objective={"maximize": spec})
