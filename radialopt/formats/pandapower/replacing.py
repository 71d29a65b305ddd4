"""A plan's new cable types as the cells to set in the net."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from radialopt.cases.cables import as_laid, with_cables
from radialopt.cases.case import Conductor
from radialopt.cases.errors import Fault, InputError
from radialopt.cases.plan import Plan
from radialopt.formats.pandapower.conversion import Conversion
from radialopt.formats.pandapower.links import Setting


def cable_settings(
    conversion: Conversion, plan: Plan, rows: Sequence[Mapping[str, Any]] | None, kv: float | None
) -> Iterator[Setting]:
    if not plan.conductors:
        return
    net = conversion.net
    if not rows:
        raise InputError(Fault("the plan has conductors; give their types with --cables", net.file))
    case, indices = with_cables(conversion.case(), rows, kv), {f"line{index}": index for index in net["line"]}
    present, cables = {branch.id: branch.conductor for branch in case.branches}, [Conductor(**row) for row in rows]
    for branch, name in plan.conductors.items():
        if name == present.get(branch) or branch not in plan.closed:
            continue
        line = case._reading.elements.lines[branch] if present.get(branch) else None
        if not (cable := next((each for each in cables if line and as_laid(each, line).name == name), None)):
            raise InputError(Fault(f"branch {branch} cannot have conductor {name}", net.file))
        cells = {"r_ohm_per_km": cable.r_ohm_km, "x_ohm_per_km": cable.x_ohm_km, "max_i_ka": cable.ampacity_a / 1e3}
        named = {"std_type": cable.name} if "std_type" in net["line"][indices[branch]].cells else {}
        yield from (("line", indices[branch], column, value) for column, value in (cells | named).items())
