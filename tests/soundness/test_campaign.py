"""A slice of the campaign, and that the campaign itself leaves nothing out."""

from collections import defaultdict
from itertools import chain
from typing import Literal, get_args, get_origin

import pytest

from radialopt import Case, load_case
from radialopt.cases.case import Part
from radialopt.cases.routes import Routes
from radialopt.proofs import bracket, portfolio
from radialopt.proofs import levels as search_levels
from radialopt.proofs.engines.solver import root_planes
from radialopt.validation import levels

from .campaign import case_of, examine
from .command import main
from .drawing import Drawing
from .extras import extras_of
from .planting import PLANTED
from .truth import Truth

LABELS = {(Case, "source"), (Case, "synthetic")}  # every drawn case says that it is synthetic
# These are drawn in sequences.py.
OVER_TIME = {"schedule", "stages", "stage_loads", "max_per_switch", "Stage", "StageLoad"}


# Cases that once showed a fault. Without extras, a new field leaves them as they are.
ONCE_FAILED = {
    "a reactor beside charging": (239, 288, 519),
    "shunts that dwarf the loads": (259, 1477, 3181, 3615),
    "sizes that only their cap fixes": (899,),
    "a lifted voltage limit, on which the LPs failed": (1041,),
    "a front with a cap just under zero": (1974,),
    "a huge generator, on which the reference gave up": (9016,),
    "sizes that cancel every load": (10970,),
}
ONCE_FAILED_WHEN_SUITED = {
    "charging stores that counted as interrupted load": (231, "routing", []),
    "the same under a cap on interruption": (216, "routing", []),
    "currents that overflowed along a feeder": (6184, "subtree", []),
    "a cost that the walk rounded away": (58, "subtree", ["residues"]),
}


@pytest.mark.parametrize("seed", range(36))
def test_every_proof_agrees_with_enumeration(seed):
    assert examine(seed).faults == []


@pytest.mark.parametrize("seed", list(chain(*ONCE_FAILED.values())))
def test_a_case_that_once_showed_a_fault(seed):
    assert examine(seed, extras=()).faults == []


@pytest.mark.parametrize("model", ["segment", "subtree", "routing", "feeders"])
def test_a_narrow_model_takes_most_cases_that_suit_it_and_agrees_with_enumeration(model):
    verdicts = [examine(seed, [model], suits=[model]) for seed in range(20)]
    assert [verdict.faults for verdict in verdicts if verdict.faults] == []
    assert sum(verdict.counts[f"{model} solve"] for verdict in verdicts) > 8


@pytest.mark.parametrize(("seed", "model", "suits"), ONCE_FAILED_WHEN_SUITED.values(), ids=ONCE_FAILED_WHEN_SUITED)
def test_a_suited_case_that_once_showed_a_fault(seed, model, suits):
    verdict = examine(seed, [model], extras_of(seed) - {"objective"}, [model, *suits])
    assert (verdict.faults, verdict.counts[f"{model} admits"]) == ([], 1)


def test_the_routing_bound_admits_a_drawn_case_with_a_charging_store():
    verdict = examine(1677, ["routing"], ["periods"])
    assert (verdict.faults, verdict.counts["routing admits"]) == ([], 1)


def test_the_indices_are_over_all_customers_where_a_bus_is_left_out():
    assert examine(5197, ["sweep"]).faults == []


def test_a_rough_sweep_far_outside_the_limits_gives_the_right_verdict():
    assert examine(3488, ["sweep"]).faults == []


@pytest.mark.parametrize("seed", range(130, 136))
def test_the_outside_solvers_agree_with_enumeration(seed):
    assert examine(seed, ["milp", "miqcp"], suits=["decades"] * (seed % 2)).faults == []


@pytest.mark.parametrize("seed", range(12))
def test_the_arc_model_admits_plans_at_a_sources_limit_or_a_cables_rating(seed):
    assert examine(seed, ["arc"], suits=["supply"]).faults == []


@pytest.mark.parametrize("engine", dict.fromkeys([*portfolio.FORMULATIONS, *PLANTED]))
def test_an_error_of_a_hundredth_of_a_percent_is_caught(engine, monkeypatch):
    planted = PLANTED[engine]

    def faults(seed):
        return [
            fault
            for fault in examine(seed, [planted.subject], planted.extras, planted.suits).faults
            if "UNSOUND" in fault
        ]

    with monkeypatch.context() as patch:
        planted.plant(patch)
        seed = next(filter(faults, range(60)))
    assert not faults(seed)


def test_a_level_whose_ranges_hold_only_at_its_mean_is_caught(monkeypatch):
    level_of = levels.level_of

    def at_mean(*given):
        level = level_of(*given)
        return level._replace(least_load=level.load, most_load=level.load)

    for module in (levels, search_levels):
        monkeypatch.setattr(module, "level_of", at_mean)
    assert any("UNSOUND" in fault for seed in range(130) for fault in examine(seed, ["sizes"], ["periods"]).faults)


def test_probing_that_bars_too_much_is_caught(monkeypatch):
    monkeypatch.setattr(root_planes, "HEADROOM", -1e-3)
    assert any("UNSOUND" in fault for seed in range(130) for fault in examine(seed, ["segment-root"], ()).faults)


def test_the_command_names_and_saves_a_failing_case(monkeypatch, tmp_path, capsys):
    monkeypatch.setattr(bracket.Bracket, "offer", lambda *_: None)  # so that every case seems infeasible
    seed = next(seed for seed in range(130) if Truth(case_of(seed)).feasible)
    assert main(["--first", str(seed), "--count", "3", "--only", "default", "--stop", "--save", str(tmp_path)]) == 1
    assert f"seed {seed}, in {tmp_path}" in capsys.readouterr().out
    assert load_case(tmp_path / f"seed{seed}") == case_of(seed)


def hints_in(hint):
    yield hint
    for inner in get_args(hint):
        yield from hints_in(inner)


def parts_of(model):
    yield model
    for field in model.model_fields.values():
        for hint in hints_in(field.annotation):
            if isinstance(hint, type) and issubclass(hint, Part):
                yield from parts_of(hint)


def test_every_field_of_the_format_is_drawn():
    drawn = defaultdict(set)

    def note(value):
        if isinstance(value, tuple):
            for each in value:
                note(each)
        elif isinstance(value, Part):
            for name, each in value:
                drawn[type(value), name].add(tuple(each.items()) if isinstance(each, dict) else each)
                note(each)

    for seed in range(200):
        case = case_of(seed)
        note((case, Drawing(seed).routes(case.buses)))
    for seed in range(40):
        note((case_of(seed, suits=["absorbing"]), case_of(seed, suits=["terms"])))
    missing = []
    for model in (*parts_of(Case), Routes):
        for name, field in model.model_fields.items():
            words = {
                word for hint in hints_in(field.annotation) if get_origin(hint) is Literal for word in get_args(hint)
            }
            if (len(drawn[model, name]) < 2 or words - drawn[model, name]) and (model, name) not in LABELS:
                missing.append(f"{model.__name__}.{name}")
    missing = [name for name in missing if OVER_TIME.isdisjoint(name.split("."))]
    assert missing == [], "draw these in drawing.py, and price them in reference.py"
