"""Whole campaigns, on real worker processes."""

import csv
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from command_line import AWKWARD, planning_ring, ring, run, saved, strict_json

from radialopt import InputError, bench, compare_fronts, load_case, pareto, solve
from radialopt.studies.bench.methods import pack_methods
from radialopt.studies.bench.references import Exact, cache_folder, content_key
from radialopt.studies.bench.store import open_store

EXAMPLES = Path(__file__).parents[2] / "examples"
TROUBLE = """
import os, signal, sys
from beside import BATCH
print("loading")

def noisy(problem, rounds=1):
    print("python"), os.write(1, b"descriptor\\n")
    for _ in range(rounds):
        problem.evaluate_batch(problem.rng.random((BATCH, problem.size)))

def fragile(problem):
    if problem.seed == 0:
        raise ValueError("=<script>")
    if problem.seed == 1:
        sys.exit(3)
    if problem.seed == 2:
        os.kill(os.getpid(), signal.SIGKILL)
    noisy(problem)

def idle(problem):
    return {"closed": []}
"""
STALLING = """
import os, pathlib, time

def search(problem):
    here = pathlib.Path(__file__).parent
    with open(here / "calls", "a") as calls:
        calls.write(f"{problem.seed} {os.getpid()}\\n")
    while (here / f"stall{problem.seed}").exists():
        time.sleep(0.05)
    return problem.rng.random(problem.size)
"""


@pytest.fixture(autouse=True)
def own_folders(tmp_path, monkeypatch):
    monkeypatch.setenv("RADIALOPT_CACHE", str(tmp_path / "cache"))
    monkeypatch.chdir(tmp_path)
    Path("trouble.py").write_text(TROUBLE)
    Path("beside.py").write_text("BATCH = 7")


def read_runs(folder="out"):
    path = Path(folder, "runs.csv")
    return list(csv.DictReader(path.read_text().splitlines())) if path.exists() else []


def wait_until(condition):
    deadline = time.monotonic() + 240
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def untimed(campaign):
    return [row.model_dump(exclude={"seconds", "seconds_to_target"}) for row in campaign.runs]


def test_the_command_survives_its_heuristics_and_writes_everything(capfd, tmp_path):
    case = ring(name=AWKWARD[0])
    methods = "small=ga,mde,trouble.py:noisy,trouble.py:fragile,trouble.py:idle"
    words = ["bench", saved(case, tmp_path), "--methods", methods, "--seeds", 4, "--budget", 50, "--out", "out"]
    words += ["--option", "small.population=6", "--option", "trouble.py:noisy.rounds=3", "--workers", 1]
    outcome = run(capfd, *words, "--json")
    answer, rows = outcome.json(), read_runs()
    assert (outcome.status, len(rows), answer["references"][0]["kind"]) == (0, 20, "optimum")
    assert "descriptor" in outcome.err
    small, unfit, noisy, fragile, idle = (rows[at : at + 4] for at in range(0, 20, 4))
    optimum = solve(case, "enumerate").objective
    for row in small:
        alone = solve(case, "ga", seed=int(row["seed"]), budget=50, options={"population": 6})
        assert (float(row["objective"]), row["evaluations"]) == (pytest.approx(alone.objective), "50")
        assert float(row["gap"]) == pytest.approx(alone.objective / optimum - 1)
    assert all(row["status"] == "unfit" and "does not fit" in row["message"] for row in unfit)
    assert {row["evaluations"] for row in noisy} == {"21"}
    assert [row["status"] for row in fragile] == ["error", "error", "error", "feasible"]
    assert fragile[0]["error"] == "ValueError: =<script> (trouble.py, line 13)"
    assert "SystemExit: 3" in fragile[1]["error"] and "signal 9" in fragile[2]["error"]
    assert {(row["status"], row["objective"], row["gap"]) for row in idle} == {("no_plan", "", "")}
    report, latex = Path("out/report.html").read_text(), Path("out/table.tex").read_text()
    assert report.count('src="data:image') == report.count("src=") == 3 and "<script" not in report
    assert r"\textless{}script" in latex and r"trouble.py:idle & 0/4 & no plan" in latex

    Path("out/runs.csv").write_text("my notes")
    refused = run(capfd, *words)
    assert (refused.status, Path("out/runs.csv").read_text()) == (2, "my notes")
    assert "runs.csv: was not written by bench" in refused.err


def test_the_examples_plug_in_within_twenty_lines():
    files = [EXAMPLES / "scipy_search.py", EXAMPLES / "pymoo_search.py"]
    campaign = bench("baran33", [f"{file}:search" for file in files], seeds=1, budget=1000, progress=False)
    assert all(len(file.read_text().splitlines()) <= 20 for file in files)
    assert campaign.references[0].value == pytest.approx(139.551, abs=1e-3)
    assert [(row.evaluations, 0 <= row.gap < 0.03) for row in campaign.runs] == [(1000, True)] * 2


def test_fronts_are_measured_against_the_exact_one():
    case = planning_ring().replace(generators=None)
    methods = {
        "dp": "dp",
        "fast": "branch-exchange",
        "own": "trouble.py:noisy",
        "nsga": f"{EXAMPLES / 'pymoo_search.py'}:search",
    }
    campaign = bench(case, methods, seeds=1, budget=600, front=True, points=4, out="out", progress=False)
    exact = pareto(case, "enumerate")
    assert campaign.references[0].kind == "optimum"
    assert compare_fronts(campaign.references[0].front, exact) == pytest.approx((1, 0))
    for row, line in zip(campaign.runs, read_runs(), strict=True):
        assert row.status == "feasible" and 0 < row.evaluations <= 600
        assert (float(line["hypervolume"]), float(line["igd_plus"])) == pytest.approx(compare_fronts(row.front, exact))
        assert row.gap == pytest.approx(1 - row.hypervolume)
    dp, _, own, nsga = campaign.runs
    assert compare_fronts(dp.front, pareto(case, "dp", points=4)) == pytest.approx((1, 0))
    assert own.evaluations == 4 * 7 and nsga.success
    assert nsga.curve[0][0] == 50 and [gap for _, gap in nsga.curve] == sorted((g for _, g in nsga.curve), reverse=True)


def test_a_killed_campaign_resumes_and_a_terminated_one_keeps_its_runs(tmp_path):
    Path("stalling.py").write_text(STALLING)
    command = [sys.executable, "-m", "radialopt", "bench", saved(ring(), tmp_path), "--methods", "stalling.py:search"]
    command += ["--seeds", "5", "--workers", "1", "--out", "out", "--json", "--resume"]

    def calls():
        return [tuple(map(int, line.split())) for line in Path("calls").read_text().splitlines()]

    for seed, stop in [(2, signal.SIGKILL), (4, signal.SIGTERM)]:
        Path(f"stall{seed}").touch()
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
            try:
                wait_until(lambda seed=seed: len(read_runs()) == seed and calls()[-1][0] == seed)
                with pytest.raises(InputError, match="in use by another campaign"), open_store("out"):
                    pass
            finally:
                process.send_signal(stop)
            out, _ = process.communicate(timeout=120)  # standard error closes once the stalled worker is gone too
        Path(f"stall{seed}").unlink()
    answer = strict_json(out)
    assert (process.returncode, answer["interrupted"], answer["resumed"], len(answer["runs"])) == (143, True, 2, 4)
    assert "Interrupted after 4 of 5 runs" in Path("out/report.html").read_text()
    campaign = bench(ring(), "stalling.py:search", seeds=5, out="out", resume=True, progress=False)
    assert (campaign.resumed, len(read_runs())) == (4, 5)
    assert [seed for seed, _ in calls()] == [0, 1, 2, 2, 3, 4, 4]


def test_a_changed_method_has_another_fingerprint():
    def fingerprint(method, **options):
        return pack_methods({"m": method}, {"m": options})["m"].fingerprint

    def closure(rounds):
        return lambda problem: rounds

    prints = [fingerprint("ga"), fingerprint("ga", population=7), fingerprint(closure(1)), fingerprint(closure(2))]
    prints += [fingerprint(lambda problem: 3), fingerprint("trouble.py:noisy", rounds=2)]
    for file in ("beside.py", "trouble.py", "trouble.py"):
        prints.append(fingerprint("trouble.py:noisy"))
        Path(file).write_text(Path(file).read_text() + "\nEDITED = 1")
    assert len(set(prints)) == len(prints)
    assert (fingerprint("ga", population=100), fingerprint(closure(1))) == (prints[0], prints[2])


def test_a_script_without_a_main_guard_runs_closures_and_resumes(tmp_path):
    Path("script.py").write_text(f"""
from dataclasses import dataclass
import radialopt, beside

@dataclass
class Settings:
    rounds: int = 2

def make(settings):
    wanted = {{"ring", "other", "another"}}
    def rows(problem):
        return problem.rng.random((beside.BATCH * settings.rounds * (problem.case.name in wanted), problem.size))
    return lambda problem: problem.evaluate_batch(rows(problem)).sort()

campaign = radialopt.bench({str(saved(ring(), tmp_path))!r}, make(Settings()), seeds=1, out="out", resume=True)
print(campaign.resumed, campaign.runs[0].method, campaign.runs[0].evaluations)
""")
    for resumed in "01":
        environment = {**os.environ, "PYTHONHASHSEED": resumed}
        done = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True, env=environment)
        assert done.stdout == f"{resumed} lambda 14\n", done.stderr


def test_a_refuted_proof_is_loud_and_a_hung_run_is_stopped(monkeypatch):
    monkeypatch.setattr("radialopt.studies.bench.crew.GRACE_SECONDS", 0.5)
    cache_folder().mkdir()
    false_proof = Exact(status="optimal", time_limit=1, objective=1e3, lower_bound=1e3)
    (cache_folder() / f"optimum-{content_key(ring())}.json").write_text(false_proof.model_dump_json())
    methods = ["ga", lambda problem: time.sleep(1e3)]
    with pytest.warns(RuntimeWarning, match="PROOF REFUTED on ring"):
        bench(ring(), methods, seeds=1, budget=9, time_limit=0.25, out="out", workers=1, progress=False)
    found, hung = read_runs()
    assert (found["below_bound"], found["reference_kind"]) == ("1", "refuted")
    assert "past its time limit" in hung["error"]
    assert "PROOF REFUTED" in Path("out/report.html").read_text()


def test_dask_gives_the_same_results_without_the_files(tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    Path("own").mkdir()
    for name in ("trouble.py", "beside.py"):
        shutil.move(name, "own")
    cases = [load_case(saved(planning_ring(), tmp_path / "own"))]
    methods = ["branch-exchange", "own/trouble.py:fragile", lambda problem: problem.rng.random(problem.size)]
    settings = {"seeds": [0, 2, 3], "budget": 60, "progress": False}
    local = bench(cases, methods, **settings)

    def pack_and_delete(*arguments):
        packed = pack_methods(*arguments)
        shutil.rmtree("own")
        return packed

    monkeypatch.setattr("radialopt.studies.bench.campaign.pack_methods", pack_and_delete)
    loopback = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
    quiet = {"scheduler_kwargs": {"dashboard": False}, "worker_dashboard_address": None}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **loopback, **quiet) as cluster:
        remote = bench(cases, methods, scheduler=cluster.scheduler_address, **settings)
        assert cluster.scheduler.n_tasks >= 9
    assert untimed(remote) == untimed(local)
    assert [row.status for row in remote.runs[3:6]] == ["error", "error", "feasible"]


@pytest.mark.parametrize("name", ["runs.csv", "report.html", "table.tex", "campaign.sqlite"])
def test_foreign_files_are_never_overwritten(name):
    Path("out").mkdir()
    Path("out", name).write_text("mine, and precious")
    with pytest.raises(InputError, match="not written by bench"):
        bench(ring(), "ga", out="out")
    assert {file.name: file.read_text() for file in Path("out").iterdir()} == {name: "mine, and precious"}


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--methods gaa", "did you mean ga?"),
        ("--methods ,", "at least one method"),
        ("--methods ga,ga", "named twice"),
        ("--methods trouble.py", "my_file.py:"),
        ("--methods trouble.py:idle --option trouble.py:idle.size=3", "cannot be called with"),
        ("--methods ga --option ga.size=3", "ga option size"),
        ("--methods ga --option sa.iterations=3", "options go by method"),
        ("--methods ga --option population=3", "METHOD.NAME=VALUE"),
        ("--methods ga --seeds 0", "seeds is a count"),
        ("--methods ga --budget 0", "budget is a whole number"),
        ("--methods ga --time-limit nan", "a time limit"),
        ("--methods ga --front", "has no front"),
        ("--methods ga --out trouble.py", "cannot be made a folder"),
    ],
)
def test_bad_requests_are_refused_before_any_work(capfd, words, cause):
    outcome = run(capfd, "bench", "baran33", *words.split(), "--json")
    assert outcome.status == 2 and cause in outcome.json()["error"]
    assert not Path("bench-results").exists()
