"""One feeder in other people's layouts gives that feeder; two readings are refused."""

import contextlib
import math
import random
import re
import time
import zipfile

import openpyxl
import pytest
from command_line import run
from scipy.io import savemat

import radialopt
from radialopt import InputError, load_case

KV = 11
LOADS = {"1": (0, 0), "2": (100, 60), "3": (0, 0), "4": (120, 80), "5": (250, 30)}
LINES = [(1, 2, 0.5, 0.25), (2, 3, 1.5, 0.75), (3, 4, 0.8, 0.4), (2, 5, 1.2, 0.3), (4, 5, 2.5, 2)]  # the last is a tie
FEEDER = {
    **{("load", bus): load for bus, load in LOADS.items()},
    **{("line", str(at)): (str(a), str(b), r, x, at < 5) for at, (a, b, r, x) in enumerate(LINES, 1)},
    "sources": ["1"],
}


def lines(header, row, rows=slice(None)):
    """A table of the branches. In `row`, p and q are the load at the receiving bus, and 0 for the tie."""
    made = []
    for n, (a, b, r, x) in list(enumerate(LINES, 1))[rows]:
        on = int(n < 5)
        p, q = (on * load for load in LOADS[str(b)])
        cells = {"n": n, "a": a, "b": b, "r": r, "x": x, "on": on, "tie": 1 - on, "p": p, "q": q}
        made.append(row(**cells) if callable(row) else row.format(**cells))
    return "\n".join(filter(None, (header, *made))) + "\n"


def buses(header, row, only="12345"):
    made = (
        row.format(
            n=n, p=p, q=q, mw=p / 1e3, mvar=q / 1e3, s=int(n == "1"), t=3 if n == "1" else 1, u=1 if n == "1" else 3
        )
        for n, (p, q) in LOADS.items()
        if n in only
    )
    return "\n".join(filter(None, (header, *made))) + "\n"


BUSES = buses("id,p_kw,q_kvar,is_source", "{n},{p},{q},{s}")
BRANCHES = lines("id,from,to,r_ohm,x_ohm,closed", "{n},{a},{b},{r},{x},{on}")
ONE_TABLE = lines(
    "Branch No.,Sending Bus,Receiving Bus,R (Ω),X (Ω),PL (kW),QL (kVAr),Tie", "{n},{a},{b},{r},{x},{p},{q},{tie}"
)
BARE_LINES, BARE_LOADS = lines("", "{n} {a}\t{b}  {r} {x} {on}"), buses("", "  {n}\t{p}\t{q};")
BY_POSITION = """
[tables.branches]
columns = ["id", "from_bus", "to_bus", "r_ohm", "x_ohm", "closed"]
[tables.buses]
columns = ["id", "p_kw", "q_kvar"]
"""


def own(buses=BUSES, branches=BRANCHES, **others):
    files = {"buses.csv": buses, "branches.csv": branches, "case.toml": f"voltage_kv = {KV}\n"}
    return files | {f"{name}.csv": text for name, text in others.items()}


def with_column(text, header, *cells):
    rows = text.splitlines()
    return "".join(f"{row},{cell}\n" for row, cell in zip(rows, (header, *cells), strict=True))


@pytest.fixture
def read(tmp_path):
    def read(files, **given):
        for name, text in files.items():
            if isinstance(text, str):
                (tmp_path / name).write_text(text, encoding="utf-8")
                continue
            book = openpyxl.Workbook()
            for title, rows in text.items():
                sheet = book.create_sheet(title)
                for row in rows.splitlines():
                    sheet.append([float(cell) if re.fullmatch(r"[\d.]+", cell) else cell for cell in row.split(",")])
            book.save(tmp_path / name)
        if "voltage_kv" not in files.get("case.toml", ""):
            given.setdefault("kv", KV)
        return load_case(tmp_path / next(iter(files)) if len(files) == 1 else tmp_path, **given)

    return read


def feeder(case):
    found = {("load", bus.id): (round(bus.p_kw, 6), round(bus.q_kvar, 6)) for bus in case.buses}
    for each in case.branches:
        found["line", each.id] = each.from_bus, each.to_bus, round(each.r_ohm, 6), round(each.x_ohm, 6), each.closed
    return found | {"sources": [bus.id for bus in case.buses if bus.is_source]}


def per_unit(n, a, b, r, x, on, **_):
    return f"{n},{a},{b},{r * 10 / KV**2},{x * 10 / KV**2},{on}"


def per_length(factor):
    return lambda n, a, b, r, x, on, **_: f"{n},{a},{b},{n * 500},{r / n * factor},{x / n * factor},{on}"


STATELESS = lines("id,from,to,r_ohm,x_ohm", "{n},{a},{b},{r},{x}")
LAYOUTS = {
    "ties by id": own(branches=STATELESS, tie_switches="line_id,status\n5,open\n"),
    "ties by their ends": own(branches=STATELESS, ties="No,From,To\n1,5,4\n"),
    "footnotes": {"f.csv": ONE_TABLE + "\nAfter an earlier study\nVbase = 11 kV\nSource: a survey, 1989\n"},
    "blocks side by side": {
        "lines.csv": BRANCHES,
        "loads.csv": "Bus,kW,kvar,,Bus,kW,kvar\n2,100,60,,5,250,30\n4,120,80,,,,\n",
    },
    "buses by their second column": own(buses("id,bus,p_kw,q_kvar,is_source", "1{n},{n},{p},{q},{s}")),
    "percent": own(branches="Sbase = 0.1 MVA\n" + lines("id,from,to,R (%),X (%),closed", per_unit)),
    "a factor": {
        "f.txt": lines("", "{n} {a} {b} {r}e3 {x}e3 {p} {q} {on}"),
        "case.toml": '[tables.branches]\ncolumns = ["id", "from", "to", "r_ohm * 0.001", "x_ohm*1e-3", "p_kw", '
        '"q_kvar", "closed"]',
    },
    "one table": {"f.csv": ONE_TABLE},
    "a tie without loads": {"f.csv": ONE_TABLE.replace("2,0,0,1", "2,-,,1")},
    "units below the header": {"f.csv": ONE_TABLE.replace(" (Ω)", "").replace("Tie\n", "Tie\n,,,ohm,[ohm],,,\n")},
    "as a paper prints it": {
        "f.csv": "Table A1\nNo.,From,To,R (Ω),X (Ω),Load at the end,\n,,,,,Real power (kW),Reactive power (kvar)\n"
        + lines("", "{n},{a},{b},{r},{x},{p},{q}").replace("5,4,5", "Tie lines,,,\n5,4,5")
    },
    "a row of legends": own(
        buses("Bus,Type,Vm (pu),Status,kW,kvar\n,1=PQ 3=swing,start=1,1=on,,", "{n},{t},1,1,{p},{q}"),
        lines("from,to,r_ohm,x_ohm,Status\n,,,,1=open", "{a},{b},{r},{x},{tie}"),
    ),
    "names that repeat": own(branches=lines("name,from,to,r_ohm,x_ohm,closed", "cable,{a},{b},{r},{x},{on}")),
    "buses with a voltage alone": {
        "f5_bus.csv": buses("bus_id,voltage_kv", "{n},11"),
        "f5_line.csv": BRANCHES,
        "f5_load.csv": buses("bus_id,p_kw,q_kvar", "{n},{p},{q}", "245"),
    },
    "scaled loads": own(buses("id,p_kw,q_kvar,scaling", "{n},{p}e1,{q}e1,0.1")),
    "a title with two voltages": {"f.csv": "Behind a 33/11 kV substation\n" + ONE_TABLE},
    "a zero byte in a name": own(with_column(BUSES, "Name", *"abcd", "e\0")),
    "totals": {"f.csv": ONE_TABLE + "Total,,,,,470,170,\n"},
    "tables side by side": {"f.csv": with_column(BRANCHES, "Bus,P (kW),Q (kvar)", *buses("", "{n},{p},{q}").split())},
    "loads only": {"net.csv": BRANCHES, "x.csv": buses("Name,Node,kW,kVAr", "L{n},{n},{p},{q}", "245")},
    "buses with loads only": own(buses("bus,Pd_MW,Qd_MVAr", "{n},{mw},{mvar}", "245")),
    "loads beside buses": own(
        buses("bus,slack", "{n},{s}"), loads="bus,p_kw,q_kvar\n2,100,60\n4,120,80\n5,200,10\n5,50,20\n"
    ),
    "type 3": own(buses("Bus,Type,P (kW),Q (kvar)", "{n},{t},{p},{q}")),
    "type 1": own(buses("Bus,bus_type,P (kW),Q (kvar)", "{n},{u},{p},{q}")),
    "type in words": own(with_column(buses("bus,kW,kvar", "{n},{p},{q}"), "Type", "Swing", *["PQ"] * 4)),
    "no ids": own(branches=lines("F_BUS,T_BUS,R_ohms,X_ohms,BR_STATUS", "{a},{b},{r},{x},{on}")),
    "per km": own(branches=lines("id,i,j,Length (m),R (Ω/km),X (Ω/km),closed", per_length(2))),
    "per mile": own(branches=lines("id,i,j,len_m,r_ohm_per_mile,x_ohm_per_mile,closed", per_length(3.218688))),
    "a base in the title": own(branches="Sbase = 10 MVA\n" + lines("id,from,to,R (p.u.),X (p.u.),closed", per_unit)),
    "a base in the header": own(branches=lines("id,from,to,R (pu on 10 MVA),X (pu on 10 MVA),closed", per_unit)),
    "a base in the settings": own(
        buses("id,p_pu,q_pu", "{n},{mw}e-1,{mvar}e-1"), lines("id,from,to,r_pu,x_pu,closed", per_unit)
    )
    | {"case.toml": "base_mva = 10"},
    "a sheet of bases": {
        "f.xlsx": {"Bus": BUSES, "Line": lines("id,u,v,r_pu,x_pu,closed", per_unit), "Base": "Sbase,10,MVA"}
    },
    "1 is open": own(branches=lines("id,from,to,r_ohm,x_ohm,Status (1 = open)", "{n},{a},{b},{r},{x},{tie}")),
    "service beside ties": own(branches=lines("id,from,to,r_ohm,x_ohm,status,is_tie", "{n},{a},{b},{r},{x},1,{tie}")),
    "kinds of branch": own(
        branches=with_column(lines("id,from,to,r_ohm,x_ohm", "{n},{a},{b},{r},{x}"), "type", *["line"] * 4, "Tie")
    ),
    "a table of ties": {
        "IEEE5_LineData.csv": lines("no,from,to,r_ohm,x_ohm", "{n},{a},{b},{r},{x}", slice(4)),
        "tie_switches.csv": lines("no,from,to,r_ohm,x_ohm", "1,{a},{b},{r},{x}", slice(4, 5)),
        "5bus_loads.csv": buses("bus,p_kw,q_kvar", "{n},{p},{q}"),
    },
    **{
        header: {"f.csv": lines(f"from,to,r_ohm,x_ohm,kW,kvar,{header}", "{a},{b},{r},{x},{p},{q}," + cell)}
        for cell, headers in {
            "{tie}": ("Status (1: tie)", "Type (1=tie)", "Open/Closed (1/0)", "N.O.", "Open (0 = no)"),
            "{on}": ("Open (0) / Closed (1)", "Tie (0=tie)", "Switch position", "Status (1=on; 0=off)"),
        }.items()
        for header in headers
    },
    "states with points": {"a.csv": BRANCHES.replace(",1\n", ",N.C.\n").replace(",0\n", ",N.O.\n"), "b.csv": BUSES},
    "dashes for no load": own(BUSES.replace("3,0,0", "3,-,-")),
    "loads of one phase": own(
        "Bus,P (kW/phase),Q (kvar/phase)" + "".join(f"\n{n},{p / 3},{q / 3}" for n, (p, q) in LOADS.items())
    ),
    "names of two words between spaces": {
        "f.txt": lines("From Bus To Bus R (ohm) X (ohm) P (kW) Q (kvar) Tie", "{a} {b} {r} {x} {p} {q} {tie}")
    },
    "sheets of any name": {"f.xlsx": {"Tabelle1": BRANCHES, "Tabelle2": BUSES}},
    "two workbooks": {"lines.xlsx": {"Sheet1": BRANCHES}, "loads.xlsx": {"Sheet1": BUSES}},
    "bare numbers": {"linedata5.m": "% lines\n" + BARE_LINES, "loaddata5.txt": BARE_LOADS, "case.toml": BY_POSITION},
    "another language": {
        "a.csv": "Netz 5\n"
        + lines("Nr;Anfang;Ende;Farbe;Wirk;Blind;zu", "{n};{a};{b};rot;{r};{x};{on}").replace(".", ","),
        "b.xlsx": {"Last": "\n" + buses(",K,W,B", ",{n},{mw},{mvar}"), "Text": "a"},
        "case.toml": 'sources = [1]\n[tables.branches]\nfile = "a.csv"\n'
        'columns = ["id", "from_bus", "to_bus", "", "r_ohm", "x_ohm", "closed"]\n'
        '[tables.loads]\nsheet = "Last"\ncolumns = ["bus", "p_mw", "q_mvar"]',
    },
    "matrices under comments": {
        "f.m": f"% no fb tb R(ohm) X(ohm) status\nl = [{BARE_LINES}];\nm = [\n% bus kW kvar\n{BARE_LOADS}];"
    },
    "a script": {
        "f.m": f"clc; clear all;\n% bus, P[kW], Q[kvar]\nm = [{BARE_LOADS}];\n"
        f"%ln|fb|tb|r(ohm)|x(ohm)|status (open or closed, closed=1)%%\nl = [{BARE_LINES}];\nplot(m);"
    },
    "matrices by position": {
        "f.m": f"net.linedata = [{BARE_LINES}];\nnet.busdata = [{BARE_LOADS}];",
        "case.toml": BY_POSITION,
    },
    "a row that is commented out": {
        "lines.m": "% 9 1 5 1 1 1\n" + BARE_LINES,
        "buses.m": BARE_LOADS,
        "case.toml": BY_POSITION,
    },
    "a tie that repeats a load": {
        "f.csv": ONE_TABLE.replace("2,0,0,1", "2,250,30,1"),
        "case.toml": '[tables.branches]\nrepeated_loads = "first"',
    },
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_gives_the_feeder(read, layout):
    case = read(LAYOUTS[layout])
    assert feeder(case) == FEEDER
    assert all(branch.switchable for branch in case.branches)


@pytest.mark.parametrize(
    ("header", "cell", "amperes"),
    [
        *((header, 200, 200) for header in ("thermal_limit_A", "Max line current (Amps)", "normamps", "Capacity [A]")),
        ("I_rated_kA", 0.2, 200),
        *((header, 5, 5000 / math.sqrt(3) / KV) for header in ("Smax (MVA)", "rateA_MVA", "MVA rating")),
        ("s_nom_kva", 900, 900 / math.sqrt(3) / KV),
        ("Rating (MVA)", 0, None),
        ("thermal_limit_A", "NOT_AVAILABLE", None),
    ],
)
def test_ratings_are_read_in_their_unit(read, header, cell, amperes):
    files = own(branches=with_column(BRANCHES, header, *[cell] * 5))
    case = read(files)
    assert case.branches[0].ampacity_a == (amperes and pytest.approx(amperes))


@pytest.mark.parametrize(
    ("columns", "cells", "closed", "switchable"),
    [
        ("is_switch,is_normally_open", "0,0 1,0 0,0 1,0 1,1", "11110", "01011"),
        ("in_service,normally_open", "1,0 0,0 1,0 1,0 1,1", "10110", "10111"),
        ("closed,in_service", "1,1 1,1 1,1 1,1 0,0", "11110", "11111"),
        ("status", "closed out_of_service closed closed open", "10110", "10111"),
        ("status", "in in in in out", "11110", "11111"),
        ("Switch,tie", "S1,0 S2,0 S3,0 S4,0 S5,1", "11110", "11111"),
        ("State,Fixed", "NC,yes NC,no NC,no NC,no NO,no", "11110", "01111"),
    ],
)
def test_flags_are_told_apart(read, columns, cells, closed, switchable):
    case = read(
        own(branches=with_column(lines("id,from,to,r_ohm,x_ohm", "{n},{a},{b},{r},{x}"), columns, *cells.split()))
    )
    assert "".join(str(int(each.closed)) for each in case.branches) == closed
    assert "".join(str(int(each.switchable)) for each in case.branches) == switchable


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        (own(DG="Bus No.,PG (MW),QG (MVAr),Status\n1,9,9,1\n4,0.3,0.1,1\n5,1,1,0\n"), {"4": (300, 100)}),
        (own(pv_units="node,Size (kW),pf\n4,80,0.8\n4,20,1\n"), {"4": (100, 60)}),
        (own(CapacitorBanks="bus,kVAr\n3,300\n", other="bus,Pgen_kW\n3,50\n"), {"3": (50, 300)}),
        (
            own(with_column(BUSES, "Pg (kW),Qc (kvar)", "0,0", "70,0", ",", "0,150", "0,0")),
            {"2": (70, 0), "4": (0, 150)},
        ),
        (own(pv="bus,p_kw\n4,80\n", wind_farms="bus,P (MW)\n4,0.1\n5,0.2\n"), {"4": (180, 0), "5": (200, 0)}),
        (
            own(buses("Bus,Load,,Generation,\nNo,MW,Mvar,MW,Mvar", "{n},{mw},{mvar},0,0").replace("08,0,0", "08,1,2")),
            {"4": (1000, 2000)},
        ),
        (own(results="bus,Pg (kW)\n4,80\n"), {}),
    ],
)
def test_generators_and_capacitors_that_are_there(read, files, expected):
    case = read(files)
    found = {bus.id: (bus.generation_kw, round(bus.generation_kvar, 6)) for bus in case.buses}
    assert {bus: powers for bus, powers in found.items() if any(powers)} == expected
    assert feeder(case) == FEEDER


def test_a_capacitor_follows_no_profile_and_a_load_may_be_out_of_service(read):
    files = own(
        with_column(BUSES, "Status", 1, 0, 1, 1, 1),
        capacitors="bus,q_kvar\n4,300\n",
        periods="id,hours,generation\na,1,0\n",
    )
    case = read(files)
    assert (case.buses[1].p_kw, case.buses[3].shunt_kvar, case.buses[3].generation_kvar) == (0, -300, 0)


def unowned(buses=BUSES, branches=BRANCHES, **others):
    return {name: text for name, text in own(buses, branches, **others).items() if name != "case.toml"}


REFUSED = [
    (
        {"f.csv": ONE_TABLE.replace("2,0,0,1", "2,250,30,1")},
        r"row 6, field PL \(kW\): repeats the load of bus 5.*repeated_loads",
    ),
    ({"f.csv": ONE_TABLE.replace("2,0,0,1", "2,9,9,1")}, "gives another load of bus 5"),
    (
        {"f.csv": ONE_TABLE.replace("3,3,4", "3,4,3").replace("120,80", "0,0").replace("5,4,5", "5,5,4")},
        "buses 1, 4 are never.*--source",
    ),
    ({"f.csv": ONE_TABLE.replace("(Ω)", "(pu)")}, "no base is stated; set base_mva"),
    ({"f.csv": "Base: 10 MVA, 12.66 kV\n" + ONE_TABLE.replace("(Ω)", "(pu)")}, "as 11, but row 1 of f.csv as 12.66"),
    ({"f.csv": ONE_TABLE.replace("(Ω)", "(Ω/km)")}, "field length_km: this column is missing"),
    ({"f.csv": ONE_TABLE.replace("Tie", "Switch")}, "may give a state"),
    ({"f.csv": ONE_TABLE.replace("(kW)", "(kW/customer)")}, "no columns of loads with their units"),
    ({"f.csv": with_column(ONE_TABLE, "Imax", *[300] * 5)}, "ampacity_a or rating_kva"),
    ({"f.csv": with_column(ONE_TABLE, "rate_a", *[5] * 5)}, "rate_a is not read.*no unit"),
    ({"f.csv": ONE_TABLE.replace(" (kVAr)", "")}, "field q_kvar: this column is missing"),
    ({"f.csv": with_column(ONE_TABLE.replace("(Ω)", "(Ω/km)"), "Length", *[2] * 5)}, "field Length: .*no unit"),
    ({"lines.csv": BRANCHES, "loads.csv": "bus,type,kW,kvar\n2,load,5,5\n4,DG,6,6\n"}, "bus 4 is no load"),
    ({"f.csv": BRANCHES}, "name their folder"),
    ({"f.csv": "A 12.66 kV feeder\n" + ONE_TABLE}, "as 11, but row 1 of f.csv as 12.66"),
    ({"f.csv": with_column(ONE_TABLE, "Switch", "", "S2", "", "S4", "T1")}, "tell which have a switch"),
    ({"f.csv": with_column(ONE_TABLE, "has_switch", 1, 0, "", 1, 1)}, "row 4.*write 1 or 0"),
    ({"f.csv": with_column(ONE_TABLE, "status", 1, 0, 1, 1, 1)}, "differs from the marks of the ties"),
    (unowned(branches=with_column(STATELESS + "6,1,2,1,1\n", "in_service", 0, *[1] * 5)), "a tie or an outage"),
    (unowned(buses("id,p_kw,q_kvar,is_source", "{n},,,{s}")), "is empty in every row"),
    (unowned(periods="id,hours,load\na,0,1\nb,6,1\nc,8,1\nd,17,1\n"), "as a clock does"),
    (unowned(periods="id,hours,load\na,6,1\nb,12,1\nc,18,1\nd,24,1\n"), "as a clock does"),
    ({"f.csv": ONE_TABLE.replace("PL (kW)", "Pk (W)")}, r'(?s)first rows.*"[?]", "q_kvar"'),
    (
        {"f.csv": lines("From,To,R_ohm,X_ohm,At sending end,\n,,,,P (kW),Q (kvar)", "{a},{b},{r},{x},{p},{q}")},
        "no columns",
    ),
    ({"f.txt": lines("From Bus To Bus R(ohm) X(ohm) kW kvar Odd", "{a} {b} {r} {x} {p} {q} 7")}, "9 names between"),
    (unowned(generators="bus,p_kw\n2,-5\n"), "generators.csv, row 2.*p_drawn_kw"),
    (unowned(buses("bus,type,kW,kvar", "{n},{t},{p},{q}").replace("4,1,", "4,2,")), "bus 4 a PV bus"),
    (unowned(buses("bus,type,kW,kvar", "{n},1,{p},{q}").replace("4,1,", "4,3,")), "does not show which code"),
    (unowned(branches=BRANCHES.replace("5,4,5", "5,4,55")), "unknown bus 55"),
    (unowned(loads="bus,p_kw,q_kvar\n2,5,5\n"), "may replace that or add to it"),
    (unowned(capacitors="bus,q_kvar\n2,-5\n"), "capacitor or a reactor"),
    (unowned(generators="bus,p_kw\n9,5\n"), "generators.csv, row 2, field bus: names the unknown bus 9"),
    (unowned(generators="bus,Pmax (kW)\n2,5\n"), "field p_kw: this column is missing"),
    ({"lines.csv": BRANCHES, "loads.csv": "hour,bus,p_kw,q_kvar\n1,2,5,5\n2,2,6,6\n"}, "different times"),
    ({"lines.csv": BRANCHES, "loads.csv": "id,p_kw,q_kvar\n1,5,5\n2,6,6\n3,1,1\n4,1,1\n5,1,1\n"}, "number the loads"),
    ({"lines33.csv": BRANCHES, "lines69.csv": BRANCHES, "loads.csv": BUSES}, "no table of branches.*or has several"),
    (
        {
            "lines.txt": BARE_LINES.replace("1.5 ", "").replace("\t", " "),
            "buses.txt": BARE_LOADS,
            "case.toml": BY_POSITION,
        },
        "row 2: has 5 cells",
    ),
    ({"lines.txt": "0 1 2 3 4 5\n" + BARE_LINES, "buses.txt": BARE_LOADS, "case.toml": BY_POSITION}, "skip_rows = 1"),
    ({"a.csv": ONE_TABLE, "case.toml": '[tables.branches]\nfile = "../a.csv"'}, "within the case's folder"),
    (
        {"a.csv": ONE_TABLE, "case.toml": '[tables.branches]\ncolumns = ["from", "to", "r"]'},
        "r_ohm or r_ohm_per_km or r_pu",
    ),
    ({"a.csv": ONE_TABLE, "case.toml": '[tables.lines]\nfile = "a.csv"'}, "did you mean branches"),
    ({"a.csv": ONE_TABLE, "case.toml": 'sources = ["7"]'}, "row 1, field sources: names the unknown bus 7"),
    (
        {"f.m": f"% no fb tb R(ohm) X(ohm) status\nl = [{BARE_LINES}];\nl(:, 4) = l(:, 4) / 12.1;"},
        r"\[tables.branches\]",
    ),
]


@pytest.mark.parametrize(("files", "message"), REFUSED, ids=[message[:30] for _, message in REFUSED])
def test_what_has_two_readings_or_none_is_refused(read, files, message):
    with pytest.raises(InputError, match=message):
        read(files)


def filled_in(error, answers):
    """The settings that an error offers, with each question mark answered in turn."""
    offered = str(error)[str(error).index("\n[tables.") :]
    assert offered.count('"?"') == len(answers), offered
    for answer in answers:
        offered = offered.replace(
            '"?"', answer if answer in ("true", "false") else '"' + '", "'.join(answer.split(",")) + '"', 1
        )
    return offered


ALL_LINES, ALL_LOADS = "id,from_bus,to_bus,r_ohm,x_ohm,closed", "bus,p_kw,q_kvar"
STACKED = "Vnominal = 11\nBusSE = 1\n\n" + buses("Bus PD QD", "{n} {p} {q}") + "\n\n"
STACKED += lines("Send Recv line R X tie", "{a} {b} {n} {r} {x} {tie}")
OFFERS = {
    "bare files": ({"a.txt": BARE_LINES, "b.txt": BARE_LOADS}, ["a.txt", ALL_LINES, "b.txt", ALL_LOADS]),
    "bare matrices": ({"f.m": f"l = [{BARE_LINES}];\nm = [{BARE_LOADS}];"}, ["l", ALL_LINES, "m", ALL_LOADS]),
    "bare sheets": (
        {"f.xlsx": {"A": lines("", "{n},{a},{b},{r},{x},{on}"), "B": buses("", "{n},{mw},{mvar}")}},
        ["A", ALL_LINES, "B", "bus,p_mw,q_mvar"],
    ),
    "an old result beside bare files": (
        {"linedata.txt": BARE_LINES, "power.txt": BARE_LOADS, "bus_voltage.csv": "Bus,Magnitude\n1,1\n2,0.99\n"},
        [*ALL_LINES.split(","), *ALL_LOADS.split(",")],
    ),
    "no units": (
        {"f.csv": lines("from,to,R,X,P,Q,status", "{a},{b},{r},{x},{p},{q},{on}")},
        ["r_ohm", "x_ohm", "p_kw", "q_kvar"],
    ),
    "an index beside a slip": (unowned(buses(",bus,p_mw,q_mvr", "{n},{n},{mw},{mvar}")), ["q_mvar"]),
    "per km": (
        unowned(branches="Ohms per km\n" + lines("id,from,to,length_m,R (ohm),X (ohm),closed", per_length(2))),
        ["r_ohm_per_km", "x_ohm_per_km"],
    ),
    "several doubts at once": (
        unowned(
            buses("Bus,P (kW),Q (kvar),Age", "{n},-{p},-{q},7"),
            "Ohms per km\n" + lines("id,from,to,Length,R (ohm),X (ohm),closed", per_length(2)),
        ),
        ["length_m", "r_ohm_per_km", "x_ohm_per_km", "net_injection_kw", "net_injection_kvar", ""],
    ),
    "injections": (unowned(buses("Bus,P (kW),Q (kvar)", "{n},-{p},-{q}")), ["net_injection_kw", "net_injection_kvar"]),
    "1 may be open": (unowned(branches=lines("id,from,to,r_ohm,x_ohm,Status", "{n},{a},{b},{r},{x},{tie}")), ["tie"]),
    "another language": (unowned(buses("Knooppunt,Vermogen,Blind", "{n},{p},{q}")), ["id", "p_kw", "q_kvar"]),
    "ids or row numbers": (unowned("id,bus,p_kw,q_kvar\n1,2,100,60\n2,4,120,80\n3,5,250,30\n"), ["", "id"]),
    "found voltages": (unowned(buses("Bus,P (kW),Q (kvar),kV", "{n},{p},{q},11.0{p}")), [""]),
    "stacked": ({"f.txt": STACKED}, ["p_kw", "q_kvar", "r_ohm", "x_ohm"]),
    "stacked in a sheet": ({"f.xlsx": {"Data": f"Lines\n{BRANCHES}\nLoads\n{BUSES.replace('id', 'bus')}"}}, []),
    "side by side": (
        {
            "f.csv": with_column(
                BRANCHES.replace("from,to,r_ohm", "Sour.,to,Res."), "Bus,kW,kvar", *buses("", "{n},{p},{q}").split()
            )
        },
        ["id", "from_bus", "r_ohm"],
    ),
    "a price list": (unowned(capacitors="Size [kVAr],Cost\n200,0.6\n400,0.4\n"), ["", "true"]),
    "columns that a statement changes": (
        {
            "f.m": "f = [\n% from to R(pu) X(ohm) kW kvar tie\n"
            + lines("", "{a} {b} {r}e-1 {x} {p} {q} {tie}")
            + "];\nf(:, 3) = 10 * f(:, 3);"
        },
        ["r_ohm"],
    ),
    "ties under another name": (
        unowned(branches=BRANCHES.replace("5,4,5,2.5,2,0\n", ""), switches="from,to,r_ohm,x_ohm\n4,5,2.5,2"),
        ["ties"],
    ),
    "pairs": (
        {"f.csv": lines("No;Bus to bus;R+jX;P (kW);Q (kvar);Tie", "{n};{a} – {b};({r}+{x}j);{p};{q};{tie}")},
        ["id", "from_bus & to_bus", "r_ohm & x_ohm"],
    ),
}


@pytest.mark.parametrize("name", OFFERS)
def test_offered_settings_work_once_they_are_filled_in(read, name):
    files, answers = OFFERS[name]
    with pytest.raises(InputError, match="first rows") as error:
        read(files)
    if answers:
        with pytest.raises(InputError, match=r'still holds "[?]"'):
            read(files | {"case.toml": filled_in(error.value, "?" * len(answers))})
    assert feeder(read(files | {"case.toml": filled_in(error.value, answers)})) == FEEDER


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("is_switch", ["", "x", "", "x", "x"]),
        ("has_switch", ["-", "yes", "-", "yes", "yes"]),
        ("switch_type", ["none", "manual", "none", "remote", "tie"]),
        ("Type", ["line", "switch", "line", "switch", "switch"]),
    ],
)
def test_branches_with_no_switch_are_told_by_blanks_or_words(read, header, cells):
    case = read(own(branches=with_column(BRANCHES, header, *cells)))
    assert [branch.switchable for branch in case.branches] == [False, True, False, True, True]
    assert feeder(case) == FEEDER


def test_a_footnote_marks_ties_and_words_give_states(read):
    files = own(branches=lines("id,from,to,r_ohm,x_ohm", "{n},{a},{b},{r},{x}").replace("\n5,", "\n5*,") + "* Tie\n")
    assert [branch.closed for branch in read(files).branches] == [True] * 4 + [False]
    files = own(
        branches=with_column(lines("id,from,to,r_ohm,x_ohm", "{n},{a},{b},{r},{x}"), "Switch", *["NC"] * 4, "NO")
    )
    assert feeder(read(files)) == FEEDER


def test_a_generators_size_yields_to_its_output(read):
    assert read(unowned(dg="Bus,Capacity (MW)\n4,0.08\n")).buses[3].generation_kw == 80
    assert read(unowned(dg="Bus,Size (kW),Dispatch (kW)\n4,80,30\n")).buses[3].generation_kw == 30
    with pytest.raises(InputError, match=r"At noon \(kW\) is not read"):
        read(unowned(dg="Bus,Size (kW),At noon (kW)\n4,80,30\n"))


def test_a_generator_follows_its_profile_and_a_bus_only_one(read):
    periods = "id,hours,sun\na,1,0.5\n"
    case = read(unowned(periods=periods, dg="bus,p_kw,profile\n4,80,sun\n"))
    assert case.buses[3].generation_profile == "sun"
    with pytest.raises(InputError, match="differs from row 2"):
        read(unowned(periods=periods, dg="bus,p_kw,profile\n4,80,sun\n4,20,\n"))


def test_a_voltage_to_neutral_is_not_the_cases(read):
    with pytest.raises(InputError, match="the voltage is not given"):
        read({"f.csv": "Vbase = 6.35 kV (line-to-neutral)\n" + ONE_TABLE}, kv=None)


def test_a_table_that_is_asked_about_can_be_skipped(read):
    case = read(
        unowned(storage="Bus,P (kW)\n4,80\n") | {"case.toml": '[tables.generators]\nfile = "storage.csv"\nskip = true'}
    )
    assert not any(bus.generation_kw for bus in case.buses)


def test_the_flags_stand_for_the_settings(tmp_path, capfd):
    (file := tmp_path / "f.csv").write_text(ONE_TABLE.replace("1,1,2", "1,2,1").replace("100,60", "0,0"), "utf-8")
    with pytest.raises(InputError, match="--kv"):
        load_case(file)
    assert feeder(load_case(file, kv=KV, source=1))["sources"] == ["1"]
    assert radialopt.evaluate(file, kv=KV, source="1").loss_kw > radialopt.evaluate(file, kv=KV, source="2").loss_kw
    assert run(capfd, "convert", file, tmp_path / "copy", "--kv", KV, "--source", "1")[0] == 0
    assert load_case(tmp_path / "copy") == load_case(file, kv=KV, source=["1"])
    for wrong in ({"kv": 11000}, {"kv": 20}, {"source": "2"}):
        with pytest.raises(InputError, match=r"in volts|has its own"):
            load_case(load_case(tmp_path / "copy"), **wrong)


def test_matrices_of_a_mat_file_and_loads_without_vars(read, tmp_path):
    savemat(tmp_path / "f.mat", {"L": [(*line, at < 4) for at, line in enumerate(LINES)], "P": [[2, 100], [5, 250]]})
    settings = {"branches": ("L", '"from", "to", "r_ohm", "x_ohm", "closed"'), "loads": ("P", '"bus", "p_kw"')}
    text = "".join(
        f'[tables.{table}]\nfile = "f.mat"\nmatrix = "{name}"\ncolumns = [{columns}]\n'
        for table, (name, columns) in settings.items()
    )
    case = read({"case.toml": text})
    assert feeder(case) == FEEDER | {("load", "2"): (100, 0), ("load", "4"): (0, 0), ("load", "5"): (250, 0)}


def test_bare_figures_in_per_unit_lead_to_their_base(read):
    files = {"Line.txt": lines("", per_unit), "Bus.txt": buses("", "{n} {mw}e-1 {mvar}e-1")}
    with pytest.raises(InputError) as error:
        read(files)
    settings = filled_in(error.value, ["id", "from_bus", "to_bus", "r_pu", "x_pu", "closed", "id", "p_pu", "q_pu"])
    with pytest.raises(InputError, match="set base_mva at the top"):
        read(files | {"case.toml": settings})
    assert feeder(read(files | {"case.toml": "base_mva = 10" + settings})) == FEEDER


def test_settings_beside_a_file_do_not_put_another_in_its_place(read, tmp_path):
    read({"a.csv": ONE_TABLE, "b.csv": ONE_TABLE, "case.toml": '[tables.branches]\nfile = "a.csv"'}, ignore="b")
    with pytest.raises(InputError, match="is not among the tables"):
        load_case(tmp_path / "b.csv", kv=KV)


def test_a_no_break_space_in_an_id_is_a_space(read):
    assert (
        read(own(BUSES.replace("\n4,", "\nOld\xa0Mill,"), BRANCHES.replace(",4,", ",Old Mill,"))).buses[3].id
        == "Old Mill"
    )


@pytest.mark.parametrize("form", ["buses.csv", "loads.txt", "book.xlsx"])
def test_too_many_buses_are_refused_before_they_are_parsed(tmp_path, form, monkeypatch):
    count = 500_002 if form == "book.xlsx" else 500_001
    if form == "book.xlsx":
        book = openpyxl.Workbook()
        book.active.title = "buses"
        book.save(tmp_path / "small.xlsx")
        with zipfile.ZipFile(tmp_path / "small.xlsx") as small, zipfile.ZipFile(tmp_path / form, "w") as large:
            for name in small.namelist():
                rows = b"<sheetData>" + b"<row><c><v>1</v></c><c><v>1</v></c></row>" * count + b"</sheetData>"
                large.writestr(name, re.sub(b"<sheetData ?/>|<sheetData></sheetData>", rows, small.read(name)))
    else:
        (tmp_path / form).write_text("bus,p_kw,q_kvar\n" + "1,0,0\n" * count)
        (tmp_path / "branches.csv").write_text(BRANCHES + "1,1,2,1,1,1\n" * count)
    started = time.process_time()
    with pytest.raises(InputError, match="above the limit of 500,000"):
        load_case(tmp_path / form if form == "book.xlsx" else tmp_path, kv=KV)
    assert time.process_time() - started < 3


def test_fuzzed_layouts_give_a_case_or_an_input_error(tmp_path, rounds=250, seed=0):
    rng, accepted = random.Random(seed), 0
    pieces = [
        *",;\t\"'\n\r#%-.[]()= 0123",
        "",
        "1e300",
        "nan",
        "inf",
        "tie",
        "type",
        "bus",
        "status",
        "_pu",
        '""',
        "\n\n",
    ]
    texts = [
        files
        for files in (*LAYOUTS.values(), *(files for files, _ in REFUSED))
        if not any(name.endswith("xlsx") for name in files)
    ]
    for turn in range(rounds):
        files, folder = dict(rng.choice(texts)), tmp_path / str(turn)
        folder.mkdir()
        for name in rng.choices(list(files), k=rng.choice([1, 1, 3])):
            at = rng.randrange(len(text := files[name]) + 1)
            files[name] = text[:at] + rng.choice(pieces) + text[at + rng.choice([0, 1, 1, 5, 500]) :]
        for name, text in files.items():
            (folder / name).write_text(text, encoding="utf-8")
        with contextlib.suppress(InputError):
            case = load_case(folder, kv=KV)
            accepted += case.replace() == case
    assert rounds / 20 < accepted < rounds * 0.8


@pytest.mark.parametrize("cells", ["1-2-3,1+j1", "2,1+j1", "1-2,1+1", "1-2,1+jj"])
def test_a_cell_that_holds_no_clear_pair_is_refused_by_its_row(read, cells):
    settings = '[tables.branches]\ncolumns = ["from_bus & to_bus", "r_ohm & x_ohm", "p_kw & q_kvar"]'
    files = {"branches.csv": f"1-4,1-j2,5\n{cells},10+j5\n", "case.toml": settings}
    with pytest.raises(InputError, match="row 2"):
        read(files)
    case = read(files | {"branches.csv": "1-4,1-j2,5\n"})
    assert (case.branches[0].x_ohm, case.buses[-1].p_kw, case.buses[-1].q_kvar) == (-2, 5, 0)
