"""Objectives and caps, drawn on the scale of a case's own plans, and generators that absorb vars."""

import numpy as np

from radialopt import InputError, Objective
from radialopt.validation.network import Network

from .truth import Truth


def with_vars(case, dice):
    units = case.generators
    if not units or units.power_factors == (1, 1):
        return case
    ways = ["absorb", "absorb", "both"] if units.min_power_factor else ["absorb"]
    return case.replace(generators=units.replace(vars=dice("vars").choice(ways)))


def with_objective(case, known, dice):
    """The new case, and the plans near its limits. Each weight is such that its term matters beside the others."""
    truth = Truth(case, known, optimised=0)
    if not truth.feasible or case.objective != Objective():
        return case, known
    network, plans = truth.network, [plan.candidate for plan in truth.feasible]
    terms = network.term_values(*map(np.array, zip(*plans, strict=True)))
    names = sorted(terms)

    def weight(name):
        size = np.ptp(terms[name]) if dice.has("weights by spread", 0.5) else 0.0
        size = max(size, 1e-3 * np.abs(terms[name]).max()) if size else np.abs(terms[name]).max()
        sign = -1 if dice.here("rewards", 0.3) else 1
        return sign * float(np.clip(10 ** dice("weights").uniform(-1, 1) / (size or 1.0), 1e-12, 1e12))

    fields = {}
    if dice.has("sum", 0.8):
        chosen = dice("terms").sample(names, dice("terms").choice([1, 1, 1, 2, 2, 3, 4]))
        chosen = ["generation"] if "generation" in names and dice.has("hosting", 0.2) else chosen
        is_greatest = dice.has("maximum", 0.8 if chosen == ["generation"] else 0.15)
        fields["maximize" if is_greatest else "minimize"] = " + ".join(f"{weight(name):.4g}*{name}" for name in chosen)
    if not fields or dice.has("caps", 0.35):
        at = dice("capped plan").randrange(len(plans))
        known = [*known, network.decode(plans[at])]
        caps = {}
        for name in dice("capped terms").sample(names, dice("capped terms").choice([1, 1, 2])):
            room = 10 ** dice("room of caps").uniform(-11, -1) * dice("room of caps").choice([1, 1, 1, -1])
            caps[name] = float(np.clip(terms[name][at] + room * abs(terms[name][at]), -1e15, 1e15))
        fields["cap"] = caps
    is_relative = "minimize" in fields and dice.has("relative", 0.15) and _has_references(case, chosen)
    if is_relative:
        fields["minimize"] = " + ".join(f"{dice('weights').uniform(0.1, 1):.4g}*{name}" for name in chosen)
    return case.replace(objective=Objective(relative=is_relative, **fields)), known


def _has_references(case, names):
    try:
        Network(case.replace(objective=Objective(minimize=" + ".join(names), relative=True)))
    except InputError:
        return False
    return True
