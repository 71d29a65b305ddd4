"""The terms of which objectives are made. A new one takes a row here, and its value in `tally` and in `evaluation`."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

from radialopt.cases.case import Case
from radialopt.cases.errors import InputError, closest
from radialopt.validation.reliability import Failures

# How a term comes from the periods' load flows: as a sum or a mean by hours, as the greatest, or not at all.
ENERGY, MEAN, GREATEST, OF_PLAN = range(4)


class Need(NamedTuple):
    is_met: Callable[[Case, Failures], object]
    words: str


_NOTHING = Need(lambda *_: True, "")
_PRICES = Need(lambda case, _: case.cost, "a [cost] section, or --loss-price")
_UNITS = Need(lambda case, _: case.generators, "generators to place, as with --units 3")
_PRESENT = Need(
    lambda case, _: (
        any(each.closed is not None and not each.out_of_service for each in case.branches) or not case.has_loops()
    ),
    "a present state, in the branches' column closed",
)
_FAILURES = Need(lambda _, failures: failures.can_fail, "failures_per_year and repair_h on the branches")
_CUSTOMERS = Need(
    lambda _, failures: failures.can_fail and failures.has_customers, f"customers at the buses, and {_FAILURES.words}"
)
_SHEDDING = Need(lambda case, _: case.fault or any(bus.optional for bus in case.buses), "a fault, as with --fault 7")


class Term(NamedTuple):
    name: str
    unit: str  # without periods
    words: str
    over_periods: int = OF_PLAN
    need: Need = _NOTHING

    @property
    def title(self) -> str:
        return self.words[0].upper() + self.words[1:]

    def unit_in(self, case: Case) -> str:
        if self.name == "cost":
            return case.cost.currency if case.cost else ""
        return self.unit + "h" * bool(case.periods and self.over_periods == ENERGY)


TERMS = {
    term.name: term
    for term in (
        Term("cost", "", "cost", need=_PRICES),
        Term("loss", "kW", "loss", ENERGY),
        Term("reactive_loss", "kvar", "reactive loss", ENERGY),
        Term("bought", "kW", "supply from the sources", ENERGY),
        Term("deviation", "pu", "voltage deviation", MEAN),
        Term("squared_deviation", "pu²", "squared voltage deviation", MEAN),
        Term("greatest_deviation", "pu", "greatest voltage deviation", GREATEST),
        Term("inverse_stability", "", "inverse stability index", GREATEST),
        Term("generation", "kW", "generation", need=_UNITS),
        Term("operations", "", "switching operations", need=_PRESENT),
        Term("saifi", "a year", "SAIFI", need=_CUSTOMERS),
        Term("saidi", "h a year", "SAIDI", need=_CUSTOMERS),
        Term("ens", "kWh a year", "energy not supplied", need=_FAILURES),
        Term("unserved", "kW", "unserved load", need=_SHEDDING),
    )
}
INDEX = {name: at for at, name in enumerate(TERMS)}


def terms_of(case: Case, failures: Failures) -> tuple[str, ...]:
    """The names of those that the case has data for."""
    return tuple(name for name, term in TERMS.items() if term.need.is_met(case, failures))


def check_terms(case: Case, failures: Failures, names: Iterable[str]) -> None:
    known = terms_of(case, failures)
    for name in (name for name in names if name not in known):
        listed = f"The terms of {case.name} are {', '.join(known)}"
        if name in TERMS:
            raise InputError(f"{case.name} has no data for {name}, which takes {TERMS[name].need.words}. {listed}")
        hint = f"; did you mean {meant}?" if (meant := closest(name, TERMS, 0.6)) else "."
        others = ", ".join(each for each in TERMS if each not in known)
        raise InputError(f"unknown term {name}{hint} {listed}" + f"; other data would give {others}" * bool(others))


def stated_weights(case: Case) -> dict[str, float]:
    """As the objective is written, or else the default. A user's function has none."""
    objective, default = case.objective, "unserved" if case.fault else "cost" if case.cost else "loss"
    return objective.weights if objective.expression else {default: 1.0}


def sole_term(case: Case) -> str | None:
    """The term that the objective is, if it is just one."""
    (name, weight), *others = stated_weights(case).items() or [("", 0.0)]
    return None if others or weight != 1 or case.objective.relative else name


def objective_words(case: Case) -> str:
    """As it was written; empty for the default."""
    objective = case.objective
    return (
        f"{objective.expression or next(iter(stated_weights(case)))}, relative"
        if objective.relative
        else objective.expression or "unserved" * bool(case.fault)
    )


def objective_unit(case: Case) -> str:
    """That of the terms with the weight 1, if they agree: the other weights are then prices in that unit."""
    bare = (TERMS[name] for name, weight in stated_weights(case).items() if abs(weight) == 1 and name in TERMS)
    units = {term.unit_in(case) for term in bare}
    return units.pop() if len(units) == 1 and not case.objective.relative else ""
