"""A plan's figures, as a user's own code gets them."""

import math
from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from radialopt.cases.case import Case
from radialopt.cases.errors import InputError
from radialopt.cases.objective import function_name
from radialopt.cases.plan import Plan
from radialopt.validation.grid import OPEN, Candidate, Grid
from radialopt.validation.stopping import check_stop
from radialopt.validation.tally import Tally
from radialopt.validation.terms import INDEX
from radialopt.validation.unserved import dead_buses


class Named(Protocol):
    """A network, whose module imports this one."""

    case: Case
    grid: Grid
    bus_ids: list[str]
    branch_ids: list[str]
    base_ampere: NDArray[np.float64]
    terms: tuple[str, ...]

    def decode(self, candidate: Candidate) -> Plan: ...


class Figures:
    """Of one plan, or of a batch: each then has a first axis of plans. Each term is an attribute too, as in `.loss`.

    `voltages_pu` has the buses along its last axis, and `currents_a` and `closed` the branches, in the case's order.
    Where the case has periods, they run along the axis before that, but in `closed`. A dead bus has the voltage 0.
    """

    def __init__(self, network: Named, tally: Tally, rows: int | slice, choices: NDArray, devices: NDArray) -> None:
        self._network, self._choices, self._devices = network, choices, devices
        periods, values = slice(None) if network.case.periods else 0, tally.values[rows]
        columns = values.tolist() if values.ndim == 1 else values.T
        self.terms: dict[str, Any] = {name: columns[INDEX[name]] for name in network.terms}
        self.voltages_pu: NDArray[np.float64] = tally.voltage[rows, periods].copy()
        if network.grid.shedding:
            is_live = ~dead_buses(network.grid, choices)
            self.voltages_pu *= is_live[..., None, :] if network.case.periods else is_live
        self.currents_a: NDArray[np.float64] = tally.current[rows, periods] * network.base_ampere

    def __getattr__(self, name: str) -> Any:
        if name not in (terms := vars(self).get("terms", {})):
            raise AttributeError(f"the figures have no {name}; their terms are {', '.join(terms)}")
        return terms[name]

    @property
    def bus_ids(self) -> Sequence[str]:
        return tuple(self._network.bus_ids)

    @property
    def branch_ids(self) -> Sequence[str]:
        return tuple(self._network.branch_ids)

    @property
    def closed(self) -> NDArray[np.bool_]:
        return self._choices != OPEN

    @property
    def candidate(self) -> Candidate:
        """The vectors that kernels take."""
        return Candidate(self._choices, self._devices)

    @property
    def plan(self) -> Any:
        """The `Plan`, or for a batch a list of them."""
        if self._choices.ndim == 1:
            return self._network.decode(self.candidate)
        return [self._network.decode(Candidate(*each)) for each in zip(self._choices, self._devices, strict=True)]


def own_value(network: Named, function: Callable[[Figures], Any], sign: float, tally: Tally) -> float:
    """What is minimised, for the plan that was tallied last."""
    figures = Figures(network, tally, int(tally.row[0]), tally.choice.copy(), tally.devices.copy())
    try:
        value = function(figures)
    except Exception as error:
        check_stop(math.inf)  # which a slow function may have called itself
        raise InputError(f"the objective {function_name(function)} raised {type(error).__name__}: {error}") from error
    if not (isinstance(value, int | float | np.integer | np.floating | np.bool_) and math.isfinite(value)):
        raise InputError(f"the objective {function_name(function)} must return a finite number, not {repr(value)[:60]}")
    return sign * float(value)
