"""What a schedule and stages need of a case."""

import math
from collections.abc import Callable, Iterator

from radialopt.cases.errors import suggestion
from radialopt.cases.parts import Draft

MAX_STAGES = 100
MAX_SCHEDULED_PERIODS = 1_000
MAX_STEP_VALUES = 2_000_000  # steps times branches
MAX_YEARS = 200

Cause = tuple[str, str | None, int | None, str | None]  # with the table, the position in it, and the field


def sequence_flaws(case: Draft, may_hold: Callable[[str, str], bool], are_periods_read: bool) -> Iterator[Cause]:
    """`may_hold` tells whether a row that could not be read may have this id."""
    steps = len(case.stages) or case.schedule * len(case.periods)
    if case.schedule and case.stages:
        cause = f"{case.name} has stages, each with one plan for all its periods, so it takes no schedule"
        yield cause, None, None, "schedule"
    elif case.schedule and not case.periods and are_periods_read:
        yield f"a schedule has a plan for each period, but {case.name} has no periods.csv", None, None, "schedule"
    elif case.schedule and steps > MAX_SCHEDULED_PERIODS:
        cause = (
            f"{steps:,} periods are above the limit of {MAX_SCHEDULED_PERIODS:,} for a schedule; take a week or a day"
        )
        yield cause, None, None, "schedule"
    elif steps * len(case.branches) > MAX_STEP_VALUES:
        cause = f"{steps:,} steps times {len(case.branches):,} branches are above the limit of {MAX_STEP_VALUES:,}"
        yield (cause, None, None, "schedule") if case.schedule else (cause, "stages", None, None)
    if steps and case.fault:
        yield "a restoration is one plan, so it takes no schedule or stages", None, None, "fault"
    counts = "schedule" if case.schedule else "limits.max_per_switch" * (case.limits.max_per_switch is not None)
    if counts and case.has_loops() and not any(branch.closed for branch in case.branches):
        cause = f"switching counts from the present state, but {case.name} has none: no branch is `closed`"
        yield cause, None, None, counts
    if case.stages:
        yield from _horizon_flaws(case)
    yield from _load_flaws(case, may_hold)


def _horizon_flaws(case: Draft) -> Iterator[Cause]:
    years = sum(stage.years for stage in case.stages)
    if years > MAX_YEARS:
        cause = f"the stages last {years:,g} years, above the limit of {MAX_YEARS}; give each one's length, not a date"
        yield cause, "stages", None, "years"
        return
    if case.growth.year and not math.isclose(case.growth.year, years):
        cause = f"loads grow to each stage's last year, up to {years:g}; leave out the year {case.growth.year:g}"
        yield cause, None, None, "growth.year"
    if case.cost and case.cost.horizon_years != 1 and not math.isclose(case.cost.horizon_years, years):
        cause = f"the stages last {years:g} years, not {case.cost.horizon_years:g}; leave horizon_years out"
        yield cause, None, None, "cost.horizon_years"
    if case.cost and case.cost.discounting == "horizon_end" and case.cost.discount_rate:
        cause = 'stages count each cost in its own year, which horizon_end does not; set discounting = "present_value"'
        yield cause, None, None, "cost.discounting"


def _load_flaws(case: Draft, may_hold: Callable[[str, str], bool]) -> Iterator[Cause]:
    stages, buses = dict.fromkeys(stage.id for stage in case.stages), {bus.id for bus in case.buses}
    by_period, seen = {own.bus for own in case.period_loads}, set()
    if case.stage_loads and not stages and not may_hold("stages", case.stage_loads[0].stage):
        yield "gives loads in stages, but the case has none; list them in stages.csv", "stage_loads", None, None
        return
    for position, row in enumerate(case.stage_loads):
        if row.stage not in stages and not may_hold("stages", row.stage):
            yield (
                f"names the unknown stage {row.stage}{suggestion(row.stage, stages)}",
                "stage_loads",
                position,
                "stage",
            )
        if row.bus not in buses and not may_hold("buses", row.bus):
            yield f"names the unknown bus {row.bus}", "stage_loads", position, "bus"
        if (row.stage, row.bus) in seen:
            yield f"an earlier row has bus {row.bus} in stage {row.stage} too", "stage_loads", position, "bus"
        elif row.bus in by_period:
            cause = f"bus {row.bus} has its loads in period_loads too; keep one, or give it a profile in their place"
            yield cause, "stage_loads", position, "bus"
        seen.add((row.stage, row.bus))
