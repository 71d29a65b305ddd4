"""The pages on the models agree with the code."""

import re
from pathlib import Path

import pyomo.environ as pyo
import pytest
from networks import random_case

from radialopt import Capacitors, Generators
from radialopt.models.arc.model import ArcModel
from radialopt.models.ranges.whole import ranges_of
from radialopt.validation.network import Goal, Network

ROOT = Path(__file__).parents[2]
PAGES = {
    letter: (ROOT / "docs" / "theory" / name).read_text(encoding="utf-8")
    for letter, name in (("A", "pyomo-model.md"), ("R", "ranges.md"))
}


def component_names(*kinds):
    """Over cases that together need every block."""
    names = set()
    kinds_of_case = ["plain"], ["siting", "active_current", "substations"], ["star", "feeders", "routing"]
    cases = [random_case(0, *traits, buses=5, loops=2) for traits in kinds_of_case]
    cases.append(cases[0].with_limits(max_switching=2))
    units = Generators(count=1, max_p_kw=900, min_power_factor=0.8)
    cases.append(
        cases[0].replace(generators=units, capacitors=Capacitors(count=1, sizes_kvar=[300], model="admittance"))
    )
    buses = [bus.replace(max_supply_kw=1e5) if bus.is_source else bus for bus in cases[0].buses]
    cables = [branch.replace(b_us=2000, ampacity_a=90) for branch in cases[0].branches]
    cases.append(cases[0].replace(buses=buses, branches=cables))
    for case in cases:
        network = Network(case).aiming_at(Goal(max_interruption=1e9))
        relaxation = ArcModel(ranges_of(network.grid))
        names |= {component.name for component in relaxation.model.component_objects(kinds)}
    return names | {"cuts", "cones"} if pyo.Constraint in kinds else names  # a written file has these two


def test_the_table_of_variables_is_the_models():
    table = PAGES["A"].split("## Variables")[1].split("\n## ")[0]
    cells = [row.split("|")[2] for row in table.splitlines() if row.startswith("| ")]
    assert set(re.findall(r"`(\w+)`", "".join(cells))) == component_names(pyo.Var)


def test_the_equations_name_the_models_other_components():
    labels = re.findall(r"^\*\*\(A\d+\)(.*?)\*\*", PAGES["A"], re.MULTILINE)
    assert set(re.findall(r"`(\w+)`", "".join(labels))) == component_names(
        pyo.Constraint, pyo.Expression, pyo.Objective
    )


@pytest.mark.parametrize("letter", PAGES)
def test_the_code_cites_each_equation_and_no_other(letter):
    labelled = re.findall(rf"^\*\*\({letter}(\d+)\)", PAGES[letter], re.MULTILINE)
    assert labelled == re.findall(rf"\\tag{{{letter}(\d+)}}", PAGES[letter])
    assert labelled == [str(number + 1) for number in range(len(labelled))]
    code = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "radialopt" / "models").rglob("*.py"))
    assert set(re.findall(rf"\({letter}(\d+)\)", code)) == set(labelled)


@pytest.mark.parametrize(
    ("letter", "name"),
    [
        ("L", "loop-search"),
        ("G", "sizing-proof"),
        ("S", "segments-and-subtrees"),
        ("T", "segments-and-subtrees"),
        ("D", "ladders"),
        ("B", "branch-and-cut"),
        ("P", "routing-bound"),
        ("F", "feeder-bound"),
        ("C", "load-levels"),
        ("Q", "sequences"),
        ("U", "restoration"),
        ("V", "terms"),
    ],
)
def test_the_code_cites_the_equations_of_the_other_pages(letter, name):
    page = (ROOT / "docs" / "theory" / f"{name}.md").read_text(encoding="utf-8")
    tagged = re.findall(rf"(?:\\tag{{|\| \(|\*\*\(){letter}(\d+)", page)
    code = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "radialopt").rglob("*.py"))
    assert tagged
    assert set(re.findall(rf"\({letter}(\d+)\)", code)) == set(tagged)
