"""The flags that change a case's limits, loads and switches for one run."""

import math
from typing import TYPE_CHECKING, Annotated, Any, Literal, NamedTuple, TypeVar

import typer

from radialopt.cases.errors import InputError
from radialopt.cli.common import parse_share

if TYPE_CHECKING:
    from radialopt.cases.case import Case
    from radialopt.validation.result import Run

Answer = TypeVar("Answer", bound="Run")
MOST_LOADING = 10  # times the rating; a larger figure is a percentage without its sign

Vmin = Annotated[float | None, typer.Option("--vmin", metavar="PU", help="Lowest voltage allowed, at every bus.")]
Vmax = Annotated[float | None, typer.Option("--vmax", metavar="PU", help="Highest voltage allowed, at every bus.")]
MaxFeeders = Annotated[
    int | None, typer.Option("--max-feeders", metavar="N", help="Most closed branches at the sources.")
]
MaxLoading = Annotated[
    str | None, typer.Option("--max-loading", metavar="SHARE", help="Of each rating: 0.8 or 80%; inf lifts them.")
]
GrowthRate = Annotated[
    str | None, typer.Option("--growth-rate", metavar="RATE", help="Yearly growth of the loads: 0.07 or 7%.")
]
Year = Annotated[float | None, typer.Option("--year", metavar="N", help="Years of load growth.")]
Switchable = Annotated[
    Literal["all", "none"] | None,
    typer.Option("--switchable", help="Free every line and switch, or keep the present topology."),
]
MaxSwitching = Annotated[
    int | None,
    typer.Option("--max-switching", min=0, metavar="N", help="Most branches that may change state; a swap is 2."),
]
Lock = Annotated[
    list[str] | None, typer.Option("--lock", metavar="IDS", help="Branches that keep their present state, as in 7,9.")
]
OutOfService = Annotated[
    list[str] | None, typer.Option("--out-of-service", metavar="IDS", help="Branches that are open and stay so.")
]
Kv = Annotated[float | None, typer.Option("--kv", metavar="KV", help="The voltage between lines, for bare tables.")]
Source = Annotated[
    list[str] | None, typer.Option("--source", metavar="BUS", help="The source of tables that mark none, as in 1.")
]


class Overrides(NamedTuple):
    vmin_pu: float | None
    vmax_pu: float | None
    max_feeders: int | None
    max_loading: str | None
    growth_rate: str | None
    year: float | None
    switchable: Switchable
    max_switching: int | None
    lock: list[str] | None
    out_of_service: list[str] | None
    kv: float | None
    source: list[str] | None

    def load(self, name: str) -> "Case":
        """The case of that name or path, changed as the flags say."""
        from radialopt.formats.loading import load_case

        loading = None if self.max_loading is None else parse_share("--max-loading", self.max_loading)
        if loading is not None and MOST_LOADING < loading < math.inf and "%" not in str(self.max_loading):
            raise InputError(
                f"--max-loading {loading:g} means {loading:g} times the ratings; for percent, add a % sign"
            )
        case = load_case(name, switchable=self.switchable, kv=self.kv, source=self.source)
        limits = self.vmin_pu, self.vmax_pu, self.max_feeders, loading
        if any(limit is not None for limit in limits):
            case = case.with_limits(*limits)
        if self.growth_rate is not None or self.year is not None:
            case = self._grown(case)
        return load_case(case, max_switching=self.max_switching, lock=self.lock, out_of_service=self.out_of_service)

    def _grown(self, case: "Case") -> "Case":
        from radialopt.cases.case import Growth

        rate = case.growth.rate if self.growth_rate is None else parse_share("--growth-rate", self.growth_rate)
        year = case.growth.year if self.year is None else self.year
        if not -1 < rate <= 1:
            raise InputError("--growth-rate takes a fraction above -1 and at most 1 (0.07) or a percentage (7%)")
        if not 0 <= year <= 200:
            raise InputError("--year takes a number from 0 to 200")
        if rate and not year and self.year is None:
            raise InputError("--growth-rate changes nothing in year 0; add --year")
        if year and not rate and self.growth_rate is None:
            raise InputError(f"--year changes nothing, since {case.name} has no growth rate; add --growth-rate")
        return case.replace(growth=Growth(rate=rate, year=year))

    def noted_in(self, answer: Answer) -> Answer:
        """The answer with these flags among its options, since the case's name no longer tells what was solved."""
        given: dict[str, Any] = {name: value for name, value in self._asdict().items() if value is not None}
        given |= {name: ",".join(value) for name, value in given.items() if isinstance(value, list)}
        return answer.model_copy(update={"options": {**answer.options, "case_overrides": given}}) if given else answer
