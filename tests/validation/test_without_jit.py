"""Kernels run as plain Python under NUMBA_DISABLE_JIT=1, so that a debugger and coverage can follow them."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from networks import random_case, with_periods

import radialopt
from radialopt import Capacitors, Generators
from radialopt.heuristics.registry import HEURISTICS, heuristic
from radialopt.validation.network import Network


def answers(with_heuristics):
    """The status and the objective of each run."""
    plain = random_case(1, "plain", buses=6, loops=2)
    planning = random_case(1, "conductors", "substations", "active_current", buses=4, loops=1)
    devices = random_case(1, "negative", "charging", "transformers", "sources", buses=4, loops=1).replace(
        generators=Generators(count=1, max_p_kw=500, min_power_factor=0.9),
        capacitors=Capacitors(count=1, sizes_kvar=[100, 300]),
    )
    proofs = [(plain, each) for each in ("loop", "segment", "subtree", "ladders", "arc")]
    proofs += [(planning, "auto"), (with_periods(devices, 1, 3), "auto")]
    results = [radialopt.solve(case, options={"formulation": each, "start": "none"}) for case, each in proofs]
    results.append(radialopt.solve(plain, "enumerate"))
    for name in HEURISTICS if with_heuristics else ():
        fitting = [case for case in (plain, planning, devices) if not heuristic(name).misfit(Network(case))]
        options = {"effort": 0.01} if name == "fast" else {}
        results += [radialopt.solve(case, name, budget=30, options=options) for case in fitting]
    return [(result.status, result.objective) for result in results]


def test_every_engine_proves_the_same_without_compiling_and_without_warnings():
    paths = os.pathsep.join([str(Path(__file__).parents[1]), *sys.path])
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1", "PYTHONPATH": paths}
    run = subprocess.run(
        [sys.executable, "-W", "error::RuntimeWarning", __file__], env=environment, capture_output=True, text=True
    )
    assert (run.returncode, run.stderr) == (0, "")
    plain, compiled = json.loads(run.stdout), answers(with_heuristics=False)
    assert plain[: len(compiled)] == [["optimal", pytest.approx(objective, rel=1e-4)] for _, objective in compiled]
    assert {status for status, _ in plain[len(compiled) :]} == {"feasible"}


if __name__ == "__main__":
    print(json.dumps(answers(with_heuristics=True)))
