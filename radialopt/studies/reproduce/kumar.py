"""Kumar, Krishan & Sood: Tables I to V, and the claim of a global optimum."""

from typing import Any

from radialopt.cases.loading import load_case
from radialopt.studies.reproduce.study import Study
from radialopt.studies.reproduce.verdicts import distance, judge_number, judge_text, standing
from radialopt.validation.result import Result

READING = "reading A"
NOTES = (
    "The paper prints no branch ends. Those of kumar25 are reconstructed to fit its path counts and Kamyab's trees.",
    "Reading A: a path is priced with only its end bus's load, and a line costs 15,000 $/km, where Table VIII has 15.",
    "Loss costs follow the paper's equation 3 with 8,760 hours a year; its 8,670 would lower them by 1 %.",
)


def run(study: Study) -> None:
    case, networks = load_case("kumar25"), study.printed["networks"]
    study.notes += NOTES
    study.step("path search for each set of main feeders")
    found = [study.search(case, "path-search", options={"feeders": network["feeders"]}) for network in networks]
    _paths(study, found[0])
    of_all_sets = study.search(case, "path-search")
    proof = study.prove(case, 1.0)
    for network, result in zip(networks, found, strict=True):
        _network(study, network, result, proof)

    pairs = list(zip(networks, found, strict=True))
    claimed, its_plan = min(pairs, key=lambda pair: float(pair[0]["total"]))
    cheapest, cheapest_plan = min(pairs, key=lambda pair: pair[1].objective or 0.0)
    note = f"the plan is {distance(its_plan.objective, proof)}"
    study.results += [
        judge_text("II to V", "main feeders of the cheapest network", claimed["feeders"], cheapest["feeders"]),
        judge_number("V", "claimed global optimum ($)", claimed["total"], its_plan.objective, proof=proof, note=note),
    ]
    plans = {
        f"the claimed optimum, feeders {claimed['feeders']}": its_plan,
        f"the best of the paper's four, feeders {cheapest['feeders']}": cheapest_plan,
        f"the best of all sets, feeders {','.join(of_all_sets.details['feeders'])}": of_all_sets,
        "the exact method's": proof,
    }
    rows = [
        {"plan": name, "cost": plan.objective, **standing(proof), "distance": distance(plan.objective, proof)}
        for name, plan in plans.items()
    ]
    study.tabulate("path search against the optimum", case, rows)


def _paths(study: Study, result: Result) -> None:
    ours = {row["bus"]: row for row in result.details["cheapest_paths"]}
    table = study.printed["paths"]["table"]
    for row in study.printed["paths"]["rows"]:
        bus = row["bus"]
        study.results += [
            judge_text(table, f"cheapest path to bus {bus}", row["path"], ours[bus]["path"], reading=READING),
            judge_number(table, f"paths to bus {bus}", row["count"], ours[bus]["paths"]),
        ]


def _network(study: Study, printed: dict[str, Any], result: Result, proof: Result) -> None:
    assert result.costs
    table, feeders, costs = printed["table"], f"feeders {printed['feeders']}", result.costs
    ratio = f"ours is {costs.losses / float(printed['losses']):.2f} times the printed value"
    study.results += [
        judge_number(table, f"{feeders}: paths", printed["paths"], result.details["paths"]),
        judge_number(table, f"{feeders}: fixed cost ($)", printed["fixed"], costs.capital, reading=READING),
        judge_number(table, f"{feeders}: loss cost ($)", printed["losses"], costs.losses, note=ratio),
        judge_number(table, f"{feeders}: total cost ($)", printed["total"], result.objective, proof=proof),
    ]
