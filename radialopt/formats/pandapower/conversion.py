"""A pandapower net as a case."""

import json
import math
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from radialopt.cases.case import Case
from radialopt.cases.checks import Groups
from radialopt.cases.errors import Fault, InputError
from radialopt.cases.holding import JOINED_SOURCE
from radialopt.formats.assembly import Assembly, Rows
from radialopt.formats.levels import hoist_shared_values
from radialopt.formats.pandapower.branches import links_of
from radialopt.formats.pandapower.couplers import merging_couplers
from radialopt.formats.pandapower.elements import elements_of, set_apart
from radialopt.formats.pandapower.frozen import frozen_notes
from radialopt.formats.pandapower.idle import without_idle_parts
from radialopt.formats.pandapower.links import ENDS, Link, branch_record
from radialopt.formats.pandapower.net import MODELLED, Element, Net
from radialopt.formats.pandapower.parallel import banked
from radialopt.formats.pandapower.series import BusPowers
from radialopt.formats.pandapower.unread import refuse_unread, unread_notes
from radialopt.formats.supply import Unit, limit_sources

_DRAWS = {"load": 1, "storage": 1, "sgen": -1}
_POWERS = ("p_kw", "q_kvar", "shunt_kw", "shunt_kvar")


def from_pandapower(net: Net) -> Case:
    return Conversion(net).case()


class Conversion:
    """The buses and links of a net."""

    def __init__(self, net: Net, changed: Callable[[Link], Link] = lambda link: link) -> None:
        """Each element is `changed` before any are joined or left idle."""
        self.net = net
        for table in sorted(MODELLED & net.settings.keys() - net.tables.keys()):
            net.faults.append(Fault(f"{table} is not a plain table", net.file))
        refuse_unread(net)
        self.level_kv = {index: bus.number("vn_kv", positive=True) for index, bus in net["bus"].items()}
        self.live = dict.fromkeys(bus.index for bus in net.in_service("bus"))
        supplies = (each.get("bus") for table in ("ext_grid", "gen") for each in net.in_service(table))
        self.supplied = dict.fromkeys(bus for bus in supplies if bus in self.live)
        links = list(map(changed, links_of(net, self.level_kv)))
        self.bus_of = self._merged_buses(merging_couplers(net, links, self.live, self.supplied))
        self.buses = self._bus_records()
        self.powers = BusPowers(net.series) if net.series else None
        loaded, sources = self._add_powers(), self._add_sources()
        if faults := [*dict.fromkeys(net.faults), *net.refusals.faults()]:
            raise InputError(faults)
        equipped = {name for name, bus in self.buses.items() if any(map(bus.get, _POWERS))}
        if self.powers:
            equipped |= {*self.powers.drawn, *self.powers.generated}
        links = [link for link in links if not (link.is_ideal_switch and self._is_within_a_bus(link))]
        links, idle = without_idle_parts(net, links, self.bus_of, sources, loaded, equipped)
        self.buses = {name: bus for name, bus in self.buses.items() if name not in idle}
        placed = list(self._placed(links, idle))
        self.links = banked(net, placed, self.buses)
        kept = {link.id for link in self.links}
        self.parallel = {link.id: link for link in placed if link.id not in kept}  # the parts of the other links

    def case(self) -> Case:
        net, buses = self.net, [dict(bus) for bus in self.buses.values()]
        assembly = Assembly(net.file)
        assembly.notes += [*unread_notes(net), *net.notes]
        if net.switchable is None:
            is_kept = {index: name in self.buses for index, name in self.bus_of.items()}
            assembly.frozen += [*frozen_notes(net, is_kept, self.supplied), *net.frozen]
        name = net.settings.get("name")
        settings = {"name": name if name and isinstance(name, str) else "pandapower net", "source": JOINED_SOURCE}
        tables = {"buses": Rows(net.file, buses), "branches": Rows(net.file, list(map(branch_record, self.links)))}
        if self.powers:
            tables |= {table: Rows("profiles", records) for table, records in self.powers.tables(buses).items()}
        lowest = {bus: float(each.min()) for bus, (_, each) in self.powers.voltages.items()} if self.powers else {}
        case = assembly.case(settings | hoist_shared_values(buses, lowest), tables, net.switchable, net.frees_all)
        own_shunts = {link.id: link.bus_kvar for link in self.links if link.bus_kvar}
        apart = partial(set_apart, self.parallel) if self.parallel else None
        elements = elements_of(net, self.links)
        case._reading = replace(case._reading, own_shunts=own_shunts, elements=elements, set_apart=apart)
        return case

    def _merged_buses(self, couplers: list[Link]) -> dict[Any, str]:
        """The id of each bus in service. Buses that the couplers join share that of the first among them."""
        groups = Groups()
        for coupler in couplers:
            groups.join(*coupler.ends)
        names: dict[Any, str] = {}
        return {index: names.setdefault(groups.root(index), str(index)) for index in self.live}

    def _is_within_a_bus(self, link: Link) -> bool:
        return self.bus_of.get(link.ends[0]) == self.bus_of.get(link.ends[1])

    def _bus_records(self) -> dict[str, dict[str, Any]]:
        records: dict[str, dict[str, Any]] = {}
        for index, name in self.bus_of.items():
            bus = self.net["bus"][index]
            if name not in records:
                records[name] = {"id": name, "voltage_kv": self.level_kv[index], **dict.fromkeys(_POWERS, 0.0)}
                records[name] |= self._coordinates(bus)
            for field, column, tighter in (("vmin_pu", "min_vm_pu", max), ("vmax_pu", "max_vm_pu", min)):
                if bus.get(column) not in (None, math.inf):
                    records[name][field] = tighter(limit := bus.number(column), records[name].get(field, limit))
        return records

    def _coordinates(self, bus: Element) -> dict[str, float]:
        with suppress(ValueError, TypeError, LookupError, OverflowError, RecursionError):  # only pictures use them
            old = self.net["bus_geodata"].get(bus.index)
            point = (old.get("x"), old.get("y")) if old else json.loads(bus.get("geo"))["coordinates"]
            if all(abs(float(point[axis])) < 1e12 for axis in (0, 1)):
                return {"x": float(point[0]), "y": float(point[1])}
        return {}

    def _attached(self, table: str) -> Iterator[tuple[Element, dict[str, Any]]]:
        """The elements in service at buses in service, each with its bus's record."""
        for element in self.net.in_service(table):
            if element.get("bus") not in self.level_kv:
                element.fault(f"names the unknown bus {element.get('bus')}", "bus")
            elif name := self.bus_of.get(element.get("bus")):
                yield element, self.buses[name]

    def _add_powers(self) -> set[str]:
        """Returns the buses that have a load."""
        loaded = set()
        depends_on_voltage = self.net.option.flag("voltage_depend_loads", True)
        for table, sign in _DRAWS.items():
            for element, bus in self._attached(table):
                scale = 1e3 * element.varying("scaling", 1.0)
                p_mw, q_mvar = _limited(element, "p_mw"), _limited(element, "q_mvar")
                self._add_power(element, bus, scale * p_mw, scale * q_mvar, sign)
                if table == "load" and (np.any(p_mw) or np.any(q_mvar)):
                    loaded.add(bus["id"])
                for column in element.cells if depends_on_voltage else ():
                    if str(column).startswith(("const_z", "const_i")) and element.number(column, 0.0):
                        element.refuse("a voltage-dependent load is not modelled", column)
        for ward, bus in self._attached("ward"):
            self._add_power(ward, bus, 1e3 * ward.varying("ps_mw"), 1e3 * ward.varying("qs_mvar"), 1)
            bus["shunt_kw"] += 1e3 * ward.number("pz_mw")
            bus["shunt_kvar"] += 1e3 * ward.number("qz_mvar")
            loaded.add(bus["id"])
        for shunt, bus in self._attached("shunt"):
            if shunt.flag("step_dependency_table", False):
                shunt.refuse("values from a characteristic table are not modelled", "step_dependency_table")
            rated_kv = shunt.number("vn_kv", bus["voltage_kv"], positive=True)
            scale = 1e3 * shunt.number("step", 1.0) * (bus["voltage_kv"] / rated_kv) ** 2
            bus["shunt_kw"] += scale * shunt.number("p_mw")
            bus["shunt_kvar"] += scale * shunt.number("q_mvar")
        return loaded

    def _add_power(self, element: Element, bus: dict[str, Any], kw: Any, kvar: Any, sign: int) -> None:
        if self.powers:
            self.powers.add(bus["id"], element.table, element.index, kw + 1j * kvar)
        elif element.table == "sgen" and kw > 0:  # netted, it would hide the load that its bus loses in an outage
            bus["generation_kw"] = bus.get("generation_kw", 0.0) + kw
            bus["generation_kvar"] = bus.get("generation_kvar", 0.0) + kvar
        else:
            bus["p_kw"] += sign * kw
            bus["q_kvar"] += sign * kvar

    def _add_sources(self) -> set[str]:
        units, held = [], dict[str, Any]()
        for element, bus in (*self._attached("ext_grid"), *self._attached("gen")):
            if element.table == "gen" and not element.flag("slack", False):
                element.fault("a voltage-controlled generator is not modelled; make it a static generator (sgen)")
                continue
            voltage, bus["is_source"] = _held_voltage(element), True
            units.append(Unit(bus, element.bounds("p_mw"), element.bounds("q_mvar")))
            if np.any((other := held.setdefault(bus["id"], voltage)) != voltage):
                at = "other voltages" if np.ndim(other) else f"{other:g} pu"
                element.fault(f"another source holds bus {bus['id']} at {at}", "vm_pu")
            bus["source_voltage_pu"] = float(np.max(voltage))
            if self.powers and np.ptp(voltage):
                self.powers.voltages[bus["id"]] = f"{element.table}{element.index}_vm_pu", voltage
        if not units:
            self.net.faults.append(Fault("there is no source: no ext_grid is in service", self.net.file))
        limit_sources(units)
        return {unit.bus["id"] for unit in units}

    def is_tree(self, closed: Collection[str], out: Collection[str]) -> bool:
        """Whether these links are a radial plan. `out` are those out of service."""
        sources = [name for name, bus in self.buses.items() if bus.get("is_source")]
        groups, links = Groups(dict.fromkeys(sources, "")), [link for link in self.links if link.id in closed]
        return (
            len(closed) == len(links) == len(self.buses) - len(sources)
            and all(link.to_open or link.id in closed or link.id in out for link in self.links)
            and all(groups.join(*link.ends) for link in links)
        )

    def _placed(self, links: list[Link], idle: set[str]) -> Iterator[Link]:
        """The links between our buses. One that can feed no bus, but is live, ends at an unloaded bus of its own."""
        for link in links:
            near, far = ends = [None if (name := self.bus_of.get(end)) in idle else name for end in link.ends]
            if near and far and near != far:
                yield replace(link, ends=(near, far))
                continue
            live = [at for at in (0, 1) if ends[at] and link.connected[at]]
            if not live or not link.y_siemens or (link.is_transformer and link.closed and not (near and far)):
                continue
            loose = 1 - live[0]
            ends[loose] = name = f"{link.id}.{ENDS[loose]}"
            self.buses[name] = {"id": name, "voltage_kv": self.level_kv[link.ends[loose]], "vmin_pu": 0, "vmax_pu": 2}
            z_ohm = 0j if len(live) == 2 else link.z_ohm  # both ends at one bus: only the shunts carry current
            yield replace(
                link, ends=(ends[0], ends[1]), z_ohm=z_ohm, line=None, connected=(True, True), to_open=(), to_close=()
            )


def _held_voltage(source: Element) -> Any:
    """One value, or one for each period."""
    series = source.net.series and source.net.series.of(source.table, "vm_pu", source.index)
    if series is None:
        return source.number("vm_pu", positive=True)
    if series.min() <= 0:
        source.fault(f"its series must be above 0, but falls to {series.min():g}", "vm_pu")
    return series


def _limited(element: Element, column: str) -> Any:
    """A power, within a static generator's limits where the net's options enforce them."""
    value = element.varying(column)
    if element.table != "sgen" or not element.net.option.flag(f"enforce_{column[0]}_lims", False):
        return value
    has_curve = element.get("id_q_capability_characteristic") is not None
    if column == "q_mvar" and has_curve and element.flag("reactive_capability_curve", False):
        element.refuse("its capability curve is not followed; give it fixed limits", "reactive_capability_curve")
    low, high = element.bounds(column)
    return np.minimum(np.maximum(value, low), high)
