"""Time Kamyab's Table 4, and Ganguly's sweep of weights on the synthetic 100-node case.

    python benchmarks/paper_heuristics.py

The exit status is 1 if either takes longer than its target. Kernels are compiled before the clock starts.
"""

import sys
import time

from radialopt import pareto, solve

TARGET_SECONDS = 60
SCENARIOS = ("kamyab25", "kamyab25-dg", "kamyab25-siting")
METHODS = ("pso", "ga", "sa")


def table_4() -> str:
    print(f"{'best of seeds 0 to 9':<22}" + "".join(f"{method:>12}" for method in METHODS))
    for case in SCENARIOS:
        runs = [[solve(case, method, seed=seed) for seed in range(10)] for method in METHODS]
        print(f"{case:<22}" + "".join(f"{min(run.objective for run in each if run.plan):>12,.2f}" for each in runs))
    return "Kamyab's Table 4, 3 methods x 3 scenarios x 10 seeds"


def weight_sweep() -> str:
    front = pareto("ganguly100", "dp", points=25, options={"stages": 10})
    return f"dp with 25 weights and 10 stages on ganguly100 (synthetic), {len(front.front)} points"


if __name__ == "__main__":
    solve("kamyab25", "ga", budget=1)
    solve("ganguly21", "dp")
    slowest = 0.0
    for task in (table_4, weight_sweep):
        started = time.perf_counter()
        label = task()
        seconds = time.perf_counter() - started
        print(f"{label}: {seconds:.1f} s (target {TARGET_SECONDS} s)")
        slowest = max(slowest, seconds)
    sys.exit(slowest > TARGET_SECONDS)
