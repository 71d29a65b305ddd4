"""Which engines take a problem, and how they take turns."""

import pytest
from networks import random_case

from radialopt import Bus, Case, InputError, solve
from radialopt.cases.parts import Part
from radialopt.heuristics.fast import annealing
from radialopt.proofs import features, portfolio
from radialopt.proofs.bracket import Bracket
from radialopt.proofs.effort import with_effort
from radialopt.proofs.engine import GO_ON, Engine, Turn
from radialopt.proofs.engines import enumeration
from radialopt.proofs.engines.cutting import search as cutting
from radialopt.proofs.features import Features
from radialopt.proofs.portfolio import ENGINES, Options, Portfolio
from radialopt.validation.network import Network


class HarmonicBus(Bus):
    distortion: float = 0.0


@pytest.mark.parametrize("distortion", [0.0, 0.1])
def test_a_new_field_fits_no_engine_where_it_is_used(distortion):
    case = random_case(1, "plain")
    case = case.model_copy(
        update={"buses": tuple(HarmonicBus(**dict(bus), distortion=distortion) for bus in case.buses)}
    )
    network = Network(case)
    misfits = {
        engine.misfit(network, Features(network))
        for engine in ENGINES
        if distortion or engine.name not in ("feeders", "layouts", "growth", "parts")
    }
    assert misfits == ({"it takes no field distortion"} if distortion else {None})
    for method in ("exact", "milp", "enumerate") if distortion else ():
        with pytest.raises(InputError, match="field distortion"):
            Portfolio(network, method, None, Options()).prove(network, Bracket(network.grid, 1e-4))


def test_every_field_that_a_feature_accounts_for_exists():
    def kinds(kind):
        return [kind, *(each for child in kind.__subclasses__() for each in kinds(child))]

    fields = {f"{kind.__name__}.{name}" for kind in (Case, *kinds(Part)) for name in kind.model_fields}
    assert {name for name in features._ACCOUNTED if not name.startswith("Goal.")} - fields == set()


def test_a_new_engine_is_one_entry_and_gets_its_share_of_the_time(monkeypatch):
    steps = []

    def search(proof):
        steps.append("first")
        yield Turn(not_before=1e9)
        steps.append("too early")

    monkeypatch.setattr(portfolio, "ENGINES", (Engine("new", search, frozenset(features.Feature)), *ENGINES))
    assert solve(random_case(1, "plain")).status == "optimal"
    assert steps == ["first"]


@pytest.mark.parametrize("left_out", [engine.name for engine in ENGINES])
@pytest.mark.parametrize("kinds", ["plain", "routing conductors"])
def test_the_others_do_without_any_one_engine(kinds, left_out):
    case = random_case(1, *kinds.split(), buses=5, loops=2)
    with with_effort(without={left_out}):
        result = solve(case)
    assert (result.status, result.objective) == ("optimal", pytest.approx(solve(case, "enumerate").objective, rel=1e-4))


@pytest.mark.parametrize("kinds", ["routing charging negative", "conductors charging", "charging zero_impedance"])
@with_effort(short_enumeration=0.0)
def test_a_long_enumeration_starts_from_a_real_bound(kinds, monkeypatch):
    case = random_case(1, *kinds.split(), buses=7, loops=3)
    best = solve(case, "enumerate").objective

    def interrupt(_network):
        raise KeyboardInterrupt
        yield

    monkeypatch.setattr(enumeration, "priced_plans", interrupt)
    assert 0.5 * best < solve(case).lower_bound <= best


@pytest.mark.parametrize("vmax_pu", [1.2, 0.9])
def test_enumeration_ends_a_proof_that_the_relaxation_cannot(vmax_pu, monkeypatch):
    def stand_still(*_):
        while True:
            yield GO_ON

    monkeypatch.setattr(cutting, "branch_and_cut", stand_still)
    case = random_case(1, "routing", "charging", "negative", buses=7, loops=3).with_limits(vmax_pu=vmax_pu)
    with with_effort(short_enumeration=0.0):
        result, truth = solve(case, options={"start": "none"}), solve(case, "enumerate")
    assert (result.status, result.objective) == (truth.status, truth.objective)


def test_there_is_a_bound_before_the_heuristic_runs(monkeypatch):
    network, seen = Network(random_case(1, "plain")), []
    bracket = Bracket(network.grid, 1e-4)
    monkeypatch.setattr(annealing, "search", lambda *_: seen.append(bracket.bound))
    Portfolio(network, "exact", None, Options(formulation="segment")).prove(network, bracket)
    assert 0.3 * bracket.ceiling < seen[0] < bracket.ceiling
