"""Tables as people save them give the clean file's case, or a message that names the cause."""

import csv
import io
import math
import random
import re
import unicodedata

import openpyxl
import pytest

from radialopt import InputError, evaluate, load_case
from radialopt.formats import files

CLEAN = {
    "case.toml": 'name = "Süd"\nvoltage_kv = 12.66\n[limits]\nvmin_pu = 0.92\n',
    "buses.csv": "id,p_kw,q_kvar,is_source\n1,0,0,1\n2,1250,62.5,0\n3,125,-500,0\nMühle,1500,250,0\n",
    "branches.csv": "id,from_bus,to_bus,r_ohm,x_ohm,closed\n"
    "1,1,2,0.0922,0.047,1\n2,2,3,1.493,0.251,1\n3,3,Mühle,1.2,1.125,1\n4,2,Mühle,2,2,0\n",
}


def write(folder, change=lambda text: text, **replaced):
    folder.mkdir(exist_ok=True)
    for name, text in CLEAN.items():
        content = replaced.get(name.split(".")[0], change(text) if name.endswith(".csv") else text)
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    return load_case(write(tmp_path_factory.mktemp("clean")))


def headers(*pairs):
    def change(text):
        head, body = text.split("\n", 1)
        return ",".join(dict(pairs).get(name, name) for name in head.split(",")) + "\n" + body

    return change


def european(text):
    return text.replace(",", ";").replace(".", ",")


FORMS = {
    **{code: lambda text, code=code: text.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    "decomposed letters": lambda text: unicodedata.normalize("NFD", text) if "p_kw" in text else text,
    "semicolons": lambda text: text.replace(",", ";"),
    "decimal commas": european,
    "grouped thousands": lambda text: european(text).replace("1250", "1.250").replace("1500", "1 500"),
    "quoted decimal commas": lambda text: re.sub(r"(\d+)\.(\d+)", r'"\1,\2"', text),
    "quoted thousands": lambda text: text.replace("1250", '"1,250"'),
    "sep line": lambda text: "sep=;\n" + european(text),
    "tabs": lambda text: text.replace(",", "\t"),
    "aligned by spaces": lambda text: text.replace(",", "   "),
    "spaces": lambda text: text.replace(",", " , "),
    "old Mac": lambda text: text.replace("\n", "\r"),
    "title and gaps": lambda text: "Feeder 7, bus and line data\n\n" + text.replace("\n", "\r\n,,\r\n"),
    "comments": lambda text: "# id, from, to and so on\n" + text + "# checked, twice\n",
    "totals": lambda text: text + "Total,2875,0,1\n",
    "units twice": lambda text: text.replace("is_source\n", "is_source\n-,[kW],[kvar],\n"),
    "extra columns": lambda text: text.replace("\n", ",note,\n"),
    "data frame index": lambda text: "".join(f"{n - 1 if n else ''},{row}\n" for n, row in enumerate(text.split())),
    "words for flags": lambda text: text.replace(",1\n", ",TRUE\n").replace(",0\n", ",no\n"),
    "ids as floats": lambda text: re.sub(r"(?m)^(\d),", r"\1.0,", text),
    "typographic minus": lambda text: text.replace("-", "−"),
    "bars": lambda text: "Table 2: data of the feeder, after Smith; 1999\n" + text.replace(",", "|"),
    "utf-32": lambda text: text.encode("utf-32"),
    "upper case": lambda text: text.split("\n")[0].upper() + text[text.index("\n") :],
    "usual headers": headers(
        ("from_bus", "From"), ("to_bus", "to"), ("r_ohm", "R (ohm)"), ("x_ohm", "X [Ω]"), ("p_kw", "P (kW)"),
        ("q_kvar", "Q (kVAr)"), ("closed", "Status (1/0)"), ("is_source", "Slack"), ("id", "No."),
    ),
}  # fmt: skip


@pytest.mark.parametrize("form", FORMS)
def test_saved_forms_give_the_clean_case(form, clean, tmp_path):
    assert load_case(write(tmp_path, FORMS[form])) == clean


def test_units_in_headers_are_converted(clean, tmp_path):
    buses = "Bus,Name,P (MW),Qd_Mvar,source\n1,a,0,0,yes\n2,b,1.25,0.0625,\n3,c,0.125,-0.5,\nMühle,d,1.5,0.25,\n"
    assert load_case(write(tmp_path, buses=buses)) == clean


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (headers(("r_ohm", "R (pu)")), r"field R \(pu\): is in per unit, but no base is stated"),
        (headers(("p_kw", "P")), "field P: this column has no unit"),
        (headers(("closed", "clossed")), "did you mean closed"),
        (headers(("closed", "Switch")), "did you mean closed"),
        (headers(("closed", "r_ohm")), "columns 4 and 6 both give r_ohm"),
        (headers(("q_kvar", "other")), "field q_kvar: this column is missing"),
        (lambda text: text.replace("0.0922", "0,0922"), "row 2: has 7 cells.*decimal comma"),
        (lambda text: text.replace("2,2,0", "2,2"), "row 5: has 5 cells"),
        (lambda text: european(text).replace("0,0922", "0.0922"), "row 2, field r_ohm: .*decimal mark is ','"),
        (lambda text: text.replace("\n3,", '\n"3,'), "row 4: a quote is never closed"),
        (lambda text: text.replace("0,0,1", "0,0,maybe"), "row 2, field is_source: 'maybe' is neither"),
        (lambda text: text.split("\n", 1)[1], "has no header row"),
        (lambda text: "", "is empty"),
        (lambda text: b"PK\3\4\0" + bytes(range(256)), "not a text file"),
    ],
)
def test_doubtful_tables_are_refused_with_the_cause(change, message, tmp_path):
    with pytest.raises(InputError, match=message):
        load_case(write(tmp_path, change))


def test_a_point_that_may_group_thousands_is_not_guessed(tmp_path):
    buses = "id;p_kw;q_kvar;is_source\n1;0;0;1\n2;1.250;0;0\n3;0;0;0\nMühle;0;0;0\n"
    with pytest.raises(InputError, match=r"row 3, field p_kw: .*thousands separator"):
        load_case(write(tmp_path, buses=buses))
    assert load_case(write(tmp_path, european, buses=buses)).buses[1].p_kw == 1250


def workbook(settings):
    book = openpyxl.Workbook()
    for table in ("buses", "branches"):
        sheet = book.create_sheet(table.title())
        sheet.append([f"The {table}"])
        for row in csv.reader(io.StringIO(CLEAN[f"{table}.csv"])):
            sheet.append([float(cell) if re.fullmatch(r"[-\d.]+", cell) else cell for cell in row])
    if settings:
        sheet = book.create_sheet("case")
        for row in settings:
            sheet.append(row)
    return book


@pytest.mark.parametrize(
    "settings",
    [
        [("key", "value"), ("name", "Süd"), ("voltage_kv", 12.66), ("limits.vmin_pu", 0.92)],
        [("Name", "Süd"), ("Voltage (kV)", "12,66"), (), ("[limits]",), ("vmin_pu", 0.92)],
        [("name", "voltage_kv", "vmin_pu"), ("Süd", 12.66, 0.92)],
    ],
)
def test_a_workbook_gives_the_clean_case(settings, clean, tmp_path):
    workbook(settings).save(tmp_path / "feeder.xlsx")
    assert load_case(tmp_path / "feeder.xlsx") == clean


def test_a_workbook_takes_the_settings_beside_it(clean, tmp_path):
    workbook(None).save(tmp_path / "feeder.xlsx")
    with pytest.raises(InputError, match="the voltage is not given"):
        load_case(tmp_path / "feeder.xlsx")
    (tmp_path / "case.toml").write_text(CLEAN["case.toml"], encoding="utf-8")
    assert load_case(tmp_path / "feeder.xlsx") == load_case(tmp_path) == clean


def test_a_formula_without_a_value_is_not_read_as_zero(tmp_path):
    book = workbook([("voltage_kv", 11)])
    book["Buses"]["B4"] = "=2*625"
    book.save(tmp_path / "feeder.xlsx")
    with pytest.raises(InputError, match=r"sheet Buses, row 4, field p_kw: .*formula needs its value"):
        load_case(tmp_path / "feeder.xlsx")


def test_a_damaged_workbook_is_an_input_error(tmp_path):
    (tmp_path / "feeder.xlsx").write_text(CLEAN["buses.csv"], encoding="utf-8")
    with pytest.raises(InputError, match=r"cannot be read as an \.xlsx workbook"):
        load_case(tmp_path / "feeder.xlsx")


def test_sizes_beyond_the_limits_are_refused(tmp_path):
    with pytest.raises(InputError, match="above the limit of 500,000 buses"):
        load_case(write(tmp_path, buses="id,p_kw,q_kvar\n" + "1,0,0\n" * 600_000))
    with open(tmp_path / "buses.csv", "wb") as sparse:
        sparse.truncate(files.MAX_FILE_BYTES + 1)
    with pytest.raises(InputError, match="larger than the limit of 200 MB"):
        load_case(tmp_path)


def test_fuzzed_folders_give_a_result_or_an_input_error(tmp_path):
    rng, accepted = random.Random(0), 0
    pieces = [*",;\t\"'\n\r#-.[]= 0", "", "1e300", "1e-300", "nan", "true", "[routes]\n", "[cost]\n", "conductor"]
    for _ in range(500):
        name = rng.choice(list(CLEAN))
        at = rng.randrange(len(text := CLEAN[name]))
        changed = text[:at] + rng.choice(pieces) + text[at + rng.choice([0, 1, 5]) :]
        try:
            result = evaluate(write(tmp_path, **{name.split(".")[0]: changed}))
        except InputError:
            continue
        accepted += 1
        assert not result.converged or math.isfinite(result.loss_kw)
    assert 20 < accepted < 400
