"""Why a case cannot be met, in words."""

import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from radialopt.cases.ignoring import ignoring
from radialopt.cases.overrides import SUPPLY_LIMITS
from radialopt.heuristics.branch_exchange import descend
from radialopt.heuristics.moves import first_candidate
from radialopt.models.arcs import branch_of
from radialopt.models.ranges.supply import most_generated
from radialopt.models.ranges.whole import ranges_of
from radialopt.validation.evaluation import describe, evident_infeasibility
from radialopt.validation.evaluator import BudgetExhausted, Evaluator
from radialopt.validation.network import Grid, Network
from radialopt.validation.notes import as_it_stands
from radialopt.validation.operation import worst_first
from radialopt.validation.periods import PERIOD
from radialopt.validation.pricing import SOLVED, price_one
from radialopt.validation.result import Violation
from radialopt.validation.sequences.timeline import Timeline

_FLAGS = {
    "overcurrent": "--max-loading changes the ratings",
    "undervoltage": "--vmin changes the lowest voltage allowed",
    "overvoltage": "--vmax changes the highest voltage allowed",
    "feeders": "--max-feeders changes the cap on feeders",
    "switching": "--max-switching changes the cap on switching",
}
_MOST_PERIODS_TRIED = 3


def why_infeasible(network: Network) -> str:
    """The cause of a proven infeasibility, as far as simple sums and the plan that comes nearest can tell."""
    if reason := evident_infeasibility(network):
        return reason
    if isinstance(network, Timeline):
        return _why_no_sequence(network)
    nearest = first_candidate(network)
    with suppress(BudgetExhausted):
        descend(Evaluator(network, time_limit=1.0), nearest)
    result = describe(network, nearest, "")
    worst = worst_first(result.violations)
    overloaded, reasons = None, []
    for when, grid in _hardest_periods(network, worst):
        overloaded = _overloaded_feed(network, grid)
        if reason := overloaded or _overloaded_sources(network, grid):
            reasons.append(when + reason)
            break
    broken = {"overcurrent" if overloaded else "", *(fault.kind for fault in worst)}
    if network.grid.caps_switching and not reasons:  # what simple sums rule out, no switching can mend
        broken.add("switching")
    if faults := result.message or "; ".join(fault.message for fault in worst[:2]):
        reasons.append(f"in the nearest plan found, {faults}")
    if today := "; ".join(_today(network, worst[:2])):
        reasons.append(f"today, {today}")
    flags = [flag for kind, flag in _FLAGS.items() if kind in broken]
    if limits := [name for name in SUPPLY_LIMITS if any(name in fault.message for fault in worst)]:
        flags.append(f"{ignoring(limits)} lifts that limit of the sources")
    if flags:
        reasons.append("; ".join(flags))
    return ". ".join(["No radial plan keeps the limits", *(reason[0].upper() + reason[1:] for reason in reasons)])


def _why_no_sequence(timeline: Timeline) -> str:
    rules = {
        "--max-switching changes the cap on all operations": timeline.most_operations < math.inf,
        "--max-per-switch changes the cap on each switch": timeline.most_per_switch < math.inf,
        "each branch gets at most one new conductor": timeline.has_conductor_choice,
        "the devices are the same throughout": timeline.has_siting or timeline.has_sizing,
    }
    return "; ".join(["No sequence of radial plans keeps the limits", *(rule for rule in rules if rules[rule])])


def _today(network: Network, faults: list[Violation]) -> Iterator[str]:
    """What the present state breaks, and how it loads the branches of these faults."""
    network = as_it_stands(network)
    present = network.present()
    if present is None or price_one(network.grid, present)["outcome"] != SOLVED:
        return
    result = describe(network, present, "")
    broken = worst_first(result.violations)
    named = {(fault.kind, fault.element) for fault in faults}
    for at, fault in enumerate(broken):
        if (fault.kind, fault.element) in named or not at:
            is_loading = fault.kind in ("overcurrent", "substation") and fault.value > fault.limit > 0
            yield fault.message + (f", which is {100 * fault.value / fault.limit:.1f} %" if is_loading else "")
            named.discard((fault.kind, fault.element))
    for fault in faults:
        if fault.kind == "overcurrent" and (fault.kind, fault.element) in named and not network.case.periods:
            loading = 100 * result.currents_a.get(fault.element or "", 0.0) / fault.limit
            yield f"branch {fault.element} is at {loading:.1f} % of its rating"


def _hardest_periods(network: Network, worst: list[Violation]) -> Iterator[tuple[str, Grid]]:
    """Words that name a period, and a steady grid of its loads: the heaviest, then where the nearest plan overloads."""
    grid, periods = network.grid, network.grid.periods
    if not network.case.periods:
        yield "", grid
        return
    index = {period.id: at for at, period in enumerate(network.case.periods)}
    heaviest = np.concatenate([(load - generation).real.sum(axis=1) for load, generation in periods.loads()]).argmax()
    overloads = [index[fault.period] for fault in worst if fault.period and not fault.kind.endswith("voltage")]
    for at in list(dict.fromkeys([int(heaviest), *overloads]))[:_MOST_PERIODS_TRIED]:
        if (factor := periods.period["generation"][at]) < 0 and grid.units:
            continue  # the ranges take no generator that draws power
        ((load, generation),) = periods.loads(np.array([at]))
        bus, unit = grid.bus.copy(), grid.unit
        bus["load"] = (load - generation)[0]
        bus["source_voltage"][grid.sources] = grid.source_voltages()[at]
        total = unit.total * factor if factor > 0 else math.inf
        unit = unit._replace(least=unit.least * factor, most=unit.most * factor, total=total)
        alone = periods._replace(period=np.array([(1, grid.loss_price, 1, False)], PERIOD), series=periods.series[[at]])
        steady = grid._replace(bus=bus, unit=unit, periods=alone, is_steady=True)
        yield f"in period {network.case.periods[at].id}, ", steady


def _overloaded_feed(network: Network, grid: Grid) -> str | None:
    ranges = ranges_of(grid)
    arcs = ranges.arcs
    power = np.hypot(np.maximum(ranges.powers.net_active.low, 0), np.maximum(ranges.powers.net_reactive.low, 0))
    needed = power / np.sqrt(ranges.limits2.high[arcs.head]) * arcs.scale
    rating = np.repeat(np.maximum.reduceat(grid.option["rating"], grid.branch["first_option"]), 2)
    for bus, feeds in enumerate(arcs.into):
        if feeds and (needed[feeds] > rating[feeds]).all():
            arc = max(feeds, key=lambda arc: rating[arc] / needed[arc])
            branch = branch_of(arc)
            amperes = network.base_ampere[branch]
            subject = "no conductor" if network.conductor_names[branch] else "no branch"
            return (
                f"{subject} carries the load at and behind bus {network.bus_ids[bus]}: branch "
                f"{network.branch_ids[branch]} would carry at least {needed[arc] * amperes:.0f} A, "
                f"and is rated for at most {rating[arc] * amperes:.0f} A"
            )
    return None


def _overloaded_sources(network: Network, grid: Grid) -> str | None:
    spans = grid.bus[["first_size", "end_size"]][grid.sources]
    capacity = sum(grid.size["capacity"][first:end].max() if end > first else math.inf for first, end in spans)
    load = grid.bus["load"].real.sum() - most_generated(grid, grid.units)
    if load <= capacity:
        return None
    kva = network.base_kva
    return f"the load is {load * kva:.0f} kW, and the largest substations supply {capacity * kva:.0f} kVA"
