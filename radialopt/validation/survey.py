"""One generator at each bus in turn: `solve --each`."""

from collections.abc import Callable

from radialopt.cases.case import Case
from radialopt.cases.errors import InputError
from radialopt.validation.evaluation import describe, heading
from radialopt.validation.jit import clock
from radialopt.validation.network import Network
from radialopt.validation.operation import worst_first
from radialopt.validation.result import Result, Site, Status, Survey

_MORE = 1.002  # times its size: past the gap of any proof
_A_LITTLE_KW = 0.1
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
    sites: list[Site] = []
    for bus in buses:
        left = None if time_limit is None else max(0.0, started + time_limit - clock())
        alone = case.with_devices(unit_buses=[bus])
        try:
            result = solve(alone, left and left / (len(buses) - len(sites)))
            sites.append(_site(alone, bus, result))
        except KeyboardInterrupt:
            if not sites:
                raise
            result = result.model_copy(update={"interrupted": True})
        if result.interrupted:
            break
    sites += [Site(bus=bus, status="unknown", message="interrupted before its turn") for bus in buses[len(sites) :]]
    run = {"method": result.method, "seed": result.seed, "interrupted": result.interrupted}
    return Survey(
        **heading(case),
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
