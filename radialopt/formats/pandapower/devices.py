"""A plan's generators and capacitor banks as new rows of a pandapower net."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from radialopt.cases.errors import Fault, InputError, some
from radialopt.cases.plan import Plan
from radialopt.formats.pandapower.conversion import Conversion

# SimBench wants a profile for every static generator. A plan's devices give the same power at every step.
CONSTANT_PROFILE, PROFILE_TABLE = "radialopt_constant", "renewables"


class Row(NamedTuple):
    table: str
    cells: dict[str, Any]  # also the arguments of pandapower's function that creates it


def device_rows(conversion: Conversion, plan: Plan, bank_model: str) -> list[Row]:
    """A bank of constant power is a static generator, since pandapower's shunt is an admittance."""
    index_of = {name: index for index, name in conversion.bus_of.items() if name == str(index)}
    if faults := list(_misfits(plan, index_of)):
        raise InputError(Fault(cause, conversion.net.file) for cause in faults)

    profiles = conversion.net.settings.get("profiles")
    has_profiles = conversion.net.is_simbench and isinstance(profiles, dict) and PROFILE_TABLE in profiles

    def row(table: str, kind: str, bus: str, kw: float, kvar: float, **more: Any) -> Row:
        powers = {"p_mw": kw / 1000, "q_mvar": kvar / 1000}
        if table == "sgen" and has_profiles:
            more["profile"] = CONSTANT_PROFILE
        return Row(table, {"name": f"radialopt {kind}", "bus": index_of[bus], **powers, "in_service": True, **more})

    outputs = ((bus, kw, plan.generator_kvar.get(bus, 0.0)) for bus, kw in plan.generator_kw.items())
    rows = [row("sgen", "generator", bus, kw, kvar, scaling=1.0) for bus, kw, kvar in outputs if kw or kvar]
    for bus, kvar in plan.capacitors.items():
        if kvar and bank_model == "admittance":
            level_kv = conversion.level_kv[index_of[bus]]
            rows.append(row("shunt", "capacitor", bus, 0.0, -kvar, vn_kv=level_kv, step=1, max_step=1))
        elif kvar:
            rows.append(row("sgen", "capacitor", bus, 0.0, kvar, scaling=1.0))
    return rows


def need_a_profile(rows: list[Row]) -> bool:
    return any("profile" in row.cells for row in rows)


def _misfits(plan: Plan, index_of: dict[str, Any]) -> Iterator[str]:
    units = {*plan.generators, *plan.generator_kw, *plan.generator_kvar}
    if unknown := {*units, *plan.capacitors} - index_of.keys():
        yield f"the plan has a device at bus {some(sorted(unknown))}, which this net does not have"
    if unsized := units - plan.generator_kw.keys():
        yield f"the plan has generators of no stated size at bus {some(sorted(unsized))}; give them in generator_kw"
