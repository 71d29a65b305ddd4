"""A source's voltage by period: how it is stated, and that the sweep and the proofs follow it."""

import pandas as pd
import pytest
from networks import snapshot

from radialopt import Branch, Bus, Case, InputError, Period, evaluate, load_case, save_case, solve

VOLTAGES = (1.05, 0.97, 1.0, 1.04, 0.98, 1.02, 0.96, 1.03)


def between_two_sources(east="source_voltage_pu"):
    """A line of loads. The side whose voltage is the higher when they are heavy should feed more of them."""
    buses = [Bus(id=at, p_kw=300, q_kvar=100) for at in range(1, 10)]
    buses += [Bus(id=0, is_source=True, voltage_profile="west"), Bus(id=10, is_source=True, voltage_profile=east)]
    branches = [Branch(id=at, from_bus=at, to_bus=at + 1, r_ohm=0.5, x_ohm=0.4, closed=at != 4) for at in range(10)]
    periods = [
        Period(id=at, hours=3, factors={"load": 1 + 10 * (1 - voltage), "west": voltage, east: 2 - voltage})
        for at, voltage in enumerate(VOLTAGES)
    ]
    return Case(name="line", synthetic=True, voltage_kv=11, buses=buses, branches=branches, periods=periods)


def test_each_period_is_the_load_flow_at_its_own_voltages():
    case = between_two_sources()
    for at, period in enumerate(evaluate(case).periods):
        assert (period.voltages_pu["0"], period.voltages_pu["10"]) == (VOLTAGES[at], 2 - VOLTAGES[at])
        assert period.loss_kw == pytest.approx(evaluate(snapshot(case, at)).objective, rel=1e-9)


@pytest.mark.parametrize("formulation", ["loop", "arc"])
def test_a_proof_follows_the_voltages(formulation):
    case = between_two_sources()
    losses = {str(at): sum(3 * evaluate(snapshot(case, k), open=[at]).objective for k in range(8)) for at in (3, 4, 5)}
    result = solve(case, options={"formulation": formulation, "start": "none"})
    assert (result.status, result.open, min(losses, key=losses.get)) == ("optimal", ("4",), "4")
    assert result.objective == pytest.approx(losses["4"]) and losses["5"] > 1.001 * losses["4"]


def test_an_engine_that_does_not_follow_them_says_so():
    with pytest.raises(InputError, match="takes no source voltages that differ by period"):
        solve(between_two_sources(), options={"formulation": "subtree"})


@pytest.mark.parametrize(
    ("header", "cells"),
    [("source_voltage_pu", (1.05, 0.98)), ("Source voltage (pu)", (1.05, 0.98)), ("SOURCE_VOLTAGE %", (105, 98))],
)
def test_a_column_of_the_periods_gives_every_source_its_voltage(tmp_path, header, cells):
    folder = save_case(load_case("baran33"), tmp_path / "case")
    (folder / "periods.csv").write_text(f"id,hours,load,{header}\nday,12,1,{cells[0]}\nnight,12,0.4,{cells[1]}\n")
    case = load_case(folder)
    assert [max(each.voltages_pu.values()) for each in evaluate(case).periods] == pytest.approx([1.05, 0.98])
    assert not [note for note in case.notes if "profile" in note]


def test_they_are_saved_and_taken_from_tables(tmp_path):
    case = between_two_sources()
    assert load_case(save_case(case, tmp_path / "case")) == case
    table = pd.DataFrame([{"id": each.id, "hours": each.hours, **each.factors} for each in case.periods])
    assert case.replace(periods=table) == case


def test_one_period_holds_its_own_voltage():
    case = between_two_sources()
    alone = case.replace(periods=case.periods[:1])
    assert solve(alone).objective == pytest.approx(3 * solve(snapshot(case, 0)).objective)


def test_a_voltage_beyond_the_limits_is_named_with_its_period():
    result = solve(between_two_sources().with_limits(vmin_pu=0.955))
    assert result.status == "infeasible" and "source 10 is held at 0.95 pu in period 0" in result.message


@pytest.mark.parametrize(
    ("factors", "expected"),
    [
        ({"west": 1}, "period 7 has no factor for source_voltage_pu"),
        ({"source_voltage_pu": 1}, "period 7 has no factor for west"),
        ({"west": 0, "source_voltage_pu": 1}, "is a source's voltage in pu, and cannot be 0"),
    ],
)
def test_each_period_needs_a_voltage(factors, expected):
    case = between_two_sources()
    with pytest.raises(InputError, match=expected):
        case.replace(periods=[*case.periods[:-1], case.periods[-1].replace(factors=factors)])


def test_only_a_source_follows_a_voltage():
    case = between_two_sources()
    with pytest.raises(InputError, match="bus 1 is not a source, so it has no voltage_profile"):
        case.replace(buses=[case.buses[0].replace(voltage_profile="west"), *case.buses[1:]])
