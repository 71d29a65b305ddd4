"""The full account of one plan."""

from itertools import chain
from typing import Any, Unpack

import numpy as np
from numpy.typing import NDArray

from radialopt.cases.case import Case
from radialopt.cases.errors import Fault, InputError, some
from radialopt.cases.holding import JOINED_SOURCE, outage_islands, parts_of
from radialopt.cases.overrides import Overrides
from radialopt.formats.loading import CaseLike
from radialopt.formats.plan_file import case_as_saved, case_for_plan
from radialopt.formats.printed_sizes import PrintedSizes
from radialopt.validation.devices import ROUNDING, price_devices
from radialopt.validation.evaluator import count_load_flow
from radialopt.validation.jit import clock
from radialopt.validation.load_flows import LoadFlow, LoadFlows
from radialopt.validation.load_points import load_points, reliability_notes
from radialopt.validation.network import OPEN, Candidate, Network
from radialopt.validation.operation import Operation
from radialopt.validation.pricing import LIMIT_TOLERANCE, price_one, substation_size
from radialopt.validation.radiality import radiality_faults
from radialopt.validation.reliability import interruptions, new_parts
from radialopt.validation.request import OpenLike, PlanLike, Request, request
from radialopt.validation.result import Costs, Result, signed
from radialopt.validation.sequences.account import account
from radialopt.validation.sequences.timeline import Timeline, network_of
from radialopt.validation.sweep import grow_tree, new_tree
from radialopt.validation.switching import counted_operations, fewest_operations, switched
from radialopt.validation.tally import over_periods
from radialopt.validation.terms import TERMS, objective_unit, objective_words
from radialopt.validation.unserved import dead_buses, living
from radialopt.validation.violations import cap_violations, device_violations, feeder_violations, switch_violations

_CANNOT_CARRY = "the load flow does not converge{}: the network cannot carry this load. Check the units: {}"
_UNITS = {
    "MATPOWER file": "MATPOWER's loads are in MW and Mvar, and its impedances in per unit, not in ohms",
    JOINED_SOURCE: "pandapower's loads are in MW and Mvar, and its impedances in ohms for each km",
    "": "loads in kW and kvar, impedances in ohms, voltage in kV",
}


def evaluate(
    case: CaseLike,
    plan: PlanLike | None = None,
    *,
    open: OpenLike | None = None,
    generators: PrintedSizes | None = None,
    capacitors: PrintedSizes | None = None,
    load_flow: LoadFlow = "sweep",
    **overrides: Unpack[Overrides],
) -> Result:
    """Price a plan by AC load flow: `plan`, or all branches but those in `open`, or else the present state.

    `generators` and `capacitors` give its devices as papers print them: `"14:754 24:1099"` or `{14: 754, 24: 1099}`.
    The status is `feasible`, or `infeasible` for a plan that breaks a limit or has no load flow solution.
    For a schedule or stages, `plan` may have `steps` or be a list of plans; a single plan is held throughout.
    A plan that is not radial is an InputError that names its loops and islands.
    """
    if load_flow not in ("sweep", "teng"):
        raise InputError(f"unknown load flow {load_flow!r}; choose sweep or teng")
    case = case_for_plan(case, plan, overrides)
    started = clock()
    notes: list[str] = []
    asked = request(network_of(case, is_aimed=False), plan, open, generators, capacitors, notes)
    network, candidate = asked.network, asked.candidate
    plans = network.plans_in(candidate) if isinstance(network, Timeline) else [(network, candidate)]
    if not all(grow_tree(living(step.grid, own.choice), *own, new_tree(step.grid)) for step, own in plans):
        subject = "the present state" if plan is None and open is None else "the plan"
        faults = radiality_faults(network, candidate.choice != OPEN)
        outage = outage_islands(case, case._holds) if plan is None and open is None else ()
        raise InputError(map(Fault, (*(f"{subject} is not radial: {fault}" for fault in faults), *outage)))
    result = describe_request(asked, candidate, "evaluate", load_flow)
    run = {"seconds": clock() - started, "options": {"load_flow": load_flow}, "notes": (*result.notes, *notes)}
    return result.model_copy(update=run)


def case_as_answered(case: CaseLike, answer: object) -> Case:
    """The case as it was read for an answer, with the overrides and devices of that answer."""
    case = case_as_saved(case, getattr(answer, "overrides", {}), {}, getattr(answer, "plan", None))
    return case._with_devices_of(getattr(answer, "added_devices", {}))


def describe_request(asked: Request, candidate: Candidate, method: str, load_flow: LoadFlow = "sweep") -> Result:
    """The account of a user's plan, judged only by what the user has stated."""
    count_load_flow(asked.network, candidate)
    result = describe(asked.network, candidate, method, load_flow)
    unmodelled = asked.unmodelled
    violations = tuple(each for each in result.violations if each.kind != "device" or each.element not in unmodelled)
    status = "feasible" if result.converged and not violations else "infeasible"
    stated = dict(asked.stated._added.settings)
    return result.model_copy(update={"violations": violations, "status": status, "added_devices": stated})


def evident_infeasibility(network: Network) -> str | None:
    """Why no plan can be feasible, where that shows without a search. Searches take these causes as ruled out."""
    grid = network.grid
    if grid.units > len(grid.sites):
        return f"the case asks for {grid.units} generators, at most one on a bus, but has {len(grid.sites)} sites"
    if grid.units * grid.unit.least > grid.unit.total * (1 + ROUNDING):
        least, total = (pu * network.base_kva for pu in (grid.unit.least, grid.unit.total))
        return f"{grid.units} generators of at least {least:g} kW each pass the cap of {total:g} kW on their sum"
    for source, voltages in zip(grid.sources, grid.source_voltages().T, strict=True):
        low, high = grid.bus[["vmin", "vmax"]][source]
        voltage = voltages[worst := np.maximum(low - voltages, voltages - high).argmax()]
        if not low - LIMIT_TOLERANCE <= voltage <= high + LIMIT_TOLERANCE:
            when = f" in period {network.case.periods[worst].id}" if np.ptp(voltages) else ""
            held = f"source {network.bus_ids[source]} is held at {voltage:g} pu{when}"
            held += f", outside the limits {low:g} to {high:g}"
            return f"{held}, which {'--vmin' if voltage < low else '--vmax'} changes"
    if grid.caps_switching and (fewest := fewest_operations(grid)) > grid.max_switching:
        needed = f"the present state is not radial, and making it so takes {counted_operations(fewest)}"
        return f"{needed}, above the cap of {grid.max_switching}, which --max-switching changes"
    return None


def heading(case: Case) -> dict[str, Any]:
    """The fields by which any run names its case, and tells how it was read."""
    named = {"case": case.name, "fault": case.fault, "synthetic": case.synthetic, "unit": objective_unit(case)}
    named |= {"sense": case.objective.sense, "expression": objective_words(case)}
    read = {"notes": case.notes, "switchable": case._reading.switchable, "added_devices": dict(case._added.settings)}
    return (
        named
        | read
        | {
            "overrides": case._overrides,
            "max_switching": case.limits.max_switching,
            **case._holds._asdict(),
        }
    )


def plan_fields(network: Network, candidate: Candidate) -> dict[str, Any]:
    """The fields by which a result gives its plan."""
    if isinstance(network, Timeline):
        return {}
    case, plan = network.case, network.decode(candidate)
    fixed_kw = case.generators.range_kw[0] if case.generators and plan.generators and not plan.generator_kw else None
    if fixed_kw is not None and case.generators != case._added.own.generators:
        # The case on file does not tell the size of units that were added to it.
        plan, fixed_kw = plan.replace(generator_kw=dict.fromkeys(plan.generators, fixed_kw)), None
    is_open, is_switched = ~network.closed_in(candidate), switched(network.grid, candidate.choice)

    def named(among: NDArray) -> tuple[str, ...]:
        return tuple(network.branch_ids[index] for index in np.flatnonzero(among))

    fields: dict[str, Any] = {
        "plan": plan,
        "open": named(is_open),
        "dead_buses": tuple(network.bus_ids[bus] for bus in np.flatnonzero(dead_buses(network.grid, candidate.choice))),
        "bank_model": case.capacitors.model if plan.capacitors and case.capacitors else None,
        "generator_size_kw": fixed_kw,
    }
    if network.present_closed() is None:
        return fields
    changes: dict[str, Any] = {"to_open": named(is_switched & is_open), "to_close": named(is_switched & ~is_open)}
    if any(elements := case._reading.elements):
        switches = {name: elements.switches[name] for name in named(is_switched) if name in elements.switches}
        buses = (f"bus{bus}" for bus in (*fields["dead_buses"], *plan.generators, *plan.capacitors))
        is_told = is_open | is_switched | (candidate.choice > 0)
        ids = (*sorted(parts_of((*case.fault, *named(is_told)))), *chain(*switches.values()), *buses)
        changes |= {
            "switches": switches,
            "names": {name: elements.names[name] for name in ids if name in elements.names},
        }
    return {**fields, **changes, "switching_operations": int(is_switched.sum())}


def describe(network: Network, candidate: Candidate, method: str, load_flow: LoadFlow = "sweep") -> Result:
    """All the figures of a radial candidate. The objective is the case's own, whatever the network's goal."""
    if isinstance(network, Timeline):
        steps = [describe(step, plan, method, load_flow) for step, plan in network.plans_in(candidate)]
        return account(network, candidate, steps, {**heading(network.case), "method": method})
    network = network.unaimed
    if network.grid.may_shed:
        network = network.with_grid(living(network.grid, candidate.choice))
    grid, case = network.grid, network.case
    flows = LoadFlows(grid, candidate, load_flow)
    operation = Operation(network, flows.tree)
    operation.follow(flows)
    fields = {**heading(case), **plan_fields(network, candidate), "method": method, "converged": not flows.unsolved}
    if flows.unsolved:
        unsolved = tuple(case.periods[at].id for at in flows.unsolved) if case.periods else ()
        units = next(words for start, words in _UNITS.items() if case.source.startswith(start))
        message = _CANNOT_CARRY.format(f" in period {some(unsolved, 3)}" if unsolved else "", units)
        return Result(**fields, status="infeasible", message=message, unsolved_periods=unsolved)

    price, fed = flows.price, operation.fed
    sizes = {
        source: substation_size(grid, source, supplied)
        for source, supplied in flows.tree.node[["bus", "supplied"]][: len(grid.sources)].tolist()
        if grid.bus["end_size"][source] > grid.bus["first_size"][source]
    }
    feeders = int(grid.branch["is_feeder"][fed["branch"]].sum())
    costs, terms = _costs_and_terms(network, candidate, flows, operation)
    violations = (
        *operation.violations(),
        *feeder_violations(network, feeders),
        *switch_violations(network, candidate),
        *device_violations(network, candidate.devices),
        *cap_violations(network, terms),
    )
    loss_kw = price["loss"] * network.base_kva
    fields["notes"] += (*operation.notes(), *reliability_notes(case, grid))
    return Result(
        **fields,
        **operation.fields(),
        status="infeasible" if violations else "feasible",
        objective=_objective(network, candidate, terms),
        terms=terms,
        load_points=load_points(case, grid, flows.tree),
        relative_to=dict(network.aim.relative_to),
        loss_kw=loss_kw,
        loss_kwh=loss_kw * sum(period.hours for period in case.periods) if case.periods else None,
        costs=costs,
        capital_parts=_capital_parts(network, fed, feeders, list(sizes.values()), candidate.devices),
        violations=violations,
        substations={network.bus_ids[bus]: name for bus, size in sizes.items() if (name := network.size_names[size])},
    )


def _costs_and_terms(
    network: Network, candidate: Candidate, flows: LoadFlows, operation: Operation
) -> tuple[Costs, dict[str, float]]:
    grid, price, failures = network.grid, flows.price, network.grid.failures
    values, interruption = dict(zip(TERMS, over_periods(grid, operation.measured), strict=False)), price["interruption"]
    if failures.can_fail:
        found = interruptions(failures, flows.tree.node, flows.tree.position, len(grid.sources), new_parts(failures))
        values["saifi"], values["saidi"], values["ens"], cost = found
        interruption = cost if failures.is_priced else interruption
    costs = Costs(capital=price["capital"], losses=price["losses"], interruption=interruption)
    values["cost" if network.case.cost else "loss"] = costs.capital + costs.losses + costs.interruption
    values["generation"] = float(f"{candidate.devices['output'].real.sum() * grid.base_kva:.14g}")
    values["operations"], values["unserved"] = switched(grid, candidate.choice).sum(), grid.unserved
    return costs, {name: float(values[name]) for name in network.terms}


def _objective(network: Network, candidate: Candidate, terms: dict[str, float]) -> float | None:
    aim = network.aim
    if aim.function:
        return signed(aim.sign, float(price_one(network.toward(aim).grid, candidate)["objective"]))
    return signed(aim.sign, sum(weight * terms[name] for name, weight in aim.weights.items()))


def _capital_parts(
    network: Network, fed: NDArray, feeders: int, sizes: list[int], devices: NDArray
) -> dict[str, float]:
    cost = network.case.cost
    if cost is None:
        return {}
    built = network.grid.option[fed["option"]]
    feeder_capital, maintenance = feeders * cost.feeder_cost * cost.capital_rate, built["maintenance"].sum()
    grid, kinds = network.grid, {"generators": ~devices["is_bank"], "capacitors": devices["is_bank"]}
    priced = {"generators": grid.unit.price, "capacitors": grid.banks}
    return {
        "lines": max(0.0, built["capital"].sum() - feeder_capital - maintenance),
        "feeders": feeder_capital,
        "substations": network.grid.size["capital"][sizes].sum(),
        "maintenance": maintenance,
        **{kind: price_devices(grid.unit, grid.bank, devices[kinds[kind]])[0] for kind in kinds if priced[kind]},
    }
