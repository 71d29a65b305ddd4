"""What could change an answer is read or refused, with a flag that gets past it. A clean case has nothing to note."""

import json
import shlex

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


def flag_of(case, **given):
    """What the one --ignore of a refusal names, as a shell would hand it over."""
    with pytest.raises(InputError) as refusal:
        load_case(case, **given)
    (line,) = (line for line in str(refusal.value).splitlines() if "--ignore" in line)
    (names,) = shlex.split(line.partition("--ignore")[2])
    return names


def test_clean_cases_have_no_notes(folder, tmp_path):
    (folder / "README.txt").write_text("A feeder of 3 buses.\nMeasured in 2019, by nobody.\n")
    (folder / "buses.csv").write_text("sep=,\n# a comment\n" + text_of(BUSES))
    (folder / "branches.csv").write_text(
        "Lines at 20 degrees\n" + text_of(widened(widened(BRANCHES, "Loss (kW)"), "Comment"))
    )
    (folder / "coordinates.csv").write_text("bus,lat,lon\n1,50.1,8.2\n")
    (folder / "results.csv").write_text("bus,p_kw\n1,50.1\n")
    (folder / "found.csv").write_text("label,case,synthetic,claim,findings\na,b,0,1.5,\n")
    (folder / "best.json").write_text(solve(folder).model_dump_json())
    (tmp_path / "three.m").write_text(MATPOWER)
    forms = folder, workbook(tmp_path / "book.xlsx"), tmp_path / "three.m", radialopt.to_networkx(folder)
    for case in (*forms, radialopt.new(tmp_path / "new"), planning_ring()):
        assert solve(case, "enumerate").notes == ()
    assert [case.name for case in radialopt.cases() if load_case(case.name).notes] == []


@pytest.mark.parametrize(
    ("file", "text", "named"),
    [
        ("branches.csv", text_of(widened(BRANCHES, "Summer rating (A)")), "Summer rating (A)"),
        ("branches.csv", text_of(widened(BRANCHES, "faulted", "no")), "faulted"),
        ("branches.csv", text_of(widened(BRANCHES, "limit", "400 A")), "limit"),
        ("branches.csv", text_of(widened(BRANCHES, "Permitted loading (%)")), "Permitted loading (%)"),
        ("branches.csv", text_of(widened(BRANCHES, "fault", "*")), "fault"),
        ("branches.csv", text_of(widened(BRANCHES, "condition", "under repair")), "condition"),
        ("branches.csv", "Slack bus held at 1.05 pu\n" + text_of(BRANCHES), "branches.csv:1"),
        ("buses.csv", text_of(widened(BUSES, "kind", "load")).replace("50,0,load", "50,0,generator"), "kind"),
        ("branches.csv", text_of(widened(BRANCHES, "parallel", 2)), "parallel"),
        ("branches.csv", text_of(widened(BRANCHES, "Type", 2)), "Type"),
        ("branches.csv", text_of(widened(BRANCHES, "Status (1 = faulted)", 0)), "Status (1 = faulted)"),
        ("branches.csv", text_of(widened(widened(BRANCHES, "P (kW)"), "Q (kvar)")), "P (kW),Q (kvar)"),
        ("branches.csv", text_of(BRANCHES) + "#4,1,2,1,1,0\n", "branches.csv:5"),
        ("branches.csv", text_of(BRANCHES).replace("\n", "\n%4,1,2,1,1,0\n", 1), "branches.csv:2"),
        ("branches.csv", "4,1,2,1,1,0\n" + text_of(BRANCHES), "branches.csv:1"),
        ("branches.csv", "Vbase = 20 kV\n" + text_of(BRANCHES), "branches.csv:1"),
        ("buses.csv", text_of(widened(widened(BUSES, "meters"), "it's")), "meters,it's"),
        ("buses.csv", text_of(widened(BUSES, "")), "#5"),
        ("buses.csv", text_of(widened(BUSES, "type", "PQ")).replace("50,0,PQ", "50,0,PV"), "type"),
        ("buses.csv", text_of(widened(BUSES, "Vm", "")).replace("50,0,", "50,0,1.01"), "Vm"),
        ("storage.csv", "bus,p_kw\n2,100\n", "storage.csv"),
        ("dg_candidates.csv", "bus,p_kw\n2,100\n", "dg_candidates.csv"),
        ("nodes.csv", text_of(BUSES), "nodes.csv"),
        ("reactors.txt", "bus kvar\n2 300\n", "reactors.txt"),
        ("loads.json", '{"2": 100}', "loads.json"),
        ("more.xlsx", "", "more.xlsx"),
    ],
)
def test_what_a_folder_holds_beside_its_case_is_refused_until_it_is_ignored(folder, file, text, named):
    clean = load_case(folder)
    (folder / file).write_text(text)
    assert flag_of(folder) == named
    assert load_case(folder, ignore=named) == clean
    (folder / "case.toml").write_text(f"voltage_kv = 11\nignore = {json.dumps(named.split(','))}")
    assert load_case(folder) == clean


@pytest.mark.parametrize(
    ("sheets", "named"),
    [
        ({"Storage": [["bus", "kW"], [2, 100]]}, "Storage"),
        ({"lines": BRANCHES}, "lines"),
        ({"buses": [*BUSES[:3], [*BUSES[3], *[None] * 200, 250]]}, "#205"),
        ({"case": [["voltage_kv", 11], ["vmin_pu", 0.9, 0.95]]}, "case:2"),
        ({"case": [["name", "voltage_kv"], ["book", 11], ["b", 22]]}, "case:3"),
        ({"System": [["Load scale", 1.2]]}, "System:1"),
    ],
)
def test_so_is_what_a_workbook_holds(tmp_path, sheets, named):
    clean = load_case(workbook(book := tmp_path / "book.xlsx"))
    assert flag_of(workbook(book, **sheets)) == named
    assert load_case(book, ignore=named) == clean


def test_all_refusals_come_at_once_and_known_parts_can_be_ignored_too(folder):
    clean = load_case(folder)
    (folder / "buses.csv").write_text(text_of(widened(BUSES, "age")))
    (folder / "branches.csv").write_text(text_of(widened(BRANCHES, "ampacity_a")))
    (folder / "periods.csv").write_text("id,hours,load,pv\na,1,1,0\n")
    (folder / "storage.csv").write_text("bus,p_kw\n2,100\n")
    assert flag_of(folder) == "age,pv,storage.csv"
    assert load_case(folder, ignore="age,pv,storage").periods[0].factors == {"load": 1}
    assert load_case(folder, ignore="AGE,periods,storage,ampacity_a") == clean


@pytest.mark.parametrize(
    ("file", "text", "message"),
    [
        ("generators.csv", "bus,p_kw\n2,9\n4,9\n", "row 3, field bus: names the unknown bus 4"),
        ("ties.csv", "from,to,r_ohm,x_ohm\n1,2,1,O.5\n", "row 2, field x_ohm: 'O.5' is not a number"),
        ("buses.csv", text_of(BUSES[:1]), "has a header, but no rows"),
        ("branches.csv", text_of(widened(BRANCHES, "switchable", "")).replace(",0,\n", ",0,1\n"), "write 1 or 0"),
        ("branches.csv", text_of(BRANCHES) + "4;1;2;1;1;0\n", "row 5: has 1 cell"),
    ],
)
def test_a_slip_is_an_error_and_drops_nothing(folder, file, text, message):
    (folder / file).write_text(text)
    with pytest.raises(InputError, match=message):
        load_case(folder)


def test_what_stands_beside_a_named_file(tmp_path):
    clean = load_case(book := workbook(tmp_path / "book.xlsx"))
    (tmp_path / "three.m").write_text(MATPOWER)
    (tmp_path / "periods.csv").write_text("id,hours\na,1\n")
    assert flag_of(book) == flag_of(tmp_path / "three.m") == "periods.csv"
    (tmp_path / "case.toml").write_text("voltage_kv = 20")
    assert load_case(book, ignore=flag_of(book)) == clean
    (file := tmp_path / "south.csv").write_text("Vbase = 11 kV\nFrom,To,R (ohm),X (ohm),kW,kvar\n1,2,1,1,5,5\n")
    with pytest.raises(InputError, match=r"as 20, but row 1 of south.csv as 11.*--ignore case.toml"):
        load_case(file)


def test_a_scripts_single_numbers_are_read_or_refused(tmp_path):
    script = (
        "net.Uslack = 1.05; net.Ubase = 11; tol = 1e-6;\nnet.l = [\n% From To R(ohm) X(ohm) kW kvar\n1 2 1 1 5 5\n];"
    )
    (file := tmp_path / "hill.m").write_text(script)
    assert load_case(file, kv=11).source_voltage_pu == 1.05
    assert flag_of(file, kv=20) == "net.Ubase"
    file.write_text(script + "growth = 1.2;")
    assert flag_of(file, kv=11) == "growth"
    (file := tmp_path / "three.txt").write_text(MATPOWER)
    assert load_case(file).buses[2].p_kw == 900


def test_a_branch_that_is_out_of_service_stays_out(folder):
    (folder / "branches.csv").write_text(text_of(widened(BRANCHES, "out_of_service", 0)).replace("0,0\n", "0,1\n"))
    assert solve(folder, "enumerate", switchable="all").open == ("3",)
    assert solve(folder, "enumerate", ignore="out_of_service").open == ("2",)


@pytest.mark.parametrize("name", ["Süd", "é", "São José", "Ñu – 5 €"])
@pytest.mark.parametrize("encoding", ["cp1252", "utf-8", "utf-16-le"])
def test_a_few_accents_keep_their_letters(folder, name, encoding):
    (folder / "branches.csv").write_text(text_of([*BRANCHES, [name, 1, 2, 1, 1, 0]]), encoding)
    assert load_case(folder).branches[-1].id == name


def test_a_graphs_other_attributes_are_refused():
    graph = radialopt.to_networkx(ring())
    graph.graph["profiles"], graph.nodes["a"]["solar"], graph.edges["s", "a", "s"]["weight"] = [1, 2], 30, 2
    graph.nodes["a"].update(label=7, town="Ely")
    assert flag_of(graph) == "solar,weight,profiles"
    assert load_case(graph, ignore=flag_of(graph)) == ring()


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
    plan.write_text(solve(case, "enumerate").plan.model_dump_json())
    words = {"evaluate": ["--plan", plan], "check": ["--plan", plan, "--claim", 1]}.get(
        command, ["--method", "enumerate"]
    )
    shown = run(
        capfd,
        command,
        folder,
        *words,
        "--switchable",
        "all",
        "--ignore",
        "<b>",
        "--out",
        tmp_path / "out.json",
        "--report",
        report,
    )
    assert "Read 5 buses, 1 source, 5 of 5 branches switchable, load 2,000.00 kW and 1,000.00 kvar" in shown.out
    assert "Ignored, as asked: <b>." in shown.out
    assert "Ignored, as asked: &lt;b&gt;." in report.read_text()
    answer = json.loads((tmp_path / "out.json").read_text())
    assert (answer["notes"], answer["switchable"]) == (["Ignored, as asked: <b>."], "all")


def test_campaigns_and_conversions_carry_notes(folder, tmp_path, capfd):
    assert "storage" in run(capfd, "convert", folder, tmp_path / "copy", "--ignore", "storage").out
    given = {"switchable": "none", "ignore": "storage"}
    campaign = radialopt.bench(folder, "sa", seeds=1, budget=5, workers=1, progress=False, **given)
    assert [note[:19] for note in campaign.notes] == ["case: Ignored, as a", "case: Only one plan"]


@pytest.mark.parametrize(
    "text",
    [
        "paper,year,open,DG size (bus:kW),claim\nA,2020,2,3:400,{}\n",
        "```\nopen,generators,claim\n2,3:400,{}000000000001\n```\n",
        "open;generators;loss;vmin\n-;(MW);[kW];pu\n2;3:0.400;{};0.99\n",
    ],
)
def test_claims_are_read_with_their_units(folder, tmp_path, text):
    loss = radialopt.evaluate(folder, open="2", generators="3:400").loss_kw
    (table := tmp_path / "claims.csv").write_text(text.format(f"{loss:.3f}"))
    (checked,) = radialopt.check_claims(folder, table)
    assert checked.objective == pytest.approx(loss)
    assert checked.findings == ("suboptimal",)


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("open,Units placed,claim\n2,3:400,7.5\n", "Units placed"),
        ("open,generators,dg,claim\n2,,3:400,7.5\n", "dg"),
        ("open,load level,claim\n2,1.6,7.5\n", "load level"),
        ("network,open,claim\ncase,2,7.5\ncases,3,7.5\n", "cases"),
        ("3,8.5\nopen,claim\n2,7.5\n", "claims.csv:1"),
    ],
)
def test_what_could_change_a_verdict_is_refused(folder, tmp_path, text, named):
    (table := tmp_path / "claims.csv").write_text(text)
    with pytest.raises(InputError, match=f"--ignore '?{named}'?$"):
        radialopt.check_claims(folder, table)
    assert len(radialopt.check_claims(folder, table, ignore=named)) == 1
