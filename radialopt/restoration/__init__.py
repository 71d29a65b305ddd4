"""`restore`: what can be served after a fault, with the fewest operations, and in which order."""

from collections.abc import Callable, Mapping
from typing import Any, Literal, Unpack, overload

from radialopt.cases.case import Objective
from radialopt.cases.errors import InputError
from radialopt.cases.overrides import Overrides, given_overrides
from radialopt.formats.loading import CaseLike, load_case
from radialopt.validation.options import DEFAULT_GAP, check_numbers, parse_options
from radialopt.validation.result import Outages, Progress, Result

METHODS = ("exact", "milp", "miqcp", "enumerate")
OnOutage = Callable[[int, int], None]


@overload
def restore(case: CaseLike, *, each: Literal[False] = False, **settings: Any) -> Result: ...
@overload
def restore(case: CaseLike, *, each: Literal[True], **settings: Any) -> Outages: ...
def restore(  # type: ignore[misc]
    case: CaseLike,
    *,
    each: bool = False,
    method: str = "exact",
    time_limit: float | None = None,
    gap: float = DEFAULT_GAP,
    seed: int = 0,
    options: Mapping[str, Any] | None = None,
    on_progress: Callable[[Progress], None] | None = None,
    on_outage: OnOutage | None = None,
    **overrides: Unpack[Overrides],
) -> Result | Outages:
    """After the `fault`, find the plan with the least unserved load, then the fewest operations, then the least loss.

    `optimal` means that all three are proven. With `each`, every closed branch fails in turn, beside any `fault`;
    `time_limit` is then for them all, and `on_outage` is told how many are settled, and how many there are.
    """
    from radialopt.proofs.portfolio import Options
    from radialopt.restoration.outages import each_outage
    from radialopt.restoration.stages import Settings, restored

    check_numbers(time_limit, gap, seed)
    if method not in METHODS:
        raise InputError(f"the method cannot be {method!r} here; choose from {', '.join(METHODS)}")
    if given_overrides(overrides).keys() & {"minimize", "maximize", "relative"}:
        raise InputError("restore has its own objective; for another, run solve with --fault")
    case = load_case(case, **overrides)
    if not (each or case.fault):
        raise InputError("name the faulted branches, as in --fault 7, or study every outage with --each")
    if case.objective.expression or case.objective.relative:
        capped = {"cap": case._overrides["cap"]} if "cap" in case._overrides else {}
        case = case.replace(objective=Objective(cap=case.objective.cap))._recording(capped)
    settings = Settings(method, gap, seed, parse_options(Options, method, options))
    if each:
        return each_outage(case, settings, time_limit, on_outage)
    return restored(case, settings, time_limit, on_progress)
