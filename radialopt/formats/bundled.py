"""The cases that come with the package."""

import re
from pathlib import Path

from radialopt.cases.case import Case, Frozen
from radialopt.formats.tables.folder import read_folder

DATA = Path(__file__).parents[1] / "cases" / "data"


class BundledCase(Frozen):
    name: str
    buses: int
    branches: int
    decisions: tuple[str, ...]  # any of switching, routing, conductors, siting, substations, stages
    credit: str
    synthetic: bool


def bundled_names() -> list[str]:
    """In natural order, so that 54 comes before 100."""
    names = (path.parent.name for path in DATA.glob("*/case.toml"))
    return sorted(names, key=lambda name: re.sub(r"\d+", lambda digits: digits[0].zfill(9), name))


def summaries() -> list[BundledCase]:
    return [_summary(name, read_folder(DATA / name)) for name in bundled_names()]


def _summary(name: str, case: Case) -> BundledCase:
    closable = [branch for branch in case.branches if branch.switchable or branch.closed]
    has_loops = len(closable) > sum(not bus.is_source for bus in case.buses)
    builds = case.cost is not None and any(branch.r_ohm is None and not branch.existing for branch in closable)
    decisions = {
        "routing" if builds else "switching": has_loops,
        "conductors": any(len(case.conductor_choices(branch)) > 1 for branch in closable),
        "siting": case.generators is not None and 0 < case.generators.count < len(case.generator_sites()),
        "substations": bool(case.substations),
        "stages": bool(case.stages),
    }
    return BundledCase(
        name=name,
        buses=len(case.buses),
        branches=len(case.branches),
        decisions=tuple(decision for decision, is_open in decisions.items() if is_open),
        credit=case.source,
        synthetic=case.synthetic,
    )
