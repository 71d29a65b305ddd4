"""MATPOWER cases in .mat files, as scipy writes them."""

import random
import struct
import tracemalloc
import zlib

import numpy as np
import pytest
from scipy.io import savemat
from scipy.sparse import csc_array

from radialopt import InputError, load_case
from radialopt.formats.matpower import mat_file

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
        ({"results": MPC | {"order": {"ext": MPC}}}, {}, "results.order"),
        ({"mpc": MPC, "other": MPC | {"baseMVA": 1}}, {}, "other.bus"),
        ({"mpc": MPC | {"names": np.array(["a", "b"], object)}}, {}, "mpc.names"),
        (MPC | {"wind": np.ones((2, 2))}, {}, "wind"),
        (MPC | {"ybus": csc_array(np.eye(2))}, {}, "ybus"),
        ({"mpc": MPC, "z": np.ones(2) * 1j}, {}, "z"),
    ],
)
def test_a_case_is_found_in_a_struct_or_loose(saved, variables, options, unread):
    case = load_case(saved(variables, **options))
    assert (case.buses[1].q_kvar, case.branches[0].r_ohm, case.branches[0].x_ohm) == (500, 2.5, 5)
    assert unread in "".join(case.notes) and bool(unread) == bool(case.notes)


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"a": MPC, "b": MPC}, "several cases: a, b"),
        ({"x": 1}, "not a MATPOWER case.*its variables are x"),
        ({"mpc": MPC | {"bus": MPC["bus"] * 1j}}, "mpc.bus is no real matrix"),
        ({"mpc": MPC | {"gen": "none"}}, "mpc.gen is text"),
        ({"mpc": np.zeros(2, [("bus", object)])}, "mpc is an array of structs"),
        ({"mpc": MPC | {"branch": MPC["branch"] * [1, 4, *[1] * 9]}}, "row 1, field tbus"),
    ],
)
def test_what_is_no_single_case_is_refused(saved, variables, message):
    with pytest.raises(InputError, match=message):
        load_case(saved(variables))


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"MATLAB 7.3 MAT-file".ljust(512) + b"\x89HDF\r\n", "version 7.3.*-v7"),
        (b"# Created by Octave 9", "Octave's own format.*-v7"),
        (b"1 2 0.5 0.3\n", "if it is text"),
        (b"MATLAB 5.0", "damaged"),
        (b"", "empty"),
    ],
)
def test_other_kinds_of_mat_file_are_named(tmp_path, data, message):
    (tmp_path / "a.mat").write_bytes(data)
    with pytest.raises(InputError, match=message):
        load_case(tmp_path / "a.mat")


@pytest.mark.parametrize(("stated", "message"), [(300_000_000, "unpacks to more than"), (64, "damaged")])
def test_no_more_is_unpacked_than_is_stated_and_allowed(saved, stated, message):
    packed = zlib.compress(struct.pack("=2I", 14, stated) + bytes(20_000_000), 1)
    file = saved({})
    file.write_bytes(file.read_bytes() + struct.pack("=2I", 15, len(packed)) + packed)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=message):
            load_case(file)
        assert tracemalloc.get_traced_memory()[1] < 5_000_000
    finally:
        tracemalloc.stop()


def test_small_integers_count_as_the_floats_that_they_become(saved, monkeypatch):
    monkeypatch.setattr(mat_file, "MAX_CELLS", 1000)
    with pytest.raises(InputError, match="more numbers than the limit"):
        load_case(saved({"mpc": MPC, "x": np.zeros(1000, np.int8)}))


@pytest.mark.parametrize("options", [{}, {"do_compression": True}, {"format": "4"}])
def test_a_damaged_file_is_an_input_error(saved, options):
    file, rng = saved(MPC if "format" in options else {"mpc": MPC}, **options), random.Random(0)
    whole, sound, refused = file.read_bytes(), load_case(file), 0
    for _ in range(300):
        data = bytearray(whole[: rng.randrange(len(whole))] if rng.random() < 0.1 else whole)
        for _ in range(rng.randint(1, 3) if data else 0):
            data[rng.randrange(len(data))] = rng.choice([0, 1, 2, 14, 15, 127, 255, rng.randrange(256)])
        file.write_bytes(data)
        try:
            case = load_case(file)
        except InputError:
            refused += 1
        else:
            assert case == sound or "do_compression" not in options  # only that has a checksum
    assert refused > 50
