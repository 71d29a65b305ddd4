"""Proven optimal plans for radial power distribution networks.

The names in `__all__` are the public API. Each is imported on first use, so that a command loads only what it needs.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    pass

_HOMES = {
    "cases": "cases",
    "cases.case": "Branch Bus Case Conductor Cost Generators Growth Limits Substation",
    "cases.converting": "apply_plan convert new to_networkx",
    "cases.errors": "InputError",
    "cases.loading": "load_case",
    "cases.plan": "Plan",
    "cases.plan_file": "load_plan",
    "cases.routes": "candidate_routes",
    "cases.writing": "save_case",
    "heuristics.custom": "Problem",
    "solving": "build_model pareto solve",
    "studies.bench.campaign": "bench",
    "studies.bench.indicators": "compare_fronts",
    "studies.bench.records": "Campaign",
    "studies.checking": "Check check check_claims",
    "studies.plots": "plot_bounds plot_front plot_network plot_voltages",
    "studies.reports": "write_report",
    "studies.reproduce": "Reproduction reproduce",
    "validation.evaluation": "evaluate",
    "validation.result": "Front Result",
    "validation.result_file": "load_result",
}
_HOME_OF = {name: module for module, names in _HOMES.items() for name in names.split()}
__all__ = sorted(_HOME_OF)


def __getattr__(name: str) -> Any:
    if name not in _HOME_OF:
        raise AttributeError(f"module 'radialopt' has no attribute {name!r}")
    return getattr(import_module(f"radialopt.{_HOME_OF[name]}"), name)


def __dir__() -> list[str]:
    return __all__
