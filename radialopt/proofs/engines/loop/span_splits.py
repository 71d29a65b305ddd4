"""How the loop search splits a node on a device's sites or a bank's sizes. The children hold each of its plans once."""

import math

import numpy as np
from numpy.typing import NDArray

from radialopt.models.complex_kernels import dot, scaled
from radialopt.models.loop.dispatch import has_choice
from radialopt.models.loop.mesh import NONE, Node, Nodes
from radialopt.models.loop.offers import FIRST_CORNER, FIRST_SITE, LAST_CORNER, LAST_SITE, SPAN, Offers, Spans
from radialopt.proofs.engines.loop.splits import copy_node
from radialopt.validation.devices import Devices
from radialopt.validation.jit import inner_kernel, lean_kernel

_SIZES_LATER = 0.3  # a split on sizes gains less than its scatter, as other banks make up for it


@inner_kernel
def widest_span(offers: Offers, spans: Spans) -> int:
    """Where the widest span starts that can be split; NONE if only generators' sizes are left to choose."""
    widest, width = NONE, 0
    for at in range(0, len(spans), 2):
        if (at % SPAN == FIRST_SITE or at >= SPAN * offers.units) and spans[at + 1] - spans[at] > width:
            widest, width = at, spans[at + 1] - spans[at]
    return widest


@inner_kernel
def choose_span(offers: Offers, spans: Spans, negligible: float, cuts_alike: bool) -> tuple[int, int, float]:
    """The span over which its device is scattered most: where it starts, the end of its first half, and that scatter.

    The scatter is what the loss would rise by on average if the device took one of its placements, by their shares.
    If it `cuts_alike`, equal spans are cut at the same site in every node.
    """
    placements, transfer, count = offers.placement, offers.transfer, offers.state[0].placements
    chosen = widest_span(offers, spans)
    middle, most = (spans[chosen] + spans[chosen + 1]) // 2, negligible
    for at in range(0, len(spans), SPAN):
        over_sites = over_sizes = supplied = mean_site = mean_corner = 0.0
        for row in range(count):
            placement = placements[row]
            if placement.device != at:
                continue
            size = abs(placement.output)
            weight = placement.share * (size if at < SPAN * offers.units else 1.0)
            supplied, mean_site = supplied + weight, mean_site + weight * placement.site
            mean_corner += placement.share * placement.corner
            for column in range(row):
                other = placements[column]
                if other.device == at:
                    both, apart = 0.5 * placement.share * other.share, transfer[row, row] + transfer[column, column]
                    over_sites += both * dot(placement.output, other.output) * (apart - 2 * transfer[row, column])
                    if at >= SPAN * offers.units:
                        step = both * 0.5 * apart * (size - abs(other.output)) ** 2
                        is_real = size > 0 and other.output != 0
                        over_sites, over_sizes = over_sites + step * (not is_real), over_sizes + step * is_real
        for first, scatter, mean in (
            (FIRST_SITE, over_sites, mean_site / supplied if supplied else math.nan),
            (FIRST_CORNER, over_sizes * _SIZES_LATER, mean_corner),
        ):
            low, high = spans[at + first], spans[at + first + 1]
            if scatter > most and low < high and math.isfinite(mean):
                chosen, middle, most = at + first, min(max(int(mean), low), high - 1), scatter
    for place in range(spans[chosen], spans[chosen + 1] if cuts_alike and chosen % SPAN == FIRST_SITE else 0):
        if place == spans[chosen] or offers.site[place].rank < offers.site[middle].rank:
            middle = place
    return chosen, middle, most


@inner_kernel
def split_span(offers: Offers, node: Node, edges: int, first: int, middle: int, nodes: Nodes, top: int) -> int:
    sites = offers.site
    for half in range(2):
        copy_node(node, nodes[top + half])
        spans = nodes[top + half, edges:]
        spans[first + half] = middle + 1 - half
        if first % SPAN == FIRST_CORNER and not half:  # leaving a bank out goes with its smallest size
            spans[first - FIRST_CORNER] += 1 - int(sites[spans[first - FIRST_CORNER]].presence)
        keep_order(sites, offers.units, spans)
    return top + 2


@lean_kernel
def keep_order(sites: NDArray[np.void], units: int, spans: Spans) -> None:
    """Devices of one kind are alike, so they take their sites in rising order. Only absent banks share one."""
    for at in range(SPAN, len(spans), SPAN):
        before = spans[at - SPAN + FIRST_SITE]
        spans[at + FIRST_SITE] = max(spans[at + FIRST_SITE], before + int(sites[before].presence))
    for at in range(len(spans) - SPAN, -1, -SPAN):
        last = spans[at + LAST_SITE]
        if at and at != SPAN * units:
            spans[at - SPAN + LAST_SITE] = min(spans[at - SPAN + LAST_SITE], last - int(sites[last].presence))
        if not sites[last].presence:
            spans[at + LAST_CORNER] = spans[at + FIRST_CORNER]


@inner_kernel
def place_devices(offers: Offers, spans: Spans, devices: Devices) -> None:
    """Fill the devices of a node that leaves only generators' sizes open. Those are as `dispatch` last had them."""
    for at in range(0, len(spans), SPAN):
        site, device = offers.site[spans[at + FIRST_SITE]], devices[at // SPAN]
        device.bus, device.output = site.bus, scaled(offers.corner[spans[at + FIRST_CORNER]].output, site.presence)
        if has_choice(spans, at):
            output, shares = 0j, 1e-300
            for placement in offers.placement[: offers.state[0].placements]:
                if placement.device == at:
                    output, shares = output + scaled(placement.output, placement.share), shares + placement.share
            device.output = scaled(output, 1 / shares) if 0.5 < shares < 2 else device.output
