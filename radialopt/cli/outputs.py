"""The files that a command writes: checked before the work, and written so that no answer is lost."""

import os
from collections.abc import Callable, Iterable, Sequence
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import typer

from radialopt.cases.errors import Fault, InputError
from radialopt.cli.common import EXIT_BAD_INPUT, emit_json, json_text, refuse, say, stderr

if TYPE_CHECKING:
    from radialopt.cases.case import Case

IMAGE_SUFFIXES = (".png", ".svg", ".pdf")
CASE_FILE_SUFFIXES = (".toml", ".csv", ".tsv", ".txt", ".xlsx", ".xlsm")


class Picture(StrEnum):
    all = "all"
    network = "network"
    voltages = "voltages"
    periods = "periods"
    bounds = "bounds"


OutFile = Annotated[Path | None, typer.Option("--out", metavar="FILE", help="Save the answer as JSON.")]
PlotFile = Annotated[Path | None, typer.Option("--plot", metavar="FILE", help="Draw it, as .png, .svg or .pdf.")]
PictureChoice = Annotated[Picture, typer.Option("--picture", help="What --plot draws.")]
ReportFile = Annotated[Path | None, typer.Option("--report", metavar="FILE", help="Write an offline .html report.")]


def check_destination(
    flag: str, path: Path, suffixes: Sequence[str], force: bool, inputs: Iterable[str | Path | None]
) -> None:
    """Refuse a file that cannot be written, or should not be. An input may be a case folder."""
    try:
        folder = next(parent for parent in (*Path(os.path.realpath(path)).parents, path) if parent.exists())
        if suffixes and path.suffix.lower() not in suffixes:
            cause = f"its name must end in {' or '.join(suffixes)}"
        elif not folder.is_dir():
            cause = f"{folder} is not a folder"
        elif path.exists() and not path.is_file():
            cause = "it is a folder or a device"
        elif path.exists() and any(_belongs_to(path, Path(source)) for source in inputs if source):
            cause = "it is an input, or lies among a case's tables, and is never overwritten"
        elif os.path.lexists(path) and not force:
            cause = "it exists; add --force to overwrite it"
        elif not os.access(folder, os.W_OK) or (path.exists() and not os.access(path, os.W_OK)):
            cause = "there is no permission to write it"
        else:
            return
    except OSError as error:
        cause = error.strerror or str(error)
    raise InputError(Fault(f"cannot be used for {flag}: {cause}", str(path)))


def _belongs_to(path: Path, source: Path) -> bool:
    from radialopt.formats.bundled import DATA

    source = Path(os.path.expanduser(source))
    if path.resolve().is_relative_to(DATA.resolve()):
        return True
    if source.suffix.lower() in (".toml", ".xlsx", ".xlsm") and source.with_name("case.toml").exists():
        source = source.parent
    if source.is_dir():
        tables = (file for file in source.iterdir() if file.suffix.lower() in CASE_FILE_SUFFIXES and file.is_file())
        return any(path.samefile(file) for file in tables)
    return source.exists() and path.samefile(source)


class Outputs(NamedTuple):
    as_json: bool
    out: Path | None
    plot: Path | None
    report: Path | None
    force: bool
    picture: Picture = Picture.all

    def check(self, *inputs: str | Path | None) -> None:
        """Find out now what would otherwise fail after a long proof."""
        if self.picture != Picture.all and not self.plot:
            raise InputError("--picture chooses what --plot draws; add --plot FILE")
        wanted = [
            ("--out", self.out, ()),
            ("--plot", self.plot, IMAGE_SUFFIXES),
            ("--report", self.report, (".html", ".htm")),
        ]
        taken: dict[str, str] = {}
        for flag, path, suffixes in wanted:
            if path:
                check_destination(flag, path, suffixes, self.force, inputs)
                if (other := taken.setdefault(os.path.realpath(path), flag)) != flag:
                    raise InputError(Fault(f"cannot be used for both {other} and {flag}", str(path)))

    def deliver(
        self, case: "Case", answer: Any, show: Callable[[], None], record: Any = None, saved: str | None = None
    ) -> None:
        """Save, print, then draw. `record` is the JSON, and `saved` the text for --out, where not the answer's own.

        A file that fails costs only itself: the answer is printed all the same, and the exit status is 2.
        """
        from radialopt.formats.files import write_text

        record = answer if record is None else record
        faults = attempt(self.out, lambda path: write_text(path, saved or json_text(record)))
        emit_json(record) if self.as_json else show()
        faults += attempt(self.plot, lambda path: _write_plot(case, answer, self.picture, path))
        faults += attempt(self.report, lambda path: _write_report(case, answer, path))
        if faults:
            refuse(faults, self.as_json, dict(record))
            raise typer.Exit(EXIT_BAD_INPUT)


def attempt(path: Path | None, write: Callable[[Path], object]) -> list[Fault]:
    if path:
        try:
            write(path)
        except InputError as error:
            return list(error.faults)
        say(f"wrote {path}", "dim", stderr)
    return []


def _write_plot(case: "Case", answer: Any, picture: Picture, path: Path) -> None:
    from radialopt.formats.files import write_bytes
    from radialopt.reports.plots.figures import figure_of
    from radialopt.reports.style import figure_bytes

    write_bytes(path, figure_bytes(figure_of(case, answer, picture), path.suffix[1:].lower()))


def _write_report(case: "Case", answer: Any, path: Path) -> None:
    from radialopt.studies.reporting import write_report

    write_report(case, answer, path)
