"""What a MATPOWER file or a plan holds beside the case is not dropped in silence."""

import pytest
from command_line import planning_ring

from radialopt import evaluate, load_case, solve

MATPOWER = """function mpc = three
mpc.version = '2';
mpc.baseMVA = 10;
mpc.bus = [1 3 0 0 0 0 1 1 0 11 1 1 1; 2 1 0.3 0.1 0 0 1 1 0 11 1 1.1 0.9; 3 1 0.9 0.1 0 0 1 1 0 11 1 1.1 0.9];
mpc.gen = [1 0 0 10 -10 1 100 1 10 0];
mpc.branch = [1 2 .1 .1 0 0 0 0 0 0 1 -360 360; 2 3 .1 .1 0 0 0 0 0 0 1 -360 360; 1 3 .1 .1 0 0 0 0 0 0 0 -360 360];
mpc.gencost = [2 0 0 3 0 20 0];
"""


def only_note(answer):
    (note,) = answer.notes
    return note


@pytest.mark.parametrize(
    ("statement", "named"),
    [
        ("mpc.capacitors = [2 300];", "mpc.capacitors"),
        ("wind = [2 0.3; 3 0.1];", "wind"),
        ("mpc.branch = [mpc.branch [1; 2; 3]];", "column 14 of mpc.branch"),
        ("mpc.branch(1, 7) = 2;", "rateB"),
        ("mpc.branch(1, 13) = 30;", "angmax"),
        ("mpc.gen(1, 9) = 1;", "Pmax of source 1"),
        ("mpc.gen = [mpc.gen; 2 0.1 0 0 0 1 100 0 0.1 0.1];", "bus 2 is out of service"),
        ("mpc.gen = [mpc.gen; 2 0.1 0 0 0 1 100 1 0.5 0];", "bus 2 is held"),
        ("mpc.bus(3, 2) = 4;", "Bus 3 is isolated"),
        ("mpc.bus(:, 10) = 0;", "no baseKV"),
    ],
)
def test_what_a_matpower_file_holds_beside_its_case_is_named(tmp_path, statement, named):
    (file := tmp_path / "three.m").write_text(MATPOWER + statement)
    assert named in only_note(load_case(file))


@pytest.mark.parametrize("block", ["#{\n{}\n#}", "%{\n#{\n{}\n#}\n{}\n%}", "  #{\n{}\n%}"])
def test_octaves_block_comments_are_comments(tmp_path, block):
    (file := tmp_path / "three.m").write_text(MATPOWER)
    clean = load_case(file)
    file.write_text(MATPOWER + block.replace("{}", "mpc.baseMVA = 1;"))
    assert load_case(file) == clean


@pytest.mark.parametrize("block", ["#{\n", "%{\n#{\nmpc.baseMVA = 1;\n%}\n"])
def test_a_block_comment_that_octave_never_closes_is_read_as_in_the_release(tmp_path, block):
    (file := tmp_path / "three.m").write_text(MATPOWER + block + "mpc.bus(2, 3) = 0.5;")
    case = load_case(file)
    assert (case.buses[1].p_kw, case.branches[0].r_ohm) == pytest.approx((500, 0.1 * 11**2 / 10))
    assert "line 8 is never closed" in only_note(case)


def test_what_a_plan_holds_in_vain_is_named():
    case = planning_ring()
    best = solve(case, "enumerate")
    assert evaluate(case, best).notes == ()
    assert "key capacitors" in only_note(evaluate(case, {"plan": dict(best.plan), "capacitors": {"a": 300}}))
    idle = best.plan.replace(conductors={**best.plan.conductors, best.open[0]: "thin"})
    assert f"branch {best.open[0]} open" in only_note(evaluate(case, idle))
