"""Every way to a proof that the campaign tests: each engine of the portfolio alone, and some more."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from radialopt import Objective
from radialopt.models.arc.model import ArcModel
from radialopt.models.loop.voltage_terms import VOLTAGE_TERMS
from radialopt.models.segment.model import SegmentModel
from radialopt.proofs import portfolio
from radialopt.validation.enumeration import log10_of_plans

from .admission import (
    arc_binaries,
    by_ladders,
    by_lp,
    by_regions,
    by_routing,
    by_search,
    check_ceiling,
    segment_binaries,
    solvers_first_rows,
)
from .truth import Truth


class Formulation(NamedTuple):
    method: str
    options: dict
    admits: Callable | None = None  # checks each feasible plan; `by_search` suits any formulation
    share: float = 1.0  # of the cases, unless it is asked for by name
    misfit: Callable = lambda _network: None  # for a reason that the method itself does not give

    @property
    def has_own_search(self):
        """An outside solver gives no bound. The searches that follow it have entries of their own."""
        return self.method in ("exact", "enumerate")


def _alone(formulation, **options):
    """No heuristic helps, so the bounds have to find the optimum."""
    return {"formulation": formulation, "start": "none", "threads": 1, **options}


def _has_many_plans(network):
    """Where a relaxation is slack, an outside solver runs once for each plan. Banks and periods slow each run."""
    most = 10 if len(network.case.periods) > 1 else 15 if network.grid.banks else 40
    return log10_of_plans(network.grid) > math.log10(most)


def _is_large_over_periods(network):
    """The arc model grows with its load levels, and where it is slack it excludes one plan after another."""
    return len(network.case.periods) > 1 and (
        len(network.grid.bus) > 12 or log10_of_plans(network.grid) > math.log10(120)
    )


def _with_voltage_terms(truth, formulation, dice):
    """Few drawn objectives fit the loop search. So add voltage terms to the default, each such that it matters."""
    terms = truth.network.term_values(*map(np.array, zip(*(plan.candidate for plan in truth.feasible), strict=True)))

    def weighted(name):
        size = max(np.ptp(terms[name]), 1e-3 * np.abs(terms[name]).max()) or 1.0
        return f"{np.clip(10 ** dice('weights').uniform(-1, 1) / size, 1e-12, 1e12):.4g}*{name}"

    added = dice("terms").sample(VOLTAGE_TERMS, dice("terms").choice([1, 1, 2, 4]))
    objective = Objective(minimize=" + ".join(map(weighted, ["cost" if truth.case.cost else "loss", *added])))
    aimed = Truth(truth.case.replace(objective=objective), truth.known)
    check_ceiling(aimed, formulation)
    by_search(aimed, formulation, dice)


def _takes_no_voltage_terms(network):
    """Under them, free sizes over periods can outlast the time limit."""
    return network.case.objective != Objective() or (network.grid.unit.is_sized and not network.grid.is_steady)


FORMULATIONS = {name: Formulation("exact", _alone(name), by_search) for name in portfolio.FORMULATIONS} | {
    # These have sharper checks than the one that suits any engine.
    "arc": Formulation("exact", _alone("arc"), by_lp(ArcModel, arc_binaries), misfit=_is_large_over_periods),
    "segment": Formulation("exact", _alone("segment"), by_lp(SegmentModel, segment_binaries)),
    "routing": Formulation("exact", _alone("routing"), by_routing),
    "ladders": Formulation("exact", _alone("ladders"), by_ladders),
    "feeders": Formulation("exact", _alone("feeders"), by_search, misfit=lambda network: network.grid.unit.is_sized),
    "enumeration": Formulation("enumerate", {}, share=0.2, misfit=lambda network: network.grid.unit.is_sized),
    "loop-voltages": Formulation("exact", _alone("loop"), _with_voltage_terms, 0.3, _takes_no_voltage_terms),
    "regions": Formulation("exact", _alone("segment"), by_regions, share=0.3),
    "arc-root": Formulation(
        "exact",
        _alone("arc"),
        by_lp(ArcModel, arc_binaries, solvers_first_rows),
        share=0.1,
        misfit=_is_large_over_periods,
    ),
    "segment-root": Formulation(
        "exact", _alone("segment"), by_lp(SegmentModel, segment_binaries, solvers_first_rows), share=0.3
    ),
    "auto": Formulation("exact", _alone("auto"), share=0.2),
    "default": Formulation("exact", {}, share=0.2),
    "milp": Formulation("milp", _alone("auto"), share=0.05, misfit=_has_many_plans),
    "miqcp": Formulation("miqcp", _alone("auto"), share=0.05, misfit=_has_many_plans),
}
