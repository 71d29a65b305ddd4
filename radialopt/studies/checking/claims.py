"""A table of claims, as a text file or the first sheet of a workbook."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from radialopt.cases.cells import read_id, trimmed
from radialopt.cases.columns import squeezed
from radialopt.cases.errors import Fault, InputError
from radialopt.cases.files import PathLike, read_text
from radialopt.cases.folder import WORKBOOKS
from radialopt.cases.tables import DELIMITERS, MAX_TITLE_ROWS, Cell, Line, split_lines
from radialopt.cases.workbook import read_workbook
from radialopt.studies.printed import Figure, read_figure, read_ids
from radialopt.validation.evaluation import heading, requested_candidate
from radialopt.validation.network import Candidate, Network

# Each column's names, the more telling first.
_NAMES = {
    "claim": ("claim", "claimed", "claimkw", "claimedloss", "losskw", "loss", "losses", "cost", "objective", "value"),
    "open": ("open", "opened", "openbranches", "openswitches", "openlines", "tieswitches"),
    "plan": ("plan", "planfile"),
    "label": ("label", "name", "paper", "author", "authors", "source", "reference", "method", "id"),
}


class Claim(NamedTuple):
    label: str
    candidate: Candidate
    figure: Figure


def read_claims(network: Network, file: PathLike) -> list[Claim]:
    """Raises InputError with every bad row."""
    rows, faults = _rows(file)
    unit = heading(network.case)["unit"]
    decimal_comma = any(re.search(r",(\d\d?|\d{4,})$", cells["claim"]) for _, cells in rows)

    @contextmanager
    def cell_of(line: int, field: str) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            faults.extend(Fault(str(fault), str(file), line, field) for fault in error.faults)

    claims = []
    for line, cells in rows:
        candidate = figure = None
        with cell_of(line, "plan" if cells["plan"] else "open"):
            if not (cells["plan"] or cells["open"]):
                raise InputError("give the open branches (or the word none), or a plan file")
            opened = read_ids(cells["open"], network.branch_index) if cells["open"] else None
            candidate = requested_candidate(network, _plan_file(file, cells), opened)
        with cell_of(line, "claim"):
            if decimal_comma and re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", cells["claim"]):
                raise InputError(f"among decimal commas, the point in {cells['claim']} is unclear; leave it out")
            figure = read_figure(cells["claim"], unit)
        if candidate and figure:
            claims.append(Claim(cells["label"] or f"row {line}", candidate, figure))
    if faults or not claims:
        raise InputError(sorted(faults, key=lambda fault: fault.row or 0) or Fault("holds no claim", str(file)))
    return claims


def plan_files(file: PathLike) -> list[Path]:
    """The other files that a table of claims names."""
    return [plan for _, cells in _rows(file)[0] if (plan := _plan_file(file, cells))]


def _plan_file(file: PathLike, cells: dict[str, str]) -> Path | None:
    return Path(file).parent / cells["plan"] if cells["plan"] else None


def _rows(file: PathLike) -> tuple[list[tuple[int, dict[str, str]]], list[Fault]]:
    """The numbered rows under the header, by column; and the faults of those whose cells have slipped."""
    is_workbook = Path(file).suffix.lower() in WORKBOOKS
    lines = iter(read_workbook(file, lambda titles: {"": titles[0]})[""].lines if is_workbook else _text_lines(file))
    line, header = next((row for row in islice(lines, MAX_TITLE_ROWS) if _columns(row[1])), (0, []))
    if not (columns := _columns(header)):
        raise InputError(Fault("has no header row with the columns claim, and open or plan", str(file)))
    names = list(map(squeezed, header))
    if twice := [names[at] for at in columns.values() if names.count(names[at]) > 1]:
        raise InputError(Fault(f"has two columns named {twice[0]}; keep one", str(file), line))
    rows, faults = [], []
    for line, cells in lines:
        texts = [trimmed(str(cell)) for cell in cells]
        is_comment = bool(texts) and texts[0].startswith(("# ", "##"))
        if not any(texts) or is_comment or cells == header:
            continue
        if any(texts[len(header) :]) and not is_workbook:
            cause = f"has {len(texts)} cells, but the header has {len(header)}; put quotes round a cell with commas"
            faults.append(Fault(cause, str(file), line))
        else:
            given = {field: texts[at] for field, at in columns.items() if at < len(texts)}
            given["open"] = read_id(given.get("open", ""))
            rows.append((line, dict.fromkeys(_NAMES, "") | given))
    return rows, faults


def _columns(header: list[Cell]) -> dict[str, int]:
    """Where each field is; empty for a row that is no header."""
    names = list(map(squeezed, header))
    found = {field: names.index(name) for field, known in _NAMES.items() for name in reversed(known) if name in names}
    return found if "claim" in found and found.keys() & {"open", "plan"} else {}


def _text_lines(file: PathLike) -> list[Line]:
    """Split at the first delimiter that gives a header."""
    text, name = read_text(file), str(file)
    for delimiter in DELIMITERS:
        if any(
            _columns(cells) for _, cells in islice(split_lines(text, delimiter, name, strict=False), MAX_TITLE_ROWS)
        ):
            return list(split_lines(text, delimiter, name))
    return []
