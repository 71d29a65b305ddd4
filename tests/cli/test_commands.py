"""solve, evaluate, pareto and cases, as a person and a script see them."""

import os
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import highspy
import pytest
from command_line import AWKWARD, lattice, planning_ring, ring, run, saved, strict_json
from pyomo.common.tee import capture_output

import radialopt
from radialopt.cases.errors import InputError
from radialopt.cli.common import json_text, parse_gap
from radialopt.solving import DEFAULT_GAP
from radialopt.validation.result import Progress

COMMAND = [sys.executable, "-m", "radialopt"]
ROOT = Path(__file__).parents[2]


def test_the_main_job_prints_the_optimum_its_bound_and_the_saving(capfd):
    status, out, _ = run(capfd, "solve", "baran33")
    assert status == 0
    for line in (
        r"Status +optimal \(proven\)",
        r"Objective +139\.55 kW",
        r"Lower bound +139\.5[45] kW",
        r"Present state +202\.68 kW",
        r"Saving +63\.13 kW \(31\.15 %\)",
        r"Open branches +7, 9, 14, 32, 37\n",
        r"Switching +open 7, 9, 14, 32; close 33, 34, 35, 36\n",
    ):
        assert re.search(line, out), line


def test_a_saved_result_is_the_json_and_reads_back_as_a_plan(capfd, tmp_path):
    case, file = saved(planning_ring(), tmp_path), tmp_path / "best.json"
    solved = run(capfd, "solve", case, "--out", file, "--json", "--gap", "0.001%", "--seed", 4).json()
    assert solved == strict_json(file.read_text())
    assert (solved["status"], solved["seed"], solved["options"]["gap"]) == ("optimal", 4, pytest.approx(1e-5))
    again = run(capfd, "evaluate", case, "--plan", file, "--json").json()
    assert (again["plan"], again["objective"]) == (solved["plan"], pytest.approx(solved["objective"]))


def test_planning_shows_the_cost_split_what_is_built_and_alternatives(capfd, tmp_path):
    case = planning_ring(synthetic=True)
    best = radialopt.solve(case, "enumerate", alternatives=3)
    out = run(capfd, "solve", saved(case, tmp_path), "--method", "enumerate", "--alternatives", 3).out
    assert "synthetic" in out.splitlines()[0]
    for part, value in {**dict(best.costs), "lines": best.capital_parts["lines"]}.items():
        assert re.search(rf"{part} +{value:,.2f}\n", out)
    for conductor in set(best.plan.conductors.values()):
        branches = [branch for branch, name in best.plan.conductors.items() if name == conductor]
        assert re.search(rf"{conductor} +build +{1.5 * len(branches):.2f} +{', '.join(branches)}\n", out)
    assert f"100 kW at each of bus {best.plan.generators[0]}" in out
    assert all(re.search(rf"{other.objective:,.3f} .* yes ", out) for other in best.alternatives)


def test_a_choice_of_conductors_is_shown_even_without_costs(capfd, tmp_path):
    folder = saved(planning_ring().replace(cost=None), tmp_path)
    out = run(capfd, "solve", folder, "--method", "enumerate", "--ignore", "cost_per_km").out
    assert re.search(r"thick +build +6\.00", out)


def test_a_heuristic_gets_its_options_and_budget_and_shows_its_trace(capfd):
    answer = run(
        capfd, "solve", "baran33", "--method", "fast", "--budget", 40, "--option", "effort=0.5", "--json"
    ).json()
    assert (answer["status"], answer["lower_bound"], answer["options"]["effort"]) == ("feasible", None, 0.5)
    assert answer["evaluations"] <= 40
    out = run(capfd, "solve", "baran33mg", "--method", "tie-switch").out
    assert "not proven" in out
    assert all(difference in out for difference in ("0.0599", "0.0182", "0.0739"))  # Hussain and Roy's Table I


def test_pareto_lists_the_front(capfd, tmp_path):
    case = saved(planning_ring(), tmp_path)
    front = run(capfd, "pareto", case, "--method", "enumerate", "--json").json()["front"]
    status, out, _ = run(capfd, "pareto", case, "--method", "enumerate")
    assert status == 0
    assert f"{len(front)}, of which {len(front)} proven" in out
    assert len(front) > 2
    assert all(f"{point['costs']['interruption']:,.2f}" in out for point in front)


def test_cases_lists_what_loads_and_marks_the_synthetic(capfd):
    listed = run(capfd, "cases", "--json").json()["cases"]
    lines = run(capfd, "cases").out.splitlines()
    assert {"baran33", "kumar25", "ganguly21"} <= {entry["name"] for entry in listed}
    for entry in listed:
        line = next(line for line in lines if line.startswith(f"{entry['name']} "))
        assert ("synthetic" in line.lower()) == entry["synthetic"] == radialopt.load_case(entry["name"]).synthetic


def test_exit_statuses_follow_the_answer(capfd, tmp_path):
    case = saved(ring(), tmp_path)

    def ending(*words):
        outcome = run(capfd, words[0], case, *words[1:], "--json")
        assert run(capfd, words[0], case, *words[1:]).status == outcome.status
        return outcome.status, outcome.json()["status"]

    assert ending("evaluate", "--vmin", 0.999) == (0, "infeasible")
    assert ending("evaluate", "--growth-rate", "100%", "--year", 8) == (1, "infeasible")
    assert ending("solve", "--vmin", 0.999) == (1, "infeasible")
    assert ending("solve", "--vmin", 0.999, "--method", "branch-exchange") == (1, "unknown")


def test_overrides_change_the_case_and_are_recorded(capfd, tmp_path):
    case = saved(ring(), tmp_path)
    grown = run(capfd, "evaluate", case, "--growth-rate", "10%", "--year", 2, "--load-flow", "teng", "--json").json()
    assert grown["loss_kw"] == pytest.approx(radialopt.evaluate(ring(load_kw=242)).loss_kw, rel=1e-6)
    assert grown["options"] == {"load_flow": "teng", "case_overrides": {"growth_rate": "10%", "year": 2}}
    tight = run(
        capfd, "evaluate", case, "--open", "b", "--max-loading", "25%", "--vmax", 0.9999, "--max-feeders", 1, "--json"
    )
    assert {violation["kind"] for violation in tight.json()["violations"]} == {"overcurrent", "overvoltage", "feeders"}
    assert "above its 50 A" in run(capfd, "evaluate", case, "--max-loading", 0.25).out


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("solve", "CASE"),
        ("slove baran33", "slove"),
        ("solve baran33 --metod ga", "--metod"),
        ("solve nowhere", "nowhere"),
        ("solve baran33 --method best", "best"),
        ("solve baran33 --gap 5", "--gap"),
        ("solve baran33 --gap nan", "--gap"),
        ("solve baran33 --time-limit -1", "--time-limit"),
        ("solve baran33 --time-limit nan", "--time-limit"),
        ("solve baran33 --alternatives 0", "--alternatives"),
        ("solve baran33 --option effort", "NAME=VALUE"),
        ("solve baran33 --max-loading 80", "% sign"),
        ("solve baran33 --vmin 1.2", "vm"),
        ("solve baran33 --year 5", "--growth-rate"),
        ("solve baran33 --growth-rate 0.07", "--year"),
        ("solve baran33 --growth-rate 7 --year 1", "--growth-rate"),
        ("solve baran33 --picture network", "--plot"),
        ("solve baran33 --write-model m.lp --out o.json", "solves nothing"),
        ("evaluate baran33 --open 7,9,14,32", "form a loop"),
        ("evaluate baran33 --open 7,99", "no branch 99"),
        ("evaluate baran33 --plan missing.json", "missing.json"),
        ("evaluate baran33 --load-flow newton", "newton"),
        ("check baran33 --open 7,9,14,32,37", "--claim"),
        ("check baran33 --claims c.csv --claim 1", "leave out"),
    ],
)
def test_bad_input_gives_status_2_and_its_cause(capfd, words, cause):
    status, out, err = run(capfd, *words.split())
    assert (status, out) == (2, "")
    assert cause in err
    as_json = run(capfd, *words.split(), "--json")
    assert as_json.status == 2
    assert cause in as_json.json()["errors"][0]["cause"] + as_json.json()["error"]


def test_destinations_are_refused_before_solving_and_nothing_is_overwritten(capfd, tmp_path, monkeypatch):
    case, old = saved(ring(), tmp_path), tmp_path / "old.json"
    run(capfd, "evaluate", case, "--out", old)
    (tmp_path / "alias.json").hardlink_to(case / "buses.csv")
    before = {file: file.read_bytes() for file in tmp_path.rglob("*.*")}
    monkeypatch.setattr("radialopt.solving.solve", lambda *_, **__: pytest.fail("solved first"))
    for words, cause in [
        (["solve", "--out", old], "--force"),
        (["solve", "--out", old / "new.json"], "not a folder"),
        (["solve", "--out", tmp_path, "--force"], "a folder"),
        (["solve", "--out", case / "buses.csv", "--force"], "an input"),
        (["solve", "--out", tmp_path / "alias.json", "--force"], "an input"),
        (["solve", "--plot", tmp_path / "new.bmp"], ".png"),
        (["solve", "--out", tmp_path / "new.html", "--report", tmp_path / "new.html"], "both"),
        (["evaluate", "--plan", old, "--out", old, "--force"], "an input"),
    ]:
        status, _, err = run(capfd, *words, case)
        assert (status, cause in err) == (2, True), err
    assert {file: file.read_bytes() for file in tmp_path.rglob("*.*")} == before
    assert run(capfd, "evaluate", case, "--open", "b", "--out", old, "--force").status == 0
    assert strict_json(old.read_text())["open"] == ["b"]


def test_a_file_that_fails_late_does_not_cost_the_answer(capfd, tmp_path, monkeypatch):
    def full_disk(*_):
        raise InputError("no space left")

    monkeypatch.setattr("radialopt.formats.destinations.write_bytes", full_disk)
    outcome = run(capfd, "evaluate", "baran33", "--out", tmp_path / "result.json", "--json")
    assert outcome.status == 2
    assert (outcome.json()["error"], round(outcome.json()["objective"], 2)) == ("no space left", 202.68)
    assert not list(tmp_path.iterdir())


METHOD = """
import os, pathlib, signal

def search(problem, read="", write="", stop=""):
    problem.evaluate(problem.rng.random(problem.size))
    if read:
        pathlib.Path(read).read_text()
    if write:
        pathlib.Path(write).write_text("precious")
    if stop:
        try:
            signal.raise_signal(signal.SIGTERM)
        finally:
            signal.raise_signal(signal.SIGTERM)
"""


@pytest.fixture
def own_method(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("own.py").write_text(METHOD)
    return ["solve", saved(ring(), tmp_path), "--method", "own.py:search", "--json"]


@pytest.mark.parametrize("words", [["--option", "write=best.json"], ["--option", "read=best.json", "--force"]])
def test_a_file_that_appears_or_is_read_meanwhile_stays_and_the_answer_goes_beside_it(capfd, own_method, words):
    if "--force" in words:
        Path("best.json").write_text("precious")
    outcome = run(capfd, *own_method, *words, "--out", "best.json")
    assert (outcome.status, Path("best.json").read_text()) == (2, "precious") and "best-2.json" in outcome.err
    assert strict_json(Path("best-2.json").read_text())["objective"] == outcome.json()["objective"] > 0


def test_force_replaces_old_answers_but_no_input(capfd, own_method):
    Path("case/data").mkdir()
    Path("case/buses.csv").rename("case/data/loads.dat")
    with open("case/case.toml", "a") as settings:
        settings.write('\n[tables.buses]\nfile = "data/loads.dat"\n')
    for name in ("own.py", "case/data/loads.dat"):
        before, outcome = Path(name).read_bytes(), run(capfd, *own_method, "--out", name, "--force")
        assert (Path(name).read_bytes(), "is an input" in outcome.err) == (before, True)
        assert "objective" not in outcome.json()
    for _ in range(2):
        assert run(capfd, *own_method, "--out", "case/best.json", "--force").status == 0


def test_sigterm_keeps_a_heuristics_plan(capfd, own_method):
    outcome = run(capfd, *own_method, "--option", "stop=1", "--out", "best.json")
    assert (outcome.status, outcome.json()["interrupted"]) == (143, True)
    assert strict_json(Path("best.json").read_text())["status"] == "feasible"
    assert signal.getsignal(signal.SIGTERM) is signal.SIG_DFL


def test_a_report_replaces_a_file_only_when_told_to(tmp_path, monkeypatch):
    monkeypatch.setattr("radialopt.studies.reporting.report_html", lambda *_: "new")
    (file := tmp_path / "report.html").write_text("precious")
    with pytest.raises(InputError, match="overwrite=True"):
        radialopt.write_report(ring(), None, file)
    assert file.read_text() == "precious"
    radialopt.write_report(ring(), None, file, overwrite=True)
    assert file.read_text() == "new"


@pytest.mark.parametrize("option", [[], ["--option", "formulation=arc"], ["--option", "formulation=segment"]])
def test_write_model_gives_a_relaxation_that_a_solver_reads(option, capfd, tmp_path):
    file = tmp_path / "ring.lp"
    outcome = run(capfd, "solve", saved(ring(), tmp_path), "--method", "milp", "--write-model", file, *option, "--json")
    assert ("used(" not in file.read_text()) == ("formulation=segment" in option)
    assert (outcome.status, outcome.json()["file"]) == (0, str(file))
    solver = highspy.Highs()
    solver.readModel(str(file))
    solver.run()
    assert 0 <= solver.getObjectiveValue() <= radialopt.solve(ring(), "enumerate").objective * (1 + 1e-6)
    assert solver.getNumCol() > 5


def test_json_stays_alone_when_a_library_prints(capfd, monkeypatch):
    def noisy(case, *_, **__):
        print("from Python")
        os.write(1, b"from C\n")
        return radialopt.evaluate(case)

    monkeypatch.setattr("radialopt.solving.solve", noisy)
    outcome = run(capfd, "solve", "baran33", "--json")
    assert outcome.json()["case"] == "baran33"
    assert "from Python" in outcome.err and "from C" in outcome.err


def test_progress_gets_past_pyomos_capture_of_a_solvers_output(capfd, monkeypatch):
    def slow(case, *_, on_progress, **__):
        with capture_output(capture_fd=True):
            on_progress(Progress(seconds=0, objective=200, lower_bound=150))
            time.sleep(0.5)
        return radialopt.evaluate(case)

    monkeypatch.setattr("radialopt.solving.solve", slow)
    monkeypatch.setattr("radialopt.cli.display.QUIET_SECONDS", 0.01)
    assert "best plan 200.00 kW, lower bound 150.00 kW, gap 25.00 %" in run(capfd, "solve", "baran33").err


def test_ctrl_c_before_any_answer_still_gives_one_object(capfd, monkeypatch):
    monkeypatch.setattr(
        "radialopt.formats.loading.load_case",
        lambda _, **flags: signal.default_int_handler(signal.SIGINT, None),
    )
    outcome = run(capfd, "solve", "baran33", "--json")
    assert (outcome.status, outcome.json()["interrupted"]) == (130, True)


def test_json_is_strict_and_the_default_gap_is_the_librarys():
    assert strict_json(json_text({"a": [float("nan"), float("-inf"), 1.5]})) == {"a": [None, None, 1.5]}
    assert parse_gap(radialopt.cli.common.DEFAULT_GAP) == DEFAULT_GAP
    assert parse_gap("0.5 %") == parse_gap("0.005")


def test_awkward_names_stay_text_on_the_terminal(capfd, tmp_path):
    case = saved(planning_ring(AWKWARD, ("[bold]", ":smile:"), name="\x1b[2J[/x]"), tmp_path)
    out = run(capfd, "solve", case, "--method", "enumerate", "--alternatives", 9).out
    assert all(name in out for name in (*AWKWARD, "[bold]", ":smile:", "[/x]"))
    assert "\x1b" not in out


def test_every_flag_and_json_key_is_documented(capfd):
    manual = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    for command in ("solve", "evaluate", "pareto", "check", "cases", "bench", "reproduce", "convert", "new"):
        flags = set(re.findall(r"--[a-z-]+", run(capfd, command, "--help").out)) - {"--help"}
        assert flags and not [flag for flag in flags if flag not in manual]
    assert not [
        key for key in (*radialopt.Check.model_fields, *radialopt.Front.model_fields) if f"`{key}`" not in manual
    ]


@pytest.mark.parametrize(
    ("words", "unwanted"), [(["--version"], {"numba", "numpy"}), (["evaluate", "baran33"], {"scipy.sparse"})]
)
def test_start_up_loads_no_heavy_library(words, unwanted):
    script = f"import sys; from radialopt.cli import main; main({words!r}); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert "radialopt.cli" in loaded
    assert not {"pyomo", "matplotlib", "pandapower", "highspy", "pyscipopt", *unwanted} & set(loaded)


def test_a_reader_that_stops_early_costs_no_file(tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    words = ["evaluate", "baran33", "--vmin", "0.95", "--plot", tmp_path / "a.svg", "--picture", "voltages"]
    process = subprocess.run([*COMMAND, *words], stdout=writer, stderr=subprocess.PIPE, text=True)
    os.close(writer)
    assert (process.returncode, process.stderr) == (0, f"wrote {tmp_path / 'a.svg'}\n")


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
@pytest.mark.parametrize(("method", "stop"), [("exact", signal.SIGINT), ("miqcp", signal.SIGTERM)])
def test_a_signal_in_a_long_proof_prints_and_saves_the_best_plan(method, stop, tmp_path):
    case, file = lattice(12 if method == "exact" else 7), tmp_path / "best.json"
    with subprocess.Popen(
        [*COMMAND, "solve", saved(case, tmp_path), "--json", "--out", file, "--method", method],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background shell ignores it
    ) as process:
        try:
            assert any(re.search(r"best plan .* kW, lower bound", line) for line in process.stderr)
            process.send_signal(stop)
            out, err = process.communicate(timeout=120)
        finally:
            process.kill()
    answer = strict_json(out)
    assert (process.returncode, answer["status"], answer["interrupted"]) == (128 + stop, "feasible", True)
    assert "Traceback" not in err
    assert answer["lower_bound"] < answer["objective"] == pytest.approx(radialopt.evaluate(case, file).objective)
