"""`--switchable`: every branch freed, or every branch held in its present state."""

from typing import Literal

from radialopt.cases.errors import InputError
from radialopt.cases.parts import Branch, Draft

Switchable = Literal["all", "none"] | None


def check_switchable(switchable: object) -> None:
    if switchable is not None and not (isinstance(switchable, str) and switchable in ("all", "none")):
        raise InputError(f"switchable is all or none, not {switchable!r}")


def switched_branches(case: Draft, switchable: Switchable) -> tuple[Branch, ...]:
    if switchable is None:
        return case.branches
    if switchable == "all":
        return tuple(branch if branch.switchable else branch.replace(switchable=True) for branch in case.branches)
    is_stated = any(branch.closed is not None and not branch.out_of_service for branch in case.branches)
    if not is_stated and case.has_loops():
        raise InputError(f"--switchable none keeps the present state, but {case.name} has none: no branch has `closed`")
    return tuple(branch.replace(switchable=False, closed=branch.closed or not is_stated) for branch in case.branches)
