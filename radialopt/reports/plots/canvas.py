"""What all the pictures share."""

from collections.abc import Iterator, Sequence

from matplotlib.axes import Axes

from radialopt.cases.case import Case
from radialopt.cases.errors import InputError, some
from radialopt.reports.cells import number, percent
from radialopt.reports.markup import plot_text
from radialopt.reports.objective_words import objective_amount
from radialopt.reports.style import new_figure
from radialopt.validation.evaluation import describe, evaluate
from radialopt.validation.notes import as_it_stands
from radialopt.validation.result import Result, Run, Step
from radialopt.validation.sequences.timeline import Timeline, network_of
from radialopt.validation.switching import counted_operations


def axes_or_new(ax: Axes | None, width: float = 6.5, height: float = 3.2) -> Axes:
    return new_figure(width, height).add_subplot() if ax is None else ax


def check_result(result: Result, case: Case | None = None) -> None:
    """Refuse what is no result, or is one of another network. Names may differ, since a case can be renamed."""
    if not isinstance(result, Result):
        raise InputError(f"give a Result, as from solve, evaluate or load_result, not a {type(result).__name__}")
    shown = result.steps[0] if result.steps else result
    if case is None or shown.plan is None:
        return
    branches = {*shown.plan.closed, *shown.open} ^ {branch.id for branch in case.branches}
    has_all = result.voltages_pu and not result.steps
    buses = {*result.voltages_pu, *result.dead_buses} ^ {bus.id for bus in case.buses} if has_all else ()
    for kind, ids in (("bus", buses), ("branch", branches)):
        if ids:
            raise InputError(f"this result is not of {case.name}: only one of the two has {kind} {some(sorted(ids))}")


def short(text: str, most: int = 12) -> str:
    """A user's name as a label."""
    return plot_text(text if len(text) <= most else f"{text[: most - 1]}…")


def heading(run: Run, subject: str) -> str:
    return f"{short(run.case, 32)}{' (synthetic)' * run.synthetic}: {plot_text(subject)}"


def shown_period(result: Result) -> str:
    """Words for the period whose load flow a result holds."""
    return f" in period {short(result.extremes['vmin_pu'].period, 19)}" if result.extremes else ""


def title_of(result: Result) -> str:
    if result._answer is None:
        return heading(result, "no plan")
    if result.objective is None:
        return heading(result, "no load flow solution" if result.converged is False else "not radial")
    cost = objective_amount(result, result.objective)
    cost = f"{result.expression if len(result.expression) < 24 else 'objective'} {cost}".strip()
    if result.fault:
        cost = (
            f"fault on {short(', '.join(result.fault), 24)}, {cost}, {len(result.to_open + result.to_close)} switched"
        )
    if result.violations:
        return heading(result, f"{cost}, breaks limits")
    if result.options.get("against") == "switching":  # a point of a front, whose proof is under a cap
        standing = "proven best " * (result.status == "optimal")
        return heading(result, f"{cost}, {standing}with {counted_operations(result.switching_operations or 0)}")
    if (against := result.options.get("against")) in result.terms:
        return heading(result, f"{cost}, at {against} {number(result.terms[against])}")
    if result.fault and result.status == "feasible" and not result.gap:  # a later stage is open
        return heading(result, cost)
    if result.gap is None or result.bound is None:
        return heading(result, cost)
    if abs(result.objective - result.bound) > (result.gap + 1e-9) * abs(result.objective):
        return heading(result, cost)  # a point of a front, whose proof is not about this total
    return heading(
        result, f"{cost}, {'proven optimal' if result.status == 'optimal' else f'gap {percent(result.gap)}'}"
    )


def steps_apart(case: Case, result: Result, steps: Sequence[str | int | None]) -> Iterator[tuple[Case, Result, Step]]:
    """Steps of a sequence, each with its own case and figures. None is the last stage, or the period of the peak."""
    ids = [each.id for each in result.steps]
    if unknown := [step for step in steps if step is not None and str(step) not in ids]:
        raise InputError(f"the result has no step {unknown[0]}" + (f"; it has {some(ids)}" if ids else ""))
    timeline = Timeline(case, is_aimed=False)
    for step in steps:
        at = ids.index(str(step)) if step is not None else -1 if case.stages else timeline.peak_period
        network, own = timeline.steps[at], result.steps[at]
        yield network.case, describe(network, network.encode(own.plan), result.method), own


def present_state(case: Case) -> Result | None:
    """The present state's figures, where the case has one and it is radial."""
    try:
        return evaluate(as_it_stands(network_of(case)).case)
    except InputError:
        return None
