"""Run `exact` on each case against its target, one process for each.

python benchmarks/proofs.py FOLDER [NAME ...] [--rescale SEED] [--most-seconds S]
"""

import argparse
import math
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
from harness import BEST_KNOWN, command, locate, print_row, verdict

import radialopt


class Target(NamedTuple):
    seconds: float
    gap: float = 1e-4
    megabytes: float = 2000


TARGETS = {
    **dict.fromkeys(["civanlar16", "baran33", "baran69", "das70", "tpc84"], Target(60)),
    "zhang118": Target(10),
    "mantovani136": Target(15),
    "castro202": Target(20, megabytes=4000),
    "reds880": Target(45, megabytes=4000),
    "malmer533": Target(600, 0.01, 4000),
    "bernal415": Target(600, 0.01, 4000),
    "reds10476": Target(600, 0.03, 4000),
    **dict.fromkeys(["kumar25", "kamyab25"], Target(60)),
    "kamyab25-dg": Target(120),
    "kamyab25-siting": Target(600),
    **dict.fromkeys(["montoya8", "montoya27", "kalesar32"], Target(10)),
    **dict.fromkeys(["ganguly54", "ganguly100"], Target(600, math.inf)),
    **dict.fromkeys(["mv_oberrhein", "cigre_mv"], Target(60)),
}
PANDAPOWER_NETS = {"mv_oberrhein": "mv_oberrhein", "cigre_mv": "create_cigre_network_mv"}


def load(folder: Path, name: str) -> radialopt.Case:
    if name not in PANDAPOWER_NETS:
        return radialopt.load_case(locate(folder, name))
    from pandapower import networks

    return radialopt.load_case(getattr(networks, PANDAPOWER_NETS[name])())


def rescaled(case: radialopt.Case, seed: int) -> radialopt.Case:
    """Each bus's load times its own factor from 0.7 to 1.3."""
    factors = np.random.default_rng(seed).uniform(0.7, 1.3, len(case.buses)).tolist()
    buses = [
        bus.model_copy(update={"p_kw": bus.p_kw * factor, "q_kvar": bus.q_kvar * factor})
        for bus, factor in zip(case.buses, factors, strict=True)
    ]
    return case.replace(buses=buses, synthetic=True)


def measure(name: str, case: radialopt.Case, seconds: float, known: float) -> bool:
    target = TARGETS[name]
    with tempfile.TemporaryDirectory() as scratch:
        radialopt.save_case(case, Path(scratch, name))
        result, wall, megabytes = command("solve", Path(scratch, name), "--time-limit", min(seconds, target.seconds))
    reached = (
        step["seconds"]
        for step in result["history"]
        if step["objective"] and step["lower_bound"] is not None
        if step["lower_bound"] >= step["objective"] * (1 - target.gap) and step["objective"] <= known * (1 + 1e-5)
    )
    when = next(reached, math.inf)
    met = when <= target.seconds and megabytes <= target.megabytes
    label = name + " (synthetic)" * case.synthetic
    figures = (f"{result['objective']:,.3f}", f"{result['gap']:.2%}") if result["plan"] else ("", "")
    times = (f"{value:.1f}" for value in (result["seconds"], wall, when))
    print_row(label, result["status"], *figures, *times, f"{megabytes:.0f}", verdict(met))
    return met


def measure_front() -> bool:
    front, wall, megabytes = command("pareto", "ganguly21", "--points", 10, "--time-limit", 600)
    proven = sum(point["status"] == "optimal" for point in front["front"])
    met = proven == 10 and megabytes <= 2000
    times = (f"{value:.1f}" for value in (front["seconds"], wall, front["seconds"]))
    print_row("ganguly21 (synthetic)", f"{proven} points proven", "", "", *times, f"{megabytes:.0f}", verdict(met))
    return met


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*", default=[*TARGETS, "ganguly21"])
    parser.add_argument("--rescale", type=int, metavar="SEED", help="rescale each load at random")
    parser.add_argument("--most-seconds", type=float, default=math.inf, help="stop each run sooner than its target")
    arguments = parser.parse_args()
    for warm_up in ("baran33", "kamyab25-siting", "kalesar32"):
        command("solve", warm_up, "--alternatives", 2)
    print_row("Case", "Status", "Objective", "Gap", "`seconds`", "Process, s", "At target, s", "MB", "Target")
    met = []
    for name in arguments.names:
        if name == "ganguly21":
            met.append(measure_front())
            continue
        case, known = load(arguments.folder, name), BEST_KNOWN.get(name, math.inf)
        if arguments.rescale is not None:
            case, known = rescaled(case, arguments.rescale), math.inf
        met.append(measure(name, case, arguments.most_seconds, known))
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
