"""The arc model in a user's hands."""

import os
import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap, ComponentSet
from pyomo.core.expr import identify_variables, replace_expressions

from radialopt.cases.errors import InputError
from radialopt.cases.files import write_bytes
from radialopt.models.arc_model import ArcModel
from radialopt.models.bounds import Bounds
from radialopt.models.exact import Prover
from radialopt.models.operating_point import operating_point
from radialopt.models.proof import Proof
from radialopt.models.proof_loop import add_root_planes, temporary_rows
from radialopt.validation.evaluation import plain_obstacle
from radialopt.validation.network import Candidate, Network
from radialopt.validation.result import Result

_TOLERANCE = 1e-7  # on a user's constraint, at the AC solution


class Model:
    """A relaxation of a case as a Pyomo model, `pyomo`, to which constraints can be added before `solve`.

    A plan meets those constraints if its AC solution does, so `optimal` keeps its meaning.
    """

    def __init__(self, network: Network, prover: Prover, run: Callable[..., Result]) -> None:
        if reason := plain_obstacle(network):
            raise InputError(f"{network.case.name} has no model: {reason}")
        self._network, self._prover, self._run = network, prover, run
        self._relaxation = ArcModel(Bounds(network.grid))
        self.pyomo: pyo.ConcreteModel = self._relaxation.model
        self._own_rows = ComponentSet(self.pyomo.component_data_objects(pyo.Constraint))
        self._own_objective = self.pyomo.objective.expr

    def closed(self, branch: str | int) -> Any:
        """The variable that is 1 where the branch is closed."""
        return self.pyomo.closed[self._find("branch", self._network.branch_index, branch)]

    def conductor(self, branch: str | int, name: str) -> Any:
        """An expression that is 1 where the branch is closed with this conductor."""
        index = self._find("branch", self._network.branch_index, branch)
        options = {choice: option for option, choice in enumerate(self._network.conductor_names[index])}
        wanted = index, self._find(f"conductor for branch {branch} named", options, name)
        uses = enumerate(self._relaxation.uses)
        return self.pyomo.never + sum(self.pyomo.used[at] for at, use in uses if (use.arc // 2, use.option) == wanted)

    def generator(self, bus: str | int) -> Any:
        """The variable that is 1 where the bus gets a generator."""
        sites = {self._network.bus_ids[site]: site for site in self.pyomo.unit}
        return self.pyomo.unit[self._find("generator site", sites, bus)]

    def voltage_squared(self, bus: str | int) -> Any:
        """The variable for the square of the bus's voltage, in pu."""
        return self.pyomo.voltage[self._find("bus", self._network.bus_index, bus)]

    def _find(self, kind: str, index: Mapping[str, int], name: str | int) -> int:
        if str(name) not in index:
            raise InputError(f"{self._network.case.name} has no {kind} {name}")
        return index[str(name)]

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write an .lp or .mps file, with the planes that the linear relaxation needs. Its optimum is a lower bound."""
        path = Path(path)
        if path.suffix.lower() not in (".lp", ".mps"):
            raise InputError(f"{path}: a model file's name ends in .lp or .mps")
        with temporary_rows(self._relaxation, self._prover.method == "miqcp"), tempfile.TemporaryDirectory() as folder:
            add_root_planes(self._relaxation, Proof(self._network.grid, 0.0))
            draft = Path(folder, "model" + path.suffix.lower())
            self.pyomo.write(str(draft), io_options={"symbolic_solver_labels": True})
            write_bytes(path, draft.read_bytes().replace(b" ^ 2", b" ^2"))  # SCIP reads only the second

    def solve(self, *, time_limit: float | None = None, gap: float = 1e-4, seed: int = 0) -> Result:
        """Prove the best plan among those that meet the added constraints."""
        objectives = list(self.pyomo.component_data_objects(pyo.Objective, active=True))
        if len(objectives) != 1 or objectives[0].expr is not self._own_objective or not objectives[0].is_minimizing():
            raise InputError("the model's objective must stay as it is, since the sweep prices every plan by it")
        added = [
            row for row in self.pyomo.component_data_objects(pyo.Constraint, active=True) if row not in self._own_rows
        ]
        ranges = [(v.value, v.value) if v.fixed else v.bounds for v in self._relaxation.variables]
        low, high = np.array(ranges, float).T
        own = self._relaxation.matrix
        low, high = np.where(low > own.low, low, -np.inf), np.where(high < own.high, high, np.inf)

        def admits(plan: Candidate) -> bool:
            x = operating_point(self._relaxation, plan)
            if x is None or (x < low - _TOLERANCE).any() or (x > high + _TOLERANCE).any():
                return False
            return self._hold(added, ComponentMap(zip(self._relaxation.variables, x.tolist(), strict=True)))

        def search(proof: Proof) -> None:
            self._prover.search(self._relaxation, proof)

        return self._run(search, admits, time_limit=time_limit, gap=gap, seed=seed)

    def _hold(self, rows: list[Any], values: ComponentMap) -> bool:
        """Whether constraints hold at an AC solution, for some values of the user's own variables."""
        rest = pyo.ConcreteModel()
        rest.rows, rest.variables = pyo.ConstraintList(), pyo.VarList()
        replacement: dict[int, Any] = {}
        for row in rows:
            for variable in identify_variables(row.body):
                if id(variable) in replacement:
                    continue
                if variable in values or variable.fixed:
                    replacement[id(variable)] = values.get(variable, variable.value)
                    if np.isnan(replacement[id(variable)]):
                        raise InputError(f"constraint {row.name} uses {variable.name}, which has no AC meaning")
                else:
                    replacement[id(variable)] = copy = rest.variables.add()
                    copy.domain, copy.bounds = variable.domain, variable.bounds
            body = replace_expressions(row.body, replacement, remove_named_expressions=True)
            slack = _TOLERANCE * max(1.0, abs(row.lb or 0.0), abs(row.ub or 0.0))
            low, high = -np.inf if row.lb is None else row.lb - slack, np.inf if row.ub is None else row.ub + slack
            if any(True for _ in identify_variables(body)):
                rest.rows.add((low, body, high))
            elif not low <= pyo.value(body) <= high:
                return False
        if not len(rest.rows):
            return True
        rest.objective = pyo.Objective(expr=0)
        assert self._prover.solver is not None
        return self._prover.solver.solve(rest, [], 0.0).x is not None
