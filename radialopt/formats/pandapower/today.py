"""The currents of a net as it runs today, radial or not, which a transformer may keep even above its nameplate.

With time series, a current is the greatest of any period.
"""

import cmath
import math
from collections import Counter
from collections.abc import Collection
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from radialopt.cases.checks import Groups
from radialopt.formats.pandapower.links import Link
from radialopt.formats.pandapower.net import Net
from radialopt.formats.pandapower.series import BusPowers

_TOLERANCE_PU = 1e-10
_MAX_ITERATIONS = 500
_VALUES_IN_A_CHUNK = 200_000
_LEEWAY = 1 + 1e-6  # so that the present state keeps its own rating under another load flow's rounding


class Today:
    def __init__(
        self,
        net: Net,
        buses: dict[str, dict[str, Any]],
        links: list[Link],
        angles: dict[str, float],
        powers: BusPowers | None,
    ) -> None:
        """`angles` are the sources', in degrees. The buses are copied, since banks add shunts to them later."""
        self._net, self._links, self._angles, self._powers = net, links, angles, powers
        self._buses = {name: dict(bus) for name, bus in buses.items()}

    def current_a(self, link: Link) -> float:
        """The series current; 0 where it is not known."""
        if not (link.closed and link.z_ohm and all(end in self._voltages for end in link.ends)):
            return 0.0
        near, far = (self._voltages[end] for end in link.ends)
        volts = self._buses[link.ends[1]]["voltage_kv"] * 1e3 / math.sqrt(3)
        return float(np.abs((near / _tap(link) - far) / link.z_ohm).max()) * volts

    def allowance_a(self, link: Link) -> float:
        """The least rating that today's current keeps."""
        return self.current_a(link) * _LEEWAY

    def rated(self, link: Link) -> Link:
        """The link with its nameplate as a rating, or today's current where that is higher."""
        if link.nameplate_a == math.inf:
            return link
        today_a = self.allowance_a(link)
        if link.nameplate_a < today_a <= link.ampacity_a:
            share = "up to " * bool(self._powers) + f"{100 * today_a / link.nameplate_a:.0f} %"
            self._net.notes.append(
                f"The transformer {link.id} is at {share} of its nameplate today, so today's current is its rating; "
                "--max-loading scales the ratings."
            )
        return replace(link, ampacity_a=min(link.ampacity_a, max(link.nameplate_a, today_a)))

    @cached_property
    def _voltages(self) -> dict[str, NDArray]:
        """In pu, at the ends of transformers and parallel links.

        The sweep cannot serve: it takes no loop, and no phase shift.
        """
        sides = Counter(frozenset(link.ends) for link in self._links)
        asked = (link for link in self._links if link.is_transformer or sides[frozenset(link.ends)] > 1)
        ends = {end for link in asked for end in link.ends}
        voltages = _load_flow(self._buses, self._links, self._angles, self._powers, ends)
        if voltages is None:
            self._net.notes.append(
                "The load flow of the present state does not converge, so transformers are held to their nameplate."
            )
        return voltages or {}


def _tap(link: Link) -> complex:
    return cmath.rect(link.ratio or 1.0, math.radians(link.shift_degree))


def _load_flow(
    buses: dict[str, dict[str, Any]],
    links: list[Link],
    angles: dict[str, float],
    powers: BusPowers | None,
    wanted: Collection[str],
) -> dict[str, NDArray] | None:
    """Iterate V = Y⁻¹ I(V) from the voltages at no load, on a base of 1 MVA. None if that does not converge."""
    from scipy.sparse import coo_array
    from scipy.sparse.linalg import splu

    parts, nodes = Groups(dict.fromkeys(angles, "")), Groups()  # no id is empty, so that stands for all the sources
    for link in links:
        if link.closed:
            parts.join(*link.ends)
            if not link.z_ohm:
                nodes.join(*link.ends)
    numbers: dict[str, int] = {}
    node_of = {
        name: numbers.setdefault(nodes.root(name), len(numbers)) for name in buses if parts.root(name) == parts.root("")
    }
    load, voltage = np.zeros((2, len(numbers)), complex)
    entries: list[tuple[int, int, complex]] = []
    for name, node in node_of.items():
        bus = buses[name]
        load[node] += complex(bus.get("p_kw", 0.0), bus.get("q_kvar", 0.0)) / 1e3
        entries.append((node, node, complex(bus.get("shunt_kw", 0.0), -bus.get("shunt_kvar", 0.0)) / 1e3))
        if name in angles:
            voltage[node] = cmath.rect(bus["source_voltage_pu"], math.radians(angles[name]))
    for link in links:
        live = [(end, node_of[link.ends[end]]) for end in (0, 1) if link.connected[end] and link.ends[end] in node_of]
        base, tap = buses[link.ends[1]]["voltage_kv"] ** 2, _tap(link)
        half, series = link.y_siemens / 2 * base, base / link.z_ohm if link.z_ohm else 0j
        own = half + (series if link.closed else half / (1 + link.z_ohm * link.y_siemens / 2 or 1))
        entries += [(node, node, own if end else own / abs(tap) ** 2) for end, node in live]
        if len(live) == 2:
            (_, near), (_, far) = live
            entries += [(near, far, -series / tap.conjugate()), (far, near, -series / tap)]
    rows, columns, values = zip(*entries, strict=True)
    admittance = coo_array((values, (rows, columns)), (len(numbers),) * 2).tocsr()
    fed = np.flatnonzero(voltage == 0)
    try:
        factors = splu(admittance[fed][:, fed].tocsc()) if len(fed) else None
    except RuntimeError:  # singular
        return None
    kept = {name: node for name, node in node_of.items() if name in wanted}
    count, width, found = len(powers.series.ids) if powers else 1, 1 + _VALUES_IN_A_CHUNK // len(numbers), []
    for first in range(0, count, width):
        loads, voltages = (np.repeat(each[:, None], min(width, count - first), axis=1) for each in (load, voltage))
        if powers:
            for name, node in node_of.items():
                loads[node] += powers.net_load(name, slice(first, first + width)) / 1e3
        if factors:
            if (settled := _settled(factors, -(admittance @ voltage)[fed, None], loads[fed])) is None:
                return None
            voltages[fed] = settled
        found.append(voltages[list(kept.values())])
    return dict(zip(kept, np.hstack(found), strict=True))


def _settled(factors: Any, injected: NDArray, loads: NDArray) -> NDArray | None:
    """The voltages under each column of loads."""
    with np.errstate(all="ignore"):
        no_load = latest = factors.solve(injected)
        for _ in range(_MAX_ITERATIONS):
            last, latest = latest, no_load - factors.solve(np.conj(loads / latest))
            if not (step := np.abs(latest - last).max()) > _TOLERANCE_PU:
                break
    return latest if step <= 1e3 * _TOLERANCE_PU else None  # impedances near zero leave that much noise
