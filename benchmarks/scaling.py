"""Time reading and sweeping at 10,000 and 100,000 buses, on a bushy tree and on one long chain.

python benchmarks/scaling.py [BUSES ...]
"""

import argparse
import random
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from radialopt import evaluate, load_case
from radialopt.formats.files import write_folder
from radialopt.validation.network import Network
from radialopt.validation.pricing import price_one

LOAD_KW, KV, PATH_OHM = 3000, 11, 2.0


def write_network(folder: Path, buses: int, shape: str) -> None:
    """A synthetic network as a folder and as a MATPOWER file. Its whole load and voltage drop do not grow with it."""
    rng = random.Random(0)
    parent = {bus: bus - 1 if shape == "chain" else rng.randrange(1, bus) for bus in range(2, buses + 1)}
    kw, ohm = LOAD_KW / buses, PATH_OHM / (buses if shape == "chain" else 2)
    bus_rows = [f"{bus},{kw},{kw / 2},{int(bus == 1)}" for bus in range(1, buses + 1)]
    branch_rows = [f"{bus},{above},{bus},{ohm},{ohm},1" for bus, above in parent.items()]
    matpower = [
        "mpc.baseMVA = 1; mpc.gen = [1 0 0 9 -9 1 1 1 9 0]; mpc.bus = [",
        *(
            f"{bus} {3 if bus == 1 else 1} {kw / 1e3} {kw / 2e3} 0 0 1 1 0 {KV} 1 1.1 0.9;"
            for bus in range(1, buses + 1)
        ),
        "]; mpc.branch = [",
        *(f"{above} {bus} {ohm / KV**2} {ohm / KV**2} 0 0 0 0 0 0 1;" for bus, above in parent.items()),
        "];",
    ]
    files = {
        "case.toml": [f"voltage_kv = {KV}", "synthetic = true"],
        "buses.csv": ["id,p_kw,q_kvar,is_source", *bus_rows],
        "branches.csv": ["id,from_bus,to_bus,r_ohm,x_ohm,closed", *branch_rows],
        "case.m": matpower,
    }
    write_folder(folder, {name: "\n".join(lines) for name, lines in files.items()})


def least_seconds(work: Callable[..., Any], *arguments: Any) -> float:
    """The best of three runs, in processor time."""
    seconds = []
    for _ in range(3):
        started = time.process_time()
        work(*arguments)
        seconds.append(time.process_time() - started)
    return min(seconds)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("buses", nargs="*", type=int, default=[10_000, 100_000])
    sizes = parser.parse_args().buses
    print("| Shape | Buses | Read folder, s | Read .m, s | evaluate, s | Sweep alone, ms | Loss, kW |")
    print("|---" * 7 + "|")
    for shape in ("bushy", "chain"):
        for buses in sizes:
            with tempfile.TemporaryDirectory() as name:
                write_network(folder := Path(name), buses, shape)
                reading = [least_seconds(load_case, path) for path in (folder, folder / "case.m")]
                case = load_case(folder)
            loss_kw, network = evaluate(case).loss_kw, Network(case)
            figures = (
                *reading,
                least_seconds(evaluate, case),
                1e3 * least_seconds(price_one, network.grid, network.present()),
            )
            print(
                f"| {shape} | {buses:,} | {' | '.join(f'{figure:.2f}' for figure in (*figures, loss_kw))} |", flush=True
            )


if __name__ == "__main__":
    main()
