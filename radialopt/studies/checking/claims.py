"""A table of claims, as a text file or the first sheet of a workbook."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from radialopt.cases.case import Case
from radialopt.cases.errors import Fault, InputError, some
from radialopt.cases.printed_ids import read_ids
from radialopt.formats.bundled import bundled_names
from radialopt.formats.files import PathLike, read_text
from radialopt.formats.tables.cells import is_total, read_id, trimmed
from radialopt.formats.tables.columns import squeezed
from radialopt.formats.tables.sheets import (
    DELIMITERS,
    MAX_TITLE_ROWS,
    Cell,
    Sheet,
    split_lines,
    unread_column_notes,
)
from radialopt.formats.tables.workbook import WORKBOOKS, read_workbook
from radialopt.studies.printed import Figure, read_figure
from radialopt.validation.evaluation import objective_unit
from radialopt.validation.network import Network
from radialopt.validation.request import Request, request


def _with_units(names: str, units: str) -> tuple[str, ...]:
    return tuple(name + unit for name in names.split() for unit in ("", *units.split()))


# Each column's names, the more telling first.
_NAMES = {
    "claim": (
        "claim", "claimed", "claimkw", "claimedkw", "claimkwh", "claimedkwh", "claimedloss", "losskw", "losskwh",
        "energylosskwh", "energykwh", "loss", "losses", "energyloss", "cost", "objective", "value",
    ),
    "open": ("open", "opened", "openbranches", "openswitches", "openlines", "tieswitches"),
    "plan": ("plan", "planfile"),
    "generators": _with_units("generators generator dg dgs", "kw buskw buskwkvar"),
    "capacitors": _with_units("capacitors capacitor banks capacitorbanks", "kvar buskvar"),
    "network": ("network", "case"),
    "label": ("label", "name", "paper", "author", "authors", "source", "reference", "method", "id"),
    # These tell apart the rows that share a label.
    "id": ("id",),
    "table": ("table",),
    "method": ("method",),
}  # fmt: skip
_DEVICES = ("generators", "capacitors")
_PLAN_COLUMNS = ("plan", "open", *_DEVICES)

Row = tuple[int, dict[str, str]]  # its number, and its cell in each column that the table has


class Claim(NamedTuple):
    label: str
    asked: Request
    figure: Figure


class Table(NamedTuple):
    rows: list[Row]
    faults: list[Fault]  # of the rows whose cells have slipped
    unit: str  # that the header of the claims names, if any


def read_claims(networks: Sequence[Network], file: PathLike, notes: list[str]) -> list[Claim]:
    """The rows that are on these networks. Raises InputError with every bad one; what is not read goes to `notes`."""
    by_name, first = {network.case.name.casefold(): network for network in networks}, networks[0].case.name
    rows, faults, unit = _table(file, notes, by_name)
    decimal_comma = any(re.search(r",(\d\d?|\d{4,})$", cells["claim"]) for _, cells in rows)

    @contextmanager
    def cell_of(line: int, field: str) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            for fault in error.faults:
                is_of_a_cell = fault.field in _DEVICES and not fault.file
                cause, column = (fault.cause, fault.field) if is_of_a_cell else (str(fault), field)
                faults.append(Fault(cause, str(file), line, column))

    claims, elsewhere = [], defaultdict(list)
    for line, cells in rows:
        named = cells.get("network") or (first if len(networks) == 1 else "no network")
        if not (network := by_name.get(named.casefold())):
            elsewhere[named].append(str(line))
            continue
        asked = figure = None
        with cell_of(line, next((field for field in _PLAN_COLUMNS if cells.get(field)), "open")):
            asked = _request(network, file, cells, notes)
        case = (asked.network if asked else network).case
        with cell_of(line, "claim"):
            if decimal_comma and re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", cells["claim"]):
                raise InputError(f"among decimal commas, the point in {cells['claim']} is unclear; leave it out")
            _check_unit(unit, case)
            figure = read_figure(cells["claim"], objective_unit(case))
        if asked and figure:
            claims.append(Claim(_label(cells) or f"row {line}", asked, figure))
    others = [f"{name} (row {some(lines, 4)})" for name, lines in elsewhere.items()]
    if others:
        notes.append(f"The claims on other networks were not checked: {some(others, 40)}.")
    if faults or not claims:
        nothing = "holds no claim" + (f" on {first}, only on {some(elsewhere)}" if others else "")
        raise InputError(sorted(faults, key=lambda fault: fault.row or 0) or Fault(nothing, str(file)))
    return claims


def _check_unit(unit: str, case: Case) -> None:
    """A case with prices of its own may share the column with others, whose unit it names."""
    if not unit or case._added.own.cost:
        return
    if case.cost:
        raise InputError(f"the column holds {unit}, but a price of losses makes the objective a cost")
    if unit != (own := objective_unit(case)):
        cause = f"has {'periods' if case.periods else 'no periods'}, so its objective is in {own}"
        raise InputError(f"the column holds {unit}, but {case.name} {cause}")


def _request(network: Network, file: PathLike, cells: dict[str, str], notes: list[str]) -> Request:
    if not (cells.get("plan") or cells.get("open") or cells.keys() & _DEVICES):
        raise InputError("give the open branches (or the word none), or a plan file")
    for kind in _DEVICES:
        if re.fullmatch(r"(\d+ days?, )?\d+:\d\d:00( [AP]M)?", cells.get(kind, "")):
            cause = (
                f"{cells[kind]} looks like a spreadsheet's time of day; format the column as text, and type it again"
            )
            raise InputError(Fault(cause, field=kind))
    opened = read_ids(cells["open"], network.branch_index) if cells.get("open") else None
    generators, capacitors = (cells.get(kind) or None for kind in _DEVICES)
    return request(network, _plan_file(file, cells), opened, generators, capacitors, notes)


def _label(cells: dict[str, str]) -> str:
    words = ", ".join(filter(None, map(cells.get, ("label", "table", "method"))))
    return ": ".join(filter(None, (read_id(cells.get("id", "")), words)))


def bundled_networks(file: PathLike) -> list[str]:
    """Those that a table names, for a check that is given no case."""
    rows, faults, _ = _table(file, [])
    if not rows:
        raise InputError(faults or Fault("holds no claim", str(file)))
    named = dict.fromkeys(cells.get("network", "").casefold() for _, cells in rows)
    if not (bundled := [name for name in named if name in bundled_names()]):
        raise InputError(Fault("names no bundled case in a column network; give the case to check it on", str(file)))
    return bundled


def plan_files(file: PathLike) -> list[Path]:
    """The other files that a table of claims names."""
    return [plan for _, cells in _table(file, []).rows if (plan := _plan_file(file, cells))]


def _plan_file(file: PathLike, cells: dict[str, str]) -> Path | None:
    return Path(file).parent / cells["plan"] if cells.get("plan") else None


def _table(file: PathLike, notes: list[str], cases: Iterable[str] = ()) -> Table:
    is_workbook = Path(file).suffix.lower() in WORKBOOKS
    sheet = read_workbook(file, lambda titles: {"": titles[0]}, notes)[""] if is_workbook else _text_sheet(file, notes)
    position = next((at for at, row in enumerate(sheet.lines[:MAX_TITLE_ROWS]) if _columns(row[1])), 0)
    line, header = sheet.lines[position] if sheet.lines else (0, [])
    if not (columns := _columns(header)):
        cause = "has no header row with the columns claim, and open, plan, generators or capacitors"
        raise InputError(Fault(cause + "; only its first sheet is read" * is_workbook, str(file)))
    names = list(map(squeezed, header))
    header_line, rows, faults = line, [], []
    for line, cells in sheet.lines[position + 1 :]:
        texts = [trimmed(str(cell)) for cell in cells]
        is_comment = bool(texts) and texts[0].startswith(("# ", "##"))
        if not any(texts) or is_comment or cells == header:
            continue
        if is_total(next(filter(None, texts))):
            notes.append(f"Row {line} of {sheet.place} holds totals, and was not read.")
        elif any(texts[len(header) :]) and not is_workbook:
            cause = f"has {len(texts)} cells, but the header has {len(header)}; put quotes round a cell with commas"
            faults.append(Fault(cause, str(file), line))
        else:
            given = {field: texts[at] if at < len(texts) else "" for field, at in columns.items()}
            rows.append((line, given | {"open": read_id(given.get("open", ""))}))
    for field in columns.keys() & _needless(rows, columns, cases):
        del columns[field]
        for _, given in rows:
            del given[field]
    if twice := [names[at] for at in columns.values() if names.count(names[at]) > 1]:
        raise InputError(Fault(f"has two columns named {twice[0]}; keep one", str(file), header_line))
    notes += unread_column_notes(sheet, position, columns.values())
    return Table(rows, faults, next((u for u in ("kW", "kWh") if names[columns["claim"]].endswith(u.lower())), ""))


def _needless(rows: list[Row], columns: dict[str, int], cases: Iterable[str]) -> Iterator[str]:
    """The columns that say nothing to go by, such as networks under names that mean nothing here."""
    if {cells.get("network", "").casefold() for _, cells in rows}.isdisjoint((*cases, *bundled_names())):
        yield "network"
    is_unique = "label" in columns and len({cells["label"] for _, cells in rows}) == len(rows)
    yield from (name for name in ("id", "table", "method") if is_unique or columns.get(name) == columns.get("label"))


def _columns(header: list[Cell]) -> dict[str, int]:
    """Where each field is; empty for a row that is no header."""
    names = list(map(squeezed, header))
    found = {field: names.index(name) for field, known in _NAMES.items() for name in reversed(known) if name in names}
    return found if "claim" in found and found.keys() & _PLAN_COLUMNS else {}


def _text_sheet(file: PathLike, notes: list[str]) -> Sheet:
    """Split at the first delimiter that gives a header."""
    text, name = read_text(file, notes), str(file)
    for delimiter in DELIMITERS:
        if any(
            _columns(cells) for _, cells in islice(split_lines(text, delimiter, name, strict=False), MAX_TITLE_ROWS)
        ):
            return Sheet(name, list(split_lines(text, delimiter, name)), delimiter)
    return Sheet(name, [])
