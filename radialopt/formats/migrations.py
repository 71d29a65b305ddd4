"""Files of earlier releases, as this one would have written them."""

from collections.abc import Mapping
from typing import Any


def migrated_settings(settings: dict[str, Any], version: int) -> dict[str, Any]:
    """In version 1, `discount_rate` meant Ganguly's formula."""
    cost = settings.get("cost")
    if version == 1 and isinstance(cost, dict) and cost.get("discount_rate"):
        return settings | {"cost": {"discounting": "horizon_end", **cost}}
    return settings


def migrated_result(record: dict[str, Any]) -> dict[str, Any]:
    """A result with no key `overrides` has them as they were typed, and the operator's limits under their own keys."""
    if "overrides" in record:
        return record
    options = record.get("options")
    typed = options.get("case_overrides") if isinstance(options, Mapping) else None
    stated = {name: record.get(name) for name in ("switchable", "max_switching", "lock", "out_of_service")}
    overrides = {name: value for name, value in stated.items() if value or value == 0}
    return record | {"overrides": {**typed, **overrides} if isinstance(typed, Mapping) else overrides}
