"""The flags that add devices, and the plans that are found under them."""

import json
import math

import numpy as np
import pytest
from command_line import planning_ring, ring, run, saved

import radialopt
from radialopt import Capacitors, Generators, InputError, evaluate, load_case, load_result
from radialopt.cli.devices import equipped

BANKS = ("--banks", 2, "--bank-kvar", "200,400,...,800", "--kvar-costs", 0.3, "--loss-price", 168)


def test_the_usual_study_needs_no_files(capfd):
    answer = run(capfd, "solve", "baran33", "--switchable", "none", "--units", 3, "--json").json()
    assert (answer["status"], answer["plan"]["generators"]) == ("optimal", ["14", "24", "30"])
    assert answer["objective"] == pytest.approx(71.457, rel=1.1e-4)  # as published
    assert any("3,715 kW" in note for note in answer["notes"])


def test_alternatives_differ_in_sites_and_end_without_a_warning():
    best = radialopt.solve(load_case("baran33", switchable="none").with_devices(units=2), alternatives=3)
    assert len({each.plan.generators for each in best.alternatives}) == 3
    assert (best.message, all(each.details["rank_proven"] for each in best.alternatives)) == ("", True)


def test_flags_give_the_sections_of_a_case_file():
    flags = {"units": 2, "unit_kw": "1e2-900", "total_kw": 1000.0, "power_factor": "0.8..1", "unit_buses": "b, d"}
    flags |= {"banks": 1, "bank_kvar": "100 200 ... 400", "kvar_costs": "1,0.5,0.5,0.25", "loss_price": 168.0}
    case = equipped(ring(), flags | {"unit_cost": 2.0, "bank_model": "admittance", "bank_buses": "c"})
    assert case.generators == Generators(
        count=2, min_p_kw=100, max_p_kw=900, total_p_kw=1000, min_power_factor=0.8, cost_per_kw=2, buses=["b", "d"]
    )
    assert case.capacitors == Capacitors(
        count=1, sizes_kvar=[100, 200, 300, 400], costs=[100, 100, 150, 100], model="admittance", buses=["c"]
    )
    assert (case.cost.price_per_kw_lost(), case.notes) == (168, ())


def test_settings_change_only_what_they_name():
    case = planning_ring().with_devices(power_factor=0.9)
    assert (case.generators, case.cost) == (Generators(count=1, p_kw=100, power_factor=0.9), planning_ring().cost)
    ranged = case.with_devices(unit_kw=(0, 50), power_factor=(0.8, 1))
    assert ranged.generators == Generators(count=1, max_p_kw=50, min_power_factor=0.8)
    assert len(ring().with_devices(units=1).notes) == 1
    assert ring().with_devices(units=1).with_devices(unit_kw=5).notes == ()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--unit-kw 500", "add --units"),
        ("--bank-model admittance --units 1", "add --banks"),
        ("--units -1", "--units: cannot be negative"),
        ("--units 1 --unit-kw 900-100", "--unit-kw: the least, 900, is above"),
        ("--units 1 --unit-kw 1,500", "--unit-kw: '1,500' is not a number"),
        ("--units 1 --unit-kw -5", "--unit-kw: cannot be negative"),
        ("--units 1 --total-kw nan", "--total-kw: must be a finite number"),
        ("--units 1 --power-factor 90", "--power-factor: must be at most 1"),
        ("--units 1 --power-factor 0.7-0.9", "--power-factor: a free power factor runs up to 1"),
        ("--units 1 --unit-buses 5,99", "--unit-buses: generators name the unknown bus 99"),
        ("--banks 1 --bank-kvar 150,300,...,1000", "--bank-kvar: steps of 150"),
        ("--banks 1 --bank-kvar 150,150", "--bank-kvar: the size 150 is listed twice"),
        ("--banks 1 --kvar-costs 1,2", "--kvar-costs: there are 2 costs for 14 sizes"),
        ("--generators 3", "--units N places"),
        ("--loss-price -168", "--loss-price: cannot be negative"),
    ],
)
def test_a_bad_flag_is_named(capfd, flags, message):
    status, _, err = run(capfd, "solve", "baran33", *flags.split())
    assert (status, message in err, err.count("error:")) == (2, True, 1)


@pytest.mark.parametrize(
    "flags", [(*BANKS, "--bank-model", "admittance"), ("--units", 2, "--unit-kw", 300), ("--units", 1, *BANKS)]
)
def test_a_saved_result_reopens_on_the_bare_case(capfd, tmp_path, flags):
    case, out, page = saved(ring(), tmp_path), tmp_path / "best.json", tmp_path / "best.html"
    best = run(capfd, "solve", case, *flags, "--out", out, "--json").json()
    again = run(capfd, "evaluate", case, "--plan", out, "--json").json()
    assert (again["status"], again["plan"], again["unit"]) == ("feasible", best["plan"], best["unit"])
    assert again["objective"] == pytest.approx(best["objective"], rel=1e-9)
    checked = run(capfd, "check", case, "--plan", out, "--claim", f"{best['objective']:.2f}", "--json").json()
    assert checked["findings"] == []

    radialopt.write_report(case, load_result(out), page)
    drawn = [text.get_text() for text in radialopt.plot_network(case, load_result(out)).texts]
    for key, unit in (("generator_kw", "kW"), ("capacitors", "kvar")):
        for bus, size in best["plan"][key].items():
            words = f"{size!r} {unit}".replace(".0 ", " ")
            assert f"{words} at bus {bus}" in page.read_text(encoding="utf-8")
            assert any(words in text for text in drawn)


def test_printed_sizes_keep_every_digit(capfd):
    out = run(capfd, "evaluate", "baran33", "--generators", "14:1754.123456789:0.00001", "--capacitors", "14:450").out
    assert "1754.123456789 kW and 0.00001 kvar at bus 14" in out and "450 kvar at bus 14" in out


@pytest.mark.parametrize(
    "generators",
    [
        "14:754,24:1099:300",
        "[14: 0.754 MW; 24: 1099 kW: 0.3 Mvar]",
        {14: 754.0, 24.0: (1099, 300)},
        {"14": "754", "24": [1099, 300]},
        [(14, 754), (24, 1099, 300)],
        {14: np.float64(754), 24: np.array([1099, 300])},
    ],
)
def test_a_printed_plan_is_priced_as_generation_at_its_buses(generators):
    case = load_case("baran33")
    outputs = {"14": {"generation_kw": 754}, "24": {"generation_kw": 1099, "generation_kvar": 300}}
    built = case.replace(buses=[bus.replace(**outputs.get(bus.id, {})) for bus in case.buses])
    priced = evaluate(case, generators=generators)
    assert (priced.status, priced.notes) == ("feasible", ())
    assert priced.loss_kw == pytest.approx(evaluate(built).loss_kw, rel=1e-9)


def test_flags_judge_and_price_a_printed_plan(capfd):
    plan = ("evaluate", "baran33", "--capacitors", "12:450,24:600,30:900", "--json")
    loss = run(capfd, *plan).json()["loss_kw"]
    priced = run(capfd, *plan, "--loss-price", 168, "--kvar-costs", 0.2).json()
    assert priced["objective"] == pytest.approx(168 * loss + 0.2 * 1950)
    odd = run(capfd, "evaluate", "baran33", "--capacitors", "30:925", "--loss-price", 0, "--kvar-costs", 2, "--json")
    assert (odd.json()["status"], odd.json()["objective"]) == ("feasible", 1850)
    assert [each["element"] for each in run(capfd, *plan, "--bank-kvar", "450,600").json()["violations"]] == ["30"]
    lagging = run(capfd, "evaluate", "baran33", "--generators", "14:800", "--power-factor", 0.8, "--json").json()
    assert lagging["plan"]["generator_kvar"] == {"14": pytest.approx(600)}


@pytest.mark.parametrize("printed", ["14:800:0.8pf", "14: 1 MVA: 0.80 pf", "14:1000kVA:.8PF", {14: (800, "0.8pf")}])
def test_a_unit_may_be_printed_with_its_power_factor(printed):
    plan = evaluate("baran33", generators=printed).plan
    assert (plan.generator_kw, plan.generator_kvar) == ({"14": 800}, {"14": pytest.approx(600)})


@pytest.mark.parametrize(
    ("printed", "message"),
    [("14:900kVA", "need their power factor"), ("14:900kVA:300", "need their"), ("14:9:90pf", "from 0.01 to 1"),
     ("14:0.9pf", "not a number of kW"), ([14, 754], "list of pairs"), (3, "list of pairs")],
)  # fmt: skip
def test_an_incomplete_unit_is_refused(printed, message):
    with pytest.raises(InputError, match=message):
        evaluate("baran33", generators=printed)


def test_sizes_as_a_dictionary_are_refused():
    with pytest.raises(InputError, match="cannot be a dictionary"):
        ring().with_devices(banks=1, bank_kvar={150: 75})


def test_kvar_at_a_round_power_factor_are_printed_in_full_but_drawn_briefly(capfd):
    plan = ("evaluate", "baran33", "--generators", "14:754.123456:0.9pf")
    kvar = f"{754.123456 * math.sqrt(1 / 0.9**2 - 1):.14g}"
    assert f"754.123456 kW and {kvar} kvar (power factor 0.9) at bus 14" in run(capfd, *plan).out
    picture = radialopt.plot_network("baran33", evaluate("baran33", generators=plan[-1]))
    assert "754.123 kW\n365.239 kvar" in [text.get_text() for text in picture.texts]


def test_a_limit_that_is_just_broken_is_told_with_the_digits_that_show_it():
    strict = radialopt.load_case("baran33").with_limits(vmin_pu=0.9131)
    assert [each.message for each in evaluate(strict).violations] == ["bus 18 is at 0.91309 pu, below 0.9131"]


@pytest.mark.parametrize(("least_kw", "is_noted"), [(0, True), (50, False)])
def test_alternatives_that_only_move_an_idle_generator_get_a_note(least_kw, is_noted):
    dear = ring().with_devices(units=1, unit_kw=(least_kw, 500), unit_cost=99, loss_price=1)
    assert any("generator of 0 kW" in note for note in radialopt.solve(dear, alternatives=2).notes) == is_noted


def test_devices_that_do_not_pay_are_said_to_be_none(capfd, tmp_path):
    flags = ("--units", 1, "--unit-cost", 99, "--banks", 1, "--bank-costs", 9999, "--loss-price", 1, "--method", "fast")
    words = " ".join(run(capfd, "solve", saved(ring(), tmp_path), *flags).out.split())
    assert "Generators none Capacitors none" in words


def test_a_front_shows_its_problem_and_the_sizes_of_its_first_point(capfd, tmp_path):
    flags = (saved(planning_ring(), tmp_path), "--banks", 1, "--bank-kvar", 300)
    out = run(capfd, "pareto", *flags, "--method", "enumerate").out
    assert "up to 1 bank of 300 kvar" in out
    assert "banks of 300 kvar" in next(line for line in out.splitlines() if line.split()[:1] == ["1"])
    assert run(capfd, "pareto", *flags, "--method", "dp").err.rstrip().endswith("exact, milp, miqcp")


def test_a_damaged_record_of_devices_is_refused(tmp_path):
    record, file = evaluate("baran33", capacitors="30:900").model_dump(), tmp_path / "plan.json"
    for damage in ({"added_devices": {"self": 1}}, {"added_devices": {"unit_kw": "x"}}, {"bank_model": [1]}):
        file.write_text(json.dumps(record | damage))
        with pytest.raises(InputError, match=r"plan\.json, field (added_devices|bank_model)"):
            evaluate("baran33", file)


def test_bench_measures_against_the_optimum_with_the_devices(capfd, tmp_path):
    flags = ("--methods", "fast", "--seeds", 1, "--budget", 500, "--workers", 1, "--out", tmp_path / "runs", "--json")
    answer = run(capfd, "bench", saved(ring(), tmp_path), "--units", 1, *flags).json()
    optimum = radialopt.solve(ring().with_devices(units=1)).objective
    assert answer["references"][0]["value"] == pytest.approx(optimum, rel=2e-4)
    written = [(tmp_path / "runs" / name).read_text(encoding="utf-8") for name in ("report.html", "table.tex")]
    for text in (answer["references"][0]["problem"], *written):
        assert "ring with any radial switching; 1 generator of 0 to 2000 kW" in text
