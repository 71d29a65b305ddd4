"""`bench`: check the request, find what is saved, run the rest, and write it up."""

import json
import math
import queue
import re
import time
import warnings
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from itertools import product
from numbers import Integral, Real
from typing import Any, Unpack

from rich import progress as bars
from rich.console import Console

from radialopt.cases.case import Case
from radialopt.cases.errors import Fault, InputError
from radialopt.cases.overrides import Overrides, given_overrides
from radialopt.formats.files import PathLike
from radialopt.formats.loading import CaseLike, load_case
from radialopt.heuristics.registry import HEURISTICS
from radialopt.reports.markup import printable
from radialopt.reports.plan_words import plan_words
from radialopt.studies.bench import statistics, tables
from radialopt.studies.bench.crew import Job
from radialopt.studies.bench.measuring import Priced, marked, measure, priced
from radialopt.studies.bench.methods import Methods, digest, pack_methods, packed_case, unused_label
from radialopt.studies.bench.records import Campaign, Outcome, Summary
from radialopt.studies.bench.references import Exact, code_version, content_digest, content_key, exact_answer
from radialopt.studies.bench.runtimes import runtimes_of, targets_down_to
from radialopt.studies.bench.scheduling import Pool, outcome_of, scheduled
from radialopt.studies.bench.store import REPORT, RUNS, TABLE, Store, open_store
from radialopt.validation.network import Network
from radialopt.validation.notes import choice_notes
from radialopt.validation.readiness import check_ready
from radialopt.validation.sequences.timeline import network_of

DEFAULT_POINTS = 10
MOST_RUNS = 1_000_000
QUIET_SECONDS = 30.0  # after so long with no run ending, the campaign says what it is waiting for
_LISTED = "listed"  # in the store: the runs that its tables show


@dataclass
class _Subject:
    """A case, with all that is known of it so far."""

    network: Network
    content: str
    key: str
    exact: Exact | None = None
    runs: dict[tuple[str, int], Priced] = field(default_factory=dict)


def bench(
    cases: CaseLike | Iterable[CaseLike],
    methods: Methods,
    *,
    seeds: int | Iterable[int] = 10,
    budget: int = 10_000,
    out: PathLike | None = None,
    options: Mapping[str, Mapping[str, Any]] | None = None,
    target: float = 1e-4,
    time_limit: float | None = None,
    reference_time_limit: float | None = 300.0,
    front: bool = False,
    points: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool | Console = True,
    **overrides: Unpack[Overrides],
) -> Campaign:
    """Run cases × methods × seeds under one budget of evaluations, and measure each run against the optimum.

    Runs are saved in `out` as they end, and a second call does only what is missing. A user's method may read files
    that have changed, so its runs are made again unless `resume` is set. The folder of a different campaign is refused
    unless `overwrite` is set. Whatever is replaced moves to a subfolder.
    At Ctrl-C this returns the runs that are finished, with `interrupted` set.
    """
    _check_numbers(target, time_limit, reference_time_limit, budget=budget, points=points, workers=workers)
    if points is not None and not front:
        raise InputError("points are the weights of a front; ask for the front too")
    if scheduler is not None and not (isinstance(scheduler, str) and scheduler.strip() and workers is None):
        raise InputError("a scheduler is an address, such as tcp://127.0.0.1:8786, and brings its own workers")
    changes = given_overrides(overrides)
    load = partial(load_case, **changes)
    subjects, packed = _subjects(cases, front, load), pack_methods(methods, options or {})
    first, *others = (subject.network.case._overrides for subject in subjects.values())
    shared = {name: value for name, value in first.items() if all(each.get(name) == value for each in others)}
    seed_list = _seeds(seeds, MOST_RUNS // (len(subjects) * len(packed)))
    time_limit, reference_time_limit = (
        None if s in (None, math.inf) else s for s in (time_limit, reference_time_limit)
    )
    outline = Campaign(
        methods=tuple(packed),
        seeds=seed_list,
        budget=budget,
        time_limit=time_limit,
        target=target,
        targets=targets_down_to(target),
        points=(points or DEFAULT_POINTS) if front else None,
        options={
            label: {name: _shown(each) for name, each in given.items()} for label, given in (options or {}).items()
        },
        planned=len(subjects) * len(packed) * len(seed_list),
        resumed=0,
        switchable=shared.get("switchable"),
        max_switching=shared.get("max_switching"),
        overrides=shared,
        notes=tuple(
            f"{label}: {note}"
            for label, subject in subjects.items()
            for note in (*subject.network.case.notes, *choice_notes(subject.network))
        ),
        references=(),
        runs=(),
    )
    jobs = {}
    for (label, method), seed in product(packed.items(), seed_list):
        is_exact = not method.is_own and method.name not in HEURISTICS  # which no budget would stop
        seconds = reference_time_limit if is_exact and time_limit is None else outline.time_limit
        jobs[label, seed] = Job(method, seed, outline.budget, seconds, outline.points)

    with open_store(out) as store:
        runner = _Runner(outline, subjects, jobs, store, resume)
        if not overwrite:
            runner.check_folder()
        interrupted = False
        try:
            with scheduled(scheduler, workers) as pool, _progress_bar(progress) as bar:
                runner.run(pool, bar, reference_time_limit)
        except KeyboardInterrupt:
            interrupted = True
        campaign = runner.conclude(interrupted)
    if not isinstance(progress, Console):  # whoever brings a console shows them there
        for warning in campaign.warnings:
            warnings.warn(warning, RuntimeWarning, stacklevel=2)
    return campaign


class _Runner:
    def __init__(
        self,
        outline: Campaign,
        subjects: dict[str, _Subject],
        jobs: dict[tuple[str, int], Job],
        store: Store,
        resume: bool,
    ) -> None:
        self._outline, self._subjects, self._jobs, self._store = outline, subjects, jobs, store
        self._resumed, self._outdated = 0, store.runs_without(code_version())
        self._resume, self._repeated = resume, 0
        self._earlier: str | None = None
        self._has_folder = False  # until then, its files are an earlier campaign's
        self._next_write = 0.0

    def _asked_for(self, label: str, name: tuple[str, int]) -> str:
        """What makes a run one of this campaign, in whatever state of our code or of the user's."""
        job, options = self._jobs[name], sorted(self._outline.options.get(name[0], {}).items())
        settings = job.method.name, re.sub(r" at 0x\w+", "", repr(options)), job.budget, job.time_limit, job.points
        return digest(label, self._subjects[label].content, name, settings)[:16]

    def check_folder(self) -> None:
        """A campaign may grow by cases, methods and seeds. One that leaves out a run of the tables is another."""
        listed = set((self._store.get(_LISTED) or "").split())
        listed -= {self._asked_for(label, name) for label in self._subjects for name in self._jobs}
        if listed and self._store.has_files():
            cause = (
                "holds the results of a different campaign, with other cases, methods, seeds or settings. Choose "
                "another folder with --out, or add --force (in Python, overwrite=True) to move those to a subfolder"
            )
            raise InputError(Fault(cause, str(self._store.folder)))

    def _take_folder(self) -> None:
        """Read the saved runs. Set the folder's content aside, unless all of it stays as it is."""
        unresumed = set()
        for subject, (name, job) in product(self._subjects.values(), self._jobs.items()):
            if not (saved := self._store.get(_key(subject, job))):
                continue
            if (job.method.is_own or subject.network.case.objective.function) and not self._resume:
                self._repeated += 1
                unresumed.add(_prefix(subject, job))
            else:
                subject.runs[name] = priced(subject.network, Outcome.model_validate_json(saved))
                self._resumed += 1
        kept = tables.runs_csv(self._measured()).splitlines()
        if unresumed or set(self._store.text_of(RUNS).splitlines()[1:]) - set(kept) or self._lacks_its_runs():
            self._earlier = str(self._store.set_aside())
        self._store.forget_runs(unresumed)  # or a later campaign would resume a mixture of old and new
        for stale in (REPORT, TABLE, *self._store.figures()):
            self._store.remove(stale)
        self._has_folder = True

    def _lacks_its_runs(self) -> bool:
        """Whether there is a report or a table, but no runs.csv to tell what they show."""
        return self._store.has_files() and not self._store.text_of(RUNS)

    def run(self, pool: Pool, bar: bars.Progress, reference_time_limit: float | None) -> None:
        task = bar.add_task("", total=self._outline.planned)
        at_most = "" if reference_time_limit is None else f" (at most {reference_time_limit:g} s)"
        for label, subject in self._subjects.items():
            bar.update(task, description=f"solving {printable(label)} exactly{at_most}")
            case, front = subject.network.case, self._outline.points is not None
            subject.exact = exact_answer(case, subject.key, front, reference_time_limit, self._store)
        self._take_folder()
        waiting: dict[Future, tuple[_Subject, tuple[str, int], str]] = {}
        ended: queue.SimpleQueue[Future] = queue.SimpleQueue()
        for subject in self._subjects.values():
            pickled = packed_case(subject.network.case)[0]
            for name, job in self._jobs.items():
                if name not in subject.runs:
                    waiting[future := pool.submit(pickled, job)] = subject, name, _key(subject, job)
                    future.add_done_callback(ended.put)
        bar.update(task, description="runs", completed=self._resumed)
        is_written, last_ended, patience = False, time.monotonic(), QUIET_SECONDS
        while waiting:
            with suppress(queue.Empty):
                future = ended.get(timeout=0.1)
                (subject, name, key), outcome = waiting.pop(future), outcome_of(future)
                if outcome.status in ("feasible", "no_plan"):  # the cause of an error may be gone next time
                    self._store.put(key, outcome.model_copy(update={"version": code_version()}).model_dump_json())
                subject.runs[name], is_written = priced(subject.network, outcome), False
                bar.advance(task)
                last_ended = time.monotonic()
            is_written = is_written or self._write_runs_if_due()
            if (quiet := time.monotonic() - last_ended) > patience:
                self._explain_wait(pool, bar, quiet, waiting.values())
                patience *= 4

    def _explain_wait(
        self, pool: Pool, bar: bars.Progress, seconds: float, waiting: Iterable[tuple[_Subject, tuple[str, int], str]]
    ) -> None:
        subject, (method, seed), _ = next(iter(waiting))
        if reason := pool.why_stalled():
            words = f"No run can start: {reason}."
        else:
            words = f"No run has ended for {seconds:.0f} s. The first that is missing is {method} on "
            words += f"{subject.network.case.name} with seed {seed}."
            words += " Only a time limit stops a run that hangs." * (self._jobs[method, seed].time_limit is None)
        if not bar.disable:
            bar.console.print(printable(words), style="yellow", markup=False, highlight=False, emoji=False)
        elif reason:
            warnings.warn(words, RuntimeWarning, stacklevel=4)

    def _write_runs_if_due(self) -> bool:
        """Keep runs.csv current, with at most a twentieth of one core."""
        if not self._store.folder or (started := time.monotonic()) < self._next_write:
            return False
        self._write_runs(self._measured())
        self._next_write = started + 20 * (time.monotonic() - started)
        return True

    def _write_runs(self, campaign: Campaign) -> None:
        self._store.put(_LISTED, " ".join(self._asked_for(row.case, (row.method, row.seed)) for row in campaign.runs))
        self._store.write(RUNS, tables.runs_csv(campaign))

    def _measured(self) -> Campaign:
        references, rows = [], []
        for label, subject in self._subjects.items():
            if subject.exact:
                runs = {name: subject.runs[name] for name in self._jobs if name in subject.runs}
                front = self._outline.points is not None
                reference, own = measure(label, subject.network, subject.exact, runs, self._outline.target, front)
                references.append(reference)
                for method, alike in statistics.grouped(own)[label].items():
                    rows += marked(subject.network, self._jobs[method, alike[0].seed].method, alike)
        return self._outline.model_copy(update={"references": tuple(references), "runs": tuple(rows)})

    def conclude(self, interrupted: bool) -> Campaign:
        campaign, folder = self._measured(), self._store.folder
        groups, front = statistics.grouped(campaign.runs), campaign.points is not None
        runtimes = {
            (case, method): runtimes_of(rows, campaign.targets, campaign.budget)
            for case, methods in groups.items()
            for method, rows in statistics.fitting(methods).items()
        }
        findings = {
            "resumed": self._resumed,
            "outdated": self._outdated,
            "repeated": self._repeated,
            "earlier": self._earlier,
            "interrupted": interrupted,
            "warnings": tuple(tables.refutations(campaign)),
            "summary": tuple(
                self._with_plan_words(statistics.summarise(rows, front, runtimes.get((case, method))))
                for case, methods in groups.items()
                for method, rows in methods.items()
            ),
            "runtimes": tuple(runtimes.values()),
            "comparisons": tuple(
                each for case, methods in groups.items() for each in statistics.compare(case, methods)
            ),
            "ranking": statistics.rank(groups),
        }
        campaign = campaign.model_copy(update=findings)
        if not (folder and self._has_folder and campaign.runs):
            return campaign
        from radialopt.studies.bench.report import report_html

        self._write_runs(campaign)
        figures: dict[str, bytes] = {}
        self._store.write(TABLE, tables.latex_table(campaign))
        self._store.write(REPORT, report_html(campaign, figures))
        self._store.write_figures(figures)
        files = {"files": (RUNS, REPORT, TABLE), "figures": self._store.figures()}
        return campaign.model_copy(update={key: tuple(str(folder / name) for name in files[key]) for key in files})

    def _with_plan_words(self, summary: Summary) -> Summary:
        words = summary.best_plan and plan_words(self._subjects[summary.case].network.case, summary.best_plan)
        return summary.model_copy(update={"best_plan_words": words or ""})


def _prefix(subject: _Subject, job: Job) -> str:
    """Of the keys of a method's runs on a case."""
    return digest(subject.key, job.method.fingerprint)[:32]


def _key(subject: _Subject, job: Job) -> str:
    return _prefix(subject, job) + digest(job.seed, job.budget, job.time_limit, job.points)[:32]


def _progress_bar(progress: bool | Console) -> bars.Progress:
    console = progress if isinstance(progress, Console) else Console(stderr=True)
    if console.is_jupyter:  # where rich's own bar would need ipywidgets
        console = Console(stderr=True, force_jupyter=False, force_terminal=True)
    return bars.Progress(
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.MofNCompleteColumn(),
        bars.TimeElapsedColumn(),
        bars.TimeRemainingColumn(),
        console=console,
        disable=not progress,
        redirect_stdout=False,
        redirect_stderr=False,
    )


def _subjects(cases: Any, front: bool, load: Callable[[CaseLike], Case]) -> dict[str, _Subject]:
    is_one = isinstance(cases, str | dict) or hasattr(cases, "buses") or hasattr(cases, "is_multigraph")
    subjects: dict[str, _Subject] = {}
    for given in [cases] if is_one or not isinstance(cases, Iterable) else cases:
        case = load(given)
        network = network_of(case)
        check_ready(network, "reliability" if front else None)
        subjects[unused_label(case.name, subjects)] = _Subject(network, content_digest(case), content_key(case))
    if not subjects:
        raise InputError("name at least one case")
    return subjects


def _seeds(seeds: Any, most: int) -> tuple[int, ...]:
    listed = range(min(int(seeds), most + 1)) if isinstance(seeds, Integral) else seeds
    listed = tuple(listed) if isinstance(listed, Iterable) else ()
    if not (listed and all(isinstance(seed, Integral) and int(seed) >= 0 for seed in listed)):
        raise InputError(f"seeds is a count of at least 1, or a list of whole numbers from 0 up, not {seeds!r}")
    if len(listed) > most:
        raise InputError(f"a campaign has at most {MOST_RUNS:,} runs; take fewer seeds")
    return tuple(dict.fromkeys(map(int, listed)))


def _check_numbers(target: Any, *limits: Any, **counts: Any) -> None:
    if not (isinstance(target, Real) and 0 <= float(target) < math.inf):
        raise InputError(f"the target is a gap from 0 up (0.01 is 1 %), not {target!r}")
    for limit in limits:
        if limit is not None and not (isinstance(limit, Real) and float(limit) >= 0):
            raise InputError(f"a time limit is a number of seconds from 0 up, not {limit!r}")
    for name, count in counts.items():
        least = 2 if name == "points" else 1
        if (count is not None or name == "budget") and not (isinstance(count, Integral) and int(count) >= least):
            raise InputError(f"{name} is a whole number of at least {least}, not {count!r}")


def _shown(option: object) -> Any:
    """An option as JSON can hold it."""
    try:
        return json.loads(json.dumps(option))
    except (TypeError, ValueError):
        return repr(option)
