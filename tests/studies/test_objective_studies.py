"""Other objectives in check, bench, the heuristics and the reports, and a generator at each bus in turn."""

import statistics

import numpy as np
import pytest
from command_line import run
from networks import random_case, with_periods

import radialopt
from radialopt import InputError, bench, check, check_claims, evaluate, load_case, load_result, save_case, solve

HUY = {"minimize": "loss + 0.6*squared_deviation + 0.35*inverse_stability", "relative": True}
BRIEF = {"options": {"effort": 0.1}}
SMALL = random_case(3, "plain", buses=7)


def largest_by_bisection(case, bus, slope=0.0):
    low, high = 0.0, 1e6
    while high - low > 1e-5 * high:
        kw = (low + high) / 2
        buses = [
            each.replace(generation_kw=kw, generation_kvar=slope * kw) if each.id == bus else each
            for each in case.buses
        ]
        low, high = (kw, high) if evaluate(case.replace(buses=buses)).status == "feasible" else (low, kw)
    return low


def test_fast_reaches_the_published_weighted_sum():
    """Huy, Vo, Truong & Tran (2023), Table 2."""
    best = solve(load_case("baran33mg", switchable="none").with_devices(units=3), "fast", **HUY, **BRIEF)
    assert best.objective == pytest.approx(0.6490, abs=5e-5)
    assert best.plan.generator_kw == pytest.approx({"13": 956.4, "24": 1131.0, "30": 1293.5}, abs=0.2)


@pytest.mark.parametrize("method", ["fast", "ga", "sa"])
def test_heuristics_find_a_capped_maximum_over_periods(method):
    case = with_periods(SMALL, 1, 3).with_devices(banks=1, bank_kvar=[600, 1200], bank_buses=["4", "5"])
    aim = {"maximize": "-deviation - 0.001*operations", "cap": {"loss": 1.05 * solve(case, "enumerate").objective}}
    found, best = solve(case, method, budget=3000, **aim), solve(case, "enumerate", **aim)
    assert found.objective == pytest.approx(best.objective) == found.history[-1].objective
    assert best.objective < 0 and found.terms["loss"] <= aim["cap"]["loss"]


def test_a_method_that_goes_by_losses_says_so():
    with pytest.raises(InputError, match="takes no other term"):
        solve("baran33", "tie-switch", minimize="deviation")


def test_a_problem_gives_figures_in_batches():
    case = load_case(with_periods(random_case(2, "conductors"), 0, 3), minimize="loss", ignore="load_factor")

    def search(problem):
        genes = problem.rng.random((20, problem.size))
        figures = problem.figures(genes)
        assert problem.remaining == 30 and figures.fitness == pytest.approx(problem.evaluate_batch(genes))
        single = evaluate(case, figures.plan[7])
        assert {name: values[7] for name, values in figures.terms.items()} == pytest.approx(single.terms)
        assert figures.voltages_pu[7] == pytest.approx(
            np.array([list(each.voltages_pu.values()) for each in single.periods])
        )
        amperes = figures.currents_a[7, figures.voltages_pu[7].min(axis=1).argmin()]
        assert amperes == pytest.approx([single.currents_a.get(name, 0) for name in figures.branch_ids])

    assert solve(case, search, budget=50).evaluations == 41


def test_each_bus_has_its_own_hosting_capacity(capfd, tmp_path):
    case = load_case(SMALL, switchable="none", vmax_pu=1.02)
    files = {flag: tmp_path / name for flag, name in (("--out", "each.json"), ("--report", "each.html"))}
    flags = ["--maximize", "generation", "--each", "--method", "fast", "--option", "effort=0.1", "--unit-buses", "1,6"]
    shown = run(
        capfd, "solve", save_case(case, tmp_path / "case"), *flags, *(part for pair in files.items() for part in pair)
    )
    sites = load_result(files["--out"]).sites
    assert {site.bus: site.objective for site in sites} == pytest.approx(
        {bus: largest_by_bisection(case, bus) for bus in "16"}, 1e-4
    )
    assert max(site.objective for site in sites) > sum(bus.p_kw for bus in case.buses)
    assert "highest voltage, at bus 6" in shown.out and "hosting capacity" in files["--report"].read_text()


def test_a_unit_that_absorbs_vars_may_be_larger():
    case = load_case(SMALL, switchable="none", vmax_pu=1.02)
    offered = case.with_devices(units=1, unit_kw=(0, 2e4), unit_buses=["6"], power_factor=(0.98, 1), unit_vars="both")
    best = solve(offered, "fast", maximize="generation", **BRIEF)
    assert best.objective == pytest.approx(largest_by_bisection(case, "6", -np.tan(np.arccos(0.98))), 1e-4)
    assert evaluate(case, best.plan).status == "feasible" and best.plan.generator_kvar["6"] < 0
    with pytest.raises(InputError, match="needs a free power factor"):
        case.with_devices(units=1, power_factor=0.9, unit_vars="both")


def test_claims_on_a_maximum():
    best, today = solve(SMALL, "enumerate", maximize="bought"), evaluate(SMALL, maximize="bought")
    assert check(SMALL, best.plan, claim=f"{best.objective:.2f}", maximize="bought").findings == ()
    boast = check(SMALL, today.plan, claim=f"bought={best.objective + 1:.1f}", maximize="bought")
    assert boast.findings == ("misevaluated", "below_bound", "suboptimal")
    assert boast.above_best == pytest.approx(1 - today.objective / best.objective)
    assert "lies above the proven upper bound" in " ".join(boast.explanation)


def test_a_table_claims_terms_as_papers_print_them(tmp_path):
    (file := tmp_path / "claims.csv").write_text(
        "method,units_bus_mva_pf,claimed_kw,claimed_vd,claimed_min_vsi,claimed_ff\n"
        "ESGA,30:1.4433:0.7133 24:1.1883:0.9005 13:0.8774:0.9050,11.741,0.0006,0.9688,\n"
        "QOTLBO,13:1.0830:1 26:1.1187:1 30:1.1990:1,101.51,0.0011,0.953,\n"
    )
    sound, faulty = check_claims("baran33mg", file, **HUY)
    assert (sound.findings, len(sound.term_claims), sound.proof) == ((), 3, None)
    assert [each.term for each in faulty.term_claims if not each.agrees] == ["stability", "squared_deviation"]
    with pytest.raises(InputError, match="no data for saidi"):
        check("baran33", open="7,9,14,32,37", claim="139.55, saidi=2")


def test_bench_gives_the_table_of_papers_under_a_function(tmp_path):
    case, out = random_case(3, "plain"), tmp_path / "out"
    aim = {"maximize": lambda figures: figures.voltages_pu.min()}
    campaign = bench(case, "sa", seeds=4, budget=6, out=out, workers=1, progress=False, **aim)
    (summary,), (reference,) = campaign.summary, campaign.references
    values = [evaluate(case, row.plan).vmin_pu for row in campaign.runs if row.plan]
    expected = max(values), statistics.mean(values), min(values), statistics.stdev(values)
    assert [getattr(summary, f"{name}_objective") for name in ("best", "mean", "worst", "std")] == pytest.approx(
        expected
    )
    assert evaluate(case, summary.best_plan).vmin_pu == pytest.approx(max(values)) != min(values)
    assert (reference.kind, reference.value) == ("optimum", pytest.approx(solve(case, "enumerate", **aim).vmin_pu))
    assert summary.best_gap == pytest.approx(1 - max(values) / reference.value, abs=1e-9)
    assert f"{max(values):.6f}" in (out / "table.tex").read_text()
    assert {path.read_bytes()[:4] for path in (out / "figures").iterdir()} == {b"%PDF"} and len(campaign.figures) == 3


def test_a_front_against_a_term_is_shown_in_its_units(capfd, tmp_path):
    folder = save_case(random_case(1, "negative"), tmp_path / "case")
    flags = ["--method", "enumerate", "--against", "Deviation", "--out"]
    shown = run(capfd, "pareto", folder, *flags, tmp_path / "front.json").out
    front = load_result(tmp_path / "front.json")
    ax = radialopt.plot_front(front)
    assert "Voltage deviation (pu)" in shown and (ax.get_xlabel(), ax.get_ylabel()) == (
        "Voltage deviation (pu)",
        "Loss (kW)",
    )
    assert sorted(ax.lines[0].get_xdata()) == sorted(point.terms["deviation"] for point in front.front)
