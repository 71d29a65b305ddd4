"""Optional buses and faults: how they are drawn, and what they mean to the reference."""

import networkx as nx

from radialopt import Objective, Plan
from radialopt.cases.parts import Draft

_EMPTY = dict.fromkeys(("p_kw", "q_kvar", "shunt_kw", "generation_kw", "generation_kvar"), 0.0)


def with_unserved(case, dice, load):
    """Some optional buses, most of them idle; or a fault, under an objective of the three stages of a restoration."""

    def optional(bus):
        if not dice.here("optional", 1.0):
            return bus
        return bus.replace(optional=True, **_EMPTY if dice("idle").random() < 0.8 else {})

    if not (any(branch.closed for branch in case.branches) and dice.has("fault", 0.5)):
        return case.replace(buses=[optional(bus) for bus in case.buses])
    buses = [
        bus.replace(priority=dice("priority").choice([0, 0.5, 3])) if dice.here("priority", 0.4) else bus
        for bus in case.buses
    ]
    ids = [branch.id for branch in case.branches]
    fault = dice("faults").sample(ids, min(len(ids), dice("faults").choice([1, 1, 1, 2])))
    cap = f"unserved={sum(bus.priority * max(bus.p_kw, 0) for bus in buses) * dice('allowed').random():.6e}"
    stages = [{}, *({"minimize": term, "cap": cap} for term in ("operations", "loss"))]
    objective = dice("stage").choice(
        [*stages, *stages, {"minimize": f"unserved + {load / 10:.6e}*operations + 5*loss"}]
    )
    return case.replace(buses=buses, fault=fault, objective=Objective(**objective), cost=None)


def tripped(case):
    """The branches that are open at no operation."""
    sources = {bus.id for bus in case.buses if bus.is_source}
    fixed = [each for each in case.branches if each.closed and not each.switchable]
    graph = nx.Graph()
    for each in fixed:
        graph.add_edges_from((("branch", each.id), end) for end in {each.from_bus, each.to_bus} - sources)
    struck = [part for part in nx.connected_components(graph) if any(("branch", name) in part for name in case.fault)]
    at_sources = [each.id for each in fixed if {each.from_bus, each.to_bus} & sources]
    return {*case.fault, *(name for name in at_sources if any(("branch", name) in part for part in struck))}


def dead_in(case, plan):
    graph = nx.Graph((each.from_bus, each.to_bus) for each in case.branches if each.id in plan.closed)
    graph.add_edges_from(("", bus.id) for bus in case.buses if bus.is_source)
    return {bus.id for bus in case.buses} - nx.node_connected_component(graph, "")


def living_part(case, plan):
    """The case and the plan without the dead buses. An open branch to one ends at a source instead, with its shunt."""
    dead, out = dead_in(case, plan), tripped(case)
    buses = {bus.id: bus for bus in case.buses}
    stubs, branches = {}, []
    for branch in case.branches:
        ends = {"from": branch.from_bus, "to": branch.to_bus}
        if branch.id in out or dead >= set(ends.values()):
            continue
        for end in (end for end, name in ends.items() if name in dead):
            stubs[ends[end]] = type(buses[ends[end]])(
                id=ends[end], is_source=True, voltage_kv=buses[ends[end]].voltage_kv, vmin_pu=0, vmax_pu=9
            )
            branch = branch.replace(switchable=False, closed=False, live_end=branch.live_end)
            branch = branch.replace(live_end=None) if branch.live_end == end else branch
        branches.append(branch)
    kept = {branch.id for branch in branches}
    fields = {
        "buses": [*(bus for bus in case.buses if bus.id not in dead), *stubs.values()],
        "branches": branches,
        "period_loads": [own for own in case.period_loads if own.bus not in dead],
    }
    live = Plan(**dict(plan) | {"closed": [name for name in plan.closed if name in kept]})
    return Draft.model_construct(**dict(case) | fields), live, set(stubs)
