"""Faulty cases are refused with every fault at its place, whether they come from files or from Python."""

import math

import pytest

from radialopt import Branch, Bus, Case, Conductor, InputError, evaluate, load_case, new

WIRE = Conductor(name="w", r_ohm_km=1, x_ohm_km=1, ampacity_a=100)
BUSES = [Bus(id="s", is_source=True), Bus(id="a", p_kw=100), Bus(id="b", p_kw=50)]


def line(ends, **fields):
    return {"id": ends, "from_bus": ends[0], "to_bus": ends[1], "r_ohm": 1, "x_ohm": 1, **fields}


def wire(ends, **fields):
    return line(ends, **{"r_ohm": None, "x_ohm": None, "length_km": 1, **fields})


def fixed(ends):
    return line(ends, closed=True, switchable=False)


def case(**changes):
    return Case(**{"name": "c", "voltage_kv": 11, "buses": BUSES, "branches": [line("sa"), line("ab")], **changes})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"branches": [line("sa"), line("az")]}, r"branches\[1\], field to_bus: .*unknown bus z"),
        ({"buses": [*BUSES, BUSES[1]]}, "duplicate id a"),
        ({"branches": [line("sa"), line("ab", id="sa")]}, "duplicate id sa"),
        ({"branches": [line("sa"), line("ab"), line("bb")]}, "joins bus b to itself"),
        ({"branches": [line("sa", r_ohm=math.nan), line("ab", r_ohm=-1)]}, r"(?s)NaN.*cannot be negative"),
        ({"buses": [Bus(id="s"), *BUSES[1:]]}, "no source"),
        ({"branches": [fixed("sa"), fixed("ab"), fixed("bs")]}, "branches ab, sa, bs form a loop"),
        (
            {"buses": [*BUSES[:2], Bus(id="b", is_source=True)], "branches": [fixed("sa"), fixed("ab")]},
            "sources b and s",
        ),
        ({"branches": [line("sa"), line("ab", closed=False, switchable=False)]}, "bus b is unreachable"),
        ({"branches": [line("sa"), line("ab", switchable=False)]}, "needs a state"),
        ({"branches": [line("sa"), line("ab", x_ohm=None)]}, "needs both"),
        ({"branches": [line("sa"), line("ab", conductor="w")], "conductors": [WIRE]}, "both ohms and a conductor"),
        ({"branches": [line("sa"), wire("ab")]}, "has no conductors"),
        ({"branches": [line("sa"), wire("ab", allowed_conductors=["W"])], "conductors": [WIRE]}, "did you mean w"),
        ({"branches": [line("sa"), wire("ab", existing=True)], "conductors": [WIRE]}, "is existing"),
        (
            {"branches": [line("sa"), wire("ab", live_end="to", b_us=1)], "conductors": [WIRE, WIRE.replace(name="v")]},
            "needs an existing one",
        ),
        ({"conductors": [WIRE], "cost": {}}, "conductor w has no price"),
        ({"generators": {"count": 1, "p_kw": 1, "buses": ["a", "a", "z"]}}, r"(?s)unknown bus z.*a is listed twice"),
        ({"substations": [{"bus": "a", "name": "big", "capacity_kva": 1, "cost": 1}]}, "not a source"),
        ({"limits": {"vmin_pu": 1.2}}, "vmin_pu 1.2 is above vmax_pu 1.1"),
        ({"limits": {"vmin": 0.9}}, "did you mean vmin_pu"),
        ({"voltage_kv": 0}, "must be at least"),
        ({"branches": []}, "no branches"),
        ({"buses": [*BUSES[:2], Bus(id="b", max_supply_kw=0)]}, "not a source, so it has no max_supply_kw"),
        ({"buses": [BUSES[0].replace(min_supply_kvar=1, max_supply_kvar=0), *BUSES[1:]]}, "min_supply_kvar 1 is above"),
    ],
)
def test_a_faulty_case_cannot_be_built(changes, message):
    with pytest.raises(InputError, match=message):
        case(**changes)


def test_rows_and_copies_are_checked_too():
    with pytest.raises(InputError, match="r_ohm: cannot be negative"):
        Branch(**line("sa", r_ohm=-1))
    for copy in (lambda **fields: case().model_copy(update=fields), case().replace):
        with pytest.raises(InputError, match="unknown bus b"):
            copy(buses=BUSES[:2])


def test_more_generators_than_sites_is_left_for_the_solver_to_explain():
    assert case(generators={"count": 3, "p_kw": 1}).generator_sites() == ("a", "b")


def edit(file, *pairs):
    text = file.read_text()
    for old, replacement in pairs:
        assert old in text
        text = text.replace(old, replacement)
    file.write_text(text)


def test_all_faults_of_a_folder_come_at_once(tmp_path):
    folder = new(tmp_path / "case")
    edit(folder / "case.toml", ("vmax_pu", "vmx_pu"), ("source_voltage_pu", "vmin_pu"))
    edit(folder / "buses.csv", ("2,400", "2,NaN"), ("6,300,150,0,2,0", "6,300,150,0,2,0\n6,1,lots,0,2,0"))
    edit(folder / "branches.csv", ("3,3,4,0.9", "3,3,44,-0.9"))
    with pytest.raises(InputError) as caught:
        load_case(folder)
    faults = {(fault.file.removeprefix(str(folder))[1:], fault.row, fault.field) for fault in caught.value.faults}

    def at(file, start, field):
        """On the line that an editor shows, however many comments the template has."""
        lines = (folder / file).read_text().splitlines()
        return file, next(row for row, line in enumerate(lines, 1) if line.startswith(start)), field

    assert faults == {
        at("case.toml", "vmin_pu = 1.0", "vmin_pu"),
        at("case.toml", "vmx_pu", "limits.vmx_pu"),
        at("buses.csv", "2,NaN", "p_kw"),
        at("buses.csv", "6,1,lots", "q_kvar"),
        at("buses.csv", "6,1,lots", "id"),
        at("branches.csv", "3,3,44", "r_ohm"),
        at("branches.csv", "3,3,44", "to_bus"),
    }
    assert "did you mean vmax_pu?" in str(caught.value)
    assert "belongs under [limits]" in str(caught.value)


@pytest.mark.parametrize(
    ("old", "replacement", "message"),
    [
        ("format_version = 2", "format_version = 3", "row 3, field format_version: .*newer"),
        ("[limits]", "[limit]", "row 10, field limit: .*did you mean limits"),
        ("[limits]", "[route]", "did you mean routes"),
        ("11.0", "11,0", "row 7: is not valid TOML"),
        ("11.0", "true", "row 7, field voltage_kv: must be a number"),
    ],
)
def test_faults_of_the_settings(old, replacement, message, tmp_path):
    edit(new(tmp_path) / "case.toml", (old, replacement))
    with pytest.raises(InputError, match=message):
        load_case(tmp_path)


def test_a_misspelt_file_or_case_name_is_refused(tmp_path):
    (new(tmp_path) / "substatons.csv").write_text("bus,name,capacity_kva,cost\n1,big,500,9\n")
    with pytest.raises(InputError, match=r"substatons\.csv is not read"):
        load_case(tmp_path)
    with pytest.raises(InputError, match="did you mean baran33"):
        load_case("barran33")


@pytest.mark.parametrize(("load_pu", "converged"), [(2.0, True), (2.2, False)])
def test_a_load_beyond_the_nose_says_to_check_the_units(load_pu, converged):
    buses = [BUSES[0], Bus(id="a", p_kw=1000 * load_pu)]
    result = evaluate(case(voltage_kv=1, buses=buses, branches=[line("sa", r_ohm=0.1, x_ohm=0.1)]))
    assert result.converged is converged
    assert ("units" in result.message) is not converged


def test_with_limits_replaces_those_of_single_buses_and_scales_ratings():
    buses = [*BUSES[:2], Bus(id="b", p_kw=50, vmin_pu=0.9999)]
    tight = case(buses=buses, branches=[line("sa", ampacity_a=5), wire("ab")], conductors=[WIRE.replace(ampacity_a=2)])

    def broken(**limits):
        return [violation.element for violation in evaluate(tight.with_limits(**limits)).violations]

    assert broken() == ["b", "sa", "ab"]
    assert broken(vmin_pu=0.95, max_loading=1.4) == ["sa"]
    assert broken(max_loading=math.inf) == ["b"]
    with pytest.raises(InputError, match="above 0"):
        tight.with_limits(max_loading=0)
