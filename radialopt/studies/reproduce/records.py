"""What `reproduce` returns. The command's JSON is these models, dumped."""

from typing import Any, Literal

from pydantic import Field, field_serializer

from radialopt.cases.case import RECORD_VERSION
from radialopt.validation.result import Front, Record, library_versions

Verdict = Literal["reproduced", "reproduced under a stated reading", "differs", "impossible", "data unavailable"]


class PrintedResult(Record):
    """One result of a paper. `optimum` is there only where proven, and `lower_bound` wherever one applies."""

    table: str
    item: str
    printed: str
    ours: int | float | str | None = None
    optimum: float | None = None
    lower_bound: float | None = None
    verdict: Verdict
    note: str = ""


class Experiment(Record):
    """A table of our own, with no printed counterpart."""

    title: str
    synthetic: bool = False
    rows: tuple[dict[str, Any], ...]


class NotJudged(Record):
    """A printed table or figure, or a part of one, that gets no verdict."""

    table: str
    item: str
    reason: str


class PaperReport(Record):
    paper: str
    citation: str
    synthetic: bool  # whether any experiment ran on a synthetic case
    notes: tuple[str, ...]  # the readings, and what else the figures rest on
    results: tuple[PrintedResult, ...]
    not_judged: tuple[NotJudged, ...] = ()
    experiments: tuple[Experiment, ...]
    fronts: tuple[Front, ...] = Field(repr=False)  # each one's `method` names its variant
    seconds: float

    @field_serializer("fronts")
    def _points_only(self, fronts: tuple[Front, ...]) -> list[dict[str, Any]]:
        kept = {"__all__": {"status", "costs", "lower_bound"}}
        return [
            front.model_dump(include={"case": True, "synthetic": True, "method": True, "front": kept})
            for front in fronts
        ]


class Reproduction(Record):
    format_version: int = RECORD_VERSION
    papers: tuple[PaperReport, ...]
    time_limit: float | None
    interrupted: bool = False
    versions: dict[str, str] = Field(default_factory=library_versions, repr=False)
