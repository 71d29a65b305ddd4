"""Proofs of the most reliable plan. A network with no failures of its own gets synthetic ones."""

import argparse
import time
from pathlib import Path

import numpy as np
from harness import locate, print_row, verdict

import radialopt

NAMES = ("munoz85", "munoz137", "munoz417", "baran33", "baran69", "das70", "tpc84", "zhang118")
OBJECTIVES = ("saidi", "saifi", "ens", "saifi + saidi + ens", "loss + saidi")  # the sums are relative to the present
TARGET_SECONDS = {"munoz85": 5, "munoz417": 60}


def with_failures(case: radialopt.Case) -> radialopt.Case:
    """A customer for each 2 kW, and failures that grow with a branch's resistance."""
    rng = np.random.default_rng(0)
    buses = [bus.replace(customers=round(max(bus.p_kw, 0) / 2)) for bus in case.buses]
    branches = [
        each.replace(failures_per_year=0.02 + 0.2 * (each.r_ohm or 0), repair_h=rng.uniform(1.5, 2.5), switching_h=0.25)
        for each in case.branches
    ]
    return case.replace(buses=buses, branches=branches, synthetic=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*", default=NAMES)
    parser.add_argument("--objective", action="append")
    parser.add_argument("--most-seconds", type=float, default=60)
    given = parser.parse_args()
    print_row("Network", "Objective", "Best", "Gap, %", "Seconds", "CPU seconds", "Target")
    for name in given.names:
        case = radialopt.load_case(locate(given.folder, name))
        case = case if any(each.failures_per_year for each in case.branches) else with_failures(case)
        for objective in given.objective or OBJECTIVES:
            if "loss" in objective and not any(each.r_ohm for each in case.branches):
                continue
            started = time.process_time()
            result = radialopt.solve(case, minimize=objective, relative="+" in objective, time_limit=given.most_seconds)
            figures = f"{result.objective or np.nan:.7g}", "" if result.gap is None else f"{100 * result.gap:.2f}"
            is_met = result.status == "optimal" and result.seconds <= TARGET_SECONDS.get(name, 0)
            times = f"{result.seconds:.1f}", f"{time.process_time() - started:.1f}"
            print_row(name, objective, *figures, *times, verdict(is_met) if name in TARGET_SECONDS else "")


if __name__ == "__main__":
    main()
