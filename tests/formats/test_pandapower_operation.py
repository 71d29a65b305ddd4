"""Spares, parallel links, ratings, options and freed switches of pandapower nets, against pandapower's load flow."""

import copy
import itertools
import random
import re
import shlex

import pytest
from command_line import run

from radialopt import InputError, apply_plan, convert, evaluate, load_case, load_plan, plot_network, solve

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
    for switchable in (None, "all"):
        case = load_case(net, switchable=switchable)
        present = evaluate(case)
        assert present.loss_kw == pytest.approx(today_kw, rel=1e-6)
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
                assert not (switched.res_trafo.loading_percent > 100).any()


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
    if hidden == "line out of service":
        with pytest.raises(InputError, match=r"only one plan.*line4.*--switchable all"):
            solve(net)
    held, freed = (evaluate if hidden == "line out of service" else solve)(net), solve(net, switchable="all")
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
    best = solve(net, switchable="none")
    assert best.loss_kw == best.present_objective == pytest.approx(loss_kw(net), rel=1e-6)
    assert has_note(evaluate(net), "3", "stays idle")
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


@pytest.mark.parametrize(
    ("banks", "slack"),
    [
        ([{}], 1e-5),
        ([{"tap_pos": 5, "max_loading_percent": 130}], 0.01),
        ([{"tap_pos": -5, "tap_side": "lv", "df": 0.8}], 0.01),
        ([{"tap_pos": -4, "parallel": 2}], 0.01),
        ([{"mva": 4}, {"mva": 10, "vkr": 1}], 0.01),
        ([{}, {"tap_pos": 1}], 0.1),
    ],
)
def test_a_transformer_is_feasible_up_to_its_loading_in_pandapower_and_no_further(banks, slack):
    net = feeder([4 + 5 * sum(each.get("parallel", each.get("mva", 10) / 10) for each in banks)])
    for columns in banks:
        trafo(net, 0, 1, **columns)
    loss_kw(net)
    share = (net.res_trafo.loading_percent / net.trafo.get("max_loading_percent", 100)).max()
    case = load_case(net, vmin_pu=0.5, vmax_pu=1.5)
    assert evaluate(case, max_loading=share * (1 - 1e-5)).status == "infeasible"
    assert evaluate(case, max_loading=share * (1 + slack)).status == "feasible"


def test_an_overloaded_transformer_is_relieved_or_named():
    """The small one has the lower loss, so the best plan without its nameplate would leave it overloaded."""
    net = feeder([1.5, 2, 1], sources=2)
    trafo(net, 0, 2, 2, vkr=0.02), trafo(net, 1, 4, 10, vkr=2)
    line(net, 2, 3, 1, "ft"), line(net, 3, 4, 9, "FT")
    assert solve(net, max_loading=float("inf")).open == ("line1",)
    assert solve(net).open == ("line0",)
    net.load.loc[0, "p_mw"] = 2.5
    loss_kw(net)
    stuck = solve(net)
    assert stuck.status == "infeasible"
    assert re.search(rf"Today, branch trafo0 .* {net.res_trafo.loading_percent[0]:.1f} %. --max-loading", stuck.message)


@pytest.mark.parametrize("kind", ["ext_grid", "gen"])
@pytest.mark.parametrize(
    ("column", "value"), [("max_p_mw", 1), ("min_p_mw", 4), ("max_q_mvar", 0.3), ("min_q_mvar", 2)]
)
def test_a_source_keeps_its_stated_range(kind, column, value):
    net = feeder([3])
    trafo(net, 0, 1)
    if kind == "gen":
        net.ext_grid["in_service"] = False
        pp.create_gen(net, 0, 0, slack=True)
    loss_kw(net)
    supplied, net[kind][column] = 1e3 * net[f"res_{kind}"][column[4:]][0], value
    (violation,) = evaluate(net).violations
    assert (violation.value, violation.limit) == pytest.approx((supplied, 1e3 * value), rel=1e-6)
    flag = re.search(r"Today, source 0 .*--ignore (\w+)", solve(net).message)[1]
    assert evaluate(net, ignore=flag).status == evaluate(net, ignore=column).status == "feasible"
    net[kind][[f"min_{column[4:]}", f"max_{column[4:]}"]] = 0.0
    assert evaluate(net).status == "feasible"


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


@pytest.fixture(scope="module")
def plain_ring():
    net = feeder([0, 1, 2])
    trafo(net, 0, 1), line(net, 1, 2, 1, "f"), line(net, 2, 3, 1, "f"), line(net, 3, 1, 1, "F")
    return net


def test_labels_results_and_idle_settings_need_no_flag_and_no_note(plain_ring):
    net = copy.deepcopy(plain_ring)
    pp.set_user_pf_options(net, tolerance_mva=1e-6, run_control=False, trafo_loading="current")
    pp.create_poly_cost(net, 0, "ext_grid", 20), pp.create_measurement(net, "v", "bus", 1, 0.1, 1)
    net.line["gis_id"], net.line["comment"], net.bus["lat"], net.load["empty"] = 7, "old", 48.1, float("nan")
    loss_kw(net)
    assert load_case(net).notes == ()


def with_column(table, column, value):
    return lambda net: net[table].insert(0, column, value)


@pytest.mark.parametrize(
    "changes",
    [
        {"controller": lambda net: pp.control.DiscreteTapControl(net, 0, 0.99, 1.01)},
        {
            "user_pf_options.trafo_loading": lambda net: pp.set_user_pf_options(net, trafo_loading="power"),
            "profiles": lambda net: net.update(profiles={"load": net.load[["p_mw"]]}),
            "net.scaling": lambda net: net.update(scaling=1.2),
            "motor": lambda net: pp.create_motor(net, 2, 0.1, 0.9),
            "line.Winter, kA": with_column("line", "Winter, kA", 0.7),
            "line.faulted": with_column("line", "faulted", "yes"),
            "trafo.max_i_ka": with_column("trafo", "max_i_ka", 0.1),
            "switch.in_service": with_column("switch", "in_service", False),
            "bus.load": with_column("bus", "load", 3),
            "sgen.controllable": lambda net: pp.create_sgen(net, 2, 0, controllable=True, max_p_mw=1),
            "switch.in_ka": lambda net: net.update(switch=net.switch.assign(in_ka="1 kA")),
        },
    ],
)
def test_what_could_change_the_answer_is_refused_with_a_flag_that_works(plain_ring, changes, tmp_path, capfd):
    net, (file, best, out) = copy.deepcopy(plain_ring), (tmp_path / f"{name}.json" for name in "abc")
    net.load["scaling"] = 0.5
    clean = load_case(net)
    for change in changes.values():
        change(net)
    pp.to_json(net, file)
    with pytest.raises(InputError) as caught:
        load_case(file)
    flag = shlex.split(caught.value.faults[-1].cause.partition(" add ")[2])
    assert all(name in flag[1] for name in changes)
    assert load_case(net, ignore=flag[1]) == clean
    assert run(capfd, "solve", file, *flag, "--out", best).status == 0
    assert run(capfd, "convert", file, out, "--plan", best).status == 0
    assert evaluate(net, best).loss_kw == pytest.approx(solve(clean).loss_kw)
    with pytest.raises(InputError, match="--ignore"):
        apply_plan(net, load_plan(best))
    assert apply_plan(net, load_plan(best), ignore=flag[1]).switch.closed.equals(pp.from_json(out).switch.closed)


def test_sources_at_different_prices_are_refused():
    net = feeder([1, 2], sources=2)
    trafo(net, 0, 2), trafo(net, 1, 3)
    pp.create_poly_cost(net, 0, "ext_grid", 20), pp.create_poly_cost(net, 1, "ext_grid", 20, cp0_eur=5)
    assert load_case(net).notes == ()
    net.poly_cost.loc[1, "cp1_eur_per_mw"] = 30
    with pytest.raises(InputError, match="--ignore poly_cost"):
        load_case(net)


@pytest.mark.parametrize(
    ("extra", "is_frozen"),
    [
        (lambda net: line(net, 1, 2, in_service=False), True),
        (lambda net: line(net, 2, pp.create_bus(net, 20), in_service=False), False),
        (lambda net: line(net, 1, 2), False),
        (lambda net: pp.create_switch(net, 1, 2, "b"), True),
        (lambda net: pp.create_switch(net, 2, pp.create_bus(net, 20), "b"), False),
    ],
)
def test_choices_are_frozen_just_where_the_flag_gives_more_plans(extra, is_frozen):
    net = feeder([1, 2])
    trafo(net, 0, 1, switches="t"), line(net, 1, 2), extra(net)
    assert bool(load_case(net)._reading.frozen) == is_frozen == load_case(net, switchable="all").has_loops()


@pytest.mark.parametrize("suffix", ["", ".json", ".xlsx"])
def test_a_simbench_net_has_no_note_and_a_profile_for_each_new_generator(plain_ring, suffix, tmp_path):
    net, pd = copy.deepcopy(plain_ring), pytest.importorskip("pandas")
    pp.create_sgen(net, 2, 0.1, profile="PV1", voltLvl=5)
    net.bus["voltLvl"], net.bus["subnet"], net.trafo["autoTapSetp"], net.load["profile"] = 5, "MV1", 1.0, "H0"
    net["profiles"] = {"renewables": pd.DataFrame({"time": ["0:00", "0:15"], "PV1": [0.0, 0.5]})}
    net.sgen["controllable"] = float("nan")
    net["loadcases"] = pd.DataFrame({"pload": [1.0]})
    result = evaluate(net, generators="3:500")
    assert result.notes == ()
    file, out = tmp_path / f"net{suffix}", tmp_path / f"out{suffix}"
    if suffix == ".json":
        pp.to_json(net, file)
        placed = pp.from_json(convert(file, out, result))
    elif suffix:
        with pd.ExcelWriter(file, engine="openpyxl") as writer:
            for name, table in pp.io_utils.to_dict_of_dfs(net, include_empty_tables=False).items():
                table.to_excel(writer, sheet_name=name)
        placed = pp.from_excel(str(convert(file, out, result)))
    else:
        placed = apply_plan(net, result)
    assert placed.profiles["renewables"][list(placed.sgen.profile)].to_numpy().tolist() == [[0, 1], [0.5, 1]]
    assert suffix or not placed.sgen.controllable.any()
    assert list(net.profiles["renewables"]) == ["time", "PV1"]


def test_to_mpc_keeps_the_iron_losses_also_beside_lines_out_of_service(tmp_path):
    from pandapower.converter.matpower import to_mpc

    net = feeder([1, 2])
    line(net, 1, 2, in_service=False), trafo(net, 0, 1, tap_pos=2), line(net, 1, 2, g_us_per_km=3)
    to_mpc(net, str(file := tmp_path / "net.mat"), init="flat")
    result = evaluate(file)
    assert (result.loss_kw, result.notes) == (pytest.approx(loss_kw(net), rel=1e-6), ())


def test_a_loop_that_only_unlike_cables_can_open_needs_the_flag():
    net = feeder([1, 2, 1])
    trafo(net, 0, 1), line(net, 1, 2), line(net, 1, 3), line(net, 2, 3, 2, "t"), line(net, 2, 3, 3, "f")
    with pytest.raises(InputError, match="--switchable all"):
        solve(net)
    best = solve(net, switchable="all")
    assert best.loss_kw == pytest.approx(loss_kw(apply_plan(net, best)), rel=1e-6)


def test_switchable_takes_only_its_two_words():
    with pytest.raises(InputError, match="all or none"):
        apply_plan(feeder([1]), {"closed": []}, switchable="some")
