"""Kalesar's experiments, on a stand-in or the user's feeder: the base case against MDE, and years of load growth."""

from typing import Any

from radialopt.cases.case import Case, Growth
from radialopt.formats.loading import load_case
from radialopt.heuristics.registry import checked_options
from radialopt.studies.reproduce.study import Study
from radialopt.studies.reproduce.verdicts import distance, standing
from radialopt.validation.evaluation import evaluate
from radialopt.validation.network import Network
from radialopt.validation.result import Result

NOTES = (
    "The base vector, which section 3.2 calls a tournament's best, is read as the best of the whole population, as "
    "equation 5 defines it. No smaller tournament is drawn.",
    "Equation 8 prints the individual's own gene as the start of a migrant's step and in the choice of its direction. "
    "We take the best individual's in both places, since the text bases the new population on that one.",
)


def run(study: Study, own_case: Case | None) -> None:
    case = own_case or load_case("kalesar32")
    network = Network(case)
    checked_options(network, "mde", None)
    study.without_the_papers_data([case])
    rate, years = case.growth.rate or study.printed["growth_rate"], study.printed["years"]
    study.notes.append(f"Loads grow by {100 * rate:g} % a year. The base case has the conductors that the case names.")
    study.notes += NOTES
    if own_case is None:
        study.notes.append("The stand-in is scaled to the paper's base loss and voltage, so those agree by design.")

    plans: dict[int, dict[str, Result]] = {}
    for done, year in enumerate(years):
        grown = case.replace(growth=Growth(rate=rate, year=year))
        study.step(f"mde in year {year}")
        plans[year] = {"MDE": study.search(grown, "mde")}
        proof = plans[year]["exact"] = study.prove(grown, 1 / (len(years) - done), f"year {year}")
        shown = {"base case": evaluate(grown)} if network.present() is not None else {}
        if done and (earlier := plans[years[done - 1]]["MDE"].plan):
            shown[f"MDE's plan of year {years[done - 1]}"] = evaluate(grown, earlier)
        rows = [_row(name, result, shown.get("base case"), proof) for name, result in (shown | plans[year]).items()]
        study.tabulate(f"year {year}", case, rows)

    before, after = years[-2:]
    changes = [
        {
            "method": method,
            "branches_changed": sum(new.conductors[name] != old.conductors[name] for name in old.conductors),
        }
        for method in plans[after]
        if (old := plans[before][method].plan) and (new := plans[after][method].plan)
    ]
    study.tabulate(f"conductors that change from year {before} to year {after} (the paper finds none)", case, changes)


def _row(name: str, result: Result, base: Result | None, proof: Result) -> dict[str, Any]:
    saving = base.objective - result.objective if base and base.objective and result.objective else None
    is_feasible = result.status in ("feasible", "optimal")
    return {
        "plan": name,
        "within_limits": is_feasible,
        "vmin_pu": result.vmin_pu,
        "loss_kw": result.loss_kw,
        "cost": result.objective,
        "saving": saving,
        **standing(proof),
        "distance": distance(result.objective, proof) if is_feasible else "",
    }
