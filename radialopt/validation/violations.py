"""The limits that a plan breaks as a whole, and not in one period."""

from collections.abc import Iterator, Mapping

import numpy as np
from numpy.typing import NDArray

from radialopt.validation.devices import ROUNDING
from radialopt.validation.network import OPEN, Candidate, Network
from radialopt.validation.pricing import LIMIT_TOLERANCE
from radialopt.validation.result import Violation
from radialopt.validation.switching import counted_operations, switched
from radialopt.validation.unserved import stranded


def feeder_violations(network: Network, feeders: int) -> Iterator[Violation]:
    if feeders > (most := network.grid.max_feeders):
        message = f"{feeders} feeders leave the sources, above the cap of {most}"
        yield Violation(kind="feeders", element=None, value=feeders, limit=most, message=message)


def switch_violations(network: Network, candidate: Candidate) -> Iterator[Violation]:
    closed, branch = candidate.choice != OPEN, network.grid.branch
    for index in np.flatnonzero(~np.where(closed, branch["may_close"], branch["may_open"])):
        name, state = network.branch_ids[index], int(closed[index])
        message = f"branch {name} cannot be switched, but the plan {'closes' if state else 'opens'} it"
        if network.grid.shedding and network.grid.shedding.is_tripped[index]:
            message = f"branch {name} feeds the fault"
        yield Violation(kind="not_switchable", element=name, value=state, limit=1 - state, message=message)
    if (count := int(switched(network.grid, candidate.choice).sum())) > (most := network.grid.max_switching):
        message = f"the plan takes {counted_operations(count)}, above the cap of {most}"
        yield Violation(kind="switching", element=None, value=count, limit=most, message=message)


def cap_violations(network: Network, terms: Mapping[str, float]) -> Iterator[Violation]:
    for name, cap in network.aim.caps.items():
        if (value := terms[name]) > cap + abs(cap) * LIMIT_TOLERANCE:
            digits = next((digits for digits in range(6, 16) if f"{value:.{digits}g}" != f"{cap:.{digits}g}"), 16)
            message = f"{name} is {value:.{digits}g}, above its cap of {cap:.{digits}g}"
            yield Violation(kind="cap", element=name, value=value, limit=cap, message=message)


def device_violations(network: Network, devices: NDArray) -> Iterator[Violation]:
    unit, banks, base = network.grid.unit, network.grid.bank["output"], network.base_kva

    def violation(bus: str | None, subject: str, value: float, limit: float, symbol: str) -> Violation:
        side = "above the greatest" if value > limit else "below the least"
        message = f"{subject} {value * base:.10g} {symbol}, {side} allowed, {limit * base:.10g} {symbol}"
        return Violation(kind="device", element=bus, value=value * base, limit=limit * base, message=message)

    for index in devices["bus"][stranded(network.grid, devices)].tolist():
        message = f"the plan has a device at bus {network.bus_ids[index]}, which is dead"
        yield Violation(kind="device", element=network.bus_ids[index], value=1, limit=0, message=message)
    for output, index, is_bank in devices.tolist():
        bus, p, q = network.bus_ids[index], output.real, output.imag
        if is_bank:
            if q and abs((nearest := banks[np.abs(banks - q).argmin()]) - q) > ROUNDING * q:
                message = f"the bank at bus {bus} has {q * base:.10g} kvar, which is not one of the sizes on offer"
                yield Violation(kind="device", element=bus, value=q * base, limit=nearest * base, message=message)
            continue
        ranges = (p, unit.least, unit.most, "kW"), (q, unit.least_slope * p, unit.most_slope * p, "kvar")
        for value, least, most, symbol in ranges:
            if max(least - value, value - most) > ROUNDING * abs(output):
                yield violation(
                    bus, f"the generator at bus {bus} supplies", value, min(max(value, least), most), symbol
                )
    if (total := devices["output"].real.sum()) > unit.total * (1 + ROUNDING):
        yield violation(None, "the generators together supply", total, unit.total, "kW")
