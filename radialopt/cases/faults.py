"""Which buses a case lets go unserved: any after a fault, and else the optional ones that are idle."""

from radialopt.cases.parts import Draft


def idle_optional(case: Draft) -> set[str]:
    """The optional buses with no load and no generation."""
    idle = {
        bus.id
        for bus in case.buses
        if bus.optional and not bus.is_source
        if not (bus.p_kw or bus.q_kvar or bus.shunt_kw or bus.generation_kw or bus.generation_kvar)
    }
    idle -= {row.bus for row in case.stage_loads if row.p_kw or row.q_kvar}
    return idle and idle - {own.bus for own in case.period_loads if any(own.p_kw) or any(own.q_kvar)}


def faulty_zone(case: Draft) -> tuple[set[str], set[str]]:
    """The buses that no switch parts from a fault; and the branches that are open at no operation.

    Those are the faulted ones, and any that joins the zone to a source: a source has a breaker on each of its branches.
    """
    faulted, sources = set(case.fault), {bus.id for bus in case.buses if bus.is_source}
    fixed = [branch for branch in case.branches if branch.closed and not branch.switchable]
    links: dict[str, list[str]] = {}
    for branch in fixed:
        links.setdefault(branch.from_bus, []).append(branch.to_bus)
        links.setdefault(branch.to_bus, []).append(branch.from_bus)
    zone: set[str] = set()
    waiting = [end for branch in fixed if branch.id in faulted for end in (branch.from_bus, branch.to_bus)]
    while waiting:
        if (bus := waiting.pop()) not in zone and bus not in sources:
            zone.add(bus)
            waiting += links[bus]
    tripped = {each.id for each in fixed if {each.from_bus, each.to_bus} & zone and {each.from_bus, each.to_bus} - zone}
    return zone, faulted | tripped
