"""Why a set of closed branches is not radial, in words."""

import numpy as np
from numpy.typing import NDArray

from radialopt.cases.errors import some
from radialopt.validation.network import OPEN, Network
from radialopt.validation.sequences.timeline import Timeline
from radialopt.validation.unserved import living

_SUPPLY = -1  # all sources as one node, so that a path between two of them is a loop


def radiality_faults(network: Network, closed: NDArray[np.bool_], most: int = 5) -> list[str]:
    """The first few loops and islands; empty for a radial plan."""
    if isinstance(network, Timeline):
        by_step = network.by_step(closed) if len(closed) > len(network.branch_ids) else [closed] * len(network.steps)
        faulty = (
            (name, radiality_faults(step, own, most))
            for name, step, own in zip(network.ids, network.steps, by_step, strict=True)
        )
        name, faults = next((each for each in faulty if each[1]), ("", []))
        return [f"in {network.kind} {name}, {fault}" for fault in faults]
    grid = living(network.grid, np.where(closed, 0, OPEN))
    if grid.shedding:
        touches = grid.shedding.is_faulty[grid.branch["from_bus"]] | grid.shedding.is_faulty[grid.branch["to_bus"]]
        if len(feeding := np.flatnonzero(closed & (grid.shedding.is_tripped | touches))):
            return [f"branch {some(network.branch_ids[index] for index in feeding)} feeds the fault"]
    node = np.where(grid.bus["source_voltage"] > 0, _SUPPLY, np.arange(len(grid.bus))).tolist()
    import networkx as nx  # slow to load, and a radial plan needs none of this

    forest = nx.Graph()
    forest.add_nodes_from(node)
    joined = nx.utils.UnionFind()
    loops: list[str] = []
    for index in np.flatnonzero(closed).tolist():
        near, far = node[grid.branch["from_bus"][index]], node[grid.branch["to_bus"][index]]
        if joined[near] != joined[far]:
            joined.union(near, far)
            forest.add_edge(near, far, branch=index)
        elif len(loops) < most:
            path = nx.shortest_path(forest, near, far)
            loop = sorted([index, *(forest.edges[edge]["branch"] for edge in nx.utils.pairwise(path))])
            ends = {*grid.branch["from_bus"][loop], *grid.branch["to_bus"][loop]}
            sources = [network.bus_ids[bus] for bus in sorted(ends) if node[bus] == _SUPPLY]
            effect = f"join sources {' and '.join(sources)}" if len(sources) > 1 else "form a loop"
            loops.append(f"branches {some((network.branch_ids[branch] for branch in loop), 40)} {effect}")
    islands = [sorted(part) for part in nx.connected_components(forest) if _SUPPLY not in part]
    cut_off = [f"no source feeds the island of bus {some(network.bus_ids[bus] for bus in part)}" for part in islands]
    return loops + cut_off[:most]
