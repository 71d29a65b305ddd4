"""The steps of a schedule or of stages, each as an ordinary case."""

from collections.abc import Iterator
from typing import NamedTuple

from radialopt.cases.case import Case, Growth, Objective
from radialopt.cases.faults import idle_optional
from radialopt.validation.terms import ENERGY, TERMS


class StepCase(NamedTuple):
    """Its case holds a rent on all that its plan uses. The rents from any step on add up to that step's `discount`."""

    id: str
    case: Case
    length: float  # in hours, or for a stage in years
    share: float  # of all the time
    discount: float  # on what is bought at its start
    rent: float  # as a share of the price

    def weight_of(self, term: str, is_stage: bool) -> float:
        """What its case's value of a term counts for in the whole."""
        if is_stage:
            return 1.0 if term == "cost" else self.share
        return self.length if TERMS[term].over_periods == ENERGY else self.share


def without_steps(case: Case) -> Case:
    """With one plan for all the periods. Of stages it has the last one's loads, and the prices as they are stated."""
    plain = case.replace(schedule=False, stages=(), stage_loads=(), limits=case.limits.replace(max_per_switch=None))
    if case.limits.max_per_switch == 0:
        plain = plain.replace(limits=plain.limits.replace(max_switching=0))
    if not case.stages:
        return plain
    return plain.replace(**_stage_loads(case, case.stages[-1].id, sum(stage.years for stage in case.stages)))


def period_steps(plain: Case, peak: int) -> Iterator[StepCase]:
    """Each period lasts an hour, and its costs are those of a horizon of such hours. So none has a length of zero."""
    hours, idle = sum(period.hours for period in plain.periods), idle_optional(plain)
    buses = [bus.replace(optional=False) if bus.optional and bus.id not in idle else bus for bus in plain.buses]
    for at, period in enumerate(plain.periods):
        share, cost = period.hours / hours, plain.cost
        if cost:
            cost = cost.replace(demand_price_per_kw=cost.demand_price_per_kw / share if at == peak else 0.0)
        loads = [own.replace(p_kw=(own.p_kw[at],), q_kvar=(own.q_kvar[at],)) for own in plain.period_loads]
        alone = (period.replace(hours=1.0),)
        case = plain.replace(buses=buses, periods=alone, period_loads=loads, cost=cost, objective=Objective())
        yield StepCase(period.id, case, period.hours, share, 1.0, share)


def stage_steps(case: Case, plain: Case) -> Iterator[StepCase]:
    """Each has its costs at their present value."""
    cost, years, start = case.cost, sum(stage.years for stage in case.stages), 0.0
    yearly = 1 / (1 + cost.discount_rate) if cost else 1.0
    for stage in case.stages:
        end, discount, own = start + stage.years, yearly**start, None
        rent = discount - (0.0 if stage is case.stages[-1] else yearly**end)
        if cost:
            before, after = (cost.replace(horizon_years=each).counted_years if each else 0.0 for each in (start, end))
            counted = max(after - before, 1e-300)
            own = cost.replace(horizon_years=counted, discount_rate=0.0, capital_rate=cost.capital_rate * rent)
        step = plain.replace(**_stage_loads(case, stage.id, end), cost=own, objective=Objective())
        yield StepCase(stage.id, step, stage.years, stage.years / years, discount, rent)
        start = end


def _stage_loads(case: Case, stage: str, year: float) -> dict[str, object]:
    growth = (1 + case.growth.rate) ** year
    given = {row.bus: (row.p_kw, row.q_kvar) for row in case.stage_loads if row.stage == stage}

    def grown(values: tuple[float | None, ...]) -> list[float | None]:
        return [value and value * growth for value in values]

    loads = (given.get(bus.id, (bus.p_kw * growth, bus.q_kvar * growth)) for bus in case.buses)
    return {
        "buses": [bus.replace(p_kw=kw, q_kvar=kvar) for bus, (kw, kvar) in zip(case.buses, loads, strict=True)],
        "period_loads": [own.replace(p_kw=grown(own.p_kw), q_kvar=grown(own.q_kvar)) for own in case.period_loads],
        "growth": Growth(),
    }
