"""Files of earlier releases, as this one would have written them."""

import math
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

from radialopt.cases.holding import parts_of
from radialopt.formats.pandapower.conversion import Conversion
from radialopt.formats.pandapower.links import Link


def migrated_settings(settings: dict[str, Any], version: int) -> dict[str, Any]:
    """Version 1 rated the series current, discounted by Ganguly's formula, and priced generators only under [cost]."""
    cost, units, ignored = settings.get("cost"), settings.get("generators"), settings.get("ignore", [])
    if version == 1 and isinstance(limits := settings.get("limits", {}), dict):
        settings = settings | {"limits": {"rated_current": "series", **limits}}
    if version == 1 and isinstance(cost, dict) and cost.get("discount_rate"):
        return settings | {"cost": {"discounting": "horizon_end", **cost}}
    if version == 1 and cost is None and isinstance(units, dict) and units.get("cost_per_kw"):
        return settings | {"ignore": [*(ignored if isinstance(ignored, list) else [ignored]), "cost_per_kw"]}
    return settings


def migrated_result(record: dict[str, Any], of_run: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """A result with no key `overrides` has them as they were typed, and the operator's limits under their own keys.

    The results within it lack the typed ones, and take those `of_run`.
    """
    if "overrides" in record:
        return record
    options = record.get("options")
    typed = options.get("case_overrides", of_run) if isinstance(options, Mapping) else of_run
    typed = typed if isinstance(typed, Mapping) else {}
    stated = {name: record.get(name) for name in ("switchable", "max_switching", "lock", "out_of_service")}
    migrated = record | {"overrides": {**typed, **{name: each for name, each in stated.items() if each or each == 0}}}
    for key in ("front", "alternatives"):
        if isinstance(inner := record.get(key), list):
            migrated[key] = [migrated_result(each, typed) if isinstance(each, dict) else each for each in inner]
    return migrated


def migrated_net(usual: Conversion, closed: Collection[str], out: Collection[str]) -> Conversion | None:
    """Plans of version 0.1 may name single elements of a net that are otherwise joined, or left idle.

    Once the net is switched as such a plan says, those elements are branches, since none is then in parallel or idle.
    None if the plan is not radial even so. `out` are the branches out of service.
    """
    named = parts_of(closed)
    loose = {link.id for link in usual.links if any(end.startswith(f"{link.id}.") for end in link.ends)}
    today = {}

    def as_planned(link: Link) -> Link:
        if link.to_open and link.id not in loose:
            today[link.id] = link.connected
            return replace(link, connected=(True, True) if link.id in named else link.connected_when_open)
        is_merged = link.is_ideal_switch and link.id not in named  # whatever its rating
        return replace(link, ampacity_a=math.inf) if is_merged else link

    planned = Conversion(usual.net.afresh(), as_planned)
    planned.links = [
        replace(link, connected=today.get(link.id, link.connected)) if link.to_open else link for link in planned.links
    ]
    planned.net.notes.append(
        "The plan names elements that are otherwise joined or left idle, so the net was read as that plan switches it."
    )
    return planned if planned.is_tree(closed, out) else None
