"""Share each device out over the sites and corners of its spans, so that the meshed network costs least.

That is a convex quadratic programme in the shares, solved by an active set method. A stiff penalty holds each device's
shares to a sum of one, and the generators to their cap. Only prices come of it, so no proof rests on it; but the
certificate is tight only where all the placements in use pay exactly alike.
"""

import math

import numpy as np

from radialopt.models.complex_kernels import dot, scaled
from radialopt.models.loop.laplacian import solve
from radialopt.models.loop.mesh import NONE, BusPrices, Mesh, MeshLevel
from radialopt.models.loop.offers import (
    FIRST_CORNER,
    FIRST_SITE,
    LAST_CORNER,
    LAST_SITE,
    SPAN,
    Offers,
    Placement,
    Spans,
)
from radialopt.validation.jit import inner_kernel

# These two are multiples of `offers.size`.
_PENALTY = 1e3
_RIDGE = 1e-10  # keeps the matrix regular where placements are alike
_MOST_STEPS = 60


@inner_kernel
def dispatch(offers: Offers, mesh: Mesh, first: int, end: int, spans: Spans) -> None:
    """Turn these levels' prices without devices into those with them. It starts from the last node's placements."""
    placements, state, prices, trial = offers.placement, offers.state[0], mesh.prices, mesh.trial
    count, fixed_cost = 0, 0.0
    for k in range(first, end):
        _clear(trial[k])
        for at in range(0, len(spans), SPAN):
            if not has_choice(spans, at):
                placement = placements[-1]
                _fill(placement, offers, at, spans[at + FIRST_SITE], spans[at + FIRST_CORNER])
                trial[k, placement.bus] += scaled(placement.output, output_factor(offers, mesh, k, placement.site))
                fixed_cost += placement.cost * (k == first)
        solve(mesh.pivot[k], mesh.entry[k], trial[k])
        for at in range(trial.shape[1]):
            prices[k, at], trial[k, at] = prices[k, at] - trial[k, at], 0.0
    _price_sites(offers, mesh, first, end)
    for site in offers.site:
        site.free_price = site.price
    for old in range(state.placements):
        placement = placements[old]
        at, place, corner, share = placement.device, placement.site, placement.corner, placement.share
        if at == NONE or (
            has_choice(spans, at)
            and spans[at + FIRST_SITE] <= place <= spans[at + LAST_SITE]
            and spans[at + FIRST_CORNER] <= corner <= spans[at + LAST_CORNER]
        ):
            _fill(placements[count], offers, at, place, corner)
            placements[count].share = share
            count += 1
    known = 0
    for steps_left in range(_MOST_STEPS, -1, -1):
        _find_transfers(offers, mesh, first, end, known, count)
        known = count = _balance(offers, known, count)
        capped = state.cost = 0.0
        for placement in placements[:count]:
            capped, state.cost = (
                capped + placement.capped * placement.share,
                state.cost + placement.cost * placement.share,
            )
        for k in range(first, end):
            _clear(trial[k])
            for placement in placements[:count]:
                trial[k, placement.bus] += scaled(
                    placement.output, placement.share * output_factor(offers, mesh, k, placement.site)
                )
            solve(mesh.pivot[k], mesh.entry[k], trial[k])
        _price_sites(offers, mesh, first, end)
        cap_price = _PENALTY * offers.size * (capped - 1) if offers.total < math.inf else 0.0
        state.cap_price = cap_price / offers.total if cap_price > 0 else 0.0
        if steps_left:
            count = _add_placements(offers, spans, cap_price, count)
        if count == known:
            break
    state.placements, state.cost = count, state.cost + fixed_cost
    for k in range(first, end):
        for at in range(trial.shape[1]):
            prices[k, at] -= trial[k, at]


@inner_kernel
def _clear(values: BusPrices) -> None:
    for at in range(len(values)):
        values[at] = 0.0


@inner_kernel
def output_factor(offers: Offers, mesh: Mesh, k: int, place: int) -> float:
    """What a device at this site supplies in level `k`, as a share of its size."""
    site = offers.site[place]
    if not site.is_bank:
        return mesh.level[k].generation
    return mesh.bus[k, site.bus].voltage2 if offers.are_admittances else 1.0


@inner_kernel
def _price_sites(offers: Offers, mesh: Mesh, first: int, end: int) -> None:
    """`trial` holds what the devices take off the prices."""
    for place in range(len(offers.site)):
        site, price = offers.site[place], 0j
        for k in range(first, end):
            weight = mesh.level[k].weight * output_factor(offers, mesh, k, place)
            price += scaled(mesh.prices[k, site.bus] - mesh.trial[k, site.bus], weight)
        site.price = price


@inner_kernel
def response(offers: Offers, level: MeshLevel, change: BusPrices) -> float:
    """The curvature of the devices' term along a `change` of a level's prices, with the same placements in use."""
    placements, factor, curvature = offers.placement, offers.factor, 0.0
    for row in range(offers.state[0].placements):
        value = dot(change[placements[row].bus], placements[row].output)
        value *= 1.0 if offers.site[placements[row].site].is_bank else level.generation
        for inner in range(row):
            value -= factor[row, inner] * placements[inner].wanted
        placements[row].wanted = value * factor[row, row]
        curvature += placements[row].wanted ** 2
    return level.weight * curvature


@inner_kernel
def has_choice(spans: Spans, at: int) -> bool:
    return spans[at + FIRST_SITE] < spans[at + LAST_SITE] or spans[at + FIRST_CORNER] < spans[at + LAST_CORNER]


@inner_kernel
def _fill(placement: Placement, offers: Offers, device: int, place: int, index: int) -> None:
    """A `device` is its place in the spans. The placement of NONE is the slack under the generators' cap."""
    site, corner = offers.site[place], offers.corner[index]
    presence = 0.0 if device == NONE else site.presence
    placement.device, placement.site, placement.corner, placement.bus, placement.share = (
        device,
        place,
        index,
        site.bus,
        0.0,
    )
    placement.output, placement.cost = scaled(corner.modest, presence), presence * corner.modest_cost
    placement.capped = 1.0 if device == NONE else placement.output.real / offers.total


@inner_kernel
def _find_transfers(offers: Offers, mesh: Mesh, first: int, end: int, known: int, count: int) -> None:
    """For the new placements, two at a time: one draws active power, and the other reactive."""
    placements, transfer = offers.placement, offers.transfer
    for one in range(known, count, 2):
        other = min(one + 1, count - 1)
        for k in range(first, end):
            trial = mesh.trial[k]
            _clear(trial)
            trial[placements[one].bus] += output_factor(offers, mesh, k, placements[one].site)
            trial[placements[other].bus] += complex(0.0, output_factor(offers, mesh, k, placements[other].site))
            solve(mesh.pivot[k], mesh.entry[k], trial)
            for index in range(other + 1):
                placement = placements[index]
                value = scaled(
                    trial[placement.bus], mesh.level[k].weight * output_factor(offers, mesh, k, placement.site)
                )
                if k > first:
                    value += complex(transfer[one, index], transfer[other, index])
                transfer[one, index], transfer[other, index] = value.real, value.imag


@inner_kernel
def _balance(offers: Offers, factored: int, count: int) -> int:
    """Move the shares to their best, dropping each placement whose share runs out. Returns how many are left."""
    placements, transfer, factor = offers.placement, offers.transfer, offers.factor
    penalty, cap_penalty = _PENALTY * offers.size, _PENALTY * offers.size * (offers.total < math.inf)
    while True:
        for row in range(np.uint32(factored), np.uint32(count)):  # Cholesky, with reciprocals on the diagonal
            placement = placements[row]
            for column in range(np.uint32(row + 1)):
                other = placements[column]
                value = (
                    transfer[row, column] * dot(placement.output, other.output)
                    + cap_penalty * placement.capped * other.capped
                )
                value += penalty if placement.device == other.device and placement.device != NONE else 0.0
                for inner in range(column):
                    value -= factor[row, np.uint32(inner)] * factor[column, np.uint32(inner)]
                if column < row:
                    factor[row, column] = value * factor[column, column]
                else:
                    factor[row, row] = 1 / math.sqrt(max(value, 0.0) + _RIDGE * offers.size)
        for row in range(count):
            placement = placements[row]
            value = (
                dot(offers.site[placement.site].free_price, placement.output)
                - placement.cost
                + cap_penalty * placement.capped
            )
            value += penalty if placement.device != NONE else 0.0
            for inner in range(row):
                value -= factor[row, inner] * placements[inner].wanted
            placement.wanted = value * factor[row, row]
        step, dropped = 1.0, NONE
        for row in range(count - 1, -1, -1):
            placement = placements[row]
            placement.wanted *= factor[row, row]
            for inner in range(row):
                placements[inner].wanted -= factor[row, inner] * placement.wanted
            if not placement.wanted >= 0 and not placement.share >= step * (placement.share - placement.wanted):
                step, dropped = placement.share / (placement.share - placement.wanted), row
        for row in range(count):
            share = placements[row].share + step * (placements[row].wanted - placements[row].share)
            placements[row].share = share if share > 0 else 0.0
        if dropped == NONE:
            return count
        factored, count = dropped, count - 1
        for row in range(dropped, count):
            placements[row] = placements[row + 1]
            for column in range(row + 1):
                transfer[row, column] = transfer[row + 1, column + (column >= dropped)]


@inner_kernel
def _add_placements(offers: Offers, spans: Spans, cap_price: float, count: int) -> int:
    """For each device the placement that pays best, if that is better than those in use. Returns the new count."""
    placements, known, enough = offers.placement, count, -3 * _RIDGE * offers.size
    if cap_price < enough and count < len(placements) - 1:
        _fill(placements[count], offers, NONE, 0, 0)
        count += 1
    for at in range(0, len(spans), SPAN):
        if not has_choice(spans, at) or count == len(placements) - 1:
            continue
        shares = 0.0
        for index in range(known):
            shares += placements[index].share if placements[index].device == at else 0.0
        least, best_place, best_index = enough - _PENALTY * offers.size * (shares - 1), NONE, NONE
        for place in range(spans[at + FIRST_SITE], spans[at + LAST_SITE] + 1):
            site = offers.site[np.uint32(place)]
            price = site.price - cap_price / offers.total
            for index in range(spans[at + FIRST_CORNER], spans[at + LAST_CORNER] + 1):
                corner = offers.corner[np.uint32(index)]
                value = site.presence * (corner.modest_cost - dot(price, corner.modest))
                if value < least:
                    least, best_place, best_index = value, place, index
        if best_place != NONE:
            _fill(placements[count], offers, at, best_place, best_index)
            count += 1
    return count
