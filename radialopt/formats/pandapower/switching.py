"""A plan as the cells to set in the pandapower net that it was made for."""

from collections.abc import Callable, Collection, Iterator
from contextlib import suppress

from radialopt.cases.checks import Groups
from radialopt.cases.errors import Fault, InputError, some
from radialopt.cases.holding import Holds
from radialopt.cases.plan import Plan
from radialopt.cases.switching import Switchable
from radialopt.formats.pandapower.conversion import Conversion
from radialopt.formats.pandapower.links import Setting
from radialopt.formats.pandapower.net import Net


def reading_for(
    read: Callable[[Switchable], Net], plan: Plan, switchable: Switchable, out: Collection[str]
) -> Conversion:
    """A bare plan does not tell how its net was read. Unless told, take the reading in which it is radial.

    `out` are the branches out of service.
    """
    closed = set(plan.closed)
    conversion = Conversion(read(switchable))
    if switchable is None and not _is_radial(conversion, closed, out):
        radial = (other for other in _other_readings(read, conversion.net) if _is_radial(other, closed, out))
        conversion = next(radial, conversion)
    return conversion


def switch_settings(conversion: Conversion, plan: Plan, holds: Holds, max_switching: int | None) -> list[Setting]:
    closed, out = set(plan.closed), set(holds.out_of_service)
    faults = list(_misfits(conversion, closed, out))
    switched = [link.id for link in conversion.links if link.closed != (link.id in closed) and link.id not in out]
    if used := sorted(closed & out):
        faults.append(f"the plan closes branch {some(used)}, which is out of service")
    if locked := sorted(set(holds.lock).intersection(switched)):
        faults.append(f"the plan switches branch {some(locked)}, which is locked")
    if max_switching is not None and len(switched) > max_switching:
        faults.append(f"the plan switches {len(switched)} branches, above the cap of {max_switching}")
    if plan.conductors:
        faults.append("the plan has conductors; only switch states and devices can be written to a net")
    if faults:
        raise InputError(Fault(cause, conversion.net.file) for cause in faults)
    in_service = (link for link in conversion.links if link.id not in out)
    settings = [setting for link in in_service for setting in (link.to_close if link.id in closed else link.to_open)]
    parts = {part for name in out for part in name.split("+")}
    for table, column in (("line", "in_service"), ("trafo", "in_service"), ("switch", "closed")):
        settings += [(table, index, column, False) for index in conversion.net[table] if f"{table}{index}" in parts]
    return settings


def _other_readings(read: Callable[[Switchable], Net], net: Net) -> Iterator[Conversion]:
    yield Conversion(net.apart())  # first, since `evaluate` takes the plan so too
    with suppress(InputError):  # about lines out of service, which the plan may not need
        yield Conversion(read("all"))


def _misfits(conversion: Conversion, closed: set[str], out: Collection[str]) -> Iterator[str]:
    if unknown := closed - {link.id for link in conversion.links}:
        yield f"the plan closes branch {some(sorted(unknown))}, which this net does not have"
    if fixed := [link.id for link in conversion.links if not (link.to_open or link.id in closed or link.id in out)]:
        yield f"the plan opens branch {some(fixed)}, which cannot be switched"


def _is_radial(conversion: Conversion, closed: set[str], out: Collection[str]) -> bool:
    sources = [name for name, bus in conversion.buses.items() if bus.get("is_source")]
    groups = Groups(dict.fromkeys(sources, ""))
    return (
        not any(_misfits(conversion, closed, out))
        and len(closed) == len(conversion.buses) - len(sources)
        and all(groups.join(*link.ends) for link in conversion.links if link.id in closed)
    )
