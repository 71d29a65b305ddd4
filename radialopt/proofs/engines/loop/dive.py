"""Depth-first branch and bound on the loop model, as kernels.

A node ends when its ranges break a limit or its certificate reaches the cutoff. Otherwise it is split: on a span of a
device, on a tie, by halving a chain, or by choosing which edge of one loop is open, whichever promises less work.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from radialopt.models.loop.forest import keep_switching, orient, share_forest, span
from radialopt.models.loop.mesh import NONE, EdgeList, Mesh, Node, Nodes
from radialopt.models.loop.offers import Offers
from radialopt.models.loop.parts import Sides, list_crossing
from radialopt.models.loop.spread import Spread
from radialopt.models.loop.start import Start
from radialopt.proofs.engines.loop.bounds import certify, close_needed, enclose, weigh_openings
from radialopt.proofs.engines.loop.halving import choose_chain, halve_chain
from radialopt.proofs.engines.loop.span_splits import choose_span, place_devices, split_span, widest_span
from radialopt.proofs.engines.loop.splits import choose_loop, choose_tie, copy_node, open_each, open_or_close
from radialopt.validation.devices import Devices
from radialopt.validation.jit import FIRST, lean_kernel

# These steer the effort, and no proof rests on them.
_WORTH_A_SECOND_LOOK = 0.3  # as a share of what a node's bound still lacks
_LITTLE_WORK = 0.03  # as `choose_loop` counts it
_WORK_OF_A_SPAN = 2.0  # the same for a split of a span that raises no bound
_SCATTER_WON = 0.5  # the share of a device's scatter that a split of its span adds to the bound
_MOST_ROOM = 0.1  # of the certificate: the most that it counts as lacking in the choice of a split


class Stack(NamedTuple):
    """A worker's nodes with their bounds, the whole plans that it has come upon, and working space."""

    nodes: Nodes
    bounds: NDArray[np.float64]
    plans: Nodes
    devices: Devices  # of each plan, with the mesh's buses
    plan_bounds: NDArray[np.float64]
    node: Node
    loop: EdgeList
    homes: Sides  # none, unless the search is to part the network
    sides: Sides  # a row for each plan
    horizon: float = math.inf  # a node with so high a bound is left on the stack


def new_stack(start: Start, height: int, devices: Devices, homes: Sides | None = None) -> Stack:
    """It takes as many plans as `devices` has rows. Nodes that are never reached take no memory."""
    nodes, plans = (np.empty((rows, len(start.root)), start.root.dtype) for rows in (height, len(devices)))
    homes = np.empty(0, np.int8) if homes is None else homes
    return Stack(
        nodes=nodes, bounds=np.empty(height), plans=plans, devices=devices, plan_bounds=np.empty(len(devices)),
        node=start.root.copy(), loop=np.empty(start.longest, np.uint32), homes=homes,
        sides=np.empty((len(devices), len(homes)), np.int8),
    )  # fmt: skip


@lean_kernel
def dive(
    mesh: Mesh,
    offers: Offers | None,
    spread: Spread | None,
    prices_supply: bool | None,
    stack: Stack,
    top: int,
    cutoff: float,
    most_nodes: int,
    bounds_plans: bool,
    halves: bool | None,
) -> tuple[int, int, int]:
    """Work on the first `top` nodes, the last first. Returns the new top, the plans found and the nodes visited.

    Every feasible plan that costs less than `cutoff` ends up among the plans, or stays in a node on the stack.
    If it `bounds_plans`, a whole plan gets a certificate too, which pays where sweeping it takes many periods.
    Where the stack has `homes`, it splits only on loops between two sides, and takes a parted node for a plan.
    Unless it `halves` chains, that is None, so that numba leaves their code out.
    """
    buses, edges, order, priced = mesh.bus[0], mesh.edge[0], mesh.order, mesh.priced
    nodes, bounds, plans, node, loop = stack.nodes, stack.bounds, stack.plans, stack.node, stack.loop
    spans, ground, is_capped = node[len(edges) :], mesh.pivot.shape[1] - 1, mesh.most_ties < len(edges)
    found = visited = parked = 0
    passes = FIRST + 1 + (halves is not None)  # only the ranges can end a node at a limit, so they are worth refining
    while top > parked and visited < most_nodes and found < len(plans) and top + len(loop) + 2 <= len(nodes):
        top -= 1
        if bounds[top] >= cutoff:
            continue
        copy_node(nodes[top], node)
        if bounds[top] >= stack.horizon:
            copy_node(nodes[parked], nodes[top])
            copy_node(node, nodes[parked])
            bounds[parked], bounds[top], parked, top = bounds[top], bounds[parked], parked + 1, top + 1
            continue
        visited += 1
        if is_capped and not keep_switching(edges, node, mesh.most_ties, mesh.most_openings):
            continue
        if not span(buses, edges, ground, mesh.ranking, node, mesh.most_feeders):
            continue
        loops, has_spans, is_sized = orient(buses, edges, ground, order, node), False, False
        if offers is not None:
            has_spans, is_sized = widest_span(offers, spans) != NONE, offers.is_sized
        bound, goal, certified, withheld = bounds[top], math.inf, 0.0, 0.0
        if loops or has_spans or is_sized or bounds_plans:  # otherwise the sweep is quicker
            for k in range(1, len(mesh.level)):
                share_forest(buses, edges, mesh.bus[k], mesh.edge[k])
            for first in range(len(mesh.level) - 1, priced - 2, -1):  # each level without a price, and then the others
                first, end = (first, first + 1) if first >= priced else (0, priced)
                most = enclose(mesh, offers, first, end, node, cutoff, passes)
                # With no plan to beat, or no price, reaching `most` shows that no plan is feasible.
                goal, known = (most, 0.0) if first else (min(cutoff, most), bounds[top])
                bound = math.inf
                if known < goal:
                    bound, certified, withheld = certify(
                        mesh, offers, spread, prices_supply, first, end, node, known, goal
                    )
                if bound >= goal:
                    break
            if bound >= goal:
                continue
        chords, is_parting = order[ground : ground + loops], len(stack.homes) > 0
        if offers is not None and is_parting:
            chords = chords[: list_crossing(edges, order[:ground], chords, stack.homes, stack.sides[found])]
        if not (len(chords) or (has_spans and not is_parting)):
            copy_node(node, plans[found])
            if offers is not None:
                place_devices(offers, spans, stack.devices[found])
            stack.plan_bounds[found] = bound
            found += 1
            continue

        bottom, lacking, length, work = top, goal - certified, 0, math.inf
        room = min(lacking, _MOST_ROOM * abs(certified)) + 1e-300
        if halves is not None:
            chord = choose_chain(mesh, node, loops)
            if chord != NONE:
                top = halve_chain(buses, edges, node, chord, loop, nodes, top)
        if loops and top == bottom:
            weigh_openings(mesh, node)
            tie = choose_tie(edges, node, mesh.most_ties) if is_capped else NONE
            if tie != NONE:
                top = open_or_close(node, tie, nodes, top)
            else:
                length, work = choose_loop(buses, edges, chords, node, room, loop)
        if offers is not None and has_spans and top == bottom:
            start, middle, scatter = choose_span(offers, spans, 1e-6 * room, is_parting)
            if not (loops and work < _WORK_OF_A_SPAN * max(0.0, 1 - _SCATTER_WON * scatter / room) ** 8):
                top = split_span(offers, node, len(edges), start, middle, nodes, top)
        if top == bottom:
            left, closed = close_needed(mesh, offers, spread, node, loop[:length], goal, lacking, work > _LITTLE_WORK)
            if left > 1 and closed and withheld > _WORTH_A_SECOND_LOOK * lacking:
                copy_node(node, nodes[top])
                top += 1
            else:
                top = open_each(node, loop[:length], nodes, top)
        for at in range(bottom, top):
            bounds[at] = bound
    return top, found, visited
