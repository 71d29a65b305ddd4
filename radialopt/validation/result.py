"""What every method returns. The JSON of the commands is these models, dumped."""

from functools import cache
from importlib import metadata
from platform import python_version
from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field

from radialopt.cases.case import RECORD_VERSION
from radialopt.cases.plan import Plan
from radialopt.cases.switching import Switchable
from radialopt.version import __version__

Ending = Literal["budget", "time_limit"]
Status = Literal["optimal", "feasible", "infeasible", "unknown"]
Sense = Literal["minimize", "maximize"]
Against = str  # reliability, switching, or a term
MOST_PERIODS_ABRIDGED = 100


@cache
def library_versions() -> dict[str, str]:
    libraries = {name: metadata.version(name) for name in ("numpy", "numba", "pyomo", "highspy", "pyscipopt")}
    return {"radialopt": __version__, "python": python_version(), **libraries}


def signed(sign: float, value: float | None) -> float | None:
    """What users see of a value that is minimised, or the reverse. Zero has no sign."""
    return None if value is None else sign * value + 0.0


def bound_field(sign: float, bound: float | None) -> dict[str, Any]:
    """A lower bound on what is minimised, as a result or a step of progress tells it."""
    return {"lower_bound" if sign > 0 else "upper_bound": signed(sign, bound)}


class Record(BaseModel):
    model_config = ConfigDict(frozen=True)


class Costs(Record):
    """The three parts of the default objective."""

    capital: float
    losses: float
    interruption: float


class Violation(Record):
    kind: Literal[
        "undervoltage",
        "overvoltage",
        "overcurrent",
        "substation",
        "feeders",
        "not_switchable",
        "switching",
        "device",
        "cap",
        "conductor",
    ]
    element: str | None  # a bus or branch id, or the term that is capped
    value: float
    limit: float
    message: str
    period: str | None = None  # None without periods, and for a limit that no load bears on
    periods_broken: int | None = None  # how many periods break this limit of this element
    stage: str | None = Field(default=None, repr=False)


class PeriodResult(Record):
    """A plan's load flow in one period."""

    id: str
    hours: float
    load_kw: float  # before any generation
    loss_kw: float
    vmin_pu: float
    vmin_bus: str
    vmax_pu: float
    vmax_bus: str
    loading: float | None = None  # the highest current as a share of its rating; None if no closed branch has one
    loading_branch: str | None = None
    limits_broken: int = 0
    voltages_pu: dict[str, float] = Field(default_factory=dict, repr=False)  # empty where they would be too many


class LoadPoint(Record):
    """What failures do to one bus in a year."""

    customers: float
    mean_kw: float
    interruptions: float
    hours: float
    ens_kwh: float


class Loading(Record):
    """Of a closed branch that has a rating."""

    rating_a: float
    peak: float  # the highest current of any period, as a share of that


class Extreme(Record):
    """The extreme of one of the periods' figures, with the first period to reach it."""

    value: float
    period: str
    element: str | None = None  # the bus or branch


class Switching(Record):
    """One operation of a restoration."""

    action: Literal["open", "close"]
    branch: str
    switches: tuple[str, ...] = ()  # in a pandapower net
    unserved: float  # after it


class Step(Record):
    """One period of a schedule, or one stage: its plan, what changes at its start, and its figures."""

    id: str
    status: Status  # whether its own load flows keep the limits
    hours: float | None = None
    years: float | None = None
    plan: Plan = Field(repr=False)
    open: tuple[str, ...] = ()
    dead_buses: tuple[str, ...] = Field(default=(), repr=False)
    to_open: tuple[str, ...] = ()
    to_close: tuple[str, ...] = ()
    switching_operations: int | None = None  # None for the first, where there is no present state
    built: dict[str, str] = Field(default_factory=dict)  # the conductor that each branch gets
    substations: dict[str, str] = Field(default_factory=dict)  # the size that each source buys
    investment: float | None = None  # at its start, times `capital_rate`, and not discounted
    cost: float | None = None  # its part of the whole: the present value of that and of its running costs
    loss_kw: float | None = None
    loss_kwh: float | None = None  # in its period, or in all the periods of a stage
    vmin_pu: float | None = None
    vmax_pu: float | None = None


class Progress(Record):
    """The two bounds at one moment of a search."""

    seconds: float
    objective: float | None
    lower_bound: float | None = None
    upper_bound: float | None = None  # in its place, for a maximum
    evaluations: int | None = None

    @classmethod
    def of(cls, sign: float, objective: float | None, bound: float | None = None, **fields: Any) -> Self:
        """From what is minimised, and the goal's sign."""
        return cls(objective=signed(sign, objective), **bound_field(sign, bound), **fields)

    @property
    def bound(self) -> float | None:
        return self.upper_bound if self.lower_bound is None else self.lower_bound


class Run(Record):
    """What was run, and how it ended."""

    format_version: int = RECORD_VERSION
    case: str
    synthetic: bool = False
    unit: str = "kW"  # of the objective; by default kW, kWh over periods, or the case's currency
    sense: Sense = Field(default="minimize", repr=False)
    expression: str = Field(default="", repr=False)  # the objective as it was written; empty for the default
    method: str
    status: Status
    message: str = ""
    notes: tuple[str, ...] = ()  # what was not read, assumed or held fixed
    switchable: Switchable = None  # what the case was read under
    max_switching: int | None = Field(default=None, repr=False)
    lock: tuple[str, ...] = Field(default=(), repr=False)
    out_of_service: tuple[str, ...] = Field(default=(), repr=False)
    fault: tuple[str, ...] = Field(default=(), repr=False)
    overrides: dict[str, Any] = Field(default_factory=dict, repr=False)  # the keywords of `load_case`
    added_devices: dict[str, Any] = Field(default_factory=dict, repr=False)  # the arguments of `Case.with_devices`
    interrupted: bool = False
    seconds: float = 0.0
    seed: int | None = None
    options: dict[str, Any] = Field(default_factory=dict, repr=False)
    versions: dict[str, str] = Field(default_factory=library_versions, repr=False)

    @property
    def sign(self) -> float:
        """The objective times this is minimised."""
        return 1.0 if self.sense == "minimize" else -1.0


class Result(Run):
    """A plan with its AC figures, and what is proven about it. Figures are None where there is no solved plan."""

    objective: float | None = None
    lower_bound: float | None = None
    upper_bound: float | None = Field(default=None, repr=False)  # in its place, for a maximum
    gap: float | None = None
    terms: dict[str, float] = Field(default_factory=dict, repr=False)  # each that the case can give
    relative_to: dict[str, float] = Field(default_factory=dict, repr=False)  # what the objective divides each term by
    loss_kw: float | None = None  # over periods, the mean by hours
    loss_kwh: float | None = None  # the energy lost in all periods
    vmin_pu: float | None = None
    vmax_pu: float | None = None
    costs: Costs | None = None
    capital_parts: dict[str, float] = Field(default_factory=dict, repr=False)
    violations: tuple[Violation, ...] = ()
    converged: bool | None = None
    plan: Plan | None = Field(default=None, repr=False)
    steps: tuple[Step, ...] = Field(default=(), repr=False)  # of a schedule or of stages, which have no one plan
    single_objective: float | None = Field(default=None, repr=False)  # of the best plan found for all steps
    saving_on_single: float | None = Field(default=None, repr=False)
    open: tuple[str, ...] = ()
    dead_buses: tuple[str, ...] = Field(default=(), repr=False)  # they have no voltage in `voltages_pu`
    switching_operations: int | None = None  # how many branches differ from the present state, if there is one
    to_open: tuple[str, ...] = Field(default=(), repr=False)
    to_close: tuple[str, ...] = Field(default=(), repr=False)
    sequence: tuple[Switching, ...] = Field(default=(), repr=False)  # of a restoration: those two in a safe order
    # For a pandapower net: what to operate for each of those, and the own names of the elements that the result names.
    switches: dict[str, tuple[str, ...]] = Field(default_factory=dict, repr=False)
    names: dict[str, str] = Field(default_factory=dict, repr=False)
    substations: dict[str, str] = Field(default_factory=dict, repr=False)  # the size bought at each source
    bank_model: str | None = Field(default=None, repr=False)  # where the plan has capacitor banks
    generator_size_kw: float | None = Field(default=None, repr=False)  # where the case fixes it, so the plan has none
    present_objective: float | None = None
    present_violations: tuple[Violation, ...] = Field(default=(), repr=False)  # each in its worst period
    saving: float | None = None  # None too where the plan is dearer than a present state that breaks a limit
    saving_share: float | None = Field(default=None, repr=False)  # on a front against switching: of the last point's
    evaluations: int | None = None
    ended_on: Ending | None = Field(default=None, repr=False)  # None where a heuristic ended by its own rule
    uses_estimates: bool = Field(default=False, repr=False)  # it also searched by means that cost no evaluation
    # Over periods, these two are of the period with the lowest voltage.
    voltages_pu: dict[str, float] = Field(default_factory=dict, repr=False)
    currents_a: dict[str, float] = Field(default_factory=dict, repr=False)
    loadings: dict[str, Loading] = Field(default_factory=dict, repr=False)
    load_points: dict[str, LoadPoint] = Field(default_factory=dict, repr=False)
    periods: tuple[PeriodResult, ...] = Field(default=(), repr=False)
    extremes: dict[str, Extreme] = Field(default_factory=dict, repr=False)  # by the name of the periods' figure
    unsolved_periods: tuple[str, ...] = Field(default=(), repr=False)  # those with no load flow solution
    history: tuple[Progress, ...] = Field(default=(), repr=False)
    details: dict[str, Any] = Field(default_factory=dict, repr=False)  # the method's own account, such as a trace
    alternatives: tuple["Result", ...] = Field(default=(), repr=False)  # the K best, this plan first

    @property
    def bound(self) -> float | None:
        """No plan is better than this: the lower bound, or for a maximum the upper one."""
        return self.upper_bound if self.lower_bound is None else self.lower_bound

    @property
    def _answer(self) -> Plan | tuple[Plan, ...] | None:
        return tuple(step.plan for step in self.steps) or self.plan

    def _abridged(self) -> Self:
        """For an answer that holds many plans: no bus has figures by period or of failures, and many periods go."""
        if not (self.periods or self.load_points):
            return self
        listed = self.periods if len(self.periods) <= MOST_PERIODS_ABRIDGED else ()
        periods = tuple(period.model_copy(update={"voltages_pu": {}}) for period in listed)
        return self.model_copy(update={"periods": periods, "load_points": {}})


class Front(Run):
    """Plans that trade capital + losses against interruption, cheapest first.

    A point's `lower_bound` and `gap` are for its capital + losses, among plans that are at least as reliable.
    Against switching, the plans come by rising `switching_operations`, and a point's bound is for its objective, among
    plans with no more operations. The same holds against a term, which each point has among its `terms`.
    """

    against: Against = "reliability"
    front: tuple[Result, ...] = ()
    complete: bool = False  # proven to be the whole front, to the gap


class Site(Record):
    """The best plan with one generator at this bus."""

    bus: str
    status: Status
    objective: float | None = None
    bound: float | None = None  # no plan with a generator here is better
    gap: float | None = None
    generator_kw: float | None = None
    generator_kvar: float | None = None
    offered_kw: float = 0.0  # the greatest size that the search covered
    limit: str = ""  # what a larger generator would break first
    open: tuple[str, ...] = ()
    plan: Plan | None = Field(default=None, repr=False)
    message: str = ""


class Survey(Run):
    """One generator at each bus in turn. With the objective `generation`, these are the buses' hosting capacities."""

    sites: tuple[Site, ...] = ()


class Outages(Run):
    """A restoration for the failure of each closed branch, worst first. That branch is the last of its `fault`."""

    outages: tuple[Result, ...] = ()
