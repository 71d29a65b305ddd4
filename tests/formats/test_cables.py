"""Reinforcing a pandapower net from a table of cable types, against pandapower's own load flow."""

import itertools
import json

import pytest
from command_line import run

from radialopt import Conductor, InputError, apply_plan, evaluate, load_case, solve

pp = pytest.importorskip("pandapower")
pd = pytest.importorskip("pandas")

TABLE = "name,r_ohm_per_km,x_ohm_per_km,max_i_ka,cost_per_km\nC185,0.161,0.117,0.362,110\nC300,0.1,0.11,0.5,150\n"
TYPES = [
    Conductor(name="C185", r_ohm_km=0.161, x_ohm_km=0.117, ampacity_a=362, cost_per_km=110),
    Conductor(name="C300", r_ohm_km=0.1, x_ohm_km=0.11, ampacity_a=500, cost_per_km=150),
]


@pytest.fixture(scope="module")
def net():
    """A ring whose tie is open at one end, and a spur of two circuits that may be loaded to 60 %."""
    net = pp.create_empty_network()
    buses = pp.create_buses(net, 4, 20, min_vm_pu=0.98, max_vm_pu=1.05)
    pp.create_ext_grid(net, buses[0])
    for bus, mw in zip(buses[1:], (3, 2, 11), strict=True):
        pp.create_load(net, bus, mw, mw / 4)
    for near, far, km in ((0, 1, 2), (1, 2, 3), (0, 2, 9)):
        line = pp.create_line(net, near, far, km, "NA2XS2Y 1x95 RM/25 12/20 kV", max_loading_percent=100)
        pp.create_switch(net, far, line, "l", closed=km < 9)
    pp.create_line(net, 0, 3, 1, "NA2XS2Y 1x95 RM/25 12/20 kV", parallel=2, max_loading_percent=60, name="Spur")
    net.load.loc[0, "p_mw"] = 7
    return net


def judged(net):
    pp.runpp(net, numba=False, tolerance_mva=1e-10)
    is_kept = net.res_bus.vm_pu.min() >= 0.98 and (net.res_line.loading_percent <= net.line.max_loading_percent).all()
    return is_kept, 1e3 * net.res_line.pl_mw.sum()


def least_by_pandapower(net, loss_price):
    net, costs = pp.from_json_string(pp.to_json(net)), []
    present = net.line.copy()
    for opened, *chosen in itertools.product(range(3), *[[None, *TYPES]] * 3):
        net.line, net.switch["closed"], cost = present.copy(), net.switch.index != opened, 0
        for line, cable in zip((at for at in range(4) if at != opened), chosen, strict=True):
            if cable:
                figures = cable.r_ohm_km, cable.x_ohm_km, cable.ampacity_a / 1e3
                net.line.loc[line, ["r_ohm_per_km", "x_ohm_per_km", "max_i_ka"]] = figures
                cost += cable.cost_per_km * present.length_km[line] * present.parallel[line]
        is_kept, loss_kw = judged(net)
        costs += [cost + loss_price * loss_kw] * bool(is_kept)
    return min(costs)


def test_the_optimum_is_that_of_trying_every_net(net):
    best = solve(load_case(net, cables=TYPES).with_devices(loss_price=2))
    assert (best.status, best.objective) == ("optimal", pytest.approx(least_by_pandapower(net, 2), rel=1e-6))
    assert judged(written := apply_plan(net, best)) == (True, pytest.approx(best.loss_kw, rel=1e-6))
    assert written.line.std_type[3] == "C185"
    assert written.line.c_nf_per_km.equals(net.line.c_nf_per_km)
    assert best.loadings["line3"].peak == pytest.approx(written.res_line.loading_percent[3] / 60, rel=1e-6)
    assert apply_plan(net, best.plan, cables=TYPES).line.equals(written.line)
    with pytest.raises(InputError, match="--cables"):
        apply_plan(net, best.plan)


def test_one_command_reports_and_another_writes_back(net, tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    pp.to_json(net, "net.json")
    (tmp_path / "cables.csv").write_text(TABLE)
    status, text, _ = run(capfd, "solve", "net.json", "--cables", "cables.csv", "--out", "a.json", "--report", "a.html")
    assert status == 0
    assert "What is replaced" in text
    assert "line3 (Spur)" in text
    assert "Peak loading" in (tmp_path / "a.html").read_text()
    saved = json.loads((tmp_path / "a.json").read_text())
    assert evaluate("net.json", "a.json").objective == pytest.approx(saved["objective"])
    assert run(capfd, "convert", "net.json", "new.json", "--plan", "a.json")[0] == 0
    assert judged(pp.from_json("new.json")) == (True, pytest.approx(saved["loss_kw"], rel=1e-6))


@pytest.mark.parametrize("name", ["conductors.csv", "lines.csv"])
def test_beside_a_net_only_the_given_file_passes_as_its_cables(net, tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    pp.to_json(net, "net.json")
    (tmp_path / name).write_text(TABLE)
    first = evaluate(load_case("net.json", cables=tmp_path / name))
    (tmp_path / "a.json").write_text(first.model_dump_json())
    assert evaluate("net.json", "a.json").objective == pytest.approx(first.objective)
    with pytest.raises(InputError, match=name):
        load_case("net.json")
    with pytest.raises(InputError, match=name):
        load_case("net.json", cables=TYPES[:1])
    (tmp_path / "cable_types.csv").write_text(TABLE)
    with pytest.raises(InputError, match=r"cable_types\.csv"):
        load_case("net.json", cables=name)


def test_a_file_a_frame_and_conductors_give_one_case(net, tmp_path):
    (file := tmp_path / "types.csv").write_text(TABLE)
    (other := tmp_path / "other.csv").write_text("Cable types\n\n" + TABLE.replace(",", ";").replace(".", ","))
    wanted = load_case(net, cables=TYPES)
    assert [load_case(net, cables=each) for each in (file, other, pd.read_csv(file))] == [wanted] * 3


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        (TABLE.replace(",150", ","), "no price for C300"),
        (TABLE.replace("C300", "C185"), "C185 twice"),
        (TABLE.replace("0.117", "many"), "row 2"),
        ("name,r_ohm_km,x_ohm_km,ampacity_a,cost_per_km,c_nf_per_km\nC,0.1,0.1,300,5,270\n", "--ignore c_nf_per_km"),
    ],
)
def test_a_bad_table_is_refused(net, tmp_path, table, cause):
    (file := tmp_path / "types.csv").write_text(table)
    with pytest.raises(InputError, match=cause):
        load_case(net, cables=file)


def test_types_are_for_one_level_of_a_net(net):
    both = pp.from_json_string(pp.to_json(net))
    low = pp.create_buses(both, 2, 0.4)
    pp.create_transformer(both, 1, low[0], "0.4 MVA 20/0.4 kV")
    pp.create_line(both, *low, 0.1, "NAYY 4x150 SE")
    pp.create_load(both, low[1], 0.05)
    with pytest.raises(InputError, match="--cable-kv"):
        load_case(both, cables=TYPES)
    branches = load_case(both, cables=TYPES, cable_kv=20).branches
    assert [each.id for each in branches if not each.allowed_conductors] == ["line4", "trafo0"]
    with pytest.raises(InputError, match=r"conductors\.csv"):
        load_case("baran33", cables=TYPES)
