"""Buses that go without supply.

A plan leaves a bus dead by closing none of its branches. Kernels then see that bus as a source of its own, at 1 pu and
with nothing on it, so to them every plan is a spanning forest, and every index keeps its meaning.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from radialopt.cases.case import Case
from radialopt.cases.faults import faulty_zone, idle_optional
from radialopt.validation.grid import OPEN, Grid, Shedding
from radialopt.validation.jit import Flags


def with_shedding(grid: Grid, case: Case, is_stated: bool) -> Grid:
    """The case's grid, where a fault or an optional bus lets some go unserved. Those beyond reach are dead already."""
    idle = idle_optional(case)
    if not (case.fault or idle):
        return grid
    zone, tripped = faulty_zone(case)
    is_faulty = np.array([bus.id in zone for bus in case.buses])
    is_tripped = np.array([branch.id in tripped for branch in case.branches])
    branch, protection = grid.branch.copy(), grid.failures.branch.copy()
    for field, value in (("may_open", True), ("may_close", False), ("is_closed_today", False), ("live_bus", -1)):
        branch[field][is_tripped] = value
    protection["is_tie"] &= ~is_tripped
    peaks = {own.bus: [kw for kw in own.p_kw if kw is not None] for own in case.period_loads}
    lacks = {own.bus for own in case.period_loads if None not in own.p_kw}
    growth = (1 + case.growth.rate) ** case.growth.year
    drawn = [max(0.0, bus.p_kw * (bus.id not in lacks), *peaks.get(bus.id, ())) * growth for bus in case.buses]
    shedding = Shedding(
        kw=np.array(drawn),
        price=np.array([bus.priority for bus in case.buses]) * drawn,
        may_die=np.array([not bus.is_source and (bool(case.fault) or bus.id in idle) for bus in case.buses]),
        is_dead=np.zeros(len(case.buses), bool),
        is_faulty=is_faulty,
        is_tripped=is_tripped,
        stays_closed=branch["is_closed_today"] & is_stated,
    )
    grid = grid._replace(branch=branch, failures=grid.failures._replace(branch=protection), shedding=shedding)
    return with_dead(grid, cut_off(grid, is_faulty), is_final=False)


def with_dead(grid: Grid, dead: Flags, is_final: bool = True) -> Grid:
    """The grid in which these buses are dead too. If that `is_final`, all others must be served."""
    shedding = grid.shedding
    assert shedding is not None
    dead = dead | shedding.is_dead
    bus, branch, follower = grid.bus.copy(), grid.branch.copy(), grid.periods.follower.copy()
    for field, value in (("load", 0), ("shunt", 0), ("demand", 0), ("source_voltage", 1), ("vmin", 0), ("vmax", 2)):
        bus[field][dead] = value
    follower["load"][dead] = follower["generation"][dead] = 0
    near, far = dead[branch["from_bus"]], dead[branch["to_bus"]]
    branch["may_close"] &= ~(near | far)
    branch["may_open"] |= near & far
    branch["is_closed_today"] &= ~(near & far)
    branch["live_bus"][dead[branch["live_bus"]]] = -1
    protection = grid.failures.branch.copy()
    protection["is_tie"] &= ~(near | far)
    return grid._replace(
        bus=bus,
        branch=branch,
        sources=np.append(grid.sources, np.flatnonzero(dead & ~shedding.is_dead)).astype(np.int32),
        periods=grid.periods._replace(follower=follower),
        failures=grid.failures._replace(branch=protection),
        shedding=shedding._replace(is_dead=dead, may_die=shedding.may_die & ~dead & (not is_final)),
    )


def dead_buses(grid: Grid, choice: NDArray) -> Flags:
    """Of one plan, or of a batch."""
    if grid.shedding is None:
        return np.zeros((*choice.shape[:-1], len(grid.bus)), bool)
    so_far = np.zeros((*choice.shape[:-1], len(grid.link) + 1), np.int32)
    np.cumsum(choice[..., grid.link["branch"]] != OPEN, axis=-1, out=so_far[..., 1:])
    is_alone = so_far[..., grid.bus["end_link"]] == so_far[..., grid.bus["first_link"]]
    return grid.shedding.is_dead | (is_alone & grid.shedding.may_die)


def between(grid: Grid, buses: Flags) -> Flags:
    """The branches with both ends among these buses."""
    return buses[..., grid.branch["from_bus"]] & buses[..., grid.branch["to_bus"]]


def living(grid: Grid, choice: NDArray) -> Grid:
    """The grid on which kernels can lay this plan out."""
    return with_dead(grid, dead_buses(grid, choice)) if grid.may_shed else grid


def by_dead_buses(grid: Grid, choices: NDArray) -> Iterator[tuple[Grid, NDArray[np.intp]]]:
    """The `living` grids of a batch, each with its rows. That of the last row comes last."""
    dead = dead_buses(grid, choices)
    rows: dict[bytes, list[int]] = {}
    for row in range(len(choices)):
        rows.setdefault(dead[row].tobytes(), []).append(row)
    for own in sorted(rows.values(), key=lambda each: each[-1]):
        yield with_dead(grid, dead[own[0]]), np.array(own)


def stranded(grid: Grid, devices: NDArray) -> Flags:
    """The devices at buses that the grid has dead."""
    is_placed = ~devices["is_bank"] | (devices["output"] != 0)
    return grid.is_dead[devices["bus"]] & is_placed


def reached(grid: Grid, starts: Flags, usable: Flags) -> Flags:
    """The buses to which usable branches lead from the `starts`."""
    found, is_usable, links = starts.tolist(), usable.tolist(), grid.link.tolist()
    spans, queue = grid.bus[["first_link", "end_link"]].tolist(), np.flatnonzero(starts).tolist()
    for bus in queue:
        for branch, other in links[slice(*spans[bus])]:
            if is_usable[branch] and not found[other]:
                found[other] = True
                queue.append(other)
    return np.array(found)


def supplied(grid: Grid, closed: Flags) -> Flags:
    """The buses that these branches join to a true source."""
    return reached(grid, (grid.bus["source_voltage"] > 0) & ~grid.is_dead, closed)


def cut_off(grid: Grid, dead: Flags) -> Flags:
    """All that must be dead if these buses are: what no switch parts from them, and what only they lead to."""
    branch = grid.branch
    dead = reached(grid, dead, ~branch["may_open"])
    return dead | ~supplied(grid, branch["may_close"] & between(grid, ~dead))


def dead_sets(grid: Grid) -> Iterator[Flags]:
    """Each set of buses that some plan leaves dead, once: a set is reached only by adding its buses in order."""
    assert grid.shedding is not None
    must_live, waiting = ~(grid.shedding.may_die | grid.is_dead), [(grid.is_dead, 0)]
    while waiting:
        dead, first = waiting.pop()
        yield dead
        for bus in first + np.flatnonzero(~(dead | must_live)[first:]):
            more = cut_off(grid, dead | (np.arange(len(dead)) == bus))
            if not (more & must_live).any() and (more[:bus] == dead[:bus]).all():
                waiting.append((more, int(bus) + 1))
