"""Small random cases with steps: a schedule for an even seed, and stages for an odd one."""

from radialopt import (
    Branch,
    Bus,
    Capacitors,
    Case,
    Conductor,
    Cost,
    Generators,
    Growth,
    Limits,
    Objective,
    Period,
    Stage,
    StageLoad,
    Substation,
)

_PROFILES = ("load", "shops", "works")


def draw_sequence(dice, has_stages):
    """Loads move from bus to bus, so that the best plan changes from step to step."""
    builds = dice.has("conductors", 0.85 if has_stages else 0.2)
    has_state = not has_stages or dice.has("state", 0.5)
    buses = _buses(dice, has_stages, dice("buses").randint(3, 4) if builds else dice("buses").randint(3, 6))
    fields = {"buses": buses, "branches": _branches(dice, buses, builds, has_state), "schedule": not has_stages}
    fields["conductors"] = _conductors(dice) if builds else ()
    if not has_stages or dice.has("periods", 0.35):
        fields["periods"] = _periods(dice, 2 if has_stages else dice("periods").choice([1, 2, 3, 3, 4, 4, 5, 6]))
    if has_stages:
        fields |= _stages(dice, buses)
    if has_cost := builds or dice.has("cost", 0.8 if has_stages else 0.3):
        fails = dice.has("failures", 0.2) and any(branch.allowed_conductors for branch in fields["branches"])
        fields["cost"] = _cost(dice, has_stages).replace(interruption_price_per_kwh=fails * dice("price").uniform(0, 2))
        fields["substations"] = _substations(dice, buses) if dice.has("sizes", 0.5 if has_stages else 0.2) else ()
    sites = dice("sites").sample([bus.id for bus in buses if not bus.is_source], 2)
    if dice.has("unit", 0.08):
        price = has_cost * dice("unit").uniform(0, 20)
        fields["generators"] = Generators(count=1, p_kw=dice("unit").uniform(100, 900), buses=sites, cost_per_kw=price)
    elif dice.has("bank", 0.08):
        costs = [dice("bank").uniform(0, 2000)] * has_cost
        fields["capacitors"] = Capacitors(count=1, sizes_kvar=[300], buses=sites[:1], costs=costs)
    limits = {"vmin_pu": dice("vmin").uniform(0.94, 0.985) if dice.has("vmin", 0.25) else 0.85}
    if has_state and dice.has("cap on all", 0.3):
        limits["max_switching"] = dice("cap on all").randint(0, 7)
    if has_state and dice.has("cap on each", 0.35):
        limits["max_per_switch"] = dice("cap on each").choice([0, 1, 1, 1, 1, 2, 2, 3])
    objective = _objective(dice, has_cost, has_state)
    return Case(name="steps", synthetic=True, voltage_kv=11, limits=Limits(**limits), objective=objective, **fields)


def _buses(dice, has_stages, count):
    capacity = dice("capacity").uniform(500, 3000) if dice.has("capacity", 0.3) else None
    buses = [Bus(id=f"s{at}", is_source=True, capacity_kva=capacity) for at in range(1 + dice.has("two sources", 0.35))]
    for at in range(count):
        is_optional = dice.here("optional", 0.5 if has_stages else 0.15)
        kw = 0.0 if is_optional or dice.here("idle", 0.15) else dice("kw").uniform(50, 900)
        fields = {"p_kw": kw, "q_kvar": kw * dice("kvar").uniform(0, 0.6), "optional": is_optional}
        if kw and dice.here("generation", 0.15):
            fields["generation_kw"] = dice("generation").uniform(100, 1200)
        if not is_optional and dice.here("bus shunts", 0.15):
            fields |= {"shunt_kw": dice("shunt_kw").uniform(0, 80), "shunt_kvar": dice("shunt_kvar").uniform(-400, 200)}
        buses.append(Bus(id=f"b{at}", profile="load" if has_stages else dice("profile").choice(_PROFILES), **fields))
    return buses


def _branches(dice, buses, builds, has_state):
    ids, sources = [bus.id for bus in buses], sum(bus.is_source for bus in buses)
    pairs = [(dice("tree").choice(ids[:at]), ids[at]) for at in range(sources, len(ids))]
    others = [
        (near, far) for at, far in enumerate(ids) for near in ids[:at] if at >= sources and (near, far) not in pairs
    ]
    loops = dice("loops").choice([0, 1, 1, 1, 2, 2] if builds else [1, 1, 2, 2, 3])
    branches = []
    for at, ends in enumerate([*pairs, *dice("ties").sample(others, min(loops, len(others)))]):
        is_in_tree, (near, far) = at < len(pairs), dice("ends").sample(ends, 2)
        fields = {}
        if has_state:
            is_odd = at > 0 and dice.here("not radial", 0.15)
            fields = {
                "closed": is_in_tree != is_odd,
                "switchable": not is_in_tree or is_odd or not dice.here("fixed", 0.1),
            }
        if builds and not dice.here("ohms", 0.15):
            names = dice("wires").sample(["thin", "middle", "thick"], dice("choices").choice([1, 1, 2, 2, 3]))
            fields |= {"length_km": dice("km").uniform(0.5, 3), "allowed_conductors": names}
            fields |= {"existing": True, "conductor": names[0]} if dice.here("existing", 0.6) else {}
        else:
            fields |= {"r_ohm": dice("r").uniform(0.2, 2), "x_ohm": dice("x").uniform(0.1, 1.5)}
            fields["ampacity_a"] = dice("rating").uniform(50, 200) if dice.here("rated", 0.25) else None
        if dice.here("charging", 0.25):
            fields |= {
                "b_us": dice("b_us").uniform(0, 3000),
                "g_us": dice.has("g_us", 0.4) * dice("g_us").uniform(0, 30),
            }
        if dice.here("ratio", 0.2):
            fields["ratio"] = dice("ratio").uniform(0.97, 1.03)
        branches.append(Branch(id=f"e{at}", from_bus=near, to_bus=far, **fields))
    return branches


def _conductors(dice):
    return [
        Conductor(
            name=name,
            r_ohm_km=dice("r").uniform(0.7, 1.3) / size,
            x_ohm_km=dice("x").uniform(0.2, 0.4),
            ampacity_a=size * dice("rating").uniform(45, 130),
            cost_per_km=0 if dice.here("free", 0.05) else size * dice("price").uniform(1000, 4000),
            replacement_cost_per_km=size * dice("price").uniform(0, 5000) if dice.here("replacement", 0.3) else None,
            maintenance_per_km_year=dice.here("upkeep", 0.3) * dice("upkeep").uniform(0, 500),
            failures_per_km_year=dice.has("failures", 0.2) * dice("failures").uniform(0, 0.2),
            repair_h=3,
        )
        for name, size in (("thin", 1), ("middle", 2), ("thick", 3))
    ]


def _periods(dice, count):
    return [
        Period(
            id=f"t{at}",
            hours=0 if at and dice.here("no hours", 0.1) else dice("hours").uniform(0.5, 4),
            factors={name: 0.05 + 1.6 * dice("factor").random() ** 2 for name in (*_PROFILES, "generation")},
        )
        for at in range(count)
    ]


def _stages(dice, buses):
    years = [0.5, 1.25, 3.5] if dice.has("parts of years", 0.2) else [1, 2, 5, 10]
    stages = [
        Stage(id=f"y{at}", years=dice("years").choice(years))
        for at in range(dice("stages").choice([1, 2, 2, 3, 3, 3, 4]))
    ]
    rows = [
        StageLoad(
            stage=stage.id,
            bus=bus.id,
            p_kw=(kw := dice("new kw").choice([0, 400, 1000, 1800]) * dice("new kw").random()),
            q_kvar=0.4 * kw,
        )
        for stage in stages
        for bus in buses
        if not bus.is_source and dice.here("stage loads", 0.85)
    ]
    rate = dice.has("growth", 0.5) * dice("growth").uniform(-0.03, 0.07)
    return {"stages": stages, "stage_loads": rows, "growth": Growth(rate=rate)}


def _cost(dice, has_stages):
    return Cost(
        currency="USD",
        capital_rate=dice("capital rate").uniform(0.1, 1.5) if dice.has("capital rate", 0.4) else 1,
        feeder_cost=dice.has("bays", 0.4 if has_stages else 0.2) * dice("bays").uniform(0, 6000),
        energy_price_per_kwh=0 if dice.has("free energy", 0.08) else dice("energy").uniform(0.005, 0.1),
        demand_price_per_kw=dice.has("demand", 0.3) * dice("demand").uniform(0, 200),
        discount_rate=dice.has("discount", 0.8) * dice("discount").uniform(0.02, 0.2),
        horizon_years=1 if has_stages else dice("horizon").choice([1, 2.5, 10]),
    )


def _substations(dice, buses):
    return [
        Substation(
            bus=bus.id,
            name=f"T{at}",
            capacity_kva=at * dice("kva").uniform(500, 2000),
            cost=at * dice("size's price").uniform(1000, 9000),
        )
        for bus in buses
        if bus.is_source
        for at in range(1, dice("offers").randint(2, 4))
    ]


def _objective(dice, has_cost, has_state):
    name, unit = ("cost", 1000) if has_cost and not dice.has("loss alone", 0.1) else ("loss", 3)
    terms, caps = [name], {}
    if has_state and dice.has("price", 0.65):
        terms.append(f"{unit * 10 ** dice('price').uniform(-2, 0.5):.6f}*operations")
    if dice.has("greatest", 0.04):
        terms.append(f"{300 * unit}*greatest_deviation")
    if has_state and dice.has("capped term", 0.08):
        caps["operations"] = dice("capped term").randint(1, 6)
    if dice.has("capped loss", 0.04):
        caps["loss"] = dice("capped loss").uniform(20, 150)
    is_default = terms == ["cost" if has_cost else "loss"]
    return Objective(minimize=None if is_default else " + ".join(terms), cap=caps)
