"""Ganguly, Sahoo & Das's dynamic programming: build each feeder from its far end, then size its conductors."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from radialopt.cases.case import Frozen, Share
from radialopt.cases.errors import InputError
from radialopt.heuristics.dp_stages import Feeder, divide
from radialopt.heuristics.partial_network import REAL_SOURCES, PartialFlows
from radialopt.heuristics.registry import checked_options
from radialopt.heuristics.scope import best_of, beyond_scope, conductors_by_size, fixed_sites
from radialopt.validation.dominance import not_dominated, points_of_results
from radialopt.validation.evaluation import describe, heading
from radialopt.validation.evaluator import BudgetExhausted, Evaluator
from radialopt.validation.jit import clock
from radialopt.validation.network import OPEN, Candidate, Network
from radialopt.validation.pricing import SOLVED, price_one
from radialopt.validation.result import Front, Result

DEFAULT_WEIGHTS = 50
_BRANCHES_IN_A_BATCH = 200_000


class Options(Frozen):
    stages: Annotated[int, Field(ge=1, le=10**6)] = 5
    feeders: Annotated[int, Field(ge=1)] = 1
    iterative: bool = False  # size the conductors after every stage, not only at the end
    conductors: Literal["optimise", "select"] = "optimise"  # select: the smallest that carries the current
    weight: Share | None = None  # w1 of equation 5; absent: minimise the case's own objective


class Weights(NamedTuple):
    """Factors on capital + losses and on interruption."""

    cost: float
    interruption: float


def misfit(network: Network) -> str | None:
    if network.case.cost is None:
        return "it plans by cost and reliability, and the case has no [cost]"
    return beyond_scope(network, "routes", "conductors")


def search(evaluator: Evaluator, rng: np.random.Generator, options: Options, details: dict[str, Any]) -> Candidate:
    planner = Planner(evaluator, options)
    details["feeders"] = len(planner.division.feeders)
    if options.weight is None:
        return planner.plan(Weights(1.0, 1.0))
    return dict(planner.sweep([options.weight]))[options.weight]


def weight_sweep(
    network: Network,
    *,
    points: int | None = None,
    time_limit: float | None = None,
    options: Mapping[str, Any] | None = None,
    on_point: Callable[[Result], None] | None = None,
) -> Front:
    """Plan for `points` evenly spaced weights, and keep the plans that are within the limits and not dominated."""
    started, settings = clock(), sweep_options(network, options)
    wanted = points or DEFAULT_WEIGHTS
    evaluator = Evaluator(network, time_limit=time_limit)
    found: dict[bytes, Result] = {}
    done, interrupted = 0, False
    try:
        for weight, plan in Planner(evaluator, settings).sweep(inner_weights(wanted)):
            done += 1
            if plan.key() not in found and (result := describe(network, plan, "dp")).status == "feasible":
                found[plan.key()] = result.model_copy(update={"details": {"weight": weight}})
                if on_point:
                    on_point(found[plan.key()])
            if done == wanted:
                break
    except BudgetExhausted:
        pass
    except KeyboardInterrupt:
        interrupted = True
    results = list(found.values())
    front = tuple(results[at] for at in not_dominated(points_of_results(results)))
    notes = [f"stopped after {done} of {wanted} weights"] * (done < wanted)
    notes += ["dp found no plan within the limits"] * (not front)
    return Front(
        **heading(network.case),
        method="dp",
        status="feasible" if front else "unknown",
        message="; ".join(notes),
        interrupted=interrupted,
        seconds=clock() - started,
        options={"points": wanted, "time_limit": time_limit, **settings.model_dump(exclude={"weight"})},
        front=front,
    )


def sweep_options(network: Network, options: Mapping[str, Any] | None) -> Options:
    settings = checked_options(network, "dp", options)
    assert isinstance(settings, Options)
    if settings.weight is not None:
        raise InputError("dp option weight: pareto sweeps the weights; give their number as points")
    return settings


def inner_weights(count: int) -> Iterator[float]:
    """`count` even steps from 1 to 0, less those two ends."""
    return (step / (count - 1) for step in range(count - 2, 0, -1))


class Planner:
    def __init__(self, evaluator: Evaluator, options: Options) -> None:
        self._evaluator, self._options, self._flows = evaluator, options, PartialFlows(evaluator)
        self._grid = grid = evaluator.network.grid
        self.division = divide(evaluator.network, options.stages, options.feeders)
        self._near, self._far = grid.branch["from_bus"], grid.branch["to_bus"]
        self._by_size = conductors_by_size(grid)
        # A branch starts with its existing conductor, which is its first option, or else with the smallest.
        existing = np.array([branch.existing for branch in evaluator.network.case.branches])
        self._first_conductor = np.where(existing, 0, self._by_size[:, 0]).astype(np.int16)

    def sweep(self, weights: Iterable[float]) -> Iterator[tuple[float, Candidate]]:
        """The plans for w1 = 1 and w1 = 0, then for `weights`. The first two set the ranges that normalise."""
        yield 1.0, (cheapest := self.plan(Weights(1.0, 0.0)))
        yield 0.0, (most_reliable := self.plan(Weights(0.0, 1.0)))
        ends = np.array([price_one(self._grid, plan) for plan in (cheapest, most_reliable)])
        spans = np.ptp(ends["capital"] + ends["losses"]), np.ptp(ends["interruption"])
        cost_span, interruption_span = spans if all(span > 0 for span in spans) else (1.0, 1.0)
        for weight in weights:
            yield weight, self.plan(Weights(weight / cost_span, (1 - weight) / interruption_span))

    def plan(self, weights: Weights) -> Candidate:
        choice = np.where(self.division.kept, self._first_conductor, OPEN).astype(np.int16)
        for feeder in self.division.feeders:
            choice = self._route(choice, feeder, weights)
        sites = fixed_sites(self._grid, 1)[0]
        self._evaluator.offer(Candidate(choice, sites))  # something to answer with, should the budget end here
        plan = Candidate(self._size(choice, REAL_SOURCES, weights), sites)
        self._evaluator.price_one(plan)
        return plan

    def _route(self, choice: NDArray, feeder: Feeder, weights: Weights) -> NDArray:
        """Section 4.1: grow the partial network α from the reference bus, through stages M to 2, then to the supply."""
        group = self.division.group
        alpha, beta, source = group == group[feeder.reference], np.zeros(len(group), bool), feeder.reference
        sized = np.where(choice == OPEN, self._first_conductor, choice)
        for stage in feeder.stages:
            beta = (beta | stage) & ~alpha  # a bus with no route to α yet has waited in β
            while len(routes := self._routes_between(alpha, beta)):
                newcomers = np.where(alpha[self._near[routes]], self._far[routes], self._near[routes])
                choice, source = self._build_best(choice, routes, newcomers, weights)
                choice = np.where(choice == OPEN, choice, sized)  # the flows change as the source moves on
                alpha |= group == group[source]
                beta &= ~alpha
            if self._options.iterative:
                choice = self._size(choice, source, weights)
                sized = np.where(choice == OPEN, sized, choice)
        routes = self._routes_between(alpha, self.division.supplied)
        return self._build_best(choice, routes, np.full(len(routes), REAL_SOURCES), weights)[0]

    def _routes_between(self, one: NDArray, other: NDArray) -> NDArray:
        joins = one[self._near] & other[self._far] | one[self._far] & other[self._near]
        return np.flatnonzero(joins & self._grid.branch["may_close"])

    def _build_best(self, choice: NDArray, routes: NDArray, fed_at: NDArray, weights: Weights) -> tuple[NDArray, int]:
        """Try each route with the source at its new end. Returns the best network, and where it is fed."""

        def trials(rows: slice) -> NDArray:
            choices = np.tile(choice, (len(routes[rows]), 1))
            choices[np.arange(len(choices)), routes[rows]] = self._first_conductor[routes[rows]]
            self._flows.enlarge(choices, fed_at[rows])
            return choices

        size = 1 + _BRANCHES_IN_A_BATCH // len(choice)
        batches = (slice(at, at + size) for at in range(0, len(routes), size))
        best = _best(np.concatenate([self._flows.price(trials(rows), fed_at[rows]) for rows in batches]), weights)
        return trials(slice(best, best + 1))[0], int(fed_at[best])

    def _size(self, choice: NDArray, fed_at: int, weights: Weights) -> NDArray:
        """Section 4.2: a load flow gives each branch's minimum size; then choose from the far ends inwards."""
        if not self._evaluator.network.has_conductor_choice:
            return choice
        largest = np.where(choice == OPEN, choice, self._by_size[:, -1])
        if not (adequate := self._adequate_sizes(largest, fed_at)):
            return choice
        choice = choice.copy()
        choice[list(adequate)] = largest[list(adequate)]
        if self._options.conductors == "select":
            return self._select(choice, fed_at, adequate)
        for branch, sizes in adequate.items():
            choices = np.tile(choice, (len(sizes), 1))
            choices[:, branch] = sizes
            choice = choices[_best(self._flows.price(choices, fed_at), weights)]
        return choice

    def _select(self, choice: NDArray, fed_at: int, adequate: dict[int, list[int]]) -> NDArray:
        """The minimum sizes, or an existing conductor that suffices. Thinner ones draw more current, so check again."""
        sizes = {branch: sorted(each, key=self._first_conductor[branch].__ne__) for branch, each in adequate.items()}
        while True:
            choice[list(sizes)] = [each[0] for each in sizes.values()]
            if self._flows.price(choice[None], fed_at)["outcome"][0] != SOLVED:
                return choice
            nodes = self._flows.last_nodes()
            loading = np.abs(nodes["current"]) * nodes["scale"] / self._grid.option["rating"][nodes["option"]]
            loading *= [len(sizes[branch]) > 1 for branch in nodes["branch"]]
            if loading.max() <= 1:
                return choice
            sizes[nodes["branch"][loading.argmax()]].pop(0)  # the worst alone, since that may relieve the others

    def _adequate_sizes(self, choice: NDArray, fed_at: int) -> dict[int, list[int]]:
        """The conductors that carry each branch's current, else the largest; a branch comes after those it feeds."""
        if self._flows.price(choice[None], fed_at)["outcome"][0] != SOLVED:
            return {}
        adequate = {}
        for node in self._flows.last_nodes()[::-1]:
            branch = self._grid.branch[node["branch"]]
            sizes = self._by_size[node["branch"], : branch["options"]]
            carries = (
                self._grid.option["rating"][branch["first_option"] + sizes] >= abs(node["current"]) * node["scale"]
            )
            adequate[int(node["branch"])] = (sizes[carries] if carries.any() else sizes[-1:]).tolist()
        return adequate


def _best(prices: NDArray, weights: Weights) -> int:
    """Equation 5, under a penalty so high that any excess over a limit outweighs all cost."""
    weighted = weights.cost * (prices["capital"] + prices["losses"]) + weights.interruption * prices["interruption"]
    return best_of(prices["violation"], weighted)
