"""pandapower's lines, transformers and switches as pi sections, by the equations of its build_branch.py."""

import cmath
import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from radialopt.cases.case import Conductor, LineType
from radialopt.cases.parts import UNRATED_A
from radialopt.formats.pandapower.links import Link, Setting
from radialopt.formats.pandapower.net import Element, Net

_UNRATED_KA = 1e3  # converted cases hold 99999 for no rating


def links_of(net: Net, level_kv: dict[Any, float]) -> Iterator[Link]:
    """All that conducts between two buses, or could."""
    switches: dict[tuple[str, Any], list[Element]] = defaultdict(list)
    for switch in net["switch"].values():
        table = {"l": "line", "t": "trafo", "b": "bus", "t3": "trafo3w"}.get(switch.get("et"), "element")
        if switch.get("element") not in net[table] or switch.get("bus") not in level_kv:
            switch.fault(f"its bus {switch.get('bus')} or its {table} {switch.get('element')} does not exist")
        elif table != "bus":
            switches[table, switch.get("element")].append(switch)
        elif level_kv[switch.get("bus")] != level_kv[switch.get("element")]:
            switch.fault("joins buses of different vn_kv")
        else:
            yield _coupler(switch)
    for table, columns, model in (("line", ("from_bus", "to_bus"), _line), ("trafo", ("hv_bus", "lv_bus"), _trafo)):
        by_service = table == "line" and (net.frees_all or not net["switch"])
        for element in net[table].values() if by_service else net.in_service(table):
            if unknown := [column for column in columns if element.get(column) not in level_kv]:
                element.fault(f"names the unknown bus {element.get(unknown[0])}", unknown[0])
                continue
            near, far = map(element.get, columns)
            link = model(element, (near, far), level_kv[near], level_kv[far])
            link = _switched(link, element, switches[table, element.index])
            is_switched = bool(link.to_open) and element.in_service
            yield _by_column(link, element, "in_service") if by_service and not is_switched else link


def is_ideal_and_closed(switch: Element) -> bool:
    return switch.get("et") == "b" and switch.flag("closed", True) and switch.number("z_ohm", 0.0) <= 0


def _by_column(link: Link, element: Element, column: str) -> Link:
    """A link that one cell connects at both ends, or at neither. Closing it closes its open switches too."""
    cell, state = (element.table, element.index, column), element.flag(column, True)
    return replace(
        link,
        connected=(state, state),
        connected_when_open=(False, False),
        to_open=((*cell, False),),
        to_isolate=((*cell, False),),
        to_close=((*cell, True), *link.to_close),
    )


def _switched(link: Link, element: Element, switches: list[Element]) -> Link:
    """Opening takes the switches that are open today; or else one end's, the far end's if it has any."""
    for switch in switches:
        if switch.get("bus") not in link.ends:
            switch.fault(f"is at bus {switch.get('bus')}, which is no end of {link.id}", "bus")
        link = link.limited(int(switch.get("bus") == link.ends[1]), _rating_a(switch))
    opened = [switch for switch in switches if not switch.flag("closed", True)]
    opening = opened or [switch for switch in switches if switch.get("bus") == link.ends[1]] or switches

    def connected(without: list[Element]) -> tuple[bool, bool]:
        cut = {switch.get("bus") for switch in without}
        if cut and element.net.option.flag("neglect_open_switch_branches", False):
            return False, False
        return link.ends[0] not in cut, link.ends[1] not in cut

    def setting(chosen: list[Element], closed: bool) -> tuple[Setting, ...]:
        return tuple(("switch", switch.index, "closed", closed) for switch in chosen)

    out_of_service = ((element.table, element.index, "in_service", False),) if element.net.frees_all else ()
    return replace(
        link,
        connected=connected(opened),
        connected_when_open=connected(opening),
        to_open=setting(opening, False),
        to_close=setting(opened, True),
        to_isolate=out_of_service if any(connected(switches)) else setting(switches, False),
    )


def _rating_a(switch: Element) -> float:
    if isinstance(text := switch.get("in_ka"), str):
        switch.refuse(f"its in_ka is the text {text[:40]!r}; give a number of kA", "in_ka")
        return math.inf
    rated_ka = math.inf if switch.get("in_ka") == math.inf else switch.number("in_ka", 0.0)
    return rated_ka * 1e3 if 0 < rated_ka < _UNRATED_KA else math.inf


def _coupler(switch: Element) -> Link:
    angle = math.atan2(1, switch.net.option.number("switch_rx_ratio", 2.0))
    z_ohm = cmath.rect(max(0.0, switch.number("z_ohm", 0.0)), angle)
    ends = switch.get("bus"), switch.get("element")
    link = Link(f"switch{switch.index}", ends, z_ohm, ampacity_a=_rating_a(switch), is_ideal_switch=not z_ohm)
    if is_ideal_and_closed(switch) and not switch.net.frees_all:
        return link
    return _by_column(link, switch, "closed")


def _usable_share(element: Element) -> float:
    return element.number("df", 1.0, positive=True) * (element.number("max_loading_percent", 100.0) or 100.0) / 100


def _line(line: Element, ends: tuple[Any, Any], from_kv: float, to_kv: float) -> Link:
    length_km, parallel = line.number("length_km"), line.number("parallel", 1.0, positive=True)
    hertz = Element(line.net, "net", "settings", line.net.settings).number("f_hz", 50.0, positive=True)
    z_per_km = complex(line.number("r_ohm_per_km"), line.number("x_ohm_per_km"))
    if line.net.option.flag("consider_line_temperature", False):
        per_degree = line.number("alpha", 0.0) if "alpha" in line.cells else 0.004
        z_per_km += z_per_km.real * per_degree * (line.number("temperature_degree_celsius") - 20)
    y_per_km = complex(line.number("g_us_per_km", 0.0) * 1e-6, 2e-9 * math.pi * hertz * line.number("c_nf_per_km"))
    step = to_kv / from_kv  # pandapower takes a line's ohms at the level of its from_bus
    rated_ka = math.inf if line.get("max_i_ka") == math.inf else line.number("max_i_ka", 0.0)
    made_of = None
    if (
        step == 1
        and length_km > 0
        and z_per_km.real >= 0
        and not line.net.option.flag("consider_line_temperature", False)
    ):
        name, rated_a = line.get("std_type"), rated_ka * 1e3 if 0 < rated_ka < _UNRATED_KA else UNRATED_A
        ohms = {"r_ohm_km": z_per_km.real, "x_ohm_km": z_per_km.imag}
        name = " ".join(name.replace("|", " ").split()) if isinstance(name, str) else ""
        cable = Conductor.model_construct(name=name or "present", ampacity_a=rated_a, **ohms)  # type: ignore[arg-type]
        made_of = LineType(cable, parallel, _usable_share(line))
    return Link(
        f"line{line.index}",
        ends,
        z_per_km * length_km / parallel * step**2,
        y_per_km * length_km * parallel / step**2,
        ampacity_a=rated_ka * 1e3 * parallel * _usable_share(line) / step if 0 < rated_ka < _UNRATED_KA else math.inf,
        length_km=length_km,
        line=made_of,
        turns=1 / step,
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
            trafo.refuse("an uneven split of the leakage impedance is not modelled", column)
    if trafo.net.option.get("trafo_model") != "pi":
        star_to_delta = 1 + z * y / 4 or 1
        z, y = z * star_to_delta, y / star_to_delta
    base_ohm = tapped_kv["lv"] ** 2 / (mva * parallel)
    turns = tapped_kv["hv"] / tapped_kv["lv"]
    # pandapower's loading is that of whichever side is nearer to its rated current, which no tap changes.
    rated_a = mva * parallel * 1e3 / math.sqrt(3) / max(rated_kv["lv"], rated_kv["hv"] / turns)
    return Link(
        f"trafo{trafo.index}",
        ends,
        complex(max(z.real, min(vkr, 0.0)), z.imag) * base_ohm,
        y / base_ohm,
        ratio=turns * lv_bus_kv / hv_bus_kv,
        shift_degree=shift_degree,
        turns=turns,
        ampacity_a=rated_a * _usable_share(trafo),
        is_transformer=True,
    )


def _tapped(trafo: Element, rated_kv: dict[str, float]) -> tuple[dict[str, float], float]:
    """Each side's voltage at the present taps, and the phase shift, which matters only to transformers in parallel."""
    kv, shift_degree = dict(rated_kv), trafo.number("shift_degree", 0.0) * trafo.net.has_angles
    for column in ("tap_dependency_table", "tap_dependent_impedance"):
        if trafo.flag(column, False):
            trafo.refuse("values from a characteristic table are not modelled", column)
    for tap in ("tap", "tap2"):
        kind, side = trafo.get(f"{tap}_changer_type"), trafo.get(f"{tap}_side")
        is_old = "tap_changer_type" not in trafo.cells or f"{tap}_phase_shifter" in trafo.cells  # before pandapower 3
        if is_old and f"{tap}_changer_type" not in trafo.cells:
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
            chord = 2 * math.degrees(math.asin(min(max(steps * percent / 200, -1.0), 1.0)))
            shift_degree += (steps * degree or chord) * (1 if side == "hv" else -1)
        elif steps and (percent or degree) and not trafo.net.is_simbench:  # which gives no tap a type
            trafo.net.notes.append(
                f"The {tap}_pos of trafo{trafo.index} is not applied, as in pandapower: it has no {tap}_changer_type."
            )
    return kv, shift_degree
