"""Price each claimed plan, prove each problem once, and compare."""

import os
import time
from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple, Unpack

from pydantic import Field

from radialopt.cases.case import Case
from radialopt.cases.overrides import Overrides, given_overrides
from radialopt.cases.printed_ids import read_ids
from radialopt.formats.loading import CaseLike, load_case
from radialopt.formats.plan_file import case_for_plan
from radialopt.formats.printed_sizes import PrintedSizes
from radialopt.reports.cells import excess
from radialopt.reports.devices import problem_words
from radialopt.solving import DEFAULT_GAP
from radialopt.studies.checking.claims import Claim, bundled_networks, read_claims
from radialopt.studies.checking.rounding import Leeway, leeway_of, term_slacks
from radialopt.studies.checking.siblings import better_fit, better_model
from radialopt.studies.checking.terms import Claimed, TermClaim, judged, named_values, read_figures, term_sentence
from radialopt.studies.checking.wording import Scope, Standing, explain, later_stage
from radialopt.studies.references import best_known, is_restoration
from radialopt.validation.devices import price_devices
from radialopt.validation.evaluation import describe_request, heading, plan_fields
from radialopt.validation.network import OPEN
from radialopt.validation.radiality import radiality_faults
from radialopt.validation.readiness import with_none_unnumbered
from radialopt.validation.request import OpenLike, PlanLike, request
from radialopt.validation.result import Progress, Result, bound_field, signed
from radialopt.validation.sequences.timeline import network_of

Finding = Literal["not_radial", "violates_limits", "misevaluated", "below_bound", "suboptimal"]
# Two converged load flows may differ by this share, however many digits are printed.
LOAD_FLOW_TOLERANCE = 1e-6


class Check(Result):
    """The claimed plan with its true figures, and what is wrong with the claim."""

    label: str = ""
    claim: float | None  # None where only other terms than the objective are claimed
    claim_rounding: float
    term_claims: tuple[TermClaim, ...] = ()
    findings: tuple[Finding, ...]
    explanation: tuple[str, ...] = Field(repr=False)
    best_objective: float | None = None  # of the best plan in hand that keeps the limits
    above_best: float | None = None  # how much worse the objective is than that, as a share of it
    size_rounding: float = 0.0  # how much the rounding of the plan's printed sizes can change its objective
    sibling: str | None = None  # a bundled network that fits a misevaluated claim
    problem: str = Field(default="", repr=False)  # what the proof covers, where there are devices, periods or a cap
    proof: Result | None = Field(default=None, repr=False)  # None where no problem holds the plan


class _Priced(NamedTuple):
    claim: Claim
    result: Result  # `converged` is None for a plan that is not radial, and `message` then names its faults
    leeway: Leeway
    problem: Case | None  # what a proof must cover to speak of this claim; None where none can, or need


def check(
    case: CaseLike,
    plan: PlanLike | None = None,
    *,
    open: OpenLike | None = None,
    generators: PrintedSizes | None = None,
    capacitors: PrintedSizes | None = None,
    claim: Claimed,
    time_limit: float | None = None,
    gap: float = DEFAULT_GAP,
    on_progress: Callable[[Progress], None] | None = None,
    **overrides: Unpack[Overrides],
) -> Check:
    """Check the claim that a plan has an objective. Give `claim` as printed, as text, since its digits matter.

    It may claim terms too, or only those: `"0.649, loss=77.04"` or `{"saidi": "2.30"}`.
    """
    network, notes = network_of(case_for_plan(case, plan, overrides), is_aimed=False), list[str]()
    opened = read_ids(open, network.branch_index) if isinstance(open, str) else open
    asked = request(network, plan, opened, generators, capacitors, notes)
    claimed = Claim("", asked, read_figures(asked.network, named_values(claim)))
    return _check_all([claimed], notes, time_limit, gap, on_progress)[0]


def check_claims(
    case: CaseLike | list[CaseLike] | None,
    file: str | os.PathLike[str],
    *,
    time_limit: float | None = None,
    gap: float = DEFAULT_GAP,
    on_progress: Callable[[Progress], None] | None = None,
    **overrides: Unpack[Overrides],
) -> tuple[Check, ...]:
    """Check each row of a table of claims. Rows that pose the same problem share one proof.

    Where the table has a column `network`, `case` may be a list of cases, or None for all the bundled ones named there.
    """
    given = case if isinstance(case, list) else [] if case is None else [case]
    changes = given_overrides(overrides)
    networks, notes = (
        [network_of(load_case(each, **changes), is_aimed=False) for each in given or bundled_networks(file)],
        list[str](),
    )
    return _check_all(read_claims(networks, file, notes), notes, time_limit, gap, on_progress)


def _check_all(
    claims: Sequence[Claim],
    claim_notes: Sequence[str],
    time_limit: float | None,
    gap: float,
    on_progress: Callable[[Progress], None] | None,
) -> tuple[Check, ...]:
    started = time.perf_counter()
    priced = list(map(_price, claims))
    keys = [_key(each.problem) if each.problem else None for each in priced]
    proofs: dict[str | None, Result] = {}
    for each, key in zip(priced, keys, strict=True):
        if each.problem and key not in proofs and not any(proof.interrupted for proof in proofs.values()):
            proofs[key] = best_known(each.problem, time_limit=time_limit, gap=gap, on_progress=on_progress)._abridged()
    noted = (*(proof.notes for proof in proofs.values()), *(each.result.notes for each in priced), claim_notes)
    run = {
        "notes": tuple(dict.fromkeys(note for notes in noted for note in notes)),
        "interrupted": any(proof.interrupted for proof in proofs.values()),
        "options": {"time_limit": time_limit, "gap": gap},
        "seconds": time.perf_counter() - started,
    }
    standings = {
        key: _standing(proof, [each.result for each, own in zip(priced, keys, strict=True) if own == key], gap)
        for key, proof in proofs.items()
    }
    checks = []
    for each, key in zip(priced, keys, strict=True):
        # A plan that is not radial is shown with the proof that other claims on its problem have.
        proof = proofs.get(key or (None if each.result.converged is not None else _key(each.claim.asked.network.case)))
        checked = _judge(each, standings.get(key, Standing()), gap).model_copy(update={**run, "proof": proof})
        checks.append(checked._abridged() if len(priced) > 1 else checked)
    return tuple(checks)


def _key(problem: Case) -> str:
    """Equal for the same problem on one of the cases that are being checked."""
    devices = problem.model_dump_json(include={"name", "generators", "capacitors", "cost"})
    return f"{devices} {problem._overrides}"


def _price(claim: Claim) -> _Priced:
    asked, network = claim.asked, claim.asked.network
    closed = asked.candidate.choice != OPEN
    if faults := radiality_faults(network, closed):
        fields = {**heading(network.case), **plan_fields(network, asked.candidate), "message": "; ".join(faults)}
        fields["added_devices"] = dict(asked.stated._added.settings)
        return _Priced(claim, Result(**fields, method="check", status="infeasible"), Leeway(asked.candidate), None)
    leeway = leeway_of(asked)
    result, case = describe_request(asked, leeway.candidate, "check"), network.case
    breaks_rules = price_devices(network.grid.unit, network.grid.bank, leeway.candidate.devices)[1] > 0
    if (
        claim.figures.objective is None
        or breaks_rules
        or (asked.sizes and any(each.kind == "not_switchable" for each in result.violations))
    ):
        return _Priced(claim, result, leeway, None)
    # A paper that places devices and switches nothing has not competed with the plans that do switch.
    has_added_devices = (case.generators, case.capacitors) != case._added.own[:2]
    present = network.present_closed()
    if (
        has_added_devices
        and case._reading.switchable is None
        and present is not None
        and (closed.reshape(-1, len(present)) == present).all()
    ):
        case = load_case(case, switchable="none")
    return _Priced(claim, result, leeway, with_none_unnumbered(case))


def _standing(proof: Result, priced: Sequence[Result], gap: float) -> Standing:
    """What is known of the optimum. A claimed plan may be better than an unfinished proof's, and may refute a bound."""
    feasible, sign = [result for result in (proof, *priced) if result.status in ("optimal", "feasible")], proof.sign
    best = min(feasible, key=lambda result: sign * (result.objective or 0.0), default=None)
    if best is None or best.objective is None:
        return Standing(bound=proof.bound, impossible=proof.status == "infeasible")
    if proof.bound is None or (behind := sign * (best.objective - proof.bound)) < -LOAD_FLOW_TOLERANCE * abs(
        best.objective
    ):
        return Standing(best)
    return Standing(best, proof.bound, proven=proof.status == "optimal" or behind <= gap * abs(best.objective))


def _judge(priced: _Priced, standing: Standing, gap: float) -> Check:
    claim, result, leeway, problem = priced
    network, (figure, others), sign = claim.asked.network, claim.figures, result.sign
    best = standing.best.objective if standing.best else None
    # These are as they are minimised.
    claimed, cost, bound, least = (
        signed(sign, each) for each in (figure and figure.value, result.objective, standing.bound, best)
    )
    allowance = figure.rounding + LOAD_FLOW_TOLERANCE * abs(figure.value) + leeway.slack if figure else 0.0
    slacks = term_slacks(claim.asked, leeway) if others and result.terms else {}
    term_claims = judged(others, result.terms, slacks, LOAD_FLOW_TOLERANCE)
    error = 0.0 if cost is None or claimed is None else abs(claimed - cost)
    tests: dict[Finding, bool] = {
        "violates_limits": result.status == "infeasible",
        "misevaluated": error > allowance or not all(each.agrees for each in term_claims),
        "below_bound": bound is not None and claimed is not None and claimed + allowance < bound,
        "suboptimal": cost is not None
        and least is not None
        and cost - leeway.slack - least > max(gap, 1e-9) * abs(cost),
    }
    behind = later_stage(result, standing.best, gap) if is_restoration(network.case) else ""
    tests["suboptimal"] |= bool(behind)
    findings: tuple[Finding, ...] = ("not_radial",)
    fields = dict(result)
    if result.converged is not None:
        findings = tuple(finding for finding, holds in tests.items() if holds)
        fields |= {**bound_field(sign, bound), "best_objective": best, "above_best": excess(cost, least)}
    if result.status == "feasible" and cost is not None and bound is not None:
        fields["gap"] = max(0.0, (cost - bound) / abs(cost)) if cost else 0.0 if bound >= 0 else None
        is_open = is_restoration(network.case) and (behind or not standing.best or standing.best.status != "optimal")
        if not is_open and (cost - bound <= gap * abs(cost) or (standing.proven and cost == least)):
            fields["status"] = "optimal"
    sibling = model = None
    if figure and error > allowance and result.plan:
        misfit = network.case, result.plan, figure.value, error, allowance
        sibling, model = better_fit(*misfit), better_model(*misfit)
    of_terms = tuple(term_sentence(network, each, others[each.term]) for each in term_claims)
    scope = Scope(
        problem_words(problem) if problem else None, leeway, sibling, model, error > allowance, of_terms, behind
    )
    return Check(
        **fields,
        label=claim.label,
        claim=figure.value if figure else None,
        claim_rounding=figure.rounding if figure else 0.0,
        term_claims=term_claims,
        findings=findings,
        explanation=explain(network.case, figure, Result(**fields), standing, findings, scope),
        problem=scope.problem or "",
        size_rounding=leeway.slack,
        sibling=sibling and sibling.name,
    )
