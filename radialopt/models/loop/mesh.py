"""A case as the loop search holds it: buses and edges, each with its data and its working space.

An edge is a branch, pointed from its `tail` to its `head` as the forest needs it. A `draw` is the power that a shunt
takes at 1 pu. Between an end's bus and the impedance, an ideal transformer multiplies the squared voltage by `gain`.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from radialopt.models.loop.laplacian import Entries, Fill, Pivots
from radialopt.validation.jit import records
from radialopt.validation.network import OPEN

# A node of the search is a row of decisions, one for each edge. Then follow the devices' spans, as in `offers`.
OPENED, CLOSED, UNDECIDED = OPEN, 0, 1
DECISION = np.int16
NONE = -1

MESH_BUS = records(
    # Given: `floor2` and `cap2` are the limits on the squared voltage, and `capacity2` that on a source's power.
    # `load` is the level's mean, and the load of each of its periods lies from `least_load` to `most_load`.
    load="c16", least_load="c16", most_load="c16", draw="c16", floor2="f8", cap2="f8", capacity2="f8",
    # By `forest`: `feed` is the edge that leads here.
    leader="i4", feed="i4", depth="i4", first_link="i4",
    # By `enclosure`: the range of the squared voltage, and of the power drawn here and behind.
    # A level's periods keep it up to `highest`, and within `sway` of its middle. Later it narrows to their mean's.
    low="f8", high="f8", highest="f8", sway="f8", least="c16", most="c16", lost="c16", zone="i4",
    # By `prices`: an estimate of the solution. A source's `voltage2` is given, as the level's mean.
    voltage2="f8", price="c16", shift="f8", limit_price="f8", coefficient="f8", is_rooted="?",
    # By `narrowing`.
    centre2="f8", reach="f8", twist="f8",
    # By the search: the squared voltage with each flow in the middle of its range.
    middle2="f8",
)  # fmt: skip
EDGE = records(
    # Given: `idle_draw` is drawn at the bus `live` while the edge is open. `entry` is its place in the Laplacian.
    # A tie is open today. `cap2` limits the squared current in series, and `end_cap2` that at the ends.
    z="c16", draw="c16", idle_draw="c16", tail_gain="f8", head_gain="f8", cap2="f8", end_cap2="f8", floor_weight="f8",
    tail="u4", head="u4", live="i4", entry="u4", is_feeder="?", is_tie="?",
    # By `forest`: a carrier is an edge of the forest, and a shared one lies on several of its loops.
    is_carrier="?", on_cycle="?", is_shared="?", next_at_tail="i4", next_at_head="i4",
    # By `enclosure`.
    most_current2="f8", next_on_border="i4",
    # By `prices`: `rise` is about what opening the edge adds to the loss.
    least_drop_price="f8", most_drop_price="f8", offset="c16", conductance="f8", flow="c16", current2="f8",
    least_weight="f8", leak="f8", rise="f8", passed="f8", withheld="f8",
    # By `certificate`: while it is open, an undecided edge adds at least `margin` more than was counted.
    slope="c16", weight="f8", margin="f8",
    # By the search: whether it lies on the loop that the node is split on, and whether it leads to a strained limit.
    is_chosen="?", is_strained="?",
)  # fmt: skip
# Sums over a zone, kept under the number of its first bus.
ZONE = records(
    least="c16", most="c16", lost="c16", net_least="c16", net_most="c16", current="f8", current2="f8",
    series="c16", capacitive="f8", impedance2="f8", has_ratio="?", low="f8", high="f8",
    reach="f8", twist="f8", place="i4", first_on_border="i4",
)  # fmt: skip
# A source, whose P and Q each lie from `least` to `most`. A limit `may_bind` if the node's ranges reach past it.
# By `supplies`: the price on its limits, and the direction in which that should move.
SUPPLY = records(least="c16", most="c16", may_bind="?", price="c16", step="c16")
# The objective is the sum of `weight` × each level's mean loss. No period of a level loses more than `stretch` times
# the objective, and no edge carries more than `most_current2`. The factors scale the generators that a plan places.
MESH_LEVEL = records(
    weight="f8", stretch="f8", most_current2="f8", generation="f8", least_generation="f8", most_generation="f8",
    # By the search: whether the estimate breaks a limit, one has a price, and the certificate is finite.
    breaks_limit="?", prices_limits="?", is_finite="?",
    # By `spread`: what the components add to the level's certificate.
    gain="f8",
)  # fmt: skip

Node = NDArray[np.int16]
Nodes = NDArray[np.int16]  # a row for each
EdgeList = NDArray[np.uint32]  # numbers of edges
BusPrices = NDArray[np.complex128]  # of each bus's P and Q; or the powers that a `solve` turns into them
# These are of one level. A name that starts with `All` has a row for each level.
MeshBuses = NDArray[np.void]
Edges = NDArray[np.void]
Zones = NDArray[np.void]
Supplies = NDArray[np.void]
MeshLevels = NDArray[np.void]
AllBuses = NDArray[np.void]
AllPrices = NDArray[np.complex128]
Edge = np.record
MeshLevel = np.record


class Mesh(NamedTuple):
    """Buses are numbered as in the Laplacian, so the sources come last. Edges keep the numbers of their branches.

    All arrays but `level`, `fill`, `order` and `ranking` have a row for each load level. All levels share one forest,
    which is chosen in the first. There, an edge's `rise` and `withheld` are those of all levels together.
    """

    bus: MeshBuses
    edge: Edges
    zone: Zones
    supply: Supplies
    pivot: Pivots
    entry: Entries
    fill: Fill
    order: EdgeList  # the forest's edges from the sources outward, then the others, the open ones last
    ranking: EdgeList  # the edges by falling `rise`
    prices: AllPrices
    trial: AllPrices
    level: MeshLevels
    priced: int  # how many levels make up the objective; each later one only tests the limits, with a weight of 1
    most_feeders: int
    most_ties: int  # that may close, under a cap on switching
    most_openings: int  # among the other edges
    steepest: float  # the greatest x / r

    def copy(self) -> "Mesh":
        return Mesh(*(field.copy() if isinstance(field, np.ndarray) else field for field in self))  # type: ignore[arg-type]
