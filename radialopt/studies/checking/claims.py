"""A table of claims, as a text file or a sheet of a workbook."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import zip_longest
from pathlib import Path
from typing import NamedTuple

from radialopt.cases.case import Case
from radialopt.cases.errors import Fault, InputError, closest, some
from radialopt.cases.ignoring import Ignored, Leftovers, is_aside
from radialopt.cases.printed_ids import read_ids
from radialopt.formats.bundled import bundled_names
from radialopt.formats.files import PathLike, read_text
from radialopt.formats.tables.cells import Cell, hold_data, is_total, read_id, squeezed, trimmed
from radialopt.formats.tables.sheets import MAX_TITLE_ROWS, Sheet, delimiter_of, has_figures, text_sheet
from radialopt.formats.tables.sources import sources_in
from radialopt.formats.tables.workbook import WORKBOOKS
from radialopt.studies.checking.terms import OBJECTIVE, STABILITY, Figures, read_figures
from radialopt.validation.network import Network
from radialopt.validation.request import Request, request
from radialopt.validation.terms import TERMS, objective_unit, objective_words


def _with_units(names: str, units: str) -> tuple[str, ...]:
    return tuple(name + unit for name in names.split() for unit in ("", *units.split()))


def _claimed(names: str, units: str = "") -> tuple[str, ...]:
    return tuple(prefix + name for prefix in ("claimed", "claim", "") for name in _with_units(names, units))


# The columns that claim a term. `vd` is whichever deviation the objective has.
_TERMS = {
    "loss": ("claimkw", "claimedkw", "claimkwh", "claimedkwh", *_claimed("loss losses energyloss", "kw kwh")),
    **{name: _claimed(squeezed(name), "kw kwh kvar kvarh pu h") for name in TERMS if name != "loss"},
    STABILITY: _claimed("minvsi vsimin vsi stability", "pu"),
    "vd": _claimed("vd", "pu"),
}
_DEVIATIONS = [name for name in TERMS if name.endswith("deviation")]
_SUMS = _claimed("ff fitness objective")
_SIZED_WITH_PF = {"kw": "kW", "mw": "MW", "kva": "kVA", "mva": "MVA"}
# Each column's names, the more telling first. `claim` is the default objective, and `objective` any other.
_NAMES = {
    **_TERMS,
    OBJECTIVE: ("claim", "claimed", *_SUMS, "value"),
    "claim": (
        "claim", "claimed", "claimkw", "claimedkw", "claimkwh", "claimedkwh", "claimedloss", "losskw", "losskwh",
        "energylosskwh", "energykwh", "loss", "losses", "energyloss", "cost", "objective", "value", *_SUMS,
    ),
    "open": ("open", "opened", "openbranches", "openswitches", "openlines", "tieswitches"),
    "plan": ("plan", "planfile"),
    "generators": _with_units("generators generator dg dgs dgsize dgsizes", "kw buskw buskwkvar mw busmw")
    + tuple(f"{name}bus{size}pf" for name in ("generators", "dg", "dgs", "units") for size in _SIZED_WITH_PF),
    "capacitors": _with_units("capacitors capacitor banks capacitorbanks", "kvar buskvar mvar busmvar"),
    "network": ("network", "case"),
    "label": ("label", "name", "paper", "author", "authors", "source", "reference", "method", "id"),
    # These tell apart the rows that share a label.
    "id": ("id",),
    "table": ("table",),
    "method": ("method",),
}  # fmt: skip
_DEVICES = ("generators", "capacitors")
_VALUES = ("claim", OBJECTIVE, *_TERMS)
_PLAN_COLUMNS = ("plan", "open", *_DEVICES)
_UNIT = re.compile(r"[(\[]?(in )?(bus ?: ?)?([km](w|wh|var)|p\.?u\.?|%|s|no\.?|\$|-*)(:kvar)?[)\]]?", re.IGNORECASE)
# What a paper says about itself or prints beside its plan. No verdict rests on it.
_REMARK = re.compile(
    "year|pages?|no|nr|row|index|ref|doi|url|journal|volume|section|figure|(cpu|run)?time.*|iterations?|evaluations?"
    "|(swept|claimed).*|.*(loss(es)?(?!price|factor)|reduction|saving|improvement).*|(vmin|minv|(min|minimum|lowest)voltage)(pu|bus)?"
)

Row = tuple[int, dict[str, str]]  # its number, and its cell in each column that the table has


class Claim(NamedTuple):
    label: str
    asked: Request
    figures: Figures


class Table(NamedTuple):
    rows: list[Row]
    faults: list[Fault]  # of the rows whose cells have slipped
    unit: str  # that the header of the claims names, if any


def read_claims(networks: Sequence[Network], file: PathLike, notes: list[str]) -> list[Claim]:
    """The rows that are on these networks. Raises InputError with every bad one; those of other networks are noted."""
    by_name, first = {squeezed(network.case.name): network for network in networks}, networks[0].case.name
    leftovers = Leftovers(networks[0].case._ignored)
    rows, faults, unit = _table(file, leftovers, by_name)
    decimal_comma = any(
        re.search(r",(\d\d?|\d{4,})$", cells[field]) for _, cells in rows for field in cells.keys() & _VALUES
    )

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
        if not (network := by_name.get(squeezed(named))):
            elsewhere[named].append(str(line))
            continue
        asked = figures = None
        with cell_of(line, next((field for field in _PLAN_COLUMNS if cells.get(field)), "open")):
            asked = _request(network, file, cells, notes)
        network = asked.network if asked else network
        with cell_of(line, "claim"):
            values = _values(network, cells, notes)
            for value in values.values() if decimal_comma else ():
                if re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", value):
                    raise InputError(f"among decimal commas, the point in {value} is unclear; leave it out")
            _check_unit(unit, network.case)
            figures = read_figures(network, {name: _without_noise(value) for name, value in values.items()})
        if asked and figures:
            claims.append(Claim(_label(cells) or f"row {line}", asked, figures))
    slips = [
        name
        for name in elsewhere
        if name.casefold() not in bundled_names() and (name == "no network" or closest(squeezed(name), by_name, 0.8))
    ]
    leftovers.add("network", slips, str(file), f"if you mean {first}, name it so")
    faults = [*sorted(faults, key=lambda fault: fault.row or 0), *leftovers.faults()]
    others = [f"{name} (row {some(lines, 4)})" for name, lines in elsewhere.items()]
    if others:
        notes.append(f"The claims on other networks were not checked: {some(others, 40)}.")
    if faults or not claims:
        nothing = "holds no claim" + (f" on {first}, only on {some(elsewhere)}" if others else "")
        raise InputError(faults or Fault(nothing, str(file)))
    return claims


def _values(network: Network, cells: dict[str, str], notes: list[str]) -> dict[str, str]:
    """What a row claims, by term."""
    case, is_default = network.case, not objective_words(network.case)
    own = "claim" if is_default else OBJECTIVE
    # Under the default objective, the loss or the cost is that claim, and any second such column is a remark.
    terms = [
        name for name in _TERMS if cells.get(name) and not (is_default and name in ("loss", "cost") and own in cells)
    ]
    named = {name: cells[name] for name in terms}
    if vd := named.pop("vd", None):
        if len(meant := [name for name in case.objective.weights if name.endswith("deviation")]) == 1:
            named.setdefault(meant[0], vd)
        else:
            notes.append(f"The column of VD was not checked; name it {', '.join(_DEVIATIONS)}, whichever it is.")
    return named | ({OBJECTIVE: cells.get(own, "")} if cells.get(own) or not named else {})


def _without_noise(claim: str) -> str:
    """A program may save 71.46 as 71.45999999999999, whose last digits nobody claims."""
    if re.fullmatch(r"\d+[.,]\d*(0{9}|9{9})\d{1,2}", claim) and len(claim) > 16:
        return f"{float(claim.replace(',', '.')):.12g}"
    return claim


def _check_unit(unit: str, case: Case) -> None:
    """A case with prices of its own may share the column with others, whose unit it names."""
    if unit and objective_words(case):
        if unit != (own := TERMS["loss"].unit_in(case)):
            raise InputError(f"the column of losses holds {unit}, but those of {case.name} are in {own}")
        return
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
    words = unicodedata.normalize("NFC", words).replace("\xa0", " ")
    return ": ".join(filter(None, (read_id(cells.get("id", "")), words)))


def bundled_networks(file: PathLike) -> list[str]:
    """Those that a table names, for a check that is given no case."""
    rows, faults, _ = _table(file, Leftovers(Ignored()))
    if not rows:
        raise InputError(faults or Fault("holds no claim", str(file)))
    named = dict.fromkeys(cells.get("network", "").casefold() for _, cells in rows)
    if not (bundled := [name for name in named if name in bundled_names()]):
        raise InputError(Fault("names no bundled case in a column network; give the case to check it on", str(file)))
    return bundled


def plan_files(file: PathLike) -> list[Path]:
    """The other files that a table of claims names."""
    return [plan for _, cells in _table(file, Leftovers(Ignored())).rows if (plan := _plan_file(file, cells))]


def _plan_file(file: PathLike, cells: dict[str, str]) -> Path | None:
    return Path(file).parent / cells["plan"] if cells.get("plan") else None


def _table(file: PathLike, leftovers: Leftovers, cases: Iterable[str] = ()) -> Table:
    sheet, ignored = _sheet(file, leftovers), leftovers.ignored
    lines = [
        (line, [trimmed(str(cell)) for cell in cells])
        for line, cells in sheet.lines
        if sheet.row_name(line) not in ignored
    ]
    lines = [(line, cells) for line, cells in lines if any(cells) and not cells[0].startswith(("# ", "##", "```"))]
    position = next((at for at, row in enumerate(lines[:MAX_TITLE_ROWS]) if _columns(row[1])), 0)
    header_line, typed = lines[position] if lines else (0, [])
    body = [row for row in lines[position + 1 :] if row[1] != typed]
    units = body.pop(0)[1] if body and all(map(_UNIT.fullmatch, body[0][1])) else []
    header = ["" if name in ignored else name for name in typed]
    if not (columns := _columns(header)):
        cause = "has no header row with the columns claim, and open, plan, generators or capacitors"
        raise InputError(Fault(cause, str(file)))
    names = [squeezed(name + unit) for name, unit in zip_longest(header, units, fillvalue="")]
    rows, faults, odd = [], [], [line for line, cells in lines[:position] if has_figures(cells)]
    for line, cells in body:
        given = {field: cells[at] if at < len(cells) else "" for field, at in columns.items()}
        if is_total(next(filter(None, cells))) and not any(given.get(field) for field in _PLAN_COLUMNS):
            continue
        if any(cells[len(header) :]) and sheet.delimiter:
            cause = f"has {len(cells)} cells, but the header has {len(header)}; put quotes round a cell with commas"
            faults.append(Fault(cause, str(file), line))
            continue
        for field, unit in (("generators", "MW"), ("capacitors", "Mvar")):
            if field in columns and names[columns[field]].endswith(unit.lower()):
                given[field] = re.sub(r"(?<![^\s,;|])([^\s,;|:]+: ?[\d.]+)(?![^\s,;|:])", rf"\1{unit}", given[field])
        if size := re.search("bus([km](?:w|va))pf$", names[columns["generators"]] if "generators" in columns else ""):
            given["generators"] = re.sub(
                r"(: ?[\d.]+) ?(: ?[\d.]+)(?![^\s,;|])", rf"\1{_SIZED_WITH_PF[size[1]]}\2pf", given["generators"]
            )
        rows.append((line, given | {"open": read_id(given.get("open", ""))}))
    leftovers.add("row", map(sheet.row_name, odd), str(file), "claims stand below the header")
    needless = columns.keys() & _needless(rows, columns, cases)
    if twice := [header[at] for field, at in columns.items() if field not in needless and header.count(header[at]) > 1]:
        raise InputError(Fault(f"has two columns named {twice[0]}; keep one", str(file), header_line))
    width = max(len(cells) for cells in (typed, *(cells for _, cells in body if not sheet.delimiter)))
    for at in (at for at in range(width) if at not in columns.values()):
        name = "".join(typed[at : at + 1]) or f"#{at + 1}"
        if _may_matter(name, [cells[at] for _, cells in body if cells[at:]], is_first=not at):
            way = "a plan stands in one column each of open, generators and capacitors, and the case gives all else"
            leftovers.add("column", [name], str(file), way, header_line)
    for field in needless:
        if field == "network" and len({cells[field] for _, cells in rows} - {""}) > 1:
            leftovers.add("column", [header[columns[field]]], str(file), "it tells networks apart, but names no case")
        for _, given in rows:
            del given[field]
    claimed = names[columns["claim"]] if "claim" in columns else ""
    if claimed.endswith(("mw", "mwh", "pu")):
        raise InputError(Fault("must be in kW, in kWh or a cost", str(file), header_line, header[columns["claim"]]))
    return Table(rows, faults, next((u for u in ("kW", "kWh") if claimed.endswith(u.lower())), ""))


def _may_matter(header: str, cells: list[str], is_first: bool) -> bool:
    name = squeezed(header)
    if any(name in _NAMES[field] for field in _PLAN_COLUMNS):
        return any(cells)
    is_label = any(name in known for known in _NAMES.values()) or (is_first and header == "#1")
    if is_label or is_aside(header) or _REMARK.fullmatch(name):
        return False
    return hold_data(cells) or any(
        re.search(r"\d ?: ?\d|^\W*[a-zA-Z]{0,2}\d+\W+[a-zA-Z]{0,2}\d", cell) for cell in cells
    )


def _needless(rows: list[Row], columns: dict[str, int], cases: Iterable[str]) -> Iterator[str]:
    """The columns that say nothing to go by, such as networks under names that mean nothing here."""
    if {squeezed(cells.get("network", "")) for _, cells in rows}.isdisjoint((*cases, *map(squeezed, bundled_names()))):
        yield "network"
    is_unique = "label" in columns and len({cells["label"] for _, cells in rows}) == len(rows)
    yield from (name for name in ("id", "table", "method") if is_unique or columns.get(name) == columns.get("label"))


def _columns(header: Sequence[Cell]) -> dict[str, int]:
    """Where each field is; empty for a row that is no header."""
    names = list(map(squeezed, header))
    found = {field: names.index(name) for field, known in _NAMES.items() for name in reversed(known) if name in names}
    return found if found.keys() & _VALUES and found.keys() & _PLAN_COLUMNS else {}


def _sheet(file: PathLike, leftovers: Leftovers) -> Sheet:
    if Path(file).suffix.lower() not in WORKBOOKS:
        text = read_text(file)
        return text_sheet(text, str(file), delimiter_of(text, ",;\t|"))
    sheets = [each for each in sources_in(Path(file), leftovers.ignored) if each.title not in leftovers.ignored]
    sheets.sort(key=lambda each: not any(_columns(row) for _, row in each.head))
    others = [each.title for each in sheets[1:] if any(_columns(row) or has_figures(row) for _, row in each.head)]
    leftovers.add("sheet", others, str(file), "only the first sheet of claims is checked")
    return sheets[0].read(None, None) if sheets else Sheet(str(file), [])
