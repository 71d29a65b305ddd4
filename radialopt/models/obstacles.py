"""Why a case cannot be met, in words."""

import math

import numpy as np

from radialopt.models.bounds import Bounds
from radialopt.validation.evaluation import describe
from radialopt.validation.network import Candidate, Network


def explain_infeasibility(network: Network, nearest: Candidate) -> str:
    """The cause of a proven infeasibility, as far as simple sums and the plan that comes nearest can tell."""
    reasons = [reason] if (reason := _overloaded_feed(network) or _overloaded_sources(network)) else []
    result = describe(network, nearest, "")
    worst = sorted(result.violations, key=lambda fault: -abs(fault.value / (fault.limit or 1) - 1))
    if faults := result.message or "; ".join(fault.message for fault in worst[:2]):
        reasons.append(f"in the nearest plan found, {faults}")
    return ". ".join(["No radial plan keeps the limits", *(reason[0].upper() + reason[1:] for reason in reasons)])


def _overloaded_feed(network: Network) -> str | None:
    grid, bounds = network.grid, Bounds(network.grid)
    arcs = bounds.arcs
    power = np.hypot(np.maximum(bounds.net_active().low, 0), np.maximum(bounds.reactive.low, 0))
    needed = power / np.sqrt(bounds.limits.high[arcs.head]) * arcs.scale
    rating = np.repeat(np.maximum.reduceat(grid.option["rating"], grid.branch["first_option"]), 2)
    for bus, feeds in enumerate(arcs.into):
        if feeds and (needed[feeds] > rating[feeds]).all():
            arc = max(feeds, key=lambda arc: rating[arc] / needed[arc])
            amperes = network.base_ampere[arc // 2]
            subject = "no conductor" if network.conductor_names[arc // 2] else "no branch"
            return (
                f"{subject} carries the load at and behind bus {network.bus_ids[bus]}: branch "
                f"{network.branch_ids[arc // 2]} would carry at least {needed[arc] * amperes:.0f} A, "
                f"and is rated for at most {rating[arc] * amperes:.0f} A"
            )
    return None


def _overloaded_sources(network: Network) -> str | None:
    grid = network.grid
    spans = grid.bus[["first_size", "end_size"]][grid.sources]
    capacity = sum(grid.size["capacity"][first:end].max() if end > first else math.inf for first, end in spans)
    load = grid.bus["load"].real.sum() - grid.units * grid.unit_power
    if load <= capacity:
        return None
    kva = network.base_kva
    return f"the load is {load * kva:.0f} kW, and the largest substations supply {capacity * kva:.0f} kVA"
