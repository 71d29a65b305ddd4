"""`solve` and `pareto`: where the heuristics and the exact models meet."""

from collections.abc import Callable, Mapping
from typing import Any

from radialopt.cases.loading import CaseLike, load_case
from radialopt.heuristics.registry import HEURISTICS, run_heuristic
from radialopt.validation.network import Network
from radialopt.validation.result import Front, Progress, Result

EXACT_METHODS = ("exact", "milp", "miqcp", "enumerate")
METHODS = (*EXACT_METHODS, *HEURISTICS)
DEFAULT_GAP = 1e-4


def solve(
    case: CaseLike,
    method: str = "exact",
    *,
    time_limit: float | None = None,
    gap: float = DEFAULT_GAP,
    seed: int = 0,
    budget: int | None = None,
    alternatives: int | None = None,
    solver: str | None = None,
    options: Mapping[str, Any] | None = None,
    on_progress: Callable[[Progress], None] | None = None,
) -> Result:
    network = Network(load_case(case))
    return run_heuristic(
        network, method, seed=seed, budget=budget, time_limit=time_limit, options=options, on_progress=on_progress
    )


def pareto(
    case: CaseLike,
    method: str = "exact",
    *,
    points: int | None = None,
    time_limit: float | None = None,
    gap: float = DEFAULT_GAP,
    seed: int = 0,
    options: Mapping[str, Any] | None = None,
    on_point: Callable[[Result], None] | None = None,
) -> Front:
    raise NotImplementedError
