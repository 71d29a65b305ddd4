"""What a formulation gives the searches."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from numpy.typing import NDArray

from radialopt.models.blocks import new_model
from radialopt.models.ranges.whole import Ranges
from radialopt.models.rows import Matrix, Rows, matrix_of, read_rows, rows_of, stack
from radialopt.validation.network import Candidate

# Binaries of which exactly one is 1, in ordered parts. A search branches between any two neighbouring parts.
Choice = Sequence[Sequence[Any]]


class Splits(NamedTuple):
    """Split i zeroes either column[first[i]:middle[i]] or column[middle[i]:end[i]]."""

    column: NDArray
    first: NDArray
    middle: NDArray
    end: NDArray

    def shares(self, x: NDArray) -> NDArray:
        """How much of `x` lies on each side of each split."""
        total = np.append(0.0, np.cumsum(x[self.column]))
        return np.array([total[self.middle] - total[self.first], total[self.end] - total[self.middle]])

    def without(self, high: NDArray, split: int, side: int) -> NDArray:
        """The variables' greatest values, with one side of a split zeroed."""
        edges = self.first[split], self.middle[split], self.end[split]
        high = high.copy()
        high[self.column[edges[side] : edges[side + 1]]] = 0.0
        return high


class Relaxation(ABC):
    """A Pyomo model that admits the AC solution of every feasible plan within `ranges`, at its true cost.

    Where it groups periods, it admits their mean point, at no more than that cost.
    Every variable has a finite range, and every binary belongs to one of `choices`.
    """

    name: str
    variables: list[Any]
    matrix: Matrix

    def __init__(self, ranges: Ranges, check_time: Callable[[], None] = lambda: None) -> None:
        self.ranges, self.grid, self.arcs = ranges, ranges.grid, ranges.arcs
        self.model = new_model(self.name, check_time)
        self.on_exclusion: Callable[[NDArray], None] = lambda _: None
        self.build()
        self._added_choices: list[Choice] = []
        self._read_model()

    def extend(self, choices: Iterable[Choice] = ()) -> None:
        """Before any search: take in the linear components added to `model` since it was built, and their choices."""
        self._added_choices += choices
        self._read_model()

    def take_in(self, variables: Sequence[Any], constraints: Iterable[Any]) -> None:
        """Continuous variables and rows of our own, in a model that may have a user's components by now."""
        self.variables, matrix = [*self.variables, *variables], self.matrix
        self._column = {id(variable): column for column, variable in enumerate(self.variables)}
        low, high = np.array([variable.bounds for variable in variables], float).reshape(-1, 2).T
        equations, inequalities = read_rows(constraints, self._column, self.model.check_time)
        rows = stack(matrix.equations, equations), stack(matrix.inequalities, inequalities)
        ends = np.append(matrix.low, low), np.append(matrix.high, high)
        self.matrix = Matrix(np.append(matrix.cost, 0 * low), matrix.constant, *ends, *rows)

    def _read_model(self) -> None:
        self.variables = list(self.model.component_data_objects(pyo.Var))
        self._column = {id(variable): column for column, variable in enumerate(self.variables)}
        self.binaries = np.flatnonzero([variable.is_binary() for variable in self.variables])
        self.matrix = matrix_of(self.model, self.variables, self.model.check_time)

    @abstractmethod
    def build(self) -> None:
        """Add the variables, the constraints and `objective` to `model`."""

    @abstractmethod
    def choices(self) -> Iterator[Choice]: ...

    @abstractmethod
    def first_planes(self, plans: Sequence[Candidate]) -> Rows:
        """Valid planes that give the first solve a rough picture of the losses, and a fine one near `plans`."""

    @abstractmethod
    def separate(self, x: NDArray, tolerance: float) -> Rows:
        """Valid planes that `x` violates, each by about `tolerance` or more in units of the objective."""

    @abstractmethod
    def decode(self, x: NDArray) -> Candidate:
        """The plan nearest to `x`."""

    @abstractmethod
    def closed(self, branch: int) -> Any:
        """A linear expression that is 1 where the branch is closed, and else 0."""

    @abstractmethod
    def decisions(self, x: NDArray) -> NDArray:
        """The columns at 1 that fix the plan of an integral `x`."""

    def columns(self, variables: Iterable[Any]) -> NDArray[np.int32]:
        return np.array([self._column[id(variable)] for variable in variables], np.int32)

    def exclusion(self, x: NDArray) -> Rows:
        """(A31) The no-good cut that removes the plan of an integral `x`, and no other."""
        self.on_exclusion(x)
        ones = self.decisions(x)
        return rows_of([(ones, -np.ones(len(ones)), 1.0 - len(ones))])

    @cached_property
    def splits(self) -> Splits:
        variables: list[Any] = []
        ranges = []
        for choice in (*self.choices(), *self._added_choices):
            first, middles = len(variables), []
            for part in filter(len, choice):
                middles.append(len(variables))
                variables.extend(part)
            ranges += [(first, middle, len(variables)) for middle in middles[1:]]
        return Splits(self.columns(variables), *np.array(ranges, int).reshape(-1, 3).T)
