"""The proof on the subtree graph: narrow the bounds, then sweep every plan that they cannot rule out."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from radialopt.models.bounds import Bounds
from radialopt.models.proof import Proof
from radialopt.models.subtree_bounds import ARC, Programme, new_states, restart_outward, run_pass, section
from radialopt.models.subtree_graph import EMPTY, MAX_ARCS, MAX_BUSES, ROOT, subtree_graph, topology
from radialopt.validation.jit import kernel
from radialopt.validation.network import OPEN, Candidate, Grid, Network, records
from radialopt.validation.pricing import price_batch

MAX_STATES = 8_000_000  # 640 MB
MAX_PLANS = 20_000_000  # about a minute of sweeps, after which branch and cut has the better chance
_NODES_IN_A_SLICE = 20_000
_BATCH = 20_000

# A stack of parts still to be derived is a linked list: `rest` is the next task, or -1.
_TASK = records(node="i8", units="i8", rest="i8")
# One choice in a derivation: its task, how many of its alternatives were tried, and the bound before it.
_FRAME = records(task="i8", tried="i8", bound="f8")


class _Walk(NamedTuple):
    frame: NDArray
    task: NDArray


def subtree_misfit(network: Network) -> str | None:
    """Why the subtree model cannot take a case, if it cannot."""
    grid = network.grid
    if len(grid.bus) - len(grid.sources) > MAX_BUSES or 2 * len(grid.branch) > MAX_ARCS:
        return f"it takes at most {MAX_BUSES} buses beside the sources"
    if grid.bus["shunt"].any() or grid.branch["half_shunt"].any() or (grid.branch["ratio"] != 1).any():
        return "it takes no shunts or transformer ratios"
    capped = min(grid.goal.max_cost, grid.goal.max_interruption) < math.inf
    if len(grid.size) or capped or grid.max_feeders < grid.branch["is_feeder"].sum():
        return "it takes nothing that ties feeders together: substation sizes, or caps"
    return None


def subtree_search(bounds: Bounds, proof: Proof) -> None:
    """Raise the proof's bound, and finish it unless the graph or the number of plans left proves too large."""
    grid, programme = bounds.grid, _programme(bounds, proof)
    if programme is None:
        return
    proof.details["formulation"] = "subtree"
    nodes, root = programme.graph.node, programme.state[ROOT, -1]
    order = np.argsort(2 * np.bitwise_count(nodes["buses"]) + (nodes["arc"] < 0), kind="stable")[1:]

    def sweep_graph(inward: bool) -> None:
        visits = order if inward else order[::-1].copy()
        for start in range(0, len(visits), _NODES_IN_A_SLICE):
            proof.check_time()
            run_pass(grid, programme, visits[start : start + _NODES_IN_A_SLICE], inward, proof.cutoff)

    def narrow() -> None:
        nonlocal order
        left = math.inf
        while not proof.finished:
            sweep_graph(inward=True)
            proof.raise_bound(min(root["inside"], proof.cutoff))
            restart_outward(programme.state)
            sweep_graph(inward=False)
            alive = programme.state["outside"] < np.inf
            order = order[alive.any(axis=1)[order]]
            left, before = alive.sum(), left
            if left > 0.97 * before:
                return

    plans = 0
    while not proof.finished:
        narrow()
        ceiling, start = proof.ceiling, proof.bound
        # Widening rings find the better plans early, and keep the bound moving.
        reach = min(proof.cutoff - start, abs(start))
        for limit in (*(start + share * reach for share in (0.1, 0.4, 0.7)), proof.cutoff):
            walk = _new_walk(programme, grid)
            depth = 0
            while depth >= 0 and not proof.finished and proof.ceiling == ceiling:
                proof.check_time()
                choices, sites = np.empty((_BATCH, len(grid.branch)), np.int16), np.empty((_BATCH, grid.units), np.int32)
                depth, count = _derive(grid, programme, walk, depth, limit, choices, sites)
                proof.offer_batch(choices[:count], sites[:count], price_batch(grid, choices[:count], sites[:count]))
                proof.details["plans"] = plans = plans + count
                if plans > MAX_PLANS:
                    return
            if depth >= 0:
                break
            proof.raise_bound(min(limit, proof.cutoff))


def _programme(bounds: Bounds, proof: Proof) -> Programme | None:
    grid, arcs, voltage = bounds.grid, bounds.arcs, bounds.voltage
    shape = topology(grid, arcs)
    graph = subtree_graph(shape, proof.check_time)
    if graph is None or len(graph.node) * (grid.units + 1) > MAX_STATES:
        return None
    arc = np.zeros(len(arcs.head), ARC)
    arc["head"], arc["is_site"] = arcs.head, bounds.is_site[arcs.head]
    for end, buses in (("tail", arcs.tail), ("head", arcs.head)):
        arc[f"{end}_low"], arc[f"{end}_high"] = voltage.low[buses], voltage.high[buses]
    demand = np.zeros(len(graph.node))
    for bit, load in enumerate(grid.bus["load"].real[shape.bus]):
        demand += max(load, 0.0) * (graph.node["buses"] >> bit & 1)
    return Programme(graph, arc, demand, new_states(len(graph.node), grid.units))


def _new_walk(programme: Programme, grid: Grid) -> _Walk:
    frames = 2 * len(grid.bus) + 1
    walk = _Walk(np.zeros(frames, _FRAME), np.zeros(2 * frames + 1, _TASK))
    walk.task[0], walk.frame[0] = (ROOT, grid.units, -1), (0, 0, programme.state["inside"][ROOT, -1])
    return walk


@kernel
def _push(walk: _Walk, slot: int, node: int, units: int, rest: int) -> int:
    if node == EMPTY:
        return rest
    task = walk.task[slot]
    task.node, task.units, task.rest = node, units, rest
    return slot


@kernel
def _derive(
    grid: Grid, programme: Programme, walk: _Walk, depth: int, limit: float, choices: NDArray, sites: NDArray
) -> tuple[int, int]:
    """Go on listing the plans whose bound is under `limit`. Returns the depth to resume at (-1: done), and how many."""
    graph, states = programme.graph, programme.state
    count = 0
    while depth >= 0 and count < len(choices):
        frame = walk.frame[depth]
        task = walk.task[frame.task]
        node, units = graph.node[task.node], task.units
        width = min(units, int(programme.arc[node.arc].is_site)) + 1 if node.arc >= 0 else units + 1
        alternatives = grid.branch[node.arc // 2].options if node.arc >= 0 else node.end - node.first
        alternative, share = divmod(frame.tried, width)
        if alternative == alternatives:
            depth -= 1
            continue
        frame.tried += 1
        if node.arc >= 0:
            left, left_units, right, right_units = graph.left[node.first], units - share, EMPTY, 0
        else:
            left, right = graph.left[node.first + alternative], graph.right[node.first + alternative]
            left_units, right_units = share, units - share
        parts = states[left, left_units], states[right, right_units]
        bound = frame.bound - states[task.node, units].inside + parts[0].inside + parts[1].inside
        if bound == np.inf or parts[0].outside == np.inf or (right != EMPTY and parts[1].outside == np.inf):
            continue
        if node.arc >= 0:
            bound += section(grid, programme, task.node, units, share, alternative)[0]
        if not bound < limit:
            continue
        rest = _push(walk, 2 * depth + 1, right, right_units, task.rest)
        if (rest := _push(walk, 2 * depth + 2, left, left_units, rest)) >= 0:
            depth += 1
            frame = walk.frame[depth]
            frame.task, frame.tried, frame.bound = rest, 0, bound
        else:
            _write_plan(programme, walk, depth, Candidate(choices[count], sites[count]))
            count += 1
    return depth, count


@kernel
def _write_plan(programme: Programme, walk: _Walk, depth: int, plan: Candidate) -> None:
    plan.choice[:] = OPEN
    placed = 0
    for frame in walk.frame[: depth + 1]:
        task = walk.task[frame.task]
        arc = programme.graph.node[task.node].arc
        if arc >= 0:
            plan.choice[arc // 2], unit = divmod(frame.tried - 1, min(task.units, int(programme.arc[arc].is_site)) + 1)
            if unit:
                plan.sites[placed] = programme.arc[arc].head
                placed += 1
