"""A synthetic case for each seed, small enough to enumerate, with every field of the format drawn on its own."""

import math

import radialopt
from radialopt import Branch, Bus, Capacitors, Case, Conductor, Cost, Generators, Growth, Limits, Substation
from radialopt.cases.routes import Routes
from radialopt.validation.enumeration import log10_of_plans
from radialopt.validation.network import Network

from .dice import Dice
from .extras import over_decades, with_holds, with_periods
from .failures import with_failures
from .shedding import with_unserved

WIRES = ("thin", "thick", "cable")


def draw_case(seed, extras, forced=()):
    """The limits are not yet placed near any plan. Buses, and then loops, are given up until the plans are few."""
    dice = Dice(seed, forced)
    is_long = dice.has("long", 0.1)
    fed = dice("buses").randint(9, 22) if is_long else dice("buses").choice([1, 2, 3, 3, 4, 4, 5, 5, 6, 7])
    loops = dice("loops").choice([0, 1, 1, 2, 2, 2, 2, 3, 3, 3, 4, 4])
    while True:
        drawing = Drawing(seed, forced)
        case = drawing.case(fed, loops)
        case = over_decades(case, drawing.dice) if "decades" in extras else case
        case = with_holds(case, drawing.dice) if "switching" in extras else case
        grid = Network(case).grid
        if "unserved" in extras and not grid.unit.is_sized:
            case = with_unserved(case, drawing.dice, drawing.load)
            grid = Network(case).grid
        most = 30 if grid.unit.is_sized else 600 if is_long else 120 if grid.banks else 80
        most *= 1 + 9 * bool(case.fault)  # whose plans are counted far too high
        if log10_of_plans(grid) <= math.log10(most) or (fed, loops) == (1, 0):
            case = with_periods(case, dice, drawing.load) if "periods" in extras else case
            return with_failures(case, dice) if "reliability" in extras else case
        fed, loops = (fed - 1 - fed // 6, loops) if fed > max(loops, 1) else (fed, loops - 1)


def _storable(value):
    """Extreme scales multiply, and the format ends at 1e15."""
    return max(-1e15, min(value, 1e15)) if isinstance(value, float) else value


class Drawing:
    """Values are drawn in pu of `kva` and of each bus's level, so that most cases can carry their load."""

    def __init__(self, seed, forced=()):
        self.dice = dice = Dice(seed, forced)
        self.kva = 1000 * dice.scale("kva", -5, 4, 0.2)
        self.kv = dice("kv").choice([0.4, 11, 12.66, 20]) * dice.scale("kv", -1, 2)
        self.money = dice.scale("money", -8, 5, 0.2)
        self.load = self.kva * dice.scale("load", -7, 0, 0.12)
        self.impedance = dice.scale("impedance", -7, 0) * dice.scale("stress", 0.3, 1.3, 0.08)
        self.has_resources = dice.has("distributed resources", 0.35)  # banks, sized units, columns of generation

    def ohm(self, kv):
        return 1000 * kv**2 / self.kva

    def ampere(self, kv):
        return self.kva / (math.sqrt(3) * kv)

    def case(self, fed, loops):
        dice = self.dice
        sources = dice("sources").randint(2, 3) if dice.has("sources", 0.3) else 1
        self.impedance *= min(1, (6 / fed) ** 1.5)
        buses = [self.bus(index, index < sources) for index in range(sources + fed)]
        reach = dice("reach").choice([1, 2, 3, 100])  # how far back a bus's feed may start: from a chain to a bush
        pairs = [(dice("tree").randrange(max(0, bus - reach), bus), bus) for bus in range(sources, len(buses))]
        if dice.has("star", 0.05):
            pairs = [(0, bus) for _, bus in pairs]
        for _ in range(loops):
            is_parallel = dice.here("parallel", 0.2)
            pairs.append(dice("ties").choice(pairs) if is_parallel else dice("ties").sample(range(len(buses)), 2))
        branches = [self.branch(at, [buses[end] for end in pair], at < fed) for at, pair in enumerate(pairs)]
        if routes := self.routes(buses):
            branches += radialopt.candidate_routes(buses, listed=branches, **dict(routes))[:loops]
        cost = self.cost() if dice.has("cost", 0.45) else None
        has_wires = any(branch.r_ohm is None for branch in branches)
        return Case(
            name=f"seed{dice.seed}",
            source="drawn by the soundness campaign",
            synthetic=True,
            voltage_kv=self.kv,
            source_voltage_pu=dice("held").uniform(0.95, 1.06) if dice.has("held", 0.3) else 1.0,
            limits=self.limits(),
            cost=cost,
            generators=self.generators(buses),
            capacitors=self.capacitors(buses) if self.has_resources and dice.has("banks", 0.4) else None,
            growth=self.growth(),
            buses=dice("bus order").sample(buses, len(buses)),
            branches=dice("branch order").sample(branches, len(branches)),
            conductors=[self.conductor(name, cost) for name in WIRES] if has_wires else (),
            substations=[size for bus in buses[:sources] for size in self.substations(bus, fed)],
        )

    def bus(self, index, is_source):
        dice, fields = self.dice, {}
        if dice.here("source load", 0.2) if is_source else not dice.here("unloaded", 0.25):
            fields["p_kw"] = self.load * dice.size("p_kw", 0.05, 0.6) * (-2 if dice.here("generation", 0.3) else 1)
            if not dice.here("unity", 0.15):
                sign = -1 if dice.here("leading", 0.2) else 1
                fields["q_kvar"] = self.load * dice.size("q_kvar", 0, 0.35) * sign
        if dice.here("residues", 0.0) and dice("residue here").random() < 0.6:  # only where a suit asks for them
            fields = {name: value * 10 ** dice("residue").uniform(-18, -12) for name, value in fields.items()}
        if self.has_resources and dice.here("generation_kw", 0.3):
            fields["generation_kw"] = self.load * dice.size("generation_kw", 0, 0.9)
        if self.has_resources and dice.here("generation_kvar", 0.2):
            fields["generation_kvar"] = self.load * dice.size("generation_kvar", -0.2, 0.4)
        if dice.here("shunt_kw", 0.1):
            fields["shunt_kw"] = self.kva * dice.size("shunt_kw", 0, 0.3, most=2)
        if dice.here("capacitor", 0.15):
            fields["shunt_kvar"] = -self.kva * dice.size("capacitor", 0, 0.9)
        if dice.here("reactor", 0.25):
            fields["shunt_kvar"] = self.kva * dice.size("reactor", 0, 0.9, most=2)
        if dice.here("levels", 0.15):
            fields["voltage_kv"] = self.kv * dice("levels").choice([0.04, 0.5, 5.5])
        if is_source and dice.here("source voltage", 0.4):
            fields["source_voltage_pu"] = dice("source voltage").uniform(0.96, 1.06)
        if is_source and dice.here("capacity", 0.1):
            fields["capacity_kva"] = self.kva * dice("capacity").choice([0, 2, 8, 8]) * dice.size("capacity", 1, 2, -1)
        return Bus(id=index, is_source=is_source, x=dice("x").uniform(0, 3), y=dice("y").uniform(0, 3), **fields)

    def branch(self, index, ends, in_tree):
        dice = self.dice
        near, far = dice("ends").sample(ends, 2)
        kv = far.voltage_kv or self.kv
        fields = self.wire() if kv == self.kv and dice.here("wires", 0.4) else self.ohms(kv)
        if not dice.has("no state", 0.15):
            fields["closed"] = in_tree or dice.here("meshed", 0.15)
            if (in_tree or not fields["closed"]) and dice.here("fixed", 0.25) and dice("fixed").random() < 0.6:
                fields["switchable"] = False
        if dice.here("ampacity", 0.1):
            fields["ampacity_a"] = self.ampere(kv) * dice.size("ampacity", 1, 4, least=-1, most=6)
        siemens = 1e6 / self.ohm(kv)
        if dice.here("charging", 0.3):
            fields["b_us"] = siemens * dice.size("charging", 0, 0.6, most=1)
        if dice.here("magnetising", 0.08):
            fields["b_us"] = -siemens * dice.size("magnetising", 0, 0.05)
        if dice.here("g_us", 0.15):
            fields["g_us"] = siemens * dice.size("g_us", 0, 0.02, most=2)
        if dice.here("ratio", 0.18):
            fields["ratio"] = dice("ratio").uniform(0.95, 1.05) ** dice.scale("ratio", -6, 1.2, 0.2)
        has_one_option = "r_ohm" in fields or ("conductor" in fields and "allowed_conductors" not in fields)
        if has_one_option and dice.here("live_end", 0.5):
            fields["live_end"] = dice("live_end").choice(["from", "to"])
        fields = {name: _storable(value) for name, value in fields.items()}
        return Branch(id=f"b{index}", from_bus=near.id, to_bus=far.id, **fields)

    def impedance_ohm(self, kv):
        dice, ohm = self.dice, self.ohm(kv) * self.impedance
        r = 0.0 if dice.here("no r", dice.odd(0.12)) else dice.size("r", 0.001, 0.015, most=1)
        x = 0.0 if dice.here("no x", dice.odd(0.06)) else dice.size("x", 0.001, 0.015, most=1)
        return r * ohm, x * ohm * (-0.7 if dice.here("series capacitor", 0.1) else 1)

    def ohms(self, kv):
        dice = self.dice
        r, x = (0.0, 0.0) if dice.here("switch", 0.12) and dice("switch").random() < 0.6 else self.impedance_ohm(kv)
        return {"r_ohm": r, "x_ohm": x, "length_km": 2.0 if dice.here("idle length", 0.1) else None}

    def wire(self):
        dice = self.dice
        fields = {"length_km": 0.0 if dice.here("no length", 0.05) else dice.size("length", 0.3, 2.5, most=1)}
        if not dice.here("free conductor", 0.2):
            fields |= {"conductor": dice("conductor").choice(WIRES), "existing": dice.here("existing", 0.4)}
        if dice.here("allowed", 0.3):
            fields["allowed_conductors"] = dice("allowed").choice([("*",), WIRES[:1], WIRES[1:], WIRES[::2]])
        return fields

    def routes(self, buses):
        dice = self.dice
        if not dice.has("routes", 0.05):
            return None
        corners = [(dice("obstacle").uniform(0, 3), dice("obstacle").uniform(0, 3)) for _ in range(3)]
        return Routes(
            nearest=2 if dice.has("nearest", 0.5) else None,
            max_length_km=2.5 if dice.has("max_length", 0.5) else None,
            km_per_unit=dice("km_per_unit").uniform(0.5, 1.5),
            blocked=[(buses[0].id, buses[-1].id)] if dice.has("blocked", 0.5) else (),
            obstacles=[corners] if dice.has("obstacle", 0.5) else (),
            allowed_conductors=WIRES[:1] if dice.has("route conductors", 0.7) else (),
        )

    def price(self, name, high, chance=0.6, absent=0.0):
        return _storable(self.money * self.dice.size(name, 0, high, most=3)) if self.dice.has(name, chance) else absent

    def price_per_kw(self, name, high):
        return _storable(self.price(name, high) * 1000 / self.kva)

    def conductor(self, name, cost):
        dice = self.dice
        r, x = self.impedance_ohm(self.kv)
        by_area = (cost is None or cost.price_per_mm2_km is not None) and dice.here("by area", 0.7)
        return Conductor(
            name=name,
            r_ohm_km=r,
            x_ohm_km=x,
            ampacity_a=_storable(self.ampere(self.kv) * dice.size("wire ampacity", 1.5, 6, least=-0.5, most=6)),
            cost_per_km=None if by_area else self.price("cost_per_km", 4e4, 0.85),
            area_mm2=dice("area").uniform(20, 200) if by_area or dice.here("area", 0.3) else None,
            replacement_cost_per_km=self.price("replacement", 3e4, absent=None),
            maintenance_per_km_year=self.price("maintenance", 300),
            failures_per_km_year=dice.size("failures", 0.01, 0.4) if dice.has("failures", 0.85) else 0.0,
            repair_h=dice.size("repair_h", 1, 5) if dice.has("repair_h", 0.85) else 0.0,
        )

    def cost(self):
        dice = self.dice

        def share(name, chance, absent):
            return max(0.0, dice(name).uniform(-0.05, 1)) if dice.has(name, chance) else absent

        return Cost(
            currency=dice("currency").choice(["", "EUR"]),
            capital_rate=share("capital_rate", 0.8, 1.0),
            feeder_cost=self.price("feeder_cost", 3e4, 0.35),
            price_per_mm2_km=self.price("price_per_mm2_km", 300, 0.3, None),
            demand_price_per_kw=self.price_per_kw("demand_price", 100),
            energy_price_per_kwh=self.price_per_kw("energy_price", 0.2),
            load_factor=share("load_factor", 0.6, 1.0),
            loss_factor=share("loss_factor", 0.3, None),
            interruption_price_per_kwh=self.price_per_kw("interruption_price", 6),
            damage_price_per_kwh=self.price_per_kw("damage_price", 6),
            repair_price_per_kw=self.price_per_kw("repair_price", 3),
            interrupted_power=dice("interrupted").choice(["downstream_load", "active_current", "branch_flow"]),
            horizon_years=dice("horizon").uniform(0.5, 30) if dice.has("horizon", 0.4) else 1.0,
            discounting="horizon_end" if dice.has("discounting", 0.5) else "present_value",
            discount_rate=dice("discount").uniform(0, 0.15) if dice.has("discount", 0.4) else 0.0,
        )

    def sites(self, name, buses, count):
        dice = self.dice
        if not dice.has(name, 0.75):
            return None
        hosts = [bus.id for bus in buses if not bus.is_source or dice.has(f"source {name}", 0.3)]
        return dice(name).sample(hosts, min(len(hosts), count + dice(f"spare {name}").choice([0, 0, 1, 2])))

    def generators(self, buses):
        dice = self.dice
        is_rich = self.has_resources and dice.has("rich units", 0.6)
        if not (is_rich or dice.has("generators", 0.22)):
            return None
        count = dice("units").choice([0, 1, 1, 1, 1, 2, 2, 3])
        p_kw = 0.0 if dice.has("idle units", 0.03) else self.kva * dice.size("unit", 0.1, 1.5)
        fields = self.unit_choices(count, p_kw) if is_rich else {"p_kw": p_kw}
        return Generators(count=count, buses=self.sites("sites", buses, count), **fields)

    def unit_choices(self, count, kw):
        dice = self.dice
        kw *= self.load / self.kva if dice.has("units like loads", 0.7) else 1.0
        fields, least = {"p_kw": kw}, kw
        if dice.has("max_p_kw", 0.75):
            # A narrow range leaves a search no better sizes, behind which a wrong bound could hide.
            share = 1 - 10 ** dice("min_p_kw").uniform(-9, -1) if dice.has("narrow", 0.3) else dice("min_p_kw").random()
            least = kw * share if dice.has("min_p_kw", 0.45) else 0.0
            fields = {"min_p_kw": least, "max_p_kw": _storable(kw * dice.scale("max_p_kw", 0, 9, 0.12))}
        if dice.has("total_p_kw", 0.3):
            fields["total_p_kw"] = count * (least + (kw - least) * dice.size("total_p_kw", 0, 1.2))
        if dice.has("power factor", 0.55):
            name = dice("power factor").choice(["power_factor", "min_power_factor"])
            gap = dice("power factor").uniform(0, 0.35) * dice.scale("power factor", -9, 0)
            fields[name] = dice("power factor").uniform(0.01, 0.5) if dice.has("poor factor", 0.08) else 1 - gap
        return {**fields, "cost_per_kw": self.price_per_kw("cost_per_kw", 10)}

    def capacitors(self, buses):
        dice = self.dice
        count = dice("banks").choice([0, 1, 1, 1, 1, 2, 2, 3, 100])
        kvar = self.load if dice.has("banks like loads", 0.7) else self.kva
        sizes = [kvar * dice.size("bank", 0.02, 0.7) for _ in range(dice("bank sizes").choice([1, 1, 2, 2, 3]))]
        return Capacitors(
            count=count,
            sizes_kvar=sizes,
            buses=self.sites("bank sites", buses, min(count, 2)),
            costs=[self.price("bank costs", 500, 1.0) for _ in sizes] if dice.has("priced banks", 0.7) else (),
            model=dice("bank model").choice(["constant_power", "admittance"]),
        )

    def growth(self):
        dice = self.dice
        return Growth(
            rate=dice("rate").uniform(-0.1, 0.1) if dice.has("rate", 0.3) else 0.0,
            year=dice("year").uniform(0, 10) if dice.has("year", 0.5) else 0.0,
        )

    def substations(self, source, fed):
        dice = self.dice
        for size in range(1, dice("sizes").randint(2, 4) if dice.here("substations", 0.15) else 0):
            kva = _storable(self.kva * fed * size * dice.size("size", 0.25, 0.8, least=-1, most=6))
            yield Substation(bus=source.id, name=size, capacity_kva=kva, cost=self.price("substation", 5e4, 0.9))

    def limits(self):
        dice = self.dice
        return Limits(
            vmin_pu=dice("vmin").choice([0, 0.3, 0.5, 0.8, 0.8, 0.9, 0.9]),
            vmax_pu=dice("vmax").choice([1.1, 1.1, 1.2, 1.2, 2]) * dice.scale("vmax", 0, 6, 0.04),
            rated_current="series" if dice.has("series rating", 0.15) else "ends",
        )
