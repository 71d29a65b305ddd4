"""Trees that grow from the sources, and what rules out all that can grow from one. See docs/theory/restoration.md.

A node of the search is a live tree and some branches that stay open. The buses outside the tree fall into areas, which
free branches hold together, and each area into groups, which are held together by branches that are closed today.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra

from radialopt.models.arcs import Arcs, arc_of
from radialopt.models.ranges.basics import MARGIN, supply_limits, voltage_limits2
from radialopt.validation.grid import OPEN, Grid, PlanChoices
from radialopt.validation.jit import FIRST, Indices, inner_kernel, lean_kernel, records
from radialopt.validation.unserved import supplied

FREE, CLOSED, OPENED = range(3)
_WHOLE, _RULED_OUT, _AGAIN = -1, -2, -3  # what a node can be, if it has no way to branch on
_LIVE, _DECIDED = range(2)  # the two counts
_ROUNDS = 3  # of flows and voltages, which narrow each other
_NEAR_FIRST = 16  # large areas at high voltages are the likeliest to be served, and tell most about the losses

# While it is outside the tree, a bus that comes to be served draws at least `sure`, which is not negative, plus
# `spare`, which is not positive. `place` is its position in the tree, or -1. A source can give the current `rating`.
BUS = records(
    load="c16", shunt="c16", sure="c16", spare="c16", price="f8", low2="f8", high2="f8", rating="f8", most_active="f8",
    distance="f8", first_way="i4", end_way="i4", place="i4", group="i4",
)  # fmt: skip
# A branch as it leaves its `tail`, where it has one of the two shunts.
WAY = records(
    closed_shunt="c16", open_shunt="c16", z="c16", gain2="f8", rating="f8", tail="i4", head="i4", branch="i4",
    is_closed_today="?", may_open="?",
)  # fmt: skip
# Behind a node lie the areas that can only be fed through it, with `lump` as their sure load; it `shares` others.
# These three are of the sure load outside the tree, along the direction: what the ways from the node can bring to
# it, what the node can `take` in all, and what it must.
NODE = records(
    shunt="c16", spare="c16", lump="c16", passed="c16", entering="f8", offered="f8", take="f8", need="f8", high2="f8",
    drop="f8", bus="i4", parent="i4", way="i4", shares="?",
)  # fmt: skip
AREA = records(sure="c16", spare="c16", entries="i4", top="i4")
GROUP = records(price="f8", area="i4", feeds="i4")
DECISION = records(way="i4", has_other="?")


class Growth(NamedTuple):
    """A grid in its heaviest period, and the state of a depth-first search on it."""

    bus: NDArray
    way: NDArray
    roots: int
    direction: complex  # of length 1
    shed_for_one: complex  # at most this much of the sure P and Q goes for each unit of the price
    state: NDArray[np.int8]  # of each branch
    counters: Indices
    node: NDArray
    trail: NDArray
    area: NDArray
    group: NDArray
    frontier: Indices
    stack: Indices
    later: Indices


class Allowed(NamedTuple):
    """The plans that are wanted: within two caps, and a third on a weighted sum of the same two terms."""

    unserved: float
    operations: float
    unserved_weight: float
    operations_weight: float
    weighted: float


def growth_of(grid: Grid) -> Growth:
    """At the root of the search. Every bus but the sources must be free to go unserved."""
    assert grid.shedding is not None
    arcs, link, size = Arcs(grid), grid.link, len(grid.bus)
    branch = grid.branch[link["branch"]]
    arc, option = arc_of(link["branch"], branch["to_bus"] != link["bus"]), grid.option[branch["first_option"]]
    way = np.zeros(len(link), WAY)
    way["tail"], way["head"], way["branch"] = arcs.tail[arc], link["bus"], link["branch"]
    way["is_closed_today"], way["may_open"] = branch["is_closed_today"], branch["may_open"]
    way["closed_shunt"] = arcs.tail_shunt[arc]
    way["open_shunt"] = branch["open_shunt"] * (branch["live_bus"] == way["tail"])
    way["z"], way["gain2"] = option["z"] * arcs.scale[arc] ** 2, arcs.gain[arc] ** 2
    way["rating"] = option["rating"] / arcs.scale[arc] * (1 + MARGIN)

    bus, sources = np.zeros(size, BUS), grid.sources[~grid.is_dead[grid.sources]]
    drawn, generated = grid.periods.totals()
    load, generation = next(grid.periods.loads(np.array([(drawn - generated).real.argmax()])))
    bus["load"], bus["shunt"], bus["price"] = (load - generation)[0], grid.bus["shunt"], grid.shedding.price
    bus["first_way"], bus["end_way"], bus["place"] = grid.bus["first_link"], grid.bus["end_link"], -1
    bus["low2"], bus["high2"] = voltage_limits2(grid)
    bus["most_active"], bus["distance"] = supply_limits(grid).high.real, _distances(grid)
    for source in sources:
        held = float(grid.bus["source_voltage"][source])
        bus["low2"][source] = bus["high2"][source] = held**2
        bus["rating"][source] = max(grid.sizes_at(source)["capacity"], default=math.inf) / held * (1 + MARGIN)

    # (U6) Each shunt at its most helpful state and voltage.
    conductance, susceptance = bus["shunt"].real.copy(), bus["shunt"].imag.copy()
    np.add.at(conductance, way["tail"], np.minimum(way["closed_shunt"].real, way["open_shunt"].real))
    np.add.at(susceptance, way["tail"], np.maximum(way["closed_shunt"].imag, way["open_shunt"].imag))
    least = (
        bus["load"] + conductance * bus["low2"] - 1j * np.maximum(*(susceptance * bus[v] for v in ("low2", "high2")))
    )
    is_priced = (bus["price"] > 0) & ~grid.is_dead
    bus["sure"] = (np.maximum(least.real, 0) + 1j * np.maximum(least.imag, 0)) * is_priced
    bus["spare"] = np.minimum(least.real, 0) + 1j * np.minimum(least.imag, 0)
    ratios, total = bus["sure"][is_priced] / bus["price"][is_priced], complex(bus["sure"].sum())

    node = np.zeros(size, NODE)
    node["bus"][: len(sources)], node["parent"], node["way"] = sources, -1, -1
    bus["place"][sources] = np.arange(len(sources))
    return Growth(
        bus,
        way,
        len(sources),
        total / abs(total) if total else 1 + 0j,
        complex(ratios.real.max(initial=0.0), ratios.imag.max(initial=0.0)),
        np.where(grid.branch["may_close"], FREE, OPENED).astype(np.int8),
        np.array([len(sources), -1]),
        node,
        np.zeros(len(grid.branch), DECISION),
        np.zeros(size, AREA),
        np.zeros(size, GROUP),
        *np.zeros((3, len(link) + size), np.int32),
    )


def _distances(grid: Grid) -> NDArray[np.float64]:
    """In branches, from the buses that have lost their supply. The search decides near those first."""
    branch = grid.branch[grid.branch["may_close"]]
    lost = np.flatnonzero(~supplied(grid, grid.branch["is_closed_today"] & grid.branch["may_close"]) & ~grid.is_dead)
    if not len(lost):
        return np.zeros(len(grid.bus))
    graph = coo_array((np.ones(len(branch)), (branch["from_bus"], branch["to_bus"])), (len(grid.bus),) * 2)
    return np.minimum(dijkstra(graph, False, lost, unweighted=True, min_only=True), len(grid.bus))


def copy_of(growth: Growth) -> Growth:
    return Growth._make(field.copy() if isinstance(field, np.ndarray) else field for field in growth)


def split_off(growth: Growth) -> Growth | None:
    """A second search, which takes over the other side of the first decision that has one."""
    has_other = growth.trail["has_other"][: max(growth.counters[_DECIDED], 0)]
    if not has_other.any():
        return None
    other, first = copy_of(growth), int(has_other.argmax())
    other.trail["has_other"][first + 1 :] = has_other[first] = False
    _turn_back(other)
    return other


@lean_kernel
def grow(growth: Growth, allowed: Allowed, nodes: int, plans: PlanChoices) -> tuple[int, int, bool]:
    """Go on for so many nodes, or until `plans` is full. Returns the plans, the nodes, and whether it has ended.

    Each plan that is allowed and keeps the limits comes once. From call to call, `allowed` may only narrow.
    """
    found, count = 0, growth.counters
    if count[_DECIDED] < 0:
        count[_DECIDED] = 0
        _spread(growth, count[_DECIDED], False)
    for done in range(1, nodes + 1):
        index = _examine(growth, allowed)
        if index >= 0:
            way = growth.way[index]
            is_first_feed = growth.group[growth.bus[way.head].group].feeds == 0
            _decide(growth, index, way.is_closed_today or is_first_feed, True)
        elif index != _AGAIN:
            if index == _WHOLE:
                for branch in range(len(growth.state)):
                    plans[found, branch] = 0 if growth.state[branch] == CLOSED else OPEN
                found += 1
            if not _turn_back(growth):
                return found, done, True
            if found == len(plans):
                return found, done, False
    return found, nodes, False


@inner_kernel
def _note(growth: Growth, index: int, closes: bool, has_other: bool) -> None:
    way, count = growth.way[index], growth.counters
    decision = growth.trail[count[_DECIDED]]
    decision.way, decision.has_other = index, has_other
    growth.state[way.branch] = CLOSED if closes else OPENED
    count[_DECIDED] += 1
    if closes:
        node = growth.node[count[_LIVE]]
        node.bus, node.parent, node.way = way.head, growth.bus[way.tail].place, index
        growth.bus[way.head].place = count[_LIVE]
        count[_LIVE] += 1


@inner_kernel
def _spread(growth: Growth, at: int, is_spent: bool) -> None:
    """From this node on, close what cannot open; and once the operations are spent, each group that has one feed."""
    while at < growth.counters[_LIVE]:
        bus = growth.bus[growth.node[at].bus]
        for index in range(bus.first_way, bus.end_way):
            way = growth.way[index]
            head = growth.bus[way.head]
            is_held = not way.may_open or (is_spent and way.is_closed_today and growth.group[head.group].feeds == 1)
            if is_held and growth.state[way.branch] == FREE and head.place < 0:
                _note(growth, index, True, False)
        at += 1


@inner_kernel
def _decide(growth: Growth, index: int, closes: bool, has_other: bool) -> None:
    live = growth.counters[_LIVE]
    _note(growth, index, closes, has_other)
    _spread(growth, live, False)


@lean_kernel
def _turn_back(growth: Growth) -> bool:
    """To the other side of the last decision that has one."""
    count = growth.counters
    while count[_DECIDED]:
        count[_DECIDED] -= 1
        decision = growth.trail[count[_DECIDED]]
        way = growth.way[decision.way]
        was_closed, growth.state[way.branch] = growth.state[way.branch] == CLOSED, FREE
        if was_closed:
            count[_LIVE] -= 1
            growth.bus[way.head].place = -1
        if decision.has_other:
            _decide(growth, decision.way + FIRST, not was_closed, False)
            return True
    return False


@inner_kernel
def _examine(growth: Growth, allowed: Allowed) -> int:
    """The way to branch on, or what else the node is."""
    operations, ways = _survey_tree(growth)
    if operations < 0:
        return _RULED_OUT
    areas, groups = _survey_outside(growth, ways)
    unserved = 0.0
    for at in range(len(growth.bus)):
        bus = growth.bus[at]
        unserved += bus.price if bus.place < 0 and bus.group < 0 else 0.0
    for at in range(groups):  # (U7)
        operations += max(growth.group[at].feeds - 1, 0)
    most = allowed.unserved
    if allowed.unserved_weight:
        most = min(most, (allowed.weighted - allowed.operations_weight * operations) / allowed.unserved_weight)
    budget = most - unserved
    for at in range(groups):
        operations += growth.group[at].feeds == 0 and growth.group[at].price > budget
    most = allowed.operations
    if allowed.operations_weight:
        most = min(most, (allowed.weighted - allowed.unserved_weight * unserved) / allowed.operations_weight)
    if budget < 0 or operations > most:
        return _RULED_OUT
    if operations + 1 > most:
        live = growth.counters[_LIVE]
        _spread(growth, live - live, True)
        if growth.counters[_LIVE] > live:
            return _AGAIN
    if not _may_keep_limits(growth, ways, areas, budget):
        return _RULED_OUT
    best, least = _WHOLE, np.inf
    for at in range(ways):  # how the buses are joined comes before which are shed
        way = growth.way[growth.frontier[at]]
        head, high2 = growth.bus[way.head], growth.node[growth.bus[way.tail].place].high2
        area = growth.area[growth.group[head.group].area]
        weight = area.sure.real * min(high2, 4.0) ** _NEAR_FIRST
        rank = head.distance if area.entries > 1 else len(growth.bus) + 1 + 1 / (1 + weight)
        if rank <= least:
            best, least = growth.frontier[at], rank
    return best


@inner_kernel
def _survey_tree(growth: Growth) -> tuple[int, int]:
    """The operations at the tree, or -1 if it has to close a loop; and how many free ways lead out of it."""
    operations = ways = 0
    for at in range(growth.counters[_LIVE]):
        node = growth.node[at]
        bus = growth.bus[node.bus]
        node.shunt, node.spare, node.lump, node.shares = bus.shunt, 0.0, 0.0, False
        node.entering, node.need, node.high2 = 0.0, 0.0, bus.high2
        for index in range(bus.first_way, bus.end_way):
            way = growth.way[index]
            state, other = growth.state[way.branch], growth.bus[way.head].place
            closed, opened = way.closed_shunt, way.open_shunt
            if state == FREE and other < 0:
                node.shunt += complex(min(closed.real, opened.real), max(closed.imag, opened.imag))
                growth.frontier[ways] = index
                ways += 1
            elif state == CLOSED or way.may_open:
                node.shunt += closed if state == CLOSED else opened
                operations += other < at and (state == CLOSED) != way.is_closed_today
            else:
                return -1, 0
    return operations, ways


@inner_kernel
def _survey_outside(growth: Growth, ways: int) -> tuple[int, int]:
    """Find the areas and the groups, and count them. A bus that is in none cannot be served."""
    for at in range(len(growth.bus)):
        growth.bus[at].group = -1
    areas = groups = 0
    for at in range(ways):
        way = growth.way[growth.frontier[at]]
        head, top = growth.bus[way.head], growth.bus[way.tail].place
        if head.group < 0:
            area = growth.area[areas]
            area.sure, area.spare, area.entries, area.top = 0.0, 0.0, 0, top
            groups = _flood(growth, way.head, areas, groups)
            areas += 1
        group = growth.group[head.group]
        area = growth.area[group.area]
        group.feeds += way.is_closed_today
        area.entries += 1
        while top != area.top and min(top, area.top) >= 0:  # the later node cannot be above the other
            top, area.top = min(top, area.top), growth.node[max(top, area.top)].parent
        area.top = min(top, area.top)
    return areas, groups


@inner_kernel
def _flood(growth: Growth, start: int, index: int, groups: int) -> int:
    """Gather one area, group by group. Returns how many groups there are now."""
    stack, later, area = growth.stack, growth.later, growth.area[index]
    later[0], postponed = start, 1
    while postponed:
        postponed -= 1
        if growth.bus[later[postponed]].group >= 0:
            continue
        group = growth.group[groups]
        group.price, group.area, group.feeds = 0.0, index, 0
        stack[0], waiting = later[postponed], 1
        growth.bus[stack[0]].group = groups
        while waiting:
            waiting -= 1
            bus = growth.bus[stack[waiting]]
            group.price += bus.price
            area.sure += bus.sure
            area.spare += bus.spare
            for at in range(bus.first_way, bus.end_way):
                way = growth.way[at]
                head = growth.bus[way.head]
                if head.place >= 0 or head.group >= 0 or growth.state[way.branch] != FREE:
                    continue
                if way.is_closed_today:
                    head.group, stack[waiting] = groups, way.head
                    waiting += 1
                else:
                    later[postponed] = way.head
                    postponed += 1
        groups += 1
    return groups


@inner_kernel
def _along(direction: complex, power: complex) -> float:
    return direction.real * power.real + direction.imag * power.imag


@inner_kernel
def _may_keep_limits(growth: Growth, ways: int, areas: int, budget: float) -> bool:
    """False if every plan that grows from the tree, and sheds at most the budget more, breaks a limit."""
    nodes, live, direction = growth.node, growth.counters[_LIVE], growth.direction
    shared, wanted, shed = 0j, 0.0, budget * growth.shed_for_one
    for at in range(areas):
        area = growth.area[at]
        wanted += _along(direction, area.sure)
        if area.top >= 0:
            nodes[area.top].lump += area.sure
        if area.entries > 1:
            shared += area.spare
        else:
            nodes[area.top].spare += area.spare
    for at in range(ways):
        way = growth.way[growth.frontier[at]]
        head, node = growth.bus[way.head], nodes[growth.bus[way.tail].place]
        area = growth.area[growth.group[head.group].area]
        room = way.rating * math.sqrt(head.high2) - _along(direction, area.spare)
        node.entering += min(room, _along(direction, area.sure))
        node.shares |= area.entries > 1
    for at in range(live - 1, growth.roots - 1, -1):
        nodes[nodes[at].parent].lump += nodes[at].lump
        nodes[nodes[at].parent].shares |= nodes[at].shares
    wanted = wanted * (1 - 1e-9) - _along(direction, shed)

    for _ in range(_ROUNDS):
        offered = 0.0
        for at in range(live):
            nodes[at].passed, nodes[at].offered = nodes[at].spare, nodes[at].entering
        for at in range(live - 1, -1, -1):
            node = nodes[at]
            bus, way = growth.bus[node.bus], growth.way[node.way]
            charging = max(node.shunt.imag * node.high2, node.shunt.imag * bus.low2)
            own = node.passed + bus.load + complex(node.shunt.real * bus.low2, -charging)  # (U8)
            base = own + shared if node.shares else own
            kept = complex(max(node.lump.real - shed.real, 0.0), max(node.lump.imag - shed.imag, 0.0))
            flow, lack = base + kept, max(node.need - _along(direction, kept), 0.0)
            power2 = max(flow.real, 0.0) ** 2 + max(flow.imag, 0.0) ** 2
            current2 = max(power2, max(_along(direction, flow) + lack, 0.0) ** 2) / node.high2
            rating = way.rating if at >= growth.roots else bus.rating
            if current2 > rating**2 + 1e-24 or flow.real > bus.most_active:
                return False
            node.take = min(node.offered, rating * math.sqrt(node.high2) - _along(direction, base))  # (U9)
            if at < growth.roots:
                offered += node.take
                continue
            z, parent = way.z, nodes[node.parent]
            parent.passed += own + z * current2
            parent.offered += node.take
            gentlest = min(z.real / (direction.real + 1e-30), z.imag / (direction.imag + 1e-30))
            node.drop = 2 * (_along(z, flow) + gentlest * lack) + _along(z, z) * current2
        if wanted > offered + 1e-12:
            return False
        for at in range(live):
            node = nodes[at]
            if at < growth.roots:
                node.need = wanted - (offered - node.take)
                continue
            parent = nodes[node.parent]
            node.need = parent.need - (parent.offered - node.take)
            node.high2 = min(node.high2, growth.way[node.way].gain2 * parent.high2 - node.drop + 1e-12)  # (U10)
            if node.high2 < growth.bus[node.bus].low2:
                return False
    return True
