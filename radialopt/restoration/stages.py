"""One restoration as three proofs, each under a cap on the terms before it."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from radialopt.cases.case import Case
from radialopt.cases.overrides import as_built
from radialopt.proofs.bracket import Bracket, bounded
from radialopt.proofs.portfolio import Options, Portfolio
from radialopt.restoration.ordering import ordered
from radialopt.validation.aims import Aim
from radialopt.validation.evaluation import describe, evident_infeasibility, heading
from radialopt.validation.jit import clock
from radialopt.validation.network import OPEN, Candidate, Network
from radialopt.validation.options import DEFAULT_GAP
from radialopt.validation.result import Progress, Result
from radialopt.validation.unserved import between, supplied

STAGES = {"unserved": "the least unserved load", "operations": "the fewest operations", "loss": "the least loss"}
_SHARES = 0.75, 0.75, 1.0  # of the time left: even a plan that is not proven should take few operations
# A plan that is within the default gap of the best may leave another customer without supply.
_UNSERVED_GAP = 1e-6


class Settings(NamedTuple):
    method: str
    gap: float
    seed: int
    options: Options

    def fields(self, time_limit: float | None) -> dict[str, Any]:
        used = {"time_limit": time_limit, "gap": self.gap, **dict(self.options)}
        return {"method": self.method, "seed": self.seed, "options": used}


def restored(
    case: Case, settings: Settings, time_limit: float | None, on_progress: Callable[[Progress], None] | None = None
) -> Result:
    started, network = clock(), Network(as_built(case))
    # Prices play no part, and those of failures would keep the bounds away.
    searched = Network(network.case.replace(cost=None)) if network.grid.failures.is_priced else network
    aim, best = Aim({}, searched.aim.caps), _isolating(network)
    brackets: dict[str, Bracket] = {}
    for term, share in zip(STAGES, _SHARES, strict=True):
        staged, is_first = searched.toward(aim._replace(weights={term: 1.0})), not brackets
        left = None if time_limit is None else share * max(0.0, time_limit - (clock() - started))
        gap = _UNSERVED_GAP if term != "loss" and settings.gap == DEFAULT_GAP else settings.gap
        brackets[term] = bracket = Bracket(staged.grid, gap, left, on_progress=on_progress if is_first else None)
        portfolio = Portfolio(staged, settings.method, None, settings.options)
        with bracket.stopping_gracefully():
            portfolio.prove(staged, bracket, settings.seed, [best])
        bracket.report(always=True)
        if not bracket.plans:
            break
        value, best = bracket.plans[0]
        aim = aim.capping(term, value)
        if bracket.interrupted:
            break
    is_interrupted = any(each.interrupted for each in brackets.values())
    first = brackets["unserved"]
    result = _with_plan(network, best, brackets, is_interrupted) if first.plans else _without_plan(network, first)
    run = {"interrupted": is_interrupted, "history": tuple(first.history), "seconds": clock() - started}
    return result.model_copy(update=settings.fields(time_limit) | run)


def _isolating(network: Network) -> Candidate:
    """The plan that only cuts the fault off."""
    grid = network.grid
    closed = grid.branch["is_closed_today"] & grid.branch["may_close"]
    closed &= between(grid, supplied(grid, closed))
    return Candidate(np.where(closed, 0, OPEN).astype(np.int16), grid.placed(np.zeros(0)))


def _with_plan(network: Network, plan: Candidate, brackets: dict[str, Bracket], is_interrupted: bool) -> Result:
    result = describe(network, plan, "")
    standings = {term: bounded(result.terms[term], each.proven(), each.gap) for term, each in brackets.items()}
    stages = {
        term: {"bound": standing.get("lower_bound"), "proven": standing["status"] == "optimal"}
        for term, standing in standings.items()
    }
    sequence, notes = ordered(network, plan)
    update = standings["unserved"] | {
        "sequence": sequence,
        "notes": (*result.notes, *notes),
        "details": {**brackets["unserved"].details, "stages": stages},
    }
    if unproven := next((words for term, words in STAGES.items() if not stages.get(term, {}).get("proven")), None):
        cause = "interrupted" if is_interrupted else "the time limit passed"
        update |= {"status": "feasible", "message": f"{cause} before {unproven} could be proven"}
    return result.model_copy(update=update)


def _without_plan(network: Network, bracket: Bracket) -> Result:
    if bracket.proven() < math.inf:
        cause = "interrupted" if bracket.interrupted else "the time limit passed"
        message = f"{cause} before any plan was found or ruled out"
        return Result(**heading(network.case), method="", status="unknown", message=message)
    caps = [f"the cap of {network.grid.max_switching} on switching"] * network.grid.caps_switching
    caps += [f"the cap on {term}" for term in network.aim.caps]
    under = f" under {' and '.join(caps)}" if caps else ""
    message = evident_infeasibility(network) or f"No plan isolates the fault and keeps the limits{under}"
    return Result(**heading(network.case), method="", status="infeasible", message=message)
