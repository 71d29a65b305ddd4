"""Claimed values of terms, beside the objective or in its place."""

import re
from collections.abc import Iterable, Mapping
from decimal import Decimal
from typing import NamedTuple

from radialopt.cases.errors import InputError
from radialopt.reports.cells import amount
from radialopt.studies.printed import Figure, read_figure
from radialopt.validation.network import Network
from radialopt.validation.result import Record
from radialopt.validation.terms import TERMS, check_terms, objective_unit, sole_term

Value = str | float | Decimal
Claimed = Value | Mapping[str, Value] | Iterable[str]
OBJECTIVE, STABILITY = "objective", "stability"  # papers print the least index, and not its inverse


class Figures(NamedTuple):
    objective: Figure | None
    terms: dict[str, Figure]


class TermClaim(Record):
    term: str
    claim: float
    claim_rounding: float
    value: float  # by AC load flow
    agrees: bool  # to its printed digits, and the rounding of the plan's sizes


def named_values(claim: Claimed) -> dict[str, Value]:
    """From a bare value of the objective, text such as `0.649, loss=77.04`, several of those, or a mapping."""
    if isinstance(claim, Mapping):
        return {str(name).strip().lower(): value for name, value in claim.items()}
    if not isinstance(claim, Iterable):
        return {OBJECTIVE: claim}
    named: dict[str, Value] = {}
    for text in [claim] if isinstance(claim, str) else claim:
        for item in re.split(r"[,;\s]\s*(?=[A-Za-z_]+\s*=)", str(text).strip()):
            name, _, value = item.rpartition("=")
            if (name := name.strip().lower() or OBJECTIVE) in named:
                raise InputError(f"there are two claims on {'the ' * (name == OBJECTIVE)}{name}")
            named[name] = value
    return named


def read_figures(network: Network, named: Mapping[str, Value]) -> Figures:
    """A claim on the term that the objective is, is one on the objective."""
    case, others = network.case, dict(named)
    if not named:
        raise InputError("nothing is claimed; give the value of the objective, or of a term as in saidi=2.3")
    own = others.pop(OBJECTIVE if OBJECTIVE in others else sole_term(case) or "", None)
    check_terms(case, network.grid.failures, others.keys() - {STABILITY})
    units = {name: TERMS[name].unit_in(case) if name in TERMS else "pu" for name in others}
    terms = {name: read_figure(value, units[name]) for name, value in others.items()}
    return Figures(None if own is None else read_figure(own, objective_unit(case)), terms)


def judged(
    claimed: Mapping[str, Figure], terms: Mapping[str, float], slacks: Mapping[str, float], tolerance: float
) -> tuple[TermClaim, ...]:
    """`slacks` are what the rounding of the plan's sizes can hide of each term."""
    if not terms:
        return ()
    values, slacks = {**terms, STABILITY: 1 / terms["inverse_stability"]}, dict(slacks)
    slacks[STABILITY] = slacks.get("inverse_stability", 0.0) * values[STABILITY] ** 2
    return tuple(
        TermClaim(
            term=name,
            claim=value,
            claim_rounding=rounding,
            value=values[name],
            agrees=abs(value - values[name]) <= rounding + tolerance * abs(value) + slacks.get(name, 0.0),
        )
        for name, (value, rounding, _) in claimed.items()
    )


def term_sentence(network: Network, claim: TermClaim, figure: Figure) -> str:
    term = TERMS.get(claim.term)
    words, unit = (term.words, term.unit_in(network.case)) if term else ("least stability index", "")
    true = f"{claim.value:.0f}" if claim.term == "operations" else amount(claim.value, unit, finer=2)
    truth = f"It takes {true} {words}" if claim.term == "operations" else f"Its {words} is {true}"
    if claim.agrees:
        return f"{truth}, which agrees with the claimed {figure.text}."
    return f"{truth}, not {figure.text}, which rounding does not explain."
