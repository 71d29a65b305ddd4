"""The ways to use a branch: a direction, a conductor, and a number of generators behind it."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from radialopt.models.bounds import MARGIN, Bounds

Span = tuple[float, float]


class Use(NamedTuple):
    """Ranges hold while the use is chosen. `active` and `reactive` are delivered; currents and voltages are squared."""

    arc: int
    option: int
    units: int
    z: complex
    gain2: float
    capital: float
    exposure: float
    current: float
    active: Span
    reactive: Span
    sending: Span
    arriving: Span

    @property
    def rank(self) -> tuple[float, float]:
        """Orders a bus's feeds from the most reliable and the thickest, so that a split separates like from unlike."""
        return self.exposure, self.z.real

    @property
    def sent_active(self) -> Span:
        return self.active[0], self.active[1] + self.z.real * self.current

    @property
    def sent_reactive(self) -> Span:
        lost = self.z.imag * self.current
        return self.reactive[0] + min(lost, 0.0), self.reactive[1] + max(lost, 0.0)


def list_uses(bounds: Bounds, check_time: Callable[[], None]) -> list[Use]:
    """Every use that the bounds do not rule out."""
    grid, arcs, net = bounds.grid, bounds.arcs, bounds.net_active()
    uses = []
    for arc in np.flatnonzero(arcs.possible).tolist():
        check_time()
        branch, tail, scale = grid.branch[arc // 2], arcs.tail[arc], float(arcs.scale[arc])
        sending = float(bounds.voltage.low[tail]), float(bounds.voltage.high[tail])
        arriving = float(bounds.arriving.low[arc]), float(bounds.arriving.high[arc])
        for option in range(branch["options"]):
            z, rating, capital, _, exposure = grid.option[branch["first_option"] + option].item()
            z *= scale**2
            current = min(float(bounds.current[arc]), (rating / scale * (1 + MARGIN)) ** 2)
            current = min(current, float(bounds.total_loss) / z.real) if z.real else current
            apparent = math.sqrt(current * arriving[1])
            reactive = max(float(bounds.reactive.low[arc]), -apparent), min(float(bounds.reactive.high[arc]), apparent)
            for units in range(bounds.units.low[arc], bounds.units.high[arc] + 1):
                generated = units * grid.unit_power
                active = (
                    float(max(bounds.active.low[arc] - generated, net.low[arc], -apparent)),
                    float(min(bounds.active.high[arc] - generated, apparent)),
                )
                if all(low <= high + 1e-12 for low, high in (active, reactive, arriving)):
                    ranges = active, reactive, sending, arriving
                    uses.append(
                        Use(arc, option, units, z, float(arcs.gain[arc]) ** 2, capital, exposure, current, *ranges)
                    )
    return uses
