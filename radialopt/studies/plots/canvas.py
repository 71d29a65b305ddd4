"""What all the pictures share."""

from matplotlib.axes import Axes

from radialopt.cases.case import Case
from radialopt.cases.errors import InputError
from radialopt.studies.markup import plot_text
from radialopt.studies.style import new_figure
from radialopt.studies.summary import amount, percent
from radialopt.validation.evaluation import evaluate
from radialopt.validation.result import Result, Run


def axes_or_new(ax: Axes | None, width: float = 6.5, height: float = 3.2) -> Axes:
    return new_figure(width, height).add_subplot() if ax is None else ax


def short(text: str, most: int = 12) -> str:
    """A user's name as a label."""
    return plot_text(text if len(text) <= most else f"{text[: most - 1]}…")


def heading(run: Run, subject: str) -> str:
    return f"{short(run.case, 32)}{' (synthetic)' * run.synthetic}: {plot_text(subject)}"


def title_of(result: Result) -> str:
    if result.plan is None:
        return heading(result, "no plan")
    if result.objective is None:
        return heading(result, "no load flow solution" if result.converged is False else "not radial")
    cost = amount(result.objective, result.unit)
    if result.violations:
        return heading(result, f"{cost}, breaks limits")
    if result.gap is None or result.lower_bound is None:
        return heading(result, cost)
    if result.objective - result.lower_bound > (result.gap + 1e-9) * abs(result.objective):
        return heading(result, cost)  # a point of a front, whose proof is not about this total
    return heading(
        result, f"{cost}, {'proven optimal' if result.status == 'optimal' else f'gap {percent(result.gap)}'}"
    )


def present_state(case: Case) -> Result | None:
    """The present state's figures, where the case has one and it is radial."""
    try:
        return evaluate(case)
    except InputError:
        return None
