"""An order of a plan's operations in which no step closes a loop, feeds the fault or breaks a limit."""

import math
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from radialopt.validation.jit import Flags
from radialopt.validation.network import OPEN, Candidate, Network
from radialopt.validation.pricing import price_one
from radialopt.validation.result import Switching
from radialopt.validation.switching import switched
from radialopt.validation.unserved import between, reached, supplied

_MOST_STATES = 3000  # that are swept in search of an order


class _State(NamedTuple):
    violation: float  # infinite while a loop is closed, or the fault is not cut off
    unserved: float
    is_live: Flags
    closed: Flags


def ordered(network: Network, plan: Candidate) -> tuple[tuple[Switching, ...], list[str]]:
    """The operations, each closing as early as it can be; and a note, if no order keeps the limits throughout.

    Where the network breaks a limit to begin with, a step may leave it broken, but no worse.
    """
    grid = network.unaimed.grid
    assert grid.shedding is not None
    is_faulty, price, today = grid.shedding.is_faulty, grid.shedding.price, grid.branch["is_closed_today"]
    ends = np.column_stack([grid.branch["from_bus"], grid.branch["to_bus"]])
    operations = np.flatnonzero(switched(grid, plan.choice)).tolist()

    @cache
    def state(done: frozenset[int]) -> _State:
        closed = today.copy()
        closed[list(done)] ^= True
        is_live = supplied(grid, closed & ~is_faulty[ends].any(axis=1))
        choice = np.where(closed & is_live[ends].any(axis=1), 0, OPEN).astype(np.int16)
        is_isolated = (between(grid, is_live) == (choice != OPEN))[closed].all()
        violation = price_one(grid, Candidate(choice, plan.devices))["violation"] if is_isolated else math.inf
        return _State(float(violation), float(price[~is_live].sum()), is_live, closed)

    def next_steps(done: frozenset[int]) -> Iterator[int]:
        """Those that close no loop and feed no fault: first what cuts the fault off, then what serves the most.

        Last come closings between dead buses, by which a generator and the load that it needs come back together.
        """
        is_live, closed = state(done).is_live, state(done).closed
        left = [each for each in operations if each not in done and (today[each] or is_live[ends[each]].sum() == 1)]
        left = [each for each in left if today[each] or state(done | {each}).violation < math.inf]
        yield from sorted(left, key=lambda each: (not is_faulty[ends[each]].any(), state(done | {each}).unserved))
        for each in (each for each in operations if not (each in done or today[each] or is_live[ends[each]].any())):
            if not reached(grid, np.arange(len(is_live)) == ends[each, 0], closed)[ends[each, 1]]:
                yield each

    failed: set[frozenset[int]] = set()

    def safe_order(done: frozenset[int]) -> list[int] | None:
        if len(done) == len(operations):
            return []
        for step in next_steps(done) if done not in failed and state.cache_info().currsize < _MOST_STATES else ():
            is_safe = state(done | {step}).violation <= state(done).violation
            if is_safe and (rest := safe_order(done | {step})) is not None:
                return [step, *rest]
        failed.add(done)
        return None

    notes, order = [], safe_order(frozenset())
    if order is None:  # after all the openings, each state is a part of the plan's tree
        order = sorted((each for each in operations if today[each]), key=lambda each: not is_faulty[ends[each]].any())
        while left := [each for each in operations if each not in order]:
            order.append(next(each for each in left if state(frozenset(order)).is_live[ends[each]].any()))
    states = [state(frozenset(order[:count])) for count in range(len(order) + 1)]
    if worse := [at for at in range(1, len(states)) if states[at].violation > states[at - 1].violation]:
        notes.append(
            f"No order of these operations was found that keeps the limits throughout: step {worse[0]} breaks one, "
            "until a later step mends it."
        )
    switches, ids = network.case._reading.elements.switches, network.branch_ids
    sequence = tuple(
        Switching(
            action="open" if today[step] else "close",
            branch=ids[step],
            switches=switches.get(ids[step], ()),
            unserved=after.unserved,
        )
        for step, after in zip(order, states[1:], strict=True)
    )
    return sequence, notes
