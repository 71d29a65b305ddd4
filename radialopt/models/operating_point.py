"""A swept plan as a point of the arc model."""

import numpy as np
from numpy.typing import NDArray

from radialopt.models.arc_model import ArcModel
from radialopt.validation.network import ACTIVE_CURRENT, DOWNSTREAM_LOAD, OPEN, Candidate
from radialopt.validation.pricing import SOLVED, price_one, substation_size
from radialopt.validation.sweep import new_tree


def operating_point(relaxation: ArcModel, plan: Candidate) -> NDArray | None:
    """The value of every physical variable at the plan's AC solution, and NaN for the model's own auxiliaries.

    None where the plan has no solution, or uses a branch in a way that the bounds rule out.
    """
    model, grid, roots = relaxation.model, relaxation.grid, len(relaxation.grid.sources)
    tree = new_tree(grid)
    if price_one(grid, plan, tree)["outcome"] != SOLVED:
        return None
    x = np.full(len(relaxation.variables), np.nan)

    def put(name: str, values: dict[int, float]) -> None:
        if (variables := model.component(name)) is not None:
            x[relaxation.columns(variables.values())] = [values.get(key, 0.0) for key in variables]

    nodes = tree.node
    units = np.isin(nodes["bus"], plan.sites).astype(int)
    for at in range(len(nodes) - 1, roots - 1, -1):
        units[nodes["parent"][at]] += units[at]
    index_of = {(use.arc, use.option, use.units): index for index, use in enumerate(relaxation.uses)}
    arcs = 2 * nodes["branch"] + (grid.branch["to_bus"][nodes["branch"]] != nodes["bus"])
    chosen = [index_of.get((arcs[at], plan.choice[arcs[at] // 2], units[at]), -1) for at in range(roots, len(nodes))]
    if -1 in chosen:
        return None

    voltage, current = np.abs(nodes["voltage"]) ** 2, np.abs(nodes["current"]) ** 2
    sent = nodes["voltage"] * nodes["current"].conjugate() + nodes["z"] * current
    exposed = {DOWNSTREAM_LOAD: nodes["demand"], ACTIVE_CURRENT: nodes["current"].real * nodes["scale"]}
    for name, values in {
        "used": np.ones(len(nodes)),
        "p": sent.real,
        "q": sent.imag,
        "current": current,
        "sending": voltage[nodes["parent"]],
        "exposed": exposed.get(grid.interrupted_power, np.abs(sent.real)),
    }.items():
        put(name, dict(zip(chosen, values[roots:], strict=True)))
    put("fed", dict.fromkeys(arcs[roots:], 1.0))
    put("closed", dict(enumerate(plan.choice != OPEN)))
    put("open", dict(enumerate(plan.choice == OPEN)))
    put("voltage", dict(zip(nodes["bus"], voltage, strict=True)))
    put("unit", dict.fromkeys(plan.sites, 1.0))
    put("no_unit", dict.fromkeys(np.setdiff1d(grid.sites, plan.sites), 1.0))
    supplied = {bus: power for bus, power in zip(grid.sources.tolist(), sent, strict=False) if bus in model.supplied_p}
    put("supplied_p", {source: power.real for source, power in supplied.items()})
    put("supplied_q", {source: power.imag for source, power in supplied.items()})
    put("size", {substation_size(grid, source, abs(power)): 1.0 for source, power in supplied.items()})
    x[relaxation.columns([model.never])] = 0.0
    return x
