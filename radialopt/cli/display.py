"""Answers and progress on the terminal."""

import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager

from rich.console import Console
from rich.live import Live
from rich.text import Text

from radialopt.cases.case import Case
from radialopt.cli.common import print_table, progress_console, say, show_notes
from radialopt.reports import restorations
from radialopt.reports.case_words import SYNTHETIC, case_title, what_was_read
from radialopt.reports.cells import amount, number, percent
from radialopt.reports.fronts import front_facts, front_listing, front_subject
from radialopt.reports.load_points import load_points_listings
from radialopt.reports.markup import printable
from radialopt.reports.result_facts import result_facts
from radialopt.reports.result_listings import result_listings
from radialopt.reports.rows import Facts, Listing
from radialopt.reports.surveys import survey_facts, survey_listing, survey_subject
from radialopt.validation.jit import is_compiling
from radialopt.validation.result import Front, Outages, Progress, Result, Survey
from radialopt.validation.switching import counted_operations
from radialopt.validation.terms import objective_unit

MOST_ROWS = 60
_BAR = 30  # characters
QUIET_SECONDS = 3.0  # before the first line of progress, where standard error is no terminal
LONGEST_SILENCE = 30.0


def show_result(case: Case, result: Result, subject: str) -> None:
    show_heading(case, subject)
    show_facts(result_facts(case, result))
    show_listings(result_listings(case, result), max(MOST_ROWS, len(result.alternatives)))
    if result.method == "evaluate":
        show_listings(load_points_listings(case, result), MOST_ROWS)
    show_notes(result.notes)


def show_front(case: Case, front: Front) -> None:
    show_heading(case, f"{front_subject(front)}, by {front.method}")
    show_facts(front_facts(case, front))
    if front.front:
        show_listings([front_listing(case, front)])
    show_notes(front.notes)


def show_survey(case: Case, survey: Survey) -> None:
    show_heading(case, f"{survey_subject(survey)}, by {survey.method}")
    show_facts(survey_facts(case, survey))
    show_listings([survey_listing(case, survey)])
    show_notes(survey.notes)


def show_outages(case: Case, study: Outages) -> None:
    show_heading(case, f"{restorations.SUBJECT}, by {study.method}")
    show_facts(restorations.outages_facts(case, study))
    show_listings([restorations.outages_listing(study)], MOST_ROWS)
    show_notes(study.notes)


def show_heading(case: Case, subject: str) -> None:
    say(f"{printable(case_title(case))}: {subject}", "bold")
    if case.synthetic:
        say(SYNTHETIC, "yellow")
    say(f"Read {what_was_read(case)}", "dim")


def show_facts(facts: Facts) -> None:
    width = max((len(name) for name, _ in facts), default=0)
    for name, value in facts:
        say(f"  {name:<{width}}  {printable(value)}")


def show_listings(listings: Iterable[Listing], most: int | None = None) -> None:
    for title, header, rows in listings:
        print_table(header, rows[:most], title)
        if most and len(rows) > most:
            say(f"and {len(rows) - most:,} more rows, which --json gives", "dim")


class Ticker:
    """The latest news of a search, with a clock that runs while the solver is silent."""

    def __init__(self, case: Case) -> None:
        self._unit = objective_unit(case)
        self._started = time.monotonic()
        self._news = "searching"
        self._points = 0

    def on_progress(self, step: Progress) -> None:
        news = "no plan yet" if step.objective is None else f"best plan {amount(step.objective, self._unit)}"
        if step.bound is not None:
            news += f", {'upper' if step.lower_bound is None else 'lower'} bound {amount(step.bound, self._unit)}"
            if step.objective:
                news += f", gap {percent(abs(step.objective - step.bound) / abs(step.objective))}"
        self._news = news

    def on_point(self, point: Result) -> None:
        self._points += 1
        self._news = f"points so far: {self._points}"
        if costs := point.costs:
            self._news += f"; the latest has capital + losses {amount(costs.capital + costs.losses, self._unit)}"
            self._news += f" and interruption {amount(costs.interruption, self._unit)}"

    def on_switching_point(self, point: Result) -> None:
        operations, standing = counted_operations(point.switching_operations or 0), "not " * (point.status != "optimal")
        self._news = f"the latest point has {operations} and {amount(point.objective, self._unit)}, {standing}proven"

    def on_term_point(self, term: str, point: Result) -> None:
        self._points += 1
        figures = f"{amount(point.objective, self._unit)} at {term} {number(point.terms.get(term))}"
        self._news = f"points so far: {self._points}; the latest has {figures}"

    def on_outage(self, settled: int, count: int) -> None:
        self._news = f"[{'#' * (_BAR * settled // count):-<{_BAR}}] {settled:,} of {count:,} outages proven"

    def line(self) -> str:
        news = "compiling kernels, which happens once after installing" if is_compiling() else self._news
        return printable(f"{time.monotonic() - self._started:5.0f} s  {news}")


@contextmanager
def live_progress(case: Case) -> Iterator[Ticker]:
    """On a terminal, one line that is redrawn. Elsewhere, such as in a log, a line at ever longer intervals."""
    ticker = Ticker(case)
    with progress_console() as console:
        if console.is_terminal and not console.is_dumb_terminal:
            display: AbstractContextManager[object] = Live(
                console=console,
                get_renderable=lambda: Text(f"{ticker.line()}\n         Ctrl-C stops, and keeps the best so far."),
                transient=True,
                redirect_stdout=False,
                redirect_stderr=False,
            )
        else:
            display = _logging(ticker, console)
        with display:
            yield ticker


@contextmanager
def _logging(ticker: Ticker, console: Console) -> Iterator[None]:
    finished = threading.Event()

    def log() -> None:
        pause = QUIET_SECONDS
        while not finished.wait(pause):
            say(ticker.line(), console=console)
            pause = min(1.5 * pause, LONGEST_SILENCE)

    logger = threading.Thread(target=log, daemon=True)
    logger.start()
    try:
        yield
    finally:
        finished.set()
        logger.join()
