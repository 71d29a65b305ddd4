"""The full account of one plan."""

import os
from collections.abc import Iterable, Iterator
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from radialopt.cases.case import Case
from radialopt.cases.errors import Fault, InputError, some
from radialopt.cases.loading import CaseLike, load_case
from radialopt.cases.plan import Plan
from radialopt.cases.plan_file import load_plan
from radialopt.validation.jit import clock
from radialopt.validation.network import OPEN, Candidate, Network
from radialopt.validation.pricing import LIMIT_TOLERANCE, SOLVED, price_one, price_tree, substation_size
from radialopt.validation.radiality import radiality_faults
from radialopt.validation.result import Costs, Result, Violation
from radialopt.validation.sweep import grow_tree, new_tree
from radialopt.validation.teng import direct_load_flow

PlanLike = Plan | dict[str, Any] | str | os.PathLike[str]
LoadFlow = Literal["sweep", "teng"]

CANNOT_CARRY = (
    "the load flow does not converge: the network cannot carry this load. "
    "Check the units: loads in kW and kvar, impedances in ohms, voltage in kV"
)


def evaluate(
    case: CaseLike,
    plan: PlanLike | None = None,
    *,
    open: Iterable[str | int] | str | None = None,
    load_flow: LoadFlow = "sweep",
) -> Result:
    """Price a plan by AC load flow: `plan`, or all branches but those in `open`, or else the present state.

    The status is `feasible`, or `infeasible` for a plan that breaks a limit or has no load flow solution.
    A plan that is not radial is an InputError that names its loops and islands.
    """
    if load_flow not in ("sweep", "teng"):
        raise InputError(f"unknown load flow {load_flow!r}; choose sweep or teng")
    case = load_case(case)
    started = clock()
    network = Network(case)
    candidate = requested_candidate(network, plan, open)
    if not grow_tree(network.grid, *candidate, new_tree(network.grid)):
        subject = "the present state" if plan is None and open is None else "the plan"
        faults = radiality_faults(network, candidate.choice != OPEN)
        raise InputError(Fault(f"{subject} is not radial: {fault}") for fault in faults)
    result = describe(network, candidate, "evaluate", load_flow)
    return result.model_copy(update={"seconds": clock() - started, "options": {"load_flow": load_flow}})


def requested_candidate(network: Network, plan: PlanLike | None, open: Iterable[str | int] | str | None) -> Candidate:
    """The plan that a user means. Its names are checked; its radiality is not."""
    if plan is not None and open is not None:
        raise InputError("give a plan or the open branches, not both")
    if plan is not None:
        return network.encode(load_plan(plan), os.fspath(plan) if isinstance(plan, str | os.PathLike) else None)
    if open is None:
        closed = network.present_closed()
        if closed is None:
            raise InputError(f"{network.case.name} has no present state; give a plan or the open branches")
    else:
        names = [str(name).strip() for name in (str(open).split(",") if isinstance(open, str | int) else open)]
        if unknown := [name for name in names if name and name not in network.branch_index]:
            raise InputError(f"{network.case.name} has no branch {some(unknown)}")
        closed = np.ones(len(network.branch_ids), bool)
        closed[[network.branch_index[name] for name in names if name]] = False
    return network.encode(Plan(closed=tuple(network.branch_ids[index] for index in np.flatnonzero(closed))))


def plain_obstacle(network: Network) -> str | None:
    """Why no plan can be feasible, where that shows without a search. Searches take these causes as ruled out."""
    grid = network.grid
    if grid.units > len(grid.sites):
        return f"the case asks for {grid.units} generators, at most one on a bus, but has {len(grid.sites)} sites"
    for source in grid.sources:
        voltage, low, high = grid.bus[["source_voltage", "vmin", "vmax"]][source]
        if not low - LIMIT_TOLERANCE <= voltage <= high + LIMIT_TOLERANCE:
            return f"source {network.bus_ids[source]} is held at {voltage:g} pu, outside the limits {low:g} to {high:g}"
    return None


def heading(case: Case) -> dict[str, Any]:
    """The fields by which any run names its case."""
    return {"case": case.name, "synthetic": case.synthetic, "unit": case.cost.currency if case.cost else "kW"}


def describe(network: Network, candidate: Candidate, method: str, load_flow: LoadFlow = "sweep") -> Result:
    """All the figures of a radial candidate. The objective is the case's own, whatever the network's goal."""
    grid, roots = network.grid, len(network.grid.sources)
    tree = new_tree(grid)
    price = price_one(grid, candidate, tree)
    converged = bool(price["outcome"] == SOLVED)
    if load_flow == "teng":
        grow_tree(grid, *candidate, tree)
        if converged := direct_load_flow(tree.node, roots):
            price_tree(grid, tree.node, roots, price)
    fields = {
        **heading(network.case),
        "method": method,
        "converged": converged,
        "plan": network.decode(candidate),
        "open": tuple(network.branch_ids[index] for index in np.flatnonzero(candidate.choice == OPEN)),
    }
    if not converged:
        return Result(**fields, status="infeasible", message=CANNOT_CARRY)

    fed = np.sort(tree.node[roots:], order="branch")
    voltage = np.abs(tree.node["voltage"])[tree.position]
    current_a = np.abs(fed["current"]) * fed["scale"] * network.base_ampere[fed["branch"]]
    supplied = {
        int(node["bus"]): float(abs(node["voltage"] * node["current"]))
        for node in tree.node[:roots]
        if grid.bus["end_size"][node["bus"]] > grid.bus["first_size"][node["bus"]]
    }
    sizes = {source: substation_size(grid, source, power) for source, power in supplied.items()}
    feeders = int(grid.branch["is_feeder"][fed["branch"]].sum())
    violations = (
        *_voltage_violations(network, voltage),
        *_current_violations(network, fed, current_a),
        *_supply_violations(network, supplied, sizes, feeders),
        *_switch_violations(network, candidate),
    )
    costs = Costs(capital=price["capital"], losses=price["losses"], interruption=price["interruption"])
    return Result(
        **fields,
        status="infeasible" if violations else "feasible",
        objective=costs.capital + costs.losses + costs.interruption,
        loss_kw=price["loss"] * network.base_kva,
        vmin_pu=voltage.min(),
        vmax_pu=voltage.max(),
        costs=costs,
        capital_parts=_capital_parts(network, fed, feeders, list(sizes.values())),
        violations=violations,
        substations={network.bus_ids[bus]: name for bus, size in sizes.items() if (name := network.size_names[size])},
        voltages_pu=dict(zip(network.bus_ids, voltage.tolist(), strict=True)),
        currents_a={network.branch_ids[i]: a for i, a in zip(fed["branch"].tolist(), current_a.tolist(), strict=True)},
    )


def _capital_parts(network: Network, fed: NDArray, feeders: int, sizes: list[int]) -> dict[str, float]:
    cost = network.case.cost
    if cost is None:
        return {}
    built = network.grid.option[fed["option"]]
    feeder_capital, maintenance = feeders * cost.feeder_cost * cost.capital_rate, built["maintenance"].sum()
    return {
        "lines": max(0.0, built["capital"].sum() - feeder_capital - maintenance),
        "feeders": feeder_capital,
        "substations": network.grid.size["capital"][sizes].sum(),
        "maintenance": maintenance,
    }


def _voltage_violations(network: Network, voltage: NDArray) -> Iterator[Violation]:
    vmin, vmax = network.grid.bus["vmin"], network.grid.bus["vmax"]
    for bus in np.flatnonzero(np.maximum(vmin - voltage, voltage - vmax) > LIMIT_TOLERANCE):
        low = voltage[bus] < vmin[bus]
        name, limit = network.bus_ids[bus], vmin[bus] if low else vmax[bus]
        yield Violation(
            kind="undervoltage" if low else "overvoltage",
            element=name,
            value=voltage[bus],
            limit=limit,
            message=f"bus {name} is at {voltage[bus]:.4f} pu, {'below' if low else 'above'} {limit:g}",
        )


def _current_violations(network: Network, fed: NDArray, current_a: NDArray) -> Iterator[Violation]:
    ampacity_a = network.grid.option["rating"][fed["option"]] * network.base_ampere[fed["branch"]]
    for at in np.flatnonzero(current_a > ampacity_a * (1 + LIMIT_TOLERANCE)):
        name = network.branch_ids[fed["branch"][at]]
        message = f"branch {name} carries {current_a[at]:.1f} A, above its {ampacity_a[at]:g} A"
        yield Violation(kind="overcurrent", element=name, value=current_a[at], limit=ampacity_a[at], message=message)


def _supply_violations(
    network: Network, supplied: dict[int, float], sizes: dict[int, int], feeders: int
) -> Iterator[Violation]:
    for source, power in supplied.items():
        kva, limit = power * network.base_kva, network.grid.size["capacity"][sizes[source]] * network.base_kva
        if kva > limit * (1 + LIMIT_TOLERANCE):
            name = network.bus_ids[source]
            message = f"source {name} supplies {kva:.1f} kVA, above its largest size of {limit:g} kVA"
            yield Violation(kind="substation", element=name, value=kva, limit=limit, message=message)
    if feeders > (most := network.grid.max_feeders):
        message = f"{feeders} feeders leave the sources, above the cap of {most}"
        yield Violation(kind="feeders", element=None, value=feeders, limit=most, message=message)


def _switch_violations(network: Network, candidate: Candidate) -> Iterator[Violation]:
    closed, branch = candidate.choice != OPEN, network.grid.branch
    for index in np.flatnonzero(~np.where(closed, branch["may_close"], branch["may_open"])):
        name, state = network.branch_ids[index], int(closed[index])
        message = f"branch {name} cannot be switched, but the plan {'closes' if state else 'opens'} it"
        yield Violation(kind="not_switchable", element=name, value=state, limit=1 - state, message=message)
