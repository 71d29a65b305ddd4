"""`radialopt bench`."""

import json
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from radialopt.cases.errors import InputError
from radialopt.cases.shares import read_share
from radialopt.cli import common, overrides
from radialopt.cli.common import emit_json, finish, parse_options, print_table, progress_console, say

if TYPE_CHECKING:
    from radialopt.studies.bench.records import Campaign


def _flag(name: str, metavar: str, text: str) -> Any:
    return typer.Option(name, metavar=metavar, help=text)


@overrides.with_case_flags
def bench_command(
    cases: Annotated[list[str], typer.Argument(metavar="CASE...", help="Bundled names, case folders or files.")],
    methods: Annotated[list[str], _flag("--methods", "A,B", "Names, my_file.py:search, or LABEL=METHOD.")],
    seeds: Annotated[int, _flag("--seeds", "N", "Runs of each method on each case, with seeds 0 to N - 1.")] = 10,
    budget: Annotated[int, _flag("--budget", "EVALUATIONS", "The most that one run may use.")] = 10_000,
    out: Annotated[Path, _flag("--out", "DIR", "Where results go, and are resumed from.")] = Path("bench-results"),
    option: Annotated[list[str] | None, _flag("--option", "METHOD.NAME=VALUE", "A setting. Repeatable.")] = None,
    target: Annotated[str, _flag("--target", "GAP", "The gap that counts as success: 0.005 or 0.5%.")] = "0.01%",
    time_limit: Annotated[float | None, _flag("--time-limit", "SECONDS", "For each run.")] = None,
    reference_time_limit: Annotated[float, _flag("--reference-time-limit", "SECONDS", "For each case's proof.")] = 300,
    front: Annotated[bool, typer.Option("--front", help="Compare fronts of cost against interruption.")] = False,
    points: Annotated[int | None, _flag("--points", "N", "The weights tried for a front (10).")] = None,
    workers: Annotated[int | None, _flag("--workers", "N", "Local processes (one for each core).")] = None,
    scheduler: Annotated[str | None, _flag("--scheduler", "ADDRESS", "Run on this Dask cluster.")] = None,
    resume: Annotated[bool, typer.Option("--resume", help="Use the saved runs of your own methods too.")] = False,
    force: Annotated[
        bool, typer.Option("--force", help="Take the folder of a different campaign, and set its files aside.")
    ] = False,
    changes: overrides.Changes = overrides.NONE,
    as_json: common.JsonFlag = False,
) -> None:
    """Compare heuristics, yours too, against the proven optimum."""
    options, share = _options_by_method(option or []), read_share("--target", target)

    from radialopt.studies.bench.campaign import bench

    subjects = list(map(changes.load, cases))
    with progress_console() as console:
        campaign = bench(
            subjects,
            ",".join(methods),
            seeds=seeds,
            budget=budget,
            out=out,
            options=options,
            target=share,
            time_limit=time_limit,
            reference_time_limit=reference_time_limit,
            front=front,
            points=points,
            workers=workers,
            scheduler=scheduler,
            resume=resume,
            overwrite=force,
            progress=console,
        )
    emit_json(campaign) if as_json else _show(campaign)
    for warning in campaign.warnings:
        say(warning, "bold red", common.stderr)
    finish(campaign.interrupted, answered=any(row.status == "feasible" for row in campaign.runs))


def _options_by_method(pairs: list[str]) -> dict[str, dict[str, Any]]:
    """Values are read as JSON where they can be, so that a user's function gets numbers."""
    options: dict[str, dict[str, Any]] = {}
    for pair in pairs:
        subject, equals, text = pair.partition("=")
        method, _, setting = subject.rpartition(".")
        if not (method and setting and equals):
            raise InputError(f"--option takes METHOD.NAME=VALUE, as in ga.population=50, not {pair!r}")
        ((name, value),) = parse_options([f"{setting}={text}"]).items()
        with suppress(ValueError):
            value = json.loads(value.lower() if value in ("True", "False") else value)
        options.setdefault(method.strip(), {})[name] = value
    return options


def _show(campaign: "Campaign") -> None:
    from radialopt.studies.bench import tables

    say(tables.settings_words(campaign))
    kinds = [tables.objective_listing, tables.quality_listing, tables.operations_listing]
    kinds += [tables.effort_listing, tables.comparison_listing]
    listings = [listing(campaign, reference) for reference in campaign.references for listing in kinds]
    for title, header, rows in (*listings, *tables.closing_listings(campaign)):
        if rows:
            print_table(header, rows, title)
    common.show_notes(campaign.notes)
    say()
    for words in (tables.EFFORT * bool(campaign.runs), tables.ESTIMATES * tables.has_marks(campaign)):
        if words:
            say(words)
    if outdated := tables.outdated_words(campaign):
        say(outdated, "yellow")
    if campaign.resumed:
        say(f"{campaign.resumed:,} of {campaign.planned:,} runs were already saved.")
    if earlier := tables.earlier_words(campaign):
        say(earlier, "yellow")
    if campaign.interrupted:
        say(tables.unfinished_words(campaign), "yellow")
    if campaign.files:
        figures = [f"figures in {Path(first).parent}" for first in campaign.figures[:1]]
        say(f"Wrote {', '.join([*campaign.files, *figures])}")
