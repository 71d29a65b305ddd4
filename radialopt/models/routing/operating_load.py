"""One load that stands for all the periods."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from radialopt.validation.network import Grid

_SAME = 1e-12  # a share within which loads differ only by rounding


class OperatingLoad(NamedTuple):
    """No plan's losses cost less than they do under this load, at this price."""

    load: NDArray[np.complex128]
    loss_price: float
    has_load_flow: bool = True  # else only its flows mean anything, and no voltage or loss follows from them
    of_peak: float = 1.0  # a plan that keeps the limits takes at most this share of each rating and allowed drop
    of_shunts: float = 1.0  # the share of their draws that goes with it


def operating_load(grid: Grid) -> OperatingLoad:
    if grid.is_steady:
        return OperatingLoad(grid.bus["load"], grid.loss_price)
    drawn, generated = grid.periods.totals()
    totals, prices = np.abs(drawn - generated), grid.periods.period["loss_price"]
    if (peak := _shared_shape(grid, totals)) is not None:  # (P10)
        factors = totals / totals.max()
        weight = float(prices @ factors**2)
        factor = float(prices @ factors**3) / weight if weight else 1.0
        return OperatingLoad(factor * peak, weight / factor**2, of_peak=factor)
    if not (size := math.sqrt(grid.loss_price * (prices @ totals**2))):
        return OperatingLoad(grid.bus["load"], 0.0, has_load_flow=False)
    weights, done, mixed = prices * totals / size, 0, np.zeros(len(grid.bus), complex)  # (P9)
    for load, generation in grid.periods.loads():
        mixed += weights[done : (done := done + len(load))] @ (load - generation)
    return OperatingLoad(mixed, grid.loss_price, has_load_flow=False, of_shunts=float(weights.sum()))


def _shared_shape(grid: Grid, totals: NDArray) -> NDArray | None:
    """The peak's loads, if those of each period are a share of them, and all flows and drops rise with that share."""
    is_plain = not (grid.bus["shunt"].any() or grid.branch["half_shunt"].any() or (grid.branch["ratio"] != 1).any())
    if not (is_plain and totals.any()) or np.ptp(grid.source_voltages(), axis=0).any():
        return None
    peak, done = np.subtract(*next(grid.periods.loads(np.array([totals.argmax()]))))[0], 0
    for load, generation in grid.periods.loads():
        shares = totals[done : (done := done + len(load)), None] / totals.max()
        if (np.abs(load - generation - shares * peak) > _SAME * shares * np.abs(peak)).any():
            return None
    return peak if min(peak.real.min(), peak.imag.min()) >= 0 else None
