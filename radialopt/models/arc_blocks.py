"""The planning blocks of the arc model: generators, paths, substations and interruptions."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from radialopt.models.active_current import add_active_currents
from radialopt.models.blocks import Constraints, add_binaries, add_variables, or_zero
from radialopt.models.bounds import MARGIN
from radialopt.validation.network import ACTIVE_CURRENT, BRANCH_FLOW

if TYPE_CHECKING:
    from radialopt.models.arc_model import ArcModel


def add_generators(arc_model: ArcModel) -> None:
    """Site the units, and count them along the tree, so that opposite flows cannot cancel within one use."""
    model, grid, uses = arc_model.model, arc_model.grid, arc_model.uses
    sites = grid.sites.tolist() if grid.units else []
    add_binaries(model, "unit", sites)
    add_binaries(model, "no_unit", sites)
    if not sites:
        return
    rows = Constraints(model, "generators")
    rows.add(sum(model.unit.values()) == grid.units)
    for site in sites:
        rows.add(model.unit[site] + model.no_unit[site] == 1)
    for bus in arc_model.fed:
        here = model.unit[bus] if arc_model.bounds.is_site[bus] else 0
        entering, leaving = arc_model.uses_into(bus), arc_model.uses_out_of(bus)
        counted = [sum(uses[index].units * model.used[index] for index in side) for side in (entering, leaving)]
        rows.add(counted[0] == here + counted[1])
        rows.add(sum(model.used[index] for index in entering if uses[index].units) >= here)
        # An arc with at least n units behind it hangs from one that has as many, other than its own reverse.
        for arc in arc_model.arcs.out_of[bus]:
            for least in range(1, grid.units + 1):
                below = [model.used[i] for i in arc_model.uses_of.get(arc, []) if uses[i].units >= least]
                above = [model.used[i] for i in entering if uses[i].units >= least and uses[i].arc != arc ^ 1]
                rows.add(sum(below) <= sum(above))


def add_power_factors(arc_model: ArcModel) -> None:
    """Keep each use's load within the power factors of the buses, so that it cannot share out Q apart from P."""
    model, grid, bounds, arcs = arc_model.model, arc_model.grid, arc_model.bounds, arc_model.arcs
    load, z = grid.bus["load"], grid.option["z"]
    if not (load.real > 0).any() or not (z.real[z != 0] > 0).all():
        return
    # Any ratio gives valid rows, and a steep one would spoil the scaling.
    ratios, lossy = np.clip(load.imag[load.real > 0] / load.real[load.real > 0], -5, 5), z[z != 0]
    rows = Constraints(model, "power_factors")
    for sign, ratio in ((1, float(ratios.min())), (-1, float(ratios.max()))):
        # sign × (Q − ratio × P) of the loads, shunts and losses behind an arc
        shunts = bounds.shunt_apparent * np.hypot(1, ratio)
        per_loss = (sign * (lossy.imag / lossy.real - ratio)).min(initial=0.0)
        least = arcs.least_behind(sign * (load.imag - ratio * load.real) - shunts) + per_loss * bounds.active_loss
        for index, use in enumerate(arc_model.uses):
            active, reactive = arc_model.received(index)
            margin = float(least[use.arc]) + sign * ratio * use.units * grid.unit_power
            rows.add(sign * (reactive - ratio * active) >= margin * model.used[index])


def add_paths(arc_model: ArcModel) -> None:
    """A commodity for each bus, which marks its path. Each arc then carries at least the loads whose paths use it."""
    model, bounds, arcs, grid = arc_model.model, arc_model.bounds, arc_model.arcs, arc_model.grid
    feeds = arc_model.feeds
    keys = [(arc, bus) for arc, feed in feeds.items() for bus in arc_model.fed if bus not in (feed.tail, feed.head)]
    path = add_variables(model, "path", dict.fromkeys(keys, (0, 1)))
    rows = Constraints(model, "paths")
    for arc, bus in keys:
        rows.add(path[arc, bus] <= feeds[arc].used)
    for target in arc_model.fed:
        for bus in arc_model.fed:
            if bus != target:
                entering, leaving = (
                    sum(_on_path(arc_model, arc, target) for arc in side[bus] if arc in feeds)
                    for side in (arcs.into, arcs.out_of)
                )
                rows.add(entering == leaving)
    load = grid.bus["load"]
    for arc, feed in feeds.items():
        uses = arc_model.uses_of[arc]
        units = sum(arc_model.uses[index].units * model.used[index] for index in uses)
        active, reactive = (sum(arc_model.received(index)[part] for index in uses) for part in (0, 1))
        rows.within(
            behind(arc_model, arc, load.real + bounds.shunt_active.low),
            active + grid.unit_power * units,
            behind(arc_model, arc, load.real + bounds.shunt_active.high) + float(bounds.active_loss[arc]) * feed.used,
        )
        rows.within(
            behind(arc_model, arc, load.imag + bounds.shunt_reactive.low)
            + float(bounds.reactive_loss.low[arc]) * feed.used,
            reactive,
            behind(arc_model, arc, load.imag + bounds.shunt_reactive.high)
            + float(bounds.reactive_loss.high[arc]) * feed.used,
        )
        if grid.units:
            on_sites = behind(arc_model, arc, bounds.is_site)
            rows.add(units == on_sites if grid.units == len(grid.sites) else units <= on_sites)


def _on_path(arc_model: ArcModel, arc: int, bus: int) -> Any:
    feed = arc_model.feeds[arc]
    return 0 if bus == feed.tail else feed.used if bus == feed.head else arc_model.model.path[arc, bus]


def behind(arc_model: ArcModel, arc: int, amount: NDArray) -> Any:
    """The sum of `amount` over the buses whose paths use an arc."""
    return sum(float(amount[bus]) * _on_path(arc_model, arc, bus) for bus in arc_model.fed if amount[bus])


def add_substations(arc_model: ArcModel, supplied: dict[int, tuple[Any, Any]]) -> Any:
    """One size for each source that has a capacity. Returns their capital. Planes follow the circle |S| ≤ capacity."""
    model, grid = arc_model.model, arc_model.grid
    add_binaries(model, "size", range(len(grid.size)))
    sizes = {source: range(*grid.bus[["first_size", "end_size"]][source]) for source in supplied}
    largest = {source: grid.size["capacity"][span].max() * (1 + MARGIN) for source, span in sizes.items() if span}
    powers = [
        add_variables(model, f"supplied_{part}", {s: (-most, most) for s, most in largest.items()}) for part in "pq"
    ]
    rows = Constraints(model, "substations")
    for source in largest:
        rows.add(sum(model.size[size] for size in sizes[source]) == 1)
        for variables, power in zip(powers, supplied[source], strict=True):
            rows.add(variables[source] == power)
    return sum(float(capital) * model.size[size] for size, capital in enumerate(grid.size["capital"]))


def add_interruption(arc_model: ArcModel) -> Any:
    """The power that each use's failure interrupts, as `exposed`. Returns the cost of the interruptions."""
    model, grid, uses = arc_model.model, arc_model.grid, arc_model.uses
    if not grid.option["exposure"].any():
        return 0.0
    if grid.interrupted_power == ACTIVE_CURRENT:
        add_active_currents(arc_model, behind if hasattr(model, "path") else None)
    elif grid.interrupted_power == BRANCH_FLOW:
        if all(use.sent_active[0] >= 0 for use in uses):
            return sum(use.exposure * model.p[index] for index, use in enumerate(uses))
        add_variables(model, "exposed", {i: (0.0, max(map(abs, use.sent_active))) for i, use in enumerate(uses)})
        rows = Constraints(model, "exposures")
        for index in range(len(uses)):
            rows.within(-model.exposed[index], model.p[index], model.exposed[index])
    else:
        _add_downstream_loads(arc_model)
    return sum(use.exposure * model.exposed[index] for index, use in enumerate(uses))


def _add_downstream_loads(arc_model: ArcModel) -> None:
    model, grid, bounds, arcs = arc_model.model, arc_model.grid, arc_model.bounds, arc_model.arcs
    load = grid.bus["load"].real
    demand = np.maximum(load, 0.0)
    least, most = arcs.least_behind(demand), arcs.most_behind(demand)
    # What is delivered differs from the demand behind by negative loads, shunts, generators and losses.
    least_extra = arcs.least_behind(load - demand + bounds.shunt_active.low)
    most_extra = arcs.most_behind(load - demand + bounds.shunt_active.high) + bounds.active_loss
    exposed = add_variables(model, "exposed", {i: or_zero(0.0, most[use.arc]) for i, use in enumerate(arc_model.uses)})
    rows = Constraints(model, "exposures")
    for index, use in enumerate(arc_model.uses):
        used, arc = model.used[index], use.arc
        rows.within(float(least[arc]) * used, exposed[index], float(most[arc]) * used)
        extra = arc_model.received(index)[0] + use.units * grid.unit_power * used - exposed[index]
        rows.within(float(least_extra[arc]) * used, extra, float(most_extra[arc]) * used)
    for bus in arc_model.fed:
        entering, leaving = (
            sum(exposed[i] for i in side(bus)) for side in (arc_model.uses_into, arc_model.uses_out_of)
        )
        rows.add(entering - leaving == float(demand[bus]))
    if hasattr(model, "path"):
        for arc, uses in arc_model.uses_of.items():
            rows.add(sum(exposed[index] for index in uses) == behind(arc_model, arc, demand))
