"""The labels and amounts of a run's objective."""

from radialopt.reports.cells import amount, with_unit
from radialopt.validation.result import Run
from radialopt.validation.terms import TERMS


def objective_label(run: Run) -> str:
    """The objective with its unit, for an axis or a column."""
    if not run.expression:
        return with_unit("Loss" if run.unit in ("kW", "kWh") else "Cost", run.unit)
    term = TERMS.get(run.expression.lower())
    return with_unit(term.title if term else "Objective", run.unit)


def bound_label(run: Run) -> str:
    return "Lower bound" if run.sense == "minimize" else "Upper bound"


def behind_label(run: Run) -> str:
    return "Above best" if run.sense == "minimize" else "Below best"


def finer_for(run: Run, value: float | None) -> int:
    """Sums and voltage terms are small, and their plans differ late."""
    return 2 * bool(run.expression and abs(value or 0) < 10)


def objective_amount(run: Run, value: float | None) -> str:
    return amount(value, run.unit, finer_for(run, value))
