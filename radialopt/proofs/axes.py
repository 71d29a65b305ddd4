"""What a front is against: a figure of each plan, which a proof can cap."""

import math
from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import NDArray

from radialopt.cases.errors import InputError
from radialopt.validation.aims import Aim
from radialopt.validation.dominance import points_of_prices
from radialopt.validation.network import Goal, Network
from radialopt.validation.switching import fewest_operations, switched

# Two figures closer than this share count as one, even at a gap of zero: caps carry a tolerance.
_RESOLUTION = 1e-6


class Axis(ABC):
    loosest: float = math.inf  # the cap of the case itself
    least: float = -math.inf  # no plan's figure is lower
    step: float = 0.0  # between the figures that plans can have, where those can be counted
    speck: float = 1e-12  # a figure that counts as none
    alone: Network | None = None  # aimed at the figure itself

    def __init__(self, network: Network) -> None:
        self.network = network

    @abstractmethod
    def points(self, choices: NDArray, devices: NDArray, prices: NDArray) -> NDArray[np.float64]:
        """For each plan, what is minimised and the figure."""

    @abstractmethod
    def capped(self, cap: float) -> Network: ...

    def alone_under(self, value: float) -> Network | None:
        """Aimed at the figure, among the plans of at most this value."""
        return None

    def just_below(self, figure: float, gap: float) -> float:
        """The loosest cap that is worth trying for another point."""
        return figure - (self.step or max(gap, _RESOLUTION) * abs(figure) or self.speck)

    def reachable(self, cap: float) -> float:
        """The least figure from `cap` on that a plan can have."""
        return self.least + self.step * math.ceil((cap - self.least) / self.step) if self.step else cap


class Interruptions(Axis):
    """Capital and losses against the cost of interruptions."""

    def __init__(self, network: Network) -> None:
        super().__init__(network)
        self.alone = network.aiming_at(Goal(0.0, 1.0))
        self.speck *= float(network.grid.option["exposure"].max()) or 1.0

    def points(self, choices: NDArray, devices: NDArray, prices: NDArray) -> NDArray[np.float64]:
        return points_of_prices(prices)

    def capped(self, cap: float) -> Network:
        return self.network.aiming_at(Goal(1.0, 0.0, max_interruption=cap))

    def alone_under(self, value: float) -> Network:
        return self.network.aiming_at(Goal(0.0, 1.0, max_cost=value))


class Operations(Axis):
    """The objective against switching operations. All radial plans have as many branches, so these rise by 2."""

    step = 2.0

    def __init__(self, network: Network) -> None:
        if network.present_closed() is None:
            cause = "has no present state to count switching operations from: no branch has `closed`"
            raise InputError(f"{network.case.name} {cause}")
        super().__init__(network)
        self.least, self.loosest = fewest_operations(network.grid), network.grid.max_switching
        if network.grid.may_shed:  # a plan with fewer buses has fewer branches
            self.step = 1.0

    def points(self, choices: NDArray, devices: NDArray, prices: NDArray) -> NDArray[np.float64]:
        return np.column_stack([prices["objective"], switched(self.network.grid, choices).sum(axis=1)])

    def capped(self, cap: float) -> Network:
        return self.network.with_grid(self.network.grid._replace(max_switching=int(cap)))


class OfTerm(Axis):
    """The objective against a term."""

    def __init__(self, network: Network, term: str) -> None:
        super().__init__(network)
        self._term, caps = term, network.aim.caps
        self.alone, self.loosest = network.toward(Aim({term: 1.0}, caps)), caps.get(term, math.inf)
        if set(network.aim.weights) == {term}:
            raise InputError(f"{term} is the objective itself, so nothing trades against it; add --minimize")

    def points(self, choices: NDArray, devices: NDArray, prices: NDArray) -> NDArray[np.float64]:
        return np.column_stack([prices["objective"], self.network.term_values(choices, devices)[self._term]])

    def capped(self, cap: float) -> Network:
        return self.network.toward(self.network.aim.capping(self._term, cap))


def axis_of(network: Network, against: str) -> Axis:
    if against in ("switching", "operations"):
        return Operations(network)
    return Interruptions(network) if against == "reliability" else OfTerm(network, against)
