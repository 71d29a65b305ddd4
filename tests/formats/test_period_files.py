"""Periods and single buses' loads in files: as people write them, their faults, and on the way out."""

import random
import time

import openpyxl
import pytest
from command_line import ring

from radialopt import Generators, InputError, Period, PeriodLoads, load_case, save_case, to_networkx
from radialopt.cases import checks
from radialopt.cases.adding import whole_load_kw
from radialopt.formats.tables import periods as period_tables
from radialopt.reports.case_words import what_was_read

FILES = {
    "case.toml": 'name = "day"\nvoltage_kv = 11\n',
    "buses.csv": "id,p_kw,q_kvar,is_source,profile,generation_kw\n1,0,0,1,,\n2,100,50,0,homes,\n3,200,80,0,,40\n",
    "branches.csv": "id,from_bus,to_bus,r_ohm,x_ohm\n1,1,2,0.5,0.4\n2,2,3,0.5,0.4\n",
    "periods.csv": "id,hours,homes,load,generation\nnight,7.5,0.25,0.5,0\nday,16.5,1.5,1,0.75\n",
    "period_loads.csv": "period,bus,p_kw,q_kvar\nday,3,120.5,-30\n",
}
PERIODS = (
    Period(id="night", hours=7.5, factors={"homes": 0.25, "load": 0.5, "generation": 0}),
    Period(id="day", hours=16.5, factors={"homes": 1.5, "load": 1, "generation": 0.75}),
)
LOADS = (PeriodLoads(bus="3", p_kw=(None, 120.5), q_kvar=(None, -30)),)


@pytest.fixture
def read(tmp_path):
    def read(toml="", **tables):
        files = FILES | {f"{name}.csv": text for name, text in tables.items()}
        for name, text in (files | {"case.toml": FILES["case.toml"] + toml}).items():
            (tmp_path / name).unlink(missing_ok=True)
            if text is not None:
                (tmp_path / name).write_text(text, encoding="utf-8")
        return load_case(tmp_path)

    return read


@pytest.mark.parametrize(
    "tables",
    [
        {},
        {"periods": "Period;Hours;Homes;LOAD;Generation\nnight;7,5;0,25;0,5;0\nday;16,5;1,5;1;0,75\n"},
        {
            "periods": "Duration (min)\tName\thomes (%)\tload [p.u.]\tgeneration_pu\n"
            "450\tnight\t25\t.5\t0\n990\tday\t150\t1\t.75"
        },
        {
            "periods": "id,hours (h),homes %,load_factor,generation\n\n"
            "night,7.5,25,0.5,0\n# noon\nday,16.5,150,1,0.75\n,,\n"
        },
        {"period_loads": "Node;Period;P (MW);Q (Mvar)\n3,0;day;0,1205;−0,03\n"},
        {"buses": FILES["buses.csv"].replace("profile", "Load profile")},
    ],
)
def test_the_tables_are_read_as_people_write_them(read, tables):
    case = read(**tables)
    assert (case.periods, case.period_loads, case.notes) == (PERIODS, LOADS, ())


def test_a_workbook_has_the_same_tables_as_sheets(read, tmp_path):
    expected, book = read(), openpyxl.Workbook()
    for name, text in FILES.items():
        sheet = book.create_sheet(name.partition(".")[0].replace("_", " ").title())
        for line in text.replace(" = ", ",").replace('"', "").splitlines():
            sheet.append([float(cell) if cell[-1:].isdigit() else cell or None for cell in line.split(",")])
    book["Case"].append(["max_switching", 2])
    (tmp_path / "book").mkdir()
    book.save(file := tmp_path / "book" / "day.xlsx")
    assert load_case(file) == expected.with_limits(max_switching=2)


HEAD, LOAD_HEAD = "id,hours,homes,load,generation\n", "period,bus,p_kw,q_kvar\n"
DAY = "day,16,1,1,1\n"


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        (
            {"periods": "id,hours,'home\nday,1,1\n"},
            "buses.csv, row 3, field profile: names the unknown profile homes; did",
        ),
        (
            {"toml": '[generators]\ncount = 1\np_kw = 5\nprofile = "wind"'},
            "row 6, field generators.profile: names the unk",
        ),
        ({"periods": HEAD + DAY + "b,-1,1,1,1\n"}, "periods.csv, row 3, field hours: cannot be negative"),
        ({"periods": HEAD + DAY + "b,,1,1,1\n"}, "periods.csv, row 3, field hours: a value is needed"),
        ({"periods": HEAD + DAY + DAY}, "periods.csv, row 3, field id: duplicate id day"),
        ({"periods": HEAD + DAY + ",1,1,1,1\n"}, "periods.csv, row 3, field id: a value is needed"),
        ({"periods": HEAD + "day,1,,1,1\n"}, "periods.csv, row 2, field homes: a factor is needed"),
        ({"periods": HEAD + "day,1,1,1\n"}, "periods.csv, row 2, field generation: a factor is needed"),
        ({"periods": HEAD + "day,1,1,high,1\n"}, "periods.csv, row 2, field load: 'high' is not a number"),
        ({"periods": HEAD + "day,1,1,nan,1\n"}, "periods.csv, row 2, field load: must be a finite number"),
        ({"periods": HEAD + "day,1,1,0,5,1\n"}, "periods.csv, row 2: has 6 cells, but the header has 5"),
        ({"periods": HEAD + "day,0,1,1,1\n"}, "periods.csv, field hours: every period has 0 hours"),
        ({"periods": HEAD}, "periods.csv: has no periods"),
        ({"periods": "hour,homes\n1,1\n"}, "periods.csv, row 1, field hours: this column is missing"),
        ({"periods": "hour,homes\n4,1\n8,1\n12,1\n"}, "periods.csv, row 1, field hours: this column is missing"),
        ({"periods": "id,hours,homes,loading\nday,1,1,0.5\n"}, "the profile loading is not read"),
        ({"periods": "id,duration,homes\nday,1,1\n"}, "field duration: this column has no unit"),
        ({"periods": "id,hours (s),homes\nday,1,1\n"}, "field hours (s): this column has no unit, or one that is not"),
        (
            {"periods": "id,hours,homes,laod\nday,1,1,1\nb,1,1,1\n"},
            "the profile laod is not read, and could change the answer; nothing follows it; head it load,",
        ),
        ({"buses": "id,p_kw,q_kvar,profile\n1,0,0,\n2,9,5,homes\n3,-9,0,\n"}, "give them as generation_kw"),
        ({"periods": "id,hours,homes,load (kW)\nday,1,1,1\n"}, "field load (kW): a profile holds factors"),
        ({"periods": "id,hours,homes,homes\nday,1,1,2\n"}, "columns 3 and 4 both give the profile homes"),
        ({"periods": "id,hours,homes (%)\nday,1,0.5\n"}, "is in %, but has no value above 2"),
        ({"periods": None}, "period_loads.csv: gives loads in periods, but the case has none"),
        (
            {"period_loads": LOAD_HEAD + "day,9,1,1\nnight,9,1,1\n"},
            "loads.csv, row 2, field bus: names the unknown bus 9",
        ),
        (
            {"period_loads": LOAD_HEAD + "Day,2,1,1\n"},
            "row 2, field period: names the unknown period Day; did you mean day",
        ),
        ({"period_loads": LOAD_HEAD + "day,2,1,1\nday,2.0,1,1\n"}, "row 3, field bus: bus 2 has a load in period day"),
        ({"period_loads": LOAD_HEAD + "day,2,1,1\nday,3,1e99,1\n"}, "row 3, field p_kw: must be a finite number"),
        ({"period_loads": LOAD_HEAD + "day,2,1,1\nday,3,1,x\n"}, "row 3, field q_kvar: 'x' is not a number"),
        ({"period_loads": LOAD_HEAD + "day,,1,1\n"}, "row 2, field bus: a value is needed"),
        ({"period_loads": "period,bus,p_kw\nday,2,1\n"}, "field q_kvar: this column is missing"),
        ({"period_loads": "period;bus;p_kw;q_kvar\nday;2;1.200;1\n"}, "has a decimal mark or a thousands separator"),
        ({"periods": HEAD + "".join(f"{n}x,{n % 24},1,1,1\n" for n in range(48))}, "counts up as a clock does"),
    ],
)
def test_a_fault_is_named_once_and_at_its_place(read, changes, expected):
    with pytest.raises(InputError) as caught:
        read(**changes)
    (fault,) = (each for each in caught.value.faults if each.file)
    assert expected in str(fault)


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"periods": HEAD[:-1] + ",'wind\nday,1,1,1,1,0.5\nb,1,1,1,1,1\n"}, "so the profile wind was not used"),
        ({"periods": "id,hours,homes,load\nday,1,1,1\nb,1,1,1\n"}, "so the generation at bus 3 is the same in all"),
        ({"periods": None, "period_loads": None}, "no periods, so the profile homes was not used"),
        ({"toml": "[cost]\nload_factor = 0.5"}, "loss_factor and load_factor were not used"),
    ],
)
def test_what_is_not_used_gets_a_note(read, changes, expected):
    (note,) = read(**changes).notes
    assert expected in note


@pytest.mark.parametrize(
    ("header", "label", "hours"),
    [("hour,multiplier", "{}", 1), ("Hour,Demand (pu)", "{}", 1), ("time,load", "2030-01-01 00:{:02}", 1 / 60)],
)
def test_steps_of_the_clock_tell_their_length(read, header, label, hours):
    rows = "".join(f"{label.format(n)},{n / 8}\n" for n in range(24))
    case = read(buses="id,p_kw,q_kvar\n1,0,0\n2,5,5\n3,5,5\n", periods=f"{header}\n{rows}", period_loads=None)
    assert [(each.hours, each.factors) for each in case.periods] == [(hours, {"load": n / 8}) for n in range(24)]


def test_what_a_reader_would_doubt_opens_whole_where_it_was_saved(tmp_path):
    case = ring().replace(periods=[Period(id=n, hours=n, factors={"spare": n}) for n in range(1, 9)])
    buses = [*case.buses[:-1], case.buses[-1].replace(p_kw=-5)]
    plant = case.replace(buses=buses, periods=[Period(id="a", hours=1, factors={"generation": 0})])
    assert load_case(save_case(plant, tmp_path / "plant")) == plant
    folder = save_case(case, tmp_path / "spare")
    assert load_case(folder) == case
    (folder / "periods.csv").write_text("id,hours,spare\n" + "".join(f"{n},{n},{n}\n" for n in range(1, 9)))
    with pytest.raises(InputError, match=r"(?s)as a clock does.*--ignore spare"):
        load_case(folder)
    (settings := folder / "case.toml").write_text(settings.read_text().replace("version = 2", "version = 1"))
    assert load_case(folder).periods == case.periods


@pytest.mark.parametrize("name", ["hours", "ID", "'hours", "hours (h)", "time", "Load", "a (%)", "=1+1", " a", "7.0"])
def test_a_profile_may_have_any_name(tmp_path, name):
    case = ring()
    case = case.replace(
        buses=[*case.buses[:-1], case.buses[-1].replace(profile=name)],
        periods=[Period(id=name, hours=1 / 3, factors={name: 0.1, "spare": -2})],
        period_loads=[PeriodLoads(bus="a", p_kw=[None], q_kvar=[None]), PeriodLoads(bus="b", p_kw=[0], q_kvar=[None])],
    )
    assert load_case(save_case(case, tmp_path)) == case == load_case(to_networkx(case))
    assert hash(case) == hash(load_case(tmp_path))


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ({"period_loads": LOADS * 2}, "duplicate bus 3"),
        ({"periods": PERIODS[:1]}, "bus 3 has 2 values for 1 periods"),
        ({"periods": ()}, "the case has none"),
        ({"periods": [PERIODS[0], Period(id="b", hours=1)]}, "period b has no factor for homes"),
        (
            {
                "periods": [each.replace(factors={"homes": -1}) for each in PERIODS],
                "generators": Generators(count=1, p_kw=1, profile="homes"),
            },
            "negative factor in period night",
        ),
    ],
)
def test_periods_built_in_python_are_checked(read, fields, expected):
    with pytest.raises(InputError, match=expected):
        read().replace(**fields)


def test_the_whole_load_is_that_of_the_peak(read):
    assert whole_load_kw(read()) == 271  # 1.5 × 100 + 120.5
    assert "2 periods of 24 h in all, peak load 270.5" in what_was_read(read())


def test_too_much_is_refused(read, monkeypatch):
    with pytest.raises(InputError, match="above the limit of 110,000 periods"):
        read(periods=HEAD + DAY * 200_000)
    for module in (checks, period_tables):
        monkeypatch.setattr(module, "MAX_PERIOD_VALUES", 3)
    with pytest.raises(InputError, match="2 periods times 3 profiles"):
        read()
    with pytest.raises(InputError, match="2 periods times 2 buses"):
        read(periods="id,hours,homes\na,1,1\nb,1,1\n", period_loads=LOAD_HEAD + "a,2,1,1\na,3,1,1\n")


def test_long_series_are_read_quickly(read):
    count, started = 20_000, time.process_time()
    case = read(
        periods="id,hours,homes\n" + "".join(f"{at},0.25,1\n" for at in range(count)),
        period_loads=LOAD_HEAD + "".join(f"{at},{bus},{at / 8},{bus}\n" for at in range(count) for bus in (3, 2)),
    )
    assert case.period_loads[1] == PeriodLoads(bus="2", p_kw=[at / 8 for at in range(count)], q_kvar=[2] * count)
    assert time.process_time() - started < 10


def test_fuzzed_periods_give_a_case_that_can_be_saved_or_an_input_error(read, tmp_path_factory):
    rng = random.Random(0)
    pieces = ["", ",", ";", "\n", '"', "-", "'", "#", "%", "(", "nan", "1e400", "0", "load", "hours", "day", " ", "é"]
    for _ in range(300):
        name = rng.choice(["periods", "period_loads", "periods", "buses"])
        text = FILES[f"{name}.csv"]
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(text))
            text = text[:at] + rng.choice(pieces) + text[at + rng.choice([0, 1, 4]) :]
        try:
            case = read(**{name: text})
        except InputError as error:
            assert error.faults[0].file
        else:
            assert load_case(save_case(case, tmp_path_factory.mktemp("saved"))) == case
