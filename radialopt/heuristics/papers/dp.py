"""Ganguly, Sahoo & Das's dynamic programming: build each feeder from its far end, then size its conductors."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, ValidationInfo, field_validator, model_serializer

from radialopt.cases.case import Frozen, Objective, Share
from radialopt.cases.errors import InputError
from radialopt.heuristics.papers.dp_stages import Feeder, divide
from radialopt.heuristics.papers.partial_network import REAL_SOURCES, PartialFlows
from radialopt.heuristics.registry import checked_options
from radialopt.heuristics.scope import (
    best_of,
    beyond_losses_and_costs,
    beyond_one_period,
    beyond_scope,
    conductors_by_size,
    fixed_sites,
)
from radialopt.validation.dominance import not_dominated, points_of_results
from radialopt.validation.evaluation import describe, heading
from radialopt.validation.evaluator import BudgetExhausted, Evaluator
from radialopt.validation.jit import clock
from radialopt.validation.network import OPEN, Candidate, Network
from radialopt.validation.pricing import SOLVED, price_one, rated_currents
from radialopt.validation.result import Front, Result

DEFAULT_WEIGHTS = 50
_BRANCHES_IN_A_BATCH = 200_000


class Options(Frozen):
    stages: Annotated[int, Field(ge=1, le=10**6)] = 5
    feeders: Annotated[int, Field(ge=1)] = 1
    iterative: bool = False  # size the conductors while routing, not only at the end
    resize: Literal["route", "stage"] = "route"  # when iterative: for every route that is tried, or after each stage
    conductors: Literal["optimise", "select"] = "optimise"  # select: the smallest that carries the current
    weight: Share | None = None  # w1 of equation 5; absent: minimise the case's own objective

    @field_validator("resize")
    @classmethod
    def _only_when_iterative(cls, resize: str, info: ValidationInfo) -> str:
        if resize == "stage" and not info.data.get("iterative"):
            raise ValueError("needs iterative=true")
        return resize

    @model_serializer(mode="wrap")
    def _as_used(self, dump: Callable[[Any], dict[str, Any]]) -> dict[str, Any]:
        """A campaign finds its stored runs by these, so an option that has no effect is left out."""
        return {name: value for name, value in dump(self).items() if name != "resize" or self.iterative}


class Weights(NamedTuple):
    """Factors on capital + losses and on interruption."""

    cost: float
    interruption: float


def misfit(network: Network) -> str | None:
    if network.case.cost is None:
        return "it plans by cost and reliability, and the case has no [cost]"
    if network.case.objective != Objective():
        return "it plans by cost and reliability, and takes no other objective or cap"
    return (
        beyond_losses_and_costs(network) or beyond_scope(network, "routes", "conductors") or beyond_one_period(network)
    )


def search(evaluator: Evaluator, rng: np.random.Generator, options: Options, details: dict[str, Any]) -> Candidate:
    planner = Planner(evaluator, options)
    details["feeders"] = len(planner.division.feeders)
    if options.weight is None:
        plan = planner.plan(Weights(1.0, 1.0))
    else:
        plan = dict(planner.sweep([options.weight]))[options.weight]
    details["built"] = [evaluator.network.branch_ids[route] for route in planner.built]
    return plan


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
    settings = checked_options(network, "dp", options, for_front=True)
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
        self.built: list[int] = []  # the last plan's routes, in the order of building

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
        self.built = []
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
            if self._options.iterative and self._options.resize == "stage":
                choice = self._size(choice, source, weights)
                sized = np.where(choice == OPEN, sized, choice)
        routes = self._routes_between(alpha, self.division.supplied)
        return self._build_best(choice, routes, np.full(len(routes), REAL_SOURCES), weights)[0]

    def _routes_between(self, one: NDArray, other: NDArray) -> NDArray:
        joins = one[self._near] & other[self._far] | one[self._far] & other[self._near]
        return np.flatnonzero(joins & self._grid.branch["may_close"])

    def _build_best(self, choice: NDArray, routes: NDArray, fed_at: NDArray, weights: Weights) -> tuple[NDArray, int]:
        """Try each route with the source at its new end. Returns the best network, and where it is fed."""
        size, leaders = 1 + _BRANCHES_IN_A_BATCH // len(choice), []
        for start in range(0, len(routes), size):
            tried, sources = routes[start : start + size], fed_at[start : start + size]
            choices = np.tile(choice, (len(tried), 1))
            choices[np.arange(len(tried)), tried] = self._first_conductor[tried]
            self._flows.enlarge(choices, sources)
            if self._options.iterative and self._options.resize == "route":
                # Sizes chosen for the last source suit neither the new route nor the flows that it turns round.
                choices = self._size_each(choices, sources, weights)
            prices = self._flows.price(choices, sources)
            best = _best(prices, weights)
            leaders.append((prices[best], choices[best].copy(), start + best))
        _, choice, best = leaders[_best(np.array([price for price, _, _ in leaders]), weights)]
        self.built.append(int(routes[best]))
        return choice, int(fed_at[best])

    def _size(self, choice: NDArray, fed_at: int, weights: Weights) -> NDArray:
        return self._size_each(choice[None], np.array([fed_at]), weights)[0]

    def _size_each(self, choices: NDArray, fed_at: NDArray, weights: Weights) -> NDArray:
        """Section 4.2: a load flow gives each branch's minimum size; then choose from the far ends inwards.

        The networks take their turns together, so that one call prices a branch of each.
        """
        if not self._evaluator.network.has_conductor_choice:
            return choices
        choices, largest = choices.copy(), self._by_size[:, -1]
        turns = np.zeros((len(choices), len(self._grid.bus)), int)  # each network's branches, in order
        allowed = np.zeros((*turns.shape, self._by_size.shape[1]), bool)
        for row, (choice, source) in enumerate(zip(choices, fed_at.tolist(), strict=True)):
            branches, adequate = self._adequate_sizes(np.where(choice == OPEN, choice, largest), source)
            choice[branches] = largest[branches]
            if self._options.conductors == "optimise":
                turns[row, : len(branches)], allowed[row, : len(branches)] = branches, adequate
            elif len(branches):
                sizes = [self._by_size[at, fits].tolist() for at, fits in zip(branches, adequate, strict=True)]
                self._select(choice, source, dict(zip(branches.tolist(), sizes, strict=True)))
        for turn in np.flatnonzero(allowed.any(axis=(0, 2))):
            rows, places = np.nonzero(allowed[:, turn])
            trials, branches = choices[rows], turns[rows, turn]
            trials[np.arange(len(rows)), branches] = self._by_size[branches, places]
            prices = self._flows.price(trials, fed_at[rows])
            ranked = np.lexsort((_weighted(prices, weights), prices["violation"], rows))
            best = ranked[np.append(True, rows[1:] != rows[:-1])]  # the first of each network
            choices[rows[best]] = trials[best]
        return choices

    def _select(self, choice: NDArray, fed_at: int, adequate: dict[int, list[int]]) -> None:
        """The minimum sizes, or an existing conductor that suffices. Thinner ones draw more current, so check again."""
        sizes = {branch: sorted(each, key=self._first_conductor[branch].__ne__) for branch, each in adequate.items()}
        while True:
            choice[list(sizes)] = [each[0] for each in sizes.values()]
            if self._flows.price(choice[None], fed_at)["outcome"][0] != SOLVED:
                return
            nodes = self._flows.last_nodes()
            loading = rated_currents(self._grid, nodes) / self._grid.option["rating"][nodes["option"]]
            loading *= [len(sizes[branch]) > 1 for branch in nodes["branch"]]
            if loading.max() <= 1:
                return
            sizes[nodes["branch"][loading.argmax()]].pop(0)  # the worst alone, since that may relieve the others

    def _adequate_sizes(self, choice: NDArray, fed_at: int) -> tuple[NDArray, NDArray]:
        """The branches, each after those it feeds, and which of its sizes carry its current, else the largest."""
        is_solved = self._flows.price(choice[None], fed_at)["outcome"][0] == SOLVED
        nodes = self._flows.last_nodes()[::-1]
        nodes = nodes if is_solved else nodes[:0]
        branch, places = self._grid.branch[nodes["branch"]], np.arange(self._by_size.shape[1])
        rating = self._grid.option["rating"][branch["first_option"][:, None] + self._by_size[nodes["branch"]]]
        carries, last = rating >= rated_currents(self._grid, nodes)[:, None], branch["options"][:, None] - 1
        return nodes["branch"], carries & (places < last) | (places == last)


def _weighted(prices: NDArray, weights: Weights) -> NDArray:
    """Equation 5."""
    return weights.cost * (prices["capital"] + prices["losses"]) + weights.interruption * prices["interruption"]


def _best(prices: NDArray, weights: Weights) -> int:
    """Under a penalty so high that any excess over a limit outweighs all cost."""
    return best_of(prices["violation"], _weighted(prices, weights))
