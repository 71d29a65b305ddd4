"""Fill the tables of docs/results/optima.md: run the command of each row, and check its plan with pandapower.

To add a problem, add a row whose first cell holds its arguments.
"""

import io
import math
import re
import shlex
from contextlib import redirect_stdout
from pathlib import Path

import pandapower

import radialopt
from radialopt import Case, Result
from radialopt.cli import main
from radialopt.reports.devices import exactly

PAGE = Path(__file__).parent.parent / "docs" / "results" / "optima.md"
_TABLE = re.compile(r"^```sh\nradialopt solve (.*?)\n```\n\n(\|.*\n\|.*\n)((?:\|.*\n)+)", re.MULTILINE)
_PLACEHOLDER = "ARGUMENTS"
_MOST_DIFFERENCE_KW = 1e-4


def cells_of(line: str) -> list[str]:
    return [cell.strip() for cell in line.strip().strip("|").split("|")]


def rows_of(table: re.Match[str]) -> list[tuple[list[str], dict[str, str]]]:
    """For each row, the words that follow `radialopt solve`, and its cells by heading."""
    command, head, body = table.groups()
    rows = [dict(zip(cells_of(head.splitlines()[0]), cells_of(line), strict=True)) for line in body.splitlines()]
    return [(shlex.split(command.replace(_PLACEHOLDER, row["Arguments"].strip("`"))), row) for row in rows]


def problems(page: str) -> list[tuple[list[str], dict[str, str]]]:
    return [row for table in _TABLE.finditer(page) for row in rows_of(table)]


def answer(*words: str) -> Result:
    with redirect_stdout(io.StringIO()) as printed:
        main([*words, "--json"])
    return Result.model_validate_json(printed.getvalue())


def loss_by_pandapower(case: Case, plan: radialopt.Plan) -> float:
    """In kW, from a net that is built from the case's tables alone. It takes lines and loads, and no shunts."""
    net = pandapower.create_empty_network()
    at = {bus.id: pandapower.create_bus(net, case.voltage_kv) for bus in case.buses}
    for bus in case.buses:
        pandapower.create_load(net, at[bus.id], bus.p_kw / 1000, bus.q_kvar / 1000)
        if bus.is_source:
            pandapower.create_ext_grid(net, at[bus.id], case.source_voltage_pu)
    conductors = {conductor.name: conductor for conductor in case.conductors}
    for branch in case.branches:
        if branch.id in plan.closed:
            wire = conductors.get(plan.conductors.get(branch.id) or branch.conductor)
            size = (branch.length_km, wire.r_ohm_km, wire.x_ohm_km) if wire else (1, branch.r_ohm, branch.x_ohm)
            pandapower.create_line_from_parameters(net, at[branch.from_bus], at[branch.to_bus], *size, 0, 1)
    for bus in plan.generators:
        kw = plan.generator_kw[bus] if plan.generator_kw else case.generators.p_kw
        pandapower.create_sgen(net, at[bus], kw / 1000, plan.generator_kvar.get(bus, 0) / 1000)
    for bus, kvar in plan.capacitors.items():
        pandapower.create_sgen(net, at[bus], 0, kvar / 1000)
    pandapower.runpp(net, numba=False)
    return 1000 * float(net.res_line.pl_mw.sum())


def _generator(plan: radialopt.Plan, bus: str) -> str:
    sizes = plan.generator_kw.get(bus), round(plan.generator_kvar.get(bus, 0.0), 3)
    return ":".join([bus, *map(exactly, filter(None, sizes))])


def figures(words: list[str]) -> dict[str, str]:
    """The cells that the script fills, by heading."""
    result = answer("solve", *words)
    if result.status != "optimal":
        raise SystemExit(f"{shlex.join(words)}: {result.status}")
    plan, checked_kw = result.plan, loss_by_pandapower(radialopt.load_case(words[0]), result.plan)
    if abs(checked_kw - result.loss_kw) > _MOST_DIFFERENCE_KW:
        raise SystemExit(f"{shlex.join(words)}: pandapower gives {checked_kw} kW, and we give {result.loss_kw}")
    digits = 6 if result.expression else 4 if result.unit == "kW" else 2
    return {
        "Optimum": f"{result.objective:,.{digits}f}",
        "Bound": f"{math.floor(result.lower_bound * 10**digits) / 10**digits:,.{digits}f}",
        "Loss, kW": f"{result.loss_kw:.4f}",
        "By pandapower": f"{checked_kw:.4f}",
        "Open": ", ".join(result.open),
        "Generators": ", ".join(_generator(plan, bus) for bus in plan.generators),
        "Capacitors": ", ".join(f"{bus}:{exactly(kvar)}" for bus, kvar in plan.capacitors.items()),
    }


def _refilled(table: re.Match[str]) -> str:
    lines = []
    for words, row in rows_of(table):
        fresh = figures(words)
        lines.append("| " + " | ".join(fresh.get(heading, cell) for heading, cell in row.items()) + " |\n")
        print(lines[-1], end="", flush=True)
    return table[0].removesuffix(table[3]) + "".join(lines)


if __name__ == "__main__":
    PAGE.write_text(_TABLE.sub(_refilled, PAGE.read_text(encoding="utf-8")), encoding="utf-8")
