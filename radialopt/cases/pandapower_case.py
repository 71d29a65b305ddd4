"""A pandapower net as a case, and a plan as the net's switch settings."""

import json
import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

from radialopt.cases.assembly import Assembly, Rows
from radialopt.cases.case import Case
from radialopt.cases.checks import Groups
from radialopt.cases.errors import Fault, InputError, some
from radialopt.cases.levels import hoist_shared_values
from radialopt.cases.pandapower_branches import ENDS, Link, Setting, in_parallel, is_ideal_and_closed, links_of
from radialopt.cases.pandapower_tables import Element, Net
from radialopt.cases.plan import Plan

_DRAWS = {"load": 1, "storage": 1, "sgen": -1}
_MODELLED = {*_DRAWS, "bus", "ward", "shunt", "ext_grid", "gen", "line", "trafo", "switch"}
# Any other table with one of these columns is an element in the load flow. Costs, measurements and groups have none.
_TERMINALS = {"bus", "from_bus", "hv_bus", "bus_dc", "from_bus_dc"}
_POWERS = ("p_kw", "q_kvar", "shunt_kw", "shunt_kvar")


def from_pandapower(net: Net) -> Case:
    return _Conversion(net).case


def switch_settings(net: Net, plan: Plan) -> list[Setting]:
    """The cells to set so that the net is in the state of `plan`."""
    conversion, closed = _Conversion(net), set(plan.closed)
    links = {link.id: link for link in conversion.links}
    faults = []
    if unknown := closed - links.keys():
        faults.append(f"the plan closes branch {some(sorted(unknown))}, which this net does not have")
    if fixed := [name for name, link in links.items() if not link.to_open and name not in closed]:
        faults.append(f"the plan opens branch {some(fixed)}, which cannot be switched")
    if plan.conductors or plan.generators:
        faults.append("the plan has conductors or generators; only switch states can be written to a net")
    if faults:
        raise InputError(Fault(cause, net.file) for cause in faults)
    return [setting for name, link in links.items() for setting in (link.to_close if name in closed else link.to_open)]


class _Conversion:
    def __init__(self, net: Net) -> None:
        self.net = net
        self._refuse_unmodelled()
        self.level_kv = {index: bus.number("vn_kv", positive=True) for index, bus in net["bus"].items()}
        links = list(links_of(net, self.level_kv))
        self.bus_of = self._merged_buses()
        self.buses = self._bus_records()
        self._add_powers()
        self._add_sources()
        if net.faults:
            raise InputError(dict.fromkeys(net.faults))
        self.links = list(self._banked(self._placed(links, self._drop_dead_ends(links))))
        buses = list(self.buses.values())
        name = net.settings.get("name")
        settings = {"name": name if name and isinstance(name, str) else "pandapower net", "source": "pandapower net"}
        tables = {"buses": Rows(net.file, buses), "branches": Rows(net.file, list(map(_record, self.links)))}
        self.case = Assembly(net.file).case(settings | hoist_shared_values(buses), tables)

    def _refuse_unmodelled(self) -> None:
        for table in self.net.tables:
            for element in () if table in _MODELLED or table == "measurement" else self.net.in_service(table):
                if element.cells.keys() & _TERMINALS:
                    element.fault("this kind of element is not modelled; take it out of service, or replace it")
        for table in sorted(_MODELLED & self.net.settings.keys() - self.net.tables.keys()):
            self.net.faults.append(Fault(f"{table} is not a plain table", self.net.file))
        for option in ("consider_line_temperature", "tdpf", "distributed_slack"):
            if self.net.option(option):
                self.net.faults.append(Fault("this option is not modelled", self.net.file, None, option))

    def _merged_buses(self) -> dict[Any, str]:
        """The id of each bus in service. Buses that closed switches join share that of the first among them."""
        live = dict.fromkeys(bus.index for bus in self.net.in_service("bus"))
        groups = Groups()
        for switch in self.net["switch"].values():
            if is_ideal_and_closed(switch) and switch.get("bus") in live and switch.get("element") in live:
                groups.join(switch.get("bus"), switch.get("element"))
        names: dict[Any, str] = {}
        return {index: names.setdefault(groups.root(index), str(index)) for index in live}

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

    def _add_powers(self) -> None:
        for table, sign in _DRAWS.items():
            for element, bus in self._attached(table):
                scale = sign * 1e3 * element.number("scaling", 1.0)
                bus["p_kw"] += scale * element.number("p_mw")
                bus["q_kvar"] += scale * element.number("q_mvar")
                for column in element.cells:
                    if str(column).startswith(("const_z", "const_i")) and element.number(column, 0.0):
                        element.fault("a voltage-dependent load is not modelled", column)
        for ward, bus in self._attached("ward"):
            for field, column in zip(_POWERS, ("ps_mw", "qs_mvar", "pz_mw", "qz_mvar"), strict=True):
                bus[field] += 1e3 * ward.number(column)
        for shunt, bus in self._attached("shunt"):
            if shunt.flag("step_dependency_table", False):
                shunt.fault("values from a characteristic table are not modelled", "step_dependency_table")
            rated_kv = shunt.number("vn_kv", bus["voltage_kv"], positive=True)
            scale = 1e3 * shunt.number("step", 1.0) * (bus["voltage_kv"] / rated_kv) ** 2
            bus["shunt_kw"] += scale * shunt.number("p_mw")
            bus["shunt_kvar"] += scale * shunt.number("q_mvar")

    def _add_sources(self) -> None:
        for element, bus in (*self._attached("ext_grid"), *self._attached("gen")):
            if element.table == "gen" and not element.flag("slack", False):
                element.fault("a voltage-controlled generator is not modelled; make it a static generator (sgen)")
                continue
            voltage, bus["is_source"] = element.number("vm_pu", positive=True), True
            if bus.setdefault("source_voltage_pu", voltage) != voltage:
                element.fault(f"another source holds bus {bus['id']} at {bus['source_voltage_pu']:g} pu", "vm_pu")
        if not any(bus.get("is_source") for bus in self.buses.values()):
            self.net.faults.append(Fault("there is no source: no ext_grid is in service", self.net.file))

    def _drop_dead_ends(self, links: list[Link]) -> set[str]:
        """Remove and return the buses of parts that have no supply today, draw nothing, and lead nowhere."""
        parts = Groups()
        joining = [link for link in links if all(end in self.bus_of for end in link.ends)]
        for link in joining:
            if link.closed:
                parts.join(*(self.bus_of[end] for end in link.ends))
        ties: Counter[str] = Counter()
        for link in joining:
            if len(sides := {parts.root(self.bus_of[end]) for end in link.ends}) == 2:
                ties.update(sides)
        used = {parts.root(name) for name, bus in self.buses.items() if any(map(bus.get, (*_POWERS, "is_source")))}
        dead = {name for name in self.buses if parts.root(name) not in used and ties[parts.root(name)] < 2}
        self.buses = {name: bus for name, bus in self.buses.items() if name not in dead}
        return dead

    def _placed(self, links: list[Link], dead: set[str]) -> Iterator[Link]:
        """The links between our buses. One that can feed no bus, but is live, ends at an unloaded bus of its own."""
        for link in links:
            near, far = ends = [None if (name := self.bus_of.get(end)) in dead else name for end in link.ends]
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
            yield replace(link, ends=(ends[0], ends[1]), z_ohm=z_ohm, connected=(True, True), to_open=(), to_close=())

    def _banked(self, links: Iterator[Link]) -> Iterator[Link]:
        """Closed transformers in parallel work as one, and so do lines that no switch can part."""
        banks: dict[Any, list[Link]] = defaultdict(list)
        for link in links:
            key: Any = link.id
            if link.closed and link.z_ohm and link.is_transformer:
                key = link.ends, round(link.ratio, 9), round(link.shift_degree % 360, 9)
            elif link.z_ohm and not link.to_open and len({self.buses[end]["voltage_kv"] for end in link.ends}) == 1:
                key = frozenset(link.ends)
            banks[key].append(link)
        return map(in_parallel, banks.values())


def _record(link: Link) -> dict[str, Any]:
    live_ends = [end for end, live in zip(ENDS, link.connected_when_open, strict=True) if live]
    return {
        "id": link.id,
        "from_bus": link.ends[0],
        "to_bus": link.ends[1],
        "r_ohm": link.z_ohm.real,
        "x_ohm": link.z_ohm.imag,
        "g_us": link.y_siemens.real * 1e6,
        "b_us": link.y_siemens.imag * 1e6,
        "ratio": link.ratio,
        "ampacity_a": link.ampacity_a if math.isfinite(link.ampacity_a) else None,
        "length_km": link.length_km,
        "closed": link.closed,
        "switchable": bool(link.to_open),
        "live_end": live_ends[0] if live_ends and link.to_open and link.y_siemens else None,
    }
