"""Results that version 0.1.0 stored for synthetic pandapower nets. Never regenerate them."""

import copy
import json
from pathlib import Path

import pytest
from command_line import run

from radialopt import InputError, apply_plan, check, evaluate, load_case, load_plan, load_result, plot_network

pp = pytest.importorskip("pandapower")
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")

from test_pandapower_operation import feeder, line, loss_kw, trafo  # noqa: E402

STORED = Path(__file__).parents[1] / "stored" / "version1" / "nets"
KINDS = (
    "double cable, unlike cables, open pair, two taps, rated coupler, idle capacitor, spare cable, spare transformer"
)


def net_and_released_plan(kind):
    """A net, the branches that a plan of version 0.1.0 closes and opens in it, and the switches that it changes."""
    net = feeder([1, 2])
    trafo(net, 0, 1, switches="t"), line(net, 1, 2, 2, "t")
    if kind == "double cable":
        line(net, 2, 1, 3, "t")
        return net, ["trafo0", "line1"], ["line0"], [1]
    if kind == "unlike cables":  # as one branch they cannot open, so the usual reading has no radial plan
        other = pp.create_bus(net, 20)
        pp.create_load(net, other, 1)
        line(net, 1, other), line(net, 2, other, 2, "t"), line(net, 2, other, 3, "f")
        net.switch = net.switch.drop(1)
        return net, ["trafo0", "line0", "line1"], ["line2", "line3"], [2, 3]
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


@pytest.mark.parametrize("kind", KINDS.split(", "))
def test_a_plan_that_names_single_elements_means_the_same(kind):
    net, _, _, changed = net_and_released_plan(kind)
    meant = copy.deepcopy(net)
    meant.switch.loc[changed, "closed"] = ~net.switch.closed[changed]
    stored = load_result(file := STORED / f"{kind.replace(' ', '_')}.json")
    assert stored.loss_kw == pytest.approx(loss_kw(meant), rel=1e-6)
    for plan in (file, load_plan(file)):
        assert apply_plan(net, plan).switch.equals(meant.switch)
        again = evaluate(net, plan)
        assert again.loss_kw == pytest.approx(stored.loss_kw, rel=1e-9)
        assert (again.plan, again.to_open, again.to_close) == (stored.plan, stored.to_open, stored.to_close)
    assert {each.kind for each in evaluate(net, file, max_loading=0.01).violations} == {"overcurrent"}


def test_the_commands_take_such_a_plan_under_its_overrides(tmp_path, capfd):
    net, plan = net_and_released_plan("double cable")[0], STORED / "grown.json"
    pp.to_json(net, file := tmp_path / "net.json")
    plot_network(file, load_result(plan))
    assert "misevaluated" not in check(net, plan, claim=f"{load_result(plan).loss_kw:.2f}").findings
    with pytest.raises(InputError, match=r"has line0\+line1, whose parts work as one.*give the net itself"):
        evaluate(load_case(net), plan)
    net.switch.loc[1, "closed"], net.load["scaling"] = False, 1.5
    shown = run(capfd, "evaluate", file, "--plan", plan, "--report", tmp_path / "report.html")
    assert f"{loss_kw(net):.2f} kW" in shown.out
    assert run(capfd, "convert", file, tmp_path / "out.json", "--plan", plan).status == 0
    assert list(pp.from_json(tmp_path / "out.json").switch.closed) == list(net.switch.closed)


def test_the_points_of_a_front_bring_the_flags_of_their_run():
    net, front = net_and_released_plan("open pair")[0], load_result(STORED / "front.json")
    assert json.loads((STORED / "front.json").read_text())["options"]["case_overrides"]["switchable"] == "all"
    for point in front.front:
        assert evaluate(net, point).objective == pytest.approx(point.objective, rel=1e-9)
