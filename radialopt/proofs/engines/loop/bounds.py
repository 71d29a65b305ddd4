"""How the loop search bounds one node, over the load levels from `first` to before `end`."""

import math

from radialopt.models.complex_kernels import dot, scaled
from radialopt.models.loop.certificate import certified_loss
from radialopt.models.loop.dispatch import dispatch
from radialopt.models.loop.enclosure import find_zones, most_loss, range_draws, range_flows, range_means, range_voltages
from radialopt.models.loop.laplacian import factorise, invert, solve
from radialopt.models.loop.limits import forget_limits, price_voltage_limits, price_worst_rating
from radialopt.models.loop.mesh import CLOSED, OPENED, UNDECIDED, AllPrices, EdgeList, Mesh, Node
from radialopt.models.loop.narrowing import narrow_voltages
from radialopt.models.loop.offers import Offers, devices_term, range_outputs
from radialopt.models.loop.prices import estimate_rises, follow, linearise, prices_if_opened
from radialopt.models.loop.spread import Spread, certified_spread, price_components
from radialopt.models.loop.supplies import add_supply_prices, estimate_steps, price_supply_limits
from radialopt.models.loop.term_prices import price_terms, withhold_terms
from radialopt.models.loop.voltage_terms import certified_terms, range_terms
from radialopt.validation.jit import FIRST, inner_kernel

_MOST_ROUNDS = 12
_MOST_ROUNDS_WITH_DEVICES = 40  # where a weak bound leaves sizes to settle, which costs hundreds of rounds
# These are shares of what a node's bound still lacks. They steer the effort, and no proof rests on them.
_WORTH_NARROWING = 0.2
_WORTH_PRICING = 0.02
_WORTH_PRICING_WITH_DEVICES = 0.003
_WORTH_PRICING_TERMS = 0.02
_WORTH_CLOSING = 0.05


@inner_kernel
def enclose(mesh: Mesh, offers: Offers | None, first: int, end: int, node: Node, cutoff: float, passes: int) -> float:
    """Fill the levels' ranges. Returns more than any plan of the node costs in them, or −∞ if a limit must break.

    The first pass bounds shunts and losses by the voltage limits, and each later one by the voltages of the last.
    """
    order, ground, most, most_cost = mesh.order, mesh.pivot.shape[1] - 1, 0.0, 0.0
    for k in range(first, end):
        buses, edges, zones, level = mesh.bus[k], mesh.edge[k], mesh.zone[k], mesh.level[k]
        lost = cutoff * level.stretch if level.stretch < math.inf else math.inf
        most_lost = complex(lost, mesh.steepest * lost if mesh.steepest else 0.0)
        for at in range(len(buses)):
            buses[at].low, buses[at].high = buses[at].floor2, buses[at].cap2
        for _ in range(passes):
            find_zones(buses, edges, zones, ground, order, node)
            range_draws(buses, edges, node)
            if offers is not None:
                most_cost = range_outputs(offers, level, buses, node[len(edges) :])
            range_flows(buses, edges, zones, ground, order, most_lost, level.most_current2)
            if not range_voltages(buses, edges, zones, mesh.supply[k], order, most_lost):
                return -math.inf
        most += level.weight * most_loss(buses, edges, ground)
        if offers is not None and len(offers.terms.point) and not first:
            most += range_terms(offers.terms, k, buses, edges, node, lost)
        range_means(buses, ground)
    return most + most_cost * (1 + 1e-6)


@inner_kernel
def _certificate(mesh: Mesh, offers: Offers | None, first: int, end: int, node: Node, prices: AllPrices) -> float:
    """(L18)"""
    total = 0.0
    for k in range(first, end):
        loss = certified_loss(mesh.bus[k], mesh.edge[k], mesh.supply[k], mesh.order, node, prices[k])
        total += mesh.level[k].weight * loss
    if offers is not None:
        spans = node[mesh.edge.shape[1] :]
        total += devices_term(offers, mesh.level[first:end], mesh.bus[first:end], spans, prices[first:end])
        if len(offers.terms.point) and not first:
            total += certified_terms(offers.terms, mesh)
    return total


@inner_kernel
def certify(
    mesh: Mesh,
    offers: Offers | None,
    spread: Spread | None,
    prices_supply: bool | None,
    first: int,
    end: int,
    node: Node,
    bound: float,
    goal: float,
) -> tuple[float, float, float]:
    """Improve the prices until the bound reaches `goal` or stalls.

    Returns the bound, the last certificate, and what undecided edges withhold from that.
    """
    buses, edges, zones, order, levels = mesh.bus, mesh.edge, mesh.zone, mesh.order, mesh.level
    pivots, entries, prices, supply_may_bind = mesh.pivot, mesh.entry, mesh.prices, False
    certified, narrowed_at, withheld, prices_limits = -math.inf, math.inf, 0.0, False
    rounds, worthwhile, keeps, ground = _MOST_ROUNDS, _WORTH_PRICING, False, pivots.shape[1] - 1
    has_terms, longest = False, 1.0
    if offers is not None:  # moving a device changes little in what a voltage limit is worth
        rounds, worthwhile = _MOST_ROUNDS_WITH_DEVICES, _WORTH_PRICING_WITH_DEVICES
        has_terms = len(offers.terms.point) > 0 and not first
        keeps = offers.state[0].placements > 0 or has_terms
    for k in range(first, end):
        for source in range(mesh.supply.shape[1]):
            mesh.supply[k, source].price = 0.0
            supply_may_bind |= mesh.supply[k, source].may_bind
        if levels[k].prices_limits or has_terms:
            is_sound = keeps and not first and levels[k].is_finite
            levels[k].prices_limits = forget_limits(buses[k], edges[k], order[:ground], node, prices[k], is_sound)
        prices_limits |= levels[k].prices_limits and not has_terms
    for rounds_left in range(rounds - 1, -1, -1):
        withheld, estimate, breaks_limit = 0.0, 0.0, False
        for k in range(first, end):
            withheld += levels[k].weight * linearise(buses[k], edges[k], entries[k], order, node, prices[k])
            factorise(pivots[k], entries[k], mesh.fill)
            solve(pivots[k], entries[k], prices[k])
            if prices_supply is not None and supply_may_bind and levels[k].prices_limits:
                add_supply_prices(mesh, k, node)
        if offers is not None:
            dispatch(offers, mesh, first, end, node[edges.shape[1] :])
            estimate = offers.state[0].cost
        before, certified = certified, _certificate(mesh, offers, first, end, node, prices)
        if spread is not None and certified < goal:
            price_components(mesh, spread, first, end, rounds_left == rounds - 1)
            gain = certified_spread(mesh, spread, first, end, node)
            certified, estimate = certified + gain, estimate + gain
        for k in range(first, end):
            loss, levels[k].breaks_limit = follow(buses[k], edges[k], order, node, prices[k])
            levels[k].is_finite = math.isfinite(certified)
            estimate, breaks_limit = estimate + levels[k].weight * loss, breaks_limit | levels[k].breaks_limit
            if prices_supply is not None and supply_may_bind:
                levels[k].breaks_limit |= estimate_steps(mesh, k, node) > 0
        bound, lacking = certified if certified > bound else bound, goal - certified
        if bound >= goal or not rounds_left:
            break
        if (breaks_limit or withheld > _WORTH_NARROWING * lacking) and lacking < 0.85 * narrowed_at:
            narrowed_at = lacking
            for k in range(first, end):
                spare = lacking / levels[k].weight + levels[k].gain  # (L19)
                if not narrow_voltages(buses[k], edges[k], zones[k], ground, order, node, spare):
                    return goal, goal, 0.0
            continue
        if offers is not None and has_terms:
            longest *= 0.5 if certified < before - worthwhile * lacking else 1.0  # other placements came into use
            if price_terms(mesh, offers, node, longest, lacking, _WORTH_PRICING_TERMS * lacking):
                continue
        accuracy = min(lacking, 0.01 * abs(certified))
        if prices_limits or abs(certified - before) < 0.3 * accuracy or abs(estimate - certified) < accuracy:
            has_gained = False
            for k in range(first, end):
                gains = lacking / levels[k].weight, worthwhile * lacking / levels[k].weight
                level = levels[k]
                if not (level.breaks_limit or level.prices_limits):
                    continue
                is_priced = price_worst_rating(mesh, k, node, *gains)
                if prices_supply is not None and supply_may_bind and not is_priced:
                    is_priced = price_supply_limits(mesh, offers, k, node, *gains)
                if is_priced or (not has_terms and price_voltage_limits(mesh, offers, k, node, *gains)):
                    has_gained = level.prices_limits = True
            if not has_gained:
                break
            prices_limits = True
    if offers is not None and has_terms and bound < goal:
        withheld += withhold_terms(mesh, offers.terms, node)
    return bound, certified, withheld


@inner_kernel
def weigh_openings(mesh: Mesh, node: Node) -> None:
    """Give the first level's undecided edges the `rise` and `withheld` of all levels together."""
    for k in range(mesh.priced):
        invert(mesh.pivot[k], mesh.entry[k], mesh.fill)
        estimate_rises(mesh.edge[k], mesh.pivot[k], mesh.entry[k], node)
        weight = mesh.level[k].weight
        for index in range(mesh.edge.shape[1] * (mesh.priced > 1)):
            if node[index] == UNDECIDED:
                total, own = mesh.edge[0, index], mesh.edge[k, index]
                total.rise = weight * own.rise + (total.rise if k else 0.0)
                total.withheld = weight * own.withheld + (total.withheld if k else 0.0)


@inner_kernel
def close_needed(
    mesh: Mesh,
    offers: Offers | None,
    spread: Spread | None,
    node: Node,
    loop: EdgeList,
    goal: float,
    lacking: float,
    is_thorough: bool,
) -> tuple[int, int]:
    """Close each edge that a certificate shows cannot be open: those of the loop, and then others.

    Returns how many of the loop's edges are left, and how many edges were closed.
    """
    edges, left, closed = mesh.edge[0], len(loop), 0
    for at in range(len(loop) + len(edges)):
        is_on_loop = at < len(loop)
        index = loop[at] if is_on_loop else at - len(loop)
        edge = edges[index]
        if not (left and node[index] == UNDECIDED and edge.rise > (1.0 if is_on_loop else 1.2) * lacking):
            continue
        if is_on_loop or (not edge.is_chosen and (is_thorough or edge.withheld > _WORTH_CLOSING * lacking)):
            rise = passed = 0.0
            for k in range(mesh.priced):
                own, flow = mesh.edge[k, index], _diverted(offers, mesh.edge[k, index].flow)
                rise += mesh.level[k].weight * dot(flow, flow) / (2 * own.conductance * own.leak)
                passed += mesh.level[k].weight * own.passed
            if not rise > lacking:
                continue
            for k in range(mesh.priced):  # no more of the flow than the bound needs
                own = mesh.edge[k, index]
                flow = scaled(_diverted(offers, own.flow), min(1.0, 3 * (lacking + passed) / rise))
                prices_if_opened(own, flow, mesh.pivot[k], mesh.entry[k], mesh.prices[k], mesh.trial[k])
            node[index] = OPENED
            certified = _certificate(mesh, offers, FIRST, mesh.priced, node, mesh.trial)
            if spread is not None and certified < goal:
                certified += certified_spread(mesh, spread, FIRST, mesh.priced, node)
            is_needed = certified >= goal
            node[index] = CLOSED if is_needed else UNDECIDED
            left, closed = left - (is_needed and is_on_loop), closed + is_needed
    return left, closed


@inner_kernel
def _diverted(offers: Offers | None, flow: complex) -> complex:
    """The part of an edge's flow that the devices would not make up for if it were opened."""
    if offers is not None and offers.state[0].placements:
        return scaled(offers.neutral, dot(flow, offers.neutral))
    return flow
