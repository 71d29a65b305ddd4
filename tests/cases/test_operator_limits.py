"""A cap on switching, locked branches and outages: as arguments, as flags, and on pandapower nets."""

import itertools

import numpy as np
import pytest
from command_line import lattice, planning_ring, ring, run, saved

import radialopt
from radialopt import InputError, Period, apply_plan, evaluate, load_case, solve
from radialopt.reports.devices import problem_words

LIMITS = {"max_switching", "lock", "out_of_service"}


@pytest.mark.parametrize(("most", "loss_kw"), [(0, 202.677), (2, 153.493), (3, 153.493), (4, 144.537)])
def test_the_classic_under_a_cap(most, loss_kw):
    result = solve("baran33", max_switching=most)
    assert (result.status, round(result.loss_kw, 3), result.max_switching) == ("optimal", loss_kw, most)


@pytest.mark.parametrize(("lock", "out", "most"), [([], ["0_1"], 1), (["1_4", "4_5"], ["3_6"], 3), (["0_3"], [], 2)])
def test_the_best_plan_is_that_of_a_count_by_hand(lock, out, most):
    free = lattice(3)
    ties = {"3_4", "4_5", "6_7", "7_8"}
    free = free.replace(branches=[each.replace(closed=each.id not in ties) for each in free.branches])
    losses = []
    for opened in map(set, itertools.combinations((each.id for each in free.branches), 4)):
        switched = (opened ^ ties) - set(out)
        if opened >= set(out) and len(switched) <= most and not switched & set(lock):
            try:
                losses.append(evaluate(free, open=opened).loss_kw)
            except InputError:  # not radial
                continue
    result = solve(free, lock=lock, out_of_service=out, max_switching=most)
    assert result.status == "optimal" and result.loss_kw == pytest.approx(min(losses), rel=1e-4)
    assert (result.lock, result.out_of_service) == (tuple(lock), tuple(out))


@pytest.mark.parametrize("ids", ["7, 9", "7 9", [7, "9"], ["7,9", 7], np.array([7.0, 9.0]), range(7, 10, 2)])
def test_ids_come_in_any_form(ids):
    assert [each.id for each in load_case("baran33", lock=ids).branches if not each.switchable] == ["7", "9"]


def test_holds_outlast_switchable_and_end_with_their_branches():
    held = load_case(ring(), lock="a", out_of_service="b")
    freed = load_case(held, switchable="all")
    assert freed == held and freed.notes == held.notes != ()
    assert load_case(held, lock="a", out_of_service="b").notes == held.notes
    assert held.replace(branches=ring().branches).notes == ()


def test_a_campaign_states_the_holds():
    assert "branch a locked; branch b out of service" in problem_words(load_case(ring(), lock="a", out_of_service="b"))


def meshed():
    return ring().replace(branches=[each.replace(closed=True) for each in ring().branches])


@pytest.mark.parametrize(
    ("case", "limits", "expected"),
    [
        (ring(), {"lock": "a,z"}, "--lock: ring has no branch z"),
        (ring(), {"out_of_service": [None]}, "takes ids of branches"),
        (ring(), {"max_switching": -1}, "cannot be negative"),
        (ring(), {"max_switching": True}, "a number of branches"),
        (ring(), {"lock": "a", "out_of_service": "a"}, "a cannot be both locked closed and out of service"),
        (planning_ring(), {"lock": "a"}, "ring has none"),
        (planning_ring(), {"max_switching": 2}, "ring has none"),
        (meshed(), {"lock": "s a b c d"}, "--lock leaves no radial plan: branches .* form a loop"),
        (ring(), {"out_of_service": "a,c"}, "a, c out of service, .* bus b, c, whose load is 1,000 kW and 500 kvar"),
        (ring(), {"out_of_service": "c", "lock": "d"}, "c out of service and branch d locked open, .* bus d,"),
        (ring(), {"out_of_service": "c", "switchable": "none"}, "branch d open and not switchable"),
        (ring(periods=[Period(id=1, hours=1, factors={"load": 2})]), {"out_of_service": "c,d"}, "1,600 kW at its peak"),
    ],
)
def test_limits_that_cannot_hold_are_refused(case, limits, expected):
    with pytest.raises(InputError, match=expected):
        load_case(case, **limits)


def test_what_an_outage_cuts_off_today_is_named_with_its_load():
    expected = "nothing supplies bus c, d, whose load is 1,400 kW and 700 kvar"
    assert expected in " ".join(solve(ring(), out_of_service="b").notes)
    with pytest.raises(InputError, match=expected):
        evaluate(ring(), out_of_service="b")


def test_a_case_with_no_present_state_can_lose_a_route():
    result = solve(planning_ring(), out_of_service="b")
    assert result.status == "optimal" and result.open == ("b",)


def test_every_command_takes_the_flags(capfd, tmp_path):
    case = saved(ring(), tmp_path)
    flags = "--out-of-service", "a", "--lock", "s", "--lock", "b", "--max-switching", 1, "--json"
    for command in (["solve"], ["evaluate", "--open", ""], ["check", "--open", "a", "--claim", "1"]):
        answer = run(capfd, *command, case, *flags).json()
        assert [answer[key] for key in sorted(LIMITS)] == [["s", "b"], 1, ["a"]]
        assert answer["options"]["case_overrides"] == {"max_switching": 1, "lock": "s,b", "out_of_service": "a"}
    assert run(capfd, "convert", case, tmp_path / "held", *flags).status == 0
    assert load_case(tmp_path / "held") == load_case(case, out_of_service="a", lock="s,b", max_switching=1)
    for command in (["pareto"], ["bench", "--methods", "ga", "--out", tmp_path / "bench"]):
        refused = run(capfd, *command, case, "--out-of-service", "a,b")
        assert refused.status == 2 and "bus b, whose load is 400 kW" in refused.err


@pytest.fixture
def pp():
    return pytest.importorskip("pandapower")


def runpp_loss_kw(pp, net):
    pp.runpp(net, numba=False, tolerance_mva=1e-10)
    return 1e3 * (net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum())


@pytest.mark.parametrize("out", ["line1", "line12", "line4"])  # closed without a switch; open; beside a tie
def test_a_line_out_of_service_draws_nothing_here_or_in_pandapower(pp, out):
    net = pytest.importorskip("pandapower.networks").create_cigre_network_mv()
    case = load_case(net, vmin_pu=0.5, max_loading=np.inf, out_of_service=out)
    result = solve(case) if out != "line1" else evaluate(case, open=["line12", "line13"])  # its only plan
    switched = apply_plan(net, result)
    assert list(switched.line.index[~switched.line.in_service]) == [int(out[4:])]
    assert runpp_loss_kw(pp, switched) == pytest.approx(result.loss_kw, rel=1e-6)
    assert apply_plan(net, result.plan, out_of_service=out).line.equals(switched.line)
    assert any("--out-of-service" in note for note in evaluate(net, result).notes)


def test_joined_elements_are_held_together(pp):
    net = pp.create_empty_network()
    high, near, far = (pp.create_bus(net, kv) for kv in (110, 20, 20))
    pp.create_ext_grid(net, high)
    pp.create_load(net, near, 3, 1)
    for bus, tap in ((near, 0), (near, 2), (far, 0)):
        pp.create_transformer(net, high, bus, "25 MVA 110/20 kV", tap_pos=tap)
    tie = pp.create_line(net, near, far, 2, "NA2XS2Y 1x185 RM/25 12/20 kV")
    pp.create_switch(net, far, tie, "l", closed=False)
    assert load_case(net, lock="trafo1")._holds.lock == ("trafo0+trafo1",)
    with pytest.raises(InputError, match=r"trafo1 is part of the branch trafo0\+trafo1"):
        load_case(net, out_of_service="trafo1")
    with pytest.raises(InputError, match=r"did you mean line0\?"):
        load_case(net, lock=0)
    case = load_case(net, out_of_service="trafo0,trafo1")
    assert [bus.shunt_kvar for bus in case.buses] == [0, 0, 0]
    result = solve(case, max_switching=1)
    assert runpp_loss_kw(pp, apply_plan(net, result)) == pytest.approx(result.loss_kw, rel=1e-6)
    for limits, expected in (
        ({"lock": "line0"}, "which is locked"),
        ({"max_switching": 0}, "above the cap of 0"),
        ({"out_of_service": "line0"}, "which is out of service"),
    ):
        with pytest.raises(InputError, match=expected):
            apply_plan(net, result, **limits)


@pytest.mark.parametrize("method", ["ga", "pso", "sa"])
def test_genes_name_plans_within_the_cap(method):
    result = radialopt.solve("baran33", method, max_switching=2, budget=3000)
    assert result.loss_kw == pytest.approx(153.493, abs=1e-3)
