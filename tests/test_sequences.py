"""Schedules and stages as a user meets them. The right values are those of a brute force, or can be found by hand."""

import json
import math

import highspy
import numpy as np
import pyomo.environ as pyo
import pytest
from command_line import planning_ring, ring, run, saved
from soundness.sequence_truth import Sequences, Steps

import radialopt
from radialopt import (
    Branch,
    Bus,
    Case,
    Conductor,
    Cost,
    Generators,
    Growth,
    InputError,
    Period,
    Stage,
    StageLoad,
    Substation,
    build_model,
    evaluate,
    load_case,
    solve,
)

PRICED = "loss + 2*operations"
AT_RANDOM = """
def search(problem):
    while True:
        problem.evaluate_batch(problem.rng.random((50, problem.size)))
"""


def day(**fields):
    """The load moves round the ring, and the best branch to open moves with it."""
    factors = {"morning": (2, 0.1), "noon": (1, 1), "night": (0.1, 1.5)}
    periods = [Period(id=name, hours=8, factors={"load": a, "late": b}) for name, (a, b) in factors.items()]
    buses = [bus.replace(profile="late" if bus.id in "cd" else "load") for bus in ring().buses]
    return ring(buses=buses, periods=periods).replace(**fields)


def years(**fields):
    """Bus c has no load until the second stage, and the source outgrows its capacity in the third."""
    case = planning_ring(("s", "a", "c", "b"))
    changes = {"s": {"capacity_kva": 1500}, "c": {"optional": True, "p_kw": 0, "q_kvar": 0}}
    return case.replace(
        buses=[bus.replace(**changes.get(bus.id, {})) for bus in case.buses],
        branches=[branch.replace(allowed_conductors=["thin", "thick"]) for branch in case.branches],
        generators=None,
        cost=Cost(currency="USD", energy_price_per_kwh=0.02, discount_rate=0.1),
        substations=[Substation(bus="s", name="T1", capacity_kva=2000, cost=9000)],
        stages=[Stage(id="now", years=2), Stage(id="soon", years=3), Stage(id="late", years=5)],
        stage_loads=[
            StageLoad(stage=name, bus="c", p_kw=kw, q_kvar=0.3 * kw) for name, kw in (("soon", 300), ("late", 1200))
        ],
    ).replace(**fields)


def truth(case):
    return Sequences(Steps(case))


@pytest.fixture(scope="module")
def schedule():
    return solve(day(), schedule=True, minimize=PRICED)


@pytest.fixture(scope="module")
def stages():
    return solve(years())


def lines_of(text):
    return [" ".join(line.split()) for line in text.splitlines()]


def test_a_schedule_tells_its_changes_and_its_saving(tmp_path, capfd):
    words = ["solve", saved(day(), tmp_path), "--schedule", "--minimize", PRICED]
    shown, answer = run(capfd, *words), run(capfd, *words, "--json").json()
    assert {"Status optimal (proven)", "morning b d b", "night c b c", "Operations 4"} <= set(lines_of(shown.out))
    assert "Best single plan 420.65 kWh" in " ".join(shown.out.split())
    assert answer["objective"] == pytest.approx(truth(load_case(day(), schedule=True, minimize=PRICED)).optimum)
    assert answer["single_objective"] == pytest.approx(solve(day(), minimize=PRICED).objective)
    assert [(step["id"], step["to_open"], step["to_close"]) for step in answer["steps"]] == [
        ("morning", ["b"], ["d"]),
        ("noon", [], []),
        ("night", ["c"], ["b"]),
    ]


@pytest.mark.parametrize("cap", [{"max_switching": 2}, {"max_switching": 3}, {"max_per_switch": 1}])
def test_caps_bind(cap, schedule):
    result = solve(case := load_case(day(), schedule=True, **cap))
    assert (result.status, result.switching_operations) == ("optimal", 2)
    assert result.objective == pytest.approx(truth(case).optimum)
    assert [each.kind for each in evaluate(day(), schedule, **cap).violations] == ["switching"]


def test_stages_tell_what_is_bought_and_when(stages, tmp_path, capfd):
    assert stages.status == "optimal"
    assert stages.objective == pytest.approx(truth(years()).optimum)
    assert [step.dead_buses for step in stages.steps] == [("c",), (), ()]
    assert [step.substations for step in stages.steps] == [{}, {}, {"s": "T1"}]
    paid = sum(step.investment / 1.1**start for step, start in zip(stages.steps, (0, 2, 5), strict=True))
    assert stages.costs.capital == pytest.approx(paid)
    shown = run(capfd, "solve", saved(years(), tmp_path)).out
    assert all(words in shown for words in ("3 stages over 10 years", "Building all at once", "T1 at s"))


@pytest.mark.parametrize(
    ("name", "case", "flag", "file"),
    [("schedule", day, "--plot", "day.svg"), ("stages", years, "--report", "all.html")],
)
def test_a_saved_sequence_is_priced_drawn_and_checked(name, case, flag, file, request, tmp_path, capfd):
    result, plan = request.getfixturevalue(name), tmp_path / "plan.json"
    plan.write_text(result.model_dump_json())
    given = [saved(case(), tmp_path), "--plan", plan]
    again = run(capfd, "evaluate", *given, "--json", flag, tmp_path / file).json()
    assert (again["status"], again["objective"]) == ("feasible", pytest.approx(result.objective))
    assert all(step.id in (tmp_path / file).read_text(encoding="utf-8") for step in result.steps)
    for factor, findings in ((1, []), (0.9, ["misevaluated", "below_bound"])):
        claim = f"{factor * result.objective:.2f}"
        assert run(capfd, "check", *given, "--claim", claim, "--json").json()["findings"] == findings


def test_a_held_plan_costs_what_it_costs_without_a_schedule():
    case = day(cost=Cost(energy_price_per_kwh=0.1, demand_price_per_kw=50, horizon_years=5, discount_rate=0.1))
    assert evaluate(case, open="b", schedule=True).terms == pytest.approx(evaluate(case, open="b").terms)


def test_the_first_stage_pays_for_a_generator_at_no_discount_too():
    unit = Generators(count=1, p_kw=100 / 7, buses=["b"], cost_per_kw=49)
    stages = [Stage(id=name, years=1) for name in "12"]
    result = solve(case := ring(generators=unit, stages=stages, cost=Cost(energy_price_per_kwh=0.1)))
    assert result.capital_parts["generators"] == pytest.approx(700)
    assert [step.investment for step in result.steps] == pytest.approx([700, 0])
    assert sum(step.cost for step in result.steps) == pytest.approx(result.objective)
    assert evaluate(case, result).objective == pytest.approx(result.objective)
    with pytest.raises(InputError, match="stage 2 has other devices than the first"):
        evaluate(case, [(plan := result.steps[1].plan), plan.replace(generator_kw={"b": 14})])


def test_a_sequence_that_does_not_fit_is_refused_or_told(stages):
    plans = [step.plan for step in stages.steps]
    with pytest.raises(InputError, match="has 3 stages, but there are 2 plans"):
        evaluate(years(), plans[:2])
    with pytest.raises(InputError, match="soon"):
        evaluate(years(), [plans[0]] * 3)
    thin, thick = (plans[-1].replace(conductors=dict.fromkeys(plans[-1].closed, name)) for name in ("thin", "thick"))
    assert "conductor" in {each.kind for each in evaluate(years(), [thin, thick, thick]).violations}


def test_bench_judges_a_users_heuristic(schedule, stages, tmp_path):
    (file := tmp_path / "mine.py").write_text(AT_RANDOM)
    cases = [load_case(day(name="day"), schedule=True, minimize=PRICED), years()]
    campaign = radialopt.bench(cases, f"{file}:search", seeds=1, budget=500, workers=1, progress=False)
    optima = [schedule.objective, stages.objective]
    assert [each.value for each in campaign.references] == pytest.approx(optima)
    assert campaign.runs[0].objective == pytest.approx(optima[0])
    assert optima[1] * (1 - 1e-9) <= campaign.runs[1].objective < 2 * optima[1]


@pytest.mark.parametrize("method", ["sa", "tie-switch", "mde", "dp"])
def test_a_papers_method_says_that_it_takes_one_plan(method):
    for case in (day(schedule=True), years()):
        with pytest.raises(InputError, match=r"one plan for all time.*exact, fast"):
            solve(case, method)


def best_where(case, holds):
    known = truth(case)
    return next(known.objective[row] for row in np.argsort(known.objective) if holds(known.plans(row)))


def test_a_constraint_joins_the_steps_of_a_schedule(schedule):
    model = build_model(case := load_case(day(), schedule=True, minimize=PRICED))
    model.pyomo.same = pyo.Constraint(expr=model.step("morning").closed("b") == model.step("night").closed("b"))
    result, best = model.solve(), best_where(case, lambda plans: ("b" in plans[0].closed) == ("b" in plans[2].closed))
    assert (result.status, result.objective) == ("optimal", pytest.approx(best))
    assert best > 1.001 * schedule.objective
    assert [pyo.value(model.step(step.id).closed("c")) for step in result.steps] == [
        "c" in step.plan.closed for step in result.steps
    ]
    with pytest.raises(InputError, match="has no period evening"):
        model.step("evening")
    with pytest.raises(InputError, match=r"model\.step\(id\)"):
        model.closed("b")


def test_constraints_on_a_stages_conductor_and_voltage(stages):
    def lowest(plans):
        return evaluate(years(), plans).steps[0].vmin_pu

    model, least = build_model(years()), stages.steps[0].vmin_pu - 1e-4
    model.pyomo.mine = rows = pyo.ConstraintList()
    rows.add(model.step("soon").conductor("c", "thick") == 1)
    for bus in "ab":
        rows.add(model.step("now").voltage_squared(bus) >= least**2)
    result = model.solve()
    best = best_where(years(), lambda plans: plans[1].conductors.get("c") == "thick" and lowest(plans) >= least)
    assert (result.status, result.objective) == ("optimal", pytest.approx(best))
    assert best > 1.001 * stages.objective
    rows.add(model.step("now").voltage_squared("b") >= 0.999**2)
    assert model.solve().status == "infeasible"


@pytest.mark.parametrize(
    ("name", "case", "flags"), [("schedule", day, ["--schedule", "--minimize", PRICED]), ("stages", years, [])]
)
def test_a_written_model_bounds_the_optimum_closely(name, case, flags, request, tmp_path, capfd):
    assert not run(capfd, "solve", saved(case(), tmp_path), *flags, "--write-model", tmp_path / "steps.lp").status
    highs, optimum = highspy.Highs(), request.getfixturevalue(name).objective
    highs.setOptionValue("output_flag", False)
    highs.readModel(str(tmp_path / "steps.lp"))
    highs.run()
    assert 0.8 * optimum < highs.getInfo().mip_dual_bound < optimum * (1 + 1e-6)


def test_cases_are_saved_and_read_back(tmp_path):
    capped = load_case(day(), schedule=True, max_per_switch=1)
    for at, case in enumerate((capped, years(growth=Growth(rate=0.03)), load_case("munoz24-stages"))):
        radialopt.save_case(case, tmp_path / str(at))
        assert load_case(tmp_path / str(at)).model_dump() == case.model_dump()


@pytest.mark.parametrize(
    ("file", "text", "message"),
    [
        (
            "stage_loads.csv",
            "stage,bus,p_kw,q_kvar\nlater,c,1,1\n",
            "row 2, field stage: names the unknown stage later",
        ),
        ("stage_loads.csv", "stage,bus,p_kw,q_kvar\nlate,z,1,1\n", "row 2, field bus: names the unknown bus z"),
        (
            "stage_loads.csv",
            "stage,bus,p_kw,q_kvar\nlate,c,1,1\nlate,c,2,2\n",
            "an earlier row has bus c in stage late",
        ),
        ("stages.csv", "id,years\nnow,2\nsoon,0\nlate,5\n", "row 3, field years"),
        ("stages.csv", "id,years\nnow,2\nsoon,3\nlate,5\nlate,1\n", "row 5, field id"),
        ("stages.csv", "id,years\nnow,2030\nsoon,2035\nlate,2040\n", "give each one's length, not a date"),
        ("stages.csv", None, "gives loads in stages, but the case has none"),
    ],
)
def test_a_slip_in_the_stages_is_named(file, text, message, tmp_path, capfd):
    folder = saved(years(), tmp_path)
    (folder / file).write_text(text) if text else (folder / file).unlink()
    shown = run(capfd, "solve", folder)
    assert (shown.status, message in shown.err) == (2, True)


def test_what_a_sequence_cannot_be():
    stateless = day(branches=[branch.replace(closed=None) for branch in day().branches])
    many = [Period(id=str(at), hours=1, factors={"load": 1, "late": 1}) for at in range(1001)]
    for case, flags, message in (
        (ring(), {"schedule": True}, "has no periods.csv"),
        (stateless, {"schedule": True}, "counts from the present state, but ring has none"),
        (years(), {"max_per_switch": 1}, "counts from the present state, but ring has none"),
        (day(), {"max_per_switch": 1}, "add --schedule"),
        (years(), {"schedule": True}, "takes no schedule"),
        (years(), {"year": 3, "growth_rate": 0.01}, "leave out the year 3"),
        (day(periods=many[:24]), {"schedule": True, "minimize": "greatest_deviation"}, "no sum over the .* too many"),
        (day(periods=many), {"schedule": True}, "1,001 periods are above the limit of 1,000"),
    ):
        with pytest.raises(InputError, match=message):
            solve(case, **flags)
    with pytest.raises(InputError, match="limit of 100"):
        years(stages=[Stage(id=str(at), years=1) for at in range(101)], stage_loads=())


def test_a_week_of_quarter_hours_and_fifty_stages_are_priced():
    week = day(periods=[Period(id=str(at), hours=0.25, factors={"load": 1, "late": at % 3}) for at in range(672)])
    assert evaluate(week, schedule=True).objective == pytest.approx(evaluate(week).objective)
    cost = Cost(energy_price_per_kwh=0.1, discount_rate=0.05)
    long = ring(cost=cost, stages=[Stage(id=str(at), years=1) for at in range(50)])
    assert evaluate(long).objective == pytest.approx(evaluate(ring(cost=cost.replace(horizon_years=50))).objective)


@pytest.mark.parametrize("method", ["exact", "enumerate"])
def test_a_step_with_no_plan_is_named(method):
    heavy = years(stage_loads=[StageLoad(stage="soon", bus="c", p_kw=5000, q_kvar=0)])
    result = solve(heavy, method)
    assert (result.status, "stage soon" in result.message.lower()) == ("infeasible", True)


def test_the_year_in_which_a_conductor_must_change():
    """Losses are nearly free, so each conductor stays until the load outgrows it, which the second never does."""
    wires = [
        Conductor(name=name, r_ohm_km=0.05, x_ohm_km=0.05, ampacity_a=amperes, cost_per_km=price)
        for name, amperes, price in (("Weasel", 100, 1000), ("Rabbit", 200, 2000))
    ]
    line = {"length_km": 1, "conductor": "Weasel", "existing": True, "allowed_conductors": ["*"]}
    case = Case(
        name="feeder",
        voltage_kv=11,
        buses=[Bus(id="1", is_source=True), Bus(id="2", p_kw=600), Bus(id="3", p_kw=600)],
        branches=[Branch(id=near, from_bus=near, to_bus=far, **line) for near, far in ("12", "23")],
        conductors=wires,
        cost=Cost(energy_price_per_kwh=1e-4, discount_rate=0.1),
        growth=Growth(rate=0.07),
        stages=[Stage(id=str(year), years=1) for year in range(1, 11)],
    )
    year = math.ceil(math.log(100 * math.sqrt(3) * 11 / 1200, 1.07))
    result = solve(case)
    assert (result.status, year) == ("optimal", 7)
    assert {step.id: step.built for step in result.steps if step.built} == {"7": {"1": "Rabbit"}}
    assert result.costs.capital == pytest.approx(2000 / 1.1**6)
    assert json.loads(result.model_dump_json())["steps"][6]["investment"] == 2000
