"""An error of 0.01 % in each engine, to show that the campaign would see it.

Each wraps a function that Python calls. A constant must not be patched instead: a kernel could be cached with it.
"""

from collections.abc import Callable
from typing import NamedTuple

from radialopt.models import feeder_bound, relaxation
from radialopt.models.curves import Pieces
from radialopt.models.loop import start
from radialopt.models.ranges import flows, whole
from radialopt.models.sizes.programme import BoxProgramme
from radialopt.models.subtree import ladders
from radialopt.proofs.engines import enumeration, growth, subtree
from radialopt.proofs.engines.cutting import regions
from radialopt.proofs.engines.loop import pieces, worker
from radialopt.proofs.engines.routing import ascent

HIGH = 1.0001


class Planted(NamedTuple):
    subject: str
    suits: list
    places: list  # of (owner, name)
    wrong: Callable  # takes the right function, and then its arguments
    extras: tuple | None = ()  # with None, those that the seed and the suits give

    def plant(self, monkeypatch):
        for owner, name in self.places:
            monkeypatch.setattr(owner, name, self._wrapped(getattr(owner, name)))

    def _wrapped(self, right):
        return lambda *given, **named: self.wrong(right, *given, **named)


def _dearer(matrix):
    return matrix._replace(cost=HIGH * matrix.cost, constant=HIGH * matrix.constant)


def _dearer_matrix(right, *given):
    return _dearer(right(*given))


def _dearer_programme(right, programme, *given):
    right(programme, *given)
    programme.matrix = _dearer(programme.matrix)


def _dearer_subtrees(right, grid, *given):
    goal = grid.goal._replace(cost_weight=HIGH * grid.goal.cost_weight)
    return right(grid._replace(goal=goal), *given)


def _dearer_sections(right, ranges):
    return _dearer_subtrees(lambda grid: right(ranges._replace(grid=grid)), ranges.grid)


def _dearer_plans(right, network):
    for choices, devices, prices in right(network):
        prices["objective"] *= HIGH
        yield choices, devices, prices


def _higher(right, *given):
    return HIGH * right(*given)


def _higher_halves(right, *given):
    bounds, halves = right(*given)
    return HIGH * bounds, halves


def _higher_regions(right, search, parts, rest):
    return right(search, parts, rest + (HIGH - 1) * abs(rest + sum(part.bound for part in parts)))


def _pruning_early(right, diver, cutoff, **named):
    return right(diver, cutoff=cutoff / HIGH, **named)


def _heavier_voltages(right, grid, *given):
    weights = {name: HIGH * weight for name, weight in grid.goal.weights.items()}
    return right(grid._replace(goal=grid.goal._replace(weights=weights)), *given)


def _growing_less(right, trees, allowed, *given):
    return right(trees, allowed._replace(weighted=allowed.weighted / HIGH), *given)


def _higher_lines(right, *given):
    return tuple(HIGH * each for each in right(*given))


def _less_to_spare(right, *given):
    return {name: (low, high / HIGH) for name, (low, high) in right(*given).items()}


def _smaller_budget(right, givens, ceiling, *given):
    return right(givens, ceiling / HIGH, *given)


def _wider_spread(right, *given):
    """By 1 %, since the spread is itself a small share of the bound."""
    if spread := right(*given):
        spread.part["load"] = spread.part["drawn"] = 1.01 * spread.part["load"]
    return spread


_DIVE, _MATRIX = [(worker.Worker, "work")], [(relaxation, "matrix_of")]
_PASSES = [(subtree, "run_pass"), (subtree, "plans_under")]

PLANTED = {
    "loop": Planted("loop", ["skeletons"], _DIVE, _pruning_early),
    "skeletons": Planted("skeletons", ["skeletons"], _DIVE, _pruning_early),
    "parts": Planted("parts", ["parts"], [(pieces, "_sum")], _higher),
    "loop-voltages": Planted("loop-voltages", ["loop"], [(start, "voltage_terms_of")], _heavier_voltages),
    "spread": Planted("loop", ["skeletons"], [(start, "spread_of")], _wider_spread, ("periods",)),
    "growth": Planted("growth", ["fault"], [(growth, "grow")], _growing_less, None),
    "subtree": Planted("subtree", ["subtree"], _PASSES, _dearer_subtrees),
    "ladders": Planted("ladders", ["routing"], [(ladders, "sections_of")], _dearer_sections),
    "segment": Planted("segment", ["segment"], _MATRIX, _dearer_matrix),
    "arc": Planted("arc", [], _MATRIX, _dearer_matrix),
    "routing": Planted("routing", ["routing"], [(ascent.Climber, "ascend")], _higher),
    "feeders": Planted("feeders", ["feeders"], [(feeder_bound.FeederBound, "split")], _higher_halves, None),
    "regions": Planted("regions", ["segment"], [(regions.RegionSearch, "_add_up")], _higher_regions),
    "layouts": Planted("layouts", ["sizes"], [(BoxProgramme, "__init__")], _dearer_programme),
    "lines of the arc model": Planted("arc", ["terms"], [(Pieces, "lines")], _higher_lines, None),
    "lines over sizes": Planted("sizes", ["sizes", "terms"], [(Pieces, "lines")], _higher_lines, None),
    "ranges of terms": Planted("arc", ["terms"], [(flows, "within_goal")], _less_to_spare, None),
    "sizes": Planted("sizes", ["sizes"], [(BoxProgramme, "__init__")], _dearer_programme),
    "enumeration": Planted("enumeration", [], [(enumeration, "priced_plans")], _dearer_plans),
    "ranges": Planted("arc", [], [(whole, "loss_budget")], _smaller_budget),
}
