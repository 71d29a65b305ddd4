"""`radialopt reproduce`."""

import math
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from radialopt.cases.errors import InputError
from radialopt.cli import common, outputs
from radialopt.cli.common import emit_json, finish, json_text, refuse, say, stderr

if TYPE_CHECKING:
    from radialopt.studies.reproduce import Reproduction


def reproduce_command(
    paper: Annotated[
        str | None, typer.Argument(metavar="[PAPER]", help="kumar, kamyab, hussain, kalesar or ganguly. Default: all.")
    ] = None,
    case: Annotated[
        str | None,
        typer.Option("--case", metavar="CASE", help="Your own, in place of the stand-in of kalesar or ganguly."),
    ] = None,
    time_limit: Annotated[
        float, typer.Option("--time-limit", metavar="SECONDS", help="For each paper's proofs together; inf for none.")
    ] = 180,
    out: outputs.OutFile = None,
    plot: Annotated[
        Path | None, typer.Option("--plot", metavar="FILE", help="Draw ganguly's fronts, as .png, .svg or .pdf.")
    ] = None,
    report: outputs.ReportFile = None,
    force: common.ForceFlag = False,
    as_json: common.JsonFlag = False,
) -> None:
    """Run a paper's experiments afresh, and judge each result that it prints."""
    if plot and paper and paper.lower() != "ganguly":
        raise InputError("--plot draws fronts, which only ganguly has; --report takes any paper")
    files = outputs.Outputs(as_json, out, plot, report, force)
    files.prepare(case)

    from radialopt.formats.loading import load_case
    from radialopt.studies.reproduce import reproduce
    from radialopt.studies.reproduce.showing import report_page

    loaded = None if case is None else load_case(case)
    files.check_after_reading()
    started = time.monotonic()
    answer = reproduce(
        paper,
        case=loaded,
        time_limit=None if time_limit == math.inf else time_limit,
        on_step=lambda news: say(f"{time.monotonic() - started:5.0f} s  {news}", "dim", stderr),
    )
    faults = files.write(out, lambda _: json_text(answer))
    emit_json(answer) if as_json else _show(answer)
    faults += files.write(plot, lambda path: _picture(answer, path))
    faults += files.write(report, lambda _: report_page(answer))
    if faults:
        refuse(faults, as_json, answer.model_dump())
        raise typer.Exit(common.EXIT_INTERRUPTED if answer.interrupted else common.EXIT_BAD_INPUT)
    finish(answer.interrupted, answered=True)


def _show(answer: "Reproduction") -> None:
    from radialopt.cli.display import show_listings
    from radialopt.reports.case_words import SYNTHETIC
    from radialopt.studies.reproduce.showing import listings, tally

    for report in answer.papers:
        say(report.citation, "bold")
        if report.synthetic:
            say(SYNTHETIC, "yellow")
        for note in report.notes:
            say(f"  {note}")
        show_listings(listings(report))
        say(f"\n{tally(report)} ({report.seconds:.0f} s)\n")


def _picture(answer: "Reproduction", path: Path) -> bytes:
    from radialopt.reports.style import figure_bytes
    from radialopt.studies.reproduce.showing import fronts_figure

    return figure_bytes(fronts_figure(answer), path.suffix[1:].lower())
