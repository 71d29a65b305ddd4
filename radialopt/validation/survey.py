"""One generator at each bus in turn: `solve --each`."""

import math
from collections.abc import Callable

from radialopt.cases.case import Case
from radialopt.cases.errors import InputError
from radialopt.validation.evaluation import describe, heading
from radialopt.validation.jit import clock
from radialopt.validation.network import Network
from radialopt.validation.operation import worst_first
from radialopt.validation.result import Result, Site, Status, Survey
from radialopt.validation.terms import sole_term

_MORE = 1.002  # times its size: past the gap of any proof
_A_LITTLE_KW = 0.1
_RAISE, _MOST_RAISES = 3, 8
_RAISED = (
    f"No size was given, so the greatest on offer at each bus began as the whole load, and was raised {_RAISE}-fold "
    "until a limit held the generator. A proof covers sizes up to that; --unit-kw sets another."
)
_LIMITS = {
    "overvoltage": "highest voltage, at bus {}",
    "undervoltage": "lowest voltage, at bus {}",
    "overcurrent": "rating of branch {}",
    "substation": "limit of source {}",
    "cap": "cap on {}",
    "device": "greatest size on offer",
}


def survey(case: Case, solve: Callable[[Case, float | None], Result], time_limit: float | None) -> Survey:
    """`solve` takes a case and its time limit: an even share of what is left."""
    if case._added.settings.get("units", 1) != 1:
        raise InputError("--each places one generator at each bus in turn; leave out --units")
    started, case = clock(), case.with_devices(units=1)
    if not (buses := case.generator_sites()):
        raise InputError(f"{case.name} has no bus that may get a generator")
    # A hosting capacity is to be set by the network, and not by a size that nobody has asked for.
    is_sizeless = not (case._added.own.generators or case._added.settings.keys() & {"unit_kw", "total_kw"})
    is_open_ended = is_sizeless and (case.objective.sense, sole_term(case)) == ("maximize", "generation")
    sites: list[Site] = []
    for bus in buses:
        alone = case.with_devices(unit_buses=[bus])
        share = math.inf if time_limit is None else (started + time_limit - clock()) / (len(buses) - len(sites))
        deadline = clock() + share
        try:
            for _ in range(_MOST_RAISES if is_open_ended else 1):
                result = solve(alone, None if time_limit is None else max(0.0, deadline - clock()))
                if (site := _site(alone, bus, result)).limit != _LIMITS["device"] or result.interrupted:
                    break
                alone = alone.with_devices(unit_kw=(0, _RAISE * site.offered_kw))
        except KeyboardInterrupt:
            if not sites:
                raise
            result = result.model_copy(update={"interrupted": True})
            break
        sites.append(site)
        if result.interrupted:
            break
    sites += [Site(bus=bus, status="unknown", message="interrupted before its turn") for bus in buses[len(sites) :]]
    fields = heading(case)
    if is_open_ended:
        fields["notes"] = (*(note for note in case.notes if not note.startswith("No size was given")), _RAISED)
    run = {"method": result.method, "seed": result.seed, "interrupted": result.interrupted}
    return Survey(
        **fields,
        **run,  # type: ignore[arg-type]
        status=_status({site.status for site in sites}),
        options=result.options | {"time_limit": time_limit},
        sites=tuple(sites),
        seconds=clock() - started,
    )


def _status(statuses: set[Status]) -> Status:
    """Optimal where every bus is settled by a proof, and one can take a generator."""
    if statuses <= {"optimal", "infeasible"}:
        return "optimal" if "optimal" in statuses else "infeasible"
    return "feasible" if statuses & {"optimal", "feasible"} else "unknown"


def _site(case: Case, bus: str, result: Result) -> Site:
    standing = result.model_dump(include={"status", "objective", "gap", "open", "plan", "message"})
    standing["offered_kw"] = case.generators.range_kw[1] if case.generators else 0.0
    if result.plan is None:
        return Site(bus=bus, bound=result.bound, **standing)
    network = Network(case)
    larger = network.encode(result.plan)
    least = _A_LITTLE_KW / network.base_kva * complex(1, network.grid.unit.mildest_slope)
    larger.devices["output"][0] = larger.devices["output"][0] * _MORE or least
    beyond = describe(network, larger, "")
    broken = (
        _LIMITS[each.kind].format(each.element) for each in worst_first(beyond.violations) if each.kind in _LIMITS
    )
    limit = next(broken, "") if beyond.converged else "collapse of the voltage"
    kw, kvar = result.terms["generation"], result.plan.generator_kvar.get(bus, 0.0)
    return Site(bus=bus, bound=result.bound, limit=limit, generator_kw=kw, generator_kvar=kvar, **standing)
