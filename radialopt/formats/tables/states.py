"""Which branches are closed today, which may switch and which are out of service."""

import re
from collections import defaultdict
from collections.abc import Sequence
from itertools import compress, repeat

from radialopt.cases.checks import Groups
from radialopt.cases.errors import InputError
from radialopt.cases.ignoring import is_aside
from radialopt.formats.tables.cells import CLOSED_WORDS, SERVICE_WORDS, hold_data, squeezed
from radialopt.formats.tables.table import Record, Table

Flags = list[bool]
_TIE = re.compile("tie(line|switch|branch)?(no|open)?|no|normallyopen(switch|point)?|nop|open(point)?")
_NO_SWITCH = {"none", "noswitch", "nonswitchable", "fixed"}
_WIRES = {"line", "cable", "overhead", "underground", "ohl"}


def set_states(table: Table, ties: Flags | None) -> None:
    """Leave `closed`, `switchable` and `out_of_service` in the records. `ties` are those that another table tells."""
    rows = table.read.records
    typed, switches = _read_types(table)
    if table.tie_rows:
        ties = [line in table.tie_rows for line, _ in table.body]
    marks = [table.pop(field, False) for field in ("open", "tie") if field in table.fields]
    _mark_worded_outages(table)
    closed = _present_state(table, next((each for each in (*marks, ties, typed) if each), None))
    if "in_service" in table.fields:
        is_on = table.pop("in_service", closed is not None)
        if closed is None and not all(is_on) and _has_loop(rows, is_on):
            cause = "leaves a loop in service, so 0 may mark a tie or an outage; head it closed or out_of_service"
            raise table.unclear(cause, table.fields["in_service"])
        closed = closed or _uninverted(table, is_on, "in_service")  # as in MATPOWER, this is how ties are kept
        _mark_outages(rows, [not on and is_on != closed for on in is_on])
    if closed is None and any(row.get("out_of_service") for row in rows):
        closed = [True] * len(rows)
    for row, state in zip(rows, closed or (), strict=False):
        row["closed"] = state
    _switches(table, switches)


def _mark_outages(rows: Sequence[Record], are_out: Flags) -> None:
    for row in compress(rows, are_out):
        row["out_of_service"] = True


def _mark_worded_outages(table: Table) -> None:
    """Among states such as closed and open, `out of service` is a third one."""
    for field in table.fields.keys() & {"status", "in_service"}:
        states = [SERVICE_WORDS.get(squeezed(cell)) for cell in table.cells(table.fields[field])]
        if None in states:
            _mark_outages(table.read.records, [state is False for state in states])


def _present_state(table: Table, is_open: Flags | None) -> list | None:
    rows, fields = table.read.records, table.fields
    marked = is_open and [not each for each in is_open]
    if "closed" in fields:
        closed = [row.get("closed") for row in rows]
        if "status" in fields and table.pop("status", False) != [*map(bool, closed)]:
            table.refuse("status", f"it differs from {table.label('closed')}; if it tells outages, head it in_service")
        if "open" in fields and marked != [*map(bool, closed)]:
            table.refuse("open", f"it contradicts {table.label('closed')}")
        return closed
    if "status" in fields:
        status = table.pop("status", False)
        if not is_open or status == marked or "in_service" in fields:
            return _uninverted(table, status, "status")
        if not all(status):
            cause = "differs from the marks of the ties; head it closed if it gives the states, or else in_service"
            raise table.unclear(cause, fields["status"])
    field = next((field for field in ("open", "tie") if field in fields), None)
    return _uninverted(table, marked, field) if marked and field else marked


def _uninverted(table: Table, closed: Flags, field: str) -> Flags:
    opened = [not each for each in closed]
    is_vague = table.name == "branches" and (field == "status" or not table.is_mapped)
    is_doubtful = is_vague and len(closed) < 2 * sum(opened) < 2 * len(closed)
    if is_doubtful and not _has_loop(table.read.records, opened):
        cause = "would leave most branches open, so its sense may be the reverse; head it closed or open"
        raise table.unclear(cause, table.fields[field])
    return closed


def _read_types(table: Table) -> tuple[Flags | None, Flags | None]:
    """A column of types may tell the ties, and which branches have a switch."""
    if "branch_type" not in table.fields:
        return None, None
    label, cells = table.label("branch_type"), table.pop("branch_type", "")
    kinds = [*map(squeezed, cells)]
    ties = [bool(_TIE.fullmatch(kind)) for kind in kinds]
    bare = _NO_SWITCH | _WIRES if "switch" in kinds else _NO_SWITCH
    others = [kind for kind in kinds if not (_TIE.fullmatch(kind) or kind in bare or CLOSED_WORDS.get(kind))]
    if hold_data(kind for kind in others if not (is_aside(label) and kind.isdigit())):
        table.refuse("branch_type", "its codes are not known; a legend such as Type (1 = tie) tells them")
    return ties if any(ties) else None, [kind not in bare for kind in kinds] if bare & {*kinds} else None


def _switches(table: Table, typed: Flags | None) -> None:
    """A branch has a switch only if no column denies it."""
    rows, fields = table.read.records, table.fields
    marks = [row.get("switchable") for row in rows]
    if None in marks and True in marks:
        if False in marks or squeezed(table.label("switchable")) == "switchable":
            cause = "is empty beside others that are 1, so it may mean the default of 1, or no switch; write 1 or 0"
            raise InputError(table.fault(cause, marks.index(None), "switchable"))
        marks = [*map(bool, marks)]  # as under has_switch, where only those with one are marked
    is_stated = "switchable" in fields and table.is_stated("switchable")
    has_state = is_stated or any("closed" in row for row in rows)
    for row, mark, has_switch, is_locked in zip(rows, marks, typed or repeat(True), table.pop("locked"), strict=False):
        if mark is False or not has_switch or is_locked:
            row |= {"switchable": False} if has_state else {"switchable": False, "closed": True}


def named_ties(branches: Table, ties: Table) -> Flags:
    """The branches that a list of ties names, by their ends or else by their ids."""

    def key(row: Record) -> object:
        return frozenset((row.get("from_bus"), row.get("to_bus"))) if "from_bus" in ties.fields else row.get("id")

    rows, found = branches.read.records, defaultdict(list)
    for position, row in enumerate(rows):
        found[key(row)].append(position)
    marks = [False] * len(rows)
    for position, tie in enumerate(ties.read.records):
        if len(named := found[key(tie)]) != 1:
            cause = f"has no impedance, so it must name one branch of {branches.source.place}, but names {len(named)}"
            raise InputError(ties.fault(cause, position))
        if tie.get("closed", tie.get("status")) or rows[named[0]].get("closed"):
            raise InputError(ties.fault("is a tie, but marked as closed or in service; correct one", position))
        marks[named[0]] = True
    return marks


def _has_loop(rows: Sequence[Record], closed: Sequence[bool]) -> bool:
    groups = Groups()
    ends = ((row.get("from_bus"), row.get("to_bus")) for row, on in zip(rows, closed, strict=True) if on)
    return not all(groups.join(*pair) for pair in ends)
