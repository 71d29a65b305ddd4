"""A window: neighbouring steps as one network, in which each choice costs what it adds to the rest of the sequence.

It only guides a search. Every sequence is priced by its timeline.
"""

import math
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from radialopt.heuristics.branch_exchange import descend
from radialopt.heuristics.fast import annealing
from radialopt.validation.aims import Aim
from radialopt.validation.devices import Unit
from radialopt.validation.evaluator import BudgetExhausted, Evaluator
from radialopt.validation.levels import coarsened, first_levels
from radialopt.validation.network import OPEN, Candidate, Grid, Network
from radialopt.validation.pricing import NOT_RADIAL, price_one
from radialopt.validation.sequences.timeline import Timeline
from radialopt.validation.unserved import living

_LEVELS = 2  # for a part of a schedule


def window(timeline: Timeline, rows: range, devices: NDArray | None) -> Network:
    """With the running costs of these steps. `devices` become a part of it; without any, they are to be chosen."""
    steps, w = [timeline.steps[at] for at in rows], timeline.money_weight
    if len(rows) == 1 or timeline.case.stages:
        loads = np.array([np.abs(step.grid.bus["load"]).sum() for step in steps]) + 1e-30
        network, prices = steps[loads.argmax()], [each.grid.goal.cost_weight * each.grid.loss_price for each in steps]
        grid, terms = network.grid, {name for step in steps for name in step.grid.goal.weights}
        loss_price = float((loads / loads.max()) ** 2 @ prices)
        weights = {name: sum(step.grid.goal.weights.get(name, 0.0) for step in steps) for name in terms}
        if grid.shedding:
            may_die = np.all([step.grid.shedding.may_die for step in steps if step.grid.shedding], axis=0)
            may_die &= all(step.grid.shedding for step in steps)
            grid = grid._replace(shedding=grid.shedding._replace(may_die=may_die))
    else:
        network = timeline.plain.toward(Aim(timeline.summed_weights, timeline.caps_in_each))
        grid, share = network.grid, timeline.shares[rows].sum()
        period = grid.periods.period[rows]
        period["share"] = period["share"] / share if share else 1 / len(rows)
        loss_price = grid.goal.cost_weight * float(period["loss_price"].sum())
        weights = {name: weight * share for name, weight in grid.goal.weights.items()}
        grid = grid._replace(periods=grid.periods._replace(period=period, series=grid.periods.series[rows]))
        if len(rows) < len(timeline.steps):
            grid = coarsened(grid, first_levels(grid, 2 * _LEVELS, _LEVELS))

    period, option, whole = grid.periods.period.copy(), grid.option.copy(), timeline.plain.grid
    period["loss_price"] *= loss_price / (period["loss_price"].sum() or 1.0)
    counted = w * timeline.weight_of["cost"][rows] if w else np.zeros(len(rows))
    option["capital"], option["exposure"] = (
        counted @ [step.unaimed.grid.option[name] for step in steps] for name in ("maintenance", "exposure")
    )
    size, bank = grid.size.copy(), whole.bank.copy()
    size["capital"], bank["capital"] = 0.0, w * bank["capital"]
    of_failures = float(counted.sum()) if grid.failures.is_priced else 1.0
    grid = grid._replace(
        option=option,
        size=size,
        bank=bank,
        unit=whole.unit._replace(price=w * whole.unit.price),
        periods=grid.periods._replace(period=period),
        loss_price=loss_price,
        goal=grid.goal._replace(cost_weight=1.0, interruption_weight=of_failures, weights=weights),
    )
    return network.with_grid(_with_devices(grid, devices) if devices is not None and len(devices) else grid)


def _with_devices(grid: Grid, devices: NDArray) -> Grid:
    bus, periods, follower = grid.bus.copy(), grid.periods, grid.periods.follower.copy()
    net = np.vstack([load - generation for load, generation in periods.loads()])
    for output, at, is_bank in devices.tolist():
        if is_bank and grid.banks_are_admittances:
            bus["shunt"][at] += output
        else:
            net[:, at] -= output * (1.0 if is_bank else periods.period["generation"])
    bus["load"] = periods.period["share"] @ net
    follower["load"], follower["generation"] = 1.0, 0.0
    follower["load_column"] = periods.series.shape[1] + np.arange(len(bus))
    if grid.shedding:
        is_free = ~np.isin(np.arange(len(bus)), devices["bus"][(devices["output"] != 0) | ~devices["is_bank"]])
        grid = grid._replace(shedding=grid.shedding._replace(may_die=grid.shedding.may_die & is_free))
    weights, caps = (
        {k: v for k, v in each.items() if k != "generation"} for each in (grid.goal.weights, grid.goal.caps)
    )
    return grid._replace(
        bus=bus,
        periods=periods._replace(series=np.hstack([periods.series, net]), follower=follower),
        units=0,
        unit=Unit(),
        banks=0,
        goal=grid.goal._replace(weights=weights, caps=caps),
    )


def with_prices(network: Network, options: NDArray, sizes: NDArray | float = 0.0) -> Network:
    option, size = network.grid.option.copy(), network.grid.size.copy()
    option["capital"] += options
    size["capital"] += sizes
    return network.with_grid(network.grid._replace(option=option, size=size))


def option_prices(
    timeline: Timeline, by_step: NDArray, planned: NDArray, rows: range, price: float, fine: float
) -> NDArray:
    """What each option in these steps adds to the purchases and operations of the `planned` ones.

    Each operation costs `price`, and each breach of a rule a `fine`.
    """
    branch, purchases = timeline.grid.branch, timeline.purchases
    counted = np.union1d(np.flatnonzero(planned), rows)
    options = np.minimum(np.arange(OPEN, branch["options"].max())[:, None], branch["options"] - 1)
    table = np.tile(by_step[counted], (len(options), 1, 1))
    table[:, np.isin(counted, rows)] = options[:, None]
    changes = np.diff((table == OPEN) == branch["is_closed_today"], axis=1, prepend=False).sum(axis=1)
    breaches = purchases.conflicts(table).any(axis=1) + np.maximum(changes - timeline.most_per_switch, 0)
    cost = timeline.money_weight * purchases.for_lines(table, counted).paid + price * changes + fine * breaches
    owner = np.repeat(np.arange(len(branch)), branch["options"])
    return cost[1 + np.arange(len(owner)) - branch["first_option"][owner], owner] - cost[0, owner]


def size_prices(timeline: Timeline, grid: Grid, supplied: NDArray, rows: range) -> NDArray:
    """What each source pays in all, if it needs each of the grid's sizes in these steps."""
    prices = np.zeros(len(grid.size))
    for offers in timeline.purchases.offers:
        own = slice(*grid.bus[["first_size", "end_size"]][grid.sources[offers.place]])
        powers = np.tile(supplied[:, offers.place], (len(prices[own]), 1))
        powers[:, rows] = grid.size["capacity"][own, None]
        prices[own] = timeline.money_weight * timeline.purchases.for_size(offers, powers).paid
    return prices


def best_in(
    network: Network, outer: Evaluator, share: float, starts: list[Candidate], effort: float, rng: np.random.Generator
) -> Candidate | None:
    """By descents from the radial `starts`, and then with this effort of `fast`. Where none is feasible, the nearest.

    A load flow counts as this `share` of the outer search's evaluation.
    """
    budget = max(1, int(0.9 * outer.allowance(2**40) / share))
    inner, ends = Evaluator(network, budget, should_stop=outer.is_late), []
    with suppress(BudgetExhausted):
        for start in starts:
            if price_one(network.grid, start)["outcome"] == NOT_RADIAL:
                continue
            local = Evaluator(
                network.with_grid(living(network.grid, start.choice)), inner.remaining, should_stop=outer.is_late
            )
            try:
                ends.append((descend(local, plan := start.copy())["violation"], plan))
            finally:
                inner.evaluations += local.evaluations
                if local.best:
                    inner.offer(local.best)
        if effort and (rounded := annealing.search(inner, rng, annealing.Options(effort=effort), {})):
            inner.best = rounded if inner.best and not price_one(network.grid, rounded)["violation"] else inner.best
    outer.evaluations += math.floor(inner.evaluations * share + rng.random())  # whoever else pays has been charged
    return inner.best or min(ends, key=lambda end: end[0], default=(0.0, None))[1]


def pruned(network: Network, choice: NDArray) -> NDArray:
    """Without the branches that feed only buses which may be left out."""
    grid, choice = network.grid, choice.copy()
    ends = np.array([grid.branch["from_bus"], grid.branch["to_bus"]])
    while grid.shedding:
        is_leaf = grid.shedding.may_die & (np.bincount(ends[:, choice != OPEN].ravel(), minlength=len(grid.bus)) == 1)
        if not (idle := is_leaf[ends].any(axis=0) & (choice != OPEN) & grid.branch["may_open"]).any():
            break
        choice[idle] = OPEN
    return choice
