"""pandapower's workbook gives the case that its net does."""

import random
import zipfile

import pandapower as pp
import pandas as pd
import pytest
from openpyxl import load_workbook
from pandapower.io_utils import to_dict_of_dfs

from radialopt import InputError, apply_plan, convert, load_case
from radialopt.formats import sheet_parts
from radialopt.formats.pandapower import workbook


@pytest.fixture(scope="module")
def net():
    net = pp.create_empty_network("ring", f_hz=60, add_stdtypes=False)
    pp.create_bus(net, 110, index=7, geodata=(1, 2))
    pp.create_buses(net, 3, 20, index=[2, 3, 5], name=["1", "TRUE", None], min_vm_pu=0.92)
    pp.create_ext_grid(net, 7, 1.02)
    tap = {"tap_side": "hv", "tap_neutral": 0, "tap_pos": -2, "tap_step_percent": 1.5, "tap_changer_type": "Ratio"}
    pp.create_transformer_from_parameters(net, 7, 2, 25, 110, 20, 0.3, 12, 14, 0.07, **tap)
    for start, end, rating in ((2, 3, 0.25), (3, 5, float("inf")), (2, 5, 0.25)):
        line = pp.create_line_from_parameters(net, start, end, 2, 0.25, 0.125, 200, rating)
        pp.create_switch(net, end, line, "l", closed=line != 2)
    pp.create_loads(net, [3, 5, 5], [1, 2, 9], 0.5, scaling=0.5, in_service=[True, True, False])
    pp.set_user_pf_options(net, trafo_model="pi", neglect_open_switch_branches=True)
    net.res_bus = pd.DataFrame({"vm_pu": 1.0}, net.bus.index)
    return net


@pytest.fixture(scope="module")
def book(net, tmp_path_factory):
    """As to_excel writes it, but without its need for xlsxwriter."""
    path = tmp_path_factory.mktemp("book") / "net.xlsx"
    with pd.ExcelWriter(path, engine="openpyxl") as writer:
        for name, table in to_dict_of_dfs(net, include_results=True, include_empty_tables=False).items():
            table.to_excel(writer, sheet_name=name)
    return path


@pytest.fixture
def edited(book, tmp_path):
    def edited(table, column, row, value):
        sheets = load_workbook(book)
        header = [cell.value for cell in sheets[table][1]]
        sheets[table].cell(row, header.index(column) + 1).value = value
        sheets.save(tmp_path / "net.xlsx")
        return tmp_path / "net.xlsx"

    return edited


@pytest.mark.parametrize("switchable", [None, "all"])
def test_the_workbook_is_the_net(net, book, switchable):
    case, expected = (load_case(each, switchable=switchable) for each in (book, net))
    assert (case, case.notes, case.buses[0].y) == (expected, expected.notes, 2)


def test_it_takes_time_series(net, book):
    profiles = {("load", "p_mw"): pd.DataFrame({0: [1.0, 2.0]})}
    assert load_case(book, profiles=profiles, hours=1) == load_case(net, profiles=profiles, hours=1)


@pytest.mark.parametrize("cell", [("load", "in_service", 4, " False"), ("load", "bus", 2, "3"), ("bus", None, 3, 2.0)])
def test_text_is_what_it_spells(net, edited, cell):
    assert load_case(edited(*cell)) == load_case(net)


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        (("load", "in_service", 4, "off"), "sheet load, row 4, field in_service: must be TRUE or FALSE"),
        (("load", "scaling", 2, "=1/2"), "field scaling.*=1/2"),
        (("load", None, 3, 0), "row 3: this row repeats the index 0"),
        (("load", None, 3, None), "row 3: this row has no index"),
        (("bus", None, 2, "#N/A"), "row 2: this row has no index"),
        (("bus", "vn_kv", 1, "Voltage"), "first row must name pandapower's columns"),
        (("load", None, 1, "name"), "first column must be the table's index"),
        (("load", "scaling", 1, "p_mw"), "two columns named p_mw"),
        (("load", "scaling", 1, None), "a column with no name"),
    ],
)
def test_a_cell_that_is_unclear_is_refused(edited, cell, message):
    with pytest.raises(InputError, match=message):
        load_case(edited(*cell))


@pytest.mark.parametrize(
    ("module", "limit", "message"),
    [
        (workbook, "MAX_BUSES", "4 rows are above"),
        (workbook, "MAX_CELLS", "more cells"),
        (sheet_parts, "MAX_FILE_BYTES", "unpacks"),
    ],
)
def test_limits_on_size(book, monkeypatch, module, limit, message):
    monkeypatch.setattr(module, limit, 3)
    with pytest.raises(InputError, match=message):
        load_case(book)


def test_a_plan_goes_back_to_a_workbook_that_pandapower_runs(net, book, tmp_path):
    plan = {"closed": ["trafo0", "line0", "line2"], "generators": ["5"], "generator_kw": {"5": 300}}
    out = convert(book, tmp_path / "switched.xlsx", plan)
    ours, expected = pp.from_excel(out), apply_plan(net, plan)
    assert ours.res_bus.empty and load_case(out) == load_case(expected)
    for each in (ours, expected):
        pp.runpp(each, numba=False)
    assert ours.res_line.pl_mw.tolist() == pytest.approx(expected.res_line.pl_mw.tolist())


def test_a_folder_points_to_the_workbook(book):
    with pytest.raises(InputError, match=r"name the file in it that is the case: net\.xlsx"):
        load_case(book.parent)


def test_a_damaged_workbook_is_an_input_error(book, tmp_path):
    rng, refused = random.Random(0), 0
    with zipfile.ZipFile(book) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    for _ in range(30):
        target = rng.choice([name for name in parts if "sheet" in name])
        at = rng.choice(
            [at for at in range(len(parts[target])) if parts[target][at : at + 3] in (b"<v>", b'r="', b't="')]
        )
        damaged = parts[target][: at + 3] + rng.choice([b"9", b"-", b"e", b"<", b"1e999"]) + parts[target][at + 4 :]
        with zipfile.ZipFile(tmp_path / "net.xlsx", "w") as archive:
            for name, data in (parts | {target: damaged}).items():
                archive.writestr(name, data)
        try:
            load_case(tmp_path / "net.xlsx")
        except InputError:
            refused += 1
    assert refused > 5
