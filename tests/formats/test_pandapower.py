"""The pandapower reader and the sweep, against pandapower's own load flow."""

import copy
import itertools
import json
import random
import sys

import networkx as nx
import pytest

from radialopt import InputError, Plan, apply_plan, convert, evaluate, load_case, save_case, solve

pp = pytest.importorskip("pandapower")
networks = pytest.importorskip("pandapower.networks")
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")

CABLE = "NA2XS2Y 1x185 RM/25 12/20 kV"


def runpp_loss_kw(net):
    pp.runpp(net, numba=False, tolerance_mva=1e-9, max_iteration=50)
    return 1e3 * (net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum())


def random_plans(case, seed):
    """Radial plans near the present state, which keep the unswitchable branches."""
    rng = random.Random(seed)
    while True:
        joined = nx.utils.UnionFind()
        joined.union(*(bus.id for bus in case.buses if bus.is_source))
        closed = []
        for branch in sorted(case.branches, key=lambda b: (b.switchable, rng.random() + 0.9 * (not b.closed))):
            if joined[branch.from_bus] != joined[branch.to_bus]:
                joined.union(branch.from_bus, branch.to_bus)
                closed.append(branch.id)
        yield Plan(closed=closed)


def assert_agrees(net, plan=None):
    ours = evaluate(net, plan)
    switched = apply_plan(net, ours)
    assert ours.loss_kw == pytest.approx(runpp_loss_kw(switched), rel=1e-6)
    for bus, voltage in ours.voltages_pu.items():
        if bus.isdigit():
            assert voltage == pytest.approx(switched.res_bus.vm_pu[int(bus)], abs=1e-7)
    return ours


@pytest.fixture(scope="module")
def mixed_original():
    """Two grids, three levels, and every element that is modelled."""
    net = pp.create_empty_network(f_hz=60, sn_mva=7)
    for index, kv in enumerate([110] * 2 + [20] * 11 + [0.4, 20, 110]):
        pp.create_bus(net, kv, index=index, in_service=index != 14)
    pp.create_ext_grid(net, 0, 1.02)
    pp.create_ext_grid(net, 15, 0.99)
    for near, far in ((1, 0), (3, 4), (2, 3)):
        pp.create_switch(net, near, far, "b")
    pp.create_transformer(net, 0, 2, "25 MVA 110/20 kV", tap_pos=-2)
    pp.create_transformer(net, 1, 4, "25 MVA 110/20 kV", tap_pos=-2)
    tap = {"tap_side": "lv", "tap_neutral": 1, "tap_pos": 3, "tap_step_percent": 1.2, "tap_changer_type": "Ratio"}
    pp.create_transformer_from_parameters(
        net, 15, 10, 16, 115, 21, 0.4, 11, 18, 0.3, parallel=2, tap_step_degree=20, **tap
    )
    pp.create_transformer(net, 7, 13, "0.63 MVA 20/0.4 kV", tap_pos=1)
    pp.create_transformer(net, 8, 13, "0.4 MVA 20/0.4 kV")
    for bus, trafo, closed in ((0, 0, True), (1, 1, True), (15, 2, True), (7, 3, True), (13, 4, False)):
        pp.create_switch(net, bus, trafo, "t", closed)
    lines = [(2, 5, "t"), (6, 5, "ft"), (6, 7, "f"), (4, 8, ""), (8, 9, "t"), (10, 11, "f"), (12, 11, "ft")]
    for near, far, switches in [*lines, (7, 9, "fT"), (9, 12, "Ft"), (5, 11, "FT"), (6, 14, ""), (2, 3, "T")]:
        line = pp.create_line(net, near, far, 1 + near / 4, CABLE, parallel=1 + (near == 4))
        for mark in switches:  # a capital letter is an open switch
            pp.create_switch(net, near if mark in "fF" else far, line, "l", mark.islower())
    net.line["g_us_per_km"] = 0.5
    pp.create_line(net, 5, 8, 1, CABLE, in_service=False)
    pp.create_switch(net, 6, 12, "b", closed=False)
    for bus in (3, 5, 6, 7, 8, 9, 11, 12, 14):
        pp.create_load(net, bus, 0.3 + bus / 20, 0.2, scaling=0.8)
    pp.create_load(net, 13, 0.1, 0.03)
    pp.create_load(net, 5, 9, 9, in_service=False)
    pp.create_sgen(net, 9, 2.5, -0.3, scaling=0.5)
    pp.create_storage(net, 6, 0.2, 1, q_mvar=0.1)
    pp.create_ward(net, 8, 0.1, 0.05, 0.07, 0.02)
    pp.create_shunt(net, 7, -0.3, 0.01, vn_kv=22, step=2, max_step=3)
    pp.create_gen(net, 9, 1, in_service=False)
    return net


@pytest.fixture
def mixed(mixed_original):
    return copy.deepcopy(mixed_original)


def test_every_element_agrees_with_runpp_in_the_present_state(mixed):
    assert assert_agrees(mixed).loss_kw == pytest.approx(runpp_loss_kw(mixed), rel=1e-6)
    ids = {branch.id for branch in load_case(mixed).branches}
    assert {"trafo0+trafo1", "line0"} <= ids
    assert "line12" not in ids


def test_random_switchings_written_back_agree_with_runpp(mixed):
    case, compared = load_case(mixed), set()
    unbiased = case.replace(branches=[branch.replace(closed=True) for branch in case.branches])
    for plan in itertools.islice(random_plans(unbiased, 1), 40):
        if evaluate(case, plan).converged:
            compared.add(assert_agrees(mixed, plan).open)
    assert len(compared) > 20
    assert any("trafo0+trafo1" in opened for opened in compared)


@pytest.mark.parametrize(
    "build",
    [networks.mv_oberrhein, networks.case33bw, lambda: networks.create_cigre_network_mv(with_der="all")],
    ids=["oberrhein", "case33bw", "cigre"],
)
def test_pandapowers_own_networks(build):
    net = build()
    case = load_case(net)
    assert evaluate(case).loss_kw == pytest.approx(runpp_loss_kw(net), rel=1e-6)
    solvable = (plan for plan in random_plans(case, 0) if (evaluate(case, plan).vmin_pu or 0) > 0.7)
    for _ in range(4):
        assert_agrees(net, next(solvable))


def test_pandapower_confirms_the_proven_switching_of_cigre():
    net = networks.create_cigre_network_mv()
    assert "101.4 %" in solve(net).message
    net.trafo["max_loading_percent"] = 102.0
    best = solve(net)
    assert best.status == "optimal"
    assert best.loss_kw == pytest.approx(solve(net, "enumerate").loss_kw, rel=1e-4)
    assert best.loss_kw == pytest.approx(runpp_loss_kw(apply_plan(net, best)), rel=1e-6)


def test_without_switches_every_line_is_switchable_and_ties_are_out_of_service():
    net = networks.case33bw()
    best = evaluate(net, open="line6,line8,line13,line31,line36")
    assert best.loss_kw == pytest.approx(139.551, abs=1e-3)
    assert list(apply_plan(net, best).line.query("not in_service").index) == [6, 8, 13, 31, 36]
    assert list(net.line.query("not in_service").index) == [32, 33, 34, 35, 36]


def test_ratings_follow_pandapowers_loading(mixed):
    mixed.trafo["max_loading_percent"] = 100.0
    case, currents = load_case(mixed), evaluate(mixed).currents_a
    runpp_loss_kw(mixed)
    loading = {b.id: 100 * currents[b.id] / b.ampacity_a for b in case.branches if b.closed}
    doubled = next(branch for branch in case.branches if branch.id == "line3")
    assert 1e5 * mixed.res_line.i_ka[3] / doubled.ampacity_a == pytest.approx(mixed.res_line.loading_percent[3])
    assert loading["trafo0+trafo1"] == pytest.approx(mixed.res_trafo.loading_percent[0], rel=0.02)
    assert loading["trafo3"] == pytest.approx(mixed.res_trafo.loading_percent[3], rel=0.02)


@pytest.mark.parametrize("change", ["pi model", "dead transformer", "spare busbar", "loop in one bus", "twin lines"])
def test_corners_agree_with_runpp(mixed, change):
    if change == "pi model":
        pp.set_user_pf_options(mixed, trafo_model="pi")
    elif change == "dead transformer":
        for closed in (True, False):
            bus = pp.create_bus(mixed, 0.4, in_service=False)
            pp.create_switch(mixed, bus, pp.create_transformer(mixed, 6, bus, "0.4 MVA 20/0.4 kV"), "t", closed)
    elif change == "spare busbar":
        bus = pp.create_bus(mixed, 20)
        pp.create_switch(mixed, bus, pp.create_line(mixed, 6, bus, 3, CABLE), "l", False)
        pp.create_bus(mixed, 20)
    elif change == "loop in one bus":
        pp.create_line(mixed, 2, 4, 5, CABLE)
    else:
        pp.create_line(mixed, 8, 4, 7, CABLE)
    assert evaluate(mixed).loss_kw == pytest.approx(runpp_loss_kw(mixed), rel=1e-6)


def test_json_gives_the_same_case_and_takes_a_plan_back(mixed, tmp_path):
    file = tmp_path / "net.json"
    runpp_loss_kw(mixed)
    pp.to_json(mixed, file)
    case = load_case(file)
    assert load_case(save_case(case, tmp_path / "folder")) == case
    result = evaluate(case, next(plan for plan in random_plans(case, 3) if "line7" in plan.closed))
    switched = pp.from_json(convert(file, tmp_path / "best.json", result))
    assert switched.res_line.empty
    assert runpp_loss_kw(switched) == pytest.approx(result.loss_kw, rel=1e-6)
    with pytest.raises(InputError, match="already exists"):
        convert(file, file, result)


def test_opening_a_json_file_imports_nothing_that_it_names(mixed, tmp_path, monkeypatch):
    (tmp_path / "named_by_the_file.py").write_text("class Thing: pass\n")
    monkeypatch.syspath_prepend(tmp_path)
    document = json.loads(pp.to_json(mixed))
    document["_object"]["extra"] = {"_module": "named_by_the_file", "_class": "Thing", "_object": "{}"}
    (tmp_path / "net.json").write_text(json.dumps(document))
    assert len(load_case(tmp_path / "net.json", ignore="extra").buses) == len(load_case(mixed).buses)
    assert "named_by_the_file" not in sys.modules


def test_all_that_is_not_modelled_is_refused_by_name(mixed):
    pp.create_gen(mixed, 9, 1, name="Mill")
    pp.create_impedance(mixed, 5, 6, 0.1, 0.1, 1)
    pp.create_motor(mixed, 5, 0.1, 0.9)
    pp.create_transformer3w(mixed, 0, 5, 13, "63/25/38 MVA 110/20/10 kV")
    pp.create_load(mixed, 5, 0.1, const_z_p_percent=30)
    pp.create_ext_grid(mixed, 1, 1.05)
    mixed.line.loc[2, "length_km"] = float("nan")
    with pytest.raises(InputError) as caught:
        load_case(mixed)
    for name in ("gen 1 (Mill)", "impedance 0", "motor 0", "trafo3w 0", "load 11", "ext_grid 2", "length_km: line 2"):
        assert name in str(caught.value)


def test_a_plan_of_another_net_is_not_written_back(mixed):
    with pytest.raises(InputError, match=r"(?s)closes branch 7.*line3.*cannot be switched"):
        apply_plan(mixed, {"closed": ["7"]})


def test_damaged_json_is_only_ever_an_input_error(mixed, tmp_path):
    rng, file, text = random.Random(0), tmp_path / "net.json", pp.to_json(mixed)
    refused = 0
    for _ in range(200):
        document = json.loads(text)
        entry = document["_object"][rng.choice(["bus", "line", "trafo", "switch", "load", "ext_grid", "shunt"])]
        frame = json.loads(entry["_object"])
        cells = rng.choice([*frame["data"], frame["index"], frame["columns"]])
        cells[rng.randrange(len(cells))] = rng.choice([None, "x", -1, 0, 1e300, [1], {}, True, 3, 10**400])
        entry["_object"] = json.dumps(frame)
        file.write_text(json.dumps(document))
        try:
            load_case(file)
        except InputError:
            refused += 1
    assert 20 < refused < 200
