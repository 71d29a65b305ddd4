"""What a user may not change in a Pyomo model: the load flow and the costs come from the case, not from its rows."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap, ComponentSet

from radialopt.models.ranges.basics import MARGIN
from radialopt.models.relaxation import Relaxation
from radialopt.proofs.leaves.rows.constraints import WHOLE, sides_of

REPLACED = "the Pyomo model was replaced; add to the one that build_model gave"
_INSTEAD = "change the case, or add a constraint of your own"


def _objectives(model: pyo.ConcreteModel) -> list[Any]:
    return list(model.component_data_objects(pyo.Objective, active=True))


class AsBuilt:
    """Remembers a model's own components. Pyomo's expressions never change, so an edit puts another in their place."""

    def __init__(self, relaxation: Relaxation) -> None:
        self._relaxation, model = relaxation, relaxation.model
        self.rows, self._expressions, self._variables = ComponentSet(), ComponentMap(), list[tuple[str, bool]]()
        self._remember(relaxation.variables, model.component_data_objects((pyo.Constraint, pyo.Expression)))
        self._objective = model.objective.expr, model.objective.sense

    def _remember(self, variables: Iterable[Any], parts: Iterable[Any]) -> None:
        self._variables += [(each.parent_component().name, each.is_continuous()) for each in variables]
        for part in parts:
            # A component that is deleted loses its name, but its list is enough to go by.
            self._expressions[part] = part.parent_component().name, part.expr
            if part.ctype is pyo.Constraint:
                self.rows.add(part)

    @contextmanager
    def growing(self) -> Iterator[None]:
        """What is added in the block is our own. It sees our variables without the user's bounds and fixed values."""
        relaxation, kinds = self._relaxation, (pyo.Var, pyo.Constraint)
        before, matrix = ComponentSet(relaxation.model.component_objects(kinds)), relaxation.matrix
        built = zip(relaxation.variables, zip(matrix.low.tolist(), matrix.high.tolist(), strict=True), strict=True)
        with ExitStack() as edits:
            for variable, ends in built:
                if variable.fixed or variable.bounds != ends:
                    edits.callback(setattr, variable, "fixed", variable.fixed)
                    edits.callback(setattr, variable, "bounds", (variable.lower, variable.upper))
                    variable.fixed, variable.bounds = False, ends
            yield
            new = [each for each in relaxation.model.component_objects(kinds) if each not in before]
            variables, rows = ([part for each in new if each.ctype is kind for part in each.values()] for kind in kinds)
            relaxation.take_in(variables, rows)
            self._remember(variables, rows)

    def other_objective(self) -> Any:
        """The model's one objective if that is not as it was built, or else None."""
        objectives, (expression, sense) = _objectives(self._relaxation.model), self._objective
        is_other = len(objectives) == 1 and (objectives[0].expr is not expression or objectives[0].sense != sense)
        return objectives[0] if is_other else None

    def first_edit(self, model: pyo.ConcreteModel) -> str | None:
        """Why no proof could honour the model as it now stands, or None."""
        if model is not self._relaxation.model:
            return REPLACED
        if (count := len(_objectives(model))) != 1:
            hint = "; deactivate ours with model.pyomo.objective.deactivate()" * (count > 1)
            return f"the model must have one active objective, and has {count}{hint}"
        live = ComponentSet(model.component_data_objects((pyo.Constraint, pyo.Expression, pyo.Var), active=True))
        for part, (name, expression) in self._expressions.items():
            if part not in live:
                return f"{name} was deactivated or deleted, in whole or in part, but every plan keeps it: {_INSTEAD}"
            if part.expr is not expression:
                return f"{part.name} was changed, but every plan is judged by the case's own load flow: {_INSTEAD}"
        matrix = self._relaxation.matrix
        ranges = zip(matrix.low.tolist(), matrix.high.tolist(), strict=True)
        for variable, built, ends in zip(self._relaxation.variables, self._variables, ranges, strict=True):
            if variable not in live:
                return f"the variable {built[0]} was deleted: {_INSTEAD}"
            if fault := self._fault_of(variable, *built, *ends):
                return f"{variable.name} {fault}: {_INSTEAD}"
        return None

    def _fault_of(self, variable: Any, name: str, was_continuous: bool, least: float, most: float) -> str | None:
        """A wider range of a flow or a size changes nothing, since the rows repeat it."""
        is_alike = variable.is_continuous() if was_continuous else variable.is_integer()
        if not is_alike and not (name in WHOLE and variable.is_integer()):
            return "has another domain"
        low, high = sides_of(variable)
        if name.rpartition(".")[2] == "voltage2":  # its range is often narrower than its limits
            bus = self._relaxation.grid.bus[variable.index()]
            least, most = min(least, bus["vmin"] ** 2 * (1 - MARGIN)), max(most, bus["vmax"] ** 2 * (1 + MARGIN))
        elif was_continuous and name != "never":
            return None
        return "has bounds beyond what the case allows" if low < least or high > most else None
