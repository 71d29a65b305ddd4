"""Closed links between the same two buses as one branch, since a radial plan could keep only one of them."""

import cmath
import math
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from radialopt.cases.errors import some
from radialopt.formats.pandapower.links import Link
from radialopt.formats.pandapower.net import Net

_HIGHEST_PU = 1.1  # at which a joint rating makes room for the currents that its parts do not share


def banked(net: Net, links: Iterable[Link], buses: dict[str, dict[str, Any]]) -> list[Link]:
    """The links, with each set in parallel as one. That may add a shunt to a bus."""
    banks: dict[Any, list[Link]] = defaultdict(list)
    for link in links:
        shift = round(link.shift_degree % 360, 9) % 360
        if not (link.closed and link.z_ohm):
            banks[link.id].append(link)
        elif (link.ratio, link.turns, shift) == (1, 1, 0) and (link.ends[::-1], 0) in banks:
            banks[link.ends[::-1], 0].append(link.turned())
        else:
            banks[link.ends, shift].append(link)
    joined = [bank[0] if len(bank) == 1 else _as_one(net, bank, buses) for bank in banks.values()]
    sides = Counter(frozenset(link.ends) for link in joined if link.closed)
    unjoined = [link.id for link in joined if link.closed and sides[frozenset(link.ends)] > 1]
    if unjoined:
        net.notes.append(
            f"Branches {some(unjoined)} run in parallel today, which cannot be modelled where they differ in phase "
            "shift or direction, or one has no impedance. A plan keeps one between any two buses."
        )
    return joined


def _as_one(net: Net, links: list[Link], buses: dict[str, dict[str, Any]]) -> Link:
    first, names = links[0], " and ".join(link.id for link in links)
    ratio, series, shunt, left_over = _two_port(links)
    to_kv = buses[first.ends[1]]["voltage_kv"]
    bank = replace(
        first,
        id="+".join(link.id for link in links),
        line=None,
        z_ohm=1 / (series or math.inf),
        y_siemens=shunt,
        ratio=ratio,
        bus_kvar=-left_over * to_kv**2 * 1e3,
        to_close=(),
        to_open=(),
    )
    bank = replace(bank, ampacity_a=_ampacity(bank, links, to_kv))
    if left_over:
        from_bus = buses[first.ends[0]]
        from_bus["shunt_kvar"] = from_bus.get("shunt_kvar", 0.0) + bank.bus_kvar
    could_open = not left_over and all(link.to_open for link in links)
    if could_open and _open_alike(links):
        live = next((link.connected_when_open for link in links if link.y_siemens), (False, False))
        bank = replace(bank, connected_when_open=live, to_open=sum((link.to_open for link in links), ()))
    elif could_open and all(link.to_isolate for link in links):
        bank = replace(bank, connected_when_open=(False, False), to_open=sum((link.to_isolate for link in links), ()))
    elif could_open:
        net.frozen.append(
            f"The branch {bank.id} stays closed, since its parts would stay live in different ways if they were "
            "opened; --switchable all lets a plan take them out of service."
        )
    if any(link.to_open for link in links):
        switching = "they are switched together" if bank.to_open else "they stay closed"
        net.notes.append(f"Since {names} run in parallel today, they are the one branch {bank.id}, and {switching}.")
    if _ratios_differ(links) and math.isfinite(bank.ampacity_a):
        net.notes.append(
            f"The ratios of {names} differ, so their joint rating leaves room for all the current that circulates."
        )
    return bank


def _ratios_differ(links: list[Link]) -> bool:
    return not all(math.isclose(link.ratio, links[0].ratio, rel_tol=1e-12) for link in links)


def _two_port(links: list[Link]) -> tuple[float, complex, complex, float]:
    """The ratio, series and shunt admittance of one section that acts as all the links; and a susceptance left over.

    Admittance matrices in parallel add. The ratio is the one that gives both ends the same shunt conductance, so what
    is left over at the from bus has no loss. The shunt then holds the loss of the circulating current.
    """
    if not _ratios_differ(links):
        return links[0].ratio, sum(1 / link.z_ohm for link in links), sum(link.y_siemens for link in links), 0.0
    own = [1 / link.z_ohm + link.y_siemens / 2 for link in links]
    at_to, at_from = sum(own), sum(each / link.ratio**2 for each, link in zip(own, links, strict=True))
    ratio = math.sqrt(at_to.real / at_from.real if min(at_to.real, at_from.real) > 0 else abs(at_to / (at_from or 1)))
    series = ratio * sum(1 / (link.z_ohm * link.ratio) for link in links)
    shunt, left_over = 2 * (at_to - series), (at_from - at_to / (ratio**2 or 1)).imag
    return ratio, series, complex(max(shunt.real, 0.0), shunt.imag), left_over * (abs(left_over) > 1e-12 * abs(series))


def _open_alike(links: list[Link]) -> bool:
    """Whether the open links draw what one open section would: nothing, or at one end and in proportion."""
    drawing = [link for link in links if link.y_siemens]
    if not any(any(link.connected_when_open) for link in drawing):
        return not _ratios_differ(links) or not any(any(link.connected_when_open) for link in links)
    first = links[0]
    return not _ratios_differ(links) and all(
        link.connected_when_open == first.connected_when_open
        and cmath.isclose(link.z_ohm * link.y_siemens, first.z_ohm * first.y_siemens)
        for link in links
    )


def _ampacity(bank: Link, links: list[Link], to_kv: float) -> float:
    """At each end a link carries its share of the bank's current, and more where its ratio or its shunt is unlike."""
    volts, z_ohm = _HIGHEST_PU * to_kv * 1e3 / math.sqrt(3), bank.z_ohm

    def drop(link: Link) -> float:
        unlike = (
            abs(1 / link.ratio - 1 / (bank.ratio or 1)) + abs(link.y_siemens * link.z_ohm - bank.y_siemens * z_ohm) / 2
        )
        return link.ampacity_a * abs(link.z_ohm) - volts * unlike

    return max(min(map(drop, links)) / (abs(z_ohm) or 1.0), 1e-6)
