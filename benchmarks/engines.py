"""Turn each engine off in turn, on the cases that it is there for, or on the named ones.

python benchmarks/engines.py FOLDER [NAME ...] [--without ENGINE ...] [--most-seconds S] [--threads N]
"""

import argparse
import time
from pathlib import Path

import networks
from harness import print_row

import radialopt
from radialopt.proofs.effort import with_effort

CASES = {
    "glance": ["baran33", "baran33-day"],
    "fast": ["castro202", "kamyab25-siting"],
    "skeletons": ["mv_oberrhein-generation+bind"],
    "loop": ["mantovani136-pv30"],
    "subtree": ["kamyab25-siting"],
    "routing": ["ganguly100"],
    "enumeration": ["baran33+generation+substation"],
    "segment": ["castro202"],
    "regions": ["reds10476"],
}


def run(case: radialopt.Case, without: set[str], seconds: float, threads: int | None) -> str:
    started = time.process_time()
    with with_effort(without=without):
        result = radialopt.solve(case, time_limit=seconds, options={"threads": threads})
    if result.status in ("optimal", "infeasible"):
        return f"{time.process_time() - started:.2f} s"
    return "no plan" if result.gap is None else f"gap of {result.gap:.2%}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--without", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--most-seconds", type=float, default=30)
    parser.add_argument("--threads", type=int)
    arguments = parser.parse_args()
    print_row("Engine", "Case", "Processor time with it", "Without it")
    for engine in arguments.without:
        for name in arguments.names or CASES[engine]:
            case = networks.load(arguments.folder, name)
            for without in (set(), {engine}):  # so that no run below loads a kernel
                run(case, without, 0.5, arguments.threads)
            runs = (run(case, without, arguments.most_seconds, arguments.threads) for without in (set(), {engine}))
            print_row(f"`{engine}`", name, *runs)


if __name__ == "__main__":
    main()
