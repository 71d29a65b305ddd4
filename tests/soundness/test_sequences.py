"""A slice of the campaign over sequences, and errors of 0.01 % that it must see."""

import pytest

from radialopt import load_case
from radialopt.models import relaxation
from radialopt.proofs.engines.loop.worker import Worker
from radialopt.proofs.sequences import apart, tolled
from radialopt.validation.sequences.timeline import Timeline

from .command import main
from .sequences import case_of, examine

HIGH = 1.0001


@pytest.mark.parametrize("seed", range(8))
def test_every_engine_agrees_with_the_brute_force(seed):
    assert examine(seed).faults == []


def _dearer(matrix):
    return matrix._replace(cost=HIGH * matrix.cost, constant=HIGH * matrix.constant)


def _higher(value):
    return HIGH * value


def plant(monkeypatch, owner, name, wrong):
    right = getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *given: wrong(right(*given)))


@pytest.mark.parametrize(
    ("subject", "owner", "name", "wrong"),
    [
        ("tolls", tolled._TolledSearch, "_least", _higher),
        ("apart", apart._ApartSearch, "_bound", _higher),
        ("linked", relaxation, "matrix_of", _dearer),
    ],
)
def test_a_planted_error_is_seen(subject, owner, name, wrong, monkeypatch):
    plant(monkeypatch, owner, name, wrong)
    faults = (fault for seed in range(12) for fault in examine(seed, [subject]).faults)
    assert any(fault.startswith(f"{subject} ceiling: UNSOUND") for fault in faults)


def test_a_list_that_ends_too_early_is_seen(monkeypatch):
    right = Worker.work
    monkeypatch.setattr(Worker, "work", lambda worker, cutoff, *given: right(worker, cutoff / HIGH, *given))
    assert any("lacks a plan" in fault for seed in range(40) for fault in examine(seed, ["labels"]).faults)


def test_the_command_names_and_saves_a_failing_case(monkeypatch, tmp_path, capsys):
    words = ["--sequences", "--count", "1", "--only", "evaluate", "--save", str(tmp_path)]
    assert main(words) == 0
    plant(monkeypatch, Timeline, "summed", lambda terms: {name: HIGH * value for name, value in terms.items()})
    assert main(words) == 1
    assert f"seed 0, in {tmp_path}" in capsys.readouterr().out
    assert load_case(tmp_path / "seed0") == case_of(0)
