"""What a proof, or the proofs of a front, amount to."""

import math
from collections.abc import Callable, Iterator
from typing import Any

from radialopt.proofs.axes import Axis, axis_of
from radialopt.proofs.bracket import Bracket, bounded
from radialopt.proofs.engine import UserRows
from radialopt.proofs.front import FrontSearch
from radialopt.proofs.infeasibility import why_infeasible
from radialopt.proofs.leaves.sizes import polish
from radialopt.proofs.portfolio import Portfolio
from radialopt.validation.evaluation import describe, heading
from radialopt.validation.network import Network
from radialopt.validation.notes import choice_notes, set_against_present, with_savings
from radialopt.validation.result import Against, Front, Result, bound_field
from radialopt.validation.switching import counted_operations


def proven_result(
    network: Network, portfolio: Portfolio, bracket: Bracket, seed: int, rows: UserRows | None = None
) -> Result:
    """Run one proof for as long as it may take."""
    with bracket.stopping_gracefully(), portfolio.compiling(network):
        portfolio.prove(network, bracket, seed, rows=rows)
    has_ended = bracket.finished  # rounding the sizes moves the cutoff
    if not network.grid.timeline:
        polish(bracket)
    bracket.report(always=True)
    result = _conclude(network, bracket, portfolio.method)
    update = {
        "message": ". ".join(filter(None, [bracket.note, _ending(network, bracket, result, has_ended)])),
        "interrupted": bracket.interrupted,
        "history": tuple(bracket.history),
        "details": bracket.details,
        "evaluations": bracket.details.get("plans") if portfolio.method == "enumerate" else None,
        "seed": seed,
    }
    return result.model_copy(update={**update, "seconds": bracket.seconds})


def _conclude(network: Network, bracket: Bracket, method: str) -> Result:
    """The best plan with what is proven of it. With no plan, `infeasible` needs a finished proof."""
    if not bracket.plans:
        bound = bracket.proven()
        return Result(
            **heading(network.case),
            method=method,
            status="infeasible" if bound == math.inf else "unknown",
            **bound_field(network.grid.goal.sign, bound if math.isfinite(bound) else None),
        )
    ranked = []
    for rank, (value, plan) in enumerate(bracket.plans, 1):
        result = describe(network, plan, method)
        standing = bounded(value, bracket.proven(rank), bracket.gap, network.grid.goal.sign)
        details = {"rank": rank, "rank_proven": standing["status"] == "optimal"}
        status = standing["status"] if rank == 1 else "feasible"
        ranked.append(result.model_copy(update={**standing, "status": status, "details": details}))
    alternatives = tuple(each._abridged() for each in ranked) if bracket.keep > 1 else ()
    return ranked[0].model_copy(update={"alternatives": alternatives})


def _ending(network: Network, bracket: Bracket, result: Result, has_ended: bool) -> str:
    if result.status == "infeasible":
        return "" if "infeasible_step" in bracket.details else why_infeasible(network)
    is_proven = result.status == "optimal" and all(each.details["rank_proven"] for each in result.alternatives)
    if is_proven and len(bracket.plans) == bracket.keep:
        return ""
    if is_proven and bracket.proven(len(bracket.plans) + 1) == math.inf:
        return f"the case has only {len(bracket.plans)} feasible plans"
    if has_ended:
        return "the bound on the generators' sizes could not be brought within the gap"
    cause = "interrupted" if bracket.interrupted else "stopped" if bracket.time_left else "the time limit passed"
    missing = "the alternatives' order was" if result.status == "optimal" else "the plan was" if bracket.plans else ""
    return f"{cause} before {missing} proven" if missing else f"{cause} before any plan was found or ruled out"


def proven_front(
    network: Network,
    against: Against,
    portfolio: Portfolio,
    overall: Bracket,
    points: int | None,
    seed: int,
    on_point: Callable[[Result], None] | None,
) -> Front:
    """`overall` carries the gap and the time limit of the whole search."""
    axis = axis_of(network, against)
    own = {} if against == "reliability" else {"options": {"against": against}, "notes": network.case.notes}
    tell = on_point and (lambda point: on_point(point.model_copy(update=own)))
    search = FrontSearch(axis, portfolio, overall, points, seed, tell)
    try:
        with portfolio.compiling(network):
            search.run()
    except KeyboardInterrupt:
        overall.interrupted = True
    results, notes = [each.model_copy(update=own) for each in search.results()], [*network.case.notes]
    if axis.step and results:
        compared = set_against_present(network, results[0])
        results, on_shares = with_savings(results[::-1], compared)
        notes = [*compared.notes, *_switching_notes(axis, search, results[0].switching_operations or 0), *on_shares]
    fields = heading(network.case)
    fields["notes"] = tuple(dict.fromkeys([*notes, *choice_notes(network)]))
    return Front(
        **fields,
        **_front_standing(network, search, results),
        method=portfolio.method,
        against=against,
        interrupted=overall.interrupted,
        seconds=overall.seconds,
        seed=seed,
        front=tuple(results),
        complete=search.is_complete,
    )


def _front_standing(network: Network, search: FrontSearch, results: list[Result]) -> dict[str, Any]:
    if search.is_infeasible:
        return {"status": "infeasible", "message": why_infeasible(network)}
    if not results:
        return {"status": "unknown", "message": "stopped before any plan was found or ruled out"}
    if search.is_proven:
        return {"status": "optimal"}
    proven = sum(result.status == "optimal" for result in results)
    return {"status": "feasible", "message": f"stopped with {proven} of {len(results)} points proven; more may exist"}


def _switching_notes(axis: Axis, search: FrontSearch, first: int) -> Iterator[str]:
    if axis.least:
        yield f"Every radial plan takes at least {counted_operations(int(axis.least))}."
    if first > axis.least and search.bound(first - axis.step) == math.inf:
        yield f"It is proven that no plan with fewer than {counted_operations(first)} keeps the limits."
