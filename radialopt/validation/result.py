"""What every method returns. The JSON of the commands is these models, dumped."""

from functools import cache
from importlib import metadata
from platform import python_version
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from radialopt import __version__
from radialopt.cases.case import FORMAT_VERSION
from radialopt.cases.plan import Plan

Status = Literal["optimal", "feasible", "infeasible", "unknown"]


@cache
def library_versions() -> dict[str, str]:
    libraries = {name: metadata.version(name) for name in ("numpy", "numba", "pyomo", "highspy", "pyscipopt")}
    return {"radialopt": __version__, "python": python_version(), **libraries}


class Record(BaseModel):
    model_config = ConfigDict(frozen=True)


class Costs(Record):
    """The three parts of the objective."""

    capital: float
    losses: float
    interruption: float


class Violation(Record):
    kind: Literal["undervoltage", "overvoltage", "overcurrent", "substation", "feeders", "not_switchable"]
    element: str | None  # a bus or branch id
    value: float
    limit: float
    message: str


class Progress(Record):
    """The two bounds at one moment of a search."""

    seconds: float
    objective: float | None
    lower_bound: float | None = None
    evaluations: int | None = None


class Run(Record):
    """What was run, and how it ended."""

    format_version: int = FORMAT_VERSION
    case: str
    synthetic: bool = False
    unit: str = "kW"  # of the objective: kW, or the case's currency
    method: str
    status: Status
    message: str = ""
    interrupted: bool = False
    seconds: float = 0.0
    seed: int | None = None
    options: dict[str, Any] = Field(default_factory=dict, repr=False)
    versions: dict[str, str] = Field(default_factory=library_versions, repr=False)


class Result(Run):
    """A plan with its AC figures, and what is proven about it. Figures are None where there is no solved plan."""

    objective: float | None = None
    lower_bound: float | None = None
    gap: float | None = None
    loss_kw: float | None = None
    vmin_pu: float | None = None
    vmax_pu: float | None = None
    costs: Costs | None = None
    capital_parts: dict[str, float] = Field(default_factory=dict, repr=False)
    violations: tuple[Violation, ...] = ()
    converged: bool | None = None
    plan: Plan | None = Field(default=None, repr=False)
    open: tuple[str, ...] = ()
    substations: dict[str, str] = Field(default_factory=dict, repr=False)  # the size bought at each source
    present_objective: float | None = None
    saving: float | None = None
    evaluations: int | None = None
    voltages_pu: dict[str, float] = Field(default_factory=dict, repr=False)
    currents_a: dict[str, float] = Field(default_factory=dict, repr=False)
    history: tuple[Progress, ...] = Field(default=(), repr=False)
    details: dict[str, Any] = Field(default_factory=dict, repr=False)  # the method's own account, such as a trace
    alternatives: tuple["Result", ...] = Field(default=(), repr=False)  # the K best, this plan first


class Front(Run):
    """Plans that trade capital + losses against interruption, cheapest first.

    A point's `lower_bound` and `gap` are for its capital + losses, among plans that are at least as reliable.
    """

    front: tuple[Result, ...] = ()
    complete: bool = False  # proven to be the whole front, to the gap
