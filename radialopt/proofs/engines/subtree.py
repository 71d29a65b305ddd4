"""The proof on the subtree graph: narrow the bounds, then sweep every plan that they cannot rule out."""

import math
from collections.abc import Generator
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from radialopt.models.ranges.basics import MARGIN
from radialopt.models.ranges.whole import Ranges
from radialopt.models.subtree.graph import EMPTY, ROOT, pruned, subtree_graph, topology
from radialopt.models.subtree.intervals import ARC, Programme, new_programme, restart_outward, run_pass
from radialopt.models.subtree.walk import Views, plans_under
from radialopt.proofs.bracket import Bracket
from radialopt.proofs.engine import GO_ON, Engine, Proof, Search, Turn
from radialopt.proofs.features import features
from radialopt.proofs.levels import Levels
from radialopt.validation.levels import Level
from radialopt.validation.network import Grid, Network
from radialopt.validation.pricing import price_batch
from radialopt.validation.switching import most_closings

MAX_BUSES, MAX_NODES = 50, 1_500_000
MAX_STATES = 8_000_000  # 640 MB
MAX_PLANS = 5_000_000  # beyond which branch and cut has the better chance
_MOST_SWEEPS = 100_000_000  # plans × periods
_MOST_REFUSED = 200_000  # plans, under a cap on switching that the programme does not see
_FEW_SWEEPS = 50  # periods, up to which a plan is sooner swept again than remembered
_FINER = 4  # times as many groups in each stage
_MOST_GROUPS = 1024
_SWEEPS_IN_A_STATE = 0.3  # about what narrowing costs, for each state and slot
_NODES_IN_A_SLICE = 20_000  # nodes × slots
_PRICE_FACTORS = (1.0, 0.05, 20.0, 0.4, 2.5, 0.7, 1.4, 0.88, 1.14, 1.0)
_graph_of = lru_cache(1)(subtree_graph)  # each point of a front asks for the same one


def _too_large(network: Network) -> str | None:
    grid = network.grid
    fits = 0 < len(grid.bus) - len(grid.sources) <= MAX_BUSES
    return None if fits else f"it takes at most {MAX_BUSES} buses beside the sources"


def _search(proof: Proof) -> Search:
    # Where power can flow back, relaxations are weaker; most of all with no plan to beat, since they can then
    # invent any losses to meet an upper voltage limit. With periods they are many times as large.
    is_slack = not (proof.has_plan or proof.ranges().flows_one_way)
    if proof.formulation != "auto" or is_slack or proof.is_planning or not proof.network.grid.is_steady:
        yield from subtree_search(proof.ranges(), proof.bracket)


def subtree_search(ranges: Ranges, bracket: Bracket) -> Search:
    """Raise the proof's bound, and finish it unless the graph, or the number of plans left, proves too large."""
    grid, arcs, voltage2 = ranges.grid, ranges.arcs, ranges.voltage2
    graph = _graph_of(topology(grid, arcs), MAX_NODES)
    levels = Levels(bracket, 1, _MOST_GROUPS, few=bracket.effort.few_periods)
    if graph is None or _size(grid, len(graph.node), levels.levels) > MAX_STATES:
        return
    arc = np.zeros(len(arcs.head), ARC)
    arc["head"], arc["most_units"] = arcs.head, ranges.is_site[arcs.head]
    arc["most_current2"], arc["is_counted"] = ranges.current2, np.repeat(~grid.branch["is_closed_today"], 2)
    for end, buses in (("tail", arcs.tail), ("head", arcs.head)):
        arc[f"{end}2_low"], arc[f"{end}2_high"] = voltage2.low[buses], voltage2.high[buses]
    bracket.details |= {"subtrees": len(graph.node), "plans": 0}
    prices_switching = grid.caps_switching and grid.goal.max_interruption == math.inf
    programme = new_programme(graph, arc, graph.summed(grid.bus["demand"]), prices_switching, grid.units, levels.levels)
    yield from _SubtreeSearch(programme, levels, bracket).run()


def _size(grid: Grid, nodes: int, levels: list[Level]) -> int:
    """In states. The views under a cap take as much room as two slots."""
    has_cap = grid.caps_switching or grid.goal.max_interruption < math.inf
    return nodes * (grid.units + 1) * (sum(1 + level.varies for level in levels) + 2 * has_cap)


class _SubtreeSearch:
    """The programme minimises the goal + `price` × what is capped, plus `offset`; that is how it sees a cap.

    With many periods it starts on few levels. Each narrowing leaves fewer states, and so room for more levels.
    """

    def __init__(self, programme: Programme, levels: Levels, bracket: Bracket) -> None:
        self.bracket, self.grid, self.levels = bracket, bracket.grid, levels
        grid, self.periods, self.plans = self.grid, len(self.grid.periods.period), 0
        cap = most_closings(grid) if programme.prices_switching else grid.goal.max_interruption
        self.cap = cap + MARGIN * abs(cap)
        self.price = self.substation = 0.0
        is_blind = grid.caps_switching and not programme.prices_switching
        self.most_plans = min(_MOST_REFUSED if is_blind else MAX_PLANS, _MOST_SWEEPS // self.periods)
        self.swept: set[bytes] = set()
        self.take(programme)

    def take(self, programme: Programme) -> None:
        self.programme, self.order = programme, programme.graph.parts_first()
        self.costs = programme.state[:, :, 0]
        self.root = self.costs[ROOT, -1]
        self.plans_before = self.plans
        if not self.grid.is_steady:
            self.bracket.details["levels"] = len(self.levels.levels)

    def finer_levels_are_due(self) -> bool:
        """Once the sweeps on these levels have cost as much as narrowing on finer ones would."""
        states = len(self.order) * (self.grid.units + 1) * len(self.programme.slot) * _FINER
        sweeps, patience = (self.plans - self.plans_before) * self.periods, self.bracket.effort.patience
        return self.levels.may_refine and states <= MAX_STATES and sweeps > patience * _SWEEPS_IN_A_STATE * states

    def refine(self) -> None:
        """Go on with the states that are left. Their costs still hold, and their ranges start anew."""
        grid, old, is_alive = self.grid, self.programme, np.zeros(len(self.costs), bool)
        is_alive[self.order] = True
        graph, kept = pruned(old.graph, is_alive)
        levels = self.levels
        is_near_all = self.periods <= 2 * _FINER * levels.groups  # a group takes two slots
        levels.refine(self.periods if is_near_all else _FINER)
        levels.watch_barring(1, _FINER)
        programme = new_programme(graph, old.arc, old.demand[kept], old.prices_switching, grid.units, levels.levels)
        for name in ("inside", "outside"):
            programme.state[name][:, :, 0] = self.costs[name][kept]
        self.take(programme)

    def offset(self, price: float) -> float:
        return self.substation - (price * self.cap if price else 0.0)

    def run(self) -> Search:
        bracket = self.bracket
        while not bracket.finished and self.plans < self.most_plans:
            if self.finer_levels_are_due():
                self.refine()
            views = self.views()
            yield GO_ON
            ceiling, start = bracket.ceiling, self.root["inside"] + self.offset(self.price)
            # Widening rings find the better plans early, and keep the bound moving.
            reach = min(bracket.cutoff - start, abs(start)) if not bracket.finished else 0.0
            for limit in (*(start + share * reach for share in (0.02, 0.1, 0.3, 0.6)), bracket.cutoff):
                if bracket.finished or not (yield from self.sweep_plans(views, limit)) or bracket.ceiling < ceiling:
                    break

    def sweep_plans(self, views: Views, limit: float) -> Generator[Turn, None, bool]:
        """Sweep the plans under `limit`. Gives up where a better plan makes it worth narrowing again."""
        bracket, ceiling = self.bracket, self.bracket.ceiling
        limits = limit - np.array([self.offset(price) for price in views.price])
        batches = plans_under(self.grid, self.programme, views, limits, bracket.effort.batch)
        for batch, (choices, sites) in enumerate(batches):
            if self.plans >= self.most_plans or (batch > 2 and bracket.ceiling < ceiling):
                return False
            if self.finer_levels_are_due():
                return False
            self.sweep(choices, sites)
            yield GO_ON
        bracket.raise_bound(min(limit, bracket.cutoff))
        return True

    def sweep(self, choices: NDArray, sites: NDArray) -> None:
        if self.periods > _FEW_SWEEPS or self.bracket.effort.dear_sweeps:
            names = [choice.tobytes() + np.sort(own).tobytes() for choice, own in zip(choices, sites, strict=True)]
            is_new = np.array([name not in self.swept for name in names], bool)
            choices, sites = choices[is_new], sites[is_new]
            self.swept.update(names)
        devices = self.grid.placed(sites)
        prices = price_batch(self.grid, choices, devices)
        self.bracket.offer_batch(choices, devices, prices)
        self.bracket.details["plans"] = self.plans = self.plans + len(choices)
        self.levels.note(prices)

    def visit(self, inward: bool) -> None:
        order = self.order if inward else self.order[::-1].copy()
        step = max(1, _NODES_IN_A_SLICE // len(self.programme.slot))
        for start in range(0, len(order), step):
            self.bracket.check_time()
            part = order[start : start + step]
            run_pass(self.grid, self.programme, part, inward, self.price, self.bracket.cutoff - self.offset(self.price))

    def bound(self) -> float:
        self.visit(inward=True)
        grid, root = self.grid, self.root
        if len(grid.size) and root["inside"] < math.inf:
            # The lone source needs at least the cheapest size that carries the least power in the root's ranges.
            drawn, (least, most) = self.programme.state[ROOT, -1], self.programme.load[grid.sources[0]].T
            active = np.maximum(drawn["p_low"] + least.real, -drawn["p_high"] - most.real).clip(0.0)
            reactive = np.maximum(drawn["q_low"] + least.imag, -drawn["q_high"] - most.imag).clip(0.0)
            adequate = grid.size["capital"][grid.size["capacity"] * (1 + MARGIN) >= np.hypot(active, reactive).max()]
            if not len(adequate):
                root["inside"] = math.inf
            self.substation = max(self.substation, grid.goal.cost_weight * min(adequate, default=0.0))
        bound = min(root["inside"] + self.offset(self.price), self.bracket.cutoff)
        self.bracket.raise_bound(bound)
        return bound

    def narrow(self) -> None:
        """Alternate the passes for as long as they drop states."""
        left = math.inf
        while self.bound() < self.bracket.cutoff:
            restart_outward(self.programme.state)
            self.visit(inward=False)
            alive = self.costs["outside"] < np.inf
            alive[EMPTY, 0] = True
            self.costs["inside"][~alive] = np.inf
            self.order = self.order[alive[self.order].any(axis=1)]
            left, before = alive.sum(), left
            if left > 0.95 * before:
                return

    def set_price(self, price: float) -> None:
        """States once ruled out stay so, but the cost of the rest of the tree is no longer known."""
        self.price, outside = float(price), self.costs["outside"]
        outside[outside < np.inf] = -np.inf

    def best_price(self) -> float:
        """Any price gives a valid bound; this one gives about the highest."""
        from scipy.optimize import minimize_scalar  # slow to load, and only caps need it

        def lost(log_price: float) -> float:
            self.set_price(math.exp(log_price))
            return -min(self.bound(), 1e300)

        span = 1.5 if self.price else 9.0
        usual = math.log(self.price or (abs(lost(-50.0)) or 1.0) / (abs(self.cap) or 1.0))
        return math.exp(minimize_scalar(lost, bounds=(usual - span, usual + span), options={"xatol": 0.02}).x)

    def views(self) -> Views:
        """Narrow the states, under a cap at several prices, of which the best comes last."""
        if self.cap < math.inf:
            self.narrow()  # the search for a price is quicker and truer on narrow intervals
        prices = self.best_price() * np.array(_PRICE_FACTORS) if self.cap < math.inf else np.zeros(1)
        inside = []
        for price in prices:
            self.set_price(price)
            self.narrow()
            inside.append(self.costs["inside"].astype(float))
        return Views(prices, np.stack(inside, axis=-1))


SUBTREE = Engine(
    "subtree",
    _search,
    features(
        """PERIODS NEGATIVE_LOADS SERIES_CAPACITORS CONDUCTOR_CHOICE CAPITAL INTERRUPTIONS ACTIVE_CURRENTS CAPACITIES
        SUBSTATION_PRICES UNITS SITING FREE_LOSSES COST_CAPS"""
    ),
    _too_large,
    formulations=("subtree",),
)
