"""The ways to feed each bus, and all else that the routing bound reads from a case.

One more bus, the *root*, is held at the highest source's voltage. It feeds each source through one of its substation's
sizes, and an optional bus that is left out through a feed of no cost, which no other load may use.
"""

import math

import numpy as np
from numpy.typing import NDArray

from radialopt.models.arcs import branch_of, supply_arcs
from radialopt.models.ranges.basics import MARGIN
from radialopt.models.ranges.whole import Ranges
from radialopt.models.routing.operating_load import operating_load
from radialopt.validation.jit import records
from radialopt.validation.network import DOWNSTREAM_LOAD, OPEN, Candidate, Network
from radialopt.validation.switching import most_closings

_MOST_WORK = 30_000_000  # feeds × buses, for one bound
_MOST_BUSES = 1500  # the tolls take buses² numbers
_UNRATED = 1e6  # pu
# (P1) An arc with a conductor, referred to its head. The root has arcs as if it had a branch to every bus.
# `loss` is the cost of a unit of squared current, which is at most `most2`. While it feeds, its head's squared voltage
# lies from `low2` to `high2`, and its `gain2` has taken at least `step` off that of its tail. It carries at least
# `sure`, and exposes at least `exposed`. The last three fields are the search's: the latest marginal cost, the least
# cost under the latest prices, and how often it was chosen of late.
FEED = records(
    arc="i4", tail="i4", head="i4", option="i4", z="c16", sure="c16", exposed="f8", capital="f8", exposure="f8",
    loss="f8", most2="f8", low2="f8", high2="f8", gain2="f8", step="f8", is_feeder="?", is_new="?", is_held="?",
    marginal="f8", cost="f8", share="f8",
)  # fmt: skip
Feeds = NDArray[np.void]
Feed = np.record


def routing_misfit(network: Network) -> str | None:
    grid = network.grid
    if len(grid.bus) > _MOST_BUSES or 2 * len(grid.option) * len(grid.bus) > _MOST_WORK:
        return "the case is too large for it"
    return "it takes no fault" if network.case.fault else None


class Routing:
    """What holds throughout a search. Arrays by bus end with the root."""

    def __init__(self, ranges: Ranges) -> None:
        self.ranges, self.grid, self.arcs = ranges, ranges.grid, ranges.arcs
        grid, self.root = self.grid, len(self.grid.bus)
        self.operating = operating_load(grid)
        self.load = np.append(self.operating.load, 0)
        # The net load passes the demand where generation draws power, as a store does when it charges.
        is_by_demand = grid.interrupted_power == DOWNSTREAM_LOAD
        self.exposed = np.append(grid.bus["demand"] if is_by_demand else grid.bus["load"].real, 0)
        self.exposes_losses = grid.is_steady and not is_by_demand
        self._held2 = grid.bus["source_voltage"][self.arcs.is_source & ~grid.is_dead] ** 2
        self.top2 = float(self._held2.max())
        ends = self.arcs.may_die[grid.branch["from_bus"]] | self.arcs.may_die[grid.branch["to_bus"]]
        self.may_open = grid.branch["may_open"] | ends
        self.has_shunts = bool(grid.bus["shunt"].any() or grid.branch["half_shunt"].any())
        feeds = np.concatenate([self._by_branches(), self._from_the_root()])
        self.feeds = feeds[np.argsort(feeds["head"], kind="stable")]
        cap = grid.goal.max_interruption
        feeders = grid.max_feeders if grid.max_feeders < grid.branch["is_feeder"].sum() else math.inf
        closings = math.inf if not grid.caps_switching else grid.max_switching if grid.shedding else most_closings(grid)
        self.caps = np.array([cap + MARGIN * abs(cap), feeders, closings])

    def dearest(self) -> float:
        """More than any feasible plan costs: twice what it would with every branch at its greatest current."""
        grid, feeds, goal = self.grid, self.feeds, self.grid.goal
        if goal.interruption_weight and feeds["exposure"].any():
            return math.inf
        price, highest2 = goal.cost_weight * grid.loss_price, self.ranges.voltage2.high[self.arcs.tail]
        costs = feeds["capital"] + price * feeds["z"].real * feeds["most2"] / self.operating.of_peak**2
        shunts = self.arcs.tail_shunt.real + np.repeat(grid.branch["open_shunt"].real, 2)
        most = np.maximum.reduceat(costs, np.unique(feeds["head"], return_index=True)[1]).sum()
        return float(2 * (most + price * (shunts @ highest2))) or math.inf

    def decode(self, feeds: Feeds) -> Candidate:
        """One feed for each bus as a plan, which need not be radial."""
        choice, feeds = np.full(len(self.grid.branch), OPEN, np.int16), feeds[feeds["tail"] != self.root]
        choice[branch_of(feeds["arc"])] = feeds["option"]
        return Candidate(choice, self.grid.placed([]))

    def _by_branches(self) -> Feeds:
        grid, arcs, ranges, operating = self.grid, self.arcs, self.ranges, self.operating
        options = grid.branch["options"]
        listed = [(arc, at) for into in arcs.into for arc in into for at in range(options[branch_of(arc)])]
        feeds = np.zeros(len(listed), FEED)
        feeds["arc"], feeds["option"] = arc, index = np.array(listed, int).reshape(-1, 2).T
        branch, scale, tail, head = grid.branch[branch_of(arc)], arcs.scale[arc], arcs.tail[arc], arcs.head[arc]
        option = grid.option[branch["first_option"] + index]
        feeds["tail"], feeds["head"], feeds["z"], feeds["gain2"] = (
            tail,
            head,
            option["z"] * scale**2,
            arcs.gain[arc] ** 2,
        )
        feeds["capital"], feeds["exposure"] = grid.goal.cost_weight * option["capital"], option["exposure"]
        feeds["loss"] = grid.goal.cost_weight * operating.loss_price * feeds["z"].real
        most2 = np.minimum((option["rating"] / scale * (1 + MARGIN)) ** 2, ranges.current2[arc])
        feeds["most2"] = (operating.of_peak**2 * most2).clip(1e-100)
        low2 = ranges.limits2.low[head]
        feeds["high2"] = feeds["low2"] = np.maximum(ranges.arriving2.high[arc], low2)
        if operating.has_load_flow:  # (P10)
            feeds["low2"] = low2 + (1 - operating.of_peak) * (self._held2.min() - low2)
            feeds["high2"] = feeds["high2"] if grid.is_steady else self.top2 * (1 + MARGIN)
        feeds["is_feeder"], feeds["is_new"] = branch["is_feeder"], ~branch["is_closed_today"]
        feeds["is_held"] = ~self.may_open[branch_of(arc)]
        return feeds

    def _from_the_root(self) -> Feeds:
        grid, listed = self.grid, []
        for head in np.flatnonzero(self.arcs.is_source | self.arcs.may_die).tolist():
            held = float(grid.bus["source_voltage"][head])
            voltage2 = held**2 if held and not grid.is_dead[head] else self.top2
            listed += [(head, voltage2, *size) for size in grid.sizes_at(head).tolist() or [(_UNRATED, 0.0)]]
        head, voltage2, capacity, capital = np.array(listed).T
        feeds = np.zeros(len(listed), FEED)
        feeds["tail"], feeds["head"], feeds["arc"] = self.root, head, supply_arcs(grid, head.astype(int))
        feeds["gain2"], feeds["low2"], feeds["high2"] = voltage2 / self.top2, voltage2, voltage2
        feeds["most2"] = ((self.operating.of_peak * capacity * (1 + MARGIN)) ** 2 / voltage2).clip(1e-100)
        feeds["capital"] = grid.goal.cost_weight * capital
        return feeds
