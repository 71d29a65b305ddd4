"""The problem that a model poses once its objective is a user's own."""

from contextlib import suppress
from typing import Any

from pyomo.repn import generate_standard_repn

from radialopt.cases.case import Objective
from radialopt.cases.errors import InputError
from radialopt.models.arc.frame import Frame
from radialopt.models.arc.terms import unit_of
from radialopt.proofs.leaves.rows.constraints import UserConstraints, check_fixed
from radialopt.proofs.leaves.rows.objective import UserObjective
from radialopt.validation.network import Network


def aimed_at(
    network: Network, objective: Any, constraints: UserConstraints, frame: Frame
) -> tuple[Network, UserObjective | None]:
    """A mere sum of terms becomes the case's objective, so that every engine can take it. The case's caps stay."""
    case, sense = network.case, "minimize" if objective.is_minimizing() else "maximize"

    def toward(aim: object) -> Network:
        return Network(case.replace(objective=Objective(**{sense: aim}, cap=case.objective.cap)))  # type: ignore[arg-type]

    check_fixed(objective.expr)
    terms = generate_standard_repn(objective.expr, quadratic=False)
    names = [variable.parent_component().name.removeprefix("term_") for variable in terms.linear_vars]
    are_terms = all(
        name in network.terms and constraints.is_ours(variable) and variable.name.startswith("term_")
        for name, variable in zip(names, terms.linear_vars, strict=True)
    )
    if names and are_terms and terms.is_linear() and not terms.constant:
        weights = (factor / unit_of(frame.grid, name) for name, factor in zip(names, terms.linear_coefs, strict=True))
        parts = (f"{weight:.15g}*{name}".removeprefix("1*") for name, weight in zip(names, weights, strict=True))
        with suppress(InputError):  # weights beyond the format
            return toward(" + ".join(parts).replace("+ -", "- ")), None
    return toward(own := UserObjective(objective, constraints, frame)), own
