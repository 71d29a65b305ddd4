"""Customers, failures and protection for a drawn case, and an objective or a price that counts them."""

import math

from radialopt import Reliability, load_case
from radialopt.validation.enumeration import radial_plans
from radialopt.validation.network import Network

_ENDS = ("none", "from", "to", "both")


def with_failures(case, dice):
    is_placed, switches_at_once = dice.has("protection", 0.55), dice.has("no switching time", 0.2)

    def failing(branch):
        fields = {"switching_h": 0.0 if switches_at_once or dice.here("at once", 0.2) else dice.size("switch", 0.1, 2)}
        if branch.r_ohm is not None or dice.here("own failures", 0.6):
            fields["failures_per_year"] = 0.0 if dice.here("sound", 0.2) else dice.size("failures_per_year", 0.01, 0.5)
            fields["repair_h"] = 0.0 if dice.here("no repair", 0.1) else dice.size("own repair_h", 1, 8)
        if is_placed:
            fields["breaker_at"] = dice("breaker_at").choices(_ENDS, [5, 1, 1, 1])[0]
            fields["disconnector_at"] = dice("disconnector_at").choice(_ENDS)
        return branch.replace(**fields)

    def served(bus):
        customers = 0 if dice.here("no customers", 0.3) else dice.size("customers", 1, 200)
        return bus.replace(
            customers=customers, reserve_supply=dice.has("reserve", 0.5) and dice("reserve").random() < 0.2
        )

    case = case.replace(
        buses=[served(bus) for bus in case.buses],
        branches=[failing(branch) for branch in case.branches],
        cost=case.cost and case.cost.replace(interrupted_power="downstream_load"),
        reliability=Reliability(transfer="unlimited" if dice.has("transfer", 0.5) else "none"),
    )
    known = Network(case).terms
    if "ens" not in known or not dice.has("reliable", 0.4 if case.cost else 0.9):
        return case
    scale = {"saifi": 1, "saidi": 1, "ens": 1 / (sum(abs(bus.p_kw) for bus in case.buses) + 1e-9)}
    names = [name for name in scale if name in known]
    chosen = dice("terms").sample(names, dice("terms").randint(1, len(names)))
    weights = {name: scale[name] * dice.size("weight", 0.1, 2) for name in chosen}
    weights |= {
        name: dice.size(name, 0, 0.1) for name in ("loss", "operations") if name in known and dice.has(name, 0.25)
    }
    expression = " + ".join(f"{weight!r}*{name}" for name, weight in weights.items())
    return load_case(case, minimize=expression, cap=_close_cap(case, dice("capped").choice(names), dice))


def _close_cap(case, name, dice):
    """At, or a hair from, the value of some plan."""
    if not dice.has("reliability cap", 0.3) or (network := Network(case)).grid.unit.is_sized:
        return None
    choices, devices = next(radial_plans(network.grid))
    value = float(dice("cap's plan").choice(network.term_values(choices, devices)[name]))
    return None if math.isnan(value) else {name: value * dice("cap's room").choice([1, 1 - 1e-7, 1 + 1e-7])}
