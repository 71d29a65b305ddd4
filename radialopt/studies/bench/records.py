"""What a campaign returns. The JSON of `radialopt bench` is these models, dumped."""

from typing import Any, Literal

from pydantic import Field

from radialopt.cases.case import RECORD_VERSION
from radialopt.cases.plan import Plan
from radialopt.cases.switching import Switchable
from radialopt.validation.result import Ending, Record, Sense, library_versions

RunStatus = Literal["feasible", "no_plan", "error", "unfit"]
# `best_known` stands in where there is no useful bound; `refuted` is a proof that a run has contradicted.
ReferenceKind = Literal["optimum", "bound", "best_known", "infeasible", "refuted"]
Answer = Plan | tuple[Plan, ...]  # over time, one for each step
Point = tuple[float, float]  # capital + losses, and interruption
Ecdf = tuple[tuple[float, float], ...]  # each effort at which it rises, and the share reached by then


class Reference(Record):
    """What the runs on one case are measured against."""

    case: str
    synthetic: bool
    unit: str
    sense: Sense = "minimize"
    expression: str = ""  # the objective as it was written; empty for the default
    kind: ReferenceKind
    value: float | None = None
    lower_bound: float | None = None
    upper_bound: float | None = None  # in its place, for a maximum
    best_known: float | None = None
    operations: int | None = None  # of a restoration: the fewest known that serve as much as the best known plan
    front: tuple[Point, ...] = ()
    cached: bool = False
    problem: str = ""  # in words, where there are devices, periods, an objective or a cap on switching
    periods: int = 0
    overrides: dict[str, Any] = Field(default_factory=dict, repr=False)  # the keywords of `load_case`
    added_devices: dict[str, Any] = Field(default_factory=dict, repr=False)  # the arguments of `Case.with_devices`


class Row(Record):
    """One run."""

    case: str
    method: str
    seed: int
    status: RunStatus
    objective: float | None = None
    operations: int | None = None  # of a restoration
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
    ended_on: Ending | None = None
    uses_estimates: bool = False
    deterministic: bool = False  # its method gives one result, whatever the seed
    plan: Answer | None = Field(default=None, repr=False)
    front: tuple[Point, ...] = Field(default=(), repr=False)
    curve: tuple[tuple[int, float], ...] = Field(default=(), repr=False, exclude=True)  # evaluations and gap
    timed_curve: tuple[tuple[float, float], ...] = Field(default=(), repr=False, exclude=True)  # seconds and gap
    trace: tuple[int, ...] = Field(default=(), repr=False, exclude=True)


class Summary(Record):
    """One method on one case. A run without a plan counts as the worst; a figure that falls on one is None."""

    case: str
    method: str
    runs: int
    feasible: int
    errors: int
    unfit: bool
    # In the objective's unit, over the runs that found a plan.
    best_objective: float | None = None
    mean_objective: float | None = None
    worst_objective: float | None = None
    std_objective: float | None = None  # the sample's standard deviation
    best_seed: int | None = None
    best_plan: Answer | None = Field(default=None, repr=False)
    best_plan_words: str = ""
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
    ert_evaluations: float | None = None  # expected running time to the target, over all runs
    ert_seconds: float | None = None
    ended_on_budget: int = 0
    ended_on_time_limit: int = 0
    uses_estimates: bool = False
    deterministic: bool = False


class Runtimes(Record):
    """The effort of one method on one case to reach each of the campaign's `targets`. An infinite ERT is None."""

    case: str
    method: str
    successes: tuple[int, ...]
    ert_evaluations: tuple[float | None, ...]  # as in COCO: a run that fails adds what it used
    ert_full_budget: tuple[float | None, ...]  # as in IOHprofiler: it adds the whole budget
    ert_seconds: tuple[float | None, ...]
    ecdf_evaluations: Ecdf
    ecdf_seconds: Ecdf


class Comparison(Record):
    """A two-sided test of two methods' gaps on one case. Two deterministic methods get none."""

    case: str
    first: str
    second: str
    p_value: float | None
    adjusted_p_value: float | None  # by Holm, over the tested pairs of this case
    first_wins: float  # the chance that a run of the first beats one of the second, with ties as half
    better: str | None
    test: Literal["mann-whitney", "sign"] | None = "mann-whitney"
    uses_estimates: bool = False  # either does, so one budget is not one effort


class Ranking(Record):
    """Friedman's test over the cases, on the median gaps of the methods that fit them all."""

    mean_ranks: dict[str, float]
    p_value: float


class Campaign(Record):
    format_version: int = RECORD_VERSION
    methods: tuple[str, ...]
    seeds: tuple[int, ...]
    budget: int
    time_limit: float | None
    target: float
    targets: tuple[float, ...] = Field(default=(), repr=False)  # the gaps of `runtimes`, down to `target`
    points: int | None  # the weights of a front; None in a campaign on one objective
    options: dict[str, dict[str, Any]]
    planned: int
    resumed: int  # the runs that were read back, not run again
    outdated: int = 0  # the runs in the folder that another version saved, none of which is used
    repeated: int = 0  # the saved runs of users' methods that were not resumed
    earlier: str | None = None  # the folder in which what this campaign replaced is kept
    interrupted: bool = False
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()  # on each case, after its label
    switchable: Switchable = None
    max_switching: int | None = None
    overrides: dict[str, Any] = Field(default_factory=dict, repr=False)  # those that all its cases share
    references: tuple[Reference, ...]
    summary: tuple[Summary, ...] = Field(default=(), repr=False)
    runtimes: tuple[Runtimes, ...] = Field(default=(), repr=False)
    comparisons: tuple[Comparison, ...] = Field(default=(), repr=False)
    ranking: Ranking | None = Field(default=None, repr=False)
    runs: tuple[Row, ...] = Field(repr=False)
    files: tuple[str, ...] = ()
    figures: tuple[str, ...] = Field(default=(), repr=False)  # the report's, as files
    versions: dict[str, str] = Field(default_factory=library_versions, repr=False)


class Outcome(Record):
    """What a worker says of one run, before it is measured."""

    status: RunStatus
    error: str = ""
    message: str = ""
    evaluations: int | None = None
    seconds: float = 0.0
    ended_on: Ending | None = None
    trace: tuple[int, ...] = ()  # checksums of the plans that a user's function evaluated
    uses_estimates: bool = False  # it has called a method that does
    version: str = ""  # of the code that saved it
    plans: tuple[Answer, ...] = ()
    objective_at_limit: float | None = None  # of a plan that an exact method has not kept, since it found a better late
    history: tuple[tuple[int | None, float, float], ...] = ()  # evaluations, seconds and what is minimised
    fronts: tuple[tuple[int, float, tuple[Point, ...]], ...] = ()  # evaluations, seconds and the front by then
