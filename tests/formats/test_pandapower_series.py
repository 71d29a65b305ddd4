"""A net's time series as periods, against pandapower's load flow at each step."""

import copy

import numpy as np
import pytest

from radialopt import InputError, apply_plan, evaluate, load_case, save_case, solve

pp, pd = pytest.importorskip("pandapower"), pytest.importorskip("pandas")
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")

STEPS = 24


@pytest.fixture(scope="module")
def net():
    """A ring behind two transformers on different taps, with a fused bus and every kind of power."""
    net = pp.create_empty_network()
    high, *buses = (pp.create_bus(net, kv) for kv in (110, 20, 20, 20, 20, 20, 20))
    pp.create_ext_grid(net, high, 1.02)
    for tap in (0, 1):
        pp.create_transformer(net, high, buses[0], "25 MVA 110/20 kV", tap_pos=tap)
    for near, far in zip(buses[:5], (*buses[1:5], buses[0]), strict=True):
        line = pp.create_line(net, near, far, 3, "NA2XS2Y 1x185 RM/25 12/20 kV")
        pp.create_switch(net, far, line, "l", closed=far != buses[0])
    pp.create_switch(net, buses[2], buses[5], "b")
    for index, bus in enumerate((1, 2, 5, 3, 4, 4)):
        pp.create_load(net, buses[bus], 1.0, 0.3, scaling=1 - index / 10, index=10 + index, in_service=index != 5)
    for bus in (1, 3, 3, 4, 5):
        pp.create_sgen(net, buses[bus], 0.5, 0.0, scaling=0.9)
    pp.create_storage(net, buses[1], 0.0, 5)
    pp.create_ward(net, buses[0], 0.2, 0.1, 0.05, 0.02)
    return net


@pytest.fixture
def tables():
    rng = np.random.default_rng(0)

    def table(columns, low, high):
        return pd.DataFrame(rng.uniform(low, high, (STEPS, len(columns))), columns=columns)

    tables = {
        ("load", "p_mw"): table([15, 10, 11, 12], 0, 2),
        ("load", "q_mvar"): table([10, 12], -0.2, 0.5),
        ("load", "scaling"): table([13], 0, 2),
        ("sgen", "p_mw"): table([0, 1, 2], -0.1, 3),
        ("sgen", "q_mvar"): table([2], -0.5, 0.5),
        ("storage", "p_mw"): table([0], -1, 1),
        ("ward", "ps_mw"): table([0], 0, 1),
        ("gen", "p_mw"): pd.DataFrame(),
        ("ext_grid", "vm_pu"): table([0], 1.0, 1.04),
    }
    tables["sgen", "p_mw"][3] = 0.7 * tables["sgen", "p_mw"][0]
    tables["sgen", "p_mw"][4] = -0.1
    return tables


def stepped(net, tables):
    """The net, solved at each step."""
    net = copy.deepcopy(net)
    for step in tables["load", "p_mw"].index:
        for (element, column), table in tables.items():
            if len(table.columns):
                net[element].loc[table.columns, column] = table.loc[step]
        pp.runpp(net, numba=False, tolerance_mva=1e-9)
        yield net


def assert_agrees(net, tables, result):
    for period, solved in zip(result.periods, stepped(net, tables), strict=True):
        loss_kw = 1e3 * (solved.res_line.pl_mw.sum() + solved.res_trafo.pl_mw.sum())
        assert period.loss_kw == pytest.approx(loss_kw, rel=1e-6)
        voltages = {int(bus): pu for bus, pu in period.voltages_pu.items() if bus.isdigit()}
        assert list(voltages.values()) == pytest.approx(solved.res_bus.vm_pu[list(voltages)].tolist(), abs=1e-8)


def test_the_best_plan_of_a_day_agrees_with_pandapower_at_each_step(net, tables, tmp_path):
    case = load_case(net, profiles=tables, hours=0.25)
    result = solve(case)
    assert result.status == "optimal" and result.saving > 0
    assert result.objective == pytest.approx(sum(period.loss_kw for period in result.periods) / 4)
    assert_agrees(apply_plan(net, result), tables, result)
    assert load_case(save_case(case, tmp_path / "case")) == case
    pp.to_json(net, str(tmp_path / "net.json"))
    assert load_case(tmp_path / "net.json", profiles=tables, hours=0.25).periods == case.periods


def test_like_series_share_a_profile_and_missing_ones_are_noted(net, tables):
    case = load_case(net, profiles=tables, hours=1)
    assert [bus.id for bus in case.buses if bus.generation_profile == "sgen0"] == ["2", "5"]
    assert [note for note in case.notes if "series" in note or "profile" in note] == [
        "The series of p_mw for load 15 was not read: it is out of service.",
        "The p_mw of load 14 has no series, so it is the net's in every period.",
        "The q_mvar of load 11, 14 has no series, so it is the net's in every period.",
        "The qs_mvar of ward 0 has no series, so it is the net's in every period.",
    ]


def test_an_index_of_times_tells_the_hours(net, tables):
    times = pd.date_range("2016-03-27", periods=STEPS, freq="30min", tz="Europe/Berlin")  # the clocks change
    case = load_case(net, profiles={("load", "p_mw"): tables["load", "p_mw"].set_axis(times).rename(columns=str)})
    assert {period.hours for period in case.periods} == {0.5} and case.periods[1].id.startswith("2016-03-27 00:30")


def test_a_transformer_keeps_its_nameplate_in_every_period(net):
    net = copy.deepcopy(net)
    net.trafo = net.trafo.iloc[:1].assign(sn_mva=5.0)
    tables = {("load", "p_mw"): pd.DataFrame({10: [0.1, 6.0, 1.0]})}
    case = load_case(net, profiles=tables, hours=1).with_limits(vmin_pu=0.5)
    peak = max(solved.res_trafo.i_lv_ka[0] for solved in stepped(net, tables))
    (broken,) = (each for each in evaluate(case).violations if each.element == "trafo0")
    assert (broken.period, broken.value) == ("1", pytest.approx(1e3 * peak, rel=2e-3))


def test_sources_at_one_bus_need_the_same_voltages(net):
    net = copy.deepcopy(net)
    pp.create_gen(net, 0, 0.0, 1.02, slack=True)
    series = pd.DataFrame({0: [0.85, 1.15]})  # beyond the limits, which give way to a set point
    both = {("ext_grid", "vm_pu"): series, ("gen", "vm_pu"): series}
    result = evaluate(load_case(net, profiles=both, hours=1))
    assert [period.voltages_pu["0"] for period in result.periods] == [0.85, 1.15]
    assert "0" not in {each.element for each in result.violations}
    with pytest.raises(InputError, match="another source holds bus 0 at other voltages"):
        load_case(net, profiles={("ext_grid", "vm_pu"): series}, hours=1)


FRAME = pd.DataFrame({10: [1.0, 2.0]})
LOAD = ("load", "p_mw")


@pytest.mark.parametrize(
    ("profiles", "hours", "expected"),
    [
        (FRAME, 1, "not a DataFrame"),
        ({"load": FRAME}, 1, "get_absolute_values"),
        ({LOAD: FRAME[10]}, 1, "has a Series under"),
        ({LOAD: pd.DataFrame()}, 1, "no table with any column"),
        ({LOAD: FRAME.iloc[:0]}, 1, "has 0 rows"),
        ({LOAD: pd.DataFrame({10: np.ones(200_000)})}, 1, "from 1 to 110,000"),
        ({LOAD: FRAME.rename(columns={10: 3})}, 1, "the net has no load 3"),
        ({("lode", "p_mw"): FRAME}, 1, "the net has no lode 10"),
        ({("load", "p_kw"): FRAME}, 1, "only these can change"),
        ({("trafo", "tap_pos"): FRAME.rename(columns={10: 0})}, 1, "only these can change"),
        ({("ext_grid", "vm_pu"): pd.DataFrame({0: [1.0, 0.0]})}, 1, "its series must be above 0, but falls to 0"),
        ({LOAD: pd.concat([FRAME, FRAME], axis=1)}, 1, "two columns"),
        ({LOAD: FRAME.set_axis([5, 5])}, 1, "its index repeats 5"),
        ({LOAD: FRAME, ("load", "q_mvar"): FRAME.iloc[::-1]}, 1, "its index differs"),
        ({LOAD: pd.DataFrame({10: [1, np.nan]})}, 1, "load 10 has no finite number at step 1"),
        ({LOAD: pd.DataFrame({10: ["1,5", 1]})}, 1, "load 10 has no finite number at step 0"),
        ({LOAD: FRAME}, None, "give hours"),
        ({LOAD: FRAME}, [1, 2, 3], "one for each of the 2 steps"),
        ({LOAD: FRAME}, "15min", "one for each of the 2 steps"),
        ({LOAD: FRAME}, pd.Series([1, 2], [1, 0]), "another index"),
        ({LOAD: FRAME}, [1, -1], "period 1: cannot be negative"),
        ({LOAD: FRAME}, -1, "cannot be negative"),
        ({LOAD: FRAME}, 0, "every period has 0 hours"),
        (None, 1, "give those too"),
    ],
)
def test_faulty_series_are_refused(net, profiles, hours, expected):
    with pytest.raises(InputError, match=expected):
        load_case(net, profiles=profiles, hours=hours)


def test_only_a_net_takes_series():
    with pytest.raises(InputError, match="for a pandapower net"):
        load_case("baran33", profiles={LOAD: FRAME}, hours=1)


def test_a_day_of_a_simbench_grid_agrees_with_pandapower_at_each_step():
    simbench = pytest.importorskip("simbench")
    net = simbench.get_simbench_net("1-MV-rural--1-sw")
    year = simbench.get_absolute_values(net, profiles_instead_of_study_cases=True)
    day = {key: table.iloc[96 * 170 : 96 * 171] for key, table in year.items()}
    assert_agrees(net, day, evaluate(load_case(net, profiles=day, hours=0.25)))
    studies = simbench.get_absolute_values(net, profiles_instead_of_study_cases=False)
    assert studies["ext_grid", "vm_pu"][0].nunique() == 3
    assert_agrees(net, studies, evaluate(load_case(net, profiles=studies, hours=1)))
