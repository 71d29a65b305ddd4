"""A plan in one line, by itself or as changes from another."""

from radialopt.cases.case import Case
from radialopt.cases.errors import some
from radialopt.cases.plan import Plan
from radialopt.reports.devices import (
    sizes_in_words,
)
from radialopt.validation.result import Result


def is_switching_case(case: Case) -> bool:
    """Whether a plan is best told by its open branches, as against the routes that it builds."""
    choices = [len(case.conductor_choices(branch)) for branch in case.branches]
    return max(choices, default=0) <= (0 if case.cost else 1)


def plan_words(case: Case, plan: Plan | tuple[Plan, ...]) -> str:
    """In one line, as a paper's table gives it. A sequence has the steps at which its plan changes."""
    if not isinstance(plan, Plan):
        ids = [stage.id for stage in case.stages] or [period.id for period in case.periods]
        steps = zip(ids, plan, (None, *plan), strict=False)
        return some((f"[{step}] {plan_words(case, own)}" for step, own, before in steps if own != before), 6)
    closed, words = set(plan.closed), []
    if case.has_loops() and any(branch.switchable for branch in case.branches):
        opened = [branch.id for branch in case.branches if branch.id not in closed]
        words.append(f"open {some(opened, 30)}" if len(opened) <= len(closed) else f"close {some(plan.closed, 30)}")
    chosen = [plan.conductors[b.id] for b in case.branches if b.id in closed and len(case.conductor_choices(b)) > 1]
    words += [f"conductors {some(chosen, 40)}"] * bool(chosen)
    words += [f"generators at {some(plan.generators)}"] * bool(plan.generators and not plan.generator_kw)
    return "; ".join([*words, *sizes_in_words(plan).values()])


def plan_changes(before: Result, after: Result) -> str:
    if before.plan is None or after.plan is None:
        return ""
    old, new = before.plan, after.plan
    was_closed, is_closed = set(old.closed), set(new.closed)
    swaps = [f"{c} on {b}" for b, c in new.conductors.items() if old.conductors.get(b, c) != c]
    changes = {
        "open": [name for name in old.closed if name not in is_closed],
        "close": [name for name in new.closed if name not in was_closed],
        "conductor": swaps if len(swaps) <= 2 else [f"changes on {len(swaps)} branches"],
        "generators at": list(new.generators) if set(new.generators) != set(old.generators) else [],
    }
    had, has = sizes_in_words(old), sizes_in_words(new)
    sized = [has.get(kind, f"no {kind}") for kind in has | had if has.get(kind) != had.get(kind)]
    if new.generator_kw:
        del changes["generators at"]
    return "; ".join([*(f"{verb} {some(ids, 8)}" for verb, ids in changes.items() if ids), *sized]) or "none"
