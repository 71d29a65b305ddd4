"""An operator's holds on single branches: locked in their present state, or out of service."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from numbers import Real
from typing import Any, NamedTuple

from radialopt.cases.checks import loop_flaws, unreachable
from radialopt.cases.errors import Fault, InputError, some, suggestion
from radialopt.cases.parts import Branch, Bus, Draft
from radialopt.cases.printed_ids import Ids, read_ids
from radialopt.cases.profiles import peak_load_kw

JOINED_SOURCE = "pandapower net"  # whose reader names elements that work as one as in line0+line20
_MOST_NAMED = 200


class Holds(NamedTuple):
    lock: tuple[str, ...] = ()
    out_of_service: tuple[str, ...] = ()

    @property
    def notes(self) -> Iterator[str]:
        if self.lock:
            yield f"Locked in the present state: branch {some(self.lock, _MOST_NAMED)}."
        if self.out_of_service:
            yield f"Out of service, which counts as no switching: branch {some(self.out_of_service, _MOST_NAMED)}."

    def joined(self, other: "Holds") -> "Holds":
        """Both. A branch that goes out of service is no longer said to be locked."""
        out = dict.fromkeys((*self.out_of_service, *other.out_of_service))
        return Holds(tuple(name for name in dict.fromkeys((*self.lock, *other.lock)) if name not in out), tuple(out))

    def kept_by(self, case: Draft) -> "Holds":
        """Those that still hold in a copy, whose branches may have been replaced."""
        if not any(self):
            return self
        fixed = {each.id: each.out_of_service for each in case.branches if not each.switchable}
        return Holds(tuple(name for name in self.lock if name in fixed), tuple(filter(fixed.get, self.out_of_service)))


def parts_of(ids: Iterable[str]) -> set[str]:
    """The elements of a net in these branches."""
    return {part for name in ids for part in name.split("+")}


def joined_hint(case: Draft, unknown: Iterable[str]) -> str:
    """The end of the complaint about unknown branches, where a net's reader has made them part of another."""
    names = parts_of(unknown) if case.source == JOINED_SOURCE else set()
    whole = [branch.id for branch in case.branches if names & parts_of([branch.id])]
    way = "to switch a part alone, do that in the net, or give the net itself with a plan"
    return f"; it has {some(whole)}, whose parts work as one; {way}" if whole else ""


def read_holds(
    case: str, branches: Collection[str], lock: Ids, out_of_service: Ids, has_joined: bool, hint: str = ""
) -> Holds:
    """The user's ids as those of `branches`. `hint` follows the complaint about an unknown one."""
    known = dict.fromkeys(branches)
    whole = {part: name for name in known if has_joined and "+" in name for part in name.split("+")}
    faults, found = [], []
    for flag, given in (("--lock", lock), ("--out-of-service", out_of_service)):
        names = dict.fromkeys(listed_ids(flag, given, known))
        if unknown := [name for name in names if name not in known and name not in whole]:
            faults.append(f"{flag}: {no_such_branch(case, unknown, known, hint)}")
        for name in (name for name in names if name not in known and name in whole and flag != "--lock"):
            if not names.keys() >= parts_of([whole[name]]) and whole[name] not in names:
                way = f"to take out {name} alone, set its in_service to False in the net"
                faults.append(f"{flag}: {name} is part of the branch {whole[name]}; name that, or, {way}")
        found.append(tuple(dict.fromkeys(name if name in known else whole.get(name, name) for name in names)))
    if faults:
        raise InputError(map(Fault, faults))
    return Holds(*found)


def no_such_branch(case: str, unknown: list[str], known: Collection[str], hint: str) -> str:
    meant = f"; did you mean line{unknown[0]}?" if f"line{unknown[0]}" in known else ""
    meant = meant or hint or ("" if unknown[0].isdigit() else suggestion(unknown[0], known))
    return f"{case} has no branch {some(unknown)}{meant}"


def listed_ids(flag: str, given: Ids, known: Collection[str]) -> Iterator[str]:
    items = () if given is None else given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    for item in items:
        if isinstance(item, bool) or not isinstance(item, str | Real):
            raise InputError(f"{flag} takes ids of branches, not {repr(item)[:60]}")
        text = item if isinstance(item, str) else str(item).removesuffix(".0")
        yield from [text] if text in known else read_ids(text, known)


def held_fields(case: Draft, new: Holds, old: Holds, own_shunts: Mapping[str, float]) -> dict[str, object]:
    """The fields of the case under new holds. `own_shunts` is the kvar that a branch has left at its from_bus."""
    branches, is_stated = case.branches, any(each.closed for each in case.branches)
    if all(each.closed is None for each in branches) and not case.has_loops():
        branches, is_stated = tuple(each.replace(closed=True) for each in branches), True
    locked, out = set(new.lock), set(new.out_of_service)
    if stateless := [each.id for each in branches if each.id in locked and each.closed is None and not is_stated]:
        cause = f"{case.name} has none; --out-of-service keeps a branch open"
        raise InputError(f"--lock keeps the present state of branch {some(stateless)}, but {cause}")
    any_lock = {*new.lock, *old.lock}
    if both := [each.id for each in branches if each.closed and each.id in out and each.id in any_lock]:
        raise InputError(f"branch {some(both)} cannot be both locked closed and out of service")

    def held(branch: Branch) -> Branch:
        if branch.id in out:
            return branch.replace(out_of_service=True)
        return branch.replace(closed=bool(branch.closed), switchable=False) if branch.id in locked else branch

    branches = tuple(map(held, branches))
    _check_supply(_unchecked(case, branches=branches), old.joined(new))
    buses = {bus.id: bus for bus in case.buses}
    for each in branches:
        if each.id in own_shunts and each.id in out and each.id not in old.out_of_service:
            bus = buses[each.from_bus]
            buses[bus.id] = bus.replace(shunt_kvar=bus.shunt_kvar - own_shunts[each.id])
    return {"branches": branches, "buses": tuple(buses.values())}


def _check_supply(case: Draft, holds: Holds) -> None:
    faults = [f"--lock leaves no radial plan: {flaw.cause}" for flaw in loop_flaws(case)]
    if not case.fault and (cut_off := [case.buses[position] for position in unreachable(case)]):
        names = {bus.id for bus in cut_off}
        edge = {each.id for each in case.branches if (each.from_bus in names) != (each.to_bus in names)}
        kinds = {"out of service": holds.out_of_service, "locked open": holds.lock}
        causes = {kind: [name for name in ids if name in edge] for kind, ids in kinds.items()}
        causes["open and not switchable"] = sorted(edge - {*holds.lock, *holds.out_of_service})
        faults.append(
            f"with {' and '.join(f'branch {some(ids)} {kind}' for kind, ids in causes.items() if ids)}, no plan can "
            f"supply {_with_load(case, cut_off)}{_way_on(causes['out of service'])}"
        )
    if faults:
        raise InputError(map(Fault, faults))


def _way_on(out_of_service: list[str]) -> str:
    command = f"radialopt restore with --fault {','.join(out_of_service)}"
    return f". To serve what can be served, run {command}" if out_of_service else ""


def _with_load(case: Draft, buses: list[Bus]) -> str:
    names, growth = {bus.id for bus in buses}, (1 + case.growth.rate) ** case.growth.year
    own = tuple(each for each in case.period_loads if each.bus in names)
    kw = growth * peak_load_kw(_unchecked(case, buses=tuple(buses), period_loads=own))
    more = "at its peak" if case.periods else f"and {_figure(growth * sum(bus.q_kvar for bus in buses))} kvar"
    return f"bus {some((bus.id for bus in buses), _MOST_NAMED)}, whose load is {_figure(kw)} kW {more}"


def _figure(value: float) -> str:
    return f"{round(value, 3):,.12g}"


def outage_islands(case: Draft, holds: Holds) -> Iterator[str]:
    """A sentence on the buses that have no supply in the present state under an outage, if there are any."""
    is_stated = holds.out_of_service and not case.fault and any(each.closed for each in case.branches)
    if is_stated and (cut_off := unreachable(case, may_switch=False)):
        yield f"Until a tie is closed, nothing supplies {_with_load(case, [case.buses[at] for at in cut_off])}."


def _unchecked(case: Draft, **changes: Any) -> Draft:
    return Draft.model_construct(**(dict(case) | changes))
