"""The arc, segment and subtree models over periods and under a cap on switching, against enumeration."""

import pyomo.environ as pyo
import pytest
from networks import random_case, snapshot, with_periods

import radialopt
from radialopt import InputError
from radialopt.proofs.effort import with_effort


def agreed(case, method="exact", formulation="arc"):
    result = radialopt.solve(case, method, options={"start": "none", "formulation": formulation, "threads": 1})
    truth = radialopt.solve(case, "enumerate")
    assert result.status == truth.status
    if truth.plan:
        assert result.lower_bound <= truth.objective <= result.objective <= truth.objective * (1 + 1e-4)
    assert "without it" not in result.message
    return result


@pytest.mark.parametrize("count", [3, 40])
@pytest.mark.parametrize("kinds", ["charging", "conductors substations", "active_current siting", "branch_flow"])
def test_the_arc_model_finds_the_one_plan_for_all_periods(kinds, count):
    case = with_periods(random_case(count, *kinds.split(), buses=5, loops=2), 0, count)
    best = agreed(case)
    agreed(case.with_limits(vmin_pu=best.vmin_pu + 1e-4))


@pytest.mark.parametrize(("method", "count"), [("milp", 3), ("milp", 20), ("miqcp", 9)])
def test_an_outside_solver_takes_periods(method, count):
    assert agreed(with_periods(random_case(1, "routing", buses=5, loops=2), 1, count), method).status == "optimal"


@with_effort(patience=0.0)
def test_levels_are_added_where_plans_are_excluded_in_vain():
    case = with_periods(random_case(2, "parallel", buses=5, loops=2), 2, 12)
    twins = [branch.replace(id=f"twin{at}", r_ohm=1.01 * branch.r_ohm) for at, branch in enumerate(case.branches)]
    case = case.replace(branches=[*case.branches, *(twin.replace(closed=False) for twin in twins)])
    assert agreed(case).details["levels"] > 7


def test_a_front_over_periods():
    case = with_periods(random_case(3, "routing", buses=5, loops=2), 3, 8)
    found = radialopt.pareto(case, options={"formulation": "arc", "start": "none"})
    listed = radialopt.pareto(case, "enumerate")
    assert found.complete
    assert [each.plan for each in found.front] == [each.plan for each in listed.front]


@pytest.mark.parametrize(
    ("kinds", "method", "formulation"),
    [
        ("meshed", "exact", "segment"),
        ("sources fixed parallel", "exact", "segment"),
        ("negative", "milp", "segment"),
        ("routing sources", "exact", "arc"),
    ],
)
def test_a_cap_on_switching_is_a_row(kinds, method, formulation):
    case = random_case(4, *kinds.split(), buses=8, loops=3)
    for most in range(6):
        result = agreed(case.with_limits(max_switching=most), method, formulation)
        assert result.details.get("solver_claim", {}).get("solves", 0) <= 3


@pytest.mark.parametrize(("most", "loss_kw"), [(2, 153.493), (4, 144.537)])
def test_a_model_keeps_the_cap(most, loss_kw):
    result = radialopt.build_model("baran33", max_switching=most, options={"formulation": "segment"}).solve()
    assert (result.status, result.loss_kw) == ("optimal", pytest.approx(loss_kw, abs=6e-4))


def test_a_constraint_in_one_period(tmp_path):
    case = with_periods(random_case(0, "plain", buses=6, loops=2), 0, 3)
    plans = radialopt.solve(case, "enumerate", alternatives=99).alternatives
    voltages = [radialopt.evaluate(snapshot(case, 1), each.plan).voltages_pu for each in plans]
    bus = max(voltages[0], key=lambda bus: max(each[bus] for each in voltages) - voltages[0][bus])
    least = (voltages[0][bus] + max(each[bus] for each in voltages)) / 2
    model = radialopt.build_model(case)
    assert model.levels == (("t0",), ("t1",), ("t2",))
    assert model.period("t1").voltage is model.pyomo.level[1].voltage
    model.pyomo.high = pyo.Constraint(expr=model.voltage_squared(bus, period="t1") >= least**2)
    expected = next(plan for plan, each in zip(plans, voltages, strict=True) if each[bus] >= least)
    result = model.solve()
    assert expected is not plans[0]
    assert (result.status, result.objective) == ("optimal", pytest.approx(expected.objective))
    model.write(tmp_path / "model.lp")
    assert "level(2)_current2" in (tmp_path / "model.lp").read_text()
    for period, cause in ((None, "has 3 periods, so name one"), ("t9", "has no period t9")):
        with pytest.raises(InputError, match=cause):
            model.voltage_squared(bus, period)


def test_too_many_periods_are_grouped_in_a_users_model(monkeypatch):
    monkeypatch.setattr("radialopt.proofs.user_model.variables._MOST_VALUES", 0)
    case = with_periods(random_case(0, "plain", buses=6, loops=2), 0, 40)
    plans, model = radialopt.solve(case, "enumerate", alternatives=99).alternatives, radialopt.build_model(case)
    alone = {periods[0] for periods in model.levels if len(periods) == 1}
    with pytest.raises(InputError, match="no variables of its own"):
        model.period(next(period.id for period in case.periods if period.id not in alone))
    model.closed(branch := plans[0].open[0]).fix(1)
    assert model.solve().objective == pytest.approx(next(each for each in plans if branch not in each.open).objective)
