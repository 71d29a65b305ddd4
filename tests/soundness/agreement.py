"""That what `solve` and `pareto` claim is what enumeration finds."""

import math
from itertools import pairwise

import radialopt
from radialopt.models.ranges.basics import MARGIN
from radialopt.proofs.leaves.proposals import discrete_part
from radialopt.validation.network import DOWNSTREAM_LOAD
from radialopt.validation.readiness import IGNORABLE

from .extras import operations
from .reference import Circuit
from .truth import OnEdge, Unfinished, require


def check_solve(truth, formulation, dice):
    keep, gap = dice("keep").choice([1, 1, 2, 4, 6]), dice("gap").choice([1e-6, 1e-6, 1e-4, 1e-2])
    asked = f"with alternatives={keep}, gap={gap:g}"
    settings = {"gap": gap, "time_limit": truth.seconds, "options": formulation.options, "ignore": IGNORABLE}
    result = radialopt.solve(truth.case, formulation.method, alternatives=keep, **settings)
    best, gap = truth.ranked[:keep], result.options["gap"]
    if best:
        require(result.status != "infeasible", f"infeasible, though {truth.name(best[0])} is feasible")
        most = best[0].objective + best[0].rounding
        for bound in (result.sign * each.bound for each in (result, *result.history) if each.bound is not None):
            require(bound <= most, f"{asked}, the bound {bound!r} is above the optimum {best[0].objective!r}")
    plans = [_feasible(truth, found.plan) for found in result.alternatives]
    require(all(plans), f"{asked}, a plan is not feasible")
    require(len({plan.candidate.key() for plan in plans}) == len(plans), f"{asked}, a plan is listed twice")
    for rank, (found, plan) in enumerate(zip(result.alternatives, plans, strict=True), 1):
        rounding = plan.rounding * (1 if truth.is_complete else 1000)  # printed sizes have 14 digits
        # Where sizes cancel every load, what is left of the loss is the square of that last digit.
        no_loss = 0.0 if truth.is_complete else 1e-25 * truth.network.grid.loss_price
        require(
            abs(result.sign * found.objective - plan.objective) <= rounding + no_loss,
            f"plan {rank} is not at its swept cost",
        )
        slack = gap * abs(plan.objective) + rounding
        if rank <= len(best) and (found.status == "optimal" or found.details.get("rank_proven")):
            require(
                plan.objective <= best[rank - 1].objective + slack,
                f"{asked}, plan {rank} is proven at {plan.objective!r}; the truth has {best[rank - 1].objective!r}",
            )
    if result.status != ("optimal" if best or plans else "infeasible") or result.seconds >= truth.seconds:
        _give_up(truth, result, asked)
    require(len(plans) >= len(best), f"{asked}, {len(plans)} plans of {len(best)} came")


def _give_up(truth, result, asked):
    if result.seconds < truth.seconds and truth.is_on_edge():
        raise OnEdge
    raise Unfinished(f"{asked}: {result.status}; {result.message}")


def _feasible(truth, plan):
    """The plan with its price if it is feasible: by enumeration, or else by the sweep and by the reference."""
    priced = truth.priced(plan)
    if truth.is_complete:
        name = discrete_part(priced.candidate._replace(devices=_listed_banks(truth, priced.candidate.devices)))
        return next((each for each in truth.feasible if discrete_part(each.candidate) == name), None)
    figures = Circuit(truth.case, plan).figures()
    return priced if figures and figures.excess < MARGIN and not priced.price["violation"] else None


def _listed_banks(truth, devices):
    """Without the rounding of printing."""
    devices, sizes = devices.copy(), truth.network.grid.bank["output"]
    for device in devices:
        for size in sizes[abs(sizes - device["output"].imag) < 1e-12 * sizes] if device["is_bank"] else ():
            device["output"] = 1j * size
    return devices


def check_front(truth, formulation, dice):
    gap = dice("front gap").choice([1e-6, 1e-4])
    # Sizes that move the interrupted power give a front with no end of points.
    sample = None if truth.is_complete or truth.network.grid.interrupted_power == DOWNSTREAM_LOAD else 3
    settings = {"gap": gap, "time_limit": truth.seconds, "options": formulation.options, "ignore": IGNORABLE}
    front = radialopt.pareto(truth.case, formulation.method, points=sample, **settings)
    require(front.status != "infeasible" or not truth.feasible, "the front is infeasible, though a plan is feasible")
    points = [_feasible(truth, point.plan) for point in front.front]
    require(all(points), "a point of the front is not feasible")
    for point, result in zip(points, front.front, strict=True):
        rivals = [plan for plan in truth.feasible if plan.interruption <= point.interruption]
        rival = min([point, *rivals], key=lambda plan: plan.cost)
        require(
            (result.lower_bound or 0.0) <= rival.cost + rival.rounding,
            f"a point has the bound {result.lower_bound!r}, above {rival.cost!r} of {truth.name(rival)}",
        )
    if front.status != ("optimal" if truth.feasible or points else "infeasible"):
        _give_up(truth, front, f"the front with gap={gap:g}")
    if sample:
        return
    share = 1.01 * gap
    for plan in truth.feasible:
        is_matched = any(
            point.cost - share * point.cost <= plan.cost + plan.rounding
            and point.interruption - share * abs(point.interruption)
            <= plan.interruption + 1e-12 * abs(plan.interruption)
            for point in points
        )
        require(is_matched, f"the complete front with gap={gap:g} has no match for {truth.name(plan)}")


def check_switching_front(truth, formulation, dice):
    gap, sample = dice("switching gap").choice([1e-6, 1e-4, 1e-2]), dice("caps").choice([None, None, None, 2])
    settings = {"gap": gap, "time_limit": truth.seconds, "options": formulation.options, "ignore": IGNORABLE}
    front = radialopt.pareto(truth.case, formulation.method, against="switching", points=sample, **settings)
    require(front.status != "infeasible" or not truth.feasible, "the front is infeasible, though a plan is feasible")
    plans = [_feasible(truth, point.plan) for point in front.front]
    require(all(plans), "a point of the front is not feasible")
    points = [(operations(truth.case, point.plan), plan) for point, plan in zip(front.front, plans, strict=True)]
    counted = [(operations(truth.case, truth.network.decode(plan.candidate)), plan) for plan in truth.ranked]
    best = dict(reversed(counted))  # for each number of operations
    for (count, point), result in zip(points, front.front, strict=True):
        require(result.switching_operations == count, f"{count} operations are given as {result.switching_operations}")
        rival = min([point, *(plan for each, plan in best.items() if each <= count)], key=lambda plan: plan.objective)
        most = rival.objective + 1000 * rival.rounding
        require(
            result.bound is None or result.sign * result.bound <= most,
            f"{count} operations have the bound {result.bound!r}; {truth.name(rival)} costs {rival.objective!r}",
        )
    for (fewer, dearer), (more, cheaper) in pairwise(points):
        require(fewer < more and cheaper.objective < dearer.objective, f"{more} operations gain nothing on {fewer}")
    if front.status != ("optimal" if truth.feasible or points else "infeasible"):
        _give_up(truth, front, f"the front against switching with gap={gap:g}")
    share = 1.01 * gap
    for count, plan in best.items() if front.complete else [(math.inf, each) for each in truth.ranked[:1]]:
        least = (point.objective - share * abs(point.objective) for each, point in points if each <= count)
        require(
            min(least, default=math.inf) <= plan.objective + plan.rounding,
            f"the front against switching with gap={gap:g} has no match for {truth.name(plan)}",
        )
    require(front.complete or sample or not points, "the front against switching is proven, but not complete")
