"""The flags that change a case's limits and loads for one run."""

import math
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple, TypeVar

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


class Overrides(NamedTuple):
    vmin_pu: float | None
    vmax_pu: float | None
    max_feeders: int | None
    max_loading: str | None
    growth_rate: str | None
    year: float | None

    def load(self, name: str) -> "Case":
        """The case of that name or path, changed as the flags say."""
        from radialopt.cases.loading import load_case

        loading = None if self.max_loading is None else parse_share("--max-loading", self.max_loading)
        if loading is not None and MOST_LOADING < loading < math.inf and "%" not in str(self.max_loading):
            raise InputError(
                f"--max-loading {loading:g} means {loading:g} times the ratings; for percent, add a % sign"
            )
        case = load_case(name)
        limits = self.vmin_pu, self.vmax_pu, self.max_feeders, loading
        if any(limit is not None for limit in limits):
            case = case.with_limits(*limits)
        return case if self.growth_rate is None and self.year is None else self._grown(case)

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
        return answer.model_copy(update={"options": {**answer.options, "case_overrides": given}}) if given else answer
