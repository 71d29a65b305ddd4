"""The heuristics by name, and the one way to run them.

A heuristic's module has a pydantic `Options`, `misfit(network)`, which says why it cannot take a case (else None), and
`search(evaluator, rng, options, details)`, which prices plans through the evaluator and may leave JSON values in
`details`. The answer is the best feasible plan that the evaluator saw, unless `search` returns a candidate of its own.

A module may also have `uses_estimates(network)`, if it compares plans by means that cost no evaluation, and `SCHEDULE`,
the option that counts the steps of a schedule, each of one evaluation after that of the first plan.
"""

from collections.abc import Callable, Mapping
from importlib import import_module
from types import ModuleType
from typing import Any

import numpy as np
from pydantic import BaseModel

from radialopt.cases.errors import InputError
from radialopt.validation.accounts import open_accounts
from radialopt.validation.evaluation import describe, evident_infeasibility, heading
from radialopt.validation.evaluator import BudgetExhausted, Evaluator, count_search
from radialopt.validation.jit import clock
from radialopt.validation.network import Candidate, Network
from radialopt.validation.options import parse_options
from radialopt.validation.pricing import price_one
from radialopt.validation.result import Ending, Progress, Result
from radialopt.validation.stopping import stopping_when

_MODULES = {
    "tie-switch": "papers.tie_switch",
    "path-search": "papers.path_search",
    "ga": "papers.ga",
    "pso": "papers.pso",
    "sa": "papers.sa",
    "mde": "papers.mde",
    "dp": "papers.dp",
    "branch-exchange": "branch_exchange",
    "fast": "fast.annealing",
}
HEURISTICS = tuple(_MODULES)
DETERMINISTIC = ("tie-switch", "path-search", "dp", "branch-exchange")  # they draw no random numbers
LATE_ANSWER = "its answer came too late, and was set aside"


def heuristic(method: str, network: Network | None = None) -> ModuleType:
    is_over_time = method == "fast" and network is not None and network.grid.timeline
    return import_module(f"radialopt.heuristics.{'sequences.fast' if is_over_time else _MODULES[method]}")


def uses_estimates(network: Network, method: str) -> bool:
    module = heuristic(method, network)
    return hasattr(module, "uses_estimates") and bool(module.uses_estimates(network))


def open_schedule(method: str, settings: BaseModel) -> str | None:
    """The option that a budget may shorten, since the user has not set it."""
    name = getattr(heuristic(method), "SCHEDULE", None)
    return None if name in settings.model_fields_set else name


def ending_words(ending: Ending | None, budget: int | None, time_limit: float | None, has_plan: bool) -> str:
    if ending is None:
        return "" if has_plan else "it found no plan within the limits"
    if ending == "budget":
        limit = f"budget of {budget:,} evaluation{'s' * (budget != 1)}"
    else:
        limit = "time limit" + ("" if time_limit is None else f" of {time_limit:g} s")
    return f"it ended on its {limit}" + ", before it had a feasible plan" * (not has_plan)


def checked_options(
    network: Network, method: str, options: Mapping[str, Any] | None, for_front: bool = False
) -> BaseModel:
    """The method's options with their defaults. Raises InputError for a bad option, or a case that it does not fit."""
    module = heuristic(method, network)
    if network.grid.timeline and method != "fast":
        cause = f"it finds one plan for all time, and cannot take {network.grid.timeline.words}"
        raise InputError(f"{method} does not fit {network.case.name}: {cause}. These methods do: exact, fast")
    if reason := module.misfit(network):
        fitting = [name for name in HEURISTICS if not (for_front or heuristic(name).misfit(network))]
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
    cutoff: float | None = None,
) -> Result:
    """Run one heuristic. The status is `feasible`, or `unknown` where it found no plan within the limits."""
    started = clock()
    settings = checked_options(network, method, options)
    if budget is not None and (steps := open_schedule(method, settings)):
        settings = settings.model_copy(update={steps: min(getattr(settings, steps), int(budget) - 1)})

    def search(evaluator: Evaluator, details: dict[str, Any]) -> Candidate | None:
        return heuristic(method, network).search(evaluator, np.random.default_rng(seed), settings, details)

    used = {"budget": budget, "time_limit": time_limit, **settings.model_dump(mode="json")}
    evaluator = Evaluator(network, budget, time_limit, on_progress, cutoff=cutoff)
    return run_search(evaluator, search, method, seed, used, started, uses_estimates(network, method))


def run_search(
    evaluator: Evaluator,
    search: Callable[[Evaluator, dict[str, Any]], Candidate | None],
    method: str,
    seed: int,
    options: dict[str, Any],
    started: float,
    on_estimates: bool,
) -> Result:
    """Let a search, ours or a user's, run until it or its budget ends, and price its answer again."""
    network = evaluator.network
    details: dict[str, Any] = {}
    answer, interrupted, reason = None, False, evident_infeasibility(network)
    count_search(on_estimates)
    try:
        with stopping_when(evaluator.is_late, BudgetExhausted):
            answer = None if reason else search(evaluator, details)
    except BudgetExhausted:
        pass
    except KeyboardInterrupt:
        if open_accounts():  # it is meant for the user's method that has called this one
            raise
        interrupted = True
    is_late = answer is not None and evaluator.is_past_cutoff()
    ending = None if reason or interrupted else evaluator.ending()
    if answer is None or is_late or price_one(network.grid, answer)["violation"]:
        answer = evaluator.best
    if answer is None:
        result = Result(**heading(network.case), method=method, status="unknown")
    else:
        result = describe(network, answer, method)
    if ending:
        reason = ending_words(ending, evaluator.budget, evaluator.time_limit, answer is not None)
    elif answer is None:
        reason = reason or f"{method} found no plan within the limits"
    run = {
        "message": "; ".join(filter(None, [result.message, reason, LATE_ANSWER * is_late])),
        "ended_on": ending,
        "uses_estimates": on_estimates,
        "seed": seed,
        "options": options,
        "evaluations": evaluator.evaluations,
        "history": tuple(evaluator.history),
        "details": details,
        "interrupted": interrupted,
    }
    return result.model_copy(update={**run, "seconds": clock() - started})
