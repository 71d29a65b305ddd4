"""The best that can be known of a case, for a study to measure against."""

from typing import Any

from radialopt.cases.case import Case
from radialopt.cases.errors import InputError
from radialopt.solving import solve
from radialopt.validation.result import Result


def best_known(case: Case, **settings: Any) -> Result:
    """The proof, or the plan of `fast` where no exact method takes the case. Bad input is refused by both."""
    try:
        return solve(case, **settings)
    except InputError as refusal:
        found = solve(case, "fast", **settings)
        note = f"Nothing is proven, and the best plan known is that of fast: {str(refusal).rstrip('.')}."
        return found.model_copy(update={"notes": (*found.notes, note)})
