"""The public `Model`."""

import math
import os
from pathlib import Path
from typing import Any

import pyomo.environ as pyo

from radialopt.cases.case import Objective
from radialopt.cases.errors import InputError
from radialopt.models.arc.model import ArcModel
from radialopt.models.arc.operating_point import UNSWEPT, Values, values_at
from radialopt.models.arc.terms import unit_of
from radialopt.models.blocks import Constraints, add_variables
from radialopt.models.linked import LinkedModel
from radialopt.models.ranges.whole import ranges_of
from radialopt.models.relaxation import Relaxation
from radialopt.models.segment.model import SegmentModel
from radialopt.proofs.bracket import Bracket
from radialopt.proofs.engine import Proof
from radialopt.proofs.engines.cutting.search import ARC
from radialopt.proofs.features import Features
from radialopt.proofs.leaves.rows.added import AddedRows
from radialopt.proofs.leaves.rows.constraints import Unknown, UserConstraints
from radialopt.proofs.leaves.rows.judge import NONLINEAR_SOLVER
from radialopt.proofs.leaves.rows.objective import UserObjective
from radialopt.proofs.portfolio import Options
from radialopt.proofs.runs import proven_result
from radialopt.proofs.sequences.linked import too_large
from radialopt.proofs.sequences.portfolio import portfolio_for
from radialopt.proofs.user_model.aiming import aimed_at
from radialopt.proofs.user_model.edits import REPLACED, AsBuilt
from radialopt.proofs.user_model.variables import Variables, most_periods
from radialopt.proofs.user_model.writing import write_model
from radialopt.validation.enumeration import can_be_listed
from radialopt.validation.evaluation import evident_infeasibility
from radialopt.validation.levels import first_levels
from radialopt.validation.network import OPEN, Candidate, Network
from radialopt.validation.notes import set_against_present
from radialopt.validation.options import DEFAULT_GAP, check_numbers
from radialopt.validation.result import Result
from radialopt.validation.sequences.timeline import Timeline
from radialopt.validation.terms import check_terms

# Programs may know these squares by the names that lack the 2.
_SQUARES = ("voltage", "current", "sending", "unit_voltage")
_GROUPS = 16
_IN_DOUBT = (
    "a solver finds no values of the added variables for some plans, but that could not be proven; "
    "finite bounds on those variables would help"
)


class Model(Variables):
    """A relaxation of a case as a Pyomo model, `pyomo`, to which constraints can be added before `solve`.

    A plan meets those constraints if its AC solution does, so `optimal` keeps its meaning.
    """

    def __init__(self, network: Network, method: str, solver: str | None, options: Options) -> None:
        if options.formulation not in ("auto", "arc", "segment"):
            raise InputError(f"the {options.formulation} formulation is no Pyomo model; choose arc or segment")
        # This refuses a missing solver, or a formulation that does not fit.
        portfolio_for(network, "exact" if network.grid.timeline else method, solver, options)
        if reason := evident_infeasibility(network):
            raise InputError(f"{network.case.name} has no model: {reason}")
        super().__init__(network, _relaxation_of(network, options))
        self._method, self._solver, self._options = method, solver, options
        self._as_built = AsBuilt(self._relaxation)

    def step(self, step: str | int) -> Variables:
        """The variables of one period of a schedule, or of one stage: `closed`, `conductor` and so on."""
        if not isinstance(linked := self._relaxation, LinkedModel):
            raise InputError(f"this model of {self._network.case.name} has one plan, and so no steps")
        at = self._find(linked.timeline.kind, {name: at for at, name in enumerate(linked.timeline.ids)}, step)
        return Variables(linked.timeline.steps[at], linked.steps[at])

    def term(self, name: str) -> Any:
        """An expression for a term such as `loss` or `saidi`, in its own unit."""
        frame, name = self._arc_frame("term"), str(name).strip().lower()
        check_terms(self._network.case, frame.grid.failures, [name])
        assert isinstance(self._relaxation, ArcModel)
        with self._as_built.growing():
            return unit_of(frame.grid, name) * self._relaxation.terms.variable(name)

    def write(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write an .lp or .mps file, with the planes that the linear relaxation needs. Its optimum is a bound."""
        if self.pyomo is not self._relaxation.model:
            raise InputError(REPLACED)
        steps = self._network.steps if isinstance(self._network, Timeline) else [self._network]
        for misfit in filter(None, (ARC.misfit(step, Features(step)) for step in steps)):
            raise InputError(f"no model of {self._network.case.name} can be written: {misfit}")
        is_edited, objective = self._as_built.first_edit(self.pyomo) is not None, self._as_built.other_objective()
        write_model(self._relaxation, Path(path), self._method == "miqcp", is_edited, objective, overwrite)

    def solve(self, *, time_limit: float | None = None, gap: float = DEFAULT_GAP, seed: int = 0) -> Result:
        """Prove the best plan among those that meet the added constraints. The variables then hold its values."""
        check_numbers(time_limit, gap, seed)
        if edit := self._as_built.first_edit(self.pyomo):
            raise InputError(edit)
        constraints = UserConstraints(self._relaxation, self._as_built.rows)
        if isinstance(self._relaxation, SegmentModel):
            for name in sorted({quantity.name for quantity in constraints.quantities} - {"closed"}):
                raise InputError(
                    f"constraints on the segment model can use closed, but not {name}; build the arc model"
                )
        network, objective, options = self._network, None, self._options
        if (other := self._as_built.other_objective()) is not None:
            network, objective = aimed_at(network, other, constraints, self._arc_frame("objective of your own"))
        if any(quantity.name == "term_cost" for quantity in constraints.quantities):
            network = network.toward(network.aim, keeps_prices=True)
        bracket = Bracket(network.grid, gap, time_limit)
        rows = None
        if constraints or objective:
            rows = AddedRows(self._relaxation, constraints, bracket, self._solver, objective)
        solver = self._solver or (NONLINEAR_SOLVER if constraints.nonlinear else None)
        method = self._method if solver or (rows and not rows.can_be_carried) else "exact"
        if other is not None or network.grid.timeline:  # an outside solver takes one plan, and our objective
            method, solver = "exact", None
        if objective and rows:
            options = _prepare(objective, rows, Proof(network, bracket, (), seed=seed), options)
        result = proven_result(network, portfolio_for(network, method, solver, options), bracket, seed, rows)
        used = {"time_limit": time_limit, "gap": gap, "solver": self._solver, **dict(self._options)}
        update: dict[str, Any] = {"method": self._method, "options": used}
        if result.status == "infeasible" and rows and not self._has_no_plan(bracket.time_left):
            update["message"] = "no radial plan keeps the limits and the added constraints"
        elif "plans_in_doubt" in result.details and result.status != "optimal":
            update["message"] = _IN_DOUBT
        result = result.model_copy(update=update)
        if not objective or objective.is_quick:  # else it has no value for a state that the model does not hold
            result = set_against_present(network, result)
        self._load(bracket.plans[0][1] if bracket.plans else None, constraints, rows)
        return result

    def _load(self, plan: Candidate | None, constraints: UserConstraints, rows: AddedRows | None) -> None:
        """Give the variables a plan's values. One that it says nothing of has None."""
        relaxation, is_arc = self._relaxation, not isinstance(self._relaxation, SegmentModel)
        values: Values | None = None
        if plan and isinstance(relaxation, ArcModel | LinkedModel):
            values = (
                values_at(relaxation.frame, plan) if isinstance(relaxation, ArcModel) else relaxation.values_at(plan)
            )
        elif plan:
            values = {"closed": dict(enumerate((plan.choice != OPEN).tolist())), "never": {}}
        found = []
        for variable in relaxation.variables:
            name = variable.parent_component().name
            is_known = values and (name in values or (is_arc and not variable.local_name.startswith(UNSWEPT)))
            found.append(
                (variable, float(values.get(name, {}).get(variable.index(), 0)) if values and is_known else None)
            )
        own = rows.values_for(plan) if rows and plan else {}
        found += [
            (variable, own.get(each)) for variable, each in constraints.meaning.items() if isinstance(each, Unknown)
        ]
        for variable, value in found:
            if not variable.fixed:
                variable.set_value(value, skip_validation=True)

    def _has_no_plan(self, seconds: float) -> bool:
        """Whether that is so without the added constraints too. Any plan ends this search."""
        network, bracket = self._network, Bracket(self._network.grid, 0.999, seconds)
        with bracket.stopping_gracefully():
            portfolio_for(network, "exact", None, Options(threads=self._options.threads)).prove(network, bracket)
        return not bracket.plans and bracket.proven() == math.inf


def _prepare(objective: UserObjective, rows: AddedRows, proof: Proof, options: Options) -> Options:
    """Decide whether the arc model can bound a user's objective. A first plan gives ranges to the variables in it."""
    if not objective.is_quick:  # too slow for the heuristic
        with proof.bracket.stopping_gracefully():
            rows.offer_plans_near(proof, None)
        options = options.model_copy(update={"start": "none"})
    objective.is_stated = objective.is_quadratic and rows.bounds_objective
    if not (objective.is_stated or can_be_listed(proof.network.grid)):
        cause = "a variable of your own in it has no finite bounds" if objective.is_quadratic else "it is not quadratic"
        raise InputError(f"no bound holds for the objective, since {cause}; and the plans are too many to list")
    return options if objective.is_stated else options.model_copy(update={"formulation": "auto"})


def _relaxation_of(network: Network, options: Options) -> Relaxation:
    if not isinstance(network, Timeline):
        return _segment_model(network) if options.formulation == "segment" else _arc_model(network)
    if cause := network.not_summed() or too_large(network):
        raise InputError(f"{network.case.name} has no model over time: {cause}")
    return LinkedModel(network)


def _arc_model(network: Network) -> ArcModel:
    most = most_periods(network)
    grid = (
        network.grid if network.case.objective == Objective() else network.toward(network.aim, keeps_prices=True).grid
    )
    relaxation = ArcModel(ranges_of(grid), levels=first_levels(grid, most, min(most, _GROUPS)))
    for frame in relaxation.frame.levels:
        for name in _SQUARES:
            if (squares := frame.block.component(f"{name}2")) is not None:
                frame.block.add_component(name, pyo.Reference(dict(squares.items()), ctype=pyo.Var))
    return relaxation


def _segment_model(network: Network) -> SegmentModel:
    """With a variable `closed` for each branch, which the model does not need, but its reader does."""
    relaxation, branches = SegmentModel(ranges_of(network.grid)), range(len(network.grid.branch))
    closed = add_variables(relaxation.model, "closed", dict.fromkeys(branches, (0, 1)))
    rows = Constraints(relaxation.model, "closed_branches")
    for branch in branches:
        rows.add(closed[branch] == relaxation.closed(branch))
    relaxation.extend()
    return relaxation
