"""Parts of a net with no supply today and no load. A plan feeds every bus, so it would have to energise them."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import replace

from radialopt.cases.checks import Groups
from radialopt.cases.errors import some
from radialopt.formats.pandapower.links import Link
from radialopt.formats.pandapower.net import Net


def without_idle_parts(
    net: Net,
    links: list[Link],
    bus_of: dict[object, str],
    sources: Collection[str],
    loaded: Collection[str],
    equipped: Collection[str],
) -> tuple[list[Link], set[str]]:
    """The links, with each idle way between two buses as one; and the idle buses that are left out.

    `equipped` buses have something that draws or gives power.
    """
    ends = {link.id: (bus_of[link.ends[0]], bus_of[link.ends[1]]) for link in links if set(link.ends) <= bus_of.keys()}
    parts, regions = Groups(), Groups()
    for link in links:
        if link.closed and link.id in ends:
            parts.join(*ends[link.id])
    supplied = set(map(parts.root, sources))
    wanted = supplied | set(map(parts.root, loaded))
    idle = dict.fromkeys(name for name in bus_of.values() if parts.root(name) not in wanted)
    for near, far in ends.values():
        if near in idle and far in idle:
            regions.join(near, far)
    buses_in, links_at = defaultdict(list), defaultdict(list)
    for name in idle:
        buses_in[regions.root(name)].append(name)
    for link in links:
        for end in ends.get(link.id, ()):
            links_at[end].append(link)

    left_out: list[str] = []
    dead, held, energised = [], [], []
    ways: dict[str, Link | None] = {}  # what stands for each link that does not stay as it is
    for names in buses_in.values():
        beyond = [end for name in names for link in links_at[name] for end in ends[link.id] if end not in idle]
        is_needed = any(parts.root(end) not in supplied for end in beyond)
        members = list({link.id: link for name in names for link in links_at[name]}.values())
        is_chain = len(beyond) == 2 and all(len(links_at[name]) == 2 and name not in equipped for name in names)
        way = _as_one(members, ends, links_at, idle) if is_chain else None
        if len(beyond) < 2:
            dead += names
        elif way and (net.frees_all or is_needed or not way.is_transformer):
            ways |= dict.fromkeys(link.id for link in members) | {members[0].id: way}
        elif net.frees_all or is_needed:
            energised += names
            ways |= {link.id: _isolable(link, ends, idle) for link in members if link.is_transformer and net.frees_all}
            continue
        else:
            held.append(f"bus {some(names)} with {some(link.id for link in members)}")
        left_out += names
    subject = "has no supply today and no load"
    if dead:
        net.notes.append(f"Bus {some(dead, 40)} {subject}, and leads nowhere, so it stays idle with all that is on it.")
    net.frozen += [f"The spare {spare} {subject}, so it stays idle; --switchable all offers it." for spare in held]
    if energised:
        net.notes.append(f"Bus {some(energised, 40)} {subject}, but every plan energises it, since it may carry power.")
    return [kept for link in links if (kept := ways.get(link.id, link))], set(left_out)


def _isolable(link: Link, ends: dict[str, tuple[str, str]], idle: Collection[str]) -> Link:
    """One that is dead today opens at both ends, so that a plan can feed the buses beside it and leave it dead."""
    if any(is_connected and end not in idle for is_connected, end in zip(link.connected, ends[link.id], strict=True)):
        return link
    return replace(link, connected_when_open=(False, False), to_open=link.to_isolate)


def _as_one(
    members: list[Link], ends: dict[str, tuple[str, str]], links_at: dict[str, list[Link]], idle: Collection[str]
) -> Link | None:
    """A chain of ideal switches round at most one other link, which is open as it is today. None for any other."""
    if len(elements := [link for link in members if not link.is_ideal_switch]) > 1:
        return None
    way = element = (elements or members)[0]
    chain, outer = [element], list(element.ends)
    for side in (0, 1):
        link, bus = element, ends[element.id][side]
        while bus in idle:
            link = next(other for other in links_at[bus] if other is not link)
            onward = ends[link.id][0] == bus
            bus, outer[side] = ends[link.id][onward], link.ends[onward]
            chain.insert(len(chain) * side, link)
            way = way.limited(side, link.ampacity_a)
    near, far = (element.connected[side] and ends[element.id][side] not in idle for side in (0, 1))
    return replace(
        way,
        id="+".join(link.id for link in chain),
        ends=(outer[0], outer[1]),
        connected=(near, far),
        connected_when_open=(near, far),
        to_open=sum((link.to_open for link in chain if not link.closed), ()),
        to_close=sum((link.to_close for link in chain), ()),
    )
