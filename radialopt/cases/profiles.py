"""Which profile each load, generator and source follows through a case's periods."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from radialopt.cases.errors import some
from radialopt.cases.parts import Draft

VOLTAGE_PROFILE = "source_voltage_pu"
DEFAULT_PROFILES = {
    "profile": "load",
    "generation_profile": "generation",
    "generators.profile": "generation",
    "voltage_profile": VOLTAGE_PROFILE,
}


class Follower(NamedTuple):
    profile: str
    field: str  # that names the profile
    position: int | None  # of the bus; None for the generators
    has_power: bool  # so that the profile matters

    @property
    def is_named(self) -> bool:
        return self.profile != DEFAULT_PROFILES[self.field]


def followers(case: Draft) -> Iterator[Follower]:
    replaced = {own.bus for own in case.period_loads if None not in own.p_kw and None not in own.q_kvar}
    for at, bus in enumerate(case.buses):
        yield Follower(bus.profile, "profile", at, bool(bus.p_kw or bus.q_kvar) and bus.id not in replaced)
        yield Follower(bus.generation_profile, "generation_profile", at, bool(bus.generation_kw or bus.generation_kvar))
        if bus.is_source:
            yield Follower(bus.voltage_profile, "voltage_profile", at, True)
    if case.generators:
        yield Follower(case.generators.profile, "generators.profile", None, case.generators.count > 0)


def profile_names(case: Draft) -> list[str]:
    """Those that any period has a factor for, in their order."""
    names: dict[str, float] = {}
    for period in case.periods:
        names |= period.factors
    return list(names)


def peak_load_kw(case: Draft) -> float:
    """The greatest sum of the positive loads in any period, before growth."""
    own = {loads.bus: loads.p_kw for loads in case.period_loads}
    factors = [period.factors for period in case.periods] or [{}]
    totals = [0.0] * len(factors)
    classes: dict[tuple[str, bool], float] = defaultdict(float)
    for bus in case.buses:
        if bus.id not in own:
            classes[bus.profile, bus.p_kw > 0] += bus.p_kw
            continue
        for at, kw in enumerate(own[bus.id]):
            totals[at] += max(0.0, bus.p_kw * factors[at].get(bus.profile, 1.0) if kw is None else kw)
    return max(
        total + sum(max(0.0, kw * scale.get(profile, 1.0)) for (profile, _), kw in classes.items())
        for total, scale in zip(totals, factors, strict=True)
    )


def period_notes(case: Draft) -> Iterator[str]:
    """On what the periods, or their absence, leave unused."""
    if not case.periods:
        named = [bus.profile for bus in case.buses if bus.profile != "load"]
        named += [bus.generation_profile for bus in case.buses if bus.generation_profile != "generation"]
        named += [case.generators.profile] if case.generators and case.generators.profile != "generation" else []
        named += [bus.voltage_profile for bus in case.buses if bus.voltage_profile != VOLTAGE_PROFILE]
        if named:
            yield f"The case has no periods, so {_profiles(list(dict.fromkeys(named)))} not used."
        return
    names, following = dict.fromkeys(profile_names(case)), [each for each in followers(case) if each.has_power]
    staged = {row.bus for row in case.stage_loads}
    followed = {each.profile for each in following} | {bus.profile for bus in case.buses if bus.id in staged}
    if idle := [name for name in names if name not in followed]:
        yield f"No load or generation follows {'them' if idle[1:] else 'it'}, so {_profiles(idle)} not used."
    own = {loads.bus for loads in case.period_loads}
    for field, default in DEFAULT_PROFILES.items():
        steady = [each.position for each in following if each.field == field and each.profile not in names]
        buses = [case.buses[at].id for at in steady if at is not None]
        buses = [bus for bus in buses if field != "profile" or bus not in own]
        if (buses or None in steady) and default != VOLTAGE_PROFILE:
            subject = f"the {default} at bus {some(buses)}" if buses else "the output of the placed generators"
            yield f"The periods have no profile {default}, so {subject} is the same in all of them."
    if case.cost and (case.cost.loss_factor is not None or case.cost.load_factor != 1):
        yield "With periods, costs use the mean over their hours, so loss_factor and load_factor were not used."


def _profiles(names: list[str]) -> str:
    return f"the profiles {some(names)} were" if names[1:] else f"the profile {names[0]} was"
