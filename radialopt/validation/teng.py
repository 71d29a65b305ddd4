"""Teng's direct load flow (IEEE Trans. Power Delivery 18(3), 2003), with dense BIBC and BCBV matrices."""

import numpy as np
from numpy.typing import NDArray

from radialopt.cases.errors import InputError
from radialopt.validation.sweep import COLLAPSE_PU, MAX_ITERATIONS, TOLERANCE_PU

MAX_BUSES = 5000


def direct_load_flow(nodes: NDArray, roots: int) -> bool:
    """Solve a laid-out forest in place, as `sweep` does. False if it does not converge."""
    if len(nodes) > MAX_BUSES:
        raise InputError(f"the direct load flow holds dense matrices and stops at {MAX_BUSES} buses; use the sweep")
    # bibc[k, j] is the share of bus j's current that reaches bus k: 1 behind it, times any transformer ratios.
    bibc = np.eye(len(nodes))
    for at in range(len(nodes) - 1, roots - 1, -1):
        bibc[nodes["parent"][at]] += nodes["gain"][at] * bibc[at]
    bcbv = bibc[roots:].T * nodes["z"][roots:]
    dlf = bcbv @ bibc[roots:]
    unloaded = voltage = nodes["voltage"].copy()
    with np.errstate(all="ignore"):
        for _ in range(MAX_ITERATIONS):
            drawn = np.conj(nodes["load"] / voltage) + nodes["shunt"] * voltage
            previous, voltage = voltage, unloaded - dlf @ drawn
            if np.abs(voltage - previous).max() < TOLERANCE_PU:
                nodes["voltage"], nodes["current"] = voltage, bibc @ drawn
                return bool(np.abs(voltage).min() >= COLLAPSE_PU)
    return False
