"""A user's own heuristic: a plain function of a `Problem`."""

import inspect
import math
import zlib
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from radialopt.cases.case import Objective
from radialopt.cases.errors import InputError
from radialopt.cases.objective import function_name
from radialopt.cases.plan import Plan
from radialopt.formats.plan_file import is_sequence, read_plan
from radialopt.heuristics.genes import DeviceGenes, index_of, trees_of
from radialopt.heuristics.moves import first_candidate
from radialopt.heuristics.registry import run_search
from radialopt.heuristics.scope import conductors_by_size
from radialopt.heuristics.sequences.genes import StepGenes
from radialopt.validation.accounts import Account, OnPriced, charged_to, open_accounts
from radialopt.validation.evaluator import BudgetExhausted, Evaluator, one_at_a_time
from radialopt.validation.figures import Figures
from radialopt.validation.jit import clock
from radialopt.validation.network import OPEN, Candidate, Grid, Network
from radialopt.validation.pricing import SOLVED, price_one, tallied
from radialopt.validation.reliability import FAILURE
from radialopt.validation.request import encode_steps
from radialopt.validation.result import Progress, Result
from radialopt.validation.sequences.timeline import Timeline
from radialopt.validation.terms import ENERGY, TERMS
from radialopt.validation.unserved import cut_off, with_dead

Search = Callable[..., Any]
Solution = ArrayLike | Plan | Mapping[str, Any] | Result
_PLANS = (Plan, Mapping, Result)
_SHED_ABOVE = 0.9
_TRACE_STEP = 1.1  # the rise in the number of plans from one checksum to the next


class BatchFigures(Figures):
    """Those of a plan that has no load flow solution are NaN."""

    fitness: NDArray[np.float64]  # as `evaluate_batch` gives it
    feasible: NDArray[np.bool_]


class Problem:
    """A case as a function of `size` genes from 0 to 1, to be minimised. Every vector of genes is a radial plan.

    The genes are a Kruskal weight for each branch, if there are routes to choose; one for each branch with a choice of
    conductors, from the smallest to the largest; and, where the case leaves them open, one for each generator's bus,
    each generator's size, each generator's power factor, each bank's bus and each bank's size.
    Where buses may go unserved, one follows for each: above 0.9 it is dead, with all that only it leads to.
    For a schedule or stages, those are of the first step, and `step_genes` more follow: see `StepGenes`.
    Where the objective is a maximum, the fitness is its negative.
    """

    def __init__(self, evaluator: Evaluator, seed: int, on_priced: OnPriced | None = None) -> None:
        network, grid = evaluator.network, evaluator.network.grid
        if grid.units > len(grid.sites):
            raise InputError(f"{network.case.name} has more generators than sites")
        self._evaluator, self._network, self._on_priced = evaluator, network, on_priced
        self._sized = np.flatnonzero((grid.branch["options"] > 1) & grid.branch["may_close"])
        self._by_size = conductors_by_size(grid)[self._sized]
        self._penalty = _penalty(network)
        self.case = network.case
        self.seed = seed
        self.rng = np.random.default_rng(seed)
        self.conductor_genes = len(self._sized)
        self._devices = devices = DeviceGenes(network)
        self.generator_genes = devices.generator_sites
        self.generator_size_genes = devices.generator_sizes
        self.power_factor_genes = devices.power_factors
        self.capacitor_genes = devices.bank_sites
        self.capacitor_size_genes = devices.bank_sizes
        others = self.conductor_genes + devices.count
        self.branch_genes = len(grid.branch) if network.has_switching or not others else 0
        self._may_die = np.flatnonzero(grid.shedding.may_die) if grid.shedding else np.zeros(0, int)
        self.bus_genes = len(self._may_die)
        self._steps = StepGenes(network, self.branch_genes) if isinstance(network, Timeline) else None
        self.step_genes = self._steps.count if self._steps else 0
        self.size = self.branch_genes + others + self.bus_genes + self.step_genes

    @property
    def remaining(self) -> int | None:
        """The evaluations that are left, or None without a budget. Asking for more ends the search."""
        return self._evaluator.remaining

    def decode(self, genes: ArrayLike) -> Plan:
        """The plan that a vector stands for, or over time a tuple of plans. It costs no evaluation."""
        return self._network.decode(candidate_of(self, genes))

    def evaluate(self, solution: Solution) -> float:
        """The fitness of one vector or plan: its objective, plus a large penalty that grows with any violation."""
        choice, devices = candidate_of(self, solution)
        prices = self._price(choice[None], devices[None])
        return float(self._penalised(prices, prices["objective"])[0])

    def evaluate_batch(self, solutions: ArrayLike | list[Plan]) -> NDArray[np.float64]:
        """The fitness of each row of a matrix, or of each plan in a list."""
        prices = self._price(*candidates_of(self, solutions))
        return self._penalised(prices, prices["objective"])

    def evaluate_objectives(self, solutions: ArrayLike | list[Plan]) -> NDArray[np.float64]:
        """As `evaluate_batch`, in two columns: capital + losses, and interruption."""
        is_default = self.case.objective == Objective() and not self.case.fault
        prices = self._price(*candidates_of(self, solutions)) if is_default else self._tallied(solutions)[0]
        parts = prices["capital"] + prices["losses"], prices["interruption"]
        return np.column_stack([self._penalised(prices, part) for part in parts])

    def figures(self, solutions: ArrayLike | list[Plan]) -> BatchFigures:
        """The terms, voltages and currents of each row of a matrix, or plan in a list. Each is an evaluation."""
        prices, figures = self._tallied(solutions)
        figures.fitness, figures.feasible = self._penalised(prices, prices["objective"]), prices["violation"] == 0
        return figures

    @cached_property
    def _at_true_prices(self) -> Grid:
        network = self._network
        return (network if self.case.objective == Objective() else network.toward(network.aim, keeps_prices=True)).grid

    def _tallied(self, solutions: ArrayLike | list[Plan]) -> tuple[NDArray, BatchFigures]:
        if self._steps:
            raise InputError("figures are of one plan for all time; radialopt.evaluate gives those of a sequence")
        choices, devices = candidates_of(self, solutions)
        with one_at_a_time():
            count = self._evaluator.allowance(len(choices))
            prices, tally = tallied(self._at_true_prices, choices[:count], devices[:count], keeps_flows=True)
            self._evaluator.count(choices[:count], devices[:count], prices)
            if self._on_priced:
                self._on_priced(choices[:count], devices[:count], prices)
        if count < len(choices):
            raise BudgetExhausted
        return prices, BatchFigures(self._network, tally, slice(count), choices, devices)

    def _price(self, choices: NDArray, devices: NDArray) -> NDArray:
        with one_at_a_time():
            count = self._evaluator.allowance(len(choices))
            prices = self._evaluator.price(choices[:count], devices[:count])
            if self._on_priced:
                self._on_priced(choices[:count], devices[:count], prices)
        if count < len(choices):
            raise BudgetExhausted
        return prices

    def _penalised(self, prices: NDArray, cost: NDArray) -> NDArray[np.float64]:
        """Always finite, since many optimisers fail on infinity."""
        violation = prices["violation"]
        penalty = self._penalty * (violation > 0) * (2 - 1 / (1 + violation))
        return np.where(prices["outcome"] == SOLVED, cost + penalty, 3 * self._penalty)

    def _decode(self, genes: NDArray) -> tuple[NDArray, NDArray]:
        return self._steps.decode(genes, self._decode_plan) if self._steps else self._decode_plan(genes)

    def _decode_plan(self, genes: NDArray) -> tuple[NDArray, NDArray]:
        grid, plans = self._network.grid, len(genes)
        edges = np.cumsum([self.branch_genes, self.conductor_genes, self._devices.count])
        weights, sizes, places, sheds = np.split(genes, edges, axis=1)
        choices = trees_of(grid, weights := weights if self.branch_genes else np.zeros((plans, len(grid.branch))))
        for row in np.flatnonzero((sheds > _SHED_ABOVE).any(axis=1)):
            dead = cut_off(grid, np.isin(np.arange(len(grid.bus)), self._may_die[sheds[row] > _SHED_ABOVE]))
            if dead.sum() == dead[self._may_die].sum() + grid.is_dead.sum():  # none of them must be served
                choices[row] = trees_of(with_dead(grid, dead), weights[row : row + 1])[0]
        conductors = self._by_size[np.arange(len(self._sized)), index_of(sizes, grid.branch["options"][self._sized])]
        choices[:, self._sized] = np.where(choices[:, self._sized] == OPEN, OPEN, conductors)
        return choices, self._devices.decode(places)

    def _checked(self, given: Any, dimensions: int) -> NDArray[np.float64]:
        try:
            genes = np.asarray(given)
        except (TypeError, ValueError):
            genes = np.asarray(None)
        is_real = genes.dtype.kind in "biuf"
        if not (is_real and genes.ndim == dimensions and genes.shape[-1] == self.size):
            wanted = "a plan or a vector" if dimensions == 1 else "a list of plans or a matrix with rows"
            found = f"an array of shape {genes.shape}" if is_real and genes.ndim else f"a {type(given).__name__}"
            raise InputError(f"expected {wanted} of {self.size} real numbers, not {found}")
        if not np.isfinite(genes).all():
            raise InputError("genes must be finite numbers, not NaN or infinite")
        return genes.astype(np.float64)


class Ledger:
    """The plans that a search has paid for, so that to return one of them costs nothing more.

    `trace` tells one search from another. It has checksums of ever more of the plans in their order, so where the clock
    ends the same search sooner, its trace is the start of the longer one.
    """

    def __init__(self) -> None:
        self._keys: set[int] = set()
        self.trace: list[int] = []
        self._checksum, self._count, self._due = 0, 0, 1.0

    def add(self, choices: NDArray, devices: NDArray, prices: NDArray | None = None) -> None:
        plans = self._plans(choices, devices)
        self._keys.update(map(hash, plans))
        for plan in plans:
            self._checksum, self._count = zlib.crc32(plan, self._checksum), self._count + 1
            if self._count >= self._due:
                self.trace.append(self._checksum)
                self._due = _TRACE_STEP * self._count

    def end_trace(self) -> None:
        """After the clock has ended one of a front's runs, the place of each later plan depends on it."""
        self._due = math.inf

    def unpaid(self, choices: NDArray, devices: NDArray) -> list[int]:
        """A row for each different plan that was never evaluated."""
        rows: dict[int, int] = {}
        for row, key in enumerate(map(hash, self._plans(choices, devices))):
            rows.setdefault(key, row)
        return [row for key, row in rows.items() if key not in self._keys]

    @staticmethod
    def _plans(choices: NDArray, devices: NDArray) -> list[bytes]:
        rows = choices.astype(np.int16, copy=False)
        if devices.size:  # as a `Plan` keeps them: in any order, and with no site for an output of nothing
            placed = np.where(devices["output"] != 0, devices["output"].round(9) + 1e4 * (devices["bus"] + 1), 0)
            rows = np.hstack([rows, np.sort(placed + 0j, axis=1).view(np.int16)])
        return [row.tobytes() for row in rows]


def candidate_of(problem: Problem, solution: Any) -> Candidate:
    """One vector or plan as indices that the kernels may trust."""
    if isinstance(solution, _PLANS) or (problem._steps and is_sequence(solution)):
        saved = read_plan(solution, takes_steps=bool(problem._steps))
        return encode_steps(problem._network, saved.steps) if saved.steps else problem._network.encode(saved.plan)
    choices, devices = problem._decode(problem._checked(solution, 1)[None])
    return Candidate(choices[0], devices[0])


def candidates_of(problem: Problem, solutions: Any) -> tuple[NDArray, NDArray]:
    if isinstance(solutions, list | tuple) and not solutions:
        solutions = np.empty((0, problem.size))
    if isinstance(solutions, list | tuple) and any(isinstance(each, _PLANS) or is_sequence(each) for each in solutions):
        choices, devices = zip(*(candidate_of(problem, each) for each in solutions), strict=True)
        return np.array(choices), np.array(devices)
    return problem._decode(problem._checked(solutions, 2))


def returned_candidates(problem: Problem, returned: Any) -> tuple[NDArray, NDArray]:
    """A front as a search returns it: several plans or vectors, or a single one."""
    with suppress(InputError):
        returned = [returned if isinstance(returned, _PLANS) else problem._checked(returned, 1)]
    return candidates_of(problem, returned)


def _penalty(network: Network) -> float:
    """Far above the cost of building everything, and of losing and interrupting all the power."""
    if isinstance(network, Timeline):
        switching = abs(network.operation_price) * len(network.steps) * len(network.branch_ids)
        reach = (
            sum(map(_penalty, network.steps)) + 10 * switching + 1e3 * sum(map(abs, network.greatest_weights.values()))
        )
        return 10.0 ** math.ceil(math.log10(reach))
    grid = network.grid
    supplied = grid.units * grid.unit.most * math.hypot(1, max(grid.unit.most_slope, -grid.unit.least_slope))
    supplied += grid.banks * grid.bank["output"].max(initial=0)
    power = np.abs(grid.bus["load"]).sum() + np.abs(grid.bus["shunt"]).sum() + supplied + 1
    cost = grid.option["capital"].sum() + grid.size["capital"].sum() + grid.loss_price * power
    cost += grid.units * grid.unit.most * grid.unit.price + grid.banks * grid.bank["capital"].max(initial=0)
    interruption = grid.option["exposure"].sum() * power
    reach = max(1, grid.goal.cost_weight) * cost + max(1, grid.goal.interruption_weight) * interruption
    reach += _reach_of_terms(network, float(power), float(cost + interruption)) if grid.is_tallied else 0.0
    return 10.0 ** math.ceil(math.log10(10 * reach + 1))


def _reach_of_terms(network: Network, power: float, cost: float) -> float:
    """Above what the goal's other terms can come to. Of a user's function, only a sample can tell."""
    grid, failures = network.grid, network.grid.failures
    kw, failing = power * grid.base_kva, sum(failures.option[field].sum() for field in FAILURE.names or ())
    cost += failures.is_priced * failing * kw * (failures.price_per_kwh + failures.price_per_kw)
    most = {"cost": cost, "generation": kw, "saifi": failing, "saidi": failing, "ens": failing * kw}
    most["unserved"] = float(grid.shedding.price.sum()) if grid.shedding else 0.0
    most |= {name: kw * grid.hours for name, term in TERMS.items() if term.over_periods == ENERGY}
    reach = sum(abs(weight) * most.get(name, 10.0 * len(grid.branch)) for name, weight in grid.goal.weights.items())
    sample = abs(price_one(grid, first_candidate(network))["objective"]) if grid.goal.own else 0.0
    return (
        reach + failures.is_priced * cost + 1e5 * (max(1.0, sample) if 0 < sample < math.inf else bool(grid.goal.own))
    )


def declares_estimates(function: Search) -> bool:
    """Whether its author has set `function.uses_estimates = True`."""
    return any(getattr(each, "uses_estimates", False) for each in (function, getattr(function, "func", None)))


def check_signature(function: Search, name: str, options: Mapping[str, Any]) -> None:
    try:
        inspect.signature(function).bind(None, **options)
    except TypeError as error:
        call = ", ".join(["problem", *(f"{option}=..." for option in options)])
        raise InputError(f"{name} cannot be called with ({call}): {error}") from None
    except ValueError:  # a compiled function may not tell its signature
        pass


def run_custom(
    network: Network,
    function: Search,
    *,
    seed: int = 0,
    budget: int | None = None,
    time_limit: float | None = None,
    options: Mapping[str, Any] | None = None,
    on_progress: Callable[[Progress], None] | None = None,
    cutoff: float | None = None,
    ledger: Ledger | None = None,
    spent: int = 0,
) -> Result:
    """Run `function(problem, **options)`. Its answer is the plan that it returns, priced again.

    Where it returns None or an infeasible plan, or its budget ends, the answer is the best feasible plan it evaluated.
    With a `ledger`, to return a plan that it never evaluated costs an evaluation. For `cutoff`, see `Evaluator`.
    `spent` counts the load flows that its file has asked for while it was loaded.
    """
    started, name, keywords = clock(), function_name(function), dict(options or {})
    check_signature(function, name, keywords)
    if open_accounts():  # or it would price a plan for the outer method at no charge
        ledger = ledger or Ledger()
    evaluator = Evaluator(network, budget, time_limit, on_progress, cutoff=cutoff)
    evaluator.charge(spent)
    account = Account(evaluator, ledger.add if ledger else None)
    notes = account.notes

    def search(evaluator: Evaluator, details: dict[str, Any]) -> Candidate | None:
        problem = Problem(evaluator, seed, account.on_priced)
        with charged_to(account):
            returned = function(problem, **keywords)
        if returned is None:
            return None
        try:
            answer = candidate_of(problem, returned)
        except InputError as error:
            raise InputError(f"{name} returned no usable plan: {error}") from None
        if evaluator.is_past_cutoff():
            return answer
        if ledger and ledger.unpaid(answer.choice[None], answer.devices[None]):
            if evaluator.remaining == 0:
                notes.append("no evaluation was left for the plan that it returned, which was set aside")
                return None
            evaluator.charge(1)
            ledger.add(answer.choice[None], answer.devices[None])
        evaluator.offer(answer)
        if price_one(network.grid, answer)["violation"]:
            notes.append("the plan that it returned is not radial or breaks a limit, and was set aside")
        return answer

    used = {"budget": budget, "time_limit": time_limit, **keywords}
    result = run_search(evaluator, search, name, seed, used, started, declares_estimates(function))
    if ledger and result.ended_on == "time_limit":
        ledger.end_trace()
    message = "; ".join(filter(None, [result.message, *dict.fromkeys(notes)]))
    on_estimates = result.uses_estimates or account.uses_estimates
    return result.model_copy(update={"message": message, "uses_estimates": on_estimates})
