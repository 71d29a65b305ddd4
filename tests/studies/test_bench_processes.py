"""No process outlives its run. All of them, and the cluster, are started here."""

import os
import pickle
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from command_line import ring

from radialopt import bench, solve
from radialopt.studies.bench import scheduling
from radialopt.studies.bench.crew import Crew, Job
from radialopt.studies.bench.methods import pack_methods
from radialopt.studies.bench.records import Outcome

psutil = pytest.importorskip("psutil")
pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only there are detached processes found")

SPAWNING = """
import ctypes, os, pathlib, subprocess

def search(problem, hang):
    plain = subprocess.Popen(["sleep", "600"])
    detached = subprocess.run("sleep 600 >/dev/null & echo $!", shell=True, start_new_session=True, stdout=-1)
    pathlib.Path(__file__).with_name("started").write_text(f"{os.getpid()} {plain.pid} {int(detached.stdout)} ")
    if hang:
        ctypes.PyDLL(None).sleep(600)  # as compiled code would, it lets no other thread run
"""
# It stands for a campaign's process, of which the cluster knows only the tasks.
CLIENT = """
import pickle, sys, time
from distributed import Client
address, file = sys.argv[1:]
client = Client(address)
task = client.submit(lambda call: pickle.loads(call)[0](*pickle.loads(call)[1:]), open(file, "rb").read())
time.sleep(600)
"""


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("RADIALOPT_CACHE", str(tmp_path / "cache"))
    monkeypatch.chdir(tmp_path)
    Path("spawning.py").write_text(SPAWNING)


def job(hang):
    method = pack_methods({"m": "spawning.py:search"}, {"m": {"hang": hang}})["m"]
    return pickle.dumps(ring()), pickle.dumps(Job(method, 0, 5, None, None))


def wait_until(condition, seconds=240):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def started():
    file = Path("started")
    wait_until(lambda: file.exists() and file.read_text().endswith(" "))
    return [int(number) for number in file.read_text().split()]


def assert_ended(numbers):
    def is_alive(number):
        try:
            return psutil.Process(number).status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    wait_until(lambda: not any(map(is_alive, numbers)), seconds=20)


@pytest.mark.parametrize("ending", ["returns", "is stopped", "loses its campaign"])
def test_a_run_takes_its_subprocesses_with_it(ending, monkeypatch):
    monkeypatch.setattr("radialopt.studies.bench.crew.GRACE_SECONDS", 1.0)
    crew = Crew()
    with ThreadPoolExecutor(1) as thread:
        try:
            answer = thread.submit(crew.run, *job(hang=ending != "returns"), 0 if ending == "is stopped" else None)
            numbers = started()
            if ending == "loses its campaign":  # all that a kill does is to close the pipes
                (worker,) = crew._busy
                worker._guard.stdin.close(), worker.process.stdin.close()
            assert_ended(numbers)
            assert Outcome.model_validate_json(answer.result()).status == (
                "no_plan" if ending == "returns" else "error"
            )
        finally:
            crew.dismiss()


def test_on_dask_a_hung_run_ends_with_its_client_and_a_blocked_campaign_says_so(monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr("radialopt.studies.bench.campaign.QUIET_SECONDS", 0.2)
    monkeypatch.setattr("radialopt.studies.references.solve", lambda case, **_: solve(case, "enumerate"))
    Path("call").write_bytes(pickle.dumps((scheduling._run, "killed", *job(hang=True), None)))
    loopback = {"host": "127.0.0.1", "protocol": "tcp", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
    quiet = {"scheduler_kwargs": {"dashboard": False}, "worker_dashboard_address": None}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **loopback, **quiet) as cluster:
        address, said = cluster.scheduler_address, []
        with subprocess.Popen([sys.executable, "-c", CLIENT, address, os.path.abspath("call")]) as client:
            try:
                numbers = started()
                monkeypatch.setattr("warnings.warn", lambda words, *_, **__: hear(str(words), said, client))
                campaign = bench(ring(), "sa", seeds=1, budget=5, scheduler=address, progress=False)
            finally:
                client.kill()
                scheduling._dismiss("killed")
    assert "busy with other work" in said[0] and campaign.runs[0].status == "feasible"
    assert_ended(numbers)


def hear(words, said, client):
    """The first client is killed only once the second has complained of it."""
    if words.startswith("No run can start"):
        said.append(words)
        client.kill()
