"""Check every proof against enumeration on random synthetic cases. The exit status is 1 if any check fails."""

import argparse
import multiprocessing
import sys
import tempfile
from collections import Counter
from contextlib import nullcontext
from functools import partial
from pathlib import Path

import radialopt

from . import sequences
from .campaign import SUBJECTS, case_of, examine
from .extras import EXTRAS
from .suits import SUITS


def arguments(words):
    parser = argparse.ArgumentParser("python tests/soundness", description=__doc__)
    parser.add_argument("--count", type=int, default=1000, help="how many cases (default: 1000)")
    parser.add_argument("--first", type=int, default=0, help="the first seed (default: 0)")
    parser.add_argument("--sequences", action="store_true", help="draw schedules and stages, and check those")
    subjects = dict.fromkeys((*SUBJECTS, *sequences.SUBJECTS))
    parser.add_argument("--only", nargs="+", choices=subjects, help="check just these, on every case that they fit")
    parser.add_argument("--extras", nargs="*", choices=EXTRAS, help="give every case just these (default: by chance)")
    parser.add_argument("--suit", nargs="+", choices=SUITS, default=(), help="draw only cases of these kinds")
    parser.add_argument("--processes", type=int, default=1)
    parser.add_argument("--stop", action="store_true", help="end at the first failing case")
    parser.add_argument("--save", type=Path, help="where failing cases go (default: a new temporary folder)")
    asked = parser.parse_args(words)
    if asked.sequences and (asked.extras is not None or asked.suit):
        parser.error("--sequences takes no --extras or --suit")
    if others := [
        name for name in asked.only or () if name not in (sequences.SUBJECTS if asked.sequences else SUBJECTS)
    ]:
        parser.error(f"{others[0]} is checked only {'without' if asked.sequences else 'with'} --sequences")
    return asked


def main(words=None):
    asked = arguments(words)
    seeds, drawn = range(asked.first, asked.first + asked.count), {"extras": asked.extras, "suits": asked.suit}
    check, draw = partial(examine, subjects=asked.only, **drawn), partial(case_of, **drawn)
    if asked.sequences:
        check, draw = partial(sequences.examine, subjects=asked.only), sequences.case_of
    counts, seconds, failed, folder = Counter(), Counter(), [], asked.save
    with multiprocessing.get_context("spawn").Pool(asked.processes) if asked.processes > 1 else nullcontext() as pool:
        for verdict in pool.imap(check, seeds, 5) if pool else map(check, seeds):
            counts.update(verdict.counts)
            seconds.update(verdict.seconds)
            if verdict.faults:
                failed.append(verdict.seed)
                folder = folder or Path(tempfile.mkdtemp(prefix="soundness-"))
                if not (saved := folder / f"seed{verdict.seed}").exists():
                    radialopt.save_case(draw(verdict.seed), saved)
                print(f"seed {verdict.seed}, in {saved}", *verdict.faults, sep="\n  ", flush=True)
                if asked.stop:
                    break
            if counts["cases"] % 500 == 0:
                print(f"{counts['cases']:,} cases, {len(failed)} failed", file=sys.stderr, flush=True)
    print("Checked:", ", ".join(f"{name} {count:,}" for name, count in sorted(counts.items())))
    print("CPU seconds:", ", ".join(f"{name} {spent:.0f}" for name, spent in seconds.items()))
    print(f"{len(failed)} of {counts['cases']:,} cases failed", *failed)
    return int(bool(failed))
