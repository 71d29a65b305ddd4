"""pandapower's lines, transformers and switches as pi sections, by the equations of its build_branch.py."""

import cmath
import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from radialopt.cases.pandapower_tables import Element, Net

ENDS = ("from", "to")
_UNRATED_KA = 1e3  # converted cases hold 99999 for no rating
_SWITCH_R_TO_X = 2.0

Setting = tuple[str, Any, str, bool]  # table, index, column, value


@dataclass(frozen=True)
class Link:
    """A future branch between pandapower buses, and how to switch it in the net."""

    id: str
    ends: tuple[Any, Any]
    z_ohm: complex
    y_siemens: complex = 0j
    ratio: float = 1.0
    shift_degree: float = 0.0
    ampacity_a: float = math.inf
    length_km: float | None = None
    is_transformer: bool = False
    connected: tuple[bool, bool] = (True, True)  # each end, today
    connected_when_open: tuple[bool, bool] = (False, False)
    to_open: tuple[Setting, ...] = ()  # empty: it cannot be switched
    to_close: tuple[Setting, ...] = ()

    @property
    def closed(self) -> bool:
        return all(self.connected)


def links_of(net: Net, level_kv: dict[Any, float]) -> Iterator[Link]:
    """All that conducts between two buses, or could, but for the closed ideal switches that make two buses one."""
    switches: dict[tuple[str, Any], list[Element]] = defaultdict(list)
    for switch in net["switch"].values():
        table = {"l": "line", "t": "trafo", "b": "bus", "t3": "trafo3w"}.get(switch.get("et"), "element")
        if switch.get("element") not in net[table] or switch.get("bus") not in level_kv:
            switch.fault(f"its bus {switch.get('bus')} or its {table} {switch.get('element')} does not exist")
        elif table != "bus":
            switches[table, switch.get("element")].append(switch)
        elif level_kv[switch.get("bus")] != level_kv[switch.get("element")]:
            switch.fault("joins buses of different vn_kv")
        elif not is_ideal_and_closed(switch):
            yield _coupler(switch)
    for table, columns, model in (("line", ("from_bus", "to_bus"), _line), ("trafo", ("hv_bus", "lv_bus"), _trafo)):
        by_service = table == "line" and not net["switch"]
        for element in net[table].values() if by_service else net.in_service(table):
            if unknown := [column for column in columns if element.get(column) not in level_kv]:
                element.fault(f"names the unknown bus {element.get(unknown[0])}", unknown[0])
                continue
            near, far = map(element.get, columns)
            link = model(element, (near, far), level_kv[near], level_kv[far])
            yield (
                _by_column(link, element, "in_service")
                if by_service
                else _switched(link, switches[table, element.index])
            )


def is_ideal_and_closed(switch: Element) -> bool:
    return switch.get("et") == "b" and switch.flag("closed", True) and switch.number("z_ohm", 0.0) <= 0


def _by_column(link: Link, element: Element, column: str) -> Link:
    """A link that one cell connects at both ends, or at neither."""
    cell, state = (element.table, element.index, column), element.flag(column, True)
    return replace(link, connected=(state, state), to_open=((*cell, False),), to_close=((*cell, True),))


def _switched(link: Link, switches: list[Element]) -> Link:
    """Opening takes the switches that are open today; or else one end's, the far end's if it has any."""
    for switch in switches:
        if switch.get("bus") not in link.ends:
            switch.fault(f"is at bus {switch.get('bus')}, which is no end of {link.id}", "bus")
    opened = [switch for switch in switches if not switch.flag("closed", True)]
    opening = opened or [switch for switch in switches if switch.get("bus") == link.ends[1]] or switches

    def connected(without: list[Element]) -> tuple[bool, bool]:
        cut = {switch.get("bus") for switch in without}
        return link.ends[0] not in cut, link.ends[1] not in cut

    return replace(
        link,
        connected=connected(opened),
        connected_when_open=connected(opening),
        to_open=tuple(("switch", switch.index, "closed", False) for switch in opening),
        to_close=tuple(("switch", switch.index, "closed", True) for switch in opened),
    )


def _coupler(switch: Element) -> Link:
    z_ohm = cmath.rect(max(0.0, switch.number("z_ohm", 0.0)), math.atan(1 / _SWITCH_R_TO_X))
    link = Link(f"switch{switch.index}", (switch.get("bus"), switch.get("element")), z_ohm)
    return _by_column(replace(link, ampacity_a=switch.number("in_ka", math.inf) * 1e3 or math.inf), switch, "closed")


def _usable_share(element: Element) -> float:
    return element.number("df", 1.0, positive=True) * (element.number("max_loading_percent", 100.0) or 100.0) / 100


def _line(line: Element, ends: tuple[Any, Any], from_kv: float, to_kv: float) -> Link:
    length_km, parallel = line.number("length_km"), line.number("parallel", 1.0, positive=True)
    hertz = Element(line.net, "net", "settings", line.net.settings).number("f_hz", 50.0, positive=True)
    z_per_km = complex(line.number("r_ohm_per_km"), line.number("x_ohm_per_km"))
    y_per_km = complex(line.number("g_us_per_km", 0.0) * 1e-6, 2e-9 * math.pi * hertz * line.number("c_nf_per_km"))
    step = to_kv / from_kv  # pandapower takes a line's ohms at the level of its from_bus
    rated_ka = math.inf if line.get("max_i_ka") == math.inf else line.number("max_i_ka", 0.0)
    return Link(
        f"line{line.index}",
        ends,
        z_per_km * length_km / parallel * step**2,
        y_per_km * length_km * parallel / step**2,
        ampacity_a=rated_ka * 1e3 * parallel * _usable_share(line) / step if 0 < rated_ka < _UNRATED_KA else math.inf,
        length_km=length_km,
    )


def _trafo(trafo: Element, ends: tuple[Any, Any], hv_bus_kv: float, lv_bus_kv: float) -> Link:
    rated_kv = {side: trafo.number(f"vn_{side}_kv", positive=True) for side in ("hv", "lv")}
    tapped_kv, shift_degree = _tapped(trafo, rated_kv)
    mva, parallel = trafo.number("sn_mva", positive=True), trafo.number("parallel", 1.0, positive=True)
    vk, vkr = trafo.number("vk_percent") / 100, trafo.number("vkr_percent") / 100
    if abs(vkr) > abs(vk):
        trafo.fault("vkr_percent is above vk_percent", "vkr_percent")
    iron, no_load = trafo.number("pfe_kw") / 1e3 / mva, trafo.number("i0_percent") / 100
    z = complex(vkr, math.copysign(math.sqrt(max(0.0, vk**2 - vkr**2)), vk))
    y = complex(iron, -math.sqrt(max(0.0, no_load**2 - iron**2)))
    for column in ("leakage_resistance_ratio_hv", "leakage_reactance_ratio_hv"):
        if y and trafo.number(column, 0.5) != 0.5:
            trafo.fault("an uneven split of the leakage impedance is not modelled", column)
    if trafo.net.option("trafo_model") != "pi":
        star_to_delta = 1 + z * y / 4 or 1
        z, y = z * star_to_delta, y / star_to_delta
    base_ohm = tapped_kv["lv"] ** 2 / (mva * parallel)
    turns = tapped_kv["hv"] / tapped_kv["lv"]
    # The rating holds on whichever side reaches it first. As in pandapower's optimal power flow, it is a limit only
    # where the net says so: published nets, CIGRE's among them, run their transformers above the nameplate.
    is_limited = trafo.number("max_loading_percent", 0.0) > 0
    rated_a = mva * parallel * 1e3 / math.sqrt(3) / max(rated_kv["lv"], rated_kv["hv"] / turns)
    return Link(
        f"trafo{trafo.index}",
        ends,
        complex(max(z.real, min(vkr, 0.0)), z.imag) * base_ohm,
        y / base_ohm,
        ratio=turns * lv_bus_kv / hv_bus_kv,
        shift_degree=shift_degree,
        ampacity_a=rated_a * _usable_share(trafo) if is_limited else math.inf,
        is_transformer=True,
    )


def _tapped(trafo: Element, rated_kv: dict[str, float]) -> tuple[dict[str, float], float]:
    """Each side's voltage at the present taps, and the phase shift, which matters only to transformers in parallel."""
    kv, shift_degree = dict(rated_kv), trafo.number("shift_degree", 0.0)
    for column in ("tap_dependency_table", "tap_dependent_impedance"):
        if trafo.flag(column, False):
            trafo.fault("values from a characteristic table are not modelled", column)
    for tap in ("tap", "tap2"):
        kind, side = trafo.get(f"{tap}_changer_type"), trafo.get(f"{tap}_side")
        if f"{tap}_changer_type" not in trafo.cells:  # before pandapower 3
            kind = "Ideal" if trafo.flag(f"{tap}_phase_shifter", False) else "Ratio"
        steps = trafo.number(f"{tap}_pos", math.inf) - trafo.number(f"{tap}_neutral", math.inf)
        if side not in kv or not math.isfinite(steps):
            continue
        percent, degree = trafo.number(f"{tap}_step_percent", 0.0), trafo.number(f"{tap}_step_degree", 0.0)
        if kind in ("Ratio", "Symmetrical"):
            factor = 1 + cmath.rect(steps * percent / 100, math.radians(degree))
            if abs(factor) < 1e-3:
                trafo.fault("this tap leaves no voltage", f"{tap}_pos")
                continue
            kv[side] *= abs(factor)
            shift_degree += math.degrees(cmath.phase(factor)) * (1 if side == "hv" else -1)
        elif kind == "Ideal":
            shift_degree += steps * (degree or math.degrees(percent / 100)) * (1 if side == "hv" else -1)
    return kv, shift_degree


def in_parallel(links: list[Link]) -> Link:
    """Closed links of one ratio between the same two buses, as one. Only identical ones can be switched together."""
    first = links[0]
    if len(links) == 1:
        return first
    z_ohm = 1 / (sum(1 / link.z_ohm for link in links) or math.inf)
    alike = len({(link.z_ohm, link.y_siemens, link.connected_when_open, bool(link.to_open)) for link in links}) == 1
    return replace(
        first,
        id="+".join(link.id for link in links),
        z_ohm=z_ohm,
        y_siemens=sum(link.y_siemens for link in links),
        ampacity_a=min(link.ampacity_a * abs(link.z_ohm) for link in links) / (abs(z_ohm) or 1.0),
        to_open=tuple(setting for link in links for setting in link.to_open) if alike else (),
    )
