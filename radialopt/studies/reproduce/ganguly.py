"""Ganguly, Sahoo & Das's experiments, on stand-ins or the user's network: fronts by `dp` against the exact one."""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from radialopt.cases.case import Case
from radialopt.formats.loading import load_case
from radialopt.heuristics.registry import checked_options
from radialopt.studies.bench.indicators import compare_fronts, points_of
from radialopt.studies.reproduce import evolutionary
from radialopt.studies.reproduce.evolutionary import GA, PSO
from radialopt.studies.reproduce.study import Study
from radialopt.validation.network import Network
from radialopt.validation.result import Front

EXACT_POINTS = 10
DEFAULT, EXACT = "dp", "exact"
SELECTION, ITERATIVE, BY_STAGE = "conductor selection", "iterative", "iterative by stage"
LEAST_POINTS = 3  # fewer make no front whose area could be compared
# The stand-in again, under these shares of its loads and of its energy price.
LOAD_SHARES, PRICE_SHARES, WEIGHTS_OF_SHARES = (1.0, 0.5, 0.25), (1.0, 0.1), 20
VARIANTS: dict[str, dict[str, Any]] = {
    SELECTION: {"conductors": "select"},
    ITERATIVE: {"iterative": True},
    BY_STAGE: {"iterative": True, "resize": "stage"},
    "two feeders": {"feeders": 2},
    "two stages": {"stages": 2},
}
# The paper's conclusions, in our words: the variant that each needs, the front that should win, and by which measure.
CONCLUSIONS = (
    ("Optimising the conductors gives a better front than selecting them", SELECTION, DEFAULT, "area"),
    ("The iterative method gives a better front", ITERATIVE, ITERATIVE, "area"),
    ("The iterative method gives a better front, read as sizing once a stage", BY_STAGE, BY_STAGE, "area"),
    ("Two feeders give the more reliable plans", "two feeders", "two feeders", "interruption"),
    ("One feeder gives the cheaper plans", "two feeders", DEFAULT, "cost"),
    ("Two feeders lose less", "two feeders", "two feeders", "loss"),
    ("Two feeders keep the voltage higher", "two feeders", "two feeders", "voltage"),
    ("Fewer stages give a better front", "two stages", "two stages", "area"),
    ("dp finds a cheaper plan than a GA (our stand-in)", GA, DEFAULT, "cost"),
    ("dp finds a more reliable plan than a GA (our stand-in)", GA, DEFAULT, "interruption"),
    ("dp gives a better front than a PSO (our stand-in)", PSO, DEFAULT, "area"),
)
NOTES = (
    "dp alone is the paper's default: one feeder, non-iterative, conductors optimised. The exact front may use any "
    f"number of feeders, and is sampled at up to {EXACT_POINTS} points.",
    "Hypervolume is a share of that of all the plans found together. A point's excess is its capital + losses over "
    "the least of any plan that is as reliable: at least that over the best one found, at most that over the proven "
    "bound. The tables give the median point's.",
    "The iterative method's flow chart was not available to us. 'iterative' sizes the conductors for every route that "
    "it tries, and 'iterative by stage' once after each stage. We chose the first because it agrees with the paper's "
    "conclusion, so that agreement is no independent check.",
)


def run(study: Study, own_case: Case | None) -> None:
    systems = study.printed["systems"]
    if own_case:
        checked_options(Network(own_case), "dp", None)
        systems = [{**systems[0], "variants": list(VARIANTS), "rivals": [GA, PSO], "shares": False}]
    cases = [own_case or load_case(system["stand_in"]) for system in systems]
    study.without_the_papers_data(cases)
    missing = evolutionary.why_not()
    study.notes += [*NOTES, missing or evolutionary.NOTE]
    for done, (case, system) in enumerate(zip(cases, systems, strict=True)):
        fronts = {}
        for name, options in {DEFAULT: {}, **{name: VARIANTS[name] for name in system["variants"]}}.items():
            study.step(f"{name} on {case.name}, {system['weights']} weights")
            fronts[name] = study.sweep(case, system["weights"], {"stages": system["stages"], **options})
        for name in [] if missing else system["rivals"]:
            study.step(f"{name} on {case.name}, {system['seeds']} seed" + "s" * (system["seeds"] > 1))
            fronts[name] = evolutionary.median_front(case, name, system["seeds"])
        share = 1 / (len(cases) - done)
        floor = study.prove(_without_interruptions(case), share / 4, "the least capital + losses").lower_bound
        fronts[EXACT] = study.prove_front(case, share * 0.75 / (1 - share / 4), EXACT_POINTS)

        study.fronts += [front.model_copy(update={"method": name}) for name, front in fronts.items()]
        known = np.concatenate([points_of(front) for front in fronts.values()])
        rows = {name: _row(name, front, known, fronts[EXACT], floor) for name, front in fronts.items()}
        study.tabulate("the fronts", case, list(rows.values()))
        conclusions = list(_conclusions(fronts, rows, system["rivals"] if missing else []))
        study.tabulate("the paper's conclusions, tried on this case", case, conclusions)
        if system["shares"]:
            _under_other_loads_and_prices(study, case, system["stages"])


def scaled(case: Case, load: float, price: float) -> Case:
    """A synthetic case with these shares of the loads and of the energy price."""
    assert case.cost
    return case.replace(
        name=f"{case.name}, {load:.0%} load, {price:.0%} price",
        synthetic=True,
        buses=[bus.replace(p_kw=bus.p_kw * load, q_kvar=bus.q_kvar * load) for bus in case.buses],
        cost=case.cost.replace(energy_price_per_kwh=case.cost.energy_price_per_kwh * price),
    )


def _under_other_loads_and_prices(study: Study, case: Case, stages: int) -> None:
    """Selection varies only the routes, so it gives a front of several points only where losses are cheap."""
    selecting, iterating, panels = [], [], []
    for load, price in product(LOAD_SHARES, PRICE_SHARES):
        varied = scaled(case, load, price)
        study.step(f"four variants of dp on {varied.name}, {WEIGHTS_OF_SHARES} weights")
        fronts = {
            name: study.sweep(varied, WEIGHTS_OF_SHARES, {"stages": stages, **VARIANTS.get(name, {})})
            for name in (SELECTION, BY_STAGE, ITERATIVE, DEFAULT)
        }
        points = {name: points_of(front) for name, front in fronts.items()}
        known = np.concatenate(list(points.values()))
        area = {name: 100 * compare_fronts(each, known).hypervolume for name, each in points.items()}
        setting = {"load_percent": 100 * load, "energy_price_percent": 100 * price, "dp_percent": area[DEFAULT]}
        optimised = points[DEFAULT]
        is_beaten = [
            ((optimised <= each).all(axis=1) & (optimised != each).any(axis=1)).any() for each in points[SELECTION]
        ]
        selecting.append(
            {
                **setting,
                "selection_percent": area[SELECTION],
                "selection_points": len(is_beaten),
                "of_them_dominated": int(sum(is_beaten)),
                "holds": area[DEFAULT] > area[SELECTION] if len(is_beaten) >= LEAST_POINTS else None,
            }
        )
        iterating.append(
            {
                **setting,
                "iterative_percent": area[ITERATIVE],
                "holds": area[ITERATIVE] > area[DEFAULT],
                "by_stage_percent": area[BY_STAGE],
                "holds_by_stage": area[BY_STAGE] > area[DEFAULT],
            }
        )
        panels.append([front.model_copy(update={"method": name}) for name, front in fronts.items()])
    study.fronts += max(panels, key=lambda panel: len(panel[0].front))
    study.tabulate("hypervolume under other loads and prices: does optimising beat selecting?", case, selecting)
    study.tabulate("hypervolume under other loads and prices: is the iterative method better?", case, iterating)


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


def _conclusions(
    fronts: dict[str, Front], rows: dict[str, dict[str, Any]], not_run: list[str]
) -> Iterator[dict[str, Any]]:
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
        if variant not in (*fronts, *not_run):
            continue
        label, default, sign = measures(DEFAULT)[measure]
        varied = measures(variant)[measure][1] if variant in fronts else None
        holds, note = None, ""
        if variant in not_run:
            note = "not run: needs pymoo"
        elif measure == "area" and (fewest := min(rows[DEFAULT]["points"], rows[variant]["points"])) < LEAST_POINTS:
            note = f"not judged: a front has only {fewest} of the {LEAST_POINTS} points needed"
        elif default is None or varied is None:
            note = "not judged: no plan within the limits"
        else:
            holds = sign * (default - varied if winner == DEFAULT else varied - default) > 0
        yield {
            "conclusion": conclusion,
            "measure": label,
            "dp": default,
            "variant": varied,
            "holds": holds,
            "note": note,
        }
