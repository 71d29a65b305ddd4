"""`Model.solve` against brute force, for each kind of constraint.

Each kind adds its constraints to a model, and returns the same rule as a test of a plan's result.
"""

import functools
import operator

import numpy as np
import pyomo.environ as pyo
import pytest
from networks import random_case

import radialopt
from radialopt.models.arc.model import ArcModel
from radialopt.models.arc.operating_point import values_at
from radialopt.models.ranges.whole import ranges_of
from radialopt.proofs.effort import with_effort
from radialopt.validation.network import Network

NETWORKS = {
    "passive": (("sources", "parallel"), 7),
    "generation": (("negative", "charging"), 8),
    "substations": (("substations", "routing", "sources"), 5),
    "planning": (("siting", "active_current"), 5),
}


@functools.cache
def listed(network, seed):
    """A case, and its feasible plans with the best first."""
    kinds, buses = NETWORKS[network]
    case = random_case(seed, *kinds, buses=buses, loops=2)
    return case, radialopt.solve(case, "enumerate", alternatives=10_000).alternatives


def apart_from_the_best(model, plans):
    """For each branch that the best plan opens, the variable that closes it."""
    return [model.closed(branch) for branch in plans[0].open]


def changes(plan, plans):
    return len(set(plans[0].open) - set(plan.open))


def switches(model, rows, plans):
    rows.add(0.3 * sum(apart_from_the_best(model, plans)) >= 0.5)
    return lambda plan: changes(plan, plans) >= 2


def free_reals(model, rows, plans):
    """Their bounds follow only from the rows."""
    model.pyomo.mine = mine = pyo.Var(range(len(plans[0].open)))
    for each, closed in zip(mine.values(), apart_from_the_best(model, plans), strict=True):
        rows.add(each >= 1 - closed)
    rows.add(sum(mine.values()) <= len(mine) - 1)
    return lambda plan: changes(plan, plans) >= 1


def unbounded_reals(model, rows, plans):
    model.pyomo.mine = mine = pyo.Var(range(2))
    rows.add(mine[0] - mine[1] >= 1)
    rows.add(mine[0] - mine[1] <= sum(apart_from_the_best(model, plans)))
    return lambda plan: changes(plan, plans) >= 1


def whole_number(model, rows, plans):
    model.pyomo.mine = mine = pyo.Var(within=pyo.NonNegativeIntegers)
    rows.add(sum(apart_from_the_best(model, plans)) == 2 * mine + 1)
    return lambda plan: changes(plan, plans) % 2 == 1


def product(model, rows, plans):
    first, second, *_ = apart_from_the_best(model, plans)
    rows.add((1 - first) * (1 - second) <= 0.5)
    return lambda plan: not set(plans[0].open[:2]) <= set(plan.open)


def product_with_a_binary(model, rows, plans):
    model.pyomo.mine = mine = pyo.Var(within=pyo.Binary)
    first, *_ = apart_from_the_best(model, plans)
    rows.add((4, (1 - mine) * first + 3, 5))  # two sides and a constant, which SCIP's interface gets wrong
    return lambda plan: plans[0].open[0] not in plan.open


def halfway(values):
    """A level that the first of `values` misses and about half of all keep, and the side on which they do."""
    levels = np.unique(np.round(values, 5))
    assert len(levels) > 1
    level = levels[len(levels) // 2 - 1 :][:2].mean()
    return float(level), 1 if values[0] < level else -1


def voltage(model, rows, plans):
    bus = max(plans[0].voltages_pu, key=lambda bus: np.ptp([plan.voltages_pu[bus] for plan in plans]))
    level, side = halfway([plan.voltages_pu[bus] for plan in plans])
    (model.voltage_squared(bus).setlb if side > 0 else model.voltage_squared(bus).setub)(level**2)
    return lambda plan: side * plan.voltages_pu[bus] >= side * level


def losses(model, rows, plans):
    def lost(plan):
        return plan.costs.losses if plan.costs else plan.loss_kw

    level, side = halfway([lost(plan) for plan in plans])
    rows.add(side * model.pyomo.losses >= side * level)
    return lambda plan: side * lost(plan) >= side * level


def either_voltage_or_switch(model, rows, plans):
    bus, tie = min(plans[0].voltages_pu, key=plans[0].voltages_pu.get), plans[0].open[0]
    level = plans[0].voltages_pu[bus] - 1e-4
    model.pyomo.mine = mine = pyo.Var(within=pyo.Binary)
    rows.add(model.voltage_squared(bus) <= level**2 + 2 * mine)
    rows.add(model.closed(tie) >= mine)
    return lambda plan: plan.voltages_pu[bus] <= level or tie not in plan.open


KINDS = [
    switches, free_reals, unbounded_reals, whole_number, product, product_with_a_binary, voltage, losses,
    either_voltage_or_switch,
]  # fmt: skip


def assert_agrees(kind, network, seed, **options):
    case, plans = listed(network, seed)
    model = radialopt.build_model(case, options={"threads": 1, **options})
    model.pyomo.rows = pyo.ConstraintList()
    holds = kind(model, model.pyomo.rows, plans)
    assert len(plans) > 5
    assert not holds(plans[0])
    best, result = next(filter(holds, plans), None), model.solve()
    assert result.status == ("optimal" if best else "infeasible")
    if best:
        assert holds(result)
        assert result.objective == pytest.approx(best.objective, rel=1e-4)
        assert result.lower_bound <= best.objective + 1e-9 * abs(best.objective)
    return result


@pytest.mark.parametrize("network", ["passive", "generation", "planning"])
@pytest.mark.parametrize("kind", KINDS)
def test_the_bounds_alone_find_the_best_plan_that_keeps_the_constraints(kind, network):
    assert_agrees(kind, network, KINDS.index(kind) % 2, start="none")


@pytest.mark.parametrize("kind", [whole_number, voltage, losses, either_voltage_or_switch])
@pytest.mark.parametrize("network", ["generation", "planning"])
@with_effort(refusals=0.0, without={"glance", "loop", "subtree", "routing", "enumeration"})
def test_the_arc_model_takes_over_from_a_formulation_that_is_blind_to_a_constraint(kind, network):
    """With a starting plan, so that it is built anew under a ceiling, with fewer uses."""
    assert assert_agrees(kind, network, 0).details["formulation"] in ("segment", "arc")


@pytest.mark.parametrize("kind", [whole_number, voltage])
def test_a_constraint_does_not_forfeit_the_loop_search(kind):
    assert assert_agrees(kind, "generation", 0).details["formulation"] == "loop"


def test_a_constraint_with_two_sides_reaches_scip_whole():
    case, plans = listed("passive", 1)
    model, tie = radialopt.build_model(case, "miqcp", solver="scip"), plans[0].open[0]
    model.pyomo.mine = pyo.Constraint(expr=(4, model.closed(tie) + 3, 5))
    result = model.solve()
    assert (result.status, result.message) == ("optimal", "")
    assert result.objective == pytest.approx(next(plan.objective for plan in plans if tie not in plan.open), rel=1e-4)
    assert model.pyomo.mine.active


@pytest.mark.parametrize("formulation", ["auto", "arc"])
def test_a_constraint_on_the_flow_of_one_branch(formulation):
    def current(model, rows, plans):
        network = Network(listed("passive", 0)[0])
        branch = max(plans[0].currents_a, key=plans[0].currents_a.get)
        index, most_a = network.branch_index[branch], 0.99 * plans[0].currents_a[branch]
        uses = [at for at, use in enumerate(model.uses) if use.branch == branch]
        rows.add(sum(model.pyomo.current[at] for at in uses) <= (most_a / network.base_ampere[index]) ** 2)
        return lambda plan: plan.currents_a.get(branch, 0.0) <= most_a

    assert_agrees(current, "passive", 0, formulation=formulation)


def any_sum_of(name, case, seed=0):
    """A kind: a random weighted sum of the variables of one component, held to about half of all plans."""

    def kind(model, rows, plans):
        network, variables = Network(case), model.pyomo.component(name)
        frame, weights = (
            ArcModel(ranges_of(network.grid)).frame,
            np.random.default_rng(seed).normal(size=len(variables)),
        )

        def total(plan):
            values = values_at(frame, network.encode(plan.plan))[name]
            return weights @ [values.get(at, 0.0) for at in variables]

        level, side = halfway([total(plan) for plan in plans])
        rows.add(side * sum(map(operator.mul, weights.tolist(), variables.values())) >= side * level)
        return lambda plan: side * total(plan) >= side * level

    return kind


@pytest.mark.parametrize(
    ("network", "name"),
    [
        *(("generation", name) for name in ("fed", "fictitious", "q", "sending2")),
        *(("planning", name) for name in ("used", "path", "no_unit", "exposed", "angle", "unit_voltage2")),
        *(("substations", name) for name in ("size", "supplied_p")),
    ],
)
def test_a_constraint_on_any_other_variable_of_the_arc_model(network, name):
    assert_agrees(any_sum_of(name, listed(network, 1)[0]), network, 1, formulation="arc")
