"""The devices' part in a descent: the best bus and size for one, and the best sizes for all generators together."""

import numpy as np
from numpy.typing import NDArray

from radialopt.heuristics.estimate import HANGING, best_outputs, freeze
from radialopt.heuristics.moves import SLICE
from radialopt.heuristics.scope import best_of
from radialopt.validation.evaluator import BudgetExhausted, Evaluator
from radialopt.validation.network import Candidate, Grid
from radialopt.validation.pricing import SOLVED
from radialopt.validation.sizing import tuned

_LIKELY_SITES = 6
_SMALLEST_GAIN = 1e-5  # as a share. Sizes could creep on for long by less, and `tune` gets there at once.
_BANK_STEPS = np.array([-1, 0, 1])


def improves(price: np.void, held: np.void, share: float = 1e-11) -> bool:
    """Whether it lessens the violation, or else the objective, by more than that share."""
    if price["violation"] < held["violation"] * (1 - max(share, 1e-9)):
        return True
    gain = held["objective"] - price["objective"] if price["outcome"] == SOLVED else 0.0
    return bool(price["violation"] <= held["violation"] and gain > share * abs(held["objective"]))


def place(evaluator: Evaluator, plan: Candidate, held: NDArray, at: int) -> bool:
    """Move or resize one device in place, if that improves on `held[0]`, the plan's price."""
    grid, device = evaluator.network.grid, plan.devices[at]
    sites = _free_sites(grid, plan.devices, at)
    if not (device["is_bank"] or grid.unit.is_sized):
        return _take_best(evaluator, plan, held, at, sites[sites != device["bus"]], device["output"])[0]
    # The estimate is of losses and costs, from one load flow.
    if grid.is_tallied or not grid.is_steady or evaluator.price_one(plan)["outcome"] != SOLVED:
        near = _near_banks(grid, np.array([device["output"]]))[0] if device["is_bank"] else [device["output"]]
        outputs = np.unique(np.append(near, _all_sizes(grid, device, few=True)))
        return _take_best(evaluator, plan, held, at, sites[:, None], outputs)[0]

    state = np.zeros(len(grid.bus), HANGING)
    freeze(grid, evaluator.tree, True, 0.0, state)
    outputs, costs = np.empty(len(sites), complex), np.empty(len(sites))
    best_outputs(grid, plan.devices, at, state, sites, outputs, costs)
    likely = np.argsort(costs, kind="stable")[:_LIKELY_SITES]
    likely = np.union1d(likely, np.flatnonzero(sites == device["bus"]))
    trials = _near_banks(grid, outputs[likely]) if device["is_bank"] else outputs[likely, None]
    moved, meets_limit = _take_best(evaluator, plan, held, at, sites[likely, None], trials)
    if moved or not (meets_limit or held[0]["violation"] or len(grid.size)):
        return moved
    # The estimate knows nothing of limits and substations, so where they matter every site is tried.
    kept = np.full(len(sites), device["output"])
    trials = np.column_stack([outputs, _near_banks(grid, kept) if device["is_bank"] else kept])
    if _take_best(evaluator, plan, held, at, sites[:, None], trials)[0]:
        return True
    return _take_best(evaluator, plan, held, at, sites[sites == device["bus"], None], _all_sizes(grid, device))[0]


def tune(evaluator: Evaluator, plan: Candidate, held: NDArray) -> bool:
    """Give the generators their best sizes, in place, and say whether that gained more than rounding."""
    if not evaluator.network.grid.unit.is_sized:
        return False
    evaluator.allowance(1)
    better, used = tuned(evaluator.network.grid, plan)
    allowed = evaluator.allowance(used) if evaluator.budget is not None else used
    evaluator.charge(allowed)
    if allowed < used:  # what lay beyond the budget may not count
        raise BudgetExhausted
    price = evaluator.price_one(better)
    if price["violation"] > held[0]["violation"] or improves(held[0], price, _SMALLEST_GAIN):
        return False
    gained = improves(price, held[0], _SMALLEST_GAIN)
    plan.devices[:], held[0] = better.devices, price
    return gained


def shift(evaluator: Evaluator, plan: Candidate, held: NDArray) -> bool:
    """Where a limit or the cap binds, a generator can only move if all sizes follow: try each one's next buses so.

    The same holds at the kinks of other terms than losses and costs.
    """
    grid, moved = evaluator.network.grid, False
    nudged = plan.devices[None].repeat(2, axis=0)
    nudged["output"][:, : grid.units] *= [[0.99], [1.01]]
    if not (grid.is_tallied or evaluator.price(plan.choice[None].repeat(2, axis=0), nudged)["violation"].any()):
        return False
    for at in range(grid.units):
        bus = grid.bus[plan.devices["bus"][at]]
        beside = grid.link["bus"][bus["first_link"] : bus["end_link"]]
        for site in np.intersect1d(beside, _free_sites(grid, plan.devices, at)):
            trial = plan.copy()
            trial.devices["bus"][at] = site
            tune(evaluator, trial, price := np.array([evaluator.price_one(trial)]))
            if improves(price[0], held[0], _SMALLEST_GAIN):
                plan.devices[:], held[0], moved = trial.devices, price[0], True
    return moved


def _free_sites(grid: Grid, devices: NDArray, at: int) -> NDArray:
    """The buses that a device may have, its own among them unless another has that."""
    is_bank, is_taken = devices[at]["is_bank"], np.zeros(len(grid.bus), bool)
    others = (devices["is_bank"] & (devices["output"] != 0)) if is_bank else ~devices["is_bank"]
    others[at] = False
    is_taken[devices["bus"][others]] = True
    sites = grid.bank_sites if is_bank else grid.sites
    return sites[~is_taken[sites]]


def _near_banks(grid: Grid, outputs: NDArray) -> NDArray:
    """A row for each bank's output: itself and the sizes on either side, where no bank is the least."""
    sizes = np.append(0.0, grid.bank["output"])
    return 1j * sizes.take(np.searchsorted(sizes, outputs.imag * (1 - 1e-9))[:, None] + _BANK_STEPS, mode="clip")


def _all_sizes(grid: Grid, device: np.void, few: bool = False) -> NDArray:
    """Every size of a bank, or with `few` about five. For a generator, the ends and the middle of its range."""
    if device["is_bank"]:
        return 1j * np.append(0.0, grid.bank["output"][:: 1 + few * len(grid.bank) // 5])
    return np.linspace(grid.unit.least, grid.unit.most, 3) * complex(1, grid.unit.mildest_slope)


def _take_best(
    evaluator: Evaluator, plan: Candidate, held: NDArray, at: int, sites: NDArray, outputs: NDArray
) -> tuple[bool, bool]:
    """Try each site with its output. Whether the best was taken, and whether any broke a limit."""
    grid, moved, meets_limit = evaluator.network.grid, False, False
    sites, outputs = (each.ravel() for each in np.broadcast_arrays(sites, outputs))
    share = _SMALLEST_GAIN if grid.unit.is_sized and at < grid.units else 1e-11
    size = 1 + SLICE // (len(grid.branch) * len(grid.periods.period))
    for first in range(0, len(sites), size):
        rows = slice(first, first + size)
        devices = plan.devices[None].repeat(len(sites[rows]), axis=0)
        devices["bus"][:, at], devices["output"][:, at] = sites[rows], outputs[rows]
        prices = evaluator.price(plan.choice[None].repeat(len(devices), axis=0), devices)
        best = best_of(prices["violation"], prices["objective"])
        meets_limit |= bool(prices["violation"].any())
        if improves(prices[best], held[0], share):
            plan.devices[:], held[0], moved = devices[best], prices[best], True
    return moved, meets_limit
