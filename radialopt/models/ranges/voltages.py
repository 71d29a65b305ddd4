"""Ranges of the voltages, given ranges of the flows."""

import numpy as np
from numpy.typing import NDArray

from radialopt.models.arcs import arc_of, reverse
from radialopt.models.ranges.basics import MARGIN, Givens, Range
from radialopt.models.ranges.flows import Powers
from radialopt.validation.jit import Flags, Floats, Indices, kernel
from radialopt.validation.network import Buses

_MAX_PASSES = 300


def narrowed_voltages2(givens: Givens, old: Range, current2: NDArray, powers: Powers) -> tuple[Range, Range]:
    """(R12) Each bus's voltage; and for each arc, its head's voltage while the arc feeds it.

    A bus's path in any plan is a walk from a source, and each arc on it drops the voltage by 2 (r P + x Q) + |z|² l,
    with P and Q as delivered. So the walks with the least and the greatest drops enclose every plan.
    """
    grid, arcs, resistance, reactance = givens.grid, givens.arcs, givens.resistance, givens.reactance
    # A product of two ranges has its extremes at their corners.
    drops = [
        np.array([factor * power for factor in impedance for power in delivered])
        for impedance, delivered in ((resistance, powers.net_active), (reactance, powers.net_reactive))
    ]
    impedance2 = resistance.high**2 + np.maximum(reactance.low**2, reactance.high**2)
    least_drop = 2 * (drops[0].min(axis=0) + drops[1].min(axis=0))
    most_drop = 2 * (drops[0].max(axis=0) + drops[1].max(axis=0)) + impedance2 * current2
    # A walk can keep rising round a loop, but a path passes each bus's feed once, and gains at most |z| |I| there.
    step_up = np.exp(min(arcs.highest_into(np.log(arcs.gain)).sum(), 50.0))
    reach = step_up * (grid.bus["source_voltage"].max() + arcs.highest_into(np.sqrt(impedance2 * current2)).sum())
    highest = np.minimum(old.high, reach**2 * (1 + MARGIN))
    leaving = arc_of(grid.link["branch"], grid.branch["to_bus"][grid.link["branch"]] != grid.link["bus"])
    walk = (grid.bus, leaving.astype(np.int64), arcs.head, arcs.possible, arcs.gain**2)
    arriving = Range(
        -_highest_on_any_walk(*walk, -most_drop, -old.low) - MARGIN,
        _highest_on_any_walk(*walk, least_drop, highest) + MARGIN,
    )
    bus_low, bus_high = np.full(len(grid.bus), np.inf), np.full(len(grid.bus), -np.inf)
    np.minimum.at(bus_low, arcs.head[arcs.possible], arriving.low[arcs.possible])
    np.maximum.at(bus_high, arcs.head[arcs.possible], arriving.high[arcs.possible])
    # A range that would be empty is kept as a point; `arriving` then shows the model that no arc fits.
    fed = ~arcs.is_source
    high = np.where(fed, np.clip(bus_high, old.low, old.high), old.high)
    return Range(np.where(fed, np.clip(bus_low, old.low, high), old.low), high), Range(
        np.clip(arriving.low, old.low[arcs.head], 2 * old.high[arcs.head]),
        np.clip(arriving.high, 0.0, old.high[arcs.head]),
    )


@kernel
def _highest_on_any_walk(
    buses: Buses, leaving: Indices, head: Indices, possible: Flags, gain: Floats, drop: Floats, cap: Floats
) -> NDArray:
    """The highest value at each arc's head over walks from a source that never turn straight back.

    An arc maps a value to gain × value − drop, at most its head's `cap`; a source starts at its cap.
    """
    highest = np.full(len(head), -np.inf)
    queue, queued = np.empty(len(head) + 1, np.int64), np.zeros(len(head), np.bool_)
    updates = np.zeros(len(head), np.int64)
    front = back = 0
    for source in range(len(buses)):
        if buses[source].source_voltage > 0:
            for arc in leaving[buses[source].first_link : buses[source].end_link]:
                if possible[arc]:
                    highest[arc] = min(gain[arc] * cap[source] - drop[arc], cap[head[arc]])
                    queue[back], queued[arc] = arc, True
                    back += 1
    while front != back:
        before = queue[front]
        front, queued[before] = (front + 1) % len(queue), False
        for arc in leaving[buses[head[before]].first_link : buses[head[before]].end_link]:
            value = min(gain[arc] * highest[before] - drop[arc], cap[head[arc]])
            if possible[arc] and arc != reverse(before) and value > highest[arc]:
                updates[arc] += 1  # a walk that keeps rising round a loop ends at the cap
                highest[arc] = value if updates[arc] < _MAX_PASSES else cap[head[arc]]
                if not queued[arc]:
                    queue[back], queued[arc] = arc, True
                    back = (back + 1) % len(queue)
    return highest
