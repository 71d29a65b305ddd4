"""The files that a command writes: checked before the work, and written so that no answer is lost."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from radialopt.cases.errors import Fault, InputError
from radialopt.cli.common import EXIT_BAD_INPUT, emit_json, json_text, refuse, say, stderr
from radialopt.cli.inputs import forget_glances, is_input, watch_reading

if TYPE_CHECKING:
    from radialopt.cases.case import Case

IMAGE_SUFFIXES = (".png", ".svg", ".pdf")


class Picture(StrEnum):
    all = "all"
    network = "network"
    schedule = "schedule"
    voltages = "voltages"
    periods = "periods"
    bounds = "bounds"


OutFile = Annotated[Path | None, typer.Option("--out", metavar="FILE", help="Save the answer as JSON.")]
PlotFile = Annotated[Path | None, typer.Option("--plot", metavar="FILE", help="Draw it, as .png, .svg or .pdf.")]
PictureChoice = Annotated[Picture, typer.Option("--picture", help="What --plot draws.")]
ReportFile = Annotated[Path | None, typer.Option("--report", metavar="FILE", help="Write an offline .html report.")]


_SUFFIXES = {"--out": (), "--plot": IMAGE_SUFFIXES, "--report": (".html", ".htm"), "--write-model": (".lp", ".mps")}
_INPUT = "it is an input, or lies among a case's tables, and is never overwritten"


@dataclass
class Outputs:
    as_json: bool
    out: Path | None
    plot: Path | None
    report: Path | None
    force: bool
    picture: Picture = Picture.all
    model: Path | None = None
    _inputs: Sequence[str | Path | None] = ()

    def prepare(self, *inputs: str | Path | None) -> None:
        """Before any file is read."""
        self._inputs = inputs
        watch_reading(self.force)
        self._check()

    def check_after_reading(self) -> None:
        """Now the case's tables are known, wherever they lie."""
        forget_glances()
        self._check()

    def _check(self) -> None:
        """Find out now what would otherwise fail after a long proof."""
        if self.picture != Picture.all and not self.plot:
            raise InputError("--picture chooses what --plot draws; add --plot FILE")
        taken: dict[str, str] = {}
        for flag, path in zip(_SUFFIXES, (self.out, self.plot, self.report, self.model), strict=True):
            if path:
                if cause := self._why_not(path, _SUFFIXES[flag]):
                    raise InputError(Fault(f"cannot be used for {flag}: {cause}", str(path)))
                if (other := taken.setdefault(os.path.realpath(path), flag)) != flag:
                    raise InputError(Fault(f"cannot be used for both {other} and {flag}", str(path)))

    def _why_not(self, path: Path, suffixes: Sequence[str]) -> str:
        try:
            folder = next(parent for parent in (*Path(os.path.realpath(path)).parents, path) if parent.exists())
            if suffixes and path.suffix.lower() not in suffixes:
                return f"its name must end in {' or '.join(suffixes)}"
            if not folder.is_dir():
                return f"{folder} is not a folder"
            if path.exists() and not path.is_file():
                return "it is a folder or a device"
            if path.exists() and is_input(path, self._inputs):
                return _INPUT
            if os.path.lexists(path) and not self.force:
                return "it exists; add --force to overwrite it"
            if not os.access(folder, os.W_OK) or (path.exists() and not os.access(path, os.W_OK)):
                return "there is no permission to write it"
        except OSError as error:
            return error.strerror or str(error)
        return ""

    def write(self, path: Path | None, content_of: Callable[[Path], bytes | str]) -> list[Fault]:
        """Returns what went wrong. Where the name is no longer free, the content goes beside it."""
        from radialopt.formats.destinations import Taken, write_beside, write_output

        if not path:
            return []
        try:
            content, was_read = content_of(path), os.path.exists(path) and is_input(path, self._inputs)
            try:
                write_output(path, content, overwrite=self.force and not was_read)
            except Taken:
                cause = _INPUT if was_read else "it has appeared meanwhile, and was not overwritten"
                return [Fault(f"{cause}; wrote {write_beside(path, content)} instead", str(path))]
        except InputError as error:
            return list(error.faults)
        say(f"wrote {path}", "dim", stderr)
        return []

    def deliver(
        self, case: "Case", answer: Any, show: Callable[[], None], record: Any = None, saved: str | None = None
    ) -> None:
        """Save, print, then draw. `record` is the JSON, and `saved` the text for --out, where not the answer's own.

        A file that fails costs only itself: the answer is printed all the same, and the exit status is 2.
        """
        record = answer if record is None else record
        faults = self.write(self.out, lambda _: saved or json_text(record))
        emit_json(record) if self.as_json else show()
        faults += self.write(self.plot, lambda path: _plot(case, answer, self.picture, path))
        faults += self.write(self.report, lambda _: _report(case, answer))
        if faults:
            refuse(faults, self.as_json, dict(record))
            raise typer.Exit(EXIT_BAD_INPUT)


def _plot(case: "Case", answer: Any, picture: Picture, path: Path) -> bytes:
    from radialopt.reports.plots.figures import figure_of
    from radialopt.reports.style import figure_bytes

    return figure_bytes(figure_of(case, answer, picture), path.suffix[1:].lower())


def _report(case: "Case", answer: Any) -> str:
    from radialopt.studies.reporting import report_html

    return report_html(case, answer)
