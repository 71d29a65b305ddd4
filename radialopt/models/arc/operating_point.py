"""A swept plan as a point of the arc model."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from radialopt.models.arc.frame import Frame
from radialopt.models.arc.model import ArcModel
from radialopt.models.arc.terms import piece_values, unit_of
from radialopt.models.arcs import arc_of, branch_of
from radialopt.models.curves import TOP
from radialopt.models.terms import GREATEST
from radialopt.validation.jit import kernel
from radialopt.validation.network import ACTIVE_CURRENT, DOWNSTREAM_LOAD, OPEN, Candidate, Grid
from radialopt.validation.pricing import SOLVED, price_one, solve_period, substation_size, tallied
from radialopt.validation.sweep import Tree, new_tree
from radialopt.validation.switching import switched
from radialopt.validation.terms import INDEX
from radialopt.validation.unserved import living

# For each of the model's variables by its full name, such as `used` or `level[2].p`, its values by index.
# An index that is left out has the value zero.
Values = dict[str, Mapping[Any, float]]
UNSWEPT = ("customers_", "load_")  # how the names of the flows of failures start, which it leaves out
_BY_BUS = ("voltage2", "angle", "piece_deviation", "piece_squared_deviation", "stability_root")


def operating_point(relaxation: ArcModel, plan: Candidate) -> NDArray | None:
    """`values_at` by column."""
    values = values_at(relaxation.frame, plan)
    if values is None:
        return None
    x = np.zeros(len(relaxation.variables))
    for name, by_index in values.items():
        if (variables := relaxation.model.find_component(name)) is not None:
            x[relaxation.columns(variables.values())] = [by_index.get(index, 0.0) for index in variables]
    return x


def values_at(frame: Frame, plan: Candidate) -> Values | None:
    """The value of every variable at the plan's AC solution, and in a level of several periods its mean over them.

    None where the plan has no solution, or uses a branch in a way that the ranges rule out.
    """
    grid, tree = living(frame.grid, plan.choice), new_tree(frame.grid)
    roots, dead = len(grid.sources), np.flatnonzero(grid.is_dead & frame.arcs.may_die).tolist()
    if price_one(grid, plan, tree)["outcome"] != SOLVED:
        return None
    nodes, sites = tree.node, plan.sites.tolist()
    buses, parents = nodes["bus"].tolist(), nodes["parent"].tolist()
    arcs = arc_of(nodes["branch"], grid.branch["to_bus"][nodes["branch"]] != nodes["bus"])
    units, banks = plan.devices[: grid.units], plan.devices[grid.units :]
    banks = banks[banks["output"] != 0]

    def behind(devices: NDArray, amounts: NDArray | None = None) -> NDArray:
        return np.array(_sums_behind(parents, np.bincount(tree.position[devices["bus"]], amounts, len(buses)).tolist()))

    options = plan.choice[branch_of(arcs)]
    keys = zip(*(each.tolist() for each in (arcs, options, behind(units), behind(banks))), strict=True)
    chosen = [frame.use_index.get(key) for key in keys][roots:]
    if None in chosen:
        return None

    def by_use(values: NDArray) -> dict[Any, float]:
        return dict(zip(chosen, values[roots:].tolist(), strict=True))

    sizes = [int(np.abs(grid.bank["output"] - q).argmin()) for q in banks["output"].imag]
    bought = list(zip(banks["bus"].tolist(), sizes, strict=True))
    sized = {bus: float(nodes["supplied"][at]) for at, bus in enumerate(buses[:roots]) if frame.sizes_of(bus)}
    feeding, shares = arcs[roots:].tolist(), _sums_behind(parents, [1 / max(1, len(frame.fed_buses))] * len(buses))
    values: Values = {
        "used": dict.fromkeys(chosen, 1.0),
        "fed": dict.fromkeys(feeding, 1.0),
        "closed": dict.fromkeys(np.flatnonzero(plan.choice != OPEN).tolist(), 1.0),
        "open": dict.fromkeys(np.flatnonzero(plan.choice == OPEN).tolist(), 1.0),
        "unserved": dict.fromkeys(dead, 1.0),
        "opened": dict.fromkeys(np.flatnonzero(switched(grid, plan.choice)).tolist(), 1.0),
        "fictitious": dict(zip(feeding, shares[roots:], strict=True)),
        "path": dict.fromkeys(_paths(parents, arcs.tolist(), buses) if frame.has_paths else (), 1.0),
        "unit": dict.fromkeys(sites, 1.0),
        "no_unit": {site: float(site not in sites) for site in grid.sites.tolist()},
        "unit_p": dict(zip(sites, units["output"].real.tolist(), strict=True)),
        "unit_q": dict(zip(sites, units["output"].imag.tolist(), strict=True)),
        "unit_p_behind": by_use(behind(units, units["output"].real)),
        "unit_q_behind": by_use(behind(units, units["output"].imag)),
        "bank": dict.fromkeys(bought, 1.0),
        "no_bank": {site: float(site not in banks["bus"]) for site in grid.bank_sites.tolist()},
        "size": {substation_size(grid, source, most): 1.0 for source, most in sized.items()},
    }
    if grid.interrupted_power == DOWNSTREAM_LOAD:
        values["exposed"] = by_use(nodes["demand"])
    near = frame.arcs.tail_shunt[np.maximum(arcs, 0)].real
    for each in frame.levels:
        mean = _means(grid, each.level.periods, plan, tree, near)
        voltage2 = mean["voltage2"]
        voltage2[tree.position[dead]] = each.ranges.voltage2.low[dead]
        bank_voltage2 = voltage2[tree.position[banks["bus"]]]
        compensated = banks["output"].imag * (bank_voltage2 if grid.banks_are_admittances else 1.0)
        own = {
            **{name: by_use(mean[name]) for name in ("p", "q", "current2", "exposed") if name in mean},
            **{name: dict(zip(buses, mean[name].tolist(), strict=True)) for name in _BY_BUS},
            **{f"supplied_{part}": {bus: mean[part][tree.position[bus]] for bus in sized} for part in "pq"},
            "sending2": by_use(voltage2[nodes["parent"]]),
            "unit_voltage2": {site: voltage2[tree.position[site]] for site in sites},
            "bank_voltage2": dict(zip(bought, bank_voltage2.tolist(), strict=True)),
            "bank_q_behind": by_use(behind(banks, compensated)),
        }
        prefix = "" if each.block is each.model else f"{each.block.name}."
        values |= {prefix + name: by_index for name, by_index in own.items()}
    return values | _of_terms(frame, plan)


def _of_terms(frame: Frame, plan: Candidate) -> Values:
    """Those of the model's variables that stand for a whole term."""
    components = [(f"term_{name}", name) for name in INDEX] + [(f"piece_{name}", name) for name in GREATEST]
    if not (components := [each for each in components if frame.model.component(each[0]) is not None]):
        return {}
    swept = tallied(frame.grid, plan.choice[None], plan.devices[None])[1].values[0]
    return {component: {0: term_value(frame.grid, name, swept[INDEX[name]])} for component, name in components}


def term_value(grid: Grid, name: str, swept: float) -> float:
    """That of a term's variable."""
    return float(min(swept, TOP) if name == "inverse_stability" else swept / unit_of(grid, name))


def _means(grid: Grid, periods: NDArray, plan: Candidate, tree: Tree, near: NDArray) -> dict[str, NDArray]:
    """By node of a priced tree, over these periods. `near` is the conductance at the tail of each node's feed."""
    nodes, weights = tree.node, np.ones(1)
    if grid.is_steady:
        voltage, current = nodes["voltage"][None], nodes["current"][None]
    else:
        voltage, current = _solved(grid, periods, plan.devices, tree)
    if len(periods) > 1:
        weights = grid.periods.period["share"][periods] / grid.periods.period["share"][periods].sum()
    voltage2, current2 = np.abs(voltage) ** 2, np.abs(current) ** 2
    sent = voltage * current.conjugate() + nodes["z"] * current2
    found = {"p": sent.real, "q": sent.imag, "current2": current2, "voltage2": voltage2, "angle": np.angle(voltage)}
    found |= piece_values(voltage2, np.abs(nodes["z"]) ** 2 * current2)
    if grid.interrupted_power == ACTIVE_CURRENT:
        found["exposed"] = current.real * nodes["scale"]
    elif grid.interrupted_power != DOWNSTREAM_LOAD:
        found["exposed"] = np.abs(sent.real + near * voltage2[:, nodes["parent"]])
    return {name: weights @ by_period for name, by_period in found.items()}


@kernel
def _solved(grid: Grid, periods: NDArray, devices: NDArray, tree: Tree) -> NDArray:
    """The nodes' voltages, and their currents, in each of these periods."""
    found = np.empty((2, len(periods), len(tree.node)), np.complex128)
    for row in range(len(periods)):
        solve_period(grid, periods[row], devices, tree)
        for at in range(len(tree.node)):
            found[0, row, at], found[1, row, at] = tree.node[at].voltage, tree.node[at].current
    return found


def _sums_behind(parents: list[int], amounts: list[Any]) -> list[Any]:
    """For each node of a tree, the sum over it and all that it feeds."""
    sums = amounts.copy()
    for at in reversed(range(len(sums))):
        if parents[at] >= 0:
            sums[parents[at]] += sums[at]
    return sums


def _paths(parents: list[int], arcs: list[int], buses: list[int]) -> Iterator[tuple[int, int]]:
    """(arc, bus) for each arc between a bus and its source."""
    for at, bus in enumerate(buses):
        while parents[at] >= 0:
            yield arcs[at], bus
            at = parents[at]
