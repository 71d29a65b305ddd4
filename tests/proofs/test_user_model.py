from pathlib import Path

import highspy
import pyomo.environ as pyo
import pyscipopt
import pytest
from networks import random_case

import radialopt
from radialopt import InputError
from radialopt.proofs.effort import with_effort

CASE = random_case(3, "plain", buses=8, loops=3)


def best_where(case, holds):
    plans = radialopt.solve(case, "enumerate", alternatives=400).alternatives
    assert not holds(plans[0]), "the constraint has to exclude the optimum"
    return next(plan.objective for plan in plans if holds(plan))


@pytest.mark.parametrize(
    ("method", "solver", "formulation"),
    [
        ("milp", None, "auto"), ("miqcp", None, "arc"), ("milp", None, "segment"),
        ("milp", "highs", "auto"), ("milp", "highs", "arc"), ("miqcp", "scip", "auto"),
    ],
)  # fmt: skip
def test_an_added_constraint_is_kept_and_can_be_taken_back(method, solver, formulation):
    free = radialopt.solve(CASE, "enumerate")
    tie, model = free.open[0], radialopt.build_model(CASE, method, solver=solver, options={"formulation": formulation})
    model.pyomo.mine = pyo.Constraint(expr=model.closed(tie) == 1)
    result = model.solve()
    assert (result.status, result.method, result.message) == ("optimal", method, "")
    assert solver or "solver_claim" not in result.details
    assert result.objective == pytest.approx(best_where(CASE, lambda plan: tie not in plan.open), rel=1e-4)
    model.pyomo.mine.deactivate()
    assert model.solve().objective == pytest.approx(free.objective, rel=1e-4)
    model.closed(tie).fix(1)
    assert model.solve().objective == pytest.approx(result.objective, rel=1e-4)


def test_a_constraint_on_a_voltage_holds_at_the_ac_solution():
    """The relaxation alone could meet a cap on a voltage by inventing losses."""
    bus, voltage = max(radialopt.solve(CASE).voltages_pu.items(), key=lambda item: item[1] % 1)
    model = radialopt.build_model(CASE)
    model.pyomo.mine = pyo.Constraint(expr=model.voltage_squared(bus) <= (voltage - 1e-5) ** 2)
    assert model.solve().objective == pytest.approx(
        best_where(CASE, lambda plan: plan.voltages_pu[bus] <= voltage - 1e-5), rel=1e-4
    )


def test_constraints_on_conductors_and_sites_with_a_variable_of_ones_own():
    case = random_case(2, "conductors", "siting", buses=4, loops=1)
    free = radialopt.solve(case).plan
    (branch, wire), site = next(iter(free.conductors.items())), free.generators[0]
    model = radialopt.build_model(case)
    model.pyomo.either = pyo.Var(within=pyo.Binary)
    model.pyomo.first = pyo.Constraint(expr=model.conductor(branch, wire) <= model.pyomo.either)
    model.pyomo.second = pyo.Constraint(expr=model.generator(site) <= 1 - model.pyomo.either)
    expected = best_where(
        case, lambda each: each.plan.conductors.get(branch) != wire or site not in each.plan.generators
    )
    assert model.solve().objective == pytest.approx(expected, rel=1e-4)


def test_impossible_constraints_and_no_objective():
    model = radialopt.build_model(CASE)
    model.pyomo.mine = pyo.Constraint(expr=sum(model.pyomo.closed.values()) <= 2)
    assert model.solve().status == "infeasible"
    model.pyomo.objective.deactivate()
    with pytest.raises(InputError, match="one active objective"):
        model.solve()
    with pytest.raises(InputError, match="no branch nowhere"):
        model.closed("nowhere")


def test_what_the_segment_model_cannot_do_is_said():
    model = radialopt.build_model(CASE, options={"formulation": "segment"})
    with pytest.raises(InputError, match="segment model has no voltage_squared"):
        model.voltage_squared("1")
    next(iter(model.pyomo.through.values())).fix(0)
    with pytest.raises(InputError, match="not through"):
        model.solve()
    with pytest.raises(InputError, match="no Pyomo model"):
        radialopt.build_model(CASE, options={"formulation": "subtree"})
    with pytest.raises(InputError, match="does not fit"):
        radialopt.build_model(random_case(0, "conductors"), options={"formulation": "segment"})


def test_a_constraint_that_no_plan_could_be_judged_by_is_refused():
    model = radialopt.build_model(CASE)
    model.pyomo.mine = pyo.SOSConstraint(var=model.pyomo.open, sos=1)
    with pytest.raises(InputError, match="mine is no algebraic constraint"):
        model.solve()
    model.pyomo.mine.deactivate()
    model.closed("b0").fix()
    with pytest.raises(InputError, match="has no value"):
        model.solve()


def test_squares_answer_to_their_plain_names_too():
    pyomo = radialopt.build_model(random_case(1, "active_current", "siting", buses=6)).pyomo
    for name in ("voltage", "current", "sending", "unit_voltage"):
        squares = pyomo.component(f"{name}2")
        assert len(squares)
        assert all(getattr(pyomo, name)[at] is pyomo.find_component(f"{name}[{at}]") is squares[at] for at in squares)


@with_effort(without={"glance"})
def test_the_starting_plan_keeps_the_constraints():
    """Neither today's plan nor the best of all does, and no node of the proof is needed to find one."""
    model = radialopt.build_model("baran33")
    model.pyomo.mine = pyo.Constraint(expr=sum(model.closed(tie) for tie in range(33, 38)) == 2)
    result = model.solve(gap=0.999999)
    assert result.loss_kw == pytest.approx(144.537, abs=1e-3)
    assert (model.solve().status, result.details.get("nodes", 0) <= 1) == ("optimal", True)


@pytest.mark.parametrize("suffix", [".lp", ".mps"])
@pytest.mark.parametrize(("method", "formulation"), [("milp", "auto"), ("milp", "segment"), ("miqcp", "arc")])
def test_a_written_model_gives_a_close_lower_bound(method, formulation, suffix, tmp_path):
    path = str(tmp_path / f"model{suffix}")
    radialopt.build_model(CASE, method, options={"formulation": formulation}).write(path)
    text = Path(path).read_text()
    assert "closed(0)" in text
    assert ("through(" in text) == (formulation == "segment")
    if method == "milp":
        highs = highspy.Highs()
        highs.silent()
        highs.readModel(path)
        highs.run()
        bound = highs.getInfo().mip_dual_bound
    else:
        scip = pyscipopt.Model()
        scip.hideOutput()
        scip.readProblem(path)
        scip.setParam("limits/gap", 1e-3)
        scip.optimize()
        bound = scip.getDualbound()
    optimum = radialopt.solve(CASE).objective
    assert 0.9 * optimum < bound <= optimum * (1 + 1e-5)


@pytest.mark.parametrize("solver", ["scip", "appsi_highs"])
def test_another_solver_by_name(solver):
    result = radialopt.solve(CASE, "milp", solver=solver)
    assert (result.status, result.message) == ("optimal", "")
    assert result.objective == pytest.approx(radialopt.solve(CASE, "enumerate").objective, rel=1e-4)
