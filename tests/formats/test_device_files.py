"""Generators, banks and existing generation in every form of file, and on their way back to pandapower."""

import json

import pytest
from command_line import ring, run
from openpyxl import Workbook

import radialopt
from radialopt import Capacitors, Generators, InputError, Plan, apply_plan, evaluate, load_case, save_case, to_networkx

UNITS = Generators(count=2, min_p_kw=10, max_p_kw=900.5, total_p_kw=1000, min_power_factor=0.8, cost_per_kw=3)
BANKS = Capacitors(count=1, sizes_kvar=[150, 300.5], costs=[70, 70], buses=["b", "c"], model="admittance")


def equipped_ring():
    buses = [bus.replace(generation_kw=250, generation_kvar=-40) if bus.id == "c" else bus for bus in ring().buses]
    return ring(buses=buses, generators=UNITS, capacitors=BANKS)


def with_settings(tmp_path, text):
    folder = save_case(ring(), tmp_path / "case")
    (folder / "case.toml").write_text(f"voltage_kv = 11\n{text}")
    return folder


def test_folders_and_graphs_read_back_equal(tmp_path):
    case = equipped_ring()
    assert load_case(save_case(case, tmp_path / "case")) == load_case(to_networkx(case)) == case


def test_a_case_without_the_new_fields_is_written_without_them(tmp_path):
    case = ring(generators=Generators(count=1, p_kw=100))
    assert (save_case(case, tmp_path) / "case.toml").read_text().endswith("[generators]\ncount = 1\np_kw = 100.0\n")
    assert (tmp_path / "buses.csv").read_text().startswith("id,p_kw,q_kvar,is_source\n")


@pytest.mark.parametrize("sizes", [["150|300.5"], ["150; 300,5"], ["150, 300.5"], ["[150, 300.5]"], [150, 300.5]])
def test_a_workbook_gives_both_sections(tmp_path, sizes):
    folder, book = save_case(ring(), tmp_path / "case"), Workbook()
    book.active.title = "case"
    units = [[key, value] for key, value in UNITS.model_dump(exclude_defaults=True).items()]
    banks = [["count", 1], ["sizes_kvar", *sizes], ["costs", 70], ["buses", "b, c"], ["model", "admittance"]]
    for row in (["voltage_kv", 11], ["[generators]"], *units, ["[capacitors]"], *banks):
        book.active.append(row)
    for table in ("buses", "branches"):
        sheet = book.create_sheet(table)
        for line in (folder / f"{table}.csv").read_text().splitlines():
            sheet.append(line.split(","))
    book.save(tmp_path / "book.xlsx")
    case = load_case(tmp_path / "book.xlsx")
    assert (case.generators, case.capacitors, case.notes) == (UNITS, BANKS, ())


@pytest.mark.parametrize(
    ("text", "row", "field"),
    [
        ("[generators]\ncount = 1", 2, "generators.p_kw"),
        ("[generators]\ncount = 1\nmax_p_kw = 5\nmin_p_kw = 9", 5, "generators.min_p_kw"),
        ("[generators]\ncount = 1\nmax_p_kw = 5\npower_factor = 90", 5, "generators.power_factor"),
        ("[capacitors]\ncount = 1\nsizes_kvar = [1, 2]\ncosts = -5", 5, "capacitors.costs[0]"),
        ("[capacitors]\ncount = 1\nsizes_kvar = [1, 2]\ncosts = [5]", 5, "capacitors.costs"),
        ("[capacitors]\ncount = 1\nsizes_kvar = [true, 2]", 4, "capacitors.sizes_kvar"),
        ("[capacitors]\ncount = 1\nsizes_kvar = []", 4, "capacitors.sizes_kvar"),
        ("[capacitors]\ncount = 1\nsizes_kvar = 5\nmodel = 'shunt'", 5, "capacitors.model"),
        ("[capacitors]\ncount = 1\nsizes_kvar = 5\nbuses = ['z']", 5, "capacitors.buses"),
    ],
)
def test_a_faulty_key_is_named_with_its_row(tmp_path, text, row, field):
    folder = with_settings(tmp_path, text)
    with pytest.raises(InputError) as error:
        load_case(folder)
    assert [(each.file, each.row, each.field) for each in error.value.faults] == [
        (str(folder / "case.toml"), row, field)
    ]


def test_generation_is_read_in_its_unit_and_does_not_grow(capfd, tmp_path):
    folder = with_settings(tmp_path, "[growth]\nrate = 1\nyear = 1")
    rows = "id,p_kw,q_kvar,is_source,Generation (MW),generation_kvar\ns,0,0,1\na,0,0,0\nb,0,0,0\nc,0,0,0\nd,100,50,0,"
    (folder / "buses.csv").write_text(rows + "0.2,100")
    assert evaluate(folder).loss_kw == 0
    assert "load 200.00 kW and 100.00 kvar, generation 200.00 kW and 100.00 kvar" in run(capfd, "evaluate", folder).out
    (folder / "buses.csv").write_text(rows + "-0.2,100")
    with pytest.raises(InputError, match=r"row 6, field Generation \(MW\): cannot be negative"):
        load_case(folder)


def test_the_sections_of_the_template_work(tmp_path):
    settings = radialopt.new(tmp_path) / "case.toml"
    head, _, rest = settings.read_text().partition("# [cost]")
    lines = (line.removeprefix("# ") if line[2:3] == "[" or line[2:3].islower() else line for line in rest.split("\n"))
    settings.write_text(head + "[cost]" + "\n".join(lines))
    case = load_case(tmp_path)
    assert (case.generators.range_kw, case.capacitors.offers[0]) == ((0, 1000), (150, 75))


def test_a_plan_file_keeps_its_sizes(tmp_path):
    file = tmp_path / "plan.json"
    file.write_text(json.dumps({"closed": list("sabc"), "generator_kw": {"d": 0.1 + 0.2}, "capacitors": {"c": 1e-7}}))
    assert radialopt.load_plan(file) == Plan(closed=list("sabc"), generator_kw={"d": 0.1 + 0.2}, capacitors={"c": 1e-7})
    file.write_text(json.dumps({"closed": list("sabc"), "capacitors": {"z": 5}}))
    with pytest.raises(InputError, match=r"plan\.json: ring has no bus z"):
        evaluate(ring(), file)


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
@pytest.mark.parametrize("model", ["constant_power", "admittance"])
def test_pandapower_agrees_on_a_net_with_the_devices_added(tmp_path, model):
    pp, networks = pytest.importorskip("pandapower"), pytest.importorskip("pandapower.networks")
    net = networks.case33bw()
    pp.create_sgen(net, 20, 0.05, index=7)
    pp.to_json(net, tmp_path / "net.json")
    plan = {"generators": "13:754.5:200 23:1099", "capacitors": "13:150 29:900"}
    result = evaluate(load_case(net).with_devices(bank_model=model), open="line6,line8,line13,line31,line36", **plan)
    radialopt.convert(tmp_path / "net.json", tmp_path / "new.json", result)
    nets = apply_plan(net, result), apply_plan(net, result.plan, bank_model=model), pp.from_json(tmp_path / "new.json")
    for each in nets:
        pp.runpp(each, numba=False, tolerance_mva=1e-9)
        assert 1e3 * each.res_line.pl_mw.sum() == pytest.approx(result.loss_kw, rel=1e-6)
        assert each.res_bus.vm_pu.tolist() == pytest.approx(list(result.voltages_pu.values()), abs=1e-7)
    assert evaluate(tmp_path / "new.json").loss_kw == pytest.approx(result.loss_kw, rel=1e-9)
    assert (len(net.sgen), len(net.shunt)) == (1, 0)
    with pytest.raises(InputError, match="no stated size at bus 5"):
        apply_plan(net, Plan(closed=result.plan.closed, generators=["5"]))


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
def test_units_of_the_size_that_a_case_fixes_reach_pandapower(tmp_path):
    pp, networks = pytest.importorskip("pandapower"), pytest.importorskip("pandapower.networks")
    net = networks.case33bw()
    result = evaluate(load_case(net).replace(generators=Generators(count=2, p_kw=500, buses=["13", "29"])))
    (tmp_path / "result.json").write_text(result.model_dump_json())
    changed = apply_plan(net, tmp_path / "result.json")
    pp.runpp(changed, numba=False, tolerance_mva=1e-9)
    assert 1e3 * changed.res_line.pl_mw.sum() == pytest.approx(result.loss_kw, rel=1e-6)
    with pytest.raises(InputError, match="generator_kw"):
        apply_plan(net, result.model_dump() | {"generator_size_kw": "x"})


def test_a_model_of_banks_is_read_in_any_spelling(tmp_path):
    folder = with_settings(tmp_path, "[capacitors]\ncount = 1\nsizes_kvar = 5\nmodel = 'Constant Power'")
    assert load_case(folder).capacitors.model == "constant_power"
