"""A user's constraints as the engines see them."""

from functools import partial

import numpy as np

from radialopt.heuristics.moves import first_candidate
from radialopt.models.arc.model import ArcModel
from radialopt.models.arc.operating_point import Values, values_at
from radialopt.models.linked import LinkedModel
from radialopt.models.ranges.basics import Interval
from radialopt.models.relaxation import Relaxation
from radialopt.proofs.bracket import Bracket
from radialopt.proofs.engine import Proof
from radialopt.proofs.leaves.rows.carrying import carry, unknown_ranges
from radialopt.proofs.leaves.rows.constraints import SWITCHES, WHOLE, Quantity, Unknown, UserConstraints
from radialopt.proofs.leaves.rows.judge import Judge
from radialopt.proofs.leaves.rows.objective import UserObjective
from radialopt.proofs.leaves.rows.starting_plans import offer_starting_plans
from radialopt.validation.network import OPEN, Candidate

_OF_THE_PLAN = {*SWITCHES, "unit", "unit_p", "unit_q"}


class AddedRows:
    """`held` is the model to which they were added. From now on, the bracket refuses the plans that break them."""

    def __init__(
        self, held: Relaxation, constraints: UserConstraints, bracket: Bracket, solver: str | None,
        objective: UserObjective | None = None,
    ) -> None:  # fmt: skip
        names = {quantity.name for quantity in constraints.quantities}
        self.held, self._bracket, self.only_switches = held, bracket, names <= SWITCHES
        self._frame = held.frame if isinstance(held, ArcModel) else None
        self.levels = held.levels if isinstance(held, ArcModel) and any("." in name for name in names) else None
        self._needs_flows = not names <= _OF_THE_PLAN
        self._judge = Judge(constraints, self._values_at, solver, bracket)
        self._linear, self._objective = constraints.linear, objective
        self._prices = tuple(objective.linear.unknowns.items()) if objective else ()
        if objective:
            objective.values_at, objective.range_of = self._values_at, self._range_of
            objective.cheapest = partial(self._judge.cheapest, self._prices)
        self.can_be_carried = not constraints.nonlinear and np.isfinite(list(self._intervals().values())).all()
        bracket.admits = self._judge.admits
        if bracket.grid.unit.is_sized and not names <= WHOLE:
            bracket.margins_near = self._judge.margins_near

    def _intervals(self) -> dict[Unknown, Interval]:
        """Of the user's variables, in the plans under the ceiling."""
        under = self._objective.under(self._bracket.ceiling) if self._objective else []
        own = {unknown: (unknown.low, unknown.high) for unknown, _ in self._prices}
        return own | unknown_ranges([*self._linear, *under], self._range_of)

    @property
    def bounds_objective(self) -> bool:
        """Whether each of the user's variables in the objective has a finite range by now."""
        intervals = self._intervals()
        return bool(np.isfinite([intervals[unknown] for unknown, _ in self._prices]).all())

    def values_for(self, plan: Candidate) -> dict[Unknown, float]:
        return self._judge.values_for(plan, self._prices)

    def _range_of(self, quantity: Quantity) -> Interval:
        [column] = self.held.columns([self.held.model.find_component(quantity.name)[quantity.at]])
        return float(self.held.matrix.low[column]), float(self.held.matrix.high[column])

    def _values_at(self, plan: Candidate) -> Values | None:
        if isinstance(self.held, LinkedModel):
            return self.held.values_at(plan)
        if self._frame and self._needs_flows:
            return values_at(self._frame, plan)
        is_open, units = (plan.choice == OPEN).astype(float), plan.devices[: self.held.grid.units]
        sizes = {"unit": np.ones(len(units)), "unit_p": units["output"].real, "unit_q": units["output"].imag}
        values: Values = {"open": dict(enumerate(is_open.tolist())), "closed": dict(enumerate((1 - is_open).tolist()))}
        return values | {
            name: dict(zip(units["bus"].tolist(), each.tolist(), strict=True)) for name, each in sizes.items()
        }

    def rules_out(self, layout: Candidate) -> bool:
        is_out = self.only_switches and self._judge.surely_refuses(layout)
        self._bracket.refused += is_out
        return is_out

    def carry_to(self, relaxation: Relaxation) -> None:
        rows = self._judge.linear_rows(plan for _, plan in self._bracket.plans)
        carry(rows, self._intervals(), self._frame, relaxation, self._objective)

    def offer_plans_near(self, proof: Proof, plan: Candidate | None) -> None:
        starts = [*(kept for _, kept in self._bracket.plans), *([plan] if plan else ()), first_candidate(proof.network)]
        offer_starting_plans(proof.network, self._bracket, self._judge.excess, starts, proof.seed)
