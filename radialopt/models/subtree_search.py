"""The proof on the subtree graph: narrow the bounds, then sweep every plan that they cannot rule out."""

import math

import numpy as np

from radialopt.models.bounds import MARGIN, Bounds
from radialopt.models.proof import Proof
from radialopt.models.subtree_bounds import ARC, Programme, new_states, restart_outward, run_pass
from radialopt.models.subtree_graph import EMPTY, MAX_ARCS, MAX_BUSES, ROOT, subtree_graph, topology
from radialopt.models.subtree_walk import Views, plans_under
from radialopt.validation.network import Network
from radialopt.validation.pricing import price_batch

MAX_STATES = 8_000_000  # 640 MB
MAX_PLANS = 5_000_000  # beyond which branch and cut has the better chance
_NODES_IN_A_SLICE = 20_000
_PRICE_FACTORS = (1.0, 0.05, 20.0, 0.4, 2.5, 0.7, 1.4, 0.88, 1.14, 1.0)


def subtree_misfit(network: Network) -> str | None:
    """Why the subtree model cannot take a case, if it cannot."""
    grid = network.grid
    if not 0 < len(grid.bus) - len(grid.sources) <= MAX_BUSES or 2 * len(grid.branch) > MAX_ARCS:
        return f"it takes at most {MAX_BUSES} buses beside the sources"
    if grid.bus["shunt"].any() or grid.branch["half_shunt"].any() or (grid.branch["ratio"] != 1).any():
        return "it takes no shunts or transformer ratios"
    if grid.units and grid.bus["source_voltage"][grid.sites].any():
        return "it puts no generator at a source"
    if len(grid.size) and len(grid.sources) > 1:
        return "it sizes one substation at most"
    return None


def subtree_search(bounds: Bounds, proof: Proof) -> None:
    """Raise the proof's bound, and finish it unless the graph, or the number of plans left, proves too large."""
    grid, arcs, voltage = bounds.grid, bounds.arcs, bounds.voltage
    shape = topology(grid, arcs)
    graph = subtree_graph(shape, proof.check_time)
    if (
        graph is None
        or len(graph.node) * (grid.units + 1) * (3 if grid.goal.max_interruption < math.inf else 1) > MAX_STATES
    ):
        return
    arc = np.zeros(len(arcs.head), ARC)
    arc["head"], arc["most_units"] = arcs.head, bounds.is_site[arcs.head]
    for end, buses in (("tail", arcs.tail), ("head", arcs.head)):
        arc[f"{end}_low"], arc[f"{end}_high"] = voltage.low[buses], voltage.high[buses]
    demand = np.zeros(len(graph.node))
    for bit, load in enumerate(grid.bus["load"].real[shape.bus]):
        demand += max(load, 0.0) * (graph.node["buses"] >> bit & 1)
    proof.details |= {"formulation": "subtree", "subtrees": len(graph.node), "plans": 0}
    _Search(Programme(graph, arc, demand, new_states(len(graph.node), grid.units)), proof).run()


class _Search:
    """The programme minimises the goal + `price` × interruption, plus `offset`; that is how it sees a cap."""

    def __init__(self, programme: Programme, proof: Proof) -> None:
        self.programme, self.proof, self.grid = programme, proof, proof.grid
        nodes = programme.graph.node
        self.order = np.argsort(2 * np.bitwise_count(nodes["buses"]) + (nodes["arc"] < 0), kind="stable")[1:]
        self.root = programme.state[ROOT, -1]
        self.cap = proof.grid.goal.max_interruption + MARGIN * abs(proof.grid.goal.max_interruption)
        self.price = self.substation = 0.0

    def offset(self, price: float) -> float:
        return self.substation - (price * self.cap if price else 0.0)

    def run(self) -> None:
        proof = self.proof
        while not proof.finished and proof.details["plans"] < MAX_PLANS:
            views = self.views()
            ceiling, start = proof.ceiling, self.root["inside"] + self.offset(self.price)
            # Widening rings find the better plans early, and keep the bound moving.
            reach = min(proof.cutoff - start, abs(start)) if not proof.finished else 0.0
            for limit in (*(start + share * reach for share in (0.02, 0.1, 0.3, 0.6)), proof.cutoff):
                if proof.finished or not self.sweep_plans(views, limit) or proof.ceiling < ceiling:
                    break

    def sweep_plans(self, views: Views, limit: float) -> bool:
        """Sweep the plans under `limit`. Gives up where a better plan makes it worth narrowing again."""
        proof, ceiling = self.proof, self.proof.ceiling
        limits = limit - np.array([self.offset(price) for price in views.price])
        for batch, (choices, sites) in enumerate(plans_under(self.grid, self.programme, views, limits)):
            proof.check_time()
            if proof.details["plans"] >= MAX_PLANS or (batch > 2 and proof.ceiling < ceiling):
                return False
            proof.offer_batch(choices, sites, price_batch(proof.grid, choices, sites))
            proof.details["plans"] += len(choices)
        proof.raise_bound(min(limit, proof.cutoff))
        return True

    def visit(self, inward: bool) -> None:
        order = self.order if inward else self.order[::-1].copy()
        for start in range(0, len(order), _NODES_IN_A_SLICE):
            self.proof.check_time()
            part = order[start : start + _NODES_IN_A_SLICE]
            run_pass(self.grid, self.programme, part, inward, self.price, self.proof.cutoff - self.offset(self.price))

    def bound(self) -> float:
        self.visit(inward=True)
        grid, root = self.grid, self.root
        if len(grid.size) and root["inside"] < math.inf:
            own = grid.bus["load"][grid.sources[0]]
            active = max(root["p_low"] + own.real, -root["p_high"] - own.real, 0.0)
            reactive = max(root["q_low"] + own.imag, -root["q_high"] - own.imag, 0.0)
            adequate = grid.size["capital"][grid.size["capacity"] * (1 + MARGIN) >= math.hypot(active, reactive)]
            if not len(adequate):
                root["inside"] = math.inf
            self.substation = max(self.substation, grid.goal.cost_weight * min(adequate, default=0.0))
        bound = min(root["inside"] + self.offset(self.price), self.proof.cutoff)
        self.proof.raise_bound(bound)
        return bound

    def narrow(self) -> None:
        left = math.inf
        while self.bound() < self.proof.cutoff:
            restart_outward(self.programme.state)
            self.visit(inward=False)
            alive = self.programme.state["outside"] < np.inf
            alive[EMPTY, 0] = True
            self.programme.state["inside"][~alive] = np.inf
            self.order = self.order[alive[self.order].any(axis=1)]
            left, before = alive.sum(), left
            if left > 0.95 * before:
                return

    def set_price(self, price: float) -> None:
        """States once ruled out stay so, but the cost of the rest of the tree is no longer known."""
        self.price, outside = float(price), self.programme.state["outside"]
        outside[outside < np.inf] = -np.inf

    def best_price(self) -> float:
        """Any price gives a valid bound; this one gives about the highest."""
        from scipy.optimize import minimize_scalar  # slow to load, and only fronts need it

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
            inside.append(self.programme.state["inside"].astype(float))
        return Views(prices, np.stack(inside, axis=-1))
