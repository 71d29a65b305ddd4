"""A model's terms, an objective of the user's own, and the values that variables hold: against every plan."""

import math

import highspy
import numpy as np
import pyomo.environ as pyo
import pytest
from networks import random_case, with_periods

import radialopt
from radialopt import Generators, InputError

CASE = random_case(3, "charging", buses=6, loops=2)
ARC = {"formulation": "arc", "start": "none", "threads": 1}


def every_plan(case):
    return radialopt.solve(case, "enumerate", alternatives=10**4).alternatives


PLANS = every_plan(CASE)
BUSES, TIE = sorted(bus.id for bus in CASE.buses), PLANS[0].open[0]


def aim(model, expression, sense=pyo.minimize):
    model.pyomo.objective.deactivate()
    model.pyomo.mine = pyo.Objective(expr=expression, sense=sense)


def squares(plan):
    return np.array([plan.voltages_pu[bus] for bus in BUSES]) ** 2


def highest_drop(model):
    model.pyomo.drop = drop = pyo.Var()
    model.pyomo.drops = pyo.Constraint(BUSES, rule=lambda _, bus: drop >= 1 - model.voltage_squared(bus))
    return drop


def penalty(model):
    """A fee for each whole step of 2 kW that the loss takes."""
    model.pyomo.steps = steps = pyo.Var(within=pyo.NonNegativeIntegers)
    model.pyomo.paid = pyo.Constraint(expr=2 * steps >= model.term("loss"))
    return steps + 50 * model.term("deviation")


def in_no_constraint(model):
    model.pyomo.fee = fee = pyo.Var(bounds=(1, 2))
    return fee + model.term("loss")


OBJECTIVES = {
    "terms": (
        lambda m: m.term("loss") - 900 * m.term("squared_deviation"),
        lambda p: p.loss_kw - 900 * p.terms["squared_deviation"],
    ),
    "ours and more": (
        lambda m: m.pyomo.objective.expr + 3 - 9 * m.closed(TIE),
        lambda p: p.loss_kw + 3 - 9 * (TIE not in p.open),
    ),
    "voltages": (lambda m: sum(map(m.voltage_squared, BUSES)) - 6.5, lambda p: squares(p).sum() - 6.5),
    "quadratic": (
        lambda m: (m.voltage_squared("3") - m.voltage_squared("4")) ** 2 - (1 - m.voltage_squared("5")) ** 2,
        lambda p: (squares(p)[3] - squares(p)[4]) ** 2 - (1 - squares(p)[5]) ** 2,
    ),
    "nonlinear": (
        lambda m: pyo.log(m.term("loss")) * m.term("inverse_stability"),
        lambda p: math.log(p.loss_kw) * p.terms["inverse_stability"],
    ),
    "own variable": (highest_drop, lambda p: 1 - squares(p).min()),
    "whole number": (penalty, lambda p: math.ceil(p.loss_kw / 2) + 50 * p.terms["deviation"]),
    "variable in no constraint": (in_no_constraint, lambda p: 1 + p.loss_kw),
}


@pytest.mark.parametrize(
    ("name", "sense"),
    [*((name, pyo.minimize) for name in OBJECTIVES), *((name, pyo.maximize) for name in list(OBJECTIVES)[:5])],
)
def test_an_objective_is_priced_on_each_plans_ac_solution(name, sense):
    stated, value = OBJECTIVES[name]
    model = radialopt.build_model(CASE, options=ARC)
    aim(model, stated(model), sense)
    result, best = model.solve(gap=1e-6), int(sense) * min(int(sense) * value(plan) for plan in PLANS)
    assert (result.status, result.objective) == ("optimal", pytest.approx(best, rel=2e-6))
    assert result.details["formulation"] == ("enumeration" if name == "nonlinear" else "arc")
    assert all(int(sense) * (step.bound - best) <= 1e-9 for step in result.history if step.bound is not None)
    assert pyo.value(model.pyomo.mine) == pytest.approx(result.objective, rel=1e-9)


def test_a_constraint_on_terms_holds_from_both_sides_and_the_variables_hold_the_plan():
    case = with_periods(random_case(1, "routing", buses=4, loops=1), 0, 2)
    plans, model = every_plan(case), radialopt.build_model(case, minimize="cost + 3*loss")
    most = np.quantile([plan.terms["cost"] for plan in plans], 0.83)
    least = np.quantile([plan.terms["reactive_loss"] for plan in plans if plan.terms["cost"] <= most], 0.83)
    model.closed(case.branches[0].id).fix(0)  # which a term that is asked for meanwhile must not keep
    model.pyomo.cheap = pyo.Constraint(expr=model.term("cost") <= most)
    model.pyomo.lossy = pyo.Constraint(expr=model.term("reactive_loss") >= least)
    others = {name: model.term(name) for name in ("ens", "bought", "greatest_deviation", "deviation")}
    model.closed(case.branches[0].id).unfix()
    kept = [plan.terms for plan in plans if plan.terms["cost"] <= most and plan.terms["reactive_loss"] >= least]
    result = model.solve()
    assert result.objective == pytest.approx(min(terms["cost"] + 3 * terms["loss"] for terms in kept), rel=1e-4)
    assert {name: pyo.value(each) for name, each in others.items()} == pytest.approx(
        {n: result.terms[n] for n in others}
    )
    assert pyo.value(model.pyomo.objective) == pytest.approx(result.objective, rel=1e-6)
    assert [each.id for each in case.branches if not model.closed(each.id).value] == list(result.open)
    model.pyomo.never_met = pyo.Constraint(expr=model.term("loss") <= 0)
    assert (model.solve().status, model.closed(case.branches[0].id).value) == ("infeasible", None)


def test_sizes_are_proven_under_a_sum_of_terms_and_bounded_under_any_linear_objective():
    case = CASE.replace(generators=Generators(count=1, max_p_kw=900, buses=["4"])).with_limits(max_switching=0)
    model = radialopt.build_model(case)
    aim(model, model.term("loss") + 100 * model.term("deviation"))
    best = model.solve()
    model.pyomo.mine.expr += 1
    shifted = model.solve()
    assert (best.status, best.expression) == ("optimal", "loss + 100*deviation")
    assert shifted.lower_bound <= best.objective + 1 == pytest.approx(shifted.objective, rel=1e-4)
    assert pyo.value(model.generator_kw("4")) == pytest.approx(shifted.plan.generator_kw["4"])
    model.pyomo.mine.expr = pyo.exp(model.term("deviation"))
    with pytest.raises(InputError, match="no bound holds for the objective, since it is not quadratic"):
        model.solve()


def test_what_cannot_be_priced_is_refused(tmp_path):
    model = radialopt.build_model(CASE)
    with pytest.raises(InputError, match="unknown term los; did you mean loss"):
        model.term("los")
    model.pyomo.x = x = pyo.Var()
    aim(model, x * model.term("loss"))
    with pytest.raises(InputError, match="x is in a nonlinear expression"):
        model.solve()
    model.pyomo.mine.expr = x + model.term("loss")
    with pytest.raises(InputError, match="no best value"):
        model.solve()
    model.pyomo.mine.expr = pyo.log(model.term("loss"))
    with pytest.raises(InputError, match="takes a linear or a quadratic objective"):
        model.write(tmp_path / "model.lp")


@pytest.mark.parametrize("suffix", ["lp", "mps"])
def test_a_written_model_bounds_a_maximum_and_a_users_objective(suffix, tmp_path):
    def optimum(model):
        model.write(path := tmp_path / f"model.{suffix}", overwrite=True)
        (highs := highspy.Highs()).silent()
        highs.readModel(str(path))
        highs.run()
        return highs.getObjectiveValue()

    model = radialopt.build_model(CASE, maximize="-loss - 20*inverse_stability")
    best = max(-plan.loss_kw - 20 * plan.terms["inverse_stability"] for plan in PLANS)
    assert best <= optimum(model) == pytest.approx(best, rel=0.02)
    aim(model, model.term("deviation"))
    best = min(plan.terms["deviation"] for plan in PLANS)
    assert best >= optimum(model) == pytest.approx(best, rel=0.1)


@pytest.mark.parametrize(("built_for", "replaced"), [("cost + 900*loss", None), ("1000*loss", "loss"), ("loss", None)])
def test_a_constraint_on_one_period_leaves_the_losses_at_the_objectives_price(built_for, replaced):
    case = with_periods(random_case(1, "routing", buses=5, loops=2), 0, 2)
    model = radialopt.build_model(case, minimize=built_for, options=ARC)
    model.pyomo.idle = pyo.Constraint(expr=model.voltage_squared(case.buses[-1].id, case.periods[0].id) >= 0)
    model.pyomo.dear = pyo.Constraint(expr=model.term("cost") >= 0)
    if replaced:
        model.pyomo.objective.expr = model.term(replaced)
    best, result = radialopt.solve(case, "enumerate", minimize=replaced or built_for), model.solve()
    assert (result.status, result.objective) == ("optimal", pytest.approx(best.objective, rel=1e-4))
    assert pyo.value(model.pyomo.objective) == pytest.approx(best.objective, rel=1e-4)
