"""What a case remembers of a net's single elements: their names, their switches, and those that can fail alone."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from types import SimpleNamespace
from typing import Any, cast

from radialopt.cases.case import Branch, Case, Elements
from radialopt.formats.pandapower.links import Link, branch_record
from radialopt.formats.pandapower.net import Net
from radialopt.formats.pandapower.parallel import banked


def elements_of(net: Net, links: Collection[Link]) -> Elements:
    names = {
        f"{table}{index}": name
        for table in ("bus", "line", "trafo", "switch")
        for index, element in net[table].items()
        if isinstance(name := element.cells.get("name"), str) and name
    }
    settings = {link.id: link.to_open if link.closed else link.to_close for link in links}
    switches = {name: tuple(f"{table}{index}" for table, index, *_ in own) for name, own in settings.items() if own}
    return Elements(names, switches, {link.id: link.line for link in links if link.line})


def set_apart(parallel: Mapping[str, Link], case: Case, failed: Collection[str]) -> Case:
    """The case with each failed element as a branch of its own, beside what is left of those in parallel with it.

    `parallel` has the links that were joined, by id. An element's own protection is taken to cut it off.
    """
    buses, branches = {bus.id: bus for bus in case.buses}, []
    shunts, switches = dict(case._reading.own_shunts), dict(case._reading.elements.switches)

    def joined(names: Iterable[str]) -> Link:
        levels = {name: {"voltage_kv": bus.voltage_kv or case.voltage_kv} for name, bus in buses.items()}
        unheard: Any = SimpleNamespace(notes=[], frozen=[])
        return banked(cast(Net, unheard), map(parallel.__getitem__, names), levels)[0]

    for branch in case.branches:
        parts = branch.id.split("+")
        rest = [name for name in parts if name not in failed]
        if len(rest) in (0, len(parts)) or not parallel.keys() >= set(parts) or branch.out_of_service:
            branches.append(branch)
            continue
        whole, left = joined(parts), joined(rest)
        branches += [_branch(parallel[name], switchable=True) for name in parts if name in failed]
        # What the run has changed in the whole holds for the rest too.
        ampacity_a = branch.ampacity_a and branch.ampacity_a / whole.ampacity_a * left.ampacity_a
        is_free = branch.switchable or (bool(left.to_open) and not whole.to_open and not case._reading.switchable)
        branches.append(_branch(left, ampacity_a=ampacity_a, switchable=is_free))
        for link, sign in ((whole, -1), (left, 1)):
            bus = buses[link.ends[0]]
            buses[bus.id] = bus.replace(shunt_kvar=bus.shunt_kvar + sign * link.bus_kvar)
        shunts[left.id] = left.bus_kvar
        switches[left.id] = tuple(f"{table}{index}" for table, index, *_ in left.to_open)
    apart = case.replace(buses=tuple(buses.values()), branches=branches)
    elements = case._reading.elements._replace(switches=switches)
    apart._reading = replace(apart._reading, own_shunts=shunts, elements=elements)
    return apart


def _branch(link: Link, **changes: object) -> Branch:
    return Branch.model_validate(branch_record(link) | changes)
