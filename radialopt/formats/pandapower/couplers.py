"""Closed bus-bus switches without impedance: which of them make their two buses one, and which stay branches."""

import math
from collections import Counter
from collections.abc import Collection, Iterable
from typing import Any

from radialopt.cases.checks import Groups
from radialopt.formats.pandapower.links import Link
from radialopt.formats.pandapower.net import Net

_SUPPLY = object()  # all the sources, so that a path between two of them is a loop


def merging_couplers(net: Net, links: list[Link], live: Collection[Any], sources: Collection[Any]) -> list[Link]:
    """A coupler stays a branch if a plan may open it, or if its rating has to hold.

    One that carries a share of what flows in parallel must merge even so, or those links could not work as one.
    """
    closed = [link for link in links if link.closed and all(end in live for end in link.ends)]
    couplers = [link for link in closed if link.is_ideal_switch and not link.to_open]
    if all(link.ampacity_a == math.inf for link in couplers):
        return couplers
    groups = Groups()
    for link in couplers:
        groups.join(*link.ends)
    sides = {link.id: frozenset(map(groups.root, link.ends)) for link in closed}
    counts = Counter(sides.values())
    parallel = [link.ends for link in closed if len(sides[link.id]) == 1 or counts[sides[link.id]] > 1]
    sharing = on_loops([*parallel, *((_SUPPLY, source) for source in sources)])
    for link in couplers:
        if link.ampacity_a < math.inf and frozenset(link.ends) in sharing:
            cause = f"the rating of {link.id} cannot be held, since it is on a loop of closed links; open that loop"
            net.refusals.add(f"{link.id}.in_ka", cause)
    return [link for link in couplers if link.ampacity_a == math.inf or frozenset(link.ends) in sharing]


def on_loops(pairs: Iterable[Collection[Any]]) -> set[frozenset[Any]]:
    """The pairs of buses that lie on a loop. A pair that is given twice is one."""
    counts, groups = Counter(map(frozenset, pairs)), Groups()
    distinct = [tuple(pair) for pair in counts if len(pair) == 2]
    looping = {pair for pair, count in counts.items() if count > 1 or len(pair) == 1}
    if all(groups.join(*pair) for pair in distinct):
        return looping
    import networkx as nx

    return looping | (counts.keys() - set(map(frozenset, nx.bridges(nx.Graph(distinct)))))
