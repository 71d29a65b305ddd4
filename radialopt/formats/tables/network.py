"""From the fields of any layout to a case's buses and branches. What has two readings is refused."""

import math
import re
from collections.abc import Mapping, Sequence

from radialopt.cases.errors import Fault, InputError, some, suggestion
from radialopt.cases.ignoring import ignoring
from radialopt.formats.assembly import Rows
from radialopt.formats.tables import powers, supply
from radialopt.formats.tables.bases import Bases, Statement
from radialopt.formats.tables.cells import read_id, stem
from radialopt.formats.tables.columns import column_of, only_names_branches
from radialopt.formats.tables.impedances import in_ohms
from radialopt.formats.tables.mapping import split_ids
from radialopt.formats.tables.powers import LOAD, POWER_FIELDS, POWERS, Found
from radialopt.formats.tables.spellings import DEVICES, GENERATORS
from radialopt.formats.tables.states import named_ties, set_states
from radialopt.formats.tables.table import Log, Record, Table


class Network:
    def __init__(self, tables: Mapping[str, Table], bases: Bases, settings: Record, log: Log) -> None:
        self.tables, self.bases, self.settings, self.log = tables, bases, settings, log
        self.lines = [tables[name] for name in ("branches", "ties") if name in tables]
        is_list = len(self.lines) == 2 and only_names_branches(tables["ties"].fields)
        self.tie_list = self.lines.pop() if is_list else None
        self.listed, self.loads = tables.get("buses"), tables.get("loads")
        self.buses = self.listed.read if self.listed else Rows((self.loads or self.lines[0]).source.file, [], [])
        self.by_id: dict[str, Record] = {}

    def rows(self, sources: Sequence[str], named_in: Fault) -> dict[str, Rows]:
        """`sources` were given at the place `named_in`, if there are any."""
        tables = self.tables
        self._refuse_flows()
        if self.listed and not (self.listed.is_mapped or self.log.is_stored):
            self._choose_ids(self.listed)
        for name in ("buses", "loads", *DEVICES, "branches"):
            if name in tables:
                powers.in_kilowatts(tables[name], self.bases, bool(tables.keys() & {"period_loads", "stage_loads"}))
        self._name_branches()
        for table in self.lines:
            ties = [table.name == "ties"] * len(table.body) if self.lines[1:] else None
            set_states(table, named_ties(table, self.tie_list) if self.tie_list else ties)
        branches = [row for table in self.lines for row in table.read.records if _is_branch(row, table)]
        self._gather_buses(branches)
        self._find_sources(sources, named_in, branches)
        self._add_devices()
        for table in self.lines:
            in_ohms(table, self.by_id, self.bases, "conductors" in tables)
        return {"buses": self.buses} | ({"branches": self._all_branches()} if self.lines else {})

    def _refuse_flows(self) -> None:
        """Where the loads have a table of their own, those of a branch may be flows, or copies."""
        listed = self.listed.read.records if self.listed else ()
        has_loads = self.loads or any(row.get(field) for row in listed for field in (*LOAD, "p_pu", "s_kva"))
        for table in (table for table in self.lines if has_loads or table.name == "ties"):
            for field in [field for field in (*POWER_FIELDS, "power_factor", "load_bus") if field in table.fields]:
                if any(table.pop(field)) and field in POWER_FIELDS and table.mapping.repeated_loads != "first":
                    table.refuse(field, "another table has the loads, so these may be flows, copies or more loads")
                else:
                    del table.columns[table.fields[field]]

    def _choose_ids(self, table: Table) -> None:
        """Of a row's number, a bus's number and its name, the ids are those that the branches use."""
        others = [at for at in table.passed if (each := column_of("buses", table.headers[at])) and each.field == "id"]
        rows = [row for lines in self.lines for row in lines.read.records] if others else []
        ends = {row.get(end) for row in rows for end in ("from_bus", "to_bus")}
        for at in (at for at in sorted(others) if table.headers[at] not in self.log.leftovers.ignored):
            own, ids = [row.get("id") for row in table.read.records], [read_id(str(cell)) for cell in table.cells(at)]
            if own == ids or len({*ids}) < len(ids) or not {*ids} <= ends:
                continue
            if len(ends & {*own}) < len(ids):
                table.columns[at] = table.columns.pop(table.fields["id"])
                for row, name in zip(table.read.records, ids, strict=True):
                    row["id"] = name
            elif not re.search("(?i)bus|node", table.label("id")) and re.search("(?i)bus|node", table.headers[at]):
                raise table.unclear(f"may only number the rows, beside {table.headers[at]}", table.fields["id"], at)

    def _name_branches(self) -> None:
        """By row, where there are no ids, or names that repeat. Ties that count from 1 again go on from the last."""
        taken: set[str] = set()
        for table in self.lines:
            rows = [row for row in table.read.records if _is_branch(row, table)]
            ids = {row["id"] for row in rows if "id" in row}
            is_remark = "id" in table.fields and stem(table.label("id")).endswith(("name", "label", "code"))
            if rows and ("id" not in table.fields or ids & taken or (is_remark and len(ids) < len(rows))):
                first = max(len(taken), *(int(name) for name in taken if re.fullmatch("[0-9]{1,9}", name)), 0) + 1
                for number, row in enumerate(rows, first):
                    row["id"] = str(number)
                self.log.notes.append(f"The branches of {table.source.place} are numbered by row, from {first}.")
            taken |= {row["id"] for row in rows if "id" in row}

    def _gather_buses(self, branches: list[Record]) -> None:
        for number, row in enumerate(self.buses.records if self.listed and "id" not in self.listed.fields else (), 1):
            row["id"] = str(number)
        self.by_id = {row["id"]: row for row in reversed(self.buses.records) if "id" in row}
        found = powers.by_bus(self.loads) if self.loads else {}
        self._add_unlisted(branches, found)
        if self.loads:
            self._add(self.loads, found)
        if self.lines and self.lines[0].fields.keys() & POWER_FIELDS:
            self._add(self.lines[0], powers.at_receiving_ends(self.lines[0]))
        for table in self.lines:
            table.pop("load_bus")

    def _add_unlisted(self, branches: list[Record], loaded: Found) -> None:
        """Buses that only the branches name. Beside a table that seems whole, or on ties alone, they are slips."""
        first: dict[str, tuple[Table, int]] = {}
        for table in self.lines:
            for position, row in enumerate(table.read.records):
                for end in (end for end in (row.get("from_bus"), row.get("to_bus")) if end and end not in self.by_id):
                    if row.get("closed") is not False or end in loaded or not (self.listed or self.loads):
                        first.setdefault(end, (table, position))
        if first and self.listed:
            roots, is_marked = supply.roots_of(branches), any(bus.get("is_source") for bus in self.by_id.values())
            others = (bus for name, bus in self.by_id.items() if name not in roots and not bus.get("is_source"))
            if "id" not in self.listed.fields or (is_marked and self.listed.is_stated("is_source")):
                first = {}
            elif not all(any(map(bus.get, POWERS)) for bus in others):
                first = {name: place for name, place in first.items() if name in roots and not is_marked}
        for name in sorted(first, key=lambda name: (len(name), name)) if all(map(str.isdigit, first)) else first:
            table, position = first[name]
            self.by_id[name] = self.buses.add({"id": name}, table.read, position)
        if (owner := self.listed or self.loads) and (unloaded := [name for name in first if name not in loaded]):
            self.log.notes.append(f"Bus {some(unloaded)} has no row in {owner.source.place}, and so no load.")

    def _add(self, table: Table, found: Found, adds_up: bool = False) -> None:
        """Give the buses what one table lists. What another gave already may only be repeated, unless it `adds_up`."""
        if unknown := [(name, at) for name, (at, _) in found.items() if name not in self.by_id]:
            key = next(field for field in ("bus", "load_bus", "to_bus") if field in table.fields)
            raise InputError(table.fault(f"names the unknown bus {name}", at, key) for name, at in unknown)
        for name, (position, given) in found.items():
            bus, profile = self.by_id[name], "generation_profile"
            both_generate = adds_up and bus.get("generation_kw") and given.get("generation_kw")
            if both_generate and bus.get(profile) != given.get(profile):
                cause = f"bus {name} has a generator with another profile already, and a bus follows only one"
                raise InputError(table.fault(cause, position))
            for field, value in given.items():
                if adds_up and field in POWERS:
                    bus[field] = bus.get(field, 0) + value
                elif not bus.get(field) or field == "bus_type":
                    bus[field] = value
                elif value and value != bus[field] and not (field in POWERS and math.isclose(bus[field], value)):
                    cause = f"gives bus {name} another {field} than it has already, and may replace that or add to it"
                    way = f"if this table does not matter, add {ignoring([table.source.name])}"
                    raise InputError(table.fault(f"{cause}; {way}", position))

    def _find_sources(self, given: Sequence[str], named_in: Fault, branches: list[Record]) -> None:
        marked = [name for name, bus in self.by_id.items() if bus.get("is_source")]
        named = split_ids(given, self.by_id)
        if unknown := [name for name in named if name not in self.by_id]:
            cause = f"names the unknown bus {some(unknown)}{suggestion(unknown[0], list(self.by_id)[:1000])}"
            raise InputError(Fault(f"{named_in.cause} {cause}".strip(), named_in.file, named_in.row, named_in.field))
        for table in (each for each in (self.listed, self.loads) if each and "bus_type" in each.fields):
            marked += supply.typed_sources(table, self.by_id, marked or named, supply.roots_of(branches))
        marked += [f"{each.value:.0f}" for each in self.bases.stated["sources"] if f"{each.value:.0f}" in self.by_id]
        if others := [name for name in marked if named and name not in named]:
            self.log.notes.append(f"The sources are {some(named)} as asked, and not bus {some(others)}.")
        sources = named or marked
        if not sources and self.by_id and not self.log.faults:
            sources = [supply.only_root(self.by_id, branches, self.settings.get("source"), self.buses.file)]
            self.log.notes.append(f"The source is bus {sources[0]}: the only one that is never a receiving end.")
        for name in (*marked, *sources):
            self.by_id[name]["is_source"] = name in sources
        # A load at the source hints that the loads were put at the wrong buses.
        loaded = [name for name in sources if any(map(self.by_id[name].get, LOAD))]
        if (loads := self.loads) and not loads.is_mapped and stem(loads.label("bus")) == "id":
            ids = [row["bus"] for row in loads.read.records]
            if loaded or (ids == [str(at + 1) for at in range(len(ids))] and len(ids) < len(self.by_id)):
                raise loads.unclear("may name the bus, or only number the loads", loads.fields["bus"])
        for table in self.lines[:1] if loaded else ():
            if table.fields.keys() & POWER_FIELDS and not ("load_bus" in table.fields or table.mapping.repeated_loads):
                position = next((at for at, row in enumerate(table.read.records) if row.get("to_bus") in loaded), 0)
                cause = "ends at the source, so its load may belong to either end"
                raise powers.asking(table, position, cause, "to take it at the receiving bus")

    def _add_devices(self) -> None:
        sources = {name for name, bus in self.by_id.items() if bus.get("is_source")}
        for field in ("generation_kw", "generation_kvar"):  # a load flow's table lists what the source supplies
            is_own = self.listed and field in self.listed.fields and self.listed.is_stated(field)
            for name in () if is_own else sources:
                self.by_id[name].pop(field, None)
        is_listed = any(bus.get("generation_kw") or bus.get("generation_kvar") for bus in self.by_id.values())
        for table in filter(None, (self.listed, self.loads)):
            self._hold_voltages(table, self.by_id, sources)
        for table in (self.tables[name] for name in DEVICES if name in self.tables):
            found = powers.by_bus(table)
            self._hold_voltages(table, {name: given for name, (_, given) in found.items()}, sources)
            for name in sorted(sources & found.keys()) if table.name in GENERATORS else ():
                self.log.notes.append(f"The generator of {table.source.place} at bus {name} is the source itself.")
                del found[name]
            self._add(table, found, adds_up=table.name == "more_generators" and not is_listed)
        for bus in self.buses.records:
            if supplied := bus.pop("shunt_supply_kvar", 0):
                bus["shunt_kvar"] = bus.get("shunt_kvar", 0) - supplied
            if size := bus.pop("capacitor_kvar", 0):  # as generation, it would follow a profile
                field, sign = ("shunt_kvar", -1) if "periods" in self.tables else ("generation_kvar", 1)
                bus[field] = bus.get(field, 0) + sign * size
            bus.pop("voltage_pu", None), bus.pop("bus_type", None)  # of a row whose id repeats
        if self.bases.stated["source_voltage_pu"] and (held := self._source_voltage()):
            self.settings["source_voltage_pu"] = held

    def _source_voltage(self, *given: Statement) -> float | None:
        own = self.settings.get("source_voltage_pu")
        settings = [Statement(own, "the settings")] if isinstance(own, int | float) else []
        found = self.bases.agreed("source_voltage_pu", *settings, *given)
        if found and found.name and not 0.8 <= found.value <= 1.2:
            self.log.leftovers.add("figure", [found.name], found.place, "it is not in pu; set source_voltage_pu")
            return None
        return found and found.value

    def _hold_voltages(self, table: Table, rows: Mapping[str, Record], sources: set[str]) -> None:
        """A voltage at every bus is a load flow's start or result. One at a few is held there."""
        if "voltage_pu" not in table.fields:
            return
        held = {name: row.pop("voltage_pu") for name, row in rows.items() if "voltage_pu" in row}
        for name in sources & held.keys():
            value = self._source_voltage(Statement(held[name], table.source.place, table.label("voltage_pu")))
            if value and value != 1:
                self.by_id[name].setdefault("source_voltage_pu", value)
        others = [name for name in held if name not in sources and held[name]]
        is_set = others and (table.name in DEVICES or re.search("(?i)set|vg|sp", table.label("voltage_pu")))
        if others and (is_set or len(others) < len(table.body) - len(sources)):
            table.refuse("voltage_pu", supply.as_pv_buses(others))

    def _all_branches(self) -> Rows:
        if len(self.lines) == 1 and "load_bus" not in self.lines[0].fields:
            return self.lines[0].read
        merged = Rows(self.lines[0].source.file, [], [])
        pairs: dict[frozenset[object], Record] = {}
        for table in self.lines:
            for position, row in enumerate(table.read.records):
                ends = frozenset((row.get("from_bus"), row.get("to_bus")))
                if table.name == "ties" and ends in pairs:
                    cause = f"joins the buses of branch {pairs[ends].get('id')}, and may be that branch or a second one"
                    raise InputError(table.fault(f"{cause}; give the states in one table", position))
                if _is_branch(row, table):
                    merged.add(row, table.read, position)
                    pairs |= {ends: row} if table.name == "branches" else {}
        return merged


def _is_branch(row: Record, table: Table) -> bool:
    """Beside a column of buses, the last rows may hold loads alone."""
    return "load_bus" not in table.fields or any(field in row for field in ("from_bus", "to_bus", "r_ohm"))
