"""The `radialopt` command. Each subcommand parses, calls and prints, and imports heavy libraries only when it runs."""

import io
import sys
from collections.abc import Sequence
from contextlib import nullcontext
from typing import Annotated

import typer

from radialopt.cases.errors import Fault, InputError
from radialopt.cli.bench import bench_command
from radialopt.cli.cases import cases_command
from radialopt.cli.check import check_command
from radialopt.cli.common import (
    EXIT_BAD_INPUT,
    EXIT_INTERRUPTED,
    EXIT_OK,
    EXIT_TERMINATED,
    emit_json,
    only_json,
    refuse,
    say,
    stderr,
)
from radialopt.cli.convert import convert_command, new_command
from radialopt.cli.evaluate import evaluate_command
from radialopt.cli.pareto import pareto_command
from radialopt.cli.reproduce import reproduce_command
from radialopt.cli.restore import restore_command
from radialopt.cli.signals import terminating_gracefully
from radialopt.cli.solve import solve_command
from radialopt.version import __version__

_PLACED_BY = {"--generators": "--units", "--capacitors": "--banks"}  # the first ones give a plan's

app = typer.Typer(
    help="Proven optimal plans for radial power distribution networks.",
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)

app.command("solve")(solve_command)
app.command("evaluate")(evaluate_command)
app.command("pareto")(pareto_command)
app.command("restore")(restore_command)
app.command("check")(check_command)
app.command("bench")(bench_command)
app.command("reproduce")(reproduce_command)
app.command("cases")(cases_command)
app.command("convert")(convert_command)
app.command("new")(new_command)


@app.callback(invoke_without_command=True)
def _before_any_command(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Print the version and exit.")] = False,
    as_json: Annotated[bool, typer.Option("--json", hidden=True)] = False,
) -> None:
    if version:
        emit_json({"version": __version__}) if as_json else say(f"radialopt {__version__}")
        raise typer.Exit
    if as_json:
        raise InputError("--json goes after a command, as in: radialopt solve baran33 --json")
    if context.invoked_subcommand is None:
        say(context.get_help())


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status."""
    words = list(sys.argv[1:] if arguments is None else arguments)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # an id need not fit the terminal's encoding
    wants_json = "--json" in words and not {"-h", "--help"} & set(words)
    with terminating_gracefully() as terminated, only_json() if wants_json else nullcontext() as answer:
        status = _run(words)
        if wants_json and status == EXIT_INTERRUPTED and not answer:
            emit_json({"status": "unknown", "interrupted": True, "message": "interrupted before any answer"})
    return EXIT_TERMINATED if terminated.is_set() and status == EXIT_INTERRUPTED else status


def _run(words: list[str]) -> int:
    try:
        status = app(words, prog_name="radialopt", standalone_mode=False) or EXIT_OK
    except InputError as error:
        refuse(error.faults, "--json" in words)
        return EXIT_BAD_INPUT
    except typer.TyperException as error:
        command = context.command_path if (context := getattr(error, "ctx", None)) else "radialopt"
        cause = error.format_message().replace(": Value error, ", ": ").rstrip(".")
        if (unknown := getattr(error, "option_name", "")) in _PLACED_BY and cause.startswith("No such option"):
            cause = f"No such option: {unknown}. On solve, pareto and bench, {_PLACED_BY[unknown]} N places N of them"
        refuse([Fault(f"{cause} (see {command} --help)")], "--json" in words)
        return EXIT_BAD_INPUT
    except (KeyboardInterrupt, typer.Abort):
        status = EXIT_INTERRUPTED
    if status == EXIT_INTERRUPTED:
        say("interrupted", console=stderr)
    return status
