"""What all commands share: option types, the two consoles, JSON output and exit statuses.

A command ends with another status than 0 by `raise typer.Exit(EXIT_NO_PLAN)`, after it has printed its answer.
"""

import ctypes
import json
import math
import os
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, redirect_stdout, suppress
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer
from rich import box
from rich.console import Console
from rich.table import Table

from radialopt.cases.errors import Fault, InputError
from radialopt.cases.shares import read_share
from radialopt.reports.markup import is_number, printable

EXIT_OK, EXIT_NO_PLAN, EXIT_BAD_INPUT, EXIT_INTERRUPTED, EXIT_TERMINATED = 0, 1, 2, 130, 143

DEFAULT_GAP = "0.01%"


def _checked_seconds(seconds: float | None) -> float | None:
    if seconds is not None and not seconds >= 0:
        raise InputError(f"--time-limit takes a number of seconds from 0 up, not {seconds:g}")
    return None if seconds == math.inf else seconds


CaseArgument = Annotated[
    str,
    typer.Argument(metavar="CASE", help="A bundled name, a case folder, or a .m, .mat, .json or .xlsx file."),
]
JsonFlag = Annotated[bool, typer.Option("--json", help="Print one JSON object, and nothing else, on standard output.")]
ForceFlag = Annotated[bool, typer.Option("--force", help="Overwrite output files that exist.")]
SeedOption = Annotated[int, typer.Option("--seed", min=0, metavar="N", help="Seed of the random numbers.")]
TimeLimitOption = Annotated[
    float | None,
    typer.Option("--time-limit", metavar="SECONDS", callback=_checked_seconds, help="Stop then, with the best so far."),
]
GapOption = Annotated[str, typer.Option("--gap", metavar="GAP", help="Where a proof ends: 0.005 or 0.5%.")]
PlanOption = Annotated[Path | None, typer.Option("--plan", metavar="FILE", help="A plan, or a result saved by --out.")]
OpenOption = Annotated[
    str | None, typer.Option("--open", metavar="IDS", help="The open branches, as in 7,9,14. All others are closed.")
]
MethodOptions = Annotated[
    list[str] | None, typer.Option("--option", metavar="NAME=VALUE", help="A setting of the method. Repeatable.")
]


class _Console(Console):
    def __init__(self, **settings: Any) -> None:
        """Markup is off, so that a bus named [red] stays text. Style a line with `style=` or rich.text.Text."""
        super().__init__(markup=False, highlight=False, emoji=False, **settings)

    def on_broken_pipe(self) -> None:
        """A reader that has had enough, such as `head`, changes neither the files written nor the exit status."""
        os.dup2(os.open(os.devnull, os.O_WRONLY), self.file.fileno())

    def write(self, text: str) -> None:
        try:
            self.file.write(text)
            self.file.flush()
        except BrokenPipeError:
            self.on_broken_pipe()


stdout, stderr = _Console(), _Console(stderr=True)

_held_json: list[str] | None = None


@contextmanager
def progress_console() -> Iterator[Console]:
    """Standard error by a descriptor of its own, since Pyomo captures the usual one while a solver runs."""
    try:
        descriptor = os.dup(sys.stderr.fileno())
    except (OSError, AttributeError):  # already replaced by something that is no file
        yield _Console(file=sys.stderr)
        return
    with open(descriptor, "w", encoding=sys.stderr.encoding, errors="backslashreplace") as file:
        yield _Console(file=file)


def say(text: str = "", style: str | None = None, console: Console = stdout) -> None:
    """Print lines that may hold users' text. They are not wrapped, so that they can be searched and copied."""
    console.print("\n".join(map(printable, text.split("\n"))), style=style, soft_wrap=True)


def show_notes(notes: Sequence[str]) -> None:
    if notes:
        say("\nNotes", "bold")
    for note in notes:
        say(f"  {printable(note)}", "yellow")


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]], title: str | None = None) -> None:
    """Print a table with its columns of numbers aligned right. No cell is ever cut short."""
    cells = [["" if cell is None else printable(str(cell)) for cell in row] for row in rows]
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for index, name in enumerate(header):
        numeric = all(is_number(row[index]) for row in cells if row[index])
        table.add_column(printable(name), justify="right" if numeric else "left", overflow="fold", no_wrap=numeric)
    for row in cells:
        table.add_row(*row)
    if title:
        say(f"\n{title}", "bold")
    console = stdout if stdout.is_terminal else _Console(width=160)
    least = console.measure(table, options=console.options.update_width(10_000)).minimum
    if least > console.width:  # the terminal wraps the lines instead
        console = _Console(width=least)
    with console.capture() as captured:
        console.print(table)
    console.write("".join(line.rstrip() + "\n" for line in captured.get().splitlines()))


def json_text(answer: Any) -> str:
    """Strict JSON of a pydantic model or plain values: a number that is not finite becomes null."""
    return json.dumps(_plain(answer), indent=2, allow_nan=False) + "\n"


def _plain(value: Any) -> Any:
    if hasattr(value, "model_dump"):
        return _plain(value.model_dump())
    if hasattr(value, "tolist"):
        return _plain(value.tolist())
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, Path) else value


def emit_json(answer: Any) -> None:
    """Give the command's one JSON object."""
    if _held_json is None:
        stdout.write(json_text(answer))
    else:
        _held_json[:] = [json_text(answer)]


@contextmanager
def only_json() -> Iterator[list[str]]:
    """Keep standard output for the last object given to `emit_json`, which the yielded list holds.

    All else goes to standard error, including what a solver's C code or a user's heuristic prints.
    """
    global _held_json
    _held_json = held = list[str]()
    sys.stdout.flush()
    real_stdout = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield held
    finally:
        sys.stdout.flush()
        with suppress(OSError, TypeError, AttributeError):  # no C library by that name on Windows
            ctypes.CDLL(None).fflush(None)
        os.dup2(real_stdout, 1)
        os.close(real_stdout)
        _held_json = None
    stdout.write("".join(held))


def parse_options(pairs: Iterable[str] | None) -> dict[str, str]:
    """The values of a repeated `--option NAME=VALUE`, as text."""
    options = {}
    for pair in pairs or ():
        name, equals, value = pair.partition("=")
        if not (name.strip() and equals):
            raise InputError(f"--option takes NAME=VALUE, not {pair!r}")
        options[name.strip().replace("-", "_")] = value.strip()
    return options


def parse_gap(text: str) -> float:
    if not 0 <= (gap := read_share("--gap", text)) < 1:
        raise InputError(f"--gap takes a fraction from 0 to below 1 (0.005) or a percentage (0.5%), not {text!r}")
    return gap


def refuse(faults: Sequence[Fault], as_json: bool, answer: Mapping[str, Any] | None = None) -> None:
    """Report bad input on standard error, and for --json also as an object, with any answer already reached."""
    for fault in faults:
        say(f"error: {fault}", "red", stderr)
    if as_json:
        emit_json({**(answer or {}), "error": "\n".join(map(str, faults)), "errors": list(map(asdict, faults))})


def finish(interrupted: bool, answered: bool) -> None:
    """End a command that has printed its answer."""
    raise typer.Exit(EXIT_INTERRUPTED if interrupted else EXIT_OK if answered else EXIT_NO_PLAN)
