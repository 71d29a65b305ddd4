"""The objective that a user has put in the place of ours: its value at a plan's AC solution."""

import math
import threading
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pyomo.environ as pyo
from numpy.typing import NDArray
from pyomo.core.expr import identify_variables
from pyomo.repn import generate_standard_repn

from radialopt.cases.errors import InputError
from radialopt.models.arc.frame import Frame
from radialopt.models.arc.operating_point import Values, term_value
from radialopt.models.ranges.basics import Interval
from radialopt.proofs.features import ModelObjective
from radialopt.proofs.leaves.rows.constraints import LinearRow, Quantity, Unknown, UserConstraints, check_fixed
from radialopt.validation.figures import Figures
from radialopt.validation.network import Candidate
from radialopt.validation.stopping import check_stop

_QUICK_SECONDS, _SLOW_SECONDS = 5e-5, 2e-3  # for each plan
_Reader = Callable[[Figures], NDArray]


class UserObjective(ModelObjective):
    """What is minimised is `constant`, the `linear` row's sum, x · `square` · x of the `quantities`, and any rest."""

    __name__ = "objective"
    values_at: Callable[[Candidate], Values | None]  # these three come with the user's rows
    range_of: Callable[[Quantity], Interval]
    cheapest: Callable[[Candidate], float]  # the least that the user's variables add

    def __init__(self, objective: Any, constraints: UserConstraints, frame: Frame) -> None:
        self._sign = float(int(objective.sense))
        check_fixed(objective.expr)
        terms = generate_standard_repn(self._sign * objective.expr)
        self.constant, self._rest = float(terms.constant), terms.nonlinear_expr
        self.linear = constraints.row_of(terms, -math.inf, math.inf)
        curved = [*(each for pair in terms.quadratic_vars for each in pair), *terms.nonlinear_vars]
        in_rows = (each for row in constraints.nonlinear for each in identify_variables(row.body, include_fixed=False))
        for variable in (*curved, *(in_rows if self.linear.unknowns else ())):
            if isinstance(constraints.meaning_of(variable), Unknown):
                cause = "where the objective has variables of your own, all of those must enter linearly"
                raise InputError(f"{variable.name} is in a nonlinear expression; {cause}")
        self.quantities = list(
            dict.fromkeys([*self.linear.quantities, *(constraints.meaning[each] for each in curved)])
        )
        at = {quantity: column for column, quantity in enumerate(self.quantities)}
        self._factors = np.array([self.linear.quantities.get(each, 0.0) for each in self.quantities])
        self.square = np.zeros((len(at) * bool(terms.quadratic_vars),) * 2)
        for pair, factor in zip(terms.quadratic_vars, terms.quadratic_coefs, strict=True):
            self.square[tuple(at[constraints.meaning[each]] for each in pair)] += factor
        self._in_rest = [(each, at[constraints.meaning[each]]) for each in terms.nonlinear_vars]
        self._readers, self._lock = None if self.linear.unknowns else _readers(self.quantities, frame), threading.Lock()
        self.seconds = _QUICK_SECONDS * (1 + len(self._in_rest) / 10) if self.is_quick else _SLOW_SECONDS

    @property
    def is_quick(self) -> bool:
        """Whether the sweep's own figures give it."""
        return self._readers is not None

    @property
    def is_quadratic(self) -> bool:
        """Or linear."""
        return self._rest is None

    def under(self, ceiling: float) -> list[LinearRow]:
        """A row that holds for the plans that cost no more, if there is one."""
        is_linear = self.is_quadratic and not self.square.any()
        return [self.linear._replace(high=ceiling - self.constant)] if is_linear and ceiling < math.inf else []

    def __call__(self, figures: Figures) -> float:
        x, value = np.empty(len(self.quantities)), self.constant
        if self._readers is not None:
            for read, columns, indices in self._readers:
                x[columns] = read(figures)[indices]
        else:
            check_stop(math.inf)  # a batch of these takes many seconds
            if (values := self.values_at(plan := figures.candidate)) is None:  # it breaks a limit
                return 0.0
            x[:] = [values.get(name, {}).get(at, 0.0) for name, at in self.quantities]
            value += self.cheapest(plan) if self.linear.unknowns else 0.0
        value += self._factors @ x + (x @ self.square @ x if len(self.square) else 0.0)
        if self._rest is not None:
            with self._lock:
                for variable, column in self._in_rest:
                    variable.set_value(float(x[column]), skip_validation=True)
                value += pyo.value(self._rest)
        return self._sign * value


def _readers(quantities: Sequence[Quantity], frame: Frame) -> list[tuple[_Reader, NDArray, NDArray]] | None:
    """For each component: how to read it from a plan's figures, and which columns take which of its entries."""
    grid, buses = frame.grid, len(frame.grid.bus)

    def at_sites(part: Callable[[NDArray], NDArray | None], figures: Figures) -> NDArray:
        units = figures.candidate.devices[~figures.candidate.devices["is_bank"]]
        return np.bincount(units["bus"], part(units["output"]), buses)

    def voltage2(periods: NDArray, figures: Figures) -> NDArray:
        share = grid.periods.period["share"][periods] if len(periods) > 1 else np.ones(1)
        return share @ figures.voltages_pu.reshape(-1, buses)[periods] ** 2 / share.sum()

    def term(name: str, figures: Figures) -> NDArray:
        return np.array([term_value(grid, name, figures.terms[name])])

    names = {quantity.name for quantity in quantities}
    known: dict[str, _Reader] = {
        "closed": lambda figures: figures.closed,
        "open": lambda figures: ~figures.closed,
        "unit": partial(at_sites, lambda _: None),
        "unit_p": partial(at_sites, np.real),
        "unit_q": partial(at_sites, np.imag),
        **{each.block.voltage2.name: partial(voltage2, each.level.periods) for each in frame.levels},
        **{name: partial(term, name.removeprefix("term_")) for name in names if name.startswith("term_")},
    }
    if grid.shedding or names - known.keys():
        return None
    own = {name: [(column, each.at) for column, each in enumerate(quantities) if each.name == name] for name in names}
    return [(known[name], *np.array(pairs).T) for name, pairs in own.items()]  # type: ignore[misc]
