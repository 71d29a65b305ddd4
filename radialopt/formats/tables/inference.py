"""From the fields of any layout to a case's buses and branches.

Each step says in a note what it inferred, and refuses what has two readings.
"""

from collections.abc import Mapping
from typing import Any

from radialopt.cases.errors import Fault, InputError, some
from radialopt.formats.assembly import Rows
from radialopt.formats.tables import powers, supply
from radialopt.formats.tables.bases import Bases, are_no_levels
from radialopt.formats.tables.columns import column_of, given_fields, names_a_bus, only_names_branches, squeezed
from radialopt.formats.tables.impedances import in_amperes, in_ohms
from radialopt.formats.tables.powers import LOAD, POWERS
from radialopt.formats.tables.spellings import DEVICES, GENERATORS
from radialopt.formats.tables.states import infer_states, mark_ties
from radialopt.formats.tables.table import Table

Record = dict[str, Any]
_LOAD_FIELDS = (*LOAD, "p_pu", "q_pu", "s_kva")
_POWER_FIELDS = (*POWERS, *_LOAD_FIELDS, "generation_p_pu", "generation_q_pu", "more_generation_kw", "power_factor")


def gives_loads(table: Table | None) -> bool:
    return table is not None and "p_kw" in given_fields(table.fields)


class Inference:
    def __init__(self, tables: Mapping[str, Table], bases: Bases, settings: dict[str, Any], notes: list[str]) -> None:
        self.tables, self.bases, self.settings, self.notes = tables, bases, settings, notes
        self.lines = [tables[name] for name in ("branches", "ties") if name in tables]
        is_list = len(self.lines) == 2 and only_names_branches(tables["ties"].fields)
        self.named_ties = self.lines.pop() if is_list else None
        self.listed = tables.get("buses")
        self.buses = (
            self.listed.read if self.listed else Rows((tables.get("loads") or self.lines[0]).sheet.file, [], [])
        )
        self.by_id: dict[str, Record] = {}

    def rows(self, sources: tuple[str, ...], named_in: Fault, is_own: bool) -> dict[str, Rows]:
        """`sources` were given at the place `named_in`, if there are any. `is_own`: it may be in the case format."""
        listed = self.listed.read.records if self.listed else ()
        has_loads = "loads" in self.tables or any(row.get(field) for row in listed for field in _LOAD_FIELDS)
        for table in self.lines:
            if table.name == "ties" or has_loads:
                self._leave_loads(table, has_loads)
        for table in () if is_own else self.tables.values():
            table.check_titles()
        if self.listed and not self.listed.is_mapped:
            self._choose_ids(self.listed, is_own)
            self._doubt_plain_readings(self.listed, is_own)
        for name in ("buses", "loads", *DEVICES, "branches"):
            if name in self.tables and name not in DEVICES and not is_own:
                powers.check_sign_of_loads(self.tables[name])
            if name in self.tables and not self.tables[name].is_plain:
                powers.in_kilowatts(self.tables[name], self.bases, "period_loads" in self.tables, self.notes)
        self._name_branches()
        for table in self.lines:
            infer_states(table, "ties" in self.tables, is_own, self.notes)
        if self.named_ties:
            mark_ties(self.lines[0], self.named_ties, self.notes)
        self._gather_buses()
        branches = [row for table in self.lines for row in table.read.records if _is_branch(row, table)]
        self._find_sources(sources, named_in, branches)
        self._add_devices()
        self._set_voltages()
        for table in self.lines:
            in_ohms(table, self.by_id, self.bases, self.notes)
            in_amperes(table, self.by_id, self.bases, self.notes)
        return {"buses": self.buses} | ({"branches": self._all_branches()} if self.lines else {})

    def _doubt(self, table: Table, field: str, cause: str, taken: str, is_own: bool) -> None:
        """The case format settles what it has a name for. Elsewhere, two readings are refused."""
        if not is_own:
            raise table.unclear(cause, field)
        self.notes.append(f"Column {table.label(field)} of {table.sheet.place} {cause}; it was taken as {taken}.")

    def _choose_ids(self, table: Table, is_own: bool) -> None:
        """Of a row's number, a bus's number and its name, the ids are those that the branches use."""
        named = ((at, column_of("buses", header)) for at, header in enumerate(table.headers))
        others = {at: each for at, each in named if each and each.field == "id" and at not in table.columns}
        rows = [row for lines in self.lines for row in lines.read.records] if others else []
        ends = {row.get(end) for row in rows for end in ("from_bus", "to_bus")}
        for at, column in others.items():
            own, ids = table.ids(table.fields["id"]), table.ids(at)
            if own == ids or len({*ids}) < len(ids) or not (used := len(ends & {*ids})):
                continue
            if used > len(ends & {*own}) and used == len(ids):
                self.notes.append(f"The buses of {table.sheet.place} go by {table.headers[at]}, as the branches do.")
                table.drop("id")
                table.columns[at] = column
                table.read.labels = {**table.read.labels, "id": table.headers[at]}
                for row, name in zip(table.read.records, ids, strict=True):
                    row["id"] = name
            elif used == len(ids) and names_a_bus(table.headers[at]) and not names_a_bus(table.label("id")):
                self._doubt(table, "id", f"may only number the rows, beside {table.headers[at]}", "the id", is_own)

    def _doubt_plain_readings(self, table: Table, is_own: bool) -> None:
        """Other layouts use two of our headers in another sense."""
        rows, fields = table.read.records, table.fields
        if are_no_levels(row.get("voltage_kv", 0) for row in rows):
            self._doubt(table, "voltage_kv", "may hold the voltages that a load flow found", "each bus's 1 pu", is_own)
        is_respelt = "shunt_kvar" in fields and (table.label("shunt_kvar") != "shunt_kvar" or not is_own)
        if is_respelt and any(sizes := [row.get("shunt_kvar", 0) for row in rows]) and min(sizes) >= 0:
            cause = "is positive, which is a capacitor as capacitor_kvar, and a reactor as shunt_kvar"
            self._doubt(table, "shunt_kvar", cause, "a reactor", is_own or table.label("shunt_kvar") == "shunt_kvar")

    def _leave_loads(self, table: Table, has_loads: bool) -> None:
        """Where the loads have a table of their own, those of a branch may be flows, or copies."""
        if not has_loads:
            loaded = [at for at, row in enumerate(table.read.records) if any(row.get(field) for field in _LOAD_FIELDS)]
            if loaded and table.mapping.repeated_loads != "first":
                way = 'under [tables.ties] in case.toml, set repeated_loads = "first" to pass over these'
                raise InputError(table.fault(f"is a tie with a load, which may count once or twice; {way}", loaded[0]))
        table.drop(*_POWER_FIELDS, "load_bus")

    def _name_branches(self) -> None:
        """By row, where there are no ids. Ties that count from 1 again go on from the last branch."""
        taken: set[object] = set()
        for table in self.lines:
            rows = [row for row in table.read.records if _is_branch(row, table)]
            if rows and ("id" not in table.fields or (taken and self._restarts(rows, taken))):
                numbers = [
                    int(name) for name in map(str, taken) if name.isascii() and name.isdigit() and len(name) < 10
                ]
                first = max(len(taken), *numbers, 0) + 1
                table.drop("id")
                for number, row in enumerate(rows, first):
                    row["id"] = str(number)
                self.notes.append(f"The branches of {table.sheet.place} are numbered by row, from {first}.")
            taken |= {row.get("id") for row in rows}

    def _restarts(self, ties: list[Record], taken: set[object]) -> bool:
        pairs = {frozenset((row.get("from_bus"), row.get("to_bus"))) for row in self.lines[0].read.records}
        is_new = all(frozenset((row.get("from_bus"), row.get("to_bus"))) not in pairs for row in ties)
        return is_new and any(row.get("id") in taken for row in ties)

    def _gather_buses(self) -> None:
        if self.listed and "id" not in self.listed.fields:
            for number, row in enumerate(self.buses.records, 1):
                row["id"] = str(number)
            self.notes.append(f"The buses of {self.listed.sheet.place} are numbered by row, from 1.")
        self.by_id = {row["id"]: row for row in reversed(self.buses.records) if "id" in row}
        loads = self.tables.get("loads")
        found = powers.by_bus(loads, self.notes) if loads else {}
        self._add_unlisted(found)
        if loads:
            self._add(loads, found)
        if self.lines and self.lines[0].fields.keys() & {*_POWER_FIELDS}:
            self._add(self.lines[0], powers.at_receiving_ends(self.lines[0], self.notes))
        elif self.lines:
            self.lines[0].drop("load_bus")

    def _add_unlisted(self, loaded: Mapping[str, object]) -> None:
        """Buses that only the branches name. Beside a table that seems whole, they are slips."""
        first: dict[str, tuple[Table, int]] = {}
        for table in self.lines:
            for position, row in enumerate(table.read.records):
                for end in (row.get("from_bus"), row.get("to_bus")):
                    if end is not None and end not in self.by_id:
                        first.setdefault(end, (table, position))
        if first and self.listed:
            roots = supply.roots_of([row for table in self.lines for row in table.read.records])
            is_marked = any(bus.get("is_source") for bus in self.by_id.values())
            others = (bus for name, bus in self.by_id.items() if name not in roots and not bus.get("is_source"))
            if "id" not in self.listed.fields or (is_marked and self.listed.is_plain):
                first = {}
            elif not all(any(bus.get(field) for field in POWERS) for bus in others):
                first = {name: place for name, place in first.items() if name in roots and not is_marked}
        for name in sorted(first, key=lambda name: (len(name), name)) if all(map(str.isdigit, first)) else first:
            table, position = first[name]
            self.by_id[name] = self.buses.add({"id": name}, table.read, position)
        owner = self.listed or self.tables.get("loads")
        if owner and (unloaded := [name for name in first if name not in loaded]):
            self.notes.append(f"Bus {some(unloaded)} has no row in {owner.sheet.place}, and so no load.")

    def _add(self, table: Table, found: Mapping[str, tuple[int, Record]], adds_up: bool = False) -> None:
        if unknown := [(name, at) for name, (at, _) in found.items() if name not in self.by_id]:
            field = next(field for field in ("bus", "load_bus", "to_bus") if field in table.fields)
            raise InputError(table.fault(f"names the unknown bus {name}", at, field) for name, at in unknown)
        kept = {field for bus in self.by_id.values() for field, value in bus.items() if value and not adds_up}
        again = {
            field
            for name, (_, given) in found.items()
            for field in kept & {*POWERS}
            if given.get(field) and self.by_id[name].get(field)
        }
        for name, (position, given) in found.items():
            bus, profile = self.by_id[name], "generation_profile"
            if (
                bus.get("generation_kw")
                and given.get("generation_kw")
                and adds_up
                and bus.get(profile) != given.get(profile)
            ):
                cause = f"bus {name} has a generator with another profile already, and a bus follows only one"
                raise InputError(table.fault(cause, position))
            if adds_up:
                given = given | {
                    field: given[field] + self.by_id[name].get(field, 0) for field in given.keys() & POWERS
                }
            powers.add_powers(self.by_id[name], given, table, position, kept)
        if again:
            self.notes.append(f"Where {table.sheet.place} repeats a bus's {some(sorted(again))}, it counts once.")

    def _find_sources(self, given: tuple[str, ...], named_in: Fault, branches: list[Record]) -> None:
        owners = [self.tables[name] for name in ("buses", "loads") if name in self.tables]
        typed = next((table for table in owners if "bus_type" in table.fields), None)
        sources = [name for name, bus in self.by_id.items() if bus.get("is_source")]
        if given:
            sources = supply.stated_sources(given, self.by_id, named_in, self.notes)
        if typed and sources:
            typed.drop("bus_type")
        elif typed:
            sources = supply.typed_sources(typed, self.by_id, branches, self.notes)
        if not sources and self.by_id:
            sources = supply.only_root(self.by_id, branches, self.settings.get("source"), self.buses.file, self.notes)
        for bus in self.buses.records if given or typed else ():
            bus.pop("bus_type", None)
            bus.pop("is_source", None)
        for name in filter(self.by_id.__contains__, sources):
            self.by_id[name]["is_source"] = True
        self._check_loads_at(sources)

    def _check_loads_at(self, sources: list[str]) -> None:
        """A load at the source hints that the loads were put at the wrong buses."""
        loaded = [name for name in sources if any(self.by_id[name].get(field) for field in LOAD)]
        loads = self.tables.get("loads")
        if loaded and loads and not loads.is_mapped and squeezed(loads.label("bus")) == "id":
            raise loads.unclear("may name the bus or number the loads, since the source would have one", "bus")
        for table in self.lines[:1] if loaded else ():
            if gives_loads(table) and "load_bus" not in table.fields and not table.mapping.repeated_loads:
                position = next((at for at, row in enumerate(table.read.records) if row.get("to_bus") in loaded), 0)
                cause = "ends at the source, so its load may belong to either end"
                raise powers.asking(table, position, cause, "to take it at the receiving bus")

    def _add_devices(self) -> None:
        sources = {name for name, bus in self.by_id.items() if bus.get("is_source")}
        if self.listed and not self.listed.is_plain:  # a load flow's table lists what the source supplies
            own = {column.field for column in self.listed.columns.values() if column.is_plain}
            for name in sorted(sources):
                supplied = [self.by_id[name].pop(field, 0) for field in {"generation_kw", "generation_kvar"} - own]
                if any(supplied):
                    self.notes.append(f"The generation at bus {name} is that of the source itself.")
        is_listed = any(bus.get("generation_kw") or bus.get("generation_kvar") for bus in self.by_id.values())
        for table in (self.tables[name] for name in DEVICES if name in self.tables):
            found, subject = powers.by_bus(table, self.notes), f"The generator of {table.sheet.place} at bus"
            if table.name in GENERATORS:
                for name in sorted(sources & found.keys()):
                    position, given = found[name]
                    found[name] = position, {key: value for key, value in given.items() if key == "voltage_pu"}
                    self.notes.append(f"{subject} {name} is the source itself.")
                if others := [name for name in found if name not in sources]:
                    self.notes.append(f"{subject} {some(others)} is already there, at a fixed output.")
            self._add(table, found, adds_up=table.name == "more_generators" and not is_listed)
        powers.place_capacitors(self.buses.records, "periods" in self.tables, self.notes)

    def _set_voltages(self) -> None:
        stated = [(bus, bus.pop("voltage_pu")) for bus in self.buses.records if "voltage_pu" in bus]
        unused = []
        for bus, held in stated:
            if not bus.get("is_source") or "source_voltage_pu" in {*bus, *self.settings}:
                unused.append(str(bus.get("id")))
            elif not 0.8 <= held <= 1.2:
                cause = f"source {bus.get('id')} has a voltage of {held:g}, which is not in pu; set source_voltage_pu"
                raise InputError(Fault(cause, self.buses.file))
            elif held != 1:
                bus["source_voltage_pu"] = held
                self.notes.append(f"Source {bus.get('id')} holds {held:g} pu, as its row says.")
        if unused:
            self.notes.append(f"The voltage in pu that is listed for bus {some(unused)} is not held.")

    def _all_branches(self) -> Rows:
        if len(self.lines) == 1 and "load_bus" not in self.lines[0].fields:
            return self.lines[0].read
        merged = Rows(self.lines[0].sheet.file, [], [])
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
    return "load_bus" not in table.fields or "from_bus" in row or "to_bus" in row
