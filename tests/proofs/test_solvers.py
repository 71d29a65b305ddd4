"""Named solvers, and every way in which one can fail. Small scripts stand in for the programs."""

import math
import os
import random
import subprocess
import sys
import tempfile
import threading
from types import SimpleNamespace

import pyomo.environ as pyo
import pytest
from networks import random_case
from pyomo.common import Executable
from pyomo.contrib.solver.common.base import Availability
from pyomo.contrib.solver.solvers.highs import Highs

import radialopt
from radialopt import Branch, Bus, Case, InputError
from radialopt.proofs.engines.solver.adapter import Outcome, Solver

CASE = random_case(2, "plain", buses=8, loops=3)
PROGRAMS = {"cbc": "cbc", "glpk": "glpsol"}


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Puts a program on the path that tells its version, and runs `script` when it is given a model."""
    if sys.platform == "win32":
        pytest.skip("the stand-ins are shell scripts")

    def put(solver, script):
        program = tmp_path / PROGRAMS[solver]
        program.write_text(f'#!/bin/sh\ncase "$*" in *.lp*) {script};; *) echo "Version: 5.0.0";; esac\n')
        program.chmod(0o755)
        Executable(program.name).rehash()

    (files := tmp_path / "files").mkdir()
    with monkeypatch.context() as patch:
        patch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
        patch.setattr(tempfile, "tempdir", str(files))
        yield put
    for program in PROGRAMS.values():
        Executable(program).rehash()
    assert not list(files.iterdir())


def assert_branch_and_cut_took_over(result, cause):
    assert (result.status, result.objective) == ("optimal", radialopt.solve(CASE, "enumerate").objective)
    assert cause in result.message
    assert result.details["solver_claim"]["status"] == "failed"


@pytest.mark.parametrize("solver", PROGRAMS)
@pytest.mark.parametrize(
    ("script", "cause"),
    [
        ("kill -9 $$", "did not exit normally"),
        ("echo No licence found; exit 1", "No licence found"),
        ("true", "went on without it"),
    ],
)
def test_a_program_that_dies_or_says_nothing_costs_no_proof(solver, script, cause, install):
    install(solver, script)
    assert_branch_and_cut_took_over(radialopt.solve(CASE, "milp", solver=solver), cause)


@pytest.mark.parametrize("solver", PROGRAMS)
def test_a_program_that_overruns_is_killed_and_leaves_the_plan(solver, install):
    install(solver, "exec sleep 60")
    result = radialopt.solve(CASE, "milp", solver=solver, time_limit=1)
    assert result.details["solver_claim"] == {"solver": solver, "status": "stopped", "bound": None, "solves": 1}
    assert result.objective == radialopt.evaluate(CASE, result.plan).objective


def is_refuted(claim, best):
    return claim["status"] == "infeasible" or (claim["bound"] or 0.0) > best * (1 + 2e-5)


@pytest.mark.parametrize("method", ["milp", "miqcp"])
def test_a_solvers_claim_is_recorded_beside_the_proof(method):
    result = radialopt.solve(CASE, method)
    claim = result.details["solver_claim"]
    assert (result.status, claim["status"], is_refuted(claim, result.objective)) == ("optimal", "optimal", False)
    assert claim["bound"] == pytest.approx(radialopt.solve(CASE, "enumerate").objective, rel=1e-4)


@pytest.mark.parametrize("bound", [1e6, math.inf])
@pytest.mark.parametrize("method", ["milp", "miqcp"])
def test_a_false_claim_reaches_neither_status_nor_bound_nor_history(method, bound, monkeypatch):
    monkeypatch.setattr(Solver, "solve", lambda *_: Outcome(bound, None))
    result, truth = radialopt.solve(CASE, method, options={"start": "none"}), radialopt.solve(CASE, "enumerate")
    assert (result.status, result.objective) == ("optimal", truth.objective)
    assert all(step.lower_bound is None or step.lower_bound <= truth.objective for step in (*result.history, result))
    assert is_refuted(result.details["solver_claim"], result.objective)


def over_decades(seed):
    """Impedances from 3 microohms to 1.5 ohms, and loads from 0.1 to 1,000 kW."""
    rng = random.Random(seed)
    count = rng.randint(8, 13)
    buses = [Bus(id=0, is_source=True)]
    for at in range(1, count):
        kw = 10 ** rng.uniform(-1, 3) * (rng.random() > 0.25)
        buses.append(Bus(id=at, p_kw=kw * rng.choice([1, 1, -1]), q_kvar=kw * rng.uniform(-0.3, 0.6)))
    pairs = [(rng.randrange(max(0, at - 3), at), at) for at in range(1, count)]
    branches = []
    for at, (near, far) in enumerate(pairs + [rng.sample(range(count), 2) for _ in range(3)]):
        r_ohm = 10 ** rng.uniform(-5.5, 0.2)
        x_ohm, b_us = r_ohm * 10 ** rng.uniform(-0.5, 0.5), rng.choice([0, 0, rng.uniform(-3000, 7000)])
        branches.append(Branch(id=at, from_bus=near, to_bus=far, r_ohm=r_ohm, x_ohm=x_ohm, b_us=b_us))
    case = Case(name="decades", synthetic=True, voltage_kv=11, buses=buses, branches=branches)
    return case.with_limits(vmin_pu=rng.choice([0, 0.9]), vmax_pu=1.07)


@pytest.mark.parametrize("seed", [7, 12, 21, 27])
def test_scip_is_right_where_impedances_span_decades(seed):
    case = over_decades(seed)
    result, truth = radialopt.solve(case, "miqcp", options={"start": "none"}), radialopt.solve(case, "enumerate")
    assert result.status == result.details["solver_claim"]["status"] == "optimal"
    assert result.lower_bound <= truth.objective <= result.objective <= truth.objective * (1 + 1e-4)
    assert not is_refuted(result.details["solver_claim"], truth.objective)


def test_a_solver_gets_only_a_share_of_the_time(monkeypatch):
    given = []
    monkeypatch.setattr(Solver, "solve", lambda *arguments: given.append(arguments[4]) or Outcome(math.inf, None))
    radialopt.solve(CASE, "milp", time_limit=1000)
    assert 0 < given[0] <= 500


def test_threads_solve_side_by_side_and_keep_what_they_print(capfd):
    done, lines = threading.Event(), []

    def talk():
        while not done.wait(0.002):
            lines.append(f"{len(lines)}\n")
            os.write(1, lines[-1].encode())

    results = []
    solving = [lambda method=method: results.append(radialopt.solve(CASE, method)) for method in ("milp", "miqcp") * 2]
    talker, *others = threads = [threading.Thread(target=each, daemon=True) for each in (talk, *solving)]
    for thread in threads:
        thread.start()
    for thread in others:
        thread.join(240)
    done.set()
    talker.join()
    assert [(each.status, each.details["solver_claim"]["status"]) for each in results] == [("optimal", "optimal")] * 4
    assert capfd.readouterr().out == "".join(lines)


def test_ctrl_c_ends_the_program_and_leaves_the_plan(install):
    install("cbc", "kill -INT $PPID; sleep 0.2; kill -9 $$")
    result = radialopt.solve(CASE, "milp", solver="cbc")
    assert (result.status, result.interrupted, "without it" in result.message) == ("feasible", True, False)


def test_a_licence_that_fails_midway_costs_no_proof(monkeypatch):
    def refuse(*_, **__):
        raise RuntimeError("Model too large for a size-limited licence.\nSee the vendor's page.")

    monkeypatch.setattr(Highs, "solve", refuse)
    assert_branch_and_cut_took_over(radialopt.solve(CASE, "milp"), "highs failed: Model too large for a size-limited")


def test_a_missing_licence_is_named(monkeypatch):
    monkeypatch.setattr(Highs, "available", lambda _: Availability.BadLicense)
    with pytest.raises(InputError, match="no valid licence"):
        radialopt.solve(CASE, "milp")
    monkeypatch.setattr(Highs, "available", lambda _: 1 / 0)
    with pytest.raises(InputError, match="cannot be started: division by zero"):
        radialopt.solve(CASE, "milp")


@pytest.mark.parametrize("solver", ["highs", "appsi_highs", "cbc", "glpsol"])
def test_miqcp_refuses_a_solver_without_cones(solver, install):
    for each in PROGRAMS:
        install(each, "true")
    with pytest.raises(InputError, match="takes no cones, which miqcp needs; use the method milp"):
        radialopt.solve(CASE, "miqcp", solver=solver)


@pytest.mark.parametrize(("name", "meant"), [("HiGHS", "highs"), (" SCIP", "scip_direct"), ("GlpSol", "glpk")])
def test_names_take_any_letter_case(name, meant, install):
    install("glpk", "true")
    assert Solver(name).name == meant


def test_a_misspelt_name_gets_a_hint():
    with pytest.raises(InputError, match=r"no installed solver 'higs'.*mean highs"):
        Solver("higs")


def test_a_point_of_the_continuous_relaxation_is_no_plan(monkeypatch):
    model = pyo.ConcreteModel()
    model.y = pyo.Var(within=pyo.Binary)
    loader = SimpleNamespace(get_vars=lambda: pyo.ComponentMap([(model.y, 0.4)]))
    model.objective = pyo.Objective(expr=model.y)
    found = Highs().solve(model)
    found.solution_loader = loader
    monkeypatch.setattr(Highs, "solve", lambda *_, **__: found)
    assert Solver("highs").solve(model, [model.y], 0.0).x is None


def test_infeasible_is_not_believed_of_a_solver_that_ran_out_of_time(monkeypatch):
    monkeypatch.setattr(Solver, "_solve", lambda *_: Outcome(math.inf, None))
    assert [Solver("highs").solve(None, [], 0.0, seconds).bound for seconds in (0, 60)] == [-math.inf, math.inf]


def test_scip_is_not_blocked_by_more_output_than_a_pipe_holds():
    """In a process of its own, since a blocked SCIP holds the interpreter too."""
    script = """
import radialopt
from radialopt.proofs.engines.solver import adapter as solver

solver._SCIP_OPTIONS |= {"display/verblevel": 5, "display/freq": 1, "display/lpinfo": True}
print(radialopt.solve("baran33", "miqcp", time_limit=4).loss_kw)
"""
    finished = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=240, check=True)
    assert float(finished.stdout) == pytest.approx(139.551, abs=0.001)
