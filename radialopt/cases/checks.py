"""What must hold between the rows and tables of a case. The compiled kernels rely on it, and check no index."""

from collections import Counter, deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from radialopt.cases.errors import Fault, InputError, closest, some, suggestion
from radialopt.cases.faults import idle_optional
from radialopt.cases.parts import Branch, Bus, Draft
from radialopt.cases.profiles import VOLTAGE_PROFILE, followers, profile_names
from radialopt.cases.sequence_checks import MAX_STAGES, sequence_flaws

MAX_BUSES = 500_000
MAX_BRANCHES = 1_000_000
MAX_CONDUCTORS = 1_000
MAX_OPTIONS = 5_000_000  # pairs of a branch and a conductor that it may have
MAX_PERIODS = 110_000  # a year in steps of five minutes
MAX_PERIOD_VALUES = 5_000_000  # periods times profiles, and periods times buses with loads of their own
MAX_ROWS = {
    "buses": MAX_BUSES, "branches": MAX_BRANCHES, "conductors": MAX_CONDUCTORS, "substations": 100_000,
    "periods": MAX_PERIODS, "period_loads": MAX_PERIOD_VALUES, "stages": MAX_STAGES, "stage_loads": 2_000_000,
}  # fmt: skip
_SUPPLY = (("min_supply_kw", "max_supply_kw"), ("min_supply_kvar", "max_supply_kvar"))


class Flaw(NamedTuple):
    """A fault by table and position. Whoever read the case turns that into a file and row."""

    cause: str
    table: str | None = None  # None: the settings
    position: int | None = None
    field: str | None = None

    def fault(self) -> Fault:
        return Fault(
            self.cause, self.table if self.position is None else f"{self.table}[{self.position}]", None, self.field
        )


@dataclass
class Unread:
    """What a reader could not take, and has reported. No further fault is drawn from its absence."""

    tables: set[str] = field(default_factory=set)  # where a cell that shapes the network is unread
    whole_tables: set[str] = field(default_factory=set)
    names: set[tuple[str, str]] = field(default_factory=set)  # (table, id)

    def may_hold(self, table: str, name: str) -> bool:
        return table in self.whole_tables or (table, name) in self.names


def flaws_of(case: Draft, unread: Unread | None = None) -> list[Flaw]:
    unread = unread or Unread()
    if too_large := list(_size_flaws(case)):
        return too_large
    buses = {bus.id: bus for bus in case.buses}
    flaws = [
        *_duplicates("buses", "id", (bus.id for bus in case.buses)),
        *_duplicates("branches", "id", (branch.id for branch in case.branches)),
        *_duplicates("conductors", "name", (conductor.name for conductor in case.conductors)),
        *_duplicates("substations", "name", (f"{size.name} at bus {size.bus}" for size in case.substations)),
        *_bus_flaws(case, unread),
        *_branch_flaws(case, buses, unread),
        *_fault_flaws(case, unread),
        *_price_flaws(case),
        *_site_flaws(case, buses, unread),
        *_device_flaws(case),
        *_objective_flaws(case),
        *_period_flaws(case, buses, unread),
        *_profile_flaws(case, unread),
        *_duplicates("stages", "id", (stage.id for stage in case.stages)),
        *map(Flaw._make, sequence_flaws(case, unread.may_hold, "periods" not in unread.tables)),
    ]
    ends_known = all(branch.from_bus in buses and branch.to_bus in buses for branch in case.branches)
    if ends_known and not unread.tables & {"buses", "branches"} and any(bus.is_source for bus in buses.values()):
        flaws += _topology_flaws(case)
    return flaws


def _size_flaws(case: Draft) -> Iterator[Flaw]:
    for table, most in MAX_ROWS.items():
        if (count := len(getattr(case, table))) > most:
            yield Flaw(f"{count:,} {table} are above the limit of {most:,}", table)
    free = sum(bool(each.allowed_conductors) or (each.r_ohm is None and not each.conductor) for each in case.branches)
    if free * len(case.conductors) > MAX_OPTIONS:
        yield Flaw(f"branches with a choice of conductor, times conductors, exceed {MAX_OPTIONS:,}", "branches")
    for table, count, kind in (
        ("periods", len(profile_names(case)), "profiles"),
        ("period_loads", len(case.period_loads), "buses with loads of their own"),
    ):
        if len(case.periods) * count > MAX_PERIOD_VALUES:
            yield Flaw(too_many_values(len(case.periods), count, kind), table)


def too_many_values(periods: int, count: int, kind: str) -> str:
    return f"{periods:,} periods times {count:,} {kind} are above the limit of {MAX_PERIOD_VALUES:,}"


def _duplicates(table: str, column: str, names: Iterable[str]) -> Iterator[Flaw]:
    seen: set[str] = set()
    for position, name in enumerate(names):
        if name in seen:
            yield Flaw(f"duplicate {column} {name}: an earlier row has it too", table, position, column)
        seen.add(name)


def _bus_flaws(case: Draft, unread: Unread) -> Iterator[Flaw]:
    limits = case.limits
    if "buses" not in unread.tables and not any(bus.is_source for bus in case.buses):
        yield Flaw("there is no source; set is_source to 1 for at least one bus", "buses", None, "is_source")
    if limits.vmin_pu > limits.vmax_pu:
        yield Flaw(f"vmin_pu {limits.vmin_pu:g} is above vmax_pu {limits.vmax_pu:g}", field="limits.vmin_pu")
    for position, bus in enumerate(case.buses):
        if bus.vmin_pu is not None or bus.vmax_pu is not None:
            low, high = limits.vmin_pu if bus.vmin_pu is None else bus.vmin_pu, bus.vmax_pu or limits.vmax_pu
            if low > high:
                yield Flaw(f"vmin_pu {low:g} is above vmax_pu {high:g} at bus {bus.id}", "buses", position, "vmin_pu")
        if not bus.is_source:
            stated = [column for column in ("source_voltage_pu", "capacity_kva") if getattr(bus, column)]
            stated += ["voltage_profile"] * (bus.voltage_profile != VOLTAGE_PROFILE)
            for column in stated + [column for pair in _SUPPLY for column in pair if getattr(bus, column) is not None]:
                yield Flaw(f"bus {bus.id} is not a source, so it has no {column}", "buses", position, column)
            continue
        for least, most in _SUPPLY:
            if None not in (ends := (getattr(bus, least), getattr(bus, most))) and ends[0] > ends[1]:
                yield Flaw(f"{least} {ends[0]:g} is above {most} {ends[1]:g} at bus {bus.id}", "buses", position, least)


def _branch_flaws(case: Draft, buses: dict[str, Bus], unread: Unread) -> Iterator[Flaw]:
    if not case.branches and "branches" not in unread.tables:
        yield Flaw("there are no branches", "branches")
    conductors = {conductor.name for conductor in case.conductors}
    for position, branch in enumerate(case.branches):
        problems = list(_impedance_problems(case, branch, conductors, unread))
        for column, end in (("from_bus", branch.from_bus), ("to_bus", branch.to_bus)):
            if end not in buses and not unread.may_hold("buses", end):
                problems.append((column, f"names the unknown bus {end}"))
        if branch.from_bus == branch.to_bus:
            problems.append(("to_bus", f"joins bus {branch.to_bus} to itself"))
        if not branch.switchable and branch.closed is None:
            problems.append(("closed", "cannot be switched, so it needs a state: closed 1 or 0"))
        if branch.existing and not branch.conductor:
            problems.append(("conductor", "is existing, so it needs the conductor that it has today"))
        if branch.failures_per_year and branch.repair_h is None and not _has_repair_time(case, branch):
            problems.append(("repair_h", "has failures_per_year, so it needs repair_h, or conductors that have it"))
        is_charged = branch.live_end and (branch.g_us or branch.b_us)  # while open, through its present conductor
        if is_charged and not branch.existing and len(case.conductor_choices(branch)) > 1:
            problems.append(("live_end", "has shunts and a live end, so a choice of conductors needs an existing one"))
        yield from (Flaw(f"branch {branch.id} {cause}", "branches", position, column) for column, cause in problems)


def _has_repair_time(case: Draft, branch: Branch) -> bool:
    untimed = {conductor.name for conductor in case.conductors if not conductor.repair_h}
    return branch.r_ohm is None and untimed.isdisjoint(case.conductor_choices(branch))


def _impedance_problems(case: Draft, branch: Branch, conductors: set[str], unread: Unread) -> Iterator[tuple[str, str]]:
    if branch.r_ohm is not None or branch.x_ohm is not None:
        if branch.r_ohm is None or branch.x_ohm is None:
            yield "r_ohm" if branch.r_ohm is None else "x_ohm", "needs both r_ohm and x_ohm; write 0 for none"
        if branch.conductor or branch.allowed_conductors:
            column = "conductor" if branch.conductor else "allowed_conductors"
            yield column, "has both ohms and a conductor; give r_ohm and x_ohm, or length_km and a conductor"
    elif branch.length_km is None:
        column = "length_km" if branch.conductor or case.conductors else "r_ohm"
        yield column, "needs r_ohm and x_ohm, or length_km and a conductor"
    elif not conductors and "conductors" not in unread.tables:
        yield "conductor", "has a length and no ohms, but the case has no conductors (conductors.csv)"
    else:
        allowed = () if branch.allowed_conductors == ("*",) else branch.allowed_conductors
        for column, name in (("conductor", branch.conductor), *(("allowed_conductors", name) for name in allowed)):
            if name and name not in conductors and not unread.may_hold("conductors", name):
                yield column, f"names the unknown conductor {name}{suggestion(name, conductors)}"


def _fault_flaws(case: Draft, unread: Unread) -> Iterator[Flaw]:
    if not case.fault:
        return
    known = {branch.id for branch in case.branches}
    if unknown := [name for name in case.fault if name not in known and not unread.may_hold("branches", name)]:
        yield Flaw(f"names the unknown branch {some(unknown)}", field="fault")
    if case.has_loops() and all(each.closed is None or each.out_of_service for each in case.branches):
        yield Flaw(f"strikes the present state, but {case.name} has none: no branch is `closed`", field="fault")


def _price_flaws(case: Draft) -> Iterator[Flaw]:
    if case.cost is None:
        return
    if case.cost.interrupted_power != "downstream_load" and not case.interrupts_only_behind():
        cause = (
            f"{case.cost.interrupted_power} prices the flow in the failed branch alone, but this case's protection, "
            "switching times or transfers decide which loads are interrupted; leave interrupted_power out"
        )
        yield Flaw(cause, field="cost.interrupted_power")
    for position, conductor in enumerate(case.conductors):
        if conductor.cost_per_km is None and (conductor.area_mm2 is None or case.cost.price_per_mm2_km is None):
            cause = f"conductor {conductor.name} has no price; give cost_per_km, or area_mm2 and cost.price_per_mm2_km"
            yield Flaw(cause, "conductors", position, "cost_per_km")


def _site_flaws(case: Draft, buses: dict[str, Bus], unread: Unread) -> Iterator[Flaw]:
    for section, one, devices in (
        ("generators", "generator", case.generators),
        ("capacitors", "bank", case.capacitors),
    ):
        sites = Counter(devices.buses or () if devices else ())
        if unknown := [site for site in sites if site not in buses and not unread.may_hold("buses", site)]:
            yield Flaw(f"{section} name the unknown bus {some(unknown)}", field=f"{section}.buses")
        if repeated := [site for site, count in sites.items() if count > 1]:
            yield Flaw(f"bus {some(repeated)} is listed twice; a bus takes one {one}", field=f"{section}.buses")
    for position, size in enumerate(case.substations):
        if size.bus in buses and not buses[size.bus].is_source:
            yield Flaw(f"bus {size.bus} is not a source, so it has no substation", "substations", position, "bus")
        elif size.bus not in buses and not unread.may_hold("buses", size.bus):
            yield Flaw(f"substation {size.name} names the unknown bus {size.bus}", "substations", position, "bus")


def _device_flaws(case: Draft) -> Iterator[Flaw]:
    if units := case.generators:
        sizes = "give p_kw for one size, or max_p_kw (with min_p_kw) for any size in a range"
        if units.p_kw is None and units.max_p_kw is None:
            yield Flaw(f"the generators have no size; {sizes}", field="generators.p_kw")
        elif units.p_kw is not None and (units.max_p_kw is not None or units.min_p_kw):
            yield Flaw(f"the generators have both a size and a range; {sizes}", field="generators.p_kw")
        elif units.range_kw[0] > units.range_kw[1]:
            yield Flaw(f"min_p_kw {units.min_p_kw:g} is above max_p_kw {units.max_p_kw:g}", field="generators.min_p_kw")
        if units.min_power_factor is not None and units.power_factor != 1:
            cause = "give power_factor for a fixed one, or min_power_factor for a free one, but not both"
            yield Flaw(cause, field="generators.min_power_factor")
        elif units.vars == "both" and units.min_power_factor is None:
            yield Flaw("to supply or absorb, a unit needs a free power factor, such as 0.9-1", field="generators.vars")
        elif units.vars == "absorb" and units.power_factors[1] == 1:
            yield Flaw("at unity power factor a unit absorbs nothing; give a lower one", field="generators.vars")
    if banks := case.capacitors:
        if repeated := [f"{kvar:g}" for kvar, count in Counter(banks.sizes_kvar).items() if count > 1]:
            yield Flaw(f"the size {some(repeated)} is listed twice", field="capacitors.sizes_kvar")
        if banks.costs and len(banks.costs) != len(banks.sizes_kvar):
            cause = f"there are {len(banks.costs)} costs for {len(banks.sizes_kvar)} sizes; give one for each size"
            yield Flaw(cause, field="capacitors.costs")


def _objective_flaws(case: Draft) -> Iterator[Flaw]:
    """The names of its terms are checked with the case's data, once any devices have been added."""
    objective = case.objective
    if objective.minimize is not None and objective.maximize is not None:
        yield Flaw("give minimize or maximize, not both", field="objective.maximize")
    if objective.relative and objective.function:
        yield Flaw("a function has no terms to divide by their present values", field="objective.relative")
    for key, parsed in ((objective.sense, "weights"), ("cap", "caps")):
        try:
            getattr(objective, parsed)
        except InputError as error:
            yield Flaw(str(error), field=f"objective.{key}")


def _period_flaws(case: Draft, buses: dict[str, Bus], unread: Unread) -> Iterator[Flaw]:
    yield from _duplicates("periods", "id", (period.id for period in case.periods))
    yield from _duplicates("period_loads", "bus", (own.bus for own in case.period_loads))
    is_whole = "periods" not in unread.tables
    if is_whole and case.periods and not any(period.hours for period in case.periods):
        yield Flaw("every period has 0 hours, so there is nothing to price", "periods", None, "hours")
    if case.period_loads and is_whole and not case.periods:
        yield Flaw("gives loads in periods, but the case has none", "period_loads")
    for position, own in enumerate(case.period_loads):
        if own.bus not in buses and not unread.may_hold("buses", own.bus):
            yield Flaw(f"names the unknown bus {own.bus}", "period_loads", position, "bus")
        for column, values in (("p_kw", own.p_kw), ("q_kvar", own.q_kvar)):
            if is_whole and case.periods and len(values) != len(case.periods):
                cause = f"bus {own.bus} has {len(values):,} values for {len(case.periods):,} periods"
                yield Flaw(cause, "period_loads", position, column)


def _profile_flaws(case: Draft, unread: Unread, most_suggestions: int = 20) -> Iterator[Flaw]:
    if not case.periods:
        return
    names = dict.fromkeys(profile_names(case))
    following = [each for each in followers(case) if each.is_named or each.has_power]
    followed = {each.profile for each in following}
    idle = [name for name in names if name not in followed]
    first = {(each.profile, each.is_named): each for each in reversed(following)}
    for each in sorted(first.values(), key=lambda each: each.position or 0):
        name, table = each.profile, None if each.position is None else "buses"
        if name in names:
            lacking = (at for at, period in enumerate(case.periods) if name not in period.factors)
            if (each.is_named or name == VOLTAGE_PROFILE) and (at := next(lacking, None)) is not None:
                yield Flaw(f"period {case.periods[at].id} has no factor for {name}", "periods", at, "factors")
        elif each.is_named:
            hint = suggestion(name, names) if (most_suggestions := most_suggestions - 1) >= 0 else ""
            known = f"; the periods have {some(names) or 'none'}"
            yield Flaw(f"names the unknown profile {name}{hint or known}", table, each.position, each.field)
        elif "buses" not in unread.tables and (alike := closest(name, idle, 0.75)):
            # To pass over it would leave the factor at 1.
            cause = f"nothing follows this profile; did you mean {name}? If not, give it a less similar name"
            yield Flaw(cause, "periods", None, alike)
    for name in dict.fromkeys(bus.voltage_profile for bus in case.buses if bus.is_source):
        voltages = (period.factors.get(name, 1.0) for period in case.periods)
        if (at := next((at for at, each in enumerate(voltages) if not 1e-3 <= each <= 1e6), None)) is not None:
            cause = f"is a source's voltage in pu, and cannot be {case.periods[at].factors[name]:g}"
            yield Flaw(cause, "periods", at, name)
    if units := case.generators:
        negative = (period for period in case.periods if period.factors.get(units.profile, 1) < 0)
        if period := next(negative, None):
            cause = f"the generators' profile {units.profile} has a negative factor in period {period.id}"
            yield Flaw(cause, field="generators.profile")


class Groups(dict[Any, Any]):
    """Disjoint sets of keys. networkx has them too, but every command would wait for its import."""

    def root(self, key: Any) -> Any:
        while (parent := self.get(key, key)) != key:
            self[key] = self.get(parent, parent)
            key = self[key]
        return key

    def join(self, kept: Any, other: Any) -> bool:
        """Unite two sets under the root of `kept`. False if they were one already."""
        kept, other = self.root(kept), self.root(other)
        self[other] = kept
        return kept != other


def _topology_flaws(case: Draft) -> Iterator[Flaw]:
    yield from loop_flaws(case)
    if not case.fault and (cut_off := unreachable(case)):
        names = some(case.buses[position].id for position in cut_off)
        yield Flaw(f"bus {names} is unreachable: no branch that may close leads to a source", "buses", cut_off[0], "id")
    if case.limits.max_switching is not None and case.has_loops() and not any(each.closed for each in case.branches):
        cause = f"a cap on switching counts from the present state, but {case.name} has none: no branch is `closed`"
        yield Flaw(cause, field="limits.max_switching")


def loop_flaws(case: Draft, most_loops: int = 5) -> Iterator[Flaw]:
    """The loops that no plan can open."""
    sources = {bus.id for bus in case.buses if bus.is_source}
    groups = Groups(dict.fromkeys(sources, ""))  # no id is empty, so that stands for all the sources
    forest: list[Branch] = []
    for position, branch in enumerate(case.branches):
        if branch.switchable or not branch.closed or branch.from_bus == branch.to_bus:
            continue
        if groups.join(branch.from_bus, branch.to_bus):
            forest.append(branch)
        elif (most_loops := most_loops - 1) >= 0:
            loop = _loop(forest, branch, sources)
            joined = sorted({end for each in loop for end in (each.from_bus, each.to_bus)} & sources)
            effect = f"join sources {' and '.join(joined)}" if len(joined) > 1 else "form a loop"
            cause = f"branches {some((each.id for each in loop), 40)} {effect}, and none of them can be switched"
            yield Flaw(cause, "branches", position, "switchable")


def unreachable(case: Draft, may_switch: bool = True) -> list[int]:
    """The positions of the buses that need a supply, and that no plan can give one; or with no switching, have none."""
    groups = Groups({bus.id: "" for bus in case.buses if bus.is_source})
    for branch in case.branches:
        if branch.closed or (may_switch and branch.switchable):
            groups.join(branch.from_bus, branch.to_bus)
    supplied, idle = groups.root(""), idle_optional(case)
    return [at for at, bus in enumerate(case.buses) if groups.root(bus.id) != supplied and bus.id not in idle]


def _loop(forest: Sequence[Branch], closing: Branch, sources: set[str]) -> list[Branch]:
    """The branches of the loop that `closing` makes in a forest, all sources counting as one bus."""

    def ends(branch: Branch) -> list[str]:
        return ["" if end in sources else end for end in (branch.from_bus, branch.to_bus)]

    links: dict[str, list[tuple[str, Branch]]] = {}
    for branch in forest:
        near, far = ends(branch)
        links.setdefault(near, []).append((far, branch))
        links.setdefault(far, []).append((near, branch))
    start, bus = ends(closing)
    reached_from, queue = {start: (start, closing)}, deque([start])
    while bus not in reached_from:
        near = queue.popleft()
        for far, branch in links[near]:
            if far not in reached_from:
                reached_from[far] = near, branch
                queue.append(far)
    loop = [closing]
    while bus != start:
        bus, branch = reached_from[bus]
        loop.append(branch)
    return loop[::-1]
