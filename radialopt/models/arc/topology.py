"""The blocks that make the closed branches a radial plan."""

import numpy as np

from radialopt.models.arc.frame import Frame
from radialopt.models.arcs import arc_of
from radialopt.models.blocks import Constraints, add_binaries, add_parents, add_radiality, add_variables


def add_states(frame: Frame) -> None:
    """(A2) A branch is open, or has exactly one use. `fed` and `closed` are sums of binaries, so need not be binary."""
    model, branches = frame.model, frame.grid.branch
    add_binaries(model, "used", range(len(frame.uses)))
    add_binaries(model, "open", range(len(branches)))
    add_variables(model, "fed", dict.fromkeys(frame.uses_by_arc, (0, 1)))
    add_variables(model, "closed", dict.fromkeys(range(len(branches)), (0, 1)))
    if frame.grid.shedding:
        add_binaries(model, "unserved", np.flatnonzero(frame.arcs.may_die).tolist())
    rows = Constraints(model, "states")
    for arc, uses in frame.uses_by_arc.items():
        rows.add(model.fed[arc] == sum(model.used[index] for index in uses))
    for branch in range(len(branches)):
        directions = arc_of(branch), arc_of(branch, is_backward=True)
        rows.add(model.closed[branch] == sum(model.fed[arc] for arc in directions if arc in frame.uses_by_arc))
        rows.add(model.closed[branch] + model.open[branch] == 1)
        if not (branches["may_open"][branch] or frame.arcs.may_die[frame.arcs.tail[list(directions)]].all()):
            rows.add(model.open[branch] == 0)


def add_tree(frame: Frame) -> None:
    """(A3) One feed for each bus; and against islands, one commodity for all buses (A4) or one for each (A22)."""
    if frame.has_paths:
        add_parents(frame.model, frame.feeds, frame.fed_buses, frame.served)
        _add_paths(frame)
    else:
        add_radiality(frame.model, frame.feeds, frame.fed_buses, frame.served)


def add_feeder_cap(frame: Frame) -> None:
    """(A5) A feeder is a branch at a source."""
    model, grid = frame.model, frame.grid
    feeders = [model.closed[branch] for branch in np.flatnonzero(grid.branch["is_feeder"]).tolist()]
    if len(feeders) > grid.max_feeders:
        Constraints(model, "feeder_cap").add(sum(feeders) <= grid.max_feeders)


def _add_paths(frame: Frame) -> None:
    """(A22) A unit flows from the sources to each bus over arcs that feed, and so marks that bus's path."""
    model, arcs, feeds, buses = frame.model, frame.arcs, frame.feeds, frame.fed_buses
    keys = [(arc, bus) for arc, feed in feeds.items() for bus in buses if bus not in (feed.tail, feed.head)]
    path = add_variables(model, "path", dict.fromkeys(keys, (0, 1)))
    rows = Constraints(model, "paths")
    for arc, bus in keys:
        rows.add(path[arc, bus] <= feeds[arc].used)
    for target in buses:
        for bus in buses:
            if bus != target:
                entering, leaving = (
                    sum(frame.on_path(arc, target) for arc in side[bus] if arc in feeds)
                    for side in (arcs.into, arcs.out_of)
                )
                rows.add(entering == leaving)
    for level in frame.levels:
        _add_path_loads(level, level.rows("paths", rows))


def _add_path_loads(frame: Frame, rows: Constraints) -> None:
    """(A23) An arc delivers the loads and shunts of the buses whose paths take it, and from none to all losses."""
    ranges, grid = frame.ranges, frame.grid
    load, shunts, powers = frame.level.load, ranges.shunts, ranges.powers
    for arc, feed in frame.feeds.items():
        uses = frame.uses_of(arc)
        active, reactive = (sum(frame.gross(index)[part] for index in uses) for part in (0, 1))
        rows.within(
            frame.behind(arc, load.real + shunts.active.low),
            active,
            frame.behind(arc, load.real + shunts.active.high) + float(powers.active_loss[arc]) * feed.used,
        )
        rows.within(
            frame.behind(arc, load.imag + shunts.reactive.low) + float(powers.reactive_loss.low[arc]) * feed.used,
            reactive,
            frame.behind(arc, load.imag + shunts.reactive.high) + float(powers.reactive_loss.high[arc]) * feed.used,
        )
        if frame is not frame.levels[0]:  # the counts are the same in every level
            continue
        if grid.units:  # each generator behind the arc stands at a site behind it
            units = sum(frame.uses[index].units * frame.model.used[index] for index in uses)
            sites = frame.behind(arc, ranges.is_site)
            rows.add(units == sites if grid.units == len(grid.sites) else units <= sites)
        if grid.banks:
            banks = sum(frame.uses[index].banks * frame.model.used[index] for index in uses)
            rows.add(banks <= frame.behind(arc, np.bincount(grid.bank_sites, minlength=len(load))))
