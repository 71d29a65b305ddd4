"""Spares, parallel links, ratings, options and freed switches of pandapower nets, against pandapower's load flow."""

import copy
import itertools
import random

import pytest
from command_line import run

from radialopt import InputError, apply_plan, check, convert, evaluate, load_case, plot_network, solve

pp = pytest.importorskip("pandapower")
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")

from test_pandapower import random_plans  # noqa: E402

EMPTY = pp.create_empty_network()


def loss_kw(net):
    """What all elements take beyond what all give, which counts the loss in switches too."""
    pp.runpp(net, numba=False, tolerance_mva=1e-9, max_iteration=50)
    return -1e3 * net.res_bus.p_mw.sum()


def line(net, near, far, km=2.0, switches="", **columns):
    """`switches` has f or t for a closed switch at that end, and a capital for an open one."""
    columns = {"c_nf_per_km": 250, "max_i_ka": 0.6, **columns}
    index = pp.create_line_from_parameters(net, near, far, km, 0.2, 0.12, **columns)
    for mark in switches:
        pp.create_switch(net, near if mark in "fF" else far, index, "l", mark.islower())
    return index


def trafo(net, hv, lv, mva=10, vkr=0.4, switches="", **columns):
    tap = {"tap_side": "hv", "tap_neutral": 0, "tap_pos": 0, "tap_step_percent": 1.5, "tap_changer_type": "Ratio"}
    index = pp.create_transformer_from_parameters(net, hv, lv, mva, 110, 20, vkr, 11, 9, 0.2, **tap | columns)
    for mark in switches:
        pp.create_switch(net, hv if mark in "fF" else lv, index, "t", mark.islower())
    return index


def feeder(loads_mw, sources=1):
    """The first buses are grids at 110 kV, and the others are at 20 kV."""
    net = copy.deepcopy(EMPTY)
    pp.create_buses(net, sources + len(loads_mw), [110] * sources + [20] * len(loads_mw))
    for bus in range(sources):
        pp.create_ext_grid(net, bus, 1.03)
    loaded = {sources + at: mw for at, mw in enumerate(loads_mw) if mw}
    pp.create_loads(net, list(loaded), list(loaded.values()), [mw / 4 for mw in loaded.values()])
    return net


def has_note(answer, *words):
    return any(all(word in note for word in words) for note in answer.notes)


def random_net(seed):
    """A net that is radial today but for links in parallel, with each trait drawn on its own."""
    rng = random.Random(seed)
    net = feeder([0, *(rng.uniform(0.2, 1.2) for _ in range(6))])
    shift = rng.choice([0, 150])
    for _ in range(rng.choice([1, 2, 2, 3])):
        tap = {"tap_pos": rng.randint(-1, 1), "tap_side": rng.choice(["hv", "lv"]), "shift_degree": shift}
        if rng.random() < 0.4:
            tap |= {"tap2_side": rng.choice(["hv", "lv"]), "tap2_neutral": 0, "tap2_pos": 1, "tap2_step_percent": 1.0}
            tap |= rng.choice([{}, {"tap2_changer_type": "Ratio"}])
        trafo(net, 0, 1, rng.choice([4, 10]), rng.choice([0.3, 0.6]), rng.choice(["", "t", "ft"]), **tap)
    for bus in range(2, 8):
        parent = rng.randrange(max(1, bus - 3), bus)
        if rng.random() < 0.3:
            pp.create_switch(net, parent, bus, "b", z_ohm=rng.choice([0, 0, 0.3]), in_ka=rng.choice([0.5, None]))
            continue
        for _ in range(rng.choice([1, 1, 2])):
            line(net, *rng.sample([parent, bus], 2), rng.choice([2, 3]), rng.choice(["", "f", "t", "ft", "ft"]))
    for _ in range(3):
        near, far = rng.sample(range(1, 8), 2)
        kind = rng.choice(["switched", "switched", "unused", "coupler", "spare cable", "spare transformer"])
        if kind == "switched":
            line(net, near, far, 4, rng.choice(["F", "T", "fT", "FT"]))
        elif kind == "unused":
            line(net, near, far, 4, rng.choice(["", "t", "T"]), in_service=False)
        elif kind == "coupler":
            pp.create_switch(net, near, far, "b", False, z_ohm=rng.choice([0, 0.2]))
        else:
            is_cable = kind == "spare cable"
            first, second = pp.create_buses(net, 2, [20 if is_cable else 110, 20])
            (line if is_cable else trafo)(net, first, second)
            pp.create_switch(net, near if is_cable else 0, first, "b", False)
            pp.create_switch(net, second, far, "b", False)
    pp.create_sgen(net, 5, 1.5, 0.6, scaling=0.8, max_p_mw=0.7, min_q_mvar=-0.1, max_q_mvar=0.1)
    net.line["temperature_degree_celsius"], net.line["alpha"] = 70.0, 0.0039
    net.load["const_z_p_percent"] = (ignores_voltage := rng.random() < 0.3) * 40.0
    options = {"switch_rx_ratio": 0.3, "trafo_model": "pi", "calculate_voltage_angles": False}
    options |= dict.fromkeys(("enforce_p_lims", "enforce_q_lims", "consider_line_temperature"), True)
    options |= {"neglect_open_switch_branches": True}
    drawn = {name: value for name, value in options.items() if rng.random() < 0.35}
    pp.set_user_pf_options(net, **drawn, voltage_depend_loads=not ignores_voltage)
    return net


@pytest.mark.parametrize("seed", range(6))
def test_random_nets_agree_with_runpp_today_and_under_any_plan(seed):
    net = random_net(seed)
    today_kw = loss_kw(net)
    most_percent = net.res_trafo.loading_percent.fillna(0).clip(lower=100)
    for switchable in (None, "all"):
        case = load_case(net, switchable=switchable)
        present = evaluate(case)
        assert present.loss_kw == pytest.approx(today_kw, rel=1e-6)
        assert not any(each.element.startswith("trafo") for each in present.violations)
        unbiased = case.replace(branches=[b.replace(closed=True) if b.switchable else b for b in case.branches])
        closable = unbiased.replace(branches=[b for b in unbiased.branches if b.closed])
        for plan in itertools.islice(random_plans(closable, seed), 2):
            ours = evaluate(case, plan)
            switched = apply_plan(net, plan)  # which has to find out how the net was read
            assert ours.loss_kw == pytest.approx(loss_kw(switched), rel=1e-6)
            for bus, voltage in ours.voltages_pu.items():
                if bus.isdigit():
                    assert voltage == pytest.approx(switched.res_bus.vm_pu[int(bus)], abs=1e-7)
            if not ours.violations:
                assert not (switched.res_trafo.loading_percent > most_percent * 1.001).any()


@pytest.mark.parametrize("hidden", ["line out of service", "line without a switch", "closed coupler"])
def test_switchable_all_reaches_the_best_state_of_every_line_and_switch(hidden, tmp_path, capfd):
    net = feeder([0, 1, 2, 3, 0.5])
    trafo(net, 0, 1)
    line(net, 1, 2, 5, "f"), line(net, 2, 3, 5)
    pp.create_switch(net, 3, 4, "b") if hidden == "closed coupler" else line(net, 3, 4)
    line(net, 4, 5, 1)
    line(net, 5, 1, 3, in_service=False) if hidden == "line out of service" else line(net, 5, 1, 3, "FT")
    states = []
    for table, index in [*(("line", index) for index in net.line.index), *[("switch", 1)] * (len(net.line) == 4)]:
        state = copy.deepcopy(net)
        state.line["in_service"] = state.switch["closed"] = True
        state[table].at[index, "in_service" if table == "line" else "closed"] = False
        states.append(loss_kw(state))
    held, freed = solve(net), solve(net, switchable="all")
    name = {"line out of service": "line4", "line without a switch": "line2", "closed coupler": "switch1"}[hidden]
    assert has_note(held, name, "--switchable all")
    assert freed.notes == ()
    assert held.loss_kw > freed.loss_kw == pytest.approx(min(states), rel=1e-6)
    with pytest.raises(InputError, match="with the net itself"):
        solve(load_case(net), switchable="all")
    plot_network(net, freed)

    file, best, out = (tmp_path / name for name in ("net.json", "best.json", "out.json"))
    pp.to_json(net, file)
    assert run(capfd, "solve", file, "--switchable", "all", "--out", best).status == 0
    assert run(capfd, "convert", file, out, "--plan", best).status == 0
    assert loss_kw(pp.from_json(out)) == pytest.approx(min(states), rel=1e-6)
    folder = convert(file, tmp_path / "folder", switchable="all")
    assert load_case(folder) == load_case(file, switchable="all")
    assert name in (convert(file, tmp_path / "held") / "case.toml").read_text()

    kept = solve(net, switchable="none")
    assert kept.loss_kw == pytest.approx(loss_kw(net), rel=1e-6)
    assert [note[:20] for note in kept.notes] == ["Only one plan exists"]


@pytest.mark.parametrize("spare", ["transformer", "capacitor", "generator", "junction"])
def test_an_idle_spare_stays_idle(spare):
    net = feeder([1, 2, 0])
    trafo(net, 0, 1), line(net, 1, 2)
    pp.create_switch(net, 3, 1, "b", False)
    if spare == "transformer":
        pp.create_switch(net, 0, bay := pp.create_bus(net, 110), "b", False)
        trafo(net, bay, 3, mva=40, vkr=0.1)
    elif spare == "junction":
        line(net, 3, 2, 1, "FT"), line(net, 3, 2, 2, "FT")
    else:
        pp.create_shunt(net, 3, -5) if spare == "capacitor" else pp.create_sgen(net, 3, 9)
    best = solve(net)
    assert best.loss_kw == best.present_objective == pytest.approx(loss_kw(net), rel=1e-6)
    assert has_note(best, "3", "stays idle")
    assert apply_plan(net, best).switch.equals(net.switch)


@pytest.mark.parametrize("switches", ["F", "Ft", ""])
def test_a_spare_for_two_busbars_stays_dead_when_all_is_freed(switches):
    net = feeder([1, 2, 0])
    trafo(net, 0, 1), trafo(net, 0, 2)
    if not switches:
        pp.create_switch(net, 0, pp.create_bus(net, 110), "b", False)
    trafo(net, 0 if switches else 4, 3, mva=1, switches=switches)
    pp.create_switch(net, 3, 1, "b", False), pp.create_switch(net, 3, 2, "b", False)
    best = solve(net, switchable="all")
    assert best.loss_kw == pytest.approx(loss_kw(net), rel=1e-6)
    assert best.loss_kw == pytest.approx(loss_kw(apply_plan(net, best)), rel=1e-6)


def test_an_unloaded_junction_that_a_load_needs_is_kept():
    net = feeder([1, 0, 2])
    trafo(net, 0, 1), line(net, 1, 2, 1, "F"), line(net, 2, 3, 1, "F")
    best = solve(net)
    assert best.loss_kw == pytest.approx(loss_kw(apply_plan(net, best)), rel=1e-6)
    assert has_note(best, "present state could not be priced", "island")


def test_a_net_that_only_the_flag_can_solve_is_told_so():
    net = feeder([1, 2])
    trafo(net, 0, 1, switches="t"), line(net, 1, 2, in_service=False)
    with pytest.raises(InputError, match=r"(?s)unreachable.*line0; --switchable all"):
        load_case(net)
    assert solve(net, switchable="all").plan.closed == ("line0", "trafo0")


def test_transformers_in_parallel_that_no_branch_can_model_are_noted():
    net = feeder([3])
    trafo(net, 0, 1, switches="t"), trafo(net, 0, 1, switches="t", shift_degree=3)
    best = solve(net)
    assert has_note(best, "trafo0, trafo1", "phase shift")
    assert has_note(best, "present state could not be priced")


@pytest.mark.parametrize(("mva", "tie"), [(4, "FT"), (2, "FT"), (2, "ft")], ids=["below", "above", "above, meshed"])
def test_a_transformer_keeps_its_nameplate_or_its_loading_today(mva, tie):
    """The small transformer has the lower loss, so a plan would move more load to it."""
    net = feeder([2.5, 2, 1], sources=2)
    trafo(net, 0, 2, mva, vkr=0.02), trafo(net, 1, 4, 10, vkr=2)
    line(net, 2, 3, 1, tie), line(net, 3, 4, 9, "ft")
    loss_kw(net)
    today = net.res_trafo.loading_percent[0]
    case = load_case(net)
    rating_a = next(branch.ampacity_a for branch in case.branches if branch.id == "trafo0")
    assert rating_a / (mva * 1e3 / 20 / 3**0.5) == pytest.approx(max(1, today / 100), rel=3e-3)
    assert has_note(case, "trafo0", "nameplate") == (today > 100)
    if tie == "FT":
        best, lifted = solve(case), solve(case.with_limits(vmin_pu=0.5, max_loading=float("inf")))
        assert best.open == ("line0",)
        assert lifted.open == ("line1",) or mva == 2
        loss_kw(switched := apply_plan(net, best))
        assert switched.res_trafo.loading_percent[0] <= max(100, today) + 1e-6


@pytest.mark.parametrize("kind", ["l", "t", "b"])
def test_a_switch_keeps_its_rating(kind):
    net = feeder([0, 0, 3, 1])
    trafo(net, 0, 1), pp.create_switch(net, 1, 2, "b"), line(net, 2, 3), line(net, 3, 4)
    switch = {"l": lambda: pp.create_switch(net, 2, 0, "l"), "t": lambda: pp.create_switch(net, 0, 0, "t")}.get(
        kind, int
    )()
    loss_kw(net)
    carried_ka = net.res_trafo.i_hv_ka[0] if kind == "t" else net.res_line.i_from_ka[0]
    for share, status in ((1.02, "optimal"), (0.98, "infeasible")):
        net.switch.loc[switch, "in_ka"] = share * carried_ka
        assert solve(net).status == status


def test_what_a_net_holds_beside_its_load_flow_is_noted():
    net = feeder([0, 1, 2])
    trafo(net, 0, 1), line(net, 1, 2, 1, "f"), line(net, 2, 3, 1, "f"), line(net, 3, 1, 1, "F")
    pp.set_user_pf_options(net, tolerance_mva=1e-6, run_control=False, trafo_loading="current")
    pp.create_poly_cost(net, 0, "ext_grid", 20)
    assert solve(net).notes == ()
    pp.set_user_pf_options(net, trafo_loading="power", tdpf=True, my_own=3)
    net.line["winter_rating"] = 0.7
    net["profiles"] = {"load": [1, 2]}
    net.ext_grid["max_p_mw"] = 2.0
    pp.create_measurement(net, "v", "bus", 1, 0.1, 1)
    pp.control.DiscreteTapControl(net, 0, 0.99, 1.01)
    trafo(net, 0, 1, in_service=False)
    notes = " ".join(load_case(net).notes)
    for name in ("trafo_loading", "tdpf", "my_own", "winter_rating", "profiles", "measurement", "controller 0"):
        assert name in notes
    assert "trafo 1" in notes
    assert "max_p_mw of ext_grid 0" in notes


def net_and_released_plan(kind):
    """A net, the branches that a plan of version 0.1.0 closes and opens in it, and the switches that it changes."""
    net = feeder([1, 2])
    trafo(net, 0, 1, switches="t"), line(net, 1, 2, 2, "t")
    if kind == "double cable":
        line(net, 2, 1, 3, "t")
        return net, ["trafo0", "line1"], ["line0"], [1]
    if kind == "open pair":
        other = pp.create_bus(net, 20)
        line(net, 2, 1, 3, "t"), line(net, 1, other), line(net, other, 2, 2, "T")
        return net, ["trafo0", "line2", "line3"], ["line0", "line1"], [1, 2, 3]
    if kind == "two taps":
        trafo(net, 0, 1, switches="t"), trafo(net, 0, 1, switches="t", tap_pos=1)
        return net, ["trafo0+trafo1", "line0"], ["trafo2"], [3]
    bay = pp.create_bus(net, 20)
    pp.create_switch(net, 1, bay, "b", kind == "rated coupler", in_ka=0.4)
    if kind == "rated coupler":
        pp.create_load(net, bay, 1)
        return net, ["trafo0", "line0"], [], []
    if kind == "idle capacitor":
        pp.create_shunt(net, bay, -1)
        return net, ["trafo0", "line0", "switch2"], [], [2]
    is_cable = kind == "spare cable"
    other = pp.create_bus(net, 20 if is_cable else 110)
    (line if is_cable else trafo)(net, other, bay)
    pp.create_switch(net, 2 if is_cable else 0, other, "b", False)
    return net, ["trafo0", "line0", "line1" if is_cable else "trafo1", "switch2"], ["switch3"], [2]


@pytest.mark.parametrize(
    "kind",
    ["double cable", "open pair", "two taps", "rated coupler", "idle capacitor", "spare cable", "spare transformer"],
)
def test_a_released_plan_that_names_single_elements_means_the_same(kind):
    net, closed, opened, changed = net_and_released_plan(kind)
    meant = copy.deepcopy(net)
    meant.switch.loc[changed, "closed"] = ~net.switch.closed[changed]
    case, plan = load_case(net), {"closed": closed}
    assert apply_plan(net, plan).switch.equals(meant.switch)
    result = evaluate(case, plan)
    assert result.loss_kw == pytest.approx(loss_kw(meant), rel=1e-6)
    assert has_note(result, "apart")
    assert not has_note(evaluate(case), "apart")
    if opened:
        assert evaluate(case, open=iter(opened)).plan == result.plan
    assert not {"misevaluated", "not_radial"} & {*check(case, plan, claim=f"{result.loss_kw:.2f}").findings}
    assert {each.kind for each in evaluate(case.with_limits(max_loading=0.01), plan).violations} == {"overcurrent"}


def test_a_loop_that_only_unlike_cables_can_open_is_solved_with_them_apart():
    net = feeder([1, 2, 1])
    trafo(net, 0, 1), line(net, 1, 2), line(net, 1, 3), line(net, 2, 3, 2, "t"), line(net, 2, 3, 3, "f")
    best = solve(net)
    assert best.open == ("line2", "line3")
    assert best.loss_kw == pytest.approx(loss_kw(apply_plan(net, best)), rel=1e-6)
    assert has_note(best, "no radial plan", "apart")


def test_the_commands_take_a_released_plan_under_their_overrides(tmp_path, capfd):
    net = net_and_released_plan("double cable")[0]
    pp.to_json(net, file := tmp_path / "net.json")
    net.switch.loc[1, "closed"], net.load["scaling"] = False, 1.5
    flags = "--open", "line0", "--growth-rate", "50%", "--year", 1
    shown = run(capfd, "evaluate", file, *flags, "--report", tmp_path / "report.html")
    assert f"{loss_kw(net):.2f} kW" in shown.out
    assert "3 of 3 branches" in shown.out
    assert run(capfd, "check", file, *flags, "--claim", 1, "--json").json()["open"] == ["line0"]


def test_switchable_takes_only_its_two_words():
    with pytest.raises(InputError, match="all or none"):
        apply_plan(feeder([1]), {"closed": []}, switchable="some")
