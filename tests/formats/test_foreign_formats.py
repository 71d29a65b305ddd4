"""Formats that are not read are named, with the way round."""

import pytest

import radialopt
from radialopt import InputError, load_case

FILES = [
    ("Master.DSS", "Clear", "OpenDSS.*from_opendss"),
    ("feeder.txt", "Clear\nNew Circuit.feeder basekv=12.47", "OpenDSS"),
    ("feeder.dat", "data;\nparam: L: R X :=\n1 2 0.1 0.2;", "AMPL.*CSV"),
    ("feeder.txt", "param nb := 33;", "AMPL"),
    ("grid.nc", "CDF", "netCDF.*bus0 is from_bus"),
    ("case.raw", "0, 100.0", "PSS/E.*psse2mpc"),
    ("net.p", "", "pickle.*from_pickle"),
    ("case9.py", 'def case9():\n    ppc = {"version": "2"}', "PYPOWER.*savemat"),
    ("d_009.m", "Bus.con = [1 400 1 0];", "PSAT"),
    ("input.json", '{"node": [{"id": 1, "u_rated": 10500}]}', "power-grid-model"),
    ("grid_EQ.xml", '<rdf:RDF xmlns:cim="cim">', "CIM.*from_cim"),
    ("feeder.xls", "", r"save it as \.xlsx"),
]


@pytest.mark.parametrize(("name", "text", "message"), FILES)
def test_a_file_is_named_alone_and_in_its_folder(tmp_path, name, text, message):
    (tmp_path / name).write_text(text, "utf-16" if name.endswith(".txt") else "utf-8")
    for path in (tmp_path / name, tmp_path):
        with pytest.raises(InputError, match=message) as caught:
            load_case(path)
        assert len(caught.value.faults) == 1


def test_pypsas_tables_are_not_taken_for_ours(tmp_path):
    (tmp_path / "buses.csv").write_text("name,v_nom\na,20\nb,20\n")
    (tmp_path / "lines.csv").write_text("name,bus0,bus1,x,r\nl,a,b,0.1,0.1\n")
    (tmp_path / "case.toml").write_text("voltage_kv = 20\n")
    for path in (tmp_path, tmp_path / "case.toml", tmp_path / "lines.csv"):
        with pytest.raises(InputError, match=r"PyPSA.*bus0 is from_bus"):
            load_case(path)


def test_a_case_folder_may_keep_foreign_files(tmp_path):
    folder = radialopt.new(tmp_path / "case")
    (folder / "Master.dss").write_text("Clear")
    assert load_case(folder).notes == ()
    (folder / "branches.csv").write_text("")
    with pytest.raises(InputError) as caught:
        load_case(folder)
    assert "OpenDSS" not in str(caught.value)
