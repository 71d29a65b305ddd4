"""`radialopt convert` and `radialopt new`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from radialopt.cases.errors import InputError
from radialopt.cli import overrides
from radialopt.cli.common import CaseArgument, JsonFlag, emit_json, say, show_notes


@overrides.with_network_flags
def convert_command(
    case: CaseArgument,
    target: Annotated[Path | None, typer.Argument(metavar="[OUT]", help="A new or empty folder.")] = None,
    out: Annotated[Path | None, typer.Option("--out", metavar="OUT", help="The same as the argument.")] = None,
    plan: Annotated[
        Path | None,
        typer.Option("--plan", metavar="FILE", help="Write OUT: the pandapower file CASE, switched to this plan."),
    ] = None,
    changes: overrides.Changes = overrides.NONE,
    as_json: JsonFlag = False,
) -> None:
    """Write any case as a case folder, or a plan back to a copy of its pandapower file."""
    from radialopt.formats.converting import convert

    destination = target or out
    if destination is None or (target and out):
        raise InputError("name one place to write to, as in: radialopt convert case33bw.m my-case")
    loaded = changes.load_for_plans(case, plan)
    written = convert(case, destination, plan, **changes.overrides) if plan else convert(loaded, destination)
    notes = () if plan else loaded.notes  # the copy of a file loses nothing
    counts = {"buses": len(loaded.buses), "branches": len(loaded.branches)}
    if as_json:
        emit_json({"case": loaded.name, "out": written, **counts, "notes": notes})
    else:
        say(f"Wrote {loaded.name} to {written}: {counts['buses']:,} buses, {counts['branches']:,} branches.")
        show_notes(notes)


def new_command(
    folder: Annotated[Path, typer.Argument(metavar="[FOLDER]", help="A new or empty folder.")] = Path("my-network"),
    as_json: JsonFlag = False,
) -> None:
    """Write a small commented case to start from."""
    from radialopt.formats.converting import new

    written = new(folder)
    if as_json:
        emit_json({"out": written})
    else:
        say(f"Wrote a small case to {written}. Edit its files, then run: radialopt solve {shlex.quote(str(written))}")
