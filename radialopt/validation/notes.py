"""What an answer notes beyond how its case was read: the lack of any choice, and how it stands to the present state."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from radialopt.cases.checks import Groups
from radialopt.cases.errors import InputError
from radialopt.cases.plan import Plan
from radialopt.validation.evaluation import describe
from radialopt.validation.jit import clock
from radialopt.validation.network import Network
from radialopt.validation.operation import worst_first
from radialopt.validation.pricing import NOT_RADIAL, SOLVED, price_one
from radialopt.validation.result import Result, Violation, signed
from radialopt.validation.sequences.timeline import Timeline, network_of
from radialopt.validation.stopping import OutOfTime, stopping_when
from radialopt.validation.switching import fewest_operations

_SAME_COST = 1e-7  # a share within which two load flows may differ


def has_one_tree_and_no_devices(network: Network) -> bool:
    """Whether the network itself leaves nothing to choose, whatever the cap on switching."""
    return not (_has_device_choice(network) or _has_several_trees(network))


def _has_device_choice(network: Network) -> bool:
    return network.has_siting or network.has_sizing or network.grid.units > len(network.grid.sites)


def choice_notes(network: Network) -> Iterator[str]:
    grid = network.grid
    if _has_device_choice(network):
        return
    if _has_several_trees(network):
        if grid.max_switching > 1 or grid.may_shed or network.has_conductor_choice or fewest_operations(grid):
            return
        cause = f"the cap on switching is {grid.max_switching}, and a swap of two branches counts as 2"
    elif any(branch.switchable for branch in network.case.branches):
        cause = "no loop has two branches that can be switched"
    else:
        cause = "no branch can be switched"
    yield f"Only one plan exists, so nothing was chosen: {cause}."


def _has_several_trees(network: Network) -> bool:
    """Whether radial plans differ in their branches or conductors."""
    grid = network.grid
    if grid.may_shed and (grid.branch["may_open"] & grid.branch["may_close"]).any():
        return True
    groups = Groups(dict.fromkeys(grid.sources.tolist(), -1))
    fixed, free = grid.branch[~grid.branch["may_open"]], grid.branch[grid.branch["may_open"] & grid.branch["may_close"]]
    for near, far in fixed[["from_bus", "to_bus"]].tolist():
        groups.join(near, far)
    # A free branch between buses that fixed ones join can never close.
    usable = [
        (near, far, options)
        for near, far, options in free[["from_bus", "to_bus", "options"]].tolist()
        if groups.root(near) != groups.root(far)
    ]
    return (fixed["options"] > 1).any() or any(
        options > 1 or not groups.join(near, far) for near, far, options in usable
    )


def set_against_present(network: Network, result: Result) -> Result:
    """The result with its saving on the present state, or with why there is none."""
    limit = result.options.get("time_limit")
    deadline = math.inf if limit is None else clock() + limit - (result.seconds or 0.0)
    try:
        with stopping_when(lambda: result.interrupted or clock() > deadline):
            today = as_it_stands(network)
            before, broken, why_not = _present_state(today)
    except OutOfTime:
        today, before, broken, why_not = network, None, (), "the run was stopped before all its periods were swept"
    notes = [*result.notes, *choice_notes(network)]
    if why_not:
        notes.append(f"The present state could not be priced, so there is no saving to give: {why_not}.")
    is_dearer = _is_dearer(signed(result.sign, result.objective), before)
    is_worse = f"The plan found is {'worse' if result.expression else 'dearer'} than the present state"
    if broken:
        breach = f"breaks the limits: {broken[0].message}" + f", and {len(broken) - 1:,} more" * (len(broken) > 1)
        subject = f"{is_worse}, which" if is_dearer else "The present state"
        notes.append(f"{subject} {breach}.")
    elif is_dearer:
        why = _why_dearer(today, result, today is not network)
        notes.append(f"{is_worse}{why}.")
    update = {"notes": tuple(notes), **(_against_single(network, result) if isinstance(network, Timeline) else {})}
    return _compared(result, before, broken).model_copy(update=update)


def _against_single(timeline: Timeline, result: Result) -> dict[str, Any]:
    """`fast` leaves the objective of its best single plan in the details. The answer may itself be a better one."""
    details, objective = dict(result.details), signed(result.sign, result.objective)
    if (single := details.pop("single_plan", None)) is None or objective is None:
        return {"details": details}
    if all(step.plan == result.steps[0].plan for step in result.steps) and not timeline.case.stages:
        single = min(single, objective)
    return {"details": details, "single_objective": signed(result.sign, single), "saving_on_single": single - objective}


def with_savings(points: Sequence[Result], compared: Result) -> tuple[list[Result], list[str]]:
    """The points of a front against switching, and notes. `compared` is any result that is set against the present.

    Each point has its share of the last one's saving: on the present state, or where that has no price or breaks a
    limit and is the cheaper for it, on the first point.
    """
    present = signed(compared.sign, compared.present_objective)
    objectives = [compared.sign * (point.objective or 0.0) for point in points]
    if not points:
        return [], []
    on_first = present is None or bool(compared.present_violations and _is_dearer(objectives[0], present))
    before = objectives[0] if on_first or present is None else present
    whole = before - objectives[-1]
    shares = [(before - each) / whole if whole > _SAME_COST * abs(before) else None for each in objectives]
    return [
        _compared(point, present, compared.present_violations).model_copy(update={"saving_share": share})
        for point, share in zip(points, shares, strict=True)
    ], ["The shares are of the saving on the first point."] * (on_first and len(points) > 1)


def _is_dearer(objective: float | None, present: float | None) -> bool:
    return objective is not None and present is not None and objective - present > _SAME_COST * abs(present)


def _compared(result: Result, present: float | None, broken: tuple[Violation, ...]) -> Result:
    """What it costs to keep the limits is no negative saving, since the present state is no choice.

    `present` is the value that is minimised. For a maximum, the saving is what the plan adds.
    """
    objective = signed(result.sign, result.objective)
    saving = None if present is None or objective is None else present - objective
    if broken and _is_dearer(objective, present):
        saving = None
    present = signed(result.sign, present)
    return result.model_copy(update={"present_objective": present, "present_violations": broken, "saving": saving})


def as_it_stands(network: Network) -> Network:
    """Without the generators, where they need sites or sizes before the present state is a plan."""
    units = network.case.generators
    if units and units.count and network.present_closed() is not None and network.present() is None:
        return network_of(network.case.replace(generators=units.replace(count=0)))
    return network


def _present_state(network: Network) -> tuple[float | None, tuple[Violation, ...], str]:
    """Its objective and broken limits, or why it has no price. A network that is yet to be built needs no reason."""
    closed, present = network.present_closed(), network.present()
    outcome = None
    if present is not None:
        price = price_one(network.grid, present)
        if (outcome := price["outcome"]) == SOLVED:
            broken = describe(network, present, "evaluate").violations if price["violation"] else ()
            return float(price["objective"]), tuple(worst_first(broken)), ""
        if outcome != NOT_RADIAL:
            periods = network.case.periods
            when = f" in period {periods[price['worst_period']].id}" if periods else ""
            return None, (), f"its load flow does not converge{when}"
    if closed is None or not any(branch.closed for branch in network.case.branches):
        return None, (), ""
    from radialopt.validation.radiality import radiality_faults  # networkx is slow to import

    if faults := radiality_faults(network, closed, most=3):
        return None, (), f"it is not radial, since {'; '.join(faults[:2])}{'; and more' * (len(faults) > 2)}"
    try:
        network.encode(Plan(closed=tuple(network.branch_ids[index] for index in np.flatnonzero(closed))))
    except InputError as error:
        return None, (), error.faults[0].cause.partition(";")[0]
    return None, (), ""


def _why_dearer(network: Network, result: Result, lacks_generators: bool) -> str:
    present = network.present()
    assert present is not None
    if lacks_generators:
        return ", which has none of the generators that must be placed"
    if result.status != "optimal":
        return ", which keeps the limits; the method did not reach it"
    assert result.objective is not None and result.bound is not None
    is_excluded = float(price_one(network.grid, present)["objective"]) < result.sign * result.bound
    return ", which the added constraints exclude" if is_excluded else ", but by less than the gap"
