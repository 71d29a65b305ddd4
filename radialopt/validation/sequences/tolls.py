"""Tolls: a price in each step on each branch that differs from the present state. Any tolls give a bound.

The numbers are those of docs/theory/sequences.md.
"""

import math
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from radialopt.validation.sequences.timeline import Timeline
from radialopt.validation.switching import fewest_operations

_MOST_COUNTED = 12  # a higher cap on each switch is left to the search
_ROUNDING = 1e-13


def most_operations(timeline: Timeline) -> float:
    """Each step after the first takes an even number."""
    most = timeline.most_operations
    return most - (most - fewest_operations(timeline.grid)) % 2 if most < math.inf else most


def switch_states(timeline: Timeline) -> tuple[int, bool]:
    """How many states a switch has, and whether they count its operations. Otherwise they only say odd or even."""
    is_counted = 0 < timeline.most_per_switch < min(len(timeline.steps), _MOST_COUNTED + 1)
    return int(timeline.most_per_switch) + 1 if is_counted else 2, is_counted


class Tolls:
    """`of_cap` is a further price on each operation, of which the cap's worth is paid back."""

    def __init__(self, timeline: Timeline, toll: NDArray, of_cap: float = 0.0) -> None:
        self.toll, self.of_cap, self._price = toll, of_cap, timeline.operation_price + of_cap
        states, self.is_counted = switch_states(timeline)
        self._is_odd = np.arange(states) % 2
        # (Q3) By step, branch and state before that step: the least that the switch can still cost, less its refunds.
        self.to_go = np.zeros((len(toll) + 1, toll.shape[1], states))
        for at in reversed(range(len(toll))):
            entering = self.to_go[at + 1] - toll[at, :, None] * self._is_odd
            self.to_go[at] = np.minimum(entering, self._price + self._shifted(entering, -1))
        self.refund = of_cap * most_operations(timeline) if of_cap else 0.0
        self.rounding = _ROUNDING * (np.abs(toll).sum() + self.refund)
        self.constant = float(self.to_go[0, :, 0].sum() - self.refund - self.rounding)  # of (Q4)

    def _shifted(self, values: NDArray, by: int) -> NDArray:
        shifted = np.roll(values, by, axis=-1)
        if self.is_counted:
            shifted[:, min(by, 0)] = np.inf
        return shifted

    @cached_property
    def regrets(self) -> NDArray:
        """(Q5) By step and branch: what the switch costs beyond its least if it is as today there, and if it is not."""
        so_far, regrets = np.full(self.to_go.shape[1:], np.inf), np.empty((*self.toll.shape, 2))
        so_far[:, 0] = 0.0
        for at, toll in enumerate(self.toll):
            so_far = np.minimum(so_far, self._price + self._shifted(so_far, 1)) - toll[:, None] * self._is_odd
            through = so_far + self.to_go[at + 1] - self.to_go[0, :, :1]
            regrets[at] = np.column_stack([through[:, 0::2].min(axis=1), through[:, 1::2].min(axis=1)])
        return regrets.clip(0)
