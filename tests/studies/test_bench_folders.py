"""What a campaign resumes, and that it loses nothing of an earlier one."""

import shutil
from pathlib import Path

import pytest
from command_line import ring, run, saved
from test_bench_fairness import in_this_process  # noqa: F401

from radialopt import InputError, bench
from radialopt.studies.bench.records import Campaign

STORED = Path(__file__).with_name("stored_campaign")  # written by version 0.1.0
TUNED = """
import pathlib

def search(problem):
    problem.evaluate_batch(problem.rng.random((int(pathlib.Path("rows").read_text()), problem.size)))
"""


@pytest.fixture(autouse=True)
def quick_report(monkeypatch):
    monkeypatch.setattr("radialopt.studies.bench.report.report_html", lambda campaign, _: repr(campaign.runs))


def tables_in(folder):
    return {file.name: file.read_bytes() for file in Path(folder).iterdir() if file.suffix in (".csv", ".tex", ".html")}


def campaign(cases=None, methods="sa", **settings):
    return bench(cases or ring(), methods, **{"seeds": 2, "budget": 20, "out": "out", "progress": False, **settings})


@pytest.mark.parametrize(
    "change",
    [
        {"budget": 21},
        {"seeds": 1},
        {"methods": "ga"},
        {"vmin_pu": 0.8},
        {"cases": ring(load_kw=150)},
        {"options": {"sa": {"iterations": 5}}},
    ],
)
def test_a_different_campaign_is_refused_or_sets_the_first_aside(change):
    campaign()
    first = tables_in("out")
    with pytest.raises(InputError, match=r"different campaign.*--force"):
        campaign(**change)
    assert tables_in("out") == first
    second = campaign(**change, overwrite=True)
    assert tables_in(second.earlier) == first != tables_in("out")
    assert second.resumed == ("seeds" in change)


def test_a_campaign_grows_in_place_and_another_target_keeps_the_old_tables():
    campaign()
    grown = campaign([ring(), ring(name="light", load_kw=150)], "sa,ga", seeds=3)
    assert (grown.resumed, grown.earlier, len(grown.runs)) == (2, None, 12)
    first = tables_in("out")
    assert tables_in(campaign([ring(), ring(name="light", load_kw=150)], "sa,ga", seeds=3, target=9).earlier) == first


def test_runs_of_a_users_method_are_resumed_only_when_asked(capfd, tmp_path):
    Path("tuned.py").write_text(TUNED)
    words = ["bench", saved(ring(), tmp_path), "--methods", "sa,tuned.py:search", "--seeds", 2, "--budget", 20]

    def used(*more):
        answer = run(capfd, *words, *more, "--json").json()
        return answer["resumed"], [row["evaluations"] for row in answer["runs"][2:]]

    Path("rows").write_text("3")
    assert used() == (0, [3, 3])
    Path("rows").write_text("5")
    assert used("--resume") == (4, [3, 3])
    assert used() == (2, [5, 5])
    assert used("--resume") == (4, [5, 5])
    assert used("--resume", "--out", "bench-results/earlier-1") == (4, [3, 3])
    assert "--resume uses such runs" in run(capfd, *words).out


def test_load_flows_count_from_when_a_file_is_loaded():
    Path("early.py").write_text("""
import radialopt
TODAY = radialopt.evaluate("baran33")

def search(problem):
    while True:
        radialopt.evaluate(problem.case)
        assert problem.remaining <= 18
""")
    assert [(row.status, row.evaluations) for row in campaign(methods="early.py:search").runs] == [("feasible", 20)] * 2


def test_every_override_is_recorded_and_shown(capfd, tmp_path):
    words = ["bench", saved(ring(), tmp_path), "--methods", "sa", "--seeds", 1, "--budget", 5]
    words += ["--vmin", 0.8, "--max-loading", "90%", "--growth-rate", "1%", "--year", 2, "--lock", "a"]
    assert "vmin_pu = 0.8" in run(capfd, *words).out
    answer = run(capfd, *words, "--json").json()
    given = {"vmin_pu": 0.8, "max_loading": 0.9, "growth_rate": 0.01, "year": 2, "lock": ["a"]}
    assert answer["overrides"] == answer["references"][0]["overrides"] == given


def test_a_campaign_of_the_first_release_opens_whole():
    assert len(Campaign.model_validate_json((STORED / "campaign.json").read_text()).runs) == 2
    shutil.copytree(STORED, "out")
    later = campaign()
    assert (later.outdated, tables_in(later.earlier)) == (2, tables_in(STORED))
