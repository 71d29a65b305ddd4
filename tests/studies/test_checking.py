"""Checks of claims: each finding, the rounding, and never more than is proven."""

import csv
import json
from functools import cache

import pytest
from command_line import planning_ring, ring, run, saved

import radialopt
from radialopt import InputError, check, check_claims
from radialopt.cases.printed_ids import read_ids
from radialopt.studies.printed import read_figure

OPTIMUM, HUSSAIN = "7,9,14,32,37", "7,11,27,32,34"


@cache
def baran33_proof():
    return radialopt.solve("baran33")


@pytest.fixture
def proof(monkeypatch):
    """One real proof of baran33 serves all checks. Update the dictionary to leave it unfinished."""
    changes = {}
    monkeypatch.setattr(
        "radialopt.studies.references.solve", lambda *_, **__: baran33_proof().model_copy(update=changes)
    )
    return changes


def test_the_impossible_published_claim(capfd):
    outcome = run(capfd, "check", "baran33", "--open", HUSSAIN, "--claim", "121.43", "--json")
    answer = outcome.json()
    assert (outcome.status, answer["findings"]) == (0, ["misevaluated", "below_bound", "suboptimal"])
    assert (round(answer["objective"], 2), round(answer["best_objective"], 2)) == (146.51, 139.55)
    words = " ".join(answer["explanation"])
    assert all(part in words for part in ("is radial", "keeps all limits", "146.51 kW, not 121.43", "7, 9, 14, 32, 37"))


@pytest.mark.parametrize(
    ("opened", "claim", "findings"),
    [
        *((OPTIMUM, claim, ()) for claim in ("139.55", "139.6", "140", "139.5513", "1.4e2", 139.55, 140, 140.0)),
        (OPTIMUM, "140.0", ("misevaluated",)),
        (OPTIMUM, "139.550", ("misevaluated",)),
        (OPTIMUM, "139.40", ("misevaluated", "below_bound")),
        (HUSSAIN, "146.51", ("suboptimal",)),
        (HUSSAIN, "139.55", ("misevaluated", "suboptimal")),
        (HUSSAIN, "1e2", ("suboptimal",)),
        ("7,9,14,32", "100", ("not_radial",)),
    ],
)
def test_findings_allow_for_the_printed_digits(proof, opened, claim, findings):
    checked = check("baran33", open=opened, claim=claim)
    assert checked.findings == findings
    assert (checked.status == "optimal") == (opened == OPTIMUM)


def test_loops_and_islands_are_named_without_a_proof(capfd):
    status, out, _ = run(capfd, "check", "baran33", "--open", "17,33,34,35,36", "--claim", "100")
    assert status == 0
    assert "3, 4, 5, 22, 23, 24, 25, 26, 27, 28, 37 form a loop" in out
    assert "island of bus 18" in out
    assert "Findings: not_radial\n" in out
    assert "The proof" not in out


def test_an_unfinished_proof_supports_only_what_it_has_shown(proof):
    present = radialopt.evaluate("baran33")
    proof.update(dict(present), lower_bound=100.0)
    weak = check("baran33", open=HUSSAIN, claim="121.43")
    assert (weak.findings, weak.status, weak.best_objective) == (("misevaluated",), "feasible", weak.objective)
    assert "unfinished" in weak.explanation[-1]
    assert "does not exclude it" in " ".join(weak.explanation)
    assert check("baran33", open=HUSSAIN, claim="99").findings == ("misevaluated", "below_bound")

    proof.update(status="unknown", plan=None, objective=None, lower_bound=None)
    assert check("baran33", open=HUSSAIN, claim="1.0").findings == ("misevaluated",)


def test_a_bound_that_the_claimed_plan_refutes_is_not_used(proof):
    proof.update(dict(radialopt.evaluate("baran33")), status="optimal", lower_bound=202.67)
    checked = check("baran33", open=OPTIMUM, claim="139.55")
    assert (checked.findings, checked.lower_bound, checked.status) == ((), None, "feasible")


def test_an_interrupted_proof_prints_its_findings_and_exits_130(proof, capfd):
    proof.update(status="feasible", lower_bound=130.0, interrupted=True)
    status, out, _ = run(capfd, "check", "baran33", "--open", HUSSAIN, "--claim", "135")
    assert status == 130
    assert "Findings: misevaluated, suboptimal\n" in out and "the best plan found" in out


def test_plans_that_break_limits():
    best = radialopt.solve(ring(), "enumerate")
    one_feeder = ring().with_limits(max_feeders=1)
    cheap = check(one_feeder, best.plan, claim=f"{best.objective:.3f}")
    assert cheap.findings == ("violates_limits", "below_bound")
    assert "2 feeders" in cheap.explanation[1]

    hopeless = check(ring().with_limits(vmin_pu=0.999), best.plan, claim=f"{best.objective:.3f}")
    assert hopeless.findings == ("violates_limits",)
    assert "proven that no plan keeps the limits" in hopeless.explanation[-1]

    collapsed = check(ring(load_kw=50_000), open="d", claim="10")
    assert (collapsed.findings, collapsed.objective) == (("violates_limits",), None)


def test_a_table_of_claims_shares_one_proof(capfd, tmp_path, monkeypatch):
    proofs = []
    monkeypatch.setattr("radialopt.studies.references.solve", lambda *_, **__: proofs.append(1) or baran33_proof())
    table, out = tmp_path / "claims.csv", tmp_path / "findings.csv"
    rows = f"Table 7\n\nLabel;Open;Claim\n=1+1;{OPTIMUM};139,55\n@two;7 11 27 32 34;121,43\n;7-9-14-32-37;140,0\n"
    table.write_text(rows, encoding="utf-16")
    answer = run(capfd, "check", "baran33", "--claims", table, "--out", out, "--json").json()
    expected = [[], ["misevaluated", "below_bound", "suboptimal"], ["misevaluated"]]
    assert [claim["findings"] for claim in answer["claims"]] == expected
    assert (len(proofs), answer["proof"]["status"]) == (1, "optimal")
    written = list(csv.DictReader(out.read_text(encoding="utf-8-sig").splitlines()))
    assert [row["label"] for row in written] == ["'=1+1", "'@two", "row 6"]
    assert [row["findings"].split() for row in written] == expected


def test_plan_files_in_a_table_are_found_beside_it_and_never_overwritten(capfd, tmp_path):
    case = planning_ring()
    rows = ["plan,claim"]
    for rank, result in enumerate(radialopt.solve(case, "enumerate", alternatives=12).alternatives[::11]):
        (tmp_path / f"{rank}.json").write_text(json.dumps(result.plan.model_dump()))
        rows.append(f'{rank}.json,"{result.objective:,.2f} USD"')
    table = tmp_path / "claims.csv"
    table.write_text("\n".join(rows))
    assert [checked.findings for checked in check_claims(case, table)] == [(), ("suboptimal",)]
    refused = run(capfd, "check", saved(case, tmp_path), "--claims", table, "--out", tmp_path / "0.json", "--force")
    assert (refused.status, "an input" in refused.err) == (2, True)


def test_every_bad_row_is_named_at_once(tmp_path):
    table = tmp_path / "claims.csv"
    table.write_text("open,plan,claim\n7 9 14 32 37,,low\n7 99,,140\n,,140\n,gone.json,140\n7 9 14 32 37,,\n")
    with pytest.raises(InputError) as error:
        check_claims("baran33", table)
    places = [(fault.file, fault.row, fault.field) for fault in error.value.faults]
    assert places == [(str(table), *place) for place in enumerate(["claim", "open", "open", "plan", "claim"], 2)]


def test_open_branches_that_spill_into_other_columns_are_refused(tmp_path):
    table = tmp_path / "claims.csv"
    table.write_text("label,open,claim\nfirst,7,9,14,32,37,139.55\n")
    with pytest.raises(InputError, match="row 2"):
        check_claims("baran33", table)


@pytest.mark.parametrize(
    ("text", "value", "rounding"),
    [
        ("139.550", 139.55, 0.0005),
        ("139,55", 139.55, 0.005),
        ("0,125", 0.125, 0.0005),
        ("55,841.08 usd", 55841.08, 0.005),
        ("55.841,08", 55841.08, 0.005),
        ("55\u00a0841", 55841, 0.5),
        ("$1,234,567", 1234567, 0.5),
        ("−1.40E+2", -140, 0.5),
    ],
)
def test_figures_are_read_as_printed(text, value, rounding):
    assert read_figure(text, "USD")[:2] == pytest.approx((value, rounding))


@pytest.mark.parametrize("text", ["", "nan", "inf", "1e999", "1.2.3", "55,841", "0.14 MW", "12 34", "1,2,3", "7 %"])
def test_unclear_figures_are_refused(text):
    with pytest.raises(InputError, match="the claim"):
        read_figure(text, "kW")


def test_lists_of_ids_never_split_a_known_id():
    known = {"7", "9", "14", "line 3", "1-2-3"}
    assert read_ids("[7, 9 and 14]", known) == read_ids("7-9-14", known) == ["7", "9", "14"]
    assert read_ids("line 3; 1-2-3", known) == ["line 3", "1-2-3"]
    assert read_ids("7-9", known) == ["7-9"]
