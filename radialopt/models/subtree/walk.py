"""Lists the plans of the subtree graph whose bound is under a limit."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from radialopt.models.arcs import branch_of
from radialopt.models.subtree.graph import EMPTY, NO_ARC, ROOT
from radialopt.models.subtree.intervals import Programme, section
from radialopt.validation.jit import Indices, inner_kernel, kernel, records
from radialopt.validation.network import OPEN, Grid, PlanChoice, PlanChoices

_LEAST_BATCH = 8  # plans
_ROUNDING = 1e-14  # of the terms of a sum
# A stack of parts still to be derived is a linked list: `rest` is the next task, or -1.
_TASK = records(node="i8", units="i8", rest="i8")
# One choice in a derivation: its task, and how many of its alternatives were tried.
_FRAME = records(task="i8", tried="i8")


class Views(NamedTuple):
    """The programme's `inside` costs at several prices on what is capped. Each bounds a plan in its own way."""

    price: NDArray
    inside: NDArray  # by node, number of generators and price


class _Walk(NamedTuple):
    frame: NDArray
    task: NDArray
    slack: NDArray  # by frame and price: how far the bound before that choice is under its limit


def plans_under(
    grid: Grid, programme: Programme, views: Views, limits: NDArray, sweeps: int
) -> Iterator[tuple[NDArray, NDArray]]:
    """Batches of (choices, sites) of the plans that are under the limit in every view, each for so many `sweeps`."""
    frames = 2 * len(grid.bus) + 1
    walk = _Walk(np.zeros(frames, _FRAME), np.zeros(2 * frames + 1, _TASK), np.empty((frames + 1, len(limits))))
    walk.task[0], walk.slack[0] = (ROOT, grid.units, -1), limits - views.inside[ROOT, -1]
    depth, batch = 0, max(min(_LEAST_BATCH, sweeps), sweeps // len(grid.periods.period))
    while depth >= 0:
        choices, sites = np.full((batch, len(grid.branch)), OPEN, np.int16), np.empty((batch, grid.units), np.int32)
        depth, count = _derive(grid, programme, views, walk, depth, choices, sites)
        yield choices[:count], sites[:count]


@inner_kernel
def _push(walk: _Walk, slot: int, node: int, units: int, rest: int) -> int:
    if node == EMPTY:
        return rest
    task = walk.task[slot]
    task.node, task.units, task.rest = node, units, rest
    return slot


@kernel
def _derive(
    grid: Grid, programme: Programme, views: Views, walk: _Walk, depth: int, choices: PlanChoices, sites: Indices
) -> tuple[int, int]:
    """Go on listing plans. Returns the depth to resume at (-1: done), and how many."""
    graph, states = programme.graph, programme.state
    count = 0
    while depth >= 0 and count < len(choices):
        frame = walk.frame[depth]
        task = walk.task[frame.task]
        node, units = graph.node[task.node], task.units
        width = min(units, programme.arc[node.arc].most_units) + 1 if node.arc != NO_ARC else units + 1
        alternatives = grid.branch[branch_of(node.arc)].options if node.arc != NO_ARC else node.end - node.first
        alternative, share = divmod(frame.tried, width)
        if alternative == alternatives:
            depth -= 1
            continue
        frame.tried += 1
        if node.arc != NO_ARC:
            left, left_units, right, right_units = graph.left[node.first], units - share, EMPTY, 0
        else:
            left, right = graph.left[node.first + alternative], graph.right[node.first + alternative]
            left_units, right_units = share, units - share
        parts = states[left, left_units, 0], states[right, right_units, 0]
        if max(parts[0].inside, parts[1].inside, parts[0].outside) == np.inf:
            continue
        if right != EMPTY and parts[1].outside == np.inf:
            continue
        cost = capped = 0.0
        if node.arc != NO_ARC:
            cost, capped = section(grid, programme, task.node, units, share, alternative)
        # (T8) The choice replaces its node's bound by its own cost and the bounds of its parts.
        fits = True
        for view in range(len(views.price)):
            added = views.inside[left, left_units, view] + views.inside[right, right_units, view]
            added += cost + views.price[view] * capped - views.inside[task.node, units, view]
            # Where reverse currents earn money, a plan's cost can be tiny beside the bounds that it replaces.
            rounding = _ROUNDING * (abs(walk.slack[depth, view]) + abs(views.inside[task.node, units, view]))
            walk.slack[depth + 1, view] = walk.slack[depth, view] - added + rounding
            fits &= walk.slack[depth + 1, view] > 0
        if not fits:
            continue
        rest = _push(walk, 2 * depth + 1, right, right_units, task.rest)
        top = _push(walk, 2 * depth + 2, left, left_units, rest)
        if top >= 0:
            depth += 1
            deeper = walk.frame[depth]
            deeper.task, deeper.tried = top, 0
        else:
            _write_plan(programme, walk, depth, choices[count], sites[count])
            count += 1
    return depth, count


@inner_kernel
def _write_plan(programme: Programme, walk: _Walk, depth: int, choice: PlanChoice, sites: Indices) -> None:
    placed = 0
    for frame in walk.frame[: depth + 1]:
        task = walk.task[frame.task]
        arc = programme.graph.node[task.node].arc
        if arc != NO_ARC:
            choice[branch_of(arc)], unit = divmod(frame.tried - 1, min(task.units, programme.arc[arc].most_units) + 1)
            if unit:
                sites[placed] = programme.arc[arc].head
                placed += 1
