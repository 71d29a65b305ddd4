"""`fast` for a sequence.

It starts from the best single plan. Then it plans windows of steps anew, at the prices that the other steps set. Where
switching is the choice, it gathers plans in a pool, and takes the best sequence of those.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from radialopt.heuristics.fast.annealing import Options
from radialopt.heuristics.moves import first_candidate
from radialopt.heuristics.sequences.pool import Pool
from radialopt.heuristics.sequences.windows import best_in, option_prices, pruned, size_prices, window, with_prices
from radialopt.validation.aims import Aim
from radialopt.validation.evaluator import BudgetExhausted, Evaluator
from radialopt.validation.network import OPEN, Candidate, Network
from radialopt.validation.sequences.timeline import Timeline

_ROUNDS_OF_TOLLS, _ROUNDS_OF_STAGES, _WINDOWS = 12, 6, 24
_ROUNDS_UNDER_CAPS = 10
_OF_THE_WHOLE, _OF_A_WINDOW = 0.2, 0.02  # efforts
_CLOSE = 1e-4  # of the cost: an estimate that is this near needs no better tolls


def misfit(network: Network) -> str | None:
    return None


def uses_estimates(network: Network) -> bool:
    return True


def search(evaluator: Evaluator, rng: np.random.Generator, options: Options, details: dict[str, Any]) -> None:
    timeline = evaluator.network
    assert isinstance(timeline, Timeline)
    if timeline.greatest_weights or timeline.summed_caps:
        _search_by_sums(evaluator, timeline, rng, options.effort, details)
    else:
        Run(evaluator, rng, details).improve(options.effort)


def _search_by_sums(
    evaluator: Evaluator, timeline: Timeline, rng: np.random.Generator, effort: float, details: dict[str, Any]
) -> None:
    """A greatest value counts as a mean, and a cap on a sum becomes a price, which is bisected from round to round."""
    caps, aim, start = timeline.summed_caps, timeline.aim, timeline.held(first_candidate(timeline.steps[-1]))
    size = float(np.nan_to_num(abs(evaluator.price_one(start)["objective"]), posinf=1.0)) or 1.0
    prices = {name: size / (abs(cap) or 1.0) for name, cap in caps.items()}
    factors, rose = dict.fromkeys(caps, 8.0), dict[str, bool]()
    for _ in range(math.ceil(_ROUNDS_UNDER_CAPS * min(1.0, 2 * effort)) if caps else 1):
        weights = {name: aim.weights.get(name, 0.0) + prices.get(name, 0.0) for name in (*aim.weights, *caps)}
        guide = timeline.by_means(Aim(weights, {name: cap for name, cap in aim.caps.items() if name not in caps}))
        inner = Evaluator(guide, max(1, evaluator.allowance(2**40) - 2), should_stop=evaluator.is_late)
        run = Run(inner, rng, {})
        with suppress(BudgetExhausted):
            run.improve(effort / (1 + 3 * bool(caps)))
        evaluator.evaluations += inner.evaluations  # whoever else pays has been charged
        if run.single and not (price := evaluator.price_one(run.single))["violation"]:
            details["single_plan"] = min(details.get("single_plan", math.inf), float(price["objective"]))
        if inner.best is None:
            return
        evaluator.price_one(inner.best)
        values = timeline.term_values(inner.best.choice[None], inner.best.devices[None])
        for name, cap in caps.items():
            rises = bool(values[name][0] > cap)
            factors[name] **= 0.5 if rose.get(name, rises) != rises or factors[name] < 8 else 1.0
            prices[name], rose[name] = prices[name] * factors[name] ** (1 if rises else -1), rises


class Run:
    """It can go on with more effort. `details` get the objective of the best `single_plan`."""

    def __init__(self, evaluator: Evaluator, rng: np.random.Generator, details: dict[str, Any]) -> None:
        assert isinstance(evaluator.network, Timeline)
        self.evaluator, self.timeline, self.rng, self._details = evaluator, evaluator.network, rng, details
        self.rows = range(len(self.timeline.steps))
        self.plan = self.timeline.held(first_candidate(self.timeline.steps[-1]))
        self.standing = (math.inf, math.inf)  # its violation and its objective
        self.single: Candidate | None = None
        self.pool: Pool | None = None

    def improve(self, effort: float) -> None:
        timeline = self.timeline
        self.start(effort)
        if timeline.has_switching and not timeline.grid.may_shed and (timeline.only_switches or timeline.case.schedule):
            self._improve_switching(effort)
        elif timeline.case.stages:
            for _ in range(math.ceil(_ROUNDS_OF_STAGES * effort)):
                self._plan_backwards(effort)
        for _ in range(math.ceil(_WINDOWS * effort)):
            first = int(self.rng.integers(len(self.rows)))
            last = min(first + self.rng.geometric(min(1.0, 3 / len(self.rows))), len(self.rows))
            self._replan(range(first, last), _OF_A_WINDOW * (self.rng.random() < 0.3))
        self._change_throughout()
        if self.pool and self.pool.devices.tobytes() == self.plan.devices.tobytes():
            self._take_from(self.pool)

    def adopt(self, plans: list[Candidate]) -> None:
        for plan in plans:
            self._try(plan)

    def start(self, effort: float) -> None:
        """With the best plan that is held throughout."""
        timeline, nothing = self.timeline, np.zeros(len(self.rows), bool)
        self._try(self.plan)
        start = Candidate(timeline.by_step(self.plan.choice)[-1], self.plan.devices)
        network = self._priced(self.rows, self.plan, nothing, None)
        if plan := best_in(network, self.evaluator, 1.0, [start], _OF_THE_WHOLE * min(max(effort, 0.25), 5), self.rng):
            violation, objective = self._try(held := timeline.held(plan))
            if not violation and objective < self._details.get("single_plan", math.inf):
                self.single, self._details["single_plan"] = held, objective

    def _try(self, plan: Candidate) -> tuple[float, float]:
        price = self.evaluator.price_one(plan)
        if (standing := (float(price["violation"]), float(price["objective"]))) < self.standing:
            self.plan, self.standing = plan, standing
        return standing

    @property
    def _fine(self) -> float:
        return 0.2 * abs(self.standing[1]) if 0 < abs(self.standing[1]) < math.inf else 1e3

    def _priced(self, rows: range, plan: Candidate, planned: NDArray, devices: NDArray | None) -> Network:
        timeline, by_step = self.timeline, self.timeline.by_step(plan.choice)
        network, price = window(timeline, rows, devices), timeline.operation_price
        if timeline.most_operations < math.inf and planned.any():
            price += 0.005 * self._fine * self.rng.exponential() ** 3
        sizes: NDArray | float = 0.0
        if timeline.purchases.offers:
            supplied = timeline.step_prices(by_step[None], plan.devices[None])[1][0] * planned[:, None]
            sizes = size_prices(timeline, network.grid, supplied, rows)
        return with_prices(network, option_prices(timeline, by_step, planned, rows, price, self._fine), sizes)

    def _planned(self, plan: Candidate, rows: range, planned: NDArray, effort: float) -> Candidate:
        """With one new plan in these steps. It starts from their own, and from those of their neighbours."""
        timeline, by_step = self.timeline, self.timeline.by_step(plan.choice).copy()
        network = self._priced(rows, plan, planned, plan.devices)
        near = (at for at in (rows[-1], rows[-1] + 1, rows[0] - 1) if at in rows or (at in self.rows and planned[at]))
        choices = {(own := pruned(network, by_step[at])).tobytes(): own for at in near}
        starts = [Candidate(choice, plan.devices[:0]) for choice in choices.values()]
        if found := best_in(network, self.evaluator, 1 / len(self.rows), starts, effort, self.rng):
            for at in rows:
                by_step[at] = pruned(timeline.steps[at], found.choice) if len(rows) > 1 else found.choice
        return Candidate(by_step.ravel(), plan.devices)

    def _replan(self, rows: range, effort: float) -> None:
        others = ~np.isin(self.rows, rows)
        self._try(plan := self._planned(self.plan, rows, others, effort))
        if self.pool:
            self.pool.add_for(self.evaluator, self.timeline.by_step(plan.choice)[rows[:1]])

    def _plan_backwards(self, effort: float) -> None:
        """A new start. The last stages choose freely, and each earlier one takes of that what it needs."""
        count, kept = len(self.rows), (self.plan, self.standing)
        first = int(self.rng.integers(count)) if self.rng.random() < 0.7 else count - 1
        planned, small = np.zeros(count, bool), _OF_A_WINDOW * min(max(effort, 0.25), 2) * min(1.0, 6 / count)
        plan = self._planned(self.plan, range(first, count), planned, 4 * _OF_A_WINDOW)
        for at in reversed(range(count - 1)):
            planned[at + 1] = True
            plan = self._planned(plan, range(at, at + 1), planned, small)
        self.standing = (math.inf, math.inf)
        self._try(plan)
        for _ in range(3):
            before = self.standing
            for at in (*self.rows[1:], *self.rows[-2::-1]):
                self._replan(range(at, at + 1), 0.0)
            self._change_throughout()
            if self.standing == before:
                break
        if kept[1] <= self.standing:
            self.plan, self.standing = kept

    def _improve_switching(self, effort: float) -> None:
        timeline, evaluator, plan = self.timeline, self.evaluator, self.plan
        if self.pool is None or self.pool.devices.tobytes() != plan.devices.tobytes():
            planned = np.ones(len(self.rows), bool)
            extra = option_prices(timeline, timeline.by_step(plan.choice), planned, self.rows[:1], 0.0, self._fine)
            self.pool = Pool(timeline, plan.devices, extra if timeline.has_conductor_choice else 0.0)
        pool, explore = self.pool, partial(self.pool.explore, evaluator, rng=self.rng)
        pool.add_for(evaluator, np.vstack([first_candidate(timeline.steps[0]).choice, timeline.by_step(plan.choice)]))
        explore(pool.tolls, effort=_OF_A_WINDOW * min(effort, 1.0))
        self._take_from(pool)
        for _ in range(math.ceil(_ROUNDS_OF_TOLLS * effort)):
            if pool.improve_tolls(evaluator.best_objective, explore, evaluator.is_late) < _CLOSE * pool.scale:
                break
        self._take_from(pool)

    def _take_from(self, pool: Pool) -> None:
        ceiling = self.evaluator.best_objective if self.timeline.only_switches else math.inf
        if plan := pool.best(ceiling, lambda: self.evaluator.allowance(1)):
            self._try(plan)

    def _change_throughout(self) -> None:
        """Descend by the changes that no window can make, as all steps must agree on them."""
        before = None
        while before != self.standing:
            before = self.standing
            for choices, devices in self._neighbours():
                prices = self.evaluator.price(choices, devices)
                best = np.lexsort((prices["objective"], prices["violation"]))[0]
                violation, objective = prices[["violation", "objective"]][best].tolist()
                if (violation, objective + 1e-9 * abs(objective)) < self.standing:
                    self.plan, self.standing = Candidate(choices[best], devices[best]), (violation, objective)

    def _neighbours(self) -> Iterator[tuple[NDArray, NDArray]]:
        """A batch for each conductor and each device, from the sequence as it is by then."""
        timeline, grid = self.timeline, self.timeline.grid
        for index in np.flatnonzero(grid.branch["options"] > 1):
            by_step, is_kept = timeline.by_step(self.plan.choice), timeline.purchases.is_kept[index]
            if not len(used := np.flatnonzero(by_step[:, index] != OPEN)):
                continue
            trials = [
                (option, at)
                for option in range(grid.branch["options"][index])
                for at in used[: None if is_kept and option else 1]
            ]
            choices = np.tile(by_step, (len(trials), 1, 1))
            for row, (option, at) in zip(choices, trials, strict=True):
                row[used, index] = option * (used >= at)
            yield choices.reshape(len(trials), -1), np.tile(self.plan.devices, (len(trials), 1))
        for at in range(len(self.plan.devices)):
            devices = np.array(list(_device_moves(timeline, self.plan.devices, at)))
            yield np.tile(self.plan.choice, (len(devices), 1)), devices


def _device_moves(timeline: Timeline, devices: NDArray, at: int) -> Iterator[NDArray]:
    """To a site next to its own, or to another size."""
    grid, (output, bus, is_bank) = timeline.grid, devices[at].tolist()
    near = grid.link["bus"][slice(*grid.bus[["first_link", "end_link"]][bus])]
    taken = devices["bus"][devices["is_bank"] == is_bank]
    moves = [
        (output, site) for site in np.setdiff1d(np.intersect1d(near, grid.bank_sites if is_bank else grid.sites), taken)
    ]
    if is_bank:
        moves += [(1j * size, bus) for size in (0.0, *grid.bank["output"])]
    else:
        sizes = np.clip(output.real * np.array([1, 0.9, 0.99, 1.01, 1.1]), grid.unit.least, grid.unit.most)
        moves += [(output * (size / output.real) if output.real else output, bus) for size in np.unique(sizes)]
    for move in moves:
        moved = devices.copy()
        moved["output"][at], moved["bus"][at] = move
        yield moved
