"""What a sequence buys: conductors, the bays of feeders, and the sizes of substations.

Each is paid once, at the first step that needs it, and stays. Arrays end in a row for each step. Money is at its
present value, with the case's `capital_rate`.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from radialopt.validation.network import OPEN, Network
from radialopt.validation.pricing import LIMIT_TOLERANCE
from radialopt.validation.sequences.steps import StepCase

Rows = slice | NDArray  # the steps that an array holds, in their order
EVERY = slice(None)


class Bill(NamedTuple):
    paid: NDArray
    rent: NDArray  # the part of that which the steps' own prices hold


class Offers(NamedTuple):
    """The sizes of one source, cheapest first. The first is to buy nothing."""

    place: int  # among the grid's sources
    names: list[str | None]
    capacity: NDArray  # with the source's own
    price: NDArray

    def carrying(self, power: NDArray) -> NDArray:
        """The cheapest that carries each power, or else the largest."""
        fits = power[..., None] <= self.capacity * (1 + LIMIT_TOLERANCE)
        return np.where(fits.any(axis=-1), fits.argmax(axis=-1), self.capacity.argmax())


class Purchases:
    def __init__(self, plain: Network, steps: Sequence[StepCase], are_stages: bool) -> None:
        case, grid = plain.case, plain.unaimed.grid
        rate, branch = case.cost.capital_rate if case.cost else 0.0, grid.branch
        self.discount, self.rent = np.array([(step.discount, step.rent) for step in steps]).T
        self.bay = branch["is_feeder"] * (case.cost.feeder_cost * rate if case.cost else 0.0)
        self._first = branch["first_option"]
        self.line = grid.option["capital"] - grid.option["maintenance"] - np.repeat(self.bay, branch["options"])
        self.line[self.line <= 1e-12 * grid.option["capital"]] = 0.0
        # Between stages, an existing conductor may give way to another. It is the branch's first option.
        self.is_kept = np.array([are_stages and each.existing for each in case.branches])
        self.offers = []
        for place, source in enumerate(bus for bus in case.buses if bus.is_source):
            sizes = sorted(
                (each.cost, each.capacity_kva, each.name) for each in case.substations if each.bus == source.id
            )
            if sizes:
                price, kva = np.array([(0.0, 0.0), *(size[:2] for size in sizes)]).T
                capacity = (kva + (source.capacity_kva or 0.0)) / plain.base_kva
                self.offers.append(Offers(place, [None, *(size[2] for size in sizes)], capacity, price * rate))
        self.has_lines = bool(self.line.any() or self.bay.any() or plain.has_conductor_choice)

    def bought(self, choices: NDArray) -> NDArray[np.bool_]:
        """Where a step uses a conductor that had to be bought, if only for nothing."""
        return choices > np.where(self.is_kept, 0, OPEN)

    def price_of(self, options: NDArray) -> NDArray:
        return np.where(options == OPEN, 0.0, self.line[self._first + options.clip(0)])

    def for_lines(self, choices: NDArray, rows: Rows = EVERY) -> Bill:
        """By branch."""
        discount, rent, is_closed = self.discount[rows, None], self.rent[rows, None], choices != OPEN
        price = self.price_of(choices)
        paid = (discount * price).max(axis=-2) + self.bay * (discount * is_closed).max(axis=-2)
        return Bill(paid, (rent * (price + self.bay * is_closed)).sum(axis=-2))

    def conflicts(self, choices: NDArray) -> NDArray[np.bool_]:
        """Where a step has another conductor on a branch than the first one that was bought for it."""
        bought = self.bought(choices)
        first = np.take_along_axis(choices, bought.argmax(axis=-2)[..., None, :], axis=-2)
        return np.logical_or.accumulate(bought, axis=-2) & (choices != OPEN) & (choices != first)

    def for_size(self, offers: Offers, supplied: NDArray, rows: Rows = EVERY) -> Bill:
        """From the greatest power of that source in each step."""
        needed = offers.carrying(supplied)
        paid = offers.price[offers.carrying(supplied.max(axis=-1))] * (self.discount[rows] * (needed > 0)).max(axis=-1)
        return Bill(paid, offers.price[needed] @ self.rent[rows])
