"""Where the exact methods meet the heuristics, which give them their plans to beat."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from radialopt.heuristics import fast
from radialopt.heuristics.branch_exchange import descend
from radialopt.heuristics.moves import first_candidate
from radialopt.models.exact import Prover, conclude
from radialopt.models.front import FrontSearch
from radialopt.models.obstacles import explain_infeasibility
from radialopt.models.proof import Proof
from radialopt.validation.evaluation import heading, plain_obstacle
from radialopt.validation.evaluator import BudgetExhausted, Evaluator
from radialopt.validation.jit import clock
from radialopt.validation.network import Candidate, Goal, Network
from radialopt.validation.pricing import price_one
from radialopt.validation.result import Front, Result

# Plans are searched for again once a proof has run this many times as long as all such searches so far.
_PROOF_TO_SEARCH_RATIO = 12


class PlanSupplier:
    """Runs `fast` briefly before a proof, and with more effort as the proof grows long."""

    def __init__(self, network: Network, proof: Proof, seed: int, known: Sequence[Candidate] = ()) -> None:
        self._network, self._proof, self._rng = network, proof, np.random.default_rng(seed)
        self._effort = min(0.25, max(0.05, network.loops / 120))
        self._spent = 0.0
        for plan in (*known, first_candidate(network)):
            proof.offer(plan)
        self._search()
        proof.look_for_plans = self._search_if_due

    def _search_if_due(self) -> None:
        if self._proof.seconds > max(2.0, _PROOF_TO_SEARCH_RATIO * self._spent):
            self._effort = min(2 * self._effort, 1000)
            self._search()

    def _search(self) -> None:
        proof, started = self._proof, clock()
        evaluator = Evaluator(self._network, time_limit=proof.time_left / 3, should_stop=lambda: proof.interrupted)
        for _, plan in proof.plans:
            evaluator.offer(plan)
        with suppress(BudgetExhausted):
            fast.search(evaluator, self._rng, fast.Options(effort=self._effort), {})
        if evaluator.best is not None:
            proof.offer(evaluator.best)
        self._spent += clock() - started


def proven_result(network: Network, proof: Proof, method: str, seed: int, search: Callable[[Proof], None]) -> Result:
    """Run one proof, with its starting plan, for as long as it may take."""
    with proof.stopping_gracefully():
        if method != "enumerate" and not plain_obstacle(network):
            PlanSupplier(network, proof, seed)
        search(proof)
    proof.report(always=True)
    result = conclude(network, proof, method)
    update = {
        "message": ". ".join(filter(None, [proof.note, _ending(network, proof, result.status)])),
        "interrupted": proof.interrupted,
        "history": tuple(proof.history),
        "details": proof.details,
        "evaluations": proof.details.get("plans") if method == "enumerate" else None,
        "seed": seed,
    }
    return result.model_copy(update={**update, "seconds": proof.seconds})


def _ending(network: Network, proof: Proof, status: str) -> str:
    if status == "infeasible":
        return _why_infeasible(network)
    if proof.finished:
        is_short = len(proof.plans) < proof.keep
        return f"the case has only {len(proof.plans)} feasible plans" if is_short else ""
    cause = "interrupted" if proof.interrupted else "stopped" if proof.time_left else "the time limit passed"
    missing = "the alternatives' order was" if status == "optimal" else "the plan was" if proof.plans else ""
    return f"{cause} before {missing} proven" if missing else f"{cause} before any plan was found or ruled out"


def _why_infeasible(network: Network) -> str:
    if reason := plain_obstacle(network):
        return reason
    nearest = first_candidate(network)
    with suppress(BudgetExhausted):
        descend(Evaluator(network, time_limit=1.0), nearest)
    return explain_infeasibility(network, nearest)


def proven_front(
    network: Network,
    prover: Prover,
    overall: Proof,
    points: int | None,
    seed: int,
    on_point: Callable[[Result], None] | None,
) -> Front:
    """`overall` carries the gap and the time limit of the whole search."""
    search = FrontSearch(network, prover.method, overall.gap, on_point)

    def minimise(goal: Goal, known: list[Candidate], share: float) -> Proof:
        aimed = network.aiming_at(goal)
        proof = Proof(aimed.grid, overall.gap, share * overall.time_left)
        with proof.stopping_gracefully():
            if not plain_obstacle(network):
                PlanSupplier(aimed, proof, seed, known)
            prover.prove(aimed, proof)
        overall.interrupted |= proof.interrupted
        proof.interrupted = overall.interrupted
        if proof.plans and goal.cost_weight and overall.time_left:
            _make_more_reliable(network, proof)
        return proof

    try:
        if prover.method == "enumerate":
            with overall.stopping_gracefully():
                search.enumerate(overall, points)
        else:
            search.search(minimise, points)
    except KeyboardInterrupt:
        overall.interrupted = True
    results = search.results()
    return Front(
        **heading(network.case),
        method=prover.method,
        **_front_standing(network, search, results, points),
        interrupted=overall.interrupted,
        seconds=overall.seconds,
        seed=seed,
        front=results,
        complete=search.is_complete,
    )


def _make_more_reliable(network: Network, proof: Proof) -> None:
    """Among plans of the same cost, prefer one with fewer interruptions."""
    cost, plan = proof.plans[0]
    evaluator = Evaluator(network.aiming_at(Goal(0.0, 1.0, max_cost=cost)), time_limit=1.0)
    with suppress(BudgetExhausted):
        descend(evaluator, plan.copy())
    if evaluator.best and price_one(proof.grid, evaluator.best)["objective"] <= cost:
        proof.plans = [(cost, evaluator.best)]


def _front_standing(
    network: Network, search: FrontSearch, results: Sequence[Result], points: int | None
) -> dict[str, Any]:
    if search.is_infeasible:
        return {"status": "infeasible", "message": _why_infeasible(network)}
    if not results:
        return {"status": "unknown", "message": "stopped before any plan was found or ruled out"}
    proven = sum(result.status == "optimal" for result in results)
    if search.is_complete or proven == points:
        return {"status": "optimal"}
    return {"status": "feasible", "message": f"stopped with {proven} of {len(results)} points proven; more may exist"}
