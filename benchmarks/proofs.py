"""Run an exact method on each case against its target, one process for each.

python benchmarks/proofs.py FOLDER [NAME ...] [--method M] [--gap G] [--most-seconds S]
                            [--rescale SEED] [--move SEED] [--bind]
"""

import argparse
import math
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import networks
from device_cases import STUDIES
from harness import BEST_KNOWN, command, print_row, verdict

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
    "malmer533": Target(45, megabytes=4000),
    "bernal415": Target(30, megabytes=4000),
    "reds10476": Target(600, 0.01, 4000),
    **dict.fromkeys(["kumar25", "kamyab25"], Target(60)),
    "kamyab25-dg": Target(120),
    "kamyab25-siting": Target(600),
    **dict.fromkeys(["montoya8", "montoya27", "kalesar32"], Target(10)),
    "ganguly54": Target(5),
    "ganguly100": Target(120, megabytes=4000),
    "rural-reinforce": Target(60, 0.01, 4000),
    "1-MV-rural--0-sw+profiles": Target(30, megabytes=4000),
    "1-MV-urban--0-sw+profiles": Target(120, megabytes=4000),
    **dict.fromkeys(["mv_oberrhein", "cigre_mv"], Target(60)),
    "mv_oberrhein-generation": Target(1.5),
    "mv_oberrhein-substations": Target(15),
    **dict.fromkeys(networks.SIMBENCH, Target(5)),
    "1-MV-rural--2-sw": Target(10),
    "baran69-units": Target(10),
    "zhang118-pv": Target(4),
    "mantovani136-pv30": Target(5),
    "mantovani136-noon": Target(20),
    "mantovani136-pv60": Target(45),
    "malmer533-low": Target(120),
    **{name: Target(10 if study.min_power_factor else 5) for name, study in STUDIES.items()},
    **dict.fromkeys(["zhang118+units", "baran33+units+switching"], Target(60)),
    "baran69sd+units+switching": Target(120),
    "das85+banks": Target(10),
    **dict.fromkeys(["baran33+operations2", "baran33+operations4", "mantovani136+operations6"], Target(5)),
    "baran33-day": Target(5),
    **dict.fromkeys(["baran33-day+year", "mantovani136-day1"], Target(120, megabytes=4000)),
    **dict.fromkeys(["mantovani136-day2", "malmer533-both"], Target(120, 0.02, 4000)),
    "mantovani136-day3": Target(15, megabytes=4000),
}
_LEAST_SECONDS = 60  # a run may pass a short target, so that a miss shows by how much


def measure(name: str, case: radialopt.Case, method: str, gap: float, seconds: float, known: float) -> bool:
    target = TARGETS.get(name, Target(60)) if method == "exact" else Target(12)
    limit = min(seconds, max(target.seconds, _LEAST_SECONDS))
    with tempfile.TemporaryDirectory() as scratch:
        radialopt.save_case(case, Path(scratch, name))
        flags = "--method", method, "--gap", gap, "--time-limit", limit
        result, wall, megabytes = command("solve", Path(scratch, name), *flags)
    reached = (
        step["seconds"]
        for step in result["history"]
        if step["objective"] and step["lower_bound"] is not None
        if step["lower_bound"] >= step["objective"] * (1 - target.gap) and step["objective"] <= known * (1 + 1e-5)
    )
    when = result["seconds"] if result["status"] == "infeasible" and known == math.inf else next(reached, math.inf)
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
    parser.add_argument("--method", default="exact")
    parser.add_argument("--gap", type=float, default=1e-4)
    parser.add_argument("--move", type=int, metavar="SEED", help="move the generation to other buses at random")
    parser.add_argument("--bind", action="store_true", help="lower the upper voltage limit until it bars the optimum")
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
        if study := STUDIES.get(name):
            case, known = study.load(arguments.folder), study.best_known + 5e-4  # as printed, it is rounded
        else:
            case, known = networks.load(arguments.folder, name), BEST_KNOWN.get(name, math.inf)
        if arguments.rescale is not None:
            case, known = networks.rescaled(case, arguments.rescale), math.inf
        if arguments.move is not None:
            case, known = networks.with_generation_moved(case, arguments.move), math.inf
        if arguments.bind:
            case, known = networks.with_binding_limit(case), math.inf
        met.append(measure(name, case, arguments.method, arguments.gap, arguments.most_seconds, known))
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
