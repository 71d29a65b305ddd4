"""The facts and the table of a result's periods."""

from collections.abc import Iterator

from radialopt.cases.case import Case
from radialopt.reports.cells import amount, number, percent
from radialopt.reports.rows import Listing
from radialopt.validation.operation import worst_first
from radialopt.validation.result import Result
from radialopt.validation.terms import sole_term

MOST_PERIODS = 48  # in a table; of more, it has those that set an extreme
_EXTREMES = {
    "load_kw": "peak load",
    "loss_kw": "highest loss",
    "vmin_pu": "lowest voltage",
    "vmax_pu": "highest voltage",
    "loading": "highest loading",
}


def period_facts(case: Case, result: Result) -> Iterator[tuple[str, str]]:
    if sole_term(case) != "loss":
        yield "Energy lost", amount(result.loss_kwh, "kWh")
    yield "Mean loss", amount(result.loss_kw, "kW")
    for name, title in _EXTREMES.items():
        if extreme := result.extremes.get(name):
            if name.endswith("_pu"):
                figure = f"{extreme.value:.4f} pu at bus {extreme.element}"
            elif name == "loading":
                figure = f"{percent(extreme.value)} on branch {extreme.element}"
            else:
                figure = amount(extreme.value, "kW")
            when = "every period" if _is_constant(result, name) else f"period {extreme.period}"
            if name == "load_kw" and any(period.load_kw > extreme.value for period in result.periods):
                when += ", of those with hours"
            yield title.capitalize(), f"{figure} in {when}"
    if broken := sum(period.limits_broken > 0 for period in result.periods):
        yield "Limits broken", f"in {broken:,} of {len(result.periods):,} period{'s' * (len(result.periods) > 1)}"


def _is_constant(result: Result, figure: str) -> bool:
    """As the voltage of a source is. No period sets such an extreme."""
    return len(result.periods) > 1 and len({getattr(period, figure) for period in result.periods}) == 1


def periods_listing(result: Result, most: int | None = None) -> Listing:
    """Of more than `most` periods, those that set an extreme or are the worst for some limit."""
    sets: dict[str, list[str]] = {}
    for name, title in _EXTREMES.items():
        if name in result.extremes and not _is_constant(result, name):
            sets.setdefault(result.extremes[name].period, []).append(title)
    periods, title = result.periods, "Periods"
    if most is not None and len(periods) > most:
        telling = list(dict.fromkeys([*sets, *(each.period for each in worst_first(result.violations))]))[:most]
        periods = tuple(period for period in periods if period.id in telling) or periods[:1]
        title = f"Periods that set an extreme ({len(periods):,} of {len(result.periods):,})"
    columns: dict[str, list[str]] = {
        "Period": [each.id for each in periods],
        "Hours": [f"{each.hours:,g}" for each in periods],
        "Load (kW)": [number(each.load_kw) for each in periods],
        "Loss (kW)": [number(each.loss_kw) for each in periods],
        "Vmin (pu)": [f"{each.vmin_pu:.4f}" for each in periods],
        "At bus": [each.vmin_bus for each in periods],
        "Vmax (pu)": [f"{each.vmax_pu:.4f}" for each in periods],
        "At bus ": [each.vmax_bus for each in periods],
        "Loading": [percent(each.loading) for each in periods],
        "Limits broken": [str(each.limits_broken or "") for each in periods],
        "Sets": [", ".join(sets.get(each.id, ())) for each in periods],
    }
    return Listing.of_columns(title, columns)
