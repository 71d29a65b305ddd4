"""What the benchmarks share: the best known values, and a command run in a process of its own."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path
from typing import Any, NamedTuple

# Published values, or the best that other searches found; kW, or the case's currency. Only benchmarks read these.
BEST_KNOWN = {
    "civanlar16": 466.127, "baran33": 139.551, "baran69": 99.618, "das70": 301.645, "tpc84": 469.880,
    "zhang118": 869.730, "mantovani136": 280.193, "castro202": 511.176, "bernal415": 581.549, "malmer533": 431.670,
    "reds880": 457.032, "reds10476": 8916.462, "montoya8": 455_970.34, "montoya27": 550_671.68,
    "kumar25": 55_841.08, "kamyab25": 34_038.25, "kamyab25-dg": 14_294.23, "kamyab25-siting": 12_306.27,
}  # fmt: skip


class Run(NamedTuple):
    answer: dict[str, Any]
    wall_seconds: float
    peak_mb: float


def locate(folder: Path, name: str) -> str:
    """The case of that name in the folder, or else the bundled one."""
    return str(folder / name) if (folder / name).is_dir() else name


def command(*words: object) -> Run:
    started = time.perf_counter()
    arguments = [sys.executable, "-m", "radialopt", *map(str, words), "--json"]
    process = subprocess.Popen(arguments, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
    with process.stdout as output:
        answer = json.load(output)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    return Run(answer, time.perf_counter() - started, usage.ru_maxrss / 1024)  # Linux counts kB


def print_row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def verdict(met: bool) -> str:
    return "met" if met else "MISSED"
