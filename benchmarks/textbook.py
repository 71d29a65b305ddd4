"""Time `exact` against the textbook big-M cone model on SCIP, and time the command's start-up.

python benchmarks/textbook.py FOLDER [NAME ...]
"""

import argparse
import math
import sys
import time
from pathlib import Path

import pyomo.environ as pyo
from harness import command, locate, print_row, verdict
from pyomo.contrib.solver.common.factory import SolverFactory

import radialopt

TIME_LIMIT = 150


def in_ohms(case: radialopt.Case) -> tuple[dict[str, radialopt.Branch], dict[str, float], float]:
    """Each choice of a conductor as a branch of its own; what those cost; and the price of a kW lost."""
    if case.cost is None:
        return {branch.id: branch for branch in case.branches}, {}, 1.0
    conductors, branches, capital = {each.name: each for each in case.conductors}, {}, {}
    for branch in case.branches:
        for wire in map(conductors.get, case.conductor_choices(branch)):
            name, km = f"{branch.id} {wire.name}", branch.length_km
            ohms = {"r_ohm": km * wire.r_ohm_km, "x_ohm": km * wire.x_ohm_km, "ampacity_a": wire.ampacity_a}
            branches[name] = radialopt.Branch(id=name, from_bus=branch.from_bus, to_bus=branch.to_bus, **ohms)
            capital[name] = case.cost.capital_rate * km * wire.cost_per_km
    priced = radialopt.solve(case, "branch-exchange")
    return branches, capital, priced.costs.losses / priced.loss_kw


def textbook_model(case: radialopt.Case) -> pyo.ConcreteModel:
    """Branch flow cones, big-M voltage equations, and one parent for each bus; in pu on 1 MVA."""
    buses, (branches, capital, kw_price) = {bus.id: bus for bus in case.buses}, in_ohms(case)
    low, high = case.limits.vmin_pu**2, case.limits.vmax_pu**2
    most = 1.2 * sum(abs(complex(bus.p_kw, bus.q_kvar)) for bus in case.buses) / 1000
    z = {name: complex(branch.r_ohm, branch.x_ohm) / case.voltage_kv**2 for name, branch in branches.items()}
    model = pyo.ConcreteModel()
    model.forward, model.backward = (pyo.Var(list(branches), within=pyo.Binary) for _ in range(2))
    model.p, model.q = (pyo.Var(list(branches), bounds=(-most, most)) for _ in range(2))
    model.current = pyo.Var(list(branches), bounds=(0, most**2 / low))
    model.voltage = pyo.Var(list(buses), bounds=(low, high))
    model.rows = rows = pyo.ConstraintList()
    for name, branch in branches.items():
        closed = model.forward[name] + model.backward[name]
        p, q, current = model.p[name], model.q[name], model.current[name]
        rows.add(closed <= 1)
        rated2 = 3 * (case.voltage_kv * (branch.ampacity_a or math.inf) / 1000) ** 2
        rows.add(current <= min(most**2 / low, rated2) * closed)
        rows.add(p**2 + q**2 <= current * model.voltage[branch.from_bus])
        drop = 2 * (z[name].real * p + z[name].imag * q) - abs(z[name]) ** 2 * current
        mismatch = model.voltage[branch.from_bus] - model.voltage[branch.to_bus] - drop
        for value, limit in ((p, most * closed), (q, most * closed), (mismatch, (high - low) * (1 - closed))):
            rows.add(value <= limit)
            rows.add(value >= -limit)
    for bus in case.buses:
        entering = [name for name, branch in branches.items() if branch.to_bus == bus.id]
        leaving = [name for name, branch in branches.items() if branch.from_bus == bus.id]
        parents = sum(model.forward[name] for name in entering) + sum(model.backward[name] for name in leaving)
        rows.add(parents == (0 if bus.is_source else 1))
        if bus.is_source:
            rows.add(model.voltage[bus.id] == case.source_voltage_pu**2)
            continue
        for flow, part, load in ((model.p, "real", bus.p_kw), (model.q, "imag", bus.q_kvar)):
            received = sum(flow[name] - getattr(z[name], part) * model.current[name] for name in entering)
            rows.add(received - sum(flow[name] for name in leaving) == load / 1000)
    loss_kw = 1000 * sum(z[name].real * model.current[name] for name in branches)
    built = sum(price * (model.forward[name] + model.backward[name]) for name, price in capital.items())
    model.cost = pyo.Objective(expr=kw_price * loss_kw + built)
    return model


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*", default=["baran33", "baran69", "tpc84", "lavorato23"])
    arguments = parser.parse_args()
    command("solve", "baran33")  # compiles the kernels
    print_row("Case", "Textbook", "Textbook, s", "`exact`", "`exact`, s", "Ratio", "Start-up, s", "Target")
    met = []
    for name in arguments.names:
        where = locate(arguments.folder, name)
        case, started = radialopt.load_case(where), time.perf_counter()
        theirs = SolverFactory("scip_direct").solve(
            textbook_model(case), rel_gap=1e-4, time_limit=TIME_LIMIT, load_solutions=False,
            raise_exception_on_nonoptimal_result=False, solver_options={"display/verblevel": 0},
        )  # fmt: skip
        seconds = time.perf_counter() - started
        ours, wall, _ = command("solve", where)
        ratio, start_up = seconds / ours["seconds"], wall - ours["seconds"]
        met.append(ours["status"] == "optimal" and ratio >= 10 and start_up < 3)
        figures = theirs.incumbent_objective, seconds, ours["objective"], ours["seconds"]
        print_row(
            name,
            *(f"{value or math.nan:.2f}" for value in figures),
            f"{ratio:.0f}",
            f"{start_up:.1f}",
            verdict(met[-1]),
        )
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
