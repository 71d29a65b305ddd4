"""The one adapter to Pyomo's solvers."""

import logging
import math
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, nullcontext
from io import StringIO
from subprocess import TimeoutExpired
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from numpy.typing import NDArray
from pyomo.common.log import LoggingIntercept
from pyomo.common.tempfiles import TempfileManager
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import SolutionStatus, TerminationCondition

from radialopt.cases.errors import InputError, suggestion
from radialopt.validation.jit import clock

_ALIASES = {"scip": "scip_direct", "glpsol": "glpk"}
_WITHOUT_CONES = ("highs", "cbc", "glpk", "gurobi_direct", "appsi_highs", "appsi_cbc")  # through Pyomo, that is
_INTEGRAL = 1e-3  # far above any solver's tolerance
_HIGHS_OPTIONS = {
    "presolve": "off",  # it cuts off feasible plans where a range is narrower than its tolerance
    "mip_allow_restart": False,
    "mip_pscost_minreliable": 1,
    # The sweep supplies the plans and we the planes, so these cost a third of the time and gain nothing.
    "mip_heuristic_effort": 0.0,
    **{f"mip_heuristic_run_{name}": False for name in ("rins", "rens", "root_reduced_cost", "feasibility_jump")},
    "mip_find_analytic_centre": False,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_detect_symmetry": False,
    "small_matrix_value": 1e-12,
}
_SCIP_OPTIONS = {
    "display/verblevel": 0,
    "misc/usesymmetry": 0,  # the search for symmetries can loop for ever, and reads no clock
    # With these at their defaults, it cuts off feasible plans where impedances span decades.
    "presolving/maxrounds": 0,
    "numerics/epsilon": 1e-12,
    "numerics/sumepsilon": 1e-9,
    # The cones are convex and the sweep supplies the plans, so these cost minutes and gain nothing.
    "nlp/disable": True,
    "propagating/obbt/freq": -1,
    **{f"separating/{name}/freq": -1 for name in ("aggregation", "gomory", "rlt")},
}
_INFEASIBLE = (TerminationCondition.provenInfeasible, TerminationCondition.infeasibleOrUnbounded)
_PYOMO = threading.RLock()  # its log, its temporary files and its capture of output belong to the whole process


class Outcome(NamedTuple):
    bound: float  # as the solver states it; infinite for an infeasible model
    x: NDArray | None
    interrupted: bool = False


class SolverFault(InputError):
    """The solver failed. A proof goes on without it."""


class Solver:
    """A solver of `pyomo.contrib.solver`, or else one of Pyomo's older interfaces, such as cbc or glpk."""

    def __init__(self, name: str, needs_cones: bool = False) -> None:
        known = {each.lower(): each for each in (*pyo.SolverFactory, *SolverFactory)} | _ALIASES
        self.name = known.get(str(name).strip().lower(), name)  # any other name is that of a program
        self.needs_cones, self._is_modern = needs_cones, self.name in SolverFactory
        try:
            with nullcontext() if self._is_modern else _contained():  # so that another thread's solve delays none
                available = self._new().available() if self._is_modern else self._new().available(exception_flag=False)
        except Exception as error:
            raise InputError(f"the solver {name!r} cannot be started: {_cause(error)}") from error
        if not available and "License" in str(available):
            raise InputError(f"the solver {name!r} has no valid licence; highs and scip need none")
        if not available:
            hint = "" if self.name in known.values() else suggestion(str(name), known)
            raise InputError(f"Pyomo finds no installed solver {name!r}; highs and scip come with radialopt{hint}")
        if needs_cones and self.name in _WITHOUT_CONES:
            raise InputError(f"{self.name} takes no cones, which miqcp needs; use the method milp, or the solver scip")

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
        """The solver may ignore solutions above `ceiling`. Raises SolverFault, however it fails."""
        started, solver = clock(), None
        try:
            with _contained(lambda: should_stop() or clock() - started >= seconds):
                solver, left = self._new(), seconds - (clock() - started)
                if self._is_modern:
                    outcome = self._solve(solver, model, variables, gap, left, ceiling, should_stop)
                else:
                    outcome = _solve_with_older_interface(solver, model, variables, left)
        except (TimeoutExpired, TimeoutError):  # Pyomo kills a program that overruns its time limit
            return Outcome(-math.inf, None)
        except Exception as error:  # each solver has errors of its own
            if should_stop():  # Ctrl-C ends a program too
                return Outcome(-math.inf, None, interrupted=True)
            raise SolverFault(f"{self.name} failed: {_cause(error, getattr(solver, '_log', None))}") from error
        if outcome.bound == math.inf and (clock() - started >= seconds or should_stop()):
            return Outcome(-math.inf, None, outcome.interrupted)  # a solver that is cut short has ruled nothing out
        return outcome

    def _solve(
        self,
        solver: Any,
        model: pyo.ConcreteModel,
        variables: Sequence[Any],
        gap: float,
        seconds: float,
        ceiling: float,
        should_stop: Callable[[], bool],
    ) -> Outcome:
        deadline, options = clock() + seconds, dict[str, Any]()
        with ExitStack() as stack:
            if self.name == "highs":
                stack.enter_context(_uncaptured(solver))
                options = {**_HIGHS_OPTIONS, "objective_bound": ceiling}
                _load_silently(solver, model)
                # Pyomo offers no way to interrupt HiGHS and keep its bound.
                solver._solver_model.cbMipInterrupt.subscribe(lambda event: event.interrupt(should_stop()))
            elif self.name.startswith("scip"):
                if threading.active_count() > 1:  # else the capture hides only the LP solver's rare warnings
                    stack.enter_context(_uncaptured(solver))
                options = _SCIP_OPTIONS
                _let_threads_run(solver)
            results = solver.solve(
                model,
                load_solutions=False,
                raise_exception_on_nonoptimal_result=False,
                rel_gap=gap,
                abs_gap=0.0,
                solver_options=options,
                **({} if seconds == math.inf else {"time_limit": max(deadline - clock(), 0.01)}),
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


@contextmanager
def _uncaptured(solver: Any) -> Iterator[None]:
    """Pyomo would redirect the whole process's output during a solve, and so swallow what other threads print."""
    owners = (vars(sys.modules[each.__module__]) for each in type(solver).__mro__)
    captures = [(names, names["capture_output"]) for names in owners if "capture_output" in names]
    for names, _ in captures:
        names["capture_output"] = lambda *_, **__: nullcontext()
    try:
        yield
    finally:
        for names, capture in reversed(captures):
            names["capture_output"] = capture


def _load_silently(highs: Any, model: pyo.ConcreteModel) -> None:
    """HiGHS prints its banner as soon as it is given a variable."""
    add_block = highs.add_block

    def add_silently(block: Any) -> None:
        highs._solver_model.silent()
        add_block(block)

    highs.add_block = add_silently
    highs.set_instance(model)


class _ScipBesideThreads:
    """A SCIP model that solves without holding Python's global lock."""

    def __init__(self, model: Any) -> None:
        self._model, self.optimize = model, model.optimizeNogil

    def __getattr__(self, name: str) -> Any:
        return getattr(self._model, name)


def _let_threads_run(scip: Any) -> None:
    """A Python thread empties the pipe in which Pyomo catches SCIP's output. If it cannot run, a full pipe blocks SCIP.

    No setting prevents that, since the LP solver prints its warnings regardless.
    """
    create = scip._create_solver_model

    def create_beside_threads(*arguments: Any) -> tuple:
        model, *others = create(*arguments)
        return _ScipBesideThreads(model), *others

    scip._create_solver_model = create_beside_threads


def _solve_with_older_interface(
    solver: Any, model: pyo.ConcreteModel, variables: Sequence[Any], seconds: float
) -> Outcome:
    limit = {} if seconds == math.inf else {"timelimit": max(1, math.ceil(seconds))}
    results = solver.solve(model, load_solutions=False, **limit)
    if results.solver.termination_condition == pyo.TerminationCondition.infeasible:
        return Outcome(math.inf, None)
    if not len(results.solution):
        return Outcome(-math.inf, None)
    model.solutions.load_from(results)
    bound = results.problem.lower_bound
    is_stated = isinstance(bound, int | float) and math.isfinite(bound)
    return Outcome(bound if is_stated else -math.inf, _point(variables, lambda variable: variable.value))


def _point(variables: Sequence[Any], value_of: Callable[[Any], float | None]) -> NDArray | None:
    """None for a point of the continuous relaxation, which is no plan: an exclusion built on it could remove many."""
    # A solver gives no value to a variable that is fixed, or in no constraint.
    values = (variable.value if variable.fixed else value_of(variable) for variable in variables)
    x = np.array([each.lb or 0.0 if value is None else value for each, value in zip(variables, values, strict=True)])
    binary = x[np.array([variable.is_binary() for variable in variables], bool)]
    return x if (np.abs(binary - np.round(binary)) < _INTEGRAL).all() else None


@contextmanager
def _contained(gives_up: Callable[[], bool] = lambda: False) -> Iterator[None]:
    """One thread at a time. Keeps Pyomo's log from the terminal, and removes the files that a failed solver leaves."""
    while not _PYOMO.acquire(timeout=0.05):
        if gives_up():
            raise TimeoutError
    depth = len(TempfileManager._context_stack)
    try:
        with LoggingIntercept(StringIO(), "pyomo", logging.WARNING):
            yield
    finally:
        while len(TempfileManager._context_stack) > depth:
            TempfileManager.pop()
        _PYOMO.release()


def _cause(error: Exception, log: object = None) -> str:
    """One line of the error, and the last words of a program, which tell of a licence where Pyomo does not."""
    lines = [*(str(error).strip() or type(error).__name__).splitlines()[:1], *str(log or "").strip().splitlines()[-1:]]
    return ": ".join(line.strip().rstrip(".")[:200] for line in lines)
