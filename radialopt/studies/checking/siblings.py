"""What else a paper may mean: a bundled network with the same buses and branches, or the other model of banks."""

from collections.abc import Iterable, Iterator
from functools import cache
from typing import NamedTuple

from radialopt.cases.case import Case
from radialopt.cases.errors import InputError
from radialopt.cases.plan import Plan
from radialopt.formats.bundled import DATA, bundled_names
from radialopt.formats.tables.folder import read_folder
from radialopt.validation.network import Network
from radialopt.validation.pricing import price_one

_FAR_CLOSER = 0.1  # as a share of the claim's error on the case itself

_OVER_PERIODS = {"profile", "generation_profile", "voltage_profile", "generation_kw", "generation_kvar"}


class Sibling(NamedTuple):
    name: str
    objective: float  # of the claimed plan there
    agrees: bool  # to the printed digits


def better_fit(case: Case, plan: Plan, claim: float, error: float, allowance: float) -> Sibling | None:
    """The sibling on which the plan has the claimed value, or comes far closer to it."""
    return _closest(_siblings(case), plan, claim, error, allowance)


def better_model(case: Case, plan: Plan, claim: float, error: float, allowance: float) -> Sibling | None:
    """The same for the other model of the plan's banks, by its name."""
    if not (case.capacitors and plan.capacitors):
        return None
    other = "admittance" if case.capacitors.model == "constant_power" else "constant_power"
    changed = case.replace(capacitors=case.capacitors.replace(model=other))
    return _closest([(other, changed)], plan, claim, error, allowance)


def _closest(
    cases: Iterable[tuple[str, Case]], plan: Plan, claim: float, error: float, allowance: float
) -> Sibling | None:
    found = []
    for name, sibling in cases:
        try:
            network = Network(sibling)
        except InputError:  # it lacks the data for the objective
            continue
        objective = network.aim.sign * float(price_one(network.grid, network.encode(plan))["objective"])
        if abs(objective - claim) <= max(allowance, _FAR_CLOSER * error):
            found.append(Sibling(name, objective, abs(objective - claim) <= allowance))
    return min(found, key=lambda sibling: abs(sibling.objective - claim), default=None)


def _siblings(case: Case) -> Iterator[tuple[str, Case]]:
    """Each under the case's own prices, growth, devices and periods."""
    for name, other in _bundled_of_size(len(case.buses)):
        if not (case.conductors or other.conductors) and _shape(other) == _shape(case):
            own = {bus.id: bus.model_dump(include=_OVER_PERIODS) for bus in case.buses}
            buses = [bus.replace(**own[bus.id]) for bus in other.buses] if case.periods else other.buses
            yield name, case.replace(buses=buses, branches=other.branches, voltage_kv=other.voltage_kv)


@cache
def _bundled_of_size(buses: int) -> list[tuple[str, Case]]:
    names = (name for name in bundled_names() if (DATA / name / "buses.csv").read_bytes().count(b"\n") == buses + 1)
    return [(name, read_folder(DATA / name)) for name in names]


def _shape(case: Case) -> tuple[set, set]:
    ends = {(branch.id, frozenset((branch.from_bus, branch.to_bus))) for branch in case.branches}
    return {(bus.id, bus.is_source) for bus in case.buses}, ends
