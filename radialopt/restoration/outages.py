"""The N-1 study: a restoration for the failure of each closed branch."""

import math
from collections.abc import Callable, Iterator
from typing import Any

from radialopt.cases.case import Case
from radialopt.cases.errors import InputError
from radialopt.formats.loading import load_case
from radialopt.restoration.stages import Settings, restored
from radialopt.validation.evaluation import heading
from radialopt.validation.jit import clock
from radialopt.validation.result import Outages, Result

_FIRST_SECONDS = 2.0  # for each outage, so that a few hard ones do not keep the others waiting
_MOST_VOLTAGES = 500_000  # outages × buses, up to which each result keeps its load flow
_SETTLED = ("optimal", "infeasible")


def each_outage(
    case: Case, settings: Settings, time_limit: float | None, on_outage: Callable[[int, int], None] | None
) -> Outages:
    started, names, is_interrupted = clock(), list(_may_fail(case)), False
    found: dict[str, Result] = {}
    deadline = math.inf if time_limit is None else started + time_limit
    keeps_flows = len(names) * len(case.buses) <= _MOST_VOLTAGES
    left_out: dict[str, Any] = {"history": ()} | ({} if keeps_flows else {"voltages_pu": {}, "currents_a": {}})
    try:
        for most in (_FIRST_SECONDS, math.inf):
            waiting = [name for name in names if name not in found or found[name].status not in _SETTLED]
            waiting.sort(key=lambda name: (found[name].gap or 0.0) if name in found else 0.0)
            for done, name in enumerate(waiting):
                if on_outage:
                    on_outage(sum(each.status in _SETTLED for each in found.values()), len(names))
                if (left := deadline - clock()) <= 0:
                    break
                # Most outages take a moment, and later the likeliest come first, so each may pass its even share.
                limit = min(most, left * min(1.0, (2 if name in found else 8) / (len(waiting) - done)))
                result = restored(load_case(case, fault=[name]), settings, limit if limit < math.inf else None)
                if name not in found or result.status in _SETTLED or rank(result) < rank(found[name]):
                    found[name] = result._abridged().model_copy(update=left_out)
                if result.interrupted:
                    raise KeyboardInterrupt
    except KeyboardInterrupt:
        is_interrupted = True
    fields: dict[str, Any] = heading(case) | {"unit": "kW", "expression": "unserved"} | settings.fields(time_limit)
    for name in (name for name in names if name not in found):
        own: dict[str, Any] = {
            "fault": (*case.fault, name),
            "overrides": {**case._overrides, "fault": [*case.fault, name]},
        }
        found[name] = Result(**fields | own, status="unknown", message="the study ended before this outage")
    unsettled = sum(each.status not in _SETTLED for each in found.values())
    cause = "interrupted" if is_interrupted else "the time limit passed"
    notes = [set(each.notes) for each in found.values() if each.plan]
    shared = [note for each in found.values() for note in each.notes if all(note in own for own in notes)]
    fields["notes"] = tuple(dict.fromkeys((*case.notes, *shared)))
    return Outages(
        **fields,
        status="optimal" if not unsettled else "feasible" if notes else "unknown",
        message=f"{cause} with {unsettled:,} of {len(names):,} outages not proven" if unsettled else "",
        interrupted=is_interrupted,
        seconds=clock() - started,
        outages=tuple(sorted(map(found.__getitem__, names), key=rank, reverse=True)),
    )


def rank(result: Result) -> tuple[float, ...]:
    """The lower, the better. With no plan, it is the worst."""
    return tuple(result.terms.get(term, math.inf) for term in ("unserved", "operations", "loss"))


def _may_fail(case: Case) -> Iterator[str]:
    """The closed branches; and of a net's elements that work in parallel, each one."""
    is_unstated = all(branch.closed is None or branch.out_of_service for branch in case.branches)
    if is_unstated and case.has_loops():
        raise InputError(f"an outage strikes the present state, but {case.name} has none: no branch is `closed`")
    for branch in case.branches:
        if (branch.closed or (is_unstated and not branch.out_of_service)) and branch.id not in case.fault:
            yield from branch.id.split("+") if case._reading.set_apart else [branch.id]
