"""Ganguly, Sahoo & Das's experiments, on stand-ins or the user's network: fronts by `dp` against the exact one."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from radialopt.cases.case import Case
from radialopt.cases.loading import load_case
from radialopt.heuristics.registry import checked_options
from radialopt.studies.bench.indicators import compare_fronts, points_of
from radialopt.studies.reproduce.study import Study
from radialopt.validation.network import Network
from radialopt.validation.result import Front

EXACT_POINTS = 10
DEFAULT, EXACT = "dp", "exact"
VARIANTS: dict[str, dict[str, Any]] = {
    "conductor selection": {"conductors": "select"},
    "iterative": {"iterative": True},
    "two feeders": {"feeders": 2},
    "two stages": {"stages": 2},
}
# The paper's conclusions, in our words: the variant that each needs, the front that should win, and by which measure.
CONCLUSIONS = (
    ("Optimising the conductors gives a better front than selecting them", "conductor selection", DEFAULT, "area"),
    ("The iterative method gives a better front", "iterative", "iterative", "area"),
    ("Two feeders give the more reliable plans", "two feeders", "two feeders", "interruption"),
    ("One feeder gives the cheaper plans", "two feeders", DEFAULT, "cost"),
    ("Two feeders lose less", "two feeders", "two feeders", "loss"),
    ("Two feeders keep the voltage higher", "two feeders", "two feeders", "voltage"),
    ("Fewer stages give a better front", "two stages", "two stages", "area"),
)
NOTES = (
    "dp alone is the paper's default: one feeder, non-iterative, conductors optimised. The exact front may use any "
    f"number of feeders, and is sampled at up to {EXACT_POINTS} points.",
    "Hypervolume is a share of that of all the plans found together. A point's excess is its capital + losses over "
    "the least of any plan that is as reliable: at least that over the best one found, at most that over the proven "
    "bound. The tables give the median point's.",
)


def run(study: Study, own_case: Case | None) -> None:
    systems = study.printed["systems"]
    if own_case:
        checked_options(Network(own_case), "dp", None)
        systems = [{**systems[0], "variants": list(VARIANTS)}]
    cases = [own_case or load_case(system["stand_in"]) for system in systems]
    study.without_the_papers_data(cases)
    study.notes += NOTES
    for done, (case, system) in enumerate(zip(cases, systems, strict=True)):
        fronts = {}
        for name, options in {DEFAULT: {}, **{name: VARIANTS[name] for name in system["variants"]}}.items():
            study.step(f"{name} on {case.name}, {system['weights']} weights")
            fronts[name] = study.sweep(case, system["weights"], {"stages": system["stages"], **options})
        share = 1 / (len(cases) - done)
        floor = study.prove(_without_interruptions(case), share / 4, "the least capital + losses").lower_bound
        fronts[EXACT] = study.prove_front(case, share * 0.75 / (1 - share / 4), EXACT_POINTS)

        study.fronts += [front.model_copy(update={"method": name}) for name, front in fronts.items()]
        known = np.concatenate([points_of(front) for front in fronts.values()])
        rows = {name: _row(name, front, known, fronts[EXACT], floor) for name, front in fronts.items()}
        study.tabulate("the fronts", case, list(rows.values()))
        if system["variants"]:
            study.tabulate("the paper's conclusions, tried on this case", case, list(_conclusions(fronts, rows)))


def _without_interruptions(case: Case) -> Case:
    assert case.cost
    return case.replace(
        cost=case.cost.replace(interruption_price_per_kwh=0, damage_price_per_kwh=0, repair_price_per_kw=0)
    )


def _row(name: str, front: Front, known: NDArray, exact: Front, floor: float | None) -> dict[str, Any]:
    points = points_of(front)
    row = {"front": name, "points": len(points), "proven": sum(point.status == "optimal" for point in front.front)}
    if not len(points):
        return {**row, "hypervolume_percent": 0.0}
    found = np.array([known[known[:, 1] <= interruption, 0].min() for interruption in points[:, 1]])
    bounds = np.array([_bound(exact, floor, interruption) for interruption in points[:, 1]])
    return {
        **row,
        "least_cost": float(points[:, 0].min()),
        "least_interruption": float(points[:, 1].min()),
        "hypervolume_percent": 100 * compare_fronts(points, known).hypervolume,
        "excess_at_least_percent": _median_excess(points[:, 0], found),
        "excess_at_most_percent": _median_excess(points[:, 0], bounds),
        "seconds": front.seconds,
    }


def _bound(exact: Front, floor: float | None, interruption: float) -> float:
    """On the capital + losses of any plan as reliable as this. A less reliable point's bound holds for it too."""
    bounds = [point.lower_bound for point in exact.front if point.costs and point.costs.interruption >= interruption]
    return max(bound or 0.0 for bound in (floor, *bounds))


def _median_excess(costs: NDArray, references: NDArray) -> float | None:
    return float(100 * np.median(costs / references - 1)) if (references > 0).all() else None


def _conclusions(fronts: dict[str, Front], rows: dict[str, dict[str, Any]]) -> Iterator[dict[str, Any]]:
    def measures(name: str) -> dict[str, tuple[str, float | None, int]]:
        """Each measure's name, its value, and whether more (1) or less (-1) is better."""
        points, row = fronts[name].front, rows[name]
        loss_kw, vmin_pu = (
            np.median([(p.loss_kw, p.vmin_pu) for p in points], axis=0).tolist() if points else (None,) * 2
        )
        return {
            "area": ("hypervolume (%)", row["hypervolume_percent"], 1),
            "cost": ("least cost", row.get("least_cost"), -1),
            "interruption": ("least interruption", row.get("least_interruption"), -1),
            "loss": ("median loss (kW)", loss_kw, -1),
            "voltage": ("median lowest voltage (pu)", vmin_pu, 1),
        }

    for conclusion, variant, winner, measure in CONCLUSIONS:
        if variant in fronts:
            (label, default, sign), (_, varied, _) = measures(DEFAULT)[measure], measures(variant)[measure]
            holds = None
            if default is not None and varied is not None:
                holds = sign * (default - varied if winner == DEFAULT else varied - default) > 0
            yield {"conclusion": conclusion, "measure": label, "dp": default, "variant": varied, "holds": holds}
