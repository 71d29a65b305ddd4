"""The choices in a net that only `--switchable all` opens."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

from radialopt.cases.errors import some
from radialopt.formats.pandapower.branches import is_ideal_and_closed
from radialopt.formats.pandapower.couplers import on_loops
from radialopt.formats.pandapower.net import Net

_ENDS = {"line": ("from_bus", "to_bus"), "trafo": ("hv_bus", "lv_bus"), "switch": ("bus", "element")}
_NOTES = {
    "unused": "Lines out of service were left out: {}; --switchable all makes them ties.",
    "unswitched": "Lines without a switch stay closed, though they lie on a loop: {}; --switchable all frees them.",
    "couplers": "Closed bus-bus switches stay closed, though they lie on a loop: {}; --switchable all frees them.",
}


def frozen_notes(net: Net, is_kept: Mapping[Any, bool], sources: Collection[Any]) -> Iterator[str]:
    """`is_kept` tells of each bus in service whether the case has it.

    A line or switch on no loop is no choice, unless it is out of service and the case needs it.
    """
    switched = {(each.get("et"), each.get("element")) for each in net["switch"].values()}
    opened = {(each.get("et"), each.get("element")) for each in net["switch"].values() if not each.flag("closed", True)}
    supply = next(iter(sources))
    kinds: dict[str, dict[str, frozenset[Any]]] = {kind: {} for kind in _NOTES}
    links = {}
    for table, columns in _ENDS.items():
        for each in net[table].values():
            ends = frozenset(supply if end in sources else end for end in map(each.get, columns))
            is_link = each.get("et") == "b" if table == "switch" else table == "line" or each.in_service
            if not (is_link and len(ends) == 2 and ends <= is_kept.keys()):
                continue
            name, is_coupler = f"{table}{each.index}", table == "switch" and is_ideal_and_closed(each)
            is_closed = each.in_service and each.flag("closed", True) and (table[0], each.index) not in opened
            links[ends if is_closed and not is_coupler else name] = ends  # closed links in parallel work as one
            if table == "line" and net["switch"] and not (each.in_service and ("l", each.index) in switched):
                kinds["unswitched" if each.in_service else "unused"][name] = ends
            elif is_coupler:
                kinds["couplers"][name] = ends
    looping = on_loops(links.values()) if any(kinds.values()) else set()
    for kind, held in kinds.items():
        needed = {ends for ends in held.values() if kind == "unused" and all(map(is_kept.get, ends))}
        if names := [name for name, ends in held.items() if ends in looping or ends in needed]:
            yield _NOTES[kind].format(some(names, 40))
