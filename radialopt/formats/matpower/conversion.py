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
from radialopt.formats.matpower.unread import unread_notes
from radialopt.formats.matpower.workspace import CASE_FIELDS, Workspace

PQ, PV, REF, ISOLATED = 1, 2, 3, 4
_STAND_IN_KV = 1.0
# The leading columns of each matrix, with a dash for those that a radial load flow does not use.
_COLUMNS = {
    "bus": "bus_i type Pd Qd Gs Bs - - - baseKV - Vmax Vmin",
    "gen": "bus Pg Qg Qmax Qmin Vg - status",
    "branch": "fbus tbus r x b rateA - - ratio - status",
    "dcline": "fbus tbus status",
}
_LABELS = {
    **{"id": "bus_i", "is_source": "type", "voltage_kv": "baseKV", "source_voltage_pu": "Vg"},
    **{"p_kw": "Pd", "q_kvar": "Qd", "shunt_kw": "Gs", "shunt_kvar": "Bs", "vmin_pu": "Vmin", "vmax_pu": "Vmax"},
    **{"from_bus": "fbus", "to_bus": "tbus", "r_ohm": "r", "x_ohm": "x", "b_us": "b", "ampacity_a": "rateA"},
}


def read_matpower(path: PathLike, switchable: Switchable, ignored: Ignored = Ignored()) -> Case:
    file = _File(os.fspath(path))
    base_mva = file.base_mva()
    buses, remark = _buses(file)
    branches = _branches(file, buses, base_mva)
    for line, row in file.rows("dcline", required=False):
        if row["status"]:
            file.fault("a DC line (dcline) is not modelled", line)
    settings = {"name": Path(path).stem, "source": f"MATPOWER file {Path(path).name}{remark}"}
    if not file.assembly.faults:
        file.assembly.notes += file.unread()
    tables = {"buses": buses, "branches": branches}
    return file.assembly.case(settings | hoist_shared_values(buses.records), tables, switchable)


class _File:
    """The matrices of one file, and the faults found in them."""

    def __init__(self, name: str) -> None:
        self.name, self.assembly = name, Assembly(name)
        self.isolated: set[str] = set()
        self._workspace = Workspace(name)
        self._place, self._fields = self._workspace.case()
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

    def unread(self) -> Iterator[str]:
        fields = self._fields
        if not (self._place or self._workspace.script.outputs):  # a script's own numbers are no fields
            used = self._workspace.script.feeding((name,) for name in CASE_FIELDS)
            fields = {
                name: value
                for name, value in fields.items()
                if name in CASE_FIELDS or ((name,) not in used and (isinstance(value, dict) or np.size(value) > 1))
            }
        yield from self._workspace.script.notes
        yield from unread_notes(fields, self._key(""), self._workspace.spare(self._place, fields))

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
        if len(matrix) and matrix.shape[1] < len(columns):
            cause = f"{key} has {matrix.shape[1]} columns, and needs at least {len(columns)}"
            raise InputError(Fault(cause, self.name, lines[0] or None))
        matrix = matrix[:, : len(columns)].copy()
        for row, column in np.argwhere(~np.isfinite(matrix)).tolist():
            value, name = matrix[row, column], columns[column]
            if name in ("Qmax", "Qmin"):
                continue
            if name != "-" and not (name == "rateA" and value == np.inf):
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
    set_point = {}
    pv_buses = {row["bus_i"] for _, row in rows if row["type"] == PV}
    regulated = set()
    for line, gen in file.rows("gen"):
        if gen["bus"] not in known:
            file.fault(f"a generator names the unknown bus {_bus_id(gen['bus'])}", line, "bus")
        elif gen["status"] > 0:
            # At a PV bus Qg is a result. A unit with no range of reactive power gives its limit, whatever the voltage.
            is_fixed = gen["bus"] in pv_buses and gen["Qmax"] == gen["Qmin"] and math.isfinite(gen["Qmax"])
            injected[gen["bus"]] += complex(gen["Pg"], gen["Qmax" if is_fixed else "Qg"])  # type: ignore[assignment]
            if not is_fixed:
                regulated.add(gen["bus"])
            set_point[gen["bus"]] = gen["Vg"]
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
        load = complex(row["Pd"], row["Qd"]) - (0 if kind == REF else injected[row["bus_i"]])
        record: dict[str, Any] = {"id": name, "p_kw": load.real * 1e3, "q_kvar": load.imag * 1e3}
        record |= {"shunt_kw": row["Gs"] * 1e3, "shunt_kvar": 0 - row["Bs"] * 1e3}
        record |= {"voltage_kv": row["baseKV"] or _STAND_IN_KV, "vmin_pu": row["Vmin"], "vmax_pu": row["Vmax"] or None}
        records.append(record | ({"is_source": True, "source_voltage_pu": voltage} if kind == REF else {}))
        lines.append(line)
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


def _branches(file: _File, buses: Rows, base_mva: float) -> Rows:
    level_kv = {bus["id"]: bus["voltage_kv"] for bus in buses.records}
    records, lines = [], []
    for number, (line, row) in enumerate(file.rows("branch"), 1):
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
        records.append(record)
        lines.append(line)
    return Rows(file.name, records, lines, _LABELS)
