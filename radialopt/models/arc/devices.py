"""The blocks that site and size generators and capacitor banks.

Both are counted along the tree, so that opposite flows cannot cancel within one use. What they supply is a flow of its
own towards the sources, which only the uses with a device behind them can carry.
"""

from collections.abc import Callable, Mapping
from typing import Any

from radialopt.models.arc.frame import Frame
from radialopt.models.arc.uses import Use
from radialopt.models.arcs import reverse
from radialopt.models.blocks import Constraints, add_binaries, add_variables, or_zero
from radialopt.models.ranges.basics import MARGIN, Interval
from radialopt.models.ranges.supply import unit_vars

Count = Callable[[Use], int]


def add_generators(frame: Frame) -> None:
    model, grid, unit = frame.model, frame.grid, frame.grid.unit
    sites = grid.sites.tolist() if grid.units else []
    add_binaries(model, "unit", sites)
    add_binaries(model, "no_unit", sites)
    if not sites:
        return
    rows = Constraints(model, "generators")
    rows.add(sum(model.unit.values()) == grid.units)  # (A13)
    for site in sites:
        rows.add(model.unit[site] + model.no_unit[site] == 1)
    _add_counts(frame, rows, _units, grid.units, model.unit)

    if unit.least < unit.most:
        active = _add_active_sizes(frame, rows)
        behind = _add_supply_flow(frame, frame.model, rows, "unit_p_behind", _units, lambda use: use.generated, active)
    else:
        active = {site: unit.most * model.unit[site] for site in sites}
        behind = {at: use.units * unit.most * model.used[at] for at, use in enumerate(frame.uses) if use.units}
    if unit.least_slope < unit.most_slope and unit.most:
        reactive, reactive_behind = _add_reactive_sizes(frame, rows, active, behind)
    else:
        reactive, reactive_behind = ({at: unit.most_slope * p for at, p in each.items()} for each in (active, behind))
    frame.sizes.active, frame.sizes.unit_reactive = active, reactive
    for level in frame.levels:  # (A40)
        factor = level.level.generation
        level.at_sites.active, level.at_sites.unit_reactive = _times(factor, active), _times(factor, reactive)
        level.behind_uses.active = _times(factor, behind)
        level.behind_uses.unit_reactive = _times(factor, reactive_behind)


def _times(factor: float, sizes: dict[int, Any]) -> dict[int, Any]:
    return {at: factor * size for at, size in sizes.items()} if factor else {}


def _units(use: Use) -> int:
    return use.units


def _banks(use: Use) -> int:
    return use.banks


def _add_counts(frame: Frame, rows: Constraints, count: Count, most: int, placed: Mapping[int, Any]) -> None:
    """(A14) `placed` is 1 at the sites that get a device."""
    model, uses = frame.model, frame.uses
    for bus in frame.fed_buses:
        # Behind a bus's feed stand its own device and those behind the arcs that it feeds.
        here, entering = placed[bus] if bus in placed else 0, frame.uses_into(bus)  # noqa: SIM401
        arriving, onward = (
            sum(count(uses[i]) * model.used[i] for i in side) for side in (entering, frame.uses_out_of(bus))
        )
        rows.add(arriving == here + onward)
        rows.add(sum(model.used[index] for index in entering if count(uses[index])) >= here)
        # So an arc with at least n devices behind it hangs from one that has as many, other than its own reverse.
        for arc in frame.arcs.out_of[bus]:
            for least in range(1, most + 1):
                below = [model.used[i] for i in frame.uses_of(arc) if count(uses[i]) >= least]
                above = [model.used[i] for i in entering if count(uses[i]) >= least and uses[i].arc != reverse(arc)]
                rows.add(sum(below) <= sum(above))


def _most_at(frame: Frame, site: int) -> float:
    """A generator's size may be far above anything that its feed can take back."""
    most = frame.grid.unit.most
    if frame.arcs.is_source[site]:
        return most
    return min(most, max((frame.uses[index].generated[1] for index in frame.uses_into(site)), default=0.0))


def _add_active_sizes(frame: Frame, rows: Constraints) -> dict[int, Any]:
    """(A32)"""
    model, unit = frame.model, frame.grid.unit
    most = {site: _most_at(frame, site) for site in model.unit}
    size = add_variables(model, "unit_p", {site: (0.0, most[site]) for site in most})
    for site, placed in model.unit.items():
        rows.within(unit.least * placed, size[site], most[site] * placed)
    if unit.total < frame.grid.units * unit.most:
        rows.add(sum(size.values()) <= unit.total * (1 + MARGIN))
    return dict(size.items())


def _add_reactive_sizes(
    frame: Frame, rows: Constraints, active: dict[int, Any], active_behind: dict[int, Any]
) -> tuple[dict[int, Any], dict[int, Any]]:
    """(A33) A free power factor has its range at each generator, and so in the sum of those behind a use."""
    unit = frame.grid.unit
    ranges = {at: unit_vars(unit, 0.0, _most_at(frame, at)) for at in active}
    size = add_variables(frame.model, "unit_q", {at: (float(low), float(high)) for at, (low, high) in ranges.items()})
    reactive = dict(size.items())
    behind = _add_supply_flow(
        frame, frame.model, rows, "unit_q_behind", _units, lambda use: use.unit_reactive, reactive
    )
    for ps, qs in ((active, reactive), (active_behind, behind)):
        for at, p in ps.items():
            rows.within(unit.least_slope * p, qs[at], unit.most_slope * p)
    return reactive, behind


def add_banks(frame: Frame) -> None:
    """(A34) A site has a bank of one size, or none."""
    model, grid = frame.model, frame.grid
    if not grid.banks:
        return
    sites, sizes = grid.bank_sites.tolist(), range(len(grid.bank))
    add_binaries(model, "bank", [(site, size) for site in sites for size in sizes])
    add_binaries(model, "no_bank", sites)
    rows = Constraints(model, "capacitors")
    placed = {site: 1 - model.no_bank[site] for site in sites}
    rows.add(sum(placed.values()) <= grid.banks)
    for site in sites:
        rows.add(sum(model.bank[site, size] for size in sizes) == placed[site])
    _add_counts(frame, rows, _banks, grid.banks, placed)
    for level in frame.levels:
        _add_bank_outputs(level, level.rows("capacitors", rows))


def _add_bank_outputs(frame: Frame, rows: Constraints) -> None:
    grid, sizes, sites = frame.grid, range(len(frame.grid.bank)), frame.grid.bank_sites.tolist()
    factor = _add_bank_voltages(frame, rows) if grid.banks_are_admittances else frame.model.bank
    outputs = grid.bank["output"].tolist()
    reactive = {site: sum(outputs[size] * factor[site, size] for size in sizes) for site in sites}
    frame.at_sites.bank_reactive = reactive
    frame.behind_uses.bank_reactive = _add_supply_flow(
        frame, frame.block, rows, "bank_q_behind", _banks, lambda use: use.bank_reactive, reactive
    )


def _add_bank_voltages(frame: Frame, rows: Constraints) -> Any:
    """(A35) A copy of the site's squared voltage for each size, which is zero unless that size is chosen."""
    model, (low, high) = frame.model, (end.tolist() for end in frame.ranges.voltage2)
    copy = add_variables(frame.block, "bank_voltage2", {(site, size): (0.0, high[site]) for site, size in model.bank})
    for (site, size), chosen in model.bank.items():
        rows.within(low[site] * chosen, copy[site, size], high[site] * chosen)
    for site, empty in model.no_bank.items():
        rest = frame.block.voltage2[site] - sum(copy[site, size] for size in range(len(frame.grid.bank)))
        rows.within(low[site] * empty, rest, high[site] * empty)
    return copy


def _add_supply_flow(
    frame: Frame,
    block: Any,
    rows: Constraints,
    name: str,
    count: Count,
    interval: Callable[[Use], Interval],
    at_sites: dict[int, Any],
) -> dict[int, Any]:
    """(A36) Variables for what is supplied behind each use that has a device behind it."""
    model, uses = frame.model, frame.uses
    flow = add_variables(block, name, {at: or_zero(*interval(use)) for at, use in enumerate(uses) if count(use)})
    absorbs = any(behind.lb < 0 for behind in flow.values())
    for at, behind in flow.items():
        low, high = interval(uses[at])
        rows.within(low * model.used[at], behind, high * model.used[at])

    def past(least: int, indices: list[int]) -> Any:
        return sum(flow[at] for at in indices if count(uses[at]) >= least)

    for bus in frame.fed_buses:
        entering, leaving = frame.uses_into(bus), frame.uses_out_of(bus)
        rows.add(past(1, entering) == at_sites.get(bus, 0) + past(1, leaving))
        # What n devices or more supply behind the onward arcs also passes a feed with as many behind it.
        for least in () if absorbs else range(2, 1 + max((count(uses[at]) for at in leaving), default=0)):
            rows.add(past(least, entering) >= past(least, leaving))
    return dict(flow.items())


def device_capital(frame: Frame) -> Any:
    """(A12)"""
    grid = frame.grid
    capital = grid.unit.price * sum(frame.sizes.active.values()) if grid.unit.price else 0
    if grid.banks:
        capital += sum(float(grid.bank["capital"][size]) * chosen for (_, size), chosen in frame.model.bank.items())
    return capital
