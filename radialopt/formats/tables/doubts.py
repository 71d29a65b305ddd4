"""Columns whose header is known, but which other layouts use in another sense. The settings must name those."""

import re

from radialopt.formats.tables.cells import is_number, plain_number
from radialopt.formats.tables.layout import text_of
from radialopt.formats.tables.spellings import DEVICES
from radialopt.formats.tables.table import Table

_LEAST_STEP = 1.2  # between the highest and the lowest of three levels of voltage
_LOADS = "(?:load|demand|power|kw)s?"
# Words around a table that change what a column means: the fields that they speak of, and their meaning.
_QUALIFIERS = (
    (("r_ohm", "x_ohm"), r"(?:\bper |/ ?)(?:km|kilomet|unit length|mi(?:le)?\b|kft|1000 ?f)", "for a unit of length"),
    (("p_kw", "q_kvar"), rf"{_LOADS}[^.;,\n]{{0,20}}(?:per|/|each)[ -]?phase|per[ -]phase {_LOADS}", "of one phase"),
    (("to_bus", "p_kw"), rf"{_LOADS} at (?:the )?(?:send|from)|sending[ -]\w+ {_LOADS}", "another bus than the load's"),
    *(((f"r_{unit}", f"x_{unit}"), r"[x×*] ?(?:10 ?[\^⁻]|1e-)", "scaled by a power of ten") for unit in ("ohm", "pu")),
)


def doubting(table: Table) -> Table:
    """The table with all its doubts, so that the settings on offer take none of those columns as known."""
    if table.is_mapped or table.stacked or table.log.is_stored:
        return table
    fields = table.fields
    text = "\n".join(text_of(cells)[:1000] for _, cells in (*table.titles, *table.footnotes)).lower()
    for names, words, meaning in _QUALIFIERS:
        if {*names} <= fields.keys() and re.search(words, text) and "phase" not in table.label(names[0]).lower():
            table.unclear(f"may be {meaning}, by the text around the table", *(fields[name] for name in names))
    is_own_format = "is_source" in fields and table.label(next(iter(fields))) == "id"
    loads = [] if is_own_format or table.name in DEVICES else _figures(table, "p_kw") or _figures(table, "p_pu")
    if 2 * sum(load < 0 for load in loads) > len(loads) > 1 and table.name != "period_loads":
        cause = "is mostly negative, which may mean loads or generation; net_injection_kw reads a negative as a load"
        table.unclear(cause, *(fields[name] for name in ("p_kw", "p_pu", "q_kvar", "q_pu") if name in fields))
    if min(_figures(table, "shunt_kvar"), default=0) > 0 and table.label("shunt_kvar") != "shunt_kvar":
        cause = "is positive, which is a capacitor as capacitor_kvar, and a reactor as shunt_kvar"
        table.unclear(cause, fields["shunt_kvar"])
    levels = {*_figures(table, "voltage_kv")}
    if len(levels) > 2 and max(levels) < _LEAST_STEP * min(levels) and table.label("voltage_kv") != "voltage_kv":
        table.unclear("may be a load flow's result; if it is each bus's 1 pu, head it voltage_kv", fields["voltage_kv"])
    return table


def _figures(table: Table, field: str) -> list[float]:
    """Those that are not 0, roughly: the decimal mark is not settled yet."""
    if (at := table.fields.get(field)) is None:
        return []
    texts = (plain_number(str(cell)).replace(",", ".") for cell in table.cells(at) if is_number(cell))
    figures = (float(re.sub(r"\.(?=.*\.)", "", text[:100])) for text in texts)
    return [figure * table.columns[at].factor for figure in figures if figure]
