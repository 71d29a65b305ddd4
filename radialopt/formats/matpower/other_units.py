"""Files with kW or ohms in MATPOWER's columns, which lack the statements that convert them."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from radialopt.cases.errors import Fault, InputError

# A load P behind a resistance r needs V² >= 4 r P. This much would take 1.4 pu.
_MOST_CARRIED = 0.5
# Our field for each leading column. The units of those with a ? are the user's to tell.
_FIELDS = {
    "bus": ("id", "", "?", "?", "?", "?", "", "", "", "voltage_kv", "", "vmax_pu", "vmin_pu"),
    "branch": ("from_bus", "to_bus", "?", "?", "?", "rating_mva", "", "", "ratio", "", "closed"),
}


def refuse_other_units(file: str, prefix: str, fields: Mapping[str, Any], base_mva: float) -> None:
    """Where no plan could carry the loads as MW through the impedances as per unit, tell how to state the units."""
    bus, gen, branch = fields["bus"], fields["gen"], fields["branch"]
    if not (len(bus) and len(branch) and len(gen)):
        return
    least_r: dict[float, float] = {}
    for near, far, r in branch[:, :3].tolist():
        least_r |= {end: min(r, least_r.get(end, r)) for end in (near, far)}
    running = gen[gen[:, 7] > 0]
    loads = bus[(bus[:, 1] < 3) & ~np.isin(bus[:, 0], running[:, 0])]
    heavy = (row for row in loads.tolist() if row[2] / base_mva * least_r.get(row[0], 0.0) > _MOST_CARRIED)
    if not (row := next(heavy, None)):
        return
    sources = bus[bus[:, 1] == 3, 0]
    lines = [f"sources = {json.dumps([f'{number:.15g}' for number in sources])}", f"base_mva = {base_mva:.15g}"]
    lines.insert(0, f"voltage_kv = {row[9]:.15g}" if row[9] else 'voltage_kv = "?"')
    if np.isin(running[:, 0], sources).all() and len(set(running[:, 5])) == 1:  # so gen says no more than this
        unused = [prefix + name for name in ("gen", "gencost") if name in fields]
        lines += [f"source_voltage_pu = {running[0, 5]:.15g}", f"ignore = {json.dumps(unused)}"]
    for table, name in (("buses", "bus"), ("branches", "branch")):
        lines += ["", f"[tables.{table}]", f"file = {json.dumps(Path(file).name, ensure_ascii=False)}"]
        lines += [f'matrix = "{prefix}{name}"', f"columns = {json.dumps(_columns(name, fields[name]))}"]
    cause = (
        f"no network carries {row[2]:g} MW to bus {row[0]:.15g} through {least_r[row[0]]:g} per unit, so its columns "
        "are not in MATPOWER's units. Save these settings beside it as case.toml, and give that as the case. For each "
        '"?" write the field with its unit: p_kw and q_kvar, or p_mw and q_mvar; r_ohm and x_ohm, or r_pu and x_pu.'
    )
    raise InputError(Fault("\n".join((cause, "", *lines)), file))


def _columns(name: str, matrix: NDArray) -> list[str]:
    columns = [*_FIELDS[name], *[""] * (matrix.shape[1] - len(_FIELDS[name]))]
    is_same = (matrix == matrix[0]).all(axis=0)
    return [
        "" if is_same[at] and (field == "voltage_kv" or not matrix[0, at]) else field
        for at, field in enumerate(columns)
    ]
