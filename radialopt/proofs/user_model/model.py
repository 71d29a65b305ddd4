"""The public `Model`."""

import math
import os
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import pyomo.environ as pyo

from radialopt.cases.case import Objective
from radialopt.cases.errors import InputError
from radialopt.models.arc.frame import Frame
from radialopt.models.arc.model import ArcModel
from radialopt.models.arc.operating_point import UNSWEPT, values_at
from radialopt.models.arc.terms import unit_of
from radialopt.models.arcs import arc_of, branch_of
from radialopt.models.blocks import Constraints, add_variables
from radialopt.models.ranges.whole import ranges_of
from radialopt.models.segment.model import SegmentModel
from radialopt.proofs.bracket import Bracket
from radialopt.proofs.engine import Proof
from radialopt.proofs.engines.cutting.search import ARC
from radialopt.proofs.features import Features
from radialopt.proofs.leaves.rows.added import AddedRows
from radialopt.proofs.leaves.rows.constraints import Unknown, UserConstraints
from radialopt.proofs.leaves.rows.judge import NONLINEAR_SOLVER
from radialopt.proofs.leaves.rows.objective import UserObjective
from radialopt.proofs.portfolio import Options, Portfolio
from radialopt.proofs.runs import proven_result
from radialopt.proofs.user_model.aiming import aimed_at
from radialopt.proofs.user_model.edits import REPLACED, AsBuilt
from radialopt.proofs.user_model.writing import write_model
from radialopt.validation.enumeration import can_be_listed
from radialopt.validation.evaluation import evident_infeasibility
from radialopt.validation.levels import FEW_PERIODS, first_levels
from radialopt.validation.network import OPEN, Candidate, Network
from radialopt.validation.notes import set_against_present
from radialopt.validation.options import DEFAULT_GAP, check_numbers
from radialopt.validation.result import Result
from radialopt.validation.terms import check_terms

# Programs may know these squares by the names that lack the 2.
_SQUARES = ("voltage", "current", "sending", "unit_voltage")
_MOST_VALUES = 20_000  # periods × uses; such a model takes about ten seconds to build
_GROUPS = 16
_IN_DOUBT = (
    "a solver finds no values of the added variables for some plans, but that could not be proven; "
    "finite bounds on those variables would help"
)


class NamedUse(NamedTuple):
    """One way to use a branch, by the names of the case."""

    branch: str
    tail: str  # the bus that feeds
    head: str
    conductor: str | None
    generators: int  # behind the branch


class Model:
    """A relaxation of a case as a Pyomo model, `pyomo`, to which constraints can be added before `solve`.

    A plan meets those constraints if its AC solution does, so `optimal` keeps its meaning.
    """

    def __init__(self, network: Network, method: str, solver: str | None, options: Options) -> None:
        if options.formulation not in ("auto", "arc", "segment"):
            raise InputError(f"the {options.formulation} formulation is no Pyomo model; choose arc or segment")
        Portfolio(network, method, solver, options)  # refuses a missing solver, or a formulation that does not fit
        if reason := evident_infeasibility(network):
            raise InputError(f"{network.case.name} has no model: {reason}")
        self._network, self._method, self._solver, self._options = network, method, solver, options
        self._relaxation = _segment_model(network) if options.formulation == "segment" else _arc_model(network)
        self.pyomo: pyo.ConcreteModel = self._relaxation.model
        self._as_built = AsBuilt(self._relaxation)

    @property
    def base_kva(self) -> float:
        """The power that is 1 pu."""
        return self._network.base_kva

    @cached_property
    def uses(self) -> tuple[NamedUse, ...]:
        """What each index of the arc model's `used`, `p`, `q` and `current2` stands for."""
        frame, network, named = self._arc_frame("uses"), self._network, []
        for use in frame.uses:
            branch, ends = branch_of(use.arc), (frame.arcs.tail[use.arc], frame.arcs.head[use.arc])
            tail, head = (network.bus_ids[bus] for bus in ends)
            conductor = network.conductor_names[branch][use.option] if network.conductor_names[branch] else None
            named.append(NamedUse(network.branch_ids[branch], tail, head, conductor, use.units))
        return tuple(named)

    def closed(self, branch: str | int) -> Any:
        """The variable that is 1 where the branch is closed."""
        return self.pyomo.closed[self._find("branch", self._network.branch_index, branch)]

    def conductor(self, branch: str | int, name: str) -> Any:
        """An expression that is 1 where the branch is closed with this conductor."""
        frame, index = self._arc_frame("conductor"), self._find("branch", self._network.branch_index, branch)
        options = {choice: option for option, choice in enumerate(self._network.conductor_names[index])}
        wanted = self._find(f"conductor for branch {branch} named", options, name)
        uses = frame.uses_of(arc_of(index)) + frame.uses_of(arc_of(index, is_backward=True))
        return self.pyomo.never + sum(self.pyomo.used[at] for at in uses if frame.uses[at].option == wanted)

    def generator(self, bus: str | int) -> Any:
        """The variable that is 1 where the bus gets a generator."""
        return self._arc_frame("generator").model.unit[self._site("generator", "unit", bus)]

    def generator_kw(self, bus: str | int) -> Any:
        """An expression for the size of the bus's generator, which is 0 where it gets none."""
        active = self._arc_frame("generator_kw").sizes.active
        return self.base_kva * active[self._site("generator", "unit", bus)]

    def generator_kvar(self, bus: str | int) -> Any:
        """An expression for the reactive power of the bus's generator."""
        reactive = self._arc_frame("generator_kvar").sizes.unit_reactive
        return self.pyomo.never + self.base_kva * reactive[self._site("generator", "unit", bus)]

    def capacitor(self, bus: str | int) -> Any:
        """An expression that is 1 where the bus gets a capacitor bank."""
        model, site = self._arc_frame("capacitor").model, self._site("capacitor", "no_bank", bus)
        return 1 - model.no_bank[site]

    def capacitor_kvar(self, bus: str | int) -> Any:
        """An expression for the size of the bus's capacitor bank, which is 0 where it gets none."""
        model, site = self._arc_frame("capacitor_kvar").model, self._site("capacitor", "no_bank", bus)
        sizes = sorted(self._network.case.capacitors.sizes_kvar)  # type: ignore[union-attr]
        return sum(kvar * model.bank[site, size] for size, kvar in enumerate(sizes))

    def term(self, name: str) -> Any:
        """An expression for a term such as `loss` or `saidi`, in its own unit."""
        frame, name = self._arc_frame("term"), str(name).strip().lower()
        check_terms(self._network.case, frame.grid.failures, [name])
        assert isinstance(self._relaxation, ArcModel)
        with self._as_built.growing():
            return unit_of(frame.grid, name) * self._relaxation.terms.variable(name)

    def _site(self, device: str, component: str, bus: str | int) -> int:
        sites = self.pyomo.component(component) or ()
        return self._find(f"{device} site", {self._network.bus_ids[site]: site for site in sites}, bus)

    def voltage_squared(self, bus: str | int, period: str | int | None = None) -> Any:
        """The variable for the square of the bus's voltage, in pu. With several periods, name one."""
        self._arc_frame("voltage_squared")
        return self.period(period).voltage2[self._find("bus", self._network.bus_index, bus)]

    @cached_property
    def levels(self) -> tuple[tuple[str, ...], ...]:
        """The periods that each block of `pyomo.level` stands for. Empty where the model has no such blocks."""
        periods = self._network.case.periods
        frames = () if self._network.grid.is_steady else self._arc_frame("levels").levels
        return tuple(tuple(periods[at].id for at in frame.level.periods) for frame in frames)

    def period(self, period: str | int | None = None) -> pyo.Block:
        """The block with one period's `p`, `q`, `current2`, `voltage2` and so on. A lone period needs no name."""
        case, frames = self._network.case, self._arc_frame("period").levels
        if period is None:
            if len(case.periods) > 1:
                raise InputError(f"{case.name} has {len(case.periods):,} periods, so name one with period=")
            return frames[0].block
        at = self._find("period", {each.id: at for at, each in enumerate(case.periods)}, period)
        for frame in frames:
            if frame.level.periods.tolist() == [at]:
                return frame.block
        raise InputError(
            f"period {period} has no variables of its own: a model of {case.name} has room for "
            f"{_most_periods(self._network)} periods, so its {len(case.periods):,} are grouped. Use fewer periods"
        )

    def _arc_frame(self, wanted: str) -> Frame:
        if not isinstance(self._relaxation, ArcModel):
            raise InputError(f"the segment model has no {wanted}; build the arc model for that")
        return self._relaxation.frame

    def _find(self, kind: str, index: Mapping[str, int], name: str | int) -> int:
        if str(name) not in index:
            raise InputError(f"{self._network.case.name} has no {kind} {name}")
        return index[str(name)]

    def write(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write an .lp or .mps file, with the planes that the linear relaxation needs. Its optimum is a bound."""
        if self.pyomo is not self._relaxation.model:
            raise InputError(REPLACED)
        if misfit := ARC.misfit(self._network, Features(self._network)):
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
        if other is not None:  # an outside solver would propose plans for the objective that was built
            method, solver = "exact", None
        if objective and rows:
            options = _prepare(objective, rows, Proof(network, bracket, (), seed=seed), options)
        result = proven_result(network, Portfolio(network, method, solver, options), bracket, seed, rows)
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
        relaxation, is_arc = self._relaxation, isinstance(self._relaxation, ArcModel)
        values = plan and {"closed": dict(enumerate((plan.choice != OPEN).tolist())), "never": {}}
        values = values_at(relaxation.frame, plan) if plan and isinstance(relaxation, ArcModel) else values
        found = []
        for variable in relaxation.variables:
            name = variable.parent_component().name
            is_known = values and (name in values or (is_arc and not name.startswith(UNSWEPT)))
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
            Portfolio(network, "exact", None, Options(threads=self._options.threads)).prove(network, bracket)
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


def _arc_model(network: Network) -> ArcModel:
    most = _most_periods(network)
    grid = (
        network.grid if network.case.objective == Objective() else network.toward(network.aim, keeps_prices=True).grid
    )
    relaxation = ArcModel(ranges_of(grid), levels=first_levels(network.grid, most, min(most, _GROUPS)))
    for frame in relaxation.frame.levels:
        for name in _SQUARES:
            if (squares := frame.block.component(f"{name}2")) is not None:
                frame.block.add_component(name, pyo.Reference(dict(squares.items()), ctype=pyo.Var))
    return relaxation


def _most_periods(network: Network) -> int:
    """Up to which each is a level of its own."""
    grid = network.grid
    return max(FEW_PERIODS, _MOST_VALUES // (2 * len(grid.option) * (grid.units + 1) * (grid.banks + 1)))


def _segment_model(network: Network) -> SegmentModel:
    """With a variable `closed` for each branch, which the model does not need, but its reader does."""
    relaxation, branches = SegmentModel(ranges_of(network.grid)), range(len(network.grid.branch))
    closed = add_variables(relaxation.model, "closed", dict.fromkeys(branches, (0, 1)))
    rows = Constraints(relaxation.model, "closed_branches")
    for branch in branches:
        rows.add(closed[branch] == relaxation.closed(branch))
    relaxation.extend()
    return relaxation
