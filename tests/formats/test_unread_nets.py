"""What a MATPOWER file or a plan holds beside the case is not dropped in silence."""

import pytest
from command_line import planning_ring

from radialopt import InputError, evaluate, load_case, solve

MATPOWER = """function mpc = three
mpc.version = '2';
mpc.baseMVA = 10;
mpc.bus = [1 3 0 0 0 0 1 1 0 11 1 1 1; 2 1 0.3 0.1 0 0 1 1 0 11 1 1.1 0.9; 3 1 0.9 0.1 0 0 1 1 0 11 1 1.1 0.9];
mpc.gen = [1 0 0 10 -10 1 100 1 10 0];
mpc.branch = [1 2 .1 .1 0 0 0 0 0 0 1 -360 360; 2 3 .1 .1 0 0 0 0 0 0 1 -360 360; 1 3 .1 .1 0 0 0 0 0 0 0 -360 360];
mpc.gencost = [2 0 0 3 0 20 0];
"""


@pytest.fixture
def read(tmp_path):
    def read(statement="", name="three.m", **overrides):
        (tmp_path / name).write_text(MATPOWER + statement)
        return load_case(tmp_path / name, **overrides)

    return read


SECOND_SOURCE = "mpc.bus(3, 2) = 3; mpc.gen(2, :) = mpc.gen(1, :); mpc.gen(2, 1) = 3;"


@pytest.mark.parametrize(
    ("statement", "names"),
    [
        ("mpc.capacitors = [2 300]; mpc.scale = 1.2;", "mpc.capacitors,mpc.scale"),
        ("mpc.banks = {2, 300};", "mpc.banks"),
        ("mpc.wind = xlsread('wind.xlsx');", "mpc.wind"),
        ("wind = [2 0.3; 3 0.1]; more = 2 * wind;", "wind"),
        ("b = [2 0.3];", "variable.b"),
        ("mpc.branch = [mpc.branch [1; 2; 3]];", "branch.column14"),
        ("mpc.bus(2, 18) = 0.4;", "bus.column18"),
        ("mpc.branch(1, 7) = 2; mpc.branch(1, 13) = 30;", "branch.rateB,branch.angmax"),
        ("mpc.gen(1, 12) = 5;", "gen.Pc1"),
    ],
)
def test_what_could_change_the_answer_is_refused_with_a_flag_that_works(read, statement, names):
    with pytest.raises(InputError, match=f"add --ignore {names}$"):
        read(statement)
    assert read(statement, ignore=names) == read()


@pytest.mark.parametrize(
    "statement",
    [
        "mpc.bus_name = {'a'; 'b'; 'c'}; mpc.areas = [1 1]; mpc.bus_coords = [0 0; 1 1; 2 2]; mpc.success = 1;",
        "mpc.branch(:, 17) = 5; mpc.branch(1, 10) = 30; loads = mpc.bus(:, 3);",
        "mpc.gen(2, :) = [2 0.1 0 0 0 1 100 0 0.1 0.1];",
        "mpc.gen(1, [4 5 9 10]) = 0;",
        "mpc.gen(1, [4 5 9 10]) = [Inf -Inf 1e9 NaN];",
        "mpc.gen = mpc.gen(:, 1:8); mpc.gen(1, 4:5) = 0;",
        *(block.replace("{}", "mpc.baseMVA = 1;") for block in ("#{\n{}\n#}", "%{\n#{\n{}\n#}\n{}\n%}", " #{\n{}\n%}")),
    ],
)
def test_what_cannot_change_the_answer_needs_no_flag_and_no_note(read, statement):
    assert (read(statement), read(statement).notes) == (read(), ())


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        ("#{\nmpc.baseMVA = 1;", "never closed"),
        ("k = 1; %{\nmpc.baseMVA = 1;\n%}", "starts after code"),
        ("mpc.gen(2, :) = mpc.gen(1, :); mpc.gen(2, 6) = 1.05;", "another generator holds bus 1 at 1 pu"),
        (SECOND_SOURCE + "mpc.gencost(2, :) = [2 0 0 3 0 30 0];", "--ignore gencost"),
        ("mpc.branch_g = [1 2];", "2 values for 3 branches"),
    ],
)
def test_what_has_two_readings_is_refused(read, statement, message):
    with pytest.raises(InputError, match=message):
        read(statement)


def test_a_source_keeps_the_range_of_its_generators(read):
    def ranges(case):
        return [(bus.min_supply_kw, bus.max_supply_kw) for bus in case.buses if bus.is_source]

    capped = "mpc.gen(1, 9) = 1;"
    assert ranges(read(capped + "mpc.gen(2, :) = mpc.gen(1, :);")) == [(0, 2000)]
    assert ranges(read(SECOND_SOURCE + "mpc.gen(2, 9) = 0;")) == [(0, 10_000), (0, 0)]
    assert ranges(read(SECOND_SOURCE)) == [(None, None)] * 2
    assert "above its max_supply_kw of 1000" in solve(read(capped)).message
    assert solve(read(capped, ignore="Pmax")).loss_kw == pytest.approx(solve(read()).loss_kw)


@pytest.mark.parametrize("name", ["three.txt", "three.dat", "three"])
def test_a_case_is_read_under_any_suffix(read, name):
    assert read(name=name).branches == read().branches


@pytest.mark.parametrize(
    ("statement", "named"), [("mpc.bus(3, 2) = 4;", "Bus 3 is isolated"), ("mpc.bus(:, 10) = 0;", "no baseKV")]
)
def test_what_the_file_itself_leaves_out_is_noted(read, statement, named):
    (note,) = read(statement).notes
    assert named in note


def test_what_stands_beside_a_plan_is_refused_unless_it_is_a_comment_or_a_figure():
    case = planning_ring()
    best = solve(case, "enumerate")
    assert evaluate(case, {"plan": dict(best.plan), "title": "mine", "loss_kw": 3}).notes == ()
    for record in ({"plan": dict(best.plan)}, dict(best)):
        for key, value in (("capacitors", {"a": 300}), ("growth_rate", "7%")):
            with pytest.raises(InputError, match=f"--ignore {key}"):
                evaluate(case, record | {key: value})
            assert evaluate(case, record | {key: value}, ignore=key).objective == pytest.approx(best.objective)
    idle = best.plan.replace(conductors={**best.plan.conductors, best.open[0]: "thin"})
    assert f"branch {best.open[0]} open" in evaluate(case, idle).notes[0]
