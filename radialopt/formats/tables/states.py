"""Which branches are closed today and which may switch, from flags for states, ties, switches and service."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from radialopt.cases.checks import Groups
from radialopt.cases.errors import InputError, some
from radialopt.formats.tables.cells import CLOSED_WORDS, is_blank, read_state
from radialopt.formats.tables.columns import squeezed
from radialopt.formats.tables.table import Table

Record = dict[str, Any]
_TIE = re.compile("tie(line|switch|branch)?(no|open)?|no|normallyopen(switch|point)?|nop|open(point)?")
_NO_SWITCH = ("none", "noswitch", "nonswitchable", "fixed")
_WIRES = ("line", "cable", "overhead", "underground", "ohl")


def infer_states(table: Table, has_ties: bool, is_own: bool, notes: list[str]) -> None:
    """Leave `closed` and `switchable` in the records, and no other flag.

    `has_ties`: another table lists the ties. `is_own`: it may be in the case format, where a status of 1 is closed.
    """
    rows, place = table.read.records, table.sheet.place
    _read_words(table)
    state = _present_state(table, notes)
    service = _service(table, state, notes)
    state = state or service
    _switches(table, state, notes)
    if (
        table.name == "ties"
        and (not state or state in ("in_service", "status"))
        and all(row.get("closed", True) for row in rows)
    ):
        notes.append(f"The branches of {place} are ties, and so open today.")
        for row in rows:
            row["closed"] = False
    elif not state and (has_ties or (not table.is_plain and any(row.get("switchable") is False for row in rows))):
        for row in rows:
            if has_ties or row.get("switchable") is False:
                row["closed"] = True
        which = ", other than the ties," if has_ties else " with no switch"
        notes.append(f"No state is given in {place}; its branches{which} are closed.")
    if state in ("status", "in_service", "open", "tie") and table.name == "branches" and _looks_inverted(rows):
        if not (is_own or table.is_mapped) and any(row.get("closed") for row in rows):
            raise table.unclear("would leave most branches open, so its sense may be the reverse", state)
        notes.append(
            f"By {table.label(state)}, most branches of {place} are open. Check that its sense is not the reverse."
        )
    if state:
        table.read.labels = {**table.read.labels, "closed": table.label(state)}


def mark_ties(branches: Table, ties: Table, notes: list[str]) -> None:
    """Open the branches that a list of ties names, by their ends or else by their ids."""
    by_ends = "from_bus" in ties.fields

    def key(row: Record) -> object:
        return frozenset((row.get("from_bus"), row.get("to_bus"))) if by_ends else row.get("id")

    rows, found = branches.read.records, defaultdict(list)
    for row in rows:
        found[key(row)].append(row)
    is_stated = "closed" in branches.read.labels
    if not by_ends and len([*filter(None, ties.headers)]) > len(ties.columns):
        raise ties.unclear("may name branches, or number ties whose other columns are not understood", "id")
    ties.drop("branch_type", *["id"] * by_ends)
    for position, tie in enumerate(ties.read.records):
        if len(named := found[key(tie)]) != 1:
            cause = f"has no impedance, so it must name one branch of {branches.sheet.place}, but names {len(named)}"
            raise InputError(ties.fault(cause, position))
        is_closed = tie.get("closed", tie.get("status", False))
        if is_closed or (is_stated and named[0].get("closed")):
            way = "to leave this table out, set skip = true under [tables.ties] in case.toml"
            raise InputError(ties.fault(f"is a tie, but marked as closed or in service; {way}", position))
        named[0]["closed"] = False
    notes.append(f"The branches that {ties.sheet.place} names are ties, and so open today.")


def _read_words(table: Table) -> None:
    """Words say more than their header: a column of switches may give states, and one of types which have a switch."""
    rows, fields = table.read.records, table.fields
    words = {squeezed(row.get("switch", "")) for row in rows}
    is_stated = words & CLOSED_WORDS.keys() and words <= {"no", *CLOSED_WORDS}
    if is_stated and not fields.keys() & {"closed", "status", "open", "tie", "in_service"}:
        table.columns[fields["switch"]] = table.columns[fields["switch"]]._replace(field="closed")
        for row in rows:
            row["closed"] = CLOSED_WORDS.get(squeezed(row.pop("switch")), False)
    if "branch_type" in fields and not fields.keys() & {"switchable", "locked", "switch"}:
        kinds = [squeezed(row.get("branch_type", "")) for row in rows]
        bare = {*_WIRES, *_NO_SWITCH} if "switch" in kinds else {*_NO_SWITCH} & {*kinds}
        is_of_switches = "switch" in kinds or "sw" in table.label("branch_type").lower()
        for row, kind in zip(rows, kinds, strict=True) if is_of_switches and bare & {*kinds} else ():
            row["switchable"] = kind not in bare


def _present_state(table: Table, notes: list[str]) -> str | None:
    """Set `closed`, and return the field that gave it."""
    rows, fields = table.read.records, table.fields
    if table.tie_rows and not fields.keys() & {"closed", "status", "open", "tie"}:
        table.drop("branch_type")
        for position, row in enumerate(rows):
            row["closed"] = position not in table.tie_rows
        return "from_bus"  # no column gives it
    if "branch_type" in fields:
        kinds = [bool(_TIE.fullmatch(squeezed(row.pop("branch_type", "")))) for row in rows]
        if any(kinds) and not fields.keys() & {"closed", "open", "tie"}:
            for row, is_tie in zip(rows, kinds, strict=True):
                row["branch_type"] = is_tie
        elif fields.keys() & {"switchable", "locked"} or not any("switchable" in row for row in rows):
            table.drop("branch_type")
        else:  # it told which have a switch
            table.columns[fields["branch_type"]] = table.columns[fields["branch_type"]]._replace(field="switchable")
    marks = [field for field in ("open", "tie", "branch_type") if field in table.fields]
    if "closed" in fields:
        table.drop("status", *marks)
        return "closed"
    table.drop(*marks[1:])
    is_open = [row.pop(marks[0], False) for row in rows] if marks else []
    if "status" in fields:
        # Beside a mark for ties, a status that would leave a tie closed in a loop says what is in service.
        status = [row.get("status", False) for row in rows]
        is_service = (
            bool(marks) and all(on for on, tie in zip(status, is_open, strict=True) if tie) and _has_loop(rows, status)
        )
        if not is_service or "in_service" in fields:
            for row in rows:
                if "status" in row:
                    row["closed"] = row.pop("status")
            if marks and status != [not tie for tie in is_open]:
                taken, other = table.label("status"), table.label(marks[0])
                notes.append(f"In {table.sheet.place}, {taken} gives the present state, not {other}.")
            return "status"
        at = fields["status"]
        table.columns[at] = table.columns[at]._replace(field="in_service")
        for row in rows:
            row["in_service"] = row.pop("status", True)
    if not marks:
        return None
    for row, opened in zip(rows, is_open, strict=True):
        row["closed"] = not opened
    if marks[0] != "open":
        notes.append(f"The branches that {table.label(marks[0])} marks as ties in {table.sheet.place} are open today.")
    return marks[0]


def _service(table: Table, state: str | None, notes: list[str]) -> str | None:
    """Take branches out of service. Return the field, if it is the only state."""
    rows, fields = table.read.records, table.fields
    if "out_of_service" in fields and "in_service" not in fields:
        return None
    if "in_service" in fields:
        field, default = "in_service", state is not None
    elif "out_of_service" in fields:
        field, default = "out_of_service", False
    else:
        return None
    is_out = [row.pop(field, default) == (field == "out_of_service") for row in rows]
    if state is None:
        for row, out in zip(rows, is_out, strict=True):
            row["closed"] = not out
        if field == "in_service":  # as in MATPOWER, this is how ties are kept
            return field
    elif is_out == [not row.get("closed") for row in rows]:
        if any(is_out):
            notes.append(f"In {table.sheet.place}, {table.label(field)} repeats the state, so open branches may close.")
        return None
    for row in (row for row, out in zip(rows, is_out, strict=True) if out):
        row.update(closed=False, switchable=False, is_out=True)
    if names := [str(row.get("id")) for row in rows if row.get("is_out")]:
        notes.append(f"Branch {some(names)} is out of service by {table.label(field)}: it is open, and stays so.")
    return field


def _switches(table: Table, state: str | None, notes: list[str]) -> None:
    rows = table.read.records
    if "switchable" in table.fields:
        table.drop("locked", "switch")
        _read_blanks(table, notes)
    elif "locked" in table.fields:
        table.drop("switch")
        for row in rows:
            row["switchable"] = not row.pop("locked", False)
    elif "switch" in table.fields:
        _read_switch(table, state)
    for row in rows:
        if row.pop("is_out", False):
            row["switchable"] = False
    field = next((field for field in ("switchable", "locked", "switch", "branch_type") if field in table.fields), None)
    if field and not table.columns[table.fields[field]].is_plain:
        table.read.labels = {**table.read.labels, "switchable": table.label(field)}
        if not table.is_mapped and (held := sum(row.get("switchable") is False for row in rows)):
            count = f"{held} of the {len(rows)} branches in {table.sheet.place}"
            notes.append(f"By {table.label(field)}, {count} keep their state; --switchable all frees them.")


def _read_blanks(table: Table, notes: list[str]) -> None:
    """Where only the branches with a switch are marked, an empty cell is a no. The case format's own is a yes."""
    rows, label = table.read.records, table.label("switchable")
    marks = [row["switchable"] for row in rows if "switchable" in row and not row.get("is_out")]
    blank = [row for row in rows if "switchable" not in row]
    if not (blank and marks and all(marks)):
        return
    is_no = squeezed(label) != "switchable" or not table.is_plain
    for row in blank:
        row["switchable"] = not is_no
    taken = "no switch" if is_no else "switchable, though no cell says otherwise"
    notes.append(f"An empty {label} in {table.sheet.place} was taken as {taken}.")


def _read_switch(table: Table, state: str | None) -> None:
    """A column named switch may hold a state, a name, or whether there is one. Only a state beside it can tell."""
    rows = table.read.records
    try:
        flags = [read_state(CLOSED_WORDS, False, row["switch"]) if "switch" in row else False for row in rows]
    except ValueError:  # names, which tell only if some branches lack one, and some that have one are closed
        flags = [not is_blank(row.get("switch", "-")) for row in rows]
        if all(flags) or not any(flag and row.get("closed") for flag, row in zip(flags, rows, strict=True)):
            flags = []
    words = any(squeezed(row.get("switch", "")) in CLOSED_WORDS for row in rows)
    if words or not (state and flags and all(flag or row.get("closed") for flag, row in zip(flags, rows, strict=True))):
        if state and (words or not flags or flags == [bool(row.get("closed")) for row in rows]):
            return table.drop("switch")
        cause = "may give a state, or tell which branches have a switch; did you mean closed, tie or switchable?"
        raise table.unclear(cause, "switch")
    for row, flag in zip(rows, flags, strict=True):
        row.pop("switch", None)
        row["switchable"] = flag


def _has_loop(rows: Sequence[Record], closed: Sequence[bool]) -> bool:
    groups = Groups()
    return not all(
        groups.join(row.get("from_bus"), row.get("to_bus")) for row, on in zip(rows, closed, strict=True) if on
    )


def _looks_inverted(rows: Sequence[Record]) -> bool:
    """Whether the open branches, and not the closed ones, would make a radial network."""
    opened = [not row.get("closed") for row in rows]
    return 2 * sum(opened) > len(rows) and not _has_loop(rows, opened)
