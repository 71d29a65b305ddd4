"""What is added to a drawn case, such as periods and an operator's limits. Without it, a seed's case stays as it is."""

from contextlib import suppress

from radialopt import InputError, Period, PeriodLoads, load_case

from .dice import Dice
from .shedding import tripped

# The share of the cases that has each.
EXTRAS = {"periods": 0.35, "switching": 0.25, "supply": 0.15, "decades": 0.08, "reliability": 0.12, "unserved": 0.1}
EXTRAS |= {"objective": 0.2, "vars": 0.3}
_NAMED = ("homes", "works", "wind")
_STORES = "stores"


def extras_of(seed, asked=None, forced=()):
    dice = Dice(seed, forced)
    return {name for name, share in EXTRAS.items() if dice.has(name, share)} if asked is None else set(asked)


def with_periods(case, dice, load):
    """`load` is the scale of the buses' loads."""
    count = dice("periods").choice([1, 2, 2, 3, 3, 4, 6, 9])
    if dice.has(
        "many periods", 0.25
    ):  # more than the levels of a bound, and at times than those that sizes are tuned on
        count = (
            dice("periods").randint(129, 150)
            if dice.has("very many periods", 0.12)
            else dice("periods").randint(17, 40)
        )

    def followed(field, default):
        return dice(field).choice(_NAMED) if dice.here(field, 0.6) else default

    buses = [
        bus.replace(
            profile=followed("profile", "load"), generation_profile=followed("generation_profile", "generation")
        )
        for bus in case.buses
    ]
    units = case.generators and case.generators.replace(profile=followed("units' profile", "generation"))
    names = [*(name for name in ("load", "generation") if dice.has(f"column {name}", 0.85)), *_NAMED]
    if dice.has("stores", 0.2):  # generation that only ever draws, which the bounds for passive networks accept
        names.append(_STORES)
        buses = [
            bus.replace(generation_kw=load * dice.size("store", 0, 0.5), generation_profile=_STORES)
            if not bus.is_source and dice("store here").random() < 0.5
            else bus
            for bus in buses
        ]
    # Where periods are nearly alike, no wrong bound can hide behind what a level's mean gives up.
    swing = dice("swing").uniform(0.2, 1.1) * dice.scale("swing", -8, 0, 0.1)

    def at_times(trait, chance):
        return dice.here(trait, chance) and dice(trait).random() < 0.3

    def factor(name, shared):
        if at_times(f"idle {name}", 0.2):
            return 0.0
        value = 1.15 - swing * (shared if dice.has(f"{name} in step", 0.4) else dice(f"factor {name}").random())
        if name == _STORES:
            return -value
        return -value if at_times(f"negative {name}", 0.12) and not (units and units.profile == name) else value

    held = {}  # the middle of each profile of voltages
    for at, bus in enumerate(buses if dice.has("varying sources", 0.35) else ()):
        if bus.is_source and (not held or dice.here("varying source", 0.7)):
            name = f"tap {at}" if dice.has("own taps", 0.6) else "source_voltage_pu"
            buses[at], held[name] = bus.replace(voltage_profile=name), bus.source_voltage_pu or case.source_voltage_pu
    tap_range = dice("tap range").uniform(0.005, 0.04) * dice.scale("tap range", -5, 0, 0.1)

    def voltage(name, shared):
        return held[name] + tap_range * (1 - 2 * (shared if dice.has("taps in step", 0.4) else dice(name).random()))

    periods, lasting = [], dice("lasting").randrange(count)
    for at in range(count):
        shared = dice("shared factor").random()
        factors = {name: factor(name, shared) for name in names}
        factors |= {name: voltage(name, shared) for name in held}
        if periods and at_times("same load", 0.25):  # so that the peak may be tied
            earlier = dice("same load").choice(periods).factors
            factors |= {name: earlier[name] for name in names if name != "generation" or dice.has("twins", 0.4)}
        hours = 0.0 if at != lasting and at_times("no hours", 0.45) else dice.size("hours", 0.25, 2000)
        periods.append(Period(id=f"t{at}", hours=hours, factors=factors))

    def series(name, most):
        level = load * dice.size(name, 0.05, most)
        values = (
            level * (1 - swing * dice(name).random()) * (-1 if at_times("own surplus", 0.3) else 1) for _ in periods
        )
        return [None if dice.here(f"gaps in {name}", 0.5) else value for value in values]

    own = [
        PeriodLoads(bus=bus.id, p_kw=series("own p", 0.6), q_kvar=series("own q", 0.35))
        for bus in buses
        if dice.here("own series", 0.35)
    ]
    return case.replace(buses=buses, generators=units, periods=periods, period_loads=own)


def over_decades(case, dice):
    """Busbars beside long lines, and tiny loads beside large ones, on which outside solvers go wrong."""

    def scaled(part, fields, least):
        factor = 10 ** dice(f"decades of {fields[0]}").uniform(least, 0)
        return part.replace(**{name: factor * value for name in fields if (value := getattr(part, name))})

    branches = [scaled(branch, ("r_ohm", "x_ohm", "length_km"), -6) for branch in case.branches]
    return case.replace(branches=branches, buses=[scaled(bus, ("p_kw", "q_kvar"), -4) for bus in case.buses])


def has_state(case):
    return any(branch.closed for branch in case.branches) or not case.has_loops()


def operations(case, plan):
    """How many branches differ from the present state. With none stated, a network without loops is all closed."""
    out = tripped(case)
    branches = [branch for branch in case.branches if not branch.out_of_service and branch.id not in out]
    is_stated = any(branch.closed is not None for branch in case.branches if not branch.out_of_service)
    return sum((branch.id in plan.closed) != (bool(branch.closed) or not is_stated) for branch in branches)


def with_holds(case, dice):
    """Some islands in the present state, some locks and some outages, as far as they leave a radial plan."""

    def some(trait, chance):
        ids = [branch.id for branch in case.branches]
        return dice(trait).sample(ids, min(len(ids), dice(trait).randint(1, 2))) if dice.has(trait, chance) else []

    opened = some("tripped", 0.25)
    branches = [b.replace(closed=False) if b.id in opened and b.closed and b.switchable else b for b in case.branches]
    case = case.replace(branches=branches)
    for name in some("marked out of service", 0.25):
        with suppress(InputError):
            case = case.replace(branches=[b.replace(out_of_service=True) if b.id == name else b for b in case.branches])
    for kind in ("lock", "out_of_service"):
        for name in some(kind, 0.3):
            with suppress(InputError):
                case = load_case(case, **{kind: [name]})
    return case
