"""Proven optimal plans for radial power distribution networks.

The names in `__all__` are the public API. Each is imported on first use, so that a command loads only what it needs.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from radialopt.version import __version__

if TYPE_CHECKING:
    from radialopt import cases
    from radialopt.cases.case import (
        Branch,
        Bus,
        Capacitors,
        Case,
        Conductor,
        Cost,
        Generators,
        Growth,
        Limits,
        Objective,
        Period,
        PeriodLoads,
        Reliability,
        Stage,
        StageLoad,
        Substation,
    )
    from radialopt.cases.errors import InputError
    from radialopt.cases.plan import Plan
    from radialopt.cases.routes import candidate_routes
    from radialopt.formats.converting import apply_plan, convert, new, to_networkx
    from radialopt.formats.loading import load_case
    from radialopt.formats.plan_file import load_plan
    from radialopt.formats.writing import save_case
    from radialopt.heuristics.custom import Problem
    from radialopt.proofs.user_model.model import Model
    from radialopt.reports.plots import (
        plot_bounds,
        plot_front,
        plot_network,
        plot_outages,
        plot_periods,
        plot_schedule,
        plot_survey,
        plot_voltages,
    )
    from radialopt.restoration import restore
    from radialopt.solving import build_model, pareto, solve
    from radialopt.studies.bench.campaign import bench
    from radialopt.studies.bench.indicators import compare_fronts
    from radialopt.studies.bench.records import Campaign
    from radialopt.studies.checking import Check, check, check_claims
    from radialopt.studies.reporting import write_report
    from radialopt.studies.reproduce import Reproduction, reproduce
    from radialopt.validation.evaluation import evaluate
    from radialopt.validation.result import Front, Outages, Result, Survey
    from radialopt.validation.result_file import load_result

_HOMES = {
    "cases": "cases",
    "cases.case": "Branch Bus Capacitors Case Conductor Cost Generators Growth Limits Objective Period PeriodLoads "
    "Reliability Stage StageLoad Substation",
    "formats.converting": "apply_plan convert new to_networkx",
    "cases.errors": "InputError",
    "formats.loading": "load_case",
    "cases.plan": "Plan",
    "formats.plan_file": "load_plan",
    "cases.routes": "candidate_routes",
    "formats.writing": "save_case",
    "heuristics.custom": "Problem",
    "proofs.user_model.model": "Model",
    "restoration": "restore",
    "solving": "build_model pareto solve",
    "studies.bench.campaign": "bench",
    "studies.bench.indicators": "compare_fronts",
    "studies.bench.records": "Campaign",
    "studies.checking": "Check check check_claims",
    "reports.plots": "plot_bounds plot_front plot_network plot_outages plot_periods plot_schedule "
    "plot_survey plot_voltages",
    "studies.reporting": "write_report",
    "studies.reproduce": "Reproduction reproduce",
    "validation.evaluation": "evaluate",
    "validation.result": "Front Outages Result Survey",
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
