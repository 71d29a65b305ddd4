"""One paper's run: its printed values, its share of time, and its findings so far."""

import math
import time
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from radialopt.cases.case import Case
from radialopt.reports.case_words import case_title
from radialopt.reports.cells import number
from radialopt.solving import pareto, solve
from radialopt.studies.reproduce.records import Experiment, NotJudged, PaperReport, PrintedResult
from radialopt.validation.result import Front, Progress, Result, Run

Finished = TypeVar("Finished", bound=Run)
_SECONDS_BETWEEN_NEWS = 10


class Study:
    def __init__(self, paper: str, time_limit: float | None, on_step: Callable[[str], None] | None) -> None:
        self.paper = paper
        self.printed = tomllib.loads((Path(__file__).parent / "printed" / f"{paper}.toml").read_text("utf-8"))
        self.notes: list[str] = []
        self.results: list[PrintedResult] = []
        self.experiments: list[Experiment] = []
        self.fronts: list[Front] = []
        self._synthetic = False
        self._proof_seconds_left = math.inf if time_limit is None else time_limit
        self._on_step = on_step
        self._started = self._last_news = time.perf_counter()

    def step(self, news: str) -> None:
        self._last_news = time.perf_counter()
        if self._on_step:
            self._on_step(f"{self.paper}: {news}")

    def search(self, case: Case, method: str, **arguments: Any) -> Result:
        return _uninterrupted(solve(case, method, **arguments))

    def sweep(self, case: Case, weights: int, options: dict[str, Any]) -> Front:
        return _uninterrupted(pareto(case, "dp", points=weights, options=options))

    def prove(self, case: Case, share: float, subject: str = "the optimum") -> Result:
        """Solve exactly, in at most this share of the time that is left for proofs."""

        def on_progress(now: Progress) -> None:
            self._news_if_due(f"best plan {number(now.objective) or 'none'}, bound {number(now.lower_bound) or 'none'}")

        time_limit = self._announce(case, subject, share)
        return self._charged(solve(case, time_limit=time_limit, on_progress=on_progress))

    def prove_front(self, case: Case, share: float, points: int) -> Front:
        def on_point(point: Result) -> None:
            self._news_if_due(f"a point of total cost {number(point.objective)}")

        time_limit = self._announce(case, "the front", share)
        return self._charged(pareto(case, points=points, time_limit=time_limit, on_point=on_point))

    def without_the_papers_data(self, cases: list[Case]) -> None:
        """List the printed results as out of reach, apart from all that runs on these other cases."""
        self._synthetic = any(case.synthetic for case in cases)
        self.notes.append(
            f"The paper's data were not found in public sources. The experiments run on "
            f"{', '.join(map(case_title, cases))}, and their figures cannot be compared with the printed ones."
        )
        self.results += [PrintedResult(**row, verdict="data unavailable") for row in self.printed["results"]]

    def tabulate(self, title: str, case: Case, rows: list[dict[str, Any]]) -> None:
        self.experiments.append(
            Experiment(title=f"{case_title(case)}: {title}", synthetic=case.synthetic, rows=tuple(rows))
        )

    def report(self) -> PaperReport:
        return PaperReport(
            paper=self.paper,
            citation=self.printed["citation"],
            synthetic=self._synthetic,
            notes=tuple(self.notes),
            results=tuple(self.results),
            not_judged=tuple(NotJudged(**row) for row in self.printed["not_judged"]),
            experiments=tuple(self.experiments),
            fronts=tuple(self.fronts),
            seconds=time.perf_counter() - self._started,
        )

    def _announce(self, case: Case, subject: str, share: float) -> float | None:
        seconds = share * self._proof_seconds_left
        is_limited = math.isfinite(seconds)
        self.step(f"proving {subject} of {case_title(case)}" + f", for up to {seconds:.0f} s" * is_limited)
        return seconds if is_limited else None

    def _charged(self, run: Finished) -> Finished:
        self._proof_seconds_left = max(0.0, self._proof_seconds_left - run.seconds)
        return _uninterrupted(run)

    def _news_if_due(self, news: str) -> None:
        if time.perf_counter() - self._last_news > _SECONDS_BETWEEN_NEWS:
            self.step(news)


def _uninterrupted(run: Finished) -> Finished:
    """A search absorbs Ctrl-C, but it should end the whole study."""
    if run.interrupted:
        raise KeyboardInterrupt
    return run
