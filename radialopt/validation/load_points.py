"""Each load's own reliability, and the data on it that would not count."""

from collections.abc import Iterator

import numpy as np

from radialopt.cases.case import Case
from radialopt.cases.errors import some
from radialopt.validation.grid import Grid
from radialopt.validation.reliability import interruptions, new_parts
from radialopt.validation.result import LoadPoint
from radialopt.validation.sweep import Tree


def load_points(case: Case, grid: Grid, tree: Tree) -> dict[str, LoadPoint]:
    """For each bus with customers or load, in a laid-out plan. Empty where nothing can fail."""
    failures = grid.failures
    if not failures.can_fail:
        return {}
    interruptions(failures, tree.node, tree.position, len(grid.sources), parts := new_parts(failures))
    own = parts[2 * tree.position + 1]
    rows = np.column_stack([failures.bus["demand"], own["count"], own["hours"]]).tolist()
    return {
        bus.id: LoadPoint(customers=bus.customers, mean_kw=kw, interruptions=count, hours=hours, ens_kwh=kw * hours)
        for bus, (kw, count, hours) in zip(case.buses, rows, strict=True)
        if bus.customers or kw
    }


def idle_reliability(case: Case, grid: Grid) -> Iterator[tuple[str, str]]:
    """Each field that bears on no figure, though the case has failures; with the cause and a way on."""
    reserves = [bus.id for bus in case.buses if bus.reserve_supply]
    if reserves and grid.failures.can_fail and not grid.failures.transfers:
        way = 'set transfer = "unlimited" under [reliability]'
        yield "reserve_supply", f"bus {some(reserves)} has one, but the case allows no transfer; {way}"


def reliability_notes(case: Case, grid: Grid) -> Iterator[str]:
    for name, why in idle_reliability(case, grid):
        if name not in case._ignored:
            yield f"{name} does not count: {why}."
    is_held = case._holds.lock or case._reading.switchable == "none"
    if is_held and grid.failures.can_fail and case.states_reliability():
        if not case.places_protection():
            yield "A branch that is held in its state isolates no fault, unless disconnector_at says so."
        if grid.failures.transfers:
            yield "A branch that is held open restores no load after a fault."
