"""The proof under a user's constraints: on the quickest formulation that sees enough of them."""

import itertools
import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from radialopt.heuristics.moves import first_candidate
from radialopt.models.arc.model import ArcModel
from radialopt.models.arc.operating_point import Values, values_at
from radialopt.models.ranges.basics import Interval
from radialopt.models.ranges.whole import Ranges, ranges_of
from radialopt.models.segment.model import SegmentModel
from radialopt.proofs.arc_levels import search_on_levels
from radialopt.proofs.bracket import Bracket
from radialopt.proofs.methods import ExactMethod, Options
from radialopt.proofs.solver_loop import solver_loop
from radialopt.proofs.subtree_search import subtree_search
from radialopt.proofs.user_model.carrying import carry, unknown_ranges
from radialopt.proofs.user_model.constraints import SWITCHES, WHOLE, Quantity, UserConstraints
from radialopt.proofs.user_model.judge import NONLINEAR_SOLVER, Judge
from radialopt.proofs.user_model.starting_plans import offer_starting_plans
from radialopt.validation.network import OPEN, Candidate, Network

# A formulation that is blind to some constraints gives way after proposing this many plans that break them.
_SUBTREE_REFUSALS = 2000
_SEGMENT_REFUSALS = 30
_OF_THE_PLAN = {*SWITCHES, "unit", "unit_p", "unit_q"}


class Settings(NamedTuple):
    """As the user gave them."""

    method: str
    solver: str | None
    options: Options


class _TooManyRefusals(Exception):
    pass


def _giving_way_after(refusals: float, bracket: Bracket) -> Callable[[], None]:
    """A blind search can propose many plans between two looks at the clock, so this looks too."""
    count = itertools.count(1)

    def on_refusal() -> None:
        if next(count) > refusals or (refusals < math.inf and not bracket.time_left):
            raise _TooManyRefusals

    return on_refusal


class ConstrainedSearch:
    """`held` is the model to which the constraints were added. `admits` judges every plan that a search proposes."""

    def __init__(
        self,
        network: Network,
        held: ArcModel | SegmentModel,
        constraints: UserConstraints,
        settings: Settings,
        seed: int,
    ) -> None:
        self._network, self._held, self._constraints, self._seed = network, held, constraints, seed
        self._frame = held.frame if isinstance(held, ArcModel) else None
        self._only_switches = all(quantity.name in SWITCHES for quantity in constraints.quantities)
        self._needs_flows = any(quantity.name not in _OF_THE_PLAN for quantity in constraints.quantities)
        self._names_a_level = any("." in quantity.name for quantity in constraints.quantities)
        self._judge = Judge(constraints, self._values_at, settings.solver)
        self._intervals = unknown_ranges(constraints.linear, self._range_of)
        self._can_carry = not constraints.nonlinear and np.isfinite(list(self._intervals.values())).all()
        solver = settings.solver or (NONLINEAR_SOLVER if constraints.nonlinear else None)
        method = "exact" if self._can_carry and not solver else settings.method
        self.exact = ExactMethod(network, method, solver, settings.options)
        self._own = ExactMethod(network, "exact", None, settings.options)
        self._last_refused: list[Candidate] = []
        self._on_refusal: Callable[[], None] = lambda: None

    def _range_of(self, quantity: Quantity) -> Interval:
        [column] = self._held.columns([self._held.model.find_component(quantity.name)[quantity.at]])
        return float(self._held.matrix.low[column]), float(self._held.matrix.high[column])

    def _values_at(self, plan: Candidate) -> Values | None:
        if self._frame and self._needs_flows:
            return values_at(self._frame, plan)
        is_open, units = (plan.choice == OPEN).astype(float), plan.devices[: self._network.grid.units]
        sizes = {"unit": np.ones(len(units)), "unit_p": units["output"].real, "unit_q": units["output"].imag}
        values: Values = {"open": dict(enumerate(is_open.tolist())), "closed": dict(enumerate((1 - is_open).tolist()))}
        return values | {
            name: dict(zip(units["bus"].tolist(), each.tolist(), strict=True)) for name, each in sizes.items()
        }

    def admits(self, plan: Candidate) -> bool:
        if not self._constraints or self._judge.admits(plan):
            return True
        self._last_refused = [plan.copy()]
        self._on_refusal()
        return False

    def prove(self, bracket: Bracket) -> None:
        """Raises OutOfTime unless the proof is finished."""
        network, exact = self._network, self.exact
        if not self._constraints:
            exact.prove(network, bracket)
            return
        self._judge.serve(bracket)
        if network.grid.unit.is_sized and any(each.name not in WHOLE for each in self._constraints.quantities):
            bracket.margins_near = self._judge.margins_near
        if exact.takes_heuristic_plans:
            bracket.look_for_plans()  # if the heuristic's best plan is refused, it may still be near a good one
            starts = [*(plan for _, plan in bracket.plans), *self._last_refused, first_candidate(network)]
            offer_starting_plans(network, bracket, self._judge.excess, starts, self._seed)
        ranges = ranges_of(network.grid, bracket.ceiling, bracket.check_time)
        bracket.raise_bound(min(ranges.budget.floor, bracket.cutoff))
        for refusals, step in self._steps(ranges, bracket):
            if not bracket.finished:
                bracket.check_time()
                self._on_refusal = _giving_way_after(refusals, bracket)
                with suppress(_TooManyRefusals):  # the bound and the plans so far still hold
                    step()

    def _steps(self, ranges: Ranges, bracket: Bracket) -> Iterator[tuple[float, Callable[[], None]]]:
        """Each way to a proof, with the refusals that it is allowed. The last has all that can be carried."""
        network, exact = self._network, self._own

        def search(relaxation: ArcModel | SegmentModel) -> None:
            rows = self._judge.linear_rows(plan for _, plan in bracket.plans)
            carry(rows, self._intervals, self._frame, relaxation)
            exact.search(relaxation, bracket)

        def search_segments() -> None:
            search(SegmentModel(ranges, bracket.check_time))

        def search_arcs() -> None:
            if isinstance(held := self._held, ArcModel) and self._names_a_level:
                search(ArcModel(ranges, bracket.check_time, held.levels))
            else:
                search_on_levels(ranges, bracket, search, has_solver=False)

        if solver := self.exact.solver:
            yield math.inf, partial(solver_loop, self._held, bracket, solver, self.exact.method == "miqcp")
        fits_segments = exact.may_use("segment", network)
        if fits_segments and self._only_switches:
            yield math.inf, search_segments
            return
        if fits_segments:
            yield _SEGMENT_REFUSALS, search_segments
        elif exact.may_use("subtree", network) and (network.has_switching or network.has_siting):
            yield _SUBTREE_REFUSALS, lambda: subtree_search(ranges, bracket)
        yield math.inf, search_arcs
