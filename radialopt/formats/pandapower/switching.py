"""A plan as the cells to set in the pandapower net that it was made for."""

from dataclasses import replace

from radialopt.cases.errors import Fault, InputError, some
from radialopt.cases.faults import faulty_zone
from radialopt.cases.holding import Holds, no_such_branch
from radialopt.cases.plan import Plan
from radialopt.formats.pandapower.conversion import Conversion
from radialopt.formats.pandapower.links import Setting


def after_fault(conversion: Conversion, fault: list[str]) -> tuple[Conversion, list[str]]:
    """The net with the elements that fail alone set apart, and the links that the fault has put out of service."""
    known = {*(link.id for link in conversion.links), *conversion.parallel}
    if unknown := [name for name in fault if name not in known]:
        raise InputError(f"--fault: {no_such_branch('the net', unknown, known, '')}")
    if alone := conversion.parallel.keys() & fault:
        net = conversion.net.afresh(conversion.net.switchable)
        conversion = Conversion(net, lambda link: replace(link, connected=(False, False)) if link.id in alone else link)
    struck = conversion.case().replace(fault=fault)
    return conversion, sorted(faulty_zone(struck)[1])


def switch_settings(conversion: Conversion, plan: Plan, holds: Holds, max_switching: int | None) -> list[Setting]:
    closed, out = set(plan.closed), set(holds.out_of_service)
    faults = []
    if unknown := closed - {link.id for link in conversion.links}:
        faults.append(f"the plan closes branch {some(sorted(unknown))}, which this net does not have")
    if fixed := [link.id for link in conversion.links if not (link.to_open or link.id in closed or link.id in out)]:
        faults.append(f"the plan opens branch {some(fixed)}, which cannot be switched")
    switched = [link.id for link in conversion.links if link.closed != (link.id in closed) and link.id not in out]
    if used := sorted(closed & out):
        faults.append(f"the plan closes branch {some(used)}, which is out of service")
    if locked := sorted(set(holds.lock).intersection(switched)):
        faults.append(f"the plan switches branch {some(locked)}, which is locked")
    if max_switching is not None and len(switched) > max_switching:
        faults.append(f"the plan switches {len(switched)} branches, above the cap of {max_switching}")
    if faults:
        raise InputError(Fault(cause, conversion.net.file) for cause in faults)
    in_service = (link for link in conversion.links if link.id not in out)
    settings: list[Setting] = [
        setting for link in in_service for setting in (link.to_close if link.id in closed else link.to_open)
    ]
    parts = {part for name in out for part in name.split("+")}
    for table, column in (("line", "in_service"), ("trafo", "in_service"), ("switch", "closed")):
        settings += [(table, index, column, False) for index in conversion.net[table] if f"{table}{index}" in parts]
    return settings
