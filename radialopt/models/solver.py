"""The one adapter to Pyomo's solvers."""

import logging
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from numpy.typing import NDArray
from pyomo.common.log import LoggingIntercept
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import SolutionStatus, TerminationCondition

from radialopt.cases.errors import InputError

_ALIASES = {"scip": "scip_direct"}
_HIGHS_OPTIONS = {
    "presolve": "off",  # it cuts off feasible plans where a range is narrower than its tolerance
    "mip_allow_restart": False,
    "mip_pscost_minreliable": 2,
    "small_matrix_value": 1e-12,
}
_SCIP_OPTIONS = {
    "display/verblevel": 0,  # a long log blocks Pyomo's pipe, and SCIP with it
    # The cones are convex and the sweep supplies the plans, so these cost minutes and gain nothing.
    "nlp/disable": True,
    "propagating/obbt/freq": -1,
    **{f"separating/{name}/freq": -1 for name in ("aggregation", "gomory", "rlt")},
}
_INFEASIBLE = (TerminationCondition.provenInfeasible, TerminationCondition.infeasibleOrUnbounded)


class Outcome(NamedTuple):
    bound: float  # as the solver states it; infinite for an infeasible model
    x: NDArray | None
    interrupted: bool = False


class Solver:
    """A solver of `pyomo.contrib.solver`, or else one of Pyomo's older interfaces, such as cbc or glpk."""

    def __init__(self, name: str) -> None:
        self.name = _ALIASES.get(name, name)
        self._is_modern = self.name in SolverFactory
        with LoggingIntercept(level=logging.WARNING):
            available = self._new().available() if self._is_modern else self._new().available(exception_flag=False)
        if not available:
            raise InputError(f"Pyomo finds no installed solver {name!r}; highs and scip come with radialopt")

    def _new(self) -> Any:
        """A fresh solver each time, since options stay on one that is used again."""
        return SolverFactory(self.name) if self._is_modern else pyo.SolverFactory(self.name)

    def solve(
        self,
        model: pyo.ConcreteModel,
        variables: Sequence[Any],
        gap: float,
        seconds: float = math.inf,
        ceiling: float = math.inf,
        should_stop: Callable[[], bool] = lambda: False,
    ) -> Outcome:
        """The solver may ignore solutions above `ceiling`."""
        solver, limit = self._new(), {} if seconds == math.inf else {"time_limit": max(seconds, 0.01)}
        if not self._is_modern:
            return _solve_with_older_interface(solver, model, variables, seconds)
        options: dict[str, Any] = {}
        if self.name == "highs":
            options = {**_HIGHS_OPTIONS, "objective_bound": ceiling}
            solver.set_instance(model)
            # Pyomo offers no way to interrupt HiGHS and keep its bound.
            solver._solver_model.cbMipInterrupt.subscribe(lambda event: event.interrupt(should_stop()))
        elif self.name.startswith("scip"):
            options = _SCIP_OPTIONS
        with LoggingIntercept(level=logging.WARNING):
            results = solver.solve(
                model,
                load_solutions=False,
                raise_exception_on_nonoptimal_result=False,
                rel_gap=gap,
                abs_gap=0.0,
                solver_options=options,
                **limit,
            )
        if results.termination_condition in _INFEASIBLE:
            return Outcome(math.inf, None)
        x = None
        if results.solution_status in (SolutionStatus.optimal, SolutionStatus.feasible):
            values = results.solution_loader.get_vars()
            x = _point(variables, lambda variable: values.get(variable))
        stopped = results.termination_condition == TerminationCondition.interrupted
        bound = results.objective_bound
        return Outcome(bound if bound is not None and abs(bound) < 1e19 else -math.inf, x, stopped)


def _solve_with_older_interface(
    solver: Any, model: pyo.ConcreteModel, variables: Sequence[Any], seconds: float
) -> Outcome:
    limit = {} if seconds == math.inf else {"timelimit": math.ceil(seconds)}
    with LoggingIntercept(level=logging.WARNING):
        results = solver.solve(model, load_solutions=False, **limit)
        if results.solver.termination_condition == pyo.TerminationCondition.infeasible:
            return Outcome(math.inf, None)
        if not len(results.solution):
            return Outcome(-math.inf, None)
        model.solutions.load_from(results)
    bound = results.problem.lower_bound
    is_stated = isinstance(bound, int | float) and math.isfinite(bound)
    return Outcome(bound if is_stated else -math.inf, _point(variables, lambda variable: variable.value))


def _point(variables: Sequence[Any], value_of: Callable[[Any], float | None]) -> NDArray:
    """A solver gives no value to a variable that is fixed, or in no constraint."""
    values = (variable.value if variable.fixed else value_of(variable) for variable in variables)
    return np.array(
        [variable.lb if value is None else value for variable, value in zip(variables, values, strict=True)]
    )
