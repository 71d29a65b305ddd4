"""Share the compiling of a first proof between two cores.

The second process imports this module, and starts sooner since nothing here needs Pyomo.
"""

from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np

from radialopt.cases.case import Case
from radialopt.cases.parts import Branch, Bus
from radialopt.models.loop.enclosure import range_flows, range_voltages
from radialopt.models.loop.start import start_of
from radialopt.proofs.engines.loop.bounds import certify, close_needed, weigh_openings
from radialopt.proofs.engines.loop.dive import dive
from radialopt.proofs.engines.loop.splits import choose_loop, open_each
from radialopt.validation.levels import level_of
from radialopt.validation.network import Network
from radialopt.validation.second_compiler import compiling_aside


def sharing_compilation(may_search_loops: bool) -> AbstractContextManager[None]:
    """The loop search's certificates and splits take about as long to compile as all that comes before them."""
    is_ready = getattr(dive, "signatures", True)  # compiled already, or run as plain Python
    if may_search_loops and not is_ready:
        aside = [range_flows, range_voltages, certify, close_needed, weigh_openings, choose_loop, open_each]
        return compiling_aside(aside, certificate_examples)
    return nullcontext()


def certificate_examples() -> dict[Any, tuple[Any, ...]]:
    """Arguments of the types that `dive` passes, which are the same for every case."""
    case = Case(
        name="example",
        voltage_kv=10.0,
        buses=(Bus(id="1", is_source=True), Bus(id="2")),
        branches=(Branch(id="1", from_bus="1", to_bus="2", r_ohm=1.0, x_ohm=1.0),),
    )
    grid = Network(case).grid
    start = start_of(grid, [level_of(grid, np.arange(1))])
    mesh, offers, node = start.mesh, start.offers, start.root
    loop = np.zeros(1, np.uint32)
    return {
        range_flows: (mesh.bus[0], mesh.edge[0], mesh.zone[0], 0, mesh.order, 0j, 0.0),
        range_voltages: (mesh.bus[0], mesh.edge[0], mesh.zone[0], mesh.supply[0], mesh.order, 0j),
        certify: (mesh, offers, None, None, 0, 1, node, 0.0, 0.0),
        close_needed: (mesh, offers, None, node, loop, 0.0, 0.0, False),
        weigh_openings: (mesh, node),
        choose_loop: (mesh.bus[0], mesh.edge[0], loop, node, 0.0, loop),
        open_each: (node, loop, node[None], 0),
    }
