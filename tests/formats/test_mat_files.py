"""MATPOWER cases in .mat files, as scipy writes them."""

import numpy as np
import pytest
from scipy.io import savemat
from scipy.sparse import csc_array

from radialopt import InputError, evaluate, load_case

MPC = {
    "baseMVA": 10,
    "bus": np.array([[1, 3, 0, 0, 0, 0, 1, 1, 0, 10, 1, 1.1, 0.9], [2, 1, 1, 0.5, 0, 0, 1, 1, 0, 10, 1, 1.1, 0.9]]),
    "gen": np.array([[1, 0, 0, 9, -9, 1, 10, 1, 9, 0]], np.int8),
    "branch": np.array([[1, 2, 0.25, 0.5, 0, 0, 0, 0, 0, 0, 1]], np.float32),
}


@pytest.fixture
def saved(tmp_path):
    def saved(variables, **options):
        savemat(tmp_path / "two.MAT", variables, appendmat=False, **options)
        return tmp_path / "two.MAT"

    return saved


@pytest.mark.parametrize(
    ("variables", "options", "unread"),
    [
        ({"mpc": MPC | {"version": "2"}}, {}, ""),
        ({"feeder": MPC}, {"do_compression": True}, ""),
        (MPC, {}, ""),
        ({"mpc": MPC | {"branch": MPC["branch"].astype(complex)}}, {}, ""),
        (MPC, {"format": "4"}, ""),
        ({"study": {"base": MPC}}, {}, ""),
        ({"results": MPC | {"order": {"ext": MPC}}}, {}, ""),
        ({"mpc": MPC, "other": MPC | {"baseMVA": 1}}, {}, "other.bus,other.gen,other.branch"),
        ({"mpc": MPC | {"names": np.array(["a", "b"], object)}}, {}, ""),
        ({"mpc": MPC | {"banks": np.array([2, "a"], object)}}, {}, "mpc.banks"),
        ({"mpc": MPC, "bus": np.ones((2, 2))}, {}, "variable.bus"),
        (MPC | {"wind": np.ones((2, 2))}, {}, "wind"),
        (MPC | {"ybus": csc_array(np.eye(2))}, {}, "ybus"),
        ({"mpc": MPC, "z": np.ones(2) * 1j}, {}, "z"),
    ],
)
def test_a_case_is_found_in_a_struct_or_loose(saved, variables, options, unread):
    file = saved(variables, **options)
    if unread:
        with pytest.raises(InputError, match=f"--ignore {unread}$"):
            load_case(file)
    case = load_case(file, ignore=unread or None)
    assert (case.buses[1].q_kvar, case.branches[0].r_ohm, case.branches[0].x_ohm) == (500, 2.5, 5)
    assert bool(unread) == bool(case.notes)


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"a": MPC, "b": MPC}, "several cases: a, b"),
        ({"mpc": MPC | {"bus": MPC["bus"] * 1j}}, "mpc.bus is no real matrix"),
        ({"mpc": MPC | {"gen": "none"}}, "no numbers for mpc.gen"),
        ({"mpc": np.zeros(2, [("bus", object)])}, "mpc is an array of structs"),
        ({"mpc": MPC | {"branch": MPC["branch"] * [1, 4, *[1] * 9]}}, "row 1, field tbus"),
    ],
)
def test_what_is_no_single_case_is_refused(saved, variables, message):
    with pytest.raises(InputError, match=message):
        load_case(saved(variables))


@pytest.mark.parametrize("data", [b"MATLAB 7.3".ljust(124) + b"\0\2IM", b"# Created by Octave 9", b"1 2 0.5\n", b""])
def test_other_kinds_of_mat_file_are_refused_with_the_way_on(tmp_path, data):
    (tmp_path / "a.mat").write_bytes(data)
    with pytest.raises(InputError, match=r"version 4 to 7.*-v7"):
        load_case(tmp_path / "a.mat")


@pytest.mark.parametrize("options", [{}, {"do_compression": True}])
def test_a_file_that_is_cut_short_is_an_input_error(saved, options):
    whole = (file := saved({"mpc": MPC}, **options)).read_bytes()
    for size in range(129, len(whole) - 8, 37):
        file.write_bytes(whole[:size])
        with pytest.raises(InputError):
            load_case(file)


def test_kw_and_ohms_in_matpowers_columns_lead_to_settings_that_work(saved):
    bus = MPC["bus"] * [1, 1, 1e3, 1e3, *[1] * 9]
    file = saved({"ans": MPC | {"bus": bus, "branch": MPC["branch"] * [1, 1, 10, 10, *[1] * 7]}})
    with pytest.raises(InputError, match="not in MATPOWER's units") as caught:
        load_case(file)
    settings = str(caught.value).partition("\n\n")[2]
    for field in ("p_kw", "q_kvar", "r_ohm", "x_ohm"):
        settings = settings.replace("?", field, 1)
    (file.parent / "case.toml").write_text(settings)
    ours = evaluate(file.parent / "case.toml")
    (file.parent / "case.toml").unlink()
    assert ours.loss_kw == pytest.approx(evaluate(saved({"mpc": MPC})).loss_kw)
