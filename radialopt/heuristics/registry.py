"""The heuristics by name, and the one way to run them.

A heuristic's module has a pydantic `Options`, `misfit(network)`, which says why it cannot take a case (else None), and
`search(evaluator, rng, options, details)`, which prices plans through the evaluator and may leave JSON values in
`details`. The answer is the best feasible plan that the evaluator saw, unless `search` returns a candidate of its own.
"""

from collections.abc import Callable, Mapping
from importlib import import_module
from types import ModuleType
from typing import Any

import numpy as np
from pydantic import BaseModel

from radialopt.cases.errors import InputError
from radialopt.validation.evaluation import describe, heading, plain_obstacle
from radialopt.validation.evaluator import BudgetExhausted, Evaluator
from radialopt.validation.jit import clock
from radialopt.validation.network import Candidate, Network
from radialopt.validation.options import parse_options
from radialopt.validation.pricing import price_one
from radialopt.validation.result import Progress, Result

HEURISTICS = ("tie-switch", "path-search", "ga", "pso", "sa", "mde", "dp", "branch-exchange", "fast")


def heuristic(method: str) -> ModuleType:
    return import_module(f"radialopt.heuristics.{method.replace('-', '_')}")


def checked_options(network: Network, method: str, options: Mapping[str, Any] | None) -> BaseModel:
    """The method's options with their defaults. Raises InputError for a bad option, or a case that it does not fit."""
    module = heuristic(method)
    if reason := module.misfit(network):
        fitting = [name for name in HEURISTICS if not heuristic(name).misfit(network)]
        others = ", ".join(["exact", "milp", "miqcp", *fitting])
        raise InputError(f"{method} does not fit {network.case.name}: {reason}. These methods do: {others}")
    return parse_options(module.Options, method, options)


def run_heuristic(
    network: Network,
    method: str,
    *,
    seed: int = 0,
    budget: int | None = None,
    time_limit: float | None = None,
    options: Mapping[str, Any] | None = None,
    on_progress: Callable[[Progress], None] | None = None,
) -> Result:
    """Run one heuristic. The status is `feasible`, or `unknown` where it found no plan within the limits."""
    started = clock()
    settings = checked_options(network, method, options)

    def search(evaluator: Evaluator, details: dict[str, Any]) -> Candidate | None:
        return heuristic(method).search(evaluator, np.random.default_rng(seed), settings, details)

    used = {"budget": budget, "time_limit": time_limit, **settings.model_dump(mode="json")}
    return run_search(Evaluator(network, budget, time_limit, on_progress), search, method, seed, used, started)


def run_search(
    evaluator: Evaluator,
    search: Callable[[Evaluator, dict[str, Any]], Candidate | None],
    method: str,
    seed: int,
    options: dict[str, Any],
    started: float,
) -> Result:
    """Let a search, ours or a user's, run until it or its budget ends, and price its answer again."""
    network = evaluator.network
    details: dict[str, Any] = {}
    answer, interrupted, obstacle = None, False, plain_obstacle(network)
    try:
        answer = None if obstacle else search(evaluator, details)
    except BudgetExhausted:
        pass
    except KeyboardInterrupt:
        interrupted = True
    if answer is None or price_one(network.grid, answer)["violation"]:
        answer = evaluator.best
    if answer is None:
        message = obstacle or f"{method} found no plan within the limits"
        result = Result(**heading(network.case), method=method, status="unknown", message=message)
    else:
        result = describe(network, answer, method)
    run = {
        "seed": seed,
        "options": options,
        "evaluations": evaluator.evaluations,
        "history": tuple(evaluator.history),
        "details": details,
        "interrupted": interrupted,
    }
    return result.model_copy(update={**run, "seconds": clock() - started})
