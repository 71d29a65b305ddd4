"""Reliability worked out slowly, one fault at a time, from the tables alone; and synthetic data for it."""

import networkx as nx
import numpy as np

from radialopt import Reliability

SUPPLY = ("supply", "")


def with_failures(case, seed, placed=None, transfer=None):
    """The case with customers and failures, and perhaps its own places for the protection, and transfers."""
    rng = np.random.default_rng([seed, 22])
    placed = rng.random() < 0.6 if placed is None else placed
    transfer = rng.random() < 0.5 if transfer is None else transfer
    buses = [
        bus.replace(customers=(at == 0) + rng.integers(200) * (rng.random() < 0.8), reserve_supply=rng.random() < 0.08)
        for at, bus in enumerate(case.buses)
    ]
    branches = []
    for at, branch in enumerate(case.branches):
        fields = {"switching_h": rng.choice([0, rng.uniform(0.1, 1), rng.uniform(1, 6)], p=[0.15, 0.75, 0.1])}
        if branch.r_ohm is not None or rng.random() < 0.4 or not at:
            fails, lasts = rng.random(2) < 0.9 if at else (True, True)
            fields |= {"failures_per_year": rng.uniform(0.01, 0.5) * fails, "repair_h": rng.uniform(1, 8) * lasts}
        if placed:
            fields["breaker_at"] = rng.choice(["none", "from", "to", "both"], p=[0.7, 0.12, 0.12, 0.06]).item()
            fields["disconnector_at"] = rng.choice(["none", "from", "to", "both"]).item()
        branches.append(branch.replace(**fields))
    reliability = Reliability(transfer="unlimited" if transfer else "none")
    return case.replace(buses=buses, branches=branches, reliability=reliability)


def simulated(case, closed, conductors=None):
    """Each bus's interruptions and hours in a year. `conductors` maps the ids in `closed` to names."""
    closed, wires = set(closed), {each.name: each for each in case.conductors}
    graph, is_placed = nx.Graph(), any(each.breaker_at or each.disconnector_at for each in case.branches)
    sources = {bus.id for bus in case.buses if bus.is_source}
    graph.add_edges_from([(SUPPLY, ("bus", name)) for name in sources], breaker=True, opens=True)
    spare = [(SUPPLY, ("bus", bus.id)) for bus in case.buses if bus.reserve_supply]
    for branch in case.branches:
        if branch.id not in closed:
            if branch.switchable and (not case.cost or branch.existing or branch.r_ohm is not None):
                spare.append((("bus", branch.from_bus), ("bus", branch.to_bus)))
            continue
        for end, bus in (("from", branch.from_bus), ("to", branch.to_bus)):
            breaker = branch.breaker_at in (end, "both") if is_placed else bus in sources
            disconnector = branch.disconnector_at in (end, "both") if is_placed else branch.switchable
            graph.add_edge(("branch", branch.id), ("bus", bus), breaker=breaker, opens=breaker or disconnector)
    solid = nx.Graph([(one, other) for one, other, opens in graph.edges(data="opens") if not opens])
    usable = nx.Graph([*graph.edges, *(spare if case.reliability.transfer == "unlimited" else ())])
    figures = {bus.id: np.zeros(2) for bus in case.buses}
    for branch in (each for each in case.branches if each.id in closed):
        wire, fault = wires.get((conductors or {}).get(branch.id, branch.conductor)), ("branch", branch.id)
        rate, repair_h = branch.failures_per_year, branch.repair_h
        rate = rate if rate is not None else wire.failures_per_km_year * branch.length_km if wire else 0
        repair_h = repair_h if repair_h is not None else wire.repair_h if wire else 0
        tripped = next(
            edge for edge in nx.utils.pairwise(nx.shortest_path(graph, fault, SUPPLY)) if graph.edges[edge]["breaker"]
        )
        cut_off = nx.node_connected_component(nx.restricted_view(graph, [], [tripped]), fault)
        zone = nx.node_connected_component(solid, fault) if fault in solid else {fault}
        restored = nx.node_connected_component(nx.restricted_view(usable, zone, []), SUPPLY)
        for kind, name in cut_off:
            wait = min(branch.switching_h, repair_h) if (kind, name) in restored else repair_h
            if kind == "bus" and wait:
                figures[name] += rate, rate * wait
    return figures


def indices(case, closed, conductors=None):
    """saifi, saidi and ens, and the `interruption` cost. It takes no periods with loads bus by bus."""
    figures, cost = simulated(case, closed, conductors), case.cost
    hours = [each.hours for each in case.periods]
    customers, kw = np.array([bus.customers for bus in case.buses]), []
    for bus in case.buses:
        loads = [max(0, bus.p_kw * each.factors.get(bus.profile, 1)) for each in case.periods]
        kw.append(np.average(loads, weights=hours) if hours else max(0, bus.p_kw) * (cost.load_factor if cost else 1))
    table = np.array([figures[bus.id] for bus in case.buses])
    saifi, saidi = customers @ table / (customers.sum() or 1)
    power, energy = np.array(kw) @ table * (1 + case.growth.rate) ** case.growth.year
    paid = 0.0
    if cost:
        paid = energy * (cost.interruption_price_per_kwh + cost.damage_price_per_kwh) + power * cost.repair_price_per_kw
        paid *= cost.counted_years
    return {"saifi": saifi, "saidi": saidi, "ens": energy, "interruption": paid}
