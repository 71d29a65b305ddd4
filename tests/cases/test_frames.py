"""pandas tables go straight into a Case."""

import numpy as np
import pytest

from radialopt import Case, InputError, Period, PeriodLoads, load_case

pd = pytest.importorskip("pandas")

BUSES = {"p_kw": [np.nan, 100, 50], "is_source": [True, None, None], "profile": [None, "homes", ""], "name": [*"abc"]}
BRANCHES = {"from_bus": [1.0, 2.0], "to_bus": np.array([2, 3]), "r_ohm": [1, 2], "x_ohm": [1, 2], "closed": [1, np.nan]}
PERIODS = {"id": [7.0, 8.0], "hours": [1, 2], "homes": [0.5, 1]}


def case(buses=BUSES, branches=BRANCHES, periods=PERIODS, **others):
    buses = pd.DataFrame(buses, pd.Index([1, 2, 3], name="Bus"))
    return Case(voltage_kv=11, buses=buses, branches=pd.DataFrame(branches), periods=pd.DataFrame(periods), **others)


def test_empty_cells_numpy_ids_and_a_named_index():
    made = case(period_loads=pd.DataFrame({"period": [8], "bus": [3], "p_kw": [5], "q_kvar": [np.nan]}))
    assert [(bus.id, bus.p_kw, bus.is_source, bus.profile) for bus in made.buses] == [
        ("1", 0, True, "load"),
        ("2", 100, False, "homes"),
        ("3", 50, False, "load"),
    ]
    assert [(each.id, each.from_bus, each.closed) for each in made.branches] == [("1", "1", True), ("2", "2", None)]
    assert made.periods[0] == Period(id="7", hours=1, factors={"homes": 0.5})
    assert made.period_loads == (PeriodLoads(bus="3", p_kw=[None, 5], q_kvar=[None, None]),)


def test_every_table_of_a_planning_case():
    whole = load_case("ganguly54")
    tables = ("buses", "branches", "conductors", "substations")
    assert whole.replace(**{name: pd.DataFrame(map(dict, getattr(whole, name))) for name in tables}) == whole


def test_all_faults_come_at_once_with_their_row_and_field():
    with pytest.raises(InputError) as caught:
        case(
            BUSES | {"q_kvr": [0, 1, 2]},
            BRANCHES | {"r_ohm": [-1, "x"]},
            PERIODS | {"pv": [0, 1], "homes": [1, np.nan]},
        )
    assert [(fault.file, fault.field) for fault in caught.value.faults] == [
        ("buses", "q_kvr"),
        ("branches[0]", "r_ohm"),
        ("branches[1]", "r_ohm"),
        ("periods", "pv"),
        ("periods[1]", "homes"),
    ]
