"""Proofs of other objectives, of plans over time and of restorations, each against its target.

python benchmarks/questions.py FOLDER [WORD ...] [--most-seconds S]

With words, only the problems whose names hold one of them are run.
"""

import argparse
import math
import sys
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import networks
from harness import print_row, verdict

import radialopt

WEIGHTED_SUM = {"minimize": "loss + 0.6*squared_deviation + 0.35*inverse_stability", "relative": True}
HOSTING = {"switchable": "none", "vmax_pu": 1.05, "maximize": "generation"}
VOLTAGE_TERMS = ("deviation", "squared_deviation", "greatest_deviation", "inverse_stability")


class Problem(NamedTuple):
    network: str
    words: str
    seconds: float = math.inf
    overrides: dict[str, Any] | None = None
    devices: dict[str, Any] | None = None
    gap: float = 1e-4
    run: Callable[..., Any] = radialopt.solve

    def posed(self, folder: Path) -> Callable[..., Any]:
        case, overrides = networks.load(folder, self.network), self.overrides or {}
        if "switchable" in overrides:
            case = radialopt.load_case(case, switchable=overrides["switchable"])
        case = case.with_devices(**self.devices) if self.devices else case
        return partial(self.run, case, **overrides, **({} if self.gap == 1e-4 else {"gap": self.gap}))


def problems() -> Iterator[Problem]:
    for name in ("baran33", "baran69"):
        yield from (Problem(name, term, 5, {"minimize": term}) for term in VOLTAGE_TERMS)
        yield Problem(name, "the weighted sum", 5, WEIGHTED_SUM)
    yield Problem("zhang118", "squared_deviation", 60, {"minimize": "squared_deviation"})
    for name, seconds in (("baran33mg", 10), ("baran69", 30)):
        yield Problem(name, "the weighted sum with units", seconds, WEIGHTED_SUM | {"switchable": "none"}, {"units": 3})
    units = {"units": 3, "unit_buses": ["18", "22", "33"], "unit_kw": (0, 5000)}
    yield Problem("baran33", "hosting", 10, HOSTING, units)
    for name, seconds in (("tpc84", 10), ("zhang118", 300)):
        yield Problem(name, "switching with units", seconds, {}, {"units": 3})
    yield Problem("ganguly54", "front of ten points", 120, {}, run=partial(radialopt.pareto, points=10))

    def priced(kwh: float) -> dict[str, Any]:
        return {"schedule": True, "minimize": f"loss + {kwh}*operations"}

    yield from (Problem("baran33-hours", f"schedule at {kwh} kWh", 10, priced(kwh)) for kwh in (0, 0.2, 1, 3, 10))
    for cap, most in (("max_switching", 8), ("max_switching", 16), ("max_per_switch", 2)):
        yield Problem("baran33-hours", f"schedule with {cap} {most}", 10, {"schedule": True, cap: most})
    yield Problem("baran69+day", "schedule at 1 kWh", 60, priced(1))
    yield Problem("mantovani136-day1", "schedule at 1 kWh", 120, priced(1), gap=0.005)
    yield Problem("munoz24-stages", "stages", 60, {})
    yield Problem("munoz54-stages", "stages", 300, {}, gap=0.03)
    for name, seconds in (("baran33", 10), ("mv_oberrhein", 120)):
        yield Problem(name, "every outage", seconds, {}, run=partial(radialopt.restore, each=True))


def measure(folder: Path, problem: Problem, most_seconds: float) -> bool:
    run = problem.posed(folder)
    run(time_limit=1)  # so that the timed run loads no kernel
    answer = run(time_limit=min(most_seconds, problem.seconds))
    figures = "", ""
    if isinstance(answer, radialopt.Result) and answer.objective is not None:
        figures = f"{answer.objective:,.9g}", "" if answer.gap is None else f"{answer.gap:.2%}"
    is_met, label = answer.status in ("optimal", "infeasible"), problem.network + " (synthetic)" * answer.synthetic
    times = f"{answer.seconds:.1f}", problem.seconds
    print_row(label, problem.words, *figures, *times, verdict(is_met), answer.message * (not figures[0]))
    return is_met


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("words", nargs="*", default=[""])
    parser.add_argument("--most-seconds", type=float, default=math.inf)
    given = parser.parse_args()
    print_row("Network", "Problem", "Objective", "Gap", "Seconds", "Target, s", "Target", "Note")
    chosen = (each for each in problems() if any(word in f"{each.network} {each.words}" for word in given.words))
    return int(not all([measure(given.folder, each, given.most_seconds) for each in chosen]))  # noqa: C419


if __name__ == "__main__":
    sys.exit(main())
