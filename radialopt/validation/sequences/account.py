"""The full account of a sequence, from those of its steps."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from radialopt.cases.errors import some
from radialopt.validation.network import OPEN, Candidate
from radialopt.validation.result import Costs, Result, Step, Violation, signed
from radialopt.validation.sequences.timeline import Timeline
from radialopt.validation.switching import counted_operations
from radialopt.validation.violations import cap_violations

_SUBSTATIONS = "substations"


def account(timeline: Timeline, candidate: Candidate, own: Sequence[Result], fields: dict[str, Any]) -> Result:
    """`own` are the steps' accounts, and `fields` name the case and the method."""
    by_step, case = timeline.by_step(candidate.choice), timeline.case
    changes, first = timeline.changes(by_step), own[0]
    fields |= {"bank_model": first.bank_model, "generator_size_kw": first.generator_size_kw}
    fields["converged"] = all(each.converged for each in own)
    if first.switching_operations is not None:
        fields["switching_operations"] = int(changes.sum())
    steps = list(_switching(timeline, own, changes))
    if unsolved := [name for name, each in zip(timeline.ids, own, strict=True) if not each.converged]:
        message = next(each.message for each in own if not each.converged)
        return Result(
            **fields,
            status="infeasible",
            message=f"in {timeline.kind} {unsolved[0]}, {message}" if case.stages else message,
            steps=tuple(Step(**step) for step in steps),
            unsolved_periods=() if case.stages else tuple(unsolved),
        )

    purchases, weight = timeline.purchases, timeline.weight_of["cost" if case.cost else "loss"]
    spent = _spending(timeline, candidate, steps)
    kinds = dict.fromkeys(name for each in own for name in each.capital_parts)  # a step of no rent names no devices
    parts = {name: float(weight @ [each.capital_parts.get(name, 0.0) for each in own]) for name in kinds}
    bought = {name: float(purchases.discount @ amounts) for name, amounts in spent.items() if name in parts}
    idle = sum(bought[name] - parts[name] for name in bought)
    money = {name: weight * [getattr(each.costs, name) for each in own] for name in Costs.model_fields}
    terms = timeline.summed([each.terms for each in own], idle, changes.sum())
    terms = {name: float(value) for name, value in terms.items()}
    investment = sum(spent.values(), np.zeros(len(own)))
    investment[0] += parts.get("generators", 0.0) + parts.get("capacitors", 0.0)
    upkeep = weight * [each.capital_parts.get("maintenance", 0.0) for each in own]
    cost = purchases.discount * investment + upkeep + money["losses"] + money["interruption"]
    for at, (step, part, each) in enumerate(zip(steps, timeline.parts, own, strict=True)):
        step |= {"loss_kw": each.loss_kw, "vmin_pu": each.vmin_pu, "vmax_pu": each.vmax_pu}
        step["loss_kwh"] = each.loss_kwh if case.stages else part.length * (each.loss_kwh or 0.0)
        step |= {"investment": float(investment[at]), "cost": float(cost[at])} if case.cost else {}

    violations = (*_in_steps(timeline, own), *_between(timeline, by_step, changes), *cap_violations(timeline, terms))
    lowest = min(own, key=lambda each: each.vmin_pu or 0.0)
    known = {note for part in timeline.parts for note in part.case.notes}
    fields["notes"] += tuple(dict.fromkeys(note for each in own for note in each.notes if note not in known))
    return Result(
        **fields,
        **({} if case.stages else _over_periods(timeline, own)),
        status="infeasible" if violations else "feasible",
        objective=signed(timeline.aim.sign, sum(w * terms[name] for name, w in timeline.aim.weights.items())),
        terms=terms,
        relative_to=dict(timeline.aim.relative_to),
        loss_kw=float(timeline.shares @ [each.loss_kw for each in own]),
        loss_kwh=terms["loss"] if case.periods else None,
        vmin_pu=lowest.vmin_pu,
        vmax_pu=max(each.vmax_pu or 0.0 for each in own),
        voltages_pu=lowest.voltages_pu,
        currents_a=lowest.currents_a,
        costs=Costs(**{name: each.sum() + idle * (name == "capital") for name, each in money.items()}),
        capital_parts=parts | bought,
        substations={bus: name for step in steps for bus, name in step.get(_SUBSTATIONS, {}).items()},
        violations=violations,
        steps=tuple(Step(**step) for step in steps),
    )


def _switching(timeline: Timeline, own: Sequence[Result], changes: NDArray) -> Iterator[dict[str, Any]]:
    """With no present state, the first step has no changes to tell."""
    for at, (part, each) in enumerate(zip(timeline.parts, own, strict=True)):
        step: dict[str, Any] = {"id": part.id, "plan": each.plan, "open": each.open, "dead_buses": each.dead_buses}
        step |= {"status": each.status, "years" if timeline.case.stages else "hours": part.length}
        if at or each.switching_operations is not None:
            changed, opened = [timeline.branch_ids[index] for index in np.flatnonzero(changes[at])], set(each.open)
            step["to_open"] = tuple(name for name in changed if name in opened)
            step["to_close"] = tuple(name for name in changed if name not in opened)
            step["switching_operations"] = len(changed)
        yield step


def _spending(timeline: Timeline, candidate: Candidate, steps: list[dict[str, Any]]) -> dict[str, NDArray]:
    """What each step pays for each kind of thing, before discounting. What it buys is noted in `steps`.

    A schedule buys all at its start.
    """
    purchases, by_step, branches = timeline.purchases, timeline.by_step(candidate.choice), timeline.case.branches
    spent = {name: np.zeros(len(steps)) for name in ("lines", "feeders", _SUBSTATIONS)}

    def first(is_needed: NDArray) -> int:
        return int(is_needed.argmax()) if timeline.case.stages else 0

    bought, price = purchases.bought(by_step), purchases.price_of(by_step)
    for index in np.flatnonzero(bought.any(axis=0)):
        at, names = bought[:, index].argmax(), timeline.conductor_names[index]
        spent["lines"][first(bought[:, index])] += price[at, index]
        if (names[1:] or price[at, index]) and (by_step[at, index] or not branches[index].existing):
            steps[first(bought[:, index])].setdefault("built", {})[branches[index].id] = names[by_step[at, index]]
    for index in np.flatnonzero(purchases.bay * (by_step != OPEN).any(axis=0)):
        spent["feeders"][first(by_step[:, index] != OPEN)] += purchases.bay[index]
    supplied = timeline.step_prices(by_step[None], candidate.devices[None])[1][0] if purchases.offers else None
    for offers in purchases.offers:
        assert supplied is not None
        needed, size = offers.carrying(supplied[:, offers.place]) > 0, offers.carrying(supplied[:, offers.place].max())
        if needed.any():
            source = timeline.bus_ids[timeline.grid.sources[offers.place]]
            spent[_SUBSTATIONS][first(needed)] += offers.price[size]
            steps[first(needed)].setdefault(_SUBSTATIONS, {})[source] = offers.names[size]
    return spent


def _in_steps(timeline: Timeline, own: Sequence[Result]) -> Iterator[Violation]:
    """The cap on switching is on the whole sequence, and the devices are those of every step."""
    for at, (name, each) in enumerate(zip(timeline.ids, own, strict=True)):
        for broken in each.violations:
            if broken.kind == "device":
                yield from [broken] * (broken not in own[0].violations or not at)
            elif timeline.case.stages and broken.kind != "switching":
                yield broken.model_copy(update={"stage": name, "message": f"in stage {name}, {broken.message}"})
            elif broken.period:
                yield broken
            elif broken.kind != "switching":
                yield broken.model_copy(update={"period": name, "message": f"in period {name}, {broken.message}"})


def _between(timeline: Timeline, by_step: NDArray, changes: NDArray) -> Iterator[Violation]:
    limits, counts = timeline.case.limits, changes.sum(axis=0).tolist()
    if limits.max_switching is not None and (count := sum(counts)) > (most := limits.max_switching):
        message = f"the {timeline.kind}s take {counted_operations(count)} in all, above the cap of {most}"
        yield Violation(kind="switching", element=None, value=count, limit=most, message=message)
    for name, count in zip(timeline.branch_ids, counts, strict=True):
        if count > (each := timeline.most_per_switch):
            message = f"branch {name} takes {counted_operations(count)}, above the cap of {each} for each switch"
            yield Violation(kind="switching", element=name, value=count, limit=each, message=message)
    rule = "it is built or replaced at most once" if timeline.case.stages else "a schedule changes no conductor"
    for index in np.flatnonzero(timeline.purchases.conflicts(by_step).any(axis=0)):
        name, options = timeline.branch_ids[index], by_step[by_step[:, index] != OPEN, index]
        had = [timeline.conductor_names[index][option] for option in options[np.diff(options, prepend=OPEN) != 0]]
        message = f"branch {name} has the conductors {some(had)} in turn, but {rule}"
        most = 1 + int(timeline.purchases.is_kept[index] and not options[0])
        yield Violation(kind="conductor", element=name, value=len(had), limit=most, message=message)


def _over_periods(timeline: Timeline, own: Sequence[Result]) -> dict[str, Any]:
    """As one plan has them."""
    pairs = zip(timeline.parts, own, strict=True)
    periods = tuple(each.periods[0].model_copy(update={"hours": part.length}) for part, each in pairs)
    extremes = {"load_kw": own[timeline.peak_period].extremes["load_kw"]}
    for name, pick in (("vmin_pu", min), ("vmax_pu", max), ("loading", max), ("loss_kw", max)):
        if found := [each.extremes[name] for each in own if name in each.extremes]:
            extremes[name] = pick(found, key=lambda extreme: extreme.value)
    return {"periods": periods, "extremes": extremes}
