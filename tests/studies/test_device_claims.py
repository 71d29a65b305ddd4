"""Claims with generators and banks: the problem that is proven holds the plan, and rounding is allowed for."""

import csv
import itertools
import json
from pathlib import Path

import pytest
from command_line import ring, run

import radialopt
from radialopt import InputError, check, check_claims, evaluate, load_case
from radialopt.studies import references

PUBLISHED = Path(__file__).with_name("published_claims.csv")
ROWS = {row["id"]: row for row in csv.DictReader(PUBLISHED.read_text(encoding="utf-8").splitlines()[2:])}


@pytest.fixture
def problems(monkeypatch):
    """The cases that were to be proven. Their proofs end at once, with no plan and no bound."""
    asked = []

    def solve(case, **_):
        asked.append(case)
        return radialopt.Result(case=case.name, method="exact", status="unknown")

    monkeypatch.setattr(references, "solve", solve)
    return asked


def check_row(number, network=None):
    row = ROWS[number]
    plan = {key: row[key] or None for key in ("open", "generators", "capacitors")}
    return check(network or row["network"], **plan, claim=row["claimed_kw"])


def test_published_plans_have_the_losses_of_an_independent_load_flow(problems):
    checks = check_claims(None, PUBLISHED)
    rows = [row for row in ROWS.values() if row["network"] != "zhang119"]
    assert [(each.label.partition(":")[0], each.case) for each in checks] == [(r["id"], r["network"]) for r in rows]
    for each, row in zip(checks, rows, strict=True):
        # Copies of the 69-bus network differ in a few last digits.
        assert each.objective == pytest.approx(float(row["swept_kw"]), abs=0.01 if "69" in each.case else 1e-4)
    assert "zhang119 (row 13)" in " ".join(checks[0].notes)


def test_each_proof_is_of_a_problem_that_holds_its_plan(problems):
    checks = check_claims(None, PUBLISHED)
    assert len(problems) == len(checks) - 1  # two rows have three units on baran33mg, at unity power factor
    for row in (row for row in ROWS.values() if row["network"] != "zhang119"):
        checked, problem = check_row(row["id"]), problems[-1]
        stated = radialopt.Case(**problem.model_dump())  # as if from files, so that nothing more is filled in
        assert evaluate(stated, checked.plan).status == "feasible"
        assert any(branch.switchable for branch in problem.branches) == bool(row["open"])
        assert (stated.generators.count if stated.generators else 0) == len(row["generators"].split())
        assert stated.bank_count() == len(row["capacitors"].split())


def test_a_true_published_optimum_and_an_impossible_claim():
    true = check_row("67")
    assert (true.findings, true.proof.status, true.proof.plan.generators) == ((), "optimal", ("14", "24", "30"))
    assert "the present topology; 3 generators of 0 to 3715 kW, at unity power factor" in true.problem
    impossible = check_row("111")
    assert impossible.findings == ("misevaluated", "below_bound", "suboptimal")
    assert "up to 3 banks of 150, 300, ..., 2100 kvar" in " ".join(impossible.explanation)
    assert "a paper's own caps" in impossible.explanation[-1]


def test_a_table_on_one_case_passes_over_the_others(capfd, tmp_path, problems):
    out = tmp_path / "findings.csv"
    answer = run(capfd, "check", "baran33mg", "--claims", PUBLISHED, "--out", out, "--json").json()
    assert ["misevaluated" in claim["findings"] for claim in answer["claims"]] == [False, True, True]
    assert "baran69sd (row 9, 14)" in " ".join(answer["notes"])
    first = next(csv.DictReader(out.read_text(encoding="utf-8-sig").splitlines()))
    assert first["generators"] == "13:801.7:0 24:1091.3:0 30:1053.6:0"
    with pytest.raises(InputError, match="no claim on das70, only on baran33mg"):
        check_claims("das70", PUBLISHED)
    status, text, _ = run(capfd, "check", "--claims", PUBLISHED)
    assert (status, "baran69sd: 2 claims checked" in text) == (0, True)


@pytest.mark.parametrize(
    ("number", "network", "sibling"),
    [("1", "baran33", "baran33mg"), ("67", "baran33mg", "baran33"), ("133", "baran69", "baran69sd")],
)
def test_a_sibling_that_fits_is_named_first(problems, number, network, sibling):
    checked = check_row(number, network)
    assert (checked.findings, checked.sibling) == (("misevaluated",), sibling)
    assert checked.explanation[0].startswith(f"The claim fits {sibling}")


def test_the_other_model_of_banks_is_named_first_where_it_fits(problems):
    loss = evaluate(load_case("baran33").with_devices(bank_model="admittance"), capacitors="14:600 30:1500").loss_kw
    checked = check("baran33", capacitors="14:600 30:1500", claim=f"{loss:.3f}")
    assert checked.findings == ("misevaluated",)
    assert checked.explanation[0].startswith("The claim fits banks as admittances")
    assert "It has banks of 600 kvar at bus 14, 1500 kvar at bus 30." in checked.explanation
    assert "--bank-model" not in " ".join(check_row("111").explanation)


def test_a_slight_error_is_a_finding_but_is_called_slight(capfd, tmp_path, problems):
    (table := tmp_path / "c.csv").write_text("Generators (bus:kW),claim\n14:754.0,137.2001\n14:754.0,130")
    slight, gross = check_claims("baran33", table)
    assert slight.findings == gross.findings == ("misevaluated",)
    assert ["So slight a difference" in " ".join(each.explanation) for each in (slight, gross)] == [True, False]
    assert f"137.2001 {slight.objective:.4f}" in " ".join(run(capfd, "check", "baran33", "--claims", table).out.split())


def test_a_power_factor_is_rounded_too(problems):
    for kva, factor in itertools.product((899.51, 900.49), (0.9451, 0.9549)):
        loss = evaluate(ring(), generators={"d": (kva * factor, kva * (1 - factor**2) ** 0.5)}).loss_kw
        assert check(ring(), generators="d:900kVA:0.95pf", claim=f"{loss:.6f}").findings == ()
        assert check(ring(), generators="d:900.00kVA:0.95000pf", claim=f"{loss:.6f}").findings == ("misevaluated",)


def test_a_sibling_that_is_no_better_is_not_named(problems):
    assert check_row("81", "baran69").sibling == "baran69sd"
    assert [check_row(number).sibling for number in ("21", "111", "67")] == [None] * 3


@pytest.mark.parametrize(
    ("plan", "words"),
    [
        ({"generators": "b:500:242 d:300:145"}, "2 generators of 0 to 2000 kW, at power factor 0.9,"),
        ({"generators": "b:500:242 d:300:300"}, "any power factor from 0.7 to 1"),
        ({"generators": "s:10 d:2500.5"}, "0 to 2501 kW"),
        ({"generators": "d:700", "open": "b"}, "any radial switching"),
        ({"capacitors": "s:37.5 c:2345"}, "up to 2 banks of 37.5, 150, 300"),
        ({"generators": "d:700", "capacitors": "d:333"}, "on any bus; up to 1 bank"),
    ],
)
def test_no_true_claim_is_below_the_bound(plan, words):
    checked = check(ring(), **plan, claim=f"{evaluate(ring(), **plan).objective:.4f}")
    assert set(checked.findings) <= {"suboptimal"}
    assert checked.lower_bound <= checked.objective and checked.proof.status == "optimal"
    assert words in checked.problem


def test_a_plan_outside_the_problem_is_held_against_no_bound(problems):
    capped = check(ring().with_devices(unit_kw=(0, 100)), generators="d:900", claim="0.1")
    fixed = check(ring(), open="b", generators="d:900", claim="0.1", switchable="none")
    only_vars = check(ring(), generators="d:0:-200", claim="0.1")
    assert capped.findings == fixed.findings == ("violates_limits", "misevaluated")
    assert (only_vars.findings, only_vars.status, problems) == (("misevaluated",), "feasible", [])
    assert all("no bound is held" in each.explanation[-1] for each in (capped, fixed, only_vars))


def test_any_sizes_that_round_to_the_printed_ones_may_be_meant(problems):
    for first, second, bank in itertools.product((-4.99, 4.99), (-0.499, 0.499), (-0.499, 0.499)):
        loss = evaluate(ring(), generators={"b": 120 + first, "d": 300 + second}, capacitors={"c": 77 + bank}).loss_kw
        printed = {"capacitors": "c:77", "claim": f"{loss:.6f}"}
        assert check(ring(), generators="b:0.12MW d:300", **printed).findings == ()
        assert check(ring(), generators="b:120.00 d:300.00", **printed).findings == ("misevaluated",)


@pytest.mark.parametrize(
    ("settings", "rounded", "beyond"),
    [
        ({"total_kw": 1000}, "b:333.4 c:333.3 d:333.4", "b:333.4 c:333.4 d:333.4"),
        ({"unit_kw": 1000 / 3}, "b:333.3 d:333", "b:333.3 d:333.4"),
        ({"power_factor": 0.9}, "d:100:48", "d:100:47"),
    ],
)
def test_a_rule_that_only_rounding_breaks_is_kept(problems, settings, rounded, beyond):
    case = ring().with_devices(**settings)
    assert evaluate(case, generators=rounded).status == "infeasible"
    assert check(case, generators=rounded, claim="1e2").status == "feasible"
    assert "violates_limits" in check(case, generators=beyond, claim="1e2").findings


def test_a_voltage_limit_that_only_rounding_breaks_is_kept(problems):
    case = ring().with_limits(vmin_pu=evaluate(ring(), generators="d:100.4").vmin_pu)
    assert "violates_limits" not in check(case, generators="d:100", claim="1").findings
    assert "violates_limits" in check(case, generators="d:100.0", claim="1").findings


@pytest.mark.parametrize("is_capped", [False, True])
@pytest.mark.parametrize("kw", [100.3, 101.7, 104.4])
def test_kw_and_kvar_that_are_both_rounded_move_together(problems, is_capped, kw):
    case = ring().with_devices(units=1, power_factor=0.8, total_kw=kw if is_capped else None)
    case = case.with_limits(vmin_pu=evaluate(case, generators={"d": (kw, 0.75 * kw)}).vmin_pu)
    assert check(case, generators=f"d:{kw:.0f}:{0.75 * kw:.0f}", claim="1e2").status == "feasible"
    assert check(case, generators=f"d:{kw - 1:.0f}:{0.75 * (kw - 1):.0f}", claim="1e2").status == "infeasible"


@pytest.mark.parametrize("sizes", [(700.4, 1000.45, 900.3), (700.7, 1000.2, 900.62), (700.1, 1000.8, 900.35)])
def test_rounded_units_that_press_on_two_limits_move_together(problems, sizes):
    units = dict(zip(("14", "24", "30"), sizes, strict=True))
    case = load_case("baran33").with_devices(units=3, total_kw=sum(sizes))
    voltages = evaluate(case, generators=units).voltages_pu
    buses = [bus.replace(vmin_pu=voltages[bus.id]) if bus.id in ("18", "33") else bus for bus in case.buses]
    for less, status in ((0, "feasible"), (2, "infeasible")):
        printed = " ".join(f"{bus}:{kw - less:.0f}" for bus, kw in units.items())
        assert check(case.replace(buses=buses), generators=printed, claim="1e2").status == status


def test_a_row_of_totals_is_no_claim_and_a_western_code_page_is_read(problems, tmp_path):
    table = tmp_path / "claims.csv"
    table.write_bytes("label,generators,claim\nmétodo,14:700,130\nTotal,,130\n".encode("cp1252"))
    (only,) = check_claims("baran33", table)
    assert only.label == "método"


def test_bad_cells_are_named_by_row_and_column(tmp_path):
    table = tmp_path / "claims.csv"
    rows = [
        "99:5,,1",
        "14,,1",
        ",14:5:5,1",
        "14:5 14:6,,1",
        "14:-5,,1",
        '"14:7,5:1 24:9",,1',
        ",19:30:00,1",
        "14:5kVA,,1",
    ]
    table.write_text("\n".join(["generators,capacitors,claimed_kw", *rows]))
    with pytest.raises(InputError) as error:
        check_claims("baran33", table)
    expected = [(line, "capacitors" if row[0] == "," else "generators") for line, row in enumerate(rows, 2)]
    assert [(fault.row, fault.field) for fault in error.value.faults] == expected
    table.write_text("capacitors,claimed_kw\n30:900,150")
    with pytest.raises(InputError, match="holds kW"):
        check_claims(load_case("baran33").with_devices(loss_price=168), table)


def test_full_width_digits_are_read_and_an_empty_table_is_called_empty(tmp_path, problems):
    assert check("baran33", claim="２０２．６８").findings == ()
    (table := tmp_path / "claims.csv").write_text("network,generators,claim")
    with pytest.raises(InputError, match="holds no claim"):
        check_claims(None, table)


def test_a_report_shows_the_claimed_sizes_and_each_proof(capfd, tmp_path):
    case, table, page = radialopt.save_case(ring(), tmp_path / "ring"), tmp_path / "c.csv", tmp_path / "r.html"
    table.write_text("generators,capacitors,claim\nd:700.125,,5\n,c:333,9\n")
    answer = json.loads(run(capfd, "check", case, "--claims", table, "--report", page, "--json").out)
    assert [claim["proof"]["status"] for claim in answer["claims"]] == ["optimal"] * 2
    assert page.read_text(encoding="utf-8").count("<h2>The proof</h2>") == 2
    run(capfd, "check", case, "--generators", "d:700.125", "--claim", "5", "--report", page, "--force")
    assert "700.125 kW at bus d" in page.read_text(encoding="utf-8")
