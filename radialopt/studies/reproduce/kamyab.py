"""Kamyab: Tables 3 to 5, and what changes with the capital rate as printed."""

from collections.abc import Iterator
from itertools import groupby, pairwise
from typing import Any, NamedTuple

import numpy as np

from radialopt.cases.case import Case
from radialopt.cases.plan import Plan
from radialopt.formats.loading import load_case
from radialopt.studies.reproduce.records import PrintedResult
from radialopt.studies.reproduce.study import Study
from radialopt.studies.reproduce.verdicts import agrees, distance, judge_number, judge_text, standing
from radialopt.validation.evaluation import evaluate
from radialopt.validation.result import Result

READING, PRINTED_RATE = "reading A", "reading B"
RANKING = ("sa", "ga", "pso")  # the paper's, best first
NOTES = (
    "Reading A: the capital rate is 0.005, where Table 1 has 0.1; lines fail 0.2 times per km and year, for 3 h; "
    "the source is at 10.5 kV; and Re(I) is signed, so that reverse flow earns a negative interruption cost.",
    "Reading B: the same, but with the capital rate of 0.1 that Table 1 has.",
    "With a bit for each branch, a plan that is not radial has twice the penalty as its fitness. Section 6.1 "
    "penalises such plans, but does not say what they cost.",
    "Tables 3 and 4 are the best of seeds 0 to 9. The paper names no operators, so its random runs cannot be repeated "
    "exactly, and a difference there is no fault of the paper.",
)


class Scenario(NamedTuple):
    name: str
    printed: dict[str, Any]
    case: Case
    plan: Plan  # of Table 5


def scenarios_of(printed: dict[str, Any]) -> list[Scenario]:
    return [
        Scenario(
            f"scenario {at}", row, load_case(row["case"]), Plan(closed=row["closed"], generators=row["generators"])
        )
        for at, row in enumerate(printed["scenarios"], 1)
    ]


def run(study: Study) -> None:
    study.notes += NOTES
    scenarios = scenarios_of(study.printed)
    # Half of what is left each time: these three matter more than the three under the printed rate.
    proofs = [study.prove(scenario.case, 0.5) for scenario in scenarios]
    runs = [
        {method: _runs(study, scenario, method, "kruskal") for method in scenario.printed["table4"]}
        for scenario in scenarios
    ]
    best = [{method: _least(each) for method, each in of_scenario.items()} for of_scenario in runs]
    study.results += _table3(study, scenarios[0], best[0], proofs[0])
    for scenario, ours, proof in zip(scenarios, best, proofs, strict=True):
        for method, printed in scenario.printed["table4"].items():
            study.results.append(_fitness("4", f"{scenario.name}, {method}", printed, ours[method], proof))
    study.results += _ranking(scenarios, best)
    for scenario, proof in zip(scenarios, proofs, strict=True):
        study.results += _table5(scenario, evaluate(scenarios[0].case, scenarios[0].plan), proof)
    for done, scenario in enumerate(scenarios):
        _printed_rate(study, scenario, 1 / (len(scenarios) - done))
    for scenario, of_scenario, proof in zip(scenarios, runs, proofs, strict=True):
        study.tabulate(f"{scenario.name}, all seeds", scenario.case, _spread(of_scenario, proof))


def _runs(study: Study, scenario: Scenario, method: str, coding: str) -> list[Result]:
    seeds = range(study.printed["seeds"])
    study.step(f"{method} with {coding} coding on {scenario.name}, {len(seeds)} seeds")
    return [study.search(scenario.case, method, seed=seed, options={"coding": coding}) for seed in seeds]


def _least(runs: list[Result]) -> float | None:
    return min((fitness for run in runs if (fitness := run.details["fitness"]) is not None), default=None)


def _fitness(table: str, item: str, printed: str, ours: float | None, proof: Result) -> PrintedResult:
    is_beaten = proof.objective and float(printed) > proof.objective and not agrees(printed, proof.objective)
    note = f"the printed value is {distance(float(printed), proof)}" if is_beaten else ""
    return judge_number(table, item, printed, ours, proof=proof, reading=READING, note=note)


def _table3(study: Study, scenario: Scenario, best: dict[str, float | None], proof: Result) -> Iterator[PrintedResult]:
    for method, printed in study.printed["table3"]["kruskal"].items():
        yield _fitness("3", f"{method}, Kruskal's coding", printed, best[method], proof)
    for method, printed in study.printed["table3"]["bits"].items():
        runs = _runs(study, scenario, method, "bits")
        feasible = sum(run.status == "feasible" for run in runs)
        note = f"{feasible} of {len(runs)} seeds found a feasible plan"
        item, least = f"{method}, a bit for each branch", _least(runs)
        yield judge_number("3", item, printed, least, proof=proof, reading=READING, note=note)
        item, ours = f"{method}, does a bit for each branch find a feasible plan", "yes" if feasible else "no"
        yield judge_text("Section 6.1", item, "no", ours, reading=READING, note=note)


def _ranking(scenarios: list[Scenario], best: list[dict[str, float | None]]) -> Iterator[PrintedResult]:
    """By the best seed, to the dollar, as the paper ranks them."""
    table, upsets = "Section 6.2", []
    for scenario, least in zip(scenarios, best, strict=True):
        printed = {method: float(text) for method, text in scenario.printed["table4"].items()}
        ours = {method: np.inf if fitness is None else round(fitness) for method, fitness in least.items()}
        yield judge_text(table, f"{scenario.name}, ranking by cost", _order(printed), _order(ours), reading=READING)
        upsets += [
            f"{low} beats {high} in {scenario.name}" for high, low in pairwise(RANKING) if ours[low] < ours[high]
        ]
    claim = " ≤ ".join(RANKING)
    note = "ties allowed, as Table 4 has one"
    yield judge_text(table, "ranking in every scenario", claim, "; ".join(upsets) or claim, reading=READING, note=note)


def _order(fitness: dict[str, float]) -> str:
    ties = groupby(sorted(RANKING, key=fitness.__getitem__), key=fitness.__getitem__)
    return " < ".join(" = ".join(methods) for _, methods in ties)


def _spread(runs: dict[str, list[Result]], proof: Result) -> list[dict[str, Any]]:
    """The best seed hides the others. `p` is a two-sided rank-sum test against the next method, not adjusted."""
    from scipy.stats import mannwhitneyu

    fitness = {method: np.round([run.details["fitness"] or np.inf for run in runs[method]], 2) for method in RANKING}
    optimum = standing(proof)["optimum"]
    rows: list[dict[str, Any]] = [
        {
            "method": method,
            "evaluations": runs[method][0].evaluations,
            "best": float(values.min()),
            "median": float(np.median(values)),
            "worst": float(values.max()),
            "runs_at_optimum": int((values < optimum + 0.01).sum()) if optimum else None,
        }
        for method, values in fitness.items()
    ]
    for row, (one, other) in zip(rows, pairwise(RANKING), strict=False):
        is_constant = len({*fitness[one], *fitness[other]}) == 1
        row |= {
            "against": other,
            "p": None if is_constant else float(mannwhitneyu(fitness[one], fitness[other]).pvalue),
        }
    return rows


def _table5(scenario: Scenario, first: Result, proof: Result) -> Iterator[PrintedResult]:
    printed, ours = scenario.printed["table5"], evaluate(scenario.case, scenario.plan)
    assert ours.costs and ours.objective and first.objective
    yield _fitness("5", f"{scenario.name}, total cost ($)", printed["total"], ours.objective, proof)
    for part, cost in ours.costs:
        yield judge_number("5", f"{scenario.name}, {part} ($)", printed[part], cost, reading=READING)
    per_unit = ours.objective / first.objective
    yield judge_number("5", f"{scenario.name}, per unit of scenario 1", printed["per_unit"], per_unit, reading=READING)
    yield judge_text("5", f"{scenario.name}, the plan against its limits", "feasible", ours.status, reading=READING)


def _printed_rate(study: Study, scenario: Scenario, share: float) -> None:
    assert scenario.case.cost
    rate = study.printed["capital_rate"]
    case = scenario.case.replace(cost=scenario.case.cost.replace(capital_rate=rate))
    ours, proof = evaluate(case, scenario.plan), study.prove(case, share, "the printed rate's optimum")
    item, note = f"{scenario.name}, total at the printed rate ($)", distance(ours.objective, proof)
    note = f"the plan is then {note}" if note else ""
    total = scenario.printed["table5"]["total"]
    study.results.append(
        judge_number("1, 5", item, total, ours.objective, proof=proof, reading=PRINTED_RATE, note=note)
    )
    sources = {bus.id for bus in case.buses if bus.is_source}
    at_source = {branch.id for branch in case.branches if sources & {branch.from_bus, branch.to_bus}}
    rows = [
        {
            "plan": name,
            "cost": result.objective,
            **standing(proof),
            "feeders": len(at_source.intersection(result.plan.closed)),
            "generators": ",".join(result.plan.generators),
            "open": ",".join(result.open),
        }
        for name, result in (("Table 5's", ours), ("the exact method's", proof))
        if result.plan
    ]
    study.tabulate(f"{scenario.name} at the printed capital rate of {rate}", case, rows)
