"""Price each claimed plan, prove the case once, and compare."""

import os
import time
from collections.abc import Callable, Iterable, Sequence
from decimal import Decimal
from typing import Literal

from pydantic import Field

from radialopt.cases.loading import CaseLike, load_case
from radialopt.solving import DEFAULT_GAP, solve
from radialopt.studies.checking.claims import Claim, read_claims
from radialopt.studies.checking.wording import Standing, explain
from radialopt.studies.printed import read_figure, read_ids
from radialopt.studies.summary import excess
from radialopt.validation.evaluation import PlanLike, describe, heading, requested_candidate
from radialopt.validation.network import OPEN, Network
from radialopt.validation.radiality import radiality_faults
from radialopt.validation.result import Progress, Result

Finding = Literal["not_radial", "violates_limits", "misevaluated", "below_bound", "suboptimal"]
# Two converged load flows may differ by this share, however many digits are printed.
LOAD_FLOW_TOLERANCE = 1e-6


class Check(Result):
    """The claimed plan with its true figures, and what is wrong with the claim."""

    label: str = ""
    claim: float
    claim_rounding: float
    findings: tuple[Finding, ...]
    explanation: tuple[str, ...] = Field(repr=False)
    best_objective: float | None = None  # of the cheapest plan in hand that keeps the limits
    above_best: float | None = None  # objective / best_objective − 1
    proof: Result | None = Field(default=None, repr=False)  # the solved case; None where no plan was radial


def check(
    case: CaseLike,
    plan: PlanLike | None = None,
    *,
    open: Iterable[str | int] | str | None = None,
    claim: str | float | Decimal,
    time_limit: float | None = None,
    gap: float = DEFAULT_GAP,
    on_progress: Callable[[Progress], None] | None = None,
) -> Check:
    """Check the claim that a plan has an objective. Give `claim` as printed, as text, since its digits matter."""
    network = Network(load_case(case))
    figure = read_figure(claim, heading(network.case)["unit"])
    opened = read_ids(open, network.branch_index) if isinstance(open, str) else open
    claims = [Claim("", requested_candidate(network, plan, opened), figure)]
    return _check_all(network, claims, time_limit, gap, on_progress)[0]


def check_claims(
    case: CaseLike,
    file: str | os.PathLike[str],
    *,
    time_limit: float | None = None,
    gap: float = DEFAULT_GAP,
    on_progress: Callable[[Progress], None] | None = None,
) -> tuple[Check, ...]:
    """Check each row of a table with the columns `claim`, `open` or `plan`, and `label`. One proof serves all."""
    network = Network(load_case(case))
    return _check_all(network, read_claims(network, file), time_limit, gap, on_progress)


def _check_all(
    network: Network,
    claims: Sequence[Claim],
    time_limit: float | None,
    gap: float,
    on_progress: Callable[[Progress], None] | None,
) -> tuple[Check, ...]:
    started = time.perf_counter()
    priced = [_price(network, claim) for claim in claims]
    proof = None
    if any(result.converged is not None for result in priced):
        proof = solve(network.case, time_limit=time_limit, gap=gap, on_progress=on_progress)
    standing = _standing(proof, priced, gap)
    run = {
        "proof": proof,
        "interrupted": bool(proof and proof.interrupted),
        "options": {"time_limit": time_limit, "gap": gap},
        "seconds": time.perf_counter() - started,
    }
    return tuple(
        _judge(network, claim, result, standing, gap).model_copy(update=run)
        for claim, result in zip(claims, priced, strict=True)
    )


def _price(network: Network, claim: Claim) -> Result:
    """`converged` is None for a plan that is not radial, and `message` then names its loops and islands."""
    closed = claim.candidate.choice != OPEN
    if not (faults := radiality_faults(network, closed)):
        return describe(network, claim.candidate, "check")
    return Result(
        **heading(network.case),
        method="check",
        status="infeasible",
        message="; ".join(faults),
        plan=network.decode(claim.candidate),
        open=tuple(name for name, is_closed in zip(network.branch_ids, closed, strict=True) if not is_closed),
    )


def _standing(proof: Result | None, priced: Sequence[Result], gap: float) -> Standing:
    """What is known of the optimum. A claimed plan may be better than an unfinished proof's, and may refute a bound."""
    if proof is None:
        return Standing()
    feasible = [result for result in (proof, *priced) if result.status in ("optimal", "feasible")]
    best = min(feasible, key=lambda result: result.objective or 0.0, default=None)
    if best is None or best.objective is None:
        return Standing(bound=proof.lower_bound, impossible=proof.status == "infeasible")
    bound = proof.lower_bound
    if bound is None or bound > best.objective + LOAD_FLOW_TOLERANCE * abs(best.objective):
        return Standing(best)
    return Standing(
        best, bound, proven=proof.status == "optimal" or best.objective - bound <= gap * abs(best.objective)
    )


def _judge(network: Network, claim: Claim, result: Result, standing: Standing, gap: float) -> Check:
    figure, cost, bound = claim.figure, result.objective, standing.bound
    best = standing.best.objective if standing.best else None
    allowance = figure.rounding + LOAD_FLOW_TOLERANCE * abs(figure.value)
    tests: dict[Finding, bool] = {
        "violates_limits": result.status == "infeasible",
        "misevaluated": cost is not None and abs(figure.value - cost) > allowance,
        "below_bound": bound is not None and figure.value + allowance < bound,
        "suboptimal": cost is not None and best is not None and cost - best > max(gap, 1e-9) * abs(cost),
    }
    findings: tuple[Finding, ...] = ("not_radial",)
    fields = dict(result)
    if result.converged is not None:
        findings = tuple(finding for finding, holds in tests.items() if holds)
        fields |= {"lower_bound": bound, "best_objective": best, "above_best": excess(cost, best)}
    if result.status == "feasible" and cost is not None and bound is not None:
        fields["gap"] = max(0.0, (cost - bound) / abs(cost)) if cost else 0.0 if bound >= 0 else None
        if cost - bound <= gap * abs(cost) or (standing.proven and cost == best):
            fields["status"] = "optimal"
    return Check(
        **fields,
        label=claim.label,
        claim=figure.value,
        claim_rounding=figure.rounding,
        findings=findings,
        explanation=explain(network.case, figure, Result(**fields), standing, findings),
    )
