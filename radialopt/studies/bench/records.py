"""What a campaign returns. The JSON of `radialopt bench` is these models, dumped."""

from typing import Any, Literal

from pydantic import Field

from radialopt.cases.case import FORMAT_VERSION
from radialopt.cases.plan import Plan
from radialopt.validation.result import Record, library_versions

RunStatus = Literal["feasible", "no_plan", "error", "unfit"]
# `best_known` stands in where there is no useful bound; `refuted` is a proof that a run has contradicted.
ReferenceKind = Literal["optimum", "bound", "best_known", "infeasible", "refuted"]
Point = tuple[float, float]  # capital + losses, and interruption


class Reference(Record):
    """What the runs on one case are measured against."""

    case: str
    synthetic: bool
    unit: str
    kind: ReferenceKind
    value: float | None = None
    lower_bound: float | None = None
    best_known: float | None = None
    front: tuple[Point, ...] = ()
    cached: bool = False


class Row(Record):
    """One run."""

    case: str
    method: str
    seed: int
    status: RunStatus
    objective: float | None = None
    gap: float | None = None
    reference: float | None = None
    reference_kind: ReferenceKind
    success: bool = False
    below_bound: bool = False
    evaluations: int | None = None
    seconds: float = 0.0
    evaluations_to_target: int | None = None
    seconds_to_target: float | None = None
    hypervolume: float | None = None
    igd_plus: float | None = None
    error: str = ""
    message: str = ""
    synthetic: bool = False
    plan: Plan | None = Field(default=None, repr=False)
    front: tuple[Point, ...] = Field(default=(), repr=False)
    curve: tuple[tuple[int, float], ...] = Field(default=(), repr=False, exclude=True)  # evaluations and gap


class Summary(Record):
    """One method on one case. A run without a plan counts as the worst; a figure that falls on one is None."""

    case: str
    method: str
    runs: int
    feasible: int
    errors: int
    unfit: bool
    best_gap: float | None = None
    median_gap: float | None = None
    worst_gap: float | None = None
    successes: int = 0
    success_rate: float | None = None
    success_interval: tuple[float, float] | None = None  # Wilson's, at 95 %
    evaluations: float | None = None  # medians, like the rest
    seconds: float | None = None
    evaluations_to_target: float | None = None  # of the runs that reached it
    seconds_to_target: float | None = None
    hypervolume: float | None = None
    igd_plus: float | None = None


class Comparison(Record):
    """A two-sided Mann-Whitney test of two methods' gaps on one case."""

    case: str
    first: str
    second: str
    p_value: float
    adjusted_p_value: float  # by Holm, over the pairs of this case
    first_wins: float  # the chance that a run of the first beats one of the second, with ties as half
    better: str | None


class Ranking(Record):
    """Friedman's test over the cases, on the median gaps of the methods that fit them all."""

    mean_ranks: dict[str, float]
    p_value: float


class Campaign(Record):
    format_version: int = FORMAT_VERSION
    methods: tuple[str, ...]
    seeds: tuple[int, ...]
    budget: int
    time_limit: float | None
    target: float
    points: int | None  # the weights of a front; None in a campaign on one objective
    options: dict[str, dict[str, Any]]
    planned: int
    resumed: int  # the runs that were read back, not run again
    interrupted: bool = False
    warnings: tuple[str, ...] = ()
    references: tuple[Reference, ...]
    summary: tuple[Summary, ...] = Field(default=(), repr=False)
    comparisons: tuple[Comparison, ...] = Field(default=(), repr=False)
    ranking: Ranking | None = Field(default=None, repr=False)
    runs: tuple[Row, ...] = Field(repr=False)
    files: tuple[str, ...] = ()
    versions: dict[str, str] = Field(default_factory=library_versions, repr=False)


class Outcome(Record):
    """What a worker says of one run, before it is measured."""

    status: RunStatus
    error: str = ""
    message: str = ""
    evaluations: int | None = None
    seconds: float = 0.0
    plans: tuple[Plan, ...] = ()
    history: tuple[tuple[int | None, float, float], ...] = ()  # evaluations, seconds and objective
    fronts: tuple[tuple[int, float, tuple[Point, ...]], ...] = ()  # evaluations, seconds and the front by then
