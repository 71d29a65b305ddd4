"""A case in words: its title, what was read, and what the user overrode."""

from collections.abc import Mapping
from typing import Any

from radialopt.cases.case import Case, Objective
from radialopt.cases.profiles import peak_load_kw
from radialopt.reports.cells import amount
from radialopt.reports.devices import (
    periods_in_words,
)
from radialopt.validation.result import Run

SYNTHETIC = "Synthetic case: its data are made up, and its figures describe no real or published network."


def case_title(run: Run | Case) -> str:
    return (run.name if isinstance(run, Case) else run.case) + " (synthetic)" * run.synthetic


def what_was_read(case: Case) -> str:
    """The case in one line, by which a user can tell that it is the network that they meant."""
    growth = (1 + case.growth.rate) ** case.growth.year
    load_kw = growth * sum(bus.p_kw for bus in case.buses if bus.p_kw > 0)
    generation_kw = -growth * sum(bus.p_kw for bus in case.buses if bus.p_kw < 0)
    generation_kw += sum(bus.generation_kw for bus in case.buses)
    generation_kvar = sum(bus.generation_kvar for bus in case.buses)
    kvar = growth * sum(bus.q_kvar for bus in case.buses)
    sources, switchable = sum(bus.is_source for bus in case.buses), sum(branch.switchable for branch in case.branches)
    generation = f", generation {amount(generation_kw, 'kW')}" if generation_kw or generation_kvar else ""
    generation += f" and {amount(generation_kvar, 'kvar')}" if generation_kvar else ""
    powers = f"load {amount(load_kw, 'kW')} and {amount(kvar, 'kvar')}{generation}"
    if case.stages:
        powers = f"{len(case.stages):,} stages over {sum(stage.years for stage in case.stages):g} years"
        powers += f", each with {periods_in_words(case)}" if case.periods else ""
    elif case.periods:
        powers = f"{periods_in_words(case)}, peak load {amount(growth * peak_load_kw(case), 'kW')}"
    return (
        f"{len(case.buses):,} buses, {sources:,} source{'s' * (sources != 1)}, "
        f"{switchable:,} of {len(case.branches):,} branches switchable, {powers}"
    )


def overrides_in_words(given: Mapping[str, Any]) -> str:
    """But for the objective, which is told apart."""
    given = {name: value for name, value in given.items() if name not in Objective.model_fields}
    if isinstance(cables := given.get("cables"), list):
        given["cables"] = [row["name"] for row in cables]
    return ", ".join(
        f"{name} = {','.join(map(str, value)) if isinstance(value, list) else value}" for name, value in given.items()
    )
