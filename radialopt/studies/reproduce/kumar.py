"""Kumar, Krishan & Sood: Tables I to V, and the claim of a global optimum."""

from typing import Any

from radialopt.cases.case import Case
from radialopt.formats.loading import load_case
from radialopt.studies.reproduce.study import Study
from radialopt.studies.reproduce.verdicts import distance, judge_number, judge_text, standing
from radialopt.validation.evaluation import evaluate
from radialopt.validation.result import Result

READING, THREE_PHASE, LITERAL = "reading A", "reading B", "reading C"
FITTED = "fitted, so no check"
NOTES = (
    "The paper prints no branch ends. Those of kumar25 are reconstructed to fit its path counts and Kamyab's trees, "
    "so a count marked as fitted is no independent check.",
    "Reading A: a path is priced with only its end bus's load, and a line costs 15,000 $/km, where Table VIII has 15.",
    "Reading B, that of kumar25: the losses of all three phases, 8,760 hours a year, 10.5 kV, and Table IX in kVA.",
    "Reading C: equation 3 as printed, with line currents, 8,670 hours and no factor 3. The voltage drops lack that "
    "factor too, the source is at 10 kV, and Table IX is in kW at a power factor of 0.9. It was found by trying many "
    "readings, so it is a likely cause of the difference and not a certain one.",
    "The paper tries four sets of main feeders. The search of every set is ours.",
)
_PRINTED_HOURS, _RATED_KV, _POWER_FACTOR = 8670, 10, 0.9


def as_printed(case: Case) -> Case:
    """Reading C. A third of each impedance turns the three phases' 3 I² r into equation 3's I² r."""
    assert case.cost
    return case.replace(
        name=f"{case.name} under {LITERAL}",
        voltage_kv=_RATED_KV,
        buses=[bus.replace(p_kw=bus.p_kw / _POWER_FACTOR, q_kvar=bus.q_kvar / _POWER_FACTOR) for bus in case.buses],
        conductors=[each.replace(r_ohm_km=each.r_ohm_km / 3, x_ohm_km=each.x_ohm_km / 3) for each in case.conductors],
        cost=case.cost.replace(energy_price_per_kwh=case.cost.energy_price_per_kwh * _PRINTED_HOURS / 8760),
    )


def run(study: Study) -> None:
    case, networks = load_case("kumar25"), study.printed["networks"]
    study.notes += NOTES
    study.step("path search for each set of main feeders")
    found = [study.search(case, "path-search", options={"feeders": network["feeders"]}) for network in networks]
    _paths(study, found[0])
    of_all_sets = study.search(case, "path-search")
    proof = study.prove(case, 0.9)  # the proof under reading C is much the quicker
    for network, result in zip(networks, found, strict=True):
        table, feeders = network["table"], f"feeders {network['feeders']}"
        assert result.costs
        study.results += [
            judge_number(table, f"{feeders}: paths", network["paths"], result.details["paths"], reading=FITTED),
            judge_number(table, f"{feeders}: fixed cost ($)", network["fixed"], result.costs.capital, reading=READING),
        ]
        _costs(study, network, result, proof, THREE_PHASE)
    ours = {f"our search of every set, feeders {','.join(of_all_sets.details['feeders'])}": of_all_sets}
    _claims(study, case, found, ours, proof, THREE_PHASE)

    literal = as_printed(case)
    priced, proof = [evaluate(literal, result.plan) for result in found], study.prove(literal, 1.0)
    for network, result in zip(networks, priced, strict=True):
        _costs(study, network, result, proof, LITERAL)
    _claims(study, literal, priced, {}, proof, LITERAL)


def _claims(
    study: Study, case: Case, found: list[Result], others: dict[str, Result], proof: Result, reading: str
) -> None:
    """Which of the four networks is the cheapest, and whether any plan is cheaper still."""
    pairs = list(zip(study.printed["networks"], found, strict=True))
    claimed, its_plan = min(pairs, key=lambda pair: float(pair[0]["total"]))
    cheapest, cheapest_plan = min(pairs, key=lambda pair: pair[1].objective or 0.0)
    note, total = f"the plan is {distance(its_plan.objective, proof)}", claimed["total"]
    which, optimum = (
        _item("main feeders of the cheapest network", reading),
        _item("claimed global optimum ($)", reading),
    )
    study.results += [
        judge_text("II to V", which, claimed["feeders"], cheapest["feeders"], reading=reading),
        judge_number("V", optimum, total, its_plan.objective, proof=proof, reading=reading, note=note),
    ]
    plans = {
        f"the claimed optimum, feeders {claimed['feeders']}": its_plan,
        f"the best of the paper's four, feeders {cheapest['feeders']}": cheapest_plan,
        **others,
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
            judge_number(table, f"paths to bus {bus}", row["count"], ours[bus]["paths"], reading=FITTED),
        ]


def _costs(study: Study, printed: dict[str, Any], result: Result, proof: Result, reading: str) -> None:
    assert result.costs
    table, losses = printed["table"], result.costs.losses
    loss, total = (_item(f"feeders {printed['feeders']}: {part} cost ($)", reading) for part in ("loss", "total"))
    ratio = f"under {reading}, ours is {losses / float(printed['losses']):.3f} times the printed value"
    study.results += [
        judge_number(table, loss, printed["losses"], losses, reading=reading, note=ratio),
        judge_number(table, total, printed["total"], result.objective, proof=proof, reading=reading),
    ]


def _item(words: str, reading: str) -> str:
    return words if reading == THREE_PHASE else f"{words}, {reading}"
