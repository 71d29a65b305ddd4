"""How often, and for how long, the failures of a plan's branches interrupt each bus. See docs/reliability.md.

A tree is taken as a chain of parts: part 2n is the branch that feeds node n, and part 2n + 1 is the node's bus. A
breaker or a disconnector sits between a part and the one above it. Part 0 is the supply, above all the sources.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from radialopt.cases.case import Branch, Case, Conductor, Cost
from radialopt.validation.jit import Floats, Indices, inner_kernel, lean_kernel, records

NO_DEVICE, DISCONNECTOR, BREAKER = range(3)
RELIABILITY_TERMS = frozenset({"saifi", "saidi", "ens"})

# `share` is the bus's part of all the customers, and `demand` its mean load in kW.
SERVED = records(share="f8", demand="f8", has_reserve="?")
# A branch `is_tie` if it can be closed after a fault.
PROTECTION = records(from_bus="i4", to_bus="i4", from_device="i1", to_device="i1", is_tie="?")
# For a year. The first two are what every bus that is cut off suffers; the next two are added for one that must await
# the repair. `exposure` is the cost for each kW behind the branch, unless the whole `is_priced`.
FAILURE = records(count="f8", hours="f8", more_count="f8", more_hours="f8", exposure="f8")
# A `zone` is named by its highest part, and so is all that the part's `breaker` cuts off. A bus's own figures end in
# `count` and `hours`. The branches of a zone sum their failures in its `more_count` and `more_hours`.
# Zones whose links upward lie on one loop are in a `block`, which hangs from the zone `head`.
PART = records(
    count="f8", hours="f8", more_count="f8", more_hours="f8", passed_count="f8", passed_hours="f8",
    zone="i4", breaker="i4", above="i4", block="i4", head="i4",
)  # fmt: skip
Parts = NDArray[np.void]


class Failures(NamedTuple):
    """What kernels know of a case's reliability."""

    bus: NDArray[np.void]
    branch: NDArray[np.void]
    option: NDArray[np.void]  # in the order of the grid's options
    transfers: bool
    is_priced: bool  # whether the cost of interruptions comes from `interruptions`, and not from the exposures
    price_per_kwh: float  # over the horizon, of each kWh a year that is not supplied
    price_per_kw: float  # of each kW a year that is interrupted

    @property
    def can_fail(self) -> bool:
        return bool(self.option["hours"].any() or self.option["more_hours"].any())

    @property
    def cost_money(self) -> bool:
        return self.is_priced or bool(self.option["exposure"].any())

    @property
    def has_customers(self) -> bool:
        return bool(self.bus["share"].any())


def failures_of(case: Case, demand_kw: Floats) -> Failures:
    """`demand_kw` is each bus's mean over the periods, or without any its load in the tables."""
    cost = case.cost or Cost()
    load_factor = 1.0 if case.periods else cost.load_factor
    bus = np.zeros(len(case.buses), SERVED)
    customers = np.array([each.customers for each in case.buses])
    bus["share"], bus["demand"] = customers / (customers.sum() or 1.0), demand_kw * load_factor
    bus["has_reserve"] = [each.reserve_supply for each in case.buses]

    conductors = {conductor.name: conductor for conductor in case.conductors}
    rows = [
        (*_rate_and_repair(branch, conductor), branch.switching_h)
        for branch in case.branches
        for conductor in map(conductors.get, case.conductor_choices(branch) or [""])  # none, for a branch in ohms
    ]
    rate, repair_h, switching_h = np.array(rows).T
    switching_h = np.minimum(switching_h, repair_h)
    option = np.zeros(len(rows), FAILURE)
    option["count"], option["hours"] = rate * (switching_h > 0), rate * switching_h
    option["more_count"], option["more_hours"] = (
        rate * (repair_h > 0) - option["count"],
        rate * (repair_h - switching_h),
    )

    per_kwh = cost.counted_years * (cost.interruption_price_per_kwh + cost.damage_price_per_kwh)
    per_kw = cost.counted_years * cost.repair_price_per_kw
    if is_local := case.interrupts_only_behind():
        option["exposure"] = load_factor * rate * (per_kw + per_kwh * repair_h)
    is_priced = not is_local and bool((per_kwh or per_kw) and (rate * repair_h).any())
    branch = np.array(list(_protection(case)), PROTECTION)
    return Failures(bus, branch, option, case.reliability.transfer == "unlimited", is_priced, per_kwh, per_kw)


def _rate_and_repair(branch: Branch, conductor: Conductor | None) -> tuple[float, float]:
    rate, repair_h = branch.failures_per_year, branch.repair_h
    if rate is None:
        rate = conductor.failures_per_km_year * (branch.length_km or 0.0) if conductor else 0.0
    if repair_h is None:
        repair_h = conductor.repair_h if conductor else 0.0
    return rate, repair_h


def _protection(case: Case) -> Iterator[tuple[int, int, int, int, bool]]:
    index, is_placed = {bus.id: at for at, bus in enumerate(case.buses)}, case.places_protection()

    def device(branch: Branch, end: str, bus: int) -> int:
        if not is_placed:
            return BREAKER if case.buses[bus].is_source else DISCONNECTOR if branch.switchable else NO_DEVICE
        if branch.breaker_at in (end, "both"):
            return BREAKER
        return DISCONNECTOR if branch.disconnector_at in (end, "both") else NO_DEVICE

    for branch in case.branches:
        start, end = index[branch.from_bus], index[branch.to_bus]
        is_built = case.cost is None or branch.r_ohm is not None or branch.existing  # even if a plan leaves it open
        yield start, end, device(branch, "from", start), device(branch, "to", end), branch.switchable and is_built


def new_parts(failures: Failures) -> Parts:
    """Working space for `interruptions`. Afterwards, row 2n + 1 has the `count` and `hours` of node n's bus."""
    return np.zeros(2 * len(failures.bus), PART)


@lean_kernel
def interruptions(
    failures: Failures, nodes: NDArray, position: Indices, roots: int, parts: Parts
) -> tuple[float, float, float, float]:
    """SAIFI, SAIDI, the kWh not supplied, and the cost of it all, for a laid-out tree."""
    _find_zones(failures, nodes, roots, parts)
    if failures.transfers:
        _find_blocks(failures, nodes, position, parts)
    for at in range(1, len(parts)):
        part = parts[at]
        if part.zone == at:
            above = parts[part.above]
            if _block(parts, at) == _block(parts, part.above):  # a loop leads round the zone above
                part.passed_count, part.passed_hours = above.passed_count, above.passed_hours
            else:
                part.passed_count, part.passed_hours = above.count, above.hours
            part.passed_count += part.count
            part.passed_hours += part.hours
            part.count, part.hours = part.passed_count + part.more_count, part.passed_hours + part.more_hours
    saifi = saidi = energy = power = 0.0
    for at in range(len(nodes)):
        part, bus = parts[2 * at + 1], failures.bus[nodes[at].bus]
        part.count, part.hours = parts[part.zone].count, parts[part.zone].hours
        saifi, saidi = saifi + bus.share * part.count, saidi + bus.share * part.hours
        power, energy = power + bus.demand * part.count, energy + bus.demand * part.hours
    return saifi, saidi, energy, failures.price_per_kwh * energy + failures.price_per_kw * power


@inner_kernel
def _find_zones(failures: Failures, nodes: NDArray, roots: int, parts: Parts) -> None:
    """And note each branch's failures at its breaker, and at its zone."""
    for at in range(len(parts)):
        part = parts[at]
        part.count = part.hours = part.more_count = part.more_hours = part.passed_count = part.passed_hours = 0.0
        part.zone = part.breaker = part.block = at
        part.above = part.head = 0
    for at in range(roots, len(nodes)):
        node, line = nodes[at], parts[2 * at]
        branch, failure = failures.branch[node.branch], failures.option[node.option]
        is_forward = branch.to_bus == node.bus
        _hang(line, parts[2 * node.parent + 1], branch.from_device if is_forward else branch.to_device)
        _hang(parts[2 * at + 1], line, branch.to_device if is_forward else branch.from_device)
        parts[line.breaker].count += failure.count
        parts[line.breaker].hours += failure.hours
        parts[line.zone].more_count += failure.more_count
        parts[line.zone].more_hours += failure.more_hours


@inner_kernel
def _hang(part: np.record, above: np.record, device: int) -> None:
    part.above = part.head = above.zone
    if device != BREAKER:
        part.breaker = above.breaker
    if device == NO_DEVICE:
        part.zone = above.zone


@inner_kernel
def _find_blocks(failures: Failures, nodes: NDArray, position: Indices, parts: Parts) -> None:
    for index in range(len(failures.branch)):
        branch = failures.branch[index]
        start, end = position[branch.from_bus], position[branch.to_bus]
        if branch.is_tie and nodes[start].branch != index and nodes[end].branch != index:
            _close_loop(parts, parts[2 * start + 1].zone, parts[2 * end + 1].zone)
    for at in range(len(nodes)):
        if failures.bus[nodes[at].bus].has_reserve:
            _close_loop(parts, parts[2 * at + 1].zone, 0)


@inner_kernel
def _close_loop(parts: Parts, one: int, other: int) -> None:
    """Unite the blocks on the path between two zones. Each is crossed in one step, from below."""
    whole = -1
    while one != other:
        one, other = max(one, other), min(one, other)
        block = _block(parts, one)
        one, whole = parts[block].head, block if whole < 0 else whole
        parts[block].block, parts[whole].head = whole, min(parts[whole].head, one)


@inner_kernel
def _block(parts: Parts, zone: int) -> int:
    while parts[zone].block != zone:
        parts[zone].block = parts[parts[zone].block].block
        zone = parts[zone].block
    return zone
