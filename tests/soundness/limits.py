"""Limits placed just inside or just outside one of the best plans, where a careless margin shows."""

from .dice import Dice
from .extras import has_state, operations
from .truth import Truth


def with_close_limits(case, seed, extras, forced=()):
    """The new case, and a list of the plan that its limits are near."""
    dice, truth = Dice(seed, forced), Truth(case, optimised=1)
    is_capped = "switching" in extras and has_state(case) and dice.has("cap", 0.8)
    if not truth.feasible or dice.has("loose limits", 0.25):
        return case.with_limits(max_switching=dice("cap").randint(0, 5)) if is_capped else case, []
    target = truth.ranked[min(dice("target").choice([0, 0, 0, 1, 2]), len(truth.ranked) - 1)]
    plan = truth.network.decode(target.candidate)
    lowest, highest, currents_a, supplied, powers = truth.extremes(target)
    may_exclude = dice.has("excluded", 0.5)

    def room(name):
        """A factor just above 1, or just below it for a limit that the plan is to break."""
        step = 10 ** dice(f"room {name}").uniform(-11, -2)
        return 1 - step if may_exclude and dice(f"side {name}").random() < 0.4 else 1 + step

    fed = [voltages[bus.id] for bus in case.buses if not bus.is_source for voltages in (lowest, highest)]
    held = [lowest[bus.id] for bus in case.buses if bus.is_source]
    limits = dict(case.limits)
    if is_capped:
        spare = dice("cap").choice([-4, -2, -2, -1, -1, 0, 0, 0, 0, 1, 2])
        limits["max_switching"] = max(0, operations(case, plan) + spare)
    if dice.has("close vmin", 0.3):
        limits["vmin_pu"] = min(min(fed) / room("vmin"), *held)
    if dice.has("close vmax", 0.3):
        limits["vmax_pu"] = max(max(fed) * room("vmax"), *held)
    if dice.has("close feeders", 0.15):
        sources = {bus.id for bus in case.buses if bus.is_source}
        feeders = sum(each.id in currents_a for each in case.branches if {each.from_bus, each.to_bus} & sources)
        limits["max_feeders"] = max(1, feeders - (room("feeders") < 1))

    def bus_near(bus):
        low = high = None
        if dice.here("close bus vmin", 0.15):
            low = min(lowest[bus.id] / room("bus vmin"), limits["vmax_pu"])
        if dice.here("close bus vmax", 0.15):
            high = max(highest[bus.id] * room("bus vmax"), limits["vmin_pu"] if low is None else low)
        capacity = bus.capacity_kva
        if bus.is_source and dice.here("close capacity", 0.08):
            capacity = supplied[bus.id] * room("capacity")
        return bus.replace(vmin_pu=low, vmax_pu=high, capacity_kva=capacity, **supply_near(bus))

    def supply_near(bus):
        fields = {}
        if bus.is_source and "supply" in extras:
            for unit, values in (("kw", powers[bus.id].real), ("kvar", powers[bus.id].imag)):
                low, high = float(values.min()), float(values.max())
                low, high = low - abs(low) * (room("least supply") - 1), high + abs(high) * (room("most supply") - 1)
                ends = {f"min_supply_{unit}": min(low, high), f"max_supply_{unit}": high}
                fields |= {name: end for name, end in ends.items() if dice.here(name, 0.5)}
        return fields

    def branch_near(branch):
        if (current := currents_a.get(branch.id)) and dice.here("close ampacity", 0.3):
            return branch.replace(ampacity_a=current * room("ampacity"))
        return branch

    def conductor_near(conductor):
        built = [currents_a[name] for name, wire in plan.conductors.items() if wire == conductor.name]
        if any(built) and dice.here("close conductor", 0.25):
            return conductor.replace(ampacity_a=max(built) * room("conductor"))
        return conductor

    def size_near(size):
        lacking = supplied[size.bus] * room("size") - (own[size.bus] or 0.0)
        return size.replace(capacity_kva=lacking) if lacking > 0 and dice.here("close size", 0.5) else size

    units = case.generators
    if plan.generator_kw and dice.has("close total", 0.2):
        units = units.replace(total_p_kw=sum(plan.generator_kw.values()) * room("total"))

    buses = [bus_near(bus) for bus in case.buses]
    own = {bus.id: bus.capacity_kva for bus in buses}
    closer = case.replace(
        limits=limits,
        generators=units,
        buses=buses,
        branches=[branch_near(branch) for branch in case.branches],
        conductors=[conductor_near(conductor) for conductor in case.conductors],
        substations=[size_near(size) for size in case.substations],
    )
    return closer, [plan]
