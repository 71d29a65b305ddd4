"""Seeded synthetic networks, small enough to enumerate, each with some of the features that make a proof hard."""

import numpy as np

from radialopt import Branch, Bus, Case, Conductor, Cost, Generators, Limits, Substation, solve
from radialopt.cases.parts import Period, PeriodLoads

SWITCHING_KINDS = [
    "plain", "sources", "unloaded", "parallel", "zero_impedance", "fixed", "negative", "vmin", "vmax", "ratings",
    "meshed", "absent", "charging", "transformers", "bus_shunts", "series_capacitors", "feeders", "fixed_generators",
    "heavy", "star", "snug", "tiny",
]  # fmt: skip
PLANNING_KINDS = [
    "routing",
    "active_current",
    "branch_flow",
    "conductors",
    "reconductoring",
    "siting",
    "substations",
    "source_sites",
]


def random_case(seed, *kinds, buses=None, loops=None):
    rng = np.random.default_rng([seed, *(sum(map(ord, kind)) for kind in kinds)])
    has = set(kinds).__contains__
    planning = any(map(has, PLANNING_KINDS))
    choosing = has("conductors") or has("reconductoring")
    count = buses or int(rng.integers(4, 7) if choosing else rng.integers(6, 9) if planning else rng.integers(7, 15))
    sources = int(rng.integers(2, 4)) if has("sources") else 1
    count += sources - 1
    bus_rows = [_bus(rng, has, index, index < sources) for index in range(count)]
    ends = [(int(rng.integers(max(0, bus - 3), bus)), bus) for bus in range(sources, count)]
    if has("star"):  # many feeders, most of them in no loop
        ends, loops = [(0, bus) for bus in range(sources, count)], 1
    tree_size = len(ends)
    ends += [tuple(rng.choice(count, 2, replace=False)) for _ in range(loops or rng.integers(2, 4 if choosing else 5))]
    if has("parallel"):
        ends += [ends[index] for index in rng.choice(len(ends), 2)]
    branch_rows = [_branch(rng, has, planning, index, pair, index < tree_size) for index, pair in enumerate(ends)]
    case = Case(
        name="-".join([*kinds, str(seed)]),
        synthetic=True,
        voltage_kv=11,
        limits=Limits(vmin_pu=0.8, vmax_pu=1.2, max_feeders=sources if has("feeders") else None),
        buses=[bus_rows[index] for index in rng.permutation(count)],
        branches=[branch_rows[index] for index in rng.permutation(len(ends))],
        **_planning(rng, has, planning, [str(bus) for bus in range(sources, count)], sources),
    )
    return _tightened(rng, has, case)


def with_periods(case, seed, count):
    """Two classes of load, some generation, one bus with its own series, and a last period of no hours."""
    rng = np.random.default_rng([seed, count])
    hours, ranges = [*rng.uniform(0.5, 5, count - 1), 0], {"load": (0.4, 1), "shops": (0.1, 1), "generation": (0, 1)}
    periods = [
        Period(id=f"t{at}", hours=each, factors={name: rng.uniform(*ends) for name, ends in ranges.items()})
        for at, each in enumerate(hours)
    ]
    buses = [
        bus.replace(profile=str(rng.choice(["load", "shops"])), generation_kw=(at % 4 == 1) * rng.uniform(0, 500))
        for at, bus in enumerate(case.buses)
    ]
    own = PeriodLoads(bus=buses[-1].id, p_kw=[None, *rng.uniform(-200, 300, count - 1)], q_kvar=[50] * count)
    cost = case.cost and case.cost.replace(load_factor=1)
    return case.replace(buses=buses, periods=periods, period_loads=[own], cost=cost)


def snapshot(case, at):
    """One period as a case of its own, worked out from the tables. Generators to be placed are left as they are."""
    factors, own, buses = case.periods[at].factors, {each.bus: each for each in case.period_loads}, []
    for bus in case.buses:
        load, generation = factors.get(bus.profile, 1), factors.get(bus.generation_profile, 1)
        fields = {name: getattr(bus, name) * load for name in ("p_kw", "q_kvar")}
        given = {name: getattr(own[bus.id], name)[at] for name in fields if bus.id in own}
        fields |= {name: value for name, value in given.items() if value is not None}
        fields |= {name: getattr(bus, name) * generation for name in ("generation_kw", "generation_kvar")}
        if bus.is_source and bus.voltage_profile in factors:
            fields |= {"source_voltage_pu": factors[bus.voltage_profile], "voltage_profile": "source_voltage_pu"}
        buses.append(bus.replace(**fields, profile="load", generation_profile="generation"))
    return case.replace(buses=buses, periods=(), period_loads=())


def _bus(rng, has, index, is_source):
    if is_source:
        voltage = rng.uniform(0.99, 1.04) if has("sources") else None
        capacity = rng.uniform(0, 1500) if has("substations") and rng.random() < 0.5 else None
        return Bus(id=index, is_source=True, source_voltage_pu=voltage, capacity_kva=capacity)
    p, q = rng.uniform(50, 600) * (4 if has("heavy") else 1), rng.uniform(0, 350)
    if has("negative") or has("vmax"):
        p *= -2.5 if rng.random() < (0.6 if has("vmax") else 0.3) else 1
        q *= -2 if rng.random() < 0.3 else 1
    if has("tiny") and rng.random() < 0.2:
        p = 1e-9
    if has("unloaded") and rng.random() < 0.55:
        p = q = 0
    shunted = has("bus_shunts") and rng.random() < 0.4
    shunt_kw = shunted * (rng.random() < 0.2) * rng.uniform(0, 100)
    return Bus(id=index, p_kw=p, q_kvar=q, shunt_kw=shunt_kw, shunt_kvar=shunted * rng.uniform(-900, 200))


def _branch(rng, has, planning, index, pair, in_tree):
    near, far = map(str, rng.permutation(pair))
    fields = {"closed": None if has("absent") else in_tree or has("meshed")}
    if has("fixed") and not has("absent") and (in_tree or not has("meshed")) and rng.random() < 0.35:
        fields["switchable"] = False
    if planning:
        fields["length_km"] = rng.uniform(0.3, 2.5)
        if has("reconductoring") and in_tree and rng.random() < 0.5:
            fields |= {"conductor": "thin", "existing": True, "allowed_conductors": ["thick", "cable"]}
        elif not has("conductors"):
            fields["conductor"] = str(rng.choice(["thin", "thick", "cable"]))
        elif rng.random() < 0.3:
            fields["allowed_conductors"] = ["thin", "cable"]
    else:
        r, x = rng.uniform(0.1, 1.5, 2) * (1e-6 if has("tiny") else 1)
        if has("zero_impedance") and rng.random() < 0.5:
            r, x = [(0, 0), (0, 0), (0, x), (r, 0)][rng.integers(4)]
        fields |= {"r_ohm": r, "x_ohm": -x / 2 if has("series_capacitors") and rng.random() < 0.3 else x}
    if has("charging"):
        fields |= {"b_us": rng.uniform(0, 3000), "live_end": None if planning else rng.choice([None, "from", "to"])}
    if has("transformers") and rng.random() < 0.3:
        fields |= {"ratio": rng.uniform(0.95, 1.05), "g_us": rng.uniform(0, 40), "b_us": -rng.uniform(0, 200)}
    return Branch(id=f"b{index}", from_bus=near, to_bus=far, **fields)


def _planning(rng, has, planning, fed, sources):
    fields = {}
    if has("source_sites"):
        fields["generators"] = Generators(count=1, p_kw=rng.uniform(1500, 4000), buses=["0", *fed[:2]])
    elif has("siting") or has("fixed_generators"):
        units = int(rng.integers(1, 3))
        sites = rng.choice(fed, min(len(fed), 4) if has("siting") else units, replace=False).tolist()
        fields["generators"] = Generators(count=units, p_kw=rng.uniform(300, 1500), buses=sites)
    if not planning:
        return fields
    fields["conductors"] = [
        Conductor(
            name=name, r_ohm_km=r, x_ohm_km=rng.uniform(0.1, 0.6), ampacity_a=ampacity, repair_h=rng.uniform(2, 4),
            cost_per_km=price * rng.uniform(0.8, 1.2), replacement_cost_per_km=0.6 * price,
            failures_per_km_year=failures, maintenance_per_km_year=rng.uniform(0, 100),
        )
        for name, r, ampacity, price, failures in
        [("thin", 1.1, 130, 9e3, 0.3), ("thick", 0.4, 260, 2e4, 0.2), ("cable", 0.6, 220, 5e4, 0.04)]
    ]  # fmt: skip
    fields["cost"] = Cost(
        capital_rate=0.1, feeder_cost=rng.uniform(0, 6e4), energy_price_per_kwh=0.06, demand_price_per_kw=20,
        load_factor=0.6, interruption_price_per_kwh=rng.uniform(0.5, 5), repair_price_per_kw=0.5,
        interrupted_power=next(filter(has, ["active_current", "branch_flow"]), "downstream_load"),
    )  # fmt: skip
    if has("substations"):
        fields["substations"] = [
            Substation(bus=bus, name=f"size{size}", capacity_kva=size * rng.uniform(900, 1300), cost=size * 3e4)
            for bus in range(sources)
            for size in (1, 2, 3)
        ]
    return fields


def _tightened(rng, has, case):
    """Move limits to just exclude the cheapest plan, or for `snug` to only just admit it."""
    if not any(map(has, ["vmin", "vmax", "ratings", "snug"])) or (best := solve(case, "enumerate")).plan is None:
        return case
    limits, ratings = dict(case.limits), {}
    if has("snug"):
        limits |= {"vmin_pu": best.vmin_pu - 1e-10, "vmax_pu": best.vmax_pu + 1e-10}
        ratings = {name: current + 1e-9 for name, current in best.currents_a.items() if rng.random() < 0.7}
    if has("vmin"):
        limits["vmin_pu"] = best.vmin_pu + rng.uniform(1e-5, 1e-3)
    if has("vmax"):
        limits["vmax_pu"] = best.vmax_pu - rng.uniform(1e-5, 1e-3)
    if has("ratings"):
        loaded = sorted((name for name, current in best.currents_a.items() if current > 0), key=best.currents_a.get)
        ratings = {name: best.currents_a[name] * rng.uniform(0.9, 0.999) for name in loaded[-3:-1]}
    limits["vmin_pu"] = min(limits["vmin_pu"], limits["vmax_pu"])
    branches = [branch.model_copy(update={"ampacity_a": ratings.get(branch.id)}) for branch in case.branches]
    return case.replace(limits=Limits(**limits), branches=branches)
