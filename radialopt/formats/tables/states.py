"""Which branches are closed today, which may switch and which are out of service."""

import re
from collections import defaultdict
from collections.abc import Sequence

from radialopt.cases.checks import Groups
from radialopt.cases.errors import InputError
from radialopt.cases.ignoring import is_aside
from radialopt.formats.tables.cells import CLOSED_WORDS, hold_data, is_blank, read_flag, squeezed
from radialopt.formats.tables.table import Record, Table

Flags = list[bool]
_TIE = re.compile("tie(line|switch|branch)?(no|open)?|no|normallyopen(switch|point)?|nop|open(point)?")
_NO_SWITCH = {"none", "noswitch", "nonswitchable", "fixed"}
_WIRES = {"line", "cable", "overhead", "underground", "ohl"}


def infer_states(table: Table, ties: Flags | None) -> None:
    """Leave `closed`, `switchable` and `out_of_service` in the records. `ties` are those that another table tells."""
    rows = table.read.records
    typed, switches = _read_types(table)
    if table.tie_rows:
        ties = [line in table.tie_rows for line, _ in table.body]
    marks = [table.pop(field, False) for field in ("open", "tie") if field in table.fields]
    closed = _present_state(table, next((each for each in (*marks, ties, typed) if each), None))
    if "in_service" in table.fields:
        is_on = table.pop("in_service", closed is not None)
        if closed is None:  # as in MATPOWER, this is how ties are kept
            closed = _uninverted(table, is_on, "in_service")
        for row in (row for row, on in zip(rows, is_on, strict=True) if not on and is_on != closed):
            row["out_of_service"] = True
    if closed is None and any(row.get("out_of_service") for row in rows):
        closed = [True] * len(rows)
    for row, state in zip(rows, closed or (), strict=False):
        row["closed"] = state
    _switches(table, switches)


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
        # Beside a mark for ties, a status that would leave them closed in a loop says what is in service.
        is_on = (
            is_open and all(on for on, tie in zip(status, is_open, strict=True) if tie) and "in_service" not in fields
        )
        if not (is_on and (table.name == "ties" or not any(is_open or ()) or _has_loop(rows, status))):
            return _uninverted(table, status, "status")
        for row in (row for row, on in zip(rows, status, strict=True) if not on):
            row["out_of_service"] = True
    words = [squeezed(row.get("switch", "")) for row in rows] if "switch" in fields else []
    if not marked and {*words} & CLOSED_WORDS.keys() and {*words} <= {"no", *CLOSED_WORDS}:
        table.pop("switch")
        return [CLOSED_WORDS.get(word, False) for word in words]
    field = next((field for field in ("open", "tie") if field in fields), None)
    return _uninverted(table, marked, field) if marked and field else marked


def _uninverted(table: Table, closed: Flags, field: str) -> Flags:
    opened = [not each for each in closed]
    is_doubtful = table.name == "branches" and not table.is_mapped and len(closed) < 2 * sum(opened) < 2 * len(closed)
    if is_doubtful and not _has_loop(table.read.records, opened):
        raise table.unclear("would leave most branches open, so its sense may be the reverse", table.fields[field])
    return closed


def _read_types(table: Table) -> tuple[Flags | None, Flags | None]:
    """A column of types may tell the ties, and which branches have a switch."""
    if "branch_type" not in table.fields:
        return None, None
    label, cells = table.label("branch_type"), table.pop("branch_type", "")
    kinds = [*map(squeezed, cells)]
    ties = [bool(_TIE.fullmatch(kind)) for kind in kinds]
    bare = _NO_SWITCH | _WIRES if "switch" in kinds else _NO_SWITCH
    others = [
        kind for kind, tie in zip(kinds, ties, strict=True) if not (tie or kind in bare or CLOSED_WORDS.get(kind))
    ]
    if hold_data(kind for kind in others if not (is_aside(label) and kind.isdigit())):
        table.refuse("branch_type", "its codes are not known; a legend such as Type (1 = tie) tells them")
    return ties if any(ties) else None, [kind not in bare for kind in kinds] if bare & {*kinds} else None


def _switches(table: Table, typed: Flags | None) -> None:
    rows, fields = table.read.records, table.fields
    marks = [row["switchable"] for row in rows if "switchable" in row]
    is_partial = marks and all(marks) and len(marks) < len(rows)
    if is_partial and table.label("switchable").lower() == "switchable":
        position = next(at for at, row in enumerate(rows) if "switchable" not in row)
        cause = "is empty beside others that are 1, so it may mean the default of 1, or no switch; write 1 or 0"
        raise InputError(table.fault(cause, position, "switchable"))
    # A branch has a switch only if no column denies it.
    told = [["switchable" in row for row in rows] if is_partial else None, typed, _read_switch(table)]
    told.append([not each for each in table.pop("locked")] if "locked" in fields else None)
    for flags in filter(None, told):
        for row in (row for row, flag in zip(rows, flags, strict=True) if not flag):
            row["switchable"] = False
    if not any("closed" in row for row in rows) and not ("switchable" in fields and table.is_stated("switchable")):
        for row in (row for row in rows if row.get("switchable") is False):
            row["closed"] = True


def _read_switch(table: Table) -> Flags | None:
    """A column named switch may hold a state, a name, or whether there is one. Only a state beside it can tell."""
    rows = table.read.records
    cells = table.pop("switch", "") if "switch" in table.fields else []
    closed, words = [bool(row.get("closed")) for row in rows], [*map(squeezed, cells)]
    if not any(cells) or [CLOSED_WORDS.get(word, word == "1") for word in words] == closed != [False] * len(rows):
        return None
    try:
        flags = [not is_blank(cell) and read_flag(cell) for cell in cells]
    except ValueError:  # names, which tell only if some branches lack one, and some that have one are closed
        flags = [not is_blank(cell) for cell in cells]
        if not {*words} & CLOSED_WORDS.keys() and (all(flags) or not any(map(min, flags, closed))):
            return None
    if any(closed) and all(map(max, flags, closed)) and not {*words} & CLOSED_WORDS.keys():
        return flags
    table.refuse("switch", "it may give a state, or tell which have a switch; did you mean closed, tie or switchable?")
    return None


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
