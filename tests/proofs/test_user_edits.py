"""An edit to a model is honoured or refused, and no plan is ruled out on a solver's word."""

import math
from types import SimpleNamespace

import pyomo.environ as pyo
import pytest
import scipy.optimize
from networks import random_case
from pyomo.mpec import Complementarity, complements

import radialopt
from radialopt import Generators, InputError, Period
from radialopt.proofs import bracket
from radialopt.proofs.engines.solver.adapter import Outcome, Solver
from radialopt.proofs.leaves.rows import judge

CASE = random_case(3, "plain", buses=8, loops=3)
DAY = CASE.replace(periods=[Period(id=at, hours=12, factors={"load": at / 2}) for at in (1, 2)])


def inject(m):
    m.mine = pyo.Var(bounds=(0, 0.1))
    m.balance[1].set_value(m.balance[1].body + m.mine == m.balance[1].upper)


def replace_a_variable(m):
    m.del_component(m.fictitious)
    m.fictitious = pyo.Var()


EDITS = [
    (inject, r"balance\[1\] was changed"),
    (lambda m: m.states.__setitem__(1, m.closed[0] <= 1), r"states\[1\] was changed"),
    (lambda m: m.one_parent[1].set_value((0, m.one_parent[1].body, 2)), r"one_parent\[1\] was changed"),
    (lambda m: m.balance[3].deactivate(), "balance was deactivated or deleted"),
    (lambda m: m.use_ranges.deactivate(), "use_ranges was deactivated or deleted"),
    (lambda m: m.balance.__delitem__(2), "balance was deactivated or deleted"),
    (lambda m: m.del_component(m.one_parent), "one_parent was deactivated or deleted"),
    (lambda m: m.losses.set_value(2 * m.losses.expr), "losses was changed"),
    (lambda m: setattr(m, "capital", m.capital.expr + 5 * m.closed[0]), "capital was changed"),
    (lambda m: m.add_component("mine", pyo.Objective(expr=m.p[0])), "one active objective, and has 2; deactivate"),
    (lambda m: m.objective.deactivate(), "one active objective, and has 0"),
    (lambda m: m.voltage2[3].setlb(0.01), r"voltage2\[3\] has bounds beyond"),
    (lambda m: m.voltage2[3].setub(None), r"voltage2\[3\] has bounds beyond"),
    (lambda m: m.never.setub(1), "never has bounds beyond"),
    (lambda m: setattr(m.p[0], "domain", pyo.Integers), r"p\[0\] has another domain"),
    (lambda m: pyo.TransformationFactory("core.relax_integer_vars").apply_to(m), "has another domain"),
    (replace_a_variable, "the variable fictitious was deleted"),
    (lambda m: m.add_component("c", Complementarity(expr=complements(m.p[0] >= 0, m.q[0] >= 0))), "no algebraic"),
]


@pytest.mark.parametrize(("edit", "cause"), EDITS)
def test_an_edit_that_no_proof_could_honour_is_refused(edit, cause):
    model = radialopt.build_model(CASE)
    edit(model.pyomo)
    with pytest.raises(InputError, match=cause):
        model.solve()


def test_a_block_that_is_off_and_a_copy_of_the_model_are_refused_until_that_is_undone():
    model = radialopt.build_model(DAY)
    model.pyomo.level[1].deactivate()
    with pytest.raises(InputError, match=r"level\[1\]\.\w+ was deactivated"):
        model.solve()
    model.pyomo.level[1].activate()
    own, model.pyomo = model.pyomo, model.pyomo.clone()
    with pytest.raises(InputError, match="was replaced"):
        model.solve()
    model.pyomo = own
    assert model.solve().objective == radialopt.solve(DAY, "enumerate").objective


def closing_a_tie(**settings):
    """A model, the variable of a branch that the best plan opens, and the best cost with that closed."""
    plans, model = (
        radialopt.solve(CASE, "enumerate", alternatives=400).alternatives,
        radialopt.build_model(CASE, **settings),
    )
    tie = plans[0].open[0]
    return model, model.closed(tie), next(plan.objective for plan in plans if tie not in plan.open)


def test_a_row_added_to_our_list_a_parameter_and_a_slack_bound_are_honoured():
    model, closed, best = closing_a_tie()
    model.pyomo.least = pyo.Param(initialize=0, mutable=True)
    model.pyomo.balance.add(closed >= model.pyomo.least)
    for bus in CASE.buses:
        model.voltage_squared(bus.id).setlb(CASE.limits.vmin_pu**2)
    assert model.solve().objective < best
    model.pyomo.least = 1
    assert model.solve().objective == best


def test_a_file_is_replaced_only_when_asked_and_rows_named_like_ours_survive(tmp_path):
    model, closed, best = closing_a_tie(solver="highs")
    model.pyomo.cuts = pyo.Constraint(expr=closed >= 1)
    (path := tmp_path / "mine.lp").write_text("mine")
    with pytest.raises(InputError, match="already exists"):
        model.write(path)
    assert path.read_text() == "mine"
    model.write(path, overwrite=True)
    assert "c_l_cuts_:" in path.read_text()
    assert model.solve().objective == best


@pytest.mark.parametrize("is_constrained", [False, True])
def test_infeasible_names_the_limit_that_the_case_itself_cannot_keep(is_constrained):
    case = CASE.with_limits(vmin_pu=0.99999)
    model = radialopt.build_model(case)
    if is_constrained:
        model.closed("b0").fix(1)
    result = model.solve()
    assert (result.status, result.message) == ("infeasible", radialopt.solve(case).message)


@pytest.mark.parametrize("power", [1, 3])
def test_a_solver_that_finds_no_values_rules_no_plan_out(power, monkeypatch):
    """Every plan keeps this constraint, with the variable at a half."""
    monkeypatch.setattr(Solver, "solve", lambda *_: Outcome(math.inf, None))
    monkeypatch.setattr(scipy.optimize, "milp", lambda *_, **__: SimpleNamespace(x=None))
    model = radialopt.build_model(CASE)
    model.pyomo.mine = mine = pyo.Var(bounds=(0, 1))
    model.pyomo.row = pyo.Constraint(expr=(2 * mine) ** power == 1)
    result = model.solve()
    assert (result.status, "could not be proven" in result.message) == ("unknown", True)
    assert result.lower_bound <= radialopt.solve(CASE, "enumerate").objective


def test_values_from_a_solver_are_checked_and_their_absence_is_proven(monkeypatch):
    model, closed, best = closing_a_tie()
    model.pyomo.mine = mine = pyo.Var(bounds=(0, 1))
    model.pyomo.row = pyo.Constraint(expr=mine * (1 - mine) + closed >= 0.3)  # a product that is at most a quarter
    monkeypatch.setattr(judge.Judge, "_values_for", lambda _, system: system.high)
    result = model.solve()
    assert (result.status, result.objective) == ("optimal", best)


def test_tuning_many_sizes_under_a_constraint_reads_the_clock(monkeypatch):
    """On a clock that moves only as plans are judged."""
    judged, point = [], judge.Judge._point
    monkeypatch.setattr(judge.Judge, "_point", lambda *given: judged.append(1) or point(*given))
    monkeypatch.setattr(bracket, "clock", lambda: 1.0 + len(judged))
    model = radialopt.build_model(CASE.replace(generators=Generators(count=6, max_p_kw=500)), options={"threads": 1})
    model.pyomo.total = pyo.Constraint(expr=sum(model.pyomo.unit_p.values()) <= 100 / model.base_kva)
    assert "time limit" in model.solve(time_limit=20).message
    assert 20 <= len(judged) < 30
