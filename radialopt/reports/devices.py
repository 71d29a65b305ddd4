"""Generators and capacitor banks in words, and the problem that a case poses."""

import math
from itertools import pairwise

import numpy as np

from radialopt.cases.case import Capacitors, Case, Generators
from radialopt.cases.errors import some
from radialopt.cases.plan import Plan
from radialopt.validation.switching import counted_operations
from radialopt.validation.terms import objective_words


def exactly(value: float) -> str:
    """Every digit and no separator, so that a size can be typed back in and gives the same plan."""
    return np.format_float_positional(float(value) + 0.0, trim="-")


def briefly(value: float) -> str:
    """Six digits, where room counts for more than typing it back in."""
    return exactly(float(f"{value:.6g}"))


def generator_outputs(plan: Plan) -> dict[str, tuple[float, float]]:
    """The kW and kvar by bus, where the plan holds sizes. A unit that supplies nothing is left out."""
    outputs = {bus: (kw, plan.generator_kvar.get(bus, 0.0)) for bus, kw in plan.generator_kw.items()}
    return {bus: output for bus, output in outputs.items() if any(output)}


def generator_sizes(plan: Plan) -> dict[str, str]:
    return {bus: _output_words(*output) for bus, output in generator_outputs(plan).items()}


def _output_words(kw: float, kvar: float) -> str:
    if not kvar:
        return f"{exactly(kw)} kW"
    factor = round(kw / math.hypot(kw, kvar), 4)
    has_factor = briefly(kvar) != exactly(kvar) and math.isclose(
        abs(kvar), kw * math.tan(math.acos(factor)), rel_tol=1e-12
    )
    # With fewer digits of its kvar, a plan that presses on a limit would break it.
    return f"{exactly(kw)} kW and {exactly(kvar)} kvar" + f" (power factor {factor:g})" * has_factor


def bank_sizes(plan: Plan) -> dict[str, str]:
    return {bus: f"{exactly(kvar)} kvar" for bus, kvar in plan.capacitors.items() if kvar}


def sizes_in_words(plan: Plan) -> dict[str, str]:
    """A phrase for the generators, and one for the banks."""
    phrases = {}
    for kind, sizes in (("generators", generator_sizes(plan)), ("banks", bank_sizes(plan))):
        if sizes:
            phrases[kind] = f"{kind} of {', '.join(f'{size} at bus {bus}' for bus, size in sizes.items())}"
    return phrases


def devices_on_offer(case: Case) -> list[str]:
    """A phrase for each kind that the case places."""
    phrases = []
    if case.generators and case.generators.count:
        phrases.append(_units(case.generators, case.cost is not None) + _where(case, case.generators.buses))
    if case.capacitors and case.capacitors.count:
        phrases.append(_banks(case.capacitors) + _where(case, case.capacitors.buses))
    return phrases


def periods_in_words(case: Case) -> str:
    count, hours = len(case.periods), sum(period.hours for period in case.periods)
    return f"{count:,} period{'s' * (count != 1)} of {hours:,g} h{' in all' * (count != 1)}"


def caps_in_words(case: Case) -> str:
    return ", ".join(f"{name} at most {cap:g}" for name, cap in case.objective.caps.items() if cap < math.inf)


def problem_words(case: Case) -> str:
    """Empty for a case without devices, periods, an objective or limits on switching, which is its own statement."""
    devices, most = devices_on_offer(case), case.limits.max_switching
    extreme = "least" if case.objective.sense == "minimize" else "greatest"
    aims = list(filter(None, [objective_words(case) and f"the {extreme} {objective_words(case)}", caps_in_words(case)]))
    if not (devices or aims or case.periods or case.stages or most is not None or any(case._holds)):
        return ""
    topology = "any radial switching" if any(branch.switchable for branch in case.branches) else "the present topology"
    if most is not None and any(branch.switchable for branch in case.branches):
        topology = f"at most {counted_operations(most)}"
    if case.schedule or case.stages:
        topology += f" in {len(case.stages)} stages" if case.stages else " over a schedule"
    if (each := case.limits.max_per_switch) is not None:
        topology += f", and at most {counted_operations(each)} of each switch"
    held = [
        f"branch {some(ids)} {kind}" for kind, ids in zip(("locked", "out of service"), case._holds, strict=True) if ids
    ]
    words = [f"{case.name} with {topology}", *held, *([periods_in_words(case)] if case.periods else []), *devices]
    if (price := case._added.settings.get("loss_price")) is not None:
        words.append(f"a price of {price:g} for each kW lost{' on average' * bool(case.periods)}")
    return "; ".join([*words, *aims, f"voltages from {case.limits.vmin_pu:g} to {case.limits.vmax_pu:g} pu"])


def _units(units: Generators, is_priced: bool) -> str:
    (least, most), (highest, lowest) = map(exactly, units.range_kw), units.power_factors
    words = f"{units.count} generator{'s' * (units.count != 1)} of {most if least == most else f'{least} to {most}'} kW"
    if units.total_p_kw is not None:
        words += f", together at most {exactly(units.total_p_kw)} kW"
    if lowest < highest:
        words += f", at any power factor from {lowest:g} to 1"
    else:
        words += f", at power factor {lowest:g}" if lowest < 1 else ", at unity power factor"
    words += {"supply": "", "absorb": ", absorbing vars", "both": ", supplying or absorbing vars"}[units.vars]
    return words + (f", for {exactly(units.cost_per_kw)} a kW" if is_priced and units.cost_per_kw else "")


def _banks(banks: Capacitors) -> str:
    sizes = sorted(banks.sizes_kvar)
    listed = list(map(exactly, sizes))
    if len(sizes) > 4 and len({round(upper - lower, 6) for lower, upper in pairwise(sizes)}) == 1:
        listed[2:-1] = ["..."]
    model = "as admittances" if banks.model == "admittance" else "at constant power"
    return f"up to {banks.count} bank{'s' * (banks.count != 1)} of {some(listed, 40)} kvar, {model}"


def _where(case: Case, sites: tuple[str, ...] | None) -> str:
    if sites is None or set(sites) >= {bus.id for bus in case.buses if not bus.is_source}:
        return ", on any bus"
    return f", among bus {some(sites)}" if sites else ", on no bus"
