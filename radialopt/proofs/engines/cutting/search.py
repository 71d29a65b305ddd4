"""The engines that search the segment model and the arc model by branch and cut."""

import threading
from contextlib import closing
from functools import partial

import numpy as np
from numpy.typing import NDArray

from radialopt.models.arc.model import ArcModel
from radialopt.models.arc.terms import pole_pays
from radialopt.models.ranges.whole import ranges_of
from radialopt.models.segment.model import SegmentModel
from radialopt.models.terms import STATED
from radialopt.proofs.engine import Engine, Proof, Search
from radialopt.proofs.engines.cutting.branch_and_cut import branch_and_cut
from radialopt.proofs.engines.cutting.regions import region_search
from radialopt.proofs.features import features
from radialopt.proofs.levels import Levels
from radialopt.validation.levels import FIRST_GROUPS, repriced
from radialopt.validation.network import Network
from radialopt.validation.pricing import price_one

_MOST_VALUES = 100_000  # levels × uses
_IN_VAIN = 8.0  # plans excluded, for each level, before the search starts anew on finer ones
_BARRED = 2.0  # plans that one period has barred, for each level, from which it is watched


def _search_segments(proof: Proof) -> Search:
    bracket, rows = proof.bracket, proof.rows
    relaxation = SegmentModel(proof.ranges(), bracket.check_time)
    if rows:
        rows.carry_to(relaxation)
    threads = 1 if rows and not rows.only_switches else proof.threads  # further ones would not give way
    yield from branch_and_cut(relaxation, bracket, threads, partial(region_search, relaxation, bracket, threads))


def _search_arcs(proof: Proof) -> Search:
    """And again on finer levels, whenever those in use let too many plans through."""
    bracket, rows, lock = proof.bracket, proof.rows, threading.Lock()
    levels = Levels(bracket, FIRST_GROUPS, _MOST_VALUES, few=bracket.effort.few_periods)
    named = repriced(bracket.grid, rows.levels) if rows and rows.levels else None

    def note(x: NDArray) -> None:
        price = price_one(bracket.grid, relaxation.decode(x))
        with lock:
            levels.note(np.array([price]))

    while not bracket.finished:
        ranges = proof.ranges()
        chosen = [ranges.level] if bracket.grid.is_steady else named or levels.levels
        relaxation = ArcModel(ranges, bracket.check_time, chosen)
        levels.most = _MOST_VALUES // max(1, len(relaxation.frame.uses))
        if rows:
            rows.carry_to(relaxation)
        if not bracket.grid.is_steady:
            bracket.details["levels"] = len(chosen)
        if not (named or levels.are_exact):
            relaxation.on_exclusion = note
        with closing(branch_and_cut(relaxation, bracket, proof.threads)) as nodes:
            for turn in nodes:
                with lock:
                    if levels.learn(_BARRED * len(chosen), _IN_VAIN * len(chosen), 2):
                        break
                yield turn
            else:
                return


def _misfit(network: Network) -> str | None:
    goal = network.grid.goal
    if unstated := {*goal.weights, *goal.caps} - STATED:
        return f"it takes no {min(unstated)}"
    if goal.weights.get("inverse_stability", 0.0) < 0 and pole_pays(ranges_of(network.grid)):
        return "its limits leave inverse_stability without a greatest value"
    return None


SEGMENT = Engine(
    "segment",
    _search_segments,
    features("NEGATIVE_LOADS SHUNTS RATIOS UNITS UNITS_AT_SOURCES FREE_LOSSES COST_CAPS"),
    formulations=("segment",),
    patience=30,
)
ARC = Engine(
    "arc",
    _search_arcs,
    features(
        """PERIODS NEGATIVE_LOADS SHUNTS SHUNT_LOADS RATIOS SERIES_CAPACITORS CONDUCTOR_CHOICE CAPITAL INTERRUPTIONS
        ACTIVE_CURRENTS CAPACITIES SHARED_CAPACITIES SUBSTATION_PRICES UNITS SITING UNITS_AT_SOURCES RICH_UNITS
        FREE_SIZES BANKS FREE_LOSSES COST_CAPS UNSERVED ABSORBING TERMS PRICED_FAILURES STATED_OBJECTIVE
        SOURCE_VOLTAGES"""
    ),
    _misfit,
    formulations=("arc",),
)
