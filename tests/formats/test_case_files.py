"""Saving, converting and listing cases; candidate routes; graphs; plan files."""

import csv
import itertools
import json
import math

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import radialopt
from radialopt import Bus, Case, InputError, Plan, candidate_routes, evaluate, load_case, load_plan, save_case
from radialopt.cases.case import SECTIONS, TABLES
from radialopt.cli import main


def full_case(first="a", second="b"):
    """A case in which every field differs from its default somewhere."""
    source = {"is_source": True, "voltage_kv": 33, "source_voltage_pu": 1.01, "capacity_kva": 0}
    source |= {"voltage_profile": first}
    source |= {"min_supply_kw": -1, "max_supply_kw": 0, "min_supply_kvar": -2.5, "max_supply_kvar": 7}
    load = {
        "p_kw": 1 / 3,
        "q_kvar": -1e-7,
        "x": 1.234,
        "y": 0,
        "vmin_pu": 0,
        "vmax_pu": 2,
        "shunt_kw": 1,
        "shunt_kvar": 2,
        "generation_kw": 3,
        "generation_kvar": -1,
        "profile": first,
        "generation_profile": second,
        "customers": 12,
        "reserve_supply": True,
        "optional": True,
        "priority": 2,
    }
    ohms = {"r_ohm": 0, "x_ohm": -1, "g_us": 1, "b_us": 2, "ratio": 1.025, "live_end": "to", "ampacity_a": 9}
    ohms |= {"failures_per_year": 0.1, "repair_h": 0, "switching_h": 0.5, "breaker_at": "to", "disconnector_at": "none"}
    built = {"length_km": 1.5, "conductor": first, "allowed_conductors": (second, first), "existing": True}
    wire = dict.fromkeys(TABLES["conductors"].model_fields, 1.125)
    cost = dict.fromkeys(SECTIONS["cost"].model_fields, 0.5) | {"currency": first, "discounting": "horizon_end"}
    return Case(
        name=first,
        source=second,
        synthetic=True,
        voltage_kv=11,
        source_voltage_pu=1.02,
        limits={"vmin_pu": 0.8, "vmax_pu": 1.2, "max_feeders": 2, "max_switching": 4},
        cost=cost | {"interrupted_power": "downstream_load"},
        generators={"count": 1, "p_kw": 5, "buses": [second], "profile": first},
        capacitors={"count": 1, "sizes_kvar": [2, 0.5], "costs": [1, 0], "buses": [second], "model": "admittance"},
        growth={"rate": 0.1, "year": 2},
        reliability={"transfer": "unlimited"},
        objective={"maximize": "-loss", "relative": True, "cap": "ens=2"},
        buses=[{"id": first, **source}, {"id": second, **load}],
        branches=[
            {"id": first, "from_bus": second, "to_bus": first, "closed": True, "switchable": False, **ohms},
            {"id": second, "from_bus": first, "to_bus": second, **built},
            {"id": "out", "from_bus": first, "to_bus": second, "r_ohm": 1, "x_ohm": 1, "out_of_service": True},
        ],
        conductors=[wire | {"name": first}, wire | {"name": second}],
        substations=[{"bus": first, "name": second, "capacity_kva": 5, "cost": 0}],
        periods=[{"id": name, "hours": 0.25, "factors": {first: 1 / 3, second: 0}} for name in (first, second)],
        period_loads=[{"bus": first, "p_kw": [1.234, None], "q_kvar": [0, -1]}],
    )


def full_cases():
    """With the fields that exclude each other."""
    case = full_case()
    staged = {"stages": [{"id": "s", "years": 2}], "stage_loads": [{"stage": "s", "bus": "b", "p_kw": 1, "q_kvar": 2}]}
    return [
        case.replace(schedule=True, limits=case.limits.replace(max_per_switch=1)),
        case.replace(cost=case.cost.replace(horizon_years=2, discount_rate=0), **staged),
        case.replace(fault=["b"]),
    ]


def test_the_full_cases_use_every_field_and_are_read_back(tmp_path):
    cases = full_cases()
    for table, model in TABLES.items():
        rows = (row for case in cases for row in getattr(case, table))
        assert {key for row in rows for key in row.model_dump(exclude_defaults=True)} == model.model_fields.keys()
    assert {key for case in cases for key in case.model_dump(exclude_defaults=True)} == Case.model_fields.keys()
    assert [load_case(save_case(case, tmp_path / str(at))) for at, case in enumerate(cases)] == cases


AWKWARD = [
    "=1+1",
    "'=1+1",
    "'t",
    "7.0",
    "007",
    " a ",
    "# a",
    "a|b",
    'a"b',
    "a,b;c",
    "a\nb",
    "\r",
    "id",
    "Total",
    "e\u0301",
]


@settings(max_examples=120, derandomize=True, deadline=None, database=None)
@given(
    st.lists(
        st.sampled_from(AWKWARD) | st.text("'\"=-#|, \t\n.07é\x7f\\", min_size=1), min_size=2, max_size=2, unique=True
    )
)
def test_a_saved_case_reads_back_equal(tmp_path_factory, names):
    case = full_case(*names)
    assert load_case(save_case(case, tmp_path_factory.mktemp("saved"))) == case


def test_formulas_stay_text_in_a_spreadsheet(tmp_path):
    for table in save_case(full_case("=1+1", "@SUM(A1)"), tmp_path).glob("*.csv"):
        cells = itertools.chain.from_iterable(csv.reader(table.read_text().splitlines()))
        assert not any(cell.startswith(("=", "@")) for cell in cells)


def test_nothing_is_overwritten(tmp_path):
    (tmp_path / "buses.csv").write_text("mine")
    for write in (radialopt.new, lambda folder: radialopt.convert("baran33", folder)):
        with pytest.raises(InputError, match="nothing was overwritten"):
            write(tmp_path)
        with pytest.raises(InputError, match="cannot be written"):
            write(tmp_path / "buses.csv" / "below")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("buses.csv", "mine")]


def test_the_commands_write_cases_that_read_back(tmp_path, capfd):
    assert main(["new", str(tmp_path / "new")]) == 0
    assert evaluate(tmp_path / "new" / "case.toml").status == "feasible"
    capfd.readouterr()
    assert main(["convert", "kamyab25-dg", "--out", str(tmp_path / "copy"), "--json"]) == 0
    assert json.loads(capfd.readouterr().out)["buses"] == 25
    assert load_case(tmp_path / "copy") == load_case("kamyab25-dg")
    assert main(["convert", "baran33", str(tmp_path / "copy")]) == 2


def test_the_bundled_cases_are_listed_and_credited():
    listed = {entry.name: entry for entry in radialopt.cases()}
    assert (listed["baran33"].buses, listed["baran33"].branches, listed["baran33"].decisions) == (
        33,
        37,
        ("switching",),
    )
    assert listed["kamyab25-siting"].decisions == ("routing", "siting")
    credits = (radialopt.formats.bundled.DATA / "CREDITS.md").read_text(encoding="utf-8")
    assert all(entry.credit and f"`{name}`" in credits for name, entry in listed.items())


@pytest.mark.parametrize(
    ("name", "loss_kw"),
    {"baran33": 202.677, "baran33mg": 210.998, "baran69": 224.992, "das70": 341.427, "zhang118": 1298.092}.items(),
)
def test_the_classics_have_their_published_losses(name, loss_kw):
    assert evaluate(name).loss_kw == pytest.approx(loss_kw, abs=2e-3)


def test_a_graph_keeps_every_field():
    for case in (full_case(), load_case("das70")):
        assert load_case(radialopt.to_networkx(case)) == case


def test_a_plain_graph_is_a_case():
    graph = nx.path_graph(3)
    graph.graph["voltage_kv"] = 11
    nx.set_edge_attributes(
        graph, {edge: {"r_ohm": np.float64(1), "x_ohm": 1, "label": "cable"} for edge in graph.edges}
    )
    nx.set_node_attributes(graph, {0: {"is_source": True}, 2: {"p_kw": 110, "pos": (3, 4)}})
    assert evaluate(graph).loss_kw == pytest.approx(0.2, rel=0.01)
    assert load_case(graph).buses[2].y == 4
    graph.nodes[1]["p_kW"] = 5
    del graph.edges[1, 2]["x_ohm"]
    with pytest.raises(InputError, match=r"(?s)did you mean p_kw.*branch 1-2 needs both"):
        load_case(graph)


def test_routes_agree_with_brute_force():
    points = np.random.default_rng(0).uniform(0, 10, (25, 2))
    buses = [Bus(id=str(index), x=x, y=y) for index, (x, y) in enumerate(points)]
    notched = [(3, 3), (7, 3), (7, 7), (5, 7), (5, 5), (3, 5)]

    def is_near(a, b):
        return b in np.argsort(np.hypot(*(points - points[a]).T))[1:7]

    def is_clear(a, b):
        x, y = np.linspace(points[a], points[b], 5000).T
        return not ((x > 3) & (x < 7) & (y > 3) & (y < 7) & ((x > 5) | (y < 5))).any()

    pairs = [pair for pair in itertools.combinations(range(25), 2) if math.dist(*points[list(pair)]) <= 4]
    assert not all(is_clear(*pair) for pair in pairs)
    expected = {f"{a}-{b}": math.dist(points[a], points[b]) / 2 for a, b in pairs if is_clear(a, b)}
    routes = candidate_routes(buses, max_length_km=2, km_per_unit=0.5, obstacles=[notched])
    assert {route.id: route.length_km for route in routes} == pytest.approx(expected)
    nearest = {f"{a}-{b}" for a, b in pairs if is_near(a, b) or is_near(b, a)}
    assert {route.id for route in candidate_routes(buses, nearest=6, max_length_km=4)} == nearest


def test_routes_in_a_folder_join_the_listed_branches(tmp_path):
    (tmp_path / "buses.csv").write_text(
        "id,p_kw,q_kvar,is_source,x,y\ns,0,0,1,0,0\na,1,0,0,1,0\nb,1,0,0,1,1\nc,1,0,0,0,1\n"
    )
    (tmp_path / "branches.csv").write_text("id,from_bus,to_bus,r_ohm,x_ohm\nold,a,s,1,1\n")
    (tmp_path / "conductors.csv").write_text("name,r_ohm_km,x_ohm_km,ampacity_a\nw,1,1,100\n")
    square = "obstacles = [[[0, 0], [1, 0], [1, 1], [0, 1]]]"
    (tmp_path / "case.toml").write_text(f'voltage_kv = 11\n[routes]\nblocked = [["c", "b"]]\n{square}\n')
    assert [branch.id for branch in load_case(tmp_path).branches] == ["old", "s-c", "a-b"]
    (tmp_path / "case.toml").write_text('voltage_kv = 11\n[routes]\nblocked = [["c", "z"]]\n')
    with pytest.raises(InputError, match=r"row 3, field routes\.blocked: there is no bus z"):
        load_case(tmp_path)


def test_a_saved_result_gives_itself_and_its_plan(tmp_path):
    result, file = evaluate("baran33"), tmp_path / "result.json"
    file.write_text(result.model_dump_json(), encoding="utf-16")
    assert radialopt.load_result(file) == result
    assert load_plan(file) == load_plan(result) == result.plan
    assert load_plan({"closed": [1, 2.0, "3"]}) == Plan(closed=("1", "2", "3"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{\n"closed": [1,]}', "row 2: is not valid JSON"),
        ("[1, 2]", "must be a plan"),
        ('{"closed": "1,2"}', "field closed: must be a list"),
        ('{"closed": [], "generator": []}', "did you mean generators"),
        ('{"closed": [], "format_version": 2}', "newer"),
        ('{"status": "infeasible", "plan": null}', "holds no plan: its status is infeasible"),
        ('{"front": []}', "front of several plans"),
        pytest.param("[" * 100_000, "nests too deeply", id="deep"),
    ],
)
def test_a_faulty_plan_file_says_why(text, message, tmp_path):
    (tmp_path / "plan.json").write_text(text)
    with pytest.raises(InputError, match=f"plan.json.*{message}"):
        load_plan(tmp_path / "plan.json")


def test_a_case_is_saved_by_its_name_too(tmp_path):
    assert load_case(save_case("baran33", tmp_path / "copy")) == load_case("baran33")
