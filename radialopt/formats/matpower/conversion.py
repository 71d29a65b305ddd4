"""MATPOWER case files, read as its own load flow reads them (lib/caseformat.m, makeYbus.m, bustypes.m)."""

import math
import os
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from radialopt.cases.case import Case
from radialopt.cases.checks import MAX_ROWS
from radialopt.cases.errors import Fault, InputError, some
from radialopt.cases.ignoring import Ignored
from radialopt.cases.switching import Switchable
from radialopt.formats.assembly import Assembly, Rows, size_fault
from radialopt.formats.files import PathLike
from radialopt.formats.levels import hoist_shared_values
from radialopt.formats.matpower.arrays import Unknown
from radialopt.formats.matpower.other_units import refuse_other_units
from radialopt.formats.matpower.unread import padded, refuse_columns, refuse_variables
from radialopt.formats.matpower.workspace import CASE_FIELDS, Workspace
from radialopt.formats.refusals import NOTHING_IGNORED, Refusals
from radialopt.formats.supply import Unit, limit_sources

PQ, PV, REF, ISOLATED = 1, 2, 3, 4
_STAND_IN_KV = 1.0
# The leading columns of each matrix, with a dash for those that a radial load flow does not use.
_COLUMNS = {
    "bus": "bus_i type Pd Qd Gs Bs - - - baseKV - Vmax Vmin",
    "gen": "bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin",
    "branch": "fbus tbus r x b rateA - - ratio - status",
    "dcline": "fbus tbus status",
}
_UNLIMITED = {"Qmax": np.inf, "Qmin": -np.inf, "Pmax": np.inf, "Pmin": -np.inf}
_IF_IGNORED = _UNLIMITED | dict.fromkeys(("Gs", "Bs", "b", "rateA", "ratio", "Vmax"), 0.0) | {"Vmin": 0.9}
# Qmax, Qmin, Pmax and Pmin, on an mBase of 100, as MATPOWER's distribution cases copy them whatever their load:
# case118zh draws 23 MW from the first, and case1197 2 MW from the second.
_TEMPLATES = ((10, -10, 10, 0), (300, -250, 600, 10))
_LABELS = {
    **{"max_supply_kw": "Pmax", "min_supply_kw": "Pmin", "max_supply_kvar": "Qmax", "min_supply_kvar": "Qmin"},
    **{"id": "bus_i", "is_source": "type", "voltage_kv": "baseKV", "source_voltage_pu": "Vg"},
    **{"p_kw": "Pd", "q_kvar": "Qd", "shunt_kw": "Gs", "shunt_kvar": "Bs", "vmin_pu": "Vmin", "vmax_pu": "Vmax"},
    **{
        "from_bus": "fbus",
        "to_bus": "tbus",
        "r_ohm": "r",
        "x_ohm": "x",
        "b_us": "b",
        "g_us": "branch_g",
        "ampacity_a": "rateA",
    },
}


def read_matpower(path: PathLike, switchable: Switchable, ignored: Ignored = NOTHING_IGNORED) -> Case:
    file = _File(os.fspath(path), ignored)
    base_mva = file.base_mva()
    buses, remark = _buses(file)
    branches = _branches(file, buses, base_mva)
    for line, row in file.rows("dcline", required=False):
        if row["status"]:
            file.fault("a DC line (dcline) is not modelled", line)
    settings = {"name": Path(path).stem, "source": f"MATPOWER file {Path(path).name}{remark}"}
    if not file.assembly.faults:
        file.refuse_unread(base_mva)
    tables = {"buses": buses, "branches": branches}
    return file.assembly.case(settings | hoist_shared_values(buses.records), tables, switchable)


class _File:
    """The matrices of one file, and the faults found in them."""

    def __init__(self, name: str, ignored: Ignored) -> None:
        self.name, self.assembly, self.refusals = name, Assembly(name), Refusals(ignored, name)
        self.isolated: set[str] = set()
        self._workspace = Workspace(name)
        self._place, fields = self._workspace.case()
        self._fields = {key: value for key, value in fields.items() if not self.refusals.is_ignored(self._key(key))}
        self.assembly.notes += self._workspace.script.notes
        unknown = {field: value for field in CASE_FIELDS if isinstance(value := self._fields.get(field), Unknown)}
        if unknown:
            field = min(unknown, key=lambda field: unknown[field].line or 0)
            lacks_kv = "divides by zero" in unknown[field].cause and self._lacks_base_kv()
            hint = ": baseKV is 0, but is needed here; give each bus its voltage in kV" if lacks_kv else ""
            raise self._workspace.refusal(self._key(field), unknown[field], hint)

    def _key(self, field: str) -> str:
        return ".".join((*self._place, field))

    def _lacks_base_kv(self) -> bool:
        bus = self._fields.get("bus")
        return isinstance(bus, np.ndarray) and bool((bus[:, 9:10] == 0).any())

    def fault(self, cause: str, line: int | None, field: str | None = None) -> None:
        self.assembly.faults.append(Fault(cause, self.name, line, field))

    def _matrix(self, field: str) -> np.ndarray:
        matrix = self._fields.get(field)
        if not isinstance(matrix, np.ndarray):
            raise InputError(Fault(f"is not a MATPOWER case: it gives no numbers for {self._key(field)}", self.name))
        return matrix.astype(float, copy=False)

    def refuse_unread(self, base_mva: float) -> None:
        refuse_other_units(self.name, self._key(""), self._fields, base_mva)
        taken = {name.lower() for name in (*CASE_FIELDS, *_IF_IGNORED)}
        refuse_variables(self.refusals, self._workspace.spare(self._place), taken)
        refuse_columns(self.refusals, self._fields)
        self.assembly.faults += self.refusals.faults()

    def conductances(self, count: int) -> list[float]:
        """Each branch's, in per unit. `to_mpc` lists them also for the branches out of service, which it leaves out."""
        if not np.size(self._fields.get("branch_g", ())):
            return [0.0] * count
        values, internal = self._matrix("branch_g").ravel(), self._fields.get("internal")
        kept = np.ravel(internal.get("branch_is", 0)) == 1 if isinstance(internal, dict) else np.zeros(0, bool)
        values = values[kept] if len(values) == len(kept) and kept.sum() == count else values
        if len(values) != count:
            raise InputError(Fault(f"has {len(values)} values for {count} branches", self.name, None, "branch_g"))
        return values.tolist()

    def base_mva(self) -> float:
        base = self._matrix("baseMVA")
        if base.size != 1 or not 1e-9 < base.item() < 1e9:
            raise InputError(Fault("must be one number above 0", self.name, None, "baseMVA"))
        return base.item()

    def rows(self, field: str, required: bool = True) -> Iterator[tuple[int, dict[str, float]]]:
        """Each row by column name, with its line (0 if computed; in a .mat file, its row). Reports cells not finite."""
        key, columns = self._key(field), _COLUMNS[field].split()
        if not required and field not in self._fields:
            return
        matrix = self._matrix(field)
        if len(matrix) > MAX_ROWS[table := "branches" if field == "branch" else "buses"]:
            raise InputError(size_fault(table, len(matrix), self.name))
        lines = self._workspace.lines((*self._place, field), len(matrix))
        if len(matrix) and matrix.shape[1] < (least := len(columns) - 2 * (field == "gen")):
            cause = f"{key} has {matrix.shape[1]} columns, and needs at least {least}"
            raise InputError(Fault(cause, self.name, lines[0] or None))
        width, matrix = matrix.shape[1], padded(matrix[:, : len(columns)], len(columns))
        for at, name in enumerate(columns):
            if at >= width or (name in _IF_IGNORED and self.refusals.is_ignored(f"{field}.{name}")):
                matrix[:, at] = _IF_IGNORED.get(name, 0.0)
        for row, column in np.argwhere(~np.isfinite(matrix)).tolist():
            value, name = matrix[row, column], columns[column]
            if name in _UNLIMITED:
                matrix[row, column] = _UNLIMITED[name]
                continue
            if name not in ("-", "mBase") and not (name == "rateA" and value == np.inf):
                self.fault(f"must be a finite number, not {'NaN' if np.isnan(value) else value}", lines[row], name)
            matrix[row, column] = name != "rateA"
        for line, cells in zip(lines, matrix.tolist(), strict=True):
            yield line, dict(zip(columns, cells, strict=True))


def _bus_id(number: float) -> str:
    return repr(number).removesuffix(".0")


def _buses(file: _File) -> tuple[Rows, str]:
    """The buses, and a remark for the case's `source`."""
    rows = list(file.rows("bus"))
    known = {row["bus_i"] for _, row in rows}
    injected: Counter[float] = Counter()
    set_point: dict[float, float] = {}
    pv_buses = {row["bus_i"] for _, row in rows if row["type"] == PV}
    references = {row["bus_i"] for _, row in rows if row["type"] == REF}
    regulated, supplies = set(), []
    for line, gen in file.rows("gen"):
        if gen["bus"] not in known:
            file.fault(f"a generator names the unknown bus {_bus_id(gen['bus'])}", line, "bus")
        elif gen["status"] > 0:
            # At a PV bus Qg is a result. A unit with no range of reactive power gives its limit, whatever the voltage.
            is_fixed = gen["bus"] in pv_buses and gen["Qmax"] == gen["Qmin"] and math.isfinite(gen["Qmax"])
            injected[gen["bus"]] += complex(gen["Pg"], gen["Qmax" if is_fixed else "Qg"])  # type: ignore[assignment]
            if not is_fixed:
                regulated.add(gen["bus"])
            if set_point.setdefault(gen["bus"], gen["Vg"]) != gen["Vg"] and gen["bus"] in references:
                file.fault(
                    f"another generator holds bus {_bus_id(gen['bus'])} at {set_point[gen['bus']]:g} pu", line, "Vg"
                )
            if gen["bus"] in references:
                supplies.append(gen)
    per_unit_only = all(row["baseKV"] == 0 for _, row in rows)
    records, lines = [], []
    for line, row in rows:
        name, kind, voltage = _bus_id(row["bus_i"]), row["type"], set_point.get(row["bus_i"])
        if kind == ISOLATED:
            file.isolated.add(name)
            continue
        if kind not in (PQ, PV, REF):
            file.fault(f"bus {name} has type {kind:g}; the types are 1 to 4", line, "type")
        elif kind == PV and row["bus_i"] in regulated:
            cause = f"bus {name} is voltage-controlled (PV, type 2), which is not modelled; give it type 1"
            file.fault(f"{cause} to hold its generator at Pg and Qg, or type 3 to make it a source", line, "type")
        elif kind == REF and voltage is None:
            file.fault(f"reference bus {name} has no generator in service to set its voltage", line, "type")
        if not (per_unit_only or 1e-3 <= row["baseKV"] <= 1e6):
            file.fault(f"bus {name} has baseKV {row['baseKV']:g}; give its voltage in kV", line, "baseKV")
            row["baseKV"] = 0
        given = 0j if kind == REF else injected[row["bus_i"]]
        load = complex(row["Pd"], row["Qd"]) - given * (given.real <= 0)
        record: dict[str, Any] = {"id": name, "p_kw": load.real * 1e3, "q_kvar": load.imag * 1e3}
        if given.real > 0:  # netted, it would hide the load that its bus loses in an outage
            record |= {"generation_kw": given.real * 1e3, "generation_kvar": given.imag * 1e3}
        record |= {"shunt_kw": row["Gs"] * 1e3, "shunt_kvar": 0 - row["Bs"] * 1e3}
        record |= {"voltage_kv": row["baseKV"] or _STAND_IN_KV, "vmin_pu": row["Vmin"], "vmax_pu": row["Vmax"] or None}
        records.append(record | ({"is_source": True, "source_voltage_pu": voltage} if kind == REF else {}))
        lines.append(line)
    _limit_sources(records, supplies)
    nominal = f"gives no baseKV, so ohms and amperes are at a nominal {_STAND_IN_KV:g} kV"
    if per_unit_only:
        file.assembly.notes.append(f"The file {nominal}.")
    if fixed := [_bus_id(bus) for bus in set_point if bus in pv_buses]:
        file.assembly.notes.append(
            f"Bus {some(fixed)} is a PV bus whose generators have Qmax = Qmin, so they give Pg and that reactive power "
            "and do not hold Vg, as in MATPOWER with pf.enforce_q_lims."
        )
    if file.isolated:
        isolated = some(name for _, row in rows if (name := _bus_id(row["bus_i"])) in file.isolated)
        file.assembly.notes.append(f"Bus {isolated} is isolated (type 4), and was left out with its load and branches.")
    return Rows(file.name, records, lines, _LABELS), f"; it {nominal}" if per_unit_only else ""


def _limit_sources(records: list[dict[str, Any]], generators: list[dict[str, float]]) -> None:
    bus_of = {bus["id"]: bus for bus in records}
    if not all(gen["mBase"] == 100 and tuple(map(gen.get, _UNLIMITED)) in _TEMPLATES for gen in generators):
        ranges = ((gen["bus"], (gen["Pmin"], gen["Pmax"]), (gen["Qmin"], gen["Qmax"])) for gen in generators)
        limit_sources([Unit(bus_of[_bus_id(bus)], mw, mvar) for bus, mw, mvar in ranges])


def _branches(file: _File, buses: Rows, base_mva: float) -> Rows:
    level_kv = {bus["id"]: bus["voltage_kv"] for bus in buses.records}
    records, lines = [], []
    rows = list(file.rows("branch"))
    for number, ((line, row), g) in enumerate(zip(rows, file.conductances(len(rows)), strict=True), 1):
        from_bus, to_bus = _bus_id(row["fbus"]), _bus_id(row["tbus"])
        if from_bus in file.isolated or to_bus in file.isolated:
            continue
        if row["status"] not in (0, 1):
            file.fault(f"branch {number} has status {row['status']:g}; it is 1 or 0", line, "status")
        kv = level_kv.get(to_bus, _STAND_IN_KV)
        base_ohm = kv**2 / base_mva
        record = {"id": str(number), "from_bus": from_bus, "to_bus": to_bus, "closed": row["status"] != 0}
        record |= {"r_ohm": row["r"] * base_ohm, "x_ohm": row["x"] * base_ohm, "b_us": row["b"] / base_ohm * 1e6}
        record |= {"ratio": row["ratio"] or 1.0, "ampacity_a": row["rateA"] * 1e3 / (math.sqrt(3) * kv) or None}
        records.append(record | {"g_us": g / base_ohm * 1e6})
        lines.append(line)
    return Rows(file.name, records, lines, _LABELS)
