"""Formats that give a voltage and limits for every bus, made into a case that states the usual ones once."""

from collections import Counter
from typing import Any

from radialopt.cases.case import Limits


def hoist_shared_values(buses: list[dict[str, Any]], lowest: dict[str, float] | None = None) -> dict[str, Any]:
    """Move the commonest level and limits from the bus records into settings, which are returned.

    In these formats a source's limits bound a set point that is still to be chosen. Here it is fixed, so they give
    way to it, and to the `lowest` voltage of a source that follows a series.
    """
    loads = [bus for bus in buses if not bus.get("is_source")]
    shared = {}
    for column, default in {"voltage_kv": 1.0, **Limits().model_dump(include={"vmin_pu", "vmax_pu"})}.items():
        for bus in buses:
            if bus.get(column) is None:
                bus[column] = default
        counts = Counter(bus[column] for bus in loads if 0 < bus[column] < 1e6)
        shared[column] = counts.most_common(1)[0][0] if counts else default
    for bus in buses:
        if voltage := bus.get("source_voltage_pu"):
            least = lowest.get(bus["id"], voltage) if lowest else voltage
            bus["vmin_pu"], bus["vmax_pu"] = min(shared["vmin_pu"], least), max(shared["vmax_pu"], voltage)
        for column, value in shared.items():
            if bus[column] == value:
                del bus[column]
    return {"voltage_kv": shared.pop("voltage_kv"), "limits": shared}
