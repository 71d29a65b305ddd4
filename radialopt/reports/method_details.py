"""A method's own account of its run, as tables."""

from collections.abc import Iterator, Mapping
from typing import Any

from radialopt.cases.errors import some
from radialopt.reports.cells import number, with_unit
from radialopt.reports.rows import Listing


def detail_listings(details: Mapping[str, Any]) -> Iterator[Listing]:
    """A method's own account: a table for each list of records, such as a trace, and one for all the rest."""
    rest: list[tuple[str, ...]] = []
    for key, value in details.items():
        if isinstance(value, list | tuple) and value and all(isinstance(item, Mapping) for item in value):
            columns = tuple(dict.fromkeys(name for item in value for name in item))
            rows = [tuple(_brief(item.get(name)) for name in columns) for item in value]
            yield Listing(column_heading(key), tuple(map(column_heading, columns)), rows)
        else:
            rest.append((key.replace("_", " "), _brief(value)))
    yield Listing("Method details", ("Item", "Value"), rest)


def column_heading(key: str) -> str:
    words = key.replace("_", " ").capitalize()
    for suffix, unit in ((" kw", "kW"), (" pu", "pu"), (" percent", "%")):
        if words.endswith(suffix):
            return with_unit(words.removesuffix(suffix), unit)
    return words


def _brief(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return number(value) if abs(value) >= 10 else f"{value:.4f}"
    if isinstance(value, Mapping):
        return some((f"{key}: {_brief(item)}" for key, item in value.items()), 24)
    if isinstance(value, list | tuple):
        return some((f"({_brief(item)})" if isinstance(item, Mapping | list) else _brief(item) for item in value), 24)
    return "" if value is None else str(value)
