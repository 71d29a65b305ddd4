"""A run's overrides of a case: every function takes them, and a saved result brings them along."""

import json
from contextlib import suppress

import pytest
from command_line import ring, run, saved

import radialopt
from radialopt import Cost, InputError, check, evaluate, load_case, solve
from radialopt.cases.adding import SETTINGS
from radialopt.cases.ignoring import Ignored
from radialopt.cases.overrides import NAMES
from radialopt.validation.evaluation import case_as_answered

GROWN = {"growth_rate": "7%", "year": 5}


def rated_ring():
    return ring().replace(branches=[each.replace(ampacity_a=400) for each in ring().branches])


def test_a_misspelt_keyword_is_refused():
    for function in (load_case, solve, evaluate, radialopt.pareto, radialopt.build_model, radialopt.to_networkx):
        with pytest.raises(TypeError, match="did you mean max_switching"):
            function(ring(), max_switchings=2)


def test_a_saved_result_brings_its_growth_to_evaluate_and_check(capfd, tmp_path):
    file = tmp_path / "best.json"
    run(capfd, "solve", "baran33", "--growth-rate", "7%", "--year", 5, "--out", file)
    assert run(capfd, "evaluate", "baran33", "--plan", file, "--json").json()["loss_kw"] == pytest.approx(
        286.12, abs=0.01
    )
    assert check("baran33", file, claim="286.12").findings == ()
    assert evaluate(load_case("baran33"), file).loss_kw == pytest.approx(286.12, abs=0.01)
    assert evaluate("baran33", file, year=0).loss_kw == pytest.approx(139.55, abs=0.01)
    assert evaluate("baran33", file, year=2).overrides == {"growth_rate": 0.07, "year": 2}
    assert evaluate("baran33", radialopt.load_plan(file)).loss_kw == pytest.approx(139.55, abs=0.01)


@pytest.mark.parametrize(
    "overrides",
    [
        {"vmin_pu": 0.5, "vmax_pu": 1.3, "max_feeders": 1},
        {"max_loading": "50%"},
        {"max_loading": float("inf")},
        {"out_of_service": "b", "lock": "a", "max_switching": 1},
        {"switchable": "none", **GROWN},
    ],
)
def test_a_result_is_priced_again_on_the_case_that_it_was_found_on(overrides, tmp_path):
    changed, file = load_case(rated_ring(), **overrides), tmp_path / "best.json"
    best = solve(changed)
    file.write_text(best.model_dump_json())
    for case in (rated_ring(), changed, saved(rated_ring(), tmp_path)):
        again = evaluate(case, file)
        assert (again.status, again.objective) == ("feasible", pytest.approx(best.objective))
        assert (again.overrides, again.switching_operations) == (best.overrides, best.switching_operations)


def test_a_limit_that_a_result_was_found_under_holds_for_its_check():
    best = solve(load_case("baran33").with_limits(vmin_pu=0.94))
    assert check("baran33", best, claim=f"{best.loss_kw:.2f}").findings == ()
    assert check("baran33", best.plan, claim=f"{best.loss_kw:.2f}").findings == ("suboptimal",)


def test_a_result_of_version_one_brings_its_flags_too():
    record = json.loads(solve("baran33", lock=7, **GROWN).model_dump_json())
    del record["overrides"]
    record["options"]["case_overrides"] = GROWN | {"lock": "7"}
    again = evaluate("baran33", record)
    assert (again.objective, again.lock) == (pytest.approx(record["objective"]), ("7",))


def test_overrides_that_do_not_fit_name_their_file(tmp_path):
    (file := tmp_path / "best.json").write_text(solve("baran33", lock=7).model_dump_json())
    with pytest.raises(InputError, match=r"best\.json: .*has no branch 7"):
        evaluate(ring(), file)


@pytest.mark.parametrize("value", [True, "x", [], [[1]], {"a": 1}, -1, 1e999, 10**400, float("nan"), ""], ids=type)
def test_a_bad_value_in_a_saved_result_is_an_input_error_or_harmless(value, tmp_path):
    folder, best = saved(ring(), tmp_path), dict(solve(ring()))
    beside = ("overrides", "added_devices", "bank_model", "generator_size_kw", "lock", "max_switching", "switchable")
    changes = [{"overrides": {name: value}} for name in NAMES] + [{name: value} for name in beside]
    for change in changes + [{"added_devices": {name: value}} for name in SETTINGS]:
        with suppress(InputError):
            assert evaluate(folder, best | change).plan.closed == best["plan"].closed


def test_a_result_brings_the_outages_and_the_cap_that_its_case_held_itself():
    branches = [each.replace(out_of_service=each.id == "b") for each in ring().branches]
    best = solve(ring().replace(branches=branches, limits={"max_switching": 1}))
    again = evaluate(ring(), best)
    assert (again.out_of_service, again.max_switching, again.status) == (("b",), 1, "feasible")


def test_a_loaded_case_must_have_been_read_under_what_a_result_ignored():
    best = solve(ring(), ignore="scaling")
    with pytest.raises(InputError, match="found with --ignore scaling"):
        evaluate(ring(), best)
    assert evaluate(ring(), best, ignore="Scaling").loss_kw == pytest.approx(best.loss_kw)


def test_a_front_and_the_pictures_follow_the_overrides(tmp_path):
    front = radialopt.pareto(ring(), against="switching", **GROWN)
    (file := tmp_path / "front.json").write_text(front.model_dump_json())
    for point in radialopt.load_result(file).front:
        assert evaluate(ring(), point).objective == pytest.approx(point.objective)
        assert case_as_answered(ring(), point).growth.year == 5


@pytest.mark.parametrize(("doubtful", "clear"), [("14:0.75", "14:0.75kW"), ("14:750:0.9", "14:750:0.9kvar")])
def test_a_size_that_looks_like_another_quantity_needs_its_unit(doubtful, clear):
    with pytest.raises(InputError, match=clear):
        evaluate("baran33", generators=doubtful)
    assert evaluate("baran33", generators=clear).notes == ()


def test_an_outage_holds_in_a_saved_case_with_every_branch_freed(tmp_path):
    folder = radialopt.save_case(load_case("baran33", out_of_service=6), tmp_path / "case")
    result = solve(folder, switchable="all")
    assert "6" in result.open and result.out_of_service == ("6",)
    assert result.loss_kw == pytest.approx(solve("baran33", out_of_service=6).loss_kw)


def test_ignored_names_may_hold_commas_and_any_letter_case():
    ignored = Ignored().also(["Rating, summer,colour", "a  b"])
    assert all(name in ignored for name in ("rating,  Summer", "COLOUR", "A b"))
    assert "col" not in ignored
    (fault,) = ignored.refusal("column", ["colour", "Age (y)"], "a.csv", "rename it")
    assert str(fault).endswith("add --ignore 'Age (y)'")


@pytest.mark.parametrize(
    ("head", "discounting", "expected"),
    [
        ("", "", 172_550),
        ("format_version = 1", "", 60_253),
        ("format_version = 2", 'discounting = "horizon_end"', 60_253),
        ("format_version = 1", 'discounting = "present_value"', 172_550),
    ],
)
def test_twenty_years_at_ten_percent(head, discounting, expected, tmp_path):
    folder = radialopt.save_case("baran33", tmp_path / "case")
    cost = f"[cost]\ndemand_price_per_kw = 100\nhorizon_years = 20\ndiscount_rate = 0.1\n{discounting}"
    (folder / "case.toml").write_text(f"{head}\nvoltage_kv = 12.66\n{cost}")
    assert evaluate(folder).objective == pytest.approx(expected, abs=1)
    assert load_case(radialopt.save_case(folder, tmp_path / "again")) == load_case(folder)


@pytest.mark.parametrize(("years", "expected"), [(1, 0.8), (2, 1.44), (0.5, 0.4), (1.25, 0.96)])
def test_each_year_is_discounted_from_its_end(years, expected):
    assert Cost(horizon_years=years, discount_rate=0.25).counted_years == pytest.approx(expected)
