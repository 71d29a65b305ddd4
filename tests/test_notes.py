"""Nothing is dropped in silence, in any format or answer; and a clean case has nothing to note."""

import json
import shutil

import pytest
from command_line import planning_ring, ring, run, saved
from openpyxl import Workbook

import radialopt
from radialopt import InputError, load_case, solve

BUSES = [["id", "p_kw", "q_kvar", "is_source"], [1, 0, 0, 1], [2, 300, 100, 0], [3, 900, 50, 0]]
BRANCHES = [
    ["id", "from", "to", "r_ohm", "x_ohm", "closed"],
    [1, 1, 2, 1, 1, 1],
    [2, 2, 3, 1, 1, 1],
    [3, 1, 3, 1, 1, 0],
]
MATPOWER = """function mpc = three
mpc.version = '2';
mpc.baseMVA = 10;
mpc.bus = [1 3 0 0 0 0 1 1 0 11 1 1 1; 2 1 0.3 0.1 0 0 1 1 0 11 1 1.1 0.9; 3 1 0.9 0.1 0 0 1 1 0 11 1 1.1 0.9];
mpc.gen = [1 0 0 10 -10 1 100 1 10 0];
mpc.branch = [1 2 .1 .1 0 0 0 0 0 0 1 -360 360; 2 3 .1 .1 0 0 0 0 0 0 1 -360 360; 1 3 .1 .1 0 0 0 0 0 0 0 -360 360];
mpc.gencost = [2 0 0 3 0 20 0];
"""


def text_of(rows):
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def widened(rows, header, value=7):
    return [[*rows[0], header], *([*row, value] for row in rows[1:])]


@pytest.fixture
def folder(tmp_path):
    (folder := tmp_path / "case").mkdir()
    (folder / "buses.csv").write_text(text_of(BUSES))
    (folder / "branches.csv").write_text(text_of(BRANCHES))
    (folder / "case.toml").write_text("voltage_kv = 11\n")
    return folder


def workbook(path, **sheets):
    book = Workbook()  # its first sheet stays empty
    for title, rows in ({"buses": BUSES, "branches": BRANCHES, "case": [["voltage_kv", 11]]} | sheets).items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def only_note(answer):
    (note,) = answer.notes
    return note


def test_clean_cases_have_no_notes(folder, tmp_path):
    (folder / "README.txt").write_text("A feeder of 3 buses.\nMeasured in 2019, by nobody.\n")
    (folder / "buses.csv").write_text("sep=,\n# a comment\n" + text_of(BUSES))
    (folder / "best.json").write_text(solve(folder).model_dump_json())
    (tmp_path / "three.m").write_text(MATPOWER)
    forms = folder, workbook(tmp_path / "book.xlsx"), tmp_path / "three.m", radialopt.to_networkx(folder)
    for case in (*forms, radialopt.new(tmp_path / "new"), planning_ring()):
        assert solve(case, "enumerate").notes == ()
    assert [case.name for case in radialopt.cases() if load_case(case.name).notes] == []


@pytest.mark.parametrize(
    ("file", "text", "named"),
    [
        ("branches.csv", text_of(widened(BRANCHES, "age")), "column age of branches.csv"),
        ("buses.csv", text_of(widened(widened(BUSES, "customers"), "Zone")), "columns customers, Zone of buses.csv"),
        ("buses.csv", text_of(widened(BUSES, "name", "Mill")), "column name"),
        ("buses.csv", text_of(widened(BUSES, "")), "column number 5"),
        ("buses.csv", "Loads at 80 % of peak\n# a comment\n" + text_of(BUSES), "row 1 of buses.csv"),
        ("storage.csv", "bus,p_kw\n2,100\n", "file storage.csv"),
        ("nodes.csv", text_of(BUSES), "file nodes.csv"),
        ("buses.txt", "anything", "file buses.txt"),
        ("reactors.txt", "bus kvar\n2 300\n", "file reactors.txt"),
        ("loads.json", '{"2": 100}', "file loads.json"),
        ("more.xlsx", "", "file more.xlsx"),
        ("storage.tab", "bus\tp_kw\n2\t100\n", "file storage.tab"),
    ],
)
def test_what_a_folder_holds_beside_its_case_is_named(folder, file, text, named):
    clean = load_case(folder)
    (folder / file).write_text(text)
    assert load_case(folder) == clean
    assert named in only_note(load_case(folder).with_limits(vmin_pu=0.5))


@pytest.mark.parametrize(
    ("sheets", "named"),
    [
        ({"Storage": [["bus", "kW"], [2, 100]]}, "sheet Storage"),
        ({"lines": BRANCHES}, "sheet lines"),
        ({"buses": [*BUSES[:3], [*BUSES[3], None, 250]]}, "column number 6 (no header) of sheet buses"),
        ({"buses": [*BUSES[:3], [*BUSES[3], *[None] * 200, 250]]}, "after the first 200"),
        ({"case": [["voltage_kv", 11], ["vmin_pu", 0.9, 0.95]]}, "row 2 of sheet case"),
        ({"case": [["voltage_kv", 11], ["base_mva", None, 10]]}, "row 2 of sheet case"),
        ({"case": [["name", "voltage_kv"], ["a", 11], ["b", 22]]}, "row 3 of sheet case"),
    ],
)
def test_what_a_workbook_holds_beside_its_case_is_named(tmp_path, sheets, named):
    assert named in only_note(load_case(workbook(tmp_path / "book.xlsx", **sheets)))


def test_of_two_places_for_settings_the_unread_one_is_named(folder):
    for table in folder.glob("*.csv"):
        table.unlink()
    book = workbook(folder / "book.xlsx")
    assert "case.toml was not read" in only_note(load_case(book))
    assert "sheet case was not read" in only_note(load_case(folder))


@pytest.mark.parametrize(("encoding", "count"), [("cp1251", 1), ("cp1252", 1), ("utf-8-sig", 0), ("utf-16", 0)])
def test_a_guessed_code_page_is_noted(folder, encoding, count):
    name = "Ввод" if encoding == "cp1251" else "Süd"
    (folder / "branches.csv").write_text(text_of([*BRANCHES, [name, 1, 2, 1, 1, 0]]), encoding)
    assert ["branches.csv is not UTF-8" in note for note in load_case(folder).notes] == [True] * count


def test_a_graphs_other_attributes_are_named():
    graph = radialopt.to_networkx(ring())
    graph.graph["profiles"], graph.nodes["a"]["solar"], graph.edges["s", "a", "s"]["weight"] = [1, 2], 30, 2
    assert [note.split()[2] for note in load_case(graph).notes] == ["solar", "weight", "profiles"]


def test_switchable_all_comes_before_the_checks_and_none_needs_a_present_state(folder):
    (folder / "branches.csv").write_text(text_of(widened([*BRANCHES[:3], [3, 1, 3, 1, 1, 1]], "switchable", 0)))
    with pytest.raises(InputError, match="none of them can be switched"):
        load_case(folder)
    assert solve(folder, switchable="all").open == ("2",)
    with pytest.raises(InputError, match="has none"):
        solve(planning_ring(), switchable="none")


@pytest.mark.parametrize("command", ["solve", "evaluate", "pareto", "check"])
def test_every_answer_shows_its_notes_and_what_was_read(command, tmp_path, capfd):
    case = planning_ring()
    folder, plan, report = saved(case, tmp_path), tmp_path / "plan.json", tmp_path / "report.html"
    shutil.copy(folder / "buses.csv", folder / "<b>.csv")
    plan.write_text(solve(case, "enumerate").plan.model_dump_json())
    words = {"evaluate": ["--plan", plan], "check": ["--plan", plan, "--claim", 1]}.get(
        command, ["--method", "enumerate"]
    )
    shown = run(
        capfd, command, folder, *words, "--switchable", "all", "--out", tmp_path / "out.json", "--report", report
    )
    assert "Read 5 buses, 1 source, 5 of 5 branches switchable, load 2,000.00 kW and 1,000.00 kvar" in shown.out
    assert "The file <b>.csv was not read." in shown.out
    assert "The file &lt;b&gt;.csv was not read." in report.read_text()
    answer = json.loads((tmp_path / "out.json").read_text())
    assert (answer["notes"], answer["switchable"]) == (["The file <b>.csv was not read."], "all")


def test_claims_campaigns_and_conversions_carry_notes(folder, tmp_path, capfd):
    (folder / "storage.csv").write_text("bus,kw\n")
    (tmp_path / "claims.csv").write_text("open,claim,vmin\n2,7.5,0.95\n")
    assert run(capfd, "check", folder, "--claims", tmp_path / "claims.csv", "--json").json()["notes"] == [
        "The file storage.csv was not read.",
        "The column vmin of claims.csv was not read.",
    ]
    assert "storage.csv" in run(capfd, "convert", folder, tmp_path / "copy").out
    campaign = radialopt.bench(folder, "sa", seeds=1, budget=5, workers=1, progress=False, switchable="none")
    assert [note[:19] for note in campaign.notes] == ["case: The file stor", "case: Only one plan"]
