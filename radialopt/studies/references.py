"""The best that can be known of a case, for a study to measure against."""

from typing import Any

from radialopt.cases.case import Case
from radialopt.cases.errors import InputError
from radialopt.restoration import restore
from radialopt.solving import solve
from radialopt.validation.result import Result


def is_restoration(case: Case) -> bool:
    return bool(case.fault) and not (case.objective.expression or case.generators or case.capacitors)


def best_known(case: Case, **settings: Any) -> Result:
    """The proof, or the plan of `fast` where no exact method takes the case. Bad input is refused by both."""
    try:
        return (restore if is_restoration(case) else solve)(case, **settings)
    except InputError as refusal:
        found = solve(case, "fast", **settings)
        note = f"Nothing is proven, and the best plan known is that of fast: {str(refusal).rstrip('.')}."
        return found.model_copy(update={"notes": (*found.notes, note)})
