"""Turn each engine off in turn, on the cases that it is there for, or on the named ones.

python benchmarks/engines.py FOLDER [NAME ...] [--without ENGINE ...] [--most-seconds S] [--threads N]
"""

import argparse
import time
from collections.abc import Callable
from pathlib import Path

from harness import print_row
from questions import HOSTING, Problem

import radialopt
from radialopt.proofs.effort import with_effort

CASES = {
    "glance": Problem("baran33", ""),
    "growth": Problem(
        "mv_oberrhein", "after a fault on line185", overrides={"fault": ["line185"]}, run=radialopt.restore
    ),
    "feeders": Problem("munoz417", "for the least SAIDI", overrides={"minimize": "saidi"}),
    "fast": Problem("castro202", ""),
    "skeletons": Problem("mv_oberrhein-generation+bind", ""),
    "parts": Problem("tpc84", "with three units", devices={"units": 3}),
    "loop": Problem("mantovani136-pv30", ""),
    "subtree": Problem("kamyab25-siting", ""),
    "ladders": Problem("rural-reinforce", ""),
    "routing": Problem("ganguly100", ""),
    "layouts": Problem("baran33", "hosting two units", overrides=HOSTING, devices={"units": 2, "unit_kw": (0, 30_000)}),
    "enumeration": Problem("baran69", "for the least deviation", overrides={"minimize": "deviation"}),
    "segment": Problem("castro202", ""),
    "regions": Problem("reds10476", ""),
}


def run(posed: Callable[..., radialopt.Result], without: set[str], seconds: float, threads: int | None) -> str:
    started = time.process_time()
    with with_effort(without=without):
        result = posed(time_limit=seconds, options={"threads": threads})
    if result.status in ("optimal", "infeasible"):
        return f"{time.process_time() - started:.2f} s"
    if result.gap is None:
        return "no plan"
    return f"gap of {result.gap:.2%}" if result.gap > 1e-4 else "not proven"  # a restoration has further stages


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
        for problem in [Problem(name, "") for name in arguments.names] or [CASES[engine]]:
            posed = problem.posed(arguments.folder)
            for without in (set(), {engine}):  # so that no run below loads a kernel
                run(posed, without, 0.5, arguments.threads)
            runs = (run(posed, without, arguments.most_seconds, arguments.threads) for without in (set(), {engine}))
            print_row(f"`{engine}`", f"{problem.network} {problem.words}".strip(), *runs)


if __name__ == "__main__":
    main()
