"""What a search refuses: a case that opens and can be priced, but whose best plan may not be the one meant."""

from collections.abc import Iterator

import numpy as np

from radialopt.cases.adding import BANK_SETTINGS, UNIT_SETTINGS
from radialopt.cases.case import Case, Conductor, Objective
from radialopt.cases.errors import Fault, InputError
from radialopt.cases.ignoring import ignoring
from radialopt.validation.load_points import idle_reliability
from radialopt.validation.network import Network
from radialopt.validation.notes import has_one_tree_and_no_devices
from radialopt.validation.result import Against

IGNORABLE = (
    "cost_per_kw", "bank_costs", "cost_per_km", "replacement_cost_per_km", "maintenance_per_km_year",
    "substation_costs", "interruption_price_per_kwh", "damage_price_per_kwh", "repair_price_per_kw", "loss_factor",
    "load_factor", "price_per_mm2_km", "conductors", "losses", "reserve_supply",
)  # fmt: skip
_WITHOUT_COSTS = "the case has no [cost] section, so the objective is the loss alone; add that section or --loss-price"


def check_ready(network: Network, against: Against | None = None) -> None:
    """Raise InputError with each cause and its way on. `against` is given for a front."""
    case = network.case
    causes = [
        f"{given} changes nothing, since {case.name} has no such device; give their number with --{count}"
        for count, given in _unnumbered_devices(case)
    ]
    if against == "reliability" and not network.grid.failures.cost_money:
        causes.append(
            f"{case.name} puts no cost on interruptions, so it has no front against reliability. That takes repair_h "
            "with failures_per_km_year or failures_per_year, and interruption_price_per_kwh under [cost]. For the "
            "front against switching operations, run pareto with --against switching"
        )
    if against == "reliability" and case.objective != Objective():
        causes.append("the front against reliability takes no other objective or cap; try pareto with --against ens")
    idle: dict[str, list[str]] = {}
    for name, why in _idle_prices(network):
        if name not in case._ignored.also(case._reading.ignored):
            idle.setdefault(why, []).append(name)
    for why, names in idle.items():
        causes.append(f"{', '.join(names)} would not count: {why}, or, if that is meant, add {ignoring(names)}")
    if case._reading.frozen and has_one_tree_and_no_devices(network):
        causes.append(
            f"{case.name} has only one plan as it was read, so there is nothing to choose. "
            f"{' '.join(case._reading.frozen)} Add --switchable all, or --switchable none to keep this plan"
        )
    if causes:
        raise InputError(map(Fault, causes))


def with_none_unnumbered(case: Case) -> Case:
    """For a plan that has no devices of some kind, though settings describe them: their number is 0."""
    return case._with_devices_of({count: 0 for count, _ in _unnumbered_devices(case)})


def _unnumbered_devices(case: Case) -> Iterator[tuple[str, str]]:
    """The setting that is missing, and one that needs it."""
    settings, own = case._added.settings, case._added.own
    for count, names, section in (("units", UNIT_SETTINGS, own.generators), ("banks", BANK_SETTINGS, own.capacitors)):
        if section is None and count not in settings and (given := [name for name in names if name in settings]):
            yield count, given[0]


def _idle_prices(network: Network) -> Iterator[tuple[str, str]]:
    """Each price that the objective leaves out, by the name that `--ignore` takes, with the cause and a way on."""
    case, grid = network.case, network.grid
    if grid.counts_failures:
        yield from idle_reliability(case, grid)
    if case.objective.expression and "cost" not in (*network.aim.weights, *network.aim.caps):
        return  # the user has said what counts
    network, grid = network.unaimed, network.unaimed.grid
    by_name = {conductor.name: conductor for conductor in case.conductors}
    offers = [
        (branch, by_name[name])
        for branch, names, may_close in zip(
            case.branches, network.conductor_names, grid.branch["may_close"], strict=True
        )
        for name in names
        if may_close
    ]
    used = {conductor for _, conductor in offers}
    if case.cost is not None:
        yield from _unfounded_prices(network, used)
        return
    bought = [
        (each, branch.existing) for branch, each in offers if not branch.existing or each.name != branch.conductor
    ]
    prices = {
        "cost_per_kw": grid.units and case.generators and case.generators.cost_per_kw,
        "bank_costs": grid.banks and case.capacitors and any(case.capacitors.costs),
        "cost_per_km": any(each.cost_per_km for each, _ in bought),
        "replacement_cost_per_km": any(each.replacement_cost_per_km for each, replaces in bought if replaces),
        "maintenance_per_km_year": any(each.maintenance_per_km_year for each in used),
        "substation_costs": any(size.cost for size in case.substations),
    }
    yield from ((name, _WITHOUT_COSTS) for name, is_given in prices.items() if is_given)


def _unfounded_prices(network: Network, used: set[Conductor]) -> Iterator[tuple[str, str]]:
    """Those under [cost] that have nothing to be paid on."""
    case, grid, cost = network.case, network.grid, network.case.cost
    assert cost is not None
    failure = grid.failures.option[np.repeat(grid.branch["may_close"], grid.branch["options"])]
    why = "no branch has failures_per_year and repair_h, or a conductor with failures_per_km_year and that; give them"
    if not (failure["hours"].any() or failure["more_hours"].any()):
        yield from (
            (name, why) for name in ("interruption_price_per_kwh", "damage_price_per_kwh") if getattr(cost, name)
        )
        if cost.repair_price_per_kw and not failure["exposure"].any():
            yield "repair_price_per_kw", why
    if case.periods:
        why = "the periods' hours and loads take the place of these factors; leave out the factors or the periods"
        sets_losses = cost.energy_price_per_kwh and cost.loss_factor is None
        factors = {
            "loss_factor": cost.energy_price_per_kwh and cost.loss_factor not in (None, 1),
            "load_factor": cost.load_factor != 1 and (sets_losses or grid.failures.cost_money),
        }
        yield from ((name, why) for name, is_given in factors.items() if is_given)
    if not used:
        why = "every branch is given in ohms, and so has no price; give them a conductor and length_km in place of ohms"
        prices = {"price_per_mm2_km": cost.price_per_mm2_km, "conductors": case.conductors}
        yield from ((name, why) for name, is_given in prices.items() if is_given)
    paid = (grid.option["capital"], grid.size["capital"], grid.bank["capital"])
    if not (grid.loss_price or grid.unit.price or grid.failures.cost_money or any(each.any() for each in paid)):
        yield "losses", "[cost] prices nothing, so every plan would cost 0; add --loss-price, remove the section"
